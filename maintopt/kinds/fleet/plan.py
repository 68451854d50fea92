"""A fleet's chosen plans as a work list."""

from __future__ import annotations

from maintopt.arrays import Ints
from maintopt.base.results import Solution
from maintopt.kinds.fleet.model import Fleet
from maintopt.kinds.fleet.schema import FleetTemplate
from maintopt.planning.register import Register
from maintopt.planning.worklist import WorkPlan, labels, work_plan
from maintopt.reports.tables import SHARE, Column, coded, measured_in
from maintopt.scenario.scenario import Scenario


def plan(scenario: Scenario[Fleet, FleetTemplate], solution: Solution, chosen: Ints) -> WorkPlan:
    """`chosen` has the plan of each asset. Most risk removed first, against the cheapest plan."""
    fleet = scenario.model
    cost, cheapest = fleet.of(fleet.cost, chosen), fleet.by_price[0]
    removed = fleet.risk[:, cheapest] - fleet.of(fleet.risk, chosen)
    money = measured_in(solution.context.units.money)
    table = scenario.template.table
    return work_plan(
        solution,
        Register.over(scenario, table, fleet.ids, table.columns.keys() - {"installed"}, informing=("installed",)),
        action=coded(fleet.plans, chosen),
        has_job=(chosen != cheapest) | (cost > 0),
        cost=cost,
        urgency=removed,
        columns=[
            labels("group", "Group", fleet.groups, fleet.group_of),
            Column("failure_probability", "Chance of failure", SHARE, fleet.of(fleet.probability, chosen)),
            Column("expected_failure_cost", None, money, fleet.of(fleet.risk, chosen)),
            Column("risk_removed", "Risk removed", money, removed),
        ],
        trailing=["expected_failure_cost"],
    )
