"""The arithmetic of one characteristic: which people its percentages are of, and whether its counts agree with them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ...base.options import option
from ..statement import Statement
from .summary_cells import Frequency

_MANY_MISSING = 0.1  # of a column's people


@dataclass(frozen=True)
class People:
    """Those whom a row's figures may be of."""

    everyone: float | None
    known: float | None = None  # those whose value is known, if the table says
    is_weighted: bool = False  # whether the table says that its percentages are
    admits_missing: bool = False  # whether a note says that they leave out missing values

    @property
    def size(self) -> float | None:
        return self.everyone if self.known is None else self.known


class Impossible(Exception):
    """Figures that no people could have."""


def people_in(frequencies: Iterable[Frequency]) -> float:
    return sum(frequency.count or 0 for frequency in frequencies)


def are_all_of(frequencies: Iterable[Frequency], people: float) -> bool:
    """Whether each percentage is its count's share of these people, to its last digit."""
    return all(frequency.gap(people) <= 1 + 1e-9 for frequency in frequencies)


def common_base(frequencies: Sequence[Frequency], people: People) -> tuple[float, float] | None:
    """The people that several levels' percentages are of, and those among them whose value is known.

    They are the sum of the levels, or the column's people, in each case with or without the missing.
    """
    checked = [frequency for frequency in frequencies if frequency.percent is not None]
    if len(frequencies) < 2 or not checked or any(one.total or one.count is None for one in frequencies):
        return None
    counted = people_in(frequencies)
    if are_all_of(checked, counted):
        return counted, counted
    bases = [(counted, counted), (people.size or 0, people.size or 0), (people.everyone or 0, people.size or 0)]
    fitting = [base for base in bases if all(frequency.fits(base[0]) for frequency in checked)]
    return min(fitting, key=lambda base: sum(frequency.gap(base[0]) for frequency in checked), default=None)


def settled(frequencies: Sequence[Frequency], people: People) -> tuple[list[Frequency], str]:
    """A characteristic's frequencies, each with the total that its count is of where that is clear; and any doubt."""
    if base := common_base(frequencies, people):
        return [replace(frequency, percent=None, total=base[1]) for frequency in frequencies], ""
    percents = [frequency.percent for frequency in frequencies if frequency.percent]
    if len(frequencies) < 2 or len(percents) < len(frequencies):
        return list(frequencies), ""
    excess = sum(percent.value for percent in percents) - 100
    is_whole = abs(excess) <= 2 * sum(percent.rounding for percent in percents)
    counted = people_in(frequencies)
    found = f"its percentages add up to {100 + excess:.4g}"
    if counted == people.size and not is_whole and all(frequency.count is not None for frequency in frequencies):
        doubt = f"{found}, but its counts to {counted:,.0f}, so the counts were used"
        return [replace(frequency, percent=None) for frequency in frequencies], doubt
    if counted and is_whole and not any(frequency.total for frequency in frequencies):
        doubt = "its counts do not give its percentages. The percentage was used, as for a weighted survey"
        weighted = [replace(one, count=None, total=min(counted, people.size or counted)) for one in frequencies]
        return weighted, "" if people.is_weighted else doubt
    return list(frequencies), found if 0 < excess <= 2 and not is_whole else ""


def _of_missing(known: float, people: People) -> str:
    if not people.size or people.admits_missing or known >= (1 - _MANY_MISSING) * people.size:
        return ""
    return (
        f"its percentage is of {known:,.0f} people, so {1 - known / people.size:.0%} of the {people.size:,.0f} are "
        "taken as missing. If it is mistyped, or of a subgroup, correct it or leave it out"
    )


def share_of(frequency: Frequency, people: People, blank: Statement) -> tuple[Statement, str]:
    """The statement with its figure, and any doubt. A count is exact, so it comes before a percentage that it fits."""
    is_of_column = frequency.total in {None, people.everyone}
    total, percent = people.size if is_of_column else frequency.total, frequency.percent
    fits = frequency.fits(total) or (is_of_column and frequency.fits(people.everyone))
    if frequency.count is not None and (percent is None or fits):
        if not total:
            raise Impossible(
                f"is a count, but the table does not say of how many. Give that with {option('margins_n')}"
            )
        if frequency.count - frequency.leeway > total:
            raise Impossible(f"counts {frequency.count:,.0f} people among {total:,.0f}")
        return replace(blank, value=min(frequency.count / total, 1), size=total, rounding=frequency.leeway / total), ""
    assert percent is not None
    if not 0 <= percent.value <= 100:
        raise Impossible(f"has {percent.value:g} as a percentage. If it is a mean or a median, name that in its row")
    error = frequency.error and frequency.error / 100
    share = replace(blank, value=percent.value / 100, size=total, rounding=percent.rounding / 100, error=error)
    if frequency.count is None or people.is_weighted or not percent.value + frequency.count:
        return share, ""
    # The percentage may be of fewer people than the column has. Its rounding leaves a range of how many.
    fewest = 100 * frequency.count / (percent.value + percent.rounding)
    if total and (fewest > total or not frequency.count):
        return share, f"{frequency.count:,.0f} of {total:,.0f} is not {percent.value:g}%. The percentage was used"
    implied = 100 * frequency.count / percent.value if percent.value else fewest
    return replace(share, size=min(implied, total or implied) or None), _of_missing(implied, people)
