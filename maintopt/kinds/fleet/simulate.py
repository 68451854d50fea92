"""A fleet over its planning period, simulated. Plans are paid for at the start, and each asset fails at most once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place
from maintopt.forecast.simulator import MAX_EVENTS, Draws, Estimate, Forecaster, Report, Simulation
from maintopt.kinds.fleet.model import Fleet, by_distribution
from maintopt.kinds.fleet.solution import FleetSolution, baseline_plans
from maintopt.scenario.scenario import Scenario

_DRAWS_AT_ONCE = 1_000_000
_USUAL_DRAWS = 100_000_000


@dataclass(frozen=True, eq=False)
class FleetRuns(Forecaster, Estimate):
    fleet: Fleet
    assignment: Ints

    @property
    def spent(self) -> float:
        return float(self.fleet.of(self.fleet.cost, self.assignment).sum())

    @property
    def assets(self) -> int:
        return len(self.fleet.ids)

    def events(self, duration: float) -> float:
        return 1

    def draw(
        self, ends: Floats, runs: int, assets: int, random: np.random.Generator, report: Report, with_expected: bool
    ) -> Draws:
        fleet = self.fleet
        if runs * len(fleet.ids) > MAX_EVENTS:
            raise InputError.at(
                Place.of_option("runs"), f"runs times assets are past the limit of {MAX_EVENTS:,}. Use fewer."
            )
        amounts, done = np.zeros((runs, len(ends), 3)), 0
        for costs, failed_by in self._chances(ends, max(runs, len(ends))):
            self._add_failures(amounts, failed_by, costs, random)
            done += len(costs)
            report(done / len(fleet.ids))
        amounts[:, 0, 0] += self.spent
        return Draws(amounts)

    def exact_means(self, ends: Floats) -> Floats:
        amounts = np.tile([self.spent, 0, 0], (len(ends), 1))
        for costs, failed_by in self._chances(ends, len(ends)):
            amounts[:, 0] += costs @ failed_by
            amounts[:, 1] += failed_by.sum(axis=0)
        return amounts / self.assets

    def _chances(self, ends: Floats, cells_each: int) -> Iterator[tuple[Floats, Floats]]:
        """For some assets at a time: the cost of a failure, and its chance by each end."""
        fleet = self.fleet
        if ends[-1] > fleet.horizon * (1 + 1e-9):
            message = f"a fleet's plans cover only its horizon of {fleet.horizon:g}. Shorten this, or raise `horizon`."
            raise InputError.at(Place.of_option("duration"), message)
        for distribution, part in by_distribution(
            fleet.distributions, fleet.group_of, max(_DRAWS_AT_ONCE // cells_each, 1)
        ):
            spans = fleet.ageing[self.assignment[part], None] * ends
            hazard = np.nan_to_num(distribution.hazard_between(fleet.ages[part, None], spans), nan=np.inf)
            yield fleet.failure_cost[part], -np.expm1(-hazard)

    def _add_failures(self, amounts: Floats, failed_by: Floats, costs: Floats, random: np.random.Generator) -> None:
        luck = random.random((len(costs), len(amounts)))
        asset, run = np.nonzero(luck < failed_by[:, -1:])
        period = np.searchsorted((failed_by + 2 * np.arange(len(costs))[:, None]).ravel(), luck[asset, run] + 2 * asset)
        cells = run * amounts.shape[1] + period % amounts.shape[1]
        np.add.at(amounts.reshape(-1), 3 * cells, costs[asset])
        np.add.at(amounts.reshape(-1), 3 * cells + 1, 1.0)

    def samples(self, runs: int, random: np.random.Generator, report: Report, bounded: bool) -> Floats | None:
        draws = self.draw(np.array([self.fleet.horizon]), runs, self.assets, random, report, False)
        return self.from_forecast(draws.amounts[:, 0, 0], self.fleet.horizon)

    def from_forecast(self, costs: Floats, duration: float) -> Floats | None:
        return self.spent + self.fleet.weight * (costs - self.spent) if duration == self.fleet.horizon else None


def simulation(scenario: Scenario[Fleet], solution: FleetSolution, baseline: str | None) -> Simulation:
    fleet = solution.fleet
    assignment = solution.assignment if baseline is None else baseline_plans(fleet)[baseline][fleet.group_of]
    runs = FleetRuns(fleet, assignment)
    return Simulation(
        natural_period=fleet.horizon / 10,
        natural_duration=fleet.horizon,
        max_runs=max(_USUAL_DRAWS // len(fleet.ids), 100),
        forecast=runs,
        estimate=runs,
        notes=(
            "Plans are paid for at the start, and failures at their real cost; only the objective uses the weight.",
        ),
    )
