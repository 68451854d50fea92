"""Rules by level, such as a planner would write."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.system.model import Component, System, by_state, marginals, slices
from maintopt.kinds.system.policy import Policy

# Rules that a person can follow, and the policies that they give.


@dataclass(frozen=True)
class LevelRule:
    """Replace from level `alone` up whatever else is done, and from `when_open` up if anything is. None is never."""

    component: str
    alone: int | None
    when_open: int | None


@dataclass(frozen=True, order=True)
class Trigger:
    """Holds when at least so many units are at this level or worse, and `others` more at `others_level` or worse."""

    level: int
    at_least: int = 1
    others: int = 0
    others_level: int = 0

    def holds(self, at_least: Callable[[int], Ints]) -> Mask:
        """`at_least` gives, for a level, how many units are at it or worse in each of some states."""
        found = at_least(self.level) >= self.at_least
        return found & (at_least(self.others_level) >= self.at_least + self.others) if self.others else found

    def implies(self, other: Trigger) -> bool:
        def fewest(level: int) -> int:
            return 0 if level > self.level else self.at_least + (self.others if level <= self.others_level else 0)

        return fewest(other.level) >= other.at_least and (
            not other.others or fewest(other.others_level) >= other.at_least + other.others
        )


@dataclass(frozen=True)
class CountRule:
    """Open the system if any trigger holds. While it is open, replace every unit from level `when_open` up (None is
    never), but for `leave_failed` of those that have failed."""

    component: str
    triggers: tuple[Trigger, ...]
    when_open: int | None
    leave_failed: int = 0

    @classmethod
    def by_levels(cls, component: str, alone: int | None, when_open: int | None, at_least: int = 1) -> CountRule:
        if alone is None:
            return cls(component, (), when_open)
        return cls(component, (Trigger(alone, at_least),), alone if when_open is None else min(alone, when_open))

    def is_due(self, part: Component) -> Mask:
        """By the component's state."""
        due = np.zeros(part.counts.size, dtype=bool)
        for trigger in self.triggers:
            due |= trigger.holds(part.counts.at_least)
        return due

    def renewed(self, part: Component) -> Ints:
        """By the component's state, its state after the system was open."""
        first = part.levels if self.when_open is None else self.when_open
        return part.counts.renewed(np.arange(part.levels) >= first, self.leave_failed)


@dataclass(frozen=True)
class SharedTrigger:
    """Open the system if, of all the units of these components, at most so many work."""

    components: tuple[str, ...]
    working: int


@dataclass(frozen=True)
class SystemRule:
    parts: tuple[CountRule, ...]
    shared: tuple[SharedTrigger, ...] = ()

    def policy(self, system: System) -> Policy:
        pairs = list(zip(self.parts, system.components, strict=True))
        opened = by_state([rule.is_due(part) for rule, part in pairs])
        for trigger in self.shared:
            opened |= by_state(failed_among(system, trigger)) >= failures_needed(system, trigger)
        renewed = [rule.renewed(part) for rule, part in pairs]
        return _policy(system, opened, renewed, tuple(rule.when_open == 0 for rule in self.parts))


def failed_among(system: System, trigger: SharedTrigger) -> list[Ints]:
    return [part.failed if part.name in trigger.components else 0 * part.failed for part in system.components]


def failures_needed(system: System, trigger: SharedTrigger) -> int:
    return sum(part.count for part in system.components if part.name in trigger.components) - trigger.working


def independent_policy(system: System, levels: Sequence[Mask]) -> Policy:
    """Each unit is replaced at its component's flagged levels, whatever the others do."""
    pairs = list(zip(system.components, levels, strict=True))
    opened = by_state([part.counts.among(flags) > 0 for part, flags in pairs])
    renewed = [part.counts.renewed(flags) for part, flags in pairs]
    return _policy(system, opened, renewed, tuple(bool(flags[0]) for flags in levels))


