"""Tables that describe a result."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..base.arrays import Array, ratio
from ..base.compat import highest_density, import_arviz, quiet
from ..base.errors import number_between, one_of
from ..counts.metrics import FOR_CLASSES, RATIOS, Metric, named_loss
from ..counts.tables import EVERYONE
from ..fit.quantities import DECISION, MASS, SHARP, finite, infinite, interval_of, percent, quantiles_of, quantity_of
from ..fit.record import Record
from ..fit.settings import Settings
from ..weighting.nomination import intervals
from .disclosure import Mask, is_few, marked, to_merge

_DRIVING_CELLS = 10


class Posterior(Protocol):
    """A record, or the account of one."""

    @property
    def metric(self) -> Metric: ...
    @property
    def method(self) -> str: ...
    @property
    def settings(self) -> Settings: ...
    @property
    def draws(self) -> dict[str, Array]: ...


@dataclass(frozen=True)
class Mixing:
    """Each is (element,)."""

    ess_bulk: Array
    ess_tail: Array
    r_hat: Array


def limit_side(posterior: Posterior, quantity: str = SHARP) -> str:
    """The cautious side: towards worse losses, except for the best case, which is a bound on the other side."""
    return "lower" if posterior.metric.higher_is_better != quantity_of(quantity).is_best_side else "upper"


def limit_of(draws: Array, side: str, mass: float = MASS) -> float:
    return float(quantiles_of(draws, mass if side == "upper" else 1 - mass))


def decision_limit(posterior: Posterior) -> float:
    return limit_of(posterior.draws[DECISION], limit_side(posterior))


def brief(posterior: Posterior, draws: Array, mass: float = MASS, quantity: str = SHARP) -> dict[str, Any]:
    """The median, an equal-tailed interval and a one-sided limit, with words that say so."""
    mass, side = number_between("mass", mass, 0, 1), limit_side(posterior, quantity)
    lower, median, upper = interval_of(draws, mass).tolist()
    return {
        "median": median,
        "lower": lower,
        "upper": upper,
        "limit": limit_of(draws, side, mass),
        "interval": f"{percent(mass)} equal-tailed",
        "limit_kind": f"one-sided {percent(mass)} {side}",
        "method": posterior.method,
    }


def _stacked(values: Array) -> Any:
    """(chain, draw, element) values in the one form that both versions of ArviZ take."""
    import xarray

    return xarray.Dataset({"x": (("chain", "draw", "element"), values)})


def mixing(values: Array) -> Mixing:
    """ArviZ's bulk and tail ESS and R-hat for each element of (chain, draw, element) values."""
    az, half = import_arviz(), values.shape[1] // 2
    # ArviZ needs two chains for R-hat; one chain is compared with itself in halves.
    chains = values if len(values) > 1 else values[0, : 2 * half].reshape(2, half, -1)
    with quiet("arviz"), np.errstate(all="ignore"):
        # The two versions of ArviZ have different tails by default.
        bulk = az.ess(_stacked(values), method="bulk")
        tail = az.ess(_stacked(values), method="tail", prob=(0.05, 0.95))
        r_hat = az.rhat(_stacked(chains))
    return Mixing(bulk["x"].to_numpy(), tail["x"].to_numpy(), r_hat["x"].to_numpy())


def summary_table(posterior: Posterior, mass: float, kind: str) -> pd.DataFrame:
    one_of("kind", kind, ["eti", "hdi"])
    draws = posterior.draws
    table = pd.DataFrame.from_dict(
        {name: brief(posterior, values, mass, name) for name, values in draws.items()}, orient="index"
    )
    values = posterior.settings.by_chain(finite(np.column_stack(list(draws.values()))))
    # A lower limit is the upper limit of the negative.
    signs = np.array([1 if limit_side(posterior, name) == "upper" else -1 for name in draws])
    with quiet("arviz"), np.errstate(all="ignore"):
        errors = import_arviz().mcse(_stacked(signs * values), method="quantile", prob=mass)["x"].to_numpy()
    table = table.assign(
        limit_mcse=np.where(np.ptp(values, axis=(0, 1)) > 0, infinite(errors), 0), **asdict(mixing(values))
    )
    if kind == "hdi":
        lower, upper = highest_density(_stacked(values), mass)["x"].transpose(..., "element").to_numpy()
        table = table.assign(lower=infinite(lower), upper=infinite(upper), interval=f"{percent(mass)} highest-density")
    table.loc[table.index.isin([SHARP, f"{SHARP}_gap"]), "interval"] += ", given the hidden variables"
    numbers = ["median", "lower", "upper", "limit", "limit_mcse", "ess_bulk", "ess_tail", "r_hat"]
    return table[[*numbers, "interval", "limit_kind", "method"]].rename_axis("quantity")


