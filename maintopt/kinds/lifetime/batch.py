"""The best intervals of many models at once, for sweeps and for draws from a fit.

Equation: as in `optimise`. The cheapest local minimum of each cost curve is picked on an `AgeGrid`, and its lowest
allowed point is found by bisection on a polynomial through the eight nearest points.

Guarantee: a model counts as solved only if the rough grid gives the same cost and interval to the tolerance, and no
other local minimum comes close. The rest are tried on a finer grid, and then left to `optimise`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.batch import Outcomes, condensed
from maintopt.base.options import SolveOptions
from maintopt.errors import MaintoptError
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.optimise import NEGLIGIBLE, quietly
from maintopt.kinds.lifetime.renewal import FAILURES, PLANNED, RUNNING, AgeGrid, discounted_times
from maintopt.kinds.lifetime.schema import LifetimeTemplate
from maintopt.kinds.lifetime.strategies import Strategy
from maintopt.scenario.parameters import UnevenBatchError
from maintopt.scenario.scenario import Scenario

COST, COUNT, DOWNTIME, LENGTH = range(4)  # the rows of a cycle's totals; COUNT is of failures
INTERVAL, RATE, ERROR, FAILURE_RATE, DOWNTIME_SHARE = range(5)  # the rows of an answer; NaN where it is not solved
_STEPS = (1024, 4096)
_POINTS_AT_ONCE = 1 << 17
_OFFSETS = np.arange(8) - 3.5
_TO_POWERS = np.linalg.inv(np.vander(_OFFSETS, increasing=True)).T
_BISECTIONS = 34
_MARGIN = 4  # points, between a local minimum and an end of the grid
# The fine grid's error is about a sixteenth of its distance from the rough one. Costs are given no such credit.
_INTERVAL_CREDIT = 4
_FLOOR = 3e-9  # of the cost, for what both grids share: their first cell, and rounding in the FFT


@dataclass(frozen=True, eq=False)
class Batch:
    """Models of one strategy. Those with the same law and discount share a row of the grid."""

    strategy: type[Strategy]
    group: list[Strategy]  # by row
    rows: Ints  # by model
    prices: Floats  # by model, total and amount
    limits: Floats  # the most failures and downtime per time unit, by model

    @classmethod
    def of(cls, models: Sequence[LifetimeModel]) -> Batch:
        firsts: dict[object, tuple[int, LifetimeModel]] = {}
        rows = [firsts.setdefault((each.distribution, each.discount_rate), (len(firsts), each))[0] for each in models]
        limits = [
            (math.inf if each.max_failure_rate is None else each.max_failure_rate, 1 - (each.min_availability or -1))
            for each in models
        ]
        group = [model.cycles(model.surcharges) for _, model in firsts.values()]
        return cls(models[0].strategy_class, group, np.array(rows), cycle_prices(models), np.transpose(limits))

    def never(self, steps: int, grid: AgeGrid | None = None) -> _Choice:
        """The choice of no planned replacement. What is free stays free, however often it happens."""
        fine, rough = (
            _rates(np.where(self.prices == 0, 0.0, self.prices * amounts.T[self.rows, None]).sum(axis=2).T)
            for amounts in self.strategy.never_amounts(self.group, steps, grid)
        )
        return _Choice(np.full(len(self.rows), math.inf), fine, rough, self.allowed_costs(fine[..., None])[:, 0])

    def totals(self, amounts: Floats) -> Floats:
        """From amounts by amount, model and point, to totals by total, model and point."""
        return np.swapaxes(self.prices @ np.swapaxes(amounts, 0, 1), 0, 1)

    def allowed_costs(self, rates: Floats) -> Floats:
        """By model and point; infinite where a limit is broken."""
        return np.where((rates[COUNT:] <= self.limits[..., None]).all(axis=0), rates[COST], math.inf)


def cycle_prices(models: Sequence[LifetimeModel]) -> Floats:
    """What each amount of a cycle adds to each of its totals: by model, total and amount."""
    fields = "preventive_cost", "downtime_cost_rate", "discount_rate", "preventive_duration", "failure_duration"
    planned_cost, downtime_price, discount, *durations = np.transpose(list(map(attrgetter(*fields), models)))
    planned_stop, failure_stop = (discounted_times(duration, discount) for duration in durations)
    failure_costs = np.array([[cost for _, cost in model.priced_distributions] for model in models])
    prices = np.zeros((len(models), 4, FAILURES + failure_costs.shape[1]))
    prices[:, DOWNTIME, PLANNED], prices[:, DOWNTIME, FAILURES:] = planned_stop, failure_stop[:, None]
    prices[:, COST] = downtime_price[:, None] * prices[:, DOWNTIME]
    prices[:, COST, PLANNED] += planned_cost
    prices[:, COST, FAILURES:] += failure_costs
    prices[:, COUNT, FAILURES:] = 1
    prices[:, LENGTH] = prices[:, DOWNTIME]
    prices[:, LENGTH, RUNNING] = 1
    return prices


@quietly
def best_intervals(models: Sequence[LifetimeModel], tolerance: float, interval_tolerance: float) -> Floats:
    """An answer for each model, all of one strategy, from the first size of grid that solves it."""
    answers = np.full((5, len(models)), math.nan)
    has_surcharges = np.array([bool(model.surcharges) for model in models], dtype=bool)
    for steps in _STEPS if models and models[0].strategy_class.is_batched else ():
        for alike in (has_surcharges, ~has_surcharges):
            left = np.flatnonzero(np.isnan(answers[RATE]) & alike)
            for first in range(0, len(left), size := _POINTS_AT_ONCE // steps):
                some = left[first : first + size]
                answers[:, some] = _best(
                    [models[index] for index in some.tolist()], steps, tolerance, interval_tolerance
                )
    return answers


@quietly
def out_of_reach(models: Sequence[LifetimeModel]) -> Mask:
    """Which models have a limit that every interval misses, by more than the grid can be out."""
    batch = Batch.of(models)
    grid = batch.strategy.tabulate(batch.group, _STEPS[0])
    least = _rates(batch.totals(grid.fine[:, batch.rows, 1:])).min(axis=2)  # the first point may be 0
    least = np.minimum(least, batch.never(_STEPS[0], grid).fine)[COUNT:]
    # Intervals below the grid's first point have hardly any failures but the first.
    shortest = grid.intervals(batch.rows, np.full(len(models), 4 / _STEPS[0]))[:, None] * np.geomspace(1e-30, 1, 300)
    early = [
        np.min(model.distribution.failure_probability(ages) / (ages + model.preventive_duration))
        for model, ages in zip(models, shortest, strict=True)
    ]
    least[0] = np.minimum(least[0], early)
    return np.asarray((least > 1.001 * batch.limits).any(axis=0))


@dataclass(frozen=True, eq=False)
class _Choice:
    """By model, an interval with its rates on the fine and the rough grid. `cost` is infinite where there is none."""

    interval: Floats
    fine: Floats
    rough: Floats
    cost: Floats

    @property
    def drift(self) -> Floats:
        return np.where(np.isfinite(self.cost), self.fine[COST] - self.rough[COST], 0.0)


def _best(models: Sequence[LifetimeModel], steps: int, tolerance: float, interval_tolerance: float) -> Floats:
    batch = Batch.of(models)
    grid = batch.strategy.tabulate(batch.group, steps)
    costs = batch.allowed_costs(_rates(batch.totals(grid.fine[:, batch.rows])))
    centres, minima, runners_up = _local_minima(costs)
    never = batch.never(steps, grid)
    centres = np.where(np.isfinite(minima), centres, math.nan)
    minimum, is_bracketed = _local_minimum(batch, grid, centres, interval_tolerance)
    saving_error = np.where(np.isfinite(minima), np.abs(never.drift - minimum.drift), 0.0)
    is_never = never.cost <= minimum.cost * (1 + NEGLIGIBLE) + saving_error
    pairs = zip(vars(never).values(), vars(minimum).values(), strict=True)
    best = _Choice(*(np.where(is_never, *pair) for pair in pairs))
    least = np.minimum(costs.min(axis=1), minimum.cost - np.where(is_never, saving_error, 0.0))
    error = np.abs(best.drift) + np.maximum(best.cost - least, 0) + _FLOOR * best.cost
    is_sure = np.isfinite(best.cost) & (error <= tolerance * best.cost) & (is_never | is_bracketed)
    # A minimum that a limit cuts off falls steeply to its edge, so its nearest point says less about it.
    is_sure &= runners_up >= best.cost * (1.1 if models[0].has_limits else 1.01)
    is_sure &= batch.strategy.covers(batch.group, grid, batch.rows, costs, batch.limits[0]) | (best.cost == 0)
    figures, rough_figures = best.fine, best.rough
    if any(model.discount_rate for model in models):
        figures, rough_figures = _undiscounted_rates(models, steps, best.interval)
    is_sure &= _agree(figures, rough_figures, 100 * interval_tolerance)[COUNT:].all(axis=0)
    return np.where(is_sure, np.array([best.interval, best.cost, error, *figures[COUNT:]]), math.nan)


def _local_minimum(batch: Batch, grid: AgeGrid, centres: Floats, tolerance: float) -> tuple[_Choice, Mask]:
    """The lowest point near each centre that is not NaN, and whether both grids put it at the same interval."""
    (share, fine), (rough_share, rough) = _lowest(batch, grid.fine, centres), _lowest(batch, grid.rough, centres / 2)
    interval, rough_interval = (grid.intervals(batch.rows, each) for each in (share, rough_share))
    is_bracketed = np.abs(interval / rough_interval - 1) <= _INTERVAL_CREDIT * tolerance
    is_bracketed &= (fine[COUNT:] <= batch.limits * (1 + 1e-8)).all(axis=0)
    return _Choice(interval, fine, rough, np.where(np.isnan(centres), math.inf, fine[COST])), is_bracketed


def _local_minima(costs: Floats) -> tuple[Floats, Floats, Floats]:
    """The point of each curve's lowest local minimum, its cost, and that of the next. Infinite where there is none."""
    size, rows = costs.shape[1], np.arange(len(costs))
    before, left, inner, right, after = (
        costs[:, _MARGIN + shift : size - _MARGIN + shift] for shift in (-_MARGIN, -1, 0, 1, _MARGIN)
    )
    is_minimum = (inner < left) & (inner <= right) & (inner * (1 + NEGLIGIBLE) < np.minimum(before, after))
    minima = np.where(is_minimum, inner, math.inf)
    centres = minima.argmin(axis=1)
    lowest = minima[rows, centres]
    minima[rows, centres] = math.inf
    return centres + float(_MARGIN), lowest, minima.min(axis=1)


