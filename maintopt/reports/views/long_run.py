"""The long-run figures of a policy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from maintopt.base.blocks import MAX_ROWS_SHOWN, Table, omitted
from maintopt.base.context import Units
from maintopt.base.indicators import Indicators
from maintopt.reports.wording import duration, number, percent

_ITEMS = {
    "state": "Running costs",
    "entry": "Entering states (failures)",
    "downtime": "Downtime",
    "inspection": "Inspections",
    "reward": "Less income",
    "setup": "Set-up",
    "outage": "Outages",
}


def indicator_fields(found: Indicators) -> dict[str, Any]:
    names = ("availability", "failure_rate", "time_share", "action_rate", "cost_breakdown")
    return {name: getattr(found, name) for name in names}


def how_often(rate: float, units: Units) -> str:
    if rate < 1e-100:
        return "never"
    if rate >= 1:
        return f"{number(rate, 4)} per {units.time_name}"
    return f"once every {duration(1 / rate, units, 4)}"


def long_run_tables(found: Indicators, units: Units, *, discounted: bool, remark: str = "") -> Iterator[Table]:
    rows = [["Availability", percent(found.availability, 2)]]
    if found.failure_rate:
        rate = f"{number(found.failure_rate, 4)} per {units.time_name}"
        often = how_often(found.failure_rate, units)
        rows.append(["Failure rate", rate if found.failure_rate >= 1 else f"{rate}, {often}"])
    else:
        rows.append(["Failure rate", "0"])
    taken = [(action, rate) for action, rate in found.action_rate.items() if rate]
    rows += [[f"Action: {action}", how_often(rate, units)] for action, rate in taken[:MAX_ROWS_SHOWN]]
    yield Table("In the long run", [], rows, "ll", remark)
    costs = {name: cost for name, cost in found.cost_breakdown.items() if cost}
    spent = sum(cost for cost in costs.values() if cost > 0)
    rows = [
        [_ITEMS.get(name, name[:1].upper() + name[1:]), number(cost, 4), percent(cost / spent) if cost > 0 else ""]
        for name, cost in sorted(costs.items(), key=lambda item: -item[1])[:MAX_ROWS_SHOWN]
    ]
    if rows:
        title = f"Where the money goes ({units.amount(per_time=True)}{', undiscounted' * discounted})"
        yield Table(title, ["Item", "Cost", "Share"], rows, "lrr", omitted(len(rows), len(costs), "items"))
