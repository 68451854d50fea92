"""Sample paths of the whole register under a rule, and the means that they give."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING
from maintopt.allocation.regret import standard_error
from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import Progress
from maintopt.kinds.programme.allocate import AllocationRule, Chooser, StateTables
from maintopt.kinds.programme.classes import Block
from maintopt.kinds.programme.dual import Valuation, poor_limits
from maintopt.kinds.programme.model import FREE, Programme

_BATCH_CELLS = 100_000
_MAX_BATCH_PATHS = 1000
_MAX_BREAKS = 1e15  # that a Poisson count can be drawn for


class _Step(NamedTuple):
    """One period on some paths. Tables are (paths, assets)."""

    period: int
    batch: slice
    chooser: Chooser
    states: Ints
    actions: Ints
    jobs: Ints
    places: Ints  # of the actions other than none
    treated: Ints  # the states after the work
    worn: Ints  # and at the end of the period


def _steps(rule: AllocationRule, tables: StateTables, paths: int, seed: int, periods: int) -> Iterator[_Step]:
    """Every rule meets the same random numbers, so that differences between rules are sharp."""
    size = min(max(_BATCH_CELLS // len(tables.start), 1), _MAX_BATCH_PATHS)
    now = np.tile(tables.start.astype(np.int32), (paths, 1))
    for period in range(periods):
        chooser = Chooser(rule, tables, period)
        first = None if period else chooser.actions(tables.start[None])
        wear, effect = (np.random.default_rng([seed, period, stream]) for stream in (0, 1))
        for batch in (slice(start, start + size) for start in range(0, paths, size)):
            states, treated = now[batch].astype(np.intp), now[batch].astype(np.intp)
            actions = chooser.actions(states) if first is None else np.tile(first, (len(states), 1))
            jobs, places = actions * tables.count + states, np.flatnonzero(actions != 0)
            # In the first period an asset that is left alone may move too, if its rating is old.
            moved = places if period else np.arange(states.size)
            treated.put(moved, tables.effect.draw(jobs.take(moved), effect))
            now[batch] = worn = tables.wear.draw(treated.ravel(), wear).reshape(states.shape)
            yield _Step(period, batch, chooser, states, actions, jobs, places, treated, worn)


class _Occupancy:
    """The expected weight of the assets in each state, in the periods that are shown.

    Only the share of each state that gets each action is taken from the paths. The wear is carried forward exactly, so
    the result is exact in the first period and for as long as no work follows, and less noisy than a plain mean after.
    """

    def __init__(self, programme: Programme, tables: StateTables, weights: Floats, *, by_region: bool = False) -> None:
        self._tables, self._weights = tables, weights
        self._tally = np.zeros((programme.periods, programme.budget_count if by_region else 1, *tables.uses.shape[1:]))
        self._shift = programme.funding.region_of * tables.uses[0].size if self._tally.shape[1] > 1 else None

    def add(self, step: _Step) -> None:
        tally, jobs = self._tally[step.period], step.jobs if self._shift is None else step.jobs + self._shift
        tally += np.bincount(jobs.ravel(), np.tile(self._weights, len(jobs)), tally.size).reshape(tally.shape)

    def expected(self, paths: int) -> Floats:
        """After the work, and at the end of the period: (2, periods, regions, states)."""
        totals = self._tally.sum(axis=2)
        shares = self._tally / np.where(totals > 0, totals, 1.0)[:, :, None]
        shares[:, :, 0] += totals == 0
        expected = np.empty((2, *totals.shape))
        for region, held in enumerate(totals[0] / paths):
            for period, own in enumerate(shares[:, region]):
                expected[0, period, region] = treated = self._tables.effect.flow((own * held).ravel())
                expected[1, period, region] = held = self._tables.wear.flow(treated)
        return expected


@dataclass(frozen=True, eq=False)
class Condition:
    """The state of the register at the end of each period that is shown."""

    poor: Floats  # (paths, periods): the share by size
    mean_poor: Floats
    sizes: Floats  # (periods, regions, states): the mean

    def keeps_target(self, programme: Programme) -> bool:
        return not self.is_over(programme).any()

    def is_over(self, programme: Programme) -> Mask:
        """By period. The mean takes a state that no path reached as left alone, so that alone misses no target."""
        return (self.mean_poor > ROUNDING * poor_limits(programme)[: programme.periods]) & (self.poor.max(axis=0) > 0)

    def miss(self, programme: Programme) -> Floats:
        """By period of the horizon, how far the mean with one standard error is over the target."""
        reached = self.mean_poor + self.poor.std(axis=0, ddof=1) / np.sqrt(len(self.poor))
        return np.pad(reached, (0, programme.horizon - programme.periods)) - poor_limits(programme)


class _ConditionTally:
    def __init__(self, programme: Programme, tables: StateTables, paths: int) -> None:
        self._programme, self._tables, self._poor = programme, tables, np.zeros((paths, programme.periods))
        self._sizes = _Occupancy(programme, tables, programme.size, by_region=True)

    def add(self, step: _Step) -> None:
        self._poor[step.batch, step.period] = self._tables.poor.take(step.worn) @ self._programme.size
        self._sizes.add(step)

    def finish(self) -> Condition:
        sizes, total = self._sizes.expected(len(self._poor))[1], self._programme.total_size
        return Condition(self._poor / total, np.minimum(sizes.sum(axis=1) @ self._tables.poor / total, 1), sizes)


def condition_under(rule: AllocationRule, tables: StateTables, paths: int) -> Condition:
    """What `Simulator.run` would find of the condition alone, which is much quicker."""
    programme = rule.valuation.programme
    tally = _ConditionTally(programme, tables, paths)
    for step in _steps(rule, tables, paths, 0, programme.periods):
        tally.add(step)
    return tally.finish()


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each asset's next work, over the shown periods after the first."""

    chance: Floats
    period: Ints  # the likeliest, from 0; 0 where no path had work
    action: Ints  # the likeliest in that period


