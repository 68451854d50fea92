"""Rules that turn the states seen in a period into a list within its limits: ours, and the baselines."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.programme.knapsack import Knapsacks, best_choice, ranked_choice
from maintopt.kinds.programme.layout import Cells, StateTables
from maintopt.kinds.programme.model import ROUNDING, Programme
from maintopt.kinds.programme.pricing import Valuation

_FIRST_CORE, _FIRST_ROUNDS = 16, 8
_TIE_BREAK = 1e-8
_LATER_CORE = 10
_MAX_ASSETS_FOR_LATER_CORE = 500  # past it, greedy alone loses nothing that can be measured

Order = Literal["knapsack", "ratio", "worst", "idle"]


@dataclass(frozen=True, eq=False)
class Rule:
    """Committed work is paid first. Of the rest, only work with a benefit under `valuation` is ever done."""

    valuation: Valuation
    order: Order = "knapsack"

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.valuation.programme, self.valuation.classes)


class Chooser:
    """A rule in one period."""

    def __init__(self, rule: Rule, tables: StateTables, period: int) -> None:
        self._rule, self._tables, self._period = rule, tables, period
        self._programme = programme = rule.valuation.programme
        now = programme.committed.period == period
        self._committed, self._forced = programme.committed.asset[now], programme.committed.action[now]
        self.benefits = rule.valuation.benefits(period)
        self._wanted = self.benefits.max(axis=0) > 0
        self._largest = programme.size.max()
        self._limited = np.flatnonzero(np.isfinite(programme.limits[period]))

    def actions(self, states: Ints) -> Ints:
        """For states by future and asset."""
        programme, tables, cells = self._programme, self._tables, self._rule.cells
        actions = np.zeros(states.shape, dtype=np.intp)
        actions[:, self._committed] = self._forced
        if self._rule.order == "idle":
            return actions
        wanted = self._wanted.take(cells.lower + states)
        if cells.upper_share is not None:
            wanted |= self._wanted.take(cells.upper + states)
        wanted[:, self._committed] = False
        places = np.flatnonzero(wanted)
        if not len(places):
            return actions
        future, asset = np.divmod(places, len(programme))
        state, size = states.take(places), programme.size[asset]
        # Of jobs that rank alike the largest goes first, which keeps the small ones for filling later budgets.
        gain = cells.look_up(self.benefits, asset, state) * (size * (1 + _TIE_BREAK * size / self._largest))
        if not len(self._limited):
            actions.put(places, gain.argmax(axis=0))
            return actions
        uses = tables.uses[self._limited]
        paid = uses[:, self._forced, states[:, self._committed]] @ programme.size[self._committed]
        capacity = ROUNDING * programme.limits[self._period, self._limited, None] - paid
        actions.put(
            places, self._choose(Knapsacks(future, gain, uses.take(state, axis=2) * size, capacity), asset, state)
        )
        return actions

    def _choose(self, sacks: Knapsacks, asset: Ints, state: Ints) -> Ints:
        programme = self._programme
        if self._rule.order == "worst":
            return ranked_choice(sacks, self._shares, _severity(programme)[state] + self._tie_break[asset])
        if self._rule.order == "ratio":
            return ranked_choice(sacks, self._shares)
        prices = self._rule.valuation.prices[self._period, self._limited]
        limits = programme.limits[self._period, self._limited]
        # A limit that has no price on average may still bind in this future.
        weights = prices + 0.05 * (prices @ limits) / len(limits) * self._shares if prices.any() else self._shares
        if self._period == 0:
            return best_choice(sacks, weights, _FIRST_CORE, _FIRST_ROUNDS)
        return best_choice(sacks, weights, _LATER_CORE if len(programme) <= _MAX_ASSETS_FOR_LATER_CORE else 0)

    @cached_property
    def _shares(self) -> Floats:
        """Weights that count a job by the shares of the limits that it takes."""
        limits = self._programme.limits[self._period, self._limited]
        return 1 / np.where(limits > 0, limits, 1.0)

    @cached_property
    def _tie_break(self) -> Floats:
        criticality = self._programme.criticality
        return 0.5 * criticality / (criticality.max() or 1.0)


def _severity(programme: Programme) -> Floats:
    """By state, a rank: poor states above all others, and then by risk against the type's dearest job."""
    harm = np.concatenate([kind.risk / (kind.cost.max() or 1.0) for kind in programme.types])
    rank = np.unique(harm, return_inverse=True)[1]
    return np.where(np.concatenate([kind.poor for kind in programme.types]), rank + len(rank), rank).astype(float)
