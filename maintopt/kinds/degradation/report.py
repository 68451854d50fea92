"""The answer for a measured level, as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.kinds.degradation.model import REPLACE, InspectionRule
from maintopt.kinds.degradation.solution import BY_AGE, FIXED_INTERVAL, DegradationSolution
from maintopt.kinds.degradation.unseen import cheapest_waits
from maintopt.numerics.gamma_lives import KnownLives
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.format import duration, number, percent
from maintopt.reports.sections import (
    amount,
    comparison_blocks,
    cost_table,
    cost_words,
    fields_of,
    guarantee,
    solution_fields,
)
from maintopt.reports.tables import (
    NUMBER,
    TEXT,
    Block,
    Column,
    Headline,
    Paragraph,
    Report,
    Table,
    measured_in,
    thinned,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EVENTS = {"inspection": "Inspections", "preventive": "Planned replacements", "failure": "Failures"}
_MAX_BANDS_LABELLED = 20


def blocks(solution: DegradationSolution) -> Iterator[Block]:
    yield Headline(" ".join(filter(None, [_recommendation(solution), _cost(solution), _better_unseen(solution)])))
    if len(solution.optimum.rule.starts) > 1 and not solution.by_age:
        schedule = replace(schedule_table(solution), title=f"The schedule{_at_median(solution)}")
        yield schedule.take(thinned(range(len(schedule))), "bands")
    if others := " ".join(_simpler(solution)):
        yield Paragraph(others)
    yield from comparison_blocks(solution)
    yield from _limit_range(solution)
    yield _long_run(solution)
    yield _breakdown(solution)
    refined = "the ages tried" if solution.by_age else f"the grid to {solution.optimum.cells:,} levels"
    refined = "the grids and the rates" if solution.model.spread else refined
    searched = (
        ""
        if solution.model.has_plain_optimum or solution.by_age
        else ", and the bands are the best that a search found"
    )
    yield guarantee(solution, f", measured by refining {refined}; it is not a proof{searched}")


def document(solution: DegradationSolution) -> dict[str, Any]:
    model = solution.model
    return {
        "level": fields_of(model.scale, "new", "failed", "unit"),
        "wear": {"gamma": model.wear, "spread": model.spread, "curve": model.scale.curve_fields},
        "by_age": solution.by_age,
        "replace_at": solution.replace_at,
        "first_interval": solution.first_interval,
        "schedule": [{"from": band.start, "to": band.end, "interval": band.interval} for band in solution.schedule],
        "fixed_interval": solution.fixed_interval,
        "replacement_age": solution.replacement_age,
        "mean_life": model.mean_life,
        **solution_fields(solution),
        "indicators": solution.indicators,
    }


def schedule_table(solution: DegradationSolution) -> Table:
    """Files have the exact levels, and people see them rounded."""
    rule, scale = solution.optimum.rule, solution.model.scale
    age = solution.replacement_age if rule.blind else None
    rule = InspectionRule.fixed(math.inf) if age else rule  # one row, for every level
    level, span, times = measured_in(scale.unit), measured_in(solution.context.units.time_name), rule.intervals
    intervals = [time if 0 < time < math.inf else None for time in times]
    columns = [
        Column("from", None, level, [scale.level(start) for start in rule.starts]),
        Column("to", None, level, [scale.level(end) for end in rule.ends]),
        Column(
            "action", None, TEXT, [BY_AGE] if age else ["replace" if time == REPLACE else "leave" for time in times]
        ),
        Column("interval", None, span, intervals),
        Column("replacement_age", None, span, [age] * len(times)),
        Column(None, "Found from", level, [level_words(solution, start) for start in rule.starts]),
        Column(None, "to", level, [level_words(solution, end) for end in rule.ends]),
        Column(None, "Do", TEXT, [_step(solution, time) for time in times]),
    ]
    return Table(columns, "Schedule", remedy="--format csv gives all, and a list of intervals gives fewer")


def level_words(solution: DegradationSolution, wear: float, rule: InspectionRule | None = None) -> str:
    """A level to a few hundredths of the way to failure, or more closely where the rule's limit is near failure."""
    scale, limit = solution.model.scale, (rule or solution.optimum.rule).limit
    step = scale.span * min(1 / 200, max(1 - (limit or 0), 1e-9) / 20)
    if rule is None and len(solution.optimum.rule.starts) > 12:
        step /= 10
    return number(round(scale.level(wear), -math.floor(math.log10(step))), 15)


def _beyond(solution: DegradationSolution, rule: InspectionRule) -> str:
    scale = solution.model.scale
    level = scale.with_unit(level_words(solution, rule.limit or 0, None if rule is solution.optimum.rule else rule))
    return f"{level} or {'less' if scale.direction < 0 else 'more'}"


def _time(solution: DegradationSolution, time: float) -> str:
    return duration(time, solution.context.units, 4)


