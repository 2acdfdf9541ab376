"""The statements of one margin, as it is typed in Python, JSON or TOML."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError, listing, number_between, suggestion
from ..base.labels import affirmative_level, label, means_no, number_in
from ..reading.numerals import is_percent, to_number
from .margins import require_informative
from .precision import USUAL_LEVEL, errors_per_margin
from .statement import MEAN, QUANTILE, QUANTILE_NAMES, SD, SHARE, Origin, Statement
from .totals import adds_up, is_one_whole, levels_of_margin, normalised_shares

_KINDS = ("mean", "share", "levels", "counts")
_KEYS = (*_KINDS, *QUANTILE_NAMES, "quantiles", "of", "sd", "variance", "n", "se", "moe", "moe_level")
_RANGES = ("iqr", "min", "max", "range")


def margin_statements(name: str, typed: Any, place: str, default_size: float | None = None) -> list[Statement]:
    """From a number, a mapping of levels, or a mapping with a mean, a share, levels, counts or quantiles."""
    fields = _fields(name, typed)
    quantiles = _quantiles(name, fields)
    kinds = [key for key in _KINDS if key in fields]
    if kinds not in ([], ["mean"]) if quantiles else len(kinds) != 1:
        raise InputError(f"The margin of {name!r} needs exactly one of {listing(_KINDS)}; a mean may have quantiles.")
    if "se" in fields and "moe" in fields:
        raise InputError(f"The margin of {name!r} has both se and moe. Give one.")
    if "of" in fields and ("share" not in fields or isinstance(fields["of"], Mapping | set) or not _members(fields)):
        raise InputError(f"'of' in the margin of {name!r} goes with a share, as in {{'share': 0.3, 'of': ['a', 'b']}}.")
    size = _positive(name, "n", fields["n"]) if "n" in fields else default_size
    blank = Statement((name,), (), MEAN, math.nan, place, Origin.TYPED, size=size)
    if "levels" in fields or "counts" in fields:
        statements = _shares(blank, fields)
    else:
        statements = _moments(blank, fields)
        statements += [replace(blank, statistic=QUANTILE, probability=p, value=value) for p, value in quantiles]
    if "of" in fields:
        statements = _share_of_members(statements[0], _members(fields))
    require_informative(name, statements[0].size)
    return statements


def key_suggestion(key: str, keys: Iterable[str]) -> str:
    """The nearest key, but never the mean for what may be a median."""
    advice = suggestion(key, keys)
    return advice.replace("Did you mean 'mean'? ", "") if key.lower().startswith("med") else advice


def _fields(name: str, typed: Any) -> dict[str, Any]:
    """A margin in any of its spellings, under the keys that it could have had in full."""
    if isinstance(typed, pd.Series):
        typed = {"levels": typed} if typed.index.has_duplicates else typed.to_dict()
    if isinstance(typed, Sequence) and not isinstance(typed, str):
        raise InputError(f"The margin of {name!r} is a list. Name each level: {{'a': 0.4, 'b': 0.6}}.")
    if not isinstance(typed, Mapping):
        typed = {"mean": typed}
    typed = _count_as_share(name, _in_lower_case(name, typed))
    has_kind = any(key in typed for key in _KINDS)
    if not has_kind and {"sd", "variance"} & set(typed):
        raise InputError(
            f"The margin of {name!r} has a spread but no 'mean'; its keys are {listing(typed)}. A median is not a "
            "mean: give it without the spread."
        )
    if not has_kind and not _states_quantiles(typed):
        return {"levels": typed}
    fields = {key: value for key, value in typed.items() if value is not None}
    for key in fields:
        if key not in _KEYS:
            raise InputError(f"The margin of {name!r} has the unknown key {key!r}. {key_suggestion(str(key), _KEYS)}")
    return fields


def _in_lower_case(name: str, typed: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Keys such as "Median" and "IQR", where they cannot be levels."""
    lower = {key.lower() if isinstance(key, str) else key: value for key, value in typed.items()}
    if len(lower) < len(typed) or not {"mean", "median"} & set(lower) or not set(lower) <= {*_KEYS, *_RANGES}:
        return typed
    if "iqr" in lower:
        if not isinstance(lower["iqr"], list | tuple) or len(lower["iqr"]) != 2:
            raise InputError(f"The iqr of {name!r} must be both quartiles, as in [52, 70]. Leave out a width alone.")
        lower["q1"], lower["q3"] = lower.pop("iqr")
    if "median" in lower and (ranges := sorted(set(lower) & set(_RANGES))):
        raise InputError(f"The {listing(ranges)} of {name!r} cannot be used, and are not quartiles. Leave them out.")
    return lower


