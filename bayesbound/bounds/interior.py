"""Mehrotra's interior-point method on many small linear programs at once.

Each minimises cost·x + penalties·|matrix x - margins|, with x[s, :] on the simplex for every stratum s. The simplex
constraints are eliminated in closed form, so a step solves one system a draw, with a row for each margin.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array

TOLERANCE = 1e-6  # of the duality gap and the constraints
_MOST_STEPS = 60


def margin_values(matrix: Array, cells: Array) -> Array:
    draws, margins, strata, hidden = matrix.shape
    return (matrix.reshape(draws, margins, strata * hidden) @ cells.reshape(draws, -1, 1))[:, :, 0]


def interior_point(cost: Array, matrix: Array, margins: Array, penalties: Array) -> tuple[Array, Array, Array]:
    """Each draw's solution, the margins' prices there, and whether it finished.

    The primal variables are the cells, then the slacks below and above each margin. The dual stays feasible
    throughout, so only its reduced costs are kept.
    """
    draws, rows, strata, hidden = matrix.shape
    cells = strata * hidden
    reduced = np.hstack([cost.reshape(draws, cells) + 1 / strata, np.tile(penalties, (draws, 2))])
    primal = np.hstack([np.full((draws, cells), 1 / hidden), 1 / cells / reduced[:, cells:]])
    answer, finished = np.zeros((draws, strata, hidden)), np.zeros(draws, dtype=bool)
    active, prices = np.arange(draws), np.zeros((draws, rows))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            within = primal[:, :cells].reshape(-1, strata, hidden)
            residual = margins - margin_values(matrix, within) - primal[:, cells:-rows] + primal[:, -rows:]
            gap = np.einsum("dn,dn->d", primal, reduced)
            done = (gap < TOLERANCE) & (np.abs(residual).max(axis=1) < TOLERANCE)
            answer[active[done]], finished[active[done]] = within[done], True
            prices[active[done]] = penalties - reduced[done, cells:-rows]
            going = ~done & np.isfinite(gap)
            if not going.any():
                break
            if not going.all():
                active, primal, reduced, matrix = active[going], primal[going], reduced[going], matrix[going]
                margins, residual, gap = margins[going], residual[going], gap[going]
            try:
                primal, reduced = _step(primal, reduced, matrix, residual, gap)
            except np.linalg.LinAlgError:
                break
    return answer, prices, finished


def _step(primal: Array, reduced: Array, matrix: Array, residual: Array, gap: Array) -> tuple[Array, Array]:
    draws, rows, strata, hidden = matrix.shape
    cells = strata * hidden
    scaling = primal / reduced
    by_cell = scaling[:, :cells].reshape(draws, strata, hidden)
    by_stratum = np.einsum("dsh->ds", by_cell)
    centre = np.einsum("dmsh,dsh->dms", matrix, by_cell) / by_stratum[:, None]
    centred = (matrix - centre[..., None]).reshape(draws, rows, cells)
    normal = (centred * scaling[:, None, :cells]) @ centred.transpose(0, 2, 1)
    diagonal = np.einsum("dmm->dm", normal)
    diagonal *= 1 + 1e-13
    diagonal += scaling[:, cells:-rows] + scaling[:, -rows:]

    def direction(pull: Array) -> tuple[Array, Array]:
        pull_cells = pull[:, :cells]
        right = residual - (centred @ pull_cells[:, :, None])[:, :, 0] - pull[:, cells:-rows] + pull[:, -rows:]
        prices = np.linalg.solve(normal, right[:, :, None]).transpose(0, 2, 1)
        level = np.einsum("dsh->ds", pull_cells.reshape(draws, strata, hidden)) / by_stratum
        change = np.hstack([np.repeat(level, hidden, axis=1) - (prices @ centred)[:, 0], -prices[:, 0], prices[:, 0]])
        return pull - scaling * change, change

    def reach(values: Array, change: Array) -> Array:
        return 1 / np.maximum(-(change / values).min(axis=1, keepdims=True), 1)

    primal_change, reduced_change = direction(-primal)
    predicted = np.einsum(
        "dn,dn->d",
        primal + reach(primal, primal_change) * primal_change,
        reduced + reach(reduced, reduced_change) * reduced_change,
    )
    barrier = ((predicted / gap) ** 3 * gap / primal.shape[1])[:, None]
    primal_change, reduced_change = direction((barrier - primal_change * reduced_change) / reduced - primal)
    return (
        primal + 0.995 * reach(primal, primal_change) * primal_change,
        reduced + 0.995 * reach(reduced, reduced_change) * reduced_change,
    )
