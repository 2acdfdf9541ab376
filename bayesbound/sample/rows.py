"""The sample as clean chunks: complete rows with their weights."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..base import limits
from ..base.arrays import Array, settle
from ..base.errors import InputError, Journal, listing
from ..base.labels import MISSING_LEVEL
from ..base.options import option
from ..base.runtime import progress
from ..counts.patterns import IMPUTATION_KEY, Key
from ..reading.frames import Column, Source, non_negative
from .chunks import Chunk, Tally
from .imputations import Copies

_BIAS = "that biases the result if being missing depends on the outcome, or on anything else without a margin"


@dataclass(frozen=True)
class Recipe:
    """How the rows are read, in plain values that a saved result keeps."""

    missing_marks: dict[str, list[str]]  # every column in use, with the texts that mean missing in it
    may_be_level: list[str]  # columns in which missing can be a level
    optional: list[str]  # columns whose gaps cost no rows
    missing: str
    count: str | None
    weights: str | None
    cluster: str | None
    imputation: str | None
    time: str | None
    horizon: float | None
    outcome: str | None
    event: str | None


@dataclass(frozen=True)
class Profile:
    tallies: dict[str, Tally]
    people: int
    effective_size: float
    mean_weight: float
    digest: str
    incomplete: frozenset[str]  # optional columns with gaps that are not a level
    dropped: int  # rows with a missing value, in each imputation


@dataclass
class SampleRows:
    """Reads the sample as often as needed, in memory that does not grow with its length."""

    source: Source
    recipe: Recipe
    journal: Journal
    progressbar: bool
    copies: Copies | None = None
    steps: tuple[Callable[[Chunk], Chunk], ...] = ()  # that each clean chunk goes through
    rows_given: int = field(default=0, init=False)
    _kept: list[Chunk] | None = field(default=None, init=False)
    _gaps: Counter[str] = field(default_factory=Counter, init=False)
    _first_gaps: dict[str, list[object]] = field(default_factory=dict, init=False)
    _dropped: Counter[str] = field(default_factory=Counter, init=False)

    @property
    def _copy_count(self) -> int:
        return len(self.copies.labels) if self.copies else 1

    def __iter__(self) -> Iterator[Chunk]:
        if self._kept is not None:
            yield from self._kept
            return
        seen = self.rows_given = 0
        with progress("Reading the sample", None, self.progressbar, "rows") as bar:
            for frame in self.source.chunks(list(self.recipe.missing_marks)):
                chunk, seen = self._clean(frame, self.rows_given + np.arange(len(frame))), seen + 1
                self.rows_given += len(frame)
                bar.update(len(frame))
                if len(chunk.people):
                    yield chunk
        if seen == 1 and len(chunk.people):
            self._kept = [chunk]

    def hold_people(self) -> None:
        """Keep each imputation as one chunk with a row a person, in an order that does not depend on the input's."""
        chunks, count = list(self), self.recipe.count
        people = np.concatenate([chunk.people * self._copy_count for chunk in chunks]).round().astype(int)
        remedy = "Pass out-of-sample predictions instead."
        limits.require_memory(people.sum() * len(self.recipe.missing_marks), "Cross-fitting", remedy)
        frame = pd.concat(chunk.frame for chunk in chunks).iloc[np.repeat(np.arange(len(people)), people)]
        if count:
            frame = frame.assign(**{count: 1})
        # Labels are the same in every file format, where types are not.
        names = sorted(set(frame.columns) - {count, self.recipe.imputation})
        columns = [Column.of(frame[name]) for name in names]
        texts = {column.name: np.array([*column.labels(), ""], dtype=object)[column.codes] for column in columns}
        frame = frame.iloc[
            np.argsort(pd.util.hash_pandas_object(pd.DataFrame(texts), index=False).to_numpy(), kind="stable")
        ]
        whole = self._clean(frame, np.arange(len(frame)))
        copy = whole.design.get(IMPUTATION_KEY, np.zeros(len(frame)))
        self._kept = [whole.taken(copy == number) for number in range(self._copy_count)]

    def _clean(self, frame: pd.DataFrame, indices: Array) -> Chunk:
        design: dict[Key, Array] = {}
        if self.copies:
            copy = self.copies.codes(frame)
            frame, indices, design = frame[copy >= 0], indices[copy >= 0], {IMPUTATION_KEY: copy[copy >= 0]}
        columns = {name: Column.of(frame[name], frozenset(marks)) for name, marks in self.recipe.missing_marks.items()}
        keep = np.ones(len(frame), dtype=bool)
        for name, column in columns.items():
            gaps = column.codes < 0
            if gaps.any():
                self._gaps[name] += int(gaps.sum())
                self._first_gaps.setdefault(name, list(frame.index[gaps][:5]))
                if self._is_made_level(name) or name in self.recipe.optional:
                    columns[name] = column.with_missing_level()
                else:
                    keep &= ~gaps
        people = non_negative(columns[self.recipe.count], "counts") if self.recipe.count else np.ones(len(frame))
        if (fractional := people[keep & (people != people.round())]).size:
            raise InputError(
                f"Column {self.recipe.count!r} holds counts, but has {fractional[0]:g}. Pass survey weights as "
                f"{option('weights')}."
            )
        weight = non_negative(columns[self.recipe.weights], "weights") if self.recipe.weights else np.ones(len(frame))
        self._dropped.update(incomplete=int((~keep).sum()), weightless=int((keep & (people * weight == 0)).sum()))
        # Each imputation carries its part of a person, so that sums are averages over the imputations.
        chunk = Chunk(frame, columns, people / self._copy_count, weight, self.source.is_text, indices, design)
        chunk = chunk.taken(keep & (people * weight > 0))
        for step in self.steps:
            chunk = step(chunk) if len(chunk.people) else chunk
        return chunk

    def _is_made_level(self, name: str) -> bool:
        return self.recipe.missing == "level" and name in self.recipe.may_be_level

    def profile(self) -> Profile:
        """The first pass: tally every column, and report or refuse missing values."""
        tallies = {
            name: Tally() for name in self.recipe.missing_marks if name not in {self.recipe.count, self.recipe.weights}
        }
        digest, totals = hashlib.sha256(), np.zeros(3)
        for chunk in self:
            weight = chunk.people * chunk.weight
            totals += chunk.people.sum(), weight.sum(), weight @ chunk.weight
            for name, tally in tallies.items():
                tally.add(chunk.columns[name], chunk.people, weight)
            if self.source.reader is None:
                digest.update(pd.util.hash_pandas_object(chunk.frame, index=False).to_numpy().tobytes())
        self._report_left_out()
        if totals[0] < 2:
            raise InputError(f"{self.source.what} has fewer than two complete rows with a positive weight.")
        people, total, squares = totals
        reader = self.source.reader
        return Profile(
            tallies,
            round(people),
            float(settle(total**2 / squares)),
            total / people,
            reader.digest() if reader else digest.hexdigest(),
            frozenset(name for name in self.recipe.optional if self._gaps[name] and not self._is_made_level(name)),
            round(self._dropped["incomplete"] / self._copy_count),
        )

    def _report_left_out(self) -> None:
        what = self.source.what
        for name, gaps in self._gaps.items():
            found = f"{what} has {gaps:,} missing in column {name!r}"
            if self._is_made_level(name):
                self.journal.note(f"{found}, kept as the level {MISSING_LEVEL!r}.")
            elif self.recipe.missing == "drop" or name in self.recipe.optional:
                self.journal.note(f"{found}.")
            else:
                level = f" Or make them a level, with {option('missing', 'level')}, if the target has that level too."
                where = f"{self.source.row_word} {listing(self._first_gaps[name])}{', ...' if gaps > 5 else ''}"
                raise InputError(
                    f"{found} ({where}). Impute them several times, and pass the copies with {option('imputation')}. "
                    f"Or drop those rows, with {option('missing', 'drop')}; "
                    f"{_BIAS}.{level * (name in self.recipe.may_be_level)}"
                )
        if self._dropped["incomplete"]:
            self.journal.warn(
                f"{self._dropped['incomplete']:,} sample rows with a missing value were dropped; {_BIAS}."
            )
        if self._dropped["weightless"]:
            self.journal.note(f"{self._dropped['weightless']:,} sample rows have a count or weight of zero.")
