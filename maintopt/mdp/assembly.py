"""Rows given action by action, put into the order of a decision process: state by state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maintopt.arrays import Floats, Ints
from maintopt.numerics.sparse import spans, starts_of
from maintopt.numerics.threads import in_pieces

MAX_STATES = 10_000_000
MAX_ENTRIES = 200_000_000  # probabilities that are not zero, over all options

_ROWS_AT_ONCE = 1 << 14


class Assembly:
    """Each action has rows for some states, ascending, and each row has a number of entries."""

    def __init__(self, state_count: int, states: Sequence[Ints], lengths: Sequence[Ints]) -> None:
        self._lengths = lengths
        counts = [np.bincount(each, minlength=state_count) for each in states]
        self.first_row = starts_of(sum(counts, start=np.zeros(state_count, dtype=int)))
        self.places: list[Ints] = []
        free = self.first_row[:-1].copy()
        for each, count in zip(states, counts, strict=True):
            is_once_each = len(each) == state_count and count.all()
            self.places.append(
                free.copy() if is_once_each else (free - starts_of(count)[:-1])[each] + np.arange(len(each))
            )
            free += count
        self.starts = starts_of(self.by_row(lengths, np.int32)).astype(np.int32)

    def by_row(self, amounts: Sequence[NDArray[Any] | float], dtype: Any = float) -> NDArray[Any]:
        """One number for all rows takes no memory."""
        if all(np.ndim(amount) == 0 and amount == amounts[0] for amount in amounts):
            return np.broadcast_to(np.array(amounts[0], dtype), self.first_row[-1])
        merged = np.empty(self.first_row[-1], dtype)
        for places, amount in zip(self.places, amounts, strict=True):
            merged[places] = amount
        return merged

    def by_entry(self, columns: Sequence[Ints], *amounts: Sequence[Floats]) -> list[NDArray[Any]]:
        """The columns, and then each amount."""
        merged = [np.empty(self.starts[-1], np.int32), *(np.empty(self.starts[-1]) for _ in amounts)]

        def fill(first_row: int, stop_row: int) -> None:
            for places, lengths, *sources in zip(self.places, self._lengths, columns, *amounts, strict=True):
                low, high = np.searchsorted(places, [first_row, stop_row])
                done = int(lengths[:low].sum())
                for first in range(low, high, _ROWS_AT_ONCE):
                    rows = slice(first, min(first + _ROWS_AT_ONCE, high))
                    targets = spans(self.starts[places[rows]], lengths[rows])
                    for target, source in zip(merged, sources, strict=True):
                        target[targets] = source[done : done + len(targets)]
                    done += len(targets)

        in_pieces(fill, len(self.starts) - 1, len(merged[0]))
        return merged
