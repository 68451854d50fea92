"""From the optimal policy to a rule that can be followed, and where the two part."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.criterion import Criterion
from maintopt.errors import NoAnswerError
from maintopt.kinds.system.findings import MAX_SUMMARY_EXCESS, Departure, Departures, KeyDecision, LongRun, Summary
from maintopt.kinds.system.policy import Policy
from maintopt.kinds.system.rules import CountRule, LevelRule, Rule, independent_levels
from maintopt.kinds.system.solver.bellman import Bellman
from maintopt.kinds.system.solver.evaluation import PolicyEvaluation
from maintopt.kinds.system.solver.horizon import periods_worth
from maintopt.kinds.system.solver.independent import independent_cost
from maintopt.kinds.system.solver.level_rules import level_rules
from maintopt.kinds.system.solver.long_run import long_run
from maintopt.kinds.system.solver.rule_search import Regret, first_rule, neighbours, sampled
from maintopt.kinds.system.solver.settings import BoundedPolicy
from maintopt.kinds.system.units import (
    levels_of,
    replaced_names,
)

_MAX_DEPARTURES_LISTED = 5
_MAX_KEY_DECISIONS = 10
_MAX_ROUNDS = 5
_MAX_TRIALS, _MAX_TRIAL_STATES = 200, 1_000_000  # of the last resort; the second is summed over the trials
_CLOSE_ENOUGH, _MAX_STATES_POLISHED = 0.005, 50_000


class Summariser:
    """Everything here is found when it is first asked for. Costs are as solvers see them, whatever the goal."""

    def __init__(
        self, bellman: Bellman, found: BoundedPolicy, cost: float, terms: Criterion, tolerance: float,
        heartbeat: Callable[[], None],
    ) -> None:  # fmt: skip
        self._bellman, self._system, self._found, self._policy = bellman, bellman.system, found, found.policy
        self._cost, self._terms, self._tolerance, self._heartbeat = cost, terms, tolerance, heartbeat
        self._tried: dict[Rule, float] = {}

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
    def _level_rule(self) -> Rule:
        return Rule(tuple(CountRule.by_levels(rule.component, rule.alone, rule.when_open) for rule in self._levels))

    def _cost_of(self, rule: Rule) -> float:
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

    def _is_within(self, rule: Rule, share: float) -> bool:
        return self._excess(rule) <= share * abs(self._cost) + 2 * self._found.error_bound

    def _excess(self, rule: Rule) -> float:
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
    def _best_rule(self) -> Rule:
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

    def _tried_in_turn(self, rule: Rule, regret: Regret) -> Rule:
        """The last resort: evaluate the neighbours, the most promising first, and move to any that is better."""
        rule = min(rule, self._level_rule, key=self._excess)
        queue: list[Rule] = []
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
