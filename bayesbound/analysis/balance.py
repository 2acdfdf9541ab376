"""How near the sample comes to the target's margins, before and after weighting."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..counts.margin_columns import margin_columns, pattern_means, stated_means
from ..counts.patterns import STRATUM_KEY
from ..counts.variables import Variable
from ..fit.record import Record
from ..prior import Prior
from ..weighting.selection import seen_strata, selection_penalty
from ..weighting.tilt import Tilt
from .disclosure import Mask


def _margins(variable: Variable, mask: Mask | None) -> dict[str, list[int]]:
    """Each row's name, with the measures that it adds up. Of two levels, the second says it all."""
    if variable.scale:
        return {variable.name: [0]}
    groups = mask.groups(variable) if mask else {variable.levels[level]: [level] for level in variable.display_order}
    named = [(f"{variable.name} = {text}", levels) for text, levels in groups.items()]
    return dict(named[1:] if len(variable.levels) > 1 and len(named) <= 2 else named)


def balance_table(record: Record, mask: Mask | None = None) -> pd.DataFrame:
    """Differences are from the target, in the sample's sds. Weighting is on the strata and the hidden variables.

    Under a ``mask``, rare levels share a row.
    """
    tables, hidden = record.tables, list(record.fit.hidden)
    cells = tables.groups.collapse([STRATUM_KEY, *hidden])
    before = cells.weight / cells.weight.sum()
    columns, (_, stratum, shares) = margin_columns(tables, hidden, squares=False), seen_strata(tables, cells)
    tilt = Tilt(pattern_means(tables, cells, columns), stratum, selection_penalty(tables, Prior().selection_scale))
    after = tilt.solve(cells.weight[None], shares[None], stated_means(columns)[None]).weights[0]
    rows = []
    indices = [index for index, variable in enumerate(tables.variables) if variable.has_margin]
    indices.sort(key=lambda index: tables.variables[index].position)
    for index, means in zip(indices, tables.measure_means(cells, indices), strict=True):
        variable = tables.variables[index]
        centre, unit = (variable.scale.centre, variable.scale.spread) if variable.scale else (0.0, 1.0)
        for margin, measures in _margins(variable, mask).items():
            by_cell = means[:, measures].sum(axis=1)
            found, weighted = before @ by_cell, after @ by_cell
            goal = variable.target_measures[measures].sum()
            sd = 1.0 if variable.scale else np.sqrt(max(found * (1 - found), 0) or goal * (1 - goal) or 1)
            error = np.sqrt(
                (after**2 * cells["weight_squared"] / cells.weight**2).sum() + 1 / (variable.margin_size or np.inf)
            )
            role = "hidden" if index in hidden else variable.role
            values = (centre + unit * value for value in (goal, found, weighted))
            rows.append((margin, role, *values, (found - goal) / sd, (weighted - goal) / sd, error))
    names = [
        "margin",
        "role",
        "target",
        "sample",
        "weighted",
        "difference_before",
        "difference_after",
        "standard_error",
    ]
    return pd.DataFrame(rows, columns=names).set_index("margin")
