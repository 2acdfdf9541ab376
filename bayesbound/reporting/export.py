"""Tables as LaTeX, Markdown and CSV, in which users' text stays text."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.disclosure import FEW, without_marked
from ..base.errors import InputError, Journal
from ..base.runtime import PathLike
from .latex import fitted_tabulars
from .outputs import export_files
from .phrases import number


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """With a meaningful index as columns."""
    is_plain = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    return table.reset_index(drop=is_plain, allow_duplicates=True)


def cell_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        size = abs(float(value))
        is_count = 1000 <= size < 1e9 or (100 <= size < 1000 and size.is_integer())
        return "" if np.isnan(size) else f"{value:.0f}" if is_count else number(float(value))
    return "" if value is None or value is pd.NA else " ".join(str(value).split())


def numeric_columns(table: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(dtype) and not pd.api.types.is_bool_dtype(dtype) for dtype in table.dtypes]


def _escaped(table: pd.DataFrame, escape: Callable[[str], str]) -> list[list[str]]:
    return [[escape(cell_text(value)) for value in row] for row in (table.columns, *table.itertuples(index=False))]


def to_latex(table: pd.DataFrame, keys: int = 1) -> str:
    return fitted_tabulars(_escaped(table, str), numeric_columns(table), keys)


def to_markdown(table: pd.DataFrame) -> str:
    def escape(text: str) -> str:
        text = re.sub(r"([\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)
        return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

    header, *body = _escaped(table, escape)
    rule = ["---:" if is_number else "---" for is_number in numeric_columns(table)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))


def to_csv(table: pd.DataFrame) -> str:
    """Numbers in full. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guard(value: Any) -> Any:
        is_formula = (
            isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) and not re.fullmatch(r"-[0-9.]+", value)
        )
        return f"'{value}" if is_formula else value

    return table.map(guard).rename(columns=guard).to_csv(index=False, lineterminator="\n")


_WRITERS = {".tex": to_latex, ".md": to_markdown, ".csv": to_csv}
TABLE_SUFFIXES = tuple(_WRITERS)


def formatted(table: pd.DataFrame, suffix: str) -> bytes:
    flattened = flat(table)
    keys = max(1, flattened.shape[1] - table.shape[1])
    return (to_latex(flattened, keys) if suffix == ".tex" else _WRITERS[suffix](flattened)).encode()


def export_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table as LaTeX (``.tex``, for booktabs), Markdown (``.md``) or CSV (``.csv``), by the path's extension.

    Text is escaped for the format. LaTeX and Markdown are rounded for reading; CSV is not. LaTeX fits the width of an
    ``article`` page, in several panels if need be. An existing file is replaced only if it is as an export left it.
    Rows of a result's table that rest on fewer than 11 people are left out, with a warning.

    Examples
    --------
    >>> export_table(pd.DataFrame({"AUC": [0.78]}), "table.tex")
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table must be a DataFrame, such as result.summary(); got {type(table).__name__}.")
    if (suffix := Path(path).suffix.lower()) not in _WRITERS:
        raise InputError(f"Cannot tell the format of {path}. End it in .tex, .md or .csv.")
    shown, destination = without_marked(table), Path(path).expanduser()
    export_files(destination.parent, {destination.name: formatted(shown, suffix)})
    if left_out := len(table) - len(shown):
        Journal(warnings=[f"{left_out:,} rows were left out of {path}: they would disclose groups of {FEW}."]).emit()
