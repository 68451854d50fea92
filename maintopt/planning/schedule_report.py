"""Shutdowns and stock, as sentences, tables and a plot."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from maintopt.allocation.regret import MAX_TUNED_ASSETS
from maintopt.arrays import Ints
from maintopt.planning.schedule import Schedule, Shutdown
from maintopt.planning.worklist import WorkPlan
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.format import counted, in_brackets, in_money, money, number, percent, rounded_up, significant
from maintopt.reports.tables import (
    COUNT,
    DATE,
    NUMBER,
    TEXT,
    Block,
    Column,
    Headline,
    Paragraph,
    Table,
    measured_in,
    repeated,
    with_unit,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_JOBS_SHOWN = 15
_MAX_DATES_NAMED = 16
_LOOSE = 0.005  # a gap that calls for a word on the bound
_FOR_THE_CREW = ("id", "group", "count", "action", "hours", "cost", "due_reading")
_STOCK_KEY = (
    "Stock: the least that covers the failures within a lead time from the month's start, with the chance asked for. "
    "Parts for planned jobs are ordered apart. The figures are simulated."
)


def schedule_headline(plan: WorkPlan, schedule: Schedule) -> str:
    first, units = schedule.shutdowns[0], plan.context.units
    hours, cost = (
        f"{_out_of(first.hours, first.hours_limit)} crew hours",
        f"{_out_of(first.cost, first.budget)} {units.money}",
    )
    work = f"do {counted(first.jobs, 'job')}, for {f'{hours} and ' * bool(first.hours)}{cost.strip()}"
    sentences = [f"At the next shutdown, on {first.date}, {work if first.jobs else 'do no planned work'}."]
    if first.put_off:
        sentences.append(f"For lack of room, {counted(first.put_off, 'job')} must be put off.")
    if (busy := next((each for each in schedule.shutdowns if each.jobs), first)) is not first:
        sentences.append(f"The first work is on {busy.date}.")
    return " ".join(sentences)


def _out_of(used: float, limit: float | None) -> str:
    return number(used, 8) if limit is None else f"{number(used, 8)} of {number(limit, 8)}"


def cost_sentence(plan: WorkPlan, schedule: Schedule) -> str:
    """What the schedule costs, what it saves over due first, and how near the best it is."""
    units, saving = plan.context.units, schedule.due_first_cost - schedule.cost
    cost = (
        f"Up to {schedule.until}, the jobs and failures of {counted(schedule.parts, 'part')} are expected to cost "
        f"{money(schedule.yearly_cost, units, 3)} a year (standard error {_rough(schedule.yearly_standard_error)})"
        f"{', if the fitted lives are true' * schedule.is_fitted}."
    )
    if schedule.fixed_parts == schedule.parts:
        return f"{cost} The advice fixes every interval, so the jobs go by due date."
    error = f" (standard error {_rough(schedule.standard_error)})" * (
        schedule.standard_error > 1e-6 * abs(schedule.cost)
    )
    total = f"In all, with the wear that is then left, that is {money(schedule.cost, units, 4)}{error}"
    versus = "about as much as taking the jobs that are due first"
    if abs(saving) > 2 * schedule.saving_standard_error + 1e-4 * abs(schedule.cost):
        size = f"{money(abs(saving), units, 3)}{in_brackets(abs(saving), schedule.due_first_cost)}"
        versus = f"{size} {'less' if saving > 0 else 'more'} than taking the jobs that are due first"
    gap = (
        f", so this one is within {percent(rounded_up(schedule.gap or 0))} of the best"
        if (schedule.gap or 0) >= 5e-4
        else ""
    )
    fixed = " that keeps the fixed intervals" * bool(schedule.fixed_parts)
    bound = f"No schedule{fixed} costs less than {money(schedule.lower_bound, units, 4)}{gap}."
    is_loose = schedule.parts <= MAX_TUNED_ASSETS and (schedule.gap or 0) > _LOOSE
    loose = " With so few parts that bound is loose: with three or four, it can be 17% or more below the best."
    return f"{cost} {total}, which is {versus}. {bound}{loose * is_loose}"


def _rough(error: float) -> str:
    return number(significant(error, 2), 2)


def schedule_blocks(plan: WorkPlan, schedule: Schedule) -> Iterator[Block]:
    yield Headline(schedule_headline(plan, schedule))
    yield Paragraph(cost_sentence(plan, schedule))
    yield shutdown_table(plan, schedule).first(rows_are="shutdowns")
    first = schedule.shutdowns[0]
    if len(rows := _rows_at(plan, first)):
        columns = [
            plan.columns[name] for name in (*_FOR_THE_CREW[:-1], "age", "failure_chance") if name in plan.columns
        ]
        yield _filled(
            plan.table(
                columns, rows, title=_title(first, schedule), remedy="-o FILE.xlsx has a sheet for each shutdown"
            )
        ).first(_MAX_JOBS_SHOWN, "rows")
    if first.put_off:
        yield _put_off_table(plan, first).first(_MAX_JOBS_SHOWN)


def _filled(table: Table) -> Table:
    """In the columns that have a heading and something to say."""
    return replace(
        table,
        columns=[
            replace(each, name=None)
            for each in table.shown
            if not len(table) or any(cell is not None for cell in each.cells())
        ],
    )


def _rows_at(plan: WorkPlan, shutdown: Shutdown) -> Ints:
    return plan.order[np.asarray(plan.due)[plan.order] == shutdown.date.toordinal()]


def _title(shutdown: Shutdown, schedule: Schedule) -> str:
    return f"{shutdown.date}, {'firm' if shutdown is schedule.shutdowns[0] else 'provisional'}"


def shutdown_table(plan: WorkPlan, schedule: Schedule) -> Table:
    unit, all_of = plan.context.units.money, schedule.shutdowns
    columns = [
        Column(None, "Date", DATE, [each.date for each in all_of]),
        Column(None, "Jobs", COUNT, [each.jobs for each in all_of]),
        Column(None, "Put off", COUNT, [each.put_off for each in all_of]),
        Column(None, "Hours", NUMBER, [each.hours if any(one.hours for one in all_of) else None for each in all_of]),
        Column(None, "Limit", NUMBER, [each.hours_limit for each in all_of], missing="none"),
        Column(None, "Cost", measured_in(unit), [each.cost for each in all_of]),
        Column(None, "Budget", measured_in(unit), [each.budget for each in all_of], missing="none"),
        Column(None, "An hour more", measured_in(unit), [round(each.hour_price, 2) or None for each in all_of], 2),
    ]
    caption = "The first list is firm. The others are provisional: they hold if nothing fails first."
    if any(each.hour_price for each in all_of):
        caption += " An hour more: about what one more crew hour would save"
        caption += ", on the parts whose interval is not fixed." if schedule.fixed_parts else "."
    return _filled(Table(columns, "Shutdowns", caption, unit, remedy="--format json gives all"))


def _put_off_table(plan: WorkPlan, first: Shutdown) -> Table:
    risks, costs = (np.asarray(plan.columns[name].values) for name in ("added_risk", "added_cost"))
    rows = np.flatnonzero(~np.isnan(risks))
    headings = {"due": "Now due", "added_risk": "Added risk", "added_cost": "Added cost"}
    columns = [plan.columns[name] for name in ("id", "group", "count") if name in plan.columns]
    columns += [
        replace(plan.columns[name], heading=heading, missing="later" if name == "due" else "-")
        for name, heading in headings.items()
    ]
    caption = (
        "Added risk: the chance of failing before the following shutdown, less a new part's. Added cost: what the job "
        "would have saved, were there no limits."
    )
    order = rows[np.lexsort((-risks[rows], -np.nan_to_num(costs[rows])))]
    table = plan.table(
        columns, order, title=f"Put off from {first.date}", caption=caption, remedy="-o FILE.xlsx or .csv gives all"
    )
    return replace(table, columns=[replace(each, name=None) for each in table.shown])


def crew_sheets(plan: WorkPlan, schedule: Schedule) -> Iterator[Table]:
    """A sheet for each shutdown, by asset, with the register's own columns and one to tick."""
    ids, units = np.array(plan.columns["id"].cells()), plan.context.units
    carried = [
        replace(each, heading=name.removeprefix("register."))
        for name, each in plan.carried.items()
        if plan.has_register
    ]
    for each in schedule.shutdowns:
        rows = _rows_at(plan, each)
        rows = rows[np.argsort(ids[rows], kind="stable")]
        table = _filled(
            plan.table([*(plan.columns[name] for name in _FOR_THE_CREW if name in plan.columns), *carried], rows)
        )
        hours = f", {number(each.hours)} crew hours" * bool(each.hours)
        work = f"{counted(each.jobs, 'job')}{hours}, {in_money(each.cost, units, 8)}"
        caption = f"Shutdown of {_title(each, schedule)}: {work}. It holds if none of these parts fails first."
        yield replace(
            table.with_columns(Column(None, "Done", TEXT, repeated(None, len(rows)), missing="")),
            title=_title(each, schedule),
            caption=caption,
        )
    if schedule.shutdowns[0].put_off:
        yield _put_off_table(plan, schedule.shutdowns[0])


