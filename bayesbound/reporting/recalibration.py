"""A recalibration as users hold it: its line, its gain, and the risks that it gives."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ..analysis.account import Account, OutcomeEvidence
from ..analysis.measures import summarised
from ..analysis.performance import caveat_of, require_predictions
from ..analysis.recalibration import Bands, gain_table
from ..base.errors import InputError, NotHeld
from ..fit.quantities import percent
from .phrases import chance, ranged

_BASIS = {
    OutcomeEvidence.NOTHING: (
        "Nothing is known of the target's outcome, so there is little to recalibrate on: this line only corrects the "
        "sample's own miscalibration, for people like the target's. Give the outcome's {rate} as a margin."
    ),
    OutcomeEvidence.RATE: "The target's {rate} of the outcome is known, but nothing of the slope, which stays at 1.",
    OutcomeEvidence.RELATION: "The target's figures by outcome speak to both the intercept and the slope.",
}


@dataclass(frozen=True, eq=False)
class Recalibration:
    """New risks are ``expit(intercept + slope * logit(risk))``; for a continuous outcome, the line itself.

    Attributes
    ----------
    intercept, slope
        The line with the least expected loss in the target. With a fitted slope, the intercept is that line's, and not
        the calibration-in-the-large of `Result.performance`.
    intercept_interval, slope_interval
        The 95% intervals of the target's true line. The slope has none where it stays at 1.
    gain
        A row for the loss and one for net benefit: how much better this line does than the model as it stands.
    """

    intercept: float
    slope: float
    intercept_interval: tuple[float, float]
    slope_interval: tuple[float, float] | None
    gain: pd.DataFrame
    _is_binary: bool
    _basis: str

    def predict(self, risks: Any) -> Any:
        """The recalibrated predictions: a number for a number, a Series for a Series, and otherwise an array."""
        try:
            values = np.asarray(risks, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"risks must be numbers: {error}") from None
        if values.ndim > 1:
            raise InputError(f"risks must have one prediction for each person; got the shape {values.shape}.")
        if not np.isfinite(values).all():
            raise InputError(f"risks has {np.sum(~np.isfinite(values)):,} values that are missing or infinite.")
        if not self._is_binary:
            moved = self.intercept + self.slope * values
        elif (is_outside := (values < 0) | (values > 1)).any():
            raise InputError(f"risks must be from 0 to 1, and not percentages; got {values[is_outside][0]:g}.")
        else:
            moved = np.where(values % 1 == 0, values, expit(self.intercept + self.slope * logit(values)))
        return pd.Series(moved, risks.index, name=risks.name) if isinstance(risks, pd.Series) else moved[()]

    def sentences(self) -> list[str]:
        """The printed form, a paragraph each."""
        new, old, decimals = "new prediction", "prediction", None
        if self._is_binary:
            new, old, decimals = "logit(new risk)", "logit(risk)", 2
        slope = "1" if self.slope_interval is None else ranged(self.slope, *self.slope_interval, 2)
        gains = []
        for name, row in self.gain.dropna(subset="mean").iterrows():
            at = f" at a threshold of {percent(row['threshold'], 3)}" if name == "net_benefit" else ""
            gain = ranged(row["mean"], row["lower"], row["upper"], 4 if self._is_binary else None)
            gains.append(
                f"The expected gain in {name.replace('_', ' ')}{at} is {gain}, and the probability of a gain is "
                f"{chance(row['probability'])}."
            )
        return [
            self._basis,
            f"With {new} = intercept + slope × {old}, the intercept is "
            f"{ranged(self.intercept, *self.intercept_interval, decimals)} and the slope is {slope}.",
            " ".join([*gains, "Gains are judged on other draws than those that chose the line."]),
        ]

    def __str__(self) -> str:
        return "\n".join(textwrap.fill(sentence, 100) for sentence in self.sentences())

    __repr__ = __str__


def recalibration_of(account: Account, threshold: float | None) -> Recalibration:
    """Of two models, the first."""
    models = require_predictions(account.keeping([threshold]).models, "Recalibration", binary_only=False)
    bands, evidence = Bands.of(models[0]), account.outcome_evidence()
    basis = _BASIS[evidence].format(rate="rate" if bands.is_binary else "mean")
    has_slope = evidence is OutcomeEvidence.RELATION and bands.has_spread
    if not bands.has_spread and evidence is OutcomeEvidence.RELATION:
        basis = "Everyone has the same prediction, so the slope stays at 1."
    is_informed = evidence is not OutcomeEvidence.NOTHING
    chosen = bands.chosen_line(slice(None), has_slope, is_informed)
    if np.isnan(chosen).any():
        raise NotHeld("No line is best, since the predictions separate the outcome's classes or there is only one.")
    ends = summarised(np.vstack([chosen, bands.best_lines(has_slope)]))[["lower", "upper"]].to_numpy().tolist()
    return Recalibration(
        intercept=float(chosen[0]),
        slope=float(chosen[1]),
        intercept_interval=tuple(ends[0]),
        slope_interval=tuple(ends[1]) if has_slope else None,
        gain=gain_table(bands, has_slope, is_informed, account.chosen_threshold(threshold)),
        _is_binary=bands.is_binary,
        _basis=" ".join(filter(None, ["This is of the first model." * (len(models) > 1), basis, caveat_of(account)])),
    )
