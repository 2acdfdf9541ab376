"""A ledger as a plain table that a spreadsheet can correct, and the same statements read back from it."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.errors import InputError, listing, suggestion
from ..base.labels import number_in
from ..reading.numerals import respell, to_number
from ..reading.printed import Table
from .arms import each_once
from .ledger import AND, Ledger, Omission, collecting
from .statement import (
    MEAN,
    ONLY,
    QUANTILE,
    QUANTILE_NAMES,
    SD,
    SHARE,
    STRATUM,
    Origin,
    Statement,
    by_margin,
    one_by_one,
)
from .totals import normalised_shares

COLUMNS = ("variable", "level", "statistic", "value", "n", "se", "rounding", "given", "of", "origin")
REMARKS = ("printed", "source", "note")
LEFT_OUT, UNREAD, POPULATION = "left out", "?", "population size"
_STATISTICS = (SHARE, MEAN, SD, *QUANTILE_NAMES, STRATUM, ONLY)


def shielded(text: str) -> str:
    """A spreadsheet would take "+ve" for a formula, "5-9" for a date and "01" for 1, but not after an apostrophe."""
    is_safe = re.fullmatch(r"|[^\W\d].*|0|[1-9][0-9]{0,8}", text, re.DOTALL) and number_in(text) not in {0.0, 1.0}
    return text if is_safe or text in {"0", "1"} else f"'{text}"


def _joined(parts: Sequence[str]) -> str:
    return AND.join(re.sub(r"([\\&])", r"\\\1", part) for part in parts)


def _split(text: str) -> tuple[str, ...]:
    parts = re.findall(r"(?:\\.|[^\\&])+", text.removeprefix("'"))
    return tuple(re.sub(r"\\(.)", r"\1", part.strip()) for part in parts)


def _number(value: float | None) -> str:
    """With every digit, so that it is read back exactly."""
    return "" if value is None else repr(float(value)).removesuffix(".0")


def _subject(statement: Statement) -> dict[str, str]:
    """Whom and what a figure is about."""
    given = " = ".join(_joined([part]).replace("=", r"\=") for part in statement.given or ())
    words = {"variable": _joined(statement.variables), "level": _joined(statement.levels), "given": given}
    words |= {"of": _joined(statement.members), "origin": statement.origin.value}
    return {column: shielded(text) for column, text in words.items()} | {"n": _number(statement.size)}


def as_csv(ledger: Ledger) -> str:
    """A row for each statement, then for each figure that could not be read, then for all else that was left out."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [*COLUMNS, *REMARKS], lineterminator="\n")
    writer.writeheader()
    for statement in one_by_one(ledger.statements):
        numbers = {"value": statement.value, "se": statement.error, "rounding": statement.rounding or None}
        row = _subject(statement) | {column: _number(value) for column, value in numbers.items()}
        remarks = {"printed": shielded(statement.text), "source": shielded(statement.place)}
        writer.writerow(row | remarks | {"statistic": statement.statistic_name})
    if ledger.population_size:
        writer.writerow({"statistic": POPULATION, "value": _number(ledger.population_size)})
    for left in sorted(ledger.omissions, key=lambda omission: not omission.is_fault):
        row = _subject(left.draft) if left.draft else {"variable": shielded(_joined([left.label]))}
        remarks = {"printed": shielded(left.text), "source": shielded(left.place), "note": shielded(left.reason)}
        writer.writerow(row | remarks | {"statistic": UNREAD if left.is_fault else LEFT_OUT})
    return text.getvalue()


def is_ledger_file(table: Table) -> bool:
    return {"variable", "statistic", "value", "origin"} <= set(map(str.lower, table.names))


