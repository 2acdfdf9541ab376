"""Searching for the pooled model's modes.

The joint mode overstates κ and understates the sds, because fitted effects soak up variation between cells. So only the
coefficients are taken to their mode, and are then integrated out by Laplace's method:

    log p(log κ, log sds | counts) ≈ log density at the coefficients' mode − ½ log det(precision there).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from .density import Density, Point
from .precision import Precision

LOG_KAPPA_RANGE = (-12.0, 20.0)
_NEAR_PEAK = 0.7  # in log κ; the sds hardly depend on it


def point_of(coefficients: Array, log_sds: Array, log_kappa: float) -> Point:
    """From (row, category) or (row, category, point), and one value of the rest."""
    coefficients = np.atleast_3d(coefficients)
    count = coefficients.shape[2]
    return Point(coefficients, np.tile(log_sds[:, None], count), np.full(count, log_kappa))


@dataclass(frozen=True)
class Mode:
    """Of the coefficients, at one value of the sds and κ."""

    coefficients: Array  # row, category
    log_sds: Array  # effect
    log_kappa: float
    log_density: float
    log_marginal: float

    @property
    def point(self) -> Point:
        return point_of(self.coefficients, self.log_sds, self.log_kappa)


class ModeSearch:
    """Newton's method. The precision is its costly part, so the latest one serves for as long as it works well."""

    def __init__(self, density: Density) -> None:
        self.density = density
        self.precision: Precision | None = None

    def mode(self, start: Array, log_sds: Array, log_kappa: float, tolerance: float = 0.02) -> Mode:
        """Where the squared Newton decrement, about twice the log density still to gain, is under the tolerance."""
        at = point_of(start, log_sds, log_kappa)
        if self.precision is not None:
            at = self._climbed(at, self.precision)[0]
        for _ in range(200):
            self.precision = None  # It may be large, so it goes before the next is made.
            self.precision = self.density.precision(at)
            at, log_density, first_decrement = self._climbed(at, self.precision)
            if first_decrement < tolerance:
                log_marginal = log_density - self.precision.half_log_determinant
                return Mode(at.coefficients[..., 0], log_sds, log_kappa, log_density, log_marginal)
        raise RuntimeError("The Laplace approximation found no mode of the conditional model.")

    def _climbed(self, at: Point, precision: Precision) -> tuple[Point, float, float]:
        """Steps with one precision, while the decrements shrink: their end, its log density and the first decrement."""
        log_density = float(self.density.log_density(at)[0])
        decrements: list[float] = []
        while len(decrements) < 2 or decrements[-1] < decrements[-2] / 2:
            gradient = self.density.gradient(at).coefficients
            step = precision.solve(gradient)
            decrements.append(float((gradient * step).sum()))
            if decrements[-1] < 1e-3:
                break
            step *= min(1, 3 / np.abs(step).max())
            while np.abs(step).max() > 1e-9:
                further = at._replace(coefficients=at.coefficients + step)
                if (higher := float(self.density.log_density(further)[0])) >= log_density:
                    at, log_density = further, higher
                    break
                step /= 2
        return at, log_density, decrements[0]

    def peak(self, start: Mode | None = None) -> Mode:
        """Near the peak of the marginal density of the sds and κ, from ``start`` or else from the intercepts alone."""
        density = self.density
        if start is None:
            log_totals = np.log(density.counts.sum(axis=0) + 0.5)
            coefficients = np.zeros(density.shape)
            coefficients[0] = log_totals - log_totals.mean()
            log_sds, log_kappa = density.log_scales, float(np.log(density.prior.kappa))
        else:
            coefficients, log_sds, log_kappa = start.coefficients, start.log_sds, start.log_kappa

        jump = np.inf  # the last in log κ
        for iteration in range(30):
            mode = self.mode(coefficients, log_sds, log_kappa, tolerance=3.0)
            coefficients, log_sds = mode.coefficients, self._updated_log_sds(mode)
            if iteration and abs(jump) > _NEAR_PEAK:
                log_kappa = self._updated_log_kappa(mode)
                jump = log_kappa - mode.log_kappa
            if np.abs(log_sds - mode.log_sds).max() < 0.05 and abs(jump) <= _NEAR_PEAK:
                break
        return self.mode(coefficients, log_sds, log_kappa)

    def _updated_log_sds(self, mode: Mode) -> Array:
        """MacKay's update. For each effect it solves |mode|² / σ² − determined = (log σ − log scale) / spread².

        ``determined`` is the number of coefficients that the data determine: Σ (1 − posterior / prior variance).
        """
        density, log_sds = self.density, mode.log_sds
        if not density.is_learned.any():
            return log_sds
        assert self.precision is not None
        prior_variances = np.exp(2 * log_sds)[density.effect_of_row]
        by_row = density.shape[1] - self.precision.variances() / prior_variances
        determined = density.sum_by_effect(by_row).clip(min=0)
        squares = density.sum_by_effect((mode.coefficients**2).sum(axis=1))
        prior_precision = density.prior.effect_spread**-2
        for _ in range(20):
            standardised = squares * np.exp(-2 * log_sds)
            slope = standardised - determined - prior_precision * (log_sds - density.log_scales)
            step = slope / (2 * standardised + prior_precision)
            log_sds = log_sds + density.is_learned * np.clip(step, -0.5, 0.5)
        return log_sds

    def _updated_log_kappa(self, mode: Mode) -> float:
        """A Newton step on the marginal density of log κ, from its values here and on either side."""
        width = min(0.5, self.density.prior.kappa_spread)
        below, above = (
            self.mode(mode.coefficients, mode.log_sds, mode.log_kappa + side, tolerance=0.3).log_marginal
            for side in (-width, width)
        )
        second_difference = max(2 * mode.log_marginal - below - above, 1e-6)
        step = np.clip(width * (above - below) / (2 * second_difference), -2.5, 2.5)
        return float(np.clip(mode.log_kappa + step, *LOG_KAPPA_RANGE))
