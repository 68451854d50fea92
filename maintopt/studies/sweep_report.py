"""A sweep, as tables and plots."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base import variables
from maintopt.base.batch import UNSOLVED, Decisions, differences
from maintopt.reports.figures import COLOURS, label, plain_numbers, whole_ticks
from maintopt.reports.format import abridged, counted, number
from maintopt.reports.tables import (
    COUNT,
    NUMBER,
    SHARE,
    TEXT,
    Block,
    Column,
    Headline,
    LazyValues,
    Paragraph,
    Quantity,
    Report,
    Table,
    Values,
    chained,
    coded,
    measured_in,
    repeated,
    thinned,
)
from maintopt.studies.sweep_result import Part, Sweep, SweepPoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MAX_ROWS = 16
_MAX_FAILURES_SHOWN = 5
_SAMPLE_SIZE = 11
_MAX_CURVES = 6
_MAX_ON_AN_AXIS = 600
_MAX_REGIONS_NAMED = 8


def blocks(sweep: Sweep) -> Iterator[Block]:
    if sweep.best is None:
        yield Headline(f"None of the {counted(sweep.size, 'point')} has an answer.")
    elif sweep.in_turn:
        first = sweep.effects[0]
        swing = f"{number(first.swing, 4)} {sweep.objective_unit}"
        yield Headline(f"{first.parameter} matters most: over its range, the {sweep.goal} moves by {swing}.")
        yield _effect_table(sweep)
    else:
        yield from _grid_blocks(sweep, sweep.best)
    if sweep.switches and (sweep.in_turn or sweep.refined):
        yield _switch_table(sweep)
    failed = (
        (setting_words(part.grid.point(point)), failure.reason)
        for part in sweep.parts
        for point, failure in part.outcomes.failures.items()
    )
    if rows := list(islice(failed, _MAX_FAILURES_SHOWN)):
        columns = [Column(None, "Point"), Column(None, "Reason")]
        yield Table.from_rows(columns, rows, "Points with no answer", total=len(sweep.failures))


def document(sweep: Sweep) -> dict[str, Any]:
    fields = {name: getattr(sweep, name) for name in ("criterion", "goal", "objective_unit", "swept", "refined")}
    fields |= {"best": sweep.best, "on_edge": sweep.on_edge}
    fields["switches"] = ({name.rstrip("_"): value for name, value in vars(each).items()} for each in sweep.switches)
    if sweep.in_turn:
        fields |= {"base": sweep.base, "effects": sweep.effects}
    return fields | {"points": sweep.each_point()}


def table(sweep: Sweep) -> Table:
    """A row for every point, made a slice at a time. A parameter has no unit, whatever it is called."""

    def joined(of_part: Callable[[Part], Values]) -> Values:
        return chained(list(map(of_part, sweep.parts))) if len(sweep.parts) > 1 else of_part(sweep.parts[0])

    swept = [Column("swept", None, TEXT, joined(_swept_name))] if sweep.in_turn else []
    outcomes = [
        replace(_figure_column(sweep, name), values=joined(partial(_figure_values, name)))
        for name in ("objective", "error_bound", *sweep.figures)
    ]
    outcomes += [Column("policy", None, TEXT, joined(_policies)), Column("error", None, TEXT, joined(_errors))]
    taken = {"warnings", *(column.name for column in (*swept, *outcomes))}
    parameters = [
        Column(f"parameters.{name}" if name in taken else name, name, NUMBER, joined(partial(_parameter_values, name)))
        for name in sweep.swept
    ]
    return Table([*swept, *parameters, *outcomes])


def _swept_name(part: Part) -> Values:
    return repeated(next(iter(part.grid.axes)), part.grid.size)


def _parameter_values(name: str, part: Part) -> Values:
    if name not in part.grid.axes:
        return repeated(part.held.get(name), part.grid.size)
    return LazyValues(part.grid.size, lambda start, stop: part.grid.columns(np.arange(start, stop))[name])


def _figure_values(name: str, part: Part) -> Values:
    return part.outcomes.numbers.get(name, repeated(None, part.grid.size))


def _policies(part: Part) -> Values:
    return coded([*map(policy_words, part.outcomes.policies), ""], part.outcomes.policy_of)  # UNSOLVED is the last


def _errors(part: Part) -> Values:
    reasons = {point: failure.reason for point, failure in part.outcomes.failures.items()}
    return LazyValues(part.grid.size, lambda start, stop: list(map(reasons.get, range(start, stop))))


def _figure_column(sweep: Sweep, name: str) -> Column:
    """The column, still empty, of the objective or of one of `Solution.figures`."""
    if name == "objective":
        return Column(name, sweep.goal.capitalize(), measured_in(sweep.objective_unit), digits=7)
    quantity = _figure_quantity(sweep, name)
    return Column(name, name.replace("_", " ").capitalize(), quantity, digits=2 if quantity == SHARE else 5)


def _figure_quantity(sweep: Sweep, name: str) -> Quantity:
    units = sweep.context.units
    match name.partition(".")[0]:  # `interval.<state>` is an interval
        case "error_bound" | "lower_bound" | "upper_bound" | "standard_error":
            return measured_in(sweep.objective_unit)
        case "availability" | "gap" | "final_poor":
            return SHARE
        case "interval" | "first_interval" | "replacement_age":
            return measured_in(units.time)
        case "failure_rate":
            return measured_in(units.time and f"per {units.time}")
        case "maintenance_cost" | "failure_cost" | "first_budget" | "first_spend" | "final_backlog":
            return measured_in(units.money)
    return NUMBER


def setting_words(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in values.items())


def policy_words(policy: Decisions, most: int | None = None) -> str:
    parts = [f"{stretch.subject}: {stretch.action}" for stretch in policy[:most]]
    return "; ".join([*parts, "..."] if len(parts) < len(policy) else parts)


def change_words(before: Decisions, after: Decisions, most: int = 3) -> str:
    if before[0].packed:
        states, changed, actions = variables.changes_between(before[0].packed, after[0].packed)
        return variables.change_words(states, changed, [action for _, action in actions], most)
    changes = [f"{state}: {action}" for state, _, action in differences(before, after)]
    return "; ".join([*changes[:most], f"and {len(changes) - most:,} more"] if len(changes) > most else changes)


def _grid_blocks(sweep: Sweep, best: SweepPoint) -> Iterator[Block]:
    part = sweep.parts[0]
    opening = "Refined from" if sweep.refined else "Best of"
    yield Headline(
        f"{opening} {counted(sweep.size, 'point')}: {setting_words(best.parameters)}, with a {sweep.goal} of "
        f"{number(best.objective, 7)} {sweep.objective_unit}."
    )
    figures = [
        f"{name.replace('_', ' ')} {_figure_column(sweep, name).word(value)}"
        for name, value in islice(best.indicators.items(), 3)
        if value is not None
    ]
    policy = abridged([f"{state}: {action}" for state, action in islice(best.policy.items(), 11)], 10, "; ")
    yield Paragraph(f"There: {', '.join(figures)}. The policy is {policy}.")
    yield _stretch_table(sweep, part) if len(part.grid.axes) == 1 and not part.grid.listed else _region_table(part)
    if len(part.grid.shape) == 1:
        yield _sample_table(sweep)


def _range_column(heading: str, quantity: Quantity, sets: Sequence[Floats]) -> Column:
    return Column(None, heading, quantity, [each.min() for each in sets], highs=[each.max() for each in sets])


def _stretch_table(sweep: Sweep, part: Part) -> Table:
    [(name, values)], outcomes = part.grid.axes.items(), part.outcomes
    order = np.argsort(values)
    stretches = np.split(order, np.flatnonzero(np.diff(outcomes.policy_of[order])) + 1)
    shown, changes = stretches[:_MAX_ROWS], []
    before: Decisions = ()
    for points in shown:
        policy = outcomes.policy(points[0])
        words = change_words(before, policy) or "as before" if before and policy else policy_words(policy, 10)
        changes.append(words or "no answer")
        before = policy or before
    objectives = [outcomes.objective[points] for points in shown]
    columns = [
        _range_column(name, NUMBER, [values[points] for points in shown]),
        _range_column(sweep.goal.capitalize(), measured_in(sweep.objective_unit), objectives),
        Column(None, "Policy, then what changes", TEXT, changes),
    ]
    return Table(columns, "Stretches with one policy", own_decimals=True, total=len(stretches), rows_are="stretches")


def _region_table(part: Part) -> Table:
    outcomes = part.outcomes
    sizes = np.bincount(outcomes.policy_of[outcomes.policy_of != UNSOLVED])
    codes = np.argsort(-sizes, kind="stable")[:_MAX_ROWS]
    regions = [part.grid.columns(np.flatnonzero(outcomes.policy_of == code)) for code in codes]
    spans = [_range_column(name, NUMBER, [region[name] for region in regions]) for name in regions[0]]
    phrases = [[f"{span.heading} {words}" for words in span.worded()] for span in spans]
    policies = [outcomes.policies[code] for code in codes]
    changes = [change_words(policies[0], policy) or policy_words(policy, 10) for policy in policies]
    columns = [
        Column(None, "Points", COUNT, sizes[codes]),
        Column(None, "Within", TEXT, list(map("; ".join, zip(*phrases, strict=True))), parts=spans),
        Column(None, "The commonest policy, then what differs", TEXT, changes),
    ]
    return Table(columns, "Regions with one policy", total=len(sizes), rows_are="policies")


def _sample_table(sweep: Sweep) -> Table:
    """Evenly spaced rows of the whole table, in as many of its columns as fit."""
    columns, count = table(sweep).shown, len(sweep.swept)
    parameters, (objective, _, *figures) = columns[:count], columns[count:]
    sample = Table([*parameters[:4], objective, *figures[: 3 if count < 3 else 1]])
    return sample.take(thinned(range(sweep.size), _SAMPLE_SIZE), "points")


def _effect_table(sweep: Sweep) -> Table:
    effects, objective = sweep.effects, measured_in(sweep.objective_unit)
    columns = [
        Column(None, "Parameter", TEXT, [effect.parameter for effect in effects]),
        Column(None, "Now", NUMBER, [sweep.parameters[effect.parameter] for effect in effects]),
        Column(None, "Swing", objective, [effect.swing for effect in effects], 4),
        Column(None, "Lowest", objective, [effect.low for effect in effects]),
        Column(None, "at", NUMBER, [effect.low_at for effect in effects]),
        Column(None, "Highest", objective, [effect.high for effect in effects]),
        Column(None, "at", NUMBER, [effect.high_at for effect in effects]),
        Column(None, "Policies", COUNT, [effect.policies for effect in effects]),
    ]
    caption = f"Each parameter over its range, with the others as they are now, where it is {number(sweep.base)}."
    return Table(columns, f"What moves the {sweep.goal}", caption, objective.unit, own_decimals=True)


def _switch_table(sweep: Sweep) -> Table:
    groups = [list(group) for _, group in groupby(sweep.switches, lambda each: (each.parameter, each.low, each.where))]
    shown = thinned(groups, _MAX_ROWS)
    firsts = [first for first, *_ in shown]
    states = [f"{first.state} and {len(others):,} more" if others else first.state for first, *others in shown]
    places = [[each.at] if each.high - each.low <= 2e-6 * abs(each.at) else [each.low, each.high] for each in firsts]
    others = [setting_words(first.where) for first in firsts]
    columns = [
        Column(None, "Parameter", TEXT, [first.parameter for first in firsts]),
        _range_column("At", NUMBER, list(map(np.array, places))),
        Column(None, "Where" if any(others) else None, TEXT, others),
        Column(None, "For", TEXT, states),
        Column(None, "From", TEXT, [first.from_ for first in firsts]),
        Column(None, "To", TEXT, [first.to for first in firsts]),
    ]
    caption = "" if sweep.refined else "--refine locates each."
    return Table(
        columns, "Where the policy changes", caption, own_decimals=True, total=len(groups), rows_are="switches"
    )


def draw(sweep: Sweep, figure: Figure) -> None:
    """A sweep as a curve, a curve per value, a heat map with the policy's regions, or a tornado chart."""
    axes, grid = figure.subplots(), sweep.parts[0].grid
    quantity = f"{sweep.goal.capitalize()} ({label(sweep.objective_unit)})"
    if sweep.best is None:
        axes.set_title("No point has an answer")
    elif sweep.in_turn:
        figure.set_size_inches(8, 1.6 + 0.5 * len(sweep.effects[:20]))
        _tornado(sweep, axes, quantity)
    elif grid.listed:
        cases = np.array(thinned(range(grid.size), 5000))
        axes.plot(cases + 1, sweep.parts[0].outcomes.objective[cases], "o", markersize=4)
        axes.set(xlabel="Case", ylabel=quantity, title=f"Best: {label(setting_words(sweep.best.parameters), 80)}")
        whole_ticks(axes.xaxis)
    else:
        _grid(sweep, sweep.best, figure, axes, quantity)


