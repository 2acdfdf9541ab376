"""What a Table 1's cell states, from its shape and from the words in its row, its heading or a footnote."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...reading.figures import Figure, Number, readings, without_marks
from ..precision import errors_per_margin
from ..statement import QUANTILE_NAMES
from .wording import CENTRES, COUNTED, MEAN, MEDIAN, OTHER, PERCENT, Form, Hints, centres_in

_CENTRE = re.compile(r"^(?:mean|median)[ :=]+", re.IGNORECASE)
_WORDS = re.compile(r"(?:[0-9]{2}% )?[a-z]{2,}", re.IGNORECASE)
_SUPPRESSED = re.compile(r"(<=?|≤) ?([0-9]+(?:[.,][0-9]+)?) ?(%?)(?: ?[(\[].*[)\]])?")
_PAIRS, _TRIPLES = {"sd", "se", "other"}, {"quantiles", "range", "ci"}


@dataclass(frozen=True)
class Frequency:
    """People with something: a count, a percentage, or both."""

    count: float | None = None
    percent: Number | None = None
    total: float | None = None
    error: float | None = None  # the standard error of the percentage
    leeway: float = 0.0  # how far a suppressed count may be from its middle

    def gap(self, total: float | None) -> float:
        """How far the percentage is from the count's share of a total, in units of its rounding."""
        if self.count is None or self.percent is None or not total:
            return float("inf")
        return abs(100 * self.count / total - self.percent.value) / self.percent.rounding

    def fits(self, total: float | None) -> bool:
        return self.gap(total) <= 2 + 1e-9  # Some authors truncate, or round twice.


@dataclass(frozen=True)
class Summary:
    """What is said of a measurement."""

    mean: Number | None = None
    sd: Number | None = None
    error: float | None = None
    quantiles: dict[float, Number] = field(default_factory=dict)
    remark: str = ""


@dataclass(frozen=True)
class Context:
    """What is known of a cell beyond its own text."""

    hints: Hints
    size: float | None
    is_level: bool  # whether its row is one of several under a heading
    is_weighted: bool  # whether counts may be sums of weights
    may_be_count: bool = True  # as far as the row's other cells show

    @property
    def nearest(self) -> set[str]:
        return next((centres_in(forms) for forms in self.hints if forms), set())

    def names(self, *centres: str) -> bool:
        return any(centres_in(forms) & set(centres) for forms in self.hints)


class Ambiguous(Exception):
    """A cell's readings, which its table does not decide between. The usual one comes first."""


def parts_of(cell: str, decimal: str) -> list[tuple[str, tuple[Figure, ...]]]:
    """The words and the readings of each summary in a cell. There are none if any part is not a figure."""
    for texts in ([cell], re.split(r"(?:;|(?<=[0-9)\]]),? (?=median)) ?(?![^(\[]*[)\]])", cell)):
        parts = [(" ".join(_WORDS.findall(text)), readings(_CENTRE.sub("", text), decimal)) for text in texts]
        if all(figures for _, figures in parts):
            return parts
    return []


def first_figure(cell: str, decimal: str) -> Figure | None:
    parts = parts_of(cell, decimal)
    return parts[0][1][0] if parts else None


def suppressed(cell: str) -> Frequency | None:
    """A count such as "<5" or a percentage such as "<1%", as the middle of its interval."""
    found = _SUPPRESSED.fullmatch(without_marks(cell))
    if not found:
        return None
    bound = float(found[2].replace(",", "."))
    if found[3]:
        return Frequency(percent=Number(bound / 2, bound / 2, True))
    most = bound - (found[1] == "<")
    return Frequency(most / 2, leeway=most / 2) if found[2].isdecimal() and most >= 0 else None


def as_frequency(cell: str, decimal: str) -> Frequency | None:
    """A cell as it would be read if it were known to begin with a count."""
    figure = first_figure(cell, decimal)
    if figure is None:
        return suppressed(cell)
    if figure.shape not in {"a", "a(b)", "a/b(c)"} or not figure.numbers[0].is_count:
        return None
    return Frequency(figure.numbers[0].value, figure.numbers[-1] if figure.shape != "a" else None)


