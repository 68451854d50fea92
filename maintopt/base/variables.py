"""States that are combinations of variables' values, and a decision for each of them told as a few regions."""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from maintopt.arrays import Ints

_NAMES_AT_ONCE = 1 << 14
_MAX_ORDERS_TRIED = 5


class Variable(NamedTuple):
    """It takes `size` whole numbers from `low`, or the positions of its `words`."""

    name: str
    low: int
    size: int
    words: Sequence[str] = ()

    def value(self, position: int) -> int | str:
        return self.words[position] if self.words else self.low + position


class VariableStates(Sequence[str]):
    """Names such as `age=3,grade=worn`, made when they are read.

    A state's code is its place among all combinations, the last variable changing fastest.
    """

    def __init__(self, variables: Sequence[Variable], codes: Ints) -> None:
        self.variables, self.codes = variables, codes
        self.shape = tuple(variable.size for variable in variables)
        self.strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(variables))]

    def __len__(self) -> int:
        return len(self.codes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, VariableStates):
            return NotImplemented
        return self.variables == other.variables and np.array_equal(self.codes, other.codes)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            pairs = [[f"{each.name}={value}" for value in self.values(each, index)] for each in self.variables]
            return list(map(",".join, zip(*pairs, strict=True)))
        code, axes = int(self.codes[index]), zip(self.variables, self.strides, strict=True)
        return ",".join([f"{each.name}={each.value(code // stride % each.size)}" for each, stride in axes])

    def __iter__(self) -> Iterator[str]:
        for first in range(0, len(self), _NAMES_AT_ONCE):
            yield from self[first : first + _NAMES_AT_ONCE]

    def positions(self, variable: Variable, states: Ints | slice = slice(None)) -> Ints:
        """For each of these states, the place of the variable's value in its range."""
        return self.codes[states] // self.strides[self.variables.index(variable)] % variable.size

    def values(self, variable: Variable, states: Ints | slice) -> list[int | str]:
        return list(map(variable.value, self.positions(variable, states).tolist()))

    def find(self, positions: Sequence[Ints]) -> Ints:
        """The state with each combination of positions, which are by variable; -1 where there is none."""
        is_inside = np.all([(each >= 0) & (each < size) for each, size in zip(positions, self.shape, strict=True)], 0)
        codes = np.ravel_multi_index(tuple(positions), self.shape, mode="clip")
        states = np.minimum(np.searchsorted(self.codes, codes), len(self) - 1)
        return np.where(is_inside & (self.codes[states] == codes), states, -1)

    def only(self, states: Ints | slice) -> VariableStates:
        return VariableStates(self.variables, self.codes[states])


@dataclass(frozen=True, eq=False)
class Regions:
    """Boxes that share out the states, each with one label, in the order of their least values.

    `lows` and `highs` are by variable and region, as positions. A box may also span combinations that are no states.
    """

    states: VariableStates
    region_of: Ints  # by state
    labels: Ints
    lows: Ints
    highs: Ints

    @classmethod
    def of(cls, states: VariableStates, labels: Ints) -> Regions:
        """The fewest boxes that come of joining along one variable first, and then along the others."""
        axes = [axis for axis in reversed(range(len(states.shape))) if states.shape[axis] > 1]
        firsts = sorted(axes, key=lambda axis: -states.shape[axis])[:_MAX_ORDERS_TRIED]
        tried = (_boxes(states, labels, [first, *(axis for axis in axes if axis != first)]) for first in firsts)
        box_of = min(tried, key=np.max, default=np.zeros(len(states), dtype=int))
        members = np.argsort(box_of, kind="stable")
        starts = np.flatnonzero(np.diff(box_of[members], prepend=-1))
        positions = (states.positions(variable, members) for variable in states.variables)
        ends = np.array([[bound.reduceat(each, starts) for bound in (np.minimum, np.maximum)] for each in positions])
        order = np.lexsort(ends[::-1, 0])
        return cls(states, np.argsort(order)[box_of], labels[members[starts[order]]], *ends[..., order].swapaxes(0, 1))

    def __len__(self) -> int:
        return len(self.labels)

    def corner(self, ends: Ints, region: int) -> dict[str, int | str]:
        """A region's `lows` or `highs` as values."""
        pairs = zip(self.states.variables, ends[:, region].tolist(), strict=True)
        return {variable.name: variable.value(position) for variable, position in pairs}

    @cached_property
    def _is_partial(self) -> Any:
        return (self.lows > self.lows.min(axis=1)[:, None]) | (self.highs < self.highs.max(axis=1)[:, None])

    def words(self, region: int) -> str:
        """`age 26 to 40, grade worn`. A variable that may have any value is left out."""
        ends = self.corner(self.lows, region).items(), self.corner(self.highs, region).values()
        parts = [
            f"{name} {low}" if low == high else f"{name} {low} to {high}"
            for (name, low), high, is_partial in zip(*ends, self._is_partial[:, region], strict=True)
            if is_partial
        ]
        return ", ".join(parts) or "every state"


