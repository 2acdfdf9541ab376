"""The exact table: counts, losses and measures, added up by pattern a chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, distinct_rows, sum_by, tabulated
from ..base.options import option
from ..counts.patterns import CODE, COUNTS_AND_LOSSES, Patterns
from .chunks import Chunk
from .kept import Kept, Keys, Standardised
from .scoring import Scores

# Past this many patterns, variables that only the baselines need are averaged within the other variables' patterns.
_MOST_DETAIL = 100_000
_ROWS_A_PRODUCT = 20_000


def each_once(lists: Iterable[Iterable[Any]]) -> list[Any]:
    return list(dict.fromkeys(item for items in lists for item in items))


def by_keys(table: Patterns, keys: Keys) -> Patterns:
    """A table whose keys are codings, collapsed to those of ``keys`` and under their names."""
    return replace(table.collapse(list[Any](keys.values())), keys=tuple(keys))


class Accumulator:
    def __init__(self, kept: Sequence[Kept]) -> None:
        self.essential = each_once(one.joint.values() for one in kept)
        self.keys = each_once([self.essential, *(one.detail.values() for one in kept)])
        measures = each_once(one.measures for one in kept)
        ends = accumulate(measure.width for measure in measures)
        self.columns = {measure: range(end - measure.width, end) for measure, end in zip(measures, ends, strict=True)}
        self.width = sum(measure.width for measure in measures)
        self.factors = each_once(one.products for one in kept)
        self.products = np.zeros((len(self.factors), len(self.factors)))
        self.smallest, self.largest = math.inf, -math.inf
        self.parts: list[Patterns] = []

    def add(self, chunk: Chunk, scores: Scores, by_row: Mapping[str, Array]) -> None:
        """``by_row`` has each row's part of the counts and losses."""
        self.smallest = min(self.smallest, scores.loss.min())
        self.largest = max(self.largest, scores.loss.max())
        values = {coding: coding.of(chunk, scores) for coding in each_once([self.keys, self.columns])}
        self.parts.append(self._summed(values, by_row))
        self._add_products(values, by_row["weight"])
        # Merging only once the new parts outweigh the merged one keeps the time linear in the rows.
        if sum(map(len, self.parts[1:])) >= len(self.parts[0]) / 2:
            self._merge()

    def table(self, kept: Kept) -> Patterns:
        self._merge()
        whole = self.parts[0]
        columns = [column for measure in kept.measures for column in self.columns[measure]]
        if columns != list(range(self.width)):
            whole = whole.with_sums(measures=whole["measures"][:, columns])
        has_detail = all(coding in self.keys for coding in kept.detail.values())
        return by_keys(whole, {**kept.joint, **kept.detail} if has_detail else kept.joint)

    def products_of(self, kept: Kept) -> Array:
        indices = np.array([self.factors.index(factor) for factor in kept.products], dtype=int)
        return self.products[np.ix_(indices, indices)]

    def _merge(self) -> None:
        if len(self.parts) > 1:
            self._require_room(2 * sum(map(len, self.parts)))
            merged = Patterns.merged(self.parts, self.keys)
            self.parts = [merged.collapse(self.keys) if self._drops_detail(len(merged)) else merged]

    def _drops_detail(self, patterns: int) -> bool:
        if patterns <= _MOST_DETAIL or self.keys == self.essential:
            return False
        self.keys = self.essential
        return True

    def _summed(self, values: Mapping[Any, Array], by_row: Mapping[str, Array]) -> Patterns:
        codes = np.array([values[key] for key in self.keys], dtype=CODE).T
        distinct, group = distinct_rows(codes)
        if self._drops_detail(len(distinct)):
            distinct, group = distinct_rows(codes[:, : len(self.keys)])
        self._require_room(len(distinct))
        weight, measures = by_row["weight"], np.empty((len(distinct), self.width))
        for measure, columns in self.columns.items():
            value = values[measure]
            if isinstance(measure, Standardised):
                moments = np.column_stack([value, value**2, value > 0])
                measures[:, columns] = sum_by(group, weight[:, None] * moments, len(distinct))
            else:
                measures[:, columns] = tabulated(group, value, weight, (len(distinct), measure.width))
        sums = {name: np.bincount(group, parts) for name, parts in by_row.items()}
        return Patterns(tuple(self.keys), distinct, sums | {"measures": measures})

    def _add_products(self, values: Mapping[Any, Array], weight: Array) -> None:
        for start in range(0, len(weight) if self.factors else 0, _ROWS_A_PRODUCT):
            rows = slice(start, start + _ROWS_A_PRODUCT)
            factors = np.array(
                [
                    values[measure][rows] if isinstance(measure, Standardised) else values[measure][rows] == level
                    for measure, level in self.factors
                ],
                dtype=float,
            )
            self.products += (factors * weight[rows]) @ factors.T

    def _require_room(self, patterns: int) -> None:
        remedy = f"Use fewer candidates (see {option('candidates')} and {option('prefilter')}), or group their levels."
        numbers = patterns * (len(COUNTS_AND_LOSSES) + self.width)
        limits.require_memory(numbers, "The table of distinct patterns", remedy)
