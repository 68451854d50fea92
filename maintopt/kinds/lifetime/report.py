"""The answer for one unit, as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.results import DRAWS, Advice
from maintopt.kinds.lifetime.optimise import curve_of, quietly
from maintopt.kinds.lifetime.schema import AS_RECORDED
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.numerics.distributions import Competing, Distribution
from maintopt.reports.figures import COLOURS, label, log_scale
from maintopt.reports.format import counted, duration, money, number, percent, span
from maintopt.reports.sections import (
    advice_columns,
    amount,
    baseline_table,
    comparison_blocks,
    cost_words,
    guarantee,
    how_often,
    long_run_facts,
    long_run_tables,
    promise,
    saving_sentence,
    solution_fields,
    uncertainty_blocks,
)
from maintopt.reports.tables import SHARE, TEXT, Block, Column, Headline, Note, Paragraph, Report, Table, measured_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ITEMS = {"preventive": "planned replacements", "failure": "failures", "downtime": "downtime"}
_EXPLAINED_MULTIPLES = np.array([0.25, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5, 2, 3, 4])
_MAX_RULES_MARKED = 6
_AT_ESTIMATES = "For one unit, at the estimates. The headline's saving is the mean over the draws."
_NOT_SHOWN = "A rule with a negative saving breaks a limit, or is not shown by the records to be cheaper."


def blocks(solution: LifetimeSolution) -> Iterator[Block]:
    advice = solution.advice
    yield Headline(f"{_instruction(solution)} {cost_words(solution)}. {_saving_words(solution)}".strip())
    if remarks := " ".join(filter(None, [solution.reason, _limit_words(solution), _leeway(solution)])):
        yield Paragraph(remarks)
    if (evidence := solution.model.evidence) and evidence.trend:
        yield Paragraph(str(evidence.trend))
    if advice:
        yield _advice_table(solution, advice)
        yield baseline_table(solution, "advised", [_AT_ESTIMATES], _NOT_SHOWN)
    else:
        yield from comparison_blocks(solution)
    if advice and solution.best and solution.uncertainty:
        yield from uncertainty_blocks(solution.uncertainty)
        yield from map(Note, solution.uncertainty.notes)
    yield from _long_run(solution)
    if solution.modes:
        yield _modes(solution)
    if solution.explained:
        yield replace(_alternatives(solution), title="Other intervals")
    yield guarantee(solution)


def document(solution: LifetimeSolution) -> dict[str, Any]:
    fields = {
        "strategy": solution.strategy,
        "lifetime": solution.scenario.model.distribution.written,
        "interval": solution.interval,
        "near_best": solution.near_best,
        "reason": solution.reason,
        **solution_fields(solution),
        **({"optimum": solution.optimum} if solution.advice else {}),
        "indicators": vars(solution.indicators),
    }
    if solution.limit_prices:
        fields["limit_prices"] = solution.limit_prices
    if solution.modes:
        fields["modes"] = solution.modes
    if (evidence := solution.model.evidence) and evidence.trend:
        fields["trend"] = evidence.trend
    if solution.explained:
        fields["explain"] = _alternatives(solution).records()
    return fields


def sheet(solution: LifetimeSolution) -> Table:
    if solution.explained:
        return _alternatives(solution)
    time, objective = solution.context.units.time_name, measured_in(solution.objective_unit)
    columns = [
        Column("strategy", None, TEXT, [solution.strategy]),
        Column("interval", None, measured_in(time), [solution.interval]),
        Column("near_best_low", None, measured_in(time), [solution.near_best.low]),
        Column("near_best_high", None, measured_in(time), [solution.near_best.high]),
        Column("objective", None, objective, [solution.objective]),
        Column("error_bound", None, objective, [solution.error_bound]),
        Column("availability", None, SHARE, [solution.indicators.availability]),
        Column("failure_rate", None, measured_in(f"per {time}"), [solution.indicators.failure_rate]),
        *advice_columns(solution),
    ]
    return Table(columns)


def brief_recommendation(solution: LifetimeSolution) -> str:
    strategy, units = solution.followed.strategy_class, solution.context.units
    rule = (
        strategy.brief_instruction.format(duration(solution.interval, units, 3))
        if solution.interval
        else strategy.never_name
    )
    return f"keep today's practice, {rule}" if solution.advice and solution.advice.verdict == "keep" else rule


def _fitted_words(solution: LifetimeSolution) -> str:
    words = _distribution_words(solution.model.distribution)
    return f"{words}, as the fitted law is rejected" if solution.model.distribution.jumps else words


def _distribution_words(distribution: Distribution) -> str:
    if isinstance(distribution, Competing):
        modes = zip(distribution.names, distribution.distributions, strict=True)
        return "; ".join(f"{mode}: {_distribution_words(own)}" for mode, own in modes)
    if distribution.jumps:
        return f"a constant hazard in each of {len(distribution.jumps) + 1} bands of age"
    parameters = (f"{name} {number(value, 3)}" for name, value in distribution.parameters.items())
    return ", ".join([distribution.name, *parameters])


def _instruction(solution: LifetimeSolution) -> str:
    strategy, rule, units = solution.followed.strategy_class, solution.rule, solution.context.units
    instruction = (
        strategy.instruction.format(span(rule.interval, units)) if solution.interval else strategy.never_instruction
    )
    if solution.advice is None or solution.advice.verdict == "change":
        return instruction
    if rule.practice:
        share = (
            f"half are renewed by an age of {span(rule.interval, units)}"
            if solution.interval
            else "most run to failure"
        )
        return f"Keep today's practice, {rule.name}: {share}."
    if rule in solution.model.baselines or rule.name == AS_RECORDED:
        return f'Keep today\'s practice, "{rule.name}". {instruction}'
    return f'Keep today\'s practice, which is taken to be "{rule.name}", as `baselines` names no other.'


def _saving_words(solution: LifetimeSolution) -> str:
    if (advice := solution.advice) is None:
        return saving_sentence(solution)
    return promise(advice, lambda value: amount(solution, value, 3))


def _advice_table(solution: LifetimeSolution, advice: Advice) -> Table:
    units, evidence, optimum = solution.context.units, solution.model.evidence, solution.optimum
    assert evidence is not None
    facts = [
        ("Records", f"{counted(evidence.failures, 'failure')}; enough lives reach {duration(advice.reach, units)}"),
        ("State of the data", advice.data),
        ("Priced in", _fitted_words(solution)),
        ("Candidate", duration(advice.candidate or math.inf, units)),
    ]
    if advice.chance_of_gain is not None:
        facts.append(("Beats today's practice in", f"{percent(advice.chance_of_gain)} of {DRAWS} draws from the fit"))
    if optimum and not solution.best:
        law = "rejected" if advice.basis == "bands" else "fitted"
        facts.append((f"Optimum of the {law} law", f"{duration(optimum.interval or math.inf, units)} (not advised)"))
    return Table.of_facts("What the advice rests on", facts)


def _leeway(solution: LifetimeSolution) -> str:
    low, high, units = solution.near_best.low, solution.near_best.high, solution.context.units
    is_limited = solution.model.has_limits
    if solution.best is None:
        return ""
    if low is None:
        return "Every interval costs over 2% more" + (", or breaks a limit." if is_limited else ".")
    near = ("keeps the limits and " if is_limited else "") + "costs at most 2% more"
    if high is not None:
        shortest = number(low, 4) if low >= 1 or not units.time else duration(low, units)
        return f"Any interval from {shortest} to {duration(high, units)} {near}."
    lengths = f" from {duration(low, units)} up" if low else ""
    return f"Any interval{lengths} {near}" + ("." if solution.interval is None else ", and so does never.")


def _limit_words(solution: LifetimeSolution) -> str:
    if (price := solution.limit_prices.get("availability")) is not None:
        cost = amount(solution, price / 1000, 3)
        return f"The limit on availability sets this interval. At the margin, 0.1 points more cost {cost}."
    if (price := solution.limit_prices.get("failure_rate")) is not None:
        cost = money(price, solution.context.units, 3)
        return f"The limit on the failure rate sets this interval. At the margin, a failure prevented costs {cost}."
    return ""


def _long_run(solution: LifetimeSolution) -> Iterator[Table]:
    indicators, units, model = solution.indicators, solution.context.units, solution.followed
    facts = [(model.strategy_class.mean_life_name, span(model.distribution.mean, units))]
    if model.strategy_class.failure_ends_cycle and solution.interval is not None and not solution.rule.practice:
        failing = float(model.distribution.failure_probability(solution.interval))
        facts.append(("Units that fail before the planned age", percent(failing)))
    if indicators.failure_rate is None:
        return long_run_tables(solution, [("Failure rate", "rises without limit"), *facts], {})
    actions = {"planned replacement": indicators.action_rate["preventive"] or 0.0}
    shared = long_run_facts(indicators.availability, indicators.failure_rate, actions, units)
    costs = {_ITEMS[name]: cost or 0.0 for name, cost in indicators.cost_breakdown.items()}
    # Without durations the availability is 100% by assumption, which says nothing.
    return long_run_tables(solution, [*shared[0 if indicators.availability < 1 else 1 :], *facts], costs)


def _modes(solution: LifetimeSolution) -> Table:
    modes, units = solution.modes, solution.context.units
    rates = ["ever more often" if each.failure_rate is None else how_often(each.failure_rate, units) for each in modes]
    columns = [
        Column(None, "Mode", TEXT, [each.mode for each in modes]),
        Column(None, "Share", SHARE, [each.share for each in modes]),
        Column(None, "How often", TEXT, rates),
        Column(None, "Cost of one", measured_in(units.money), [each.failure_cost for each in modes]),
    ]
    return Table(columns, "Failures by mode, under this policy")


def _alternatives(solution: LifetimeSolution) -> Table:
    """What some intervals around the best would cost. One that breaks a limit may cost less."""
    intervals = (solution.interval or solution.model.distribution.mean) * _EXPLAINED_MULTIPLES
    objectives, best, unit = solution.objectives_at(intervals), abs(solution.objective), solution.objective_unit
    intervals, objectives = intervals[np.isfinite(objectives)], objectives[np.isfinite(objectives)]
    extras = np.abs(objectives) - best
    extras[np.abs(extras) <= solution.error_bound] = 0.0
    columns = [
        Column("interval", "Interval", measured_in(solution.context.units.time_name), intervals, digits=4),
        Column("objective", solution.goal.capitalize(), measured_in(unit), objectives),
        Column("extra_cost", "Extra cost", measured_in(unit), extras, digits=4),
        Column(None, "Extra %", SHARE, extras / (best or np.nan)),
    ]
    why = "break a limit" if solution.best else "break a limit, or are not shown by the records to be cheaper"
    return Table(columns, caption=f"Those that cost less {why}." if (extras < 0).any() else "", unit=unit)


def draw(solution: LifetimeSolution, figure: Figure) -> None:
    """Cost against the replacement interval."""
    axes, units = figure.subplots(), solution.context.units
    intervals = _span(solution, axes)
    costs = np.abs(solution.objectives_at(intervals))
    axes.plot(intervals, costs, color=COLOURS[0])
    best = abs(solution.objective)
    if solution.interval is not None:
        name = "advised" if solution.advice else "best"
        text = f"{name}: {label(duration(solution.interval, units, 4))}, costing {number(best, 4)}"
        axes.plot(solution.interval, best, "o", color=COLOURS[0], markersize=8, label=text, zorder=4)
    low, high = solution.near_best.low, solution.near_best.high
    if low is not None and low < intervals[-1]:
        axes.axvspan(low, high or intervals[-1], color=COLOURS[2], alpha=0.13, lw=0, label="within 2% of the best")
    if solution.model.has_limits and not (allowed := quietly(curve_of(solution.model).allowed)(intervals)).all():
        shade: dict[str, Any] = {"color": "0.92", "lw": 0, "zorder": 0, "label": "breaks a limit"}
        axes.fill_between(intervals, 0, 1, where=~allowed, transform=axes.get_xaxis_transform(), **shade)
    if solution.advice and solution.advice.reach < intervals[-1]:
        axes.axvspan(solution.advice.reach, intervals[-1], color="0.5", alpha=0.1, lw=0, label="few lives on record")
    marked = _mark_baselines(solution, axes)
    # The curve rises without limit at short intervals, so the view is set by the figures that matter.
    top = 1.3 * max(2 * best, float(np.nanmin(costs)), *(cost for cost in marked if cost < 30 * best))
    axes.set_ylim(0, top or 1)
    axes.set_xlim(intervals[0] if axes.get_xscale() == "log" else 0, intervals[-1])
    axes.set_xlabel(f"{solution.model.strategy_class.interval_name} ({label(units.time_name)})")
    what = "Cost" if solution.criterion == "average" else "Present value of costs"
    axes.set_ylabel(f"{what} ({label(solution.objective_unit)})")
    axes.legend(loc="best")


def _span(solution: LifetimeSolution, axes: Axes) -> Floats:
    """Intervals that take in the best one and the baselines; on a log scale, if those lie far apart."""
    model = solution.model
    centre = solution.interval or (solution.advice.reach / 2 if solution.advice else 1.5 * model.distribution.mean)
    rules = [rule.interval for rule in model.rules[:_MAX_RULES_MARKED] if np.isfinite(rule.interval)]
    shortest, longest = min([centre, *rules]), max([3 * centre, *(1.15 * interval for interval in rules)])
    if longest < 50 * shortest:
        return np.union1d(np.linspace(0, longest, 601)[1:], [centre, *rules])
    log_scale(axes.xaxis)
    return np.union1d(np.geomspace(shortest / 3, longest, 600), [centre, *rules])


def _mark_baselines(solution: LifetimeSolution, axes: Axes) -> list[float]:
    model = solution.model
    costs = {rule.name: abs(rule.objective) for rule in solution.baselines}
    rules = [*model.baselines[:_MAX_RULES_MARKED], *model.rules[len(model.baselines) :]]
    rules = [rule for rule in rules if rule.name in costs]
    for rule, colour in zip(rules, cycle(COLOURS[1:])):
        other = "" if model.under(rule) is model else f" ({rule.strategy})"
        text = f"{label(rule.name)}{other}: {number(costs[rule.name], 4)}"
        if np.isfinite(rule.interval):
            axes.plot(rule.interval, costs[rule.name], "D", color=colour, label=text, zorder=3)
        else:
            axes.axhline(costs[rule.name], color="0.4", linestyle="--", linewidth=1, label=text)
    return [costs[rule.name] for rule in rules]


LIFETIME_REPORT = Report(
    LifetimeSolution,
    blocks=blocks,
    document=document,
    table=sheet,
    draw=draw,
    recommendation=_instruction,
    brief_recommendation=brief_recommendation,
    fitted_words=_fitted_words,
)
