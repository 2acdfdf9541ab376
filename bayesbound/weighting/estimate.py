"""target_risk: in each draw, the regression's value at the true margins, plus the shifted mean of its residual."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..base.arrays import Array, distinct_rows, ratio, settle
from ..base.runtime import progress
from ..base.streams import Stage, stream
from ..counts.patterns import STRATUM_KEY, Key, Patterns
from ..counts.predictions import SIDE_KEY, PredictionTable
from ..counts.tables import Tables
from ..prior import Prior, ShiftTerm
from .design import Kind, MarginDesign, absent_share
from .forecast import Forecast
from .perturbation import Perturbation
from .regression import Regression
from .shift_prior import Differences
from .sites import Sites
from .target import draw_target, stated_target

_TABLE_DRAWS, _FEWEST_CELL_DRAWS, _CELL_NUMBERS = 1_000, 200, 200_000
_SMALLEST_LINEAR, _TRACE = 0.1, 0.001
_SMALLEST_MISS = 0.05  # sds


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


@dataclass(frozen=True)
class Estimate:
    """The tables and cells are kept for the first draws only."""

    risk: Array
    slots: tuple[Array, ...]  # by model: draw, slot of its table of prediction by outcome
    cell_keys: tuple[Key, ...]
    cell_codes: Array
    cell_shares: Array  # draw, cell: of the target, counting only those in the metric's denominator
    cell_losses: Array  # draw, cell: its part of the mean loss
    findings: Findings


class _Totals:
    """Sums of (pattern,) values V within groups of patterns, in the first draws. See `draw_estimate`."""

    def __init__(self, perturbation: Perturbation, group: Array, values: Array, draws: int) -> None:
        by_group = sparse.csr_array((values, (np.arange(len(group)), group)))
        self.tilted = perturbation.regression.weights @ by_group  # group: Σ w V
        self.slopes = perturbation.regression.slopes(by_group)  # column, group: β
        self.by_source = (perturbation.basis @ by_group).T.tocsr()  # group, source
        self.draws = np.empty((draws, by_group.shape[1]))

    def fill(self, part: slice, amounts: Array, total_change: Array, gaps: Array) -> None:
        """``total_change`` is Σ Δw, and ``gaps`` (draw, column) are what the perturbed weights leave of μ."""
        wanted = slice(len(self.draws[part]))
        rescaled = np.outer(1 - total_change[wanted], self.tilted)
        perturbed = (self.by_source @ amounts[wanted].T).T
        self.draws[part] = rescaled + perturbed + gaps[wanted] @ self.slopes


def _rising(running: Array) -> Array:
    """A distribution function for each row, near these values."""
    from_below = np.maximum.accumulate(running, axis=1)
    from_above = np.minimum.accumulate(running[:, ::-1], axis=1)[:, ::-1]
    return np.clip((from_below + from_above) / 2, 0, 1)


def _as_shares(table: PredictionTable, drawn: Array, tilted: Array) -> Array:
    """Positive (draw, slot) shares, from a linear estimate that can be negative. ``tilted`` is (slot,).

    A side's total decays smoothly below a part of its tilted one. Within a side, a slot's neighbours make it good.
    """
    shares, side = np.empty(drawn.shape), table.slots.code(SIDE_KEY)
    for slots in (np.flatnonzero(side == code) for code in np.unique(side)):
        own = tilted[slots] + 1e-12
        floor, shape = _SMALLEST_LINEAR * own.sum(), own / own.sum()
        total = drawn[:, slots].sum(axis=1, keepdims=True)
        departures = (drawn[:, slots] - total * shape) / np.maximum(total, floor)
        running = _rising(np.cumsum(shape + departures, axis=1))
        within = np.diff(running[:, :-1], axis=1, prepend=0, append=1)
        positive = np.where(total > floor, total, floor * np.exp(np.clip(total / floor - 1, -6, 0)))
        # A trace of every slot keeps the classes from separating.
        shares[:, slots] = positive * ((1 - _TRACE) * within + _TRACE * shape)
    return shares / shares.sum(axis=1, keepdims=True)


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
    ends = settle(np.array([losses.min(), losses.max()]))
    digit = 10.0 ** np.floor(np.log10(np.maximum(np.abs(ends), 1e-300)))
    return float(np.floor(ends[0] / digit[0]) * digit[0]), float(np.ceil(ends[1] / digit[1]) * digit[1])


def draw_estimate(forecast: Forecast, hidden: Sequence[int], progressbar: bool) -> Estimate:
    """In each draw, with w the tilted weights, Δw their perturbation and μ the true margins, the mean of values V is

        Σ w V + β·(μ − Σ w X) + Σ Δw (V − Σ w V − β·(X − Σ w X)).

    V is the loss, or the indicator of a cell or of a slot of a model's table of prediction by outcome.
    """
    tables, fine, regression = forecast.tables, forecast.fine, forecast.regression
    draws, seed = forecast.drawing.draws, forecast.drawing.seed
    has_outcome = bool((forecast.design.kinds == Kind.OUTCOME).any())
    perturbation = Perturbation(tables, fine, regression, has_outcome, stream(seed, Stage.THINNING, 1))

    levels = [tables.variables[index].level_of(fine.code(index)) for index in hidden]
    cell_codes, cell = distinct_rows(np.column_stack([fine.code(STRATUM_KEY), *levels]))
    cell_draws = min(draws, int(np.clip(_CELL_NUMBERS // len(cell_codes), _FEWEST_CELL_DRAWS, _TABLE_DRAWS)))
    is_counted, loss, everyone = fine.counted / fine.weight, fine.mean("loss"), np.zeros_like(cell)
    shares, losses = (_Totals(perturbation, everyone, values, draws) for values in (is_counted, loss))
    cell_shares, cell_losses = (_Totals(perturbation, cell, values, cell_draws) for values in (is_counted, loss))
    by_model = [
        _Totals(perturbation, table.slot_of(fine, model), np.ones(len(fine)), min(draws, _TABLE_DRAWS))
        for model, table in enumerate(tables.predictions)
    ]

    columns_by_source = perturbation.basis @ regression.centred
    weight_by_source = perturbation.basis.sum(axis=1)
    with progress("Target risk", draws, progressbar) as bar:
        for part, amounts, error_within in perturbation.amounts(forecast.margins, stream(seed, Stage.NOISE)):
            gaps = forecast.margins.goals[part] - regression.means - amounts @ columns_by_source
            total_change = amounts @ weight_by_source
            for totals in (shares, losses, cell_shares, cell_losses, *by_model):
                totals.fill(part, amounts, total_change, gaps)
            losses.draws[part, 0] += error_within
            bar.update(len(amounts))

    slots = [_as_shares(t, own.draws, own.tilted) for t, own in zip(tables.predictions, by_model, strict=True)]
    return Estimate(
        risk=_risk(forecast, losses.draws[:, 0], shares.draws[:, 0]),
        slots=tuple(map(_compact, slots)),
        cell_keys=(STRATUM_KEY, *hidden),
        cell_codes=cell_codes,
        cell_shares=_compact(cell_shares.draws),
        cell_losses=_compact(cell_losses.draws),
        findings=_findings(forecast),
    )


def _risk(forecast: Forecast, losses: Array, counted: Array) -> Array:
    """(draw,): with the people at levels that the sample lacks, and the losses beyond its largest."""
    tables, drawing = forecast.tables, forecast.drawing
    absent = absent_share(tables, forecast.design, draw_target(tables, Prior(), drawing.draws, drawing.seed))
    worst = tables.loss_range[not tables.metric.higher_is_better]
    risk = ratio((1 - absent) * losses + absent * worst, (1 - absent) * counted + absent, worst)
    return np.clip(risk, *possible_means(tables, forecast.fine)) + forecast.unseen


def _findings(forecast: Forecast) -> Findings:
    tables, design = forecast.tables, forecast.design
    return Findings(
        effective_size=forecast.regression.effective_size,
        misses=_misses(design, forecast.regression),
        absent_share=float(absent_share(tables, design, stated_target(tables))[0]),
        implied_outcome=forecast.margins.implied_outcome,
        sites=forecast.sites,
        shift_terms=forecast.terms,
        differences=forecast.differences,
        has_unseen_losses=tables.tail_shape is not None,
    )


def _compact(values: Array) -> Array:
    """Four digits are enough for a share, and compress well."""
    return settle(values, 14).astype(np.float32)