@dataclass(frozen=True, eq=False)
class SamplePaths:
    """What a rule did in simulation. Arrays are (paths, periods), at the first period's prices and not discounted."""

    cost: Floats  # by path: the estimate of the present value
    plain_cost: Floats  # by path: the present value as it fell
    use: Floats  # (limits, paths, periods), with the look-ahead
    risk: Floats  # with the look-ahead
    backlog: Floats
    failures: Floats
    condition: Condition
    mean_risk: Floats  # by period that is shown, as is the next
    mean_failures: Floats
    spend_by_job: Floats  # (periods, actions, states): the mean
    has_waited: Mask  # by path: some work that must be done did not fit
    first_actions: Ints
    outlook: Outlook

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def mean(self) -> float:
        return float(self.cost.mean())

    @property
    def standard_error(self) -> float:
        return standard_error(self.cost)


class Simulator:
    """Simulates rules on common random numbers, and estimates their cost from their regrets against `reference`."""

    def __init__(self, reference: Valuation, paths: int, seed: int = 0) -> None:
        self.programme = programme = reference.programme
        self.reference, self.paths, self.seed, self.tables = reference, paths, seed, StateTables(programme)
        self.exposure = programme.size * programme.criticality
        factored = [] if programme.factor is None else [self.exposure * programme.factor]
        self._weights, by_cell = [programme.size, self.exposure, *factored], reference.classes.by_cell
        self._closing, self.unlimited_cost = by_cell(lambda block: block.closing_value), by_cell(_unlimited_cost)
        self._terms = [
            by_cell(lambda block, term=term: block.closing.terms[term])  # type: ignore[misc]
            for term in range(len(self._weights))
        ]

    @cached_property
    def unlimited_cell(self) -> Ints:
        """Of an asset's classes, the one whose policy with no budget suits its own criticality."""
        programme, cells = self.programme, self.reference.classes.cells
        first, last = (cells + programme.offsets[programme.type_of + step] for step in (0, 1))
        sums = (np.append(0, np.cumsum(term)) for term in self._terms)
        values = sum((own[last] - own[first]) * weight for own, weight in zip(sums, self._weights, strict=True))
        return cells[np.argmin(values, axis=0), np.arange(len(programme))]

    def condition(self, rule: AllocationRule) -> Condition:
        return condition_under(rule, self.tables, self.paths)

    def run(self, rule: AllocationRule, progress: Progress | None = None, activity: str = "simulating") -> SamplePaths:
        horizon, run = self.programme.horizon, _Run(self)
        for step in _steps(rule, self.tables, self.paths, self.seed, horizon):
            run.add(step)
            if progress and not step.batch.start:
                progress(activity, step.period / horizon)
        return run.finish()

    def closing_values(self, states: Ints) -> Floats:
        """Each path's closing value, discounted: at the assets' own criticalities, and as the bound has it."""
        programme, cell = self.programme, self.unlimited_cell + states
        own = sum(term.take(cell) @ weight for term, weight in zip(self._terms, self._weights, strict=True))
        split = self.reference.classes.look_up(self._closing, slice(None), states) @ programme.size
        return programme.discounts[-1] * np.array([own, split])


def _unlimited_cost(block: Block) -> Floats:
    """The cost of the work that would be done with no budget."""
    must = block.kind.must[:, None]
    return np.take_along_axis(block.kind.cost.T, np.where(must == FREE, block.closing.policy, must), axis=1)


