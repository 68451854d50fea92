"""A measured level, simulated from one inspection to the next. The level is drawn exactly, on no grid."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, discounted_time
from maintopt.errors import InputError, Place
from maintopt.forecast.simulator import (
    COST,
    DOWNTIME,
    TIME,
    AccruingStep,
    Estimate,
    Report,
    Runs,
    Simulation,
    Simulator,
    Step,
)
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, InspectionRule
from maintopt.kinds.degradation.solution import DegradationSolution

MAX_INSPECTIONS_IN_A_LIFE = 30_000
_RARE = 5e-4
_LIVES_PER_RUN, _MAX_LIVES, _EVENT_BUDGET = 20, 200_000, 20_000_000
_HALVINGS = 20


class LevelSimulator(Simulator):
    """A replication is its wear, and the downtime still to pass before a hidden failure is found."""

    def __init__(self, model: DegradationModel, rule: InspectionRule) -> None:
        self._model, self._rule = model, rule
        self._inspection_cost = 0.0 if rule.blind else model.inspection_cost
        # A failure that is never found passes in steps of this length.
        self._stride = max(model.mean_life, 1 / model.discount_rate if model.discount_rate else 0)

    def enter(self, states: Ints) -> Floats:
        return np.zeros((len(states), 2))

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        model, process, (wear, waiting) = self._model, self._model.process, replications.T
        is_down = waiting > 0
        interval = np.where(wear > 0, self._rule.at(wear), self._rule.intervals[0])
        running = np.where(is_down, 0.0, np.minimum(interval, 2 * model.longest_life))
        change = random.gamma(process.shape_rate * running, 1 / process.rate)
        fails = wear + change >= 1
        running[fails] = self._failure_time(running[fails], change[fails], 1 - wear[fails], random)
        margin, wear = 1 - wear, np.maximum(wear + change, np.finfo(float).tiny)  # only a new unit has none
        is_seen = ~is_down & ~fails
        replaced = is_seen & (self._rule.at(wear) == REPLACE)
        is_found = is_down & np.isfinite(waiting)
        is_mended = is_found if model.hidden else fails
        prices = np.array([self._inspection_cost, model.preventive_cost, model.failure_cost])
        cost = prices @ np.array([is_seen | is_found, replaced, is_mended])
        downtime = np.where(np.isfinite(waiting), waiting, self._stride)
        after = np.zeros_like(replications)
        after[:, 0] = np.where(is_seen & ~replaced, wear, 0.0)
        if model.hidden:
            after[fails, 1] = np.maximum(interval - running, np.finfo(float).tiny)[fails]
            after[is_down & ~is_found, 1] = math.inf
        step = Step.of(
            running + downtime,
            closing=cost,
            failures=fails,
            downtime=downtime,
            downtime_price=model.downtime_cost_rate,
            decides=replaced | is_mended,
            basis=(cost, margin, is_down, fails),
        )
        return step, after

    def expected(self, step: Step) -> Step:
        """The step with its failure replaced by the cumulative hazard. A hidden one is paid for later, as drawn."""
        cost, margin, is_down, fails = step.basis
        price = 0.0 if self._model.hidden else self._model.failure_cost

        def hazard(some: Ints | slice, elapsed: Floats) -> Floats:
            runs = (elapsed > 0) & ~is_down[some]
            surviving, failing = self._model.process.chances(np.where(runs, elapsed, 1.0), margin[some])
            with np.errstate(divide="ignore"):
                return np.where(runs, -np.where(failing < 0.5, np.log1p(-failing), np.log(surviving)), 0.0)

        planned = Step.of(
            step.totals[:, TIME],
            closing=np.where(fails, cost - price, cost),
            downtime=step.totals[:, DOWNTIME],
            downtime_price=step.downtime_price,
            decides=step.decides,
        )
        return AccruingStep.over(planned, hazard, price, like=step)

    def _failure_time(self, length: Floats, change: Floats, margin: Floats, random: np.random.Generator) -> Floats:
        """Given a span's whole change, the share of it in the first half is beta distributed."""
        start = np.zeros(len(length))
        for _ in range(_HALVINGS if len(length) else 0):
            length = length / 2
            shape = self._model.process.shape_rate * length
            first = change * random.beta(shape, shape)
            is_later = first < margin
            start, margin = np.where(is_later, start + length, start), np.where(is_later, margin - first, margin)
            change = np.where(is_later, change - first, first)
        return start + length / 2


