"""A programme: a register of assets that share budgets, the types that say how they wear, and their classes.

`classify` pools the assets that have the same value per unit of size, so that the cost of pricing the limits does not
grow with the register.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING
from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import NumberedStates
from maintopt.errors import InputError, Place, quoted
from maintopt.numerics.distributions import Distribution
from maintopt.numerics.sparse import SparseRows, starts_of

NONE = "none"  # action 0 of every type
FREE = -1  # in a schedule of commitments: the rule chooses
_MAX_DENSE_STATES = 48
_MAX_DENSE_PRODUCT = 300_000

MAX_AGES = 5000
_NEGLIGIBLE = 1e-10

_MAX_DENSE_CLOSING_STATES = 200
_IMPROVEMENT = 1e-12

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


@dataclass(frozen=True, eq=False, kw_only=True)
class AssetType:
    """How a type of asset wears and can be treated. Amounts are per unit of size, and limit 0 is the budget."""

    name: str
    states: Sequence[str]
    actions: Sequence[str]
    available: Mask  # (actions, states)
    uses: Floats  # (limits, actions, states); 0 where not available
    effect: SparseRows  # row action * states + state: the state that the work leaves; unchanged where not available
    wear: SparseRows
    risk: Floats
    poor: Mask
    by_age: bool = False

    @property
    def cost(self) -> Floats:
        return self.uses[0]

    @cached_property
    def ends_poor(self) -> Floats:
        """By the state after any work, the chance of being poor at the end of the period."""
        return self.wear @ self.poor.astype(float)

    def matrices(self, columns: int) -> tuple[Any, Any]:
        """`effect` and `wear`, in the form that is quickest to multiply by so many columns."""
        count = len(self.states)
        if count <= _MAX_DENSE_STATES or count * count * max(columns, 8) <= _MAX_DENSE_PRODUCT:
            return self.effect.to_dense(), self.wear.to_dense()
        return self.effect.to_scipy(), self.wear.to_scipy()


@dataclass(frozen=True, eq=False)
class Commitments:
    """Forced work, a row each. Periods count from 0."""

    asset: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    period: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    action: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    def __len__(self) -> int:
        return len(self.asset)


@dataclass(frozen=True)
class Target:
    share: float  # the most that may be poor, by size
    start: int = 0  # the first period, from 0, at whose end it holds


@dataclass(frozen=True, eq=False, kw_only=True)
class Programme:
    """The assets, each with its type, state, size and criticality, and each period's limits on their work."""

    types: Sequence[AssetType]
    ids: Sequence[str]
    type_of: Ints
    state: Ints
    size: Floats
    criticality: Floats
    discount: float  # per period
    periods: int  # those that are shown; the look-ahead follows them
    limits: Floats  # (periods and look-ahead, limits): the budget, then each resource
    resources: Sequence[str] = ()
    committed: Commitments = field(default_factory=Commitments)
    committed_use: Floats | None = None  # like `limits`: the most that the commitments could take
    target: Target | None = None
    seeks_least: bool = False  # the budget is to be found; until then it is infinite
    first_period: int = 1
    # The register's, by header: the distinct cells, and each asset's.
    other_columns: Mapping[str, tuple[Sequence[str], Ints]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.type_of)

    @property
    def horizon(self) -> int:
        return len(self.limits)

    @property
    def budget(self) -> Floats:
        return self.limits[:, 0]

    @cached_property
    def discounts(self) -> Floats:
        """The discount factor at the start of each period, and at the close."""
        return self.discount ** np.arange(self.horizon + 1.0)

    @cached_property
    def total_size(self) -> float:
        return float(self.size.sum())

    @cached_property
    def members(self) -> list[Ints]:
        """The assets of each type."""
        starts = starts_of(np.bincount(self.type_of, minlength=len(self.types)))
        return np.split(np.argsort(self.type_of, kind="stable"), starts[1:-1])

    @property
    def action_count(self) -> int:
        return max(len(kind.actions) for kind in self.types)

    @property
    def has_poor(self) -> bool:
        return any(kind.poor.any() for kind in self.types)

    @property
    def min_budget(self) -> float:
        """The least level budget that pays for the commitments on every sample path."""
        return 0.0 if self.committed_use is None else float(self.committed_use[:, 0].max())

    def with_budget(self, budget: Floats | float) -> Programme:
        limits = self.limits.copy()
        limits[:, 0] = budget
        return replace(self, limits=limits, seeks_least=False)

    def max_sizes(self, kind: AssetType) -> Floats:
        """By period, action and state, the largest asset whose job fits within the period's whole limits."""
        largest = np.full((self.horizon, *kind.available.shape), np.inf)
        for limit, uses in zip(self.limits.T, kind.uses, strict=True):
            used = uses > 0
            with np.errstate(over="ignore"):
                largest[:, used] = np.minimum(largest[:, used], ROUNDING * limit[:, None] / uses[used])
        return largest


