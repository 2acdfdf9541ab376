"""One interval from two: the plain bounds, and those of the loss adjusted for the margins."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array

_SURE = 0.99


def narrowed(plain: Array, adjusted: Array) -> tuple[Array, bool]:
    """The intersection of two (lower and upper, draw) intervals, and whether they are sure not to meet.

    Under the assumptions both hold the truth, so they meet. In a draw where noise parts them, the result is the
    nearer end of the more precise one. If nearly every draw parts them the same way, the assumptions are refuted, and
    the result is the adjusted interval, which rests on them least.
    """
    tolerance = 1e-4 * np.abs(plain).max(initial=0)
    is_above = adjusted[0] > plain[1] + tolerance
    is_below = adjusted[1] < plain[0] - tolerance
    if max(is_above.mean(), is_below.mean()) >= _SURE:
        return adjusted, True
    # Where the intervals meet, either of these is the intersection.
    is_adjusted_surer = adjusted.mean(axis=0).var() < plain.mean(axis=0).var()
    return np.clip(plain, *adjusted) if is_adjusted_surer else np.clip(adjusted, *plain), False
