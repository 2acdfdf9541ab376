"""The paper's own estimate: nomination by the bootstrap, then Theorem 1 with plug-in counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import ratio
from ..base.runtime import one_thread
from ..bounds.theorem import theorem_bounds
from ..cells.grid import Cells
from ..counts.design import Design
from ..counts.patterns import STRATUM_KEY, Patterns
from ..counts.tables import Tables
from ..counts.variables import CANDIDATE, STRATUM
from ..fit.settings import Settings
from ..weighting.nomination import draws_for, nominated
from ..weighting.selection import MomentEquation, fit_selection
from ..weighting.target import draw_target


def bootstrap_nomination(tables: Tables, settings: Settings) -> list[str]:
    """As in the paper, the strata variables enter by main effects, and the target's figures are taken as exact."""
    strata, table = tables.with_role(STRATUM), tables.selection
    tables = replace(tables, design=Design())
    stratum = table.code(STRATUM_KEY)
    codes = np.column_stack([np.zeros_like(stratum), tables.strata[stratum], table.codes[:, 1:]])
    variables = tuple(
        replace(v, margin_size=None, role=CANDIDATE if v.role == STRATUM else v.role) for v in tables.variables
    )
    flat = replace(tables, variables=variables, strata=np.zeros((1, 0), int), strata_shares=np.ones(1), joint_size=None)
    patterns = Patterns((STRATUM_KEY, *strata, *table.keys[1:]), codes, table.sums)
    with one_thread():
        equation = MomentEquation(flat, patterns, strata + tables.candidates, settings.moments, settings.prior)
        target = draw_target(flat, settings.prior, draws_for(settings.alpha), settings.seed)
        selection = fit_selection([equation], target, settings.seed, progressbar=False, resample=True)
    found = {*nominated(selection, settings.alpha, unmask=False), *settings.forced}
    return [name for name in tables.names(tables.with_role(CANDIDATE)) if name in found]


def plug_in_rows(tables: Tables, hidden: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Empty cells and strata drop out, as they do from the paper's mean over sample rows."""
    cells = Cells(tables, [tables.index_of(name) for name in hidden])
    theta = ratio(cells.counts, cells.sizes_by_cell[:, None]).reshape(1, *cells.shape, -1)
    seen = (cells.sizes_by_cell > 0).reshape(1, *cells.shape, 1)
    is_score = tables.metric.higher_is_better
    # An empty cell copies its stratum's fullest, so that it decides neither the maximum nor the minimum.
    loss = cells.loss.reshape(theta.shape)
    fullest = cells.sizes_by_cell.reshape(1, *cells.shape, 1).argmax(axis=2, keepdims=True)
    theta, loss = (np.where(seen, values, np.take_along_axis(values, fullest, axis=2)) for values in (theta, loss))
    bounds = theorem_bounds(
        tables.strata_shares[None], theta, loss, np.ones(cells.shape, dtype=bool), 0.0, is_score, tables.counted
    )
    mass = tables.strata_shares[:, None] * (theta.min(axis=2) if is_score else theta.max(axis=2))[0]
    in_sample = cells.counts.reshape(*cells.shape, -1).sum(axis=1) / cells.counts.sum()
    shared = {
        "lower": np.nan,
        "upper": np.nan,
        "design_effect": float(ratio(ratio(mass**2, in_sample).sum(), mass.sum() ** 2)),
        "converged": True,
        "interval": "",
        "note": f"The paper gives no interval. Hidden: {', '.join(hidden) or 'none'}.",
    }
    return {
        name: {"estimate": float(value[0]), **shared}
        for name, value in zip(("paper_bound", "paper_normalized"), bounds, strict=True)
    }
