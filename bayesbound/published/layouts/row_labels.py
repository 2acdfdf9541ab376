"""The variable and the level that each row of a Table 1 is about, in the user's names.

A word of negation or of missingness is never dropped. It becomes a level, stays in the name, or is asked about.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...base.errors import InputError
from ...base.labels import affirmative_level, means_no, number_in
from ...base.options import option
from ...reading.figures import without_marks
from ...reading.printed import Table
from ..choices import Choices
from ..names import bare_name, ends_in_unit, is_only_statistics, level_after, same_names, unit_as_name
from ..vocabulary import MISSINGNESS, are_opposites, is_unknown, qualifies, sex_named, sex_of
from .summary_columns import without_size
from .summary_rows import Entry

_ANSWER = re.compile(r"(.+?) ?(?:[:,(\[]| [-–—] |[–—]) ?([^:,(\[–—]+?)[)\]]?")
_PAIR = re.compile(r"(.+?),? ?[,:(\[] ?(\w+) ?(?:/|vs\.? |or ) ?(\w+)[)\]]?", re.IGNORECASE)
_UNDOTTED = re.compile(r"\bno(?= ?[(\[]? ?%)", re.IGNORECASE)  # "No (%)": a number of people, or the answer?


@dataclass(frozen=True)
class Line:
    """A row with figures."""

    row: int
    handle: str  # a key of ``rename`` that means this row alone
    name: str
    level: str | None
    measured: str  # its name if it turns out to be a measurement
    words: tuple[str, ...]  # its label, and then those above it
    is_level: bool = False
    pair: tuple[str, str] | None = None  # the two levels that it names, as in "Sex (male/female)"
    doubt: str = ""  # why it cannot be used until the user says what it means
    is_wanted: bool = True
    is_split: bool = False  # whether its own label names both its variable and its level

    @property
    def is_unknown(self) -> bool:
        return self.level is not None and is_unknown(self.level)


@dataclass(frozen=True)
class Characteristic:
    entry: Entry
    lines: list[Line]


class LabelReader:
    """Turns a table's entries into characteristics."""

    def __init__(self, table: Table, entries: Sequence[Entry], choices: Choices) -> None:
        self.choices = choices
        self.over_all = table.name(0) if qualifies(_name(table.name(0))) else ""
        sections = {row: entry.label for entry in entries for _, row in entry.children}
        texts = {row: text for entry in entries for text, row in entry.children}
        for entry in entries:
            texts.setdefault(entry.row, entry.label)
            sections.setdefault(entry.row, entry.parent.label if entry.parent else "")
        plain = {row: _name(text) or text for row, text in texts.items()}
        qualified = {row: f"{_name(sections[row])}: {plain[row]}" if sections[row] else plain[row] for row in texts}
        numbered = {row: f"{table.row_word} {table.rows[row].line}" for row in texts}
        self.handles = _first_unique([plain, qualified, numbered])
        self.by_text = choices.renamed([entry.label for entry in entries] + list(texts.values()))
        headings = {entry.row for entry in entries if entry.is_heading}
        self.prefixes = _shared_prefixes({row: _name(text) for row, text in texts.items() if row not in headings})
        self.by_row: dict[int, str | None] = {}
        for handles in (qualified, numbered):
            own = {handle: row for row, handle in handles.items() if handle != plain[row]}
            keys = choices.found("rename", choices.rename, list(own), is_offered=False)
            self.by_row |= {
                own[handle]: choices.rename[key] for handle, key in keys.items() if key not in plain.values()
            }
        everything = " ".join([*texts.values(), *sections.values(), *(p for head in table.heads for p in head)])
        self.has_yes = bool(re.search(r"\byes ?[(\[]? ?%", everything, re.IGNORECASE))
        self.counts_otherwise = bool(re.search(r"\b(?:n|no\.) ?[(\[] ?%", everything, re.IGNORECASE))

    def characteristics(self, entries: Sequence[Entry]) -> list[Characteristic]:
        """Rows such as "Insured: Yes" and "Insured: No" are joined."""
        found: list[Characteristic] = []
        for entry in entries:
            lines = self._lines(entry)
            apart = [line for line in lines if line.level is not None and line.is_split]
            found += [Characteristic(entry, [line for line in lines if line not in apart])] * (lines != apart)
            for line in apart:
                if found and found[-1].lines[0].name == line.name:
                    found[-1].lines.append(line)
                else:
                    found.append(Characteristic(Entry(line.name, line.row, parent=entry.parent), [line]))
        return found

    def _new(self, text: str, row: int | None) -> str | None:
        """A label as the user renamed it."""
        new = self.by_row[row] if row in self.by_row else self.by_text.get(text, text)
        if new is not None and new != text and "=" not in new and are_opposites(_name(text), _name(new)):
            raise InputError(
                f"{_name(text)!r} is the opposite of {new!r}, so renaming it would turn its rate round. Say that it "
                f"counts the others, with {option('rename', {_name(text): f'{_name(new)} = no'})}."
            )
        return new

    def _lines(self, entry: Entry) -> list[Line]:
        has_own_row = all(row != entry.row for _, row in entry.children)
        label = self._new(entry.label, entry.row if has_own_row else None)
        if label is None:
            return []
        section = entry.parent.label if entry.parent else self.over_all
        above = (self._words(entry.label, label), section)
        own = self._standing_alone(entry.row, label, above, section if label == entry.label else "")
        lines = [replace(own, is_split=not entry.children)] if has_own_row else []
        for text, row in entry.children:
            new = self._new(text, row)
            if new is not None and new != text and not is_only_statistics(text):
                lines.append(self._standing_alone(row, new, (self._words(text, new), *above), ""))
            elif new is not None and row in self.prefixes:
                lines.append(replace(self._standing_alone(row, text, (text, *above), label), is_split=True))
            elif new is not None:
                lines.append(self._under(own, row, text, (new, *above)))
        return _with_none_as_unknown([line for line in lines if line.is_wanted])

    @staticmethod
    def _words(text: str, new: str) -> str:
        """A new name may say what statistic a row has."""
        return new if bare_name(new) != new and not ends_in_unit(new) else text

    def _standing_alone(self, row: int, text: str, above: tuple[str, ...], section: str) -> Line:
        text, doubt = self._without_undotted(text)
        measured = _name(text) or unit_as_name(text)
        name, level, pair = self._split(measured, row)
        if text in self.choices.rename.values() and ends_in_unit(text):
            measured = text  # Its unit may be all that tells two of the sample's columns apart.
        is_wanted = True
        if level is not None and text not in self.choices.rename.values():
            new = self.choices.renamed([name]).get(name, name)
            name, is_wanted = new or name, new is not None
        if pair and affirmative_level(pair) and means_no(pair[0]):
            level = "?"  # Under "(No/Yes)", one figure could be either.
        if qualifies(_name(section)):
            name, measured = (f"{_name(section)}: {part}" for part in (name, measured))
        return Line(row, self.handles[row], name, level, measured, above, name == "sex", pair, doubt, is_wanted)

    def _under(self, heading: Line, row: int, text: str, above: tuple[str, ...]) -> Line:
        text, doubt = self._without_undotted(text)
        line = replace(heading, row=row, handle=self.handles[row], words=above, is_level=True, doubt=doubt)
        level = _name(text)
        if not level:
            return replace(line, is_level=False)
        if heading.level is not None and is_unknown(level):
            return replace(line, level=level, pair=None)
        if heading.level is not None and means_no(heading.level) and affirmative_level([level]):
            return replace(line, level="yes" if means_no(level) else "no", pair=None)
        name = heading.name if heading.pair else heading.measured
        measured = name if is_only_statistics(text) else f"{name}: {level}" if qualifies(name) else level
        return replace(line, name=name, level=level, measured=measured, pair=None)

    def _without_undotted(self, text: str) -> tuple[str, str]:
        """Beside "Yes (%)", "No (%)" is the answer. It is a number of people if the table has no other word."""
        found = _UNDOTTED.search(text)
        if not found or text[: found.start()].endswith(("= ", "/")):
            return text, ""
        if self.has_yes:
            return text[: found.end()], ""
        if not self.counts_otherwise and re.search(r"\w,? $", text[: found.start()]):
            return text, ""
        return text, "has 'No (%)', which may be a number of people or the answer no"

    def _split(self, text: str, row: int) -> tuple[str, str | None, tuple[str, str] | None]:
        """A label's variable, and the level or the two levels that it names."""
        if found := re.fullmatch(r"(.+?) = (.+)", text):
            return found[1], found[2], None
        if (prefix := self.prefixes.get(row)) and text.startswith(prefix) and " = " not in text and text != prefix:
            return prefix, text[len(prefix) :].lstrip(",: "), None
        if (found := _PAIR.fullmatch(text)) and _are_alternatives(found[2], found[3]):
            return found[1], None, (found[2], found[3])
        found = _ANSWER.fullmatch(text)
        if found and (found[2].casefold() in {"yes", "no", "true", "false"} or is_unknown(found[2])):
            return found[1], found[2], None
        if sex := sex_named(text):
            return "sex", sex, None
        for name in sorted([*self.choices.rename, *self.choices.labels], key=len, reverse=True):
            if not same_names(name, [text]) and (level := level_after(name, text)):
                return name, level, None
        return text, None, None


