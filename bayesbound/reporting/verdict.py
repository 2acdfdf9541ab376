"""The verdict in plain sentences, which the printed result, the report and the methods paragraph share."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..analysis.account import Account, OutcomeEvidence
from ..analysis.performance import caveat_of
from ..analysis.verdict import CALIBRATED, is_useful, verdict_table
from ..base.errors import NotHeld
from ..fit.quantities import LEVEL, MASS, interval_of, percent
from .labels import Labels
from .phrases import chance, ranged

_LIKELY = 0.8
_NO_THRESHOLD = f"No threshold for treatment was chosen; a clear benefit has a probability of at least {LEVEL}."


def the_target(account: Account) -> str:
    name = account.outline.target_name
    return f"the target ({name})" if name else "the target"


def _graded(probability: float, words: tuple[str, str, str, str, str]) -> str:
    """``words`` run from surely so, through an open question, to surely not."""
    steps = (probability < MASS, probability < _LIKELY, probability <= 1 - _LIKELY, probability <= 1 - MASS)
    return words[sum(map(int, steps))]


def _beats(row: pd.Series, rival: str) -> str:
    odds = f"better with probability {chance(row['probability'])}"
    verbs = ("is", "is probably", "is not clearly", "is probably no", "is no")
    return f"{_graded(row['probability'], verbs)} better than {rival} ({odds})"


def _calibration(row: pd.Series, events: str) -> str:
    ratio, (low, high) = row["median"], CALIBRATED
    if row["probability"] >= _LIKELY:
        verb = f"{'probably ' * bool(row['probability'] < MASS)}predicts about the right number of {events}"
    elif low <= ratio <= high or row["lower"] <= 1 <= row["upper"]:
        verb = "is unlikely to" if row["probability"] <= 1 - _LIKELY else "may or may not"
        verb += f" predict the right number of {events}"
    elif ratio > 1:
        verb = f"predicts about {percent(1 - 1 / ratio, 2)} too few {events}"
    else:
        times = round(1 / ratio)
        excess = f"{round(1 / ratio - 1, 1):.0%}" if 1 / ratio < 1.75 else "twice" if times == 2 else f"{times:,} times"
        verb = f"predicts about {excess} too many {events}"
    return (
        f"{verb}: its observed/expected ratio is forecast at {ranged(ratio, row['lower'], row['upper'], 2)}, and the "
        f"probability that it is from {low:g} to {high:g} is {chance(row['probability'])}"
    )


def _benefit(table: pd.DataFrame, threshold: float) -> str:
    of_all, of_none = table.loc["beats_treat_all"], table.loc["beats_treat_none"]
    at = f"at a threshold of {percent(of_all['threshold'], 3)}"
    if percent(of_all["threshold"], 3) != percent(threshold, 3):
        at += f" (the nearest to {percent(threshold, 3)} that can be shown)"
    for row, whom in ((of_all, "everyone"), (of_none, "nobody")):
        if row["lower"] == row["upper"] == 0:
            return f"{at} it treats {whom}, and so adds no net benefit"
    verbs = ("has a", "probably has a", "has no clear", "probably has no", "has no")
    verb = _graded(min(of_all["probability"], of_none["probability"]), verbs)
    return (
        f"{at} it {verb} net benefit: it beats treating all with probability {chance(of_all['probability'])}, "
        f"and treating none with probability {chance(of_none['probability'])}"
    )


def _benefit_anywhere(account: Account) -> str:
    by_threshold, benefit = is_useful(account.models), "a clear net benefit over treating all and none"
    if not by_threshold.any():
        return f"at no threshold has it {benefit}"
    low, high = by_threshold.index[by_threshold][[0, -1]]
    where = f"thresholds from {percent(low)} to {percent(high)}" if low < high else f"a threshold of {percent(low)}"
    some = "" if by_threshold.loc[low:high].all() else "some "
    return f"it has {benefit} only at {some}{where}"


def _is_degenerate(table: pd.DataFrame) -> bool:
    """As when there are no events, or none is predicted."""
    return bool(np.isnan(table.loc["beats_constant", "median"]) or not table["median"].get("calibrated", 1) > 0)


def _sentences(account: Account, labels: Labels, threshold: float | None) -> Iterator[str]:
    table, models = verdict_table(account, account.models, threshold), account.models
    where, subject = f"In {the_target(account)}", "the model"
    if "beats_second" in table.index:
        row, at = table.loc["beats_second"], ""
        if threshold is not None and models:
            benefit = table.loc["beats_second_net_benefit"]
            at = ", and " + _beats(benefit, f"the second in net benefit at {percent(benefit['threshold'], 3)}")
        first, second = (labels.name(model["name"]) for model in account.facts["models"])
        rival = f"the second ({second}) in {row['measure'].removeprefix('gain in ')}"
        yield f"{where}, the first model ({first}) {_beats(row, rival)}{at}."
        where, subject = "There", "the first"
    if not models or _is_degenerate(table):
        return
    outcome, constant = account.outcome, table.loc["beats_constant"]
    if not models[0].is_binary:
        lower, median, upper = interval_of(models[0].metrics["calibration_intercept"].to_numpy()[1:])
        yield (
            f"{where}, {subject} {_beats(constant, f'predicting the mean {labels.of(outcome.name)} for everyone')}. "
            f"The outcome less the prediction is forecast to average {ranged(median, lower, upper)}."
        )
        return
    event = labels.of_level(outcome.name, account.facts["positive"], outcome.levels)
    yield f"{where}, {subject} {_calibration(table.loc['calibrated'], f'events ({event})')}."
    benefit = _benefit_anywhere(account) if threshold is None else _benefit(table, threshold)
    against_constant = _beats(constant, "predicting the target's own rate for everyone")
    yield f"It {against_constant}; {benefit}."


def verdict_sentences(account: Account, labels: Labels, threshold: float | None) -> list[str]:
    """None where the result has no verdict, or may not show one."""
    threshold = account.chosen_threshold(threshold) if account.outline.is_binary else None
    try:
        return list(_sentences(account, labels, threshold))
    except NotHeld:
        return []


def verdict_grounds(account: Account, threshold: float | None) -> str:
    """What a reader of the verdict must know of its evidence."""
    is_blind = account.outcome_evidence() is OutcomeEvidence.NOTHING
    parts = (
        "The verdict is an estimate, not a bound" + ", and had no figure of the target's outcome" * is_blind + ".",
        _NO_THRESHOLD * (account.outline.is_binary and account.chosen_threshold(threshold) is None),
        caveat_of(account),
    )
    return " ".join(filter(None, parts))
