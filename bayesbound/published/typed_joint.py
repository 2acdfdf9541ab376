"""The strata of a table whose columns the user names: a row a person, a row a stratum, or a cross-tab."""

from __future__ import annotations

import math
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Array
from ..base.errors import InputError, Journal, listing, name_list
from ..base.labels import label, lookup
from ..base.options import option
from ..reading.frames import Column, Source, as_numbers
from ..reading.pages import as_file
from ..reading.printed import as_source, is_sentence, read_table
from .displayed import displayed
from .joint import strata_of
from .people import Rows, strata_of_people
from .selection import column_scale, is_scale_column, stacked
from .statement import Origin, Statement
from .totals import (
    adds_up,
    is_one_whole,
    is_possible_total,
    normalised_shares,
    require_one_whole,
    strata_of_table,
    without_blank_totals,
)
from .vocabulary import COUNT_NAME, SHARE_NAME, is_place, is_time, note_scale, scale_in

READ_IT = "That is an option of Target.read, which takes the table as it is."


def joint_statement(
    joint: Any,
    strata: list[str],
    count: str | None,
    share: str | None,
    weights: str | None,
    missing: str,
    journal: Journal,
) -> Statement:
    given = [name for name in (count, share, weights) if name is not None]
    if len(given) > 1:
        raise InputError(f"Give only one of count, share and weights; got {listing(given)}.")
    if isinstance(joint, pd.DataFrame | pd.Series) and all(joint.index.names) and given:
        table = pd.DataFrame(joint)
        joint = table.reset_index() if table.shape[1] == 1 or set(strata) & set(table.index.names) else joint
    is_people = count is None and share is None
    source = (Source if is_people else displayed)(joint, "The joint table", journal)
    amount = source.column(given[0]) if given else None
    names = [source.column(name) for name in strata or source.columns if name != ""]
    names = [name for name in names if name != amount and (strata or is_people or not _states_scale(name, source))]
    if not names:
        raise InputError(f"{source.what} has no column of strata.")
    frame = source.read([*names, *name_list("weights", amount)])
    if is_people:
        return _of_people(Rows(frame, amount, missing, source, journal), names)
    others = _others(source, frame)
    apart = _telling_apart(frame[names], others, source.what)
    if apart:
        journal.warn(
            f"{source.what} was added up over {listing(apart)}. That is right only if no person is in two rows."
        )
    frame = frame.assign(**{name: others[name].to_numpy() for name in apart})
    frame = without_blank_totals(frame, [*names, *apart], str(amount), source.what, journal)
    columns, amounts = Rows(frame, amount, missing, source, journal).complete([*names, *apart])
    columns, amounts = _without_totals(columns, amounts, source.what, journal)
    if share:
        shares = normalised_shares(amounts, f"column {amount!r}")
        return strata_of(columns[: len(names)], shares, None, source.what, Origin.TYPED)
    scale = max(scale_in([str(amount)]), scale_in(source.notes), _scale_of_rows(others, source.what))
    _require_counts(amounts * scale, str(amount), journal)
    return _of_counts(columns[: len(names)], amounts, scale, source.what, journal)


def _of_people(rows: Rows, names: list[str]) -> Statement:
    strata, people, source = strata_of_people(rows, names), len(rows.frame), rows.source
    combinations = math.prod(rows.frame[name].nunique() for name in names)
    is_each_alone = 1 < people == strata.figures and combinations <= 2 * people < 100_000
    counts = [name for name in source.columns if name not in names and COUNT_NAME.fullmatch(name)]
    if rows.amount is None and (is_each_alone or counts):
        doubt = "each in a stratum of their own" if is_each_alone else f"without its column {counts[0]!r}"
        rows.journal.warn(
            f"{source.what} was read as {people:,} people, {doubt}. If it has a row a stratum, name its column of "
            f"counts or shares with {option('Target.count')} or {option('Target.share')}."
        )
    return strata


def _without_totals(columns: list[Column], amounts: Array, what: str, journal: Journal) -> tuple[list[Column], Array]:
    keep = strata_of_table(columns, amounts, what, journal)
    if not amounts[keep].sum() > 0:
        raise InputError(f"{what} holds only totals.")
    return [column.take(keep) for column in columns], amounts[keep]


def _require_counts(people: Array, amount: str, journal: Journal) -> None:
    are_whole = np.array_equal(people, people.round())
    if adds_up(people, 1) or (adds_up(people, 100) and (not are_whole or SHARE_NAME.search(amount))):
        raise InputError(
            f"Column {amount!r} sums to {people.sum():g}, as shares do. Pass it as {option('Target.share')}, not "
            f"{option('Target.count')}."
        )
    if people.sum() == 100:
        journal.warn(
            f"Column {amount!r} sums to 100 and was read as 100 people. If it is percentages, pass "
            f"{option('Target.share')}."
        )


def _of_counts(columns: list[Column], amounts: Array, scale: float, what: str, journal: Journal) -> Statement:
    """``scale`` is the people in one unit of the amounts."""
    note_scale(what, scale, journal)
    people = amounts * scale
    strata = strata_of(columns, people, float(people.sum()), what, Origin.TYPED)
    if strata.figures < len(people):
        (journal.warn if len(people) >= 2 * strata.figures else journal.note)(
            f"{what} lists some strata more than once; their counts were added. That is right only if no person is in "
            "two rows."
        )
    return strata


