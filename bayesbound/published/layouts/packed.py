"""Several keys packed into the first cell, as in ``A,NR,M,Y20-24,NO`` under ``freq,unit,sex,age,geo\\time``."""

from __future__ import annotations

from ...reading.printed import Table


def flattened(table: Table) -> Table:
    """With a column for each key, if the heading and every label hold the same number of them."""
    texts = [table.name(0), *table.column(0)]
    mark = next((mark for mark in ",;|" if mark in texts[0] and len({text.count(mark) for text in texts}) == 1), None)
    if mark is None:
        return table
    # What follows the backslash names the columns of figures.
    names = [name.partition("\\")[0].strip() for name in table.name(0).split(mark)]
    return table.with_keys(names, [(row, list(map(str.strip, row.cells[0].split(mark)))) for row in table.rows])