def _instruction(solution: DegradationSolution, rule: InspectionRule | None = None) -> str:
    rule = rule or solution.optimum.rule
    first = _time(solution, rule.intervals[0])
    if rule.blind:
        return f"Do not inspect: replace at an age of {first}."
    if not rule.inspects:
        return "Never inspect: run to failure" + (", and leave it unmended." if solution.model.hidden else ".")
    when = f"Inspect every {first.removeprefix('1 ')}"
    if len(set(rule.intervals) - {REPLACE}) > 1:
        when = f"Inspect a new unit after {first} and then by the schedule"
    if rule.limit is None:
        return f"{when}, and replace only on failure."
    if rule.intervals[-1] != REPLACE:
        return f"{when}, and replace at the levels for which the schedule says so."
    return f"{when}, and replace at {_beyond(solution, rule)}."


def _recommendation(solution: DegradationSolution) -> str:
    words, scale, paths = _instruction(solution), solution.model.scale, solution.paths
    which = ["of the median rate"] * (solution.model.spread > 0 and not solution.by_age)
    if paths is not None and ((paths.new != scale.new) | (paths.failed != scale.failed)).any():
        which.append(f"that is new at {number(scale.new)} and fails at {scale.with_unit(number(scale.failed))}")
    if which:
        own = "Locations differ, and the work list treats each by its own figures."
        return f"{own} For one {' '.join(which)}: {words[0].lower()}{words[1:]}"
    return words + " Rates differ, so the work list moves each date by the location's own." * (
        solution.model.spread > 0
    )


def _cost(solution: DegradationSolution) -> str:
    sentence = cost_words(solution)
    if solution.model.spread:
        sentence = f"Over all rates, t{sentence[1:]}"
    others = [rule for rule in solution.baselines if rule.name != FIXED_INTERVAL]
    if (rule := next((rule for rule in others if rule.saving > 2 * solution.error_bound), None)) is None:
        return f"{sentence}."
    return f'{sentence}, {percent(rule.saving / abs(rule.objective))} less than "{rule.name}".'


def _better_unseen(solution: DegradationSolution) -> str:
    by_age = next((rule for rule in solution.baselines if rule.name == BY_AGE), None)
    if by_age is None or by_age.saving >= -2 * solution.error_bound - 1e-9 * abs(solution.objective):
        return ""
    age = solution.replacement_age
    rule = "running to failure" if age is None else f"replacing at an age of {_time(solution, age)}"
    return f"If inspections were not required, {rule} would cost less: {amount(solution, abs(by_age.objective), 4)}."


def _step(solution: DegradationSolution, time: float) -> str:
    if time == REPLACE:
        return "replace"
    return f"inspect again in {_time(solution, time)}" if math.isfinite(time) else "never inspect again"


def _simpler(solution: DegradationSolution) -> Iterator[str]:
    if fixed := solution.fixed_interval:
        words = _instruction(solution, solution.fixed_rule)
        extra = abs(fixed.objective - solution.objective) / (abs(solution.objective) or 1)
        unkept = ", but passes the limit at some rates" * (solution.model.max_chance < 1 and solution.model.spread > 0)
        more = "more" if fixed.objective > solution.objective else f"less{unkept}"
        price = f"That costs {percent(extra)} {more}." if extra > 5e-4 else "That costs the same."
        yield f"With one fixed interval: {words[0].lower()}{words[1:]} {price}"
    if not solution.by_age:
        age = solution.replacement_age
        yield f"With no inspection: {f'replace at an age of {_time(solution, age)}' if age else 'no age is worth it'}."


def _limit_range(solution: DegradationSolution) -> Iterator[Block]:
    figures = solution.uncertainty.figures if solution.uncertainty else ()
    ranges = {each.name: (each.low, each.high) for each in figures if each.low is not None and each.high is not None}
    parts, scale = [], solution.model.scale
    if "replace_at" in ranges and solution.replace_at is not None:
        low, high = (level_words(solution, scale.wear(end)) for end in ranges["replace_at"])
        parts.append(f"the best limit is {low} to {scale.with_unit(high)}")
    for name, verb in (("first_interval", "inspected"), ("replacement_age", "replaced")):
        if name in ranges:
            soon, late = ranges[name]
            span = _time(solution, late) if soon == late else f"{_time(solution, soon)} to {_time(solution, late)}"
            parts.append(f"a new unit is best {verb} after {span}")
    if parts:
        yield Paragraph(f"In 95% of the draws, {', and '.join(parts)}.")


def _long_run(solution: DegradationSolution) -> Table:
    indicators, units = solution.indicators, solution.context.units
    rows = [[f"Mean life of a new unit, left alone{_at_median(solution)}", _time(solution, solution.model.mean_life)]]
    for name, words in _EVENTS.items():
        rate = indicators.action_rate[name]
        is_rare = rate * solution.model.mean_life < 1e-9
        none = "none" if name == "inspection" and solution.first_interval is None else "practically none"
        rows.append([words, none if is_rare else f"once every {duration(1 / rate, units, 3)}"])
    if solution.model.hidden:
        rows.append(["Availability", percent(indicators.availability, 3)])
    return Table.from_rows([Column(None, ""), Column(None, "", NUMBER)], rows, "In the long run")


