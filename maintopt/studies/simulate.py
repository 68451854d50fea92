"""What will it cost, period by period, and how bad can a period be?"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import Progress, SolveOptions, silently
from maintopt.base.results import Solution, Units
from maintopt.errors import Diagnostic, InputError, Place, gathered, listing, option_name, quoted, suggestion
from maintopt.forecast.estimate import (
    MIN_RUNS_FROM_TODAY,
    NO_CHECK,
    check_objective,
    seldom_drawn,
    shortened,
    summarise,
)
from maintopt.forecast.simulator import Forecast, OwnForecast, Simulated, Simulation
from maintopt.inputs.expressions import length_in
from maintopt.kinds.registry import kind_of
from maintopt.records.common import NO_ASSETS
from maintopt.reports.format import counted
from maintopt.scenario.scenario import Scenario
from maintopt.studies.api import Source, load, refuse_one_of_several, solve_with, time_option

if TYPE_CHECKING:
    from maintopt.studies.groups import GroupScenarios

DEFAULT_RUNS = 2000
MAX_PERIODS = 10_000
MAX_RUN_PERIODS = 50_000_000
MAX_LIVES = 1_000_000_000  # runs times assets
_USUAL_PERIODS = 10
_USUAL_WORK = 50_000_000  # events, over all runs and assets
_PERIODS_TO_AN_EVENT = 4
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
    refuse_one_of_several(loaded)
    request = ForecastRequest(runs, assets, from_new, seed, baseline).checked(loaded, duration, period)
    return forecast_alone(loaded, request, progress)


@dataclass(frozen=True)
class ForecastRequest:
    """What is asked of a forecast. With `bounded`, one that would take over a few seconds is shortened."""

    runs: int | None = None
    assets: int | None = None
    from_new: bool = False
    seed: int = 0
    baseline: str | None = None
    duration: float | None = None
    period: float | None = None
    bounded: bool = False

    def checked(self, scenario: Scenario, duration: float | str | None, period: float | str | None) -> ForecastRequest:
        """With these times, which may be text. Raises InputError."""
        for option, least in {"runs": 2, "assets": 1, "seed": 0}.items():
            number = getattr(self, option)
            if (number is not None or option == "seed") and (
                not isinstance(number, int | np.integer) or number < least
            ):
                raise InputError.at(Place.of_option(option), f"give a whole number of at least {least}.")
        asked, unit = {"duration": duration, "period": period}, _units_of(scenario).time
        times = [
            None if given is None else time_option(given, option, scenario, unit) for option, given in asked.items()
        ]
        return replace(self, duration=times[0], period=times[1])


def _units_of(scenario: Scenario) -> Units:
    """Those of its forecast, which is on the calendar wherever a usage puts it there."""
    units = scenario.context.units
    return units if units.usage is None else Units("day", units.money)


def forecast_alone(scenario: Scenario, request: ForecastRequest, progress: Progress | None) -> Forecast:
    """Solve one scenario, for a rule that chooses nothing at random, and forecast under that."""
    return forecast_of(scenario, solve_with(scenario, SolveOptions(progress=progress, unmixed=True)), request, progress)


def forecast_of(
    scenario: Scenario, solution: Solution, request: ForecastRequest, progress: Progress | None
) -> Forecast:
    exact = solution.objective if request.baseline is None else _objective_of(request.baseline, solution)
    tell = progress or silently
    tell("preparing the forecast", None)
    simulation = _started(scenario, solution, request)
    if isinstance(simulation, OwnForecast):
        return simulation.forecast(
            request.duration, request.period, runs=request.runs, seed=request.seed, progress=tell
        )
    forecast = _simulated(scenario, solution, simulation, request, exact, tell)
    return replace(forecast, own_warnings=(*solution.own_warnings, *simulation.warnings, *forecast.own_warnings))


def forecast_together(scenarios: GroupScenarios, request: ForecastRequest, progress: Progress | None) -> Forecast:
    """One forecast for today's assets of all groups. Raises InputError if some of those have no answer."""
    from maintopt.studies.group_answers import with_one_today

    if request.from_new or scenarios.whole.objective.is_start_asked:
        message = "a forecast of several groups is of today's assets. For one from new, keep one group with `where`."
        raise InputError.at(Place.of_option("by"), message, option="where")
    planned, started, warnings = with_one_today(scenarios, progress)[0], [], {}
    _refuse_left_out(scenarios, planned)
    for name, (scenario, solution, plan) in planned.items():
        if request.baseline is not None:
            _objective_of(request.baseline, solution)
        simulation = _started(scenario, solution, request)
        started += [simulation] if isinstance(simulation, Simulation) and simulation.forecast.assets else []
        warnings[name] = [each for each in plan.all_warnings() if each not in scenarios.context.warnings]
    if not started:
        raise InputError.at(Place(scenarios.context.source), "no group has an asset in service. Check `count`.")
    together, policy = started[0].forecast.with_others([each.forecast for each in started[1:]]), started[0].policy
    simulation = replace(started[0], forecast=together, dearest=None, policy=policy or "each group's own rule")
    forecast = _simulated(scenario, solution, simulation, request, None, progress or silently)
    context, doubts = replace(scenarios.context, units=forecast.context.units), gathered(warnings)
    return replace(forecast, context=context, notes=simulation.notes, own_warnings=(*doubts, *forecast.own_warnings))


