"""A programme's answer as tables and plots: this period's list, what the periods hold, and how it compares."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.results import Units
from maintopt.errors import listing
from maintopt.forecast.report import percentile_column, undiscounted
from maintopt.forecast.simulator import Band
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.optimise import SimulatedBaseline
from maintopt.kinds.programme.paths import PeriodFigures
from maintopt.kinds.programme.solution import ProgrammeSolution
from maintopt.reports.figures import COLOURS, label, plain_numbers, whole_ticks
from maintopt.reports.format import counted, money, number, percent, significant
from maintopt.reports.sections import solution_fields, uncertainty_blocks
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
    Quantity,
    Report,
    Table,
    coded,
    measured_in,
    thinned,
    with_unit,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


BENEFIT = "A job's benefit is what it saves, net of its cost, over waiting a period."
_MAX_JOBS_SHOWN = 15
_MAX_LATER_SHOWN = 8
_MAX_PERIODS_SHOWN = 24
_MILLIONS_FROM = 1e7
_FIRST_LABEL = 1000  # a period called 2027 needs no word before it


def rough(value: float, digits: int = 4) -> str:
    """A simulated figure, without the digits that are noise."""
    return number(significant(value, digits), digits)


def rough_column(heading: str, quantity: Quantity, values: Sequence[float | None], digits: int = 4) -> Column:
    """A column of simulated figures, without the digits that are noise."""
    return Column(None, heading, quantity, [value and significant(value, digits) for value in values], digits, "")


def period_name(programme: Programme, period: int) -> str:
    label = programme.first_period + period
    return str(label) if programme.first_period >= _FIRST_LABEL else f"period {label}"


def unused_note(programme: Programme) -> tuple[str, ...]:
    if not programme.other_columns:
        return ()
    return (f"Also in the CSV, and of no effect on the plan: {listing(programme.other_columns)}.",)


def rounded_down(value: float, digits: int = 4) -> str:
    """A figure that rounding must not raise: a floor that is proved, or a use that is within its limit."""
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits) if value > 0 else 1.0
    return number(math.floor(value / step + 1e-6) * step)


def period_tables(programme: Programme, periods: Sequence[PeriodFigures], units: Units) -> Iterator[Table]:
    """What each period holds, for a solution and a forecast alike."""
    shown = thinned(periods, _MAX_PERIODS_SHOWN)
    labels = _period_column(shown)
    scale, amount = _scale(max(period.budget for period in shown), units)
    budget = Column(None, "Budget", amount, [period.budget / scale for period in shown], 8)
    spend = _band_columns("Spend", amount, [period.spend for period in shown], rounded_down, scale)
    yield Table([labels, budget, *spend], "Spend", unit=amount.unit, total=len(periods), rows_are="periods")
    scale, amount = _scale(max(max(period.risk.p90, period.backlog.p90) for period in shown), units)
    risk = _band_columns("Risk", amount, [period.risk for period in shown], rough, scale)
    backlog = _band_columns("Backlog", amount, [period.backlog for period in shown], rough, scale)
    caption = "Backlog: the work that would be done with no budget, and is not."
    yield Table([labels, *risk, *backlog], "Risk and backlog", caption, amount.unit)
    if programme.has_poor:
        poor = [period.poor for period in shown]
        columns = [labels, Column(None, "Poor", SHARE, [band.mean for band in poor]), percentile_column(poor, SHARE)]
        if programme.target:
            met = [period.target_met and round(period.target_met, 2) for period in shown]
            columns.append(Column(None, "Target met in", SHARE, met, 0, missing=""))
        yield Table(columns, "Poor at the end of the period, by size")
    for name in programme.resources:
        uses = [period.resources[name] for period in shown]
        limit = Column(None, "Limit", NUMBER, [use.limit for use in uses])
        used = _band_columns("Used", NUMBER, [use.used for use in uses], rounded_down)
        yield Table([labels, limit, *used], f"Resource: {name}")


def _price_table(solution: ProgrammeSolution) -> Table:
    """The prices of the limits: present value saved per unit of a limit. The budget's is a ratio, and not an amount."""
    shown, unit = thinned(solution.periods, _MAX_PERIODS_SHOWN), solution.context.units.money
    per_money = measured_in(f"{unit} saved per {unit}" if unit else "saved per unit")
    per_use = measured_in(f"{unit} saved per unit".strip())
    columns = [_period_column(shown), Column(None, "Budget", per_money, [round(period.price, 3) for period in shown])]
    for name in solution.programme.resources:
        columns.append(Column(None, name, per_use, [period.resources[name].price for period in shown], 3))
    caption = "What one more unit of that period's limit would save, net of its cost and in present value."
    return Table(columns, "What 1 more saves", caption, "present value")


