"""Climb from a Table 1 to a chart review, and watch the interval narrow.

The people are simulated, so that the truth can be shown. The target is sicker than the sample, and at the same
predicted risk it has fewer deaths, which no table of covariates can show.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.metrics import log_loss

import bayesbound as bb

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="few draws")
parser.add_argument("--out", type=Path, default=Path("example-output"))
arguments = parser.parse_args()
arguments.out.mkdir(parents=True, exist_ok=True)
rng = np.random.default_rng(0)


def patients(size: int, mean_age: float, diabetes_share: float, unrecorded_shift: float) -> pd.DataFrame:
    age, lactate = rng.normal(mean_age, 12, size).round(), rng.lognormal(0.5, 0.5, size).round(1)
    diabetes = (rng.random(size) < diabetes_share).astype(int)
    logit = -6 + 0.055 * age + 0.5 * lactate
    died = rng.random(size) < 1 / (1 + np.exp(-logit - 0.5 * diabetes + 0.1 - unrecorded_shift))
    risk = 1 / (1 + np.exp(-logit))
    return pd.DataFrame({"age": age, "lactate": lactate, "diabetes": diabetes, "risk": risk, "died": died.astype(int)})


sample, people = patients(2000, 60, 0.2, 0), patients(6000, 64, 0.3, -0.6)
truth = log_loss(people["died"], people["risk"])

# The site has published this. Then it sends its predictions, and then it reviews more and more charts.
table = bb.Target.read(
    {
        "Characteristic": ["Age, mean (SD)", "Diabetes, n (%)"],
        f"All patients (N = {len(people)})": [
            f"{people['age'].mean():.1f} ({people['age'].std():.1f})",
            f"{people['diabetes'].sum()} ({100 * people['diabetes'].mean():.1f})",
        ],
    }
)
scored = table.with_rows(people[["risk"]])
targets = {"Table 1": table, "+ predictions": scored}
targets |= {f"+ {count} charts": scored.with_rows(people[["risk", "died"]].head(count)) for count in (25, 100, 400)}

steps = {}
for step, target in targets.items():
    result = bb.audit(
        sample,
        target,
        "died",
        prediction="risk",
        features=["age", "lactate"],
        draws=50 if arguments.quick else 1000,
        random_seed=0,
    )
    if target is table:
        print(result.what_to_ask(threshold=0.5).round(3), end="\n\n")
    summary = result.summary()
    steps[step] = {
        **summary.loc["target_risk", ["lower", "median", "upper"]],
        "limit": summary.loc["decision_bound", "limit"],
    }
found = pd.DataFrame(steps).T
print(found.round(3), f"\nThe true log loss in the target is {truth:.3f}.", sep="\n")

figure, ax = plt.subplots(figsize=(6.5, 2.8), layout="constrained")
ax.hlines(found.index, found["lower"], found["upper"], color="tab:blue", label="95% interval")
ax.plot(found["median"], found.index, "o", color="tab:blue")
ax.plot(found["limit"], found.index, "|", color="tab:red", markersize=14, label="95% limit")
ax.axvline(truth, color="black", linestyle=":", label="truth")
ax.set_xlabel("log loss in the target")
ax.invert_yaxis()
ax.legend(frameon=False, loc="lower right")
figure.savefig(arguments.out / "narrowing.png", dpi=130)
