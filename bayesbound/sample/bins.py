"""Bins for continuous variables."""

from __future__ import annotations

import numbers
from itertools import pairwise
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..base.errors import InputError
from ..base.options import option

DEFAULT_BINS = 4
# The selection model and the baselines see a continuous variable in these finer bins, closer together in the tails.
FINE_QUANTILES = np.array([0.005, 0.02, *np.arange(1, 20) / 20, 0.98, 0.995])


def strata_bins(continuous_strata: int, sample_size: float) -> int:
    """Selection within a bin goes unseen, so strata get more bins where the rows can fill them."""
    return int(np.clip(sample_size // 200, DEFAULT_BINS, {1: 8, 2: 5}.get(continuous_strata, DEFAULT_BINS)))


def quantile_edges(values: Array, weights: Array, quantiles: Array) -> Array:
    """Values that open a bin, so that equal values share one and no bin is empty."""
    values, index = np.unique(values[weights > 0], return_inverse=True)
    below = np.cumsum(np.bincount(index, weights[weights > 0]))
    if len(values) <= len(quantiles) + 1:
        return values[1:]
    opening = np.searchsorted(below / below[-1], quantiles - 1e-9) + 1
    return np.unique(values[np.minimum(opening, len(values) - 1)])


def equal_shares(bins: int) -> Array:
    return np.arange(1, bins) / bins


def requested_bins(name: str, request: Any) -> int | Array | None:
    """A number of bins, the edges between bins, or None to keep every value as a level."""
    if request is None:
        return None
    if isinstance(request, numbers.Integral) and 2 <= int(request) <= limits.LEVELS:
        return int(request)
    try:
        edges = np.asarray(request, dtype=float)
    except (TypeError, ValueError):
        edges = np.array([])
    if edges.ndim != 1 or not np.isfinite(edges).any() or not (np.diff(edges) > 0).all():
        raise InputError(
            f"bins for {name!r} must be a number from 2 to {limits.LEVELS}, a rising list of edges, or None; "
            f"got {request!r}."
        )
    return edges[np.isfinite(edges)]


def edges_for(request: int | Array | None, values: Array, weights: Array) -> Array:
    if request is None:
        return np.unique(values)[1:]
    return quantile_edges(values, weights, equal_shares(request)) if isinstance(request, int) else request


def require_few_levels(name: str, levels: int) -> None:
    remedy = f"Group them, or set {option('bins')} if it is numeric."
    limits.require_at_most(levels, limits.LEVELS, f"Levels of {name!r}", remedy)


def bin_of(values: Array, edges: Array) -> Array:
    return np.searchsorted(edges, values, side="right")


def bin_labels(edges: Array) -> list[str]:
    if len(edges) == 0:
        return ["any"]
    texts = next(
        texts
        for digits in (4, 6, 9, 17)
        for texts in [[np.format_float_positional(edge, digits, fractional=False, trim="-") for edge in edges]]
        if len(set(texts)) == len(edges)
    )
    return [f"<{texts[0]}", *(f"[{low}, {high})" for low, high in pairwise(texts)), f"≥{texts[-1]}"]
