"""A sample whose file is parsed once, however many targets then pass over its rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from ..base import limits
from ..base.runtime import progress
from ..reading.frames import Source


class HeldSource(Source):
    """It gives the chunks of ``source``, from memory. If they do not fit there, it reads them again at every pass."""

    def __init__(self, source: Source, expected: Sequence[str], progressbar: bool) -> None:
        vars(self).update(vars(source))
        self._wanted, self._progressbar = list(expected), progressbar
        self._held: list[pd.DataFrame] = []
        self._fits = True

    def chunks(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        wanted = list(dict.fromkeys(columns))
        if self._fits and not (self._held and set(wanted) <= set(self._wanted)):
            self._wanted += wanted
            self._hold()
        return (frame[wanted] for frame in self._held) if self._fits else super().chunks(wanted)

    def _hold(self) -> None:
        self._held, held, size = [], [], 0
        with progress("Reading the sample", None, self._progressbar, "rows") as bar:
            for frame in super().chunks(self._wanted):
                size += frame.memory_usage(deep=True).sum()
                if size > limits.ARRAY_BYTES:
                    self._fits = False
                    return
                held.append(frame)
                bar.update(len(frame))
        self._held = held
