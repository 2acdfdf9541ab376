"""A Table 1's columns: which hold labels, which hold a group's figures, and how large each group is."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...base.errors import InputError, Journal, listing
from ...base.labels import folded
from ...base.options import option
from ...reading.figures import without_marks
from ...reading.printed import Table
from ..choices import Choices
from ..ledger import TableAccount
from ..names import bare_name
from ..precision import USUAL_LEVEL, stated_level
from ..totals import is_possible_total
from ..vocabulary import heading_of
from .summary_cells import as_frequency, first_figure, suppressed

_SIZE = re.compile(
    r"[,;]?\s*[(\[]?\s*(?<![a-z])(?:n|no\.)\s*=\s*([0-9](?:[0-9]|[,. ](?=[0-9]{3}))*)(\.[0-9]{1,2}\b)?"
    r"(?:\s*[,;(]\s*[0-9.,]+ ?%\)?)?(?:(?: [a-z]+){1,2}(?=[)\]]|$))?\s*[)\]]?",
    re.IGNORECASE,
)
_OWN_SIZE = re.compile(
    r"(.*[0-9)\]]),? ?(?:(?<=\) )\[|[(\[][nN] ?= ?)([0-9]+(?:[, ][0-9]{3})*)[)\]]"
)  # 28.1 (5.0) [190]
_SIZE_ROW = re.compile(
    r"(?:total |unweighted )?(?:n|no\.?|number|sample size|total"
    r"|(?:(?:no\.?|number) of |all )?(?:patients|participants|subjects|people|observations))"
    r"(?: ?[,(] ?(?:n|no\.?)\)?)?(?: ?\(%\))?"
)
# Above all the characteristics, a lone number beside any of these is the size of its column.
_UNITS_ROW = re.compile(
    r"(?:(?:total|weighted|unweighted|no\.?|number|of|icu|n|population|patients|participants|respondents|admissions"
    r"|encounters|stays|visits|episodes|records|millions|thousands)\b\W*)+"
)
_KNOWN = re.compile(r"n|(?:n |data )?(?:available|non-missing)\b.*")
_NAMED_STATISTIC = re.compile(r"(.+?)[ _,]+\(?(n|count|%|pct|percent|mean|sd|se|median|q1|q3)=?\)?", re.IGNORECASE)
_TEST = re.compile(
    r"[pq](?:[- _.]?(?:val(?:ue)?s?|overall|trend))?(?: ?\(.*\)| for .*)?|test(?: statistic)?|a?smd.*"
    r"|.*\bdiff(?:erence)?s?\b.*|(?:[0-9]+% )?ci|[oh]r(?: .*)?|sig\.?"
)
_MISSING = re.compile(r"(?:n |no\. |% )?(?:missing|isnull|unknown)(?: data| values)?(?:,? \(?(?:n|%|n \(%\))\)?)?")
_WHOLE = re.compile(r"(?:whole|entire|full) .*|combined|(?:overall|total)[a-z0-9]?|\[all\]|")
_BLANK = re.compile(r"|<?na>?|n/a|nan|null|[-–—.]+", re.IGNORECASE)
_STATISTICS = {"n", "count", "percent", "mean", "sd", "se", "ci", "median", "q1", "q3", "iqr", "range", "variance"}


@dataclass(frozen=True)
class Group:
    """A group of people. Its figures may be spread over several columns, such as one for n and one for %."""

    name: str
    heading: str  # with any words about statistics
    columns: tuple[int, ...]
    cells: list[str]
    size: float | None
    known: list[float | None]  # by row, the people whose value is known, if the table says
    is_weighted: bool = False  # whether its size is a sum of weights
    is_whole: bool = False
    level: str | None = None  # of the given variable


@dataclass(frozen=True)
class Layout:
    labels: list[int]
    groups: list[Group]
    size_rows: list[int]
    is_weighted: bool  # whether one of those rows speaks of weights
    counts_missing: bool  # whether a column counts missing values

    @property
    def whole(self) -> Group | None:
        return next((group for group in self.groups if group.is_whole), None)

    @property
    def parts(self) -> list[Group]:
        """The groups that make up everyone, as far as their sizes show."""
        parts = [group for group in self.groups if not group.is_whole]
        people = sum(group.size or 0 for group in parts)
        is_everyone = self.whole is None or abs((self.whole.size or -1) - people) < 0.5
        return parts if is_everyone and all(group.size for group in parts) else []


def is_blank(cell: str) -> bool:
    return bool(_BLANK.fullmatch(cell))


def size_in(text: str) -> float | None:
    found = _SIZE.search(without_marks(text))
    return float(re.sub("[^0-9]", "", found[1]) + (found[2] or "")) if found else None


def without_size(text: str) -> str:
    return _SIZE.sub("", text).strip()


def _word(table: Table, place: int) -> str:
    return folded(without_marks(table.name(place)))


def layout_of(account: TableAccount, choices: Choices) -> Layout:
    table = account.table
    labels = account.labels = _label_columns(table)
    account.leave_columns(range(labels[0]), "the row's number")
    size_rows = _size_rows(table, labels) or _base_rows(table, labels)
    lines = [table.rows[index].line for index in size_rows]
    account.leave(((line, column) for line in lines for column in range(len(table.heads))), "the number of people")
    of_weights = [i for i in size_rows if re.search(r"\bweighted", table.rows[i].cells[labels[0]], re.IGNORECASE)]
    size_row = next((index for index in size_rows if index not in of_weights), None)
    groups: list[Group] = []
    counts: dict[int, int] = {}  # each column that counts known or missing values, and the groups before it
    remarks: list[int] = []
    runs = _runs(table, labels[-1] + 1)
    for run in runs:
        word = _word(table, run[0])
        if len(run) == 1 and _TEST.fullmatch(word):
            account.leave_columns(run, "a comparison of the groups")
        elif len(run) == 1 and (_MISSING.fullmatch(word) or (_KNOWN.fullmatch(word) and len(runs) > 1)):
            account.leave_columns(run, "known or missing values, which set the n of their variable")
            counts[run[0]] = len(groups)
        elif any(
            first_figure(cell, table.decimal) or re.match("[<≤0-9]", cell) for p in run for cell in table.column(p)
        ):
            groups.append(_group(table, run, size_row))
        else:
            remarks += run
    account.leave_columns(remarks, "a remark")
    groups = _with_the_whole(_merged(groups, table), table)
    if len(groups) == 1 and groups[0].size is None:
        sizes = {size for text in [*table.notes, *table.heads[labels[0]]] if (size := size_in(text))}
        groups = [replace(groups[0], size=sizes.pop() if len(sizes) == 1 else choices.sizes.of(None))]
    for column, before in counts.items():
        is_each = len(counts) == len(groups) > 1
        _count_the_known(table, column, [groups[min(before, len(groups) - 1)]] if is_each else groups)
    return Layout(labels, groups, size_rows, bool(of_weights), any(_MISSING.fullmatch(_word(table, c)) for c in counts))


def is_numbered(table: Table) -> bool:
    return len(table.heads) > 2 and all(map(str.isdecimal, table.column(0)))


def _label_columns(table: Table) -> list[int]:
    """The first column of words, after any of row numbers, and those that follow it with levels."""
    labels = [int(is_numbered(table))]
    for place in range(labels[0] + 1, len(table.heads) - 1):
        figures = [cell for cell in table.column(place) if first_figure(cell, table.decimal)]
        is_named = heading_of(table.name(place)) in {"level", "statistic"} or not table.name(place)
        are_codes = all(re.fullmatch(r"-?[0-9]+(?:\.[0-9]+)?", cell) for cell in figures)
        is_of_words = 2 * len(figures) <= sum(not is_blank(cell) for cell in table.column(place))
        is_group = size_in(" ".join(table.heads[place])) is not None
        if is_group or not ((is_named and are_codes) or (is_of_words and not _is_counted(table, place))):
            break
        labels.append(place)
    return labels


def _is_counted(table: Table, place: int) -> bool:
    return heading_of(table.name(place)) in _STATISTICS or bool(_MISSING.fullmatch(_word(table, place)))


def _size_rows(table: Table, labels: Sequence[int]) -> list[int]:
    """The rows at the top that count people, or else the first such as "Total" that is not one characteristic's."""
    texts = [" ".join(row.cells[place] for place in labels if not is_blank(row.cells[place])) for row in table.rows]
    texts = [folded(without_marks(text)).strip(" :") for text in texts]
    found = []
    for index, row in enumerate(table.rows):
        figure = next(filter(None, (first_figure(cell, table.decimal) for cell in row.cells[labels[-1] + 1 :])), None)
        if figure and figure.shape == "a" and _UNITS_ROW.fullmatch(texts[index]) and texts[index] not in {"n", "no"}:
            found.append(index)
        elif figure:
            break
    for index, row in enumerate(table.rows):
        is_answer = texts[index] in {"no", "no (%)"} or "y" in texts[max(index - 1, 0) : index + 2]
        if _SIZE_ROW.fullmatch(texts[index]) and not is_answer:
            is_under = index > 0 and not any(table.rows[index - 1].cells[labels[-1] + 1 : labels[-1] + 2])
            is_indented = index > 1 and any(row.indents[place] for place in labels)
            return found if is_under or is_indented else sorted({*found, index})
    return found


