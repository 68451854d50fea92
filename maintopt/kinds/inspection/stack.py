"""An asset's numbers at one point or at many: the points of a sweep, or draws from fitted rates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.kinds.inspection.model import Asset
from maintopt.numerics.exponentials import CTMC


@dataclass(frozen=True, eq=False, kw_only=True)
class AssetStack:
    """Every array of numbers broadcasts to (points, rows, states). The shape of the model is that of `asset`."""

    asset: Asset
    rates: Floats  # a row for each state
    entry_cost: Floats  # one row, as have the next three
    state_cost_rate: Floats
    inspection_cost: Floats
    inspection_duration: Floats
    downtime_cost_rate: Floats  # one number, as is the next
    discount_rate: Floats
    chances: Floats  # a row for each of `asset.offers`, as have the next two
    cost: Floats
    duration: Floats

    @classmethod
    def of(cls, asset: Asset) -> AssetStack:
        def stacked(numbers: Floats | float) -> Floats:
            return np.array(numbers, dtype=float, ndmin=3)

        return cls(
            asset=asset,
            rates=stacked(asset.rates),
            entry_cost=stacked(asset.entry_cost),
            state_cost_rate=stacked(asset.state_cost_rate),
            inspection_cost=stacked(asset.inspection_cost),
            inspection_duration=stacked(asset.inspection_duration),
            downtime_cost_rate=stacked(asset.downtime_cost_rate),
            discount_rate=stacked(asset.discount_rate),
            chances=stacked(asset.offers.chances),
            cost=stacked(asset.offers.cost),
            duration=stacked(asset.offers.duration),
        )

    @property
    def is_discounted(self) -> bool:
        return bool(self.asset.discount_rate)

    def present_length(self, time: Floats) -> Floats:
        return -np.expm1(-self.discount_rate * time) / self.discount_rate if self.is_discounted else time

    def chain_within(self, moving: Mask) -> CTMC:
        rates = self.rates[:, moving]
        discount = self.discount_rate if self.is_discounted else 0.0
        return CTMC(rates[..., moving], rates[..., ~moving].sum(axis=-1), discount)

    @cached_property
    def live_chain(self) -> CTMC:
        return self.chain_within(~self.asset.announced)

    @cached_property
    def present_chances(self) -> Floats:
        """Discounted over the work's duration."""
        return self.chances * np.exp(-self.discount_rate * self.duration) if self.is_discounted else self.chances

    @cached_property
    def entry_cost_rate(self) -> Floats:
        return (self.rates * self.entry_cost).sum(axis=-1)[:, None]

    @cached_property
    def failure_rate(self) -> Floats:
        return np.where(self.asset.failed, 0, self.rates @ self.asset.failed)[:, None]

    @cached_property
    def running_cost_rate(self) -> Floats:
        return self.state_cost_rate + self.entry_cost_rate + np.where(self.asset.hidden, self.downtime_cost_rate, 0)

    def work_mean(self, by_outcome: Floats, offers: Ints | slice = slice(None)) -> Floats:
        """By point and offer."""
        return (self.chances * by_outcome).sum(axis=-1)[:, offers]

    @cached_property
    def failures_by_work(self) -> Floats:
        failed = self.asset.failed
        return np.where(failed[self.asset.offers.states], 0, self.chances @ failed)
