"""Intervals of the sample's own metrics, by the Bayesian bootstrap that gives sample_risk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..base.arrays import Array, batches, interleaved, ratio, sum_by, turns
from ..base.errors import absent
from ..base.runtime import one_thread
from ..base.streams import Stage, stream
from ..counts.patterns import COUNTS, Patterns
from ..counts.predictions import BIN_KEY, SIDE_KEY, numbered
from ..counts.tables import Tables
from ..fit.record import Record
from ..weighting.resampling import Resampling
from .measures import at_thresholds, difference, performance_of, summarised, thresholds_of

_MOST_DRAWS = 1_000


def _units(record: Record) -> Patterns | None:
    """Counts by every model's slot, and by cluster, imputation and period as far as they apply."""
    tables, fine = record.tables, record.estimates.fine
    keys = [numbered(key, model) for model in range(len(tables.predictions)) for key in (BIN_KEY, SIDE_KEY)]
    if len(tables.predictions) == 1 and tables.design.units is None:
        slots = tables.predictions[0].slots
        return Patterns(tuple(keys), slots.codes, slots.sums)
    if not fine:
        return None
    units = fine.collapse([*fine.design_keys, *keys], COUNTS)
    # A large sample's table is thinned, and the sample is no less certain for that.
    thinning = units.effective_counts.sum() / tables.effective_size
    return units.with_sums(weight_squared=thinning * units["weight_squared"])


def _resampled(tables: Tables, units: Patterns, draws: int, rng: np.random.Generator) -> list[Array]:
    """By model: (draw, slot) shares, of the same people in each draw."""
    imputations = units.imputations()
    by_imputation: list[list[Array]] = [[] for _ in tables.predictions]
    for own, turn in zip(imputations, turns(draws, len(imputations)), strict=True):
        resampling = Resampling(tables.design, own, own.weight, np.maximum(own.own_counts, 1e-9))
        slots = [table.slot_of(own, model) for model, table in enumerate(tables.predictions)]
        sums = [np.empty((len(turn), len(table.slots))) for table in tables.predictions]
        for part in batches(len(turn), len(own) + len(tables.design.clusters)):
            weights = own.weight * resampling.draw(rng, part.stop - part.start)
            for slot, drawn in zip(slots, sums, strict=True):
                drawn[part] = sum_by(slot, weights.T, drawn.shape[1]).T
        for parts, drawn in zip(by_imputation, sums, strict=True):
            parts.append(drawn)
    found = []
    for model, (table, parts) in enumerate(zip(tables.predictions, by_imputation, strict=True)):
        centre = np.bincount(table.slot_of(units, model), units.weight, len(table.slots))
        weights = table.shares * ratio(interleaved(parts, draws), centre, 1.0)
        found.append(weights / weights.sum(axis=1, keepdims=True))
    return found


def sample_intervals(record: Record) -> pd.DataFrame:
    """A row for each metric, at each threshold if it needs one, and one for the mean ``outcome``."""
    tables, settings = record.tables, record.settings
    if not tables.predictions or (units := _units(record)) is None:
        return absent("This result lacks the counts for the sample's intervals.")
    with one_thread():
        drawn = _resampled(tables, units, min(settings.total, _MOST_DRAWS), stream(settings.seed, Stage.SAMPLE, 2))
        models = [
            performance_of(table, np.vstack([table.shares, shares]))
            for table, shares in zip(tables.predictions, drawn, strict=True)
        ]
    metrics = difference([model.metrics for model in models]).assign(outcome=models[0].outcomes.sum(axis=1))
    parts = [summarised(metrics.to_numpy()).assign(metric=list(metrics), threshold=np.nan)]
    if models[0].is_binary:
        edges = thresholds_of(models)
        by_model = [at_thresholds(model, edges) for model in models]
        for name in by_model[0]:
            values = difference([own[name] for own in by_model])
            parts.append(summarised(values).assign(metric=name, threshold=edges))
    return pd.concat(parts).set_index("metric")[["threshold", "lower", "upper"]]
