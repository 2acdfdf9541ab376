"""Does the prior drive the answer? Refit one audit under named priors, a grid, other α and fewer variables."""

import argparse
from pathlib import Path

import bayesbound as bb
from bayesbound import studies

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="few draws")
parser.add_argument("--out", type=Path, default=Path("example-output"))
arguments = parser.parse_args()
arguments.out.mkdir(parents=True, exist_ok=True)

task = studies.synthetic_task(studies.SyntheticProcess(seed=1))
result = bb.audit(
    task.sample,
    task.target(["u1", "u2"]),
    outcome="y",
    prediction="prediction",
    features=task.features,
    method="laplace",
    draws=25 if arguments.quick else 1000,
    random_seed=0,
)
acceptable = round(task.target_risk + 0.2, 1)

named = result.prior_sensitivity(threshold=acceptable)
print(named)
print(named.summary()[["median", "limit", "sample_risk", "hidden", "acceptable"]].round(3), end="\n\n")
named.plot().figure.savefig(arguments.out / "priors.pdf")

print(result.prior_sensitivity(grid={"kappa": [10, 1000], "effect_scale": [0.25, 1]}, threshold=acceptable))
print(result.alpha_sensitivity(threshold=acceptable))
print(result.hidden_sensitivity(threshold=acceptable))
print(f"\nThe true target loss is {task.target_risk:.3f}.")
