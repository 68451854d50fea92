"""Assets that share a value per unit of size, so that the cost of pricing does not grow with the register.

A family is the assets of one type that have the same commitments, and whose sizes bar the same jobs. A class is a
family at one criticality. In a large register each asset is split between the two classes whose criticalities lie
on either side of its own. Value is concave in criticality, so the split value is lower, and a bound stays a bound.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError
from maintopt.kinds.programme.closing import Unlimited, unlimited
from maintopt.kinds.programme.model import FREE, AssetType, Programme

MAX_EXACT_CLASSES = 2000
MAX_VALUES = 200_000_000  # classes times states times periods
GRID_RATIO = 1.04  # between neighbouring criticalities
_MAX_GRID_POINTS = 400
_TIE_SPREAD = 0.03
_MAX_TIE_LEVELS = 16
_TIE_CLASSES = 512
_TOO_MANY = (
    f"classes of assets times states times periods come to more than the limit of {MAX_VALUES:,}. Use a longer time "
    "unit, fewer periods or states, or fewer distinct criticalities."
)


@dataclass(frozen=True, eq=False)
class Block:
    """The classes of one type, a column each."""

    kind: AssetType
    criticality: Floats
    weight: Floats  # of the class's own costs against the prices: 1, except to break ties
    start: Floats  # (states, classes): the size that starts there
    barred: Sequence[Mask]  # by period: (actions, states, classes or 1)
    closing: Unlimited

    def __len__(self) -> int:
        return len(self.criticality)

    def split(self, parts: int) -> Block:
        """With each class in up to so many columns, by the state in which its assets start."""
        occupied = self.start > 0
        part = (np.cumsum(occupied, axis=0) - 1) * parts // np.maximum(occupied.sum(axis=0), 1)
        starts = np.where(part[:, :, None] == np.arange(parts), self.start[:, :, None], 0.0).reshape(len(part), -1)
        columns = np.flatnonzero(starts.any(axis=0))
        own, closing = columns // parts, self.closing
        return Block(
            self.kind,
            self.criticality[own],
            self.weight[own],
            starts[:, columns],
            [barred if barred.shape[2] == 1 else barred[:, :, own] for barred in self.barred],
            Unlimited(closing.policy[:, own], closing.work[:, own], closing.risk[:, own]),
        )

    @cached_property
    def matrices(self) -> tuple[Any, Any]:
        return self.kind.matrices(len(self))

    @cached_property
    def is_weighted(self) -> bool:
        return bool((self.weight != 1).any())

    @cached_property
    def risk(self) -> Floats:
        return self.kind.risk[:, None] * (self.criticality * self.weight)

    @cached_property
    def closing_value(self) -> Floats:
        return (self.closing.work + self.criticality * self.closing.risk) * self.weight


@dataclass(frozen=True, eq=False)
class Classes:
    """By asset: its two classes, as columns of its type's block, and the share of it that is in the upper one."""

    blocks: Sequence[Block]
    lower: Ints
    upper: Ints
    upper_share: Floats | None  # None where no asset is split

    def __len__(self) -> int:
        return sum(map(len, self.blocks))


