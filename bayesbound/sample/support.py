"""What becomes of the target's people at levels that nobody in the sample has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, Journal, listing
from ..base.labels import MISSING_LEVEL
from ..base.options import option
from ..published.vocabulary import names_codes
from ..reading.frames import as_numbers

RARE_LEVEL = 0.01  # of the target, at one level
SMALL_SHARE = 0.05  # of the target, at all such levels of one variable
_MOST_CODES = 8  # so few numbers may be codes, and lying between two codes means nothing


@dataclass(frozen=True)
class Support:
    """The rules for one margin. Levels are the target's, with their shares and whether the sample has them."""

    journal: Journal
    is_loss_stated: bool = False  # the user has said what loss any such level gets
    described_share: float = 1.0  # the part of the target that the margin describes

    def nearest_levels(self, name: str, levels: Sequence[str], shares: Array, is_seen: Array) -> Array:
        """For each level, the index of the one that it is counted with. Only ordered numbers leave their own."""
        homes = np.arange(len(levels))
        numbers = as_numbers(np.array(levels, dtype=object))
        is_number = np.isfinite(numbers)
        seen = np.flatnonzero(is_number & is_seen)
        unseen = np.flatnonzero(is_number & ~is_seen & (shares > 0))
        has_words = any(levels[index] != MISSING_LEVEL for index in np.flatnonzero(~is_number).tolist())
        if self.is_loss_stated or has_words or names_codes(name) or len(seen) < 2 or not len(unseen):
            return homes

        seen = seen[np.argsort(numbers[seen])]
        is_beyond = (numbers[unseen] < numbers[seen[0]]) | (numbers[unseen] > numbers[seen[-1]])
        doubtful = unseen if is_number.sum() <= _MOST_CODES else unseen[is_beyond]
        if self.described_share * shares[doubtful].sum() >= SMALL_SHARE:
            unseen = np.setdiff1d(unseen, doubtful)
        if len(unseen):
            distances = np.abs(numbers[unseen, None] - numbers[seen])
            homes[unseen] = seen[distances.argmin(axis=1)]
            unseen = unseen[np.argsort(numbers[unseen])]
            found = self._found(name, [levels[index] for index in unseen.tolist()], shares[unseen])
            self.journal.note(f"{found}; each was counted with the nearest value that the sample has.")
        return homes

    def accept(self, name: str, unseen: Sequence[str], shares: Array, seen: Sequence[str]) -> None:
        """Say that the unseen levels get the worst loss, or refuse them."""
        of_target = self.described_share * shares
        found = self._found(name, unseen, shares)
        if of_target.max() < RARE_LEVEL and of_target.sum() < SMALL_SHARE:
            self.journal.note(f"{found}; that share is given the worst loss.")
        elif self.is_loss_stated:
            self.journal.warn(f"{found}; that share is given the worst loss.")
        else:
            raise InputError(
                f"{found}, so there is no common support. The sample has {listing(seen)}. If those of the target are "
                f"people, and not a total or another spelling, pass {option('unsupported', 'worst')} to give them the "
                "worst loss. Merging them with another level on both sides assumes that they are like it."
            )

    def _found(self, name: str, levels: Sequence[str], shares: Array) -> str:
        percent = 100 * self.described_share * shares.sum()
        return f"{percent:.3g}% of the target has {name!r} = {listing(levels)}, but nobody in the sample does"
