"""A programme's answer, as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.results import Units
from maintopt.errors import listing
from maintopt.forecast.simulator import Band
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.optimise import SimulatedBaseline
from maintopt.kinds.programme.paths import PeriodFigures
from maintopt.kinds.programme.solution import ASSET_COLUMNS, ProgrammeSolution
from maintopt.reports.figures import COLOURS, label, plain_numbers, whole_ticks
from maintopt.reports.format import counted, money, number, percent, significant
from maintopt.reports.sections import solution_fields, uncertainty_blocks
from maintopt.reports.tables import (
    Block,
    Headline,
    Note,
    Paragraph,
    Report,
    Table,
    omitted,
    thinned,
    untyped_sheet,
    untyped_table,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# The tables by period, and the wording, that a programme's answers share.


_MAX_PERIODS_SHOWN = 24
_MILLIONS_FROM = 1e7
_FIRST_LABEL = 1000  # a period called 2027 needs no word before it


def rough(value: float, digits: int = 4) -> str:
    """A simulated figure, without the digits that are noise."""
    return number(significant(value, digits), digits)


def unit_words(units: Units, words: str) -> str:
    return f"{units.money}, {words}" if units.money else words


def period_name(programme: Programme, period: int) -> str:
    label = programme.first_period + period
    return str(label) if programme.first_period >= _FIRST_LABEL else f"period {label}"


def unused_note(programme: Programme) -> tuple[str, ...]:
    if not programme.other_columns:
        return ()
    return (f"Also in the CSV, and of no effect on the plan: {listing(programme.other_columns)}.",)


def rounded_down(value: float, digits: int = 4) -> str:
    """For a floor that is proved, or a use that must not seem to pass its limit."""
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits) if value > 0 else 1.0
    return number(math.floor(value / step + 1e-6) * step)


def tables(
    programme: Programme, periods: Sequence[PeriodFigures], units: Units, *, with_prices: bool
) -> Iterator[Table]:
    shown = thinned(periods, _MAX_PERIODS_SHOWN)
    cut = omitted(len(shown), len(periods), "periods")
    scale, unit = _scale(max(at.budget for at in shown), units)
    rows = [
        [str(at.period), number(at.budget / scale, 8), *_cells(at.spend, rounded_down, scale), f"{at.price:,.3f}"]
        for at in shown
    ]
    header, width = ["Period", "Budget", "Spend", "10% to 90%", "1 more saves"], 5 if with_prices else 4
    caption = "1 more saves: what one more unit of that budget saves, net, in present value." if with_prices else ""
    rows = [row[:width] for row in rows]
    yield untyped_table(f"Spend ({unit})", header[:width], rows, "r" * width, f"{caption} {cut}".strip())
    scale, unit = _scale(max(max(at.risk.p90, at.backlog.p90) for at in shown), units)
    rows = [[str(at.period), *_cells(at.risk, rough, scale), *_cells(at.backlog, rough, scale)] for at in shown]
    header = ["Period", "Risk", "10% to 90%", "Backlog", "10% to 90%"]
    caption = "Backlog: the work that would be done with no budget, and is not."
    yield untyped_table(f"Risk and backlog ({unit})", header, rows, "rrrrr", caption)
    if programme.has_poor:
        rows = [
            [str(at.period), percent(at.poor.mean), f"{percent(at.poor.p10)} to {percent(at.poor.p90)}", _met(at)]
            for at in shown
        ]
        header, width = ["Period", "Poor", "10% to 90%", "Target met in"], 4 if programme.target else 3
        yield untyped_table(
            "Poor at the end of the period, by size", header[:width], [row[:width] for row in rows], "r" * width
        )
    for name in programme.resources:
        uses = [(at.period, at.resources[name]) for at in shown]
        rows = [
            [str(label), number(use.limit), *_cells(use.used, rounded_down), number(use.price, 3)]
            for label, use in uses
        ]
        header, width = ["Period", "Limit", "Used", "10% to 90%", "1 more saves"], 5 if with_prices else 4
        yield untyped_table(f"Resource: {name}", header[:width], [row[:width] for row in rows], "r" * width)


def target_blocks(programme: Programme, periods: Sequence[PeriodFigures], met: float | None) -> Iterator[Block]:
    if programme.target is None or met is None or not (held := periods[programme.target.start :]):
        return
    worst = max(held, key=lambda at: at.poor.mean)
    yield Paragraph(
        f"The target is {percent(programme.target.share)} poor on average, from "
        f"{period_name(programme, programme.target.start)}. The mean is highest in "
        f"{period_name(programme, worst.period - programme.first_period)}, at {percent(worst.poor.mean, 2)}. "
        f"{met:.0%} of the futures stay within the target in every period."
    )


def _scale(largest: float, units: Units) -> tuple[float, str]:
    """Large amounts are in millions, so that a table fits the terminal."""
    if largest < _MILLIONS_FROM:
        return 1.0, unit_words(units, "undiscounted")
    return 1e6, f"{f'million {units.money}' if units.money else 'millions'}, undiscounted"


def _cells(band: Band, shown: Callable[[float], str], scale: float = 1.0) -> tuple[str, str]:
    if band.p10 == band.p90 == band.mean:
        return number(band.mean / scale, 5 if scale > 1 else 6), ""
    mean, low, high = (shown(value / scale) for value in (band.mean, band.p10, band.p90))
    return mean, "" if low == high else f"{low} to {high}"


def _met(period: PeriodFigures) -> str:
    return "" if period.target_met is None else f"{period.target_met:.0%}"


# The panels by period that a programme's plots share.


def titled(text: str, units: Units) -> str:
    return f"{text} ({label(units.money)})" if units.money else text


def draw_band(axes: Axes, labels: Ints, bands: Sequence[Band], title: str, name: str, scale: float = 1.0) -> None:
    mean, low, high = scale * np.array([(band.mean, band.p10, band.p90) for band in bands]).T
    axes.fill_between(labels, low, high, color=COLOURS[0], alpha=0.18, linewidth=0)
    axes.plot(labels, mean, color=COLOURS[0], linewidth=2, marker=".", label=f"{label(name)}, with 10% to 90%")
    axes.set(title=title, xlabel="Period")
    whole_ticks(axes.xaxis)
    plain_numbers(axes.yaxis)


def draw_condition(axes: Axes, programme: Programme, periods: Sequence[PeriodFigures], name: str) -> None:
    labels = np.array([at.period for at in periods])
    draw_band(axes, labels, [at.poor for at in periods], "Poor at the end of each period (% by size)", name, 100)
    if (target := programme.target) and target.start < len(periods):
        axes.hlines(100 * target.share, labels[target.start], labels[-1], "black", "dashed", label="target")


def draw_spend(axes: Axes, periods: Sequence[PeriodFigures], units: Units) -> None:
    labels = np.array([at.period for at in periods])
    spend = {name: np.array([at.spend_by_treatment[name] for at in periods]) for name in periods[0].spend_by_treatment}
    names = sorted((name for name in spend if spend[name].any()), key=lambda name: -spend[name].sum())
    layers = [(name, spend[name]) for name in names]
    if len(layers) > len(COLOURS):
        layers[len(COLOURS) - 1 :] = [
            ("all others", np.sum([spend[name] for name in names[len(COLOURS) - 1 :]], axis=0))
        ]
    bottom = np.zeros(len(periods))
    for name, amounts in layers:
        axes.bar(labels, amounts, bottom=bottom, label=label(name, 20))
        bottom = bottom + amounts
    edges = np.append(labels - 0.5, labels[-1] + 0.5)
    axes.stairs([at.budget for at in periods], edges, baseline=None, color="black", label="budget")
    axes.set(title=titled("Expected spend by treatment", units), xlabel="Period", xlim=edges[[0, -1]])
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    whole_ticks(axes.xaxis)
    plain_numbers(axes.yaxis)


# A programme: this period's list, what the periods hold, and how it compares.


BENEFIT = "A job's benefit is what it saves, net of its cost, over waiting a period."
_MAX_JOBS_SHOWN = 15
_MAX_LATER_SHOWN = 8


def blocks(solution: ProgrammeSolution) -> Iterator[Block]:
    programme, units = solution.programme, solution.context.units
    yield Headline(f"{least_sentence(solution)}{_first(solution)} {_saving(solution)} {gap_sentence(solution)}")
    is_noisy = solution.standard_error > 1e-9 * abs(solution.objective)
    error = f", with a standard error of {rough(solution.standard_error, 2)}" if is_noisy else ""
    yield Paragraph(
        f"Work and risk are expected to cost {money(solution.objective, units, 6)} in present value{error}. "
        "No rule within the limits can cost less than "
        f"{rounded_down(solution.lower_bound, 6)}. Both count {_span(solution)}."
    )
    yield _comparison(solution)
    yield from _work_tables(solution)
    yield from tables(programme, solution.periods, units, with_prices=True)
    yield from target_blocks(programme, solution.periods, solution.target_met)
    yield from later_table(solution)
    if solution.uncertainty is not None:
        yield from uncertainty_blocks(solution.uncertainty)
        yield from map(Note, solution.uncertainty.notes)
    yield Note(
        f"Only the first period is firm: plan again when new conditions are known. The rest is from "
        f"{counted(solution.runs, 'simulated future')}, none of which exceeds a limit."
    )


def recommendation(solution: ProgrammeSolution) -> str:
    return f"{least_sentence(solution)}{_first(solution)} {_mix(solution)}{gap_sentence(solution)}"


def _mix(solution: ProgrammeSolution) -> str:
    """The names are the user's, and may be verbs or nouns, so they are used as labels and never inflected."""
    by_type: dict[str, list[str]] = {}
    for kind, action, count, _ in _totals(solution):
        by_type.setdefault(kind, []).append(counted(count, f"{action} job"))
    parts = []
    for kind, jobs in by_type.items():
        listed = f"{', '.join(jobs[:-1])} and {jobs[-1]}" if len(jobs) > 1 else jobs[0]
        parts.append(f"{listed} on {kind} assets" if len(solution.programme.types) > 1 else listed)
    return f"That is {'; '.join(parts)}. " if parts else ""


