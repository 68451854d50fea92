"""The gamma process: the distribution of its change over a time, and of the time that it takes to use up a margin."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from maintopt.arrays import Floats, bisected, discounted_time

# scipy cuts its series short in the lower tail of large shapes. From here on, Temme's expansion is good to 1e-12.
_LARGE_SHAPE = 1e4
LOG_NEGLIGIBLE = 28.0  # a chance of 7e-13
_CHEBYSHEV_NODES = 48
_BLOCK = 8192
_MAX_EXACT_LIVES = 2000


@dataclass(frozen=True)
class GammaProcess:
    """Over a time t the change is gamma distributed, with mean `mean * t` and variance `sd**2 * t`.

    The two may be arrays, for many processes at once. These then go with the margins.
    """

    mean: Any
    sd: Any

    @property
    def shape_rate(self) -> Any:
        return (self.mean / self.sd) ** 2

    @property
    def rate(self) -> Any:
        return self.mean / self.sd / self.sd

    def paced(self, rate: Floats | float) -> GammaProcess:
        """The process whose clock runs so many times as fast."""
        return GammaProcess(self.mean * rate, self.sd * rate**0.5)

    def chances(self, time: Floats | float, change: Floats | float) -> tuple[Floats, Floats]:
        """The chances that the change over `time` is below `change`, and that it is not. Both must be above 0."""
        shape, scaled = self.shape_rate * np.asarray(time), self.rate * np.asarray(change)
        tail = _tail(shape, scaled)
        return np.where(scaled < shape, tail[0], tail[1]), np.where(scaled < shape, tail[1], tail[0])

    def failed_by(self, time: Floats, margin: Floats) -> Floats:
        """The chance that the margin is used up by a time, which may be 0."""
        return np.where(time > 0, self.chances(np.where(time > 0, time, 1.0), margin)[1], 0.0)

    def log_density(self, time: Floats, change: Floats) -> Floats:
        shape = self.shape_rate * time
        return _log_poisson(shape, self.rate * change) + np.log(shape / change)

    def excess(self, time: Floats, change: Floats) -> Floats:
        """E (X - change)+ less (E X - change)+, which keeps its relative precision in both tails.

        Its second differences, with those of the second term, are the integrals of the density against hat functions.
        """
        shape, scaled = np.broadcast_arrays(self.shape_rate * time, self.rate * change)
        excess, inside = np.zeros(shape.shape), scaled > 0
        shape, scaled = shape[inside], scaled[inside]
        excess[inside] = shape * np.exp(_log_poisson(shape, scaled)) - np.abs(scaled - shape) * _tail(shape, scaled)[0]
        return excess / self.rate

    def change_quantile(self, time: Floats, chance: Floats | float) -> Floats:
        from scipy.special import gammaincinv

        return gammaincinv(self.shape_rate * time, chance) / self.rate

    def life_window(self, margin: Floats, discount_rate: float = 0.0) -> tuple[Floats, Floats]:
        """The times between which the margin is all but sure to be used up, by Chernoff's bounds.

        With a discount, the window ends where the rest is worth nothing.
        """
        scaled = self.rate * margin
        reach = np.sqrt(2 * LOG_NEGLIGIBLE * scaled)
        late = scaled + reach + LOG_NEGLIGIBLE
        for _ in range(6):  # Newton's method on a convex function, from above
            rise = np.maximum(late - scaled, 1e-15 * scaled)  # a vast margin rounds it to 0
            late = (rise + LOG_NEGLIGIBLE) / np.log1p(rise / scaled)
        early, late = np.maximum(scaled - reach, 0) / self.shape_rate, late / self.shape_rate
        return early, np.minimum(late, early + LOG_NEGLIGIBLE / discount_rate) if discount_rate else late

    def life_quantile(self, margin: Floats, chance: Floats | float) -> Floats:
        """The time by which the margin is used up with this chance, by bisection."""
        early, late = bisected(lambda time: self.chances(time, margin)[1] <= chance, *self.life_window(margin), 44)
        return (early + late) / 2

    def life_summary(self, margins: Floats) -> dict[str, Floats]:
        """The mean and percentiles of the time that each margin lasts. Many are interpolated, to about 1e-5."""
        knots = few_margins(margins)
        lives = [self.time_within(knots, np.array([math.inf]))[0]]
        lives += [self.life_quantile(knots, chance) for chance in (0.1, 0.5, 0.9)]
        figures = [np.interp(margins, knots, life) for life in lives]
        return dict(zip(("mean", "p10", "p50", "p90"), figures, strict=True))

    def time_within(self, margin: Floats, times: Floats, discount_rate: float = 0.0) -> Floats:
        """The integral of exp(-r t) P(X(t) < margin) from 0 to each of `times`, by time and margin.

        For an infinite time and no discount this is the mean life. Within its window the integrand is interpolated at
        Chebyshev points, so the work hardly grows with the number of times. The relative error is about 1e-10.
        """
        blocks = [margin[first : first + _BLOCK] for first in range(0, len(margin), _BLOCK)]
        return np.hstack([self._time_within(block, times[:, None], discount_rate) for block in blocks])

    def _time_within(self, margin: Floats, times: Floats, discount_rate: float) -> Floats:
        early, late = self.life_window(margin, discount_rate)
        nodes, integrate = _chebyshev()
        half = (late - early) / 2
        ages = early + half * (1 + nodes[:, None])
        series = integrate @ (self.chances(ages, margin)[0] * np.exp(-discount_rate * ages))
        within = np.where(times >= late, series.sum(axis=0), 0.0)
        rows, columns = np.nonzero((times > early) & (times < late))
        position = (times[rows, 0] - early[columns]) / half[columns] - 1
        # Clenshaw's recurrence. Nearly steady wear has few times inside a window, so only those are visited.
        total, before = np.zeros((2, len(rows)))
        for terms in series[:0:-1]:
            total, before = terms[columns] + 2 * position * total - before, total
        within[rows, columns] = series[0, columns] + position * total - before
        return discounted_time(np.minimum(times, early), discount_rate) + half * within


@dataclass(frozen=True)
class Curve:
    """The scale on which wear is a gamma process: (wear + offset) ** power, moved so that 0 and 1 stay where they are.

    Wear and `offset` are shares of the way to failure. Below minus half the offset, it goes on as a straight line.
    """

    power: float = 1.0
    offset: float = 1.0

    def bent(self, wear: Floats) -> Floats:
        if self.power == 1:
            return wear
        inner = np.maximum(wear / self.offset, -0.5)
        return (self._raised(inner) + (wear / self.offset - inner) * 0.5 ** (self.power - 1)) / self._whole

    def straight(self, bent: Floats) -> Floats:
        """The inverse of `bent`. Wear that speeds up enough is infinite after a finite time."""
        from scipy.special import inv_boxcox1p

        if self.power == 1:
            return bent
        inner = np.maximum(bent * self._whole, self._raised(-0.5))
        wear = inv_boxcox1p(inner, self.power) + (bent * self._whole - inner) / 0.5 ** (self.power - 1)
        return np.where(np.isin(bent, (0, 1)), bent, np.where(np.isnan(wear), math.inf, wear * self.offset))

    def slope(self, wear: Floats, reach: float = 0.0) -> Floats:
        """The slope of `bent`; or that of its chord, where the wear is only known within a `reach` on either side."""
        if reach:
            return (self.bent(wear + reach) - self.bent(wear - reach)) / (2 * reach)
        return np.maximum(1 + wear / self.offset, 0.5) ** (self.power - 1) / (self.offset * self._whole)

    @property
    def _whole(self) -> float:
        return float(self._raised(1 / self.offset))

    def _raised(self, ratio: Floats | float) -> Floats:
        return np.expm1(self.power * np.log1p(ratio)) / self.power if self.power else np.log1p(ratio)


def few_margins(margins: Floats) -> Floats:
    """The different margins or, if they are many, fewer to interpolate between."""
    knots = np.unique(margins)
    return knots if len(knots) <= _MAX_EXACT_LIVES else np.geomspace(knots[0], knots[-1], _MAX_EXACT_LIVES)


@cache
def _chebyshev() -> tuple[Floats, Floats]:
    """Nodes on (-1, 1), and the matrix from values there to the Chebyshev series of their integral from -1."""
    from numpy.polynomial import chebyshev

    nodes = chebyshev.chebpts1(_CHEBYSHEV_NODES)
    return nodes, chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)), lbnd=-1)


def _tail(shape: Floats, scaled: Floats) -> tuple[Floats, Floats]:
    """The chance beyond `scaled` on the side away from the mean, for a gamma variable of scale 1; and the rest."""
    from scipy.special import gammainc, gammaincc

    shape, scaled = np.broadcast_arrays(shape, scaled)
    tail, large = np.zeros(shape.shape), shape > _LARGE_SHAPE
    for side, function in ((~large & (scaled < shape), gammainc), (~large & ~(scaled < shape), gammaincc)):
        tail[side] = function(shape[side], scaled[side])
    if large.any():
        near = large & ((scaled - shape) ** 2 < 2000 * np.maximum(shape, scaled))  # further out, the tail underflows
        tail[near] = _temme(shape[near], scaled[near])
    rest = np.array(1 - tail)
    if (lopsided := (tail > 0.99) & (scaled < shape)).any():  # a tiny shape puts nearly all below its mean
        rest[lopsided] = gammaincc(shape[lopsided], scaled[lopsided])
    return tail, rest


def _temme(shape: Floats, scaled: Floats) -> Floats:
    """Temme's uniform expansion of the tail, to its second term (DLMF 8.12)."""
    from scipy.special import erfc

    side, deviance = np.where(scaled < shape, -1.0, 1.0), _deviance(shape, scaled)
    eta = side * np.sqrt(np.minimum(2 * deviance / shape, 1))
    first = -1 / 3 + eta * (1 / 12 + eta * (-2 / 135 + eta * (1 / 864 + eta / 2835)))
    correction = (first - (1 / 540 + eta / 288) / shape) * np.exp(-deviance) / np.sqrt(2 * math.pi * shape)
    return np.maximum(erfc(np.sqrt(deviance)) / 2 + side * correction, 0)


def _deviance(shape: Floats, scaled: Floats) -> Floats:
    rise = np.maximum((scaled - shape) / shape, 1e-15 - 1)
    return shape * np.maximum(rise - np.log1p(rise), 0)


def _log_poisson(shape: Floats, scaled: Floats) -> Floats:
    """log(scaled^shape exp(-scaled) / shape!), by Stirling's series where its terms would cancel."""
    from scipy.special import gammaln

    shape, scaled = np.broadcast_arrays(shape, scaled)
    logs = np.array(shape * np.log(scaled) - scaled - gammaln(shape + 1))
    if (large := shape > 1000).any():
        shape = shape[large]
        logs[large] = -_deviance(shape, scaled[large]) - np.log(2 * math.pi * shape) / 2 - 1 / (12 * shape)
    return logs
