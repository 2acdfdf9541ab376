"""Each row's loss, from its outcome and prediction or from a column of losses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..base.arrays import Array, settle
from ..base.errors import InputError, Journal, listing
from ..base.labels import affirmative_level, label
from ..base.options import option
from ..counts import metrics
from ..counts.metrics import Metric
from ..reading.frames import Column, as_numbers
from .chunks import Chunk, Predicted, Tally
from .estimators import EstimatorPredictor, Predictor, is_classifier
from .outcomes import Outcome, binary_outcome, distinct_classes
from .predictors import ColumnPredictor


@dataclass(frozen=True)
class Scores:
    loss: Array
    outcome: Array | None = None  # class codes, or numbers
    predictions: tuple[Array, ...] = ()  # by model
    clipped: int = 0
    counted: Array | None = None  # whether each row is in a ratio's denominator
    decisions: Array | None = None  # the first model's classes, where its own rule gives them


class SampleCheck(Protocol):
    """A reason to refuse a model that only all the rows together can show."""

    def add(self, chunk: Chunk) -> None: ...

    def finish(self) -> None: ...


@dataclass
class FirstPass:
    """Gives checks each chunk that is scored, until they have seen everyone once."""

    checks: Sequence[SampleCheck]
    people_left: float

    def add(self, chunk: Chunk) -> None:
        self.people_left -= chunk.people.sum()
        for check in self.checks:
            check.add(chunk)
            if self.people_left <= 0.5:
                check.finish()
        if self.people_left <= 0.5:
            self.checks = ()


@dataclass(frozen=True)
class Scorer:
    """With two predictors, the loss is the first's less the second's."""

    metric: Metric
    function: Any  # the user's own loss, if any
    outcome: Outcome | None
    predictors: tuple[Predictor, ...]
    loss_column: str | None
    threshold: float
    clip: float
    is_threshold_given: bool
    first_pass: FirstPass

    @property
    def is_binary(self) -> bool:
        return len(self.predictors) == 1 and self.outcome is not None and len(self.outcome.classes) == 2

    @property
    def is_ratio(self) -> bool:
        return self.metric.name in metrics.RATIOS and not self.function

    @property
    def ceiling(self) -> float | None:
        """The largest loss there can be, if the metric has one."""
        if self.function or self.outcome is None or self.loss_column:
            return None
        brier = 1.0 if len(self.outcome.classes) == 2 else 2.0
        return (dict.fromkeys(metrics.AT_A_THRESHOLD, 1.0) | {"brier": brier}).get(self.metric.name)

    def __call__(self, chunk: Chunk) -> Scores:
        if self.loss_column is not None:
            losses = chunk.columns[self.loss_column].numbers()
            return Scores(metrics.require_losses(losses, f"column {self.loss_column!r}", self.metric.is_signed))
        assert self.outcome is not None
        observed = self.outcome.values(chunk.columns[self.outcome.name])
        predicted = [self._predict(index, chunk, self.outcome) for index in range(len(self.predictors))]
        self.first_pass.add(chunk)
        predictions, decisions = [model.values for model in predicted], predicted[0].decisions
        first, *second = (self._loss(observed, model.values, model.decisions) for model in predicted)
        clipped = 0
        if self.metric.name == "log_loss" and not self.function:
            chances = np.array([metrics.chance_of_outcome(observed, prediction) for prediction in predictions])
            clipped = int(chunk.people @ (np.minimum(chances, 1 - chances) < self.clip).any(axis=0))
        counted = None
        if self.is_ratio:
            chosen = metrics.decided(predictions[0], self.threshold) if decisions is None else decisions
            counted = metrics.counted_by(self.metric.name, observed, chosen == 1)
        return Scores(first - second[0] if second else first, observed, tuple(predictions), clipped, counted, decisions)

    def predictions(self, chunk: Chunk) -> list[Array]:
        """By model, for rows that need have no outcome."""
        return [
            self._predict(index, chunk, self.outcome).values for index in range(len(self.predictors)) if self.outcome
        ]

    def for_new_rows(self) -> Scorer:
        """Once the sample has been scored."""
        predictors = (replace(p, is_trained=True) if isinstance(p, EstimatorPredictor) else p for p in self.predictors)
        return replace(self, predictors=tuple(predictors), first_pass=FirstPass((), 0))

    def constant_loss(self, tally: Tally) -> float | None:
        """The mean loss of predicting the outcome's mean, median or class shares for everyone, given its tally."""
        if self.outcome is None or len(self.predictors) != 1 or self.metric.name in metrics.RATIOS:
            return None
        observed = self.outcome.values(Column(self.outcome.name, np.arange(len(tally.values)), tally.values))
        shares, classes = tally.weight / tally.weight.sum(), len(self.outcome.classes)
        if classes > 2:
            constant = np.tile(np.bincount(observed, shares, classes), (len(observed), 1))
        elif self.metric.name == "absolute_error":
            constant = np.full(len(observed), np.quantile(observed, 0.5, weights=shares, method="inverted_cdf"))
        else:
            constant = np.full(len(observed), shares @ observed)
        return float(settle(shares @ self._loss(observed, constant)))

    def _predict(self, index: int, chunk: Chunk, outcome: Outcome) -> Predicted:
        if index not in chunk.predictions:
            predictor, is_named = self.predictors[index], not self.function
            found = predictor.predict(chunk, outcome, self.metric.name in metrics.AT_A_THRESHOLD)
            if is_named and outcome.classes:
                # A linear model's probabilities may stray a little, which squared and absolute errors allow.
                _require_probabilities(found.values, predictor, 1.0 * (self.metric.name in metrics.FOR_NUMBERS))
            if (
                found.is_class
                and self.is_threshold_given
                and self.threshold != 0.5
                and self.metric.name != "net_benefit"
            ):
                raise InputError(
                    f"{option('threshold', self.threshold)} cannot apply: {predictor} gives only the class."
                )
            chunk.predictions[index] = found
        return chunk.predictions[index]

    @property
    def has_own_decisions(self) -> bool:
        first = self.predictors[0] if self.predictors else None
        is_model = isinstance(first, EstimatorPredictor) and is_classifier(first.estimator) and first.decides
        return is_model and self.metric.name in metrics.AT_A_THRESHOLD and not self.function

    def _loss(self, observed: Array, prediction: Array, decisions: Array | None = None) -> Array:
        if self.function:
            losses = metrics.custom_loss(self.function, observed, prediction)
        else:
            losses = metrics.named_loss(self.metric.name, observed, prediction, self.threshold, self.clip, decisions)
        return metrics.require_losses(losses, "the metric")


