"""The values of one policy after another. Only the states to which the asset keeps returning are iterated on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from maintopt.arrays import Ints
from maintopt.numerics.classes import closed_prefix
from maintopt.numerics.linear.equations import GainBiasEquation, Iterate
from maintopt.numerics.linear.fallbacks import Aim, Fallbacks
from maintopt.numerics.linear.iterations import Attempt
from maintopt.numerics.linear.matrices import Matrix, by_entry, mirrored, reordered, reweighted, row_range, substitute

_LARGEST_CORE_SHARE = 0.9  # above this, setting the rest aside saves nothing


class Evaluator:
    """Splits the states into a closed core and a tail that only leads towards it, solved in one pass afterwards.

    Under a good policy most of a wear scale is tail: a state there is repaired or replaced, and never seen again.
    """

    def __init__(self) -> None:
        self._fallback = Fallbacks()

    @property
    def is_struggling(self) -> bool:
        return self._fallback.has_needed_more

    def evaluate(self, equation: GainBiasEquation, start: Iterate, aim: Aim) -> Attempt:
        """The columns of each row must be sorted."""
        if attempt := self._fallback.sweep(equation, start, aim):
            return attempt
        weights, count = equation.weights, len(start.values)
        order: Ints | slice = slice(None)
        core = closed_prefix(weights.indices.take(weights.indptr[1:] - 1))
        if core > _LARGEST_CORE_SHARE * count:
            core = closed_prefix(count - 1 - weights.indices.take(weights.indptr[-2::-1]))
            if core <= _LARGEST_CORE_SHARE * count:
                order, weights = slice(None, None, -1), mirrored(weights)
            elif self._fallback.order_misleads:
                order, core = _core_first(weights)
                weights = reordered(weights, order)
            else:
                core = count
        if weights is equation.weights:
            return self._in_order(equation, core, start, aim)
        equation, guess = _part(equation, weights, order), start.values[order]
        found, bias = self._in_order(equation, core, equation.at(guess - guess[0]), aim), np.empty(count)
        bias[order] = found.values
        return replace(found, values=bias)

    def _in_order(self, equation: GainBiasEquation, core: int, start: Iterate, aim: Aim) -> Attempt:
        count = len(start.values)
        if core == count or not np.any(_part(equation, None, slice(core)).time):
            return self._fallback.krylov(equation, start, aim)
        head = _part(equation, row_range(equation.weights, 0, core, core), slice(core))
        attempt = self._fallback.krylov(
            head, head.at(start.values[:core], start.residual[:core] + start.gain * head.time), aim
        )
        gain = attempt.gain
        tail = _part(equation, row_range(equation.weights, core, count, count), slice(core, None))
        bias = np.concatenate([attempt.values, (tail.amounts - gain * tail.time) / (1 + tail.damping)])
        # A row that may stay put also reads its own amount, which this scaling allows for.
        weights, staying = tail.weights, tail.weights.diagonal(core)
        if tail.damping or staying.any():
            weights = reweighted(weights, weights.data * by_entry(weights, 1 / (1 + tail.damping - staying)))
        return replace(attempt, values=substitute(weights, bias))


def _part(equation: GainBiasEquation, weights: Matrix, states: Ints | slice) -> GainBiasEquation:
    time = equation.time if isinstance(equation.time, float) else equation.time[states]
    return replace(equation, weights=weights, amounts=equation.amounts[states], time=time)


def _core_first(weights: Matrix) -> tuple[Ints, int]:
    """An order in which a closed core holds every cycle and each later state leads only to earlier ones."""
    from scipy.sparse.csgraph import connected_components

    _, component = connected_components(weights, connection="strong")
    # scipy numbers a component after all that it leads to, but does not promise to.
    if (component.take(weights.indices) > by_entry(weights, component)).any():
        return np.arange(len(component)), len(component)
    last_cycle = np.flatnonzero(np.bincount(component) > 1).max(initial=0)
    return np.argsort(np.maximum(component, last_cycle), kind="stable"), int((component <= last_cycle).sum())
