"""How sure is the recommendation, given how little the records say?"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from maintopt.arrays import Floats, finite_or_none
from maintopt.base.batch import BASELINE, BREAKS_LIMIT, FOLLOWED, INTERVAL_IN, Outcomes
from maintopt.base.results import DRAWS, FITS_POORLY, INCONCLUSIVE, Solution, Spread, Stability, Uncertainty
from maintopt.kinds.registry import kind_of
from maintopt.numerics.mle import central_range
from maintopt.scenario.scenario import Scenario


def assess(solution: Solution) -> Uncertainty:
    """Build the scenario at each seeded draw from its estimates, follow `solution` there, and solve it afresh."""
    scenario = cast(Scenario, solution.scenario)
    options = replace(solution.options, method="auto", trace=False, explain=False, is_draw=True)
    outcomes = kind_of(scenario).solve_many(scenario, range(DRAWS), options, solution)
    sign, followed, solved = scenario.criterion.sign, outcomes.column(FOLLOWED), outcomes.compared
    best = outcomes.objective[solved]
    losses, slack = sign * (followed[solved] - best), outcomes.numbers["error_bound"][solved] + 1e-9 * abs(best)
    # Only a policy that breaks a limit can beat the optimum.
    breaks_limit = (outcomes.column(BREAKS_LIMIT)[solved] == 1) | (losses < -slack - 1e-4 * abs(best))
    codes = {warning.code for warning in scenario.warnings}
    rests_on_misfit = FITS_POORLY in codes and not solution.advice
    return Uncertainty(
        context=solution.context,
        notes=tuple(
            _notes(len(_known(followed)), len(best), int(breaks_limit.sum()), rests_on_misfit, outcomes.is_rough)
        ),
        goal=solution.goal,
        objective_unit=solution.objective_unit,
        draws=DRAWS,
        unsolved=DRAWS - len(best),
        objective=_spread("objective", solution.objective, followed),
        savings=tuple(
            _spread(rule.name, rule.saving, sign * (outcomes.column(BASELINE.format(rule.name)) - followed))
            for rule in solution.baselines
        ),
        figures=tuple(_spread(name, value, outcomes.column(name)) for name, value in solution.figures().items()),
        decisions=tuple(_stabilities(outcomes, solution.decided_intervals())),
        expected_loss=finite_or_none(sum(losses[losses > slack].tolist()) / len(best)) if len(best) else None,
        fits_poorly=FITS_POORLY in codes,
        inconclusive=INCONCLUSIVE in codes,
    )


def _known(column: Floats) -> Floats:
    return column[~np.isnan(column)]


def _stabilities(outcomes: Outcomes, intervals: Mapping[str, float]) -> Iterator[Stability]:
    for (state, action), count in zip(outcomes.recommended.items(), outcomes.stays.tolist(), strict=True):
        spread = None
        drawn = sorted(_known(outcomes.column(INTERVAL_IN.format(state))).tolist()) if state in intervals else []
        if 2 * len(drawn) >= DRAWS:
            outside = round(0.025 * len(drawn)) - 1  # both ends are intervals that some draw chose
            spread = Spread("interval", *map(finite_or_none, (intervals[state], drawn[outside], drawn[-1 - outside])))
        yield Stability(state, action, count / DRAWS, spread)


def _spread(name: str, value: float | None, column: Floats) -> Spread:
    if 2 * len(drawn := _known(column)) < DRAWS:
        return Spread(name, value, None, None)
    return Spread(name, value, *map(finite_or_none, central_range(drawn)))


def _notes(followed: int, solved: int, outside_limits: int, fits_poorly: bool, is_rough: bool) -> Iterator[str]:
    if fits_poorly:
        yield (
            "The draws take the model as right, but it does not match the records. So the true ranges are wider, "
            "and how sure the recommendation is cannot be said."
        )
    if is_rough:
        yield "These ranges and the expected loss are rough, as they are interpolated between some of the draws."
    if lost := DRAWS - followed:
        yield f"In {lost} of {DRAWS} draws the policy could not be evaluated, so the ranges may be too narrow."
    if unsolved := followed - solved:
        yield (
            f"In {unsolved} of {DRAWS} draws no best policy was found, as when none can keep the limits. "
            "The savings and the expected loss leave those out."
        )
    if outside_limits:
        yield (
            f"In {outside_limits} of {DRAWS} draws the recommendation breaks a limit, which is not counted "
            "as a loss. Tighten the limit to leave a margin."
        )
