"""The least level budget that keeps a target and pays for what must be done: as proved, and as found in simulation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from maintopt.allocation.prices import Bound, PriceSearch
from maintopt.arrays import Floats
from maintopt.base.options import Progress, SolveOptions, silently
from maintopt.kinds.programme.allocate import AllocationRule, StateTables
from maintopt.kinds.programme.classes import classify
from maintopt.kinds.programme.dual import (
    Response,
    Valuation,
    can_bind,
    peak_uses,
    poor_limits,
    price_units,
    priced_limits,
)
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.optimise import RuleResult, Tightening, paths_for, rule_classes, solve_at_budget
from maintopt.kinds.programme.paths import Condition, condition_under

_TOLERANCE = 1e-6
_LASTING_TOLERANCE = 2e-5  # for the budgets of the look-ahead, which are given to four digits
_PASSES = 5000
_ROUGH_TOLERANCE, _ROUGH_PASSES = 1e-4, 150  # for a rule's prices, which prove nothing
_TIGHTENINGS = 3  # after so many, the budget is raised by ever larger steps as well
_MARGIN = 1.002  # over the least level, at which prices would have no limit
_FEW_ASSETS = 200
_PRECISION = 0.005  # of the search for the least budget


class _LevelSearch:
    """The least level x at which the linear programme keeps limits of `fixed + x * step`, in a table like the prices.

    No budget bars a job in it. Cost plays no part, so criticality does not either, and the classes are few whatever
    the register. The level joins them as one more group, which costs x and frees `x * step`.
    """

    def __init__(self, programme: Programme, fixed: Floats, step: Floats, most: float) -> None:
        self._fixed, self._step, self._most = fixed, step, most
        free = programme.with_cash(np.full(programme.funding.cash.shape, np.inf))
        self._response = Response(classify(replace(free, criticality=np.zeros(len(free)), factor=None)).without_costs())
        units = price_units(programme) / programme.discounts[:-1, None]
        units /= np.vdot(units, step)
        # At these first prices the level is at its most, which sets the scale of the search.
        self._search = PriceSearch(self._respond, can_bind(programme, fixed), units, 1.01 * units * (step > 0), None)

    def _respond(self, prices: Floats) -> tuple[Floats, Floats]:
        values, uses = self._response(prices)
        net = 1 - float(np.vdot(prices, self._step))
        level = self._most if net < 0 else 0.0
        return np.append(values, level * net), np.concatenate([uses, -level * self._step[:, :, None]], axis=2)

    def least(self, tolerance: float = _TOLERANCE) -> Bound:
        """The value is proved from below, whether or not the search has converged."""
        return self._search.maximise(self._fixed, tolerance, _PASSES, cost_ceiling=self._most)

    def rough_least(self, cut: Floats) -> Bound:
        """With so much less size allowed to be poor in each period."""
        limits = np.column_stack([self._fixed[:, :-1], self._fixed[:, -1] - cut])
        return self._search.maximise(limits, _ROUGH_TOLERANCE, _ROUGH_PASSES, radius=0.1, cost_ceiling=self._most)


def _ample_budget(programme: Programme) -> float:
    """A level budget that pays for the dearest work on every asset at once."""
    peaks, shares = peak_uses(programme)[: programme.budget_count], programme.funding.shares
    return 1.001 * float((peaks[shares > 0] / shares[shares > 0]).max() * programme.price_level.max()) or 1.0


def _budget_search(programme: Programme, shares: Floats, start: int = 0) -> _LevelSearch:
    """For the budget from this period on, with these shares allowed to be poor."""
    fixed = priced_limits(programme, shares)
    step, budgets = np.zeros(fixed.shape), (slice(start, None), slice(programme.budget_count))
    fixed[budgets], step[budgets] = 0, programme.funding.shares / programme.price_level[start:, None]
    return _LevelSearch(programme, fixed, step, _ample_budget(programme))


def _value(bound: Bound) -> float | None:
    return None if bound.is_infeasible else max(bound.value, 0.0)


def budgets_to_last(programme: Programme) -> tuple[float | None, float | None]:
    """The least level budgets that keep the target through the look-ahead: from the start, and after the programme's.

    Each is None if there is none. In the look-ahead, a budget is at the last period's prices.
    """
    assert programme.target is not None
    shares = np.where(np.arange(programme.horizon) < programme.target.start, np.inf, programme.target.share)
    if (throughout := _value(_budget_search(programme, shares).least(_LASTING_TOLERANCE))) is None:
        return None, None
    throughout = max(throughout, programme.min_budget)
    if programme.horizon == programme.periods:
        return throughout, None
    return throughout, _value(_budget_search(programme, shares, programme.periods).least(_LASTING_TOLERANCE))


def least_share(programme: Programme) -> float | None:
    """The least target that any budget could keep; None if the resources cannot even do the work that is forced."""
    asked = replace(programme, horizon=programme.periods).with_cash(np.full(programme.funding.cash.shape, np.inf))
    holds = np.isfinite(poor_limits(asked))
    fixed = np.column_stack([asked.limits, np.where(holds, 0.0, np.inf)])
    step = np.column_stack([np.zeros(asked.limits.shape), holds * asked.total_size])
    return _value(_LevelSearch(asked, fixed, step, 1.001).least())


@dataclass(frozen=True, eq=False)
class Least:
    floor: float | None  # no rule keeps the terms with a lower level budget; None if no budget does
    budget: float | None = None  # the least found with which a rule does; None if none was found
    prices: Floats | None = None  # of that rule, where there is a target


def least_budget(programme: Programme, progress: Progress | None) -> Least:
    """The floor, and the least level budget above it at which a rule keeps the target in simulation, to 0.5%.

    The target is tightened by what the simulation misses, and the budget is raised to the floor of that, until a rule
    keeps the real one. That one rule is then tried at other budgets.
    """
    tell = progress or silently
    tell("finding the least budget", None)
    asked = replace(programme, horizon=programme.periods)
    if (floor := _value((search := _budget_search(asked, poor_limits(asked))).least())) is None:
        return Least(None)
    floor = max(floor, programme.min_budget)
    if programme.target is None:
        return Least(floor, _just_above(floor))
    tables, paths, periods = StateTables(programme), paths_for(programme), programme.periods

    def condition_at(budget: float, prices: Floats) -> Condition:
        tell(f"trying a budget of {budget:,.6g}", None)
        rule = AllocationRule(Valuation.at(rule_classes(programme.with_budget(budget)), prices))
        return condition_under(rule, tables, paths)

    budget, step = _near(floor * _MARGIN or _ample_budget(programme) / 1000), _PRECISION
    tightening = Tightening(rule_classes(programme.with_budget(budget)))
    for trial in itertools.count():
        prices = tightening.prices(programme.with_budget(budget))
        if (condition := condition_at(budget, prices)).keeps_target(programme):
            break
        if budget >= _ample_budget(programme):
            return Least(floor)
        tightening.learn(condition.miss(programme))
        if not (bound := search.rough_least(tightening.cut[:periods] * programme.total_size)).is_infeasible:
            budget = max(_near(bound.value * _MARGIN), budget)
        if trial >= _TIGHTENINGS:
            budget, step = _raised(budget, step), 3 * step

    def is_enough(trial: float) -> bool:
        return condition_at(trial, prices).keeps_target(programme)

    # The floor itself can be enough where commitments set it, or where nothing is left to chance.
    level = float(f"{floor:.13g}") if floor == programme.min_budget else _just_above(floor)
    if (floor == programme.min_budget or _is_round(floor)) and is_enough(level):
        return Least(min(floor, level), level, prices)
    return Least(floor, _bisected(is_enough, floor, budget), prices)


def least_result(programme: Programme, least: Least, options: SolveOptions) -> RuleResult | None:
    """The result at the budget that was found, which solving at that budget gives too; None if there is none.

    It takes more where the bound shows that jobs are too large for that budget, or if a larger one has just failed.
    With few assets a rule of the budget's own may do with less, so whole solves are tried below it.
    """
    if least.floor is None or least.budget is None:
        return None

    @cache
    def attempt(budget: float) -> RuleResult | None:
        return solve_at_budget(programme.with_budget(budget), options, lambda: least.prices)

    low, budget, step, given = least.floor, least.budget, _PRECISION, programme.budget
    if not programme.seeks_least and given.min() == given.max() > low:
        low, budget = float(given[0]), budget if budget > given[0] else _raised(float(given[0]), step)
    while not attempt(budget):
        if budget >= (ample := _ample_budget(programme)):
            return None
        low, budget, step = budget, _raised(budget or ample / 1000, step), 2 * step
    if len(programme) <= _FEW_ASSETS:
        budget = _bisected(lambda each: attempt(each) is not None, low, budget)
    return attempt(budget)


def _bisected(is_enough: Callable[[float], bool], low: float, high: float) -> float:
    smallest = 1e-6 * high  # where the floor is 0
    while high - low > _PRECISION * high and high > smallest:
        middle = _roundest(low + (high - low) / 4, high - (high - low) / 4)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    last = _roundest(low * (1 + 1e-9), high)
    return last if last < high and _is_round(last) and is_enough(last) else high


def _near(budget: float) -> float:
    return _roundest(budget, budget * _MARGIN)


def _raised(budget: float, step: float) -> float:
    return _roundest(budget * (1 + step / 2), budget * (1 + step))


def _just_above(floor: float) -> float:
    """The round number that a floor stands for, which is proved only to a tolerance; or else one a little higher."""
    near = float(f"{floor:.5g}")
    return near if floor <= near <= floor * (1 + 10 * _TOLERANCE) else _roundest(floor * 1.0001, floor * 1.001)


def _roundest(low: float, high: float) -> float:
    """A number in this range with the fewest digits."""
    middle = (low + high) / 2
    return next((near for digits in range(1, 17) if low <= (near := float(f"{middle:.{digits}g}")) <= high), high)


def _is_round(value: float) -> bool:
    return math.isclose(value, float(f"{value:.3g}"), rel_tol=10 * _TOLERANCE)
