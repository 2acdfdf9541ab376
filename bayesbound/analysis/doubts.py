"""Every check, and where it is voiced when it is flagged."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from ..base.errors import Journal, NotHeld
from ..base.runtime import one_thread
from ..fit.quantities import INTERVAL, interval_of
from ..fit.record import Record
from .checks import estimate, model, predictions, selection, support
from .checks.check import Check
from .disclosure import RARE_LEVEL, Mask

FIRST = "first"  # a warning that is printed before the number
WARNING = "warning"
REMARK = "remark"  # a note, of something that the posterior accounts for
OF_BOUND = "of the bound"  # target_risk covers it; a warning only in a result that has none
ROW = "row"  # only a row of the diagnostics, as all those above also are; it is not run until they are asked for
NOTE = "note"  # only a note

_VOICES: dict[Callable[[Record], Iterator[Check]], str] = {
    predictions.observed_expected: FIRST,
    predictions.calibration_slope: FIRST,
    predictions.unbounded_mean: FIRST,
    predictions.certain_predictions: NOTE,
    predictions.loss_tail: REMARK,
    support.ks_test: ROW,
    support.thin_strata: ROW,
    support.empty_strata: REMARK,
    support.weak_support: REMARK,
    support.thin_cells: OF_BOUND,
    support.binned_variables: NOTE,
    support.sparse_cells: NOTE,
    selection.design_effect: ROW,
    selection.unreliable_nomination: REMARK,
    selection.without_cells: REMARK,
    selection.strata_predict_selection: ROW,
    selection.propensity_invariance: ROW,
    selection.balance_before: ROW,
    selection.balance_after: OF_BOUND,
    selection.margin_slack: OF_BOUND,
    selection.refuted: ROW,
    model.prior_share: OF_BOUND,
    model.prior_pull: WARNING,
    model.prior_predictive: ROW,
    model.posterior_predictive: WARNING,
    model.sampler: WARNING,
    estimate.raking: OF_BOUND,
    estimate.effective_size: WARNING,
    estimate.margins_missed: WARNING,
    estimate.implied_outcome: REMARK,
    estimate.surprising_outcome: WARNING,
    estimate.charts_conflict: WARNING,
    estimate.saved_draws: NOTE,
}


def _checks(record: Record, *voices: str) -> list[Check]:
    """A check of something that the result does not hold is not made."""
    found: list[Check] = []
    with one_thread():
        for look, voice in _VOICES.items():
            if voice in voices:
                with suppress(NotHeld):
                    found += look(record)
    return found


def doubts_of(record: Record) -> Journal:
    if record.doubts is None:
        journal, warned = Journal(), [FIRST, WARNING] if record.fit.estimate else [FIRST, WARNING, OF_BOUND]
        for check in _checks(record, *warned):
            if check.flagged:
                journal.warn(f"{check.reading} {check.action} ({check.name})")
        for check in _checks(record, REMARK, NOTE):
            if check.flagged:
                journal.note(f"{check.reading} {check.action}".strip())
        record.doubts = journal
    return record.doubts


def split_first(warnings: list[str]) -> tuple[list[str], list[str]]:
    """Those that come before the number, and the rest."""
    endings = tuple(f"({look.__name__})" for look, voice in _VOICES.items() if voice == FIRST)
    first = [warning for warning in warnings if warning.endswith(endings)]
    return first, [warning for warning in warnings if warning not in first]


def diagnostics_table(record: Record, mask: Mask) -> pd.DataFrame:
    rows = {}
    for check in _checks(record, FIRST, WARNING, REMARK, OF_BOUND, ROW):
        lower, _, upper = [np.nan] * 3 if check.draws is None else interval_of(check.draws)
        reading = mask.text(check.reading)
        rows[check.name] = {
            "value": np.nan if RARE_LEVEL in reading else float(check.value),
            "lower": lower,
            "upper": upper,
            "flagged": bool(check.flagged),
            "reading": reading,
            "action": check.action if check.flagged else "Nothing.",
            "interval": "" if check.draws is None else INTERVAL,
            "method": record.method,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("diagnostic")
