"""A margin as columns, whose means in the target are its published figures.

A variable's *measures* m are an indicator for each level, or else its standardised value x and x². A table of patterns
gives their means in each pattern, (pattern, measure), and `TargetDraws` their means in the target, (draw, measure).
Each figure is the mean of one column c(m):

    figure             column                       stated mean
    a level's share    1[level]                     the share
    a mean             x                            μ
    an sd              (x − a)², for any centre a   σ² + (μ − a)²
    a quantile q       1[x ≤ q]                     its probability p

Weights w on the patterns, which sum to one, meet the margins when Σ_i w[i] c(m[i]) is the stated mean of each column.
The bounds and the checks take the columns of `margin_columns`. Nomination and `target_risk` fit a coefficient to each
column, and take those of `tilting_columns`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, ratio
from .patterns import Patterns
from .tables import Tables
from .target_draws import TargetDraws
from .variables import Variable

MEAN, SQUARE = 0, 1  # the measures of a continuous variable


@dataclass(frozen=True)
class MarginColumn:
    index: int  # of its variable
    variable: Variable
    measure: int  # a level, `MEAN` or `SQUARE`; for a quantile, the last level that it counts
    centre: float = 0.0  # of a square
    lacking: tuple[int, ...] = ()  # a share is among the people who have none of these levels
    probability: float | None = None  # of a quantile
    side: int = 0  # 1 where the figure is a least value, −1 where it is a most, and 0 where it is both

    @property
    def name(self) -> str:
        return self.variable.measure_names()[self.measure]

    @property
    def is_share(self) -> bool:
        return self.variable.scale is None

    @property
    def size(self) -> float:
        """The people behind the figure, whose sampling variance is the column's variance over this."""
        return self.variable.margin_size or np.inf

    @property
    def allowance(self) -> float:
        """How far ties at a quantile leave a share open."""
        return self.variable.tie_allowance[self.measure] if self.variable.tie_allowance else 0.0

    @property
    def stated(self) -> float:
        return self.probability or float(self._in_target(self.variable.target_measures[None])[0])

    def values(self, measures: Array) -> Array:
        """(row,), from (row, measure)."""
        if self.probability:
            return measures[:, : self.measure + 1].sum(axis=1)
        if self.centre:
            return measures[:, SQUARE] - 2 * self.centre * measures[:, MEAN] + self.centre**2
        return measures[:, self.measure]

    def drawn(self, target: TargetDraws, part: slice | Array) -> Array:
        """(draw,): its mean in the target, in the draws numbered ``part``."""
        # Picking the draws first would copy every level for each column, and the result would keep that copy alive.
        return self._in_target(target.measures[self.index])[part]

    def _in_target(self, measures: Array) -> Array:
        if not self.lacking:
            return self.values(measures)
        return ratio(self.values(measures), 1 - measures[:, self.lacking].sum(axis=1))


def margin_columns(tables: Tables, indices: Iterable[int], *, squares: bool = True) -> list[MarginColumn]:
    """A column for each figure of some variables' margins, as it is stated. Without ``squares`` no sd counts."""
    return [
        MarginColumn(index, tables.variables[index], measure)
        for index in indices
        for measure in range(tables.variables[index].margin_width)
        if squares or measure == MEAN or not tables.variables[index].scale
    ]


def tilting_columns(index: int, variable: Variable, is_present: Array) -> list[MarginColumn]:
    """The columns that reweighting can move, given which levels have anybody. They do not depend on the labels.

    - No weight reaches a level with nobody, so shares are among the others. Of two levels, the second says it all.
    - A square is about the target's mean, so that its coefficient is of the spread alone.
    - Where values tie at a quantile, all that is known is P(x < q) ≤ p ≤ P(x ≤ q): two columns, in that order.
    """
    if variable.quantiles:
        columns = []
        for probability, level in variable.quantiles:
            has_ties = bool(is_present[level])
            if has_ties:
                columns.append(MarginColumn(index, variable, level - 1, probability=probability, side=-1))
            columns.append(MarginColumn(index, variable, level, probability=probability, side=int(has_ties)))
        return columns
    if variable.scale:
        square = MarginColumn(index, variable, SQUARE, centre=variable.scale.target_mean or 0.0)
        return [MarginColumn(index, variable, MEAN), square][: variable.margin_width]
    present, lacking = np.flatnonzero(is_present).tolist(), tuple(np.flatnonzero(~is_present).tolist())
    levels = present[1:] if len(present) <= 2 else present
    return [MarginColumn(index, variable, level, lacking=lacking) for level in levels]


def stated_means(columns: Sequence[MarginColumn]) -> Array:
    """(column,)."""
    return np.array([column.stated for column in columns])


def side_by_side(values: Iterable[Array], rows: int) -> Array:
    """(row, column), even if there is no column."""
    return np.column_stack([np.empty((rows, 0)), *values])


def pattern_means(tables: Tables, patterns: Patterns, columns: Sequence[MarginColumn]) -> Array:
    """(pattern, column), over a table that has the strata and the sums of the measures."""
    indices = list(dict.fromkeys(column.index for column in columns))
    measures = dict(zip(indices, tables.measure_means(patterns, indices), strict=True))
    return side_by_side((column.values(measures[column.index]) for column in columns), len(patterns))


def sums_of(tables: Tables, measure_sums: Array, columns: Sequence[MarginColumn]) -> Array:
    """(row, column), from the (row, measure) sums of all the variables' measures. The columns must be as stated."""
    return measure_sums[:, [tables.measure_columns(column.index)[column.measure] for column in columns]]
