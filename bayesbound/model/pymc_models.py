"""The three models as PyMC models that can be printed, graphed, sampled and changed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..compat import import_pymc, sample_quietly
from ..data.tables import Tables
from ..data.variables import STRATUM
from ..errors import InputError
from .cells import Cells
from .conditional import Effect, effects_of
from .prior import Prior
from .selection import MomentEquation
from .target import TargetDraws, log_variance_error, mean_error, prior_counts


def _is_whole(counts: Array) -> bool:
    return bool(np.allclose(counts, counts.round(), rtol=1e-8, atol=1e-6))


def _dirichlet_categorical(name: str, concentration: Array, counts: Array, dims: Any) -> Any:
    """Shares with observed counts. Weighted counts are not whole, and enter as the same likelihood unnormalised."""
    pm = import_pymc()
    if counts.shape[-1] == 1:
        return pm.Deterministic(name, pm.math.ones(counts.shape), dims=dims)
    shares = pm.Dirichlet(name, concentration, dims=dims)
    if _is_whole(counts):
        whole = counts.round().astype(int)
        pm.Multinomial(f"{name}_counts", whole.sum(axis=-1), shares, observed=whole, dims=dims)
    else:
        pm.Potential(f"{name}_counts", (counts * pm.math.log(shares)).sum())
    return shares


def _target_shares(name: str, shares: Array, size: float | None, prior: Prior, dim: str) -> Any:
    if size is None:
        return import_pymc().Data(name, shares, dims=dim)
    return _dirichlet_categorical(name, prior_counts(prior, len(shares)), size * shares, dim)


def _add_target(model: Any, tables: Tables, prior: Prior, places: list[int]) -> tuple[Any, list[Any]]:
    """Variables are numbered, and their coordinates name them. Means are of standardised variables."""
    pm = import_pymc()
    model.add_coord("stratum", tables.stratum_labels())
    strata = _target_shares("strata_shares", tables.strata_shares, tables.joint_size, prior, "stratum")
    measures = []
    for place in places:
        variable, name = tables.variables[place], f"margin_{place}"
        stated = variable.target_measures
        model.add_coord(f"measure_{place}", variable.measure_names()[: len(stated)])
        if variable.scale is None or variable.margin_size is None:
            measures.append(_target_shares(name, stated, variable.margin_size, prior, f"measure_{place}"))
            continue
        # A flat prior and a normal likelihood, written as the posterior so that the model can be sampled forwards.
        moments = [mean := pm.Normal(f"mean_{place}", stated[0], mean_error(variable))]
        if len(stated) == 2:
            log_variance = np.log(max(stated[1] - stated[0] ** 2, 1e-300))
            moments.append(pm.LogNormal(f"variance_{place}", log_variance, log_variance_error(variable)) + mean**2)
        measures.append(pm.Deterministic(name, pm.math.stack(moments), dims=f"measure_{place}"))
    return strata, measures


def target_model(tables: Tables, prior: Prior) -> Any:
    places = [place for place, v in enumerate(tables.variables) if v.has_margin and v.role != STRATUM]
    with import_pymc().Model() as model:
        _add_target(model, tables, prior, places)
    return model


def selection_model(equation: MomentEquation) -> Any:
    pm = import_pymc()
    from pytensor.graph import Apply, Op

    class SolveMomentEquation(Op):
        def make_node(self, *inputs: Any) -> Any:
            return Apply(self, list(inputs), [pm.pytensorf.pt.tensor(shape=(len(equation.terms),))])

        def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
            shares, strata, *measures = (values[None] for values in inputs)
            target = TargetDraws(strata, dict(zip(equation.places, measures, strict=True)))
            outputs[0][0] = equation.gamma(equation.solve(shares, target, slice(None))[0].coefficients)[0]

    coords = {"pattern": range(len(equation.counts)), "term": [str(term) for term in equation.terms]}
    with pm.Model(coords=coords) as model:
        strata, measures = _add_target(model, equation.tables, equation.prior, equation.places)
        # PyMC needs a proper prior, so one person shared among the patterns stands in for a concentration of zero.
        concentration = np.full(len(equation.counts), equation.prior.pattern_concentration or 1 / len(equation.counts))
        shares = _dirichlet_categorical("pattern_shares", concentration, equation.counts, "pattern")
        if equation.terms:
            pm.Deterministic("gamma", SolveMomentEquation()(shares, strata, *measures), dims="term")
    return model


def effect_dims(effect: Effect) -> tuple[str, ...]:
    return (*(f"level_{place}" for place in effect.places), "category")


def conditional_coords(cells: Cells) -> dict[str, list[str]]:
    levels = {f"level_{place}": cells.tables.variables[place] for place in cells.codes}
    coords = {dim: [f"{variable.name} = {text}" for text in variable.levels] for dim, variable in levels.items()}
    return {"cell": cells.labels(), "category": list(cells.tables.category_labels), **coords}


def conditional_model(cells: Cells, prior: Prior, scales: dict[str, float] | None) -> Any:
    """With pooling, θ is integrated out; given ``concentration`` it is Dirichlet(concentration + counts)."""
    pm = import_pymc()
    dims = ("cell", "category")
    with pm.Model(coords=conditional_coords(cells)) as model:
        if prior.pooling == "none" or cells.counts.shape[1] == 1:
            concentration = pm.Data("concentration", np.full(cells.counts.shape, prior.concentration or 1.0), dims=dims)
            _dirichlet_categorical("theta", concentration, cells.counts, dims)
            return model
        logits = 0
        for effect in effects_of(cells, prior, scales):
            axes = effect_dims(effect)
            values = pm.ZeroSumNormal(effect.name, effect.scale, n_zerosum_axes=len(axes), dims=axes)
            logits = logits + values[tuple(cells.codes[place] for place in effect.places)]
        kappa = pm.LogNormal("kappa", np.log(prior.kappa), prior.kappa_spread)
        mean = pm.math.softmax(logits + np.zeros((cells.count, 1)), axis=1)
        concentration = pm.Deterministic("concentration", kappa * mean, dims=dims)
        if _is_whole(cells.counts):
            whole = cells.counts.round().astype(int)
            pm.DirichletMultinomial("counts", whole.sum(axis=1), concentration, observed=whole, dims=dims)
        else:
            gammaln = pm.pytensorf.pt.gammaln
            by_entry = gammaln(concentration + cells.counts) - gammaln(concentration)
            pm.Potential("counts", by_entry.sum() + (gammaln(kappa) - gammaln(kappa + cells.sizes_by_cell)).sum())
    return model


def sample_concentration(
    model: Any,
    cells: Cells,
    rng: np.random.Generator,
    draws: int,
    chains: int,
    tune: int,
    target_accept: float,
    progressbar: bool,
) -> tuple[Array, dict[str, Array]]:
    """NUTS on a user's conditional model, keeping each cell's Dirichlet prior."""
    pm = import_pymc()
    needed = (
        f"a Deterministic named 'concentration' of shape {cells.counts.shape}, a row a cell and a column a category"
    )
    if not isinstance(model, pm.Model) or "concentration" not in [value.name for value in model.deterministics]:
        raise InputError(f"model must be a PyMC model with {needed}.")
    if "theta" in model.named_vars or not (model.observed_RVs or model.potentials):
        raise InputError("The model must observe the counts through a Dirichlet-multinomial, with θ integrated out.")
    shape = pm.draw(model["concentration"].shape)
    if tuple(shape) != cells.counts.shape:
        raise InputError(f"The model needs {needed}; its own has shape {tuple(map(int, shape))}.")
    limits.require_memory(2 * draws * chains * cells.counts.size, "The model's draws", "Lower draws or chains.")
    posterior, stats = sample_quietly(model, draws, chains, tune, rng, progressbar, target_accept=target_accept)
    concentration = posterior["concentration"].to_numpy().reshape(-1, *cells.counts.shape)
    if not (np.isfinite(concentration).all() and (concentration >= 0).all() and (concentration.sum(axis=2) > 0).all()):
        raise InputError("The model's 'concentration' must be positive and finite in every draw.")
    return concentration, stats
