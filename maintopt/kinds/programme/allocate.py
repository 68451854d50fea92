"""The rules that choose each period's jobs within its limits, on many sample paths at once.

On each path the choice is a knapsack, or for a baseline a ranking. `Chooser` sets these up from the assets' states. It
reads them through `StateTables`, which lays all types' states end to end, so that a register is stepped without a loop
over its types.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING, Knapsacks, limit_shares, priced_choice, ranked_choice
from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.programme.classes import joined_matrices
from maintopt.kinds.programme.dual import Valuation
from maintopt.kinds.programme.model import FREE, AssetType, Programme
from maintopt.numerics.sparse import AliasSampler, SparseRows

_TIE_BREAK = 1e-8
_RANK_STEP = 1e-11  # below any difference in harm that matters

Order = Literal["knapsack", "ratio", "worst", "idle"]


class _Moves:
    """A matrix of chances, from which next states are drawn, and through which amounts flow."""

    def __init__(self, matrix: SparseRows) -> None:
        self.matrix, self._rows, self._sampler = matrix, matrix.entry_rows, AliasSampler(matrix.indptr, matrix.data)
        self._states = matrix.indices[self._sampler.entries]

    def draw(self, rows: Ints, random: np.random.Generator) -> Ints:
        return self._states.take(self._sampler.outcomes(self._sampler.tickets.take(rows), random), mode="clip")

    def flow(self, amounts: Floats) -> Floats:
        """From an amount by row, the expected amount by state."""
        return np.bincount(self.matrix.indices, self.matrix.data * amounts[self._rows], self.matrix.width).astype(float)


class StateTables:
    """Every type's figures in one table. A `state` runs through all types, and a `job` is action * states + state."""

    def __init__(self, programme: Programme) -> None:
        types, actions = programme.types, programme.action_count

        def joined(table_of: Callable[[AssetType], Any]) -> Any:
            return np.concatenate([table_of(kind) for kind in types], axis=-1)

        self.count, self.start = int(programme.offsets[-1]), programme.start
        self.risk, self.poor = joined(lambda kind: kind.risk), joined(lambda kind: kind.poor).astype(float)
        self.must, self.is_original = joined(lambda kind: kind.must), joined(lambda kind: kind.is_original)
        self.uses = joined(lambda kind: np.pad(kind.uses, ((0, 0), (0, actions - len(kind.actions)), (0, 0))))
        self.effect, self.wear = map(_Moves, joined_matrices(types))
        self.ends_poor = self.effect.matrix @ joined(lambda kind: kind.ends_poor)  # by job
        # A failure is a step into a poor state from one that is not; by age, it is a step back to new, or a break.
        self.is_failure = joined(lambda kind: kind.band == 0 if kind.by_age else kind.poor)
        self.can_fail = joined(lambda kind: ~kind.poor | kind.by_age)
        self.failure_chance = self.can_fail * (self.wear.matrix @ self.is_failure.astype(float))
        self.breaks = joined(lambda kind: kind.ageing.breaks[kind.band] if kind.ageing else 0 * kind.risk)
        # For "worst first": the risk against the type's dearest job, and then the way into the band.
        self.harm = joined(lambda kind: kind.risk / (kind.cost.max() or 1.0))
        self.depth = joined(lambda kind: kind.depth)


@dataclass(frozen=True, eq=False)
class AllocationRule:
    """A rule for choosing jobs. It pays for committed work, then for what must be done, then only for a benefit."""

    valuation: Valuation
    order: Order = "knapsack"


