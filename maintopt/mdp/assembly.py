"""Rows given action by action, put into the order of a decision process: state by state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from maintopt.arrays import Floats, Ints
from maintopt.numerics.sparse import spans, starts_of
from maintopt.numerics.threads import in_pieces

MAX_STATES = 10_000_000
MAX_ENTRIES = 200_000_000  # probabilities that are not zero, over all options

_ROWS_AT_ONCE = 1 << 14
_MIN_ROWS_AS_BLOCK = 256
_PIECES = 840  # any number of threads up to eight divides it


class Assembly:
    """Each action has rows for some states, ascending, and each row has a number of entries."""

    def __init__(self, state_count: int, states: Sequence[Ints], lengths: Sequence[Ints]) -> None:
        self._lengths = lengths
        self.places: Sequence[Ints | slice]
        if all(len(each) == state_count and (each[1:] > each[:-1]).all() for each in states):
            self.first_row: Ints = np.arange(0, (state_count + 1) * len(states), len(states))
            self.places = [slice(action, None, len(states)) for action in range(len(states))]
        else:
            self.first_row, self.places = _places(state_count, states)
        self.starts = np.zeros(self.first_row[-1] + 1, np.int32)
        np.cumsum(self.by_row(lengths, np.int32), out=self.starts[1:], dtype=np.int32)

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

        def fill(piece: int, next_piece: int) -> None:
            for places, lengths, *sources in zip(self.places, self._lengths, columns, *amounts, strict=True):
                low, high = (len(lengths) * at // _PIECES for at in (piece, next_piece))
                done, starts = int(lengths[:low].sum()), self.starts[:-1][places]
                for first in range(low, high, _ROWS_AT_ONCE):
                    rows = slice(first, min(first + _ROWS_AT_ONCE, high))
                    done += _copy_rows(sources, done, merged, starts[rows], lengths[rows])

        in_pieces(fill, _PIECES, len(merged[0]))
        return merged


def _places(state_count: int, states: Sequence[Ints]) -> tuple[Ints, list[Ints]]:
    """Each state's first row, and where the rows of each action go."""
    counts = [np.bincount(each, minlength=state_count) for each in states]
    first_row, places = starts_of(sum(counts, start=np.zeros(state_count, dtype=int))), []
    free = first_row[:-1].copy()
    for each, count in zip(states, counts, strict=True):
        places.append((free - starts_of(count)[:-1])[each] + np.arange(len(each)))
        free += count
    return first_row, places


def _copy_rows(
    sources: Sequence[NDArray[Any]], first: int, targets: Sequence[NDArray[Any]], starts: Ints, lengths: Ints
) -> int:
    """Copy consecutive rows, from entry `first` of each source, to their `starts`. Gives the number of entries."""
    count, width = len(starts), int(lengths[0])
    step = int(starts[1] - starts[0]) if count > 1 else 0
    if count < _MIN_ROWS_AS_BLOCK or np.ptp(lengths) or np.ptp(np.diff(starts)):
        places = spans(starts, lengths)
        for target, source in zip(targets, sources, strict=True):
            target[places] = source[first : first + len(places)]
        return len(places)
    # Rows of one length at even steps are a strided block, which needs no index.
    for target, source in zip(targets, sources, strict=True):
        block = sliding_window_view(target[starts[0] :], width, writeable=True)[::step][:count]
        rows = np.ascontiguousarray(source[first : first + count * width], target.dtype)
        one_row = np.dtype((np.void, width * target.itemsize))
        block.view(one_row)[:, 0] = rows.view(one_row)
    return count * width
