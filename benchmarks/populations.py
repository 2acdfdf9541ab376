"""Samples of any size for the benchmarks of growth, with their targets."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesbound as bb


def _audited(columns: dict[str, np.ndarray], logit: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    score = rng.standard_normal(len(logit))
    outcome = (rng.random(len(logit)) < expit(score - 1 + logit)).astype(np.int8)
    stratum = rng.integers(4, size=len(logit), dtype=np.int8)
    return pd.DataFrame(columns | {"stratum": stratum, "y": outcome, "risk": expit(score - 1)})


def _target(margins: dict[str, object]) -> bb.Target:
    joint = pd.DataFrame({"stratum": range(4), "people": [2000, 2400, 2600, 3000]})
    return bb.Target(joint, count="people", margins=margins, margins_n=10_000)


def continuous(rows: int) -> tuple[pd.DataFrame, bb.Target]:
    """Five normal candidates, of which two differ in the target."""
    rng = np.random.default_rng(0)
    columns = {f"c{index}": rng.standard_normal(rows) for index in range(5)}
    margins = {name: {"mean": 0.3 * (index < 2), "sd": 1} for index, name in enumerate(columns)}
    return _audited(columns, 0.4 * columns["c0"], rng), _target(margins)


def binary(rows: int) -> tuple[pd.DataFrame, bb.Target]:
    """Fifty binary candidates, of which three differ in the target."""
    rng = np.random.default_rng(0)
    columns = {f"c{index}": (rng.random(rows) < 0.4).astype(np.int8) for index in range(50)}
    margins = {name: 0.4 + 0.15 * (index < 3) for index, name in enumerate(columns)}
    return _audited(columns, 0.6 * columns["c0"], rng), _target(margins)


def all_differ(margins: int, rows: int = 3_000) -> tuple[pd.DataFrame, bb.Target]:
    """Binary candidates, each of which is more common in the target."""
    rng = np.random.default_rng(0)
    columns = {f"c{index}": (rng.random(rows) < 0.4).astype(np.int8) for index in range(margins)}
    return _audited(columns, 0.6 * columns["c0"], rng), _target(dict.fromkeys(columns, 0.46))


def many_levels(levels: int, rows: int = 20_000, variables: int = 1) -> tuple[pd.DataFrame, bb.Target]:
    """The variables are "area", "area 1" and so on."""
    rng, columns, margins, logit = np.random.default_rng(0), {}, {}, np.zeros(rows)
    for name in ["area", *(f"area {index}" for index in range(1, variables))]:
        area, shares = rng.integers(levels, size=rows), rng.dirichlet(np.full(levels, 10))
        columns[name] = np.char.add("area ", area.astype(str))
        margins[name] = {f"area {level}": share for level, share in enumerate(shares)}
        logit += rng.normal(0, 0.4, levels)[area]
    return _audited(columns, logit, rng), _target(margins)
