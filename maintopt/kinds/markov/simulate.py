"""A Markov model, simulated under a policy or a controller."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.forecast.exact import MAX_CELLS, MAX_PLACES, Moves, Network, Place, lattice_means
from maintopt.forecast.simulator import FOR_EVER, MIN_IDLE_CHANCE, Simulation, Step, after_idling
from maintopt.kinds.markov.model import Events, MarkovModel
from maintopt.kinds.markov.readings import LatentModel
from maintopt.mdp.methods import all_stages
from maintopt.mdp.process import Policy
from maintopt.mdp.simulate import simulation_of
from maintopt.mdp.solution import PolicySolution
from maintopt.mdp.solve import evaluate_rule
from maintopt.numerics.distributions import SojournDistribution
from maintopt.numerics.sparse import AliasSampler, spans, starts_of
from maintopt.pomdp.process import HiddenModel, RuleChain
from maintopt.pomdp.simulate import of_rule, rule_to_simulate
from maintopt.pomdp.solution import RuleSolution
from maintopt.scenario.scenario import Scenario

# What can follow the decisions of a policy, move by move, and the exact means of a forecast from that.


@dataclass(frozen=True, eq=False)
class Transitions:
    """The moves of decision d are those from starts[d] up to starts[d + 1]. `law_of` is -1 for a fixed sojourn."""

    moves: Moves
    starts: Ints
    distributions: Sequence[SojournDistribution]
    distribution_of: Ints

    @classmethod
    def of(cls, taken: Policy, firsts: Ints, events: Events | None, failed: Mask) -> Transitions:
        """`firsts` says where each decision's rows start among those taken."""
        process, matrix = taken.process, taken.process.transitions
        lengths = matrix.lengths[taken.rows]
        entries, rows = spans(matrix.indptr[taken.rows], lengths), np.repeat(taken.rows, lengths)
        sources, targets = process.state_of[rows], matrix.indices[entries].astype(np.intp)
        if events is None:
            nothing = np.zeros(len(rows))
            amounts = [process.sojourn[rows], process.downtime[rows], process.cost[rows], nothing, nothing]
        else:
            tables = events.sojourn, events.downtime, events.opening_cost, events.cost_rate, events.closing_cost
            amounts = [table[entries] for table in tables]
        moves = Moves(
            sources=sources,
            targets=targets,
            chances=matrix.data[entries] * (1.0 if taken.shares is None else np.repeat(taken.shares, lengths)),
            sojourn=amounts[0],
            downtime=np.minimum(amounts[1], amounts[0]),
            opening=amounts[2],
            rate=amounts[3],
            closing=amounts[4],
            failures=(failed[targets] & ~failed[sources]).astype(float),
            downtime_price=events.downtime_cost_rate if events else 0.0,
        )
        by_option = events.distributions if events else ()
        distributions = {
            distribution: at
            for at, distribution in enumerate(
                dict.fromkeys(distribution for distribution in by_option if distribution.name != "fixed")
            )
        }
        numbers = np.array(
            [distributions.get(distribution, -1) for distribution in by_option] or [-1] * len(process.options)
        )
        return cls(moves, starts_of(lengths)[firsts], list(distributions), numbers[process.option_of[rows]])

    @cached_property
    def decision_of(self) -> Ints:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def expected(self) -> Moves:
        """Each move with the mean amounts of those moves of its decision that take the same time."""
        moves = self.moves
        keys = np.array([self.distribution_of, moves.downtime, moves.sojourn, self.decision_of])
        order, alike = np.lexsort(keys), np.empty(len(self.distribution_of), dtype=np.intp)
        alike[order] = np.append(0, np.diff(keys[:, order]).any(axis=0).cumsum())

        def mean(amount: Floats, group: Ints) -> Floats:
            return (np.bincount(group, moves.chances * amount) / np.bincount(group, moves.chances + 1e-300))[group]

        return replace(
            moves,
            opening=mean(moves.opening, self.decision_of),
            rate=mean(moves.rate, alike),
            closing=mean(moves.closing, alike),
            failures=mean(moves.failures, alike),
        )

    def dearest(self, state_count: int) -> Floats:
        found, possible = np.zeros(state_count), self.moves.chances > 0
        np.maximum.at(found, self.moves.sources[possible], step_of(self.moves, possible).totals[:, 1])
        return found

    def exact_means(self, start: Floats, ends: Floats) -> Floats | None:
        """For a policy with a decision per state."""
        if (self.distribution_of < 0).all():
            return lattice_means(self.moves, start, ends)
        is_exponential = np.array(
            [distribution.shape == 1 and distribution.name != "lognormal" for distribution in self.distributions]
        )[self.distribution_of]
        is_whole = (self.moves.downtime == 0) | (self.moves.downtime == self.moves.sojourn)
        if len(start) > MAX_PLACES or not (is_exponential & is_whole)[self.distribution_of >= 0].all():
            return None
        return _Chain(self).means([(("state", at), chance) for at, chance in enumerate(start.tolist())], ends)

    def staged_means(self, decisions: Ints, start: Floats, ends: Floats) -> Floats | None:
        """For a plan that starts again at its end: `decisions` is by stage and state."""
        lengths = np.diff(self.starts)[decisions.ravel()]
        if (self.distribution_of >= 0).any() or 40 * lengths.sum() > MAX_CELLS:
            return None
        chosen, moves = spans(self.starts[decisions.ravel()], lengths), self.moves
        sources = np.repeat(np.arange(decisions.size), lengths)
        targets = (sources // len(start) + 1) % len(decisions) * len(start) + moves.targets[chosen]
        by_move = {name: at[chosen] for name, at in vars(moves).items() if isinstance(at, np.ndarray)}
        staged = replace(moves, **by_move | {"sources": sources, "targets": targets})  # type: ignore[arg-type]
        return lattice_means(staged, np.append(start, np.zeros(decisions.size - len(start))), ends)


def step_of(moves: Moves, chosen: Ints | Mask, scale: Floats | float = 1.0) -> Step:
    return Step.of(
        scale * moves.sojourn[chosen],
        opening=moves.opening[chosen],
        rate=moves.rate[chosen],
        closing=moves.closing[chosen],
        failures=moves.failures[chosen],
        downtime=scale * moves.downtime[chosen],
        downtime_price=moves.downtime_price,
    )


@dataclass(frozen=True, eq=False)
class _Chain(Network):
    """A place for each state, and for each move's time down and time up."""

    outcomes: Transitions

    def place(self, name: tuple[str, int]) -> Place:
        (part, at), moves = name, self.outcomes.moves
        if part == "state":
            own = range(*self.outcomes.starts[at : at + 2])
            return Place([(("down", move), moves.chances[move]) for move in own])
        if part == "down":
            time, rate = moves.downtime[at], (moves.rate[at] + moves.downtime_price, 0, 1)
            place = Place([(("up", at), 1)], time, opening=(moves.opening[at], 0, 0), rate=rate)
        else:
            time = moves.sojourn[at] - moves.downtime[at]
            place = Place([(("state", moves.targets[at]), 1)], time, rate=(moves.rate[at], 0, 0))
        if (part == "down") == (moves.downtime[at] == moves.sojourn[at]):
            place = replace(place, closing=(moves.closing[at], moves.failures[at], 0))
        return (
            replace(place, delay=math.inf, leaving=1 / time)
            if time and self.outcomes.distribution_of[at] >= 0
            else place
        )


# A Markov or semi-Markov decision process under a policy, one transition at a time.


class _Steps:
    """Draws the moves of decisions, as tables by the sampler's outcome."""

    def __init__(self, outcomes: Transitions, chances: Floats) -> None:
        self._outcomes, self.sampler = outcomes, AliasSampler(outcomes.starts, chances)
        self._move_of = self.sampler.entries
        self.targets = outcomes.moves.targets[self._move_of]
        self._distributions = [
            (distribution, at)
            for at, distribution in enumerate(outcomes.distributions)
            if (outcomes.distribution_of == at).any()
        ]
        self._fixed = step_of(outcomes.moves, self._move_of)

    @cached_property
    def _fixed_expected(self) -> Step:
        return step_of(self._outcomes.expected, self._move_of)

    def step(self, drawn: Ints, random: np.random.Generator) -> Step:
        if not self._distributions:
            totals, timing = self._fixed.totals.take(drawn, axis=0, mode="clip"), self._fixed.timing
            return Step(totals, lambda some: timing(drawn[some]), True, partial(self._expected, drawn))
        moves, scale = self._move_of.take(drawn, mode="clip"), np.ones(len(drawn))
        for distribution, number in self._distributions:
            some = np.flatnonzero(self._outcomes.distribution_of[moves] == number)
            scale[some] = distribution.draw(random, len(some))
        step = step_of(self._outcomes.moves, moves, scale)
        return replace(step, find_expected=lambda: step_of(self._outcomes.expected, moves, scale))

    def _expected(self, drawn: Ints) -> Step:
        table = self._fixed_expected
        return Step(table.totals.take(drawn, axis=0, mode="clip"), lambda some: table.timing(drawn[some]))


class PolicySimulator:
    """A replication is the ticket of its state."""

    def __init__(self, outcomes: Transitions) -> None:
        self._steps, self.downtime_price = _Steps(outcomes, outcomes.moves.chances), outcomes.moves.downtime_price
        self._sampler = self._steps.sampler
        self._next = self._sampler.tickets[self._steps.targets]

    def enter(self, states: Ints) -> Floats:
        return self._sampler.tickets[states]

    def states_of(self, replications: Floats) -> Ints:
        return np.searchsorted(self._sampler.tickets, replications)

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        drawn = self._sampler.outcomes(replications, random)
        return self._steps.step(drawn, random), self._next.take(drawn, mode="clip")


def idle_moves(outcomes: Transitions, counts_decisions: bool) -> Ints:
    """The moves that nearly always follow their state and keep it as it is, and can be taken many at once.

    With a random sojourn, the sum of many must have a known law, and only that sum may matter.
    """
    moves = outcomes.moves
    adds_up = np.array(
        [*(distribution.name in ("exponential", "gamma") for distribution in outcomes.distributions), False]
    )[outcomes.distribution_of]
    is_even = (moves.opening == 0) & (moves.closing == 0) & ((moves.downtime == 0) | (moves.downtime == moves.sojourn))
    can_merge = outcomes.distribution_of < 0
    if not counts_decisions:
        can_merge |= adds_up & is_even
    stays = (moves.sources == moves.targets) & (moves.sojourn > 0)
    return np.flatnonzero(stays & can_merge & (moves.chances >= MIN_IDLE_CHANCE))


class IdlingSimulator:
    """A step is a geometric number of a state's idle moves, and then another move. A replication is its state."""

    def __init__(self, outcomes: Transitions, idle: Ints) -> None:
        moves, count = outcomes.moves, len(outcomes.starts) - 1
        self.downtime_price, states = moves.downtime_price, moves.sources[idle]
        chances = moves.chances.copy()
        chances[idle] = 0
        leaving = np.bincount(moves.sources, chances, count)[states]
        chances[idle[leaving == 0]] = 1
        self._steps = _Steps(outcomes, chances)
        self.busy, self._decay, self._shapes = np.ones(count), np.full(count, np.inf), np.zeros(count)
        self.busy[states] = np.maximum(leaving, 1 / FOR_EVER)
        self._decay[states] = -np.log1p(-self.busy[states])
        self._shapes[states] = np.array([*(distribution.shape for distribution in outcomes.distributions), 0.0])[
            outcomes.distribution_of[idle]
        ]
        self._is_random = bool(self._shapes.any())
        move_of = outcomes.starts[:-1].copy()
        move_of[states] = idle
        expected = outcomes.expected if not self._is_random else moves
        self._cycle = [replace(step_of(moves, move_of), find_expected=partial(_same, step_of(expected, move_of)))]

    def enter(self, states: Ints) -> Ints:
        return states

    def states_of(self, replications: Ints) -> Ints:
        return replications

    def step(self, replications: Ints, number: int, random: np.random.Generator) -> tuple[Step, Ints]:
        counts = np.floor(random.standard_exponential(len(replications)) / self._decay[replications])
        sampler = self._steps.sampler
        drawn = sampler.outcomes(sampler.tickets[replications], random)
        step = self._steps.step(drawn, random)
        if self._is_random:
            # The count becomes the idle time in mean sojourns, so it no longer says how many chances there were.
            shapes = self._shapes[replications]
            counts = np.divide(random.standard_gamma(counts * shapes), shapes, out=counts, where=shapes > 0)
            step = replace(step, find_expected=None)
        step = after_idling(counts, self._cycle, replications, step, self.downtime_price)
        return step, self._steps.targets.take(drawn, mode="clip")


def _same(step: Step) -> Step:
    return step


class StageSimulator:
    """A policy for each decision of a horizon; after the last, the plan starts again. A replication is its state."""

    def __init__(self, outcomes: Transitions, decisions: Ints) -> None:
        self._steps, self._decisions = _Steps(outcomes, outcomes.moves.chances), decisions
        self.downtime_price = outcomes.moves.downtime_price

    def enter(self, states: Ints) -> Ints:
        return states

    def step(self, replications: Ints, number: int, random: np.random.Generator) -> tuple[Step, Ints]:
        sampler, decisions = self._steps.sampler, self._decisions[number % len(self._decisions)][replications]
        drawn = sampler.outcomes(sampler.tickets[decisions], random)
        return self._steps.step(drawn, random), self._steps.targets.take(drawn, mode="clip")


# What `simulate` needs of kind markov.


DECISIONS_PER_PERIOD = 10


def simulation(scenario: Scenario[MarkovModel], solution: PolicySolution, baseline: str | None) -> Simulation:
    model, exact, taken = scenario.model, solution.objective, solution.taken
    allowed: Ints = np.arange(taken.process.row_count)
    if baseline is not None:
        rule = next(rule for rule in model.find_rules() if rule.name == baseline)
        (exact, taken), allowed = evaluate_rule(rule, SolveOptions()), rule.rows
    events = model.find_events() if model.find_events else None
    if scenario.criterion.horizon:
        return _staged(model, taken, exact, events, allowed[all_stages(taken.process.restricted(allowed))[0]])
    return stationary_simulation(taken, exact, Transitions.of(taken, taken.first_choice, events, model.failed))


def stationary_simulation(taken: Policy, exact: float, outcomes: Transitions) -> Simulation:
    process = taken.process
    idle = idle_moves(outcomes, counts_decisions=process.criterion.factor != 1)
    simulator = IdlingSimulator(outcomes, idle) if len(idle) else PolicySimulator(outcomes)
    return simulation_of(
        taken,
        exact,
        simulator,
        DECISIONS_PER_PERIOD,
        busy=simulator.busy if isinstance(simulator, IdlingSimulator) else 1.0,
        states_of=simulator.states_of,
        exact_means=partial(outcomes.exact_means, process.start),
        dearest=outcomes.dearest(process.state_count),
    )


def _staged(model: MarkovModel, first: Policy, exact: float, events: Events | None, stages: Ints) -> Simulation:
    process, rows = first.process, np.unique(stages)
    outcomes = Transitions.of(Policy(process, rows), np.arange(len(rows) + 1), events, model.failed)
    decisions = np.searchsorted(rows, stages)
    return simulation_of(
        first,
        exact,
        StageSimulator(outcomes, decisions),
        DECISIONS_PER_PERIOD,
        exact_means=partial(outcomes.staged_means, decisions, process.start),
        dearest=outcomes.dearest(process.state_count),
    )


# What `simulate` needs of kind markov where the state is hidden: the rule's node is drawn along with the state.


def hidden_simulation(
    scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution, baseline: str | None
) -> Simulation:
    chain, latent, exact = rule_to_simulate(scenario.model, solution, baseline)
    taken, events = chain.policy, _events(chain, latent.find_events()) if latent.find_events else None
    outcomes = Transitions.of(taken, taken.first_choice, events, latent.failed[chain.states])
    if not scenario.criterion.horizon:
        return of_rule(stationary_simulation(taken, exact, outcomes), chain, baseline)
    # The node says how far the horizon has gone, so one stage serves for all.
    simulator = StageSimulator(outcomes, taken.rows[None])
    means, dearest = partial(outcomes.exact_means, taken.process.start), outcomes.dearest(len(taken.rows))
    found = simulation_of(taken, exact, simulator, DECISIONS_PER_PERIOD, exact_means=means, dearest=dearest)
    return of_rule(found, chain, baseline)


def _events(chain: RuleChain, events: Events) -> Events:
    """By entry of the chain's transitions."""
    seen, own = chain.hidden.seen.transitions, chain.policy.process.transitions
    entry_of = np.zeros((len(seen), seen.width), dtype=int)
    entry_of[seen.entry_rows, seen.indices] = np.arange(len(seen.indices))
    entries = entry_of[chain.rows[own.entry_rows], chain.states[own.indices]]
    return replace(
        events,
        opening_cost=events.opening_cost[entries],
        cost_rate=events.cost_rate[entries],
        sojourn=events.sojourn[entries],
        downtime=events.downtime[entries],
        closing_cost=events.closing_cost[entries],
    )
