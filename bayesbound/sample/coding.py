"""Each sample column as a variable whose levels are the target's, with the codes that turn its values into them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, settle
from ..base.errors import InputError, Journal, listing
from ..base.labels import (
    FEW_VALUES,
    MISSING_LEVEL,
    looks_continuous,
    match_levels,
    natural_key,
    number_in,
    one_spelling,
)
from ..base.options import option
from ..counts.codebook import Codes
from ..counts.variables import CANDIDATE, FEATURE, OUTCOME, STRATUM, Variable
from ..published.bands import parse_band
from ..published.margins import Margin
from ..published.vocabulary import is_age, names_codes
from ..reading.frames import as_numbers, require_numbers
from .bins import DEFAULT_BINS, bin_labels, bin_of, edges_for, require_few_levels
from .chunks import Tally
from .continuous import continuous_variable
from .encoding import listed_band_codes, merged_codes, quantile_bins, row_codes, values_of
from .forms import as_measurement, as_two_levels, say_measured
from .rows import Profile
from .support import SMALL_SHARE, Support


@dataclass(frozen=True)
class Coded:
    variable: Variable
    listed_codes: Array  # the level of each of the target's labels


@dataclass(frozen=True)
class Coder:
    profile: Profile
    bins: Mapping[str, int | Array | None]
    strata_bins: int
    support: Support

    @property
    def journal(self) -> Journal:
        return self.support.journal

    def on_trial(self) -> Coder:
        """With a journal of its own, for a margin that may yet be left out."""
        return replace(self, support=replace(self.support, journal=Journal()))

    def code(self, name: str, role: str, position: int, margin: Margin | None) -> Coded:
        tally = self.profile.tallies[name]
        blank = Variable(name, role, position, (), ())
        if margin is not None and margin.members:
            codes = merged_codes(name, tally, margin.members, self.journal)
            return self._finish(blank, tally, margin.levels, codes, margin)
        if margin is not None and margin.quantiles and margin.mean is None:
            return self._between_quantiles(blank, tally, margin)
        if margin is not None and margin.may_be_measurement and name not in self.bins:
            margin = as_measurement(name, role, tally, margin, self.journal)
        if margin is not None and margin.mean is not None:
            margin = as_two_levels(name, tally, margin, self.journal) or margin
        if margin is not None and margin.mean is None:
            return self._against_levels(blank, tally, margin)
        is_binned = self.bins[name] is not None if name in self.bins else looks_continuous(as_numbers(tally.values))
        if margin is not None or is_binned:
            return Coded(continuous_variable(blank, tally, margin, self._bins_of(blank)), np.empty(0, dtype=int))
        labels = tally.labels()
        require_few_levels(name, len(labels))
        indices = dict(zip(labels, self._spelt_alike(name, labels).tolist(), strict=True))
        return self._finish(blank, tally, labels, Codes.of_labels(indices), None)

    def _spelt_alike(self, name: str, levels: Sequence[str]) -> Array:
        """For each level, the index of the one whose spelling stands for it."""
        spelt, indices = one_spelling(levels), {text: index for index, text in enumerate(levels)}
        if pairs := [f"{text} as {usual}" for text, usual in spelt.items() if text != usual]:
            self.journal.note(f"Spellings of {name!r} were taken as one level: {listing(sorted(pairs))}.")
        return np.array([indices[spelt[text]] for text in levels])

    def _between_quantiles(self, blank: Variable, tally: Tally, margin: Margin) -> Coded:
        binned, codes, tie_allowance = quantile_bins(blank.name, tally, margin)
        if blank.name in self.bins:
            raise InputError(
                f"bins cannot be set for {blank.name!r}: its quantiles fix them as {listing(binned.levels)}."
            )
        return self._finish(
            replace(blank, tie_allowance=tuple(settle(tie_allowance).tolist())), tally, binned.levels, codes, binned
        )

    def _against_levels(self, blank: Variable, tally: Tally, margin: Margin) -> Coded:
        name, listed = blank.name, list(margin.levels)
        numbers, listed_numbers = as_numbers(tally.values), as_numbers(np.array(listed, dtype=object))
        is_numeric = bool(np.isfinite(numbers).all())
        asked = self.bins.get(name) is not None
        is_measured = (
            name not in self.bins and len(listed) > FEW_VALUES and looks_continuous(np.union1d(numbers, listed_numbers))
        )
        is_whole = np.array_equal(listed_numbers, listed_numbers.round())
        if is_measured and is_whole and not is_age(name):
            # A margin that lists whole numbers lists codes. A joint table's may as well be a measurement.
            is_measured = not names_codes(name) and (
                blank.role != CANDIDATE or not np.isin(numbers, listed_numbers).all()
            )
            if is_measured and blank.role != FEATURE:
                say_measured(name, blank.role, listed_numbers, np.array(margin.shares), self.journal)
        if np.isfinite(listed_numbers).all() and (asked or is_measured):
            return self._both_binned(blank, tally, margin, listed_numbers)
        if asked:
            raise InputError(f"bins cannot be set for {name!r}: the target fixes its levels as {listing(listed)}.")
        labels = tally.labels()
        indices = match_levels(name, labels, listed, as_words=True)
        if MISSING_LEVEL in labels and MISSING_LEVEL not in indices:
            self.journal.note(f"The target has no level {MISSING_LEVEL!r} of {name!r}, so it has a share of zero.")
            indices[MISSING_LEVEL] = len(listed)
            listed.append(MISSING_LEVEL)
        if len(indices) == len(labels):
            return self._matched(blank, tally, margin, listed, indices)
        banded = [text for text in listed if text != MISSING_LEVEL]
        texts = tally.values[np.isnan(numbers)]
        is_numeric = is_numeric or (
            len(texts) < len(numbers) and all(t == MISSING_LEVEL or parse_band(t) for t in texts)
        )
        if is_numeric and any(number_in(text) is None and parse_band(text) for text in banded):
            return self._finish(blank, tally, listed, listed_band_codes(name, tally, listed, self.journal), margin)
        unmatched = [text for text in labels if text not in indices]
        if margin.is_tally and (indices or (is_numeric and np.isfinite(listed_numbers).all())):
            absent = sorted(unmatched, key=natural_key)
            self.journal.note(f"No row of the target has {name!r} = {listing(absent)}, so that has a share of zero.")
            indices |= {text: index for index, text in enumerate(absent, len(listed))}
            return self._matched(blank, tally, margin, listed + absent, indices)
        raise InputError(
            f"The sample's {name!r} has {listing(unmatched)}, which the target does not list. The sample has "
            f"{listing(sorted(labels))}; the target has {listing(margin.levels)}. Recode one side, or list the level "
            "with a share of zero if the target has nobody in it."
            + (
                f" If it is a measurement, pass {option('bins', {name: 4})}."
                if is_numeric and len(listed) > FEW_VALUES
                else ""
            )
        )

    def _matched(
        self, blank: Variable, tally: Tally, margin: Margin, listed: list[str], indices: dict[str, int]
    ) -> Coded:
        """Every label of the sample has its index among the ``listed`` levels, of which the margin's come first."""
        if pairs := [f"{text} as {listed[index]}" for text, index in indices.items() if text != listed[index]]:
            self.journal.note(f"Levels of {blank.name!r} were matched by value: {listing(sorted(pairs))}.")
        spelling = self._spelt_alike(blank.name, listed)
        indices = {text: int(spelling[index]) for text, index in indices.items()}
        shares = np.bincount(spelling[: len(margin.shares)], margin.shares, len(listed))
        homes = np.arange(len(listed))
        if blank.role != OUTCOME:  # A larger outcome has a larger loss than its neighbour's.
            homes = self.support.nearest_levels(blank.name, listed, shares, np.isin(homes, list(indices.values())))
        joined = replace(margin, shares=tuple(np.bincount(homes, shares, len(listed))))
        coded = self._finish(blank, tally, listed, Codes.of_labels(indices), joined)
        return replace(coded, listed_codes=coded.listed_codes[homes[spelling]])

    def _both_binned(self, blank: Variable, tally: Tally, margin: Margin, listed_numbers: Array) -> Coded:
        numbers, shares = require_numbers(blank.name, tally.values), np.array(margin.shares)
        edges = edges_for(self._bins_of(blank), np.append(numbers, listed_numbers), np.append(tally.shares, shares))
        slack = 1e-4 * np.abs(numbers).max() * tally.is_rounded
        low, high = numbers.min() - slack, numbers.max() + slack
        outside = shares[(listed_numbers < low) | (listed_numbers > high)].sum()
        # A sample of n people misses about 2 / n of its own population.
        if self.support.described_share * outside >= SMALL_SHARE + 10 / self.profile.effective_size:
            # Those beyond the sample get bins of their own, which are refused or given the worst loss.
            above = np.sort(listed_numbers[listed_numbers > high])[:1]
            edges = np.union1d(
                edges[(edges > low) & (edges <= high)], [*above, *[low] * int(listed_numbers.min() < low)]
            )
        elif outside > 0.01:
            self.journal.note(
                f"{outside:.1%} of the target has {blank.name!r} outside the sample's range, {numbers.min():g} to "
                f"{numbers.max():g}. Those people share a bin with the nearest in the sample."
            )
        labels, listed_codes = bin_labels(edges), bin_of(listed_numbers, edges)
        binned = replace(margin, levels=tuple(labels), shares=tuple(np.bincount(listed_codes, shares, len(labels))))
        self.journal.note(f"{blank.name!r} was binned as {listing(labels)}. Change this with {option('bins')}.")
        coded = self._finish(blank, tally, labels, Codes.of_edges(edges), binned)
        return replace(coded, listed_codes=coded.listed_codes[listed_codes])

    def _bins_of(self, blank: Variable) -> int | Array | None:
        return self.bins.get(blank.name, self.strata_bins if blank.role == STRATUM else DEFAULT_BINS)

    def _finish(
        self, blank: Variable, tally: Tally, labels: Sequence[str], entry: Codes, margin: Margin | None
    ) -> Coded:
        """Put the levels in an order that depends on the data alone, so that relabelling changes no draw."""
        require_few_levels(blank.name, len(labels))
        found = settle(np.bincount(row_codes(entry, values_of(blank.name, tally)), tally.weight, len(labels)))
        stated = np.zeros(len(labels))
        if margin is not None:
            stated[: len(margin.shares)] = settle(np.array(margin.shares))
        order = [index for index in range(len(labels)) if found[index] > 0 or stated[index] > 0]
        order.sort(key=lambda index: (-found[index], -stated[index], labels[index]))
        if absent := [index for index in order if found[index] == 0]:
            seen = [labels[index] for index in order if found[index] > 0]
            self.support.accept(blank.name, [labels[index] for index in absent], stated[absent], seen)
        codes = np.full(len(labels), -1)
        codes[order] = np.arange(len(order))
        variable = replace(
            blank,
            levels=tuple(labels[index] for index in order),
            sample_shares=tuple(settle(found[order] / found.sum()).tolist()),
            target_shares=None if margin is None else tuple(stated[order].tolist()),
            margin_size=None if margin is None else margin.size,
            codes=entry.renumbered(codes),
            tie_allowance=tuple(blank.tie_allowance[index] for index in order if blank.tie_allowance),
        )
        return Coded(variable, codes)
