"""The predictions and outcomes of the target's own rows, as averages and the shares of groups of slots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from ..base.arrays import Array, covariance_of
from ..base.errors import InputError, Journal
from ..base.labels import MISSING_LEVEL, MISSING_MARKS
from ..counts.metrics import AT_A_THRESHOLD
from ..counts.patterns import CODE, Patterns
from ..counts.predictions import BIN_KEY, PredictionTable
from ..counts.rows import FEWEST, Averages, Summaries, TargetRows
from .bins import bin_of
from .censoring import FollowUp
from .chunks import Chunk
from .opening import Sample
from .request import Roles
from .rows import SampleRows
from .scoring import Scorer
from .slots import model_slots, slot_values
from .target_rows import RowsSource, can_be_scored

_NEGLIGIBLE = 1e-9  # the weight of a slot that has nobody
_RARE = 1e-4


@dataclass(frozen=True)
class _Scored:
    """Arrays are by row."""

    people: Array
    weight: Array  # of each of them
    predictions: tuple[Array, ...]  # by model
    outcome: Array  # zero where there is none
    losses: Array  # row, then the loss and any denominator
    chart_weight: Array  # zero where there is no outcome


def with_every_slot(table: PredictionTable, sample: Sample) -> PredictionTable:
    """With a slot for each class in every bin, since the target may have risks that the sample lacks."""
    if not table.is_binary:
        return table
    ends = np.clip(np.concatenate([[0], table.edges, [1]]), 0, 1)
    bins = np.repeat(np.arange(len(ends) - 1), 2)
    risks, outcome = ((ends[:-1] + ends[1:]) / 2)[bins], np.tile([0, 1], len(ends) - 1)
    weight = _NEGLIGIBLE * np.clip(np.where(outcome == 1, risks, 1 - risks), 1e-3, 1)
    keys = model_slots(sample.score_tallies, sample.scorer.threshold)[0]
    sums = {name: weight * value for name, value in slot_values(keys, outcome, risks, sample.scorer).items()}
    sums |= {"people": 0 * weight, "weight": weight, "weight_squared": weight**2}
    empty = Patterns(table.slots.keys, np.column_stack([bins, outcome]).astype(CODE), sums)
    return replace(table, slots=Patterns.merged([table.slots, empty], table.slots.keys))


def averaged_rows(
    sources: Sequence[RowsSource], sample: Sample, roles: Roles, tables: Sequence[PredictionTable], journal: Journal
) -> TargetRows | None:
    """The predictions are those of the largest table, and the outcomes those of the one that has any."""
    scored = [_scored(source, sample, roles, journal) for source in sources if can_be_scored(source, roles)]
    charted = [rows for rows in scored if rows.chart_weight.any()]
    if len(charted) > 1:
        raise InputError("Two of the target's samples have outcomes. Put them in one table, with each person once.")
    if not charted and not (scored and tables):
        return None
    scorer, slots = sample.scorer, model_slots(sample.score_tallies, sample.scorer.threshold)
    threshold = scorer.threshold if scorer.metric.name in AT_A_THRESHOLD else None
    summaries = tuple(Summaries.for_table(table, threshold) for table in tables)

    def values_of(rows: _Scored) -> list[dict[str, Array]]:
        return [slot_values(keys, rows.outcome, p, scorer) for keys, p in zip(slots, rows.predictions, strict=False)]

    def of_predictions(rows: _Scored) -> Array:
        columns = [own.of_prediction(values) for own, values in zip(summaries, values_of(rows), strict=True)]
        return np.hstack([np.empty((len(rows.people), 0)), *columns])

    everyone = charts = None
    if tables:
        rows = max(scored, key=lambda rows: rows.people.sum())
        everyone = _averages(rows, of_predictions(rows), tables, of_charts=False)
    for rows in charted:
        _warn_if_chosen(rows, of_predictions(rows), journal)
        columns = [own.of(values) for own, values in zip(summaries, values_of(rows), strict=True)]
        charts = _averages(rows, np.hstack([rows.losses, *columns]), tables, of_charts=True)
    return TargetRows(summaries, everyone, charts)


def _scored(source: RowsSource, sample: Sample, roles: Roles, journal: Journal) -> _Scored:
    """Read as the sample is, but that the outcome may be missing."""
    observed = [name for name in (roles.loss or roles.outcome, roles.time) if name]
    if not source.has(observed[0]):
        journal.note(f"{source.what} has no column {observed[0]!r}, so it gave predictions and no outcomes.")
        observed = []
    recipe = sample.rows.recipe
    marks = {name: recipe.missing_marks[name] for name in roles.inputs}
    marks |= {name: sorted(MISSING_MARKS) for name in (*observed, source.count, source.weights) if name}
    recipe = replace(
        recipe,
        missing_marks=marks,
        optional=[*observed, *(name for name in roles.inputs if name in recipe.optional)],
        may_be_level=[name for name in recipe.may_be_level if name in roles.inputs],
        count=source.count,
        weights=source.weights,
    )
    rows, scorer = SampleRows(source, recipe, journal, False), sample.scorer.for_new_rows()
    rows.profile()
    try:
        chunks = list(rows)
        charts = [chunk.taken(_is_observed(chunk, observed)) for chunk in chunks]
        charts = _followed_up([chunk for chunk in charts if len(chunk.people)], sample)
        return _joined(chunks, charts, scorer)
    except InputError as error:
        raise InputError(f"{source.what}: {error}") from error


def _is_observed(chunk: Chunk, names: Sequence[str]) -> Array:
    is_observed = np.full(len(chunk.people), bool(names))
    for column in (chunk.columns[name] for name in names):
        is_observed &= (np.array(column.labels()) != MISSING_LEVEL)[column.codes]
    return is_observed


def _followed_up(charts: list[Chunk], sample: Sample) -> list[Chunk]:
    """With the outcome by the horizon, and the weight of the censored passed on."""
    for step in sample.rows.steps:
        if charts and isinstance(step, FollowUp):
            charts = [chunk for chunk in map(step.for_other_rows(charts), charts) if len(chunk.people)]
    return charts


def _joined(chunks: Sequence[Chunk], charts: Sequence[Chunk], scorer: Scorer) -> _Scored:
    numbers = np.concatenate([chunk.indices for chunk in chunks])
    outcome, chart_weight = np.zeros((2, len(numbers)))
    losses = np.zeros((len(numbers), 2 if scorer.is_ratio else 1))
    for chunk in charts:
        scores, at = scorer(chunk), np.searchsorted(numbers, chunk.indices)
        losses[at] = np.column_stack([scores.loss] if scores.counted is None else [scores.loss, scores.counted])
        outcome[at], chart_weight[at] = 0 if scores.outcome is None else scores.outcome, chunk.weight
    return _Scored(
        people=np.concatenate([chunk.people for chunk in chunks]),
        weight=np.concatenate([chunk.weight for chunk in chunks]),
        predictions=tuple(map(np.concatenate, zip(*map(scorer.predictions, chunks), strict=True))),
        outcome=outcome.astype(int) if scorer.outcome and scorer.outcome.classes else outcome,
        losses=losses,
        chart_weight=chart_weight,
    )


def _averages(rows: _Scored, values: Array, tables: Sequence[PredictionTable], of_charts: bool) -> Averages:
    """``values`` are (row, value)."""
    each = rows.chart_weight if of_charts else rows.weight
    people, weight = rows.people * (each > 0), rows.people * each / (rows.people @ each)
    mean = weight @ values
    groups, shares = [], []
    for table, prediction in zip(tables, rows.predictions, strict=False):
        # Under-predicted or not: for two classes, that is the class.
        side = of_charts & (rows.outcome > (0.5 if table.is_binary else prediction))
        slot_side = of_charts & (
            table.slots.mean("outcome") > (0.5 if table.is_binary else table.slots.mean("prediction"))
        )
        of_slots, of_rows = _grouped(
            table.slots.code(BIN_KEY), slot_side, bin_of(prediction, table.edges), side, people
        )
        groups.append(of_slots)
        shares.append(np.bincount(of_rows, weight, of_slots.max() + 1))
    return Averages(
        people=round(people.sum()),
        size=float((rows.people @ each) ** 2 / (rows.people @ each**2)),
        mean=mean,
        covariance=covariance_of(values, weight),
        third_moment=float(weight @ (values - mean)[:, :1].sum(axis=1) ** 3),
        groups=tuple(groups),
        shares=tuple(shares),
    )


def _grouped(slot_bin: Array, slot_side: Array, bins: Array, side: Array, people: Array) -> tuple[Array, Array]:
    """Each slot's group and each row's. A group is a run of bins on one side, with enough people to be written down."""
    of_slots, of_rows, first = np.zeros(len(slot_bin), dtype=int), np.zeros(len(bins), dtype=int), 0
    for code in np.unique(slot_side):
        present = np.unique(slot_bin[slot_side == code])
        nearest = np.searchsorted(present, bins[side == code]).clip(max=len(present) - 1)
        run = first + _runs(np.bincount(nearest, people[side == code], len(present)))
        of_slots[slot_side == code] = run[np.searchsorted(present, slot_bin[slot_side == code])]
        of_rows[side == code], first = run[nearest], run[-1] + 1
    return of_slots, of_rows


def _runs(people: Array) -> Array:
    run, number, filled = np.empty(len(people), dtype=int), 0, 0.0
    for index, count in enumerate(people):
        run[index], filled = number, filled + count
        if filled >= FEWEST:
            number, filled = number + 1, 0.0
    return np.minimum(run, max(number - 1, 0))


def _warn_if_chosen(rows: _Scored, of_predictions: Array, journal: Journal) -> None:
    """Whether the rows with an outcome differ from all of them in their predictions, by Hotelling's statistic."""
    everyone, charts = _averages(rows, of_predictions, (), False), _averages(rows, of_predictions, (), True)
    difference = charts.mean - everyone.mean
    statistic = charts.size * difference @ np.linalg.pinv(everyone.covariance, 1e-3) @ difference
    if len(difference) and chdtrc(len(difference), statistic) < _RARE:
        journal.warn(
            "In the target's sample, the rows with an outcome have other predictions than the rest, so they are not a "
            "random part. That is allowed for, but anything else that decided whose outcome is known biases the result."
        )
