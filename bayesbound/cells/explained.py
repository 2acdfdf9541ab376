"""Each cell's mean of β·X, the part of the loss that the margins explain, in step with the draws of θ.

    mean[cell] = Σ_k θ[cell, k] · by_category[k] + rest[cell]

The first part moves with the cell's risk, so that their difference has only the residual's error.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, ratio
from ..counts.patterns import CATEGORY_KEY, Patterns
from .cell_means import CellMeans
from .grid import Cells

_SWEEPS = 20


def _two_way_fit(values: Array, weight: Array, cell: Array, category: Array, shape: Array) -> tuple[Array, Array]:
    """Least squares for values ≈ by_cell[cell] + by_category[category], by backfitting. The categories go first."""
    cell_weight, category_weight = np.bincount(cell, weight, shape[0]), np.bincount(category, weight, shape[1])
    by_cell, overall = np.zeros(shape[0]), weight @ values / weight.sum()
    for _ in range(_SWEEPS):
        sums = np.bincount(category, weight * (values - by_cell[cell]), shape[1])
        by_category = ratio(sums, category_weight, overall)
        by_cell = ratio(np.bincount(cell, weight * (values - by_category[category]), shape[0]), cell_weight)
    return by_cell, by_category


class ExplainedMeans:
    """``table`` is an `Adjustment`'s. ``may_rise`` and ``may_fall`` are the cells' means of those sums."""

    def __init__(self, cells: Cells, table: Patterns) -> None:
        cell, category, weight = cells.index(table), table.code(CATEGORY_KEY), table.weight
        shape = np.array(cells.counts.shape)
        by_cell, self.by_category = _two_way_fit(table.mean("explained"), weight, cell, category, shape)

        cell_weight = np.bincount(cell, weight, cells.count)
        rows = ratio(cell_weight**2, np.bincount(cell, table["weight_squared"], cells.count))  # effective
        fitted = by_cell[cell] + self.by_category[category]
        squared_residuals = table["explained_squared"] - 2 * fitted * table["explained"] + fitted**2 * weight
        # Each cell's mean has used one of its rows.
        share_unused = max(1 - (rows > 0).sum() / rows.sum(), 0.1)
        within = max(squared_residuals.sum(), 0) / weight.sum() / share_unused
        self.rest = CellMeans(cells, by_cell, rows, within)

        def cell_means(sums: Array) -> Array:
            return ratio(np.bincount(cell, sums, cells.count), cell_weight, sums.sum() / weight.sum())

        self.may_rise, self.may_fall = cell_means(table["may_rise"]), cell_means(table["may_fall"])

    def draw(self, theta: Array, rng: np.random.Generator) -> Array:
        """(draw, cell), for θ of (draw, cell, category)."""
        return theta @ self.by_category + self.rest.draw(rng, len(theta))
