"""Augmented balancing: a soft tilt, and a ridge regression that carries what the tilt leaves.

With tilted weights w, margin columns X, and their means μ in the target, the mean of any values V is estimated as

    Σ w V + β·(μ − Σ w X),        β the ridge regression of V on X under w.

That is right if either the tilt or the regression is. It is linear in V, so one matrix serves every quantity.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array
from .design import TILT_RIDGE, Kind, MarginDesign

# The prior of each slope, in sds of the residual for an sd of its column. The outcome's is all but flat.
_SLOPE_SD, _OUTCOME_SLOPE_SD = 0.3, 30.0
_MOST_LEVERAGE = 0.8


class Regression:
    """``counts`` are the effective people in each pattern, and ``goals`` the means that the tilt aims for."""

    def __init__(self, design: MarginDesign, counts: Array, goals: Array | float = 0.0) -> None:
        self.weights, coefficients = design.tilted(TILT_RIDGE, goals)
        self.counts = counts
        self.effective_size = float(1 / (self.weights**2 / counts).sum())
        columns = design.columns
        self.means = self.weights @ columns
        self.centred = columns - self.means
        self.covariance = (self.centred.T * self.weights) @ self.centred

        # An inequality that the sample meets unaided says nothing.
        self.is_active = (design.sides == 0) | (coefficients != 0)
        active = np.ix_(self.is_active, self.is_active)
        slope_sds = np.where(design.kinds == Kind.OUTCOME, _OUTCOME_SLOPE_SD, _SLOPE_SD)
        ridge = np.diag(1 / (slope_sds[self.is_active] ** 2 * self.effective_size))
        inverse = np.zeros(self.covariance.shape)
        inverse[active] = np.linalg.inv(self.covariance[active] + ridge)
        self._influence = self.centred @ inverse  # pattern, column

        leverage = self.weights / counts * (1 + np.einsum("pc,pc->p", self._influence, self.centred))
        self.leverage = np.minimum(leverage, _MOST_LEVERAGE)
        self.adjusted = self.weights * (1 + self._influence @ (goals - self.means))
        self.unmet = (goals - self.means - self.adjusted @ self.centred) * self.is_active

    def slopes(self, values: Any) -> Array:
        """(column, value): β for (pattern, value) values, which may be sparse."""
        return np.asarray(values.T @ (self._influence * self.weights[:, None])).T

    def residuals(self, values: Array) -> Array:
        """(pattern, value)."""
        return values - self.weights @ values - self.centred @ self.slopes(values)

    def effect(self, changes: Array, values: Any) -> Array:
        """(source, value): what (pattern, source) changes of weight do to the means, with the margins held."""
        explained = np.outer(changes.sum(axis=0), self.weights @ values) + changes.T @ self.centred @ self.slopes(
            values
        )
        return np.asarray(values.T @ changes).T - explained

    @property
    def inflation(self) -> Array:
        """(pattern,): takes a residual to what it would be had its person been left out of the fit."""
        return 1 / (1 - self.leverage)

    @property
    def extrapolation_variance(self) -> float:
        """In variances of the residual: the error that a few heavy rows cannot show, and that of the unmet margins."""
        of_heavy_rows = (self.adjusted**2 / self.counts) @ self.leverage
        return float(of_heavy_rows + _SLOPE_SD**2 * self.unmet @ self.unmet)
