"""Mappings and files, each in its own layout, as the statements of one target."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..base.errors import InputError, listing
from ..reading.pages import as_file, read_page, suffix_of
from ..reading.printed import table_on
from .choices import Choices
from .joint import joint_table
from .layouts import population_rows, table_one
from .ledger import AND, Ledger, TableAccount, require_none
from .ledger_file import is_ledger_file, read_ledger_file
from .margin_files import is_margins_table, plain_table, typed_margins
from .names import same_names
from .population import strata_of_rows
from .statement import SHARE, STRATUM, Origin, Statement, by_margin, cells_of
from .typed import Sizes, conditions_in, in_mapping, in_mapping_file, typed_statements

Part = list[Statement]  # those of one file or argument


def read_file(file: Any, choices: Choices, ledger: Ledger) -> Part:
    """The statements of a file or a frame. What it leaves out, and what the user must settle, go in the ledger."""
    journal, named = ledger.journal, as_file(file)
    if named and suffix_of(named) in {".json", ".toml"}:
        return choices.applied(typed_statements(in_mapping_file(Path(named.path)), choices.sizes))
    page = read_page(file, journal)
    plain = plain_table(page)
    if plain and is_ledger_file(plain):
        return choices.applied(read_ledger_file(plain, ledger))
    is_plain = plain is not None and is_margins_table(plain)
    account = TableAccount(plain if plain and is_plain else table_one.upright(table_on(page, journal)), journal)
    try:
        statements = _of_margins_table(account, choices) if is_plain else _as_published(account, choices)
    except InputError as error:
        statements = []
        account.give_up(str(error))
    statements, omissions = account.closed(statements)
    ledger.omissions += omissions
    ledger.problems += account.problems
    return statements


def _of_margins_table(account: TableAccount, choices: Choices) -> Part:
    typed = typed_statements(typed_margins(account), choices.sizes)
    require_none(account.problems)
    account.leave(cells_of(typed), "as asked")
    return choices.applied(typed)


def _as_published(account: TableAccount, choices: Choices) -> Part:
    if table_one.recognises(account.table):
        return table_one.statements(account, choices)
    return strata_of_rows(population_rows(account, choices), choices)


def read_files(files: Sequence[Any], choices: Choices, ledger: Ledger) -> list[Part]:
    parts = [read_file(file, choices, ledger) for file in files]
    if all(parts):  # A file that could not be read may have had a use for them.
        ledger.problems += choices.unused()
    return parts


def read_margins(margins: Any, given: Any, margins_n: Any, ledger: Ledger) -> list[Part]:
    """The ``margins`` and ``given`` of `Target`."""
    sizes = Sizes(margins_n)
    parts = [] if margins is None else [_read_argument(margins, sizes, ledger)]
    known = parts[0] if parts else []
    within = conditions_in({} if given is None else given)
    for condition, stated in within:
        part = _read_argument(stated, sizes.within(condition, dict(within), known), ledger)
        if any(statement.given or not statement.is_of_margin for statement in part):
            raise InputError("Within {!r} = {!r}, give margins alone, with no further condition.".format(*condition))
        parts.append([replace(statement, given=condition) for statement in part])
    sizes.require_used([statement for part in parts for statement in part])
    return parts


def _read_argument(margins: Any, sizes: Sizes, ledger: Ledger) -> Part:
    if not isinstance(margins, Mapping | pd.Series):
        part = read_file(margins, Choices(sizes=sizes), ledger)
        ledger.require_settled()
        return part
    return [replace(s, is_required=True) for s in typed_statements(in_mapping(margins, "margins"), sizes)]


def combined(parts: Sequence[Part], joint_n: float | None, ledger: Ledger) -> list[Statement]:
    """The user's own table of strata is the joint table, or else the one with the most variables."""
    tables = [[s for s in part if not s.is_of_margin] for part in parts if part and part[0].statistic == STRATUM]
    tables.sort(key=lambda part: (part[0].origin is Origin.PRINTED, -len(part[0].variables)))
    if joint_n and not tables:
        raise InputError("joint_n describes a joint table, but none of the files is one.")
    strata = tables[0] if tables else []
    if joint_n:
        strata = [replace(statement, size=joint_n) for statement in strata]
    margins: list[Statement] = []
    for part in [*parts, *(_one_way(table, strata[0], ledger) for table in tables[1:])]:
        _require_new(part, margins)
        margins += [statement for margin in by_margin(part).values() for statement in margin]
    return strata + margins


def _require_new(part: Part, earlier: Sequence[Statement]) -> None:
    known = by_margin(earlier)
    for (given, name), (new, *_) in by_margin(part).items() if known else ():
        for same in same_names(name, [other for condition, other in known if condition == given]):
            raise InputError(
                f"{new.place} gives {name!r}, and so does {known[given, same][0].place}. Delete it from one."
            )


def _one_way(part: Part, joint: Statement, ledger: Ledger) -> Part:
    """A further population table's margins."""
    table, place = joint_table(part), part[0].place
    # A second year or place of the joint table's own variables is not more knowledge, but another population.
    if all(same_names(name, joint.variables) for name in table.names):
        raise InputError(f"{joint.place} and {place} both tabulate {listing(table.names)}. Give one of them.")
    ledger.journal.note(
        f"The table of {listing(joint.variables)} is the joint table, so that of {listing(table.names)} gave only its "
        "margins."
    )
    statements = []
    for at, name in enumerate(table.names):
        for level, share in zip(table.levels[at], table.margin(at).tolist(), strict=True):
            text = AND.join(s.text for s in part if s.statistic == STRATUM and s.text and s.levels[at] == level)
            statements.append(Statement((name,), (level,), SHARE, share, place, size=table.size, text=text))
    return statements
