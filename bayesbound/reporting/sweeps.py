"""Sensitivity studies as users hold them: a table, a sentence and a figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.sensitivity import fits_in, prior_variants, stress_tests, sweep, without_repeats
from ..analysis.unrecorded import gamma_table, recorded_strengths
from ..base.errors import listing
from ..fit.quantities import quantity_of
from ..fit.record import Record
from ..fit.settings import Settings
from . import plots
from .phrases import limits_range, number


@dataclass(frozen=True)
class Sensitivity:
    """Refits of one result. Print it for the answer in words."""

    _table: pd.DataFrame
    _metric: str
    _threshold: float | None

    def summary(self) -> pd.DataFrame:
        """A row a refit: the decision bound, the other quantities' medians, the hidden variables, and what changed."""
        return self._table.copy()

    @property
    def hidden_changes(self) -> bool:
        """Whether any refit has other hidden variables than the result."""
        return bool(self._table["hidden_changed"].any())

    @property
    def decision_changes(self) -> bool | None:
        """Whether any refit's limit is on the other side of the threshold; None without a threshold."""
        return None if self._threshold is None else bool(self._table["decision_changed"].any())

    def plot(self, ax: Any = None) -> Any:
        """A forest plot of the decision bound. Returns the matplotlib axes."""
        return plots.sensitivity_forest(self._table, self._metric, self._threshold, ax)

    def __str__(self) -> str:
        stress = self._table[stress_tests(self._table)]
        table = self._table[~stress_tests(self._table)]
        first = table.iloc[0]
        words = (
            f"Over {fits_in(table)} fits ({', '.join(sorted(set(table['method'])))}), the "
            f"{quantity_of(first['quantity']).words}'s {first['limit_kind']} limit "
            f"{limits_range(table['limit'], 'runs', 'is')}."
        )
        for subject, column in (
            ("set of hidden variables", "hidden_changed"),
            (f"decision at {self._threshold}", "decision_changed"),
        ):
            if column in table and not (column == "hidden_changed" and table.index.name == "left_out"):
                changed = table.index[table[column]]
                words += f" The {subject} " + (
                    f"changes under {listing(changed)}." if len(changed) else "does not change."
                )
        if len(stress):
            words += (
                f" Priors without pooling ({listing(stress.index)}) are biased where cells are thin, and are stress "
                f"tests: their limits {limits_range(stress['limit'], 'run', 'are')}"
            )
            changed = stress.index[stress["decision_changed"]] if "decision_changed" in stress else []
            words += f", and the decision changes under {listing(changed)}." if len(changed) else "."
        return words

    __repr__ = __str__


@dataclass(frozen=True)
class GammaCurve:
    """The decision bound as a curve in Γ. Print it for the answer in words.

    Attributes
    ----------
    threshold
        The loss asked about, if any.
    crossing, median_crossing
        The Γ at which the one-sided 95% limit, and the median, reach the threshold: 1 if they already do, infinite
        if no Γ up to 100 is enough, and None without a threshold.
    recorded
        The Γ that each feature, strata variable or hidden variable amounts to, for scale.
    """

    _table: pd.DataFrame
    _metric: str
    threshold: float | None
    crossing: float | None
    median_crossing: float | None
    recorded: pd.Series

    def summary(self) -> pd.DataFrame:
        """A row for each Γ."""
        return self._table.copy()

    def plot(self, ax: Any = None) -> Any:
        """The curve with its interval. Returns the matplotlib axes."""
        return plots.gamma_curve(self._table, self._metric, self.threshold, self.recorded, ax)

    def __str__(self) -> str:
        first, last = self._table.iloc[0], self._table.iloc[-1]
        words = (
            f"The {quantity_of(first['quantity']).words}'s {first['limit_kind']} limit ({first['method']}) moves from "
            f"{number(first['limit'])} at "
            f"Γ = {first.name:g} to {number(last['limit'])} at Γ = {last.name:g}."
        )
        if self.crossing == 1:
            words += f" It is past {self.threshold:g} already at Γ = 1."
        elif self.crossing is not None:
            where = f"at Γ = {self.crossing:.2f}" if np.isfinite(self.crossing) else "at no Γ up to 100"
            words += f" It reaches {self.threshold:g} {where}."
        if self.recorded.empty:
            return words
        name, gamma = self.recorded.index[-1], self.recorded.iloc[-1]
        return f"{words} For scale, the strongest recorded variable, {name}, amounts to Γ = {gamma:.2f}."

    __repr__ = __str__


def sensitivity_study(
    record: Record,
    variants: Mapping[Any, Settings],
    varied: str,
    threshold: float | None,
    method: str | None,
    n_jobs: int | None,
    progressbar: bool,
) -> Sensitivity:
    table = sweep(record, variants, varied, threshold, method, n_jobs, progressbar)
    return Sensitivity(table, record.tables.metric.words, None if threshold is None else float(threshold))


def gamma_study(
    record: Record, gammas: Sequence[float] | None, threshold: float | None, progressbar: bool
) -> GammaCurve:
    table, limit, median = gamma_table(record, gammas, threshold, progressbar)
    threshold = None if threshold is None else float(threshold)
    return GammaCurve(table, record.tables.metric.words, threshold, limit, median, recorded_strengths(record))


def default_prior_study(
    record: Record, threshold: float | None, n_jobs: int | None, progressbar: bool, method: str | None = None
) -> Sensitivity:
    """Unless a method is named, NUTS gives way to the default, which has the same posterior in far less time."""
    method = method or ("laplace" if record.settings.method == "laplace" else "hmc")
    table = sweep(record, prior_variants(record, None, None), "prior", threshold, method, n_jobs, progressbar)
    return Sensitivity(without_repeats(table), record.metric.words, threshold)
