"""Predictions from columns of the sample."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, listing
from ..base.labels import label, match_levels
from ..reading.frames import Source
from .chunks import Chunk, Predicted
from .outcomes import Outcome, classes_of_columns


@dataclass(frozen=True)
class ColumnPredictor:
    columns: tuple[str, ...]
    stated_classes: tuple[str, ...] = ()

    kind, rule = "given", None

    @property
    def name(self) -> str:
        return ", ".join(self.columns)

    def __str__(self) -> str:
        return f"column {listing(self.columns)}"

    def classes(self, outcome: str, found: Sequence[str]) -> Sequence[str] | None:
        if len(self.columns) == 1:
            return None
        return self.stated_classes or classes_of_columns(outcome, found, self.columns)

    def predict(self, chunk: Chunk, outcome: Outcome, accepts_labels: bool) -> Predicted:
        first = chunk.columns[self.columns[0]]
        if len(self.columns) > 1:
            values = np.column_stack([chunk.columns[name].numbers() for name in self.columns])
            return Predicted(in_class_order(values, self.classes(outcome.name, outcome.classes) or (), outcome, self))
        if accepts_labels and len(first.values) <= len(outcome.classes):
            indices = match_levels(first.name, first.labels(), outcome.classes)
            if len(indices) == len(first.values):
                return certain(outcome.values(first), outcome)
        return certain(outcome.values(first), outcome) if len(outcome.classes) > 2 else Predicted(first.numbers())


def certain(codes: Array, outcome: Outcome) -> Predicted:
    classes = len(outcome.classes)
    return Predicted(codes.astype(float) if classes == 2 else np.eye(classes)[codes], is_class=True)


def in_class_order(values: Array, classes: Sequence[str], outcome: Outcome, predictor: object) -> Array:
    """Probabilities with a column for each of the outcome's classes, or just the positive class of two."""
    indices = match_levels(outcome.name, outcome.classes, classes)
    if len(indices) != len(outcome.classes) or values.shape[1] != len(classes):
        raise InputError(f"The outcome has the classes {listing(outcome.classes)}; {predictor} has {listing(classes)}.")
    totals = values.sum(axis=1)
    if (off := np.abs(totals - 1) > 0.02).any():
        raise InputError(f"Class probabilities must sum to 1, but those of {predictor} sum to {totals[off][0]:g}.")
    ordered = values[:, [indices[text] for text in outcome.classes]]
    return ordered[:, 1] if len(classes) == 2 else ordered


def column_predictor(prediction: Any, source: Source) -> ColumnPredictor:
    if isinstance(prediction, Mapping) and len(prediction) > 1:
        return ColumnPredictor(tuple(map(source.column, prediction.values())), tuple(map(label, prediction)))
    names = [prediction] if isinstance(prediction, str | int) else prediction
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str | int) for name in names):
        raise InputError(
            "prediction must be the name of a column of the sample, or {class: column} for several classes; got "
            f"{type(prediction).__name__}."
        )
    return ColumnPredictor(tuple(source.column(name, " for the prediction") for name in names))
