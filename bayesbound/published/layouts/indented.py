"""One column of labels for several variables, nested by indents, by headings, or by paths such as ``Male!!20-24``."""

from __future__ import annotations

from ...reading.printed import Row, Table
from ..bands import parse_band
from ..totals import is_certain_total, is_possible_total
from ..vocabulary import is_age, is_unknown, sex_of

_SEX, _BANDS = "sex", ""  # Bands are named later, by their words or the title.


def _is_heading(row: Row) -> bool:
    return bool(row.cells[0]) and not any(row.cells[1:]) and parse_band(row.cells[0]) is None


def _is_indented(table: Table) -> bool:
    return len({row.indents[0] for row in table.rows}) > 1


def _is_nested(table: Table) -> bool:
    labels = table.column(0)
    is_mixed = any(map(sex_of, labels)) and any(map(parse_band, labels))
    is_only_key = all(
        table.holds_figures(place) or len(set(table.column(place))) == 1 for place in range(1, len(table.heads))
    )
    is_nested = _is_indented(table) or is_mixed or _is_heading(table.rows[0]) or any("!!" in text for text in labels)
    is_stray = _is_indented(table) and len(set(labels)) < len(labels) and all(map(parse_band, labels[1:]))
    return is_nested and is_only_key and not is_stray and not table.holds_figures(0)


def _paths(table: Table) -> list[tuple[Row, list[str]]]:
    """Each row that is not a bare heading, with the labels from the outermost down to its own."""
    paths, is_indented = [], _is_indented(table)
    stack: list[tuple[int, str]] = []
    for index, row in enumerate(table.rows):
        text = row.cells[0]
        opens = (
            _is_heading(row)
            or sex_of(text)
            or (is_possible_total(text) and "age" not in text.lower() and not is_certain_total(text))
        )
        depth = row.indents[0] if is_indented else 0 if opens else 1
        stack = [*((above, name) for above, name in stack if above < depth), (depth, text)]
        later = table.rows[index + 1 : index + 2]
        has_children = bool(later) and (later[0].indents[0] > depth if is_indented else True)
        if not (_is_heading(row) and has_children):
            parts = [part.strip().removesuffix(":") for _, name in stack for part in name.split("!!")]
            paths.append((row, [part for part in parts if not is_possible_total(part) and part != "Estimate"]))
    return paths


def flattened(table: Table) -> Table:
    """With a column for each variable, if the first has several."""
    if not _is_nested(table):
        return table
    paths = _paths(table)
    has_bands = any(parse_band(part) for _, path in paths for part in path)
    keyed = []
    for row, path in paths:
        keys = {
            _SEX if sex_of(part) else _BANDS: part
            for part in path
            if sex_of(part) or parse_band(part) or (has_bands and is_unknown(part))
        }
        others = [part for part in path if not sex_of(part) and not parse_band(part) and part not in keys.values()]
        keyed.append((row, keys, others))
    # A label over every row names the variable, and is not a level.
    shared = {others[0] if others else "" for _, keys, others in keyed if keys or others}
    title = shared.pop() if len(shared) == 1 else ""
    keyed = [(row, keys, others[bool(title) :]) for row, keys, others in keyed]
    parents = {tuple(others[:depth]) for _, _, others in keyed for depth in range(len(others))}
    depths = {len(others) for _, _, others in keyed if tuple(others) not in parents}
    if len(depths) > 1:  # A tree of uneven depth is one variable, whose levels are the leaves.
        keyed = [(row, keys, others[-1:]) for row, keys, others in keyed if not others or tuple(others) not in parents]
    depth = max(len(others) for _, _, others in keyed)
    kinds = [kind for kind in (_SEX, _BANDS) if any(kind in keys for _, keys, _ in keyed)]
    names = [*kinds, *(f"level {number + 1}" for number in range(depth))]
    names = ["age" if name == _BANDS and is_age(table.name(0)) else name for name in names]
    if len(names) == 1 and names != [_SEX]:
        names = [title or table.name(0) or names[0]]
    levels = [
        (row, [*(keys.get(kind, "Total") for kind in kinds), *others, *["Total"] * (depth - len(others))])
        for row, keys, others in keyed
    ]
    return table.with_keys(names, levels)
