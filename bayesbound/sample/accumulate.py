"""The exact table: counts, losses and measures, added up by pattern a chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, distinct_rows, sum_by, tabulated
from ..base.options import option
from ..counts.patterns import CODE, COUNTS_AND_LOSSES, Patterns
from .chunks import Chunk
from .kept import Kept, Standardised
from .scoring import Scores

# Past this many patterns, variables that only the baselines need are averaged within the other variables' patterns.
_MOST_DETAIL = 100_000
_ROWS_A_PRODUCT = 20_000


class Accumulator:
    def __init__(self, kept: Kept) -> None:
        self.kept, self.keys = kept, {**kept.joint, **kept.detail}
        self.width = sum(measure.width for measure in kept.measures)
        self.products = np.zeros((len(kept.products), len(kept.products)))
        self.smallest, self.largest = math.inf, -math.inf
        self.parts: list[Patterns] = []

    def add(self, chunk: Chunk, scores: Scores, by_row: Mapping[str, Array]) -> None:
        """``by_row`` has each row's part of the counts and losses."""
        self.smallest = min(self.smallest, scores.loss.min())
        self.largest = max(self.largest, scores.loss.max())
        codings: set[Any] = {*self.keys.values(), *self.kept.measures}
        values = {coding: coding.of(chunk, scores) for coding in codings}
        self.parts.append(self._summed(values, by_row))
        self._add_products(values, by_row["weight"])
        # Merging only once the new parts outweigh the merged one keeps the time linear in the rows.
        if sum(map(len, self.parts[1:])) >= len(self.parts[0]) / 2:
            self._merge()

    def table(self) -> Patterns:
        self._merge()
        return self.parts[0]

    def _merge(self) -> None:
        if len(self.parts) > 1:
            self._require_room(2 * sum(map(len, self.parts)))
            merged = Patterns.merged(self.parts, list(self.keys))
            self.parts = [merged.collapse(list(self.keys)) if self._drops_detail(len(merged)) else merged]

    def _drops_detail(self, patterns: int) -> bool:
        if patterns <= _MOST_DETAIL or self.keys == self.kept.joint:
            return False
        self.keys = dict(self.kept.joint)
        return True

    def _summed(self, values: Mapping[Any, Array], by_row: Mapping[str, Array]) -> Patterns:
        codes = np.array([values[coding] for coding in self.keys.values()], dtype=CODE).T
        distinct, group = distinct_rows(codes)
        if self._drops_detail(len(distinct)):
            distinct, group = distinct_rows(codes[:, : len(self.keys)])
        self._require_room(len(distinct))
        weight, measures = by_row["weight"], np.empty((len(distinct), self.width))
        for measure, end in zip(self.kept.measures, accumulate(m.width for m in self.kept.measures), strict=True):
            columns = slice(end - measure.width, end)
            value = values[measure]
            if isinstance(measure, Standardised):
                moments = np.column_stack([value, value**2, value > 0])
                measures[:, columns] = sum_by(group, weight[:, None] * moments, len(distinct))
            else:
                measures[:, columns] = tabulated(group, value, weight, (len(distinct), measure.width))
        sums = {name: np.bincount(group, parts) for name, parts in by_row.items()}
        return Patterns(tuple(self.keys), distinct, sums | {"measures": measures})

    def _add_products(self, values: Mapping[Any, Array], weight: Array) -> None:
        for start in range(0, len(weight) if self.kept.products else 0, _ROWS_A_PRODUCT):
            rows = slice(start, start + _ROWS_A_PRODUCT)
            factors = np.array(
                [
                    values[measure][rows] if isinstance(measure, Standardised) else values[measure][rows] == level
                    for measure, level in self.kept.products
                ],
                dtype=float,
            )
            self.products += (factors * weight[rows]) @ factors.T

    def _require_room(self, patterns: int) -> None:
        remedy = f"Use fewer candidates (see {option('candidates')} and {option('prefilter')}), or group their levels."
        numbers = patterns * (len(COUNTS_AND_LOSSES) + self.width)
        limits.require_memory(numbers, "The table of distinct patterns", remedy)
