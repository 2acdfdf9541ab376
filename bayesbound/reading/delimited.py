"""CSV and TSV files, read as text in chunks."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pandas as pd

from ..base.errors import InputError, Journal
from .grids import HEAD_ROWS, column_names, header_row
from .text import open_text, split

_SPARE_COLUMNS = 8  # They catch rows that are too long, which pandas would cut short without a word.


@dataclass(frozen=True)
class Dialect:
    encoding: str
    separator: str
    header_line: int
    names: list[str]
    titles: list[str]


def read_dialect(path: Path, encoding: str, separator: str | None, journal: Journal) -> Dialect:
    with open_text(path, encoding) as file:
        rows, separator = split("".join(islice(file, HEAD_ROWS)), separator)
    header = header_row(rows)
    if header is None:
        raise InputError(f"{path.name} is empty.")
    titles = [", ".join(filter(None, row)) for row in rows[:header] if any(row)]
    if titles:
        journal.note(f"{path.name}: the header was found on line {header + 1}, below a title.")
    breaks_in_cells = sum(cell.count("\n") for row in rows[: header + 1] for cell in row)
    return Dialect(encoding, separator, header + 1 + breaks_in_cells, column_names(rows[header], path.name), titles)


def text_chunks(path: Path, dialect: Dialect, rows: int) -> Iterator[pd.DataFrame]:
    """The lines below the header as stripped text, indexed by line number."""
    with open_text(path, dialect.encoding) as file:
        for _ in range(dialect.header_line):
            file.readline()
        reader = pd.read_csv(
            file,
            sep=dialect.separator,
            header=None,
            names=range(len(dialect.names) + _SPARE_COLUMNS),
            index_col=False,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=rows,
        )
        while True:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.ParserWarning)
                chunk = next(reader, None)
            if chunk is None:
                return
            chunk.index += dialect.header_line + 1
            yield chunk.apply(lambda column: column.fillna("").str.strip())
