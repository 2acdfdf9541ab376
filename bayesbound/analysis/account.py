"""All that may be written down of a result. Reports read only this, and a default file holds only this.

No figure here rests on fewer than 11 people.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Array
from ..base.errors import Absent, InputError, Journal, NotHeld, absent, held, number_between
from ..base.options import option
from ..counts.metrics import AT_A_THRESHOLD, Metric
from ..counts.predictions import BIN_KEY
from ..counts.variables import CANDIDATE, FEATURE, OUTCOME, Variable
from ..fit.record import Record
from ..fit.settings import Settings
from ..weighting.nomination import intervals
from ..weighting.shift_prior import median_size
from . import summary
from .balance import balance_table
from .bands import exact_models, shared_models
from .baselines import baselines_table
from .bootstrap import sample_intervals
from .checks.model import sampler_checks
from .disclosure import FEW, OTHER_LEVELS, Mask, is_few, safe_losses, shown
from .doubts import diagnostics_table, doubts_of
from .groups import shared_groups
from .measures import Performance, thresholds_of
from .predictive import prior_bounds
from .requests import requests_table
from .sites import site_ranges, sites_table

_PLAIN_FACTS = (
    "features", "models", "is_named_metric", "threshold", "has_own_decisions", "positive", "has_competing",
    "nominated_before",
)  # fmt: skip
_COUNTED_FACTS = ("dropped", "censored", "events")


class OutcomeEvidence(Enum):
    """What is known of the outcome in the target."""

    NOTHING = auto()
    RATE = auto()  # or mean
    RELATION = auto()  # how it goes with the prediction


@dataclass(frozen=True)
class Described:
    """A variable. Its levels are in their order of display, with the rare ones merged."""

    name: str
    role: str
    given: str | None  # the variable within whose levels the margin is
    margin: str | None  # the kind of figure that the target has
    is_used: bool  # that figure
    is_binned: bool
    lacks_levels: bool  # the sample lacks some of the target's
    levels: list[str]
    sample_shares: list[float]
    target_shares: list[float] | None
    mean: float | None  # this and the next two are of a continuous variable
    sd: float | None
    target_mean: float | None


@dataclass(frozen=True)
class Outline:
    """The sample, the target and the fit, in a few plain values."""

    target_name: str | None
    people: int
    effective_size: float
    mean_loss: float
    constant_loss: float | None  # of predicting the same for everyone
    constant_loss_in_target: float | None
    worst_loss: float | None  # for levels that the sample lacks; None if it is somebody's own
    tail_shape: float | None
    imputations: int
    clusters: int
    cluster_effect: float
    is_binary: bool  # the outcome, with predictions of its risk
    prediction_bins: int
    target_size: float | None  # the most people that any of its overall figures rests on
    scored_rows: int  # of the target's own, with predictions
    charts: int  # and with outcomes
    absent_share: float  # of the target, at levels that the sample lacks
    shift_size: float | None  # of the recorded differences, in sds; None if the shift does not grow with it
    shift_terms: dict[str, list[float]]  # each one's centre, and its scale at that size
    own_shift: list[str]  # terms from a model of the user's
    is_adjusted: bool  # the sharp bound, for the margins
    is_refuted: bool  # its assumptions, by them
    set_aside: dict[str, str]
    candidates: list[str]  # those in the selection model
    was_masked: bool  # one was nominated only once weaker ones were set to zero
    hidden: list[str]
    left_out: list[str]
    nominated: list[str]  # both of those
    unexplained: list[str]
    uses_features: bool  # in the sharp bound
    cells: int
    categories: int
    category_kind: str
    prior_label: str
    prior_description: str


@dataclass
class Account:
    """The costly parts are made from the ``record`` when first used. A file without the record sets them instead."""

    record: Record
    settings: Settings
    metric: Metric
    method: str
    draws: dict[str, Array]  # by quantity: draw
    outline: Outline
    variables: list[Described]  # in the user's order
    arguments: dict[str, Any]
    facts: dict[str, Any]  # about the rows; a small count is None
    hashes: dict[str, str]
    versions: dict[str, str]

    @classmethod
    def of(cls, record: Record) -> Account:
        mask, variables = Mask(record.tables), record.tables.every_variable
        indices = sorted(range(len(variables)), key=lambda index: variables[index].position)
        return cls(
            record=record,
            settings=record.settings,
            metric=record.metric,
            method=record.method,
            draws=record.draws,
            outline=_outline(record),
            variables=[_described(record, index, mask) for index in indices],
            arguments=record.inputs["arguments"],
            facts=_facts(record),
            hashes=record.inputs["hashes"],
            versions=record.versions,
        )

    def variable(self, name: str) -> Described:
        return next(variable for variable in self.variables if variable.name == name and variable.levels)

    def with_role(self, role: str) -> list[Described]:
        return [variable for variable in self.variables if variable.role == role and variable.levels]

    def has_unnamed_levels(self, name: str) -> bool:
        levels = [level for variable in self.variables if variable.name == name for level in variable.levels]
        return not levels or OTHER_LEVELS in levels

    @property
    def outcome(self) -> Described:
        return self.with_role(OUTCOME)[0]

    def outcome_evidence(self) -> OutcomeEvidence:
        outcomes = {variable.name for variable in self.variables if variable.role == OUTCOME}
        used = [variable for variable in self.variables if variable.margin and variable.is_used]
        if self.outline.charts or any(
            variable.given and outcomes & {variable.name, variable.given} for variable in used
        ):
            return OutcomeEvidence.RELATION
        if any(variable.name in outcomes for variable in used):
            return OutcomeEvidence.RATE
        return OutcomeEvidence.NOTHING

    def chosen_threshold(self, threshold: float | None) -> float | None:
        """The risk threshold that the user gave, here or to the audit. The audit's default is nobody's choice."""
        if self.outline.is_binary:
            threshold = self.arguments.get("threshold") if threshold is None else threshold
            return None if threshold is None else number_between("threshold", threshold, 0, 1)
        if threshold is not None and self.outline.prediction_bins:
            raise InputError("A threshold does not apply to a continuous outcome.")
        return None

    def require_enough_people(self) -> None:
        if is_few(self.outline.people):
            raise InputError(f"The sample has {FEW} people, so every figure would disclose them.")

    @cached_property
    def _mask(self) -> Mask:
        return Mask(self.record.tables)

    @cached_property
    def journal(self) -> Journal:
        read, fitted = self.record.journal, doubts_of(self.record)
        notes = [self._mask.text(note) for note in read.notes + fitted.notes]
        return Journal(notes, [self._mask.text(warning) for warning in read.warnings + fitted.warnings])

    @cached_property
    def terms(self) -> pd.DataFrame:
        return summary.terms_table(self.record, self._mask)

    @cached_property
    def nomination(self) -> pd.DataFrame:
        return summary.nomination_table(self.record, self.terms)

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        return diagnostics_table(self.record, self._mask)

    @cached_property
    def balance(self) -> pd.DataFrame:
        return balance_table(self.record, self._mask)

    @cached_property
    def baselines(self) -> pd.DataFrame:
        return baselines_table(self.record)

    @cached_property
    def driving_cells(self) -> pd.DataFrame:
        return summary.driving_cells(self.record)

    @cached_property
    def sites(self) -> pd.DataFrame:
        if not self.outline.clusters:
            return absent(f"This audit has no sites. Name their column with {option('cluster')}.")
        return sites_table(self.record)

    @cached_property
    def site_ranges(self) -> list[float]:
        return site_ranges(self.record) if self.outline.clusters else []

    @cached_property
    def sampler(self) -> dict[str, float]:
        return sampler_checks(self.record)

    @cached_property
    def prior_draws(self) -> dict[str, Array]:
        """By quantity: draw."""
        if (drawn := prior_bounds(self.record)) is None:
            return absent("A model of your own has no prior draws here. PyMC can give them.")
        return {name: np.clip(values, *safe_losses(self.record.tables)) for name, values in drawn.items()}

    @cached_property
    def groups(self) -> dict[str, Any]:
        """ArviZ's."""
        return shared_groups(self.record, self._mask)

    @cached_property
    def finest_models(self) -> list[Performance]:
        """For the analyst's eyes: in every bin, where the counts are held."""
        return exact_models(self.record) if self.record else held(self.models)

    @cached_property
    def models(self) -> list[Performance]:
        return self._models_keeping([])

    @cached_property
    def finest_sample_intervals(self) -> pd.DataFrame:
        """For the analyst's eyes: at every edge, where the counts are held."""
        return sample_intervals(self.record) if self.record else self.sample_intervals

    @cached_property
    def sample_intervals(self) -> pd.DataFrame:
        """At the edges of the `models`. Only the ends are kept, since a cluster's draws could give its counts."""
        if not self.models or isinstance(table := self.finest_sample_intervals, Absent):
            return absent("This file holds no intervals of the sample's metrics.")
        return table[table["threshold"].isna() | table["threshold"].isin(thresholds_of(self.models))]

    @cached_property
    def requests(self) -> pd.DataFrame:
        """What to ask for, to narrow the audited metric."""
        try:
            return requests_table(self.record, [], None, np.nan, None, None)
        except NotHeld as error:
            return absent(str(error))

    def _models_keeping(self, thresholds: list[float]) -> list[Performance]:
        if isinstance(self.record.fit.estimate, Absent):
            return absent(self.record.fit.estimate.why)
        if self.facts.get("events", 0) is None:
            return absent(f"The sample has {FEW} people with the outcome, or without it, so performance is withheld.")
        return shared_models(self.record, self.finest_models, [*thresholds, self.facts["threshold"]])

    def keeping(self, thresholds: Iterable[float | None]) -> Account:
        """With bands that keep these thresholds if they can, where the counts are held."""
        wanted = [number_between("threshold", threshold, 0, 1) for threshold in thresholds if threshold is not None]
        if not wanted or not self.record:
            return self
        models = self._models_keeping(wanted)
        changed = copy.copy(self)
        changed.models = models
        return changed