def _grid(sweep: Sweep, best: SweepPoint, figure: Figure, axes: Axes, quantity: str) -> None:
    """The two parameters with most values are drawn, and any others held at their best."""
    part = sweep.parts[0]
    values = part.grid.axes
    names = sorted(values, key=lambda name: -len(values[name]))[:2]
    picks = {name: np.abs(axis - best.parameters[name]).argmin(keepdims=True) for name, axis in values.items()}
    picks |= {name: np.argsort(values[name])[thinned(range(len(values[name])), _MAX_ON_AN_AXIS)] for name in names}
    points: Ints = np.asarray(np.ravel_multi_index(np.ix_(*picks.values()), part.grid.shape))
    points = np.moveaxis(points, list(values).index(names[0]), 0).reshape(len(picks[names[0]]), -1)
    objective, codes = part.outcomes.objective[points], part.outcomes.policy_of[points]
    across, down = (values[name][picks[name]] for name in (names[0], names[-1]))
    height = best.objective or 0.0
    if points.shape[1] <= _MAX_CURVES:
        legends = [f"{label(names[1])} = {number(value)}" for value in down] if len(names) > 1 else [""]
        _curves(axes, across, objective, codes, legends)
        if len(values) == 1:
            _mark_switches(sweep, axes)
        axes.set_ylabel(quantity)
        plain_numbers(axes.yaxis)
    else:
        mesh = axes.pcolormesh(across, down, objective.T, shading="nearest", cmap="YlGnBu", rasterized=True)
        plain_numbers(figure.colorbar(mesh, label=quantity).ax.yaxis)
        _regions(sweep, figure, axes, across, down, codes)
        axes.set_ylabel(label(names[1]))
        axes.grid(False)
        height = best.parameters[names[1]]
    name = f"best: {label(setting_words(best.parameters), 50)}, {number(best.objective)}"
    axes.plot(
        best.parameters[names[0]], height, "*", color=COLOURS[1], markersize=15, mec="white", label=name, clip_on=False
    )
    held = {name: float(axis[picks[name][0]]) for name, axis in values.items() if name not in names}
    axes.set(xlabel=label(names[0]), title=f"At {label(setting_words(held), 70)}" if held else "")
    if points.shape[1] <= _MAX_CURVES:
        axes.legend()
    else:
        figure.legend(loc="outside lower left", handlelength=0.8)


