"""Figures. Each takes and returns matplotlib axes, and users' text is never parsed as mathematics."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.account import Account
from ..analysis.sensitivity import stress_tests
from ..analysis.summary import decision_limit, limit_side
from ..base.arrays import Array
from ..base.compat import density_curve
from ..fit.quantities import DECISION, INTERVAL, LEVEL, QUANTITIES, SHARP, interval_of, quantity_of

MAIN, SECOND, THIRD, MUTED = "#1f5f99", "#c8551b", "#2f7d4f", "#6b7280"
PLAIN = {"parse_math": False, "usetex": False}
_MOST_ROWS = 40
_DETACHED: ContextVar[bool] = ContextVar("detached", default=False)


@contextmanager
def detached() -> Iterator[None]:
    """Make new figures without pyplot, so that none opens a window or lingers."""
    token = _DETACHED.set(True)
    try:
        yield
    finally:
        _DETACHED.reset(token)


def axes(ax: Any, height: float, width: float = 8.0) -> Any:
    if ax is None:
        if _DETACHED.get():
            from matplotlib.figure import Figure as make_figure
        else:
            from matplotlib.pyplot import figure as make_figure  # type: ignore[assignment]
        ax = make_figure(figsize=(width, height), layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def wrapped(text: Any, width: int = 42, lines: int = 3) -> str:
    """Long text loses its middle, because labels that share a start differ at the end."""
    text = " ".join(str(text).split())
    for keep in range(min(len(text), width * lines), 0, -4):
        short = text if keep == len(text) else f"{text[: keep // 2]}…{text[len(text) - keep // 2 :]}"
        if len(parts := textwrap.wrap(short, width)) <= lines:
            return "\n".join(parts)
    return text


def rows_axes(labels: Sequence[Any], ax: Any, least: float = 0.3, width: int = 42, lines: int = 3) -> tuple[Any, Array]:
    """Axes with a labelled row each, top to bottom, tall enough for the labels."""
    texts = [wrapped(label, width, lines) for label in labels]
    row_height = max([least, *(0.12 + 0.16 * (text.count("\n") + 1) for text in texts)])
    ax = axes(ax, 1.3 + row_height * max(len(texts), 2))
    places = -np.arange(len(texts), dtype=float)
    ax.set_yticks(places, texts, fontsize=9, **PLAIN)
    ax.set_ylim(-max(len(texts), 1) + 0.4, 0.6)
    ax.tick_params(axis="y", length=0)
    ax.locator_params(axis="x", nbins=6)
    return ax, places


def x_label(ax: Any, *lines: str) -> None:
    ax.set_xlabel("\n".join(wrapped(line, 64, 2) for line in lines), fontsize=9, **PLAIN)


def legend_above(ax: Any, columns: int = 3) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, fontsize=8, borderaxespad=0.2)


def draw_intervals(ax: Any, places: Array, lower: Any, centre: Any, upper: Any, colour: str, label: str | None) -> None:
    ax.hlines(places, lower, upper, color=colour, linewidth=2)
    ax.plot(centre, places, "o", color=colour, markersize=5, label=label)


def _within_reach(draws: Array) -> Array:
    """Those that the axis has room for. A heavy tail would leave none for the rest, and its draws may be infinite."""
    kept = draws[np.isfinite(draws)] if np.isfinite(draws).any() else np.zeros(1)
    least, low, high, most = np.quantile(kept, [0.002, 0.05, 0.95, 0.998])
    return kept[(kept >= max(least, 2 * low - high)) & (kept <= min(most, 2 * high - low))]


def posteriors(
    account: Account,
    quantities: Sequence[str],
    ax: Any,
    before: Mapping[str, Array] | None = None,
    size: tuple[float, float] | None = None,
) -> Any:
    """By default every quantity, on an axis that the paper's two bounds do not stretch. ``before`` are prior draws."""
    draws = account.draws
    shown = {name: _within_reach(values) for name, values in draws.items()}
    names = list(quantities) or [name for name in QUANTITIES if name in draws]
    known = [quantity_of(name) for name in names]
    labels = [
        q.words + ", less the sample" * name.endswith("_gap") + (f" ({q.caveat})" if q.caveat else "")
        for name, q in zip(names, known, strict=True)
    ]
    ax, places = rows_axes(labels, axes(ax, size[1], size[0]) if size else ax, 0.45, 14 if size else 26)
    framed = [name for name, q in zip(names, known, strict=True) if quantities or not q.caveat]
    low = min(shown[name].min() for name in framed)
    high = max(shown[name].max() for name in framed)
    before = {name: values for name, values in (before or {}).items() if name in names}
    for name in set(before) & set(framed):
        low, high = min(low, np.quantile(before[name], 0.05)), max(high, np.quantile(before[name], 0.95))
    margin = 0.12 * (high - low) or 0.01
    for name, place in zip(names, places, strict=True):
        colour = MAIN if name.startswith(DECISION) else MUTED
        lower, median, upper = interval_of(draws[name][:, None])
        lower, upper = np.maximum(lower, low - margin), np.minimum(upper, high + margin)
        if not low - margin <= median[0] <= high + margin:
            text, x, side = (
                (f"{median[0]:.3g} →", 1, "right") if median[0] > high else (f"← {median[0]:.3g}", 0, "left")
            )
            ax.text(x, place, text, transform=ax.get_yaxis_transform(), ha=side, va="center", fontsize=9, color=MUTED)
            continue
        if np.ptp(shown[name]) > 1e-9 * np.abs(shown[name]).max():
            grid, heights = density_curve(shown[name])
            ax.fill_between(grid, place, place + 0.75 * heights / heights.max(), color=colour, alpha=0.3, linewidth=0)
        if name in before and np.ptp(before[name]) > 0:
            grid, heights = density_curve(before[name])
            label = None if "prior" in ax.get_legend_handles_labels()[1] else "prior"
            ax.plot(grid, place + 0.75 * heights / heights.max(), color=MUTED, linestyle=":", linewidth=1, label=label)
        draw_intervals(ax, np.array([place]), lower, median, upper, colour, None)
    if not all(name.endswith("_gap") for name in names):
        ax.axvline(account.outline.mean_loss, color=SECOND, linestyle="--", linewidth=1, label="observed in the sample")
        if DECISION in names:
            limit = decision_limit(account)
            ax.axvline(limit, color=MAIN, linewidth=1.2, label=f"{LEVEL} {limit_side(account)} limit: {limit:.3g}")
        if (constant := account.outline.constant_loss_in_target) is not None and low < constant < high:
            ax.axvline(constant, color=THIRD, linestyle="-.", linewidth=1, label="a constant, in the target")
        legend_above(ax, 2)
    ax.set_ylim(top=0.9)
    ax.set_xlim(low - margin, high + margin)
    x_label(ax, account.metric.words, f"posterior median and {INTERVAL} interval ({account.method})")
    return ax


