"""The arithmetic along a Table 1's row: the groups must add up to the column of everyone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...reading.figures import Figure
from .summary_cells import Frequency


@dataclass(frozen=True)
class Across:
    """One row's figures in the groups that make up everyone, and in the column of everyone if there is one."""

    parts: Sequence[Figure]
    sizes: Sequence[float]
    whole: Figure | None  # None too if it cannot be compared with them

    def _numbers(self, place: int) -> np.ndarray:
        return np.array([part.numbers[place].value for part in self.parts])

    @property
    def total(self) -> float:
        return float(self._numbers(0).sum())

    def adds_up(self) -> bool:
        """As counts do, or sums of weights."""
        if not self.whole:
            return False
        first = self.whole.numbers[0]
        return abs(self.total - first.value) <= (len(self.parts) + 1) * first.rounding * (first.rounding < 0.5)

    def lies_between(self) -> bool:
        """As means, medians and percentages do."""
        if not self.whole:
            return False
        first, values = self.whole.numbers[0], self._numbers(0)
        return bool(values.min() - 2 * first.rounding <= first.value <= values.max() + 2 * first.rounding)

    def has_means_and_sds(self) -> bool:
        """Whether everyone's two numbers are the mean and the sd that the groups' give, to three digits or more."""
        if not self.whole or self.whole.shape != "a(b)":
            return False
        mean, sd = self.whole.numbers
        sizes, means, sds = np.array(self.sizes), self._numbers(0), self._numbers(1)
        centre = sizes @ means / sizes.sum()
        variance = ((sizes - 1) @ sds**2 + sizes @ (means - centre) ** 2) / max(sizes.sum() - 1, 1)
        is_precise = sd.rounding <= 0.001 * sd.value  # Coarser medians and widths could agree by chance.
        gaps = abs(centre - mean.value) / mean.rounding, abs(np.sqrt(abs(variance)) - sd.value) / sd.rounding
        return bool(is_precise and max(gaps) <= 3)

    def is_base_of(self, frequency: Frequency) -> bool:
        """Whether a percentage is of the row's people, or of the whole table's, and so says nothing of one group."""
        if len(self.parts) < 2 or any(part.shape != "a(b)" for part in self.parts):
            return False
        percents = [part.numbers[1] for part in self.parts]
        frequencies = [Frequency(count, percent) for count, percent in zip(self._numbers(0), percents, strict=True)]
        bases = [self.total, sum(self.sizes)]
        if self.whole and self.whole.shape == "a(b)" and self.whole.numbers[1].value:
            bases.append(100 * self.total / self.whole.numbers[1].value)
        is_of_own = all(other.fits(size) for other, size in zip(frequencies, self.sizes, strict=True))
        return not is_of_own and any(all(other.fits(base) for other in [*frequencies, frequency]) for base in bases)
