"""A paper's Table 1: a row a characteristic or a level, and a column a group of people."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, product

from ...base.errors import InputError
from ...base.options import option
from ...reading.printed import YEAR, Row, Table
from ..arms import each_once, pooled
from ..bands import parse_band
from ..choices import Choices
from ..ledger import TableAccount, collecting
from ..statement import SHARE, Given, Statement, cells_of
from ..totals import is_certain_total
from ..vocabulary import heading_of, is_unknown, sex_of
from .group_reader import GroupReader
from .row_labels import Characteristic, LabelReader
from .summary_cells import first_figure
from .summary_columns import (
    Group,
    Layout,
    chosen_groups,
    is_blank,
    is_numbered,
    layout_of,
    size_in,
    with_statistics_apart,
)
from .summary_rows import entries_of, unmangled
from .wording import Wording, forms_in


def upright(table: Table) -> Table:
    """A table with a row a statistic and a column a variable, as pandas describes a frame, turned on its side."""
    fields = [heading_of(text) for text in table.column(0)]
    if None in fields or not {"mean", "median"} & set(fields) or heading_of(table.name(0)) not in {"note", "statistic"}:
        return table
    rows = [
        Row(place + 1, (" ".join(head), *table.column(place)), (0,) * (len(fields) + 1))
        for place, head in enumerate(table.heads)
    ]
    return replace(
        table, heads=[("Variable",), *((text,) for text in table.column(0))], rows=rows[1:], row_word="column"
    )


def recognises(table: Table) -> bool:
    if is_numbered(table) and not table.holds_figures(1) and not table.name(0):
        rows = [replace(row, cells=row.cells[1:], indents=row.indents[1:]) for row in table.rows]
        return recognises(replace(table, heads=table.heads[1:], rows=rows))
    cells = [cell for row in table.rows[:200] for cell in row.cells[1:] if not (YEAR.match(cell) and "/" in cell)]
    shapes = [figure.shape for cell in cells if (figure := first_figure(cell, table.decimal))]
    compound = [shape for shape in shapes if shape not in {"a", "±a"}]
    labels = [*table.column(0)[:200], *table.heads[0]]
    named = sum(bool(forms_in(text)) for text in labels)
    are_bands = 2 * sum(parse_band(text) is not None for text in labels) > len(labels)
    if set(compound) == {"a±b"} and not named and are_bands:
        return False  # counts with their margins of error
    bare = [row.cells[0] for row in table.rows if all(map(is_blank, row.cells[1:]))]
    headings = [text for text in bare if not parse_band(text)]
    filled = [row.cells[0] for row in table.rows if row.cells[0] not in bare and not is_certain_total(row.cells[0])]
    filled = [text for text in filled if text.lower() not in {"yes", "no", "other"} and not is_unknown(text)]
    # Sections that repeat their rows cross two variables; those that do not each list one.
    has_sections = len(headings) > 1 and len(set(filled)) == len(filled) and not any(map(sex_of, headings))
    fields = set(map(heading_of, table.names))
    has_centres = bool({"mean", "median"} & fields) and not are_bands
    is_listed = bool(re.match(r"(?:baseline |patient )?(?:characteristic|variable|feature)", table.name(0).lower()))
    is_nested = bool(headings) or any(row.indents[0] for row in table.rows)
    has_sizes = is_nested and any(size_in(part) for head in table.heads[1:] for part in head)
    is_summarised = 10 * len(compound) > len(shapes) or 3 * named > len(labels) or has_centres
    return is_summarised or has_sections or has_sizes or is_listed


def statements(account: TableAccount, choices: Choices) -> list[Statement]:
    """What can be read. Whatever the user must settle is among the account's problems."""
    table = account.table = with_statistics_apart(unmangled(account.table))
    layout = layout_of(account, choices)
    entries = entries_of(table, layout)
    characteristics = LabelReader(table, entries, choices).characteristics(entries)
    try:
        groups = chosen_groups(table, layout.groups, choices, account.journal)
    except InputError as error:
        account.problems.append(str(error))
        _read(layout.groups[:1], characteristics, layout, account, choices)  # for the rest of its problems
        account.give_up(str(error))
        return []
    others = [column for group in layout.groups for column in group.columns]
    account.leave_columns(set(others) - {c for group in groups for c in group.columns}, "its column was not chosen")
    found = _read(groups, characteristics, layout, account, choices)
    read = {line.row for characteristic in characteristics for line in characteristic.lines}
    left = [row.line for index, row in enumerate(table.rows) if index not in read]
    account.leave(product(left, others), "as asked")
    if not found and not account.problems:
        raise InputError(f"{table.what} looks like a table of characteristics, but no row of it could be read.")
    if choices.where:
        account.journal.note(
            f"{table.what} has no rows of people to choose among, so it describes all that it counted."
        )
    return found


