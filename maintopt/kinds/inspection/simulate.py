"""An inspected asset, simulated event by event: the action, each move of its wear, and the inspection.

A policy is a controller with one node, whose decision goes by the true state. So one simulator serves both, and one
network gives their exact means.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.forecast.exact import Network, Place
from maintopt.forecast.simulator import (
    DOWNTIME,
    FOR_EVER,
    MIN_IDLE_CHANCE,
    TIME,
    AccruingStep,
    IdlingStep,
    Simulation,
    Simulator,
    Step,
)
from maintopt.kinds.inspection.model import Asset, unseen_for_ever
from maintopt.kinds.inspection.template import InspectionModel
from maintopt.mdp.process import DecisionProcess, Policy
from maintopt.mdp.simulate import simulation_of
from maintopt.mdp.solution import PolicySolution, evaluate_rule
from maintopt.numerics.expm import CTMC
from maintopt.numerics.sparse import MatrixSampler
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:  # a forecast without readings does not load their solver
    from maintopt.kinds.inspection.latent import LatentModel
    from maintopt.pomdp.process import HiddenModel, RuleChain
    from maintopt.pomdp.solution import RuleSolution


# The columns of a replication. The last two are the times to its inspection, and to its next move if that is drawn.
_STATE, _NODE, _PHASE, _LEFT, _WAIT = range(5)
_ACT, _RUN, _INSPECT, _UNSEEN = range(4)

Routes = list[tuple[Hashable, float]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Routine:
    """What is done to an asset. The states of `taken` are pairs of a node and a state of `seen`.

    A choice is one of `taken.rows`; each pair has one, with the same number.
    """

    asset: Asset
    seen: DecisionProcess  # the asset's states, and then the twins of those in which it can be lost from sight
    taken: Policy
    nodes: Ints  # by pair, as are the states
    states: Ints
    edges: Ints  # (nodes, readings)
    methods: Ints  # by node
    likelihood: Floats  # (methods, states, readings)
    inspection_cost: Floats  # (methods, states), as is the duration
    inspection_duration: Floats

    @classmethod
    def of_policy(cls, asset: Asset, taken: Policy) -> Routine:
        count = taken.process.state_count
        return cls(
            asset=asset,
            seen=taken.process,
            taken=taken,
            nodes=np.zeros(count, dtype=int),
            states=np.arange(count),
            edges=np.zeros((1, 1), dtype=int),
            methods=np.zeros(1, dtype=int),
            likelihood=np.ones((1, count, 1)),
            inspection_cost=asset.inspection_cost[None],
            inspection_duration=asset.inspection_duration[None],
        )

    @classmethod
    def of_controller(cls, latent: LatentModel, chain: RuleChain) -> Routine:
        return cls(
            asset=latent.asset,
            seen=chain.hidden.seen,
            taken=chain.policy,
            nodes=chain.nodes,
            states=chain.states,
            edges=chain.controller.edges,
            methods=latent.parts(chain.controller.options)[2],
            likelihood=latent.process.likelihood[: len(latent.methods)],
            inspection_cost=latent.inspection_cost,
            inspection_duration=latent.inspection_duration,
        )

    @cached_property
    def pair(self) -> Ints:
        """The number of each pair, by node and state."""
        pair = np.full((len(self.edges), self.seen.state_count), -1)
        pair[self.nodes, self.states] = np.arange(len(self.nodes))
        return pair

    @cached_property
    def available_rows(self) -> Ints:
        """By choice, the row of `asset.available`; -1 for an asset that is lost from sight."""
        process, available, rows = self.taken.process, self.asset.available, self.taken.rows
        numbers = {name: number for number, name in enumerate(self.asset.action_names)}
        actions = np.array([numbers.get(option.action, 0) for option in process.options])
        row_of = np.full((len(numbers), self.seen.state_count), -1)
        row_of[available.actions, available.states] = np.arange(len(available.actions))
        return row_of[actions[process.option_of[rows]], self.states[process.state_of[rows]]]

    @cached_property
    def intervals(self) -> Floats:
        """The interval of each choice."""
        process = self.taken.process
        return np.array([option.interval or math.inf for option in process.options])[process.option_of[self.taken.rows]]

    def simulation(self) -> Simulation:
        asset, available, used = self.asset, self.asset.available, self.available_rows[self.available_rows >= 0]
        prices = (available.cost + asset.downtime_cost_rate * available.duration)[used][available.chances[used] > 0]
        dearest = max(prices.max(initial=0), asset.entry_cost[asset.rates.any(axis=0)].max(initial=0))
        simulator = AssetSimulator(self)
        return simulation_of(self.taken, simulator, 1, simulator.busy, float(dearest))


def simulation(scenario: Scenario[InspectionModel], solution: PolicySolution, baseline: str | None) -> Simulation:
    if baseline is None:
        return Routine.of_policy(scenario.model.asset, solution.taken).simulation()
    rule = next(rule for rule in scenario.model.rules() if rule.name == baseline)
    return Routine.of_policy(rule.asset, evaluate_rule(rule, SolveOptions())[1]).simulation()


def hidden_simulation(
    scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution, baseline: str | None
) -> Simulation:
    from maintopt.pomdp.simulate import of_rule, rule_to_simulate

    chain, latent = rule_to_simulate(solution, baseline)
    return of_rule(Routine.of_controller(latent, chain).simulation(), chain, baseline)


class AssetSimulator(Simulator):
    """Draws an asset's events. Where nearly every inspection finds no change, it skips the cycles up to a move."""

    def __init__(self, routine: Routine) -> None:
        self.routine, self._asset = routine, (asset := routine.asset)
        self._outcome, self._wear = MatrixSampler(asset.available.chances), MatrixSampler(asset.rates)
        self._reading = MatrixSampler(routine.likelihood.reshape(-1, routine.likelihood.shape[2]))
        self._mean_cost = (asset.available.chances * asset.available.cost).sum(axis=1)
        self._leaving, self._lost = asset.rates.sum(axis=1), unseen_for_ever(asset)
        self._twin_of = len(asset.states) + np.cumsum(self._lost) - 1
        self._true_states = np.append(np.arange(len(asset.states)), np.flatnonzero(self._lost))[routine.states]
        # An asset that nobody will see again still takes steps, as in the process, so that its runs can be counted.
        self._pace = 1 / float(routine.seen.sojourn[-1]) if routine.seen.internal_states else np.nan
        self._intervals, self._idle, self._cycle = self._idle_cycles()
        moving = -np.expm1(-self._leaving[self._true_states] * self._intervals)
        self.busy = np.where(self._idle, np.maximum(moving, 1 / FOR_EVER), 1)

    def _idle_cycles(self) -> tuple[Floats, Mask, list[Step]]:
        """By pair: the interval, whether it is idle, and the steps of a cycle in which nothing moves."""
        asset, routine, states, price = self._asset, self.routine, self._true_states, self._asset.downtime_cost_rate
        methods = routine.methods[routine.nodes]
        action, interval = routine.available_rows, routine.intervals
        idle = (asset.available.chances[action, states] == 1) & ~asset.announced[states]
        idle &= np.isfinite(interval) & (len(routine.edges) == 1)
        interval = np.where(idle, interval, 1.0)
        idle &= np.exp(-self._leaving[states] * interval) >= MIN_IDLE_CHANCE
        stops = [
            (asset.available.duration[action, states], asset.available.cost[action, states]),
            (routine.inspection_duration[methods, states], routine.inspection_cost[methods, states]),
        ]
        acting, inspection = (Step.of(time, opening=cost, downtime=time, downtime_price=price) for time, cost in stops)
        down = np.where(asset.hidden[states], interval, 0)
        run = Step.of(interval, rate=asset.state_cost_rate[states], downtime=down, downtime_price=price)
        return interval, idle, [acting, run, inspection]

    @cached_property
    def _expected_cycle(self) -> list[Step]:
        acting, run, inspection = self._cycle
        return [acting, self._at_mean_rates(run, self._true_states, True, 0.0, 0.0), inspection]

    def enter(self, states: Ints) -> Floats:
        routine, replications = self.routine, np.zeros((len(states), 5))
        replications[:, _STATE], replications[:, _NODE] = self._true_states[states], routine.nodes[states]
        replications[routine.states[states] >= len(self._asset.states), _PHASE] = _UNSEEN
        replications[:, _WAIT] = np.nan
        return replications

    def resumed(self, states: Ints, nodes: Ints, acts: Mask, left: Floats) -> Floats:
        """Replications in these true states, which stand at their node's action, or run for the time that is left."""
        running = np.where(np.isinf(left) & self._lost[states], _UNSEEN, _RUN)
        phases = np.where(acts | self._asset.announced[states], _ACT, running)
        return np.column_stack([states, nodes, phases, left, np.full(len(left), np.nan)])

    def states_of(self, replications: Floats) -> Ints:
        states, nodes, phases = replications[:, :_LEFT].astype(np.intp).T
        return self.routine.pair[nodes, np.where(phases == _UNSEEN, self._twin_of[states], states)]

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        step, later = self._next_event(replications, random)
        if not self._idle.any():
            return step, later
        pairs, counts = self.routine.pair[0].take(replications[:, _STATE].astype(np.intp)), np.zeros(len(later))
        idling = np.flatnonzero((replications[:, _PHASE] == _ACT) & self._idle[pairs])
        interval, chance = self._intervals[pairs[idling]], self.busy[pairs[idling]]
        cycles = random.standard_exponential(len(idling)) / -np.log1p(-chance)
        counts[idling] = np.floor(cycles)
        later[idling, _WAIT] = np.where(chance > 1 / FOR_EVER, cycles % 1 * interval, np.inf)
        return IdlingStep.before(step, counts, self._cycle, pairs), later

    def _next_event(self, replications: Floats, random: np.random.Generator) -> tuple[Step, Floats]:
        asset, routine, available = self._asset, self.routine, self._asset.available
        before, nodes, phases = (replications[:, column].astype(np.intp) for column in (_STATE, _NODE, _PHASE))
        after, left = before.copy(), replications[:, _LEFT].copy()
        duration, opening = np.zeros((2, len(replications)))
        acting, inspecting, unseen = phases == _ACT, phases == _INSPECT, phases == _UNSEEN
        running = ~(acting | inspecting)

        some = np.flatnonzero(acting)
        choices = routine.pair[nodes[some], before[some]]
        actions = routine.available_rows[choices]
        after[some] = outcomes = self._outcome.draw(actions, random)
        opening[some], duration[some] = available.cost[actions, outcomes], available.duration[actions, outcomes]
        left[some] = routine.intervals[choices]

        some = np.flatnonzero(inspecting)
        cells = routine.methods[nodes[some]], before[some]
        opening[some], duration[some] = routine.inspection_cost[cells], routine.inspection_duration[cells]

        some, moves = np.flatnonzero(running), np.zeros(len(replications), dtype=bool)
        duration[some], moves[some] = self._wait(replications.take(some, axis=0), random)
        after[moves] = self._wear.draw(before[moves], random)
        left[some] -= duration[some]

        phases = np.where(inspecting | asset.announced[after], _ACT, np.where(acting | moves, _RUN, _INSPECT))
        phases[unseen | ((phases == _RUN) & np.isinf(left) & self._lost[after])] = _UNSEEN
        decides, fails = (phases == _ACT) | (phases == _UNSEEN), asset.failed[after] & ~asset.failed[before]
        if len(routine.edges) > 1:
            some = np.flatnonzero(decides)
            read = np.where(phases[some] == _UNSEEN, self._twin_of[after[some]], after[some])
            readings = self._reading.draw(routine.methods[nodes[some]] * routine.likelihood.shape[1] + read, random)
            nodes[some] = routine.edges[nodes[some], readings]
        step = Step.of(
            duration,
            opening=opening,
            rate=np.where(running, asset.state_cost_rate[before], 0),
            closing=np.where(moves, asset.entry_cost[after], 0),
            failures=fails,
            downtime=np.where(~running | asset.hidden[before], duration, 0),
            downtime_price=asset.downtime_cost_rate,
            decides=decides,
            basis=(before, running, acting, actions, fails),
        )
        return step, np.stack([after, nodes, phases, left, np.full(len(left), np.nan)], axis=1)

    def _wait(self, replications: Floats, random: np.random.Generator) -> tuple[Floats, Mask]:
        """How long each replication runs, and whether it then moves."""
        states, _, phases, left, drawn = replications.T
        leaving, unseen = self._leaving[states.astype(np.intp)], phases == _UNSEEN
        with np.errstate(divide="ignore"):
            wait = random.standard_exponential(len(states)) / np.where(unseen, self._pace, leaving)
        wait = np.where(np.isnan(drawn), wait, drawn)
        moves = wait < left
        moves[unseen] = random.random(np.count_nonzero(unseen)) * self._pace < leaving[unseen]
        return np.where(unseen, wait, np.minimum(wait, left)), moves

    def expected(self, step: Step) -> Step:
        if isinstance(step, IdlingStep):
            return IdlingStep.before(self.expected(step.last), step.counts, self._expected_cycle, step.states)
        states, running, acting, actions, fails = step.basis
        opening = step.prices[0].copy()
        opening[acting] = self._mean_cost[actions]
        return self._at_mean_rates(step, states, running, opening, fails & acting)

    def _at_mean_rates(
        self, step: Step, states: Ints, running: Mask | bool, opening: Floats | float, fails: Mask | float
    ) -> Step:
        """The step in which the moves of wear cost, and fail, at their rates, whether or not one is drawn."""
        asset = self._asset
        steady = Step.of(
            step.totals[:, TIME],
            opening=opening,
            rate=np.where(running, asset.state_cost_rate[states] + asset.entry_cost_rate[states], 0),
            failures=fails,
            downtime=step.totals[:, DOWNTIME],
            downtime_price=asset.downtime_cost_rate,
            decides=step.decides,
        )
        hazard = np.where(running, asset.failure_rate[states], 0)
        return AccruingStep.over(steady, lambda some, time: hazard[some] * time, 0, like=steady)

    def exact_means(self, start: Floats, ends: Floats) -> Floats | None:
        pairs = zip(self.routine.states.tolist(), self.routine.nodes.tolist(), start.tolist(), strict=True)
        routes = [(("decision", state, node, 0), chance) for state, node, chance in pairs]
        return _Cycles(self.routine, float(ends[-1])).means(routes, ends)


