"""What a kind provides to be simulated, and the forecast that comes of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import Progress
from maintopt.base.results import ReportName, Result
from maintopt.errors import InputError, Place, option_name

# A simulated forecast by period.


if TYPE_CHECKING:
    pass

QUANTITIES = ("cost", "failures", "availability")

Means = Literal["exact", "conditional", "sampled"]


@dataclass(frozen=True)
class Band:
    """The mean, and the runs' 10th, 50th and 90th percentiles. The standard error is the mean's: 0 if it is exact."""

    mean: float
    p10: float
    p50: float
    p90: float
    standard_error: float = 0.0


@dataclass(frozen=True)
class Period:
    """`cost` is undiscounted, and less any rewards. Cost and failures are summed over the assets."""

    start: float
    end: float
    cost: Band
    failures: Band
    availability: Band


@dataclass(frozen=True)
class Simulated:
    mean: float
    standard_error: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast(Result):
    """`objective` estimates what `solve` reports for one asset, which is `exact`. `total` spans all the periods.

    Where that check would take too long, a note says so, and its two numbers are NaN.
    """

    shown_as: ClassVar[ReportName] = "forecast"

    baseline: str | None  # None for the optimum
    runs: int
    assets: int
    seed: int
    periods: tuple[Period, ...]
    total: Period
    objective: Simulated
    objective_unit: str
    exact: float
    year: float | None = None  # in time units, if the periods are whole years
    means: Means = "sampled"  # how the periods' means were found
    seldom_drawn: bool = False  # a dear event came up too seldom for the runs to show it; a warning says more


# What the simulator asks of a kind. Thousands of runs, called replications, take their next step together.


TIME, COST, FAILURES, DOWNTIME = range(4)

Report = Callable[[float], None]  # takes the share done


@dataclass(frozen=True, eq=False)
class Step:
    """Downtime comes first in a step, and failures come as it ends."""

    totals: Floats  # (replications, 4)
    # For some replications: what is paid as the step opens, per time unit through it, and as it closes.
    timing: Callable[[Ints | slice], tuple[Any, Any, Any]]
    decides: Mask | bool = True  # a decision, or a renewal, follows
    # The same step, as long, with amounts whose mean is the same but which do not wait for a rare event to be drawn:
    # for instance a failure's cost times its chance. The means of a forecast are taken from it.
    find_expected: Callable[[], Step] | None = None
    shape: Shape | None = None  # where `timing` cannot say how the amounts fall

    @classmethod
    def of(
        cls,
        duration: Any,
        *,
        opening: Any = 0.0,
        rate: Any = 0.0,
        closing: Any = 0.0,
        failures: Any = 0.0,
        downtime: Any = 0.0,
        downtime_price: float = 0.0,
        decides: Mask | bool = True,
        find_expected: Callable[[], Step] | None = None,
    ) -> Step:
        cost = opening + rate * duration + downtime_price * downtime + closing
        totals = np.stack(np.broadcast_arrays(duration, cost, failures, downtime), axis=1, dtype=float)
        parts = opening, rate, closing
        return cls(totals, lambda some: tuple(at[some] if np.ndim(at) else at for at in parts), decides, find_expected)

    def expected(self) -> Step:
        return self.find_expected() if self.find_expected else self

    def until(self, some: Ints, elapsed: Floats, slack: Floats, downtime_price: float) -> Floats:
        """Cost, failures and downtime before so much time has elapsed. Times within `slack` are the same."""
        if self.shape:
            return self.shape.until(some, elapsed, slack)
        totals = self.totals.take(some, axis=0)
        found = totals[:, COST:]
        if len(cut := np.flatnonzero(elapsed < totals[:, TIME] - slack)):
            opening, rate, _ = self.timing(some[cut])
            down = np.minimum(totals[cut, DOWNTIME], elapsed[cut])
            found[cut, 0], found[cut, 1], found[cut, 2] = opening + rate * elapsed[cut] + downtime_price * down, 0, down
        found[elapsed <= slack] = 0
        return found

    def present_value(self, some: Ints | slice, rate: float, downtime_price: float) -> Floats:
        """The cost, discounted to the step's start at a rate above 0."""
        if self.shape:
            return self.shape.present_value(some, rate)
        opening, cost_rate, closing = self.timing(some)
        lost, lost_down = (-np.expm1(-rate * self.totals[some, at]) for at in (TIME, DOWNTIME))
        return opening + (cost_rate * lost + downtime_price * lost_down) / rate + closing * (1 - lost)