def _period_column(periods: Sequence[PeriodFigures]) -> Column:
    return Column(None, "Period", LABEL, [period.period for period in periods])


def target_blocks(programme: Programme, periods: Sequence[PeriodFigures], met: float | None) -> Iterator[Block]:
    if programme.target is None or met is None or not (held := periods[programme.target.start :]):
        return
    worst = max(held, key=lambda period: period.poor.mean)
    yield Paragraph(
        f"The target is {percent(programme.target.share)} poor on average, from "
        f"{period_name(programme, programme.target.start)}. The mean is highest in "
        f"{period_name(programme, worst.period - programme.first_period)}, at {percent(worst.poor.mean, 2)}. "
        f"{met:.0%} of the futures stay within the target in every period."
    )


def _scale(largest: float, units: Units) -> tuple[float, Quantity]:
    """Large amounts are in millions, so that a table fits the terminal."""
    if largest < _MILLIONS_FROM:
        return 1.0, measured_in(undiscounted(units.money))
    return 1e6, measured_in(undiscounted(f"million {units.money}" if units.money else "millions"))


def _band_columns(
    heading: str, quantity: Quantity, bands: Sequence[Band], rounded: Callable[[float], str], scale: float = 1.0
) -> tuple[Column, Column]:
    """The means, and the ranges where rounding leaves any. A figure that all futures share keeps its digits."""
    rows = []
    for band in bands:
        mean, low, high = (rounded(value / scale) for value in (band.mean, band.p10, band.p90))
        if band.p10 == band.p90 == band.mean:
            mean = number(band.mean / scale, 5 if scale > 1 else 6)
        rows.append((mean, None, None) if low == high else (mean, low, high))
    means, lows, highs = zip(*rows, strict=True)
    return Column(None, heading, quantity, means), Column(None, "10% to 90%", quantity, lows, missing="", highs=highs)


def titled(text: str, units: Units) -> str:
    return with_unit(text, label(units.money))


def draw_band(
    axes: Axes, periods: Sequence[PeriodFigures], field: str, title: str, name: str, scale: float = 1.0
) -> None:
    """One of the periods' bands, such as `risk`, under the rule with this `name`."""
    labels, bands = [period.period for period in periods], [getattr(period, field) for period in periods]
    mean, low, high = scale * np.array([(band.mean, band.p10, band.p90) for band in bands]).T
    axes.fill_between(labels, low, high, color=COLOURS[0], alpha=0.18, linewidth=0)
    axes.plot(labels, mean, color=COLOURS[0], linewidth=2, marker=".", label=f"{label(name)}, with 10% to 90%")
    axes.set(title=title, xlabel="Period")
    whole_ticks(axes.xaxis)
    plain_numbers(axes.yaxis)


def draw_condition(axes: Axes, programme: Programme, periods: Sequence[PeriodFigures], name: str) -> None:
    draw_band(axes, periods, "poor", "Poor at the end of each period (% by size)", name, 100)
    if (target := programme.target) and target.start < len(periods):
        axes.hlines(
            100 * target.share, periods[target.start].period, periods[-1].period, "black", "dashed", label="target"
        )