def _curves(axes: Axes, across: Floats, objective: Floats, codes: Ints, legends: Sequence[str]) -> None:
    colours = (COLOURS[0], *COLOURS[2:])
    for heights, policies, name, colour in zip(objective.T, codes.T, legends, colours, strict=False):
        axes.plot(across, heights, marker="." if len(across) <= 40 else "", color=colour, label=name)
        steps = np.flatnonzero(
            (policies[1:] != policies[:-1]) & (policies[1:] != UNSOLVED) & (policies[:-1] != UNSOLVED)
        )
        if len(legends) > 1 and len(steps):
            middles = ((each[steps] + each[steps + 1]) / 2 for each in (across, heights))
            named = any(line.get_marker() == "|" for line in axes.lines)
            axes.plot(*middles, "|", color="0.1", markersize=11, label="" if named else "the policy changes")


def _mark_switches(sweep: Sweep, axes: Axes) -> None:
    places = {switch.at: switch for switch in reversed(sweep.switches)}
    for index, switch in enumerate(thinned(list(places.values()), 60)):
        axes.axvline(switch.at, color="0.5", linestyle=":", linewidth=1, label="" if index else "the policy changes")
        if len(places) <= 8:
            words = label(f"{switch.state}: {switch.to}", 40)
            axes.annotate(
                words, (switch.at, 0.02), (3, 0), ("data", "axes fraction"), "offset points", rotation=90, size=8
            )