def classify(programme: Programme, *, ratio: float | None = None, break_ties: bool = False) -> Classes:
    """Exact classes where they are few, unless the `ratio` of a grid is given.

    Under one price a whole class acts alike, though the best plan may treat only part of it. `break_ties` deals a
    large class into several whose costs differ slightly, so that prices can tell them apart. That gives no bound.
    """
    schedules, schedule_of = _schedules(programme)
    families = [
        _families(programme, kind, assets, schedule_of[assets])
        for kind, assets in zip(programme.types, programme.members, strict=True)
    ]
    criticalities = [programme.criticality[assets] for assets in programme.members]
    pairs = list(zip(families, criticalities, strict=True))
    counts = [len(np.unique(family + 1j * own)) for family, own in _sampled(pairs)]
    count, cells = sum(counts), sum(n * len(kind.states) for n, kind in zip(counts, programme.types, strict=True))
    if ratio is None and (count > MAX_EXACT_CLASSES or cells * programme.horizon > MAX_VALUES // 4):
        ratio = GRID_RATIO
    levels = min(_MAX_TIE_LEVELS, _TIE_CLASSES // count, len(programme) // count) if break_ties else 1
    lower, upper = np.zeros((2, len(programme)), dtype=np.int32)
    share, blocks, values = np.zeros(len(programme)), [], 0
    for kind, assets, (family, own) in zip(programme.types, programme.members, pairs, strict=True):
        points, below, share[assets] = _grid(own, ratio)
        level = _dealt(family * len(points) + below, programme.state[assets], max(levels, 1))
        key = (family * _MAX_TIE_LEVELS + level) * len(points) + below
        keys, first, column = np.unique(
            np.concatenate([key, key + (share[assets] > 0)]), return_index=True, return_inverse=True
        )
        lower[assets], upper[assets] = column.reshape(2, -1)
        first %= len(assets)
        if (values := values + len(keys) * len(kind.states) * programme.horizon) > MAX_VALUES:
            raise InputError.at(None, _TOO_MANY)
        size, cell = programme.size[assets], np.tile(programme.state[assets].astype(np.int64), 2) * len(keys) + column
        parts = np.concatenate([size * (1 - share[assets]), size * share[assets]])
        start = np.bincount(cell, parts, len(kind.states) * len(keys)).astype(float).reshape(-1, len(keys))
        weight = np.ones(len(keys))
        if levels > 1:
            weight += _TIE_SPREAD * (2 * level[first] / (levels - 1) - 1)
        barred = _barred(programme, kind, size[first], schedules[schedule_of[assets[first]]])
        criticality = points[keys % len(points)]
        blocks.append(Block(kind, criticality, weight, start, barred, unlimited(kind, criticality, programme.discount)))
    return Classes(blocks, lower, upper, share if share.any() else None)


def _sampled(pairs: list[tuple[Ints, Floats]]) -> list[tuple[Ints, Floats]]:
    """Enough of each type to show that there are too many classes; all of it otherwise."""
    heads = [(family[: 4 * MAX_EXACT_CLASSES], own[: 4 * MAX_EXACT_CLASSES]) for family, own in pairs]
    return heads if sum(len(np.unique(own)) for _, own in heads) > MAX_EXACT_CLASSES else pairs


def _schedules(programme: Programme) -> tuple[Ints, Ints]:
    """The distinct schedules of commitments, an action or FREE by period; and each asset's."""
    committed = programme.committed
    assets, row = np.unique(committed.asset, return_inverse=True)
    table = np.full((len(assets) + 1, programme.horizon), FREE, dtype=np.int16)
    table[row + 1, committed.period] = committed.action
    schedules, index = np.unique(table, axis=0, return_inverse=True)
    schedule_of = np.full(len(programme), index.flat[0], dtype=np.int32)
    schedule_of[assets] = index.ravel()[1:]
    return schedules, schedule_of


def _families(programme: Programme, kind: AssetType, assets: Ints, schedule_of: Ints) -> Ints:
    thresholds = np.unique(programme.max_sizes(kind))
    barred_count = np.searchsorted(thresholds, programme.size[assets])
    return np.unique(schedule_of.astype(np.int64) * (len(thresholds) + 1) + barred_count, return_inverse=True)[1]


def _grid(criticality: Floats, ratio: float | None) -> tuple[Floats, Ints, Floats]:
    """The criticalities of the classes; and for each asset the one at or below its own, and its way to the next."""
    points = np.unique(criticality)
    positive = points[points > 0]
    if ratio is not None and len(positive) > 2:
        span = np.log(positive[-1]) - np.log(positive[0])
        steps = min(int(np.ceil(span / np.log(ratio))), _MAX_GRID_POINTS)
        if steps + 1 < len(positive):
            inner = np.clip(np.geomspace(positive[0], positive[-1], steps + 1), positive[0], positive[-1])
            points = np.unique(np.concatenate([points[[0, -1]], positive[:1], inner]))
    below = np.searchsorted(points, criticality, side="right") - 1
    return points, below, (criticality - points[below]) / np.append(np.diff(points), 1.0)[below]


def _dealt(key: Ints, state: Ints, levels: int) -> Ints:
    """Deal the assets of each class and state in turn into so many levels."""
    level = np.zeros(len(key), dtype=np.int64)
    if levels > 1:
        level[np.lexsort((state, key))] = np.arange(len(key)) % levels
    return level


def _barred(programme: Programme, kind: AssetType, size: Floats, schedule: Ints) -> list[Mask]:
    """By period, the options that each class does not have. Periods that are alike share one array."""
    found: list[Mask] = []
    max_sizes, unoffered = programme.max_sizes(kind), ~kind.offered[:, :, None]
    for period, (largest, forced) in enumerate(zip(max_sizes, schedule.T, strict=True)):
        if (
            period
            and np.array_equal(largest, max_sizes[period - 1])
            and np.array_equal(forced, schedule[:, period - 1])
        ):
            found.append(found[-1])
            continue
        bound = np.flatnonzero(forced != FREE)
        if not len(bound) and size.max() <= largest.min():
            found.append(unoffered)
            continue
        barred = unoffered | (size > largest[:, :, None])
        barred[:, :, bound] = unoffered | (np.arange(len(kind.actions))[:, None, None] != forced[bound])
        # The asset cannot be where its commitment is not offered, but the induction needs an option there.
        barred[0] &= ~barred[1:].all(axis=0)
        found.append(barred)
    return found
