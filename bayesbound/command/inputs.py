"""From the command's options to files, a target and the arguments of an audit."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError, Journal, listing, suggestion
from ..base.labels import lookup
from ..base.runtime import PathLike
from ..published.displayed import displayed
from ..published.margin_files import is_remark
from ..published.names import same_names
from ..published.sites import BySite
from ..published.target import Target, published
from ..published.vocabulary import COUNT_NAME, SHARE_NAME
from ..reading.files import TableFile
from ..reading.frames import Column, Source, as_numbers
from .choices import or_none, pair, read_choices

_COUNT_NAME = re.compile(r"^n$|count(?!r?y)|people|person(?!.?id)|pop|freq|number|total|residents", re.IGNORECASE)
_SIZES = ("margins_n", "population_size", "joint_n")
_OF_OWN_TABLES = ("joint_count", "joint_share", "joint_weights", "crosstab", "strata")


def table_file(text: str, arguments: Namespace, is_sample: bool = False) -> TableFile:
    path, sheet = text, None
    if not Path(text).exists() and (
        found := re.fullmatch(r"(.+\.(?:xls[xmb]?|ods|html?|md)):(.+)", text, re.IGNORECASE)
    ):
        path, sheet = found.groups()
    return TableFile(
        path,
        sheet=sheet,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        na=arguments.na if is_sample else (),
        separator="\t" if arguments.separator == r"\t" else arguments.separator,
        value_labels=not arguments.no_value_labels,
    )


def _amount_column(table: Source, others: list[str], arguments: Namespace, journal: Journal) -> dict[str, str]:
    """The joint table's column of counts or shares, if its name leaves no doubt. With none, a row is a person."""
    strata = [table.column(name) for name in arguments.strata or ()]
    head = next(table.chunks([*strata, *others])) if others else None
    numeric = [name for name in others if head is not None and _holds_numbers(head[name])] if strata else others
    counts = [name for name in numeric if _COUNT_NAME.search(name) and not SHARE_NAME.search(name)]
    found = counts or [name for name in numeric if SHARE_NAME.search(name)]
    is_row_a_stratum = head is not None and bool(strata) and not head[strata].duplicated().any()
    if len(found) == 1 and (len(others) == 1 or is_row_a_stratum or (strata and COUNT_NAME.fullmatch(found[0]))):
        kind = "count" if counts else "share"
        journal.note(f"The joint table's column {found[0]!r} was read as each stratum's {kind}.")
        return {kind: found[0]}
    if others and not strata:
        raise InputError(
            f"The sample has no column {listing(others)}, which the joint table has. If that holds counts or shares, "
            "name it with --joint-count or --joint-share; for a two-way table use --crosstab. For a table as it was "
            "published, with years, places or notes, give the file as --target."
        )
    if found or (is_row_a_stratum and numeric):
        raise InputError(
            f"The joint table's {listing(found or numeric)} may hold each row's count or share. Say which with "
            "--joint-count or --joint-share; or --joint-count none if each row is one person."
        )
    return {}


def _holds_numbers(column: pd.Series) -> bool:
    return bool(2 * np.isfinite(as_numbers(Column.of(column).values)).sum() > column.nunique())


def read_published(files: list[str], arguments: Namespace, read: Callable[..., Any] = Target.read) -> Any:
    sizes = {name: getattr(arguments, name) for name in _SIZES}
    tables = [table_file(text, arguments) for text in files]
    return read(*tables, **read_choices(arguments) | sizes)


def _own_rows(arguments: Namespace) -> list[tuple[str, TableFile, str | None]]:
    """Each file of the target's people, with its site under --each, and its column of weights."""
    texts, weights = arguments.target_rows, arguments.target_weights or ["none"] * len(arguments.target_rows)
    weights = weights * len(texts) if len(weights) == 1 and texts else weights
    if len(weights) != len(texts):
        raise InputError("--target-weights takes one column for all the files of --target-rows, or one for each.")
    pairs = [pair("--target-rows", text, "SITE=FILE with --each") if arguments.each else ("", text) for text in texts]
    return [
        (site, table_file(text, arguments, is_sample=True), or_none(name))
        for (site, text), name in zip(pairs, weights, strict=True)
    ]


def with_own_rows(target: Target | None, arguments: Namespace, site: str = "") -> Target:
    if target is None:
        if read_choices(arguments) or arguments.margins_n or arguments.joint_n or not arguments.target_rows:
            raise InputError(
                "Give the target's tables: in an audit, published ones with --target, its joint table with --joint, or "
                "--margins. Rows of its people, given with --target-rows, can also stand alone."
            )
        target = Target(population_size=arguments.population_size)
    for own_site, file, weights in _own_rows(arguments):
        target = target.with_rows(file, weights) if own_site == site else target
    return target


