"""A model's metrics from weightings of its table of prediction by outcome.

A weighting is a row of shares. The first is the sample's own, and the rest are draws of the target's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from ..base.arrays import Array, ratio, sum_by
from ..counts.predictions import BIN_KEY, PredictionTable
from ..fit.quantities import MASS, interval_of
from ..weighting.calibration import logistic_fit

CLIPPED_LOGIT = logit(1 - 1e-6) - 1e-6  # what a prediction of 1 is kept as, less rounding


@dataclass(frozen=True)
class Performance:
    """One model under each weighting. A band is a range of its predictions."""

    is_binary: bool
    metrics: pd.DataFrame  # weighting, metric: those that need no threshold
    edges: Array  # each opens a band after the first; NaN where it is withheld
    shares: Array  # weighting, band
    outcomes: Array  # weighting, band: the share times the mean outcome
    predictions: Array  # band: the mean in the sample
    certain: int | None  # people predicted at 0 or 1; None if they are few

    def merged(self, cuts: list[int]) -> Performance:
        """With only the edges at these indices."""
        starts = np.array([0, *(cut + 1 for cut in cuts)])
        shares = np.add.reduceat(self.shares, starts, axis=1)
        return replace(
            self,
            edges=self.edges[cuts],
            shares=shares,
            outcomes=np.add.reduceat(self.outcomes, starts, axis=1),
            predictions=ratio(np.add.reduceat(self.shares[0] * self.predictions, starts), shares[0]),
        )

    def cuts(self, thresholds: Array) -> Array:
        """The bands that these edges open."""
        return np.array([np.flatnonzero(self.edges == threshold)[0] + 1 for threshold in thresholds])


def performance_of(table: PredictionTable, shares: Array, beyond: Array | None = None) -> Performance:
    """``shares`` are (weighting, slot). ``beyond`` is (draw, value): what the draws' slots leave of each mean."""
    means = pd.DataFrame({name: shares @ values for name, values in table.values.items()})
    if beyond is not None and beyond.size and not table.is_binary:  # Risks have slots over their whole range.
        means.iloc[1:] += beyond
    band, bands = table.slots.code(BIN_KEY), len(table.edges) + 1
    by_band = sum_by(band, shares.T, bands).T
    outcomes = sum_by(band, (shares * table.slots.mean("outcome")).T, bands).T
    predictions = ratio(sum_by(band, table.slots["prediction"], bands), sum_by(band, table.slots.weight, bands))
    model = Performance(table.is_binary, pd.DataFrame(), table.edges, by_band, outcomes, predictions, 0)
    if not table.is_binary:
        return replace(model, metrics=_continuous_metrics({name: means[name].to_numpy() for name in means}))
    return replace(model, metrics=_binary_metrics(table, shares, means, model), certain=certain_people(table))


def _share(numerator: Array, denominator: Array) -> Array:
    return ratio(numerator, denominator, np.nan)


def positives(model: Performance) -> tuple[Array, Array]:
    """(weighting, band + 1): the shares who have the outcome and lack it, and are in that band or above."""
    others = model.shares - model.outcomes
    from_top = (np.cumsum(values[:, ::-1], axis=1)[:, ::-1] for values in (model.outcomes, others))
    true, false = (np.pad(values, ((0, 0), (0, 1))) for values in from_top)
    return true, false


def net_benefit(true: Array, false: Array, threshold: Array | float) -> Array:
    return true - false * threshold / (1 - threshold)


def _is_certain(table: PredictionTable) -> Array:
    """(slot,): predictions of 0 or 1, which have no logit."""
    return np.abs(table.slots.mean("logit")) >= CLIPPED_LOGIT


def certain_people(table: PredictionTable) -> int:
    return round(table.slots["people"][_is_certain(table)].sum())


def calibration_points(table: PredictionTable, shares: Array) -> tuple[Array, Array, Array]:
    """Logits and outcomes (point,), and weights (weighting, point).

    Each slot stands at two points, which keep the mean and the variance of its logits.
    """
    mean = table.slots.mean("logit")
    sd = np.sqrt(np.maximum(table.slots.mean("logit_squared") - mean**2, 0))
    logits, outcome = np.append(mean - sd, mean + sd), np.tile(table.slots.mean("outcome"), 2)
    return logits, outcome, np.tile(shares * ~_is_certain(table), 2) / 2


def calibration_line(table: PredictionTable, shares: Array) -> tuple[Array, Array]:
    """(weighting,): a in logit P(y) = a + logit p, and b in logit P(y) = a + b logit p. NaN under separation."""
    logits, outcome, weights = calibration_points(table, shares)
    design = np.column_stack([np.ones(len(logits)), logits])
    intercept, is_found = logistic_fit(design[:, :1], outcome, weights, logits)
    line, has_line = logistic_fit(design, outcome, weights)
    return np.where(is_found, intercept[:, 0], np.nan), np.where(has_line, line[:, 1], np.nan)


