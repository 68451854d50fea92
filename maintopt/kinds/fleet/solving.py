"""Solving and checking a scenario of kind fleet."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from maintopt.arrays import EPSILON, Ints
from maintopt.base.options import SolveOptions
from maintopt.base.solution import Baseline
from maintopt.errors import NoAnswerError
from maintopt.kinds.fleet.model import Fleet
from maintopt.kinds.fleet.solution import FleetSolution
from maintopt.reports.outline import Outline
from maintopt.scenario.scenario import Scenario

_LAW_ACCURACY = 1e-11  # of a failure probability, relatively
_WEIGHTED = (
    "Sums and savings count each failure at {:g} times its cost (`failure_weight`), so they are not plain money."
)


def solve(scenario: Scenario[Fleet], options: SolveOptions) -> FleetSolution:
    fleet = scenario.model
    weighted = fleet.cost + fleet.weight * fleet.risk
    assignment = fleet.by_price[weighted[:, fleet.by_price].argmin(axis=1)]
    if options.tolerance < (accuracy := _accuracy(fleet)):
        raise NoAnswerError(f"Failure probabilities are known to {accuracy:.0e} of their size. Raise --tolerance.")
    return solution_with(scenario, assignment, explained=options.explain)


def _accuracy(fleet: Fleet) -> float:
    return _LAW_ACCURACY + EPSILON * math.log2(2 * len(fleet.ids))


def solution_with(scenario: Scenario[Fleet], assignment: Ints, *, explained: bool = False) -> FleetSolution:
    """The figures of giving each asset its plan in `assignment`."""
    fleet = scenario.model
    chosen = fleet.choice(assignment, fleet.weight)
    return FleetSolution(
        context=scenario.context,
        notes=() if fleet.weight == 1 else (_WEIGHTED.format(fleet.weight),),
        criterion=scenario.criterion.name,
        method="enumeration",
        iterations=1,
        objective=chosen.weighted,
        objective_unit=scenario.objective_unit,
        error_bound=_accuracy(fleet) * chosen.weighted,
        chosen=chosen,
        values=fleet.of(fleet.cost, assignment) + fleet.weight * fleet.of(fleet.risk, assignment),
        scenario=scenario,
        assignment=assignment,
        explained=explained,
        find_comparisons=partial(_baselines, fleet, chosen.weighted),
    )


def evaluate(scenario: Scenario[Fleet], solution: FleetSolution) -> float:
    return scenario.model.choice(solution.assignment, scenario.model.weight).weighted


def outline(scenario: Scenario[Fleet]) -> Outline:
    fleet = scenario.model
    sizes = np.bincount(fleet.group_of, minlength=len(fleet.groups)).tolist()
    rows = [
        (name, size, law.name, law.mean if math.isfinite(law.mean) else None)
        for name, size, law in zip(fleet.groups, sizes, fleet.laws, strict=True)
    ]
    summary = f"{len(fleet.ids):,} assets in {len(fleet.groups):,} groups, {len(fleet.plans)} plans."
    return Outline(
        context=scenario.context, summary=summary, columns=("group", "assets", "law", "mean_life"), rows=rows
    )


def baseline_plans(fleet: Fleet) -> dict[str, Ints]:
    """By name, the plan of each group."""
    same = {f"{plan} for all": np.full(len(fleet.groups), index) for index, plan in enumerate(fleet.plans)}
    return {**fleet.baselines, **{name: plans for name, plans in same.items() if name not in fleet.baselines}}


def _baselines(fleet: Fleet, best: float) -> Iterator[Baseline]:
    for name, plans in baseline_plans(fleet).items():
        yield Baseline.beside(best, name, fleet.choice(plans[fleet.group_of], fleet.weight).weighted)
