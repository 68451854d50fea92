"""The rules that a system's optimum is set beside: its baselines, and the simple rule that comes nearest to it.

`Baselines` evaluates the former. `Summariser` finds the latter by descent on `_Regret`, and says where it departs from
the optimum. The cost that is reported for a rule always comes from evaluating it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import product

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.base.results import Criterion
from maintopt.errors import NoAnswerError
from maintopt.kinds.system.bellman import Bellman, Factor, wear_factors
from maintopt.kinds.system.evaluate import LongRun, PolicyEvaluation, independent_cost, long_run, periods_worth
from maintopt.kinds.system.model import Component, System, why_too_large
from maintopt.kinds.system.optimise import BoundedPolicy, SolverSettings, each_alone
from maintopt.kinds.system.policy import Policy, levels_of, replaced_names
from maintopt.kinds.system.rules import (
    CountRule,
    SharedTrigger,
    SystemModel,
    SystemRule,
    Trigger,
    independent_levels,
    independent_policy,
    level_rule,
    own_triggers,
)
from maintopt.scenario.scenario import Scenario

EACH_ALONE = "each component optimised alone"
MAX_SUMMARY_EXCESS = 0.02  # of the optimum; a dearer rule is not reported

_SAMPLE_SIZE = 20_000
_CLAUSE_PRICE = 1e-3  # of a period's cost: what a further clause must save
_MIN_GAIN = 1e-6
_MAX_NEW_TRIGGERS = 8  # levels, and counts, at which one is tried

_Sample = tuple[Ints, Floats]  # states, and the share of the periods that each stands for

_MAX_DEPARTURES_LISTED = 5
_MAX_KEY_DECISIONS = 10
_MAX_ROUNDS = 5
_MAX_TRIALS, _MAX_TRIAL_STATES = 200, 1_000_000  # of the last resort; the second is summed over the trials
_CLOSE_ENOUGH, _MAX_STATES_POLISHED = 0.005, 50_000


def heartbeat(options: SolveOptions, activity: str) -> Callable[[], None]:
    return partial(options.progress, activity, None) if options.progress else lambda: None


class Baselines:
    """The user's baselines and the automatic ones. A method raises NoAnswerError if one cannot be evaluated."""

    def __init__(
        self, scenario: Scenario[SystemModel], options: SolveOptions, factors: list[Factor] | None = None
    ) -> None:
        self._model, self._is_summed = scenario.model, scenario.criterion.is_summed
        self._tolerance, self._factors = options.tolerance, factors
        self._heartbeat = heartbeat(options, "evaluating other rules")

    def cost(self, name: str) -> float:
        self._heartbeat()
        system, levels = self._independent(name)
        cost = independent_cost(system, levels) if levels and not self._is_summed else None
        return self.cost_of(self.policy(name)) if cost is None else cost

    def cost_of(self, policy: Policy) -> float:
        is_own = policy.system is self._model.system
        factors = self._factors if is_own and self._factors else wear_factors(policy.system)
        return PolicyEvaluation(policy, factors, self._heartbeat).cost(self._tolerance, summed=self._is_summed)

    def policy(self, name: str) -> Policy:
        if name not in self._model.baselines:
            system, levels = self._independent(name)
            return independent_policy(system, levels or [])
        system, rule = self._model.baselines[name]
        if system is not self._model.system and (cause := why_too_large(system)):
            raise NoAnswerError(f"It tells like units apart, and then {cause} Give them all one rule.")
        return rule.policy(system)

    def _independent(self, name: str) -> tuple[System, list[Mask] | None]:
        """The system as the rule sees it and, if its units are independent, the levels at which they are replaced."""
        if name in self._model.baselines:
            system, rule = self._model.baselines[name]
            return system, independent_levels(system, rule)
        system = self._model.system
        if name == EACH_ALONE:
            return system, each_alone(system, SolverSettings(heartbeat=self._heartbeat))
        return system, [np.arange(part.levels) == part.levels - 1 for part in system.components]


