"""The units' paths, over the bands of a gamma process."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.context import Units
from maintopt.base.view import Report
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.records.levels import view
from maintopt.records.levels.paths import Paths
from maintopt.records.levels.result import LevelFit
from maintopt.records.levels.scale import Scale
from maintopt.reports.figures import COLOURS, label, plain_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PATHS, _MAX_POINTS = 60, 5000
_BANDS = ((0.025, 0.975, "95% of units"), (0.1, 0.9, "80% of units"))


def draw(fit: LevelFit, figure: Figure) -> None:
    axes = figure.subplots()
    longest = draw_paths(axes, fit.paths, fit.scale)
    draw_bands(axes, fit.process, fit.scale, fit.context.units, 1.03 * longest, fit.reading_error)
    axes.set_xlabel(f"Time since a unit's first reading, or since work ({label(fit.context.units.time_name)})")
    axes.set_title("Each path is moved to start at the level of a new unit")
    axes.legend(loc="best")


def draw_paths(axes: Axes, paths: Paths, scale: Scale) -> float:
    """Some paths from all parts of the records, each moved to start new. Gives the length of the longest."""
    firsts = np.unique(paths.first[paths.later])
    shown = firsts[np.unique(np.linspace(0, len(firsts) - 1, _MAX_PATHS).astype(int))]
    points = np.flatnonzero(np.isin(paths.first, shown))
    ages = paths.time[points] - paths.time[paths.first[points]]
    levels = scale.new + scale.direction * (paths.wear[points] - paths.wear[paths.first[points]])
    gaps = np.flatnonzero(paths.starts[points])
    name = "readings" if len(shown) == len(firsts) else f"{len(shown)} of {len(firsts):,} paths"
    style = ".-" if len(points) < _MAX_POINTS else "-"
    broken = np.insert(ages, gaps, np.nan), np.insert(levels, gaps, np.nan)
    axes.plot(*broken, style, color="0.25", alpha=0.55, linewidth=0.6, markersize=3, label=name, zorder=3)
    return float(ages.max())


def draw_bands(axes: Axes, process: GammaProcess, scale: Scale, units: Units, end: float, error: float = 0.0) -> None:
    """With an `error`, the bands are those of the difference of two readings, from seeded draws."""
    times, chances = np.linspace(0, end, 121)[1:], np.array([band[:2] for band in _BANDS]).ravel()
    changes = process.change_quantile(times, chances[:, None])
    if error:
        true = process.change_quantile(times, (np.arange(1000)[:, None] + 0.5) / 1000)
        errors = np.random.default_rng(0).normal(0, error * 2**0.5, (20, 1000, 1))
        changes = np.quantile((true + errors).reshape(-1, len(times)), chances, axis=0)
    levels = scale.new + scale.direction * changes
    for low, high, (*_, name), alpha in zip(levels[::2], levels[1::2], _BANDS, (0.13, 0.25), strict=True):
        axes.fill_between(times, low, high, color=COLOURS[0], alpha=alpha, linewidth=0, label=name)
    axes.plot([0, end], scale.new + scale.direction * process.mean * np.array([0, end]), color=COLOURS[0], label="mean")
    if changes.max() > scale.span / 2:
        axes.axhline(scale.failed, color=COLOURS[1], label="failed")
    axes.set(xlim=(0, end), xlabel=f"Age ({label(units.time_name)})")
    axes.set_ylabel(f"Level ({label(scale.unit)})" if scale.unit else "Level")
    plain_numbers(axes.xaxis)


GAMMA_FIT_REPORT = Report(LevelFit, blocks=view.blocks, document=view.document, sheet=view.sheet, draw=draw)
