"""A publisher's rows made into whole margins: the unknown left out, and the unlisted filled in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..base.labels import affirmative_level, means_no
from .statement import MEAN, SHARE, Statement
from .vocabulary import is_unknown, merged_levels, qualifies


def whole_margins(rows: Sequence[Statement]) -> list[list[Statement]]:
    """The statements of each margin that the rows under one name make. A list of conditions makes several."""
    summary = [row for row in rows if row.statistic != SHARE]
    return [summary] if summary else _whole_shares(_among_the_known(rows))


def is_whole(shares: Sequence[Statement]) -> bool:
    """Whether shares add up to one as far as rounding explains. Levels that exceed it a little are mistyped."""
    excess = sum(s.value for s in shares) - 1
    rounding = min(2 * sum(s.rounding for s in shares), 0.03) + 1e-9
    return -rounding <= excess <= max(rounding, 0.02 + 1e-9)


def is_of_unknown(share: Statement) -> bool:
    """Whether a share is of the people whose value is unknown, and that is no level of the sample's."""
    return bool(share.levels) and is_unknown(share.levels[0]) and not share.members


def among(share: Statement, part: float) -> Statement:
    """The same people as a share of ``part`` times as many."""
    error, size = share.error and share.error / part, share.size and share.size * part
    return replace(share, value=share.value / part, size=size, error=error)


def known_part(shares: Sequence[Statement]) -> float:
    return 1 - sum(share.value for share in shares if is_of_unknown(share))


def _among_the_known(shares: Sequence[Statement]) -> list[Statement]:
    known = known_part(shares)
    return [among(share, known) for share in shares if not is_of_unknown(share) and known > 0]


def _whole_shares(shares: list[Statement]) -> list[list[Statement]]:
    if not shares:
        return []
    total = sum(s.value for s in shares)
    levels = [s.levels[0] if s.levels else "yes" for s in shares]
    if total > 1 and not is_whole(shares) and len(shares) > 1:  # not levels, but a list of things that people may have
        prefix = f"{shares[0].name}: " if qualifies(shares[0].name) else ""
        rows = zip(levels, shares, strict=True)
        return [[replace(s, variables=(prefix + level,), levels=(), statistic=MEAN)] for level, s in rows]
    if affirmative_level(levels) and (len(shares) == 1 or is_whole(shares)):
        first = min(shares[0].value / (total if len(shares) > 1 else 1), 1)
        share = 1 - first if means_no(levels[0]) else first
        return [[replace(_least_precise(shares), levels=(), statistic=MEAN, value=share)]]
    shares = [
        replace(s, levels=(level,), members=s.members or merged_levels(level))
        for level, s in zip(levels, shares, strict=True)
    ]
    if is_whole(shares):
        shares = [replace(s, value=s.value / total) for s in shares]
    else:
        shares.append(the_rest(shares, f"not {' or '.join(levels)}"))
    if all(s.members == s.levels for s in shares):
        shares = [replace(s, members=()) for s in shares]
    return [shares]


def the_rest(shares: Sequence[Statement], level: str) -> Statement:
    """The share of the people who are in none of some levels."""
    left = max(1 - sum(share.value for share in shares), 0)
    return replace(shares[0], levels=(level,), members=(), value=left, error=None, cells=(), text="")


def _least_precise(shares: Sequence[Statement]) -> Statement:
    size = min((s.size for s in shares if s.size), default=None)
    return replace(shares[0], size=size, rounding=max(s.rounding for s in shares))
