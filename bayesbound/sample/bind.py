"""From the sample's counts and one target to the tables that the models read."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, distinct_rows, settle
from ..base.errors import InputError, Journal
from ..base.streams import Stage, stream
from ..counts.patterns import (
    CATEGORY_KEY,
    CLUSTER_KEY,
    COUNTS,
    DESIGN_KEYS,
    IMPUTATION_KEY,
    PATTERN_KEY,
    STRATUM_KEY,
    Key,
    Patterns,
)
from ..counts.tables import Tables
from ..counts.thinning import most_patterns, subsample
from ..counts.variables import CANDIDATE, FEATURE
from .categories import effects_of, pattern_labels, prefers_patterns
from .clusters import design_effects
from .coded_target import CodedTarget
from .counting import SampleCounts
from .disclosure import blurred
from .fine import by_stratum
from .screening import redundant_candidates


@dataclass(frozen=True)
class Reduced:
    tables: Tables
    detail: Patterns  # by every variable at once, for the baselines; never saved
    fine: Patterns  # by those and the prediction and outcome too, for target_risk; never saved
    forced: list[str]
    inputs: dict[str, Any]  # plain values: the hashes, the recipe for reading the rows, and facts about them
    journal: Journal


def bind(counts: SampleCounts, target: CodedTarget, category_mode: str, seed: int) -> Reduced:
    uses, variables, journal = target.uses, target.variables, Journal()
    journal.extend(counts.journal)
    journal.extend(uses.journal)
    strata, shares = _strata(counts.joint, target, journal)
    table, fine = by_stratum(counts.joint, strata), by_stratum(counts.fine, strata)

    candidates = [index for index, variable in enumerate(variables) if variable.role == CANDIDATE]
    context = [index for index in candidates if variables[index].name in uses.roles.features]
    use_patterns = prefers_patterns(table, category_mode, context, effects_of(variables))
    category_key = PATTERN_KEY if use_patterns else CATEGORY_KEY
    seen = np.unique(table.code(category_key))
    table, fine = _with_categories(table, category_key, seen), _with_categories(fine, category_key, seen)
    if use_patterns:
        labels = pattern_labels(seen, [v for v in variables if v.role == FEATURE], target.binning)
    else:
        labels = [target.binning.labels()[code] for code in seen]

    cells: list[Key] = [STRATUM_KEY, *candidates]
    levels: dict[Key, Array] = {p: variables[p].level_of(table.code(p)) for p in candidates if variables[p].scale}
    copy = [IMPUTATION_KEY] if IMPUTATION_KEY in table.keys else []
    losses = [name for name in table.sums if name != "measures"]
    selection = table.collapse([*cells, *copy], COUNTS).settled()
    entries = table.recoded(levels, [*cells, CATEGORY_KEY, *copy], losses)
    design = counts.design
    if table.design_keys:
        design = replace(design, units=table.collapse([*table.design_keys, CATEGORY_KEY], losses).settled())
    if CLUSTER_KEY in table.keys:
        loss_effect, effects = design_effects(table, variables, journal)
        design = replace(design, loss_effect=loss_effect, effects=effects)
        entries = entries.with_sums(weight_squared=loss_effect * entries["weight_squared"])

    tables = Tables(
        variables=variables,
        set_aside=uses.set_aside | redundant_candidates(selection, variables, candidates, uses.forced, journal),
        strata=strata,
        strata_shares=shares,
        joint_size=uses.target.joint.size,
        population_size=uses.target.population_size,
        metric=counts.metric,
        loss_range=counts.loss_range,
        category_kind="patterns of features and outcome" if use_patterns else target.binning.kind,
        category_labels=tuple(labels),
        selection=selection,
        entries=entries.settled(),
        groups=blurred(table.recoded(levels, cells, list(table.sums)), variables).settled(),
        categories=blurred(table.collapse([CATEGORY_KEY]), variables).settled(),
        products=settle(counts.products),
        extras=target.extras,
        predictions=counts.predictions,
        constant_loss=counts.constant_loss,
        tail_shape=counts.tail_shape,
        design=design,
    )
    metric = counts.metric
    if not tables.categories.counted.any():
        threshold = counts.inputs["facts"]["threshold"]
        raise InputError(f"At a threshold of {threshold:g}, the {metric.words} counts nobody in the sample.")
    if not all(v.is_supported.all() for v in tables.every_variable if not v.quantiles):
        journal.note(f"The worst {metric.words} was taken as {tables.loss_range[not metric.higher_is_better]:.4g}.")

    detail = table.collapse([key for key in table.keys if key not in {CATEGORY_KEY, *DESIGN_KEYS}])
    detail = subsample(detail, [STRATUM_KEY], most_patterns(variables), stream(seed, Stage.THINNING, 2))
    inputs = {"hashes": {"sample": counts.digest, "target": uses.digest}, **counts.inputs}
    inputs["target_name"] = uses.target.name
    return Reduced(tables, detail.settled(), fine.settled(), uses.forced, inputs, journal)


def _strata(table: Patterns, target: CodedTarget, journal: Journal) -> tuple[Array, Array]:
    """The strata of the sample and the target together, and their shares of the target."""
    joint, listed = target.uses.target.joint, target.joint_codes
    present = joint.shares > 0
    strata, index = distinct_rows(np.vstack([table.codes[:, : listed.shape[1]], listed[present]]))
    limits.require_at_most(len(strata), limits.CELLS, "Strata", "Use fewer strata variables, or coarser levels.")
    of_sample, of_target = index[: len(table)], index[len(table) :]
    shares = settle(np.bincount(of_target, joint.shares[present], len(strata)))
    known = set(map(tuple, listed.tolist()))
    is_listed = np.array([tuple(row) in known for row in strata.tolist()])
    if unlisted := table.weight[~is_listed[of_sample]].sum() / table.weight.sum():
        (journal.warn if unlisted > 0.01 and not joint.is_tally else journal.note)(
            f"{100 * unlisted:.2g}% of the sample is in strata that the joint table does not list. They were taken to "
            "have nobody in the target; list them with a count of zero if that is so."
        )
    return strata, shares / shares.sum()


def _with_categories(table: Patterns, key: Key, seen: Array) -> Patterns:
    """With the codes under ``key`` as the categories, numbered by their index among those that were ``seen``."""
    keys = [other for other in table.keys if other != PATTERN_KEY]
    return table.recoded({CATEGORY_KEY: np.searchsorted(seen, table.code(key))}, keys, list(table.sums))
