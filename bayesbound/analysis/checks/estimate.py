"""Whether target_risk rests on enough of the sample, and whether a simpler estimate passes the limit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import logit

from ...counts.variables import OUTCOME
from ...fit.record import Record
from ..baselines import raking_estimate
from ..disclosure import is_few
from ..summary import decision_limit
from .check import Check

_FEW_EFFECTIVE_ROWS = 30
_RARE = 0.005
_SURPRISING_GAP = 2.0  # log odds, or sds


def raking(record: Record) -> Iterator[Check]:
    if np.isfinite(raked := raking_estimate(record)):
        limit = decision_limit(record)
        yield Check(
            "raking",
            raked,
            record.metric.sign * (raked - limit) > 1e-6 * max(abs(limit), 1e-6),
            f"Raking to the margins gives {raked:.3g}, against a limit of {limit:.3g}.",
            "The limit may not hold, unless a margin that raking does not use explains this. See baselines().",
        )


def effective_size(record: Record) -> Iterator[Check]:
    left, rows = record.fit.estimate.findings.effective_size, record.tables.people
    yield Check(
        "effective_size",
        left,
        left < min(_FEW_EFFECTIVE_ROWS, rows / 4),
        f"Weighted to every margin, the sample's {rows:,} people have an effective size of {left:,.0f}.",
        "Few of its people resemble the target's, so the answer rests on extrapolation. Check that the margins are "
        "in the sample's units; if they are, validate on people more like the target.",
    )


def margins_missed(record: Record) -> Iterator[Check]:
    misses = record.fit.estimate.findings.misses
    listed = "; ".join(f"{name!r} by {miss:.2f} sd" for name, miss in misses.items())
    yield Check(
        "margins_missed",
        max(misses.values(), default=0.0),
        bool(misses),
        f"The estimate misses the margin of {listed}." if misses else "The estimate meets every margin.",
        "The margins conflict, or lie beyond the sample. Check that they describe one population, in its units.",
    )


def _implied(record: Record) -> Iterator[tuple[Check, float]]:
    """With the gap between the two, in log odds or in sds."""
    if not (figures := record.fit.estimate.findings.implied_outcome):
        return
    implied, stated, error = figures
    outcome = record.tables.variables[record.tables.with_role(OUTCOME)[0]]
    if outcome.scale:
        spread = outcome.scale.spread
        gap = abs(implied - stated) / spread
    else:
        spread = np.sqrt(stated * (1 - stated))
        gap = float(np.ptp(logit(np.clip([implied, stated], 1e-3, 1 - 1e-3))))
    check = Check(
        "implied_outcome",
        implied,
        abs(implied - stated) > max(3 * error, 0.05 * spread),
        f"The other margins imply a {'mean' if outcome.scale else 'rate'} of {implied:.3g} for {outcome.name!r}, "
        f"and the target's is {stated:.3g}.",
        "That is direct evidence of unrecorded selection, which the answer allows for.",
    )
    yield check, gap


def implied_outcome(record: Record) -> Iterator[Check]:
    return (check for check, _ in _implied(record))


def surprising_outcome(record: Record) -> Iterator[Check]:
    for check, gap in _implied(record):
        action = "Unless the sample was drawn by outcome, check that both count the same event in the same way."
        if check.flagged and gap > _SURPRISING_GAP:
            yield Check("surprising_outcome", gap, True, check.reading, action)


def saved_draws(record: Record) -> Iterator[Check]:
    reading = "The draws of target_risk are the saved ones, whatever the seed and the number of draws."
    yield Check("saved_draws", np.nan, record.estimates.is_reused(record.settings), reading)


def charts_conflict(record: Record) -> Iterator[Check]:
    findings = record.fit.estimate.findings
    # The mean of a few charts may not be written down.
    if (found := findings.charts) is None or is_few(findings.charted_rows):
        return
    is_in_metric = found.tail_chance < _RARE
    reading = f"The target's charts alone give a {record.metric.words} of {found.direct:.3g}, "
    reading += f"where the sample and the other figures forecast {found.forecast:.3g}."
    if found.unforeseen_chance > 0.5 and not is_in_metric:
        reading += " In their outcomes or their predictions, they are unlike any forecast."
    yield Check(
        "charts_conflict",
        found.tail_chance,
        is_in_metric or found.unforeseen_chance > 0.5,
        reading,
        "The two conflict, and the answer leans on the charts. Check that they are a random sample of the target, with "
        "the outcome and the predictions defined as in the sample.",
    )
