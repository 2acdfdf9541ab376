"""The coefficients' precision, factored so that cost grows only in proportion to the levels of the widest effect.

It is Σ_cell x xᵀ ⊗ H, plus the prior's diagonal, with x a cell's row of the design and H the negative Hessian in its
logits. By level, the widest effect's part of the matrix is block diagonal:

    | blocks   cross |
    | crossᵀ   dense |

It is eliminated block by block, under the constraint that the levels sum to zero. Only what is left, the Schur
complement dense − crossᵀ blocks⁻¹ cross, is factored as a dense matrix.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dtrtri

from ..base.arrays import Array, batches, distinct_rows, least_damped
from .conditional import Effect, design_of

_IN_MEMORY = 4_000_000  # numbers


class Precision:
    """Coefficients are (row, category). The rows that ``is_wide`` marks give the levels' values through ``basis``.

    ``blocks`` are (level, category, category), ``cross`` is (level, category, other) and ``dense`` (other, other),
    where "other" runs over the other rows by category. It raises LinAlgError unless it is positive definite.
    """

    def __init__(self, is_wide: Array, basis: Array, blocks: Array, cross: Array, dense: Array) -> None:
        self.is_wide, self._basis = is_wide, basis
        self._block_roots = np.linalg.cholesky(blocks)
        self._block_inverses = np.linalg.inv(blocks)
        total = self._block_inverses.sum(axis=0)
        self._shares_of_sum = self._block_inverses @ np.linalg.inv(total)
        self._regression = self._solve_blocks(cross).reshape(-1, len(dense))  # of the levels' values on the others
        complement = cross.reshape(self._regression.shape).T @ self._regression
        np.subtract(dense, complement, out=complement)
        # It is symmetric, and its transpose is in the order that LAPACK can factor in place.
        self._factor = cholesky(complement.T, overwrite_a=True, check_finite=False)

        of_blocks = np.log(np.diagonal(self._block_roots, axis1=1, axis2=2)).sum()
        of_constraint = np.linalg.slogdet(total / len(blocks))[1] / 2
        self.half_log_determinant = of_blocks + of_constraint + np.log(np.diag(self._factor)).sum()

    @cached_property
    def _root(self) -> Array:
        """Of the other rows' covariance."""
        return dtrtri(self._factor)[0]

    @cached_property
    def _covariance(self) -> Array:
        return self._root @ self._root.T

    def _solve_blocks(self, values: Array) -> Array:
        """blocks⁻¹ @ (level, category, column), among effects that sum to zero over the levels."""
        unconstrained = self._block_inverses @ values
        return unconstrained - self._shares_of_sum @ unconstrained.sum(axis=0)

    def _joined(self, by_level: Array, others: Array) -> Array:
        """(row, category, column), from the levels' values were the others zero, and the others."""
        levels, categories, columns = by_level.shape
        by_level = by_level.reshape(levels, -1) - (self._regression @ others).reshape(levels, -1)
        joined = np.empty((len(self.is_wide), categories, columns))
        joined[self.is_wide] = (self._basis.T @ by_level).reshape(-1, categories, columns)
        joined[~self.is_wide] = others.reshape(-1, categories, columns)
        return joined

    def solve(self, gradients: Array) -> Array:
        """precision⁻¹ @ (row, category, column)."""
        _, categories, columns = gradients.shape
        by_level = self._basis @ gradients[self.is_wide].reshape(-1, categories * columns)
        remaining = gradients[~self.is_wide].reshape(-1, columns) - self._regression.T @ by_level.reshape(-1, columns)
        if columns == 1:
            others = cho_solve((self._factor, False), remaining, check_finite=False)
        else:
            others = self._covariance @ remaining
        return self._joined(self._solve_blocks(by_level.reshape(-1, categories, columns)), others)

    def noise(self, rng: np.random.Generator, draws: int) -> Array:
        """Draws from Normal(0, precision⁻¹), as (row, category, draw)."""
        others = self._root @ rng.standard_normal((len(self._factor), draws))
        standard = rng.standard_normal((*self._block_roots.shape[:2], draws))
        return self._joined(self._solve_blocks(self._block_roots @ standard), others)

    def variances(self) -> Array:
        """By row, summed over the categories. The wide rows share their total equally."""
        by_row = np.empty(len(self.is_wide))
        by_row[~self.is_wide] = (self._root**2).sum(axis=1).reshape((~self.is_wide).sum(), -1).sum(axis=1)
        given_others = np.einsum("lkk->", self._block_inverses) - (self._shares_of_sum * self._block_inverses).sum()
        through_others = ((self._regression @ self._root) ** 2).sum()
        by_row[self.is_wide] = (given_others + through_others) / max(self.is_wide.sum(), 1)
        return by_row