def _read(
    groups: Sequence[Group],
    characteristics: Sequence[Characteristic],
    layout: Layout,
    account: TableAccount,
    choices: Choices,
) -> list[Statement]:
    table, journal = account.table, account.journal
    wording = Wording(table, choices.statistics())
    conditions = [None if group.level is None else (str(choices.by), group.level) for group in groups]
    readers = [GroupReader(g, layout, wording, account, given) for g, given in zip(groups, conditions, strict=True)]
    arms: dict[Given, list[list[Statement]]] = {}
    for reader in readers:
        stated = _as_chosen(reader.statements(characteristics), choices, account)
        arms.setdefault(reader.given, []).append(_sized(stated, reader.group, account))
    if usual := "; ".join(dict.fromkeys(form for reader in readers for form in reader.unnamed)):
        account.problems.append(
            f"Say what the paper says that such rows are: with {option('statistics', usual)}, or in a footnote "
            "under the table. A row that differs can have its statistic "
            f"in its new name, or be left out with None: {option('rename', {'LABEL': 'LABEL, STATISTIC'})}."
        )
    found: list[Statement] = []
    people = sum(group.size or 0 for group in groups)
    for given, parts in arms.items():
        whole = pooled(parts, journal)
        account.leave(cells_of(chain(*parts)), "cannot be added up over columns")
        found += [replace(statement, given=given) for statement in whole]
        if given and len(groups) > 1:
            share = sum(group.size or 0 for group in groups if group.level == given[1]) / people
            found.append(Statement(given[:1], given[1:], SHARE, share, table.what, size=people))
    return _unweighted(found, groups, account, choices)


def _as_chosen(statements: Sequence[Statement], choices: Choices, account: TableAccount) -> list[Statement]:
    once = chosen = choices.labelled(statements)
    account.leave(cells_of(statements) - cells_of(chosen), "as asked")
    with collecting(account.problems):
        once = each_once(chosen, account.journal)
    account.leave(cells_of(chosen) - cells_of(once), "another row says as much")
    return once


def _sized(statements: Sequence[Statement], group: Group, account: TableAccount) -> list[Statement]:
    """Where a table does not say how many people it has, counts beside their percentages show that."""
    size = group.size or max((statement.size for statement in statements if statement.size), default=None)
    if size is None and not all(statement.error for statement in statements):
        account.journal.warn(
            f"{account.table.what} does not say how many people it describes, so only its rounding counts as error. "
            f"Give their number with {option('margins_n')}."
        )
    return [statement if statement.size else replace(statement, size=size) for statement in statements]


def _unweighted(
    statements: list[Statement], groups: Sequence[Group], account: TableAccount, choices: Choices
) -> list[Statement]:
    """Sums of weights say how large the groups are, but not how many people were seen."""
    weight, people = sum(group.size or 0 for group in groups), choices.sizes.of(None)
    if not any(group.is_weighted for group in groups):
        return statements
    if people is None:
        account.journal.warn(
            f"{account.table.what} has sums of weights, which were taken as {weight:,.0f} people. Give the survey's "
            f"effective size with {option('margins_n')}."
        )
        return statements
    return [replace(s, size=s.size and max(s.size * people / weight, 2)) for s in statements]
