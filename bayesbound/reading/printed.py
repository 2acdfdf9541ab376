"""A table as it was printed: headings over columns, rows with their indents, and the notes above and below."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import pandas as pd

from ..base.errors import InputError, Journal, listing
from .figures import MARK, Figure, is_figure, is_withheld, readings
from .frames import Source
from .numerals import respell
from .pages import Page, read_page

_EMPHASIS = re.compile(r"(\*\*|__)(?=[^\s*_])(.+?)\1")
_INDENT = re.compile(r"\s*(?:[-–•·.]+\s+(?=[\w<>≤≥(\[$£€])|\.{2,}(?=\w)|[-–•](?![vV][eE]\b)(?=[^\W\d]))?")
_NOTE = re.compile(
    r"#|©|[-=_]{3,}$|(?:data )?(?:sources?|(?:foot)?notes?|abbreviations?)\b(?! of [^:]*$)"
    r"|(?:generated|exported|printed|retrieved)\b",
    re.IGNORECASE,
)
# The start of a cell such as "120 (24.0)", whether or not the rest can be read. "1 (n = 50)" is a heading.
_BEGINS_AS_FIGURE = re.compile(r"[<≤]? ?[0-9][0-9.,]* ?(?:[(\[±] ?[<0-9]|%)")
YEAR = re.compile(r"(?:19|20)[0-9]{2}")


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]
    indents: tuple[int, ...]


@dataclass(frozen=True)
class Table:
    what: str
    heads: list[tuple[str, ...]]  # each column's headings, from the top down
    rows: list[Row]
    notes: list[str]
    decimal: str
    row_word: str

    def name(self, place: int) -> str:
        return self.heads[place][-1] if self.heads[place] else ""

    @property
    def names(self) -> list[str]:
        return [self.name(place) for place in range(len(self.heads))]

    def column(self, place: int) -> list[str]:
        return [row.cells[place] for row in self.rows]

    def figure(self, text: str) -> Figure | None:
        return next(iter(readings(text, self.decimal)), None)

    def holds_figures(self, place: int) -> bool:
        return _are_figures([row.cells[place] for row in self.rows[:2000]])

    def at(self, line: int) -> str:
        return f"{self.what}, {self.row_word} {line}"

    def with_keys(self, names: Sequence[str], keyed: Sequence[tuple[Row, Sequence[str]]]) -> Table:
        """With these rows alone, and their keys under ``names`` in place of the first column."""
        rows = [Row(row.line, (*keys, *row.cells[1:]), (0,) * len(names) + row.indents[1:]) for row, keys in keyed]
        return replace(self, heads=[*((name,) for name in names), *self.heads[1:]], rows=rows)


def _are_figures(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell and not is_withheld(cell)]
    return 2 * sum(map(is_figure, filled)) > len(filled)


def _stands_for_figure(cell: str) -> bool:
    return is_withheld(cell) or bool(_BEGINS_AS_FIGURE.match(cell))


def _has_figure(cell: str) -> bool:
    return is_figure(cell) or bool(_BEGINS_AS_FIGURE.match(cell))


def _rows(page: Page) -> list[Row]:
    width = max(map(len, page.rows), default=0)
    used = [place for place in range(width) if any(place < len(row) and row[place].strip() for row in page.rows)]
    rows = []
    for line, cells in enumerate(page.rows, 1):
        texts = [cells[place] if place < len(cells) else "" for place in used]
        texts = [_EMPHASIS.sub(r"\2", text) if "**" in text or "__" in text else text for text in texts]
        indents = tuple(len(text) - len(_INDENT.sub("", text, 1)) for text in texts)
        cleaned = tuple(" ".join(text[indent:].split()) for text, indent in zip(texts, indents, strict=True))
        if any(cleaned):
            rows.append(Row(line, cleaned, indents))
    return rows


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _is_note(row: Row) -> bool:
    """Whether a row is surely prose, even if a separator has cut it into cells."""
    first = _filled(row)[0]
    if _NOTE.match(first):
        return len(_filled(row)) == 1 or " " in first or first.endswith(":")
    return bool(MARK.match(first)) and len(first.split()) > 1


def is_sentence(text: str) -> bool:
    """Whether a text is a note rather than a label such as "Aged 85 years and over"."""
    is_long = len(re.findall(r"[^\W\d]{2,}", text)) > 5
    has_prose = re.search(r"[:;] |\.$|\((?:SD|SE|IQR|Q1|25|range|interq|%)", text)
    return bool(_NOTE.match(text) or MARK.match(text) or has_prose) or is_long


def _is_scale(cells: Sequence[str]) -> bool:
    """Whether numbers are headings: years, or steps such as single ages."""
    if not cells or not all(cell.isdecimal() for cell in cells):
        return False
    steps = {int(after) - int(before) for before, after in pairwise(dict.fromkeys(cells))}
    return all(YEAR.fullmatch(cell) for cell in cells) or (
        int(cells[0]) <= 100 and len(steps) > 0 and steps <= {1, 4, 5, 10}
    )


def _find_header(rows: list[Row], what: str) -> tuple[int, int]:
    """The first row of the header, and the first row after it."""
    head = [row for row in rows[:300] if not _is_note(row)]
    counts = Counter(place for row in head for place, cell in enumerate(row.cells) if place and _has_figure(cell))
    if not counts and not any(is_figure(row.cells[0]) and len(_filled(row)) > 1 for row in head):
        raise InputError(
            f"{what} has no column of figures. Separate its columns by tabs, commas or semicolons, or save it as a "
            "spreadsheet, HTML or Markdown."
        )
    places = [place for place, count in counts.items() if 2 * count > max(counts.values())] or [0]

    def is_wide(row: Row) -> bool:
        is_pair = len(_filled(row)) == 2 and row.cells[0].endswith(":")
        return not is_pair and not _is_note(row) and 2 * sum(bool(row.cells[p]) for p in places) >= len(places)

    def numbers(row: Row) -> list[str]:
        return [row.cells[place] for place in places if is_figure(row.cells[place])]

    start = next(
        (index for index, row in enumerate(rows) if is_wide(row) and len(_filled(row)) + bool(row.cells[0] == "") > 1),
        0,
    )
    found = numbers(rows[start])
    is_data = found and not _is_scale(found) and len(found) == len(places)
    if is_data and not any(r.cells[0] and is_wide(r) and not numbers(r) for r in rows[start + 1 : start + 2]):
        return start, start
    end = start + 1
    while end < len(rows) and is_wide(row := rows[end]):
        is_words = not numbers(row) and not all(_stands_for_figure(row.cells[p]) for p in places if row.cells[p])
        above = [tuple(upper.cells[place] for upper in rows[start:end]) for place in places]
        is_unfinished = len(set(above)) < len(above) or not all(map(any, above))
        if not is_words and not (is_unfinished and _is_scale(numbers(row)) and not re.search("[0-9]", row.cells[0])):
            break
        if row.cells[0] and rows[end - 1].cells[0] and row.line > rows[end - 1].line + 1:
            start = end  # What came before was a title in several cells.
        end += 1
    while start and not rows[start - 1].cells[0] and rows[start - 1].line + 1 == rows[start].line:
        start -= 1
    return start, end


def _heads(header: list[Row], width: int) -> list[tuple[str, ...]]:
    layers = [list(row.cells) for row in header]
    for layer, below in pairwise(layers):
        # An upper heading stands once over the columns that it spans.
        for place in range(2, width):
            if not layer[place] and below[place] and below[place - 1]:
                layer[place] = layer[place - 1]
    return [tuple(dict.fromkeys(layer[place] for layer in layers if layer[place])) for place in range(width)]


def _footer_start(rows: list[Row]) -> int:
    """Prose after the last figure is a footer. A bare label there is a row that lacks its figure."""
    has_figures = [any(_has_figure(cell) or is_withheld(cell) for cell in row.cells[1:]) for row in rows]
    last = max((i for i, row in enumerate(rows) if has_figures[i] and not _is_note(row)), default=len(rows) - 1)
    for index in range(last + 1, len(rows)):
        is_apart = rows[index].line > rows[index - 1].line + 1 and not rows[index].cells[0][:1].isdigit()
        if is_sentence(" ".join(_filled(rows[index]))) or (is_apart and len(_filled(rows[index])) == 1):
            return index
    return len(rows)


def read_table(table: Any, journal: Journal) -> Table:
    return table_on(read_page(table, journal), journal)


def table_on(page: Page, journal: Journal) -> Table:
    rows = _rows(page)
    if not rows:
        raise InputError(f"{page.what} is empty.")
    start, end = (0, page.header_rows) if page.header_rows else _find_header(rows, page.what)
    header, body = rows[start:end], rows[end:]
    stop = _footer_start(body)
    repeats = {row.cells for row in header}
    notes = [*rows[:start], *(row for row in body[:stop] if _is_note(row) and len(_filled(row)) == 1), *body[stop:]]
    skipped = {row.line for row in notes}
    body = [row for row in body[:stop] if row.line not in skipped and row.cells not in repeats]
    if not body:
        raise InputError(f"{page.what} has a header but no rows.")
    if notes:
        lines = listing((row.line for row in notes), 6).replace("'", "")
        journal.note(f"{page.what}: titles and notes were not read as rows ({page.row_word} {lines}).")
    heads = _heads(header, len(rows[0].cells))
    used = [place for place, head in enumerate(heads) if any(row.cells[place] for row in body) or head]
    if len(used) < len(heads):
        body = [Row(row.line, tuple(row.cells[p] for p in used), tuple(row.indents[p] for p in used)) for row in body]
    texts = [", ".join(_filled(row)) for row in notes]
    table = Table(page.what, [heads[place] for place in used], body, texts, page.decimal, page.row_word)
    require_headings(table)
    return table


def require_headings(table: Table) -> None:
    """Cells past the last heading are usually those of a value that holds the separator."""
    last = max((place for place, head in enumerate(table.heads) if head), default=len(table.heads))
    if spilt := next((row for row in table.rows if any(row.cells[last + 1 :])), None):
        raise InputError(
            f"{table.what}: {table.row_word} {spilt.line} has more fields than the header has names. Give every column "
            "a heading, and put quotes around any value that holds the separator."
        )


def as_source(table: Table, what: str, journal: Journal) -> Source:
    """The table as a plain frame, each column named by its lowest heading, or by all where that is repeated."""
    if not any(table.heads):
        raise InputError(f"{table.what} has no header: its first row is {listing(_filled(table.rows[0]))}. Add one.")
    lowest = table.names
    names = [" ".join(head) if lowest.count(name) > 1 else name for name, head in zip(lowest, table.heads, strict=True)]
    cells = [[respell(cell, table.decimal) or None for cell in row.cells] for row in table.rows]
    frame = pd.DataFrame(cells, [row.line for row in table.rows], names, dtype=object)
    source = Source(frame, f"{what} ({table.what})", journal)
    source.row_word, source.notes = table.row_word, table.notes
    return source
