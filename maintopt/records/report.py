"""Lifetime laws, wear rates and laws of breaks that were fitted to records, as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.arrays import Floats, spaced
from maintopt.base.results import Estimate, Fit, Units
from maintopt.errors import InputError, Place
from maintopt.numerics.distributions import Competing
from maintopt.records.breaks import BreakFit
from maintopt.records.evidence import p_text
from maintopt.records.lifetime import DistributionFit, FittedDistribution
from maintopt.records.lifetime_checks import SIGNIFICANCE
from maintopt.records.lifetime_fit import named_within
from maintopt.records.rates import RateFit
from maintopt.reports.figures import COLOURS, label, log_scale
from maintopt.reports.format import Numeral, counted, duration, number, percent
from maintopt.reports.tables import (
    COUNT,
    MAX_ROWS_SHOWN,
    NUMBER,
    SHARE,
    TEXT,
    Block,
    Column,
    Headline,
    Note,
    Paragraph,
    Report,
    Table,
    measured_in,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_LAWS_DRAWN = 12
_MAX_STEPS = 2000
_MAX_POINTS = 300
_MAX_PAIRS = 30
_PER_CENTS = (1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.99)


def estimate_table(estimates: Sequence[Estimate], title: str = "", unit: str = "", digits: int = 5) -> Table:
    """Estimates with their 95% intervals, for people and files alike. `unit` is for those that all share one."""
    quantity, lows, highs = measured_in(unit), [each.low for each in estimates], [each.high for each in estimates]
    columns = [
        Column("name", "Name", TEXT, [each.name for each in estimates]),
        Column("value", "Estimate", quantity, [each.value for each in estimates], digits),
        Column("low", None, quantity, lows),
        Column("high", None, quantity, highs),
        Column(None, "95% interval", quantity, lows, digits - 1, highs=highs),
    ]
    return Table(columns, title, unit=unit, own_decimals=True)


def fit_table(fit: Fit) -> Table:
    return estimate_table(fit.estimates)


def fit_fields(fit: Fit | FittedDistribution) -> dict[str, Any]:
    estimates = list(estimate_table(fit.estimates).records())
    return {"estimates": estimates, "log_likelihood": fit.log_likelihood, "aic": fit.aic, "counts": dict(fit.counts)}


def count_table(fit: Fit) -> Table:
    rows = [(name.replace("_", " ").capitalize(), count) for name, count in fit.counts.items() if count]
    return Table.from_rows([Column(None, ""), Column(None, "", COUNT)], rows, "What was used")


def likelihood_note(fit: Fit) -> Note:
    return Note(f"Maximum likelihood: log-likelihood {number(fit.log_likelihood, 7)}, AIC {number(fit.aic, 7)}.")


def lifetime_fit_blocks(fit: DistributionFit) -> Iterator[Block]:
    shown = fit.laws[:MAX_ROWS_SHOWN]
    if not shown:
        yield Headline("The scenario gives the law, so the work orders are used for costs and for what was done.")
    for fitted in shown:
        yield Headline(_headline(fitted, fit.context.units))
        if fitted.trend:
            yield Paragraph(str(fitted.trend))
        records = fitted.counts.get("units", fitted.counts["rows"])
        yield estimate_table(fitted.estimates, f"From {counted(records, 'record')}")
        yield from _life_tables(fitted, fit.context.units)
        if fitted.modes:
            yield _modes(fitted)
        yield from (_candidates(part) for part in (fitted, *fitted.modes) if len(part.candidates) > 1)
        if fitted.goodness and not fitted.fits_poorly:
            yield Note(f"A test of the fit finds no clear misfit ({_test(fitted)}).")
    if len(shown) < len(fit.laws):
        yield Note(f"{len(shown):,} of {len(fit.laws):,} groups are shown; --format csv or json gives all.")
    if fit.costs:
        yield estimate_table(fit.costs, "The mean cost of a job", fit.context.units.money)
    yield count_table(fit)
    if shown:
        yield likelihood_note(fit)


def _life_tables(fitted: FittedDistribution, units: Units) -> Iterator[Table]:
    """The B lives, and the reliability at any ages that were asked for."""
    caption = "The law fits poorly, so these may be far out." if fitted.fits_poorly else ""
    if "machines" in fitted.counts:
        caption = f"These are of a new machine's first failure. {caption}".strip()
    title = "The age by which so many have failed"
    lives = [Estimate(f"B{each.percent} ({each.percent}%)", each.value, each.low, each.high) for each in fitted.b_lives]
    yield replace(estimate_table(lives, title, units.time, 4), caption=caption)
    if chances := fitted.reliability:
        columns = [
            Column(None, "Age", measured_in(units.time), [each.age for each in chances]),
            Column(None, "Reliability", SHARE, [each.value for each in chances]),
            Column(None, "95% interval", SHARE, [each.low for each in chances], highs=[each.high for each in chances]),
        ]
        yield Table(columns, "The chance of lasting to an age", caption)


def life_estimates(fit: Fit) -> Iterator[Estimate]:
    """The B lives and reliabilities of a fit that has laws, as rows beside its estimates."""
    for fitted in fit.laws if isinstance(fit, DistributionFit) else ():
        rows = [Estimate(f"B{each.percent}", each.value, each.low, each.high) for each in fitted.b_lives]
        rows += [
            Estimate(f"reliability at {each.age:g}", each.value, each.low, each.high) for each in fitted.reliability
        ]
        yield from named_within(fitted.group, rows)


def _headline(fitted: FittedDistribution, units: Units) -> str:
    distribution, mean = fitted.law, ""
    name = (
        counted(len(distribution.distributions), "failure mode")
        if isinstance(distribution, Competing)
        else f"the {distribution.name} law"
    )
    if math.isfinite(distribution.mean):
        life = "time to the first failure" if "machines" in fitted.counts else "life"
        mean = f", with a mean {life} of {duration(distribution.mean, units, 4)}"
    if fitted.fits_poorly:
        whose = "The records do" if fitted.group is None else f"Group {fitted.group} does"
        return f"{whose} not fit {name} well{', nor any other law better' if fitted.candidates else ''}."
    return f"{'The records fit' if fitted.group is None else f'Group {fitted.group} fits'} {name}{mean}."


def _test(fitted: FittedDistribution) -> str:
    if fitted.goodness is None:
        return "not tested"
    is_slight = fitted.goodness.p_value < SIGNIFICANCE and not fitted.fits_poorly
    return p_text(fitted.goodness.p_value) + (", but the hazard is within 5%" if is_slight else "")


def _modes(fitted: FittedDistribution) -> Table:
    modes, failures = fitted.modes, [mode.counts["failures"] for mode in fitted.modes]
    columns = [
        Column(None, "Mode", TEXT, [mode.mode for mode in modes]),
        Column(None, "Law", TEXT, [mode.law.name for mode in modes]),
        Column(None, "Failures", COUNT, failures),
        Column(None, "Share", SHARE, [count / fitted.counts["failures"] for count in failures]),
        Column(None, "Test of fit", TEXT, [_test(mode) + ": poor" * mode.fits_poorly for mode in modes]),
    ]
    return Table(columns, "Failure modes in the records")


def _candidates(fitted: FittedDistribution) -> Table:
    laws = fitted.candidates
    # Differences of AIC matter, so its decimals are fixed whatever its size.
    scores = ["no maximum" if law.aic is None else Numeral(f"{law.aic:,.2f}", law.aic) for law in laws]
    columns = [Column(None, "Law", TEXT, [each.law for each in laws]), Column(None, "AIC", NUMBER, scores)]
    if fitted.fits_poorly:
        caption = "The first is only the least bad."
    elif laws[1].aic is None or laws[1].passed_over:
        caption = "The first has no rival to be weighed against."
    else:
        caption = "The lowest AIC wins; a difference under 2 means little. The weights compare these laws only."
        weights = [
            "passed over" if law.passed_over else "over 99.9%" if law.weight > 0.999 else round(law.weight, 3)
            for law in laws
        ]
        columns.append(Column(None, "Weight of evidence", SHARE, weights))
    remarks = [f"The {each.law} law is passed over: {each.passed_over}." for each in laws if each.passed_over]
    title = "The laws compared" + ("" if fitted.mode is None else f" for {fitted.mode}")
    return Table(columns, title, " ".join([caption, *remarks]), own_decimals=True)


def lifetime_fit_document(fit: DistributionFit) -> dict[str, Any]:
    costs = {"costs": list(estimate_table(fit.costs).records())} if fit.costs else {}
    laws = [{"group": fitted.group} | _distribution_fields(fitted) for fitted in fit.laws]
    return fit_fields(fit) | costs | {"laws": laws}


def _distribution_fields(fitted: FittedDistribution) -> dict[str, Any]:
    fields = {"law": fitted.law.name, "parameters": fitted.law.parameters, **fit_fields(fitted)}
    fields |= {"candidates": fitted.candidates, "fits_poorly": fitted.fits_poorly, "goodness": fitted.goodness}
    fields |= {"b_lives": fitted.b_lives, "reliability": fitted.reliability}
    if fitted.trend:
        fields["trend"] = fitted.trend
    if fitted.modes:
        fields["modes"] = [{"mode": part.mode} | _distribution_fields(part) for part in fitted.modes]
    return fields


def lifetime_fit_table(fit: DistributionFit) -> Table:
    is_asked = any(fitted.ages for fitted in fit.laws)
    return estimate_table((*fit.estimates, *fit.costs, *(life_estimates(fit) if is_asked else ())))


def draw_lifetime_fit(fit: DistributionFit, figure: Figure) -> None:
    """Each law against the records: the share still working, the probability plot, and the hazard."""
    distributions = [part for fitted in fit.laws for part in fitted.modes or (fitted,)]
    if not distributions:
        raise InputError.at(Place.of_option("plot"), "the scenario gives the law, so there is no fit to draw.")
    shown, unit = distributions[:_MAX_LAWS_DRAWN], label(fit.context.units.time_name)
    figure.set_size_inches(12, 4.4 if len(shown) == 1 else 3.4 * len(shown))
    for fitted, row in zip(shown, figure.subplots(len(shown), 3, squeeze=False), strict=True):
        (_mean_failures if "machines" in fitted.counts else _survival)(fitted, row[0])
        _probability(fitted, row[1])
        _hazard(fitted, row[2], unit)
        row[0].set_title(label(", ".join(name for name in (fitted.group, fitted.mode) if name is not None)))
        for axes in row:
            axes.set_xlabel(f"Age ({unit})")
    if len(shown) < len(distributions):
        figure.suptitle(f"The first {len(shown)} of {len(distributions):,} laws")


def _survival(fitted: FittedDistribution, axes: Axes) -> None:
    steps = fitted.steps
    picks = spaced(len(steps.ages), _MAX_STEPS)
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


def _mean_failures(fitted: FittedDistribution, axes: Axes) -> None:
    steps = fitted.steps
    picks, smooth = spaced(len(steps.ages), _MAX_STEPS), np.linspace(steps.start, steps.end, 300)
    accrued = fitted.law.hazard_between(steps.start, smooth - steps.start)
    axes.plot(smooth, accrued, color=COLOURS[1], label=f"fitted {fitted.law.name} law", zorder=3)
    ages, counts = np.append(steps.start, steps.ages[picks]), np.append(0, steps.accrued[picks])
    axes.step(ages, counts, where="post", color="0.25", linewidth=1, label="records (Nelson-Aalen)")
    axes.set_ylabel("Failures per machine so far")
    axes.legend(loc="upper left")


def _probability(fitted: FittedDistribution, axes: Axes) -> None:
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


def _plotting_positions(fitted: FittedDistribution) -> tuple[Floats, Floats]:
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
    picks = usable[np.union1d(early[early < len(usable)], spaced(len(usable), _MAX_POINTS))]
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


def _hazard(fitted: FittedDistribution, axes: Axes, unit: str) -> None:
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


def rate_fit_blocks(fit: RateFit) -> Iterator[Block]:
    yield Headline(f"{counted(len(fit.estimates), 'wear rate')} fitted to {counted(fit.counts['rows'], 'record')}.")
    yield estimate_table(fit.estimates, f"Rates per {fit.context.units.time_name}")
    if fit.misrating is not None:
        yield Paragraph(f"About {percent(fit.misrating)} of the ratings are one state off. The rates allow for that.")
    yield count_table(fit)
    columns = [
        Column(None, "Left in", TEXT, [pair.start for pair in fit.states]),
        Column(None, "Next found in", TEXT, [pair.found for pair in fit.states]),
        Column(None, "Observed", COUNT, [pair.observed for pair in fit.states]),
        Column(None, "Expected", NUMBER, [round(pair.expected, 1) for pair in fit.states]),
    ]
    caption = "Large differences mean that constant rates describe the wear badly."
    yield Table(columns, "Observed against expected", caption).first()
    yield likelihood_note(fit)


def rate_fit_document(fit: RateFit) -> dict[str, Any]:
    return fit_fields(fit) | {"states": fit.states, "misrating": fit.misrating}


def draw_rate_fit(fit: RateFit, figure: Figure) -> None:
    """The states that were found at visits, against those that the fitted rates expect."""
    commonest = set(sorted(fit.states, key=lambda pair: -max(pair.observed, pair.expected))[:_MAX_PAIRS])
    pairs = [pair for pair in fit.states if pair in commonest]
    names = [f"{label(pair.start, 18)} -> {label(pair.found, 18)}" for pair in pairs]
    _draw_counts(figure, names, pairs, "Visits", "The state left at one visit, and the state found at the next")


def _draw_counts(figure: Figure, names: Sequence[str], counts: Sequence[Any], unit: str, title: str) -> None:
    figure.set_size_inches(8, max(4, 1 + 0.3 * len(counts)))
    axes, places = figure.subplots(), np.arange(len(counts))
    axes.barh(places - 0.2, [each.observed for each in counts], 0.4, color="0.4", label="observed")
    axes.barh(places + 0.2, [each.expected for each in counts], 0.4, color=COLOURS[1], label="expected from the fit")
    axes.set_yticks(places, names)
    axes.invert_yaxis()
    axes.set(xlabel=unit, title=title)
    axes.legend()


def break_fit_blocks(fit: BreakFit) -> Iterator[Block]:
    breaks, assets = counted(fit.counts["breaks"], "break"), counted(fit.counts["units"], "asset")
    yield Headline(f"A Weibull law of breaks per unit of size was fitted to {breaks} on {assets}.")
    caption = (
        f"Vintage: how much more often, as a logarithm, an asset breaks for each {fit.context.units.time_name} that it "
        "was laid earlier. Spread: the variance of what is each asset's own. A replacement has neither."
    )
    yield replace(estimate_table(fit.estimates, "The law"), caption=caption)
    yield count_table(fit)
    columns = [
        Column(None, "Age today", TEXT, _age_words(fit)),
        Column(None, "Size", NUMBER, [group.size for group in fit.ages], 4),
        Column(None, "Observed", COUNT, [group.observed for group in fit.ages]),
        Column(None, "Expected", NUMBER, [round(group.expected, 1) for group in fit.ages]),
    ]
    yield Table(
        columns, "Observed against expected", "Expected is by size and age alone, without each asset's own breaks."
    )
    yield likelihood_note(fit)


def _age_words(fit: BreakFit) -> list[str]:
    return [f"{math.floor(group.youngest):,} to {math.floor(group.oldest):,}" for group in fit.ages]


def break_fit_document(fit: BreakFit) -> dict[str, Any]:
    return fit_fields(fit) | {"ages": fit.ages}


def draw_break_fit(fit: BreakFit, figure: Figure) -> None:
    _draw_counts(figure, _age_words(fit), fit.ages, "Breaks", "Breaks on record, by the assets' age today")


LIFETIME_FIT_REPORT = Report(
    DistributionFit, lifetime_fit_blocks, lifetime_fit_document, lifetime_fit_table, draw_lifetime_fit
)
RATE_FIT_REPORT = Report(RateFit, rate_fit_blocks, rate_fit_document, fit_table, draw_rate_fit)
BREAK_FIT_REPORT = Report(BreakFit, break_fit_blocks, break_fit_document, fit_table, draw_break_fit)
