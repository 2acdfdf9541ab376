"""Which candidates are hidden selection variables, from the intervals of γ."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, ndtri

from ..base.arrays import Array
from .selection import Selection

SMALLEST_ALPHA = 0.0001


@dataclass(frozen=True)
class Intervals:
    """One candidate's terms. Intervals are equal-tailed, and with several terms widened to hold simultaneously."""

    labels: list[str]
    centre: Array
    lower: Array
    upper: Array
    was_masked: bool = False

    @property
    def excludes_zero(self) -> bool:
        return bool(((self.lower > 1e-8) | (self.upper < -1e-8)).any())


def draws_for(alpha: float) -> int:
    """Enough draws that five are expected outside the interval."""
    return max(1000, math.ceil(5 / alpha))


def _interval(gamma: Array, labels: list[str], alpha: float) -> Intervals:
    lower, centre, upper = np.quantile(gamma, [alpha / 2, 0.5, 1 - alpha / 2], axis=0)
    # Šidák's level lies too far out to read off the draws, so each side is stretched as a normal's would be.
    stretch = ndtri((1 - (1 - alpha) ** (1 / len(labels))) / 2) / ndtri(alpha / 2)
    return Intervals(labels, centre, centre + stretch * (lower - centre), centre + stretch * (upper - centre))


def _tail(gamma: Array) -> float:
    """The tail probability of zero under a normal with the draws' moments."""
    mean = gamma.mean(axis=0)
    variances, axes = np.linalg.eigh((gamma - mean).T @ (gamma - mean) / len(gamma))
    varying = variances > 1e-10 * max(variances.max(), 1e-6)
    return (
        float(chdtrc(varying.sum(), ((mean @ axes[:, varying]) ** 2 / variances[varying]).sum()))
        if varying.any()
        else 1.0
    )


def _given_zero(gamma: Array, indices: list[int]) -> Array:
    """The draws conditioned, as a normal would be, on some terms being zero."""
    centred = gamma - gamma.mean(axis=0)
    return gamma - gamma[:, indices] @ np.linalg.lstsq(centred[:, indices], centred, rcond=1e-6)[0]


def intervals(selection: Selection, alpha: float) -> dict[str, Intervals]:
    """Each candidate's intervals.

    Correlated candidates can mask one another, and idle ones widen the rest. So of those whose intervals include zero,
    the weakest are set to zero in turn, and any whose interval comes to exclude zero gets that interval.
    """
    indices: dict[str, list[int]] = {}
    for index, term in enumerate(selection.terms):
        indices.setdefault(term.variable, []).append(index)

    def of(name: str, gamma: Array) -> Intervals:
        return _interval(gamma[:, indices[name]], [selection.terms[index].label for index in indices[name]], alpha)

    gamma = np.asfortranarray(selection.gamma)
    found = {name: of(name, gamma) for name in indices}
    rest = [name for name in found if not found[name].excludes_zero]
    while rest:
        tails = {name: _tail(gamma[:, indices[name]]) for name in rest}
        weakest_first = sorted(rest, key=tails.__getitem__, reverse=True)
        weakest = next((name for name in weakest_first if not of(name, gamma).excludes_zero), None)
        if weakest is None:
            break
        rest.remove(weakest)
        gamma = _given_zero(gamma, indices[weakest])
    found |= {name: replace(of(name, gamma), was_masked=True) for name in rest}
    return found


def nominated(selection: Selection, alpha: float, unmask: bool = True) -> list[str]:
    found = intervals(selection, alpha)
    return [name for name, interval in found.items() if interval.excludes_zero and (unmask or not interval.was_masked)]
