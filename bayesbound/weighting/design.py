"""Every figure of the target as a standardised column over the fine table.

For a margin's column c (see `counts.margin_columns`) that describes a share π of the target, it is

    member · (c − stated mean) / √(π · variance of c).

That is zero on average in any population that has the stated figure, so meeting the margins is making every column's
mean zero.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from ..base.arrays import Array, ratio
from ..base.errors import InputError
from ..counts.margin_columns import SQUARE, side_by_side, stated_means, tilting_columns
from ..counts.patterns import IMPUTATION_KEY, STRATUM_KEY, Patterns
from ..counts.predictions import numbered
from ..counts.tables import Tables
from ..counts.target_draws import TargetDraws
from ..counts.variables import OUTCOME, STRATUM, Variable
from .tilt import Softness, Tilt

FINEST = 0.01  # in sds: no figure is held more exactly
TILT_RIDGE = 0.05
_LARGEST_COEFFICIENT = 10.0  # per sd; a margin that needs more is missed, and the sample keeps its size
_SMALLEST_VARIANCE = 1e-3
_FILLED_ROWS = 10  # a thinner stratum is known only through its levels
_MOST_STRATA_COLUMNS = 100
JOINT_TABLE = "the joint table"


class Kind(IntEnum):
    """What a column describes. Only the covariates have no prior, and the others are weighed in this order."""

    COVARIATE = 0
    OUTCOME = 1
    WITH_OUTCOME = 2  # a covariate within the outcome's levels, or the outcome within a covariate's


@dataclass(frozen=True)
class Block:
    """The columns of one margin. They are zero for the people whom it does not describe."""

    title: str
    kind: Kind
    columns: Array  # pattern, column
    units: Array  # column: what a value of one stands for
    stated: Array  # column: the published figure
    sides: Array  # column: 1 where the figure is a least value, -1 where it is a most, and 0 where it is both
    size: float  # the people, in all levels of any condition, whom it was counted among
    share: float = 1.0  # of the target, that it describes
    variable: Variable | None = None  # None for the joint table
    member: Array | None = None  # pattern: whom it describes, unless that is everyone


def _block(title: str, values: Array, stated: Array, variances: Array, member: Array, share: float) -> Block:
    """(pattern, column) values, less their stated means, over the root of their variances in the whole target."""
    units = np.sqrt(np.maximum(variances, _SMALLEST_VARIANCE) * share)
    columns = member[:, None] * (values - stated) / units
    return Block(title, Kind.COVARIATE, columns, units, stated, np.zeros(len(units)), np.inf, share)


def _share_variances(indicators: Array, stated: Array, weights: Array) -> Array:
    """The larger of the sample's and the target's."""
    in_sample = weights @ indicators / weights.sum()
    return np.maximum(in_sample * (1 - in_sample), stated * (1 - stated))


def _moment_variances(measures: Array, values: Array, stated: Array, weights: Array) -> Array:
    """Of the value, and of any square about the target's mean. Each is the sample's, or the target's if larger."""
    own_mean, own_square = weights @ measures / weights.sum()
    own_variance = own_square - own_mean**2
    if len(stated) == 1:
        return np.array([own_variance])
    variance, squares = stated[SQUARE], values[:, SQUARE]
    mean_square = weights @ squares / weights.sum()
    # A square's sd grows in step with its mean, and a large published variance is often a few outliers'.
    of_square = weights @ (squares - mean_square) ** 2 / weights.sum()
    of_square *= max(variance / max(mean_square, _SMALLEST_VARIANCE), 1) ** 2
    return np.array([max(own_variance, variance), max(of_square, 2 * variance**2)])


def _margin_block(tables: Tables, fine: Patterns, index: int, weights: Array) -> Block:
    variable = tables.every_variable[index]
    member = fine.code(numbered("given", index)) == 1 if variable.given else np.ones(len(fine), dtype=bool)
    if not member.any():
        raise InputError(f"The target has a margin of {variable.title}, but the sample has nobody there.")
    if variable.scale:
        measures = np.column_stack([fine.mean(numbered(name, index)) for name in ("value", "square")])
    else:
        measures = variable.measures_of(fine.code(index))
    columns = tilting_columns(index, variable, measures[member].any(axis=0))
    values = side_by_side((column.values(measures) for column in columns), len(fine))
    stated, inside = stated_means(columns), fine.weight * member
    if variable.scale:
        variances = _moment_variances(measures, values, stated, inside)
    else:
        variances = _share_variances(values, stated, inside)
    share = max(float(weights @ member), 1e-4)
    block = _block(variable.title, values, stated, variances, member, share)
    return replace(
        block,
        kind=_kind(tables, variable),
        sides=np.array([column.side for column in columns], dtype=float),
        size=(variable.margin_size or np.inf) / share,
        variable=variable,
        member=member if variable.given else None,
    )


