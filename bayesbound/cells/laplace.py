"""A Laplace approximation to the pooled model's posterior.

The effects' sds are held at their marginal mode. κ is drawn from its marginal density, which `modes` gives on a grid,
and the coefficients from their normal approximation given it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from ..base.arrays import Array, batches
from .density import Density, Point
from .modes import LOG_KAPPA_RANGE, Mode, ModeSearch, point_of
from .precision import Precision

_NEGLIGIBLE = 6.0  # fall in the log density of κ

_DEEPEST, _MOST_HALVINGS = 5, 20  # The log density of a normal draw falls by a half for each coefficient.


class _Grid:
    """Modes at enough values of log κ to bracket its mass and resolve its peak. The sds are those of ``peak``."""

    def __init__(self, search: ModeSearch, peak: Mode) -> None:
        self._search, self._log_sds = search, peak.log_sds
        self.modes = {peak.log_kappa: peak}
        self._tried: set[tuple[float, float]] = set()  # a log κ, and the height of the mode that it was offered
        width = min(0.4, search.density.prior.kappa_spread)
        for log_kappa in (peak.log_kappa + width, peak.log_kappa - width):
            self._add(log_kappa, self._guess(log_kappa))
        for _ in range(60):
            if self._improve_a_mode():
                continue
            if (wanted := self._next_log_kappa()) is None:
                break
            self._add(wanted, self._guess(wanted))

    def marginal(self) -> tuple[Array, Array]:
        """The values of log κ in order, and the log marginal density at them."""
        log_kappas = np.array(sorted(self.modes))
        return log_kappas, np.array([self.modes[log_kappa].log_marginal for log_kappa in log_kappas])

    def _add(self, log_kappa: float, start: Array) -> None:
        self.modes[log_kappa] = self._search.mode(start, self._log_sds, log_kappa)

    def _guess(self, log_kappa: float) -> Array:
        """The coefficients' mode, from a line through the two nearest."""
        nearest = sorted(self.modes.values(), key=lambda mode: abs(mode.log_kappa - log_kappa))[:2]
        first, second = nearest[0], nearest[-1]
        along = np.clip((log_kappa - first.log_kappa) / (second.log_kappa - first.log_kappa or 1), -1.5, 1)
        return first.coefficients + along * (second.coefficients - first.coefficients)

    def _improve_a_mode(self) -> bool:
        """Start again at a log κ where its neighbour's mode is better than its own, if there is one.

        The coefficients can have several modes, which differ in which cells depart.
        """
        for left, right in pairwise(self.modes[log_kappa] for log_kappa in sorted(self.modes)):
            for own, neighbour in ((left, right), (right, left)):
                if (own.log_kappa, neighbour.log_density) in self._tried:
                    continue
                self._tried.add((own.log_kappa, neighbour.log_density))
                offered = point_of(neighbour.coefficients, self._log_sds, own.log_kappa)
                if self._search.density.log_density(offered)[0] > own.log_density + 0.5:
                    self._add(own.log_kappa, neighbour.coefficients)
                    return True
        return False

    def _next_log_kappa(self) -> float | None:
        """Beyond an end that still has mass; or else within a gap that may hold mass, where the density curves."""
        grid, log_marginals = self.marginal()
        fall, gaps = log_marginals.max() - log_marginals, np.diff(grid)
        if fall[0] < _NEGLIGIBLE and grid[0] > LOG_KAPPA_RANGE[0]:
            return float(grid[0] - min(1.5 * gaps[0], 2))
        if fall[-1] < _NEGLIGIBLE and grid[-1] < LOG_KAPPA_RANGE[1]:
            return float(grid[-1] + min(1.5 * gaps[-1], 2))
        curvature = np.abs(np.diff(np.diff(fall) / gaps)) / (grid[2:] - grid[:-2])
        error = np.maximum(np.append(curvature, 0), np.append(0, curvature)) * gaps**2
        error *= np.minimum(fall[1:], fall[:-1]) < _NEGLIGIBLE / 2
        # What is still rough at this scale is a jump between modes.
        error *= gaps > self._search.density.least_log_kappa_sd
        worst = error.argmax()
        return float(grid[worst] + gaps[worst] / 2) if error[worst] > 4 else None


