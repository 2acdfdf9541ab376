"""The outcome's margins as evidence on the shift.

A published figure departs from what the earlier margins imply by

    departure = loadings · terms + noise + the sample's error + the figure's own error.

Within each component of the prior all of these are normal, so the posterior is a mixture of normals too. What is
left of the departure without the figure's own error is the target's true margin.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.special import softmax

from ..base.arrays import Array, batches
from .calibration import weighted_products
from .design import FINEST
from .shift_prior import Mixture

_FLOOR = (FINEST / 5) ** 2  # keeps figures that repeat one another from being infinitely sure


@dataclass(frozen=True)
class Evidence:
    """Covariances are (figure, figure)."""

    departures: Array  # figure
    loadings: Array  # figure, term
    noise: Array  # the covariance from a noise of sd one
    sampling: Array  # from the sample's error
    error: Array  # from the figures' own error

    @classmethod
    def joined(cls, parts: list[Evidence], terms: int) -> Evidence:
        """Each part must be a residual on those before it, and so uncorrelated with them."""
        return cls(
            np.concatenate([np.empty(0), *(part.departures for part in parts)]),
            np.vstack([np.empty((0, terms)), *(part.loadings for part in parts)]),
            *(
                block_diag(np.empty((0, 0)), *(getattr(part, name) for part in parts))
                for name in ("noise", "sampling", "error")
            ),
        )

    def in_units(self, factor: float) -> Evidence:
        covariances = (factor**2 * matrix for matrix in (self.noise, self.sampling, self.error))
        return Evidence(factor * self.departures, factor * self.loadings, *covariances)


@dataclass(frozen=True)
class Updated:
    component: Array  # draw
    terms: Array  # draw, term
    noise: Array  # draw: its sd
    errors: Array  # draw, figure: the published figure less the true one


def normal_draws(covariance: Array, draws: int, rng: np.random.Generator) -> Array:
    """By the symmetric root, which a singular covariance has too, and which no eigenvector's sign changes."""
    variances, axes = np.linalg.eigh(covariance)
    root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    return rng.standard_normal((draws, len(root))) @ root


def update(prior: Mixture, evidence: Evidence, draws: int, rng: np.random.Generator) -> Updated:
    """Posterior draws by Matheron's rule: simulate a departure, and regress on its distance from the real one."""
    figures, terms = evidence.loadings.shape
    sampling = evidence.sampling + _FLOOR * np.eye(figures)
    # In these coordinates the two errors together have unit variance, and the noise is uncorrelated.
    noise_variances, basis = eigh(evidence.noise, sampling + evidence.error) if figures else (np.empty(0), sampling)
    loadings, departures = basis.T @ evidence.loadings, basis.T @ evidence.departures

    def solved(component: Array | slice, residuals: Array) -> tuple[Array, Array]:
        """The departures' inverse covariance times ``residuals``, and its log determinant, by Woodbury's identity."""
        sds, precisions = prior.sds[component], 1 / (1 + np.outer(prior.noise[component] ** 2, noise_variances.clip(0)))
        inner = weighted_products(loadings, precisions) * sds[:, :, None] * sds[:, None] + np.eye(terms)
        explained = sds * np.linalg.solve(inner, (sds * ((precisions * residuals) @ loadings))[:, :, None])[:, :, 0]
        log_determinant = np.linalg.slogdet(inner)[1] - np.log(precisions).sum(axis=1)
        return precisions * (residuals - explained @ loadings.T), log_determinant

    log_chances = prior.log_chances.copy()
    for part in batches(len(log_chances) * bool(figures), figures):
        residuals = departures - prior.centres[part] @ loadings.T
        weighted, log_determinant = solved(part, residuals)
        log_chances[part] -= ((weighted * residuals).sum(axis=1) + log_determinant) / 2
    component = rng.choice(len(log_chances), draws, p=softmax(log_chances))

    sds, noise = prior.sds[component], prior.noise[component]
    drawn = prior.centres[component] + sds * rng.standard_normal(sds.shape)
    errors = normal_draws(evidence.error, draws, rng)
    others = noise[:, None] * normal_draws(evidence.noise, draws, rng) + normal_draws(sampling, draws, rng)
    weighted, _ = solved(component, departures - drawn @ loadings.T - (errors + others) @ basis)
    return Updated(
        component, drawn + sds**2 * (weighted @ loadings), noise, errors + weighted @ basis.T @ evidence.error
    )
