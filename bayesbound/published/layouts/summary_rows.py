"""Which of a Table 1's rows belong together: a characteristic, and its levels or its statistics."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

from ...reading.figures import Figure
from ...reading.printed import Table
from ..bands import parse_band
from ..names import bare_name, is_only_statistics, unit_as_name
from ..vocabulary import heading_of, is_unknown
from .frequencies import are_all_of, people_in
from .summary_cells import Frequency, as_frequency, first_figure
from .summary_columns import Group, Layout, is_blank
from .wording import CENTRES, centres_in, forms_in

# What R's make.names leaves of the labels of R's tableone, as patterns and what they stood for.
_MANGLED = [
    (r"\.\.(mean)\.\.(sd)\.\.$", r" (\1 (\2))"),
    (r"\.\.(median)\.\.(iqr|range)\.\.$", r" (\1 [\2])"),
    (r"^(.*\w)\.\.\.(\w.*?)\.{4}$", r"\1 = \2 (%)"),
    (r"\.{4}$", " (%)"),
    (r"^X(?:\.[0-9]+)?$", ""),
    (r"^X\.\.\.(.*?[^\W\d])\.[0-9]$", r"   \1"),
    (r"^X\.\.\.", "   "),
    (r"(?<=[^\W\d])\.(?=\w)", " "),
]


@dataclass
class Entry:
    """A characteristic: its own row, and the rows under it."""

    label: str
    row: int
    children: list[tuple[str, int]] = field(default_factory=list)
    is_heading: bool = False  # whether its own row has no figures
    parent: Entry | None = None  # its section, or the row that it is a part of

    @property
    def is_measured(self) -> bool:
        return any(centres_in(forms_in(text)) & CENTRES for text in (self.label, *dict(self.children)))


def unmangled(table: Table) -> Table:
    """With the labels that R turned into names, such as "age..mean..SD..", as they were."""
    labels = table.column(0)
    if not any(".." in text for text in labels) or any(re.search(r"[^\w.]", text) for text in labels):
        return table
    rows = []
    for row, text in zip(table.rows, labels, strict=True):
        for pattern, original in _MANGLED:
            text = re.sub(pattern, original, text, flags=re.IGNORECASE)
        indent = len(text) - len(text.lstrip())
        rows.append(replace(row, cells=(text.strip(), *row.cells[1:]), indents=(indent, *row.indents[1:])))
    return replace(table, rows=rows)


def entries_of(table: Table, layout: Layout) -> list[Entry]:
    """Rows belong to the label beside them, or above and to the left; with no indents, to the heading above."""
    first, others = layout.labels[0], layout.labels[1:]
    group = max(layout.groups, key=lambda group: (group.size or 0, sum(map(bool, group.cells))))
    is_indented = len({row.indents[first] for row in table.rows}) > 1
    entries: list[Entry] = []
    stack: list[tuple[int, Entry]] = []
    last_level = None  # of the heading above, where its arithmetic shows that
    for index, row in enumerate(table.rows):
        if index in layout.size_rows:
            continue
        text, level = row.cells[first], " ".join(filter(None, (row.cells[place] for place in others)))
        level = "" if is_blank(level) and (text and (not entries or text != entries[-1].label)) else level
        is_bare = all(is_blank(other.cells[index]) for other in layout.groups)
        if level or (others and not text and not is_bare):
            if not entries or (text and text != entries[-1].label):
                entries.append(Entry(text, index))
            entries[-1].children.append((level or "Unknown", index))
            continue
        depth = row.indents[first] if is_indented else 0 if is_bare or others else 1
        stack = [(above, entry) for above, entry in stack if above < depth]
        parent = stack[-1][1] if stack else None
        opens = is_indented and index + 1 < len(table.rows) and table.rows[index + 1].indents[first] > depth
        is_under = bool(entries) and (parent is entries[-1] or parent is None or not is_indented)
        if not is_bare and not opens and is_under and _is_aside(text, entries[-1]):
            entries[-1].children.append((text, index))
            continue
        if parent and not is_indented and last_level is not None and index > last_level:
            stack, parent = [], None
        is_candidate = parent is not None and parent is entries[-1] and not is_bare and not opens
        if parent and is_candidate and _is_level(parent, text, index, table, group, is_indented or bool(last_level)):
            parent.children.append((text, index))
        else:
            entries.append(Entry(text, index, is_heading=is_bare, parent=parent))
            stack.append((depth, entries[-1]))
            last_level = _last_level(index, table, layout, group) if is_bare and not is_indented else last_level
    return _under_the_heading(entries, bare_name(table.name(first)))


def _is_aside(text: str, entry: Entry) -> bool:
    """Whether a row says more of the characteristic above: its missing values, or another statistic."""
    name = bare_name(text)
    if not name and unit_as_name(text):
        return entry.is_heading and not entry.children
    return is_unknown(name) or not name or (entry.is_measured and is_only_statistics(text)) or heading_of(name) == "n"


def _under_the_heading(entries: list[Entry], heading: str) -> list[Entry]:
    """Rows that are all bands are the levels of what heads their column."""
    if heading and entries and all(not e.children and (parse_band(e.label) or is_unknown(e.label)) for e in entries):
        return [Entry(heading, entries[0].row, [(entry.label, entry.row) for entry in entries])]
    return entries


def _is_level(parent: Entry, text: str, index: int, table: Table, group: Group, is_sure: bool) -> bool:
    """Whether a row under a heading is one of its levels, and not the next characteristic."""
    figure = first_figure(group.cells[index], table.decimal)
    if not parent.is_heading or (parent.is_measured and parent.children):
        return False
    if centres_in(forms_in(text)) & CENTRES and not is_only_statistics(text):
        return False
    says_percent = any(form.centre == "percent" for words in (parent.label, group.heading) for form in forms_in(words))
    if figure and not _may_be_tally(figure) and not (says_percent or group.is_weighted):
        return False
    if is_sure:
        return True
    above = [f.numbers for _, row in parent.children if (f := first_figure(group.cells[row], table.decimal))]
    percents = [next((n for n in numbers if n.is_percent), numbers[-1]) for numbers in above]
    if says_percent and not any(form.centre == "count" for form in forms_in(f"{parent.label} {group.heading}")):
        percents = [numbers[0] if numbers[0].rounding < 0.5 else p for numbers, p in zip(above, percents, strict=True)]
    are_percents = bool(above) and (says_percent or all(len(n) > 1 or n[0].is_percent for n in above))
    is_full = are_percents and sum(percent.value + percent.rounding for percent in percents) >= 100
    return not is_full and not (forms_in(text) and parent.children and not forms_in(parent.children[-1][0]))


def _may_be_tally(figure: Figure) -> bool:
    numbers = figure.numbers
    if any(number.is_percent for number in numbers):
        return True
    if figure.shape == "a(b)":
        return numbers[0].is_count or numbers[1].is_count
    return figure.shape in {"a", "a/b", "a/b(c)", "a(b/c)"}


def _last_level(heading: int, table: Table, layout: Layout, group: Group) -> int | None:
    """The last row under a heading, if the counts down to it are everyone or are the base of their percentages."""
    frequencies: list[Frequency] = []
    best = None
    for index in range(heading + 1, len(table.rows)):
        frequency = as_frequency(group.cells[index], table.decimal)
        if frequency is None:
            break
        is_missing = is_unknown(bare_name(table.rows[index].cells[layout.labels[0]]))
        counted = people_in([*frequencies, frequency])
        leeway = sum(other.leeway for other in [*frequencies, frequency])
        if counted - leeway > (group.size or float("inf")):
            break
        frequencies += [] if is_missing and frequency.percent is None else [frequency]
        is_whole = not is_missing and len(frequencies) > 1 and are_all_of(frequencies, counted)
        if is_whole or (group.size and counted + leeway >= group.size):
            best = index
        if is_missing:
            break
    return best
