"""The adjusted bounds: the program on the same draws of θ, for the loss less what the margins explain.

    β·μ + min_q Σ q (risk − β·x)  ≤  the target's risk  ≤  β·μ + max_q Σ q (risk − β·x),

with x a cell's mean of the margin columns, and μ the target's. docs/method.md has the proof.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.streams import Stage, stream
from ..bounds.adjusted import narrowed
from ..bounds.program import Constraints, Solution
from ..bounds.ratio import largest_ratio
from ..cells.draws import Batch, CellDraws
from ..cells.explained import ExplainedMeans
from ..cells.grid import Cells
from ..weighting.adjustment import Adjustment
from .quantities import BEST, SHARP


def _without_features(constraints: Constraints, features: int) -> Constraints:
    """Their margins act through β. As constraints too, they would bring a second draw of the same error."""
    kept = slice(len(constraints.penalties) - features)
    return replace(
        constraints,
        coefficients=constraints.coefficients[:, kept],
        margins=constraints.margins[:, kept],
        penalties=constraints.penalties[kept],
        tolerances=constraints.tolerances[kept],
    )


class ExplainedPart:
    """An adjustment in these cells. It is fitted once, however often the chains run on."""

    def __init__(self, cells: Cells, adjustment: Adjustment) -> None:
        self.unseen = adjustment.unseen
        self.beyond_cells = adjustment.without(cells.hidden)
        self.means = ExplainedMeans(cells, self.beyond_cells.explained) if self.beyond_cells else None


class AdjustedBounds:
    """Takes the batches of ``source`` in turn."""

    def __init__(self, source: CellDraws, adjustment: Adjustment, means: ExplainedMeans) -> None:
        self.source, self.adjustment, self.means = source, adjustment, means
        self.rng = stream(source.seed, Stage.EXPLAINED)
        self.ends = np.empty((2, source.draws))  # the lower and the upper
        self._previous: dict[int, Solution] = {}

    def add(self, batch: Batch) -> None:
        """Values are (draw, stratum, hidden)."""
        cells, draws = self.source.cells, len(batch.part)
        explained = self.means.draw(batch.theta.reshape(draws, cells.count, -1), self.rng)
        residual = batch.risk - explained.reshape(batch.risk.shape)
        constraints = _without_features(batch.constraints, self.source.margins.features.count)
        in_target = self.adjustment.in_target[batch.part, None, None]
        for end, sign, ties in ((0, -1, self.means.may_fall), (1, 1, self.means.may_rise)):
            # Nothing is known of β·X at a level that the sample lacks, so it takes the value that is worst here.
            unsupported = cells.tables.loss_range[end] - self.adjustment.extremes[1 - end]
            values = in_target + self.source.filled(residual + sign * ties.reshape(cells.shape), unsupported)
            solution = largest_ratio(sign * values, batch.counted, constraints, self._previous.get(end))
            self.ends[end, batch.part], self._previous[end] = sign * solution.value, solution

    def narrowing(self, plain: dict[str, Array]) -> tuple[dict[str, Array], bool]:
        """sharp_bound and best_case from the ``plain`` ones, and whether the margins refute the assumptions."""
        names = [SHARP, BEST] if self.source.cells.tables.metric.higher_is_better else [BEST, SHARP]
        # The ends are equal in theory where the cells' shares are known, and may then cross by the solver's tolerance.
        adjusted = np.clip(np.sort(self.ends, axis=0), *self.adjustment.possible)
        ends, is_refuted = narrowed(np.array([plain[name] for name in names]), adjusted)
        return dict(zip(names, ends, strict=True)), is_refuted
