"""Whether any weighting of the sample meets all of the candidates' margins at once."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..base.errors import InputError
from ..counts.patterns import Patterns
from ..counts.tables import Tables
from ..counts.variables import CANDIDATE
from .moments import Moments

_FEW_ROWS = 20


def require_attainable(tables: Tables, detail: Patterns) -> None:
    """Refuse margins that miss by more than their own error and the sample's thinness can explain.

    Only candidates can become exact constraints. A feature's margin is soft, and a miss of it is warned of.
    """
    indices = [index for index in tables.with_role(CANDIDATE) if index in detail.keys]
    moments = Moments.of(tables, detail, indices, squares=True)
    if not moments.pairs or np.abs(moments.tilted(tolerance=1e-3).residual).max() < 0.005:
        return
    columns, pairs, stratum = moments.columns, moments.pairs, moments.stratum
    # A stratum with few rows, or a level with none, says little of what its people in the target are like.
    unknown = tables.strata_shares[tables.stratum_counts < _FEW_ROWS].sum() + sum(
        v.target_measures[~v.is_supported].sum() for v in tables.variables if v.scale is None and v.has_margin
    )
    sizes = np.array([tables.variables[index].margin_size or np.inf for index, _ in pairs])
    spread = np.maximum(columns.std(axis=0), 0.1)
    noise = 3 * np.sqrt(1 / sizes + 1 / (tables.joint_size or np.inf)) + 0.02 + 10 / tables.effective_size
    allowance = noise * spread + unknown * np.maximum(np.ptp(columns, axis=0), 1)
    allowance += [
        tables.variables[index].tie_allowance[level] if tables.variables[index].tie_allowance else 0
        for index, level in pairs
    ]
    within, relative = sparse.csr_array(columns.T), sparse.diags_array(allowance)
    members = sparse.csr_array((np.ones(len(stratum)), (stratum, np.arange(len(stratum)))))
    # Each margin is met up to a free miss within its allowance, and an excess that is minimised.
    count = len(pairs)
    found = linprog(
        np.concatenate([np.zeros(len(stratum) + count), np.ones(2 * count)]),
        A_eq=sparse.block_array([[within, relative, relative, -relative], [members, None, None, None]]),
        b_eq=np.append(moments.goals, moments.strata_shares),
        bounds=[(0, None)] * len(stratum) + [(-1, 1)] * count + [(0, None)] * (2 * count),
    )
    if not found.success:
        raise RuntimeError(f"The check that the margins can be met together failed: {found.message}")
    excess = found.x[-2 * count :].reshape(2, count).sum(axis=0)
    if excess.max() > 1e-6:
        prices = np.abs(found.eqlin.marginals[:count]) * allowance
        index, measure = pairs[int(excess.argmax())]
        involved = sorted(
            {tables.variables[p].name for (p, _), price in zip(pairs, prices, strict=True) if price > 1e-6}
        )
        variable = tables.variables[index]
        part = ("its mean", "its sd")[measure] if variable.scale else f"level {variable.levels[measure]!r}"
        others = ", ".join(repr(name) for name in involved if name != variable.name)
        raise InputError(
            f"No weighting of the sample meets the margins together. The worst is that of {variable.name!r} ({part}), "
            f"which conflicts with {others + ' or ' if others else ''}the joint table. Check that they describe the "
            "same population, or leave one out."
        )
