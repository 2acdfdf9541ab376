"""What target_risk and the adjusted bound share: one regression on the margins, and draws of their true values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, listing
from ..base.streams import Stage, stream
from ..counts.patterns import Patterns
from ..counts.tables import Tables
from ..prior import ShiftTerm
from .design import Kind, margin_design
from .regression import Regression
from .row_predictions import with_predictions
from .shift import NOISE, Shift
from .shift_prior import default_terms, recorded_differences, student_mixture
from .sites import learned_factors, site_calibration
from .tail import unseen_loss
from .true_margins import draw_true_margins


@dataclass(frozen=True)
class Drawing:
    """What a forecast depends on, besides the data."""

    seed: int
    draws: int
    scale: float = 1.0  # a factor on every term's scale
    spread: float = 0.0  # of the scales' prior, where sites bear on them
    terms: tuple[tuple[str, ShiftTerm], ...] = ()  # those that do not have their default


def _terms(tables: Tables, own: Mapping[str, ShiftTerm], own_draws: Mapping[str, Array]) -> dict[str, ShiftTerm]:
    defaults = default_terms(tables)
    given = [*own_draws, *(name for name, term in own.items() if any(term))]
    if idle := [name for name in given if name not in defaults]:
        raise InputError(
            f"The shift has {listing(idle)} only for predictions of a binary or continuous outcome. Here its terms are "
            f"{listing(defaults)}."
        )
    return {name: own.get(name, term) for name, term in defaults.items()}


def _scaled(own_draws: Mapping[str, Array], factor: float) -> dict[str, Array]:
    centres = {name: 0.0 if name == NOISE else np.median(values) for name, values in own_draws.items()}
    return {name: centres[name] + factor * (values - centres[name]) for name, values in own_draws.items()}


class Forecast:
    """``own_draws`` are a user's draws of some of the shift's terms."""

    def __init__(self, tables: Tables, fine: Patterns, drawing: Drawing, own_draws: Mapping[str, Array]) -> None:
        self.tables, self.fine, self.drawing = tables, fine, drawing
        design = margin_design(tables, fine)
        # Predictions that look alike are no evidence that they are as well calibrated.
        self.differences = recorded_differences(design, tables.effective_size / tables.design.loss_effect)
        self.design = design = with_predictions(design, tables, fine)
        self.sites = site_calibration(tables, fine) if tables.design.clusters else None

        terms = _terms(tables, dict(drawing.terms), own_draws)
        self.terms = {name: term.times(drawing.scale) for name, term in terms.items() if name not in own_draws}
        self.own_terms = list(own_draws)
        factors = {}
        if self.sites and drawing.spread:
            factors = learned_factors(self.sites, terms, drawing.spread, stream(drawing.seed, Stage.SITES))
        rng = stream(drawing.seed, Stage.SHIFT)
        # With no shift the outcome's margins must still be free to differ, so they keep the prior that they would have.
        scale = drawing.scale or 1.0
        weighed = {name: terms[name].times(scale) for name in self.terms}
        prior = student_mixture(weighed, self.differences, rng, factors, _scaled(own_draws, scale))

        self.regression = Regression(design.up_to(Kind.COVARIATE), fine.own_counts)
        self.margins = draw_true_margins(tables, fine, design, self.regression, prior, drawing.draws, rng)
        if not drawing.scale:
            centres = np.tile(np.median(prior.centres, axis=0), (drawing.draws, 1))
            self.margins = replace(self.margins, terms=centres, noise=np.zeros(drawing.draws))
        if (design.kinds != Kind.COVARIATE).any():
            self.regression = Regression(design, fine.own_counts, np.median(self.margins.goals, axis=0))

        self.has_outcome = bool((design.kinds == Kind.OUTCOME).any())
        self.shift = Shift(tables, fine, self.regression)

        self.unseen = np.zeros(drawing.draws)
        if tables.tail_shape is not None:
            self.unseen = unseen_loss(fine, self.regression.weights, drawing.draws, stream(drawing.seed, Stage.TAIL))
