"""From simulated runs to a forecast: means, percentiles, and the check of the objective.

The percentiles are the runs'; the means are the best that the model allows. Work is counted in events, not in
seconds, so a forecast that is kept within bounds is still repeatable.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import Criterion
from maintopt.errors import InputError, NoAnswerError, Place, option_name
from maintopt.forecast.simulator import (
    COST,
    TIME,
    Band,
    Draws,
    Estimate,
    Means,
    Period,
    Report,
    Runs,
    Simulated,
    Simulation,
    Simulator,
    Step,
    drawn,
)

_ROUNDING = 1e-11  # of a cumulative amount
_CELLS_AT_ONCE = 1_000_000
_MIN_FAILURES_TO_TRUST = 100  # drawn in each period

MAX_STEPS = 5_000_000
STEPS_BEFORE_TAIL = 2500
_MAX_REPLICATIONS, _MIN_REPLICATIONS = 20_000, 100
_DECISIONS = 100
_MIN_WEIGHT = 0.01

_FEW = 10
_MATERIAL = 0.05  # of the mean cost
_STANDARD_ERRORS = 5
_MEANS = {
    "exact": "The means are exact and include it, but the percentiles do not show it.",
    "conditional": "The means allow for its chance in the states that were reached, but may still be off by more than "
    "their standard errors, and the percentiles do not show it. Use more {runs}.",
    "sampled": "The means may be far off, and their standard errors too small. Use more {runs}.",
}

NO_CHECK = "The objective was not simulated as a check, since one run of it would take too many events."

_BOUNDED_EVENTS, _MOST_BOUNDED_EVENTS = 20_000_000, 100_000_000
_BOUNDED_STEPS = 10_000  # in a run: each has a fixed cost, however few runs take it
_CHECK_EVENTS, _BOUNDED_CHECK_EVENTS = 20_000_000, 1_000_000  # over all runs; past that, each ends at its next decision
_MIN_RUNS, MIN_RUNS_FROM_TODAY = 100, 20  # a run of very many assets varies little


@dataclass(frozen=True, eq=False)
class Summary:
    periods: tuple[Period, ...]
    total: Period
    means: Means
    drawn: Floats  # cost, failures and downtime by run, over all the periods


def summarise(
    simulation: Simulation, ends: Floats, runs: int, assets: int, random: np.random.Generator, report: Report
) -> Summary:
    exact = simulation.forecast.exact_means(ends)
    draws = simulation.forecast.draw(ends, runs, assets, random, report, exact is None)
    method: Means = "exact" if exact is not None else "conditional" if _expected_is_better(draws) else "sampled"
    if exact is None:
        samples = draws.expected if method == "conditional" and draws.expected is not None else draws.amounts
        means = _each(lambda part: part.mean(axis=0), samples)
        errors = _each(_standard_errors, samples)
    else:
        means = assets * _by_period(exact)
        errors = np.zeros_like(means)
    # A high downtime is a low availability, so that band is turned round.
    bands = np.stack([means, *_each(lambda part: np.percentile(part, [10, 50, 90], axis=0), draws.amounts), errors], -1)
    starts, stops = np.concatenate([[0], ends[:-1], [0]]), np.append(ends, ends[-1])
    bands[:, 2] /= assets * (stops - starts)[:, None]
    bands[:, 2, :4] = np.clip(1 - bands[:, 2, [0, 3, 2, 1]], 0, 1)
    *periods, total = (
        Period(start, stop, *(Band(*band) for band in figures))
        for start, stop, figures in zip(starts.tolist(), stops.tolist(), (bands + 0.0).tolist(), strict=True)
    )
    return Summary(tuple(periods), total, method, draws.amounts.sum(axis=1))


def _each(statistic: Callable[[Floats], Floats], by_run: Floats) -> Floats:
    """Over the runs, for each period and then for their total. A few periods at a time, since a statistic copies."""
    size = max(_CELLS_AT_ONCE // len(by_run), 1)
    parts = [by_run[:, first : first + size] for first in range(0, by_run.shape[1], size)]
    return np.concatenate([*map(statistic, parts), statistic(by_run.sum(axis=1, keepdims=True))], axis=-2)


def _by_period(cumulative: Floats) -> Floats:
    means = np.diff(cumulative, axis=0, prepend=0)
    means[np.abs(means) <= _ROUNDING * np.abs(cumulative)] = 0
    means[:, 1:] = np.maximum(means[:, 1:], 0)
    return np.vstack([means, means.sum(axis=0)])


def _standard_errors(samples: Floats) -> Floats:
    spread = samples.std(axis=0, ddof=1)
    return np.where(spread > _ROUNDING * np.abs(samples[0]), spread, 0) / len(samples) ** 0.5


def _expected_is_better(draws: Draws) -> bool:
    """Conditional expectations vary more than the draws where failures come like clockwork."""
    if draws.expected is None:
        return False
    if draws.amounts[:, :, 1].sum(axis=0).min() < _MIN_FAILURES_TO_TRUST:
        return True
    plain, expected = (_each(_standard_errors, by_run)[:, 0] for by_run in (draws.amounts, draws.expected))
    return bool(expected @ expected <= plain @ plain)


@dataclass(frozen=True, eq=False)
class LongRunEstimate(Estimate):
    """Cost over time, for runs that start as the policy leaves the asset in the long run.

    Each closed class has its own ratio. A run's number is its class's ratio plus its own pull on that ratio, so
    their spread gives the standard error.
    """

    simulator: Simulator
    settled: Floats  # the chance of each state at a decision in the long run, given its class, times that of the class
    class_of: Ints | None = None

    def samples(self, runs: int, random: np.random.Generator, report: Report, bounded: bool) -> Floats | None:
        states = drawn(self.settled, min(runs, _MAX_REPLICATIONS), random)
        replications, ids = self.simulator.enter(states), np.arange(len(states))
        left, totals = np.full(len(ids), max(_DECISIONS, 500_000 // max(len(ids), 250))), np.zeros((len(ids), 4))
        by_run = totals.copy()
        for number in count():
            step, replications = self.simulator.step(replications, number, random)
            totals += self.simulator.expected(step).totals
            if number * len(states) > (_BOUNDED_CHECK_EVENTS if bounded else _CHECK_EVENTS):
                np.minimum(left, 1, out=left)
            left -= step.decides
            if not left.all():
                by_run[ids], going = totals, left > 0
                if not going.any():
                    break
                replications, ids, left, totals = replications[going], ids[going], left[going], totals[going]
            _check_length(number)
        classes = np.unique(0 * states if self.class_of is None else self.class_of[states], return_inverse=True)[1]
        cost, time = (np.bincount(classes, by_run[:, column]) / np.bincount(classes) for column in (COST, TIME))
        rates = (cost / time)[classes]
        return rates + (by_run[:, COST] - rates * by_run[:, TIME]) / time[classes]


@dataclass(frozen=True, eq=False)
class TotalEstimate(Estimate):
    """The present value, for ever or over a horizon.

    Once a run's discount factor is small it is either ended or carried on with more weight, which adds no bias.
    With a `tail`, a run that has taken STEPS_BEFORE_TAIL steps ends at its next decision, on that state's value.
    """

    simulator: Simulator
    start: Floats  # sums to more than 1 where the score is a sum
    criterion: Criterion
    step_length: float  # roughly
    terminal: Floats | float = 0.0  # by state
    tail: Callable[[], Floats] | None = None  # gives the value of each state, which is dear and seldom needed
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

    def samples(self, runs: int, random: np.random.Generator, report: Report, bounded: bool) -> Floats | None:
        horizon, steps = self.criterion.horizon, self.steps
        if steps > (_BOUNDED_STEPS if bounded else MAX_STEPS):
            return None
        affordable = max(int(runs * STEPS_BEFORE_TAIL / steps), _MIN_REPLICATIONS)
        states = drawn(self.start, min(runs, _MAX_REPLICATIONS, affordable), random)
        replications, ids, by_run = self.simulator.enter(states), np.arange(len(states)), np.zeros(len(states))
        weights, values = np.full(len(ids), 1.0), np.zeros(len(ids))
        for number in range(horizon or 2**62):
            step, replications = self.simulator.step(replications, number, random)
            cost, discount = self._discounted(self.simulator.expected(step))
            values += weights * cost
            weights *= discount
            if self.tail and number >= STEPS_BEFORE_TAIL:
                ending = np.flatnonzero(np.broadcast_to(step.decides, len(ids)))
                values[ending] += weights[ending] * self.tail()[self.simulator.states_of(replications[ending])]
                weights[ending] = 0
            if not horizon and weights.min() < _MIN_WEIGHT / 2:
                by_run[ids] = values
                going = random.random(len(ids)) * _MIN_WEIGHT < weights
                if not going.any():
                    break
                replications, ids, values = replications[going], ids[going], values[going]
                weights = np.maximum(weights[going], _MIN_WEIGHT)
            if number % 256 == 255:
                report(min(number / steps, 1))
                _check_length(number / 4)
        else:
            ends = self.simulator.states_of(replications)
            by_run = values + weights * (
                self.terminal[ends] if isinstance(self.terminal, np.ndarray) else self.terminal
            )
        return by_run * math.fsum(self.start)

    def _discounted(self, step: Step) -> tuple[Floats, Floats | float]:
        """The step's cost at its start, and the discount over it."""
        if rate := self.criterion.discount_rate:
            return step.present_value(slice(None), rate), np.exp(-rate * step.totals[:, TIME])
        return step.by_decision(self.criterion.factor)


