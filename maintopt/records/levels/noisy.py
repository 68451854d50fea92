"""The likelihood of readings with a normal error, by filtering the true wear on a lattice.

Nothing is assumed of a path's first level. From there the density of the true wear is carried to the next reading by
the gamma law, and multiplied by that reading's normal density. The lattice does not move with the parameters, so the
likelihood is smooth in them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place
from maintopt.numerics.gamma_process import GammaProcess
from maintopt.records.levels.paths import Paths

MAX_ENTRIES = 30_000_000  # of the table of moves
_REACH = 5.5  # errors, on either side of a reading
_MAX_POOLED = 400
_HARMONICS = np.arange(1, 33)
_BLOCK = 200_000


class NoisyLikelihood:
    """As a function of the logarithms of `mean`, `sd` and the error, for values within a factor of 2 of `near`."""

    def __init__(self, paths: Paths, near: Floats, fineness: float = 1.0) -> None:
        mean, sd, error = np.exp(near)
        sizes = np.diff(np.flatnonzero(paths.starts), append=len(paths.starts))
        # Readings between which the wear hardly strays all measure one value, and fix it more closely than one does.
        length = float(np.median(paths.lengths[paths.lengths > 0]))
        pooled = min(1 + max(error / (sd * math.sqrt(length)), (sd / mean) ** 2 / length), sizes.max(), _MAX_POOLED)
        self._spacing = spacing = error / max(2.5, 1.25 * math.sqrt(pooled)) / fineness
        reach = math.ceil(max(_REACH * error, paths.setbacks.max() + error) / spacing)
        centres = np.round(paths.wear / spacing)
        self._nodes, self._misses = np.arange(-reach, reach + 1) * spacing, centres * spacing - paths.wear
        moves = paths.lengths + 1j * (centres[paths.later] - centres[paths.later - 1])
        moves, kinds = np.unique(moves, return_inverse=True)
        self._lengths, self._shifts, self._offsets = moves.real, moves.imag, np.arange(-2 * reach - 2, 2 * reach + 3)
        if len(moves) * len(self._offsets) > MAX_ENTRIES:
            message = "these readings are too many and too close together for a fit with `reading_error`."
            raise InputError.at(Place(paths.rows.file), f"{message} Keep every tenth reading of each unit, say.")
        self._kinds = np.zeros(len(paths.starts), dtype=np.intp)
        self._kinds[paths.later] = kinds
        # Where the gamma density is flat on the scale of the lattice, it is both quicker and more precise than sums.
        nearest = np.minimum(self._shifts + self._offsets[0], sd * np.sqrt(self._lengths) / spacing)
        self._is_smooth = nearest > 30
        longest_first = np.argsort(-sizes, kind="stable")
        self._firsts = np.flatnonzero(paths.starts)[longest_first]
        self._alive = np.searchsorted(-sizes[longest_first], -np.arange(1, sizes.max()))
        self._paths = paths

    def __call__(self, logs: Floats) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            total = sum(float(np.log(chances).sum()) for _, _, chances in self._filter(logs))
        return total if math.isfinite(total) else -math.inf

    def surprises(self, logs: Floats) -> Floats:
        """Each reading after a path's first, less what was expected from those before, in standard deviations."""
        (mean, sd, error), paths = np.exp(logs), self._paths
        expected, variance = np.zeros((2, len(paths.starts)))
        for points, before, _ in self._filter(logs):
            centre = before @ self._nodes
            expected[points] = paths.wear[points - 1] + self._misses[points - 1] + centre
            variance[points] = before @ self._nodes**2 - centre**2
        later, lengths = paths.later, paths.lengths
        spread = np.sqrt(variance[later] + sd**2 * lengths + error**2)
        return (paths.wear[later] - expected[later] - mean * lengths) / spread

    def _filter(self, logs: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For all paths' second readings, then their third, ...: the wear's law at the one before, and the density."""
        mean, sd, error = np.exp(logs)
        moves = self._moves(GammaProcess(mean, sd))

        def densities(points: Ints) -> Floats:
            scores = (self._nodes + self._misses[points, None]) / error
            return np.exp(-0.5 * scores**2) / (error * math.sqrt(2 * math.pi))

        belief = densities(self._firsts)
        belief /= belief.sum(axis=1, keepdims=True)
        for step, alive in enumerate(self._alive, 1):
            points, before = self._firsts[:alive] + step, belief[:alive]
            toeplitz = sliding_window_view(moves[self._kinds[points]], len(self._nodes), axis=1)
            carried = np.einsum("pij,pj->pi", toeplitz, np.ascontiguousarray(before[:, ::-1]))
            belief = np.maximum(carried, 0) * densities(points)
            chances = belief.sum(axis=1)
            belief /= chances[:, None]
            yield points, before, chances

    def _moves(self, process: GammaProcess) -> Floats:
        """The chance of each move on the lattice, by kind of change."""
        moves, spacing = np.empty((len(self._lengths), len(self._offsets) - 4)), self._spacing
        for rows in np.array_split(np.arange(len(moves)), 1 + moves.size // _BLOCK):
            smooth, rough = rows[self._is_smooth[rows]], rows[~self._is_smooth[rows]]
            changes = (self._shifts[smooth, None] + self._offsets[2:-2]) * spacing
            moves[smooth] = spacing * np.exp(process.log_density(self._lengths[smooth, None], changes))
            moves[rough] = _shared(
                process, self._lengths[rough, None], self._shifts[rough, None] + self._offsets, spacing
            )
        return moves


def _shared(process: GammaProcess, lengths: Floats, steps: Floats, spacing: float) -> Floats:
    """The gamma law shared between neighbouring nodes, less the variance that the sharing adds.

    That variance is the mean of f (1 - f) over the change's fraction f of a cell, which is a Fourier series in the
    law's characteristic function. So the moves have the law's own mean and variance.
    """
    excess = process.excess(np.maximum(lengths, 1e-300), np.where(lengths > 0, steps * spacing, 0.0))
    shared = np.diff(excess, 2) / spacing + np.maximum(1 - np.abs(process.mean * lengths / spacing - steps[:, 1:-1]), 0)
    waves = np.exp(-process.shape_rate * lengths * np.log(1 - 2j * math.pi * _HARMONICS / (spacing * process.rate)))
    weights = 1 / (math.pi * _HARMONICS) ** 2
    added = (1 - waves.real) @ weights + (1 - np.abs(waves[:, -1])) * (1 / 6 - weights.sum())
    return shared[:, 1:-1] - added[:, None] / 2 * np.diff(shared, 2)