def _facts(record: Record) -> dict[str, Any]:
    facts = {name: record.facts[name] for name in _PLAIN_FACTS if name in record.facts}
    facts |= {name: shown(record.facts[name]) for name in _COUNTED_FACTS if name in record.facts}
    return facts | ({"events": None} if _has_small_class(record) else {})


def _has_small_class(record: Record) -> bool:
    events = record.facts.get("events", 0)
    return bool(is_few(events) or (events and is_few(record.tables.people - events)))


def _worst_loss(record: Record) -> float | None:
    """Some metrics have a ceiling. Any other's worst is the sample's, unless the analyst gave one."""
    metric = record.metric
    has_ceiling = record.facts["is_named_metric"] and metric.name in ("brier", *AT_A_THRESHOLD) and not metric.is_paired
    is_given = not isinstance(record.inputs["arguments"].get("unsupported", ""), str)
    return record.tables.loss_range[not metric.higher_is_better] if has_ceiling or is_given else None


def _outline(record: Record) -> Outline:
    tables, fit = record.tables, record.fit
    found = intervals(fit.selection, record.settings.alpha)
    has_scale = not _has_small_class(record)  # A constant prediction's loss gives the outcome's rate.
    terms = fit.estimate.findings.shift_terms if fit.estimate else {}
    size = median_size(fit.estimate.findings.differences) if any(term.growth for term in terms.values()) else None
    return Outline(
        target_name=record.inputs.get("target_name"),
        people=tables.people,
        effective_size=tables.effective_size,
        mean_loss=tables.mean_loss,
        constant_loss=tables.constant_loss if has_scale else None,
        constant_loss_in_target=summary.constant_loss_in_target(record) if has_scale else None,
        worst_loss=_worst_loss(record),
        tail_shape=tables.tail_shape,
        imputations=tables.design.imputations,
        clusters=len(tables.design.clusters),
        cluster_effect=tables.design.loss_effect,
        is_binary=any(table.is_binary for table in tables.predictions),
        prediction_bins=len(set(tables.predictions[0].slots.code(BIN_KEY))) if tables.predictions else 0,
        target_size=tables.target_size,
        scored_rows=fit.estimate.findings.scored_rows if fit.estimate else 0,
        charts=fit.estimate.findings.charted_rows if fit.estimate else 0,
        absent_share=fit.estimate.findings.absent_share if fit.estimate else 0.0,
        shift_size=size,
        shift_terms={name: [term.centre, term.scale_at(size or 0)] for name, term in terms.items() if any(term)},
        own_shift=list(record.estimates.own_shift),
        is_adjusted=fit.is_adjusted,
        is_refuted=fit.is_refuted,
        set_aside=dict(tables.set_aside),
        candidates=list(found),
        was_masked=any(interval.was_masked for interval in found.values()),
        hidden=record.hidden,
        left_out=tables.names(fit.left_out),
        nominated=record.nominated,
        unexplained=list(fit.unexplained),
        uses_features=any(name.startswith("features") for name in fit.margin_names),
        cells=record.cells.count,
        categories=len(tables.category_labels),
        category_kind=tables.category_kind,
        prior_label=fit.layer.label,
        prior_description=fit.layer.description,
    )


