"""Each location as it may truly be today, for a forecast: its rate, and its wear since it was last read."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.forecast.simulator import Entry, Runs, Simulation, Today, drawn_each
from maintopt.kinds.degradation.locations import locations
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, HalfLife, Policy, rule_at
from maintopt.kinds.degradation.outlook import outlook
from maintopt.kinds.degradation.plan import code_rates, foresight_of, next_jobs
from maintopt.kinds.degradation.sampler import LevelSimulator
from maintopt.kinds.degradation.solution import DegradationSolution
from maintopt.planning.counts import asset_counts
from maintopt.records.gamma_data import Paths
from maintopt.records.gamma_forecast import Foresight
from maintopt.scenario.scenario import Scenario

_CASES_IN_ALL, _MIN_CASES, _MAX_CASES = 4_000_000, 16, 512
_LOCATIONS_AT_ONCE = 4096
_LATER = "Each location's next job is that of `plan`. After it, the location follows the rule of `solve`."


def from_today(
    scenario: Scenario[DegradationModel], solution: DegradationSolution, baseline: str | None, from_new: Simulation
) -> Simulation:
    model, simulator, foresight = solution.model, from_new.simulator, foresight_of(scenario)
    assert isinstance(simulator, LevelSimulator)
    register, paths, seen = locations(scenario)
    elapsed, last, curve = np.maximum(register.calendar.since(seen), 0), paths.last, model.scale.curve
    # A location with its own `new` and `failed` stands where one of the scenario's has as far to go.
    new, found = (1 - curve.bent(paths.span[last]) + wear for wear in (0, curve.bent(paths.wear[last])))
    rates = code_rates(paths)[0] / model.scale.span
    ages = np.maximum(paths.wear[last], 1e-9) / np.where(rates > 0, rates, model.process.mean)
    if baseline is None:
        wait = next_jobs(solution, outlook(solution, foresight, paths, elapsed, 0.0), paths)[0]
        replaces = (wait == REPLACE) | solution.by_age
    else:
        wait, replaces = _under(solution.rules[baseline], model, paths, found, ages)
    has_failed, left = found >= 1, np.maximum(wait - elapsed, 0)
    paces, margins, chances = _cases(model, foresight, paths, elapsed)

    def enter(rows: Ints, random: np.random.Generator) -> Entry:
        case = drawn_each(chances[rows], random)
        pace, margin = paces[rows, case], margins[rows, case]
        wear = 1 - margin + _change(model, pace * elapsed[rows], margin, random)
        units = simulator.resumed(pace, new[rows], wear, ages[rows], found[rows], elapsed[rows], left[rows])
        is_renewed = has_failed[rows] | (replaces & (left == 0))[rows]
        units[is_renewed] = simulator.renewed(units[is_renewed])
        return Entry(
            units, is_renewed * np.where(has_failed[rows] | (wear >= 1), model.failure_cost, model.preventive_cost)
        )

    forecast = Runs(simulator, None, Today(asset_counts(register), enter))
    return from_new.started(forecast, register.all_warnings, *[_LATER] * (baseline is None))


def _under(
    policy: Policy | HalfLife, model: DegradationModel, paths: Paths, found: Floats, ages: Floats
) -> tuple[Floats, Mask]:
    """Under a baseline, the time from each reading to the next job, and whether that is a replacement."""
    if isinstance(policy, HalfLife):
        margins = (paths.span - paths.wear)[paths.last] * model.scale.span
        long_term, short_term = (np.nan_to_num(rate, nan=model.wear.mean) for rate in code_rates(paths))
        wait = policy.wait(margins, long_term, short_term, model.intervals.values[0])
    elif (rule := rule_at(policy, 0.0)).blind:
        return np.maximum(rule.intervals[0] - ages, 0), np.ones(len(ages), bool)
    else:
        wait = rule.at(found)
    return wait, wait == REPLACE


def _cases(
    model: DegradationModel, foresight: Foresight, paths: Paths, elapsed: Floats
) -> tuple[Floats, Floats, Floats]:
    """By location and case, at the estimates: the relative rate, the wear left at the last reading, and the chance.

    An announced failure would be known by now, so the chance allows for having lasted.
    """
    is_own, foresight = foresight.has_own_rate(paths), replace(foresight, draws=foresight.value[None])
    count = 1 if foresight.is_sure else int(np.clip(_CASES_IN_ALL // len(elapsed), _MIN_CASES, _MAX_CASES))
    paces, margins, chances = np.empty((3, len(elapsed), count))
    for here, cases in foresight.cases(paths, is_own, count, most=_LOCATIONS_AT_ONCE):
        paces[here], margins[here], chances[here] = cases.process.mean / model.process.mean, cases.margin, cases.weight
    if not model.hidden and (some := elapsed > 0).any():
        chances[some] *= model.process.chances(paces[some] * elapsed[some, None], margins[some])[0] + 1e-300
    return paces, margins, chances


def _change(model: DegradationModel, times: Floats, margins: Floats, random: np.random.Generator) -> Floats:
    """The wear over these times. Where failures are announced, it is given that there was none."""
    from scipy.special import gammainc, gammaincinv

    shapes, rate = model.process.shape_rate * times, model.process.rate
    changes = random.gamma(shapes, 1 / rate)
    if not model.hidden and (over := changes >= margins).any():
        lasting = gammainc(shapes[over], rate * margins[over])
        drawn = gammaincinv(shapes[over], lasting * random.random(len(lasting))) / rate
        changes[over] = np.minimum(np.where(lasting > 0, drawn, math.inf), margins[over] * (1 - 1e-3))
    return changes
