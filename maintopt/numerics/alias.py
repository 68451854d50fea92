"""Draws from many distributions at once, each in constant time, by Walker's alias method."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.numerics.sparse import spans, starts_of

_MAX_WIDTH_TOGETHER = 16


class AliasSampler:
    """Each row of `chances`, delimited by `starts`, is a distribution. A ticket says which row a run draws from."""

    def __init__(self, starts: Ints, chances: Floats) -> None:
        widths = np.diff(starts)
        is_even = len(widths) * int(widths.max()) <= 4 * len(chances) + 10_000
        self._width = int(widths.max()) if is_even else 0
        slots = np.full(len(widths), self._width) if is_even else widths
        self.tickets = starts_of(slots)[:-1].astype(float)
        self._widths = np.repeat(slots, slots) if not is_even else None
        if 0 < self._width <= _MAX_WIDTH_TOGETHER:
            shares, aliases = _aliased_together(starts, chances, self._width)
        else:
            rows = zip(starts[:-1].tolist(), starts[1:].tolist(), slots.tolist(), strict=True)
            tables = [_aliased(chances[first:stop], size) for first, stop, size in rows]
            shares, aliases = (np.concatenate(part) for part in zip(*tables, strict=True))
        own = np.where(shares > 0, spans(0 * slots, slots), aliases)
        self._thresholds = np.arange(len(shares)) + shares
        self.entries = (np.stack([own, aliases], axis=1) + np.repeat(starts[:-1], slots)[:, None]).ravel()  # by outcome

    def outcomes(self, tickets: Floats, random: np.random.Generator) -> Ints:
        spot = random.random(len(tickets))
        spot *= self._width if self._widths is None else self._widths[tickets.astype(np.intp)]
        spot += tickets
        slots = spot.astype(np.intp)
        aliased = spot >= self._thresholds.take(slots, mode="clip")
        slots += slots
        slots += aliased
        return slots

    def draw(self, rows: Ints, random: np.random.Generator) -> Ints:
        """The entry drawn from each of these rows."""
        return self.entries.take(self.outcomes(self.tickets[rows], random), mode="clip")


class MatrixSampler:
    """Draws a column from rows of a dense matrix. A row of zeros gives its own number."""

    def __init__(self, weights: Floats) -> None:
        weights = np.where(weights.any(axis=1, keepdims=True), weights, np.eye(*weights.shape))
        self._columns = np.nonzero(weights)[1]
        self._sampler = AliasSampler(starts_of(np.count_nonzero(weights, axis=1)), weights[weights != 0])

    def draw(self, rows: Ints, random: np.random.Generator) -> Ints:
        return self._columns[self._sampler.draw(rows, random)]


def _aliased_together(starts: Ints, chances: Floats, width: int) -> tuple[Floats, Ints]:
    """As `_aliased`, for many short rows at once: each row's poorest open slot is filled from its richest."""
    lengths, rows = np.diff(starts), np.arange(len(starts) - 1)
    shares = np.zeros((len(rows), width))
    shares[np.arange(width) < lengths[:, None]] = chances
    shares *= width / shares.sum(axis=1, keepdims=True)
    aliases, is_open = np.tile(np.arange(width), (len(rows), 1)), np.ones(shares.shape, dtype=bool)
    for _ in range(width - 1):
        poor = np.where(is_open, shares, np.inf).argmin(axis=1)
        is_open[rows, poor] = False
        aliases[rows, poor] = rich = np.where(is_open, shares, -np.inf).argmax(axis=1)
        shares[rows, rich] -= 1 - shares[rows, poor]
    return np.clip(shares, 0, 1).ravel(), aliases.ravel()


def _aliased(chances: Floats, size: int) -> tuple[list[float], list[int]]:
    """For each of `size` equal slots, the share that stays its own, and the entry that gets the rest."""
    shares = (chances * (size / chances.sum())).tolist() + [0.0] * (size - len(chances))
    aliases = [int(chances.argmax())] * size
    small = [slot for slot, share in enumerate(shares) if share < 1]
    large = [slot for slot, share in enumerate(shares) if share >= 1]
    while small and large:
        slot = small.pop()
        aliases[slot] = large[-1]
        shares[large[-1]] -= 1 - shares[slot]
        if shares[large[-1]] < 1:
            small.append(large.pop())
    return [min(max(share, 0.0), 1.0) for share in shares], aliases
