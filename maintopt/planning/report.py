"""A work list, as tables and a plot."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Ints
from maintopt.errors import listing
from maintopt.planning.counts import Load
from maintopt.planning.schedule_report import crew_sheets, draw_shutdowns, schedule_blocks, stock_blocks, stock_table
from maintopt.planning.worklist import WorkPlan
from maintopt.reports.figures import COLOURS, label, whole_ticks
from maintopt.reports.format import counted, duration, number
from maintopt.reports.tables import (
    COUNT,
    Block,
    CodedValues,
    Column,
    Headline,
    Note,
    Paragraph,
    Quantity,
    Report,
    Table,
    coded,
    measured_in,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_JOBS_SHOWN = 15
_MAX_MONTHS_SHOWN = 12
_MAX_ACTIONS_DRAWN = 12
_KEY = {  # by heading
    "Count": "the units that a row stands for. Its cost and its other figures are those of one",
    "Fails first": "the chance of a failure between now and the due date",
    "A month's delay": "the expected extra cost of doing the job a month after it is due, or after today",
}
_DELAY_PAYS = "A delay can cost less than 0 where it breaks a limit, or no slightly longer interval is on offer."


def plan_blocks(plan: WorkPlan) -> Iterator[Block]:
    keys: dict[str, None] = {}
    headline, *details = schedule_blocks(plan, plan.timetable) if plan.timetable else _job_blocks(plan)
    yield headline
    if plan.rule:
        yield Paragraph(f"The rule behind it: {plan.rule.removesuffix('.')}.")
    for block in details:
        yield block
        if isinstance(block, Table):
            keys |= {f"{each.heading}: {_KEY[each.heading]}.": None for each in block.shown if each.heading in _KEY}
            if "delay_cost" in block.names and any((job["delay_cost"] or 0) < 0 for job in block.records()):
                keys[_DELAY_PAYS] = None
    yield from stock_blocks(plan)
    yield from plan.details
    if unplanned := plan.more_fields.get("unplanned"):
        which = f"{len(unplanned):,}: {listing(unplanned, 6)}"
        yield Note(f"Not in the list are the units whose orders are only repairs, or for other components ({which}).")
    yield from map(Note, keys)


def _job_blocks(plan: WorkPlan) -> Iterator[Block]:
    late, coming = plan.order[plan.is_overdue[plan.order]], _coming_rows(plan)
    work = _now_headline(plan, coming) if plan.due is None else _dated_headline(plan, late, coming)
    yield Headline(f"{danger_words(plan)} {work}".lstrip())
    for title, rows in [("Overdue", late), ("To do now" if plan.due is None else "Due next", coming)]:
        if len(rows):
            yield _job_table(plan, title, rows)
    if len(plan.load) > 1:
        yield _load_table(plan).first(_MAX_MONTHS_SHOWN)


def _coming_rows(plan: WorkPlan) -> Ints:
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
        "work": plan.table(plan.columns.values()).records(),
        "load": plan.load,
    }


def plan_sheet(plan: WorkPlan) -> Table:
    leading = [column for name, column in plan.columns.items() if name not in plan.trailing]
    trailing = [plan.columns[name] for name in plan.trailing if name in plan.columns]
    columns = [*leading, *plan.carried.values(), *trailing]
    more = list(crew_sheets(plan, plan.timetable)) if plan.timetable else [_load_table(plan)] if plan.load else []
    return plan.table(columns, title="Work list", more=[*more, stock_table(plan)] if plan.stocks else more)


def _job_column(plan: WorkPlan) -> Column:
    """What there is to do: an inspection where the asset is left, and for a replacement the action that makes it."""
    action = plan.columns["action"]
    jobs, actions = plan.columns.get("job", action).values, action.values
    if isinstance(jobs, CodedValues) and isinstance(actions, CodedValues):
        replaces = np.array([name == "replace" for name in jobs.distinct])[jobs.codes]
        codes = np.where(replaces, actions.codes.astype(int) + len(jobs.distinct), jobs.codes)
        jobs = coded([*jobs.distinct, *actions.distinct], codes)
    return replace(action, values=jobs)


def _job_table(plan: WorkPlan, title: str, rows: Ints) -> Table:
    """The first jobs, in the columns that have a heading and something to say."""
    columns = {**plan.columns, "action": _job_column(plan)}.values()
    table = plan.table(columns, rows, title=title, remedy="-o FILE.xlsx or .csv gives all").first(
        _MAX_JOBS_SHOWN, "jobs"
    )
    shown = [each for each in table.shown if any(cell is not None for cell in each.cells())]
    return replace(table, columns=[_floored(each) if each.name == "failure_chance" else each for each in shown])


def _floored(chances: Column) -> Column:
    """One tiny chance would give the whole column its many decimals."""
    return replace(chances, values=["<0.01%" if cell and cell < 1e-4 else cell for cell in chances.cells()])


def _load_table(plan: WorkPlan) -> Table:
    calendar, load = plan.calendar, plan.load
    start, end = load[0].start, load[0].end
    is_monthly = calendar.is_dated or np.isclose(_length(start, end), calendar.month or np.nan)
    moment = plan.columns["due"]
    period = Quantity("text", moment.quantity.unit)
    columns = [
        Column(None, "Month" if calendar.is_dated else "Time", period, [_period_words(plan, each) for each in load]),
        replace(moment, name="start", heading=None, values=[each.start for each in load]),
        replace(moment, name="end", heading=None, values=[each.end for each in load]),
        Column("jobs", "Jobs", COUNT, [each.jobs for each in load]),
        Column("cost", "Cost", measured_in(plan.context.units.money), [each.cost for each in load], digits=4),
    ]
    return Table(
        columns,
        "Load by month" if is_monthly else "Load",
        "Each asset's next job; what is overdue comes on top.",
        rows_are="periods with work",
        remedy="--format json gives all",
    )


def _period_words(plan: WorkPlan, load: Load) -> str:
    word = plan.columns["due"].word
    return str(load.start)[:7] if plan.calendar.is_dated else f"{word(load.start)} to {word(load.end)}"


def _length(start: datetime.date | float, end: datetime.date | float) -> float:
    first, last = (moment.toordinal() if isinstance(moment, datetime.date) else moment for moment in (start, end))
    return last - first


def danger_words(plan: WorkPlan) -> str:
    """The locations that are nearest to failure; nothing for a kind that cannot tell."""
    if not plan.dangers:
        return ""
    first, count, total = plan.dangers[0], plan.in_danger, int(plan.counts.sum())
    if not count:
        return f"No location is in danger. The first that may fail, {first.asset}, {first.words}."
    names = [each.asset for each in plan.dangers if not each.rank[0]]
    which = f"{', first' if count > len(names) else ':'} {', '.join(names)}"
    are = "is" if count == 1 else "are"
    return f"{count:,} of {counted(total, 'location')} {are} in danger{which}. {first.asset} {first.words}."


def _now_headline(plan: WorkPlan, rows: Ints) -> str:
    assets = counted(int(plan.counts.sum()), "asset")
    if not len(rows):
        return f"Do no work now, on any of {assets}." if plan.counts.sum() > 1 else "Do no work now."
    work = f"Work on {plan.counts[rows].sum():,} of {assets} now{_cost_words(plan, rows)}"
    return f"{work}. Start with {_job_words(plan, rows[0])}."


def _dated_headline(plan: WorkPlan, late: Ints, coming: Ints) -> str:
    assets, units = counted(int(plan.counts.sum()), "asset"), plan.context.units
    today = "Now" if plan.as_of is None else f"As of {_moment_words(plan, plan.as_of)}"
    if len(late):
        are = "is" if plan.overdue == 1 else "are"
        overdue = f"{plan.overdue:,} of {assets} {are} overdue{_cost_words(plan, late)}"
        first = f"{today}, {overdue}. Start with {_job_words(plan, late[0])}."
    else:
        first = f"{today}, nothing is overdue among {assets}."
    if not len(coming):
        return first if len(late) else f"{first} No job is planned."
    [(due,)] = plan.table([plan.columns["due"]], coming[:1]).rows()
    preposition = "on" if plan.calendar.is_dated else "in" if plan.as_of is None else "at"
    moment = duration(due, units, 4) if plan.as_of is None else _moment_words(plan, due)
    when = "now" if due == (plan.as_of or 0) else f"{preposition} {moment}"
    return f"{first} Next due is {_job_words(plan, coming[0])}, {when}."


def _cost_words(plan: WorkPlan, rows: Ints) -> str:
    cost = float(np.nansum(plan.cost[rows] * plan.counts[rows]))
    return f", for {number(cost, 4)} {plan.context.units.money}".rstrip() if cost > 0 else ""


def _job_words(plan: WorkPlan, row: int) -> str:
    names = ["id"] if plan.rule else ["id", "group"]  # a list without one rule is of several groups
    [(*asset, job)] = plan.table([*(plan.columns[name] for name in names), _job_column(plan)], np.array([row])).rows()
    return f"{' '.join(dict.fromkeys(asset))} ({job})"


def _moment_words(plan: WorkPlan, moment: datetime.date | float) -> str:
    words = plan.columns["due"].word(moment)
    return words if plan.calendar.is_dated else f"{plan.context.units.time or 'time'} {words}"


def draw_plan(plan: WorkPlan, figure: Figure) -> None:
    """The load: by month where the list has dates, else by action."""
    if plan.timetable:
        draw_shutdowns(plan, plan.timetable, figure)
        return
    figure.set_size_inches(8, 3.2)
    if plan.due is None:
        _draw_actions(plan, figure.subplots())
        return
    late, coming = figure.subplots(1, 2, width_ratios=[1, 9], sharey=True)
    late.bar_label(late.bar(["overdue"], [plan.overdue], color=COLOURS[1]), fmt="{:,.0f}")
    late.set(ylabel="Jobs", ylim=(0, 1.1 * max(plan.overdue, 1, *(load.jobs for load in plan.load))))
    starts, ends = [load.start for load in plan.load], [load.end for load in plan.load]
    widths = [0.9 * _length(start, end) for start, end in zip(starts, ends, strict=True)]
    coming.bar(starts, [load.jobs for load in plan.load], widths, align="edge", color=COLOURS[0])
    coming.set(title="Each asset's next job")
    if not plan.calendar.is_dated:
        coming.set_xlabel(f"Time ({label(plan.context.units.time_name)})")
    whole_ticks(late.yaxis)


def _draw_actions(plan: WorkPlan, axes: Axes) -> None:
    rows, totals = _coming_rows(plan), Counter[str]()
    for (action,), count in zip(
        plan.table([plan.columns["action"]], rows).rows(), plan.counts[rows].tolist(), strict=True
    ):
        totals[action] += count
    counts = totals.most_common(_MAX_ACTIONS_DRAWN)[::-1]
    axes.barh(range(len(counts)), [count for _, count in counts], color=COLOURS[0])
    axes.set_yticks(range(len(counts)), [label(action) for action, _ in counts])
    axes.set(title="The work to do now", xlabel="Assets")
    whole_ticks(axes.xaxis)


PLAN_REPORT = Report(WorkPlan, blocks=plan_blocks, document=plan_document, table=plan_sheet, draw=draw_plan)
