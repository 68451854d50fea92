"""The answer for a decision process."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from maintopt.base.blocks import MAX_ROWS_SHOWN, Block, Headline, Paragraph, Table, omitted
from maintopt.base.solution import PolicyRow
from maintopt.base.view import Sheet
from maintopt.mdp import decisions
from maintopt.mdp.decisions import StateRun, action_words, has_intervals, interval_words, row_fields
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solution import Alternative, Corner, PolicySolution
from maintopt.reports.views.long_run import indicator_fields, long_run_tables
from maintopt.reports.views.solution import amount, comparison_blocks, guarantee, headline, solution_fields
from maintopt.reports.views.trace import trace_fields, trace_sheet, trace_table
from maintopt.reports.wording import counted, duration, number, percent

_MAX_OPTIONS_EXPLAINED = 120


def blocks(solution: PolicySolution) -> Iterator[Block]:
    criterion = solution.process.criterion
    yield Headline(headline(solution, criterion))
    yield _policy_table(solution)
    yield from _limit_blocks(solution)
    yield from comparison_blocks(solution)
    remark = "If the first decision were kept to for ever." if criterion.horizon else ""
    yield from long_run_tables(
        solution.indicators, solution.context.units, discounted=criterion.name == "discounted", remark=remark
    )
    if solution.explained:
        yield _explanation(solution)
    if solution.traced:
        yield trace_table(
            solution.trace,
            () if criterion.is_average else solution.process.states[: min(solution.process.shown_count, 10)],
        )
    yield guarantee(solution)


def recommendation(solution: PolicySolution) -> str:
    timed, units = has_intervals(solution.process), solution.context.units
    runs = list(islice(decisions.runs_of(solution.policy_rows()), 9))
    sentences = []
    for run in runs[:8]:
        row = run.first
        look = "do not inspect again" if row.interval is None else f"inspect after {duration(row.interval, units, 5)}"
        doing = action_words(row.action, row.choices) + (f", then {look}" if timed else "")
        doing = f"at random, {_doing(run)}" if row.mix else doing
        sentences.append(f"{'Found in' if timed else 'In'} {run.states}: {doing}.")
    return " ".join([*sentences, "The table below has the rest."] if len(runs) > 8 else sentences)


def brief_recommendation(solution: PolicySolution) -> str:
    words, unit = decisions.policy_words(solution.policy_rows(), 6), solution.context.units.time
    return f"{words} (time unit: {unit})" if unit and has_intervals(solution.process) else words


def fitted_words(solution: PolicySolution) -> str:
    rates = [number(rate, 3) for rate in solution.fitted_rates]
    listed = ", ".join([*rates[:6], "..."] if len(rates) > 6 else rates)
    return f"wear rates {listed} per {solution.context.units.time_name}" if rates else ""


def document(solution: PolicySolution) -> dict[str, Any]:
    timed = has_intervals(solution.process)
    fields = solution_fields(solution) | {
        "policy": decisions.each_row_fields(solution.policy_rows()),
        "indicators": indicator_fields(solution.indicators),
    }
    if solution.stage_arrays is not None:
        fields["stages"] = (
            vars(stage) | {"policy": [row_fields(row, timed) for row in stage.policy]}
            for stage in solution.each_stage()
        )
    if solution.limit_prices:
        fields["limit_prices"] = solution.limit_prices
    if solution.unmixed:
        fields["unmixed"] = corner_fields(solution.unmixed)
    if solution.explained:
        fields["explain"] = (_alternative_fields(option, timed) for option in solution.alternatives())
    if solution.traced:
        fields["trace"] = trace_fields(solution.trace)
    return fields


def sheet(solution: PolicySolution) -> Sheet:
    process = solution.process
    if solution.traced and not solution.explained:
        return trace_sheet(solution.trace, process.states[: min(process.shown_count, 201)])
    choices = list(dict.fromkeys(name for option in process.options for name, _ in option.choices))
    header = ["state", "action", *(f"choices.{name}" for name in choices), *_if_timed(process, "interval")]

    def cells(row: PolicyRow | Alternative) -> list[Any]:
        interval = _if_timed(process, "never" if row.interval is None else row.interval)
        return [row.state, row.action, *map((row.choices or {}).get, choices), *interval]

    if solution.explained:
        rows = ([*cells(each), each.extra_cost, each.extra_rate] for each in solution.alternatives())
        return Sheet([*header, "extra_cost", "extra_rate"], rows)
    rows = (
        [*cells(row), row.value, row.relative_value, "; ".join(row.ties), _mix_cell(row), *figures]
        for figures in [(solution.objective, solution.error_bound)]
        for row in solution.policy_rows()
    )
    return Sheet([*header, "value", "relative_value", "ties", "mix", "objective", "error_bound"], rows)


def corner_fields(corner: Corner) -> dict[str, Any]:
    figures = {name: getattr(corner, name) for name in ("objective", "availability", "failure_rate")}
    return figures | {"policy": list(decisions.each_row_fields(corner.policy_rows()))}


def _if_timed(process: DecisionProcess, cell: Any) -> list[Any]:
    """The cell of a column that only a process with intervals has."""
    return [cell] if has_intervals(process) else []


def _alternative_fields(option: Alternative, timed: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {"state": option.state, "action": option.action}
    fields |= {"choices": option.choices} if option.choices else {}
    fields |= {"interval": option.interval} if timed else {}
    return fields | {"extra_cost": option.extra_cost, "extra_rate": option.extra_rate}


def _mix_cell(row: PolicyRow) -> str:
    return "; ".join(f"{name}: {share!r}" for name, share in (row.mix or {}).items())


def _policy_table(solution: PolicySolution) -> Table:
    process, units = solution.process, solution.context.units
    timed, merge = has_intervals(process), process.shown_count > decisions.MAX_STATES_LISTED
    starts = decisions.run_starts(solution.taken) if merge else np.arange(process.shown_count + 1)
    runs = list(decisions.runs_of(solution.policy_rows(), starts[: MAX_ROWS_SHOWN + 1]))
    relative = solution.relative_values is not None and not np.ptp(solution.values)
    what = "Relative " + solution.goal if relative else solution.goal.capitalize() + " from here"
    unit = units.money if relative or solution.criterion != "average" else solution.objective_unit
    header = ["Found in" if timed else "State", "Do", *_if_timed(process, f"Look again after ({units.time_name})")]
    rows = [
        [
            run.states,
            _doing(run),
            *_if_timed(process, interval_words(run.first.interval)),
            _value_words(run, solution, relative),
        ]
        for run in runs
    ]
    captions = [omitted(len(runs), len(starts) - 1, "runs of states")]
    if relative:
        captions.append(f"{what}: how much more it {'earns' if solution.goal == 'profit' else 'costs'}, in all, to be "
                        "in that state than in the first.")  # fmt: skip
    title = "First decision" if process.criterion.horizon else "Policy"
    header.append(f"{what} ({unit})" if unit else what)
    return Table(title, header, rows, "llrr" if timed else "llr", " ".join(filter(None, captions)))


def _doing(run: StateRun) -> str:
    row = run.first
    if row.mix:
        return ", ".join(f"{name} {percent(share)}" for name, share in row.mix.items())
    words = action_words(row.action, row.choices)
    if row.ties and run.count == 1:
        return f"{words}, or as good: {', '.join(row.ties[:2])}{', ...' if len(row.ties) > 2 else ''}"
    return words


def _value_words(run: StateRun, solution: PolicySolution, relative: bool) -> str:
    values = [(row.relative_value if relative else row.value) or 0.0 for row in (run.first, run.last)]
    return " to ".join(dict.fromkeys(number(value if abs(value) > solution.error_bound else 0.0) for value in values))


def _limit_blocks(solution: PolicySolution) -> Iterator[Block]:
    if solution.taken.shares is not None:
        mixed = np.flatnonzero(np.diff(solution.taken.first_choice)[: solution.process.shown_count] > 1)
        for row in map(solution.policy_rows().__getitem__, mixed[:3].tolist()):
            shares = " and ".join(f"{name} {percent(share)}" for name, share in (row.mix or {}).items())
            yield Paragraph(
                f"The decision in state {row.state} is mixed: each time, choose at random, {shares} of the time. "
                "That keeps the limits exactly, at less cost than any fixed choice."
            )
    if corner := solution.unmixed:
        words = decisions.policy_words(corner.policy_rows(), 12)
        yield Paragraph(
            f"Without mixing, the best corner that keeps the limits gives {amount(solution, corner.objective)} at an "
            f"availability of {percent(corner.availability, 2)}. Its policy is {words}."
        )
    if price := solution.limit_prices.get("availability"):
        yield Paragraph(f"At the margin, 0.1 points more availability cost {amount(solution, price / 1000, 3)}.")
    if price := solution.limit_prices.get("failure_rate"):
        money = f"{number(price, 3)} {solution.context.units.money}".strip()
        yield Paragraph(f"At the margin, the limit pays {money} for each failure that it prevents.")


def _explanation(solution: PolicySolution) -> Table:
    process, timed = solution.process, has_intervals(solution.process)
    total = int(process.first_row[process.shown_count])
    options = list(islice(solution.alternatives(), 200_000))
    if total > _MAX_OPTIONS_EXPLAINED:
        best: dict[tuple[str, str], Alternative] = {}
        for option in sorted(options, key=lambda option: (option.extra_rate, option.extra_cost)):
            best.setdefault((option.state, option.action), option)
        options = [option for option in options if best[option.state, option.action] is option]
    rows = [
        [
            option.state,
            action_words(option.action, option.choices),
            *_if_timed(process, interval_words(option.interval)),
            _extra_words(option, solution),
        ]
        for option in options[:_MAX_OPTIONS_EXPLAINED]
    ]
    money = solution.context.units.money
    header = ["State", "Option", *_if_timed(process, "Interval"), f"Extra cost ({money})" if money else "Extra cost"]
    caption = "Of taking that option once, and the best ones after it. "
    if len(rows) < total:
        caption += f"Each action is shown at its best; --format csv or json gives all {counted(total, 'option')}."
    return Table("What the other options would cost", header, rows, "llrr" if timed else "llr", caption.strip())


def _extra_words(option: Alternative, solution: PolicySolution) -> str:
    if option.extra_rate and math.isfinite(option.extra_rate):
        return f"{amount(solution, option.extra_rate, 4)} for good"
    return number(option.extra_cost) if option.extra_cost else "best"
