"""Whether the limit holds, and the intervals cover, on real selection."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...audit import audit
from ...base.arrays import Array
from ...base.errors import InputError
from ...base.labels import FEW_VALUES
from ...fit.quantities import DECISION, EXPECTED, MASS, SHARP
from ...prior import SHIFT_TERMS, Prior, ShiftTerm
from ...published.target import Target
from ...reporting import plots
from ...result import Result, record_of
from ...weighting.shift_prior import continuous_terms
from .natural_cases import Case, main_cases
from .runner import Options, Rows, Study, fitting
from .shift_cases import ShiftCase, shift_cases
from .shift_constants import FITTED, fitted_terms, forecast_errors
from .true_metrics import true_metrics

AnyCase = Case | ShiftCase
KNOWN = COVARIATES, RATE, SOME_BY_OUTCOME, BY_OUTCOME = ("covariates", "rate", "some by outcome", "by outcome")
_NEAR, _WEIGHT = 0.2, "survey_weight"
_OTHER_METRICS = ("auc", "calibration_intercept", "calibration_slope", "observed_expected", "net_benefit")
_NOTHING, _ALL = "(none)", "all"


def _kind(case: AnyCase) -> str:
    return "continuous" if case.is_continuous else "shifts" if isinstance(case, ShiftCase) else "natural"


def _levels(case: AnyCase) -> tuple[str, ...]:
    return {"continuous": KNOWN[:2], "shifts": KNOWN, "natural": (COVARIATES, RATE, BY_OUTCOME)}[_kind(case)]


def target_of(case: AnyCase, people: pd.DataFrame, known: str) -> Target:
    """At "some by outcome", the table lacks every second feature."""
    columns = case.columns
    features = columns.features[::2] if known == SOME_BY_OUTCOME else columns.features
    margins = [*dict.fromkeys([*columns.candidates, *features])] + [case.outcome] * (known != COVARIATES)
    given = case.outcome if known in (SOME_BY_OUTCOME, BY_OUTCOME) else None
    return Target.from_rows(people, columns.strata, margins, _WEIGHT, given=given)


def distance(case: AnyCase, sample: pd.DataFrame, people: pd.DataFrame) -> float:
    """The root mean square of the covariates' standardised differences, each at most 2, less their sampling noise."""
    both, strata = pd.concat([sample, people], ignore_index=True), list(case.columns.strata)
    blocks = [pd.get_dummies(both.groupby(strata).ngroup())]
    for name in {*case.columns.candidates, *case.columns.features} - set(strata):
        if both[name].dtype.kind in "fi" and both[name].nunique() > FEW_VALUES:
            standard = (both[name] - both[name].mean()) / both[name].std()
            blocks += [standard, standard**2]
        else:
            blocks.append(pd.get_dummies(both[name]))
    own, theirs = np.split(pd.concat(blocks, axis=1).to_numpy(float), [len(sample)])
    mean = np.average(theirs, axis=0, weights=people[_WEIGHT])
    variance = (own.var(axis=0) + np.average((theirs - mean) ** 2, axis=0, weights=people[_WEIGHT])) / 2
    squares = (own.mean(axis=0) - mean)[variance > 1e-18] ** 2 / variance[variance > 1e-18]
    return float(np.sqrt(max(np.minimum(squares, 4).mean() - 1 / len(sample), 0)))


def audit_case(case: AnyCase, sample: pd.DataFrame, target: Target, **settings: Any) -> Result:
    metric = "squared_error" if case.is_continuous else "log_loss"
    features = case.columns.features
    return audit(sample, target, case.outcome, prediction="prediction", features=features, metric=metric, **settings)


def judged(result: Result, truth: float, unit: float) -> dict[str, Any]:
    """The quantile score is the pinball loss of the limit: smaller is better, and a miss costs 19 times the slack."""
    summary = result.summary()
    slack, expected = (summary.loc[DECISION, "limit"] - truth) / unit, summary.loc[EXPECTED]
    return {
        "holds": slack >= 0,
        "sharp_holds": summary.loc[SHARP, "limit"] >= truth,
        "covers": expected["lower"] <= truth <= expected["upper"],
        "slack": slack,
        "width": (expected["upper"] - expected["lower"]) / unit,
        "score": slack * ((slack >= 0) - MASS),
        "error": abs(expected["median"] - truth) / unit,
        "warnings": len(result.warnings),
        "warned_of": " ".join(warning.split()[-1] for warning in result.warnings),
    }


