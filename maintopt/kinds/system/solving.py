"""Solving and checking a scenario of kind system."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.criterion import Criterion
from maintopt.base.indicators import Iteration
from maintopt.base.memory import available_bytes
from maintopt.base.options import EXACT_FINISH_STATES, SolveOptions
from maintopt.errors import InputError, Place, quoted, suggestion
from maintopt.kinds.system.baselines import beating, compare_baselines, departures_from, objective_of
from maintopt.kinds.system.model import System
from maintopt.kinds.system.solution import DecisionAt, OtherDecision, SystemModel, SystemSolution, action_name
from maintopt.kinds.system.solver import optimum, rules
from maintopt.kinds.system.solver.bellman import Bellman
from maintopt.kinds.system.solver.evaluation import Following
from maintopt.kinds.system.solver.horizon import stages
from maintopt.reports.outline import Outline
from maintopt.scenario.scenario import Scenario

BYTES_PER_STATE = 80


def solve(scenario: Scenario[SystemModel], options: SolveOptions) -> SystemSolution:
    system, terms = scenario.model.system, scenario.criterion
    state = None if options.at is None else _state_at(system, options.at)
    _refuse_what_will_not_fit(scenario)
    bellman, watcher = Bellman(system), _Watcher(terms, options)
    sweeps_only = options.method == "value-iteration"
    settings = optimum.Settings(
        sweeps_only, options.tolerance, options.max_iterations, watcher.watch, watcher.beat, _guess(system, options)
    )
    found = rules.find_optimum(bellman, settings)
    policy, values = found.policy, found.values if terms.sign > 0 else 0.0 - found.values
    objective = float(values.sum() if terms.is_summed else values[0])
    following = cache(lambda: Following(system, policy, beating(options, "long-run figures")))
    summary = cache(lambda: tuple(rules.summarise(system, policy)))
    return SystemSolution(
        context=scenario.context,
        notes=() if found.has_one_rate else ("The long-run cost depends on the levels at the start.",),
        criterion=terms.name,
        goal=terms.goal,
        method="backward-induction" if system.horizon else "value-iteration" if sweeps_only else "policy-iteration",
        iterations=found.iterations,
        objective=objective,
        objective_unit=scenario.objective_unit,
        error_bound=found.error_bound,
        system=system,
        terms=terms,
        values=values,
        subsets=policy,
        ahead=found.ahead,
        at=None if state is None else _decision_at(system, state, policy, values),
        explain=tuple(_other_decisions(bellman, found, state or 0)) if options.explain else (),
        trace=tuple(watcher.trace),
        traced=options.trace,
        find_comparisons=partial(compare_baselines, scenario, objective, options),
        find_rules=summary,
        find_departures=lambda: departures_from(scenario, policy, summary(), following, objective, options),
        find_indicators=lambda: following().indicators(),
        find_stages=partial(_stages, bellman, terms) if system.horizon else None,
    )


def evaluate(scenario: Scenario[SystemModel], solution: SystemSolution) -> float:
    return objective_of(scenario, solution.subsets, SolveOptions())


def outline(scenario: Scenario[SystemModel]) -> Outline:
    system = scenario.model.system
    _refuse_what_will_not_fit(scenario)
    rows = [
        (
            part.name,
            part.levels,
            part.replace_cost[1],
            part.replace_cost[-1],
            part.running_cost[0],
            part.running_cost[-1],
        )
        for part in system.components
    ]
    return Outline(
        context=scenario.context,
        summary=f"{len(rows)} components of which {system.needs} must work, {system.state_count:,} states, "
        f"{scenario.criterion.name} criterion. Solving takes about {_memory(system) / 1e9:.1f} GB.",
        columns=("component", "levels", "replace_worn", "replace_failed", "running_new", "running_failed"),
        rows=rows,
    )


def _guess(system: System, options: SolveOptions) -> Floats | None:
    before = options.warm_start
    if not isinstance(before, SystemSolution) or system.state_count <= EXACT_FINISH_STATES:
        return None
    return before.ahead if before.system.shape == system.shape else None


def _memory(system: System) -> float:
    return 2e8 + BYTES_PER_STATE * system.state_count


def _refuse_what_will_not_fit(scenario: Scenario[SystemModel]) -> None:
    system = scenario.model.system
    if system.state_count > 100_000 and _memory(system) > (free := available_bytes()):
        raise InputError.at(
            Place(scenario.context.source),
            f"{system.state_count:,} states need about {_memory(system) / 1e9:.1f} GB of memory, and {free / 1e9:.1f} "
            "GB is free. Use fewer levels or components, or a larger machine.",
        )


class _Watcher:
    def __init__(self, terms: Criterion, options: SolveOptions) -> None:
        self._terms, self._options = terms, options
        self._before: Ints | None = None
        self._activity = "first iteration"
        self.trace: list[Iteration] = []

    def watch(self, step: optimum.Iteration) -> None:
        changed = 0 if self._before is None else int(np.count_nonzero(self._before != step.after))
        if self._options.trace:
            self._before = step.after.astype(np.int32)
        name = "sweep" if self._terms.horizon or self._options.method == "value-iteration" else "evaluation"
        bound = step.bound if math.isfinite(step.bound) else None
        self.trace.append(Iteration(step.number, name, self._terms.in_goal_terms(step.start), bound, changed))
        self._activity = f"iteration {step.number:,}, error bound {step.bound:.2g}"
        self.beat()

    def beat(self) -> None:
        if self._options.progress:
            self._options.progress(self._activity, None)


def _state_at(system: System, levels: Mapping[str, int]) -> int:
    sizes = {part.name: part.levels for part in system.components}
    for name, level in levels.items():
        if name not in sizes:
            raise InputError.at(Place("--at"), f"there is no component {quoted(name)}. {suggestion(name, sizes)}")
        if level not in range(sizes[name]):
            message = f"{quoted(name)} has no level {level}. Its levels run from 0, new, to {sizes[name] - 1}, failed."
            raise InputError.at(Place("--at"), message)
    return system.state_at([int(levels.get(name, 0)) for name in sizes])


def _decision_at(system: System, state: int, policy: Ints, values: Floats) -> DecisionAt:
    replaced = system.replaced_in(int(policy[state]))
    return DecisionAt(system.levels_by_name(state), replaced, action_name(replaced), float(values[state]))


def _other_decisions(bellman: Bellman, found: optimum.Optimum, state: int) -> Iterator[OtherDecision]:
    """The best, doing nothing, and each decision that differs from the best in one component."""
    if not found.has_one_rate:
        raise InputError.at(Place("--explain"), "options have no single extra cost here, as long-run rates differ.")
    system, going_on, best = bellman.system, bellman.going_on(found.ahead), int(found.policy[state])
    levels = list(system.levels_by_name(state).values())

    def cost(subset: int) -> float:
        taken = [axis for axis in range(len(levels)) if subset >> axis & 1]
        prices = sum(float(system.components[axis].replace_cost[levels[axis]]) for axis in taken)
        after = state - sum(levels[axis] * system.strides[axis] for axis in taken)
        return system.setup_cost * bool(subset) + prices + float(going_on[after])

    for subset in sorted(dict.fromkeys([best, 0, *(best ^ 1 << axis for axis in range(len(levels)))]), key=cost):
        yield OtherDecision(action_name(system.replaced_in(subset)), max(cost(subset) - cost(best), 0.0))


def _stages(bellman: Bellman, terms: Criterion) -> Sequence[tuple[Ints, Floats]]:
    found = [(bellman.policy(at.step.after), terms.sign * (at.step.values + at.shift) + 0.0) for at in stages(bellman)]
    return found[::-1]
