"""From days to running time, by a steady usage or between the readings of a meter."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask

APART = 2.0**22  # more days than there are dates, so that all meters' readings lie on one line


@dataclass(frozen=True, eq=False)
class Meters:
    """The readings of all meters, with new meters and slips bridged. A rate is NaN where no sound step gives one."""

    numbers: Mapping[str, int]  # by id
    places: Floats  # by reading: its day, plus `APART` times its meter's number
    running: Floats  # by reading: the running time up to it, from an arbitrary origin
    first: Floats  # by meter, as are the rest: the day of its first reading
    last: Floats
    latest: Floats  # its last reading
    recent_rate: Floats
    mean_rate: Floats

    def within(self, meters: Ints, days: Floats) -> Floats:
        """The running time on days that lie within each meter's readings."""
        return np.interp(meters * APART + days, self.places, self.running)


@dataclass(frozen=True, eq=False)
class Clock:
    """Turns days into running time, for each of some assets."""

    usage: Floats  # per day, as of today; NaN where it is not known
    meter: Ints  # -1 for none
    meters: Meters | None

    def __getitem__(self, assets: Ints | Mask) -> Clock:
        return Clock(self.usage[assets], self.meter[assets], self.meters)

    def _of_meter(self, name: str) -> Floats:
        return np.append(getattr(self.meters, name, []), math.nan)[self.meter]

    @property
    def known_from(self) -> Floats:
        """The day before which the running time is only extended back."""
        by_usage = np.where(np.isnan(self.usage), math.inf, -math.inf)
        return np.where(np.isnan(self._of_meter("mean_rate")), by_usage, self._of_meter("first"))

    @property
    def latest(self) -> Floats:
        """The last reading; NaN without a meter."""
        return self._of_meter("latest")

    def between(self, start: Floats | float, end: Floats | float) -> Floats:
        """The running time from one day to another."""
        start, end, usage = np.broadcast_arrays(start, end, self.usage)
        running = np.where(end == start, 0.0, (end - start) * usage)
        if self.meters and len(some := np.flatnonzero(np.isfinite(self._of_meter("mean_rate")))):
            meters, own = self.meters, self.meter[some]
            days = np.array([start[some], end[some]])
            inside = np.clip(days, meters.first[own], meters.last[own])
            beyond = (days - inside) * np.where(days > inside, meters.recent_rate[own], meters.mean_rate[own])
            running[some] = np.diff(meters.within(own, inside) + beyond, axis=0)[0]
        return running

    def since_latest(self, today: float, undated: float) -> Floats:
        """The running time from the last reading to today. One without a date is of the day `undated`."""
        return self.between(np.nan_to_num(self._of_meter("last"), nan=undated), today)
