"""A record's draws as ArviZ groups. Users' names appear only as coordinate values, which any netCDF can hold."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.runtime import one_thread
from ..cells.pymc_model import conditional_coords
from ..fit.quantities import BOUNDS, SAMPLE
from ..fit.record import Record
from .disclosure import Mask, safe_losses
from .predictive import posterior_replicates, prior_bounds, prior_replicates

_MOST_LIKELIHOODS = 20_000_000  # draws times cells


def dataset(variables: dict[str, tuple[tuple[str, ...], Array]], coords: dict[str, Any] | None = None) -> Any:
    """Variables by name, each as its dims after (chain, draw) and its values."""
    import xarray

    used = {dim for dims, _ in variables.values() for dim in dims}
    chains, draws = next(iter(variables.values()))[1].shape[:2]
    labelled = {dim: list(labels) for dim, labels in (coords or {}).items() if dim in used}
    return xarray.Dataset(
        {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws), **labelled},
    )


def posterior_group(record: Record) -> Any:
    fit, by_chain = record.fit, record.settings.by_chain
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        name: ((), by_chain(values)) for name, values in fit.draws.items()
    }
    if fit.selection.terms:
        variables["gamma"] = (("term",), by_chain(fit.selection.gamma))
    variables |= {name: (dims, by_chain(values)) for name, (dims, values) in fit.layer.parameters().items()}
    posterior = dataset(variables, {**conditional_coords(record.cells), "term": map(str, fit.selection.terms)})
    return posterior.assign_attrs(
        inference_library="bayesbound",
        inference_library_version=record.versions["bayesbound"],
        method=record.method,
        metric=record.tables.metric.words,
        prior=record.fit.layer.label,
        random_seed=str(record.settings.seed),
    )


def arviz_groups(record: Record) -> dict[str, Any]:
    import xarray

    if not record.groups:
        tables, coords = record.tables, {"category": list(record.tables.category_labels)}
        with one_thread():
            groups = {"posterior": posterior_group(record)}
            for kind, drawn in (("posterior", posterior_replicates(record)), ("prior", prior_replicates(record))):
                if drawn is None:
                    continue
                variables = {
                    "category_counts": (("category",), drawn.category_counts),
                    "mean_loss": ((), drawn.mean_loss),
                }
                groups[f"{kind}_predictive"] = dataset({n: (d, v[None]) for n, (d, v) in variables.items()}, coords)
                if kind == "prior":
                    before = drawn.parameters | (prior_bounds(record) or {})
                    groups["prior"] = dataset({name: ((), values[None]) for name, values in before.items()})
        if record.fit.layer.sample_stats:
            groups["sample_stats"] = dataset(
                {name: ((), values) for name, values in record.fit.layer.sample_stats.items()}
            )
        observed = {"category_counts": ("category", record.cells.counts.sum(axis=0)), "mean_loss": tables.mean_loss}
        record.groups = groups | {"observed_data": xarray.Dataset(observed, coords)}
    return record.groups


def shared_groups(record: Record, mask: Mask) -> dict[str, Any]:
    """Without whatever is by cell, level or category, since some of those hold few people."""
    groups = {
        name: group.drop_dims([dim for dim in group.dims if dim not in ("chain", "draw", "term")])
        for name, group in arviz_groups(record).items()
    }
    for name in groups.keys() & {"prior", "prior_predictive"}:
        losses = [loss for loss in (*BOUNDS, SAMPLE, "mean_loss") if loss in groups[name]]
        groups[name] = groups[name].assign(groups[name][losses].clip(*safe_losses(record.tables)))
    shown = [
        index for index, term in enumerate(record.fit.selection.terms) if not mask.hides(term.variable, term.label)
    ]
    posterior = groups["posterior"]
    groups["posterior"] = posterior.isel(term=shown) if shown else posterior.drop_dims("term", errors="ignore")
    return groups


def density_groups(record: Record) -> dict[str, Any]:
    """The log likelihood of each cell with rows, and the log prior. They follow from the draws, so are not saved."""
    layer, seen, groups = record.fit.layer, record.cells.sizes_by_cell > 0, {}
    if priors := layer.log_prior():
        groups["log_prior"] = dataset({name: ((), record.settings.by_chain(values)) for name, values in priors.items()})
    if record.settings.total * seen.sum() <= _MOST_LIKELIHOODS:
        with one_thread():
            values = record.settings.by_chain(layer.log_likelihood(record.settings.total))
        labels = np.array(record.cells.labels(), dtype=object)[seen]
        groups["log_likelihood"] = dataset({"counts": (("cell",), values)}, {"cell": labels})
    return groups
