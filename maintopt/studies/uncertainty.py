"""How sure is the recommendation, given how little the records say?"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from maintopt.arrays import finite_or_none
from maintopt.base.options import SolveOptions
from maintopt.base.results import DRAWS, FITS_POORLY, INCONCLUSIVE, Drawn, Solution, Spread, Stability, Uncertainty
from maintopt.errors import MaintoptError
from maintopt.kinds.registry import kind_of
from maintopt.scenario.scenario import Scenario


class _Outcomes:
    """What became of the recommendation in each draw so far. No draw's solution is kept, since it may be large."""

    def __init__(self, solution: Solution, sign: float) -> None:
        self._sign = sign
        self.decisions = solution.bare_decisions()
        self.stays = np.zeros(len(self.decisions))
        self.objectives: list[float] = []
        self.losses: list[float] = []
        self.outside_limits = 0
        self.savings: dict[str, list[float]] = defaultdict(list)
        self.figures: dict[str, list[float]] = defaultdict(list)
        self.intervals: dict[str, list[float]] = defaultdict(list)

    def add(self, drawn: Drawn) -> None:
        self.objectives.append(drawn.followed)
        if drawn.objective is None:
            return
        for name, objective in drawn.baselines.items():
            self.savings[name].append(self._sign * (objective - drawn.followed))
        for name, figure in drawn.figures.items():
            self.figures[name].append(math.inf if figure is None else figure)
        for state, interval in drawn.intervals.items():
            self.intervals[state].append(interval)
        self.stays += [drawn.decisions.get(state) == action for state, action in self.decisions.items()]
        loss, slack = self._sign * (drawn.followed - drawn.objective), drawn.error_bound + 1e-9 * abs(drawn.objective)
        # Only a policy that breaks a limit can beat the optimum.
        self.outside_limits += drawn.breaks_limit or loss < -slack - 1e-4 * abs(drawn.objective)
        self.losses.append(loss if loss > slack else 0.0)


def assess(solution: Solution) -> Uncertainty:
    """Build the scenario at each seeded draw from its estimates, follow `solution` there, and solve it afresh."""
    scenario, options = cast(Scenario, solution.scenario), solution.options
    outcomes = _Outcomes(solution, scenario.criterion.sign)
    for drawn in _draws(scenario, solution, options):
        outcomes.add(drawn)
    solved = len(outcomes.losses)
    codes = {warning.code for warning in scenario.warnings}
    return Uncertainty(
        context=solution.context,
        notes=tuple(_notes(outcomes, fits_poorly=FITS_POORLY in codes)),
        goal=solution.goal,
        objective_unit=solution.objective_unit,
        draws=DRAWS,
        unsolved=DRAWS - solved,
        objective=_spread("objective", solution.objective, outcomes.objectives),
        savings=tuple(_spread(rule.name, rule.saving, outcomes.savings[rule.name]) for rule in solution.baselines),
        figures=tuple(_spread(name, value, outcomes.figures[name]) for name, value in solution.figures().items()),
        decisions=tuple(_stabilities(outcomes, solution.decided_intervals())),
        expected_loss=finite_or_none(sum(outcomes.losses) / solved) if solved else None,
        fits_poorly=FITS_POORLY in codes,
        inconclusive=INCONCLUSIVE in codes,
    )


def _draws(scenario: Scenario, solution: Solution, options: SolveOptions) -> Iterator[Drawn]:
    kind = kind_of(scenario)
    quiet = replace(options, method="auto", trace=False, explain=False, warm_start=solution)
    together = kind.solve_draws(scenario, solution, quiet)
    yield from together.values()
    for draw in sorted(set(range(DRAWS)) - together.keys()):
        if options.progress:
            options.progress("solving again at draws from the estimates", draw / DRAWS)
        drawn = None
        with suppress(MaintoptError):  # counted, and said in the notes
            changed = scenario.changed(draw=draw)
            drawn = Drawn(followed=kind.evaluate(changed, solution))
            drawn = _beside(drawn.followed, kind.solve(changed, replace(quiet, progress=None)))
        if drawn is not None:
            yield drawn


def _beside(followed: float, best: Solution) -> Drawn:
    return Drawn(
        followed=followed,
        objective=best.objective,
        error_bound=best.error_bound,
        baselines={rule.name: rule.objective for rule in best.baselines},
        figures=best.figures(),
        decisions=best.bare_decisions(),
        intervals=best.decided_intervals(),
    )


def _stabilities(outcomes: _Outcomes, intervals: Mapping[str, float]) -> Iterator[Stability]:
    for (state, action), count in zip(outcomes.decisions.items(), outcomes.stays.tolist(), strict=True):
        spread, drawn = None, sorted(outcomes.intervals.get(state, ()))
        if state in intervals and 2 * len(drawn) >= DRAWS:
            outside = round(0.025 * len(drawn)) - 1  # both ends are intervals that some draw chose
            spread = Spread("interval", *map(finite_or_none, (intervals[state], drawn[outside], drawn[-1 - outside])))
        yield Stability(state, action, count / DRAWS, spread)


def _spread(name: str, value: float | None, drawn: Sequence[float]) -> Spread:
    if 2 * len(drawn) < DRAWS:
        return Spread(name, value, None, None)
    # Each draw stands for the middle of its slice of probability, which is Hazen's rule.
    with np.errstate(invalid="ignore"):
        low, high = np.quantile(drawn, [0.025, 0.975], method="hazen").tolist()
    return Spread(name, value, finite_or_none(low), finite_or_none(high))


def _notes(outcomes: _Outcomes, *, fits_poorly: bool) -> Iterator[str]:
    if fits_poorly:
        yield (
            "The draws take the model as right, but it does not match the records. So the true ranges are wider, "
            "and how sure the recommendation is cannot be said."
        )
    if lost := DRAWS - len(outcomes.objectives):
        yield f"In {lost} of {DRAWS} draws the policy could not be evaluated, so the ranges may be too narrow."
    if unsolved := len(outcomes.objectives) - len(outcomes.losses):
        yield (
            f"In {unsolved} of {DRAWS} draws no best policy was found, as when none can keep the limits. "
            "The savings and the expected loss leave those out."
        )
    if outcomes.outside_limits:
        yield (
            f"In {outcomes.outside_limits} of {DRAWS} draws the recommendation breaks a limit, which is not counted "
            "as a loss. Tighten the limit to leave a margin."
        )
