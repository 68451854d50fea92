"""The matrix exponential of a generator, with its integrals, from sums and products of non-negative numbers only.

Nothing cancels, so a rate keeps its digits beside another a million times larger. It also needs numpy alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats

_TERMS = 22  # of the series, over a time in which at most one jump is expected
_MAX_DOUBLINGS = 2200


@dataclass(frozen=True, eq=False)
class Span:
    """Over some time, from each state: the chance of ending in each state, and the time spent there."""

    ending: Floats
    time: Floats
    present_time: Floats  # discounted
    kept: float  # the discount factor


class Flow:
    """A chain that moves at `rates`, and stops for good at the rates `exits`."""

    def __init__(self, rates: Floats, exits: Floats, discount_rate: float = 0.0) -> None:
        self._exits, self._discount = exits, discount_rate
        leaving = rates.sum(axis=1) + exits
        self._pace = float(leaving.max(initial=0)) or 1.0
        jump = (rates + np.diag(self._pace - leaving)) / self._pace
        self._powers = np.empty((_TERMS, *rates.shape))
        self._powers[0] = np.eye(len(rates))
        for term in range(1, _TERMS):
            self._powers[term] = self._powers[term - 1] @ jump

    def over(self, time: float) -> Span:
        doublings = max(0, math.frexp(time * (self._pace + self._discount))[1])
        span = self._brief(math.ldexp(time, -doublings))
        for _ in range(doublings):
            span = self.joined(span, span)
        return span

    def over_each(self, ascending: Floats) -> Iterator[Span]:
        """Each builds on the last, so an even grid takes one product a point."""
        steps: dict[float, Span] = {}
        span, reached = None, 0.0
        for time in ascending.tolist():
            if (gap := time - reached) not in steps:
                steps = dict(list(steps.items())[-7:]) | {gap: self.over(gap)}
            span, reached = steps[gap] if span is None else self.joined(span, steps[gap]), time
            yield span

    def until_stopped(self) -> Span:
        """Every state must lead to an exit."""
        span = self._brief(1 / (self._pace + self._discount))
        for _ in range(_MAX_DOUBLINGS):
            if not span.ending.max(initial=0) > 1e-30:
                break
            span = self.joined(span, span)
        return Span(0 * span.ending, span.time, span.present_time, 0.0)

    def joined(self, first: Span, second: Span) -> Span:
        ending, time = first.ending @ second.ending, first.time + first.ending @ second.time
        present = first.present_time + first.kept * (first.ending @ second.present_time) if self._discount else time
        # The chances of going on and of having stopped must sum to 1. Doubling would let their error double too.
        total = (ending.sum(axis=1) + time @ self._exits)[:, None]
        return Span(ending / total, time / total, present / total, first.kept * second.kept)

    def _brief(self, time: float) -> Span:
        """By uniformisation: the jumps are a Poisson count."""
        faster = self._pace + self._discount
        chances, beyond = _poisson(self._pace * time)
        present = _poisson(faster * time)[1] * (self._pace / faster) ** np.arange(_TERMS) / faster
        ending, spent, present_time = np.tensordot([chances, beyond / self._pace, present], self._powers, 1)
        return Span(ending, spent, present_time, math.exp(-self._discount * time))


def _poisson(mean: float) -> tuple[Floats, Floats]:
    """The chance of each count, and of any higher one."""
    chances = math.exp(-mean) * np.cumprod(np.append(1, mean / np.arange(1, _TERMS + 1)))
    return chances[:-1], np.cumsum(chances[::-1])[::-1][1:]