class Chooser:
    """An allocation rule in one period."""

    def __init__(self, rule: AllocationRule, tables: StateTables, period: int) -> None:
        self._rule, self._tables, self._period = rule, tables, period
        self._programme, self._classes = programme, _ = rule.valuation.programme, rule.valuation.classes
        now = programme.committed.period == period
        self._committed, self._forced = programme.committed.asset[now], programme.committed.action[now]
        self._has_must = programme.has_must and period < programme.periods

    @cached_property
    def _benefits(self) -> Floats:
        return self._rule.valuation.benefits(self._period)

    @cached_property
    def _is_wanted(self) -> Mask:
        """By cell."""
        return np.asarray(self._benefits.max(axis=0) > 0)

    def actions(self, states: Ints) -> Ints:
        """The action for each of these states, both with shape (paths, assets)."""
        programme, tables = self._programme, self._tables
        actions = np.zeros(states.shape, dtype=np.intp)
        actions[:, self._committed] = self._forced
        if self._has_must and len(places := np.flatnonzero(self.waiting(states, actions))):
            asset, state = places % len(programme), states.take(places)
            gain = (np.arange(programme.action_count)[:, None] == tables.must[state]).astype(float)
            actions.put(places, self._choose(states, actions, places, gain, self._severity(asset, state)))
        if self._rule.order == "idle":
            return actions
        wanted = self._is_wanted.take(self._classes.cells[0] + states)
        for cells in self._classes.cells[1:]:
            wanted |= self._is_wanted.take(cells + states)
        wanted[:, self._committed] = False
        if self._has_must:
            wanted &= tables.must.take(states) == FREE
        if len(places := np.flatnonzero(wanted)):
            asset, state = places % len(programme), states.take(places)
            size = programme.size[asset]
            # Of jobs that rank alike the largest goes first, which keeps the small ones for filling later budgets.
            gain = self._classes.look_up(self._benefits, asset, state) * (size * (1 + _TIE_BREAK * size / size.max()))
            priority = self._severity(asset, state) if self._rule.order == "worst" else None
            actions.put(places, self._choose(states, actions, places, gain, priority))
        return actions

    def waiting(self, states: Ints, actions: Ints) -> Mask:
        """Where work must be done, and these actions leave it undone."""
        waits = (self._tables.must.take(states) > 0) & (actions == 0)
        waits[:, self._committed] = False
        return waits

    def _choose(self, states: Ints, actions: Ints, places: Ints, gain: Floats, priority: Floats | None) -> Ints:
        """The actions at these places, within what the `actions` so far leave of the limits."""
        programme, period, regions = self._programme, self._period, self._programme.budget_count
        path, asset = np.divmod(places, len(programme))
        use = self._tables.uses.take(states.take(places), axis=2) * programme.size[asset]
        room = self._room(states, actions)
        limits, prices, assets = programme.limits[period], self._rule.valuation.prices[period, :-1], len(programme)
        order: Ints | slice = slice(None)
        if regions > 1 and programme.resources:
            is_own = programme.funding.region_of[asset] == np.arange(regions)[:, None, None]
            use = np.concatenate([use[0] * is_own, use[1:]])
        elif regions > 1:  # nothing is shared, so each region of each path is a knapsack of its own
            path = programme.funding.region_of[asset] * len(states) + path
            order, room = np.argsort(path, kind="stable"), room.reshape(1, -1)
            limits, prices, assets = np.ones(1), np.ones(1), assets // regions
        sacks, choice = Knapsacks(path[order], gain[:, order], use[:, :, order], room), np.empty(len(path), np.intp)
        if priority is not None or self._rule.order == "ratio":
            choice[order] = ranked_choice(sacks, limit_shares(limits), None if priority is None else priority[order])
        else:
            choice[order] = priced_choice(sacks, prices, limits, assets, is_listed=period == 0)
        return choice

    def _room(self, states: Ints, actions: Ints) -> Floats:
        """What is left of each limit on each path."""
        programme = self._programme
        places = np.flatnonzero(actions) if self._has_must or len(self._committed) else np.zeros(0, dtype=np.intp)
        path, asset = np.divmod(places, len(programme))
        used = self._tables.uses[:, actions.take(places), states.take(places)] * programme.size[asset]
        return ROUNDING * programme.limits[self._period, :, None] - programme.totals(asset, used, path, len(states))

    def _severity(self, asset: Ints, state: Ints) -> Floats:
        """A rank: poor states above all others, then by harm, by the way into the band, and by criticality."""
        programme, tables = self._programme, self._tables
        harm, criticality = tables.harm[state], programme.criticality[asset]
        if programme.factor is not None:
            harm = np.where(tables.is_original[state], programme.factor[asset] * harm, harm)
        ties = 100 * tables.depth[state] + criticality / (criticality.max() or 1.0)
        return tables.poor[state] + harm / (1 + harm) + _RANK_STEP * ties
