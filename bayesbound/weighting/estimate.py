"""target_risk: in each draw, the regression's value at the true margins, plus the shifted mean of its residual."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Array, distinct_rows, matching_ranks, ratio, settle
from ..base.streams import Stage, stream
from ..counts.metrics import AT_A_THRESHOLD
from ..counts.patterns import STRATUM_KEY, Key, Patterns
from ..counts.predictions import PredictionTable
from ..counts.tables import Tables
from ..prior import Prior, ShiftTerm
from . import row_slots
from .charts import Charted, charted, summary_values
from .design import MarginDesign, absent_share
from .forecast import Forecast
from .regression import Regression
from .shift import IS_CASE_MIX
from .shift_prior import Differences
from .sites import Sites
from .target import draw_target, stated_target
from .totals import TABLE_DRAWS, as_shares, by_group, draw_totals

_FEWEST_CELL_DRAWS, _CELL_NUMBERS = 200, 200_000
_SMALLEST_MISS = 0.05  # sds


@dataclass(frozen=True)
class Comparison:
    """Of the metric as it was forecast, and as the charts alone give it."""

    forecast: float
    direct: float
    tail_chance: float  # of their differing by as much
    unforeseen_chance: float  # in the posterior, that the target is like no draw of the forecast


@dataclass(frozen=True)
class Findings:
    """Of the tilt to the stated figures."""

    effective_size: float
    misses: dict[str, float]  # by margin, in sds
    absent_share: float  # of the target, at levels that the sample lacks
    implied_outcome: list[float]  # where it has a margin: the other margins' value for it, its own, and their error
    sites: Sites | None
    shift_terms: dict[str, ShiftTerm]  # as they were used
    differences: Differences
    has_unseen_losses: bool  # the draws allow for losses beyond the sample's largest
    scored_rows: int  # of the target's own, with predictions
    charted_rows: int  # and with outcomes
    charts: Comparison | None = None


@dataclass(frozen=True)
class Estimate:
    """The tables and cells are kept for the first draws only."""

    risk: Array
    direct: Array  # draw: from the target's charts alone, rising and falling with ``risk``; empty without them
    slots: tuple[Array, ...]  # by model: draw, slot of its table of prediction by outcome
    beyond: tuple[
        Array, ...
    ]  # by model: draw, value: what the slots leave of each mean; empty without the target's rows
    cell_keys: tuple[Key, ...]
    cell_codes: Array
    cell_shares: Array  # draw, cell: of the target, counting only those in the metric's denominator
    cell_losses: Array  # draw, cell: its part of the mean loss
    findings: Findings


def _misses(design: MarginDesign, regression: Regression) -> dict[str, float]:
    """The margins that are missed most, in sds, if together they are missed by more than noise explains.

    A miss within a level counts for as much of the target as that level is.
    """
    noise = 3 / np.sqrt(np.minimum(design.sizes, regression.effective_size))
    excess = np.abs(regression.unmet) / np.maximum(noise, _SMALLEST_MISS)
    if np.linalg.norm(excess) <= 1:
        return {}
    titles = np.repeat([block.title for block in design.blocks], [len(block.units) for block in design.blocks])
    worst = excess >= excess.max() / 2
    return {str(title): float(np.abs(regression.unmet[titles == title]).max()) for title in titles[worst]}


def possible_means(tables: Tables, fine: Patterns) -> tuple[float, float]:
    """The least and the greatest loss, which an estimate that is linear in the margins can pass.

    They are rounded outwards to one digit, so that a draw that reaches one is not a person's own loss.
    """
    losses = np.append(fine.mean("loss"), tables.loss_range)
    charts = tables.rows and tables.rows.charts
    if charts and tables.metric.name not in AT_A_THRESHOLD:  # Theirs may be beyond any of the sample's.
        losses = np.append(losses, charts.mean[0] * np.array([0.5, 2]))
    ends = settle(np.array([losses.min(), losses.max()]))
    digit = 10.0 ** np.floor(np.log10(np.maximum(np.abs(ends), 1e-300)))
    return float(np.floor(ends[0] / digit[0]) * digit[0]), float(np.ceil(ends[1] / digit[1]) * digit[1])


def draw_estimate(forecast: Forecast, hidden: Sequence[int], progressbar: bool) -> Estimate:
    tables, fine, draws = forecast.tables, forecast.fine, forecast.drawing.draws
    levels = [tables.variables[index].level_of(fine.code(index)) for index in hidden]
    cell_codes, cell = distinct_rows(np.column_stack([fine.code(STRATUM_KEY), *levels]))
    cell_draws = min(draws, int(np.clip(_CELL_NUMBERS // len(cell_codes), _FEWEST_CELL_DRAWS, TABLE_DRAWS)))
    by_cell = [by_group(cell, len(cell_codes), values) for values in (fine.counted / fine.weight, fine.mean("loss"))]
    by_slot = [by_group(table.slot_of(fine, model), len(table.slots)) for model, table in enumerate(tables.predictions)]

    wanted = [(values, cell_draws) for values in by_cell] + [(values, min(draws, TABLE_DRAWS)) for values in by_slot]
    means, (cell_shares, cell_losses, *slots) = draw_means(forecast, wanted, progressbar)
    estimate = Estimate(
        risk=means.risk,
        direct=np.empty(0),
        slots=tuple(map(partial(_slot_shares, forecast), tables.predictions, by_slot, slots)),
        beyond=tuple(np.zeros((0, 0)) for _ in slots),
        cell_keys=(STRATUM_KEY, *hidden),
        cell_codes=cell_codes,
        cell_shares=cell_shares,
        cell_losses=cell_losses,
        findings=_findings(forecast),
    )
    if tables.rows:
        estimate = _with_rows(estimate, forecast, means)
    return replace(
        estimate,
        slots=tuple(map(_compact, estimate.slots)),
        cell_shares=_compact(estimate.cell_shares),
        cell_losses=_compact(estimate.cell_losses),
    )


def _slot_shares(forecast: Forecast, table: PredictionTable, indicators: Any, drawn: Array) -> Array:
    case_mix = forecast.margins.terms[: len(drawn)] * IS_CASE_MIX
    of_case_mix = case_mix @ forecast.regression.effect(forecast.shift.changes, indicators)
    return as_shares(table, drawn, of_case_mix, forecast.regression.weights @ indicators, forecast.has_outcome)


@dataclass(frozen=True)
class Means:
    """Of the summaries, of which the first is the loss."""

    values: Array  # pattern, summary
    forecast: Array  # draw, summary: before any charts
    charted: Charted | None
    risk: Array  # draw: after them


def draw_means(
    forecast: Forecast, others: Sequence[tuple[Any, int]], progressbar: bool = False
) -> tuple[Means, list[Array]]:
    """The summaries' means, and what `draw_totals` gives for ``others``, to which no charts are applied."""
    tables, drawing = forecast.tables, forecast.drawing
    values = summary_values(tables, forecast.fine)
    (drawn, *totals), error_within = draw_totals(forecast, [(values, drawing.draws), *others], progressbar)

    # People at levels that the sample lacks are given the worst loss.
    absent = absent_share(tables, forecast.design, draw_target(tables, Prior(), drawing.draws, drawing.seed))
    worst = tables.loss_range[not tables.metric.higher_is_better]
    drawn[:, 0] = (1 - absent) * (drawn[:, 0] + error_within) + absent * worst
    if tables.counted is not None:
        drawn[:, 1] = (1 - absent) * drawn[:, 1] + absent
    if not (tables.rows and tables.rows.charts):
        return Means(values, drawn, None, _risk(forecast, drawn) + forecast.unseen), totals
    updated = charted(forecast, values, drawn[:TABLE_DRAWS])
    return Means(values, drawn, updated, _risk(forecast, updated.means) + _still_unseen(forecast)), totals


