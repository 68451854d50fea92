"""A system of components under a policy, simulated period by period.

The means do not wait for an outage to be drawn. For exact ones, the distribution over the states is carried forward a
period at a time. Where that is too much work, each simulated period counts what was expected from the period before.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints
from maintopt.base.options import SolveOptions
from maintopt.base.results import Criterion
from maintopt.errors import InputError, Place, option_name
from maintopt.forecast.estimate import LongRunEstimate, TotalEstimate
from maintopt.forecast.simulator import SAME_TIME, Runs, Simulation, Simulator, Step
from maintopt.kinds.system.bellman import Kronecker, wear_factors
from maintopt.kinds.system.evaluate import PolicyChain, PolicyEvaluation
from maintopt.kinds.system.model import System, by_state
from maintopt.kinds.system.optimise import all_stages
from maintopt.kinds.system.policy import Policy
from maintopt.kinds.system.rule_search import Baselines
from maintopt.kinds.system.rules import SystemModel
from maintopt.kinds.system.solution import SystemSolution
from maintopt.mdp.methods import MAX_STAGE_ROWS
from maintopt.numerics.sparse import MatrixSampler
from maintopt.scenario.scenario import Scenario

MAX_WORK = 6e7  # states times periods
_MAX_STATES = 2_000_000
_STATES_PER_OVERHEAD = 1500  # a period takes as long as this many more states would
_COST, _FAILURES, _LEFT_DOWN, _MENDED = range(4)


class SystemSimulator(Simulator):
    """A replication is its state. The policies are taken in turn, one a period."""

    def __init__(self, system: System, policies: Sequence[Policy]) -> None:
        self.system, self._policies = system, policies
        self._wear = [MatrixSampler(part.wear) for part in system.components]

    def starting_in(self, states: Ints) -> SystemSimulator:
        """The simulator for runs that start in these states."""
        return self

    def exact_means(self, start: Floats, ends: Floats) -> Floats | None:
        return exact_means(self._policies, ends, start)

    def step(self, replications: Ints, number: int, random: np.random.Generator) -> tuple[Step, Ints]:
        system, policy = self.system, self._policies[number % len(self._policies)]
        after, new = policy.after[replications], policy.new_replaced(replications)
        opens_down = system.down[replications]
        cost = np.where(policy.opened[replications], system.setup_cost, 0) + np.where(opens_down, system.forced_cost, 0)
        later, failures = np.zeros((2, len(replications)), dtype=np.intp)
        for axis, part in enumerate(system.components):
            advance = self._one_unit if part.count == 1 else self._like_units
            paid, worn, failed = advance(axis, system.part_of(replications, axis), system.part_of(after, axis), random)
            cost = cost + paid + new[axis] * part.replace_cost[0]
            failures += failed
            later += worn * system.strides[axis]
        stays_down = system.down[after]
        downtime = np.where(stays_down, 1.0, np.where(opens_down, system.forced_duration, 0.0))
        cost = cost + np.where(stays_down, system.outage_cost, 0)
        return Step.of(1.0, opening=cost, failures=failures, downtime=downtime), later

    def _one_unit(self, axis: int, seen: Ints, left: Ints, random: np.random.Generator) -> tuple[Floats, Ints, Ints]:
        """The component's costs, its next state, and its failures."""
        part, worn = self.system.components[axis], self._wear[axis].draw(left, random)
        paid = np.where(seen == left, 0, part.replace_cost[seen]) + part.running_cost[left]
        return paid, worn, np.maximum(part.failed[worn] - part.failed[left], 0)

    def _like_units(self, axis: int, seen: Ints, left: Ints, random: np.random.Generator) -> tuple[Floats, Ints, Ints]:
        part = self.system.components[axis]
        counts = part.counts.table[left]
        paid = (part.counts.table[seen] - counts)[:, 1:] @ part.replace_cost[1:] + counts @ part.running_cost
        worn = np.zeros(counts.shape, dtype=np.intp)
        for level, chances in enumerate(part.wear):
            failures = worn[:, -1].copy()  # in the end, those from every level but the last
            targets = np.flatnonzero(chances)
            worn[:, targets] += random.multinomial(counts[:, level], chances[targets])
        return paid, part.counts.index(worn), failures


def _amounts(policy: Policy) -> Iterator[Floats]:
    """By the state in which a period opens: its cost, its mean failures, and whether it is left down, or mended."""
    system, after = policy.system, policy.after
    running = by_state([part.counts.total(part.running_cost) for part in system.components])
    yield policy.opening_costs() + (running + np.where(system.down, system.outage_cost, 0))[after]
    yield by_state([part.counts.total(np.append(part.wear[:-1, -1], 0)) for part in system.components])[after]
    yield system.down[after].astype(float)
    yield (system.down & ~system.down[after]).astype(float)


def _within(amounts: Floats, elapsed: Floats | float, slack: Floats | float, forced_duration: float) -> Floats:
    """Cost, failures and downtime in the first part of a period, from a row of `_amounts` for each."""
    down = amounts[:, _LEFT_DOWN] * elapsed + amounts[:, _MENDED] * np.minimum(elapsed, forced_duration)
    cost = np.where(elapsed > slack, amounts[:, _COST], 0)
    return np.column_stack([cost, np.where(elapsed >= 1 - slack, amounts[:, _FAILURES], 0), down])