def _check_length(steps: float) -> None:
    if steps > MAX_STEPS:
        raise InputError.at(
            Place("objective"),
            f"to estimate this, one run would take over {MAX_STEPS:,} events, which is the limit. If the discount "
            f"is very slight, use {option_name('criterion', 'average')}.",
        )


def seldom_drawn(
    simulation: Simulation, summary: Summary, check: Simulated, exact: float, can_fail: Callable[[], bool]
) -> str | None:
    """The warning that the runs have seldom or never drawn an event that matters to the cost, if it is due."""
    costs, mean = summary.drawn[:, 0], summary.total.cost.mean
    is_missed = _differs(_simulated(costs), mean) or _rests_on_few(costs)
    if summary.means != "exact" and not is_missed:
        is_missed = _differs(check, exact)
        if simulation.dearest is None:
            is_missed |= float(summary.drawn[:, 1].sum()) < _FEW and can_fail()
        else:
            # An event that is not seen in n runs may still have a chance of 3 / n.
            could_matter = 3 * simulation.dearest / len(costs) > _MATERIAL * abs(mean)
            is_missed |= could_matter and int(np.count_nonzero(costs >= simulation.dearest / 2)) < _FEW
    consequence = _MEANS[summary.means].format(runs=option_name("runs"))
    return f"a dear event was seldom or never drawn in {len(costs):,} runs. {consequence}" if is_missed else None


