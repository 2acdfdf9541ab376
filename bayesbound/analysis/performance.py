"""Discrimination, calibration and net benefit, in the sample and as posteriors in the target."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..base.arrays import Array
from ..base.errors import InputError, Journal, NotHeld, listing, number_between
from ..counts.metrics import FOR_TWO_CLASSES
from ..fit.quantities import EXPECTED, INTERVAL, SAMPLE, interval_of
from .account import Account, OutcomeEvidence
from .bands import safe_thresholds
from .disclosure import FEW, count_words, marked
from .measures import Performance, difference, metric_draws, net_benefit, positives, summarised, thresholds_of

_SAMPLE_ENDS = ["sample_lower", "sample_upper"]
_UNINFORMED = "Only margins by outcome, or charts, would show how this differs in the target."
_NOT_RESAMPLED = "The sample's interval is not given, since this file lacks the counts for it."
KIND = f"{INTERVAL}; an estimate, not a bound"
_LARGE_ABSENT_SHARE = 0.05
_OF_RANKING = ("auc", "calibration_slope", "sensitivity", "specificity")


def require_predictions(models: list[Performance], what: str, binary_only: bool = True) -> list[Performance]:
    if not len(models) or (binary_only and not models[0].is_binary):
        needed = "an outcome of two classes" if binary_only else "a binary or continuous outcome"
        raise NotHeld(f"{what} needs {needed}, with predictions.")
    return models


def round_thresholds(models: list[Performance]) -> Array:
    return np.intersect1d(np.arange(1, 100) / 100, thresholds_of(models))


def nearest_edges(models: list[Performance], thresholds: Iterable[float]) -> Array:
    edges = thresholds_of(models)
    if not len(edges):
        raise NotHeld(f"Every threshold has {FEW} people on one side of it.")
    return np.array([edges[np.abs(edges - number_between("threshold", t, 0, 1)).argmin()] for t in thresholds])


def edge_for(models: list[Performance], threshold: float) -> tuple[float, str]:
    """The nearest edge of a bin, and a note if that is another number."""
    edge = float(nearest_edges(models, [threshold])[0])
    moved = f"The threshold was moved from {threshold:g} to the nearest edge of a bin, {edge:.4g}."
    return edge, "" if math.isclose(edge, threshold) else moved


def edge_of(account: Account, models: list[Performance], threshold: float | None) -> tuple[float, str]:
    """`edge_for` the threshold that was given, or else the audit's. Only risks have one."""
    threshold = account.chosen_threshold(threshold)
    if not models or not models[0].is_binary:
        return np.nan, ""
    return edge_for(models, threshold or account.facts["threshold"])


def caveat_of(account: Account) -> str:
    """The estimates are then not of the whole target."""
    share = account.outline.absent_share
    text = f"These estimates leave out the {100 * share:.3g}% of the target at levels that the sample lacks."
    return text if share else ""


def warn_of_absent(account: Account) -> None:
    """For more than a few rare levels, the caveat is also a warning."""
    if account.outline.absent_share >= _LARGE_ABSENT_SHARE:
        Journal(warnings=[caveat_of(account)]).emit(stacklevel=5)


def _left_out_of_calibration(models: list[Performance]) -> str:
    counts = [count_words(model.certain) for model in models if model.certain != 0]
    return f"Leaves out {' and '.join(counts)} predictions of 0 or 1." if counts else ""


def _sample_ends(account: Account, metrics: pd.Index, edge: float) -> pd.DataFrame:
    if not isinstance(intervals := account.finest_sample_intervals, pd.DataFrame):
        return pd.DataFrame(np.nan, metrics, _SAMPLE_ENDS)
    at_edge = intervals[intervals["threshold"].isna() | (intervals["threshold"] == edge)]
    return at_edge.loc[metrics, ["lower", "upper"]].set_axis(_SAMPLE_ENDS, axis=1)


