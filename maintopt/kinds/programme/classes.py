"""The assets of a programme, pooled into classes that have the same value per unit of size.

So the cost of pricing the limits does not grow with the register. The classes of several types are then stacked, so
that it does not grow with their number either.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError
from maintopt.kinds.programme.closing import Unlimited, solve_unlimited
from maintopt.kinds.programme.model import FREE, AssetType, Programme
from maintopt.numerics.sparse import SparseRows, starts_of

MAX_EXACT_CLASSES = 2000
MAX_VALUES = 200_000_000  # classes times states times periods
GRID_RATIO = 1.04  # between neighbouring criticalities
_REPLACEMENT_RATIO = 2.0  # between those of a patched asset's replacement, whose value is nearly linear in it
_MAX_GRID_POINTS = 400
_TIE_SPREAD = 0.03
_MAX_TIE_LEVELS = 16
_TIE_CLASSES = 512
_TOO_MANY = (
    f"classes of assets times states times periods come to more than the limit of {MAX_VALUES:,}. Use a longer time "
    "unit, fewer periods or states, or fewer distinct criticalities."
)

_STACK_CELLS = 15_000  # so that a stack's tables stay in the processor's cache
_MAX_DENSE_STATES = 48
_MAX_DENSE_PRODUCT = 300_000


@dataclass(frozen=True, eq=False)
class Block:
    """The classes of one type, a column each."""

    kind: AssetType
    weights: Floats  # (3, classes): of work, of risk, and of risk before a replacement
    region: Ints
    start: Floats  # (states, classes): the size that starts there
    barred: Sequence[Mask]  # by period: (actions, states, classes or 1)
    closing: Unlimited

    def __len__(self) -> int:
        return len(self.region)

    def split(self, parts: int) -> Block:
        """The same block with each class in up to so many columns, by the state in which its assets start."""
        occupied = self.start > 0
        part = (np.cumsum(occupied, axis=0) - 1) * parts // np.maximum(occupied.sum(axis=0), 1)
        starts = np.where(part[:, :, None] == np.arange(parts), self.start[:, :, None], 0.0).reshape(len(part), -1)
        columns = np.flatnonzero(starts.any(axis=0))
        own = columns // parts
        barred = {id(each): each if each.shape[2] == 1 else each[:, :, own] for each in self.barred}
        by_period = [barred[id(each)] for each in self.barred]
        return Block(
            self.kind, self.weights[:, own], self.region[own], starts[:, columns], by_period, self.closing[own]
        )

    @property
    def risk(self) -> Floats:
        return self.kind.risk[:, None] * self.weights[1 + self.kind.is_original]

    @property
    def closing_value(self) -> Floats:
        return (self.closing.terms * self.weights[:, None]).sum(axis=0)


class Stack:
    """Blocks with as many actions, one below the other. Tables are (states of all, classes of the widest).

    A narrower block repeats its last class, with no assets in it.
    """

    def __init__(self, blocks: Sequence[Block], types: Sequence[int]) -> None:
        self.blocks, self.types, self.width = blocks, types, max(map(len, blocks))
        kinds = [block.kind for block in blocks]
        self.offsets = starts_of(np.array([len(kind) for kind in kinds]))
        self.uses = np.concatenate([kind.uses for kind in kinds], axis=2)
        self.ends_poor = np.concatenate([kind.ends_poor for kind in kinds])
        self.start = np.vstack([np.pad(block.start, ((0, 0), (0, self.width - len(block)))) for block in blocks])
        self.risk = self.joined(lambda block: block.risk)
        self.closing_value = self.joined(lambda block: block.closing_value)
        self.work_weight = self._by_class(lambda block: block.weights[0])
        self.region = self._by_class(lambda block: block.region)
        self.effect, self.wear = map(self.quickest, joined_matrices(kinds))
        by_period = list(zip(*(block.barred for block in blocks), strict=True))
        distinct = {tuple(map(id, masks)): masks for masks in by_period}
        joined = {key: self._padded(masks, max(each.shape[2] for each in masks) > 1) for key, masks in distinct.items()}
        self.barred: list[Mask] = [joined[tuple(map(id, masks))] for masks in by_period]

    def joined(self, table_of: Callable[[Block], Any]) -> Any:
        """The blocks' tables of (states, classes), as one."""
        return self._padded([table_of(block) for block in self.blocks], True)

    def _by_class(self, values_of: Callable[[Block], Any]) -> Any:
        """A table that goes by class alone; just a number where all classes are alike."""
        table = self.joined(lambda block: np.broadcast_to(values_of(block), block.start.shape))
        return table.flat[0] if (table == table.flat[0]).all() else table

    def _padded(self, tables: Sequence[Any], is_wide: bool) -> Any:
        columns = np.arange(self.width if is_wide else 1)
        return np.concatenate([table.take(columns, axis=-1, mode="clip") for table in tables], axis=-2)

    def quickest(self, matrix: SparseRows) -> Any:
        """The matrix in the form that is quickest to multiply by this stack's tables."""
        count = len(self.ends_poor)
        is_small = count <= _MAX_DENSE_STATES or count * count * max(self.width, 8) <= _MAX_DENSE_PRODUCT
        return matrix.to_dense() if is_small else matrix.to_scipy()


