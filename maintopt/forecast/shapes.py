"""Steps whose amounts do not simply fall at their ends or at an even rate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.forecast.simulation import COST, TIME, Shape, Step

MIN_IDLE_CHANCE = 0.95  # below this, passing over idle steps costs more than it saves
FOR_EVER = 1e18  # idle cycles


def after_idling(counts: Floats, cycle: Sequence[Step], states: Ints, step: Step, downtime_price: float) -> Step:
    """One step for so many idle cycles and then `step`. A cycle holds one decision; its steps have a row per state."""
    once = sum(part.totals.take(states, axis=0) for part in cycle) + np.zeros(4)

    def expected() -> Step:
        return after_idling(counts, [part.expected() for part in cycle], states, step.expected(), downtime_price)

    return replace(
        step,
        totals=counts[:, None] * once + step.totals,
        find_expected=expected if step.find_expected else None,
        shape=_Idling(counts, once, cycle, states, step, downtime_price),
    )


@dataclass(frozen=True, eq=False)
class _Idling(Shape):
    counts: Floats
    once: Floats  # the totals of one cycle, by replication
    cycle: Sequence[Step]
    states: Ints
    last: Step
    downtime_price: float

    def until(self, some: Ints, elapsed: Floats, slack: Floats) -> Floats:
        counts, once = self.counts[some], self.once[some]
        length = np.where(counts > 0, once[:, TIME], 1.0)
        found = self.last.until(some, elapsed - counts * length, slack, self.downtime_price)
        # A cycle that ends just now is still cut, since what opens at its very end belongs to the next period.
        whole = np.clip(np.ceil((elapsed - slack) / length) - 1, 0, counts)
        found += whole[:, None] * once[:, COST:]
        rest = np.minimum(elapsed - whole * length, np.where(whole < counts, np.inf, 0))
        rest = np.where(counts % 1 > 0, np.minimum(rest, (counts - whole) * length), rest)
        for part in self.cycle:
            found += part.until(self.states[some], rest, slack, self.downtime_price)
            rest = rest - part.totals[self.states[some], TIME]
        return found

    def present_value(self, some: Ints | slice, rate: float) -> Floats:
        counts, states = self.counts[some], self.states[some]
        value, time = np.zeros((2, len(counts)))
        for part in self.cycle:
            value += np.exp(-rate * time) * part.present_value(states, rate, self.downtime_price)
            time += part.totals[states, TIME]
        last = self.last.present_value(some, rate, self.downtime_price)
        return _annuity(counts, rate * time) * value + np.exp(-rate * time * counts) * last

    def by_decision(self, totals: Floats, factor: float) -> tuple[Floats, Floats | float]:
        discount = factor**self.counts
        idle = _annuity(self.counts, np.full(len(totals), -np.log(max(factor, 1e-300)))) * self.once[:, COST]
        return idle + discount * self.last.totals[:, COST], discount * factor


def _annuity(counts: Floats, decay: Floats) -> Floats:
    """1 + exp(-decay) + exp(-2 decay) + ..., to so many terms."""
    return np.divide(np.expm1(-decay * counts), np.expm1(-decay), out=counts.copy(), where=decay > 0)


def with_accruing_failures(
    step: Step, failures_by: Callable[[Ints | slice, Floats], Floats], cost: float, downtime_price: float, like: Step
) -> Step:
    """Adds failures that accrue through the step, as their hazard does, each at this cost.

    The present value is that of `like`, a step with the same mean.
    """
    totals = step.totals.copy()
    totals[:, COST:] += np.outer(failures_by(slice(None), totals[:, TIME]), (cost, 1, 0))
    return replace(step, totals=totals, shape=_Accruing(step, failures_by, cost, downtime_price, like))


@dataclass(frozen=True, eq=False)
class _Accruing(Shape):
    step: Step
    failures_by: Callable[[Ints | slice, Floats], Floats]  # from some replications and the time elapsed
    cost: float
    downtime_price: float
    like: Step

    def until(self, some: Ints, elapsed: Floats, slack: Floats) -> Floats:
        accrued = self.failures_by(some, np.clip(elapsed, 0, self.step.totals[some, TIME]))
        return self.step.until(some, elapsed, slack, self.downtime_price) + np.outer(accrued, (self.cost, 1, 0))

    def present_value(self, some: Ints | slice, rate: float) -> Floats:
        return self.like.present_value(some, rate, self.downtime_price)
