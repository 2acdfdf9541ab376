"""The self-contained HTML report."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from ..analysis import summary
from ..analysis.account import Account
from ..analysis.doubts import split_first
from ..analysis.performance import decision_table, performance_table
from ..analysis.verdict import verdict_table
from ..base.errors import InputError, NotHeld, held
from ..base.runtime import PathLike, make_folder, require_replaceable, write_text
from ..counts.metrics import Metric
from ..fit.quantities import INTERVAL, LEADING, LEVEL, MASS, QUANTITIES, SHARP
from . import curves, plots, words
from .export import TABLE_SUFFIXES, cell_text, flat, formatted, numeric_columns
from .labels import Labels
from .manuscript import manuscript_table
from .methods import methods_paragraph, target_sentences
from .outputs import export_files
from .phrases import chance, joined, ranged
from .recalibration import recalibration_of
from .sweeps import default_prior_study, gamma_study
from .verdict import the_target

_MARKS = (b'<section id="versions">', b"<td>bayesbound</td>")  # Every report has these.
_QUESTIONS = {
    "beats_second": "Better than the second model?",
    "beats_constant": "Better than a constant?",
    "beats_treat_all": "Better than treating all?",
    "beats_treat_none": "Better than treating none?",
    "beats_second_net_benefit": "More net benefit than the second model?",
    "calibrated": "Calibrated?",
}
_HEADINGS = {"limit_mcse": "its MCSE", "ess_bulk": "ESS", "r_hat": "R-hat"}
_MAIN = (
    f"Brackets hold {LEVEL} credible intervals, which for the sample are by the Bayesian bootstrap. The target's "
    "performance is a forecast, and its size and its selection variables are as published."
)


@dataclass
class Section:
    name: str
    title: str
    text: list[str]
    axes: Any = None
    table: pd.DataFrame | None = None
    shown: pd.DataFrame | list[str] | None = None  # the table, or its columns, on the page; exports have it whole


def _verdict(account: Account, risk_threshold: float | None) -> Iterator[Section]:
    with suppress(NotHeld):
        table = verdict_table(account, account.models, risk_threshold)
        text = (
            "Each probability is the share of posterior draws in which the answer is yes. A gain is a paired "
            f"difference within a draw, and is positive where the model is better. Intervals are {INTERVAL}."
        )
        answered = table.dropna(subset="probability")
        estimates = {row.Index: ranged(row.median, row.lower, row.upper, 3) for row in answered.itertuples()}
        shown = table.assign(probability=answered["probability"].map(chance), estimate=pd.Series(estimates))
        shown = shown[["probability", "measure", "estimate", "note"]].rename(index=_QUESTIONS)
        yield Section("verdict", "The verdict in figures", [text], None, table, shown)
        line = recalibration_of(account, risk_threshold)
        yield Section("recalibration", "Would recalibration help?", line.sentences(), None, line.gain)


def _performance(account: Account, risk_threshold: float | None) -> Iterator[Section]:
    title = "Performance in the target"
    try:
        if not len(account.models):
            return
        table = performance_table(account, account.models, risk_threshold)
    except NotHeld as lack:
        yield Section("performance", title, [str(lack)])
        return
    text = (
        "These are estimates, not bounds. They rely on the margins, and on a shift of the size that the prior allows."
    )
    notes = [
        f"For the {joined([Metric(name).words for name in rows.index])}: {note[0].lower()}{note[1:]}"
        for note, rows in table[table["note"] != ""].groupby("note", sort=False)
    ]
    yield Section("performance", title, [text, *notes], curves.calibration(account, None), table)
    if account.outline.is_binary and table["sample"].notna()["auc"]:
        yield Section(
            "roc", "Discrimination", ["The ROC curve. Here and above, bands are pointwise."], curves.roc(account, None)
        )
        benefits = decision_table(account, account.models, None)
        curve = curves.decision_curve(account, None, None, risk_threshold)
        text = "The model is of use at a threshold where its curve is above those of treating all and treating none."
        yield Section("decision_curve", "Net benefit", [text], curve, benefits)


def _sites(account: Account) -> Section:
    title = "How the sites differ"
    try:
        return Section("sites", title, [], curves.sites_forest(account, None), account.sites)
    except NotHeld as lack:
        return Section("sites", title, [str(lack)])


def _priors(
    account: Account, labels: Labels, threshold: float | None, n_jobs: int | None, progressbar: bool
) -> Section:
    title, own = "Priors and prior sensitivity", f"The priors were {account.outline.prior_description}."
    try:
        refits = default_prior_study(held(account.record), threshold, n_jobs, progressbar)
    except InputError as error:
        return Section("priors", title, [own, f"There is no prior sensitivity. {error}"])
    table = refits.summary()
    table["hidden"] = table["hidden"].map(labels.in_key)
    shown = ["median", "lower", "upper", "limit", SHARP, "stress_test", "hidden", "method", "acceptable"]
    text = [own, f"{refits} Intervals are {INTERVAL}."]
    return Section("priors", title, text, refits.plot(), table, [name for name in shown if name in table])


def _unrecorded(account: Account, labels: Labels, threshold: float | None, progressbar: bool) -> Section:
    title = "Selection on something nobody recorded"
    try:
        curve = gamma_study(held(account.record), None, threshold, progressbar)
    except NotHeld as lack:
        return Section("unrecorded", title, [f"There is no Γ curve. {lack}"])
    curve = replace(curve, recorded=curve.recorded.rename(labels.in_key))
    recorded = "; ".join(f"{name} {gamma:.2f}" for name, gamma in curve.recorded.items())
    text = [str(curve), f"The recorded variables amount to: {recorded or 'none has a margin'}."]
    shown = ["median", "lower", "upper", "limit", SHARP]
    return Section("unrecorded", title, text, curve.plot(), curve.summary(), shown)


def _diagnostics(account: Account) -> Section:
    table = account.diagnostics
    shown = table[~table.index.str.contains("[", regex=False)].sort_values("flagged", ascending=False, kind="stable")
    shown = shown.assign(reading=shown["reading"].mask(shown["flagged"], shown["reading"] + " " + shown["action"]))
    text = (
        "Flagged checks come first. A flag is a warning too only if the posterior does not allow for it. Intervals, "
        f"where given, are {INTERVAL}."
    )
    shown = shown[["value", "lower", "upper", "flagged", "reading"]]
    return Section("diagnostics", "Diagnostics", [text], None, table, shown)


def _sections(
    account: Account,
    labels: Labels,
    threshold: float | None,
    risk_threshold: float | None,
    n_jobs: int | None,
    progressbar: bool,
) -> Iterator[Section]:
    table = manuscript_table(account, labels, risk_threshold)
    leading = plots.posteriors(account, [name for name in LEADING if name in account.draws], None, size=(5.6, 3.0))
    yield Section("main", "", [_MAIN], leading, table, list(table.columns))
    yield from _verdict(account, risk_threshold)
    yield from _performance(account, risk_threshold)
    if account.outline.clusters:
        yield _sites(account)
    bounds = summary.summary_table(account, MASS, "eti").round({"ess_bulk": 0, "ess_tail": 0})
    meanings = pd.Series({name: quantity.meaning for name, quantity in QUANTITIES.items()})
    shown = bounds[["median", "lower", "upper", "limit", "limit_mcse", "ess_bulk", "r_hat"]].assign(meaning=meanings)
    side = summary.limit_side(account)
    kinds = (
        f"Intervals are {INTERVAL}. Limits are one-sided {LEVEL} {side} limits, and the opposite for best_case. "
        f"A gap is a quantity less sample_risk."
    )
    yield Section("bounds", "The bounds", [kinds], plots.posteriors(account, (), None), bounds, shown)
    yield Section(
        "nomination",
        "Hidden selection variables",
        [words.hidden_sentence(account, labels)],
        plots.nomination_forest(account.terms, None),
        account.nomination,
        ["term", "gamma", "lower", "upper", "interval", "verdict"],
    )
    cells = plots.driving_cells(account, None)
    yield Section("cells", "Which cells drive the bound", ["The cells that add most to the sharp bound's gap."], cells)
    yield _diagnostics(account)
    balance = account.balance
    yield Section(
        "balance",
        "Balance",
        ["The shaded band is 0.1 sd either side of the target."],
        plots.balance(balance, None),
        balance,
        ["role", "target", "sample", "weighted"],
    )
    priors = _priors(account, labels, threshold, n_jobs, progressbar)
    unrecorded = _unrecorded(account, labels, threshold, progressbar)
    yield from (priors, unrecorded)
    yield Section(
        "baselines",
        "What simpler methods say",
        ["These estimate the target's mean under a model of selection. None is a bound, or sees its outcome."],
        None,
        account.baselines,
        ["estimate", "lower", "upper", "interval", "design_effect", "note"],
    )
    checks = account.sampler
    sampler = f"The draws were made by {words.METHODS[account.method]} and are independent, so no sampler checks apply."
    if checks:
        sampler = (
            f"The draws were made by {words.METHODS[account.method]}, with {checks['divergences']:.0f} divergences. "
            f"The bounds have an R-hat of at most {checks['r_hat']:.3f} and an ESS of at least {checks['ess']:,.0f}."
        )
    facts = {
        "seed": account.settings.seed,
        **account.versions,
        **{f"{n} SHA-256": h for n, h in account.hashes.items()},
    }
    table = pd.DataFrame({"value": list(map(str, facts.values()))}, pd.Index(list(facts), name="item"))
    yield Section("versions", "Sampler checks, seed and versions", [sampler], None, table, ["value"])
    paragraph = methods_paragraph(account, labels, risk_threshold, priors.table, unrecorded.table, True)
    yield Section("methods", "Methods paragraph", [paragraph, words.CITATION])


def _image(section: Section, suffix: str) -> bytes:
    """Without the date or the program's name."""
    buffer = io.BytesIO()
    undated = {"Date": None, "Creator": None} if suffix == ".svg" else {"CreationDate": None}
    section.axes.figure.savefig(buffer, format=suffix[1:], metadata=undated)
    return buffer.getvalue()


