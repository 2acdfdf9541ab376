"""Exact posterior draws of the target's joint table and margins."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.streams import Stage, dirichlet, stream
from ..counts.tables import Tables
from ..counts.target_draws import TargetDraws
from ..counts.variables import STRATUM, Variable
from ..prior import Prior


def prior_counts(prior: Prior, levels: int) -> Array:
    return np.full(levels, prior.target_concentration or 1 / levels)


def log_variance_error(variable: Variable) -> float:
    """The standard error of the log of a published variance, from the kurtosis seen in the sample."""
    assert variable.scale is not None and variable.margin_size is not None
    return float(np.sqrt((variable.scale.kurtosis - 1) / variable.margin_size))


def mean_error(variable: Variable) -> float:
    assert variable.scale is not None and variable.margin_size is not None
    return float(np.sqrt((variable.scale.target_variance or 1.0) / variable.margin_size))


def _shares(rng: np.random.Generator, shares: Array, size: float | None, prior: Prior, draws: int) -> Array:
    if size is None:
        return np.tile(shares, (draws, 1))
    return dirichlet(rng, size * shares + prior_counts(prior, len(shares)), draws)


def _moments(rng: np.random.Generator, variable: Variable, draws: int) -> Array:
    stated = variable.target_measures
    if variable.margin_size is None:
        return np.tile(stated, (draws, 1))
    noise = rng.standard_normal((draws, 2))
    mean = stated[0] + mean_error(variable) * noise[:, 0]
    if len(stated) == 1:
        return mean[:, None]
    variance = (stated[1] - stated[0] ** 2) * np.exp(log_variance_error(variable) * noise[:, 1])
    return np.column_stack([mean, variance + mean**2])


def draw_target(tables: Tables, prior: Prior, draws: int, seed: int) -> TargetDraws:
    measures = {}
    for index, variable in enumerate(tables.every_variable):
        if variable.has_margin and variable.role != STRATUM:
            rng = stream(seed, Stage.TARGET, 1 + index)
            if variable.scale:
                measures[index] = _moments(rng, variable, draws)
            else:
                measures[index] = _shares(rng, variable.target_measures, variable.margin_size, prior, draws)
    strata = _shares(stream(seed, Stage.TARGET, 0), tables.strata_shares, tables.joint_size, prior, draws)
    return TargetDraws(strata, measures)


def stated_target(tables: Tables) -> TargetDraws:
    """The published figures themselves, as a single draw."""
    variables = enumerate(tables.every_variable)
    measures = {index: v.target_measures[None] for index, v in variables if v.has_margin and v.role != STRATUM}
    return TargetDraws(tables.strata_shares[None], measures)
