"""The sample's levels that a published label stands for: "Males" for "M", or "II–III" for two classes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..base.labels import affirmative_level, folded, number_in, value_key
from ..published.bands import parse_band
from ..published.names import core
from ..published.partition import homes, spans_of
from ..published.vocabulary import ROMAN, is_unknown, sex_named, sex_of, words
from .seen import Seen

_ANSWERS = dict.fromkeys(["yes", "y", "present", "positive"], 1.0)
_ANSWERS |= dict.fromkeys(["no", "n", "absent", "negative", "not", "non", "without"], 0.0)


@lru_cache(maxsize=2**13)
def _meaning(text: str, name: str) -> object:
    own = {*words(name), "class", "grade", "stage", "group"}
    rest = [word for word in words(text) if word not in own] or words(text)
    if sex := sex_of(text):
        return sex
    if (number := number_in(text)) is not None:
        return number
    if len(rest) == 1 and not re.search(r"[-+<>≤≥.]", text):
        word = rest[0].removesuffix("s") if len(rest[0]) > 3 else rest[0]
        return float(word) if rest[0].isdecimal() else _ANSWERS.get(rest[0], word)
    return value_key(text) if re.search(r"[0-9+<>≤≥]|-$", text) else tuple(rest)


def _rank(text: str) -> float | None:
    return ROMAN.index(folded(text)) + 1.0 if folded(text) in ROMAN else number_in(text)


def same_level(text: str, levels: Sequence[str], name: str) -> str | None:
    """The one level that a label means. A word is never taken for a code: "Male" may be 1, 2 or 0."""
    for key in (str, value_key, lambda level: _meaning(level, name)):
        wanted = key(text)
        if found := [level for level in levels if key(level) == wanted]:
            return found[0] if len(found) == 1 else None
    # Class II is class 2, unless the sample counts from zero.
    is_roman = folded(text) in ROMAN or all(folded(level) in ROMAN for level in levels)
    if is_roman and 0 not in map(_rank, levels) and _rank(text):
        return next((level for level in levels if _rank(level) == _rank(text)), None)
    return None


def respelled(text: str, same: str | None) -> str:
    """A label keeps the user's spelling wherever the sample's has the same value."""
    return text if same is None or value_key(same) == value_key(text) else same


def levels_for(text: str, levels: Sequence[str], name: str) -> tuple[str, ...]:
    """Every level that a label covers; none if any part of it is in doubt."""
    if (same := same_level(text, levels, name)) is not None:
        return (same,)
    own = "|".join(map(re.escape, {*core(name), "class", "grade", "stage"}))
    text = re.sub(rf"\b(?:{own})\b\s*", "", text, flags=re.IGNORECASE)
    parts = re.split(r"\s*(?:,|/|\+|&|\bor\b|\band\b)\s*", text)
    found = [same_level(part, levels, name) for part in parts if part]
    if len(found) > 1 and None not in found:
        return tuple(dict.fromkeys(level for level in found if level is not None))
    arabic = re.sub(r"\b[ivx]+\b", lambda found: f"{_rank(found[0]) or 0:g}", folded(text))
    band, ranks = parse_band(arabic), {level: rank for level in levels if (rank := _rank(level)) is not None}
    if band and ranks and not (arabic != folded(text) and 0 in ranks.values()):
        return tuple(level for level in sorted(ranks, key=ranks.__getitem__) if band.holds(np.array(ranks[level])))
    if band and len(spans := spans_of(levels)) > 1:
        inside, straddling = homes(spans, spans_of([arabic]))
        return () if straddling else tuple(inside)
    return ()


def yes_level(levels: Sequence[str]) -> str | None:
    """The level that means yes, of a column that can only mean yes or no."""
    return affirmative_level([level for level in levels if not is_unknown(level)]) if levels else None


def sex_indicator(levels: Sequence[str], sample: Seen) -> tuple[str, dict[str, str]] | None:
    """A yes-or-no column such as "male", and what it holds for each of the levels that is a sex."""
    for column in sample.columns if any(map(sex_of, levels)) else ():
        sex = sex_named(" ".join(word for word in words(column) if word != "is"))
        if sex and (yes := yes_level(sample[column].levels)):
            others = (text for text in sample[column].levels if text != yes and not is_unknown(text))
            no = next(others, "0" if number_in(yes) else "no")
            return column, {text: yes if sex_of(text) == sex else no for text in levels if sex_of(text)}
    return None
