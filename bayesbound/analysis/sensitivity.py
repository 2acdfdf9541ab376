"""Refits under other priors, other levels of α, and with each hidden variable left out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Array
from ..base.errors import InputError, Journal, listing, number_between
from ..base.runtime import parallel_map
from ..fit.estimates import Estimates
from ..fit.quantities import DECISION, QUANTITIES, SHARP
from ..fit.record import Record
from ..fit.settings import Settings
from ..prior import Prior, as_prior
from .disclosure import Mask
from .doubts import doubts_of
from .summary import brief, limit_of, limit_side

DEFAULT_PRIORS = ("default", "no_shift", "half_shift", "wide_shift", "tight", "wide", "strata", "jeffreys", "flat")
DEFAULT_ALPHAS = (0.001, 0.005, 0.01, 0.05)


def _row(record: Record, threshold: float | None) -> dict[str, Any]:
    draws = record.fit.draws
    row: dict[str, Any] = brief(record, draws[DECISION]) | {
        "quantity": DECISION,
        "hidden": record.hidden,
        "warnings": doubts_of(record).warnings,
    }
    row |= {name: float(np.median(draws[name])) for name in QUANTITIES if name in draws and name != DECISION}
    row["sharp_limit"] = limit_of(draws[SHARP], limit_side(record))
    if threshold is not None:
        row["prob_exceeds"] = float((draws[DECISION] > threshold).mean())
        row["acceptable"] = row["limit"] <= threshold if limit_side(record) == "upper" else row["limit"] >= threshold
    return row


def _refit_row(name: Any, estimates: Estimates, settings: Settings, threshold: float | None) -> dict[str, Any]:
    try:
        return _row(
            Record.fitted(estimates.tables, settings, Journal(), {}, False, estimates=estimates, detail=None), threshold
        )
    except InputError as error:
        raise InputError(f"The refit under {name!r} cannot be done. {error}") from error


def sweep(
    record: Record,
    variants: Mapping[Any, Settings],
    varied: str,
    threshold: float | None,
    method: str | None,
    n_jobs: int | None,
    progressbar: bool,
) -> pd.DataFrame:
    """Every refit has the result's seed, so rows differ by what was varied and not by the workers."""
    threshold = None if threshold is None else number_between("threshold", threshold, -float("inf"))
    variants = {name: replace(settings, method=method or settings.method) for name, settings in variants.items()}
    own = _row(record, threshold)

    def is_own(settings: Settings) -> bool:
        prior = replace(settings.prior, name=record.settings.prior.name, description=record.settings.prior.description)
        return record.fit.layer.is_builtin and replace(settings, prior=prior) == record.settings

    jobs = [
        (name, record.estimates.without_rows(settings, record.fit.hidden, progressbar), settings, threshold)
        for name, settings in variants.items()
        if not is_own(settings)
    ]
    refits = dict(
        zip([job[0] for job in jobs], list(parallel_map(_refit_row, jobs, n_jobs, "Refits", progressbar)), strict=True)
    )
    rows, mask = {}, Mask(record.tables)
    for name in variants:
        row = refits.get(name, own)
        rows[name] = row | {
            "hidden": ", ".join(row["hidden"]),
            "hidden_changed": set(row["hidden"]) != set(own["hidden"]),
        }
        rows[name]["warnings"] = " ".join(mask.text(text) for text in row["warnings"] if text not in own["warnings"])
        if varied == "prior":
            # Without pooling, the prior's counts outweigh thin cells. Such a row shows how far that can go.
            rows[name]["stress_test"] = variants[name].prior.pooling == "none" and not is_own(variants[name])
        if threshold is not None:
            rows[name]["decision_changed"] = row["acceptable"] != own["acceptable"]
    first = ["median", "lower", "upper", "limit", "hidden", "hidden_changed"]
    first += [] if threshold is None else ["prob_exceeds", "acceptable", "decision_changed"]
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(varied)
    return table[first + [name for name in table if name not in first]]


