"""A sweep as a curve, a curve per value, a heat map with the policy's regions, or a tornado chart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.blocks import thinned
from maintopt.base.outcomes import UNSOLVED
from maintopt.base.view import Report
from maintopt.reports.figures import COLOURS, label, plain_numbers, whole_ticks
from maintopt.reports.wording import number
from maintopt.studies.sweeping import view
from maintopt.studies.sweeping.result import Sweep, SweepPoint
from maintopt.studies.sweeping.view import change_words, policy_words, setting_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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


SWEEP_REPORT = Report(Sweep, blocks=view.blocks, document=view.document, sheet=view.sheet, draw=draw)
