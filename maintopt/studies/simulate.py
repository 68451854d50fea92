"""What will it cost, period by period, and how bad can a period be?"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import Progress, SolveOptions
from maintopt.base.results import Solution, Units
from maintopt.errors import Diagnostic, InputError, Place, option_name, quoted, suggestion
from maintopt.forecast.estimate import MIN_RUNS, NO_CHECK, check_objective, seldom_drawn, shortened, summarise
from maintopt.forecast.simulator import Forecast, OwnForecast, Simulation
from maintopt.inputs.expressions import length_in
from maintopt.kinds.registry import kind_of
from maintopt.records.common import NO_ASSETS
from maintopt.reports.format import counted
from maintopt.scenario.scenario import Scenario
from maintopt.studies.api import Source, load, solve_with, time_option

DEFAULT_RUNS = 2000
MAX_PERIODS = 10_000
MAX_RUN_PERIODS = 50_000_000
MAX_LIVES = 1_000_000_000  # runs times assets
_USUAL_PERIODS = 10
_USUAL_WORK = 100_000_000  # events and periods, over all runs and assets
_POLICIES = {"change": "the advised interval", "keep": "today's practice, which the advice keeps"}


def simulate(
    scenario: Source,
    *,
    duration: float | str | None = None,
    period: float | str | None = None,
    runs: int | None = None,
    assets: int | None = None,
    from_new: bool = False,
    seed: int = 0,
    baseline: str | None = None,
    criterion: str | None = None,
    horizon: int | None = None,
    progress: Progress | None = None,
) -> Forecast:
    """A forecast under the answer of `solve`, or a named baseline. Times may be text such as "5 years".

    It starts from the assets that `plan` lists; or, with `from_new` or without any, from so many new `assets`.
    The same input and seed give the same numbers. Raises InputError and NoAnswerError.
    """
    loaded = load(scenario, criterion=criterion, horizon=horizon)
    given = {
        "runs": (2 if runs is None else runs, 2),
        "assets": (1 if assets is None else assets, 1),
        "seed": (seed, 0),
    }
    for option, (number, least) in given.items():
        if not isinstance(number, int | np.integer) or number < least:
            raise InputError.at(Place.of_option(option), f"give a whole number of at least {least}.")
    asked, unit = {"duration": duration, "period": period}, _units_of(loaded).time
    times = [None if given is None else time_option(given, option, loaded, unit) for option, given in asked.items()]
    solution = solve_with(loaded, SolveOptions(progress=progress, unmixed=True))
    start = partial(forecast_of, assets=assets, from_new=from_new)
    return start(loaded, solution, times[0], times[1], runs=runs, seed=seed, baseline=baseline, progress=progress)


def _units_of(scenario: Scenario) -> Units:
    """Those of its forecast, which is on the calendar wherever a usage puts it there."""
    units = scenario.context.units
    return units if units.usage is None else Units("day", units.money)


def forecast_of(
    scenario: Scenario,
    solution: Solution,
    duration: float | None = None,
    period: float | None = None,
    *,
    runs: int | None = None,
    assets: int | None = None,
    from_new: bool = False,
    seed: int = 0,
    baseline: str | None = None,
    progress: Progress | None = None,
    bounded: bool = False,
) -> Forecast:
    """With `bounded`, a forecast that would take more than a few seconds is shortened, and a note says how."""
    exact = solution.objective if baseline is None else _objective_of(baseline, solution)
    tell = progress or (lambda activity, share: None)
    tell("preparing the forecast", None)
    simulation = _started(scenario, solution, baseline, assets, from_new=from_new)
    if isinstance(simulation, OwnForecast):
        return simulation.forecast(duration, period, runs=runs, seed=seed, progress=tell)
    year, today = length_in(_units_of(scenario).time, "year"), simulation.forecast.assets
    ends = _period_ends(simulation, duration, period, year)
    assets, runs = today or assets or 1, runs or _usual_runs(simulation, ends)
    if runs * len(ends) > MAX_RUN_PERIODS or runs * assets > MAX_LIVES:
        message = f"the limits are {MAX_RUN_PERIODS:,} for runs times periods, and {MAX_LIVES:,} for runs times assets."
        raise InputError.at(Place.of_option("runs"), f"{message} Use fewer.")
    notes = simulation.notes
    if bounded:
        ends, runs, remarks = shortened(simulation, ends, runs, assets)
        notes += remarks
    for_periods, for_objective = np.random.default_rng(seed).spawn(2)
    summary = summarise(simulation, ends, runs, assets, for_periods, partial(tell, "simulating"))
    check = check_objective(simulation, summary, for_objective, partial(tell, "checking the objective"), bounded)
    objective = replace(check, mean=scenario.criterion.in_goal_terms(check.mean))
    doubt = seldom_drawn(simulation, summary, objective, exact, lambda: bool(solution.figures().get("failure_rate")))
    return Forecast(
        context=replace(scenario.context, units=_units_of(scenario)),
        notes=(*notes, NO_CHECK) if math.isnan(check.mean) else notes,
        own_warnings=(
            *solution.own_warnings,
            *simulation.warnings,
            *([Diagnostic.warning("seldom-drawn", None, doubt, option="runs")] if doubt else []),
        ),
        baseline=baseline,
        policy=simulation.policy or (_POLICIES[solution.advice.verdict] if solution.advice else Forecast.policy),
        runs=runs,
        assets=assets,
        from_="today" if today else "new",
        has_start=scenario.objective.start is not None,
        seed=seed,
        periods=summary.periods,
        total=summary.total,
        objective=objective,
        objective_unit=scenario.objective_unit,
        exact=exact,
        year=year if year and np.allclose(ends / year, np.round(ends / year), atol=0) else None,
        means=summary.means,
        seldom_drawn=bool(doubt),
    )


def _started(
    scenario: Scenario, solution: Solution, baseline: str | None, assets: int | None, *, from_new: bool
) -> Simulation | OwnForecast:
    """The simulation, from today wherever there are assets and nothing else is asked for."""
    if solution.assets_covered() and (assets or from_new):
        flags = f"neither {option_name('assets')} nor {option_name('from_new')}"
        message = f"kind {scenario.kind} is simulated for its own `assets`, so it takes {flags}."
        raise InputError.at(Place.of_option("assets" if assets else "from_new"), message)
    kind, start = kind_of(scenario), scenario.objective.start
    simulation = kind.simulation(scenario, solution, baseline)
    if isinstance(simulation, OwnForecast) or from_new or (start and not start.line):
        return simulation
    try:
        today = kind.from_today(scenario, solution, baseline, simulation)
    except InputError as error:
        if any(problem.code == NO_ASSETS for problem in error.problems):
            return simulation
        hint = "the forecast starts from today's assets. This starts it from new ones, which needs none of that."
        raise InputError([*error.problems, Diagnostic(Place.of_option("from_new"), hint, "from-today")]) from None
    if assets and today.forecast.assets:
        message = (
            f"the forecast starts from today's {counted(today.forecast.assets, 'asset')}. Leave this out; or, for so "
            f"many new ones, add {option_name('from_new')}."
        )
        raise InputError.at(Place.of_option("assets"), message, "from-today", "from_new")
    return today if today.forecast.assets else simulation


def _usual_runs(simulation: Simulation, ends: Floats) -> int:
    """Fewer for many of today's assets, since each run then averages over more."""
    runs = min(DEFAULT_RUNS, simulation.max_runs or DEFAULT_RUNS)
    if assets := simulation.forecast.assets:
        work = assets * (simulation.forecast.events(float(ends[-1])) + len(ends))
        runs = min(runs, max(int(_USUAL_WORK / work), MIN_RUNS))
    return runs


