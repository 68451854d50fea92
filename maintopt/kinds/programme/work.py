"""The programme asset by asset: the firm list, what comes later, and the jobs that no period can pay for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.programme.delivery import Delivery
from maintopt.kinds.programme.model import ROUNDING, Programme
from maintopt.numerics.sparse import starts_of

_ROWS_AT_ONCE = 50_000

ASSET_COLUMNS = (
    "id",
    "type",
    "state",
    "action",
    "cost",
    "benefit",
    "committed",
    "later_chance",
    "likeliest_period",
    "likeliest_action",
)
AssetRow = tuple[str, str, str, str, float, float | None, bool, float, int | None, str | None]


@dataclass(frozen=True, slots=True)
class Job:
    """A line of the first period's list.

    `benefit` is what doing it now saves over doing nothing in this period, in present value and net of its cost. It
    counts the worth of the later budgets that it spares or takes.
    """

    id: str
    type: str
    state: str
    action: str
    cost: float
    benefit: float
    committed: bool


@dataclass(frozen=True, slots=True)
class AssetOutlook:
    """Any asset: its work in the first period, which may be `none`, and its next work in the periods after."""

    id: str
    type: str
    state: str
    action: str
    cost: float
    benefit: float | None
    committed: bool
    later_chance: float
    likeliest_period: int | None
    likeliest_action: str | None


@dataclass(frozen=True, slots=True)
class BarredJob:
    """A treatment that, in these states, takes more than the whole of a limit in at least one period."""

    id: str
    action: str
    states: tuple[str, ...]
    limit: str  # `budget`, or a resource
    needs: float  # in the asset's present state if that is one of them, else the least in any
    wanted_now: bool  # with no budget it would be done in the first period, and it cannot be


@dataclass(frozen=True, eq=False)
class WorkList:
    delivery: Delivery

    @property
    def programme(self) -> Programme:
        return self.delivery.programme

    @property
    def actions(self) -> Ints:
        return self.delivery.futures.first_actions

    @cached_property
    def cost(self) -> Floats:
        programme, cost = self.programme, np.zeros(len(self.programme))
        for kind, assets in zip(programme.types, programme.members, strict=True):
            cost[assets] = kind.cost[self.actions[assets], programme.state[assets]]
        return cost * programme.size

    @cached_property
    def benefit(self) -> Floats:
        programme, rule = self.programme, self.delivery.rule
        table = rule.valuation.benefits(0)
        shift = self._states + self.actions * table.shape[1]
        return rule.cells.look_up(table.ravel(), slice(None), shift) * programme.size

    @cached_property
    def is_committed(self) -> Mask:
        committed, found = self.programme.committed, np.zeros(len(self.programme), dtype=bool)
        found[committed.asset[committed.period == 0]] = True
        return found

    @cached_property
    def listed(self) -> Ints:
        """The assets with work in the first period, greatest benefit first."""
        assets = np.flatnonzero(self.actions)
        return assets[np.argsort(-self.benefit[assets], kind="stable")]

    @cached_property
    def order(self) -> Ints:
        """Every asset: the list, then the rest by their likeliest period and their chance."""
        outlook, rest = self.delivery.futures.outlook, np.flatnonzero(self.actions == 0)
        period = np.where(outlook.period[rest] > 0, outlook.period[rest], self.programme.periods)
        return np.append(self.listed, rest[np.argsort(2 * period - outlook.chance[rest], kind="stable")])

    @cached_property
    def _states(self) -> Ints:
        programme = self.programme
        return starts_of(np.array([len(kind.states) for kind in programme.types]))[programme.type_of] + programme.state

    @cached_property
    def labels(self) -> dict[str, tuple[Sequence[Any], Ints]]:
        """The columns that hold names: their distinct cells, and each asset's."""
        programme, outlook, types = self.programme, self.delivery.futures.outlook, self.programme.types
        actions = [None, *(action for kind in types for action in kind.actions)]
        first_action = 1 + starts_of(np.array([len(kind.actions) for kind in types]))[programme.type_of]
        periods = [None, *range(programme.first_period + 1, programme.first_period + programme.periods)]
        return {
            "type": ([kind.name for kind in types], programme.type_of),
            "state": ([state for kind in types for state in kind.states], self._states),
            "action": (actions[1:], first_action - 1 + self.actions),
            "likeliest_period": (periods, outlook.period),
            "likeliest_action": (actions, np.where(outlook.period > 0, first_action + outlook.action, 0)),
        }

    def rows(self, assets: Ints) -> Iterator[AssetRow]:
        """In the order of ASSET_COLUMNS."""
        for first in range(0, len(assets), _ROWS_AT_ONCE):
            part = assets[first : first + _ROWS_AT_ONCE]
            named = {name: map(cells.__getitem__, at[part].tolist()) for name, (cells, at) in self.labels.items()}
            yield from zip(
                map(self.programme.ids.__getitem__, part.tolist()),
                named["type"],
                named["state"],
                named["action"],
                self.cost[part].tolist(),
                np.where(self.actions[part] > 0, self.benefit[part].astype(object), np.array(None)).tolist(),
                self.is_committed[part].tolist(),
                self.delivery.futures.outlook.chance[part].tolist(),
                named["likeliest_period"],
                named["likeliest_action"],
                strict=True,
            )

    def jobs(self, most: int | None = None) -> Iterator[Job]:
        for name, kind, state, action, cost, benefit, committed, *_ in self.rows(self.listed[:most]):
            yield Job(name, kind, state, action, cost, benefit or 0.0, committed)

    def barred_count(self) -> int:
        return sum(len(assets) for assets, *_ in self._barred)

    def barred(self) -> Iterator[BarredJob]:
        """Those that are wanted now come first."""
        for wanted in (True, False):
            for assets, is_wanted, kind_index, action in self._barred:
                for asset in assets[is_wanted == wanted].tolist():
                    yield self._barred_job(asset, kind_index, action, wanted)

    def wanted_barred_count(self) -> int:
        return sum(int(is_wanted.sum()) for _, is_wanted, *_ in self._barred)

    @cached_property
    def _tightest(self) -> Floats:
        """Of each limit, in the periods that are shown."""
        return ROUNDING * self.programme.limits[: self.programme.periods].min(axis=0)

    @cached_property
    def _barred(self) -> list[tuple[Ints, Mask, int, int]]:
        programme, classes, found = self.programme, self.delivery.reference.classes, []
        for index, (kind, members) in enumerate(zip(programme.types, programme.members, strict=True)):
            largest = programme.max_sizes(kind)[: programme.periods]
            for action in range(1, len(kind.actions)):
                assets = members[programme.size[members] > largest[:, action].min()]
                state = programme.state[assets]
                is_best = classes.blocks[index].closing.policy[state, classes.lower[assets]] == action
                found.append((assets, is_best & (programme.size[assets] > largest[0, action, state]), index, action))
        return found

    def _barred_job(self, asset: int, kind_index: int, action: int, wanted: bool) -> BarredJob:
        programme = self.programme
        kind, state = programme.types[kind_index], programme.state[asset]
        needs = programme.size[asset] * kind.uses[:, action]
        over = needs > self._tightest[:, None]
        states = np.flatnonzero(over.any(axis=0))
        limit = int(over[:, state].argmax() if over[:, state].any() else over.any(axis=1).argmax())
        amount = needs[limit, state] if over[limit, state] else needs[limit, over[limit]].min()
        names = () if kind.by_age else tuple(kind.states[each] for each in states.tolist())
        limit_name = ("budget", *programme.resources)[limit]
        return BarredJob(programme.ids[asset], kind.actions[action], names, limit_name, float(amount), wanted)