def _base_rows(table: Table, labels: Sequence[int]) -> list[int]:
    """Whatever its label, a lone number that most of its column's percentages are of is the column's size."""
    if any(size_in(part) for head in table.heads for part in head) or labels[-1] + 1 == len(table.heads):
        return []
    frequencies = [as_frequency(cell, table.decimal) for cell in table.column(labels[-1] + 1)]
    checked = [frequency for frequency in frequencies if frequency and frequency.percent]
    lone = [(index, one.count) for index, one in enumerate(frequencies) if one and not one.percent]
    return [index for index, size in lone if 2 * sum(frequency.fits(size) for frequency in checked) > len(checked)][:1]


def with_statistics_apart(table: Table) -> Table:
    """Neighbours such as "Drug n" and "Drug %" become two statistics under one heading."""
    split = list(map(_NAMED_STATISTIC.fullmatch, table.names))
    names = [found[1] if found else None for found in split]
    heads = [
        (*head[:-1], *found.groups()) if found and names.count(found[1]) > 1 and not heading_of(found[0]) else head
        for head, found in zip(table.heads, split, strict=True)
    ]
    return replace(table, heads=heads)


def _runs(table: Table, start: int) -> list[list[int]]:
    """Columns on their own, or together where each holds another statistic of the same people."""
    runs: list[list[int]] = []
    for place in range(start, len(table.heads)):
        field = heading_of(table.name(place))
        fields = [heading_of(table.name(other)) for other in runs[-1]] if runs else [None]
        is_same = bool(runs) and table.heads[place][:-1] == table.heads[runs[-1][0]][:-1]
        is_new = field == "range" or (field not in fields and not (field == "count" and "percent" in fields))
        if field in _STATISTICS and set(fields) <= _STATISTICS and is_same and is_new:
            runs[-1].append(place)
        else:
            runs.append([place])
    return runs


