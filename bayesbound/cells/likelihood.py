"""The pooled model's log likelihood and its derivatives.

With θ integrated out, a cell with counts n and concentration α = κ · softmax(logits) has the log likelihood

    Σ_k log_rising(α_k, n_k) − log_rising(κ, Σ_k n_k) + what departing adds.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..base.arrays import Array
from .conditional import Effect, Membership
from .departures import Departures
from .grid import Cells
from .precision import CellHessians
from .rising import log_rising, rising_curvature, rising_slope

_TINY = 1e-30  # added to a concentration, which may underflow


def log_likelihood(concentration: Array, departures: Departures) -> Array:
    """(..., cell) from (..., cell, category), of the counts that ``departures`` has, without their orderings."""
    counts = departures.category_counts
    is_seen = counts > 0
    by_category = np.zeros(concentration.shape)
    by_category[..., is_seen] = log_rising(concentration[..., is_seen] + 1e-100, counts[is_seen])
    pooled = by_category.sum(axis=-1) - log_rising(concentration.sum(axis=-1), counts.sum(axis=1))
    return pooled + departures.log_factor(concentration @ departures.blocks)


class Likelihood:
    """Of the cells numbered ``own``, at many points at once. An entry is a cell and category whose count is not zero.

    ``values`` are the effects' at each level, as (level, category, point), and ``kappa`` is (point,).
    """

    def __init__(self, cells: Cells, own: Array, effects: list[Effect], expected_departures: float) -> None:
        self.counts, self.sizes = cells.counts[own], cells.sizes_by_cell[own]
        self.membership = Membership(effects, own)
        self.departures = Departures(cells, expected_departures, own)
        self._entries = np.flatnonzero(self.counts)
        self._entry_counts = self.counts.ravel()[self._entries, None]
        in_cell = sparse.eye_array(len(own), dtype=np.float32, format="csc")
        self._sum_by_cell = in_cell[:, self._entries // self.counts.shape[1]]  # cell, entry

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

    def departing(self, values: Array, kappa: Array) -> Array:
        """Each cell's chance of departing, as (cell, point)."""
        return self._chance_of_departing(self._block_totals(self.membership.concentration(values, kappa)))

    def logarithm(self, values: Array, kappa: Array) -> Array:
        """(point,)."""
        alpha = self.membership.concentration(values, kappa)
        total = log_rising(self._at_entries(alpha), self._entry_counts).sum(axis=0)
        total -= log_rising(kappa, self.sizes[:, None]).sum(axis=0)
        if self.departures.is_possible:
            total += self.departures.log_factor(self._block_totals(alpha).transpose(2, 0, 1)).sum(axis=1)
        return total

    def gradient(self, values: Array, kappa: Array) -> tuple[Array, Array]:
        """Of the logarithm, in the values and in log κ, and in the precision that they have.

        With g the slope in each log α, that in a cell's logits is g − (α / κ) Σ g, and that in log κ is Σ g.
        As far as a cell departs, its blocks' counts say nothing of α, so their part of g is taken back.
        """
        dtype, alpha = values.dtype, self.membership.concentration(values, kappa)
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
        return self.membership.sum_by_level(in_logits.reshape(alpha.shape)), in_log_kappa

    def hessians(self, values: Array, kappa: Array) -> CellHessians:
        """Each cell's negative Hessian in its logits, at one point.

        With p = α / κ, and g and h the first and second derivatives of the log likelihood in each log α, it is

            diag(p Σ g − h) + b pᵀ + p bᵀ,        b = h − p (Σ g + Σ h) / 2.

        What departing adds depends on the logits only through s, the second block's share of p. Let s′ be the gradient
        of s, whose Hessian is diag(s′) − s′ pᵀ − p s′ᵀ. The chance of departing is held fixed, as EM holds it, which
        keeps Newton's steps going uphill.
        """
        alpha = self.membership.concentration(values, kappa)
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
