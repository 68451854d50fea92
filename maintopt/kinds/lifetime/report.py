"""The answer for one unit, as tables and plots."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Floats
from maintopt.kinds.lifetime.optimise import curve_of, quietly
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.numerics.distributions import Competing, Distribution
from maintopt.reports.figures import COLOURS, label, log_scale
from maintopt.reports.format import duration, money, number, percent, span
from maintopt.reports.sections import (
    amount,
    comparison_blocks,
    cost_words,
    guarantee,
    how_often,
    long_run_facts,
    long_run_tables,
    saving_sentence,
    solution_fields,
)
from maintopt.reports.tables import SHARE, TEXT, Block, Column, Headline, Paragraph, Report, Table, measured_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ITEMS = {"preventive": "planned replacements", "failure": "failures", "downtime": "downtime"}
_EXPLAINED_MULTIPLES = np.array([0.25, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5, 2, 3, 4])
_MAX_RULES_MARKED = 6


def blocks(solution: LifetimeSolution) -> Iterator[Block]:
    yield Headline(f"{_instruction(solution)} {cost_words(solution)}. {saving_sentence(solution)}".strip())
    yield Paragraph(" ".join(filter(None, [solution.reason, _limit_words(solution), _leeway(solution)])))
    if (evidence := solution.model.evidence) and evidence.trend:
        yield Paragraph(str(evidence.trend))
    yield from comparison_blocks(solution)
    yield from _long_run(solution)
    if solution.modes:
        yield _modes(solution)
    if solution.explained:
        yield replace(_alternatives(solution), title="Other intervals")
    yield guarantee(solution)


def document(solution: LifetimeSolution) -> dict[str, Any]:
    fields = {
        "strategy": solution.strategy,
        "lifetime": solution.model.distribution.written,
        "interval": solution.interval,
        "near_best": solution.near_best,
        "reason": solution.reason,
        **solution_fields(solution),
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
    ]
    return Table(columns)


def brief_recommendation(solution: LifetimeSolution) -> str:
    strategy = solution.model.strategy_class
    if solution.interval is None:
        return strategy.never_name
    return strategy.brief_instruction.format(duration(solution.interval, solution.context.units, 3))


def _distribution_words(distribution: Distribution) -> str:
    if isinstance(distribution, Competing):
        modes = zip(distribution.names, distribution.distributions, strict=True)
        return "; ".join(f"{mode}: {_distribution_words(own)}" for mode, own in modes)
    parameters = (f"{name} {number(value, 3)}" for name, value in distribution.parameters.items())
    return ", ".join([distribution.name, *parameters])


def _instruction(solution: LifetimeSolution) -> str:
    strategy = solution.model.strategy_class
    if solution.interval is None:
        return strategy.never_instruction
    return strategy.instruction.format(span(solution.interval, solution.context.units))


def _leeway(solution: LifetimeSolution) -> str:
    low, high, units = solution.near_best.low, solution.near_best.high, solution.context.units
    is_limited = solution.model.has_limits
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
    indicators, units, model = solution.indicators, solution.context.units, solution.model
    facts = [(model.strategy_class.mean_life_name, span(model.distribution.mean, units))]
    if model.strategy_class.failure_ends_cycle and solution.interval is not None:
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
    return Table(columns, caption="Those that cost less break a limit." if (extras < 0).any() else "", unit=unit)


def draw(solution: LifetimeSolution, figure: Figure) -> None:
    """Cost against the replacement interval."""
    axes, units = figure.subplots(), solution.context.units
    intervals = _span(solution, axes)
    costs = np.abs(solution.objectives_at(intervals))
    axes.plot(intervals, costs, color=COLOURS[0])
    best = abs(solution.objective)
    if solution.interval is not None:
        text = f"best: {label(duration(solution.interval, units, 4))}, costing {number(best, 4)}"
        axes.plot(solution.interval, best, "o", color=COLOURS[0], markersize=8, label=text, zorder=4)
    low, high = solution.near_best.low, solution.near_best.high
    if low is not None and low < intervals[-1]:
        axes.axvspan(low, high or intervals[-1], color=COLOURS[2], alpha=0.13, lw=0, label="within 2% of the best")
    if solution.model.has_limits and not (allowed := quietly(curve_of(solution.model).allowed)(intervals)).all():
        shade: dict[str, Any] = {"color": "0.92", "lw": 0, "zorder": 0, "label": "breaks a limit"}
        axes.fill_between(intervals, 0, 1, where=~allowed, transform=axes.get_xaxis_transform(), **shade)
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
    centre = solution.interval or 1.5 * model.distribution.mean
    rules = [rule.interval for rule in model.baselines[:_MAX_RULES_MARKED] if np.isfinite(rule.interval)]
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
    for rule, colour in zip(rules, COLOURS[1:], strict=False):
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
    fitted_words=lambda solution: _distribution_words(solution.model.distribution),
)
