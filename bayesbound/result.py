"""The result of an audit, and what can be asked of it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from .analysis import sensitivity, summary
from .analysis.account import Account
from .analysis.doubts import doubts_of
from .analysis.frequentist import bootstrap_nomination, plug_in_rows
from .analysis.groups import arviz_groups, density_groups
from .analysis.levels import levels_table
from .analysis.performance import decision_table, edge_of, performance_table
from .analysis.refitting import refitted
from .analysis.requests import requests_table
from .analysis.subgroups import subgroups_table
from .analysis.verdict import CALIBRATED, verdict_table
from .base.compat import container
from .base.errors import Journal, held, name_list, number_between, one_of
from .base.runtime import PathLike, one_thread
from .fit.quantities import DECISION, EXPECTED, MASS
from .fit.record import Record
from .fit.run import candidates_of
from .fit.settings import choose_seed
from .prior import Prior, as_prior
from .reporting import curves, plots, words
from .reporting.labels import Labels
from .reporting.manuscript import manuscript_table
from .reporting.methods import methods_paragraph
from .reporting.recalibration import Recalibration, recalibration_of
from .reporting.report import write_report
from .reporting.sweeps import GammaCurve, Sensitivity, default_prior_study, gamma_study, sensitivity_study
from .sample.again import reread
from .sample.rows import Recipe
from .storage.files import read_result, write_result
from .weighting.design import pattern_weights
from .weighting.pymc_models import selection_model, target_model
from .weighting.selection import MomentEquation
from .weighting.shift_model import shift_model


class Result:
    """Posterior draws of the bounds. Made by `audit` and `load`; print it for the answer in words.

    The methods' examples use the ``task`` and the ``result`` below.

    Examples
    --------
    >>> import bayesbound as bb
    >>> from bayesbound import studies
    >>> task = studies.synthetic_task(studies.SyntheticProcess(seed=1, selection_count=3, feature_count=2), 4000)
    >>> fitting = {"method": "laplace", "draws": 50, "random_seed": 0}
    >>> result = bb.audit(task.sample, task.target(["u1"]), "y", prediction="prediction", **fitting)
    >>> result.method
    'laplace'
    """

    def __init__(self, source: Record | Account, file: Path | None = None) -> None:
        self._file = file
        self._account = source if isinstance(source, Account) else Account.of(source)
        self._model: Any = None

    @property
    def _record(self) -> Record:
        return held(self._account.record)

    @property
    def _journal(self) -> Journal:
        """In full where the counts are held, since it is for the analyst's eyes."""
        if not self._account.record:
            return self._account.journal
        read, fitted = self._record.journal, doubts_of(self._record)
        return Journal(read.notes + fitted.notes, read.warnings + fitted.warnings)

    def _labelled(self, labels: Mapping[str, str] | None) -> Account:
        return Labels(self._account, labels).applied(self._account)

    @property
    def hidden(self) -> list[str]:
        """The hidden selection variables, nominated or given."""
        return list(self._account.outline.hidden)

    @property
    def nomination(self) -> pd.DataFrame:
        """For each candidate: γ, its interval and the verdict. A positive γ means more likely to be selected."""
        return self._account.nomination.copy()

    @property
    def method(self) -> str:
        """``"hmc"``, ``"nuts"``, ``"laplace"``, or ``"exact"`` where the model is conjugate."""
        return self._account.method

    @property
    def prior(self) -> Prior:
        return self._account.settings.prior

    @property
    def random_seed(self) -> int:
        """The seed that reproduces every draw."""
        return self._account.settings.seed

    @property
    def categories(self) -> str:
        """The kind of category that was used; the columns of `counts` list them."""
        return self._account.outline.category_kind

    @property
    def counts(self) -> pd.DataFrame:
        """The conditional model's data, a row a cell and a column a category. The index holds the cells' levels."""
        return summary.counts_table(self._record)

    @property
    def warnings(self) -> list[str]:
        """Everything that casts doubt on the numbers."""
        return list(self._journal.warnings)

    @property
    def notes(self) -> list[str]:
        """What was done to the data."""
        return list(self._journal.notes)

    @cached_property
    def idata(self) -> Any:
        """The draws, in the installed ArviZ's own container."""
        record = self._account.record
        groups = arviz_groups(record) | density_groups(record) if record else self._account.groups
        return container({name: group.copy(deep=True) for name, group in groups.items()})

    @property
    def model(self) -> Any:
        """The conditional model, as a ``pm.Model``."""
        if self._model is None:
            self._model = self._record.fit.layer.model()
        return self._model

    @cached_property
    def selection_model(self) -> Any:
        """The selection model, as a ``pm.Model`` in which ``gamma`` solves the moment equation."""
        tables, settings = self._record.tables, self._record.settings
        equation = MomentEquation(
            tables, tables.selection, candidates_of(tables, settings), settings.moments, self.prior
        )
        return selection_model(equation)

    @cached_property
    def target_model(self) -> Any:
        """The model of the joint table and the margins, as a ``pm.Model``."""
        return target_model(self._record.tables, self.prior)

    @cached_property
    def shift_model(self) -> Any:
        """The unrecorded shift behind ``target_risk``, as a ``pm.Model``. Of your own model, it lacks those terms."""
        return shift_model(self._record.tables, self.prior, self._record.fit.estimate.findings)

    def summary(self, mass: float = MASS, kind: str = "eti") -> pd.DataFrame:
        """A row a quantity: median, interval, one-sided limit and its Monte Carlo error, ESS and R-hat.

        ``kind`` is ``"eti"`` for equal-tailed intervals, or ``"hdi"``. Values are not rounded.

        Returns
        -------
        pandas.DataFrame
            Indexed by quantity.

        Examples
        --------
        >>> row = result.summary().loc["decision_bound"]
        >>> bool(row["median"] < row["limit"])
        True
        """
        return summary.summary_table(self._account, mass, kind)

    def prob_exceeds(self, threshold: float, quantity: str = DECISION) -> float:
        """The posterior probability that a quantity is above ``threshold``.

        Returns
        -------
        float

        Examples
        --------
        >>> result.prob_exceeds(100)
        0.0
        """
        draws = self._account.draws
        if quantity == DECISION and EXPECTED not in draws:
            Journal(warnings=["This result does not hold target_risk, so sharp_bound was used."]).emit()
        values = draws[one_of("quantity", quantity, list(draws))]
        return float((values > number_between("threshold", threshold, -float("inf"))).mean())

    def verdict(self, threshold: float | None = None, *, calibrated: Sequence[float] = CALIBRATED) -> pd.DataFrame:
        """Whether, in the target, the model beats a constant, treating all and treating none, and is calibrated.

        ``threshold`` is the risk from which people would be treated. Without one, here or in the audit, the rows that
        need it are empty. ``calibrated`` is the range of the observed/expected ratio that counts as such. The constant
        is the target's own rate in each draw. Under ``versus``, further rows set the first model against the second.

        Returns
        -------
        pandas.DataFrame
            A row a question: its ``probability``, and the ``median``, ``lower`` and ``upper`` of the model's gain, or
            of the ratio. These are estimates, not bounds.

        Examples
        --------
        >>> result.verdict(threshold=0.2).index.tolist()
        ['beats_constant', 'beats_treat_all', 'beats_treat_none', 'calibrated']
        """
        return verdict_table(self._account, self._account.finest_models, threshold, calibrated)

    def recalibrate(self, threshold: float | None = None) -> Recalibration:
        """The intercept, and the slope where the target's figures speak to it, that suit the target best.

        ``threshold`` is as in `verdict`, and is needed only for the gain in net benefit.

        Returns
        -------
        Recalibration
            With ``intercept``, ``slope``, their intervals, ``gain`` and ``predict(risks)``. Print it for the words.

        Examples
        --------
        >>> result.recalibrate().predict([0.1, 0.3]).shape
        (2,)
        """
        return recalibration_of(self._account, threshold)

    def performance(self, threshold: float | None = None, *, by: str | None = None) -> pd.DataFrame:
        """Discrimination, calibration and net benefit. These are estimates, not bounds.

        ``threshold`` is the risk from which people are classed as positive; by default, the audit's. One that is not
        the edge of a bin is moved to the nearest, and the table says so. Under ``versus``, rows are differences.
        ``by`` names a variable of the audit, to give every metric within its levels.

        Returns
        -------
        pandas.DataFrame
            A row a metric: its ``median``, ``lower`` and ``upper`` in the target, and its value in the ``sample``, with
            ``sample_lower`` and ``sample_upper``. With ``by``, a row a level and metric, with the ``difference`` from
            the ``reference`` level and its interval in place of the sample's.

        Examples
        --------
        >>> auc = result.performance(threshold=0.2).loc["auc"]
        >>> bool(auc["lower"] < auc["median"] < auc["upper"])
        True
        >>> contrasts = result.performance(by="u1").xs("auc", level="metric")
        """
        if by is not None:
            return levels_table(self._account, by, threshold)
        return performance_table(self._account, self._account.finest_models, threshold)

    def what_to_ask(
        self,
        metric: str | None = None,
        *,
        threshold: float | None = None,
        risk_threshold: float | None = None,
        people: float | None = None,
    ) -> pd.DataFrame:
        """What the target could be asked for next, with the answers simulated from the posterior.

        ``metric`` is the audited one, or a row of `performance` at ``risk_threshold``. ``threshold`` is a value of it
        to decide against. ``people`` are those whom a new table would count; by default, as many as its tables do.

        Returns
        -------
        pandas.DataFrame
            A row a request, best first: the expected ``width`` of the 95% interval, its ``narrowing`` as a share of
            today's, and the expected ``limit``. With a threshold, the ``chance_settled`` that it is then surely on one
            side.

        Examples
        --------
        >>> "outcome rate" in result.what_to_ask(threshold=0.7).index
        True
        """
        account = self._account
        if (metric, threshold, risk_threshold, people) == (None,) * 4:
            return held(account.requests).copy()
        edge, _ = edge_of(account, account.finest_models, risk_threshold)
        return requests_table(self._record, account.finest_models, metric, edge, threshold, people)

    def decision_curve(self, thresholds: Iterable[float] | None = None) -> pd.DataFrame:
        """Net benefit at each threshold, by default every whole percent. Under ``versus``, the difference.

        Returns
        -------
        pandas.DataFrame
            The columns of `performance`, with ``treat_all`` and ``treat_none`` in the target for one model.

        Examples
        --------
        >>> result.decision_curve([0.1, 0.2]).index.tolist()
        [0.1, 0.2]
        """
        return decision_table(self._account, self._account.finest_models, thresholds)

    def weights(self, sample: Any) -> pd.Series:
        """The weights that take the audit's rows to the target's figures, with no shift.

        They include any count, survey weight and censoring weight, and average one. A row that was left out has zero.

        Returns
        -------
        pandas.Series
            A weight for each row, in order.

        Examples
        --------
        >>> float(result.weights(task.sample).mean().round(6))
        1.0
        """
        record, journal = self._record, Journal()
        recipe = Recipe(**held(record.inputs["recipe"]))
        with one_thread():
            rows = reread(sample, record.tables, recipe, journal)
            weights = rows.by_row(pattern_weights(record.tables, rows.table))
        journal.emit()
        return pd.Series(weights, sample.index if isinstance(sample, pd.DataFrame) else None, name="weight")

    def sites(self) -> pd.DataFrame:
        """Each cluster's calibration against the others', for up to the 500 largest. Small ones share a row.

        Returns
        -------
        pandas.DataFrame
            A row a site: its size and loss, and each term of its calibration with a standard error.

        Examples
        --------
        >>> sample = task.sample.assign(site=task.sample.index % 20)
        >>> clustered = bb.audit(sample, task.target(["u1"]), "y", prediction="prediction", cluster="site", **fitting)
        >>> len(clustered.sites())
        20
        """
        return held(self._account.sites).copy()

    def table(self, labels: Mapping[str, str] | None = None, *, threshold: float | None = None) -> pd.DataFrame:
        """The manuscript's table: the sample, the estimates in the target, and the bound.

        ``labels`` gives words for columns' names and for levels, as ``{"dia": "diabetes", "sex=1": "men"}``.
        ``threshold`` is as in `performance`.

        Returns
        -------
        pandas.DataFrame
            Text, ready for `export_table`.

        Examples
        --------
        >>> result.table({"y": "relapse"}).index[:3].tolist()
        ['Participants, n', 'Relapse, %', 'Log loss']
        """
        return manuscript_table(self._account.keeping([threshold]), Labels(self._account, labels), threshold)

    def methods(
        self,
        labels: Mapping[str, str] | None = None,
        *,
        threshold: float | None = None,
        sensitivity: bool = True,
        progressbar: bool = True,
    ) -> str:
        """The methods paragraph of this fit. ``labels`` and ``threshold`` are those of `table`.

        With ``sensitivity``, the default prior study and Γ curve are run if the counts are held, and their
        results given.

        Returns
        -------
        str

        Examples
        --------
        >>> result.methods(sensitivity=False).startswith("The validation sample had")
        True
        """
        account, priors, gammas = self._account.keeping([threshold]), None, None
        named = Labels(account, labels)
        if sensitivity and account.record:
            priors = default_prior_study(account.record, None, None, progressbar).summary()
            gammas = gamma_study(account.record, None, None, progressbar).summary()
        return methods_paragraph(account, named, threshold, priors, gammas, sensitivity)

    def cells(self) -> pd.DataFrame:
        """A row a cell: its rows, its risk, and its share and contribution in the worst case (posterior means).

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> float(result.cells()["worst_case_share"].sum().round(6))
        1.0
        """
        return summary.cells_table(self._record)

    def diagnostics(self) -> pd.DataFrame:
        """A row a check of the assumptions or the model: its value, a flag, a plain reading, and what to do.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> flagged = result.diagnostics().query("flagged")[["reading", "action"]]
        """
        return self._account.diagnostics.copy()

    def balance(self) -> pd.DataFrame:
        """A row a margin: the target's value, and the sample's before and after weighting on the cells.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> furthest = result.balance()["difference_before"].abs().idxmax()
        """
        return self._account.balance.copy()

    def baselines(self, paper: bool = False) -> pd.DataFrame:
        """What IPPW, raking, calibration, entropy balancing and the fitted selection model estimate.

        With ``paper``, also the paper's frequentist estimate: bootstrap nomination and plug-in counts.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> result.baselines().index[:2].tolist()
        ['ippw', 'raking']
        """
        table = self._account.baselines.copy()
        if not paper:
            return table
        tables, settings = self._record.tables, self._record.settings
        hidden = bootstrap_nomination(tables, settings) if settings.nominate else self.hidden
        rows = pd.DataFrame.from_dict(plug_in_rows(tables, hidden), orient="index")
        return pd.concat([table, rows]).rename_axis(table.index.name)

    def refit(
        self,
        *,
        prior: Prior | str | None = None,
        alpha: float | None = None,
        hidden: Sequence[str] | None = None,
        model: Any = None,
        idata: Any = None,
        shift_model: Any = None,
        method: str | None = None,
        draws: int | None = None,
        chains: int | None = None,
        tune: int | None = None,
        target_accept: float | None = None,
        random_seed: int | None = None,
        progressbar: bool = True,
    ) -> Result:
        """Fit again from the count tables, changing only what is given. Arguments are those of `audit`.

        ``model`` is a conditional model of your own for `counts`, sampled by NUTS. It needs a Deterministic named
        ``concentration``, the Dirichlet prior of each cell. The hidden variables then stay as they are. ``idata`` is
        what ``pm.sample`` gave you for such a model; its draws are used as they are.

        ``shift_model`` is a PyMC model of your own for the unrecorded shift. Its variables that are named for terms,
        such as ``calibration_intercept``, take their place; other terms keep their prior. Later refits keep it.

        Returns
        -------
        Result
            A new one; this one is unchanged.

        Examples
        --------
        >>> result.refit(prior="flat").method
        'exact'
        """
        changes = {
            "prior": None if prior is None else as_prior(prior),
            "alpha": alpha,
            "method": method,
            "draws": draws,
            "chains": chains,
            "tune": tune,
            "target_accept": target_accept,
            "seed": None if random_seed is None else choose_seed(random_seed),
        }
        result = Result(refitted(self._record, changes, hidden, model, idata, shift_model, progressbar), self._file)
        result._model = model
        Journal(warnings=doubts_of(result._record).warnings).emit()
        return result

    def prior_sensitivity(
        self,
        priors: Iterable[Prior | str] | Mapping[str, Prior | str] | None = None,
        *,
        grid: Mapping[str, Iterable[Any]] | None = None,
        threshold: float | None = None,
        method: str | None = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Sensitivity:
        """Refit under other priors.

        Parameters
        ----------
        priors
            Priors, names of specifications or TOML files, as a list or by name. By default, four sizes of the
            shift and the priors of the cells that apply; fits that give the same answer share a row.
        grid
            Values for settings of this result's prior, such as ``{"kappa": [10, 100]}``; every combination is fitted.
        threshold
            A loss to decide against. A refit is acceptable if the decision bound's limit is no worse.
        method
            By default, this result's.
        n_jobs
            Workers, on the active joblib backend. The numbers do not depend on it.

        Returns
        -------
        Sensitivity
            With ``summary()``, ``plot()``, ``hidden_changes`` and ``decision_changes``. Print it for a sentence.

        Examples
        --------
        >>> result.prior_sensitivity(["default", "wide_shift"], threshold=100).decision_changes
        False
        """
        if priors is None and grid is None:
            return default_prior_study(
                self._record, threshold, n_jobs, progressbar, method or self._record.settings.method
            )
        variants = sensitivity.prior_variants(self._record, priors, grid)
        return sensitivity_study(self._record, variants, "prior", threshold, method, n_jobs, progressbar)

    def alpha_sensitivity(
        self,
        alphas: Sequence[float] | None = None,
        *,
        threshold: float | None = None,
        method: str | None = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Sensitivity:
        """Refit with nomination at other levels of α, by default 0.001 to 0.05. See `prior_sensitivity`.

        Returns
        -------
        Sensitivity

        Examples
        --------
        >>> result.alpha_sensitivity([0.005]).hidden_changes
        False
        """
        variants = sensitivity.alpha_variants(self._record, alphas)
        return sensitivity_study(self._record, variants, "alpha", threshold, method, n_jobs, progressbar)

    def hidden_sensitivity(
        self,
        *,
        threshold: float | None = None,
        method: str | None = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Sensitivity:
        """Refit with each hidden variable left out in turn. See `prior_sensitivity`.

        Returns
        -------
        Sensitivity

        Examples
        --------
        >>> result.hidden_sensitivity().summary().index[0]
        '(none)'
        """
        variants = sensitivity.leave_out_variants(self._record)
        return sensitivity_study(self._record, variants, "left_out", threshold, method, n_jobs, progressbar)

    def gamma_sensitivity(
        self, gammas: Sequence[float] | None = None, *, threshold: float | None = None, progressbar: bool = True
    ) -> GammaCurve:
        """The bound if, within a cell, the target's density may differ from the sample's by a factor of up to Γ.

        With a ``threshold``, also the Γ at which the bound reaches it.

        Returns
        -------
        GammaCurve
            With ``summary()``, ``plot()``, ``crossing``, ``median_crossing`` and ``recorded``.

        Examples
        --------
        >>> result.gamma_sensitivity([1, 2], threshold=0).crossing
        1.0
        """
        return gamma_study(self._record, gammas, threshold, progressbar)

    def subgroups(self, by: str | Sequence[str], *, mass: float = MASS, progressbar: bool = True) -> pd.DataFrame:
        """The decision bound within each level, or combination of levels, of strata or hidden variables.

        Returns
        -------
        pandas.DataFrame
            A row a subgroup.

        Examples
        --------
        >>> result.subgroups("u1").index.tolist()
        ['0', '1']
        """
        return subgroups_table(self._record, by, mass, progressbar)

    def plot_posterior(self, ax: Any = None, *, quantities: Sequence[str] | None = None, prior: bool = False) -> Any:
        """The posteriors and the limit, against the sample's own value. With ``prior``, the bounds' priors too.

        Like every plot, it takes and returns matplotlib axes.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> result.plot_posterior().figure.savefig("figure.pdf")
        """
        account = self._account
        names = [one_of("quantities", name, list(account.draws)) for name in name_list("quantities", quantities)]
        return plots.posteriors(account, names, ax, held(account.prior_draws) if prior else None)

    def plot_decision_curve(self, ax: Any = None, *, thresholds: Iterable[float] | None = None) -> Any:
        """Net benefit in the sample and the target, against treating all and none.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> result.plot_decision_curve().figure.savefig("figure.pdf")
        """
        wanted = None if thresholds is None else list(thresholds)
        return curves.decision_curve(self._account.keeping(wanted or []), wanted, ax)

    def plot_calibration(self, ax: Any = None) -> Any:
        """The outcome against the prediction, in the sample and the target.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> result.plot_calibration().figure.savefig("figure.pdf")
        """
        return curves.calibration(self._account, ax)

    def plot_roc(self, ax: Any = None) -> Any:
        """The ROC curve in the sample and the target.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> result.plot_roc().figure.savefig("figure.pdf")
        """
        return curves.roc(self._account, ax)

    def plot_sites(self, ax: Any = None) -> Any:
        """A forest plot of the clusters' calibration, against the range that the shift allows.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> sample = task.sample.assign(site=task.sample.index % 20)
        >>> clustered = bb.audit(sample, task.target(["u1"]), "y", prediction="prediction", cluster="site", **fitting)
        >>> clustered.plot_sites().figure.savefig("sites.pdf")
        """
        return curves.sites_forest(self._account, ax)

    def plot_nomination(self, ax: Any = None, *, labels: Mapping[str, str] | None = None) -> Any:
        """A forest plot of γ. Here and in the next two plots, ``labels`` are those of `table`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> result.plot_nomination().figure.savefig("figure.pdf")
        """
        return plots.nomination_forest(self._labelled(labels).terms, ax)

    def plot_balance(self, ax: Any = None, *, labels: Mapping[str, str] | None = None) -> Any:
        """Each margin's distance from the target, before and after weighting.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> result.plot_balance().figure.savefig("figure.pdf")
        """
        return plots.balance(self._labelled(labels).balance, ax)

    def plot_cells(self, ax: Any = None, *, labels: Mapping[str, str] | None = None) -> Any:
        """The cells that contribute most to the sharp bound.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> result.plot_cells().figure.savefig("figure.pdf")
        """
        return plots.driving_cells(self._labelled(labels), ax)

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        threshold: float | None = None,
        risk_threshold: float | None = None,
        labels: Mapping[str, str] | None = None,
        export: PathLike | None = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> list[Path]:
        """Write one self-contained HTML page.

        ``threshold`` is a loss to decide against. ``export`` is a folder that also gets every table as LaTeX,
        Markdown and CSV, and every figure as PDF and SVG. ``risk_threshold`` is the `verdict`'s threshold, and
        ``labels`` are those of `table`.
        Nothing is written if that would replace anything but an earlier report, or an unchanged export.

        Returns
        -------
        list of pathlib.Path
            The files that were written.

        Examples
        --------
        >>> written = result.report("report.html", threshold=0.7, labels={"y": "relapse"})
        """
        account, named = self._account, Labels(self._account, labels)
        return write_report(account, path, title, threshold, risk_threshold, named, export, n_jobs, progressbar)

    def save(self, path: PathLike, *, counts: bool | None = None) -> None:
        """Write one netCDF file, which `load` and plain ArviZ open. Only an earlier result is ever replaced.

        The file holds no figure that rests on fewer than 11 people. With ``counts``, it also keeps what `refit`, the
        sensitivity studies, `subgroups`, `cells` and `weights` need, and is then as confidential as the sample.
        A result that is saved over the file it was loaded from keeps that file's counts, unless ``counts=False``.

        Examples
        --------
        >>> result.save("result.nc")
        """
        if counts is None:
            counts = bool(self._account.record) and self._file == Path(path).expanduser().resolve()
        write_result(self._account, path, counts)

    def __str__(self) -> str:
        return words.printed(self._account, self.notes, self.warnings)

    __repr__ = __str__


def load(path: PathLike) -> Result:
    """Open a file that `Result.save` wrote.

    Returns
    -------
    Result

    Examples
    --------
    >>> result.save("result.nc")
    >>> bb.load("result.nc").hidden == result.hidden
    True
    """
    return Result(read_result(path), Path(path).expanduser().resolve())


def record_of(result: Result) -> Record:
    return result._record


def account_of(result: Result) -> Account:
    return result._account
