"""A policy and its front, as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.results import PolicyRow
from maintopt.base.variables import VariableStates, change_words
from maintopt.mdp.evaluate import LongRun
from maintopt.mdp.process import Policy
from maintopt.mdp.regions import PolicyRegions, option_words, variable_columns, varying
from maintopt.mdp.solution import (
    Alternative,
    Corner,
    PolicyFront,
    PolicyRows,
    PolicySolution,
    Region,
    evaluate_rule,
    main_rows,
    no_ties,
)
from maintopt.reports.figures import COLOURS, label, log_scale
from maintopt.reports.format import abridged, counted, duration, in_money, number, percent
from maintopt.reports.sections import (
    amount,
    comparison_blocks,
    draw_convergence,
    extra_cost_column,
    fields_of,
    guarantee,
    headline,
    indicator_fields,
    indicator_tables,
    solution_fields,
    trace_fields,
    trace_sheet,
    trace_table,
)
from maintopt.reports.tables import (
    MAX_ROWS_SHOWN,
    NUMBER,
    SHARE,
    TEXT,
    Block,
    Column,
    Headline,
    LazyValues,
    Note,
    Paragraph,
    Report,
    Table,
    coded,
    measured_in,
    repeated,
    thinned,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_STATES_LISTED = 30  # past this, a policy is shown as runs of states
_MAX_OPTIONS_EXPLAINED = 120
_MAX_NAMED = 24
_MAX_DRAWN = 4000
_LAPSE = "The limit holds as a long-run average, not in every interval: after {} is found, {} until the next look."


def row_fields(row: PolicyRow, with_interval: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {"state": row.state, "action": row.action, "value": row.value}
    if with_interval:
        fields["interval"] = row.interval
    optional = {"choices": row.choices, "ties": row.ties or None, "mix": row.mix, "relative_value": row.relative_value}
    return fields | {name: value for name, value in optional.items() if value is not None}


def each_row_fields(rows: PolicyRows) -> Iterator[dict[str, Any]]:
    """As `row_fields`, but states with one option and nothing more to say share the work."""
    timed, shared = rows.taken.process.has_intervals, {}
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


def or_never(interval: float | None) -> float | str:
    return "never" if interval is None or math.isinf(interval) else interval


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
    if regions := PolicyRegions.of(rows.taken):
        return regions.words(most)
    timed, runs = rows.taken.process.has_intervals, runs_of(rows)
    parts = [f"{run.states}: {decision_words(run.first, timed)}" for run in islice(runs, most)]
    return "; ".join([*parts, "..."] if next(runs, None) else parts)


def blocks(solution: PolicySolution) -> Iterator[Block]:
    criterion, followed = solution.process.criterion, solution.followed or solution
    unfair = " That rule breaks the limits." * _is_beaten_unfairly(followed)
    yield Headline(" ".join([headline(followed, criterion) + unfair, *_lapses(followed)]))
    yield followed.by_region.table(_title(followed)) if followed.by_region else _policy_table(followed)
    yield from _limit_blocks(solution)
    yield from comparison_blocks(followed)
    remark = "If the first decision were kept to for ever." if criterion.horizon else ""
    yield from indicator_tables(followed, followed.indicators, remark)
    if solution.explained:
        yield _explanation(solution)
    if solution.traced:
        states = () if criterion.is_average else solution.process.states[: min(solution.process.shown_count, 10)]
        yield trace_table(solution.trace, solution.objective_unit, states)
    yield guarantee(solution)


def _title(solution: PolicySolution) -> str:
    return "First decision" if solution.process.criterion.horizon else "Policy"


def _is_beaten_unfairly(solution: PolicySolution) -> bool:
    """Whether the first baseline does better, and breaks a limit."""
    model, first = solution.scenario.model, next(iter(solution.baselines), None)
    if not (model.limits and first and first.saving < -2 * solution.error_bound - 1e-9 * abs(first.objective)):
        return False
    from maintopt.mdp.constrained import caps_of, figures_of, keeps

    rule = next(rule for rule in model.rules() if rule.name == first.name)
    run = LongRun(evaluate_rule(rule, solution.options)[1])
    return not keeps(figures_of(run), caps_of(model.limits))


def _lapses(solution: PolicySolution) -> Iterator[str]:
    """For each limit that some interval of the policy breaks by itself, the worst such interval."""
    process, limits = solution.process, solution.scenario.model.limits
    if not (limits and process.has_intervals):
        return
    rows = solution.taken.rows[: process.shown_count]
    time = np.where(process.sojourn[rows] > 0, process.sojourn[rows], np.inf)
    down, failing = process.downtime[rows] / time, process.failures[rows] / time
    if down.max() > 1.01 * (1 - (limits.min_availability or 0)):
        yield _LAPSE.format(process.states[int(down.argmax())], f"availability is {percent(1 - down.max(), 2)}")
    if failing.max() > 1.01 * (limits.max_failure_rate or math.inf):
        yield _LAPSE.format(process.states[int(failing.argmax())], f"the failure rate is {number(failing.max(), 3)}")


def recommendation(solution: PolicySolution) -> str:
    if regions := (solution.followed or solution).by_region:
        return " ".join(regions.sentences())
    timed, units = solution.process.has_intervals, solution.context.units
    runs = list(islice(runs_of((solution.followed or solution).policy_rows()), 9))
    sentences = []
    for run in runs[:8]:
        row = run.first
        inspection = (
            "do not inspect again" if row.interval is None else f"inspect after {duration(row.interval, units, 5)}"
        )
        doing = action_words(row.action, row.choices) + (f", then {inspection}" if timed else "")
        doing = f"at random, {_doing(row)}" if row.mix else doing
        sentences.append(f"{'Found in' if timed else 'In'} {run.states}: {doing}.")
    return " ".join([*sentences, *["The table below has the rest."] * (len(runs) > 8), *_lapses(solution)])


def brief_recommendation(solution: PolicySolution) -> str:
    if regions := (solution.followed or solution).by_region:
        return regions.words(6)
    words, unit = policy_words((solution.followed or solution).policy_rows(), 6), solution.context.units.time
    return f"{words} (time unit: {unit})" if unit and solution.process.has_intervals else words


def fitted_words(solution: PolicySolution) -> str:
    rates = [number(rate, 3) for rate in solution.fitted_rates]
    return f"wear rates {abridged(rates, 6)} per {solution.context.units.time_name}" if rates else ""


def document(solution: PolicySolution) -> dict[str, Any]:
    timed = solution.process.has_intervals
    fields = solution_fields(solution) | {
        "policy": each_row_fields(solution.policy_rows()),
        "indicators": indicator_fields(solution.indicators),
        **solution.named_bound,
    }
    if isinstance(solution.process.states, VariableStates):
        fields["regions"] = solution.regions and map(_region_fields, solution.regions)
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


def _region_fields(region: Region) -> dict[str, Any]:
    return fields_of(region, "action", *["choices"] * bool(region.choices), "low", "high")


def _with_variables(columns: Sequence[Column], solution: PolicySolution, states: Ints) -> Table:
    return Table([*columns, *variable_columns(solution.process.states, states, [each.name for each in columns])])


def sheet(solution: PolicySolution) -> Table:
    """A row for each option with `--explain`, else for each iteration with `--trace`, else for each state."""
    process, count, objective = solution.process, solution.process.shown_count, measured_in(solution.objective_unit)
    if solution.explained:
        return _explain_sheet(solution)
    if solution.traced:
        return trace_sheet(solution.trace, solution.objective_unit, process.states[: min(count, 201)])
    rows, blank, relative = solution.policy_rows(), repeated(None, count), solution.relative_values
    ties = LazyValues(count, lambda start, stop: list(map("; ".join, map(rows.ties, range(start, stop)))))
    mixes = LazyValues(count, lambda start, stop: [rows[state].mix for state in range(start, stop)])
    money = measured_in(solution.context.units.money)
    return _with_variables(
        [
            *_decision_columns(solution, main_rows(solution.taken)[:count]),
            Column("value", None, objective, solution.values[:count]),
            Column("relative_value", None, money, blank if relative is None else relative[:count]),
            Column("ties", None, TEXT, ties),
            Column("mix", None, TEXT, blank if solution.taken.shares is None else mixes),
            Column("objective", None, objective, repeated(solution.objective, count)),
            Column("error_bound", None, objective, repeated(solution.error_bound, count)),
        ],
        solution,
        np.arange(count),
    )


def _explain_sheet(solution: PolicySolution) -> Table:
    rows, comparison = np.arange(solution.process.first_row[solution.process.shown_count]), solution.comparison
    extra, drift = (
        np.where(comparison.tied, 0.0, 0.0 if amounts is None else amounts)[rows]
        for amounts in (comparison.extra, comparison.drift)
    )
    return _with_variables(
        [
            *_decision_columns(solution, rows),
            extra_cost_column(solution.context.units, extra),
            Column("extra_rate", None, measured_in(solution.objective_unit), drift),
        ],
        solution,
        solution.process.state_of[rows],
    )


def _decision_columns(solution: PolicySolution, rows: Ints) -> Iterator[Column]:
    """The state and the option of each of these rows of the process, for files."""
    process = solution.process
    options, codes = process.options, process.option_of[rows]
    yield Column("state", None, TEXT, coded(process.states, process.state_of[rows]))
    yield Column("action", None, TEXT, coded([option.action for option in options], codes))
    for name in dict.fromkeys(name for option in options for name, _ in option.choices):
        yield Column(f"choices.{name}", None, NUMBER, coded([dict(each.choices).get(name) for each in options], codes))
    if process.has_intervals:
        intervals = coded([or_never(option.interval) for option in options], codes)
        yield Column("interval", None, measured_in(solution.context.units.time_name), intervals)


def _interval_column(solution: PolicySolution, heading: str, intervals: Sequence[float | None]) -> Iterator[Column]:
    """The column for people that only a process with intervals has."""
    if solution.process.has_intervals:
        yield Column(None, heading, measured_in(solution.context.units.time_name), intervals, digits=5, missing="never")


def corner_fields(corner: Corner) -> dict[str, Any]:
    policy = list(each_row_fields(corner.policy_rows()))
    return fields_of(corner, "objective", "availability", "failure_rate") | {"policy": policy}


def _alternative_fields(option: Alternative, timed: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {"state": option.state, "action": option.action}
    fields |= {"choices": option.choices} if option.choices else {}
    fields |= {"interval": option.interval} if timed else {}
    return fields | {"extra_cost": option.extra_cost, "extra_rate": option.extra_rate}


def _policy_table(solution: PolicySolution) -> Table:
    process, units = solution.process, solution.context.units
    is_merged = process.shown_count > MAX_STATES_LISTED
    starts = run_starts(solution.taken) if is_merged else np.arange(process.shown_count + 1)
    bounds = starts[: MAX_ROWS_SHOWN + 1]
    runs = list(runs_of(solution.policy_rows(), bounds))
    values, heading, caption = solution.values, f"{solution.goal.capitalize()} from here", ""
    unit = solution.objective_unit if solution.criterion == "average" else units.money
    if solution.relative_values is not None and not np.ptp(values):
        values, heading, unit = solution.relative_values, f"Relative {solution.goal}", units.money
        verb = "earns" if solution.goal == "profit" else "costs"
        caption = f"{heading}: how much more it {verb}, in all, to be in that state than in the first."
    firsts, lasts = (
        np.where(np.abs(values[states]) > solution.error_bound, values[states], 0.0)
        for states in (bounds[:-1], bounds[1:] - 1)
    )
    columns = [
        Column(None, "Found in" if process.has_intervals else "State", TEXT, [run.states for run in runs]),
        Column(None, "Do", TEXT, [_doing(run.first) for run in runs]),
        *_interval_column(solution, "Look again after", [run.first.interval for run in runs]),
        Column(None, heading, measured_in(unit), firsts, highs=lasts if is_merged else None, ends=("first", "last")),
    ]
    return Table(columns, _title(solution), caption, total=len(starts) - 1, rows_are="runs of states")


def _doing(row: PolicyRow) -> str:
    if row.mix:
        return ", ".join(f"{name} {percent(share)}" for name, share in row.mix.items())
    words = action_words(row.action, row.choices)
    if row.ties:
        return f"{words}, or as good: {', '.join(row.ties[:2])}{', ...' if len(row.ties) > 2 else ''}"
    return words


def _limit_blocks(solution: PolicySolution) -> Iterator[Block]:
    if solution.taken.shares is not None:
        mixed = np.flatnonzero(np.diff(solution.taken.first_choice) > 1)[:3].tolist()
        choices = "; ".join(f"in {row.state}, {_doing(row)}" for row in map(solution.policy_rows().__getitem__, mixed))
        lead = "The policy above keeps the limits with no random choice. Plans follow it. " if solution.followed else ""
        yield Paragraph(
            f"{lead}The optimum, {amount(solution, solution.objective)}, keeps them exactly by choosing at random each "
            f"time: {choices}. JSON and CSV give that mix."
        )
    elif solution.bound is not None and abs(solution.objective - solution.bound) > 1e-4 * abs(solution.bound):
        yield Paragraph(
            "This policy keeps the limits with no random choice. Even with one, no policy that keeps them does better "
            f"than {amount(solution, solution.bound)}."
        )
        return  # the prices are the mix's
    if price := solution.limit_prices.get("availability"):
        yield Paragraph(f"At the margin, 0.1 points more availability cost {amount(solution, price / 1000, 3)}.")
    if price := solution.limit_prices.get("failure_rate"):
        money = in_money(price, solution.context.units, 3)
        yield Paragraph(f"At the margin, the limit pays {money} for each failure that it prevents.")


def _explanation(solution: PolicySolution) -> Table:
    process = solution.process
    total = int(process.first_row[process.shown_count])
    options = list(islice(solution.alternatives(), 200_000))
    if total > _MAX_OPTIONS_EXPLAINED:
        best: dict[tuple[str, str], Alternative] = {}
        for option in sorted(options, key=lambda option: (option.extra_rate, option.extra_cost)):
            best.setdefault((option.state, option.action), option)
        options = [option for option in options if best[option.state, option.action] is option]
    options = options[:_MAX_OPTIONS_EXPLAINED]
    extras = [
        f"{amount(solution, option.extra_rate, 4)} for good"
        if option.extra_rate and math.isfinite(option.extra_rate)
        else option.extra_cost
        for option in options
    ]
    columns = [
        Column(None, "State", TEXT, [option.state for option in options]),
        Column(None, "Option", TEXT, [action_words(option.action, option.choices) for option in options]),
        *_interval_column(solution, "Interval", [option.interval for option in options]),
        extra_cost_column(solution.context.units, extras),
    ]
    caption = "Of taking that option once, and the best ones after it."
    if len(options) < total:
        caption += f" Each action is shown at its best; --format csv or json gives all {counted(total, 'option')}."
    return Table(columns, "What the other options would cost", caption)


def draw(solution: PolicySolution, figure: Figure) -> None:
    """The policy and its values, cost against interval, and how the solve converged if it was traced."""
    solution = solution.followed or solution
    if solution.by_region and len(varying(solution.by_region.boxes.states)) > 1:
        figure.set_size_inches(9, 8 if solution.traced else 5.5)
        parts: Any = figure.subfigures(2, height_ratios=[2, 1]) if solution.traced else [figure]
        solution.by_region.draw(_title(solution), parts[0])
        if solution.traced:
            draw_convergence(solution.trace, parts[1].subplots())
        return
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
    available = list(dict.fromkeys(option.action for option in process.options if option.action))
    chosen = [process.option(row).action for row in rows]
    actions = available if len(available) <= 12 else list(dict.fromkeys(chosen))
    levels = {action: level for level, action in enumerate(actions)}
    heights = [levels[action] for action in chosen]
    colours = [COLOURS[height % len(COLOURS)] for height in heights]
    axes.scatter(process.state_of[rows], heights, c=colours, s=70 if len(states) <= _MAX_NAMED else 12, marker="s")
    if process.has_intervals:
        for row, height in thinned(list(zip(rows.tolist(), heights, strict=True)), 12):
            interval, place = or_never(process.option(row).interval), (process.state_of[row], height)
            words = interval if isinstance(interval, str) else number(interval, 3)
            axes.annotate(words, place, xytext=(0, 7), textcoords="offset points", ha="center")
    ticks = thinned(range(len(actions)), 12)
    axes.set_yticks(ticks, [label(actions[tick], 18) for tick in ticks])
    axes.set(ylim=(-0.5, len(actions) - 0.5), xlim=(-0.5, states[-1] + 0.5), xticklabels=[])
    axes.set_xticks(thinned(states.tolist(), _MAX_NAMED if len(states) <= _MAX_NAMED else 6))
    title, unit = _title(solution), label(solution.context.units.time_name)
    axes.set_title(f"{title}, and the time to the next inspection ({unit})" if process.has_intervals else title)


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
        own = [
            row for row in rows if (option := process.option(row)).action == best.action and option.interval != np.inf
        ]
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
        axes.set_ylim(max(-top, min(-0.05 * top, 1.05 * float(extra.min()))), min(top, axes.get_ylim()[1]))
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


def front_blocks(result: PolicyFront) -> Iterator[Block]:
    first, last, unit = result.front[0], result.front[-1], result.objective_unit
    text = "The greatest profit" if result.goal == "profit" else "The least cost"
    text += f" is {number(first.objective)} {unit}, at an availability of {percent(first.availability, 2)}."
    if last is not first:
        extra = number(abs(last.objective - first.objective), 4)
        text += f" The highest availability, {percent(last.availability, 2)}, costs {extra} {unit} more."
    yield Headline(text)
    shown = thinned(result.front, 12)
    steps = list(zip([None, *shown], shown, strict=False))
    columns = [
        Column(None, "Availability", SHARE, [corner.availability for corner in shown], digits=3),
        Column(None, result.goal.capitalize(), measured_in(unit), [corner.objective for corner in shown]),
        Column(None, "Cost per point", measured_in(unit), [_price(*step) for step in steps], digits=4, missing=""),
        Column(None, "Policy, then what changes", TEXT, [_changes(*step) for step in steps]),
    ]
    caption = "Cost per point: of one more percentage point of availability, from the row above."
    yield Table(columns, "Cost against availability", caption, unit, total=len(result.front), rows_are="corners")
    yield Note(
        f"{counted(len(result.front), 'corner')}; error bound {result.error_bound:.2g} {unit}. For the best policy "
        "at another availability, add `limits` and run `solve`."
    )


def _price(before: Corner | None, corner: Corner) -> float | None:
    gained = 0 if before is None else 100 * (corner.availability - before.availability)
    return abs(corner.objective - before.objective) / gained if before and gained else None


def _changes(before: Corner | None, corner: Corner) -> str:
    timed = corner.taken.process.has_intervals
    if before is None:
        return policy_words(corner.policy_rows(), 8)
    process, old, new = corner.taken.process, before.policy_rows(), corner.policy_rows()
    if isinstance(process.states, VariableStates):
        numbers = np.where(before.taken.rows != corner.taken.rows, corner.taken.decisions[0] + 1, 0)
        return change_words(process.states, numbers, ["", *map(option_words, process.options)], 4)
    moved = np.flatnonzero((before.taken.rows != corner.taken.rows)[: process.shown_count])
    # Only the first few states that take each option are named.
    options = process.option_of[corner.taken.rows[moved]]
    named = np.sort(np.concatenate([moved[options == option][:5] for option in np.unique(options)] or [moved]))
    changed: dict[str, list[str]] = {}
    for state in named.tolist():
        if (decision := decision_words(new[state], timed)) != decision_words(old[state], timed):
            changed.setdefault(decision, []).append(process.states[state])
    words = [f"{abridged(states, 4)}: {decision}" for decision, states in changed.items()]
    return "; ".join([*words[:4], f"and {len(words) - 4:,} more"] if len(words) > 4 else words)


def front_document(result: PolicyFront) -> dict[str, Any]:
    fields = fields_of(result, "goal", "objective_unit", "error_bound")
    return {"criterion": "average", **fields, "front": map(corner_fields, result.front)}


def front_sheet(result: PolicyFront) -> Table:
    corners, rate = result.front, measured_in(f"per {result.context.units.time_name}")
    return Table(
        [
            Column("objective", None, measured_in(result.objective_unit), [corner.objective for corner in corners]),
            Column("availability", None, SHARE, [corner.availability for corner in corners]),
            Column("failure_rate", None, rate, [corner.failure_rate for corner in corners]),
            Column("policy", None, TEXT, [policy_words(corner.policy_rows()) for corner in corners]),
        ]
    )


def draw_front(result: PolicyFront, figure: Figure) -> None:
    axes = figure.subplots()
    shares, amounts = [100 * each.availability for each in result.front], [each.objective for each in result.front]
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
