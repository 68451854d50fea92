"""What a model keeps of its records: how far they reach, any trend, the practice they show, and a level's scale."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import Place
from maintopt.numerics.gamma_process import Curve

Amount = TypeVar("Amount", float, Floats)


@dataclass(frozen=True)
class Trend:
    """Laplace's test on repairable machines. `statistic` is standard normal if failures come at a steady rate."""

    statistic: float
    p_value: float  # two-sided
    verdict: str  # "rising", "falling" or "none", at the 5% level

    def __str__(self) -> str:
        finding = {
            "rising": "Failures are getting more frequent as the machines age",
            "falling": "Failures are getting less frequent as the machines age",
            "none": "The records do not show that failures are getting more frequent",
        }
        return f"{finding[self.verdict]} (Laplace trend test: U = {self.statistic:.2f}, {p_text(self.p_value)})."


@dataclass(frozen=True)
class Evidence:
    """What the records say beyond the distribution itself, for the answer that rests on them."""

    place: Place
    youngest: float  # the ages between which some unit was watched
    oldest: float
    reach: float  # the age that enough lives reached for advice to rest on
    failures: int
    trend: Trend | None
    inconclusive: bool = False  # they cannot tell whether the hazard rises
    fits_poorly: bool = False


@dataclass(frozen=True)
class Span:
    """From the first record to today: days' numbers if `are_dates`, else times. `scale` is one in time units."""

    first: float
    today: float
    are_dates: bool
    scale: float = 1.0
    has_whole_times: bool = False  # each stands for a whole time unit, as a year does

    @classmethod
    def of(cls, moments: Floats, are_dates: bool, scale: float) -> Span:
        """That of some records of events."""
        is_whole = not are_dates and not (moments % 1).any()
        return cls(float(moments.min()), float(moments.max()), are_dates, scale, is_whole)

    @property
    def grain(self) -> int:
        """How long a moment lasts."""
        return int(self.are_dates or self.has_whole_times)


@dataclass(frozen=True, eq=False)
class Prediction:
    """What records before a cut foretell of those after it, by period, with a 95% range for the whole count."""

    quantity: str
    observed: Floats
    expected: Floats
    low: float
    high: float
    top_share: float | None = None  # of the breaks, on the twentieth of the size with the highest predicted rate
    types: Mapping[str, Prediction] = field(default_factory=dict)  # that this is the sum of
    left_out: tuple[str, ...] = ()  # the types whose records have no dates


@dataclass(frozen=True, eq=False)
class Practice:
    """The ages at which units are renewed by plan, unless they fail first.

    `hazards` is minus the log of the share that passes each age, and rests on so many `jobs`. The last age takes all
    that are left, and is infinite if those run to failure.
    """

    ages: Floats
    hazards: Floats
    jobs: Floats

    @property
    def shares(self) -> Floats:
        return _shares(self.hazards)

    @property
    def median(self) -> float:
        """The youngest age by which half are renewed."""
        return float(self.ages[np.searchsorted(np.cumsum(self.shares), 0.5 - 1e-12)])

    def coarsened(self, most: int) -> Practice:
        """With near ages merged at their mean, into so many bins, each narrow both in share and in log age."""
        if len(self.ages) <= most:
            return self
        ages, shares = self.ages[:-1], np.maximum(self.shares[:-1], 1e-300)
        places = np.cumsum(shares) - shares + np.log(ages / ages[0]) / np.log(ages[-1] / ages[0])
        firsts = np.unique(np.floor(places * (most / 2 - 1)), return_index=True)[1]
        means = np.add.reduceat(ages * shares, firsts) / np.add.reduceat(shares, firsts)
        hazards, jobs = (np.add.reduceat(each, np.append(firsts, len(ages))) for each in (self.hazards, self.jobs))
        return Practice(np.append(means, self.ages[-1]), hazards, jobs)

    def draw_shares(self, random: np.random.Generator, count: int) -> Floats:
        """Rows of `shares`, as likely as the jobs make them. The hazards are gamma, scaled to keep the mean shares."""
        return _shares(np.expm1(self.hazards / self.jobs) * random.standard_gamma(self.jobs, (count, len(self.jobs))))

    def draw_ages(self, clocks: Floats, random: np.random.Generator) -> Floats:
        """The planned age of units that have come so far without a planned renewal."""
        accrued = np.cumsum(self.hazards)
        passed = np.append(0.0, accrued)[np.searchsorted(self.ages, clocks)]
        return self.ages[np.searchsorted(accrued, passed + random.standard_exponential(len(clocks)))]


def _shares(hazards: Floats) -> Floats:
    return -np.diff(np.exp(-np.cumsum(hazards, axis=-1)), prepend=1)


def p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


@dataclass(frozen=True)
class Scale:
    """The level in the engineer's unit, which may fall or rise, and the curve along which it wears."""

    new: float
    failed: float
    unit: str = ""
    curve: Curve = field(default_factory=Curve)

    @property
    def span(self) -> float:
        return abs(self.failed - self.new)

    @property
    def direction(self) -> float:
        return math.copysign(1, self.failed - self.new)

    def wear(self, level: Amount) -> Amount:
        """The level as a share of the way to failure, on the curve."""
        wear = self.curve.bent((np.asarray(level) - self.new) / (self.failed - self.new) + 0.0)
        return float(wear) if isinstance(level, float | int) else wear

    def level(self, wear: Amount) -> Amount:
        share = self.curve.straight(np.asarray(wear))
        level = np.where(share == 1, self.failed, self.new + (self.failed - self.new) * share)
        return float(level) if isinstance(wear, float | int) else level

    @property
    def curve_fields(self) -> dict[str, float] | str:
        """The curve as a scenario would write it."""
        return (
            "straight"
            if self.curve.power == 1
            else {"power": self.curve.power, "offset": self.curve.offset * self.span}
        )

    def with_unit(self, amount: str) -> str:
        return f"{amount}{'' if self.unit in ('', '%') else ' '}{self.unit}"
