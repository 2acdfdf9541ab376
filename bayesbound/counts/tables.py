"""Everything that the models need of the sample and the target, with no rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..base.arrays import Array, indices_among, tabulated
from ..base.errors import NotHeld
from .design import Design
from .metrics import Metric
from .patterns import CATEGORY_KEY, STRATUM_KEY, Key, Patterns
from .predictions import PredictionTable
from .rows import TargetRows
from .variables import CANDIDATE, FEATURE, STRATUM, Variable

EVERYONE = "everyone"  # the one stratum of a target with no joint table


@dataclass(frozen=True)
class Tables:
    variables: tuple[Variable, ...]  # strata first
    set_aside: dict[str, str]  # candidates that nomination does not see, with the reason
    strata: Array  # stratum by strata variable: its level
    strata_shares: Array  # in the target
    joint_size: float | None
    population_size: float | None
    metric: Metric
    loss_range: tuple[float, float]  # the best and worst that a level absent from the sample is given, in rising order
    category_kind: str
    category_labels: tuple[str, ...]
    selection: Patterns  # counts by stratum and the candidates' fine codes
    entries: Patterns  # counts and losses by stratum, the candidates' levels and category
    groups: Patterns  # counts and measures by stratum and the candidates' levels
    categories: Patterns  # counts and measures by category
    products: Array  # sums of products of the features' measures, see `constraining`
    extras: tuple[Variable, ...] = ()  # margins that only target_risk uses
    predictions: tuple[PredictionTable, ...] = ()  # by model, for a binary or continuous outcome
    constant_loss: float | None = None  # in the sample, of predicting the same for everyone
    tail_shape: float | None = None  # Pareto k of the largest losses, if they have no ceiling
    design: Design = field(default_factory=Design)
    rows: TargetRows | None = None

    @property
    def every_variable(self) -> tuple[Variable, ...]:
        return self.variables + self.extras

    def index_of(self, name: str) -> int:
        return [variable.name for variable in self.variables].index(name)

    def with_role(self, *roles: str) -> list[int]:
        return [index for index, variable in enumerate(self.variables) if variable.role in roles]

    def names(self, indices: Sequence[int]) -> list[str]:
        return [v.name for v in sorted((self.variables[index] for index in indices), key=lambda v: v.position)]

    @property
    def candidates(self) -> list[int]:
        return [index for index in self.with_role(CANDIDATE) if self.variables[index].name not in self.set_aside]

    @property
    def people(self) -> int:
        return round(self.categories["people"].sum())

    @cached_property
    def effective_size(self) -> float:
        return float(self.categories.effective_counts.sum())

    @property
    def mean_loss(self) -> float:
        return float(self.categories["loss"].sum() / self.categories.counted.sum())

    @property
    def counted(self) -> Array | None:
        """For a ratio, whether each category is in its denominator."""
        return self.categories.mean("counted").round() if "counted" in self.categories.sums else None

    @property
    def target_size(self) -> float | None:
        """The most people that any of the target's overall figures rests on. None if they are exact."""
        sizes = [self.joint_size, *(v.margin_size for v in self.every_variable if v.has_margin and not v.given)]
        return max(filter(None, sizes), default=None)

    @property
    def sampling_fraction(self) -> float:
        return self.people / self.population_size if self.population_size else 0.0

    @property
    def stratum_counts(self) -> Array:
        return np.bincount(self.selection.code(STRATUM_KEY), self.selection.effective_counts, len(self.strata))

    def stratum_labels(self) -> list[str]:
        variables = [self.variables[index] for index in self.with_role(STRATUM)]
        shown = sorted(range(len(variables)), key=lambda index: variables[index].position)
        return [
            ", ".join(f"{variables[p].name} = {variables[p].levels[row[p]]}" for p in shown) or EVERYONE
            for row in self.strata
        ]

    def measure_columns(self, index: int) -> Array:
        """Where a variable's measures stand among the measures."""
        return measure_columns(self.variables)[index]

    def measure_means(self, patterns: Patterns, indices: Sequence[int]) -> list[Array]:
        """For each variable: (pattern, measure)."""
        found, row = [], None
        for index in indices:
            variable = self.variables[index]
            if not variable.is_keyed:
                found.append(patterns["measures"][:, self.measure_columns(index)] / patterns.weight[:, None])
            elif variable.role == STRATUM:
                found.append(variable.measures_of(self.strata[patterns.code(STRATUM_KEY), index]))
            elif index in patterns.keys:
                found.append(variable.measures_of(patterns.code(index)))
            else:
                row = self.rows_of_selection(patterns) if row is None else row
                sums = tabulated(
                    row, self.selection.code(index), self.selection.weight, (len(patterns), variable.width)
                )
                found.append(sums / patterns.weight[:, None])
        return found

    def codes_in(self, fine: Patterns, index: int) -> Array:
        """(pattern,): a covariate's fine codes in the fine table."""
        if self.variables[index].role == STRATUM:
            return self.strata[fine.code(STRATUM_KEY), index]
        if index not in fine.keys:
            raise NotHeld(f"This result holds nothing by {self.variables[index].name!r}. Run the audit again.")
        return fine.code(index)

    def rows_of_selection(self, patterns: Patterns) -> Array:
        """Where each of the selection model's patterns falls, in a table by stratum and some candidates' levels."""
        levels = [self.variables[index].level_of(self.selection.code(index)) for index in patterns.variable_keys]
        return indices_among(patterns.codes, np.column_stack([self.selection.code(STRATUM_KEY), *levels]))

    def keeping(self, candidates: Sequence[int]) -> Tables:
        """With losses and measures tabulated by only some of the candidates."""
        keys: list[Key] = [STRATUM_KEY, *sorted(candidates)]
        entries = self.entries.collapse([*keys, CATEGORY_KEY, *self.entries.design_keys])
        return replace(self, entries=entries, groups=self.groups.collapse(keys))

    def imputations(self) -> list[Tables]:
        """With each imputation's own counts. These tables hold their average."""
        pairs = zip(self.entries.imputations(), self.selection.imputations(), strict=True)
        return [replace(self, entries=entries, selection=selection) for entries, selection in pairs]


def measure_columns(variables: Sequence[Variable]) -> list[Array]:
    widths = [0 if variable.is_keyed else variable.width for variable in variables]
    return [np.arange(end - width, end) for width, end in zip(widths, accumulate(widths), strict=True)]


def constraining(variables: Sequence[Variable]) -> list[tuple[int, int]]:
    """The (variable, measure) pairs of the features' margins: every level's share, or a mean."""
    return [
        (index, measure)
        for index, variable in enumerate(variables)
        if variable.role == FEATURE and variable.has_margin
        for measure in range(1 if variable.scale else variable.width)
    ]
