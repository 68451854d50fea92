"""A fleet under its plans, simulated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place
from maintopt.forecast.simulator import MAX_EVENTS, Draws, Forecaster, Report, Simulation
from maintopt.kinds.fleet.model import Fleet, by_distribution
from maintopt.kinds.fleet.solution import FleetSolution, baseline_plans
from maintopt.scenario.scenario import Scenario

# A fleet over its planning period. Plans are paid for at the start, and each asset fails at most once.


_DRAWS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class FleetRuns(Forecaster):
    fleet: Fleet
    assignment: Ints

    @property
    def spent(self) -> float:
        return float(self.fleet.of(self.fleet.cost, self.assignment).sum())

    def events(self, duration: float) -> float:
        return len(self.fleet.ids)

    def draw(
        self, ends: Floats, runs: int, assets: int, random: np.random.Generator, report: Report, with_expected: bool
    ) -> Draws:
        fleet = self.fleet
        if assets != 1:
            raise InputError.at(Place.of_option("assets"), "a fleet's assets are those of its register. Leave it out.")
        if runs * len(fleet.ids) > MAX_EVENTS:
            raise InputError.at(
                Place.of_option("runs"), f"runs times assets are past the limit of {MAX_EVENTS:,}. Use fewer."
            )
        found, done = np.zeros((runs, len(ends), 3)), 0
        for costs, failed_by in self._chances(ends, max(runs, len(ends))):
            self._add_failures(found, failed_by, costs, random)
            done += len(costs)
            report(done / len(fleet.ids))
        found[:, 0, 0] += self.spent
        return Draws(found)

    def exact_means(self, ends: Floats) -> Floats:
        found = np.tile([self.spent, 0, 0], (len(ends), 1))
        for costs, failed_by in self._chances(ends, len(ends)):
            found[:, 0] += costs @ failed_by
            found[:, 1] += failed_by.sum(axis=0)
        return found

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

    def _add_failures(self, found: Floats, failed_by: Floats, costs: Floats, random: np.random.Generator) -> None:
        luck = random.random((len(costs), len(found)))
        asset, run = np.nonzero(luck < failed_by[:, -1:])
        period = np.searchsorted((failed_by + 2 * np.arange(len(costs))[:, None]).ravel(), luck[asset, run] + 2 * asset)
        cells = run * found.shape[1] + period % found.shape[1]
        np.add.at(found.reshape(-1), 3 * cells, costs[asset])
        np.add.at(found.reshape(-1), 3 * cells + 1, 1.0)

    def estimate(self, runs: int, random: np.random.Generator) -> Floats:
        """For a forecast that stops short of the horizon."""
        return self.weighted(self(np.array([self.fleet.horizon]), runs, 1, random)[:, 0, 0])

    def weighted(self, costs: Floats) -> Floats:
        return self.spent + self.fleet.weight * (costs - self.spent)


# What `simulate` needs of kind fleet.


_USUAL_DRAWS = 100_000_000


def simulation(scenario: Scenario[Fleet], solution: FleetSolution, baseline: str | None) -> Simulation:
    fleet = solution.fleet
    assignment = solution.assignment if baseline is None else baseline_plans(fleet)[baseline][fleet.group_of]
    runs = FleetRuns(fleet, assignment)
    return Simulation(
        exact=fleet.choice(assignment, fleet.weight).weighted,
        natural_period=fleet.horizon / 10,
        natural_duration=fleet.horizon,
        max_runs=max(_USUAL_DRAWS // len(fleet.ids), 100),
        forecast=runs,
        exact_means=runs.exact_means,
        estimate_from_costs=runs.weighted,
        estimate=runs.estimate,
        notes=(
            "Plans are paid for at the start, and failures at their real cost; only the objective uses the weight.",
        ),
    )
