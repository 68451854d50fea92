"""A fleet's chosen plans as a work list."""

from __future__ import annotations

from maintopt.arrays import Ints
from maintopt.base.results import Solution
from maintopt.kinds.fleet.model import Fleet
from maintopt.kinds.fleet.schema import FleetTemplate
from maintopt.planning.worklist import Calendar, Labels, Numbers, WorkPlan, other_columns, work_plan
from maintopt.scenario.scenario import Scenario


def plan(scenario: Scenario[Fleet], solution: Solution, chosen: Ints) -> WorkPlan:
    """`chosen` has the plan of each asset. Most risk removed first, against the cheapest plan."""
    fleet = scenario.model
    cost, cheapest = fleet.of(fleet.cost, chosen), fleet.by_price[0]
    removed = fleet.risk[:, cheapest] - fleet.of(fleet.risk, chosen)
    table = scenario.template.table if isinstance(scenario.template, FleetTemplate) else None
    return work_plan(
        solution,
        Calendar.undated(scenario),
        ids=fleet.ids,
        action=Labels(fleet.plans, chosen),
        has_job=(chosen != cheapest) | (cost > 0),
        cost=cost,
        urgency=removed,
        columns={
            "group": Labels(fleet.groups, fleet.group_of, "Group"),
            "failure_probability": Numbers(fleet.of(fleet.probability, chosen), "Chance of failure", "chance"),
            "expected_failure_cost": Numbers(fleet.of(fleet.risk, chosen), style="money"),
            "risk_removed": Numbers(removed, "Risk removed", "money"),
        },
        carried=other_columns(table, table.columns) if table else None,
    )
