"""Whether a fitted model's own record shows that it was trained on the audited rows.

A tree records how many of its training rows reached each leaf, some models keep the rows themselves, and a scaler keeps
their means. The number of rows, or of each class, shows nothing: the halves of a stratified split agree in both.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.options import option
from .chunks import Chunk
from .estimators import EstimatorPredictor
from .libraries import as_fitted, booster_of, library_of, predicted
from .pipelines import fitted_parts

_COINCIDENCE = 1e-9
# With fewer distinct rows, a split that was stratified by the features would match too.
_FEWEST_DISTINCT = 50


@dataclass(frozen=True)
class Leaves:
    """People by leaf, or by whatever else a model counted."""

    recorded: Array  # (leaves,) in training
    found: Array  # (leaves + 1,) among the audited rows; the last is everyone else
    is_relative: bool = False  # the record gives only each leaf's share

    @classmethod
    def of(cls, recorded: pd.Series, keys: Array, people: Array, is_relative: bool = False) -> Leaves:
        """``recorded`` is indexed by leaf, and ``keys`` holds each row's leaf."""
        recorded = recorded.groupby(level=0).sum()
        indices = recorded.index.get_indexer(keys) % (len(recorded) + 1)
        return cls(recorded.to_numpy(), np.bincount(indices, people, len(recorded) + 1), is_relative)

    def match(self) -> bool:
        """Whether the audited rows hold the training rows, beyond coincidence.

        With k_j of K training rows in leaf j, n other rows would put N_j ~ Poisson(n k_j / K) there. The chance that
        they hold as many in every leaf is at most Π P(N_j ≥ k_j). Where n = K it is about Π P(N_j = k_j), over all the
        leaves but one.
        """
        from scipy.stats import poisson

        found, people = self.found[:-1].round(), round(self.found.sum())
        shares = self.recorded / self.recorded.sum()
        recorded = (people * shares).round() if self.is_relative else self.recorded
        if (found < recorded).any():
            return False
        if people == recorded.sum():
            log_chances = np.sort(poisson.logpmf(recorded, people * shares))[1:]
        else:
            log_chances = poisson.logsf(recorded - 1, people * shares)
        return bool(log_chances.sum() < np.log(_COINCIDENCE))


@dataclass(frozen=True)
class ScalerRecord:
    """The count of each column, and the sums of its values and squares about a scaler's means."""

    recorded: Array  # (3, columns)
    found: Array  # (3, columns)

    def match(self) -> bool:
        count, _, squares = self.recorded
        tolerance = 1e-6 * np.array([count, np.sqrt(count * squares), 10 * squares]) + 1e-9
        return bool((np.abs(self.found - self.recorded) <= tolerance).all())


@dataclass
class TrainingCheck:
    """Is given every chunk, and then refuses a model that was trained on them."""

    predictor: EstimatorPredictor
    records: dict[tuple[int, int], tuple[str, Leaves | ScalerRecord]] = field(default_factory=dict)
    is_varied: set[int] = field(default_factory=set)  # the parts whose inputs have enough distinct rows
    rows_seen: int = 0

    def add(self, chunk: Chunk) -> None:
        model = self.predictor.estimator
        inputs = self.predictor.inputs_of(chunk)
        positions = self.rows_seen + np.arange(len(inputs))
        self.rows_seen += len(inputs)
        for index, (part, given) in enumerate(fitted_parts(model, as_fitted(model, inputs))):
            if _distinct_rows(given if _is_scaler(part) else inputs) >= _FEWEST_DISTINCT:
                self.is_varied.add(index)
            for number, record in enumerate(_records(part, given, chunk.people, positions)):
                if earlier := self.records.get((index, number)):
                    record = replace(record, found=record.found + earlier[1].found)
                self.records[index, number] = type(part).__name__, record

    def finish(self) -> None:
        for (index, _), (part, record) in self.records.items():
            if index in self.is_varied and record.match():
                kept = "means" if isinstance(record, ScalerRecord) else "record of its training rows"
                raise InputError(
                    f"The {self.predictor.name} was fitted on these very rows: the {part}'s {kept} and the sample "
                    "agree beyond chance. Its loss on them is too low, and the bound would be too. Audit rows that "
                    "it never saw, or pass it unfitted (sklearn.base.clone), to be cross-fitted. If it never saw "
                    f"these outcomes, give its predictions as a column, with {option('prediction')}."
                )


def _is_scaler(part: Any) -> bool:
    return type(part).__name__ == "StandardScaler" and part.var_ is not None


def _distinct_rows(inputs: Any) -> int:
    return 0 if hasattr(inputs, "toarray") else len(pd.DataFrame(inputs).drop_duplicates())


def _records(part: Any, inputs: Any, people: Array, positions: Array) -> Iterator[Leaves | ScalerRecord]:
    """What one part of a model recorded in training, each beside the same of some rows."""
    if booster_of(part) is not None:
        yield from _boosted_leaves(part, inputs, people)
    elif library_of(part) == "statsmodels":
        yield from _fitted_values(part, inputs, people)
    elif hasattr(part, "tree_") or hasattr(_first_member(part), "tree_"):
        yield from _tree_leaves(part, inputs, people, positions)
    elif hasattr(part, "_predictors"):
        yield _histogram_leaves(part, inputs, people)
    elif hasattr(inputs, "toarray"):
        return
    elif _is_scaler(part):
        yield _moments(part, inputs, people)
    elif hasattr(part, "kneighbors") or hasattr(part, "support_vectors_"):
        yield from _kept_rows(part, inputs, people)


