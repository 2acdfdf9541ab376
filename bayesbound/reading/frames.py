"""One way to read frames and files, and their columns as codes over distinct values."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Array
from ..base.errors import InputError, Journal, listing, suggestion
from ..base.labels import MISSING_LEVEL, MISSING_MARKS, label, lookup, number_in
from . import files
from .numerals import respell
from .strays import refuse_strays

SAMPLE = "The sample"


class Source:
    """A frame or a file that can be read in chunks more than once."""

    def __init__(self, table: Any, what: str, journal: Journal) -> None:
        self.what = what
        self.holds_people = what == SAMPLE  # A published table may well have totals.
        self.reader = None
        self.notes: list[str] = []  # a file's titles, and the footnotes among the rows that have been read
        if isinstance(table, str | os.PathLike):
            table = files.TableFile(table)
        if isinstance(table, files.TableFile):
            self.reader = files.FileReader(table, journal)
            self.columns, self.row_word = self.reader.columns, self.reader.row_word
            self.what, self.notes = f"{what} ({self.reader.what})", self.reader.notes
        else:
            self.frame = _to_pandas(table, what)
            self.columns, self.row_word = list(self.frame.columns), "index"

    @property
    def is_text(self) -> bool:
        """Whether numbers arrive as text, because the file has no types."""
        return self.reader is not None and self.reader.is_text

    def column(self, name: Any, purpose: str = "") -> str:
        if isinstance(name, Iterable) and not isinstance(name, str | tuple):
            raise InputError(f"Give the name of a column{purpose}, not its values; got a {type(name).__name__}.")
        found = lookup(str(name), self.columns, self.what)
        if found is None:
            raise InputError(f"{self.what} has no column {name!r}{purpose}. {suggestion(str(name), self.columns)}")
        return found

    def chunks(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        wanted = list(dict.fromkeys(columns))

        def check(rows: pd.DataFrame) -> None:
            if self.holds_people:
                missing = self.reader.missing if self.reader else []
                refuse_strays(rows, wanted, missing, f"{self.what}: {self.row_word}")

        if self.reader:
            yield from self.reader.chunks(wanted, check)
            return
        for start in range(0, len(self.frame), files.CHUNK_ROWS):
            rows = self.frame.iloc[start : start + files.CHUNK_ROWS]
            check(rows)
            yield rows[wanted]

    def read(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return pd.concat(self.chunks([self.column(name) for name in self.columns] if columns is None else columns))


def _to_pandas(table: Any, what: str) -> pd.DataFrame:
    if type(table).__name__ == "LazyFrame":
        table = table.collect()
    if isinstance(table, pd.Series):
        table = table.to_frame()
    elif isinstance(table, Mapping):
        try:
            table = pd.DataFrame(table)
        except ValueError as error:
            raise InputError(f"{what} is not a table: {error}.") from error
    elif hasattr(table, "to_pandas"):
        table = table.to_pandas()
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{what} must be a pandas, Polars or Arrow table, or a path; got {type(table).__name__}.")
    if table.empty:
        raise InputError(f"{what} has no rows.")
    return table.set_axis([str(name) for name in table.columns], axis=1)


@dataclass(frozen=True)
class Column:
    """Each row as a place among distinct values, or -1 where missing. Values are floats or labels."""

    name: str
    codes: Array
    values: Array

    @classmethod
    def of(cls, series: pd.Series, missing_marks: frozenset[str] = frozenset()) -> Column:
        try:
            codes, distinct = pd.factorize(series)
        except TypeError:
            raise InputError(f"Column {series.name!r} holds lists or other objects. Use numbers or text.") from None
        values = np.asarray(distinct)
        if values.dtype.kind in "iuf":
            if values.dtype in (np.float32, np.float16):
                values = values.astype(str)  # so that 0.1 is still 0.1, and in the band that starts there
            return cls(str(series.name), codes, values.astype(float))
        texts = np.array([label(value) for value in distinct.tolist()], dtype=object)
        texts[[text == "" or text in missing_marks for text in texts]] = None
        places, texts = pd.factorize(texts)
        return cls(str(series.name), np.append(places, -1)[codes], texts)

    def take(self, rows: Array) -> Column:
        """Some rows, keeping only the values that they use."""
        codes = self.codes[rows]
        used = np.bincount(codes + 1, minlength=len(self.values) + 1)[1:] > 0
        return Column(self.name, np.append(np.cumsum(used) - 1, -1)[codes], self.values[used])

    def with_missing_level(self) -> Column:
        texts = np.array([*self.labels(), MISSING_LEVEL], dtype=object)
        return Column.of(pd.Series(texts[self.codes], name=self.name)) if (self.codes < 0).any() else self

    def labels(self) -> list[str]:
        return [label(value) for value in self.values]

    def numbers(self) -> Array:
        """Each row's number, NaN where missing."""
        return np.append(require_numbers(self.name, self.values), np.nan)[self.codes]


def as_numbers(values: Array) -> Array:
    """Distinct values as floats, NaN where one is not a number."""
    if values.dtype != object:
        return values
    numbers = np.array(pd.to_numeric(values, errors="coerce"), dtype=float)
    for place in np.flatnonzero(np.isnan(numbers)):
        number = number_in(respell(values[place], "."))
        numbers[place] = np.nan if number is None else number
    return numbers


def require_numbers(name: str, values: Array) -> Array:
    numbers = as_numbers(values)
    if not np.isfinite(numbers).all():
        found = values[~np.isfinite(numbers)]
        hint = " Replace the marks for missing values by empty cells." if MISSING_MARKS & set(found) else ""
        raise InputError(f"Column {name!r} must hold finite numbers, but has {listing(found, 5)}.{hint}")
    return numbers


def non_negative(column: Column, meaning: str) -> Array:
    numbers = column.numbers()
    if (numbers < 0).any():
        raise InputError(f"Column {column.name!r} holds {meaning}, but has the negative value {np.nanmin(numbers):g}.")
    return numbers