def _regions(sweep: Sweep, figure: Figure, axes: Axes, across: Floats, down: Floats, codes: Ints) -> None:
    policies = sweep.parts[0].outcomes.policies
    left, low = (np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]]) for axis in (across, down))
    column, row = np.nonzero(codes[1:] != codes[:-1])
    axes.vlines(left[column + 1], low[row], low[row + 1], color="0.1", linewidth=1)
    column, row = np.nonzero(codes[:, 1:] != codes[:, :-1])
    axes.hlines(low[row + 1], left[column], left[column + 1], color="0.1", linewidth=1)
    sizes = np.bincount(codes[codes != UNSOLVED])
    named = [code for code in np.argsort(-sizes, kind="stable")[:_MAX_REGIONS_NAMED] if sizes[code]]
    figure.set_size_inches(8, 5 + 0.2 * len(named))
    for letter, code in zip("ABCDEFGH", named, strict=False):
        cells = np.argwhere(codes == code)
        column, row = cells[np.abs(cells - np.median(cells, axis=0)).sum(axis=1).argmin()]
        axes.text(
            across[column], down[row], letter, ha="center", va="center", bbox={"fc": "white", "ec": "none", "pad": 1}
        )
        changes = change_words(policies[named[0]], policies[code])
        words = f"as A, but {changes}" if changes else policy_words(policies[code])
        axes.plot([], [], " ", label=label(f"{letter}: {words}", 120))


