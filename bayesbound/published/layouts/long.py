"""A row a stratum: columns of keys, then a column of figures, or one for each year or place to choose from."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product

import pandas as pd

from ...base.errors import InputError, listing
from ...base.labels import folded
from ...base.options import option
from ...reading.figures import is_figure, is_withheld, without_marks
from ...reading.printed import Table
from ..bands import parse_band
from ..choices import Choices
from ..ledger import TableAccount, require_none
from ..precision import errors_per_margin, level_of_table
from ..selection import Tabulation
from ..totals import BLANK, is_possible_total
from ..vocabulary import (
    COUNT_NAME,
    SHARE_NAME,
    heading_of,
    is_age,
    is_place,
    is_time,
    note_scale,
    scale_in,
    sex_of,
    words,
)

MOE, SE, SHARE, COUNT = "moe", "se", "share", "count"
_MEASURES = {"moe": MOE, "se": SE, "share": SHARE, "percent": SHARE, "n": COUNT, "count": COUNT, "value": COUNT}
_CONTROLLED = -555_555_555
_SUMMARY = re.compile(r"\b(?:mean|median|average|sd)\b", re.IGNORECASE)
_KEY_WORDS = {"sex", "gender", "code", "id", "race", "origin", "decimals", "coordinate", "mult"}


@dataclass(frozen=True)
class Heading:
    """A column of figures: what it measures, the levels that it stands for, and the words by which it is chosen."""

    place: int
    measure: str
    parts: list[str]  # its other headings
    choice: str
    says_percent: bool
    levels: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_amount(self) -> bool:
        return self.measure in {COUNT, SHARE}


def split_columns(table: Table, choices: Choices) -> tuple[list[int], list[int]]:
    """The keys and the figures. Numbers are keys if the rows cannot be told apart without them, or by their name."""
    numeric = [place for place in range(len(table.heads)) if table.holds_figures(place)]
    others = [place for place in range(len(table.heads)) if place not in numeric]
    keys = [place for place in others if any(cell and not is_withheld(cell) for cell in table.column(place))]
    figures = [place for place in others if place > 0 and place not in keys and is_figure(table.name(place))]
    for place in numeric:
        name, cells = " ".join(table.heads[place]), table.column(place)
        is_serial = place == 0 and (not name or name.lower() in {"index", "id", "#"}) and len(table.heads) > 2
        if is_serial and cells in ([str(n + first) for n in range(len(cells))] for first in (0, 1)) and keys:
            continue
        is_amount = bool(COUNT_NAME.search(name) or SHARE_NAME.search(name) or re.search("[0-9]", name) or sex_of(name))
        is_amount |= any(map(sex_of, table.heads[place])) or bool(re.search(r"ratio|\brate|median|mean", name.lower()))
        is_amount |= is_possible_total(name) or heading_of(name) in _MEASURES
        is_named = is_age(name) or is_time(name) or is_place(name) or bool(set(words(name)) & _KEY_WORDS)
        is_needed = len({tuple(row.cells[key] for key in keys) for row in table.rows}) < len(cells)
        are_whole = all(cell.isdecimal() or not is_figure(cell) for cell in cells)
        is_code = is_needed and len(set(cells)) < len(cells) and are_whole
        is_last = place == numeric[-1] and not figures
        is_key = choices.mentions(name) or (not is_amount and (is_named or is_code or (place == 0 and is_needed)))
        (keys if is_key and not is_last else figures).append(place)
    if not figures:
        raise InputError(f"{table.what} has no column of figures.")
    if not any(table.heads):
        raise InputError(f"{table.what} has no header: its first row is {listing(table.rows[0].cells)}. Add one.")
    return sorted(keys), sorted(figures)


def heading_at(table: Table, place: int) -> Heading:
    parts = [without_marks(part).strip(" :") for head in table.heads[place] for part in head.split("!!")]
    measures = {part: _MEASURES[kind] for part in parts if (kind := heading_of(part)) in _MEASURES}
    if "yes" in map(str.lower, table.names):
        measures = {part: measure for part, measure in measures.items() if part.lower() != "no"}
    rest = [part for part in parts if part and part not in measures]
    says_percent = any(map(SHARE_NAME.search, parts)) or "%" in "".join(table.column(place)[:50])
    measure = min([*measures.values(), SHARE if says_percent else COUNT], key=[MOE, SE, SHARE, COUNT].index)
    return Heading(place, measure, rest, " ".join(rest), says_percent)


def told_apart(table: Table, headings: list[Heading]) -> list[Heading]:
    """Where two columns measure the same and have the same words, each is chosen by its whole heading."""
    amounts = [(heading.measure, heading.choice) for heading in headings if heading.is_amount]
    if len(set(amounts)) == len(amounts):
        return headings
    return [replace(h, choice=" ".join(table.heads[h.place]) or f"column {h.place + 1}") for h in headings]


def chosen(table: Table, headings: Sequence[Heading], choices: Choices, account: TableAccount) -> list[Heading]:
    """The columns of the year or the place that was asked for, or of the only one."""
    amounts = [heading for heading in headings if heading.is_amount]
    if len({heading.choice for heading in amounts}) > 1:  # "Population" must then be chosen by its own name.
        headings = [h if h.choice else replace(h, choice=table.name(h.place)) if h in amounts else h for h in headings]
    names = list(dict.fromkeys(heading.choice for heading in headings if heading.is_amount))
    for key in (key for key in choices.columns if key not in names):
        spelled = [h for h in headings if h.is_amount and _is_headed(table, h.place, key)]
        if len({(h.choice, h.measure) for h in spelled}) == 1:
            choices.use("column", key)
            return [h for h in headings if h in spelled or _is_error_of(h, spelled[0], headings)]
    picked = choices.picked(names)
    if len(picked) > 1 or (not picked and len(names) != 1):
        unknown = f" It has no column {listing(choices.columns)}." * (bool(choices.columns) and not picked)
        offered = picked or [name for name in names if COUNT_NAME.search(name)] or names or ["?"]
        levels = {name: name for name in names if not is_possible_total(name)}
        account.problems.append(
            f"{table.what} has figures for {listing(picked or names)}.{unknown} Choose one, as with "
            f"{option('column', offered[-1])}. If they are instead the levels of a variable, name "
            f"it: {option('given', {'VARIABLE': levels})}."
        )
        picked = [name for name in offered if name in names and not _SUMMARY.search(name.replace("_", " "))]
        if not picked:  # Any column of people will do to find the problems of the rows.
            require_none(account.problems)
    name = (picked or names)[0]
    if len(names) > 1:
        account.journal.note(f"{table.what}: the figures are those of {name!r}.")
    own = [heading for heading in headings if heading.choice == name and heading.is_amount]
    return [h for h in headings if h in own or any(_is_error_of(h, amount, headings) for amount in own)]


def _is_headed(table: Table, place: int, key: str) -> bool:
    """Whether a key is a column's whole heading, or its last part, as "Estimate" is of "Ohio!!Estimate"."""
    heading = " ".join(table.heads[place])
    return folded(key) in {folded(heading), folded(table.name(place).rpartition("!!")[2])}


