"""How a column's values become codes: fixed once, and then the same for any rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..base.arrays import Array


@dataclass(frozen=True)
class Codes:
    """Numbers go by their bin if there are bins, and anything else by its label. A code of -1 is no level."""

    by_label: tuple[tuple[str, int], ...] = ()
    edges: tuple[float, ...] = ()  # each opens a bin
    by_bin: tuple[int, ...] = ()

    @classmethod
    def of_labels(cls, indices: Mapping[str, int]) -> Codes:
        return cls(tuple(sorted(indices.items())))

    @classmethod
    def of_edges(cls, edges: Array) -> Codes:
        return cls((), tuple(edges.tolist()), tuple(range(len(edges) + 1)))

    def renumbered(self, codes: Array) -> Codes:
        new = [*codes.tolist(), -1]
        by_label = tuple((text, new[code]) for text, code in self.by_label)
        return Codes(by_label, self.edges, tuple(new[code] for code in self.by_bin))
