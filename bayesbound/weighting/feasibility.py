"""Whether any weighting of the sample meets all of the candidates' margins at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..base.arrays import Array
from ..base.errors import InputError
from ..counts.margin_columns import MarginColumn, margin_columns, pattern_means, stated_means
from ..counts.patterns import Patterns
from ..counts.tables import Tables
from ..counts.variables import CANDIDATE
from .selection import seen_strata
from .tilt import EXACT, Tilt

_FEW_ROWS = 20


def require_attainable(tables: Tables, detail: Patterns) -> None:
    """Refuse margins that miss by more than their own error and the sample's thinness can explain.

    Only candidates can become exact constraints. A feature's margin is soft, and a miss of it is warned of.
    Over weights w ≥ 0 on the patterns that give the strata their shares, the linear program is

        minimise Σ |excess|,  where  Σ_i w[i] column[i] + allowance · (miss + excess) = stated  and  |miss| ≤ 1.
    """
    columns = margin_columns(tables, [index for index in tables.with_role(CANDIDATE) if index in detail.keys])
    if not columns:
        return
    values, stated = pattern_means(tables, detail, columns), stated_means(columns)
    _, stratum, strata_shares = seen_strata(tables, detail)
    tilted = Tilt(values, stratum, EXACT, tolerance=1e-3).solve(detail.weight[None], strata_shares[None], stated[None])
    if np.abs(tilted.residual).max() < 0.005:
        return
    allowances, patterns, count = _allowances(tables, columns, values), len(stratum), len(columns)
    within, relative = sparse.csr_array(values.T), sparse.diags_array(allowances)
    members = sparse.csr_array((np.ones(patterns), (stratum, np.arange(patterns))))
    found = linprog(
        np.concatenate([np.zeros(patterns + count), np.ones(2 * count)]),
        A_eq=sparse.block_array([[within, relative, relative, -relative], [members, None, None, None]]),
        b_eq=np.append(stated, strata_shares),
        bounds=[(0, None)] * patterns + [(-1, 1)] * count + [(0, None)] * (2 * count),
    )
    if not found.success:
        raise RuntimeError(f"The check that the margins can be met together failed: {found.message}")
    excess = found.x[-2 * count :].reshape(2, count).sum(axis=0)
    if excess.max() > 1e-6:
        prices = np.abs(found.eqlin.marginals[:count]) * allowances
        involved = {column.variable.name for column, price in zip(columns, prices, strict=True) if price > 1e-6}
        worst = columns[int(excess.argmax())]
        name = worst.variable.name
        part = (
            f"level {worst.variable.levels[worst.measure]!r}"
            if worst.is_share
            else ("its mean", "its sd")[worst.measure]
        )
        others = ", ".join(map(repr, sorted(involved - {name})))
        raise InputError(
            f"No weighting of the sample meets the margins together. The worst is that of {name!r} ({part}), "
            f"which conflicts with {others + ' or ' if others else ''}the joint table. Check that they describe the "
            "same population, or leave one out."
        )


def _allowances(tables: Tables, columns: Sequence[MarginColumn], values: Array) -> Array:
    """(column,): how far each figure may be missed. ``values`` is (pattern, column)."""
    # A stratum with few rows, or a level with none, says little of what its people in the target are like.
    unknown = tables.strata_shares[tables.stratum_counts < _FEW_ROWS].sum() + sum(
        v.target_measures[~v.is_supported].sum() for v in tables.variables if v.scale is None and v.has_margin
    )
    sizes = np.array([column.size for column in columns])
    noise = 3 * np.sqrt(1 / sizes + 1 / (tables.joint_size or np.inf)) + 0.02 + 10 / tables.effective_size
    spreads, ranges = np.maximum(values.std(axis=0), 0.1), np.maximum(np.ptp(values, axis=0), 1)
    return noise * spreads + unknown * ranges + [column.allowance for column in columns]
