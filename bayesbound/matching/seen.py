"""What matching needs to know of the sample: the values that its columns take."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..base.arrays import Array, ratio
from ..base.errors import name_list
from ..base.labels import FEW_VALUES, MISSING_MARKS, natural_key, one_spelling
from ..published.bands import parse_band
from ..reading.frames import Column, Source, as_numbers

_MOST_VALUES = 2_000
_PROBABILITIES = (np.arange(1001) + 0.5) / 1001


@dataclass(frozen=True)
class Values:
    levels: list[str]  # in one spelling each, and cut short if there are very many
    numbers: Array | None  # the distinct values in order, with both extremes, if all are numbers
    sd: float
    quantiles: Array  # of its people's numbers, at many evenly spaced probabilities

    @property
    def is_measured(self) -> bool:
        return self.numbers is not None and len(self.numbers) > FEW_VALUES


def _numbers(values: Array) -> Array:
    """A top code such as "90+" among many numbers counts as its end."""
    numbers = as_numbers(values).copy()
    for place in np.flatnonzero(np.isnan(numbers)) if np.isfinite(numbers).sum() > FEW_VALUES else ():
        if band := parse_band(values[place]):
            numbers[place] = (
                band.low + band.step * (not band.has_low) if np.isfinite(band.low) else band.high - band.step
            )
    return numbers


def _quantiles(numbers: Array, people: Array) -> Array:
    order = np.argsort(numbers)
    below = np.cumsum(people[order])
    return numbers[order][np.searchsorted(below, _PROBABILITIES * below[-1])]


class _Gathered:
    """What is kept of one column while its chunks pass."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.distinct: list[Array] = []
        self.sums = np.zeros(3)  # of the people, their numbers and their squares
        self.quantiles: list[Array] = []  # by chunk
        self.people: list[float] = []  # by chunk

    def add(self, cells: pd.Series, counts: Array | None) -> None:
        column = Column.of(cells, MISSING_MARKS)
        numbers, people = _numbers(column.values), np.bincount(column.codes + 1, counts)[1:]
        if not len(numbers):
            return
        kept = np.union1d([numbers.argmin(), numbers.argmax()], range(min(len(numbers), _MOST_VALUES)))
        self.distinct.append(column.values[kept].astype(object))
        self.sums += people.sum(), people @ numbers, people @ numbers**2
        self.quantiles.append(_quantiles(numbers, people))
        self.people.append(people.sum())

    def values(self) -> Values:
        column = Column.of(pd.Series(np.concatenate([np.empty(0, dtype=object), *self.distinct]), name=self.name))
        numbers = _numbers(column.values)
        if not len(numbers) or not np.isfinite(numbers).all():
            return Values(_in_order(one_spelling(column.labels()).values()), None, 0.0, np.empty(0))
        mean, square = ratio(self.sums[1:], self.sums[0])
        quantiles = _quantiles(np.concatenate(self.quantiles), np.repeat(self.people, len(_PROBABILITIES)))
        return Values(_in_order(column.labels()), np.unique(numbers), math.sqrt(max(square - mean**2, 0)), quantiles)


def _in_order(levels: Iterable[str]) -> list[str]:
    return sorted(sorted(set(levels)), key=natural_key)


class Seen:
    """The sample's columns, each read once and only if it is asked for."""

    def __init__(self, source: Source) -> None:
        self.source, self.columns = source, [name for name in source.columns if name]
        self.count: str | None = None  # the column of the people in each row, if there is one
        self._values: dict[str, Values] = {}

    def __getitem__(self, name: str) -> Values:
        self.load([name])
        return self._values[name]

    def load(self, names: Iterable[str]) -> None:
        """Read several columns in one pass."""
        wanted = {self.source.column(name): None for name in names if name not in self._values}
        gathered = [_Gathered(name) for name in wanted]
        for chunk in self.source.chunks([*wanted, *name_list("count", self.count)]) if wanted else ():
            counts = _counts(chunk[self.count]) if self.count else None
            for column in gathered:
                column.add(chunk[column.name], counts)
        self._values |= {column.name: column.values() for column in gathered}


def _counts(cells: pd.Series) -> Array:
    """A count that is missing or wrong is nobody here. It is refused when the rows are counted."""
    column = Column.of(cells)
    counts = np.append(as_numbers(column.values), 0)[column.codes]
    return np.where(np.isfinite(counts) & (counts > 0), counts, 0)
