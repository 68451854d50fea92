"""A policy and its front, as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.results import PolicyRow
from maintopt.mdp.process import DecisionProcess, Policy
from maintopt.mdp.solution import Alternative, Corner, PolicyFront, PolicyRows, PolicySolution, main_rows, no_ties
from maintopt.reports.figures import COLOURS, label, log_scale
from maintopt.reports.format import counted, duration, number, percent
from maintopt.reports.sections import (
    amount,
    comparison_blocks,
    draw_convergence,
    guarantee,
    headline,
    indicator_fields,
    long_run_tables,
    solution_fields,
    trace_fields,
    trace_sheet,
    trace_table,
)
from maintopt.reports.tables import (
    MAX_ROWS_SHOWN,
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


# A policy's rows in words and in fields, for every view that shows one.


MAX_STATES_LISTED = 30  # past this, a policy is shown as runs of states


def has_intervals(process: DecisionProcess) -> bool:
    return process.options[0].interval is not None


def row_fields(row: PolicyRow, with_interval: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {"state": row.state, "action": row.action, "value": row.value}
    if with_interval:
        fields["interval"] = row.interval
    optional = {"choices": row.choices, "ties": row.ties or None, "mix": row.mix, "relative_value": row.relative_value}
    return fields | {name: value for name, value in optional.items() if value is not None}


def each_row_fields(rows: PolicyRows) -> Iterator[dict[str, Any]]:
    """As `row_fields`, but states with one option and nothing more to say share the work."""
    timed, shared = has_intervals(rows.taken.process), {}
    for state, name, option, value, relative in rows.cells():
        if rows.taken.shares is not None or rows.ties(state):
            yield row_fields(rows[state], timed)
            continue
        if option not in shared:
            shared[option] = row_fields(rows[state], timed)
        fields = shared[option].copy()
        fields["state"], fields["value"] = name, value
        if relative is not None:
            fields["relative_value"] = relative
        yield fields


def action_words(action: str, choices: Any) -> str:
    details = ", ".join(f"{name} = {number(value)}" for name, value in (choices or {}).items())
    return f"{action} ({details})" if details else action


def interval_words(interval: float | None, digits: int = 5) -> str:
    return "never" if interval is None or math.isinf(interval) else number(interval, digits)


def decision_words(row: PolicyRow, with_interval: bool) -> str:
    words = action_words(row.action, row.choices)
    if not with_interval:
        return words
    return f"{words}, " + ("never inspect" if row.interval is None else f"inspect after {number(row.interval, 5)}")


@dataclass(frozen=True)
class StateRun:
    """Neighbouring states with one decision."""

    first: PolicyRow
    last: PolicyRow
    count: int

    @property
    def states(self) -> str:
        between = " or " if self.count == 2 else " to "
        return self.first.state if self.count == 1 else self.first.state + between + self.last.state


def run_starts(taken: Policy) -> Ints:
    """The first state of each run with one decision, and then the number of states. A mixed decision stands alone."""
    process = taken.process
    options = process.option_of[main_rows(taken)[: process.shown_count]]
    is_new = options[1:] != options[:-1]
    if taken.shares is not None:
        is_mixed = np.diff(taken.first_choice)[: process.shown_count] > 1
        is_new |= is_mixed[1:] | is_mixed[:-1]
    return np.concatenate([[0], np.flatnonzero(is_new) + 1, [process.shown_count]])


def runs_of(rows: PolicyRows, starts: Ints | None = None) -> Iterator[StateRun]:
    """Only the ends of each run are made into rows, and ties are looked up only for a state that stands alone."""
    untied = replace(rows, ties=no_ties)
    for first, stop in pairwise(map(int, run_starts(rows.taken) if starts is None else starts)):
        ends = rows if stop - first == 1 else untied
        yield StateRun(ends[first], ends[stop - 1], stop - first)


def policy_words(rows: PolicyRows, most: int | None = None) -> str:
    """`good to worn: wait; failed: replace`"""
    timed, runs = has_intervals(rows.taken.process), runs_of(rows)
    parts = [f"{run.states}: {decision_words(run.first, timed)}" for run in islice(runs, most)]
    return "; ".join([*parts, "..."] if next(runs, None) else parts)


# The answer for a decision process.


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
    runs = list(islice(runs_of(solution.policy_rows()), 9))
    sentences = []
    for run in runs[:8]:
        row = run.first
        look = "do not inspect again" if row.interval is None else f"inspect after {duration(row.interval, units, 5)}"
        doing = action_words(row.action, row.choices) + (f", then {look}" if timed else "")
        doing = f"at random, {_doing(run)}" if row.mix else doing
        sentences.append(f"{'Found in' if timed else 'In'} {run.states}: {doing}.")
    return " ".join([*sentences, "The table below has the rest."] if len(runs) > 8 else sentences)


def brief_recommendation(solution: PolicySolution) -> str:
    words, unit = policy_words(solution.policy_rows(), 6), solution.context.units.time
    return f"{words} (time unit: {unit})" if unit and has_intervals(solution.process) else words


def fitted_words(solution: PolicySolution) -> str:
    rates = [number(rate, 3) for rate in solution.fitted_rates]
    listed = ", ".join([*rates[:6], "..."] if len(rates) > 6 else rates)
    return f"wear rates {listed} per {solution.context.units.time_name}" if rates else ""


def document(solution: PolicySolution) -> dict[str, Any]:
    timed = has_intervals(solution.process)
    fields = solution_fields(solution) | {
        "policy": each_row_fields(solution.policy_rows()),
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


def sheet(solution: PolicySolution) -> Table:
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
        return untyped_sheet([*header, "extra_cost", "extra_rate"], rows)
    rows = (
        [*cells(row), row.value, row.relative_value, "; ".join(row.ties), _mix_cell(row), *figures]
        for figures in [(solution.objective, solution.error_bound)]
        for row in solution.policy_rows()
    )
    return untyped_sheet([*header, "value", "relative_value", "ties", "mix", "objective", "error_bound"], rows)


def corner_fields(corner: Corner) -> dict[str, Any]:
    figures = {name: getattr(corner, name) for name in ("objective", "availability", "failure_rate")}
    return figures | {"policy": list(each_row_fields(corner.policy_rows()))}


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
    timed, merge = has_intervals(process), process.shown_count > MAX_STATES_LISTED
    starts = run_starts(solution.taken) if merge else np.arange(process.shown_count + 1)
    runs = list(runs_of(solution.policy_rows(), starts[: MAX_ROWS_SHOWN + 1]))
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
    return untyped_table(title, header, rows, "llrr" if timed else "llr", " ".join(filter(None, captions)))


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
        words = policy_words(corner.policy_rows(), 12)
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
    return untyped_table("What the other options would cost", header, rows, "llrr" if timed else "llr", caption.strip())


def _extra_words(option: Alternative, solution: PolicySolution) -> str:
    if option.extra_rate and math.isfinite(option.extra_rate):
        return f"{amount(solution, option.extra_rate, 4)} for good"
    return number(option.extra_cost) if option.extra_cost else "best"


# The policy and its values, cost against interval, and how the solve converged if it was traced.


_MAX_NAMED = 24
_MAX_DRAWN = 4000


def draw(solution: PolicySolution, figure: Figure) -> None:
    by_interval = len(solution.process.intervals) > 1
    figure.set_size_inches(9, 8 if by_interval else 5.5)
    layout = ["PC", "VC"] if solution.traced else ["PP", "VV"]
    panels = figure.subplot_mosaic(";".join([*layout, "II", "II"] if by_interval else layout), width_ratios=[2, 1])
    count = solution.process.shown_count
    states = np.unique(np.linspace(0, count - 1, min(count, _MAX_DRAWN)).round().astype(int))
    _draw_policy(solution, states, panels["P"])
    _draw_values(solution, states, panels["V"])
    if solution.traced:
        draw_convergence(solution.trace, panels["C"])
    if by_interval:
        _draw_intervals(solution, panels["I"])


def _draw_policy(solution: PolicySolution, states: np.ndarray, axes: Axes) -> None:
    process, taken = solution.process, solution.taken
    rows = main_rows(taken)[states] if taken.shares is None else taken.rows[process.state_of[taken.rows] <= states[-1]]
    offered = list(dict.fromkeys(option.action for option in process.options if option.action))
    chosen = [process.option(row).action for row in rows]
    actions = offered if len(offered) <= 12 else list(dict.fromkeys(chosen))
    levels = {action: level for level, action in enumerate(actions)}
    heights = [levels[action] for action in chosen]
    colours = [COLOURS[height % len(COLOURS)] for height in heights]
    axes.scatter(process.state_of[rows], heights, c=colours, s=70 if len(states) <= _MAX_NAMED else 12, marker="s")
    if has_intervals(process):
        for row, height in thinned(list(zip(rows.tolist(), heights, strict=True)), 12):
            words, place = interval_words(process.option(row).interval, 3), (process.state_of[row], height)
            axes.annotate(words, place, xytext=(0, 7), textcoords="offset points", ha="center")
    ticks = thinned(range(len(actions)), 12)
    axes.set_yticks(ticks, [label(actions[tick], 18) for tick in ticks])
    axes.set(ylim=(-0.5, len(actions) - 0.5), xlim=(-0.5, states[-1] + 0.5), xticklabels=[])
    axes.set_xticks(thinned(states.tolist(), _MAX_NAMED if len(states) <= _MAX_NAMED else 6))
    title = "First decision" if process.criterion.horizon else "Policy"
    unit = label(solution.context.units.time_name)
    axes.set_title(f"{title}, and the time to the next inspection ({unit})" if has_intervals(process) else title)


def _draw_values(solution: PolicySolution, states: np.ndarray, axes: Axes) -> None:
    values, title, unit = solution.values, f"{solution.goal.capitalize()} from each state", solution.objective_unit
    if solution.relative_values is not None and not np.ptp(values):
        values, title = solution.relative_values, f"{solution.goal.capitalize()} relative to the first state"
        unit = solution.context.units.money
    few = len(states) <= _MAX_NAMED
    axes.plot(states, values[states], "o" if few else "-", color=COLOURS[0])
    ticks = thinned(states.tolist(), _MAX_NAMED if few else 6)
    axes.set_xticks(ticks, [label(solution.process.states[tick], 16) for tick in ticks], rotation=30, ha="right")
    axes.set(title=title, ylabel=label(unit), xlim=(-0.5, states[-1] + 0.5))


def _draw_intervals(solution: PolicySolution, axes: Axes) -> None:
    process, extra, chosen = solution.process, solution.comparison.extra, main_rows(solution.taken)
    finite = process.intervals[np.isfinite(process.intervals)]
    curves: dict[bytes, tuple[list[float], np.ndarray, float, list[str]]] = {}
    for state in thinned(range(process.shown_count), 4 * len(COLOURS)):
        best, rows = process.option(chosen[state]), range(*process.first_row[state : state + 2])
        own = [row for row in rows if (at := process.option(row)).action == best.action and at.interval != np.inf]
        lengths, heights = [process.option(row).interval or 0.0 for row in own], extra[own]
        # States that their action leaves alike have one curve.
        shape = np.round(heights / (heights.max() or 1), 6) + 0.0
        names = curves.setdefault(shape.tobytes(), (lengths, heights, best.interval or np.inf, []))[3]
        names.append(f"{label(process.states[state], 18)}: {label(best.action, 18)}")
    nearby = []
    shown = thinned([*curves.values()], len(COLOURS))
    for (lengths, heights, interval, names), colour in zip(shown, COLOURS, strict=False):
        text = "\n".join(thinned(names, 4)) + (", never inspect" if np.isinf(interval) else "")
        axes.plot(lengths, heights, color=colour, label=text)
        axes.plot(interval, 0, "o", color=colour, zorder=3)
        nearby.append(float(np.median(heights)))
    if finite[-1] > 50 * finite[0]:
        log_scale(axes.xaxis)
    if (top := 3 * float(np.median(nearby))) > 0:
        axes.set_ylim(-0.05 * top, min(top, axes.get_ylim()[1]))
    units = solution.context.units
    axes.set_title("Extra cost of choosing another interval once; dots mark the best")
    axes.set(xlabel=f"Time to the next inspection ({label(units.time_name)})", ylabel=label(units.money))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


POLICY_REPORT = Report(
    PolicySolution,
    blocks=blocks,
    document=document,
    table=sheet,
    draw=draw,
    recommendation=recommendation,
    brief_recommendation=brief_recommendation,
    fitted_words=fitted_words,
)


# Cost against availability.


def front_blocks(result: PolicyFront) -> Iterator[Block]:
    first, last, unit = result.front[0], result.front[-1], result.objective_unit
    text = f"The optimum is {number(first.objective)} {unit}, at an availability of {percent(first.availability, 2)}."
    if last is not first:
        extra = number(abs(last.objective - first.objective), 4)
        text += f" The highest availability, {percent(last.availability, 2)}, costs {extra} {unit} more."
    yield Headline(text)
    shown = thinned(result.front, 12)
    rows = [
        [percent(corner.availability, 3), number(corner.objective), _price(before, corner), _changes(before, corner)]
        for before, corner in zip([None, *shown], shown, strict=False)
    ]
    header = ["Availability", result.goal.capitalize(), "Cost per point", "Policy, then what changes"]
    caption = "Cost per point: of one more percentage point of availability, from the row above. "
    caption += omitted(len(shown), len(result.front), "corners")
    yield untyped_table(f"Cost against availability ({unit})", header, rows, "rrrl", caption.strip())
    yield Note(
        f"{counted(len(result.front), 'corner')}; error bound {result.error_bound:.2g} {unit}. For a point between "
        "two corners, add `limits` and run `solve`."
    )


def _price(before: Corner | None, corner: Corner) -> str:
    gained = 0 if before is None else 100 * (corner.availability - before.availability)
    return number(abs(corner.objective - before.objective) / gained, 4) if before and gained else ""


def _changes(before: Corner | None, corner: Corner) -> str:
    timed = has_intervals(corner.taken.process)
    if before is None:
        return policy_words(corner.policy_rows(), 8)
    process, old, new = corner.taken.process, before.policy_rows(), corner.policy_rows()
    moved = np.flatnonzero((before.taken.rows != corner.taken.rows)[: process.shown_count])
    # Only the first few states that take each option are named.
    options = process.option_of[corner.taken.rows[moved]]
    named = np.sort(np.concatenate([moved[options == option][:5] for option in np.unique(options)] or [moved]))
    changed: dict[str, list[str]] = {}
    for state in named.tolist():
        if (decision := decision_words(new[state], timed)) != decision_words(old[state], timed):
            changed.setdefault(decision, []).append(process.states[state])
    words = [f"{', '.join([*at[:4], '...'] if len(at) > 4 else at)}: {decision}" for decision, at in changed.items()]
    return "; ".join([*words[:4], f"and {len(words) - 4:,} more"] if len(words) > 4 else words)


def front_document(result: PolicyFront) -> dict[str, Any]:
    return {
        "criterion": "average",
        "goal": result.goal,
        "objective_unit": result.objective_unit,
        "error_bound": result.error_bound,
        "front": map(corner_fields, result.front),
    }


def front_sheet(result: PolicyFront) -> Table:
    rows = ([at.objective, at.availability, at.failure_rate, policy_words(at.policy_rows())] for at in result.front)
    return untyped_sheet(["objective", "availability", "failure_rate", "policy"], rows)


# Cost against availability.


def draw_front(result: PolicyFront, figure: Figure) -> None:
    axes = figure.subplots()
    shares, amounts = [100 * at.availability for at in result.front], [at.objective for at in result.front]
    if len(shares) > 1:
        axes.plot(shares, amounts, color=COLOURS[0], linewidth=1, label="mixing two neighbours")
    axes.plot(shares, amounts, "o", color=COLOURS[0], markersize=6 if len(shares) < 40 else 3, label="a fixed policy")
    axes.plot(shares[0], amounts[0], "o", color=COLOURS[1], markersize=9, label=f"best {result.goal}")
    axes.set_xlabel("Availability (%)")
    axes.set_ylabel(f"Long-run {result.goal} ({label(result.objective_unit)})")
    axes.legend()


POLICY_FRONT_REPORT = Report(
    PolicyFront, blocks=front_blocks, document=front_document, table=front_sheet, draw=draw_front
)
