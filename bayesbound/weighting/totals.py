"""Draws of the target's mean of any values of the sample's patterns.

With w the tilted weights, Δw their perturbation in a draw and μ the true margins, the mean of values V is

    Σ w V + β·(μ − Σ w X) + Σ Δw (V − Σ w V − β·(X − Σ w X)).

V may be the loss, or the indicator of a cell or of a slot of a model's table of prediction by outcome.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..base.arrays import Array, ratio, sum_by
from ..base.runtime import progress
from ..base.streams import Stage, stream
from ..counts.predictions import SIDE_KEY, PredictionTable
from .forecast import Forecast
from .perturbation import Perturbation

TABLE_DRAWS = 1_000  # of a table of prediction by outcome
_SMALLEST_LINEAR, _TRACE, _STEEPEST = 0.1, 0.001, 15.0


def by_group(group: Array, groups: int, values: Array | float = 1.0) -> sparse.csr_array:
    """(pattern, group): each pattern's value, in its own group's column."""
    patterns = np.arange(len(group))
    return sparse.csr_array((values * np.ones(len(group)), (patterns, group)), shape=(len(group), groups))


def draw_totals(
    forecast: Forecast, wanted: Sequence[tuple[Array | sparse.csr_array, int]], progressbar: bool = False
) -> tuple[list[Array], Array]:
    """For each (pattern, value) matrix, that many of the first draws of its means, as (draw, value).

    The (draw,) error of the loss within patterns comes too. A forecast gives the same draws in every call.
    """
    regression, seed = forecast.regression, forecast.drawing.seed
    perturbation = Perturbation(forecast, stream(seed, Stage.THINNING, 1))
    columns_by_source = perturbation.basis @ regression.centred
    weight_by_source = perturbation.basis.sum(axis=1)

    tilted = [regression.weights @ values for values, _ in wanted]
    slopes = [regression.slopes(values) for values, _ in wanted]
    by_source = [(perturbation.basis @ values).T for values, _ in wanted]
    totals = [np.empty((draws, values.shape[1])) for values, draws in wanted]
    within = np.empty(forecast.drawing.draws)
    with progress("Target risk", len(within), progressbar) as bar:
        for part, amounts, within[part] in perturbation.amounts(forecast.margins, stream(seed, Stage.NOISE)):
            # What the perturbed weights leave of μ, and of a total of one.
            gaps = forecast.margins.goals[part] - regression.means - amounts @ columns_by_source
            unspent = 1 - amounts @ weight_by_source
            for index, drawn in enumerate(totals):
                first = slice(len(drawn[part]))
                perturbed = (by_source[index] @ amounts[first].T).T
                drawn[part] = np.outer(unspent[first], tilted[index]) + perturbed + gaps[first] @ slopes[index]
            bar.update(len(amounts))
    return totals, within


def _rising(running: Array) -> Array:
    """A distribution function for each row, near these values."""
    from_below = np.maximum.accumulate(running, axis=1)
    from_above = np.minimum.accumulate(running[:, ::-1], axis=1)[:, ::-1]
    return np.clip((from_below + from_above) / 2, 0, 1)


def as_shares(table: PredictionTable, drawn: Array, of_case_mix: Array, tilted: Array, has_outcome: bool) -> Array:
    """(draw, slot) shares from their linear estimate, of which a part is ``of_case_mix``. ``tilted`` is (slot,).

    That part is taken as an exponential tilt. A large linear one would leave nobody at the highest risks, and so
    turn the AUC below a half. Where the outcome has a margin, each side keeps its total.
    """
    shares = _positive(table, drawn - of_case_mix, tilted)
    exponents = ratio(of_case_mix, tilted)
    shares *= np.exp(np.maximum(exponents - exponents.max(axis=1, keepdims=True), -_STEEPEST))
    if has_outcome:
        side, linear = table.slots.code(SIDE_KEY), _positive(table, drawn, tilted)
        wanted, found = (sum_by(side, values.T, side.max() + 1).T for values in (linear, shares))
        shares *= ratio(wanted, found)[:, side]
    return shares / shares.sum(axis=1, keepdims=True)


def _positive(table: PredictionTable, drawn: Array, tilted: Array) -> Array:
    """Positive (draw, slot) shares, from a linear estimate that can be negative.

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
