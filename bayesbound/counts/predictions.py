"""A model's table of prediction by outcome, from which its metrics follow."""

from __future__ import annotations

from dataclasses import dataclass

from ..base.arrays import Array, indices_among
from .patterns import COUNTS, Patterns

BIN_KEY, SIDE_KEY, CLASS_KEY, LOSS_KEY = "bin", "side", "class", "loss_bin"


def numbered(key: str, number: int) -> str:
    return f"{key}_{number}"


@dataclass(frozen=True)
class PredictionTable:
    """A slot is a bin of the prediction and a side: the outcome's class of two, or else a bin of the error."""

    edges: Array  # each opens a bin
    slots: Patterns

    @property
    def is_binary(self) -> bool:
        return "logit" in self.slots.sums

    @property
    def shares(self) -> Array:
        weight = self.slots.weight * (self.slots["people"] > 0)
        return weight / weight.sum()

    @property
    def values(self) -> dict[str, Array]:
        """(slot,): the mean of everything that is added up, but for the counts."""
        return {name: self.slots.mean(name) for name in sorted(self.slots.sums) if name not in COUNTS}

    def slot_of(self, patterns: Patterns, model: int) -> Array:
        """The slots of the fine table's patterns."""
        codes = patterns.codes_of([numbered(BIN_KEY, model), numbered(SIDE_KEY, model)])
        return indices_among(self.slots.codes, codes)
