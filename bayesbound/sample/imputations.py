"""Multiply imputed samples, in the long format of mice and Stata or as a list of tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base import limits
from ..base.arrays import Array
from ..base.errors import InputError, Journal, listing, name_list
from ..base.labels import MISSING_MARKS, match_levels, natural_key, value_key
from ..base.options import option
from ..reading.frames import Column, Source
from .chunks import Tally

_LISTED = ".imp"
_USUAL_NAMES = {".imp", "_imp", "_mi_m", "_mj", "_imputation_", "imputation_"}
_FEWEST = 10


@dataclass(frozen=True)
class Copies:
    column: str
    labels: tuple[str, ...]

    def codes(self, frame: pd.DataFrame) -> Array:
        """-1 for the incomplete original."""
        column = Column.of(frame[self.column])
        indices = match_levels(self.column, column.labels(), self.labels)
        return np.array([indices.get(text, -1) for text in column.labels()])[column.codes]


def sample_source(sample: Any, imputation: Any, journal: Journal) -> tuple[Source, Any]:
    """The sample as one table, and its column of imputations."""
    if not isinstance(sample, list | tuple):
        source = Source(sample, "The sample", journal)
        usual = [name for name in source.columns if name.lower() in _USUAL_NAMES]
        if imputation is None and usual and source.read(usual[:1])[usual[0]].nunique() > 1:
            raise InputError(
                f"The sample has a column {usual[0]!r}, as stacked imputations do, so each person would be counted "
                f"several times. Pass {option('imputation', usual[0])}, or drop that column if each row is a person."
            )
        return source, imputation
    if imputation is not None or not sample:
        raise InputError("A list of samples must hold one table for each imputation, and needs no imputation=.")
    sources = [Source(table, f"Imputation {number}", journal) for number, table in enumerate(sample, 1)]
    frames = [source.read() if source.reader is None else source.reader.file.read() for source in sources]
    for number, frame in enumerate(frames, 1):
        if differing := set(frame.columns) ^ set(frames[0].columns):
            raise InputError(f"Imputations 1 and {number} differ in the columns {listing(sorted(differing))}.")
    stacked = pd.concat(frame.assign(**{_LISTED: number}) for number, frame in enumerate(frames, 1))
    return Source(stacked, "The sample", journal), _LISTED


def read_copies(source: Source, name: str, count: str | None, journal: Journal) -> Copies:
    tally = Tally()
    for frame in source.chunks([name, *name_list("count", count)]):
        column = Column.of(frame[name], MISSING_MARKS)
        if (column.codes < 0).any():
            raise InputError(f"Column {name!r} must give every row's imputation, but has missing values.")
        people = np.nan_to_num(Column.of(frame[count], MISSING_MARKS).numbers()) if count else np.ones(len(frame))
        tally.add(column, people, people)
    sizes = dict(zip(tally.labels(), tally.people.tolist(), strict=True))
    originals = [text for text in sizes if value_key(text) in (0.0, "original data")]
    labels = sorted(set(sizes) - set(originals), key=natural_key)
    if not labels:
        raise InputError(f"Column {name!r} has only copy 0, the incomplete original, and no imputations.")
    if len(set(sizes.values())) > 1:
        fewest, most = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
        raise InputError(
            f"Every imputation must hold the same people, but in {name!r} copy {most} has {sizes[most]:,.0f} and copy "
            f"{fewest} has {sizes[fewest]:,.0f}. In Stata, use 'mi convert flong' first."
        )
    limits.require_at_most(len(labels), limits.LEVELS, "Imputations", f"Check that {name!r} numbers the imputations.")
    left_out = " Copy 0, the incomplete original, was left out." * bool(originals)
    journal.note(f"The draws are pooled over {len(labels)} imputations.{left_out}")
    if len(labels) < _FEWEST:
        journal.warn(
            f"With only {len(labels)} imputations, the intervals understate the doubt about the missing values. Use "
            f"{_FEWEST} or more."
        )
    return Copies(name, tuple(labels))
