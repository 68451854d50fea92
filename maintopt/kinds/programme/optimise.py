"""The best rule that can be found for a programme, its baselines, and the least budget that keeps a target.

The rule chooses each period's jobs at the prices of the lower bound, and its cost is measured by simulation. The gap
between the two is the guarantee.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING
from maintopt.allocation.prices import MAX_PASSES, Bound
from maintopt.allocation.regret import MAX_TUNED_ASSETS, gap_to, is_clearly_cheaper, path_count, standard_error
from maintopt.base.options import Progress, SolveOptions
from maintopt.base.results import Baseline
from maintopt.errors import NoAnswerError, option_name
from maintopt.kinds.programme.allocate import AllocationRule, Order
from maintopt.kinds.programme.dual import (
    ProgrammePrices,
    Valuation,
    lower_bound,
    peak_uses,
    poor_limits,
    price_units,
)
from maintopt.kinds.programme.model import Block, Programme, classify
from maintopt.kinds.programme.paths import SamplePaths, Simulator
from maintopt.numerics.linear import minimise

_GAINS = (1.0, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0)  # of each tightening, on the miss that was measured
_MAX_EASINGS = 2
_RULE_TOLERANCE = 2e-5
_RULE_PASSES = 150
_RULE_RATIO = 1.08
_MAX_POOR_PRICE = 300  # in natural units: past it, cost no longer matters

_RANKING = "benefit over cost"
ORDERS: dict[str, Order] = {_RANKING: "ratio", "worst first": "worst", "no work": "idle"}
_CHARGES = (1 / 32, 32.0)  # the range tried for a charge on being poor, against the bound's highest
_BISECTIONS = 6

_PRICE_SCALES = (1.5, 0.5, 0.0)

_PRECISION = 0.005  # of the search for the least budget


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
        """The estimate, unless rounding or chance put it below what is proved."""
        return max(self.paths.mean, self.bound.value)

    @property
    def gap(self) -> float | None:
        return gap_to(self.bound.value, self.objective)

    def simulator(self) -> Simulator:
        """A simulator that repeats the random numbers of `paths`."""
        return Simulator(self.reference, len(self.paths))


def solve_at_budget(programme: Programme, options: SolveOptions) -> RuleResult | None:
    """The bound, and the rule at its prices, for the programme's budget. None if no rule found keeps the target."""
    progress, classes = options.progress, classify(programme)
    passes = min(options.max_iterations, MAX_PASSES)
    bound = lower_bound(programme, classes, options.tolerance / 2, passes, progress)
    if bound.is_infeasible:
        return None
    if bound.passes >= options.max_iterations and not bound.is_converged:
        raise NoAnswerError(
            f"The prices of the limits had not settled after {passes:,} passes. Raise {option_name('max_iterations')}."
        )
    reference = Valuation.at(programme, classes, bound.prices)
    simulator, rule = Simulator(reference, path_count(len(programme), programme.horizon)), AllocationRule(reference)
    run = partial(simulator.run, progress=progress, activity="simulating the programme")
    result = RuleResult(bound, reference, rule, run(rule))
    return result if programme.target is None else _tightened(result, run)


def keeps_target(programme: Programme, paths: SamplePaths) -> bool:
    return bool((paths.poor.mean(axis=0) <= ROUNDING * poor_limits(programme)).all())


def _tightened(first: RuleResult, run: Callable[[AllocationRule], SamplePaths]) -> RuleResult | None:
    """The cheapest rule found whose simulated mean keeps the target in every period.

    Hard budgets lose a little of what the linear programme can do on average. So the rule's own target is lowered,
    period by period, by what the simulation missed. The bound's target never is.
    """
    programme, prices = first.programme, first.reference.prices
    best = first if keeps_target(programme, first.paths) else None
    if best is not None and not _is_wasteful(best):
        return best
    classes = classify(programme, ratio=_RULE_RATIO, break_ties=True)
    search, target = ProgrammePrices(programme, classes, prices), poor_limits(programme)
    ceiling = np.maximum(_MAX_POOR_PRICE * price_units(programme)[:, -1], 4 * prices[:, -1])
    cut, last, easings = np.zeros(programme.horizon), first, 0
    for gain in _GAINS:
        poor = last.paths.poor
        miss = poor.mean(axis=0) + poor.std(axis=0, ddof=1) / math.sqrt(len(poor)) - target
        cut = np.clip(cut + np.where(miss > 0, gain if best is None else 1.0, 0.5) * miss, 0, target)
        prices = search.maximise(target - cut, _RULE_TOLERANCE, _RULE_PASSES, max_poor_price=ceiling).prices
        if np.array_equal(prices, last.rule.valuation.prices) and last is not first:
            continue
        rule = AllocationRule(Valuation.at(programme, classes, prices))
        last = replace(first, rule=rule, paths=run(rule))
        if keeps_target(programme, last.paths) and (best is None or last.paths.mean < best.paths.mean):
            best = last
        elif best is None and (prices[:, -1] >= 0.99 * ceiling)[last.paths.poor.mean(axis=0) > target].any():
            break  # it missed although cost was no object
        if best is not None:
            easings += 1
            if easings > _MAX_EASINGS or not _is_wasteful(best):
                break
    return best


