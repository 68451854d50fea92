"""The outcomes at all the draws from the estimates, interpolated between some that are solved."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.batch import BASELINE, FOLLOWED, INTERVAL_IN, Outcomes

FIRST, _MORE, _ROUNDS = 20, 8, 3  # draws that are solved at first, and in each of some further rounds
_MAX_MISS, _NEGLIGIBLE = 0.03, 1e-3  # of the range of a cost or a saving, and of the cost


def interpolate(draws: Floats, solve: Callable[[int], Outcomes], into: Outcomes, *, is_dear: bool) -> None:
    """Record every draw's outcome. `draws` has a row of numbers for each, and `solve` gives the outcome of one.

    First come draws that lie far apart. Then come those that should set the ends of the ranges, which also test the
    interpolation. If it fails, or the decisions differ, nothing is recorded, unless solving them all `is_dear`.
    """
    scores = _whitened(draws)
    distances, picks = np.linalg.norm(scores[:, None] - scores, axis=2), [int((scores**2).sum(axis=1).argmin())]
    while len(picks) < FIRST:
        picks.append(int(distances[:, picks].min(axis=1).argmax()))
    solved, before = dict[int, Outcomes](), None
    for _ in range(1 + _ROUNDS):
        solved |= {pick: solve(pick) for pick in picks}
        is_one_decision = len({each.stays.tobytes() for each in solved.values()}) == 1
        if not (all(each.compared for each in solved.values()) and (is_one_decision or is_dear)):
            return
        shown = _shown(numbers := _interpolated(scores, distances, solved))
        allowed = _MAX_MISS * np.ptp(shown, axis=1) + _NEGLIGIBLE * shown[0].mean()
        if is_close := before is not None and (allowed >= np.abs(shown - before)[:, picks].T).all():
            break
        from_middle = np.abs(np.argsort(np.argsort(shown)) - (len(draws) - 1) / 2).max(axis=0)
        picks, before = [pick for pick in np.argsort(-from_middle).tolist() if pick not in solved][:_MORE], shown
    if is_close or is_dear:
        stays = np.array([each.stays for each in solved.values()])[distances[:, list(solved)].argmin(axis=1)]
        into.put_compared(np.arange(len(draws)), numbers, {}, {}, ())
        into.stays += stays.sum(axis=0)
        into.is_rough = is_dear


def _whitened(draws: Floats) -> Floats:
    """The draws' numbers that vary, as uncorrelated scores. Positive numbers count by their logarithms."""
    varying = draws[:, np.ptp(draws, axis=0) > 0]
    logs = np.where((varying > 0).all(axis=0), np.log(np.maximum(varying, 1e-300)), varying)
    return np.linalg.svd(logs - logs.mean(axis=0), full_matrices=False)[0] * len(draws) ** 0.5


def _interpolated(scores: Floats, distances: Floats, solved: dict[int, Outcomes]) -> dict[str, Floats]:
    """Each number at every draw, by a cubic spline in the distance, over a quadratic (Duchon 1977)."""
    picks, axes = list(solved), range(scores.shape[1])
    products = [each for order in range(3) for each in combinations_with_replacement(axes, order)]
    products = [each for each in products if len(products) < FIRST - 4 or len(set(each)) < 2]
    terms = np.column_stack([scores[:, list(each)].prod(axis=1) for each in products])
    basis = np.hstack([distances[:, picks] ** 3, terms])
    equations = np.vstack([basis[picks], np.pad(terms[picks].T, ((0, 0), (0, len(products))))])
    weights, numbers = basis @ np.linalg.pinv(equations)[:, : len(picks)], {}
    for name in dict.fromkeys(name for each in solved.values() for name in each.numbers):
        column = np.concatenate([each.column(name) for each in solved.values()])
        if not (np.isfinite(column) & (column > 0)).all() or not np.ptp(column):
            numbers[name] = column[distances[:, picks].argmin(axis=1)]
        elif name == "first_interval" or name.startswith(INTERVAL_IN.format("")):  # it must be one that is on offer
            numbers[name] = column[np.abs((weights @ np.log(column))[:, None] - np.log(column)).argmin(axis=1)]
        else:
            numbers[name] = np.exp(weights @ np.log(column))
    numbers["objective"] = np.minimum(numbers["objective"], numbers[FOLLOWED])
    numbers["availability"] = np.minimum(numbers["availability"], 1)
    return numbers


def _shown(numbers: dict[str, Floats]) -> Floats:
    """The cost of the recommendation, and each of its savings."""
    savings = [column - numbers[FOLLOWED] for name, column in numbers.items() if name.startswith(BASELINE.format(""))]
    return np.array([numbers[FOLLOWED], *np.nan_to_num(savings)])
