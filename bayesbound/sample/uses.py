"""The use that an audit makes of each of a target's margins, and so the columns that it reads."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import InputError, Journal, listing, name_list, suggestion
from ..base.labels import MISSING_MARKS, label, looks_continuous, lookup, name_key
from ..base.options import option
from ..matching.seen import Seen
from ..matching.target import match
from ..published.known import Published
from ..published.margins import Margin
from ..published.statement import Origin
from ..published.target import Target, published
from ..reading.frames import Source, as_numbers
from .request import Request, Roles
from .rows import Recipe
from .target_rows import RowsSource, margins_of_rows


@dataclass(frozen=True)
class Extra:
    """A margin that only target_risk uses, and the variable and level that it is within, if any."""

    name: str
    margin: Margin
    given: tuple[str, str] | None = None


@dataclass
class Uses:
    """One target's margins, by the sample's names for their columns."""

    roles: Roles
    target: Published
    digest: str
    strata: list[str]
    rows: list[RowsSource]
    journal: Journal = field(default_factory=Journal)
    margins: dict[str, Margin] = field(default_factory=dict)
    candidates: list[str] = field(default_factory=list)
    forced: list[str] = field(default_factory=list)
    set_aside: dict[str, str] = field(default_factory=dict)
    outcome_margin: Margin | None = None
    extras: list[Extra] = field(default_factory=list)
    untilted: set[str] = field(default_factory=set)  # their margins are kept out of target_risk

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self.strata, *self.candidates, *self.roles.features]))

    def missing_marks(self) -> dict[str, frozenset[str]]:
        """By variable in use. "NA" is missing in it, unless the target lists it or says nothing of the column."""
        marks = {}
        for name in self.variables:
            margin = self.margins.get(name)
            marks[name] = frozenset[str]() if margin is None else MISSING_MARKS - set(margin.levels)
        for extra in self.extras:
            marks.setdefault(extra.name, MISSING_MARKS - set(extra.margin.levels))
            if extra.given:
                marks.setdefault(extra.given[0], frozenset())
        return marks


def require_few_margins(target: Target, columns: Sequence[str], exclude: Any) -> None:
    """From the names alone, before any row is read."""
    stated = {name_key(name) for name in target.margins["variable"]} & set(map(name_key, columns))
    used = stated - set(map(name_key, name_list("exclude", exclude)))
    remedy = f"Leave some out of the target, or with {option('exclude')}."
    limits.require_at_most(len(used), limits.MARGINS, "Variables with a margin", remedy)


def uses_of(target: Target, seen: Seen, request: Request, roles: Roles) -> Uses:
    source = seen.source
    journal = Journal()
    rows = [RowsSource(own, roles, journal) for own in published(target).rows]
    known = match(target, seen, [margins_of_rows(own, seen, request, roles, journal) for own in rows])
    joint = known.joint
    stated = target.joint.to_csv() + target.margins.to_csv() + repr(joint.size)
    hint = (
        f", which is in the joint table (if it holds counts or shares, say so with {option('Target.count')} or "
        f"{option('Target.share')})"
    )
    strata = [source.column(name, hint) for name in joint.names]
    uses = Uses(roles, known, hashlib.sha256(stated.encode()).hexdigest(), strata, rows)
    uses.journal.extend(known.journal)
    uses.journal.extend(journal)
    for index, name in enumerate(strata):
        shares = tuple(joint.margin(index).tolist())
        uses.margins[name] = Margin(joint.levels[index], shares, size=joint.size, is_tally=joint.is_tally)

    excluded = name_list("exclude", request.exclude)
    for name in excluded:
        if lookup(name, [*known.margins], "The target") is None and lookup(name, source.columns, source.what) is None:
            raise InputError(f"exclude names {name!r}, which is not a candidate. {suggestion(name, known.margins)}")
    is_explicit = request.candidates is not None or request.hidden is not None
    _assign_margins(uses, source, excluded, is_explicit)
    _assign_candidates(uses, request, source, excluded)
    _assign_extras(uses, source, excluded, is_explicit)
    uses.untilted = {name for name in source.columns if lookup(name, excluded, "exclude")}
    if not request.use_feature_margins:
        uses.untilted |= set(roles.features)
    uses.extras = [extra for extra in uses.extras if extra.name not in uses.untilted]
    _require_one_part_each(uses)
    if roles.time:
        _say_outcome_is_by_horizon(uses)
    return uses


def _column_of(name: str, uses: Uses, source: Source, may_be_absent: bool) -> str | None:
    """The sample's column for a margin, or None with a note if the margin cannot be used."""
    roles = uses.roles
    if may_be_absent and lookup(name, source.columns, source.what) is None:
        uses.journal.note(f"The margin of {name!r} was not used: the sample has no such column.")
        return None
    found = source.column(name, f", which has a target margin (leave it out with {option('exclude')})")
    if found in roles.scoring and found not in {roles.outcome, *roles.predictions}:
        uses.journal.note(f"The margin of {name!r} was not used: it is a loss, a weight or a time.")
        return None
    return found


def _assign_margins(uses: Uses, source: Source, excluded: list[str], is_explicit: bool) -> None:
    for name, margin in uses.target.margins.items():
        is_excluded = lookup(name, excluded, "exclude") is not None
        found = _column_of(name, uses, source, is_explicit or is_excluded)
        if found is None:
            continue
        if found == uses.roles.outcome:
            uses.outcome_margin = None if is_excluded else margin
        elif found in uses.strata or found in uses.roles.predictions:
            uses.extras.append(Extra(found, margin))
        elif found in uses.margins:
            raise InputError(f"The target has two margins for the sample's column {found!r}.")
        else:
            uses.margins[found] = margin


