"""The command's options. Each has the name of the Python argument that it sets."""

from __future__ import annotations

import argparse
import inspect
from pathlib import Path
from typing import Any

from .._version import __version__
from ..audit import audit
from ..cells.fitting import METHODS
from ..counts.metrics import FOR_CLASSES, FOR_NUMBERS
from ..prior import Prior
from ..studies.experiments.catalogue import STUDIES
from . import actions, demo
from .flags import flags_of
from .show_target import show_target

_THRESHOLD = "the risk from which people would be treated, for the verdict"


class _Names(argparse.Action):
    """Column names, given apart or joined by commas."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        names = [name.strip() for value in values for name in value.split(",") if name.strip()]
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or []) + names)


def _names(group: Any, flag: str, help: str, nargs: str = "+") -> None:
    group.add_argument(flag, nargs=nargs, action=_Names, metavar="NAME", help=help)


def _default(name: str) -> str:
    """An option that is not given is not passed on, so `audit` alone decides."""
    return f"default: {inspect.signature(audit).parameters[name].default}"


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files (detected unless stated; an Excel sheet is FILE:SHEET)")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark of text files")
    group.add_argument("--separator", help=r"their separator; \t for a tab")
    group.add_argument("--encoding", help="their encoding")
    group.add_argument("--na", nargs="+", default=[], metavar="TEXT", help="texts that mean missing in the sample")
    group.add_argument("--no-value-labels", action="store_true", help="keep the codes of Stata, SPSS and SAS files")


def _add_quiet(parser: Any) -> None:
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def _add_export(group: Any) -> None:
    group.add_argument(
        "--export",
        metavar="FOLDER",
        help="also write the report's tables (LaTeX, Markdown, CSV) and figures (PDF, SVG)",
    )


def _add_workers(group: Any, of: str) -> None:
    group.add_argument("--n-jobs", type=int, help=f"workers for {of}; -1 for all cores")
    group.add_argument("--dask", metavar="ADDRESS", help="run them on the Dask scheduler at this address")


def _add_model(group: Any, method: str | None = None) -> None:
    group.add_argument(
        "--model",
        "--prior",
        dest="model",
        default="default",
        help=f"a TOML specification, or one of {', '.join(Prior.names())}",
    )
    group.add_argument(
        "--shift-scale",
        type=float,
        metavar="FLOAT",
        help="multiplies the unrecorded shift in the expected target loss; 0 for none; default: the specification's",
    )
    group.add_argument(
        "--method", choices=METHODS, default=method, help=f"default: {method}" if method else _default("method")
    )


def _add_fitting(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("fitting")
    _add_model(group)
    group.add_argument("--draws", type=int, help=f"in each chain; {_default('draws')}")
    group.add_argument("--chains", type=int, help=_default("chains"))
    group.add_argument("--tune", type=int, help=f"warm-up steps of each chain; {_default('tune')}")
    group.add_argument(
        "--target-accept",
        type=float,
        help=f"the acceptance rate that the warm-up aims for; {_default('target_accept')}",
    )
    group.add_argument("--seed", "--random-seed", dest="random_seed", type=int, help="fixes every draw")
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print JSON in place of words")
    output.add_argument("--save", metavar="FILE", help="write the result as netCDF; with --each, a folder of them")
    output.add_argument(
        "--save-counts", action="store_true", help="keep what a refit needs in that file; it can then disclose people"
    )
    output.add_argument("--report", metavar="FILE", help="write the HTML report")
    _add_export(output)
    output.add_argument(
        "--exceeds", type=float, metavar="LOSS", help="give the probability that the decision bound exceeds this"
    )
    _add_quiet(output)
    return group


def _add_choices(group: Any) -> None:
    for flag, metavar, help in (
        ("--column", "NAME", "which column of figures: a year, a place, Overall"),
        ("--where", "NAME=VALUE", "which rows: a value, or a band such as age=20+; repeat a name for several"),
        ("--rename", "OLD=NEW", "a table's name for a variable, to the sample's; none leaves it out"),
        ("--labels", "NAME:CODE=LEVEL", "a code, to the sample's level; or NAME=BAND for each wider band"),
        ("--given", "NAME:COLUMN=LEVEL", "columns that are the levels of a variable, such as the outcome"),
    ):
        group.add_argument(flag, nargs="+", action="extend", default=[], metavar=metavar, help=help)
    group.add_argument("--each", action="store_true", help="the tables have a column for each site: take them all")
    group.add_argument("--statistics", metavar="WORDS", help="what a Table 1's unnamed rows are: 'median (IQR)'")
    group.add_argument("--joint-n", type=float, metavar="N", help="the joint table's effective number of people")
    group.add_argument("--margins-n", type=float, metavar="N", help="the people behind margins that state no precision")
    group.add_argument("--population-size", type=float, metavar="N", help="the people in the whole target")


def _add_rows(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the target's own people, alone or beside its tables")
    for flag, metavar, help in (
        ("--target-rows", "FILE", "a random sample of them, with or without outcomes; with --each, SITE=FILE"),
        ("--target-weights", "NAME", "its column of survey weights; or one for each file, or none"),
    ):
        group.add_argument(flag, nargs="+", action="extend", default=[], metavar=metavar, help=help)


def _add_target(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", nargs="*", metavar="FILE", help="population tables and Table 1s, as published")
    parser.add_argument("--sample", metavar="FILE", help="also match names and levels to this sample's")
    parser.add_argument("--write", metavar="FILE", help="write every figure as a row of a CSV file, to be corrected")
    _add_choices(parser)
    _add_rows(parser)
    _add_reading(parser)


def _add_audit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sample", help="the sample's rows")
    group = parser.add_argument_group("the target, from tables as they were published")
    group.add_argument(
        "--target", nargs="+", action="extend", default=[], metavar="FILE", help="population tables and Table 1s"
    )
    _add_choices(group)
    group = parser.add_argument_group("the target, from tables of your own")
    group.add_argument("--joint", metavar="FILE", help="the joint table of the strata, if there is one")
    group.add_argument(
        "--margins", metavar="FILE", help="the margins, with the outcome's if known: a table, JSON or TOML"
    )
    _names(group, "--strata", "the joint table's columns to use; default: all")
    group.add_argument(
        "--joint-count", metavar="NAME", help="its column of people, or none; by default found by its name"
    )
    group.add_argument("--joint-share", metavar="NAME", help="its column of shares or percentages; likewise")
    group.add_argument("--joint-weights", metavar="NAME", help="its column of survey weights, with a row a person")
    group.add_argument("--crosstab", metavar="NAME", help="it is a two-way table, with this variable across the top")
    _add_rows(parser)
    group = parser.add_argument_group("the sample")
    group.add_argument("--outcome", metavar="NAME", help="the column of outcomes")
    group.add_argument(
        "--prediction", nargs="+", metavar="NAME", help="the column of predictions, or CLASS=COLUMN for each class"
    )
    group.add_argument(
        "--versus", nargs="+", metavar="NAME", help="a second model's predictions, to bound the difference"
    )
    group.add_argument("--loss", metavar="NAME", help="a column of losses, in place of predictions")
    group.add_argument("--metric", help=f"{', '.join(FOR_CLASSES + FOR_NUMBERS)}; {_default('metric')}")
    group.add_argument("--higher-is-better", action="store_true", default=None, help="the --loss column is a score")
    group.add_argument("--positive", metavar="CLASS", help="the class that predictions are about")
    group.add_argument(
        "--threshold", type=float, metavar="RISK", help=f"{_THRESHOLD}; a metric that needs one has 0.5 by default"
    )
    group.add_argument("--clip", type=float, help=f"how near to 0 and 1 a probability may come; {_default('clip')}")
    _names(group, "--features", "the model's inputs")
    group.add_argument("--weights", metavar="NAME", help="the column of survey weights")
    group.add_argument("--count", metavar="NAME", help="the column of people in each row")
    group.add_argument("--cluster", metavar="NAME", help="the column of sites, such as hospitals")
    group.add_argument("--imputation", metavar="NAME", help="the column that numbers stacked imputations")
    group.add_argument("--time", metavar="NAME", help="the column of follow-up times; the outcome is 0 if censored")
    group.add_argument("--horizon", type=float, metavar="TIME", help="the time by which the prediction is a risk")
    group.add_argument(
        "--bins", nargs="+", default=[], metavar="NAME=BINS", help="such as bmi=5, age=40,65 or state=none"
    )
    group.add_argument("--missing", choices=["error", "drop", "level"], help=_default("missing"))
    group.add_argument(
        "--unsupported", type=_number_or_word, help="a level that the sample lacks: error, worst, or a loss"
    )
    group = parser.add_argument_group("hidden variables")
    _names(group, "--candidates", "default: all that have a margin, except features")
    _names(group, "--hidden", "skip nomination and use these", "*")
    _names(group, "--include", "hidden whatever nomination says")
    _names(group, "--exclude", "never hidden, and their margins are kept out of the expected target loss")
    group.add_argument("--alpha", type=float, help=_default("alpha"))
    group.add_argument("--moments", choices=["first", "second", "both"], help=_default("moments"))
    group.add_argument("--prefilter", type=_number_or_word, help="the least Cohen's d, 0 for none, or auto")
    group = _add_fitting(parser)
    group.add_argument("--categories", choices=["auto", "patterns", "binned"], help=_default("categories"))
    group.add_argument(
        "--no-feature-margins",
        dest="use_feature_margins",
        action="store_false",
        default=None,
        help="leave them out of the sharp bound and the expected target loss",
    )
    _add_workers(group, "the targets of --each, or the report's refits")
    _add_reading(parser)


def _add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", help="a file from --save or Result.save")
    parser.add_argument("-o", "--output", metavar="FILE", help="default: the result's name, ending in .html")
    parser.add_argument("--title", help="of the page")
    parser.add_argument("--exceeds", type=float, metavar="LOSS", help="a loss to hold the decision bound against")
    parser.add_argument("--threshold", type=float, metavar="RISK", help=f"{_THRESHOLD}; default: the audit's")
    parser.add_argument(
        "--labels",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=WORDS",
        help="the words to print for a variable, or for NAME:LEVEL",
    )
    _add_export(parser)
    parser.add_argument("--n-jobs", type=int, help="workers for the prior sensitivity")
    _add_quiet(parser)


def _add_template(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sample", help="the sample's rows")
    parser.add_argument("-o", "--output", metavar="FILE", help="a new CSV file; default: print it")
    parser.add_argument(
        "--request",
        nargs="+",
        action="extend",
        default=[],
        metavar="WORDS",
        help="'outcome rate', 'margin of NAME', 'margins by outcome', 'predictions' or '25 charts'; default: margins",
    )
    _names(parser, "--variables", "the columns to list; default: all for margins, and no further ones for rows")
    _names(parser, "--exclude", "columns to leave out, such as the strata")
    group = parser.add_argument_group("the sample's columns, as in the audit")
    _names(group, "--prediction", "for a table of rows")
    _names(group, "--features", "for a table of rows that an estimator will score")
    for flag in ("--outcome", "--time", "--count", "--imputation"):
        group.add_argument(flag, metavar="NAME")
    _add_reading(parser)


def _add_study(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "studies:\n" + "\n".join(f"  {name:20}{study.description}" for name, study in STUDIES.items())
    parser.add_argument("name", choices=list(STUDIES), metavar="NAME", help="one of the studies below")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("study-results"),
        metavar="FOLDER",
        help="finished work here is reused; default: %(default)s",
    )
    parser.add_argument("--data", type=Path, metavar="PATH", help="a folder of the public tables, or one table")
    parser.add_argument("--quick", action="store_true", help="a very small run, to see that it works")
    parser.add_argument("--tasks", type=int, default=0, help="default: the study's own")
    parser.add_argument("--seeds", type=int, default=0, help="replications of each task; default: the study's own")
    parser.add_argument("--seed", type=int, default=0, help="another value gives fresh tasks")
    parser.add_argument("--draws", type=int, default=500, help="default: %(default)s")
    _add_model(parser, "hmc")
    _add_workers(parser, "the tasks")
    _names(parser, "--outcomes", "in a table of your own: 0/1 outcomes")
    _names(parser, "--features", "its model's inputs")
    _names(parser, "--selection", "its variables that selection may act on")
    _add_quiet(parser)


def build_parser() -> argparse.ArgumentParser:
    # Abbreviations would become part of the interface, and break when an option is added.
    parser = argparse.ArgumentParser(
        prog="bayesbound",
        allow_abbrev=False,
        description="The posterior of an upper bound on a model's loss in a target population, from a biased sample.",
    )
    parser.add_argument("--version", action="version", version=f"bayesbound {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary, add, run in (
        ("demo", "audit a simulated hospital, beside the truth", _add_fitting, demo.demo),
        ("audit", "audit a sample against a target, or against each of several", _add_audit, actions.audit_files),
        ("target", "show what is understood of published tables", _add_target, show_target),
        ("report", "write the HTML report of a saved result", _add_report, actions.report),
        ("template", "write a blank table for a site to fill in", _add_template, actions.template),
        ("study", "rerun one of the experiments", _add_study, actions.study),
    ):
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        add(command)
        command.set_defaults(run=run, flags=flags_of(command))
    return parser