def _systematic_sample(states: Ints, shares: Floats) -> _Sample:
    """A systematic sample. It goes by the square root of the shares, as rare states can be dear."""
    if len(states) <= _SAMPLE_SIZE:
        return states, shares
    sizes = np.sqrt(shares)
    sizes *= _SAMPLE_SIZE / sizes.sum()
    chosen = np.diff(np.floor(sizes.cumsum() + 0.5), prepend=0) > 0
    return states[chosen], shares[chosen] / np.minimum(sizes[chosen], 1)


def _first_rule(policy: Policy, by_levels: SystemRule) -> SystemRule:
    """The rule from which the descent starts, read from the optimal policy."""
    system = policy.system
    parts = []
    for axis, (part, rule) in enumerate(zip(system.components, by_levels.parts, strict=True)):
        triggers = tuple(own_triggers(policy, axis))
        when_open = part.levels - 1 if rule.when_open is None and triggers else rule.when_open
        parts.append(CountRule(part.name, triggers, when_open, _left_failed(policy, axis, triggers)))
    stopping = (SharedTrigger(names, needs - 1) for names, needs, _ in _shared_requirements(system))
    return SystemRule(tuple(parts), tuple(stopping) if system.outage_cost > 0 else ())


def _left_failed(policy: Policy, axis: int, triggers: Sequence[Trigger]) -> int:
    """The units that the optimum does without, once failures alone make it act. The descent cannot reach a large
    number from 0: it would sooner drop the trigger."""
    system, part = policy.system, policy.system.components[axis]
    if not triggers or triggers[-1].level < part.levels - 1:
        return 0
    counts = np.zeros((1, part.levels), dtype=int)
    counts[0, -1] = triggers[-1].at_least
    after = system.part_of(policy.after[part.counts.index(counts) * system.strides[axis]], axis)
    return min(int(part.failed[after[0]]), triggers[-1].at_least - 1)


class _Regret:
    """A rule's excess cost per period, to first order and less a constant.

    By the performance difference lemma (Kakade and Langford 2002) the excess is the mean, over the states that the
    rule visits, of what its decision loses against the optimal values. Here the mean is over given samples instead,
    so that trying a rule needs no solve. It guides the search and proves nothing.
    """

    def __init__(self, system: System, post_values: Floats, samples: Sequence[_Sample], period_cost: float) -> None:
        self._system, self._post_values, self._period_cost = system, post_values, period_cost
        self._states, positions = np.unique(np.concatenate([states for states, _ in samples]), return_inverse=True)
        self._shares = np.bincount(positions, np.concatenate([shares for _, shares in samples])) / len(samples)
        self._own = system.parts_of(self._states)
        self._at_least = lru_cache(256)(self._find_at_least)
        self._renewal = lru_cache(128)(self._find_renewal)
        self._opening = lru_cache(32)(self._find_opening)

    def __call__(self, rule: SystemRule) -> float:
        due = np.zeros(len(self._states), dtype=bool)
        for axis, part in enumerate(rule.parts):
            for trigger in part.triggers:
                due |= trigger.holds(partial(self._at_least, axis))
        for shared in rule.shared:
            due |= self._holds(shared)
        opening = self._opening(tuple((part.when_open, part.leave_failed) for part in rule.parts))
        return float(opening @ due) + _CLAUSE_PRICE * self._period_cost * _extra_clauses(self._system, rule)

    def descend(self, rule: SystemRule, heartbeat: Callable[[], None]) -> SystemRule:
        """Change one component's rule at a time, as long as that lowers the regret."""
        regret, before = self(rule), None
        while rule != before:
            before = rule
            for axis in range(len(rule.parts) + 1):
                heartbeat()
                tried = {other: self(other) for other in _neighbours(self._system, rule, axis)}
                if min(tried.values(), default=math.inf) < regret - _MIN_GAIN * self._period_cost:
                    rule, regret = min(tried.items(), key=lambda item: item[1])
        return rule

    def _find_at_least(self, axis: int, level: int) -> Ints:
        return self._system.components[axis].counts.at_least(level)[self._own[axis]]

    def _holds(self, trigger: SharedTrigger) -> Mask:
        failed, needed = trigger.count_failed(self._system)
        return np.asarray(sum(counts[own] for counts, own in zip(failed, self._own, strict=True)) >= needed)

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


