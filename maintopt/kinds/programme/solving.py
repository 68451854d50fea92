"""Solving a scenario of kind programme."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from maintopt.base.options import SolveOptions
from maintopt.errors import NoAnswerError, Place, Problem, quoted
from maintopt.kinds.programme.baselines import rivals
from maintopt.kinds.programme.classes import classify
from maintopt.kinds.programme.delivery import Delivery, deliver
from maintopt.kinds.programme.futures import Simulator
from maintopt.kinds.programme.least import least_delivery, proved_floor
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.period_view import period_name, rounded_down, unused_note
from maintopt.kinds.programme.pricing import Valuation
from maintopt.kinds.programme.rules import Rule
from maintopt.kinds.programme.solution import ProgrammeSolution
from maintopt.kinds.programme.tuning import tuned
from maintopt.kinds.programme.work import BarredJob, WorkList
from maintopt.reports.wording import counted, number, percent
from maintopt.scenario.scenario import Scenario

_SMALL_REGISTER = 200
_FEW_FUTURES = 30
_MAX_JOBS_NAMED = 5


def solve(scenario: Scenario[Programme], options: SolveOptions) -> ProgrammeSolution:
    delivery, floor = delivered(scenario.model, options)
    work_list = WorkList(delivery)
    return ProgrammeSolution(
        context=scenario.context,
        notes=(*_notes(work_list), *unused_note(delivery.programme)),
        own_warnings=tuple(Problem(Place(scenario.context.source), text) for text in _warnings(work_list)),
        criterion=scenario.criterion.name,
        method="lagrangian-relaxation",
        iterations=delivery.bound.passes,
        objective=delivery.objective,
        objective_unit=scenario.objective_unit,
        error_bound=delivery.objective - delivery.bound.value,
        values=np.array([delivery.objective]),
        lower_bound=delivery.bound.value,
        standard_error=delivery.futures.standard_error,
        gap=delivery.gap,
        budget=float(delivery.programme.budget[0]),
        budget_lower_bound=floor,
        work_list=work_list,
        find_comparisons=partial(rivals, delivery, options.progress),
    )


def evaluate(scenario: Scenario[Programme], solution: ProgrammeSolution) -> float:
    """The simulated cost of ranking with the solution's prices."""
    programme = scenario.model.with_budget(solution.budget) if scenario.model.seeks_least else scenario.model
    valuation = Valuation.at(programme, classify(programme), solution.delivery.rule.valuation.prices)
    return Simulator(valuation, solution.runs).run(Rule(valuation, solution.delivery.rule.order)).mean


def effort(programme: Programme, solution: ProgrammeSolution) -> float:
    """From the steps of simulation and of pricing, each weighted by its usual time."""
    cells = sum(block.start.size for block in solution.delivery.reference.classes.blocks)
    steps = solution.runs * len(programme) * (3 if programme.resources else 1) / 20_000
    one = programme.horizon * (steps + solution.iterations * (len(programme.types) / 100 + cells / 100_000))
    # A target is met by trial, and so is the least budget.
    return one * (4 if programme.target else 1) * (8 if programme.seeks_least else 1)


def delivered(programme: Programme, options: SolveOptions) -> tuple[Delivery, float | None]:
    """And, under `budget: least`, the budget below which no rule keeps the target. Raises NoAnswerError."""
    if not programme.seeks_least and (delivery := deliver(programme, options)):
        return tuned(delivery), None
    assert programme.target is not None
    target = (
        f"the target of {percent(programme.target.share)} poor from {period_name(programme, programme.target.start)}"
    )
    floor = proved_floor(programme)
    if floor.budget is None:
        limits = "the treatments, resources and commitments" if programme.resources else "the treatments"
        least = "" if floor.share is None else f" With {limits} as they are, {_at_least(floor.share)} will be poor."
        raise NoAnswerError(f"No budget can keep {target}.{least} Raise the target, or start it later.")
    proved = f"no rule can keep it with less than {rounded_down(floor.budget)}"
    if programme.is_swept and not programme.seeks_least:
        raise NoAnswerError(f"No programme was found that keeps {target} within the budget; {proved} a period.")
    given = 0.0 if programme.seeks_least else float(programme.budget.min())
    is_level = programme.seeks_least or given == programme.budget.max()
    delivery = least_delivery(programme, max(floor.budget, given if is_level else 0.0), options)
    if delivery is None:
        raise NoAnswerError(
            f"No programme was found that keeps {target} in simulation, at any budget. It is too near the best that "
            f"the treatments{' and resources' * bool(programme.resources)} can do. Raise it, or start it later."
        )
    if programme.seeks_least:
        return tuned(delivery), floor.budget
    raise NoAnswerError(
        f"No programme was found that keeps {target} within the budget. It needs a level budget of "
        f"{number(delivery.programme.budget[0], 10)} a period; {proved}. Raise the budget, write `budget: least`, or "
        "ease the target."
    )


def _at_least(share: float) -> str:
    return f"at least {math.floor(1e4 * share) / 100:g}%"


def _warnings(work_list: WorkList) -> Iterator[str]:
    bound = work_list.delivery.bound
    if not bound.is_converged:
        yield (
            f"the prices had not settled after {bound.passes:,} passes. The lower bound holds, but a higher one may "
            "exist, and the worth of more budget is approximate."
        )
    if count := work_list.wanted_barred_count():
        yield (
            f"{counted(count, 'job')} that would pay now cannot be offered, being larger than the period's whole "
            f"limit: {_named(work_list.barred(), count)}. Split such an asset into parts, or fund it separately."
        )


def _notes(work_list: WorkList) -> Iterator[str]:
    programme, delivery = work_list.programme, work_list.delivery
    wanted = work_list.wanted_barred_count()
    if count := work_list.barred_count() - wanted:
        named = (
            _named(islice(work_list.barred(), wanted, None), count) if wanted < 10_000 else counted(count, "more job")
        )
        yield f"Not offered in a period whose whole limit they exceed: {named}."
    if len(programme) < _SMALL_REGISTER and (delivery.gap or 0) > 0.005:
        yield (
            "With few assets the bound is loose, since it lets a budget be kept on average. The programme is "
            "probably much nearer the best possible than the gap says."
        )
    if len(delivery.futures) < _FEW_FUTURES:
        yield (
            f"A register this large is simulated in {len(delivery.futures)} futures. That is enough for its totals, "
            "but the bands and each asset's chances are coarse."
        )


def _named(jobs: Iterator[BarredJob], count: int) -> str:
    names = [
        f"{quoted(job.action)} on {quoted(job.id)} (needs {number(job.needs)} of the {job.limit})"
        for job in islice(jobs, min(count, _MAX_JOBS_NAMED))
    ]
    return ", ".join(names) + (f" and {count - len(names):,} more, under `not_offered` in JSON" * (count > len(names)))
