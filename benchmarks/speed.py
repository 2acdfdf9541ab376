"""CPU time and peak memory against the baseline. Each row runs in a fresh process, on one thread.

Usage: python benchmarks/speed.py [--data FOLDER] [ROW ...]

Without rows it runs the main ones, in about five minutes. "all" runs every row.
"""

from __future__ import annotations

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import populations
import pyarrow
import pyarrow.parquet
from baseline import bootstrap_nomination

import bayesbound as bb
from bayesbound import studies
from bayesbound.studies import tasks
from bayesbound.studies.experiments import real_cases, real_selection, settings, shift_cases

STRATA = ["u1", "u2"]
QUIETLY = {"random_seed": 0, "progressbar": False}


def cpu_seconds(work: Callable[[], object]) -> float:
    """Including child processes, such as the C++ compiler."""
    before = sum(os.times()[:4])
    work()
    return sum(os.times()[:4]) - before


def paper_tasks(count: int) -> Iterator[tuple[int, studies.Task]]:
    """The first tasks of the paper's binary process that have 2,500 to 3,500 sample rows."""

    def of_that_size(number: int) -> studies.Task | None:
        task = studies.synthetic_task(studies.SyntheticProcess(seed=number))
        return task if task is not None and 2_500 <= len(task.sample) <= 3_500 else None

    return studies.search_tasks(of_that_size, count)


def whole_audit(task: studies.Task, **options: object) -> None:
    target = task.target(STRATA)
    bb.audit(task.sample, target, "y", prediction="prediction", features=task.features, **QUIETLY, **options).summary()


def load_libraries() -> None:
    """A first audit takes the imports out of later times."""
    timed(*populations.continuous(500), draws=10)


def against_baseline(size: int, repeats: int = 1, **options: object) -> dict[str, object]:
    """The two take turns, and each task's least time counts, since other work on the machine only ever adds to it."""
    load_libraries()
    times = []
    for number, _ in paper_tasks(3):
        task = studies.synthetic_task(studies.SyntheticProcess(seed=number), size)
        candidates = task.selection_variables[2:] + task.others
        bootstrap = partial(bootstrap_nomination, task.sample, task.population, STRATA, candidates)
        audit_of_task = partial(whole_audit, task, **options)
        times.append(np.min([[cpu_seconds(bootstrap), cpu_seconds(audit_of_task)] for _ in range(repeats)], axis=0))
    baseline, audit = np.mean(times, axis=0)
    return {
        "baseline": baseline,
        "seconds": audit,
        "times faster": baseline / audit,
        "by task": [round(a / b, 1) for a, b in times],
    }


