"""The paper's studies of its assumptions: the error decomposition, and the table of diagnostics."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..checks.propensity import propensity_invariance, propensity_ks
from ..errors import InputError
from ..reporting import plots
from .errors_table import PAPER_TOLERANCE
from .population import decompose
from .runner import Options, Rows, Study, audit_task, replications
from .settings import Synthetic
from .simulate import SyntheticProcess

_LINEAR = SyntheticProcess(selection_degree=1)
_TERMS = {"delta_tbe": "Δ_TBE", "delta_ci": "Δ_CI", "delta_cs": "Δ_CS"}
_VARIED: dict[str, dict[float, Synthetic]] = {
    "target size": {size: Synthetic(_LINEAR, size) for size in (1_000, 3_000, 10_000, 100_000)},
    "selection strength": {sd: Synthetic(replace(_LINEAR, selection_sd=sd)) for sd in (1, 2, 3, 4)},
    "imbalance": {sd: Synthetic(replace(_LINEAR, outcome_sd=sd)) for sd in (1, 2, 3, 4)},
    "features": {count: Synthetic(replace(_LINEAR, feature_count=count)) for count in (3, 5, 7, 9)},
}


def decomposition(options: Options, varied: str, value: float, slot: int) -> Rows:
    return [
        {"varied": varied, "value": value, "task": number, "seed": seed, "strata": count}
        | decompose(task, task.selection_variables[:count], task.selection_variables[count:])
        for number, seed, task in replications(options, _VARIED[varied][value], slot)
        for count in (1, 2, 3, 4)
    ]


def _decomposition_units(options: Options) -> list[tuple[Any, ...]]:
    return [
        (decomposition, varied, value, slot)
        for varied, settings in _VARIED.items()
        for value in list(settings)[: 1 if options.quick else None]
        for slot in range(options.tasks)
    ]


def _decomposition_table(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.assign(underestimates=rows["error"] < -PAPER_TOLERANCE).groupby(["varied", "value"], sort=False)
    means = groups[["error", *_TERMS, "underestimates", "unnormalized_error", "unnormalized_delta_tbe"]].mean()
    return means.assign(audits=groups.size(), method="plug-in")


def _decomposition_plot(rows: pd.DataFrame, table: pd.DataFrame) -> Any:
    ax, places = plots.rows_axes([f"{varied} {value:,g}" for varied, value in table.index], None)
    for offset, (name, label) in zip((0.25, 0, -0.25), _TERMS.items(), strict=True):
        ax.barh(places + offset, table[name], height=0.25, label=label)
    ax.plot(table["error"], places, "D", color="black", markersize=4, label="their sum")
    ax.axvline(0, color="black", linewidth=0.8)
    plots.legend_above(ax, 4)
    plots.x_label(ax, "mean part in the error of the paper's normalised plug-in estimate")
    return ax


def diagnostics(options: Options, size: int, strength: float, slot: int) -> Rows:
    rows = []
    for number, seed, task in replications(options, Synthetic(replace(_LINEAR, selection_sd=strength), size), slot):
        count = 1 + (slot + 2 * seed) % 4
        row = {"target_size": size, "selection_sd": strength, "task": number, "seed": seed, "strata": count}
        try:
            record = audit_task(options, task, task.selection_variables[:count], seed)._record
        except InputError as error:
            rows.append(row | {"note": str(error)})
            continue
        rows.append(
            row
            | {
                "normalized_error": np.median(record.fit.draws["normalized_bound"]) - task.target_risk,
                "sharp_error": np.median(record.fit.draws["sharp_bound"]) - task.target_risk,
                "ks_test": propensity_ks(record.tables)[0],
                "design_effect": np.median(record.fit.selection.design_effect),
                "propensity_invariance": propensity_invariance(record).mean(),
            }
        )
    return rows


def _diagnostics_units(options: Options) -> list[tuple[Any, ...]]:
    sizes = (1_000,) if options.quick else (1_000, 100_000)
    return [
        (diagnostics, size, strength, slot)
        for size in sizes
        for strength in (1.25, 2.0)
        for slot in range(options.tasks)
    ]


def _diagnostics_table(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby(["target_size", "selection_sd"])
    table = groups[["normalized_error", "sharp_error", "ks_test", "design_effect", "propensity_invariance"]].agg(
        ["mean", "std"]
    )
    table.columns = [name if statistic == "mean" else f"{name}_sd" for name, statistic in table.columns]
    return table.assign(audits=groups.size(), failed=groups.size() - groups["ks_test"].count())


def _diagnostics_plot(rows: pd.DataFrame, table: pd.DataFrame) -> Any:
    ax, places = plots.rows_axes([f"{size:,} people, selection sd {sd:g}" for size, sd in table.index], None, 0.45)
    for name, marker in zip(("ks_test", "design_effect", "propensity_invariance"), "os^", strict=True):
        ax.plot(table[name], places, marker, label=name)
    ax.set_xscale("log")
    plots.legend_above(ax)
    plots.x_label(ax, "mean of each diagnostic")
    return ax


DECOMPOSITION = Study(
    "The error as Δ_TBE + Δ_CI + Δ_CS, by size, selection, imbalance and features",
    10,
    2,
    _decomposition_units,
    _decomposition_table,
    _decomposition_plot,
)
DIAGNOSTICS = Study(
    "The paper's three diagnostics, by target size and selection strength",
    10,
    2,
    _diagnostics_units,
    _diagnostics_table,
    _diagnostics_plot,
)