def independent_levels(system: System, rule: SystemRule) -> list[Mask] | None:
    """The levels at which each component's units are replaced, if under this rule each looks only at itself."""
    if rule.shared:
        return None
    is_ever_open = any(each.triggers for each in rule.parts)
    found = []
    for each, part in zip(rule.parts, system.components, strict=True):
        first = part.levels if each.when_open is None or not is_ever_open else each.when_open
        if each.leave_failed or each.triggers != ((Trigger(first),) if first < part.levels else ()):
            return None
        found.append(np.arange(part.levels) >= first)
    return found


def _policy(system: System, opened: Mask, renewed: Sequence[Ints], renews_new: tuple[bool, ...]) -> Policy:
    after = by_state([(own * stride).astype(np.int32) for own, stride in zip(renewed, system.strides, strict=True)])
    has_job = by_state(
        [
            (own != np.arange(len(own))) | ((part.new > 0) & flag)
            for part, own, flag in zip(system.components, renewed, renews_new, strict=True)
        ]
    )
    opened &= has_job  # a rule that finds nothing to replace pays no set-up
    for block in slices(len(after)):
        after[block] = np.where(opened[block], after[block], np.arange(block.start, block.stop, dtype=np.int32))
    return Policy(system, after, opened, renews_new)


# Rules read straight from a policy, without regard to what they cost.


def level_rules(policy: Policy) -> Iterator[LevelRule]:
    """By component. `alone` is read where all other units are new, and `when_open` fits best where another is
    replaced, each listed state counting once."""
    system = policy.system
    with_others, left_alone = _votes(policy)
    for axis, part in enumerate(system.components):
        one_worn = np.arange(part.levels) * system.strides[axis]  # these come first, also among like units
        is_replaced = policy.after[one_worn] != one_worn
        is_replaced[0] = policy.new_replaced(one_worn[:1])[axis, 0] > 0
        first = int(is_replaced.argmax()) if is_replaced.any() else part.levels
        misses = np.append(0, np.cumsum(with_others[axis] - left_alone[axis]))[: first + 1]
        when_open = first - int(misses[::-1].argmin())
        yield LevelRule(part.name, *(None if level == part.levels else level for level in (first, when_open)))


def _votes(policy: Policy) -> tuple[list[Floats], list[Floats]]:
    """By component and level, over the listed states: the units replaced with another, and those left at an opening."""
    system = policy.system
    worn = by_state([part.count - part.new for part in system.components])
    several = np.empty(system.state_count, dtype=bool)
    for part in slices(len(worn)):
        taken = worn[part] - worn.take(policy.after[part])
        if any(policy.renews_new):
            taken += policy.new_replaced(np.arange(part.start, part.stop)).sum(axis=0, dtype=taken.dtype)
        several[part] = taken > 1

    def units_before_and_after(where: Mask) -> list[list[Floats]]:
        weights = np.where(where, system.arrangements(), 0.0) if system.is_counted else where.astype(np.int32)
        arrivals = np.zeros_like(weights)
        np.add.at(arrivals, policy.after, weights)
        return [
            [
                part.counts.by_level(own)
                for part, own in zip(system.components, marginals(each, system.shape), strict=True)
            ]
            for each in (weights, arrivals)
        ]

    (before, after), (at_openings, left) = map(units_before_and_after, (several, policy.opened))
    replaced: list[Floats] = [earlier - later for earlier, later in zip(before, after, strict=True)]
    for axis, renews_new in enumerate(policy.renews_new):
        replaced[axis][0], left[axis][0] = (before[axis][0], 0) if renews_new else (0, at_openings[axis][0])
    return replaced, left


def own_triggers(policy: Policy, axis: int) -> Iterator[Trigger]:
    """For each level, the fewest units at it that make the policy act when all others are new."""
    part, fewest = policy.system.components[axis], policy.system.components[axis].count + 1
    for level in range(1, part.levels):
        counts = np.zeros((fewest - 1, part.levels), dtype=int)
        counts[:, level] = np.arange(1, fewest)
        states = part.counts.index(counts) * policy.system.strides[axis]
        if (acts := policy.after[states] != states).any():
            fewest = int(acts.argmax()) + 1
            yield Trigger(level, fewest)


