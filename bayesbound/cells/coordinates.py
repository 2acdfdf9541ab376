"""Coordinates in which the pooled model's posterior is nearly standard normal, so that short trajectories cross it.

They are built about the mean of some rough draws, where the sds are σ₀, from Laplace's precision there.

The coefficients' spread depends on the sds and on κ, which makes funnels. Take one coefficient, whose posterior
variance is the share w of its prior variance σ₀². Were it normal and independent of the rest, its precision at other
σ and κ would be multiplied by

    growth = (1 − w) · information(κ) + w · σ₀² / σ²,

where information(κ) is the cells' effective size, relative to that at the mean. So, with m(κ) its mean given σ₀,

    coefficient = m(κ) · (growth at σ₀) / growth + deviation / √growth,        deviations = root @ z,

where root is the Cholesky factor of Laplace's covariance, and z is what the chains move. This is centred where the
data decide (w = 0), and non-centred where the prior does (w = 1). The coefficients are first turned to axes along
which they are nearly independent. The Jacobian is counted, so the posterior is exact however rough all this is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky, get_blas_funcs, helmert, solve_triangular

from ..base.arrays import Array, batches
from .density import Density, Point
from .precision import Precision

_STEEP = 2  # in the log density, for each coefficient


class _Axes:
    """coefficients = rows @ turned @ categoriesᵀ. Turned arrays are (row, category − 1, chain)."""

    def __init__(self, density: Density, cell_weights: Array, dtype: type) -> None:
        # The categories' axes are those of the multinomial covariance, without the sum, which the softmax ignores.
        shares = density.counts.sum(axis=0) / density.counts.sum()
        contrasts = helmert(len(shares)).T
        covariance = contrasts.T @ (np.diag(shares) - np.outer(shares, shares)) @ contrasts
        self.categories = (contrasts @ np.linalg.eigh(covariance)[1]).astype(dtype)

        # An effect's axes are those of its columns' covariance over the cells.
        rotations, column_means = [], []
        for effect in density.effects:
            level_shares = np.bincount(effect.level[density.seen], cell_weights, len(effect.basis)) / cell_weights.sum()
            column_means.append(level_shares @ effect.basis)
            centred = effect.basis - column_means[-1]
            rotations.append(np.linalg.eigh((centred.T * level_shares) @ centred)[1])
        # The intercept becomes the average cell's logits, which the data fix however the effects are scaled.
        rows = block_diag(*rotations)
        rows[0, 1:] = -np.concatenate(column_means)[1:] @ rows[1:, 1:]
        self.rows, self.inverse_rows = rows.astype(dtype), np.linalg.inv(rows)
        self.shape = (len(rows), len(shares) - 1)

    @staticmethod
    def _product(rows: Array, categories: Array, values: Array) -> Array:
        return categories @ (rows @ values.reshape(len(values), -1)).reshape(values.shape)

    def turned(self, coefficients: Array) -> Array:
        return self._product(self.inverse_rows, self.categories.T, coefficients)

    def restored(self, turned: Array) -> Array:
        return self._product(self.rows, self.categories, turned)

    def turned_gradient(self, gradient: Array) -> Array:
        return self._product(self.rows.T, self.categories.T, gradient)

    def covariance(self, precision: Precision) -> Array:
        """Of the turned coefficients, flattened."""
        size = self.shape[0] * self.shape[1]
        covariance = np.empty((size, size), order="F")
        for part in batches(size, size):
            rows, categories = np.unravel_index(np.arange(size)[part], self.shape)
            units = self.inverse_rows[rows].T[:, None] * self.categories[:, categories]
            covariance[:, part] = self.turned(precision.solve(units)).reshape(size, -1)
        return covariance


class _Scaling(NamedTuple):
    """The terms of the module's equations. Arrays are turned, unless a comment gives their shape."""

    information: Array  # chain
    log_information_slope: Array  # chain; in log κ
    from_prior: Array  # the second term of the growth
    growth: Array
    mean: Array  # m(κ)
    mean_factor: Array  # (growth at σ₀) / growth


