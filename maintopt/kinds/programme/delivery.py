"""The bound, and the rule that is delivered, at one budget."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from maintopt.base.options import Progress, SolveOptions
from maintopt.errors import NoAnswerError
from maintopt.kinds.programme.bound import MAX_PASSES, Bound, lower_bound
from maintopt.kinds.programme.classes import classify
from maintopt.kinds.programme.futures import Futures, Simulator, default_futures
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.pricing import Valuation
from maintopt.kinds.programme.rules import Rule
from maintopt.kinds.programme.target import tightened


@dataclass(frozen=True, eq=False)
class Delivery:
    bound: Bound
    reference: Valuation  # at the bound's prices
    rule: Rule  # at the same, unless a target was tightened or the prices were tuned
    futures: Futures

    @property
    def programme(self) -> Programme:
        return self.reference.programme

    @property
    def objective(self) -> float:
        """The estimate, unless rounding or chance put it below what is proved."""
        return max(self.futures.mean, self.bound.value)

    @property
    def gap(self) -> float | None:
        """How far the rule is above the bound, as a share of the bound."""
        above = self.objective - self.bound.value
        if above <= 1e-12 * self.objective:
            return 0.0
        return above / self.bound.value if self.bound.value > 0 else None

    def simulator(self) -> Simulator:
        """It repeats the random numbers of `futures`."""
        return Simulator(self.reference, len(self.futures))


def deliver(programme: Programme, options: SolveOptions) -> Delivery | None:
    """None if no rule is found that keeps the target."""
    progress, classes = options.progress, classify(programme)
    passes = min(options.max_iterations, MAX_PASSES)
    bound = lower_bound(programme, classes, options.tolerance / 2, passes, progress)
    if bound.is_infeasible:
        return None
    if bound.passes >= options.max_iterations and not bound.is_converged:
        raise NoAnswerError(
            f"The prices of the limits had not settled after {passes:,} passes. Raise --max-iterations."
        )
    reference = Valuation.at(programme, classes, bound.prices)
    simulator = Simulator(reference, default_futures(programme))
    run = partial(simulated, simulator, "simulating the programme", progress)
    if programme.target is None:
        return Delivery(bound, reference, rule := Rule(reference), run(rule))
    attempt = tightened(simulator, run)
    return None if attempt is None else Delivery(bound, reference, attempt.rule, attempt.futures)


def simulated(simulator: Simulator, doing: str, progress: Progress | None, rule: Rule) -> Futures:
    return simulator.run(rule, partial(progress, doing) if progress else None)
