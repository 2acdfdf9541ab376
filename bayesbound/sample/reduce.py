"""From the sample's rows and some targets to each one's tables.

The targets are matched to the sample and coded, which fixes the cut points. The rows are then counted once, and each
target is bound to those counts.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..base.errors import InputError, Journal
from ..matching.columns import columns_spoken_of
from ..matching.seen import Seen
from ..published.target import Target, published
from .bind import Reduced, bind
from .coded_target import code_target
from .counting import count
from .imputations import sample_source
from .metric_setup import checked_metric
from .opening import Sample, open_sample
from .request import Request, assign_roles
from .target_scores import averaged_rows, with_every_slot
from .uses import Uses, recipe_for, require_few_margins, uses_of


def reduce_each(
    rows: Any, targets: Sequence[Target], request: Request, moments: str, seed: int, progressbar: bool
) -> list[Reduced]:
    """Each target gets the tables that it would get alone, with two exceptions.

    A row that is dropped for a gap in one target's column is dropped for all. And the patterns of all the targets count
    together towards the sizes at which the fine table is thinned and the baselines' detail is averaged.
    """
    for target in targets:
        if not isinstance(target, Target):
            raise InputError(f"target must be a bayesbound.Target; got {type(target).__name__}.")
        if not (target.strata or len(target.margins) or published(target).rows):
            raise InputError("A target needs a joint table, margins, or rows of its people.")
    metric, journal = checked_metric(request), Journal()
    source, imputation = sample_source(rows, request.imputation, journal)
    roles = assign_roles(replace(request, imputation=imputation), source, seed, journal)
    for target in targets:
        require_few_margins(target, source.columns, request.exclude)
    seen = Seen(source)
    seen.load(name for target in targets for name in columns_spoken_of(target, seen.columns))
    uses = [uses_of(target, seen, request, roles) for target in targets]
    sample = open_sample(source, recipe_for(request, roles, uses), request, roles, metric, journal, progressbar)
    coded = [code_target(sample, one, request, moments) for one in uses]
    counts = count(sample, [target.kept for target in coded], request, seed)
    return [_with_rows(bind(counts, target, request.categories, seed), target.uses, sample) for target in coded]


def _with_rows(reduced: Reduced, uses: Uses, sample: Sample) -> Reduced:
    if not uses.rows:
        return reduced
    predictions = tuple(with_every_slot(table, sample) for table in reduced.tables.predictions)
    rows = averaged_rows(uses.rows, sample, uses.roles, predictions, reduced.journal)
    read = repr((uses.digest, uses.target.margins, rows and [part.mean.tolist() for part in rows.parts]))
    hashes = reduced.inputs["hashes"] | {"target": hashlib.sha256(read.encode()).hexdigest()}
    tables = replace(reduced.tables, predictions=predictions, rows=rows)
    return replace(reduced, tables=tables, inputs=reduced.inputs | {"hashes": hashes})


def reduce(
    rows: Any, target: Target, request: Request, moments: str, seed: int, progressbar: bool, journal: Journal
) -> Reduced:
    (reduced,) = reduce_each(rows, [target], request, moments, seed, progressbar)
    journal.extend(reduced.journal)
    return reduced