def _refuse_left_out(scenarios: GroupScenarios, planned: Collection[str]) -> None:
    """A total without some of the assets would be taken for the budget of all."""
    groups = *scenarios.groups, *scenarios.without_records
    if missing := [each for each in groups if each.units and each.name not in planned]:
        names, assets = listing([each.name for each in missing], 6), sum(each.units for each in missing)
        message = (
            f"there is no answer for {names} ({counted(assets, 'asset')}), so a total would be too low. `maintopt "
            "plan` says why. For a forecast of the rest, leave those rows out of the records and any register with "
            "`where`, as in `where: {component: {not: [NAME]}}`."
        )
        raise InputError.at(Place(scenarios.context.source), message, "groups-left-out", "where")


def _simulated(
    scenario: Scenario,
    solution: Solution,
    simulation: Simulation,
    request: ForecastRequest,
    exact: float | None,
    tell: Progress,
) -> Forecast:
    """The runs, and a check on the `exact` objective if there is one."""
    year, today = length_in(_units_of(scenario).time, "year"), simulation.forecast.assets
    ends = _period_ends(simulation, request.duration, request.period, year)
    assets, runs = today or request.assets or 1, request.runs or _usual_runs(simulation, ends)
    if runs * len(ends) > MAX_RUN_PERIODS or runs * assets > MAX_LIVES:
        message = f"the limits are {MAX_RUN_PERIODS:,} for runs times periods, and {MAX_LIVES:,} for runs times assets."
        raise InputError.at(Place.of_option("runs"), f"{message} Use fewer.")
    notes, check = simulation.notes, Simulated(math.nan, math.nan)
    if request.bounded:
        ends, runs, remarks = shortened(simulation, ends, runs, assets)
        notes += remarks
    for_periods, for_objective = np.random.default_rng(request.seed).spawn(2)
    summary = summarise(simulation, ends, runs, assets, for_periods, partial(tell, "simulating"))
    if exact is not None:
        check = check_objective(
            simulation, summary, for_objective, partial(tell, "checking the objective"), request.bounded
        )
    objective = replace(check, mean=scenario.criterion.in_goal_terms(check.mean))
    doubt = seldom_drawn(
        simulation, summary, objective, exact or 0.0, lambda: bool(solution.figures().get("failure_rate"))
    )
    return Forecast(
        context=replace(scenario.context, units=_units_of(scenario)),
        notes=(*notes, NO_CHECK) if math.isnan(check.mean) else notes,
        own_warnings=(Diagnostic.warning("seldom-drawn", None, doubt, option="runs"),) if doubt else (),
        baseline=request.baseline,
        policy=simulation.policy or (_POLICIES[solution.advice.verdict] if solution.advice else Forecast.policy),
        runs=runs,
        assets=assets,
        from_="today" if today else "new",
        has_start=scenario.objective.start is not None,
        seed=request.seed,
        periods=summary.periods,
        total=summary.total,
        objective=objective,
        objective_unit=scenario.objective_unit,
        exact=exact,
        year=year if year and np.allclose(ends / year, np.round(ends / year), atol=0) else None,
        means=summary.means,
        seldom_drawn=bool(doubt),
    )


def _started(scenario: Scenario, solution: Solution, request: ForecastRequest) -> Simulation | OwnForecast:
    """The simulation, from today wherever there are assets and nothing else is asked for."""
    if solution.assets_covered() and (request.assets or request.from_new):
        flags = f"neither {option_name('assets')} nor {option_name('from_new')}"
        message = f"kind {scenario.kind} is simulated for its own `assets`, so it takes {flags}."
        raise InputError.at(Place.of_option("assets" if request.assets else "from_new"), message)
    simulation = kind_of(scenario).simulation(scenario, solution, request.baseline)
    if isinstance(simulation, OwnForecast) or request.from_new or scenario.objective.is_start_asked:
        return simulation
    try:
        today = kind_of(scenario).from_today(scenario, solution, request.baseline, simulation)
    except InputError as error:
        if any(problem.code == NO_ASSETS for problem in error.problems):
            return simulation
        hint = "the forecast starts from today's assets. With this, it starts from new ones and reads none."
        raise InputError([*error.problems, Diagnostic(Place.of_option("from_new"), hint, "from-today")]) from None
    if request.assets and today.forecast.assets:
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
        work = assets * (simulation.forecast.events(float(ends[-1])) + len(ends) / _PERIODS_TO_AN_EVENT)
        runs = min(runs, max(int(_USUAL_WORK / work), MIN_RUNS_FROM_TODAY))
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
