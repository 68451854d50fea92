"""A policy's cycles of work, running and inspection, and the exact means of a forecast from them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.forecast.exact.network import Network, Place
from maintopt.kinds.inspection.model import Asset
from maintopt.kinds.inspection.process import choices_of
from maintopt.kinds.inspection.runs import chain_within
from maintopt.mdp.process import Policy


@dataclass(frozen=True, eq=False)
class Choices:
    """The choices of state s are those from starts[s] up to starts[s + 1]; there are several if it is mixed."""

    asset: Asset
    starts: Ints
    shares: Floats
    offers: Ints
    intervals: Floats

    @classmethod
    def of(cls, asset: Asset, taken: Policy) -> Choices:
        starts = taken.first_choice[: len(asset.states) + 1]
        rows = taken.rows[: starts[-1]]
        shares = np.ones(len(rows)) if taken.shares is None else taken.shares[: len(rows)]
        return cls(asset, starts, shares, *choices_of(asset, taken.process, rows))

    @cached_property
    def dearest(self) -> float:
        """Of the work that is chosen, and of the moves of wear."""
        asset, offers = self.asset, self.asset.offers
        work = (offers.cost + asset.downtime_cost_rate * offers.duration)[self.offers][offers.chances[self.offers] > 0]
        return float(max(work.max(initial=0), asset.entry_cost[asset.rates.any(axis=0)].max(initial=0)))

    def exact_means(self, ends: Floats) -> Floats | None:
        start = [(("decision", state, 0), chance) for state, chance in enumerate(self.asset.start.tolist())]
        return _Cycles(self, float(ends[-1])).means(start, ends)


@dataclass(frozen=True, eq=False)
class _Cycles(Network):
    """A run enters the chain of wear, and also a timer. When that is up, it takes out of the chain what has not
    stopped since, which the matrix exponential gives, and sends it to be inspected."""

    choices: Choices
    duration: float
    _survivors: dict[float, Floats] = field(default_factory=dict)

    def place(self, name: tuple[str, int, float]) -> Place:
        """A name is the part of the cycle, the state, and the interval or the choice."""
        (part, state, detail), choices, asset = name, self.choices, self.choices.asset
        match part:
            case "decision":
                return Place(
                    (("work", outcome, choice), choices.shares[choice] * chance)
                    for choice in range(*choices.starts[state : state + 2])
                    for outcome, chance in enumerate(asset.offers.chances[choices.offers[choice]].tolist())
                )
            case "work":
                return self._work(int(detail), state)
            case "timer":
                return self._timer(state, detail)
            case "look":
                return stop(
                    asset, [("decision", state, 0)], asset.inspection_duration[state], asset.inspection_cost[state]
                )
        return wearing(asset, state, lambda at: ("decision", at, 0) if asset.announced[at] else ("wear", at, detail))

    def _work(self, choice: int, outcome: int) -> Place:
        asset, offer, interval = self.choices.asset, self.choices.offers[choice], float(self.choices.intervals[choice])
        after: list[tuple[str, int, float]] = [("wear", outcome, interval), ("timer", outcome, interval)]
        if asset.announced[outcome]:
            after = [("decision", outcome, 0)]
        elif interval >= self.duration:
            after = [("wear", outcome, math.inf)]
        fails = asset.failed[outcome] and not asset.failed[asset.offers.states[offer]]
        return stop(
            asset, after, asset.offers.duration[offer, outcome], asset.offers.cost[offer, outcome], float(fails)
        )

    def _timer(self, state: int, interval: float) -> Place:
        live = ~self.choices.asset.announced
        if interval not in self._survivors:
            self._survivors[interval] = chain_within(self.choices.asset, live).over(interval).ending
        found = list(zip(np.flatnonzero(live).tolist(), self._survivors[interval][live[:state].sum()], strict=True))
        leaving = [(("wear", after, interval), -chance) for after, chance in found]
        return Place([*leaving, *((("look", after, 0), chance) for after, chance in found)], interval)


def stop(asset: Asset, after: Sequence[Hashable], duration: float, cost: float, failures: float = 0) -> Place:
    """Work or an inspection, which is all downtime."""
    down = asset.downtime_cost_rate, 0, 1
    return Place([(at, 1) for at in after], duration, opening=(cost, 0, 0), rate=down, closing=(0, failures, 0))


def wearing(asset: Asset, state: int, place_of: Callable[[int], Hashable]) -> Place:
    leaving = asset.rates[state].sum()
    routes = [(place_of(after), rate / leaving) for after, rate in enumerate(asset.rates[state].tolist()) if rate]
    amounts = asset.running_cost_rate[state], asset.failure_rate[state], float(asset.hidden[state])
    return Place(routes, math.inf, leaving, rate=amounts)
