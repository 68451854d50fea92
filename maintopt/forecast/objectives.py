"""Estimates of what `solve` reports. They have runs of their own, so a short forecast does not bias them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.criterion import Criterion
from maintopt.errors import InputError, Place
from maintopt.forecast.simulation import COST, TIME, Report, Simulator, Step, drawn

MAX_STEPS = 5_000_000
STEPS_BEFORE_TAIL = 2500
_MAX_REPLICATIONS, _MIN_REPLICATIONS = 20_000, 100
_DECISIONS = 100
_MIN_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class LongRunEstimate:
    """Cost over time, for runs that start as the policy leaves the asset in the long run.

    Each closed class has its own ratio. A run's number is its class's ratio plus its own pull on that ratio, so
    their spread gives the standard error.
    """

    simulator: Simulator
    settled: Floats  # the chance of each state at a decision in the long run, given its class, times that of the class
    class_of: Ints | None = None
    max_events: int = 20_000_000  # over all runs; past that, each ends at its next decision

    def __call__(self, runs: int, random: np.random.Generator) -> Floats:
        states = drawn(self.settled, min(runs, _MAX_REPLICATIONS), random)
        replications, ids = self.simulator.enter(states), np.arange(len(states))
        left, totals = np.full(len(ids), max(_DECISIONS, 500_000 // max(len(ids), 250))), np.zeros((len(ids), 4))
        found = totals.copy()
        for number in count():
            step, replications = self.simulator.step(replications, number, random)
            totals += step.expected().totals
            if number * len(states) > self.max_events:
                np.minimum(left, 1, out=left)
            left -= step.decides
            if not left.all():
                found[ids], going = totals, left > 0
                if not going.any():
                    break
                replications, ids, left, totals = replications[going], ids[going], left[going], totals[going]
            _check_length(number)
        classes = np.unique(0 * states if self.class_of is None else self.class_of[states], return_inverse=True)[1]
        cost, time = (np.bincount(classes, found[:, at]) / np.bincount(classes) for at in (COST, TIME))
        rates = (cost / time)[classes]
        return rates + (found[:, COST] - rates * found[:, TIME]) / time[classes]


@dataclass(frozen=True, eq=False)
class TotalEstimate:
    """The present value, for ever or over a horizon.

    Once a run's discount factor is small it is either ended or carried on with more weight, which adds no bias.
    With a `tail`, a run that has taken STEPS_BEFORE_TAIL steps ends at its next decision, on that state's value.
    """

    simulator: Simulator
    start: Floats  # sums to more than 1 where the score is a sum
    criterion: Criterion
    step_length: float  # roughly
    terminal: Floats | float = 0.0  # by state, for a simulator whose replications are states
    tail: Callable[[Any], Floats] | None = None  # from replications that stand at a decision, to their values
    busy_share: float = 1.0  # of the steps; the simulator passes over the others

    @property
    def full_steps(self) -> float:
        """Roughly, in a run that is followed to its end."""
        criterion = self.criterion
        lost = (criterion.discount_rate or 0.0) * self.step_length or 1 - criterion.factor
        return criterion.horizon or max(6 * self.busy_share / lost, 1)

    @property
    def steps(self) -> float:
        return min(self.full_steps, STEPS_BEFORE_TAIL) if self.tail else self.full_steps

    def __call__(self, runs: int, random: np.random.Generator, report: Report = lambda share: None) -> Floats:
        horizon, steps = self.criterion.horizon, self.steps
        _check_length(steps)
        affordable = max(int(runs * STEPS_BEFORE_TAIL / steps), _MIN_REPLICATIONS)
        states = drawn(self.start, min(runs, _MAX_REPLICATIONS, affordable), random)
        replications, ids, found = self.simulator.enter(states), np.arange(len(states)), np.zeros(len(states))
        weights, values = np.full(len(ids), 1.0), np.zeros(len(ids))
        for number in range(horizon or 2**62):
            step, replications = self.simulator.step(replications, number, random)
            cost, discount = self._discounted(step.expected())
            values += weights * cost
            weights *= discount
            if self.tail and number >= STEPS_BEFORE_TAIL:
                ending = np.flatnonzero(np.broadcast_to(step.decides, len(ids)))
                values[ending] += weights[ending] * self.tail(replications[ending])
                weights[ending] = 0
            if not horizon and weights.min() < _MIN_WEIGHT / 2:
                found[ids] = values
                going = random.random(len(ids)) * _MIN_WEIGHT < weights
                if not going.any():
                    break
                replications, ids, values = replications[going], ids[going], values[going]
                weights = np.maximum(weights[going], _MIN_WEIGHT)
            if number % 256 == 255:
                report(min(number / steps, 1))
                _check_length(number / 4)
        else:
            found = values + weights * (
                self.terminal[replications] if isinstance(self.terminal, np.ndarray) else self.terminal
            )
        return found * math.fsum(self.start)

    def _discounted(self, step: Step) -> tuple[Floats, Floats | float]:
        """The step's cost at its start, and the discount over it."""
        if rate := self.criterion.discount_rate:
            cost = step.present_value(slice(None), rate, self.simulator.downtime_price)
            return cost, np.exp(-rate * step.totals[:, TIME])
        if step.shape:
            return step.shape.by_decision(step.totals, self.criterion.factor)
        return step.totals[:, COST], self.criterion.factor


def _check_length(steps: float) -> None:
    if steps > MAX_STEPS:
        raise InputError.at(
            Place("objective"),
            f"to estimate this, one run would take over {MAX_STEPS:,} events, which is the limit. If the discount "
            "is very slight, use --criterion average.",
        )