def _extra_clauses(system: System, rule: SystemRule) -> int:
    """The clauses that must earn their place. A trigger on failures is free: it keeps a plant from standing still."""
    count = 0
    for own, part in zip(rule.parts, system.components, strict=True):
        early = sum(trigger.level < part.levels - 1 or trigger.others > 0 for trigger in own.triggers)
        count += sum(trigger.others > 0 for trigger in own.triggers)
        count += min(early, max(len(own.triggers) - 1, 0)) + (1 if own.leave_failed else 0)
    return count


def _neighbours(system: System, rule: SystemRule, axis: int) -> Iterator[SystemRule]:
    """The rules that differ in one component; or, for the axis one past the last, in a shared trigger."""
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
    """For each requirement that several components share: their names, the units needed, and the units there are."""
    for each in system.requirements:
        if each.spare and len(each.axes) > 1:
            units = system.units_in(each)
            yield tuple(system.components[axis].name for axis in each.axes), units - each.spare, units


def _variants(rule: CountRule, part: Component) -> Iterator[CountRule]:
    for level in _around(part.levels if rule.when_open is None else rule.when_open, 1, part.levels):
        when_open = None if level == part.levels else level
        kept = tuple(trigger for trigger in rule.triggers if trigger.level >= level)
        yield replace(rule, triggers=kept, when_open=when_open)
        if when_open:
            later = tuple(replace(trigger, level=max(trigger.level, level)) for trigger in rule.triggers)
            yield replace(rule, triggers=later, when_open=when_open)
    for leave in _around(rule.leave_failed, 0, part.count - 1):
        yield replace(rule, leave_failed=leave)
        shift = leave - rule.leave_failed
        shifted = (
            replace(trigger, at_least=min(max(trigger.at_least + shift, 1), part.count - trigger.others))
            for trigger in rule.triggers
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
    sooner = {(trigger.level, trigger.at_least - 1) for trigger in rule.triggers if trigger.at_least > 1}
    for level, at_least in sorted(sooner | {(part.levels - 1, rule.leave_failed + 1)}):
        yield from _with_others(level, at_least, part)


def _with_others(level: int, at_least: int, part: Component) -> Iterator[Trigger]:
    return (Trigger(level, at_least, *pair) for pair in product(_spread(part.count - at_least), _spread(level - 1)))


def _tidied(rule: CountRule) -> CountRule:
    """The rule without any trigger that adds nothing, and replacing at least some of what called for the opening."""
    distinct = sorted(set(rule.triggers))
    triggers = tuple(one for one in distinct if not any(other != one and one.implies(other) for other in distinct))
    levels = [trigger.level for trigger in triggers] + ([] if rule.when_open is None else [rule.when_open])
    when_open = min(levels, default=None)
    leave = min([rule.leave_failed, *(trigger.at_least - 1 for trigger in triggers)])
    return CountRule(rule.component, triggers, when_open, 0 if when_open is None else leave)


def _around(centre: int, least: int, most: int) -> list[int]:
    steps = [1 << power for power in range(most.bit_length())]
    return sorted({min(max(centre + sign * step, least), most) for step in steps for sign in (-1, 1)} - {centre})


def _spread(most: int) -> list[int]:
    count = min(most, _MAX_NEW_TRIGGERS)
    return [1 + round(step * (most - 1) / max(count - 1, 1)) for step in range(count)]


@dataclass(frozen=True)
class Departure:
    """A state in which the optimum is not what the rules say, and the share of periods that start there."""

    levels: Mapping[str, int]
    optimum: tuple[str, ...]
    rules: tuple[str, ...]
    share: float


@dataclass(frozen=True)
class Departures:
    """Where the optimum departs from a rule. `states` counts listed states, and `objective` is the rule's."""

    states: int
    share: float
    objective: float
    commonest: tuple[Departure, ...]


@dataclass(frozen=True)
class KeyDecision:
    """A state in which the optimum acts: its share of the periods, and what it would cost to wait one period."""

    levels: Mapping[str, int]
    replace: tuple[str, ...]
    share: float
    waiting_cost: float | None


@dataclass(frozen=True)
class Summary:
    """The simple rule that is reported, and its objective. Without one, `objective` is that of the best one tried."""

    is_simple: bool
    rules: tuple[CountRule, ...]
    shared: tuple[SharedTrigger, ...]
    objective: float | None


class Summariser:
    """Describes an optimal policy, each part when first asked for. Costs are minimised here, whatever the goal."""

    def __init__(
        self, bellman: Bellman, optimum: BoundedPolicy, cost: float, terms: Criterion, tolerance: float,
        heartbeat: Callable[[], None],
    ) -> None:  # fmt: skip
        self._bellman, self._system, self._optimum, self._policy = bellman, bellman.system, optimum, optimum.policy
        self._cost, self._terms, self._tolerance, self._heartbeat = cost, terms, tolerance, heartbeat
        self._tried: dict[SystemRule, float] = {}

    @cached_property
    def _evaluation(self) -> PolicyEvaluation:
        return self._evaluate(self._policy)

    def _evaluate(self, policy: Policy) -> PolicyEvaluation:
        return PolicyEvaluation(policy, self._bellman.factors, self._heartbeat)

    def _visits(self, among: Mask) -> tuple[Ints, Floats]:
        """Of these states, those in which the optimum's periods open in the long run, and their shares."""
        return self._evaluation.before_decision(self._evaluation.shares, among)

    def long_run(self) -> LongRun:
        return long_run(self._evaluation)

    def _post_values(self) -> Floats:
        return self._bellman.post_decision_values(self._optimum.relative_values)

    @cached_property
    def _level_rule(self) -> SystemRule:
        return level_rule(self._policy)

    def _cost_of(self, rule: SystemRule) -> float:
        if rule not in self._tried:
            levels = None if self._terms.is_summed else independent_levels(self._system, rule)
            policy = rule.policy(self._system)
            if not self._system.horizon and not policy.differs_from(self._policy).any():
                self._tried[rule] = self._cost
            elif levels and (cost := independent_cost(self._system, levels)) is not None:
                self._tried[rule] = cost
            else:
                self._tried[rule] = self._solved_cost(self._evaluate(policy))
        return self._tried[rule]

    def _solved_cost(self, evaluation: PolicyEvaluation) -> float:
        """A rule's cost. A large system starts from the optimum's values, and is held only to its tolerance."""
        if self._system.state_count <= _MAX_STATES_POLISHED:
            return evaluation.cost(self._tolerance, summed=self._terms.is_summed)
        guess = self._post_values()[evaluation.chain.post_states]
        return evaluation.cost(100 * self._tolerance, summed=self._terms.is_summed, guess=guess)

    def _is_within(self, rule: SystemRule, share: float) -> bool:
        return self._excess(rule) <= share * abs(self._cost) + 2 * self._optimum.error_bound

    def _excess(self, rule: SystemRule) -> float:
        try:
            return self._cost_of(rule) - self._cost
        except NoAnswerError:
            return math.inf

    def summary(self) -> Summary:
        rule = self._best_rule
        objective = self._terms.in_goal_terms(self._tried[rule]) if rule in self._tried else None
        if self._is_within(rule, MAX_SUMMARY_EXCESS):
            return Summary(True, rule.parts, rule.shared, objective)
        return Summary(False, (), (), objective)

    @cached_property
    def _best_rule(self) -> SystemRule:
        """The rule with two levels per component, if there are no spares and it will do; else the best by counts."""
        if not self._system.has_spares and self._is_within(self._level_rule, MAX_SUMMARY_EXCESS):
            return self._level_rule
        system, post_values = self._system, self._post_values()
        periods = periods_worth(system.discount, system.horizon or 10**18) if system.criterion != "average" else 1
        period_cost = abs(self._cost) / periods / (system.listed_count if self._terms.is_summed else 1)
        period_cost = period_cost or system.smallest_cost
        discount = min(system.discount, 1 - 1 / (system.horizon or 1000))
        aim = _CLOSE_ENOUGH if system.state_count <= _MAX_STATES_POLISHED else MAX_SUMMARY_EXCESS
        followed, samples, descended = self._evaluation, [], []
        rule = _first_rule(self._policy, self._level_rule)
        for number in range(_MAX_ROUNDS):
            # Each round adds the states that the last rule visits, which the optimum may never see.
            shares = followed.shares if number == 0 and discount > 0.95 else followed.occupancy(discount)
            samples.append(_systematic_sample(*followed.before_decision(shares)))
            regret = _Regret(system, post_values, samples, period_cost)
            rule = regret.descend(rule, self._heartbeat)
            if self._is_within(rule, aim):
                return rule
            if rule in descended and self._is_within(rule, MAX_SUMMARY_EXCESS):
                break
            descended.append(rule)
            followed = self._evaluate(rule.policy(system))
        best = min(descended, key=self._excess)
        return best if self._is_within(best, MAX_SUMMARY_EXCESS) else self._local_search(best, regret)

    def _local_search(self, rule: SystemRule, regret: _Regret) -> SystemRule:
        """The last resort: evaluate the neighbours, the most promising first, and move to any that is better."""
        rule = min(rule, self._level_rule, key=self._excess)
        queue: list[SystemRule] = []
        axes, has_moved = range(len(rule.parts) + 1), True
        for _ in range(min(_MAX_TRIALS, _MAX_TRIAL_STATES // self._system.state_count)):
            if has_moved:
                near = (other for axis in axes for other in _neighbours(self._system, rule, axis))
                queue = [other for other in dict.fromkeys(near) if other not in self._tried]
                queue.sort(key=regret, reverse=True)
            if not queue or self._is_within(rule, _CLOSE_ENOUGH):
                break
            other = queue.pop()
            if has_moved := self._excess(other) < self._excess(rule) - 2 * self._optimum.error_bound:
                rule = other
        return rule

    def summary_departures(self) -> Departures:
        """Where the optimum departs from the summary's rule. Each state shown stands for all its arrangements."""
        rule = self._best_rule
        system, objective = self._system, self._terms.in_goal_terms(self._cost_of(rule))
        simple = rule.policy(system)
        if not (differs := simple.differs_from(self._policy)).any():
            return Departures(0, 0.0, objective, ())
        states, shares = self._visits(differs)
        total = float(shares.sum())
        if not len(states):
            states = np.flatnonzero(differs)[:_MAX_DEPARTURES_LISTED]
            shares = np.zeros(len(states))
        commonest = (
            Departure(by_unit, replaced, replaced_names(simple, list(by_unit.values())), float(shares[index]))
            for index, by_unit, replaced in self._leading(states, shares, _MAX_DEPARTURES_LISTED)
        )
        return Departures(round(system.sum_over_listed(differs)), total, objective, tuple(commonest))

    def key_decisions(self) -> tuple[KeyDecision, ...]:
        """The states in which the optimum acts, by their share of the periods times the cost of waiting."""
        system, policy = self._system, self._policy
        states, shares = self._visits(policy.opened)
        if not len(states):
            states, shares = self._evaluation.before_decision(self._evaluation.occupancy(0.99), policy.opened)
        stakes, waiting = shares, None
        if self._optimum.has_one_gain:
            post_values = self._post_values()
            paid = policy.opening_costs()[states] - np.where(system.down[states], system.forced_cost, 0)
            waiting = np.maximum(post_values[states] - post_values[policy.after[states]] - paid, 0)
            stakes = shares * waiting
        return tuple(
            KeyDecision(by_unit, replaced, float(shares[index]), None if waiting is None else float(waiting[index]))
            for index, by_unit, replaced in self._leading(states, stakes, _MAX_KEY_DECISIONS)
        )

    def _leading(
        self, states: Ints, amounts: Floats, count: int
    ) -> Iterator[tuple[int, dict[str, int], tuple[str, ...]]]:
        """The states with the largest amounts: the index of each, its levels by unit, and what the optimum replaces."""
        for index in _largest(amounts, count):
            levels = levels_of(self._system, states[index])
            yield index, dict(zip(self._system.units, levels, strict=True)), replaced_names(self._policy, levels)


def _largest(amounts: Floats, count: int) -> list[int]:
    """The indices of the largest amounts, the largest first. Those equal but for noise keep their order."""
    rounded = (amounts / (amounts.max(initial=0) or 1)).round(10)
    if len(rounded) <= count:
        return np.argsort(-rounded, kind="stable").tolist()
    top = np.flatnonzero(rounded >= np.partition(rounded, -count)[-count])
    return top[np.argsort(-rounded[top], kind="stable")[:count]].tolist()
