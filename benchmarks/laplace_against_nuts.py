"""How far the Laplace approximation moves the sharp bound from where NUTS puts it, on twelve varied audits."""

from __future__ import annotations

import warnings

import pandas as pd
from joblib import Parallel, delayed

import bayesbound as bb
from bayesbound import studies

CONTINUOUS = {"selection_count": 3, "feature_count": 4, "selection_degree": 1}
# A process, the size of its target, the number of strata variables, and arguments of the audit.
AUDITS = {
    "paper's task": ({}, 10_000, 2, {}),
    "linear selection": ({"selection_degree": 1}, 10_000, 1, {}),
    "four strata variables": ({}, 10_000, 4, {}),
    "small": ({}, 1_000, 2, {}),
    "very small": ({"selection_count": 3}, 300, 1, {}),
    "large": ({}, 100_000, 3, {}),
    "strong selection": ({"selection_sd": 3.5}, 10_000, 2, {}),
    "rare categories": ({"outcome_sd": 4}, 5_000, 2, {"metric": "brier"}),
    "wide prior": ({}, 3_000, 2, {"prior": "wide"}),
    "20 features": ({"feature_count": 20}, 10_000, 2, {"metric": "accuracy"}),
    "uniform": ({"kind": "uniform", **CONTINUOUS}, 10_000, 1, {}),
    "normal": ({"kind": "normal", **CONTINUOUS}, 10_000, 2, {}),
}


def compare(place: int, name: str) -> dict[str, object]:
    warnings.simplefilter("ignore", bb.AuditWarning)
    process, size, count, options = AUDITS[name]
    ((_, task),) = studies.search_tasks(
        lambda number: studies.synthetic_task(studies.SyntheticProcess(seed=number, **process), size),
        1,
        start=1000 * place,
    )
    nuts = bb.audit(
        task.sample,
        task.target(task.selection_variables[:count]),
        "y",
        prediction="prediction",
        features=task.features,
        hidden=task.selection_variables[count:],
        unsupported="worst",
        random_seed=0,
        progressbar=False,
        **options,
    )
    laplace = nuts.refit(method="laplace", progressbar=False)
    sd = float(nuts.idata["posterior"]["sharp_bound"].std())
    exact, approximate = (fit.summary().loc["sharp_bound"] for fit in (nuts, laplace))
    shifts = {f"{column} shift in sds": (approximate[column] - exact[column]) / sd for column in ("median", "limit")}
    sampler = nuts.diagnostics().loc["sampler"]
    return {
        "audit": name,
        "rows": len(task.sample),
        "cells": len(nuts.cells()),
        "sd": sd,
        **shifts,
        "sampler": sampler["reading"],
    }


if __name__ == "__main__":
    table = pd.DataFrame(Parallel(-1)(delayed(compare)(*audit) for audit in enumerate(AUDITS))).set_index("audit")
    print(table.round(3).to_string())
    print("\nMean absolute shift:", table.filter(like="shift").abs().mean().round(3).to_dict())
