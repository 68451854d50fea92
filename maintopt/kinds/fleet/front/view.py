"""Maintenance cost against failure cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.blocks import Block, Headline, Note, Paragraph, Table, omitted
from maintopt.base.view import Sheet
from maintopt.errors import InputError, Place
from maintopt.kinds.fleet.front.result import FleetFront, Frontier
from maintopt.kinds.fleet.view import plan_table, spending, work_table
from maintopt.planning import view as plan_view
from maintopt.reports.wording import number

MAX_PLAN_CELLS = 200_000_000
_CELLS_AT_ONCE = 50_000_000
_POINTS_SHOWN = 11
_COLUMNS = ("maintenance_cost", "failure_cost")
_MINIMISED = {"weight": "weighted sum", "budget": "failure cost", "max_risk": "maintenance cost"}
_CHOSEN_BY = {
    "weight": "This plan has the least maintenance cost plus {target} times failure cost{found}.",
    "budget": "This plan has the least failure cost{found} within a budget of {target}.",
    "max_risk": "This is the cheapest plan{found} with a failure cost of at most {target}.",
}


def blocks(result: FleetFront) -> Iterator[Block]:
    yield Headline(f"{spending(result.chosen, result.fleet, result.context.units)} {_shortfall(result)}".strip())
    found = " that was found" if result.chosen_gap else ""
    yield Paragraph(_CHOSEN_BY[result.chosen_by].format(target=number(result.target, 9), found=found))
    yield _front_table(result)
    yield plan_table(result.fleet, result.assignment)
    yield from work_table(result.work_plan, "--worklist FILE writes every asset's plan.")
    if result.compared:
        rows = [
            [at.method, f"{at.evaluated:,}", f"{len(at.frontier.costs):,}", f"{at.hypervolume:.6f}", number(at.gap, 4)]
            for at in (result, *result.compared.values())
        ]
        yield Table("The methods compared", ["Method", "Evaluated", "Kept", "Hypervolume", "Gap"], rows, "lrrrr")
    proof = "Every non-dominated point is listed."
    if not result.exact:
        proof = f"At any budget, the best point listed is at most {number(result.gap, 4)} above the least (the gap)."
    yield Note(
        f"Method {result.method}: {result.evaluated:,} points evaluated, {len(result.frontier.costs):,} kept, "
        f"hypervolume {result.hypervolume:.6f}. {proof}",
        is_technical=True,
    )


def _shortfall(result: FleetFront) -> str:
    if not (gap := result.chosen_gap):
        return ""
    chosen = result.chosen
    value = {"budget": chosen.failure_cost, "max_risk": chosen.maintenance_cost}.get(result.chosen_by, chosen.weighted)
    amount = f"{number(_rounded_up(gap), 2)} {result.context.units.money}".strip()
    share = np.format_float_positional(_rounded_up(100 * gap / value), 2, fractional=False, trim="-")
    return (
        f"It is not proved best: another plan's {_MINIMISED[result.chosen_by]} may be up to {amount} ({share}%) lower."
    )


def _rounded_up(bound: float) -> float:
    """To two digits, so that it is still a bound."""
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return math.ceil(bound / unit) * unit


def spread_points(front: Frontier, count: int) -> Ints:
    """Positions at even steps of cost."""
    if len(front.costs) <= count:
        return np.arange(len(front.costs))
    return np.unique(np.searchsorted(front.costs, np.linspace(front.costs[0], front.costs[-1], count), "right") - 1)


def _front_table(result: FleetFront) -> Table:
    front, chosen = result.frontier, result.chosen
    shown = spread_points(front, _POINTS_SHOWN)
    shown = shown[~np.isclose(front.costs[shown], chosen.maintenance_cost, rtol=1e-10, atol=0)]
    place = int(np.searchsorted(front.costs[shown], chosen.maintenance_cost))
    costs = np.insert(front.costs[shown], place, chosen.maintenance_cost)
    risks = np.insert(front.risks[shown], place, chosen.failure_cost)
    yields = ["", *(number(value, 3) for value in (-np.diff(risks) / np.diff(costs)).tolist())]
    rows = [
        [number(cost), number(risk), bought, "chosen" if row == place else ""]
        for row, (cost, risk, bought) in enumerate(zip(costs.tolist(), risks.tolist(), yields, strict=True))
    ]
    money = result.context.units.money
    header = ["Maintenance cost", "Failure cost", "Saved per extra 1 spent", ""]
    title = f"What the money buys ({money})" if money else "What the money buys"
    return Table(title, header, rows, "rrrl", omitted(len(rows), len(front.costs), "points"))


def _points(front: Frontier) -> Iterator[tuple[float, float]]:
    for first in range(0, len(front.costs), 8192):
        part = slice(first, first + 8192)
        yield from zip(front.costs[part].tolist(), front.risks[part].tolist(), strict=True)


def _method_fields(result: FleetFront) -> dict[str, Any]:
    names = ("method", "exact", "gap", "evaluated", "hypervolume", "kept")
    return {name: getattr(result, name) for name in names}


def document(result: FleetFront) -> dict[str, Any]:
    return _method_fields(result) | {
        "weight": result.weight,
        "chosen": vars(result.chosen),
        "chosen_gap": result.chosen_gap,
        "compared": [_method_fields(other) for other in result.compared.values()],
        "front": ({"maintenance_cost": cost, "failure_cost": risk} for cost, risk in _points(result.frontier)),
    }


def sheet(result: FleetFront) -> Sheet:
    return Sheet(_COLUMNS, _points(result.frontier), is_clean=True)


def plans_sheet(result: FleetFront) -> Sheet:
    """A row per point of the front, and a column per asset."""
    front, fleet = result.frontier, result.fleet
    if (cells := len(front.costs) * len(fleet.ids)) > MAX_PLAN_CELLS:
        message = f"points times assets come to {cells:,} cells, past the limit of {MAX_PLAN_CELLS:,}."
        raise InputError.at(Place("--plans"), f"{message} Use --worklist with --budget, for one point at a time.")

    def rows() -> Iterator[list[Any]]:
        points = _points(front)
        for part in np.array_split(np.arange(len(front.costs)), cells // _CELLS_AT_ONCE + 1):
            for assignment in front.assignments(part):
                yield [*next(points), *map(fleet.plans.__getitem__, assignment.tolist())]

    return Sheet([*_COLUMNS, *fleet.ids], rows())


def chosen_work_sheet(result: FleetFront) -> Sheet:
    return plan_view.sheet(result.work_plan)
