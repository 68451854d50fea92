"""Running a simulator through the periods of a forecast. Only running totals are kept, never the events."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place
from maintopt.forecast.simulation import COST, TIME, Draws, Forecaster, Report, Simulator, Step, drawn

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
                Place("--duration"),
                f"this takes about {each:.2g} events for each of {self._all_lives:,} lives. The limits are "
                f"{MAX_EVENTS_IN_A_RUN:,} for one and {MAX_EVENTS:,} in all. Shorten it, or use fewer --runs.",
            )
