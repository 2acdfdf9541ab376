"""The outcomes of the target's own rows, its charts, as evidence on the means of a few summaries.

    means          ~ the forecast's draws, smoothed; or, with a small chance, anything at all
    charts' means  ~ about those means, with the summaries' covariance over the number of charts

The prior is a mixture of normals, so `update` gives the posterior. It moves to the charts' own means as they grow, and
at once where they contradict the forecast. Everything is in coordinates in which a person's summaries are uncorrelated
and have an sd of one, with the loss first.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import softmax

from ..base.arrays import Array, covariance_of
from ..base.streams import Stage, stream
from ..counts.patterns import Patterns
from ..counts.rows import TargetRows
from ..counts.tables import Tables
from .evidence import Evidence, update
from .forecast import Forecast
from .row_predictions import with_nugget
from .shift_prior import Mixture

_UNFORESEEN, _LEAST_SD, _MOST_SD = 0.02, 0.05, 5.0  # the chance of anything, and the range of its log-uniform sd
_BORROWED = 30  # people's worth of the sample in the summaries' covariance
_SMOOTHING, _MOST_SMOOTHING = 0.25, 0.6
_SKEWED = 2  # the first coordinates: the loss, and the outcome or a ratio's denominator
_WIDENING, _PROPOSALS_A_DRAW = 3.0, 8
_STEPS, _LEAST_VARIANCE = 12, 0.05
_FLAT_SD = 30.0


@dataclass(frozen=True)
class Charted:
    """The posterior, by draw."""

    base: Array  # the forecast's draw that it started from
    means: Array  # draw, summary
    unforeseen: Array  # the sd of a departure from every forecast, in a person's sds; nearly always zero
    direct: Array  # draw, summary: from the charts alone, with a flat prior


def summary_values(tables: Tables, fine: Patterns) -> Array:
    """(pattern, summary): the loss, a ratio's denominator, and each model's summaries if the target has rows."""
    columns = [fine.mean(name)[:, None] for name in ("loss", "counted") if name in fine.sums]
    for model, own in enumerate(tables.rows.summaries if tables.rows else ()):
        table = tables.predictions[model]
        columns.append(own.of(table.values)[table.slot_of(fine, model)])
    return np.hstack(columns)


def _is_of_prediction(tables: Tables, rows: TargetRows) -> Array:
    """(summary,)."""
    flags = [False] * (1 if tables.counted is None else 2)
    for own, table in zip(rows.summaries, tables.predictions, strict=True):
        flags += [False] * own.of_outcome(table.values).shape[1] + [True] * own.of_prediction(table.values).shape[1]
    return np.array(flags)


class _Likelihood:
    """Of the charts' means. A mean's variance rises with it as its skewness says, as a binomial's does."""

    def __init__(self, forecast: Forecast, values: Array, rows: TargetRows) -> None:
        charts, weights = rows.charts, forecast.regression.weights
        assert charts is not None
        own_part = charts.size / (charts.size + _BORROWED)
        in_sample = covariance_of(values, weights)
        in_sample[0, 0] += weights @ forecast.fine.loss_variance
        covariance = with_nugget(own_part * charts.covariance + (1 - own_part) * in_sample)
        self.centre = own_part * charts.mean + (1 - own_part) * (weights @ values)
        self.root = cholesky(covariance, lower=True)

        standard = self.whitened(values)[:, :_SKEWED]
        standard -= weights @ standard
        self.skewness = weights @ standard**3 / np.maximum(weights @ standard**2, 1e-12)
        # The charts may have a few large losses that the sample lacks.
        of_charts = charts.third_moment / self.root[0, 0] ** 3
        self.skewness[0] = own_part * of_charts + (1 - own_part) * (weights @ standard[:, 0] ** 3)

        # Charts with other predictions than all the rows' are taken to those by regression.
        means, self.size = charts.mean, charts.size
        if rows.scored:
            own = _is_of_prediction(forecast.tables, rows)
            excess = charts.mean[own] - rows.scored.mean
            pull = np.linalg.solve(covariance[np.ix_(own, own)], excess) * max(1 - charts.size / rows.scored.size, 0)
            means, self.size = means - covariance[:, own] @ pull, charts.size / (1 + max(excess @ pull, 0))
        self.observed = self.whitened(means)

    def whitened(self, means: Array) -> Array:
        return solve_triangular(self.root, (means - self.centre).T, lower=True).T

    def _deviances(self, errors: Array) -> Array:
        """(draw, coordinate): 2 n ∫ (observed − t) / variance(t) dt, from a mean to the observed one."""
        steps = (np.arange(_STEPS) + 0.5) / _STEPS
        means = self.observed[:_SKEWED] - steps[:, None, None] * errors
        variances = np.maximum(1 + self.skewness * means, _LEAST_VARIANCE)
        return 2 * self.size * errors**2 * (steps[:, None, None] / variances).mean(axis=0)

    def posterior(self, prior: Mixture, loadings: Array, draws: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each draw's component, and its means. They are proposed by a normal likelihood, and resampled by this one."""
        width = len(self.observed)
        variances = np.where(np.arange(width) < _SKEWED, _WIDENING, 1) / self.size
        none = np.zeros((width, width))
        evidence = Evidence(self.observed, loadings, noise=none, sampling=none, error=np.diag(variances))
        # Every component is proposed alike, so that the unforeseen ones are there if the resampling wants them.
        proposed = update(replace(prior, log_chances=0 * prior.log_chances), evidence, _PROPOSALS_A_DRAW * draws, rng)
        errors = proposed.errors[:, :_SKEWED]
        log_ratios = (errors**2 / variances[:_SKEWED] - self._deviances(errors)).sum(axis=1) / 2
        log_ratios += prior.log_chances[proposed.component]
        kept = rng.choice(len(errors), draws, p=softmax(log_ratios))
        return proposed.component[kept], self.centre + (self.observed - proposed.errors[kept]) @ self.root.T


def _smoothed(draws: Array, size: float, rng: np.random.Generator) -> tuple[Mixture, Array]:
    """A normal about each of the (draw, coordinate) draws, and the (coordinate, term) loadings of its terms.

    The first terms are along the draws' principal axes. An axis is smoothed more where the charts are more precise than
    the forecast, or few draws would be near them. The other terms are the unforeseen departures.
    """
    middle = np.median(draws, axis=0)
    distances = np.linalg.norm(draws - middle, axis=1)
    body = draws[distances <= np.quantile(distances, 0.98)]
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(body.T)))
    sds = np.sqrt(variances.clip(0))
    smoothing = np.minimum(_SMOOTHING * sds * np.sqrt(size), _MOST_SMOOTHING)
    centres = middle @ axes + np.sqrt(1 - smoothing**2) * ((draws - middle) @ axes)

    none, kernel = np.zeros(draws.shape), np.tile(smoothing * sds, (len(draws), 1))
    mixture = Mixture(
        log_chances=np.repeat(np.log([1 - _UNFORESEEN, _UNFORESEEN]), len(draws)),
        centres=np.block([[centres, none], [centres, none]]),
        sds=np.block([[kernel, none], [kernel, _unforeseen(len(draws), len(axes), rng)]]),
        noise=np.zeros(2 * len(draws)),
    )
    return mixture, np.hstack([axes, np.eye(len(axes))])


