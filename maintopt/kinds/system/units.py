"""From counts to the listed units, `pump.1` and `pump.2`, and back. Levels are arrays with a row per unit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.system.model import Component, System
from maintopt.kinds.system.policy import Policy


def _rows(system: System) -> Iterator[tuple[Component, slice]]:
    first = 0
    for part in system.components:
        yield part, slice(first, first + part.count)
        first += part.count


def states_of(system: System, levels: Ints) -> Ints:
    """The state of each column of levels."""
    states = np.zeros(levels.shape[1], dtype=np.intp)
    for part, rows in _rows(system):
        states = states * part.counts.size + part.counts.index_of_units(levels[rows])
    return states


def levels_of(system: System, state: int) -> list[int]:
    """One arrangement of the state: each component's worst unit first."""
    owns = zip(system.components, system.parts_of(np.array(state)), strict=True)
    return [level for part, own in owns for level in part.counts.unit_levels(int(own))]


def replaced_units(policy: Policy, levels: Ints) -> Mask:
    """By unit and column, whether it is replaced. Of like units at one level, the first are taken."""
    system, columns = policy.system, np.arange(levels.shape[1])
    states = states_of(system, levels)
    after, new = policy.after[states], policy.new_replaced(states)
    found = np.empty(levels.shape, dtype=bool)
    for axis, (part, rows) in enumerate(_rows(system)):
        before, left = system.part_of(states, axis), system.part_of(after, axis)
        if part.count == 1:
            found[rows] = (before != left) | (new[axis] > 0)
            continue
        to_take = part.counts.table[before] - part.counts.table[left]
        to_take[:, 0] = new[axis]
        for unit in range(rows.start, rows.stop):
            found[unit] = to_take[columns, levels[unit]] > 0
            to_take[columns, levels[unit]] -= 1
    return found


def replaced_names(policy: Policy, levels: Sequence[int]) -> tuple[str, ...]:
    return tuple(compress(policy.system.units, replaced_units(policy, np.array(levels)[:, None])[:, 0]))


def decision_costs(system: System, post_values: Floats, levels: Ints, replaced: Mask) -> Floats:
    """For each column, what replacing these units costs now, plus the value of the state that it leaves."""
    costs = np.where(replaced.any(axis=0), system.setup_cost, 0.0)
    for part, own, is_replaced in zip(system.units.values(), levels, replaced, strict=True):
        costs += np.where(is_replaced, part.replace_cost[own], 0)
    return costs + post_values[states_of(system, np.where(replaced, 0, levels))]
