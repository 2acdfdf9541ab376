"""A joint table in the sample's columns, levels and bands."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..base.errors import InputError, Journal, listing
from ..base.labels import label, match_levels, number_in
from ..base.options import option
from ..published.joint import JointTable
from ..published.names import columns_for
from ..published.partition import Span, homes, span_label, spans_of
from ..published.selection import is_banded, stacked
from ..published.typed_joint import READ_IT
from ..published.vocabulary import is_age, is_place, is_time, is_unknown
from .levels import sex_indicator
from .recoding import Recoding, recoding
from .seen import Seen, Values

_SMALL = 0.01  # of the target


def joint_in_terms(joint: JointTable, sample: Seen, journal: Journal) -> JointTable:
    if not joint.names:
        return joint
    table, columns = _with_columns(joint, sample, journal)
    for name, column in columns.items():
        if column not in sample.columns:
            continue
        values = sample[column]
        table = _recoded(table, column, recoding(column, table.margin_of(column), values, journal))
        if joint.is_printed:
            is_cut = name in joint.only and name not in joint.listed
            table = _recoded(table, column, _as_published(table, name, column, values, is_cut, journal))
        if name in joint.listed or name in dict(joint.fixed):
            table = _with_the_unlisted(table, column, values, journal)
    return table


def _with_columns(joint: JointTable, sample: Seen, journal: Journal) -> tuple[JointTable, dict[str, str]]:
    """The table over the sample's columns, and the column for each of its names."""
    keys = joint.keys().assign(**dict(joint.fixed))
    columns: dict[str, str] = {}
    for name, column in columns_for(list(keys), sample.columns).items():
        levels = list(keys[name].unique())
        if column is None and (indicator := sex_indicator(levels, sample)):
            column, keys[name] = indicator[0], keys[name].replace(indicator[1])
        if name not in joint.names:
            columns |= {name: column} if column and column not in columns.values() else {}
        elif column is not None:
            columns[name] = column
        elif not joint.is_printed:
            if len(levels) > 1 and not joint.is_tally and (is_time(name, levels) or is_place(name)):
                raise InputError(
                    f"The sample has no column {name!r}. {stacked('The joint table', name, levels)} {READ_IT}"
                )
            columns[name] = name  # The audit refuses it, and says what else it may be.
        elif name in joint.listed or len(levels) == 1:
            journal.note(f"The joint table was added up over {name!r}: {listing(levels)}.")
        else:
            raise InputError(
                f"The sample has no column {name!r}; it has {listing(sample.columns, 20)}. If it is one of them, say "
                f"which with {option('rename', {name: 'NAME'})}. Otherwise: {stacked('the table', name, levels)}"
            )
    if not columns or len(set(columns.values())) < len(columns):
        raise InputError(f"The joint table's {listing(joint.names)} must each be a different column of the sample.")
    changed = [f"{name} as {column}" for name, column in columns.items() if name != column]
    if changed:
        journal.note(f"The joint table's names were matched to the sample's: {listing(changed)}.")
    if not changed and tuple(columns) == joint.names:
        return joint, columns
    return joint.with_rows(keys[list(columns)].rename(columns=columns), joint.shares, joint.size), columns


def _recoded(joint: JointTable, name: str, new: Recoding) -> JointTable:
    """The table with some levels renamed or merged, and without those that become None."""
    if not new:
        return joint
    keys = joint.keys()
    keys[name] = [new.get(text, text) for text in keys[name]]
    rows = keys[name].notna().to_numpy()
    kept = joint.shares[rows].sum()
    if not kept > 0:
        raise InputError(f"None of the target's levels of {name!r} is left: {listing(new)}.")
    return joint.with_rows(keys[rows], joint.shares[rows], joint.size and joint.size * kept)


def _with_the_unlisted(joint: JointTable, name: str, values: Values, journal: Journal) -> JointTable:
    """The sample's levels that the user did not choose have nobody, in each combination of the other variables."""
    listed = joint.margin_of(name).levels
    absent = [] if is_banded(name, listed) else _unmatched(name, values.levels, listed)
    if not absent:
        return joint
    journal.warn(
        f"The target has nobody with {name!r} = {listing(absent)}, so those rows of the sample have no weight."
    )
    keys = joint.keys()
    others = keys.assign(**{name: ""}).drop_duplicates()
    keys = pd.concat([keys, *(others.assign(**{name: level}) for level in absent)])
    return joint.with_rows(keys, np.pad(joint.shares, (0, len(keys) - len(joint.shares))), joint.size)


def _unmatched(name: str, labels: Sequence[str], others: Sequence[str]) -> list[str]:
    places = match_levels(name, labels, others)
    return [text for text in labels if text not in places]


