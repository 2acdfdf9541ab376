"""How far each site's calibration lies from the others', and what that says of the shift's scales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit, logit, logsumexp, softmax

from ..base.arrays import Array, ratio, settle
from ..counts.design import cluster_variances
from ..counts.patterns import CLUSTER_KEY, Patterns
from ..counts.tables import Tables
from ..prior import ShiftTerm
from .calibration import logistic_fit, weighted_products
from .shift import Risks
from .shift_prior import COMPONENTS, SIZE_MEDIAN, precision_grid

_MOST_SITES = 500  # the largest; the rest say next to nothing
_WEAK_SD = 2.5  # of a normal prior that keeps a site without events finite


@dataclass(frozen=True)
class Sites:
    """Estimates and errors are (site, term), in the units of the shift's terms."""

    terms: list[str]
    places: list[int]  # among the clusters
    estimates: list[list[float]]
    errors: list[list[float]]


def _departures(weights: Array, design: Array, observed: Array, chance: Array | None) -> tuple[Array, Array]:
    """(site,): the last coefficient of its own regression about the pooled line, and that coefficient's variance.

    ``weights`` are (site, group). The regression is logistic about ``chance``, or linear if there is none.
    """
    ridge = 1 / _WEAK_SD**2
    penalty = ridge * np.eye(design.shape[1])
    if chance is None:
        covariance = np.linalg.inv(weighted_products(design, weights) + penalty)
        coefficients = np.einsum("sij,sj->si", covariance, (weights * observed) @ design)
    else:
        coefficients, _ = logistic_fit(design, observed, weights, logit(chance), ridge)
        fitted = expit(logit(chance) + coefficients @ design.T)
        covariance = np.linalg.inv(weighted_products(design, weights * fitted * (1 - fitted)) + penalty)
    return coefficients[:, -1], covariance[:, -1, -1]


def site_calibration(tables: Tables, fine: Patterns) -> Sites:
    risks, site = Risks(tables, fine, fine.weight / fine.weight.sum()), fine.code(CLUSTER_KEY)
    size = np.bincount(site, fine.weight)
    kept = np.sort(np.argsort(-size, kind="stable")[: min(_MOST_SITES, (size > 0).sum())])
    # Each site's weights add up to its effective size.
    effective = fine.weight * ratio(size, np.bincount(site, fine["weight_squared"]))[site]
    weights = sparse.csr_array((effective, (site, risks.group)))[kept].toarray()

    terms = ["calibration_intercept", "calibration_slope"] if tables.predictions else ["loss_tilt"]
    observed = risks.outcome if tables.predictions else risks.loss
    design = np.column_stack([np.ones(len(observed)), risks.index])
    fits = [_departures(weights, design[:, : term + 1], observed, risks.chance) for term in range(len(terms))]
    # The pooled line passes near a large site, which lies further from the others than from it.
    stretch = np.sqrt(cluster_variances(size / size.sum()))[kept, None]
    estimates, variances = np.transpose(fits, (1, 2, 0)) * stretch
    return Sites(terms, kept.tolist(), settle(estimates).tolist(), settle(np.sqrt(variances)).tolist())


def scale_posterior(sites: Sites, term: str, median: float, spread: float) -> tuple[Array, Array]:
    """Values of a term's scale, and their posterior probabilities, with each site's own term integrated out."""
    estimates, errors = (
        np.array(values)[:, sites.terms.index(term), None] for values in (sites.estimates, sites.errors)
    )
    steps, (precisions, mass) = np.linspace(-5, 5, 401), precision_grid()
    scales, logs = median * np.exp(spread * steps), -(steps**2) / 2
    for index, scale in enumerate(scales):
        variances = errors**2 + scale**2 / precisions
        logs[index] += logsumexp(-(estimates**2 / variances + np.log(variances)) / 2, axis=1, b=mass).sum()
    return scales, softmax(logs)


def learned_factors(
    sites: Sites, terms: dict[str, ShiftTerm], spread: float, rng: np.random.Generator
) -> dict[str, Array]:
    """By term, (component,): its scale as the sites have it, over its prior's for a shift of the median size."""
    factors = {}
    for name in sites.terms:
        if usual := terms[name].scale_at(SIZE_MEDIAN):
            scales, chances = scale_posterior(sites, name, usual, spread)
            factors[name] = rng.choice(scales, COMPONENTS, p=chances) / usual
    return factors
