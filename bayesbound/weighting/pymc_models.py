"""The models of the target and of selection, as PyMC models."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.compat import import_pymc, new_model
from ..base.dirichlet_node import dirichlet_categorical
from ..counts.tables import Tables
from ..counts.target_draws import TargetDraws
from ..counts.variables import STRATUM
from ..prior import Prior
from .selection import MomentEquation
from .target import log_variance_error, mean_error, prior_counts


def _target_shares(name: str, shares: Array, size: float | None, prior: Prior, dim: str) -> Any:
    if size is None:
        return import_pymc().Data(name, shares, dims=dim)
    return dirichlet_categorical(name, prior_counts(prior, len(shares)), size * shares, dim)


def _add_target(model: Any, tables: Tables, prior: Prior, indices: list[int]) -> tuple[Any, list[Any]]:
    """Variables are numbered, and their coordinates name them. Means are of standardised variables."""
    pm = import_pymc()
    model.add_coord("stratum", tables.stratum_labels())
    strata = _target_shares("strata_shares", tables.strata_shares, tables.joint_size, prior, "stratum")
    measures = []
    for index in indices:
        variable, name = tables.every_variable[index], f"margin_{index}"
        stated = variable.target_measures
        model.add_coord(f"measure_{index}", variable.measure_names()[: len(stated)])
        if variable.scale is None or variable.margin_size is None:
            measures.append(_target_shares(name, stated, variable.margin_size, prior, f"measure_{index}"))
            continue
        # A flat prior and a normal likelihood, written as the posterior so that the model can be sampled forwards.
        moments = [mean := pm.Normal(f"mean_{index}", stated[0], mean_error(variable))]
        if len(stated) == 2:
            log_variance = np.log(max(stated[1] - stated[0] ** 2, 1e-300))
            moments.append(pm.LogNormal(f"variance_{index}", log_variance, log_variance_error(variable)) + mean**2)
        measures.append(pm.Deterministic(name, pm.math.stack(moments), dims=f"measure_{index}"))
    return strata, measures


def target_model(tables: Tables, prior: Prior) -> Any:
    indices = [index for index, v in enumerate(tables.every_variable) if v.has_margin and v.role != STRATUM]
    with new_model() as model:
        _add_target(model, tables, prior, indices)
    return model


def selection_model(equation: MomentEquation) -> Any:
    pm = import_pymc()
    from pytensor.graph import Apply, Op

    class SolveMomentEquation(Op):
        def make_node(self, *inputs: Any) -> Any:
            return Apply(self, list(inputs), [pm.pytensorf.pt.tensor(shape=(len(equation.terms),))])

        def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
            shares, unseen, strata, *measures = (values[None] for values in inputs)
            target = TargetDraws(strata, dict(zip(equation.indices, measures, strict=True)))
            outputs[0][0] = equation.gamma(equation.solve(shares, target, slice(None), unseen)[0].coefficients)[0]

    coords = {"pattern": range(len(equation.counts)), "term": [str(term) for term in equation.terms]}
    with new_model(coords) as model:
        strata, measures = _add_target(model, equation.tables, equation.prior, equation.indices)
        # PyMC needs a proper prior, so one person shared among the patterns stands in for a concentration of zero.
        concentration = np.full(len(equation.counts), equation.prior.pattern_concentration or 1 / len(equation.counts))
        shares = dirichlet_categorical("pattern_shares", concentration, equation.counts, "pattern")
        if equation.terms:
            unseen = pm.Normal("unseen", shape=len(equation.unseen_root)) @ equation.unseen_root
            pm.Deterministic("gamma", SolveMomentEquation()(shares, unseen, strata, *measures), dims="term")
    return model
