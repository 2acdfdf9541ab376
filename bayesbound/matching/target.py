"""The one step that puts a target's statements in a sample's names and levels."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..base.errors import InputError, Journal, listing
from ..base.options import option
from ..published.arms import pooled
from ..published.known import Published, assembled, copy_of, with_implied_margins
from ..published.margins import Margin, margin_of, margins_of
from ..published.names import columns_for
from ..published.statement import Given, Origin, Statement, by_margin
from ..published.target import Target, published
from ..reading.frames import Source
from .columns import columns_spoken_of
from .joint import joint_in_terms
from .levels import respelled, same_level
from .recoding import recoding
from .rows import rows_in_terms
from .seen import Seen, Values
from .units import require_same_units


def match(target: Target, sample: Seen, of_rows: Sequence[Sequence[Statement]] = ()) -> Published:
    """The target in the sample's names and levels, with the overall margins that those within levels imply.

    It asks the sample for its ``columns``, and for the values of some of `columns_spoken_of`. ``of_rows`` are the
    margins that each table of its own rows gives.
    """
    known = with_implied_margins(_in_terms(published(target), sample))
    for statements in of_rows:
        conditioned = _conditions_in_terms(statements, sample, known.journal)
        known = _with_more_precise(known, _margins_in_terms(conditioned, sample, known.journal))
        require_same_units(known, sample)
    return known


def _with_more_precise(known: Published, statements: Sequence[Statement]) -> Published:
    """The rows may be among the people in a table, so of two margins of one variable only one is used."""
    groups: dict[Given, dict[str, Margin]] = {None: known.margins}
    groups.update(known.given.items())
    for condition, margins in margins_of(statements).items():
        stated = dict(groups.get(condition, {}))
        for name, margin in margins.items():
            is_in_joint = condition is None and name in known.joint.names
            if not is_in_joint and (name not in stated or (stated[name].size or math.inf) < (margin.size or 0)):
                stated[name] = margin
        groups[condition] = stated
    return replace(known, margins=groups[None], given={c: margins for c, margins in groups.items() if c})


def matched(target: Target, source: Source) -> Published:
    sample = Seen(source)
    sample.load(columns_spoken_of(target, sample.columns))
    return _in_terms(published(target), sample)


def _in_terms(known: Published, sample: Seen) -> Published:
    journal = copy_of(known.journal)
    joint = joint_in_terms(known.joint, sample, journal)
    statements = _conditions_in_terms([s for s in known.ledger.statements if s.is_of_margin], sample, journal)
    whole = _margins_in_terms([s for s in statements if s.origin is not Origin.PRINTED], sample, journal)
    rows = rows_in_terms([s for s in statements if s.origin is Origin.PRINTED], sample, journal)
    if not (joint.names or whole or rows or known.rows):
        raise InputError(
            f"Nothing in the target matches the sample's columns, {listing(sample.columns, 20)}. "
            f"{' '.join(journal.warnings)}"
        )
    found = assembled(known.ledger, joint, rows + whole, known.population_size, journal)
    require_same_units(found, sample)
    given = {condition: _with_rounding(margins, sample) for condition, margins in found.given.items()}
    return replace(known, joint=joint, margins=_with_rounding(found.margins, sample), given=given, journal=journal)


def _conditions_in_terms(statements: Sequence[Statement], sample: Seen, journal: Journal) -> list[Statement]:
    """A paper's columns for a variable that the sample lacks are added up."""
    within: dict[Given, list[Statement]] = {}
    for statement in statements:
        within.setdefault(statement.given, []).append(statement)
    overall = within.pop(None, [])
    conditions = [(given, group) for given, group in within.items() if given]
    columns = columns_for([by for (by, _), _ in conditions], sample.columns)
    found: list[Statement] = []
    arms: dict[str, list[list[Statement]]] = {}
    for (by, level), group in conditions:
        if (column := columns[by]) is None:
            if all(statement.origin is Origin.PRINTED for statement in group):
                arms.setdefault(by, []).append(group)
            else:
                found += group  # The audit refuses it, unless it is excluded.
        elif (same := same_level(level, sample[column].levels, column)) or group[0].origin is not Origin.PRINTED:
            found += [replace(statement, given=(column, respelled(level, same))) for statement in group]
        else:
            raise InputError(
                f"The target has figures for {by!r} = {level!r}, but the sample's levels are "
                f"{listing(sample[column].levels)}. Say which column is which with {option('given')}."
            )
    for by, groups in arms.items():
        journal.warn(f"The sample has no column {by!r}, so the table's columns for its levels were added up.")
        overall = [statement for statement in overall if statement.name != by]
        overall += [replace(statement, given=None) for statement in pooled(groups, journal)]
    return overall + found


