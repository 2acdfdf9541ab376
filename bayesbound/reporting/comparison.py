"""Several targets side by side: a table, a forest plot and a printed form."""

from __future__ import annotations

import textwrap
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.account import Account
from ..analysis.doubts import split_first
from ..analysis.measures import Performance
from ..analysis.performance import performance_table
from ..analysis.summary import decision_limit, limit_side
from ..analysis.verdict import CALIBRATED, verdict_table
from ..base.errors import NotHeld, one_of
from ..counts.metrics import Metric
from ..fit.quantities import EXPECTED, INTERVAL, LEVEL, MASS, interval_of, percent
from . import plots
from .phrases import chance, joined, limits_range, number, ranged
from .plots import draw_intervals
from .words import unless_converged

_WITHHELD = "The reason may quote values of the sample, so it is only among the audit's printed warnings."
_ANSWERS = {
    "beats the second": ["beats_second"],
    "beats a constant": ["beats_constant"],
    "beats treating all and none": ["beats_treat_all", "beats_treat_none"],
    "is calibrated": ["calibrated"],
}
_IDEAL = {"observed_expected": 1.0, "calibration_slope": 1.0, "calibration_intercept": 0.0}


@dataclass(frozen=True)
class Comparison:
    accounts: Mapping[Any, Account]
    refused: Mapping[Any, str]  # with the reasons
    unread: Collection[Any]  # those of them that were refused for their own table, before the sample was seen
    is_shared: bool = False  # for others' eyes, so that no figure may rest on a few people

    @property
    def first(self) -> Account:
        """They all have its metric and its settings."""
        return next(iter(self.accounts.values()))

    def to_share(self, threshold: float | None) -> Comparison:
        accounts = {name: account.keeping([threshold]) for name, account in self.accounts.items()}
        return replace(self, accounts=accounts, refused=self.reasons_to_share(), is_shared=True)

    def reasons_to_share(self) -> dict[Any, str]:
        return {name: reason if name in self.unread else _WITHHELD for name, reason in self.refused.items()}

    def _models(self, account: Account) -> list[Performance]:
        return account.models if self.is_shared else account.finest_models

    def _by_target(self, rows: Mapping[Any, Any]) -> pd.DataFrame:
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="target", tupleize_cols=False))

    def _audited(self) -> pd.DataFrame:
        rows = {}
        for name, account in self.accounts.items():
            lower, median, upper = interval_of(account.draws[EXPECTED])
            figures = {"sample": account.outline.mean_loss, "median": median, "lower": lower, "upper": upper}
            rows[name] = figures | {"limit": decision_limit(account)}
        return self._by_target(rows)

    def chances(self, threshold: float | None) -> pd.DataFrame:
        """A column for each question of the verdict that has an answer."""
        rows: dict[Any, dict[str, float]] = {name: {} for name in self.accounts}
        for name, account in self.accounts.items():
            with suppress(NotHeld):
                rows[name] = verdict_table(account, self._models(account), threshold)["probability"].dropna().to_dict()
        return self._by_target(rows)

    def summary(self, threshold: float | None) -> pd.DataFrame:
        table = self._audited().join(self.chances(threshold))
        table["hidden"] = [", ".join(account.outline.hidden) for account in self.accounts.values()]
        table["warnings"] = pd.array([len(account.journal.warnings) for account in self.accounts.values()], "Int64")
        reasons = self._by_target({name: [self.refused.get(name, "")] for name in (*self.accounts, *self.refused)})
        return table.reindex(reasons.index).fillna({"hidden": ""}).assign(refused=reasons[0])

    def performance(self, threshold: float | None) -> pd.DataFrame:
        tables = [performance_table(account, self._models(account), threshold) for account in self.accounts.values()]
        return pd.concat(tables, keys=self._audited().index, names=["target", "metric"])

    def forest(self, metric: str | None, threshold: float | None, ax: Any) -> Any:
        audited = self.first.metric
        if metric is None or (metric == audited.name and threshold is None):
            return self._forest(self._audited(), audited, ax)
        return self.forest_of(self.performance(threshold), metric, ax)

    def forest_of(self, performance: pd.DataFrame, metric: str, ax: Any) -> Any:
        one_of("metric", metric, list(dict.fromkeys([*performance.index.unique("metric"), self.first.metric.name])))
        if metric not in performance.index.unique("metric"):
            return self.forest(None, None, ax)
        rows = performance.xs(metric, level="metric")
        return self._forest(rows, Metric(metric, is_paired=self.first.metric.is_paired), ax)

    def _forest(self, rows: pd.DataFrame, metric: Metric, ax: Any) -> Any:
        names = [*rows.index, *self.refused]
        ax, places = plots.rows_axes(names, ax, 0.26, 36, 2)
        places, of_refused = places[: len(rows)], places[len(rows) :]
        # A target that loses other rows to missing values has a sample of its own, so the line is drawn by row.
        ax.vlines(rows["sample"], places - 0.5, places + 0.5, color=plots.MUTED, linewidth=1.2, label="the sample")
        if (ideal := 0.0 if metric.is_paired else _IDEAL.get(metric.name)) is not None:
            label = "no difference" if metric.is_paired else "ideal"
            ax.axvline(ideal, color="black", linewidth=0.8, linestyle=":", label=label)
        draw_intervals(ax, places, rows["lower"], rows["median"], rows["upper"], plots.MAIN, "forecast")
        if "limit" in rows:
            side = limit_side(self.first)
            ax.plot(rows["limit"], places, "D", color=plots.SECOND, markersize=4, label=f"{LEVEL} {side} limit")
        lacking = [(place, "undefined") for place in places[rows["median"].isna()]]
        for place, word in lacking + [(place, "not audited") for place in of_refused]:
            ax.text(0.01, place, word, color=plots.MUTED, fontsize=8, va="center", transform=ax.get_yaxis_transform())
        edges = rows["threshold"].dropna().unique() if "threshold" in rows else []
        at = f" at a threshold of {' or '.join(percent(edge, 3) for edge in edges)}" if len(edges) else ""
        plots.legend_above(ax)
        plots.x_label(ax, metric.words + at, f"median and {INTERVAL} interval")
        return ax

    def conclusion(self, threshold: float | None) -> list[str]:
        """Two paragraphs: the answer over all the targets, and what the columns of `brief` are."""
        chances, limits, metric = self.chances(threshold), self._audited()["limit"], self.first.metric
        is_upper, counted = limit_side(self.first) == "upper", []
        for words, questions in _ANSWERS.items():
            if set(questions) <= set(chances):
                counted.append(f"{words} in {(chances[list(questions)] >= MASS).all(axis=1).sum():,}")
        targets = f"{len(limits):,} target{'s' * (len(limits) > 1)}"
        subject = "the first model" if metric.is_paired else "the model"
        verdict = f"Of {targets} audited, {subject} clearly {joined(counted)}. " * bool(counted)
        worst = f", and is worst in {limits.idxmax() if is_upper else limits.idxmin()}" * (limits.nunique() > 1)
        answer = (
            f"{verdict}The {metric.words} {limits_range(self._audited()['sample'], 'runs', 'is')} in the sample. Its "
            f"limit in the targets {limits_range(limits, 'runs', 'is')}{worst}."
        )
        legend = [
            f"In each target, with at least {LEVEL} posterior probability, the {metric.words} is at "
            f"{'most' if is_upper else 'least'} the limit. The forecast has a {INTERVAL} interval."
        ]
        if counted:
            legend.append(f"Percentages are posterior probabilities, and an answer is clear from {LEVEL}.")
        if "beats_treat_all" in chances:
            legend.append(f"Treating all and none are compared at a threshold of {self._thresholds(threshold)}.")
        elif "calibrated" in chances:
            legend.append("No threshold for treatment was chosen, so net benefit is not judged.")
        if "calibrated" in chances:
            legend.append("Calibrated is an observed/expected ratio from {:g} to {:g}.".format(*CALIBRATED))
        return [answer, " ".join(legend)]

    def _thresholds(self, threshold: float | None) -> str:
        """Those that were used, which are edges of bins."""
        tables = (verdict_table(account, self._models(account), threshold) for account in self.accounts.values())
        edges = np.unique([table.loc["beats_treat_all", "threshold"] for table in tables])
        return " or ".join(percent(edge, 3) for edge in edges)

    def brief(self, threshold: float | None) -> pd.DataFrame:
        """The summary as text."""
        table, questions = self.summary(threshold), self.chances(threshold).columns
        rows = {}
        for name, row in zip(self.accounts, table.to_dict("records"), strict=False):
            limit = number(row["limit"]) + " (unreliable)" * bool(unless_converged(self.accounts[name]))
            cells = {"forecast": ranged(row["median"], row["lower"], row["upper"]), "limit": limit}
            cells |= {key.replace("_", " "): "" if np.isnan(row[key]) else chance(row[key]) for key in questions}
            rows[name] = cells | {"warnings": str(row["warnings"] or "")}
        return self._by_target(rows | {name: {"forecast": "not audited"} for name in self.refused}).fillna("")

    def printed(self, warnings: Sequence[str]) -> str:
        table, settings = self.brief(None), self.first.settings
        columns = [[table.index.name, *(plots.wrapped(name, 32, 1) for name in table.index)]]
        columns += [[heading, *table[heading]] for heading in table]
        answer, legend = (textwrap.fill(paragraph, 100) for paragraph in self.conclusion(None))
        first, warnings = split_first(list(warnings))
        lines = [f"{textwrap.fill(f'Warning: {warning}', 100)}\n" for warning in first]
        lines += [answer, "", *_aligned(columns), "", legend]
        lines.append(f"Method: {self.first.method}, {settings.total:,} draws, seed {settings.seed}.")
        if warnings:
            lines += ["", "Warnings:"]
            lines += [textwrap.fill(text, 100, initial_indent="- ", subsequent_indent="  ") for text in warnings]
        return "\n".join(lines)


def _aligned(columns: Sequence[Sequence[str]]) -> list[str]:
    """Each column starts with its heading, which takes two lines if it has several words."""
    padded = []
    for heading, *cells in columns:
        above, _, below = heading.partition(" ") if " " in heading else ("", "", heading)
        width = max(map(len, (above, below, *cells)))
        padded.append([text.ljust(width) for text in (above, below, *cells)])
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    return list(filter(None, lines))
