"""The statements that people's rows make: their strata, and the margins of their other variables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..base import limits
from ..base.arrays import Array, settle
from ..base.errors import InputError, Journal, listing
from ..base.labels import FEW_VALUES, MISSING_MARKS, looks_continuous, natural_key
from ..base.options import option
from ..reading.frames import Column, Source, as_numbers, non_negative
from .joint import strata_of
from .statement import MEAN, SD, SHARE, Origin, Statement
from .vocabulary import names_codes


@dataclass(frozen=True)
class OwnRows:
    """A random sample of the target's people. It is read in the audit, which knows each column's part."""

    table: Any  # a frame or a file
    columns: tuple[str, ...]
    weights: str | None


@dataclass(frozen=True)
class Rows:
    """A table whose rows each stand for an amount of people: one, a weight, a count or a share."""

    frame: pd.DataFrame
    amount: str | None
    missing: str | None  # None where the user has no such choice
    source: Source
    journal: Journal

    def complete(self, names: Sequence[str]) -> tuple[list[Column], Array]:
        """Some columns and each row's amount, with missing values handled as asked."""
        columns = [Column.of(self.frame[name]) for name in names]
        amounts = np.ones(len(self.frame))
        if self.amount is not None:
            amounts = non_negative(Column.of(self.frame[self.amount], MISSING_MARKS), "counts, shares or weights")
            self._report(self.amount, np.isnan(amounts))
        for column in columns:
            self._report(column.name, column.codes < 0)
        if self.missing == "level":
            columns = [column.with_missing_level() for column in columns]
        keep = np.all([column.codes >= 0 for column in columns], axis=0)
        if not amounts[keep].sum() > 0:
            raise InputError(
                f"{self.source.what} has nobody in it: no complete row has a positive count, share or weight."
            )
        return [column.take(keep) for column in columns], amounts[keep]

    def _report(self, name: str, gaps: Array) -> None:
        if not gaps.any():
            return
        found = f"{self.source.what} has {gaps.sum():,} missing in column {name!r}"
        if self.missing in {"drop", "level"} and name != self.amount:
            self.journal.note(f"{found}; those rows were {'dropped' if self.missing == 'drop' else 'made a level'}.")
            return
        remedy = "Fill them in."
        if self.missing and name != self.amount:
            remedy += (
                f" Only if they are people whose {name!r} is unknown, and not totals or a label printed once, pass "
                f"{option('missing', 'drop')} or {option('missing', 'level')}."
            )
        raise InputError(f"{found} ({self.source.row_word} {listing(self.frame.index[gaps], 5)}). {remedy}")


def kish_size(weights: Array) -> float:
    return float(settle(weights.sum() ** 2 / (weights**2).sum()))


def strata_of_people(rows: Rows, names: Sequence[str]) -> Statement:
    columns, weights = rows.complete(names)
    return strata_of(columns, weights, kish_size(weights), rows.source.what, Origin.TALLIED)


def margin_of_people(rows: Rows, name: str, by: str | None) -> list[Statement]:
    """A mean and an sd for a measurement, or else the shares of levels; and the same within each level of ``by``."""
    (column,), weights = rows.complete([name])
    levels = _levels(column, rows)
    statements = _summary(column, weights, levels, rows.source.what)
    if by is None or by == name:
        return statements
    (column, groups), weights = rows.complete([name, by])
    if len(groups.values) > FEW_VALUES:
        raise InputError(f"given must have a few levels, but {by!r} has {len(groups.values):,}. Group them.")
    for code, level in enumerate(groups.labels()):
        inside = (groups.codes == code) & (weights > 0)
        if inside.sum() < 2:
            rows.journal.note(f"The target has too few rows with {by!r} = {level!r} for margins of their own.")
        else:
            within = _summary(column.take(inside), weights[inside], levels, rows.source.what)
            statements += [replace(statement, given=(by, level)) for statement in within]
    return statements


def _levels(column: Column, rows: Rows) -> list[str]:
    """A column's levels in order, or none if it is a measurement."""
    is_marked = np.array([value in MISSING_MARKS for value in column.values.tolist()])
    if looks_continuous(as_numbers(column.values)[~is_marked]) and not names_codes(column.name):
        if marked := is_marked[column.codes].sum():
            found = f"The target has {marked:,} missing in column {column.name!r}"
            if rows.missing != "drop":
                raise InputError(f"{found}. Fill them in, or pass {option('missing', 'drop')}.")
            rows.journal.note(f"{found}; those rows were dropped.")
        return []
    if limits.LEVELS < len(column.values) < len(column.codes):
        raise InputError(
            f"{column.name!r} has {len(column.values):,} levels, over the limit of {limits.LEVELS:,}. Group them."
        )
    return sorted(column.labels(), key=natural_key)


def _summary(column: Column, weights: Array, levels: Sequence[str], place: str) -> list[Statement]:
    def stated(statistic: str, value: float, level: tuple[str, ...], size: float) -> Statement:
        return Statement((column.name,), level, statistic, value, place, Origin.TALLIED, size=size, is_required=True)

    if levels:
        shares = settle(np.bincount(column.codes, weights) / weights.sum())
        by_label, size = dict(zip(column.labels(), shares.tolist(), strict=True)), kish_size(weights)
        return [stated(SHARE, by_label.get(level, 0.0), (level,), size) for level in levels]
    values = as_numbers(column.values)[column.codes]
    values, weights = values[np.isfinite(values)], weights[np.isfinite(values)]
    mean = np.average(values, weights=weights)
    sd = math.sqrt(np.average((values - mean) ** 2, weights=weights))
    size = kish_size(weights)
    return [stated(MEAN, float(settle(mean)), (), size), stated(SD, float(settle(sd)), (), size)]
