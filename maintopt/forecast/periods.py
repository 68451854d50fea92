"""Running a simulator through the periods of a forecast. Only running totals are kept, never the events."""

from __future__ import annotations

from itertools import count

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place
from maintopt.forecast.simulation import COST, DOWNTIME, TIME, Simulator, Step, drawn

MAX_EVENTS = 20_000_000_000
MAX_EVENTS_IN_A_RUN = 10_000_000
_MAX_REPLICATIONS = 12_000  # so that their arrays stay in the processor's cache
_MAX_MARKS = 2_000_000
_SAME_TIME = 1e-11  # relatively: ten steps of 0.1 end on 1


def by_period(
    simulator: Simulator, start: Floats, ends: Floats, runs: int, assets: int, random: np.random.Generator
) -> Floats:
    """Cost, failures and downtime by run and period, summed over each run's assets."""
    found, total = np.zeros((runs, len(ends), 3)), runs * assets
    size = min(_MAX_REPLICATIONS, max(_MAX_MARKS // len(ends), 100))
    for first in range(0, total, size):
        run_of = np.arange(first, min(first + size, total)) // assets
        marks = _Marks(simulator, ends, len(run_of), total).walk(drawn(start, len(run_of), random), random)
        heads = np.flatnonzero(np.diff(run_of, prepend=-1))
        found[run_of[heads]] += marks if assets == 1 else np.add.reduceat(marks, heads)
    found[:, 1:] -= found[:, :-1].copy()
    return found


class _Marks:
    """Each replication's totals as it passes the end of each period."""

    def __init__(self, simulator: Simulator, ends: Floats, replications: int, all_replications: int) -> None:
        self._simulator, self._ends, self._all_replications = simulator, ends, all_replications
        self._due_times = np.append(ends * (1 - _SAME_TIME), np.inf)
        self._marks = np.empty((replications * len(ends), 3))
        self._rows = np.arange(replications) * len(ends)
        self._period, self._due = np.zeros(replications, dtype=np.intp), np.full(replications, self._due_times[0])
        self._finished = 0

    def walk(self, states: Ints, random: np.random.Generator) -> Floats:
        replications, totals = self._simulator.enter(states), np.zeros((len(states), 4))
        for number in count():
            step, replications = self._simulator.step(replications, number, random)
            totals += step.totals
            passing = np.flatnonzero(totals[:, TIME] >= self._due)
            if len(passing):
                self._mark(step, passing, totals.take(passing, axis=0))
            if 8 * self._finished >= len(totals):
                going = np.flatnonzero(self._due < np.inf)
                if not len(going):
                    break
                replications, totals, self._finished = replications[going], totals[going], 0
                self._rows, self._period, self._due = self._rows[going], self._period[going], self._due[going]
            if number % 1024 == 1023:
                self._refuse_endless(number, float(totals[:, TIME].mean()))
        return self._marks.reshape(len(states), -1, 3)

    def _mark(self, step: Step, replications: Ints, totals: Floats) -> None:
        while len(replications):
            period = self._period[replications]
            end, marks = self._ends[period], totals[:, COST:].copy()
            beyond = totals[:, TIME] - end
            if (is_cut := beyond > _SAME_TIME * end).any():
                # Take back what falls after the period's end.
                taken, (_, rate, closing) = step.totals.take(replications, axis=0), step.timing(replications)
                later_down = np.maximum(taken[:, DOWNTIME] - (taken[:, TIME] - beyond), 0)
                taken[:, COST] = closing + rate * beyond + self._simulator.downtime_price * later_down
                taken[:, DOWNTIME] = later_down
                marks -= taken[:, COST:] * is_cut[:, None]
            self._marks[self._rows[replications] + period] = marks
            period += 1
            self._period[replications], self._due[replications] = period, (due := self._due_times[period])
            self._finished += int(np.count_nonzero(period == len(self._ends)))
            again = np.flatnonzero(totals[:, TIME] >= due)
            replications, totals = replications[again], totals[again]

    def _refuse_endless(self, steps: int, reached: float) -> None:
        each = steps * self._ends[-1] / reached if reached else np.inf
        if each > MAX_EVENTS_IN_A_RUN or each * self._all_replications > MAX_EVENTS:
            raise InputError.at(
                Place("--duration"),
                f"this takes about {each:.2g} events for each of {self._all_replications:,} lives. The limits are "
                f"{MAX_EVENTS_IN_A_RUN:,} for one and {MAX_EVENTS:,} in all. Shorten it, or use fewer --runs.",
            )
