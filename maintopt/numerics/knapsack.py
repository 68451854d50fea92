"""The multiple-choice knapsack problem, and its linear relaxation. `weights` and `values` are (items, options)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints

_ROUNDING = 1e-12
_QUICK_WORK, _MAX_WORK = 3e6, 1e8  # in partial choices compared
_WORK_OF_AN_ITEM = 1000  # however few they are
_MAX_PARTIAL_CHOICES = 50_000
_MAX_FILLINGS = 64


def indexed(matrix: Floats, choice: Ints) -> Floats:
    """The entry of each row that `choice` names."""
    return np.take_along_axis(matrix, choice[:, None], axis=1)[:, 0]


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The linear relaxation: every item's steps along its own lower convex hull, taken in order of yield.

    Each prefix of the steps is optimal for its own weight, and no choice lies below the line between two prefixes.
    Sinha and Zoltners (1979).
    """

    lightest: Ints  # by item, as are the next two: its lightest option
    least_weights: Floats
    least_values: Floats
    items: Ints  # by step, best first, as are the rest
    options: Ints
    added: Floats  # weight
    removed: Floats  # value

    @classmethod
    def of(cls, weights: Floats, values: Floats) -> Relaxation:
        least_weights, least_values = weights.min(axis=1), values.min(axis=1)
        lightest = np.where(weights == least_weights[:, None], values, np.inf).argmin(axis=1)
        items, now, last_yield = np.arange(len(weights)), lightest, np.full(len(weights), np.inf)
        steps: list[list[Any]] = []
        while len(items) or not steps:
            added, removed = weights - indexed(weights, now)[:, None], indexed(values, now)[:, None] - values
            with np.errstate(over="ignore"):
                yields = np.divide(removed, added, out=np.zeros_like(added), where=added > 0)
            now = yields.argmax(axis=1)
            # Rounding must not put an item's later step ahead of its earlier one.
            last_yield = np.minimum(indexed(yields, now), last_yield)
            pays = last_yield > 0
            steps.append([each[pays] for each in (last_yield, items, now, indexed(added, now), indexed(removed, now))])
            items, now, last_yield, weights, values = (each[pays] for each in (items, now, last_yield, weights, values))
        all_yields, *columns = map(np.concatenate, zip(*steps, strict=True))
        del steps
        ranking = np.argsort(-all_yields, kind="stable")
        return cls(lightest, least_weights, least_values, *(column[ranking] for column in columns))

    def totals(self, first_item: int = 0) -> tuple[Floats, Floats]:
        """Weight and value after each number of steps, of the items from this one on, which alone must have steps."""
        # Each sum starts from its small end, so the least value is not a difference of large numbers.
        weights = _running(self.least_weights[first_item:].sum(), self.added)
        return weights, _running(self.least_values[first_item:].sum(), self.removed[::-1])[::-1]

    def choice(self, steps: int) -> Ints:
        """The option of each item after this many steps."""
        last = np.full(len(self.lightest), -1)
        np.maximum.at(last, self.items[:steps], np.arange(steps))
        choice = self.lightest.copy()
        choice[last >= 0] = self.options[last[last >= 0]]
        return choice

    def from_item(self, first_item: int) -> Relaxation:
        """The relaxation without the steps of earlier items."""
        kept = self.items >= first_item
        return replace(
            self, items=self.items[kept], options=self.options[kept], added=self.added[kept], removed=self.removed[kept]
        )


def _running(start: float, steps: Floats) -> Floats:
    return np.cumsum(np.append(start, steps), dtype=np.longdouble).astype(float)


@dataclass(frozen=True, eq=False)
class Packing:
    choice: Ints
    value: float
    bound: float  # equal to the value where that is proved least


def best_packing(weights: Floats, values: Floats, capacity: float, tolerance: float = 5e-4) -> Packing:
    """Minimise the sum of values[i, x_i], subject to the sum of weights[i, x_i] <= capacity.

    No value is negative, and the lightest choice must fit, to rounding.

    Method: the relaxation prices the weight, and an option whose reduced cost passes the gap cannot be in a better
    choice (Dyer, Kayal and Walker, 1984). The items that still have a choice are then added to a list of undominated
    partial choices, largest first (Nemhauser and Ullmann, 1969). The relaxation of the other items completes each
    partial choice, and bounds it; the two differ by one step at most, and the steps that are left grow ever smaller
    (Ibarra and Kim, 1975).

    Stopping rule: no partial choice is left that could do better; or the gap is within the tolerance and a quick search
    has not closed it; or the work allowed is spent.

    Guarantee: the choice fits, and no choice that fits has a value below `bound`, but for rounding.
    """
    relaxation = Relaxation.of(weights, values)
    reached, left = relaxation.totals()
    capacity = max(capacity, float(reached[0]))
    steps = int(np.searchsorted(reached, capacity, "right")) - 1
    greedy = relaxation.choice(steps)
    if steps == len(relaxation.items):
        return _packing(values, greedy, np.inf)
    price = float(relaxation.removed[steps] / relaxation.added[steps])
    bound = float(left[steps + 1] + price * (reached[steps + 1] - capacity))
    del relaxation
    best = _packing(values, _filled(weights, values, greedy, capacity), bound)
    if best.bound == best.value:
        return best
    priced = values + price * weights
    is_open = priced * (1 - _ROUNDING) - indexed(priced, greedy)[:, None] < best.value - bound
    options = np.where(is_open, np.arange(values.shape[1], dtype=np.int32), greedy[:, None].astype(np.int32))
    sizes = np.ptp(np.take_along_axis(values, options, 1), axis=1)
    sizes += price * np.ptp(np.take_along_axis(weights, options, 1), axis=1)
    free = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    fixed_weight, fixed_value = (float(indexed(matrix, greedy)[sizes == 0].sum()) for matrix in (weights, values))
    core = (np.take_along_axis(matrix[free], options[free], 1) for matrix in (weights, values))
    search = _Search(*core, start=(fixed_weight, fixed_value), capacity=capacity, price=price, best=best)
    better = search.run(tolerance)
    if better is None:
        return _packing(values, best.choice, search.bound)
    greedy[free] = indexed(options[free], better)
    return _packing(values, _filled(weights, values, greedy, capacity), search.bound)


