"""Posterior draws of the bounds, from batches of draws of θ."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, matching_ranks, ratio
from ..base.runtime import progress
from ..base.streams import Stage, dirichlet, stream
from ..bounds.program import Solution
from ..bounds.ratio import largest_ratio
from ..bounds.theorem import theorem_bounds
from ..cells.draws import Batch, CellDraws
from ..cells.grid import THIN
from ..weighting.resampling import draw_sample_risk
from .adjusted import AdjustedBounds, ExplainedPart
from .quantities import BEST, BOUNDS, SAMPLE, SHARP


@dataclass(frozen=True)
class CellChecks:
    """Each is (draw,)."""

    thin_share: Array  # of the worst case, in thin cells
    prior_share: Array  # of the sharp bound, that comes from the prior or the pooled mean
    pooled_risk: Array  # the cells' mean loss, under the sample's shares


@dataclass(frozen=True)
class CellSummary:
    """Posterior means and sds. Each is (cell,)."""

    risk: Array
    risk_sd: Array
    worst_case_share: Array
    contribution: Array


@dataclass(frozen=True)
class Bounds:
    draws: dict[str, Array]  # by name in BOUNDS, and sample_risk: draw
    is_refuted: bool  # the bounds' assumptions, by the margins
    slack: Array  # draw, margin: of the plain worst case, as are the next two
    checks: CellChecks
    by_cell: CellSummary


@dataclass(frozen=True)
class BatchBounds:
    draws: dict[str, Array]  # by name in BOUNDS: draw
    worst_case: Solution
    best_case: Solution


def bounds_of(source: CellDraws, batch: Batch, previous: BatchBounds | None) -> BatchBounds:
    """Every plain bound for these draws of θ. The ``previous`` batch's solutions only make it faster.

    sharp_bound = max Σ q(s, h) risk[s, h], over the q that meet the constraints; best_case is the min.
    """
    cells, metric = source.cells, source.cells.tables.metric
    worst_loss, best_loss = source.worst_and_best
    # With this sign, larger is worse.
    at_worst = metric.sign * source.filled(batch.risk, worst_loss)
    at_best = metric.sign * source.filled(batch.risk, best_loss)
    worst_case = largest_ratio(at_worst, batch.counted, batch.constraints, previous.worst_case if previous else None)
    best_case = largest_ratio(-at_best, batch.counted, batch.constraints, previous.best_case if previous else None)
    bound, normalised = theorem_bounds(
        batch.constraints.strata_shares,
        batch.theta,
        batch.loss,
        cells.supported.reshape(cells.shape),
        worst_loss,
        metric.higher_is_better,
        cells.tables.counted,
    )
    # Adding to zero turns -0.0 into 0.0.
    sharp, best = 0.0 + metric.sign * worst_case.value, 0.0 - metric.sign * best_case.value
    return BatchBounds(
        {"bound": bound, "normalized_bound": normalised, SHARP: sharp, BEST: best}, worst_case, best_case
    )


class _CellTally:
    """What the checks and the table of cells need from each batch, since θ is not kept."""

    def __init__(self, source: CellDraws) -> None:
        self.source, self.rng = source, stream(source.seed, Stage.SAMPLE)
        self.checks = CellChecks(np.empty(source.draws), np.empty(source.draws), np.empty(source.draws))
        self._sums = np.zeros((4, source.cells.count))

    def add(self, batch: Batch, worst_case: Solution) -> None:
        """Arrays here are (draw, cell)."""
        cells, draws = self.source.cells, len(batch.part)
        shares = worst_case.shares.reshape(draws, -1)
        risk = self.source.filled(batch.risk, self.source.worst_and_best[0]).reshape(draws, -1)
        counted = np.ones(risk.shape) if batch.counted is None else batch.counted.reshape(draws, -1)

        # The cells' mean loss, with their shares of the sample drawn by the Bayesian bootstrap.
        seen = cells.weight > 0
        in_sample = dirichlet(self.rng, cells.weight[seen] / cells.weight.sum() * cells.tables.effective_size, draws)
        pooled_loss, pooled_count = ((in_sample * values[:, seen]).sum(axis=1) for values in (risk, counted))
        self.checks.pooled_risk[batch.part] = ratio(pooled_loss, pooled_count)

        self.checks.thin_share[batch.part] = shares @ (cells.sizes_by_cell < THIN)
        parts_of_bound = shares * np.abs(risk)
        from_prior = parts_of_bound * batch.prior_weight.reshape(draws, -1)
        self.checks.prior_share[batch.part] = ratio(from_prior.sum(axis=1), parts_of_bound.sum(axis=1))

        # For a ratio, a cell's risk and its share are among those whom the denominator counts.
        own_risk = ratio(risk, counted)
        own_share = ratio(shares * counted, (shares * counted).sum(axis=1, keepdims=True))
        self._sums += [values.sum(axis=0) for values in (own_risk, own_risk**2, own_share, own_share * own_risk)]

    def summary(self) -> CellSummary:
        mean, square, share, contribution = self._sums / self.source.draws
        return CellSummary(mean, np.sqrt(np.maximum(square - mean**2, 0)), share, contribution)


def draw_bounds(source: CellDraws, explained: ExplainedPart | None, progressbar: bool) -> Bounds:
    """Without an explained part, they are the plain bounds."""
    tables, tally, bounds = source.cells.tables, _CellTally(source), None
    adjusted = None
    if explained and explained.beyond_cells and explained.means:
        adjusted = AdjustedBounds(source, explained.beyond_cells, explained.means)
    draws = {name: np.empty(source.draws) for name in BOUNDS}
    slack = np.empty((source.draws, len(source.margins.penalties)))
    with progress("Bounds", source.draws, progressbar) as bar:
        for batch in source:
            bounds = bounds_of(source, batch, bounds)
            for name, values in bounds.draws.items():
                draws[name][batch.part] = values
            slack[batch.part] = bounds.worst_case.slack
            tally.add(batch, bounds.worst_case)
            if adjusted:
                adjusted.add(batch)
            bar.update(len(batch.part))
    _order_ties(draws, tables.metric.sign)
    is_refuted = False
    if adjusted:
        narrower, is_refuted = adjusted.narrowing(draws)
        draws |= narrower
    if explained:
        draws = {name: values + explained.unseen for name, values in draws.items()}
    # The sample's risk rises and falls with the cells', so that a gap does not count their shared error twice.
    unpooled = draw_sample_risk(tables, source.draws, source.seed)
    draws[SAMPLE] = unpooled[matching_ranks(unpooled, tally.checks.pooled_risk)]
    return Bounds(draws, is_refuted, slack, tally.checks, tally.summary())


def _order_ties(draws: dict[str, Array], sign: float) -> None:
    """Bounds that are equal in theory may be out of order by the solver's tolerance. More than that is a fault."""
    for inner, outer in ((SHARP, "bound"), (BEST, SHARP)):
        excess = sign * (draws[inner] - draws[outer])
        if not excess.max() <= 1e-4 * max(1.0, np.abs(draws[outer]).max()):
            raise RuntimeError(f"{inner} passed {outer} by {excess.max():g}. Please report this as a bug.")
        draws[inner] = np.where(excess > 0, draws[outer], draws[inner])
