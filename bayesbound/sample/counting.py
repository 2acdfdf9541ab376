"""The one pass over the rows that adds them up. It knows which codes to keep, and nothing else of any target."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import Journal
from ..base.options import option
from ..counts.design import Design
from ..counts.metrics import Metric, chance_of_outcome
from ..counts.patterns import Patterns
from ..counts.predictions import BIN_KEY, PredictionTable
from .accumulate import Accumulator
from .chunks import Chunk
from .fine import FineAccumulator, summed
from .kept import Kept
from .metric_setup import loss_range, with_sign
from .opening import Sample
from .request import Request
from .score_tallies import has_tail, tail_shape
from .scoring import Scorer, Scores
from .slots import model_slots, slot_values


@dataclass(frozen=True)
class SampleCounts:
    """The sample without its rows, as one `Kept` asks."""

    joint: Patterns
    products: Array
    fine: Patterns
    predictions: tuple[PredictionTable, ...]
    design: Design
    metric: Metric
    loss_range: tuple[float, float]
    constant_loss: float | None
    tail_shape: float | None
    digest: str
    inputs: dict[str, Any]  # plain values: the recipe for reading the rows, and facts about them
    journal: Journal


def count(sample: Sample, kept: Kept, request: Request, seed: int) -> SampleCounts:
    scorer, profile, journal = sample.scorer, sample.profile, sample.rows.journal
    joint, fine, checks = Accumulator(kept), FineAccumulator(kept, seed), _PredictionChecks(scorer)
    slots = model_slots(sample.score_tallies, scorer.threshold)
    slot_parts: list[list[Patterns]] = [[] for _ in slots]
    for chunk in sample.rows:
        scores = scorer(chunk)
        counts = chunk.counts(profile.mean_weight)
        weight = counts["weight"]
        by_row = counts | {"loss": weight * scores.loss, "loss_squared": weight * scores.loss**2}
        if scores.counted is not None:
            by_row["counted"] = weight * scores.counted
        joint.add(chunk, scores, by_row)
        fine.add(chunk, scores, by_row)
        checks.add(chunk, scores)
        for keys, parts, prediction in zip(slots, slot_parts, scores.predictions, strict=False):
            codes = {key: bins.of(chunk, scores) for key, bins in keys.items()}
            values = slot_values(keys, np.asarray(scores.outcome), prediction, scorer)
            parts.append(summed(codes, counts | {name: weight * value for name, value in values.items()}))

    checks.report(journal)
    if joint.largest - joint.smallest < 1e-12 and not scorer.metric.is_paired:
        journal.warn("Every sample row has the same loss, so the posterior cannot allow for any other.")
    metric = with_sign(scorer.metric, request, joint.smallest, journal)
    predictions = tuple(
        PredictionTable(np.array(keys[BIN_KEY].edges), Patterns.merged(parts, list(keys)).settled(bits=42))
        for keys, parts in zip(slots, slot_parts, strict=True)
    )
    return SampleCounts(
        joint=joint.table(),
        products=joint.products,
        fine=fine.table(),
        predictions=predictions,
        design=sample.design,
        metric=metric,
        loss_range=loss_range(request.unsupported, metric, scorer, joint),
        constant_loss=scorer.constant_loss(profile.tallies[scorer.outcome.name]) if scorer.outcome else None,
        tail_shape=tail_shape(sample.score_tallies.loss) if has_tail(scorer) else None,
        digest=profile.digest,
        inputs={"recipe": asdict(sample.rows.recipe), "facts": sample.facts},
        journal=journal,
    )


class _PredictionChecks:
    """Predictions that were clipped, and predictions that are clearly lower for the positive class of two."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self.clipped, self.clipped_and_wrong = scorer, 0, False
        self.by_class: Array = np.zeros((3, 2))  # people, and their sums of the prediction and its square

    def add(self, chunk: Chunk, scores: Scores) -> None:
        self.clipped += scores.clipped
        for prediction in scores.predictions if scores.clipped else ():
            chances = chance_of_outcome(np.asarray(scores.outcome), prediction)
            self.clipped_and_wrong |= bool((chances < self.scorer.clip).any())
        if self.scorer.is_binary and scores.outcome is not None:
            chance = scores.predictions[0]
            self.by_class += [np.bincount(scores.outcome, chunk.people * chance**power, 2) for power in range(3)]

    def report(self, journal: Journal) -> None:
        if self.clipped:
            # The clip sets the loss only of a prediction that was certain and wrong.
            (journal.warn if self.clipped_and_wrong else journal.note)(
                f"{self.clipped:,} predictions within {self.scorer.clip:g} of 0 or 1 were clipped to that level."
            )
        people, sums, squares = self.by_class
        if (outcome := self.scorer.outcome) is None or not people.all():
            return
        variance = max(squares.sum() / people.sum() - (sums.sum() / people.sum()) ** 2, 1e-12)
        separation = np.diff(sums / people)[0] / np.sqrt(variance)
        if separation < -max(0.2, 4 * np.sqrt((1 / people).sum())):
            journal.warn(
                f"Predictions are lower where {outcome.name!r} is {outcome.classes[1]!r}. If they are the "
                f"probability of the other class, say so with {option('positive')}."
            )
