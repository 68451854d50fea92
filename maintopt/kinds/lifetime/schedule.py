"""The rule that fills each shutdown's list within its limits, what it costs, and a bound on what any rule can.

The limits are priced so that they are kept on average, which gives the bound. The rule takes the jobs of the fixed
types by due date, and then the others that save most at those prices, as a knapsack. Its cost is simulated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING, Knapsacks, limit_shares, priced_choice, ranked_choice
from maintopt.allocation.prices import PriceSearch, group_heads
from maintopt.allocation.regret import MAX_TUNED_ASSETS, is_clearly_cheaper, path_count
from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import Progress
from maintopt.kinds.lifetime.induction import BUDGET, Block, PartType, Plant, Valuation, blocks_of

_TOLERANCE = 2e-6  # of the bound, which is flat in the prices
_A_TIE = 1e-4  # of a job's cost: a benefit below this may be the grid's
_PRICE_SCALES = (0.0, 0.5, 1.5)
_CELLS_AT_ONCE, _PATHS_AT_ONCE = 200_000, 1000


class Failures(NamedTuple):
    paths: Ints
    parts: Ints
    days: Floats
    costs: Floats


class Paths:
    """Some sample paths of a plant, by path and part. Without `random`, nothing fails."""

    def __init__(self, plant: Plant, count: int, random: np.random.Generator | None) -> None:
        self.plant, self.random = plant, random
        self.born = np.full((count, len(plant)), math.nan)  # for the part that is in place today
        self._ends, self._lives = np.full((2, count, len(plant)), math.inf)  # the day and the age of each failure
        parts, paths = np.divmod(np.arange(self.born.size), count)
        self._draw(paths, parts, 0.0, plant.ages[parts])

    def _draw(self, paths: Ints, parts: Ints, days: Floats | float, ages: Floats) -> None:
        def remaining(kind: PartType, own: Floats, hazards: Floats) -> Floats:
            law = kind.model.distribution
            return law.remaining_life(own, hazards) if own.any() else law.age_at(hazards)

        if self.random:
            left = self.plant.by_type(parts, remaining, ages, self.random.standard_exponential(len(parts)))
            usage = self.plant.usage[parts]
            self._ends[paths, parts] = days + np.divide(left, usage, out=np.full(len(left), math.inf), where=usage > 0)
            self._lives[paths, parts] = ages + left

    def renew(self, paths: Ints, parts: Ints, days: Floats | float) -> None:
        """The parts are in order."""
        self.born[paths, parts] = days
        self._draw(paths, parts, days, np.zeros(len(parts)))

    def ages(self, day: float) -> Floats:
        plant = self.plant
        return np.where(np.isnan(self.born), plant.ages + plant.usage * day, plant.usage * (day - self.born))

    def run_to(self, day: float) -> Iterator[Failures]:
        """The failures before this day, each of which brings a new part."""

        def costs(kind: PartType, ages: Floats) -> Floats:
            assert self.random is not None
            return (
                kind.model.draw_failure_costs(ages, self.random)
                + kind.model.downtime_cost_rate * kind.model.failure_duration
            )

        parts, paths = np.nonzero((self._ends < day).T)
        while len(parts):
            days = self._ends[paths, parts]
            yield Failures(paths, parts, days, self.plant.by_type(parts, costs, self._lives[paths, parts]))
            self.renew(paths, parts, days)
            again = self._ends[paths, parts] < day
            paths, parts = paths[again], parts[again]


@dataclass(frozen=True, eq=False)
class ShutdownRule:
    """Chooses each shutdown's jobs from the ages that it sees. With `is_due_first`, all types go by their intervals."""

    valuation: Valuation
    is_due_first: bool = False

    @cached_property
    def _goes_by_date(self) -> Mask:
        return self.valuation.plant.is_fixed | self.is_due_first

    def wanted(self, shutdown: int, ages: Floats, benefits: Floats) -> Mask:
        """The jobs that would be done if there were room."""
        plant = self.valuation.plant
        is_due = ages + plant.usage * (plant.days[shutdown + 1] - plant.days[shutdown]) > plant.intervals * (1 + 1e-9)
        return np.where(self._goes_by_date, is_due, benefits > _A_TIE * plant.uses[BUDGET] + 1e-12)

    def jobs(self, shutdown: int, ages: Floats, benefits: Floats, *, is_listed: bool = False) -> Mask:
        """The jobs, by path and part. They never exceed a limit."""
        plant, prices, wanted = self.valuation.plant, self.valuation.prices, self.wanted(shutdown, ages, benefits)
        if prices is None or not len(limited := np.flatnonzero(np.isfinite(plant.limits[shutdown]))):
            return wanted
        jobs, limits, uses = np.zeros_like(wanted), plant.limits[shutdown, limited], plant.uses[limited]

        def take(candidates: Mask, gains: Floats, choose: Callable[[Knapsacks, tuple[Ints, Ints]], Ints]) -> None:
            path, part = np.nonzero(candidates)
            if len(path):
                room = ROUNDING * limits[:, None] - uses @ jobs.T
                is_job = np.array([[0.0], [1.0]])
                sacks = Knapsacks(path, is_job * gains[path, part], is_job * uses[:, None, part], room)
                jobs[path, part] = choose(sacks, (path, part)) > 0

        def by_date(sacks: Knapsacks, cells: tuple[Ints, Ints]) -> Ints:
            late, usage = ages[cells] - plant.intervals[cells[1]], plant.usage[cells[1]]
            return ranked_choice(sacks, limit_shares(limits), late / np.where(usage > 0, usage, math.inf))

        def by_benefit(sacks: Knapsacks, cells: tuple[Ints, Ints]) -> Ints:
            return priced_choice(sacks, prices[shutdown, limited], limits, len(plant), is_listed=is_listed)

        take(wanted & self._goes_by_date, np.ones(wanted.shape), by_date)
        take(wanted & ~self._goes_by_date, benefits, by_benefit)
        return jobs


