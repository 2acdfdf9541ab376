"""The bound when selection also acts on something that nobody recorded."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Array, matching_ranks, ratio
from ..base.errors import InputError, number_between
from ..base.runtime import one_thread, progress
from ..bounds.program import Constraints, Solution, maximise
from ..bounds.ratio import largest_ratio, root_of_falling
from ..bounds.unrecorded import largest_shift, tilted_risks
from ..cells.draws import Batch, CellDraws
from ..counts.variables import FEATURE
from ..fit.quantities import DECISION, EXPECTED, SHARP
from ..fit.record import Record
from ..fit.run import decision_bound
from .disclosure import Mask
from .summary import brief, limit_of, limit_side, terms_table

DEFAULT_GAMMAS = (1, 1.1, 1.25, 1.5, 2, 3, 5)
_LARGEST_GAMMA = 100.0


def _ratio_bound(source: CellDraws, batch: Batch, gamma: float, constraints: Constraints) -> Array:
    """The level at which the worst mean of loss - level × counted is zero, where higher is worse."""
    tables, worst = source.cells.tables, source.worst_and_best[0]
    sign, counted = tables.metric.sign, tables.counted
    assert counted is not None and batch.counted is not None

    def excess(level: Array) -> Array:
        values = sign * batch.loss - level[:, None, None, None] * counted
        risk = tilted_risks(batch.theta, values, np.array([gamma]))[0]
        return maximise(source.filled(risk, sign * worst - level[:, None, None]), constraints).value

    start = largest_ratio(sign * source.filled(batch.risk, worst), batch.counted, batch.constraints)
    return root_of_falling(excess, start.value, gamma * (start.shares * batch.counted).sum(axis=(1, 2)))


def sharp_draws(record: Record, gammas: Sequence[float], progressbar: bool) -> Array:
    """(Γ, draw): the result's own sharp bound, plus what each Γ adds to it.

    The cells are drawn again, and need not come out as they did in the release that made the result. So the rise
    from Γ = 1 is found within each new draw, and goes to the result's draw of the same rank.
    """
    source, sign, own = record.source, record.tables.metric.sign, record.fit.draws[SHARP]
    solved = sorted({1.0, *gammas})
    found = np.zeros((len(solved), source.draws))
    near: dict[int, Solution] = {}
    with one_thread(), progress("Γ curve", source.draws, progressbar) as bar:
        for batch in source if len(solved) > 1 else ():
            for index, risk in enumerate(tilted_risks(batch.theta, sign * batch.loss, np.array(solved))):
                shifts = largest_shift(solved[index]) * source.margins.within_cell_sds
                constraints = replace(batch.constraints, tolerances=batch.constraints.tolerances + shifts)
                if batch.counted is not None:
                    found[index, batch.part] = _ratio_bound(source, batch, solved[index], constraints)
                    continue
                near[index] = maximise(
                    source.filled(risk, sign * source.worst_and_best[0]), constraints, near.get(index)
                )
                found[index, batch.part] = near[index].value
            bar.update(len(batch.risk))
    # Every weighting allowed at Γ = 1 is allowed above it, though a draw that needs slack may find another.
    rise = np.maximum(found - found[0], 0)[[solved.index(gamma) for gamma in gammas]]
    return own + sign * rise[:, matching_ranks(found[0], sign * own)]


def _decision_draws(record: Record, sharp: Array) -> Array:
    return decision_bound(record.metric, sharp, record.draws.get(EXPECTED))


def crossing(record: Record, threshold: float, known: dict[float, float], statistic: Any, progressbar: bool) -> float:
    """The Γ at which a statistic of the draws reaches the threshold, starting from its ``known`` values."""
    sign = record.tables.metric.sign
    for _ in range(6):
        gammas = np.array(sorted(known))
        excess = sign * (np.array([known[gamma] for gamma in gammas]) - threshold)
        if excess[0] >= 0:
            return 1.0
        if excess[-1] < 0 and gammas[-1] >= _LARGEST_GAMMA:
            return float("inf")
        if excess[-1] < 0:
            fresh = np.geomspace(gammas[-1], _LARGEST_GAMMA, 5)[1:]
        else:
            high = int((excess >= 0).argmax())
            low_gamma, high_gamma = gammas[high - 1 : high + 1]
            guess = float(np.exp(np.interp(0, excess[high - 1 : high + 1], np.log([low_gamma, high_gamma]))))
            if high_gamma / low_gamma < 1.06:
                break
            fresh = np.clip([guess / 1.025, guess * 1.025], low_gamma, high_gamma)
        draws = _decision_draws(record, sharp_draws(record, fresh.tolist(), progressbar))
        known = known | dict(zip(fresh.tolist(), map(statistic, draws), strict=True))
    return guess


def recorded_strengths(record: Record) -> pd.Series:
    """For scale: the largest factor by which each recorded variable shifts the density between sample and target.

    It is marginal for categorical variables; for a continuous one it is the factor at one sd under its γ, or
    for a feature under the tilt that moves a normal's mean as far.
    """
    tables, mask = record.tables, Mask(record.tables)
    terms = terms_table(record, mask)
    strengths = {}
    for index in dict.fromkeys([*record.cells.codes, *record.fit.left_out, *tables.with_role(FEATURE)]):
        variable = tables.variables[index]
        if variable.target_shares is not None:
            in_target, in_sample = mask.shares(variable, variable.target_shares), mask.shares(variable)
            factors = ratio(np.array(in_target), np.array(in_sample))
            if len(factors) > 1:
                strengths[variable.name] = float(np.exp(np.abs(np.log(factors[factors > 0])).max()))
        elif variable.has_margin and variable.role == FEATURE:
            strengths[variable.name] = float(np.exp(abs(variable.target_measures[0])))
        elif variable.has_margin:
            strengths[variable.name] = float(
                np.exp(terms.loc[terms["candidate"] == variable.name, "gamma"].abs().sum())
            )
    return pd.Series(strengths, name="gamma", dtype=float).sort_values().rename_axis("variable")


def gamma_table(
    record: Record, gammas: Sequence[float] | None, threshold: float | None, progressbar: bool
) -> tuple[pd.DataFrame, float | None, float | None]:
    """A row for each Γ, and the Γ at which the limit and the median reach the threshold."""
    chosen = sorted(
        {number_between("Γ", gamma, 1, 1e6, closed=True) for gamma in (DEFAULT_GAMMAS if gammas is None else gammas)}
    )
    if not chosen:
        raise InputError("Give at least one Γ.")
    sharp = sharp_draws(record, chosen, progressbar)
    draws = {1.0: record.draws[DECISION]} | dict(zip(chosen, _decision_draws(record, sharp), strict=True))
    table = pd.DataFrame.from_dict({gamma: brief(record, draws[gamma]) for gamma in chosen}, orient="index")
    table = table.assign(quantity=DECISION, sharp_bound=np.median(sharp, axis=1))
    table["sharp_limit"] = [limit_of(values, limit_side(record)) for values in sharp]
    crossings: list[float | None] = [None, None]
    if threshold is not None:
        threshold = number_between("threshold", threshold, -np.inf)
        table["prob_exceeds"] = [(draws[gamma] > threshold).mean() for gamma in chosen]
        crossings = [
            crossing(
                record, threshold, {gamma: statistic(values) for gamma, values in draws.items()}, statistic, progressbar
            )
            for statistic in (
                lambda values: limit_of(values, limit_side(record)),
                lambda values: float(np.median(values)),
            )
        ]
    limit, median = crossings
    return table.rename_axis("gamma"), limit, median
