"""A system's policy, and how it translates to and from the units and levels that users name.

A policy is held by state, in which like units are counted. Users list the units (`pump.1`, `pump.2`), and give each
level by name, by position or as counts. Arrays of levels have shape (units, cases).
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress, islice, product, repeat

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError, Place, listing, quoted, suggestion
from maintopt.kinds.system.model import Component, System, as_number, by_state, slices

_WHOLE = re.compile(r"([0-9]{1,9})([.,]00?)?")  # as a spreadsheet may save it
_COUNTS = re.compile(r"[0-9]{1,9}( */ *[0-9]{1,9})+")


def find_level(part: Component, text: str) -> int | None:
    """The level that a text stands for. A name may be in another case, or be 3.0 for 3, if that is unambiguous.

    A whole number is a position, unless numbers name the levels.
    """
    if text in part.level_names:
        return part.level_names.index(text)
    if not part.has_numbers_for_names and (whole := _WHOLE.fullmatch(text)):
        return int(whole[1]) if int(whole[1]) < part.levels else None
    alike = [level for level, name in enumerate(part.level_names) if _folded(name) == _folded(text)]
    return alike[0] if len(alike) == 1 else None


def _folded(name: str) -> str | float:
    return unicodedata.normalize("NFC", name).casefold() if (number := as_number(name)) is None else number


def no_such_level(part: Component, unit: str, text: str) -> str:
    shown = text if _WHOLE.fullmatch(text) else quoted(text)
    fault = f"{quoted(unit)} has no level {shown}." if text else f"the level of {quoted(unit)} is missing."
    if part.has_numbers_for_names:
        return f"{fault} Its levels, from new to failed, are named {listing(part.level_names)}."
    positions = f"Its levels run from 0, new, to {part.levels - 1}, failed"
    if not part.level_names:
        return f"{fault} {positions}."
    return f"{fault} {positions}, and are named {listing(part.level_names)}."


def levels_from_counts(part: Component, text: str) -> list[int] | None:
    """The units' levels, the worst first, from the number at each level, such as 12/5/2/1."""
    counts = [int(count) for count in text.split("/")] if _COUNTS.fullmatch(text) else []
    if len(counts) != part.levels or sum(counts) != part.count:
        return None
    return [level for level in reversed(range(part.levels)) for _ in range(counts[level])]


def how_to_count(part: Component) -> str:
    example = "/".join(map(str, [part.count - 1, *[0] * (part.levels - 2), 1]))
    return (
        f"{quoted(part.name)} is {part.count} units. Name each, as in {quoted(part.unit_names[0])}; or give how many "
        f"are at each of its {part.levels} levels, as in {example[:60]}."
    )


def levels_given(system: System, groups: Mapping[str, Component], given: Mapping[str, int | str]) -> list[int]:
    """The level of every unit from the option `at`. Units left out are new. Raises InputError."""
    place, by_unit = Place.of_option("at"), dict[str, int]()
    for name, value in given.items():
        text = str(value).strip()
        if name in system.units:
            if (level := find_level(system.units[name], text)) is None:
                raise InputError.at(place, no_such_level(system.units[name], name, text))
            own = {name: level}
        elif name in groups:
            if (levels := levels_from_counts(groups[name], text)) is None:
                raise InputError.at(place, how_to_count(groups[name]))
            own = dict(zip(groups[name].unit_names, levels, strict=True))
        else:
            raise InputError.at(place, f"there is no component {quoted(name)}. {suggestion(name, system.units)}")
        if twice := own.keys() & by_unit.keys():
            raise InputError.at(place, f"{quoted(min(twice))} is given both by itself and among counts. Keep one.")
        by_unit |= own
    return [by_unit.get(name, 0) for name in system.units]


