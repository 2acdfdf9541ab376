"""The terms of the pooled conditional model: an intercept, main effects and interactions.

A cell's pooled mean is softmax(design @ coefficients). The coefficients are (row, category), with a row for each
column of the design, and every row sums to zero.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, helmert

from ..base import limits
from ..base.arrays import Array
from ..counts.variables import Variable
from ..prior import Prior
from .grid import Cells

_MANY_LEVELS = 50  # of all the effects, past which a sparse matrix is quicker


@dataclass(frozen=True)
class Effect:
    """A zero-sum effect of no, one or two variables. Its value at each level is ``basis @ coefficients[rows]``."""

    name: str
    variables: tuple[int, ...]  # their indices in the tables
    scale: float  # its sd, or the median of that sd's prior
    is_learned: bool  # whether the sd has a prior
    basis: Array  # (level, row), with orthonormal columns
    level: Array  # (cell,)
    rows: slice

    @property
    def sd_name(self) -> str:
        return f"sd_{self.name}"

    @property
    def row_count(self) -> int:
        return int(self.basis.shape[1])


def _safe_names(variables: Sequence[Variable]) -> list[str]:
    """Names that netCDF can hold, and that do not clash with each other."""
    plain = (unicodedata.normalize("NFKD", v.name).encode("ascii", "ignore").decode() for v in variables)
    names = [re.sub("[^A-Za-z0-9]+", "_", text).strip("_")[:40] for text in plain]
    names = [name if name[:1].isalpha() else f"variable{name}" for name in names]
    return [name if names.count(name) == 1 else f"{name}__{index}" for index, name in enumerate(names)]


def effects_of(cells: Cells, prior: Prior) -> list[Effect]:
    """The intercept, then each variable's effect, then any interactions."""
    names = _safe_names(cells.tables.variables)
    levels = {index: len(cells.tables.variables[index].levels) for index in cells.codes}
    varying = [index for index in cells.codes if levels[index] > 1]
    if prior.pooling != "loglinear":
        varying = [index for index in varying if index not in cells.hidden]

    terms: list[tuple[str, tuple[int, ...], float]] = [("intercept", (), prior.intercept_scale)]
    terms += [(f"effect_{names[index]}", (index,), prior.effect_scale) for index in varying]
    if prior.interaction_scale:
        for a, b in combinations(varying, 2):
            terms.append((f"interaction_{names[a]}__by__{names[b]}", (a, b), prior.interaction_scale))

    row_count = sum(math.prod(levels[index] - 1 for index in variables) for _, variables, _ in terms)
    remedy = "Group the levels of the widest strata or hidden variable, or use a prior without interactions or pooling."
    parameters = row_count * cells.counts.shape[1]
    limits.require_at_most(parameters, limits.PARAMETERS, "Parameters of the conditional model", remedy)

    effects, first_row = [], 0
    for name, variables, scale in terms:
        basis, level = np.ones((1, 1)), np.zeros(cells.count, int)
        for index in variables:
            basis = np.kron(basis, helmert(levels[index]).T)
            level = level * levels[index] + cells.codes[index]
        rows = slice(first_row, first_row + basis.shape[1])
        is_learned = bool(variables and prior.effect_spread)
        effects.append(Effect(name, variables, scale, is_learned, basis, level, rows))
        first_row = rows.stop
    return effects


def design_of(effects: list[Effect]) -> Array:
    """(cell, row)."""
    return np.hstack([effect.basis[effect.level] for effect in effects])


def _in_both_precisions(matrix: Any) -> dict[np.dtype[Any], Any]:
    return {np.dtype(kind): matrix.astype(kind) for kind in ("f4", "f8")}


def _times(matrix: Any, values: Array) -> Array:
    """The product along the first axis of ``values``."""
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


class Bases:
    """The first factor of design = membership @ bases. Levels run over all the effects in turn."""

    def __init__(self, effects: list[Effect]) -> None:
        self._matrix = _in_both_precisions(block_diag(*(effect.basis for effect in effects)))

    def values(self, coefficients: Array) -> Array:
        """The effects' values as (level, category, point), from (row, category, point)."""
        return _times(self._matrix[coefficients.dtype], coefficients)

    def in_coefficients(self, in_values: Array) -> Array:
        """A gradient in the coefficients, from that in the values."""
        return _times(self._matrix[in_values.dtype].T, in_values)


class Membership:
    """The other factor: which level of each effect some cells have."""

    def __init__(self, effects: list[Effect], cells: Array | slice = slice(None)) -> None:
        indicators = [sparse.eye_array(len(effect.basis), format="csr")[effect.level[cells]] for effect in effects]
        matrix = sparse.hstack(indicators, format="csr")  # cell, level
        self._matrix = _in_both_precisions(matrix if matrix.shape[1] > _MANY_LEVELS else matrix.toarray())

    def concentration(self, values: Array, kappa: Array) -> Array:
        """α = κ · softmax(the sum of a cell's values), as (cell, category, point), from (level, category, point)."""
        logits = _times(self._matrix[values.dtype], values)
        logits -= logits.max(axis=1, keepdims=True)
        alpha = np.exp(logits, out=logits)
        totals = np.ones((1, alpha.shape[1]), alpha.dtype) @ alpha  # quicker than a sum over the middle axis
        alpha *= kappa / totals
        return alpha

    def sum_by_level(self, by_cell: Array) -> Array:
        """(level, ...) from (cell, ...)."""
        return _times(self._matrix[by_cell.dtype].T, by_cell)
