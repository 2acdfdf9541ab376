"""The margins that constrain the sharp bound, as cell means with their uncertainty.

Each is one constraint on the cells' shares x of the target: Σ_cell x[cell] · mean[cell] = the target's margin.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, ratio, sum_by
from ..bounds.program import MEAN_PENALTY, SHARE_PENALTY, Constraints, Levels
from ..counts.margin_columns import MEAN, MarginColumn, margin_columns, stated_means
from ..counts.target_draws import TargetDraws
from .contradictions import contradicted
from .features import FeatureMargins, additive_columns
from .grid import Cells

_MANY_LEVELS = 12
_BIN_ROWS = 10  # what a bin's overall mean is worth in each of its cells


@dataclass(frozen=True)
class _HiddenMargin:
    """The share of one level of a hidden variable, or one moment of a continuous one."""

    column: MarginColumn
    means: Array  # cell
    errors: Array | None = None  # cell: the sd of that mean, unless it is exact
    within_cell_sd: float = 0.0

    @property
    def penalty(self) -> float:
        return SHARE_PENALTY if self.errors is None else MEAN_PENALTY


def _level_shares(cells: Cells, index: int) -> list[_HiddenMargin]:
    """Of every level but the first, which the others fix."""
    columns = margin_columns(cells.tables, [index])[1:]
    return [_HiddenMargin(column, (cells.codes[index] == column.measure).astype(float)) for column in columns]


def _moments(cells: Cells, index: int, measure_sums: Array) -> list[_HiddenMargin]:
    """A binned variable's unbinned mean and, if the target gives an sd, its mean square.

    A cell's mean is shrunk towards its bin's. An error e in it moves the mean square by about 2 · mean · e.
    """
    variable, bin_of = cells.tables.variables[index], cells.codes[index]
    sums = measure_sums[:, cells.tables.measure_columns(index)[:2]]
    bin_weights = np.bincount(bin_of, cells.weight)[:, None]
    of_bin = ratio(sum_by(bin_of, sums, len(variable.levels)), bin_weights)[bin_of]  # cell, moment
    own = ratio(sums, cells.weight[:, None])
    rows = cells.sizes_by_cell[:, None]
    means = (rows * own + _BIN_ROWS * of_bin) / (rows + _BIN_ROWS)

    bin_mean, bin_square = of_bin.T
    sd = np.sqrt(np.maximum(bin_square - bin_mean**2, 0))
    sd_of_square = np.sqrt(4 * (bin_mean * sd) ** 2 + 2 * sd**4)  # as for a normal
    error = sd / np.sqrt(cells.sizes_by_cell + _BIN_ROWS)
    errors, sds = (error, error * 2 * bin_mean), (sd.max(), sd_of_square.max())  # by moment
    return [
        _HiddenMargin(column, means[:, column.measure], errors[column.measure], sds[column.measure])
        for column in margin_columns(cells.tables, [index])
    ]


def _widest(cells: Cells, categorical: list[int]) -> int | None:
    """A variable of so many levels that the program takes its shares as `Levels`, and not as a margin for each."""
    variables, fewest = cells.tables.variables, max(_MANY_LEVELS, 2 * cells.shape[0])
    wide = [index for index in categorical if not variables[index].tie_allowance and variables[index].width > fewest]
    return max(wide, key=lambda index: variables[index].width, default=None)


def _means_of(margins: list[_HiddenMargin], cells: Cells) -> Array:
    """(margin, cell)."""
    return np.array([margin.means for margin in margins]).reshape(len(margins), cells.count)


class Margins:
    """In order: the shares of hidden levels, the moments of continuous hidden variables, then the features."""

    def __init__(self, cells: Cells, use_features: bool, design_effect: float) -> None:
        self.cells, tables = cells, cells.tables
        measure_sums = sum_by(cells.index(tables.groups), tables.groups["measures"], cells.count)
        with_margin = [index for index in cells.hidden if tables.variables[index].has_margin]
        categorical = [index for index in with_margin if not tables.variables[index].scale]
        continuous = [index for index in with_margin if tables.variables[index].scale]
        hidden = [margin for index in categorical for margin in _level_shares(cells, index)]
        hidden += [margin for index in continuous for margin in _moments(cells, index, measure_sums)]
        additive = additive_columns(cells, _means_of(hidden, cells))

        self._wide = _widest(cells, categorical)
        self._hidden = hidden = [margin for margin in hidden if margin.column.index != self._wide]
        self._means = _means_of(hidden, cells)
        self.contradicted = contradicted(cells, measure_sums, additive, self._as_stated())
        self.features = features = FeatureMargins(cells, measure_sums, additive, self.contradicted, use_features)

        # Each is by margin.
        self.penalties = np.array([margin.penalty for margin in hidden] + [MEAN_PENALTY] * features.count)
        self.tolerances = np.append([margin.column.allowance for margin in hidden], features.tolerances(design_effect))
        self.within_cell_sds = np.append([margin.within_cell_sd for margin in hidden], features.within_cell_sds)
        self.names = [margin.column.name for margin in hidden] + features.names

    def _levels(self, index: int, shares: Array) -> Levels:
        return Levels(self.cells.codes[index][: self.cells.shape[1]], shares)

    def _as_stated(self) -> Constraints:
        """The hidden variables' margins as one draw, with no error in the target's figures or in the cells' means."""
        tables, wide = self.cells.tables, self._wide
        return Constraints(
            tables.strata_shares[None],
            self._means.reshape(1, len(self._hidden), *self.cells.shape),
            stated_means([margin.column for margin in self._hidden])[None],
            np.array([margin.penalty for margin in self._hidden]),
            np.array([margin.column.allowance for margin in self._hidden]),
            None if wide is None else self._levels(wide, np.array([tables.variables[wide].target_measures])),
        )

    def draw(self, theta: Array, target: TargetDraws, part: Array, rng: np.random.Generator) -> Constraints:
        """For the draws numbered ``part``, whose θ is (draw, cell, category)."""
        draws, hidden, count = len(theta), len(self._hidden), len(self.penalties)
        means, margins = np.empty((draws, count, self.cells.count)), np.empty((draws, count))
        means[:, :hidden] = self._means
        for row, margin in enumerate(self._hidden):
            margins[:, row] = margin.column.drawn(target, part)
            if margin.errors is not None:
                if margin.column.measure == MEAN:  # The mean square shares the mean's noise.
                    noise = rng.standard_normal((draws, self.cells.count))
                means[:, row] += margin.errors * noise
        if self.features.count:
            means[:, hidden:], margins[:, hidden:] = self.features.draw(theta, target, part, rng)
        coefficients = means.reshape(draws, count, *self.cells.shape)
        levels = None if self._wide is None else self._levels(self._wide, target.measures[self._wide][part])
        return Constraints(target.strata[part], coefficients, margins, self.penalties, self.tolerances, levels)
