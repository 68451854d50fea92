"""A fleet's answer and its front, as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.results import Units
from maintopt.errors import InputError, Place
from maintopt.kinds.fleet.front import FleetFront, Frontier
from maintopt.kinds.fleet.model import Choice, Fleet
from maintopt.kinds.fleet.solution import FleetSolution
from maintopt.planning.report import plan_sheet
from maintopt.planning.worklist import WorkPlan
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.format import counted, duration, number, percent
from maintopt.reports.sections import amount, comparison_blocks, guarantee, saving_sentence, solution_fields
from maintopt.reports.tables import (
    Block,
    Headline,
    Note,
    Paragraph,
    Report,
    Table,
    omitted,
    untyped_sheet,
    untyped_table,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# The chosen plan for a fleet.


_MAX_ITEMS_SHOWN = 10
_EXPLAIN_COLUMNS = ("state", "action", "extra_cost")


def blocks(solution: FleetSolution) -> Iterator[Block]:
    fleet, units = solution.fleet, solution.context.units
    yield Headline(f"{spending(solution.chosen, fleet, units)} {saving_sentence(solution)}".strip())
    yield Paragraph(
        f"With failure costs weighted by {number(fleet.weight)}, the sum is {amount(solution, solution.objective)}."
    )
    yield plan_table(fleet, solution.assignment)
    yield from comparison_blocks(solution)
    yield from work_table(solution.work_plan, "--format csv gives every asset's plan.")
    if solution.explained:
        rows = [
            [asset, plan, number(extra) if extra else "best"] for asset, plan, extra in islice(_others(solution), 60)
        ]
        caption = omitted(len(rows), fleet.cost.size)
        yield untyped_table(
            "What the other plans would cost", ["Asset", "Plan", "Extra weighted cost"], rows, "llr", caption
        )
    yield guarantee(solution)


def recommendation(solution: FleetSolution) -> str:
    counts = solution.chosen.counts
    return (
        "Give "
        + ", ".join(f'{counted(count, "asset")} the plan "{name}"' for name, count in counts.items() if count)
        + "."
    )


def document(solution: FleetSolution) -> dict[str, Any]:
    fleet = solution.fleet
    rows = zip(fleet.ids, solution.assignment.tolist(), solution.values.tolist(), strict=True)
    fields = solution_fields(solution) | {
        "weight": fleet.weight,
        "chosen": vars(solution.chosen),
        "indicators": solution.figures(),
        "policy": ({"state": asset, "action": fleet.plans[plan], "value": value} for asset, plan, value in rows),
    }
    if solution.explained:
        fields["explain"] = (dict(zip(_EXPLAIN_COLUMNS, row, strict=True)) for row in _others(solution))
    return fields


def sheet(solution: FleetSolution) -> Table:
    return untyped_sheet(_EXPLAIN_COLUMNS, _others(solution)) if solution.explained else plan_sheet(solution.work_plan)


def _others(solution: FleetSolution) -> Iterator[tuple[str, str, float]]:
    fleet = solution.fleet
    for asset, extras in zip(fleet.ids, fleet.cost + fleet.weight * fleet.risk - solution.values[:, None], strict=True):
        yield from ((asset, plan, extra) for plan, extra in zip(fleet.plans, extras.tolist(), strict=True))


def spending(chosen: Choice, fleet: Fleet, units: Units) -> str:
    cost, risk = (f"{number(value)} {units.money}".strip() for value in (chosen.maintenance_cost, chosen.failure_cost))
    return f"Spend {cost} on maintenance, and expect failures to cost {risk}, over {duration(fleet.horizon, units)}."


def plan_table(fleet: Fleet, assignment: Ints) -> Table:
    amounts = [None, *(fleet.of(matrix, assignment) for matrix in (fleet.cost, fleet.probability, fleet.risk))]
    totals = np.transpose([np.bincount(assignment, amount, len(fleet.plans)) for amount in amounts])
    rows = [
        [name, f"{count:,.0f}", percent(count / len(assignment)), number(cost), number(failures, 4), number(risk)]
        for name, (count, cost, failures, risk) in zip(fleet.plans, totals.tolist(), strict=True)
    ]
    return untyped_table(
        "The chosen plans", ["Plan", "Assets", "Share", "Cost", "Failures", "Failure cost"], rows, "lrrrrr"
    )


def work_table(plan: WorkPlan, caption: str) -> Iterator[Table]:
    names = ("id", "group", "action", "cost", "failure_probability", "risk_removed")
    first = plan.rows({name: plan.columns[name] for name in names}, plan.order[:_MAX_ITEMS_SHOWN])
    rows = [
        [asset, group, action, number(cost), percent(chance), number(removed, 4)]
        for asset, group, action, cost, chance, removed in first
        if removed > 0
    ]
    if rows:
        header = ["Asset", "Group", "Plan", "Cost", "Chance of failure", "Risk removed"]
        yield untyped_table("The most valuable work", header, rows, "lllrrr", caption)


# Which assets get which plan, by their age and the cost of their failure.


_MAX_DRAWN = 3000


def draw(solution: FleetSolution, figure: Figure) -> None:
    fleet, axes, units = solution.fleet, figure.subplots(), solution.context.units
    step = -(-len(fleet.ids) // _MAX_DRAWN)
    drawn = np.arange(0, len(fleet.ids), step)
    for plan in fleet.by_price:
        if count := solution.chosen.counts[fleet.plans[plan]]:
            assets = drawn[solution.assignment[drawn] == plan]
            axes.scatter(
                fleet.ages[assets], fleet.failure_cost[assets], s=14, label=f"{label(fleet.plans[plan])}: {count:,}"
            )
    axes.set_title("The plan of each asset" + (f"; one asset in {step:,} is drawn" if step > 1 else ""))
    axes.set(xlabel=f"Age ({label(units.time_name)})", ylabel=f"Cost of a failure {label(units.money)}".strip())
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    plain_numbers(axes.yaxis)


FLEET_REPORT = Report(
    FleetSolution,
    blocks=blocks,
    document=document,
    table=sheet,
    draw=draw,
    recommendation=recommendation,
)


# Maintenance cost against failure cost.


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


def front_blocks(result: FleetFront) -> Iterator[Block]:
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
        yield untyped_table(
            "The methods compared", ["Method", "Evaluated", "Kept", "Hypervolume", "Gap"], rows, "lrrrr"
        )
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
    return untyped_table(title, header, rows, "rrrl", omitted(len(rows), len(front.costs), "points"))


def _points(front: Frontier) -> Iterator[tuple[float, float]]:
    for first in range(0, len(front.costs), 8192):
        part = slice(first, first + 8192)
        yield from zip(front.costs[part].tolist(), front.risks[part].tolist(), strict=True)


def _method_fields(result: FleetFront) -> dict[str, Any]:
    names = ("method", "exact", "gap", "evaluated", "hypervolume", "kept")
    return {name: getattr(result, name) for name in names}


def front_document(result: FleetFront) -> dict[str, Any]:
    return _method_fields(result) | {
        "weight": result.weight,
        "chosen": vars(result.chosen),
        "chosen_gap": result.chosen_gap,
        "compared": [_method_fields(other) for other in result.compared.values()],
        "front": ({"maintenance_cost": cost, "failure_cost": risk} for cost, risk in _points(result.frontier)),
    }


def front_sheet(result: FleetFront) -> Table:
    return untyped_sheet(_COLUMNS, _points(result.frontier), is_clean=True)


def plans_sheet(result: FleetFront) -> Table:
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

    return untyped_sheet([*_COLUMNS, *fleet.ids], rows())


def chosen_work_sheet(result: FleetFront) -> Table:
    return plan_sheet(result.work_plan)


# The front with the choice marked, and the mix of plans along it.


def draw_front(result: FleetFront, figure: Figure) -> None:
    figure.set_size_inches(8, 6.5)
    curve, mix = figure.subplots(2, 1, sharex=True, height_ratios=[2, 1])
    for each, colour in zip([result, *result.compared.values()], (COLOURS[0], *COLOURS[2:]), strict=False):
        points = spread_points(each.frontier, 2000)
        style = "o" if len(points) < 60 else "-" if each.method in ("exact", "supported") else "."
        name = f"{each.method}: {len(each.frontier.costs):,} points, hypervolume {each.hypervolume:.4f}"
        curve.plot(each.frontier.costs[points], each.frontier.risks[points], style, color=colour, ms=3, label=name)
    cost, risk, money = result.chosen.maintenance_cost, result.chosen.failure_cost, result.context.units.money
    curve.plot(cost, risk, "*", color=COLOURS[1], markersize=14, label=f"chosen: {number(cost)} and {number(risk)}")
    unit = f" ({label(money)})" if money else ""
    curve.set_ylabel(f"Expected failure cost{unit}")
    curve.legend()

    fleet, points = result.fleet, spread_points(result.frontier, 60)
    counts = np.transpose([np.bincount(row, minlength=len(fleet.plans)) for row in result.frontier.assignments(points)])
    used = [plan for plan in fleet.by_price if counts[plan].any()]
    names = [label(fleet.plans[plan]) for plan in used]
    mix.stackplot(result.frontier.costs[points], 100 * counts[used] / len(fleet.ids), labels=names, alpha=0.8)
    mix.axvline(cost, color="0.1", linewidth=1, linestyle="--")
    mix.set(xlabel=f"Maintenance cost{unit}", ylabel="Share of assets (%)", ylim=(0, 100))
    figure.legend(*mix.get_legend_handles_labels(), loc="outside lower center", ncols=min(len(used), 5))
    plain_numbers(curve.yaxis, mix.xaxis)


FLEET_FRONT_REPORT = Report(
    FleetFront,
    blocks=front_blocks,
    document=front_document,
    table=front_sheet,
    draw=draw_front,
    attachments={"worklist": chosen_work_sheet, "plans": plans_sheet},
)
