"""The distribution of the predictions in the target's own rows, as one more margin of covariates.

The other margins may already fix it better than a few rows can. So the columns are only the part of the predictions'
summaries that those margins leave open, in the directions in which the rows say more than the shift's prior.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from ..base.arrays import Array, covariance_of
from ..counts.patterns import Patterns
from ..counts.rows import Averages, Summaries
from ..counts.tables import Tables
from .design import Block, Kind, MarginDesign
from .regression import Regression
from .shift import IS_CASE_MIX, NOISE, TERMS, Shift
from .shift_prior import default_terms

PREDICTIONS = "the predictions"
NUGGET = 0.01  # of each summary's variance, so that those which nearly repeat one another are not told apart
_SURE = 3.0  # standard errors


def of_predictions(tables: Tables, fine: Patterns, summaries: Sequence[Summaries]) -> Array:
    """(pattern, summary), for every model in turn."""
    by_model = enumerate(zip(summaries, tables.predictions, strict=True))
    return np.hstack([own.of_prediction(table.values)[table.slot_of(fine, model)] for model, (own, table) in by_model])


def with_nugget(covariance: Array) -> Array:
    return covariance + np.diag(NUGGET * np.diag(covariance) + 1e-12)


def _prior_covariance(tables: Tables, fine: Patterns, known: Regression, residuals: Array) -> Array:
    """Of the residuals' means under the default shift. A Student-t's variance is twice its scale's square."""
    terms = default_terms(tables)
    scales = np.array([terms[name].scale for name in TERMS]) * IS_CASE_MIX
    loadings = residuals.T @ Shift(tables, fine, known).changes * scales
    scatter = 2 * terms[NOISE].scale ** 2 + 1 / known.effective_size + known.extrapolation_variance
    return 2 * loadings @ loadings.T + scatter * covariance_of(residuals, known.weights)


def _block(tables: Tables, fine: Patterns, covariates: MarginDesign, values: Array, rows: Averages) -> Block:
    """``values`` are the (pattern, summary) summaries of the predictions."""
    known = Regression(covariates, fine.own_counts)
    known_size = float(np.median(covariates.sizes)) if covariates.blocks else np.inf
    residuals, departures = known.residuals(values), rows.mean - known.adjusted @ values

    # First, directions with an sd of one in the sample and the rows together, and the share of each left open.
    total = (covariance_of(values, known.weights) + rows.covariance + np.outer(departures, departures)) / 2
    open_share, directions = eigh(covariance_of(residuals, known.weights), with_nugget(total))
    open_share, directions = open_share[open_share > NUGGET].clip(max=1), directions[:, open_share > NUGGET]
    # Where the rows and the margins are of the same people, the explained part has no error.
    directions = directions / np.sqrt(open_share / rows.size + (1 - open_share) * abs(1 / rows.size - 1 / known_size))

    # Then, among those, directions in which the prior is uncorrelated too. The rows' error is now one.
    prior, rotation = np.linalg.eigh(_prior_covariance(tables, fine, known, residuals @ directions))
    residuals, departures = residuals @ directions @ rotation, departures @ directions @ rotation
    prior = np.maximum(prior, departures**2 - _SURE**2 + 1)
    kept, gain = prior > 1, (prior / (prior + 1))[prior > 1]

    goals, variances = gain * departures[kept], known.weights @ residuals[:, kept] ** 2
    units = np.sqrt(variances + goals**2)
    columns = (residuals[:, kept] - goals) / units
    return Block(PREDICTIONS, Kind.COVARIATE, columns, units, goals, np.zeros(len(units)), variances / gain)


def with_predictions(design: MarginDesign, tables: Tables, fine: Patterns) -> MarginDesign:
    if tables.rows is None or tables.rows.scored is None:
        return design
    covariates = design.up_to(Kind.COVARIATE)
    values = of_predictions(tables, fine, tables.rows.summaries)
    block = _block(tables, fine, covariates, values, tables.rows.scored)
    if not len(block.units):
        return design
    return replace(design, blocks=(*covariates.blocks, block, *design.blocks[len(covariates.blocks) :]))