def _kind(tables: Tables, variable: Variable) -> Kind:
    outcomes = {v.name for v in tables.every_variable if v.role == OUTCOME}
    if variable.given is None:
        return Kind.OUTCOME if variable.name in outcomes else Kind.COVARIATE
    return Kind.WITH_OUTCOME if outcomes & {variable.name, variable.given.name} else Kind.COVARIATE


def absent_strata(tables: Tables) -> Array:
    """Which strata have a level that the sample lacks."""
    absent = np.zeros(len(tables.strata), dtype=bool)
    for index in tables.with_role(STRATUM):
        absent |= ~tables.variables[index].is_supported[tables.strata[:, index]]
    return absent


def _largest(shares: Array, among: Array) -> Array:
    return np.sort(among[np.argsort(-shares[among], kind="stable")[:_MOST_STRATA_COLUMNS]])


def _strata_blocks(tables: Tables, fine: Patterns, shares: Array, own_columns: Array) -> Iterator[Block]:
    """The levels of each strata variable, and then the strata that have ``own_columns``."""
    stratum, everyone = fine.code(STRATUM_KEY), np.ones(len(fine), dtype=bool)

    def block(title: str, indicators: Array, stated: Array) -> Block:
        variances = _share_variances(indicators, stated, fine.weight)
        return replace(_block(title, indicators, stated, variances, everyone, 1.0), size=tables.joint_size or np.inf)

    for index in tables.with_role(STRATUM):
        variable, level = tables.variables[index], tables.strata[:, index]
        by_level = np.bincount(level, shares, variable.width)
        kept = _largest(by_level, np.flatnonzero(variable.is_supported))
        kept = kept[1:] if variable.is_supported.sum() <= 2 else kept
        values = (level[stratum][:, None] == kept).astype(float)
        yield block(variable.name, values, by_level[kept])
    if len(tables.with_role(STRATUM)) > 1:
        values = (stratum[:, None] == own_columns).astype(float)
        yield block(JOINT_TABLE, values, shares[own_columns])


@dataclass(frozen=True)
class MarginDesign:
    """The blocks side by side. Strata too many to have columns are each a ``group``, whose share is met exactly."""

    blocks: tuple[Block, ...]
    weight: Array  # pattern: the sample's
    group: Array  # pattern
    group_shares: Array
    without_columns: tuple[Block, ...] = ()  # margins of which the sample has only one level

    def _joined(self, name: str) -> Array:
        parts = (np.broadcast_to(getattr(block, name), block.units.shape) for block in self.blocks)
        return np.concatenate([np.empty(0), *parts])

    @cached_property
    def columns(self) -> Array:
        """(pattern, column)."""
        return np.hstack([np.empty((len(self.weight), 0)), *(block.columns for block in self.blocks)])

    @property
    def sides(self) -> Array:
        return self._joined("sides")

    @property
    def sizes(self) -> Array:
        return self._joined("size")

    @property
    def kinds(self) -> Array:
        return self._joined("kind")

    @property
    def ties(self) -> Array:
        """(pattern, column): for a quantile's pair of columns, who is at the quantile, in the column's units."""
        units, below = self._joined("units"), np.flatnonzero(self.sides < 0)
        raw = self.columns * units
        ties = np.zeros(raw.shape)
        ties[:, below] = ties[:, below + 1] = raw[:, below + 1] - raw[:, below]
        return ties / units

    def up_to(self, kind: Kind) -> MarginDesign:
        """Blocks are in the order of their kinds, so these are the first columns."""
        return replace(self, blocks=tuple(block for block in self.blocks if block.kind <= kind))

    def tilted(self, ridge: float, goals: Array | float = 0.0) -> tuple[Array, Array]:
        """The sample's weights times exp(columns · c), and c. Each mean misses its goal by (ridge + 1 / size) c."""
        anchors = self._anchors()

        def padded(by_column: Array, value: float) -> Array:
            return np.append(by_column, np.full(anchors.shape[1], value))

        penalties = padded(np.where(self.kinds == Kind.OUTCOME, FINEST**2, ridge) + 1 / self.sizes, FINEST**2)
        sides, means = padded(self.sides, 0), padded(goals + 0 * self.sides, 0)
        largest = padded(np.where(self.kinds == Kind.OUTCOME, np.inf, _LARGEST_COEFFICIENT), np.inf)
        least, most = np.where(sides > 0, 0, -largest), np.where(sides < 0, 0, largest)
        order = np.argsort(self.group, kind="stable")
        columns = np.hstack([self.columns, anchors])[order]
        tilt = Tilt(columns, self.group[order], Softness(penalties, least, most), 1e-5)
        found = tilt.solve(self.weight[None, order], self.group_shares[None], means[None])
        return found.weights[0, np.argsort(order)], found.coefficients[0, : len(self.sides)]

    def _anchors(self) -> Array:
        """(pattern, level): columns that hold the share of each level that has margins within it.

        Otherwise the tilt could meet those margins by giving the level no weight. The outcome's margin holds its own.
        """
        held = {block.variable.name for block in self.blocks if block.variable and block.kind == Kind.OUTCOME}
        anchors = {}
        for block in self.blocks:
            if block.variable and (given := block.variable.given) and given.name not in held:
                spread = np.sqrt(max(block.share * (1 - block.share), _SMALLEST_VARIANCE))
                anchors[given.name, given.level] = (np.asarray(block.member) - block.share) / spread
        return np.column_stack([np.empty((len(self.weight), 0)), *anchors.values()])


