"""The bounds within subgroups of the strata or hidden variables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..base.arrays import Array, distinct_rows, indices_among, ratio, sum_by
from ..base.errors import InputError, Journal, name_list, suggestion
from ..base.labels import lookup
from ..base.runtime import one_thread, progress
from ..bounds.ratio import largest_ratio
from ..counts.patterns import STRATUM_KEY
from ..counts.variables import STRATUM
from ..fit.quantities import DECISION, EXPECTED, SHARP
from ..fit.record import Record
from ..fit.run import decision_bound
from .disclosure import Mask, marked, to_merge
from .summary import brief


def _expected(record: Record, indices: Sequence[int], groups: Array) -> Array | None:
    """(group, draw): target_risk within each group, or NaN where the tilt gives it nobody."""
    tables, estimate = record.tables, record.estimates.by_cells(record.settings, record.fit.hidden)
    strata = tables.with_role(STRATUM)
    if not estimate or not set(indices) <= {*strata, *estimate.cell_keys}:
        message = "The saved result has no target_risk for these subgroups, so this is the sharp bound alone."
        Journal(warnings=[message]).emit(stacklevel=5)
        return None
    codes = dict(zip(estimate.cell_keys, estimate.cell_codes.T, strict=True))
    codes |= {index: tables.strata[codes[STRATUM_KEY], index] for index in strata}
    ranks = np.column_stack([np.argsort(tables.variables[index].display_order)[codes[index]] for index in indices])
    group = indices_among(groups, ranks)
    losses, shares = (
        sum_by(group, v.T.astype(float), len(groups)) for v in (estimate.cell_losses, estimate.cell_shares)
    )
    return ratio(losses, shares, np.nan)[:, np.arange(record.settings.total) % shares.shape[1]]


def subgroups_table(record: Record, by: str | Sequence[str], mass: float, progressbar: bool) -> pd.DataFrame:
    tables, source, cells = record.tables, record.source, record.cells
    known, indices = tables.names(list(cells.codes)), []
    for name in name_list("by", by) or [""]:
        if (found := lookup(name, known, "The result")) is None:
            raise InputError(
                f"Subgroups must be of strata or hidden variables, and {name!r} is neither; include= makes a variable "
                f"hidden. {suggestion(name, known)}"
            )
        indices.append(tables.index_of(found))
    variables = [tables.variables[key] for key in indices]
    ranks = [
        np.argsort(variable.display_order)[cells.codes[key]] for key, variable in zip(indices, variables, strict=True)
    ]
    groups, group = distinct_rows(np.column_stack(ranks))
    sign, (worst, best) = tables.metric.sign, source.worst_and_best
    draws = np.empty((2, len(groups), source.draws))
    with one_thread(), progress("Subgroups", source.draws, progressbar) as bar:
        for batch in source:
            for row in range(len(groups)):
                member = (group == row).reshape(cells.shape)
                for side, (direction, fill) in enumerate(((sign, worst), (-sign, best))):
                    values = direction * source.filled(batch.risk, fill) * member
                    counted = member * (1.0 if batch.counted is None else batch.counted)
                    draws[side, row, batch.part] = direction * largest_ratio(values, counted, batch.constraints).value
            bar.update(len(batch.risk))
    observed = ratio(
        np.bincount(group, cells.counted * np.nan_to_num(cells.observed_risk)),
        np.bincount(group, cells.counted),
        np.nan,
    )
    expected = _expected(record, indices, groups)
    if adjustment := record.estimates.adjustment(record.settings):
        draws, expected = draws + adjustment.unseen, None if expected is None else expected + adjustment.unseen
    worst_side = decision_bound(tables.metric, draws[0], expected)
    rows = [
        {
            "rows": round(cells.people[group == row].sum()),
            "observed_risk": observed[row],
            "best_case": np.median(draws[1, row]),
            **brief(record, worst_side[row], mass),
            "quantity": SHARP if expected is None else DECISION,
            EXPECTED: np.nan if expected is None else pd.Series(expected[row]).median(),
            SHARP: np.median(draws[0, row]),
        }
        for row in range(len(groups))
    ]
    labels = [
        [v.levels[v.display_order[rank]] for rank in column] for v, column in zip(variables, groups.T, strict=True)
    ]
    index = pd.MultiIndex.from_arrays(labels, names=[variable.name for variable in variables])
    table = pd.DataFrame(rows, index if len(indices) > 1 else index.get_level_values(0))
    has_rare_level = Mask(tables).has_rare_level({key: cells.codes[key] for key in indices}, cells.count)
    # A level that the sample lacks is given the worst loss, which may be one person's.
    is_private = (np.bincount(group, has_rare_level) > 0) | (np.bincount(group, cells.supported) == 0)
    return marked(table, to_merge(np.bincount(group, cells.people)) | is_private)
