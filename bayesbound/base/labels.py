"""Level labels: their text, their value, and matching the sample's to the target's."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .arrays import Array
from .errors import InputError, listing

MISSING_LEVEL = "missing"
FEW_VALUES = 12
# What statistical packages write for a missing value. Each is a label wherever the target lists it.
MISSING_MARKS = frozenset({"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "."})
_IN_FULL = {"m": "male", "males": "male", "f": "female", "females": "female", "y": "yes", "n": "no"}
PLAIN_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def label(value: Any) -> str:
    """The text of a level, the same whether it was stored as 1, 1.0 or "1", and in whichever Unicode form."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else f"{value:.12g}"
    return unicodedata.normalize("NFC", str(value).strip())


@lru_cache(maxsize=2**13)
def folded(text: str) -> str:
    """Text without differences of case, spacing, dashes or Unicode form."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return " ".join(re.sub("[‐-―−]", "-", text).replace("’", "'").split())


def number_in(text: str) -> float | None:
    """The number that a label spells, if any."""
    if PLAIN_NUMBER.fullmatch(text):
        return float(text)
    if text.endswith("%") and PLAIN_NUMBER.fullmatch(text[:-1].rstrip()):
        return float(text[:-1]) / 100
    return {"true": 1.0, "false": 0.0}.get(text.casefold())


def value_key(text: str) -> str | float:
    number = number_in(text)
    return folded(text) if number is None else number


def word_key(text: str) -> str:
    """The same for "M", "male" and "Male."."""
    word = folded(text).rstrip(".") or text
    return _IN_FULL.get(word, word)


def one_spelling(labels: Iterable[str]) -> dict[str, str]:
    """Each label's spelling, which is the fullest of those that are plainly the same word."""
    groups = defaultdict(list)
    for text in labels:
        groups[word_key(text)].append(text)
    spelt: dict[str, str] = {}
    for word, texts in groups.items():
        # Case tells codes apart, as in the genotypes "AA", "Aa" and "aa", or "AaBb" and "aabb".
        is_short = len(word) <= 2 and word != "no"
        is_odd = any(text not in {text.lower(), text.upper(), text.title(), text.capitalize()} for text in texts)
        are_codes = (is_short or (is_odd and word.isalpha())) and len({text.rstrip(".") for text in texts}) > 1
        fullest = min(texts, key=lambda text: (-len(text.rstrip(".")), len(text), text.isupper(), text))
        spelt |= {text: text if are_codes else fullest for text in texts}
    return spelt


def natural_key(text: str) -> tuple[float, list[Any]]:
    """A sort key that puts "5-9" before "10-14"."""
    first = re.match(r"[\[(<>=≥≤ ]*(-?[0-9]+\.?[0-9]*)", text)
    parts = [part.zfill(12) if part.isdigit() else part for part in re.split(r"([0-9]+)", folded(text))]
    return (float(first[1]) - text.startswith(("<", "≤")) if first else np.inf, parts)


def match_levels(
    variable: str, found: Iterable[str], listed: Sequence[str], *, as_words: bool = False
) -> dict[str, int]:
    """Each found label's index among the listed ones: by text, then by value, and then ``as_words``.

    Unmatched labels are left out.
    """
    by_text = {text: index for index, text in enumerate(listed)}
    found = list(found)
    indices = {text: by_text[text] for text in found if text in by_text}
    for key in [value_key, word_key] if as_words else [value_key]:
        unmatched = [text for text in found if text not in indices]
        by_key = defaultdict(list)
        for text in listed if unmatched else ():
            by_key[key(text)].append(text)
        for text in unmatched:
            options = by_key[key(text)]
            if len(options) > 1 and len(set(one_spelling(options).values())) > 1:
                raise InputError(
                    f"Level {text!r} of {variable!r} could be any of {listing(options)}. Spell the levels the same "
                    "way on both sides."
                )
            if options:
                indices[text] = by_text[options[0]]
    return {text: indices[text] for text in found if text in indices}


def affirmative_level(labels: Sequence[str]) -> str | None:
    """The level of a binary variable that means yes, where the labels leave no doubt."""
    for key, no, yes in ((value_key, 0.0, 1.0), (word_key, "no", "yes"), (word_key, "negative", "positive")):
        if {key(text) for text in labels} <= {no, yes}:
            return next((text for text in labels if key(text) == yes), label(yes))
    return None


def means_no(level: str) -> bool:
    yes = affirmative_level([level])
    return yes is not None and value_key(yes) != value_key(level)


def name_key(name: str) -> str:
    return folded(name.replace("_", " ").replace("-", " "))


def lookup(name: str, names: Sequence[str], what: str) -> str | None:
    """``name`` as ``names`` spells it, ignoring case and spacing where there is no exact match."""
    found = [option for option in names if option == name] or [
        option for option in names if name_key(option) == name_key(name)
    ]
    if len(found) > 1:
        raise InputError(f"{what} has several columns that could be {name!r}: {listing(found)}. Keep one.")
    return found[0] if found else None


def looks_continuous(distinct: Array) -> bool:
    """Whether distinct values are a measurement rather than codes. Sixty whole numbers allow for a list of states."""
    if not np.isfinite(distinct).all():
        return False
    return len(distinct) > (60 if np.array_equal(distinct, distinct.round()) else FEW_VALUES)
