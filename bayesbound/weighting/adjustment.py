"""The part of the loss that the margins explain, for the adjusted bound.

For any β, the target's mean loss is β·μ + E[L − β·X], with X the margin columns and μ their means in the target.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, ratio
from ..counts.patterns import CATEGORY_KEY, STRATUM_KEY, Key, Patterns
from ..counts.variables import CANDIDATE
from .estimate import possible_means
from .forecast import Forecast
from .row_predictions import PREDICTIONS


@dataclass(frozen=True)
class Adjustment:
    """``explained`` has sums of β·X and of its square, by stratum, the candidates' levels and category.

    Its sum "by_candidate" has a column for each candidate's own part of β·X. Ties at a quantile leave μ open, and its
    sums "may_rise" and "may_fall" are the most by which that moves β·μ.
    """

    explained: Patterns
    in_target: Array  # draw: β·μ
    by_candidate: Array  # draw, candidate: its part of that
    has_others: bool  # margins besides those of the strata and the candidates
    extremes: tuple[float, float]  # of β·X in the sample
    possible: tuple[float, float]  # the least and the greatest that a mean loss can be
    unseen: Array  # draw: what losses beyond the sample's largest add to the mean

    def without(self, hidden: Sequence[int]) -> Adjustment | None:
        """With β set to zero for the hidden variables, whose margins the program meets. None if no margin is left."""
        table, is_hidden = self.explained, np.isin(self.explained.variable_keys, hidden)
        if not self.has_others and not table["by_candidate"][:, ~is_hidden].any():
            return None
        # Their part is all but constant within a pattern.
        own = table["by_candidate"][:, is_hidden].sum(axis=1) / table.weight
        squares = table["explained_squared"] - 2 * own * table["explained"] + own**2 * table.weight
        table = table.with_sums(explained=table["explained"] - own * table.weight, explained_squared=squares)
        extremes = (self.extremes[0] - own.max(), self.extremes[1] - own.min())
        in_target = self.in_target - self.by_candidate[:, is_hidden].sum(axis=1)
        return replace(self, explained=table, in_target=in_target, extremes=extremes)


def adjustment_of(forecast: Forecast) -> Adjustment:
    """β is that of target_risk's regression. For a ratio ρ, it is of the numerator less ρ times the denominator."""
    tables, fine, design, regression = forecast.tables, forecast.fine, forecast.design, forecast.regression
    candidates = tables.with_role(CANDIDATE)
    variables = [block.variable for block in design.blocks for _ in block.units]
    is_of = np.array([[v is tables.variables[index] for index in candidates] for v in variables], dtype=bool)
    is_of = is_of.reshape(len(variables), len(candidates))  # column, candidate
    # The program meets the strata.
    is_used = np.array([bool(b.variable) or b.title == PREDICTIONS for b in design.blocks for _ in b.units], dtype=bool)

    loss, counted = fine.mean("loss"), fine.counted / fine.weight
    level = ratio(regression.adjusted @ loss, regression.adjusted @ counted)
    values = (loss - level * counted)[:, None]
    slopes = regression.slopes(values)[:, 0] * is_used
    # Each person's β is fitted without them, or a close fit to few rows would hide their residuals.
    explained = design.columns @ slopes - (regression.inflation - 1) * regression.residuals(values)[:, 0]

    signed, ties = design.sides * slopes, design.ties
    sums = {
        "explained": fine.weight * explained,
        "explained_squared": fine.weight * explained**2,
        "by_candidate": fine.weight[:, None] * (design.columns @ (slopes[:, None] * is_of)),
        "may_rise": fine.weight * (ties @ np.maximum(signed, 0)),
        "may_fall": fine.weight * (ties @ np.maximum(-signed, 0)),
    }
    levels: dict[Key, Array] = {index: tables.variables[index].level_of(fine.code(index)) for index in candidates}
    keys = [STRATUM_KEY, *levels, CATEGORY_KEY]
    return Adjustment(
        explained=fine.with_sums(**sums).recoded(levels, keys, ["weight", "weight_squared", *sums]),
        in_target=forecast.margins.goals @ slopes,
        by_candidate=forecast.margins.goals @ (slopes[:, None] * is_of),
        has_others=bool((is_used & ~is_of.any(axis=1)).any()),
        extremes=(float(explained.min()), float(explained.max())),
        possible=possible_means(tables, fine),
        unseen=forecast.unseen,
    )
