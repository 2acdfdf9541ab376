"""The outcome's classes, and which of them a prediction is about."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, Journal, listing
from ..base.labels import affirmative_level, folded, label, match_levels, natural_key, number_in, value_key
from ..base.options import option
from ..reading.frames import Column
from .chunks import Tally

_BY_CLASS = {"CLASS": "COLUMN"}


@dataclass(frozen=True)
class Outcome:
    """A continuous outcome has no classes; a binary one has its positive class last."""

    name: str
    classes: tuple[str, ...] = ()

    def values(self, column: Column) -> Array:
        if not self.classes:
            return column.numbers()
        labels = column.labels()
        indices = match_levels(self.name, labels, self.classes)
        if unknown := [text for text in labels if text not in indices]:
            raise InputError(
                f"The outcome {self.name!r} has {listing(unknown)}, but predictions are for {listing(self.classes)}."
            )
        return np.array([indices[text] for text in labels])[column.codes]


def distinct_classes(tally: Tally) -> list[str]:
    by_value = {value_key(text): text for text in sorted(tally.labels())}
    return sorted(by_value.values(), key=natural_key)


def binary_outcome(name: str, classes: Sequence[str], positive: Any, journal: Journal) -> Outcome:
    if len(classes) > 2:
        raise InputError(
            f"The outcome {name!r} has {len(classes):,} values ({listing(classes, 5)}), but the predictions are for "
            "two. If one is a code "
            f"for a missing value, blank it, or give it as {option('TableFile.na')}. For classes, give a column of "
            f"probabilities for each, as {option('prediction', _BY_CLASS)}. For a number, use "
            f"{option('metric', 'squared_error')} or 'absolute_error'."
        )
    chosen = affirmative_level(classes)
    if positive is not None:
        indices = match_levels(name, [label(positive)], classes)
        if not indices and len(classes) == 2:
            raise InputError(
                f"{option('positive', positive)} is not a value of {name!r}, which has {listing(classes)}."
            )
        chosen = classes[indices[label(positive)]] if indices else label(positive)
    if chosen is None:
        raise InputError(
            f"The outcome {name!r} has the values {listing(classes)}. Say which of them the predictions are the "
            f"probability of, with {option('positive')}."
        )
    if number_in(chosen) != 1 or positive is not None:
        journal.note(f"Predictions were read as the probability that {name!r} is {chosen!r}.")
    other = next((text for text in classes if text != chosen), f"not {chosen}")
    return Outcome(name, (other, chosen))


def classes_of_columns(name: str, classes: Sequence[str], columns: Sequence[str]) -> list[str]:
    """The class of each probability column, from names such as "p_cat" or "p2"."""

    def named_in(column: str) -> list[str]:
        ends = [
            text
            for text in classes
            if re.search(rf"(?:^|\W|_|(?<=\D)(?=\d)){re.escape(folded(text))}$", folded(column))
        ]
        return sorted(ends, key=len)[-1:]

    found = [text for column in columns for text in named_in(column)]
    if len(set(found)) != len(columns):
        raise InputError(
            f"It is not clear which class of {name!r} ({listing(classes)}) each of {listing(columns)} is for. "
            f"Pass {option('prediction', _BY_CLASS)}."
        )
    return found
