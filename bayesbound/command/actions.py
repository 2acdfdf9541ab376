"""The subcommands."""

from __future__ import annotations

import inspect
import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from ..analysis.doubts import split_first
from ..audit import audit, audit_each
from ..base.errors import InputError, Journal, number_between
from ..base.refusals import attempt
from ..base.runtime import require_writable, write_text
from ..fit.quantities import DECISION
from ..prior import Prior, as_prior
from ..reading.frames import Source
from ..reporting import words
from ..reporting.export import flat, to_csv, to_markdown
from ..reporting.report import require_report_path
from ..result import Result, account_of, load
from ..results import Results, reasons_to_share, result_paths
from ..sample.template import Template
from ..storage.files import require_result_path
from ..studies.experiments.catalogue import STUDIES
from ..studies.experiments.runner import Options, run_study
from .inputs import read_bins, read_each, read_labels, read_prediction, read_target, table_file, target_paths

# Options that are passed to `audit` under their own names, as they were typed.
_CONVERTED = {"sample", "target", "prediction", "versus", "bins"}
_PASSED_ON = tuple(name for name in inspect.signature(audit).parameters if name not in _CONVERTED)


def _given(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name, None) is not None}


def _require_outputs(outputs: list[Any], inputs: list[Any]) -> None:
    """Fail before the work, and never write over an input."""
    taken = {Path(path).expanduser().resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if (destination := require_writable(path)) in taken:
            raise InputError(f"Cannot write {path}: it is also an input or another output.")
        taken.add(destination)


def _prior(arguments: Namespace) -> Prior:
    prior, scale = as_prior(arguments.model), getattr(arguments, "shift_scale", None)
    return prior if scale is None else replace(prior, shift_scale=scale, name="", description="")


def fitting_options(arguments: Namespace, inputs: list[Any]) -> dict[str, Any]:
    result_file = None if getattr(arguments, "each", False) else arguments.save
    _require_outputs([result_file, arguments.report], inputs)
    if result_file:
        require_result_path(result_file)
    if arguments.save_counts and not arguments.save:
        raise InputError("--save-counts adds the counts to the file that --save names. Give that too.")
    if arguments.report:
        require_report_path(arguments.report)
    elif arguments.export:
        raise InputError("--export writes the tables and figures of the page that --report names. Give that too.")
    if arguments.exceeds is not None:
        number_between("--exceeds", arguments.exceeds, -float("inf"))
    return _given(arguments, _PASSED_ON) | {"prior": _prior(arguments), "progressbar": not arguments.quiet}


def _records(table: pd.DataFrame) -> dict[str, Any]:
    return table.astype(object).where(table.notna(), None).to_dict("index")


def _document(result: Result, exceeds: float | None) -> dict[str, Any]:
    account, verdict = account_of(result), attempt(result.verdict)
    return {
        "metric": account.metric.words,
        "method": result.method,
        "prior": account.outline.prior_label,
        "random_seed": result.random_seed,
        "hidden": result.hidden,
        "categories": result.categories,
        "conclusion": " ".join(split_first(account.journal.warnings)[0] + words.conclusion(account)),
        "summary": _records(result.summary()),
        "verdict": None if isinstance(verdict, InputError) else _records(verdict),
        "nomination": _records(result.nomination),
        "exceeds": exceeds,
        "prob_exceeds": None if exceeds is None else result.prob_exceeds(exceeds),
        "warnings": account.journal.warnings,
        "notes": account.journal.notes,
        "versions": account.versions,
    }


def _print_json(document: dict[str, Any], warnings: list[str]) -> None:
    print(json.dumps(document, indent=2))
    for warning in warnings:
        print(f"bayesbound: warning: {warning}", file=sys.stderr)


def finish(result: Result, arguments: Namespace, n_jobs: int | None = None, **extra: Any) -> None:
    if arguments.save:
        result.save(arguments.save, counts=arguments.save_counts)
    if arguments.json:
        _print_json(_document(result, arguments.exceeds) | extra, account_of(result).journal.warnings)
    else:
        bound = result.summary().loc[DECISION]
        print(result)
        print(
            f"\nThe limit's Monte Carlo error is {bound['limit_mcse']:.2g} "
            f"(ESS {bound['ess_tail']:,.0f}, R-hat {bound['r_hat']:.3f})."
        )
        if arguments.exceeds is not None:
            print(words.exceedance(account_of(result), arguments.exceeds))
    if arguments.report:
        running: dict[str, Any] = {"n_jobs": n_jobs, "progressbar": not arguments.quiet}
        result.report(arguments.report, threshold=arguments.exceeds, export=arguments.export, **running)


def _finish_each(results: Results, arguments: Namespace) -> None:
    if arguments.save:
        results.save(arguments.save, counts=arguments.save_counts)
    if arguments.json:
        documents = {name: _document(result, arguments.exceeds) for name, result in results.items()}
        _print_json({"targets": documents, "refused": reasons_to_share(results)}, results.warnings)
    else:
        print(results)
        for name, result in results.items() if arguments.exceeds is not None else ():
            print(f"{name}: {words.exceedance(account_of(result), arguments.exceeds)}")
    if arguments.report:
        results.report(arguments.report, threshold=arguments.exceeds, export=arguments.export)


def audit_files(arguments: Namespace) -> None:
    sample = table_file(arguments.sample, arguments, is_sample=True)
    options = fitting_options(arguments, [sample.path, *target_paths(arguments), arguments.model])
    options |= {name: read_prediction(getattr(arguments, name)) for name in ("prediction", "versus")}
    options["bins"] = read_bins(arguments.bins)
    with _workers(arguments) as n_jobs:
        if not arguments.each:
            finish(audit(sample, read_target(sample, arguments), **options), arguments, n_jobs)
            return
        targets = read_each(arguments)
        if arguments.save:
            result_paths(targets, arguments.save)  # to fail before the work
        _finish_each(audit_each(sample, targets, n_jobs=n_jobs, **options), arguments)


def report(arguments: Namespace) -> None:
    result = load(arguments.result)
    output = arguments.output or Path(arguments.result).with_suffix(".html")
    _require_outputs([output], [arguments.result])
    written = result.report(
        output,
        title=arguments.title,
        threshold=arguments.exceeds,
        risk_threshold=arguments.threshold,
        labels=read_labels(arguments.labels),
        export=arguments.export,
        n_jobs=arguments.n_jobs,
        progressbar=not arguments.quiet,
    )
    for path in written:
        print(f"Wrote {path}.")


def template(arguments: Namespace) -> None:
    if arguments.output and Path(arguments.output).exists():
        raise InputError(f"{arguments.output} exists, and may be filled in already. Remove it, or choose another name.")
    journal = Journal()
    sample = Source(table_file(arguments.sample, arguments, is_sample=True), "The sample", journal)
    columns = _given(arguments, tuple(field.name for field in fields(Template)))
    text = to_csv(Template(sample, journal, **columns).blank(arguments.request))
    if arguments.output:
        write_text(arguments.output, text)
        journal.note(f"Wrote {arguments.output}.")
    else:
        print(text, end="")
    for note in journal.notes:
        print(note, file=sys.stderr)


@contextmanager
def _workers(arguments: Namespace) -> Iterator[int | None]:
    """Their number, with their backend active."""
    if arguments.dask is None:
        yield arguments.n_jobs
        return
    try:
        from dask.distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask. Install bayesbound's 'dask' extra.") from None
    with Client(arguments.dask), joblib.parallel_config(backend="dask"):
        yield arguments.n_jobs or -1


def study(arguments: Namespace) -> None:
    if arguments.data is not None and not arguments.data.exists():
        raise InputError(f"There is no file or folder {arguments.data}.")
    options = Options(
        **_given(arguments, ("tasks", "seeds", "seed", "draws", "method", "quick")),
        prior=_prior(arguments),
        outcomes=tuple(arguments.outcomes or ()),
        features=tuple(arguments.features or ()),
        selection=tuple(arguments.selection or ()),
        data=arguments.data and arguments.data.resolve(),
    )
    with _workers(arguments) as n_jobs:
        table = run_study(arguments.name, STUDIES[arguments.name], options, arguments.out, n_jobs, not arguments.quiet)
    print(to_markdown(flat(table)))
    print(f"Wrote rows.csv, summary.csv, summary.md and figure.png in {arguments.out / arguments.name}.")
