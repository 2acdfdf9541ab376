"""The sharp bound's linear program, solved for many draws at once.

For each draw: choose x[s, h] >= 0 with sum_h x[s, h] = 1, to maximise

    sum_s q[s] sum_h x[s, h] value[s, h]  -  sum_j penalty[j] |sum_s q[s] sum_h x[s, h] a[j, s, h] - b[j]|.

The solver is Mehrotra's interior-point method. The strata's constraints are eliminated in closed form, so each
step solves one small system a draw, with a row for each margin. A draw that it does not finish goes to HiGHS.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..arrays import Array

_TOLERANCE = 1e-7  # of the duality gap, as a share of the range of the values
_MOST_STEPS = 60
SLACK_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Constraints:
    strata_shares: Array  # draw, stratum
    coefficients: Array  # draw, margin, stratum, hidden
    margins: Array  # draw, margin
    penalties: Array  # margin: the price of a unit of slack, in ranges of the values


@dataclass(frozen=True)
class Solution:
    value: Array  # draw: without the penalty
    shares: Array  # draw, stratum, hidden: the target's share in each cell
    slack: Array  # draw, margin: by how much it is missed


def maximise(values: Array, constraints: Constraints) -> Solution:
    """The weighting of the cells with the largest mean of ``values``, which is (draw, stratum, hidden)."""
    strata_shares = constraints.strata_shares[:, :, None]
    if values.shape[2] == 1 or len(constraints.penalties) == 0:
        within = (np.arange(values.shape[2]) == values.argmax(axis=2)[:, :, None]).astype(float)
    else:
        span = np.ptp(values, axis=2).max(axis=1)[:, None, None]
        cost = strata_shares * (values.max(axis=2, keepdims=True) - values) / np.where(span > 0, span, 1)
        matrix = constraints.coefficients * strata_shares[:, None]
        within, finished = _interior_point(cost, matrix, constraints.margins, constraints.penalties)
        for draw in np.flatnonzero(~finished):
            within[draw] = _simplex(cost[draw], matrix[draw], constraints.margins[draw], constraints.penalties)
        within /= within.sum(axis=2, keepdims=True)
    shares = strata_shares * within
    slack = _times(constraints.coefficients, shares) - constraints.margins
    return Solution(np.einsum("dsh,dsh->d", shares, values), shares, slack)


def minimise(values: Array, constraints: Constraints) -> Solution:
    solution = maximise(-values, constraints)
    return Solution(-solution.value, solution.shares, solution.slack)


def _times(matrix: Array, cells: Array) -> Array:
    draws, margins, strata, hidden = matrix.shape
    return (matrix.reshape(draws, margins, strata * hidden) @ cells.reshape(draws, -1, 1))[:, :, 0]


def _interior_point(cost: Array, matrix: Array, margins: Array, penalties: Array) -> tuple[Array, Array]:
    """Minimise. The primal variables are the cells, then the slacks below and above each margin; the dual stays
    feasible throughout, so only its reduced costs are kept."""
    draws, rows, strata, hidden = matrix.shape
    cells = strata * hidden
    matrix = matrix.reshape(draws, rows, strata, hidden)
    reduced = np.hstack([cost.reshape(draws, cells) + 1 / strata, np.tile(penalties, (draws, 2))])
    primal = np.hstack([np.full((draws, cells), 1 / hidden), 1 / cells / reduced[:, cells:]])
    answer, finished = np.zeros((draws, strata, hidden)), np.zeros(draws, dtype=bool)
    active = np.arange(draws)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            within = primal[:, :cells].reshape(-1, strata, hidden)
            residual = margins - _times(matrix, within) - primal[:, cells:-rows] + primal[:, -rows:]
            gap = np.einsum("dn,dn->d", primal, reduced)
            done = (gap < _TOLERANCE) & (np.abs(residual).max(axis=1) < _TOLERANCE)
            answer[active[done]], finished[active[done]] = within[done], True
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
    return answer, finished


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


def _simplex(cost: Array, matrix: Array, margins: Array, penalties: Array) -> Array:
    rows, strata, hidden = matrix.shape
    slack = sparse.eye_array(rows)
    sums = sparse.kron(sparse.eye_array(strata), np.ones((1, hidden)))
    found = linprog(
        np.concatenate([cost.ravel(), penalties, penalties]),
        A_eq=sparse.block_array([[sparse.csr_array(matrix.reshape(rows, -1)), slack, -slack], [sums, None, None]]),
        b_eq=np.append(margins, np.ones(strata)),
    )
    if not found.success:
        raise RuntimeError(f"The sharp bound's linear program failed: {found.message}")
    return np.maximum(found.x[: strata * hidden], 0).reshape(strata, hidden)
