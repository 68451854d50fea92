"""Condition and money side by side: funding options, levels of budget, and a report's first page."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.base.results import Front, Units
from maintopt.forecast.report import field_columns
from maintopt.kinds.programme.front import BudgetFront, BudgetPoint, PointPeriod
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.periods import is_poor, measure_of, period_name, rated_poor, shown_states
from maintopt.kinds.programme.report import (
    MAX_PERIODS_SHOWN,
    MAX_STATES_SHOWN,
    budget_words,
    cash_unit,
    gap_sentence,
    name_columns,
    outcome_sentences,
    rough,
    rough_column,
    rough_share,
    share_column,
    titled,
)
from maintopt.kinds.programme.solution import ProgrammeSolution
from maintopt.reports.figures import COLOURS, label, plain_numbers, whole_ticks
from maintopt.reports.format import money, number, percent
from maintopt.reports.tables import (
    COUNT,
    FLAG,
    LABEL,
    NUMBER,
    SHARE,
    TEXT,
    Block,
    Column,
    Headline,
    Note,
    Paragraph,
    Report,
    Table,
    measured_in,
    thinned,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PERIODS_ACROSS, _MAX_PERIODS_ON_A_PAGE = 6, 10
_MAX_CHANGES_SHOWN = 15
_MAX_OPTIONS_IN_WORDS = 4
_PANELS_ACROSS = 4
_MARK = " *"
_OFF_TARGET = "* No programme was found that keeps the target at this budget, so it is planned without the target."
_LINES = ("solid", "dashdot")  # for when the colours run out

Courses = Mapping[str, Sequence[PointPeriod]]  # by the name of a budget


def front_blocks(front: BudgetFront) -> Iterator[Block]:
    programme, points, units = front.programme, front.points, front.context.units
    last, amount = period_name(programme, programme.periods - 1), measured_in(units.money)
    yield Headline(_options_sentence(front) if front.has_options else _levels_sentence(front))
    if front.has_options:
        yield _side_by_side(programme, _lines(programme, _courses(front)), _MAX_PERIODS_ACROSS)
    marks = ["*" * (point.keeps_target is False) for point in points]
    columns = [
        Column(None, "Option" if front.has_options else None, TEXT, [point.name for point in points]),
        Column(None, "Budget per period", amount, [point.budget for point in points], 5),
        rough_column("Cost", amount, [point.objective for point in points], 5),
        Column(None, "Gap", SHARE, [point.gap for point in points], 2),
        rough_column("Spend", amount, [point.spend for point in points]),
        rough_column("Backlog", amount, [point.backlog for point in points]),
        share_column("Poor" if programme.has_poor else None, [point.poor for point in points]),
        Column(None, "Must met" if programme.has_must else None, SHARE, [point.must_met for point in points], 0),
        Column(None, "Note" if any(marks) else None, TEXT, marks),
    ]
    caption = f"Cost is the present value of work and risk. Spend is a period's mean; the rest is as of {last}."
    caption += " Must met: the share of futures in which no job that must be done waits." * programme.has_must
    yield Table(columns, "What each budget buys", caption, amount.unit)
    if any(marks):
        yield Note(_OFF_TARGET)
    if front.has_options:
        yield from (_course_table(programme, point.name, point.periods, units) for point in points)
        yield from _change_tables(front)


def _courses(front: BudgetFront) -> Courses:
    return {f"{point.name}{_MARK * (point.keeps_target is False)}": point.periods for point in front.points}


def _outcome(programme: Programme, period: PointPeriod) -> str:
    return rough_share(period.poor) if programme.has_poor else rough(getattr(period, measure_of(programme)), 3)


def _off(point: BudgetPoint) -> str:
    return ", off the target" * (point.keeps_target is False)


def _options_sentence(front: BudgetFront) -> str:
    """Each option's condition at the end; of many, the first, the best and the worst."""
    programme, points, units = front.programme, front.points, front.context.units
    ranked = sorted(points, key=lambda point: getattr(point.periods[-1], measure_of(programme)))
    named = [
        each for each in points if len(points) <= _MAX_OPTIONS_IN_WORDS or each in (points[0], ranked[0], ranked[-1])
    ]
    parts = [
        f'{_outcome(programme, point.periods[-1])} under "{point.name}" '
        f"({budget_words([period.budget for period in point.periods], units)}{_off(point)})"
        for point in named
    ]
    last = period_name(programme, programme.periods - 1)
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    if not programme.has_poor:
        return f"The expected {measure_of(programme)} in {last} will be {listed}."
    return f"{percent(rated_poor(programme))} is poor in the register. After {last} it will be {listed}."