def _group(table: Table, run: Sequence[int], size_row: int | None) -> Group:
    heads, cells = table.heads[run[0]], table.column(run[0])
    known: list[float | None] = [None] * len(cells)
    for index, cell in enumerate(cells):
        if found := _OWN_SIZE.fullmatch(cell):
            cells[index], known[index] = found[1], float(re.sub("[^0-9]", "", found[2]))
    if len(run) > 1:
        names = {str(heading_of(table.name(place))): table.name(place) for place in run}
        rows = [{str(heading_of(table.name(p))): row.cells[p] for p in run} for row in table.rows]
        rows = [{field: _unwrapped(text) for field, text in row.items() if not is_blank(text)} for row in rows]
        heads, cells = heads[:-1], [_joined(row, names) for row in rows]
        known = [_known_in(row, table) for row in rows]
    size = next(filter(None, map(size_in, reversed(heads))), None)
    is_weighted = size is not None and not size.is_integer()
    if size is None and size_row is not None and (figure := first_figure(cells[size_row], table.decimal)):
        first = figure.numbers[0]
        size = first.value if first.value > 0 and not first.is_percent else None
        is_weighted = first.rounding < 0.5 and any("(" in cell for cell in cells)
    parts = [bare_name(without_size(head)) for head in heads if not re.match("(?:grouped|stratified) by", head.lower())]
    heading = " ".join(map(without_size, heads))
    if len(run) > 1:
        heading += " n (%)" + " weighted" * bool(re.search(r"(?<!un)weighted", " ".join(names.values()).lower()))
    return Group(" ".join(filter(None, parts)), heading, tuple(run), cells, size, known, is_weighted)


