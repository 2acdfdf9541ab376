"""The statistics that a Table 1's labels, headings and footnotes name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ...base.labels import folded
from ...reading.figures import MARK, without_marks
from ...reading.printed import Table
from ..precision import USUAL_LEVEL, stated_level

COUNTED, PERCENT, MEAN, MEDIAN, OTHER = "count", "percent", "mean", "median", "other"
CENTRES = {MEAN, MEDIAN, OTHER}
_RANK = r"([0-9]{1,2}(?:\.[0-9])?)"
_PERCENTILES = re.compile(
    rf"\b[pq]{_RANK}\W+(?:to )?[pq]([0-9]{{2}}(?:\.[0-9])?)\b"
    rf"|{_RANK}(?:th|st|nd|rd|%)\W*(?:(?:to|and|percentile)\W+)*{_RANK}(?:th|%| ?(?:per)?centile)"
    rf"|{_RANK}\W+(?:to |and )?{_RANK}(?:th|%| ?(?:per)?centile)(?! ci)"
)
_SPREADS = {
    "sd": r"\bs\.?d\b|\bstd\b(?!\.? err)|standard deviation",
    "se": r"\bs\.?e\.?m?\b|(?:standard|std\.?) err",
    "ci": r"\bci\b|confidence",
    "quantiles": r"\biq[ri]\b|quartile|\bq1\b",
    "range": r"(?<!quartile )\brange\b|\bmin(?:imum)?\b[^/]{1,5}\bmax",
    "other": r"\bmad\b|absolute deviation|\bvariance\b|\bcv\b|\bidr\b|interdecile",
}
_CENTRE = re.compile(
    r"\b((?:geometric|harmonic|trimmed|adjusted) means?|geom\. mean"
    r"|means?(?! (?:arterial|corpuscular|platelet))|average(?= ?[(±\[]| (?!risk)\w)|medians?)\b"
)
_COUNT = re.compile(
    r"\b(?:n|no|number|count|frequency)s?\b\.?(?: of \w+)?(?: ?/ ?(?:(?:total )?n\w*\.?|total))?,? ?[(\[]? ?"
    r"(?:(?:weighted|column|row) )?(?:%|percent)|(?:^|[,(] ?)(?:n|no\.)\)?$"
)
_PERCENT = re.compile(r"(?<![0-9])(?<![0-9] )%|percent(?!ile)")


@dataclass(frozen=True)
class Form:
    """A way to print a summary: a centre, a count or a percentage, and what follows it in brackets."""

    centre: str
    spread: str = ""
    probabilities: tuple[float, ...] = ()  # those of two quantiles, or the level of a confidence interval

    def __str__(self) -> str:
        spread = "IQR" if self.probabilities == (0.25, 0.75) else self.spread.upper()
        return f"{self.centre} ({spread})" if spread else self.centre


Hints = Sequence[frozenset[Form]]  # the forms that may describe a cell, from its own row outwards


def _with_spread(centre: str, text: str) -> Form:
    """The form that a centre makes with the first spread in a text."""
    found = [(hit.start(), spread) for spread, pattern in _SPREADS.items() if (hit := re.search(pattern, text))]
    probabilities: tuple[float, ...] = (0.25, 0.75)
    if ranks := _PERCENTILES.search(text):
        low, high = (float(rank) / 100 for rank in ranks.groups() if rank)
        if 0 < low < 0.5 < high:
            probabilities = low, high
            found.append((ranks.start(), "quantiles"))
    spread = min(found)[1] if found else ""
    by_spread = {"quantiles": probabilities, "ci": (stated_level(text) or USUAL_LEVEL,)}
    return Form(centre, spread, by_spread.get(spread, ()))


@lru_cache(maxsize=2**12)
def forms_in(text: str, is_note: bool = False) -> frozenset[Form]:
    """In a note a spread counts only after its centre, and not in a list of abbreviations."""
    text = folded(without_marks(text))
    centres = [(found.start(), found.end(), _centre(found[1])) for found in _CENTRE.finditer(text)]
    if percent := _PERCENT.search(text):
        centres.append((percent.start(), percent.end(), COUNTED if _COUNT.search(text) else PERCENT))
    measured = sorted(place for place in centres if place[2] in CENTRES)
    forms = {Form(COUNTED)} if _COUNT.search(text) else set()
    for start, end, centre in centres:
        # A percent sign after a mean may be its unit, so it does not end the mean's clause.
        stop = next((later for later, _, _ in measured if later > start), len(text))
        clause = re.split(r"\. [a-z]|;(?! ?(?:q3|p?75|max|range|iqr))| or ", text[end:stop][:60])[0]
        form = _with_spread(centre, clause)
        if centre in CENTRES or (centre == PERCENT and form.spread in {"se", "ci"}):
            forms.add(form)
        else:
            forms.add(Form(centre))
    if not measured and not is_note:
        implied = _with_spread(MEAN, text)
        forms |= {implied} if implied.spread == "sd" else set()
        # "Income quartile" and "Q1" are levels.
        is_interval = re.search(r"\biq[ri]\b|interquartile|q1\W+q3", text) or _PERCENTILES.search(text)
        forms |= {_with_spread(MEDIAN, text)} if implied.spread == "quantiles" and is_interval else set()
    return frozenset(forms)


def _centre(word: str) -> str:
    return MEDIAN if word.startswith("median") else MEAN if word in {"mean", "means", "average"} else OTHER


def centres_in(forms: frozenset[Form]) -> set[str]:
    return {form.centre for form in forms}


def _marks(text: str) -> set[str]:
    return set(unicodedata.normalize("NFKC", "".join(MARK.findall(text)))) - set("^,")


class Wording:
    """A table's footnotes, each of which applies to the rows with its mark, or else to all."""

    def __init__(self, table: Table, statistics: str | None) -> None:
        in_rows = _marks(" ".join(cell for row in table.rows for cell in row.cells))
        self._notes = [
            (_marks(found[0]) & in_rows if (found := MARK.match(note)) else set(), forms_in(note, True))
            for note in table.notes
        ]
        self._general = frozenset(form for marks, forms in self._notes if not marks for form in forms)
        self._stated = [part.strip() for part in (statistics or "").split(";")]

    def named(self, text: str) -> frozenset[Form]:
        """By a text's own words, or else by its footnotes."""
        return forms_in(text) or frozenset(f for marks, forms in self._notes if marks & _marks(text) for f in forms)

    def hints(self, texts: Sequence[str], is_lone: bool) -> list[frozenset[Form]]:
        """Of the user's statistics, one such as "n" is for a cell with a lone number, and "n (%)" for the others."""
        stated = [part for part in self._stated if is_lone != bool(re.search(r"[(\[±]", part))] or self._stated
        return [*map(self.named, texts), frozenset(form for part in stated for form in forms_in(part)), self._general]
