"""Exact draws of the conjugate layer, in batches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, batches, turns
from ..base.streams import Stage, stream
from ..bounds.program import Constraints
from ..counts.target_draws import TargetDraws
from .constraints import Margins
from .departures import Departures
from .dirichlet import many_dirichlets, standard_normals
from .grid import Cells
from .layers import Layer


@dataclass(frozen=True)
class Batch:
    part: Array  # draw: their numbers among all the draws
    theta: Array  # draw, stratum, hidden, category
    loss: Array  # the same; but its first axis has length one where the categories fix the loss
    risk: Array  # draw, stratum, hidden: Σ θ · loss
    counted: Array | None  # the same; for a ratio, whose numerator is ``risk``, its denominator
    prior_weight: Array  # the same; κ / (κ + rows)
    constraints: Constraints


@dataclass(frozen=True)
class CellDraws:
    """θ[s, h] ~ Dirichlet(α[s, h] + counts[s, h]) for each draw of α, with the other inputs of the bounds.

    They are too many to keep. Iterating gives the same batches each time.
    """

    layer: Layer
    margins: Margins
    target: TargetDraws
    draws: int
    seed: int
    given_data: bool = True  # otherwise the counts are left out, for the prior

    @property
    def cells(self) -> Cells:
        return self.layer.cells

    @property
    def worst_and_best(self) -> tuple[float, float]:
        low, high = self.cells.tables.loss_range
        return (low, high) if self.cells.tables.metric.higher_is_better else (high, low)

    def filled(self, risk: Array, value: float | Array) -> Array:
        """Risks with ``value`` in the cells of levels that the sample lacks."""
        return np.where(self.cells.supported.reshape(self.cells.shape), risk, value)

    def __iter__(self) -> Iterator[Batch]:
        streams = [stream(self.seed, stage) for stage in (Stage.CELLS, Stage.MEANS, Stage.DEPARTURES)]
        imputations = self.cells.imputations()
        numbers_each = self.cells.count * max(self.cells.counts.shape[1], len(self.margins.penalties))
        # Batches fit the cache where they can, but the linear programs want a few dozen draws at a time.
        budget = int(np.clip(25 * numbers_each, 500_000, 4_000_000))
        for cells, own in zip(imputations, turns(self.draws, len(imputations)), strict=True):
            departures = Departures(cells, self.layer.expected_departures)
            for part in batches(len(own), numbers_each, budget):
                yield self._batch(cells, departures, own[part], *streams)

    def _batch(self, cells: Cells, departures: Departures, part: Array, *streams: np.random.Generator) -> Batch:
        theta_rng, means_rng, departures_rng = streams
        concentration = self.layer.concentration(part)
        theta = many_dirichlets(theta_rng, concentration + cells.counts * self.given_data)
        theta = departures.applied(theta, concentration, self.given_data, departures_rng)

        # Where a category does not fix the loss, its mean in each cell is drawn too.
        loss = cells.loss[None]
        if cells.loss_error.any():
            loss = cells.loss_error * standard_normals(theta_rng, theta.size).reshape(theta.shape)
            loss += cells.loss
            if not cells.tables.metric.is_signed:
                np.maximum(loss, 0, out=loss)
        risk = np.einsum("dck,dck->dc", theta, np.broadcast_to(loss, theta.shape))

        shape, counted = (len(theta), *cells.shape), cells.tables.counted
        kappa = np.einsum("dck->dc", concentration)
        return Batch(
            part,
            theta.reshape(*shape, -1),
            loss.reshape(len(loss), *cells.shape, -1),
            risk.reshape(shape),
            None if counted is None else self.filled((theta @ counted).reshape(shape), 1.0),
            (kappa / (kappa + cells.sizes_by_cell)).reshape(shape),
            self.margins.draw(theta, self.target, part, means_rng),
        )
