"""Which nominated variables get cells, when the rows cannot fill the cells of all."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..base import limits
from ..cells.grid import THIN, require_losses_by
from ..counts.patterns import STRATUM_KEY
from ..counts.tables import Tables
from ..weighting.selection import Selection


def _effect_on_loss(tables: Tables, selection: Selection, index: int) -> float:
    """The sd of the loss that a variable explains within strata, less its noise, times the sd of its log weights."""
    variable = tables.variables[index]
    cells = tables.entries.collapse([STRATUM_KEY, index])
    cells = cells.linearised(cells.weight / cells.weight.sum())
    strata, total = cells.collapse([STRATUM_KEY]), cells.weight.sum()
    between = (cells["loss"] @ cells.mean("loss") - strata["loss"] @ strata.mean("loss")) / total
    noise = (len(cells) - len(strata)) * (cells.weight @ cells.loss_variance) / total / tables.effective_size
    gamma = np.median(selection.gamma[:, [term.variable == variable.name for term in selection.terms]], axis=0)
    if variable.scale:
        strength = np.linalg.norm(gamma)
    else:
        shares = np.array([variable.sample_shares[p] for p in variable.display_order if variable.is_supported[p]])
        logs = np.append(np.zeros(len(shares) - len(gamma)), gamma)
        strength = np.sqrt(shares @ (logs - shares @ logs) ** 2)
    return float(np.sqrt(max(between - noise, 0.05 * noise)) * strength)


def within_budget(
    tables: Tables, selection: Selection, forced: Sequence[int], nominated: Sequence[int]
) -> tuple[list[int], list[int]]:
    """The hidden variables, and the nominated ones that are left without cells."""
    hidden = list(forced)
    left_out: list[int] = []
    optional = [index for index in nominated if index not in forced]
    require_losses_by(tables, optional)
    most = min(tables.effective_size / THIN, limits.CELLS)
    for index in sorted(optional, key=lambda index: -_effect_on_loss(tables, selection, index)):
        cells = len(tables.strata) * math.prod(len(tables.variables[p].levels) for p in (*hidden, index))
        (hidden if cells <= most else left_out).append(index)
    return hidden, left_out
