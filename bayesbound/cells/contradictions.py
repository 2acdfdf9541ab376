"""Margins that no weighting of the cells comes near.

The sharp bound assumes that, within a cell, the target is like the sample. Then some weighting of the cells meets
the margin of every feature, and of the outcome. If none does, the assumption is false.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, ratio, sum_by
from ..bounds.program import Constraints, maximise, minimise
from ..counts.margin_columns import margin_columns, sums_of
from ..counts.variables import FEATURE, OUTCOME
from .features import additive_fit
from .grid import Cells

_SMALLEST_MISS = 0.02  # in sds
_ERRORS = 3.5  # standard errors


class _SmoothedMeans:
    """The cells' means of some measures, shrunk towards a stratum's mean plus a part additive in the hidden margins.

    Left unshrunk, the noise of thin cells would let some weighting reach almost any margin. ``observed`` is
    (cell, measure), and ``additive`` is (cell, hidden margin). Variances are in units of each measure's own.
    """

    def __init__(self, cells: Cells, observed: Array, is_continuous: Array, additive: Array) -> None:
        self.cells, self.additive = cells, additive
        rows, total_weight = cells.sizes_by_cell, cells.weight.sum()
        seen, self._stratum_rows = (rows > 0).sum(), np.bincount(cells.stratum, rows)
        overall = cells.weight @ observed / total_weight
        # A continuous measure is already standardised.
        variances = np.where(is_continuous, 1.0, np.maximum(overall * (1 - overall), 1e-12))
        self.sds = np.sqrt(variances)
        between = cells.weight @ (observed - overall) ** 2 / total_weight / variances
        self._within = np.clip((1 - between) * rows.sum() / max(rows.sum() - seen, 1), 0, 1)

        # The variance of the cells' true departures from additivity, by the method of moments.
        fitted, departures, rank = additive_fit(cells, additive, observed)
        freedom = max(seen - (self._stratum_rows > 0).sum() - rank, 1)
        mean_square = rows @ departures**2 / variances / freedom
        self._of_departures = np.maximum(mean_square - self._within, 0) * seen / rows.sum()
        signal = self._of_departures * rows[:, None]
        self._own_weight = ratio(signal, signal + self._within)

        stratum_sums = sum_by(cells.stratum, rows[:, None] * observed, cells.shape[0])
        by_stratum = ratio(stratum_sums, self._stratum_rows[:, None], overall)
        self.means = by_stratum[cells.stratum] + fitted + self._own_weight * departures

    def variance(self, column: int, shares: Array) -> float:
        """The sampling variance of shares·means for one measure: from the strata's means, the slopes, and the rest."""
        of_strata = self.cells.tables.strata_shares**2 @ (1 / (self._stratum_rows + 1))
        weighted = shares @ self.additive
        information = (self.additive.T * self.cells.sizes_by_cell) @ self.additive
        of_slopes = weighted @ np.linalg.lstsq(information, weighted, rcond=1e-9)[0]
        of_departures = self._of_departures[column] * shares**2 @ (1 - self._own_weight[:, column])
        return float(self._within[column] * (of_strata + of_slopes) + of_departures)


def _is_clear(miss: float, variance: float) -> bool:
    return bool(miss > max(_SMALLEST_MISS, _ERRORS * np.sqrt(variance)))


def contradicted(cells: Cells, measure_sums: Array, additive: Array, stated: Constraints) -> dict[str, float]:
    """By variable, the least miss in sds. ``measure_sums`` is (cell, measure); ``stated`` has the hidden margins."""
    tables = cells.tables
    columns = margin_columns(tables, tables.with_role(FEATURE, OUTCOME), squares=False)
    if not columns or not cells.supported.all():
        return {}
    observed = ratio(sums_of(tables, measure_sums, columns), cells.weight[:, None])
    is_continuous = np.array([not column.is_share for column in columns])
    smoothed = _SmoothedMeans(cells, observed, is_continuous, additive)

    any_weighting = maximise(np.zeros((1, *cells.shape)), stated).shares.ravel()
    least_misses: dict[str, float] = {}
    fewest = min(
        size or np.inf for size in [tables.joint_size, *(tables.variables[i].margin_size for i in cells.hidden)]
    )
    for number, column in enumerate(columns):
        name, sd = column.variable.name, smoothed.sds[number]
        misses = (column.stated - smoothed.means[:, number]) / sd  # cell
        tolerance, target_variance = column.allowance / sd, 1 / min(column.size, fewest)
        # If one weighting comes near, there is no need to look for the nearest.
        if not _is_clear(abs(any_weighting @ misses) - tolerance, target_variance):
            continue
        nearest = minimise(np.sign(any_weighting @ misses) * misses.reshape(1, *cells.shape), stated)
        least = float(nearest.value[0])
        if _is_clear(least - tolerance, target_variance + smoothed.variance(number, nearest.shares.ravel())):
            least_misses[name] = max(least_misses.get(name, 0), least)
    return least_misses
