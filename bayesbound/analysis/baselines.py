"""What simpler reweighting methods estimate. None of them sees the target's outcome."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from ..base.arrays import Array, ratio
from ..base.runtime import one_thread
from ..base.streams import Stage, stream
from ..counts.design import Design, effective_clusters
from ..counts.margin_columns import margin_columns, pattern_means, stated_means
from ..counts.patterns import COUNTS, STRATUM_KEY, Patterns
from ..counts.tables import Tables
from ..counts.variables import OUTCOME, STRATUM
from ..fit.quantities import LEVEL, MASS, interval_of
from ..fit.record import Record
from ..weighting.nomination import draws_for
from ..weighting.selection import MomentEquation
from ..weighting.target import draw_target
from ..weighting.tilt import EXACT, Tilt

COLUMNS = ["estimate", "lower", "upper", "design_effect", "converged", "interval", "note"]
_MISS = 1e-3  # in a share, or in sds
_LEAST_FREEDOM = 2.0


def _sampling_variance(detail: Patterns, shares: Array, fitted: Array | float) -> float:
    """Σ wᵢ² (lossᵢ − fittedᵢ)² over independent people, from ``shares`` and ``fitted`` that are (pattern,)."""
    squared_weights = shares**2 * detail["weight_squared"] / detail.weight**2
    return float(squared_weights @ ((detail.mean("loss") - fitted) ** 2 + detail.loss_variance))


def _critical_value(design: Design) -> float:
    """Student's t where few clusters leave the variance uncertain."""
    if not design.clusters:
        return float(ndtri((1 + MASS) / 2))
    return float(stdtrit(max(effective_clusters(design.cluster_shares) - 1, _LEAST_FREEDOM), (1 + MASS) / 2))


def _reweighted(
    design: Design, detail: Patterns, shares: Array, fitted: Array, target_variance: float
) -> dict[str, Any]:
    """A weighted mean with a linearised interval: ``fitted`` is the part of the loss that the weighting controls.

    Its variance is the clusters' design effect × the sampling variance + the variance of the target's figures.
    """
    error = np.sqrt(design.loss_effect * _sampling_variance(detail, shares, fitted) + target_variance)
    estimate, reach = float(shares @ detail.mean("loss")), _critical_value(design) * error
    spread = detail["weight_squared"] / detail.weight**2
    design_effect = shares**2 @ spread * detail.effective_counts.sum()
    return {
        "estimate": estimate,
        "lower": estimate - reach,
        "upper": estimate + reach,
        "design_effect": design_effect,
        "converged": True,
        "interval": f"{LEVEL} confidence, linearised",
        "note": "",
    }


def _ippw(tables: Tables, detail: Patterns) -> dict[str, Any]:
    stratum = detail.code(STRATUM_KEY)
    weight = np.bincount(stratum, detail.weight, len(tables.strata))
    covered = tables.strata_shares[weight > 0].sum()
    shares = ratio(tables.strata_shares, weight * covered)[stratum] * detail.weight
    detail = detail.linearised(shares)
    fitted = ratio(np.bincount(stratum, detail["loss"], len(weight)), weight)[stratum]
    row = _reweighted(
        tables.design, detail, shares, fitted, shares @ (fitted - shares @ fitted) ** 2 / (tables.joint_size or np.inf)
    )
    if covered < 1 - 1e-9:
        row["note"] = f"Leaves out the {100 * (1 - covered):.2g}% of the target in strata with no sample rows."
    return row


def _calibrated(tables: Tables, detail: Patterns, continuous_moments: int) -> dict[str, Any]:
    """The weights of largest entropy that meet every one-way margin; on levels alone, raking converges to these."""
    others = [
        index
        for index, v in enumerate(tables.variables)
        if v.has_margin and v.role not in {STRATUM, OUTCOME} and (continuous_moments or v.scale is None)
    ]
    columns = margin_columns(tables, others + tables.with_role(STRATUM), squares=continuous_moments == 2)
    values, one_stratum = pattern_means(tables, detail, columns), np.zeros(len(detail), dtype=int)
    tilted = Tilt(values, one_stratum, EXACT).solve(detail.weight[None], np.ones((1, 1)), stated_means(columns)[None])
    misses, shares = np.abs(tilted.residual[0]), tilted.weights[0]
    if not misses.max(initial=0) < _MISS:
        name = columns[int(misses.argmax())].variable.name
        note = f"Did not converge: the margin of {name!r} is missed by {misses.max():.2g}."
        return dict.fromkeys(COLUMNS, np.nan) | {"converged": False, "interval": "", "note": note}
    detail = detail.linearised(shares)
    centred, loss = values - shares @ values, detail.mean("loss")
    slopes = np.linalg.lstsq((centred.T * shares) @ centred, centred.T @ (shares * loss), rcond=1e-10)[0]
    variable_of, target_variance = np.array([column.index for column in columns]), 0.0
    for index in set(variable_of):
        part = centred[:, variable_of == index] @ slopes[variable_of == index]
        target_variance += shares @ part**2 / (tables.variables[index].margin_size or np.inf)
    row = _reweighted(tables.design, detail, shares, shares @ loss + centred @ slopes, target_variance)
    if any(index not in detail.keys for index in others):
        row["note"] = "The sample is large, so people who differ only in features share a weight."
    return row


