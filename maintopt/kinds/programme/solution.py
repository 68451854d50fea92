"""The answer for a programme: this period's jobs, and the outlook."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING
from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.batch import MAX_SUBJECTS_LISTED
from maintopt.base.results import Criterion, Solution
from maintopt.forecast.simulator import Forecast
from maintopt.kinds.programme.least import budgets_to_last
from maintopt.kinds.programme.model import FREE, Programme
from maintopt.kinds.programme.optimise import WORST_FIRST, RuleResult, SimulatedBaseline, simulated_baselines
from maintopt.kinds.programme.periods import PeriodFigures, must_met, period_figures, target_met
from maintopt.numerics.sparse import starts_of
from maintopt.scenario.scenario import Scenario

_ROWS_AT_ONCE = 50_000

AssetRow = tuple[str, str, str, str, float, float | None, bool, float, int | None, str | None]


@dataclass(frozen=True, slots=True)
class Job:
    """A line of the first period's list.

    `benefit` is what doing it now saves over doing nothing in this period, in present value and net of its cost. It
    counts the worth of the later budgets that it spares or takes.
    """

    id: str
    type: str
    state: str
    action: str
    cost: float
    benefit: float
    committed: bool


@dataclass(frozen=True, slots=True)
class AssetOutlook:
    """Any asset: its work in the first period, which may be `none`, and its next work in the periods after."""

    id: str
    type: str
    state: str
    action: str
    cost: float
    benefit: float | None
    committed: bool
    later_chance: float
    likeliest_period: int | None
    likeliest_action: str | None


@dataclass(frozen=True, slots=True)
class BarredJob:
    """A treatment that, in these states, takes more than the whole of a limit in at least one period."""

    id: str
    action: str
    states: tuple[str, ...]
    limit: str  # `budget`, or a resource
    needs: float  # in the asset's present state if that is one of them, else the least in any
    wanted_now: bool  # with no budget it would be done in the first period, and it cannot be


@dataclass(frozen=True, eq=False)
class WorkList:
    """The programme asset by asset: the firm list, what comes later, and the jobs that no period can pay for."""

    result: RuleResult

    @property
    def programme(self) -> Programme:
        return self.result.programme

    @property
    def actions(self) -> Ints:
        return self.result.paths.first_actions

    @cached_property
    def cost(self) -> Floats:
        programme, cost = self.programme, np.zeros(len(self.programme))
        for kind, assets in zip(programme.types, programme.members, strict=True):
            cost[assets] = kind.cost[self.actions[assets], programme.state[assets]]
        return cost * programme.size

    @cached_property
    def benefit(self) -> Floats:
        programme, valuation = self.programme, self.result.rule.valuation
        table = valuation.benefits(0, of_barred=True)
        shift = programme.start + self.actions * table.shape[1]
        return valuation.classes.look_up(table.ravel(), slice(None), shift) * programme.size

    @cached_property
    def is_committed(self) -> Mask:
        committed, is_committed = self.programme.committed, np.zeros(len(self.programme), dtype=bool)
        is_committed[committed.asset[committed.period == 0]] = True
        return is_committed

    @cached_property
    def is_required(self) -> Mask:
        """The job is one that must be done in the asset's state."""
        programme, must = self.programme, np.concatenate([kind.must for kind in self.programme.types])
        return (must[programme.start] == self.actions) & (self.actions > 0)

    @cached_property
    def listed(self) -> Ints:
        """The assets with work in the first period, greatest benefit first."""
        assets = np.flatnonzero(self.actions)
        return assets[np.argsort(-self.benefit[assets], kind="stable")]

    @cached_property
    def order(self) -> Ints:
        """Every asset: the list, then the rest by their likeliest period and their chance."""
        outlook, rest = self.result.paths.outlook, np.flatnonzero(self.actions == 0)
        period = np.where(outlook.period[rest] > 0, outlook.period[rest], self.programme.periods)
        return np.append(self.listed, rest[np.argsort(2 * period - outlook.chance[rest], kind="stable")])

    @cached_property
    def _states(self) -> Ints:
        """Each asset's state as it is rated, counted through all types."""
        programme, firsts = self.programme, starts_of(np.array([len(kind.states) for kind in self.programme.types]))
        bands = np.concatenate([kind.band for kind in programme.types])
        return firsts[programme.type_of] + bands[programme.start]

    @cached_property
    def labels(self) -> dict[str, tuple[Sequence[Any], Ints]]:
        """The columns that hold names: their distinct cells, and each asset's."""
        programme, outlook, types = self.programme, self.result.paths.outlook, self.programme.types
        actions = [None, *(action for kind in types for action in kind.actions)]
        first_action = 1 + starts_of(np.array([len(kind.actions) for kind in types]))[programme.type_of]
        periods = [None, *range(programme.first_period + 1, programme.first_period + programme.periods)]
        return {
            "type": ([kind.name for kind in types], programme.type_of),
            "state": ([state for kind in types for state in kind.states], self._states),
            "action": (actions[1:], first_action - 1 + self.actions),
            "likeliest_period": (periods, outlook.period),
            "likeliest_action": (actions, np.where(outlook.period > 0, first_action + outlook.action, 0)),
        }

    def rows(self, assets: Ints) -> Iterator[AssetRow]:
        """These assets' rows, with the fields of `AssetOutlook`."""
        for first in range(0, len(assets), _ROWS_AT_ONCE):
            part = assets[first : first + _ROWS_AT_ONCE]
            named = {name: map(cells.__getitem__, codes[part].tolist()) for name, (cells, codes) in self.labels.items()}
            yield from zip(
                map(self.programme.ids.__getitem__, part.tolist()),
                named["type"],
                named["state"],
                named["action"],
                self.cost[part].tolist(),
                np.where(self.actions[part] > 0, self.benefit[part].astype(object), np.array(None)).tolist(),
                self.is_committed[part].tolist(),
                self.result.paths.outlook.chance[part].tolist(),
                named["likeliest_period"],
                named["likeliest_action"],
                strict=True,
            )

    def jobs(self, most: int | None = None) -> Iterator[Job]:
        for name, kind, state, action, cost, benefit, committed, *_ in self.rows(self.listed[:most]):
            yield Job(name, kind, state, action, cost, benefit or 0.0, committed)

    def barred_count(self) -> int:
        return sum(len(assets) for assets, *_ in self._barred)

    def barred(self) -> Iterator[BarredJob]:
        """Those that are wanted now come first."""
        for wanted in (True, False):
            for assets, is_wanted, kind_index, action in self._barred:
                for asset in assets[is_wanted == wanted].tolist():
                    yield self._barred_job(asset, kind_index, action, wanted)

    def wanted_barred_count(self) -> int:
        return sum(int(is_wanted.sum()) for _, is_wanted, *_ in self._barred)

    @cached_property
    def _barred(self) -> list[tuple[Ints, Mask, int, int]]:
        programme, classes, barred = self.programme, self.result.reference.classes, []
        for index, (kind, members) in enumerate(zip(programme.types, programme.members, strict=True)):
            largest = np.array([programme.max_sizes(kind, each) for each in range(programme.budget_count)])
            for action in range(1, len(kind.actions)):
                least = largest[:, : programme.periods, action].min(axis=(1, 2))
                assets = members[programme.size[members] > least[programme.funding.region_of[members]]]
                state, region = programme.state[assets], programme.funding.region_of[assets]
                best = classes.blocks[index].closing.policy[state, classes.columns[0, assets]]
                is_best = np.where(kind.must[state] == FREE, best, kind.must[state]) == action
                is_wanted = is_best & (programme.size[assets] > largest[region, 0, action, state])
                barred.append((assets, is_wanted, index, action))
        return barred

    def _barred_job(self, asset: int, kind_index: int, action: int, wanted: bool) -> BarredJob:
        programme = self.programme
        kind, state = programme.types[kind_index], programme.state[asset]
        needs = programme.size[asset] * kind.uses[:, action] * kind.available[action]
        limits = programme.own_limits(programme.funding.region_of[asset])[: programme.periods]
        over = needs > ROUNDING * limits.min(axis=0)[:, None]
        limit = int(over[:, state].argmax() if over[:, state].any() else over.any(axis=1).argmax())
        amount = needs[limit, state] if over[limit, state] else needs[limit, over[limit]].min()
        names = () if kind.by_age else tuple(kind.states[each] for each in np.unique(kind.band[over.any(axis=0)]))
        limit_name = ("budget", *programme.resources)[limit]
        return BarredJob(programme.ids[asset], kind.actions[action], names, limit_name, float(amount), wanted)


