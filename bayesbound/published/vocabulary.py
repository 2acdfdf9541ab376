"""The words by which published tables mark sexes, unknowns, times, places and units."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

from ..base.errors import Journal
from ..base.labels import folded, name_key
from ..reading.printed import YEAR

_SEXES = {
    "Male": {"m", "male", "males", "man", "men", "boy", "boys"},
    "Female": {"f", "female", "females", "woman", "women", "girl", "girls"},
}
_UNKNOWN = re.compile(
    r"(?:age |sex |n |% )?(?:unk|unknown|missing|n-miss|nan|n/a|<na>|ns|unspecified|no data"
    r"|not (?:stated|known|reported|recorded|available|specified))(?: data| values?)?"
    r"|(?:unknown|missing)(?: or |/)(?:unknown|missing|not \w+)"
)
MISSINGNESS = r"(?:missing(?:ness)?|unknown|incomplete|not (?:recorded|reported|available|known))\b"
# Under a heading with such a word, "Diabetes" is not the share of people who have it.
_QUALIFIER = re.compile(
    rf"\b(?:(?:no(?![.,] |\.$| of )|not|non|never|without|absen\w+|free|negative|family)\b|{MISSINGNESS})"
)
_OPPOSITES = [
    (r"surviv\w*|alive|living", r"died|dead|deaths?|deceased|mortality|expired"),
    (r"males?|men", r"females?|women"),
]
_TIME = {"year", "yr", "date", "period", "time", "quarter", "month", "wave", "vintage"}
# Columns that say whose table this is. A region or a county may instead be a stratum.
_OWNER = {"geo", "geography", "name", "area", "place", "location", "country", "geoid", "fips", "dguid"}
_PLACE = {*_OWNER, "region", "state", "county", "province", "district", "city", "town", "municipality", "nation"}
_FILLER = {"ref", "reference", "calendar", "census", "survey", "code", "id", "of", "geographic", "label", "mid"}
_CODES = {"code", "id", "zip", "zipcode", "postcode", "fips", "site", "hospital", "centre", "center", "practice"}
_SCALES = {
    1e3: r"(?:\bin |[(\[,:] ?|^)thousand(?:s\b|\b(?! (?!pe|inhab|resid)[a-z]))|\bthousands of\b"
    r"|[(\[ ]'000s?\b|\(000s?\)|\b000s\b"
    r"|[x×] ?1[, ]?000\b(?![, ]?0)"
    r"|\b1[, ]?000s\b|^ths(?:_per)?$|_thousands\b| thousands$",
    1e6: r"(?:\bin |[(\[,:] ?|^)millions?\b|\bmillions of\b|^mio(?:_per)?$|_millions\b| millions$",
}
_COUNT_WORDS = r"n|no|nr|num|number|counts?|people|persons?|pop\w*|freq\w*|residents|inhabitants|estimates?|value"
COUNT_NAME = re.compile(rf"(?<![a-z])(?:{_COUNT_WORDS})(?![a-z])", re.IGNORECASE)
SHARE_NAME = re.compile(r"share|prop|fraction|percent|pct|%", re.IGNORECASE)
# What a column holds, by the spellings of its heading.
_HEADINGS = {
    "variable": r"variables?|var|characteristics?",
    "level": r"levels?|category|group",
    "statistic": r"stat|statistics?",
    "of": r"of",
    "given": r"given",
    "moe_level": r"moe level",
    "moe": r".*(?:margins? of error|\bmoe\b).*|±",
    "se": r"sem?|(?:standard|std\.?) error.*",
    "share": r"(?:share|proportion|prevalence|fraction)(?: of .*| estimate)?",
    "percent": r"(?:weighted )?(?:%|per ?cent(?:age)?|pct)(?: of .*| estimate| weighted)?",
    "n": r"(?:unweighted )?n(?: unweighted)?|n non missing|sample size",
    "count": r"no\.?|number|counts?|people|population|freq(?:uency)?",
    "value": r"value|estimates?|obs.value",
    "mean": r"mean|average",
    "sd": r"sd|std|standard deviation",
    "variance": r"variance",
    "median": r"median|p50|50%",
    "q1": r"q1|p25|25%|lower quartile",
    "q3": r"q3|p75|75%|upper quartile",
    "iqr": r"iqr",
    "ci": r"(?:[0-9]+ ?% )?(?:ci|confidence interval)",
    "range": r"range|min|max|minimum|maximum",
    "note": r"notes?|source|comments?|remarks?|description|units?|year|",
}


@lru_cache(maxsize=2**13)
def heading_of(text: str) -> str | None:
    """What a column's heading says that it holds."""
    key = re.sub(r"^\((.*)\)$", r"\1", name_key(text))
    return next((field for field, spellings in _HEADINGS.items() if re.fullmatch(spellings, key)), None)


