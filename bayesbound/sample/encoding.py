"""Applying the codebook to columns, and making its entries for bands, merged levels and quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..base.arrays import Array, settle
from ..base.errors import InputError, Journal, listing
from ..base.labels import MISSING_LEVEL, affirmative_level, folded, label, match_levels, number_in
from ..counts.codebook import Codes
from ..counts.patterns import CODE
from ..counts.variables import Variable
from ..published.bands import Band, band_of, parse_band, parse_bands
from ..published.margins import Margin
from ..published.vocabulary import ROMAN, is_age, is_unknown
from ..reading.frames import Column, as_numbers, require_numbers
from .bins import bin_of
from .chunks import Tally

_SHORTEST_WORD = 4  # "AB" is no longer form of "A"
_FEW_ON_AN_EDGE = 0.01  # of the sample


def encode(codes: Codes, column: Column) -> Array:
    """A code for each distinct value of a column."""
    numbers = as_numbers(column.values) if codes.by_bin else np.full(len(column.values), np.nan)
    found = np.array(codes.by_bin or [-1])[bin_of(numbers, np.array(codes.edges))]
    texts = [label(value) for value in column.values[np.isnan(numbers)]]
    indices = match_levels(column.name, texts, [text for text, _ in codes.by_label])
    found[np.isnan(numbers)] = [codes.by_label[indices[text]][1] if text in indices else -1 for text in texts]
    return found


def row_codes(codes: Codes | None, column: Column) -> Array:
    assert codes is not None
    found = encode(codes, column)
    if (found < 0).any():
        raise InputError(
            f"The sample's {column.name!r} has {listing(map(label, column.values[found < 0]), 5)}, which the audit has "
            "no level for."
        )
    return found.astype(CODE)[column.codes]


def values_of(name: str, tally: Tally) -> Column:
    return Column(name, np.arange(len(tally.values)), tally.values)


def band_codes(bands: Sequence[Band], indices: Sequence[int], elsewhere: int = -1) -> Codes:
    ends = [(band.low, band.has_low) for band in bands] + [(band.high, not band.has_high) for band in bands]
    edges = np.unique([end if opens else np.nextafter(end, np.inf) for end, opens in ends if np.isfinite(end)])
    found = band_of(np.append(np.nextafter(edges[0], -np.inf), edges), bands)
    return Codes((), tuple(edges.tolist()), tuple(np.array([*indices, elsewhere])[found].tolist()))


def merged_codes(name: str, tally: Tally, members: Sequence[Sequence[str]], journal: Journal) -> Codes:
    """Each level is some of the sample's levels, or some bands. One with no members takes all the rest."""
    listed = [text for texts in members for text in texts]
    owners = [index for index, texts in enumerate(members) for _ in texts]
    rest = next((index for index, texts in enumerate(members) if not texts), -1)
    if np.isfinite(as_numbers(tally.values)).all() and any(number_in(t) is None and parse_band(t) for t in listed):
        return band_codes(parse_bands(name, listed)[0], owners, rest)
    labels = tally.labels()
    indices = match_levels(name, labels, listed, as_words=True)
    _refuse_abbreviations(name, [text for text in labels if text not in indices], listed)
    if absent := [text for index, text in enumerate(listed) if index not in indices.values()]:
        found = f"The target names {listing(absent)} of {name!r}, but the sample has only {listing(sorted(labels))}."
        if not indices:
            raise InputError(f"{found} Spell the levels the same way on both sides.")
        journal.warn(f"{found} If that is another spelling, those rows were counted under the wrong level.")
    return Codes.of_labels({text: owners[indices[text]] if text in indices else rest for text in labels})


def _refuse_abbreviations(name: str, others: Sequence[str], listed: Sequence[str]) -> None:
    """Where a margin names some levels, all others count against them, and so would a shortened spelling."""
    stems = {text: folded(text).rstrip(".") for text in others if not (is_unknown(text) or affirmative_level([text]))}
    for text in listed:
        word = folded(text)
        is_word = word.isalpha() and len(word) >= _SHORTEST_WORD and word not in ROMAN
        if is_word and (short := [other for other, stem in stems.items() if word.startswith(stem)]):
            raise InputError(
                f"The target names {text!r} of {name!r}, and the sample also has {listing(short)}, which may be the "
                "same level cut short. Spell each level one way, or give another level a name of its own."
            )


