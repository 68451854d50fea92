"""What a kind provides to be simulated, and the forecast that comes of it.

Thousands of runs, called replications, take their next step together. Only running totals are kept, never the events.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import Progress
from maintopt.base.results import ReportName, Result
from maintopt.errors import Diagnostic, InputError, Place, option_name

TIME, COST, FAILURES, DOWNTIME = range(4)

MAX_EVENTS = 20_000_000_000
MAX_EVENTS_IN_A_RUN = 10_000_000
SAME_TIME = 1e-11  # relatively: ten steps of 0.1 end on 1
_MAX_REPLICATIONS = 12_000  # so that their arrays stay in the processor's cache
_MAX_MARKS = 2_000_000
_TRIAL_REPLICATIONS, _TRIAL_STEPS = 32, 256
MIN_IDLE_CHANCE = 0.95  # below this, passing over idle steps costs more than it saves
FOR_EVER = 1e18  # idle cycles
_IDLE = 1e-12  # the pace of an asset that does not run

Means = Literal["exact", "conditional", "sampled"]
Report = Callable[[float], None]  # takes the share done
Hazard = Callable[[Ints | slice, Floats], Floats]  # cumulative, from some replications and the time elapsed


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

    baseline: str | None  # None for the answer of `solve`
    policy: str = "the optimal policy"  # that answer, in words
    runs: int
    assets: int
    from_: Literal["today", "new"] = "today"
    has_start: bool = False  # the scenario says in which state a new asset is
    seed: int
    periods: tuple[Period, ...]
    total: Period
    objective: Simulated
    objective_unit: str
    exact: float | None  # None for several groups, which have no one objective
    year: float | None = None  # in time units, if the periods are whole years
    means: Means = "sampled"  # how the periods' means were found
    seldom_drawn: bool = False  # a dear event came up too seldom for the runs to show it; a warning says more


@dataclass(frozen=True, eq=False)
class Step:
    """One step of each replication. Downtime comes first in a step, and failures come as it ends."""

    totals: Floats  # (replications, 4)
    decides: Mask | bool = True  # a decision, or a renewal, follows
    basis: tuple[Any, ...] = ()  # what `Simulator.expected` needs to know of the draw; empty if it changes nothing
    prices: tuple[Any, Any, Any] = (0.0, 0.0, 0.0)  # paid as the step opens, per time unit through it, and as it closes
    downtime_price: float = 0.0
    rows: Ints | None = None  # each replication's row of `prices`, where those are a table

    @staticmethod
    def of(
        duration: Any,
        *,
        opening: Any = 0.0,
        rate: Any = 0.0,
        closing: Any = 0.0,
        failures: Any = 0.0,
        downtime: Any = 0.0,
        downtime_price: float = 0.0,
        decides: Mask | bool = True,
        basis: tuple[Any, ...] = (),
    ) -> Step:
        cost = opening + rate * duration + downtime_price * downtime + closing
        totals = np.stack(np.broadcast_arrays(duration, cost, failures, downtime), axis=1, dtype=float)
        return Step(totals, decides, basis, (opening, rate, closing), downtime_price)

    def take(self, rows: Ints, basis: tuple[Any, ...] = ()) -> Step:
        """The steps in these rows of a table of steps."""
        return Step(self.totals.take(rows, axis=0, mode="clip"), True, basis, self.prices, self.downtime_price, rows)

    def until(self, some: Ints, elapsed: Floats, slack: Floats) -> Floats:
        """Cost, failures and downtime before so much time has elapsed. Times within `slack` are the same."""
        totals = self.totals.take(some, axis=0)
        amounts = totals[:, COST:]
        if len(cut := np.flatnonzero(elapsed < totals[:, TIME] - slack)):
            opening, rate, _ = self._prices_of(some[cut])
            down = np.minimum(totals[cut, DOWNTIME], elapsed[cut])
            cost = opening + rate * elapsed[cut] + self.downtime_price * down
            amounts[cut, 0], amounts[cut, 1], amounts[cut, 2] = cost, 0, down
        amounts[elapsed <= slack] = 0
        return amounts

    def present_value(self, some: Ints | slice, rate: float) -> Floats:
        """The cost, discounted to the step's start at a rate above 0."""
        opening, cost_rate, closing = self._prices_of(some)
        lost, lost_down = (-np.expm1(-rate * self.totals[some, column]) for column in (TIME, DOWNTIME))
        return opening + (cost_rate * lost + self.downtime_price * lost_down) / rate + closing * (1 - lost)

    def by_decision(self, factor: float) -> tuple[Floats, Floats | float]:
        """The step's cost and the discount over it, under a discount per decision."""
        return self.totals[:, COST], factor

    def _prices_of(self, some: Ints | slice) -> list[Any]:
        rows = some if self.rows is None else self.rows[some]
        return [price[rows] if np.ndim(price) else price for price in self.prices]


