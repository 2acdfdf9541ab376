"""Whether the sample reaches the whole target."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array
from ...base.errors import listing
from ...base.options import option
from ...cells.grid import THIN
from ...counts.variables import CANDIDATE, STRATUM
from ...fit.record import Record
from .. import propensity
from .check import Check

_LARGE_THIN_SHARE = 0.04
_MORE_ROWS = "Merge levels, or collect rows there."


def ks_test(record: Record) -> Iterator[Check]:
    statistic, p_value = propensity.propensity_ks(record.tables)
    yield Check(
        "ks_test",
        statistic,
        statistic > 0.5 and p_value < 0.05,
        f"The strata's propensities differ between sample and target by {statistic:.2f} (p = {p_value:.2g}); above 0.5 "
        "the two barely overlap.",
        "Collect rows from the strata that the sample under-represents, or narrow the target.",
    )


def thin_strata(record: Record) -> Iterator[Check]:
    counts, shares = record.tables.stratum_counts, record.tables.strata_shares
    sparse = float(shares[counts < THIN].sum())
    yield Check(
        "thin_strata",
        sparse,
        sparse > _LARGE_THIN_SHARE,
        f"{sparse:.1%} of the target is in strata with fewer than {THIN} sample rows, and "
        f"{shares[counts == 0].sum():.1%} in empty ones.",
        _MORE_ROWS,
    )


def _largest_strata(record: Record, chosen: Array) -> str:
    labels = np.array(record.tables.stratum_labels())[chosen]
    return listing(labels[np.argsort(-record.tables.strata_shares[chosen])], 3)


def empty_strata(record: Record) -> Iterator[Check]:
    counts, shares, cells = record.tables.stratum_counts, record.tables.strata_shares, record.cells
    has_levels = cells.supported.reshape(cells.shape).any(axis=1)
    if (empty := (counts == 0) & (shares > 0) & has_levels).any():
        share, source = shares[empty].sum(), "the pooled prior" if record.fit.layer.is_learned else "the prior alone"
        reading = (
            f"{100 * share:.3g}% of the target is in strata with no sample rows ({_largest_strata(record, empty)}). "
            f"Their loss is predicted from {source}."
        )
        yield Check("empty_strata", share, True, reading, _MORE_ROWS)


def weak_support(record: Record) -> Iterator[Check]:
    tables, found = record.tables, []
    thin = (tables.stratum_counts > 0) & (tables.stratum_counts < THIN)
    if (share := tables.strata_shares[thin].sum()) > _LARGE_THIN_SHARE:
        found.append((share, f"is in strata with fewer than {THIN} sample rows ({_largest_strata(record, thin)})"))
    for index in tables.with_role(STRATUM, CANDIDATE):
        variable = tables.variables[index]
        rows = np.array(variable.sample_shares) * tables.effective_size
        for level, share in enumerate(variable.target_shares or ()):
            if 0 < rows[level] < THIN and share > max(0.02, 2 * variable.sample_shares[level]):
                text = variable.levels[level]
                found.append((share, f"has {variable.name!r} = {text!r}, against {rows[level]:.0f} sample rows"))
    if found:
        where = "; ".join(f"{share:.0%} of the target {words}" for share, words in found)
        yield Check("weak_support", max(found)[0], True, f"Weak support: {where}.", _MORE_ROWS)


def thin_cells(record: Record) -> Iterator[Check]:
    draws = record.fit.checks.thin_share
    thin = float(np.median(draws))
    yield Check(
        "thin_cells",
        thin,
        thin > 0.2,
        f"The worst case puts {thin:.1%} of the target in cells that are empty or have fewer than {THIN} rows.",
        "Merge levels of the strata or hidden variables, and see prior_sensitivity().",
        draws,
    )


def sparse_cells(record: Record) -> Iterator[Check]:
    sizes = record.cells.sizes_by_cell
    sparse = int((sizes < THIN).sum())
    reading = (
        f"{sparse:,} of {len(sizes):,} cells are sparse, with fewer than {THIN} rows, and {(sizes == 0).sum():,} of "
        f"those are empty. The worst case puts {record.fit.checks.thin_share.mean():.0%} of the target in them."
    )
    yield Check("sparse_cells", sparse, sparse > 0, reading)


def binned_variables(record: Record) -> Iterator[Check]:
    for variable in (record.tables.variables[index] for index in record.fit.hidden):
        yield Check(
            "binned_variables",
            len(variable.levels),
            variable.scale is not None,
            f"{variable.name!r} was binned as {listing(variable.levels)}.",
            f"Change this with {option('bins')}.",
        )
