"""A fitted law against the records: the share still working, the probability plot, and the hazard."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.view import Report
from maintopt.records.lives import view
from maintopt.records.lives.result import FittedLaw, LawFit
from maintopt.reports.figures import COLOURS, label, log_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_ROWS = 12
_MAX_STEPS = 2000
_MAX_POINTS = 300
_PER_CENTS = (1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.99)


def draw(fit: LawFit, figure: Figure) -> None:
    laws = [part for fitted in fit.laws for part in fitted.modes or (fitted,)]
    shown, unit = laws[:_MAX_ROWS], label(fit.context.units.time_name)
    figure.set_size_inches(12, 4.4 if len(shown) == 1 else 3.4 * len(shown))
    for fitted, row in zip(shown, figure.subplots(len(shown), 3, squeeze=False), strict=True):
        (_mean_failures if "machines" in fitted.counts else _survival)(fitted, row[0])
        _probability(fitted, row[1])
        _hazard(fitted, row[2], unit)
        row[0].set_title(label(", ".join(name for name in (fitted.group, fitted.mode) if name is not None)))
        for axes in row:
            axes.set_xlabel(f"Age ({unit})")
    if len(shown) < len(laws):
        figure.suptitle(f"The first {len(shown)} of {len(laws):,} laws")


def _survival(fitted: FittedLaw, axes: Axes) -> None:
    steps = fitted.steps
    picks = _spaced(len(steps.ages), _MAX_STEPS)
    ages = np.concatenate([[steps.start], steps.ages[picks], [steps.end]])
    low, middle, high = (
        np.append(1, each[np.append(picks, picks[-1:])]) for each in (steps.low, steps.survival, steps.high)
    )
    smooth = np.linspace(steps.start, steps.end, 300)
    survival = np.exp(-fitted.law.hazard_between(steps.start, smooth - steps.start))
    axes.plot(smooth, survival, color=COLOURS[1], label=f"fitted {fitted.law.name} law", zorder=3)
    axes.step(ages, middle, where="post", color="0.25", linewidth=1, label=f"records ({steps.method})")
    if np.isfinite(steps.low).any():
        axes.fill_between(ages, low, high, step="post", color="0.85", linewidth=0, label="its 95% interval")
    subject = "Share still working" if fitted.mode is None else "Share spared by this mode"
    axes.set_ylabel(f"{subject}, of those at age {steps.start:.3g}" if steps.start else subject)
    axes.legend(loc="best")


def _mean_failures(fitted: FittedLaw, axes: Axes) -> None:
    steps = fitted.steps
    picks, smooth = _spaced(len(steps.ages), _MAX_STEPS), np.linspace(steps.start, steps.end, 300)
    accrued = fitted.law.hazard_between(steps.start, smooth - steps.start)
    axes.plot(smooth, accrued, color=COLOURS[1], label=f"fitted {fitted.law.name} law", zorder=3)
    ages, counts = np.append(steps.start, steps.ages[picks]), np.append(0, steps.accrued[picks])
    axes.step(ages, counts, where="post", color="0.25", linewidth=1, label="records (Nelson-Aalen)")
    axes.set_ylabel("Failures per machine so far")
    axes.legend(loc="upper left")


def _probability(fitted: FittedLaw, axes: Axes) -> None:
    """Log cumulative hazard against log age, on which a Weibull law is a straight line."""
    from matplotlib.ticker import LogLocator

    assert fitted.bounds is not None
    ages, points = _plotting_positions(fitted)
    span = fitted.bounds.ages >= fitted.steps.ages[0] / 2
    smooth, (low, high) = fitted.bounds.ages[span], fitted.bounds.cumulative_hazard
    line = fitted.law.cumulative_hazard(smooth)
    axes.plot(ages, points, "o", color="0.25", markersize=3.5, label="records", zorder=3)
    axes.plot(smooth, line, color=COLOURS[1], label="fitted law")
    axes.fill_between(smooth, low[span], high[span], color=COLOURS[1], alpha=0.18, linewidth=0, label="its 95% bounds")
    log_scale(axes.xaxis)
    log_scale(axes.yaxis)
    if smooth[-1] < 300 * smooth[0]:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    least, most = (points.min(), points.max()) if len(points) else (0.1, 1.0)
    bottom, top = least / 3, max(2 * most, min(float(line[-1]), 5 * most))
    axes.set(xlim=(smooth[0], smooth[-1]), ylim=(bottom, top))
    if "machines" in fitted.counts:
        axes.set(title="Crow-AMSAA plot", ylabel="Failures per machine so far")
    else:
        _mark_per_cents(axes, bottom, top)
        axes.set(title="Weibull probability plot", ylabel="Share failed")
    axes.legend(loc="upper left")


def _plotting_positions(fitted: FittedLaw) -> tuple[Floats, Floats]:
    """Cumulative hazards: at the middle of each step, or at its top where failures were found at inspections."""
    steps = fitted.steps
    before = np.append(1, steps.survival[:-1])
    with np.errstate(divide="ignore"):
        accrued = -np.log(steps.survival if steps.method == "Turnbull" else (before + steps.survival) / 2)
    if "machines" in fitted.counts:
        accrued = steps.accrued
    usable = np.flatnonzero((accrued > 1e-12) & (accrued < (math.inf if "machines" in fitted.counts else 13)))
    if steps.method == "Turnbull" and len(usable):  # EM only tends to 0 where nothing has failed
        usable = usable[accrued[usable] > 1e-3 / fitted.counts.get("units", fitted.counts["rows"])]
    early = np.geomspace(1, max(len(usable), 1), _MAX_POINTS // 3).astype(int) - 1
    picks = usable[np.union1d(early[early < len(usable)], _spaced(len(usable), _MAX_POINTS))]
    # The records say nothing of the ages before the first entry, so the law speaks for those.
    return steps.ages[picks], accrued[picks] + float(fitted.law.cumulative_hazard(steps.start))


def _mark_per_cents(axes: Axes, bottom: float, top: float) -> None:
    ticks, names = [0.0], []
    for per_cent in _PER_CENTS:
        tick = -math.log1p(-per_cent / 100)
        if max(bottom, ticks[-1] * (top / bottom) ** 0.055) <= tick <= top:
            ticks.append(tick)
            names.append(f"{per_cent:g}%")
    if len(names) > 1:
        axes.set_yticks(ticks[1:], names)
        axes.set_yticks([], minor=True)


def _hazard(fitted: FittedLaw, axes: Axes, unit: str) -> None:
    assert fitted.bounds is not None
    ages, (low, high), end = fitted.bounds.ages, fitted.bounds.hazard, fitted.steps.end
    hazard = fitted.law.hazard(ages)
    axes.plot(ages, hazard, color=COLOURS[1], label="fitted law")
    axes.fill_between(ages, low, high, color=COLOURS[1], alpha=0.18, linewidth=0, label="its 95% bounds")
    axes.axvspan(end, ages[-1], color="0.92", linewidth=0, label="beyond the records", zorder=0)
    within = (ages > end / 50) & (ages <= end)
    top = min(float(np.nanmax(high[within])), 3 * float(hazard[within].max()))
    axes.set(xlim=(0, ages[-1]), ylim=(0, 1.3 * top if 0 < top < math.inf else 1))
    axes.set(title="Hazard", ylabel=f"Failures per {unit}")
    axes.legend(loc="best")


def _spaced(count: int, most: int) -> Ints:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


LIFETIME_FIT_REPORT = Report(LawFit, blocks=view.blocks, document=view.document, sheet=view.sheet, draw=draw)
