"""The posterior of the cells' means of one measurement.

    mean[cell]     = main effects + departure[cell]
    departure      ~ Normal(0, between)
    observed[cell] ~ Normal(mean[cell], within / rows[cell])

The effects have wide normal priors, and the variance between cells is at its marginal likelihood's mode.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky
from scipy.optimize import minimize_scalar

from ..base.arrays import Array
from ..prior import Prior
from .conditional import design_of, effects_of
from .grid import Cells


class CellMeans:
    """``observed`` and ``rows`` are (cell,), and ``within`` is the variance within a cell.

    The measurement is centred, and put in a unit near its whole spread. In that unit the effects are standard normal.
    """

    def __init__(self, cells: Cells, observed: Array, rows: Array, within: float) -> None:
        self._design = design_of(effects_of(cells, Prior()))
        self._centre = rows @ observed / rows.sum()
        centred = np.where(rows > 0, observed - self._centre, 0)
        self._unit = np.sqrt(within + (centred**2).max()) or 1e-12
        self._observed = centred / self._unit
        self._precision = rows / max(within / self._unit**2, 1e-8)  # of each observed mean

        def deviance(log_between: float) -> float:
            return self._fit(np.exp(log_between))[0]

        between = np.exp(minimize_scalar(deviance, bounds=(-18, 1), method="bounded", options={"xatol": 0.05}).x)
        _, self._effects, information = self._fit(between)
        self._effects_root = cholesky(np.linalg.inv(information))
        # Given the effects, a cell's departure has this share of its residual as its mean.
        self._own_share = between * self._precision / (1 + between * self._precision)
        self._departure_sd = np.sqrt(between * (1 - self._own_share))

    def _fit(self, between: float) -> tuple[float, Array, Array]:
        """The deviance, and the effects' posterior mean and precision.

        With the departures integrated out, the observed means y have weights W = 1 / (between + within / rows). Then

            information = Xᵀ W X + I,        effects = information⁻¹ Xᵀ W y,
            deviance = yᵀ W y − effectsᵀ Xᵀ W y − Σ log W + log det information, up to a constant.
        """
        weight = self._precision / (1 + between * self._precision)
        information = (self._design.T * weight) @ self._design + np.eye(self._design.shape[1])
        factor = cho_factor(information)
        score = self._design.T @ (weight * self._observed)
        effects = cho_solve(factor, score)
        misfit = weight @ self._observed**2 - score @ effects
        log_determinants = np.log1p(between * self._precision).sum() + 2 * np.log(np.diag(factor[0])).sum()
        return misfit + log_determinants, effects, information

    def draw(self, rng: np.random.Generator, draws: int) -> Array:
        """(draw, cell)."""
        effects = self._effects + rng.standard_normal((draws, len(self._effects))) @ self._effects_root
        fitted = effects @ self._design.T
        departures = self._own_share * (self._observed - fitted)
        departures += self._departure_sd * rng.standard_normal(fitted.shape)
        return self._centre + self._unit * (fitted + departures)