def covered(result: Result, people: pd.DataFrame, outcome: str, rate: float) -> pd.Series:
    """Whether each of the other metrics' intervals covers, at a threshold of the sample's rate."""
    threshold = max(round(rate, 2), 0.01)
    observed, risk, weight = (people[name].to_numpy() for name in (outcome, "prediction", _WEIGHT))
    truth, found = pd.Series(true_metrics(observed, risk, weight, threshold)), result.performance(threshold)
    covers = ((found["lower"] <= truth) & (truth <= found["upper"])).astype(float).where(truth.notna())
    return covers.drop("log_loss")


def log_losses(people: pd.DataFrame, outcome: str) -> Array:
    risk = people["prediction"].to_numpy()
    return -np.log(np.where(people[outcome] == 1, risk, 1 - risk).clip(1e-6, 1 - 1e-6))


def judged_case(options: Options, case: AnyCase, terms: Mapping[str, ShiftTerm]) -> Rows:
    """A row for each level of knowledge. A squared error is in units of the sample's own."""
    sample, people = case.rows(options.data, options.seed)
    outcome, prediction = people[case.outcome], people["prediction"]
    if case.is_continuous:
        losses, unit = (outcome - prediction) ** 2, ((sample[case.outcome] - sample["prediction"]) ** 2).mean()
    else:
        losses, unit = log_losses(people, case.outcome), 1.0
    truth, apart = np.average(losses, weights=people[_WEIGHT]), distance(case, sample, people)
    described = {"cases": _kind(case), "source": case.source, "case": case.name, "truth": truth, "distance": apart}
    described["band"] = "near" if apart < _NEAR else "far"
    settings = fitting(replace(options, prior=replace(options.prior, **terms)), options.seed)  # type: ignore[arg-type]
    rows = []
    for known in _levels(case):
        try:
            result = audit_case(case, sample, target_of(case, people, known), **settings)
        except InputError as error:
            rows.append(described | {"known": known, "answered": False, "note": str(error)})
            continue
        row = described | {"known": known, "answered": True} | judged(result, truth, unit)
        if not case.is_continuous:
            row |= covered(result, people, case.outcome, sample[case.outcome].mean()).add_prefix("covers_").to_dict()
        rows.append(row)
    return rows