def _unwrapped(cell: str) -> str:
    return cell.strip("()[]% ") if not _is_compound(cell) else cell


def _is_compound(cell: str) -> bool:
    return bool(re.search(r"[0-9] ?[(\[±]", cell))


def _joined(row: dict[str, str], names: dict[str, str]) -> str:
    """The figures of several columns as one cell, with the words that say what they are."""
    level = stated_level(names.get("ci", "")) or USUAL_LEVEL
    spreads = {"sd": "SD", "se": "SE", "ci": f"{level:.0%} CI"}
    spread = next((f" ({word} {row[field]})" for field, word in spreads.items() if field in row), "")
    parts = [f"mean {row['mean']}{spread}"] if "mean" in row else []
    if "median" in row:
        quartiles = f"{row['q1']} to {row['q3']}" if {"q1", "q3"} <= set(row) else row.get("iqr")
        parts.append(f"median {row['median']}" + (f" (IQR {quartiles})" if quartiles else ""))
    count = row.get("count", row.get("n", ""))
    if parts or "percent" not in row:
        return "; ".join(parts) or count
    if _is_compound(row["percent"]):  # A mean and its sd often stand under "%".
        return row["percent"]
    if spread or not count:
        return f"{row['percent']}%{spread}"
    return count if suppressed(count) else f"{count} ({row['percent']}%)"


def _known_in(row: dict[str, str], table: Table) -> float | None:
    """Beside a mean or a count, n is the people whose value is known."""
    is_size = bool({"mean", "median"} & set(row)) or {"n", "count"} <= set(row) or _is_compound(row.get("percent", ""))
    figure = first_figure(row.get("n", row.get("count", "")), table.decimal) if is_size else None
    return figure.numbers[0].value if figure else None


def _merged(groups: list[Group], table: Table) -> list[Group]:
    """One group may have its counts in one column and its means in another."""
    merged: dict[str, Group] = {}
    for group in groups:
        if (first := merged.setdefault(group.name, group)) is not group:
            filled = [["" if is_blank(cell) else cell for cell in one.cells] for one in (first, group)]
            pairs = list(zip(*filled, strict=True))
            if first.heading == group.heading and any(a and b for a, b in pairs):
                raise InputError(
                    f"{table.what} has several columns headed {group.name!r}. Keep one, or head them apart."
                )
            merged[group.name] = replace(
                first,
                heading=f"{first.heading}; {group.heading}",
                columns=first.columns + group.columns,
                cells=["; ".join(filter(None, pair)) for pair in pairs],
                size=first.size or group.size,
            )
    if not merged:
        raise InputError(f"{table.what} has no column of figures.")
    return list(merged.values())


