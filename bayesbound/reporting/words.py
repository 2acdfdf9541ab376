"""A result in plain words."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence

from ..analysis.account import Account
from ..analysis.doubts import split_first
from ..analysis.summary import decision_limit, limit_side
from ..base.errors import Absent, number_between
from ..cells.convergence import Convergence
from ..counts.variables import STRATUM
from ..fit.quantities import DECISION, EXPECTED, INTERVAL, LEVEL, QUANTITIES, interval_of
from ..weighting.requests import MARGIN_OF
from .labels import Labels
from .phrases import chance, joined, number, ranged
from .verdict import the_target, verdict_grounds, verdict_sentences

_WIDE, _USEFUL = 0.2, 0.1  # of the estimate, and of its interval's width
CITATION = (
    "Liu, Wang and Altman (2026). A Practical Upper Bound on Selection Bias Effects in Medical Prediction Models. "
    "KDD 2026. doi:10.1145/3770855.3818112"
)
METHODS = {
    "hmc": "Hamiltonian Monte Carlo in many short chains",
    "nuts": "NUTS",
    "laplace": "a Laplace approximation",
    "exact": "exact conjugate sampling",
}


def exceedance(account: Account, threshold: float) -> str:
    share = float((account.draws[DECISION] > number_between("threshold", threshold, -float("inf"))).mean())
    words = chance(share, max(0.001, 1 / account.settings.total), 1)
    return f"The posterior probability that the {QUANTITIES[DECISION].words} exceeds {threshold:g} is {words}."


def estimate(account: Account, quantity: str) -> str:
    lower, median, upper = interval_of(account.draws[quantity])
    return ranged(median, lower, upper)


def hidden_sentence(account: Account, labels: Labels) -> str:
    strata = joined([labels.name(variable.name) for variable in account.with_role(STRATUM)])
    forced = [name for name in account.outline.hidden if name in account.settings.forced]
    found = [name for name in account.outline.hidden if name not in forced]
    parts = [
        f"{kind}: {joined(list(map(labels.name, names)))}."
        for kind, names in (
            ("Nominated as hidden selection variables", found),
            ("Given as hidden selection variables", forced),
            ("Nominated, but without cells", account.outline.left_out),
        )
        if names
    ]
    if not parts:
        cause = "No hidden variable was nominated" if account.settings.nominate else "No hidden variable was given"
        rest = f"reweighting on the strata ({strata})" if strata else "the sample's own mean"
        return f"{cause}, so the sharp bound has reduced to {rest}."
    return " ".join([*parts, f"Strata: {strata}." if strata else "The target has no joint table."])


def _for_scale(account: Account) -> str:
    in_sample, in_target = account.outline.constant_loss, account.outline.constant_loss_in_target
    if in_sample is None:
        return ""
    there = "" if in_target is None else f", and about {number(in_target)} in the target"
    return f" For scale, a constant prediction has {number(in_sample)} in the sample{there}."


def unless_converged(account: Account) -> str:
    """What must stand beside the limit, in its sentence, if the chains did not converge."""
    checks = account.sampler
    if not checks or Convergence(checks["r_hat"], checks["ess"], account.settings.total).is_good:
        return ""
    return (
        f" (unreliable, since the chains did not converge: R-hat {checks['r_hat']:.2f}, effective sample size "
        f"{checks['ess']:,.0f})"
    )


def conclusion(account: Account, labels: Labels | None = None, threshold: float | None = None) -> list[str]:
    """Two paragraphs: the verdict at the risk ``threshold`` with the limit, and then what they rest on."""
    labels = labels or Labels(account)
    metric, side, sample = account.metric.words, limit_side(account), number(account.outline.mean_loss)
    value, hidden = decision_limit(account), hidden_sentence(account, labels)
    limit = f"at {'most' if side == 'upper' else 'least'} {number(value)}"
    doubt = unless_converged(account)
    cells = "selection acted only through the strata and hidden variables"
    if EXPECTED not in account.draws:
        return [
            f"With at least {LEVEL} posterior probability, the {metric} in the target is {limit}{doubt}, "
            f"against {sample} in the sample. This is the one-sided {side} limit of the sharp bound, and assumes that "
            f"{cells}.",
            hidden,
        ]
    limited = f"With at least {LEVEL} posterior probability, the {metric} is {limit} there{doubt}."
    if not math.isfinite(value):
        limited = f"The {metric} has no finite {LEVEL} limit there, since its mean may be infinite."
    unrecorded = f"the margins leave {_shift(account)} unrecorded"
    reliance = f"It holds if {cells}, or else if {unrecorded}."
    if account.outline.is_refuted:
        reliance = f"It holds if {unrecorded}; they contradict the assumption that {cells}."
    if account.outline.charts:
        reliance += (
            f" It rests on that less as the target's own outcomes grow, of which it has {account.outline.charts:,}."
        )
    grounds = f"That is the one-sided {side} limit of the decision bound. {reliance} {hidden}"
    expected = f"The {metric} is {sample} in the sample, and is expected to be {estimate(account, EXPECTED)} in"
    if verdict := verdict_sentences(account, labels, threshold):
        details = f"{grounds} {expected} the target.{_for_scale(account)} {verdict_grounds(account, threshold)}"
        return [" ".join([*verdict, limited]), details]
    return [f"{expected} {the_target(account)}. {limited}{_for_scale(account)}", grounds]


def _shift(account: Account) -> str:
    prior = account.settings.prior
    if prior.own_terms or account.outline.own_shift:
        return "no more than your prior for the shift allows"
    usual = "a shift of the usual size" + " for differences like theirs" * (account.outline.shift_size is not None)
    return f"{prior.shift_scale:g} times " * (prior.shift_scale != 1) + usual if prior.shift_scale else "nothing"


def best_request(account: Account, labels: Labels | None = None) -> str:
    """Where the answer is wide: the request that would narrow it most, and the best that needs no charts."""
    if EXPECTED not in account.draws:
        return ""
    lower, median, upper = interval_of(account.draws[EXPECTED])
    if not _WIDE * abs(median) < upper - lower < math.inf or isinstance(account.requests, Absent):
        return ""
    useful = account.requests[account.requests["narrowing"] >= _USEFUL]["width"]
    best = dict.fromkeys([*useful.index[:1], *useful.index[~useful.index.str.fullmatch(r"\d+ charts")][:1]])
    if not best:
        return ""
    options = [f"{number(useful[request])} with {_asked(request, labels or Labels(account))}" for request in best]
    return (
        f"The interval of the expected {account.metric.words} is {number(upper - lower)} wide. It would be about "
        f"{', or '.join(options)}. what_to_ask() ranks every request."
    )


def _asked(request: str, labels: Labels) -> str:
    if request.startswith(MARGIN_OF):
        return f"the target's {MARGIN_OF}{labels.of(request.removeprefix(MARGIN_OF))}"
    return f"{request} from the target" if request[0].isdigit() else f"the target's {request}"


def printed(account: Account, notes: Sequence[str], warnings: list[str]) -> str:
    outline, settings = account.outline, account.settings
    first, warnings = split_first(warnings)
    lines = [f"{textwrap.fill(f'Warning: {warning}', 100)}\n" for warning in first]
    lines += [
        f"{textwrap.fill(paragraph, 100)}\n" for paragraph in (*conclusion(account), best_request(account)) if paragraph
    ]
    lines += [f"{'':18}median ({INTERVAL})"]
    lines += [
        f"{name:18}{estimate(account, name):27} {known.meaning}"
        for name, known in QUANTITIES.items()
        if name in account.draws
    ]
    details = (
        f"{outline.people:,} sample rows in {outline.cells:,} cell{'s' * (outline.cells > 1)}. "
        f"Categories: {outline.categories} ({outline.category_kind}). Prior: {outline.prior_label}. "
        f"Method: {account.method}, {settings.total:,} draws, seed {settings.seed}."
    )
    lines += ["", textwrap.fill(details, 100)]
    for title, messages in (("Warnings", warnings), ("Notes", notes)):
        if messages:
            lines += [
                "",
                f"{title}:",
                *(textwrap.fill(m, 100, initial_indent="- ", subsequent_indent="  ") for m in messages),
            ]
    return "\n".join(line.rstrip(" ") for line in lines)
