"""Which variables the tables have, in which roles and order, and the extra margins beside them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, Journal, suggestion
from ..base.labels import looks_continuous, lookup, match_levels
from ..counts.variables import CANDIDATE, FEATURE, OTHER, OUTCOME, STRATUM, Condition, Variable
from ..published.margins import Margin
from ..reading.frames import as_numbers
from . import screening
from .bins import requested_bins, strata_bins
from .chunks import Tally
from .coding import Coded, Coder
from .encoding import merged_codes, quantile_variable, row_codes, values_of
from .forms import as_rate
from .request import Request
from .rows import Profile
from .scoring import Scorer
from .support import Support
from .uses import Extra, Uses

_ROLE_ORDER = (STRATUM, CANDIDATE, FEATURE, OTHER, OUTCOME)
_MOST_LEVELS_WITHOUT_MARGIN = 50
_FLIP = np.array([1, 0])


def _read_bins(bins: Any, names: list[str]) -> dict[str, int | Array | None]:
    if bins is not None and not isinstance(bins, Mapping):
        raise InputError(f"bins must be a dict by variable, such as {{'age': [40, 65], 'bmi': 5}}; got {bins!r}.")
    requests = {}
    for name, request in (bins or {}).items():
        if (found := lookup(str(name), names, "The sample")) is None:
            raise InputError(f"bins names {name!r}, which the audit does not use. {suggestion(str(name), names)}")
        requests[found] = requested_bins(found, request)
    return requests


def code_variables(
    request: Request, uses: Uses, profile: Profile, scorer: Scorer, moments: str
) -> tuple[list[Coded], list[Variable]]:
    """The variables and the extras, in an order that depends on the data alone. ``uses`` gets those set aside."""
    journal = uses.journal
    continuous = sum(looks_continuous(as_numbers(np.array(uses.margins[name].levels, object))) for name in uses.strata)
    bins = _read_bins(request.bins, uses.variables)
    support = Support(journal, is_loss_stated=request.unsupported != "error")
    coder = Coder(profile, bins, strata_bins(continuous, profile.effective_size), support)
    delta = screening.prefilter_delta(request.prefilter, len(uses.candidates))
    coded = []
    for position, name in enumerate(uses.variables):
        tally, margin = profile.tallies[name], uses.margins.get(name)
        role = STRATUM if name in uses.strata else CANDIDATE if name in uses.candidates else FEATURE
        is_optional = role != STRATUM and name not in uses.forced
        if is_optional and screening.is_identifier(name, tally, profile.people):
            journal.warn(f"{name!r} was set aside: it is different in every row, like an identifier.")
            uses.set_aside |= {name: "an identifier"} if role == CANDIDATE else {}
            continue
        has_many_labels = len(tally.values) > _MOST_LEVELS_WITHOUT_MARGIN and not looks_continuous(
            as_numbers(tally.values)
        )
        if is_optional and margin is None and has_many_labels:
            continue  # It would serve only one diagnostic.
        item = coder.code(name, role, position, margin)
        variable = item.variable
        if is_optional and not variable.is_supported.all():
            uses.forced.append(name)
            role = CANDIDATE
        elif is_optional and role == CANDIDATE:
            if request.hidden is not None:
                uses.set_aside[name] = "not in the given hidden variables"
            elif len(tally.values) == 1:
                uses.set_aside[name] = "constant"
                journal.note(f"The candidate {name!r} was set aside: in the sample it is constant.")
            elif screening.cohens_d(variable, profile.effective_size, moments != "first") < delta:
                uses.set_aside[name] = f"Cohen's d below {delta:g}"
            if name in uses.set_aside:
                role = FEATURE if name in uses.roles.features else OTHER
        is_tilted = role != STRATUM and variable.has_margin and not variable.tie_allowance and name not in uses.untilted
        coded.append(replace(item, variable=replace(variable, role=role, is_tilted=is_tilted)))
    if uses.roles.outcome is not None and (scorer.outcome or uses.outcome_margin):
        coded.append(_code_outcome(coder, uses.roles.outcome, uses, scorer.outcome.classes if scorer.outcome else ()))
    coded.sort(key=lambda c: (_ROLE_ORDER.index(c.variable.role), c.variable.sample_shares, c.variable.name))
    return coded, _code_extras(coder, uses, [item.variable for item in coded])


def _code_outcome(coder: Coder, name: str, uses: Uses, classes: Sequence[str]) -> Coded:
    margin, position = uses.outcome_margin, len(uses.variables)
    if margin is not None and (margin.levels or margin.mean is not None):
        trial = replace(coder, support=Support(Journal()))
        try:
            item = trial.code(name, OUTCOME, position, as_rate(name, margin, classes, trial.journal))
        except InputError as error:
            coder.journal.warn(f"The outcome's margin was not used. {error}")
        else:
            coder.journal.extend(trial.journal)
            return replace(item, variable=replace(item.variable, is_tilted=True))
    return coder.code(name, OUTCOME, position, None)


def _share_within(condition: Condition, variables: Sequence[Variable], tally: Tally) -> float:
    """The part of the target that a margin within a level describes; the sample's part, if that is not stated."""
    for variable in variables:
        if variable.name == condition.name and variable.target_shares is not None:
            indices = match_levels(variable.name, [condition.level], variable.levels, as_words=True)
            if indices:
                return variable.target_shares[indices[condition.level]]
    return float(tally.shares @ row_codes(condition.codes, values_of(condition.name, tally)))


def _code_extra(coder: Coder, extra: Extra, role: str, position: int, variables: Sequence[Variable]) -> list[Variable]:
    name, margin, tallies = extra.name, extra.margin, coder.profile.tallies
    if name in coder.profile.incomplete:
        raise InputError("The sample has missing values in that column. Fill them in to use it.")
    condition = None
    if extra.given:
        by, level = extra.given
        condition = Condition(by, level, merged_codes(by, tallies[by], [[level], []], coder.journal).renumbered(_FLIP))
        share = _share_within(condition, variables, tallies[by])
        coder = replace(coder, support=replace(coder.support, described_share=share))
    found = []
    if margin.levels or margin.mean is not None:
        found.append(coder.code(name, role, position, margin).variable)
    if margin.quantiles:
        found.append(quantile_variable(Variable(name, role, position, (), ()), tallies[name], margin))
    return [replace(variable, is_tilted=True, given=condition) for variable in found]


def _code_extras(coder: Coder, uses: Uses, variables: Sequence[Variable]) -> list[Variable]:
    """A margin within a level must be readable. One that the cells do without may be left out, with a warning."""
    found: list[Variable] = []
    for position, extra in enumerate(uses.extras, len(uses.variables) + 1):
        trial = replace(coder.on_trial(), bins={})
        role = OUTCOME if extra.name == uses.roles.outcome else FEATURE if extra.name in uses.roles.features else OTHER
        try:
            found += _code_extra(trial, extra, role, position, variables)
        except InputError as error:
            if extra.given:
                raise InputError("Within {!r} = {!r}: {}".format(*extra.given, error)) from error
            coder.journal.warn(f"The margin of {extra.name!r} was not used for target_risk. {error}")
        else:
            # What was done to a variable's levels has been said of its overall margin.
            overall = uses.margins.get(extra.name, Margin())
            is_said = bool(extra.given and overall.levels) and set(extra.margin.levels) <= set(overall.levels)
            coder.journal.extend(Journal(warnings=trial.journal.warnings) if is_said else trial.journal)
    return sorted(found, key=lambda v: (v.sample_shares, tuple(v.target_measures), v.title))
