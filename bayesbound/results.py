"""The results of one sample in several targets, and what can be asked of them together."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .base.refusals import each_said_once, refusal_warnings
from .base.runtime import PathLike, make_folder
from .reporting.comparison import Comparison
from .reporting.comparison_report import write_comparison
from .result import Result, account_of
from .storage.files import require_result_path

_LONGEST_NAME = 50  # characters, each of up to four bytes in a file's name


class Results(Mapping[Any, Result]):
    """A `Result` for each target, by name. Made by `audit_each`; print it for a line a target.

    Attributes
    ----------
    refused : dict
        The targets that have no result, each with the reason.
    """

    def __init__(self, results: Mapping[Any, Result], unread: Mapping[Any, str], refused: Mapping[Any, str]) -> None:
        self._results, self.refused = dict(results), {**unread, **refused}
        accounts = {name: account_of(result) for name, result in results.items()}
        self._comparison = Comparison(accounts, self.refused, list(unread))

    def __getitem__(self, name: Any) -> Result:
        if name in self.refused:
            raise KeyError(*refusal_warnings({name: self.refused[name]}))
        return self._results[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def warnings(self) -> list[str]:
        """The refusals; then, once, what casts doubt on every result; then the rest, with the names of the targets."""
        return refusal_warnings(self.refused) + each_said_once({name: own.warnings for name, own in self.items()})

    def summary(self, threshold: float | None = None) -> pd.DataFrame:
        """A row a target. ``threshold`` is that of `Result.verdict`.

        Returns
        -------
        pandas.DataFrame
            The audited metric in the ``sample``; its ``median``, ``lower`` and ``upper`` in the target; the ``limit``
            of the decision bound; the probability of each answer of the verdict; the ``hidden`` variables; the number
            of ``warnings``; and why it was ``refused``, if it was.
        """
        return self._comparison.summary(threshold)

    def performance(self, threshold: float | None = None) -> pd.DataFrame:
        """Each target's `Result.performance`.

        Returns
        -------
        pandas.DataFrame
            Indexed by target and metric.
        """
        return self._comparison.performance(threshold)

    def plot_forest(self, metric: str | None = None, ax: Any = None, *, threshold: float | None = None) -> Any:
        """One metric in every target, against its value in the sample.

        ``metric`` is any of `performance`'s, at its ``threshold``. By default it is the audited one, with its limit.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self._comparison.to_share(threshold).forest(metric, threshold, ax)

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        threshold: float | None = None,
        risk_threshold: float | None = None,
        labels: Mapping[str, str] | None = None,
        export: PathLike | None = None,
    ) -> list[Path]:
        """Write one self-contained HTML page for all the targets. The arguments are those of `Result.report`.

        Returns
        -------
        list of pathlib.Path
            The files that were written.
        """
        shared = self._comparison.to_share(risk_threshold)
        return write_comparison(shared, path, title, threshold, risk_threshold, labels, export)

    def save(self, folder: PathLike, *, counts: bool = False) -> dict[Any, Path]:
        """Write each result as `Result.save` does, in a file named after its target.

        Returns
        -------
        dict
            Each target's file.
        """
        paths = result_paths(self, folder)
        for name, path in paths.items():
            self[name].save(path, counts=counts)
        return paths

    def __str__(self) -> str:
        return self._comparison.printed(self.warnings)

    __repr__ = __str__


def reasons_to_share(results: Results) -> dict[Any, str]:
    return results._comparison.reasons_to_share()


def result_paths(names: Iterable[Any], folder: PathLike) -> dict[Any, Path]:
    """Files that may be written, and that differ even where a file system ignores case."""
    home, paths, taken = make_folder(folder), {}, set[str]()
    for name in names:
        stem = plain = re.sub(r"\W+", "-", str(name))[:_LONGEST_NAME].strip("-") or "target"
        number = 1
        while stem.casefold() in taken:
            number += 1
            stem = f"{plain}-{number}"
        taken.add(stem.casefold())
        paths[name] = home / f"{stem}.nc"
        require_result_path(paths[name])
    return paths