def read_ledger_file(table: Table, ledger: Ledger) -> list[Statement]:
    """Rows that make no statement go in the ledger's omissions, and those that are wrong among its problems."""
    names = [name.lower() for name in table.names]
    statements, unread = [], []
    for row in table.rows:
        cells = dict.fromkeys([*COLUMNS, *REMARKS], "") | dict(zip(names, row.cells, strict=True))
        place = table.at(row.line)
        label, statistic = _joined(_split(cells["variable"])), cells["statistic"].lower()
        if statistic == LEFT_OUT or (statistic == UNREAD and not cells["value"]):
            ledger.omissions.append(Omission(place, label, cells["printed"].removeprefix("'"), cells["note"]))
            unread += [label] * (statistic == UNREAD)
            continue
        with collecting(ledger.problems, place):
            if statistic == POPULATION:
                ledger.population_size = to_number(respell(cells["value"], table.decimal), "value")
            else:
                statements.append(_statement(cells, place, table.decimal))
    if unread:
        ledger.journal.warn(f"{table.what} still has {UNREAD!r} for {listing(unread)}, so those rows were left out.")
    printed = [s for s in statements if s.is_of_margin and s.origin is Origin.PRINTED]
    if exact := dict.fromkeys(s.name for s in printed if not (s.size or s.error or s.rounding)):
        ledger.journal.warn(f"{table.what} gives no n or se for {listing(exact)}, so those figures are taken as exact.")
    strata = [statement for statement in statements if statement.statistic == STRATUM]
    if odd := [s for s in strata if (s.variables, s.size) != (strata[0].variables, strata[0].size)]:
        ledger.problems.append(f"{odd[0].place}: every stratum needs the same variables, and the same n.")
    if strata and not sum(stratum.value for stratum in strata) > 0:
        ledger.problems.append(f"{table.what} has nobody in its strata.")
    margins = [statement for group in by_margin(statements).values() for statement in _checked(group, ledger)]
    return strata + [statement for statement in statements if statement.statistic == ONLY] + margins


def _statement(cells: dict[str, str], place: str, decimal: str) -> Statement:
    def number(column: str, low: float, high: float = 1e100) -> float | None:
        value = to_number(respell(cells[column], decimal), column) if cells[column] else None
        if value is not None and not low <= value <= high:
            hint = " Write a percentage as 21% or 0.21." if high == 1 else ""
            raise InputError(f"{column} cannot be {value:g}.{hint}")
        return value

    statistic, probability = _statistic(cells["statistic"].lower())
    variables, levels = _split(cells["variable"]), _split(cells["level"])
    value = number("value", -1e100 if statistic in {MEAN, QUANTILE} else 0, 1 if statistic == SHARE else 1e100)
    if value is None or not variables:
        raise InputError(f"a figure needs a variable and a value, or the statistic {LEFT_OUT!r}.")
    most = len(variables) if statistic == STRATUM else int(statistic == SHARE)
    if len(levels) > most or (len(levels) < most if statistic == STRATUM else len(variables) > 1):
        raise InputError("a stratum has a level for each variable, a share one or none, and any other figure none.")
    given = _split(re.sub(r"(?<!\\)=", "&", cells["given"]))
    if len(given) not in {0, 2}:
        raise InputError("given must be a variable and a level: died = 1.")
    origins = [origin.value for origin in Origin]
    if (origin := cells["origin"].lower() or Origin.PRINTED.value) not in origins:
        raise InputError(f"origin cannot be {origin!r}. {suggestion(origin, origins)}")
    if statistic == ONLY and not cells["of"]:
        raise InputError(f"{ONLY!r} needs its levels under 'of'.")
    return Statement(
        variables,
        levels,
        statistic,
        value,
        place,
        Origin(origin),
        (given[0], given[1]) if given else None,
        size=number("n", 2),
        error=number("se", 0),
        rounding=number("rounding", 0) or 0.0,
        probability=probability,
        members=_split(cells["of"]),
        text=cells["printed"].removeprefix("'"),
    )


def _statistic(text: str) -> tuple[str, float | None]:
    """The statistic, and its probability if it is a quantile."""
    if text in QUANTILE_NAMES:
        return QUANTILE, QUANTILE_NAMES[text]
    if text.startswith(QUANTILE) and 0 < (probability := number_in(text.removeprefix(QUANTILE).strip()) or 0) < 1:
        return QUANTILE, probability
    if text not in _STATISTICS:
        raise InputError(f"a row with a value cannot have the statistic {text!r}. {suggestion(text, _STATISTICS)}")
    return text, None


def _checked(margin: list[Statement], ledger: Ledger) -> list[Statement]:
    """One margin's rows, after someone may have changed them."""
    with collecting(ledger.problems, margin[0].place):
        if all(statement.origin is Origin.PRINTED for statement in margin):
            return each_once(margin, ledger.journal)
        values = np.array([statement.value for statement in margin])
        if not all(statement.levels for statement in margin) or math.isclose(values.sum(), 1):
            return margin
        shares = normalised_shares(values, repr(margin[0].name)).tolist()
        return [replace(statement, value=share) for statement, share in zip(margin, shares, strict=True)]
    return []
