"""Whether the model is of use in the target. Each comparison is a paired difference within a draw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from ..base.arrays import Array
from ..base.errors import InputError, NotHeld, number_between
from ..counts.metrics import WORDS
from ..fit.quantities import EXPECTED, INTERVAL, MASS, interval_of
from .account import Account
from .measures import Performance
from .performance import caveat_of, edge_for, net_benefits, require_predictions, round_thresholds

CALIBRATED = (0.8, 1.25)  # the observed/expected ratio
NO_THRESHOLD = "No threshold was chosen. Give the risk from which people would be treated."
_TIE = 1e-9  # a smaller gain is rounding
_SLIGHT = 0.01  # of the most net benefit there can be, which is the outcome's rate
_COLUMNS = ["probability", "median", "lower", "upper", "measure", "threshold", "interval", "note"]
Row = dict[str, Any]


def _row(draws: Array, holds: Array, measure: str, note: str) -> Row:
    if np.isnan(draws).any():
        return {"measure": measure, "interval": "", "note": "This is undefined for these predictions and outcomes."}
    lower, median, upper = interval_of(draws)
    figures = {"probability": holds.mean(), "median": median, "lower": lower, "upper": upper}
    return figures | {"measure": measure, "interval": INTERVAL, "note": note}


def gain_row(gains: Array, measure: str, note: str = "", if_same: str = "") -> Row:
    """``gains`` are (draw,), and positive where the model is better. A tie is no win."""
    if np.abs(gains).max() <= _TIE:
        gains, note = np.zeros_like(gains), f"{if_same} {note}".strip()
    return _row(gains, gains > _TIE, measure, note)


def _against_constant(account: Account, model: Performance) -> Row:
    """The constant is the best there is in each draw: the target's own rate, or mean."""
    metrics, rate = model.metrics.iloc[1:], model.outcomes[1:].sum(axis=1)
    if not model.is_binary:
        name, constant = "rmse", metrics["rmse"] / np.sqrt(1 - metrics["r2"])
    elif account.metric.name == "brier":
        name, constant = "brier", rate * (1 - rate)
    else:
        name, constant = "log_loss", entr(rate) + entr(1 - rate)
    note = f"The constant is the target's own {'rate' if model.is_binary else 'mean'} in each draw."
    return gain_row((constant - metrics[name]).to_numpy(), f"gain in {WORDS.get(name, 'log loss')}", note)


def _against_second(account: Account) -> Row:
    measure = f"gain in {replace(account.metric, is_paired=False).words}"
    return gain_row(-account.metric.sign * account.draws[EXPECTED], measure, if_same="The two models are the same.")


def _at_threshold(models: list[Performance], threshold: float | None) -> dict[str, Row]:
    same_as = {
        "beats_treat_all": "The model treats everyone, so it is the same as treating all.",
        "beats_treat_none": "The model treats nobody, so it is the same as treating none.",
    }
    if len(models) > 1:
        same_as["beats_second_net_benefit"] = "The two models treat the same people."
    measure = "gain in net benefit"
    if threshold is None:
        return {name: {"measure": measure, "interval": "", "note": NO_THRESHOLD} for name in same_as}
    edge, moved = edge_for(models, threshold)
    _, (own, *of_second), of_all = net_benefits(models, [edge])
    return {
        name: gain_row((own - rival)[1:, 0], measure, moved, if_same) | {"threshold": edge}
        for (name, if_same), rival in zip(same_as.items(), [of_all, 0.0, *of_second], strict=True)
    }


def _calibration(model: Performance, within: Sequence[float]) -> Row:
    if not isinstance(within, list | tuple) or len(within) != 2:
        raise InputError(f"calibrated must be two observed/expected ratios, such as {CALIBRATED}; got {within!r}.")
    low = number_between("The lower end of calibrated", within[0], 0, 1, closed=True)
    high = number_between("The upper end of calibrated", within[1], 1, closed=True)
    ratios = model.metrics["observed_expected"].to_numpy()[1:]
    note = f"The probability that the ratio is from {low:g} to {high:g}."
    return _row(ratios, (ratios >= low) & (ratios <= high), WORDS["observed_expected"], note)


def verdict_table(
    account: Account, models: list[Performance], threshold: float | None, calibrated: Sequence[float] = CALIBRATED
) -> pd.DataFrame:
    """Of two models, the first."""
    if EXPECTED not in account.draws:
        raise NotHeld("This result was saved by a release without target_risk. Run the audit again for a verdict.")
    rows = {"beats_second": _against_second(account)} if account.metric.is_paired else {}
    threshold = account.chosen_threshold(threshold)
    if models or not rows:
        first = require_predictions(models, "A verdict", binary_only=False)[0]
        of_first = {"beats_constant": _against_constant(account, first)}
        if first.is_binary:
            of_first |= _at_threshold(models, threshold) | {"calibrated": _calibration(first, calibrated)}
        caveat = caveat_of(account)
        rows |= {name: row | {"note": f"{row['note']} {caveat}".strip()} for name, row in of_first.items()}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="question"), _COLUMNS)


def is_useful(models: list[Performance]) -> pd.Series:
    """By whole percent: whether the first model beats both treating all and treating none in 95% of draws.

    A slight gain does not count, since sparing a handful of people who had no event is a sure gain of next to nothing.
    """
    if not len(round_thresholds(models)):
        return pd.Series(dtype=bool)
    edges, curves, of_all = net_benefits(models, None)
    wins = curves[0] - np.maximum(of_all, 0) > _SLIGHT * models[0].outcomes.sum(axis=1, keepdims=True)
    return pd.Series(wins[1:].mean(axis=0) >= MASS, edges)