class Coordinates:
    """A position is (dimension, chain): z, then the learned log sds and log κ, each standardised.

    Single precision will do for all but the log density: the rest only steers proposals, which the density judges.
    """

    def __init__(self, density: Density, rough: Point, dtype: type) -> None:
        self.density, self.dtype = density, dtype
        self._centre = centre = Point(*(values.mean(axis=-1, keepdims=True) for values in rough))
        effective_sizes = self._effective_sizes(np.exp(centre.log_kappa))[:, 0]
        self._size_at_centre = effective_sizes.sum()
        self._axes = _Axes(density, effective_sizes, dtype)

        precision = density.precision(centre)
        covariance = self._axes.covariance(precision)
        prior_variances = np.exp(2 * centre.log_sds)[density.effect_of_row]
        prior_share = np.minimum(np.diag(covariance).reshape(self._axes.shape) / prior_variances, 1)
        self._prior_share = prior_share[..., None].astype(dtype)  # w
        self._data_share = (1 - prior_share)[..., None].astype(dtype)
        self._root = cholesky(covariance, lower=True, overwrite_a=True, check_finite=False).astype(dtype, order="F")

        self.log_sd_rows = slice(len(self._root), -1)  # of a position

        # The Fisher information of a log sd is 2 Σ (1 − w)², plus its prior's precision.
        fisher = 2 * density.sum_by_effect(((1 - prior_share) ** 2).sum(axis=1))[density.is_learned]
        log_sd_errors = (fisher + (density.prior.effect_spread or 1) ** -2) ** -0.5
        least_sds = np.append(log_sd_errors, density.least_log_kappa_sd)
        self._scalar_sds = np.maximum(self._scalars(rough).std(axis=1), least_sds)[:, None]

        self._mean: Array = self._axes.turned(self._conditional_mean(rough, precision)).astype(dtype)
        self._mean_slope: Array = self._axes.turned(self._response_to_kappa(precision)).astype(dtype)
        if self._is_steep():
            self._mean = self._axes.turned(centre.coefficients).astype(dtype)
            self._prior_share, self._data_share = np.zeros_like(self._prior_share), np.ones_like(self._data_share)

    def _is_steep(self) -> bool:
        """Whether the origin, or one sd of any log sd from it, is far less likely than the rough draws' mean.

        Where large cells rule out some categories, the data fix differences of coefficients that the prior alone
        places. Scaling those one by one breaks the differences, so they stay centred, on that mean.
        """
        scalars = len(self._scalar_sds)
        probes: Array = np.vstack([np.zeros((len(self._root), scalars)), np.eye(scalars)], dtype=self.dtype)
        probes[-1] = 0
        with np.errstate(all="ignore"):
            falls = self.density.log_density(self._centre) - self.density.log_density(self.point(probes))
        return not falls.max() < _STEEP * (len(self._root) + 10)

    def _conditional_mean(self, rough: Point, precision: Precision) -> Array:
        """The coefficients' mean given the centre's sds and κ, by a Newton step to where the mean gradient is zero.

        The rough draws' own mean is too noisy, since its error is multiplied by σ² / σ₀² where the prior decides.
        """
        centres = self._centre.take(np.zeros(len(rough.log_kappa), int))
        at_centre = centres._replace(coefficients=rough.coefficients.astype(self.dtype))
        mean_gradient = self.density.gradient(at_centre).coefficients.mean(axis=2, keepdims=True, dtype=float)
        return self._centre.coefficients + precision.solve(mean_gradient)

    def _response_to_kappa(self, precision: Precision) -> Array:
        """The slope of the coefficients' mode in log information(κ), which levels off with κ as the mode does."""
        sides = self._centre.log_kappa + np.array([[-1], [1]]) * self._scalar_sds[-1]
        below, above = (self.density.gradient(self._centre._replace(log_kappa=side)).coefficients for side in sides)
        rise = np.diff(np.log(self._effective_sizes(np.exp(sides[:, 0])).sum(axis=0)))
        return precision.solve(above - below) * rise / (rise**2 + 1e-6)

    def _effective_sizes(self, kappa: Array) -> Array:
        """(cell, chain): about how many multinomial draws a cell's counts are worth to its pooled mean."""
        sizes = self.density.sizes[:, None]
        return sizes * (kappa + 1) / (kappa + sizes + 1)

    def _scalars(self, point: Point) -> Array:
        return np.vstack([point.log_sds[self.density.is_learned], point.log_kappa])

    def _root_times(self, values: Array, is_transposed: bool = False) -> Array:
        """root @ values or rootᵀ @ values, for (coefficient, chain)."""
        multiply = get_blas_funcs("trmm", dtype=self.dtype)
        return multiply(1, self._root, values.T, side=1, lower=1, trans_a=not is_transposed).T

    def _scaling(self, log_sds: Array, log_kappa: Array) -> _Scaling:
        kappa = np.exp(log_kappa)
        sizes = self._effective_sizes(kappa)
        size_slopes = sizes * (kappa / (kappa + 1) - kappa / (kappa + self.density.sizes[:, None] + 1))
        information = (sizes.sum(axis=0) / self._size_at_centre).astype(self.dtype)
        log_information_slope = size_slopes.sum(axis=0) / sizes.sum(axis=0)

        variance_ratios = np.exp(2 * (self._centre.log_sds - log_sds)).astype(self.dtype)
        from_data = self._data_share * information
        from_prior = self._prior_share * variance_ratios[self.density.effect_of_row, None]
        growth = from_data + from_prior
        mean = self._mean + self._mean_slope * np.log(information)
        mean_factor = (from_data + self._prior_share) / growth
        return _Scaling(information, log_information_slope, from_prior, growth, mean, mean_factor)

    def _unfolded(self, position: Array) -> tuple[Point, _Scaling, Array]:
        """The point, its scaling, and deviation / √growth."""
        z, standardised = np.split(position, [len(self._root)])
        scalars = self._scalars(self._centre) + self._scalar_sds * standardised
        log_sds, log_kappa = np.tile(self._centre.log_sds, position.shape[1]), scalars[-1]
        log_sds[self.density.is_learned] = scalars[:-1]
        at = self._scaling(log_sds, log_kappa)
        scaled = self._root_times(z).reshape(at.growth.shape) / np.sqrt(at.growth)
        coefficients = self._axes.restored(at.mean * at.mean_factor + scaled)
        return Point(coefficients, log_sds, log_kappa), at, scaled

    def position(self, point: Point) -> Array:
        at = self._scaling(point.log_sds, point.log_kappa)
        deviations = (self._axes.turned(point.coefficients) - at.mean * at.mean_factor) * np.sqrt(at.growth)
        z = solve_triangular(self._root, deviations.reshape(len(self._root), -1).astype(self.dtype), lower=True)
        standardised = (self._scalars(point) - self._scalars(self._centre)) / self._scalar_sds
        return np.vstack([z, standardised], dtype=self.dtype)

    def point(self, position: Array) -> Point:
        point = self._unfolded(position)[0]
        return point._replace(coefficients=point.coefficients.astype(float))

    def log_density(self, position: Array) -> Array:
        """(chain,), with the log Jacobian −½ Σ log growth."""
        point, at, _ = self._unfolded(position)
        point = point._replace(coefficients=point.coefficients.astype(float))
        return self.density.log_density(point) - np.log(at.growth).sum(axis=(0, 1), dtype=float) / 2

    def gradient(self, position: Array) -> Array:
        """Of `log_density`, by the chain rule."""
        point, at, scaled = self._unfolded(position)
        direct = self.density.gradient(point)
        in_turned = self._axes.turned_gradient(direct.coefficients)
        in_z = self._root_times((in_turned / np.sqrt(at.growth)).reshape(len(self._root), -1), is_transposed=True)

        in_mean_factor = in_turned * at.mean
        in_growth = -(in_mean_factor * at.mean_factor + (in_turned * scaled + 1) / 2) / at.growth
        through_growth = -2 * self.density.sum_by_effect(np.einsum("rkc,rkc->rc", in_growth, at.from_prior))
        in_from_data = (in_growth + in_mean_factor / at.growth).reshape(in_z.shape)
        in_mean = (in_turned * at.mean_factor).reshape(in_z.shape)
        in_log_information = at.information * (self._data_share.ravel() @ in_from_data)
        in_log_information += self._mean_slope.ravel() @ in_mean

        in_log_sds = (direct.log_sds + through_growth)[self.density.is_learned]
        in_log_kappa = direct.log_kappa + in_log_information * at.log_information_slope
        return np.vstack([in_z, self._scalar_sds * np.vstack([in_log_sds, in_log_kappa])], dtype=self.dtype)
