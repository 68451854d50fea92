"""The best plan for each asset of a fleet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.criterion import Criterion
from maintopt.base.outcomes import MAX_SUBJECTS_LISTED
from maintopt.base.solution import PolicyRow, Solution
from maintopt.kinds.fleet.model import Choice, Fleet
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.planning.result import WorkPlan, WorkRow


@dataclass(frozen=True)
class FleetIndicators:
    """Over the horizon, for all the assets."""

    maintenance_cost: float
    failure_cost: float
    expected_failures: float


@dataclass(frozen=True, eq=False, kw_only=True)
class FleetSolution(Solution):
    """`objective` is the maintenance cost plus the weighted failure cost, and `values` each asset's part of it."""

    shown_as = "fleet"

    chosen: Choice
    scenario: Scenario[Fleet] = field(repr=False)
    assignment: Ints = field(repr=False)
    explained: bool = False

    @property
    def fleet(self) -> Fleet:
        return self.scenario.model

    @cached_property
    def work_plan(self) -> WorkPlan:
        from maintopt.kinds.fleet.planning import plan

        return plan(self.scenario, self, self.assignment)

    @property
    def worklist(self) -> tuple[WorkRow, ...]:
        return self.work_plan.work

    @property
    def weight(self) -> float:
        return self.fleet.weight

    @cached_property
    def policy(self) -> tuple[PolicyRow, ...]:
        """A row per asset, whose id is its `state`."""
        plans = map(self.fleet.plans.__getitem__, self.assignment.tolist())
        return tuple(map(PolicyRow, self.fleet.ids, plans, self.values.tolist()))

    @cached_property
    def indicators(self) -> FleetIndicators:  # type: ignore[override]
        failures = float(self.fleet.of(self.fleet.probability, self.assignment).sum())
        return FleetIndicators(self.chosen.maintenance_cost, self.chosen.failure_cost, failures)

    def decisions(self) -> Mapping[str, str]:
        return dict(zip(self.fleet.ids, map(self.fleet.plans.__getitem__, self.assignment.tolist()), strict=True))

    def brief_decisions(self) -> Mapping[str, str]:
        fleet = self.fleet
        if len(fleet.ids) <= MAX_SUBJECTS_LISTED:
            return self.decisions()
        counts = np.zeros((len(fleet.groups), len(fleet.plans)), dtype=int)
        np.add.at(counts, (fleet.group_of, self.assignment), 1)
        return {
            group: ", ".join(f"{plan} x{count}" for plan, count in zip(fleet.plans, row, strict=True) if count)
            for group, row in zip(fleet.groups, counts.tolist(), strict=True)
            if any(row)
        }

    def figures(self) -> Mapping[str, float | None]:
        return asdict(self.indicators)

    def assets_covered(self) -> int:
        return len(self.fleet.ids)

    def level_rate(self, criterion: Criterion) -> float:
        return 1 / self.fleet.horizon