def draw_spend(axes: Axes, periods: Sequence[PeriodFigures], units: Units) -> None:
    labels = np.array([period.period for period in periods])
    spend = {
        name: np.array([period.spend_by_treatment[name] for period in periods])
        for name in periods[0].spend_by_treatment
    }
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
    axes.stairs([period.budget for period in periods], edges, baseline=None, color="black", label="budget")
    axes.set(title=titled("Expected spend by treatment", units), xlabel="Period", xlim=edges[[0, -1]])
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    whole_ticks(axes.xaxis)
    plain_numbers(axes.yaxis)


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
    yield from period_tables(programme, solution.periods, units)
    yield _price_table(solution)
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
    for row, rule in zip(fields["baselines"], solution.comparisons, strict=True):
        row |= {"saving_standard_error": rule.standard_error, "keeps_target": rule.keeps_target}
        row["poor"] = rule.poor[: solution.programme.periods]
    names = ("lower_bound", "standard_error", "gap", "budget", "budget_lower_bound", "target_met", "runs", "periods")
    jobs = _asset_table(solution, work_list.listed)
    return fields | {
        **{name: getattr(solution, name) for name in names},
        "work": replace(jobs, columns=jobs.columns[:-3]).records(),  # without the later periods
        "not_offered": work_list.barred(),
        "assets": _asset_table(solution, work_list.order).records(),
    }


def _asset_table(solution: ProgrammeSolution, assets: Ints) -> Table:
    work_list, amount = solution.work_list, measured_in(solution.context.units.money)
    labels = {name: coded(distinct, codes[assets]) for name, (distinct, codes) in work_list.labels.items()}
    columns = [
        Column("id", "Asset", TEXT, coded(solution.programme.ids, assets)),
        Column("type", "Type", TEXT, labels["type"]),
        Column("state", None, TEXT, labels["state"]),
        Column("action", None, TEXT, labels["action"]),
        Column("cost", None, amount, work_list.cost[assets]),
        Column("benefit", None, amount, np.where(work_list.actions > 0, work_list.benefit, math.nan)[assets]),
        Column("committed", None, FLAG, work_list.is_committed[assets]),
        Column("later_chance", None, SHARE, solution.result.paths.outlook.chance[assets]),
        Column("likeliest_period", None, LABEL, labels["likeliest_period"]),
        Column("likeliest_action", None, TEXT, labels["likeliest_action"]),
    ]
    return Table(columns, "Assets")


def table(solution: ProgrammeSolution) -> Table:
    """A row for every asset, the first period's list first, with the register's other columns."""
    order = solution.work_list.order
    own = _asset_table(solution, order)
    others = [
        Column(f"register.{name}" if name in (*own.names, "warnings") else name, None, TEXT, coded(cells, codes[order]))
        for name, (cells, codes) in solution.programme.other_columns.items()
    ]
    return own.with_columns(*others)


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
    rule, baseline = solution.comparisons[0], "ranking by benefit over cost"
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
    programme, rules, unit = solution.programme, solution.comparisons, solution.context.units.money
    amount = measured_in(f"{unit}, present value" if unit else "present value")
    names = [rule.name + " *" * (rule.keeps_target is False) for rule in rules]
    shares = [rule.saving / rule.objective if rule.objective else "-" for rule in rules]
    columns = [
        Column(None, "Rule", TEXT, ["this programme", *names]),
        rough_column("Cost", amount, [solution.objective, *(rule.objective for rule in rules)], 6),
        rough_column("Saving", amount, [None, *(rule.saving for rule in rules)], 3),
        Column(None, "Saving %", SHARE, [None, *shares], missing=""),
    ]
    if programme.has_poor:
        last = programme.periods - 1
        poor = [solution.periods[last].poor.mean, *(rule.poor[last] for rule in rules)]
        columns.append(Column(None, f"Poor after {period_name(programme, last)}", SHARE, poor))
    caption = "All keep the same limits and commitments."
    if any(rule.keeps_target is False for rule in rules):
        caption += " * Misses the target."
    return Table(columns, "Against other rules", caption, amount.unit)