class CellHessians(NamedTuple):
    """A cell's H is diag(diagonal) + left @ right."""

    diagonal: Array  # cell, category
    left: Array  # cell, category, rank
    right: Array  # cell, rank, category

    def flattened(self, part: Array) -> Array:
        """(cell, category²)."""
        hessians = self.left[part] @ self.right[part]
        np.einsum("ckk->ck", hessians)[...] += self.diagonal[part]
        return hessians.reshape(len(hessians), -1)


class _Batch(NamedTuple):
    """Some cells, with the sparse matrices that sum over them."""

    cells: Array
    sum_by_level: Any  # of the widest effect
    sum_by_level_and_column: Any  # each cell weighted by its value in that column of the other design
    sum_by_row: Any
    rows: Array  # the distinct ones of the other design


class Layout:
    """The design of the ``seen`` cells in two parts: the main effect with most levels, and the other rows.

    The widest is never an interaction, which sums to zero along each axis: that is more than `Precision` can impose.
    """

    def __init__(self, effects: list[Effect], seen: Array, categories: int) -> None:
        main_effects = [effect for effect in effects if len(effect.variables) == 1]
        widest = max(main_effects, key=lambda effect: len(effect.basis), default=None)
        self._is_wide = np.repeat([effect is widest for effect in effects], [effect.row_count for effect in effects])
        self._basis: Array = widest.basis if widest else np.ones((1, 0))
        other_effects = [effect for effect in effects if effect is not widest]
        self._other_design = design_of(other_effects)[seen]

        # Cells that differ only in the widest effect share a row of the other design, so a batch keeps them together.
        level = (widest or effects[0]).level[seen]
        row = distinct_rows(np.column_stack([effect.level[seen] for effect in other_effects]))[1]
        order = np.argsort(row, kind="stable")
        parts = batches(len(order), categories**2 + self._other_design.shape[1] ** 2, _IN_MEMORY)
        self._batches = [self._batch(order[part], level, row) for part in parts]

    def _batch(self, cells: Array, level: Array, row: Array) -> _Batch:
        design = self._other_design[cells]
        in_level = sparse.eye_array(len(self._basis), format="csr")[level[cells]]
        levels, others = len(self._basis), design.shape[1]
        columns = level[cells, None] * others + np.arange(others)
        ends = others * np.arange(len(cells) + 1)
        by_column = sparse.csr_array((design.ravel(), columns.ravel(), ends), shape=(len(cells), levels * others))
        _, first, own_row = np.unique(row[cells], return_index=True, return_inverse=True)
        in_row = sparse.eye_array(len(first), format="csr")[own_row]
        return _Batch(cells, in_level.T, by_column.T, in_row.T, design[first])

    def _parts(self, cell_hessians: CellHessians) -> tuple[Array, Array, Array]:
        """The likelihood's blocks, cross and dense."""
        levels, others, categories = len(self._basis), self._other_design.shape[1], cell_hessians.diagonal.shape[1]
        blocks, cross, dense = (np.zeros((rows, categories**2)) for rows in (levels, levels * others, others**2))
        for batch in self._batches:
            hessians = cell_hessians.flattened(batch.cells)
            blocks += batch.sum_by_level @ hessians
            cross += batch.sum_by_level_and_column @ hessians
            by_row = batch.sum_by_row @ hessians
            products = (batch.rows[:, :, None] * batch.rows[:, None]).reshape(len(batch.rows), -1)
            # dense += productsᵀ @ by_row, without a copy of the largest array.
            dense = dgemm(1, by_row.T, products.T, 1, dense.T, trans_b=True, overwrite_c=True).T

        def as_matrix(sums: Array, rows: int) -> Array:
            by_pair = sums.reshape(rows, others, categories, categories)
            return by_pair.transpose(0, 2, 1, 3).reshape(rows * categories, -1)

        blocks = blocks.reshape(levels, categories, categories)
        return blocks, as_matrix(cross, levels).reshape(levels, categories, -1), as_matrix(dense, others)

    def precision(self, cell_hessians: CellHessians, prior_precisions: Array) -> Precision:
        """``prior_precisions`` are by row."""
        blocks, cross, dense = self._parts(cell_hessians)
        categories = blocks.shape[1]
        of_widest = prior_precisions[self._is_wide][0] if self._is_wide.any() else 1.0
        diagonal = dense.diagonal() + np.repeat(prior_precisions[~self._is_wide], categories)

        def damped(damping: float) -> Precision:
            np.fill_diagonal(dense, diagonal + damping)
            within = blocks + (of_widest + damping) * np.eye(categories)
            return Precision(self._is_wide, self._basis, within, cross, dense)

        return least_damped(damped)