def _boxes(states: VariableStates, labels: Ints, axes: Sequence[int]) -> Ints:
    """Each state's box. Along each axis in turn, neighbours join if they have one label and one extent so far.

    A slice of the grid that holds no state counts as part of the one before it, so it parts no boxes.
    """
    box_of = np.arange(len(states))
    codes, kinds = states.codes.astype(np.int64), labels.astype(np.int64)  # a code is 0 on the axes that are done
    for axis in axes:
        size, stride = states.shape[axis], states.strides[axis]
        position = codes // stride % size
        codes -= position * stride
        slices, slice_of = np.unique(codes * size + position, return_inverse=True)
        is_first = np.diff(slices // size, prepend=-1) != 0
        lows = np.where(is_first, 0, slices % size)
        stops = np.where(np.roll(is_first, -1), size, np.roll(lows, -1))
        order = np.argsort(kinds * len(slices) + slice_of)
        slice_of, kinds = slice_of[order], kinds[order]
        is_new = is_first[slice_of] | (np.diff(slice_of, prepend=-2) != 1) | (np.diff(kinds, prepend=-1) != 0)
        firsts = np.flatnonzero(is_new)
        extents = lows[slice_of[firsts]] * size + stops[slice_of[np.roll(is_new, -1)]] - 1
        extents = np.unique(extents, return_inverse=True)[1]
        kinds = np.unique(kinds[firsts] * len(firsts) + extents, return_inverse=True)[1]
        joined = np.empty(len(order), dtype=int)
        joined[order] = np.cumsum(is_new) - 1
        box_of, codes = joined[box_of], codes[order[firsts]]
    return box_of


def packed(states: VariableStates, labels: Ints, words: Sequence[str]) -> str:
    """A decision for each state, as a short text that a sweep can keep for every point."""
    numbers = np.array([np.diff(states.codes, prepend=0), labels], "<i4").tobytes()
    return base64.b64encode(zlib.compress(json.dumps([states.variables, words]).encode() + b"\n" + numbers)).decode()


def _unpacked(text: str) -> tuple[VariableStates, Ints, list[str]]:
    head, _, numbers = zlib.decompress(base64.b64decode(text)).partition(b"\n")
    (variables, words), (steps, labels) = json.loads(head), np.frombuffer(numbers, "<i4").reshape(2, -1)
    return VariableStates([Variable(*each) for each in variables], np.cumsum(steps)), labels, words


def changes_between(before: str, after: str) -> tuple[VariableStates, Ints, list[tuple[str, str]]]:
    """The states that two `packed` policies both have; each one's change, by number or 0 for none; and the changes."""
    (old, old_labels, old_words), (new, new_labels, new_words) = _unpacked(before), _unpacked(after)
    pairs = zip(old.variables, new.variables, strict=True)
    twins = new.find([old.positions(variable) + (variable.low - other.low) for variable, other in pairs])
    shared = np.flatnonzero(twins >= 0)
    both = old_labels[shared].astype(np.int64) * len(new_words) + new_labels[twins[shared]]
    distinct, kind_of = np.unique(both, return_inverse=True)
    changes = [(old_words[each // len(new_words)], new_words[each % len(new_words)]) for each in distinct.tolist()]
    is_changed = np.array([first != second for first, second in changes], dtype=bool)
    return old.only(shared), np.where(is_changed[kind_of], kind_of + 1, 0), [("", ""), *changes]


def change_words(states: VariableStates, changed: Ints, actions: Sequence[str], most: int) -> str:
    """The first regions in which a decision changes. `changed` is by state: 0, or a number among the `actions`."""
    if not changed.any():
        return ""
    boxes = Regions.of(states, changed)
    regions = np.flatnonzero(boxes.labels).tolist()
    words = [f"{boxes.words(region)}: {actions[boxes.labels[region]]}" for region in regions[:most]]
    return "; ".join([*words, f"and {len(regions) - most:,} more"] if len(regions) > most else words)