def _tornado(sweep: Sweep, axes: Axes, quantity: str) -> None:
    effects = sweep.effects[:20]
    for place, effect in enumerate(effects):
        centre = min(max(effect.low if sweep.base is None else sweep.base, effect.low), effect.high)
        ends = ((effect.low, effect.low_at, "right", -3), (effect.high, effect.high_at, "left", 3))
        for (end, value, side, gap), colour in zip(
            ends, COLOURS[:2][:: -1 if sweep.goal == "profit" else 1], strict=True
        ):
            axes.barh(place, end - centre, 0.55, left=centre, color=colour)
            if effect.swing:
                axes.annotate(
                    f"at {number(value, 4)}", (end, place), (gap, 0), textcoords="offset points", ha=side, va="center"
                )
    if sweep.base is not None:
        axes.axvline(sweep.base, color="0.1", linewidth=1)
    axes.set_yticks(range(len(effects)), [label(effect.parameter) for effect in effects])
    axes.use_sticky_edges = False
    axes.margins(x=0.15)
    axes.set(
        xlabel=quantity,
        ylim=(len(effects) - 0.4, -0.6),
        title="Each parameter over its range; the line is today's figure",
    )
    plain_numbers(axes.xaxis)


SWEEP_REPORT = Report(Sweep, blocks=blocks, document=document, table=table, draw=draw)
