"""The simple rule that comes nearest to the optimal policy, and the baselines."""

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
from maintopt.kinds.system.evaluate import BoundedPolicy, PolicyEvaluation, SolverSettings, periods_worth
from maintopt.kinds.system.long_run import LongRun, long_run
from maintopt.kinds.system.model import Component, System, why_too_large
from maintopt.kinds.system.optimise import each_alone
from maintopt.kinds.system.policy import Policy, levels_of, replaced_names
from maintopt.kinds.system.rules import (
    CountRule,
    LevelRule,
    SharedTrigger,
    SystemModel,
    SystemRule,
    Trigger,
    failed_among,
    failures_needed,
    independent_cost,
    independent_levels,
    independent_policy,
    level_rules,
    own_triggers,
)
from maintopt.scenario.scenario import Scenario

# The rules that a system's optimum is compared with.


EACH_ALONE = "each component optimised alone"
MAX_SUMMARY_EXCESS = 0.02  # of the optimum; a dearer rule is not offered


def heartbeat(options: SolveOptions, activity: str) -> Callable[[], None]:
    return partial(options.progress, activity, None) if options.progress else lambda: None


class Baselines:
    """The user's and the automatic ones. A method raises NoAnswerError for one that cannot be evaluated."""

    def __init__(
        self, scenario: Scenario[SystemModel], options: SolveOptions, factors: list[Factor] | None = None
    ) -> None:
        self._scenario, self._model, self._tolerance, self._factors = (
            scenario,
            scenario.model,
            options.tolerance,
            factors,
        )
        self._heartbeat = heartbeat(options, "evaluating other rules")

    def cost(self, name: str) -> float:
        self._heartbeat()
        system, levels = self._independent(name)
        cost = independent_cost(system, levels) if levels and not self._scenario.criterion.is_summed else None
        return self.cost_of(self.policy(name)) if cost is None else cost

    def cost_of(self, policy: Policy) -> float:
        is_own = policy.system is self._model.system
        factors = self._factors if is_own and self._factors else wear_factors(policy.system)
        terms, evaluation = self._scenario.criterion, PolicyEvaluation(policy, factors, self._heartbeat)
        return evaluation.cost(self._tolerance, summed=terms.is_summed)

    def policy(self, name: str) -> Policy:
        if name not in self._model.baselines:
            system, levels = self._independent(name)
            return independent_policy(system, levels or [])
        system, rule = self._model.baselines[name]
        if system is not self._model.system and (cause := why_too_large(system)):
            raise NoAnswerError(f"It tells like units apart, and then {cause} Give them all one rule.")
        return rule.policy(system)

    def _independent(self, name: str) -> tuple[System, list[Mask] | None]:
        """The system as the rule sees it and, if each unit looks only at itself, the levels at which it is replaced."""
        if name in self._model.baselines:
            system, rule = self._model.baselines[name]
            return system, independent_levels(system, rule)
        system = self._model.system
        if name == EACH_ALONE:
            return system, each_alone(system, SolverSettings(heartbeat=self._heartbeat))
        return system, [np.arange(part.levels) == part.levels - 1 for part in system.components]


# The search for a simple rule that costs little more than the optimum.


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


def first_rule(policy: Policy, levels: Sequence[LevelRule]) -> SystemRule:
    system = policy.system
    parts = []
    for axis, (part, rule) in enumerate(zip(system.components, levels, strict=True)):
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


def _extra_clauses(system: System, rule: SystemRule) -> int:
    """A trigger on failures is free: it is what keeps a plant from standing still, however seldom."""
    count = 0
    for own, part in zip(rule.parts, system.components, strict=True):
        early = sum(at.level < part.levels - 1 or at.others > 0 for at in own.triggers)
        count += sum(trigger.others > 0 for trigger in own.triggers)
        count += min(early, max(len(own.triggers) - 1, 0)) + (1 if own.leave_failed else 0)
    return count


def neighbours(system: System, rule: SystemRule) -> Iterator[SystemRule]:
    for axis in range(len(rule.parts) + 1):
        yield from _neighbours_in(system, rule, axis)


def _neighbours_in(system: System, rule: SystemRule, axis: int) -> Iterator[SystemRule]:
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


# From the optimal policy to a rule that can be followed, and where the two part.


_MAX_DEPARTURES_LISTED = 5
_MAX_KEY_DECISIONS = 10
_MAX_ROUNDS = 5
_MAX_TRIALS, _MAX_TRIAL_STATES = 200, 1_000_000  # of the last resort; the second is summed over the trials
_CLOSE_ENOUGH, _MAX_STATES_POLISHED = 0.005, 50_000


@dataclass(frozen=True)
class Departure:
    """A state in which the optimum is not what the rules say, and the share of periods that start there."""

    levels: Mapping[str, int]
    optimum: tuple[str, ...]
    rules: tuple[str, ...]
    share: float


@dataclass(frozen=True)
class Departures:
    """`states` counts listed states. `objective` is that of following the rules everywhere."""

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
    """The simple rule that is offered, and its objective. Without one, `objective` is that of the best one tried."""

    is_simple: bool
    rules: tuple[CountRule, ...]
    shared: tuple[SharedTrigger, ...]
    objective: float | None


