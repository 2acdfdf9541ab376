"""Fewer patterns that stand for them all, so that cost stops growing with the rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array, distinct_rows
from .patterns import Key, Patterns
from .variables import Variable

_MOST_PATTERNS, _MOST_NUMBERS = 100_000, 10_000_000


def thinned(importance: Array, group: Array, most: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """About ``most`` indices, chosen with chances in proportion to ``importance``, and those chances.

    Small groups get more than their part, and none is lost. The choice is systematic, so the order of the patterns
    stratifies it.
    """
    if len(importance) <= most:
        return np.arange(len(importance)), np.ones(len(importance))
    group = np.unique(group, return_inverse=True)[1]
    totals = np.bincount(group, importance)
    quotas = np.maximum(most * np.sqrt(totals) / np.sqrt(totals).sum(), 2)
    order = np.argsort(group, kind="stable")
    chances = np.minimum(importance * (quotas / totals)[group], 1)[order]
    is_kept = np.diff(np.floor(np.cumsum(chances) + rng.random()), prepend=0) > 0
    back = np.argsort(order[is_kept])
    return order[is_kept][back], chances[is_kept][back]


def most_patterns(variables: Sequence[Variable]) -> int:
    """That a table is kept at, if it is to be tilted to these variables' margins."""
    return min(_MOST_PATTERNS, _MOST_NUMBERS // (1 + sum(variable.width for variable in variables)))


def subsample(table: Patterns, groups: Sequence[Key], most: int, rng: np.random.Generator) -> Patterns:
    """Past a size, a weighted subsample of the patterns. Its squared weights carry the noise that this adds."""
    if len(table) <= most:
        return table
    indices, chances = thinned(table.weight, distinct_rows(table.codes_of(groups))[1], most, rng)
    kept = table.taken(indices)
    return kept.with_sums(**{n: (v.T / chances ** (1 + (n == "weight_squared"))).T for n, v in kept.sums.items()})
