"""Exact means for a network of places, each of which holds its probability for a fixed or an exponential time.

Equation: a linear delay differential equation. A place of rate r lets out r times what it holds; a place with a delay
lets out what came in that long ago; and what comes out is routed to other places.

Method of steps: where the delays and the periods' ends are multiples of one tick, all that flows is a lump at each
tick and a power series between two, so one tick is a linear map. The tick is cut until the series falls to rounding.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.forecast.exact.recurrence import MAX_TICKS, Recurrence, common_tick

MAX_PLACES = 1000
_MAX_SIZE = 1200  # of the map
Amounts: TypeAlias = tuple[float, float, float]  # cost, failures, downtime
_NOTHING = (0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Place:
    """With an infinite delay, it is left at the rate `leaving`. `routes` are the next places, with their shares."""

    routes: Iterable[tuple[Hashable, float]]
    delay: float = 0.0
    leaving: float = 0.0
    opening: Amounts = _NOTHING
    rate: Amounts = _NOTHING
    closing: Amounts = _NOTHING


class Network(ABC):
    """Subclasses describe a place when asked, so only those that can be reached are ever made."""

    @abstractmethod
    def place(self, name: Any) -> Place: ...

    def means(self, start: Iterable[tuple[Hashable, float]], ends: Floats) -> Floats | None:
        """Cost, failures and downtime up to each end; None if there is no common tick, or too much work."""
        places, routes = [Place(start)], []
        numbers: dict[Hashable, int] = {}
        for source, place in enumerate(places):
            for name, share in place.routes if place.delay <= ends[-1] or place.leaving else ():
                if share and name not in numbers:
                    numbers[name] = len(places)
                    places.append(self.place(name))
                if share:
                    routes.append((source, numbers[name], share))
            if len(places) > MAX_PLACES:
                return None
        routing = np.zeros((len(places), len(places)))
        for source, target, share in routes:
            routing[source, target] += share
        return _Flows.of(places, routing, float(ends[-1])).means(ends)


@dataclass(frozen=True, eq=False)
class _Flows:
    """The places that take time, those with a rate first. Amounts have a row per place."""

    leaving: Floats
    delays: Floats
    routing: Floats
    rate: Floats
    closing: Floats
    following: Floats  # for what leaves a place: what opens next, and so falls in the next period
    start: Floats
    at_start: Floats

    @classmethod
    def of(cls, places: list[Place], routing: Floats, duration: float) -> _Flows:
        delay, leaving = np.array([(place.delay, place.leaving) for place in places]).T
        opening, rate, closing = np.array([(at.opening, at.rate, at.closing) for at in places], float).swapaxes(0, 1)
        instant, holding = np.flatnonzero(delay == 0), np.flatnonzero(delay > duration)
        timed = np.append(holding, np.flatnonzero((delay > 0) & (delay <= duration)))
        passes = np.linalg.solve(np.eye(len(instant)) - routing[np.ix_(instant, instant)].T, routing[:, instant].T).T
        onward = routing[:, timed] + passes @ routing[np.ix_(instant, timed)]
        following = passes @ (opening + closing)[instant] + onward @ opening[timed]
        by_place = (at[timed] for at in (onward, rate, closing, following))
        return cls(leaving[holding], delay[timed[len(holding) :]], *by_place, onward[0], following[0])  # type: ignore[call-arg]

    def means(self, ends: Floats) -> Floats | None:
        if (tick := common_tick(np.append(self.delays, ends))) is None:
            return None
        fastest = float(self.leaving.max(initial=0))
        tick /= max(math.ceil(2 * fastest * tick), 1)
        terms = next(count for count in range(4, 40) if (3 * fastest * tick) ** count < 1e-14 * math.factorial(count))
        places, delayed = len(self.start), len(self.delays)
        if (size := 6 + places + (terms + 1) * delayed) > _MAX_SIZE or ends[-1] / tick > MAX_TICKS:
            return None
        matrix = self._one_tick(np.eye(size), tick, terms)
        sources, targets = np.nonzero(matrix)
        lags: Ints = np.append(np.ones(6 + places), np.tile(np.rint(self.delays / tick), terms + 1)).astype(np.int64)
        first = np.concatenate([np.zeros(3), self.at_start, self.start, self.start[len(self.leaving) :]])
        first = np.append(first, np.zeros(terms * delayed))
        recurrence = Recurrence(targets, sources, lags[sources], matrix[sources, targets], first)
        found = recurrence.at(np.rint(ends / tick).astype(np.int64))
        return None if found is None else found[:, :3]

    def _one_tick(self, given: Floats, tick: float, terms: int) -> Floats:
        """Each row holds: the totals before and after what opens at the tick; what each place holds; and for the
        delays a lump and a series. Those are what comes out of them in `given`, and what goes in in the result."""
        places, holding = len(self.start), len(self.leaving)
        totals, term = given[:, 3:6].copy(), given[:, 6 : 6 + places]
        lump, *series = np.split(given[:, 6 + places :], terms + 1, axis=1)
        held, entering = term.copy(), []
        for power, delayed in enumerate(series, 1):
            outflow = np.hstack([tick * self.leaving * term[:, :holding], delayed])
            inflow = outflow @ self.routing
            totals += (outflow @ (self.closing + self.following) + tick * term @ self.rate) / power
            entering.append(inflow[:, holding:])
            term = (inflow - outflow) / power
            held += term
        arriving = lump @ self.routing[holding:]
        held += arriving
        held[:, holding:] -= lump
        totals += lump @ self.closing[holding:]
        return np.hstack([totals, totals + lump @ self.following[holding:], held, arriving[:, holding:], *entering])