class Approximation:
    """About one ``peak`` of the marginal density."""

    def __init__(self, search: ModeSearch, peak: Mode) -> None:
        self.density, self.log_sds = search.density, peak.log_sds
        grid = _Grid(search, peak)
        nodes, log_marginals = grid.marginal()
        modes = [grid.modes[log_kappa].coefficients for log_kappa in nodes]
        self._mode_at: Callable[[Any], Array] = make_interp_spline(nodes, modes, k=1)

        self._log_kappas = np.linspace(nodes[0], nodes[-1], 4000)
        heights = CubicSpline(nodes, log_marginals)(self._log_kappas)
        # A spline overshoots beside a jump. A peak that the grid resolves is less than this above its chord.
        heights = np.minimum(heights, np.interp(self._log_kappas, nodes, log_marginals) + 1.5)
        mass = np.exp(heights - heights.max())
        self._mass = mass / mass.sum()
        self.log_kappa_mean: float = float(self._mass @ self._log_kappas)
        self.log_kappa_sd = float(np.sqrt(self._mass @ (self._log_kappas - self.log_kappa_mean) ** 2))

        # The precision has one direction for each row, its sum, that the density lacks.
        of_sums = self.log_sds[self.density.effect_of_row].sum()
        self.log_evidence = heights.max() + np.log(mass.mean() * (nodes[-1] - nodes[0])) - of_sums

    def at(self, log_kappa: float) -> Point:
        """The coefficients' mode there."""
        return point_of(self._mode_at(log_kappa), self.log_sds, log_kappa)

    def _mean_shift(self, precision: Precision, rng: np.random.Generator) -> Array:
        """From the mode towards the mean, where the expected gradient is zero. Rare categories skew the posterior."""
        noise = precision.noise(rng, 25)
        sds = noise.std(axis=2, keepdims=True)
        around = self.at(self.log_kappa_mean).coefficients + np.concatenate([noise, -noise], axis=2)
        shift = np.zeros(sds.shape)
        for _ in range(3):
            gradients = self.density.gradient(point_of(around + shift, self.log_sds, self.log_kappa_mean)).coefficients
            step = precision.solve(gradients.mean(axis=2, keepdims=True))
            shift = self._within_reach(shift + 0.7 * np.clip(step, -sds, sds), self.log_kappa_mean)
        return shift

    def _within_reach(self, deviations: Array, log_kappa: float) -> Array:
        """(row, category, draw) deviations from the mode, each halved until the density there is not absurdly low.

        Where large cells rule out some categories, the posterior ends at a wall that a normal steps far beyond.
        """
        mode = self.at(log_kappa)
        least = self.density.log_density(mode) - _DEEPEST * (mode.coefficients.size + 10)
        for part in batches(deviations.shape[2], self.density.counts.size):
            beyond = np.arange(part.start, part.stop)
            for _ in range(_MOST_HALVINGS):
                moved = point_of(mode.coefficients + deviations[..., beyond], self.log_sds, log_kappa)
                if not (beyond := beyond[~(self.density.log_density(moved) >= least)]).size:
                    break
                deviations[..., beyond] /= 2
        return deviations

    def draw(self, rng: np.random.Generator, draws: int) -> Point:
        log_kappa = np.interp(rng.random(draws), np.cumsum(self._mass) - self._mass / 2, self._log_kappas)
        coefficients = self._mode_at(log_kappa).transpose(1, 2, 0)
        # The covariance changes slowly with κ, so three values of it stand for the rest.
        anchors = self.log_kappa_mean + np.array([0, -1.2, 1.2]) * self.log_kappa_sd
        nearest = np.abs(log_kappa[:, None] - anchors).argmin(axis=1)
        for index, anchor in enumerate(anchors):
            precision = self.density.precision(self.at(anchor))
            if index == 0:
                coefficients += self._mean_shift(precision, rng)
            if count := int((nearest == index).sum()):
                coefficients[..., nearest == index] += self._within_reach(precision.noise(rng, count), anchor)
        coefficients -= coefficients.mean(axis=1, keepdims=True)
        return Point(coefficients, np.tile(self.log_sds[:, None], draws), log_kappa)


def approximation_of(density: Density) -> Approximation:
    """The better of two, if there are two accounts of which cells depart.

    From the intercepts alone a cell with a large effect looks like a departure, and then never pulls the effect up.
    So the search is repeated from the peak of the model in which no cell departs.
    """
    search = ModeSearch(density)
    first = Approximation(search, search.peak())
    departing = density.departing(first.at(first.log_kappa_mean))
    if departing.sum() < 0.5:
        return first
    without_departures = Density(density.cells, replace(density.prior, departures=0))
    other_peak = search.peak(ModeSearch(without_departures).peak())
    if np.abs(density.departing(other_peak.point) - departing).max() < 0.5:
        return first
    return max(first, Approximation(search, other_peak), key=lambda found: found.log_evidence)