@dataclass(frozen=True, eq=False, kw_only=True)
class ProgrammeSolution(Solution):
    """`objective` is the simulated cost of the best rule found. The optimum lies between it and `lower_bound`."""

    shown_as = "programme"

    scenario: Scenario[Programme] = field(repr=False)
    lower_bound: float
    standard_error: float
    gap: float | None  # (objective - lower_bound) / lower_bound
    budget: float  # of the first period
    budget_lower_bound: float | None = None  # under `budget: least`: no rule keeps the target with less
    work_list: WorkList = field(repr=False)

    @property
    def result(self) -> RuleResult:
        return self.work_list.result

    @property
    def programme(self) -> Programme:
        return self.result.programme

    @property
    def runs(self) -> int:
        return len(self.result.paths)

    @cached_property
    def comparisons(self) -> tuple[SimulatedBaseline, ...]:
        return tuple(simulated_baselines(self.result, self.options.progress))

    @property
    def target_met(self) -> float | None:
        return target_met(self.programme, self.result.paths, self.programme.periods)

    @property
    def must_met(self) -> float | None:
        return must_met(self.programme, self.result.paths)

    @property
    def worst_first(self) -> SimulatedBaseline:
        return next(rule for rule in self.comparisons if rule.name == WORST_FIRST)

    @cached_property
    def _budgets_to_last(self) -> tuple[float | None, float | None]:
        return budgets_to_last(self.programme) if self.programme.target else (None, None)

    @property
    def budget_throughout(self) -> float | None:
        """No lower level budget keeps the target through the look-ahead too."""
        return self._budgets_to_last[0]

    @property
    def budget_afterwards(self) -> float | None:
        """No lower level budget in the look-ahead keeps the target there, after this answer's budgets."""
        return self._budgets_to_last[1]

    @cached_property
    def periods(self) -> tuple[PeriodFigures, ...]:
        return period_figures(self.programme, self.result.paths, self.result.bound.prices)

    @cached_property
    def work(self) -> tuple[Job, ...]:
        return tuple(self.work_list.jobs())

    @cached_property
    def assets(self) -> tuple[AssetOutlook, ...]:
        return tuple(AssetOutlook(*row) for row in self.work_list.rows(self.work_list.order))

    @cached_property
    def not_offered(self) -> tuple[BarredJob, ...]:
        return tuple(self.work_list.barred())

    def assets_covered(self) -> int:
        return len(self.programme)

    def level_rate(self, criterion: Criterion) -> float:
        """An amount paid at the start of every period, for ever."""
        return 1 - self.programme.discount

    def decisions(self) -> Mapping[str, str]:
        return {row[0]: row[3] for row in self.work_list.rows(np.arange(len(self.programme)))}

    def brief_decisions(self) -> Mapping[str, str]:
        if len(self.programme) <= MAX_SUBJECTS_LISTED:
            return self.decisions()
        by_type = {}
        for kind, assets in zip(self.programme.types, self.programme.members, strict=True):
            counts = np.bincount(self.work_list.actions[assets], minlength=len(kind.actions)).tolist()
            done = [f"{count:,} {name}" for name, count in zip(kind.actions[1:], counts[1:], strict=True) if count]
            by_type[kind.name] = ", ".join(done) or kind.actions[0]
        return by_type

    def figures(self) -> Mapping[str, float | None]:
        first, last = self.periods[0], self.periods[-1]
        return {
            "lower_bound": self.lower_bound,
            "standard_error": self.standard_error,
            "gap": self.gap,
            "first_budget": self.budget,
            "first_spend": first.spend.mean,
            "final_poor": last.poor.mean,
            "final_backlog": last.backlog.mean,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class ProgrammeForecast(Forecast):
    """`objective` is the plain mean of fresh futures; `exact` is the sharper estimate that `solve` reports."""

    shown_as = "programme forecast"

    periods: tuple[PeriodFigures, ...]
    target_met: float | None
    must_met: float | None
    programme: Programme = field(repr=False)
