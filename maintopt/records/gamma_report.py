"""Wear that was fitted to readings, as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Floats, spaced
from maintopt.base.results import Units
from maintopt.numerics.gamma_lives import NINETIETH
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.records.evidence import Scale
from maintopt.records.gamma import LevelFit
from maintopt.records.gamma_data import Paths
from maintopt.records.gamma_forecast import Foresight
from maintopt.records.report import count_table, estimate_table, fit_fields, fit_table, likelihood_note
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.format import counted, duration, number
from maintopt.reports.tables import Block, Headline, Note, Paragraph, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PATHS, _MAX_READINGS_DRAWN, _PANELS = 60, 5000, (3, 2)
_BANDS = ((0.025, 0.975, "95% of units"), (0.1, 0.9, "80% of units"))
_CASES, _TIMES = 256, 25  # of a forecast that is drawn


def blocks(fit: LevelFit) -> Iterator[Block]:
    scale, units, power = fit.scale, fit.context.units, fit.scale.curve.power
    moves, source = "falls" if scale.direction < 0 else "rises", counted(fit.counts["rows"], "reading")
    how = "at the median location" if fit.spread else "on average"
    yield Headline(
        f"The level {moves} by {scale.with_unit(number(fit.process.mean, 3))} per {units.time_name} {how}"
        f"{'' if power == 1 else ', over a whole life'}, from {source} of {counted(fit.counts['units'], 'unit')}."
    )
    if fit.spread:
        factor = number(math.exp(NINETIETH * fit.spread), 3)
        yield Paragraph(f"Each location has its own rate. A tenth wear over {factor} times as fast as the median one.")
    if power != 1:
        first, last = (number(rate, 3) for rate in fit.process.mean / scale.curve.slope(np.array([0.1, 0.9])))
        yield Paragraph(
            f"The wear {'slows' if power > 1 else 'speeds up'}: it is {scale.with_unit(first)} per {units.time_name} a "
            f"tenth of the way to failure, and {scale.with_unit(last)} at nine tenths."
        )
    life = _life(fit)
    mean, early, late = (duration(life[name], units, 3) for name in ("mean", "p10", "p90"))
    yield Paragraph(
        f"A new unit{' of the median rate' * bool(fit.spread)} reaches {scale.with_unit(number(scale.failed))} after "
        f"{mean} on average; 8 in 10 do so after {early} to {late}."
    )
    if fit.spread or power != 1:
        caption = f"`mean` and `sd` are of the change in one {units.time_name}{'' if power == 1 else ', on the curve'}."
        yield replace(estimate_table(fit.estimates, "The wear"), caption=caption)
    else:
        yield estimate_table(fit.estimates, f"The change in one {units.time_name}", scale.unit)
    yield count_table(fit)
    if (alike := fit.units_alike) and not fit.spread and alike.p_value > 0.01:
        yield Paragraph(f"The units' own rates differ no more than chance explains (p = {alike.p_value:.2g}).")
    if fit.spread or fit.reading_error:
        yield Note(f"Log-likelihood {number(fit.log_likelihood, 6)}, at estimates that are kept away from 0.")
    else:
        yield likelihood_note(fit)


def document(fit: LevelFit) -> dict[str, Any]:
    return fit_fields(fit) | {"life": _life(fit), "units_alike": fit.units_alike}


def _life(fit: LevelFit) -> dict[str, float]:
    return {name: float(ages[0]) for name, ages in fit.process.life_summary(np.array([fit.scale.span])).items()}


def draw(fit: LevelFit, figure: Figure) -> None:
    """Each location's present path with its own forecast; and those that may fail first, in panels of their own."""
    paths, unit = fit.paths, fit.context.units.time_name
    foresight = replace(fit.foresight, draws=fit.foresight.draws[:4])
    is_own, early, late = foresight.has_own_rate(paths), *np.zeros((2, len(paths.last)))
    for here, cases in foresight.cases(paths, is_own, 32):
        early[here], late[here] = np.quantile(cases.margin / cases.process.mean, [0.2, 0.7], axis=1)
    ranked, count = np.argsort(paths.time[paths.last] + early), math.prod(_PANELS)
    shown = np.union1d(ranked[:count], ranked[spaced(len(ranked), _MAX_PATHS)])
    figure.set_size_inches(12, 6)
    grid = figure.add_gridspec(_PANELS[0], 1 + _PANELS[1], width_ratios=[2.5, *[1] * _PANELS[1]])
    whole, panels = figure.add_subplot(grid[:, 0]), {int(location): at for at, location in enumerate(ranked[:count])}
    for location in shown.tolist():
        own = paths.take(paths.location == location)
        forecast = _forecast(foresight, own, is_own[location], late[location])
        present = own.take(slice(own.first[-1], None))
        _draw_location(whole, present, forecast, is_alone=False)
        if location in panels:
            row, column = divmod(panels[location], _PANELS[1])
            _draw_location(axes := figure.add_subplot(grid[row, 1 + column]), present, forecast, is_alone=True)
            axes.set_title(label(fit.ids[own.unit[0]], 20) + " may fail first" * (panels[location] == 0))
            if panels[location] == 0:
                axes.legend(loc="best")
    which = "each location" if len(shown) == len(ranked) else f"{len(shown)} of {len(ranked):,} locations"
    whole.set_title(f"The median forecast of {which}")
    whole.set_xlabel(f"Time since the first reading, or since work ({label(unit)})")
    longest = float((paths.time - paths.time[paths.first]).max())
    whole.set(ylabel=_level_label(fit.scale), xlim=(0, min(whole.get_xlim()[1], 4 * longest)))


