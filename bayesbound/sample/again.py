"""Reading rows again, through an audit's codebook."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Array, indices_among
from ..base.errors import InputError, Journal, name_list
from ..counts.patterns import CODE, IMPUTATION_KEY, Patterns
from ..counts.tables import Tables
from ..counts.variables import STRATUM
from .fine import by_stratum, summed, weighted_moments
from .imputations import sample_source
from .kept import margin_codings
from .opening import open_rows
from .rows import Recipe


@dataclass(frozen=True)
class Reread:
    table: Patterns  # by stratum, the tilted variables and any imputation
    indices: Array  # of the rows that have a weight
    pattern: Array
    weight: Array
    rows_given: int

    def by_row(self, pattern_weights: Array) -> Array:
        """Weights that average one, with zero for a row that was left out."""
        weights = np.zeros(self.rows_given)
        weights[self.indices] = self.weight * (pattern_weights / self.table.weight)[self.pattern]
        return weights / weights.mean()


def reread(sample: Any, tables: Tables, recipe: Recipe, journal: Journal) -> Reread:
    source, imputation = sample_source(sample, None if isinstance(sample, list | tuple) else recipe.imputation, journal)
    variables = tables.every_variable
    indices = tables.with_role(STRATUM) + [index for index, v in enumerate(variables) if v.is_tilted]
    for name in recipe.missing_marks:
        if name not in source.columns:
            raise InputError(f"{source.what} has no column {name!r}. Give the rows as they were given to the audit.")
    marks = recipe.missing_marks | {name: list[str]() for name in name_list("imputation", imputation)}
    rows = open_rows(source, replace(recipe, missing_marks=marks, imputation=imputation), journal, False)[0]
    profile = rows.profile()
    if profile.people != tables.people:
        journal.warn(
            f"These are {profile.people:,} people, and the audit had {tables.people:,}. The weights take these rows to "
            "the target, and will not reproduce the audit's numbers."
        )
    parts, keys, kept, weights = [], [], [], []
    codings, values = margin_codings(variables, indices)
    for chunk in rows:
        codes = {key: coding.of(chunk) for key, coding in codings.items()}
        counts = chunk.counts(profile.mean_weight)
        codes[IMPUTATION_KEY] = chunk.design.get(IMPUTATION_KEY, np.zeros(len(chunk.people), dtype=CODE))
        parts.append(summed(codes, counts | weighted_moments(values, chunk, counts["weight"])))
        keys.append(np.column_stack(list(codes.values())))
        kept.append(chunk.indices)
        weights.append(counts["weight"])
    table = Patterns.merged(parts, parts[0].keys)
    pattern = indices_among(table.codes, np.vstack(keys))
    return Reread(
        by_stratum(table, tables.strata), np.concatenate(kept), pattern, np.concatenate(weights), rows.rows_given
    )