def lone_statistic(name: str, cell: str, decimal: str) -> Summary | None:
    """A row such as "SD" or "Q1, Q3" under a measurement. ``name`` is what its label is a heading of."""
    if name == "range":
        return Summary()
    if name == "iqr" and (pair := readings(f"0 ({cell.strip('()[] ')})", decimal)):
        ends = pair[-1].numbers[1:]
        return Summary(quantiles=dict(zip((0.25, 0.75), ends, strict=True))) if len(ends) == 2 else Summary()
    figure = first_figure(cell, decimal)
    if figure is None or figure.shape != "a":
        return None
    number = figure.numbers[0]
    if name in QUANTILE_NAMES:
        return Summary(quantiles={QUANTILE_NAMES[name]: number})
    return {"sd": Summary(sd=number), "se": Summary(error=number.value), "variance": Summary()}.get(name)


def interpret(figures: Sequence[Figure], context: Context) -> Frequency | Summary:
    shape = figures[0].shape
    is_measured = bool(centres_in(context.hints[0]) & CENTRES) and COUNTED not in centres_in(context.hints[0])
    if shape in {"a/b", "a/b(c)", "a(b/c)"}:
        return _fraction(figures[0], is_measured, context.size)
    if not is_measured and figures[0].numbers[0].value >= 0:
        frequency = _with_precision(figures, context) or _tally(figures[0], context)
        if frequency:
            return frequency
    if summary := _measured(figures, context.hints):
        return summary
    options = {"a": ("n", "%", "mean", "median"), "a(b)": ("mean (SD)", "mean (SE)", "median (IQR)", "n (%)")}
    raise Ambiguous(*options.get(shape, ("median (IQR)", "median (range)", "mean (95% CI)", "% (95% CI)")))


def _fraction(figure: Figure, is_measured: bool, size: float | None) -> Frequency | Summary:
    numbers = figure.numbers
    count, total = numbers[1:] if figure.shape == "a(b/c)" else numbers[:2]
    percent = {"a/b": None, "a/b(c)": numbers[-1], "a(b/c)": numbers[0]}[figure.shape]
    frequency = Frequency(count.value, percent, total.value)
    is_fraction = count.is_count and total.is_count and count.value <= total.value > 0 and not is_measured
    # "160/240" among 400 people is two counts, and "120/80" a pressure.
    if is_fraction and (frequency.fits(total.value) or (percent is None and count.value + total.value != size)):
        return frequency
    return Summary(remark="is not a count over its total")


def _with_precision(figures: Sequence[Figure], context: Context) -> Frequency | None:
    """A percentage with its standard error or its confidence interval, as surveys print it."""
    figure = figures[-1]
    first, *rest = figure.numbers
    is_pair = figure.shape in {"a(b)", "a±b"}
    if figure.shape == "a(b)(c,d)" and first.is_count and rest[0].value <= 100:  # after its count
        (first, *rest), is_pair = rest, False
    elif not is_pair and figure.shape != "a(b,c)":
        return None
    for forms in context.hints:
        fitting = [form for form in forms if form.centre == PERCENT and form.spread == ("se" if is_pair else "ci")]
        has_rival = any(form.centre in CENTRES and form.spread in (_PAIRS if is_pair else _TRIPLES) for form in forms)
        is_marked = first.is_percent or context.is_level or PERCENT in centres_in(context.hints[0])
        if fitting and first.value <= 100 and (is_marked or not has_rival):
            return Frequency(percent=first, error=_error(fitting[0], rest))
        if fitting and first.value <= 100:
            raise Ambiguous(*sorted(map(str, forms)))
        if has_rival or COUNTED in centres_in(forms):
            return None
    return None


def _error(form: Form, spread: Sequence[Number]) -> float | None:
    if form.spread == "se":
        return max(spread[0].value, spread[0].rounding / 2)
    width = spread[1].value - spread[0].value
    return max(width, spread[0].rounding) / 2 / errors_per_margin(form.probabilities[0]) if width >= 0 else None


def _tally(figure: Figure, context: Context) -> Frequency | None:
    first, last = figure.numbers[0], figure.numbers[-1]
    nearest, is_plain = context.nearest, not context.names(MEAN, MEDIAN)
    if first.is_percent and first.value <= 100:
        if figure.shape == "a(b,c)" and is_plain:  # The interval can only be one of confidence.
            return Frequency(percent=first, error=_error(Form(PERCENT, "ci", (0.95,)), figure.numbers[1:]))
        if figure.shape == "a" or (figure.shape == "a(b)" and (last.is_count or is_plain)):
            has_count = last.is_count and Frequency(last.value, first).fits(context.size)
            return Frequency(last.value if has_count else None, first)
    if figure.shape == "a" and nearest and nearest <= {COUNTED, PERCENT}:
        return Frequency(first.value) if COUNTED in nearest and first.is_count else Frequency(percent=first)
    if figure.shape == "a" and context.is_level and first.is_count and is_plain:
        return Frequency(first.value)
    return _counted(first, last, context) if figure.shape == "a(b)" else None


