"""The outcomes at all draws from the estimates, from a polynomial through a few that are solved."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.batch import FOLLOWED, INTERVAL_IN, Outcomes

SOLVED = 20
_SPARE = 5  # solved draws beyond the polynomial's terms, by which its error is measured
_MAX_MISFIT, _NEGLIGIBLE = 0.1, 3e-4  # of a cost's sd over the draws, and of the cost


def whitened(draws: Floats) -> Floats:
    """The draws' numbers that vary, as uncorrelated scores. Positive numbers count by their logarithms."""
    varying = draws[:, np.ptp(draws, axis=0) > 0]
    logs = np.where((varying > 0).all(axis=0), np.log(np.maximum(varying, 1e-300)), varying)
    return np.linalg.svd(logs - logs.mean(axis=0), full_matrices=False)[0] * len(draws) ** 0.5


def spaced_out(scores: Floats) -> list[int]:
    """The most central draw, and then again and again the one furthest from all those picked."""
    picks = [int((scores**2).sum(axis=1).argmin())]
    while len(picks) < SOLVED:
        picks.append(int(((scores[:, None] - scores[picks]) ** 2).sum(axis=2).min(axis=1).argmax()))
    return picks


def interpolate(scores: Floats, picks: list[int], solved: Outcomes, into: Outcomes) -> None:
    """Record every draw's outcome; or none, if the `solved` draws differ in their decisions or fit badly."""
    if len(solved.compared) < len(picks) or (solved.stays % len(picks)).any():
        return
    terms, numbers = _terms(scores), {}
    for name, column in solved.numbers.items():
        if not np.ptp(np.nan_to_num(column, nan=-1, posinf=-2)):
            numbers[name] = np.full(len(scores), column[0])
            continue
        if not np.isfinite(column).all():
            return
        logs = np.log(column) if (is_positive := (column > 0).all()) else column
        fitted = terms @ np.linalg.lstsq(terms[picks], logs)[0]
        misfit = np.linalg.norm(fitted[picks] - logs) / (len(picks) - terms.shape[1]) ** 0.5
        if name in ("objective", FOLLOWED) and misfit > _MAX_MISFIT * fitted.std() + _NEGLIGIBLE:
            return
        numbers[name] = np.exp(fitted) if is_positive else fitted.clip(column.min(), column.max())
        if name == "first_interval" or name.startswith(INTERVAL_IN.format("")):  # it must be one that is on offer
            numbers[name] = column[np.abs(fitted[:, None] - logs).argmin(axis=1)]
    numbers["objective"] = np.minimum(numbers["objective"], numbers[FOLLOWED])
    kept = {
        subject: action
        for (subject, action), stays in zip(solved.recommended.items(), solved.stays, strict=True)
        if stays
    }
    into.put_compared(np.arange(len(scores)), numbers, {}, {}, [kept] * len(scores))


def _terms(scores: Floats) -> Floats:
    """The terms of the highest degree, up to 3, that the solved draws can fix; or else the scores and their squares."""
    axes = range(scores.shape[1])
    for degree in (3, 2):
        products = [each for order in range(degree + 1) for each in combinations_with_replacement(axes, order)]
        if len(products) + _SPARE <= SOLVED:
            break
    else:
        products = [each for each in products if len(set(each)) < 2]
    return np.column_stack([scores[:, list(each)].prod(axis=1) for each in products])
