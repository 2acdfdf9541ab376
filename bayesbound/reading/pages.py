"""A whole file or frame as rows of text, with nothing yet taken for a header."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..base.errors import InputError, Journal
from .figures import DecimalEvidence
from .files import TYPED, TableFile, existing_path, is_marked, missing_codes, read_errors, text_encoding
from .frames import Source
from .markup import as_html, html_rows
from .sheets import WITH_FORMATS, WORKBOOKS, Stored, sheet_rows, stored_text
from .text import open_text, split

_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # around a table that was copied from Markdown
_WIDE_DIGITS = str.maketrans("０１２３４５６７８９．", "0123456789.")


@dataclass(frozen=True)
class Page:
    what: str
    rows: list[list[str]]  # cells keep their leading spaces
    decimal: str
    row_word: str = "row"
    header_rows: int | None = None  # if known


def as_file(table: Any) -> TableFile | None:
    if isinstance(table, str | os.PathLike):
        return TableFile(Path(table))
    return table if isinstance(table, TableFile) else None


def suffix_of(table: Any) -> str | None:
    file = as_file(table)
    return None if file is None else Path(file.path).suffix.lower()


def read_page(table: Any, journal: Journal) -> Page:
    file = as_file(table)
    if file is None or suffix_of(file) in TYPED:
        return _page_of_frame(table, journal)
    path, separator = existing_path(file), None
    with read_errors(path.name):
        if path.suffix.lower() in WORKBOOKS:
            rows = sheet_rows(path, file.sheet)
        else:
            with open_text(path, text_encoding(file, journal)) as stream:
                text = _FENCE.sub("", stream.read().replace("\ufeff", "").rstrip("\x1a")).translate(_WIDE_DIGITS)
            if html := as_html(text):
                rows = html_rows(html, path.name, file.sheet)
            else:
                rows, separator = split(text, file.separator)
    if path.suffix.lower() in WORKBOOKS - WITH_FORMATS:
        _refuse_unseen_percents(rows, path.name)
    decimal = file.decimal or _decimal_mark(rows, separator, path.name)
    missing = missing_codes(file)
    rows = [["" if missing and is_marked(cell, missing) else _spelled(cell, decimal) for cell in row] for row in rows]
    return Page(path.name, rows, decimal, "line" if separator else "row")


def _refuse_unseen_percents(rows: list[list[str]], what: str) -> None:
    cells = [cell for row in rows for cell in row]
    fraction = next((cell for cell in cells if isinstance(cell, Stored) and cell.startswith("0.")), None)
    if fraction and any(re.search("%|per ?cent|pct", cell, re.IGNORECASE) for cell in cells):
        raise InputError(
            f"{what} has {fraction}, which its format may show as {100 * float(fraction):g}%. The formats of this "
            "kind of file cannot be read. Save it as .xlsx."
        )


def _spelled(cell: str, decimal: str) -> str:
    return cell.replace(".", decimal) if isinstance(cell, Stored) else cell


def _page_of_frame(table: Any, journal: Journal) -> Page:
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    what = "The table"
    if not isinstance(table, pd.DataFrame) or table.empty:
        source = Source(table, what, journal)
        table, what = source.read().reset_index(drop=True), source.what
    if any(table.index.names) or not pd.api.types.is_integer_dtype(table.index):
        names, keys = [name or "" for name in table.index.names], table.index.to_frame(index=False)
    else:
        names, keys = [], None
    header = [[*names, *table.columns.get_level_values(depth)] for depth in range(table.columns.nlevels)]
    cells = pd.concat([keys, table.reset_index(drop=True)], axis=1).astype(object).to_numpy().tolist()
    rows = [["" if pd.isna(cell) is True else stored_text(cell) for cell in row] for row in [*header, *cells]]
    return Page(what, rows, ".", header_rows=len(header))


def _decimal_mark(rows: list[list[str]], separator: str | None, what: str) -> str:
    evidence = DecimalEvidence.of(cell for row in rows[:5000] for cell in row[1:] if not isinstance(cell, Stored))
    # Three digits after every comma are thousands, except where semicolons suggest that the comma is the decimal mark.
    is_grouped = separator != ";" and not any("." in cell for cell in evidence.ambiguous)
    return evidence.mark("." if separator == "," or is_grouped else None, what)
