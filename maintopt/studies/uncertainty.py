"""How sure is the recommendation, given how little the records say?"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from maintopt.base.options import SolveOptions
from maintopt.base.solution import Solution
from maintopt.base.uncertainty import DRAWS, Spread, Stability, Uncertainty
from maintopt.errors import MaintoptError
from maintopt.kinds.registry import get_kind
from maintopt.scenario.scenario import Scenario


class _Outcomes:
    """What became of the recommendation in each draw so far. No draw's solution is kept, since it may be large."""

    def __init__(self, solution: Solution, sign: float) -> None:
        self._sign = sign
        self.decisions = solution.decisions()
        self.stays = np.zeros(len(self.decisions))
        self.objectives: list[float] = []
        self.losses: list[float] = []
        self.outside_limits = 0
        self.savings: dict[str, list[float]] = defaultdict(list)
        self.figures: dict[str, list[float]] = defaultdict(list)

    def add(self, followed: float, best: Solution) -> None:
        for rule in best.baselines:
            self.savings[rule.name].append(self._sign * (rule.objective - followed))
        for name, figure in best.figures().items():
            self.figures[name].append(math.inf if figure is None else figure)
        chosen = best.decisions()
        self.stays += [chosen.get(state) == action for state, action in self.decisions.items()]
        loss, slack = self._sign * (followed - best.objective), best.error_bound + 1e-9 * abs(best.objective)
        # Only a policy that breaks a limit can beat the optimum.
        self.outside_limits += loss < -slack - 1e-4 * abs(best.objective)
        self.losses.append(loss if loss > slack else 0.0)


def assess(scenario: Scenario, solution: Solution, options: SolveOptions) -> Uncertainty:
    """Build the scenario at each seeded draw from its estimates, follow `solution` there, and solve it afresh."""
    kind, outcomes = get_kind(scenario.kind), _Outcomes(solution, scenario.criterion.sign)
    quiet = replace(options, method="auto", trace=False, explain=False, progress=None, warm_start=solution)
    for draw in range(DRAWS):
        if options.progress:
            options.progress("solving again at draws from the estimates", draw / DRAWS)
        with suppress(MaintoptError):  # counted, and said in the notes
            drawn = scenario.changed(draw=draw)
            outcomes.objectives.append(kind.evaluate(drawn, solution))
            outcomes.add(outcomes.objectives[-1], kind.solve(drawn, quiet))
    solved = len(outcomes.losses)
    stays = zip(outcomes.decisions.items(), outcomes.stays.tolist(), strict=True)
    return Uncertainty(
        context=solution.context,
        notes=tuple(_notes(outcomes)),
        goal=solution.goal,
        objective_unit=solution.objective_unit,
        draws=DRAWS,
        unsolved=DRAWS - solved,
        objective=_spread("objective", solution.objective, outcomes.objectives),
        savings=tuple(_spread(rule.name, rule.saving, outcomes.savings[rule.name]) for rule in solution.baselines),
        figures=tuple(_spread(name, value, outcomes.figures[name]) for name, value in solution.figures().items()),
        decisions=tuple(Stability(state, action, count / DRAWS) for (state, action), count in stays),
        expected_loss=_finite(sum(outcomes.losses) / solved) if solved else None,
    )


def _spread(name: str, value: float | None, drawn: Sequence[float]) -> Spread:
    if 2 * len(drawn) < DRAWS:
        return Spread(name, value, None, None)
    # Each draw stands for the middle of its slice of probability, which is Hazen's rule.
    with np.errstate(invalid="ignore"):
        low, high = np.quantile(drawn, [0.025, 0.975], method="hazen").tolist()
    return Spread(name, value, _finite(low), _finite(high))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _notes(outcomes: _Outcomes) -> Iterator[str]:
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
