"""Draws of the target's true margins, and of the shift that goes with them.

A covariate's margin is the published one, with its sampling error. Those of the outcome have a prior, from the shift,
and are weighed against it: first the outcome's own, given the covariates, and then those within its levels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit, softmax

from ..base.arrays import Array
from ..counts.patterns import Patterns
from ..counts.tables import Tables
from .design import Block, Kind, MarginDesign
from .evidence import Evidence, Updated, normal_draws, update
from .regression import Regression
from .shift import TERMS, Shift
from .shift_prior import Mixture

_RAREST = 1e-6
_SAME_PEOPLE = 0.8  # the least ratio of two figures' sizes
_FEW_EVENTS, _WIDENING, _PROPOSALS_A_DRAW = 30, 4.0, 8


@dataclass(frozen=True)
class TrueMargins:
    goals: Array  # draw, column: the columns' means in the target
    terms: Array  # draw, term
    noise: Array  # draw: its sd
    implied_outcome: list[float]  # what the covariates imply of its margin, the published figure, and their error


def _error_covariance(residuals: Array, weights: Array, sizes: Array) -> Array:
    """The figures are taken to describe the same people, as those of a Table 1 do."""
    scaled = residuals / np.sqrt(sizes)
    return (scaled.T * weights) @ scaled


def _not_shared(earlier_sizes: Array, sizes: Array) -> Array:
    """(earlier column, column): how much of a figure's error the earlier figure does not share, as a ratio of sds.

    A figure of far fewer people is taken to be of a subsample, whose chance covariates are part of its error.
    """
    fraction = np.divide(
        sizes, earlier_sizes[:, None], where=np.isfinite(sizes), out=np.ones((len(earlier_sizes), len(sizes)))
    )
    return np.sqrt(np.where(fraction < _SAME_PEOPLE, 1 - fraction, 0))


@dataclass(frozen=True)
class _Stage:
    """The columns of one kind, regressed on those before them."""

    columns: slice
    informative: Array  # those that the evidence is about
    slopes: Array  # earlier column, own column
    evidence: Evidence


def _stage(tables: Tables, fine: Patterns, design: MarginDesign, kind: Kind, earlier: Regression) -> _Stage:
    own = np.flatnonzero(design.kinds == kind)
    columns, shift = design.columns[:, own], Shift(tables, fine, earlier)
    departures = -(earlier.adjusted @ columns)
    # An inequality that the earlier margins imply is no evidence.
    is_informative = design.sides[own] * departures >= 0
    residuals = earlier.residuals(columns[:, is_informative])
    sampling = (earlier.adjusted * earlier.inflation) ** 2 / fine.own_counts * tables.design.loss_effect
    sampling += earlier.extrapolation_variance * shift.noise_variance
    # Few rows cannot show every direction in which the figures vary.
    unseen = earlier.extrapolation_variance * (kind == Kind.WITH_OUTCOME) * np.eye(residuals.shape[1])
    slopes, sizes = earlier.slopes(columns), design.sizes[own[is_informative]]
    not_shared = _not_shared(design.sizes[: own[0]], sizes) * slopes[:, is_informative]
    evidence = Evidence(
        departures[is_informative],
        residuals.T @ shift.changes,
        (residuals.T * shift.noise_variance) @ residuals,
        (residuals.T * sampling) @ residuals + unseen,
        _error_covariance(residuals + earlier.centred @ not_shared, earlier.weights, sizes),
    )
    return _Stage(slice(own[0], own[-1] + 1), own[is_informative], slopes, evidence)


@dataclass(frozen=True)
class _Rate:
    """A binary outcome's margin. The shift is nearly linear in its log odds, so it is weighed on that scale."""

    block: Block
    evidence: Evidence  # in the column's units
    tilted: float  # the rate under the tilt to the covariates

    @property
    def stated(self) -> float:
        return float(self.block.stated[0])

    @property
    def has_few_events(self) -> bool:
        return min(self.stated, 1 - self.stated) * self.block.size < _FEW_EVENTS

    @property
    def observed(self) -> float:
        """With half an event and half a non-event added, so that its log odds are finite."""
        added = 1 / self.block.size
        return float(np.clip((self.stated + added / 2) / (1 + added), _RAREST, 1 - _RAREST))

    def in_log_odds(self) -> Evidence:
        """With few events this is only a proposal, and its error is widened to reach the likelihood's long tail."""
        unit, variance = self.block.units[0], self.tilted * (1 - self.tilted)
        implied = self.stated - unit * self.evidence.departures[0]
        implied_log_odds = logit(self.tilted) + (implied - self.tilted) / variance
        scaled = self.evidence.in_units(unit / variance)
        error = scaled.error * variance / (self.observed * (1 - self.observed))
        if self.has_few_events:
            error = np.array([[_WIDENING / (self.block.size * self.observed * (1 - self.observed))]])
        return replace(scaled, departures=np.array([logit(self.observed) - implied_log_odds]), error=error)


