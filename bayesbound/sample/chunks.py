"""Some of the sample's rows, and a tally of a column's values over them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..base.arrays import Array, settle
from ..base.labels import label
from ..counts.patterns import COUNTS, Key
from ..reading.frames import Column, as_numbers
from .bins import quantile_edges


@dataclass(frozen=True)
class Predicted:
    values: Array  # numbers, or probabilities: of the positive class of two, or else a column a class
    decisions: Array | None = None  # the classes that a model chooses by its own rule
    is_class: bool = False  # the values are all 0 or 1, because only the class was given


@dataclass
class Chunk:
    frame: pd.DataFrame
    columns: dict[str, Column]
    people: Array  # behind each row
    weight: Array  # of each of those people
    is_text: bool  # read from a file, so that numbers may still be text
    indices: Array  # among all the rows given
    design: dict[Key, Array] = field(default_factory=dict)  # each row's copy, cluster and period, if they apply
    predictions: dict[int, Predicted] = field(default_factory=dict)  # by predictor, so that a model runs once

    def counts(self, mean_weight: float) -> dict[str, Array]:
        """Each row's part of a table's counts, with weights that average one."""
        each = self.weight / mean_weight
        return dict(zip(COUNTS, (self.people, self.people * each, self.people * each * each), strict=True))

    def taken(self, keep: Array) -> Chunk:
        if keep.all():
            return self
        columns = {name: column.take(keep) for name, column in self.columns.items()}
        design = {key: codes[keep] for key, codes in self.design.items()}
        return Chunk(
            self.frame[keep], columns, self.people[keep], self.weight[keep], self.is_text, self.indices[keep], design
        )


_MOST_DISTINCT = 100_000


class Tally:
    """A column's distinct values with the weight on each. Very many numbers are rounded, to keep it small."""

    def __init__(self) -> None:
        self.values: Array = np.empty(0)
        self.weight: Array = np.empty(0)
        self.people: Array = np.empty(0)
        self.is_rounded = False
        self.is_cut_short = False  # too many labels to keep

    def add(self, column: Column, people: Array, weight: Array) -> None:
        if self.is_cut_short:
            return
        values = column.values
        self.people = np.append(self.people, np.bincount(column.codes, people, len(values)))
        self.weight = np.append(self.weight, np.bincount(column.codes, weight, len(values)))
        if len(self.values) and (values.dtype == object) != (self.values.dtype == object):
            values = as_numbers(values) if self.is_rounded else np.array(column.labels(), dtype=object)
            if not self.is_rounded:
                self.values = np.array(self.labels(), dtype=object)
        self._merge(np.concatenate([self.values.astype(values.dtype), values]))
        if self.is_rounded or len(self.values) > _MOST_DISTINCT:
            numbers = as_numbers(self.values)
            self.is_cut_short = bool(np.isnan(numbers).any())
            if not self.is_cut_short:
                self.is_rounded = True
                self._merge(settle(numbers, bits=16))

    def _merge(self, values: Array) -> None:
        indices, self.values = pd.factorize(values, use_na_sentinel=False)
        self.people, self.weight = np.bincount(indices, self.people), np.bincount(indices, self.weight)

    @property
    def shares(self) -> Array:
        return settle(self.weight / self.weight.sum())

    def edges(self, quantiles: Array) -> Array:
        return quantile_edges(self.values, self.weight, quantiles)

    def labels(self) -> list[str]:
        return [label(value) for value in self.values]
