"""The categories that a cell's distribution ranges over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..base.errors import InputError
from ..base.options import option
from ..counts.metrics import AT_A_THRESHOLD, decided
from ..counts.patterns import CATEGORY_KEY, COUNTS_AND_LOSSES, PATTERN_KEY, STRATUM_KEY, Key, Patterns
from ..counts.variables import CANDIDATE, STRATUM, Variable
from .bins import bin_labels, bin_of, equal_shares
from .chunks import Chunk
from .score_tallies import ScoreTallies
from .scoring import Scorer, Scores

CATEGORY_MODES = ("auto", "patterns", "binned")
MOST_PATTERNS = 64
MOST_POSSIBLE_PATTERNS = 2**14
_COMFORTABLE_PARAMETERS = 2_500
# Losses have a long right tail, which must not hide in one bin.
_LOSS_QUANTILES = np.array([0.01, 0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94, 0.97, 0.99])


@dataclass(frozen=True)
class Binning:
    edges: tuple[float, ...]
    classes: tuple[str, ...]  # of a binary outcome, whose predictions are binned; otherwise the loss is
    outcome: str
    by_decision: bool = False  # a model's own rule may cut across the bins

    @property
    def kind(self) -> str:
        return "binned prediction and outcome" if self.classes else "binned loss"

    def of(self, chunk: Chunk, scores: Scores) -> Array:
        if not self.classes:
            return bin_of(scores.loss, np.array(self.edges))
        bins = bin_of(scores.predictions[0], np.array(self.edges))
        if self.by_decision:
            bins = 2 * bins + (decided(scores.predictions[0], 0.5) if scores.decisions is None else scores.decisions)
        return 2 * bins + scores.outcome

    def labels(self) -> list[str]:
        if not self.classes:
            return [f"loss {text}" for text in bin_labels(np.array(self.edges))]
        decisions = [f", classed {text}" for text in self.classes] if self.by_decision else [""]
        bins = [text + decision for text in bin_labels(np.array(self.edges)) for decision in decisions]
        return [f"prediction {text}, {self.outcome} = {c}" for text in bins for c in self.classes]


def effects_of(variables: Sequence[Variable]) -> int:
    """How many effects the conditional model may have on each category."""
    return 1 + sum(len(variable.levels) - 1 for variable in variables if variable.role in {STRATUM, CANDIDATE})


def choose_binning(tallies: ScoreTallies, scorer: Scorer, effects: int) -> Binning:
    """Bins of the prediction or the loss, fewer where many levels would make the conditional model large."""
    most = max(4, _COMFORTABLE_PARAMETERS // effects)
    if not scorer.is_binary:
        quantiles = _LOSS_QUANTILES[:: -int(np.ceil(len(_LOSS_QUANTILES) / (most - 1)))][::-1]
        return Binning(tuple(tallies.loss.edges(quantiles)), (), "")
    assert scorer.outcome is not None
    edges = tallies.predictions[0].edges(equal_shares(min(10, most // 2)))
    if scorer.metric.name in AT_A_THRESHOLD:
        edges = np.union1d(edges, [scorer.threshold])
    return Binning(tuple(edges), scorer.outcome.classes, scorer.outcome.name, scorer.has_own_decisions)


def _unexplained_loss(table: Patterns, keys: Sequence[Key]) -> float:
    grouped = table.collapse(keys, COUNTS_AND_LOSSES)
    return float((grouped["loss_squared"] - grouped["loss"] * grouped.mean("loss")).sum())


def prefers_patterns(table: Patterns, mode: str, context: Sequence[int], effects: int) -> bool:
    """Whether to use the (features, outcome) patterns: they must be few, and all but determine the loss."""
    if PATTERN_KEY not in table.keys:
        if mode == "patterns":
            raise InputError(f"{option('categories', 'patterns')} needs a binary outcome and features with few values.")
        return False
    patterns = len(np.unique(table.code(PATTERN_KEY)))
    if mode == "patterns":
        limits.require_at_most(
            patterns, 512, "Patterns of features and outcome", f"Use {option('categories', 'binned')}."
        )
        return True
    if patterns > MOST_PATTERNS or patterns * effects > _COMFORTABLE_PARAMETERS:
        return False
    unexplained = _unexplained_loss(table, [STRATUM_KEY, *context, PATTERN_KEY])
    return unexplained <= max(0.1 * _unexplained_loss(table, []), _unexplained_loss(table, [CATEGORY_KEY])) + 1e-6


def pattern_labels(codes: Array, features: Sequence[Variable], binning: Binning) -> list[str]:
    names = [*(feature.name for feature in features), binning.outcome]
    levels = [*(feature.levels for feature in features), binning.classes]
    indices = np.column_stack(np.unravel_index(codes, [len(texts) for texts in levels]))
    return [", ".join(f"{n} = {texts[p]}" for n, texts, p in zip(names, levels, row, strict=True)) for row in indices]