def _count_as_share(name: str, typed: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """One count beside the number of people."""
    if set(typed) == {"counts", "n"} and isinstance(typed["counts"], Mapping) and len(typed["counts"]) == 1:
        ((level, count),) = typed["counts"].items()
    elif {"count", "n"} <= set(typed) <= {"count", "n", "of"}:
        level, count = typed.get("of"), typed["count"]
    else:
        return typed
    count, size = _positive(name, "count", count, zero=True), _positive(name, "n", typed["n"])
    if count > size:
        raise InputError(f"The margin of {name!r} counts {count:g} people among n = {size:g}. Give it as a share.")
    return {"share": count / size, "n": size, "of": level}


def _states_quantiles(typed: Mapping[Any, Any]) -> bool:
    """Whether keys such as "median" are statistics. They are levels too, if the values are shares of a whole."""
    if "quantiles" in typed or ("median" in typed and len(typed) > 1 and set(typed) <= set(_KEYS)):
        return True
    if "median" not in typed and set(typed) - {"n"} != {"q1", "q3"}:
        return False
    values = np.array([number_in(label(value)) for value in typed.values()], dtype=float)
    return len(values) == 1 or not is_one_whole(values)


def _positive(name: str, key: str, value: Any, *, zero: bool = False) -> float:
    what = f"The {key} of the margin of {name!r}"
    return number_between(what, to_number(value, what), 0, 1e100, closed=zero)


def _standard_error(name: str, error: Any, fields: Mapping[str, Any]) -> float:
    """From an ``se`` or a ``moe``, whichever the margin has."""
    what = f"The moe_level of {name!r}"
    level = to_number(fields.get("moe_level", USUAL_LEVEL), what)
    level = number_between(what, level / 100 if level > 1 else level, 0.5, 0.9999, closed=True)
    return _positive(name, "standard error", error, zero=True) / (errors_per_margin(level) if "moe" in fields else 1)


def _quantiles(name: str, fields: Mapping[str, Any]) -> list[tuple[float, float]]:
    listed = fields.get("quantiles", {})
    if not isinstance(listed, Mapping):
        raise InputError(f"The quantiles of {name!r} must map probabilities to values, as in {{0.1: 42, 0.9: 80}}.")
    what = f"A quantile of {name!r}"
    typed = [(p, fields[key]) for key, p in QUANTILE_NAMES.items() if key in fields]
    for probability, value in listed.items():
        typed.append((number_between(f"{what} has a probability, which", to_number(probability, what), 0, 1), value))
    quantiles = sorted({(p, to_number(value, what)) for p, value in typed})
    for (low, below), (high, above) in pairwise(quantiles):
        if low == high or below > above:
            raise InputError(
                f"The quantiles of {name!r} must rise, but are {below:g} at {low:g} and {above:g} at {high:g}."
            )
    return quantiles


def _moments(blank: Statement, fields: Mapping[str, Any]) -> list[Statement]:
    """The mean and the sd, if there are any. The share of a binary variable is its mean."""
    name, error = blank.name, fields.get("se", fields.get("moe"))
    if "mean" not in fields and "share" not in fields:
        if error is not None:
            raise InputError(f"Give the precision of the quantiles of {name!r} as n, the number of people behind them.")
        return []
    mean = replace(blank, value=to_number(fields.get("share", fields.get("mean")), f"The margin of {name!r}"))
    if "share" in fields and not 0 <= mean.value <= 1:
        raise InputError(f"The share of {name!r} is {mean.value:g}. Give a share from 0 to 1, or write it as '21%'.")
    if error is not None:
        mean = replace(mean, size=None, error=_standard_error(name, error, fields))
    sd = _positive(name, "sd", fields["sd"], zero=True) if "sd" in fields else None
    if "variance" in fields:
        root = math.sqrt(_positive(name, "variance", fields["variance"], zero=True))
        if sd is not None and not math.isclose(sd, root, rel_tol=0.02):
            raise InputError(f"The sd and the variance of {name!r} disagree: {sd:g} against {root:g} squared.")
        sd = root
    return [mean] if sd is None else [mean, replace(blank, statistic=SD, value=sd)]


def _members(fields: Mapping[str, Any]) -> tuple[str, ...]:
    listed = fields["of"]
    return tuple(dict.fromkeys(map(label, listed if isinstance(listed, list | tuple) else [listed])))


def _share_of_members(share: Statement, members: tuple[str, ...]) -> list[Statement]:
    """A share of some levels together, and that of all the rest."""
    merged, rest = " or ".join(members), 1 - share.value
    if len(members) == 1 and (yes := affirmative_level(members)) is not None and number_in(yes) is None:
        return [replace(share, value=rest) if means_no(merged) else share]
    size = share.value * rest / share.error**2 if share.error and 0 < share.value < 1 else share.size
    share = replace(share, statistic=SHARE, size=size, error=None)
    return [replace(share, levels=(merged,), members=members), replace(share, levels=(f"not {merged}",), value=rest)]


def _shares(blank: Statement, fields: Mapping[str, Any]) -> list[Statement]:
    name, entries = blank.name, fields.get("levels", fields.get("counts"))
    if not isinstance(entries, Mapping | pd.Series) or len(entries) == 0:
        raise InputError(f"The levels of {name!r} must map each level to its share; got {entries!r}.")
    labels = [label(level) for level, _ in entries.items()]
    if len(set(labels)) < len(labels):
        repeated = {text for text in labels if labels.count(text) > 1}
        raise InputError(f"The margin of {name!r} lists {listing(repeated)} more than once.")
    values = np.array([to_number(value, f"The margin of {name!r} at {level!r}") for level, value in entries.items()])
    if (values < 0).any() or not 0 < values.sum() < 1e15:
        raise InputError(f"The margin of {name!r} needs values that are not negative, with a positive sum: {values}.")
    keep = levels_of_margin(name, labels, values)
    levels, values = [text for text, is_kept in zip(labels, keep, strict=True) if is_kept], values[keep]
    if any(is_percent(value) for _, value in entries.items()) and not adds_up(values, 1):
        raise InputError(f"The percentages of {name!r} sum to {100 * values.sum():.6g}%, not to 100%.")
    total = float(values.sum())
    # Whole numbers near 100 are percentages, mistyped or not. Only clearly larger ones pass as counts unasked.
    are_counts = "counts" in fields or (np.array_equal(values, values.round()) and (values.max() > 100 or total > 150))
    values = values / total if are_counts else normalised_shares(values, repr(name))
    shares = dict(zip(levels, values.tolist(), strict=True))
    if "se" in fields or "moe" in fields:
        size = _size_from_errors(name, shares, labels, total, fields)
    else:
        size = blank.size or (total if are_counts else None)
    return [replace(blank, levels=(level,), statistic=SHARE, value=share, size=size) for level, share in shares.items()]


def _size_from_errors(
    name: str, shares: Mapping[str, float], labels: Sequence[str], total: float, fields: Mapping[str, Any]
) -> float | None:
    """The smallest effective size, p (1 − p) / se², that the levels' errors imply.

    Errors are in the unit of the values, whose sum is ``total``: shares, percentage points or people.
    """
    errors = fields.get("se", fields.get("moe"))
    if not isinstance(errors, Mapping):
        errors = {max(shares, key=lambda level: shares[level] * (1 - shares[level])): errors}
    sizes = []
    for level, typed in errors.items():
        if label(level) not in labels:
            raise InputError(f"The margin of {name!r} has an error for {level!r}, which is not one of its levels.")
        error = _standard_error(name, typed, fields) / (1 if is_percent(typed) else total)
        share = shares.get(label(level), 0.0)
        if error > 1e-100 and 0 < share < 1:
            sizes.append(share * (1 - share) / error**2)
    return min(sizes, default=None)
