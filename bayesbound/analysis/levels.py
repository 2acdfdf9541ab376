"""Every metric within the levels of a variable, with each level's contrast to the largest."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..base import limits
from ..base.arrays import Array
from ..base.errors import InputError, held, suggestion
from ..base.labels import lookup
from ..base.runtime import one_thread
from ..counts.metrics import FOR_TWO_CLASSES
from ..counts.predictions import CLASS_KEY
from ..counts.variables import OUTCOME
from ..fit.record import Record
from ..weighting.levels import ByLevel, by_level
from .account import Account
from .disclosure import FEW, Mask, is_few, marked, to_merge
from .measures import metric_draws, performance_of, summarised
from .performance import KIND, caveat_of, edge_of

_MOST_LEVELS = 60
_CONTRASTS = {"median": "difference", "lower": "difference_lower", "upper": "difference_upper"}


def _index_of(record: Record, by: str) -> int:
    names = [variable.name for variable in record.tables.variables if variable.role != OUTCOME]
    if not isinstance(by, str) or (found := lookup(by, names, "The result")) is None:
        raise InputError(
            f"by must name one variable of the audit, and {by!r} is none. Give it a margin, or name it among the "
            f"features. {suggestion(str(by), names)}"
        )
    return record.tables.index_of(found)


def _metrics(record: Record, drawn: ByLevel, level: int, edge: float) -> pd.DataFrame:
    """(weighting, metric). The audited metric's own draws are not limited by the bins."""
    by_model = zip(record.tables.predictions, drawn.slots, record.fit.estimate.beyond, strict=True)
    models = [performance_of(table, slots[level], beyond) for table, slots, beyond in by_model]
    metrics = metric_draws(models, edge) if models else pd.DataFrame()
    is_other = record.metric.name in FOR_TWO_CLASSES or (
        record.metric.name in metrics and not record.facts["is_named_metric"]
    )
    return metrics if is_other else metrics.assign(**{record.metric.name: drawn.risks[level]})


def _people(record: Record, level: Array, groups: int) -> Array:
    """(group, class of the outcome)."""
    fine = record.estimates.fine
    classes = np.unique(fine.code(CLASS_KEY), return_inverse=True)[1]
    return np.array(
        [np.bincount(level, fine["people"] * (classes == own), groups) for own in range(classes.max() + 1)]
    ).T


def levels_table(account: Account, by: str, threshold: float | None) -> pd.DataFrame:
    record = held(account.record)
    index, fine = _index_of(record, by), held(record.estimates.fine)
    variable = record.tables.variables[index]
    groups = Mask(record.tables).groups(variable)
    limits.require_at_most(len(groups), _MOST_LEVELS, f"Levels of {variable.name!r}", "Group them.")
    group_of = np.empty(len(variable.levels), dtype=int)
    for number, levels in enumerate(groups.values()):
        group_of[levels] = number
    group = group_of[variable.level_of(record.tables.codes_in(fine, index))]
    present, level = np.unique(group, return_inverse=True)

    people = _people(record, group, len(groups))
    stated = np.ones(len(groups)) if not variable.target_shares else np.bincount(group_of, variable.target_shares)
    reasons = np.select(
        [people.sum(axis=1) == 0, is_few(people).any(axis=1), stated == 0],
        ["The sample has nobody here.", f"Withheld: the sample has {FEW} people in a class.", "The target has nobody."],
        "",
    )
    edge, moved = edge_of(account, account.finest_models, threshold)
    with one_thread():
        drawn = by_level(record.estimates.forecast(record.settings), record.fit.estimate, level)
        metrics = {own: _metrics(record, drawn, number, edge) for number, own in enumerate(present)}

    reference = present[np.argmax((people.sum(axis=1) * (reasons == ""))[present])]
    names, parts = metrics[reference].columns.rename("metric"), {}
    for own, label in enumerate(groups):
        values = metrics[reference] * np.nan if reasons[own] else metrics[own]
        contrast = values - metrics[reference] if own != reference else values * np.nan
        table = summarised(values.to_numpy())
        table = table.join(summarised(contrast.to_numpy())[list(_CONTRASTS)].rename(columns=_CONTRASTS))
        notes = [
            " ".join(filter(None, [reasons[own], moved * (name in FOR_TWO_CLASSES), caveat_of(account)]))
            for name in names
        ]
        thresholds = np.where(names.isin(FOR_TWO_CLASSES), edge, np.nan)
        described = {"reference": list(groups)[reference], "threshold": thresholds, "interval": KIND, "note": notes}
        parts[label] = table.set_axis(names).assign(**described)
    table = pd.concat(parts, names=[variable.name])
    return marked(table, _gives_away(record, group, people, names, edge).ravel())


def _gives_away(record: Record, group: Array, people: Array, names: pd.Index, edge: float) -> Array:
    """(group, metric): figures from which a small group's could be worked out, with the whole sample's."""
    fine = record.estimates.fine
    by_class = np.any([to_merge(counts) for counts in people.T], axis=0)
    by_side = np.zeros(len(people), dtype=bool)
    for model, table in enumerate(record.tables.predictions):
        above = fine["people"] * (table.values["prediction"][table.slot_of(fine, model)] >= edge)
        above = np.bincount(group, above, len(people))
        by_side |= to_merge(above) | to_merge(people.sum(axis=1) - above)
    return by_class[:, None] | (by_side[:, None] & names.isin(FOR_TWO_CLASSES))
