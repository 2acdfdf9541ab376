"""What a fitted model knows of its inputs and classes, in scikit-learn, statsmodels, LightGBM and XGBoost."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Array
from ..base.labels import label


def library_of(model: Any) -> str:
    return type(model).__module__.partition(".")[0]


def booster_of(model: Any) -> Any:
    """A fitted LightGBM or XGBoost model's own Booster, and None for any other model."""
    if library_of(model) not in ("lightgbm", "xgboost"):
        return None
    return model.get_booster() if hasattr(model, "get_booster") else getattr(model, "booster_", model)


def input_names(model: Any) -> list[str] | None:
    """The columns that a fitted model was given, in their order, if they had names."""
    library = library_of(model)
    if library == "lightgbm":
        names = booster_of(model).feature_name()
        return None if names[0] == "Column_0" else names
    if library == "xgboost":
        return booster_of(model).feature_names
    if library == "statsmodels":
        # A formula finds its own columns. The last parameters may be a scale or cut points.
        if hasattr(model.model, "formula") or _is_statsmodels_on_array(model):
            return None
        count = len(model.params) - getattr(model.model, "k_extra", 0)
        return [str(name) for name in model.params.index[:count]]
    return [str(name) for name in model.feature_names_in_] if hasattr(model, "feature_names_in_") else None


def _is_statsmodels_on_array(model: Any) -> bool:
    """If only its outcome had an index, it makes up the names x1, x2 and so on."""
    if library_of(model) != "statsmodels":
        return False
    return not hasattr(model.params, "index") or isinstance(model.model.data.orig_exog, np.ndarray)


def has_offset(model: Any) -> bool:
    """Whether statsmodels was given an offset or exposure, which its predictions for new rows leave out."""
    parts = (getattr(model.model, name, None) for name in ("offset", "exposure") if library_of(model) == "statsmodels")
    return any(part is not None and np.any(part) for part in parts)


def intercept_name(model: Any) -> str | None:
    """The column of ones that statsmodels' add_constant gave a model."""
    return "const" if library_of(model) == "statsmodels" else None


def class_labels(model: Any) -> list[str] | None:
    """A model's classes. Where it predicts a single probability, that is of the last."""
    if hasattr(model, "classes_"):
        return [label(value) for value in model.classes_]
    names = model.model.endog_names if library_of(model) == "statsmodels" else None
    if not isinstance(names, list) or len(names) != 2:
        return None
    # A formula makes "y[no]" and "y[yes]" of an outcome of words, and a binomial model then predicts the first.
    levels = [re.fullmatch(r".*?\[(.*)\]", name) for name in reversed(names)]
    return [level[1] for level in levels if level] or None


def category_types(model: Any, names: Sequence[str]) -> dict[str, pd.CategoricalDtype]:
    """The inputs that a boosted model was given as pandas categories. XGBoost before 3.1 kept no list of them."""
    booster = booster_of(model)
    if booster is None:
        return {}
    if library_of(model) == "lightgbm":
        indices = booster.params.get("categorical_column") or booster.params.get("categorical_feature") or []
        lists = booster.pandas_categorical or []
        if len(indices) != len(lists) or not all(isinstance(index, int) for index in indices):
            return {}
        return {names[index]: pd.CategoricalDtype(values) for index, values in zip(indices, lists, strict=True)}
    if not booster.feature_names or "c" not in (booster.feature_types or ()):
        return {}
    types = {
        name: pd.CategoricalDtype() for name, kind in zip(names, booster.feature_types, strict=True) if kind == "c"
    }
    stored = booster.get_categories(export_to_arrow=True).to_arrow() if hasattr(booster, "get_categories") else None
    for name, (_, values) in zip(names, stored or (), strict=False):
        if values is not None:
            types[name] = pd.CategoricalDtype(values.to_pandas())
    return types


def as_fitted(model: Any, inputs: pd.DataFrame) -> Any:
    """The inputs without their names, for a model that was fitted without any, and with its column of ones."""
    if _is_statsmodels_on_array(model):
        index = model.model.data.const_idx
        lacks_ones = index is not None and inputs.shape[1] + 1 == len(model.params) - getattr(model.model, "k_extra", 0)
        return np.insert(inputs.to_numpy(float), index, 1, axis=1) if lacks_ones else inputs
    is_unnamed = hasattr(model, "n_features_in_") and not hasattr(model, "feature_names_in_")
    return inputs.to_numpy() if is_unnamed else inputs


def predicted(model: Any, inputs: Any) -> Array:
    """A model's own predictions, as (rows, 1) or (rows, classes)."""
    predict = getattr(model, "inplace_predict", model.predict)  # XGBoost's Booster.predict takes no frame
    return np.asarray(predict(inputs)).reshape(len(inputs), -1)
