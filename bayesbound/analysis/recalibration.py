"""The line a + b·x that has the least expected loss in the target, where x is the prediction or a risk's logit.

It is fitted to bands of the prediction, each at its mean, so a file without the counts has all that it needs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ..base.arrays import Array
from ..base.errors import NotHeld
from ..weighting.calibration import logistic_fit, weighted_products
from .measures import CLIPPED_LOGIT, Performance, net_benefit
from .verdict import NO_THRESHOLD, Row, gain_row

_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class Bands:
    """Those that a line can move: risks of 0 or 1 stay as they are."""

    is_binary: bool
    x: Array  # band
    shares: Array  # draw, band
    outcomes: Array  # draw, band: the share times the mean outcome

    @classmethod
    def of(cls, model: Performance) -> Bands:
        x, is_kept = model.predictions, model.shares[1:].any(axis=0)
        if model.is_binary:
            x = logit(np.clip(x, 0, 1))
            is_kept &= np.abs(x) < CLIPPED_LOGIT
        if not is_kept.any():
            raise NotHeld("Every prediction is 0 or 1, so there is no risk to recalibrate.")
        return cls(model.is_binary, x[is_kept], model.shares[1:, is_kept], model.outcomes[1:, is_kept])

    @property
    def has_spread(self) -> bool:
        return bool(np.var(self.x) > _LEAST_VARIANCE * np.mean(self.x**2))

    def chosen_line(self, draws: slice, has_slope: bool, is_informed: bool) -> Array:
        """(2,). The loss is linear in the shares, so the best line for their mean has the least expected loss.

        Where nothing is known of the outcome, that would hedge against the prior, and double a small risk that is
        right. The median of the draws' own lines is chosen instead.
        """
        shares, outcomes = self.shares[draws], self.outcomes[draws]
        if is_informed:
            shares, outcomes = shares.mean(axis=0, keepdims=True), outcomes.mean(axis=0, keepdims=True)
        lines = Bands(self.is_binary, self.x, shares, outcomes).best_lines(has_slope)
        return pd.DataFrame(lines).median().to_numpy()

    def best_lines(self, has_slope: bool) -> Array:
        """(draw, 2): the intercept and the slope that are best in each draw. NaN where none is."""
        design = np.column_stack([np.ones(len(self.x)), self.x])[:, : 1 + has_slope]
        if self.is_binary:
            weights = np.hstack([self.outcomes, self.shares - self.outcomes])
            outcome = np.repeat([1.0, 0.0], len(self.x))
            changes, is_found = logistic_fit(np.vstack([design, design]), outcome, weights, np.tile(self.x, 2))
            changes[~is_found] = np.nan
        else:
            errors = (self.outcomes - self.shares * self.x) @ design
            changes = np.linalg.solve(weighted_products(design, self.shares), errors[:, :, None])[:, :, 0]
        return np.pad(changes, ((0, 0), (0, 1 - has_slope))) + np.array([0, 1])

    def loss(self, x: Array) -> Array:
        """(draw,): the log loss or the squared error of predicting ``x``, but for a term that is free of it."""
        if self.is_binary:
            return self.shares @ np.logaddexp(0, x) - self.outcomes @ x
        return self.shares @ x**2 - 2 * self.outcomes @ x

    def benefit(self, x: Array, threshold: float) -> Array:
        """(draw,): of treating the bands whose risk reaches the threshold."""
        is_treated = expit(x) >= threshold * (1 - 1e-9)
        return net_benefit(self.outcomes @ is_treated, (self.shares - self.outcomes) @ is_treated, threshold)


def _gain(halves: list[Array]) -> Row:
    gains = np.concatenate(halves)
    return gain_row(gains, "gain", if_same="The line changes nothing.") | {"mean": gains.mean()}


def gain_table(bands: Bands, has_slope: bool, is_informed: bool, threshold: float | None) -> pd.DataFrame:
    """Each half of the draws judges the line that the other half chose, so that choosing does not flatter it."""
    middle = len(bands.shares) // 2
    first, second = slice(middle), slice(middle, None)
    in_loss, in_benefit = [], []
    for choosing, judging in ((first, second), (second, first)):
        intercept, slope = bands.chosen_line(choosing, has_slope, is_informed)
        moved = intercept + slope * bands.x
        in_loss.append((bands.loss(bands.x) - bands.loss(moved))[judging])
        if threshold is not None:
            in_benefit.append((bands.benefit(moved, threshold) - bands.benefit(bands.x, threshold))[judging])
    rows = {"log_loss" if bands.is_binary else "squared_error": _gain(in_loss)}
    if threshold is not None:
        rows["net_benefit"] = _gain(in_benefit) | {"threshold": threshold}
    elif bands.is_binary:
        rows["net_benefit"] = {"interval": "", "note": NO_THRESHOLD}
    columns = ["mean", "median", "lower", "upper", "probability", "threshold", "interval", "note"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="metric"), columns)
