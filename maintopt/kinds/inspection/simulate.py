"""An inspected asset, simulated under a policy or a controller."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.forecast.exact import Network, Place
from maintopt.forecast.simulator import (
    FOR_EVER,
    MIN_IDLE_CHANCE,
    Simulation,
    Step,
    after_idling,
    with_accruing_failures,
)
from maintopt.kinds.inspection.build import choices_of
from maintopt.kinds.inspection.model import Asset, InspectionModel, chain_within, unseen_for_ever
from maintopt.kinds.inspection.readings import LatentModel
from maintopt.mdp.process import DecisionProcess, Policy
from maintopt.mdp.simulate import simulation_of
from maintopt.mdp.solution import PolicySolution
from maintopt.mdp.solve import evaluate_rule
from maintopt.numerics.sparse import AliasSampler, MatrixSampler
from maintopt.pomdp.process import HiddenModel, RuleChain
from maintopt.pomdp.simulate import of_rule, rule_to_simulate
from maintopt.pomdp.solution import RuleSolution
from maintopt.scenario.scenario import Scenario

# A policy's cycles of work, running and inspection, and the exact means of a forecast from them.


@dataclass(frozen=True, eq=False)
class Choices:
    """The choices of state s are those from starts[s] up to starts[s + 1]; there are several if it is mixed."""

    asset: Asset
    starts: Ints
    shares: Floats
    available: Ints
    intervals: Floats

    @classmethod
    def of(cls, asset: Asset, taken: Policy) -> Choices:
        starts = taken.first_choice[: len(asset.states) + 1]
        rows = taken.rows[: starts[-1]]
        shares = np.ones(len(rows)) if taken.shares is None else taken.shares[: len(rows)]
        return cls(asset, starts, shares, *choices_of(asset, taken.process, rows))

    @cached_property
    def dearest(self) -> float:
        """Of the work that is chosen, and of the moves of wear."""
        asset, available = self.asset, self.asset.available
        work = (available.cost + asset.downtime_cost_rate * available.duration)[self.available][
            available.chances[self.available] > 0
        ]
        return float(max(work.max(initial=0), asset.entry_cost[asset.rates.any(axis=0)].max(initial=0)))

    def exact_means(self, ends: Floats) -> Floats | None:
        start = [(("decision", state, 0), chance) for state, chance in enumerate(self.asset.start.tolist())]
        return _Cycles(self, float(ends[-1])).means(start, ends)


@dataclass(frozen=True, eq=False)
class _Cycles(Network):
    """A run enters the chain of wear, and also a timer. When that is up, it takes out of the chain what has not
    stopped since, which the matrix exponential gives, and sends it to be inspected."""

    choices: Choices
    duration: float
    _survivors: dict[float, Floats] = field(default_factory=dict)

    def place(self, name: tuple[str, int, float]) -> Place:
        """A name is the part of the cycle, the state, and the interval or the choice."""
        (part, state, detail), choices, asset = name, self.choices, self.choices.asset
        match part:
            case "decision":
                return Place(
                    (("work", outcome, choice), choices.shares[choice] * chance)
                    for choice in range(*choices.starts[state : state + 2])
                    for outcome, chance in enumerate(asset.available.chances[choices.available[choice]].tolist())
                )
            case "work":
                return self._work(int(detail), state)
            case "timer":
                return self._timer(state, detail)
            case "look":
                return stop(
                    asset, [("decision", state, 0)], asset.inspection_duration[state], asset.inspection_cost[state]
                )
        return wearing(asset, state, lambda at: ("decision", at, 0) if asset.announced[at] else ("wear", at, detail))

    def _work(self, choice: int, outcome: int) -> Place:
        asset, offer, interval = (
            self.choices.asset,
            self.choices.available[choice],
            float(self.choices.intervals[choice]),
        )
        after: list[tuple[str, int, float]] = [("wear", outcome, interval), ("timer", outcome, interval)]
        if asset.announced[outcome]:
            after = [("decision", outcome, 0)]
        elif interval >= self.duration:
            after = [("wear", outcome, math.inf)]
        fails = asset.failed[outcome] and not asset.failed[asset.available.states[offer]]
        return stop(
            asset, after, asset.available.duration[offer, outcome], asset.available.cost[offer, outcome], float(fails)
        )

    def _timer(self, state: int, interval: float) -> Place:
        live = ~self.choices.asset.announced
        if interval not in self._survivors:
            self._survivors[interval] = chain_within(self.choices.asset, live).over(interval).ending
        found = list(zip(np.flatnonzero(live).tolist(), self._survivors[interval][live[:state].sum()], strict=True))
        leaving = [(("wear", after, interval), -chance) for after, chance in found]
        return Place([*leaving, *((("look", after, 0), chance) for after, chance in found)], interval)


def stop(asset: Asset, after: Sequence[Hashable], duration: float, cost: float, failures: float = 0) -> Place:
    """Work or an inspection, which is all downtime."""
    down = asset.downtime_cost_rate, 0, 1
    return Place([(at, 1) for at in after], duration, opening=(cost, 0, 0), rate=down, closing=(0, failures, 0))


def wearing(asset: Asset, state: int, place_of: Callable[[int], Hashable]) -> Place:
    leaving = asset.rates[state].sum()
    routes = [(place_of(after), rate / leaving) for after, rate in enumerate(asset.rates[state].tolist()) if rate]
    amounts = asset.running_cost_rate[state], asset.failure_rate[state], float(asset.hidden[state])
    return Place(routes, math.inf, leaving, rate=amounts)


# An inspected asset, event by event: the work, each move of its wear, and the inspection.
#
# Where nearly every inspection finds the asset as it was, the cycles up to its next move are passed over at once.


# The columns of a replication. The last two are the times to its inspection, and to its next move if that is drawn.
_STATE, _PHASE, _LEFT, _WAIT = range(4)
_WORK, _RUN, _LOOK, _UNSEEN = range(4)


class AssetSimulator:
    def __init__(self, choices: Choices, process: DecisionProcess) -> None:
        self._choices, self._asset = choices, (asset := choices.asset)
        self.downtime_price, self._count = asset.downtime_cost_rate, len(asset.states)
        self._decisions = AliasSampler(choices.starts, choices.shares)
        self._work, self._wear = MatrixSampler(asset.available.chances), MatrixSampler(asset.rates)
        self._leaving, self._lost = asset.rates.sum(axis=1), unseen_for_ever(asset)
        self._twins = np.flatnonzero(self._lost)
        # An asset that nobody will see again still takes steps, as in the process, so that its runs can be counted.
        self._pace = 1 / float(process.sojourn[-1]) if process.internal_states else np.nan
        self._mean_work = asset.available.mean(asset.available.cost)
        self._intervals, self._idle, self._cycle = self._idle_cycles()
        self.busy = np.ones(process.state_count)
        moving = -np.expm1(-self._leaving * self._intervals)
        self.busy[: self._count] = np.where(self._idle, np.maximum(moving, 1 / FOR_EVER), 1)

    def _idle_cycles(self) -> tuple[Floats, Mask, list[Step]]:
        """By state: the interval, whether it is idle, and the steps of a cycle in which nothing moves."""
        asset, choices, states, price = self._asset, self._choices, np.arange(self._count), self.downtime_price
        offer, interval = choices.available[choices.starts[:-1]], choices.intervals[choices.starts[:-1]]
        idle = (np.diff(choices.starts) == 1) & (asset.available.chances[offer, states] == 1) & ~asset.announced
        idle &= np.isfinite(interval)
        interval = np.where(idle, interval, 1.0)
        idle &= np.exp(-self._leaving * interval) >= MIN_IDLE_CHANCE
        stops = [
            (asset.available.duration[offer, states], asset.available.cost[offer, states]),
            (asset.inspection_duration, asset.inspection_cost),
        ]
        work, look = (Step.of(time, opening=cost, downtime=time, downtime_price=price) for time, cost in stops)
        down = np.where(asset.hidden, interval, 0)
        run = Step.of(interval, rate=asset.state_cost_rate, downtime=down, downtime_price=price)
        expected = expected_step(asset, run, states, np.ones(self._count, dtype=bool), 0.0, 0.0)
        return interval, idle, [work, replace(run, find_expected=lambda: expected), look]

    def enter(self, states: Ints) -> Floats:
        replications = np.zeros((len(states), 4))
        replications[:, _STATE], replications[:, _WAIT] = np.append(np.arange(self._count), self._twins)[states], np.nan
        replications[states >= self._count, _PHASE] = _UNSEEN
        return replications

    def states_of(self, replications: Floats) -> Ints:
        states = replications[:, _STATE].astype(np.intp)
        return np.where(replications[:, _PHASE] == _UNSEEN, self._count + np.searchsorted(self._twins, states), states)

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        step, later = self._next_event(replications, random)
        if not self._idle.any():
            return step, later
        states, counts = replications[:, _STATE].astype(np.intp), np.zeros(len(later))
        idling = np.flatnonzero((replications[:, _PHASE] == _WORK) & self._idle[states])
        interval, chance = self._intervals[states[idling]], self.busy[states[idling]]
        cycles = random.standard_exponential(len(idling)) / -np.log1p(-chance)
        counts[idling] = np.floor(cycles)
        later[idling, _WAIT] = np.where(chance > 1 / FOR_EVER, cycles % 1 * interval, np.inf)
        return after_idling(counts, self._cycle, states, step, self.downtime_price), later

    def _next_event(self, replications: Floats, random: np.random.Generator) -> tuple[Step, Floats]:
        asset, before, phase = self._asset, replications[:, _STATE].astype(np.intp), replications[:, _PHASE]
        after, left = before.copy(), replications[:, _LEFT].copy()
        duration, opening = np.zeros((2, len(replications)))
        working, looking, unseen = phase == _WORK, phase == _LOOK, phase == _UNSEEN
        running = ~(working | looking)

        decision = self._decisions.draw(before[working], random)
        offer = self._choices.available[decision]
        after[working] = outcome = self._work.draw(offer, random)
        opening[working], duration[working] = (
            asset.available.cost[offer, outcome],
            asset.available.duration[offer, outcome],
        )
        left[working] = self._choices.intervals[decision]

        found = before[looking]
        opening[looking], duration[looking] = asset.inspection_cost[found], asset.inspection_duration[found]

        moves = np.zeros(len(replications), dtype=bool)
        duration[running], moves[running] = self._wait(replications[running], random)
        after[moves] = self._wear.draw(before[moves], random)
        left -= np.where(running, duration, 0)

        phase = np.where(looking | asset.announced[after], _WORK, np.where(working | moves, _RUN, _LOOK))
        phase[unseen | ((phase == _RUN) & np.isinf(left) & self._lost[after])] = _UNSEEN
        fails = asset.failed[after] & ~asset.failed[before]
        step = Step.of(
            duration,
            opening=opening,
            rate=np.where(running, asset.state_cost_rate[before], 0),
            closing=np.where(moves, asset.entry_cost[after], 0),
            failures=fails,
            downtime=np.where(~running | asset.hidden[before], duration, 0),
            downtime_price=self.downtime_price,
            decides=(phase == _WORK) | (phase == _UNSEEN),
        )

        def expected() -> Step:
            mean_opening = opening.copy()
            mean_opening[working] = self._mean_work[offer]
            return expected_step(asset, step, before, running, mean_opening, fails & working)

        return replace(step, find_expected=expected), np.stack([after, phase, left, np.full(len(left), np.nan)], axis=1)

    def _wait(self, replications: Floats, random: np.random.Generator) -> tuple[Floats, Mask]:
        """How long each runs, and whether it then moves."""
        states, phase, left, drawn = replications.T
        leaving, unseen = self._leaving[states.astype(np.intp)], phase == _UNSEEN
        with np.errstate(divide="ignore"):
            wait = random.standard_exponential(len(states)) / np.where(unseen, self._pace, leaving)
        wait = np.where(np.isnan(drawn), wait, drawn)
        moves = wait < left
        moves[unseen] = random.random(np.count_nonzero(unseen)) * self._pace < leaving[unseen]
        return np.where(unseen, wait, np.minimum(wait, left)), moves


def expected_step(
    asset: Asset, step: Step, states: Ints, running: Mask, opening: Floats | float, fails: Mask | float
) -> Step:
    """The moves of wear cost, and fail, at their rates, whether or not one is drawn."""
    duration, _, _, downtime = step.totals.T
    steady = Step.of(
        duration,
        opening=opening,
        rate=np.where(running, asset.state_cost_rate[states] + asset.entry_cost_rate[states], 0),
        failures=fails,
        downtime=downtime,
        downtime_price=asset.downtime_cost_rate,
        decides=step.decides,
    )
    hazard = np.where(running, asset.failure_rate[states], 0)
    return with_accruing_failures(steady, lambda some, time: hazard[some] * time, 0, asset.downtime_cost_rate, steady)


# What `simulate` needs of kind inspection.


def simulation(scenario: Scenario[InspectionModel], solution: PolicySolution, baseline: str | None) -> Simulation:
    model, exact, taken = scenario.model, solution.objective, solution.taken
    asset = model.asset
    if baseline is not None:
        rule = next(rule for rule in model.find_rules() if rule.name == baseline)
        (exact, taken), asset = evaluate_rule(rule, SolveOptions()), rule.asset
    choices = Choices.of(asset, taken)
    simulator = AssetSimulator(choices, taken.process)
    found = simulation_of(
        taken, exact, simulator, 1, busy=simulator.busy, states_of=simulator.states_of, exact_means=choices.exact_means
    )
    return replace(found, dearest=choices.dearest)


# An asset under a rule that sees only readings, event by event; and the exact means of its forecast.


# The columns of a replication. The last is the time to its inspection.
_HIDDEN_STATE, _NODE, _HIDDEN_PHASE, _HIDDEN_LEFT = range(4)


class Routine:
    """What each node of a rule does. Arrays are by node first. A node for an asset lost from sight does nothing."""

    def __init__(self, latent: LatentModel, chain: RuleChain) -> None:
        self.asset, self.chain, self.edges = latent.asset, chain, chain.controller.edges
        works, intervals, self.methods = latent.parts(chain.controller.options)
        self.works, self.intervals = np.minimum(works, len(self.asset.works) - 1), self.asset.intervals[intervals]
        self.likelihood = latent.process.likelihood[: len(latent.methods)]
        self.look_cost = np.array([method.cost[latent.name_of] for method in latent.methods])
        self.look_time = np.array([method.duration[latent.name_of] for method in latent.methods])

    @cached_property
    def dearest(self) -> float:
        asset, used = self.asset, [self.asset.works[work] for work in set(self.works.tolist())]
        prices = [(at.cost + asset.downtime_cost_rate * at.duration)[at.chances > 0].max(initial=0) for at in used]
        return float(max(*prices, asset.entry_cost[asset.rates.any(axis=0)].max(initial=0)))


class RuleSimulator:
    def __init__(self, routine: Routine) -> None:
        self._routine, self._asset, asset = routine, routine.asset, routine.asset
        self.downtime_price, self._count = asset.downtime_cost_rate, len(asset.states)
        chances = np.vstack([work.chances + np.diag(1.0 * ~work.offered) for work in asset.works])
        self._cost, self._duration = (
            np.vstack([at.cost for at in asset.works]),
            np.vstack([at.duration for at in asset.works]),
        )
        self._work, self._mean_work = MatrixSampler(chances), (chances * self._cost).sum(axis=1)
        self._wear, self._leaving = MatrixSampler(asset.rates), asset.rates.sum(axis=1)
        self._reading = MatrixSampler(routine.likelihood.reshape(-1, routine.likelihood.shape[2]))
        seen, self._lost = routine.chain.hidden.seen, unseen_for_ever(asset)
        self._twin_of = self._count + np.cumsum(self._lost) - 1
        self._own_of = np.append(np.arange(self._count), np.flatnonzero(self._lost))
        # An asset that nobody will see again still takes steps, as in the process, so that its runs can be counted.
        self._pace = 1 / float(seen.sojourn[-1]) if seen.internal_states else np.nan

    def enter(self, states: Ints) -> Floats:
        chain = self._routine.chain
        phases = np.where(chain.states[states] >= self._count, _UNSEEN, _WORK)
        return np.column_stack([self._own_of[chain.states[states]], chain.nodes[states], phases, np.zeros(len(states))])

    def states_of(self, replications: Floats) -> Ints:
        states, nodes, phases = replications[:, :_HIDDEN_LEFT].astype(np.intp).T
        return self._routine.chain.pair[nodes, np.where(phases == _UNSEEN, self._twin_of[states], states)]

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        asset, routine, left = self._asset, self._routine, replications[:, _HIDDEN_LEFT].copy()
        before, nodes, phases = replications[:, :_HIDDEN_LEFT].astype(np.intp).T
        working, looking, unseen = phases == _WORK, phases == _LOOK, phases == _UNSEEN
        running, after, methods = ~(working | looking), before.copy(), routine.methods[nodes]
        opening = np.where(looking, routine.look_cost[methods, before], 0)
        duration = np.where(looking, routine.look_time[methods, before], 0)

        rows = routine.works[nodes[working]] * self._count + before[working]
        after[working] = outcome = self._work.draw(rows, random)
        opening[working], duration[working] = self._cost[rows, outcome], self._duration[rows, outcome]
        left[working] = routine.intervals[nodes[working]]

        leaving = self._leaving[before]
        with np.errstate(divide="ignore"):
            wait = random.standard_exponential(len(left)) / np.where(unseen, self._pace, leaving)
        moves = running & np.where(unseen, random.random(len(left)) * self._pace < leaving, wait < left)
        duration[running] = np.where(unseen, wait, np.minimum(wait, left))[running]
        after[moves] = self._wear.draw(before[moves], random)
        left -= np.where(running, duration, 0)

        phases = np.where(looking | asset.announced[after], _WORK, np.where(working | moves, _RUN, _LOOK))
        phases[unseen | ((phases == _RUN) & np.isinf(left) & self._lost[after])] = _UNSEEN
        decides, fails = (phases == _WORK) | (phases == _UNSEEN), asset.failed[after] & ~asset.failed[before]
        read = methods * routine.likelihood.shape[1] + np.where(phases == _UNSEEN, self._twin_of[after], after)
        nodes[decides] = routine.edges[nodes[decides], self._reading.draw(read[decides], random)]
        step = Step.of(
            duration,
            opening=opening,
            rate=np.where(running, asset.state_cost_rate[before], 0),
            closing=np.where(moves, asset.entry_cost[after], 0),
            failures=fails,
            downtime=np.where(~running | asset.hidden[before], duration, 0),
            downtime_price=self.downtime_price,
            decides=decides,
        )

        def expected() -> Step:
            mean_opening = opening.copy()
            mean_opening[working] = self._mean_work[rows]
            return expected_step(asset, step, before, running, mean_opening, fails & working)

        return replace(step, find_expected=expected), np.column_stack([after, nodes, phases, left])


class RuleCycles(Network):
    """As the cycles of a policy, with the rule's node in the name of each place."""

    def __init__(self, routine: Routine, duration: float) -> None:
        self._routine, self._asset, self._duration = routine, routine.asset, duration
        self._survivors: dict[float, Floats] = {}

    def from_start(self, ends: Floats) -> Floats | None:
        chain = self._routine.chain
        pairs = zip(chain.states.tolist(), chain.nodes.tolist(), chain.policy.process.start.tolist(), strict=True)
        return self.means([(("decision", state, node, 0), chance) for state, node, chance in pairs], ends)

    def place(self, name: tuple[str, int, int, int]) -> Place:
        """A name is the part of the cycle, the state, the node, and the state before any work."""
        (part, state, node, before), routine, asset = name, self._routine, self._asset
        work, method = asset.works[routine.works[node]], routine.methods[node]
        match part:
            case "decision":
                return Place(
                    (("work", at, node, state), chance) for at, chance in enumerate(work.chances[state].tolist())
                )
            case "work":
                after = [("read" if asset.announced[state] else "wear", state, node, 0)]
                if not asset.announced[state] and routine.intervals[node] < self._duration:
                    after.append(("timer", state, node, 0))
                fails = float(asset.failed[state] and not asset.failed[before])
                return stop(asset, after, work.duration[before, state], work.cost[before, state], fails)
            case "timer":
                return self._timer(state, node)
            case "look":
                return stop(
                    asset,
                    [("read", state, node, 0)],
                    routine.look_time[method, state],
                    routine.look_cost[method, state],
                )
            case "read":
                chances = zip(routine.edges[node].tolist(), routine.likelihood[method, state].tolist(), strict=True)
                return Place((("decision", state, onward, 0), chance) for onward, chance in chances if onward >= 0)
        return wearing(asset, state, lambda after: ("read" if asset.announced[after] else "wear", after, node, 0))

    def _timer(self, state: int, node: int) -> Place:
        live, interval = ~self._asset.announced, float(self._routine.intervals[node])
        if interval not in self._survivors:
            self._survivors[interval] = chain_within(self._asset, live).over(interval).ending
        found = list(zip(np.flatnonzero(live).tolist(), self._survivors[interval][live[:state].sum()], strict=True))
        signs = (("wear", -1), ("look", 1))
        return Place([((part, at, node, 0), sign * chance) for part, sign in signs for at, chance in found], interval)


# What `simulate` needs of kind inspection where the state is hidden.


def hidden_simulation(
    scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution, baseline: str | None
) -> Simulation:
    chain, latent, exact = rule_to_simulate(scenario.model, solution, baseline)
    routine = Routine(latent, chain)
    simulator = RuleSimulator(routine)
    found = simulation_of(
        chain.policy,
        exact,
        simulator,
        1,
        states_of=simulator.states_of,
        exact_means=lambda ends: RuleCycles(routine, float(ends[-1])).from_start(ends),
    )
    return of_rule(replace(found, dearest=routine.dearest), chain, baseline)