def draw_shutdowns(plan: WorkPlan, schedule: Schedule, figure: Figure) -> None:
    """Each shutdown's hours and cost against its limits; the hours or the cost alone where only one says anything."""
    all_of, panels = schedule.shutdowns, {}
    if any(each.hours or each.hours_limit is not None for each in all_of):
        panels["Crew hours"] = [(each.hours, each.hours_limit) for each in all_of]
    if not panels or any(each.budget is not None for each in all_of):
        panels[with_unit("Cost", label(plan.context.units.money))] = [(each.cost, each.budget) for each in all_of]
    figure.set_size_inches(8, 1.2 + 2 * len(panels))
    places = np.arange(len(all_of))
    for axes, (title, pairs) in zip(
        figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0], panels.items(), strict=True
    ):
        used, limits = np.array(pairs, float).T
        axes.bar(places[:1], used[:1], 0.6, color=COLOURS[0], label="firm")
        axes.bar(places[1:], used[1:], 0.6, color=COLOURS[0], alpha=0.45, label="provisional" * (len(places) > 1))
        axes.hlines(
            limits, places - 0.4, places + 0.4, COLOURS[1], linewidth=2, label="limit" * bool(np.isfinite(limits).any())
        )
        axes.set(title=f"{title} at each shutdown", ylim=(0, 1.1 * np.nanmax([*used, *limits]) or 1))
        plain_numbers(axes.yaxis)
    named = places[:: math.ceil(len(places) / _MAX_DATES_NAMED)]
    axes.set_xticks(named, [str(all_of[place].date) for place in named], rotation=45 * (len(named) > 8))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")


