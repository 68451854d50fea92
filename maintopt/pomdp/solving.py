"""From a scenario whose state is hidden to its solution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.indicators import Indicators, Iteration
from maintopt.base.options import SolveOptions
from maintopt.base.solution import Baseline
from maintopt.errors import NoAnswerError, Problem, quoted
from maintopt.mdp.decisions import has_intervals
from maintopt.mdp.solvers.long_run import LongRun
from maintopt.pomdp.chain import RuleChain
from maintopt.pomdp.model import HiddenModel, NamedRule, Technique
from maintopt.pomdp.process import HiddenProcess
from maintopt.pomdp.solution import RuleSolution, TechniqueWorth, is_within
from maintopt.pomdp.solver.certificates import bracket
from maintopt.pomdp.solver.search import DEFAULT_EFFORT, Found, Goal, find_rule, rule_cost, simplified
from maintopt.pomdp.steps import SimpleRule, steps_of
from maintopt.scenario.scenario import Scenario

DEFAULT_TOLERANCE = 1e-3
_MORE_EFFORT = 5  # where the user asks for a tolerance
_DRAW = Goal(5e-3, DEFAULT_EFFORT / 100)


def solve(scenario: Scenario[HiddenModel[Any]], options: SolveOptions) -> RuleSolution:
    model, criterion, process = scenario.model, scenario.criterion, scenario.model.process
    effort = DEFAULT_EFFORT * (_MORE_EFFORT if options.asked_tolerance else 1)
    goal = Goal(options.asked_tolerance or DEFAULT_TOLERANCE, effort, options.max_iterations, options.progress)
    goal = _DRAW if model.is_draw else goal
    # A step with an interval is already a long one.
    found, perfect = find_rule(process, replace(goal, may_wait=not has_intervals(process.seen))), perfect_cost(process)
    found = replace(found, bound=min(max(found.bound, perfect[0]), found.cost))
    objective, gap, warnings = criterion.in_goal_terms(found.cost), found.cost - found.bound, []
    if not is_within(gap, objective, goal.tolerance, process):
        shortfall = _shortfall(found, goal, scenario)
        if options.asked_tolerance and not model.is_draw:
            more = "--max-iterations" if len(found.history) >= goal.max_rounds else "--tolerance"
            raise NoAnswerError(f"{shortfall[0].upper()}{shortfall[1:]} Raise {more}, or leave it out.")
        warnings.append(Problem(None, f"{shortfall} Asking for a tolerance allows {_MORE_EFFORT} times the work."))
    names, rules = [model.names[name] for name in model.name_of.tolist()], cache(lambda: tuple(model.find_rules()))
    taken = found.controller.pruned(process).options
    used = {each.name: bool(each.options[taken].any()) for each in model.techniques}
    return RuleSolution(
        context=scenario.context,
        notes=(*model.notes, *_interval_notes(process, taken)),
        own_warnings=tuple(warnings),
        criterion=criterion.name,
        goal=criterion.goal,
        method="point-based",
        iterations=len(found.history),
        objective=objective,
        objective_unit=scenario.objective_unit,
        error_bound=gap,
        values=np.where(
            (model.by_name(process.starts.sum(axis=0)) == 1) & (not criterion.is_summed), objective, np.nan
        ),
        bound=criterion.in_goal_terms(found.bound),
        tolerance=goal.tolerance,
        perfect_readings=criterion.in_goal_terms(sum(perfect) / 2),
        used_techniques=used,
        trace=tuple(_trace(found, criterion.sign)),
        traced=options.trace,
        process=process,
        found=found,
        find_rule=partial(steps_of, found, process, names),
        find_simple_rule=partial(_simple_rule, found, process, names),
        find_techniques=lambda: tuple(_worth(each, used[each.name], found, model, goal) for each in model.techniques),
        find_indicators=partial(_indicators, model, found),
        find_comparisons=lambda: _baselines(rules(), objective),
        find_baseline_notes=lambda: tuple(rule.note for rule in rules() if rule.note),
    )


def evaluate(scenario: Scenario[HiddenModel[Any]], solution: RuleSolution) -> float:
    process, own = scenario.model.process, solution.process
    is_alike = list(process.seen.options) == list(own.seen.options) and list(process.readings) == list(own.readings)
    if not (is_alike and np.array_equal(process.offered, own.offered) and len(process.starts) == len(own.starts)):
        raise NoAnswerError("The rule's options are not all offered here.")
    if (process.possible & ~own.possible).any():
        raise NoAnswerError("The rule has no step for a reading that can come here.")
    return scenario.criterion.in_goal_terms(rule_cost(process, solution.found.controller))


def perfect_cost(process: HiddenProcess) -> tuple[float, float]:
    return bracket(replace(process.seen, start=process.starts.sum(axis=0)))


def _shortfall(found: Found, goal: Goal, scenario: Scenario[HiddenModel[Any]]) -> str:
    cost, bound = (scenario.criterion.in_goal_terms(each) for each in (found.cost, found.bound))
    apart = f", which is {abs(1 - bound / cost):.2g} of it away" if cost else ""
    return (
        f"the tolerance of {goal.tolerance:g} was not met: the best rule found gives {cost:.7g} "
        f"{scenario.objective_unit}, and the proven limit on all rules is {bound:.7g}{apart}."
    )


def _trace(found: Found, sign: float) -> Iterator[Iteration]:
    for number, (bound, cost) in enumerate(found.history, 1):
        yield Iteration(number, "backups", sign * cost, max(cost - bound, 0.0), 0)


def _interval_notes(process: HiddenProcess, taken: Ints) -> Iterator[str]:
    allowed, used = process.seen.intervals, {process.seen.options[option].interval for option in taken.tolist()}
    ends = [(allowed[0], "shortest", "shorter"), (allowed[-1], "longest", "longer")] if len(allowed) > 1 else []
    for end, word, other in ends:
        if end in used and np.isfinite(end):
            yield f"The full rule uses the {word} interval allowed: a {other} one may pay."


def _simple_rule(found: Found, process: HiddenProcess, names: list[str]) -> SimpleRule:
    simple = simplified(found)
    cost = process.seen.criterion.in_goal_terms(simple.cost)
    return SimpleRule(cost, simple.cost - found.cost, steps_of(simple, process, names))


def _worth(technique: Technique, is_used: bool, best: Found, model: HiddenModel[Any], goal: Goal) -> TechniqueWorth:
    found, in_goal_terms = best, model.process.seen.criterion.in_goal_terms
    if is_used:
        effort = goal.effort / max(len(model.techniques), 2)
        found = find_rule(technique.find_without(), replace(goal, effort=effort, subject=f"without {technique.name}"))
    gap = max(found.cost - found.bound, 0.0)
    return TechniqueWorth(technique.name, in_goal_terms(found.cost), found.cost - best.cost, gap, is_used)


def _baselines(rules: Sequence[NamedRule[Any]], optimum: float) -> list[Baseline | Problem]:
    """The user's, and then the nearest rival first: the headline should not name a straw man."""
    added = [_baseline(rule, optimum) for rule in rules if rule.is_added]
    added.sort(key=lambda each: each.saving if isinstance(each, Baseline) else np.inf)
    return [*(_baseline(rule, optimum) for rule in rules if not rule.is_added), *added]


