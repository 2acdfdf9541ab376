"""Candidates that nomination need not see: constants, copies, and those that the prefilter drops."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import ratio
from ..base.errors import Journal, number_between
from ..counts.patterns import STRATUM_KEY, Patterns
from ..counts.variables import Variable
from ..reading.frames import as_numbers
from .chunks import Tally

PREFILTER_DELTA = 0.05
PREFILTER_ABOVE = 50  # candidates; it can drop a true selection variable, so it waits until speed calls for it


def prefilter_delta(prefilter: Any, candidates: int) -> float:
    if prefilter == "auto":
        prefilter = candidates > PREFILTER_ABOVE
    if prefilter is None or isinstance(prefilter, bool):
        return PREFILTER_DELTA if prefilter else 0.0
    return number_between("prefilter, unless 'auto', True or False,", prefilter, 0, closed=True)


def cohens_d(variable: Variable, sample_size: float, spread_too: bool = False) -> float:
    """The largest difference of a level's share or the mean, over the pooled sd.

    An exact margin counts as a sample of the same size. With ``spread_too``, half the log ratio of the variances
    competes, so that selection on a second moment is not filtered away.
    """
    part = 0.5 if variable.margin_size is None else sample_size / (sample_size + variable.margin_size)
    if variable.scale is None:
        found, stated = np.array(variable.sample_shares), np.array(variable.target_shares)
        pooled = part * found * (1 - found) + (1 - part) * stated * (1 - stated)
        return float(ratio(np.abs(found - stated), np.sqrt(np.maximum(pooled, 0))).max())
    variance = variable.scale.target_variance or 1.0
    shift = abs(variable.scale.target_mean or 0.0) / np.sqrt(part + (1 - part) * variance)
    return float(max(shift, spread_too * abs(np.log(variance)) / 2))


def redundant_candidates(
    table: Patterns, variables: Sequence[Variable], indices: Sequence[int], forced: Sequence[str], journal: Journal
) -> dict[str, str]:
    """Candidates that the strata determine, or that copy another, with the reason. Forced ones are kept."""
    _, first_of_stratum, stratum = np.unique(table.code(STRATUM_KEY), return_index=True, return_inverse=True)
    reasons, originals = {}, dict[bytes, int]()
    for index in sorted(indices, key=lambda index: (variables[index].name not in forced, variables[index].position)):
        # Numbered in order of first appearance, the codes of a copy are the same, whatever its labels.
        codes = pd.factorize(table.code(index))[0]
        original = originals.setdefault(hashlib.sha256(codes.tobytes()).digest(), index)
        if (codes == codes[first_of_stratum][stratum]).all():
            reasons[index] = "determined by the strata"
        elif original != index:
            reasons[index] = f"a copy of {variables[original].name!r}"
    named = {variables[index].name: why for index, why in reasons.items() if variables[index].name not in forced}
    for name, why in named.items():
        journal.note(f"The candidate {name!r} was set aside: in the sample it is {why}.")
    return named


def names_an_identifier(name: str) -> bool:
    return bool(re.search(r"(?:^|[_ ])(?:id|seqn|mrn)$", name, re.IGNORECASE))


def is_identifier(name: str, tally: Tally, people: int) -> bool:
    """Whether a column gives everyone a value of their own, and is text or a run of whole numbers."""
    is_named = names_an_identifier(name)
    if people < 30 or not (len(tally.values) == people or tally.is_cut_short or (tally.is_rounded and is_named)):
        return False
    numbers: Any = as_numbers(tally.values)
    if np.isnan(numbers).any():
        return bool(np.isnan(numbers).mean() > 0.5)
    return is_named or (np.array_equal(numbers, numbers.round()) and np.ptp(numbers) <= 20 * people)