def _starts(plan: WorkPlan, starts: Sequence[object]) -> Column:
    return replace(plan.columns["due"], name=None, heading="From", values=starts)


def stock_table(plan: WorkPlan) -> Table:
    """Every month of every group."""
    months = [(group, month) for group, own in plan.stocks.items() for month in own]
    columns = [
        Column(
            None,
            plan.columns["group"].heading if "group" in plan.columns else None,
            TEXT,
            [group for group, _ in months],
        ),
        _starts(plan, [month.start for _, month in months]),
        Column(None, "Failures", NUMBER, [round(month.failures, 2) for _, month in months], 3),
        Column(None, "Planned jobs", NUMBER, [round(month.planned, 2) for _, month in months], 3),
        Column(None, "Stock", COUNT, [month.level for _, month in months]),
    ]
    return Table(columns, "Parts to stock", _STOCK_KEY)


def stock_blocks(plan: WorkPlan) -> Iterator[Block]:
    """For several groups, a row each."""
    if len(plan.stocks) == 1:
        yield stock_table(plan)
    elif plan.stocks:
        columns = [
            Column(None, plan.columns["group"].heading),
            *(Column(None, str(month + 1), COUNT) for month in range(12)),
        ]
        rows = [(group, *(month.level for month in own)) for group, own in plan.stocks.items()]
        yield Table.from_rows(
            columns, rows, "Stock by month from today", caption=_STOCK_KEY, remedy="-o FILE.xlsx gives all"
        ).first(rows_are="groups")
