"""The best rule that can be found for a programme at its budget, and the baselines that it is measured against.

The rule chooses each period's jobs at the prices of the lower bound, and its cost is measured by simulation. The gap
between the two is the guarantee.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from maintopt.allocation.prices import MAX_PASSES, Bound
from maintopt.allocation.regret import MAX_TUNED_ASSETS, gap_to, is_clearly_cheaper, path_count, standard_error
from maintopt.arrays import Floats
from maintopt.base.options import Progress, SolveOptions
from maintopt.base.results import Baseline
from maintopt.errors import NoAnswerError, option_name
from maintopt.kinds.programme.allocate import AllocationRule, Order
from maintopt.kinds.programme.classes import Classes, classify
from maintopt.kinds.programme.dual import (
    COARSE_FROM_CELLS,
    ProgrammePrices,
    Valuation,
    lower_bound,
    poor_limits,
    price_units,
    priced_limits,
)
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.paths import Condition, SamplePaths, Simulator

_GAINS = (1.0, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0)  # of each tightening, on the miss that was measured
_MAX_EASINGS = 2
_MAX_WASTE = 1e-3  # of the bound
_RULE_TOLERANCE = 2e-5
_RULE_PASSES = 150
_SEARCH_RATIO = 2.0  # of the grid of criticalities on which a rule's prices are sought, where the classes are many
_RULE_RATIO = 1.08  # and of that on which the rule ranks
_MAX_POOR_PRICE = 300  # in natural units: past it, cost no longer matters

_RANKING, WORST_FIRST = "benefit over cost", "worst first"
ORDERS: dict[str, Order] = {_RANKING: "ratio", WORST_FIRST: "worst", "no work": "idle"}
_CHARGES = (1 / 32, 32.0)  # the range tried for a charge on being poor, against the bound's highest
_BISECTIONS = 6

_PRICE_SCALES = (1.5, 0.5, 0.0)


@dataclass(frozen=True, eq=False)
class RuleResult:
    """The bound at one budget, and the rule that is recommended there with its sample paths."""

    bound: Bound
    reference: Valuation  # at the bound's prices
    rule: AllocationRule  # at the same, unless a target was tightened or the prices were tuned
    paths: SamplePaths

    @property
    def programme(self) -> Programme:
        return self.reference.programme

    @property
    def objective(self) -> float:
        return self.cost_of(self.paths)

    def cost_of(self, paths: SamplePaths) -> float:
        """The estimate, unless rounding or chance put it below what is proved for a rule that keeps all the terms."""
        has_waited = paths.has_waited.any() and self.programme.bound_keeps_must
        is_within = paths.condition.keeps_target(self.programme) and not has_waited
        return max(paths.mean, self.bound.value) if is_within else paths.mean

    @property
    def gap(self) -> float | None:
        return gap_to(self.bound.value, self.objective)

    def simulator(self) -> Simulator:
        """A simulator that repeats the random numbers of `paths`."""
        return Simulator(self.reference, len(self.paths))


def paths_for(programme: Programme) -> int:
    return path_count(len(programme), programme.horizon)


def rule_classes(programme: Programme) -> Classes:
    """The classes of a rule that has to keep a target."""
    return classify(programme, ratio=_RULE_RATIO, break_ties=True)


class Tightening:
    """Prices for a rule whose own target is tightened, period by period, by what simulation has missed.

    Hard budgets lose a little of what the linear programme can do on average. The bound's target is never tightened.
    """

    def __init__(self, classes: Classes, start: Floats | None = None) -> None:
        programme = classes.programme
        if classes.cell_count > COARSE_FROM_CELLS:
            classes = classify(programme, ratio=_SEARCH_RATIO, break_ties=True)
        self._search, self._target = ProgrammePrices(classes, start), poor_limits(programme)
        self.ceiling = np.maximum(
            _MAX_POOR_PRICE * price_units(programme)[:, -1], 0 if start is None else 4 * start[:, -1]
        )
        self.cut: Floats = np.zeros(programme.horizon)

    def learn(self, miss: Floats, gain: float = 1.0) -> None:
        """Where there was room to spare, half of that is given back."""
        self.cut = np.maximum(self.cut + np.where(miss > 0, gain, 0.5) * miss, 0)

    def prices(self, programme: Programme) -> Floats:
        """At this programme's budget."""
        limits = priced_limits(programme, self._target - self.cut)
        return self._search.maximise(limits, _RULE_TOLERANCE, _RULE_PASSES, max_poor_price=self.ceiling).prices


def solve_at_budget(
    programme: Programme, options: SolveOptions, spare: Callable[[], Floats | None] = lambda: None
) -> RuleResult | None:
    """The bound, and the rule at its prices, for the programme's budget. None if no rule found keeps the target.

    The `spare` prices are tried if no others keep it. It is also None if the work that must be done is too much.
    """
    progress, classes = options.progress, classify(programme)
    passes = min(options.max_iterations, MAX_PASSES)
    bound = lower_bound(classes, options.tolerance / 2, passes, progress)
    if bound.is_infeasible:
        return None
    if bound.passes >= options.max_iterations and not bound.is_converged:
        raise NoAnswerError(
            f"The prices of the limits had not settled after {passes:,} passes. Raise {option_name('max_iterations')}."
        )
    reference = Valuation.at(classes, bound.prices)
    simulator, rule = Simulator(reference, paths_for(programme)), AllocationRule(reference)
    if programme.target is not None:
        if keeping := min(_keeping_target(simulator, bound.value, progress), key=lambda each: each[1], default=None):
            rule = keeping[0]
        elif (prices := spare()) is not None:
            rule = AllocationRule(Valuation.at(rule_classes(programme), prices))
        else:
            return None
    paths = simulator.run(rule, progress, "simulating the programme")
    return RuleResult(bound, reference, rule, paths) if paths.condition.keeps_target(programme) else None