def _rendered(section: Section) -> dict[str, Any]:
    view: dict[str, Any] = {"title": section.title, "text": section.text, "name": section.name}
    if section.axes is not None:
        view["image"] = base64.b64encode(_image(section, ".svg")).decode()
    if section.table is not None and len(section.table) and section.shown is not None:
        table = flat(section.table[section.shown] if isinstance(section.shown, list) else section.shown)
        headings = [_HEADINGS.get(name, name.replace("_", " ")) for name in table.columns]
        view["header"] = list(zip(headings, numeric_columns(table), strict=True))
        view["rows"] = [
            list(zip(map(cell_text, row), numeric_columns(table), strict=True)) for row in table.itertuples(index=False)
        ]
    return view


def _exports(sections: list[Section]) -> dict[str, bytes]:
    contents: dict[str, bytes] = {}
    for section in sections:
        if section.table is not None:
            contents |= {section.name + suffix: formatted(section.table, suffix) for suffix in TABLE_SUFFIXES}
        if section.axes is not None:
            contents |= {section.name + suffix: _image(section, suffix) for suffix in (".pdf", ".svg")}
    return contents


def _is_report(path: Path) -> bool:
    page = path.read_bytes()
    return all(mark in page for mark in _MARKS)


def require_report_path(path: PathLike) -> None:
    require_replaceable(path, _is_report, "a bayesbound report")