class Summariser:
    """Everything here is found when it is first asked for. Costs are as solvers see them, whatever the goal."""

    def __init__(
        self, bellman: Bellman, found: BoundedPolicy, cost: float, terms: Criterion, tolerance: float,
        heartbeat: Callable[[], None],
    ) -> None:  # fmt: skip
        self._bellman, self._system, self._found, self._policy = bellman, bellman.system, found, found.policy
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

    def post_values(self) -> Floats | None:
        return self._bellman.post_decision_values(self._found.relative_values) if self._found.has_one_gain else None

    @cached_property
    def _levels(self) -> list[LevelRule]:
        return list(level_rules(self._policy))

    @cached_property
    def _level_rule(self) -> SystemRule:
        return SystemRule(
            tuple(CountRule.by_levels(rule.component, rule.alone, rule.when_open) for rule in self._levels)
        )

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
        """A large system starts from the optimum's values, and is held only to the optimum's own tolerance."""
        if self._system.state_count <= _MAX_STATES_POLISHED:
            return evaluation.cost(self._tolerance, summed=self._terms.is_summed)
        guess = self._bellman.post_decision_values(self._found.relative_values)[evaluation.chain.post_states]
        return evaluation.cost(100 * self._tolerance, summed=self._terms.is_summed, guess=guess)

    def _is_within(self, rule: SystemRule, share: float) -> bool:
        return self._excess(rule) <= share * abs(self._cost) + 2 * self._found.error_bound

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
        """Two levels per component if there are no spares and those will do; else the best rule by counts found."""
        if not self._system.has_spares and self._is_within(self._level_rule, MAX_SUMMARY_EXCESS):
            return self._level_rule
        system, post_values = self._system, self._bellman.post_decision_values(self._found.relative_values)
        periods = periods_worth(system.discount, system.horizon or 10**18) if system.criterion != "average" else 1
        period_cost = abs(self._cost) / periods / (system.listed_count if self._terms.is_summed else 1)
        period_cost = period_cost or system.smallest_cost
        sight = min(system.discount, 1 - 1 / (system.horizon or 1000))
        aim = _CLOSE_ENOUGH if system.state_count <= _MAX_STATES_POLISHED else MAX_SUMMARY_EXCESS
        followed, samples, found = self._evaluation, [], []
        rule = first_rule(self._policy, self._levels)
        for number in range(_MAX_ROUNDS):
            # Each round adds the states that the last rule visits, which the optimum may never see.
            shares = followed.shares if number == 0 and sight > 0.95 else followed.occupancy(sight)
            samples.append(sampled(*followed.before_decision(shares)))
            regret = Regret(system, post_values, samples, period_cost)
            rule = regret.descend(rule, self._heartbeat)
            if self._is_within(rule, aim):
                return rule
            if rule in found and self._is_within(rule, MAX_SUMMARY_EXCESS):
                break
            found.append(rule)
            followed = self._evaluate(rule.policy(system))
        best = min(found, key=self._excess)
        return best if self._is_within(best, MAX_SUMMARY_EXCESS) else self._tried_in_turn(best, regret)

    def _tried_in_turn(self, rule: SystemRule, regret: Regret) -> SystemRule:
        """The last resort: evaluate the neighbours, the most promising first, and move to any that is better."""
        rule = min(rule, self._level_rule, key=self._excess)
        queue: list[SystemRule] = []
        has_moved = True
        for _ in range(min(_MAX_TRIALS, _MAX_TRIAL_STATES // self._system.state_count)):
            if has_moved:
                queue = [each for each in dict.fromkeys(neighbours(self._system, rule)) if each not in self._tried]
                queue.sort(key=regret, reverse=True)
            if not queue or self._is_within(rule, _CLOSE_ENOUGH):
                break
            other = queue.pop()
            if has_moved := self._excess(other) < self._excess(rule) - 2 * self._found.error_bound:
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
            Departure(
                dict(zip(system.units, levels, strict=True)),
                replaced_names(self._policy, levels),
                replaced_names(simple, levels),
                float(shares[at]),
            )
            for at in _largest(shares, _MAX_DEPARTURES_LISTED)
            for levels in [levels_of(system, states[at])]
        )
        count = round(system.sum_over_listed(differs))
        return Departures(count, total, objective, tuple(commonest))

    def key_decisions(self) -> tuple[KeyDecision, ...]:
        """The states in which the optimum acts, by their share of the periods times the cost of waiting."""
        system, policy, post_values = self._system, self._policy, self.post_values()
        states, shares = self._visits(policy.opened)
        if not len(states):
            states, shares = self._evaluation.before_decision(self._evaluation.occupancy(0.99), policy.opened)
        stakes = shares
        if post_values is not None:
            paid = policy.opening_costs()[states] - np.where(system.down[states], system.forced_cost, 0)
            waiting = np.maximum(post_values[states] - post_values[policy.after[states]] - paid, 0)
            stakes = shares * waiting
        found = []
        for at in _largest(stakes, _MAX_KEY_DECISIONS):
            levels = levels_of(system, states[at])
            by_unit, cost = (
                dict(zip(system.units, levels, strict=True)),
                None if post_values is None else float(waiting[at]),
            )
            found.append(KeyDecision(by_unit, replaced_names(policy, levels), float(shares[at]), cost))
        return tuple(found)


def _largest(amounts: Floats, count: int) -> list[int]:
    """Their positions, the largest first. Those equal but for noise keep their order."""
    rounded = (amounts / (amounts.max(initial=0) or 1)).round(10)
    top = (
        np.flatnonzero(rounded >= np.partition(rounded, -count)[-count])
        if len(rounded) > count
        else np.arange(len(rounded))
    )
    return top[np.argsort(-rounded[top], kind="stable")[:count]].tolist()
