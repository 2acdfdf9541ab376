"""The demo: an audit of a simulated hospital, beside the truth."""

from __future__ import annotations

import textwrap
from argparse import Namespace
from typing import Any

from ..audit import audit
from ..fit.quantities import INTERVAL, percent
from ..published.target import Target
from ..reporting.phrases import chance, joined, ranged
from ..result import Result
from ..studies import hospital
from ..studies.tasks import Task
from .actions import finish, fitting_options


def _beside_the_truth(result: Result, task: Task, truths: dict[str, float]) -> None:
    print(
        f"\nThe verdict at a threshold of {percent(hospital.THRESHOLD)}, beside the truth that the audit never saw:\n"
    )
    print(f"{'':18}{'probability':13}{'':25}{f'median ({INTERVAL})':28}truth")
    for name, row in result.verdict().iterrows():
        estimate = ranged(row["median"], row["lower"], row["upper"], 3)
        print(f"{name:18}{chance(row['probability']):13}{row['measure']:25}{estimate:28}{truths[name]:.3f}")
    hidden = joined(task.selection_variables[len(hospital.STRATA) :])
    print(f"\nThe true target loss is {task.target_risk:.3f}, and the true hidden variables are {hidden}.")


def demo(arguments: Namespace) -> None:
    options: dict[str, Any] = {"random_seed": 0, "threshold": hospital.THRESHOLD} | fitting_options(arguments, [])
    task = hospital.hospital_task()
    table_one = hospital.table_one(task)
    if not arguments.json:
        story = (
            f"A simulated hospital validated a model of undiagnosed diabetes on {len(task.sample):,} patients, and "
            f"would test those whose risk is {percent(hospital.THRESHOLD)} or more. Will that work in its region? Of "
            "the region, the audit is told only a table of age by area, and this Table 1:"
        )
        print(textwrap.fill(story, 100), end="\n\n")
        for label, figures in [table_one.columns, *table_one.to_numpy()]:
            print(f"  {label:30}{figures:>20}")
        print(flush=True)
    target = Target(hospital.strata_table(task), count="people", margins=table_one)
    result = audit(task.sample, target, task.outcome, prediction="prediction", features=task.features, **options)
    truths = hospital.true_verdict(task, hospital.THRESHOLD)
    finish(result, arguments, true_target_loss=task.target_risk, true_verdict=truths)
    if not arguments.json:
        _beside_the_truth(result, task, truths)
