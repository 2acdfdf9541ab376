"""Replace the conditional model with a PyMC model of your own: here, one with heavy-tailed effects."""

import argparse
from pathlib import Path

import pandas as pd
import pymc as pm

import bayesbound as bb
from bayesbound import studies

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="few draws")
parser.add_argument("--out", type=Path, default=Path("example-output"))
arguments = parser.parse_args()
arguments.out.mkdir(parents=True, exist_ok=True)
draws, chains, tune = (50, 1, 50) if arguments.quick else (1000, 4, 1000)

task = studies.synthetic_task(studies.SyntheticProcess(seed=1, selection_count=3, feature_count=2))
result = bb.audit(
    task.sample,
    task.target(["u1"]),
    "y",
    prediction="prediction",
    features=task.features,
    method="laplace",
    random_seed=0,
)
print("The built-in model:", result.model.str_repr(), sep="\n")

# A row a cell and a column a category. The index says which levels each cell has.
counts = result.counts.round().astype(int)
categories = counts.shape[1]
with pm.Model() as heavy_tailed:
    logits = pm.ZeroSumNormal("intercept", 3, shape=categories)
    for name in counts.index.names:
        level, levels = pd.factorize(counts.index.get_level_values(name))
        effect = pm.StudentT(f"effect_{name}", nu=3, sigma=0.5, shape=(len(levels), categories))
        logits = logits + (effect - effect.mean(axis=0))[level]
    kappa = pm.LogNormal("kappa", 4.6, 2)
    # bayesbound reads this node, and draws each cell exactly from Dirichlet(concentration + counts).
    concentration = pm.Deterministic("concentration", kappa * pm.math.softmax(logits, axis=1))
    pm.DirichletMultinomial("counts", counts.sum(axis=1).to_numpy(), concentration, observed=counts.to_numpy())

changed = result.refit(model=heavy_tailed, draws=draws, chains=chains, tune=tune)
table = pd.DataFrame(
    {name: fit.summary().loc["sharp_bound"] for name, fit in {"built-in": result, "heavy-tailed": changed}.items()}
)
print(table.loc[["median", "lower", "upper", "limit", "interval", "method"]])
changed.save(arguments.out / "heavy_tailed.nc")
