"""The states of like units: how many are at each level."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maintopt.arrays import Floats, Ints, Mask


def count_states(units: int, levels: int) -> int:
    return math.comb(units + levels - 1, units)


class Counts:
    """Every way to share `units` among `levels`, numbered in the combinatorial number system.

    State 0 is all new, and states with fewer worn units come first. The number depends on the worn units alone, so
    the states of fewer units are the first of these. The state of a single unit is its level.
    """

    def __init__(self, units: int, levels: int) -> None:
        self.units, self.levels = units, levels
        self.size = count_states(units, levels)

    @cached_property
    def table(self) -> Ints:
        """By state and level, the number of units."""
        if self.units == 1:
            return np.eye(self.levels, dtype=np.int16)
        columns: list[Ints] = []
        worse = np.array([self.units])
        for _ in range(self.levels - 1):
            ways = worse + 1
            parent = np.repeat(np.arange(len(worse)), ways)
            from_here, worse = worse[parent], np.arange(len(parent)) - (ways.cumsum() - ways)[parent]
            columns = [*(column[parent] for column in columns), (from_here - worse).astype(np.int16)]
        return np.array([*columns, worse.astype(np.int16)]).T

    @cached_property
    def _binomials(self) -> Ints:
        """By level and the number of units at that level or worse, a term of the state's number."""
        terms = [np.arange(self.units + 1)]
        for _ in range(self.levels - 2):
            terms.append(terms[-1].cumsum())
        return np.array([0 * terms[0], *terms[::-1]])

    def index(self, counts: Ints) -> Ints:
        """The state of each row of counts by level."""
        if self.units == 1:
            return counts.argmax(axis=1)
        state, worse = np.zeros((2, len(counts)), dtype=np.intp)
        for level in range(self.levels - 1, 0, -1):
            worse += counts[:, level]
            state += self._binomials[level][worse]
        return state

    def index_of_units(self, levels: Ints) -> Ints:
        """The state of each column of levels, which has a row per unit."""
        if self.units == 1:
            return levels[0]
        return self.index(np.array([(levels == level).sum(axis=0) for level in range(self.levels)]).T)

    def unit_levels(self, state: int) -> list[int]:
        """One arrangement of the state: the worst unit first."""
        if self.units == 1:
            return [state]
        return np.repeat(np.arange(self.levels), self.table[state])[::-1].tolist()

    def total(self, by_level: NDArray[Any]) -> NDArray[Any]:
        """By state, the sum over the units of an amount given by level."""
        if self.units == 1:
            return by_level
        total = np.zeros(self.size, dtype=by_level.dtype)
        for level in np.flatnonzero(by_level):
            total += self.table[:, level].astype(by_level.dtype) * by_level[level]
        return total

    def among(self, levels: Mask) -> Ints:
        """By state, how many units are at these levels."""
        return self.total(levels.astype(np.int16))

    def at_least(self, level: int) -> Ints:
        """By state, how many units are at this level or worse."""
        return self.among(np.arange(self.levels) >= level)

    def by_level(self, weights: Floats) -> Floats:
        """The weighted sum over the states of the units at each level."""
        return weights if self.units == 1 else np.array([weights @ column for column in self.table.T])

    def taken(self, before: Ints, after: Ints, weights: Floats) -> Floats:
        """By level, the weighted number of worn units replaced. Each term is at least 0, so nothing cancels."""
        if self.units == 1:
            return np.bincount(before, np.where(before == after, 0, weights), self.levels).astype(float)
        return np.array([0.0, *(weights @ (column[before] - column[after]) for column in self.table.T[1:])])

    def renewed(self, levels: Mask, leave_failed: int = 0) -> Ints:
        """By state, the state once all units at these levels are replaced, but for so many that have failed."""
        if self.units == 1:
            after = np.where(levels, 0, np.arange(self.levels))
            after[-1] = self.levels - 1 if leave_failed else after[-1]
            return after
        left = np.where(levels, 0, self.table)
        left[:, -1] = np.maximum(left[:, -1], np.minimum(self.table[:, -1], leave_failed))
        return self.index(left)

    @cached_property
    def parents(self) -> Ints:
        """By worn level and state, the state once one unit at that level is replaced; itself if there is none."""
        parents = np.empty((self.levels - 1, self.size), dtype=np.intp)
        worse, drop = self.units - self.table[:, 0], np.zeros(self.size, dtype=np.intp)
        states = np.arange(self.size)
        for level, terms in enumerate(self._binomials[1:], 1):
            drop += terms[worse] - terms[worse - 1]
            parents[level - 1] = np.where(self.table[:, level] > 0, states - drop, states)
            worse = worse - self.table[:, level]
        return parents

    def layers(self) -> Iterator[slice]:
        """The states with one worn unit, with two, and so on."""
        for worn in range(1, self.units + 1):
            yield slice(count_states(worn - 1, self.levels), count_states(worn, self.levels))

    @cached_property
    def arrangements(self) -> Floats:
        """By state, the number of ways to give its levels to the listed units: the multinomial coefficient."""
        ways = np.ones(self.size)
        if self.units == 1:
            return ways
        pascal = np.zeros((self.units + 1, self.units + 1))
        pascal[:, 0] = 1
        for row in range(1, self.units + 1):
            pascal[row, 1:] = pascal[row - 1, 1:] + pascal[row - 1, :-1]
        left = np.full(self.size, self.units)
        for column in self.table.T:
            ways *= pascal[left, column]
            left -= column
        return ways
