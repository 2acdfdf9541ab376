"""The statements in one column of a Table 1. Each cell that makes none is given its reason."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from ...base.options import option
from ...reading.figures import Figure
from ..characteristics import among, is_whole
from ..ledger import TableAccount
from ..names import bare_name, is_only_statistics
from ..statement import MEAN, QUANTILE, SD, SHARE, Cell, Given, Statement
from ..totals import is_certain_total
from ..vocabulary import heading_of, sex_of
from .across import Across
from .frequencies import Impossible, People, common_base, people_in, settled, share_of
from .row_labels import Characteristic, Line, whose_missing
from .summary_cells import (
    Ambiguous,
    Context,
    Frequency,
    Summary,
    as_frequency,
    first_figure,
    interpret,
    lone_statistic,
    parts_of,
    suppressed,
)
from .summary_columns import Group, Layout, is_blank, size_in
from .wording import CENTRES, COUNTED, Form, Wording, centres_in, forms_in

Counted = tuple[Line, Frequency]
Missing = dict[str, list[Frequency]]  # by variable, from rows that stand apart from it
_WEIGHTED = re.compile(r"\bweighted\b", re.IGNORECASE)
_MISSING_NOTE = re.compile(r"\bmissing\b|available data|with data|denominator|complete case", re.IGNORECASE)


@dataclass
class GroupReader:
    group: Group
    layout: Layout
    wording: Wording
    account: TableAccount
    given: Given
    unnamed: list[str] = field(default_factory=list)  # the usual reading of each cell whose statistic is not named

    def statements(self, characteristics: Sequence[Characteristic]) -> list[Statement]:
        lines = [line for characteristic in characteristics for line in characteristic.lines]
        names = list({name for line in lines for name in (line.name, line.measured)})
        apart = [line for c in characteristics for line in c.lines if not line.is_unknown or len(c.lines) == 1]
        counts = {line: name for line in apart if (name := whose_missing(line, names)) is not None}
        missing = {name: [frequency] for line, name in counts.items() if (frequency := self._missing(line))}
        found: list[Statement] = []
        for characteristic in characteristics:
            own = [line for line in characteristic.lines if line not in counts]
            found += self._of_characteristic(replace(characteristic, lines=own), missing)
        for statement in found:
            if statement.size is not None and statement.size < 2:
                self.account.journal.warn(f"{statement.name!r} is known for fewer than two people, and was left out.")
                self.account.leave(statement.cells, "known for fewer than two people")
        return [statement for statement in found if statement.size is None or statement.size >= 2]

    def _cells(self, line: Line) -> tuple[Cell, ...]:
        row = self.account.table.rows[line.row]
        return tuple((row.line, column) for column in self.group.columns if row.cells[column])

    def _figure(self, row: int, group: Group | None = None) -> Figure | None:
        return first_figure((group or self.group).cells[row], self.account.table.decimal)

    def _frequency(self, row: int) -> Frequency | None:
        return as_frequency(self.group.cells[row], self.account.table.decimal)

    def _place(self, line: Line) -> str:
        return self.account.table.at(self.account.table.rows[line.row].line)

    def _quoted(self, line: Line) -> str:
        return f"{self._place(line)}: {self.group.cells[line.row]!r} beside {line.handle!r}"

    def _draft(self, line: Line) -> None:
        blank = self._blank(line, line.name, self.group.known[line.row] or self.group.size)
        draft = replace(blank, levels=(line.level,) if line.level and line.level != "?" else (), given=self.given)
        self.account.drafts |= dict.fromkeys(blank.cells, draft)

    def _leave(self, line: Line, reason: str) -> None:
        self._draft(line)
        self.account.leave(self._cells(line), reason)
        self.account.journal.warn(f"{self._quoted(line)} {reason}, and was left out.")

    def _refuse(self, line: Line, reason: str) -> None:
        self._draft(line)
        self.account.leave(self._cells(line), reason, is_fault=True)
        self.account.problems.append(f"{self._quoted(line)} {reason}.")

    def _missing(self, line: Line, is_measured: bool = False) -> Frequency | None:
        """A row of missing values. A percent sign above it says nothing if it may be a measurement's unit."""
        self.account.leave(self._cells(line), "missing values, which lower the n of their variable")
        figure = self._figure(line.row)
        if figure is None:
            return suppressed(self.group.cells[line.row])
        first, last = figure.numbers[0], figure.numbers[-1]
        words = line.words[:1] if is_measured else (*line.words, self.group.heading)
        says_percent = next(filter(None, map(forms_in, words)), frozenset()) == {Form("percent")}
        if first.is_percent or (figure.shape == "a" and (says_percent or not first.is_count)):
            return Frequency(percent=first)
        total = figure.numbers[1].value if figure.shape.startswith("a/b") else None
        return Frequency(first.value, last if figure.shape in {"a(b)", "a/b(c)"} else None, total)

    def _people(self, line: Line, row: int, missing: Sequence[Frequency] | None) -> People:
        """``row`` is the first of the line's characteristic."""
        table, group = self.account.table, self.group
        known = next((size for size in (group.known[line.row], group.known[row]) if size is not None), None)
        if len(self.layout.groups) == 1 or group.is_whole:
            known = next(filter(None, map(size_in, line.words)), known)
        if known is None and missing and group.size:
            percents = [one.percent.value for one in missing if one.percent and one.count is None]
            known = max(group.size - people_in(missing) - group.size * sum(percents) / 100, 0)
        texts = " ".join([*line.words, group.heading, *table.notes])
        is_weighted = self.layout.is_weighted or bool(_WEIGHTED.search(texts.replace("_", " ")))
        return People(group.size, known, is_weighted and not group.is_weighted, bool(_MISSING_NOTE.search(texts)))

    def _of_characteristic(self, characteristic: Characteristic, missing: Missing) -> Iterator[Statement]:
        entry, lines = characteristic.entry, characteristic.lines
        own = self._figure(entry.row)
        is_measured = entry.is_measured or (own is not None and own.shape != "a")
        unknown = [(line, one) for line in lines if line.is_unknown and (one := self._missing(line, is_measured))]
        absent = [frequency for _, frequency in unknown]
        known = None
        counted: list[Counted] = []
        summaries: list[tuple[Line, Summary]] = []

        def people_of(line: Line) -> People:
            people = self._people(line, entry.row, absent or missing.get(line.measured) or missing.get(line.name))
            return replace(people, known=known) if known else people

        for line in lines:
            if line.row != entry.row and (total := self._total(line, lines)):
                self.account.leave(self._cells(line), "a total")
                known = total if heading_of(bare_name(line.words[0])) == "n" else known
            elif not line.name and not is_blank(self.group.cells[line.row]):
                self._leave(line, "names no variable")
            elif not line.is_unknown:
                for part, found in self._read(line, characteristic, people_of(line)):
                    counted += [(part, found)] if isinstance(found, Frequency) else []
                    summaries += [(part, found)] if isinstance(found, Summary) else []
        yield from self._of_measurements(summaries, [people_of(line) for line, _ in summaries])
        if counted:
            yield from self._of_levels(counted, unknown, [people_of(line) for line, _ in counted])

    def _may_hide_missing(self, line: Line, share: Statement, people: People) -> bool:
        """Whether a level that stands alone is a share of everyone, with nothing to say how many are missing.

        Python's tableone makes the missing a level, and its ``limit`` cuts that off with the others. The table is then
        the same as one with nobody missing, so only its layout tells: levels in a column with no heading, or beside
        a column of missing values.
        """
        labels = self.layout.labels
        is_tableone = len(labels) > 1 and (self.layout.counts_missing or not self.account.table.name(labels[-1]))
        is_of_everyone = people.known is None and people.everyone in {None, share.size}
        return is_tableone and line.is_level and is_of_everyone and share.value < 1

    def _of_levels(self, counted: list[Counted], unknown: list[Counted], people: list[People]) -> list[Statement]:
        """Beside several levels, the unknown are a level too, since the sample may have it. Otherwise they lower n."""
        inside = [(line, frequency) for line, frequency in unknown if frequency.percent or frequency.total]
        if len(counted) > 1 and inside and _are_in_the_base([frequency for _, frequency in counted], inside, people[0]):
            unknown = [row for row in unknown if row not in inside]
            outside = people_in(frequency for _, frequency in unknown)
            everyone = people[0].everyone and people[0].everyone - outside
            counted = counted + inside
            people = [replace(people[0], everyone=everyone, known=None)] * len(counted)
        shares = list(self._of_shares(counted, people))
        line = counted[0][0]
        if len(shares) == 1 and self._may_hide_missing(line, shares[0], people[0]):
            self.account.journal.warn(
                f"{self._place(line)} has one level of {line.name!r}, and no count of its missing values. Any that "
                "are missing were taken to have another level."
            )
        if len(shares) < 2 or not is_whole(shares) or not shares[0].size or not all(t.count for _, t in unknown):
            return shares
        known = shares[0].size
        everyone = known + people_in(frequency for _, frequency in unknown)
        for line, frequency in unknown:
            blank = replace(self._blank(line, line.name, known), statistic=SHARE, levels=(str(line.level),))
            shares.append(replace(blank, value=(frequency.count or 0) / known))
        return [among(share, everyone / known) for share in shares] if unknown else shares

    def _total(self, line: Line, lines: Sequence[Line]) -> float | None:
        """The people in a row such as "N" or "Total", unless that is a level: "N" beside "Y", or a total hip."""
        label = bare_name(line.words[0])
        if not (is_certain_total(label) or heading_of(label) == "n") or any(other.level == "Y" for other in lines):
            return None
        figure = self._figure(line.row)
        if figure is None or (figure.shape == "a(b)" and figure.numbers[1].value < 99 and is_certain_total(label)):
            others = (self._frequency(other.row) for other in lines if other is not line)
            counted = people_in(filter(None, others))
            return counted if figure and figure.numbers[0].value == counted else None
        return figure.numbers[0].value

    def _read(
        self, line: Line, characteristic: Characteristic, people: People
    ) -> Iterator[tuple[Line, Frequency | Summary]]:
        """What a cell states: usually one thing, but it may hold two counts, or a mean and a median."""
        cell, decimal = self.group.cells[line.row], self.account.table.decimal
        if is_blank(cell):
            if cell and line.row != characteristic.entry.row:
                self._leave(line, "is not a figure")
            return
        is_statistic = characteristic.entry.is_measured and is_only_statistics(line.words[0])
        if is_statistic and (summary := lone_statistic(_statistic_in(line.words[0]), cell, decimal)):
            yield line, summary
            return
        parts = parts_of(cell, decimal)
        if line.pair and parts and parts[0][1][0].shape == "a/b":
            for level, count in zip(line.pair, parts[0][1][0].numbers, strict=True):
                yield replace(line, level=level), Frequency(count.value)
            return
        context = self._context(line, people, characteristic)
        if not parts:
            frequency = None if context.nearest and context.nearest <= CENTRES else suppressed(cell)
            if frequency:
                self.account.journal.note(f"{self._quoted(line)} was taken as an interval, from zero up to that.")
                yield from self._checked(line, frequency, characteristic)
            else:
                self._leave(line, "is not a figure")
        for number, (words, figures) in enumerate(parts):
            try:
                found = interpret(figures, _with_own_words(context, words, figures[0]))
            except Ambiguous as error:
                if number:
                    self.account.journal.note(f"{self._quoted(line)} gave only its first part: the rest is not named.")
                else:
                    self._refuse(line, f"could be {', '.join(map(repr, error.args))}")
                    self.unnamed.append(error.args[0])
                return
            yield from self._checked(line, found, characteristic)

    def _across(self, line: Line) -> Across:
        parts, whole = self.layout.parts, self.layout.whole
        figures = [figure for part in parts if (figure := self._figure(line.row, part))]
        if len(figures) < len(parts):
            return Across([], [], None)
        sizes = [part.known[line.row] or part.size or 0 for part in parts]
        own = self._figure(line.row, whole) if whole and len(parts) > 1 else None
        return Across(figures, sizes, own if own and all(figure.shape == own.shape for figure in figures) else None)

    def _context(self, line: Line, people: People, characteristic: Characteristic) -> Context:
        """Where the words leave a cell's statistic open, the arithmetic along its row may settle it."""
        table, across, figure = self.account.table, self._across(line), self._figure(line.row)
        texts = [*line.words, self.group.heading, " ".join(table.heads[self.layout.labels[0]])]
        hints = self.wording.hints(texts, is_lone=figure is not None and figure.shape == "a")
        if across.adds_up() and across.whole and across.whole.shape in {"a", "a(b)"}:
            hints.insert(1, frozenset({Form(COUNTED)}))
        elif across.has_means_and_sds():
            hints.append(frozenset({Form("mean", "sd")}))
        if people.is_weighted:
            hints.append(frozenset({Form(COUNTED)}))
        may_be_count = across.adds_up() or not across.lies_between()
        is_level = line.is_level or bool(line.level and sex_of(line.level))
        # A count shows itself by being its percentage of the known, of everyone, or of the row above.
        frequency = self._frequency(line.row) or Frequency()
        size = next(filter(frequency.fits, (people.size, people.everyone, self._above(characteristic))), people.size)
        return Context(hints, size, is_level, self.group.is_weighted, may_be_count)

    def _checked(
        self, line: Line, found: Frequency | Summary, characteristic: Characteristic
    ) -> Iterator[tuple[Line, Frequency | Summary]]:
        """A cell's reading, if its label and the rest of the table allow it."""
        across, journal = self._across(line), self.account.journal
        is_count = isinstance(found, Frequency) and found.count is not None and not found.leeway
        if across.whole and not across.adds_up() and not across.lies_between():
            others = f"{across.total:,.0f}" if is_count else "a value between theirs"
            journal.warn(
                f"{self._place(line)}: the groups of {line.handle!r} give {others}, but the column of everyone has "
                f"{across.whole.numbers[0].value:g}. One of them is mistyped."
            )
        if isinstance(found, Summary):
            if found == Summary(remark=found.remark) and found.remark:
                self._leave(line, found.remark)
                return
            if found.remark:
                journal.note(f"{self.account.table.what}: {line.handle!r} {found.remark}.")
            yield line, found
        elif doubt := line.doubt or _doubt_of(line, found):
            answers = [{line.handle: f"{line.name} = {level}"} for level in line.pair or ("yes", "no")]
            self._refuse(line, f"{doubt}. Say which with {' or '.join(option('rename', a) for a in answers)}")
        elif found.fits(self._above(characteristic)) and not found.fits(self.group.size):
            self._leave(line, "is a percentage of the people in the row above")
        else:
            is_of_row = not found.total and found.count is not None and (self._is_all_100 or across.is_base_of(found))
            level = line.pair[0] if line.pair else line.level
            yield replace(line, level=level), replace(found, percent=None) if is_of_row else found

    @cached_property
    def _is_all_100(self) -> bool:
        """As percentages of the row are in the column of everyone, even where the table has no other."""
        frequencies = filter(None, map(self._frequency, range(len(self.group.cells))))
        percents = [frequency.percent.value for frequency in frequencies if frequency.percent and frequency.count]
        return percents.count(100) > max(1, len(percents) / 2)

    def _above(self, characteristic: Characteristic) -> float | None:
        """The people in the row that a characteristic is indented under."""
        parent = characteristic.entry.parent
        frequency = self._frequency(parent.row) if parent else None
        return frequency.count if frequency else None

    def _blank(self, line: Line, name: str, size: float | None) -> Statement:
        cells = self._cells(line)
        return Statement((name,), (), MEAN, 0.0, self._place(line), size=size, cells=cells, label=line.handle)

    def _of_measurements(self, rows: Sequence[tuple[Line, Summary]], people: Sequence[People]) -> Iterator[Statement]:
        means = {line.measured for line, summary in rows if summary.mean}
        errors = {line.measured: summary.error for line, summary in rows if summary.error}
        for (line, summary), behind in zip(rows, people, strict=True):
            blank = self._blank(line, line.measured, behind.size)
            if mean := summary.mean:
                yield replace(blank, value=mean.value, rounding=mean.rounding, error=errors.get(line.measured))
            if (sd := summary.sd) and line.measured in means:
                yield replace(blank, statistic=SD, value=sd.value, rounding=sd.rounding)
            for probability, at in summary.quantiles.items():
                yield replace(blank, statistic=QUANTILE, probability=probability, value=at.value, rounding=at.rounding)
            if not (summary.mean or summary.quantiles or (summary.sd and line.measured in means)):
                self.account.leave(blank.cells, "a range or a spread, which is not used on its own")

    def _of_shares(self, counted: Sequence[Counted], people: Sequence[People]) -> Iterator[Statement]:
        frequencies, doubt = settled([frequency for _, frequency in counted], people[0])
        if doubt:
            self.account.journal.warn(f"{self._place(counted[0][0])}, of {counted[0][0].name!r}: {doubt}.")
        for (line, _), frequency, behind in zip(counted, frequencies, people, strict=True):
            levels = () if line.level is None else (line.level,)
            blank = replace(self._blank(line, line.name, None), statistic=SHARE, levels=levels)
            try:
                share, doubt = share_of(frequency, behind, blank)
            except Impossible as error:
                self._refuse(line, str(error))
                continue
            if doubt:
                self.account.journal.warn(f"{self._quoted(line)}: {doubt}.")
            yield share


