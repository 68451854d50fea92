"""A Markov or semi-Markov decision process, simulated one transition at a time.

A controller is simulated as a policy: its node is drawn along with the state.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.forecast.exact import MAX_CELLS, MAX_PLACES, Moves, Network, Place, lattice_means
from maintopt.forecast.simulator import FOR_EVER, MIN_IDLE_CHANCE, IdlingStep, Simulation, Simulator, Step
from maintopt.kinds.markov.steps import Events
from maintopt.kinds.markov.template import MarkovModel
from maintopt.mdp.methods import all_stages
from maintopt.mdp.process import Policy
from maintopt.mdp.simulate import simulation_of
from maintopt.mdp.solution import PolicySolution, evaluate_rule
from maintopt.numerics.sojourns import SojournDistribution
from maintopt.numerics.sparse import AliasSampler, spans, starts_of
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:  # a forecast without readings does not load their solver
    from maintopt.kinds.markov.readings import LatentModel
    from maintopt.pomdp.process import HiddenModel, RuleChain
    from maintopt.pomdp.solution import RuleSolution


DECISIONS_PER_PERIOD = 10


@dataclass(frozen=True, eq=False)
class Transitions:
    """What can follow decision d: the moves from starts[d] up to starts[d + 1]. A fixed sojourn has distribution -1."""

    moves: Moves
    starts: Ints
    distributions: Sequence[SojournDistribution]
    distribution_of: Ints

    @classmethod
    def of(cls, taken: Policy, events: Events | None, failed: Mask) -> Transitions:
        """The moves of a policy that mixes nothing. Each of its rows is a decision."""
        process, matrix = taken.process, taken.process.transitions
        lengths = matrix.lengths[taken.rows]
        entries, rows = spans(matrix.indptr[taken.rows], lengths), np.repeat(taken.rows, lengths)
        sources, targets = process.state_of[rows], matrix.indices[entries].astype(np.intp)
        if events is None:
            amounts = {"sojourn": process.sojourn[rows], "downtime": process.downtime[rows]}
            amounts |= {"opening": process.cost[rows], **dict.fromkeys(("rate", "closing"), np.zeros(len(rows)))}
        else:
            amounts = events.at(rows, entries)
        amounts["downtime"] = np.minimum(amounts["downtime"], amounts["sojourn"])
        moves = Moves(
            sources=sources,
            targets=targets,
            chances=matrix.data[entries],
            failures=(failed[targets] & ~failed[sources]).astype(float),
            downtime_price=events.downtime_price if events else 0.0,
            **amounts,
        )
        by_option = events.distributions if events else ()
        distributions = [each for each in dict.fromkeys(by_option) if each.name != "fixed"]
        number_of = {distribution: number for number, distribution in enumerate(distributions)}
        numbers = np.array([number_of.get(each, -1) for each in by_option] or [-1] * len(process.options))
        return cls(moves, starts_of(lengths), distributions, numbers[process.option_of[rows]])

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
        dearest, possible = np.zeros(state_count), self.moves.chances > 0
        np.maximum.at(dearest, self.moves.sources[possible], step_of(self.moves, possible).totals[:, 1])
        return dearest

    def by_distribution(self, values: Sequence[Any], fixed: Any) -> Any:
        """By move, the value for its distribution, or that for a fixed sojourn."""
        return np.array([*values, fixed])[self.distribution_of]


def step_of(moves: Moves, chosen: Ints | Mask, scale: Floats | float = 1.0, basis: tuple[Any, ...] = ()) -> Step:
    return Step.of(
        scale * moves.sojourn[chosen],
        opening=moves.opening[chosen],
        rate=moves.rate[chosen],
        closing=moves.closing[chosen],
        failures=moves.failures[chosen],
        downtime=scale * moves.downtime[chosen],
        downtime_price=moves.downtime_price,
        basis=basis,
    )


@dataclass(frozen=True, eq=False)
class _Chain(Network):
    """A place for each state, and for each move's time down and time up."""

    outcomes: Transitions

    def place(self, name: tuple[str, int]) -> Place:
        (part, index), moves = name, self.outcomes.moves
        if part == "state":
            own = range(*self.outcomes.starts[index : index + 2])
            return Place([(("down", move), moves.chances[move]) for move in own])
        if part == "down":
            time, rate = moves.downtime[index], (moves.rate[index] + moves.downtime_price, 0, 1)
            place = Place([(("up", index), 1)], time, opening=(moves.opening[index], 0, 0), rate=rate)
        else:
            time = moves.sojourn[index] - moves.downtime[index]
            place = Place([(("state", moves.targets[index]), 1)], time, rate=(moves.rate[index], 0, 0))
        if (part == "down") == (moves.downtime[index] == moves.sojourn[index]):
            place = replace(place, closing=(moves.closing[index], moves.failures[index], 0))
        is_random = time and self.outcomes.distribution_of[index] >= 0
        return replace(place, delay=math.inf, leaving=1 / time) if is_random else place


