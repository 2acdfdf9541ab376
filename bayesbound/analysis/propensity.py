"""The paper's diagnostics that rest on the strata's propensity of selection."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from scipy.special import kolmogorov

from ..base.arrays import Array, ratio
from ..cells.grid import THIN
from ..counts.patterns import STRATUM_KEY
from ..counts.tables import Tables
from ..counts.variables import STRATUM
from ..fit.record import Record

_MOST_STRATA = 30  # the largest are compared; the work grows with their square


def _logistic(design: Array, successes: Array, failures: Array, penalty: float) -> tuple[Array, float]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    # Scaling the weights sets the penalty in every version of scikit-learn, whose own parameter was renamed.
    weights = np.maximum(np.concatenate([successes, failures]), 0) / penalty
    if design.shape[1] == 0 or min(successes.sum(), failures.sum()) < 1e-6:
        return np.zeros(design.shape[1]), float(np.log((successes.sum() + 0.5) / (failures.sum() + 0.5)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = LogisticRegression(max_iter=500, tol=1e-6)
        model.fit(np.vstack([design, design]), np.repeat([1, 0], len(design)), sample_weight=weights)
    return model.coef_[0], float(model.intercept_[0])


def _ordered_shares(tables: Tables, scores: Array) -> tuple[Array, Array]:
    """The sample's and the target's shares at each distinct score, in rising order."""
    index = np.unique(scores.round(8), return_inverse=True)[1]
    return np.bincount(index, tables.stratum_counts) / tables.effective_size, np.bincount(index, tables.strata_shares)


def propensity_ks(tables: Tables) -> tuple[float, float]:
    """The KS statistic and its asymptotic p-value, for propensities from a logistic regression on the strata."""
    indicators = [tables.variables[index].measures_of(tables.strata[:, index]) for index in tables.with_role(STRATUM)]
    design = np.hstack([np.empty((len(tables.strata), 0)), *indicators])
    size = tables.effective_size
    slopes, _ = _logistic(design, tables.stratum_counts, tables.strata_shares * size, 1e-3)
    sample, target = _ordered_shares(tables, design @ slopes)
    statistic = float(np.abs(np.cumsum(sample - target)).max())
    return statistic, float(kolmogorov(statistic / np.sqrt(1 / size + 1 / (tables.joint_size or np.inf))))


def strata_auc(tables: Tables) -> float:
    """How well the strata tell a person of the sample from one of the target."""
    sample, target = _ordered_shares(
        tables, ratio(tables.stratum_counts / tables.effective_size, tables.strata_shares, 1e12)
    )
    return float(sample @ (np.cumsum(target) - target / 2))


def strata_part_of_selection(record: Record) -> float:
    """The strata's part of the selection that is seen, as a ratio of log design effects."""
    tables = record.tables
    seen = tables.stratum_counts > 0
    shares = ratio(tables.strata_shares[seen], tables.strata_shares[seen].sum())
    by_strata = (shares**2 / (tables.stratum_counts[seen] / tables.effective_size)).sum()
    overall = np.median(record.fit.selection.design_effect)
    return 1.0 if overall < 1.1 else float(np.clip(np.log(max(by_strata, 1)) / np.log(overall), 0, 1))


def propensity_invariance(record: Record) -> pd.Series:
    """For each other variable: fit it on the hidden variables in one stratum, and take the variance of that model's
    log loss over the strata, averaged over the strata fitted on. A continuous variable is split at its mean."""
    tables, hidden = record.tables, list(record.fit.hidden)
    cells = tables.groups.collapse([STRATUM_KEY, *hidden])
    largest = np.argsort(-tables.stratum_counts, kind="stable")[:_MOST_STRATA]
    strata = largest[tables.stratum_counts[largest] >= THIN]
    members = cells.code(STRATUM_KEY) == strata[:, None]
    indicators = [cells.code(index)[:, None] == np.arange(len(tables.variables[index].levels)) for index in hidden]
    design = np.hstack([np.empty((len(cells), 0)), *indicators])
    scores = {}
    indices = [p for p, v in enumerate(tables.variables) if v.role != STRATUM and p not in hidden and len(strata) > 1]
    for index, means in zip(indices, tables.measure_means(cells, indices), strict=True):
        variable = tables.variables[index]
        # A variable of several levels is scored on its commonest level against the rest.
        successes = cells.weight * means[:, 2 if variable.scale else 0]
        failures, variances = cells.weight - successes, []
        for own in members:
            slopes, intercept = _logistic(design[own], successes[own], failures[own], 1.0)
            logits = design @ slopes + intercept
            losses = successes * np.logaddexp(0, -logits) + failures * np.logaddexp(0, logits)
            variances.append(np.var(members @ losses / (members @ cells.weight)))
        scores[variable.name] = float(np.mean(variances))
    return pd.Series(scores, dtype=float).reindex(tables.names([tables.index_of(name) for name in scores]))
