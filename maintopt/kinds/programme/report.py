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
from maintopt.forecast.report import percentile_column
from maintopt.forecast.simulator import Band
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.optimise import SimulatedBaseline
from maintopt.kinds.programme.periods import PeriodFigures, measure_of, period_name, rated_poor
from maintopt.kinds.programme.solution import ProgrammeSolution
from maintopt.reports.figures import COLOURS, label, plain_numbers, whole_ticks
from maintopt.reports.format import counted, in_brackets, in_money, money, number, percent, rounded_down, significant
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


MONEY_FIELDS = (
    "lower_bound",
    "standard_error",
    "gap",
    "budget",
    "budget_lower_bound",
    "budget_throughout",
    "budget_afterwards",
)
_MAX_JOBS_SHOWN = 15
_MAX_LATER_SHOWN = 8
MAX_PERIODS_SHOWN = 24
_MILLIONS_FROM = 1e7
MAX_STATES_SHOWN = 8


def rough(value: float, digits: int = 4) -> str:
    """A simulated figure, without the digits that are noise."""
    return number(significant(value, digits), digits)


def rough_column(heading: str, quantity: Quantity, values: Sequence[float | None], digits: int = 4) -> Column:
    """A column of simulated figures, without the digits that are noise."""
    return Column(None, heading, quantity, [value and significant(value, digits) for value in values], digits, "")


def rough_share(share: float) -> str:
    """A simulated share. The many decimals of one that is nearly none or nearly all would be noise."""
    return "<0.1%" if 0 < share < 5e-4 else ">99.9%" if 1e-9 < 1 - share < 5e-4 else percent(round(share, 3))


def share_column(heading: str | None, shares: Sequence[float]) -> Column:
    return Column(None, heading, SHARE, list(map(rough_share, shares)))


def unused_note(programme: Programme) -> tuple[str, ...]:
    if not programme.idle_columns:
        return ()
    return (f"Also in the CSV, and of no effect on the plan: {listing(programme.idle_columns)}.",)


def budget_words(amounts: Sequence[float], units: Units) -> str:
    """A budget that may differ by period, such as `450 to 1,050 EUR a year`."""
    ends = f"{number(min(amounts), 10)} to " * (min(amounts) < max(amounts)) + in_money(max(amounts), units, 10)
    return f"{ends} a {'year' if units.time == 'year' else 'period'}"


def cash_unit(programme: Programme, unit: str) -> str:
    return ", ".join(filter(None, [unit, "cash of the period" if programme.inflation else "undiscounted"]))


def name_columns(programme: Programme, assets: Ints, name: str | None = None) -> list[Column]:
    """The register's own names for these assets, if it has any. Files have them only under a `name`."""
    if programme.names is None:
        return []
    return [Column(name, "Name", TEXT, coded(programme.names[0], programme.names[1][assets]))]


def period_tables(programme: Programme, periods: Sequence[PeriodFigures], units: Units) -> Iterator[Table]:
    """What each period holds, for a solution and a forecast alike."""
    shown = thinned(periods, MAX_PERIODS_SHOWN)
    labels = _period_column(shown)
    yield _condition_table(programme, shown)
    scale, amount = _scale(max(period.budget for period in shown), programme, units)
    budget = Column(None, "Budget", amount, [period.budget / scale for period in shown], 8)
    spend = _band_columns("Spend", amount, [period.spend for period in shown], rounded_down, scale)
    yield Table([labels, budget, *spend], "Spend", unit=amount.unit, total=len(periods), rows_are="periods")
    if programme.funding.regions:
        yield _region_table(programme, periods, measured_in(cash_unit(programme, units.money)))
    scale, amount = _scale(max(max(period.risk.p90, period.backlog.p90) for period in shown), programme, units)
    risk = _band_columns("Risk", amount, [period.risk for period in shown], rough, scale)
    backlog = _band_columns("Backlog", amount, [period.backlog for period in shown], rough, scale)
    caption = "Backlog: the work that would be done with no budget, and is not."
    caption += f" Risk is at the prices of {period_name(programme, 0)}." * bool(programme.inflation)
    yield Table([labels, *risk, *backlog], "Risk and backlog", caption, amount.unit)
    for name in programme.resources:
        uses = [period.resources[name] for period in shown]
        limit = Column(None, "Limit", NUMBER, [use.limit for use in uses])
        used = _band_columns("Used", NUMBER, [use.used for use in uses], rounded_down)
        yield Table([labels, limit, *used], f"Resource: {name}")