def nomination_table(record: Record, terms: pd.DataFrame) -> pd.DataFrame:
    """A row a candidate. One with several terms shows the term furthest from zero in units of its interval."""
    reach = np.where(terms["gamma"] > 0, terms["gamma"] - terms["lower"], terms["upper"] - terms["gamma"])
    ranked = terms.iloc[np.argsort(-ratio(terms["gamma"].abs().to_numpy(), reach), kind="stable")]
    table = ranked.drop_duplicates("candidate").set_index("candidate")
    found = intervals(record.fit.selection, record.settings.alpha)
    candidates = record.tables.names([record.tables.index_of(name) for name in found])
    names = list(dict.fromkeys([*candidates, *record.nominated, *record.tables.set_aside]))
    table = table.reindex(pd.Index(names, name="candidate"))
    table["nominated"] = [name in record.nominated for name in names]
    table["verdict"] = [_verdict(record, name, name in found and found[name].was_masked) for name in names]
    return table[["term", "gamma", "lower", "upper", "nominated", "verdict", "interval"]]


def _verdict(record: Record, name: str, was_masked: bool) -> str:
    if name in record.settings.forced:
        return "forced in" if record.settings.nominate else "given"
    if name in record.tables.set_aside:
        return f"set aside: {record.tables.set_aside[name]}"
    if name in record.nominated and name not in record.hidden:
        return "nominated, but without cells: too few rows"
    if was_masked:
        return "nominated once weaker candidates were set to zero"
    return "nominated" if name in record.hidden else "not nominated"


def terms_table(record: Record, mask: Mask) -> pd.DataFrame:
    """A row a term of the selection model, except those that rest on few people."""
    found, mass = intervals(record.fit.selection, record.settings.alpha), percent(1 - record.settings.alpha)
    rows = [
        (
            name,
            *term,
            f"{mass} {'simultaneous' if len(found[name].labels) > 1 else 'equal-tailed'}",
            name in record.nominated,
        )
        for name in record.tables.names([record.tables.index_of(name) for name in found])
        for term in zip(found[name].labels, found[name].centre, found[name].lower, found[name].upper, strict=True)
        if not mask.hides(name, term[0])
    ]
    columns = ["candidate", "term", "gamma", "lower", "upper", "interval", "nominated"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(["gamma", "lower", "upper"], float))


def counts_table(record: Record) -> pd.DataFrame:
    cells, variables = record.cells, record.tables.variables
    indices = sorted(cells.codes, key=lambda key: variables[key].position)
    levels = [[variables[key].levels[code] for code in cells.codes[key]] for key in indices]
    index = pd.MultiIndex.from_arrays(levels or [[EVERYONE]], names=[variables[p].name for p in indices] or ["cell"])
    table = pd.DataFrame(cells.counts, index, pd.Index(record.tables.category_labels, name="category"), copy=True)
    has_rare_level = Mask(record.tables).has_rare_level(cells.codes, cells.count)
    return marked(table, is_few(cells.counts).any(axis=1) | has_rare_level)


def cells_table(record: Record) -> pd.DataFrame:
    cells = record.cells
    columns = {"rows": cells.people.round().astype(int), "sample_share": cells.weight / cells.weight.sum()}
    columns |= {"observed_risk": cells.observed_risk, **asdict(record.fit.by_cell)}
    table = pd.DataFrame(columns, pd.Index(cells.labels(), name="cell"))
    # A level that the sample lacks is given the worst loss, which may be one person's.
    is_private = ~cells.supported | Mask(record.tables).has_rare_level(cells.codes, cells.count)
    return marked(table, to_merge(cells.people) | is_private)


def driving_cells(record: Record) -> pd.DataFrame:
    """The cells that add most to the gap: the worst case's share in each, times its risk above the sample's.

    Small cells are taken together. The margins' totals would give their rows away, so then all rows are rounded.
    """
    cells, by_cell = record.cells, record.fit.by_cell
    excess = record.metric.sign * (by_cell.contribution - by_cell.worst_case_share * record.tables.mean_loss)
    table = pd.DataFrame(
        {"rows": cells.people, "worst_case_share": by_cell.worst_case_share, "excess": excess},
        pd.Index(cells.labels(), name="cell"),
    )
    is_merged = to_merge(cells.people) | Mask(record.tables).has_rare_level(cells.codes, cells.count)
    if is_merged.any():
        together = table[is_merged].sum()
        table = table[~is_merged].copy()
        table.loc[f"{is_merged.sum():,} small cells together"] = together
        table["rows"] = 10 * np.ceil(table["rows"] / 10)
    table = table.assign(rows=table["rows"].round().astype(int), is_rounded_up=is_merged.any())
    # Enough digits for a figure, and too few to give the worst loss.
    table["excess"] = [float(f"{value:.2g}") for value in table["excess"]]
    return table.nlargest(_DRIVING_CELLS, "excess")


def constant_loss_in_target(record: Record) -> float | None:
    """The loss of predicting a binary outcome's expected rate in the target for everyone there."""
    tables = record.tables
    is_binary = len(tables.predictions) == 1 and tables.predictions[0].is_binary
    if not is_binary or tables.metric.name not in set(FOR_CLASSES) - set(RATIOS):
        return None
    rate = float(np.median(record.fit.estimate.slots[0] @ tables.predictions[0].slots.mean("outcome")))
    threshold, clip = record.facts["threshold"], record.inputs["arguments"]["clip"]
    return float(named_loss(tables.metric.name, np.arange(2), np.full(2, rate), threshold, clip) @ [1 - rate, rate])
