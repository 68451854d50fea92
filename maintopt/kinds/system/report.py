"""The answer for a system, as tables and plots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from maintopt.arrays import Floats
from maintopt.kinds.system.model import Component, System
from maintopt.kinds.system.policy import Policy, policy_rows
from maintopt.kinds.system.rule_search import MAX_SUMMARY_EXCESS, Departure, KeyDecision
from maintopt.kinds.system.solution import (
    MAX_STATES_IN_JSON,
    SystemSolution,
    due_words,
    job_words,
    level_name,
    level_or_worse,
    lists_stages,
    renewal_words,
    rule_sentences,
    shared_words,
    state_words,
    unit_words,
)
from maintopt.reports.figures import COLOURS, label, whole_ticks
from maintopt.reports.format import in_brackets, percent
from maintopt.reports.sections import (
    amount,
    comparison_blocks,
    draw_convergence,
    extra_cost_column,
    guarantee,
    headline,
    how_often,
    indicator_fields,
    long_run_facts,
    long_run_tables,
    solution_fields,
    trace_fields,
    trace_sheet,
    trace_table,
)
from maintopt.reports.tables import SHARE, TEXT, Block, Column, Headline, Paragraph, Report, Table, measured_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MIN_RATE = 1e-12  # per period; the long-run shares are no more accurate than this
_LOOK_UP = "--at gives the exact decision for the levels seen today, and --format csv the whole policy."
_ZONES = (("keep", "0.85"), ("replace whenever you act", COLOURS[3]), ("act, even for one", COLOURS[1]))
_MAX_LEVELS_NAMED = 8


def blocks(solution: SystemSolution) -> Iterator[Block]:
    system = solution.system
    yield Headline(headline(solution, solution.terms))
    if decision := solution.at:
        doing = decision.action if decision.replace else "replace nothing"
        value = f"The {solution.goal} from there is {amount(solution, decision.value)}."
        yield Headline(f"With {unit_words(system, decision)}: {doing}. {value}")
    yield from _rule_blocks(solution) if solution.summary.is_simple else _key_decision_blocks(solution)
    yield from comparison_blocks(solution)
    yield from _long_run_tables(solution)
    if solution.explain:
        title = f"Other decisions with {unit_words(system, solution.at)}"
        yield replace(_alternatives(solution), title=title, caption="--at chooses the levels.")
    if solution.traced:
        yield trace_table(solution.trace, solution.objective_unit)
    yield guarantee(solution)


def recommendation(solution: SystemSolution) -> str:
    if solution.summary.is_simple:
        return rule_sentences(solution.system, solution.summary)
    return "There is no simple rule: look up each decision from the levels seen, in the work list or the policy."


def document(solution: SystemSolution) -> dict[str, Any]:
    system, summary = solution.system, solution.summary
    departures = solution.summary_departures if summary.is_simple else None
    fields = solution_fields(solution) | {
        "states": system.listed_count,
        "distinct_states": system.state_count,
        "summary": vars(summary)
        | {
            "text": recommendation(solution),
            "rules": [_coded(asdict(rule), part) for rule, part in zip(summary.rules, system.components, strict=False)],
            "departures": departures and vars(departures) | {"commonest": _states(system, departures.commonest)},
            "key_decisions": () if summary.is_simple else _states(system, solution.key_decisions),
        },
        "at": solution.at,
        "indicators": indicator_fields(solution.indicators) | {"forced_outage_rate": solution.long_run.opens_down},
    }
    if system.state_count <= MAX_STATES_IN_JSON:
        fields["policy"] = _policy_table(solution, solution.best, solution.values).records()
    if lists_stages(system) and system.horizon:
        fields["stages"] = (
            {
                "decision": index + 1,
                "remaining": system.horizon - index,
                "policy": list(_policy_table(solution, *stage).records()),
            }
            for index, stage in enumerate(solution.stages())
        )
    if solution.explain:
        fields["explain"] = solution.explain
    if solution.traced:
        fields["trace"] = trace_fields(solution.trace)
    return fields


def _coded(rule: dict[str, Any], part: Component) -> dict[str, Any]:
    """The fields of a rule or a trigger, with a code for each level."""
    keys = (key for key in ("when_open", "level", "others_level") if rule.get(key) is not None)
    triggers = {"triggers": [_coded(each, part) for each in rule["triggers"]]} if "triggers" in rule else {}
    return rule | {key: part.code(rule[key]) for key in keys} | triggers


def _states(system: System, cases: Sequence[Departure | KeyDecision]) -> list[dict[str, Any]]:
    return [
        vars(case) | {"levels": {unit: system.units[unit].code(level) for unit, level in case.levels.items()}}
        for case in cases
    ]


def sheet(solution: SystemSolution) -> Table:
    if solution.explain:
        return _alternatives(solution)
    if solution.traced:
        return trace_sheet(solution.trace, solution.objective_unit)
    return _policy_table(solution, solution.best, solution.values)


def _policy_table(solution: SystemSolution, policy: Policy, values: Floats) -> Table:
    columns = [
        Column("state", None),
        Column("action", None),
        Column("value", None, measured_in(solution.objective_unit)),
    ]
    return Table.from_stream(columns, len(values), lambda: policy_rows(policy, values), "Policy")


def _alternatives(solution: SystemSolution) -> Table:
    actions = Column("action", "Decision", TEXT, [other.action for other in solution.explain])
    return Table([actions, extra_cost_column(solution.context.units, [other.extra_cost for other in solution.explain])])


def _rule_blocks(solution: SystemSolution) -> Iterator[Block]:
    system, summary, departures = solution.system, solution.summary, solution.summary_departures
    rows = [
        [
            f"{part.name} ({part.count})" if part.count > 1 else part.name,
            f"{level_name(part, 0)} to {level_name(part, part.levels - 1)}",
            due_words(system, axis, rule),
            renewal_words(part, rule),
        ]
        for axis, (part, rule) in enumerate(zip(system.components, summary.rules, strict=True))
    ]
    caption = " ".join(f"Act also when, {shared_words(system, each)}." for each in summary.shared)
    columns = [Column(None, heading) for heading in ("Component", "Levels", "Act when", "Whenever you act, replace")]
    yield Table.from_rows(columns, rows, "The rule to follow", caption=caption)
    cost = _excess_words(solution) or "no more, within the error bound"
    if departures.states:
        where = (
            f"in {percent(departures.share)} of the periods"
            if departures.share >= _MIN_RATE
            else "only in states that do not recur"
        )
        yield Paragraph(f"The optimum departs from this rule {where}. Keeping to the rule costs {cost}. {_LOOK_UP}")
    elif system.horizon:
        yield Paragraph(f"This rule is the exact policy of the first period. Keeping to it to the end costs {cost}.")
    else:
        yield Paragraph("This rule is the exact policy, in every state.")
    if common := [each for each in departures.commonest if each.share >= _MIN_RATE]:
        columns = [
            Column(None, "Levels", TEXT, [state_words(system, each.levels) for each in common]),
            Column(None, "Replace", TEXT, [job_words(system, each.levels, each.optimum) for each in common]),
            Column(None, "In place of", TEXT, [job_words(system, each.levels, each.rules) for each in common]),
            Column(None, "Periods", SHARE, [each.share for each in common], digits=2),
        ]
        yield Table(columns, "The commonest departures")


def _excess_words(solution: SystemSolution) -> str:
    objective = solution.summary.objective
    if objective is None or (loss := abs(objective - solution.objective)) <= 2 * solution.error_bound:
        return ""
    share = in_brackets(loss, solution.objective) if abs(solution.objective) > solution.error_bound else ""
    return f"{amount(solution, loss, 3)}{share} more"


def _key_decision_blocks(solution: SystemSolution) -> Iterator[Block]:
    system, excess = solution.system, _excess_words(solution)
    best = f": the best that was found costs {excess}" if excess else ""
    ending = " The best decision also changes as the horizon nears." if system.horizon else ""
    yield Paragraph(f"There is no simple rule within {MAX_SUMMARY_EXCESS:.0%} of the optimum{best}.{ending} {_LOOK_UP}")
    if decisions := solution.key_decisions:
        money = measured_in(solution.context.units.money)
        columns = [
            Column(None, "Levels", TEXT, [state_words(system, each.levels) for each in decisions]),
            Column(None, "Replace", TEXT, [job_words(system, each.levels, each.replace) for each in decisions]),
            Column(None, "Periods", SHARE, [each.share for each in decisions], digits=2),
            Column(None, "Waiting costs", money, [each.waiting_cost for each in decisions], digits=3),
        ]
        title = "The decisions that matter most" + (", in the first period" if system.horizon else "")
        caption = "In order of how often they come up, times what it costs to wait one period."
        if system.horizon:
            caption += " The periods are as if the first decision held for ever."
        yield Table(columns, title, caption)


def _long_run_tables(solution: SystemSolution) -> Iterator[Table]:
    """The long-run figures, with the events that never happen too."""
    system, units, indicators = solution.system, solution.context.units, solution.indicators
    remark = "Failures are those of single units."
    if system.is_counted:
        remark = "Failures and replacements are those of single units, summed over like ones."
    if system.horizon:
        remark += " As if the first decision held for ever."
    events = {f"Action: {name}": rate for name, rate in indicators.action_rate.items()}
    if system.forced_cost or system.forced_duration:
        events = {"Forced outage": solution.long_run.opens_down, **events}
    failure_rate = indicators.failure_rate if indicators.failure_rate >= _MIN_RATE else 0.0
    facts = long_run_facts(indicators.availability, failure_rate, {}, units)
    facts += [(name, how_often(rate if rate >= _MIN_RATE else 0.0, units)) for name, rate in events.items()]
    floor = _MIN_RATE * system.smallest_cost
    costs = {name: cost for name, cost in indicators.cost_breakdown.items() if abs(cost) >= floor}
    return long_run_tables(solution, facts, costs, remark)


def draw(solution: SystemSolution, figure: Figure) -> None:
    """The rule to follow, or the decisions that matter most; and under --trace, how the solve converged."""
    if solution.traced:
        axes, convergence = figure.subplots(1, 2, width_ratios=[2, 1])
        draw_convergence(solution.trace, convergence)
    else:
        axes = figure.subplots()
    if solution.summary.is_simple:
        _draw_rule(solution, axes)
        figure.legend(loc="outside lower left", ncols=3)
    else:
        _draw_key_decisions(solution, axes)
    axes.invert_yaxis()
    axes.grid(False)


def _draw_rule(solution: SystemSolution, axes: Axes) -> None:
    system, edges = solution.system, []
    for row, (part, rule) in enumerate(zip(system.components, solution.summary.rules, strict=True)):
        alone = next((each.level for each in rule.triggers if each.at_least == 1 and not each.others), part.levels)
        edges.append([0, part.levels if rule.when_open is None else rule.when_open, alone, part.levels])
        names, is_few = enumerate(part.level_names), part.levels <= _MAX_LEVELS_NAMED
        cells = {level: [label(name, 14)] for level, name in names if is_few or level in edges[-1]}
        for each in rule.triggers:
            if each.at_least > 1 or each.others:
                cells.setdefault(each.level, []).append(f"act at {each.at_least} of {part.count}")
            if each.others:
                worse = label(level_or_worse(part, each.others_level), 20)
                cells[each.level][-1] += f" with {each.others}\nmore {worse}"
        if rule.leave_failed:
            cells.setdefault(part.levels - 1, []).append(f"leave {rule.leave_failed}")
        for level, lines in cells.items():
            axes.text(level, row, "\n".join(lines), ha="center", va="center", fontsize="small")
    for zone, (name, colour) in enumerate(_ZONES):
        widths, lefts = [row[zone + 1] - row[zone] for row in edges], [row[zone] - 0.5 for row in edges]
        axes.barh(range(len(edges)), widths, left=lefts, height=0.6, color=colour, label=name)
    axes.set_yticks(range(len(edges)), [label(part.name, 20) for part in system.components])
    whole_ticks(axes.xaxis)
    shared = [label(f"Act also when, {shared_words(system, each)}", 70) for each in solution.summary.shared]
    axes.set(title="\n".join(["The rule to follow", *shared]), xlabel="Level (0 is new, the last is failed)")
    if any(part.has_numbers_for_names for part in system.components):
        axes.set(xticks=[], xlabel="Level, from new to failed")


def _draw_key_decisions(solution: SystemSolution, axes: Axes) -> None:
    system, decisions = solution.system, solution.key_decisions
    states = [label(state_words(system, each.levels), 55) for each in decisions]
    jobs = [label(job_words(system, each.levels, each.replace), 47) for each in decisions]
    names = [f"{state}\nreplace {job}" for state, job in zip(states, jobs, strict=True)]
    axes.barh(range(len(decisions)), [100 * each.share for each in decisions], height=0.6, color=COLOURS[1])
    axes.set_yticks(range(len(decisions)), names, fontsize="x-small")
    axes.set(title="No simple rule: the main decisions", xlabel="Share of the periods (%)")


SYSTEM_REPORT = Report(
    SystemSolution,
    blocks=blocks,
    document=document,
    table=sheet,
    draw=draw,
    recommendation=recommendation,
)