def _assign_candidates(uses: Uses, request: Request, source: Source, excluded: list[str]) -> None:
    def columns(argument: str) -> list[str]:
        names = name_list(argument, getattr(request, argument))
        return [source.column(name, f", named in {argument}") for name in names]

    if request.hidden is not None and columns("include"):
        raise InputError("hidden fixes the hidden variables, so include cannot be given with it.")
    uses.forced = columns("hidden") + columns("include")
    named = columns("candidates")
    if overlap := [name for name in uses.forced + named if name in uses.strata]:
        raise InputError(f"{listing(overlap)} is in the joint table, so it cannot also be a candidate or hidden.")
    if both := [name for name in uses.forced if lookup(name, excluded, "exclude")]:
        raise InputError(f"{listing(both)} is both hidden or included, and in exclude.")
    if bare := [name for name in named if name not in {*uses.margins, *uses.forced, *uses.roles.scoring}]:
        raise InputError(
            f"The candidate {listing(bare)} has no target margin. Add one, or force it in with {option('include')}."
        )
    for name in uses.forced:
        if name not in uses.margins:
            uses.journal.note(f"{name!r} has no target margin, so the bound allows it any distribution.")
    if request.candidates is None:
        named = [name for name in uses.margins if name not in uses.strata + uses.roles.features]
    uses.set_aside = {name: "excluded" for name in named if lookup(name, excluded, "exclude")}
    kept = [name for name in named if name not in uses.set_aside]
    uses.candidates = list(dict.fromkeys(kept + uses.forced if request.hidden is None else uses.forced + kept))


def _assign_extras(uses: Uses, source: Source, excluded: list[str], is_explicit: bool) -> None:
    variables = uses.variables
    uses.extras += [Extra(name, margin) for name, margin in uses.margins.items() if name not in variables]
    # The cells take quantiles as bins, and only the tilt can hold them exactly.
    own = [(name, uses.margins.get(name)) for name in variables] + [(uses.roles.outcome or "", uses.outcome_margin)]
    uses.extras += [Extra(n, Margin(quantiles=m.quantiles, size=m.size)) for n, m in own if m and m.quantiles]
    for (by, level), margins in uses.target.given.items():
        for name, margin in margins.items():
            if lookup(name, excluded, "exclude") or lookup(by, excluded, "exclude"):
                continue
            if found := _column_of(name, uses, source, is_explicit):
                condition = source.column(by, ", within whose levels the target has margins")
                uses.extras += [Extra(found, margin, (condition, level))] if found != condition else []


def _require_one_part_each(uses: Uses) -> None:
    roles = uses.roles
    if repeated := set(roles.scoring) & set(uses.variables):
        raise InputError(
            f"{listing(sorted(repeated))} cannot be a stratum, feature or candidate as well as the outcome, "
            "prediction, loss, weight, count, imputation or time."
        )
    if roles.cluster in roles.scoring or roles.cluster in uses.margins:
        raise InputError(
            f"{roles.cluster!r} has another part in the audit, so it cannot also be the cluster. If the target has a "
            f"margin of it, the sites are not a sample of others, and {option('cluster')} should be left out."
        )


def _say_outcome_is_by_horizon(uses: Uses) -> None:
    outcome, margin = uses.roles.outcome, uses.outcome_margin
    if margin or any(extra.given and extra.given[0] == outcome for extra in uses.extras):
        # A figure that was typed is likely to be the right one; one from rows or a Table 1 is not.
        is_printed = any(statement.origin is Origin.PRINTED for statement in uses.target.ledger.statements)
        is_counted = is_printed or bool(margin and margin.is_tally)
        (uses.journal.warn if is_counted else uses.journal.note)(
            f"The target's figures for {outcome!r} were taken to be by the horizon, as a Kaplan–Meier or "
            "cumulative incidence curve gives them. A share of events over all follow-up is not that: leave it out "
            f"with {option('exclude', [outcome])}."
        )


def recipe_for(request: Request, uses: Uses) -> Recipe:
    """How to read the rows for this target."""
    roles = uses.roles
    needed = {*roles.inputs, *roles.scoring, roles.cluster, *uses.variables}
    needed |= {name for extra in uses.extras if extra.given for name in (extra.name, extra.given[0])}
    margins = {extra.name: extra.margin for extra in uses.extras if extra.name not in roles.scoring} | uses.margins
    measurements = {name for name, margin in margins.items() if _is_measurement(margin)}
    marks = dict.fromkeys(roles.inputs, frozenset[str]()) | uses.missing_marks()
    if roles.cluster:
        marks.setdefault(roles.cluster, MISSING_MARKS)
    marks |= dict.fromkeys(roles.scoring, MISSING_MARKS)
    return Recipe(
        missing_marks={name: sorted(texts) for name, texts in marks.items()},
        may_be_level=sorted({*uses.variables, *margins} - measurements),
        optional=sorted(set(marks) - needed),
        missing=request.missing,
        count=roles.count,
        weights=roles.weights,
        cluster=roles.cluster,
        imputation=roles.imputation,
        time=roles.time,
        horizon=None if request.horizon is None else float(request.horizon),
        outcome=roles.outcome,
        event=None if request.positive is None else label(request.positive),
    )


def _is_measurement(margin: Margin) -> bool:
    has_many_values = looks_continuous(as_numbers(np.array(margin.levels, dtype=object)))
    return margin.mean is not None or bool(margin.quantiles) or has_many_values
