"""How the target's people may differ from the tilted sample in each draw, as changes to the patterns' weights.

    Δw[draw, pattern] = Σ_source amounts[draw, source] · basis[source, pattern]

So a draw never touches every pattern. The sources are, in order: the shift's terms; its curvature, in each group of
`Risks`; the imputations; and the sampling error and noise of a subsample of the patterns.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..base.arrays import Array, batches
from ..counts.patterns import IMPUTATION_KEY
from ..counts.predictions import CLASS_KEY
from ..counts.thinning import thinned
from .forecast import Forecast
from .resampling import Resampling
from .true_margins import TrueMargins

_MOST_PATTERNS = 3_000  # that carry the noise and the sampling error, however many there are
_MOST_IN_CLUSTERS = 30_000  # There, a subsample's own error widens the draws.


class Perturbation:
    """A shift is taken to first order where the outcome has a margin, since that leaves only a small part of it."""

    def __init__(self, forecast: Forecast, rng: np.random.Generator) -> None:
        tables, fine, regression = forecast.tables, forecast.fine, forecast.regression
        self.regression, self.shift, self.has_outcome = regression, forecast.shift, forecast.has_outcome
        self.imputations = tables.design.imputations

        # Each is (pattern,), for a residual of one.
        jackknifed = regression.adjusted * regression.inflation
        sampling_variance = jackknifed**2 / fine.own_counts
        noise_variance = self.shift.noise_variance
        self.sampling_sd_within = np.sqrt(sampling_variance @ fine.loss_variance)
        self.noise_sd_within = np.sqrt(noise_variance @ fine.loss_variance)

        # A kept pattern stands for 1 / its chance of being kept, and is that much more certain.
        importance = sampling_variance / sampling_variance.sum() + noise_variance / noise_variance.sum() + 1e-12
        most = _MOST_IN_CLUSTERS if tables.design.clusters else _MOST_PATTERNS
        kept, chances = thinned(importance, np.unique(fine.code(CLASS_KEY), return_inverse=True)[1], most, rng)
        weight, counts = fine.weight[kept] / chances, fine.own_counts[kept] / chances
        self.resampling = Resampling(tables.design, fine.taken(kept), weight, counts)
        self.sampling_unit = jackknifed[kept] / chances
        self.noise_unit = np.sqrt(noise_variance[kept] / chances)

        pattern = np.arange(len(fine))
        imputation = fine.code(IMPUTATION_KEY) if self.imputations > 1 else np.zeros_like(pattern)
        sources = [
            sparse.csr_array(self.shift.changes.T),
            sparse.csr_array((self.shift.unit, (self.shift.risks.group, pattern))),
            sparse.csr_array((regression.adjusted, (imputation, pattern))),
            sparse.eye_array(len(fine), format="csr")[kept],
        ]
        self.basis = sparse.vstack(sources, "csr")

    def _curvature(self, terms: Array) -> Array:
        if self.has_outcome:
            return np.zeros((len(terms), len(self.shift.risks.share)))
        return self.shift.risks.curvature(terms)

    def _own_imputation(self, part: slice) -> Array:
        """(draw, imputation): takes the imputations' average to the one whose turn it is."""
        turn = np.arange(part.start, part.stop)[:, None] % self.imputations
        return self.imputations * (turn == np.arange(self.imputations)) - 1.0

    def amounts(self, margins: TrueMargins, rng: np.random.Generator) -> Iterator[tuple[slice, Array, Array]]:
        """Batches of draws, with their (draw, source) amounts, and the (draw,) error of the loss within patterns."""
        for part in batches(len(margins.terms), self.basis.shape[0], 400_000):
            terms = margins.terms[part]
            noise_sd = np.sqrt(margins.noise[part] ** 2 + self.regression.extrapolation_variance)
            sampling = (self.resampling.draw(rng, len(terms)) - 1) * self.sampling_unit
            noise = np.outer(noise_sd, self.noise_unit) * rng.standard_normal(sampling.shape, dtype=np.float32)
            amounts = np.hstack([terms, self._curvature(terms), self._own_imputation(part), sampling + noise])
            sd_within = np.hypot(self.sampling_sd_within, noise_sd * self.noise_sd_within)
            yield part, amounts, sd_within * rng.standard_normal(len(terms))
