"""The points of a sweep, and the draws from a fit, solved together."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import SolveOptions
from maintopt.base.outcomes import Outcomes, condensed
from maintopt.base.uncertainty import DRAWS, Drawn
from maintopt.errors import MaintoptError
from maintopt.kinds.lifetime.model import IntervalRule, LifetimeModel
from maintopt.kinds.lifetime.solution import LifetimeSolution
from maintopt.kinds.lifetime.solver.batch import (
    DOWNTIME_SHARE,
    ERROR,
    FAILURE_RATE,
    INTERVAL,
    RATE,
    best_intervals,
    out_of_reach,
    rates_at,
)
from maintopt.kinds.lifetime.template import LifetimeTemplate
from maintopt.scenario.scenario import Scenario
from maintopt.scenario.setting import UnevenBatchError

# Percentiles of 200 draws are themselves known to a few per cent, so a draw needs no more digits than these.
_DRAW_TOLERANCE, _DRAW_INTERVAL_TOLERANCE = 1e-4, 1e-3


def solve_batch(
    scenario: Scenario[LifetimeModel], swept: Mapping[str, Floats], options: SolveOptions, into: Outcomes
) -> None:
    if not (built := _swept_models(scenario, swept)):
        return
    models = list(built.values())
    found = best_intervals(models, options.tolerance, options.tolerance)
    worth = _worth(models)
    numbers = {
        "objective": scenario.criterion.sign * found[RATE] * worth + 0.0,
        "error_bound": found[ERROR] * worth,
        **{name: np.where(np.isfinite(each), each, math.nan) for name, each in _figures(found).items()},
    }
    for is_planned in (True, False):
        if (some := np.isfinite(numbers["objective"]) & (np.isfinite(found[INTERVAL]) == is_planned)).any():
            code = into.code_of(condensed(models[0].decisions(is_planned=is_planned)))
            into.put(np.array(list(built))[some], {name: each[some] for name, each in numbers.items()}, code)


def _swept_models(scenario: Scenario[LifetimeModel], swept: Mapping[str, Floats]) -> dict[int, LifetimeModel]:
    assert isinstance(scenario.template, LifetimeTemplate)
    with suppress(UnevenBatchError), np.errstate(all="ignore"):
        return dict(scenario.template.build_each(scenario.batch_setting(swept)))
    # A number that a fit holds fixed is swept, so each point has a fit of its own.
    models = {}
    for point, values in enumerate(np.transpose(list(swept.values())).tolist()):
        with suppress(MaintoptError):  # it is tried again alone, and its fault is kept then
            models[point] = scenario.changed(dict(zip(swept, values, strict=True)), with_baselines=False).model
    return models


def solve_draws(scenario: Scenario[LifetimeModel], solution: LifetimeSolution) -> dict[int, Drawn]:
    built = {}
    for draw in range(DRAWS):
        with suppress(MaintoptError):  # it is tried again alone, and counted then
            built[draw] = scenario.changed(draw=draw).model
    models, model = list(built.values()), solution.model
    if not models:
        return {}
    best = best_intervals(models, _DRAW_TOLERANCE, _DRAW_INTERVAL_TOLERANCE)
    followed = rates_at(models, solution.interval or math.inf, _DRAW_TOLERANCE)
    compared = {rule.name for rule in solution.baselines}
    rules = {rule.name: _rule_rates(models, rule) for rule in model.rules if rule.name in compared}
    if model.recorded:
        rules[model.recorded.name] = np.array([model.recorded.cost_rate(each) for each in models])
    breaks = followed[DOWNTIME_SHARE] > 1 - (model.min_availability or 0)
    if model.max_failure_rate is not None:
        breaks |= followed[FAILURE_RATE] > model.max_failure_rate
    worth, figures = scenario.criterion.sign * _worth(models), _figures(best)
    is_solved = ~np.isnan(best[RATE] + followed[RATE] + sum(rules.values()))
    hopeless = np.flatnonzero(np.isnan(best[RATE]) & np.isfinite(followed[RATE]) & model.has_limits)
    if len(hopeless):
        hopeless = hopeless[out_of_reach([models[at] for at in hopeless.tolist()])]
    draws = list(built)
    return {draws[at]: Drawn(followed=float(followed[RATE, at] * worth[at])) for at in hopeless.tolist()} | {
        draw: Drawn(
            followed=float(followed[RATE, at] * worth[at]),
            objective=float(best[RATE, at] * worth[at]),
            error_bound=float((best[ERROR, at] + followed[ERROR, at]) * abs(worth[at])),
            baselines={name: float(rates[at] * worth[at]) for name, rates in rules.items() if math.isfinite(rates[at])},
            figures={name: float(each[at]) for name, each in figures.items()},
            decisions=model.decisions(is_planned=math.isfinite(best[INTERVAL, at])),
            breaks_limit=bool(breaks[at]),
        )
        for at, draw in enumerate(draws)
        if is_solved[at]
    }


def _rule_rates(models: Sequence[LifetimeModel], rule: IntervalRule) -> Floats:
    return np.asarray(rates_at([model.under(rule) for model in models], rule.interval, _DRAW_TOLERANCE)[RATE])


def _worth(models: Sequence[LifetimeModel]) -> Floats:
    """The objective of a cost rate of 1."""
    return 1 / np.array([model.discount_rate or 1.0 for model in models])


def _figures(found: Floats) -> dict[str, Floats]:
    return {"interval": found[INTERVAL], "availability": 1 - found[DOWNTIME_SHARE], "failure_rate": found[FAILURE_RATE]}