def _with_the_whole(groups: list[Group], table: Table) -> list[Group]:
    """Everyone's column is named so and is the largest, or else its counts are the sums of the others'."""
    largest = max(group.size or 0 for group in groups)

    def is_named(group: Group) -> bool:
        is_so = is_possible_total(group.name) or bool(_WHOLE.fullmatch(folded(group.name)))
        return is_so and (group.size or largest) == largest

    def is_sum(group: Group) -> bool:
        if len(groups) < 3 or 2 * (group.size or -1) != sum(other.size or 0 for other in groups):
            return False
        rows = [[first_figure(other.cells[row], table.decimal) for other in groups] for row in range(len(table.rows))]
        firsts = [[figure.numbers[0].value for figure in row if figure] for row in rows if all(row)]
        return sum(2 * row[groups.index(group)] == sum(row) > 0 for row in firsts) >= 2

    whole = list(filter(is_named, groups)) or list(filter(is_sum, groups))
    return [replace(group, is_whole=group in whole) for group in groups]


def _count_the_known(table: Table, column: int, groups: Sequence[Group]) -> None:
    """From a column of known or missing values. Several groups are taken to lack the same share."""
    word = _word(table, column)
    everyone = sum(group.size or 0 for group in ([group for group in groups if group.is_whole][:1] or groups))
    for index, cell in enumerate(table.column(column)):
        if not (figure := first_figure(cell, table.decimal)):
            continue
        number = figure.numbers[0]
        is_percent = number.is_percent or (figure.shape == "a" and (number.rounding < 0.5 or "%" in word))
        count = number.value * everyone / 100 if is_percent else number.value
        for group in groups:
            if everyone:
                share = count / everyone if _KNOWN.fullmatch(word) else 1 - count / everyone
                group.known[index] = group.size and round(group.size * min(max(share, 0), 1), 6)
            elif word == "n" and len(groups) == 1:
                group.known[index] = count


def chosen_groups(table: Table, groups: list[Group], choices: Choices, journal: Journal) -> list[Group]:
    """The whole, the columns asked for, or those that are the levels of the given variable."""
    names, parts = [group.name for group in groups], [group for group in groups if not group.is_whole]
    whole = [group for group in groups if group.is_whole]
    levels = choices.levels_of(names, [group.name for group in parts])
    picked = choices.picked(names)
    if levels:
        chosen = [replace(group, level=levels[group.name]) for group in groups if levels.get(group.name) is not None]
    else:
        chosen = [group for group in groups if group.name in picked] or (groups if len(groups) == 1 else whole)
    if not chosen or (len(chosen) > 1 and not levels and not picked):
        mapping = {"OUTCOME": {group.name: ... for group in parts}}
        raise InputError(
            f"{table.what} has columns for {listing(names)}. Choose the target's with {option('column', names[0])}, or "
            f"add up groups with no person in common with {option('column', [group.name for group in parts])}. If "
            f"they are the levels of a variable, say which is which: {option('given', mapping)}."
        )
    if len(chosen) > 1 and (unsized := [group.name for group in chosen if not group.size]):
        raise InputError(
            f"{table.what} does not say how many people are in {listing(unsized)}. Add it to the heading: (N = 528)."
        )
    whole = [group for group in whole if group.name not in (levels or ())]  # One given None may be another site's.
    people, everyone = sum(group.size or 0 for group in chosen), whole[0].size if len(whole) == 1 else None
    if len(chosen) > 1 and everyone and people > everyone + 0.5:
        raise InputError(
            f"The columns {listing(g.name for g in chosen)} of {table.what} hold more people than the whole, so they "
            "overlap."
        )
    left = [group.name for group in parts if levels and group.name not in levels]
    if left and not math.isclose(people, everyone or 0, abs_tol=0.5):
        raise InputError(
            f"{table.what} also has {listing(left)}. Give each its level in {option('given')}, or None if its people "
            "are no part of the target or are in another column too."
        )
    if levels and everyone and people < everyone - 0.5:
        journal.warn(
            f"{table.what}: the levels of {choices.by!r} hold {people:,.0f} of {everyone:,.0f} people; the rest were "
            "left out."
        )
    if len(groups) > len(chosen) and not levels:
        journal.note(
            f"{table.what}: the figures are those of {listing(g.name for g in chosen)}, among {listing(names)}. "
            f"Columns by outcome say more; use them with {option('given')}."
        )
    return chosen