def _simulated(samples: Floats) -> Simulated:
    return Simulated(float(samples.mean()), float(samples.std(ddof=1)) / len(samples) ** 0.5)


def _differs(sampled: Simulated, known: float) -> bool:
    return abs(sampled.mean - known) > max(_STANDARD_ERRORS * sampled.standard_error, _MATERIAL * abs(known), 1e-9)


def _rests_on_few(costs: Floats) -> bool:
    """Whether a few runs make most of the spread, and much of the mean."""
    if len(costs) < 10 * _FEW:
        return False
    excess = np.sort(np.abs(costs - np.median(costs)))
    few = excess[1 - _FEW :]
    return bool(few @ few > 0.8 * (excess @ excess) and few.sum() > _MATERIAL * np.abs(costs).sum())


def shortened(simulation: Simulation, ends: Floats, runs: int, assets: int) -> tuple[Floats, int, tuple[str, ...]]:
    """The periods' ends and the runs that take a few seconds at most, and a note if they are not those given."""
    events, changes = simulation.forecast.events(float(ends[-1])), []
    if isinstance(simulation.forecast, Runs) and events > _BOUNDED_STEPS:
        reach = ends[-1] * _BOUNDED_STEPS / events
        ends = ends[ends <= reach] if ends[0] <= reach else np.array([float(f"{reach:.1g}")])
        events = _BOUNDED_STEPS
        changes.append("it does not look as far ahead")
    fewest = MIN_RUNS_FROM_TODAY if simulation.forecast.assets else _MIN_RUNS
    if simulation.forecast.assets and events * assets * fewest > _MOST_BOUNDED_EVENTS:
        raise NoAnswerError(f"for {assets:,} assets it would take too long. `maintopt simulate` gives it.")
    if (affordable := max(int(_BOUNDED_EVENTS / (events * assets)), fewest)) < runs:
        changes.append(f"it has {affordable:,} runs instead of {runs:,}")
        runs = affordable
    note = f"This forecast was shortened to save time: {', and '.join(changes)}. `maintopt simulate` gives it in full."
    return ends, runs, (note,) if changes else ()


def check_objective(
    simulation: Simulation, summary: Summary, random: np.random.Generator, report: Report, bounded: bool
) -> Simulated:
    """The objective as a cost, by simulation. NaN if that would take too long."""
    report(0)
    samples = simulation.estimate.from_forecast(summary.drawn[:, 0], summary.total.end)
    if samples is None:
        samples = simulation.estimate.samples(len(summary.drawn), random, report, bounded)
    return Simulated(math.nan, math.nan) if samples is None else _simulated(samples)
