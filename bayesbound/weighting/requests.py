"""What more figures of the target would say of a metric, simulated in each draw of the posterior.

To first order a metric is the mean of a value ψ of each person, its influence. A request for some columns' means
reveals the part of ψ that they explain and the known margins do not. Charts reveal all that is left of ψ. The answer in
a draw is that draw's mean of the revealed part, with the error of the people whom it is counted among.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, covariance_of, ratio
from ..base.streams import Stage, stream
from ..counts.patterns import Patterns
from ..counts.predictions import CLASS_KEY
from ..counts.rows import Summaries
from ..counts.tables import Tables
from ..counts.variables import OUTCOME
from .charts import shared_error
from .design import Kind
from .estimate import draw_means
from .forecast import Forecast
from .row_predictions import of_predictions, with_nugget

RATE, BY_OUTCOME, PREDICTIONS, MARGIN_OF = "outcome rate", "margins by outcome", "predictions", "margin of "
CHARTS = (25, 50, 100, 200, 400)


@dataclass(frozen=True)
class Answer:
    draws: Array  # draw: in the metric's units, about an arbitrary centre
    open_share: float  # of the sd of what the known margins leave of ψ, that the answer leaves too
    error: float  # of the metric from the charts alone; zero for a table


def _outcome_columns(tables: Tables, fine: Patterns) -> Array:
    """(pattern, column): an indicator of each class, or a number and its square."""
    if tables.predictions and not tables.predictions[0].is_binary:
        table = tables.predictions[0]
        mean, square = (table.values[name][table.slot_of(fine, 0)] for name in ("outcome", "outcome_squared"))
        centre = table.shares @ table.values["outcome"]
        return np.column_stack([mean, square - 2 * centre * mean])
    classes = fine.code(CLASS_KEY)
    return (classes[:, None] == np.unique(classes)[1:]).astype(float)


def _requests(forecast: Forecast, people: float) -> dict[str, Array]:
    """The (pattern, column) columns of each table of figures that the target lacks."""
    tables, fine, design = forecast.tables, forecast.fine, forecast.design
    covariates = [index for index, variable in enumerate(tables.variables) if variable.role != OUTCOME]
    measures = {index: tables.variables[index].measures_of(tables.codes_in(fine, index)) for index in covariates}
    lacking = [index for index in covariates if not tables.variables[index].has_margin]
    requests = {MARGIN_OF + tables.variables[index].name: measures[index] for index in lacking}

    outcome, kinds = _outcome_columns(tables, fine), design.kinds[design.sizes >= people / 2]
    if outcome.size and Kind.OUTCOME not in kinds:
        requests[RATE] = outcome
    by_outcome = {block.variable.name for block in design.blocks if block.variable and block.kind == Kind.WITH_OUTCOME}
    has_classes = fine.code(CLASS_KEY).any()
    if has_classes and any(tables.variables[index].name not in by_outcome for index in covariates):
        everyone = np.hstack(list(measures.values()))
        requests[BY_OUTCOME] = np.hstack([outcome, everyone, *(everyone * column[:, None] for column in outcome.T)])
    scored = tables.rows and tables.rows.scored
    if tables.predictions and not (scored and scored.size >= people / 2):
        summaries = [Summaries.for_table(table, None) for table in tables.predictions]
        requests[PREDICTIONS] = of_predictions(tables, fine, summaries)
    return requests


def _explained(forecast: Forecast, values: Array, columns: Array) -> Array:
    """(pattern,): a ridge regression of the values on the columns, under the tilted weights."""
    weights = forecast.regression.weights
    centred = columns - weights @ columns
    covariance = covariance_of(columns, weights)
    ridge = np.diag(np.diag(covariance) + 1e-12) / forecast.regression.effective_size
    return centred @ np.linalg.solve(covariance + ridge, (weights * values) @ centred)


def answers(forecast: Forecast, metric: Array, influence: Array, within: float, people: float) -> dict[str, Answer]:
    """``metric`` is (draw,), ``influence`` (pattern,), and ``within`` its variance within patterns.

    A table of figures would count ``people``.
    """
    design, weights = forecast.design, forecast.regression.weights
    influence = influence - weights @ influence

    def explained(size: float, *more: Array) -> Array:
        """By the margins that are about as precise as that many people would make them, and by more columns."""
        return _explained(forecast, influence, np.hstack([design.columns[:, design.sizes >= size / 2], *more]))

    def variance(values: Array) -> float:
        return float(weights @ values**2)

    known = explained(people)
    figures = {name: explained(people, columns) - known for name, columns in _requests(forecast, people).items()}
    (linear, *means), base = _posterior_means(forecast, np.column_stack([influence, *figures.values()]), len(metric))
    # No answer shows how much lies in a tail whose mean is infinite.
    metric = np.where(np.isfinite(forecast.unseen[: len(metric)]), metric, linear + np.median(metric - linear))
    noise = stream(forecast.drawing.seed, Stage.SHIFT, 3).standard_normal(len(metric))

    found, left = {}, variance(influence - known) + within
    for (name, revealed), drawn in zip(figures.items(), means, strict=True):
        if name == BY_OUTCOME:  # They also show what the first order leaves of the metric.
            drawn = drawn + metric - linear
        open_share = np.sqrt(ratio(variance(influence - known - revealed) + within, left, 1.0))
        found[name] = Answer(drawn + np.sqrt(variance(revealed) / people) * noise, min(float(open_share), 1), 0.0)
    for charts in CHARTS:
        drawn = metric - shared_error(forecast, influence[:, None], charts)[base, 0]
        error, alone = (
            np.sqrt((variance(part) + within) / charts) for part in (influence - explained(charts), influence)
        )
        found[f"{charts} charts"] = Answer(drawn + error * noise, 0.0, float(alone))
    return found


def _posterior_means(forecast: Forecast, values: Array, draws: int) -> tuple[Array, Array]:
    """(value, draw) means, and the forecast's draw behind each.

    Where there are charts, a value moves with the summaries, by its regression on them.
    """
    means, (drawn,) = draw_means(forecast, [(values, forecast.drawing.draws)])
    if means.charted is None:
        return drawn[:draws].T, np.arange(draws)
    width, base = means.values.shape[1], means.charted.base[:draws]
    covariance = covariance_of(np.hstack([means.values, values]), forecast.regression.weights)
    slopes = np.linalg.solve(with_nugget(covariance[:width, :width]), covariance[:width, width:])
    return (drawn[base] + (means.charted.means[:draws] - means.forecast[base]) @ slopes).T, base
