"""Sums over the people who share a pattern of codes: the one form that reduced data take."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, distinct_rows, ratio, settle, sum_by

# A variable's key is its index in the list of variables.
Key = int | str
STRATUM_KEY, CATEGORY_KEY, PATTERN_KEY = "stratum", "category", "pattern"
# Where the loss has no ceiling: 0, or for the largest absolute losses their rank from 1 upwards.
TAIL_KEY = "tail"

# An imputation; a cluster; and under censoring, the period in which a person's outcome became known.
IMPUTATION_KEY, CLUSTER_KEY, PERIOD_KEY = "copy", "cluster", "period"
DESIGN_KEYS = (IMPUTATION_KEY, CLUSTER_KEY, PERIOD_KEY)

CODE = np.uint16  # the limits on levels, strata and clusters all fit
COUNTS = ("people", "weight", "weight_squared")
COUNTS_AND_LOSSES = (*COUNTS, "loss", "loss_squared")


@dataclass(frozen=True)
class Patterns:
    """All sums but ``people`` are weighted, with weights that average one. ``measures`` has a column a measure."""

    keys: tuple[Key, ...]
    codes: Array  # pattern by key, in lexicographic order
    sums: dict[str, Array]

    @classmethod
    def of(cls, keys: Sequence[Key], codes: Array, sums: Mapping[str, Array]) -> Patterns:
        distinct, index = distinct_rows(codes)
        return cls(tuple(keys), distinct, {name: sum_by(index, values, len(distinct)) for name, values in sums.items()})

    @classmethod
    def merged(cls, parts: Sequence[Patterns], keys: Sequence[Key]) -> Patterns:
        sums = {name: np.concatenate([part[name] for part in parts]) for name in parts[0].sums}
        return cls.of(keys, np.vstack([part.codes_of(keys) for part in parts]), sums)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, name: str) -> Array:
        return self.sums[name]

    @property
    def variable_keys(self) -> list[int]:
        """The variables among the keys."""
        return [key for key in self.keys if not isinstance(key, str)]

    def code(self, key: Key) -> Array:
        return self.codes[:, self.keys.index(key)].astype(np.intp)

    def codes_of(self, keys: Sequence[Key]) -> Array:
        return self.codes[:, [self.keys.index(key) for key in keys]]

    def collapse(self, keys: Sequence[Key], names: Sequence[str] | None = None) -> Patterns:
        sums = {name: self[name] for name in names or self.sums}
        return replace(self, sums=sums) if tuple(keys) == self.keys else Patterns.of(keys, self.codes_of(keys), sums)

    def recoded(self, codes: Mapping[Key, Array], keys: Sequence[Key], names: Sequence[str]) -> Patterns:
        """Collapsed, with new codes under some keys."""
        changed = self.codes_of(keys)
        for key, values in codes.items():
            changed[:, list(keys).index(key)] = values
        return Patterns.of(keys, changed, {name: self[name] for name in names})

    def taken(self, indices: Array | slice) -> Patterns:
        return Patterns(self.keys, self.codes[indices], {name: values[indices] for name, values in self.sums.items()})

    @property
    def design_keys(self) -> list[Key]:
        return [key for key in self.keys if key in DESIGN_KEYS]

    def imputations(self) -> list[Patterns]:
        """Each imputation's own table. Together, their sums are the average over the imputations."""
        if IMPUTATION_KEY not in self.keys:
            return [self]
        imputation = self.code(IMPUTATION_KEY)
        whole = self.with_sums(**{name: values * (imputation.max() + 1) for name, values in self.sums.items()})
        return [whole.taken(np.flatnonzero(imputation == number)) for number in range(imputation.max() + 1)]

    def with_sums(self, **sums: Array) -> Patterns:
        return replace(self, sums=self.sums | sums)

    def settled(self, bits: int = 32) -> Patterns:
        return self.with_sums(**{name: settle(values, bits) for name, values in self.sums.items()})

    @property
    def weight(self) -> Array:
        return self["weight"]

    @property
    def counted(self) -> Array:
        """The weight in the metric's denominator: all of it, unless the metric is a ratio."""
        return self.sums.get("counted", self.weight)

    def linearised(self, shares: Array) -> Patterns:
        """With a ratio's losses replaced by ones whose mean near these ``shares`` moves as the ratio does."""
        if "counted" not in self.sums:
            return self
        part = shares @ self.mean("counted")
        value = ratio(shares @ self.mean("loss"), part)
        excess = ratio(self["loss"] - value * self.counted, part)
        squares = ratio((1 - 2 * value) * self["loss"] + value**2 * self.counted, part**2)
        loss = value * self.weight + excess
        return self.with_sums(loss=loss, loss_squared=squares + value * (loss + excess), counted=self.weight)

    @property
    def effective_counts(self) -> Array:
        """Weights scaled to add up to the effective sample size."""
        return self.weight * (self.weight.sum() / self["weight_squared"].sum())

    @property
    def own_counts(self) -> Array:
        """Each pattern's own effective size."""
        return ratio(self.weight**2, self["weight_squared"])

    @property
    def loss_variance(self) -> Array:
        """Within each pattern."""
        return np.maximum(self.mean("loss_squared") - self.mean("loss") ** 2, 0)

    def mean(self, name: str) -> Array:
        return ratio(self[name], self.weight)
