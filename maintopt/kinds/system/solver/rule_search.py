"""The search for a simple rule that costs little more than the optimum."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.system.model import Component, System
from maintopt.kinds.system.policy import Policy
from maintopt.kinds.system.rules import (
    CountRule,
    LevelRule,
    Rule,
    SharedTrigger,
    Trigger,
    failed_among,
    failures_needed,
)
from maintopt.kinds.system.solver.level_rules import own_triggers

_SAMPLE_SIZE = 20_000
_CLAUSE_PRICE = 1e-3  # of a period's cost: what a further clause must save
_MIN_GAIN = 1e-6
_MAX_NEW_TRIGGERS = 8  # levels, and counts, at which one is tried

Sample = tuple[Ints, Floats]  # states, and the share of the periods that each stands for


def sampled(states: Ints, shares: Floats) -> Sample:
    """A systematic sample. It goes by the square root of the shares, as rare states can be dear."""
    if len(states) <= _SAMPLE_SIZE:
        return states, shares
    sizes = np.sqrt(shares)
    sizes *= _SAMPLE_SIZE / sizes.sum()
    chosen = np.diff(np.floor(sizes.cumsum() + 0.5), prepend=0) > 0
    return states[chosen], shares[chosen] / np.minimum(sizes[chosen], 1)


def first_rule(policy: Policy, levels: Sequence[LevelRule]) -> Rule:
    system = policy.system
    parts = []
    for axis, (part, rule) in enumerate(zip(system.components, levels, strict=True)):
        triggers = tuple(own_triggers(policy, axis))
        when_open = part.levels - 1 if rule.when_open is None and triggers else rule.when_open
        parts.append(CountRule(part.name, triggers, when_open, _left_failed(policy, axis, triggers)))
    stopping = (SharedTrigger(names, needs - 1) for names, needs, _ in _shared_requirements(system))
    return Rule(tuple(parts), tuple(stopping) if system.outage_cost > 0 else ())


def _left_failed(policy: Policy, axis: int, triggers: Sequence[Trigger]) -> int:
    """The units that the optimum does without, once failures alone make it act. The descent cannot reach a large
    number from 0: it would sooner drop the trigger."""
    system, part = policy.system, policy.system.components[axis]
    if not triggers or triggers[-1].level < part.levels - 1:
        return 0
    counts = np.zeros((1, part.levels), dtype=int)
    counts[0, -1] = triggers[-1].at_least
    after = system.parts_of(policy.after[part.counts.index(counts) * system.strides[axis]])[axis]
    return min(int(part.failed[after[0]]), triggers[-1].at_least - 1)


class Regret:
    """A rule's excess cost per period, to first order and less a constant.

    By the performance difference lemma (Kakade and Langford 2002) the excess is the mean, over the states that the
    rule visits, of what its decision loses against the optimal values. Here the mean is over given samples instead,
    so that trying a rule needs no solve. It guides the search and proves nothing.
    """

    def __init__(self, system: System, post_values: Floats, samples: Sequence[Sample], period_cost: float) -> None:
        self._system, self._post_values, self._period_cost = system, post_values, period_cost
        self._states, positions = np.unique(np.concatenate([states for states, _ in samples]), return_inverse=True)
        self._shares = np.bincount(positions, np.concatenate([shares for _, shares in samples])) / len(samples)
        self._own = system.parts_of(self._states)
        self._at_least = lru_cache(256)(self._find_at_least)
        self._renewal = lru_cache(128)(self._find_renewal)
        self._opening = lru_cache(32)(self._find_opening)

    def __call__(self, rule: Rule) -> float:
        due = np.zeros(len(self._states), dtype=bool)
        for axis, part in enumerate(rule.parts):
            for trigger in part.triggers:
                due |= trigger.holds(partial(self._at_least, axis))
        for shared in rule.shared:
            due |= self._holds(shared)
        opening = self._opening(tuple((part.when_open, part.leave_failed) for part in rule.parts))
        return float(opening @ due) + _CLAUSE_PRICE * self._period_cost * _extra_clauses(self._system, rule)

    def descend(self, rule: Rule, heartbeat: Callable[[], None]) -> Rule:
        """Change one component's rule at a time, as long as that lowers the regret."""
        regret, before = self(rule), None
        while rule != before:
            before = rule
            for axis in range(len(rule.parts) + 1):
                heartbeat()
                tried = {other: self(other) for other in _neighbours_in(self._system, rule, axis)}
                if min(tried.values(), default=math.inf) < regret - _MIN_GAIN * self._period_cost:
                    rule, regret = min(tried.items(), key=lambda item: item[1])
        return rule

    def _find_at_least(self, axis: int, level: int) -> Ints:
        return self._system.components[axis].counts.at_least(level)[self._own[axis]]

    def _holds(self, trigger: SharedTrigger) -> Mask:
        failed = sum(counts[own] for counts, own in zip(failed_among(self._system, trigger), self._own, strict=True))
        return np.asarray(failed >= failures_needed(self._system, trigger))

    def _find_renewal(self, axis: int, when_open: int | None, leave_failed: int) -> tuple[Ints, Floats]:
        """By sampled state, what the component adds to the next state's number, and to the price."""
        part, before = self._system.components[axis], self._own[axis]
        after = CountRule(part.name, (), when_open, leave_failed).renewed(part)[before]
        worth = part.counts.total(np.append(0, part.replace_cost[1:]))
        new = part.new[before] * part.replace_cost[0] if when_open == 0 else 0
        return after * self._system.strides[axis], worth[before] - worth[after] + new

    def _find_opening(self, choices: tuple[tuple[int | None, int], ...]) -> Floats:
        """By sampled state, its share times what opening the system costs more than waiting."""
        renewals = [self._renewal(axis, *choice) for axis, choice in enumerate(choices)]
        after, prices = sum(offsets for offsets, _ in renewals), sum(price for _, price in renewals)
        extra = self._system.setup_cost + prices + self._post_values[after] - self._post_values[self._states]
        return np.where((after == self._states) & (prices == 0), 0, self._shares * extra)


