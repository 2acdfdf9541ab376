"""Follow-up times to an outcome at a horizon, weighted by the inverse probability of censoring."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Array
from ..base.errors import InputError, Journal, listing
from ..base.labels import FEW_VALUES, label, natural_key, value_key
from ..base.options import option
from ..counts.design import CENSORED_KEY
from ..counts.patterns import CLUSTER_KEY, CODE, COUNTS, PERIOD_KEY, Patterns
from ..reading.frames import Column, non_negative
from .bins import bin_of, equal_shares, quantile_edges
from .chunks import Chunk, Tally

_PERIODS = 12
_FEW_AT_RISK, _SMALL_CHANCE = 20, 0.1
_CENSORED = (0.0, "no", "n", "censored", "censor", "alive", "living", "0:living")
_EVENT = (1.0, "yes", "y")
_NO = (0.0, "no", "n")
_CENSORING_FLAG = re.compile(r"cnsr|(?<!li)cens(?!us)|alive|survived|event.?free", re.IGNORECASE)
_FOLLOWED = "(chance of being followed)"  # a column that FollowUp adds to each chunk
# A horizon in too small a unit. No usual unit is under four times the next.
_LEAST_FACTOR, _HARDLY_ANY, _FAR_FEWER, _FEWEST_EXPECTED = 4, 0.25, 1 / 3, 20

Code = str | float  # the value of a label


@dataclass(frozen=True)
class FollowUp:
    """Called on a chunk, it makes the outcome 0 or 1 at the horizon, and hands on the weight of the censored."""

    time: str
    outcome: str
    horizon: float
    event: Code
    censored: tuple[Code, ...]
    competing: tuple[Code, ...]
    times: Array = field(default_factory=lambda: np.empty(0))  # at which people are censored before the horizon
    chances: Array = field(default_factory=lambda: np.ones(1))  # of still being followed before, and after each
    edges: Array = field(default_factory=lambda: np.empty(0))  # of the periods

    def read(self, chunk: Chunk) -> tuple[Array, Array, Array]:
        """Each row's time up to the horizon, whether it had the event by then, and whether that is unknown."""
        time, status = non_negative(chunk.columns[self.time], "follow-up times"), chunk.columns[self.outcome]
        values = [value_key(text) for text in status.labels()]
        is_event = np.array([value == self.event for value in values])[status.codes]
        is_censored = np.array([value in self.censored for value in values])[status.codes]
        return np.minimum(time, self.horizon), is_event & (time <= self.horizon), is_censored & (time < self.horizon)

    def for_other_rows(self, chunks: Sequence[Chunk]) -> FollowUp:
        """With the same codes, and those rows' own curve of censoring."""
        labels = {text for chunk in chunks for text in chunk.columns[self.outcome].labels()}
        if strange := [text for text in labels if value_key(text) not in (self.event, *self.censored, *self.competing)]:
            raise InputError(
                f"{self.outcome!r} has {listing(sorted(strange))}, which the sample does not. Code it alike."
            )
        times, _, is_censored = map(np.concatenate, zip(*map(self.read, chunks), strict=True))
        if times.max() < self.horizon:
            raise InputError(f"The horizon is {self.horizon:g}, but the longest follow-up is {times.max():g}.")
        lost_at, chances = _chances(times, is_censored, np.concatenate([c.people * c.weight for c in chunks]))
        return replace(self, times=lost_at, chances=chances)

    def __call__(self, chunk: Chunk) -> Chunk:
        time, is_event, is_unknown = self.read(chunk)
        followed = self.chances[np.searchsorted(self.times, time)]
        added = {self.outcome: is_event.astype(int), _FOLLOWED: followed}
        return replace(
            chunk,
            columns=chunk.columns | {name: Column.of(pd.Series(values, name=name)) for name, values in added.items()},
            weight=chunk.weight / followed,
            design=chunk.design | {PERIOD_KEY: bin_of(time, self.edges)},
        ).taken(~is_unknown)


@dataclass
class HorizonCheck:
    """Is given every scored chunk, and then refuses a horizon that is in a larger unit than the times."""

    time: str
    outcome: str
    horizon: float
    longest: float = 0.0
    are_risks: bool = True
    sums: Array = field(default_factory=lambda: np.zeros(5))

    def add(self, chunk: Chunk) -> None:
        times, events = chunk.columns[self.time].numbers(), chunk.columns[self.outcome].numbers()
        risks = chunk.predictions[0].values
        self.longest = max(self.longest, times.max())
        self.are_risks &= not chunk.predictions[0].is_class and 0 <= risks.min() <= risks.max() <= 1
        weight = chunk.people * chunk.weight
        # The weights of those who reach the horizon are taken back to what they were before censoring.
        reaching = (times >= self.horizon) * chunk.columns[_FOLLOWED].numbers()
        self.sums += weight.sum(), weight @ reaching, weight @ events, weight @ risks, chunk.people @ risks

    def finish(self) -> None:
        reaching, observed, predicted = self.sums[1:4] / self.sums[0]
        is_early = 1 - reaching < _HARDLY_ANY and self.longest >= _LEAST_FACTOR * self.horizon
        is_short = observed < _FAR_FEWER * predicted and self.sums[4] >= _FEWEST_EXPECTED
        if self.are_risks and is_early and is_short:
            raise InputError(
                f"The horizon seems to be in another unit than {self.time!r}, which runs to {self.longest:g}. By "
                f"{self.horizon:g}, only {1 - reaching:.1%} of follow-up has ended, and {observed:.1%} have had the "
                f"event, where {predicted:.1%} are predicted to. If it is in years, give "
                f"{option('horizon', round(12 * self.horizon))} for times in months, or "
                f"{option('horizon', round(365.25 * self.horizon))} for days. If the unit is right, cap the times at "
                "twice the horizon, which changes no result."
            )


