"""A variable's margin, assembled from its statements."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from ..base.errors import InputError
from ..base.labels import FEW_VALUES, affirmative_level, match_levels, means_no, number_in
from .characteristics import whole_margins
from .statement import MEAN, SD, Given, Origin, Statement, by_margin
from .vocabulary import names_codes


@dataclass(frozen=True)
class Margin:
    """Shares of levels, or a mean, quantiles or both. With no size and no standard error it is exact."""

    levels: tuple[str, ...] = ()
    shares: tuple[float, ...] = ()
    mean: float | None = None
    sd: float | None = None
    size: float | None = None
    standard_error: float | None = None
    may_be_measurement: bool = False  # tabulated from rows of whole numbers, which may or may not be codes
    quantiles: tuple[tuple[float, float], ...] = ()  # each probability with its value, rising
    members: tuple[tuple[str, ...], ...] = ()  # if levels are merged: those in each, with none for all the rest
    rounding: float = 0.0  # half the last printed unit of the mean, the quantiles or each share; 0 if unknown
    is_tally: bool = False  # of people's rows, so that a level that it lacks has nobody
    is_printed: bool = False  # in a publisher's words

    def share_of(self, level: str) -> float | None:
        if self.mean is None:
            places = match_levels("given", [level], self.levels)
            return self.shares[places[level]] if places else None
        if affirmative_level([level]) is None or not 0 <= self.mean <= 1:
            return None
        return 1 - self.mean if means_no(level) else self.mean


def require_informative(name: str, size: float | None) -> None:
    if size is not None and size < 2:
        raise InputError(
            f"The precision stated for {name!r} is that of {size:.2g} people. Give errors in the unit of the values, "
            "or with a percent sign."
        )


def margins_of(statements: Iterable[Statement]) -> dict[Given, dict[str, Margin]]:
    """The margins by variable, under None for everyone's, and under each condition for those within it."""
    margins: dict[Given, dict[str, Margin]] = {None: {}}
    for (given, name), group in by_margin(statements).items():
        if all(statement.origin is Origin.PRINTED for statement in group):
            wholes = whole_margins(group)
        else:
            _require_one_place(group)
            wholes = [group]
        for whole in wholes:
            found = margins.setdefault(given, {})
            key = f"{name}: {whole[0].name}" if whole[0].name in found else whole[0].name
            found[key] = margin_of(whole)
    return margins


def _require_one_place(group: Sequence[Statement]) -> None:
    seen: dict[tuple[str, tuple[str, ...]], Statement] = {}
    for statement in group:
        first = seen.setdefault((statement.statistic_name, statement.levels), statement)
        if first is not statement or bool(statement.levels) != bool(group[0].levels):
            other = group[0] if first is statement else first
            raise InputError(
                f"The target has two margins of {statement.name!r}: {other.place}, and {statement.place}. Delete one."
            )


def margin_of(statements: Sequence[Statement]) -> Margin:
    """From the shares of all of a variable's levels, or from its mean, sd and quantiles."""
    return _of_levels(statements) if statements[0].levels else _of_measurement(statements)


def _of_levels(shares: Sequence[Statement]) -> Margin:
    name, origin = shares[0].name, shares[0].origin
    levels = tuple(share.levels[0] for share in shares)
    members = tuple(share.members for share in shares)
    effective = [max(s.value * (1 - s.value) / s.error**2, 2) for s in shares if s.error and 0 < s.value < 1]
    are_many_numbers = len(levels) > FEW_VALUES and all(number_in(level) is not None for level in levels)
    return Margin(
        levels,
        tuple(share.value for share in shares),
        size=min(effective or [share.size for share in shares if share.size], default=None),
        may_be_measurement=origin is Origin.TALLIED and are_many_numbers and not names_codes(name),
        members=members if any(members) else (),
        rounding=max(share.rounding for share in shares),
        is_tally=origin is Origin.TALLIED,
        is_printed=origin is Origin.PRINTED,
    )


def _of_measurement(statements: Sequence[Statement]) -> Margin:
    mean = next((s for s in statements if s.statistic == MEAN), None)
    sd = next((s.value for s in statements if s.statistic == SD), None)
    median = next((s for s in statements if s.probability == 0.5), None)
    centre = mean or median or statements[0]
    quantiles = tuple(sorted((s.probability, s.value) for s in statements if s.probability is not None))
    if any(below > above for (_, below), (_, above) in pairwise(quantiles)):
        raise InputError(f"{centre.place}: the quantiles of {centre.name!r} must rise.")
    if sd is not None and mean is None:
        raise InputError(f"{centre.place}: {centre.name!r} has an sd but no mean. Add the mean, or delete the sd.")
    return Margin(
        mean=None if mean is None else mean.value,
        sd=sd,
        size=None if centre.error else centre.size,
        standard_error=centre.error,
        quantiles=quantiles,
        rounding=centre.rounding,
        is_printed=centre.origin is Origin.PRINTED,
    )
