"""Quantiles that are in other units than the sample's column, such as mg/dL for mg/L."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..published.known import Published
from ..published.margins import Margin
from ..published.vocabulary import is_age
from .seen import Seen

_LEAST_FACTOR = 1.9  # Pounds are 2.2 times kilograms, and two cohorts differ a little besides.
_SURE_FACTOR = 8.0  # however wide the sample's spread
_SAME_FACTOR = 1.6  # the most that two quantiles' factors may differ by


def require_same_units(known: Published, sample: Seen) -> None:
    """Refuse a variable whose every quantile, in every group, is off by about one factor."""
    by_name: dict[str, list[Margin]] = {}
    for margins in (known.margins, *known.given.values()):
        for name, margin in margins.items():
            if margin.quantiles and name in sample.columns and sample[name].is_measured:
                by_name.setdefault(name, []).append(margin)
    problems = []
    for name, margins_of_one in by_name.items():
        values = sample[name].quantiles
        if factor := _common_factor(name, margins_of_one, values):
            problems.append(
                f"The target's quantiles of {name!r} are all about {factor:.2g} times the sample's, whose median is "
                f"{np.median(values):g}, so they seem to be in other units. Convert one side, or leave that margin "
                "out. If the difference is real, give the shares of bands instead."
            )
    if problems:
        raise InputError("\n".join(problems))


def _log_factors(margin: Margin, values: Array) -> Array:
    """Zero where either quantile is not positive."""
    probabilities, stated = np.array(margin.quantiles).T
    own = np.quantile(values, probabilities)
    are_positive = (stated > 0) & (own > 0)
    return np.log(np.where(are_positive, stated, 1) / np.where(are_positive, own, 1))


def _common_factor(name: str, margins: Sequence[Margin], values: Array) -> float | None:
    """The factor, if it is so large that the target's middle half would not meet that of the sample's ``values``."""
    factors = [_log_factors(margin, values) for margin in margins]
    lower, upper = np.quantile(values, [0.25, 0.75])
    least = max(_LEAST_FACTOR, min(upper / lower, _SURE_FACTOR)) if lower > 0 else _SURE_FACTOR
    least = _SURE_FACTOR if is_age(name) else least  # Cohorts do differ twofold in age.
    centres = np.array([factor.mean() for factor in factors])
    are_alike = all(np.ptp(factor) <= math.log(_SAME_FACTOR) for factor in factors)
    is_far = (centres > math.log(least)).all() or (centres < -math.log(least)).all()
    return float(np.exp(centres.mean())) if are_alike and is_far else None