def first_demo() -> dict[str, object]:
    """The command, with its imports and with empty compile caches."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
        command = [sys.executable, "-m", "bayesbound", "demo"]
        seconds = cpu_seconds(
            lambda: subprocess.run(command, env=os.environ | caches, cwd=folder, capture_output=True, check=True)
        )
    return {"seconds": seconds, "peak GB": peak_gigabytes(resource.RUSAGE_CHILDREN)}


def nuts() -> dict[str, object]:
    """With whatever the compile cache holds."""
    ((_, task),) = paper_tasks(1)
    return {"seconds": cpu_seconds(lambda: whole_audit(task, method="nuts"))}


def registry(millions: int) -> dict[str, object]:
    ((number, task),) = paper_tasks(1)
    process = studies.SyntheticProcess(seed=number)
    with tempfile.TemporaryDirectory() as folder:
        path, writer = Path(folder) / "sample.parquet", None
        for part in range(10 * millions):
            people = process.draw(450_000, part)
            table = pyarrow.table(
                tasks.scored(people[people["selected"]].head(100_000), task.estimator, task.features, "y")
            )
            writer = writer or pyarrow.parquet.ParquetWriter(path, table.schema)
            writer.write_table(table)
        writer.close()
        return in_process("audit-file", "--data", str(path))


def audit_file(path: Path) -> dict[str, object]:
    ((_, task),) = paper_tasks(1)
    target = bb.Target.from_rows(task.population, STRATA, task.selection_variables[2:] + task.others + task.features)
    seconds = cpu_seconds(
        lambda: bb.audit(path, target, "y", prediction="prediction", features=task.features, **QUIETLY)
    )
    return {"rows": pyarrow.parquet.read_metadata(path).num_rows, "seconds": seconds}


def high_dimensional() -> dict[str, object]:
    ((_, task),) = studies.search_tasks(lambda number: settings.SYNTHETIC["high-dimensional"].task(number, 0), 1)
    return {"rows": len(task.sample), "seconds": cpu_seconds(lambda: whole_audit(task))}


def brfss(data: Path) -> dict[str, object]:
    case = real_cases.CASES["BRFSS to NHANES, insured"]
    sample, people = real_cases.case_rows(case, data)
    estimator = tasks.trained(sample.sample(20_000, random_state=0), list(case.features), case.outcome)
    sample, results = tasks.scored(sample, estimator, list(case.features), case.outcome), []
    options = {"prediction": "prediction", "features": case.features, **QUIETLY}
    target = real_cases.case_target(case, people)
    seconds = cpu_seconds(lambda: results.append(bb.audit(sample, target, case.outcome, **options)))
    return {"rows": len(sample), "cells": len(results[0].cells()), "seconds": seconds}


def real_shifts(data: Path) -> dict[str, object]:
    """The first shift of each source, at every level of knowledge, with 300 draws."""
    load_libraries()
    first_cases: dict[str, shift_cases.ShiftCase] = {}
    for case in shift_cases.shift_cases(data):
        first_cases.setdefault(case.source, case)
    times = {}
    for case in first_cases.values():
        sample, people = case.rows(data, 0)
        options = {"prediction": "prediction", "features": case.columns.features, "draws": 300, "chains": 1, **QUIETLY}
        for known in real_selection.KNOWN:
            target = real_selection.target_of(case, people, known)
            with suppress(bb.InputError):  # Some samples lack most of their target's levels.
                times[f"{case.source}, {known}"] = cpu_seconds(
                    partial(bb.audit, sample, target, case.outcome, **options)
                )
    slowest, median = max(times, key=times.get), float(np.median(list(times.values())))
    return {"audits": len(times), "median": median, "slowest": slowest, "medians": times[slowest] / median}


def timed(sample: object, target: bb.Target, **options: object) -> float:
    return cpu_seconds(lambda: bb.audit(sample, target, "y", prediction="risk", **QUIETLY, **options).summary())


def growth(make: Callable[[int], tuple[object, bb.Target]], small: int, **options: object) -> dict[str, object]:
    """At ten times the size."""
    load_libraries()
    first, second = (timed(*make(size), **options) for size in (small, 10 * small))
    return {"small": first, "seconds": second, "times as long": second / first}


ROWS = {
    "default": lambda data: against_baseline(10_000, repeats=3),
    "default-10x": lambda data: against_baseline(100_000),
    "demo": lambda data: first_demo(),
    "margins": lambda data: growth(populations.all_differ, 15),
    "laplace": lambda data: against_baseline(10_000, method="laplace", chains=1),
    "nuts": lambda data: nuts(),
    "parquet-1m": lambda data: registry(1),
    "parquet-10m": lambda data: registry(10),
    "high-dimensional": lambda data: high_dimensional(),
    "rows-continuous": lambda data: growth(populations.continuous, 20_000),
    "rows-binary": lambda data: growth(populations.binary, 20_000),
    "levels": lambda data: growth(populations.many_levels, 20, hidden=["area"]),
    "million-by-50": lambda data: {"seconds": timed(*populations.binary(1_000_000))},
    "brfss": brfss,
    "shifts": real_shifts,
}
MAIN_ROWS = list(ROWS)[:4]
PARTS = {"audit-file": audit_file}


def in_process(row: str, *arguments: str) -> dict[str, object]:
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    command = [sys.executable, __file__, row, "--here", *arguments]
    return json.loads(subprocess.run(command, env=os.environ | threads, stdout=subprocess.PIPE, check=True).stdout)


def peak_gigabytes(whose: int = resource.RUSAGE_SELF) -> float:
    return resource.getrusage(whose).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"all, or some of {', '.join(ROWS)}")
    parser.add_argument("--data", type=Path, help="the folder of public tables, for the rows brfss and shifts")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        warnings.simplefilter("ignore")
        found = (ROWS | PARTS)[arguments.rows[0]](arguments.data)
        print(json.dumps({"peak GB": peak_gigabytes()} | found))
        return
    baseline = None
    every_row = [row for row in ROWS if arguments.data or row not in {"brfss", "shifts"}]
    for row in every_row if arguments.rows == ["all"] else arguments.rows or MAIN_ROWS:
        found = in_process(row, *(["--data", str(arguments.data)] if arguments.data else []))
        baseline = found["baseline"] if row == "default" else baseline
        if baseline and row in {"demo", "nuts", "brfss"}:
            found["baselines"] = found["seconds"] / baseline
        print(
            row,
            {name: round(value, 2) if isinstance(value, float) else value for name, value in found.items()},
            flush=True,
        )


if __name__ == "__main__":
    main()
