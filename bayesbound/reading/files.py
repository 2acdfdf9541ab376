"""Table files of every supported format, read in chunks."""

from __future__ import annotations

import codecs
import hashlib
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError, Journal, name_list, one_of
from ..base.labels import PLAIN_NUMBER, number_in
from ..base.options import option
from ..base.runtime import PathLike
from .delimited import read_dialect, text_chunks
from .figures import DecimalEvidence, is_figure
from .grids import HEAD_ROWS, column_names, header_row, tidy
from .numerals import respell
from .sheets import WORKBOOKS, Stored, sheet_rows, stored_text
from .text import encoding_of, require_text

CHUNK_ROWS = 250_000
_PARQUET = {".parquet", ".pq"}
_READSTAT = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
TYPED = {*_PARQUET, *_READSTAT}
_TELLING_CELLS = 500  # distinct ones, from which a column's decimal mark is read

RowCheck = Callable[[pd.DataFrame], None]


@dataclass(frozen=True)
class TableFile:
    """A table on disk, with options for what cannot be detected. Accepted wherever a frame or a path is.

    Parameters
    ----------
    path
        A CSV or TSV file (also compressed), or a Parquet, Excel, Stata, SPSS or SAS file.
    decimal, separator, encoding
        For text, also that in a spreadsheet's cells. Detected by default; an ambiguous file raises `InputError`.
    sheet
        The Excel sheet, needed when several hold data.
    na
        Texts or codes that mean missing, besides an empty cell. Codes match by value, before any labels apply.
    value_labels
        Whether codes in Stata, SPSS and SAS files are replaced by their labels.
    catalog
        The ``.sas7bcat`` file that holds a SAS file's labels. By default, the one beside it with the same name, or
        ``formats.sas7bcat``.

    Examples
    --------
    >>> import bayesbound as bb
    >>> sample = bb.TableFile("hospital.xlsx", sheet="Patients", na=["-99"])
    """

    path: PathLike
    _: KW_ONLY
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    na: Sequence[str] = ()
    value_labels: bool = True
    catalog: PathLike | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of("decimal", self.decimal, [".", ","])
        if self.separator is not None and len(self.separator) != 1:
            raise InputError(f"separator must be one character; got {self.separator!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"{self.encoding!r} is not an encoding. Try 'utf-8' or 'cp1252'.") from None

    def read(self) -> pd.DataFrame:
        """The whole table. Text becomes numbers only where nothing is lost, so codes such as "01" stay text.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> _ = Path("a.csv").write_text("ward;bmi\\n01;27,5\\n")
        >>> TableFile("a.csv").read().to_dict("records")
        [{'ward': '01', 'bmi': 27.5}]
        """
        reader = FileReader(self, Journal())
        frame = pd.concat(reader.chunks(reader.columns), ignore_index=True)
        return with_numbers(frame) if reader.is_text else frame


def with_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    def convert(column: pd.Series) -> pd.Series:
        if pd.api.types.is_numeric_dtype(column):
            return column
        texts = column.dropna().unique().tolist()
        if not all(isinstance(text, str) and PLAIN_NUMBER.fullmatch(text) for text in texts):
            return column
        has_codes = any(len(text) > 1 and text[0] == "0" and text[1].isdigit() for text in texts)
        return column if has_codes or len(set(map(float, texts))) < len(texts) else pd.to_numeric(column)

    return pd.DataFrame({name: convert(column) for name, column in frame.items()})


def existing_path(file: TableFile) -> Path:
    path = Path(file.path).expanduser()
    if not os.path.exists(path):
        raise InputError(f"There is no file {file.path}.")
    if path.is_dir() and path.suffix.lower() not in _PARQUET:
        raise InputError(f"{file.path} is a folder, not a table.")
    return path


def missing_codes(file: TableFile) -> list[str]:
    return name_list("na", [file.na] if isinstance(file.na, int | float) else file.na)


def text_encoding(file: TableFile, journal: Journal) -> str:
    path = existing_path(file)
    encoding = file.encoding or encoding_of(path, journal)
    require_text(path, encoding)
    return encoding


@contextmanager
def read_errors(what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except UnicodeError as error:
        raise InputError(
            f"{what} is not a text file, or its encoding was not recognised. Give it the extension of its format, save "
            f"it as UTF-8, or state the encoding with {option('TableFile.encoding')}."
        ) from error
    except Exception as error:  # Each reader has its own exceptions for a damaged file.
        raise InputError(f"{what} could not be read: {str(error).strip() or type(error).__name__}") from error


def _spans_names(rows: list[list[str]]) -> bool:
    """Whether the first row has merged headings over a second row of names, with data below."""
    if len(rows) < 3 or not any(a and a == b for a, b in pairwise(rows[0])):
        return False
    return not any(map(is_figure, rows[1])) and any(map(is_figure, rows[2]))


class FileReader:
    """An opened file: its column names, and any of its columns in chunks."""

    def __init__(self, file: TableFile, journal: Journal) -> None:
        self.file, self.journal = file, journal
        self.path = existing_path(file)
        self.what = self.path.name
        self.suffix = self.path.suffix.lower()
        self.row_word = "row" if self.suffix in TYPED | WORKBOOKS else "line"
        self.is_text = self.suffix not in TYPED
        self.missing = ["", *missing_codes(file)]
        self.notes: list[str] = []
        with read_errors(self.what):
            self.columns = self._read_header()

    def _read_header(self) -> list[str]:
        if self.suffix in _PARQUET:
            import pyarrow.dataset

            self.dataset = pyarrow.dataset.dataset(self.path, partitioning="hive")
            return [name for name in self.dataset.schema.names if not name.startswith("__index_level_")]
        if self.suffix in _READSTAT or self.suffix in WORKBOOKS:
            self.frame = self._read_statistical() if self.suffix in _READSTAT else self._read_sheet()
            return list(self.frame.columns)
        encoding = text_encoding(self.file, self.journal)
        self.dialect = read_dialect(self.path, encoding, self.file.separator, self.journal)
        self.notes += self.dialect.titles
        return [name for place, name in enumerate(self.dialect.names) if name or place == 0]

    def _read_sheet(self) -> pd.DataFrame:
        rows = [[_as_stored(cell) for cell in row] for row in sheet_rows(self.path, self.file.sheet)]
        header = header_row(rows[:HEAD_ROWS])
        if header is None:
            raise InputError(f"{self.what} is empty.")
        names = rows[header]
        while _spans_names(rows[header : header + 3]):
            header += 1
            lower = rows[header]
            names = [f"{a} {b}" if lower.count(b) > 1 and a != b else b or a for a, b in zip(names, lower, strict=True)]
        grid = pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object)
        names = column_names(names, self.what)
        return next(tidy([grid.iloc[header + 1 :]], names, self.what, self.journal, self.notes))

    def _read_statistical(self) -> pd.DataFrame:
        import pyreadstat

        options: dict[str, Any] = {}
        if self.file.encoding:  # ReadStat knows encodings by iconv's names.
            name = codecs.lookup(self.file.encoding).name.removesuffix("-sig")
            options["encoding"] = name.replace("iso8859", "iso-8859").replace("_", "-").upper()
        frame, meta = getattr(pyreadstat, f"read_{_READSTAT[self.suffix]}")(str(self.path), **options)
        for name, kind in meta.readstat_variable_types.items():
            if kind == "float" and frame[name].dtype == float:
                single = frame[name].astype(np.float32)
                # Beside labels, numbers lose their type, and with it the sign that 5.69999981 is 5.7.
                frame[name] = single.astype(str).astype(float) if name in meta.variable_to_label else single
        frame.index += 1
        if not self.file.value_labels:
            return frame
        beside = (self.path.with_suffix(".sas7bcat"), self.path.with_name("formats.sas7bcat"))
        catalog = self.file.catalog or next((path for path in beside if path.exists()), None)
        if catalog and self.suffix in {".sas7bdat", ".xpt"}:
            formats = pyreadstat.read_sas7bcat(str(catalog), **options)[1].value_labels
            meta.value_labels = {_format_name(name): labels for name, labels in formats.items()}
            meta.variable_to_label = {name: _format_name(text) for name, text in meta.variable_to_label.items()}
        return pyreadstat.set_value_labels(self._with_gaps(frame), meta, formats_as_category=False)

    def digest(self) -> str:
        """The SHA-256 of the file, or of a folder's files one after another."""
        digest = hashlib.sha256()
        for path in sorted(self.dataset.files) if self.path.is_dir() else [self.path]:
            with open(path, "rb") as file:
                while block := file.read(2**20):
                    digest.update(block)
        return digest.hexdigest()

    def chunks(self, columns: list[str], check: RowCheck | None = None) -> Iterator[pd.DataFrame]:
        """Chunks whose index holds line or row numbers, and whose missing cells are NaN."""
        empty = True
        marks: dict[str, str] = {}  # each column's decimal mark, from the first chunk that shows one
        with read_errors(self.what):
            for rows in self._chunks(columns):
                empty = empty and rows.empty
                if check:
                    check(rows)
                yield self._with_gaps(self._with_points(rows, columns, marks) if self.is_text else rows[columns])
        if empty:
            raise InputError(f"{self.what} has a header but no rows.")

    def _chunks(self, columns: list[str]) -> Iterator[pd.DataFrame]:
        """With at least these columns."""
        if self.suffix in _PARQUET:
            start = 1
            # Reading ahead would hold much of a large file in memory.
            options = {"batch_size": CHUNK_ROWS, "batch_readahead": 1, "fragment_readahead": 1, "use_threads": False}
            for batch in self.dataset.to_batches(columns=columns, **options):
                yield batch.to_pandas(ignore_metadata=True).set_axis(range(start, start + len(batch)))
                start += len(batch)
        elif self.suffix in _READSTAT or self.suffix in WORKBOOKS:
            for start in range(0, len(self.frame), CHUNK_ROWS):
                yield self.frame.iloc[start : start + CHUNK_ROWS]
        else:
            rows = min(CHUNK_ROWS, 20 * CHUNK_ROWS // len(self.dialect.names))
            chunks = text_chunks(self.path, self.dialect, rows)
            yield from tidy(chunks, self.dialect.names, self.what, self.journal, self.notes)

    def _with_gaps(self, rows: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({name: _without(column, self.missing) for name, column in rows.items()})

    def _with_points(self, rows: pd.DataFrame, columns: list[str], marks: dict[str, str]) -> pd.DataFrame:
        """Columns of text, with their numbers respelled to use a decimal point and no grouping."""
        respelled = {}
        is_sheet = self.suffix in WORKBOOKS
        for name in columns:
            column = rows[name]
            # A number that a sheet stores has no decimal mark to be read, but one that was typed as text has.
            written = column[[not isinstance(cell, Stored) for cell in column]] if is_sheet else column
            if name not in marks and not self.file.decimal and written.str.contains("[0-9][.,][0-9]").any():
                evidence = DecimalEvidence.of(written.unique()[:_TELLING_CELLS])
                presumed = None if is_sheet or evidence.required else self._presumed_mark(rows)
                marks[name] = evidence.mark(presumed, self.what, f" in column {name!r}")
            column = _respelled(column, written, self.file.decimal or marks.get(name, "."))
            respelled[name] = column.map(str) if is_sheet else column
        return pd.DataFrame(respelled, index=rows.index)

    def _presumed_mark(self, rows: pd.DataFrame) -> str | None:
        """The decimal mark that the rest of a text file suggests."""
        required = DecimalEvidence.of(rows.head(500).to_numpy().ravel()).required
        if len(required) == 1:
            return required[0]
        return "." if self.dialect.separator == "," else None


def _as_stored(cell: str) -> str:
    """A sheet's cell in a table of data, where 25% is the 0.25 that a model was given."""
    if not isinstance(cell, Stored):
        return cell.strip()
    return stored_text(number_in(cell)) if cell.endswith("%") else cell


def _respelled(column: pd.Series, written: pd.Series, mark: str) -> pd.Series:
    is_unusual = written.str.contains("[^0-9.eE+-]" if mark == "." else "[^0-9]") & written.str.contains("[0-9]")
    texts = written[is_unusual].unique().tolist()
    changes = {text: new for text in texts if (new := respell(text, mark)) != text}
    return written.map(changes).reindex(column.index).fillna(column) if changes else column


def _format_name(text: str | None) -> str:
    """SAS writes a format with a width and a full stop, in any case."""
    return re.sub(r"[0-9]*\.?[0-9]*$", "", (text or "").strip().upper())


def _without(column: pd.Series, missing: list[str]) -> pd.Series:
    if missing == [""] and pd.api.types.is_numeric_dtype(column):
        return column
    marked = [value for value in (column.unique() if len(missing) > 1 else missing) if is_marked(value, missing)]
    return column.mask(column.isin(marked)) if marked else column


def is_marked(value: Any, marks: Collection[str]) -> bool:
    """By text, or for numbers by value."""
    text = str(value).strip()
    codes = (float(mark) for mark in marks if PLAIN_NUMBER.fullmatch(mark))
    return text in marks or (bool(PLAIN_NUMBER.fullmatch(text)) and float(text) in codes)
