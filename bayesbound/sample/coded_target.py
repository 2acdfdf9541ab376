"""A target in the sample's codes, and what must be kept of the rows to audit it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.options import option
from ..counts.metrics import RATIOS
from ..counts.patterns import CATEGORY_KEY, DESIGN_KEYS, PATTERN_KEY, TAIL_KEY, Key
from ..counts.predictions import CLASS_KEY
from ..counts.tables import constraining
from ..counts.thinning import most_patterns
from ..counts.variables import CANDIDATE, FEATURE, OUTCOME, STRATUM, Variable
from .categories import MOST_POSSIBLE_PATTERNS, Binning, choose_binning, effects_of
from .choosing import code_variables
from .kept import Coding, DesignUnit, FeaturePatterns, Kept, ScoreBins, levels_of, margin_codings, measured
from .opening import Sample
from .request import Request
from .score_tallies import has_tail, tail_edges
from .slots import model_slots, score_keys
from .uses import Uses


@dataclass(frozen=True)
class CodedTarget:
    uses: Uses
    variables: tuple[Variable, ...]
    extras: tuple[Variable, ...]
    joint_codes: Array  # row of the joint table by strata variable: its level
    binning: Binning
    kept: Kept


def code_target(sample: Sample, uses: Uses, request: Request, moments: str) -> CodedTarget:
    _check_sizes(uses, sample.profile.people)
    coded, extras = code_variables(request, uses, sample.profile, sample.scorer, moments)
    variables = [item.variable for item in coded]
    strata = [item for item in coded if item.variable.role == STRATUM]
    listed = uses.target.joint.codes
    joint_codes = np.empty((len(listed), len(strata)), dtype=int)
    for column, item in enumerate(strata):
        joint_codes[:, column] = item.listed_codes[listed[:, uses.strata.index(item.variable.name)]]

    binning = choose_binning(sample.score_tallies, sample.scorer, effects_of(variables))
    categories: dict[Key, Coding] = {CATEGORY_KEY: binning}
    features = [variable for variable in variables if variable.role == FEATURE]
    may_be_patterns = request.categories != "binned" and sample.scorer.is_binary and request.metric not in RATIOS
    are_few = not any(f.scale for f in features) and math.prod(f.width for f in features) <= MOST_POSSIBLE_PATTERNS
    if may_be_patterns and uses.roles.features and are_few:
        categories[PATTERN_KEY] = FeaturePatterns(tuple(map(levels_of, features)))
    kept = _kept(sample, variables, extras, categories)
    return CodedTarget(uses, tuple(variables), tuple(extras), joint_codes, binning, kept)


def _check_sizes(uses: Uses, people: int) -> None:
    target = uses.target
    if target.population_size is not None and target.population_size <= people:
        raise InputError(
            f"population_size is {target.population_size:,.0f}, but the sample alone has {people:,} people. "
            "Give the size of the whole population, or leave it out."
        )
    if uses.roles.count and people > 0.8 * (target.joint.size or math.inf):
        uses.journal.warn(
            f"Column {uses.roles.count!r} was read as {people:,} people who were each observed, about as many "
            "as the target's table has, or more. If it holds survey weights, the intervals are far too narrow: pass "
            f"it as {option('weights')}."
        )


def _kept(sample: Sample, variables: list[Variable], extras: list[Variable], categories: dict[Key, Coding]) -> Kept:
    scorer, tallies, recipe = sample.scorer, sample.score_tallies, sample.rows.recipe
    columns = (recipe.imputation, recipe.cluster, recipe.time)
    design: dict[Key, Coding] = {key: DesignUnit(key) for key, name in zip(DESIGN_KEYS, columns, strict=True) if name}
    cells: dict[Key, Coding] = {p: levels_of(v) for p, v in enumerate(variables) if v.role in {STRATUM, CANDIDATE}}
    detail = [p for p, v in enumerate(variables) if v.has_margin and v.role != OUTCOME and p not in cells]

    groups: dict[Key, Coding] = {p: levels_of(v) for p, v in enumerate(variables) if v.role == STRATUM}
    has_classes = scorer.outcome is not None and bool(scorer.outcome.classes)
    # The outcome is the last variable. Without classes, everyone is in one.
    groups[CLASS_KEY] = levels_of(variables[-1]) if has_classes else ScoreBins("loss", ())
    every_variable = variables + extras
    # Those without a margin are kept for performance within their levels, and for what their margins would add.
    covariates = [index for index, v in enumerate(every_variable) if v.is_tilted or v.role not in {STRATUM, OUTCOME}]
    margins, values = margin_codings(every_variable, covariates)
    scores = score_keys(model_slots(tallies, scorer.threshold), tallies)
    fine = {**groups, **scores, **margins, **design, **categories}
    if has_tail(scorer):
        fine[TAIL_KEY] = ScoreBins("absolute loss", tuple(tail_edges(tallies.loss)))
    return Kept(
        joint=cells | categories | design,
        detail={index: levels_of(variables[index]) for index in detail},
        measures=[measured(variable) for variable in variables if not variable.is_keyed],
        products=[(measured(variables[index]), measure) for index, measure in constraining(variables)],
        fine=fine,
        fine_groups=list(groups),
        fine_values=values,
        most_fine_patterns=min(sample.design.imputations, 5)
        * most_patterns([every_variable[index] for index in covariates]),
    )
