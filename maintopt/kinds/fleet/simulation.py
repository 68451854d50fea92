"""A fleet over its planning period. Plans are paid for at the start, and each asset fails at most once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place
from maintopt.forecast.periods import MAX_EVENTS
from maintopt.kinds.fleet.model import Fleet, by_law

_DRAWS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class FleetRuns:
    fleet: Fleet
    assignment: Ints

    def forecast(self, ends: Floats, runs: int, assets: int, random: np.random.Generator) -> Floats:
        fleet = self.fleet
        if assets != 1:
            raise InputError.at(Place("--assets"), "a fleet's assets are those of its register. Leave it out.")
        if ends[-1] > fleet.horizon * (1 + 1e-9):
            message = f"a fleet's plans cover only its horizon of {fleet.horizon:g}. Shorten this, or raise `horizon`."
            raise InputError.at(Place("--duration"), message)
        if runs * len(fleet.ids) > MAX_EVENTS:
            raise InputError.at(Place("--runs"), f"runs times assets are past the limit of {MAX_EVENTS:,}. Use fewer.")
        found = np.zeros((runs, len(ends), 3))
        for law, part in by_law(fleet.laws, fleet.group_of, max(_DRAWS_AT_ONCE // max(runs, len(ends)), 1)):
            spans = fleet.ageing[self.assignment[part], None] * ends
            hazard = np.nan_to_num(law.hazard_between(fleet.ages[part, None], spans), nan=np.inf)
            self._add_failures(found, -np.expm1(-hazard), fleet.failure_cost[part], random)
        found[:, 0, 0] += fleet.of(fleet.cost, self.assignment).sum()
        return found

    def _add_failures(self, found: Floats, failed_by: Floats, costs: Floats, random: np.random.Generator) -> None:
        luck = random.random((len(costs), len(found)))
        asset, run = np.nonzero(luck < failed_by[:, -1:])
        period = np.searchsorted((failed_by + 2 * np.arange(len(costs))[:, None]).ravel(), luck[asset, run] + 2 * asset)
        cells = run * found.shape[1] + period % found.shape[1]
        np.add.at(found.reshape(-1), 3 * cells, costs[asset])
        np.add.at(found.reshape(-1), 3 * cells + 1, 1.0)

    def estimate(self, runs: int, random: np.random.Generator) -> Floats:
        fleet = self.fleet
        spent = fleet.of(fleet.cost, self.assignment).sum()
        return spent + fleet.weight * (self.forecast(np.array([fleet.horizon]), runs, 1, random)[:, 0, 0] - spent)