def _risk(forecast: Forecast, means: Array) -> Array:
    """(draw,), from (draw, summary) means."""
    tables = forecast.tables
    worst = tables.loss_range[not tables.metric.higher_is_better]
    risk = means[:, 0] if tables.counted is None else ratio(means[:, 0], means[:, 1], worst)
    return np.clip(risk, *possible_means(tables, forecast.fine))


def _still_unseen(forecast: Forecast) -> Array:
    """Losses beyond the sample's largest would show in many charts."""
    rows, size = forecast.tables.rows, forecast.regression.effective_size
    return forecast.unseen * size / (size + (rows.charts.size if rows and rows.charts else 0))


def _with_rows(estimate: Estimate, forecast: Forecast, means: Means) -> Estimate:
    tables, rows, regression, updated = forecast.tables, forecast.tables.rows, forecast.regression, means.charted
    assert rows is not None
    first = np.arange(min(len(means.risk), TABLE_DRAWS))
    base, summaries = (updated.base[first], updated.means[first]) if updated else (first, means.forecast[first])
    # The forecast is worth as many people as would have the variance of its noise and errors.
    variance = forecast.margins.noise[base] ** 2 + 1 / regression.effective_size + regression.extrapolation_variance
    worth = 1 / (variance + (updated.unforeseen[first] ** 2 if updated else 0))

    rng = stream(forecast.drawing.seed, Stage.SHIFT, 2)
    by_model = np.split(summaries[:, 1 if tables.counted is None else 2 :], max(len(tables.predictions), 1), axis=1)
    found = [
        row_slots.with_rows(table, model, rows, estimate.slots[model][base], by_model[model], worth, rng)
        for model, table in enumerate(tables.predictions)
    ]
    estimate = replace(estimate, slots=tuple(shares for shares, _ in found), beyond=tuple(left for _, left in found))
    if not updated:
        return estimate

    # The charts are not tabulated by cell, so every cell's risk moves as the whole target's does.
    shares, losses, risk = estimate.cell_shares, estimate.cell_losses, _risk(forecast, updated.means)
    change = risk[: len(shares)] - ratio(losses.sum(axis=1), shares.sum(axis=1))
    direct = _risk(forecast, updated.direct) + _still_unseen(forecast)
    return replace(
        estimate,
        direct=direct[matching_ranks(direct, means.risk)],
        cell_losses=losses + change[:, None] * shares,
        findings=replace(estimate.findings, charts=_compared(_risk(forecast, means.forecast), direct, updated)),
    )


def _compared(forecast: Array, direct: Array, updated: Charted) -> Comparison:
    above = float(np.mean(direct > np.roll(forecast, 1)))
    return Comparison(
        forecast=float(np.median(forecast)),
        direct=float(np.median(direct)),
        tail_chance=2 * min(above, 1 - above),
        unforeseen_chance=float(np.mean(updated.unforeseen > 0)),
    )


def _findings(forecast: Forecast) -> Findings:
    tables, design, rows = forecast.tables, forecast.design, forecast.tables.rows
    return Findings(
        effective_size=forecast.regression.effective_size,
        misses=_misses(design, forecast.regression),
        absent_share=float(absent_share(tables, design, stated_target(tables))[0]),
        implied_outcome=forecast.margins.implied_outcome,
        sites=forecast.sites,
        shift_terms=forecast.terms,
        differences=forecast.differences,
        has_unseen_losses=tables.tail_shape is not None,
        scored_rows=rows.scored.people if rows and rows.scored else 0,
        charted_rows=rows.charts.people if rows and rows.charts else 0,
    )


def _compact(values: Array) -> Array:
    """Four digits are enough for a share, and compress well."""
    return settle(values, 14).astype(np.float32)