def _condition_table(programme: Programme, periods: Sequence[PeriodFigures]) -> Table:
    """The share in each state, and then the poor share with its range; and the failures, if any type goes by age."""
    states, columns = list(periods[0].states), [_period_column(periods)]
    if 1 < len(states) <= MAX_STATES_SHOWN and not all(kind.by_age for kind in programme.types):
        columns += [share_column(name, [period.states[name] for period in periods]) for name in states]
    if programme.has_poor:
        poor = [period.poor for period in periods]
        is_shown = columns[1:] and all(math.isclose(each.states.get("poor", -1), each.poor.mean) for each in periods)
        columns += [] if is_shown else [share_column("Poor", [band.mean for band in poor])]
        columns.append(replace(percentile_column(poor, SHARE), heading="Poor, 10% to 90%"))
    if programme.target:
        met = [period.target_met and round(period.target_met, 2) for period in periods]
        columns.append(Column(None, "Target met in", SHARE, met, 0, missing=""))
    if len(columns) == 1 or any(kind.by_age for kind in programme.types):
        columns.append(rough_column("Failures", NUMBER, [period.failures.mean for period in periods], 3))
    return Table(columns, "Condition at the end of the period", "Shares are means, by size." * (len(states) > 1))


def _region_table(programme: Programme, periods: Sequence[PeriodFigures], amount: Quantity) -> Table:
    regions, last = list(zip(*(period.budgets for period in periods), strict=True)), periods[-1].period
    columns = [
        Column(None, programme.funding.column, TEXT, programme.funding.regions),
        rough_column("Budget", amount, [sum(each.budget for each in own) / len(own) for own in regions], 6),
        rough_column("Spend", amount, [sum(each.spend for each in own) / len(own) for own in regions]),
        Column(None, f"Poor after {last}" if programme.has_poor else None, SHARE, [own[-1].poor for own in regions]),
        Column(None, "1 more saves", NUMBER, [round(own[0].price, 2) for own in regions]),
    ]
    caption = "Budget and spend are a period's mean. The last column is for the first period's budget."
    return Table(columns, "By region", caption, amount.unit).first(rows_are="regions")


def _price_table(solution: ProgrammeSolution) -> Table:
    """The prices of the limits: present value saved per unit of a limit. The budget's is a ratio, and not an amount."""
    shown, unit = thinned(solution.periods, MAX_PERIODS_SHOWN), solution.context.units.money
    per_money = measured_in(f"{unit} saved per {unit}" if unit else "saved per unit")
    per_use = measured_in(f"{unit} saved per unit".strip())
    columns = [_period_column(shown), Column(None, "Budget", per_money, [round(period.price, 3) for period in shown])]
    for name in solution.programme.resources:
        columns.append(Column(None, name, per_use, [period.resources[name].price for period in shown], 3))
    caption = "What one more unit of that period's limit would save, net of its cost and in present value."
    return Table(columns, "What 1 more saves", caption, "present value")


def _period_column(periods: Sequence[PeriodFigures]) -> Column:
    return Column(None, "Period", LABEL, [period.period for period in periods])


def target_blocks(
    programme: Programme, periods: Sequence[PeriodFigures], met: float | None, must_met: float | None
) -> Iterator[Block]:
    if must_met is not None:
        yield Paragraph(f"In {must_met:.0%} of the futures, no job that must be done has to wait for money.")
    if programme.target is None or met is None or not (held := periods[programme.target.start :]):
        return
    worst = max(held, key=lambda period: period.poor.mean)
    yield Paragraph(
        f"The target is {percent(programme.target.share)} poor on average, from "
        f"{period_name(programme, programme.target.start)}. The mean is highest in "
        f"{period_name(programme, worst.period - programme.first_period)}, at {percent(worst.poor.mean, 2)}. "
        f"{met:.0%} of the futures stay within the target in every period."
    )


