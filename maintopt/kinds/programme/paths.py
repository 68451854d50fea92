"""Sample paths of the whole register under a rule, and their figures by period."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING, totals_by_path
from maintopt.allocation.regret import standard_error
from maintopt.arrays import Floats, Ints
from maintopt.base.options import Progress
from maintopt.forecast.simulator import Band, Period
from maintopt.kinds.programme.allocate import AllocationRule, Cells, Chooser, StateTables, by_cell
from maintopt.kinds.programme.dual import Valuation, poor_limits
from maintopt.kinds.programme.model import Programme

_BATCH_CELLS = 100_000
_MAX_BATCH_PATHS = 1000


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each asset's next work, over the shown periods after the first."""

    chance: Floats
    period: Ints  # the likeliest, from 0; 0 where no path had work
    action: Ints  # the likeliest in that period


@dataclass(frozen=True, eq=False)
class SamplePaths:
    """What a rule did in simulation. Arrays are (paths, periods), the look-ahead included, and are not discounted."""

    cost: Floats  # by path: the estimate of the present value
    plain_cost: Floats  # by path: the present value as it fell
    use: Floats  # (limits, paths, periods)
    risk: Floats
    poor: Floats
    backlog: Floats
    failures: Floats
    spend_by_job: Floats  # (periods, actions, states): the mean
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
    """Simulates rules on common random numbers, and estimates their cost from their regrets against `reference`.

    Every rule meets the same random numbers, so that differences between rules are sharper still.
    """

    def __init__(self, reference: Valuation, paths: int, seed: int = 0) -> None:
        self.programme = programme = reference.programme
        self.reference, self.paths, self.seed = reference, paths, seed
        self.tables, self.cells = StateTables(programme), Cells.of(programme, reference.classes)
        self.exposure = programme.size * programme.criticality
        blocks = reference.classes.blocks
        self._closing = by_cell([block.closing_value for block in blocks])
        self._work, self._risk = by_cell([b.closing.work for b in blocks]), by_cell([b.closing.risk for b in blocks])
        self.unlimited_cost = by_cell([np.take_along_axis(b.kind.cost.T, b.closing.policy, axis=1) for b in blocks])
        self.unlimited_cell = self._better_neighbour()

    def _better_neighbour(self) -> Ints:
        """Of an asset's two classes, the one whose policy with no budget suits its own criticality."""
        cells, programme = self.cells, self.programme
        if cells.upper_share is None:
            return cells.lower
        first, last = (self.tables.offsets[programme.type_of + step] for step in (0, 1))
        work, risk = (np.append(0, np.cumsum(part)) for part in (self._work, self._risk))
        lower, upper = (
            work[cell + last] - work[cell + first] + programme.criticality * (risk[cell + last] - risk[cell + first])
            for cell in (cells.lower, cells.upper)
        )
        return np.where(upper < lower, cells.upper, cells.lower)

    def run(self, rule: AllocationRule, progress: Progress | None = None, activity: str = "simulating") -> SamplePaths:
        programme, run = self.programme, _Run(self)
        step = min(max(_BATCH_CELLS // len(programme), 1), _MAX_BATCH_PATHS)
        batches = [slice(first, first + step) for first in range(0, self.paths, step)]
        for period in range(programme.horizon):
            chooser, regrets = Chooser(rule, self.tables, period), self.reference.regrets(period)
            if period == 0:
                run.first_actions = chooser.actions(self.tables.start[None])[0]
            wear, effect = (np.random.default_rng([self.seed, period, stream]) for stream in (0, 1))
            for batch in batches:
                states = run.states[batch].astype(np.intp)
                actions = chooser.actions(states) if period else np.tile(run.first_actions, (len(states), 1))
                run.step(period, batch, states, actions, regrets, wear, effect)
            run.end_period(period)
            if progress:
                progress(activity, (period + 1) / programme.horizon)
        return run.finish(*np.concatenate([self._closing_values(run.states[batch]) for batch in batches], axis=1))

    def _closing_values(self, states: Ints) -> Floats:
        """Each path's closing value, discounted: at the assets' own criticalities, and as the bound has it."""
        programme, cell = self.programme, self.unlimited_cell + states
        own = self._work.take(cell) @ programme.size + self._risk.take(cell) @ self.exposure
        split = self.cells.look_up(self._closing, slice(None), states) @ programme.size
        return programme.discounts[-1] * np.array([own, split])


class _Run:
    """The states and the running totals of one rule's paths."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, programme, tables = simulator, simulator.programme, simulator.tables
        shape = (simulator.paths, programme.horizon)
        self.states = np.tile(tables.start.astype(np.int32), (simulator.paths, 1))
        self.first_actions: Ints = np.zeros(len(programme), dtype=np.intp)
        self._regret, self._use = np.zeros(simulator.paths), np.zeros((len(tables.uses), *shape))
        self._risk, self._poor, self._expected_poor, self._backlog, self._failures = np.zeros((5, *shape))
        self._spend = np.zeros((programme.horizon, tables.uses[0].size))
        self._is_waiting = np.ones(self.states.shape, dtype=bool)
        self._counts = np.zeros((programme.action_count, len(programme)), dtype=np.int32)
        self._most, self._likeliest, self._action = np.zeros((3, len(programme)), dtype=np.int32)

    def step(
        self,
        period: int,
        batch: slice,
        states: Ints,
        actions: Ints,
        regrets: Floats,
        wear: np.random.Generator,
        effect: np.random.Generator,
    ) -> None:
        simulator = self._simulator
        programme, tables, count = simulator.programme, simulator.tables, len(states)
        regret = simulator.cells.look_up(regrets.ravel(), slice(None), states + actions * regrets.shape[1])
        self._regret[batch] += regret @ programme.size
        if simulator.reference.prices[period, -1]:
            self._expected_poor[batch, period] = tables.ends_poor.take(states + actions * tables.count) @ programme.size
        places = np.flatnonzero(actions != 0)
        path, asset = np.divmod(places, len(programme))
        job = actions.take(places) * tables.count + states.take(places)
        used = tables.uses.reshape(len(tables.uses), -1).take(job, axis=1) * programme.size[asset]
        self._use[:, batch, period] = totals_by_path(path, used, count)
        if period < programme.periods:
            self._spend[period] += np.bincount(job, used[0], self._spend.shape[1])
            undone = simulator.unlimited_cost.take(simulator.unlimited_cell + states)
            undone.put(places, np.maximum(undone.take(places) - tables.uses[0].take(job), 0))
            self._backlog[batch, period] = undone @ programme.size
        if 0 < period < programme.periods:
            first = self._is_waiting[batch].take(places)
            np.add.at(self._counts.ravel(), (actions.take(places) * len(programme) + asset)[first], np.int32(1))
            self._is_waiting[batch].put(places, False)
        states.put(places, tables.effect.draw(job, effect))
        self._risk[batch, period] = tables.risk.take(states) @ simulator.exposure
        self.states[batch] = worn = tables.wear.draw(states.ravel(), wear).reshape(count, -1)
        self._poor[batch, period] = tables.poor.take(worn) @ programme.size
        if period < programme.periods:
            self._failures[batch, period] = (tables.can_fail.take(states) & tables.is_failure.take(worn)).sum(axis=1)

    def end_period(self, period: int) -> None:
        if 0 < period < self._simulator.programme.periods:
            total = self._counts.sum(axis=0)
            likelier = np.flatnonzero(total > self._most)
            self._most[likelier], self._likeliest[likelier] = total[likelier], period
            self._action[likelier] = self._counts[:, likelier].argmax(axis=0)
            self._counts[:] = 0

    def finish(self, closing: Floats, split_closing: Floats) -> SamplePaths:
        simulator = self._simulator
        programme, prices = simulator.programme, simulator.reference.prices
        charged = np.einsum("lfp,pl->f", self._use, prices[:, :-1]) + self._expected_poor @ prices[:, -1]
        return SamplePaths(
            cost=simulator.reference.total + self._regret - charged + closing - split_closing,
            plain_cost=(self._use[0] + self._risk) @ programme.discounts[:-1] + closing,
            use=self._use,
            risk=self._risk,
            poor=self._poor / programme.total_size,
            backlog=self._backlog,
            failures=self._failures,
            spend_by_job=self._spend.reshape(programme.horizon, -1, simulator.tables.count) / simulator.paths,
            first_actions=self.first_actions,
            outlook=Outlook(1 - self._is_waiting.mean(axis=0), self._likeliest, self._action),
        )


@dataclass(frozen=True)
class ResourceUse:
    limit: float
    used: Band
    max_used: float
    price: float  # what one more unit in this period would save, in present value


@dataclass(frozen=True)
class PeriodFigures(Period):
    """What the sample paths say about one period. Amounts are not discounted, except the prices.

    `cost` is spend and risk together, `failures` counts the assets that turn poor or fail by age, and `availability`
    is the share that is not poor.
    """

    period: int  # its label
    budget: float
    spend: Band
    max_spend: float  # on any path
    risk: Band
    poor: Band  # the share by size, at the end of the period
    backlog: Band  # the work that would be done with no budget, and is not
    price: float  # what one more unit of this period's budget would save, in present value
    target_met: float | None  # the share of paths that kept the target, where it applies
    resources: Mapping[str, ResourceUse]
    spend_by_treatment: Mapping[str, float]  # means


def band(sample: Floats) -> Band:
    mean = np.clip(sample.mean(), sample.min(), sample.max())
    low, median, high = (np.percentile(sample, [10, 50, 90]) + 0.0).tolist()
    return Band(float(mean), low, median, high, standard_error(sample - sample[0]))


def period_figures(programme: Programme, paths: SamplePaths, prices: Floats) -> tuple[PeriodFigures, ...]:
    limits, targets = programme.limits.T[:, None], poor_limits(programme)
    # Only what rounding adds to an exact fit is taken off, so a true excess would show.
    use = np.where(paths.use <= ROUNDING**4 * limits, np.minimum(paths.use, limits), paths.use)
    by_treatment = _by_treatment(programme, paths)
    return tuple(
        PeriodFigures(
            period=programme.first_period + period,
            start=float(period),
            end=period + 1.0,
            budget=float(programme.budget[period]),
            spend=band(use[0, :, period]),
            max_spend=float(use[0, :, period].max()),
            risk=band(paths.risk[:, period]),
            cost=band(use[0, :, period] + paths.risk[:, period]),
            failures=band(paths.failures[:, period]),
            availability=band(1 - paths.poor[:, period]),
            poor=band(paths.poor[:, period]),
            backlog=band(paths.backlog[:, period]),
            price=float(prices[period, 0]),
            target_met=float((paths.poor[:, period] <= ROUNDING * targets[period]).mean())
            if targets[period] <= 1
            else None,
            resources={
                name: ResourceUse(limit, band(used), float(used.max()), price)
                for name, limit, used, price in zip(
                    programme.resources,
                    programme.limits[period, 1:].tolist(),
                    use[1:, :, period],
                    prices[period, 1:-1].tolist(),
                    strict=True,
                )
            },
            spend_by_treatment={name: float(spend[period]) for name, spend in by_treatment.items()},
        )
        for period in range(programme.periods)
    )


def _by_treatment(programme: Programme, paths: SamplePaths) -> dict[str, Floats]:
    """The mean spend by period on each treatment. Those of one name count together, whatever the type."""
    by_name: dict[str, Floats] = {}
    start = 0
    for kind in programme.types:
        spend = paths.spend_by_job[:, :, start : (start := start + len(kind.states))].sum(axis=2)
        for action, name in enumerate(kind.actions[1:], 1):
            by_name[name] = by_name.get(name, 0.0) + spend[:, action]
    return by_name


def target_met(programme: Programme, paths: SamplePaths, periods: int) -> float | None:
    """The share of paths that kept the target in every one of the first periods."""
    if programme.target is None:
        return None
    return float((paths.poor <= ROUNDING * poor_limits(programme))[:, :periods].all(axis=1).mean())