def _polynomials(batch: Batch, amounts: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """Each model's totals near a point, as powers of the distance from the middle that is returned."""
    firsts = np.clip(np.nan_to_num(centres).astype(int) - 3, 0, amounts.shape[2] - len(_OFFSETS))
    near = amounts[:, batch.rows[:, None], firsts[:, None] + np.arange(len(_OFFSETS))]
    return batch.totals(near) @ _TO_POWERS, firsts - _OFFSETS[0]


def _values(polynomials: Floats, places: Floats) -> Floats:
    return np.einsum("tmp,mp->tm", polynomials, np.vander(places, len(_OFFSETS), increasing=True))


def _lowest(batch: Batch, amounts: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """Within a point of each centre, the cheapest allowed place as a share of the grid, and the rates there."""
    totals, middles = _polynomials(batch, amounts, centres)
    both = np.concatenate([totals, np.roll(totals * np.arange(len(_OFFSETS)), -1, axis=-1)])
    places, reach = centres - middles, 0.5
    for _ in range(_BISECTIONS):
        values, slopes = _values(both, places).reshape(2, 4, -1)
        rates = _rates(values)
        rising, broken = slopes[:LENGTH] > rates * slopes[LENGTH], rates[COUNT:] > batch.limits
        goes_left = np.where(broken[0], rising[COUNT], np.where(broken[1], rising[DOWNTIME], rising[COST]))
        places, reach = places + np.where(goes_left, -reach, reach), reach / 2
    places = np.where(np.abs(places + middles - centres) < 0.999, places, math.nan)
    return (places + middles) / (amounts.shape[2] - 1), _rates(_values(totals, places))


def _undiscounted_rates(models: Sequence[LifetimeModel], steps: int, intervals: Floats) -> list[Floats]:
    """The fine and the rough rates, at each model's own interval."""
    batch = Batch.of([replace(model, discount_rate=0.0) for model in models])
    grid, rates = batch.strategy.tabulate(batch.group, steps), []
    shares, never = grid.shares(batch.rows, intervals), batch.never(steps, grid)
    for amounts, never_rates in ((grid.fine, never.fine), (grid.rough, never.rough)):
        points = np.where(shares <= 1, shares, math.nan) * (amounts.shape[2] - 1)
        totals, middles = _polynomials(batch, amounts, points)
        rates.append(np.where(np.isinf(intervals), never_rates, _rates(_values(totals, points - middles))))
    return rates


def _rates(totals: Floats) -> Floats:
    return np.asarray(totals[:LENGTH] / totals[LENGTH])


def _agree(fine: Floats, rough: Floats, tolerance: float) -> Mask:
    return np.asarray((fine == rough) | (np.abs(fine - rough) <= tolerance * fine))


def sweep_together(
    scenario: Scenario[LifetimeModel], swept: Mapping[str, Floats], options: SolveOptions, into: Outcomes
) -> None:
    if not (built := _swept_models(scenario, swept)):
        return
    models = list(built.values())
    best = best_intervals(models, options.tolerance, options.tolerance)
    worth = 1 / np.array([model.discount_rate or 1.0 for model in models])
    numbers = {
        "objective": scenario.criterion.sign * best[RATE] * worth + 0.0,
        "error_bound": best[ERROR] * worth,
        **{name: np.where(np.isfinite(each), each, math.nan) for name, each in figures_of(best).items()},
    }
    for is_planned in (True, False):
        if (some := np.isfinite(numbers["objective"]) & (np.isfinite(best[INTERVAL]) == is_planned)).any():
            code = into.code_of(condensed(models[0].decisions(is_planned=is_planned)))
            into.put(np.array(list(built))[some], {name: each[some] for name, each in numbers.items()}, code)


def _swept_models(
    scenario: Scenario[LifetimeModel, LifetimeTemplate], swept: Mapping[str, Floats]
) -> dict[int, LifetimeModel]:
    with suppress(UnevenBatchError), np.errstate(all="ignore"):
        return dict(scenario.template.build_each(scenario.batch_context(swept)))
    # A number that a fit holds fixed is swept, so each point has a fit of its own.
    models = {}
    for point, values in enumerate(np.transpose(list(swept.values())).tolist()):
        with suppress(MaintoptError):  # it is tried again alone, and its fault is kept then
            models[point] = scenario.changed(dict(zip(swept, values, strict=True)), with_baselines=False).model
    return models


def figures_of(found: Floats) -> dict[str, Floats]:
    return {"interval": found[INTERVAL], "availability": 1 - found[DOWNTIME_SHARE], "failure_rate": found[FAILURE_RATE]}
