"""A programme: a register of assets that share budgets, and the types that say how they wear."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING
from maintopt.arrays import Floats, Ints, Mask
from maintopt.numerics.sparse import SparseRows, starts_of

NONE = "none"  # action 0 of every type
FREE = -1  # in the place of a forced action: the rule chooses


@dataclass(frozen=True, eq=False)
class Ageing:
    """What a type by age does at each age, for longer than the programme lasts. The last age stands for all later."""

    renewal: Floats  # the chance of a failure that leaves the asset new
    breaks: Floats  # the expected failures that leave its age alone, per unit of size
    risk: Floats
    poor_age: float
    # So many of the type's first states are the ages of an asset that has not been replaced, and still has its factor.
    original: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class AssetType:
    """How a type of asset wears and can be treated. Amounts are per unit of size, and limit 0 is the budget.

    Arrays go by inner state. Several of those may share one `band`, which is a state as the user knows it.
    """

    name: str
    states: Sequence[str]  # by band
    band: Ints
    actions: Sequence[str]
    available: Mask  # (actions, states); elsewhere `uses` and `effect` are those of work that is committed
    uses: Floats  # (limits, actions, states)
    effect: SparseRows  # row action * states + state: the state that the work leaves
    wear: SparseRows
    risk: Floats
    poor: Mask
    must: Ints  # the only action, or FREE
    depth: Floats  # how far into its band a state lies, from 0 to 1
    ageing: Ageing | None = None

    def __len__(self) -> int:
        return len(self.band)

    @property
    def by_age(self) -> bool:
        return self.ageing is not None

    @property
    def can_be_poor(self) -> bool:
        return bool(self.poor.any() if self.ageing is None else self.ageing.poor_age < np.inf)

    @property
    def cost(self) -> Floats:
        return self.uses[0]

    @cached_property
    def ends_poor(self) -> Floats:
        """By the state after any work, the chance of being poor at the end of the period."""
        return self.wear @ self.poor.astype(float)

    @cached_property
    def is_original(self) -> Mask:
        """The states in which an asset's own factor multiplies its risk."""
        return np.arange(len(self)) < (self.ageing.original if self.ageing else 0)


@dataclass(frozen=True, eq=False)
class Commitments:
    """Forced work, a row each. Periods count from 0."""

    asset: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    period: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    action: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    most: Floats | None = None  # (limits of a type, rows): what it takes in its dearest state

    def __len__(self) -> int:
        return len(self.asset)


@dataclass(frozen=True)
class Target:
    share: float  # the most that may be poor, by size
    start: int = 0  # the first period, from 0, at whose end it holds


@dataclass(frozen=True, eq=False)
class Funding:
    """The cash of each period, for the whole register or for each of its regions."""

    cash: Floats  # (periods, regions); infinite while the least is still to be found
    region_of: Ints  # by asset
    regions: Sequence[str] = ()  # none where there is one budget
    column: str = ""  # the register's header for them
    name: str | None = None  # of an option under `funding`

    @property
    def shares(self) -> Floats:
        """How a level budget is divided among the regions: as this one is, or else by their numbers of assets."""
        totals = self.cash.sum(axis=0)
        weights = totals if 0 < totals.sum() < np.inf else np.bincount(self.region_of)
        return weights / weights.sum()


