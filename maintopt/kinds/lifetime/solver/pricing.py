"""From the amounts on a grid to the totals of many models' cycles, each at its own prices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.lifetime.model import LifetimeModel
from maintopt.kinds.lifetime.solver.grids import FAILURES, PLANNED, RUNNING

COST, COUNT, DOWNTIME, LENGTH = range(4)  # the rows of a cycle's totals; COUNT is of failures


@dataclass(frozen=True, eq=False)
class Batch:
    """Models of one strategy. Those with the same law and discount share a row of the grid."""

    distinct: list[LifetimeModel]
    law_of: Ints
    prices: Floats  # by model, total and amount
    limits: Floats  # the most failures and downtime per time unit, by model

    @classmethod
    def of(cls, models: Sequence[LifetimeModel]) -> Batch:
        rows: dict[object, tuple[int, LifetimeModel]] = {}
        law_of = [rows.setdefault((at.law, at.discount_rate), (len(rows), at))[0] for at in models]
        limits = [
            (math.inf if at.max_failure_rate is None else at.max_failure_rate, 1 - (at.min_availability or -1))
            for at in models
        ]
        return cls([at for _, at in rows.values()], np.array(law_of), _prices(models), np.transpose(limits))

    def totals(self, amounts: Floats) -> Floats:
        """From amounts by amount, model and point, to totals by total, model and point."""
        return np.swapaxes(self.prices @ np.swapaxes(amounts, 0, 1), 0, 1)

    def allowed_costs(self, rates: Floats) -> Floats:
        """By model and point; infinite where a limit is broken."""
        return np.where((rates[COUNT:] <= self.limits[..., None]).all(axis=0), rates[COST], math.inf)

    def never_rates(self, amounts: Floats) -> Floats:
        """Cost, failures and downtime per time unit. What is free stays free, however often it happens."""
        totals = np.where(self.prices == 0, 0.0, self.prices * amounts.T[self.law_of, None]).sum(axis=2).T
        return np.asarray(totals[:LENGTH] / totals[LENGTH])


def _prices(models: Sequence[LifetimeModel]) -> Floats:
    columns = [
        (at.preventive_cost, at.downtime_cost_rate, at.discount_rate, at.preventive_duration, at.failure_duration)
        for at in models
    ]
    planned_cost, downtime_price, discount, *durations = np.transpose(columns)
    planned_stop, failure_stop = (np.where(discount > 0, -np.expm1(-discount * at) / discount, at) for at in durations)
    failure_costs = np.array([[cost for _, cost in model.priced_laws] for model in models])
    prices = np.zeros((len(models), 4, FAILURES + failure_costs.shape[1]))
    prices[:, DOWNTIME, PLANNED], prices[:, DOWNTIME, FAILURES:] = planned_stop, failure_stop[:, None]
    prices[:, COST] = downtime_price[:, None] * prices[:, DOWNTIME]
    prices[:, COST, PLANNED] += planned_cost
    prices[:, COST, FAILURES:] += failure_costs
    prices[:, COUNT, FAILURES:] = 1
    prices[:, LENGTH] = prices[:, DOWNTIME]
    prices[:, LENGTH, RUNNING] = 1
    return prices