def words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|[0-9]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)))


def sex_of(text: str) -> str | None:
    return next((sex for sex, spellings in _SEXES.items() if folded(text).strip(" :+") in spellings), None)


def sex_named(text: str) -> str | None:
    """The sex in a label such as "Men" or "Male sex". A letter needs the word "sex" beside it."""
    found = words(text)
    named = [word for word in found if word not in {"sex", "gender"}]
    is_clear = len(named) == 1 and (len(named[0]) > 1 or bool({"sex", "gender"} & set(found)))
    return sex_of(named[0]) if is_clear else None


def is_unknown(text: str) -> bool:
    return bool(_UNKNOWN.fullmatch(folded(text).strip("()[]: "))) or text == "NA"


def qualifies(heading: str) -> bool:
    """Whether a heading changes the meaning of the rows under it."""
    return bool(_QUALIFIER.search(folded(heading)))


def are_opposites(first: str, second: str) -> bool:
    """As "Survived" and "died" are, and "Not insured" and "insured"."""
    one, other = words(first), words(second)
    negations = {"no", "not", "non", "without", "never"}
    is_negated = bool(negations & set(one)) != bool(negations & set(other))

    def has(found: list[str], pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in found)

    if any(has(one, a) and has(other, b) and not has(one, b) for pair in _OPPOSITES for a, b in (pair, pair[::-1])):
        return not is_negated
    return is_negated and set(one) - negations == set(other) - negations


def is_age(name: str) -> bool:
    return any(re.fullmatch(r"aged?|ages|agegr\w*|ageband|agecat|ageclass", word) for word in words(name))


def is_time(name: str, levels: Iterable[str] = ()) -> bool:
    named = set(words(name)) - _FILLER
    dated = [bool(re.fullmatch(rf"(?:mid-)?{YEAR.pattern}(?:[-/][-/0-9: ]+| ?Q[1-4])?", level)) for level in levels]
    return bool(named and named <= _TIME) or (bool(dated) and all(dated) and not named & {"birth", "born", "cohort"})


def is_place(name: str, *, surely: bool = False) -> bool:
    named = set(words(name)) - _FILLER
    return bool(named) and named <= (_OWNER if surely else _PLACE)


def scale_in(texts: Iterable[str]) -> float:
    """The people that one unit stands for, where a title, a heading or a note says so."""
    texts = [folded(text) for text in texts]
    return next((scale for scale, form in _SCALES.items() if any(re.search(form, text) for text in texts)), 1.0)


def note_scale(what: str, scale: float, journal: Journal) -> bool:
    """Say that a table is not in people, and return whether that is so."""
    if scale != 1:
        journal.note(f"{what} is in units of {scale:,.0f} people, and was scaled.")
    return scale != 1


ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x"]


def merged_levels(text: str) -> tuple[str, ...]:
    """The classes in a range such as "II–IV"; any other label stands for itself."""
    found = re.fullmatch(r"([ivx]+) ?(?:-|to) ?([ivx]+)", folded(text))
    if found and found[1] in ROMAN and found[2] in ROMAN[ROMAN.index(found[1]) :]:
        return tuple(numeral.upper() for numeral in ROMAN[ROMAN.index(found[1]) : ROMAN.index(found[2]) + 1])
    return (text,)


def names_codes(name: str) -> bool:
    """Whether a variable's name says that its numbers are codes, and no measurement."""
    named = words(name)
    return is_place(name) or (bool(named) and named[-1] in _CODES)
