"""Replicated samples under the prior and the posterior, with the same number of rows in each cell."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, batches, ratio
from ..base.runtime import one_thread
from ..base.streams import Stage, stream
from ..cells.departures import Departures
from ..cells.dirichlet import many_dirichlets
from ..cells.layers import Layer
from ..fit.bounds import draw_bounds
from ..fit.quantities import BOUNDS, SAMPLE
from ..fit.record import Record

_MOST_DRAWS = 400


@dataclass(frozen=True)
class Replicates:
    category_counts: Array  # draw, category
    mean_loss: Array
    spread_of_risks: Array  # how far the cells' mean losses lie from the model's means, replicated less observed
    parameters: dict[str, Array]


def _replicate(layer: Layer, draws: int, given_data: bool, rng: np.random.Generator) -> Replicates:
    cells, is_pooled = layer.cells, layer.is_learned
    seen = cells.sizes_by_cell > 0
    counts, loss, weight = cells.counts[seen], cells.loss[seen], cells.weight[seen] / cells.weight.sum()
    sizes = np.maximum(cells.sizes_by_cell[seen].round(), 1).astype(int)
    observed = (counts * loss).sum(axis=1) / counts.sum(axis=1)
    counted = cells.tables.categories.counted / cells.tables.categories.weight
    parts, departures = [], Departures(cells, layer.expected_departures, seen)
    for part in batches(draws, cells.counts.size, 200_000):
        concentration = layer.concentration(np.arange(draws)[part])[:, seen]
        # A pooled model is asked for fresh cells: drawing each from its own posterior would fit by construction.
        theta = many_dirichlets(rng, concentration + counts * (given_data and not is_pooled))
        theta = departures.applied(theta, concentration, given_data, rng)
        replicated = rng.multinomial(sizes, theta)
        risks = (replicated * loss).sum(axis=2) / sizes
        expected = (
            (concentration * loss).sum(axis=2) / concentration.sum(axis=2) if is_pooled else (theta * loss).sum(axis=2)
        )
        spread = ((risks - expected) ** 2 - (observed - expected) ** 2) @ weight
        mean_loss = ratio(risks @ weight, replicated @ counted / sizes @ weight)
        risk = ratio((theta * loss).sum(axis=2) @ weight, theta @ counted @ weight)
        parts.append((replicated.sum(axis=1), mean_loss, spread, risk))
    totals, mean_loss, spread, risk = (np.concatenate(column) for column in zip(*parts, strict=True))
    scalars = {name: values[:draws] for name, values in layer.scalars().items()}
    return Replicates(totals, mean_loss, spread, {SAMPLE: risk, **scalars})


def posterior_replicates(record: Record) -> Replicates:
    rng, draws = stream(record.settings.seed, Stage.CHECKS), min(_MOST_DRAWS, record.settings.draws)
    return _replicate(record.fit.layer, draws, True, rng)


def prior_replicates(record: Record) -> Replicates | None:
    """A user's own model has no prior draws here: PyMC can give them."""
    rng, draws = stream(record.settings.seed, Stage.CHECKS, 1), min(_MOST_DRAWS, record.settings.draws)
    before = record.fit.layer.before_data(rng, draws)
    return None if before is None else _replicate(before, draws, False, rng)


def prior_bounds(record: Record) -> dict[str, Array] | None:
    """The plain bounds before the cells' counts are seen. The categories' losses and the margins are as in the fit."""
    seed, draws = record.settings.seed, min(_MOST_DRAWS, record.settings.draws)
    before = record.fit.layer.before_data(stream(seed, Stage.CHECKS, 2), draws)
    if before is None:
        return None
    with one_thread():
        found = draw_bounds(replace(record.source, layer=before, draws=draws, given_data=False), None, False).draws
    return {name: found[name] for name in BOUNDS}