def _selection_model(record: Record, detail: Patterns) -> dict[str, Any]:
    tables, settings = record.tables, record.settings
    indices = sorted({*tables.candidates, *record.fit.hidden})
    equation = MomentEquation(tables, detail, indices, settings.moments, settings.prior)
    patterns, draws = equation.patterns, draws_for(1 - MASS)
    rng, noise = stream(settings.seed, Stage.SELECTION, 1), stream(settings.seed, Stage.SELECTION, 2)
    loss, counted = patterns.mean("loss"), patterns.counted / patterns.weight
    variance = patterns.linearised(equation.centre.weights[0]).loss_variance / (equation.counts + 1)
    parts = [
        (
            ratio(weighted @ loss, weighted @ counted)
            + np.sqrt(weighted**2 @ variance) * noise.standard_normal(len(shares)),
            tilted.converged,
        )
        for shares, tilted, weighted in equation.draws(
            draw_target(tables, settings.prior, draws, settings.seed), np.arange(draws), rng
        )
    ]
    risks, converged = (np.concatenate(column) for column in zip(*parts, strict=True))
    if tables.design.clusters:  # The draws took people as independent.
        centre = equation.centre.weights[0]
        linear = patterns.linearised(centre)
        independent = _sampling_variance(linear, centre, centre @ linear.mean("loss"))
        risks += np.sqrt((tables.design.loss_effect - 1) * independent) * noise.standard_normal(len(risks))
    lower, estimate, upper = interval_of(risks)
    miss = equation.miss(equation.centre)[0]
    is_good = bool(converged.all() and miss < 0.02)
    failed = "" if converged.all() else f"Did not converge in {(~converged).sum()} draws. "
    return {
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "converged": is_good,
        "interval": f"{LEVEL} credible, equal-tailed",
        "design_effect": float(np.median(record.fit.selection.design_effect)),
        "note": "" if is_good else f"{failed}A margin is missed by {miss:.2g}.",
    }


def reweighting_rows(tables: Tables, detail: Patterns) -> Iterator[tuple[str, dict[str, Any]]]:
    yield "ippw", _ippw(tables, detail)
    for moments, name in enumerate(("raking", "calibration", "entropy_balancing")):
        yield name, _calibrated(tables, detail, moments)


def _with_saved_losses(tables: Tables) -> Patterns:
    """The selection model's patterns, each with the losses of the coarser group that a file keeps."""
    patterns, groups = tables.selection, tables.entries.collapse([STRATUM_KEY, *tables.entries.variable_keys])
    group = tables.rows_of_selection(groups)
    return patterns.with_sums(**{n: patterns.weight * groups.mean(n)[group] for n in groups.sums if n not in COUNTS})


def baselines_table(record: Record) -> pd.DataFrame:
    rows = {} if record.saved_baselines is None else record.saved_baselines.to_dict("index")
    with one_thread():
        if record.detail is not None:
            rows = dict(reweighting_rows(record.tables, record.detail))
            rows["selection_model"] = _selection_model(record, record.detail)
        elif "selection_model" not in rows:
            row = rows["selection_model"] = _selection_model(record, _with_saved_losses(record.tables))
            if set(record.tables.candidates) - set(record.tables.entries.variable_keys):
                row["note"] = f"From a saved file, which holds losses by only some candidates. {row['note']}".strip()
    return pd.DataFrame.from_dict(rows, orient="index")[COLUMNS].rename_axis("baseline")


def raking_estimate(record: Record) -> float:
    if record.detail is not None:
        return float(_calibrated(record.tables, record.detail, 0)["estimate"])
    return np.nan if record.saved_baselines is None else float(record.saved_baselines.loc["raking", "estimate"])
