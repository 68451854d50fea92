"""From counts to the listed units, `pump.1` and `pump.2`, and back. Levels are arrays with a row per unit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.system.grid import slices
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


def arrangements_of(system: System, state: int) -> Iterator[list[int]]:
    """Every arrangement of the state, in the order of the listed states."""
    levels, spans = levels_of(system, state), [rows for _, rows in _rows(system)]
    groups = [sorted(levels[rows]) for rows in spans]
    while True:
        yield [level for group in groups for level in group]
        if not any(_advance(group) for group in reversed(groups)):
            return


def _advance(items: list[int]) -> bool:
    """Step to the next permutation; from the last, back to the first, and return false."""
    pivot = next((at for at in range(len(items) - 2, -1, -1) if items[at] < items[at + 1]), -1)
    items[pivot + 1 :] = items[pivot + 1 :][::-1]
    if pivot >= 0:
        larger = next(at for at in range(pivot + 1, len(items)) if items[at] > items[pivot])
        items[pivot], items[larger] = items[larger], items[pivot]
    return pivot >= 0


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


def treats_alike(policy: Policy) -> bool:
    """Whether like units at one level are always replaced all together, or not at all."""
    system, states = policy.system, np.flatnonzero(policy.opened)
    for axis, part in enumerate(system.components):
        if part.count > 1:
            before, after = (part.counts.table[system.part_of(at, axis), 1:] for at in (states, policy.after[states]))
            if ((after > 0) & (after < before)).any():
                return False
    return True


def listed_policy(policy: Policy) -> Policy:
    """The same decisions in a system whose units are all told apart."""
    system = policy.system
    apart = system.split({axis: [(name, 1) for name in at.unit_names] for axis, at in enumerate(system.components)})
    levels = np.hstack(list(listed_levels(system)))
    after = states_of(apart, np.where(replaced_units(policy, levels), 0, levels))
    renews_new = np.repeat(policy.renews_new, [part.count for part in system.components])
    return Policy(apart, after.astype(np.int32), policy.opened[states_of(system, levels)], tuple(renews_new.tolist()))


def decision_costs(system: System, post_values: Floats, levels: Ints, replaced: Mask) -> Floats:
    """For each column, what replacing these units costs now, plus the value of the state that it leaves."""
    costs = np.where(replaced.any(axis=0), system.setup_cost, 0.0)
    for part, own, is_replaced in zip(system.units.values(), levels, replaced, strict=True):
        costs += np.where(is_replaced, part.replace_cost[own], 0)
    return costs + post_values[states_of(system, np.where(replaced, 0, levels))]


def listed_levels(system: System) -> Iterator[Ints]:
    """The levels of all the listed states, in order, some at a time."""
    shape = [part.levels for part in system.units.values()]
    for part in slices(system.listed_count):
        yield np.array(np.unravel_index(np.arange(part.start, part.stop), shape))


def listed_values(system: System, values: Floats) -> Floats:
    if not system.is_counted:
        return values
    if not values.strides[0]:  # one figure for all
        return np.broadcast_to(values[0], system.listed_count)
    listed = np.empty(system.listed_count)
    for part, levels in zip(slices(len(listed)), listed_levels(system), strict=True):
        listed[part] = values[states_of(system, levels)]
    return listed