def exact_means(policies: Sequence[Policy], ends: Floats, start: Floats) -> Floats | None:
    """Cost, failures and downtime up to each end, from these chances of the first states; None if too much work."""
    whole = np.floor(ends * (1 + SAME_TIME))
    if (by_period := _by_period(policies, int(whole[-1]) + 1, start)) is None:
        return None
    forced_duration, last = policies[0].system.forced_duration, np.minimum(whole, len(by_period) - 1).astype(int)
    full = _within(by_period, 1.0, 0.0, forced_duration)
    before = np.cumsum(np.vstack([np.zeros(3), full]), axis=0)[last] + (whole - last)[:, None] * full[-1]
    return before + _within(by_period[last], np.maximum(ends - whole, 0), SAME_TIME * ends, forced_duration)


def _by_period(policies: Sequence[Policy], periods: int, start: Floats) -> Floats | None:
    """The mean `_amounts`. The rows end early where the distribution has settled: the last then holds for ever."""
    system = policies[0].system
    if (size := system.state_count) > _MAX_STATES:
        return None
    wear = Kronecker([factor.T for factor in wear_factors(system)], size)
    shares, rows = np.pad(start, (0, size - len(start))), list[Floats]()
    for number in range(min(periods, int(MAX_WORK / (size + _STATES_PER_OVERHEAD)))):
        policy = policies[number % len(policies)]
        if len(policies) > 1 or not rows:
            amounts = np.array(list(_amounts(policy)))
        rows.append(amounts @ shares)
        earlier, shares = shares, wear.times(np.bincount(policy.after, shares, size).astype(float, copy=False))
        shares /= shares.sum()
        # Each share against its own size, since a rare state may be the dear one.
        if len(policies) == 1 and number % 16 == 15 and (np.abs(shares - earlier) <= 16 * EPSILON * shares).all():
            return np.array(rows)
    return np.array(rows) if len(rows) == periods else None


class ExpectingSimulator(SystemSimulator):
    """A replication is its state, and the state in which the period before was left.

    At the start, that is -1 less its state, which must be one of the `starts`.
    """

    def __init__(self, policy: Policy, starts: Ints) -> None:
        super().__init__(policy.system, [policy])
        self._policy, self._starts = policy, np.unique(starts)[::-1]

    def starting_in(self, states: Ints) -> SystemSimulator:
        return ExpectingSimulator(self._policy, states)

    def enter(self, states: Ints) -> Ints:
        return np.column_stack([states, -1 - states])

    def step(self, replications: Ints, number: int, random: np.random.Generator) -> tuple[Step, Ints]:
        states, left = np.ascontiguousarray(replications.T)
        step, later = super().step(states, number, random)
        following = np.column_stack([later, self._policy.after[states]])
        return replace(step, basis=(left,)), following

    @cached_property
    def _table(self) -> tuple[Ints, Floats]:
        system = self._policy.system
        chain = PolicyChain(system, wear_factors(system), self._policy.after)
        columns = [np.append(each[self._starts], chain.expected(each)) for each in _amounts(self._policy)]
        return np.append(-1 - self._starts, chain.post_states), np.column_stack(columns)

    def expected(self, step: Step) -> Step:
        (known, table), forced_duration = self._table, self.system.forced_duration
        amounts = table[np.searchsorted(known, step.basis[0])]
        totals = np.column_stack([np.ones(len(amounts)), _within(amounts, 1.0, 0.0, forced_duration)])
        return _ExpectedStep(totals, amounts=amounts, forced_duration=forced_duration)


@dataclass(frozen=True, eq=False, kw_only=True)
class _ExpectedStep(Step):
    amounts: Floats
    forced_duration: float

    def until(self, some: Ints, elapsed: Floats, slack: Floats) -> Floats:
        return _within(self.amounts[some], np.clip(elapsed, 0, 1), slack, self.forced_duration)

    def present_value(self, some: Ints | slice, rate: float) -> Floats:
        return self.amounts[some, _COST]


def simulation(scenario: Scenario[SystemModel], solution: SystemSolution, baseline: str | None) -> Simulation:
    system, policies = solution.system, [solution.best]
    if baseline is not None:
        policies = [Baselines(scenario, SolveOptions()).policy(baseline)]
        system = policies[0].system
    elif system.horizon:
        if system.state_count * system.horizon > MAX_STAGE_ROWS:
            message = f"to follow every period's policy, states times periods may be {MAX_STAGE_ROWS:,} at most."
            raise InputError.at(
                Place("horizon"), f"{message} Shorten it, or use {option_name('criterion', 'average')}."
            )
        policies = [policy for policy, _ in all_stages(solution.bellman, scenario.criterion)]
    simulator, new = SystemSimulator(system, policies), np.ones(1)
    estimate: LongRunEstimate | TotalEstimate
    if scenario.criterion.is_average:
        evaluation = PolicyEvaluation(policies[0], wear_factors(system))
        estimate = LongRunEstimate(simulator, np.bincount(*evaluation.before_decision(evaluation.shares)).astype(float))
    else:
        start = system.arrangements() if scenario.criterion.is_summed else new
        by_period_terms = Criterion(scenario.criterion.name, discount=system.discount, horizon=system.horizon)
        estimate = TotalEstimate(simulator, start, by_period_terms, 1.0, system.terminal_cost)
    is_forced = baseline is None and system.forced_cost and solution.long_run.opens_down
    return Simulation(
        natural_period=10,
        natural_duration=system.horizon,
        forecast=Runs(simulator if len(policies) > 1 else ExpectingSimulator(policies[0], np.zeros(1, int)), new),
        estimate=estimate,
        dearest=system.forced_cost if is_forced else None,
        notes=("Failures are those of single units.",),
    )
