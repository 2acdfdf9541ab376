"""A target in words, so that it can be checked against its source before anything is fitted."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from ..base.errors import listing
from .joint import JointTable
from .known import Published
from .ledger import Omission
from .margins import Margin
from .statement import quantile_name

_MOST_LEVELS = 24


def _shares(levels: tuple[str, ...], shares: tuple[float, ...]) -> str:
    parts = [f"{level} {share:.1%}" for level, share in zip(levels, shares, strict=True)]
    if len(parts) > _MOST_LEVELS:
        parts[_MOST_LEVELS - 4 : -3] = [f"... {len(parts) - _MOST_LEVELS + 1} more ..."]
    return ", ".join(parts)


def _margin(margin: Margin) -> str:
    # Rows that do not add up may be separate conditions, so nothing is said of the people in none of them.
    listed = len(margin.levels) - (bool(margin.members) and not margin.members[-1])
    parts = [_shares(margin.levels[:listed], margin.shares[:listed])] if margin.levels else []
    if margin.mean is not None:
        is_share = margin.sd is None and 0 <= margin.mean <= 1
        parts.append(f"{'share or mean' if is_share else 'mean'} {margin.mean:.{4 if is_share else 6}g}")
    parts += [f"sd {margin.sd:.6g}"] if margin.sd is not None else []
    parts += [f"{quantile_name(p)} {value:g}" for p, value in margin.quantiles]
    precision = (
        f"se {margin.standard_error:.3g}"
        if margin.standard_error
        else f"n = {margin.size:,.0f}"
        if margin.size
        else "exact"
    )
    return f"{', '.join(parts)} ({precision})"


def _joint(table: JointTable) -> tuple[str, list[str]]:
    size = "exact" if table.size is None else f"from {table.size:,.0f} people"
    lines = [f"{name}: {_shares(table.levels[p], tuple(table.margin(p)))}" for p, name in enumerate(table.names)]
    return f"Joint table: {len(table.shares):,} strata of {listing(table.names)}, {size}", lines


def _lines(margins: dict[str, Margin]) -> list[str]:
    return [f"{name}: {_margin(margin)}" for name, margin in margins.items()]


def _left_out(omissions: Sequence[Omission]) -> list[str]:
    """A line for each reason, with the first rows that it applies to."""
    rows: dict[str, dict[str, None]] = {}
    for omission in omissions:
        rows.setdefault(omission.reason, {})[omission.label or omission.text] = None
    return [f"{reason}: {listing(labels, 6)}" for reason, labels in rows.items()]


def described(known: Published) -> str:
    sections = [_joint(known.joint), ("Margins", _lines(known.margins))]
    sections += [(f"Margins where {by} = {level}", _lines(margins)) for (by, level), margins in known.given.items()]
    sections += [("Samples of its people", [f"Columns: {listing(own.columns, 20)}" for own in known.rows])]
    sections += [("Other cells", _left_out(known.ledger.omissions))]
    sections += [("Notes", known.journal.notes), ("Warnings", known.journal.warnings)]
    wrapper = textwrap.TextWrapper(100, initial_indent="  ", subsequent_indent="      ", break_on_hyphens=False)
    return "\n\n".join("\n".join([title, *map(wrapper.fill, lines)]) for title, lines in sections if lines)
