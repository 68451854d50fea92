"""The answer where the state is hidden: a rule, its exact cost, and a proven limit on every other rule."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from maintopt.base.criterion import Criterion
from maintopt.base.indicators import Indicators, Iteration
from maintopt.base.solution import Solution
from maintopt.errors import Problem
from maintopt.pomdp.process import HiddenProcess
from maintopt.pomdp.solver.search import Found
from maintopt.pomdp.steps import RuleStep, SimpleRule

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class TechniqueWorth:
    """`without` is the exact cost of the best rule found without it; the true best is within `error_bound`."""

    name: str
    without: float
    worth: float
    error_bound: float
    used: bool  # by the full rule


@dataclass(frozen=True, eq=False, kw_only=True)
class RuleSolution(Solution):
    """`values` has the objective at the starting state, if that is known, and NaN elsewhere."""

    shown_as = "controller"

    bound: float  # no rule does better, in the goal's terms
    tolerance: float
    perfect_readings: float  # the optimum were the true state seen at every decision
    used_techniques: Mapping[str, bool] = field(repr=False)
    trace: Sequence[Iteration] = field(default=(), repr=False)
    traced: bool = False
    process: HiddenProcess = field(repr=False)
    found: Found = field(repr=False)
    find_rule: Callable[[], tuple[RuleStep, ...]] = field(repr=False)
    find_simple_rule: Callable[[], SimpleRule] = field(repr=False)
    find_techniques: Callable[[], tuple[TechniqueWorth, ...]] = field(repr=False)
    find_indicators: Callable[[], Indicators | None] = field(repr=False)
    find_baseline_notes: Callable[[], tuple[str, ...]] = field(repr=False)

    @property
    def lower_bound(self) -> float:
        return min(self.bound, self.objective)

    @property
    def upper_bound(self) -> float:
        return max(self.bound, self.objective)

    @property
    def is_within_tolerance(self) -> bool:
        return is_within(self.error_bound, self.objective, self.tolerance, self.process)

    @cached_property
    def rule(self) -> tuple[RuleStep, ...]:
        return self.find_rule()

    @cached_property
    def simple_rule(self) -> SimpleRule:
        return self.find_simple_rule()

    @cached_property
    def techniques(self) -> tuple[TechniqueWorth, ...]:
        return self.find_techniques()

    @cached_property
    def indicators(self) -> Indicators | None:  # type: ignore[override]
        """Of the full rule. None under a horizon, after which it ends."""
        return self.find_indicators()

    @cached_property
    def baseline_notes(self) -> tuple[str, ...]:
        """What the baselines do, where their names do not say it."""
        return self.find_baseline_notes()

    def all_warnings(self) -> tuple[Problem, ...]:
        rough = (
            Problem(
                None,
                f"the best rule without {each.name!r} is known only to within {each.error_bound:.2g} "
                f"{self.objective_unit}, so that technique may be worth so much less than is shown.",
            )
            for each in self.techniques
            if each.used and not is_within(each.error_bound, each.without, self.tolerance, self.process)
        )
        return *super().all_warnings(), *rough

    def decisions(self) -> Mapping[str, str]:
        """Rules that cost nearly the same differ in their steps, so only what is stable is compared."""
        first = self.rule[0]
        used = {
            f"technique {name}": "use" if is_used else "do not use" for name, is_used in self.used_techniques.items()
        }
        return {"at the start": first.wait.action if first.wait else first.action} | used

    def level_rate(self, criterion: Criterion) -> float | None:
        step = self.process.seen.sojourn
        if criterion.discount is None or criterion.horizon or criterion.is_summed or np.ptp(step):
            return super().level_rate(criterion)
        return (1 - criterion.discount) / float(step[0])

    def figures(self) -> Mapping[str, float | None]:
        found: dict[str, float | None] = {"upper_bound" if self.goal == "profit" else "lower_bound": self.bound}
        if self.indicators is not None:
            found = {"availability": self.indicators.availability, "failure_rate": self.indicators.failure_rate} | found
        return found


def is_within(gap: float, objective: float, tolerance: float, process: HiddenProcess) -> bool:
    """An objective of 0 has no size for the tolerance to be relative to. There, only rounding may be left."""
    return gap <= max(tolerance * abs(objective), 1e-10 * process.cost_scale if abs(objective) <= gap else 0)
