"""Finding the table in a grid of text: titles above it, blank rows and columns, and notes below."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from ..base.errors import InputError, Journal, listing
from ..base.labels import folded, number_in
from .figures import is_figure

HEAD_ROWS = 200  # in which the header is looked for
_FOOTNOTE = re.compile(r"(?:#|[*†©]|(?:data )?(?:sources?|notes?|footnotes?)\b.*\s)", re.IGNORECASE)


def _filled(row: Sequence[str]) -> list[int]:
    return [place for place, cell in enumerate(row) if cell.strip()]


def _is_data_under_header(rows: Sequence[Sequence[str]], place: int, width: int) -> bool:
    """Whether a full row is already data, because the header just above it has a blank cell."""

    def numbers(row: Sequence[str]) -> list[int]:
        return [column for column, cell in enumerate(row) if is_figure(cell.strip())]

    if not 0 < place < len(rows) - 1:
        return False
    above, row, below = rows[place - 1 : place + 2]
    is_heading = len(_filled(above)) >= max(2, width / 2) and not numbers(above)
    are_years = all(re.fullmatch(r"(?:19|20)[0-9]{2}", row[column].strip()) for column in numbers(row))
    return is_heading and not are_years and numbers(row) == numbers(below)


def header_row(rows: Sequence[Sequence[str]]) -> int | None:
    """The first row that spans the columns in use below it; narrower rows above it are titles."""
    filled = [(place, cells) for place, row in enumerate(rows) if (cells := _filled(row))]
    for index, (place, cells) in enumerate(filled[:30]):
        below = [len(later) for _, later in filled[index + 1 :]]
        width = int(np.quantile(below, 0.75, method="higher")) if below else len(cells)
        # R and pandas leave the name of the first column, the row labels, blank.
        unnamed_first = cells[0] == 1 and len(cells) > 1
        if len(cells) + unnamed_first >= width and not rows[place][cells[0]].startswith("# "):
            return place - _is_data_under_header(rows, place, width)
    return filled[0][0] if filled else None


def column_names(header: Sequence[str], what: str) -> list[str]:
    names = [" ".join(cell.split()) for cell in header]
    named = [name for name in names if name]
    if all(number_in(name) is not None for name in named) and names[0]:
        raise InputError(f"{what} has no header: its first row is {listing(named)}. Add a row of column names.")
    return names


def tidy(
    chunks: Iterable[pd.DataFrame], names: Sequence[str], what: str, journal: Journal, notes: list[str]
) -> Iterator[pd.DataFrame]:
    """Name the columns of text chunks. Leave out blank rows and repeated headers, and move footnotes to ``notes``.

    Cells are stripped text, "" where empty, and the index holds line numbers.
    """
    named = [place for place, name in enumerate(names) if name]
    for chunk in chunks:
        filled = (chunk != "").to_numpy(dtype=bool)
        spill = filled[:, len(names) :].any(axis=1)
        counts = filled.sum(axis=1)
        keep = counts > 0
        if len(named) == 1 and (blank := chunk.index[~keep & (np.cumsum(keep[::-1])[::-1] > 0)]).size:
            journal.warn(
                f"{what} has one column, and {blank.size:,} blank rows (line {listing(blank, 3)}) were skipped. They "
                "may be missing values."
            )
        for row in np.flatnonzero((counts == 1) | spill):
            text = chunk.iat[row, int(filled[row].argmax())]
            if _FOOTNOTE.match(text) and (len(named) > 1 or ": " in text):
                keep[row] = False
                notes.append(", ".join(filter(None, chunk.iloc[row])))
                journal.note(f"{what}: line {chunk.index[row]} was read as a footnote, not as data.")
            elif spill[row]:
                raise InputError(
                    f"{what}: line {chunk.index[row]} has more fields than the header has names. "
                    "Put quotes around any value that holds the separator."
                )
        for row in np.flatnonzero((chunk.iloc[:, named[0]] == names[named[0]]).to_numpy(dtype=bool)):
            if all(folded(chunk.iat[row, place]) == folded(names[place]) for place in named):
                keep[row] = False
                journal.note(f"{what}: the header repeated on line {chunk.index[row]} was skipped.")
        for place in range(1, len(names)):
            if not names[place] and filled[keep, place].any():
                journal.note(f"{what}: column {place + 1} has no name, and was not read.")
        # An unnamed first column may hold the row labels of a cross-tab.
        places = [0, *named] if not names[0] else named
        yield chunk.iloc[keep, places].set_axis([names[place] for place in places], axis=1)
