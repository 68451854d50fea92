"""The best plan for each asset of a fleet."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import EPSILON, Ints
from maintopt.base.batch import MAX_SUBJECTS_LISTED
from maintopt.base.options import SolveOptions
from maintopt.base.results import Baseline, Criterion, PolicyRow, Solution
from maintopt.errors import Diagnostic
from maintopt.kinds.fleet.model import Choice, Fleet
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.planning.worklist import WorkPlan, WorkRow


_DISTRIBUTION_ACCURACY = 1e-11  # of a failure probability, relatively
_WEIGHTED = (
    "Sums and savings count each failure at {:g} times its cost (`failure_weight`), so they are not plain money."
)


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

    @property
    def fleet(self) -> Fleet:
        return self.scenario.model

    @cached_property
    def work_plan(self) -> WorkPlan:
        from maintopt.kinds.fleet.plan import plan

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

    @cached_property
    def comparisons(self) -> tuple[Baseline | Diagnostic, ...]:
        return tuple(self.compare(name, self._cost_of, plans) for name, plans in baseline_plans(self.fleet).items())

    def _cost_of(self, plan_by_group: Ints) -> float:
        return self.fleet.choice(plan_by_group[self.fleet.group_of], self.weight).weighted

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


def accuracy_of(fleet: Fleet) -> float:
    return _DISTRIBUTION_ACCURACY + EPSILON * math.log2(2 * len(fleet.ids))


def solution_with(scenario: Scenario[Fleet], assignment: Ints, options: SolveOptions) -> FleetSolution:
    """The figures of giving each asset its plan in `assignment`."""
    fleet = scenario.model
    chosen = fleet.choice(assignment, fleet.weight)
    return FleetSolution(
        scenario=scenario,
        options=options,
        notes=() if fleet.weight == 1 else (_WEIGHTED.format(fleet.weight),),
        method="enumeration",
        iterations=1,
        objective=chosen.weighted,
        error_bound=accuracy_of(fleet) * chosen.weighted,
        chosen=chosen,
        values=fleet.of(fleet.cost, assignment) + fleet.weight * fleet.of(fleet.risk, assignment),
        assignment=assignment,
    )


def baseline_plans(fleet: Fleet) -> dict[str, Ints]:
    """The plan of each group, by the baseline's name."""
    same = {f"{plan} for all": np.full(len(fleet.groups), index) for index, plan in enumerate(fleet.plans)}
    return {**fleet.baselines, **{name: plans for name, plans in same.items() if name not in fleet.baselines}}