def joined_matrices(kinds: Sequence[AssetType]) -> tuple[SparseRows, SparseRows]:
    """`effect` and `wear` over the states of all these types. One with fewer actions repeats its last."""
    offsets = starts_of(np.array([len(kind) for kind in kinds])).tolist()

    def joined(matrices: Sequence[SparseRows]) -> SparseRows:
        columns = np.concatenate([each.indices + offsets[index % len(kinds)] for index, each in enumerate(matrices)])
        lengths, chances = [each.lengths for each in matrices], [each.data for each in matrices]
        return SparseRows(starts_of(np.concatenate(lengths)), columns, np.concatenate(chances), offsets[-1])

    effects = [
        kind.effect.take(np.arange(len(kind)) + len(kind) * min(action, len(kind.actions) - 1))
        for action in range(max(len(kind.actions) for kind in kinds))
        for kind in kinds
    ]
    return joined(effects), joined([kind.wear for kind in kinds])


def stacked(blocks: Sequence[Block]) -> list[Stack]:
    """The blocks in stacks of a like width."""
    groups: list[list[int]] = []
    for index in sorted(range(len(blocks)), key=lambda index: (len(blocks[index].kind.actions), len(blocks[index]))):
        block, others = blocks[index], [blocks[each] for each in groups[-1]] if groups else []
        is_alike = others and len(others[0].kind.actions) == len(block.kind.actions)
        if is_alike and sum(len(each.kind) for each in (*others, block)) * len(block) <= _STACK_CELLS:
            groups[-1].append(index)
        else:
            groups.append([index])
    return [Stack([blocks[index] for index in group], group) for group in groups]


