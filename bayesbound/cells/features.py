"""Which of the features' margins can constrain the sharp bound, and their means in each cell.

If a feature's mean is additive in the stratum and the hidden variables, the other margins already fix its mean in
the target, and its own margin could add nothing but noise, which would cut the bound below the truth. So only the
combinations of features whose cell means are clearly not additive are used. With unlimited data that loses nothing.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..base.arrays import Array, ratio, sum_by
from ..counts.margin_columns import MarginColumn, sums_of
from ..counts.tables import constraining
from ..counts.target_draws import TargetDraws
from .cell_means import CellMeans
from .grid import Cells

_NOISE_MARGIN = 1.5  # past the largest singular value that noise would give, whose sd is below one


def additive_columns(cells: Cells, hidden_means: Array) -> Array:
    """The hidden margins' columns, less their mean in each stratum."""
    return _within_strata(cells, hidden_means.T)


def _within_strata(cells: Cells, values: Array) -> Array:
    sums = sum_by(cells.stratum, cells.sizes_by_cell[:, None] * values, cells.shape[0])
    return values - ratio(sums, np.bincount(cells.stratum, cells.sizes_by_cell)[:, None])[cells.stratum]


def additive_fit(cells: Cells, additive: Array, means: Array) -> tuple[Array, Array, int]:
    """Cell means, within strata, as a part that is additive in the hidden margins and the rest; and the fit's rank."""
    root, centred = np.sqrt(cells.sizes_by_cell)[:, None], _within_strata(cells, means)
    slopes, _, rank, _ = np.linalg.lstsq(root * additive, root * centred, rcond=1e-9)
    return additive @ slopes, (centred - additive @ slopes) * (root > 0), int(rank)


class FeatureMargins:
    """Constraints on ``count`` combinations of the features' columns, whose weights are ``directions`` (column, count).

    The cells' means of the columns, (cell, column), are split into a part that is additive and a ``departure``. With W
    the columns' covariance within cells, noise alone makes √rows · departure · W^(−1/2) like a matrix of standard
    normals with ``freedom`` rows, whose singular values end near √freedom + √columns. Directions past that are kept.

    ``sums`` is (cell, measure), and ``additive`` is (cell, hidden margin).
    """

    def __init__(self, cells: Cells, sums: Array, additive: Array, unusable: Collection[str], is_used: bool) -> None:
        tables = cells.tables
        self.cells = cells
        self.columns = columns = [  # in the order of the tables' products
            MarginColumn(index, tables.variables[index], measure) for index, measure in constraining(tables.variables)
        ]
        self.count, self.within_cell_sds, self.margin_variances = 0, np.empty(0), np.empty(0)
        self.names: list[str] = []
        if not columns or not cells.supported.all():
            return
        sums, rows = sums_of(tables, sums, columns), cells.sizes_by_cell
        means, total = ratio(sums, cells.weight[:, None]), cells.weight.sum()
        overall = sums.sum(axis=0) / total
        covariance = tables.products / total - np.outer(overall, overall)
        seen = int((rows > 0).sum())
        within = (tables.products - sums.T @ means) / total * rows.sum() / max(rows.sum() - seen, 1)
        root, (_, departure, rank) = np.sqrt(rows)[:, None], additive_fit(cells, additive, means)
        freedom = seen - len(np.unique(cells.stratum[rows > 0])) - rank
        features = [column.variable for column in columns]
        usable = np.array([v.name not in unusable and max(v.tie_allowance, default=0) < 0.01 for v in features])
        if not is_used or freedom < 1 or not usable.any() or rows.sum() - seen < 2 * len(columns):
            return
        self.directions = _clear_directions(root * departure, within, covariance * np.outer(usable, usable), freedom)
        self.count = self.directions.shape[1]
        leading = np.abs(self.directions * np.sqrt(np.abs(np.diag(covariance)))[:, None]).argmax(axis=0)
        self.names = [f"features, chiefly {features[row].name}" for row in leading]
        self.within_cell_sds = np.sqrt(np.maximum(np.diag(self.directions.T @ within @ self.directions), 0))
        variable = np.array([column.index for column in columns])
        sizes = np.array([column.size for column in columns])
        errors = covariance * (variable == variable[:, None]) / sizes
        self.margin_variances = np.maximum(np.diag(self.directions.T @ errors @ self.directions), 0)
        # A cell's mean is its categories' means weighted by θ, plus a residual that the categories do not carry.
        by_category = sums_of(tables, tables.categories["measures"], columns) @ self.directions
        self.category_means = by_category / tables.categories.weight[:, None]
        residuals = means @ self.directions - ratio(cells.counts, rows[:, None]) @ self.category_means
        squares = np.diag(self.directions.T @ tables.products @ self.directions)
        variances = (squares - (by_category * self.category_means).sum(axis=0)) / total
        self.residuals = {
            index: CellMeans(cells, residuals[:, index], rows, variances[index])
            for index in np.flatnonzero(variances > 1e-6)
        }

    def tolerances(self, design_effect: float) -> Array:
        """Half a standard error each. The bound is concave in a margin, so a noisy equality biases it down."""
        return 0.5 * np.sqrt(
            self.within_cell_sds**2 * design_effect / self.cells.tables.effective_size + self.margin_variances
        )

    def draw(self, theta: Array, target: TargetDraws, part: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        means = (theta @ self.category_means).transpose(0, 2, 1)
        for index, residuals in self.residuals.items():
            means[:, index] += residuals.draw(rng, len(theta))
        stated = np.column_stack([column.drawn(target, part) for column in self.columns])
        return means, stated @ self.directions


def _clear_directions(departure: Array, within: Array, covariance: Array, freedom: int) -> Array:
    """Combinations of the features, of unit variance, whose departure from additivity is more than noise."""
    variances, axes = np.linalg.eigh(covariance)
    standardise = axes[:, variances > 1e-8] / np.sqrt(variances[variances > 1e-8])
    variances, axes = np.linalg.eigh(standardise.T @ within @ standardise)
    whiten = standardise @ axes / np.sqrt(np.maximum(variances, 1e-6))
    if not whiten.size:
        return whiten
    _, strengths, turn = np.linalg.svd(departure @ whiten, full_matrices=False)
    directions = whiten @ turn[strengths > np.sqrt(freedom) + np.sqrt(whiten.shape[1]) + _NOISE_MARGIN].T
    largest = directions[np.abs(directions).argmax(axis=0), np.arange(directions.shape[1])]
    return directions * np.sign(largest) / np.sqrt(np.diag(directions.T @ covariance @ directions))
