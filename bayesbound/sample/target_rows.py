"""The target's own rows: which of their columns give margins, and their predictions and outcomes as averages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from ..base.arrays import Array
from ..base.errors import InputError, Journal, listing, name_list
from ..base.labels import FEW_VALUES, MISSING_MARKS, lookup, match_levels
from ..base.options import option
from ..counts.rows import FEWEST
from ..matching.seen import Seen
from ..published.people import OwnRows, Rows, margin_of_people
from ..published.statement import Statement
from ..reading.frames import Source
from .request import Request, Roles
from .screening import names_an_identifier

_MOST_LABELS = 50


class RowsSource(Source):
    """A table of the target's people, which is asked for its columns by the sample's names for them."""

    def __init__(self, own: OwnRows, roles: Roles, journal: Journal) -> None:
        super().__init__(own.table, "The target's sample", journal)
        self.holds_people = True
        if self.has(roles.imputation):
            raise InputError(f"{self.what} has the column {roles.imputation!r}. Give each person once.")
        self.count = roles.count if self.has(roles.count) else None
        self.weights = roles.weights if self.has(roles.weights) else None
        if own.weights is not None:
            self.weights = self.column(own.weights, " for the weights")
        elif self.weights:
            journal.note(f"{self.what} was weighted by its column {self.weights!r}, as the sample is.")

    def has(self, name: str | None) -> bool:
        return name is not None and lookup(name, self.columns, self.what) is not None

    def chunks(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        own_names = {name: self.column(name) for name in columns}
        for frame in super().chunks(list(own_names.values())):
            yield frame[list(own_names.values())].set_axis(list(own_names), axis=1)


def can_be_scored(source: RowsSource, roles: Roles) -> bool:
    return all(map(source.has, [roles.loss] if roles.loss else roles.inputs))


def covariates_of(source: RowsSource, sample: Seen, request: Request, roles: Roles) -> list[str]:
    """The sample's columns that the rows have too, but for those with another part in the audit."""
    others = {*roles.scoring, roles.cluster}
    unwanted = [*name_list("exclude", request.exclude), *name_list("weights", source.weights)]
    shared = [name for name in sample.columns if name not in others and source.has(name)]
    return [name for name in shared if lookup(name, unwanted, "exclude") is None]


def margins_of_rows(
    source: RowsSource, sample: Seen, request: Request, roles: Roles, journal: Journal
) -> list[Statement]:
    """Every covariate's margin. Outcomes that have no predictions give margins too, within their levels."""
    names = covariates_of(source, sample, request, roles)
    is_scored = can_be_scored(source, roles)
    outcome = roles.outcome if source.has(roles.outcome) and not is_scored and not roles.time else None
    if not is_scored:
        lacking = [name for name in name_list("loss", roles.loss) or roles.inputs if not source.has(name)]
        if not names and not outcome:
            raise InputError(f"{source.what} has none of the sample's columns, {listing(sample.columns, 20)}.")
        (journal.warn if source.has(roles.outcome) else journal.note)(
            f"{source.what} has no column {listing(lacking)}, so it was not scored, and gave only margins."
        )
    if not names and not outcome:
        return []

    frame = source.read([*names, *filter(None, (outcome, source.weights, source.count))])
    if source.count:
        frame = frame.loc[frame.index.repeat(_counts(frame[source.count]))]
    if len(frame) < FEWEST:
        journal.note(f"{source.what} has too few rows to give margins.")
        return []
    sample.load(names)
    own = Seen(Source(frame, source.what, journal))
    names = [name for name in names if _describes_people(name, own, sample, roles, journal)]
    people = Rows(_with_gaps(frame, sample, names), source.weights, request.missing, source, journal)
    statements = [statement for name in names for statement in margin_of_people(people, name, None)]
    if outcome:
        charts = replace(people, frame=people.frame[~_is_gap(frame[outcome])])
        statements += _margins_of_charts(charts, names, outcome)
    return statements


def _counts(column: pd.Series) -> Array:
    counts = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float)
    if not ((counts >= 0) & (counts == counts.round())).all():
        raise InputError(f"Column {column.name!r} of the target's sample must hold a whole count in every row.")
    return counts.astype(int)


def _is_gap(column: pd.Series) -> pd.Series:
    return column.isna() | column.astype(str).str.strip().isin({"", *MISSING_MARKS})


def _with_gaps(frame: pd.DataFrame, sample: Seen, names: Sequence[str]) -> pd.DataFrame:
    """Among numbers, "NA" is a missing value. Among labels it may be one of them, in the sample too."""
    numeric = [name for name in names if sample[name].numbers is not None and frame[name].dtype.kind not in "iufb"]
    return frame.assign(**{name: frame[name].mask(_is_gap(frame[name])) for name in numeric})


def _margins_of_charts(charts: Rows, names: Sequence[str], outcome: str) -> list[Statement]:
    if len(charts.frame) < FEWEST:
        charts.journal.warn(f"{charts.source.what} has too few outcomes to give margins, so they were not used.")
        return []
    own = margin_of_people(charts, outcome, None)
    is_grouped = bool(own[0].levels) and len(own) <= FEW_VALUES
    within = [statement for name in names if is_grouped for statement in margin_of_people(charts, name, outcome)]
    return own + [statement for statement in within if statement.given]


def _describes_people(name: str, rows: Seen, sample: Seen, roles: Roles, journal: Journal) -> bool:
    """Identifiers, dates and the name of the site differ between any two tables, and say nothing of the people."""
    if name in roles.features:
        return True
    theirs, own = rows[name], sample[name]
    if names_an_identifier(name) or not theirs.levels or (own.numbers is None and len(own.levels) > _MOST_LABELS):
        journal.note(
            f"Column {name!r} of the target's sample was not used: it is empty, or like an identifier or a date."
        )
        return False
    if own.is_measured and own.numbers is not None and theirs.numbers is not None:
        do_meet = theirs.numbers[0] <= own.numbers[-1] and own.numbers[0] <= theirs.numbers[-1]
    else:
        do_meet = bool(match_levels(name, theirs.levels, own.levels, as_words=True))
    if not do_meet:
        journal.warn(
            f"Column {name!r} has no value in common between the sample and the target's sample, so it was taken as a "
            f"label of the site, and not used. If it is one, say so with {option('exclude', [name])}."
        )
    return do_meet