def _most(table: pd.DataFrame, size: Any) -> tuple[pd.DataFrame, str]:
    """The rows of largest ``size``, in their own order, and words for any that are left out."""
    if len(table) <= _MOST_ROWS:
        return table, ""
    return table.iloc[np.sort(np.argsort(-np.asarray(size))[:_MOST_ROWS])], f"; largest {_MOST_ROWS} of {len(table)}"


def nomination_forest(terms: pd.DataFrame, ax: Any) -> Any:
    terms, cut = _most(terms, terms["gamma"].abs() / (terms["upper"] - terms["lower"] + 1e-9))
    pairs = zip(terms["candidate"], terms["term"], strict=True)
    is_alone = terms["candidate"].value_counts() == 1
    names = [name if is_alone[name] and term in ("1", "True") else f"{name}: {term}" for name, term in pairs]
    ax, places = rows_axes(names, ax)
    for is_hidden, colour, label in ((True, MAIN, "hidden"), (False, MUTED, "not nominated")):
        if (chosen := (terms["nominated"] == is_hidden).to_numpy()).any():
            part = terms[chosen]
            draw_intervals(ax, places[chosen], part["lower"], part["gamma"], part["upper"], colour, label)
    if terms.empty:
        ax.text(0.5, 0.5, "There are no candidates.", ha="center", transform=ax.transAxes)
        return ax
    ax.axvline(0, color="black", linewidth=0.8)
    legend_above(ax)
    mass = terms["interval"].iloc[0].split()[0]
    x_label(
        ax, "γ: change in the log-odds of selection", f"median and {mass} interval, simultaneous within a variable{cut}"
    )
    return ax


def balance(table: pd.DataFrame, ax: Any) -> Any:
    table, cut = _most(table, table[["difference_before", "difference_after"]].abs().max(axis=1))
    ax, places = rows_axes(list(table.index), ax, 0.25)
    ax.axvspan(-0.1, 0.1, color=MUTED, alpha=0.12, linewidth=0)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.hlines(places, table["difference_before"], table["difference_after"], color=MUTED, linewidth=0.7)
    ax.plot(table["difference_before"], places, "o", color=SECOND, markerfacecolor="white", label="unweighted")
    ax.plot(
        table["difference_after"],
        places,
        "o",
        color=MAIN,
        markersize=5,
        label="weighted on strata and hidden variables",
    )
    legend_above(ax)
    x_label(ax, f"sample less target, in sds{cut}")
    return ax


