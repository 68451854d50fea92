"""What `simulate` needs where the state is hidden, whatever the kind."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask, spaced
from maintopt.forecast.estimate import TotalEstimate
from maintopt.forecast.simulator import Simulation
from maintopt.pomdp.process import NO_READING, Controller, HiddenProcess, RuleChain, distinct_rows
from maintopt.pomdp.simplify import Goal, SearchResult, find_rule
from maintopt.pomdp.solution import RuleSolution
from maintopt.pomdp.upper_bound import Backups, Effort

_FULL_RULE = "Each run draws the true states and the readings. The rule, which is the full one, sees only the readings."
BY_LAST_READING = "This baseline takes up each asset at the step to which its last reading leads, or else at its first."
_STARTS_SOLVED_FOR = 40  # in each group of states


def rule_to_simulate(solution: RuleSolution, baseline: str | None) -> tuple[RuleChain, Any]:
    """The rule at work, and the latent model that it works on."""
    process, controller, latent = solution.process, solution.search.controller, solution.model.latent
    if baseline is not None:
        rule = next(rule for rule in solution.baseline_rules() if rule.name == baseline)
        process, controller, latent = rule.process, rule.controller, rule.latent
    return RuleChain(process, controller.restarting(process)), latent


def of_rule(simulation: Simulation, chain: RuleChain, baseline: str | None) -> Simulation:
    """The simulation with the starts that the objective adds up, which under `score: sum` are not the forecast's."""
    estimate = simulation.estimate
    if isinstance(estimate, TotalEstimate):
        estimate = replace(estimate, start=chain.weighed.start)
    is_plain = baseline or (chain.hidden.seen.has_intervals and chain.hidden.readings[0] == NO_READING)
    return replace(simulation, estimate=estimate, notes=(*simulation.notes, *([] if is_plain else [_FULL_RULE])))


def solved_from(solution: RuleSolution, beliefs: Floats) -> tuple[SearchResult, Floats]:
    """The rule from some of these beliefs. Over a horizon, the answer has steps only for what follows its start."""
    beliefs = beliefs[distinct_rows(beliefs.view(np.int64))[0]]
    beliefs = beliefs[np.argsort(beliefs @ np.arange(beliefs.shape[1]), kind="stable")]
    groups = solution.process.group[beliefs.argmax(axis=1)]
    parts = (beliefs[groups == group] for group in np.unique(groups))
    starts = np.vstack([part[spaced(len(part), _STARTS_SOLVED_FOR)] for part in parts])
    return find_rule(replace(solution.process, summed=starts), Goal(solution.tolerance)), starts


def answer_from(solution: RuleSolution, beliefs: Floats, allowed: Mask, allowed_of: Ints) -> tuple[RuleChain, Ints]:
    """The answer at work from each of some beliefs, and the node at which each starts.

    That node is the best by one backup, as in a work list, among the options in the belief's row of `allowed`.
    """
    search, process = solution.search, solution.process
    beliefs = np.pad(beliefs, ((0, 0), (0, process.state_count - beliefs.shape[1])))
    if process.seen.criterion.horizon:
        search, starts = solved_from(solution, beliefs)
        nearest = (beliefs @ starts.T - (starts**2).sum(axis=1) / 2).argmax(axis=1)
        return _at_work(process, search.controller, nearest)
    first, sort = distinct_rows(np.column_stack([beliefs, allowed_of]).view(np.int64))
    backups = Backups(search.searched, Effort(np.inf))
    steps = backups.backed_up(search.onward, beliefs[first], allowed[allowed_of[first]], search.gain)
    distinct, step_of = distinct_rows(np.column_stack([steps.options, steps.edges]))
    nodes = search.onward.joined(steps.take(distinct))
    rule = Controller(nodes.options, nodes.edges, len(search.onward) + np.arange(len(distinct))).trimmed()
    return _at_work(process, search.waits.unrolled(rule) if search.waits else rule, step_of[sort])


def baseline_from(
    solution: RuleSolution, baseline: str, readings: Ints, beliefs: Floats
) -> tuple[RuleChain, Ints, Any]:
    """A baseline at work, the node to which each last reading leads, and its latent model. -1 is no reading.

    An asset that stands in an announced state goes by that.
    """
    chain, latent = rule_to_simulate(solution, baseline)
    rule, process, states = chain.controller, chain.hidden, beliefs.argmax(axis=1)
    names = {
        name: number for number, name in enumerate(process.readings[: len(process.readings) - process.announcements])
    }
    own = np.array([*(names.get(name, -1) for name in solution.scenario.model.process.readings), -1])[readings]
    # The first step at which a reading can come says where it leads. The last entry is for none.
    can_come = chain.controller.followed(process)
    leads_to = np.append(
        np.where(can_come.any(axis=0), rule.edges[can_come.argmax(axis=0), np.arange(can_come.shape[1])], -1), -1
    )
    nodes = np.where(leads_to[own] < 0, rule.first[0], leads_to[own])
    announced = process.likelihood[0, states].argmax(axis=1)
    nodes = np.where(process.is_announcement[announced], rule.edges.max(axis=0)[announced], nodes)
    starts, start_of = np.unique(nodes, return_inverse=True)
    return *_at_work(process, replace(rule, first=starts), start_of), latent


def _at_work(process: HiddenProcess, rule: Controller, start_of: Ints) -> tuple[RuleChain, Ints]:
    """The chain in which each first node may meet any state that allows its option, and the node of each start."""
    process = replace(process, summed=1.0 * process.is_available[rule.options[rule.first]])
    rule = rule.restarting(process)
    return RuleChain(process, rule), rule.first[start_of]
