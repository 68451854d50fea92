"""A system of components that wear independently and share a set-up cost: its states, and how large it may be.

A component is one unit, or several like ones that are counted (see `Counts`). A state of the system is a state of each
component, and state 0 is all new. An array "by state" has an axis per component but is held flat, so the last
component's state changes fastest. A "listed" state tells like units apart.
"""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import available_bytes

BLOCK_STATES = 1 << 15  # what a few arrays of doubles can share in the processor's cache

MAX_COMPONENTS = 30
MAX_UNITS = 500
MAX_LEVELS = 5000
MAX_STATES = 2**30
MAX_DENSE_COUNTS = 500  # states of like units; past this, thinnings take less time than a matrix
MAX_RECOVERING_COUNTS = 5000  # states of like units whose wear needs a matrix
_BYTES_PER_STATE = 80
_SURELY_FREE = 2.1e8  # bytes
_FEW_UNITS = 3
_NUMBER = re.compile(r"[-+]?[0-9]+([.,][0-9]+)?")


def as_number(text: str) -> float | None:
    """The number that a level is written as, such as 3, or 3.0 as a spreadsheet may save it."""
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


class StateGrid:
    """The states as a matrix: the first components pick the row and the others the column.

    A sum over components is then a column plus a row, so it need not be stored, and work can go block by block.
    """

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.split = split_for_cache(sizes)
        self.shape = (math.prod(sizes[: self.split]), math.prod(sizes[self.split :]))

    def blocks(self) -> Iterator[slice]:
        return slices(self.shape[0], BLOCK_STATES // self.shape[1])

    def halves(self, amounts: Sequence[NDArray[Any]]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The column (rows, 1) and the row (columns,) that add up to `by_state(amounts)`."""
        nothing = np.zeros(1, dtype=amounts[0].dtype)
        return by_state([nothing, *amounts[: self.split]])[:, None], by_state(amounts[self.split :])


def split_for_cache(sizes: Sequence[int]) -> int:
    """The first of the last axes that fit in a block together; the very last if it does not fit alone."""
    return next((axis for axis in range(len(sizes)) if math.prod(sizes[axis:]) <= BLOCK_STATES), len(sizes) - 1)


def by_state(amounts: Sequence[NDArray[Any]], combine: np.ufunc = np.add) -> NDArray[Any]:
    """Given an amount per state of each component, their sum in every state of the system. Flags add as `or`."""
    total = amounts[-1].copy()
    for amount in reversed(amounts[:-1]):
        total = combine(amount[:, None], total).ravel()
    return total


def marginals(weights: NDArray[Any], sizes: Sequence[int]) -> list[Floats]:
    """For each component, the weights summed over the states of the others."""
    sums = []
    for size in sizes:
        matrix = weights.reshape(size, -1)
        sums.append(matrix.sum(axis=1).astype(float))
        weights = matrix.sum(axis=0)
    return sums


def slices(count: int, step: int = BLOCK_STATES) -> Iterator[slice]:
    """Cut a long array into pieces whose temporaries stay small."""
    step = max(step, 1)
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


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
        """The number of units, by state and level."""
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


@dataclass(frozen=True, eq=False)
class Component:
    """`count` like units. Level 0 is new and the last level is failed. Both costs are per unit, by level."""

    name: str
    wear: Floats
    replace_cost: Floats
    running_cost: Floats
    count: int = 1
    level_names: tuple[str, ...] = ()  # none if the levels are only numbered

    @property
    def levels(self) -> int:
        return len(self.wear)

    @cached_property
    def has_numbers_for_names(self) -> bool:
        """Then a number is always a name, and never a position."""
        return any(as_number(name) is not None for name in self.level_names)

    def code(self, level: int) -> int | str:
        """What stands for a level in files: its position, unless that could be taken for a name."""
        if not self.has_numbers_for_names:
            return level
        name = self.level_names[level]
        return int(name) if re.fullmatch("0|-?[1-9][0-9]{0,8}", name) else name

    @property
    def unit_names(self) -> list[str]:
        return [f"{self.name}.{number}" for number in range(1, self.count + 1)] if self.count > 1 else [self.name]

    @property
    def can_recover(self) -> bool:
        """Whether wear can lead to a better level."""
        return bool(np.tril(self.wear, -1).any())

    @cached_property
    def counts(self) -> Counts:
        return Counts(self.count, self.levels)

    @cached_property
    def new(self) -> Ints:
        """By the component's state, how many of its units are new."""
        return self.count - self.counts.at_least(1)

    @cached_property
    def failed(self) -> Ints:
        return self.counts.at_least(self.levels - 1)


@dataclass(frozen=True)
class Requirement:
    """A k-out-of-n condition: the system works only if at most `spare` units of these components are failed."""

    axes: tuple[int, ...]
    spare: int


@dataclass(frozen=True, eq=False)
class System:
    """Components with their shared costs, and the criterion.

    Each period: pay for a forced outage if the system is down, replace any units, pay for what results, then wear.
    Each component is in exactly one of the `requirements`. `discount` is the factor per period, 1 for none. With
    neither a discount nor a horizon the criterion is the long-run average. `terminal_cost` is paid after the horizon.
    """

    components: tuple[Component, ...]
    requirements: tuple[Requirement, ...]
    setup_cost: float = 0.0
    outage_cost: float = 0.0
    forced_cost: float = 0.0
    forced_duration: float = 0.0
    discount: float = 1.0
    horizon: int | None = None
    terminal_cost: float = 0.0

    @property
    def criterion(self) -> str:
        if self.horizon is not None:
            return "horizon"
        return "discounted" if self.discount < 1 else "average"

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(component.counts.size for component in self.components)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape)))

    @cached_property
    def state_count(self) -> int:
        """The number of distinct states, which are those solved."""
        return math.prod(self.shape)

    @cached_property
    def listed_count(self) -> int:
        """The number of states if every unit is told apart."""
        return math.prod(part.levels**part.count for part in self.components)

    @cached_property
    def units(self) -> dict[str, Component]:
        return {name: part for part in self.components for name in part.unit_names}

    @property
    def is_counted(self) -> bool:
        return len(self.units) > len(self.components)

    @property
    def has_spares(self) -> bool:
        return any(each.spare for each in self.requirements)

    def requirement_of(self, axis: int) -> Requirement:
        return next(each for each in self.requirements if axis in each.axes)

    def units_in(self, requirement: Requirement) -> int:
        return sum(self.components[axis].count for axis in requirement.axes)

    @property
    def smallest_cost(self) -> float:
        """The size of the smallest cost that is not zero; 1 if there is none."""
        by_level = [cost for part in self.components for cost in (part.replace_cost, part.running_cost)]
        sizes = np.abs(np.concatenate([*by_level, [self.setup_cost, self.outage_cost, self.forced_cost]]))
        return float(sizes[sizes > 0].min()) if sizes.any() else 1.0

    @cached_property
    def grid(self) -> StateGrid:
        return StateGrid(self.shape)

    def parts_of(self, states: Ints) -> tuple[Ints, ...]:
        """For each component, its own state in each of these."""
        return tuple(self.part_of(states, axis) for axis in range(len(self.shape)))

    def part_of(self, states: Ints, axis: int) -> Ints:
        # numpy divides by a constant several times as fast as it takes a remainder.
        leading = states // self.strides[axis]
        return leading - leading // self.shape[axis] * self.shape[axis]

    def totals(self, by_level: Iterable[NDArray[Any]]) -> list[NDArray[Any]]:
        """For each component and its own state, the sum over its units of an amount given for its levels."""
        return [part.counts.total(amounts) for part, amounts in zip(self.components, by_level, strict=True)]

    def failed_among(self, axes: Container[int]) -> list[Ints]:
        """For each component and its own state, the number of failed units; 0 for a component not among these."""
        return [part.failed if axis in axes else 0 * part.failed for axis, part in enumerate(self.components)]

    @cached_property
    def down(self) -> Mask:
        """By state, whether the system does not work."""
        spares = [self.requirement_of(axis).spare for axis in range(len(self.shape))]
        down = by_state([part.failed > spare for part, spare in zip(self.components, spares, strict=True)])
        for each in self.requirements:
            if each.spare and len(each.axes) > 1:
                down |= by_state(self.failed_among(each.axes)) > each.spare
        return down

    def arrangements(self) -> Floats:
        """By state, the number of listed states that it stands for."""
        return by_state([part.counts.arrangements for part in self.components], np.multiply)

    def sum_over_listed(self, amounts: Floats | Mask) -> float:
        """The sum over the listed states of an amount given by state."""
        return float((amounts * self.arrangements()).sum() if self.is_counted else amounts.sum())

    def split(self, pieces: Mapping[int, Sequence[tuple[str, int]]]) -> System:
        """The same system with some components cut into pieces, each with a name and a count, that are told apart."""
        components: list[Component] = []
        axes = []
        for axis, part in enumerate(self.components):
            cut = [replace(part, name=name, count=count) for name, count in pieces.get(axis, ())] or [part]
            axes.append(range(len(components), len(components) + len(cut)))
            components += cut
        requirements = tuple(
            Requirement(tuple(new for old in each.axes for new in axes[old]), each.spare) for each in self.requirements
        )
        return replace(self, components=tuple(components), requirements=requirements)


