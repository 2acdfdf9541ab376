"""The rows and variables of a population table that are the target's: one place, one year, and people alone."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ..base.errors import InputError, Journal, listing, suggestion
from ..base.labels import folded, name_key, number_in, value_key
from ..base.options import option
from .bands import parse_band
from .choices import Choices
from .ledger import TableAccount, collecting, require_none
from .partition import Span, spans_of
from .totals import BLANK, is_possible_total
from .vocabulary import COUNT_NAME, SHARE_NAME, is_age, is_place, is_time, is_unknown, note_scale, scale_in, sex_of

_REMARK = re.compile(
    r"(?:obs )?(?:status|flags?)|(?:foot)?notes?|symbol|comments?|remarks?|source|decimals|terminated|uom id|scalar id"
)
_UNIT = re.compile(r"uom|units?(?: of measure| measure)?|measure")
_SCALE = re.compile(r"scalar(?: factor)?|scale|multiplier|unit mult(?:iplier)?")
_STATISTIC = re.compile(r"(?:mean|median)(?:[\W_]+(?:sd|se|iqr)\W*)?|sd", re.IGNORECASE)
_SUMMARY = re.compile(r"\b(?:median|mean|average|ratio|rate|percent\w*|density|index)\b", re.IGNORECASE)


@dataclass
class Tabulation:
    """A population table on its way to a joint table: a row of keys and of figures for each cell of people."""

    account: TableAccount
    keys: pd.DataFrame
    figures: pd.DataFrame  # value, error, rounding, place, text and cells; later is_wrong
    are_shares: bool
    is_scaled: bool  # whether a title or a heading has given the figures' unit
    spans: dict[str, dict[str, Span]] = field(default_factory=dict)  # by variable with bands: each band's
    cuts: dict[str, list[Span]] = field(default_factory=dict)
    listed: set[str] = field(default_factory=set)  # variables of which the user chose several levels
    fixed: dict[str, str] = field(default_factory=dict)  # variables with one level left
    is_part: bool = False  # whether some of the population may have been left out

    @property
    def what(self) -> str:
        return self.account.table.what

    @property
    def journal(self) -> Journal:
        return self.account.journal

    def note(self, text: str) -> None:
        self.journal.note(f"{self.what}: {text}")

    def keep(self, rows: pd.Series, reason: str) -> None:
        """Leave the other rows out, for a reason."""
        self.account.leave((cell for cells in self.figures.loc[~rows, "cells"] for cell in cells), reason)
        self.keys, self.figures = self.keys[rows], self.figures[rows]

    def levels(self, name: str) -> list[str]:
        return list(self.keys[name].unique())


def is_banded(name: str, levels: Sequence[str]) -> bool:
    plain = [text for text in levels if text != BLANK and not is_possible_total(text) and not is_unknown(text)]
    bands = [text for text in plain if parse_band(text)]
    return (
        2 * len(bands) > len(plain)
        and (is_age(name) or any(number_in(text) is None for text in bands))
        and not is_time(name, bands)
    )


def _without_points(column: pd.Series) -> pd.Series:
    """Whole-number codes that a program has written as 1.0."""
    return column.str.removesuffix(".0") if column.str.fullmatch(r"[0-9]+\.0").all() else column


def select(table: Tabulation, choices: Choices) -> None:
    what, account, keys = table.what, table.account, table.keys.apply(_without_points)
    renamed = choices.renamed(list(keys))
    mentioned = {renamed.get(name) or name for name in keys if choices.mentions(name)}
    if left := [name for name, new in renamed.items() if new is None]:
        table.note(f"{listing(left)} was left out, as asked.")
    table.keys = keys.drop(columns=left).rename(columns=renamed)
    if table.keys.columns.has_duplicates:
        raise InputError(f"After rename, {what} has two columns with one name, among {listing(table.keys)}.")
    printed = table.keys.copy()
    old_names = {old: new for old, new in renamed.items() if new is not None and old not in table.keys}
    for name, key in choices.found("labels", choices.labels, [*table.keys, *old_names]).items():
        with collecting(account.problems):
            _relabel(table, old_names.get(name, name), key, choices)
    restricted = choices.found("where", choices.where, [*table.keys, *old_names])
    for name, key in restricted.items():
        with collecting(account.problems):
            _restrict(table, old_names.get(name, name), choices.where[key], printed)
    _people_only(table)
    _apply_units(table)
    _require_no_summaries(table)
    _drop_redundant(table, mentioned | set(table.cuts) | table.listed)
    unmet = {old_names.get(name, name) for name in restricted} if account.problems else set()
    account.problems += [
        f"{stacked(what, name, table.levels(name))} If the sample has it as a variable, say so with "
        f"{option('rename', {name: 'NAME'})}."
        for name in table.keys
        if (is_time(name, table.levels(name)) or is_place(name, surely=True))
        and name not in {*table.listed, *renamed.values(), *unmet}
        and not is_age(name)
    ]
    require_none(account.problems)  # Which figures matter depends on these choices.


def stacked(what: str, name: str, levels: Sequence[str]) -> str:
    """Advice for a table of several populations."""
    parts = [level for level in levels if not is_possible_total(level)]
    advice = (
        f"{what} has rows for {listing(levels)} in {name!r}. Choose one, as with {option('where', {name: levels[0]})}."
    )
    if is_time(name, levels):
        return advice
    listed = option("where", {name: parts[:2]})
    return f"{advice} To add up several that have no person in common, list them: {listed}."


def _relabel(table: Tabulation, name: str, key: str, choices: Choices) -> None:
    levels = table.levels(name)
    new = {level: choices.relabelled(key, level) for level in levels}
    if all(new[level] == level for level in levels) and not set(choices.labels[key]) & set(levels):
        raise InputError(f"labels has none of the levels of {name!r} in {table.what}, which are {listing(levels)}.")
    if left := [level for level in levels if new[level] is None]:
        table.note(f"the rows with {name!r} = {listing(left)} were left out, as asked.")
        table.is_part = True
    was_distinct = not table.keys.duplicated().any()
    table.keys = table.keys.assign(**{name: table.keys[name].map(new)})
    table.keep(table.keys[name].notna(), "as asked")
    if was_distinct and table.keys.duplicated().any():  # Levels with one label are added up.
        groups = table.figures.groupby([table.keys[key] for key in table.keys], sort=False)
        table.figures["value"] = groups["value"].transform(lambda values: values.sum(skipna=False))
        table.figures["error"] = groups["error"].transform(lambda errors: (errors**2).sum(min_count=1) ** 0.5)
        merged = groups["cells"].agg(lambda parts: sum(parts, ()))
        table.figures["cells"] = merged.to_numpy()[groups.ngroup().to_numpy()]
        table.keep(~table.keys.duplicated(), "added to another row")


def _restrict(table: Tabulation, name: str, wanted: list[str], printed: pd.DataFrame) -> None:
    levels = table.levels(name)
    cuts = spans_of(wanted, name)
    are_numbers = 2 * sum(number_in(level) is not None for level in levels) > len(levels)
    are_bands = is_banded(name, levels) or (are_numbers and not all(map(str.isdecimal, wanted)))
    if wanted and len(cuts) == len(wanted) and are_bands:
        table.cuts[name] = list(cuts.values())
        return
    rows = pd.Series(False, table.keys.index)
    for value in wanted or [""]:
        columns = (table.keys[name], printed.loc[table.keys.index, name])  # as relabelled, or else as printed
        column = next((column for column in columns if _meant_by(value, column.unique())), None)
        if column is None:
            raise InputError(f"{table.what} has no rows with {name!r} = {value!r}. {suggestion(value, levels)}")
        same = _meant_by(value, column.unique())
        # A row that is spelled a little differently would otherwise be lost without a word.
        alike = [text for text in column.unique() if folded(text).rstrip(".") == folded(same[0]).rstrip(".")]
        rows |= column.isin([*same, *alike])
        if len(alike) > 1:
            table.note(f"{listing(alike)} in {name!r} were taken to be the same.")
            table.keys.loc[column.isin(alike), name] = table.keys[name][column == same[0]].iloc[0]
    table.note(f"only the rows with {name!r} = {listing(wanted)} were kept.")
    table.keep(rows, f"its {name!r} was not chosen")
    table.is_part |= not is_time(name) and not is_place(name)
    if len(wanted) > 1:
        table.listed.add(name)


def _meant_by(value: str, levels: Collection[str]) -> list[str]:
    if value in levels:
        return [value]
    return [text for text in levels if (sex_of(text) or value_key(text)) == (sex_of(value) or value_key(value))]


def _people_only(table: Tabulation) -> None:
    """Leave out medians and rates among the counts."""
    for name in table.keys:
        levels, others = table.levels(name), []
        if is_banded(name, levels):
            others = [text for text in levels if _SUMMARY.search(text)]
        elif _UNIT.fullmatch(name_key(name)):
            counted = [text for text in levels if COUNT_NAME.search(text) or scale_in([text]) > 1]
            others = [text for text in levels if counted and text not in counted]
        if others:
            table.note(f"the rows with {name!r} = {listing(others)} are not people, and were left out.")
            table.keep(~table.keys[name].isin(others), "not a number of people")


def _apply_units(table: Tabulation) -> None:
    """From a column of units or scales."""
    for name in filter(is_scale_column, table.keys):
        levels, is_unit = table.levels(name), _UNIT.fullmatch(name_key(name))
        if is_unit and all(SHARE_NAME.search(level) or level == "PC" for level in levels):
            table.are_shares = True
        elif not table.is_scaled:
            scales = table.keys[name].map({text: column_scale(text, not is_unit) for text in levels}).astype(float)
            numbers = ["value", "error", "rounding"]
            table.figures[numbers] = table.figures[numbers].mul(scales, axis=0)
            table.is_scaled = note_scale(table.what, scales.max(), table.journal)


def _require_no_summaries(table: Tabulation) -> None:
    for name in table.keys:
        named = [level for level in table.levels(name) if _STATISTIC.fullmatch(level)]
        if named:
            raise InputError(
                f"{table.what} has {listing(named)} under {name!r}, so it holds summaries, and not the people of a "
                "population table. For margins, give it the columns 'variable', 'level' and 'value'."
            )


def is_scale_column(name: str) -> bool:
    return bool(_UNIT.fullmatch(name_key(name)) or _SCALE.fullmatch(name_key(name)))


def column_scale(text: str, may_be_power: bool) -> float:
    by_number = {"3": 1e3, "6": 1e6, "1000": 1e3, "1000000": 1e6} if may_be_power else {}
    return by_number.get(text, scale_in([text]))


def _has_ranges(column: pd.Series) -> bool:
    return any(number_in(text) is None for text in column.unique())


def _drop_redundant(table: Tabulation, mentioned: set[str]) -> None:
    """Drop constant columns, remarks, row identifiers, and the codes that stand beside a variable's labels."""
    keys = table.keys
    for name in [name for name in keys if keys[name].nunique() == 1 and name not in table.cuts]:
        level = keys[name].iloc[0]
        if not (is_time(name) or is_place(name) or is_possible_total(level) or level == BLANK):
            table.fixed[name] = level
        keys = keys.drop(columns=name) if keys.shape[1] > 1 else keys

    def worth(name: str) -> tuple[bool, bool, bool, float]:
        is_label = not re.search(r"code|\bid\b", name_key(name))
        is_label &= not _REMARK.fullmatch(name_key(name)) and not is_scale_column(name)
        return (
            name in mentioned,
            is_label,
            is_banded(name, list(keys[name].unique())) and _has_ranges(keys[name]),
            keys[name].drop_duplicates().str.count(r"[^\W\d]").mean(),
        )

    for name in sorted(keys, key=worth):
        others = keys.drop(columns=name)
        if others.shape[1] == 0 or name in mentioned:
            continue
        count = keys[name].nunique()
        is_twin = any(keys[other].nunique() == count == len(keys[[name, other]].drop_duplicates()) for other in others)
        is_aside = (
            _REMARK.fullmatch(name_key(name))
            or is_scale_column(name)
            or (count == len(keys) and not is_banded(name, list(keys[name])) and others.shape[1] > 1)
        )
        # A band's start or width, beside the band.
        is_part_of_age = is_age(name) and any(
            is_age(other) and len(keys[[name, other]].drop_duplicates()) == keys[other].nunique() for other in others
        )
        if is_twin or is_part_of_age or (is_aside and not others.duplicated().any()):
            table.note(f"the column {name!r} adds nothing to the others, and was left out.")
            keys = others
    table.keys = keys
    if keys.shape[1] == 0:
        raise InputError(f"{table.what} has no column of labels beside its figures.")
