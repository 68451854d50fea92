"""Threshold rules that a person can follow: the policies that they give, and how to read one from a policy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.system.model import Component, System, by_state, marginals, slices
from maintopt.kinds.system.policy import Policy


@dataclass(frozen=True, order=True)
class Trigger:
    """A condition: `at_least` units are at `level` or worse, and `others` more are at `others_level` or worse."""

    level: int
    at_least: int = 1
    others: int = 0
    others_level: int = 0

    def holds(self, at_least: Callable[[int], Ints]) -> Mask:
        """Whether the trigger holds in some states, given how many units are at a level or worse in each."""
        enough = at_least(self.level) >= self.at_least
        return enough & (at_least(self.others_level) >= self.at_least + self.others) if self.others else enough

    def implies(self, other: Trigger) -> bool:
        def fewest(level: int) -> int:
            return 0 if level > self.level else self.at_least + (self.others if level <= self.others_level else 0)

        return fewest(other.level) >= other.at_least and (
            not other.others or fewest(other.others_level) >= other.at_least + other.others
        )


@dataclass(frozen=True)
class CountRule:
    """One component's rule. The system is opened if any trigger holds.

    While it is open, every unit from level `when_open` up is replaced (None is never), but for `leave_failed` of those
    that have failed.
    """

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
        """Whether a trigger holds, by the component's state."""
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
    """A condition on several components: of all their units, at most `working` work."""

    components: tuple[str, ...]
    working: int

    def count_failed(self, system: System) -> tuple[list[Ints], int]:
        """For each component and its own state, the failed units that count; and how many make the trigger hold."""
        axes = [axis for axis, part in enumerate(system.components) if part.name in self.components]
        return system.failed_among(axes), sum(system.components[axis].count for axis in axes) - self.working


@dataclass(frozen=True)
class SystemRule:
    """A rule for each component, and the triggers that they share."""

    parts: tuple[CountRule, ...]
    shared: tuple[SharedTrigger, ...] = ()

    def policy(self, system: System) -> Policy:
        pairs = list(zip(self.parts, system.components, strict=True))
        opened = by_state([rule.is_due(part) for rule, part in pairs])
        for trigger in self.shared:
            failed, needed = trigger.count_failed(system)
            opened |= by_state(failed) >= needed
        renewed = [rule.renewed(part) for rule, part in pairs]
        return _policy(system, opened, renewed, tuple(rule.when_open == 0 for rule in self.parts))


def independent_policy(system: System, levels: Sequence[Mask]) -> Policy:
    """The policy that replaces each unit at its component's flagged levels, whatever the others do."""
    pairs = list(zip(system.components, levels, strict=True))
    opened = by_state([part.counts.among(flags) > 0 for part, flags in pairs])
    renewed = [part.counts.renewed(flags) for part, flags in pairs]
    return _policy(system, opened, renewed, tuple(bool(flags[0]) for flags in levels))


def independent_levels(system: System, rule: SystemRule) -> list[Mask] | None:
    """The levels at which each component's units are replaced; None if a unit's fate depends on the others."""
    if rule.shared:
        return None
    is_ever_open = any(each.triggers for each in rule.parts)
    levels = []
    for each, part in zip(rule.parts, system.components, strict=True):
        first = part.levels if each.when_open is None or not is_ever_open else each.when_open
        if each.leave_failed or each.triggers != ((Trigger(first),) if first < part.levels else ()):
            return None
        levels.append(np.arange(part.levels) >= first)
    return levels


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


def level_rule(policy: Policy) -> SystemRule:
    """The rule with two thresholds per component that fits a policy best, without regard to what it costs.

    The threshold for replacing a unit alone is read where all other units are new. That for replacing it along with
    another has the fewest misses, each listed state counting once.
    """
    system = policy.system
    with_others, left_alone = _votes(policy)
    parts = []
    for axis, part in enumerate(system.components):
        one_worn = np.arange(part.levels) * system.strides[axis]  # these come first, also among like units
        is_replaced = policy.after[one_worn] != one_worn
        is_replaced[0] = policy.new_replaced(one_worn[:1])[axis, 0] > 0
        first = int(is_replaced.argmax()) if is_replaced.any() else part.levels
        misses = np.append(0, np.cumsum(with_others[axis] - left_alone[axis]))[: first + 1]
        best_fit = first - int(misses[::-1].argmin())
        alone, when_open = (None if level == part.levels else level for level in (first, best_fit))
        parts.append(CountRule.by_levels(part.name, alone, when_open))
    return SystemRule(tuple(parts))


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

    (before, after), (when_opened, left) = map(units_before_and_after, (several, policy.opened))
    replaced: list[Floats] = [earlier - later for earlier, later in zip(before, after, strict=True)]
    for axis, renews_new in enumerate(policy.renews_new):
        replaced[axis][0], left[axis][0] = (before[axis][0], 0) if renews_new else (0, when_opened[axis][0])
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


class GivenRule(NamedTuple):
    system: System  # with like units told apart where the rule treats them differently
    rule: SystemRule


@dataclass(frozen=True, eq=False)
class SystemModel:
    """What a scenario describes: the system, and the rules that the user wants compared with its optimum."""

    system: System
    groups: Mapping[str, Component]  # the components as they were given, before any is told apart
    baselines: Mapping[str, GivenRule]
