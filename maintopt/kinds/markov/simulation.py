"""A Markov or semi-Markov decision process under a policy, one transition at a time."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.forecast.shapes import FOR_EVER, MIN_IDLE_CHANCE, after_idling
from maintopt.forecast.simulation import Step
from maintopt.kinds.markov.moves import Outcomes, step_of
from maintopt.numerics.alias import AliasSampler


class _Steps:
    """Draws the moves of decisions, as tables by the sampler's outcome."""

    def __init__(self, outcomes: Outcomes, chances: Floats) -> None:
        self._outcomes, self.sampler = outcomes, AliasSampler(outcomes.starts, chances)
        self._move_of = self.sampler.entries
        self.targets = outcomes.moves.targets[self._move_of]
        self._laws = [(law, at) for at, law in enumerate(outcomes.laws) if (outcomes.law_of == at).any()]
        self._fixed = step_of(outcomes.moves, self._move_of)

    @cached_property
    def _fixed_expected(self) -> Step:
        return step_of(self._outcomes.expected, self._move_of)

    def step(self, drawn: Ints, random: np.random.Generator) -> Step:
        if not self._laws:
            totals, timing = self._fixed.totals.take(drawn, axis=0, mode="clip"), self._fixed.timing
            return Step(totals, lambda some: timing(drawn[some]), True, partial(self._expected, drawn))
        moves, scale = self._move_of.take(drawn, mode="clip"), np.ones(len(drawn))
        for law, number in self._laws:
            some = np.flatnonzero(self._outcomes.law_of[moves] == number)
            scale[some] = law.draw(random, len(some))
        step = step_of(self._outcomes.moves, moves, scale)
        return replace(step, find_expected=lambda: step_of(self._outcomes.expected, moves, scale))

    def _expected(self, drawn: Ints) -> Step:
        table = self._fixed_expected
        return Step(table.totals.take(drawn, axis=0, mode="clip"), lambda some: table.timing(drawn[some]))


class PolicySimulator:
    """A replication is the ticket of its state."""

    def __init__(self, outcomes: Outcomes) -> None:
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


def idle_moves(outcomes: Outcomes, counts_decisions: bool) -> Ints:
    """The moves that nearly always follow their state and keep it as it is, and can be taken many at once.

    With a random sojourn, the sum of many must have a known law, and only that sum may matter.
    """
    moves = outcomes.moves
    adds_up = np.array([*(law.name in ("exponential", "gamma") for law in outcomes.laws), False])[outcomes.law_of]
    is_even = (moves.opening == 0) & (moves.closing == 0) & ((moves.downtime == 0) | (moves.downtime == moves.sojourn))
    can_merge = outcomes.law_of < 0
    if not counts_decisions:
        can_merge |= adds_up & is_even
    stays = (moves.sources == moves.targets) & (moves.sojourn > 0)
    return np.flatnonzero(stays & can_merge & (moves.chances >= MIN_IDLE_CHANCE))


class IdlingSimulator:
    """A step is a geometric number of a state's idle moves, and then another move. A replication is its state."""

    def __init__(self, outcomes: Outcomes, idle: Ints) -> None:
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
        self._shapes[states] = np.array([*(law.shape for law in outcomes.laws), 0.0])[outcomes.law_of[idle]]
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

    def __init__(self, outcomes: Outcomes, decisions: Ints) -> None:
        self._steps, self._decisions = _Steps(outcomes, outcomes.moves.chances), decisions
        self.downtime_price = outcomes.moves.downtime_price

    def enter(self, states: Ints) -> Ints:
        return states

    def step(self, replications: Ints, number: int, random: np.random.Generator) -> tuple[Step, Ints]:
        sampler, decisions = self._steps.sampler, self._decisions[number % len(self._decisions)][replications]
        drawn = sampler.outcomes(sampler.tickets[decisions], random)
        return self._steps.step(drawn, random), self._steps.targets.take(drawn, mode="clip")
