"""The rules that a system's optimum is compared with."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from maintopt.arrays import Mask
from maintopt.base.options import SolveOptions
from maintopt.base.solution import RUN_TO_FAILURE, Baseline
from maintopt.errors import NoAnswerError, Place, Problem, quoted
from maintopt.kinds.system.model import System
from maintopt.kinds.system.policy import Policy
from maintopt.kinds.system.rules import independent_levels, independent_policy
from maintopt.kinds.system.sizes import why_too_large
from maintopt.kinds.system.solution import SystemModel
from maintopt.kinds.system.solver.evaluation import PolicyEvaluation
from maintopt.kinds.system.solver.independent import independent_cost
from maintopt.kinds.system.solver.optimum import each_alone
from maintopt.kinds.system.solver.settings import Settings
from maintopt.kinds.system.solver.wear import Factor, wear_factors
from maintopt.scenario.scenario import Scenario

EACH_ALONE = "each component optimised alone"


def heartbeat(options: SolveOptions, activity: str) -> Callable[[], None]:
    return partial(options.progress, activity, None) if options.progress else lambda: None


class Baselines:
    """The user's and the automatic ones. A method raises NoAnswerError for one that cannot be evaluated."""

    def __init__(
        self, scenario: Scenario[SystemModel], options: SolveOptions, factors: list[Factor] | None = None
    ) -> None:
        self._scenario, self._model, self._tolerance, self._factors = (
            scenario,
            scenario.model,
            options.tolerance,
            factors,
        )
        self._heartbeat = heartbeat(options, "evaluating other rules")

    def compared_with(self, best: float) -> Iterator[Baseline | Problem]:
        for name in dict.fromkeys([*self._model.baselines, RUN_TO_FAILURE, EACH_ALONE]):
            try:
                yield Baseline.beside(best, name, self.objective(name), sign=self._scenario.criterion.sign)
            except NoAnswerError as error:
                message = f"the rule {quoted(name)} is left out, as it could not be evaluated. {error}"
                yield Problem(Place(self._scenario.context.source), message)

    def objective(self, name: str) -> float:
        self._heartbeat()
        system, levels = self._independent(name)
        cost = independent_cost(system, levels) if levels and not self._scenario.criterion.is_summed else None
        return self.objective_of(self.policy(name)) if cost is None else self._scenario.criterion.in_goal_terms(cost)

    def objective_of(self, policy: Policy) -> float:
        is_own = policy.system is self._model.system
        factors = self._factors if is_own and self._factors else wear_factors(policy.system)
        terms, evaluation = self._scenario.criterion, PolicyEvaluation(policy, factors, self._heartbeat)
        return terms.in_goal_terms(evaluation.cost(self._tolerance, summed=terms.is_summed))

    def policy(self, name: str) -> Policy:
        if name not in self._model.baselines:
            system, levels = self._independent(name)
            return independent_policy(system, levels or [])
        system, rule = self._model.baselines[name]
        if system is not self._model.system and (cause := why_too_large(system)):
            raise NoAnswerError(f"It tells like units apart, and then {cause} Give them all one rule.")
        return rule.policy(system)

    def _independent(self, name: str) -> tuple[System, list[Mask] | None]:
        """The system as the rule sees it and, if each unit looks only at itself, the levels at which it is replaced."""
        if name in self._model.baselines:
            system, rule = self._model.baselines[name]
            return system, independent_levels(system, rule)
        system = self._model.system
        if name == EACH_ALONE:
            return system, each_alone(system, Settings(heartbeat=self._heartbeat))
        return system, [np.arange(part.levels) == part.levels - 1 for part in system.components]
