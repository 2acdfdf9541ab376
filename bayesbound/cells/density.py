"""The pooled model's log posterior density and its derivatives, on arrays. `pymc_model` has the definition.

With θ integrated out, a cell with counts n and concentration α = κ · softmax(logits) has the log likelihood

    Σ_k log_rising(α_k, n_k) − log_rising(κ, Σ_k n_k) + what departing adds.

An effect's coefficients are zero-sum normal with sd σ, and log σ and log κ are normal.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array, batches
from ..prior import Prior
from .conditional import EffectDesign, effects_of
from .departures import Departures
from .grid import Cells
from .precision import CellHessians, Layout, Precision
from .rising import log_rising, rising_curvature, rising_slope

# For a vast κ the differences of log-gammas are rounding noise, whose false peaks can trap a chain.
LARGEST_KAPPA = 1e10
_TINY = 1e-30  # added to a concentration, which may underflow
_IN_CACHE, _IN_MEMORY = 150_000, 4_000_000  # numbers


class Point(NamedTuple):
    """Values of the parameters, or a gradient in them. The last axis runs over many points at once."""

    coefficients: Array  # row, category, point
    log_sds: Array  # effect, point; those that are not learned stay at their scale
    log_kappa: Array  # point

    def take(self, points: Array) -> Point:
        return Point(*(values[..., points] for values in self))


def log_likelihood(concentration: Array, departures: Departures) -> Array:
    """(..., cell) from (..., cell, category), of the counts that ``departures`` has, without their orderings."""
    counts = departures.category_counts
    is_seen = counts > 0
    by_category = np.zeros(concentration.shape)
    by_category[..., is_seen] = log_rising(concentration[..., is_seen] + 1e-100, counts[is_seen])
    pooled = by_category.sum(axis=-1) - log_rising(concentration.sum(axis=-1), counts.sum(axis=1))
    return pooled + departures.log_factor(concentration @ departures.blocks)


class Density:
    """Only the cells with rows enter. An entry is a cell and category whose count is not zero."""

    def __init__(self, cells: Cells, prior: Prior) -> None:
        self.cells, self.prior = cells, prior
        self.effects = effects_of(cells, prior)
        self.seen = cells.sizes_by_cell > 0
        self.counts, self.sizes = cells.counts[self.seen], cells.sizes_by_cell[self.seen]
        self.design = EffectDesign(self.effects, self.seen)
        self.departures = Departures(cells, prior.departures, self.seen)
        self.shape = (self.effects[-1].rows.stop, self.counts.shape[1])  # of the coefficients

        row_counts = np.array([effect.row_count for effect in self.effects])
        self.effect_of_row = np.repeat(np.arange(len(self.effects)), row_counts)
        self.freedom = row_counts * (self.shape[1] - 1)  # by effect
        self.log_scales = np.log([effect.scale for effect in self.effects])
        self.is_learned = np.array([effect.is_learned for effect in self.effects])
        self._log_sd_precision = self.is_learned / (prior.effect_spread or 1) ** 2

        self._entries = np.flatnonzero(self.counts)
        self._entry_counts = self.counts.ravel()[self._entries, None]
        in_cell = sparse.eye_array(len(self.counts), dtype=np.float32, format="csc")
        self._sum_by_cell = in_cell[:, self._entries // self.shape[1]]  # cell, entry
        # An entry tells at most what one normal draw tells of its log variance.
        self.least_log_kappa_sd = (len(self._entries) / 2 + prior.kappa_spread**-2) ** -0.5

    def sum_by_effect(self, by_row: Array) -> Array:
        return np.add.reduceat(by_row, [effect.rows.start for effect in self.effects])

    def log_density(self, at: Point) -> Array:
        """(point,), up to a constant."""
        likelihood = [self._log_likelihood(at.coefficients[..., part], at.log_kappa[part]) for part in self._parts(at)]
        squares = self.sum_by_effect((at.coefficients**2).sum(axis=1))
        of_coefficients = -(squares * np.exp(-2 * at.log_sds)).sum(axis=0) / 2 - self.freedom @ at.log_sds
        of_sds = -self._log_sd_precision @ (at.log_sds - self.log_scales[:, None]) ** 2 / 2
        of_kappa = -(((at.log_kappa - np.log(self.prior.kappa)) / self.prior.kappa_spread) ** 2) / 2
        total = np.concatenate(likelihood) + of_coefficients + of_sds + of_kappa
        return np.where(at.log_kappa < np.log(LARGEST_KAPPA), total, -np.inf)

    def gradient(self, at: Point) -> Point:
        """Of `log_density`, in the precision that the coefficients have."""
        dtype = at.coefficients.dtype
        in_coefficients, in_log_kappa = np.empty(at.coefficients.shape, dtype), np.empty(len(at.log_kappa))
        for part in self._parts(at):
            coefficients, log_kappa = at.coefficients[..., part], at.log_kappa[part].astype(dtype)
            in_coefficients[..., part], in_log_kappa[part] = self._likelihood_gradient(coefficients, log_kappa)

        precisions = np.exp(-2 * at.log_sds)
        in_coefficients -= at.coefficients * precisions.astype(dtype)[self.effect_of_row, None]
        squares = self.sum_by_effect(np.einsum("rkp,rkp->rp", at.coefficients, at.coefficients))
        in_log_sds = squares * precisions - self.freedom[:, None]
        in_log_sds -= self._log_sd_precision[:, None] * (at.log_sds - self.log_scales[:, None])
        in_log_kappa -= (at.log_kappa - np.log(self.prior.kappa)) / self.prior.kappa_spread**2
        return Point(in_coefficients, in_log_sds, in_log_kappa)

    def _parts(self, at: Point) -> list[slice]:
        """Batches of points. Fewer than a few at once would make NumPy's inner loops too short."""
        budget = min(max(20 * self.counts.size, _IN_CACHE), _IN_MEMORY)
        return list(batches(len(at.log_kappa), self.counts.size, budget))

    def _at_entries(self, alpha: Array) -> Array:
        """(entry, point)."""
        return alpha.reshape(self.counts.size, -1).take(self._entries, axis=0) + _TINY

    def _from_entries(self, by_entry: Array) -> Array:
        """(cell, category) from (entry, one point), with zero where there is no count."""
        table = np.zeros(self.counts.shape)
        table.put(self._entries, by_entry)
        return table

    def _block_totals(self, alpha: Array) -> Array:
        """The concentration in each of the departures' blocks, as (cell, block, point)."""
        return self.departures.blocks.T.astype(alpha.dtype) @ alpha + _TINY

    def _chance_of_departing(self, totals: Array) -> Array:
        """(cell, point)."""
        return self.departures.chances(totals.transpose(2, 0, 1).astype(float)).T.astype(totals.dtype)

    def departing(self, at: Point) -> Array:
        """Each cell's chance of departing, as (cell, point)."""
        alpha = self.design.concentration(at.coefficients, np.exp(at.log_kappa))
        return self._chance_of_departing(self._block_totals(alpha))

    def _log_likelihood(self, coefficients: Array, log_kappa: Array) -> Array:
        kappa = np.exp(log_kappa)
        alpha = self.design.concentration(coefficients, kappa)
        total = log_rising(self._at_entries(alpha), self._entry_counts).sum(axis=0)
        total -= log_rising(kappa, self.sizes[:, None]).sum(axis=0)
        if self.departures.is_possible:
            total += self.departures.log_factor(self._block_totals(alpha).transpose(2, 0, 1)).sum(axis=1)
        return total

    def _likelihood_gradient(self, coefficients: Array, log_kappa: Array) -> tuple[Array, Array]:
        """In the coefficients and in log κ.

        With g the slope in each log α, that in a cell's logits is g − (α / κ) Σ g, and that in log κ is Σ g.
        As far as a cell departs, its blocks' counts say nothing of α, so their part of g is taken back.
        """
        dtype, kappa = coefficients.dtype, np.exp(log_kappa)
        alpha = self.design.concentration(coefficients, kappa)
        of_entries = rising_slope(self._at_entries(alpha), self._entry_counts.astype(dtype))  # entry, point
        of_size = rising_slope(kappa, self.sizes[:, None].astype(dtype))  # cell, point
        totals = self._block_totals(alpha)
        departing = self._chance_of_departing(totals)
        taken_back = departing[:, None] * rising_slope(totals, self.departures.counts[..., None].astype(dtype))
        sum_of_g = self._sum_by_cell @ of_entries - taken_back[:, 0] - taken_back[:, 1]

        multiples_of_alpha = -(taken_back / totals + (sum_of_g / kappa)[:, None])  # cell, block, point
        alpha *= self.departures.blocks.astype(dtype) @ multiples_of_alpha
        in_logits = alpha.reshape(self.counts.size, -1)
        in_logits[self._entries] += of_entries
        in_log_kappa = (sum_of_g - (1 - departing) * of_size).sum(axis=0)
        return self.design.transposed_times(in_logits.reshape(alpha.shape)), in_log_kappa

    def precision(self, at: Point) -> Precision:
        """The negative Hessian in the coefficients, at one point."""
        prior_precisions = np.exp(-2 * at.log_sds[self.effect_of_row, 0])
        return self._layout.precision(self._cell_hessians(at), prior_precisions)

    def _cell_hessians(self, at: Point) -> CellHessians:
        """Each cell's negative Hessian in its logits. With p = α / κ, and g and h the first and second derivatives of
        the log likelihood in each log α, it is

            diag(p Σ g − h) + b pᵀ + p bᵀ,        b = h − p (Σ g + Σ h) / 2.

        What departing adds depends on the logits only through s, the second block's share of p. Let s′ be the gradient
        of s, whose Hessian is diag(s′) − s′ pᵀ − p s′ᵀ. The chance of departing is held fixed, as EM holds it, which
        keeps Newton's steps going uphill.
        """
        kappa = np.exp(at.log_kappa)
        alpha = self.design.concentration(at.coefficients, kappa)
        mean, at_entries = alpha[..., 0] / kappa, self._at_entries(alpha)
        first = self._from_entries(rising_slope(at_entries, self._entry_counts))
        second = first + self._from_entries(rising_curvature(at_entries, self._entry_counts))
        first_total, second_total = first.sum(axis=1, keepdims=True), second.sum(axis=1, keepdims=True)
        diagonal = first_total * mean - second
        beside_mean = second - (first_total + second_total) / 2 * mean

        totals, block_counts = self._block_totals(alpha), self.departures.counts[..., None]
        departing = self._chance_of_departing(totals)
        slopes = rising_slope(totals, block_counts) / totals
        curvatures = rising_curvature(totals, block_counts) / totals**2
        slope_in_share = -departing * kappa * (slopes[:, 1] - slopes[:, 0])
        curvature_in_share = -departing * kappa**2 * curvatures.sum(axis=1)
        share_gradient = mean * (self.departures.block - totals[:, 1] / kappa)
        diagonal -= slope_in_share * share_gradient
        beside_mean += slope_in_share * share_gradient

        left = np.stack([beside_mean, mean, -curvature_in_share * share_gradient], axis=2)
        right = np.stack([mean, beside_mean, share_gradient], axis=1)
        return CellHessians(diagonal, left, right)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.effects, self.seen, self.shape[1])
