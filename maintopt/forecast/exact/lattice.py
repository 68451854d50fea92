"""Exact means for a semi-Markov chain whose sojourns are fixed.

Equation: the Markov renewal equation on a lattice. The chance a[t, j] of a decision in state j at tick t is the sum
over the moves i -> j of chance * a[t - sojourn, i]. A move's amounts are steps and ramps in the time since it began,
so their means follow from the first and second running sums of a. Exact but for rounding.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.forecast.exact.recurrence import MAX_CELLS, MAX_TICKS, Recurrence, common_tick
from maintopt.forecast.periods import SAME_TIME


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
    """Cost, failures and downtime up to each end; None if there is no lattice, or too much work."""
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
    if (found := _decisions(moves, ending, tick, start, ticks)) is None:
        return None
    rows, rest = rows.reshape(whole.shape), times - whole

    def begun(offset: Ints) -> tuple[Floats, Floats, Floats]:
        """By end and move, of those begun by the end less an offset: the number before then, with then, the time."""
        now, before, waited = (found[rows[:, offset], moves.sources + part * len(start)] for part in range(3))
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
