"""The prior of the unrecorded shift as a PyMC model, and draws from a user's own."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.compat import Sampler, import_pymc, new_model, sample_quietly
from ..base.errors import InputError, Journal, listing
from ..base.streams import Stage, stream
from ..counts.tables import Tables
from ..prior import SHIFT_TERMS, Prior
from .estimate import Findings
from .shift import NOISE
from .shift_prior import COMPONENTS, FREEDOM, SIZE_MEDIAN, SIZE_SPREAD, default_terms

_CHAINS = 4


def _site_factor(model: Any, tables: Tables, findings: Findings, name: str, prior: Prior) -> Any:
    """The term's scale as the sites have it, over its prior's for a shift of the median size."""
    pm, sites = import_pymc(), findings.sites
    if sites is None or not prior.shift_spread or name not in sites.terms:
        return 1.0
    usual = (default_terms(tables) | prior.own_terms)[name].scale_at(SIZE_MEDIAN)
    model.add_coord("site", [tables.design.clusters[index] for index in sites.places])
    estimates, errors = (np.array(values)[:, sites.terms.index(name)] for values in (sites.estimates, sites.errors))
    scale = pm.LogNormal(f"{name}_scale", np.log(usual), prior.shift_spread)
    of_sites = scale * pm.StudentT(f"{name}_standard", nu=FREEDOM, dims="site")
    pm.Normal(f"{name}_estimate", of_sites, errors, observed=estimates, dims="site")
    return scale / usual


def shift_model(tables: Tables, prior: Prior, findings: Findings) -> Any:
    """The terms before the outcome's margins are weighed. See `shift_prior` for the equations."""
    pm, differences = import_pymc(), findings.differences
    with new_model({"variable": differences.names}) as model:
        size = pm.LogNormal("size", np.log(SIZE_MEDIAN), SIZE_SPREAD)
        if differences.names:
            scales = pm.math.sqrt(size**2 + np.array(differences.variances))
            pm.StudentT("difference", nu=FREEDOM, mu=0, sigma=scales, observed=differences.values, dims="variable")
        of_terms, of_noise = (pm.Gamma(name, FREEDOM / 2, FREEDOM / 2) for name in ("precision", "noise_precision"))
        for name, term in findings.shift_terms.items():
            if not term.scale and not term.growth:
                pm.Deterministic(name, pm.math.constant(float(term.centre)))
            elif name == NOISE:
                pm.Deterministic(name, term.scale_at(size) / pm.math.sqrt(of_noise))
            else:
                scale = _site_factor(model, tables, findings, name, prior) * term.scale_at(size)
                pm.Deterministic(name, term.centre + scale * pm.Normal(f"{name}_z") / pm.math.sqrt(of_terms))
    return model


def draw_own_shift(model: Any, seed: int, progressbar: bool) -> dict[str, Array]:
    """By term, (draw,): from the model's prior, or from its posterior if it has data."""
    pm = import_pymc()
    if not isinstance(model, pm.Model):
        raise InputError(f"shift_model must be a pm.Model, as result.shift_model is; got {type(model).__name__}.")
    names = [name for name in SHIFT_TERMS if name in model.named_vars]
    if not names:
        raise InputError(f"shift_model must have a variable named for a term of the shift: {listing(SHIFT_TERMS)}.")
    if model.observed_RVs or model.potentials:
        sampler = Sampler(COMPONENTS // _CHAINS, _CHAINS, 1000, 0.9, progressbar)
        posterior, stats = sample_quietly(model, sampler, stream(seed, Stage.SHIFT, 1))
        if diverged := int(np.sum(stats.get("diverging", 0))):
            Journal(warnings=[f"NUTS had {diverged:,} divergences on shift_model, so its draws may be biased."]).emit()
        drawn = [np.concatenate(posterior[name].to_numpy()) for name in names]
    else:
        drawn = pm.draw([model[name] for name in names], COMPONENTS, random_seed=seed)
    for name, values in zip(names, drawn, strict=True):
        if values.size != COMPONENTS or not np.isfinite(values).all():
            raise InputError(f"In shift_model, {name!r} must be one finite number in each draw.")
    return {name: values.astype(float).ravel() for name, values in zip(names, drawn, strict=True)}