def _is_error_of(error: Heading, amount: Heading, headings: Sequence[Heading]) -> bool:
    """A column of errors belongs to the last column of amounts before it that has its year or place, or to the last."""
    if error.is_amount:
        return False
    before = [h for h in headings if h.is_amount and h.place < error.place and h.levels == error.levels]
    owners = [h for h in before if h.choice == error.choice] or before
    if len(owners) > 1 and not error.says_percent and owners[-1].measure == SHARE and owners[-2].measure == COUNT:
        # In "Estimate, Percent, Margin of error", errors with no percent sign are of the estimate.
        has_own = any(not h.is_amount and owners[-2].place < h.place < error.place for h in headings)
        owners = owners if has_own else owners[:-1]
    return bool(owners) and owners[-1] == amount


def variable_name(name: str, levels: Sequence[str], table: Table, choices: Choices, otherwise: str) -> str:
    """A name for a variable that has none, where its levels or the title leave no doubt."""
    levels = [level for level in dict.fromkeys(levels) if level and not is_possible_total(level)]
    if name and not (name.lower().startswith(("label", "category")) and not choices.mentions(name)):
        return name
    if levels and all(map(sex_of, levels)):
        return "sex"
    hints = [*levels, *table.notes[:3], *choices.where, *(part for head in table.heads for part in head)]
    says_age = any(is_age(text) for text in hints) or any(re.search(r"years?\b|yrs", level) for level in levels)
    return (
        "age"
        if says_age and 2 * sum(parse_band(level) is not None for level in levels) > len(levels)
        else name or otherwise
    )


