"""One figure that is known of the target. Every way of giving a target ends in a list of them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum

import pandas as pd

from ..base.arrays import Array

SHARE, MEAN, SD, QUANTILE = "share", "mean", "sd", "quantile"  # of margins
STRATUM = "stratum"  # the people in one combination of levels, in any unit
ONLY = "only"  # that the user chose the members alone, among a population table's levels or bands
QUANTILE_NAMES = {"q1": 0.25, "median": 0.5, "q3": 0.75}

Given = tuple[str, str] | None  # a variable and one of its levels, or everyone
Cell = tuple[int, int]  # a table's line and column


class Origin(Enum):
    """Who chose a variable's levels, which says what it means when they are not the sample's."""

    TYPED = "typed"  # the user, who lists them all
    TALLIED = "tallied"  # nobody: they are those of people's rows, so any other has a share of zero
    PRINTED = "printed"  # a publisher, who may list only some, and adds a row for the unknown


@dataclass(frozen=True, eq=False)
class Strata:
    """All the strata of a table of the user's own, which can be too many for an object each."""

    keys: pd.DataFrame  # stratum, variable
    amounts: Array  # stratum


@dataclass(frozen=True, slots=True)
class Statement:
    """That among the people ``given``, the ``statistic`` of ``variables`` at ``levels`` is ``value``.

    Its precision is ``size``, ``error`` and ``rounding``. With none of them it is exact.
    """

    variables: tuple[str, ...]
    levels: tuple[str, ...]  # none for a mean or a quantile, or for the share who have the thing named
    statistic: str
    value: float  # NaN if withheld
    place: str  # where it was printed
    origin: Origin = Origin.PRINTED
    given: Given = None
    size: float | None = None  # the people behind it
    error: float | None = None  # its standard error
    rounding: float = 0.0  # half a unit in its last printed digit
    probability: float | None = None  # of a quantile
    members: tuple[str, ...] = ()  # the levels that its one level stands for
    label: str = ""  # a key of ``rename`` that means its row alone
    cells: tuple[Cell, ...] = ()  # those that it was read from
    text: str = ""  # what they hold
    is_required: bool = False  # whether the program names it, so that the sample must have its variable
    strata: Strata | None = None  # the levels and values of the statements that it stands for

    @property
    def name(self) -> str:
        """The variable of a margin."""
        return self.variables[0]

    @property
    def statistic_name(self) -> str:
        return self.statistic if self.probability is None else quantile_name(self.probability)

    @property
    def figures(self) -> int:
        """How many it stands for."""
        return len(self.strata.amounts) if self.strata else 1

    @property
    def is_of_margin(self) -> bool:
        return self.statistic not in {STRATUM, ONLY}


def one_by_one(statements: Iterable[Statement]) -> Iterator[Statement]:
    """With a statement for each stratum, where one stands for many."""
    for statement in statements:
        if statement.strata is None:
            yield statement
            continue
        keys, amounts = statement.strata.keys.itertuples(False, None), statement.strata.amounts.tolist()
        for levels, amount in zip(keys, amounts, strict=True):
            yield replace(statement, levels=levels, value=amount, strata=None)


def cells_of(statements: Iterable[Statement]) -> set[Cell]:
    return {cell for statement in statements for cell in statement.cells}


def quantile_name(probability: float) -> str:
    names = {value: name for name, value in QUANTILE_NAMES.items()}
    return names.get(probability, f"quantile {probability!r}")


def by_margin(statements: Iterable[Statement]) -> dict[tuple[Given, str], list[Statement]]:
    """The statements of each margin, by its condition and its variable."""
    groups: dict[tuple[Given, str], list[Statement]] = {}
    for statement in statements:
        if statement.is_of_margin:
            groups.setdefault((statement.given, statement.name), []).append(statement)
    return groups
