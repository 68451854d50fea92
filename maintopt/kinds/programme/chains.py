"""A type of asset as a Markov chain: by its age, or by its condition in finer states than those that are rated."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.results import NumberedStates
from maintopt.errors import InputError, Place, quoted
from maintopt.kinds.programme.model import FREE, NONE, Ageing, AssetType
from maintopt.numerics.distributions import Distribution
from maintopt.numerics.expm import CTMC
from maintopt.numerics.sparse import SparseRows, starts_of

MAX_AGES = 5000
_MAX_CLOSING_AGES = 50_000
_NEGLIGIBLE = 1e-10
_MAX_HAZARD = 1e30  # of a period, so that no sum overflows

_PARTS = 4  # of a band
_MIN_RATINGS = 30  # for its quartiles


@dataclass(frozen=True, kw_only=True)
class AgeTerms:
    """A type by age, as its keys give it."""

    uses: Floats  # of `replace`, by limit
    failure_cost: float
    poor_age: float
    is_patched: bool  # a failure leaves the age alone
    has_factors: bool
    must: int  # the action from `poor_age` on, or FREE


def aged_type(
    name: str, place: Place, distribution: Distribution, terms: AgeTerms, oldest: int, horizon: int, discount: float
) -> AssetType:
    """A type with a lifetime, as a chain whose state is the age in whole periods.

    At age a it fails with p = 1 - S(a + 1) / S(a), and then starts the next period new; or, if it is patched, it
    expects H(a + 1) - H(a) breaks. Where assets have factors, the ages of a replacement follow those of the original.
    """
    hazard = _hazards(distribution, terms, oldest, discount)
    if hazard is None or (count := min(len(hazard), oldest + horizon + 1)) > MAX_AGES:
        message = f"type {quoted(name)} needs more than {MAX_AGES:,} ages, as a period is so short a part of its life."
        raise InputError.at(place, f"{message} Use a longer time unit, such as `units: {{time: year}}`.")
    renewal, breaks = (0 * hazard, hazard) if terms.is_patched else (-np.expm1(-hazard), 0 * hazard)
    ageing = Ageing(renewal, breaks, (renewal + breaks) * terms.failure_cost, terms.poor_age, count * terms.has_factors)
    age = np.append(np.arange(ageing.original), np.arange(min(count, horizon + 1) if terms.has_factors else count))
    states, chance, poor = np.arange(len(age)), renewal[age], age >= terms.poor_age - 1e-9
    onward, new = states + (np.diff(age, append=0) > 0), np.full(len(age), ageing.original)
    return AssetType(
        name=name,
        states=NumberedStates(count),
        band=age,
        actions=(NONE, "replace"),
        available=np.ones((2, len(age)), dtype=bool),
        uses=terms.uses[:, None, None] * np.array([0.0, 1.0])[:, None] * np.ones(len(age)),
        effect=SparseRows(np.arange(2 * len(age) + 1), np.append(states, new), np.ones(2 * len(age)), len(age)),
        wear=SparseRows(np.arange(len(age) + 1), onward, np.ones(len(age)), len(age))
        if terms.is_patched
        else SparseRows.from_entries(
            np.tile(states, 2), np.append(new, onward), np.append(chance, 1 - chance), (len(age), len(age))
        ),
        risk=ageing.risk[age],
        poor=poor,
        must=np.where(poor, terms.must, FREE),
        depth=np.zeros(len(age)),
        ageing=ageing,
    )


def _hazards(distribution: Distribution, terms: AgeTerms, oldest: int, discount: float) -> Floats | None:
    """Each period's, until the discounted chance that even the oldest asset gets further is negligible, or until
    nothing changes any more. None if that takes too many ages.
    """
    ages = np.arange(min(oldest + 2 * math.log(_NEGLIGIBLE) / math.log(discount) + 3, _MAX_CLOSING_AGES))
    hazard = np.nan_to_num(distribution.hazard_between(ages, np.ones(1)), nan=math.inf).clip(max=_MAX_HAZARD)
    lost = np.cumsum(np.where(ages < oldest, 0.0, (not terms.is_patched) * hazard - math.log(discount)))
    poor = ages >= terms.poor_age - 1e-9
    is_steady = np.isclose(hazard, hazard[-1], rtol=1e-11, atol=0) & (poor == poor[-1])
    is_steady = np.logical_and.accumulate(is_steady[::-1])[::-1]
    # Breaks may grow with age, so the discount must do more than for a chance.
    is_far = lost > -math.log(_NEGLIGIBLE) * (1.5 if terms.is_patched else 1)
    enough = np.flatnonzero(((is_far | is_steady) & (ages >= oldest))[:-1])
    return hazard[: enough[0] + 2] if len(enough) else None


def worsening_order(wear: Floats, poor: Mask) -> Ints:
    """The states from best to worst: by how many others wear can lead to, and then as they are listed."""
    reaches = (wear > 0) | np.eye(len(wear), dtype=bool)
    for middle in range(len(wear)):
        reaches |= reaches[:, middle, None] & reaches[middle]
    listed = np.arange(len(wear)) * (-1 if poor[0] and not poor[-1] else 1)
    return np.lexsort((listed, poor, -reaches.sum(axis=1)))


def as_committed(effect: Floats, uses: Floats, order: Ints) -> tuple[Floats, Floats]:
    """A treatment's matrix and uses, filled in for the states that have no row, where only a commitment leads to it.

    It takes what it does in the nearest state with a row. It follows the row of the nearest worse one, except where
    that would leave the asset worse.
    """
    rank, offered = np.argsort(order), effect.sum(axis=1) > 0
    rows, effect, uses = order[offered[order]][::-1], effect.copy(), uses.copy()  # the worst first, which wins a tie
    for state in np.flatnonzero(~offered).tolist():
        if len(rows):
            uses[:, state] = uses[:, rows[np.abs(rank[rows] - rank[state]).argmin()]]
        if len(worse := rows[rank[rows] > rank[state]]):
            effect[state] = np.where(rank < rank[state], effect[worse[-1]], 0.0)
        effect[state, state] = max(1 - effect[state].sum(), 0)
    return effect, uses


@dataclass(frozen=True, eq=False)
class Parts:
    """The inner states of a type by condition. Each band has one or more, which an asset wears through in turn."""

    shares: list[Floats]  # by band: each part's share of its ratings, best first
    cuts: Mapping[int, Floats]  # by band that is cut: the least index of each part but the lowest, ascending
    onward: Mapping[int, int]  # by band that is cut: the next one
    falls: bool = True  # the index does, with wear

    @classmethod
    def whole(cls, count: int) -> Parts:
        return cls([np.ones(1)] * count, {}, {})

    @classmethod
    def of(
        cls, bands: tuple[tuple[float, int], ...], rates: Floats, order: Ints, recorded: Floats, rated: Floats
    ) -> Parts:
        """Each of the `bands` but the worst, cut by the ratings that are `recorded`, or else by the register's."""
        sources = [each[np.isfinite(each)] for each in (recorded, rated)]
        every, rank, shares = np.concatenate(sources), np.argsort(order), cls.whole(len(order)).shares
        if len(bands) < 2 or not len(every):
            return cls.whole(len(order))
        falls, is_whole = bool(rank[bands[-1][1]] < rank[bands[0][1]]), not (every % 1).any()
        ends = [*(least for least, _ in bands), max(every.max() + is_whole, bands[-1][0])]
        cuts, onward = {}, {}
        for lower, upper in pairwise(range(len(bands))):
            index, following = (upper, lower) if falls else (lower, upper)
            band, (low, high) = bands[index][1], ends[index : index + 2]
            if rates[band, bands[following][1]]:
                within = [each[(each >= low) & ((each < high) | (index == len(bands) - 1))] for each in sources]
                ratings = next((each for each in within if len(each) >= _MIN_RATINGS), None)
                cuts[band], own = _even_cuts(low, high, is_whole) if ratings is None else _quartile_cuts(ratings)
                shares[band], onward[band] = own[::-1] if falls else own, bands[following][1]
        return cls(shares, cuts, onward, falls)

    @cached_property
    def firsts(self) -> Ints:
        """Each band's best part, and last the number of all parts."""
        return starts_of(np.array([len(each) for each in self.shares]))

    @cached_property
    def band(self) -> Ints:
        return np.repeat(np.arange(len(self.shares)), np.diff(self.firsts))

    def part_of(self, band: Ints, index: Floats) -> Ints:
        """The inner state of assets with these ratings; -1 where only a band with several parts is known."""
        part = self.firsts[band]
        for cut, points in self.cuts.items():
            if len(points):
                above = np.searchsorted(points, index[own := band == cut], side="right")
                inner = part[own] + (len(points) - above if self.falls else above)
                part[own] = np.where(np.isnan(index[own]), -1, inner)
        return part

    def matrix(self, by_band: Floats) -> Floats:
        """Chances or rates between bands, from every part. A change of band leads to the best part."""
        inner, states = np.zeros((len(self.band),) * 2), np.arange(len(self.band))
        inner[:, self.firsts[:-1]] = (by_band - np.diag(np.diag(by_band)))[self.band]
        inner[states, states] = np.diag(by_band)[self.band]
        return inner

    def wear(self, rates: Floats) -> Floats:
        """One period's chances. A part with the share s is left at the band's rate over s, which keeps its stay."""
        inner = self.matrix(rates)
        for band, following in self.onward.items():
            parts, arrival = np.arange(*self.firsts[band : band + 2]), self.firsts[following]
            inner[parts, arrival] = 0
            inner[parts, np.append(parts[1:], arrival)] = rates[band, following] / self.shares[band]
        return CTMC(inner, np.zeros(len(inner))).over(1.0).ending

    @property
    def depth(self) -> Floats:
        return np.concatenate([np.cumsum(each) - each for each in self.shares])


