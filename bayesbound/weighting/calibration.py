"""Logistic regression on a few columns, for many weightings at once."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..base.arrays import Array

_MOST_STEPS = 60


def weighted_products(design: Array, weights: Array) -> Array:
    """(weighting, column, column): Xᵀ diag(w) X, for a (point, column) design and (weighting, point) weights."""
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), design.shape[1] ** 2)
    return (weights @ products).reshape(len(weights), design.shape[1], design.shape[1])


def logistic_fit(
    design: Array, outcome: Array, weights: Array, offset: Array | float = 0.0, ridge: float = 0.0
) -> tuple[Array, Array]:
    """Newton's method for Σ w (y − expit(X b + offset)) X = ridge · b.

    Returns b as (weighting, column), and whether each converged, which without a ridge it cannot under separation.
    """
    coefficients = np.zeros((len(weights), design.shape[1]))
    if len(weights) > 1:  # The weightings are alike, so the fit to their mean is a good start.
        start, is_found = logistic_fit(design, outcome, weights.mean(axis=0, keepdims=True), offset, ridge)
        coefficients += start * is_found
    penalty = (ridge + 1e-14) * np.eye(design.shape[1])
    size, information = np.ones(len(weights)), np.empty((len(weights), *penalty.shape))
    observed = weights @ (outcome[:, None] * design)
    for _ in range(_MOST_STEPS):
        if not (going := np.flatnonzero(size >= 1e-5)).size:
            break
        chance = expit(coefficients[going] @ design.T + offset)
        expected = weights[going] * chance
        information[going] = weighted_products(design, expected * (1 - chance)) + penalty
        score = observed[going] - expected @ design - ridge * coefficients[going]
        step = np.linalg.solve(information[going], score[:, :, None])[:, :, 0]
        size[going] = np.abs(step).max(axis=1)
        coefficients[going] += step / np.maximum(size[going], 1)[:, None]
    return coefficients, (size < 1e-5) & (np.linalg.eigvalsh(information)[:, 0] > 1e-11)
