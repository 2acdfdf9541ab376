"""The settings of a fit."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..base.errors import number_between, one_of, whole_number
from ..cells.fitting import METHODS
from ..prior import Prior
from ..weighting.nomination import SMALLEST_ALPHA, draws_for
from ..weighting.selection import MOMENTS


@dataclass(frozen=True)
class Settings:
    prior: Prior
    alpha: float
    moments: str
    forced: tuple[str, ...]  # hidden whatever their γ
    nominate: bool
    use_feature_margins: bool
    method: str
    draws: int
    chains: int
    tune: int
    target_accept: float
    seed: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", number_between("alpha", self.alpha, SMALLEST_ALPHA, 0.5, closed=True))
        object.__setattr__(self, "target_accept", number_between("target_accept", self.target_accept, 0, 1))
        for name, least in (("draws", 10), ("chains", 1), ("tune", 10)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        one_of("moments", self.moments, list(MOMENTS))
        one_of("method", self.method, METHODS)
        limits.require_at_most(self.total, limits.DRAWS, "Draws over all chains", "Lower draws or chains.")

    @property
    def total(self) -> int:
        return self.draws * self.chains

    @property
    def selection_draws(self) -> int:
        return max(self.total, draws_for(self.alpha))

    def by_chain(self, draws: Array) -> Array:
        """From (draw, ...) over all chains in turn, to (chain, draw, ...)."""
        return draws[: self.total].reshape(self.chains, self.draws, *draws.shape[1:])


def choose_seed(random_seed: Any) -> int:
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**31))
    return secrets.randbits(31) if random_seed is None else whole_number("random_seed", random_seed, 0)