def _shares_around(name: str, tally: Tally, margin: Margin) -> tuple[Array, Array, Array, Array]:
    """The distinct quantiles, edges that set each apart, the sample's shares between edges, and each one's index."""
    values, index = np.unique([value for _, value in margin.quantiles], return_inverse=True)
    numbers = require_numbers(name, tally.values)
    if values[0] < numbers.min() or values[-1] > numbers.max():
        raise InputError(
            f"The target's quantiles of {name!r} run from {values[0]:g} to {values[-1]:g}, outside the sample's range "
            f"of {numbers.min():g} to {numbers.max():g}, so there is no common support. Check its units and coding."
        )
    edges = np.column_stack([values, np.nextafter(values, np.inf)]).ravel()
    return values, edges, settle(np.bincount(bin_of(numbers, edges), tally.shares, len(edges) + 1)), index


def quantile_variable(blank: Variable, tally: Tally, margin: Margin) -> Variable:
    """Levels below, at, between and above the quantiles, over which P(X < q) ≤ p ≤ P(X ≤ q) can be stated."""
    values, edges, shares, index = _shares_around(blank.name, tally, margin)
    return replace(
        blank,
        levels=(*(f"{sign}{value:g}" for value in values for sign in ("<", "")), f">{values[-1]:g}"),
        sample_shares=tuple(shares.tolist()),
        margin_size=margin.size,
        codes=Codes.of_edges(edges),
        quantiles=tuple((p, 2 * int(at) + 1) for (p, _), at in zip(margin.quantiles, index, strict=True)),
    )


def quantile_bins(name: str, tally: Tally, margin: Margin) -> tuple[Margin, Codes, Array]:
    """Bins that close at the quantiles, with their shares of the target and how far ties leave each share open."""
    values, edges, shares, index = _shares_around(name, tally, margin)
    chances = np.array([p for p, _ in margin.quantiles])
    least = np.array([chances[index == at].max() for at in range(len(values))])
    most = np.maximum(least, [chances[index == at].min() + shares[2 * at + 1] for at in range(len(values))])
    in_sample = np.cumsum(shares)[1::2]
    most = np.minimum(np.where(in_sample > 1 - 1e-9, 1, most), [*chances[np.flatnonzero(np.diff(index)) + 1], 1])
    # Within what ties leave open, nothing shows that the target differs from the sample.
    stated, open_by = np.clip(in_sample, least, most), np.concatenate([[0], most - least, [0]])
    levels = (f"≤{values[0]:g}", *(f"({a:g}, {b:g}]" for a, b in pairwise(values)), f">{values[-1]:g}")
    binned = Margin(levels, tuple(np.diff(stated, prepend=0, append=1).tolist()), size=margin.size)
    return binned, Codes.of_edges(edges[1::2]), open_by[1:] + open_by[:-1]


def listed_band_codes(name: str, tally: Tally, listed: list[str], journal: Journal) -> Codes:
    """The target's levels are bands, and perhaps a level for missing values."""
    banded = [text for text in listed if text != MISSING_LEVEL]
    bands, claimed = parse_bands(name, banded)
    if on_edge := [edge for edge in claimed if edge in as_numbers(tally.values)]:
        share = tally.shares[np.isin(as_numbers(tally.values), on_edge)].sum()
        (journal.warn if share > _FEW_ON_AN_EDGE else journal.note)(
            f"Two bands of {name!r} each claim {listing(map(label, on_edge))}; those rows went to the higher "
            "band. Write bands as '(10, 20]' if they belong in the lower."
        )
    codes = band_codes(bands, [listed.index(text) for text in banded])
    texts = sorted(tally.values[np.isnan(as_numbers(tally.values))])
    homes = [text if text == MISSING_LEVEL else _band_holding(name, text, banded, bands) for text in texts]
    codes = replace(codes, by_label=tuple(zip(texts, map(listed.index, homes), strict=True)))
    if len(outside := as_numbers(tally.values)[encode(codes, values_of(name, tally)) < 0]):
        raise InputError(
            f"The sample's {name!r} has {listing(map(label, np.sort(outside)), 5)}, in none of the target's bands "
            f"({listing(banded)}). If the target has nobody there, remove those rows; if they are codes for a "
            "missing value, blank them."
        )
    return codes


def _band_holding(name: str, text: str, labels: Sequence[str], bands: Sequence[Band]) -> str:
    """For a value such as "90+" among numbers."""
    own = parse_band(text)
    assert own is not None
    # Among whole numbers, ">89" starts at 90.
    ends = np.array([own.low if own.has_low else own.low + own.step, own.high if own.has_high else own.high - own.step])
    indices = band_of(np.clip(ends, 0 if is_age(name) else -1e300, 1e300), bands)
    if indices[0] != indices[1] or indices[0] < 0:
        raise InputError(
            f"The sample's {name!r} has {text!r}, which lies in no one of the target's bands ({listing(labels, 25)}). "
            "Merge the bands that it spans."
        )
    return labels[indices[0]]
