"""What gives each cell its Dirichlet prior: a constant, the pooled model, or a model of the user's own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln

from ..base.arrays import Array, batches, turns
from ..base.errors import InputError
from ..prior import Prior
from .conditional import Bases, Effect, Membership, effects_of
from .density import Density, Point
from .departures import Departures
from .grid import Cells
from .likelihood import log_likelihood
from .pymc_model import effect_dims, pooled_model, unpooled_model

Parameters = dict[str, tuple[tuple[str, ...], Array]]  # by name: the dims after the draw, and the draws


def _log_normal(values: Array, median: float, spread: float) -> Array:
    """The log density of a log-normal."""
    return -((np.log(values / median) / spread) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * spread * values)


@dataclass(frozen=True, kw_only=True)
class Layer(ABC):
    """Draws of α, where a cell has θ ~ Dirichlet(α) before its own counts are seen."""

    cells: Cells
    prior: Prior
    sample_stats: dict[str, Array] = field(default_factory=dict)  # each (chain, draw); none if draws are independent

    is_learned = True  # from the other cells
    is_builtin = True  # so that it can be fitted to other cells

    @abstractmethod
    def concentration(self, part: Array) -> Array:
        """α in the draws numbered ``part``, as (draw, cell, category)."""

    @abstractmethod
    def parameters(self) -> Parameters: ...

    @abstractmethod
    def before_data(self, rng: np.random.Generator, draws: int) -> Layer | None:
        """Draws from the prior, if it is known."""

    @abstractmethod
    def model(self) -> Any: ...

    @property
    def expected_departures(self) -> float:
        return 0.0

    def scalars(self) -> dict[str, Array]:
        """The parameters that are one number in each draw."""
        return {}

    def log_prior(self) -> dict[str, Array]:
        """By parameter, in each draw, where it is known."""
        return {}

    def log_likelihood(self, draws: int) -> Array:
        """(draw, cell with rows), with θ integrated out."""
        seen, imputations = self.cells.sizes_by_cell > 0, self.cells.imputations()
        found = np.empty((draws, seen.sum()))
        for cells, own in zip(imputations, turns(draws, len(imputations)), strict=True):
            counts, departures = cells.counts[seen], Departures(cells, self.expected_departures, seen)
            orderings = gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)
            for part in batches(len(own), cells.counts.size):
                found[own[part]] = orderings + log_likelihood(self.concentration(own[part])[:, seen], departures)
        return found

    @property
    def label(self) -> str:
        return self.prior.label

    @property
    def description(self) -> str:
        return str(self.prior)


@dataclass(frozen=True, kw_only=True)
class Unpooled(Layer):
    is_learned = False

    def concentration(self, part: Array) -> Array:
        return np.full((len(part), *self.cells.counts.shape), self.prior.concentration or 1.0)

    def parameters(self) -> Parameters:
        return {}

    def before_data(self, rng: np.random.Generator, draws: int) -> Layer:
        return self

    def model(self) -> Any:
        return unpooled_model(self.cells, self.prior)


@dataclass(frozen=True, kw_only=True)
class Pooled(Layer):
    """α = κ · softmax(design @ coefficients)."""

    coefficients: Array  # draw, row, category
    kappa: Array  # draw
    sds: dict[str, Array]  # the draws of those that are learned; a Laplace approximation holds them at their mode

    @classmethod
    def of(cls, density: Density, points: Point, stats: dict[str, Array]) -> Pooled:
        coefficients = np.ascontiguousarray(points.coefficients.transpose(2, 0, 1))
        coefficients -= coefficients.mean(axis=2, keepdims=True)
        log_sds = zip(density.effects, points.log_sds, strict=True)
        return cls(
            cells=density.cells,
            prior=density.prior,
            sample_stats=stats,
            coefficients=coefficients,
            kappa=np.exp(points.log_kappa),
            sds={effect.sd_name: np.exp(log_sd) for effect, log_sd in log_sds if effect.is_learned},
        )

    @classmethod
    def from_draws(cls, cells: Cells, prior: Prior, drawn: Mapping[str, Array], stats: dict[str, Array]) -> Pooled:
        """From the PyMC model's variables."""
        kappa, effects = drawn["kappa"], effects_of(cells, prior)
        rows = [effect.basis.T @ drawn[effect.name].reshape(len(kappa), len(effect.basis), -1) for effect in effects]
        return cls(
            cells=cells,
            prior=prior,
            sample_stats=stats,
            coefficients=np.concatenate(rows, axis=1),
            kappa=kappa,
            sds={effect.sd_name: drawn[effect.sd_name] for effect in effects if effect.is_learned},
        )

    @classmethod
    def pooled_over(cls, fits: Sequence[Pooled], cells: Cells, chains: int, draws: int) -> Pooled:
        """Fits to each imputation, taking turns. Each has ``chains`` chains, long enough for its part of ``draws``."""
        if len(fits) == 1:
            return fits[0]
        # A fit's draws are taken from its chains in the order in which the pooled chains need them.
        number = np.arange(chains * draws)
        chain, within_chain = np.divmod(number, draws)
        own_length = len(fits[0].kappa) // chains
        taken = (number % len(fits), chain * own_length + within_chain // len(fits))

        def mixed(parts: Iterable[Array]) -> Array:
            return np.stack(list(parts))[taken]

        return replace(
            fits[0],
            cells=cells,
            sample_stats={
                name: mixed(fit.sample_stats[name].ravel() for fit in fits).reshape(chains, draws)
                for name in fits[0].sample_stats
            },
            coefficients=mixed(fit.coefficients for fit in fits),
            kappa=mixed(fit.kappa for fit in fits),
            sds={name: mixed(fit.sds[name] for fit in fits) for name in fits[0].sds},
        )

    @property
    def expected_departures(self) -> float:
        return self.prior.departures

    @cached_property
    def _effects(self) -> list[Effect]:
        return effects_of(self.cells, self.prior)

    @cached_property
    def _design(self) -> tuple[Membership, Bases]:
        return Membership(self._effects), Bases(self._effects)

    def concentration(self, part: Array) -> Array:
        membership, bases = self._design
        values = bases.values(self.coefficients[part].transpose(1, 2, 0))
        return np.ascontiguousarray(membership.concentration(values, self.kappa[part]).transpose(2, 0, 1))

    def scalars(self) -> dict[str, Array]:
        # Values that were held at their mode are not draws.
        return {"kappa": self.kappa} | {name: sds for name, sds in self.sds.items() if np.ptp(sds) > 0}

    def parameters(self) -> Parameters:
        parameters: Parameters = {name: ((), values) for name, values in self.scalars().items()}
        for effect in self._effects:
            values = effect.basis @ self.coefficients[:, effect.rows]
            levels = [len(self.cells.tables.variables[index].levels) for index in effect.variables]
            parameters[effect.name] = (effect_dims(effect), values.reshape(len(values), *levels, -1))
        return parameters

    def log_prior(self) -> dict[str, Array]:
        by_name = {"kappa": _log_normal(self.kappa, self.prior.kappa, self.prior.kappa_spread)}
        for effect in self._effects:
            squares = (self.coefficients[:, effect.rows] ** 2).sum(axis=(1, 2))
            freedom = effect.row_count * (self.coefficients.shape[2] - 1)
            sd = self.sds.get(effect.sd_name, effect.scale)
            by_name[effect.name] = -squares / (2 * sd**2) - freedom * np.log(np.sqrt(2 * np.pi) * sd)
            if effect.is_learned and np.ptp(sd) > 0:
                by_name[effect.sd_name] = _log_normal(self.sds[effect.sd_name], effect.scale, self.prior.effect_spread)
        return by_name

    def before_data(self, rng: np.random.Generator, draws: int) -> Layer:
        prior, categories = self.prior, self.cells.counts.shape[1]
        learned = [effect for effect in self._effects if effect.is_learned]
        sds = {effect.sd_name: rng.lognormal(np.log(effect.scale), prior.effect_spread, draws) for effect in learned}
        rows = []
        for effect in self._effects:
            sd = np.reshape(sds.get(effect.sd_name, effect.scale), (-1, 1, 1))
            rows.append(sd * rng.standard_normal((draws, effect.row_count, categories)))
        kappa = rng.lognormal(np.log(prior.kappa), prior.kappa_spread, draws)
        return replace(self, coefficients=np.concatenate(rows, axis=1), kappa=kappa, sds=sds)

    def model(self) -> Any:
        return pooled_model(self.cells, self.prior)


@dataclass(frozen=True, kw_only=True)
class Custom(Layer):
    drawn: Array  # draw, cell, category

    departures: float = 0.0

    is_builtin = False

    @property
    def expected_departures(self) -> float:
        return self.departures

    def concentration(self, part: Array) -> Array:
        return self.drawn[part]

    def parameters(self) -> Parameters:
        return {"concentration": (("cell", "category"), self.drawn)}

    def before_data(self, rng: np.random.Generator, draws: int) -> None:
        return None

    def model(self) -> Any:
        raise InputError("This result came from a PyMC model of your own, of which it holds only the draws.")

    @property
    def label(self) -> str:
        return "custom model"

    @property
    def description(self) -> str:
        return "a user-specified PyMC model"
