"""The largest ratio of two means: a share such as the sensitivity, or a mean within a subgroup of cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..base.arrays import Array, ratio
from .program import Constraints, Solution, maximise

_SMALLEST_SHARE = 1e-6
_MOST_STEPS = 50


def largest_ratio(
    values: Array, counted: Array | None, constraints: Constraints, near: Solution | None = None
) -> Solution:
    """The largest Σ x · values / Σ x · counted over the cells' shares x; without ``counted``, the largest mean.

    Both are (draw, stratum, hidden). Dinkelbach's method maximises Σ x · (values − r · counted), takes the ratio at
    that x as the next r, and ends when r stops rising. A draw in which no weighting counts anybody gets its cells'
    largest ratio.
    """
    if counted is None:
        return maximise(values, constraints, near)
    counted = np.broadcast_to(counted, values.shape)
    # No weighting has a ratio below the least of the cells', so r starts there.
    least_of_cells = np.nan_to_num(ratio(values, counted, np.inf).min(axis=(1, 2)), posinf=0, neginf=0)
    largest_of_cells = np.nan_to_num(ratio(values, counted, -np.inf).max(axis=(1, 2)), posinf=0, neginf=0)
    best, ever_counts, solution = least_of_cells, np.zeros(len(values), dtype=bool), None
    for step in range(_MOST_STEPS):
        solution = maximise(values - best[:, None, None] * counted, constraints, solution)
        numerator = (solution.shares * values).sum(axis=(1, 2))
        denominator = (solution.shares * counted).sum(axis=(1, 2))
        counts = denominator > _SMALLEST_SHARE
        ever_counts |= counts
        attained = np.where(counts, ratio(numerator, denominator), best)
        rise = (attained - best).max()
        best = np.maximum(best, attained)
        if step and rise <= 1e-5 * np.abs(values).max():
            return replace(solution, value=np.where(ever_counts, best, largest_of_cells))
    raise RuntimeError("The bound of a ratio did not converge.")


def root_of_falling(excess: Callable[[Array], Array], start: Array, slope: Array) -> Array:
    """By secants, where a convex and falling ``excess`` reaches zero, from its left. Arrays are (draw,).

    ``slope`` is about how fast it falls at ``start``.
    """
    root, height = start, excess(start)
    for _ in range(_MOST_STEPS):
        step = ratio(height, slope)
        if np.abs(step).max() < 1e-4:
            break
        next_height = excess(root + step)
        secant = (height - next_height) / np.where(step, step, 1)
        slope = np.where(np.abs(step) > 1e-5, np.maximum(secant, 1e-3 * slope), slope)
        root, height = root + step, next_height
    return root + ratio(height, slope)
