"""The fine table that target_risk reweights, added up a chunk at a time and thinned when it grows large."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array, distinct_rows
from ..base.errors import InputError
from ..base.streams import Stage, stream
from ..counts.patterns import CODE, STRATUM_KEY, TAIL_KEY, Patterns
from ..counts.predictions import numbered
from ..counts.thinning import subsample
from .accumulate import by_keys, each_once
from .chunks import Chunk
from .kept import Kept, Standardised
from .scoring import Scores

_MOMENTS = {"value": 1, "square": 2}


def summed(codes: Mapping[Any, Array], by_row: Mapping[str, Array]) -> Patterns:
    return Patterns.of(list(codes), np.array(list(codes.values()), dtype=CODE).T, by_row)


def weighted_moments(values: Mapping[int, Standardised], chunk: Chunk, weight: Array) -> dict[str, Array]:
    """Each row's part of the sums of each value and its square, under the names that the tilt reads them by."""
    moments: dict[str, Array] = {}
    for number, value in values.items():
        standard = value.of(chunk)
        moments |= {numbered(name, number): weight * standard**power for name, power in _MOMENTS.items()}
    return moments


class FineAccumulator:
    def __init__(self, kept: Sequence[Kept], seed: int) -> None:
        self.keys = each_once(one.fine.values() for one in kept)
        self.groups = each_once(one.fine_groups.values() for one in kept)
        self.values = each_once(one.fine_values.values() for one in kept)
        self.tail: Any = kept[0].fine.get(TAIL_KEY)
        self.most = max(one.most_fine_patterns for one in kept)
        self.rng = stream(seed, Stage.THINNING)
        self.parts: list[Patterns] = []
        self.names: list[str] = []  # of the counts and losses

    def add(self, chunk: Chunk, scores: Scores, by_row: Mapping[str, Array]) -> None:
        self.names = list(by_row)
        codes = {coding: coding.of(chunk, scores) for coding in self.keys}
        moments = weighted_moments(dict(enumerate(self.values)), chunk, by_row["weight"])
        self.parts.append(summed(codes, {**by_row, **moments}))
        if sum(map(len, self.parts)) > 3 * self.most:
            self.thin()

    def thin(self) -> None:
        merged = self.parts[0] if len(self.parts) == 1 else Patterns.merged(self.parts, self.keys)
        if self.tail is None or len(merged) <= self.most:
            self.parts = [subsample(merged, self.groups, self.most, self.rng)]
            return
        # A model of the tail needs all of it, so only the rest is thinned.
        in_tail = merged.code(self.tail) > 0
        body = subsample(merged.taken(~in_tail), self.groups, self.most, self.rng)
        self.parts = [Patterns.merged([body, merged.taken(in_tail)], self.keys)]

    def table(self, kept: Kept) -> Patterns:
        """Once the last chunk has been added and thinned."""
        (whole,) = self.parts
        sums = {name: whole[name] for name in self.names}
        for index, value in kept.fine_values.items():
            sums |= {numbered(name, index): whole[numbered(name, self.values.index(value))] for name in _MOMENTS}
        return by_keys(replace(whole, sums=sums), kept.fine)


def by_stratum(table: Patterns, strata: Array) -> Patterns:
    """With the leading keys, those of the strata variables, replaced by the index among ``strata``."""
    width = strata.shape[1]
    distinct, index = distinct_rows(np.vstack([strata, table.codes[:, :width]]))
    if len(distinct) > len(strata):
        raise InputError("Some rows are in strata that neither the audited sample nor the target has.")
    codes = np.column_stack([index[len(strata) :].astype(CODE), table.codes[:, width:]])
    return Patterns((STRATUM_KEY, *table.keys[width:]), codes, table.sums)
