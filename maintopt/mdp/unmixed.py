"""The cheapest policy that keeps limits with no random choice, by branch and bound.

No such policy costs less than the best blend. Where the blend's policies differ in a state, that state's options are
split in two, and each half is blended again, the cheapest blend first. The problem is NP-hard (Feinberg, 2000), so the
search has an allowance of work, which is counted from the model's size and not by the clock.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import NoAnswerError
from maintopt.mdp.bounds import Log
from maintopt.mdp.constrained import COST, Blend, OutOfReachError, Point, Pricer, cheapest_within, keeps
from maintopt.mdp.process import Policy

_ALLOWANCE, _ALLOWANCE_IN_A_DRAW = 2000, 100  # iterations on the smallest model
_MORE_WHILE_NONE, _LEAST_WHILE_NONE = 5, 100


def best_unmixed(root: Blend, log: Log, known: Sequence[Policy] = ()) -> tuple[Point | None, bool]:
    """The best policy met, which is no worse than any that is `known`, and whether it is proved that none is better."""
    process, caps, aside = root.certificate.run.taken.process, root.caps, log.aside(log.options.tolerance)
    size = 1 + len(process.kernel.data) / 20_000 + process.state_count / 50
    allowance = (_ALLOWANCE_IN_A_DRAW if log.options.is_draw else _ALLOWANCE) / size
    given = [Pricer(process, aside, np.isin(np.arange(process.row_count), each.rows)).best((1, 0, 0)) for each in known]
    best, order = cheapest_within([*root.points, *given], caps), itertools.count()
    blends, unsolved = [(root.cost, next(order), root)], math.inf

    def may_improve(bound: float) -> bool:
        return bound < (best.figures[COST] - log.options.tolerance * abs(best.figures[COST]) if best else math.inf)

    while blends and may_improve(blends[0][0]):
        if len(aside.iterations) + 1 > (allowance if best else max(_MORE_WHILE_NONE * allowance, _LEAST_WHILE_NONE)):
            break
        bound, _, blend = heapq.heappop(blends)
        for allowed in _halves(blend):
            points = [point for point in blend.points if allowed[point.run.taken.rows].all()]
            try:
                half = Blend.of(Pricer(process, aside, allowed), caps, points)
                heapq.heappush(blends, (half.cost, next(order), half))
            except NoAnswerError as error:
                unsolved = unsolved if isinstance(error, OutOfReachError) else min(unsolved, bound)
            best = cheapest_within([best, *points], caps)
    log.searched += len(aside.iterations)
    is_proved = not may_improve(min(unsolved, blends[0][0] if blends else math.inf))
    with suppress(NoAnswerError):
        best = best and _completed(best, root, aside)
    return best, is_proved


def _use(point: Point) -> Floats:
    """By state, the share of the policy's decisions. A state that it only passes through counts for next to nothing."""
    run = point.run
    passed = run.chain.transient_visits(run.taken.process.start) > 0
    return np.asarray(run.state_rates / run.state_rates.sum() + 1e-300 * passed)


def _halves(blend: Blend) -> Iterator[Mask]:
    """The rows allowed on each side of a cut between two of the blend's policies, where both most often differ."""
    cuts = []
    for (_, one), (_, other) in itertools.combinations(blend.parts, 2):
        rows = np.array([one.run.taken.rows, other.run.taken.rows])
        use = np.where(rows[0] != rows[1], np.minimum(_use(one), _use(other)), -1)
        cuts += [(use.max(), *np.sort(rows[:, use.argmax()]).tolist())] if use.max() >= 0 else []
    if cuts:
        process, (_, low, high) = blend.certificate.run.taken.process, max(cuts)
        others = (row for row in range(low, high + 1) if process.option(row).action != process.option(low).action)
        cut, state = next(others, (low + high + 1) // 2), process.state_of[low]
        for barred in (slice(process.first_row[state], cut), slice(cut, process.first_row[state + 1])):
            allowed = blend.allowed.copy()
            allowed[barred] = False
            yield allowed


def _completed(point: Point, root: Blend, log: Log) -> Point:
    """The policy, with sound choices in the states that it never reaches, since a register may have assets there.

    They are the best at the limits' prices; or at far higher ones, if those would leave such an asset outside for good.
    """
    taken, is_reached = point.run.taken, _use(point) > 0
    allowed = root.allowed & ~is_reached[taken.process.state_of]
    allowed[taken.rows] = True
    for rise in () if is_reached.all() else (1.001, 1000):
        other = Pricer(taken.process, log, allowed).best(root.certificate.weights * (1, rise, rise))
        point = other if keeps(other.figures, root.caps) else point
        if not np.ptp(other.optimum.valuation.values(other.priced)[: taken.process.shown_count]):
            break
    return point