def _require_probabilities(values: Array, predictor: Predictor, leeway: float) -> None:
    low, high = values.min(), values.max()
    if not -leeway <= low <= high <= 1 + leeway:
        remedy = "logits, apply the logistic function" if low < 0 else "percentages, divide by 100"
        raise InputError(
            f"Predictions must be probabilities from 0 to 1, but {predictor} runs from {low:g} to {high:g}. If they "
            f"are {remedy}. Points or scores need the model's own table of risks; rescaling does not give one."
        )


def _gives_chances(predictor: Predictor, tallies: Mapping[str, Tally]) -> bool:
    if isinstance(predictor, EstimatorPredictor):
        return is_classifier(predictor.estimator) and hasattr(predictor.estimator, "predict_proba")
    values = as_numbers(tallies[predictor.columns[0]].values)
    return bool(((values >= 0) & (values <= 1)).all() and ((values > 0) & (values < 1)).any())


def read_outcome(
    name: str, tallies: Mapping[str, Tally], predictor: Predictor, metric: Any, positive: Any, journal: Journal
) -> Outcome:
    """The outcome as classes or as a number, whichever the metric and the predictions call for."""
    tally = tallies[name]
    is_numeric, gives_chances = bool(np.isfinite(as_numbers(tally.values)).all()), _gives_chances(predictor, tallies)
    if metric in metrics.FOR_NUMBERS and is_numeric and positive is None:
        if isinstance(predictor, ColumnPredictor) and len(predictor.columns) > 1:
            raise InputError(f"{option('metric', metric)} takes one column of predictions. For classes use 'brier'.")
        values = set(as_numbers(tally.values))
        is_coded = gives_chances and 2 <= len(values) <= 3 and all(v.is_integer() for v in values)
        if values != {0, 1} and not (is_coded and (len(values) == 2 or max(values) > 5 or min(values) < -5)):
            return Outcome(name)
    found = distinct_classes(tally)
    stated = predictor.classes(name, found)
    if positive is None and predictor.rule is not None:
        positive = predictor.rule.positive
    if stated is not None and len(stated) == 2:
        usual = affirmative_level(stated) or label(stated[1])
        return binary_outcome(name, stated, usual if positive is None else positive, journal)
    if stated is not None:
        return Outcome(name, tuple(stated))
    model = predictor if isinstance(predictor, EstimatorPredictor) else None
    if len(found) > 2:
        if callable(metric) and is_numeric and (model is None or not hasattr(model.estimator, "predict_proba")):
            return Outcome(name)
        if model and model.is_fitted and not is_numeric:
            raise InputError(
                f"The {model.name} does not name its classes, so it is not clear which of {listing(found, 5)} each "
                f"prediction is for. Give a column for each class, as {option('prediction', {'CLASS': 'COLUMN'})}."
            )
        if len(found) <= 100 and (model or (metric in ("error_rate", "accuracy") and not gives_chances)):
            return Outcome(name, tuple(found))
    if model and not model.is_fitted and positive is None and len(found) == 2:
        positive = found[1]  # The model is fitted here, and so predicts whichever class is chosen.
    return binary_outcome(name, found, positive, journal)