@dataclass(frozen=True, eq=False, kw_only=True)
class Programme:
    """The assets, each with its type, state, size and criticality, and each period's limits on their work."""

    types: Sequence[AssetType]
    ids: Sequence[str]
    type_of: Ints
    state: Ints
    size: Floats
    criticality: Floats
    factor: Floats | None = None  # on the breaks of an asset that is patched, until it is replaced
    discount: float  # per period
    periods: int  # those that are shown
    horizon: int  # with the look-ahead that follows them
    funding: Funding
    options: Sequence[Funding] = ()
    inflation: float = 0.0  # per period
    resources: Mapping[str, Floats] = field(default_factory=dict)  # each one's limit by period
    committed: Commitments = field(default_factory=Commitments)
    target: Target | None = None
    bound_keeps_must: bool = True  # or else only the rule does, as far as the money goes
    first_period: int = 1
    # The register's, by header: the distinct cells, and each asset's.
    other_columns: Mapping[str, tuple[Sequence[str], Ints]] = field(default_factory=dict)
    idle_columns: Sequence[str] = ()  # those of them that have no part in the answer
    names: tuple[Sequence[str], Ints] | None = None  # by which people know the assets, in the same form

    def __len__(self) -> int:
        return len(self.type_of)

    @property
    def budget_count(self) -> int:
        return self.funding.cash.shape[1]

    @property
    def budget(self) -> Floats:
        """The cash of each period that is shown, over all regions."""
        return self.funding.cash.sum(axis=1)

    @property
    def seeks_least(self) -> bool:
        return bool(np.isinf(self.funding.cash).any())

    @cached_property
    def price_level(self) -> Floats:
        """By period, the cash that buys what 1 does in the first. The look-ahead counts in the last period's."""
        return (1 + self.inflation) ** self._last_shown

    @property
    def _last_shown(self) -> Ints:
        return np.minimum(np.arange(self.horizon), self.periods - 1)

    @cached_property
    def limits(self) -> Floats:
        """By period of the horizon: each region's budget at the first period's prices, and then each resource."""
        limits = np.column_stack([self.funding.cash, *self.resources.values()])[self._last_shown]
        limits[:, : self.budget_count] /= self.price_level[:, None]
        return limits

    def own_limits(self, region: int) -> Floats:
        """The columns of `limits` that hold for the assets of one region, in the order of a type's `uses`."""
        return self.limits[:, [region, *range(self.budget_count, self.limits.shape[1])]]

    def totals(self, assets: Ints, used: Floats, bins: Ints, count: int) -> Floats:
        """What some assets' work takes of each limit, as (limits, bins). `used` is (limits of a type, assets)."""
        regions = self.budget_count
        by_region = bins if regions == 1 else self.funding.region_of[assets] * count + bins
        spend = np.bincount(by_region, used[0], regions * count).reshape(regions, count)
        return np.vstack([spend, *(np.bincount(bins, row, count) for row in used[1:])], dtype=float)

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

    @cached_property
    def offsets(self) -> Ints:
        """Where each type's states start, when those of all types are laid end to end."""
        return starts_of(np.array([len(kind) for kind in self.types]))

    @property
    def start(self) -> Ints:
        """Each asset's state, counted through all types."""
        return self.offsets[self.type_of] + self.state

    @property
    def action_count(self) -> int:
        return max(len(kind.actions) for kind in self.types)

    @property
    def has_poor(self) -> bool:
        return any(kind.can_be_poor for kind in self.types)

    @property
    def has_must(self) -> bool:
        return any((kind.must != FREE).any() for kind in self.types)

    @cached_property
    def committed_use(self) -> Floats:
        """Like `limits`: the most that the commitments could take."""
        if (most := self.committed.most) is None:
            return np.zeros(self.limits.shape)
        return self.totals(self.committed.asset, most, self.committed.period, self.horizon).T

    @property
    def min_budget(self) -> float:
        """The least level budget that pays for the commitments on every sample path."""
        cash, shares = self.committed_use[:, : self.budget_count] * self.price_level[:, None], self.funding.shares
        return float((cash[:, shares > 0] / shares[shares > 0]).max())

    def with_budget(self, budget: float) -> Programme:
        """With this much cash in every period."""
        return self.with_cash(np.tile(budget * self.funding.shares, (self.periods, 1)))

    def with_cash(self, cash: Floats) -> Programme:
        return replace(self, funding=replace(self.funding, cash=cash))

    def max_sizes(self, kind: AssetType, region: int) -> Floats:
        """By period, action and state, the largest asset whose job fits within the period's whole limits."""
        largest = np.full((self.horizon, *kind.available.shape), np.inf)
        for limit, uses in zip(self.own_limits(region).T, kind.uses, strict=True):
            used = (uses > 0) & kind.available
            with np.errstate(over="ignore"):
                largest[:, used] = np.minimum(largest[:, used], ROUNDING * limit[:, None] / uses[used])
        return largest