def _extra_clauses(system: System, rule: Rule) -> int:
    """A trigger on failures is free: it is what keeps a plant from standing still, however seldom."""
    count = 0
    for own, part in zip(rule.parts, system.components, strict=True):
        early = sum(at.level < part.levels - 1 or at.others > 0 for at in own.triggers)
        count += sum(trigger.others > 0 for trigger in own.triggers)
        count += min(early, max(len(own.triggers) - 1, 0)) + (1 if own.leave_failed else 0)
    return count


def neighbours(system: System, rule: Rule) -> Iterator[Rule]:
    for axis in range(len(rule.parts) + 1):
        yield from _neighbours_in(system, rule, axis)


def _neighbours_in(system: System, rule: Rule, axis: int) -> Iterator[Rule]:
    """The rules that differ in one component; or, one past the last, in a shared trigger."""
    if axis < len(rule.parts):
        for own in dict.fromkeys(map(_tidied, _variants(rule.parts[axis], system.components[axis]))):
            yield replace(rule, parts=(*rule.parts[:axis], own, *rule.parts[axis + 1 :]))
        return
    for names, needs, units in _shared_requirements(system):
        others = tuple(each for each in rule.shared if each.components != names)
        yield replace(rule, shared=others)
        for working in range(needs - 1, units):
            yield replace(rule, shared=(*others, SharedTrigger(names, working)))


def _shared_requirements(system: System) -> Iterator[tuple[tuple[str, ...], int, int]]:
    """Where different components stand in for each other: their names, the units needed, and the units there are."""
    for each in system.requirements:
        if each.spare and len(each.axes) > 1:
            units = system.units_in(each)
            yield tuple(system.components[axis].name for axis in each.axes), units - each.spare, units


def _variants(rule: CountRule, part: Component) -> Iterator[CountRule]:
    for level in _around(part.levels if rule.when_open is None else rule.when_open, 1, part.levels):
        when_open = None if level == part.levels else level
        yield replace(rule, triggers=tuple(at for at in rule.triggers if at.level >= level), when_open=when_open)
        if when_open:
            later = tuple(replace(at, level=max(at.level, level)) for at in rule.triggers)
            yield replace(rule, triggers=later, when_open=when_open)
    for leave in _around(rule.leave_failed, 0, part.count - 1):
        yield replace(rule, leave_failed=leave)
        shift = leave - rule.leave_failed
        shifted = (
            replace(at, at_least=min(max(at.at_least + shift, 1), part.count - at.others)) for at in rule.triggers
        )
        yield replace(rule, triggers=tuple(shifted), leave_failed=leave)
    for trigger in rule.triggers:
        rest = tuple(each for each in rule.triggers if each != trigger)
        yield replace(rule, triggers=rest)
        for moved in _moved(trigger, part):
            yield replace(rule, triggers=(*rest, moved))
    for new in _new_triggers(rule, part):
        yield replace(rule, triggers=(*rule.triggers, new))


def _moved(trigger: Trigger, part: Component) -> Iterator[Trigger]:
    for level in _around(trigger.level, trigger.others_level + 1, part.levels - 1):
        yield replace(trigger, level=level)
    for at_least in _around(trigger.at_least, 1, part.count - trigger.others):
        yield replace(trigger, at_least=at_least)
    if trigger.others:
        yield Trigger(trigger.level, trigger.at_least)
        for others in _around(trigger.others, 1, part.count - trigger.at_least):
            yield replace(trigger, others=others)
    yield from _with_others(trigger.level, trigger.at_least, part)


def _new_triggers(rule: CountRule, part: Component) -> Iterator[Trigger]:
    yield from (Trigger(*pair) for pair in product(_spread(part.levels - 1), _spread(part.count)))
    sooner = {(at.level, at.at_least - 1) for at in rule.triggers if at.at_least > 1}
    for level, at_least in sorted(sooner | {(part.levels - 1, rule.leave_failed + 1)}):
        yield from _with_others(level, at_least, part)


def _with_others(level: int, at_least: int, part: Component) -> Iterator[Trigger]:
    return (Trigger(level, at_least, *pair) for pair in product(_spread(part.count - at_least), _spread(level - 1)))


def _tidied(rule: CountRule) -> CountRule:
    """Without a trigger that adds nothing, and replacing at least some of what called for the opening."""
    distinct = sorted(set(rule.triggers))
    triggers = tuple(at for at in distinct if not any(other != at and at.implies(other) for other in distinct))
    when_open = min([at.level for at in triggers] + ([] if rule.when_open is None else [rule.when_open]), default=None)
    leave = min([rule.leave_failed, *(at.at_least - 1 for at in triggers)])
    return CountRule(rule.component, triggers, when_open, 0 if when_open is None else leave)


def _around(centre: int, least: int, most: int) -> list[int]:
    steps = [1 << power for power in range(most.bit_length())]
    return sorted({min(max(centre + sign * step, least), most) for step in steps for sign in (-1, 1)} - {centre})


def _spread(most: int) -> list[int]:
    count = min(most, _MAX_NEW_TRIGGERS)
    return [1 + round(step * (most - 1) / max(count - 1, 1)) for step in range(count)]
