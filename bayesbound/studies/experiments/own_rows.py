"""The target's own rows on real shifts: charts, rows without outcomes, forecasts of requests, and levels' metrics."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...base.arrays import Array
from ...base.errors import InputError
from ...fit.quantities import MASS
from ...prior import ShiftTerm
from ...published.target import Target
from ...reporting import plots
from ...result import Result
from ...weighting.requests import BY_OUTCOME as ASK_BY_OUTCOME
from ...weighting.requests import PREDICTIONS
from ...weighting.requests import RATE as ASK_RATE
from .real_selection import (
    BY_OUTCOME,
    COVARIATES,
    PRIOR_STUDY,
    RATE,
    audit_case,
    covered,
    judged,
    log_losses,
    target_of,
    terms_in,
)
from .runner import Options, Rows, Study, fitting
from .shift_cases import ShiftCase, shift_cases
from .true_metrics import true_metrics

_CHARTS = (20, 50, 100, 400)
_OURS, _WITH_ROWS, _ALONE, _POWERED, _CALIBRATED = (
    "table and charts", "rows and charts", "charts alone", "prediction-powered", "calibrated on the sample",
)  # fmt: skip
_FEWEST_OF_A_CLASS = 20  # in a level of the target, for its metrics to count as known


def _expected_losses(sample: pd.DataFrame, people: pd.DataFrame, outcome: str) -> Array:
    """Each person's log loss as the sample's isotonic calibration expects it, as NannyML's CBPE does."""
    from sklearn.isotonic import IsotonicRegression

    curve = IsotonicRegression(y_min=0, y_max=1, out_of_bounds="clip").fit(sample["prediction"], sample[outcome])
    chance, risk = curve.predict(people["prediction"]), people["prediction"].clip(1e-6, 1 - 1e-6).to_numpy()
    return np.asarray(-chance * np.log(risk) - (1 - chance) * np.log1p(-risk))


def _of_limit(limit: float, truth: float) -> dict[str, Any]:
    slack = limit - truth
    return {"holds": slack >= 0, "slack": slack, "score": slack * ((slack >= 0) - MASS)}


def _baselines(losses: Array, expected: Array, chosen: Array) -> dict[str, float]:
    from ppi_py import ppi_mean_ci

    own = losses[chosen]
    powered = ppi_mean_ci(own, expected[chosen], expected, alpha=2 * (1 - MASS))[1][0]
    return {_ALONE: own.mean() + ndtri(MASS) * own.std(ddof=1) / np.sqrt(len(own)), _POWERED: float(powered)}


def _levels_covered(result: Result, people: pd.DataFrame, outcome: str, by: str, threshold: float) -> dict[str, float]:
    """The shares of intervals that cover, of the levels' metrics and of their contrasts."""
    table, truths = result.performance(threshold, by=by).dropna(subset="median"), dict[Any, float]()
    for level, rows in people.groupby(people[by].astype(str).str.removesuffix(".0")):
        if min(rows[outcome].sum(), (1 - rows[outcome]).sum()) >= _FEWEST_OF_A_CLASS:
            columns = (rows[name].to_numpy() for name in (outcome, "prediction", "survey_weight"))
            truths |= {(level, name): value for name, value in true_metrics(*columns, threshold).items()}  # type: ignore[call-arg]
    truth = np.array([truths.get(key, np.nan) for key in table.index])
    of_reference = [
        truths.get((level, name), np.nan) for level, (_, name) in zip(table["reference"], table.index, strict=True)
    ]
    found = {}
    for name, prefix, values in (("levels", "", truth), ("contrasts", "difference_", truth - of_reference)):
        lower, upper = table[f"{prefix}lower"].to_numpy(), table[f"{prefix}upper"].to_numpy()
        is_known = np.isfinite(values + lower)
        covers = (lower - 1e-6 <= values) & (values <= upper + 1e-6)
        found[f"{name}_cover"] = covers[is_known].mean() if is_known.any() else np.nan
    return found


