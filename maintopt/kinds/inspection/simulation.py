"""An inspected asset, event by event: the work, each move of its wear, and the inspection.

Where nearly every inspection finds the asset as it was, the cycles up to its next move are passed over at once.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.forecast.shapes import FOR_EVER, MIN_IDLE_CHANCE, after_idling, with_accruing_failures
from maintopt.forecast.simulation import Step
from maintopt.kinds.inspection.cycles import Choices
from maintopt.kinds.inspection.model import Asset
from maintopt.kinds.inspection.runs import unseen_for_ever
from maintopt.mdp.process import DecisionProcess
from maintopt.numerics.alias import AliasSampler, MatrixSampler

# The columns of a replication. The last two are the times to its inspection, and to its next move if that is drawn.
_STATE, _PHASE, _LEFT, _WAIT = range(4)
_WORK, _RUN, _LOOK, _UNSEEN = range(4)


class AssetSimulator:
    def __init__(self, choices: Choices, process: DecisionProcess) -> None:
        self._choices, self._asset = choices, (asset := choices.asset)
        self.downtime_price, self._count = asset.downtime_cost_rate, len(asset.states)
        self._decisions = AliasSampler(choices.starts, choices.shares)
        self._work, self._wear = MatrixSampler(asset.offers.chances), MatrixSampler(asset.rates)
        self._leaving, self._lost = asset.rates.sum(axis=1), unseen_for_ever(asset)
        self._twins = np.flatnonzero(self._lost)
        # An asset that nobody will see again still takes steps, as in the process, so that its runs can be counted.
        self._pace = 1 / float(process.sojourn[-1]) if process.internal_states else np.nan
        self._mean_work = asset.offers.mean(asset.offers.cost)
        self._intervals, self._idle, self._cycle = self._idle_cycles()
        self.busy = np.ones(process.state_count)
        moving = -np.expm1(-self._leaving * self._intervals)
        self.busy[: self._count] = np.where(self._idle, np.maximum(moving, 1 / FOR_EVER), 1)

    def _idle_cycles(self) -> tuple[Floats, Mask, list[Step]]:
        """By state: the interval, whether it is idle, and the steps of a cycle in which nothing moves."""
        asset, choices, states, price = self._asset, self._choices, np.arange(self._count), self.downtime_price
        offer, interval = choices.offers[choices.starts[:-1]], choices.intervals[choices.starts[:-1]]
        idle = (np.diff(choices.starts) == 1) & (asset.offers.chances[offer, states] == 1) & ~asset.announced
        idle &= np.isfinite(interval)
        interval = np.where(idle, interval, 1.0)
        idle &= np.exp(-self._leaving * interval) >= MIN_IDLE_CHANCE
        stops = [
            (asset.offers.duration[offer, states], asset.offers.cost[offer, states]),
            (asset.inspection_duration, asset.inspection_cost),
        ]
        work, look = (Step.of(time, opening=cost, downtime=time, downtime_price=price) for time, cost in stops)
        down = np.where(asset.hidden, interval, 0)
        run = Step.of(interval, rate=asset.state_cost_rate, downtime=down, downtime_price=price)
        expected = expected_step(asset, run, states, np.ones(self._count, dtype=bool), 0.0, 0.0)
        return interval, idle, [work, replace(run, find_expected=lambda: expected), look]

    def enter(self, states: Ints) -> Floats:
        replications = np.zeros((len(states), 4))
        replications[:, _STATE], replications[:, _WAIT] = np.append(np.arange(self._count), self._twins)[states], np.nan
        replications[states >= self._count, _PHASE] = _UNSEEN
        return replications

    def states_of(self, replications: Floats) -> Ints:
        states = replications[:, _STATE].astype(np.intp)
        return np.where(replications[:, _PHASE] == _UNSEEN, self._count + np.searchsorted(self._twins, states), states)

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        step, later = self._next_event(replications, random)
        if not self._idle.any():
            return step, later
        states, counts = replications[:, _STATE].astype(np.intp), np.zeros(len(later))
        idling = np.flatnonzero((replications[:, _PHASE] == _WORK) & self._idle[states])
        interval, chance = self._intervals[states[idling]], self.busy[states[idling]]
        cycles = random.standard_exponential(len(idling)) / -np.log1p(-chance)
        counts[idling] = np.floor(cycles)
        later[idling, _WAIT] = np.where(chance > 1 / FOR_EVER, cycles % 1 * interval, np.inf)
        return after_idling(counts, self._cycle, states, step, self.downtime_price), later

    def _next_event(self, replications: Floats, random: np.random.Generator) -> tuple[Step, Floats]:
        asset, before, phase = self._asset, replications[:, _STATE].astype(np.intp), replications[:, _PHASE]
        after, left = before.copy(), replications[:, _LEFT].copy()
        duration, opening = np.zeros((2, len(replications)))
        working, looking, unseen = phase == _WORK, phase == _LOOK, phase == _UNSEEN
        running = ~(working | looking)

        decision = self._decisions.draw(before[working], random)
        offer = self._choices.offers[decision]
        after[working] = outcome = self._work.draw(offer, random)
        opening[working], duration[working] = asset.offers.cost[offer, outcome], asset.offers.duration[offer, outcome]
        left[working] = self._choices.intervals[decision]

        found = before[looking]
        opening[looking], duration[looking] = asset.inspection_cost[found], asset.inspection_duration[found]

        moves = np.zeros(len(replications), dtype=bool)
        duration[running], moves[running] = self._wait(replications[running], random)
        after[moves] = self._wear.draw(before[moves], random)
        left -= np.where(running, duration, 0)

        phase = np.where(looking | asset.announced[after], _WORK, np.where(working | moves, _RUN, _LOOK))
        phase[unseen | ((phase == _RUN) & np.isinf(left) & self._lost[after])] = _UNSEEN
        fails = asset.failed[after] & ~asset.failed[before]
        step = Step.of(
            duration,
            opening=opening,
            rate=np.where(running, asset.state_cost_rate[before], 0),
            closing=np.where(moves, asset.entry_cost[after], 0),
            failures=fails,
            downtime=np.where(~running | asset.hidden[before], duration, 0),
            downtime_price=self.downtime_price,
            decides=(phase == _WORK) | (phase == _UNSEEN),
        )

        def expected() -> Step:
            mean_opening = opening.copy()
            mean_opening[working] = self._mean_work[offer]
            return expected_step(asset, step, before, running, mean_opening, fails & working)

        return replace(step, find_expected=expected), np.stack([after, phase, left, np.full(len(left), np.nan)], axis=1)

    def _wait(self, replications: Floats, random: np.random.Generator) -> tuple[Floats, Mask]:
        """How long each runs, and whether it then moves."""
        states, phase, left, drawn = replications.T
        leaving, unseen = self._leaving[states.astype(np.intp)], phase == _UNSEEN
        with np.errstate(divide="ignore"):
            wait = random.standard_exponential(len(states)) / np.where(unseen, self._pace, leaving)
        wait = np.where(np.isnan(drawn), wait, drawn)
        moves = wait < left
        moves[unseen] = random.random(np.count_nonzero(unseen)) * self._pace < leaving[unseen]
        return np.where(unseen, wait, np.minimum(wait, left)), moves


def expected_step(
    asset: Asset, step: Step, states: Ints, running: Mask, opening: Floats | float, fails: Mask | float
) -> Step:
    """The moves of wear cost, and fail, at their rates, whether or not one is drawn."""
    duration, _, _, downtime = step.totals.T
    steady = Step.of(
        duration,
        opening=opening,
        rate=np.where(running, asset.state_cost_rate[states] + asset.entry_cost_rate[states], 0),
        failures=fails,
        downtime=downtime,
        downtime_price=asset.downtime_cost_rate,
        decides=step.decides,
    )
    hazard = np.where(running, asset.failure_rate[states], 0)
    return with_accruing_failures(steady, lambda some, time: hazard[some] * time, 0, asset.downtime_cost_rate, steady)
