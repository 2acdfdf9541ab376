"""From the sample's rows and some targets to each one's tables.

A target is matched to the sample, which says which columns to read, and coded, which fixes the cut points. The rows are
then counted, and it is bound to those counts. Targets that ask for the same columns and cut points share that work.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ..base.errors import InputError, Journal
from ..base.refusals import Made, attempt, unless_refused
from ..matching.columns import columns_spoken_of
from ..matching.seen import Seen
from ..published.target import Target, published
from ..reading.frames import Source
from .bind import Reduced, bind
from .coded_target import code_target
from .counting import count
from .held import HeldSource
from .imputations import sample_source
from .metric_setup import checked_metric
from .opening import Sample, open_sample
from .request import Request, assign_roles
from .rows import Recipe
from .target_scores import averaged_rows, with_every_slot
from .uses import Uses, recipe_for, require_few_margins, uses_of


def reduce_each(
    rows: Any, targets: Sequence[Target], request: Request, moments: str, seed: int, progressbar: bool
) -> list[Reduced | InputError]:
    """Each target gets exactly the tables that it would get alone, or the error that it would be refused with."""
    for target in targets:
        if not isinstance(target, Target):
            raise InputError(f"target must be a bayesbound.Target; got {type(target).__name__}.")
    metric, of_source = checked_metric(request), Journal()
    source, imputation = sample_source(rows, request.imputation, of_source)
    of_columns = replace(request, imputation=imputation)
    roles = assign_roles(of_columns, source, seed, Journal())
    named = [attempt(_columns_of, target, source, request) for target in targets]
    spoken_of = [name for names in named if not isinstance(names, InputError) for name in names]
    if len(targets) > 1:
        source = HeldSource(source, [*spoken_of, *roles.inputs, *roles.scoring, *roles.features], progressbar)
    seen = Seen(source)
    seen.count = roles.count
    seen.load(spoken_of)

    def opened(recipe: Recipe) -> Sample:
        # Another recipe may drop other rows, so it has its own journal, and its own cross-fitting.
        journal = Journal([*of_source.notes], [*of_source.warnings])
        own_roles = assign_roles(of_columns, source, seed, journal)
        sample = open_sample(source, recipe, request, own_roles, metric, journal, progressbar)
        journal.extend(of_source)
        return sample

    sample_for = _once(opened)
    counts_for = _once(lambda recipe, kept: count(sample_for(recipe), kept, request, seed))

    def reduced(target: Target) -> Reduced:
        uses = uses_of(target, seen, request, roles)
        recipe = recipe_for(request, uses)
        sample = sample_for(recipe)
        coded = code_target(sample, uses, request, moments)
        bound = bind(counts_for(recipe, coded.kept), coded, request.categories, seed)
        return _with_rows(replace(bound, inputs=bound.inputs | {"arguments": request.described()}), uses, sample)

    return [
        names if isinstance(names, InputError) else attempt(reduced, target)
        for target, names in zip(targets, named, strict=True)
    ]


def _columns_of(target: Target, source: Source, request: Request) -> list[str]:
    """Those that it may speak of. What is wrong with its names alone is refused before any row is read."""
    if not (target.strata or len(target.margins) or published(target).rows):
        raise InputError("A target needs a joint table, margins, or rows of its people.")
    require_few_margins(target, source.columns, request.exclude)
    return columns_spoken_of(target, source.columns)


def _once(work: Callable[..., Made]) -> Callable[..., Made]:
    """A cache for arguments that can be compared but not hashed. A refusal is kept too."""
    asked: list[tuple[Any, ...]] = []
    answers: list[Made | InputError] = []

    def cached(*arguments: Any) -> Made:
        if arguments not in asked:
            answers.append(attempt(work, *arguments))
            asked.append(arguments)
        return unless_refused(answers[asked.index(arguments)])

    return cached


def _with_rows(reduced: Reduced, uses: Uses, sample: Sample) -> Reduced:
    if not uses.rows:
        return reduced
    predictions = tuple(with_every_slot(table, sample) for table in reduced.tables.predictions)
    rows = averaged_rows(uses.rows, sample, uses.roles, predictions, reduced.journal)
    read = repr((uses.digest, uses.target.margins, rows and [part.mean.tolist() for part in rows.parts]))
    hashes = reduced.inputs["hashes"] | {"target": hashlib.sha256(read.encode()).hexdigest()}
    tables = replace(reduced.tables, predictions=predictions, rows=rows)
    return replace(reduced, tables=tables, inputs=reduced.inputs | {"hashes": hashes})
