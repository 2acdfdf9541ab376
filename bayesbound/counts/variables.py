"""A variable as the models see it: levels in a canonical order, and the target's margin on the same footing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.labels import natural_key
from .codebook import Codes

STRATUM, CANDIDATE, FEATURE, OTHER, OUTCOME = "stratum", "candidate", "feature", "other", "outcome"


@dataclass(frozen=True)
class Scale:
    """A continuous variable's standardisation and fine bins. Moments are of the standardised variable."""

    centre: float
    spread: float
    kurtosis: float
    fine_levels: tuple[int, ...]  # the level that each fine bin lies in
    fine_means: tuple[float, ...]
    fine_squares: tuple[float, ...]
    target_mean: float | None = None
    target_variance: float | None = None


@dataclass(frozen=True)
class Condition:
    """The people whom a margin describes: those at one level of a variable, for whom ``codes`` gives 1."""

    name: str
    level: str
    codes: Codes


@dataclass(frozen=True)
class Variable:
    name: str
    role: str
    position: int  # in the order the user gave, for display
    levels: tuple[str, ...]
    sample_shares: tuple[float, ...]
    target_shares: tuple[float, ...] | None = None
    scale: Scale | None = None
    margin_size: float | None = None  # None is exact
    codes: Codes | None = None  # to levels, or to a scale's fine bins
    is_tilted: bool = False  # target_risk meets its margin
    given: Condition | None = None
    tie_allowance: tuple[float, ...] = ()  # by level: how far the share is left open by ties at a quantile
    quantiles: tuple[tuple[float, int], ...] = ()  # each probability, with the level of values equal to its quantile

    @property
    def title(self) -> str:
        return self.name if self.given is None else f"{self.name} where {self.given.name} = {self.given.level}"

    @property
    def has_margin(self) -> bool:
        has_mean = self.scale is not None and self.scale.target_mean is not None
        return self.target_shares is not None or has_mean or bool(self.quantiles)

    @property
    def width(self) -> int:
        """Its measures: an indicator a level, or else the value, its square, and whether it is above the mean."""
        return 3 if self.scale else len(self.levels)

    @property
    def is_keyed(self) -> bool:
        """Whether the tables' codes give its measures, so that they hold no sums of them."""
        return self.role == STRATUM or (self.role == CANDIDATE and self.scale is None)

    @property
    def margin_width(self) -> int:
        """How many of its measures have a known mean in the target."""
        return len(self.target_measures)

    @property
    def target_measures(self) -> Array:
        if self.quantiles:
            return np.diff([0, *(chance for chance, _ in self.quantiles), 1])
        if self.scale is None or self.scale.target_mean is None:
            return np.array(self.target_shares or ())
        mean, variance = self.scale.target_mean, self.scale.target_variance
        return np.array([mean] if variance is None else [mean, variance + mean**2])

    @property
    def is_supported(self) -> Array:
        return np.array(self.sample_shares) > 0

    @property
    def display_order(self) -> list[int]:
        indices = list(range(len(self.levels)))
        return indices if self.scale else sorted(indices, key=lambda index: natural_key(self.levels[index]))

    def level_of(self, fine_codes: Array) -> Array:
        return np.array(self.scale.fine_levels)[fine_codes] if self.scale else fine_codes

    def measures_of(self, fine_codes: Array) -> Array:
        """The measures that a margin can speak of, for each fine code."""
        if self.scale is None:
            return (fine_codes[:, None] == np.arange(len(self.levels))).astype(float)
        return np.column_stack([self.scale.fine_means, self.scale.fine_squares])[fine_codes]

    def measure_names(self) -> list[str]:
        if self.quantiles:
            return [f"{self.name} up to its {chance:g} quantile" for chance, _ in (*self.quantiles, (1, 0))]
        return [self.name, f"{self.name} squared"] if self.scale else [f"{self.name} = {text}" for text in self.levels]