class _Run:
    """The running totals of one rule's paths."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, programme, tables, paths = simulator, simulator.programme, simulator.tables, simulator.paths
        self._regret, self._closing, self._has_waited = np.zeros(paths), np.zeros((2, paths)), np.zeros(paths, bool)
        self._use = np.zeros((programme.limits.shape[1], paths, programme.horizon))
        self._risk, self._expected_poor = np.zeros((2, paths, programme.horizon))
        self._backlog, self._failures, self._breaks, self._factor_risk = np.zeros((4, paths, programme.periods))
        self._spend = np.zeros((programme.periods, tables.uses[0].size))
        self._condition, self._outlook = _ConditionTally(programme, tables, paths), _OutlookTally(programme, paths)
        self._exposure, self._counts = (
            _Occupancy(programme, tables, weights) for weights in (simulator.exposure, np.ones(len(programme)))
        )
        self._regrets: Floats = np.zeros((0, 0))  # of the period in hand
        self._first_actions: Ints = tables.start

    def add(self, step: _Step) -> None:
        simulator, period, batch = self._simulator, step.period, step.batch
        programme, tables, reference = simulator.programme, simulator.tables, simulator.reference
        if not batch.start:
            self._regrets = reference.regrets(period)
        shift = step.states + step.actions * self._regrets.shape[1]
        self._regret[batch] += reference.classes.look_up(self._regrets.ravel(), slice(None), shift) @ programme.size
        if reference.prices[period, -1]:
            self._expected_poor[batch, period] = tables.ends_poor.take(step.jobs) @ programme.size
        (path, asset), job = np.divmod(step.places, len(programme)), step.jobs.take(step.places)
        used = tables.uses.reshape(len(tables.uses), -1).take(job, axis=1) * programme.size[asset]
        self._use[:, batch, period] = programme.totals(asset, used, path, len(step.states))
        risk = tables.risk.take(step.treated)
        factor = (
            1.0 if programme.factor is None else np.where(tables.is_original.take(step.treated), programme.factor, 1)
        )
        self._risk[batch, period] = (risk if programme.factor is None else risk * factor) @ simulator.exposure
        if period < programme.periods:
            self._spend[period] += np.bincount(job, used[0], self._spend.shape[1])
            self._factor_risk[batch, period] = self._risk[batch, period] - risk @ simulator.exposure
            self._add_shown(step, job, factor)
        if period == programme.horizon - 1:
            self._closing[:, batch] = simulator.closing_values(step.worn)

    def _add_shown(self, step: _Step, job: Ints, factor: Floats | float) -> None:
        simulator, cell = self._simulator, (step.batch, step.period)
        programme, tables = simulator.programme, simulator.tables
        undone = simulator.unlimited_cost.take(simulator.unlimited_cell + step.states)
        undone.put(step.places, np.maximum(undone.take(step.places) - tables.uses[0].take(job), 0))
        self._backlog[cell] = undone @ programme.size
        self._failures[cell] = (tables.can_fail.take(step.treated) & tables.is_failure.take(step.worn)).sum(axis=1)
        if tables.breaks.any():
            self._breaks[cell] = (tables.breaks.take(step.treated) * factor) @ programme.size
        if programme.has_must:
            self._has_waited[step.batch] |= step.chooser.waiting(step.states, step.actions).any(axis=1)
        for tally in (self._condition, self._exposure, self._counts, self._outlook):
            tally.add(step)
        if not step.period:
            self._first_actions = step.actions[0]

    def finish(self) -> SamplePaths:
        simulator, (closing, split_closing) = self._simulator, self._closing
        programme, tables, prices = simulator.programme, simulator.tables, simulator.reference.prices
        charged = np.einsum("lfp,pl->f", self._use, prices[:, :-1]) + self._expected_poor @ prices[:, -1]
        exposure, counts = (each.expected(simulator.paths)[0, :, 0] for each in (self._exposure, self._counts))
        breaks = np.random.default_rng(simulator.seed).poisson(np.minimum(self._breaks, _MAX_BREAKS))
        spend = self._use[: programme.budget_count].sum(axis=0)
        return SamplePaths(
            cost=simulator.reference.total + self._regret - charged + closing - split_closing,
            plain_cost=(spend + self._risk) @ programme.discounts[:-1] + closing,
            use=self._use,
            risk=self._risk,
            backlog=self._backlog,
            failures=self._failures + breaks,
            condition=self._condition.finish(),
            mean_risk=exposure @ tables.risk + self._factor_risk.mean(axis=0),
            mean_failures=counts @ tables.failure_chance + self._breaks.mean(axis=0),
            spend_by_job=self._spend.reshape(programme.periods, -1, tables.count) / simulator.paths,
            has_waited=self._has_waited,
            first_actions=self._first_actions,
            outlook=self._outlook.finish(),
        )


class _OutlookTally:
    def __init__(self, programme: Programme, paths: int) -> None:
        self._is_waiting = np.ones((paths, len(programme)), dtype=bool)
        self._counts = np.zeros((programme.action_count, len(programme)), dtype=np.int32)
        self._most, self._likeliest, self._action = np.zeros((3, len(programme)), dtype=np.int32)

    def add(self, step: _Step) -> None:
        if not step.period:
            return
        assets, first = len(self._most), step.places[self._is_waiting[step.batch].take(step.places)]
        np.add.at(self._counts.ravel(), step.actions.take(first) * assets + first % assets, np.int32(1))
        self._is_waiting[step.batch].put(first, False)
        if step.batch.stop >= len(self._is_waiting):
            total = self._counts.sum(axis=0)
            likelier = np.flatnonzero(total > self._most)
            self._most[likelier], self._likeliest[likelier] = total[likelier], step.period
            self._action[likelier] = self._counts[:, likelier].argmax(axis=0)
            self._counts[:] = 0

    def finish(self) -> Outlook:
        return Outlook(1 - self._is_waiting.mean(axis=0), self._likeliest, self._action)
