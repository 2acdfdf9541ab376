"""The demo's simulated hospital, which sees more of the old, the urban, the insured and the disabled."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import entr, expit

from .tasks import Task, scored, trained

STRATA = ["age_group", "area"]
THRESHOLD = 0.15  # the risk from which the hospital would offer a blood test
_FEATURES = ["high_blood_pressure", "obese", "inactive"]


def _region(size: int, rng: np.random.Generator) -> pd.DataFrame:
    def chance(logit: object) -> np.ndarray:
        return (rng.random(size) < expit(logit)).astype(int)

    age, rural = rng.choice(3, size, p=[0.4, 0.35, 0.25]), chance(-0.6)
    insured, disabled = chance(0.2 + 0.6 * age - 0.6 * rural), chance(-2.0 + 0.5 * age)
    obese, inactive = chance(-0.8 + 0.5 * rural - 0.4 * insured), chance(-1.0 + 1.2 * disabled + 0.3 * age)
    pressure = chance(-1.6 + 0.7 * age + 0.8 * obese)
    undiagnosed = chance(-1.6 + 1.0 * pressure + 0.9 * obese + 0.5 * inactive + 0.4 * rural - 1.7 * insured)
    return pd.DataFrame(
        {
            "age_group": np.array(["18-44", "45-64", "65+"])[age],
            "area": np.array(["urban", "rural"])[rural],
            "insured": insured,
            "disabled": disabled,
            "left_handed": chance(-2.2),
            "married": chance(-0.3 + 0.4 * age),
            "high_blood_pressure": pressure,
            "obese": obese,
            "inactive": inactive,
            "undiagnosed_diabetes": undiagnosed,
            "selected": chance(-4.2 + 0.5 * age - 0.8 * rural + 1.9 * insured + 0.9 * disabled).astype(bool),
        }
    )


def hospital_task(seed: int = 0) -> Task:
    rng = np.random.default_rng(seed)
    last_year, people = _region(50_000, rng), _region(50_000, rng)
    estimator = trained(last_year[last_year["selected"]], _FEATURES, "undiagnosed_diabetes")
    people = scored(people, estimator, _FEATURES, "undiagnosed_diabetes")
    return Task(
        people,
        "undiagnosed_diabetes",
        _FEATURES,
        [*STRATA, "insured", "disabled"],
        ["left_handed", "married"],
        estimator,
    )


def table_one(task: Task) -> pd.DataFrame:
    """What the region publishes, apart from its table of the strata."""
    people, size = task.population, len(task.population)
    names = [name for name in task.selection_variables + task.others + task.features if name not in STRATA]
    counts = people[[*names, task.outcome]].sum()
    return pd.DataFrame(
        {
            "Characteristic": [f"{name.replace('_', ' ').capitalize()}, n (%)" for name in counts.index],
            f"Overall (N = {size:,})": [f"{count:,} ({100 * count / size:.1f})" for count in counts],
        }
    )


def strata_table(task: Task) -> pd.DataFrame:
    return task.population.groupby(STRATA).size().reset_index(name="people")


def true_verdict(task: Task, threshold: float) -> dict[str, float]:
    """What each row of the verdict estimates, from everyone in the region."""
    outcome, risk = task.population[task.outcome], task.population["prediction"]
    rate = outcome.mean()
    worth = outcome - (1 - outcome) * threshold / (1 - threshold)  # of treating each person
    benefit = (worth * (risk >= threshold)).mean()
    return {
        "beats_constant": entr(rate) + entr(1 - rate) - task.target_risk,
        "beats_treat_all": benefit - worth.mean(),
        "beats_treat_none": benefit,
        "calibrated": rate / risk.mean(),
    }
