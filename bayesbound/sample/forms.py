"""A margin in the form that the sample's column calls for: levels as a mean, or a mean as two levels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array, settle
from ..base.errors import InputError, Journal, listing
from ..base.labels import affirmative_level, match_levels, number_in
from ..base.options import option
from ..counts.variables import FEATURE
from ..published.margins import Margin, require_informative
from ..published.vocabulary import is_age
from ..reading.frames import as_numbers, require_numbers
from .chunks import Tally


def as_measurement(name: str, role: str, tally: Tally, margin: Margin, journal: Journal) -> Margin:
    """Many whole numbers are codes if the sample has the same ones; a pulse, say, differs in its tails."""
    values, shares = as_numbers(np.array(margin.levels, dtype=object)), np.array(margin.shares)
    numbers = as_numbers(tally.values)
    if np.isnan(numbers).any() or (role != FEATURE and set(values) == set(numbers)):
        return margin
    say_measured(name, role, values, shares, journal)
    mean = shares @ values
    return Margin(mean=float(settle(mean)), sd=float(settle(np.sqrt(shares @ (values - mean) ** 2))), size=margin.size)


def say_measured(name: str, role: str, values: Array, shares: Array, journal: Journal) -> None:
    """A measurement thins out towards one end at least, or skips values. A run of codes does neither."""
    thinnest_end = min(shares[values.argmin()], shares[values.argmax()])
    is_run = np.ptp(values) == len(values) - 1
    may_be_codes = role != FEATURE and not is_age(name) and is_run and thinnest_end > 0.2 / len(values)
    (journal.warn if may_be_codes else journal.note)(
        f"{name!r} was read as a measurement. If its numbers are codes, pass {option('bins', {name: None})}."
    )


def as_two_levels(name: str, tally: Tally, margin: Margin, journal: Journal) -> Margin | None:
    """A mean as the shares of two levels, if the column is binary."""
    assert margin.mean is not None
    labels, numbers = tally.labels() if len(tally.values) < 50 else [], as_numbers(tally.values)
    yes = affirmative_level(labels) if labels else None
    if yes is not None:
        if not 0 <= margin.mean <= 1:
            raise InputError(
                f"{name!r} is binary, so its margin is a share from 0 to 1; got {margin.mean:g}. Write a percentage "
                "as '21%'."
            )
        no = next(
            (text for text in labels if not match_levels(name, [text], [yes], as_words=True)),
            "0" if number_in(yes) else "no",
        )
        share, spread = margin.mean, 1.0
        if number_in(yes) is None:
            journal.note(f"The share given for {name!r} was taken as that of {yes!r}.")
    elif np.isnan(numbers).any():
        if len(tally.values) > 50 or np.isnan(numbers).mean() < 0.2:
            require_numbers(name, tally.values)
        raise InputError(
            f"The margin of {name!r} is the single number {margin.mean:g}, but its levels are {listing(labels)}. "
            "Give each level's share."
        )
    elif len(numbers) == 2:
        require_in_range(name, margin.mean, numbers)
        no, yes = (labels[index] for index in np.argsort(numbers))
        spread = float(np.ptp(numbers))
        share = (margin.mean - numbers.min()) / spread
    else:
        return None
    if margin.sd is not None and margin.sd > 0.55 * spread:
        raise InputError(f"{name!r} has two values, so its sd cannot be {margin.sd:g}.")
    size = margin.size
    if margin.standard_error and 0 < share < 1:
        size = share * (1 - share) * (spread / margin.standard_error) ** 2
        require_informative(name, size)
    return Margin((no, yes), (1 - share, share), size=size)


def as_rate(name: str, margin: Margin, classes: Sequence[str], journal: Journal) -> Margin:
    """A bare share is of the class that the predictions are for, unless the labels themselves say which is yes."""
    if margin.mean is None or len(classes) != 2 or affirmative_level(classes) or not 0 < margin.mean < 1:
        return margin
    journal.note(f"The share given for {name!r} was taken as that of {classes[1]!r}.")
    rate, error = margin.mean, margin.standard_error
    return Margin(tuple(classes), (1 - rate, rate), size=rate * (1 - rate) / error**2 if error else margin.size)


def require_in_range(name: str, mean: float, numbers: Array) -> None:
    low, high = numbers.min(), numbers.max()
    if not low - 1e-9 * abs(low) <= mean <= high + 1e-9 * abs(high):
        raise InputError(
            f"The target's mean of {name!r} is {mean:g}, outside the sample's range of {low:g} to {high:g}, so there "
            "is no common support. Check its units and coding, or list its levels with their shares."
        )
