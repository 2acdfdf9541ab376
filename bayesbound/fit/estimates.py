"""The draws of target_risk that a result has made, can make, or was saved with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from ..base.arrays import Array
from ..base.errors import absent, held
from ..base.runtime import one_thread
from ..counts.patterns import Patterns
from ..counts.tables import Tables
from ..weighting.adjustment import Adjustment, adjustment_of
from ..weighting.estimate import Estimate, draw_estimate
from ..weighting.forecast import Drawing, Forecast
from .settings import Settings


@dataclass
class Estimates:
    """A result and its refits share one. Where the ``fine`` table is absent, only what is ``known`` can be had."""

    tables: Tables
    fine: Patterns
    known: dict[Drawing, Estimate] = field(default_factory=dict)
    adjustments: dict[Drawing, Adjustment] = field(default_factory=dict)
    own_shift: dict[str, Array] = field(default_factory=dict)  # draws of the terms in a user's model

    def _key(self, settings: Settings) -> Drawing:
        prior = settings.prior
        spread = prior.shift_spread if self.tables.design.clusters and prior.shift_scale else 0.0
        return Drawing(settings.seed, settings.total, prior.shift_scale, spread, tuple(prior.own_terms.items()))

    def at(self, settings: Settings, hidden: Sequence[int], progressbar: bool = False) -> Estimate:
        """Absent, for the fine table's reason, if there is neither that table nor any draws."""
        key = self._key(settings)
        if key in self.known:
            return self.known[key]
        if self.fine:
            return self._draw(key, hidden, progressbar)
        if not self.known:
            return cast(Estimate, self.fine)
        for drawing, saved in self.known.items():
            if replace(drawing, seed=key.seed, draws=key.draws) == key:
                direct = np.resize(saved.direct, settings.total * bool(len(saved.direct)))
                return replace(saved, risk=np.resize(saved.risk, settings.total), direct=direct)
        return self._draw(key, hidden, progressbar)

    def by_cells(self, settings: Settings, hidden: Sequence[int]) -> Estimate:
        """The same draws, tabulated by these hidden variables if the fine table is there."""
        found = self.at(settings, hidden)
        if self.fine and list(found.cell_keys[1:]) != list(hidden):
            return self._draw(self._key(settings), hidden, False)
        return found

    def forecast(self, settings: Settings) -> Forecast:
        """The one behind these settings' estimate. It is too large to keep."""
        return self._forecast(self._key(settings), self.own_shift)

    def _forecast(self, key: Drawing, own_shift: dict[str, Array]) -> Forecast:
        return Forecast(self.tables, held(self.fine), key, own_shift)

    def _draw(self, key: Drawing, hidden: Sequence[int], progressbar: bool) -> Estimate:
        with one_thread():
            forecast = self._forecast(key, self.own_shift)
            self.known[key] = draw_estimate(forecast, hidden, progressbar)
            if key == Drawing(key.seed, key.draws) and not self.own_shift and key not in self.adjustments:
                self.adjustments[key] = adjustment_of(forecast)
        return self.known[key]

    def adjustment(self, settings: Settings) -> Adjustment | None:
        """It always has the default shift, so that a user's belief about that never narrows the sharp bound."""
        key = Drawing(settings.seed, settings.total)
        if key not in self.adjustments and self.fine:
            with one_thread():
                self.adjustments[key] = adjustment_of(self._forecast(key, {}))
        return self.adjustments.get(key)

    def with_shift(self, draws: dict[str, Array]) -> Estimates:
        return Estimates(self.tables, held(self.fine), {}, self.adjustments, draws)

    def is_reused(self, settings: Settings) -> bool:
        """Whether saved draws stand in for those of another seed or number."""
        return bool(self.known) and self._key(settings) not in self.known

    def without_rows(self, settings: Settings, hidden: Sequence[int], progressbar: bool) -> Estimates:
        """What a worker needs to refit under these settings."""
        found = self.at(settings, hidden, progressbar)
        if not found:
            return self
        self.adjustment(settings)
        fine = absent("A worker is not sent the rows.")
        return replace(self, fine=fine, known={self._key(settings): found})

    def to_save(self, settings: Settings, hidden: Sequence[int]) -> dict[Drawing, Estimate]:
        """The result's own draws, and any others that could not be made again."""
        return {self._key(settings): self.at(settings, hidden)} if self.fine else self.known