def prior_variants(record: Record, priors: Any, grid: Mapping[str, Iterable[Any]] | None) -> dict[str, Settings]:
    own = record.settings.prior
    if isinstance(priors, Mapping):
        named = [(str(name), as_prior(prior)) for name, prior in priors.items()]
    elif priors is None and grid is None:
        named = [(name, Prior.named(name)) for name in DEFAULT_PRIORS]
        # Without target_risk the shift plays no part, and without the rows only the saved shifts can be had.
        scales = {drawing.scale for drawing in record.estimates.known} | {1.0}
        named = [(name, prior) for name, prior in named if record.estimates.fine or prior.shift_scale in scales]
        # Nor does the pooling, where there is nothing to pool, or no hidden variable to leave out of it.
        needless = ("tight", "wide", "strata") if record.cells.count == 1 else () if record.hidden else ("strata",)
        named = [(name, prior) for name, prior in named if name not in needless]
        if record.sites:
            named.insert(4, ("site_shift", Prior.named("site_shift")))
        if all(replace(prior, name=own.name, description=own.description) != own for _, prior in named):
            named.insert(0, (own.label if own.label not in dict(named) else f"{own.label} (own)", own))
    else:
        listed = [priors] if isinstance(priors, str | Prior) else priors or []
        named = [(prior.label, prior) for prior in map(as_prior, listed)]
    if grid is not None:
        if not isinstance(grid, Mapping) or not all(
            isinstance(values, Iterable) and not isinstance(values, str) for values in grid.values()
        ):
            raise InputError(f"grid must map settings to lists, such as {{'kappa': [10, 100]}}; got {grid!r}.")
        for values in product(*grid.values()):
            changes = dict(zip(grid, values, strict=True))
            prior = as_prior(
                asdict(own) | {"name": ""} | ({"pooling": "none"} if "concentration" in grid else {}) | changes
            )
            if prior.pooling == "none" and (
                idle := [key for key in grid if key.startswith(("kappa", "effect", "inter", "depart"))]
            ):
                raise InputError(f"{listing(idle)} has no effect without pooling. Refit under a pooled prior first.")
            named.append((", ".join(f"{key}={value}" for key, value in changes.items()), prior))
    if not named or len(dict(named)) < len(named):
        raise InputError(
            f"Give at least one prior, each with a name of its own; got {listing(name for name, _ in named)}."
        )
    return {name: replace(record.settings, prior=prior) for name, prior in named}


def without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """A fit with the decision bound of an earlier one is named in that one's row, under ``same_under``."""
    figures = table[["median", "lower", "upper", "limit"]].map(lambda value: f"{value:.4g}")
    kind = [" ".join(map(str, row)) for row in zip(*figures.T.to_numpy(), table["hidden"], strict=True)]
    names = table.index.to_series().groupby(kind, sort=False).agg(list)
    return table.loc[[same[0] for same in names]].assign(same_under=[", ".join(same[1:]) for same in names])


def fits_in(table: pd.DataFrame) -> int:
    repeats = table.get("same_under", [])
    return len(table) + sum(len(names.split(", ")) for names in repeats if names)


def _require_builtin_model(record: Record) -> None:
    if not record.fit.layer.is_builtin:
        raise InputError("A model of your own is tied to its cells, so its hidden variables cannot be varied.")


def alpha_variants(record: Record, alphas: Sequence[float] | None) -> dict[float, Settings]:
    _require_builtin_model(record)
    if not record.settings.nominate:
        raise InputError("The hidden variables were given, not nominated, so alpha plays no part.")
    chosen = sorted({*DEFAULT_ALPHAS, record.settings.alpha}) if alphas is None else list(alphas)
    if not chosen:
        raise InputError("Give at least one alpha.")
    return {alpha: replace(record.settings, alpha=alpha) for alpha in chosen}


def leave_out_variants(record: Record) -> dict[str, Settings]:
    _require_builtin_model(record)
    tables, hidden = record.tables, record.hidden
    # Leaving out a variable with a level that the sample lacks would drop that share of the target.
    optional = [name for name in hidden if tables.variables[tables.index_of(name)].is_supported.all()]
    others = {name: tuple(other for other in hidden if other != name) for name in optional}
    return {"(none)": record.settings} | {
        n: replace(record.settings, nominate=False, forced=rest) for n, rest in others.items()
    }


def stress_tests(table: pd.DataFrame) -> Array:
    """Which rows of a sweep are stress tests, unless all are."""
    marked = table["stress_test"].to_numpy(dtype=bool) if "stress_test" in table else np.zeros(len(table), dtype=bool)
    return marked & ~marked.all()