def _packing(values: Floats, choice: Ints, bound: float) -> Packing:
    value = float(indexed(values, choice).sum())
    return Packing(choice, value, value if bound >= value * (1 - 100 * _ROUNDING) else bound)


def _filled(weights: Floats, values: Floats, choice: Ints, capacity: float) -> Ints:
    """The choice, with the room that is left spent on whatever still fits, best yield first."""
    choice, items = choice.copy(), np.arange(len(choice))
    room = capacity - indexed(weights, choice).sum()
    for _ in range(_MAX_FILLINGS):
        added = weights - indexed(weights, choice[items])[:, None]
        removed = np.where(added <= room, indexed(values, choice[items])[:, None] - values, 0)
        options = removed.argmax(axis=1)
        if not len(useful := np.flatnonzero(indexed(removed, options) > 0)):
            break
        extra = indexed(added, options)[useful]
        order = np.argsort(extra / indexed(removed, options)[useful], kind="stable")
        fitting = order[np.cumsum(extra[order]) <= room]
        choice[items[useful[fitting]]] = options[useful[fitting]]
        room -= extra[fitting].sum()
        items, weights, values = items[useful], weights[useful], values[useful]
    return choice


class _Search:
    """Partial choices of the first items, lightest first. Each item leaves a trail of options and parents."""

    def __init__(
        self,
        weights: Floats,
        values: Floats,
        *,
        start: tuple[float, float],
        capacity: float,
        price: float,
        best: Packing,
    ) -> None:
        self._weights, self._values, self._capacity, self._price = weights, values, capacity, price
        self._rest = Relaxation.of(weights, values)
        # What the items after each add at least: to the weight, and to the value plus the weight at its price.
        self._weight_after = _sums_after(weights.min(axis=1))
        self._priced_after = _sums_after((values + price * weights).min(axis=1))
        self._weight, self._value = np.array(start[:1]), np.array(start[1:])
        self._trails: list[tuple[Ints, Ints]] = []
        self._best, self.bound, self._lost = best.value, best.bound, 0.0
        self._better: Ints | None = None

    def run(self, tolerance: float) -> Ints | None:
        """A choice that is better than the one it was given, if one is found."""
        work = next_completion = 0.0
        count = len(self._weights)
        for item in range(count):
            work += _WORK_OF_AN_ITEM + len(self._weight) * self._weights.shape[1]
            self._add(item)
            # Completing costs as much as the steps that are left, so with many of them it is done seldom.
            if work >= next_completion or item & (item + 1) == 0 or item + 1 == count or not len(self._weight):
                self._complete(item + 1)
                next_completion = work + len(self._rest.items)
                is_close = self._best - self.bound <= tolerance * self.bound
                if not len(self._weight) or work > (_QUICK_WORK if is_close else _MAX_WORK):
                    break
        return self._better

    def _add(self, item: int) -> None:
        size = len(self._weight)
        weight = (self._weights[item, :, None] + self._weight).ravel()
        value = (self._values[item, :, None] + self._value).ravel()
        priced = (value + self._price * weight + self._priced_after[item]) * (1 - _ROUNDING)
        fits = weight + self._weight_after[item] <= self._capacity * (1 + _ROUNDING)
        kept = np.flatnonzero(fits & (priced - self._price * self._capacity < self._best))
        kept = kept[np.argsort(weight[kept], kind="stable")]
        kept = kept[np.diff(np.minimum.accumulate(value[kept]), prepend=np.inf) < 0]
        if len(kept) > _MAX_PARTIAL_CHOICES:
            # Of those with nearly one value only the lightest is kept, and the bound gives up the difference.
            width = float(np.ptp(value[kept])) / (_MAX_PARTIAL_CHOICES // 2)
            kept = kept[np.diff((value[kept] - value[kept[-1]]) // width, prepend=np.inf) < 0]
            self._lost += width
        self._weight, self._value = weight[kept], value[kept]
        self._trails.append(((kept // size).astype(np.int16), (kept % size).astype(np.int32)))

    def _complete(self, count: int) -> None:
        """Improve the best choice and the bound, and drop what cannot do better."""
        self._rest = self._rest.from_item(count)
        reached, left = self._rest.totals(count)
        room = self._capacity - self._weight
        steps = np.searchsorted(reached, room, "right") - 1
        totals = np.where(steps >= 0, self._value + left[steps], np.inf)
        if totals.min(initial=np.inf) < self._best * (1 - _ROUNDING):
            partial = int(totals.argmin())
            self._best, self._better = float(totals[partial]), self._rest.choice(int(steps[partial]))
            for item, (options, parents) in reversed(list(enumerate(self._trails))):
                self._better[item], partial = options[partial], parents[partial]
        bounds = np.where(steps >= 0, self._value + np.interp(room, reached, left), np.inf)
        self.bound = max(self.bound, float(bounds.min(initial=self._best)) - self._lost)
        kept = bounds < self._best * (1 - 10 * _ROUNDING)
        options, parents = self._trails[-1]
        self._weight, self._value = self._weight[kept], self._value[kept]
        self._trails[-1] = options[kept], parents[kept]


def _sums_after(amounts: Floats) -> Floats:
    return np.append(np.cumsum(amounts[:0:-1])[::-1], 0)