def aged_type(
    name: str,
    place: Place,
    distribution: Distribution,
    uses: Floats,
    failure_cost: float,
    poor_age: float,
    oldest: int,
    discount: float,
) -> AssetType:
    """A type with a lifetime, as a chain whose state is the age in whole periods.

    At age a it fails with p = 1 - S(a + 1) / S(a), and then starts the next period new. Ages stop where the discounted
    chance that even the oldest asset gets there is negligible, or where nothing changes any more. The last age stands
    for all later ones.
    """
    ages = np.arange(MAX_AGES + 1.0)
    hazard = np.nan_to_num(distribution.hazard_between(ages, np.ones(1)), nan=math.inf, posinf=math.inf)
    chance, poor = -np.expm1(-hazard), ages >= poor_age - 1e-9
    with np.errstate(over="ignore"):
        lost = np.cumsum(np.where(ages < oldest, 0.0, hazard - math.log(discount)))
    is_steady = np.logical_and.accumulate(
        (np.isclose(chance, chance[-1], rtol=1e-11, atol=0) & (poor == poor[-1]))[::-1]
    )
    enough = np.flatnonzero(((lost > -math.log(_NEGLIGIBLE)) | is_steady[::-1]) & (ages >= oldest))
    if not len(enough) or (count := max(int(enough[0]) + 2, 2)) > MAX_AGES:
        message = f"type {quoted(name)} needs more than {MAX_AGES:,} ages, as a period is so short a part of its life."
        raise InputError.at(place, f"{message} Use a longer time unit, such as `units: {{time: year}}`.")
    states, chance = np.arange(count), chance[:count]
    onward, new = np.minimum(states + 1, count - 1), np.zeros(count, dtype=int)
    return AssetType(
        name=name,
        states=NumberedStates(count),
        actions=(NONE, "replace"),
        available=np.ones((2, count), dtype=bool),
        uses=uses[:, None, None] * np.array([0.0, 1.0])[:, None] * np.ones(count),
        effect=SparseRows.from_entries(
            np.arange(2 * count), np.append(states, new), np.ones(2 * count), (2 * count, count)
        ),
        wear=SparseRows.from_entries(
            np.tile(states, 2), np.append(new, onward), np.append(chance, 1 - chance), (count, count)
        ),
        risk=chance * failure_cost,
        poor=poor[:count],
        by_age=True,
    )


@dataclass(frozen=True, eq=False)
class Unlimited:
    """The optimum of an asset that has no budget to keep: its closing value, and the measure of backlog.

    Arrays have a column per criticality. Per unit of size, the value is `work + criticality * risk`.
    """

    policy: Ints  # (states, columns)
    work: Floats
    risk: Floats


