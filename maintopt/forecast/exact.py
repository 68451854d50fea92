"""Exact means by period, where the model allows them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.forecast.simulator import SAME_TIME
from maintopt.numerics.sparse import starts_of

MAX_TICKS = 1e10
MAX_CELLS = 20_000_000
_MAX_WORK = 6e8  # in about a nanosecond each
_MAX_DISTINCT_TIMES = 20_000
MAX_PLACES = 1000
_MAX_SIZE = 1200  # of the map
Amounts: TypeAlias = tuple[float, float, float]  # cost, failures, downtime
_NOTHING = (0.0, 0.0, 0.0)


def common_tick(times: Floats) -> float | None:
    """The longest time of which all these are whole multiples, to rounding."""
    distinct, parts = np.unique(times), 1
    if len(distinct) > _MAX_DISTINCT_TIMES or distinct[0] <= 0:
        return None
    for ratio in (distinct / distinct[0]).tolist():
        fraction = Fraction(ratio).limit_denominator(10_000)
        parts = math.lcm(parts, fraction.denominator)
        if abs(fraction - ratio) > 1e-13 * ratio or parts * ratio > MAX_TICKS:
            return None
    return float(distinct[0]) / parts


@dataclass(frozen=True, eq=False)
class Recurrence:
    """y[t, target] is the sum over the terms of weight * y[t - lag, source]. Lags are at least 1; before 0, y is 0.

    It is followed tick by tick or by squaring its companion matrix, whichever is less work.
    """

    targets: Ints
    sources: Ints
    lags: Ints
    weights: Floats
    first: Floats  # y[0]

    def at(self, ticks: Ints) -> Floats | None:
        """y at these ascending ticks; None if that is too much work."""
        size, last = len(self.first), int(ticks[-1])
        depths = np.ones(size, dtype=np.int64)
        np.maximum.at(depths, self.sources, self.lags)
        order, bits = float(depths.sum()), last.bit_length()
        squaring = bits * (order**3 / 10 + len(ticks) * (order**2 / 4 + 1000)) if order < 1500 else math.inf
        is_dense = size * size <= 16 * len(self.weights) + 2500
        stepping = last * (3000 + (size * size / 3 if is_dense else 5 * len(self.weights)))
        if size * int(depths.max()) > MAX_CELLS:
            stepping = math.inf
        if min(squaring, stepping) > _MAX_WORK or size * len(ticks) > MAX_CELLS:
            return None
        return self._by_squaring(ticks, depths) if squaring < stepping else self._by_stepping(ticks, is_dense)

    def by_blocks(self, last: int) -> Floats | None:
        """y at every tick up to the last, the shortest lag at a time; None unless that is long and y is small."""
        size, terms = len(self.first), len(self.lags)
        block, depth = min(int(self.lags.min(initial=last + 1)), 256), int(self.lags.max(initial=0))
        if block < 4 or (last + depth + block) * size > MAX_CELLS / 8 or terms * size > 2500:
            return None
        if last * (4000 / block + terms * (2 + size / 4)) > _MAX_WORK:
            return None
        matrix, history = np.zeros((terms, size)), np.zeros((depth + last + block + 1, size))
        matrix[np.arange(terms), self.targets], history[depth] = self.weights, self.first
        places, flat = (np.arange(block)[:, None] + depth - self.lags) * size + self.sources, history.reshape(-1)
        for tick in range(1, last + 1, block):
            history[depth + tick : depth + tick + block] = flat[tick * size :].take(places).dot(matrix)
        return history[depth : depth + last + 1]

    def _by_squaring(self, ticks: Ints, depths: Ints) -> Floats:
        starts = starts_of(depths)
        newest, matrix = starts[:-1], np.eye(starts[-1], k=-1)
        matrix[newest] = 0
        np.add.at(matrix, (newest[self.targets], newest[self.sources] + self.lags - 1), self.weights)
        gaps, powers = np.diff(ticks, prepend=0).tolist(), [matrix]
        while len(powers) < max(gaps).bit_length():
            powers.append(powers[-1] @ powers[-1])
        state, values = np.zeros(len(matrix)), np.empty((len(ticks), len(newest)))
        state[newest] = self.first
        for row, gap in enumerate(gaps):
            for bit in range(gap.bit_length()):
                if gap >> bit & 1:
                    state = powers[bit] @ state
            values[row] = state[newest]
        return values

    def _by_stepping(self, ticks: Ints, is_dense: bool) -> Floats:
        size, depth = len(self.first), int(self.lags.max())
        places = (depth - self.lags) * size + self.sources  # in the window of the last `depth` ticks
        if is_dense:
            places, columns = np.unique(places, return_inverse=True)
            matrix = np.zeros((size, len(places)))
            np.add.at(matrix, (self.targets, columns), self.weights)
        history, values = np.zeros((2 * depth, size)), np.empty((len(ticks), size))
        flat, oldest = history.reshape(-1), 0
        history[depth - 1] = self.first
        for row, gap in enumerate(np.diff(ticks, prepend=0).tolist()):
            for _ in range(gap):
                if oldest == depth:
                    history[:depth], oldest = history[depth:], 0
                past = flat[oldest * size :].take(places)
                history[oldest + depth] = (
                    matrix.dot(past) if is_dense else np.bincount(self.targets, self.weights * past, size)
                )
                oldest += 1
            values[row] = history[oldest + depth - 1]
        return values


@dataclass(frozen=True, eq=False, kw_only=True)
class Moves:
    """By move of a chain. The amounts fall as in a `Step`."""

    sources: Ints
    targets: Ints
    chances: Floats
    sojourn: Floats
    downtime: Floats
    opening: Floats
    rate: Floats
    closing: Floats
    failures: Floats
    downtime_price: float = 0.0


def lattice_means(moves: Moves, start: Floats, ends: Floats) -> Floats | None:
    """Cost, failures and downtime up to each end, for fixed sojourns; None if there is no lattice, or too much work.

    Equation: the Markov renewal equation on a lattice. The chance a[t, j] of a decision in state j at tick t is the
    sum over the moves i -> j of chance * a[t - sojourn, i]. A move's amounts are steps and ramps in the time since it
    began, so their means follow from the first and second running sums of a. Exact but for rounding.
    """
    if 4 * len(ends) * len(moves.chances) > MAX_CELLS:
        return None
    ending = moves.sojourn <= ends[-1]  # the other moves need not keep to the lattice
    tick = common_tick(moves.sojourn[ending]) if ending.any() else 2 * float(ends[-1])
    if tick is None or ends[-1] / tick > MAX_TICKS:
        return None
    offsets, which = np.unique(np.concatenate([[0], moves.sojourn, moves.downtime]), return_inverse=True)
    times, slack = (ends[:, None] - offsets) / tick, SAME_TIME / 2 * ends[:, None] / tick
    whole = np.floor(np.maximum(times + slack, 0)).astype(np.int64)
    ticks, rows = np.unique(whole, return_inverse=True)
    if (values := _decisions(moves, ending, tick, start, ticks)) is None:
        return None
    rows, rest = rows.reshape(whole.shape), times - whole

    def begun(offset: Ints) -> tuple[Floats, Floats, Floats]:
        """By end and move, of those begun by the end less an offset: the number before then, with then, the time."""
        now, before, waited = (values[rows[:, offset], moves.sources + part * len(start)] for part in range(3))
        until = np.where(rest[:, offset] >= -slack, before + now, 0)
        return np.where(rest[:, offset] > slack, until, before), until, tick * (waited + rest[:, offset] * until)

    (opened, _, elapsed), (_, closed, since_closed), (_, _, since_up) = map(begun, (which[:1], *np.split(which[1:], 2)))
    down = elapsed - since_up
    cost = moves.opening * opened + moves.rate * (elapsed - since_closed) + moves.closing * closed
    amounts = [cost + moves.downtime_price * down, moves.failures * closed, down]
    return np.transpose([amount @ moves.chances for amount in amounts])


def _decisions(moves: Moves, ending: Mask, tick: float, start: Floats, ticks: Ints) -> Floats | None:
    """At these ticks, for each state: a; the sum of a before the tick; and the sum of a times the ticks since."""
    lags = np.rint(moves.sojourn[ending] / tick).astype(np.int64)
    chain = Recurrence(moves.targets[ending], moves.sources[ending], lags, moves.chances[ending], start)
    if (every := chain.by_blocks(int(ticks[-1]))) is not None:
        sums = every.cumsum(axis=0)
        earlier = sums[ticks] - every[ticks]
        return np.hstack([every[ticks], earlier, sums.cumsum(axis=0)[ticks] - sums[ticks]])
    now, before, waited = np.arange(3 * len(start)).reshape(3, -1)
    ones = np.ones(5 * len(start), dtype=np.int64)
    return Recurrence(
        np.concatenate([chain.targets, before, before, waited, waited, waited]),
        np.concatenate([chain.sources, before, now, waited, before, now]),
        np.append(lags, ones),
        np.append(chain.weights, ones),
        np.append(start, np.zeros(2 * len(start))),
    ).at(ticks)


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
    """Places that each hold their probability for a fixed or an exponential time. Only those reached are ever made.

    Equation: a linear delay differential equation. A place of rate r lets out r times what it holds; a place with a
    delay lets out what came in that long ago; and what comes out is routed to other places.

    Method of steps: where the delays and the periods' ends are multiples of one tick, all that flows is a lump at each
    tick and a power series between two, so one tick is a linear map. The tick is cut until the series falls to
    rounding.
    """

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
        amounts = np.array([(place.opening, place.rate, place.closing) for place in places], float)
        opening, rate, closing = amounts.swapaxes(0, 1)
        instant, holding = np.flatnonzero(delay == 0), np.flatnonzero(delay > duration)
        timed = np.append(holding, np.flatnonzero((delay > 0) & (delay <= duration)))
        passes = np.linalg.solve(np.eye(len(instant)) - routing[np.ix_(instant, instant)].T, routing[:, instant].T).T
        onward = routing[:, timed] + passes @ routing[np.ix_(instant, timed)]
        following = passes @ (opening + closing)[instant] + onward @ opening[timed]
        by_place = (table[timed] for table in (onward, rate, closing, following))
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
        values = recurrence.at(np.rint(ends / tick).astype(np.int64))
        return None if values is None else values[:, :3]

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
