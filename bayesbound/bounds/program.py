"""The sharp bound's linear program, solved for many draws at once.

For each draw: choose the cells' shares x[s, h] ≥ 0, with Σ_h x[s, h] = q[s] in each stratum, to maximise

    Σ x[s, h] value[s, h]  −  Σ_j penalty[j] slack[j],

where slack[j] is how far Σ x[s, h] coefficient[j, s, h] lies outside margin[j] ± tolerance[j].

Draws are solved together by the dual simplex method. Each answer is checked against the bound that its own prices
prove, to a ten-millionth of the range of the values, and a draw that fails goes to HiGHS.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..base.arrays import Array
from .simplex import Programs, dual_simplex, is_solved, margin_values

SLACK_TOLERANCE = 1e-4
# The price of slack, in ranges of the cells' risks. Shares of hidden levels can always be met, so they come first.
SHARE_PENALTY, MEAN_PENALTY = 1e4, 1e2
_FEWEST_CANDIDATES, _CANDIDATES_A_MARGIN = 16, 12
_MANY_CELLS = 200  # past which a poor guess at the prices costs more than a trial draw does


@dataclass(frozen=True)
class Levels:
    """The exact shares of a hidden variable with more levels than there are strata."""

    of_hidden: Array  # (hidden,): this variable's level in each combination of hidden levels
    shares: Array  # draw, level


@dataclass(frozen=True)
class Constraints:
    strata_shares: Array  # draw, stratum
    coefficients: Array  # draw, margin, stratum, hidden
    margins: Array  # draw, margin
    penalties: Array  # margin: the price of a unit of slack, in ranges of the values
    tolerances: Array  # margin: by how much it may be missed for free
    levels: Levels | None = None


@dataclass(frozen=True)
class Solution:
    value: Array  # draw: without the penalty
    shares: Array  # draw, stratum, hidden: the target's share in each cell
    slack: Array  # draw, margin: by how much it is missed
    prices: Array  # draw, margin: how fast the value falls as the margin rises


def maximise(values: Array, constraints: Constraints, near: Solution | None = None) -> Solution:
    """The weighting of the cells with the largest mean of ``values``, which is (draw, stratum, hidden).

    The solution of other draws of the same problem, ``near``, only makes it faster.
    """
    if constraints.levels is not None:
        return _maximise_by_level(values, constraints, constraints.levels, near)
    strata_shares, (_, margins, _, hidden) = constraints.strata_shares, constraints.coefficients.shape
    if hidden == 1 or margins == 0:
        shares = strata_shares[:, :, None] * (np.arange(hidden) == values.argmax(axis=2)[:, :, None])
        prices = np.zeros(constraints.margins.shape)
    else:
        # A stratum's total is fixed, so the largest mean is the least shortfall from its largest value.
        cost = values.max(axis=2, keepdims=True) - values
        scale = cost.max(axis=(1, 2))[:, None]
        scale = np.where(scale > 0, scale, 1)
        programs = Programs(
            cost / scale[:, :, None],
            constraints.coefficients,
            strata_shares,
            constraints.margins,
            constraints.penalties,
            constraints.tolerances,
        )
        guess = None if near is None else np.median(near.prices, axis=0) / scale
        shares, prices = _solve(programs, guess)
        prices *= scale
    miss = margin_values(constraints.coefficients, shares) - constraints.margins
    slack = miss - np.clip(miss, -constraints.tolerances, constraints.tolerances)
    return Solution(np.einsum("dsh,dsh->d", shares, values), shares, slack, prices)


def minimise(values: Array, constraints: Constraints, near: Solution | None = None) -> Solution:
    solution = maximise(-values, constraints, near)
    return replace(solution, value=0.0 - solution.value)


def _maximise_by_level(values: Array, constraints: Constraints, levels: Levels, near: Solution | None) -> Solution:
    """The same program with the roles exchanged: the many levels group the cells, and the strata are margins."""
    (draws, strata, hidden), level_count = values.shape, levels.shares.shape[1]
    order = np.argsort(np.tile(levels.of_hidden, strata), kind="stable")

    def by_level(by_stratum: Array) -> Array:
        leading = by_stratum.shape[:-2]
        cells = by_stratum.reshape(*leading, len(order)).take(order, axis=-1)
        return cells.reshape(*leading, level_count, len(order) // level_count)

    in_stratum = np.broadcast_to(np.eye(strata)[1:, :, None], (draws, strata - 1, strata, hidden))
    exchanged = Constraints(
        levels.shares,
        by_level(np.concatenate([in_stratum, constraints.coefficients], axis=1)),
        np.hstack([constraints.strata_shares[:, 1:], constraints.margins]),
        np.append(np.full(strata - 1, SHARE_PENALTY), constraints.penalties),
        np.append(np.zeros(strata - 1), constraints.tolerances),
    )
    solution = maximise(by_level(values), exchanged, near)
    shares = solution.shares.reshape(draws, -1)[:, np.argsort(order)].reshape(values.shape)
    return replace(solution, shares=shares, slack=solution.slack[:, strata - 1 :])


def _solve(programs: Programs, guess: Array | None) -> tuple[Array, Array]:
    """The shares and the prices, from any guess at the prices as (draw, margin).

    Few cells carry weight in a solution. So where a stratum has many, only its cheapest at the guessed prices are
    candidates, and more are added for the draws whose answer fails the check against all.
    """
    draws, margins, strata, hidden = programs.coefficients.shape
    candidates = _FEWEST_CANDIDATES + _CANDIDATES_A_MARGIN * margins // strata  # in each stratum
    if guess is None and draws > 1 and strata * hidden > _MANY_CELLS:
        first_prices = _solve(programs.take(np.arange(1)), None)[1]
        guess = np.tile(first_prices, (draws, 1))
    elif guess is None:
        guess, candidates = np.zeros((draws, margins)), hidden

    shares, prices = np.empty(programs.cost.shape), np.empty(guess.shape)
    unsolved, latest_prices = np.arange(draws), guess
    excess_cost = np.full(programs.cost.shape, np.inf)  # over the cheapest cell of the stratum
    while len(unsolved):
        is_whole = 2 * candidates > hidden
        if is_whole:
            found, found_prices = dual_simplex(programs, guess)
        else:
            # A cell that was used or cheap at earlier prices stays a candidate, or the prices could swing for ever.
            reduced = programs.reduced_costs(latest_prices)
            excess_cost = np.minimum(reduced - reduced.min(axis=2, keepdims=True), 2 * excess_cost)
            cheapest = np.argpartition(excess_cost, candidates, axis=2)[..., :candidates]
            found, found_prices = _solve_among(programs, cheapest, guess)
            excess_cost[found > 0] = -1
        shares[unsolved], prices[unsolved] = found, found_prices
        failed = np.flatnonzero(~is_solved(programs, found, found_prices))
        programs, unsolved = programs.take(failed), unsolved[failed]
        guess, latest_prices, excess_cost = guess[failed], found_prices[failed], excess_cost[failed]
        if is_whole:
            break
        candidates += candidates // 2
    for index, draw in enumerate(unsolved):
        shares[draw], prices[draw] = _solve_by_highs(programs, index)
    return shares, prices


def _solve_among(programs: Programs, chosen: Array, guess: Array) -> tuple[Array, Array]:
    """With only the cells that ``chosen``, which is (draw, stratum, some hidden), lists."""
    draws, margins, strata, hidden = programs.coefficients.shape
    cell = (chosen + hidden * np.arange(strata)[:, None]).reshape(draws, 1, -1)
    row_starts = strata * hidden * np.arange(draws * margins).reshape(draws, margins, 1)
    coefficients = programs.coefficients.take(row_starts + cell).reshape(draws, margins, strata, -1)
    fewer = replace(programs, cost=np.take_along_axis(programs.cost, chosen, axis=2), coefficients=coefficients)
    found, prices = dual_simplex(fewer, guess)
    shares = np.zeros(programs.cost.shape)
    np.put_along_axis(shares, chosen, found, axis=2)
    return shares, prices


def _solve_by_highs(programs: Programs, draw: int) -> tuple[Array, Array]:
    """The variables are the cells' shares, the slacks below and above, and the free part of each miss."""
    _, margins, strata, hidden = programs.coefficients.shape
    identity = sparse.eye_array(margins)
    coefficients = sparse.csr_array(programs.coefficients[draw].reshape(margins, -1))
    stratum_sums = sparse.kron(sparse.eye_array(strata), np.ones((1, hidden)))
    found = linprog(
        np.concatenate([programs.cost[draw].ravel(), programs.penalties, programs.penalties, np.zeros(margins)]),
        A_eq=sparse.block_array([[coefficients, identity, -identity, identity], [stratum_sums, None, None, None]]),
        b_eq=np.append(programs.margins[draw], programs.strata_shares[draw]),
        bounds=[(0, None)] * (strata * hidden + 2 * margins) + [(-width, width) for width in programs.tolerances],
    )
    if not found.success:
        raise RuntimeError(f"The sharp bound's linear program failed: {found.message}")
    return np.maximum(found.x[: strata * hidden], 0).reshape(strata, hidden), found.eqlin.marginals[:margins]
