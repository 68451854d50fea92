"""What `simulate` needs of the kinds that compile to a decision process."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.core.classes import closed_classes
from maintopt.core.options import SolveOptions
from maintopt.core.policy_solution import PolicySolution
from maintopt.core.process_model import ProcessModel
from maintopt.kinds.scenario import Scenario
from maintopt.simulation.inspection import AssetWalker
from maintopt.simulation.markov import PolicyWalker, StageWalker
from maintopt.simulation.objectives import LongRunEstimate, TotalEstimate
from maintopt.simulation.periods import by_period
from maintopt.simulation.walks import Subject, Walker
from maintopt.solvers.process.horizon import all_stages
from maintopt.solvers.process.long_run import LongRun
from maintopt.studies.by_kind.process import evaluate_rule


def subject(scenario: Scenario, solution: PolicySolution, baseline: str | None) -> Subject:
    model: ProcessModel = scenario.model
    criterion, exact, taken, asset = scenario.criterion, solution.objective, solution.taken, model.asset
    allowed: Ints = np.arange(taken.process.row_count)
    if baseline is not None:
        rule = next(rule for rule in model.find_rules() if rule.name == baseline)
        (exact, taken), asset, allowed = evaluate_rule(rule, SolveOptions()), rule.asset, rule.rows
    process, events = taken.process, model.find_events() if model.find_events else None
    walker: Walker
    if asset is not None:
        walker = AssetWalker(replace(asset, intervals=process.intervals), taken)
    elif criterion.horizon:
        walker = StageWalker(taken, allowed[all_stages(process.restricted(allowed))[0]], events, model.failed)
    else:
        walker = PolicyWalker(taken, events, model.failed)
    run = LongRun(taken)
    step_length = 1 / float(run.state_rates.sum())
    start = 1.0 * (np.arange(process.state_count) < process.shown_count) if criterion.is_summed else process.start
    terminal = 0.0 if process.terminal is None else process.terminal
    return Subject(
        exact=exact,
        natural_period=step_length * (10 if asset is None else 1),
        natural_duration=criterion.horizon and criterion.horizon * step_length,
        forecast=partial(by_period, walker, process.start),
        estimate=LongRunEstimate(walker, *_settled(run))
        if criterion.is_average
        else TotalEstimate(walker, start, criterion, step_length, terminal),
        notes=("After the last decision of the horizon, the forecast starts the plan again.",)
        * bool(criterion.horizon),
    )


def _settled(run: LongRun) -> tuple[Floats, Ints]:
    taken = run.taken
    class_of = closed_classes(taken.chain(taken.process.transitions)) + 1
    chances = np.bincount(class_of, run.state_rates * taken.expected(taken.process.sojourn))
    decisions = np.bincount(class_of, run.state_rates)
    return run.state_rates * (chances / np.where(decisions > 0, decisions, 1))[class_of], class_of