def _audited(account: Account) -> dict[str, float]:
    """The audited metric's figures, from its own draws."""
    lower, median, upper = interval_of(account.draws[EXPECTED])
    sample_lower, _, sample_upper = interval_of(account.draws[SAMPLE])
    figures = (account.outline.mean_loss, median, lower, upper, sample_lower, sample_upper)
    return dict(zip(["sample", "median", "lower", "upper", *_SAMPLE_ENDS], figures, strict=True))


def performance_table(account: Account, models: list[Performance], threshold: float | None) -> pd.DataFrame:
    audited = account.metric.name
    if not len(models):
        note = "Other metrics need a binary or continuous outcome, with predictions."
        table = pd.DataFrame([_audited(account)], pd.Index([audited], name="metric"))
        return table.assign(threshold=np.nan, interval=KIND, note=note)
    is_binary, (edge, moved) = models[0].is_binary, edge_of(account, models, threshold)
    values = metric_draws(models, edge)
    table = summarised(values.to_numpy()).set_axis(pd.Index(list(values), name="metric"))
    table = table.join(_sample_ends(account, table.index, edge))
    caveat, notes = caveat_of(account), []
    warn_of_absent(account)
    if audited in ("log_loss", "brier") and account.facts["is_named_metric"]:
        # It has more draws, and one number should not be printed two ways.
        columns = _SAMPLE_ENDS if caveat else ["median", "lower", "upper", *_SAMPLE_ENDS]
        table.loc[audited, columns] = pd.Series(_audited(account))[columns]
    is_uninformed = is_binary and account.outcome_evidence() is not OutcomeEvidence.RELATION
    is_resampled = isinstance(account.finest_sample_intervals, pd.DataFrame)
    for name, drawn in values.items():
        undefined = (~np.isfinite(drawn.to_numpy()[1:])).mean()
        parts = (
            "The first model's, less the second's." * (len(models) > 1),
            moved * (name in FOR_TWO_CLASSES),
            _left_out_of_calibration(models) * name.startswith("calibration"),
            f"Undefined in {undefined:.1%} of draws." * bool(undefined),
            _UNINFORMED * (is_uninformed and name in _OF_RANKING),
            _NOT_RESAMPLED * (not is_resampled and bool(np.isnan(table.loc[name, "sample_lower"]))),
            caveat,
        )
        notes.append(" ".join(filter(None, parts)))
    return table.assign(threshold=np.where(table.index.isin(FOR_TWO_CLASSES), edge, np.nan), interval=KIND, note=notes)


def net_benefits(models: list[Performance], thresholds: Iterable[float] | None) -> tuple[Array, list[Array], Array]:
    """The thresholds, then each model's net benefit and that of treating all, as (weighting, threshold)."""
    require_predictions(models, "A decision curve")
    wanted = round_thresholds(models) if thresholds is None else np.atleast_1d(list(thresholds)).tolist()
    if not len(wanted):
        raise InputError("Give at least one threshold.")
    edges, curves = np.unique(nearest_edges(models, wanted)), []
    if moved := [f"{t:g}" for t in wanted if not np.isclose(edges, t).any()]:
        Journal(warnings=[f"The thresholds {listing(moved)} were moved to the nearest edges of bins."]).emit(
            stacklevel=5
        )
    for model in models:
        true, false = positives(model)
        cuts = model.cuts(edges)
        curves.append(net_benefit(true[:, cuts], false[:, cuts], edges))
    return edges, curves, net_benefit(true[:, :1], false[:, :1], edges)


def decision_table(account: Account, models: list[Performance], thresholds: Iterable[float] | None) -> pd.DataFrame:
    edges, curves, of_all = net_benefits(models, thresholds)
    table = summarised(difference(curves)).set_axis(pd.Index(edges, name="threshold"))
    warn_of_absent(account)
    if len(curves) == 1:
        table = table.assign(treat_all=np.median(of_all[1:], axis=0), treat_all_sample=of_all[0], treat_none=0.0)
    table = table.assign(interval=KIND)
    if models is account.models:
        return table
    # Two close thresholds would show the outcomes of the few people between them.
    safe = safe_thresholds(account.record.tables.predictions, [] if thresholds is None else edges.tolist())
    return marked(table, ~np.isin(edges, safe))