def _is_wasteful(result: RuleResult) -> bool:
    """Whether the rule pays for much more condition than the target asks."""
    programme, paths, prices = result.programme, result.paths, result.rule.valuation.prices
    priced = prices[:, -1] > 0
    spare = (poor_limits(programme) - paths.poor.mean(axis=0))[priced]
    return bool(prices[priced, -1] @ spare * programme.total_size > 1e-3 * paths.mean)


@dataclass(frozen=True)
class SimulatedBaseline(Baseline):
    standard_error: float  # of the saving
    poor: tuple[float, ...]  # the mean share at the end of each period, the look-ahead included
    risk: tuple[float, ...]  # the mean, likewise
    keeps_target: bool | None
    charge: float = field(default=0.0, repr=False)  # per unit of size and period poor, with which it ranks


def baseline_rule(result: RuleResult, name: str, charge: float) -> AllocationRule:
    programme = result.programme
    prices = np.zeros(result.bound.prices.shape)
    prices[:, -1] = np.where(np.isfinite(poor_limits(programme)), charge * programme.discounts[:-1], 0.0)
    return AllocationRule(Valuation.at(programme, result.reference.classes, prices), ORDERS[name])


def simulated_baselines(result: RuleResult, progress: Progress | None) -> Iterator[SimulatedBaseline]:
    """The rules that the programme is measured against, each made as strong as its idea allows.

    All keep the same limits and commitments, pass over a job that does not fit, and do only work that pays for itself
    over the asset's life. They differ from the programme's rule in taking no account of later budgets.
    """
    programme, simulator = result.programme, result.simulator()
    for name in ORDERS:
        charge, paths = _strongest_version(result, simulator, name, progress)
        keeps = keeps_target(programme, paths)
        objective = max(paths.mean, result.bound.value) if keeps else paths.mean
        saving = objective - result.objective
        yield SimulatedBaseline(
            name,
            objective,
            saving if abs(saving) > 1e-11 * objective else 0.0,
            standard_error(paths.cost - result.paths.cost),
            tuple(paths.poor.mean(axis=0).tolist()),
            tuple(paths.risk.mean(axis=0).tolist()),
            None if programme.target is None else keeps,
            charge,
        )


def _strongest_version(
    result: RuleResult, simulator: Simulator, name: str, progress: Progress | None
) -> tuple[float, SamplePaths]:
    """The least charge on being poor with which a baseline keeps the target, or else 0; and its sample paths."""
    programme, run = result.programme, partial(simulator.run, progress=progress, activity=f"simulating {name}")
    best = 0.0, run(baseline_rule(result, name, 0.0))
    if ORDERS[name] == "idle" or keeps_target(programme, best[1]):
        return best
    highest = (result.bound.prices[:, -1] / programme.discounts[:-1]).max() or price_units(programme)[0, -1]
    low, high = highest * _CHARGES[0], highest * _CHARGES[1]
    for _ in range(_BISECTIONS):
        charge = math.sqrt(low) * math.sqrt(high)
        if keeps_target(programme, paths := run(baseline_rule(result, name, charge))):
            best, high = (charge, paths), charge
        else:
            low = charge
    return best


def tuned(result: RuleResult) -> RuleResult:
    """The result, with another rule in its place if that is clearly cheaper in simulation."""
    if len(result.programme) > MAX_TUNED_ASSETS or result.gap == 0:
        return result
    best = result
    for rule, paths in _candidates(result):
        if is_clearly_cheaper(paths.cost, best.paths.cost) and keeps_target(best.programme, paths):
            best = replace(best, rule=rule, paths=paths)
    return best


def _candidates(result: RuleResult) -> Iterator[tuple[AllocationRule, SamplePaths]]:
    simulator, valuation = result.simulator(), result.rule.valuation
    for scale in _PRICE_SCALES if valuation.prices.any() else ():
        rule = AllocationRule(Valuation.at(result.programme, valuation.classes, scale * valuation.prices))
        yield rule, simulator.run(rule)
    charge, paths = _strongest_version(result, simulator, _RANKING, None)
    yield baseline_rule(result, _RANKING, charge), paths


@dataclass(frozen=True)
class Floor:
    """What is proved about a target."""

    budget: float | None  # no rule keeps it with a lower level budget; None if no budget does
    share: float | None = None  # in that case, the least target that could be kept