def _kind_of_margin(variable: Variable) -> str | None:
    if not variable.has_margin:
        return None
    if variable.quantiles or variable.tie_allowance:
        return "quantiles"
    if variable.scale is None:
        return "distribution"
    return "mean" if variable.margin_width == 1 else "mean and standard deviation"


def _described(record: Record, index: int, mask: Mask) -> Described:
    """A margin that only target_risk uses may be of few people, so it gets no levels and no figures."""
    variable = record.tables.every_variable[index]
    is_extra = index >= len(record.tables.variables)
    scale = None if is_extra else variable.scale
    stated = None if is_extra else variable.target_shares
    is_constraint = variable.role == FEATURE and record.settings.use_feature_margins
    return Described(
        name=variable.name,
        role=variable.role,
        given=variable.given.name if variable.given else None,
        margin=_kind_of_margin(variable),
        is_used=variable.is_tilted or variable.role == CANDIDATE or is_constraint,
        is_binned=bool(variable.scale or (variable.codes and variable.codes.edges)),
        lacks_levels=not variable.quantiles and not variable.is_supported.all(),
        levels=[] if is_extra else _level_names(record, index, mask),
        sample_shares=[] if is_extra else mask.shares(variable),
        target_shares=mask.shares(variable, stated) if stated else None,
        mean=scale.centre if scale else None,
        sd=scale.spread if scale else None,
        target_mean=scale.centre + scale.spread * scale.target_mean
        if scale and scale.target_mean is not None
        else None,
    )


def _level_names(record: Record, index: int, mask: Mask) -> list[str]:
    """A continuous variable's bins end at values of the sample, so they are named only where they make cells."""
    variable = record.tables.variables[index]
    names = list(mask.groups(variable))
    is_private = variable.scale and index not in record.cells.codes
    return [f"bin {number + 1}" for number in range(len(names))] if is_private else names