def _with_own_words(context: Context, words: str, figure: Figure) -> Context:
    """Words inside a cell, as in "61.4 (SD 14.8)", come before all others."""
    centre = "%" if figure.numbers[0].is_percent else "mean" if re.match(r" ?(?:se|.*ci)", words.lower()) else ""
    own = forms_in(f"{centre * bool(words)} {words}") if "median" not in words.lower() else forms_in(words)
    is_mean_assumed = centre == "mean" and "mean" not in words.lower() and context.nearest - {"mean"}
    return replace(context, hints=[own, *context.hints]) if own and not is_mean_assumed else context


def _statistic_in(label: str) -> str:
    """What a label such as "SD", "Q1, Q3" or "Min - Max" names, if it names no centre."""
    if any(word in label.lower() for word in ("mean", "median")):
        return ""
    is_pair = centres_in(forms_in(label)) == {"median"} and heading_of(label) not in {"q1", "q3"}
    if is_pair and next(iter(forms_in(label))).probabilities == (0.25, 0.75):
        return "iqr"
    return heading_of(label) or "range"


def _doubt_of(line: Line, frequency: Frequency) -> str:
    if line.level == "?":
        return "has one figure for two answers"
    ends_in_no = all(re.search(r"[,(] ?no\)?$", text, re.IGNORECASE) for text in (line.words[0], line.measured))
    if frequency.percent is None and ends_in_no:
        return "ends in 'no', which may be a number of people or the answer no"
    return ""


def _are_in_the_base(frequencies: Sequence[Frequency], unknown: Sequence[Counted], people: People) -> bool:
    """Whether the unknown are among the people that the other levels' percentages or fractions are of."""
    rows = [*frequencies, *(frequency for _, frequency in unknown)]
    if any(frequency.total for frequency in rows):
        return len({frequency.total for frequency in rows}) == 1
    percents = [frequency.percent.value for frequency in rows if frequency.percent]
    if len(percents) < len(rows):
        return False
    if base := common_base(rows, replace(people, known=None)):
        return people_in(rows) <= base[0]
    return abs(sum(percents) - 100) < abs(sum(percents[: len(frequencies)]) - 100)