def margin_design(tables: Tables, fine: Patterns) -> MarginDesign:
    shares = tables.strata_shares * ~absent_strata(tables)
    shares = ratio(shares, shares.sum())
    rows = np.bincount(fine.code(STRATUM_KEY), fine.own_counts, len(shares))
    filled = np.flatnonzero(rows >= _FILLED_ROWS)
    with_columns = _largest(shares, filled)
    alone = np.setdiff1d(filled, with_columns)
    group = np.zeros(len(shares), dtype=int)
    group[alone] = 1 + np.arange(len(alone))
    strata = tuple(_strata_blocks(tables, fine, shares, with_columns))

    def design(indices: Sequence[int], weights: Array) -> MarginDesign:
        blocks = [*strata, *(_margin_block(tables, fine, index, weights) for index in indices)]
        used = tuple(sorted((block for block in blocks if len(block.units)), key=lambda block: block.kind))
        idle = tuple(block for block in blocks if not len(block.units))
        return MarginDesign(used, fine.weight, group[fine.code(STRATUM_KEY)], np.bincount(group, shares), idle)

    indices = [index for index, variable in enumerate(tables.every_variable) if variable.is_tilted]
    overall = [index for index in indices if tables.every_variable[index].given is None]
    of_everyone = design(overall, fine.weight / fine.weight.sum())
    if overall == indices:
        return of_everyone
    # A margin within a level needs that level's share of the target.
    return design(indices, of_everyone.tilted(TILT_RIDGE)[0])


def absent_share(tables: Tables, design: MarginDesign, target: TargetDraws) -> Array:
    """(draw,): the share of the target at levels that the sample lacks, if no two variables' are the same people."""
    indices = {id(variable): index for index, variable in enumerate(tables.every_variable)}
    by_condition: dict[str, dict[str, Array]] = {}
    for block in (*design.blocks, *design.without_columns):
        variable = block.variable
        if variable is not None and variable.target_shares is not None:
            lacking = block.share * target.measures[indices[id(variable)]][:, ~variable.is_supported].sum(axis=1)
            known, condition = by_condition.setdefault(variable.name, {}), variable.given.name if variable.given else ""
            known[condition] = known.get(condition, 0) + lacking
    total = target.strata[:, absent_strata(tables)].sum(axis=1)
    for known in by_condition.values():
        total = total + np.max(list(known.values()), axis=0)
    return np.minimum(total, 1)


def pattern_weights(tables: Tables, fine: Patterns) -> Array:
    """The tilt that meets the stated figures, of each imputation by itself."""
    weights, imputation = np.empty(len(fine)), fine.code(IMPUTATION_KEY)
    for number, table in enumerate(fine.imputations()):
        weights[imputation == number] = margin_design(tables, table).tilted(FINEST**2)[0]
    return weights
