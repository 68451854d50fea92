"""A fleet's answer and its front, as tables and plots."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import Units
from maintopt.errors import InputError, Place
from maintopt.kinds.fleet.front import FleetFront, Frontier
from maintopt.kinds.fleet.model import Choice, Fleet
from maintopt.kinds.fleet.solution import FleetSolution
from maintopt.planning.report import plan_sheet
from maintopt.planning.worklist import WorkPlan
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.format import counted, duration, in_money, number, rounded_up
from maintopt.reports.sections import (
    amount,
    comparison_blocks,
    extra_cost_column,
    fields_of,
    guarantee,
    saving_sentence,
    solution_fields,
)
from maintopt.reports.tables import (
    COUNT,
    NUMBER,
    SHARE,
    TEXT,
    Block,
    Column,
    Headline,
    LazyValues,
    Note,
    Paragraph,
    Report,
    Table,
    coded,
    measured_in,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_ITEMS_SHOWN = 10
_MAX_PLANS_EXPLAINED = 60
_MAX_DRAWN = 3000
MAX_PLAN_CELLS = 200_000_000
_POINTS_SHOWN = 11
_MINIMISED = {"weight": "weighted sum", "budget": "failure cost", "max_risk": "maintenance cost"}
_CHOSEN_BY = {
    "weight": "This plan has the least maintenance cost plus {target} times failure cost{unproved}.",
    "budget": "This plan has the least failure cost{unproved} within a budget of {target}.",
    "max_risk": "This is the cheapest plan{unproved} with a failure cost of at most {target}.",
}


def blocks(solution: FleetSolution) -> Iterator[Block]:
    fleet, units = solution.fleet, solution.context.units
    yield Headline(f"{spending(solution.chosen, fleet, units)} {saving_sentence(solution)}".strip())
    yield Paragraph(
        f"With failure costs weighted by {number(fleet.weight)}, the sum is {amount(solution, solution.objective)}."
    )
    yield plan_table(fleet, solution.assignment, units)
    yield from comparison_blocks(solution)
    yield from work_table(solution.work_plan, "--format csv gives every asset's plan.")
    if solution.explained:
        yield replace(
            _alternatives(solution, "id").first(_MAX_PLANS_EXPLAINED), title="What the other plans would cost"
        )
    yield guarantee(solution)


def recommendation(solution: FleetSolution) -> str:
    plans = [f'{counted(count, "asset")} the plan "{name}"' for name, count in solution.chosen.counts.items() if count]
    return f"Give {', '.join(plans)}."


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
        fields["explain"] = _alternatives(solution).records()
    return fields


def sheet(solution: FleetSolution) -> Table:
    return _alternatives(solution) if solution.explained else plan_sheet(solution.work_plan)


def _alternatives(solution: FleetSolution, asset_key: str = "state") -> Table:
    """A row for each plan of each asset. Files have the asset under `state`, as in other kinds."""
    fleet = solution.fleet
    extras = (fleet.cost + fleet.weight * fleet.risk - solution.values[:, None]).ravel()
    assets, plans = np.divmod(np.arange(len(extras)), len(fleet.plans))
    columns = [
        Column(asset_key, "Asset", TEXT, coded(fleet.ids, assets)),
        Column("action", "Plan", TEXT, coded(fleet.plans, plans)),
        extra_cost_column(solution.context.units, extras, "Extra weighted cost"),
    ]
    return Table(columns)


def spending(chosen: Choice, fleet: Fleet, units: Units) -> str:
    cost, risk = in_money(chosen.maintenance_cost, units), in_money(chosen.failure_cost, units)
    return f"Spend {cost} on maintenance, and expect failures to cost {risk}, over {duration(fleet.horizon, units)}."


def plan_table(fleet: Fleet, assignment: Ints, units: Units) -> Table:
    amounts = [None, *(fleet.of(matrix, assignment) for matrix in (fleet.cost, fleet.probability, fleet.risk))]
    counts, costs, failures, risks = (np.bincount(assignment, amount, len(fleet.plans)) for amount in amounts)
    columns = [
        Column(None, "Plan", TEXT, fleet.plans),
        Column(None, "Assets", COUNT, counts),
        Column(None, "Share", SHARE, counts / len(assignment)),
        Column(None, "Cost", measured_in(units.money), costs),
        Column(None, "Failures", NUMBER, failures, digits=4),
        Column(None, "Failure cost", measured_in(units.money), risks),
    ]
    return Table(columns, "The chosen plans")


def work_table(plan: WorkPlan, caption: str) -> Iterator[Table]:
    own, first = plan.columns, plan.order[:_MAX_ITEMS_SHOWN]
    columns = [own["id"], own["group"], replace(own["action"], heading="Plan"), replace(own["cost"], digits=6)]
    columns += [own["failure_probability"], replace(own["risk_removed"], digits=4)]
    if len(rows := first[np.asarray(own["risk_removed"].values)[first] > 0]):
        yield plan.table(columns, rows, title="The most valuable work", caption=caption, unit=plan.context.units.money)


def draw(solution: FleetSolution, figure: Figure) -> None:
    """Which assets get which plan, by their age and the cost of their failure."""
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


def front_blocks(result: FleetFront) -> Iterator[Block]:
    yield Headline(f"{spending(result.chosen, result.fleet, result.context.units)} {_shortfall(result)}".strip())
    unproved = " that was found" if result.chosen_gap else ""
    yield Paragraph(_CHOSEN_BY[result.chosen_by].format(target=number(result.target, 9), unproved=unproved))
    yield _front_table(result)
    yield plan_table(result.fleet, result.assignment, result.context.units)
    yield from work_table(result.work_plan, "--worklist FILE writes every asset's plan.")
    if result.compared:
        fronts = [result, *result.compared.values()]
        columns = [
            Column(None, "Method", TEXT, [front.method for front in fronts]),
            Column(None, "Evaluated", COUNT, [front.evaluated for front in fronts]),
            Column(None, "Kept", COUNT, [front.kept for front in fronts]),
            Column(None, "Hypervolume", NUMBER, [front.hypervolume for front in fronts]),
            Column(None, "Gap", measured_in(result.context.units.money), [front.gap for front in fronts], digits=4),
        ]
        yield Table(columns, "The methods compared")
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
    amount = in_money(rounded_up(gap), result.context.units, 2)
    share = np.format_float_positional(rounded_up(100 * gap / value), 2, fractional=False, trim="-")
    return (
        f"It is not proved best: another plan's {_MINIMISED[result.chosen_by]} may be up to {amount} ({share}%) lower."
    )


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
    money = result.context.units.money
    columns = [
        *_point_columns(costs, risks, money),
        Column(None, "Saved per extra 1 spent", NUMBER, ["", *(-np.diff(risks) / np.diff(costs)).tolist()], digits=3),
        Column(None, "", TEXT, ["chosen" if row == place else "" for row in range(len(costs))]),
    ]
    return Table(columns, "What the money buys", unit=money, total=len(front.costs), rows_are="points")


def _point_columns(costs: Floats, risks: Floats, money: str) -> list[Column]:
    return [
        Column("maintenance_cost", "Maintenance cost", measured_in(money), costs),
        Column("failure_cost", "Failure cost", measured_in(money), risks),
    ]


def _method_fields(result: FleetFront) -> dict[str, Any]:
    return fields_of(result, "method", "exact", "gap", "evaluated", "hypervolume", "kept")


def front_document(result: FleetFront) -> dict[str, Any]:
    return _method_fields(result) | {
        "weight": result.weight,
        "chosen": vars(result.chosen),
        "chosen_gap": result.chosen_gap,
        "compared": [_method_fields(other) for other in result.compared.values()],
        "front": front_sheet(result).records(),
    }


def front_sheet(result: FleetFront) -> Table:
    return Table(_point_columns(result.frontier.costs, result.frontier.risks, result.context.units.money))


def plans_sheet(result: FleetFront) -> Table:
    """A row per point of the front, and a column per asset."""
    front, fleet = result.frontier, result.fleet
    if (cells := len(front.costs) * len(fleet.ids)) > MAX_PLAN_CELLS:
        message = f"points times assets come to {cells:,} cells, past the limit of {MAX_PLAN_CELLS:,}."
        raise InputError.at(Place("--plans"), f"{message} Use --worklist with --budget, for one point at a time.")

    names = np.array(fleet.plans, object)

    @lru_cache(1)
    def by_asset(start: int, stop: int) -> Ints:
        return front.assignments(np.arange(start, stop)).T

    def plans_of(asset: int) -> LazyValues:
        return LazyValues(len(front.costs), lambda start, stop: names[by_asset(start, stop)[asset]])

    return front_sheet(result).with_columns(
        *(Column(name, None, TEXT, plans_of(index)) for index, name in enumerate(fleet.ids))
    )


def draw_front(result: FleetFront, figure: Figure) -> None:
    """The front with the choice marked, and the mix of plans along it."""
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
    attachments={"worklist": lambda result: plan_sheet(result.work_plan), "plans": plans_sheet},
)