def document(solution: ProgrammeSolution) -> dict[str, Any]:
    work_list, fields = solution.work_list, solution_fields(solution)
    for row, rule in zip(fields["baselines"], solution.simulated_baselines, strict=True):
        row |= {"saving_standard_error": rule.standard_error, "keeps_target": rule.keeps_target}
        row["poor"] = rule.poor[: solution.programme.periods]
    names = ("lower_bound", "standard_error", "gap", "budget", "budget_lower_bound", "target_met", "runs", "periods")
    return fields | {
        **{name: getattr(solution, name) for name in names},
        "work": (dict(zip(ASSET_COLUMNS, row[:7], strict=False)) for row in work_list.rows(work_list.listed)),
        "not_offered": work_list.barred(),
        "assets": (dict(zip(ASSET_COLUMNS, row, strict=True)) for row in work_list.rows(work_list.order)),
    }


def sheet(solution: ProgrammeSolution) -> Table:
    """A row for every asset, the first period's list first, with the register's other columns."""
    work_list, others = solution.work_list, solution.programme.other_columns
    rows = work_list.rows(work_list.order)
    if not others:
        return untyped_sheet(ASSET_COLUMNS, rows, title="Assets")
    header = [
        *ASSET_COLUMNS,
        *(f"register.{name}" if name in (*ASSET_COLUMNS, "warnings") else name for name in others),
    ]
    cells = (map(distinct.__getitem__, codes[work_list.order]) for distinct, codes in others.values())
    return untyped_sheet(
        header, (row + more for row, more in zip(rows, zip(*cells, strict=True), strict=True)), title="Assets"
    )


