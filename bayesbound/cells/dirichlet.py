"""Dirichlet draws by the million, about twice as quick as by NumPy's gammas, which come one at a time.

The gammas are by Marsaglia and Tsang's method. For a shape a, let d = a + 2/3, x be standard normal and u uniform, and

    y = x / √(9 d),        v = (1 + y)³.

If log u < x² / 2 + d (1 − v + log v), then d v is Gamma(a + 1). Times a uniform to the power 1 / a, it is Gamma(a).
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, batches
from ..base.streams import dirichlet

_IN_CACHE = 30_000  # numbers
_VAST_SHAPE = 1e6  # past which single precision is too coarse for the test
_LEAST_LOG = -600  # an exponential that underflows is slow
_TINY_TOTAL = 1.0  # of a row's shapes, below which all its gammas might underflow


def _uniforms(rng: np.random.Generator, size: int) -> Array:
    """In (0, 1] and in single precision, each from 32 random bits."""
    bits = rng.bit_generator.random_raw((size + 1) // 2).view(np.uint32)[:size]
    return (bits.astype(np.float32) + 0.5) * 2.0**-32


def standard_normals(rng: np.random.Generator, size: int) -> Array:
    """In single precision, by Box and Muller's method."""
    pairs = (size + 1) // 2
    radius = np.sqrt(-2 * np.log(_uniforms(rng, pairs)))
    angle = 2 * np.pi * _uniforms(rng, pairs)
    return np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])[:size]


def _gammas(rng: np.random.Generator, shapes: Array) -> Array:
    """For a flat array. The few proposals that fail are drawn afresh by NumPy."""
    with np.errstate(all="ignore"):
        a = shapes.astype(np.float32)
        d = a + 2 / 3
        x = standard_normals(rng, len(a))
        y = x / np.sqrt(9 * d)
        v_less_one = y * (3 + y * (3 + y))
        log_v = 3 * np.log1p(y)
        is_accepted = np.log(_uniforms(rng, len(a))) < x**2 / 2 + d * (log_v - v_less_one)
        log_power = np.log(_uniforms(rng, len(a))) / a
        # fmax also mends the 0 / 0 of a shape that has underflowed.
        gammas = d * np.exp(np.fmax(log_v + log_power, _LEAST_LOG), dtype=float)
    failed = np.flatnonzero(~(is_accepted & (a < _VAST_SHAPE)))
    gammas[failed] = rng.standard_gamma(shapes[failed])
    return gammas


def many_dirichlets(rng: np.random.Generator, concentration: Array) -> Array:
    """A draw from each Dirichlet, whose categories are the last axis."""
    shapes = concentration.reshape(-1, concentration.shape[-1])
    shares, ones = np.empty(shapes.shape), np.ones(shapes.shape[1])
    for part in batches(len(shapes), len(ones), _IN_CACHE):
        shares[part] = _gammas(rng, shapes[part].ravel()).reshape(-1, len(ones))
    is_tiny = shapes @ ones < _TINY_TOTAL
    shares[is_tiny] = dirichlet(rng, shapes[is_tiny])
    shares /= (shares @ ones)[:, None]
    return shares.reshape(concentration.shape)
