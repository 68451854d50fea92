"""What is to come at each location, with the doubt about its rate, its true level and the estimates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.numerics.gamma_lives import MixedLives
from maintopt.numerics.gamma_process import Curve, GammaProcess
from maintopt.records.gamma_data import ERROR, MEAN, SD, SPREAD, Paths, curve_of
from maintopt.records.gamma_filter import NODES_AT_ONCE, track

_NODES = 41, 80  # of the two sorts
_MAX_DRAWS, _MIN_DRAWS, _CHANGES_DRAWN = 32, 4, 200_000  # the draws are fewer where there are many changes to filter
_UNSEEN_CURVE = 0.3  # the sd of the logarithm of the time spent beyond the wear that the records have reached
_WIDER = 1.5  # cases are spread so much wider than their chances, and weighted, so that some reach far into the tails


@dataclass(frozen=True, eq=False)
class Cases:
    """Some ways that things may truly be, by location and case. A run of cases shares each of the `draws`.

    Wear is a share of the scenario's way to failure, on the draw's own curve.
    """

    draws: Floats
    span: float
    weight: Floats
    rate: Floats
    wear: Floats
    fails_at: Floats
    edge: Floats  # beyond this wear, time is `stretch` times as long
    stretch: Floats
    changed: Floats  # by location, the chance that its rate has changed

    def _by_case(self, index: int) -> Floats:
        return np.repeat(self.draws[:, index] / self.span, len(self.weight) // len(self.draws))

    @property
    def process(self) -> GammaProcess:
        return GammaProcess(self._by_case(MEAN), self._by_case(SD)).paced(self.rate)

    @property
    def margin(self) -> Floats:
        """The wear that takes as long to come as failure does."""
        unseen = np.maximum(self.fails_at - np.maximum(self.wear, self.edge), 0)
        return np.maximum(self.fails_at - self.wear + unseen * (self.stretch - 1), 1e-12)

    def lives(self) -> MixedLives:
        return MixedLives.of(self.process, self.margin, self.weight)

    def straight(self, wear: Floats) -> Floats:
        parts = zip(self.draws, np.split(wear, len(self.draws), axis=1), strict=True)
        return np.hstack([curve_of(draw, self.span).straight(part) for draw, part in parts])

    def readings(self, location: Ints, elapsed: Floats, random: np.random.Generator) -> Floats:
        """The straight wear that is read at some later times, by time and case. They are in order, by location."""
        process, is_first = self.process, np.diff(location, prepend=-1) > 0
        lengths = np.where(is_first, elapsed, np.diff(elapsed, prepend=0))[:, None]
        steps = random.standard_gamma(process.shape_rate[location] * lengths) / process.rate[location]
        sums, first = np.cumsum(steps, axis=0), np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
        wear = self.wear[location] + sums - (sums - steps)[first]
        wear += np.maximum(wear - np.maximum(self.wear[location], self.edge), 0) * (1 / self.stretch - 1)
        return self.straight(wear) + self._by_case(ERROR) * random.standard_normal(wear.shape)


@dataclass(frozen=True, eq=False)
class Foresight:
    """The wear as NAMES: at the estimates, and at draws from them."""

    value: Floats
    draws: Floats
    reached: float = math.inf  # the straight wear up to which the curve is known
    expects_unusual: bool = False  # a few locations may have a rate far from the fleet's, or change theirs

    @property
    def is_sure(self) -> bool:
        """A reading says all that there is to know."""
        return len(self.draws) == 1 and not (self.value[ERROR] or self.value[SPREAD])

    def has_own_rate(self, paths: Paths) -> Mask:
        """By location. Without a spread, only one that is clearly faster than the fleet has a rate of its own."""
        if self.value[SPREAD] or not self.expects_unusual:
            return np.full(len(paths.last), self.value[SPREAD] > 0)
        tracks = (track(part, self.value[None], 1, 30) for part in _parts(paths, NODES_AT_ONCE // 30))
        return np.concatenate([(each.weight * (each.log_rate > 0)).sum(axis=2)[0] > 0.5 for each in tracks])

    def cases(
        self, paths: Paths, is_own: Mask, count: int, random: np.random.Generator | None = None, most: int = 256
    ) -> Iterator[tuple[Ints, Cases]]:
        """The positions of some locations, at `most` so many at a time, and `count` cases of each.

        With `random`, a case is of the whole fleet, whose locations are independent given the draw. Otherwise the
        cases are evenly spread, and take it that the location had not failed when it was last read.
        """
        stretch = None if random is None else random.standard_normal(count)
        for has_own in np.unique(is_own):
            nodes = _NODES[0] if self.value[SPREAD] else 1, _NODES[1] if has_own and self.expects_unusual else 0
            positions, size = np.flatnonzero(is_own == has_own), max(NODES_AT_ONCE // sum(nodes) // len(self.draws), 8)
            for part in _parts(paths.take(is_own[paths.location] == has_own), min(size, most)):
                here, positions = np.split(positions, [len(part.last)])
                if random is None or stretch is None:
                    yield here, self._cases(part, nodes, *_even_scores(count), has_lasted=True)
                else:
                    scores = [*random.standard_normal((2, len(here), count)), stretch]
                    yield here, self._cases(part, nodes, scores, np.full(count, 1 / count), has_lasted=False)

    def _cases(
        self, paths: Paths, nodes: tuple[int, int], scores: Sequence[Floats], weight: Floats, *, has_lasted: bool
    ) -> Cases:
        """The cases at these normal scores of the rate, the level and the stretch."""
        from scipy.special import ndtr, ndtri

        tracks, span, shape = track(paths, self.draws, *nodes), paths.scale.span, (len(paths.last), len(weight))
        order, each = np.argsort(tracks.log_rate, axis=2), len(weight) // len(self.draws)
        below = np.cumsum(np.take_along_axis(tracks.weight, order, 2), axis=2)
        chances = np.stack(np.split(np.broadcast_to(ndtr(scores[0]), shape), len(self.draws), axis=1))
        ranks = (below[:, :, None, :-1] < chances[..., None]).sum(axis=3)
        picked = np.take_along_axis(order, ranks, 2)

        def at_cases(by_node: Floats) -> Floats:
            return np.concatenate(np.take_along_axis(by_node, picked, 2), axis=1)

        def bent(wear: Floats) -> Floats:
            return np.repeat(np.column_stack([curve.bent(wear) for curve in curves]), each, axis=1)

        # A case lies as far into its node's stretch of log r as its chance does into the node's weight.
        within = np.hstack(np.take_along_axis(below, ranks, 2) - chances) / np.maximum(at_cases(tracks.weight), 1e-300)
        log_rate = at_cases(tracks.log_rate) + at_cases(tracks.gap) * (0.5 - within.clip(0, 1))
        curves: list[Curve] = [curve_of(draw, span) for draw in self.draws]
        mean, sd, fails_at = at_cases(tracks.mean), np.sqrt(at_cases(tracks.variance)), bent(paths.span[paths.last])
        score = scores[1]
        if has_lasted and self.value[ERROR]:
            score = ndtri(ndtr(score) * ndtr(np.maximum((fails_at - mean) / sd, -30)))
        edge = bent(np.array([self.reached])) if self.reached < math.inf else np.array(math.inf)
        stretch, changed = np.exp(_UNSEEN_CURVE * scores[2]), tracks.changed.mean(axis=0)
        return Cases(self.draws, span, weight, np.exp(log_rate), mean + sd * score, fails_at, edge, stretch, changed)


def draws_afforded(paths: Paths) -> int:
    return 2 ** int(math.log2(np.clip(_CHANGES_DRAWN / (1 + len(paths.later)), _MIN_DRAWS, _MAX_DRAWS)))


def _parts(paths: Paths, size: int) -> Iterator[Paths]:
    """So many locations at a time."""
    edges = [0, *(paths.last[size - 1 : -1 : size] + 1).tolist(), len(paths.unit)]
    return (paths.take(slice(*pair)) for pair in pairwise(edges))


@cache
def _even_scores(count: int) -> tuple[Sequence[Floats], Floats]:
    """Three normal scores for each case, each evenly spread and mixed as in a Kronecker sequence; and the weights."""
    from scipy.special import ndtri

    ranks = np.argsort(np.argsort(np.outer([0.8191725134, 0.6710436067, 0.5497004779], np.arange(count)) % 1))
    scores = np.array([[_WIDER], [1.2], [1.2]]) * (even := ndtri((ranks + 0.5) / count))
    weight = np.exp((even**2 - scores**2).sum(axis=0) / 2)
    return list(scores), weight / weight.sum()
