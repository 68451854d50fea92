"""A hazard that is constant within bands of age, which stands in for a law that the records reject."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from maintopt.arrays import Floats
from maintopt.numerics.distributions import Distribution
from maintopt.records.lifetime_fit import LifetimeFit, ModesFit
from maintopt.records.lives import Lives

_FEWEST_BANDS, _MOST_BANDS = 2, 30


@dataclass(frozen=True)
class Bands(Distribution):
    """Each band has the ages after its start, up to and including the next one's. The last has no end."""

    name: ClassVar[str] = "bands"
    broadcasts: ClassVar[bool] = False
    starts: tuple[float, ...]  # the first is 0
    hazards: tuple[float, ...]

    @property
    def parameters(self) -> dict[str, float]:
        return {f"hazard from {start:g}": hazard for start, hazard in zip(self.starts, self.hazards, strict=True)}

    @property
    def jumps(self) -> tuple[float, ...]:
        return self.starts[1:]

    @property
    def mean(self) -> float:
        _, hazards, levels = self._arrays
        return float(-np.diff(np.exp(-levels), append=0) @ (1 / hazards))

    @property
    def wears_out(self) -> bool:
        return bool((np.diff(self.hazards) > 0).any())

    @property
    def final_hazard(self) -> float:
        return self.hazards[-1]

    def landmarks(self, accrued: Floats) -> Floats:
        return np.sort(np.append(self.age_at(accrued), self.jumps))

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats, Floats]:
        """By band: its start, its hazard, and the cumulative hazard at its start."""
        starts, hazards = np.array(self.starts), np.array(self.hazards)
        return starts, hazards, np.append(0.0, np.cumsum(np.diff(starts) * hazards[:-1]))

    def _cumulative_hazard(self, age: Floats) -> Floats:
        starts, hazards, levels = self._arrays
        band = np.searchsorted(starts[1:], age)
        return np.asarray(levels[band] + hazards[band] * (age - starts[band]))

    def _log_hazard(self, age: Floats) -> Floats:
        starts, hazards, _ = self._arrays
        return np.asarray(np.log(hazards[np.searchsorted(starts[1:], age)]))

    def _age_at(self, accrued: Floats) -> Floats:
        starts, hazards, levels = self._arrays
        band = np.searchsorted(levels[1:], accrued)
        return np.asarray(starts[band] + (accrued - levels[band]) / hazards[band])

    def _hazard_between(self, age: Floats, duration: Floats) -> Floats:
        return self._cumulative_hazard(age + duration) - self._cumulative_hazard(age)

    def _remaining_life(self, age: Floats, accrued: Floats) -> Floats:
        return np.maximum(self._age_at(self._cumulative_hazard(age) + accrued) - age, 0)


@dataclass(frozen=True, eq=False)
class BandFit:
    """The failures and the time at risk in each band."""

    starts: tuple[float, ...]
    failures: Floats
    exposures: Floats

    @classmethod
    def of(cls, lives: Lives) -> BandFit:
        """For d failures, about the root of d bands with as many in each. Failures at one age share their band."""
        ends, failed = lives.ends, lives.tally(lives.ends, lives.failed)
        count = min(max(round(math.sqrt(lives.failures)), _FEWEST_BANDS), _MOST_BANDS)
        lasts = np.unique(np.searchsorted(np.cumsum(failed.weights), lives.failures * np.arange(1, count) / count))
        edges = failed.times[lasts[lasts < len(failed.times) - 1]]
        watched = np.array([lives.weights @ np.maximum(np.minimum(ends, edge) - lives.entry, 0) for edge in edges])
        total = float(lives.weights @ (ends - lives.entry))
        # Units may fail just as they are first watched, but a band needs some time at risk.
        is_apart = (np.diff(watched, prepend=0) > 0) & (watched < total)
        edges, exposures = edges[is_apart], np.diff(watched[is_apart], prepend=0, append=total)
        failures = np.bincount(np.searchsorted(edges, failed.times), failed.weights).astype(float)
        return cls((0.0, *edges.tolist()), failures, exposures)

    @property
    def value(self) -> Distribution:
        return Bands(self.starts, tuple((self.failures / self.exposures).tolist()))

    def draw(self, random: np.random.Generator, count: int) -> list[Distribution]:
        hazards = random.standard_gamma(self.failures, (count, len(self.starts))) / self.exposures
        return [Bands(self.starts, tuple(row)) for row in hazards.tolist()]


@dataclass(frozen=True, eq=False)
class BandedModes:
    """Failure modes, some of which have bands in the place of their law."""

    fit: ModesFit
    rejected: Mapping[str, BandFit]

    @property
    def value(self) -> Distribution:
        return self.fit.distribution.with_modes({mode: bands.value for mode, bands in self.rejected.items()})

    def draw(self, random: np.random.Generator, count: int) -> list[Distribution]:
        drawn = {mode: bands.draw(random, count) for mode, bands in self.rejected.items()}
        laws = enumerate(self.fit.draw(random, count))
        return [law.with_modes({mode: own[row] for mode, own in drawn.items()}) for row, law in laws]


def trusted(fit: LifetimeFit | ModesFit) -> LifetimeFit | ModesFit | BandFit | BandedModes:
    """The fit, with bands for each law that fits poorly. Where modes are tested only together, that is all of them."""
    if not fit.fits_poorly:
        return fit
    if isinstance(fit, LifetimeFit):
        return BandFit.of(fit.lives)
    rejected = {mode: part for mode, part in fit.parts.items() if part.fits_poorly} or fit.parts
    return BandedModes(fit, {mode: BandFit.of(part.lives) for mode, part in rejected.items()})