@dataclass(frozen=True, eq=False)
class Classes:
    """The assets, pooled. Each has one or more classes, as columns of its type's block, and a share of it is in each.

    A family is the assets of one type and region that have the same commitments, and whose sizes bar the same jobs. A
    class is a family at one criticality. In a large register each asset is split between the two classes whose
    criticalities lie on either side of its own. Value is concave in criticality, so the split value is lower, and a
    bound stays a bound. A patched asset has one criticality until it is replaced and one after, and is split by both.
    """

    programme: Programme
    blocks: Sequence[Block]
    columns: Ints  # (corners, assets)
    shares: Floats  # (corners - 1, assets): of each corner but the first

    def __len__(self) -> int:
        return sum(map(len, self.blocks))

    @property
    def cell_count(self) -> int:
        return sum(block.start.size for block in self.blocks)

    @cached_property
    def stacks(self) -> list[Stack]:
        return stacked(self.blocks)

    @cached_property
    def cells(self) -> Ints:
        """By corner and asset: with its state added, counted through all types, its place in a table by cell."""
        base, stride, start = *np.zeros((2, len(self.blocks)), dtype=np.intp), 0
        for stack in self.stacks:
            base[stack.types], stride[stack.types] = start + stack.offsets[:-1], stack.offsets[-1]
            start += stack.start.size
        type_of = self.programme.type_of
        return (base - self.programme.offsets[:-1])[type_of] + self.columns * stride[type_of]

    def by_cell(self, table_of: Callable[[Block], Floats]) -> Floats:
        """The blocks' tables of (states, classes), as one table by cell."""
        return np.concatenate([stack.joined(table_of).T.ravel() for stack in self.stacks])

    def look_up(self, table: Floats, assets: Ints | slice, shift: Ints) -> Floats:
        """The assets' entries along the last axis of a table by cell, interpolated between each one's classes."""
        entries = first = table.take(self.cells[0, assets] + shift, axis=-1)
        for cells, shares in zip(self.cells[1:], self.shares, strict=True):
            entries = entries + shares[assets] * (table.take(cells[assets] + shift, axis=-1) - first)
        return entries

    def without_costs(self) -> Classes:
        return replace(self, blocks=[replace(block, weights=0 * block.weights) for block in self.blocks])


