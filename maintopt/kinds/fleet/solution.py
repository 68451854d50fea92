"""The best plan for each asset of a fleet."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import EPSILON, Ints
from maintopt.base.batch import MAX_SUBJECTS_LISTED
from maintopt.base.options import SolveOptions
from maintopt.base.results import Baseline, Criterion, PolicyRow, Solution
from maintopt.errors import NoAnswerError, option_name
from maintopt.kinds.fleet.model import Choice, Fleet
from maintopt.reports.sections import Outline
from maintopt.reports.tables import COUNT, Column, Table, measured_in
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.planning.worklist import WorkPlan, WorkRow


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


# Solving and checking a scenario of kind fleet.


_DISTRIBUTION_ACCURACY = 1e-11  # of a failure probability, relatively
_WEIGHTED = (
    "Sums and savings count each failure at {:g} times its cost (`failure_weight`), so they are not plain money."
)


def solve(scenario: Scenario[Fleet], options: SolveOptions) -> FleetSolution:
    fleet = scenario.model
    weighted = fleet.cost + fleet.weight * fleet.risk
    assignment = fleet.by_price[weighted[:, fleet.by_price].argmin(axis=1)]
    if options.tolerance < (accuracy := _accuracy(fleet)):
        raise NoAnswerError(
            f"Failure probabilities are known to {accuracy:.0e} of their size. Raise {option_name('tolerance')}."
        )
    return solution_with(scenario, assignment, explained=options.explain)


def _accuracy(fleet: Fleet) -> float:
    return _DISTRIBUTION_ACCURACY + EPSILON * math.log2(2 * len(fleet.ids))


def solution_with(scenario: Scenario[Fleet], assignment: Ints, *, explained: bool = False) -> FleetSolution:
    """The figures of giving each asset its plan in `assignment`."""
    fleet = scenario.model
    chosen = fleet.choice(assignment, fleet.weight)
    return FleetSolution(
        context=scenario.context,
        notes=() if fleet.weight == 1 else (_WEIGHTED.format(fleet.weight),),
        criterion=scenario.criterion.name,
        method="enumeration",
        iterations=1,
        objective=chosen.weighted,
        objective_unit=scenario.objective_unit,
        error_bound=_accuracy(fleet) * chosen.weighted,
        chosen=chosen,
        values=fleet.of(fleet.cost, assignment) + fleet.weight * fleet.of(fleet.risk, assignment),
        scenario=scenario,
        assignment=assignment,
        explained=explained,
        find_comparisons=partial(_baselines, fleet, chosen.weighted),
    )


def evaluate(scenario: Scenario[Fleet], solution: FleetSolution) -> float:
    return scenario.model.choice(solution.assignment, scenario.model.weight).weighted


def outline(scenario: Scenario[Fleet]) -> Outline:
    fleet = scenario.model
    sizes = np.bincount(fleet.group_of, minlength=len(fleet.groups)).tolist()
    rows = [
        (name, size, distribution.name, distribution.mean)
        for name, size, distribution in zip(fleet.groups, sizes, fleet.distributions, strict=True)
    ]
    summary = f"{len(fleet.ids):,} assets in {len(fleet.groups):,} groups, {len(fleet.plans)} plans."
    columns = [
        Column("group", "Group"),
        Column("assets", "Assets", COUNT),
        Column("law", "Law"),
        Column("mean_life", "Mean life", measured_in(scenario.context.units.time)),
    ]
    return Outline(context=scenario.context, summary=summary, table=Table.from_rows(columns, rows))


def baseline_plans(fleet: Fleet) -> dict[str, Ints]:
    """By name, the plan of each group."""
    same = {f"{plan} for all": np.full(len(fleet.groups), index) for index, plan in enumerate(fleet.plans)}
    return {**fleet.baselines, **{name: plans for name, plans in same.items() if name not in fleet.baselines}}


def _baselines(fleet: Fleet, best: float) -> Iterator[Baseline]:
    for name, plans in baseline_plans(fleet).items():
        yield Baseline.beside(best, name, fleet.choice(plans[fleet.group_of], fleet.weight).weighted)