def _unforeseen(components: int, width: int, rng: np.random.Generator) -> Array:
    """(component, coordinate) sds, of a departure in the loss and in any number of the others.

    If it were always in all of them, a conflict in the loss alone would need far more charts to be believed.
    """
    departs = rng.random((components, width)) < rng.random((components, 1))
    departs[:, 0] = True
    return departs * np.exp(rng.uniform(np.log(_LEAST_SD), np.log(_MOST_SD), (components, 1)))


def shared_error(forecast: Forecast, values: Array, charts: float) -> Array:
    """(draw, value): the charts may be among the people behind a margin. They then share its error, and leave it."""
    in_common = np.minimum(forecast.design.sizes / charts, 1)
    return (forecast.margins.goals * in_common) @ forecast.regression.slopes(values)


def charted(forecast: Forecast, values: Array, drawn: Array) -> Charted:
    """``values`` are the (pattern, summary) summaries, and ``drawn`` the forecast's first draws of their means."""
    rows, draws = forecast.tables.rows, forecast.drawing.draws
    assert rows is not None and rows.charts is not None
    likelihood, rng = _Likelihood(forecast, values, rows), stream(forecast.drawing.seed, Stage.SHIFT, 1)

    shared = shared_error(forecast, values, rows.charts.size)[: len(drawn)]
    prior, loadings = _smoothed(likelihood.whitened(drawn - shared), likelihood.size, rng)
    component, means = likelihood.posterior(prior, loadings, draws, rng)
    base = component % len(drawn)

    width = values.shape[1]
    flat = Mixture(np.zeros(1), np.zeros((1, width)), np.full((1, width), _FLAT_SD), np.zeros(1))
    direct = likelihood.posterior(flat, np.eye(width), draws, rng)[1]
    return Charted(base, means + shared[base], prior.sds[component, width], direct)