def classify(programme: Programme, *, ratio: float | None = None, break_ties: bool = False) -> Classes:
    """Pool the assets: in exact classes where those are few, unless the `ratio` of a grid of criticalities is given.

    Under one price a whole class acts alike, though the best plan may treat only part of it. `break_ties` deals a
    large class into several whose costs differ slightly, so that prices can tell them apart. That gives no bound.
    """
    schedules, schedule_of = _schedules(programme)
    by_type = list(zip(programme.types, programme.members, strict=True))
    families = [_families(programme, kind, assets, schedule_of[assets]) for kind, assets in by_type]
    axes = [_criticalities(programme, kind, assets) for kind, assets in by_type]
    counts = _exact_counts(families, axes)
    count, cells = sum(counts), sum(n * len(kind) for n, kind in zip(counts, programme.types, strict=True))
    if ratio is None and (count > MAX_EXACT_CLASSES or cells * programme.horizon > MAX_VALUES // 4):
        ratio = GRID_RATIO
    levels = max(min(_MAX_TIE_LEVELS, _TIE_CLASSES // count, len(programme) // count), 1) if break_ties else 1
    columns = np.zeros((2 ** max(map(len, axes)), len(programme)), dtype=np.int32)
    shares, blocks, values = np.zeros(columns.shape), [], 0
    for (kind, assets), family, own in zip(by_type, families, axes, strict=True):
        points, corners, share = _corners(own, ratio)
        level = _dealt(family * len(points) + corners[0], programme.state[assets], levels)
        keys, first, column = np.unique(
            ((family * levels + level) * len(points) + corners).ravel(), return_index=True, return_inverse=True
        )
        column, first, size = column.reshape(corners.shape), first % len(assets), programme.size[assets]
        columns[:, assets], shares[: len(share), assets] = np.resize(column, (len(columns), len(assets))), share
        if (values := values + len(keys) * len(kind) * programme.horizon) > MAX_VALUES:
            raise InputError.at(None, _TOO_MANY)
        cell = programme.state[assets].astype(np.int64) * len(keys) + column
        start = np.bincount(cell.ravel(), (size * share).ravel(), len(kind) * len(keys)).reshape(-1, len(keys))
        weights = np.vstack([np.ones(len(keys)), points[keys % len(points)][:, [-1, 0]].T])
        closing = solve_unlimited(kind, weights, programme.discount)
        if levels > 1:
            weights = weights * (1 + _TIE_SPREAD * (2 * level[first] / (levels - 1) - 1))
        region = programme.funding.region_of[assets[first]]
        barred = _barred(programme, kind, size[first], region, schedules[schedule_of[assets[first]]])
        blocks.append(Block(kind, weights, region, start.astype(float), barred, closing))
    is_used = shares[1:].any(axis=1)
    return Classes(programme, blocks, columns[np.append(True, is_used)], shares[1:][is_used])


def _criticalities(programme: Programme, kind: AssetType, assets: Ints) -> list[Floats]:
    """What multiplies these assets' risk: now and, if that differs, after a replacement."""
    own = programme.criticality[assets]
    return [own * programme.factor[assets], own] if programme.factor is not None and kind.is_original.any() else [own]


def _exact_counts(families: Sequence[Ints], axes: Sequence[Sequence[Floats]]) -> list[int]:
    """By type, the number of exact classes; or, in a large register, enough of them to show that they are too many."""

    def counts(rows: slice) -> list[int]:
        keys = [family[rows] + 1j * own[0][rows] for family, own in zip(families, axes, strict=True)]
        return [len(np.unique(each)) for each in keys]

    first = counts(slice(4 * MAX_EXACT_CLASSES))
    return first if sum(first) > MAX_EXACT_CLASSES else counts(slice(None))


def _corners(axes: Sequence[Floats], ratio: float | None) -> tuple[Floats, Ints, Floats]:
    """The criticalities of the classes, a row each; and, by corner and asset, its row and its share there."""
    ratios = (ratio, ratio and max(ratio, _REPLACEMENT_RATIO))
    grids = [_grid(own, step) for own, step in zip(axes, ratios, strict=False)]
    shape, corners, shares = [len(points) for points, _, _ in grids], [], []
    for ups in itertools.product((False, True), repeat=len(grids)):
        sides = list(zip(ups, grids, strict=True))
        corners.append(np.ravel_multi_index([below + (up & (way > 0)) for up, (_, below, way) in sides], shape))
        shares.append(np.prod([way if up else 1 - way for up, (_, _, way) in sides], axis=0))
    points = np.stack(np.meshgrid(*(points for points, _, _ in grids), indexing="ij"), axis=-1)
    return points.reshape(-1, len(grids)), np.array(corners), np.array(shares)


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
    """In order of region."""
    region, barred_count = programme.funding.region_of[assets], np.zeros(len(assets), dtype=np.int64)
    for own in np.flatnonzero(np.bincount(region)).tolist():
        thresholds = np.unique(programme.max_sizes(kind, own))
        barred_count[region == own] = np.searchsorted(thresholds, programme.size[assets[region == own]])
    key = (region.astype(np.int64) * (schedule_of.max() + 1) + schedule_of) * (barred_count.max() + 1) + barred_count
    return np.unique(key, return_inverse=True)[1]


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


def _barred(programme: Programme, kind: AssetType, size: Floats, region: Ints, schedule: Ints) -> list[Mask]:
    """By period, the options that each class does not have. Periods that are alike share one array.

    Work that must be done is the only option whatever its size, and so is work that is committed.
    """
    regions, region = np.unique(region, return_inverse=True)
    max_sizes = np.stack([programme.max_sizes(kind, own) for own in regions.tolist()], axis=-1)
    max_sizes[max_sizes >= size.max()] = np.inf
    actions, by_period, before = np.arange(len(kind.actions))[:, None, None], list[Mask](), None
    for period, (largest, forced) in enumerate(zip(max_sizes, schedule.T, strict=True)):
        must = np.flatnonzero((kind.must != FREE) & programme.bound_keeps_must & (period < programme.periods))
        if (terms := (largest.tobytes(), forced.tobytes(), len(must))) != before:
            barred, committed, before = ~kind.available[:, :, None], np.flatnonzero(forced != FREE), terms
            if len(committed) or np.isfinite(largest).any():
                barred = barred | (size > largest[:, :, region])
            barred[:, must] = actions != kind.must[must, None]
            barred[:, :, committed] = actions != forced[committed]
        by_period.append(barred)
    return by_period
