"""What will it cost, period by period, and how bad can a period be?"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import Progress, SolveOptions
from maintopt.base.results import Solution
from maintopt.errors import Diagnostic, InputError, Place, quoted, suggestion
from maintopt.forecast.estimate import NO_CHECK, check_objective, seldom_drawn, shortened, summarise
from maintopt.forecast.simulator import Forecast, OwnForecast, Simulation
from maintopt.inputs.expressions import length_in
from maintopt.kinds.registry import kind_of
from maintopt.scenario.scenario import Scenario
from maintopt.studies.api import Source, load, solve_with, time_option

DEFAULT_RUNS = 2000
MAX_PERIODS = 10_000
MAX_RUN_PERIODS = 50_000_000
MAX_LIVES = 1_000_000_000  # runs times assets
_USUAL_PERIODS = 10
_POLICIES = {"change": "the advised interval", "keep": "today's practice, which the advice keeps"}


def simulate(
    scenario: Source,
    *,
    duration: float | str | None = None,
    period: float | str | None = None,
    runs: int | None = None,
    assets: int = 1,
    seed: int = 0,
    baseline: str | None = None,
    criterion: str | None = None,
    horizon: int | None = None,
    progress: Progress | None = None,
) -> Forecast:
    """A forecast under the answer of `solve`, or a named baseline. Times may be text such as "5 years".

    The same input and seed give the same numbers. Raises InputError and NoAnswerError.
    """
    loaded = load(scenario, criterion=criterion, horizon=horizon)
    given = {"runs": (2 if runs is None else runs, 2), "assets": (assets, 1), "seed": (seed, 0)}
    for option, (number, least) in given.items():
        if not isinstance(number, int | np.integer) or number < least:
            raise InputError.at(Place.of_option(option), f"give a whole number of at least {least}.")
    asked = {"duration": duration, "period": period}
    times = [None if given is None else time_option(given, option, loaded) for option, given in asked.items()]
    solution = solve_with(loaded, SolveOptions(progress=progress, unmixed=True))
    return forecast_of(
        loaded, solution, times[0], times[1], runs=runs, assets=assets, seed=seed, baseline=baseline, progress=progress
    )


def forecast_of(
    scenario: Scenario,
    solution: Solution,
    duration: float | None = None,
    period: float | None = None,
    *,
    runs: int | None = None,
    assets: int = 1,
    seed: int = 0,
    baseline: str | None = None,
    progress: Progress | None = None,
    bounded: bool = False,
) -> Forecast:
    """With `bounded`, a forecast that would take more than a few seconds is shortened, and a note says how."""
    exact = solution.objective if baseline is None else _objective_of(baseline, solution)
    tell = progress or (lambda activity, share: None)
    tell("preparing the forecast", None)
    simulation = kind_of(scenario).simulation(scenario, solution, baseline)
    if isinstance(simulation, OwnForecast):
        return simulation.forecast(duration, period, runs=runs, assets=assets, seed=seed, progress=tell)
    year = length_in(scenario.context.units.time, "year")
    ends = _period_ends(simulation, duration, period, year)
    runs = runs or min(DEFAULT_RUNS, simulation.max_runs or DEFAULT_RUNS)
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
        context=scenario.context,
        notes=(*notes, NO_CHECK) if math.isnan(check.mean) else notes,
        own_warnings=(
            *solution.own_warnings,
            *([Diagnostic.warning("seldom-drawn", None, doubt, option="runs")] if doubt else []),
        ),
        baseline=baseline,
        policy=_POLICIES[solution.advice.verdict] if solution.advice else Forecast.policy,
        runs=runs,
        assets=assets,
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
