"""The overall margins as plain columns over any table of patterns, for the baselines and the checks of balance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, ratio
from ..counts.patterns import STRATUM_KEY, Patterns
from ..counts.tables import Tables
from .tilt import Tilt, Tilted

_EXACT = 1e-9  # a penalty that only keeps an unreachable margin from an infinite coefficient


def seen_strata(tables: Tables, patterns: Patterns) -> tuple[Array, Array, Array]:
    """The strata that have rows, each pattern's index among them, and their shares of the target, rescaled."""
    strata, stratum = np.unique(patterns.code(STRATUM_KEY), return_inverse=True)
    return strata, stratum, ratio(tables.strata_shares[strata], tables.strata_shares[strata].sum())


def selection_penalty(tables: Tables, scale: float) -> float:
    """A normal prior on the coefficients, per row of the sample."""
    return 1 / (tables.effective_size * scale**2)


@dataclass(frozen=True)
class Moments:
    pairs: list[tuple[int, int]]  # each column's variable and measure
    columns: Array  # pattern, column: the measure's mean
    goals: Array
    weight: Array  # pattern
    stratum: Array
    strata_shares: Array

    @classmethod
    def of(cls, tables: Tables, patterns: Patterns, indices: Sequence[int], *, squares: bool) -> Moments:
        """The margins of some variables, strata variables among them. Without ``squares`` no sd counts."""
        pairs, parts = [], [np.empty((len(patterns), 0))]
        for index, means in zip(indices, tables.measure_means(patterns, indices), strict=True):
            variable = tables.variables[index]
            width = variable.margin_width if squares or variable.scale is None else min(variable.margin_width, 1)
            pairs += [(index, measure) for measure in range(width)]
            parts.append(means[:, :width])
        goals = np.array([tables.variables[index].target_measures[measure] for index, measure in pairs])
        return cls(pairs, np.hstack(parts), goals, patterns.weight, *seen_strata(tables, patterns)[1:])

    def without_strata(self) -> Moments:
        """With the joint table left out, so that only the columns are matched."""
        return replace(self, stratum=np.zeros(len(self.weight), int), strata_shares=np.ones(1))

    def tilted(self, penalty: float = _EXACT, tolerance: float = 1e-7) -> Tilted:
        """The weights of largest entropy that meet the goals, as one draw."""
        tilt = Tilt(self.columns, self.stratum, penalty, tolerance)
        return tilt.solve(self.weight[None], self.strata_shares[None], self.goals[None])
