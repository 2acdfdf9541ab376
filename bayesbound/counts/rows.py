"""A sample of the target's own people, reduced to averages and to the shares of groups. No row is kept."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import entr

from ..base.arrays import Array
from .predictions import PredictionTable

FEWEST = 11  # people in a group that may be written down
_WIDEST_LOGIT = 7.0


@dataclass(frozen=True)
class Summaries:
    """The few values of a person whose means decide most of a model's metrics.

    They are functions of what a slot of the table of prediction by outcome adds up, so rows and slots both have them.
    """

    is_binary: bool
    centre: float  # of a continuous prediction
    threshold: float | None  # where the audited metric has one

    @classmethod
    def for_table(cls, table: PredictionTable, threshold: float | None) -> Summaries:
        return cls(table.is_binary, float(table.shares @ table.values["prediction"]), threshold)

    def of_prediction(self, values: Mapping[str, Array]) -> Array:
        """(person, summary)."""
        prediction = values["prediction"]
        if not self.is_binary:
            square = values["prediction_squared"] - 2 * self.centre * prediction + self.centre**2
            return np.column_stack([prediction - self.centre, square])
        risk = prediction.clip(0, 1)
        # The entropy is the log loss that a model expects of itself.
        columns = [values["logit"].clip(-_WIDEST_LOGIT, _WIDEST_LOGIT), risk, entr(risk) + entr(1 - risk)]
        return np.column_stack(columns if self.threshold is None else [*columns, risk >= self.threshold])

    def of_outcome(self, values: Mapping[str, Array]) -> Array:
        """(person, summary): the outcome or the error, its product with the prediction, and two losses."""
        outcome, squared_error = values["outcome"], values["squared_error"]
        if self.is_binary:
            product = outcome * values["logit"].clip(-_WIDEST_LOGIT, _WIDEST_LOGIT)
            return np.column_stack([outcome, product, squared_error, values["log_loss"]])
        error = outcome - values["prediction"]
        product = (values["outcome_squared"] - values["prediction_squared"] - squared_error) / 2 - self.centre * error
        return np.column_stack([error, product, squared_error, values["absolute_error"]])

    def of(self, values: Mapping[str, Array]) -> Array:
        return np.hstack([self.of_outcome(values), self.of_prediction(values)])


@dataclass(frozen=True)
class Averages:
    """Of some values, over some of the rows."""

    people: int
    size: float  # effective
    mean: Array  # value
    covariance: Array  # value, value
    third_moment: float  # of the first value, about its mean
    groups: tuple[Array, ...]  # by model: each slot's group, of neighbouring bins that hold enough of these rows
    shares: tuple[Array, ...]  # by model: each group's share of them

    def __post_init__(self) -> None:
        """A file holds them as lists."""
        for name in ("mean", "covariance"):
            object.__setattr__(self, name, np.asarray(getattr(self, name)))
        for name in ("groups", "shares"):
            object.__setattr__(self, name, tuple(map(np.asarray, getattr(self, name))))


@dataclass(frozen=True)
class TargetRows:
    summaries: tuple[Summaries, ...]  # by model
    scored: Averages | None  # each model's summaries of the prediction, over all the rows
    charts: Averages | None  # over those with an outcome: the loss, a ratio's denominator, and all the summaries

    @property
    def parts(self) -> list[Averages]:
        return [part for part in (self.scored, self.charts) if part]

    @property
    def is_few(self) -> bool:
        return any(part.people < FEWEST for part in self.parts)