def _key_cells(table: Table, keys: Sequence[int]) -> list[list[str]]:
    """Each key's labels. One that is printed once, beside the first of its rows, holds until the next."""
    columns = [[without_marks(cell) or cell for cell in table.column(place)] for place in keys]
    for index, cells in enumerate(columns[:-1]):
        is_once = cells[0] and not any(a and a == b for a, b in pairwise(cells))
        is_remark = re.search("note|flag|comment|remark", table.name(keys[index]).lower())
        for row in range(1, len(cells)) if is_once and not is_remark else ():
            if not cells[row] and any(later[row] for later in columns[index + 1 :]):
                cells[row] = cells[row - 1]
    return [[cell or BLANK for cell in cells] for cells in columns]


def _require_people(table: Table, heading: Heading) -> None:
    words = " ".join(table.heads[heading.place])
    if _SUMMARY.search(words.replace("_", " ")) and not COUNT_NAME.search(words):
        raise InputError(
            f"{table.what} has summaries under {words!r}, and not people, so it is no population table. For margins, "
            "give it a row a variable, with columns such as 'variable', 'mean' and 'sd'."
        )


def _error(printed: float) -> float:
    """The Census Bureau's codes are negative: one for a controlled estimate, and others for an unknown error."""
    return 0.0 if printed == _CONTROLLED else math.nan if printed <= -111_111_111 else abs(printed)


def tabulated(
    table: Table, keys: Sequence[int], headings: Sequence[Heading], choices: Choices, account: TableAccount
) -> Tabulation:
    """A row for each of the table's in each of the chosen columns. ``table`` is the account's, once flattened."""
    labels, added = _key_cells(table, keys), len(table.heads) - len(account.table.heads)
    names = [
        variable_name(table.name(p), c, table, choices, f"column {p + 1}") for p, c in zip(keys, labels, strict=True)
    ]
    are_shares = not any(heading.measure == COUNT for heading in headings)
    amounts = [heading for heading in headings if heading.measure == (SHARE if are_shares else COUNT)]
    variables = [*names, *amounts[0].levels]
    if len(set(variables)) < len(variables):
        raise InputError(f"{table.what} has two columns for the same variable, among {listing(variables)}. Keep one.")
    levels, figures, read, is_scaled = [], [], set(), False
    for heading in amounts:
        _require_people(table, heading)
        errors = next((h for h in headings if _is_error_of(h, heading, headings)), None)
        is_margin = any("±" in cell for cell in table.column(heading.place)) or (errors and errors.measure == MOE)
        per_error = errors_per_margin(level_of_table(table, account.journal)) if is_margin else 1.0
        scale = 1.0 if are_shares else scale_in([*table.heads[heading.place], *table.notes, *names[:1]])
        is_scaled |= note_scale(table.what, scale, account.journal)
        columns = [column.place - added for column in (heading, errors) if column]
        read.update(columns)
        for index, row in enumerate(table.rows):
            text, figure = row.cells[heading.place], table.figure(row.cells[heading.place])
            value, rounding, error = math.nan, 0.0, math.nan
            if figure and figure.shape in {"a", "a±b"}:
                value, rounding = figure.numbers[0].value * scale, figure.numbers[0].rounding * scale
                spread = figure if figure.shape == "a±b" else errors and table.figure(row.cells[errors.place])
                error = _error(spread.numbers[-1].value) * scale / per_error if spread else math.nan
            place = f"{table.at(row.line)}, under {' '.join(table.heads[heading.place])!r}"
            levels.append([*(column[index] for column in labels), *heading.levels.values()])
            figures.append((value, error, rounding, place, text, tuple((row.line, column) for column in columns)))
    account.labels = sorted({max(place - added, 0) for place in keys})
    account.leave_columns(set(range(len(account.table.heads))) - read, "its column was not chosen")
    parents = {row.line for row in account.table.rows} - {row.line for row in table.rows}
    account.leave(product(parents, read), "a total")
    frame = pd.DataFrame(figures, columns=["value", "error", "rounding", "place", "text", "cells"])
    return Tabulation(account, pd.DataFrame(levels, columns=variables, dtype=object), frame, are_shares, is_scaled)
