"""The rule for whatever is written down: no figure rests on fewer than 11 people."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Array
from ..base.errors import InputError
from ..counts.metrics import AT_A_THRESHOLD
from ..counts.patterns import STRATUM_KEY
from ..counts.rows import FEWEST
from ..counts.tables import Tables
from ..counts.variables import STRATUM, Variable

FEW = f"fewer than {FEWEST}"
OTHER_LEVELS, RARE_LEVEL = "all other levels", "(a rare level)"
_SMALL_GROUPS = "small_groups"  # among a DataFrame's attrs

_NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?"
_SMALL_COUNT = re.compile(
    r"(?<![\w.,])(?<!fewer than )(?<!about )(?:10|[1-9])"
    r"(?= (?:sample |more )?(?:rows?|people|persons?|predictions?|events?|missing|records?)\b)"
)
# What comes before a message's smallest or largest value of the sample.
_EXTREME = re.compile(rf"(the sample's (?:range|youngest)), {_NUMBER}(?: to {_NUMBER})?")
_WORST_LOSS = re.compile(rf"(The worst .* was taken as) {_NUMBER}")
_QUOTED = re.compile(r"""(?<!\w)(['"]).*?\1(?!\w)""")


def is_few(people: Array | float) -> Array:
    """Nobody is not few. Counts are fractions where they are averaged over imputations."""
    return np.asarray((people > 1e-6) & (people < FEWEST - 1e-6))


def shown(count: int) -> int | None:
    return None if is_few(count) else count


def count_words(count: int | None) -> str:
    return FEW if count is None else f"{count:,}"


def to_merge(people: Array) -> Array:
    """Which groups to take together: the small ones, and the next smallest if the total would give those away."""
    is_merged = is_few(people)
    rest = np.flatnonzero(~is_merged & (people > 1e-6))
    if is_few(people[is_merged].sum()) and len(rest):
        is_merged[rest[people[rest].argmin()]] = True
    return is_merged


def safe_cuts(below: Array, totals: Array, preferred: Sequence[int]) -> list[int]:
    """Cuts that leave no small group between them in any ranking, taken in order of preference.

    ``below`` is (ranking, cut), the people before each cut; ``totals`` is (ranking,).
    """
    kept: list[int] = []
    for cut in dict.fromkeys(preferred):
        others = np.column_stack([np.zeros(len(totals)), totals, below[:, kept]])
        if not is_few(np.abs(others - below[:, [cut]])).any():
            kept.append(cut)
    return sorted(kept)


def safe_losses(tables: Tables) -> tuple[float, float]:
    """The range to which draws from the prior are cut, since they reach the lowest and the highest category's loss.

    Where that category is small, the end is the mean loss of the fewest extreme categories that are not.
    """
    if tables.metric.name in AT_A_THRESHOLD:  # Their losses follow from the threshold, and are nobody's own.
        return -np.inf, np.inf
    categories, ends = tables.categories, []
    lowest_first = np.argsort(categories.mean("loss"))
    for order, no_end in ((lowest_first, -np.inf), (lowest_first[::-1], np.inf)):
        small = is_few(np.cumsum(categories["people"][order])).sum()
        extreme = order[: small + 1]
        ends.append(float(categories["loss"][extreme].sum() / categories.weight[extreme].sum()) if small else no_end)
    return ends[0], ends[1]


def _row_labels(labels: pd.DataFrame) -> list[tuple[Any, ...]]:
    return list(labels.itertuples(index=False, name=None))


def marked(table: pd.DataFrame, is_small: Array) -> pd.DataFrame:
    """For a table that the analyst sees whole: name the rows that an export leaves out."""
    if is_small.any():
        labels = table.index.to_frame()
        table.attrs[_SMALL_GROUPS] = {
            "names": list(table.index.names),
            "small": _row_labels(labels[is_small]),
            "others": _row_labels(labels[~is_small]),
        }
    return table


def without_marked(table: pd.DataFrame) -> pd.DataFrame:
    """The rows are known by their labels, in the index or in columns that were made of it."""
    if (marks := table.attrs.get(_SMALL_GROUPS)) is None:
        return table
    names, small, others = marks["names"], set(map(tuple, marks["small"])), set(map(tuple, marks["others"]))
    columns = table[names] if set(names) <= set(table.columns) else table.iloc[:, : len(names)]
    for labels in (_row_labels(table.index.to_frame()), _row_labels(columns)):
        if set(labels) <= small | others:
            return table.loc[[label in others for label in labels]]
    raise InputError(
        f"This table has rows that would disclose groups of {FEW} people, and they cannot be found now that it has "
        f"been relabelled or reshaped. Export it with its own labels. Or drop the rows that "
        f"table.attrs[{_SMALL_GROUPS!r}]['small'] lists, and call table.attrs.clear()."
    )


class Mask:
    """A sample's rare levels, and what to show in their place."""

    def __init__(self, tables: Tables) -> None:
        self.variables = tables.every_variable
        self.people = [_people_by_level(tables, index) for index in range(len(self.variables))]

    def _people(self, variable: Variable) -> Array:
        return next(people for v, people in zip(self.variables, self.people, strict=True) if v is variable)

    def groups(self, variable: Variable) -> dict[str, list[int]]:
        """The levels as they may be shown, each with the levels that it stands for."""
        is_merged = to_merge(self._people(variable))
        groups = {variable.levels[level]: [level] for level in variable.display_order if not is_merged[level]}
        return groups | ({OTHER_LEVELS: np.flatnonzero(is_merged).tolist()} if is_merged.any() else {})

    def shares(self, variable: Variable, shares: Sequence[float] | None = None) -> list[float]:
        """By group; by default the sample's."""
        by_level = np.array(shares or variable.sample_shares)
        return [float(by_level[levels].sum()) for levels in self.groups(variable).values()]

    def hides(self, name: str, level: str) -> bool:
        """Whether a contrast of this level rests on few people: it is rare, or all that it is set against is."""
        variable = next(v for v in self.variables if v.name == name)
        if level not in variable.levels:
            return False
        people = self._people(variable)
        own = people[variable.levels.index(level)]
        return bool(is_few(own) or is_few(people.sum() - own))

    def has_rare_level(self, codes: Mapping[int, Array], count: int) -> Array:
        """For ``count`` groups, whose levels are given by variable."""
        found = np.zeros(count, dtype=bool)
        for index, levels in codes.items():
            found |= is_few(self.people[index])[levels]
        return found

    def text(self, message: str) -> str:
        """A note or warning without small counts, extremes, or the names of rare levels."""
        masked = message
        for variable, people in zip(self.variables, self.people, strict=True):
            if variable.name in message:
                for label in _rare_labels(variable, people):
                    masked = _without_level(masked, variable.name, label)
        if masked != message:  # A distance from the target's share would give the sample's.
            masked = re.sub(rf"{_NUMBER} sd\b", "some way", masked)
        masked = _SMALL_COUNT.sub(lambda count: FEW if count.start() else FEW.capitalize(), masked)
        masked = _EXTREME.sub(r"\1", masked)
        return _WORST_LOSS.sub(r"\1 the value given, or else its ceiling or the sample's worst", masked)


def _people_by_level(tables: Tables, index: int) -> Array:
    variable, counts = tables.every_variable[index], tables.selection
    if index in tables.with_role(STRATUM):
        levels = tables.strata[counts.code(STRATUM_KEY), index]
    elif index in counts.keys:
        levels = variable.level_of(counts.code(index))
    else:  # Only weighted shares are kept, so a level counts at the effective size.
        return np.array(variable.sample_shares) * tables.effective_size
    return np.bincount(levels, counts["people"], len(variable.levels))


def _rare_labels(variable: Variable, people: Array) -> list[str]:
    """As the target and the sample spell them, the longest first."""
    rare = np.flatnonzero(is_few(people)).tolist()
    labels = {variable.levels[level] for level in rare}
    if variable.codes and not variable.scale:
        labels |= {text for text, level in variable.codes.by_label if level in rare}
    return sorted(filter(None, labels), key=len, reverse=True)


def _without_level(message: str, name: str, label: str) -> str:
    """Messages give a level as ``name = level``, or within quotes."""
    whole = rf"{re.escape(label)}(?!\w|\.\d)"
    message = re.sub(rf"(?<={re.escape(name)} = ){whole}", RARE_LEVEL, message)
    alone = re.compile(rf"(?<![\w.])(?<!= ){whole}")
    return _QUOTED.sub(lambda quoted: alone.sub(RARE_LEVEL, quoted[0]), message)
