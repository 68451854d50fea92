"""Kind system, as the studies see it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.options import EXACT_FINISH_STATES, METHODS, SolveOptions
from maintopt.base.results import Criterion, Iteration
from maintopt.errors import InputError, NoAnswerError, Place, option_name
from maintopt.kinds.base import Kind
from maintopt.kinds.system.bellman import Bellman
from maintopt.kinds.system.model import Requirement, System, memory_needed, why_too_large
from maintopt.kinds.system.optimise import BellmanIteration, BoundedPolicy, SolverSettings, find_optimum
from maintopt.kinds.system.policy import (
    Policy,
    action_name,
    job_costs,
    levels_given,
    replaced_names,
    replaced_units,
    states_of,
)
from maintopt.kinds.system.rule_search import Baselines
from maintopt.kinds.system.rules import SystemModel
from maintopt.kinds.system.schema import FORMAT
from maintopt.kinds.system.solution import (
    MAX_STAGE_ROWS_IN_JSON,
    MAX_STATES_IN_JSON,
    DecisionAt,
    OtherDecision,
    SystemSolution,
    lists_stages,
    migrated_decisions,
)
from maintopt.reports.format import counted
from maintopt.reports.sections import Outline
from maintopt.reports.tables import COUNT, Column, Table, measured_in
from maintopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from maintopt.base.batch import Outcomes, ParameterGrid
    from maintopt.forecast.simulator import Simulation
    from maintopt.planning.worklist import WorkPlan


class SystemKind(Kind[SystemModel, SystemSolution]):
    format = FORMAT
    methods = tuple(method for method in METHODS if method != "linear-program")
    options = ("trace", "explain", "at")

    def instead(self) -> Mapping[str, str]:
        return {"method": "A system has too many options for a linear programme. Use any other."}

    def answer_rows(self, scenario: Scenario[SystemModel]) -> int:
        return scenario.model.system.state_count

    def solve(self, scenario: Scenario[SystemModel], options: SolveOptions) -> SystemSolution:
        model, system, terms = scenario.model, scenario.model.system, scenario.criterion
        levels = levels_given(system, model.groups, options.at or {})
        refuse_what_will_not_fit(scenario)
        bellman, watcher = Bellman(system), _Watcher(system, terms, options)
        sweeps_only = options.method == "value-iteration"
        asked = SolverSettings(
            sweeps_only, options.tolerance, options.max_iterations, watcher.watch, watcher.beat, _guess(system, options)
        )
        optimum = find_optimum(bellman, asked)
        values = optimum.values if terms.sign > 0 else 0.0 - optimum.values
        objective = system.sum_over_listed(values) if terms.is_summed else float(values[0])
        explained = _other_decisions(bellman, optimum, levels) if options.explain else ()
        return SystemSolution(
            scenario=scenario,
            options=options,
            notes=tuple(_notes(system, optimum.has_one_gain)),
            method="backward-induction" if system.horizon else "value-iteration" if sweeps_only else "policy-iteration",
            iterations=optimum.iterations,
            objective=objective,
            error_bound=optimum.error_bound,
            bellman=bellman,
            values=values,
            optimum=optimum,
            at=None if options.at is None else _decision_at(optimum.policy, values, levels),
            explain=tuple(explained),
            trace=tuple(watcher.trace),
        )

    def evaluate(self, scenario: Scenario[SystemModel], solution: SystemSolution) -> float:
        if scenario.model.system.shape != solution.system.shape:
            raise NoAnswerError("A policy for one number of units cannot be kept to with another.")
        policy = replace(solution.best, system=scenario.model.system)
        return scenario.criterion.in_goal_terms(Baselines(scenario, SolveOptions()).cost_of(policy))

    def outline(self, scenario: Scenario[SystemModel]) -> Outline:
        system = scenario.model.system
        refuse_what_will_not_fit(scenario)
        rows = [
            (name, part.levels, *part.replace_cost[[1, -1]], *part.running_cost[[0, -1]])
            for name, part in system.units.items()
        ]
        money = measured_in(scenario.context.units.money)
        columns = [
            Column("component", "Component"),
            Column("levels", "Levels", COUNT),
            Column("replace_worn", "Replace worn", money),
            Column("replace_failed", "Replace failed", money),
            Column("running_new", "Running new", money),
            Column("running_failed", "Running failed", money),
        ]
        needs = [_needs(system, each) for each in system.requirements if each.spare]
        if needs and len(needs) < len(system.requirements):
            needs.append("all the others")
        states = f"{system.state_count:,} {'distinct ' if system.is_counted else ''}states"
        memory = f" Solving takes about {needed / 1e9:.1f} GB." if (needed := memory_needed(system)) > 2.5e8 else ""
        return Outline(
            context=scenario.context,
            summary=f"{counted(len(rows), 'unit')}, of which {' and '.join(needs) or 'all'} must work; {states}, "
            f"{scenario.criterion.name} criterion.{memory}",
            table=Table.from_rows(columns, rows),
        )

    def effort(self, scenario: Scenario[SystemModel], solution: SystemSolution) -> float:
        system = scenario.model.system
        return (5 + system.state_count / 4000 + max(system.shape) / 50) * max(1, (system.horizon or 0) / 40)

    def migrate(self, scenario: Scenario[SystemModel], points: ParameterGrid, stored: Outcomes) -> None:
        from maintopt.base.batch import condensed

        policies, stored.policies = stored.policies, []
        for point in np.flatnonzero(stored.policy_of >= 0).tolist():
            # The words depend on the counts of units, which may be swept.
            model = scenario.changed(points.point(point), with_baselines=False).model
            old = {stretch.subject: stretch.action for stretch in policies[stored.policy_of[point]]}
            stored.policy_of[point] = stored.code_of(condensed(migrated_decisions(model, old)))

    def from_today(
        self, scenario: Scenario[SystemModel], solution: SystemSolution, baseline: str | None, from_new: Simulation
    ) -> Simulation:
        from maintopt.kinds.system.plan import from_today

        return from_today(scenario, from_new)

    def plan(self, scenario: Scenario[SystemModel], solution: SystemSolution) -> WorkPlan:
        from maintopt.kinds.system.plan import plan

        return plan(scenario, solution)

    def simulation(self, scenario: Scenario[SystemModel], solution: SystemSolution, baseline: str | None) -> Simulation:
        from maintopt.kinds.system.simulate import simulation

        return simulation(scenario, solution, baseline)


def _notes(system: System, has_one_gain: bool) -> Iterator[str]:
    if not (system.forced_cost or system.forced_duration):
        if system.outage_cost:
            yield (
                "`forced_outage` has no cost or duration, so a failure that is replaced at once never stops the "
                "plant. Availability counts only whole periods left down."
            )
        else:
            yield (
                "Neither `forced_outage` nor `outage_cost` is given, so a failure does not stop the plant: it costs "
                "only its replacement and running costs. Availability is the share of periods with enough working."
            )
    if not has_one_gain:
        yield "The long-run cost depends on the levels at the start."
    if system.horizon and not lists_stages(system):
        yield (
            f"Only the first period's policy is given: JSON has `stages` up to {MAX_STATES_IN_JSON:,} distinct states "
            f"and {MAX_STAGE_ROWS_IN_JSON:,} rows. "
            f"For a later period, solve with the {option_name('horizon')} that then remains."
        )


def _guess(system: System, options: SolveOptions) -> Floats | None:
    before = options.warm_start
    if not isinstance(before, SystemSolution) or system.state_count <= EXACT_FINISH_STATES:
        return None
    return before.optimum.relative_values if before.system.shape == system.shape else None


def refuse_what_will_not_fit(scenario: Scenario[SystemModel]) -> None:
    if cause := why_too_large(scenario.model.system):
        raise InputError.at(
            Place(scenario.context.source), f"{cause} Use fewer levels or components, or a larger machine."
        )


class _Watcher:
    """Keeps the trace of a solve, and shows its progress."""

    def __init__(self, system: System, terms: Criterion, options: SolveOptions) -> None:
        self._system = system
        self._share: float | None = None
        self._terms, self._options = terms, options
        self._before: Ints | None = None
        self._activity = "first iteration"
        self.trace: list[Iteration] = []

    def watch(self, step: BellmanIteration) -> None:
        changed = 0 if self._before is None else round(self._system.sum_over_listed(self._before != step.after))
        if self._options.trace:
            self._before = step.after.astype(np.int32)
        name = "sweep" if self._terms.horizon or self._options.method == "value-iteration" else "evaluation"
        bound = step.bound if math.isfinite(step.bound) else None
        self.trace.append(Iteration(step.number, name, self._terms.in_goal_terms(step.start), bound, changed))
        self._activity = f"iteration {step.number:,}, error bound {step.bound:.2g}"
        self._share = step.number / self._system.horizon if self._system.horizon else None
        self.beat()

    def beat(self) -> None:
        if self._options.progress:
            self._options.progress(self._activity, self._share)


def _decision_at(policy: Policy, values: Floats, levels: list[int]) -> DecisionAt:
    system, replaced = policy.system, replaced_names(policy, levels)
    value = float(values[states_of(system, np.array(levels)[:, None])[0]])
    codes = {name: part.code(level) for (name, part), level in zip(system.units.items(), levels, strict=True)}
    return DecisionAt(codes, replaced, action_name(replaced), value)


def _other_decisions(bellman: Bellman, optimum: BoundedPolicy, levels: list[int]) -> Iterator[OtherDecision]:
    """The best, doing nothing, and each decision that differs from the best in one unit; of like units, the first."""
    if not optimum.has_one_gain:
        raise InputError.at(
            Place.of_option("explain"), "options have no single extra cost here, as long-run rates differ."
        )
    system, policy, post_values = bellman.system, optimum.policy, bellman.post_decision_values(optimum.relative_values)
    best = replaced_units(policy, np.array(levels)[:, None])[:, 0]
    alike = list(zip(system.units.values(), levels, best.tolist(), strict=True))
    changed = [unit for unit, situation in enumerate(alike) if situation not in alike[:unit]]
    others = best ^ np.eye(len(levels), dtype=bool)[changed]
    decisions = list(dict.fromkeys(map(tuple, np.vstack([best, np.zeros_like(best), others]).tolist())))
    seen, replaced = np.array(levels)[:, None], np.array(decisions).T
    costs = job_costs(system, seen, replaced) + post_values[states_of(system, np.where(replaced, 0, seen))]
    for index in np.argsort(costs, kind="stable").tolist():
        yield OtherDecision(
            action_name(list(compress(system.units, decisions[index]))), max(float(costs[index] - costs[0]), 0.0)
        )


def _needs(system: System, requirement: Requirement) -> str:
    units = system.units_in(requirement)
    if units == len(system.units):
        return str(units - requirement.spare)
    names = ", ".join(system.components[axis].name for axis in requirement.axes)
    return f"{units - requirement.spare} of {units} ({names})"
