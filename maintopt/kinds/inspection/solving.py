"""Solving an inspection scenario, as a decision process whose options carry an interval."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import SolveOptions
from maintopt.errors import NoAnswerError, listing
from maintopt.kinds.inspection.model import Asset, InspectionModel
from maintopt.kinds.inspection.process import choices_of, compile_asset, process_of
from maintopt.kinds.inspection.rows import paired_rows
from maintopt.kinds.inspection.stack import AssetStack
from maintopt.mdp.process import Policy
from maintopt.mdp.solution import PolicySolution
from maintopt.mdp.solvers.answer import Answer, find_answer
from maintopt.mdp.solvers.limits import CannotMixError
from maintopt.mdp.solvers.progress import Log
from maintopt.mdp.solving import answer_for, effort_of, evaluate_in, objective_of, solution_of
from maintopt.scenario.scenario import Scenario


def solve(scenario: Scenario[InspectionModel], options: SolveOptions) -> PolicySolution:
    asset, log = scenario.model.asset, Log(options)
    solution = solution_of(scenario, _answer(scenario.model, log), log)
    notes = _interval_notes(asset.intervals, solution.taken) if len(asset.intervals) > 1 else ()
    return replace(
        solution,
        notes=(*solution.notes, *notes, *scenario.model.notes),
        continuous=asset.continuous,
        fitted_rates=tuple(asset.rates[asset.rates > 0].tolist()) if scenario.records else (),
    )


def effort(asset: Asset, solution: PolicySolution) -> float:
    """In the units of `Kind.effort`. Each interval takes a few products of square matrices."""
    compiling = len(asset.intervals) * (0.03 + len(asset.states) ** 3 / 3e6)
    return effort_of(solution) + (6 * compiling if asset.continuous else compiling)


def _answer(model: InspectionModel, log: Log) -> Answer:
    asset = model.asset
    if asset.continuous:
        from maintopt.kinds.inspection.continuous import answer_over_range

        return answer_over_range(model, log)
    try:
        return answer_for(model, log)
    except CannotMixError:
        if not model.process.internal_states or len(asset.intervals) < 2:
            raise
    log.notes.append("`never` is left out: it could keep the limits only by abandoning a share of the assets for good.")
    return find_answer(compile_asset(replace(asset, intervals=asset.intervals[:-1])), model.limits, log)


def evaluate(scenario: Scenario[InspectionModel], solution: PolicySolution) -> float:
    process, asset = scenario.model.process, scenario.model.asset
    if solution.continuous:
        return _evaluate_choices(asset, solution.taken)
    if not np.array_equal(asset.intervals, solution.process.intervals):
        process = compile_asset(replace(asset, intervals=solution.process.intervals))
    return evaluate_in(process, solution)


def _evaluate_choices(asset: Asset, taken: Policy) -> float:
    """Only the rows that are taken are compiled."""
    stack, (offers, intervals) = AssetStack.of(asset), choices_of(asset, taken.process, taken.rows)
    offers = offers.clip(max=len(asset.offers.states) - 1)
    wanted = [(taken.process.state_of[row], taken.process.option(row).action) for row in taken.rows]
    if wanted != [(asset.offers.states[at], asset.works[asset.offers.works[at]].name) for at in offers]:
        raise NoAnswerError("The policy's options are not all offered here.")
    process = process_of(stack, paired_rows(stack, offers, intervals[None]))
    return objective_of(Policy(process, np.arange(len(offers)), taken.shares))


def _interval_notes(allowed: Floats, taken: Policy) -> Iterator[str]:
    process = taken.process
    for end, word, remedy in ((allowed[0], "shortest", "a shorter one"), (allowed[-1], "longest", "a longer one")):
        rows = [row for row in taken.rows if process.option(row).interval == end]
        if rows and math.isfinite(end):
            states = listing(dict.fromkeys(process.states[state] for state in process.state_of[rows]), 6)
            yield f"In {states} the best interval is the {word} allowed, at the end of the range: {remedy} may pay."
