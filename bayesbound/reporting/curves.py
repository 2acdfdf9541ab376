"""Figures of performance: each has the sample's curve and the target's band."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..analysis.account import Account
from ..analysis.measures import calibration_groups, roc_heights, summarised
from ..analysis.performance import nearest_edges, net_benefits, require_predictions, round_thresholds
from ..base.arrays import Array
from ..base.errors import NotHeld, held
from ..fit.quantities import LEVEL, MASS, percent
from .plots import MAIN, MUTED, SECOND, THIRD, axes, legend_above, rows_axes, x_label

_BAND = f"target: forecast and {LEVEL} band"
_KINDS = "observed in the sample, and forecast in the target"
_MOST_SITES = 40


def _styles(account: Account) -> list[tuple[str, str]]:
    """Each model's colour, and what its entries in the legend start with."""
    return [(MAIN, "")] if len(account.models) == 1 else [(MAIN, "first model, "), (SECOND, "second model, ")]


def _curve(ax: Any, x: Array, heights: Array, colour: str, model: str, marker: str = "") -> None:
    """``x`` is one row, or like ``heights`` has the sample's and then the draws'."""
    in_sample, in_target = (x, x) if x.ndim == 1 else (x[0], pd.DataFrame(x[1:]).median().to_numpy())
    band = summarised(heights)
    ax.fill_between(in_target, band["lower"], band["upper"], color=colour, alpha=0.2, linewidth=0)
    ax.plot(in_target, band["median"], color=colour, marker=marker, markersize=3, label=model + _BAND)
    style = {"linestyle": "--", "linewidth": 1, "marker": marker, "markersize": 3, "markerfacecolor": "white"}
    ax.plot(in_sample, heights[0], color=colour if model else "black", label=f"{model}sample", **style)


def _finished(ax: Any, x: str, y: str) -> Any:
    x_label(ax, x)
    ax.set_ylabel(y, fontsize=9)
    legend_above(ax, 2)
    return ax


def decision_curve(account: Account, thresholds: Iterable[float] | None, ax: Any, chosen: float | None = None) -> Any:
    """Unless the ``thresholds`` are given, it reaches and marks the one that was ``chosen``, here or in the audit."""
    models = require_predictions(account.models, "A decision curve")
    chosen = account.chosen_threshold(chosen) if thresholds is None else None
    marked = [] if chosen is None else nearest_edges(models, [chosen]).tolist()
    wanted = [*round_thresholds(models), *marked] if thresholds is None else thresholds
    edges, curves, of_all = net_benefits(models, wanted)
    top = max(np.quantile(of_all[1:, 0], 0.975), *(curve[0].max() for curve in curves), 1e-3)
    if thresholds is None:  # Stop soon after the model's benefit is gone.
        useful = edges[np.max([np.median(curve, axis=0) for curve in curves], axis=0) > 0.03 * top]
        shown = edges <= max(0.1, 1.15 * max([0, *useful, *marked]))
        edges, curves, of_all = edges[shown], [curve[:, shown] for curve in curves], of_all[:, shown]
    ax = axes(ax, 4.2, 6.5)
    for curve, style in zip(curves, _styles(account), strict=True):
        _curve(ax, edges, curve, *style)
    ax.plot(edges, np.median(of_all[1:], axis=0), color=MUTED, linewidth=1, label="treat all, in the target")
    ax.axhline(0, color=MUTED, linestyle=":", linewidth=1, label="treat none")
    for edge in marked:
        ax.axvline(edge, color=THIRD, linestyle="-.", linewidth=1, label=f"chosen threshold, {percent(edge, 3)}")
    ax.xaxis.set_major_formatter(lambda share, _: percent(share, 3))
    lowest = min([0, *(np.quantile(curve[1:, edges == edge], 0.025) for curve in curves for edge in marked)])
    ax.set_ylim(min(-0.15 * top, 1.15 * lowest), 1.08 * top)
    return _finished(ax, "threshold probability", "net benefit")


def calibration(account: Account, ax: Any) -> Any:
    models = require_predictions(account.models, "A calibration plot", binary_only=False)
    ax, ends = axes(ax, 5.2, 5.5), []
    for model, style in zip(models, _styles(account), strict=True):
        predicted, observed = calibration_groups(model)
        _curve(ax, predicted, observed, *style, marker="o")
        ends += [predicted[0].min(), predicted[0].max()]
    ax.axline((min(ends), min(ends)), slope=1, color=MUTED, linestyle=":", linewidth=1, label="perfect calibration")
    words = ("predicted risk", "rate of the outcome") if models[0].is_binary else ("prediction", "mean outcome")
    return _finished(ax, f"mean {words[0]}, in up to ten equal groups of the sample", f"{words[1]}\n{_KINDS}")


def roc(account: Account, ax: Any) -> Any:
    models, rates = require_predictions(account.models, "The ROC curve"), np.linspace(0, 1, 101) ** 2
    if np.isnan(models[0].metrics["auc"][0]):
        raise NotHeld("The ROC curve needs people with and without the outcome.")
    ax = axes(ax, 5.2, 5.5)
    for model, style in zip(models, _styles(account), strict=True):
        _curve(ax, rates, roc_heights(model, rates), *style)
    ax.plot([0, 1], [0, 1], color=MUTED, linestyle=":", linewidth=1)
    ax.set(xlim=(-0.01, 1), ylim=(0, 1.01))
    return _finished(ax, "1 − specificity", "sensitivity")


def sites_forest(account: Account, ax: Any) -> Any:
    term = held(account.sites).columns[2]
    table = account.sites.dropna(subset=term)
    if table.empty:
        raise NotHeld("No site is large enough to be shown alone.")
    cut = f"; largest {_MOST_SITES} of {len(table)}" * (len(table) > _MOST_SITES)
    table = table.nlargest(_MOST_SITES, "rows").sort_values(term)
    ax, places = rows_axes([f"{site} ({rows:,})" for site, rows in table["rows"].items()], ax, 0.2)
    reach = ndtri((1 + MASS) / 2) * table[f"{term}_se"]
    learned, default = account.site_ranges
    ax.axvspan(-learned, learned, color=MAIN, alpha=0.12, linewidth=0, label=f"{LEVEL} of sites, as fitted to these")
    for side, label in ((-1, f"{LEVEL} under the default scale"), (1, None)):
        ax.axvline(side * default, color=SECOND, linestyle="--", linewidth=1, label=label)
    ax.hlines(places, table[term] - reach, table[term] + reach, color=MAIN, linewidth=1.5)
    ax.plot(table[term], places, "o", color=MAIN, markersize=4)
    ax.axvline(0, color="black", linewidth=0.8)
    legend_above(ax)
    unit = "log odds" if account.outline.is_binary else "sds"
    x_label(
        ax,
        f"{term.replace('_', ' ')} against the other sites, in {unit}",
        f"{LEVEL} confidence interval; rows in brackets{cut}",
    )
    return ax
