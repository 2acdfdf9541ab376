"""Array helpers shared by every layer."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]
Factor = TypeVar("Factor")


def settle(values: Any, bits: int = 32) -> Array:
    """Round off the last bits, so that a sum does not depend on the order or grouping of the rows behind it."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**bits), exponent - bits)


def ratio(numerator: Any, denominator: Any, otherwise: Any = 0.0) -> Array:
    """numerator / denominator, and ``otherwise`` where the denominator is not positive."""
    positive = np.asarray(denominator) > 0
    return np.where(positive, numerator / np.where(positive, denominator, 1.0), otherwise)


def sum_by(group: Array, values: Array, groups: int) -> Array:
    """Sum the rows of ``values`` within groups."""
    if values.ndim == 1:
        return np.bincount(group, values, groups).astype(float)
    rows = len(group)
    return sparse.csc_array((np.ones(rows), group, np.arange(rows + 1)), shape=(groups, rows)) @ values


def covariance_of(values: Array, weights: Array) -> Array:
    """Of the columns of ``values``, under weights that sum to one."""
    centred = values - weights @ values
    return (centred.T * weights) @ centred


def distinct_rows(codes: Array) -> tuple[Array, Array]:
    """The distinct rows of non-negative integer codes in lexicographic order, and each row's index among them."""
    key, combinations = np.zeros(len(codes), dtype=np.int64), 1
    for column in codes.T:
        size = int(column.max(initial=0)) + 1
        if combinations * size >= 2**62:
            seen, key = np.unique(key, return_inverse=True)
            combinations = len(seen)
        key, combinations = key * size + column, combinations * size
    _, first, index = np.unique(key, return_index=True, return_inverse=True)
    return codes[first], index


def batches(total: int, numbers_each: int, budget: int = 1_000_000) -> Iterator[slice]:
    """Slices over ``total`` items, each covering about ``budget`` numbers."""
    size = max(1, budget // max(1, numbers_each))
    for start in range(0, total, size):
        yield slice(start, min(start + size, total))


def matching_ranks(values: Array, guide: Array) -> Array:
    """The order of ``values`` in which they rise and fall with ``guide``."""
    return np.argsort(values, kind="stable")[np.argsort(np.argsort(guide, kind="stable"))]


def turns(total: int, takers: int) -> list[Array]:
    """The indices that each gets when they take turns."""
    return [np.arange(taker, total, takers) for taker in range(takers)]


def interleaved(parts: Sequence[Array], total: int, axis: int = 0) -> Array:
    """The first ``total`` when the parts take turns to give their next."""
    order = np.concatenate([np.arange(part.shape[axis]) * len(parts) + taker for taker, part in enumerate(parts)])
    return np.concatenate(parts, axis=axis).take(np.argsort(order)[:total], axis=axis)


def indices_among(distinct: Array, codes: Array) -> Array:
    """Each row's index among rows that are distinct, in order, and include them all."""
    return distinct_rows(np.vstack([distinct, codes]))[1][len(distinct) :]


def tabulated(rows: Array, columns: Array, weights: Array, shape: tuple[int, int]) -> Array:
    return np.bincount(rows * shape[1] + columns, weights, shape[0] * shape[1]).reshape(shape)


def least_damped(factored: Callable[[float], Factor]) -> Factor:
    """Away from a mode, a Hessian may need something added to its diagonal before it can be factored."""
    for damping in (0, *10.0 ** np.arange(-1, 12)):
        try:
            return factored(damping)
        except np.linalg.LinAlgError:
            continue
    raise RuntimeError("A Hessian is not finite.")