def _as_published(
    table: JointTable, name: str, column: str, values: Values, is_cut: bool, journal: Journal
) -> Recoding:
    """A publisher's bands are fitted to the sample's, and its people of unknown level are left out."""
    margin = table.margin_of(column)
    shares = dict(zip(margin.levels, margin.shares, strict=True))
    spans = spans_of(margin.levels, column)
    if is_banded(column, margin.levels) and len(spans) == len(shares):
        if values.numbers is not None and (values.is_measured or is_age(column)):
            if not is_cut:
                _require_same_range(name, spans, shares, (values.numbers[0], values.numbers[-1]))
            return _grouped(column, spans, shares, values, journal)
        wide = spans_of([text for text in values.levels if not is_unknown(text)], column)
        if wide and any(number_in(text) is None for text in wide):
            return _in_bands(name, spans, shares, wide, is_cut, journal)
    unmatched = [text for text in margin.levels if text not in values.levels]
    strange = [text for text in unmatched if not is_unknown(text) and shares[text] > 0]
    if strange and not values.is_measured and (unused := _unmatched(column, values.levels, margin.levels)):
        raise InputError(
            f"The table's {name!r} has {listing(strange)}, and the sample's has {listing(unused)}. Say which is which "
            f"with {option('labels', {name: dict.fromkeys(strange, ...)})}, by the publisher's own notes."
        )
    unknown = list(filter(is_unknown, unmatched))
    for text in unknown:
        (journal.warn if shares[text] > _SMALL else journal.note)(
            f"{text!r} of {name!r}, {shares[text]:.1%} of the table, was left out: the sample has no such level."
        )
    return dict.fromkeys(unknown)


def _require_same_range(name: str, spans: dict[str, Span], shares: dict[str, float], seen: Span) -> None:
    """Bands that nobody in the sample could be in are usually not meant to be in the target, but may be."""
    below = [text for text, (_, high) in spans.items() if high <= seen[0]]
    above = [text for text, (low, _) in spans.items() if low > seen[1]]
    outside = [text for texts in (below, above) if sum(shares[t] for t in texts) > _SMALL for text in texts]
    inside = [span for text, span in spans.items() if text not in outside]
    if outside and inside:
        band = span_label((min(inside)[0], max(inside)[1]))
        whole = span_label((min(spans.values())[0], max(spans.values())[1]))
        raise InputError(
            f"{sum(shares[text] for text in outside):.0%} of the table has {name!r} in {listing(outside, 5)}, where "
            f"the sample has nobody. If the model is not meant for them, add {option('where', {name: band})}. If it "
            f"is, add {option('where', {name: whole if math.isfinite(min(spans.values())[0]) else '0+'})} and "
            f"{option('unsupported', 'worst')}."
        )


def _grouped(
    column: str, spans: dict[str, Span], shares: dict[str, float], values: Values, journal: Journal
) -> Recoding:
    """Single years are too fine for a sample to fill, so they are taken by fives."""
    assert values.numbers is not None
    order, (lowest, highest) = sorted(spans, key=spans.__getitem__), values.numbers[[0, -1]]
    low, high = next((spans[text] for text in order if spans[text][1] > lowest), (0, 0))
    if is_age(column) and 0 < low < lowest - 1 and lowest - low > 0.5 * (high - low):
        journal.warn(
            f"The band {span_label((low, high))!r} of {column!r} starts below the sample's youngest, {label(lowest)}. "
            "Its younger people are taken to be like those."
        )
    if not is_age(column) or not values.is_measured or not any(high - low == 1 for low, high in spans.values()):
        return {}
    groups: list[list[str]] = []
    for index, text in enumerate(order):
        low, high = spans[text]
        joins = bool(groups) and spans[groups[-1][0]][0] // 5 == (high - 1) // 5
        # The few who are older than anyone in the sample go with its oldest.
        if joins or (groups and low > highest and sum(shares[later] for later in order[index:]) <= _SMALL):
            groups[-1].append(text)
        else:
            groups.append([text])
    bands = [span_label((spans[group[0]][0], spans[group[-1]][1])) for group in groups]
    journal.note(
        f"Single years of {column!r} were grouped as {listing(bands, 20)}. Choose other bands with {option('labels')}."
    )
    return {text: band for group, band in zip(groups, bands, strict=True) for text in group}


def _in_bands(
    name: str, spans: dict[str, Span], shares: dict[str, float], wide: dict[str, Span], is_cut: bool, journal: Journal
) -> Recoding:
    """The sample has bands of its own, into which the table's are added."""
    found, straddling = homes(spans, wide)
    if straddling:
        raise InputError(
            f"The table's band {straddling[0]!r} of {name!r} straddles an edge of the sample's bands, {listing(wide)}. "
            "Give the sample's values as numbers, or merge its bands at edges that the table has."
        )
    if not is_cut:
        _require_same_range(name, spans, shares, (min(wide.values())[0], max(wide.values())[1] - 1e-9))
    if len(set(found.values())) < len(found):
        journal.note(f"The table's bands of {name!r} were added up to the sample's: {listing(wide)}.")
    return dict(found)