def least_sentence(solution: ProgrammeSolution) -> str:
    if solution.budget_lower_bound is None:
        return ""
    budget, floor = money(solution.budget, solution.context.units, 10), rounded_down(solution.budget_lower_bound)
    return (
        f"The least budget found that keeps the target is {budget} a period; no rule keeps it with less than {floor}. "
    )


def _first(solution: ProgrammeSolution) -> str:
    count, when = len(solution.work_list.listed), period_name(solution.programme, 0)
    if not count:
        return f"Do no work in {when}."
    spend, budget = number(solution.periods[0].spend.mean, 8), money(solution.budget, solution.context.units, 8)
    return f"In {when}, do {counted(count, 'job')} for {spend} of the budget of {budget}."


def _saving(solution: ProgrammeSolution) -> str:
    rule, baseline = solution.simulated_baselines[0], "ranking by benefit over cost"
    size = f"{money(abs(rule.saving), solution.context.units, 3)}"
    size += f" ({percent(abs(rule.saving) / rule.objective)})" if rule.objective else ""
    if rule.keeps_target is False:
        worst = percent(_worst_poor(solution, rule))
        way = "less" if rule.saving > 0 else "more"
        return f"The programme costs {size} {way} than {baseline}, which misses the target with up to {worst} poor."
    if abs(rule.saving) <= 2 * rule.standard_error + 5e-5 * rule.objective:
        return f"The programme costs about the same as {baseline}."
    return f"The programme costs {size} {'less' if rule.saving > 0 else 'more'} than {baseline}."


def gap_sentence(solution: ProgrammeSolution) -> str:
    if solution.gap is None:
        return f"It is at most {money(solution.error_bound, solution.context.units, 3)} above the best possible."
    if solution.gap < 1e-6:
        return "The gap to the proven bound is 0%: no rule can do better."
    return f"The gap to the proven bound is {percent(solution.gap, 2)}: no rule can save more than that."


def _worst_poor(solution: ProgrammeSolution, rule: SimulatedBaseline) -> float:
    target = solution.programme.target
    return max(rule.poor[target.start if target else 0 :])


def _span(solution: ProgrammeSolution) -> str:
    programme = solution.programme
    ahead = f", {programme.horizon - programme.periods} of look-ahead" if programme.horizon > programme.periods else ""
    return f"{counted(programme.periods, 'period')}{ahead} and the closing value"


