"""A margins table: a row a level or a mean, under the headings that `bayesbound template` writes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from ..base.errors import InputError
from ..base.labels import MISSING_MARKS, name_key
from ..reading.figures import readings
from ..reading.numerals import is_percent, respell, to_number
from ..reading.pages import Page
from ..reading.printed import Row, Table, is_sentence, require_headings
from .ledger import TableAccount, collecting
from .precision import level_of_table
from .statement import Cell, Given
from .totals import is_certain_total
from .typed import Typed
from .typed_margin import key_suggestion, margin_statements
from .vocabulary import heading_of, note_scale, scale_in

_LABELS = ("variable", "level", "statistic", "of", "given")
_AMOUNTS = ("share", "percent", "count", "value")
_STATISTICS = ("mean", "sd", "variance", "median", "q1", "q3", "n", "se", "moe", "moe_level")


@dataclass(frozen=True)
class Record:
    """A row's filled cells, by the field that each is under."""

    number: int
    fields: dict[str, Any]
    cells: tuple[Cell, ...]


def is_remark(column: str) -> bool:
    return heading_of(column) == "note" and name_key(column) != "year"


def unshielded(text: str) -> str:
    """Our own files shield labels such as "+ve" and "5-9" from spreadsheets with an apostrophe."""
    return re.sub(r"^'(?=\W|[0-9])", "", text)


def plain_table(page: Page) -> Table | None:
    """The table under the first row that has a heading "variable", with each cell exactly as it was typed."""
    start = next((at for at, row in enumerate(page.rows[:30]) if "variable" in map(heading_of, row)), None)
    if start is None:
        return None
    header, width = [cell.strip() for cell in page.rows[start]], max(map(len, page.rows))
    notes, rows = [", ".join(filter(None, row)) for row in page.rows[:start]], []
    for line, short in enumerate(page.rows[start + 1 :], start + 2):
        cells = short + [""] * (width - len(short))
        texts = [cell.strip() for cell in cells]
        filled = [text for text in texts if text]
        if len(filled) == 1 and is_sentence(filled[0]) and not _is_continued(page.rows[line:], header):
            notes.append(filled[0])
        elif filled and texts[: len(header)] != header:
            rows.append(Row(line, tuple(texts), tuple(len(cell) - len(cell.lstrip()) for cell in cells)))
    heads: list[tuple[str, ...]] = [(name,) if name else () for name in header]
    heads += [()] * (width - len(header))
    return Table(page.what, heads, rows, list(filter(None, notes)), page.decimal, page.row_word)


def _is_continued(below: Sequence[Sequence[str]], header: Sequence[str]) -> bool:
    """Whether the next row is a level with no variable of its own."""
    column = [heading_of(name) for name in header].index("variable")
    return bool(below) and any(below[0][column + 1 :]) and not below[0][column].strip()


def is_margins_table(table: Table) -> bool:
    """A Table 1 has other headings, or indents, or several numbers in a cell, or each level's people under "n"."""
    fields = list(map(heading_of, table.names))
    numeric = [place for place, field in enumerate(fields) if field in (*_AMOUNTS, *_STATISTICS)]
    if not numeric or not set(fields) <= {*_LABELS, *_AMOUNTS, *_STATISTICS, "note"}:
        return False
    figures = [found[0] for p in numeric for cell in table.column(p) if (found := readings(cell, table.decimal))]
    variable = fields.index("variable")
    is_indented = "level" not in fields and any(
        below.indents[variable] > row.indents[variable] and not any(row.cells[place] for place in numeric)
        for row, below in pairwise(table.rows)
    )
    if is_indented or any(figure.shape not in {"a", "±a"} for figure in figures):
        return False
    if "level" not in fields:
        return table.name(variable).lower().startswith("var") or bool({"share", "mean", "median"} & set(fields))
    sizes = [{line.fields.get("n") for line in lines} - {None} for lines in _by_margin(_lines(table), table).values()]
    return all(len(found) < 2 for found in sizes)


def _lines(table: Table) -> list[Record]:
    places: dict[str, int] = {}
    for place, name in enumerate(table.names):
        field = str(heading_of(name))
        if places.setdefault(field, place) != place and field != "note":
            first = table.name(places[field])
            raise InputError(f"{table.what} has two columns for the {field}: {first!r} and {name!r}.")
    lines = []
    for row in table.rows:
        filled = {field: row.cells[place] for field, place in places.items() if row.cells[place] and field != "note"}
        labels = {field: unshielded(text) for field, text in filled.items() if field in _LABELS}
        figures = {field: text for field, text in filled.items() if field not in _LABELS and text not in MISSING_MARKS}
        numbers = {field: respell(text.lstrip("± "), table.decimal) for field, text in figures.items()}
        lines.append(Record(row.line, labels | numbers, tuple((row.line, places[field]) for field in figures)))
    return lines


def _by_margin(lines: Sequence[Record], table: Table) -> dict[tuple[str, str], list[Record]]:
    """By variable and condition. A blank variable repeats the one above."""
    groups: dict[tuple[str, str], list[Record]] = {}
    name, condition, levels = "", "", list[str | None]()
    for line in filter(lambda line: line.fields, lines):
        spelled, level = line.fields.get("variable", name), line.fields.get("level")
        # A level's row may spell its variable in another case, but "Ins" and "ins" can also be two variables.
        is_same = name_key(spelled) == name_key(name) and level not in [None, *levels] and None not in levels
        if spelled != name and not is_same:
            name, levels = spelled, []
        if not name:
            raise InputError(f"{table.at(line.number)} names no variable.")
        condition = line.fields.get("given", "" if "variable" in line.fields else condition)
        levels.append(level)
        groups.setdefault((name, condition), []).append(line)
    return groups


