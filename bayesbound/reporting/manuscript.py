"""The one table that a journal would print."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..analysis.account import Account
from ..analysis.disclosure import OTHER_LEVELS
from ..analysis.performance import performance_table
from ..analysis.summary import decision_limit, limit_side
from ..base.labels import affirmative_level
from ..counts.metrics import AT_A_THRESHOLD
from ..fit.quantities import EXPECTED, LEVEL, SAMPLE, interval_of, percent
from .labels import Labels

_SAMPLE, _TARGET, _BOUND = "Sample", f"Target: estimate ({LEVEL} credible interval)", f"Target: {LEVEL} bound"
_TWO_DECIMALS = ("observed_expected", "calibration_intercept", "calibration_slope")
_MOST_LEVELS = 5
Row = tuple[str, str, str, str]


def _figure(value: float, decimals: int | None = None) -> str:
    if not np.isfinite(value):
        return "undefined"
    if decimals is None:
        decimals = 3 if abs(value) < 10 else 1 if abs(value) < 1000 else 0
    return f"{value:z,.{decimals}f}".replace("-", "−")


def _interval(points: Iterable[float], decimals: int | None = None) -> str:
    lower, median, upper = points
    ends = f" ({_figure(lower, decimals)} to {_figure(upper, decimals)})"
    return _figure(median, decimals) + ends * bool(np.isfinite(median) and not np.isnan(lower))


def participants(account: Account) -> int:
    """A few censored people are not counted, since the difference from the other totals would show how many."""
    return account.outline.people + (account.facts.get("censored") or 0)


def _people(account: Account, labels: Labels) -> Iterator[Row]:
    size = account.outline.target_size
    yield "Participants, n", f"{participants(account):,}", f"{size:,.0f}" if size else "", ""
    if account.models:
        model, outcome = account.models[0], account.outcome
        unit, intervals = 100 if model.is_binary else 1, account.finest_sample_intervals
        means, lower, upper = unit * model.outcomes.sum(axis=1), np.nan, np.nan
        if isinstance(intervals, pd.DataFrame):
            lower, upper = unit * intervals.loc["outcome", ["lower", "upper"]]
        name = f"{labels.of(outcome.name)}, mean"
        if model.is_binary:
            horizon = account.arguments.get("horizon")
            name = labels.of_level(outcome.name, account.facts["positive"], outcome.levels)
            name += f" by {labels.of(account.arguments['time'])} = {horizon:g}, %" if horizon else ", %"
        decimals = 1 if model.is_binary else None
        yield name, _interval((lower, means[0], upper), decimals), _interval(interval_of(means[1:]), decimals), ""


def _metrics(account: Account, threshold: float | None) -> Iterator[Row]:
    metric, side, draws = account.metric, limit_side(account), account.draws
    own, is_own_rule = account.facts["threshold"], account.facts["has_own_decisions"]
    at_own = f" at {percent(own, 3)}" * (metric.name in AT_A_THRESHOLD and account.outline.is_binary)
    at_own = " by the model's own rule" if is_own_rule else at_own
    lower, _, upper = interval_of(draws[SAMPLE])
    yield (
        metric.words + at_own,
        _interval((lower, account.outline.mean_loss, upper)),
        _interval(interval_of(draws[EXPECTED])) if EXPECTED in draws else "",
        f"{'≤' if side == 'upper' else '≥'} {_figure(decision_limit(account))}",
    )
    if not account.models:
        return
    for row in performance_table(account, account.models, threshold).itertuples():
        if (
            row.Index != metric.name
            or is_own_rule
            or (np.isfinite(row.threshold) and not math.isclose(row.threshold, own))
        ):
            name = replace(metric, name=row.Index).words + f" at {percent(row.threshold, 3)}" * bool(row.threshold > 0)
            decimals = 2 if row.Index in _TWO_DECIMALS else None
            in_sample = _interval((row.sample_lower, row.sample, row.sample_upper), decimals)
            yield name, in_sample, _interval((row.lower, row.median, row.upper), decimals), ""


def _selection_variables(account: Account, labels: Labels) -> Iterator[Row]:
    for variable in map(account.variable, account.outline.nominated):
        stated = variable.target_shares
        if variable.mean is not None and variable.sd is not None:
            decimals = max(0, 2 - math.floor(math.log10(variable.sd)))
            target = "" if variable.target_mean is None else _figure(variable.target_mean, decimals)
            yield f"{labels.of(variable.name)}, mean", _figure(variable.mean, decimals), target, ""
            continue
        shown = list(range(len(variable.levels)))
        if variable.levels == [OTHER_LEVELS]:
            yield f"{labels.of(variable.name)}, %", "withheld", "", ""
            continue
        if len(shown) == 2:
            yes = affirmative_level(variable.levels)
            shown = [variable.levels.index(yes)] if yes in variable.levels else shown[1:]
        gaps = np.abs(np.subtract(variable.sample_shares, stated or 0))
        furthest = sorted(shown, key=lambda level: -gaps[level])[:_MOST_LEVELS]
        for level in (level for level in shown if level in furthest):
            name = labels.of_level(variable.name, variable.levels[level], variable.levels)
            target = _figure(100 * stated[level], 1) if stated else ""
            yield f"{name}, %", _figure(100 * variable.sample_shares[level], 1), target, ""
        if rest := [level for level in shown if level not in furthest]:
            sums = [_figure(100 * np.array(s)[rest].sum(), 1) if s else "" for s in (variable.sample_shares, stated)]
            yield f"{labels.of(variable.name)} ({len(rest)} other levels), %", sums[0], sums[1], ""


def manuscript_table(account: Account, labels: Labels, threshold: float | None) -> pd.DataFrame:
    rows = [*_people(account, labels), *_metrics(account, threshold), *_selection_variables(account, labels)]
    table = pd.DataFrame(rows, columns=["Measure", _SAMPLE, _TARGET, _BOUND])
    # A name such as eGFR keeps its case.
    table["Measure"] = [
        t if t.split()[0][1:] != t.split()[0][1:].lower() else t[0].upper() + t[1:] for t in table["Measure"]
    ]
    return table.set_index("Measure")