def _levels_sentence(front: BudgetFront) -> str:
    points, units, last = front.points, front.context.units, period_name(front.programme, front.programme.periods - 1)
    index = min(range(len(points)), key=lambda row: abs(points[row].budget - front.budget))
    here = points[index]
    text = f"At a budget of {money(here.budget, units, 8)}, work and risk cost {money(here.objective, units)}"
    text += f", and {percent(here.poor)} is poor after {last}." if front.programme.has_poor else "."
    for other in (*points[max(index - 1, 0) : index], *points[index + 1 : index + 2]):
        change = other.objective - here.objective
        is_same = abs(change) <= 2 * math.hypot(other.standard_error, here.standard_error) + 1e-9 * here.objective
        effect = "about the same" if is_same else f"{rough(abs(change), 3)} {'more' if change > 0 else 'less'}"
        text += f" At {number(other.budget)} they cost {effect}{_off(other)}."
    return text


def _lines(programme: Programme, courses: Courses) -> dict[str, Sequence[float]]:
    return {name: [getattr(each, measure_of(programme)) for each in own] for name, own in courses.items()}


def _side_by_side(programme: Programme, rows: Mapping[str, Sequence[float]], most: int) -> Table:
    """A row for each of these lines, with up to so many periods across."""
    by_period = (
        (str(programme.first_period + period), own) for period, own in enumerate(zip(*rows.values(), strict=True))
    )
    columns = [
        share_column(heading, values) if programme.has_poor else rough_column(heading, NUMBER, values, 3)
        for heading, values in thinned(list(by_period), most)
    ]
    title = (
        "Poor at the end of the period, by size"
        if programme.has_poor
        else f"Expected {measure_of(programme)} in the period"
    )
    return Table([Column(None, "Option", TEXT, list(rows)), *columns], title)


def _course_table(programme: Programme, name: str | None, course: Sequence[PointPeriod], units: Units) -> Table:
    shown, amount = thinned(course, MAX_PERIODS_SHOWN), measured_in(cash_unit(programme, units.money))
    states = list(course[0].states) if 1 < len(course[0].states) <= MAX_STATES_SHOWN else []
    columns = [
        Column(None, "Period", LABEL, [period.period for period in shown]),
        Column(None, "Budget", amount, [period.budget for period in shown], 8),
        rough_column("Spend", amount, [period.spend for period in shown]),
        rough_column("Backlog", amount, [period.backlog for period in shown]),
        *(share_column(state, [period.states[state] for period in shown]) for state in states),
    ]
    return Table(columns, f'Under "{name}"', unit=amount.unit, total=len(course), rows_are="periods")


def _changes(front: BudgetFront) -> Table:
    programme, rows = front.programme, list[tuple[str | None, str, str, str]]()
    for point in front.points:
        rows += [(point.name, "added", job.id, job.action) for job in point.added]
        rows += [(point.name, "dropped", job.id, job.action) for job in point.dropped]
    columns = [
        Column("option", "Option"),
        Column("change", "Change"),
        Column("id", "Asset"),
        Column("action", "Treatment"),
    ]
    table, position = Table.from_rows(columns, rows), dict(zip(programme.ids, range(len(programme)), strict=True))
    names = name_columns(programme, np.array([position[row[2]] for row in rows], dtype=np.intp), "name")
    title = f'Jobs in {period_name(programme, 0)} that differ from "{front.points[0].name}"'
    return Table([*table.columns[:3], *names, table.columns[3]], title, remedy="-o FILE.xlsx or .json gives all")


