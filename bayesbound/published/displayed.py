"""Opening a table of strata or margins so that its figures mean what the page shows."""

from __future__ import annotations

from typing import Any

from ..base.errors import Journal
from ..reading.frames import Source
from ..reading.pages import suffix_of
from ..reading.printed import as_source, read_table
from ..reading.sheets import WORKBOOKS


def displayed(table: Any, what: str, journal: Journal) -> Source:
    """A spreadsheet is read with its percent formats and merged cells."""
    if suffix_of(table) in WORKBOOKS:
        return as_source(read_table(table, journal), what, journal)
    return Source(table, what, journal)
