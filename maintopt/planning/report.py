"""A work list, as tables and a plot."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.results import Units
from maintopt.inputs.expressions import length_in
from maintopt.planning.worklist import Dates, Labels, Load, Numbers, WorkColumn, WorkPlan
from maintopt.reports.figures import COLOURS, label, whole_ticks
from maintopt.reports.format import counted, duration, number, percent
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
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# A work list.


_MAX_JOBS_SHOWN = 15
_MAX_MONTHS_SHOWN = 12
_KEY = {
    "failure_chance": "Fails first: the chance of a failure between now and the due date.",
    "delay_cost": "A month's delay: the expected extra cost of doing the job a month after it is due, or after today.",
}
_DELAY_PAYS = "A delay can cost less than 0 where it breaks a limit, or no slightly longer interval is on offer."


def plan_blocks(plan: WorkPlan) -> Iterator[Block]:
    late, coming = overdue_rows(plan), coming_rows(plan)
    yield Headline(_now_headline(plan, coming) if plan.due is None else _dated_headline(plan, late, coming))
    if plan.rule:
        yield Paragraph(f"The rule behind it: {plan.rule.removesuffix('.')}.")
    tables = [("Overdue", late), ("To do now" if plan.due is None else "Due next", coming)]
    keys: dict[str, None] = {}
    for title, rows in tables:
        if len(rows):
            shown = _shown_columns(plan, rows[:_MAX_JOBS_SHOWN])
            keys |= dict.fromkeys(_KEY[name] for name in shown if name in _KEY)
            if "delay_cost" in shown and any((cell or 0) < 0 for cell in _first_cells(plan, "delay_cost", rows)):
                keys[_DELAY_PAYS] = None
            yield _job_table(plan, title, shown, rows)
    if len(plan.load) > 1:
        yield _load_table(plan)
    yield from plan.details
    yield from map(Note, keys)


def _first_cells(plan: WorkPlan, name: str, rows: Ints) -> list[Any]:
    return plan.columns[name].cells(rows[:_MAX_JOBS_SHOWN], plan.calendar)


def overdue_rows(plan: WorkPlan) -> Ints:
    return plan.order[plan.is_overdue[plan.order]]


def coming_rows(plan: WorkPlan) -> Ints:
    is_coming = plan.has_job & ~plan.is_overdue
    if plan.due is not None:
        is_coming &= np.isfinite(plan.calendar.rounded(plan.due))
    return plan.order[is_coming[plan.order]]


def plan_document(plan: WorkPlan) -> dict[str, Any]:
    return {
        "as_of": plan.as_of,
        "objective": plan.objective,
        "objective_unit": plan.objective_unit,
        "rule": plan.rule,
        "overdue": plan.overdue,
        **plan.more_fields,
        "work": (dict(zip(plan.columns, row, strict=True)) for row in plan.rows(plan.columns)),
        "load": plan.load,
    }


def plan_sheet(plan: WorkPlan) -> Table:
    load = untyped_sheet(["start", "end", "jobs", "cost"], map(astuple, plan.load), title=_load_title(plan))
    own = {name: _flat(column) for name, column in plan.columns.items()}
    return untyped_sheet(
        [*own, *plan.carried], plan.rows(own | dict(plan.carried)), title="Work list", more=[load] if plan.load else []
    )


def _flat(column: WorkColumn) -> WorkColumn:
    """With lists and mappings as text."""
    if not isinstance(column, Labels) or all(isinstance(each, str | bool) for each in column.distinct):
        return column
    return Labels([_as_one_cell(each) for each in column.distinct], column.codes, column.heading)


def _as_one_cell(value: Any) -> Any:
    if isinstance(value, Mapping):
        return "; ".join(f"{name}: {each}" for name, each in value.items())
    return "; ".join(map(str, value)) if isinstance(value, list | tuple) else value


def _for(plan: WorkPlan, rows: Ints) -> str:
    cost = float(np.nansum(plan.cost[rows]))
    return f", for {number(cost, 4)} {plan.context.units.money}".rstrip() if cost > 0 else ""


def _job(plan: WorkPlan, row: int) -> str:
    [(asset, action)] = plan.rows({"id": plan.columns["id"], "action": _job_column(plan)}, np.array([row]))
    group = plan.columns["group"].cells(np.array([row]), plan.calendar) if not plan.rule else []
    return f"{' '.join(dict.fromkeys([asset, *group]))} ({action})"


def _job_column(plan: WorkPlan) -> WorkColumn:
    """Where the action is to leave the asset, the job is its inspection."""
    return plan.columns.get("job", plan.columns["action"])


def _now_headline(plan: WorkPlan, rows: Ints) -> str:
    assets = counted(len(plan.order), "asset")
    if not len(rows):
        return f"Do no work now, on any of {assets}." if len(plan.order) > 1 else "Do no work now."
    return f"Work on {len(rows):,} of {assets} now{_for(plan, rows)}. Start with {_job(plan, rows[0])}."


def _dated_headline(plan: WorkPlan, late: Ints, coming: Ints) -> str:
    assets, units = counted(len(plan.order), "asset"), plan.context.units
    today = "Now" if plan.as_of is None else f"As of {moment_words(plan.as_of, units)}"
    if len(late):
        are = "is" if len(late) == 1 else "are"
        first = f"{today}, {len(late):,} of {assets} {are} overdue{_for(plan, late)}. Start with {_job(plan, late[0])}."
    else:
        first = f"{today}, nothing is overdue among {assets}."
    if not len(coming):
        return first if len(late) else f"{first} No job is planned."
    [(due,)] = plan.rows({"due": plan.columns["due"]}, coming[:1])
    when = "on" if plan.calendar.is_dated else "in" if plan.as_of is None else "at"
    moment = duration(due, units, 4) if plan.as_of is None else moment_words(due, units)
    return f"{first} Next due is {_job(plan, coming[0])}, {'now' if due == (plan.as_of or 0) else f'{when} {moment}'}."


def moment_words(moment: datetime.date | float, units: Units) -> str:
    return (
        moment.isoformat()
        if isinstance(moment, datetime.date)
        else f"{units.time or 'time'} {_time_words(moment, units)}"
    )


def _time_words(time: float, units: Units) -> str:
    """A year of the calendar has no thousands mark."""
    return f"{round(time, 2):g}" if length_in(units.time, "year") == 1 else number(time, 5)


def _shown_columns(plan: WorkPlan, rows: Ints) -> dict[str, WorkColumn]:
    """Those with a heading and something to say."""
    job = _job_column(plan)
    columns = {name: column for name, column in plan.columns.items() if column.heading and name != "job"}
    columns["action"] = Labels(job.distinct, job.codes, "Do") if isinstance(job, Labels) else job
    return {
        name: _flat(column)
        for name, column in columns.items()
        if any(cell is not None for cell in column.cells(rows, plan.calendar))
    }


def _job_table(plan: WorkPlan, title: str, columns: Mapping[str, WorkColumn], rows: Ints) -> Table:
    cells = [
        [_words(column, cell, plan.context.units) for column, cell in zip(columns.values(), row, strict=True)]
        for row in plan.rows(columns, rows[:_MAX_JOBS_SHOWN])
    ]
    header = [_heading(plan, column) for column in columns.values()]
    align = "".join("l" if isinstance(column, Labels) else "r" for column in columns.values())
    return untyped_table(
        title, header, cells, align, omitted(len(cells), len(rows), "jobs", "-o FILE.xlsx or .csv gives all")
    )


def _heading(plan: WorkPlan, column: WorkColumn) -> str:
    units, unit = plan.context.units, ""
    if isinstance(column, Numbers):
        unit = {"money": units.money, "duration": units.time}.get(column.style, "")
    elif isinstance(column, Dates) and not plan.calendar.is_dated:
        unit = units.time
    return f"{column.heading} ({unit})" if unit else column.heading


def _words(column: WorkColumn, cell: Any, units: Units) -> str:
    if cell is None:
        return "never" if isinstance(column, Dates) else "-"
    if isinstance(column, Numbers):
        return percent(cell) if column.style == "chance" else number(cell, 3)
    if isinstance(cell, float):
        return _time_words(cell, units) if isinstance(column, Dates) else number(cell, 5)
    return str(cell)


def month_words(load: Load, units: Units) -> str:
    if isinstance(load.start, datetime.date) or isinstance(load.end, datetime.date):
        return str(load.start)[:7]
    return f"{_time_words(load.start, units)} to {_time_words(load.end, units)}"


def _load_title(plan: WorkPlan) -> str:
    start, end = (plan.load[0].start, plan.load[0].end) if plan.load else (0.0, 0.0)
    if isinstance(start, datetime.date) or isinstance(end, datetime.date):
        return "Load by month"
    return "Load by month" if np.isclose(end - start, plan.calendar.month or np.nan) else "Load"


def _load_table(plan: WorkPlan) -> Table:
    units, shown = plan.context.units, plan.load[:_MAX_MONTHS_SHOWN]
    rows = [[month_words(load, units), f"{load.jobs:,}", number(load.cost, 4)] for load in shown]
    header = ["Month" if plan.calendar.is_dated else f"Time ({units.time})" if units.time else "Time", "Jobs", "Cost"]
    header[-1] += f" ({units.money})" if units.money else ""
    caption = omitted(len(rows), len(plan.load), "periods with work", "--format json gives all")
    return untyped_table(
        _load_title(plan),
        header,
        rows,
        "lrr",
        f"Each asset's next job; what is overdue comes on top. {caption}".strip(),
    )


# The load of a work list: by month where it has dates, else by action.


_MAX_ACTIONS = 12


def draw_plan(plan: WorkPlan, figure: Figure) -> None:
    figure.set_size_inches(8, 3.2)
    if plan.due is None:
        _draw_actions(plan, figure.subplots())
        return
    late, coming = figure.subplots(1, 2, width_ratios=[1, 9], sharey=True)
    late.bar_label(late.bar(["overdue"], [plan.overdue], color=COLOURS[1]), fmt="{:,.0f}")
    late.set(ylabel="Jobs", ylim=(0, 1.1 * max(plan.overdue, 1, *(load.jobs for load in plan.load))))
    starts, ends = [load.start for load in plan.load], [load.end for load in plan.load]
    widths = [_length(start, end) for start, end in zip(starts, ends, strict=True)]
    coming.bar(starts, [load.jobs for load in plan.load], widths, align="edge", color=COLOURS[0])
    coming.set(title="Each asset's next job")
    if not plan.calendar.is_dated:
        coming.set_xlabel(f"Time ({label(plan.context.units.time_name)})")
    whole_ticks(late.yaxis)


def _length(start: datetime.date | float, end: datetime.date | float) -> float:
    first, last = (at.toordinal() if isinstance(at, datetime.date) else at for at in (start, end))
    return 0.9 * (last - first)


def _draw_actions(plan: WorkPlan, axes: Axes) -> None:
    counts = Counter(plan.columns["action"].cells(coming_rows(plan), plan.calendar)).most_common(_MAX_ACTIONS)[::-1]
    axes.barh(range(len(counts)), [count for _, count in counts], color=COLOURS[0])
    axes.set_yticks(range(len(counts)), [label(action) for action, _ in counts])
    axes.set(title="The work to do now", xlabel="Assets")
    whole_ticks(axes.xaxis)


PLAN_REPORT = Report(WorkPlan, blocks=plan_blocks, document=plan_document, table=plan_sheet, draw=draw_plan)
