"""The audit: from a sample and a target to a result, or from several targets to a result each."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from .base.errors import InputError, Journal
from .base.refusals import attempt, parted, require_any, unless_refused
from .base.runtime import one_thread, parallel_map
from .fit.estimates import Estimates
from .fit.record import Record
from .fit.settings import Settings, choose_seed
from .prior import Prior, as_prior
from .published.target import Target, named_as
from .result import Result
from .results import Results
from .sample.bind import Reduced
from .sample.reduce import reduce_each
from .sample.request import Request
from .weighting.feasibility import require_attainable


def audit(
    sample: Any,
    target: Target,
    outcome: str | None = None,
    *,
    prediction: str | Sequence[str] | Mapping[Any, str] | None = None,
    estimator: Any = None,
    loss: str | None = None,
    versus: Any = None,
    features: Sequence[str] | None = None,
    candidates: Sequence[str] | None = None,
    hidden: Sequence[str] | None = None,
    include: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    metric: str | Callable[..., Any] = "log_loss",
    higher_is_better: bool | None = None,
    positive: Any = None,
    threshold: float | None = None,
    clip: float = 1e-6,
    weights: str | None = None,
    count: str | None = None,
    cluster: str | None = None,
    imputation: str | None = None,
    time: str | None = None,
    horizon: float | None = None,
    bins: Mapping[str, int | Sequence[float] | None] | None = None,
    missing: str = "error",
    unsupported: str | float = "error",
    categories: str = "auto",
    prior: Prior | str | None = None,
    alpha: float = 0.005,
    moments: str = "both",
    prefilter: str | bool | float = "auto",
    use_feature_margins: bool = True,
    method: str = "hmc",
    draws: int = 1000,
    chains: int = 4,
    tune: int = 200,
    target_accept: float = 0.8,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Result:
    """Draw the posterior of bounds on a model's loss in the target population.

    Parameters
    ----------
    sample
        The rows that the model was validated on: a pandas, Polars or Arrow table, a path, or a `TableFile`; or
        a list of those, one for each imputation.
    target
        What is known of the population.
    outcome
        The column of outcomes.
    prediction
        The column of out-of-sample predictions: the probability of the positive class, or a number. For several
        classes, ``{class: column}``.
    estimator
        In place of ``prediction``, a scikit-learn model. A fitted one must not have been trained on these rows; an
        unfitted one is cross-fitted in five folds.
    loss
        In place of either, a column with each row's loss.
    versus
        A second model, as a column or an estimator. Every quantity is then the first model's metric less the
        second's, paired on the same people.
    features
        The model's inputs. They are not candidates, and their margins tighten the sharp bound.
    candidates
        The variables that may be nominated. By default, all that have a margin, except features and the outcome.
    hidden
        The hidden selection variables, which skips nomination.
    include, exclude
        Variables that are hidden whatever nomination says, and variables whose margins are not used at all.
    metric
        ``"log_loss"``, ``"brier"``, ``"error_rate"``, ``"accuracy"``, ``"net_benefit"``, ``"sensitivity"``,
        ``"specificity"``, ``"ppv"``, ``"npv"``, ``"squared_error"``, ``"absolute_error"``, or a function of the
        outcomes and predictions that returns a loss for each row.
    higher_is_better
        True if a function or a ``loss`` column is a score.
    positive
        The class of a binary outcome that predictions are about. Needed unless it is coded 0/1 or no/yes.
    threshold
        The probability from which the positive class is predicted. By default an estimator's own ``predict``
        decides, and for a column it is 0.5.
    clip
        For log loss, how near to 0 and 1 a probability may come.
    weights, count
        The columns of survey weights, and of the number of people in each row.
    cluster
        The column of sites, such as hospitals, if they stand for other sites like them. Weights are drawn by site.
    imputation
        The column that numbers stacked imputations, in which 0 is the incomplete original. Or give ``sample`` as a
        list of imputed tables.
    time, horizon
        The column of follow-up times, and the time by which the prediction is a risk. ``outcome`` is then 0 for
        censored, 1 for the event, and any other code for a competing event.
    bins
        For continuous variables: a number of bins, the edges between bins, or None to keep every value. By
        default 4, and up to 8 for strata.
    missing
        What a missing value is: an ``"error"``, a row to ``"drop"``, or a ``"level"``.
    unsupported
        What a level of the target that the sample lacks is: an ``"error"``, or given the ``"worst"`` loss, or
        given a stated loss. Rare levels are no error: they get the worst loss, or join the nearest value of a count.
    categories
        ``"patterns"`` of the features and outcome, ``"binned"`` predictions or losses, or ``"auto"``.
    prior
        A `Prior`, the name of a specification, or a TOML file.
    alpha
        A candidate is nominated when its 1 - alpha interval excludes zero.
    moments
        For continuous candidates: ``"first"``, ``"second"``, or ``"both"`` where an sd is given.
    prefilter
        Set aside candidates whose Cohen's d is below this number, or below 0.05 if True. ``"auto"`` does so when
        there are more than 50.
    use_feature_margins
        Whether the features' margins constrain the sharp bound and the expected loss.
    method
        ``"hmc"``, many short chains; ``"nuts"``, PyMC's far slower sampler of the same posterior; or ``"laplace"``, an
        approximation to it.
    draws, chains
        Draws in each chain, and chains; with any method there are ``draws * chains`` in all.
    tune, target_accept
        The warm-up of each chain, and the acceptance rate that it aims for.
    random_seed
        Fixes every draw. Without one, a seed is drawn and recorded.
    progressbar
        Whether long work shows progress on standard error.

    Returns
    -------
    Result
        Print it for the answer in words.

    Raises
    ------
    InputError
        If the data or an argument cannot be used.

    Examples
    --------
    >>> import bayesbound as bb
    >>> sample = {"smoker": [0, 0, 0, 1] * 200, "died": [0, 0, 1, 1, 0, 0, 0, 0] * 100, "risk": [0.25] * 800}
    >>> target = bb.Target(margins={"smoker": 0.5}, margins_n=2400)
    >>> bb.audit(sample, target, "died", prediction="risk", method="laplace", random_seed=1).hidden
    ['smoker']
    """
    settings, (reduced,) = _prepared([target], locals())
    result = Result(_fitted(unless_refused(reduced), settings, progressbar))
    Journal(warnings=result.warnings).emit()
    return result


def audit_each(
    sample: Any, targets: Mapping[Any, Target], outcome: str | None = None, *, n_jobs: int | None = None, **options: Any
) -> Results:
    """Audit a model in several targets, reading the sample once.

    Each target gets the result that `audit` would give it with the same seed. One that `audit` would refuse is warned
    of, and does not lose the others. If none is left, the error is raised.

    Parameters
    ----------
    sample, outcome, **options
        As for `audit`.
    targets
        The targets by name, as `Target.read_each` gives them.
    n_jobs
        Workers for the fits, on the active joblib backend. The numbers do not depend on it.

    Returns
    -------
    Results
        A mapping from names to results, with ``summary()``, ``performance()``, ``plot_forest()``, ``report(path)``,
        ``save(folder)``, ``refused`` and ``warnings``. Print it for a line a target.

    Examples
    --------
    >>> import bayesbound as bb
    >>> sample = {"smoker": [0, 0, 0, 1] * 200, "died": [0, 0, 1, 1, 0, 0, 0, 0] * 100, "risk": [0.25] * 800}
    >>> table = {"Characteristic": ["Smoker, n (%)"], "Oslo (N = 800)": ["200 (25)"], "Turin (N = 900)": ["450 (50)"]}
    >>> targets = bb.Target.read_each(table)
    >>> results = bb.audit_each(sample, targets, "died", prediction="risk", draws=50, random_seed=1)
    >>> results["Turin"].hidden
    ['smoker']
    """
    call = inspect.signature(audit).bind(sample, None, outcome, **options)
    call.apply_defaults()
    if not isinstance(targets, Mapping) or not targets:
        raise InputError("targets must be a dict with a Target for each name, as Target.read_each gives.")
    list(parallel_map(print, [], n_jobs, "", False))  # A wrong n_jobs is refused before the rows are read.
    named = [named_as(target, str(name)) if isinstance(target, Target) else target for name, target in targets.items()]
    settings, reduced = _prepared(named, call.arguments)
    ready, refused = parted(dict(zip(targets, reduced, strict=True)))
    jobs = [(_fitted, one, settings, False) for one in ready.values()]
    fits = list(parallel_map(attempt, jobs, n_jobs, "Targets", call.arguments["progressbar"]))
    records, unfitted = parted(dict(zip(ready, fits, strict=True)))
    # A site that was mended by hand is among the targets again.
    unread = {name: reason for name, reason in getattr(targets, "refused", {}).items() if name not in targets}
    require_any(records, refused | unfitted)
    results = Results({name: Result(record) for name, record in records.items()}, unread, refused | unfitted)
    Journal(warnings=results.warnings).emit()
    return results


def _prepared(targets: list[Target], arguments: Mapping[str, Any]) -> tuple[Settings, list[Reduced | InputError]]:
    """From all the arguments of `audit`, by name."""
    plain = ("alpha", "moments", "method", "draws", "chains", "tune", "target_accept")
    settings = Settings(
        prior=as_prior(arguments["prior"]),
        forced=(),
        nominate=arguments["hidden"] is None,
        use_feature_margins=bool(arguments["use_feature_margins"]),
        seed=choose_seed(arguments["random_seed"]),
        **{name: arguments[name] for name in plain},
    )
    request = Request(**{field.name: arguments[field.name] for field in fields(Request)})
    request = replace(request, use_feature_margins=settings.use_feature_margins)
    sample, seed = arguments["sample"], settings.seed % 2**32
    with one_thread():
        return settings, reduce_each(sample, targets, request, settings.moments, seed, arguments["progressbar"])


def _fitted(reduced: Reduced, settings: Settings, progressbar: bool) -> Record:
    with one_thread():
        require_attainable(reduced.tables, reduced.detail)
    return Record.fitted(
        reduced.tables,
        replace(settings, forced=tuple(reduced.forced)),
        reduced.journal,
        reduced.inputs,
        progressbar,
        estimates=Estimates(reduced.tables, reduced.fine),
        detail=reduced.detail,
    )
