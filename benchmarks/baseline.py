"""The baseline: the paper's bootstrap nomination, written the obvious way."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.optimize import least_squares


def bootstrap_nomination(
    sample: pd.DataFrame, population: pd.DataFrame, strata: list[str], candidates: list[str], resamples: int = 1000
) -> list[str]:
    """Solve the moment equation on resamples of the rows, with an analytic Jacobian and a warm start."""
    names = strata + candidates
    rows = np.column_stack([np.ones(len(sample)), sample[names].to_numpy(dtype=float)])
    means = np.append(1, population[names].mean().to_numpy())

    def residual(coefficients: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return rows.T @ (1 + np.exp(-rows @ coefficients)) / len(population) - means

    def jacobian(coefficients: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return -(rows.T * np.exp(-rows @ coefficients)) @ rows / len(population)

    rng = np.random.default_rng(0)
    start = least_squares(residual, np.zeros(rows.shape[1]), jacobian, args=(rows,)).x
    solutions = [
        least_squares(residual, start, jacobian, args=(rows[rng.integers(len(rows), size=len(rows))],)).x
        for _ in range(resamples)
    ]
    lower, upper = np.quantile(solutions, [0.0025, 0.9975], axis=0)[:, 1 + len(strata) :]
    return [name for name, low, high in zip(candidates, lower, upper, strict=True) if low > 0 or high < 0]
