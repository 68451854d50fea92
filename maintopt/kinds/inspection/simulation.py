"""An inspected asset, event by event: the work, each move of its wear, and the inspection."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.forecast.simulation import Step
from maintopt.kinds.inspection.model import Asset
from maintopt.kinds.inspection.runs import unseen_for_ever
from maintopt.mdp.process import Policy
from maintopt.numerics.alias import AliasSampler, MatrixLottery

_STATE, _PHASE, _LEFT = range(3)  # the columns of a replication; the last is the time to its inspection
_WORK, _RUN, _LOOK, _UNSEEN = range(4)


class AssetSimulator:
    def __init__(self, asset: Asset, taken: Policy) -> None:
        self._asset, self.downtime_price, process = asset, asset.downtime_cost_rate, taken.process
        self._count = count = len(asset.states)
        firsts = taken.first_choice[: count + 1]
        rows = taken.rows[: firsts[-1]]
        self._decisions = AliasSampler(
            firsts, np.ones(len(rows)) if taken.shares is None else taken.shares[: len(rows)]
        )
        self._offer_of, which = np.divmod(rows, len(asset.intervals))
        self._interval_of = asset.intervals[which]
        self._work, self._wear = MatrixLottery(asset.offers.chances), MatrixLottery(asset.rates)
        self._leaving, self._lost = asset.rates.sum(axis=1), unseen_for_ever(asset)
        self._twins = np.flatnonzero(self._lost)
        # An asset that nobody will see again still takes steps, as in the process, so that its runs can be counted.
        self._pace = 1 / float(process.sojourn[-1]) if process.internal_states else np.nan

    def enter(self, states: Ints) -> Floats:
        replications, is_twin = np.zeros((len(states), 3)), states >= self._count
        replications[:, _STATE] = np.append(np.arange(self._count), self._twins)[states]
        replications[is_twin, _PHASE] = _UNSEEN
        return replications

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        asset, before, phase, left = (
            self._asset,
            replications[:, _STATE].astype(np.intp),
            replications[:, _PHASE],
            replications[:, _LEFT].copy(),
        )
        after, duration, opening = before.copy(), np.zeros(len(replications)), np.zeros(len(replications))
        working, looking, unseen = phase == _WORK, phase == _LOOK, phase == _UNSEEN
        running = ~(working | looking)

        decision = self._decisions.draw(before[working], random)
        offer = self._offer_of[decision]
        after[working] = outcome = self._work.draw(offer, random)
        opening[working], duration[working] = asset.offers.cost[offer, outcome], asset.offers.duration[offer, outcome]
        left[working] = self._interval_of[decision]

        found = before[looking]
        opening[looking], duration[looking] = asset.inspection_cost[found], asset.inspection_duration[found]

        moves = np.zeros(len(replications), dtype=bool)
        duration[running], moves[running] = self._wait(before[running], left[running], unseen[running], random)
        after[moves] = self._wear.draw(before[moves], random)
        left -= np.where(running, duration, 0)

        phase = np.where(looking | asset.announced[after], _WORK, np.where(working | moves, _RUN, _LOOK))
        phase[unseen | ((phase == _RUN) & np.isinf(left) & self._lost[after])] = _UNSEEN
        step = Step.of(
            duration,
            opening=opening,
            rate=asset.state_cost_rate[before] * running,
            closing=asset.entry_cost[after] * moves,
            failures=asset.failed[after] & ~asset.failed[before],
            downtime=duration * (~running | asset.hidden[before]),
            downtime_price=self.downtime_price,
            decides=(phase == _WORK) | (phase == _UNSEEN),
        )
        return step, np.stack([after, phase, left], axis=1)

    def _wait(
        self, states: Ints, left: Floats, unseen: np.ndarray, random: np.random.Generator
    ) -> tuple[Floats, np.ndarray]:
        """How long each runs, and whether it then moves."""
        leaving = self._leaving[states]
        with np.errstate(divide="ignore"):
            wait = random.standard_exponential(len(states)) / np.where(unseen, self._pace, leaving)
        moves = wait < left
        moves[unseen] = random.random(np.count_nonzero(unseen)) * self._pace < leaving[unseen]
        return np.where(unseen, wait, np.minimum(wait, left)), moves