# The cost of a policy under which each unit looks only at itself, as in run to failure.
#
# The units then stay independent, so each period's cost follows from their own distributions.


_NEGLIGIBLE = 1e-14
_MAX_NUMBERS = 20_000_000  # periods times levels
_MAX_LEVELS = 2000


def independent_cost(system: System, flags: Sequence[Mask]) -> float | None:
    """From all new, if each component's units are replaced at its flagged levels. None if this way would be slow.

    It sums the periods' expected costs until the discount is under 1e-14, or takes the limit of the distributions.
    """
    if max(part.levels for part in system.components) > _MAX_LEVELS:
        return None
    chains = [np.where(flag[:, None], at.wear[0], at.wear) for flag, at in zip(flags, system.components, strict=True)]
    if system.criterion == "average":
        settled = [_settled(chain) for chain in chains]
        # Components with fixed lives stay in step with each other, and then no one period is typical.
        is_still = all(np.abs(at @ chain - at).max() < _NEGLIGIBLE for at, chain in zip(settled, chains, strict=True))
        return float(_costs(system, flags, settled)[0]) if is_still else None
    discount, most_spare = system.discount, max(each.spare for each in system.requirements)
    periods = system.horizon or math.ceil(math.log(_NEGLIGIBLE) / math.log(max(discount, _NEGLIGIBLE)))
    if periods * (sum(map(len, flags)) + len(system.units) * (most_spare + 1) // 10) > _MAX_NUMBERS:
        return None
    total = _costs(system, flags, [_distributions(chain, periods) for chain in chains]) @ discount ** np.arange(periods)
    return float(total) + (system.terminal_cost * discount**periods if system.horizon else 0.0)


def _squared(chain: Floats) -> Floats:
    chain = chain @ chain
    chain[chain < 1e-150] = 0  # products of these would be subnormal, and slow
    return chain / chain.sum(axis=1, keepdims=True)


def _settled(chain: Floats) -> Floats:
    for _ in range(80):
        before, chain = chain, _squared(chain)
        if np.allclose(chain[0], before[0], rtol=_NEGLIGIBLE, atol=1e-100):
            break
    return chain[:1]


def _distributions(chain: Floats, periods: int) -> Floats:
    """By period, the chance of each level."""
    seen: Floats = np.eye(1, len(chain))
    while len(seen) < periods:
        seen, chain = np.vstack([seen, seen[: periods - len(seen)] @ chain]), _squared(chain)
    return seen


def _costs(system: System, flags: Sequence[Mask], seen: Sequence[Floats]) -> Floats:
    costs, opened = np.zeros((2, len(seen[0])))
    for part, flag, chances in zip(system.components, flags, seen, strict=True):
        costs += part.count * chances @ np.where(flag, part.replace_cost + part.running_cost[0], part.running_cost)
        due = chances @ flag
        for _ in range(part.count):
            opened += (1 - opened) * due
    failed = [chances[:, -1] for chances in seen]
    left_failed = [0 * chance if flag[-1] else chance for chance, flag in zip(failed, flags, strict=True)]
    for price, shares in ((system.forced_cost, failed), (system.outage_cost, left_failed)):
        if price:
            costs += price * _chance_down(system, shares)
    return costs + system.setup_cost * opened


def _chance_down(system: System, failed: Sequence[Floats]) -> Floats:
    """By period, given the chance that a unit of each component is failed."""
    down = np.zeros(len(failed[0]))
    for each in system.requirements:
        by_number = np.zeros((each.spare + 2, len(down)))  # by how many are failed; the last row is too many
        by_number[0] = 1
        for axis in each.axes:
            for _ in range(system.components[axis].count):
                moving = by_number[:-1] * failed[axis]
                by_number[:-1] -= moving
                by_number[1:] += moving
        down += (1 - down) * by_number[-1]
    return down


class GivenRule(NamedTuple):
    system: System  # with like units told apart where the rule treats them differently
    rule: SystemRule


@dataclass(frozen=True, eq=False)
class SystemModel:
    system: System
    groups: Mapping[str, Component]  # the components as they were given, before any is told apart
    baselines: Mapping[str, GivenRule]