def _objective_of(baseline: str, solution: Solution) -> float:
    objectives = {rule.name: rule.objective for rule in solution.baselines}
    if baseline not in objectives:
        message = f"there is no baseline {quoted(baseline)}. {suggestion(baseline, list(objectives))}"
        raise InputError.at(Place.of_option("baseline"), message)
    return objectives[baseline]


def _period_ends(simulation: Simulation, duration: float | None, period: float | None, year: float | None) -> Floats:
    """By default in years, where the unit is a calendar one and the model's own pace allows."""
    duration = duration or simulation.natural_duration
    if period is None and duration is not None:
        period = year if year and 2 <= duration / year <= 50 else duration / _USUAL_PERIODS
        # Whole time units, so that every period holds the same number of a model's unit steps.
        period = float(math.ceil(period)) if duration % 1 == 0 and duration >= 4 and period != year else period
    elif period is None:
        natural = simulation.natural_period
        period = year if year and year / 1000 < natural <= 20 * year else _rounded(natural)
    count = _USUAL_PERIODS if duration is None else duration / period * (1 - 1e-12)
    if count > MAX_PERIODS:
        message = f"this makes {count:,.0f} periods, past the limit of {MAX_PERIODS:,}. Use a longer period."
        raise InputError.at(Place.of_option("period"), message)
    ends = np.array([float(f"{period * number:.14g}") for number in range(1, math.ceil(count) + 1)])
    return ends if duration is None else np.append(ends[:-1], duration)


def _rounded(time: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(time * 1.0001))
    return min((power * digit for digit in (1, 2, 5, 10)), key=lambda round_time: abs(math.log(round_time / time)))