def _binary_metrics(table: PredictionTable, shares: Array, means: pd.DataFrame, model: Performance) -> pd.DataFrame:
    true, false = positives(model)
    events, others = true[:, 0], false[:, 0]
    area = (-np.diff(false) * (true[:, 1:] + true[:, :-1]) / 2).sum(axis=1)
    intercept, slope = calibration_line(table, shares)
    return pd.DataFrame(
        {
            "auc": _share(area, events * others),
            "brier": means["squared_error"],
            "log_loss": means["log_loss"],
            "observed_expected": _share(events, means["prediction"]),
            "calibration_intercept": intercept,
            "calibration_slope": slope,
        }
    )


def at_thresholds(model: Performance, thresholds: Array) -> dict[str, Array]:
    """By metric: (weighting, threshold). The thresholds are among the model's edges."""
    true, false = positives(model)
    cuts = model.cuts(thresholds)
    events, others = true[:, :1], false[:, :1]
    hits, alarms = true[:, cuts], false[:, cuts]
    cleared, misses = others - alarms, events - hits
    return {
        "sensitivity": _share(hits, events),
        "specificity": 1 - _share(alarms, others),
        "ppv": _share(hits, hits + alarms),
        "npv": _share(cleared, cleared + misses),
        "net_benefit": net_benefit(hits, alarms, thresholds),
    }


def threshold_metrics(model: Performance, threshold: float) -> pd.DataFrame:
    """(weighting, metric), at one of the model's edges."""
    return pd.DataFrame({name: values[:, 0] for name, values in at_thresholds(model, np.array([threshold])).items()})


def _continuous_metrics(mean: dict[str, Array]) -> pd.DataFrame:
    bias = mean["outcome"] - mean["prediction"]
    of_outcome, of_prediction = (mean[f"{name}_squared"] - mean[name] ** 2 for name in ("outcome", "prediction"))
    covariance = (of_outcome + of_prediction - mean["squared_error"] + bias**2) / 2
    varies = of_prediction > 1e-11 * mean["prediction_squared"]
    return pd.DataFrame(
        {
            "rmse": np.sqrt(mean["squared_error"].clip(0)),
            "mae": mean["absolute_error"],
            "r2": 1 - _share(mean["squared_error"], of_outcome),
            "calibration_intercept": bias,
            "calibration_slope": _share(covariance, of_prediction * varies),
        }
    )


def roc_heights(model: Performance, false_rates: Array) -> Array:
    """(weighting, rate): the sensitivity at each false positive rate."""
    true, false = (values[:, ::-1] / values[:, :1] for values in positives(model))
    return np.array([np.interp(false_rates, x, y) for x, y in zip(false, true, strict=True)])


def calibration_groups(model: Performance, groups: int = 10) -> tuple[Array, Array]:
    """(weighting, group): the mean prediction and outcome, in about equal groups of the sample."""
    is_filled = model.shares[0] > 0
    shares = model.shares[:, is_filled]
    middles = np.cumsum(shares[0]) - shares[0] / 2
    group = np.unique((groups * middles).astype(int), return_inverse=True)[1]
    size, predicted, observed = (
        sum_by(group, values.T, group.max() + 1).T
        for values in (shares, shares * model.predictions[is_filled], model.outcomes[:, is_filled])
    )
    return _share(predicted, size), _share(observed, size)


def thresholds_of(models: Sequence[Performance]) -> Array:
    """The edges that the models share, and that are risks."""
    edges = reduce(np.intersect1d, (model.edges for model in models))
    return edges[(edges > 0) & (edges < 1)]


def difference(by_model: Sequence[Any]) -> Any:
    """One model's values, or of two the first's less the second's."""
    return by_model[0] - by_model[1] if len(by_model) > 1 else by_model[0]


def metric_draws(models: Sequence[Performance], edge: float) -> pd.DataFrame:
    """(weighting, metric): every metric, with those of risks at one of the models' edges."""
    if not models[0].is_binary:
        return difference([model.metrics for model in models])
    return difference([model.metrics.join(threshold_metrics(model, edge)) for model in models])


def summarised(values: Array) -> pd.DataFrame:
    """A row for each column of values that start with the sample's. One that is often undefined has no summary."""
    is_finite = np.isfinite(values[1:])
    is_whole = is_finite.all(axis=0)
    ends = np.full((3, values.shape[1]), np.nan)
    ends[:, is_whole] = interval_of(values[1:, is_whole])
    for column in np.flatnonzero(~is_whole & (is_finite.mean(axis=0) >= MASS)):
        ends[:, column] = interval_of(values[1:, column][is_finite[:, column]])
    return pd.DataFrame({"sample": values[0], "median": ends[1], "lower": ends[0], "upper": ends[2]})
