"""The least of an array over the states that replacements can lead to, found one component at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.system.grid import by_state
from maintopt.kinds.system.model import Component

_SHORTEST_RUN = 64  # numpy is slow on contiguous runs shorter than this


def spread_minimum(array: Ints | Floats, parts: Sequence[Component], inner: int = 1) -> None:
    """In place, lower each cell to the least of those reached by replacing any units of these components.

    Like units go by the number worn: a state's minimum is its own, or that of a state with one more unit replaced.
    In memory the axes are followed by `inner` cells, and may be preceded by others.
    """
    run = inner * math.prod(part.counts.size for part in parts)
    for axis, part in enumerate(parts):
        size = part.counts.size
        if run // size < _SHORTEST_RUN <= array.size // run:
            matrix = array.reshape(-1, run)
            turned = matrix.T.copy()
            spread_minimum(turned, parts[axis:], inner * len(matrix))
            matrix[...] = turned.T
            return
        run //= size
        view = array.reshape(-1, size, run)
        if part.count == 1:
            np.minimum(view[:, 1:], view[:, :1].copy(), out=view[:, 1:])
            continue
        for layer in part.counts.layers():
            for parents in part.counts.parents:
                np.minimum(view[:, layer], view.take(parents[layer], axis=1), out=view[:, layer])


def least_if_opened(renewed: Ints, parts: Sequence[Component], new_prices: Sequence[int]) -> Ints:
    """From the spread minimum, that over decisions that replace something, if only a unit that is already new."""
    result = np.full_like(renewed, np.iinfo(np.int64).max)
    for axis, (part, price) in enumerate(zip(parts, new_prices, strict=True)):
        source, target = np.moveaxis(renewed, axis, 0), np.moveaxis(result, axis, 0)
        if part.count == 1:
            np.minimum(target[1:], source[:1], out=target[1:])
        else:
            for parents in part.counts.parents:
                worn = parents != np.arange(len(parents))
                target[worn] = np.minimum(target[worn], source[parents[worn]])
        has_new = part.new > 0
        target[has_new] = np.minimum(target[has_new], source[has_new] + max(price, 0))
    earned = [part.new.astype(np.int64) * min(price, 0) for part, price in zip(parts, new_prices, strict=True)]
    result += by_state(earned).reshape(renewed.shape)
    return result
