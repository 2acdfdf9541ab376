"""Small populations with a known truth, and short ways to audit them."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.special import expit

import bayesbound as bb
from bayesbound.result import account_of


def run(sample, target, **options):
    defaults = {"outcome": "y", "method": "laplace", "draws": 200, "chains": 1, "random_seed": 0, "progressbar": False}
    if not {"estimator", "loss"} & set(options):
        defaults["prediction"] = "pred"
    return bb.audit(sample, target, **defaults | options)


def draws(result, name="sharp_bound"):
    return result.idata["posterior"][name].to_numpy().ravel()


def median(result, name="sharp_bound"):
    return float(np.median(draws(result, name)))


def assert_same_draws(first, second):
    for name in ("sample_risk", "target_risk", "bound", "sharp_bound", "best_case"):
        np.testing.assert_allclose(draws(first, name), draws(second, name), rtol=1e-6)


def log_loss(rows):
    return -np.log(rows["pred"].where(rows["y"] == 1, 1 - rows["pred"]))


def clinic(size=12_000, seed=0, selection=None):
    """Selection acts on sex, smoker and education, and not on pets. The model sees x1 and x2."""
    rng = np.random.default_rng(seed)

    def coin(logit):
        return (rng.random(size) < expit(logit)).astype(int)

    male, smoker, level = coin(0.2), coin(-0.6), rng.choice(3, size, p=[0.45, 0.35, 0.2])
    x1, x2 = coin(-1 + 2 * male * smoker), coin(0.5 - 0.4 * level)
    people = pd.DataFrame(
        {
            "sex": np.array(["female", "male"])[male],
            "smoker": smoker,
            "education": np.array(["school", "college", "degree"])[level],
            "pets": coin(-0.3),
            "x1": x1,
            "x2": x2,
            "bmi": (27 + 2 * smoker + 4 * rng.standard_normal(size)).round(1),
            "age": rng.integers(18, 90, size),
            "y": coin(-2 + x1 + 0.5 * x2 + 1.3 * smoker - 0.3 * level),
            "pred": expit(-2.2 + x1 + 0.5 * x2),
        }
    )
    logit = -1.2 + 0.7 * male - 1.2 * smoker + 0.6 * level if selection is None else selection(people)
    sample = people[coin(np.asarray(logit)) == 1].reset_index(drop=True)
    target = bb.Target.from_rows(people, ["sex"], ["smoker", "education", "pets", "x1", "x2"])
    return SimpleNamespace(people=people, sample=sample, target=target, truth=log_loss(people).mean())


def sexes(margins=None, **options):
    return bb.Target(
        pd.DataFrame({"sex": ["female", "male"], "n": [4500, 5500]}), count="n", margins=margins, **options
    )


def exact_table(seed, people=20_000_000):
    """Counts in exact proportion to known tables: 2 strata, 3 x 2 hidden levels, a binary feature and outcome."""
    rng = np.random.default_rng(seed)
    theta = rng.dirichlet(np.full(4, 3.0), (2, 6))
    in_sample, in_target = rng.dirichlet(np.full(12, 6.0), 2).reshape(2, 2, 6)
    rows = pd.DataFrame(product(range(2), range(3), range(2), range(2), range(2)), columns=["s", "a", "b", "x", "y"])
    rows = rows.assign(pred=0.2 + 0.45 * rows["x"], people=(people * in_sample[:, :, None] * theta).ravel().round())
    shares = rows.assign(share=(in_target[:, :, None] * theta).ravel())
    margins = {name: shares.groupby(name)["share"].sum().to_dict() for name in "abx"}
    target = bb.Target(shares.groupby("s", as_index=False)["share"].sum(), share="share", margins=margins)
    return SimpleNamespace(
        rows=rows, theta=theta, in_target=in_target, in_sample=in_sample, target=target, shares=shares
    )


def brute_force(table, values, names, gamma=1.0):
    """The largest mean of ``values`` by a linear program over every (cell, category) mass, with HiGHS."""
    rows, theta = table.rows, table.theta.ravel()
    equal = np.array([rows[name] == level for name in ("s", *names) for level in rows[name].unique()], dtype=float)
    cell_mass = np.kron(np.eye(12), np.ones((4, 4)))
    within = np.vstack(
        [np.eye(48) - gamma * theta[:, None] * cell_mass, theta[:, None] / gamma * cell_mass - np.eye(48)]
    )
    found = linprog(-np.asarray(values), within, np.zeros(96), equal, equal @ table.shares["share"])
    assert found.success
    return -found.fun


def ward(size, seed, case_mix=0.0, intercept=0.0, slope=1.0):
    """People with a continuous risk, which is calibrated unless the intercept or the slope is changed."""
    rng = np.random.default_rng(seed)
    x, w, male = rng.normal(case_mix, 1, size), rng.normal(case_mix / 2, 1, size), rng.random(size) < 0.5
    logit = -1.5 + 0.9 * x + 0.5 * w + 0.4 * male
    outcome = (rng.random(size) < expit(intercept + slope * logit)).astype(int)
    return pd.DataFrame({"x": x, "w": w, "sex": np.where(male, "m", "f"), "pred": expit(logit), "y": outcome})


def quick(sample, target, **options):
    """For tests of target_risk, which the cells' model does not enter."""
    return run(sample, target, **{"prior": "jeffreys", "hidden": [], "draws": 500} | options)


def ends(result, name="target_risk"):
    return np.quantile(account_of(result).draws[name], [0.025, 0.5, 0.975])


def width(result, name="target_risk"):
    return np.ptp(ends(result, name))
