"""A target as the audit reads it: the joint table and the margins that its statements make, each stated once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import InputError, Journal, listing
from ..base.labels import affirmative_level, match_levels
from ..reading.frames import as_numbers
from .implied import implied_margins
from .joint import JointTable
from .ledger import Ledger
from .margins import Margin, margins_of
from .people import OwnRows
from .statement import Statement


@dataclass(frozen=True)
class Published:
    """A target as the audit reads it."""

    ledger: Ledger  # in the words of its sources
    joint: JointTable
    margins: dict[str, Margin]
    given: dict[tuple[str, str], dict[str, Margin]]  # by the variable and level that they are within
    population_size: float | None
    journal: Journal
    rows: tuple[OwnRows, ...] = ()
    name: str | None = None


def assembled(
    ledger: Ledger, joint: JointTable, statements: Sequence[Statement], population_size: float | None, journal: Journal
) -> Published:
    """A margin that the joint table already has is left out. Names must be equal: "ins" need not be "Ins"."""
    groups = margins_of(statements)
    margins = {name: margin for name, margin in groups[None].items() if _adds_to(joint, name, margin, journal)}
    given = {condition: found for condition, found in groups.items() if condition}
    return Published(ledger, joint, margins, given, population_size, journal)


def copy_of(journal: Journal) -> Journal:
    return Journal(list(journal.notes), list(journal.warnings))


def with_implied_margins(known: Published) -> Published:
    """Nomination and the cells need margins of everyone."""
    implied, journal = implied_margins(known.margins, known.given, known.joint.names), copy_of(known.journal)
    if implied:
        journal.note(f"The overall margins of {listing(implied)} were worked out from those within levels.")
    return replace(known, margins=known.margins | implied, journal=journal)


def _adds_to(table: JointTable, name: str, margin: Margin, journal: Journal) -> bool:
    """Whether a margin says more than the joint table, as a mean does beside bands. It must not contradict it."""
    common = _common_figure(name, margin, table.margin_of(name)) if name in table.names else None
    if common is None:
        return True
    subject, claimed, implied, spread = common
    noise = 4 * math.sqrt(sum(1 / size for size in (margin.size, table.size) if size))
    if abs(claimed - implied) <= (0.03 + noise) * spread + 4 * (margin.standard_error or 0) + 1e-9:
        if not margin.quantiles:
            journal.note(f"The margin of {name!r} was not used: the joint table has that variable.")
        return bool(margin.quantiles)
    found = (
        f"The margin of {name!r} contradicts the joint table: it gives {claimed:.4g} for {subject}, and the table "
        f"gives {implied:.4g}."
    )
    if not (margin.is_printed or table.is_printed):
        raise InputError(f"{found} Correct one, or leave the margin out.")
    journal.warn(f"{found} The joint table was used, but the files may not describe the same people.")
    return False


def _common_figure(name: str, margin: Margin, stratum: Margin) -> tuple[str, float, float, float] | None:
    """What the two differ most on, each one's value for it, and its sd among people. Other bands have nothing."""
    levels, shares = stratum.levels, np.array(stratum.shares)
    if margin.members and all(len(match_levels(name, members, levels)) == len(members) for members in margin.members):
        implied = shares[list(match_levels(name, margin.members[0], levels).values())].sum()
        return repr(margin.levels[0]), margin.shares[0], implied, 0.5
    if margin.mean is not None:
        yes = affirmative_level(levels)
        values = np.array([text == yes for text in levels], float) if yes else as_numbers(np.array(levels, object))
        mean = shares @ values
        return None if np.isnan(mean) else ("the mean", margin.mean, mean, math.sqrt(shares @ (values - mean) ** 2))
    places = match_levels(name, margin.levels, levels)
    stated: dict[int, float] = {}
    for level, share in zip(margin.levels, margin.shares, strict=True):
        if level in places:
            stated[places[level]] = stated.get(places[level], 0) + share
    if not stated:
        return None
    worst = max(stated, key=lambda place: abs(stated[place] - shares[place]))
    return f"level {levels[worst]!r}", stated[worst], shares[worst], 0.5