def is_thinned(part: Component) -> bool:
    """Whether a component's wear is applied as binomial thinnings, and not as a matrix."""
    return part.count > 1 and part.counts.size > MAX_DENSE_COUNTS and not part.can_recover


def is_told_apart(part: Component) -> bool:
    """Whether like units are solved one by one: a few gain little from counting, or the matrix is too large."""
    if part.count == 1 or part.counts.size <= MAX_DENSE_COUNTS:
        return False
    return part.count <= _FEW_UNITS or (part.can_recover and part.counts.size > MAX_RECOVERING_COUNTS)


def memory_needed(system: System) -> float:
    """An estimate of the bytes that a solve takes."""
    needed = 2e8 + _BYTES_PER_STATE * system.state_count
    for part in system.components:
        if is_thinned(part):
            needed += part.counts.size * (14 * part.levels + 8 * np.count_nonzero(np.triu(part.wear, 1)))
        elif part.count > 1:
            needed += 40 * part.counts.size**2
    return float(needed)


def past_state_limit(system: System) -> str | None:
    if system.state_count <= MAX_STATES:
        return None
    return (
        f"{len(system.units)} units make about 10^{math.log10(system.state_count):.0f} distinct states, far more than "
        f"memory holds: the limit is {MAX_STATES:,}."
    )


def why_too_large(system: System) -> str | None:
    """The reason why the system does not fit in memory, as a sentence without its capital; None if it fits."""
    if cause := past_state_limit(system):
        return cause
    needed = memory_needed(system)
    if needed < _SURELY_FREE or needed <= (free := available_bytes()):
        return None
    return f"{system.state_count:,} states need about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free."
