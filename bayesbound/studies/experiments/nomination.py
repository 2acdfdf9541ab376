"""How well each way of choosing hidden variables finds the true ones."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.frequentist import bootstrap_nomination
from ...base.refusals import unless_refused
from ...fit.run import target_draws
from ...fit.settings import Settings
from ...reporting import plots
from ...sample.reduce import reduce_each
from ...sample.request import Request
from ...sample.screening import cohens_d
from ...weighting.nomination import nominated
from ...weighting.selection import MomentEquation, fit_selection
from ..simulate import SyntheticProcess
from ..tasks import Task
from .runner import Options, Rows, Study, replications
from .settings import Setting, Synthetic, nhanes

_SCORES = ["precision", "recall", "f2", "jaccard"]


def set_scores(found: Collection[str], truth: Collection[str]) -> dict[str, float]:
    hits = len(set(found) & set(truth))
    return {
        "precision": hits / max(len(found), 1),
        "recall": hits / len(truth),
        "f2": 5 * hits / (4 * len(truth) + len(found)),
        "jaccard": hits / len({*found, *truth}),
    }


def _choices(options: Options, task: Task, strata: Sequence[str], seed: Sequence[int]) -> dict[str, list[str]]:
    request = Request(outcome=task.outcome, prediction="prediction", features=task.features, unsupported="worst")
    tables = unless_refused(*reduce_each(task.sample, [task.target(strata)], request, "both", 0, False)).tables
    rng, candidates = (
        np.random.default_rng(seed),
        [name for name in task.selection_variables + task.others if name not in strata],
    )
    settings = Settings(
        options.prior, 0.005, "both", (), True, True, "laplace", 1000, 1, 200, 0.8, int(rng.integers(2**31))
    )
    equation = MomentEquation(tables, tables.selection, tables.candidates, settings.moments, settings.prior)
    distance = {v.name: cohens_d(v, tables.effective_size) for v in tables.variables if v.has_margin}
    ranks = task.sample[[*strata, *candidates]].rank().corr().abs().loc[candidates, list(strata)].mean(axis=1)
    count = min(int(rng.integers(2, 5)), len(candidates))
    return {
        "posterior interval": nominated(
            fit_selection([equation], target_draws(tables, settings), settings.seed, False), settings.alpha
        ),
        "bootstrap": bootstrap_nomination(tables, settings),
        "Cohen's d": [name for name in candidates if distance[name] >= min(distance[other] for other in strata)],
        "maximum correlation": list(ranks.nlargest(count).index),
        "random": [str(name) for name in rng.choice(candidates, count, replace=False)],
    }


def nomination_scores(options: Options, label: str, setting: Setting, slot: int) -> Rows:
    rows = []
    for number, seed, task in replications(options, setting, slot):
        count = setting.strata_counts[(slot + seed) % len(setting.strata_counts)]
        strata, truth = task.selection_variables[:count], task.selection_variables[count:]
        noise = [name for name in task.others if name.startswith("noise")]
        for method, found in _choices(options, task, strata, [number, seed]).items():
            false = len(set(found) & set(noise)) / len(noise) if noise else np.nan
            rows.append(
                {
                    "setting": label,
                    "task": number,
                    "seed": seed,
                    "strata": count,
                    "method": method,
                    **set_scores(found, truth),
                    "noise_nominated": false,
                }
            )
    return rows


def _units(options: Options) -> list[tuple[Any, ...]]:
    """The paper's main binary process, and its grid over the other variables, the correlation and the degree."""
    base = SyntheticProcess(feature_count=4)
    grid = [
        Synthetic(
            replace(
                base, related_count=related, unrelated_count=unrelated, correlation=correlation, selection_degree=degree
            )
        )
        for related, unrelated, correlation, degree in product((4, 15), (4, 15), (0.0, 0.25, 0.5), (1, 3))
    ]
    settings: dict[str, Sequence[Setting]] = {"binary-nonlinear": [Synthetic()], "the paper's grid": grid}
    if options.data is not None:
        settings["table"] = [nhanes(options.data, options.outcomes, options.features, options.selection)]
    return [
        (nomination_scores, label, cycle[slot % len(cycle)], slot)
        for label, cycle in settings.items()
        for slot in range(options.tasks)
    ]


def _summarise(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby(["setting", "method"], sort=False)
    return groups[[*_SCORES, "noise_nominated"]].mean().assign(audits=groups.size())


def _plot(rows: pd.DataFrame, table: pd.DataFrame) -> Any:
    ax, places = plots.rows_axes([": ".join(key) for key in table.index], None)
    for score, marker in zip(_SCORES, "<>os", strict=True):
        ax.plot(table[score], places, marker, label=score)
    ax.set_xlim(0, 1.02)
    plots.legend_above(ax, 4)
    plots.x_label(ax, "mean agreement with the true hidden variables")
    return ax


STUDY = Study(
    "Nomination against the bootstrap, Cohen's d, maximum correlation and random choice",
    24,
    3,
    _units,
    _summarise,
    _plot,
)
