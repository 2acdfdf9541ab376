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
from ..base.errors import InputError
from ..base.options import option
from ..base.runtime import progress
from ..base.streams import Stage, dirichlet, stream
from ..counts.margin_columns import MEAN, SQUARE, MarginColumn, side_by_side, tilting_columns
from ..counts.patterns import STRATUM_KEY, Patterns
from ..counts.tables import Tables
from ..counts.target_draws import TargetDraws
from ..counts.variables import Variable
from ..prior import Prior
from .resampling import doubt_of_clusters
from .target import stated_target
from .tilt import Tilt, Tilted

# Of patterns times terms. Between these, draws are normal if the weighted sample has enough rows for each term.
_ALWAYS_EXACT, _MOST_EXACT, _ROWS_A_TERM = 5_000, 100_000, 30

_UNSEEN = 1.5  # people in each stratum

MOMENTS = {"first": [MEAN], "second": [SQUARE], "both": [MEAN, SQUARE]}  # those used, of a margin with an sd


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


def seen_strata(tables: Tables, patterns: Patterns) -> tuple[Array, Array, Array]:
    """The strata that have rows, each pattern's index among them, and their shares of the target, rescaled."""
    strata, stratum = np.unique(patterns.code(STRATUM_KEY), return_inverse=True)
    return strata, stratum, ratio(tables.strata_shares[strata], tables.strata_shares[strata].sum())


def selection_penalty(tables: Tables, scale: float) -> float:
    """A normal prior on the coefficients, per row of the sample."""
    return 1 / (tables.effective_size * scale**2)


def _candidate_columns(index: int, variable: Variable, moments: str) -> list[MarginColumn]:
    columns = tilting_columns(index, variable, variable.is_supported)
    if variable.scale and len(columns) == 2:
        return [columns[measure] for measure in MOMENTS[moments]]
    if variable.scale and moments == "second":
        raise InputError(f"{option('moments', 'second')} needs an sd or a variance in the margin of {variable.name!r}.")
    return columns


def _terms(variable: Variable, columns: Sequence[MarginColumn]) -> tuple[list[Term], Array]:
    """A candidate's reported terms, and the (column, term) contrasts of its coefficients that give them."""
    if variable.scale:
        labels = {MEAN: "per sd", SQUARE: "per squared sd from the target's mean"}
        return [Term(variable.name, labels[column.measure]) for column in columns], np.eye(len(columns))
    levels = np.array([column.measure for column in columns], dtype=int)
    shown = [level for level in variable.display_order if variable.sample_shares[level] > 0]
    indicators = (levels[:, None] == shown).astype(float)  # column, level
    terms = [Term(variable.name, variable.levels[level]) for level in shown]
    if len(shown) <= 2:  # The second level against the first.
        return terms[1:], np.diff(indicators, axis=1)
    # Each level against the sample's average, so that there is no reference level.
    return terms, indicators - np.array(variable.sample_shares)[levels, None]


class MomentEquation:
    """The moment equation over the distinct patterns of the strata and some candidates."""

    def __init__(self, tables: Tables, patterns: Patterns, indices: Sequence[int], moments: str, prior: Prior) -> None:
        self.tables, self.prior = tables, prior
        self.indices = [index for index in indices if tables.variables[index].has_margin]
        self.patterns = patterns.collapse([STRATUM_KEY, *self.indices])
        self.strata, stratum, _ = seen_strata(tables, self.patterns)
        self.columns: list[MarginColumn] = []
        self.terms: tuple[Term, ...] = ()
        self._contrasts = []
        for index in self.indices:
            columns = _candidate_columns(index, tables.variables[index], moments)
            terms, contrasts = _terms(tables.variables[index], columns)
            self.columns += columns
            self.terms += tuple(terms)
            self._contrasts.append(contrasts)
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

    def _pattern_columns(self) -> Array:
        """(pattern, column)."""
        values = np.empty((len(self.patterns), len(self.columns)))
        for part in batches(*values.shape):
            patterns = self.patterns.taken(part)
            measures = {index: self.tables.variables[index].measures_of(patterns.code(index)) for index in self.indices}
            values[part] = side_by_side((c.values(measures[c.index]) for c in self.columns), len(patterns))
        return values

    def _from_census(self) -> Array:
        """(moment,): whether the target's figure counts the whole population."""
        sizes = [self.tables.joint_size] * len(self.strata) + [column.variable.margin_size for column in self.columns]
        return np.array([size or 0 for size in sizes]) >= 0.99 * (self.tables.population_size or np.inf)

    def _sample_moments(self, shares: Array) -> Array:
        """(draw, moment), for (draw, pattern) shares."""
        return np.hstack([np.add.reduceat(shares, self.tilt.starts, axis=1), self.tilt.means(shares)])

    def _target_moments(self, target: TargetDraws, part: slice | Array) -> Array:
        """(draw, moment)."""
        strata = target.strata[part][:, self.strata]
        means = side_by_side((column.drawn(target, part) for column in self.columns), len(strata))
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
        for contrasts in self._contrasts:
            reported.append(-coefficients[:, start : start + len(contrasts)] @ contrasts)
            start += len(contrasts)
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
