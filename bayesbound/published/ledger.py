"""The account of a target: each printed figure is a statement, or an omission that says why it was left out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from ..base.errors import InputError, Journal, listing
from ..reading.printed import Table
from .statement import Cell, Statement, cells_of

UNEXPLAINED = "not understood"
AND = " & "  # between several texts in one cell. A bar or a semicolon could be taken for a file's separator.


@dataclass(frozen=True, slots=True)
class Omission:
    """Cells of one row that no statement rests on."""

    place: str
    label: str
    text: str
    reason: str
    is_fault: bool = False  # whether the user must settle it before the target can be used
    draft: Statement | None = None  # what is known of a row that could not be read: its variable, level and size


@dataclass
class Ledger:
    statements: list[Statement] = field(default_factory=list)
    omissions: list[Omission] = field(default_factory=list)
    journal: Journal = field(default_factory=Journal)
    problems: list[str] = field(default_factory=list)  # what the user must settle
    population_size: float | None = None

    def require_settled(self) -> None:
        """Raise one error for all the problems."""
        if self.problems:
            way_out = (
                "For any table, `bayesbound target FILE --write figures.csv` writes its figures as plain rows, which "
                "can be corrected and then read in its place."
            )
            require_none([*self.problems, way_out])


@contextmanager
def collecting(problems: list[str], place: str = "") -> Iterator[None]:
    """An error inside joins the problems, so that the steps that do not depend on this one can add theirs."""
    try:
        yield
    except InputError as error:
        problems += (f"{place}: {error}" if place else str(error)).splitlines()


def require_none(problems: Sequence[str]) -> None:
    """Raise one error with a line for each problem."""
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))


def has_digit(text: str) -> bool:
    return any(map(str.isdecimal, text))


class TableAccount:
    """The cells of one table while it is read. The first reason that is given for leaving a cell out stands."""

    def __init__(self, table: Table, journal: Journal) -> None:
        self.table, self.journal = table, journal
        self.labels: Sequence[int] = ()  # the columns that name the rows
        self.problems: list[str] = []
        self.drafts: dict[Cell, Statement] = {}
        self._reasons: dict[Cell, tuple[str, bool]] = {}

    def leave(self, cells: Iterable[Cell], reason: str, *, is_fault: bool = False) -> None:
        for cell in cells:
            self._reasons.setdefault(cell, (reason, is_fault))

    def leave_columns(self, columns: Iterable[int], reason: str, *, is_fault: bool = False) -> None:
        self.leave(((row.line, column) for column in columns for row in self.table.rows), reason, is_fault=is_fault)

    def give_up(self, problem: str) -> None:
        """No statement can be made of the table, so each of its figures is for the user to settle."""
        self.problems += problem.splitlines()
        self.labels = self.labels or [0]
        self._reasons.clear()
        self.drafts.clear()
        self.leave_columns(range(len(self.table.heads)), "its table could not be read", is_fault=True)

    def closed(self, statements: Sequence[Statement]) -> tuple[list[Statement], list[Omission]]:
        """The statements with the text of their cells, and an omission for every other cell that holds a digit."""
        table, rows = self.table, {row.line: row.cells for row in self.table.rows}
        around = [(note, "a title or a note") for note in table.notes]
        around += [(head, "a heading") for head in dict.fromkeys(part for heads in table.heads for part in heads)]
        omissions = [Omission(table.what, "", text, reason) for text, reason in around if has_digit(text)]
        used = cells_of(statements)
        for line, cells in rows.items():
            left: dict[tuple[str, bool, Statement | None], list[str]] = {}
            for column, text in enumerate(cells):
                if (line, column) not in used and column not in self.labels and has_digit(text):
                    reason, is_fault = self._reasons.get((line, column), (UNEXPLAINED, False))
                    left.setdefault((reason, is_fault, self.drafts.get((line, column))), []).append(text)
            label = ", ".join(filter(None, (cells[column] for column in self.labels)))
            omissions += [Omission(table.at(line), label, AND.join(texts), *why) for why, texts in left.items()]
        if lost := [omission for omission in omissions if omission.reason == UNEXPLAINED]:
            self.journal.warn(
                f"{lost[0].place}: the figures beside {listing(omission.label for omission in lost)} were not "
                "understood, and were left out."
            )
        quoted = [
            replace(s, text=AND.join(rows[line][column] for line, column in dict.fromkeys(s.cells))) for s in statements
        ]
        return quoted, omissions
