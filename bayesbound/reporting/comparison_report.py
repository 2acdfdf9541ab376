"""One self-contained HTML page for several targets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ..analysis.doubts import split_first
from ..base.errors import NotHeld
from ..base.refusals import each_said_once, refusal_warnings
from ..base.runtime import PathLike
from ..counts.metrics import Metric
from . import words
from .comparison import Comparison
from .labels import Labels
from .phrases import ranged
from .report import Section, write_page

_PLOTTED = ("observed_expected", "calibration_slope", "auc", "net_benefit", "calibration_intercept", "rmse", "r2")


def _performance(comparison: Comparison, risk_threshold: float | None) -> Iterator[Section]:
    first = comparison.first
    if not len(first.models):
        return
    table = comparison.performance(risk_threshold)
    plotted = [name for name in _PLOTTED if name in table.index.unique("metric")]
    if first.outline.is_binary:  # Its intercept says what the observed/expected ratio does.
        plotted.remove("calibration_intercept")
        plotted = [name for name in plotted if name != "net_benefit" or first.chosen_threshold(risk_threshold)]
    cells = pd.Series(map(_interval, table["median"], table["lower"], table["upper"]), table.index)
    shown = pd.DataFrame({Metric(name).words: cells.xs(name, level="metric") for name in plotted})
    text = "These are forecasts, not bounds. They rely on each target's figures, and on the prior for the shift."
    yield Section("performance", "Performance in each target", [text], None, table, shown)
    for name in plotted:
        title = Metric(name, is_paired=first.metric.is_paired).words
        notes = {target: [note] * bool(note) for target, note in table.xs(name, level="metric")["note"].items()}
        forest = comparison.forest_of(table, name, None)
        yield Section(f"forest_{name}", title[0].upper() + title[1:], each_said_once(notes), forest)


def _interval(median: float, lower: float, upper: float) -> str:
    return "" if pd.isna(median) else ranged(median, lower, upper, 3 if 0.01 <= max(-lower, upper) < 1000 else None)


def _sections(
    comparison: Comparison, labels: Labels, threshold: float | None, risk_threshold: float | None
) -> Iterator[Section]:
    first = comparison.first
    yield Section("summary", "", [], None, comparison.summary(risk_threshold), comparison.brief(risk_threshold))
    yield Section("forest", f"The {first.metric.words}", [], comparison.forest(None, None, None))
    with suppress(NotHeld):
        yield from _performance(comparison, risk_threshold)
    # A section's name becomes a file's, so it is never the target's own.
    for place, (name, account) in enumerate(comparison.accounts.items(), 1):
        exceedance = [] if threshold is None else [words.exceedance(account, threshold)]
        yield Section(f"target_{place}", str(name), [*words.conclusion(account, labels, risk_threshold), *exceedance])
    facts = {"seed": first.settings.seed, "priors": first.outline.prior_description, **first.versions}
    for name, account in comparison.accounts.items():
        facts[f"SHA-256 of the figures of {name}"] = account.hashes["target"]
    table = pd.DataFrame({"value": list(map(str, facts.values()))}, pd.Index(list(facts), name="item"))
    text = "Each target was audited on its own, with the same seed. Its own report has its checks and its sensitivity."
    yield Section("versions", "Seed and versions", [text, words.CITATION], None, table, ["value"])


def write_comparison(
    comparison: Comparison,
    path: PathLike,
    title: str | None,
    threshold: float | None,
    risk_threshold: float | None,
    labels: Mapping[str, str] | None,
    export: PathLike | None,
) -> list[Path]:
    for account in comparison.accounts.values():
        account.require_enough_people()
    named = Labels(comparison.first, labels, comparison.accounts.values())
    accounts = {name: named.applied(account) for name, account in comparison.accounts.items()}
    first, others = split_first(each_said_once({name: own.journal.warnings for name, own in accounts.items()}))
    count = f"{len(accounts):,} target{'s' * (len(accounts) > 1)}"
    return write_page(
        path,
        export,
        _sections(comparison, named, threshold, risk_threshold),
        title=title or f"Audit of the {comparison.first.metric.words} in {count}",
        conclusion=comparison.conclusion(risk_threshold),
        first=first,
        warnings=refusal_warnings(comparison.refused) + others,
        notes=each_said_once({name: own.journal.notes for name, own in accounts.items()}),
    )