class PolicySimulator(Simulator):
    """Draws a move of each state's decision, by these `chances`. A replication is its state's ticket to the sampler."""

    def __init__(self, outcomes: Transitions, chances: Floats) -> None:
        self._outcomes, self._sampler = outcomes, AliasSampler(outcomes.starts, chances)
        # Tables by the sampler's outcome.
        self._move_of = self._sampler.entries
        self._targets = outcomes.moves.targets[self._move_of]
        self._fixed = step_of(outcomes.moves, self._move_of)
        self._random_sojourns = np.flatnonzero(np.bincount(outcomes.distribution_of + 1)[1:]).tolist()

    @cached_property
    def _next(self) -> Floats:
        return self._sampler.tickets[self._targets]

    @cached_property
    def _fixed_expected(self) -> Step:
        return step_of(self._outcomes.expected, self._move_of)

    def enter(self, states: Ints) -> Any:
        return self._sampler.tickets[states]

    def states_of(self, replications: Any) -> Ints:
        return np.searchsorted(self._sampler.tickets, replications)

    def step(self, replications: Any, number: int, random: np.random.Generator) -> tuple[Step, Any]:
        drawn = self._sampler.outcomes(replications, random)
        return self._step_of(drawn, random), self._next.take(drawn, mode="clip")

    def _step_of(self, drawn: Ints, random: np.random.Generator) -> Step:
        if not self._random_sojourns:
            return self._fixed.take(drawn, basis=(drawn,))
        moves, scale = self._move_of.take(drawn, mode="clip"), np.ones(len(drawn))
        for number in self._random_sojourns:
            some = np.flatnonzero(self._outcomes.distribution_of[moves] == number)
            scale[some] = self._outcomes.distributions[number].draw(random, len(some))
        return step_of(self._outcomes.moves, moves, scale, basis=(moves, scale))

    def expected(self, step: Step) -> Step:
        if self._random_sojourns:
            return step_of(self._outcomes.expected, *step.basis)
        return self._fixed_expected.take(*step.basis)

    def exact_means(self, start: Floats, ends: Floats) -> Floats | None:
        outcomes, moves = self._outcomes, self._outcomes.moves
        if not self._random_sojourns:
            return lattice_means(moves, start, ends)
        is_exponential = [each.shape == 1 and each.name != "lognormal" for each in outcomes.distributions]
        is_whole = (moves.downtime == 0) | (moves.downtime == moves.sojourn)
        is_memoryless = (outcomes.by_distribution(is_exponential, False) & is_whole)[outcomes.distribution_of >= 0]
        if len(start) > MAX_PLACES or not is_memoryless.all():
            return None
        return _Chain(outcomes).means([(("state", state), chance) for state, chance in enumerate(start.tolist())], ends)


def idle_moves(outcomes: Transitions, counts_decisions: bool) -> Ints:
    """The moves that nearly always follow their state and keep it as it is, and can be taken many at once.

    With a random sojourn, the sum of many must have a known distribution, and only that sum may matter.
    """
    moves = outcomes.moves
    adds_up = outcomes.by_distribution(
        [each.name in ("exponential", "gamma") for each in outcomes.distributions], False
    )
    is_even = (moves.opening == 0) & (moves.closing == 0) & ((moves.downtime == 0) | (moves.downtime == moves.sojourn))
    can_merge = outcomes.distribution_of < 0
    if not counts_decisions:
        can_merge |= adds_up & is_even
    stays = (moves.sources == moves.targets) & (moves.sojourn > 0)
    return np.flatnonzero(stays & can_merge & (moves.chances >= MIN_IDLE_CHANCE))


class IdlingSimulator(PolicySimulator):
    """A step is a geometric number of a state's idle moves, and then another move. A replication is its state."""

    enter, states_of = Simulator.enter, Simulator.states_of

    def __init__(self, outcomes: Transitions, idle: Ints) -> None:
        moves, count = outcomes.moves, len(outcomes.starts) - 1
        states, chances = moves.sources[idle], moves.chances.copy()
        chances[idle] = 0
        leaving = np.bincount(moves.sources, chances, count)[states]
        chances[idle[leaving == 0]] = 1
        super().__init__(outcomes, chances)
        self.busy, self._decay, self._shapes = np.ones(count), np.full(count, np.inf), np.zeros(count)
        self.busy[states] = np.maximum(leaving, 1 / FOR_EVER)
        self._decay[states] = -np.log1p(-self.busy[states])
        self._shapes[states] = outcomes.by_distribution([each.shape for each in outcomes.distributions], 0.0)[idle]
        self._is_random = bool(self._shapes.any())
        move_of = outcomes.starts[:-1].copy()
        move_of[states] = idle
        self._cycle = [step_of(moves, move_of)]
        self._expected_cycle = [] if self._is_random else [step_of(outcomes.expected, move_of)]

    def step(self, replications: Ints, number: int, random: np.random.Generator) -> tuple[Step, Ints]:
        counts = np.floor(random.standard_exponential(len(replications)) / self._decay[replications])
        drawn = self._sampler.outcomes(self._sampler.tickets[replications], random)
        step = self._step_of(drawn, random)
        if self._is_random:
            # The count becomes the idle time in mean sojourns, so it no longer says how many chances there were.
            shapes = self._shapes[replications]
            counts = np.divide(random.standard_gamma(counts * shapes), shapes, out=counts, where=shapes > 0)
            step = replace(step, basis=())
        return IdlingStep.before(step, counts, self._cycle, replications), self._targets.take(drawn, mode="clip")

    def expected(self, step: Step) -> Step:
        if self._is_random or not isinstance(step, IdlingStep):
            return step
        return IdlingStep.before(super().expected(step.last), step.counts, self._expected_cycle, step.states)


