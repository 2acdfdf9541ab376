"""A model's table of prediction by outcome, once the target's own rows carry weight.

It is a Dirichlet process whose base is a draw of the forecast. The rows' shares of groups of slots take the place of
the base's as the rows outnumber the people whom the forecast is worth. A tilt then gives the table that draw's means of
the summaries, which weigh the rows against the target's other figures.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, covariance_of, sum_by
from ..base.streams import dirichlet
from ..counts.predictions import PredictionTable
from ..counts.rows import Averages, TargetRows
from .tilt import Tilt

_RIDGE = 0.003  # on the standardised summaries
_TRACE = 1e-5


def _blended(shares: Array, rows: Averages, model: int, worth: Array, rng: np.random.Generator) -> Array:
    """(draw, slot) ``shares`` with each group's total taken n / (n + worth) of the way to a bootstrap of n rows."""
    group = rows.groups[model]
    before = sum_by(group, shares.T, group.max() + 1).T
    bootstrap = dirichlet(rng, rows.size * rows.shares[model], len(shares))
    own_part = (rows.size / (rows.size + worth))[:, None]
    return shares * (1 - own_part + own_part * bootstrap / before)[:, group]


def with_rows(
    table: PredictionTable,
    model: int,
    rows: TargetRows,
    shares: Array,
    means: Array,
    worth: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """New (draw, slot) shares, and (draw, value) what they leave of the means of ``table.values``.

    ``means`` are (draw, summary), and ``worth`` is (draw,). Something is left where the target's values lie beyond any
    slot's.
    """
    # Slots that the sample lacks get a trace, whose classes are as the model predicts.
    is_empty = table.slots["people"] == 0
    shares = shares + _TRACE * np.where(
        is_empty, table.slots.weight / table.slots.weight[is_empty].max(initial=1e-300), 1
    )
    shares /= shares.sum(axis=1, keepdims=True)
    if rows.charts:
        shares = _blended(shares, rows.charts, model, worth, rng)
    if rows.scored and rows.scored.people > (rows.charts.people if rows.charts else 0):
        shares = _blended(shares, rows.scored, model, worth, rng)

    summaries, typical = rows.summaries[model].of(table.values), shares.mean(axis=0)
    centre, sds = typical @ summaries, np.sqrt(np.diag(covariance_of(summaries, typical))) + 1e-12
    standard, goals = (summaries - centre) / sds, (means - centre) / sds
    tilt = Tilt(standard, np.zeros(len(standard), dtype=int), _RIDGE, 1e-4)
    shares = tilt.solve(shares, np.ones((len(shares), 1)), goals).weights

    values = np.column_stack(list(table.values.values()))
    design = np.column_stack([standard, np.ones(len(standard))])
    slopes = np.linalg.lstsq(design, values, rcond=1e-9)[0][:-1]
    return shares, (goals - shares @ standard) @ slopes