def _shared_prefixes(names: dict[int, str]) -> dict[int, str]:
    """By row, a variable that its neighbours also spell out: "Race: Asian", or "ECOG 2" above "ECOG unknown"."""
    prefixes: dict[int, str] = {}
    for row, name in names.items():
        start, _, last = name.rpartition(" ")
        prefix = name.partition(": ")[0] if ": " in name else start.rstrip(",") if is_unknown(last) else ""
        first = row
        while prefix and re.match(rf"{re.escape(prefix)}[,:]? ", names.get(first - 1, "")):
            first -= 1
        if first < row:
            prefixes |= dict.fromkeys(range(first, row + 1), prefix)
    return prefixes


def _name(text: str) -> str:
    return bare_name(without_size(without_marks(text)))


def _first_unique(candidates: Sequence[dict[int, str]]) -> dict[int, str]:
    """For each row, the first of its candidates that no other row has."""
    counts = [Counter(handle.casefold() for handle in handles.values()) for handles in candidates]
    return {
        row: next(
            handles[row] for handles, seen in zip(candidates, counts, strict=True) if seen[handles[row].casefold()] == 1
        )
        for row in candidates[0]
    }


def _are_alternatives(first: str, second: str) -> bool:
    is_answer = affirmative_level([first, second]) is not None and number_in(first) is None
    return first.casefold() != second.casefold() and (is_answer or bool(sex_of(first) and sex_of(second)))