def _codes(name: str, labels: list[str], positive: Any) -> tuple[Code, tuple[Code, ...]]:
    """The values of the event and of censoring. Any other is a competing event."""
    values = list(dict.fromkeys(map(value_key, labels)))
    is_flag = bool(_CENSORING_FLAG.search(name))
    if is_flag and positive is None and any(value in _NO + _EVENT for value in values):
        raise InputError(
            f"{name!r} is named like a flag of censoring, so it is not clear which of {listing(labels)} is the event. "
            f"If 1 means censored, as in CDISC's CNSR, pass {option('positive', 0)}. If 1 is the event, pass "
            f"{option('positive', 1)}."
        )
    wanted = _EVENT if positive is None else (value_key(label(positive)),)
    event = next((value for value in values if value in wanted), None)
    others = [value for value in values if value != event]
    if event is None or (event in _CENSORED and event not in _NO) or len(others) > FEW_VALUES:
        raise InputError(
            f"With {option('time')}, {name!r} must say how follow-up ended, but it has {listing(labels)}. Code the "
            f"event as 1, or name it with {option('positive')}. The predictions must be the risk of that event."
        )
    # CDISC numbers the reasons for censoring from 1, and R's survival package codes censored and dead as 1 and 2.
    if (event in _NO and (is_flag or len(others) == 1)) or (event, others) == (2.0, [1.0]):
        return event, tuple(others)
    censored = tuple(value for value in others if value in _CENSORED)
    if others and (len(censored) != 1 or event in _NO):
        in_r = f" If 1 is censored and 2 the event, as in R, pass {option('positive', 2)}." * (set(values) == {1, 2})
        raise InputError(
            f"It is not clear which of {listing(labels)} in {name!r} means censored. Code censoring as 0, the event as "
            f"1, and any competing event as 2 or more.{in_r}"
        )
    return event, censored


def _chances(time: Array, is_censored: Array, weight: Array) -> tuple[Array, Array]:
    """Kaplan and Meier's curve of censoring. Where they tie, events come before censoring."""
    times, index = np.unique(time, return_inverse=True)
    lost, leaving = np.bincount(index, weight * is_censored), np.bincount(index, weight)
    later = np.append(np.cumsum(leaving[::-1])[::-1][1:], 0)
    return times[lost > 0], np.append(1, np.cumprod(later[lost > 0] / (later + lost)[lost > 0]))


def read_follow_up(
    chunks: Iterable[Chunk], time: str, outcome: str, horizon: float, positive: Any, statuses: Tally, journal: Journal
) -> tuple[FollowUp, Patterns, dict[str, Any]]:
    """The weighting, the table from which it is redrawn, and facts for the methods paragraph."""
    labels = sorted(statuses.labels(), key=natural_key)
    event, censored = _codes(outcome, labels, positive)
    competing = [text for text in labels if value_key(text) not in (event, *censored)]
    blank, parts, longest = FollowUp(time, outcome, horizon, event, censored, tuple(map(value_key, competing))), [], 0.0
    for chunk in chunks:
        cluster = chunk.design.get(CLUSTER_KEY, np.zeros(len(chunk.people), dtype=int))
        parts.append((*blank.read(chunk), chunk.people, chunk.weight, cluster))
        longest = max(longest, chunk.columns[time].numbers().max())
    times, is_event, is_censored, people, each, cluster = map(np.concatenate, zip(*parts, strict=True))
    if longest < horizon:
        raise InputError(
            f"The horizon is {horizon:g}, but the longest follow-up in {time!r} is {longest:g}. Choose an earlier "
            "horizon, in the same unit."
        )
    if not is_event.any():
        raise InputError(f"Nobody has the event by {time!r} = {horizon:g}. Check that the horizon is in the same unit.")
    weight = people * each
    lost_at, chances = _chances(times, is_censored, weight)
    edges = np.append(quantile_edges(times, weight * is_censored, equal_shares(_PERIODS)), horizon)
    at_risk, lost = (round(people @ rows) for rows in ((times == horizon) & ~is_event, is_censored))
    journal.note(
        f"The outcome is the event by {time!r} = {horizon:g}. {lost:,} people were censored before then, and their "
        "weight passed to those who were followed for longer."
        + (f" {listing(competing)} in {outcome!r} was taken as a competing event." if competing else "")
    )
    if event not in _EVENT:
        lost_as = listing(text for text in labels if value_key(text) in censored)
        journal.note(
            f"In {outcome!r}, {label(positive)!r} is the event and {lost_as} is censored. From here on, and in any "
            f"figure of the target, {outcome!r} is 1 for the event by the horizon and 0 otherwise."
        )
    if at_risk < _FEW_AT_RISK or chances[-1] < _SMALL_CHANCE:
        journal.warn(
            f"Few remain at risk at the horizon: {at_risk:,} people, each standing for {1 / chances[-1]:.3g}. The "
            "answer rests on them. Choose an earlier horizon."
        )
    table = Patterns.of(
        (CLUSTER_KEY, PERIOD_KEY, CENSORED_KEY),
        np.column_stack([cluster, bin_of(times, edges), is_censored]).astype(CODE),
        dict(zip(COUNTS, (people, weight, weight * each), strict=True)),
    )
    facts = {"censored": lost, "at_risk": at_risk, "has_competing": bool(competing)}
    return replace(blank, times=lost_at, chances=chances, edges=edges), table.settled(), facts
