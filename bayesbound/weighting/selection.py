"""The selection model: one solution of the paper's moment equation for each draw of the sample and the target.

With P(selected | s, x) = logistic(ω[s] + γ·x) in stratum s, the people who were not selected are the sample weighted by
exp(−ω[s] − γ·x). So γ solves

    Σ_i p[i] exp(−ω[s_i] − γ·x_i) x_i  ∝  (μ − π Σ_i p[i] x_i) / (1 − π),

with p the sample's shares of its patterns, μ the target's means, and π the sample's share of the population. The ω give
the strata their shares. "Moments" below are the strata's shares, followed by the means of x.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, batches, interleaved, ratio, turns
from ..base.options import option
from ..base.runtime import progress
from ..base.streams import Stage, dirichlet, stream
from ..counts.patterns import STRATUM_KEY, Patterns
from ..counts.tables import Tables
from ..counts.target_draws import TargetDraws
from ..prior import Prior
from .coding import coding_of
from .moments import seen_strata, selection_penalty
from .resampling import doubt_of_clusters
from .target import stated_target
from .tilt import Tilt, Tilted

# Of patterns times terms. Between these, draws are normal if the weighted sample has enough rows for each term.
_ALWAYS_EXACT, _MOST_EXACT, _ROWS_A_TERM = 5_000, 100_000, 30

_UNSEEN = 1.5  # people in each stratum


@dataclass(frozen=True)
class Term:
    """One reported coefficient: the change in the log-odds of selection that goes with ``label``."""

    variable: str
    label: str

    def __str__(self) -> str:
        return f"{self.variable}: {self.label}"


@dataclass(frozen=True)
class Selection:
    terms: tuple[Term, ...]
    gamma: Array  # draw, term
    design_effect: Array  # draw
    residual: Array  # draw: the largest miss of a margin, in its column's units
    converged: Array  # draw


class MomentEquation:
    """The moment equation over the distinct patterns of the strata and some candidates."""

    def __init__(self, tables: Tables, patterns: Patterns, indices: Sequence[int], moments: str, prior: Prior) -> None:
        self.tables, self.prior = tables, prior
        self.indices = [index for index in indices if tables.variables[index].has_margin]
        self.patterns = patterns.collapse([STRATUM_KEY, *self.indices])
        self.strata, stratum, _ = seen_strata(tables, self.patterns)
        self.codings = [coding_of(tables.variables[index], moments) for index in self.indices]
        self.terms = tuple(Term(coding.variable.name, label) for coding in self.codings for label in coding.labels)
        remedy = f"Use fewer candidates (see {option('candidates')} and {option('prefilter')}), or group their levels."
        limits.require_at_most(len(self.terms), limits.SELECTION_TERMS, "Terms of the selection model", remedy)
        limits.require_memory(len(self.terms) * len(self.patterns), "The selection model", remedy)

        # The equations are solved to a small part of their sampling error.
        tolerance = 0.005 / np.sqrt(tables.effective_size)
        penalty = selection_penalty(tables, prior.selection_scale)
        self.tilt = Tilt(self._pattern_columns(), stratum, penalty, tolerance, overwrite=True)
        self.counts = self.patterns.effective_counts
        shares = self.counts[None] / self.counts.sum()
        self.observed = self._sample_moments(shares)
        self.stated = self._target_moments(stated_target(tables), slice(None))
        self.is_census = self._from_census()
        self.centre = self.tilt.solve(shares, *self._unselected(self.observed, self.stated))
        self.inverse, self.stratum_means = self.tilt.response(self.centre.weights[0])

    def _columns(self, measures: Sequence[Array], rows: int) -> Array:
        """(row, column), from each candidate's (row, measure)."""
        parts = [coding.columns(values) for coding, values in zip(self.codings, measures, strict=True)]
        return np.hstack([np.empty((rows, 0)), *parts])

    def _pattern_columns(self) -> Array:
        columns = np.empty((len(self.patterns), len(self.terms)))
        for part in batches(*columns.shape):
            patterns = self.patterns.taken(part)
            measures = [
                coding.variable.measures_of(patterns.code(index))[:, : coding.variable.margin_width]
                for index, coding in zip(self.indices, self.codings, strict=True)
            ]
            columns[part] = self._columns(measures, len(patterns))
        return columns

    def _from_census(self) -> Array:
        """(moment,): whether the target's figure counts the whole population."""
        sizes = [self.tables.joint_size] * len(self.strata)
        for coding in self.codings:
            sizes += [coding.variable.margin_size] * coding.width
        return np.array([size or 0 for size in sizes]) >= 0.99 * (self.tables.population_size or np.inf)

    def _sample_moments(self, shares: Array) -> Array:
        """(draw, moment), for (draw, pattern) shares."""
        return np.hstack([np.add.reduceat(shares, self.tilt.starts, axis=1), self.tilt.means(shares)])

    def _target_moments(self, target: TargetDraws, part: slice | Array) -> Array:
        """(draw, moment)."""
        strata = target.strata[part][:, self.strata]
        means = self._columns([target.measures[index][part] for index in self.indices], len(strata))
        return np.hstack([ratio(strata, strata.sum(axis=1, keepdims=True)), means])

    def _unselected(self, in_sample: Array, in_target: Array) -> tuple[Array, Array]:
        """The strata's shares and the columns' means among the people who were not selected."""
        fraction, strata = self.tables.sampling_fraction, len(self.strata)
        # A census contains the sample, so it shows the unselected directly, with the error of their number alone.
        counted = (self.stated - fraction * self.observed) / (1 - fraction)
        counted = counted + (in_target - self.stated) / np.sqrt(1 - fraction)
        unselected = np.where(self.is_census, counted, (in_target - fraction * in_sample) / (1 - fraction))
        by_stratum = np.maximum(unselected[:, :strata], 0) * (in_sample[:, :strata] > 0)
        return ratio(by_stratum, by_stratum.sum(axis=1, keepdims=True)), unselected[:, strata:]

    @cached_property
    def unseen_root(self) -> Array:
        """Turns standard normals into the error in the means from people whom the sample happens to lack.

        Dirichlet weights move only among those who were seen, which is too little where a few carry most of the
        weight. Each unseen person is as heavy as their stratum's heaviest, and varies as the sample does.
        """
        tilt, shares = self.tilt, self.counts / self.counts.sum()
        heaviest = np.maximum.reduceat(self.centre.weights[0] / self.patterns.own_counts, tilt.starts)
        covariance = -np.outer(shares @ tilt.design, shares @ tilt.design)
        for part in tilt.parts:
            covariance += (tilt.design[part].T * shares[part]) @ tilt.design[part]
        variances, axes = np.linalg.eigh(covariance)
        return (tilt.basis @ axes * np.sqrt(np.maximum(variances, 0) * (heaviest @ heaviest) * _UNSEEN)).T

    def solve(self, shares: Array, target: TargetDraws, part: slice | Array, unseen: Any = 0.0) -> tuple[Tilted, Array]:
        """The tilt towards the people who were not selected, and the patterns' shares of the whole target."""
        strata, goals = self._unselected(self._sample_moments(shares), self._target_moments(target, part))
        tilted = self.tilt.solve(shares, strata, goals + unseen, self.centre)
        return tilted, self._with_sample(shares, tilted.weights)

    def _with_sample(self, shares: Array, unselected: Array) -> Array:
        fraction = self.tables.sampling_fraction
        return fraction * shares + (1 - fraction) * unselected if fraction else unselected

    def gamma(self, coefficients: Array) -> Array:
        """(draw, term), from (draw, column) coefficients. The tilt is by exp(−γ·x), so the signs change."""
        reported, start = [np.empty((len(coefficients), 0))], 0
        for coding in self.codings:
            reported.append(-coefficients[:, start : start + coding.width] @ coding.contrasts)
            start += coding.width
        return np.hstack(reported)

    def design_effect(self, shares: Array, weighted: Array) -> Array:
        """Kish's design effect of the weights 1 / g, over and above that of any survey weights."""
        spread = self.patterns["weight_squared"] / self.patterns.weight
        return (weighted**2 / np.maximum(shares, 1e-300)) @ spread / (shares @ spread)

    def draws(
        self, target: TargetDraws, which: Array, rng: np.random.Generator, resample: bool = False
    ) -> Iterator[tuple[Array, Tilted, Array]]:
        """Batches of the sample's shares, the tilt and the weighted shares. ``resample`` is the ordinary bootstrap."""
        for part in batches(len(which), max(len(self.counts), len(self.terms) ** 2), 200_000):
            count = part.stop - part.start
            if resample:
                size = round(self.counts.sum())
                shares = rng.multinomial(size, self.counts / self.counts.sum(), count) / size
            else:
                shares = dirichlet(rng, self.counts + self.prior.pattern_concentration, count)
            yield shares, *self.solve(shares, target, which[part], self._unseen(rng, count) * (not resample))

    def _unseen(self, rng: np.random.Generator, draws: int) -> Array:
        return rng.standard_normal((draws, len(self.unseen_root))) @ self.unseen_root

    @property
    def is_near_normal(self) -> bool:
        work = len(self.counts) * len(self.terms)
        rows = 1 / (self.centre.weights[0] ** 2 / self.counts).sum()
        has_rows = work > _ALWAYS_EXACT and rows >= _ROWS_A_TERM * len(self.terms)
        return bool(has_rows or work > _MOST_EXACT) and not self.prior.pattern_concentration

    def exact(
        self, target: TargetDraws, which: Array, rng: np.random.Generator, resample: bool
    ) -> Iterator[tuple[Array, ...]]:
        """Batches of a `Selection`'s arrays, with the equation solved in each draw."""
        for shares, tilted, weighted in self.draws(target, which, rng, resample):
            yield (
                self.gamma(tilted.coefficients),
                self.design_effect(shares, weighted),
                self.miss(tilted),
                tilted.converged,
            )

    def _sampling_covariance(self, means: Array, strata_shares: Array) -> Array:
        """(column, column): of the equation's miss at its solution, as the sample's shares vary.

        ``means`` are the tilted means of x in each stratum, and ``strata_shares`` those among the unselected.
        """
        tilt, weights, shares = self.tilt, self.centre.weights[0], self.counts / self.counts.sum()
        strata, fraction = len(means), self.tables.sampling_fraction
        # Unless the target is a census, the unselected are the target less the sample, and move against it.
        against = fraction / (1 - fraction) * ~self.is_census
        by_stratum = against[0] * (means - strata_shares @ means)
        by_stratum -= self.observed[0, :strata] @ by_stratum
        covariance = np.zeros((len(self.terms),) * 2)
        for part in tilt.parts:
            stratum = tilt.stratum[part]
            columns = tilt.design[part] @ tilt.basis.T + tilt.centres[stratum]
            on_goals = against[strata:] * (columns - self.observed[0, strata:]) - by_stratum[stratum]
            influence = weights[part, None] * (columns - means[stratum]) + shares[part, None] * on_goals
            influence /= np.sqrt(self.counts[part, None])
            covariance += influence.T @ influence
        return covariance

    def _design_effects(self, rng: np.random.Generator, draws: int) -> Array:
        """(draw,): log-normal about that of the solution, by the delta method."""
        shares = self.counts / self.counts.sum()
        weighted = self._with_sample(shares, self.centre.weights[0])
        parts = weighted**2 / shares / (weighted**2 / shares).sum()
        spread = np.sqrt(((parts - 2 * weighted + shares) ** 2 / self.counts).sum())
        return self.design_effect(shares, weighted) * rng.lognormal(0, spread, draws)

    def normal(self, target: TargetDraws, which: Array, rng: np.random.Generator) -> Iterator[tuple[Array, ...]]:
        """The equation to first order about its solution, so that a draw touches no pattern.

            coefficients = those of the solution − Hessian⁻¹ · miss,

        where a draw's miss of the equation comes from the target, from the sample, and from people whom it lacks.
        """
        tilt, draws = self.tilt, len(which)
        means = self.stratum_means @ tilt.basis.T + tilt.centres
        strata, goals = self._unselected(self.observed, self._target_moments(target, which))
        own_strata, own_goals = self._unselected(self.observed, self.stated)
        covariance = self._sampling_covariance(means, own_strata)

        misses = (strata - own_strata) @ means - (goals - own_goals)
        misses += rng.multivariate_normal(np.zeros(len(covariance)), covariance, draws, "ignore", method="eigh")
        misses += self._unseen(rng, draws)
        coefficients = self.centre.coefficients - misses @ tilt.basis @ self.inverse @ tilt.basis.T
        residual, converged = np.repeat(self.miss(self.centre), draws), np.repeat(self.centre.converged, draws)
        yield self.gamma(coefficients), self._design_effects(rng, draws), residual, converged

    def miss(self, tilted: Tilted) -> Array:
        """(draw,): the largest miss of a margin, in the whole target."""
        return np.abs(tilted.residual).max(axis=1, initial=0) * (1 - self.tables.sampling_fraction)