def _with_none_as_unknown(lines: list[Line]) -> list[Line]:
    """Python's tableone prints "None" for missing values. Beside answers or numbers it can be nothing else."""
    others = [line.level for line in lines if line.is_level and line.level not in {None, "None"}]
    numbers = [number_in(str(level)) for level in others]
    are_numbers = None not in numbers and 0 in numbers
    are_answers = len(others) == 2 and affirmative_level(list(map(str, others))) is not None
    if others and (are_numbers or are_answers or all(sex_of(str(level)) for level in others)):
        return [replace(line, level="Unknown") if line.level == "None" else line for line in lines]
    return lines


def whose_missing(line: Line, names: Sequence[str]) -> str | None:
    """The variable whose missing values a row counts, as "BMI missing" does, or "BMI" under "Missing values".

    It is "" if the table has no such variable, and None for any other row. "Missing teeth" is a characteristic.
    """
    heading = next((text for text in map(_name, line.words[1:]) if text), "")
    is_under = is_unknown(heading) or bool(re.match(rf"(?:\w+ with |% )?{MISSINGNESS}", heading, re.IGNORECASE))
    own = _name(line.words[0])
    rest = own if is_under else re.sub(rf"\b{MISSINGNESS}(?: (?:data|values?))?(?: (?:for|on))?", "", own, flags=re.I)
    if not is_under and (rest == own or line.is_level):
        return None
    found = same_names(rest.strip(" ,:()-–"), names) if rest.strip(" ,:()-–") else []
    return found[0] if found else "" if is_under else None
