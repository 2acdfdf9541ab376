"""The layouts of published tables: a Table 1, and those of a population table."""

from __future__ import annotations

from ..choices import Choices
from ..ledger import TableAccount
from ..selection import Tabulation
from . import indented, long, packed, wide


def population_rows(account: TableAccount, choices: Choices) -> Tabulation:
    """A table's rows may be packed or indented, and its columns then long or wide."""
    table = indented.flattened(packed.flattened(account.table))
    keys, figures = long.split_columns(table, choices)
    headings = [long.heading_at(table, place) for place in figures]
    chosen = (
        wide.of_given_levels(table, headings, choices)
        or wide.of_sexes_and_bands(table, headings, choices, account)
        or long.chosen(table, long.told_apart(table, headings), choices, account)
    )
    return long.tabulated(table, keys, chosen, choices, account)
