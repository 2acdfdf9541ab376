"""What is known of the target population."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError, Journal, listing, name_list, number_between, one_of
from ..base.refusals import attempt, parted, refusal_warnings, require_any, unless_refused
from ..reading.files import TableFile
from ..reading.frames import Source
from .choices import Choices
from .description import described
from .joint import joint_table
from .known import Published, assembled
from .ledger import Ledger
from .margins import Margin
from .people import OwnRows, Rows, margin_of_people, strata_of_people
from .reader import Part, combined, read_files, read_margins
from .sites import BySite, choices_by_site
from .statement import quantile_name
from .typed import Sizes
from .typed_joint import crosstab_statement, joint_statement

MISSING_MODES = ("error", "drop", "level")


def published(target: Target) -> Published:
    return target._known


def named_as(target: Target, name: str) -> Target:
    return Target._knowing(replace(target._known, name=name))


def _people(name: str, value: Any) -> float | None:
    return None if value is None else number_between(name, value, 1)


def known_of(parts: Sequence[Part], ledger: Ledger, joint_n: Any, population_size: Any) -> Published:
    """Where every way of giving a target ends."""
    ledger.statements = combined(parts, _people("joint_n", joint_n), ledger)
    size = _people("population_size", ledger.population_size if population_size is None else population_size)
    return assembled(ledger, joint_table(ledger.statements), ledger.statements, size, ledger.journal)


def _usable(known: Published) -> Published:
    if not (known.joint.names or known.margins or known.given):
        raise InputError(" ".join(["A target needs a joint table, margins, or both.", *known.journal.warnings]))
    return known


def _named_after(*tables: Any) -> str | None:
    """The names of those that are files, without their folders."""
    paths = [table.path if isinstance(table, TableFile) else table for table in tables]
    return " and ".join(Path(path).name for path in paths if isinstance(path, str | os.PathLike)) or None


def _margin_rows(margin: Margin) -> list[dict[str, Any]]:
    """A margin as rows of a margins table."""
    shared = {"mean": margin.mean, "sd": margin.sd, "n": margin.size, "se": margin.standard_error}
    shared |= {quantile_name(probability): value for probability, value in margin.quantiles}
    if len(margin.members) == 2 and not margin.members[1]:
        return [{"level": None, "share": margin.shares[0], **shared, "of": " | ".join(margin.members[0])}]
    pairs = zip(margin.levels or [None], margin.shares or [None], strict=True)
    return [{"level": level, "share": share, **shared} for level, share in pairs]


class Target:
    """The target population: a joint table of the strata, margins of other variables, or both.

    Parameters
    ----------
    joint
        A frame or a file with a row a person, or with a row a stratum if ``count`` or ``share`` is given.
        Without one, the target is known by its margins alone, or by the rows that `with_rows` adds.
    count, share, weights
        The column of people in each stratum; of shares or percentages, which are exact; or of survey weights on
        persons. At most one.
    margins
        By variable: a share, a mean, shares of levels, or a mapping such as ``{"mean": 28.9, "sd": 6.7, "n": 900}``.
        Quantiles are ``{"median": 61, "q1": 52, "q3": 70}``, and a share of several levels together is
        ``{"share": 0.32, "of": ["II", "III"]}``. Include the outcome's rate if it is known. Also a table or a file.
    given
        Margins within each level of a variable, as ``{"died": {0: margins, 1: margins}}``.
    margins_n
        The number of people behind margins that state no precision of their own: one size, a dict by variable, or
        None for exact.
    population_size
        The number of people in the target, if the sample is a sizeable part of it.
    strata
        The columns of ``joint`` to use. By default, all.
    joint_n
        The effective number of people behind the joint table, where it is an estimate from a survey.
    missing
        What a missing stratum is: an ``"error"``, a row to ``"drop"``, or a ``"level"``.

    Examples
    --------
    >>> import bayesbound as bb
    >>> target = bb.Target(margins={"died": 0.07, "age": {"median": 61, "q1": 52, "q3": 70}}, margins_n=2400)
    >>> list(target.margins["variable"])
    ['died', 'age']
    """

    def __init__(
        self,
        joint: Any = None,
        *,
        count: str | None = None,
        share: str | None = None,
        weights: str | None = None,
        margins: Any = None,
        margins_n: float | Mapping[str, float | None] | None = None,
        population_size: float | None = None,
        strata: Sequence[str] | None = None,
        joint_n: float | None = None,
        missing: str = "error",
        given: Mapping[str, Mapping[Any, Any]] | None = None,
    ) -> None:
        one_of("missing", missing, MISSING_MODES)
        ledger, names, parts = Ledger(), name_list("strata", strata), []
        if joint is not None:
            parts.append([joint_statement(joint, names, count, share, weights, missing, ledger.journal)])
        elif any(value is not None for value in (count, share, weights, joint_n)) or names:
            raise InputError("count, share, weights, strata and joint_n describe a joint table, but none was given.")
        parts += read_margins(margins, given, margins_n, ledger)
        known = replace(known_of(parts, ledger, joint_n, population_size), name=_named_after(joint, margins))
        self._known = known if joint is None and margins is None and given is None else _usable(known)

    @classmethod
    def _knowing(cls, known: Published) -> Target:
        target = cls.__new__(cls)
        target._known = known
        return target

    @classmethod
    def _of(cls, parts: Sequence[Part], ledger: Ledger, joint_n: Any, population_size: Any, name: str | None) -> Target:
        return cls._knowing(replace(_usable(known_of(parts, ledger, joint_n, population_size)), name=name))

    @classmethod
    def read(
        cls,
        path: Any,
        *more_paths: Any,
        column: Any = None,
        where: Mapping[str, Any] | None = None,
        rename: Mapping[str, str | None] | None = None,
        labels: Mapping[str, Any] | None = None,
        given: Mapping[str, Mapping[str, Any]] | str | None = None,
        statistics: str | None = None,
        margins_n: float | None = None,
        joint_n: float | None = None,
        population_size: float | None = None,
    ) -> Target:
        """Read population tables and Table 1s as they were published. Print the target to see what was understood.

        A table with several readings raises an `InputError` that lists them. Names and levels are matched to the
        sample's in the audit, which warns of rows that match nothing.

        Parameters
        ----------
        path, *more_paths
            Text, Excel, Markdown or HTML files, `TableFile` objects or frames, which together describe one target.
        column
            Which column of figures: a year, a place, ``"Overall"``. A list has one for each file that needs it, or
            several groups of a Table 1 to add up.
        where
            Which rows: by column, a value, a list of values, or a band such as ``"20+"``. It applies after ``rename``.
        rename
            The file's name for a variable, to the sample's, or to None to leave it out. Case, units and punctuation
            need none. ``"died = no"`` says that a row counts those without something, and ``"Section: Label"`` or
            ``"line 7"`` picks one of several rows with the same label.
        labels
            By variable, codes to the sample's levels, or a list of wider bands. Levels with one label are added up.
        given
            Which columns are the levels of which variable, as ``{"died": {"Survived": 0, "Died": 1}}``. The name
            alone will do if the headings are the levels.
        statistics
            What a Table 1's rows are where the table does not say, as ``"median (IQR)"`` or
            ``"mean (SD); median (range)"``. A row's own words come first.
        margins_n
            The number of people behind a Table 1 or a margin that does not say.
        joint_n, population_size
            As for `Target`.

        Returns
        -------
        Target

        Examples
        --------
        >>> import bayesbound as bb
        >>> table = {"Characteristic": ["Age, mean (SD)", "Diabetes, n (%)"], "N = 2400": ["61.4 (14.8)", "600 (25.0)"]}
        >>> bb.Target.read(table).margins["mean"].tolist()
        [61.4, 0.25]
        """
        choices, ledger = Choices(column, where, rename, labels, given, statistics, Sizes(margins_n)), Ledger()
        parts = read_files([path, *more_paths], choices, ledger)
        ledger.require_settled()
        names = [_named_after(path, *more_paths), *([] if column is None else np.atleast_1d(column).tolist())]
        return cls._of(parts, ledger, joint_n, population_size, ", ".join(map(str, filter(None, names))) or None)

    @classmethod
    def read_each(cls, path: Any, *more_paths: Any, **choices: Any) -> BySite[Target]:
        """Read a table with a column for each site, as `read` would with each as its ``column``.

        Columns of p-values, differences and missing values are no sites. A column of everyone, such as "Overall", is
        a target like the others. A site that cannot be read is warned of, and does not lose the others.

        Parameters
        ----------
        path, *more_paths
            As for `read`. A file with one column of figures, or with one that ``column`` names, describes every site.
        **choices
            Those of `read`, for every site. Where each site's heading spans the levels of a variable, ``given`` names
            the lower headings, as ``{"died": {"Survived": 0, "Died": 1}}``.

        Returns
        -------
        dict
            The targets by site, in the table's order. Its attribute ``refused`` has the other sites, with the reasons.

        Examples
        --------
        >>> import bayesbound as bb
        >>> table = {"Variable": ["Smoker, n (%)"], "Oslo (N = 80)": ["20 (25)"], "Turin (N = 90)": ["45 (50)"]}
        >>> bb.Target.read_each(table | {"p": ["0.001"]})["Turin"].margins["mean"].tolist()
        [0.5]
        """
        files = [path, *more_paths]

        def read_site(name: str, own: Mapping[str, Any] | InputError) -> Target:
            return named_as(cls.read(*files, **choices | dict(unless_refused(own))), name)

        read = {name: attempt(read_site, name, own) for name, own in choices_by_site(files, choices).items()}
        targets, refused = parted(read)
        require_any(targets, refused)
        Journal(warnings=refusal_warnings(refused)).emit()
        return BySite(targets, refused)

    @classmethod
    def from_rows(
        cls,
        rows: Any,
        strata: Sequence[str] | None = None,
        margins: Sequence[str] | None = None,
        weights: str | None = None,
        *,
        population_size: float | None = None,
        missing: str = "error",
        given: str | None = None,
    ) -> Target:
        """Summarise people's rows, keeping only the joint table of ``strata`` and the margins of ``margins``.

        A numeric variable with many values gets a mean and an sd; any other gets the shares of its levels. Survey
        ``weights`` count at their effective sample size. ``given`` names a variable, usually the outcome: its own
        margin is kept, and the margins of the strata and the other variables within each of its levels.

        With no column named, the rows themselves are used, as `with_rows` does.

        Returns
        -------
        Target

        Examples
        --------
        >>> import bayesbound as bb
        >>> rows = {"sex": ["f", "m", "m", "m"], "died": [0, 0, 1, 1]}
        >>> bb.Target.from_rows(rows, ["sex"], given="died").joint.tolist()
        [0.25, 0.75]
        """
        one_of("missing", missing, MISSING_MODES)
        if strata is None and margins is None and given is None:
            return cls(population_size=population_size).with_rows(rows, weights)
        ledger = Ledger()
        source = Source(rows, "The target", ledger.journal)
        strata = [source.column(name) for name in name_list("strata", strata)]
        names = [source.column(name) for name in name_list("margins", margins)]
        weights, by = (None if name is None else source.column(name) for name in (weights, given))
        names = [name for name in names if name not in strata] if by is None else [*names, *strata, by]
        if not strata and not names:
            raise InputError("Name at least one column, in strata or in margins.")
        frame = source.read([*strata, *names, *name_list("weights", weights)])
        people = Rows(frame, weights, missing, source, ledger.journal)
        summaries = [statement for name in dict.fromkeys(names) for statement in margin_of_people(people, name, by)]
        parts = [[strata_of_people(people, strata)]] if strata else []
        parts.append([statement for statement in summaries if statement.given or statement.name not in strata])
        return cls._of(parts, ledger, None, population_size, _named_after(rows))

    @classmethod
    def from_crosstab(
        cls,
        table: Any,
        *,
        columns: str,
        rows: str | Sequence[str] | None = None,
        margins: Any = None,
        margins_n: float | Mapping[str, float | None] | None = None,
        population_size: float | None = None,
        joint_n: float | None = None,
        given: Mapping[str, Mapping[Any, Any]] | None = None,
    ) -> Target:
        """Read a two-way table of counts, shares or percentages of the whole population, with or without totals.

        ``columns`` names the variable whose levels head the columns. ``rows`` names the variable down the side, by
        default the frame's named index or else the first column. The other arguments are those of `Target`.

        Returns
        -------
        Target

        Examples
        --------
        >>> import bayesbound as bb
        >>> table = {"age": ["18-64", "65+"], "Female": [400, 120], "Male": [390, 90]}
        >>> bb.Target.from_crosstab(table, columns="sex").strata
        ['age', 'sex']
        """
        ledger = Ledger()
        strata = crosstab_statement(table, name_list("rows", rows), columns, ledger.journal)
        parts = [[strata], *read_margins(margins, given, margins_n, ledger)]
        return cls._of(parts, ledger, joint_n, population_size, _named_after(table, margins))

    def with_rows(self, rows: Any, weights: str | None = None) -> Target:
        """A new target that also has a random sample of its people, which may be among those in its tables.

        Parameters
        ----------
        rows
            A frame or a file with any of the sample's columns. Each covariate gives a margin, unless the target has a
            more precise one. The audit's model scores the rows, or its column of predictions is used. The outcome may
            be absent, or missing for some.
        weights
            The column of survey weights.

        Returns
        -------
        Target

        Examples
        --------
        >>> import bayesbound as bb
        >>> charts = {"died": [0, 1, None, 0], "risk": [0.1, 0.6, 0.3, 0.2]}
        >>> bb.Target(margins={"age": 61}).with_rows(charts)
        Target(no joint table; margins of 'age'; rows of 'died', 'risk')
        """
        source = Source(rows, "The target's sample", Journal())
        weights = None if weights is None else source.column(weights, " for the weights")
        own = OwnRows(rows if source.reader else source.frame.copy(), tuple(source.columns), weights)
        return self._knowing(replace(self._known, rows=(*self._known.rows, own), name=self.name or _named_after(rows)))

    @property
    def name(self) -> str | None:
        """What the report calls it: its site, or the files that it was read from and any column of theirs."""
        return self._known.name

    @property
    def strata(self) -> list[str]:
        """The variables of the joint table."""
        return list(self._known.joint.names)

    @property
    def joint(self) -> pd.Series:
        """Each stratum's share, as it was read."""
        table = self._known.joint
        if not table.names:
            return pd.Series(table.shares, ["everyone"], name="share")
        labels = [np.array(levels, dtype=object)[table.codes[:, place]] for place, levels in enumerate(table.levels)]
        return pd.Series(table.shares, pd.MultiIndex.from_arrays(labels, names=table.names), name="share")

    @property
    def margins(self) -> pd.DataFrame:
        """The margins as they were read, a row a level or a mean. ``n`` and ``se`` are missing where exact.

        Quantiles, merged levels (``of``) and margins within a level (``given``) add columns where there are any.
        """
        groups: list[tuple[dict[str, str], dict[str, Margin]]] = [({}, self._known.margins)]
        groups += [({"given": f"{by} = {level}"}, margins) for (by, level), margins in self._known.given.items()]
        rows = [
            {"variable": name, **row, **condition}
            for condition, margins in groups
            for name, margin in margins.items()
            for row in _margin_rows(margin)
        ]
        always = ["variable", "level", "share", "mean", "sd", "n", "se"]
        return pd.DataFrame(rows, columns=list(dict.fromkeys([*always, *(key for row in rows for key in row)])))

    def __repr__(self) -> str:
        size = "exact" if self._known.joint.size is None else f"from {self._known.joint.size:,.0f} people"
        strata = f"{len(self._known.joint.shares):,} strata of {listing(self.strata)}, {size}"
        within = f"; margins within {listing(dict(self._known.given.keys()))}" if self._known.given else ""
        rows = "".join(f"; rows of {listing(own.columns)}" for own in self._known.rows)
        margins = f"margins of {listing(self._known.margins)}" if self._known.margins else "no margins"
        return f"Target({strata if self.strata else 'no joint table'}; {margins}{within}{rows})"

    def __str__(self) -> str:
        return described(self._known)
