"""Maintenance cost against failure cost, and the point chosen."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from maintopt.arrays import Floats, Ints
from maintopt.base.front import Front
from maintopt.kinds.fleet.model import Choice, Fleet
from maintopt.kinds.fleet.solving import solution_with
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.planning.result import WorkPlan, WorkRow


@dataclass(frozen=True, slots=True)
class FrontPoint:
    maintenance_cost: float
    failure_cost: float


@dataclass(frozen=True, eq=False)
class Frontier:
    """Points that do not dominate each other, cheapest first."""

    costs: Floats
    risks: Floats
    evaluated: int
    assignments: Callable[[Ints], Ints]  # from positions on the front to (positions, assets)


@dataclass(frozen=True, eq=False, kw_only=True)
class FleetFront(Front):
    """`gap` is the most by which, at any budget, the least failure cost can lie below the best point listed.

    `chosen_gap` is the most by which a plan could beat `chosen` at what `chosen_by` minimises; 0 if it is proved best.
    """

    shown_as = "fleet front"

    method: str
    exact: bool
    gap: float
    hypervolume: float
    weight: float
    chosen: Choice
    chosen_by: str  # "weight", "budget" or "max_risk"
    target: float
    chosen_gap: float = 0.0
    compared: Mapping[str, FleetFront] = field(default_factory=dict, repr=False)
    scenario: Scenario[Fleet] = field(repr=False)
    frontier: Frontier = field(repr=False)
    assignment: Ints = field(repr=False)

    @property
    def fleet(self) -> Fleet:
        return self.scenario.model

    @property
    def evaluated(self) -> int:
        return self.frontier.evaluated

    @property
    def kept(self) -> int:
        return len(self.frontier.costs)

    @cached_property
    def front(self) -> tuple[FrontPoint, ...]:
        return tuple(map(FrontPoint, self.frontier.costs.tolist(), self.frontier.risks.tolist()))

    @cached_property
    def work_plan(self) -> WorkPlan:
        return solution_with(self.scenario, self.assignment).work_plan

    @property
    def worklist(self) -> tuple[WorkRow, ...]:
        return self.work_plan.work
