"""From tables of counts to posterior draws of the bounds."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import limits
from .arrays import Array, ratio
from .bounds.program import maximise, minimise
from .bounds.theorem import theorem_bounds
from .data.tables import Tables
from .errors import number_between, one_of, whole_number
from .model.cell_draws import CellDraws
from .model.cells import THIN, Cells, require_few_cells
from .model.conditional import Density, Pooled, effects_of, scales_of
from .model.constraints import Margins
from .model.laplace import Approximation
from .model.nomination import SMALLEST_ALPHA, draws_for, nominated
from .model.nuts import sample_pooled
from .model.prior import Prior
from .model.pymc_models import sample_concentration
from .model.sampling import Stage, dirichlet, stream
from .model.selection import MOMENTS, MomentEquation, Selection, fit_selection
from .model.target import TargetDraws, draw_target
from .runtime import one_thread, progress

BOUNDS = ("bound", "normalized_bound", "sharp_bound", "best_case")
QUANTITIES = ("sample_risk", *BOUNDS, *(f"{name}_gap" for name in BOUNDS))


@dataclass(frozen=True)
class Settings:
    prior: Prior
    alpha: float
    moments: str
    forced: tuple[str, ...]  # hidden whatever their γ
    nominate: bool
    use_feature_margins: bool
    method: str
    draws: int
    chains: int
    tune: int
    target_accept: float
    seed: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", number_between("alpha", self.alpha, SMALLEST_ALPHA, 0.5, closed=True))
        object.__setattr__(self, "target_accept", number_between("target_accept", self.target_accept, 0, 1))
        for name, least in (("draws", 10), ("chains", 1), ("tune", 10)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        one_of("moments", self.moments, MOMENTS)
        one_of("method", self.method, ["nuts", "laplace"])
        limits.require_at_most(self.total, limits.DRAWS, "Draws over all chains", "Lower draws or chains.")

    @property
    def total(self) -> int:
        return self.draws * self.chains

    @property
    def selection_draws(self) -> int:
        return max(self.total, draws_for(self.alpha))


def choose_seed(random_seed: Any) -> int:
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**31))
    return secrets.randbits(31) if random_seed is None else whole_number("random_seed", random_seed, 0)


@dataclass(frozen=True)
class Fit:
    """Draws run over all chains in turn."""

    hidden: tuple[int, ...]
    selection: Selection
    pooled: Pooled | None
    custom: Array | None
    sample_stats: dict[str, Array]
    margin_names: list[str]
    unexplained: dict[str, float]  # features whose margins no weighting of the cells meets
    draws: dict[str, Array]  # QUANTITIES
    slack: Array  # draw, margin
    checks: dict[str, Array]  # draw
    by_cell: dict[str, Array]  # posterior means and sds


def target_draws(tables: Tables, settings: Settings) -> TargetDraws:
    widths = len(tables.strata) + sum(variable.margin_width for variable in tables.variables)
    limits.require_memory(
        settings.selection_draws * widths, "The draws of the target", "Lower draws, or use fewer strata."
    )
    return draw_target(tables, settings.prior, settings.selection_draws, settings.seed)


def candidates_of(tables: Tables, settings: Settings) -> list[int]:
    return tables.candidates if settings.nominate else sorted(tables.place(name) for name in settings.forced)


def fit(tables: Tables, settings: Settings, progressbar: bool, model: Any = None) -> tuple[Fit, CellDraws]:
    """Nominate the hidden variables, fit the conditional model (or a user's ``model``), and draw the bounds."""
    with one_thread():
        require_few_cells(tables, [tables.place(name) for name in settings.forced])
        target = target_draws(tables, settings)
        equation = MomentEquation(
            tables, tables.selection, candidates_of(tables, settings), settings.moments, settings.prior
        )
        selection = fit_selection(equation, target, settings.seed, progressbar)
        names = {*settings.forced, *(nominated(selection, settings.alpha) if settings.nominate else ())}
        cells = Cells(tables, [tables.place(name) for name in names])
        pooled, custom = None, None
        stats: dict[str, Array] = {}
        rng = stream(settings.seed, Stage.EFFECTS)
        sampler = (settings.draws, settings.chains, settings.tune, settings.target_accept, progressbar)
        if model is not None:
            custom, stats = sample_concentration(model, cells, rng, *sampler)
        elif settings.prior.pooling != "none" and cells.counts.shape[1] > 1:
            effects = effects_of(cells, settings.prior)
            size = 2 * settings.total * len(scales_of(effects)) * cells.counts.shape[1]
            limits.require_memory(size, "The draws of the conditional model", "Lower draws or chains.")
            approximation = Approximation(Density(cells, effects, settings.prior))
            is_nuts = settings.method == "nuts"
            pooled = sample_pooled(approximation, rng, *sampler) if is_nuts else approximation.draw(rng, settings.total)
            stats = pooled.sample_stats
        margins = _margins(cells, settings, selection)
        source = CellDraws(cells, margins, settings.prior, pooled, custom, target, settings.total, settings.seed)
        bounds = _draw_bounds(source, progressbar)
    return Fit(
        tuple(cells.hidden), selection, pooled, custom, stats, margins.names, margins.features.unexplained, *bounds
    ), source


def _margins(cells: Cells, settings: Settings, selection: Selection) -> Margins:
    return Margins(cells, settings.use_feature_margins, float(np.median(selection.design_effect)))


def replay(tables: Tables, settings: Settings, fitted: Fit) -> CellDraws:
    """The cells' draws behind a fit, which are too many to keep."""
    with one_thread():
        cells = Cells(tables, fitted.hidden)
        margins, target = _margins(cells, settings, fitted.selection), target_draws(tables, settings)
    return CellDraws(
        cells, margins, settings.prior, fitted.pooled, fitted.custom, target, settings.total, settings.seed
    )


def _draw_bounds(
    source: CellDraws, progressbar: bool
) -> tuple[dict[str, Array], Array, dict[str, Array], dict[str, Array]]:
    cells, metric = source.cells, source.cells.tables.metric
    worst, best = source.worst_and_best
    worse, better = (minimise, maximise) if metric.higher_is_better else (maximise, minimise)
    draws = {name: np.empty(source.draws) for name in QUANTITIES}
    checks = {name: np.empty(source.draws) for name in ("thin_share", "prior_share")}
    slack = np.empty((source.draws, len(source.margins.penalties)))
    sums = np.zeros((4, *cells.shape))
    rng, seen = stream(source.seed, Stage.SAMPLE), cells.weight > 0
    in_sample = cells.weight[seen] / cells.weight.sum() * cells.tables.effective_size
    thin, supported = (cells.sizes_by_cell < THIN).reshape(cells.shape), cells.supported.reshape(cells.shape)
    sharp = lowest = None
    with progress("Bounds", source.draws, progressbar) as bar:
        for batch in source:
            part, count, risk = batch.part, len(batch.risk), source.filled(batch.risk, worst)
            sharp = worse(risk, batch.constraints, sharp)
            draws["sharp_bound"][part], slack[part] = sharp.value, sharp.slack
            lowest = better(source.filled(risk, best), batch.constraints, lowest)
            draws["best_case"][part] = lowest.value
            draws["bound"][part], draws["normalized_bound"][part] = theorem_bounds(
                batch.constraints.strata_shares, batch.theta, batch.loss, supported, worst, metric.higher_is_better
            )
            draws["sample_risk"][part] = (dirichlet(rng, in_sample, count) * risk.reshape(count, -1)[:, seen]).sum(
                axis=1
            )
            parts = sharp.shares * np.abs(risk)
            checks["thin_share"][part] = (sharp.shares * thin).sum(axis=(1, 2))
            checks["prior_share"][part] = ratio((parts * batch.prior_weight).sum(axis=(1, 2)), parts.sum(axis=(1, 2)))
            sums += [values.sum(axis=0) for values in (risk, risk**2, sharp.shares, sharp.shares * risk)]
            bar.update(count)
    _order_ties(draws, metric.sign)
    for name in BOUNDS:
        draws[f"{name}_gap"] = draws[name] - draws["sample_risk"]
    mean, square, share, contribution = sums.reshape(4, -1) / source.draws
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    return (
        draws,
        slack,
        checks,
        {"risk": mean, "risk_sd": spread, "worst_case_share": share, "contribution": contribution},
    )


def _order_ties(draws: dict[str, Array], sign: float) -> None:
    """Bounds that are equal in theory may be out of order by the solver's tolerance. More than that is a fault."""
    for inner, outer in (("sharp_bound", "bound"), ("best_case", "sharp_bound")):
        excess = sign * (draws[inner] - draws[outer])
        if not excess.max() <= 1e-4 * max(1.0, np.abs(draws[outer]).max()):
            raise RuntimeError(f"{inner} passed {outer} by {excess.max():g}. Please report this as a bug.")
        draws[inner] = np.where(excess > 0, draws[outer], draws[inner])
