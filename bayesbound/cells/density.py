"""The pooled model's log posterior density and its derivatives, on arrays. `pymc_model` has the definition.

It is the `likelihood` times the prior. An effect's coefficients are zero-sum normal with sd σ, and log σ and log κ
are normal.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, batches
from ..prior import Prior
from .conditional import Bases, effects_of
from .grid import Cells
from .likelihood import Likelihood
from .precision import CellHessians, Layout, Precision

# For a vast κ the differences of log-gammas are rounding noise, whose false peaks can trap a chain.
LARGEST_KAPPA = 1e10
_IN_CACHE = 4_500  # counts, each of which has a number for every chain


class Point(NamedTuple):
    """Values of the parameters, or a gradient in them. The last axis runs over many points at once."""

    coefficients: Array  # row, category, point
    log_sds: Array  # effect, point; those that are not learned stay at their scale
    log_kappa: Array  # point

    def take(self, points: Array) -> Point:
        return Point(*(values[..., points] for values in self))


class Density:
    """Only the cells with rows enter. They are taken a few at a time, so that the arrays stay in cache."""

    def __init__(self, cells: Cells, prior: Prior) -> None:
        self.cells, self.prior = cells, prior
        self.effects = effects_of(cells, prior)
        self.seen = cells.sizes_by_cell > 0
        self.counts, self.sizes = cells.counts[self.seen], cells.sizes_by_cell[self.seen]
        self.shape = (self.effects[-1].rows.stop, self.counts.shape[1])  # of the coefficients

        row_counts = np.array([effect.row_count for effect in self.effects])
        self.effect_of_row = np.repeat(np.arange(len(self.effects)), row_counts)
        self.freedom = row_counts * (self.shape[1] - 1)  # by effect
        self.log_scales = np.log([effect.scale for effect in self.effects])
        self.is_learned = np.array([effect.is_learned for effect in self.effects])
        self._log_sd_precision = self.is_learned / (prior.effect_spread or 1) ** 2

        self._bases = Bases(self.effects)
        numbers = np.flatnonzero(self.seen)
        parts = batches(len(numbers), self.shape[1], _IN_CACHE)
        self._parts = [Likelihood(cells, numbers[part], self.effects, prior.departures) for part in parts]
        # A count that is not zero tells at most what one normal draw tells of its log variance.
        self.least_log_kappa_sd = (np.count_nonzero(self.counts) / 2 + prior.kappa_spread**-2) ** -0.5

    def _values_and_kappa(self, at: Point) -> tuple[Array, Array]:
        return self._bases.values(at.coefficients), np.exp(at.log_kappa.astype(at.coefficients.dtype))

    def sum_by_effect(self, by_row: Array) -> Array:
        return np.add.reduceat(by_row, [effect.rows.start for effect in self.effects])

    def log_density(self, at: Point) -> Array:
        """(point,), up to a constant."""
        values, kappa = self._values_and_kappa(at)
        likelihood = sum(part.logarithm(values, kappa) for part in self._parts)
        squares = self.sum_by_effect((at.coefficients**2).sum(axis=1))
        of_coefficients = -(squares * np.exp(-2 * at.log_sds)).sum(axis=0) / 2 - self.freedom @ at.log_sds
        of_sds = -self._log_sd_precision @ (at.log_sds - self.log_scales[:, None]) ** 2 / 2
        of_kappa = -(((at.log_kappa - np.log(self.prior.kappa)) / self.prior.kappa_spread) ** 2) / 2
        total = likelihood + of_coefficients + of_sds + of_kappa
        return np.where(at.log_kappa < np.log(LARGEST_KAPPA), total, -np.inf)

    def gradient(self, at: Point) -> Point:
        """Of `log_density`, in the precision that the coefficients have."""
        values, kappa = self._values_and_kappa(at)
        in_values, in_log_kappa = np.zeros(values.shape, values.dtype), np.zeros(len(kappa))
        for part in self._parts:
            own_in_values, own_in_log_kappa = part.gradient(values, kappa)
            in_values += own_in_values
            in_log_kappa += own_in_log_kappa
        in_coefficients = self._bases.in_coefficients(in_values)

        precisions = np.exp(-2 * at.log_sds)
        in_coefficients -= at.coefficients * precisions.astype(values.dtype)[self.effect_of_row, None]
        squares = self.sum_by_effect(np.einsum("rkp,rkp->rp", at.coefficients, at.coefficients))
        in_log_sds = squares * precisions - self.freedom[:, None]
        in_log_sds -= self._log_sd_precision[:, None] * (at.log_sds - self.log_scales[:, None])
        in_log_kappa -= (at.log_kappa - np.log(self.prior.kappa)) / self.prior.kappa_spread**2
        return Point(in_coefficients, in_log_sds, in_log_kappa)

    def precision(self, at: Point) -> Precision:
        """The negative Hessian in the coefficients, at one point."""
        values, kappa = self._values_and_kappa(at)
        by_part = [part.hessians(values, kappa) for part in self._parts]
        hessians = CellHessians(*map(np.concatenate, zip(*by_part, strict=True)))
        return self._layout.precision(hessians, np.exp(-2 * at.log_sds[self.effect_of_row, 0]))

    def departing(self, at: Point) -> Array:
        """Each cell's chance of departing, as (cell, point)."""
        values, kappa = self._values_and_kappa(at)
        return np.concatenate([part.departing(values, kappa) for part in self._parts])

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.effects, self.seen, self.shape[1])
