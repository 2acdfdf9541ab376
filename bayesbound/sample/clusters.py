"""The sample's clusters, and how much they raise the variance of its means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base import limits
from ..base.arrays import Array, settle, tabulated
from ..base.errors import InputError, Journal
from ..base.labels import natural_key
from ..base.options import option
from ..counts.design import cluster_variances, effective_clusters
from ..counts.patterns import CLUSTER_KEY, CODE, Patterns
from ..counts.tables import measure_columns
from ..counts.variables import CANDIDATE, Variable
from .chunks import Chunk, Tally

_FEW_CLUSTERS = 10


def cluster_labels(name: str, tally: Tally) -> list[str]:
    count = limits.CLUSTERS + 1 if tally.is_cut_short or tally.is_rounded else len(tally.values)
    remedy = f"Check that {name!r} names the sites; with so many, use a wider unit."
    limits.require_at_most(count, limits.CLUSTERS, "Clusters", remedy)
    if count < 2:
        raise InputError(f"Everyone has the same {name!r}. With a single site, leave out {option('cluster')}.")
    return sorted(tally.labels(), key=natural_key)


def with_clusters(name: str, labels: Sequence[str], chunk: Chunk) -> Chunk:
    indices, column = {text: index for index, text in enumerate(labels)}, chunk.columns[name]
    codes = np.array([indices[text] for text in column.labels()], dtype=CODE)[column.codes]
    return replace(chunk, design=chunk.design | {CLUSTER_KEY: codes})


def design_effects(table: Patterns, variables: Sequence[Variable], journal: Journal) -> tuple[float, dict[str, float]]:
    """Of the mean loss, and of each candidate's margin. None is taken to be below one."""
    sites = table.collapse([CLUSTER_KEY])
    total = sites.weight.sum()
    shares, size = sites.weight / total, total**2 / sites["weight_squared"].sum()
    if (worth := effective_clusters(shares)) < _FEW_CLUSTERS:
        journal.warn(
            f"The sample has few clusters: {len(sites)}, worth {worth:.1f} of equal size. They say little of how sites "
            "differ, so the intervals are wide and may still be unreliable."
        )

    def effect(sums: Array, variances: Array) -> float:
        between = cluster_variances(shares) @ (sums / total - np.outer(shares, sums.sum(axis=0) / total)) ** 2
        varying = variances > 1e-12
        return max(1.0, float(settle(np.mean(size * between[varying] / variances[varying])))) if varying.any() else 1.0

    effects = {}
    site = np.unique(table.code(CLUSTER_KEY), return_inverse=True)[1]
    for index, (variable, columns) in enumerate(zip(variables, measure_columns(variables), strict=True)):
        if variable.role == CANDIDATE and variable.scale:
            effects[variable.name] = effect(sites["measures"][:, columns[:1]], np.ones(1))
        elif variable.role == CANDIDATE:
            sums = tabulated(site, table.code(index), table.weight, (len(sites), variable.width))
            effects[variable.name] = effect(sums, sums.sum(axis=0) / total * (1 - sums.sum(axis=0) / total))
    sites = sites.linearised(shares)
    of_loss = effect(sites["loss"][:, None], sites.collapse([]).loss_variance)
    journal.note(
        f"Weights are drawn by cluster. The {len(sites):,} clusters give the mean loss a design effect of "
        f"{of_loss:.2g}."
    )
    return of_loss, effects
