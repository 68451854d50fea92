"""What `simulate` runs for a measured level."""

from __future__ import annotations

from maintopt.errors import InputError, Place
from maintopt.forecast.simulator import Runs, Simulation
from maintopt.kinds.degradation.sampler import MAX_INSPECTIONS_IN_A_LIFE, LevelSimulator, LifeEstimate
from maintopt.kinds.degradation.solution import DegradationSolution

_RARE = 5e-4


def simulation(solution: DegradationSolution, baseline: str | None) -> Simulation:
    model, notes = solution.model, []
    simulator = LevelSimulator(model, solution.optimum.policy if baseline is None else solution.rules[baseline])
    if (steps := simulator.steps.max()) > MAX_INSPECTIONS_IN_A_LIFE:
        message = f"this rule acts about {steps:.2g} times in a life, and a simulation is limited to"
        raise InputError.at(Place(solution.context.source), f"{message} {MAX_INSPECTIONS_IN_A_LIFE:,}.")
    estimate = LifeEstimate(simulator)
    is_drawn = model.hidden or model.discount_rate  # otherwise a failure counts by its hazard
    if is_drawn and baseline is None and 0 < (chance := _failure_chance(solution)) < _RARE:
        notes.append(
            f"Only about 1 life in {1 / chance:,.0f} ends in a failure. The check meets few or none, so it may fall "
            "short of the exact figure by more than its standard error suggests."
        )
    return Simulation(
        natural_period=model.mean_life / 5,
        natural_duration=float(f"{1.4 * model.mean_life:.1g}"),  # a new unit costs little until it is worn
        forecast=Runs(simulator, simulator.weights),
        estimate=estimate,
        max_runs=max(estimate.max_lives // 5, 50),
        notes=tuple(notes),
        dearest=model.failure_cost,
    )


def _failure_chance(solution: DegradationSolution) -> float:
    """The chance of a failure in one life; 0 where failures add nothing to speak of to the cost."""
    rates, costs = solution.indicators.action_rate, solution.indicators.cost_breakdown
    if costs["failure"] + costs["downtime"] <= 1e-6 * sum(costs.values()) or not rates["failure"]:
        return 0.0
    return rates["failure"] / (rates["failure"] + rates["preventive"])