def _margins_in_terms(statements: Sequence[Statement], sample: Seen, journal: Journal) -> list[Statement]:
    """Margins that were given whole. One that the program names stays, for the audit to refuse or to exclude."""
    columns = columns_for([statement.name for statement in statements], sample.columns)
    found: list[Statement] = []
    left: dict[str, None] = {}
    for (_, name), group in by_margin(statements).items():
        if column := columns[name]:
            found += _levels_in_terms([replace(s, variables=(column,)) for s in group], sample[column], journal)
        elif group[0].is_required:
            found += group
        else:
            left[name] = None
    if left:
        journal.warn(
            f"The margins of {listing(left, 50)} match nothing in the sample, and were left out. The sample has "
            f"{listing(sample.columns, 20)}."
        )
    return found


def _levels_in_terms(margin: list[Statement], values: Values, journal: Journal) -> list[Statement]:
    name = margin[0].name
    if not margin[0].levels:
        return margin
    if any(share.members for share in margin):
        spelled = {m: respelled(m, same_level(m, values.levels, name)) for share in margin for m in share.members}
        return [replace(share, members=tuple(spelled[m] for m in share.members)) for share in margin]
    new = recoding(name, margin_of(margin), values, journal)
    kept = [replace(s, levels=(level,)) for s in margin if (level := new.get(s.levels[0], s.levels[0])) is not None]
    whole = 1.0 if len(kept) == len(margin) else sum(share.value for share in kept)
    return [replace(share, value=share.value / whole, size=share.size and share.size * whole) for share in kept]


def _with_rounding(margins: Mapping[str, Margin], sample: Seen) -> dict[str, Margin]:
    return {
        name: _blurred(margin, sample[name]) if margin.rounding and name in sample.columns else margin
        for name, margin in margins.items()
    }


def _blurred(margin: Margin, values: Values) -> Margin:
    """Count a uniform error of rounding in the margin's precision, as the people who would have as large an error."""
    blur = margin.rounding**2 / 3
    if margin.standard_error:
        return replace(margin, standard_error=math.sqrt(margin.standard_error**2 + blur))
    if margin.levels:
        variance = float(np.mean([share * (1 - share) for share in margin.shares]))
    elif margin.mean is not None:
        is_share = margin.sd is None and len(values.levels) <= 2 and 0 <= margin.mean <= 1
        variance = margin.mean * (1 - margin.mean) if is_share else (margin.sd or values.sd) ** 2
    else:
        steps = np.array([]) if values.numbers is None else values.numbers / (2 * margin.rounding)
        if np.allclose(steps, steps.round(), rtol=0, atol=1e-4):
            return margin  # The data are as coarse as the print, and ties already allow for that.
        quantiles = dict(margin.quantiles)
        sd = (quantiles.get(0.75, 0) - quantiles.get(0.25, 0)) / 1.349 if len(quantiles) > 1 else 0
        variance = math.pi / 2 * (sd or values.sd) ** 2  # of a normal median
    variance = max(variance, margin.rounding * (1 - margin.rounding) if margin.levels or not variance else 0, 1e-12)
    return replace(margin, size=max(1 / (1 / (margin.size or math.inf) + blur / variance), 2.0))