def _breakdown(solution: DegradationSolution) -> Table:
    costs = solution.indicators.cost_breakdown
    names, floor = _EVENTS | ({"downtime": "Downtime"} if solution.model.hidden else {}), 1e-7 * sum(costs.values())
    return cost_table(solution, {words: costs[name] if costs[name] > floor else 0.0 for name, words in names.items()})


def _at_median(solution: DegradationSolution) -> str:
    return ", at the median rate" if solution.model.spread else ""


def brief_recommendation(solution: DegradationSolution) -> str:
    return _brief(solution) + _at_median(solution)


def _brief(solution: DegradationSolution) -> str:
    if solution.optimum.rule.blind:
        return f"do not inspect; replace at an age of {_time(solution, solution.optimum.rule.intervals[0])}"
    first = solution.first_interval
    inspection = "never inspect" if first is None else f"first inspect after {duration(first, solution.context.units)}"
    if solution.replace_at is None or first is None:
        return f"run to failure; {inspection}"
    return f"replace at {solution.model.scale.with_unit(number(solution.replace_at, 4))}; {inspection}"


def fitted_words(solution: DegradationSolution) -> str:
    model, power = solution.model, solution.model.scale.curve.power
    words = f"gamma wear, mean {number(model.wear.mean, 3)}, sd {number(model.wear.sd, 3)}"
    words += f", spread of rates {number(model.spread, 2)}" if model.spread else ""
    return words + ("" if power == 1 else f", {'slowing' if power > 1 else 'speeding up'} as it grows")


def draw(solution: DegradationSolution, figure: Figure) -> None:
    """How the level moves, and beside it the schedule, on the same axis of levels."""
    from maintopt.records.gamma_report import draw_bands, draw_paths

    model, scale, rule = solution.model, solution.model.scale, solution.optimum.rule
    paths, schedule = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    if solution.paths is not None:
        draw_paths(paths, solution.paths, scale)
    end = 1.1 * float(model.process.life_quantile(np.ones(1), 0.9)[0])
    draw_bands(paths, model.wear, scale, solution.context.units, end)
    if rule.limit is not None:
        text = f"replace at {label(scale.with_unit(level_words(solution, rule.limit)))}"
        paths.axhline(scale.level(rule.limit), color=COLOURS[3], linestyle="--", label=text)
    if rule.blind:
        text = f"replace at {label(_time(solution, rule.intervals[0]))}"
        paths.axvline(rule.intervals[0], color=COLOURS[3], linestyle="--", label=text)
    paths.set(
        ylim=sorted(scale.new + (scale.failed - scale.new) * np.array([-0.03, 1.05])),
        title=f"How a unit wears from new{_at_median(solution)}",
    )
    paths.legend(loc="best")
    (_draw_waits if rule.blind else _draw_schedule)(solution, schedule)
    schedule.axhline(scale.failed, color=COLOURS[1])
    plain_numbers(schedule.xaxis)


def _draw_waits(solution: DegradationSolution, axes: Axes) -> None:
    model, wear = solution.model, np.linspace(0, 0.999, 100)
    waits = cheapest_waits(model, solution.optimum.rate, KnownLives(model.process, 1 - wear), solution.tolerance)
    axes.plot(waits, model.scale.level(wear), color=COLOURS[3])
    axes.set_title("When to replace, by the level last seen")
    axes.set_xlabel(f"Time from that reading ({label(solution.context.units.time_name)})")


def _draw_schedule(solution: DegradationSolution, axes: Axes) -> None:
    rule, scale = solution.optimum.rule, solution.model.scale
    longest = max((time for time in rule.intervals if math.isfinite(time)), default=0) or solution.model.mean_life
    is_short = len(rule.starts) <= _MAX_BANDS_LABELLED
    for start, end, time in zip(rule.starts, rule.ends, rule.intervals, strict=True):
        middle, height = (scale.level(start) + scale.level(end)) / 2, abs(scale.level(end) - scale.level(start))
        has_room = height > 0.03 * scale.span
        if 0 < time < math.inf:
            axes.barh(middle, time, height, color=COLOURS[0], alpha=0.6, edgecolor="white", linewidth=0.5 * is_short)
            if is_short and has_room:
                axes.annotate(number(time, 3), (time, middle), (3, 0), textcoords="offset points", va="center")
            continue
        colour, words = (COLOURS[3], "replace") if time == REPLACE else (COLOURS[6], "never inspect")
        axes.barh(middle, 1.15 * longest, height, color=colour, alpha=0.3)
        if has_room:
            axes.text(0.575 * longest, middle, words, ha="center", va="center")
    axes.set(xlim=(0, 1.15 * longest), title="What to do at the level found")
    axes.set_xlabel(f"Time to the next inspection ({label(solution.context.units.time_name)})")


DEGRADATION_REPORT = Report(
    DegradationSolution,
    blocks=blocks,
    document=document,
    table=schedule_table,
    draw=draw,
    recommendation=_recommendation,
    brief_recommendation=brief_recommendation,
    fitted_words=fitted_words,
)