def _comparison(solution: ProgrammeSolution) -> Table:
    programme, last = solution.programme, solution.programme.periods - 1
    rows = [["this programme", rough(solution.objective, 6), "", "", percent(solution.periods[-1].poor.mean)]]
    for rule in solution.simulated_baselines:
        share = percent(rule.saving / rule.objective) if rule.objective else "-"
        name = rule.name + " *" * (rule.keeps_target is False)
        rows.append([name, rough(rule.objective, 6), rough(rule.saving, 3), share, percent(rule.poor[last])])
    caption = "All keep the same limits and commitments."
    if any(rule.keeps_target is False for rule in solution.simulated_baselines):
        caption += " * Misses the target."
    header = ["Rule", "Cost", "Saving", "Saving %", f"Poor after {period_name(programme, last)}"]
    width = 5 if programme.has_poor else 4
    title = f"Against other rules ({unit_words(solution.context.units, 'present value')})"
    return untyped_table(title, header[:width], [row[:width] for row in rows], "lrrrr"[:width], caption)


def _totals(solution: ProgrammeSolution) -> Iterator[tuple[str, str, int, float]]:
    programme, work_list = solution.programme, solution.work_list
    for kind, assets in zip(programme.types, programme.members, strict=True):
        actions = work_list.actions[assets]
        counts, costs = np.bincount(actions).tolist(), np.bincount(actions, work_list.cost[assets]).tolist()
        yield from ((kind.name, kind.actions[at], counts[at], costs[at]) for at in range(1, len(counts)) if counts[at])


def _work_tables(solution: ProgrammeSolution) -> Iterator[Table]:
    count, when = len(solution.work_list.listed), period_name(solution.programme, 0)
    if count > _MAX_JOBS_SHOWN:
        rows = [[kind, action, f"{jobs:,}", number(cost, 5)] for kind, action, jobs, cost in _totals(solution)]
        yield untyped_table(f"The work in {when}", ["Type", "Treatment", "Jobs", "Cost"], rows, "llrr")
    ages = {kind.name for kind in solution.programme.types if kind.by_age}
    rows = [
        [
            job.id,
            job.type,
            f"age {job.state}" if job.type in ages else job.state,
            job.action + " (committed)" * job.committed,
            number(job.cost, 5),
            rough(job.benefit),
        ]
        for job in solution.work_list.jobs(_MAX_JOBS_SHOWN)
    ]
    if rows:
        caption = f"{BENEFIT} {omitted(len(rows), count, 'jobs')}"
        header = ["Asset", "Type", "State", "Treatment", "Cost", "Benefit"]
        yield untyped_table(f"The list for {when}", header, rows, "llllrr", caption.strip())


def later_table(solution: ProgrammeSolution) -> Iterator[Table]:
    work_list = solution.work_list
    waiting = work_list.order[len(work_list.listed) :][:_MAX_LATER_SHOWN]
    rows = [
        [name, kind, str(action), str(period), f"{chance:.0%}"]
        for name, kind, *_, chance, period, action in work_list.rows(waiting)
        if period is not None
    ]
    if rows:
        last = period_name(solution.programme, solution.programme.periods - 1)
        header = ["Asset", "Type", "Likeliest work", "Likeliest in", f"Chance by {last}"]
        yield untyped_table("Next in line", header, rows, "lllrr", "--format csv gives a row for every asset.")


def brief_recommendation(solution: ProgrammeSolution) -> str:
    listed = solution.work_list.listed
    if not len(listed):
        return "no job both pays and fits within the limits"
    committed = int(solution.work_list.is_committed[listed].sum())
    free = len(listed) - committed
    best = "the job that saves most" if free == 1 else f"the {free:,} jobs that save most"
    if not committed:
        return f"{best} within the limits"
    return f"the committed work, and {best} within what it leaves" if free else "only the committed work"


# Condition over time under each rule, and spend by treatment.


def draw(solution: ProgrammeSolution, figure: Figure) -> None:
    programme, periods, units = solution.programme, solution.periods, solution.context.units
    figure.set_size_inches(10, 4.5)
    left, right = figure.subplots(1, 2)
    labels = np.array([at.period for at in periods])
    if programme.has_poor:
        draw_condition(left, programme, periods, "this programme")
    else:
        draw_band(left, labels, [at.risk for at in periods], titled("Risk in each period", units), "this programme")
    for rule, colour in zip(solution.simulated_baselines, (COLOURS[1], COLOURS[3], COLOURS[6]), strict=True):
        course = 100 * np.array(rule.poor) if programme.has_poor else np.array(rule.risk)
        left.plot(labels, course[: len(periods)], color=colour, marker=".", label=rule.name)
    left.set_ylim(bottom=0)
    left.legend()
    draw_spend(right, periods, units)


PROGRAMME_REPORT = Report(
    ProgrammeSolution,
    blocks=blocks,
    document=document,
    table=sheet,
    draw=draw,
    recommendation=recommendation,
    brief_recommendation=brief_recommendation,
)
