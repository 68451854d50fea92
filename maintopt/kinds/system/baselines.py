"""Simpler rules for a system, beside its optimum: the baselines, and the optimum's own summary."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.options import SolveOptions
from maintopt.base.solution import RUN_TO_FAILURE, Baseline
from maintopt.kinds.system.solution import Departure, Departures, LevelRule, SystemModel
from maintopt.kinds.system.solver import rules
from maintopt.kinds.system.solver.evaluation import Following
from maintopt.kinds.system.solver.independent import independent_cost
from maintopt.scenario.scenario import Scenario

EACH_ALONE = "each component optimised alone"
_MAX_DEPARTURES_LISTED = 5


def beating(options: SolveOptions, activity: str) -> Callable[[], None]:
    return partial(options.progress, activity, None) if options.progress else lambda: None


def objective_of(scenario: Scenario[SystemModel], policy: Ints, options: SolveOptions) -> float:
    system, summed = scenario.model.system, scenario.criterion.is_summed
    cost = None if summed else independent_cost(system, policy)
    if cost is None:
        cost = Following(system, policy, beating(options, "evaluating other rules")).cost(
            options.tolerance, summed=summed
        )
    return scenario.criterion.in_goal_terms(cost)


def baseline_policies(scenario: Scenario[SystemModel]) -> dict[str, Callable[[], Ints]]:
    system = scenario.model.system
    found = {name: partial(rules.policy_of, system, given) for name, given in scenario.model.baselines.items()}
    automatic = {RUN_TO_FAILURE: rules.run_to_failure, EACH_ALONE: rules.each_alone}
    return {**found, **{name: partial(policy, system) for name, policy in automatic.items() if name not in found}}


def compare_baselines(scenario: Scenario[SystemModel], best: float, options: SolveOptions) -> Iterator[Baseline]:
    for name, policy in baseline_policies(scenario).items():
        yield Baseline.beside(best, name, objective_of(scenario, policy(), options), sign=scenario.criterion.sign)


def departures_from(
    scenario: Scenario[SystemModel],
    policy: Ints,
    summary: Sequence[LevelRule],
    following: Callable[[], Following],
    best: float,
    options: SolveOptions,
) -> Departures:
    system = scenario.model.system
    simple = rules.policy_of(system, summary)
    differs = simple != policy
    if not differs.any() and not system.horizon:
        return Departures(0, 0.0, best, ())
    states, shares = following().seen
    states, shares = states[differs[states]], shares[differs[states]]
    order = np.argsort(-shares.round(12), kind="stable")[:_MAX_DEPARTURES_LISTED]
    listed = dict(zip(states[order].tolist(), shares[order].tolist(), strict=True))
    listed = listed or dict.fromkeys(np.flatnonzero(differs)[:_MAX_DEPARTURES_LISTED].tolist(), 0.0)
    commonest = tuple(
        Departure(
            system.levels_by_name(state),
            system.replaced_in(int(policy[state])),
            system.replaced_in(int(simple[state])),
            share,
        )
        for state, share in listed.items()
    )
    return Departures(int(differs.sum()), float(shares.sum()), objective_of(scenario, simple, options), commonest)