@dataclass(frozen=True, eq=False)
class _Cycles(Network):
    """The network that gives a routine's exact means.

    A run enters the chain of wear, and also a timer. When that is up, it takes out of the chain what has not stopped
    since, which the matrix exponential gives, and sends it to be inspected.
    """

    routine: Routine
    duration: float
    _survivors: dict[float, Floats] = field(default_factory=dict)

    def place(self, name: tuple[str, int, int, float]) -> Place:
        """A name is the part of the cycle, the state, the node, and the interval or the choice."""
        (part, state, node, detail), routine, asset = name, self.routine, self.routine.asset
        match part:
            case "decision":
                choice = int(routine.pair[node, state])
                return Place(
                    (("action", outcome, node, choice), chance)
                    for outcome, chance in enumerate(asset.available.chances[routine.available_rows[choice]].tolist())
                )
            case "action":
                return self._action(state, node, int(detail))
            case "timer":
                return self._timer(state, node, detail)
            case "inspection":
                cell, routes = (routine.methods[node], state), self._read(state, node)
                return self._stop(routes, routine.inspection_duration[cell], routine.inspection_cost[cell])
        leaving = asset.rates[state].sum()
        routes = [
            (onward, share * asset.rates[state, after] / leaving)
            for after in np.flatnonzero(asset.rates[state]).tolist()
            for onward, share in self._enter(after, node, detail)
        ]
        amounts = asset.running_cost_rate[state], asset.failure_rate[state], float(asset.hidden[state])
        return Place(routes, math.inf, leaving, rate=amounts)

    def _read(self, state: int, node: int) -> Routes:
        """The decisions that the readings of this state lead to."""
        edges, chances = self.routine.edges[node], self.routine.likelihood[self.routine.methods[node], state]
        pairs = zip(edges.tolist(), chances.tolist(), strict=True)
        return [(("decision", state, onward, 0), chance) for onward, chance in pairs if onward >= 0]

    def _enter(self, state: int, node: int, interval: float) -> Routes:
        is_announced = self.routine.asset.announced[state]
        return self._read(state, node) if is_announced else [(("wear", state, node, interval), 1)]

    def _action(self, outcome: int, node: int, choice: int) -> Place:
        asset, available = self.routine.asset, self.routine.asset.available
        row, interval = self.routine.available_rows[choice], float(self.routine.intervals[choice])
        routes = self._enter(outcome, node, interval if interval < self.duration else math.inf)
        if interval < self.duration and not asset.announced[outcome]:
            routes.append((("timer", outcome, node, interval), 1))
        fails = asset.failed[outcome] and not asset.failed[available.states[row]]
        return self._stop(routes, available.duration[row, outcome], available.cost[row, outcome], fails)

    def _timer(self, state: int, node: int, interval: float) -> Place:
        asset, live = self.routine.asset, ~self.routine.asset.announced
        if interval not in self._survivors:
            rates = asset.rates[live]
            chain = CTMC(rates[:, live], rates[:, ~live].sum(axis=1), asset.discount_rate)
            self._survivors[interval] = chain.over(interval).ending
        ends = list(zip(np.flatnonzero(live).tolist(), self._survivors[interval][live[:state].sum()], strict=True))
        leaving = [(("wear", after, node, interval), -chance) for after, chance in ends]
        return Place([*leaving, *((("inspection", after, node, 0), chance) for after, chance in ends)], interval)

    def _stop(self, routes: Routes, duration: float, cost: float, fails: bool = False) -> Place:
        """An action or an inspection, which is all downtime."""
        down = self.routine.asset.downtime_cost_rate, 0, 1
        return Place(routes, duration, opening=(cost, 0, 0), rate=down, closing=(0, float(fails), 0))
