"""Which nominated variables get cells, when the rows cannot fill the cells of all."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..base import limits
from ..cells.grid import THIN, require_losses_by
from ..counts.patterns import STRATUM_KEY
from ..counts.tables import Tables
from ..counts.variables import Variable
from ..weighting.selection import Selection


def _explained_sd(tables: Tables, index: int) -> float:
    """The sd of the loss that a variable explains within strata, less what noise alone would explain."""
    cells = tables.entries.collapse([STRATUM_KEY, index])
    cells = cells.linearised(cells.weight / cells.weight.sum())
    strata, total = cells.collapse([STRATUM_KEY]), cells.weight.sum()
    between = (cells["loss"] @ cells.mean("loss") - strata["loss"] @ strata.mean("loss")) / total
    within = cells.weight @ cells.loss_variance / total
    from_noise = (len(cells) - len(strata)) * within / tables.effective_size
    # The floor leaves variables that explain nothing in the order of their selection.
    return float(np.sqrt(max(between - from_noise, 0.05 * from_noise)))


def _log_weight_sd(variable: Variable, selection: Selection) -> float:
    """The sd over the sample of the variable's part of the selection model, at the median γ."""
    gamma = np.median(selection.gamma[:, [term.variable == variable.name for term in selection.terms]], axis=0)
    if variable.scale:
        return float(np.linalg.norm(gamma))
    levels = [level for level in variable.display_order if variable.is_supported[level]]
    shares = np.array([variable.sample_shares[level] for level in levels])
    by_level = np.append(np.zeros(len(levels) - len(gamma)), gamma)  # The reference level has no term.
    return float(np.sqrt(shares @ (by_level - shares @ by_level) ** 2))


def within_budget(
    tables: Tables, selection: Selection, forced: Sequence[int], nominated: Sequence[int]
) -> tuple[list[int], list[int]]:
    """The hidden variables, and the nominated ones that are left without cells."""

    def possible_bias(index: int) -> float:
        """To first order the bias is the covariance of the loss and the log weights, so at most their sds' product."""
        return _explained_sd(tables, index) * _log_weight_sd(tables.variables[index], selection)

    hidden = list(forced)
    left_out: list[int] = []
    optional = [index for index in nominated if index not in forced]
    require_losses_by(tables, optional)
    most = min(tables.effective_size / THIN, limits.CELLS)
    for index in sorted(optional, key=possible_bias, reverse=True):
        cells = len(tables.strata) * math.prod(len(tables.variables[each].levels) for each in (*hidden, index))
        (hidden if cells <= most else left_out).append(index)
    return hidden, left_out
