"""The Markov chain that a policy makes, seen just after each period's replacements.

A sound policy leaves the system in few of its states, often one in fifty, so its equations are solved on those alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask, max_norm
from maintopt.kinds.system.grid import BLOCK_STATES, by_state, slices
from maintopt.kinds.system.model import System
from maintopt.kinds.system.solver.count_wear import Thinnings
from maintopt.kinds.system.solver.wear import Factor, Kronecker

_MIN_STATES_ROUGH = 100_000
# In single precision smaller chances, and smaller entries of a vector, would lead to subnormal numbers, which are slow.
_MIN_ROUGH_CHANCE, _MIN_ROUGH_ENTRY = 1e-12, 1e-15


class PolicyChain:
    """`post_states` lists the post-decision states that the policy can leave the system in; the first is all new.

    `pre_states` lists states among which are all that one period's wear can lead to from those.
    """

    def __init__(self, system: System, factors: Sequence[Factor], after: Ints) -> None:
        self.system = system
        used = np.zeros(system.state_count, dtype=bool)
        used[after] = True
        self.post_states: Ints = np.flatnonzero(used)
        self.size = len(self.post_states)
        self._parts: list[Factor] = []
        self._cells = np.zeros(self.size, dtype=np.intp)
        self._offsets: list[Ints] = []
        stride, rest = system.state_count, self.post_states
        for factor in factors:
            stride //= factor.shape[0]
            own_states = rest // stride
            rest = rest - own_states * stride
            self._add_axis(factor, own_states, stride)
        self._backward = Kronecker(self._parts, system.state_count)
        self._slots = self._slots_of(after)

    def _add_axis(self, factor: Factor, own_states: Ints, stride: int) -> None:
        """Keep only the rows of a wear matrix that are used, and the columns that they reach."""
        used = np.zeros(factor.shape[0], dtype=bool)
        used[own_states] = True
        if isinstance(factor, Thinnings):
            self._parts.append(replace(factor, rows=np.flatnonzero(used)))
            self._offsets.append(np.arange(factor.size) * stride)
        else:
            rows = factor[used]
            reached = rows.any(axis=0)
            self._parts.append(rows[:, reached])
            self._offsets.append(np.flatnonzero(reached) * stride)
        self._cells = self._cells * self._parts[-1].shape[0] + (np.cumsum(used) - 1)[own_states]

    def _slots_of(self, after: Ints) -> Ints:
        """For each pre-decision state, the position in `post_states` of the state that follows it."""
        is_small = self.system.state_count <= BLOCK_STATES
        position = np.empty(self.system.state_count, dtype=np.intp if is_small else np.min_scalar_type(self.size))
        position[self.post_states] = np.arange(self.size)
        slots = self.pre_states()
        for part in slices(len(slots)):
            slots[part] = position.take(after.take(slots[part]))
        return slots

    def pre_states(self) -> Ints:
        return by_state(self._offsets)

    def at_pre_states(self, flags: Mask) -> Mask:
        return flags[by_state([offsets.astype(np.int32) for offsets in self._offsets])]

    def expected(self, amounts: Floats) -> Floats:
        """From each post-decision state, the mean over the next state of an amount given for all states."""
        return self._backward.times(amounts, self.pre_states())[self._cells]

    def backward(self, amounts: Floats) -> Floats:
        """From each post-decision state, the mean of an amount over the next post-decision state."""
        return self._backward.times(amounts, self._slots).take(self._cells)

    def worn(self, shares: Floats) -> Floats:
        """The distribution over the next pre-decision states, given that over the post-decision states."""
        box = np.zeros(math.prod(part.shape[0] for part in self._parts))
        box[self._cells] = shares
        return self._forward.times(box)

    def forward(self, shares: Floats) -> Floats:
        """The distribution over the post-decision states, one period later."""
        return np.bincount(self._slots, self.worn(shares), self.size).astype(float, copy=False)

    @cached_property
    def _forward(self) -> Kronecker:
        return Kronecker([part.T for part in self._parts], self.system.state_count)

    @property
    def has_rough_products(self) -> bool:
        """Whether it is large enough to gain by single precision, which takes about half the time."""
        return len(self._slots) >= _MIN_STATES_ROUGH and all(isinstance(part, np.ndarray) for part in self._parts)

    @cached_property
    def _rough(self) -> tuple[Kronecker, Kronecker]:
        matrices = [part for part in self._parts if isinstance(part, np.ndarray)]
        parts = [np.where(part < _MIN_ROUGH_CHANCE, 0, part).astype(np.float32) for part in matrices]
        return Kronecker(parts, self.system.state_count), Kronecker([at.T for at in parts], self.system.state_count)

    def rough_backward(self, amounts: Floats) -> Floats:
        scale, single = _in_single_precision(amounts)
        return np.multiply(self._rough[0].times(single, self._slots)[self._cells], scale, dtype=float)

    def rough_forward(self, shares: Floats) -> Floats:
        scale, single = _in_single_precision(shares)
        box = np.zeros(math.prod(part.shape[0] for part in self._parts), np.float32)
        box[self._cells] = single
        return scale * np.bincount(self._slots, self._rough[1].times(box), self.size)

    def _rows(self) -> list[Ints]:
        return list(np.unravel_index(self._cells, [part.shape[0] for part in self._parts]))

    def transition_count(self) -> int:
        """At least the number of moves that `transitions` lists."""
        counts = [
            np.full(self.size, part.size) if isinstance(part, Thinnings) else np.count_nonzero(part, axis=1)[rows]
            for part, rows in zip(self._parts, self._rows(), strict=True)
        ]
        return int(math.prod(counts, start=np.ones(1, dtype=int)).sum())

    def transitions(self) -> tuple[Ints, Ints, Floats]:
        """Source, target and probability of every move between post-decision states. A pair may come more than once."""
        sources, targets, chances = np.arange(self.size), np.zeros(self.size, dtype=np.intp), np.ones(self.size)
        for factor, rows in zip(self._parts, self._rows(), strict=True):
            part = factor.toarray() if isinstance(factor, Thinnings) else factor
            entry_rows, entry_columns = np.nonzero(part)
            row_counts = np.bincount(entry_rows, minlength=len(part))
            counts = row_counts[rows[sources]]
            entries = np.arange(counts.sum()) + np.repeat(row_counts.cumsum()[rows[sources]] - counts.cumsum(), counts)
            sources = np.repeat(sources, counts)
            targets = np.repeat(targets * part.shape[1], counts) + entry_columns[entries]
            chances = np.repeat(chances, counts) * part[entry_rows, entry_columns][entries]
        return sources, self._slots[targets], chances


def _in_single_precision(vector: Floats) -> tuple[float, Floats]:
    scale = max_norm(vector) or 1.0
    return scale, (vector / scale + _MIN_ROUGH_ENTRY).astype(np.float32)
