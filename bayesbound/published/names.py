"""A variable's name without its units, statistics and footnote marks, and the names that mean the same."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from ..base.errors import InputError, listing
from ..base.labels import name_key
from ..base.options import option
from ..reading.figures import without_marks
from .vocabulary import words

_STATISTIC = (
    r"(?:geometric )?means?|average|medians?|s\.?d\.?|std|standard (?:deviation|error)|sem?|iqr|interquartile range"
    r"|q1|q3|quartiles?|range|min(?:imum)?|max(?:imum)?|(?:[0-9]+ ?% ?)?ci|confidence interval|mad"
    r"|[0-9]{1,2}(?:\.5)?(?:th|st)|p[0-9]{1,2}|[27]5%?|[0-9]{1,2}%?[-–, ]+[0-9]{2}(?:th|%)|(?:per)?centiles?"
    r"|(?:un)?weighted|percent(?:age)?|count"
    # Without its dot, "no" is a number only before a percentage. Elsewhere it is an answer, and stays in the name.
    r"|(?:no\.?|n) ?/ ?total|(?:total )?(?:no\.|no(?= ?[(\[]? ?%|/| of )|n|number)(?: of (?:patients|participants))?"
)
_MEASURE = r"(?:[kmdcµμunpf]?(?:g|l|m|mol|eq|iu|u)|mm ?hg|min|h|s|day|cells|beats|breaths|[x×]? ?10|1\.73 ?m)[0-9]?"
_RATE = rf"{_MEASURE}(?: ?(?:/|per) ?{_MEASURE})+"
_UNIT = rf"(?:in )?(?:y|yrs?|years?|months?|days?|weeks?|kg|cm|mm|mm ?hg|bpm|°[cf]|points|{_RATE})"
_ASIDE = re.compile(rf"(?:(?:{_STATISTIC}|{_UNIT})(?!\w)|[-–—\s,;:/%±+()\[\]]|to\b)*", re.IGNORECASE)
_OPENS = re.compile(r"[,;:(\[—–%±]|\s-\s|\s(?=(?:mean|median|no\.|n ?\(|in years))", re.IGNORECASE)
_LEADING = re.compile(
    r"(?:mean|median|average)\s*(?:\([^)]*\)|± ?\w+)?\s+(?!(?:arterial|corpuscular|platelet)\b)(?=\w)", re.IGNORECASE
)
_FILLER = {"group", "groups", "grp", "band", "bands", "category", "class", "level", "status", "of", "in"}
_FILLER |= {"year", "years", "yr", "yrs", "y", "five", "ten", "single"}
_FILLER |= {"baseline", "serum", "plasma", "mellitus", "kg", "cm", "mmhg"}
_SAME = {"gender": "sex", "ages": "age", "agegroup": "age", "agegrp": "age", "ageband": "age"}


def is_only_statistics(text: str) -> bool:
    return bool(_ASIDE.fullmatch(without_marks(text)[:200]))


def unit_as_name(text: str) -> str:
    """ "Year" from "Year, n (%)", where a unit is all that a label has for a name."""
    found = re.match(rf"{_UNIT}(?!\w)", text, re.IGNORECASE)
    return found[0] if found else ""


@lru_cache(maxsize=2**13)
def bare_name(text: str) -> str:
    """ "Age" from "Age, mean ± SD, y". Other qualifiers stay: "Cholesterol, HDL" is not cholesterol."""
    text = re.sub(r"^(?:as\.)?(?:factor|ordered)\(([\w.]+)\)", r"\1", without_marks(text)[:200])
    text = re.sub(r" ?\([-−–]\)", "-", text)  # so that "HIV (-)" keeps its sign
    if is_only_statistics(text) and re.search(r"mean|median|(?<![0-9])%|iqr|range|sd\b", text, re.IGNORECASE):
        return ""
    end = next((found.start() for found in _OPENS.finditer(text) if _ASIDE.fullmatch(text, found.start())), len(text))
    name = text[:end].strip() or text
    leading = _LEADING.match(name)
    return name[leading.end() :] if leading else name


def ends_in_unit(text: str) -> bool:
    """Whether a unit is all that follows a name, as in "CRP (mg/L)"."""
    rest = text.removeprefix(bare_name(text)).strip(" ,()[]")
    return rest != text and bool(re.fullmatch(_UNIT, rest, re.IGNORECASE))


@lru_cache(maxsize=2**13)
def core(name: str) -> tuple[str, ...]:
    """The words that carry a name's meaning."""
    found = [_SAME.get(word, word) for word in words(bare_name(name))]
    return tuple(word for word in found if word not in _FILLER) or tuple(found)


def _spellings(name: str) -> set[str]:
    """A name, and for "Body mass index (BMI)" also each half and the initials."""
    parts = [bare_name(name)]
    if found := re.fullmatch(r"(.+?) ?\((\w{2,6})\)", parts[0]):
        initials = "".join(word[0] for word in words(found[1]))
        parts += found.groups() if initials == found[2].casefold() else ()
    spelled = {"".join(core(part)) for part in parts}
    return spelled | ({"".join(word[0] for word in core(name))} if len(core(name)) > 2 else set())


def _is_negative(name: str) -> bool:
    """As "ER-" is."""
    return bare_name(name).endswith(("-", "−", "–"))


def same_names(name: str, names: Sequence[str]) -> list[str]:
    """The names that mean ``name``, by the strictest test that any passes."""
    if name in names:
        return [name]
    names = [other for other in names if _is_negative(other) == _is_negative(name)]
    key = "".join(core(name))
    return (
        [other for other in names if name_key(other) == name_key(name)]
        or [other for other in names if name_key(bare_name(other)) == name_key(bare_name(name)) != ""]
        or [other for other in names if key and "".join(core(other)) == key]
        or [other for other in names if key and (key in _spellings(other) or "".join(core(other)) in _spellings(name))]
    )


def column_for(name: str, columns: Sequence[str]) -> str | None:
    found = same_names(name, [column for column in columns if column])
    if len(found) > 1:
        raise InputError(
            f"The target's {name!r} could be any of the sample's {listing(found)}. Spell it as the sample does, "
            f"or for a published table say which, as with {option('rename', {name: found[0]})}."
        )
    return found[0] if found else None


def columns_for(names: Iterable[str], columns: Sequence[str]) -> dict[str, str | None]:
    """Each name's column. One that a name spells is not also given to another name that only means it."""
    found = {name: column_for(name, columns) for name in dict.fromkeys(names)}
    spelled = {column: name for name, column in found.items() if column and name_key(column) == name_key(name)}
    return {
        name: None if column in spelled and name_key(name) != name_key(spelled[column]) else column
        for name, column in found.items()
    }


def level_after(name: str, text: str) -> str | None:
    """What is left of a label once a variable's name is taken from its start or its end."""
    for cut in re.finditer(r"[\s,:(]+|(?=[<>≤≥])|(?<=^[Nn]on)-", text):
        before, after = text[: cut.start()], text[cut.end() :]
        for part, rest in ((before, after), (after, before)):
            if part and rest and core(part) == core(name):
                rest = re.sub(r"^(?:class|group|category)\s+", "", rest, flags=re.IGNORECASE)
                return rest.removesuffix(")") if "(" not in rest else rest
    return None