def sensitivity_forest(table: pd.DataFrame, metric: str, threshold: float | None, ax: Any) -> Any:
    """Stress tests come last, and do not stretch the axis."""
    table = table.iloc[np.argsort(stress_tests(table), kind="stable")]
    stress, first = stress_tests(table), table.iloc[0]
    labels = [
        f"{name} (stress test)" if is_stress else name for name, is_stress in zip(table.index, stress, strict=True)
    ]
    ax, places = rows_axes(labels, ax)
    for chosen, colour, label in ((~stress, MAIN, f"median, {first['interval']}"), (stress, MUTED, None)):
        part = table[chosen]
        draw_intervals(ax, places[chosen], part["lower"], part["median"], part["upper"], colour, label)
    ax.plot(table["limit"], places, "|", color="black", markersize=11, label=f"{first['limit_kind']} limit")
    if first["quantity"] != SHARP:
        ax.plot(table[SHARP], places, "x", color=SECOND, markersize=5, label="sharp bound's median")
    if threshold is not None:
        ax.axvline(threshold, color=SECOND, linestyle="--", linewidth=1, label="threshold")
    if stress.any():
        shown = [
            *table.loc[~stress, ["lower", "upper", SHARP]].to_numpy().ravel(),
            *([] if threshold is None else [threshold]),
        ]
        shown = [value for value in shown if np.isfinite(value)] or [0.0]
        low, high = min(shown) - 0.25 * np.ptp(shown) - 1e-9, max(shown) + 0.25 * np.ptp(shown) + 1e-9
        ax.set_xlim(low, high)
        for place, row in zip(places[stress], table[stress].itertuples(), strict=True):
            if not low <= row.limit <= high:
                text, x, side = (
                    (f"{row.limit:.3g} →", 1, "right") if row.limit > high else (f"← {row.limit:.3g}", 0, "left")
                )
                ax.text(
                    x,
                    place + 0.22,
                    f"limit {text}",
                    transform=ax.get_yaxis_transform(),
                    ha=side,
                    fontsize=8,
                    color=MUTED,
                )
    ax.set_ylabel(str(table.index.name).replace("_", " "), fontsize=9)
    legend_above(ax, 2)
    x_label(ax, f"{quantity_of(first['quantity']).words} on the {metric} ({', '.join(sorted(set(table['method'])))})")
    return ax


def gamma_curve(table: pd.DataFrame, metric: str, threshold: float | None, recorded: pd.Series, ax: Any) -> Any:
    ax, first = axes(ax, 4), table.iloc[0]
    gammas = table.index.to_numpy(dtype=float)
    ax.fill_between(gammas, table["lower"], table["upper"], color=MAIN, alpha=0.2, linewidth=0, label=first["interval"])
    ax.plot(gammas, table["median"], "o-", color=MAIN, markersize=3, label="median")
    ax.plot(gammas, table["limit"], ":", color="black", label=f"{first['limit_kind']} limit")
    if threshold is not None:
        ax.axhline(threshold, color=SECOND, linestyle="--", linewidth=1, label="threshold")
    if len(within := recorded[recorded <= gammas.max()]):
        marks = {"transform": ax.get_xaxis_transform(), "linestyle": "none", "marker": "^", "color": MUTED}
        ax.plot(within, np.full(len(within), 0.02), label="recorded variables", **marks)
    ax.set_ylabel(
        wrapped(f"{quantity_of(first['quantity']).words} on the {metric} ({first['method']})", 40), fontsize=9, **PLAIN
    )
    legend_above(ax, 5)
    x_label(ax, "Γ: largest factor between the densities within a cell")
    return ax


def driving_cells(account: Account, ax: Any) -> Any:
    top = account.driving_cells
    ax, places = rows_axes(list(top.index), ax, width=54, lines=4)
    ax.barh(places, top["excess"], height=0.6, color=MAIN)
    for place, row in zip(places, top.itertuples(), strict=True):
        words = f" {'≤' * row.is_rounded_up}{row.rows:,} rows; {row.worst_case_share:.1%}"
        ax.text(max(row.excess, 0), place, words, va="center", fontsize=8, color=MUTED)
    low, high = min(top["excess"].min(), 0), max(top["excess"].max(), 1e-9)
    ax.set_xlim(low, high + 0.75 * (high - low))
    ax.locator_params(axis="x", nbins=4)
    x_label(ax, f"mean part in the gap ({account.method}), with", "sample rows and worst-case target share")
    return ax
