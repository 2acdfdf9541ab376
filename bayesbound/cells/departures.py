"""Cells that depart from the pooled mean.

The categories fall into two blocks, such as the outcome's classes. A Dirichlet gives the second block's share a
beta distribution. In a departing cell that share is uniform instead, and the shares within each block are as before.
A cell's prior odds of departing are in proportion to its part of the target.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betaln, expit

from ..base.arrays import Array
from ..base.streams import dirichlet
from ..counts.tables import Tables
from ..counts.variables import OUTCOME
from .grid import Cells
from .rising import log_rising

# A cell with more of the sample than this is what the rest depart from. Were it free, nothing would pin the mean.
_ANCHOR = 1 / 3


def _plausible_shares(cells: Cells) -> Array:
    """The cells' shares of the target, were the strata and the hidden variables independent."""
    shares = cells.tables.strata_shares[cells.stratum]
    for index in cells.hidden:
        variable = cells.tables.variables[index]
        shares = shares * np.array(variable.target_shares or variable.sample_shares)[cells.codes[index]]
    return shares


def _second_block(tables: Tables) -> Array:
    """By category: whether it has the second class of a binary outcome, or else a loss above the mean."""
    categories = tables.categories
    for index in tables.with_role(OUTCOME):
        shares = categories["measures"][:, tables.measure_columns(index)] / categories.weight[:, None]
        is_binary = not tables.variables[index].scale and shares.shape[1] == 2
        if is_binary and (shares.max(axis=1) > 1 - 1e-6).all():
            return shares[:, 1] > 0.5
    return categories.mean("loss") > tables.mean_loss


class Departures:
    """``expected`` is the number of cells that depart on average, and ``seen`` picks some of the cells."""

    def __init__(self, cells: Cells, expected: float, seen: Array | slice = slice(None)) -> None:
        self.block = _second_block(cells.tables)
        self.blocks = np.column_stack([~self.block, self.block]).astype(float)  # category, block
        shares = _plausible_shares(cells) * (cells.weight <= _ANCHOR * cells.weight.sum())
        self.is_possible = expected > 0 and shares.any() and 0 < self.block.sum() < len(self.block)
        self.odds = expected * shares[seen] * self.is_possible  # cell
        self.category_counts = cells.counts[seen]
        self.counts = self.category_counts @ self.blocks  # cell, block
        self._log_departing = np.log(self.odds + 1e-300) + betaln(*(self.counts.T + 1))

    def _log_odds(self, totals: Array) -> Array:
        """That a cell departs, given its counts: log(prior odds · B(n + 1) · B(A) / B(A + n)), B the beta function.

        ``totals`` is A, the concentration in each block, as (..., cell, block). The result is (..., cell).
        """
        totals = totals + 1e-100
        by_block = log_rising(totals, self.counts)
        overall = log_rising(totals[..., 0] + totals[..., 1], self.counts.sum(axis=1))
        return self._log_departing - (by_block[..., 0] + by_block[..., 1] - overall)

    def chances(self, totals: Array) -> Array:
        """That each cell departs, given its counts. Shapes are as in `_log_odds`."""
        return expit(self._log_odds(totals)) if self.is_possible else np.zeros(totals.shape[:-1])

    def log_factor(self, totals: Array) -> Array:
        """What the mixture adds to each cell's Dirichlet-multinomial log likelihood. Shapes are as in `_log_odds`."""
        return np.logaddexp(0, self._log_odds(totals)) - np.log1p(self.odds)

    def applied(self, theta: Array, concentration: Array, given_data: bool, rng: np.random.Generator) -> Array:
        """Dirichlet draws of θ, as (draw, cell, category), with those of the departing cells drawn afresh."""
        if not self.is_possible:
            return theta
        chances = self.chances(concentration @ self.blocks) if given_data else self.odds / (1 + self.odds)
        draws, cells = np.nonzero(rng.random(theta.shape[:2]) < chances)
        counts = self.category_counts[cells] * given_data
        block_shares = dirichlet(rng, counts @ self.blocks + 1)
        updated = concentration[draws, cells] + counts
        fresh = np.empty(counts.shape)
        for side, members in enumerate((~self.block, self.block)):
            fresh[:, members] = block_shares[:, side, None] * dirichlet(rng, updated[:, members])
        theta[draws, cells] = fresh
        return theta
