"""The demo: an audit of a simulated hospital, beside the truth."""

from __future__ import annotations

import textwrap
from argparse import Namespace
from typing import Any

from ..audit import audit
from ..reporting import words
from ..studies import hospital
from .actions import finish, fitting_options


def demo(arguments: Namespace) -> None:
    options: dict[str, Any] = {"random_seed": 0} | fitting_options(arguments, [])
    task = hospital.hospital_task()
    if not arguments.json:
        story = (
            f"A simulated hospital validated a model of undiagnosed diabetes on {len(task.sample):,} patients. Of its "
            f"region's {len(task.population):,} people, the audit is told only a table of age by area, and other "
            "variables' margins. The first run compiles the model, which can take a minute or two."
        )
        print(textwrap.fill(story, 100), end="\n\n", flush=True)
    result = audit(
        task.sample,
        task.target(hospital.STRATA),
        task.outcome,
        prediction="prediction",
        features=task.features,
        **options,
    )
    finish(result, arguments, true_target_loss=task.target_risk)
    if not arguments.json:
        truth = words.joined(task.selection_variables[len(hospital.STRATA) :])
        print(f"\nThe true target loss is {task.target_risk:.3f}, and the true hidden variables are {truth}.")
