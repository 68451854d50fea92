"""Estimates of what `solve` reports. They have runs of their own, so a short forecast does not bias them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import count

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.criterion import Criterion
from maintopt.errors import InputError, Place
from maintopt.forecast.simulation import COST, DOWNTIME, TIME, Simulator, drawn

_MAX_REPLICATIONS, _MIN_REPLICATIONS = 20_000, 100
_DECISIONS = 100
_EVENT_BUDGET = 100_000_000
_MAX_STEPS = 5_000_000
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

    def __call__(self, runs: int, random: np.random.Generator) -> Floats:
        states = drawn(self.settled, min(runs, _MAX_REPLICATIONS), random)
        replications, ids = self.simulator.enter(states), np.arange(len(states))
        left, totals = np.full(len(ids), max(_DECISIONS, 500_000 // max(len(ids), 250))), np.zeros((len(ids), 4))
        found = totals.copy()
        for number in count():
            step, replications = self.simulator.step(replications, number, random)
            totals += step.totals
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
    """

    simulator: Simulator
    start: Floats  # sums to more than 1 where the score is a sum
    criterion: Criterion
    step_length: float  # roughly
    terminal: Floats | float = 0.0  # by state, for a simulator whose replications are states

    def __call__(self, runs: int, random: np.random.Generator) -> Floats:
        criterion, simulator = self.criterion, self.simulator
        rate, factor = criterion.discount_rate or 0.0, criterion.factor
        steps = criterion.horizon or 6 / (rate * self.step_length or 1 - factor)
        _check_length(steps)
        states = drawn(
            self.start, min(runs, _MAX_REPLICATIONS, max(int(_EVENT_BUDGET / steps), _MIN_REPLICATIONS)), random
        )
        replications, ids, found = simulator.enter(states), np.arange(len(states)), np.zeros(len(states))
        weights, values = np.full(len(ids), 1.0), np.zeros(len(ids))
        for number in range(criterion.horizon or 2**62):
            step, replications = simulator.step(replications, number, random)
            if rate:
                opening, cost_rate, closing = step.timing(slice(None))
                lost, lost_down = (-np.expm1(-rate * step.totals[:, at]) for at in (TIME, DOWNTIME))
                accrued = (cost_rate * lost + simulator.downtime_price * lost_down) / rate
                values += weights * (opening + accrued + closing * (1 - lost))
                weights *= 1 - lost
            else:
                values += weights * step.totals[:, COST]
                weights *= factor
            if not criterion.horizon and weights.min() < _MIN_WEIGHT / 2:
                found[ids] = values
                going = random.random(len(ids)) * _MIN_WEIGHT < weights
                if not going.any():
                    break
                replications, ids, values = replications[going], ids[going], values[going]
                weights = np.maximum(weights[going], _MIN_WEIGHT)
            _check_length(number / 4)
        else:
            found = values + weights * (
                self.terminal[replications] if isinstance(self.terminal, np.ndarray) else self.terminal
            )
        return found * math.fsum(self.start)


def _check_length(steps: float) -> None:
    if steps > _MAX_STEPS:
        raise InputError.at(
            Place("objective"),
            f"to estimate this, one run would take over {_MAX_STEPS:,} events, which is the limit. If the discount "
            "is very slight, use --criterion average.",
        )
