"""A fleet with a choice of plan for each asset."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.numerics.distributions import Distribution


@dataclass(frozen=True, eq=False, kw_only=True)
class Fleet:
    """Matrices are by asset and plan. An assignment is an array with the plan of each asset."""

    ids: Sequence[str]
    groups: Sequence[str]
    group_of: Ints
    distributions: Sequence[Distribution]  # by group
    ages: Floats
    failure_cost: Floats
    cost_factor: Floats
    plans: Sequence[str]
    plan_cost: Floats
    ageing: Floats
    horizon: float
    weight: float
    probability: Floats
    baselines: Mapping[str, Ints]  # the plan of each group

    @cached_property
    def cost(self) -> Floats:
        return self.cost_factor[:, None] * self.plan_cost

    @cached_property
    def risk(self) -> Floats:
        return self.failure_cost[:, None] * self.probability

    @cached_property
    def by_price(self) -> Ints:
        """The plans, cheapest first; of equally dear ones, that which ages least."""
        return np.lexsort((self.ageing, self.plan_cost))

    def of(self, matrix: Floats, assignment: Ints) -> Floats:
        return np.take_along_axis(matrix, assignment[:, None], axis=1)[:, 0]

    def choice(self, assignment: Ints, weight: float) -> Choice:
        cost, risk = (float(self.of(matrix, assignment).sum()) for matrix in (self.cost, self.risk))
        counts = dict(zip(self.plans, np.bincount(assignment, minlength=len(self.plans)).tolist(), strict=True))
        cost = float(f"{cost:.14g}")  # prices such as 0.1 do not add up exactly
        return Choice(cost, risk, cost + weight * risk, counts)


def by_distribution(
    distributions: Sequence[Distribution], group_of: Ints, most: int
) -> Iterator[tuple[Distribution, Ints]]:
    """Each group's law with its assets, at most so many at a time."""
    order, ends = np.argsort(group_of, kind="stable"), np.cumsum(np.bincount(group_of, minlength=len(distributions)))
    for distribution, members in zip(distributions, np.split(order, ends[:-1]), strict=True):
        for first in range(0, len(members), most):
            yield distribution, members[first : first + most]


@dataclass(frozen=True)
class Choice:
    maintenance_cost: float
    failure_cost: float
    weighted: float
    counts: Mapping[str, int]
