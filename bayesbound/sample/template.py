"""Blank tables for a site to fill in: of margins, or of rows. They name no level of fewer than 11 people."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ..base.errors import InputError, Journal, suggestion
from ..base.labels import MISSING_MARKS, folded, looks_continuous, natural_key
from ..base.options import option
from ..counts.rows import FEWEST
from ..reading.frames import Column, Source, as_numbers, non_negative
from .chunks import Tally
from .screening import is_identifier

_MOST_LEVELS, _MOST_CHARTS = 100, 100_000
_FIGURES = ["share", "mean", "sd", "n", "se", "moe"]
_RATE, _BY_OUTCOME, _PREDICTIONS = "outcome rate", "margins by outcome", "predictions"
_MARGIN = re.compile(r"\s*margin of (.+)", re.IGNORECASE)
_CHARTS = re.compile(r"([0-9][0-9,]*) charts?")


@dataclass(frozen=True)
class Template:
    """The sample, with its columns by their part in the audit."""

    source: Source
    journal: Journal
    variables: Sequence[str] = ()
    exclude: Sequence[str] = ()
    outcome: str | None = None
    prediction: Sequence[str] = ()
    features: Sequence[str] = ()
    time: str | None = None
    count: str | None = None
    imputation: str | None = None

    def blank(self, requests: Sequence[str]) -> pd.DataFrame:
        """Several requests for figures share one table. With none, it asks for every margin."""
        of_rows = [text for text in map(folded, requests) if text == _PREDICTIONS or _CHARTS.fullmatch(text)]
        if of_rows and len(requests) > 1:
            raise InputError(f"{of_rows[0]!r} is a table of rows, so it needs a file of its own.")
        if of_rows:
            return self._rows(of_rows[0])
        rows = [row for text in requests for row in self._figures(text)] if requests else self._margins(self._others())
        table = pd.DataFrame(dict.fromkeys(rows).keys(), columns=["variable", "level", "given"])
        given = ["given"] * bool(table["given"].notna().any())
        self.journal.note(
            "Give each level its share, each row without a level a mean and sd, and under n the people behind them. "
            "Add a row for any level that is not listed."
        )
        return table.reindex(columns=["variable", "level", *given, *_FIGURES])

    def _columns(self, *names: str | None) -> list[str]:
        return list(dict.fromkeys(self.source.column(name) for name in names if name))

    def _others(self) -> list[str]:
        skipped = self._columns(*self.exclude, *self.prediction, self.time, self.count, self.imputation)
        return [name for name in self._columns(*self.variables or self.source.columns) if name not in skipped]

    def _outcome(self, request: str) -> str:
        if self.outcome is None:
            raise InputError(f"For {request!r}, name the outcome column with {option('outcome')}.")
        return self.source.column(self.outcome, " for the outcome")

    def _figures(self, request: str) -> list[tuple[str, str | None, str | None]]:
        if found := _MARGIN.fullmatch(request):
            return self._margins(self._columns(found[1].strip()), is_named=True)
        if folded(request) not in {_RATE, _BY_OUTCOME}:
            known = [_RATE, "margin of NAME", _BY_OUTCOME, _PREDICTIONS, "25 charts"]
            raise InputError(f"There is no request {request!r}. {suggestion(request, known)}")
        outcome = self._outcome(request)
        if self.time:  # Its codes are of all follow-up, and the figures must be by the horizon.
            self.journal.note(f"{outcome!r} is 1 for the event by the horizon, as a Kaplan–Meier curve gives it.")
        rate = [(outcome, "0", None), (outcome, "1", None)] if self.time else self._margins([outcome], is_named=True)
        if folded(request) == _RATE:
            return list(rate)
        if len(rate) < 2:
            raise InputError(f"{request!r} needs an outcome with classes of at least {FEWEST} people each.")
        margins = self._margins([name for name in self._others() if name != outcome])
        within = [(name, level, f"{outcome} = {of}") for _, of, _ in rate for name, level, _ in margins]
        return [*rate * (outcome not in self._columns(*self.exclude)), *within]

    def _margins(self, names: Sequence[str], is_named: bool = False) -> list[tuple[str, str | None, str | None]]:
        """A row for each level of a categorical column, and one for each continuous column."""
        tallies, people, copies = self._tallies(names)
        rows: list[tuple[str, str | None, str | None]] = []
        for name, tally in tallies.items():
            common = [text for text, size in zip(tally.labels(), tally.people, strict=True) if size >= FEWEST * copies]
            if is_identifier(name, tally, people):
                self.journal.note(f"{name!r} was left out: it is different in every row, like an identifier.")
            elif looks_continuous(as_numbers(tally.values[[value not in MISSING_MARKS for value in tally.values]])):
                rows.append((name, None, None))
            elif len(tally.values) > _MOST_LEVELS and not (self.variables or is_named):
                self.journal.note(f"{name!r} was left out: it has {len(tally.values):,} levels.")
            else:
                rows += [(name, level, None) for level in sorted(common, key=natural_key)]
                if len(common) < len(tally.values):
                    self.journal.note(f"Levels of {name!r} with fewer than {FEWEST} people are not listed.")
        if not rows:
            raise InputError(" ".join(["There is no variable to list.", *self.journal.notes]))
        return rows

    def _tallies(self, names: Sequence[str]) -> tuple[dict[str, Tally], int, int]:
        """With the number of rows, and of times that each person is among them."""
        counts, imputations = self._columns(self.count), self._columns(self.imputation)
        tallies, rows, copies = {name: Tally() for name in names}, 0, set[str]()
        for chunk in self.source.chunks([*names, *counts, *imputations]):
            rows += len(chunk)
            people = pd.Series(non_negative(Column.of(chunk[counts[0]]), "counts") if counts else 1.0, chunk.index)
            copies |= {text for name in imputations for text in Column.of(chunk[name]).labels()}
            for name, tally in tallies.items():
                column = Column.of(chunk[name])
                is_known = column.codes >= 0
                each = people.fillna(0).to_numpy()[is_known]
                tally.add(column.take(is_known), each, each)
        return tallies, rows, max(len(copies), 1)

    def _rows(self, request: str) -> pd.DataFrame:
        if not (self.prediction or self.features):
            raise InputError(
                f"For {request!r}, name the column of predictions with {option('prediction')}, or the model's inputs "
                f"with {option('features')}."
            )
        headings = self._columns(*self.features, *self.prediction, *self.variables)
        if not (charts := _CHARTS.fullmatch(request)):
            self.journal.note("Add a row for each person, or for each of a random sample of them.")
            return pd.DataFrame(columns=headings)
        size = int(charts[1].replace(",", ""))
        if not 0 < size <= _MOST_CHARTS:
            raise InputError(f"Ask for 1 to {_MOST_CHARTS:,} charts; got {request!r}.")
        self.journal.note("Fill in each row for one person, chosen at random without regard to the outcome.")
        # The audit uses no column that is named like an identifier.
        numbered = pd.DataFrame({"chart id": range(1, size + 1)})
        return numbered.reindex(
            columns=dict.fromkeys([*numbered, *headings, *self._columns(self.time, self._outcome(request))])
        )
