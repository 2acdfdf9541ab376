"""The distribution of the predictions in the target's own rows, as one more margin of covariates.

The other margins may already fix it better than a few rows can. So the columns are only the part of the predictions'
summaries that those margins leave open, in the directions in which the rows say more than the prior of the case mix.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from ..base.arrays import Array
from ..counts.patterns import Patterns
from ..counts.rows import Averages, Summaries
from ..counts.tables import Tables
from .design import Block, Kind, MarginDesign
from .regression import Regression

PREDICTIONS = "the predictions"
NUGGET = 0.01  # of each summary's variance, so that those which nearly repeat one another are not told apart
_SURE = 3.0  # standard errors


def of_predictions(tables: Tables, fine: Patterns, summaries: Sequence[Summaries]) -> Array:
    """(pattern, summary), for every model in turn."""
    by_model = enumerate(zip(summaries, tables.predictions, strict=True))
    return np.hstack([own.of_prediction(table.values)[table.slot_of(fine, model)] for model, (own, table) in by_model])


def covariance_of(values: Array, weights: Array) -> Array:
    centred = values - weights @ values
    return (centred.T * weights) @ centred


def with_nugget(covariance: Array) -> Array:
    return covariance + np.diag(NUGGET * np.diag(covariance) + 1e-12)


def _block(known: Regression, known_size: float, values: Array, rows: Averages) -> Block:
    """Arrays are by direction, in units of the summaries' sd in the sample and the rows together."""
    residuals, departures = known.residuals(values), rows.mean - known.adjusted @ values
    total = (covariance_of(values, known.weights) + rows.covariance + np.outer(departures, departures)) / 2
    open_share, directions = eigh(covariance_of(residuals, known.weights), with_nugget(total))
    open_share, departures = open_share.clip(1e-3, 1), departures @ directions

    # Where the rows and the margins are of the same people, the explained part has no error.
    error = open_share / rows.size + (1 - open_share) * abs(1 / rows.size - 1 / known_size)
    prior = np.maximum(open_share**2, departures**2 - (_SURE**2 - 1) * error)
    gain = prior / (prior + error)
    goals, units = gain * departures, np.sqrt(open_share + (gain * departures) ** 2)
    columns, sizes = (residuals @ directions - goals) / units, open_share / (gain * error)
    kept = gain > 0.5
    return Block(PREDICTIONS, Kind.COVARIATE, columns[:, kept], units[kept], goals[kept], 0 * units[kept], sizes[kept])


def with_predictions(design: MarginDesign, tables: Tables, fine: Patterns) -> MarginDesign:
    if tables.rows is None or tables.rows.scored is None:
        return design
    covariates = design.up_to(Kind.COVARIATE)
    known_size = float(np.median(covariates.sizes)) if covariates.blocks else np.inf
    values = of_predictions(tables, fine, tables.rows.summaries)
    block = _block(Regression(covariates, fine.own_counts), known_size, values, tables.rows.scored)
    if not len(block.units):
        return design
    return replace(design, blocks=(*covariates.blocks, block, *design.blocks[len(covariates.blocks) :]))