def _solve_unlimited(kind: AssetType, criticalities: Floats, discount: float) -> Unlimited:
    """Solve v = min over a of (cost + criticality * T risk + β T W v) by policy iteration, for every criticality.

    Each policy's value is linear in criticality and the optimum is concave, so a policy that is optimal at two
    criticalities is optimal between them. Bisection therefore solves only near the points where the policy changes.
    """
    distinct, column = np.unique(criticalities, return_inverse=True)
    last = len(distinct) - 1
    solved = {0: _policy_iteration(kind, distinct[0], discount, np.zeros(len(kind.states), dtype=np.intp))}
    solved[last] = _policy_iteration(kind, distinct[last], discount, solved[0][0])
    pending = [(0, last)]
    while pending:
        low, high = pending.pop()
        if high - low > 1 and not np.array_equal(solved[low][0], solved[high][0]):
            middle = (low + high) // 2
            solved[middle] = _policy_iteration(kind, distinct[middle], discount, solved[low][0])
            pending += [(low, middle), (middle, high)]
    points = sorted(solved)
    nearest = (np.searchsorted(points, np.arange(len(distinct)), side="right") - 1)[column]
    parts = zip(*(solved[point] for point in points), strict=True)
    return Unlimited(*(np.stack(part, axis=1)[:, nearest] for part in parts))


def _policy_iteration(
    kind: AssetType, criticality: float, discount: float, policy: Ints
) -> tuple[Ints, Floats, Floats]:
    states = np.arange(len(kind.states))
    while True:
        work, risk = _evaluate(kind, policy, discount)
        value = work + criticality * risk
        after = kind.effect @ (criticality * kind.risk + discount * (kind.wear @ value))
        options = np.where(kind.available, kind.cost + after.reshape(kind.cost.shape), np.inf)
        best = options.argmin(axis=0)
        margin = _IMPROVEMENT * np.abs(value).max() / (1 - discount)
        improves = options[best, states] < options[policy, states] - margin
        if not improves.any():
            return policy, work, risk
        policy = np.where(improves, best, policy)


def _evaluate(kind: AssetType, policy: Ints, discount: float) -> tuple[Floats, Floats]:
    count = len(kind.states)
    states = np.arange(count)
    effect = kind.effect.take(policy * count + states)
    amounts = np.column_stack([kind.cost[policy, states], effect @ kind.risk])
    if count <= _MAX_DENSE_CLOSING_STATES:
        values = np.linalg.solve(np.eye(count) - discount * effect.to_dense() @ kind.wear.to_dense(), amounts)
    else:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spsolve

        values = spsolve((eye_array(count) - discount * effect.to_scipy() @ kind.wear.to_scipy()).tocsc(), amounts)
    return values[:, 0], values[:, 1]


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
        """The same block with each class in up to so many columns, by the state in which its assets start."""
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
    """The assets, pooled. Each has two classes, as columns of its type's block, and a share of it is in the upper one.

    A family is the assets of one type that have the same commitments, and whose sizes bar the same jobs. A class is a
    family at one criticality. In a large register each asset is split between the two classes whose criticalities lie
    on either side of its own. Value is concave in criticality, so the split value is lower, and a bound stays a bound.
    """

    blocks: Sequence[Block]
    lower: Ints
    upper: Ints
    upper_share: Floats | None  # None where no asset is split

    def __len__(self) -> int:
        return sum(map(len, self.blocks))


def classify(programme: Programme, *, ratio: float | None = None, break_ties: bool = False) -> Classes:
    """Pool the assets: in exact classes where those are few, unless the `ratio` of a grid of criticalities is given.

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
        closing = _solve_unlimited(kind, criticality, programme.discount)
        blocks.append(Block(kind, criticality, weight, start, barred, closing))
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
    by_period: list[Mask] = []
    max_sizes, unavailable = programme.max_sizes(kind), ~kind.available[:, :, None]
    for period, (largest, forced) in enumerate(zip(max_sizes, schedule.T, strict=True)):
        if (
            period
            and np.array_equal(largest, max_sizes[period - 1])
            and np.array_equal(forced, schedule[:, period - 1])
        ):
            by_period.append(by_period[-1])
            continue
        committed = np.flatnonzero(forced != FREE)
        if not len(committed) and size.max() <= largest.min():
            by_period.append(unavailable)
            continue
        barred = unavailable | (size > largest[:, :, None])
        barred[:, :, committed] = unavailable | (np.arange(len(kind.actions))[:, None, None] != forced[committed])
        # The asset cannot be where its commitment is not available, but the induction needs an option there.
        barred[0] &= ~barred[1:].all(axis=0)
        by_period.append(barred)
    return by_period