@dataclass(frozen=True, eq=False, kw_only=True)
class IdlingStep(Step):
    """So many idle cycles, and then the step `last`. A cycle holds one decision; its steps have a row per state."""

    counts: Floats
    cycle: Sequence[Step]
    states: Ints
    last: Step
    once: Floats  # the totals of one cycle, by replication

    @classmethod
    def before(cls, last: Step, counts: Floats, cycle: Sequence[Step], states: Ints) -> IdlingStep:
        once = sum(part.totals.take(states, axis=0) for part in cycle) + np.zeros(4)
        totals = counts[:, None] * once + last.totals
        return cls(totals, last.decides, last.basis, counts=counts, cycle=cycle, states=states, last=last, once=once)

    def until(self, some: Ints, elapsed: Floats, slack: Floats) -> Floats:
        counts, once = self.counts[some], self.once[some]
        length = np.where(counts > 0, once[:, TIME], 1.0)
        amounts = self.last.until(some, elapsed - counts * length, slack)
        # A cycle that ends just now is still cut, since what opens at its very end belongs to the next period.
        whole = np.clip(np.ceil((elapsed - slack) / length) - 1, 0, counts)
        amounts += whole[:, None] * once[:, COST:]
        rest = np.minimum(elapsed - whole * length, np.where(whole < counts, np.inf, 0))
        rest = np.where(counts % 1 > 0, np.minimum(rest, (counts - whole) * length), rest)
        for part in self.cycle:
            amounts += part.until(self.states[some], rest, slack)
            rest = rest - part.totals[self.states[some], TIME]
        return amounts

    def present_value(self, some: Ints | slice, rate: float) -> Floats:
        counts, states = self.counts[some], self.states[some]
        value, time = np.zeros((2, len(counts)))
        for part in self.cycle:
            value += np.exp(-rate * time) * part.present_value(states, rate)
            time += part.totals[states, TIME]
        last = self.last.present_value(some, rate)
        return _annuity(counts, rate * time) * value + np.exp(-rate * time * counts) * last

    def by_decision(self, factor: float) -> tuple[Floats, Floats | float]:
        discount = factor**self.counts
        idle = _annuity(self.counts, np.full(len(self.counts), -np.log(max(factor, 1e-300)))) * self.once[:, COST]
        return idle + discount * self.last.totals[:, COST], discount * factor