def _forecast(foresight: Foresight, own: Paths, has_own_rate: bool, length: float) -> tuple[Floats, Floats]:
    """Some times from a location's last reading, and the 10th, 50th and 90th percentiles of its straight wear then."""
    random, times = np.random.default_rng(0), np.linspace(0, 1.2 * length, _TIMES)
    [(_, cases)] = foresight.cases(own, np.array([has_own_rate]), _CASES, random)
    wear = cases.readings(np.zeros(_TIMES, np.intp), times, random)
    return times, np.quantile(np.minimum(wear, 10 * own.span[0]), [0.1, 0.5, 0.9], axis=1)


def _draw_location(axes: Axes, path: Paths, forecast: tuple[Floats, Floats], *, is_alone: bool) -> None:
    ages, (times, wear) = path.time - path.time[0], forecast
    ends = max(path.span[0], path.wear[-1])
    low, median, high = path.new[0] + (path.scale.failed - path.scale.new) * np.minimum(wear, ends)
    within = slice(int(np.searchsorted(wear[1], ends)) + 1)
    axes.plot(ages, path.level, ".-", color="0.25", alpha=1 if is_alone else 0.55, linewidth=0.6, markersize=3)
    axes.plot(ages[-1] + times[within], median[within], "--", color=COLOURS[0], linewidth=1 if is_alone else 0.6)
    axes.axhline(path.failed[0], color=COLOURS[1], linewidth=1)
    if is_alone:
        axes.fill_between(ages[-1] + times, low, high, color=COLOURS[0], alpha=0.2, linewidth=0, label="8 in 10")


def draw_paths(axes: Axes, paths: Paths, scale: Scale) -> None:
    """Some paths from all parts of the records, each moved along the curve to start new."""
    firsts = np.unique(paths.first[paths.later])
    shown = firsts[spaced(len(firsts), _MAX_PATHS)]
    points, wear = np.flatnonzero(np.isin(paths.first, shown)), scale.curve.bent(paths.wear)
    ages = paths.time[points] - paths.time[paths.first[points]]
    levels, gaps = scale.level(wear[points] - wear[paths.first[points]]), np.flatnonzero(paths.starts[points])
    name = "readings" if len(shown) == len(firsts) else f"{len(shown)} of {len(firsts):,} paths"
    style = ".-" if len(points) < _MAX_READINGS_DRAWN else "-"
    broken = np.insert(ages, gaps, np.nan), np.insert(levels, gaps, np.nan)
    axes.plot(*broken, style, color="0.25", alpha=0.55, linewidth=0.6, markersize=3, label=name, zorder=3)


def draw_bands(axes: Axes, process: GammaProcess, scale: Scale, units: Units, end: float) -> None:
    """The bands of the level by age."""
    times, chances = np.linspace(0, end, 121)[1:], np.array([*(band[:2] for band in _BANDS), (0.5, 0.5)]).ravel()
    wear = np.minimum(process.change_quantile(times, chances[:, None]) / scale.span, scale.curve.bent(np.array(1.1)))
    levels = scale.level(wear)
    for low, high, (*_, name), alpha in zip(levels[::2], levels[1::2], _BANDS, (0.13, 0.25), strict=False):
        axes.fill_between(times, low, high, color=COLOURS[0], alpha=alpha, linewidth=0, label=name)
    axes.plot(times, levels[-1], color=COLOURS[0], label="median")
    axes.axhline(scale.failed, color=COLOURS[1], label="failed")
    axes.set(xlim=(0, end), xlabel=f"Age ({label(units.time_name)})", ylabel=_level_label(scale))
    plain_numbers(axes.xaxis)


def _level_label(scale: Scale) -> str:
    return f"Level ({label(scale.unit)})" if scale.unit else "Level"


GAMMA_FIT_REPORT = Report(LevelFit, blocks, document, fit_table, draw)