@dataclass(frozen=True, eq=False)
class Policy:
    """What is replaced in every state: `after` is the post-decision state, and `opened` whether anything is replaced.

    Replacing a new unit changes no state, and pays only at a negative price. `renews_new` says of each component
    whether its new units are replaced whenever anything is. A system opened for nothing else, to earn a negative
    set-up cost, has its cheapest new unit replaced.
    """

    system: System
    after: Ints
    opened: Mask
    renews_new: tuple[bool, ...]

    def differs_from(self, other: Policy) -> Mask:
        differs = (self.after != other.after) | (self.opened != other.opened)
        if self.renews_new != other.renews_new:
            sides = zip(self.system.components, self.renews_new, other.renews_new, strict=True)
            differs |= self.opened & by_state([(part.new > 0) & (own != theirs) for part, own, theirs in sides])
        return differs

    def new_replaced(self, states: Ints) -> Ints:
        """The number of new units that are replaced in these states, with shape (components, states)."""
        system, opened = self.system, self.opened[states]
        counts = np.zeros((len(system.shape), len(states)), dtype=np.int16)
        for axis in np.flatnonzero(self.renews_new).tolist():
            counts[axis] = np.where(opened, system.components[axis].new[system.part_of(states, axis)], 0)
        idle = np.flatnonzero(opened & (self.after[states] == states) & ~counts.any(axis=0))
        for axis in sorted(range(len(counts)), key=lambda axis: system.components[axis].replace_cost[0]):
            has_new = system.components[axis].new[system.part_of(states[idle], axis)] > 0
            counts[axis, idle[has_new]] = 1
            idle = idle[~has_new]
        return counts

    def opening_costs(self) -> Floats:
        """By state, what is paid before the period runs: any forced outage, the set-up and the prices."""
        system = self.system
        costs = np.where(self.opened, system.setup_cost, 0.0)
        tiers, width = [system.grid.halves(prices) for prices in _exact_tiers(system)], system.grid.shape[1]
        for rows in system.grid.blocks():
            block, after = costs.reshape(-1, width)[rows], self.after.reshape(-1, width)[rows]
            row = (after // width).astype(np.intp)
            column = after - row * width
            for by_row, by_column in tiers:
                block += (by_row[rows] + by_column) - (by_row.take(row) + by_column.take(column))
        if any(self.renews_new) or system.setup_cost < 0:
            new_prices = np.array([part.replace_cost[0] for part in system.components])
            for part in slices(len(costs)):
                costs[part] += new_prices @ self.new_replaced(np.arange(part.start, part.stop))
        if system.forced_cost:
            costs[system.down] += system.forced_cost
        return costs


def _exact_tiers(system: System) -> Iterator[Sequence[Floats]]:
    """By component and state, the prices of the worn units, in parts whose sums and differences are exact.

    The price of a decision is the difference of two such sums, in which a prohibitive price would swamp the others.
    """
    left = [np.append(0, part.replace_cost[1:]) for part in system.components]
    while largest := max(float(np.abs(prices).max()) for prices in left):
        step = math.ldexp(1, max(math.frexp(largest * len(system.units))[1] - 51, -1074))
        tier = [np.round(prices / step) * step for prices in left]
        yield system.totals(tier)
        left = [prices - taken for prices, taken in zip(left, tier, strict=True)]


def _unit_rows(system: System) -> Iterator[tuple[Component, slice]]:
    first = 0
    for part in system.components:
        yield part, slice(first, first + part.count)
        first += part.count


def states_of(system: System, levels: Ints) -> Ints:
    """The state of each column of levels."""
    states = np.zeros(levels.shape[1], dtype=np.intp)
    for part, rows in _unit_rows(system):
        states = states * part.counts.size + part.counts.index_of_units(levels[rows])
    return states


def levels_of(system: System, state: int) -> list[int]:
    """One arrangement of the state: each component's worst unit first."""
    owns = zip(system.components, system.parts_of(np.array(state)), strict=True)
    return [level for part, own in owns for level in part.counts.unit_levels(int(own))]


def replaced_units(policy: Policy, levels: Ints) -> Mask:
    """Whether each unit is replaced, in the shape of `levels`. Of like units at one level, the first are taken."""
    system, columns = policy.system, np.arange(levels.shape[1])
    states = states_of(system, levels)
    after, new = policy.after[states], policy.new_replaced(states)
    replaced = np.empty(levels.shape, dtype=bool)
    for axis, (part, rows) in enumerate(_unit_rows(system)):
        before, left = system.part_of(states, axis), system.part_of(after, axis)
        if part.count == 1:
            replaced[rows] = (before != left) | (new[axis] > 0)
            continue
        to_take = part.counts.table[before] - part.counts.table[left]
        to_take[:, 0] = new[axis]
        for unit in range(rows.start, rows.stop):
            replaced[unit] = to_take[columns, levels[unit]] > 0
            to_take[columns, levels[unit]] -= 1
    return replaced


def replaced_names(policy: Policy, levels: Sequence[int]) -> tuple[str, ...]:
    return tuple(compress(policy.system.units, replaced_units(policy, np.array(levels)[:, None])[:, 0]))


def job_costs(system: System, levels: Ints, replaced: Mask) -> Floats:
    """For each column, what replacing these units costs, with the set-up."""
    costs = np.where(replaced.any(axis=0), system.setup_cost, 0.0)
    for part, own, is_replaced in zip(system.units.values(), levels, replaced, strict=True):
        costs += np.where(is_replaced, part.replace_cost[own], 0)
    return costs


def action_name(replaced: Sequence[str]) -> str:
    return f"replace {', '.join(replaced)}" if replaced else "none"


def policy_rows(policy: Policy, values: Floats) -> Iterator[tuple[str, str, float]]:
    """A row for each state: its name as `--at` takes it; the action; and the value."""
    system = policy.system
    names = map(",".join, product(*map(_state_names, system.components)))

    @lru_cache(1 << 16)
    def taken(axis: int, before: int, after: int, new: int) -> str:
        part = system.components[axis]
        if part.count == 1:
            return part.name if new or before != after else ""
        counts = [new, *(part.counts.table[before] - part.counts.table[after])[1:].tolist()]
        return ", ".join(f"{count} x {part.name} at {part.code(level)}" for level, count in enumerate(counts) if count)

    @lru_cache(1 << 16)
    def action(*jobs: str) -> str:
        return action_name([job for job in jobs if job])

    for block in slices(system.state_count):
        states = np.arange(block.start, block.stop)
        sides = zip(
            system.parts_of(states), system.parts_of(policy.after[block]), policy.new_replaced(states), strict=True
        )
        by_axis = [map(taken, repeat(axis), *np.array(side).tolist()) for axis, side in enumerate(sides)]
        yield from zip(islice(names, len(states)), map(action, *by_axis), values[block].tolist(), strict=True)


def _state_names(part: Component) -> list[str]:
    if part.count == 1:
        return [f"{part.name}={part.code(level)}" for level in range(part.levels)]
    return [f"{part.name}={'/'.join(map(str, counts))}" for counts in part.counts.table.tolist()]
