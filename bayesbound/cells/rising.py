"""The rising factorial Γ(α + n) / Γ(α), of which the Dirichlet-multinomial likelihood is a product."""

from __future__ import annotations

import numpy as np
from scipy.special import digamma, gammaln

from ..base.arrays import Array


def _trigamma(x: Array) -> Array:
    """ψ′(x) for x ≥ 1, to within 1e-8 and ten times as quick as SciPy's.

    It steps up four times by ψ′(x) = ψ′(x + 1) + 1 / x², and then takes the asymptotic series.
    """
    inverse = 1 / (x + 4)
    square = inverse * inverse
    series = 1 + inverse / 2 + square * (1 / 6 - square * (1 / 30 - square * (1 / 42 - square / 30)))
    return inverse * series + sum(1 / (x + step) ** 2 for step in range(4))


def log_rising(alpha: Array, counts: Array) -> Array:
    """log Γ(α + n) − log Γ(α)."""
    return gammaln(alpha + counts) - gammaln(alpha)


def rising_slope(alpha: Array, counts: Array) -> Array:
    """The derivative of `log_rising` in log α, which is α (ψ(α + n) − ψ(α)).

    In single precision it is a series, which is several times quicker and errs by under 1e-4. It steps up twice by
    ψ(x) = ψ(x + 1) − 1 / x, and then takes ψ(u + ½) = log u + 1 / (24 u² + 4).
    """
    updated = alpha + counts
    if alpha.dtype != np.float32:
        return alpha * (digamma(updated) - digamma(alpha))
    before, after = alpha + 1.5, updated + 1.5
    difference = np.log1p(counts / before)
    difference += 1 / (24 * after**2 + 4)
    difference -= 1 / (24 * before**2 + 4)
    difference += counts / ((alpha + 1) * (updated + 1))
    return alpha * difference + counts / updated


def rising_curvature(alpha: Array, counts: Array) -> Array:
    """α² times the second derivative of `log_rising` in α, which is α² (ψ′(α + n) − ψ′(α))."""
    # One step up from each keeps it finite for a tiny α.
    stepped = _trigamma(alpha + counts + 1) - _trigamma(alpha + 1)
    return alpha**2 * stepped + (alpha / (alpha + counts)) ** 2 - 1