def _annuity(counts: Floats, decay: Floats) -> Floats:
    """1 + exp(-decay) + exp(-2 decay) + ..., to so many terms."""
    return np.divide(np.expm1(-decay * counts), np.expm1(-decay), out=counts.copy(), where=decay > 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class AccruingStep(Step):
    """The step `plain`, with failures that accrue through it as their hazard does, each at this `cost`."""

    plain: Step
    hazard: Hazard
    cost: float
    like: Step  # a step with the same mean, which gives the present value

    @classmethod
    def over(cls, plain: Step, hazard: Hazard, cost: float, like: Step) -> AccruingStep:
        totals = plain.totals.copy()
        totals[:, COST:] += np.outer(hazard(slice(None), totals[:, TIME]), (cost, 1, 0))
        return cls(totals, plain.decides, plain=plain, hazard=hazard, cost=cost, like=like)

    def until(self, some: Ints, elapsed: Floats, slack: Floats) -> Floats:
        accrued = self.hazard(some, np.clip(elapsed, 0, self.totals[some, TIME]))
        return self.plain.until(some, elapsed, slack) + np.outer(accrued, (self.cost, 1, 0))

    def present_value(self, some: Ints | slice, rate: float) -> Floats:
        return self.like.present_value(some, rate)


class Simulator(ABC):
    """Draws the steps of one policy. A replication is a row of an array: its state, unless a subclass says more."""

    def enter(self, states: Ints) -> Any:
        """Replications that start with a decision in these states."""
        return states

    def states_of(self, replications: Any) -> Ints:
        """The states of replications that stand at a decision."""
        return np.asarray(replications)

    @abstractmethod
    def step(self, replications: Any, number: int, random: np.random.Generator) -> tuple[Step, Any]:
        """The next step of every replication, and where it leaves them. `number` counts from 0."""

    def expected(self, step: Step) -> Step:
        """The same step, as long, with amounts whose mean is the same but which do not wait for a rare event to be
        drawn: for instance a failure's cost times its chance. The means of a forecast are taken from it."""
        return step

    def exact_means(self, start: Floats, ends: Floats) -> Floats | None:
        """One asset's mean cost, failures and downtime up to each end; None if they are out of reach."""
        return None


@dataclass(frozen=True, eq=False)
class Draws:
    """Cost, failures and downtime by run and period, summed over each run's assets."""

    amounts: Floats
    expected: Floats | None = None  # the same, from conditional expectations


class Forecaster(ABC):
    """Draws the runs of a forecast, period by period."""

    @property
    def assets(self) -> int | None:
        """The number of today's assets, if it starts from those and not from any number of new ones."""
        return None

    @abstractmethod
    def draw(
        self, ends: Floats, runs: int, assets: int, random: np.random.Generator, report: Report, with_expected: bool
    ) -> Draws: ...

    @abstractmethod
    def events(self, duration: float) -> float:
        """Roughly, in one run of one asset."""

    def exact_means(self, ends: Floats) -> Floats | None:
        """One asset's mean cost, failures and downtime up to each end; None if they are out of reach."""
        return None

    def with_others(self, others: Sequence[Any]) -> Forecaster:
        """The forecast of this group of today's assets together with others, whose forecasters are of its class."""
        return Summed([self, *others])


class Estimate(ABC):
    """An estimate of what `solve` reports. It has runs of its own, so a short forecast does not bias it."""

    @abstractmethod
    def samples(self, runs: int, random: np.random.Generator, report: Report, bounded: bool) -> Floats | None:
        """Numbers whose mean estimates the objective; None if that takes too long: with `bounded`, over seconds."""

    def from_forecast(self, costs: Floats, duration: float) -> Floats | None:
        """Such numbers from the costs of a forecast's runs, where those serve."""
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """One policy, ready to be simulated. Costs are as solvers see them: less rewards, whatever the goal."""

    forecast: Forecaster
    estimate: Estimate
    natural_period: float
    natural_duration: float | None = None
    max_runs: int | None = None  # unless more are asked for
    notes: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    policy: str = ""  # in words, where it is not the answer of `solve`
    dearest: float | None = None  # the greatest cost of one event that can happen, so that its absence is noticed

    def started(self, forecast: Forecaster, warnings: Iterable[Diagnostic], *notes: str) -> Simulation:
        """With a forecast from today, and the doubts about its assets. The check on the objective stays as it is."""
        return replace(self, forecast=forecast, warnings=(*self.warnings, *warnings), notes=(*self.notes, *notes))

    @property
    def simulator(self) -> Simulator:
        assert isinstance(self.forecast, Runs)
        return self.forecast.simulator


@dataclass(frozen=True, eq=False)
class Summed(Forecaster):
    """The forecast of independent groups of today's assets, all together."""

    parts: Sequence[Forecaster]

    @property
    def assets(self) -> int:
        return sum(part.assets or 0 for part in self.parts)

    def draw(
        self, ends: Floats, runs: int, assets: int, random: np.random.Generator, report: Report, with_expected: bool
    ) -> Draws:
        amounts, expected = np.zeros((2, runs, len(ends), 3))
        for done, part in enumerate(self.parts):
            report(done / len(self.parts))
            draws = part.draw(ends, runs, part.assets or 0, random, lambda share: None, with_expected)
            amounts += draws.amounts
            expected += draws.amounts if draws.expected is None else draws.expected
        return Draws(amounts, expected)

    def events(self, duration: float) -> float:
        return sum(part.events(duration) * (part.assets or 0) for part in self.parts) / self.assets


def drawn(chances: Floats, count: int, random: np.random.Generator) -> Ints:
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, random.random(count) * cumulative[-1], side="right")


