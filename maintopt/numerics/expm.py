"""The matrix exponential of a generator, with its integrals, from sums and products of non-negative numbers only.

By uniformisation (Jensen, 1953), exp(Qt) = sum_m exp(-ct) (ct)^m / m! (I + Q/c)^m, where the rate c is the fastest at
which any state is left. The series is summed over a short time, to rounding, and the result is squared up to t.
Nothing cancels, so a rate keeps its digits beside another a million times larger. This is the project's one matrix
exponential: scipy's would cancel, and takes longer to import than a small model takes to solve.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.arrays import Floats

_TERMS = 22  # of the series, over a time in which at most one jump is expected
_MAX_DOUBLINGS = 2200
_MAX_JUMPS = 4.0
# With a mean of 4 jumps, the series past this many terms beyond the longest path adds less than rounding.
_SPARE_TERMS = 32


@dataclass(frozen=True, eq=False)
class TransientSolution:
    """Over some time, from each state: the chance of ending in each state, and the time spent there."""

    ending: Floats
    time: Floats
    present_time: Floats  # discounted
    discount_factor: Any  # a number, or an array that broadcasts against the others


class CTMC:
    """A continuous-time Markov chain that moves at `rates`, and stops for good at the rates `exits`.

    With a leading axis on both it is a stack of chains. Times and the discount rate may then be (chains, 1, 1).
    """

    def __init__(self, rates: Floats, exits: Floats, discount_rate: Floats | float = 0.0) -> None:
        self._exits, self._discount, self._is_discounted = exits[..., None], discount_rate, bool(np.any(discount_rate))
        self.rate, powers = _uniformised(rates, exits, _TERMS)
        self._jump, self._faster = powers[1].copy(), self.rate + discount_rate
        self._powers = np.moveaxis(powers, 0, -3).reshape(*rates.shape[:-2], _TERMS, rates.shape[-1] ** 2)

    def over(self, time: Floats | float) -> TransientSolution:
        """The solution from each state over this time."""
        doublings = max(0, math.frexp(np.max(time * self._faster))[1])
        span = self._brief(np.ldexp(time, -doublings))
        for _ in range(doublings):
            span = self.joined(span, span)
        return span

    def from_each(self, starts: Floats, times: Floats) -> TransientSolution:
        """The solution from each row of `starts`, which weighs the states, over its own time in the column `times`.

        The rows go through the binary digits of their times together, so no matrix is made for any one time.
        """
        tick = math.ldexp(1, -math.frexp(np.max(self._faster))[1])
        mass = starts.sum(axis=-1, keepdims=True)
        vector = np.where(mass > 0, starts, 1) / np.where(mass > 0, mass, starts.shape[-1])
        weights, factor = self._weights(np.fmod(times, tick))
        ending = time = present = np.zeros(1)
        for term in range(_TERMS):
            ending, time = ending + weights[0][..., term] * vector, time + weights[1][..., term] * vector
            present = present + weights[2][..., term] * vector if self._is_discounted else time
            vector = vector @ self._jump
        span, step = TransientSolution(ending, time, present, factor), self._brief(tick)
        while tick <= times.max():
            has_digit, longer = np.fmod(times, 2 * tick) >= tick, self.joined(span, step)
            span = TransientSolution(
                **{name: np.where(has_digit, vars(longer)[name], was) for name, was in vars(span).items()}
            )
            tick, step = 2 * tick, self.joined(step, step)
        return TransientSolution(mass * span.ending, mass * span.time, mass * span.present_time, span.discount_factor)

    def over_each(self, ascending: Floats) -> Iterator[TransientSolution]:
        """The solution over each time. Each builds on the last, so an even grid takes one product a point."""
        steps: dict[float, TransientSolution] = {}
        span, reached = None, 0.0
        for time in ascending.tolist():
            if (gap := time - reached) not in steps:
                steps = dict(list(steps.items())[-7:]) | {gap: self.over(gap)}
            span, reached = steps[gap] if span is None else self.joined(span, steps[gap]), time
            yield span

    def until_stopped(self) -> TransientSolution:
        """The solution over all time. Every state must lead to an exit."""
        span = self._brief(1 / self._faster)
        for _ in range(_MAX_DOUBLINGS):
            if not span.ending.max(initial=0) > 1e-30:
                break
            span = self.joined(span, span)
        return TransientSolution(0 * span.ending, span.time, span.present_time, 0.0)

    def joined(self, first: TransientSolution, second: TransientSolution) -> TransientSolution:
        """The solution over one span of time followed by another."""
        ending, time = first.ending @ second.ending, first.time + first.ending @ second.time
        # The chances of going on and of having stopped must sum to 1. Doubling would let their error double too.
        total = ending.sum(axis=-1, keepdims=True) + time @ self._exits
        present = time = time / total
        if self._is_discounted:
            present = (first.present_time + first.discount_factor * (first.ending @ second.present_time)) / total
        return TransientSolution(ending / total, time, present, first.discount_factor * second.discount_factor)

    def _brief(self, time: Floats | float) -> TransientSolution:
        weights, factor = self._weights(time)
        by_power = np.stack(np.broadcast_arrays(*weights[: 3 if self._is_discounted else 2]), axis=-2)
        sums = by_power.reshape(*by_power.shape[: self._jump.ndim - 2], -1, _TERMS) @ self._powers
        ending, *times = np.moveaxis(sums, -2, 0).reshape(sums.shape[-2], *sums.shape[:-2], *self._jump.shape[-2:])
        return TransientSolution(ending, times[0], times[-1], factor)

    def _weights(self, time: Floats | float) -> tuple[tuple[Floats, Floats, Floats], Any]:
        """The Poisson weights of each power in the three matrices, over a brief time; and its discount factor."""
        rate, faster = np.asarray(self.rate)[..., None], np.asarray(self._faster)[..., None]
        chances, beyond = _poisson_with_tail(self.rate * time)
        present = spent = beyond / rate
        if self._is_discounted:
            present = _poisson_with_tail(self._faster * time)[1] * (rate / faster) ** np.arange(_TERMS) / faster
        return (chances, spent, present), np.exp(-self._discount * time)


class TransitionMatrices:
    """`chances[k]` is exp(Q times[k]), for the generator Q with the off-diagonal `rates`.

    The series reaches every state, so even the tiniest chance keeps its digits, as a likelihood needs.
    """

    def __init__(self, rates: Floats, times: Floats) -> None:
        self._rate, self._powers = _uniformised(rates, 0.0, len(rates) + _SPARE_TERMS)
        halvings = np.ceil(np.log2(np.maximum(self._rate * times / _MAX_JUMPS, 1))).astype(int)
        self._poisson = _poisson(np.ldexp(self._rate * times, -halvings), len(self._powers))
        self.chances = np.tensordot(self._poisson, self._powers, 1)
        self._squarings = []
        for done in range(halvings.max()):
            longer = np.flatnonzero(halvings > done)
            half = self.chances[longer]
            whole = half @ half
            # Rows sum to 1; restoring that keeps rounding from doubling at each step.
            self.chances[longer] = whole / whole.sum(axis=2, keepdims=True)
            self._squarings.append((longer, half))

    def gradient(self, weights: Floats) -> Floats:
        """The derivative of sum(weights * chances) by each rate, by running the calculation backwards."""
        weights = weights.copy()
        for longer, half in reversed(self._squarings):
            turned, later = half.transpose(0, 2, 1), weights[longer]
            # A constant in a row has no effect, as rows sum to 1. Left in, it would swamp the rest.
            later -= (later * (half @ half)).sum(axis=2, keepdims=True)
            weights[longer] = later @ turned + turned @ later
        by_power = np.tensordot(self._poisson.T, weights, 1)
        for term in range(len(by_power) - 1, 1, -1):
            by_power[term - 1] += by_power[term] @ self._powers[1].T
        by_jump = (self._powers[:-1].transpose(0, 2, 1) @ by_power[1:]).sum(axis=0)
        return (by_jump - np.diag(by_jump)[:, None]) / self._rate


def _uniformised(rates: Floats, exits: Floats | float, terms: int) -> tuple[Any, Floats]:
    """The uniformisation rate c, which for a stack of chains is (chains, 1, 1); and the first powers of I + Q/c."""
    leaving, identity = rates.sum(axis=-1) + exits, np.eye(rates.shape[-1])
    fastest = leaving.max(axis=-1, initial=0)
    rate: Any = float(fastest) or 1.0 if rates.ndim == 2 else np.where(fastest > 0, fastest, 1)[:, None, None]
    jump = (rates + identity * (rate - leaving[..., None])) / rate
    powers = np.empty((terms, *rates.shape))
    powers[0] = identity
    for term in range(1, terms):
        powers[term] = powers[term - 1] @ jump
    return rate, powers


def _poisson(means: Floats | float, terms: int) -> Floats:
    """The chance of each count from 0, on a new last axis."""
    means = np.asarray(means)[..., None]
    return np.cumprod(np.concatenate([np.exp(-means), means / np.arange(1, terms)], axis=-1), axis=-1)


def _poisson_with_tail(mean: Floats | float) -> tuple[Floats, Floats]:
    """The chance of each count, and of any higher one."""
    chances = _poisson(mean, _TERMS + 1)
    return chances[..., :-1], np.cumsum(chances[..., ::-1], axis=-1)[..., -2::-1]
