"""What is kept of the rows: the codes that they are grouped by, and the measures that are added up.

These name columns and cut points, and nothing else of a target. Targets that keep the same share one count.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..base.arrays import Array
from ..counts.codebook import Codes
from ..counts.patterns import Key
from ..counts.predictions import numbered
from ..counts.variables import Variable
from .bins import bin_of
from .categories import Binning
from .chunks import Chunk
from .encoding import row_codes
from .scoring import Scores


@dataclass(frozen=True)
class LevelCodes:
    """A column as levels or bins. Its measures are an indicator of each."""

    name: str
    codes: Codes | None
    width: int

    def of(self, chunk: Chunk, scores: Scores | None = None) -> Array:
        return row_codes(self.codes, chunk.columns[self.name])


@dataclass(frozen=True)
class Standardised:
    """A column as a number. Its measures are the value, its square, and whether it is above the mean."""

    name: str
    centre: float
    spread: float
    width = 3

    def of(self, chunk: Chunk, scores: Scores | None = None) -> Array:
        return (chunk.columns[self.name].numbers() - self.centre) / self.spread


@dataclass(frozen=True)
class FeaturePatterns:
    """The combination of some features' levels with the class of a binary outcome."""

    features: tuple[LevelCodes, ...]

    def of(self, chunk: Chunk, scores: Scores) -> Array:
        codes = [*(feature.of(chunk) for feature in self.features), np.asarray(scores.outcome)]
        sizes = [*(feature.width for feature in self.features), 2]
        return np.asarray(np.ravel_multi_index(codes, sizes))


@dataclass(frozen=True)
class ScoreBins:
    score: Literal["loss", "absolute loss", "outcome", "prediction", "error"]
    edges: tuple[float, ...]  # each opens a bin
    model: int = 0

    def of(self, chunk: Chunk, scores: Scores) -> Array:
        match self.score:
            case "loss":
                values = scores.loss
            case "absolute loss":
                values = np.abs(scores.loss)
            case "outcome":
                values = np.asarray(scores.outcome)
            case "prediction":
                values = scores.predictions[self.model]
            case "error":
                values = scores.outcome - scores.predictions[self.model]
        return bin_of(values, np.array(self.edges))


@dataclass(frozen=True)
class DesignUnit:
    """A row's imputation, cluster or period of follow-up."""

    key: Key

    def of(self, chunk: Chunk, scores: Scores) -> Array:
        return chunk.design[self.key]


Coding = LevelCodes | FeaturePatterns | ScoreBins | DesignUnit | Binning
Keys = Mapping[Key, Coding]  # a table's keys in order, each with the coding that gives it
Measured = LevelCodes | Standardised


@dataclass(frozen=True)
class Kept:
    """The tables that one audit asks for."""

    joint: Keys  # of the exact table of losses and measures
    detail: Keys  # further keys of that table, as long as it has few patterns
    measures: Sequence[Measured]
    products: Sequence[tuple[Measured, int]]  # the measures whose products in pairs are added up
    fine: Keys  # of the fine table, which is thinned when it grows large
    fine_groups: Sequence[Key]  # those of its keys whose groups all survive thinning
    fine_values: Mapping[int, Standardised]  # by variable
    most_fine_patterns: int


def levels_of(variable: Variable) -> LevelCodes:
    return LevelCodes(
        variable.name, variable.codes, len(variable.scale.fine_levels if variable.scale else variable.levels)
    )


def measured(variable: Variable) -> Measured:
    scale = variable.scale
    return Standardised(variable.name, scale.centre, scale.spread) if scale else levels_of(variable)


def margin_codings(
    variables: Sequence[Variable], indices: Sequence[int]
) -> tuple[dict[Key, LevelCodes], dict[int, Standardised]]:
    """The keys and the values that the tilt needs of the variables at these indices."""
    keys: dict[Key, LevelCodes] = {}
    values = {}
    for index in indices:
        variable = variables[index]
        keys[index] = levels_of(variable)
        if variable.given:
            keys[numbered("given", index)] = LevelCodes(variable.given.name, variable.given.codes, 2)
        if isinstance(value := measured(variable), Standardised):
            values[index] = value
    return keys, values
