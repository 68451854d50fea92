"""Rules that a person can follow, and the policies that they give."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Ints, Mask
from maintopt.kinds.system.grid import by_state, slices
from maintopt.kinds.system.model import Component, System
from maintopt.kinds.system.policy import Policy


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
class Rule:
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


def independent_levels(system: System, rule: Rule) -> list[Mask] | None:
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
