"""Predictions from a fitted model, or from cross-fitting an unfitted one."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Array, turns
from ..base.errors import InputError, Journal, listing
from ..base.labels import MISSING_MARKS, label, match_levels, number_in
from ..base.options import option
from ..counts.patterns import CLUSTER_KEY
from ..reading.frames import Column, Source
from .chunks import Chunk, Predicted
from .folds import group_inner_folds, identical_rows, seeded_copy, splits
from .libraries import as_fitted, class_labels, has_offset, input_names, intercept_name, predicted
from .outcomes import Outcome
from .pipelines import Known, Rule, input_uses, own_rule
from .predictors import ColumnPredictor, certain, in_class_order


@dataclass(frozen=True)
class EstimatorPredictor:
    estimator: Any
    inputs: tuple[str, ...]  # as the estimator names them, with any that it drops
    sources: Mapping[str, str]  # the sample's column for each input that is used
    known: Mapping[str, Known | None]  # by input
    is_fitted: bool
    decides: bool  # its own predict gives the class, since no threshold was given
    seed: int
    journal: Journal
    by_fold: list[Any] = field(default_factory=list)  # the models that cross-fitting made
    is_trained: bool = False  # so that those models take turns to predict new rows

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.sources.values())

    @property
    def kind(self) -> str:
        return "fitted" if self.is_fitted else "cross-fitted"

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    @property
    def rule(self) -> Rule | None:
        return own_rule(self.estimator)

    def __str__(self) -> str:
        return f"the {self.name}"

    def classes(self, outcome: str, found: Sequence[str]) -> Sequence[str] | None:
        return None if self._is_recoded(found) else class_labels(self.estimator)

    def _is_recoded(self, classes: Sequence[str]) -> bool:
        """Whether two classes were coded as 0 and 1 for training, as XGBoost requires. 1 is then the positive one."""
        codes = ["0", "1"]
        is_coded = self.is_fitted and class_labels(self.estimator) == codes and self.rule is None
        return is_coded and len(classes) == 2 and len(match_levels("the outcome", classes, codes)) < 2

    def predict(self, chunk: Chunk, outcome: Outcome, accepts_labels: bool) -> Predicted:
        has_classes = bool(outcome.classes) and is_classifier(self.estimator)
        has_chances = bool(outcome.classes) and hasattr(self.estimator, "predict_proba")
        if has_classes and not has_chances and not accepts_labels:
            raise InputError(f"{self.name} gives no probabilities. Use {option('metric', 'error_rate')}.")
        gives_values = has_chances or not has_classes
        decides = has_classes and accepts_labels and (self.decides or not has_chances)
        inputs = self.inputs_of(chunk)
        values = np.zeros((len(inputs), len(outcome.classes) or 1))
        labels = np.empty(len(inputs), dtype=object)
        try:
            for model, rows in self._models(inputs, chunk, outcome):
                some = as_fitted(model, inputs.iloc[rows])
                if gives_values:
                    values[rows] = self._chances(model, some, outcome) if outcome.classes else predicted(model, some)
                if decides:
                    labels[rows] = predicted(model, some)[:, 0]
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Each library has its own exceptions.
            raise InputError(f"The estimator failed on the features {listing(self.columns)}: {error}") from error
        if not outcome.classes:
            return Predicted(values[:, 0])
        if decides and self._is_recoded(outcome.classes):
            labels = np.array(outcome.classes)[labels.astype(int)]
        chosen = outcome.values(Column.of(pd.Series(labels))) if decides else None
        if not gives_values:
            return certain(np.asarray(chosen), outcome)
        return Predicted(in_class_order(values, outcome.classes, outcome, self), chosen)

    def _chances(self, model: Any, inputs: Any, outcome: Outcome) -> Array:
        """A column for each of the outcome's classes. A fold may lack one."""
        has_chances = hasattr(model, "predict_proba")
        values = np.asarray(model.predict_proba(inputs)) if has_chances else predicted(model, inputs)
        values = values.astype(float).reshape(len(inputs), -1)
        classes = outcome.classes if self._is_recoded(outcome.classes) else class_labels(model) or outcome.classes
        if values.shape[1] == 1 and len(classes) == 2:
            values = np.hstack([1 - values, values])
        indices = match_levels(outcome.name, classes, outcome.classes)
        if len(indices) != len(classes):
            raise InputError(f"The outcome has the classes {listing(outcome.classes)}; {self} has {listing(classes)}.")
        if values.shape[1] != len(classes):
            raise InputError(
                f"The outcome has {len(classes)} classes ({listing(classes, 5)}), but {self} predicts "
                f"{values.shape[1]} for each row. For a number, use {option('metric', 'squared_error')}."
            )
        return values @ np.eye(len(outcome.classes))[[indices[text] for text in classes]]

    def inputs_of(self, chunk: Chunk) -> pd.DataFrame:
        """A column that the model drops, or that is its intercept, holds ones."""
        columns = {}
        for name, source in self.sources.items():
            column = chunk.frame[source].reset_index(drop=True)
            if known := self.known.get(name):
                columns[name] = self._as_known(column, known, chunk.is_text)
            else:
                columns[name] = _read_csv_types(column) if chunk.is_text else column
        return pd.DataFrame({name: columns.get(name, 1) for name in self.inputs})

    def _as_known(self, column: pd.Series, known: Known, is_text: bool) -> pd.Series:
        """In the model's own types, whatever those of the file."""
        if not known.values:
            if not isinstance(column.dtype, pd.CategoricalDtype):
                raise InputError(
                    f"The {self.name} takes {column.name!r} as categories, but kept no list of them. Give the sample "
                    "as a frame, with the categories that it was trained on."
                )
            return column
        values = Column.of(column)
        texts = values.labels()
        by_label = {label(value): value for value in known.values if not pd.isna(value)}
        seen = list(by_label.values())
        spelled = {text: seen[index] for text, index in match_levels(values.name, texts, list(by_label)).items()}
        if is_text:
            is_gap = _read_csv_types(pd.Series(texts, dtype=object)).isna()
            spelled = {text: np.nan for text, gap in zip(texts, is_gap, strict=True) if gap} | spelled
        if strange := [text for text in texts if text not in spelled]:
            self.journal.warn(
                f"The estimator's encoder never saw {listing(sorted(strange))} in {values.name!r}; it knows "
                f"{listing(by_label)}. If that is another spelling, those predictions are wrong."
            )
        is_numeric = all(isinstance(value, int | float) for value in seen)
        for text in strange:
            spelled[text] = np.nan if known.dtype is not None else number_in(text) if is_numeric else text
        by_code = np.array([*(spelled[text] for text in texts), np.nan], dtype=object)
        typed = pd.Series(by_code[values.codes], dtype=object)
        return typed.infer_objects() if known.dtype is None else typed.astype(known.dtype)

    def _models(self, inputs: pd.DataFrame, chunk: Chunk, outcome: Outcome) -> Iterator[tuple[Any, Array]]:
        """Each fitted model, with the rows that it did not see. Each imputation is a chunk, and is fitted alone."""
        if self.is_fitted:
            yield self.estimator, np.arange(len(inputs))
            return
        if self.is_trained:
            yield from zip(self.by_fold[: len(inputs)], turns(len(inputs), len(self.by_fold)), strict=False)
            return
        has_classes = bool(outcome.classes)
        codes = observed = outcome.values(chunk.columns[outcome.name])
        if has_classes and is_classifier(self.estimator):
            # A classifier's settings, such as class_weight, speak of the user's own labels.
            own = chunk.frame[outcome.name]
            observed = np.array((_read_csv_types(own, has_gaps=False) if chunk.is_text else own).tolist())
        groups, kin = chunk.design.get(CLUSTER_KEY), "Each cluster was"
        if groups is None:
            groups, kin = identical_rows(inputs), "Rows with identical features were"
        folds = splits(codes, has_classes, groups, self.seed)
        self.journal.note(
            f"The estimator was not fitted, so its predictions were cross-fitted in {len(folds)} folds."
            + ("" if groups is None else f" {kin} kept in one fold.")
        )
        self.by_fold.clear()
        for training, held_out in folds:
            model = seeded_copy(self.estimator, self.seed)
            if groups is not None:
                group_inner_folds(model, codes[training], has_classes, groups[training], self.seed)
            self.by_fold.append(model.fit(inputs.iloc[training], observed[training]))
            yield model, held_out


