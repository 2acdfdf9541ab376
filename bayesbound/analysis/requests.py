"""What to ask the target for next: the interval and the limit that each request is expected to leave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..base.arrays import Array, ratio
from ..base.errors import InputError, number_between, one_of
from ..base.runtime import one_thread
from ..fit.quantities import EXPECTED, MASS, SHARP, finite, infinite
from ..fit.record import Record
from ..weighting.forecast import Forecast
from ..weighting.requests import Answer, answers
from .measures import Performance, metric_draws, performance_of

_WINDOWS, _FEWEST_IN_WINDOW = 5, 100
_USUAL_PEOPLE = 1_000
_STEP = 1e-4
_LOWER_IS_WORSE = ("auc", "r2", "sensitivity", "specificity", "ppv", "npv", "net_benefit")
_TWO_SIDED = ("observed_expected", "calibration_intercept", "calibration_slope")
_CHANCES = [(1 - MASS) / 2, 1 - MASS, 0.5, MASS, (1 + MASS) / 2]


@dataclass(frozen=True)
class _Metric:
    """Its draws are signed, so that larger is worse."""

    draws: Array
    sign: float
    influence: Array  # pattern
    within: float = 0.0  # the influence's variance within patterns
    sharp_limit: float = -np.inf
    has_limit: bool = True


def _audited(record: Record, forecast: Forecast) -> _Metric:
    sign, weights = record.metric.sign, forecast.regression.weights
    fine = forecast.fine.linearised(weights)
    sharp_limit = float(np.quantile(sign * finite(record.draws[SHARP]), MASS))
    draws = sign * finite(record.draws[EXPECTED])
    loss, within = fine.mean("loss"), float(weights @ fine.loss_variance)
    if (charts := record.tables.rows and record.tables.rows.charts) and record.tables.counted is None:
        # The target's own losses may vary far more than the sample's.
        within = max(within, charts.covariance[0, 0] - weights @ (loss - weights @ loss) ** 2)
    return _Metric(draws, sign, sign * loss, within, sharp_limit)


def _of_performance(record: Record, models: list[Performance], name: str, edge: float) -> _Metric:
    """A slot's influence is the metric's derivative towards it, from the target's mean shares."""
    draws, fine = metric_draws(models, edge)[name].to_numpy()[1:], record.estimates.fine
    if np.isfinite(draws).mean() < MASS:
        raise InputError(f"{name!r} is too often undefined in the target to say what would narrow it.")
    influence, sign = np.zeros(len(fine)), -1.0 if name in _LOWER_IS_WORSE else 1.0
    for model, (table, shares) in enumerate(zip(record.tables.predictions, record.fit.estimate.slots, strict=True)):
        centre = shares.mean(axis=0, dtype=float) / shares.mean(axis=0, dtype=float).sum()
        nudged = np.vstack([centre, (1 - _STEP) * centre + _STEP * np.eye(len(centre))])
        values = metric_draws([performance_of(table, nudged)], edge)[name].to_numpy()
        influence += (-1) ** model * np.nan_to_num(values[1:] - values[0])[table.slot_of(fine, model)] / _STEP
    draws = np.where(np.isfinite(draws), draws, np.nanmedian(draws))
    return _Metric(sign * draws, sign, sign * influence, has_limit=name not in _TWO_SIDED)


def quantiles_given(draws: Array, answer: Array) -> Array:
    """(draw, chance): the metric's quantiles given each draw's answer, by regression among draws with a like one.

    An answer moves the metric by at most its own size. More would take one margin as evidence about the others.
    """
    quantiles = np.empty((len(draws), len(_CHANCES)))
    windows = int(np.clip(len(draws) // _FEWEST_IN_WINDOW, 1, _WINDOWS))
    for window in np.array_split(np.argsort(answer), windows):
        own, metric = answer[window] - answer[window].mean(), draws[window]
        # An infinite draw would hide the slope.
        bounded = np.clip(metric, *np.quantile(metric, [0.005, 0.995]))
        slope = np.clip(ratio(own @ bounded, own @ own), 0, 1)
        quantiles[window] = slope * own[:, None] + np.quantile(metric - slope * own, _CHANCES)
    return quantiles


def _row(metric: _Metric, answer: Answer, threshold: float | None) -> dict[str, float]:
    lower, least, median, most, upper = quantiles_given(metric.draws, answer.draws).T
    now = np.quantile(metric.draws, _CHANCES)
    width = min(float(np.mean(upper - lower)), now[-1] - now[0])

    # The sharp bound closes in on the estimate as far as the answer explains the loss.
    reach = answer.open_share * max(metric.sharp_limit - now[2], 0) + ndtri(MASS) * answer.error
    limit = np.maximum(most, np.minimum(metric.sharp_limit, median + reach))
    row = {
        "width": float(infinite(np.array(width))),
        "narrowing": 1 - float(ratio(width, now[-1] - now[0], 1.0)),
        "limit": float(metric.sign * infinite(limit.mean())) if metric.has_limit else np.nan,
    }
    if threshold is not None:
        passes, fails = limit <= metric.sign * threshold, least > metric.sign * threshold
        row["chance_settled"] = float(np.mean(passes | fails))
    return row


def _people_in_tables(record: Record) -> float:
    """As many as its figures count now. A few rows of its own say nothing of that."""
    rows, size = record.tables.rows, record.tables.target_size or np.inf
    is_of_rows = rows is not None and size <= max(part.people for part in rows.parts)
    return max(size, _USUAL_PEOPLE) if is_of_rows else size


def requests_table(
    record: Record,
    models: list[Performance],
    name: str | None,
    edge: float,
    threshold: float | None,
    people: float | None,
) -> pd.DataFrame:
    """``people`` are those whom a table of figures would count, and ``edge`` is the threshold of risk."""
    if threshold is not None:
        number_between("threshold", threshold, -np.inf)
    people = _people_in_tables(record) if people is None else number_between("people", people, 2, closed=True)
    with one_thread():
        forecast = record.estimates.forecast(record.settings)
        if name is None or name == record.metric.name:
            metric = _audited(record, forecast)
        else:
            names = [record.metric.name, *(metric_draws(models, edge) if models else ())]
            one_of("metric", name, list(dict.fromkeys(names)))
            metric = _of_performance(record, models, name, edge)
        found = answers(forecast, metric.draws, metric.influence, metric.within, people)
    rows = {request: _row(metric, answer, threshold) for request, answer in found.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("request")
    return table.sort_values("width", kind="stable")
