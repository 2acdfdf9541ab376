"""From a result to a manuscript: the report, a LaTeX table, a figure of two panels, and a paired comparison."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

import bayesbound as bb
from bayesbound import studies

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="few draws")
parser.add_argument("--out", type=Path, default=Path("example-output"))
arguments = parser.parse_args()
arguments.out.mkdir(parents=True, exist_ok=True)
fitting = {"method": "laplace", "draws": 25} if arguments.quick else {}

task = studies.synthetic_task(studies.SyntheticProcess(seed=1))
target = task.target(["u1", "u2"])
result = bb.audit(task.sample, target, "y", prediction="prediction", features=task.features, random_seed=0, **fitting)
acceptable = round(task.target_risk + 0.2, 1)

# The saved file is enough for everything below, long after the rows are gone.
result.save(arguments.out / "result.nc")
result = bb.load(arguments.out / "result.nc")
result.report(arguments.out / "report.html", threshold=acceptable, export=arguments.out / "supplement")
bb.export_table(
    result.subgroups("u1")[["rows", "observed_risk", "median", "lower", "upper"]], arguments.out / "subgroups.tex"
)

figure, (top, bottom) = plt.subplots(2, 1, figsize=(8, 7), layout="constrained")
result.plot_posterior(top, quantities=["sample_risk", "sharp_bound", "best_case"])
curve = result.gamma_sensitivity(threshold=acceptable)
curve.plot(bottom)
figure.savefig(arguments.out / "figure_1.pdf")
print(curve, end="\n\n")

# Is the model sure to beat a constant prediction in the target? Only if the bound on the difference is below zero.
sample = task.sample.assign(constant=task.sample["y"].mean())
paired = bb.audit(
    sample, target, "y", prediction="prediction", versus="constant", features=task.features, random_seed=0, **fitting
)
print(paired.summary().loc[["sample_risk", "sharp_bound", "best_case"], ["median", "lower", "upper", "interval"]])
