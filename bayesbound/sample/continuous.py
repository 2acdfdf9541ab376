"""A measurement as a variable: its standardisation, the target's moments on that scale, and its bins."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..base.arrays import Array, ratio, settle
from ..base.errors import InputError, listing
from ..counts.codebook import Codes
from ..counts.variables import Scale, Variable
from ..published.margins import Margin, require_informative
from ..reading.frames import require_numbers
from .bins import FINE_QUANTILES, bin_labels, bin_of, edges_for, quantile_edges, require_few_levels
from .chunks import Tally
from .disclosure import blurred_moments
from .forms import require_in_range


def continuous_variable(blank: Variable, tally: Tally, margin: Margin | None, bins: int | Array | None) -> Variable:
    name, shares = blank.name, tally.shares
    numbers = require_numbers(name, tally.values)
    order = np.argsort(numbers)
    numbers, shares = numbers[order], shares[order]
    mean = shares @ numbers / shares.sum()
    spread = float(settle(math.sqrt(shares @ (numbers - mean) ** 2), 20)) if len(numbers) > 1 else 1.0
    centre = round(mean / spread, 6) * spread
    standard = (numbers - centre) / spread
    scale = Scale(centre, spread, max(float(settle(shares @ standard**4, 20)), 1.5), (), (), ())

    weights, size = shares, None
    if margin is not None and margin.mean is not None:
        require_in_range(name, margin.mean, numbers)
        sd = spread if margin.sd is None else margin.sd
        size = (sd / margin.standard_error) ** 2 if margin.standard_error and sd else margin.size
        require_informative(name, size)
        variance = None if margin.sd is None else (sd / spread) ** 2
        scale = replace(scale, target_mean=(margin.mean - centre) / spread, target_variance=variance)
        # Bins serve the target as much as the sample, so half their weight follows a normal with its moments.
        points = margin.mean + sd * ndtri((np.arange(400) + 0.5) / 400)
        nearest = np.searchsorted((numbers[1:] + numbers[:-1]) / 2, points)
        weights = shares + np.bincount(nearest, minlength=len(numbers)) / len(points)

    edges = edges_for(bins, numbers, weights)
    require_few_levels(name, len(edges) + 1)
    labels = bin_labels(edges)
    found = np.bincount(bin_of(numbers, edges), shares, len(labels))
    # Edges given with their outer limits, as pandas.cut takes them, leave empty bins at the ends.
    first, last = np.flatnonzero(found)[[0, -1]]
    if (found[first : last + 1] == 0).any():
        empty = [labels[index] for index in range(first, last) if found[index] == 0]
        raise InputError(f"The bins {listing(empty)} of {name!r} hold nobody in the sample. Give wider bins.")
    edges, found = edges[first:last], found[first : last + 1]

    fine_edges = np.union1d(edges, quantile_edges(numbers, weights, FINE_QUANTILES))
    fine = bin_of(numbers, fine_edges)
    fine_shares = np.bincount(fine, shares, len(fine_edges) + 1)
    first, second = (ratio(np.bincount(fine, shares * standard**n, len(fine_shares)), fine_shares) for n in (1, 2))
    people = np.bincount(fine, tally.people[order], len(fine_shares))
    means, squares = (tuple(values.round(7).tolist()) for values in blurred_moments(first, second, people))
    fine_levels = (0, *bin_of(fine_edges, edges).tolist())
    return replace(
        blank,
        levels=tuple(bin_labels(edges)),
        sample_shares=tuple(settle(found).tolist()),
        scale=replace(scale, fine_levels=fine_levels, fine_means=means, fine_squares=squares),
        margin_size=size,
        codes=Codes.of_edges(fine_edges),
    )