def _scale(largest: float, programme: Programme, units: Units) -> tuple[float, Quantity]:
    """Large amounts are in millions, so that a table fits the terminal."""
    if largest < _MILLIONS_FROM:
        return 1.0, measured_in(cash_unit(programme, units.money))
    return 1e6, measured_in(cash_unit(programme, f"million {units.money}" if units.money else "millions"))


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
    yield Headline(f"{outcome_sentences(solution)} {_first(solution)} {gap_sentence(solution)}")
    is_noisy = solution.standard_error > 1e-9 * abs(solution.objective)
    error = f", with a standard error of {rough(solution.standard_error, 2)}" if is_noisy else ""
    yield Paragraph(
        f"Work and risk are expected to cost {money(solution.objective, units, 6)} in present value{error}. "
        f"No rule within the limits{' that does all that must be done' * programme.has_must} can cost less than "
        f"{rounded_down(solution.lower_bound, 6)}. Both count {_span(solution)}."
    )
    yield _comparison(solution)
    yield from _work_tables(solution)
    yield from period_tables(programme, solution.periods, units)
    yield _price_table(solution)
    yield from target_blocks(programme, solution.periods, solution.target_met, solution.must_met)
    yield from later_table(solution)
    if solution.uncertainty is not None:
        yield from uncertainty_blocks(solution.uncertainty)
        yield from map(Note, solution.uncertainty.notes)
    yield Note(
        f"Only the first period is firm: plan again when new conditions are known. The rest is from "
        f"{counted(solution.runs, 'simulated future')}, none of which exceeds a limit."
    )


def recommendation(solution: ProgrammeSolution) -> str:
    return f"{_first(solution)} {_mix(solution)}".strip()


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
        row["poor"] = rule.poor
    names = (*MONEY_FIELDS, "target_met", "must_met", "runs", "periods")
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
        *name_columns(solution.programme, assets),
        Column("type", "Type" if len(solution.programme.types) > 1 else None, TEXT, labels["type"]),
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


def outcome_sentences(solution: ProgrammeSolution) -> str:
    """What a target takes, the condition that the budget leads to, and what the programme saves over worst first."""
    programme, last = solution.programme, solution.periods[-1]
    budget = budget_words(programme.budget.tolist(), solution.context.units)
    when = period_name(programme, programme.periods - 1)
    means = f'Under "{programme.funding.name}" ({budget})' if programme.funding.name else f"With {budget}"
    if programme.has_poor:
        first = f"{percent(rated_poor(programme))} in the register"
        change = f"the poor share goes from {first} to {rough_share(last.poor.mean)} after {when}"
    else:
        measure = measure_of(programme)
        first, final = (rough(getattr(each, measure).mean, 3) for each in (solution.periods[0], last))
        goes = "risk goes" if measure == "risk" else "failures go"
        change = f"the expected {goes} from {first} in {period_name(programme, 0)} to {final} in {when}"
    return f"{target_sentences(solution)}{means}, {change}. {_saving(solution)}"


def target_sentences(solution: ProgrammeSolution) -> str:
    """The least budget, if it was asked for; and what the target takes after the periods that were."""
    programme, units, text = solution.programme, solution.context.units, ""
    if programme.target is None:
        return text
    last, ahead = period_name(programme, programme.periods - 1), programme.horizon - programme.periods
    if solution.budget_lower_bound is not None:
        text = (
            f"The least budget found that keeps the target up to {last} is {budget_words([solution.budget], units)}; "
            f"no rule keeps it with less than {rounded_down(solution.budget_lower_bound)}. "
        )
    if not ahead:
        return text
    more = f"for {counted(ahead, 'year' if units.time == 'year' else 'period')} after {last}"
    if solution.budget_throughout is None:
        return f"{text}No budget can keep the target {more}. "
    throughout = f"at least {rounded_down(solution.budget_throughout)} a period from the start"
    if solution.budget_afterwards is None:
        return f"{text}To keep the target {more} takes {throughout}; after these budgets, none can. "
    afterwards = f"at least {rounded_down(solution.budget_afterwards)} a period then"
    return f"{text}To keep the target {more} takes {afterwards}, or {throughout}. "