def proved_floor(programme: Programme) -> Floor:
    """The level budget below which no rule keeps the target.

    It comes from the linear programme in expected sizes by period, state and action, in which no budget bars a job.
    Cost plays no part, so criticality does not either, and the linear programme is small whatever the register.
    """
    from scipy import sparse

    free = replace(programme.with_budget(np.inf), criticality=np.zeros(len(programme)))
    parts = [_flow_rows(block, programme.horizon) for block in classify(free).blocks]
    flows = sparse.block_diag([part[0] for part in parts], format="csr")
    starts = np.concatenate([part[1] for part in parts]) / programme.total_size
    uses = sparse.hstack([part[2] for part in parts], format="csr")
    limits = np.column_stack([free.limits / programme.total_size, poor_limits(programme)])
    scales = np.append(np.where((peak := peak_uses(programme)) > 0, peak / programme.total_size, 1.0), 1.0)

    def least(column: int, rows: Any) -> float | None:
        """The least level for this column of the limits, in these periods."""
        is_level = np.zeros(limits.shape, dtype=bool)
        is_level[rows, column] = True
        sides = (np.where(is_level, 0.0, limits) / scales).ravel()
        held = np.flatnonzero(np.isfinite(sides))
        scaled = sparse.diags_array(1 / np.tile(scales, len(limits))) @ uses
        within = sparse.hstack([scaled, -is_level.reshape(-1, 1).astype(float)], format="csr")[held]
        balanced = sparse.hstack([flows, sparse.csr_array((flows.shape[0], 1))])
        outcome = minimise(
            np.append(np.zeros(flows.shape[1]), 1.0),
            sparse.vstack([within, balanced], format="csr"),
            lower=np.append(np.full(len(held), -np.inf), starts),
            upper=np.append(sides[held], starts),
        )
        if outcome.is_infeasible:
            return None
        if not outcome.is_optimal:
            raise NoAnswerError(f"The least budget for the target could not be found: {outcome.status}")
        return max(outcome.value, 0.0) * scales[column]

    if (budget := least(0, slice(None))) is not None:
        return Floor(max(budget * programme.total_size, programme.min_budget))
    return Floor(None, least(-1, np.isfinite(limits[:, -1])))


def _flow_rows(block: Block, horizon: int) -> tuple[Any, Any, Any]:
    """Flow balance and its right side, and the use of each limit. Columns are by period, action, state and class."""
    from scipy import sparse

    kind, classes, periods = block.kind, sparse.eye_array(len(block)), sparse.eye_array(horizon)
    onward = kind.effect.to_scipy() @ kind.wear.to_scipy()
    present = sparse.kron(np.ones((1, len(kind.actions))), sparse.eye_array(block.start.size))
    arriving = sparse.kron(onward.T, classes)
    flows = sparse.kron(periods, present) - sparse.kron(sparse.eye_array(horizon, k=-1), arriving)
    amounts = np.vstack([kind.uses.reshape(len(kind.uses), -1), onward @ kind.poor.astype(float)])
    uses = sparse.kron(periods, sparse.csr_array(np.repeat(amounts, len(block), axis=1)))
    shape = (*kind.available.shape, len(block))
    allowed = np.flatnonzero(~np.concatenate([np.broadcast_to(barred, shape).ravel() for barred in block.barred]))
    starts = np.append(block.start.ravel(), np.zeros((horizon - 1) * block.start.size))
    return flows.tocsc()[:, allowed], starts, uses.tocsc()[:, allowed]


def least_result(programme: Programme, floor: float, options: SolveOptions) -> RuleResult | None:
    """The result at the least level budget that keeps the target; None if no budget does.

    It searches upward from `floor`, then bisects to 0.5%. Solving at that budget gives this very answer.
    """

    def attempt(budget: float) -> RuleResult | None:
        progress = options.progress
        labelled = (lambda doing, done: progress(f"budget {budget:,.6g}: {doing}", done)) if progress else None
        return solve_at_budget(programme.with_budget(budget), replace(options, progress=labelled))

    ample, step = float(peak_uses(programme)[0]), min(max(1 / math.sqrt(len(programme)), _PRECISION), 0.5)
    low = floor
    # The floor itself can be enough where commitments set it, or where nothing is left to chance.
    if (floor == programme.min_budget or _is_round(floor)) and (result := attempt(float(f"{floor:.12g}"))):
        return result
    while True:
        high = _roundest(low * (1 + step / 2), low * (1 + step)) if low else _roundest(ample / 2000, ample / 1000)
        if result := attempt(high):
            return _bisected(attempt, low, high, result)
        if high >= ample:
            return None
        low, step = high, 2 * step


def _bisected(attempt: Callable[[float], RuleResult | None], low: float, high: float, best: RuleResult) -> RuleResult:
    while high - low > _PRECISION * high:
        middle = _roundest(low + (high - low) / 4, high - (high - low) / 4)
        if trial := attempt(middle):
            high, best = middle, trial
        else:
            low = middle
    last = _roundest(low * (1 + 1e-9), high)
    return (attempt(last) if last < high and _is_round(last) else None) or best


def _roundest(low: float, high: float) -> float:
    """A number in this range with the fewest digits."""
    middle = (low + high) / 2
    return next((near for digits in range(1, 17) if low <= (near := float(f"{middle:.{digits}g}")) <= high), high)


def _is_round(value: float) -> bool:
    return math.isclose(value, float(f"{value:.3g}"), rel_tol=1e-9)