class Shape(ABC):
    """How a step's amounts fall in time. The methods are those of `Step`."""

    @abstractmethod
    def until(self, some: Ints, elapsed: Floats, slack: Floats) -> Floats: ...

    @abstractmethod
    def present_value(self, some: Ints | slice, rate: float) -> Floats: ...

    def by_decision(self, totals: Floats, factor: float) -> tuple[Floats, Floats | float]:
        """Under a discount per decision: the step's cost, and the discount over it."""
        return totals[:, COST], factor


class Simulator(Protocol):
    downtime_price: float

    def enter(self, states: Ints) -> Any:
        """An array with a row per replication, for replications that start with a decision in these states."""

    def step(self, replications: Any, number: int, random: np.random.Generator) -> tuple[Step, Any]:
        """The next step of every replication, and where it leaves them. `number` counts from 0."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Cost, failures and downtime by run and period, summed over each run's assets."""

    amounts: Floats
    expected: Floats | None = None  # the same, from conditional expectations


class Forecaster(ABC):
    """A `Simulation.forecast` that also reports its progress, and can say how much work it will be."""

    @abstractmethod
    def draw(
        self, ends: Floats, runs: int, assets: int, random: np.random.Generator, report: Report, with_expected: bool
    ) -> Draws: ...

    @abstractmethod
    def events(self, duration: float) -> float:
        """Roughly, in one run of one asset."""

    def __call__(self, ends: Floats, runs: int, assets: int, random: np.random.Generator) -> Floats:
        return self.draw(ends, runs, assets, random, lambda share: None, False).amounts


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """One policy, ready to be simulated. Costs are as solvers see them: less rewards, whatever the goal."""

    exact: float  # in the goal's terms
    natural_period: float
    # From the periods' ends and the numbers of runs and assets, to cost, failures and downtime by run and period.
    forecast: Callable[[Floats, int, int, np.random.Generator], Floats]
    # For at most so many runs, numbers whose mean estimates the objective.
    estimate: Callable[[int, np.random.Generator], Floats]
    natural_duration: float | None = None
    max_runs: int | None = None  # unless more are asked for
    notes: tuple[str, ...] = ()
    # From the periods' ends, to one asset's exact mean cost, failures and downtime up to each; None if out of reach.
    exact_means: Callable[[Floats], Floats | None] | None = None
    dearest: float | None = None  # the greatest cost of one event that can happen, so that its absence is noticed
    # Where runs of the natural duration estimate the objective themselves: from their costs to `estimate`'s numbers.
    estimate_from_costs: Callable[[Floats], Floats] | None = None


def drawn(chances: Floats, count: int, random: np.random.Generator) -> Ints:
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, random.random(count) * cumulative[-1], side="right")


# Running a simulator through the periods of a forecast. Only running totals are kept, never the events.


MAX_EVENTS = 20_000_000_000
MAX_EVENTS_IN_A_RUN = 10_000_000
SAME_TIME = 1e-11  # relatively: ten steps of 0.1 end on 1
_MAX_REPLICATIONS = 12_000  # so that their arrays stay in the processor's cache
_MAX_MARKS = 2_000_000
_TRIAL_REPLICATIONS, _TRIAL_STEPS = 32, 256


def by_period(
    simulator: Simulator, start: Floats, ends: Floats, runs: int, assets: int, random: np.random.Generator
) -> Floats:
    """Cost, failures and downtime by run and period, summed over each run's assets."""
    return Runs(simulator, start)(ends, runs, assets, random)