def _totals(solution: ProgrammeSolution) -> Iterator[tuple[str, str, int, float]]:
    programme, work_list = solution.programme, solution.work_list
    for kind, assets in zip(programme.types, programme.members, strict=True):
        actions = work_list.actions[assets]
        counts, costs = np.bincount(actions).tolist(), np.bincount(actions, work_list.cost[assets]).tolist()
        for action in filter(counts.__getitem__, range(1, len(counts))):
            yield kind.name, kind.actions[action], counts[action], costs[action]


def _work_tables(solution: ProgrammeSolution) -> Iterator[Table]:
    listed, when = solution.work_list.listed, period_name(solution.programme, 0)
    amount = measured_in(solution.context.units.money)
    if len(listed) > _MAX_JOBS_SHOWN:
        columns = [Column(None, "Type"), Column(None, "Treatment"), Column(None, "Jobs", COUNT)]
        columns.append(Column(None, "Cost", amount, digits=5))
        yield Table.from_rows(columns, _totals(solution), f"The work in {when}", unit=amount.unit)
    if jobs := list(solution.work_list.jobs(_MAX_JOBS_SHOWN)):
        by_age = {kind.name for kind in solution.programme.types if kind.by_age}
        columns = [
            *_asset_table(solution, listed[: len(jobs)]).shown,
            Column(None, "State", TEXT, ["age " * (job.type in by_age) + job.state for job in jobs]),
            Column(None, "Treatment", TEXT, [job.action + " (committed)" * job.committed for job in jobs]),
            Column(None, "Cost", amount, [job.cost for job in jobs], 5),
            rough_column("Benefit", amount, [job.benefit for job in jobs]),
        ]
        yield Table(columns, f"The list for {when}", BENEFIT, amount.unit, total=len(listed), rows_are="jobs")


def later_table(solution: ProgrammeSolution) -> Iterator[Table]:
    work_list = solution.work_list
    waiting = _asset_table(solution, work_list.order[len(work_list.listed) :][:_MAX_LATER_SHOWN])
    rows = [
        (name, kind, action, period, round(chance, 2))
        for name, kind, *_, chance, period, action in waiting.rows()
        if period is not None
    ]
    if rows:
        last = period_name(solution.programme, solution.programme.periods - 1)
        columns = [*waiting.shown, Column(None, "Likeliest work"), Column(None, "Likeliest in", LABEL)]
        columns.append(Column(None, f"Chance by {last}", SHARE, digits=0))
        yield Table.from_rows(columns, rows, "Next in line", caption="--format csv gives a row for every asset.")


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


def draw(solution: ProgrammeSolution, figure: Figure) -> None:
    """Condition over time under each rule, and spend by treatment."""
    programme, periods, units = solution.programme, solution.periods, solution.context.units
    figure.set_size_inches(10, 4.5)
    left, right = figure.subplots(1, 2)
    labels = np.array([period.period for period in periods])
    if programme.has_poor:
        draw_condition(left, programme, periods, "this programme")
    else:
        draw_band(left, periods, "risk", titled("Risk in each period", units), "this programme")
    for rule, colour in zip(solution.comparisons, (COLOURS[1], COLOURS[3], COLOURS[6]), strict=True):
        course = 100 * np.array(rule.poor) if programme.has_poor else np.array(rule.risk)
        left.plot(labels, course[: len(periods)], color=colour, marker=".", label=rule.name)
    left.set_ylim(bottom=0)
    left.legend()
    draw_spend(right, periods, units)


PROGRAMME_REPORT = Report(
    ProgrammeSolution,
    blocks=blocks,
    document=document,
    table=table,
    draw=draw,
    recommendation=recommendation,
    brief_recommendation=brief_recommendation,
)