def write_report(
    account: Account,
    path: PathLike,
    title: str | None,
    threshold: float | None,
    risk_threshold: float | None,
    labels: Labels,
    export: PathLike | None,
    n_jobs: int | None,
    progressbar: bool,
) -> list[Path]:
    account.require_enough_people()
    account = labels.applied(account.keeping([risk_threshold]))
    conclusion = words.conclusion(account, labels, risk_threshold)
    if threshold is not None:
        conclusion[-1] += f" {words.exceedance(account, threshold)}"
    first, others = split_first(account.journal.warnings)
    return write_page(
        path,
        export,
        _sections(account, labels, threshold, risk_threshold, n_jobs, progressbar),
        title=title or f"Audit of the {account.metric.words} in {the_target(account)}",
        target=next(target_sentences(account, labels)),
        conclusion=conclusion,
        first=first,
        warnings=others,
        notes=account.journal.notes,
    )


def write_page(path: PathLike, export: PathLike | None, sections: Iterator[Section], **fields: Any) -> list[Path]:
    """The sections are made only once it is known that nothing is in the way."""
    import jinja2

    folder = None if export is None else make_folder(export)
    require_report_path(path)
    with plots.detached():
        made = list(sections)
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True).render(sections=list(map(_rendered, made)), **fields)
    exported = [] if folder is None else export_files(folder, _exports(made))
    write_text(path, page)
    return [Path(path), *exported]
