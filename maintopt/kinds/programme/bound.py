"""The prices that give the highest lower bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.options import Progress
from maintopt.kinds.programme.classes import Classes, classify
from maintopt.kinds.programme.master import Master
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.pricing import respond

MAX_PASSES = 1000
_GROUPS = 40
_MIN_RADIUS = 0.003
_GOOD_STEP = 0.25  # of the gain that the cuts promised
_SCALE = 100.0  # of the whole cost, in the master programme
_FIRST_RADIUS = 0.5
_COARSE_FROM_CELLS = 12_000
_COARSE_RATIO = 1.15


@dataclass(frozen=True, eq=False)
class Bound:
    value: float  # no rule within the limits costs less, whether or not the search converged
    prices: Floats
    shortfall: float  # the most by which `value` is below the optimum of the linear programme; infinite if unknown
    passes: int
    is_converged: bool
    is_infeasible: bool  # proved: no rule keeps the target


def poor_limits(programme: Programme) -> Floats:
    """By period, the share that may be poor; infinite where there is no target."""
    shares = np.full(programme.horizon, np.inf)
    if programme.target is not None:
        shares[programme.target.start :] = programme.target.share
    return shares


def lower_bound(
    programme: Programme,
    classes: Classes,
    tolerance: float,
    max_passes: int = MAX_PASSES,
    progress: Progress | None = None,
) -> Bound:
    """Where the classes are many, a coarse grid first finds prices that are nearly right."""
    shares, start = poor_limits(programme), None
    if sum(block.start.size for block in classes.blocks) > _COARSE_FROM_CELLS:
        coarse = classify(programme, ratio=_COARSE_RATIO)
        if 3 * len(coarse) < len(classes):
            start = PriceSearch(programme, coarse, progress=progress).maximise(shares, max(tolerance, 1e-5), max_passes)
            if start.is_infeasible:
                return start
    search = PriceSearch(programme, classes, None if start is None else start.prices, progress)
    return search.maximise(shares, tolerance, max_passes, radius=_FIRST_RADIUS if start is None else 0.01)


class PriceSearch:
    """Maximise L(p) = sum over assets of their least priced cost - p * limits, over p >= 0.

    L(p) is a lower bound for any p, and its maximum is the optimum of the linear programme that keeps the limits
    in expectation. Each pass adds a cut for each group of classes, and tries the best p that the cuts allow in a
    box around the best so far (the boxstep method of Marsten, Hogan and Blankenship, 1975). It stops when a mixture
    of the policies found keeps the limits and costs no more than L(p) plus the tolerance. The cuts do not depend on
    the limits, so they serve again when the target is changed.
    """

    def __init__(
        self, programme: Programme, classes: Classes, start: Floats | None = None, progress: Progress | None = None
    ) -> None:
        self._programme, self._blocks, self._progress = programme, classes.blocks, progress
        if (parts := _GROUPS // len(classes)) > 1:  # too few classes would give too few cuts a pass
            self._blocks = [block.split(parts) for block in classes.blocks]
        self._heads = [_group_heads(len(block), sum(map(len, self._blocks))) for block in self._blocks]
        peak = peak_uses(programme)
        limits = np.column_stack([programme.limits, poor_limits(programme)])
        # A limit that cannot be reached, or that bars every job, has no price.
        self._is_priced = limits < np.append(peak, np.inf)
        self._is_priced[:, :-1] &= programme.limits > 0
        self._units = price_units(programme)[self._is_priced]
        self._prices = np.zeros(len(self._units)) if start is None else start[self._is_priced]
        self._master = Master(len(self._units), sum(map(len, self._heads)))
        costs, uses = self._respond(self._prices)
        self._money = max(float(costs.sum()), float(self._units @ uses.sum(axis=0)), 1e-300) / _SCALE
        self._priced_cost = self._add(self._prices, costs, uses)

    def maximise(
        self,
        shares: Floats,
        tolerance: float,
        max_passes: int = MAX_PASSES,
        *,
        radius: float = _FIRST_RADIUS,
        max_poor_price: Floats | None = None,
    ) -> Bound:
        """With `max_poor_price`, by period, the target may be missed at that price."""
        programme, units = self._programme, self._units
        limits = np.column_stack([programme.limits, shares * programme.total_size])[self._is_priced]
        ceiling = np.full(self._is_priced.shape, np.inf)
        if max_poor_price is not None:
            ceiling[:, -1] = max_poor_price
        ceiling = ceiling[self._is_priced] / units
        self._master.set_limits(limits * units / self._money)
        best, shortfall, passes = self._priced_cost - float(self._prices @ limits), np.inf, 1
        radii, dearest = radius * np.maximum(self._prices / units, 1), _dearest(programme)
        # With few cuts a pass, a failed step says little about the box.
        shrink = 0.9 if 4 * sum(map(len, self._heads)) >= _GROUPS else 0.97
        while passes < max_passes and len(units) and best <= dearest:
            centre = self._prices / units
            low, high = np.maximum(centre - radii, 0), np.minimum(centre + radii, ceiling)
            mixture = self._master.solve(np.minimum(low, high), high)
            over = (mixture.bought > 1e-9) & (high < ceiling)
            enough = self._enough(tolerance, best)
            if not over.any():
                penalty = float(np.where(high < ceiling, 0, high) @ mixture.bought)
                shortfall = max((mixture.cost + penalty) * self._money - best, 0.0)
                if shortfall <= enough:
                    break
            promised, passes = mixture.value * self._money - best, passes + 1
            at_edge = (mixture.prices >= high) | ((mixture.prices <= low) & (low > 0))
            if promised <= enough / 2 and at_edge.any():
                radii[at_edge] *= 4
                continue
            prices = mixture.prices * units
            priced_cost = self._add(prices, *self._respond(prices))
            gained = priced_cost - float(prices @ limits) - best
            if gained > 0:
                best, self._prices, self._priced_cost = best + gained, prices, priced_cost
            if gained > _GOOD_STEP * promised:
                radii[at_edge] *= 2
            elif gained < 0:
                radii = np.maximum(shrink * radii, _MIN_RADIUS * np.maximum(centre, 1))
            if self._progress:
                self._progress(f"pricing the limits, pass {passes}", None)
        shortfall = shortfall if len(units) else 0.0
        is_converged = shortfall <= self._enough(tolerance, best)
        return Bound(best, self._spread(self._prices), shortfall, passes, is_converged, best > dearest)

    def _enough(self, tolerance: float, value: float) -> float:
        return max(tolerance * abs(value), 1e-10 * _SCALE * self._money)

    def _spread(self, prices: Floats) -> Floats:
        table = np.zeros(self._is_priced.shape)
        table[self._is_priced] = prices
        return table

    def _respond(self, prices: Floats) -> tuple[Floats, Floats]:
        """Each group's own cost, and its use of each priced limit."""
        table, values, uses = self._spread(prices), [], []
        for block, heads in zip(self._blocks, self._heads, strict=True):
            value, use = respond(block, self._programme.discounts, table)
            values.append(np.add.reduceat(value, heads))
            uses.append(np.add.reduceat(use[self._is_priced], heads, axis=1).T)
        used = np.concatenate(uses)
        return np.concatenate(values) - used @ prices, used

    def _add(self, prices: Floats, costs: Floats, uses: Floats) -> float:
        self._master.add(costs / self._money, uses * (self._units / self._money))
        return float(costs.sum() + uses.sum(axis=0) @ prices)


def price_units(programme: Programme) -> Floats:
    """A natural size for each price: one at which the limit weighs as much as the cost of the work."""
    peak = peak_uses(programme)
    money = peak[0] or 1.0
    units = np.append(money / np.where(peak > 0, peak, 1.0), 0.2 * money / programme.total_size)
    return programme.discounts[:-1, None] * units


def peak_uses(programme: Programme) -> Floats:
    """The most of each limit that a period could use."""
    sizes = np.bincount(programme.type_of, programme.size, len(programme.types))
    return sizes @ np.array([kind.uses.max(axis=(1, 2)) for kind in programme.types])


def _dearest(programme: Programme) -> float:
    """More than any rule can cost. A bound above it proves that no rule keeps the limits."""
    exposure = np.bincount(programme.type_of, programme.size * programme.criticality, len(programme.types))
    risk = exposure @ [kind.risk.max() for kind in programme.types]
    return 1.001 * float(peak_uses(programme)[0] + risk) / (1 - programme.discount) + 1e-300


def _group_heads(count: int, total: int) -> list[int]:
    groups = min(count, max(round(_GROUPS * count / total), 1))
    return [count * group // groups for group in range(groups)]