def _update_with_rate(
    prior: Mixture, rate: _Rate, others: list[Evidence], draws: int, rng: np.random.Generator
) -> Updated:
    """With few events, more draws are made, and resampled by the binomial likelihood over the normal one."""
    evidence = Evidence.joined([rate.in_log_odds(), *others], len(TERMS))
    updated = update(prior, evidence, _PROPOSALS_A_DRAW * draws if rate.has_few_events else draws, rng)
    log_odds = logit(rate.observed) - updated.errors[:, 0]
    kept = np.arange(draws)
    if rate.has_few_events:
        binomial = rate.block.size * (rate.stated * log_odds - np.logaddexp(0, log_odds))
        normal = -(updated.errors[:, 0] ** 2) / evidence.error[0, 0] / 2
        kept = rng.choice(len(log_odds), draws, p=softmax(binomial - normal))
    errors = updated.errors[kept]
    errors[:, 0] = (rate.stated - expit(log_odds[kept])) / rate.block.units[0]
    return Updated(updated.component[kept], updated.terms[kept], updated.noise[kept], errors)


def _implied_outcome(block: Block, evidence: Evidence) -> list[float]:
    variable = block.variable
    assert variable is not None
    column = 0 if variable.scale else int(np.abs(evidence.departures).argmax())
    centre, spread = (variable.scale.centre, variable.scale.spread) if variable.scale else (0.0, 1.0)
    stated, unit = centre + spread * block.stated[column], spread * block.units[column]
    error = unit * np.sqrt(evidence.sampling[column, column] + evidence.error[column, column])
    figures = np.array([stated - unit * evidence.departures[column], stated])
    if variable.scale is None and variable.display_order == [1, 0]:  # The rate is of the level that is shown last.
        figures = 1 - figures
    return [*figures.tolist(), float(error)]


def draw_true_margins(
    tables: Tables,
    fine: Patterns,
    design: MarginDesign,
    of_covariates: Regression,
    prior: Mixture,
    draws: int,
    rng: np.random.Generator,
) -> TrueMargins:
    stages, outcome = [], [block for block in design.blocks if block.kind == Kind.OUTCOME]
    if outcome:
        stages.append(_stage(tables, fine, design, Kind.OUTCOME, of_covariates))
    if (design.kinds == Kind.WITH_OUTCOME).any():
        earlier = Regression(design.up_to(Kind.OUTCOME), fine.own_counts) if outcome else of_covariates
        stages.append(_stage(tables, fine, design, Kind.WITH_OUTCOME, earlier))
    evidence = [stage.evidence for stage in stages]

    own = outcome[0].variable if outcome else None
    is_stated_plainly = own is not None and not own.quantiles
    if own is not None and is_stated_plainly and own.scale is None and len(evidence[0].departures) == 1:
        tilted = outcome[0].stated[0] + outcome[0].units[0] * (of_covariates.weights @ outcome[0].columns[:, 0])
        rate = _Rate(outcome[0], evidence[0], float(np.clip(tilted, _RAREST, 1 - _RAREST)))
        updated = _update_with_rate(prior, rate, evidence[1:], draws, rng)
    else:
        updated = update(prior, Evidence.joined(evidence, len(TERMS)), draws, rng)

    covariates = design.up_to(Kind.COVARIATE)
    errors = normal_draws(_error_covariance(of_covariates.centred, of_covariates.weights, covariates.sizes), draws, rng)
    goals = np.zeros((draws, len(design.kinds)))
    known = np.concatenate([np.arange(errors.shape[1]), *(stage.informative for stage in stages)])
    goals[:, known] = -np.hstack([errors, updated.errors])
    for stage in stages:
        goals[:, stage.columns] += goals[:, : stage.columns.start] @ stage.slopes
    implied = _implied_outcome(outcome[0], evidence[0]) if is_stated_plainly else []
    return TrueMargins(goals, updated.terms, updated.noise, implied)