def _rows_of_case(options: Options, case: ShiftCase, terms: Mapping[str, ShiftTerm]) -> Iterator[dict[str, Any]]:
    sample, people = case.rows(options.data, options.seed)
    losses, expected = log_losses(people, case.outcome), _expected_losses(sample, people, case.outcome)
    truth, rate = losses.mean(), sample[case.outcome].mean()
    settings = fitting(replace(options, prior=replace(options.prior, **terms)), options.seed)  # type: ignore[arg-type]
    table, unlabelled = target_of(case, people, COVARIATES), people[["prediction"]]
    first = audit_case(case, sample, table, **settings)
    forecasts = first.what_to_ask()

    def row(known: str, target: Target | Result, request: str = "") -> dict[str, Any]:
        result = target if isinstance(target, Result) else audit_case(case, sample, target, **settings)
        found = {"known": known, "method": _OURS} | judged(result, truth, 1.0)
        found["others_cover"] = covered(result, people, case.outcome, rate).mean()
        if request in forecasts.index:
            found["width_ratio"] = forecasts.loc[request, "width"] / found["width"]
            found["limit_error"] = forecasts.loc[request, "limit"] - truth - found["slack"]
        if known in (COVARIATES, RATE, BY_OUTCOME):
            found |= _levels_covered(result, people, case.outcome, case.columns.strata[0], max(round(rate, 2), 0.01))
        return found

    yield row(COVARIATES, first)
    yield row(RATE, target_of(case, people, RATE), ASK_RATE)
    yield row(BY_OUTCOME, target_of(case, people, BY_OUTCOME), ASK_BY_OUTCOME)
    yield row("predictions", table.with_rows(unlabelled), PREDICTIONS)
    yield {"known": "predictions", "method": _CALIBRATED, "error": abs(expected.mean() - truth)}
    for charts, variant in itertools.product(_CHARTS, range(2 * options.seeds)):
        # With replacement, so that the people at hand are the population.
        rng = np.random.default_rng([options.seed, zlib.crc32(case.name.encode()), charts, variant])
        chosen, known = rng.integers(len(people), size=charts), f"{charts} charts"
        target = table.with_rows(people.iloc[chosen][["prediction", case.outcome]])
        if variant % 2:
            yield row(known, target.with_rows(unlabelled)) | {"method": _WITH_ROWS}
        else:
            yield row(known, target, known)
        for method, limit in _baselines(losses, expected, chosen).items():
            yield {"known": known, "method": method, "beside": variant % 2} | _of_limit(limit, truth)


def judged_rows(options: Options, case: ShiftCase, terms: Mapping[str, ShiftTerm]) -> Rows:
    """A case whose table of covariates is refused has no rows; the study of shifts counts those."""
    rows = []
    try:
        for row in _rows_of_case(options, case, terms):
            rows.append({"source": case.source, "case": case.name} | row)
    except InputError as error:
        rows.append({"source": case.source, "case": case.name, "known": "refused", "method": _OURS, "note": str(error)})
    return rows


def _summarise(rows: pd.DataFrame) -> pd.DataFrame:
    means = ["holds", "score", "covers", "others_cover", "error", "warnings", "levels_cover", "contrasts_cover"]
    medians = ["slack", "width", "width_ratio", "width_error", "limit_error"]
    numbers = rows.reindex(columns=[*means, *medians]).astype(float)
    numbers["width_error"] = (numbers["width_ratio"] - 1).abs()
    groups = numbers.groupby([rows["known"], rows["method"]], sort=False)
    return pd.concat([groups.size().rename("audits"), groups[means].mean(), groups[medians].median()], axis=1)


def _plot(rows: pd.DataFrame, table: pd.DataFrame) -> Any:
    ax = plots.axes(None, 4.2, 6.5)
    for method in (_OURS, _WITH_ROWS, _ALONE, _POWERED):
        scores = table["score"].reindex([(f"{charts} charts", method) for charts in _CHARTS])
        ax.plot(_CHARTS, scores.to_numpy(), marker="o", label=method)
    ax.set(xscale="log", xticks=_CHARTS, xticklabels=_CHARTS, ylabel="quantile score of the limit")
    ax.minorticks_off()
    ax.legend(frameon=False)
    plots.x_label(ax, "charts")
    return ax


STUDY = Study(
    "The target's own rows, what to ask for, and metrics within levels, on real shifts with each source held out",
    1_000,
    1,
    lambda options, constants: [
        (judged_rows, case, terms_in(constants, case.source))
        for case in itertools.islice(shift_cases(options.data), options.tasks)
    ],
    _summarise,
    _plot,
    after=("shift-prior", PRIOR_STUDY),
)
