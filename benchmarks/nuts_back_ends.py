"""CPU seconds for 4 chains of 1,000 draws of the conditional model, by back end. Install nutpie to include it.

Run it twice: the first run fills the compile caches.
"""

from __future__ import annotations

import importlib.util

import pymc as pm
from speed import STRATA, cpu_seconds, paper_tasks

import bayesbound as bb

if __name__ == "__main__":
    ((_, task),) = paper_tasks(1)
    result = bb.audit(
        task.sample,
        task.target(STRATA),
        "y",
        prediction="prediction",
        features=task.features,
        method="laplace",
        random_seed=0,
    )
    seconds = cpu_seconds(lambda: result.refit(method="nuts", progressbar=False))
    print(f"PyMC {pm.__version__}, as bayesbound runs it (with the bounds): {seconds:.1f}")
    for sampler in ["pymc"] + ["nutpie"] * bool(importlib.util.find_spec("nutpie")):
        options = {
            "nuts_sampler": sampler,
            "cores": 1,
            "chains": 4,
            "tune": 400,
            "progressbar": False,
            "random_seed": 0,
        }
        seconds = cpu_seconds(
            lambda options=options: pm.sample(model=result.model, compute_convergence_checks=False, **options)
        )
        print(f"{sampler} on result.model: {seconds:.1f}")