def _moments(scaler: Any, inputs: Any, people: Array) -> ScalerRecord:
    centred = np.asarray(inputs, dtype=float) - scaler.mean_
    found = [people @ ~np.isnan(centred), people @ np.nan_to_num(centred), people @ np.nan_to_num(centred) ** 2]
    count = np.broadcast_to(scaler.n_samples_seen_, scaler.mean_.shape)
    return ScalerRecord(np.array([count, 0 * count, count * scaler.var_]), np.array(found))


def _first_member(ensemble: Any) -> Any:
    members = getattr(ensemble, "estimators_", [None])
    return members.flat[0] if isinstance(members, np.ndarray) else members[0]


def _tree_leaves(model: Any, inputs: Any, people: Array, positions: Array) -> Iterator[Leaves]:
    tree = model if hasattr(model, "tree_") else _first_member(model)
    values = inputs.tocsr() if hasattr(inputs, "toarray") else np.asarray(inputs, dtype=np.float32)
    if hasattr(model, "estimators_features_"):
        values = values[:, model.estimators_features_[0]]
    leaves = tree.apply(inputs if hasattr(tree, "feature_names_in_") else values)
    recorded = pd.Series(tree.tree_.n_node_samples)[tree.tree_.children_left < 0]
    yield Leaves.of(recorded, leaves, people)
    # A shallow tree of a bootstrap sample is told by the very rows that were drawn, if they are still in order.
    if drawn := getattr(model, "estimators_samples_", None):
        yield Leaves.of(recorded, leaves, people * np.isin(positions, drawn[0]))


def _histogram_leaves(model: Any, inputs: Any, people: Array) -> Leaves:
    """scikit-learn's histogram boosting shows no leaves, so each is known by its score after the first tree."""
    stages = getattr(model, "staged_decision_function", model.staged_predict)
    scores = next(stages(inputs)).reshape(len(people), -1)[:, 0]
    nodes = model._predictors[0][0].nodes  # noqa: SLF001
    leaves = nodes[nodes["is_leaf"] == 1]
    start = np.ravel(model._baseline_prediction)[0]  # noqa: SLF001
    return Leaves.of(pd.Series(leaves["count"].astype(int), start + leaves["value"]), scores, people)


def _boosted_leaves(model: Any, inputs: Any, people: Array) -> Iterator[Leaves]:
    booster = booster_of(model)
    if library_of(model) == "lightgbm":
        nodes = _nodes(booster.dump_model(num_iteration=1)["tree_info"][0]["tree_structure"])
        recorded = pd.Series({node["leaf_index"]: node["leaf_count"] for node in nodes if "leaf_index" in node})
        leaves = booster.predict(inputs, pred_leaf=True, num_iteration=1)
    else:
        import xgboost

        # Every row has the same curvature in the first tree, so a leaf's cover is in proportion to its rows.
        first = json.loads(booster.get_dump(with_stats=True, dump_format="json")[0])
        recorded = pd.Series({node["nodeid"]: node["cover"] for node in _nodes(first) if "leaf" in node})
        if len(recorded) < 2:
            return
        rows = xgboost.DMatrix(inputs, enable_categorical=True, feature_types=booster.feature_types)
        leaves = booster.predict(rows, pred_leaf=True, iteration_range=(0, 1))
    if len(recorded) > 1:
        leaves = leaves.toarray() if hasattr(leaves, "toarray") else leaves
        first_leaves = leaves.reshape(len(people), -1)[:, 0].astype(int)
        yield Leaves.of(recorded, first_leaves, people, is_relative=library_of(model) == "xgboost")


def _nodes(node: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield node
    for child in node.get("children") or [node[side] for side in ("left_child", "right_child") if side in node]:
        yield from _nodes(child)


def _fitted_values(result: Any, inputs: Any, people: Array) -> Iterator[Leaves]:
    """statsmodels keeps its rows as a formula made them, so each is known by its prediction."""
    if getattr(result.model, "exog", None) is not None:
        fitted = np.asarray(result.predict()).reshape(len(result.model.exog), -1)
        recorded = pd.Series(1, fitted[:, 0].astype(np.float32))
        yield Leaves.of(recorded, predicted(result, inputs)[:, 0].astype(np.float32), people)


def _kept_rows(model: Any, inputs: Any, people: Array) -> Iterator[Leaves]:
    def keys(rows: Any) -> Array:
        return pd.util.hash_pandas_object(pd.DataFrame(np.asarray(rows, dtype=np.float32)), index=False).to_numpy()

    kept = getattr(model, "support_vectors_", getattr(model, "_fit_X", None))
    if isinstance(kept, np.ndarray) and kept.size:
        yield Leaves.of(pd.Series(1, keys(kept)), keys(inputs), people)
