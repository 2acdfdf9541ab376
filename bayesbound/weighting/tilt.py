"""Exponential tilting of a sample towards stated means, for many draws at once.

With weights w and columns x, find the coefficients c for which weights proportional to w exp(x·c) within each
stratum, scaled to the stratum's stated share, give x the stated means. They minimise the convex function

    sum_s share[s] log sum_{i in s} w[i] exp(x[i]·c)  -  c·means  +  penalty |c|² / 2.

With a `Softness`, each column has its own penalty, and its coefficient a range.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy import sparse

from ..base.arrays import Array, batches, ratio

EXACT = 1e-9  # a penalty that only keeps an unreachable margin from an infinite coefficient
_MOST_STEPS = 200
_MANY_COLUMNS, _SPARSE = 40, 0.1  # the share of entries that differ from their column's usual value


@dataclass(frozen=True)
class Tilted:
    coefficients: Array  # draw, column
    weights: Array  # draw, pattern: sums to one
    residual: Array  # draw, column: the tilted mean less the stated one
    converged: Array  # draw


@dataclass(frozen=True)
class Softness:
    """By column. A mean is missed by its penalty times its coefficient, or by more at an end of the range."""

    penalty: Array
    least: Array
    most: Array


class Tilt:
    """``stratum`` numbers the patterns' strata from zero, in rising order and without gaps.

    A solution has converged when every penalised equation holds to within ``tolerance``.
    """

    def __init__(
        self,
        columns: Array,
        stratum: Array,
        penalty: float | Softness,
        tolerance: float = 1e-7,
        overwrite: bool = False,
    ) -> None:
        self.stratum, self.tolerance = stratum, tolerance
        self.starts = np.flatnonzero(np.diff(stratum, prepend=-1))
        self.sizes = np.diff(self.starts, append=len(stratum))
        self.centres = np.add.reduceat(columns, self.starts) / self.sizes[:, None]
        self._own_means = self.centres  # of the strata, whatever the design is centred on
        self.design, self.parts = columns if overwrite else columns.copy(), list(batches(*columns.shape))
        for part in self.parts:
            self.design[part] -= self.centres[stratum[part]]
        if isinstance(penalty, Softness):
            self.soft, self.basis, self._reconcile = (
                penalty,
                np.eye(columns.shape[1]),
                _reconciling(self.design, penalty),
            )
            if columns.shape[1] >= _MANY_COLUMNS and not overwrite:
                self._make_sparse(columns)
        else:
            # Directions that are constant within strata cannot be tilted; they are left out, and stay at zero.
            self._reconcile = self.basis = _directions(self.design.T @ self.design)[0]
            for part in self.parts:
                self.design[part, : self.basis.shape[1]] = self.design[part] @ self.basis
            self.design = self.design[:, : self.basis.shape[1]]
            self.soft = Softness(*(np.full(self.basis.shape[1], value) for value in (penalty, -np.inf, np.inf)))
        self._longest_row = max(abs(self.design[part]).sum(axis=1).max() for part in self.parts)
        self._upper = np.triu_indices(self.basis.shape[1])
        self._near: tuple[Tilted, Array] | None = None

    def _make_sparse(self, columns: Array) -> None:
        """Any centres give the same tilt, and the medians turn most entries of a many-levelled variable to zero."""
        usual = np.median(columns[:: max(len(columns) // 500, 1)], axis=0)
        if sum(np.count_nonzero(columns[part] != usual) for part in self.parts) < _SPARSE * columns.size:
            self.design = sparse.vstack([sparse.csr_array(columns[part] - usual) for part in self.parts], "csr")
            self.centres, self.parts = np.tile(usual, (len(self.starts), 1)), [slice(None)]

    @cached_property
    def _products(self) -> Array | None:
        is_small = len(self.stratum) * self.basis.shape[1] ** 2 <= 2e7 and not sparse.issparse(self.design)
        return self.design[:, self._upper[0]] * self.design[:, self._upper[1]] if is_small else None

    def means(self, weights: Array) -> Array:
        """Of the columns, for weights that sum to one."""
        return weights @ self.design @ self.basis.T + np.add.reduceat(weights, self.starts, axis=1) @ self.centres

    def response(self, weights: Array) -> tuple[Array, Array]:
        """At one solution: the inverse Hessian, and each stratum's mean of ``design``."""
        hessian = self._hessians(weights[None], np.zeros((1, self.basis.shape[1]), dtype=bool))[0]
        return np.linalg.inv(hessian), ratio(
            self._stratum_sums(weights[None])[0], np.add.reduceat(weights, self.starts)[:, None]
        )

    def solve(self, weights: Array, shares: Array, means: Array, near: Tilted | None = None) -> Tilted:
        """Damped Newton steps, for (draw, pattern) weights, (draw, stratum) shares and (draw, column) means.

        Given a ``near`` solution, start there and use its Hessian while that works. A coefficient at an end of its
        range is ``held`` there while the gradient points outwards.
        """
        draws, rank = len(weights), self.basis.shape[1]
        goal = (means - shares @ self._own_means) @ self._reconcile
        goal += shares @ (self._own_means - self.centres) @ self.basis
        point = np.tile(np.zeros(rank) if near is None else near.coefficients[0] @ self.basis, (draws, 1))
        with np.errstate(all="ignore"):
            tilted, value, gradient = self._evaluate(point, weights, shares, goal)
            inverse = np.zeros((draws, rank, rank))
            stale, held = np.full(draws, near is None), self._is_at_end(point)
            shared = np.zeros((rank, rank)) if near is None else self._inverse_at(near, held[:1])
            has_own = np.zeros(draws, dtype=bool)
            # A Hessian costs as much as several steps, and more with many columns, so it is kept for that long.
            length, age, patience = np.ones(draws), np.zeros(draws), rank // 10
            for _ in range(_MOST_STEPS):
                size = np.abs(gradient).max(axis=1, initial=0)
                going = np.flatnonzero((size > self.tolerance) & (length > 1e-12))
                if not len(going):
                    break
                before, held = held, self._is_at_end(point) & (gradient == 0)
                stale |= (held != before).any(axis=1)
                if len(refresh := going[stale[going]]):
                    inverse[refresh] = np.linalg.inv(self._hessians(tilted[refresh], held[refresh]))
                    has_own[refresh] = True
                age = np.where(stale, 0, age) + 1
                step, own = -gradient[going] @ shared.T, going[has_own[going]]
                step[has_own[going]] = -(inverse[own] @ gradient[own, :, None])[:, :, 0]

                # A long step along a nearly flat direction would overflow.
                longest = 5 + 0.5 * np.abs(point[going]).max(axis=1)
                step *= (length[going] * np.minimum(1, longest / np.abs(step).max(axis=1)))[:, None]
                part = going if len(going) < draws else slice(None)
                moved = np.clip(point[part] + step * ~held[part], self.soft.least, self.soft.most)
                step = moved - point[part]
                new_tilted, new_value, new_gradient = self._evaluate(moved, weights[part], shares[part], goal[part])

                # Armijo's rule: keep the steps that lowered the function enough, and shorten the others.
                slope = np.minimum(np.einsum("dj,dj->d", step, gradient[going]), 0)
                better = new_value <= value[going] + 1e-4 * slope + 1e-14
                kept = going[better]
                point[kept] = moved[better]
                if len(kept) == draws:
                    tilted = new_tilted
                else:
                    tilted[kept] = new_tilted[better]
                value[kept], gradient[kept] = new_value[better], new_gradient[better]

                is_slow = np.abs(gradient[going]).max(axis=1) > 0.2 * size[going]
                stale[going] = is_slow & ((age[going] > patience) | (near is None))
                length[going] = np.where(better, np.minimum(1, 4 * length[going]), length[going] / 4)
        converged = np.abs(gradient).max(axis=1, initial=0) <= 10 * self.tolerance
        return Tilted(point @ self.basis.T, tilted, self.means(tilted) - means, converged)

    def _inverse_at(self, near: Tilted, held: Array) -> Array:
        if self._near is None or self._near[0] is not near:
            self._near = near, np.linalg.inv(self._hessians(near.weights, held))[0]
        return self._near[1]

    def _is_at_end(self, point: Array) -> Array:
        return (point <= self.soft.least) | (point >= self.soft.most)

    def _evaluate(self, point: Array, weights: Array, shares: Array, goal: Array) -> tuple[Array, Array, Array]:
        """At (draw, column) coefficients: the tilted weights, the function that is minimised, and its gradient."""
        tilted = np.ascontiguousarray(point @ self.design.T)
        peak = np.zeros((1, 1))
        if np.abs(point).max(initial=0) * self._longest_row > 300:
            peak = np.maximum.reduceat(np.where(weights > 0, tilted, -1e300), self.starts, axis=1)
            tilted = np.minimum(tilted - np.repeat(peak, self.sizes, axis=1), 0)
        np.exp(tilted, out=tilted)
        tilted *= weights
        totals = np.add.reduceat(tilted, self.starts, axis=1)
        totals[totals < 1e-290] = 0  # Its reciprocal would overflow.
        tilted *= np.repeat(ratio(shares, totals), self.sizes, axis=1)
        logs = np.where(shares > 0, np.log(totals) + peak, 0)
        value = (shares * logs).sum(axis=1) + (point * (self.soft.penalty / 2 * point - goal)).sum(axis=1)
        gradient = tilted @ self.design - goal + self.soft.penalty * point
        is_held = np.where(gradient > 0, point <= self.soft.least, point >= self.soft.most)
        return tilted, value, np.where(is_held, 0, gradient)

    def _hessians(self, tilted: Array, held: Array) -> Array:
        """(draw, column, column): the columns' covariance within strata under the tilted weights, plus the penalty."""
        draws, rank = len(tilted), self.design.shape[1]
        hessians = np.zeros((draws, rank, rank))
        if draws > 1 and self._products is not None:
            upper = tilted @ self._products
            hessians[:, self._upper[0], self._upper[1]] = hessians[:, self._upper[1], self._upper[0]] = upper
        else:
            for draw, part in product(range(draws), self.parts):
                rooted = self.design[part] * np.sqrt(tilted[draw, part])[:, None]
                hessians[draw] += _dense(rooted.T @ rooted)
        # Less each stratum's share times the square of its mean.
        roots = np.sqrt(np.add.reduceat(tilted, self.starts, axis=1))
        for part in batches(draws, len(self.starts) * rank):
            sums = ratio(self._stratum_sums(tilted[part]), roots[part, :, None])
            hessians[part] -= sums.transpose(0, 2, 1) @ sums
        hessians[:, np.arange(rank), np.arange(rank)] += self.soft.penalty + 1e-12 + 1e12 * held
        return hessians

    def _stratum_sums(self, tilted: Array) -> Array:
        """(draw, stratum, column): the weighted sums of the design."""
        ends = np.append(self.starts, len(self.stratum))
        if len(self.starts) <= 50 * len(tilted):
            return np.stack([tilted[:, a:b] @ self.design[a:b] for a, b in pairwise(ends)], axis=1)
        members = np.arange(len(self.stratum))
        return np.stack([_dense(sparse.csr_array((row, members, ends)) @ self.design) for row in tilted])


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _directions(products: Array) -> tuple[Array, Array]:
    """Those in which the columns vary, and those in which they do not."""
    spreads, directions = np.linalg.eigh(products)
    varies = spreads > 1e-9 * max(1.0, spreads.max(initial=0))
    return directions[:, varies], directions[:, ~varies]


def _reconciling(centred: Array, soft: Softness) -> Array:
    """The map that makes collinear goals agree, moving each in proportion to its penalty (least squares)."""
    both_ways = np.flatnonzero((soft.least < 0) & (soft.most > 0))
    fixed = _directions((centred.T @ centred)[np.ix_(both_ways, both_ways)])[1]
    moves = fixed.T * soft.penalty[both_ways]
    reconcile = np.eye(centred.shape[1])
    reconcile[np.ix_(both_ways, both_ways)] -= fixed @ np.linalg.solve(moves @ fixed, moves)
    return reconcile