class Stop(NamedTuple):
    """One shutdown on some paths. The arrays are by path and part, before its jobs are done."""

    number: int
    ages: Floats
    benefits: Floats
    jobs: Mask


def follow(rule: ShutdownRule, paths: Paths, until: float) -> Iterator[Stop | Failures]:
    """All that happens on these paths before a day."""
    for number, day in enumerate(paths.plant.days[:-1].tolist()):
        if day >= until:
            break
        yield from paths.run_to(day)
        ages, benefits = paths.ages(day), rule.valuation.benefits(number, paths.born)
        jobs = rule.jobs(number, ages, benefits, is_listed=paths.random is None)
        yield Stop(number, ages, benefits, jobs)
        part, path = np.nonzero(jobs.T)
        paths.renew(path, part, day)
    yield from paths.run_to(until)


def in_batches(
    plant: Plant, count: int, random: np.random.Generator, report: Callable[[float], None]
) -> Iterator[tuple[slice, Paths]]:
    size = min(max(_CELLS_AT_ONCE // len(plant), 1), _PATHS_AT_ONCE)
    for first in range(0, count, size):
        report(first / count)
        yield slice(first, first + size), Paths(plant, min(size, count - first), random)


class Outcome(NamedTuple):
    """What a rule does in simulation. All but the last are by path."""

    fixed: Floats  # the cost of the fixed types, with their closing values
    free: Floats  # and that of the others
    spent: Floats  # on jobs and failures, as they fell
    fixed_use: Floats  # of each limit, on average

    @property
    def costs(self) -> Floats:
        return self.fixed + self.free


@dataclass(frozen=True, eq=False)
class Scheduling:
    """The best rule found for a plant. Each part is worked out when it is first read."""

    plant: Plant
    progress: Progress

    @cached_property
    def _blocks(self) -> list[Block]:
        return blocks_of(self.plant)

    @cached_property
    def unlimited(self) -> ShutdownRule:
        return ShutdownRule(Valuation(self._blocks, None))

    @cached_property
    def _unpriced(self) -> Valuation:
        return Valuation(self._blocks, np.zeros(self.plant.limits.shape))

    @cached_property
    def _of_fixed(self) -> Outcome:
        """The fixed types go first, so what they do is the same whatever the others' rule."""
        if self.plant.is_fixed.any():
            return self._simulated(ShutdownRule(self._unpriced), self._unpriced, "simulating the fixed intervals")
        return Outcome(np.zeros(1), np.zeros(1), np.zeros(1), np.zeros(self.plant.limits.shape))

    @cached_property
    def _priced(self) -> tuple[Valuation, float]:
        """The values at the best prices, and the least that the free types can cost."""
        plant = self.plant
        peak, limits = plant.uses @ ~plant.is_fixed, np.maximum(plant.limits - self._of_fixed.fixed_use, 0)
        if not (is_priced := (limits < peak) & (plant.limits > 0).all(axis=1, keepdims=True)).any():
            return self._unpriced, float(self._unpriced.values @ ~plant.is_fixed)

        def respond(prices: Floats) -> tuple[Floats, Floats]:
            costs, uses = Valuation(self._blocks, prices).response()
            heads = group_heads(len(costs), len(costs))
            return np.add.reduceat(costs, heads), np.add.reduceat(uses, heads, axis=2)

        units = np.broadcast_to((peak[BUDGET] or 1.0) / np.where(peak > 0, peak, 1.0), limits.shape)
        bound = PriceSearch(respond, is_priced, units, None, self.progress).maximise(limits, _TOLERANCE)
        return Valuation(self._blocks, bound.prices), bound.value

    @property
    def prices(self) -> Floats:
        prices = self._priced[0].prices
        assert prices is not None
        return prices

    @property
    def lower_bound(self) -> float:
        return self._priced[1] + float(self._of_fixed.fixed.mean())

    @cached_property
    def due_first(self) -> Outcome:
        if self.plant.is_fixed.all():
            return self._of_fixed
        return self._simulated(
            ShutdownRule(self._priced[0], is_due_first=True), self._priced[0], "simulating due first"
        )

    @cached_property
    def best(self) -> tuple[ShutdownRule, Outcome]:
        """The rule at the bound's prices, unless another is clearly cheaper. Those are tried where parts are few."""
        reference, plant = self._priced[0], self.plant
        if plant.is_fixed.all():
            return ShutdownRule(reference), self._of_fixed
        scales = _PRICE_SCALES if len(plant) <= MAX_TUNED_ASSETS and self.prices.any() else ()
        rules = [
            ShutdownRule(each)
            for each in (reference, *(Valuation(self._blocks, scale * self.prices) for scale in scales))
        ]
        # The bound has the fixed types' cost from their own runs, so the gap is kept clear of their luck.
        tried = [
            (rule, self._simulated(rule, reference, "simulating the schedule")._replace(fixed=self._of_fixed.fixed))
            for rule in rules
        ]
        if not plant.is_fixed.any():
            tried.append((ShutdownRule(reference, is_due_first=True), self.due_first))
        return reduce(lambda best, other: other if is_clearly_cheaper(other[1].costs, best[1].costs) else best, tried)

    @property
    def rule(self) -> ShutdownRule:
        return self.best[0]

    def _simulated(self, rule: ShutdownRule, reference: Valuation, activity: str) -> Outcome:
        """The regret estimate: each shutdown adds what the reference would have saved, less what the rule did."""
        plant, count = self.plant, path_count(len(self.plant), len(self.plant.limits))
        sorts = np.column_stack([plant.is_fixed, ~plant.is_fixed]).astype(float)
        costs, spent, use = np.tile(reference.values @ sorts, (count, 1)), np.zeros(count), np.zeros(plant.limits.shape)
        for batch, paths in in_batches(plant, count, np.random.default_rng(0), partial(self.progress, activity)):
            for event in follow(rule, paths, plant.days[-1]):
                if isinstance(event, Failures):
                    spent[batch] += np.bincount(event.paths, event.costs, len(paths.born))
                    continue
                number, _, benefits, jobs = event
                benefits = benefits if rule.valuation is reference else reference.benefits(number, paths.born)
                costs[batch] += (np.maximum(benefits - reference.charges[number], 0) - benefits * jobs) @ sorts
                spent[batch] += jobs @ plant.uses[BUDGET]
                use[number] += plant.uses @ (jobs.sum(axis=0) * plant.is_fixed) / count
        return Outcome(costs[:, 0], costs[:, 1], spent, use)
