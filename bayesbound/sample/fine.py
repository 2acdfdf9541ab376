"""The fine table that target_risk reweights, added up a chunk at a time and thinned when it grows large."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array, distinct_rows
from ..base.errors import InputError
from ..base.streams import Stage, stream
from ..counts.patterns import CODE, STRATUM_KEY, TAIL_KEY, Patterns
from ..counts.predictions import numbered
from ..counts.thinning import subsample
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
    def __init__(self, kept: Kept, seed: int) -> None:
        self.kept, self.rng = kept, stream(seed, Stage.THINNING)
        self.parts: list[Patterns] = []

    def add(self, chunk: Chunk, scores: Scores, by_row: Mapping[str, Array]) -> None:
        codes = {key: coding.of(chunk, scores) for key, coding in self.kept.fine.items()}
        moments = weighted_moments(self.kept.fine_values, chunk, by_row["weight"])
        self.parts.append(summed(codes, {**by_row, **moments}))
        if sum(map(len, self.parts)) > 3 * self.kept.most_fine_patterns:
            self.parts = [self.table()]

    def table(self) -> Patterns:
        keys, groups, most = list(self.kept.fine), self.kept.fine_groups, self.kept.most_fine_patterns
        merged = self.parts[0] if len(self.parts) == 1 else Patterns.merged(self.parts, keys)
        if TAIL_KEY not in keys or len(merged) <= most:
            return subsample(merged, groups, most, self.rng)
        # A model of the tail needs all of it, so only the rest is thinned.
        in_tail = merged.code(TAIL_KEY) > 0
        body = subsample(merged.taken(~in_tail), groups, most, self.rng)
        return Patterns.merged([body, merged.taken(in_tail)], keys)


def by_stratum(table: Patterns, strata: Array) -> Patterns:
    """With the leading keys, those of the strata variables, replaced by the index among ``strata``."""
    width = strata.shape[1]
    distinct, index = distinct_rows(np.vstack([strata, table.codes[:, :width]]))
    if len(distinct) > len(strata):
        raise InputError("Some rows are in strata that neither the audited sample nor the target has.")
    codes = np.column_stack([index[len(strata) :].astype(CODE), table.codes[:, width:]])
    return Patterns((STRATUM_KEY, *table.keys[width:]), codes, table.sums)
