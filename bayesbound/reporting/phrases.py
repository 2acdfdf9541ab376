"""Numbers and lists as they stand in a sentence."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd


def number(value: float) -> str:
    return f"{value:z.3f}" if 0.01 <= abs(value) < 1000 or value == 0 else f"{value:.3g}"


def ranged(centre: float, lower: float, upper: float, decimals: int | None = None) -> str:
    texts = (number(value) if decimals is None else f"{value:z.{decimals}f}" for value in (centre, lower, upper))
    return "{} ({} to {})".format(*texts)


def chance(share: float, finest: float = 0.01, decimals: int = 0) -> str:
    """A share of the draws cannot show that something is impossible or certain."""
    if finest <= share <= 1 - finest:
        return f"{share:.{decimals}%}"
    return f"below {finest:.{decimals}%}" if share < finest else f"above {1 - finest:.{decimals}%}"


def joined(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def limits_range(values: pd.Series, varying: str, fixed: str) -> str:
    """The range of some limits, after whichever verb suits it."""
    low, high = number(values.min()), number(values.max())
    return f"{fixed} {low}" if low == high else f"{varying} from {low} to {high}"
