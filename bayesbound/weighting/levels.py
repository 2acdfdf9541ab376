"""The target's table of prediction by outcome within each level of a variable.

The unrecorded shift need not be the same in every level. Each level has its own departure from the shared terms, with
a part of their prior scale. It acts on the regression's residuals, so that it leaves every known margin as it is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, ratio
from ..base.streams import Stage, stream
from .estimate import Estimate, possible_means
from .forecast import Forecast
from .shift import IS_CASE_MIX, TERMS
from .shift_prior import FREEDOM, median_size
from .totals import TABLE_DRAWS, as_shares, by_group, draw_totals

_OWN_PART = 0.5  # of each term's scale


@dataclass(frozen=True)
class ByLevel:
    """A weighting is the sample's own, and then each draw of the target's."""

    slots: list[Array]  # by model: level, weighting, slot: shares of the level
    risks: Array  # level, weighting: the audited metric


def _departures(forecast: Forecast, level: Array, shares: Array, draws: int) -> tuple[Array, Array]:
    """(draw, level and term) amounts, which average zero over the target, and their (pattern, level and term) basis."""
    size = median_size(forecast.differences)
    scales = np.array([forecast.terms[name].scale_at(size) if name in forecast.terms else 0.0 for name in TERMS])
    for column, name in enumerate(TERMS):
        if name in forecast.own_terms:  # A model of the user's gives only draws.
            scales[column] = forecast.margins.terms[:, column].std()
    rng = stream(forecast.drawing.seed, Stage.SHIFT, 4)
    amounts = _OWN_PART * scales * rng.standard_t(FREEDOM, (draws, len(shares), len(TERMS)))
    amounts -= (shares @ amounts)[:, None]

    basis = np.zeros((len(level), len(shares), len(TERMS)))
    basis[np.arange(len(level)), level] = forecast.shift.changes
    return amounts.reshape(draws, -1), basis.reshape(len(level), -1)


def by_level(forecast: Forecast, estimate: Estimate, level: Array) -> ByLevel:
    """``level`` is (pattern,), numbered from zero without gaps."""
    tables, fine, regression = forecast.tables, forecast.fine, forecast.regression
    levels, draws = level.max() + 1, min(forecast.drawing.draws, TABLE_DRAWS)
    wanted = [by_group(level, levels, values) for values in (fine.mean("loss"), fine.counted / fine.weight)]
    for model, table in enumerate(tables.predictions):
        wanted.append(by_group(level * len(table.slots) + table.slot_of(fine, model), levels * len(table.slots)))

    shares = np.bincount(level, regression.weights)
    amounts, basis = _departures(forecast, level, shares, draws)
    totals, _ = draw_totals(forecast, [(values, draws) for values in wanted])
    effects = [regression.effect(basis, values) for values in wanted]
    totals = [drawn + amounts @ effect for drawn, effect in zip(totals, effects, strict=True)]

    losses, counted, *by_model = totals
    within = np.sqrt(np.bincount(level, regression.adjusted**2 / fine.own_counts * fine.loss_variance))
    losses += within * stream(forecast.drawing.seed, Stage.SHIFT, 5).standard_normal(losses.shape)
    # What charts, absent levels and unseen losses do to the whole target, they do to every level.
    change = estimate.risk[:draws] - ratio(losses.sum(axis=1), counted.sum(axis=1))
    risks = np.clip(ratio(losses, counted, np.nan) + change[:, None], *_reach(forecast, estimate))
    in_sample = ratio(fine.weight @ wanted[0], fine.weight @ wanted[1], np.nan)

    slots = []
    case_mix = (amounts + np.tile(forecast.margins.terms[:draws], levels)) * np.tile(IS_CASE_MIX, levels)
    for model, table in enumerate(tables.predictions):
        own, tilted = (
            (weights @ wanted[2 + model]).reshape(levels, -1) for weights in (fine.weight, regression.weights)
        )
        parts = (np.split(values, levels, axis=1) for values in (by_model[model], case_mix @ effects[2 + model]))
        found = np.array(
            [
                as_shares(table, drawn, mix, first, forecast.has_outcome)
                for drawn, mix, first in zip(*parts, tilted, strict=True)
            ]
        )
        if tables.rows:
            # The target's rows are not kept by level. Each slot of the whole is shared out as the forecast shares it.
            found = (found + 1e-9) * shares[:, None, None]
            found *= estimate.slots[model] / found.sum(axis=0)
        found = np.concatenate([own[:, None], found], axis=1)
        slots.append(found / found.sum(axis=2, keepdims=True))
    return ByLevel(slots, np.vstack([in_sample, risks]).T)


def _reach(forecast: Forecast, estimate: Estimate) -> tuple[float, float]:
    least, most = possible_means(forecast.tables, forecast.fine)
    return min(least, estimate.risk.min()), max(most, estimate.risk.max())
