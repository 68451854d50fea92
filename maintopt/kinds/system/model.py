"""A system of components that wear independently and share a set-up cost.

A component is one unit, or several like ones that are counted (see `Counts`). A state of the system is a state of
each component, numbered like the cells of an array with an axis per component. State 0 is all new.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.system.counts import Counts
from maintopt.kinds.system.grid import Grid, by_state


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
    """Of the units of these components, at most `spare` may be failed while the system works."""

    axes: tuple[int, ...]
    spare: int


@dataclass(frozen=True, eq=False)
class System:
    """Each period: pay for a forced outage if the system is down, replace any units, pay for what results, then wear.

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
        """The distinct states, which are those solved."""
        return math.prod(self.shape)

    @cached_property
    def listed_count(self) -> int:
        """The states if every unit is told apart."""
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
    def grid(self) -> Grid:
        return Grid(self.shape)

    def parts_of(self, states: Ints) -> tuple[Ints, ...]:
        """For each component, its own state in each of these."""
        return tuple(self.part_of(states, axis) for axis in range(len(self.shape)))

    def part_of(self, states: Ints, axis: int) -> Ints:
        # numpy divides by a constant several times as fast as it takes a remainder.
        leading = states // self.strides[axis]
        return leading - leading // self.shape[axis] * self.shape[axis]

    def failed_in(self, requirement: Requirement) -> Ints:
        """By state, how many of its units are failed."""
        parts = enumerate(self.components)
        return by_state([part.failed if axis in requirement.axes else 0 * part.failed for axis, part in parts])

    @cached_property
    def down(self) -> Mask:
        """By state, whether the system does not work."""
        spares = [self.requirement_of(axis).spare for axis in range(len(self.shape))]
        down = by_state([part.failed > spare for part, spare in zip(self.components, spares, strict=True)])
        for each in self.requirements:
            if each.spare and len(each.axes) > 1:
                down |= self.failed_in(each) > each.spare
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
