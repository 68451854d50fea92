"""The Markov chain that a policy makes, seen just after each period's replacements.

A sound policy leaves the system in few of its states, often one in fifty, so its equations are solved on those alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.system.model import System, by_state, slices
from maintopt.kinds.system.solver.wear import Kronecker


class PolicyChain:
    """`kept` lists the states that the policy can leave the system in; the first is all new.

    `seen` lists states among which are all that one period's wear can lead to from those.
    """

    def __init__(self, system: System, factors: Sequence[Floats], after: Ints) -> None:
        self.system = system
        used = np.zeros(system.state_count, dtype=bool)
        used[after] = True
        self.kept: Ints = np.flatnonzero(used)
        self.size = len(self.kept)
        self._parts: list[Floats] = []
        self._cells = np.zeros(self.size, dtype=np.intp)
        self._offsets: list[Ints] = []
        stride = system.state_count
        for factor in factors:
            stride //= len(factor)
            self._add_axis(factor, self.kept // stride % len(factor), stride)
        self._backward = Kronecker(self._parts, system.state_count)
        self._slots = self._slots_of(after)

    def _add_axis(self, factor: Floats, levels: Ints, stride: int) -> None:
        """Keep only the rows of a wear matrix that are used, and the columns that they reach."""
        used = np.zeros(len(factor), dtype=bool)
        used[levels] = True
        rows = factor[used]
        reached = rows.any(axis=0)
        self._parts.append(rows[:, reached])
        self._offsets.append(np.flatnonzero(reached) * stride)
        self._cells = self._cells * len(rows) + (np.cumsum(used) - 1)[levels]

    def _slots_of(self, after: Ints) -> Ints:
        """For each state seen, the position in `kept` of the state that follows it."""
        position = np.empty(self.system.state_count, dtype=np.min_scalar_type(self.size))
        position[self.kept] = np.arange(self.size)
        slots = self.seen()
        for part in slices(len(slots)):
            slots[part] = position[after[slots[part]]]
        return slots

    def seen(self) -> Ints:
        return by_state(self._offsets)

    def expected(self, amounts: Floats) -> Floats:
        """From each kept state, the mean over the state seen next of an amount given for all states."""
        return self._backward.times(amounts, self.seen())[self._cells]

    def backward(self, by_kept: Floats) -> Floats:
        """From each kept state, the mean of an amount over the next kept state."""
        return self._backward.times(by_kept, self._slots)[self._cells]

    def worn(self, shares: Floats) -> Floats:
        """The distribution over the states seen next, given that over the kept states."""
        box = np.zeros(math.prod(len(part) for part in self._parts))
        box[self._cells] = shares
        return self._forward.times(box)

    def forward(self, shares: Floats) -> Floats:
        """The distribution over the kept states, one period later."""
        return np.bincount(self._slots, self.worn(shares), self.size).astype(float, copy=False)

    @cached_property
    def _forward(self) -> Kronecker:
        return Kronecker([part.T for part in self._parts], self.system.state_count)

    def _rows(self) -> list[Ints]:
        return list(np.unravel_index(self._cells, [len(part) for part in self._parts]))

    def transition_count(self) -> int:
        counts = [np.count_nonzero(part, axis=1)[rows] for part, rows in zip(self._parts, self._rows(), strict=True)]
        return int(math.prod(counts, start=np.ones(1, dtype=int)).sum())

    def transitions(self) -> tuple[Ints, Ints, Floats]:
        """Source, target and probability of every move between kept states. A pair may come more than once."""
        sources, targets, chances = np.arange(self.size), np.zeros(self.size, dtype=np.intp), np.ones(self.size)
        for part, rows in zip(self._parts, self._rows(), strict=True):
            entry_rows, entry_columns = np.nonzero(part)
            row_counts = np.bincount(entry_rows, minlength=len(part))
            counts = row_counts[rows[sources]]
            entries = np.arange(counts.sum()) + np.repeat(row_counts.cumsum()[rows[sources]] - counts.cumsum(), counts)
            sources = np.repeat(sources, counts)
            targets = np.repeat(targets * part.shape[1], counts) + entry_columns[entries]
            chances = np.repeat(chances, counts) * part[entry_rows, entry_columns][entries]
        return sources, self._slots[targets], chances