def _first(solution: ProgrammeSolution) -> str:
    count, when = len(solution.work_list.listed), period_name(solution.programme, 0)
    if not count:
        return f"Do no work in {when}."
    first, budget = solution.periods[0], money(solution.budget, solution.context.units, 8)
    unspent = " No other job would pay." * (first.spend.mean < 0.9 * first.budget and not first.backlog.mean)
    return (
        f"In {when}, do {counted(count, 'job')} for {number(first.spend.mean, 5)} of the budget of {budget}.{unspent}"
    )


def _saving(solution: ProgrammeSolution) -> str:
    programme, rule = solution.programme, solution.worst_first
    final = getattr(rule, measure_of(programme))[-1]
    outcome = f"leave {rough_share(final)}" if programme.has_poor else f"end with {rough(final, 3)}"
    if rule.keeps_target is False:
        outcome += f", miss the target with up to {percent(_worst_poor(solution, rule))} poor"
    if abs(rule.saving) <= 2 * rule.standard_error + 5e-5 * rule.objective:
        return f"Worst first would {outcome}, and cost about the same."
    size = money(abs(rule.saving), solution.context.units, 3) + in_brackets(abs(rule.saving), rule.objective)
    if rule.saving < 0:
        return f"Worst first would {outcome}, and cost {size} less in present value."
    return f"Worst first would {outcome}; against that, the programme saves {size} in present value."


def benefit_words(solution: ProgrammeSolution) -> str:
    text = "A job's benefit is what it saves, net of its cost, over waiting a period."
    if solution.result.rule.valuation.prices[:, -1].any():
        text += " It includes what the job is worth to the target, which is not money that is saved."
    return text


def gap_sentence(solution: ProgrammeSolution) -> str:
    if solution.objective < solution.lower_bound:
        return (
            "Its cost is below the proven bound only because some jobs that must be done wait, which the bound forbids."
        )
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
        columns.append(share_column(f"Poor after {period_name(programme, last)}", poor))
    caption = "All keep the same limits, and do the same forced work."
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
        is_required = solution.work_list.is_required[listed].tolist()
        marks = [
            " (committed)" if job.committed else " (must)" * must for job, must in zip(jobs, is_required, strict=False)
        ]
        by_age = {kind.name for kind in solution.programme.types if kind.by_age}
        columns = [
            *_asset_table(solution, listed[: len(jobs)]).shown,
            Column(None, "State", TEXT, ["age " * (job.type in by_age) + job.state for job in jobs]),
            Column(None, "Treatment", TEXT, [f"{job.action}{mark}" for job, mark in zip(jobs, marks, strict=False)]),
            Column(None, "Cost", amount, [job.cost for job in jobs], 5),
            rough_column("Benefit", amount, [job.benefit for job in jobs]),
        ]
        yield Table(
            columns, f"The list for {when}", benefit_words(solution), amount.unit, total=len(listed), rows_are="jobs"
        )


def later_table(solution: ProgrammeSolution) -> Iterator[Table]:
    work_list = solution.work_list
    outlook, waiting = solution.result.paths.outlook, work_list.order[len(work_list.listed) :][:_MAX_LATER_SHOWN]
    if len(assets := waiting[outlook.period[waiting] > 0]):
        last = period_name(solution.programme, solution.programme.periods - 1)
        own = _asset_table(solution, assets)
        *_, chance, period, action = own.columns
        columns = [*own.shown, replace(action, heading="Likeliest work"), replace(period, heading="Likeliest in")]
        columns.append(replace(chance, heading=f"Chance by {last}", values=outlook.chance[assets].round(2), digits=0))
        columns = [replace(each, name=None) for each in columns]
        yield Table(columns, "Next in line", "--format csv gives a row for every asset.")


def brief_recommendation(solution: ProgrammeSolution) -> str:
    listed = solution.work_list.listed
    if not len(listed):
        return "no job both pays and fits within the limits"
    committed = int((solution.work_list.is_committed | solution.work_list.is_required)[listed].sum())
    free = len(listed) - committed
    best = "the job that saves most" if free == 1 else f"the {free:,} jobs that save most"
    if not committed:
        return f"{best} within the limits"
    forced = "the work that is committed or must be done" if solution.programme.has_must else "the committed work"
    return f"{forced}, and {best} within what it leaves" if free else f"only {forced}"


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
        left.plot(labels, course, color=colour, marker=".", label=rule.name)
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
