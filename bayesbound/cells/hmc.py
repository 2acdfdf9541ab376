"""Many short Hamiltonian chains on the pooled model, moved together as one array.

The chains come in groups, and a group's chains start from one draw of the Laplace approximation. Groups that still
differ therefore remember their starts, which is what nested R-hat measures.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from ..base.arrays import Array
from .convergence import GROUPS
from .coordinates import Coordinates
from .density import Density, Point
from .laplace import approximation_of

_PATH = math.pi / 2  # a quarter of an orbit, which takes a standard normal to an independent draw
_MOST_STEPS = 32
_JITTER = 0.5  # each step size is within this proportion of the tuned one
_DIVERGENT = 1000  # error in the energy
_LAPLACE_DRAWS = 200
_LARGE_CELL = 1e6  # rows; the slope in log κ is a small difference of terms this large, too fine for single precision


class Geometry(Protocol):
    """A density in coordinates where it is nearly standard normal. A position is (dimension, chain)."""

    def log_density(self, position: Array) -> Array: ...
    def gradient(self, position: Array) -> Array: ...


class Hamiltonian:
    """Hamiltonian Monte Carlo with the energy split in two: a standard normal's, and the remainder.

    The normal's flow is an exact rotation of position and momentum, so only the remainder limits the step size.
    """

    def __init__(self, geometry: Geometry, position: Array, step_size: float, rng: np.random.Generator) -> None:
        self.geometry, self.position, self.step_size, self.rng = geometry, position, step_size, rng
        self._log_density = geometry.log_density(position)
        self._force = self._remainder(position)
        self._caution = np.ones(position.shape[1])

    def _remainder(self, position: Array) -> Array:
        """The gradient of the log density, less a standard normal's."""
        return self.geometry.gradient(position) + position

    def transition(self, caution: Array | float = 1.0) -> dict[str, Array]:
        """One trajectory and Metropolis test for every chain. Returns statistics by ArviZ's names, each (chain,)."""
        position, force, chains = self.position, self._force, self.position.shape[1]
        steps = int(np.clip(round(_PATH / self.step_size), 1, _MOST_STEPS))
        jitter = self.rng.uniform(1 - _JITTER, 1 + _JITTER, chains)
        sizes = np.asarray(self.step_size * jitter * caution, position.dtype)
        cosine, sine = np.cos(sizes), np.sin(sizes)
        momentum = self.rng.standard_normal(position.shape, dtype=position.dtype)
        energy_before = _kinetic_energy(momentum) - self._log_density

        # A trajectory that diverges may overflow, and is then rejected.
        with np.errstate(all="ignore"):
            for _ in range(steps):
                momentum += sizes / 2 * force
                position, momentum = cosine * position + sine * momentum, cosine * momentum - sine * position
                force = self._remainder(position)
                momentum += sizes / 2 * force
            log_density = self.geometry.log_density(position)
            error = _kinetic_energy(momentum) - log_density - energy_before
            diverging = ~(np.abs(error) < _DIVERGENT)
            acceptance = np.where(diverging, 0, np.exp(-np.maximum(error, 0)))

        accepted = self.rng.random(chains) < acceptance
        self.position = np.where(accepted, position, self.position)
        self._log_density = np.where(accepted, log_density, self._log_density)
        self._force = np.where(accepted, force, self._force)
        return {
            "diverging": diverging,
            "acceptance_rate": acceptance,
            "step_size": sizes.astype(float),
            "n_steps": np.full(chains, steps),
        }

    def tune(self, iteration: int, target_accept: float) -> None:
        """A transition, then a Robbins–Monro step of the chains' one step size towards ``target_accept``.

        A chain that starts on a steep wall would diverge for ever, so here it takes smaller steps until it is off.
        """
        found = self.transition(self._caution)
        self._caution = np.where(found["diverging"], self._caution / 4, np.minimum(2 * self._caution, 1))
        excess = found["acceptance_rate"].mean() - target_accept
        gain = 0.1 / (target_accept * (1 - target_accept)) ** 1.5 / math.sqrt(1 + iteration)
        self.step_size = min(self.step_size * math.exp(np.clip(gain * excess, -0.7, 0.7)), _PATH)


