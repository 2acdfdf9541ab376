"""A model's table of prediction by outcome, from which its metrics follow."""

from __future__ import annotations

from dataclasses import dataclass

from ..base.arrays import Array, indices_among
from .patterns import Patterns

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
        return self.slots.weight / self.slots.weight.sum()

    def slot_of(self, patterns: Patterns, model: int) -> Array:
        """The slots of the fine table's patterns."""
        codes = patterns.codes_of([numbered(BIN_KEY, model), numbered(SIDE_KEY, model)])
        return indices_among(self.slots.codes, codes)