def _baseline(rule: NamedRule[Any], optimum: float) -> Baseline | Problem:
    criterion = rule.process.seen.criterion
    try:
        cost = criterion.in_goal_terms(rule_cost(rule.process, rule.controller))
    except NoAnswerError as error:
        return Problem(None, f"the baseline {quoted(rule.name)} is left out. {error}")
    return Baseline.beside(optimum, rule.name, cost, sign=criterion.sign)


def long_run_arrivals(model: HiddenModel[Any], found: Found, options: Mask) -> Floats:
    """By state, where these options leave the asset in the long run; where the rule takes none, where any does."""
    process = model.process
    chain = RuleChain(process, found.controller.restarting(process))
    rates, taken = LongRun(chain.policy).rates, chain.controller.options[chain.nodes]
    rates = rates * options[taken] if (rates * options[taken]).any() else rates
    # A little of every state, so that a reading of one that the rule never meets is still understood.
    return rates @ process.transitions[taken, chain.states] / rates.sum() + 1e-9


def _indicators(model: HiddenModel[Any], found: Found) -> Indicators | None:
    if model.process.seen.criterion.horizon:
        return None
    chain = RuleChain(model.process, found.controller)
    run = LongRun(chain.policy)
    shares = dict(zip(model.names, model.by_name(chain.time_share(run.rates)).tolist(), strict=True))
    return replace(run.indicators, find_time_share=lambda: shares)
