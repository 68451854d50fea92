"""A sweep, as tables and plots."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, groupby, islice, repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.batch import UNSOLVED, Decisions, differences
from maintopt.reports.figures import COLOURS, label, plain_numbers, whole_ticks
from maintopt.reports.format import counted, number, percent
from maintopt.reports.tables import (
    Block,
    Headline,
    Paragraph,
    Report,
    Table,
    omitted,
    thinned,
    untyped_sheet,
    untyped_table,
)
from maintopt.studies.sweep_result import Part, Sweep, SweepPoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# The answer of a sweep.


_MAX_ROWS = 16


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
    failed = ((part, point) for part in sweep.parts for point in part.outcomes.failures)
    if rows := [
        [setting_words(at.grid.point(point)), at.outcomes.failures[point].reason] for at, point in islice(failed, 5)
    ]:
        yield untyped_table(
            "Points with no answer", ["Point", "Reason"], rows, "ll", omitted(len(rows), len(sweep.failures))
        )


def document(sweep: Sweep) -> dict[str, Any]:
    fields = {name: getattr(sweep, name) for name in ("criterion", "goal", "objective_unit", "swept", "refined")}
    fields |= {"best": sweep.best, "on_edge": sweep.on_edge}
    fields["switches"] = ({name.rstrip("_"): value for name, value in vars(at).items()} for at in sweep.switches)
    if sweep.in_turn:
        fields |= {"base": sweep.base, "effects": sweep.effects}
    return fields | {"points": sweep.each_point()}


def sheet(sweep: Sweep) -> Table:
    figures = ["objective", "error_bound", *sweep.figures]
    own = [*["swept"] * sweep.in_turn, *figures, "policy", "error"]
    names = [f"parameters.{name}" if name in (*own, "warnings") else name for name in sweep.swept]

    def rows(part: Part) -> Iterator[tuple[Any, ...]]:
        found, lead = part.outcomes, [repeat(next(iter(part.grid.axes)))] * sweep.in_turn
        words = [*(policy_words(policy) for policy in found.policies), ""]
        for first, stop in part.blocks():
            columns = part.grid.columns(np.arange(first, stop))
            values = [
                columns[name].tolist() if name in columns else repeat(part.held.get(name)) for name in sweep.swept
            ]
            numbers = [_cells(found.numbers[at][first:stop]) if at in found.numbers else repeat(None) for at in figures]
            errors = [found.failures[at].reason if at in found.failures else None for at in range(first, stop)]
            policies = map(words.__getitem__, found.policy_of[first:stop].tolist())
            yield from zip(*lead, *values, *numbers, policies, errors, strict=False)

    return untyped_sheet(
        [*own[: sweep.in_turn], *names, *own[sweep.in_turn :]],
        chain.from_iterable(map(rows, sweep.parts)),
        is_clean=True,
    )


def _cells(numbers: np.ndarray) -> list[float | None]:
    return (
        numbers if (is_finite := np.isfinite(numbers)).all() else np.where(is_finite, numbers, np.array(None))
    ).tolist()


def setting_words(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in values.items())


def policy_words(policy: Decisions, most: int | None = None) -> str:
    parts = [f"{stretch.subject}: {stretch.action}" for stretch in policy[:most]]
    return "; ".join([*parts, "..."] if len(parts) < len(policy) else parts)


def change_words(before: Decisions, after: Decisions, most: int = 3) -> str:
    changes = [f"{state}: {action}" for state, _, action in differences(before, after)]
    return "; ".join([*changes[:most], f"and {len(changes) - most:,} more"] if len(changes) > most else changes)


def _grid_blocks(sweep: Sweep, best: SweepPoint) -> Iterator[Block]:
    part = sweep.parts[0]
    found = "Refined from" if sweep.refined else "Best of"
    yield Headline(
        f"{found} {counted(sweep.size, 'point')}: {setting_words(best.parameters)}, with a {sweep.goal} of "
        f"{number(best.objective, 7)} {sweep.objective_unit}."
    )
    figures = [
        f"{name.replace('_', ' ')} {_figure(best, name)}"
        for name, value in islice(best.indicators.items(), 3)
        if value is not None
    ]
    policy = "; ".join(
        [f"{state}: {action}" for state, action in islice(best.policy.items(), 10)]
        + (["..."] if len(best.policy) > 10 else [])
    )
    yield Paragraph(f"There: {', '.join(figures)}. The policy is {policy}.")
    yield (
        _stretch_table(sweep, part) if len(part.grid.axes) == 1 and not part.grid.listed else _region_table(sweep, part)
    )
    if len(part.grid.shape) == 1:
        yield _sample_table(sweep, part)


def _figure(point: SweepPoint, name: str) -> str:
    value = point.indicators.get(name)
    return percent(value, 2) if name == "availability" else number(value, 5)


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(number(float(end)) for end in (values.min(), values.max())))


def _stretch_table(sweep: Sweep, part: Part) -> Table:
    [(name, values)], found = part.grid.axes.items(), part.outcomes
    order = np.argsort(values)
    stretches = np.split(order, np.flatnonzero(np.diff(found.policy_of[order])) + 1)
    rows: list[list[str]] = []
    before: Decisions = ()
    for points in stretches[:_MAX_ROWS]:
        policy = found.policy(points[0])
        words = change_words(before, policy) or "as before" if before and policy else policy_words(policy, 10)
        rows.append([_span(values[points]), _span(found.objective[points]), words or "no answer"])
        before = policy or before
    header = [name, f"{sweep.goal.capitalize()} ({sweep.objective_unit})", "Policy, then what changes"]
    caption = omitted(len(rows), len(stretches), "stretches")
    return untyped_table("Stretches with one policy", header, rows, "lrl", caption)


def _region_table(sweep: Sweep, part: Part) -> Table:
    found = part.outcomes
    sizes = np.bincount(found.policy_of[found.policy_of != UNSOLVED])
    codes, rows = np.argsort(-sizes, kind="stable")[:_MAX_ROWS], []
    for code in codes:
        columns = part.grid.columns(np.flatnonzero(found.policy_of == code))
        spans = "; ".join(f"{name} {_span(at)}" for name, at in columns.items())
        commonest, policy = found.policies[codes[0]], found.policies[code]
        rows.append([f"{sizes[code]:,}", spans, change_words(commonest, policy) or policy_words(policy, 10)])
    header = ["Points", "Within", "The commonest policy, then what differs"]
    return untyped_table("Regions with one policy", header, rows, "rll", omitted(len(rows), len(sizes), "policies"))


def _sample_table(sweep: Sweep, part: Part) -> Table:
    points = [part.point(index) for index in thinned(range(part.grid.size), 11)]
    names, figures = list(part.grid.axes)[:4], sweep.figures[: 3 if len(part.grid.axes) < 3 else 1]
    rows = [
        [
            *(number(at.parameters[name]) for name in names),
            number(at.objective, 7),
            *(_figure(at, name) for name in figures),
        ]
        for at in points
    ]
    header = [*names, sweep.goal.capitalize(), *(name.replace("_", " ").capitalize() for name in figures)]
    return untyped_table("", header, rows, "r" * len(header), omitted(len(rows), part.grid.size, "points"))


def _effect_table(sweep: Sweep) -> Table:
    rows = [
        [
            at.parameter,
            number(sweep.parameters[at.parameter]),
            number(at.swing, 4),
            f"{number(at.low)} at {number(at.low_at)}",
            f"{number(at.high)} at {number(at.high_at)}",
            f"{at.policies:,}",
        ]
        for at in sweep.effects
    ]
    caption = f"Each parameter over its range, with the others as they are now, where it is {number(sweep.base)}."
    header = ["Parameter", "Now", "Swing", "Lowest", "Highest", "Policies"]
    return untyped_table(f"What moves the {sweep.goal} ({sweep.objective_unit})", header, rows, "lrrrrr", caption)


def _switch_table(sweep: Sweep) -> Table:
    groups = [list(group) for _, group in groupby(sweep.switches, lambda at: (at.parameter, at.low, at.where))]
    rows = []
    for first, *others in thinned(groups, _MAX_ROWS):
        place = " to ".join(dict.fromkeys(number(end) for end in (first.low, first.high)))
        if first.high - first.low <= 2e-6 * abs(first.at):
            place = number(first.at)
        where = f" ({setting_words(first.where)})" if first.where else ""
        state = f"{first.state} and {len(others):,} more" if others else first.state
        rows.append([first.parameter, place + where, state, first.from_, first.to])
    caption = omitted(len(rows), len(groups), "switches") or ("" if sweep.refined else "--refine locates each.")
    return untyped_table("Where the policy changes", ["Parameter", "At", "For", "From", "To"], rows, "lllll", caption)


# A sweep as a curve, a curve per value, a heat map with the policy's regions, or a tornado chart.


_MAX_CURVES = 6
_MAX_ON_AN_AXIS = 600
_MAX_REGIONS_NAMED = 8


def draw(sweep: Sweep, figure: Figure) -> None:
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
    picks = {name: np.abs(at - best.parameters[name]).argmin(keepdims=True) for name, at in values.items()}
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
    held = {name: float(at[picks[name][0]]) for name, at in values.items() if name not in names}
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
    left, low = (np.concatenate([at[:1], (at[1:] + at[:-1]) / 2, at[-1:]]) for at in (across, down))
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
        axes.plot(
            [],
            [],
            " ",
            label=label(f"{letter}: {f'as A, but {changes}' if changes else policy_words(policies[code])}", 120),
        )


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


SWEEP_REPORT = Report(Sweep, blocks=blocks, document=document, table=sheet, draw=draw)