def _quartile_cuts(ratings: Floats) -> tuple[Floats, Floats]:
    """The cuts and the shares between them. Equal ratings stay together, on the side that is nearer the quartile."""
    values, counts = np.unique(ratings, return_counts=True)
    if len(values) == 1:
        return np.zeros(0), np.ones(1)
    below = np.cumsum(counts)[:-1] / len(ratings)
    nearest = np.unique(np.abs(below[:, None] - np.arange(1, _PARTS) / _PARTS).argmin(axis=0))
    return values[nearest + 1], np.diff(below[nearest], prepend=0, append=1)


def _even_cuts(low: float, high: float, is_whole: bool) -> tuple[Floats, Floats]:
    grades = np.arange(math.ceil(low), min(high, low + _PARTS + 1))
    if high <= low or (is_whole and len(grades) <= _PARTS):
        cuts = grades[1:].astype(float)
    else:
        cuts = np.linspace(low, high, _PARTS + 1)[1:-1]
    return cuts, np.full(len(cuts) + 1, 1 / (len(cuts) + 1))


def with_starts(kind: AssetType, parts: Parts, band: Ints, index: Floats, waited: Ints) -> tuple[AssetType, Ints]:
    """The type with a state for each asset to start in, and those states.

    A rating that is some periods old, or that names no part of its band, gets a state of its own, to which nothing
    leads. Work is done on it as rated. Left alone, it first wears for the periods that it has `waited`.
    """
    state, count = parts.part_of(band, index), len(kind)
    if not len(unsure := np.flatnonzero((state < 0) | (waited > 0))):
        return kind, state
    code = np.where(state < 0, count + band, state)[unsure] + 2 * count * waited[unsure].astype(np.int64)
    codes, own = np.unique(code, return_inverse=True)
    if len(codes) > MAX_AGES:
        message = (
            f"type {quoted(kind.name)} has over {MAX_AGES:,} pairs of a state and a number of periods since `seen`."
        )
        raise InputError.at(None, f"{message} Use a longer time unit.")
    state[unsure], (periods, row) = count + own, np.divmod(codes, 2 * count)
    mixes = (parts.band == np.arange(len(parts.shares))[:, None]) * np.concatenate(parts.shares)
    rated, wear = np.vstack([np.eye(count), mixes])[row], kind.wear.to_dense()
    effects = kind.effect.to_dense().reshape(-1, count, count)
    starts = rated @ effects
    for length in np.unique(periods).tolist():
        starts[0, periods == length] = rated[periods == length] @ np.linalg.matrix_power(wear, length)
    like = np.append(np.arange(count), rated.argmax(axis=1))
    effect = SparseRows.from_dense(np.concatenate([effects, starts], axis=1).reshape(-1, count))
    by_state = ("band", "available", "uses", "risk", "poor", "must", "depth")
    return replace(
        kind,
        effect=replace(effect, width=len(like)),
        wear=replace(kind.wear.take(like), width=len(like)),
        **{name: getattr(kind, name)[..., like] for name in by_state},
    ), state
