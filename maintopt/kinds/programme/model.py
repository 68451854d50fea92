"""A register of assets, the types that say how they wear and can be treated, and each period's limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.numerics.sparse import SparseRows, starts_of

NONE = "none"  # action 0 of every type
FREE = -1  # in a schedule of commitments: the rule chooses
# Jobs that add up to a limit exactly must fit, although 0.1 + 0.2 > 0.3 in binary.
ROUNDING = 1 + 1e-12
_MAX_DENSE_STATES = 48
_MAX_DENSE_PRODUCT = 300_000


@dataclass(frozen=True, eq=False, kw_only=True)
class AssetType:
    """Amounts are per unit of size. Limit 0 is the budget, so `uses[0]` is the cost."""

    name: str
    states: Sequence[str]
    actions: Sequence[str]
    offered: Mask  # (actions, states)
    uses: Floats  # (limits, actions, states); 0 where not offered
    effect: SparseRows  # row action * states + state: the state that the work leaves; unchanged where not offered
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
    is_swept: bool = False  # one point of many, so a failure gets no long search for its remedy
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
        """At the start of each period, and at the close."""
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
        """The least level budget that pays for the commitments in every future."""
        return 0.0 if self.committed_use is None else float(self.committed_use[:, 0].max())

    def with_budget(self, budget: Floats | float) -> Programme:
        limits = self.limits.copy()
        limits[:, 0] = budget
        return replace(self, limits=limits, seeks_least=False)

    def max_sizes(self, kind: AssetType) -> Floats:
        """By period, action and state, the largest asset whose job fits within the period's whole limits."""
        found = np.full((self.horizon, *kind.offered.shape), np.inf)
        for limit, uses in zip(self.limits.T, kind.uses, strict=True):
            used = uses > 0
            with np.errstate(over="ignore"):
                found[:, used] = np.minimum(found[:, used], ROUNDING * limit[:, None] / uses[used])
        return found