def simulation(solution: DegradationSolution, baseline: str | None) -> Simulation:
    model, rule = solution.model, solution.optimum.rule if baseline is None else solution.rules[baseline]
    bands = zip(rule.starts, rule.ends, rule.intervals, strict=True)
    steps = 1 + sum((end - start) * model.mean_life / time for start, end, time in bands if time != REPLACE)
    if rule.blind:  # a forecast lasts about a life, however soon the rule ends one
        steps += model.mean_life / rule.intervals[0]
    if steps > MAX_INSPECTIONS_IN_A_LIFE:
        message = f"this rule acts about {steps:.2g} times in a life, and a simulation is limited to"
        raise InputError.at(Place(solution.context.source), f"{message} {MAX_INSPECTIONS_IN_A_LIFE:,}.")
    simulator, notes = LevelSimulator(model, rule), []
    if model.reading_error and rule.inspects:
        notes.append("Like the rule, the simulation takes each reading as exact.")
    is_drawn = model.hidden or model.discount_rate  # otherwise a failure counts by its hazard
    if is_drawn and baseline is None and 0 < (chance := _failure_chance(solution)) < _RARE:
        notes.append(
            f"Only about 1 life in {1 / chance:,.0f} ends in a failure. The check meets few or none, so it may fall "
            "short of the exact figure by more than its standard error suggests."
        )
    return Simulation(
        natural_period=model.mean_life / 5,
        natural_duration=float(f"{1.4 * model.mean_life:.1g}"),  # a new unit costs little until it is worn
        forecast=Runs(simulator, np.ones(1)),
        estimate=LifeEstimate(simulator, model, rule, min(_MAX_LIVES, int(_EVENT_BUDGET / steps))),
        max_runs=max(int(_EVENT_BUDGET / 5 / steps), 50),
        notes=tuple(notes),
        dearest=model.failure_cost,
    )


def _failure_chance(solution: DegradationSolution) -> float:
    """The chance of a failure in one life; 0 where failures add nothing to speak of to the cost."""
    rates, costs = solution.indicators.action_rate, solution.indicators.cost_breakdown
    if costs["failure"] + costs["downtime"] <= 1e-6 * sum(costs.values()) or not rates["failure"]:
        return 0.0
    return rates["failure"] / (rates["failure"] + rates["preventive"])


@dataclass(frozen=True, eq=False)
class LifeEstimate(Estimate):
    """Under either criterion the objective is a ratio of means over one life: its cost, and its (discounted) length.

    A life may hold thousands of inspections, so each is a run of its own, and gives its pull on that ratio.
    """

    simulator: LevelSimulator
    model: DegradationModel
    rule: InspectionRule
    max_lives: int

    def samples(self, runs: int, random: np.random.Generator, report: Report, bounded: bool) -> Floats:
        model, simulator = self.model, self.simulator
        if model.never_ends and math.inf in self.rule.intervals:
            return np.full(runs, model.downtime_cost_rate)
        rate, count = model.discount_rate, min(runs * _LIVES_PER_RUN, self.max_lives)
        costs, lengths, weights = np.zeros(count), np.zeros(count), np.ones(count)
        going, replications = np.arange(count), simulator.enter(np.zeros(count, dtype=np.intp))
        while len(going):
            step, replications = simulator.step(replications, 0, random)
            cost = step.present_value(slice(None), rate) if rate else simulator.expected(step).totals[:, COST]
            costs[going] += weights * cost
            lengths[going] += weights * discounted_time(step.totals[:, TIME], rate)
            weights = weights * np.exp(-rate * step.totals[:, TIME])
            goes_on = ~np.asarray(step.decides) & (weights > 1e-12)
            going, replications, weights = going[goes_on], replications[goes_on], weights[goes_on]
        ratio = costs.sum() / lengths.sum()
        return (ratio + (costs - ratio * lengths) / lengths.mean()) * model.objective(1.0)