def _change_tables(front: BudgetFront) -> Iterator[Table]:
    """How many jobs differ, and the first few of each option."""
    changes, others = _changes(front), front.points[1:]
    if counts := [len(point.added) + len(point.dropped) for point in others if point.added or point.dropped]:
        columns = [Column(None, "Option"), Column(None, "Added", COUNT), Column(None, "Dropped", COUNT)]
        rows = [(point.name, len(point.added), len(point.dropped)) for point in others]
        yield Table.from_rows(
            columns, rows, f'The list for {period_name(front.programme, 0)}, against "{front.points[0].name}"'
        )
        firsts, each = np.cumsum([0, *counts]).tolist(), max(_MAX_CHANGES_SHOWN // len(counts), 2)
        picks = [first + row for first, count in zip(firsts, counts, strict=False) for row in range(min(count, each))]
        yield changes.take(picks, "jobs")


def front_document(front: BudgetFront) -> dict[str, Any]:
    return {"budget": front.budget, "objective_unit": front.objective_unit, "front": front.points}


def front_table(front: BudgetFront) -> Table:
    points, amount, value = front.points, measured_in(front.context.units.money), measured_in(front.objective_unit)
    costs = field_columns(points, budget=amount, objective=value, standard_error=value, lower_bound=value, gap=SHARE)
    outcomes = field_columns(points, spend=amount, risk=amount, poor=SHARE, backlog=amount, keeps_target=FLAG)
    columns = [*costs, *outcomes, *field_columns(points, name=TEXT, must_met=SHARE)]
    if not front.has_options:
        return Table(columns)
    periods = [period for point in points for period in point.periods]
    by_period = [
        Column("option", None, TEXT, [point.name for point in points for _ in point.periods]),
        *field_columns(periods, period=LABEL, poor=SHARE, budget=amount, spend=amount, backlog=amount),
        *field_columns(periods, failures=NUMBER, risk=amount),
        *(Column(f"share {name}", None, SHARE, [each.states[name] for each in periods]) for name in periods[0].states),
    ]
    return Table(columns, "Options", more=[Table(by_period, "By period"), _changes(front)])


def draw_front(front: BudgetFront, figure: Figure) -> None:
    if front.has_options:
        _draw_courses(front.programme, _courses(front), {}, 10, figure)
        return
    programme, points, units = front.programme, front.points, front.context.units
    figure.set_size_inches(10, 4.5)
    left, right = figure.subplots(1, 2)
    budgets, last = [point.budget for point in points], period_name(programme, programme.periods - 1)
    left.plot(budgets, [point.objective for point in points], marker="o", label="the programme")
    left.plot(budgets, [point.lower_bound for point in points], linestyle="dashed", label="proven lower bound")
    left.set_title(titled("Present value of work and risk", units))
    if programme.has_poor:
        right.plot(budgets, [100 * point.poor for point in points], marker="o", label="the programme")
        right.set_title(f"Poor after {last} (% by size)")
    else:
        right.plot(budgets, [point.backlog for point in points], marker="o", label="the programme")
        right.set_title(titled(f"Backlog in {last}", units))
    if programme.target:
        right.axhline(100 * programme.target.share, color="black", linestyle="dashed", label="target")
    right.set_ylim(bottom=0)
    for axes in (left, right):
        axes.axvline(front.budget, color=COLOURS[6], linestyle="dotted", label="this budget")
        axes.set_xlabel(titled("Budget per period", units))
        axes.locator_params(axis="x", nbins=4)
        axes.legend()
        plain_numbers(axes.xaxis, axes.yaxis)


def _draw_courses(
    programme: Programme, courses: Courses, others: Mapping[str, Sequence[float]], width: float, figure: Figure
) -> None:
    """The poor share under each budget and any other rule; and beside it, for each budget, the share in each state."""
    names = shown_states(programme)[0]
    count = len(courses) * (len(names) > 1)
    across = min(count, _PANELS_ACROSS if count != 4 else 2) or 1
    rows = math.ceil(count / across) or 1
    figure.set_size_inches(width, width * max(0.3 if width < 10 else 0.42, 0.12 * rows + 0.05))
    left, *right = np.ravel(np.array(figure.subfigures(1, 2, width_ratios=[1, 1.3]) if count else figure))
    _draw_lines(left.subplots(), programme, _lines(programme, courses), others)
    left.legend(loc="outside lower center", fontsize=8, ncols=3, frameon=False, columnspacing=1, handlelength=1.5)
    for part in right:
        panels = part.subplots(rows, across, sharex=True, sharey=True, squeeze=False).ravel()
        for axes, (name, course) in zip(panels, courses.items(), strict=False):
            _draw_states(axes, programme, course)
            axes.set_title(label(name, 48 // across), fontsize=9)
        for axes in panels[count:]:
            axes.set_visible(False)
        part.suptitle("The share in each state (% by size)", fontsize=10, x=0.02, ha="left")
        if len(names) <= 2 * MAX_STATES_SHOWN:
            part.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", reverse=True, frameon=False)


def _draw_lines(
    axes: Axes, programme: Programme, own: Mapping[str, Sequence[float]], others: Mapping[str, Sequence[float]]
) -> None:
    labels, scale = programme.first_period + np.arange(programme.periods), 100 if programme.has_poor else 1
    for index, (name, values) in enumerate(own.items()):
        style = {"color": COLOURS[index % len(COLOURS)], "linestyle": _LINES[index // len(COLOURS)]}
        axes.plot(labels, scale * np.array(values), marker=".", label=label(name, 20), **style)  # type: ignore[arg-type]
    for name, values in others.items():
        axes.plot(labels, scale * np.array(values), color="0.3", linestyle="dotted", label=label(name))
    if target := programme.target:
        name = "target (* misses)" if any(each.endswith(_MARK) for each in own) else "target"
        axes.hlines(100 * target.share, labels[target.start], labels[-1], "black", "dashed", label=name)
    axes.set_title("Poor after each period (% by size)" if programme.has_poor else f"Expected {measure_of(programme)}")
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    whole_ticks(axes.xaxis)
    axes.locator_params(axis="x", nbins=5)


def _draw_states(axes: Axes, programme: Programme, course: Sequence[PointPeriod]) -> None:
    """Poor states are red and at the bottom, where their share can be read off."""
    from matplotlib import colormaps

    names, codes = shown_states(programme)
    poor = np.bincount(codes, is_poor(programme)) > 0
    order = sorted(range(len(names)), key=lambda state: (not poor[state], state if poor[0] else -state))
    reds, blues = np.linspace(0.8, 0.5, poor.sum()), np.linspace(0.25, 0.75, len(names) - poor.sum())
    colours = [*colormaps["Reds"](reds), *colormaps["Blues"](blues)]
    shares = [[100 * period.states[names[state]] for period in (*course, course[-1])] for state in order]
    edges = programme.first_period - 0.5 + np.arange(len(course) + 1)
    axes.stackplot(edges, *shares, colors=colours, labels=[label(names[state], 14) for state in order], step="post")
    axes.set(xlim=edges[[0, -1]], ylim=(0, 100), xticks=sorted({course[0].period, course[-1].period}))
    axes.tick_params(labelsize=7, labelbottom=True)
    axes.grid(visible=False)


def first_page(solution: ProgrammeSolution, front: Front | None) -> tuple[list[Block], Callable[[Figure], None]]:
    """What a council votes on: the condition that this budget and each option lead to, and what the ranking saves."""
    programme, worst = solution.programme, solution.worst_first
    name = programme.funding.name or "this budget"
    courses = dict(_courses(front)) if isinstance(front, BudgetFront) else {}
    courses.setdefault(name, list(map(PointPeriod.of, solution.periods)))
    others = {f"{name}, {worst.name}": getattr(worst, measure_of(programme))}
    table = _side_by_side(programme, _lines(programme, courses) | others, _MAX_PERIODS_ON_A_PAGE)
    if len(courses) > 1:
        budgets = (budget_words([each.budget for each in own], solution.context.units) for own in courses.values())
        is_off = front is not None and any(point.keeps_target is False for point in front.front)
        caption = "; ".join(map(": ".join, zip(courses, budgets, strict=True)))
        table = replace(table, caption=f"{caption}. {_OFF_TARGET * is_off}".strip())
    blocks: list[Block] = [Headline(outcome_sentences(solution)), table, Paragraph(gap_sentence(solution))]
    return blocks, partial(_draw_courses, programme, courses, others, 8)


PROGRAMME_FRONT_REPORT = Report(BudgetFront, front_blocks, front_document, front_table, draw_front)
