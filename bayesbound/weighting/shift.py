"""The directions in which the target may differ from the sample without any margin showing it.

Let z be the standardised prediction (its logit, for a binary outcome), m the outcome's mean given z, and r the
standardised loss. To first order, the shift multiplies a person's weight by

    1 + (y − m)(a + b z) + c z⊥ + d (z² / √2)⊥ + e r + noise,

where ⊥ is the part that the margins do not explain, and a to e are the `TERMS`.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..base.arrays import Array, distinct_rows, ratio
from ..counts.patterns import Patterns
from ..counts.predictions import BIN_KEY, CLASS_KEY, LOSS_KEY, SIDE_KEY
from ..counts.tables import Tables
from ..prior import SHIFT_TERMS
from .calibration import logistic_fit
from .regression import Regression

NOISE = "noise"
TERMS = tuple(name for name in SHIFT_TERMS if name != NOISE)
IS_CASE_MIX = np.array([name.startswith("case_mix") for name in TERMS])
_WIDEST = 3  # sds
_RARE_CLASS = 1 / 15


def _standardised(values: Array, weights: Array) -> Array:
    centred = values - weights @ values
    spread = np.sqrt(weights @ centred**2)
    return np.clip(ratio(centred, spread * (spread > 1e-9 * np.abs(values).max())), -_WIDEST, _WIDEST)


class Risks:
    """The quantities above for each ``group``: the patterns that share their slots, or else their bin of the loss.

    For a continuous outcome, ``outcome`` is the standardised residual about a line, and there is no ``chance``.
    """

    def __init__(self, tables: Tables, fine: Patterns, weights: Array) -> None:
        keys = [key for key in fine.keys if isinstance(key, str) and key.startswith((BIN_KEY, SIDE_KEY, LOSS_KEY))]
        self.group = distinct_rows(fine.codes_of(keys))[1]
        self.share = np.bincount(self.group, weights)

        def by_group(values: Array) -> Array:
            return np.bincount(self.group, fine.weight * values) / np.bincount(self.group, fine.weight)

        def of_slots(name: str) -> Array:
            found = [t.slots.mean(name)[t.slot_of(fine, model)] for model, t in enumerate(tables.predictions)]
            return by_group(np.mean(found, axis=0))

        self.loss = _standardised(by_group(fine.mean("loss")), self.share)
        self.index, self.outcome, self.chance = np.zeros(len(self.share)), np.zeros(len(self.share)), None
        if not tables.predictions:
            return
        is_binary, outcome = tables.predictions[0].is_binary, of_slots("outcome")
        self.index = _standardised(of_slots("logit" if is_binary else "prediction"), self.share)
        design = np.column_stack([np.ones(len(self.share)), self.index])
        if is_binary:
            line = logistic_fit(design, outcome, self.share[None])[0][0]
            self.outcome, self.chance = outcome, expit(design @ line)
        else:
            line = np.linalg.lstsq((design.T * self.share) @ design, design.T @ (self.share * outcome), rcond=1e-10)[0]
            self.outcome = _standardised(outcome - design @ line, self.share)

    @property
    def surprise(self) -> Array:
        """y − m."""
        return self.outcome if self.chance is None else self.outcome - self.chance

    def curvature(self, terms: Array) -> Array:
        """(draw, group): what the exact factor adds to the first-order one, for (draw, term) terms.

        A change δ = a + b z in the log odds is the factor exp(y δ) / (1 − m + m exp δ), which keeps the case mix.
        """
        intercept, slope, _, _, loss_tilt = terms.T[:, :, None]
        change = np.clip(intercept + slope * self.index, -20, 20)
        divisor = change**2 / 2 if self.chance is None else np.log1p(self.chance * np.expm1(change))
        logs = self.outcome * change - divisor + loss_tilt * self.loss
        factors = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -300))
        factors /= (factors @ self.share)[:, None]
        return factors - 1 - self.surprise * (intercept + slope * self.index) - loss_tilt * self.loss


class Shift:
    """The shift about one regression's weights. Changes of weight are to be applied to its residuals."""

    def __init__(self, tables: Tables, fine: Patterns, regression: Regression) -> None:
        weights = regression.weights
        self.risks = risks = Risks(tables, fine, weights)
        index, surprise = risks.index[risks.group], risks.surprise[risks.group]
        case_mix = regression.residuals(np.column_stack([index, index**2 / np.sqrt(2)])).clip(-_WIDEST, _WIDEST)
        factors = np.column_stack([surprise, surprise * index, case_mix, risks.loss[risks.group]])
        self.unit = weights * regression.inflation
        self.changes = self.unit[:, None] * factors  # pattern, term: of weight, for a term of one

        # In sds of everyone, noise would swamp a rare class.
        class_share = np.bincount(fine.code(CLASS_KEY), weights)[fine.code(CLASS_KEY)]
        # A fit to few rows hides their residuals, so as far as it does, the rest of the sample's stand in.
        overfit = weights @ regression.leverage
        reach = (1 - overfit) * weights * regression.inflation**2 + overfit * fine.weight / fine.weight.sum()
        self.noise_variance = reach * np.minimum(class_share / _RARE_CLASS, 1)
