"""Which candidates are hidden selection variables, from the intervals of γ."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..arrays import Array
from .selection import Selection

SMALLEST_ALPHA = 0.0001


@dataclass(frozen=True)
class Intervals:
    """One candidate's terms. Intervals are equal-tailed, and with several terms widened to hold simultaneously."""

    labels: list[str]
    centre: Array
    lower: Array
    upper: Array

    @property
    def excludes_zero(self) -> bool:
        return bool(((self.lower > 1e-8) | (self.upper < -1e-8)).any())


def draws_for(alpha: float) -> int:
    """Enough draws that five are expected outside the interval."""
    return max(1000, math.ceil(5 / alpha))


def intervals(selection: Selection, alpha: float) -> dict[str, Intervals]:
    found = {}
    for name in dict.fromkeys(term.variable for term in selection.terms):
        places = [place for place, term in enumerate(selection.terms) if term.variable == name]
        gamma = selection.gamma[:, places]
        lower, centre, upper = np.quantile(gamma, [alpha / 2, 0.5, 1 - alpha / 2], axis=0)
        # Šidák's level lies too far out to read off the draws, so each side is stretched as a normal's would be.
        stretch = ndtri((1 - (1 - alpha) ** (1 / len(places))) / 2) / ndtri(alpha / 2)
        lower, upper = centre + stretch * (lower - centre), centre + stretch * (upper - centre)
        found[name] = Intervals([selection.terms[place].label for place in places], centre, lower, upper)
    return found


def nominated(selection: Selection, alpha: float) -> list[str]:
    return [name for name, interval in intervals(selection, alpha).items() if interval.excludes_zero]
