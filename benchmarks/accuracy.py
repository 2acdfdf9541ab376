"""How far each engine's limit of the sharp bound lies from that of a long NUTS run, on twelve varied audits.

Usage: python benchmarks/accuracy.py --keep FOLDER [--draws N] [--nuts-draws N] [AUDIT ...]

NUTS takes a minute or two an audit. Its draws are kept in the folder, so that a second run is quick.
"""

from __future__ import annotations

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray

import bayesbound as bb
from bayesbound import studies
from bayesbound.base.compat import container, import_pymc

# Unfused operations are shared among the models, so that each is compiled once.
os.environ.setdefault("PYTENSOR_FLAGS", "optimizer_excluding=fusion:inplace")

NUTS = {"chains": 2, "tune": 200, "cores": 1, "nuts_sampler": "pymc", "random_seed": 0}
DRAWS_A_STATE = 5  # of θ, which takes most of the Monte Carlo error out of the reference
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


def default_audit(name: str, draws: int) -> bb.Result:
    process, size, count, options = AUDITS[name]
    ((_, task),) = studies.search_tasks(
        lambda number: studies.synthetic_task(studies.SyntheticProcess(seed=number, **process), size),
        1,
        start=1000 * list(AUDITS).index(name),
    )
    return bb.audit(
        task.sample,
        task.target(task.selection_variables[:count]),
        "y",
        prediction="prediction",
        features=task.features,
        hidden=task.selection_variables[count:],
        unsupported="worst",
        draws=draws,
        random_seed=0,
        progressbar=False,
        **options,
    )


def reference(result: bb.Result, path: Path, draws: int) -> bb.Result:
    """The same audit from pm.sample's draws of its model."""
    if not path.exists():
        quietly = {"progressbar": False, "compute_convergence_checks": False}
        trace = import_pymc().sample(draws, model=result.model, **quietly, **NUTS)
        np.savez(
            path,
            counts=result.counts.to_numpy(),
            concentration=trace["posterior"]["concentration"].to_numpy(),
            diverging=trace["sample_stats"]["diverging"].to_numpy(),
        )
    with np.load(path) as kept:
        if kept["counts"].shape != result.counts.shape or not np.allclose(kept["counts"], result.counts):
            raise SystemExit(f"{path} is of other counts. Remove it.")
        concentration, diverging = (kept[name].repeat(DRAWS_A_STATE, axis=1) for name in ("concentration", "diverging"))
    groups = {
        "posterior": xarray.Dataset({"concentration": (("chain", "draw", "cell", "category"), concentration)}),
        "sample_stats": xarray.Dataset({"diverging": (("chain", "draw"), diverging)}),
        "constant_data": xarray.Dataset({"expected_departures": result.prior.departures}),
    }
    return result.refit(idata=container(groups), random_seed=1, progressbar=False)


def compare(name: str, folder: Path, draws: int, nuts_draws: int) -> dict[str, object]:
    result = default_audit(name, draws)
    nuts = reference(result, folder / f"{list(AUDITS).index(name)}.npz", nuts_draws)
    sd = float(nuts.idata["posterior"]["sharp_bound"].std())
    fits = (nuts, result, result.refit(method="laplace", draws=1000, progressbar=False))
    exact, default, laplace = (fit.summary().loc["sharp_bound"] for fit in fits)
    return {
        "audit": name,
        "cells": len(result.counts),
        "hmc gap": (default["limit"] - exact["limit"]) / sd,
        "its error": np.hypot(default["limit_mcse"], exact["limit_mcse"]) / sd,
        "laplace gap": (laplace["limit"] - exact["limit"]) / sd,
        "hmc ESS": round(default["ess_bulk"]),
        "hmc flagged": result.diagnostics().loc["sampler", "flagged"],
        "NUTS R-hat": exact["r_hat"],
        "NUTS divergences": int(nuts.idata["sample_stats"]["diverging"].sum()) // DRAWS_A_STATE,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("audits", nargs="*", help=f"of {', '.join(AUDITS)}; default: all")
    parser.add_argument("--keep", type=Path, required=True, help="the folder for the draws of NUTS")
    parser.add_argument("--draws", type=int, default=1000, help="in each of the default engine's four chains")
    parser.add_argument("--nuts-draws", type=int, default=1000, help="in each of two chains, unless draws are kept")
    arguments = parser.parse_args()
    arguments.keep.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bb.AuditWarning)
    rows = [compare(name, arguments.keep, arguments.draws, arguments.nuts_draws) for name in arguments.audits or AUDITS]
    table = pd.DataFrame(rows).set_index("audit")
    print(f"Gaps and their Monte Carlo error are in posterior sds.\n{table.round(3).to_string()}")


if __name__ == "__main__":
    main()
