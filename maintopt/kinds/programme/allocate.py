"""The rules that choose each period's jobs within its limits, on many sample paths at once.

On each path the choice is a knapsack, or for a baseline a ranking. `Chooser` sets these up from the assets' states. It
reads them through `StateTables` and `Cells`, which lay all types' states and all classes' cells end to end, so that a
register is stepped without a loop over its types.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING, Knapsacks, limit_shares, priced_choice, ranked_choice
from maintopt.arrays import Floats, Ints
from maintopt.kinds.programme.dual import Valuation
from maintopt.kinds.programme.model import Classes, Programme
from maintopt.numerics.sparse import AliasSampler, SparseRows, starts_of

_TIE_BREAK = 1e-8

Order = Literal["knapsack", "ratio", "worst", "idle"]


class _Moves:
    """Draws the next state from the rows of several matrices, each with its own range of states."""

    def __init__(self, matrices: Sequence[SparseRows], offsets: Sequence[int]) -> None:
        lengths = np.concatenate([matrix.lengths for matrix in matrices])
        self._sampler = AliasSampler(starts_of(lengths), np.concatenate([matrix.data for matrix in matrices]))
        states = np.concatenate([matrix.indices + offset for matrix, offset in zip(matrices, offsets, strict=True)])
        self._states = states[self._sampler.entries]

    def draw(self, rows: Ints, random: np.random.Generator) -> Ints:
        return self._states.take(self._sampler.outcomes(self._sampler.tickets.take(rows), random), mode="clip")


class StateTables:
    """Every type's figures in one table. A `state` runs through all types, and a `job` is action * states + state."""

    def __init__(self, programme: Programme) -> None:
        types, actions = programme.types, programme.action_count
        self.offsets = starts_of(np.array([len(kind.states) for kind in types]))
        self.count = int(self.offsets[-1])
        self.start = self.offsets[programme.type_of] + programme.state
        self.risk = np.concatenate([kind.risk for kind in types])
        self.poor = np.concatenate([kind.poor for kind in types]).astype(float)
        # A failure is a step into a poor state from one that is not; by age, it is a step back to new.
        self.is_failure = np.concatenate([np.arange(len(k.states)) == 0 if k.by_age else k.poor for k in types])
        self.can_fail = np.concatenate([~kind.poor | kind.by_age for kind in types])
        self.uses = np.concatenate(
            [np.pad(kind.uses, ((0, 0), (0, actions - len(kind.actions)), (0, 0))) for kind in types], axis=2
        )
        offsets = self.offsets[:-1].tolist()
        self.wear = _Moves([kind.wear for kind in types], offsets)
        effects = [
            kind.effect.take(np.arange(len(kind.states)) + len(kind.states) * min(action, len(kind.actions) - 1))
            for action in range(actions)
            for kind in types
        ]
        self.effect = _Moves(effects, offsets * actions)
        # By job, the chance of ending the period poor.
        chances = [effect @ kind.ends_poor for effect, kind in zip(effects, list(types) * actions, strict=True)]
        self.ends_poor = np.concatenate(chances)


@dataclass(frozen=True, eq=False)
class Cells:
    """Finds an asset's entry in a table by cell. Adding the asset's state to its `lower` or `upper` gives the cell."""

    lower: Ints
    upper: Ints
    upper_share: Floats | None

    @classmethod
    def of(cls, programme: Programme, classes: Classes) -> Cells:
        states = np.array([len(kind.states) for kind in programme.types])
        starts = starts_of(np.array([block.start.size for block in classes.blocks]))
        base, stride = (starts - starts_of(states))[programme.type_of], states[programme.type_of]
        return cls(base + classes.lower * stride, base + classes.upper * stride, classes.upper_share)

    def look_up(self, table: Floats, assets: Ints | slice, shift: Ints) -> Floats:
        """The assets' entries along the table's last axis, interpolated between each one's two classes."""
        entries = table.take(self.lower[assets] + shift, axis=-1)
        if self.upper_share is not None:
            entries += self.upper_share[assets] * (table.take(self.upper[assets] + shift, axis=-1) - entries)
        return entries


def by_cell(tables: Sequence[Floats]) -> Floats:
    """Blocks' arrays of (states, classes) as one table by cell."""
    return np.concatenate([table.T.ravel() for table in tables])


@dataclass(frozen=True, eq=False)
class AllocationRule:
    """A rule for choosing jobs. It pays for committed work first, then only for work with a benefit."""

    valuation: Valuation
    order: Order = "knapsack"

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.valuation.programme, self.valuation.classes)


class Chooser:
    """An allocation rule in one period."""

    def __init__(self, rule: AllocationRule, tables: StateTables, period: int) -> None:
        self._rule, self._tables, self._period = rule, tables, period
        self._programme = programme = rule.valuation.programme
        now = programme.committed.period == period
        self._committed, self._forced = programme.committed.asset[now], programme.committed.action[now]
        self.benefits = rule.valuation.benefits(period)
        self._wanted = self.benefits.max(axis=0) > 0
        self._largest = programme.size.max()
        self._limited = np.flatnonzero(np.isfinite(programme.limits[period]))

    def actions(self, states: Ints) -> Ints:
        """The action for each of these states, both with shape (paths, assets)."""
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
        path, asset = np.divmod(places, len(programme))
        state, size = states.take(places), programme.size[asset]
        # Of jobs that rank alike the largest goes first, which keeps the small ones for filling later budgets.
        gain = cells.look_up(self.benefits, asset, state) * (size * (1 + _TIE_BREAK * size / self._largest))
        if not len(self._limited):
            actions.put(places, gain.argmax(axis=0))
            return actions
        uses = tables.uses[self._limited]
        paid = uses[:, self._forced, states[:, self._committed]] @ programme.size[self._committed]
        capacity = ROUNDING * programme.limits[self._period, self._limited, None] - paid
        sacks = Knapsacks(path, gain, uses.take(state, axis=2) * size, capacity)
        actions.put(places, self._choose(sacks, asset, state))
        return actions

    def _choose(self, sacks: Knapsacks, asset: Ints, state: Ints) -> Ints:
        programme = self._programme
        limits = programme.limits[self._period, self._limited]
        if self._rule.order == "worst":
            return ranked_choice(sacks, limit_shares(limits), _severity(programme)[state] + self._tie_break[asset])
        if self._rule.order == "ratio":
            return ranked_choice(sacks, limit_shares(limits))
        prices = self._rule.valuation.prices[self._period, self._limited]
        return priced_choice(sacks, prices, limits, len(programme), is_listed=self._period == 0)

    @cached_property
    def _tie_break(self) -> Floats:
        criticality = self._programme.criticality
        return 0.5 * criticality / (criticality.max() or 1.0)


def _severity(programme: Programme) -> Floats:
    """By state, a rank: poor states above all others, and then by risk against the type's dearest job."""
    harm = np.concatenate([kind.risk / (kind.cost.max() or 1.0) for kind in programme.types])
    rank = np.unique(harm, return_inverse=True)[1]
    return np.where(np.concatenate([kind.poor for kind in programme.types]), rank + len(rank), rank).astype(float)