Predictor = ColumnPredictor | EstimatorPredictor


def _read_csv_types(column: pd.Series, has_gaps: bool = True) -> pd.Series:
    """A file's text in the types that the model was trained on. The audit itself keeps codes such as "01" as text."""
    text = io.StringIO(column.to_csv(index=False, header=False))
    gaps = {"na_values": sorted(MISSING_MARKS), "na_filter": has_gaps}
    table = pd.read_csv(text, names=["value"], skip_blank_lines=False, low_memory=False, **gaps)
    return table["value"].set_axis(column.index)


def is_classifier(estimator: Any) -> bool:
    from sklearn import base

    return hasattr(estimator, "classes_") or (hasattr(estimator, "__sklearn_tags__") and base.is_classifier(estimator))


def estimator_predictor(
    estimator: Any, features: list[str], decides: bool, source: Source, seed: int, journal: Journal
) -> EstimatorPredictor:
    from sklearn.exceptions import NotFittedError
    from sklearn.utils.validation import check_is_fitted

    if isinstance(estimator, type) or not hasattr(estimator, "predict"):
        raise InputError(f"estimator must be a scikit-learn model, such as LogisticRegression(); got {estimator!r}.")
    if has_offset(estimator):
        raise InputError(
            "The model was fitted with an offset or an exposure, and does not say which column that was. Give its "
            f"predictions as a column, with {option('prediction')}."
        )
    try:
        if hasattr(estimator, "__sklearn_tags__"):
            check_is_fitted(estimator)
    except NotFittedError:
        is_fitted = False
    else:
        journal.note("The estimator was already fitted. The audit holds only if it was not trained on these rows.")
        is_fitted = True
    inputs = tuple((input_names(estimator) if is_fitted else None) or features)
    if not inputs:
        raise InputError(f"Name the estimator's input columns, in order, with {option('features')}.")
    if is_fitted and getattr(estimator, "n_features_in_", len(inputs)) != len(inputs):
        raise InputError(
            f"The estimator takes {estimator.n_features_in_} columns, but the features are {listing(inputs)}."
        )
    uses = input_uses(estimator, inputs) if is_fitted else dict.fromkeys(inputs)
    if (intercept := intercept_name(estimator)) and intercept not in source.columns:
        uses.pop(intercept, None)
    sources = {name: source.column(name, ", which the estimator needs") for name in inputs if name in uses}
    return EstimatorPredictor(estimator, inputs, sources, uses, is_fitted, decides, seed, journal)
