"""Levels across the top: sexes, bands or single ages, both at once, or those of a variable that the user names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ...base.errors import InputError, listing
from ...base.options import option
from ...reading.printed import YEAR, Table
from ..bands import parse_band
from ..choices import Choices
from ..ledger import TableAccount
from ..totals import BLANK, is_possible_total
from ..vocabulary import is_age, is_unknown, scale_in, sex_of
from . import long
from .long import Heading

_SEX, _BANDS = "sex", "bands"
_OTHER_SEXES = {"other", "diverse", "non-binary", "intersex", "x"}


def _is_band(text: str) -> bool:
    return parse_band(text) is not None and not YEAR.search(text)


def _facets(part: str) -> dict[str, str]:
    """What one heading says: "Males", "20-24", "Males aged 20-24", "Males 2023", or nothing that is a level."""
    if _is_band(part):
        return {_BANDS: part}
    part = re.sub(r"(?<=^Pop)(?=[A-Z])", " ", part)  # as in the United Nations' PopMale
    for found in re.finditer(r"[^\W\d_]+", part):
        rest = (part[: found.start()] + part[found.end() :]).strip(" _,;:()-")
        if sex_of(found[0]) and (len(found[0]) > 1 or not rest or _is_band(rest)):
            return {_SEX: sex_of(found[0]) or "", **(_facets(rest) if rest else {})}
    if total := re.fullmatch(r"(?:total|all persons|persons|both sexes)[ _,;:]+(.*[0-9].*)", part, re.IGNORECASE):
        return _facets(total[1])
    is_name = (is_age(part) and not re.search("median|mean|average", part.lower())) or part.lower() in {"sex", "gender"}
    return {} if is_possible_total(part) or is_name or part.lower() in {"pop", "tot", "population"} else {"": part}


def _with_levels(heading: Heading) -> Heading:
    facets = [_facets(part) for part in heading.parts]
    levels = {kind: level for facet in facets for kind, level in facet.items() if kind}
    return replace(heading, choice=" ".join(facet[""] for facet in facets if "" in facet), levels=levels)


def _kinds(headings: list[Heading]) -> list[str]:
    sexes, bands = ({h.levels[kind] for h in headings if kind in h.levels} for kind in (_SEX, _BANDS))
    # A few bare numbers could be any codes.
    are_bands = len(bands) > 4 or (len(bands) > 1 and not all(band.isdecimal() for band in bands))
    return [_SEX] * bool(sexes) + [_BANDS] * are_bands


def of_given_levels(table: Table, headings: Sequence[Heading], choices: Choices) -> list[Heading]:
    """The columns that the user says are the levels of a variable, and their total; none if there are no such."""
    names = list(dict.fromkeys(heading.choice for heading in headings))
    levels = choices.levels_of(names, names)
    if not levels:
        return []
    if left := [name for name in names if name not in levels and not is_possible_total(name)]:
        raise InputError(
            f"{table.what} also has figures for {listing(left)}. Give each its level in {option('given')}, or None if "
            "it is not a group of people."
        )
    named = [(heading, levels.get(heading.choice, "Total")) for heading in headings]
    return [replace(h, choice="", levels={str(choices.by): level or BLANK}) for h, level in named if level is not None]


def of_sexes_and_bands(table: Table, headings: list[Heading], choices: Choices, account: TableAccount) -> list[Heading]:
    """The chosen columns, each with its sex or its band or both; none if the headings name neither."""
    headings = list(map(_with_levels, headings))
    kinds = _kinds(headings)
    if not kinds:
        return []
    if blank := [h.place + 1 for h in headings if not table.heads[h.place]]:
        raise InputError(f"{table.what} has figures with no heading, in column {blank[0]}. Give it one.")
    groups = [h.choice for h in headings if h.levels]
    for index, heading in enumerate(headings):
        if is_unknown(heading.choice) or (heading.choice.lower() in _OTHER_SEXES and _SEX in kinds):
            kind = kinds[-1] if is_unknown(heading.choice) else _SEX
            headings[index] = replace(heading, choice=groups[0], levels={**heading.levels, kind: heading.choice})
    if spare := [h.choice for h in headings if h.choice not in groups and h.choice and scale_in([h.choice]) == 1]:
        account.journal.warn(
            f"{table.what}: the columns {listing(spare)} are not levels of the variable across the top, and were left "
            "out."
        )
    bands = [h.levels[_BANDS] for h in headings if _BANDS in h.levels]
    names = {_SEX: _SEX, _BANDS: long.variable_name("", bands, table, choices, "columns")}
    # Beside levels, a column with no level is their total only if it says so: "Population" may be of another year.
    headings = [
        replace(h, levels={names[kind]: h.levels.get(kind, "Total") for kind in kinds})
        for h in headings
        if h.choice in groups and (h.levels or any(map(is_possible_total, h.parts)))
    ]
    headings = long.chosen(table, headings, choices, account)
    seen = [(h.measure, *h.levels.values()) for h in headings if h.is_amount]
    if repeated := {" ".join(key[1:]) for key in seen if seen.count(key) > 1}:
        raise InputError(
            f"{table.what} has several columns for {listing(sorted(repeated))}. Keep one, or head them apart."
        )
    return headings
