"""The linear relaxation: every item's steps along its own lower convex hull, taken in order of yield.

Each prefix of the steps is optimal for its own weight, and no choice lies below the line between two prefixes.
Sinha and Zoltners (1979).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints


def picked(matrix: Floats, choice: Ints) -> Floats:
    return np.take_along_axis(matrix, choice[:, None], axis=1)[:, 0]


@dataclass(frozen=True, eq=False)
class Relaxation:
    """By item: its lightest option, that option's weight, and its least value. The rest are by step, best first."""

    lightest: Ints
    least_weights: Floats
    least_values: Floats
    items: Ints
    options: Ints
    added: Floats  # weight
    removed: Floats  # value

    @classmethod
    def of(cls, weights: Floats, values: Floats) -> Relaxation:
        """The matrices are by item and option."""
        least_weights, least_values = weights.min(axis=1), values.min(axis=1)
        lightest = np.where(weights == least_weights[:, None], values, np.inf).argmin(axis=1)
        items, now, last_yield = np.arange(len(weights)), lightest, np.full(len(weights), np.inf)
        steps: list[list[Any]] = []
        while len(items) or not steps:
            added, removed = weights - picked(weights, now)[:, None], picked(values, now)[:, None] - values
            with np.errstate(over="ignore"):
                yields = np.divide(removed, added, out=np.zeros_like(added), where=added > 0)
            now = yields.argmax(axis=1)
            # Rounding must not put an item's later step ahead of its earlier one.
            last_yield = np.minimum(picked(yields, now), last_yield)
            pays = last_yield > 0
            steps.append([each[pays] for each in (last_yield, items, now, picked(added, now), picked(removed, now))])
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
        last = np.full(len(self.lightest), -1)
        np.maximum.at(last, self.items[:steps], np.arange(steps))
        choice = self.lightest.copy()
        choice[last >= 0] = self.options[last[last >= 0]]
        return choice

    def from_item(self, first_item: int) -> Relaxation:
        """Without the steps of earlier items."""
        kept = self.items >= first_item
        return replace(
            self, items=self.items[kept], options=self.options[kept], added=self.added[kept], removed=self.removed[kept]
        )


def _running(start: float, steps: Floats) -> Floats:
    return np.cumsum(np.append(start, steps), dtype=np.longdouble).astype(float)