def drawn_each(chances: Floats, random: np.random.Generator) -> Ints:
    """One position for each row."""
    cumulative = np.cumsum(chances, axis=1)
    return (cumulative <= random.random((len(chances), 1)) * cumulative[:, -1:]).sum(axis=1)


class Entry(NamedTuple):
    """Replications as they start, and what each pays at once for work that is overdue."""

    replications: Any
    paid: Floats | float = 0.0


class Today(NamedTuple):
    """The assets of a work list. `enter` starts a replication for each of some of its rows."""

    counts: Ints
    enter: Callable[[Ints, np.random.Generator], Entry]


@dataclass(frozen=True, eq=False)
class Runs(Forecaster):
    """The forecast of a simulator, from the chance of starting in each state, or from `today`.

    From today, `start` serves only the exact means, and is None where not all assets stand at a decision.
    `pace` is the simulator's time in one of the forecast's units; from today, it may be by row.
    """

    simulator: Simulator
    start: Floats | None
    today: Today | None = None
    pace: Floats | float = 1.0

    @classmethod
    def from_states(cls, simulator: Simulator, states: Ints, counts: Ints, state_count: int) -> Runs:
        """From today's assets, each at a decision in a known state."""
        start = np.bincount(states, counts, state_count) / max(counts.sum(), 1)
        return cls(simulator, start, Today(counts, lambda rows, _: Entry(simulator.enter(states[rows]))))

    @property
    def assets(self) -> int | None:
        return int(self.today.counts.sum()) if self.today else None

    @cached_property
    def _ends_of_rows(self) -> Ints:
        return np.cumsum(self.today.counts if self.today else [1])

    def _entered(self, assets: Ints, random: np.random.Generator) -> tuple[Entry, Floats]:
        """The start and the pace of these assets, which are numbered through the rows' counts."""
        if self.today is None:
            assert self.start is not None
            return Entry(self.simulator.enter(drawn(self.start, len(assets), random))), np.full(len(assets), self.pace)
        rows = np.searchsorted(self._ends_of_rows, assets, side="right")
        return self.today.enter(rows, random), np.broadcast_to(self.pace, len(self.today.counts))[rows]

    def draw(
        self, ends: Floats, runs: int, assets: int, random: np.random.Generator, report: Report, with_expected: bool
    ) -> Draws:
        by_run: list[Floats] = []
        lives, size = runs * assets, min(_MAX_REPLICATIONS, max(_MAX_MARKS // len(ends), 100))
        for first in range(0, lives, size):
            run_of, asset_of = np.divmod(np.arange(first, min(first + size, lives)), assets)
            entry, paces = self._entered(asset_of, random)
            walk = _Walk(self.simulator, ends, paces, range(first, first + len(run_of)), lives, report)
            marks = walk.marks(entry, random, with_expected)
            by_run = by_run or [np.zeros((runs, len(ends), 3)) for _ in marks]
            heads = np.flatnonzero(np.diff(run_of, prepend=-1))
            for sums, part in zip(by_run, (marks[0], marks[-1]), strict=False):
                sums[run_of[heads]] += part if assets == 1 else np.add.reduceat(part, heads)
            report((first + len(run_of)) / lives)
        for sums in by_run:
            sums[:, 1:] -= sums[:, :-1].copy()
        return Draws(*by_run)

    def exact_means(self, ends: Floats) -> Floats | None:
        if self.start is None or not self.pace:
            return None
        means = self.simulator.exact_means(self.start, ends * self.pace)
        return None if means is None else means / np.array([1, 1, self.pace], float)

    def events(self, duration: float) -> float:
        random, time = np.random.default_rng(0), np.zeros(_TRIAL_REPLICATIONS)
        (replications, _), paces = self._entered(np.arange(len(time)) * (self.assets or 1) // len(time), random)
        for number in range(_TRIAL_STEPS):
            step, replications = self.simulator.step(replications, number, random)
            time += step.totals[:, TIME] / np.maximum(paces, _IDLE)
            if time.min() >= duration:
                return number + 1
        # The slow runs count most, since all step together until the last is through.
        return _TRIAL_STEPS * max(duration / max(float(np.quantile(time, 0.1)), 1e-12 * duration), 1)


class _Walk:
    """Some replications' totals as each passes the end of each period: as drawn, and as expected if steps have that."""

    def __init__(
        self, simulator: Simulator, ends: Floats, paces: Floats, lives: range, all_lives: int, report: Report
    ) -> None:
        self._simulator, self._ends, self._report = simulator, ends, report
        self._lives, self._all_lives, size = lives, all_lives, len(lives)
        self._due_times = np.append(ends * (1 - SAME_TIME), np.inf)
        self._marks, self._totals = [np.empty((size * len(ends), 3))], [np.zeros((size, 4))]
        self._rows = np.arange(size) * len(ends)
        self._given_paces, self._paces = paces, np.maximum(paces, _IDLE)
        self._period, self._due = np.zeros(size, dtype=np.intp), self._due_times[0] * self._paces
        self._finished = 0

    def marks(self, entry: Entry, random: np.random.Generator, with_expected: bool) -> list[Floats]:
        replications, self._totals[0][:, COST] = entry
        for number in count():
            step, replications = self._simulator.step(replications, number, random)
            if with_expected and step.basis and len(self._totals) == 1:
                self._marks.append(self._marks[0].copy())
                self._totals.append(self._totals[0].copy())
            self._take([step] if len(self._totals) == 1 else [step, self._simulator.expected(step)])
            if 8 * self._finished >= len(self._due):
                going = np.flatnonzero(self._due < np.inf)
                if not len(going):
                    break
                self._totals = [totals[going] for totals in self._totals]
                replications, self._paces, self._finished = replications[going], self._paces[going], 0
                self._rows, self._period, self._due = self._rows[going], self._period[going], self._due[going]
            if number % 128 == 127:
                self._check_progress(number)
        by_life: list[Floats] = [marks.reshape(len(self._lives), -1, 3) for marks in self._marks]
        paces = self._given_paces
        for marks in by_life:
            marks[..., -1] /= np.where(paces > 0, paces, np.inf)[:, None]  # the downtime
        return by_life

    def _take(self, steps: list[Step]) -> None:
        reached = self._totals[0][:, TIME] + steps[0].totals[:, TIME]
        passing = np.flatnonzero(reached >= self._due)
        while len(passing):
            period, paces = self._period[passing], self._paces[passing]
            end, rows = self._ends[period] * paces, self._rows[passing] + period
            for step, totals, marks in zip(steps, self._totals, self._marks, strict=True):
                before = totals.take(passing, axis=0)
                within = step.until(passing, end - before[:, TIME], SAME_TIME / 2 * end)
                marks[rows] = before[:, COST:] + within
            period += 1
            self._period[passing], self._due[passing] = period, (due := self._due_times[period] * paces)
            self._finished += int(np.count_nonzero(period == len(self._ends)))
            passing = passing[reached[passing] >= due]
        for step, totals in zip(steps, self._totals, strict=True):
            totals += step.totals

    def _check_progress(self, steps: int) -> None:
        """Report the share done, and refuse a forecast that would not end."""
        shares = np.minimum(self._totals[0][:, TIME] / (self._ends[-1] * self._paces), 1)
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


class OwnForecast(ABC):
    """Stands in for a `Simulation` where assets share limits, and so cannot be simulated one life at a time."""

    @abstractmethod
    def forecast(
        self,
        duration: float | None,
        period: float | None,
        *,
        runs: int | None,
        seed: int,
        progress: Progress,
    ) -> Forecast: ...