def read_each(arguments: Namespace) -> BySite[Target]:
    """The sites of the tables, or without any, those that have rows."""
    if any(getattr(arguments, name, None) for name in _OF_OWN_TABLES):
        raise InputError(
            "--each reads tables as --target does. Leave out --strata, --crosstab and --joint-count and its like."
        )
    files, with_rows = _target_files(arguments), [site for site, _, _ in _own_rows(arguments)]
    tables = read_published(files, arguments, Target.read_each) if files else BySite(dict.fromkeys(with_rows), {})
    if not tables:
        raise InputError("With --each, give a table with a column for each site, or --target-rows SITE=FILE.")
    known = [*tables, *tables.refused]
    for site in (site for site in with_rows if site not in known):
        raise InputError(f"--target-rows names the site {site!r}, which the tables lack. {suggestion(site, known)}")
    return BySite({site: with_own_rows(target, arguments, site) for site, target in tables.items()}, tables.refused)


def read_target(sample: TableFile, arguments: Namespace) -> Target:
    has_tables = _target_files(arguments) or any(getattr(arguments, name) for name in _OF_OWN_TABLES)
    return with_own_rows(_read_tables(sample, arguments) if has_tables else None, arguments)


def _read_tables(sample: TableFile, arguments: Namespace) -> Target:
    amount = {name: column for name in ("count", "share", "weights") if (column := getattr(arguments, f"joint_{name}"))}
    if arguments.target or read_choices(arguments):
        files = _target_files(arguments)
        if not files or amount or arguments.crosstab or (arguments.target and arguments.strata):
            raise InputError(
                "Published tables are given with --target, and read with --column, --where, --rename, --labels, "
                "--given and --statistics, not with --strata, --crosstab or the options for the columns of --joint."
            )
        target = read_published(files, arguments)
        strata = [name for name in target.strata if name not in published(target).joint.listed]
        if arguments.strata and (extra := [name for name in strata if not same_names(name, arguments.strata)]):
            raise InputError(f"The joint table also has {listing(extra)}. Choose or list its levels with --where.")
        return target
    shared = {name: getattr(arguments, name) for name in _SIZES}
    shared["margins"] = arguments.margins and table_file(arguments.margins, arguments)
    if arguments.joint is None:
        if amount or arguments.crosstab or arguments.strata:
            raise InputError("--strata, --crosstab and --joint-count and its like describe a --joint table. Give one.")
        return Target(**shared)
    joint, journal = table_file(arguments.joint, arguments), Journal()
    if arguments.crosstab:
        if amount:
            raise InputError("A cross-tab has no column of counts, shares or weights. Leave that option out.")
        rows = [name for name in arguments.strata or () if name != arguments.crosstab]
        return Target.from_crosstab(joint, columns=arguments.crosstab, rows=rows, **shared)
    known = arguments.strata or [
        name for name in Source(sample, "The sample", Journal()).columns if name != arguments.count
    ]
    table = _opened(joint)
    columns = [name for name in table.columns if name]
    others = [name for name in columns if lookup(name, known, "The sample") is None]
    remarks = [name for name in others if is_remark(name)]
    if amount == {"count": "none"} and "none" not in columns:
        amount = {}
    else:
        amount = amount or _amount_column(table, [name for name in others if name not in remarks], arguments, journal)
    strata = arguments.strata or [name for name in columns if name not in remarks]
    if arguments.missing:
        shared["missing"] = arguments.missing
    target = Target(joint, strata=strata, **amount, **shared)
    published(target).journal.notes.extend(journal.notes)
    return target


def _opened(joint: TableFile) -> Source:
    try:
        return displayed(joint, "The joint table", Journal())
    except InputError:  # People's rows need have no column of figures.
        return Source(joint, "The joint table", Journal())


def _target_files(arguments: Namespace) -> list[str]:
    return [*arguments.target, *filter(None, (getattr(arguments, name, None) for name in ("joint", "margins")))]


def read_prediction(texts: list[str] | None) -> Any:
    if texts is None or len(texts) == 1:
        return texts and texts[0]
    return dict(text.rsplit("=", 1) for text in texts) if all("=" in text for text in texts) else texts


def read_bins(texts: list[str]) -> dict[str, Any]:
    bins: dict[str, Any] = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        try:
            edges = None if value.lower() == "none" else [float(edge) for edge in value.split(",") if edge]
        except ValueError:
            name = ""
        if not name:
            raise InputError(f"--bins takes NAME=5 for five bins, NAME=40,65 for edges, or NAME=none; got {text!r}.")
        bins[name] = int(value) if value.isdigit() else edges
    return bins


def target_paths(arguments: Namespace) -> list[PathLike]:
    tables = [table_file(text, arguments) for text in _target_files(arguments)]
    return [file.path for file in (*tables, *(file for _, file, _ in _own_rows(arguments)))]


def read_labels(texts: list[str]) -> dict[str, str]:
    """NAME=WORDS for a variable, and NAME:LEVEL=WORDS for a level."""
    if bare := [text for text in texts if "=" not in text]:
        raise InputError(f"--labels takes NAME=WORDS, or NAME:LEVEL=WORDS; got {bare[0]!r}.")
    return {name.replace(":", "=", 1): words for name, words in (text.split("=", 1) for text in texts)}