def typed_margins(account: TableAccount) -> list[Typed]:
    """The margins whose rows are complete. The others are among the account's problems."""
    table, journal = account.table, account.journal
    fields = list(map(heading_of, table.names))
    account.labels = [place for place, field in enumerate(fields) if field in _LABELS]
    require_headings(table)
    account.leave_columns([place for place, field in enumerate(fields) if field == "note"], "a remark")
    lines, scale = _lines(table), scale_in(table.notes)
    margins = []
    for (name, condition), group in _by_margin(lines, table).items():
        cells = tuple(cell for line in group for cell in line.cells)
        if is_certain_total(name) and not any("level" in line.fields for line in group):
            journal.note(f"{table.what}: the row {name!r} was left out.")
            account.leave(cells, "a total")
            continue
        with collecting(account.problems):
            for line in group:
                if "count" in line.fields and note_scale(table.what, scale, journal):
                    count = to_number(line.fields["count"], f"{table.at(line.number)}: the count")
                    line.fields["count"] = scale * count
            margin = _margin(name, [line.fields for line in group])
            if "moe" in margin and "moe_level" not in margin:
                margin["moe_level"] = level_of_table(table, journal)
            margins.append(Typed(name, margin, table.at(group[0].number), given_in(condition, table.what), cells))
    return margins


def given_in(condition: str, what: str) -> Given:
    by, equals, level = (part.strip() for part in condition.partition("="))
    if condition and not (by and equals and level):
        raise InputError(f"{what} has {condition!r} under 'given'. Write a variable and a level: died = 1.")
    return (by, level) if condition else None


def _named_statistic(row: dict[str, Any], has_mean_row: bool) -> dict[str, Any]:
    """A row such as (bmi, mean, 28.9) with its value moved under the statistic that it names."""
    key = "statistic" if "statistic" in row else "level"
    field = heading_of(row.get(key, ""))
    if key == "statistic" and field not in (*_AMOUNTS, *_STATISTICS):
        raise InputError(f"Unknown statistic {row[key]!r}. {key_suggestion(row[key], (*_AMOUNTS, *_STATISTICS))}")
    if field and "value" in row and (key == "statistic" or (has_mean_row and field in _STATISTICS)):
        return {name: cell for name, cell in row.items() if name not in {key, "value"}} | {field: row["value"]}
    return row


def _margin(name: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """One variable's rows as the mapping that could have been typed."""
    named = {heading_of(row["level"]) for row in rows if "level" in row}
    has_mean_row = "mean" in named or ("median" in named and named <= set(_STATISTICS))
    rows = [_named_statistic(row, has_mean_row) for row in rows]
    amount = next((field for field in _AMOUNTS if any(field in row for row in rows)), "")
    margin: dict[str, Any] = {}

    def put(into: dict[str, Any], key: str, value: Any) -> None:
        if key in into and (into is not margin or into[key] != value):
            raise InputError(f"The margins table gives {key!r} of {name!r} twice: {into[key]} and {value}.")
        into[key] = value

    for row in rows:
        if amount == "percent":
            row |= {key: f"{row[key]}%" for key in ("percent", "se", "moe") if key in row and not is_percent(row[key])}
        if "level" in row and amount not in row:
            raise InputError(
                f"The margins table has no share for level {row['level']!r} of {name!r}. Fill it in, or delete the "
                "variable's rows."
            )
        if "level" in row:
            put(margin.setdefault("counts" if amount == "count" else "levels", {}), row["level"], row[amount])
        elif amount in row:
            put(margin, {"value": "mean", "count": "count"}.get(amount, "share"), row[amount])
        if "of" in row:
            margin["of"] = [part.strip() for part in row["of"].split("|")]
        for key in (key for key in _STATISTICS if key in row):
            if key in {"se", "moe"} and "level" in row:
                put(margin.setdefault(key, {}), row["level"], row[key])
            else:
                put(margin, key, row[key])
    if "count" in margin and "n" not in margin:
        raise InputError(f"The margins table has a count for {name!r}, but no n to say of how many people.")
    if not {"mean", "median", "share", "levels", "counts", "count"} & set(margin):
        raise InputError(f"The margins table gives no share or mean for {name!r}. Fill one in, or delete its row.")
    levels = margin.get("levels", {})
    counts = {row["level"]: row["count"] for row in rows if "level" in row and "count" in row}
    if len(levels) == 1 and 0 <= to_number(share := next(iter(levels.values())), f"The share of {name!r}") < 1:
        # One level is listed, and the rest are everyone else.
        errors = {key: next(iter(margin[key].values())) for key in ("se", "moe") if isinstance(margin.get(key), dict)}
        margin |= {"share": share, "of": list(margin.pop("levels")), **errors}
    elif len(levels) == len(counts) > 1 and "n" not in margin:
        margin["n"] = margin_statements(name, {"counts": counts}, "")[0].size
    return margin
