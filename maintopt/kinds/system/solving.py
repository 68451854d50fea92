"""Solving and checking a scenario of kind system."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.criterion import Criterion
from maintopt.base.indicators import Iteration
from maintopt.base.options import EXACT_FINISH_STATES, SolveOptions
from maintopt.errors import InputError, Place
from maintopt.kinds.system.baselines import Baselines, heartbeat
from maintopt.kinds.system.findings import DecisionAt, OtherDecision
from maintopt.kinds.system.levels import levels_given
from maintopt.kinds.system.model import System
from maintopt.kinds.system.policy import Policy
from maintopt.kinds.system.policy_rows import action_name
from maintopt.kinds.system.sizes import why_too_large
from maintopt.kinds.system.solution import MAX_STAGE_ROWS_IN_JSON, MAX_STATES_IN_JSON, SystemModel, SystemSolution
from maintopt.kinds.system.solver import settings
from maintopt.kinds.system.solver.bellman import Bellman
from maintopt.kinds.system.solver.horizon import stages
from maintopt.kinds.system.solver.optimum import find_optimum
from maintopt.kinds.system.summarising import Summariser
from maintopt.kinds.system.units import decision_costs, replaced_names, replaced_units, states_of
from maintopt.scenario.scenario import Scenario


def solve(scenario: Scenario[SystemModel], options: SolveOptions) -> SystemSolution:
    model, system, terms = scenario.model, scenario.model.system, scenario.criterion
    levels, doubts = levels_given(system, model.groups, options.at or {})
    refuse_what_will_not_fit(scenario)
    bellman, watcher = Bellman(system), _Watcher(system, terms, options)
    sweeps_only = options.method == "value-iteration"
    asked = settings.Settings(
        sweeps_only, options.tolerance, options.max_iterations, watcher.watch, watcher.beat, _guess(system, options)
    )
    found = find_optimum(bellman, asked)
    values = found.values if terms.sign > 0 else 0.0 - found.values
    objective = system.sum_over_listed(values) if terms.is_summed else float(values[0])
    summariser = Summariser(
        bellman, found, terms.sign * objective, terms, options.tolerance, heartbeat(options, "summing up the policy")
    )
    explained = _other_decisions(found.policy, summariser.post_values(), levels) if options.explain else ()
    return SystemSolution(
        context=scenario.context,
        notes=tuple(_notes(system, found.has_one_gain)),
        own_warnings=tuple(doubts),
        criterion=terms.name,
        goal=terms.goal,
        method="backward-induction" if system.horizon else "value-iteration" if sweeps_only else "policy-iteration",
        iterations=found.iterations,
        objective=objective,
        objective_unit=scenario.objective_unit,
        error_bound=found.error_bound,
        model=model,
        terms=terms,
        values=values,
        best=found.policy,
        relative_values=found.relative_values,
        has_one_gain=found.has_one_gain,
        at=None if options.at is None else _decision_at(found.policy, values, levels),
        explain=tuple(explained),
        trace=tuple(watcher.trace),
        traced=options.trace,
        find_comparisons=partial(Baselines(scenario, options, bellman.factors).compared_with, objective),
        find_summary=summariser.summary,
        find_summary_departures=summariser.summary_departures,
        find_key_decisions=summariser.key_decisions,
        find_long_run=summariser.long_run,
        find_stages=partial(all_stages, bellman, terms) if _lists_stages(system) else None,
    )


def _lists_stages(system: System) -> bool:
    rows = (system.horizon or 0) * system.state_count
    return system.state_count <= MAX_STATES_IN_JSON and 0 < rows <= MAX_STAGE_ROWS_IN_JSON


def _notes(system: System, has_one_gain: bool) -> Iterator[str]:
    if not (system.forced_cost or system.forced_duration):
        if system.outage_cost:
            yield (
                "Without `forced_outage`, a failure that is replaced at once never stops the plant. Availability "
                "counts only whole periods left down, and a spare saves no stoppage."
            )
        else:
            yield (
                "Neither `forced_outage` nor `outage_cost` is given, so a failure does not stop the plant: it costs "
                "only its replacement and running costs. Availability is the share of periods with enough working."
            )
    if not has_one_gain:
        yield "The long-run cost depends on the levels at the start."
    if system.horizon and not _lists_stages(system):
        yield (
            f"Only the first period's policy is given: JSON has `stages` up to {MAX_STATES_IN_JSON:,} distinct states "
            f"and {MAX_STAGE_ROWS_IN_JSON:,} rows. For a later period, solve with the --horizon that then remains."
        )


def _guess(system: System, options: SolveOptions) -> Floats | None:
    before = options.warm_start
    if not isinstance(before, SystemSolution) or system.state_count <= EXACT_FINISH_STATES:
        return None
    return before.relative_values if before.system.shape == system.shape else None


def refuse_what_will_not_fit(scenario: Scenario[SystemModel]) -> None:
    if cause := why_too_large(scenario.model.system):
        raise InputError.at(
            Place(scenario.context.source), f"{cause} Use fewer levels or components, or a larger machine."
        )


class _Watcher:
    def __init__(self, system: System, terms: Criterion, options: SolveOptions) -> None:
        self._system = system
        self._share: float | None = None
        self._terms, self._options = terms, options
        self._before: Ints | None = None
        self._activity = "first iteration"
        self.trace: list[Iteration] = []

    def watch(self, step: settings.Iteration) -> None:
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
    return DecisionAt(dict(zip(system.units, levels, strict=True)), replaced, action_name(replaced), value)


def _other_decisions(policy: Policy, post_values: Floats | None, levels: list[int]) -> Iterator[OtherDecision]:
    """The best, doing nothing, and each decision that differs from the best in one unit; of like units, the first."""
    if post_values is None:
        raise InputError.at(Place("--explain"), "options have no single extra cost here, as long-run rates differ.")
    system = policy.system
    best = replaced_units(policy, np.array(levels)[:, None])[:, 0]
    alike = list(zip(system.units.values(), levels, best.tolist(), strict=True))
    changed = [unit for unit, situation in enumerate(alike) if situation not in alike[:unit]]
    others = best ^ np.eye(len(levels), dtype=bool)[changed]
    decisions = list(dict.fromkeys(map(tuple, np.vstack([best, np.zeros_like(best), others]).tolist())))
    repeated = np.repeat(np.array(levels)[:, None], len(decisions), axis=1)
    costs = decision_costs(system, post_values, repeated, np.array(decisions).T)
    for at in np.argsort(costs, kind="stable").tolist():
        yield OtherDecision(
            action_name(list(compress(system.units, decisions[at]))), max(float(costs[at] - costs[0]), 0.0)
        )


def all_stages(bellman: Bellman, terms: Criterion) -> Sequence[tuple[Policy, Floats]]:
    found = [(bellman.policy(at.step.after), terms.sign * (at.step.values + at.shift) + 0.0) for at in stages(bellman)]
    return found[::-1]
