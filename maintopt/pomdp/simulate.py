"""What `simulate` needs where the state is hidden, whatever the kind."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from maintopt.forecast.estimate import TotalEstimate
from maintopt.forecast.simulator import Simulation
from maintopt.pomdp.process import NO_READING, RuleChain
from maintopt.pomdp.solution import RuleSolution

_FULL_RULE = "Each run draws the true states and the readings. The rule, which is the full one, sees only the readings."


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