class StageSimulator(PolicySimulator):
    """Draws the moves of a plan over a horizon, which starts again after its last stage.

    `decisions` are by stage and state. A replication is its state.
    """

    enter, states_of = Simulator.enter, Simulator.states_of

    def __init__(self, outcomes: Transitions, decisions: Ints) -> None:
        super().__init__(outcomes, outcomes.moves.chances)
        self._decisions = decisions

    def step(self, replications: Ints, number: int, random: np.random.Generator) -> tuple[Step, Ints]:
        decisions = self._decisions[number % len(self._decisions)][replications]
        drawn = self._sampler.outcomes(self._sampler.tickets[decisions], random)
        return self._step_of(drawn, random), self._targets.take(drawn, mode="clip")

    def exact_means(self, start: Floats, ends: Floats) -> Floats | None:
        decisions, starts, moves = self._decisions.ravel(), self._outcomes.starts, self._outcomes.moves
        lengths = np.diff(starts)[decisions]
        if self._random_sojourns or 40 * lengths.sum() > MAX_CELLS:
            return None
        chosen, sources = spans(starts[decisions], lengths), np.repeat(np.arange(len(decisions)), lengths)
        targets = (sources // len(start) + 1) % len(self._decisions) * len(start) + moves.targets[chosen]
        tables: dict[str, Any] = {name: table[chosen] for name, table in vars(moves).items() if np.ndim(table)}
        staged = replace(replace(moves, **tables), sources=sources, targets=targets)
        return lattice_means(staged, np.append(start, np.zeros(len(decisions) - len(start))), ends)


def simulation(scenario: Scenario[MarkovModel], solution: PolicySolution, baseline: str | None) -> Simulation:
    model, taken = scenario.model, solution.taken
    allowed: Ints = np.arange(taken.process.row_count)
    if baseline is not None:
        rule = next(rule for rule in model.rules() if rule.name == baseline)
        taken, allowed = evaluate_rule(rule, SolveOptions())[1], rule.rows
    process, events = taken.process, model.events()
    if not scenario.criterion.horizon:
        return _stationary(taken, *_simulator(taken, events, model.failed))
    stages = allowed[all_stages(process.restricted(allowed))[0]]
    rows = np.unique(stages)
    outcomes = Transitions.of(Policy(process, rows), events, model.failed)
    simulator = StageSimulator(outcomes, np.searchsorted(rows, stages))
    return simulation_of(taken, simulator, DECISIONS_PER_PERIOD, 1.0, outcomes.dearest(process.state_count))


def hidden_simulation(
    scenario: Scenario[HiddenModel[LatentModel]], solution: RuleSolution, baseline: str | None
) -> Simulation:
    """The simulation of a rule. Its node says how far a horizon has gone, so it is stationary in any case."""
    from maintopt.pomdp.simulate import of_rule, rule_to_simulate

    chain, latent = rule_to_simulate(solution, baseline)
    return of_rule(_stationary(chain.policy, *rule_simulator(chain, latent)), chain, baseline)


def rule_simulator(chain: RuleChain, latent: LatentModel) -> tuple[PolicySimulator, Transitions]:
    events = _events(chain, seen) if (seen := latent.plain.events()) else None
    return _simulator(chain.policy, events, latent.failed[chain.states])


def _simulator(taken: Policy, events: Events | None, failed: Mask) -> tuple[PolicySimulator, Transitions]:
    outcomes, criterion = Transitions.of(taken, events, failed), taken.process.criterion
    if criterion.horizon or not len(idle := idle_moves(outcomes, counts_decisions=criterion.factor != 1)):
        return PolicySimulator(outcomes, outcomes.moves.chances), outcomes
    return IdlingSimulator(outcomes, idle), outcomes


def _stationary(taken: Policy, simulator: PolicySimulator, outcomes: Transitions) -> Simulation:
    busy = simulator.busy if isinstance(simulator, IdlingSimulator) else 1.0
    return simulation_of(taken, simulator, DECISIONS_PER_PERIOD, busy, outcomes.dearest(taken.process.state_count))


def _events(chain: RuleChain, events: Events) -> Events:
    """The events by entry of the chain's transitions."""
    seen, own = chain.hidden.seen.transitions, chain.policy.process.transitions
    entry_of = np.zeros((len(seen), seen.width), dtype=int)
    entry_of[seen.entry_rows, seen.indices] = np.arange(len(seen.indices))
    rows = chain.rows[own.entry_rows]
    return replace(events, by_row={}, by_entry=events.at(rows, entry_of[rows, chain.states[own.indices]]))
