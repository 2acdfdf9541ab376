"""The methods paragraph: a sentence for each thing that was done in this fit, and for nothing else."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import pandas as pd

from ..analysis.account import Account, Described
from ..analysis.checks.predictions import HEAVY_TAIL
from ..analysis.disclosure import FEW
from ..analysis.performance import nearest_edges
from ..analysis.sensitivity import fits_in, stress_tests
from ..analysis.summary import decision_limit, limit_side
from ..base.errors import name_list
from ..base.labels import MISSING_LEVEL, lookup
from ..counts.metrics import AT_A_THRESHOLD
from ..counts.variables import OUTCOME, STRATUM
from ..fit.quantities import EXPECTED, INTERVAL, LEVEL, percent
from .labels import Labels
from .manuscript import participants
from .phrases import joined, limits_range, number
from .verdict import verdict_grounds, verdict_sentences
from .words import METHODS, unless_converged

_ORIGINS = {"fitted": "came from a fitted model", "cross-fitted": "were cross-fitted in five folds"}
_NO_STUDIES = "Sensitivity analyses are not reported, since the saved result did not hold the counts that they need."


def _count(number: float | None, noun: str) -> str:
    return f"{FEW} {noun}s" if number is None else f"{number:,.0f} {noun}{'s' * (round(number) != 1)}"


def _sample(account: Account, labels: Labels) -> Iterator[str]:
    outline, facts, arguments = account.outline, account.facts, account.arguments
    events = ""
    if "events" in facts:
        event = labels.of_level(account.outcome.name, facts["positive"], account.outcome.levels)
        events = f", with {_count(facts['events'], 'event')}{' or non-events' * (facts['events'] is None)} ({event})"
    yield f"The validation sample had {_count(participants(account), 'participant')}{events}."
    if facts["dropped"] is None:
        yield f"{FEW.capitalize()} further records with missing values had been excluded."
    elif facts["dropped"]:
        yield f"A further {_count(facts['dropped'], 'record')} with missing values had been excluded."
    made = [variable.name for variable in account.variables if MISSING_LEVEL in variable.levels]
    if arguments.get("missing") == "level":
        yield f"Missing values{f' of {labels.listed(made)}' * bool(made)} were kept as a category."
    if outline.imputations > 1:
        yield f"Posterior draws were pooled over {outline.imputations} imputations of the missing values."
    if arguments.get("weights"):
        yield f"Survey weights were applied (effective sample size {outline.effective_size:,.0f})."
    if outline.clusters:
        yield (
            f"Participants were clustered by {labels.of(arguments['cluster'])} "
            f"({_count(outline.clusters, 'cluster')}); "
            f"weights were drawn by cluster, and the design effect was {outline.cluster_effect:.2g}."
        )
    if arguments.get("time"):
        censored = f"{FEW} others" if facts["censored"] is None else f"{facts['censored']:,}"
        yield (
            f"The outcome was the event by {labels.of(arguments['time'])} = {arguments['horizon']:g}"
            + ", with other events as competing risks" * facts["has_competing"]
            + f"; {censored} were censored before then, and the rest were weighted by the inverse of their "
            "Kaplan–Meier probability of remaining uncensored, which assumes independent censoring."
        )


def _first_warnings(account: Account) -> Iterator[str]:
    """Whether the predictions are what they are taken for belongs before any number."""
    for name in ("observed_expected", "calibration_slope"):
        for warning in account.journal.warnings:
            if warning.endswith(f"({name})"):
                yield f"{warning.split('. ')[0]}."


def _predictions(account: Account, labels: Labels, threshold: float | None) -> Iterator[str]:
    models, own = account.facts["models"], account.facts["threshold"]
    if len(models) == 2:
        first, second = (labels.of(model["name"]) for model in models)
        yield f"Differences are those of {first} less {second}, on the same participants."
    for model in models:
        if model["kind"] != "given":
            whose = f" of {labels.of(model['name'])}" * (len(models) > 1)
            yield f"The predictions{whose} {_ORIGINS[model['kind']]}."
    if not account.outline.is_binary:
        return
    if is_own_rule := account.facts["has_own_decisions"]:
        yield f"For the {account.metric.words}, the model's own rule gave the predicted class."
    used = [own] * (account.metric.name in AT_A_THRESHOLD and not is_own_rule)
    if account.models:
        used += nearest_edges(account.models, [threshold or own]).tolist()
    if used:
        cuts = joined([percent(cut, 3) for cut in dict.fromkeys(used)])
        by_default = ", which is a default and no clinical choice" * (account.chosen_threshold(threshold) is None)
        yield f"Predicted risks of at least {cuts} were classed as positive{by_default}."


def _margins(variables: Iterable[Described], labels: Labels) -> str:
    by_kind: dict[str | None, list[str]] = {}
    for variable in variables:
        words = "the outcome" if variable.role == OUTCOME else labels.of(variable.name)
        by_kind.setdefault(variable.margin, []).append(words)
    return "; ".join(f"the {kind} of {joined(list(dict.fromkeys(names)))}" for kind, names in by_kind.items())


def target_sentences(account: Account, labels: Labels) -> Iterator[str]:
    strata = labels.listed(variable.name for variable in account.with_role(STRATUM))
    stated = [variable for variable in account.variables if variable.margin and variable.role != STRATUM]
    used = [variable for variable in stated if variable.is_used]
    parts = [f"the joint distribution of {strata}"] * bool(strata)
    parts.append(_margins((variable for variable in used if not variable.given), labels))
    for by in dict.fromkeys(variable.given for variable in used if variable.given):
        within = labels.listed(variable.name for variable in used if variable.given == by)
        parts.append(f"figures for {within} within levels of {labels.of(by)}")
    size = account.outline.target_size
    people = f"figures from up to {size:,.0f} people" if size else "figures taken as exact"
    name = f" ({account.outline.target_name})" if account.outline.target_name else ""
    rows = [
        f"the {what} of {count:,} of its people, sampled at random"
        for what, count in (("predictions", account.outline.scored_rows), ("outcomes", account.outline.charts))
        if count
    ]
    figures = [f"{'; '.join(filter(None, parts))} ({people})"] * any(parts)
    yield f"The target population{name} was described by {', and by '.join(figures + rows)}."
    if unused := [variable.name for variable in stated if variable.name not in {other.name for other in used}]:
        yield f"The figures for {labels.listed(unused)} were not used."
    if lacking := [variable.name for variable in account.variables if variable.lacks_levels]:
        worst = account.outline.worst_loss
        value = "the worst value in the sample" if worst is None else f"a value of {number(worst)}"
        yield f"People at levels of {labels.listed(lacking)} that the sample lacked were given {value}."


def _shift(account: Account) -> Iterator[str]:
    outline, prior = account.outline, account.settings.prior
    scales = [
        f"{name.replace('_', ' ')} {scale:.2g}" + f" about {centre:g}" * bool(centre)
        for name, (centre, scale) in outline.shift_terms.items()
    ]
    if not scales and not outline.own_shift:
        yield "We assumed no unrecorded shift."
    if scales:
        unit = "in log odds for the calibration, and otherwise in" if outline.is_binary else "in"
        yield (
            "We allowed for an unrecorded shift, with Student-t priors (4 degrees of freedom) whose scales were, "
            f"{unit} standard deviations: {joined(scales)}."
        )
    if outline.shift_size is not None:
        yield (
            "Those are at the shift's posterior median size, which was learned from the standardised differences "
            f"between the sample and the target ({outline.shift_size:.2g})."
        )
    if scales and prior.shift_spread and outline.clusters:
        yield "The scales were then updated by the clusters' calibration."
    if own := [name.replace("_", " ") for name in outline.own_shift]:
        yield f"The {joined(own)} of the unrecorded shift came from the analyst's own model."


def _expected(account: Account) -> Iterator[str]:
    if EXPECTED not in account.draws:
        return
    augmented = ", augmented by a ridge regression on them" * account.outline.is_adjusted
    yield (
        "Performance in the target was estimated by exponential tilting (entropy balancing) of the sample to those "
        f"figures{augmented}."
    )
    yield from _shift(account)
    if account.outline.charts:
        yield (
            "That forecast was the prior for the target's own outcomes, with a 2% chance of a departure of any size, "
            "and the sharp bound was averaged with their direct estimate, by their precision."
        )
    if bins := account.outline.prediction_bins:
        yield f"For these estimates, predictions were grouped in {_count(bins, 'bin')}."


def _hidden(account: Account, labels: Labels) -> Iterator[str]:
    outline, settings = account.outline, account.settings
    found = [name for name in outline.nominated if name not in settings.forced]
    if settings.nominate and (candidates := set(outline.candidates) - set(settings.forced)):
        yield (
            f"Of {_count(len(candidates), 'candidate')} with published figures, {labels.listed(found) or 'none'} "
            f"{'were' if len(found) > 1 else 'was'} nominated as acting on selection, by a "
            f"{percent(1 - settings.alpha)} posterior interval that excluded zero in a logistic selection model"
            + ", after backward elimination of weaker candidates" * outline.was_masked
            + "."
        )
    if screened := [name for name, why in outline.set_aside.items() if why.startswith("Cohen")]:
        yield f"{_count(len(screened), 'variable')} with a small standardised difference had been screened out first."
    named = [name for key in ("hidden", "include") for name in name_list(key, account.arguments.get(key))]
    by_reason: dict[str, list[str]] = {}
    for name in settings.forced:
        if lookup(name, named, "The audit"):
            reason = "as specified by the analyst"
        elif account.variable(name).lacks_levels:
            reason = "because the sample lacked some levels"
        elif name in account.facts.get("nominated_before", ()):
            reason = "after nomination in an earlier fit to the same data"
        else:
            reason = "as chosen after an earlier fit to the same data"
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        yield f"Selection was allowed to act on {labels.listed(names)}, {reason}."
    if free := [name for name in settings.forced if not account.variable(name).margin]:
        yield f"With no published figure, {labels.listed(free)} could have any distribution."
    if left_out := outline.left_out:
        yield f"The sample was too small for cells by {labels.listed(left_out)}, which only the estimate allows for."


def _bound(account: Account, labels: Labels) -> Iterator[str]:
    outline = account.outline
    of_cells = [v for v in account.variables if v.levels and (v.role == STRATUM or v.name in outline.hidden)]
    by = labels.listed(variable.name for variable in of_cells)
    yield (
        f"The sample formed {_count(outline.cells, 'cell')}{f' by {by}' * bool(by)},{' each' * (outline.cells > 1)} "
        f"with a Dirichlet-categorical distribution over {outline.categories} categories ({outline.category_kind})."
    )
    for variable in of_cells:
        if variable.is_binned:
            yield f"The bins of {labels.of(variable.name)} were {joined(variable.levels)}."
    yield f"The priors were {outline.prior_description}."
    features = ", and with the model's inputs where those added information" * outline.uses_features
    yield (
        f"In each draw we found the worst {account.metric.words} over all weightings of the cells that agree with the "
        f"target's figures for those variables{features}. This sharp bound is not the bound of Liu, Wang and Altman "
        "(2026), but a tighter one under their assumptions: common support, and selection that is independent of the "
        "predictors and the outcome within a cell."
    )
    if outline.is_adjusted:
        yield "It was narrowed by the same bound of the residual from a regression on all of the target's figures."
    if outline.is_refuted:
        yield "The two bounds did not meet, which contradicted those assumptions, so only the second was used."
    elif outline.unexplained:
        yield f"The target's figures for {labels.listed(outline.unexplained)} contradicted those assumptions."
    side = limit_side(account)
    limit = decision_limit(account)
    which = "the worse of that bound and the estimate" if EXPECTED in account.draws else "the sharp bound"
    yield (
        f"We report the one-sided {LEVEL} {side} posterior limit of {which}, which was "
        f"{number(limit)}{unless_converged(account)}; other intervals are "
        f"{INTERVAL} credible intervals, and that of the sharp bound is given the variables that define the cells."
    )
    if (outline.tail_shape or 0) > HEAVY_TAIL:
        consequence = "so that limit may be too low"
        if outline.is_adjusted:
            consequence = "which a generalised Pareto model extended beyond the sample's largest"
        if not math.isfinite(limit):
            consequence = "so their mean may be infinite, and there is no finite limit"
        yield f"The losses had a heavy tail (Pareto k {outline.tail_shape:.2f}), {consequence}."


def _verdict(account: Account, labels: Labels, threshold: float | None) -> Iterator[str]:
    if sentences := verdict_sentences(account, labels, threshold):
        yield "We judged the model in the target by paired differences within each posterior draw."
        yield from sentences
        yield verdict_grounds(account, threshold)


def _sensitivity(priors: pd.DataFrame | None, gammas: pd.DataFrame | None) -> Iterator[str]:
    if priors is not None:
        stress = stress_tests(priors)
        shifts = " and sizes of the unrecorded shift" * ("no_shift" in priors.index)
        pooled, stressed = (limits_range(priors["limit"][rows], "ran", "was") for rows in (~stress, stress))
        yield (
            f"Over {fits_in(priors[~stress])} choices of prior{shifts}, the limit {pooled}"
            + (f", and in stress tests without pooling it {stressed}." if stress.any() else ".")
        )
    if gammas is not None:
        shown = gammas.loc[[1.25, 1.5, 2], "limit"]
        yield (
            f"Allowing unrecorded selection within cells by factors of up to {joined([f'{g:g}' for g in shown.index])} "
            f"gave limits of {joined([number(limit) for limit in shown])}."
        )


def _software(account: Account) -> Iterator[str]:
    settings, versions = account.settings, account.versions
    sampler = METHODS[account.method]
    if account.method == "laplace" and account.settings.prior.effect_spread and account.outline.cells > 1:
        sampler += ", with the effects' standard deviations at their mode"
    if account.method == "nuts":
        sampler = f"the No-U-Turn sampler of PyMC {versions['pymc']} in {_count(settings.chains, 'chain')}"
    if checks := account.sampler:
        sampler += f" (for the bound, R-hat {checks['r_hat']:.3f} and effective sample size {checks['ess']:,.0f})"
    yield (
        f"We used bayesbound {versions['bayesbound']}, with {settings.total:,} posterior draws (seed {settings.seed}); "
        f"the cells' model was fitted by {sampler}."
    )


def methods_paragraph(
    account: Account,
    labels: Labels,
    threshold: float | None,
    priors: pd.DataFrame | None,
    gammas: pd.DataFrame | None,
    wants_studies: bool,
) -> str:
    """``priors`` and ``gammas`` are the tables of the default sensitivity studies."""
    parts = (
        _sample(account, labels),
        _first_warnings(account),
        _predictions(account, labels, threshold),
        target_sentences(account, labels),
        _expected(account),
        _hidden(account, labels),
        _bound(account, labels),
        [_NO_STUDIES] if wants_studies and not account.record else _sensitivity(priors, gammas),
        _software(account),
        _verdict(account, labels, threshold),
    )
    return " ".join(sentence for part in parts for sentence in part)
