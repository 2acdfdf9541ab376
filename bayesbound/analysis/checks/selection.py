"""Whether the strata and hidden variables account for the selection that the margins show."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...base.errors import listing
from ...base.options import option
from ...bounds.program import SLACK_TOLERANCE
from ...cells.grid import THIN
from ...counts.variables import OUTCOME
from ...fit.record import Record
from .. import propensity
from ..balance import balance_table
from .check import Check

_LARGE_SLACK = 0.02  # in sds of the margin's variable
_LARGE_DESIGN_EFFECT, _FEW_ROWS = 10, 100


def design_effect(record: Record) -> Iterator[Check]:
    draws = record.fit.selection.design_effect
    effect = float(np.median(draws))
    yield Check(
        "design_effect",
        effect,
        effect > _LARGE_DESIGN_EFFECT,
        f"Weighted to the target, the sample is worth {record.tables.effective_size / effect:,.0f} rows; above "
        f"{_LARGE_DESIGN_EFFECT} the weights are unstable.",
        "Expect wide intervals and some false nominations. More rows from under-represented groups would help.",
        draws,
    )


def unreliable_nomination(record: Record) -> Iterator[Check]:
    selection, causes = record.fit.selection, []
    effect = float(np.median(selection.design_effect))
    worth = record.tables.effective_size / effect
    if selection.terms and effect > _LARGE_DESIGN_EFFECT and worth < _FEW_ROWS:
        causes.append(f"Weighted to the target, the sample is worth only {worth:.0f} rows.")
    if failed := int((~selection.converged).sum()):
        causes.append(f"The selection model did not converge in {failed:,} draws.")
    if (miss := float(np.median(selection.residual))) > _LARGE_SLACK:
        causes.append(f"The selection model misses a margin by {miss:.2f} in a typical draw.")
    if causes and record.settings.nominate:
        action = f"So nomination may be unreliable. Name the variables that you suspect in {option('include')}."
        yield Check("unreliable_nomination", worth, True, " ".join(causes), action)


def without_cells(record: Record) -> Iterator[Check]:
    if left_out := record.tables.names(record.fit.left_out):
        yield Check(
            "without_cells",
            len(left_out),
            True,
            f"Nominated, but left without cells, which need about {THIN} rows each: {listing(left_out, 20)}. The "
            "answer uses only their margins.",
            f"Name the model's inputs in {option('features')}, or force a variable in with {option('include')}.",
        )


def strata_predict_selection(record: Record) -> Iterator[Check]:
    part, auc = propensity.strata_part_of_selection(record), propensity.strata_auc(record.tables)
    yield Check(
        "strata_predict_selection",
        auc,
        part < 0.2 and len(record.tables.strata) > 1,
        f"The strata tell sample from target with an AUC of {auc:.2f}, and carry {part:.0%} of the selection that the "
        "margins reveal.",
        "The bound leans on margins alone. A joint table that includes a hidden variable would tighten it.",
    )


def propensity_invariance(record: Record) -> Iterator[Check]:
    scores = propensity.propensity_invariance(record)
    reading = (
        f"A model fitted in one stratum has a log loss whose variance over the strata averages {scores.mean():.3g}. "
        "This measures dependence on the strata, which the bound allows, so it is never flagged."
    )
    lacking = "It needs another variable, and two strata with enough rows."
    yield Check("propensity_invariance", float(scores.mean()), False, reading if len(scores) else lacking)
    for name, score in scores.items():
        yield Check(f"propensity_invariance[{name}]", score, False, f"That variance is {score:.3g} for this variable.")


def _covariate_balance(record: Record) -> pd.DataFrame:
    balance = balance_table(record)
    return balance[balance["role"] != OUTCOME]


def balance_before(record: Record) -> Iterator[Check]:
    before = _covariate_balance(record)["difference_before"].abs()
    if len(before):
        reading = f"Unweighted, the furthest margin is {before.idxmax()!r}, {before.max():.2f} sd from the target."
        yield Check("balance_before", float(before.max()), False, reading)


def balance_after(record: Record) -> Iterator[Check]:
    if (balance := _covariate_balance(record)).empty:
        return
    after = balance["difference_after"].abs()
    excess = after - np.maximum(0.1, 3 * balance["standard_error"])
    worst = excess.idxmax() if excess.max() > 0 else after.idxmax()
    yield Check(
        "balance_after",
        float(after.max()),
        excess.max() > 0,
        f"Weighted on the strata and hidden variables, {worst!r} is {after[worst]:.2f} sd from the target.",
        f"Selection may act on that variable, which the sharp bound allows for only if it is in {option('include')}.",
    )


def _slack(record: Record) -> Check:
    """The value is the share of draws that missed a margin."""
    misses = np.abs(record.fit.slack)
    largest = misses.max(axis=1, initial=0)
    often, far = float((largest > SLACK_TOLERANCE).mean()), float(np.quantile(largest, 0.95))
    if not often:
        return Check("margin_slack", 0.0, False, "Every draw met every margin.")
    name = record.fit.margin_names[misses.mean(axis=0).argmax()]
    return Check(
        "margin_slack",
        often,
        often > 0.5 and far > _LARGE_SLACK,
        f"In {often:.1%} of draws no weighting met every margin, and the nearest was used; chiefly {name!r}. "
        f"Misses reach {far:.3f} sd.",
        "Check that margin, or look for a missing hidden variable.",
    )


def margin_slack(record: Record) -> Iterator[Check]:
    slack, misses = _slack(record), record.fit.unexplained
    if not misses:
        yield slack
        return
    outcomes = record.tables.names(record.tables.with_role(OUTCOME))
    features = [name for name in misses if name not in outcomes]
    gaps = ", or ".join(f"{miss:.2f} sd of the target's margin of {name!r}" for name, miss in misses.items())
    reading = f"The margins contradict the sharp bound's assumption: no weighting of the cells comes within {gaps}. "
    reading += "target_risk allows for that." if record.fit.estimate else "The bound may not hold."
    action = "Check that the margins describe one population."
    if features:
        action = f"To let selection act on a feature, pass {option('include', features)}."
    yield Check("margin_slack", slack.value, True, f"{reading} {slack.reading}" if slack.flagged else reading, action)


def refuted(record: Record) -> Iterator[Check]:
    if record.fit.is_adjusted:
        verb = "do not meet, so the margins contradict" if record.fit.is_refuted else "meet, as they do under"
        reading = f"The plain and the adjusted bounds {verb} selection through the strata and hidden variables alone."
        action = "sharp_bound is the adjusted bound, which rests on that assumption least."
        yield Check("refuted", float(record.fit.is_refuted), record.fit.is_refuted, reading, action)