def _widened(gamma: Array, terms: Sequence[Term], tables: Tables, rng: np.random.Generator) -> Array:
    """Each candidate's design effect acts on the part of its variance that comes from the sample."""
    variables = [tables.variables[tables.index_of(term.variable)] for term in terms]
    effects = np.array([tables.design.effects.get(variable.name, 1.0) for variable in variables])
    from_sample = np.array([1 / (1 + tables.effective_size / (v.margin_size or np.inf)) for v in variables])
    variances = 1 + from_sample * (effects - 1) * doubt_of_clusters(tables.design, rng, len(gamma))
    centre = np.median(gamma, axis=0)
    return centre + (gamma - centre) * np.sqrt(variances)


def fit_selection(
    equations: Iterable[MomentEquation], target: TargetDraws, seed: int, progressbar: bool, resample: bool = False
) -> Selection:
    """There is an equation for each imputation."""
    rng, draws, imputations = stream(seed, Stage.BOOTSTRAP if resample else Stage.SELECTION), len(target.strata), []
    with progress("Selection model", draws, progressbar) as bar:
        for number, equation in enumerate(equations):
            tables, terms, parts = equation.tables, equation.terms, []
            is_exact = resample or not equation.is_near_normal
            which = turns(draws, tables.design.imputations)[number]
            for part in (
                equation.exact(target, which, rng, resample) if is_exact else equation.normal(target, which, rng)
            ):
                parts.append(part)
                bar.update(len(part[0]))
            imputations.append([np.concatenate(column) for column in zip(*parts, strict=True)])
    gamma, *rest = (interleaved(column, draws) for column in zip(*imputations, strict=True))
    return Selection(terms, _widened(gamma, terms, tables, rng) if tables.design.clusters else gamma, *rest)