def _counted(first: Number, last: Number, context: Context) -> Frequency | None:
    """ "572 (23.8)" as a count, unless it may be a mean and its sd, as "55 (10)" beside "Ejection fraction, %" is."""
    size, frequency, reverse = context.size, Frequency(first.value, last), Frequency(last.value, first)
    may_be_reversed = last.is_count and last.rounding == 0.5 and first.value <= 100
    if may_be_reversed and reverse.fits(size) and not frequency.fits(size):
        is_said = context.nearest == {PERCENT} or not context.names(MEAN, MEDIAN)
        return reverse if first.rounding < 0.5 and is_said else None
    if not 0 <= last.value <= 100:
        return None
    if first.rounding < 0.5:  # a sum of weights
        is_said = last.is_percent or context.is_level or context.nearest in ({COUNTED}, {PERCENT})
        return frequency if is_said and (context.is_weighted or first.value > 100 or frequency.fits(size)) else None
    nearest = next((centres_in(forms) for forms in context.hints if forms - {Form(PERCENT)}), set())
    if last.is_percent or nearest == {COUNTED}:
        return frequency
    if not context.may_be_count:
        return None
    if frequency.fits(size) or (context.is_level and not nearest & {MEAN, MEDIAN}):
        return frequency
    # With some values missing, the percentage is of fewer people than the column has.
    if size is None or 0.5 * size * last.value <= 100 * first.value <= size * (last.value + last.rounding):
        if not context.names(MEAN) and (Form(PERCENT) in context.hints[0] or COUNTED in nearest):
            return frequency
        if COUNTED in nearest and (context.is_level or last.rounding < 0.5):
            return frequency
        if COUNTED in nearest or not nearest:
            raise Ambiguous("n (%)", "mean (SD)")
    return None


def _measured(figures: Sequence[Figure], hints: Hints) -> Summary | None:
    """A mean or a median, by the nearest words that can describe the cell."""
    for depth, named in enumerate(hints):
        forms = {form for form in named if form.centre in CENTRES}
        figure = figures[-1] if any(form.spread in _TRIPLES for form in forms) else figures[0]
        spreads = _PAIRS if figure.shape in {"a(b)", "a±b", "a(b)(c,d)"} else _TRIPLES
        fitting = {form for form in forms if form.spread in spreads}
        fitting = fitting or {form for form in forms if depth == 0 or not form.spread}
        centres = centres_in(frozenset(fitting))
        if len(centres) > 1:
            raise Ambiguous(*sorted(map(str, fitting)))
        if centres:
            centre = centres.pop()
            # "Age, mean" may leave its spread to a footnote.
            later = ({form for form in outer if form.centre == centre and form.spread} for outer in hints[depth:])
            spelled = next(filter(None, later), set())
            found = {form for form in spelled if form.spread in spreads}
            return _summary(found.pop() if len(found) == 1 else Form(centre), figure.numbers)
    if figures[0].shape == "a±b":
        mean, sd = figures[0].numbers
        return Summary(mean, sd, remark="was read as mean ± SD, though the table does not say so")
    return None


def _summary(form: Form, numbers: Sequence[Number]) -> Summary:
    first, *rest = numbers
    if form.centre == OTHER:
        return Summary(remark="is neither a plain mean nor a median")
    remark = f"gave only its {form.centre}" if rest else ""
    if form.centre == MEDIAN:
        if form.spread == "quantiles" and len(rest) >= 2 and rest[0].value <= first.value <= rest[1].value:
            return Summary(quantiles={form.probabilities[0]: rest[0], 0.5: first, form.probabilities[1]: rest[1]})
        return Summary(quantiles={0.5: first}, remark=remark)
    if form.spread == "sd" and len(rest) in {1, 3} and rest[0].value >= 0:
        return Summary(first, rest[0])
    if (form.spread == "se" and len(rest) in {1, 3} and rest[0].value >= 0) or (form.spread == "ci" and len(rest) == 2):
        return Summary(first, error=_error(form, rest))
    return Summary(first, remark=remark)