def _others(source: Source, frame: pd.DataFrame) -> pd.DataFrame:
    """The unused columns, as text."""
    spare = [name for name in source.columns if name and name not in frame and source.columns.count(name) == 1]
    if not spare:
        return frame[[]]
    return source.read(spare).astype(object).map(lambda cell: None if pd.isna(cell) is True else label(cell))


def _states_scale(name: str, source: Source) -> bool:
    return is_scale_column(name) and all(
        column_scale(label(text), False) > 1 for text in source.read([name])[name].unique()
    )


def _scale_of_rows(others: pd.DataFrame, what: str) -> float:
    names = [name for name in others if is_scale_column(name)]
    scales = {column_scale(text, "mult" in name.lower()) for name in names for text in others[name].dropna().unique()}
    mixed = [name for name in names if others[name].nunique() > 1]
    if mixed and max(scales) > 1:
        raise InputError(f"{what} mixes units in column {mixed[0]!r}. Read it with Target.read, which scales each row.")
    return max(scales, default=1.0)


def _telling_apart(keys: pd.DataFrame, others: pd.DataFrame, what: str) -> list[str]:
    """The unused columns that make one stratum several rows. Years and places are not parts of one population."""
    apart: list[str] = []
    for name in sorted(others, key=lambda name: others[name].nunique()):
        levels = list(others[name].dropna().unique())
        wider = keys.assign(**{name: others[name].to_numpy()})
        if wider.duplicated().sum() == keys.duplicated().sum():
            continue
        if is_time(name, levels) or is_place(name):
            raise InputError(f"{stacked(what, name, levels)} {READ_IT}")
        # Other columns are marginalised as they are, unless they hold totals that must first be taken out.
        if any(map(is_possible_total, levels)):
            apart.append(name)
            keys = wider
    return apart


def crosstab_statement(table: Any, side: list[str], across: str, journal: Journal) -> Statement:
    """``side`` names the variables down the side, and ``across`` the one whose levels head the columns."""
    if isinstance(table, pd.DataFrame) and (any(table.index.names) or not pd.api.types.is_integer_dtype(table.index)):
        side = side or [name for name in table.index.names if name]
        table = table.rename(columns=str).reset_index()
    if as_file(table) is None:
        source, scale = Source(table, "The cross-tab", journal), 1.0
    else:
        printed = read_table(table, journal)
        source, scale = as_source(printed, "The cross-tab", journal), scale_in(chain(printed.notes, *printed.heads))
    what = source.what
    if "" in source.columns[1:] or len(set(source.columns)) < len(source.columns):
        raise InputError(
            f"{what} has a blank or repeated heading, among {listing(source.columns)}. Give each column its own."
        )
    frame = source.read()
    if len(side) == 1 and lookup(side[0], source.columns, what) is None:
        frame = frame.rename(columns={source.columns[0]: side[0]})
    else:
        side = [source.column(name) for name in side] or source.columns[:1]
    if side == [""]:
        raise InputError(f"{what} does not name the variable down its side. Give it as {option('Target.rows')}.")
    levels = [name for name in frame.columns if name not in side]
    if not levels or across in side:
        raise InputError(f"{what} has no columns for the levels of {across!r}.")
    frame = _as_numbers(frame, side, levels, source, journal)
    amount = "cells of the cross-tab"
    long = pd.concat(frame[side].assign(**{across: level, amount: frame[level]}) for level in levels)
    long = without_blank_totals(long, [*side, across], amount, what, journal)
    columns, amounts = Rows(long, amount, None, source, journal).complete([*side, across])
    require_one_whole(long[[*side, across]], amounts, what)
    columns, amounts = _without_totals(columns, amounts, what, journal)
    if scale == 1 and is_one_whole(amounts):
        return strata_of(columns, amounts, None, what, Origin.TYPED)
    return _of_counts(columns, amounts, scale, what, journal)


def _as_numbers(
    frame: pd.DataFrame, side: list[str], levels: list[str], source: Source, journal: Journal
) -> pd.DataFrame:
    """The cross-tab without its footnotes, with a number in every cell."""
    texts = frame[levels].astype(object).map(lambda cell: "" if pd.isna(cell) is True else label(cell))
    end = len(frame)
    while end > 1 and not texts.iloc[end - 1].any() and is_sentence(label(frame[side[0]].iloc[end - 1])):
        end -= 1
        journal.note(f"{source.what}: {source.row_word} {frame.index[end]} was read as a footnote, not as data.")
    numbers = np.column_stack([as_numbers(texts[level].to_numpy(dtype=object)[:end]) for level in levels])
    for row, column in np.argwhere(~np.isfinite(numbers))[:1]:
        text = texts.iat[row, column]
        raise InputError(
            f"{source.what} has {repr(text) if text else 'a blank'} for {listing(frame[side].iloc[row])} under "
            f"{levels[column]!r} ({source.row_word} {frame.index[row]}). Fill it in; write 0 only if there is nobody."
        )
    return frame.iloc[:end].assign(**dict(zip(levels, numbers.T, strict=True)))