def _keeping_target(
    simulator: Simulator, bound: float, progress: Progress | None
) -> Iterator[tuple[AllocationRule, float]]:
    """Rules whose simulated mean keeps the target in every period, each with its waste, until one has little."""
    programme, rule = simulator.programme, AllocationRule(simulator.reference)
    condition, prices = simulator.condition(rule), simulator.reference.prices
    if is_kept := condition.keeps_target(programme):
        yield rule, (waste := _waste(programme, condition, prices))
        if waste <= _MAX_WASTE * bound:
            return
    tightening, easings = Tightening(classes := rule_classes(programme), prices), 0
    for trial, gain in enumerate(_GAINS):
        if progress:
            progress("tightening the target", trial / len(_GAINS))
        tightening.learn(condition.miss(programme), 1.0 if is_kept else gain)
        prices, before = tightening.prices(programme), prices
        if trial and np.array_equal(prices, before):
            continue
        condition = simulator.condition(rule := AllocationRule(Valuation.at(classes, prices)))
        is_over = condition.is_over(programme)
        if not is_over.any():
            yield rule, (waste := _waste(programme, condition, prices))
            if waste <= _MAX_WASTE * bound:
                return
            is_kept = True
        elif not is_kept and (prices[:, -1] >= 0.99 * tightening.ceiling)[: programme.periods][is_over].any():
            return  # it missed although cost was no object
        if (easings := easings + is_kept) > _MAX_EASINGS:
            return


def _waste(programme: Programme, condition: Condition, prices: Floats) -> float:
    """What a rule pays for more condition than the target asks, beyond what chance explains."""
    priced = np.flatnonzero(prices[:, -1])
    spare = np.maximum(-condition.miss(programme)[priced], 0)
    return float(prices[priced, -1] @ spare * programme.total_size)


@dataclass(frozen=True)
class SimulatedBaseline(Baseline):
    standard_error: float  # of the saving
    poor: tuple[float, ...]  # the mean share at the end of each period
    risk: tuple[float, ...]  # the mean in each period
    failures: tuple[float, ...]
    keeps_target: bool | None
    charge: float = field(default=0.0, repr=False)  # per unit of size and period poor, with which it ranks


def baseline_rule(result: RuleResult, name: str, charge: float) -> AllocationRule:
    programme = result.programme
    prices = np.zeros(result.bound.prices.shape)
    prices[:, -1] = np.where(np.isfinite(poor_limits(programme)), charge * programme.discounts[:-1], 0.0)
    return AllocationRule(Valuation.at(result.reference.classes, prices), ORDERS[name])


def simulated_baselines(result: RuleResult, progress: Progress | None) -> Iterator[SimulatedBaseline]:
    """The rules that the programme is measured against, each made as strong as its idea allows.

    All keep the same limits and forced work, pass over a job that does not fit, and do only work that pays for itself
    over the asset's life. They differ from the programme's rule in taking no account of later budgets.
    """
    programme, simulator = result.programme, result.simulator()
    for name in ORDERS:
        charge, paths = _strongest_version(result, simulator, name, progress)
        objective = result.cost_of(paths)
        saving = objective - result.objective
        yield SimulatedBaseline(
            name,
            objective,
            saving if abs(saving) > 1e-11 * objective else 0.0,
            standard_error(paths.cost - result.paths.cost),
            tuple(paths.condition.mean_poor.tolist()),
            tuple(paths.mean_risk.tolist()),
            tuple(paths.mean_failures.tolist()),
            None if programme.target is None else paths.condition.keeps_target(programme),
            charge,
        )


def _strongest_version(
    result: RuleResult, simulator: Simulator, name: str, progress: Progress | None
) -> tuple[float, SamplePaths]:
    """The least charge on being poor with which a baseline keeps the target, or else 0; and its sample paths."""
    programme, run = result.programme, partial(simulator.run, progress=progress, activity=f"simulating {name}")

    def keeps(charge: float) -> bool:
        return simulator.condition(baseline_rule(result, name, charge)).keeps_target(programme)

    plain = run(baseline_rule(result, name, 0.0))
    highest = (result.bound.prices[:, -1] / programme.discounts[:-1]).max() or price_units(programme)[0, -1]
    low, high = highest * _CHARGES[0], highest * _CHARGES[1]
    if ORDERS[name] == "idle" or plain.condition.keeps_target(programme) or not keeps(high):
        return 0.0, plain
    for _ in range(_BISECTIONS):
        charge = math.sqrt(low) * math.sqrt(high)
        low, high = (low, charge) if keeps(charge) else (charge, high)
    return float(high), run(baseline_rule(result, name, high))


def tuned(result: RuleResult) -> RuleResult:
    """The result, with another rule in its place if that is clearly cheaper in simulation."""
    if len(result.programme) > MAX_TUNED_ASSETS or result.gap == 0:
        return result
    best, simulator, valuation = result, result.simulator(), result.rule.valuation
    scales = _PRICE_SCALES if valuation.prices.any() else ()
    rules = [AllocationRule(Valuation.at(valuation.classes, scale * valuation.prices)) for scale in scales]
    charge, ranked = _strongest_version(result, simulator, _RANKING, None)
    runs = [(rule, simulator.run(rule)) for rule in rules]
    for rule, paths in (*runs, (baseline_rule(result, _RANKING, charge), ranked)):
        # To leave undone what must be done is no saving.
        is_sound = paths.has_waited.mean() <= best.paths.has_waited.mean()
        if (
            is_clearly_cheaper(paths.cost, best.paths.cost)
            and paths.condition.keeps_target(best.programme)
            and is_sound
        ):
            best = replace(best, rule=rule, paths=paths)
    return best