def _summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Every share but ``answered`` is of the audits that were answered."""
    numbers = ["holds", "sharp_holds", "covers", "others_cover", "slack", "score", "error", "warnings"]
    others = rows.reindex(columns=[f"covers_{name}" for name in _OTHER_METRICS]).astype(float)
    rows = rows.reindex(columns=["cases", "band", "known", "answered", *numbers])
    rows = rows.assign(others_cover=others.mean(axis=1)).astype(dict.fromkeys(["answered", *numbers], float))
    rows = pd.concat([rows, rows.assign(band=_ALL)])
    groups = pd.concat([rows, rows.assign(known=_ALL)]).groupby(["cases", "band", "known"])
    table = groups[["answered", *numbers]].mean().rename(columns={"slack": "mean_slack"})
    table.insert(0, "audits", groups.size())
    table.insert(6, "median_slack", groups["slack"].median())
    return table.reindex([*KNOWN, _ALL], level="known")


def _plot(rows: pd.DataFrame, table: pd.DataFrame) -> Any:
    rows = rows.reindex(columns=["cases", "known", "slack"]).query("cases != 'continuous'")
    ax, places = plots.rows_axes(KNOWN, None, 0.8)
    for known, place in zip(KNOWN, places, strict=True):
        slack = rows.loc[rows["known"] == known, "slack"].astype(float)
        colours = np.where(slack < 0, plots.SECOND, plots.MAIN)
        ax.scatter(slack, place + np.linspace(-0.3, 0.3, len(slack)), s=10, c=colours)
    ax.axvline(0, color="black", linewidth=0.8)
    plots.x_label(ax, "the 95% limit less the true log loss in the target")
    return ax


def natural_study(description: str, cases: Callable[[Path | None], Iterable[Case]]) -> Study:
    def units(options: Options) -> list[tuple[Any, ...]]:
        return [(judged_case, case, {}) for case in itertools.islice(cases(options.data), options.tasks)]

    return Study(description, 1_000, 1, units, _summarise, _plot)


def _every_case(options: Options) -> Iterator[AnyCase]:
    makers = (shift_cases, main_cases, lambda data: shift_cases(data, is_continuous=True))
    return itertools.islice((case for cases in makers for case in cases(options.data)), options.tasks)


def errors_of_case(options: Options, case: AnyCase) -> Rows:
    """Only the audit's tables are used, so its fit is the quickest."""
    sample, people = case.rows(options.data, options.seed)
    quick = {"hidden": [], "prior": Prior.named("jeffreys"), "draws": 10, "chains": 1, "progressbar": False}
    columns = [people[name].to_numpy() for name in (case.outcome, "prediction", _WEIGHT)]
    rows = []
    for known in (level for level in _levels(case) if level != BY_OUTCOME):
        try:
            record = record_of(
                audit_case(case, sample, target_of(case, people, known), random_seed=options.seed, **quick)
            )
        except InputError:
            continue  # The audit is refused at this level, which `judged_case` counts.
        errors = forecast_errors(record.tables, record.estimates.fine, *columns)
        rows += [{"source": case.source, "case": case.name, "known": known} | row for row in errors]
    return rows


def _constants(errors: pd.DataFrame) -> pd.DataFrame:
    """Fitted to every source, and without each in turn."""
    sources = errors["source"].unique()
    fits = {_NOTHING: fitted_terms(errors)}
    fits |= {source: fitted_terms(errors[errors["source"] != source]) for source in sources if len(sources) > 1}
    rows = {(source, name): term[1:] for source, terms in fits.items() for name, term in terms.items()}
    index = pd.MultiIndex.from_tuples(rows, names=["left_out", "term"])
    return pd.DataFrame(list(rows.values()), index, ["scale", "growth"])


def _plot_intercepts(errors: pd.DataFrame, table: pd.DataFrame) -> Any:
    rows, ax = errors[errors["known"] == COVARIATES], plots.axes(None, 4.2, 6.5)
    ax.scatter(rows["size"], rows["error"] / rows["calibration_intercept"], s=10, color=plots.MAIN)
    term, sizes = terms_in(table, _NOTHING)["calibration_intercept"], np.linspace(0, rows["size"].max())
    ax.fill_between(sizes, -term.scale_at(sizes), term.scale_at(sizes), color=plots.MAIN, alpha=0.15, linewidth=0)
    ax.set_ylabel("unrecorded calibration intercept, and its scale", fontsize=9)
    plots.x_label(ax, "size of the recorded differences, in sds")
    return ax


def terms_in(constants: pd.DataFrame, left_out: str) -> dict[str, ShiftTerm]:
    """A source that gave no errors is in no fit."""
    own = constants.loc[left_out if left_out in constants.index else _NOTHING]
    return {name: ShiftTerm(0, *own.loc[name, ["scale", "growth"]].tolist()) for name in FITTED}


def _held_out_units(options: Options, constants: pd.DataFrame) -> list[tuple[Any, ...]]:
    units = []
    for case in _every_case(options):
        terms = terms_in(constants, case.source)
        units.append((judged_case, case, continuous_terms(SHIFT_TERMS | terms) if case.is_continuous else terms))
    return units


PRIOR_STUDY = Study(
    "The constants of the shift's prior, fitted to real shifts with each source left out in turn",
    1_000,
    1,
    lambda options: [(errors_of_case, case) for case in _every_case(options) if not case.is_continuous],
    _constants,
    _plot_intercepts,
)
SHIFTS_STUDY = Study(
    "Real shifts, near and far, each judged under constants that were fitted without its source",
    1_000,
    1,
    _held_out_units,
    _summarise,
    _plot,
    after=("shift-prior", PRIOR_STUDY),
)
