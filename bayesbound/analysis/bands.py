"""Each model's performance from a record: in every bin, and in bands wide enough to be written down."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ..base.arrays import Array
from ..base.runtime import one_thread
from ..counts.predictions import BIN_KEY, PredictionTable
from ..counts.rows import FEWEST
from ..fit.record import Record
from .disclosure import safe_cuts, shown
from .measures import Performance, performance_of

# The roundest first. Any other edge may be somebody's prediction.
_ROUND = np.concatenate([np.arange(step, 1000, step) for step in (100, 50, 10, 5)] + [[1, 2]]) / 1000
_MOST_BANDS = 100


def exact_models(record: Record) -> list[Performance]:
    """Empty unless the outcome is binary or continuous, with predictions."""
    models = []
    with one_thread():
        estimate = record.fit.estimate
        for table, draws, beyond in zip(record.tables.predictions, estimate.slots, estimate.beyond, strict=True):
            shares = np.vstack([table.shares, draws])
            models.append(performance_of(table, shares / shares.sum(axis=1, keepdims=True), beyond))
    return models


def _people_below(table: PredictionTable) -> Array:
    """(edge + 1,): the last is everyone."""
    return np.cumsum(np.bincount(table.slots.code(BIN_KEY), table.slots["people"], len(table.edges) + 1))


def safe_thresholds(tables: Sequence[PredictionTable], wanted: Sequence[float]) -> list[float]:
    """Those that leave no model a small band: the ``wanted`` ones if possible, and then round ones."""
    shared = reduce(np.intersect1d, (table.edges for table in tables))
    below = np.array([_people_below(table)[np.searchsorted(table.edges, shared)] for table in tables])
    totals = np.array([_people_below(table)[-1] for table in tables])
    is_edge = np.isclose(np.array([*wanted, *_ROUND])[:, None], shared, rtol=1e-9, atol=0)
    return shared[safe_cuts(below, totals, np.nonzero(is_edge)[1].tolist())].tolist()


def shared_models(record: Record, exact: list[Performance], wanted: Sequence[float]) -> list[Performance]:
    """Bands between safe thresholds are cut further, at withheld edges, so that curves keep their shape."""
    tables = record.tables.predictions
    thresholds = safe_thresholds(tables, wanted) if tables and tables[0].is_binary else []
    models = []
    for table, model in zip(tables, exact, strict=True):
        below = _people_below(table)
        named = np.searchsorted(table.edges, thresholds).tolist()
        step = max(FEWEST, below[-1] / _MOST_BANDS)
        spaced = np.searchsorted(below[:-1], np.arange(step, below[-1], step))
        cuts = safe_cuts(below[None, :-1], below[-1:], named + spaced[spaced < len(table.edges)].tolist())
        merged = model.merged(cuts)
        edges = np.where(np.isin(cuts, named), merged.edges, np.nan)
        models.append(replace(merged, edges=edges, certain=shown(model.certain or 0)))
    return models
