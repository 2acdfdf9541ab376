"""From tables of counts to posterior draws of the bounds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, ratio
from ..base.compat import Sampler
from ..base.errors import InputError
from ..base.runtime import one_thread
from ..base.streams import Stage, stream
from ..cells.constraints import Margins
from ..cells.convergence import Convergence, convergence_of
from ..cells.draws import CellDraws
from ..cells.fitting import pooled_fits
from ..cells.grid import Cells, require_few_cells
from ..cells.layers import Custom, Layer, Unpooled
from ..cells.pymc_model import departures_in, sample_concentration
from ..counts.metrics import Metric
from ..counts.tables import Tables
from ..counts.target_draws import TargetDraws
from ..weighting.estimate import Estimate
from ..weighting.nomination import nominated
from ..weighting.selection import MomentEquation, Selection, fit_selection
from ..weighting.target import draw_target
from .adjusted import ExplainedPart
from .bounds import CellChecks, CellSummary, draw_bounds
from .budget import within_budget
from .estimates import Estimates
from .quantities import BEST, DECISION, EXPECTED, QUANTITIES, SHARP, finite, with_gaps
from .settings import Settings


@dataclass(frozen=True)
class Fit:
    """Draws run over all chains in turn."""

    selection: Selection
    layer: Layer
    margin_names: list[str]
    is_adjusted: bool  # sharp_bound and best_case, for every margin
    is_refuted: bool  # the bounds' assumptions, by the margins
    unexplained: dict[str, float]  # features and outcome whose margins no weighting of the cells meets
    left_out: list[int]  # nominated, but without cells
    estimate: Estimate  # may be absent
    draws: dict[str, Array]  # by quantity: draw
    slack: Array  # draw, margin
    checks: CellChecks
    by_cell: CellSummary

    @property
    def hidden(self) -> list[int]:
        return self.layer.cells.hidden


def target_draws(tables: Tables, settings: Settings) -> TargetDraws:
    widths = len(tables.strata) + sum(variable.margin_width for variable in tables.variables)
    limits.require_memory(
        settings.selection_draws * widths, "The draws of the target", "Lower draws, or use fewer strata."
    )
    return draw_target(tables, settings.prior, settings.selection_draws, settings.seed)


def candidates_of(tables: Tables, settings: Settings) -> list[int]:
    return tables.candidates if settings.nominate else sorted(tables.index_of(name) for name in settings.forced)


def selection_of(tables: Tables, settings: Settings, target: TargetDraws, progressbar: bool) -> Selection:
    indices = candidates_of(tables, settings)
    equations = (
        MomentEquation(tables, imputation, indices, settings.moments, settings.prior)
        for imputation in tables.selection.imputations()
    )
    return fit_selection(equations, target, settings.seed, progressbar)


def fit(
    tables: Tables, settings: Settings, estimates: Estimates, progressbar: bool, model: Any = None
) -> tuple[Fit, CellDraws]:
    """Nominate, fit the conditional model (or a user's ``model``, or take its draws), and draw the bounds."""
    with one_thread():
        forced = [tables.index_of(name) for name in settings.forced]
        require_few_cells(tables, forced)
        if settings.total < tables.design.imputations:
            raise InputError(f"There are fewer draws than the {tables.design.imputations} imputations. Raise draws.")
        target = target_draws(tables, settings)
        selection = selection_of(tables, settings, target, progressbar)
        names = nominated(selection, settings.alpha) if settings.nominate else []
        hidden, left_out = within_budget(tables, selection, forced, [tables.index_of(name) for name in names])
        cells = Cells(tables, hidden)
        estimate = estimates.at(settings, cells.hidden, progressbar)
        margins, adjustment = margins_of(cells, settings, selection), estimates.adjustment(settings)
        explained = ExplainedPart(cells, adjustment) if adjustment else None
        for layer in _layers(cells, settings, progressbar, model):
            source = CellDraws(layer, margins, target, settings.total, settings.seed)
            bounds = draw_bounds(source, explained, progressbar)
            if convergence_of_bounds(bounds.draws).is_good:
                break
    draws = dict(bounds.draws)
    if estimate:
        draws[EXPECTED] = estimate.risk
        draws |= with_charts(draws, estimate.direct)
    draws[DECISION] = decision_bound(tables.metric, draws[SHARP], draws.get(EXPECTED))
    fitted = Fit(
        selection=selection,
        layer=layer,
        margin_names=source.margins.names,
        is_adjusted=adjustment is not None,
        is_refuted=bounds.is_refuted,
        unexplained=source.margins.contradicted,
        left_out=left_out,
        estimate=estimate,
        draws=with_gaps({name: draws[name] for name in QUANTITIES if name in draws}),
        slack=bounds.slack,
        checks=bounds.checks,
        by_cell=bounds.by_cell,
    )
    return fitted, source


def with_charts(draws: dict[str, Array], direct: Array) -> dict[str, Array]:
    """sharp_bound and best_case, adjusted for the loss itself, whose mean the target's charts give ``direct``ly.

    For any λ, λ direct + (1 − λ) bound is a bound. λ weighs the charts' variance against the bound's squared distance
    from target_risk, so it rises to one as the charts grow.
    """
    if not len(direct):
        return {}
    distance = np.median(np.square(finite(draws[SHARP]) - finite(draws[EXPECTED])))
    lower, upper = np.quantile(finite(direct), [0.16, 0.84])
    weight = np.clip(ratio(distance, distance + ((upper - lower) / 2) ** 2), 1e-9, 1 - 1e-9)
    return {name: weight * direct + (1 - weight) * draws[name] for name in (SHARP, BEST)}


def decision_bound(metric: Metric, sharp: Array, expected: Array | None) -> Array:
    """The worse of the sharp bound and target_risk in each draw. Where one is missing, the other."""
    worse = np.fmin if metric.higher_is_better else np.fmax
    return sharp if expected is None else worse(sharp, expected)


def convergence_of_bounds(draws: dict[str, Array]) -> Convergence:
    return convergence_of([finite(draws[SHARP]), finite(draws[BEST])])


def _layers(cells: Cells, settings: Settings, progressbar: bool, model: Any) -> Iterator[Layer]:
    """The fit of the conditional model, and then any from longer runs of its chains."""
    prior, rng = settings.prior, stream(settings.seed, Stage.EFFECTS)
    sampler = Sampler(settings.draws, settings.chains, settings.tune, settings.target_accept, progressbar)
    if isinstance(model, Custom):
        yield replace(model, cells=cells, prior=prior)
    elif model is not None:
        drawn, stats = sample_concentration(model, cells, rng, sampler)
        yield Custom(cells=cells, prior=prior, sample_stats=stats, drawn=drawn, departures=departures_in(model))
    elif prior.pooling == "none" or cells.counts.shape[1] == 1:
        yield Unpooled(cells=cells, prior=prior)
    else:
        yield from pooled_fits(cells, prior, settings.method, sampler, rng)


def margins_of(cells: Cells, settings: Settings, selection: Selection) -> Margins:
    return Margins(cells, settings.use_feature_margins, float(np.median(selection.design_effect)))