@dataclass(frozen=True, eq=False)
class Runs(Forecaster):
    """The forecast of a simulator, from the chance of starting in each state."""

    simulator: Simulator
    start: Floats

    def draw(
        self, ends: Floats, runs: int, assets: int, random: np.random.Generator, report: Report, with_expected: bool
    ) -> Draws:
        found: list[Floats] = []
        lives, size = runs * assets, min(_MAX_REPLICATIONS, max(_MAX_MARKS // len(ends), 100))
        for first in range(0, lives, size):
            run_of = np.arange(first, min(first + size, lives)) // assets
            walk = _Walk(self.simulator, ends, range(first, first + len(run_of)), lives, report)
            marks = walk.marks(drawn(self.start, len(run_of), random), random, with_expected)
            found = found or [np.zeros((runs, len(ends), 3)) for _ in marks]
            heads = np.flatnonzero(np.diff(run_of, prepend=-1))
            for sums, part in zip(found, (marks[0], marks[-1]), strict=False):
                sums[run_of[heads]] += part if assets == 1 else np.add.reduceat(part, heads)
            report((first + len(run_of)) / lives)
        for sums in found:
            sums[:, 1:] -= sums[:, :-1].copy()
        return Draws(*found)

    def events(self, duration: float) -> float:
        random, time = np.random.default_rng(0), np.zeros(_TRIAL_REPLICATIONS)
        replications = self.simulator.enter(drawn(self.start, len(time), random))
        for number in range(_TRIAL_STEPS):
            step, replications = self.simulator.step(replications, number, random)
            time += step.totals[:, TIME]
            if time.min() >= duration:
                return number + 1
        # The slow runs count most, since all step together until the last is through.
        return _TRIAL_STEPS * max(duration / max(float(np.quantile(time, 0.1)), 1e-12 * duration), 1)


class _Walk:
    """Some replications' totals as each passes the end of each period: as drawn, and as expected if steps have that."""

    def __init__(self, simulator: Simulator, ends: Floats, lives: range, all_lives: int, report: Report) -> None:
        self._simulator, self._ends, self._report = simulator, ends, report
        self._lives, self._all_lives, size = lives, all_lives, len(lives)
        self._due_times = np.append(ends * (1 - SAME_TIME), np.inf)
        self._marks, self._totals = [np.empty((size * len(ends), 3))], [np.zeros((size, 4))]
        self._rows = np.arange(size) * len(ends)
        self._period, self._due = np.zeros(size, dtype=np.intp), np.full(size, self._due_times[0])
        self._finished = 0

    def marks(self, states: Ints, random: np.random.Generator, with_expected: bool) -> list[Floats]:
        replications = self._simulator.enter(states)
        for number in count():
            step, replications = self._simulator.step(replications, number, random)
            if with_expected and step.find_expected and len(self._totals) == 1:
                self._marks.append(self._marks[0].copy())
                self._totals.append(self._totals[0].copy())
            self._take([step] if len(self._totals) == 1 else [step, step.expected()])
            if 8 * self._finished >= len(self._due):
                going = np.flatnonzero(self._due < np.inf)
                if not len(going):
                    break
                replications, self._totals, self._finished = replications[going], [at[going] for at in self._totals], 0
                self._rows, self._period, self._due = self._rows[going], self._period[going], self._due[going]
            if number % 128 == 127:
                self._look_up(number)
        return [marks.reshape(len(states), -1, 3) for marks in self._marks]

    def _take(self, steps: list[Step]) -> None:
        reached = self._totals[0][:, TIME] + steps[0].totals[:, TIME]
        passing = np.flatnonzero(reached >= self._due)
        while len(passing):
            period = self._period[passing]
            end, rows = self._ends[period], self._rows[passing] + period
            for step, totals, marks in zip(steps, self._totals, self._marks, strict=True):
                before = totals.take(passing, axis=0)
                within = step.until(passing, end - before[:, TIME], SAME_TIME / 2 * end, self._simulator.downtime_price)
                marks[rows] = before[:, COST:] + within
            period += 1
            self._period[passing], self._due[passing] = period, (due := self._due_times[period])
            self._finished += int(np.count_nonzero(period == len(self._ends)))
            passing = passing[reached[passing] >= due]
        for step, totals in zip(steps, self._totals, strict=True):
            totals += step.totals

    def _look_up(self, steps: int) -> None:
        """Report the share done, and refuse a forecast that would not end."""
        shares = np.minimum(self._totals[0][:, TIME] / self._ends[-1], 1)
        self._report((self._lives.stop - float((1 - shares).sum())) / self._all_lives)
        if steps % 1024 != 1023:
            return
        each = steps / reached if (reached := float(np.median(shares))) else np.inf
        if each > MAX_EVENTS_IN_A_RUN or each * self._all_lives > MAX_EVENTS:
            raise InputError.at(
                Place.of_option("duration"),
                f"this takes about {each:.2g} events for each of {self._all_lives:,} lives. The limits are "
                f"{MAX_EVENTS_IN_A_RUN:,} for one and {MAX_EVENTS:,} in all. "
                f"Shorten it, or use fewer {option_name('runs')}.",
            )


# Steps whose amounts do not simply fall at their ends or at an even rate.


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


# For a kind whose assets share limits, and so cannot be simulated one life at a time.


class OwnForecast(ABC):
    """Stands in for a `Simulation`, and makes the whole forecast itself."""

    @abstractmethod
    def forecast(
        self,
        duration: float | None,
        period: float | None,
        *,
        runs: int | None,
        assets: int,
        seed: int,
        progress: Progress,
    ) -> Forecast: ...