def _kinetic_energy(momentum: Array) -> Array:
    return (momentum**2).sum(axis=0, dtype=float) / 2


def _joined(points: Sequence[Point]) -> Point:
    return Point(*(np.concatenate(values, axis=-1) for values in zip(*points, strict=True)))


class ShortChains:
    """Chains that can be run on. Between runs they hold only their states."""

    def __init__(self, density: Density, chains_in_group: int, rng: np.random.Generator) -> None:
        self.density, self.rng = density, rng
        self._recent = approximation_of(density).draw(rng, _LAPLACE_DRAWS)  # the next coordinates are built from these
        self._states = self._recent.take(np.repeat(np.arange(GROUPS), chains_in_group))
        self._step_size = 1.5 * math.prod(density.shape) ** -0.25  # The best falls as the dimension's fourth root.
        self._dtype = np.float32 if density.sizes.max() < _LARGE_CELL else np.float64
        self._has_started = False
        self.count = GROUPS * chains_in_group

    def _warmed_up(
        self, iterations: int, target_accept: float, on_iteration: Callable[[], object]
    ) -> tuple[Coordinates, Hamiltonian]:
        """Build coordinates from the recent draws, and tune the step size in them."""
        coordinates = Coordinates(self.density, self._recent, self._dtype)
        position = coordinates.position(self._states)
        if not self._has_started:
            # The approximation has one value for each sd, and the groups must start apart in those too.
            log_sds = position[coordinates.log_sd_rows]
            log_sds += self.rng.standard_normal((len(log_sds), GROUPS)).repeat(self.count // GROUPS, axis=1)
            self._has_started = True
        sampler, recent = Hamiltonian(coordinates, position, self._step_size, self.rng), []
        for iteration in range(iterations):
            sampler.tune(iteration, target_accept)
            if iteration >= max(iterations // 2, iterations - 10):
                recent.append(coordinates.point(sampler.position))
            on_iteration()
        self._recent, self._states, self._step_size = _joined(recent), recent[-1], sampler.step_size
        return coordinates, sampler

    def run(
        self, warm_up: int, iterations: int, draws: int, target_accept: float, on_iteration: Callable[[], object]
    ) -> tuple[Point, dict[str, Array]]:
        """``draws`` evenly spaced states, over all chains in turn, and the statistics of their transitions.

        The warm-up has two halves, and the second's coordinates are built from the first's draws.
        """
        self._warmed_up(warm_up // 2, target_accept, on_iteration)
        coordinates, sampler = self._warmed_up(warm_up - warm_up // 2, target_accept, on_iteration)

        # With the chains laid end to end, these are the states that are kept. One may be picked more than once.
        picks = np.arange(1, draws + 1) * self.count * iterations // draws - 1
        chain_of, iteration_of = np.divmod(picks.clip(min=0), iterations)
        # In memory each draw's coefficients lie together, as `Pooled` keeps them.
        coefficients = np.empty((draws, *self.density.shape)).transpose(1, 2, 0)
        kept = Point(coefficients, np.empty((len(self.density.effects), draws)), np.empty(draws))
        statistics: dict[str, Array] = {}
        for iteration in range(iterations):
            transition = sampler.transition()
            numbers = np.flatnonzero(iteration_of == iteration)
            chains = chain_of[numbers]
            if len(numbers):
                for values, found in zip(kept, coordinates.point(sampler.position).take(chains), strict=True):
                    values[..., numbers] = found
                for name, found in transition.items():
                    statistics.setdefault(name, np.empty(draws, found.dtype))[numbers] = found[chains]
            on_iteration()
        self._states = coordinates.point(sampler.position)
        return kept, statistics
