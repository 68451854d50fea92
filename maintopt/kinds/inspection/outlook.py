"""What may have become of an asset since it was seen, and what it costs to put its next job off."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.inspection.model import Asset, Work
from maintopt.kinds.inspection.process import compile_asset
from maintopt.kinds.inspection.runs import runs
from maintopt.mdp.solution import PolicySolution

_BITS = 40  # of each time, as a share of the longest
_NUMBERS_AT_ONCE = 1 << 20
_AN_INSTANT = 1e-9  # of the delay


@dataclass(frozen=True, eq=False)
class Outlook:
    """Assets with one finding and one history share a case."""

    case_of: Ints
    chances: Floats  # by case: of each state when the job comes, given no announced failure by then
    failing: Floats  # by case

    @property
    def failure_chance(self) -> Floats:
        return self.failing[self.case_of]

    def mean(self, by_state: Floats) -> Floats:
        return (self.chances @ by_state)[self.case_of]


def chances_after(asset: Asset, states: Ints, survived: Floats, until: Floats) -> Outlook:
    """For assets seen in `states` that have lasted `survived` since, with a job `until` after they were seen."""
    first, case_of = _cases(states, survived, until)
    if not len(first):
        return Outlook(case_of, np.zeros((0, len(asset.states))), np.zeros(0))
    wear = Wear(asset, float(until.max()))
    chances, failing = np.empty((len(first), len(asset.states))), np.empty(len(first))
    for part in np.array_split(np.arange(len(first)), -(-chances.size // _NUMBERS_AT_ONCE)):
        rows = first[part]
        now = _given_no_failure(wear.after(np.eye(len(asset.states))[states[rows]], survived[rows]))
        then = wear.after(now, until[rows] - survived[rows])
        chances[part], failing[part] = _given_no_failure(then), np.clip(1 - then @ ~asset.failed, 0, 1)
    return Outlook(case_of, chances, failing)


def _cases(*columns: Ints | Floats) -> tuple[Ints, Ints]:
    """The first row of each distinct combination, and each row's combination."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        distinct, codes = np.unique(column, return_inverse=True)
        _, first, key = np.unique(key * len(distinct) + codes, return_index=True, return_inverse=True)
    return first, key


class Wear:
    """The chances of each state after any time up to `longest`. What announces a failure on the way is left out."""

    def __init__(self, asset: Asset, longest: float) -> None:
        lengths = longest * 2.0 ** np.arange(-_BITS, 1)
        self._longest, self._steps = longest, [run.inspected for run in runs(replace(asset, intervals=lengths))]

    def after(self, chances: Floats, times: Floats) -> Floats:
        """Times the transition matrix of each row's own time, as a product over that time's binary digits."""
        chances, ticks = chances.copy(), np.rint(times / self._longest * 2.0**_BITS).astype(np.int64)
        for bit, step in enumerate(self._steps):
            rows = np.flatnonzero(ticks >> bit & 1)
            chances[rows] = chances[rows] @ step
        return chances


def _given_no_failure(chances: Floats) -> Floats:
    total = chances.sum(axis=1, keepdims=True)
    return chances / np.where(total > 0, total, math.nan)


@dataclass(frozen=True, eq=False)
class DelayCosts:
    """By true state: of leaving the asset for the delay and then inspecting, over working or inspecting now."""

    of_work: Floats
    of_inspection: Floats


def delay_costs(asset: Asset, solution: PolicySolution, delay: float) -> DelayCosts | None:
    """None where the long-run cost depends on the state, so that a delay has no one price."""
    sign, count = asset.criterion.sign, len(asset.states)
    gain, values = 0.0, sign * solution.values
    if solution.relative_values is not None:
        if np.ptp(values):
            return None
        gain, values = float(values[0]), sign * solution.relative_values
    leave = Work("", np.eye(count), np.zeros((count, count)), np.zeros((count, count)))
    process = compile_asset(replace(asset, works=[leave], intervals=np.array([_AN_INSTANT, 1.0]) * delay))
    at_once, later = (process.cost - gain * process.sojourn + process.kernel @ values).reshape(count, 2).T
    # An announced failure waits as downtime, without wear.
    waited = float(asset.present_length(np.asarray(delay)))
    down = (asset.downtime_cost_rate - gain - asset.discount_rate * values) * waited
    of_work = np.where(asset.announced, down if asset.downtime_cost_rate else math.nan, later - values)
    return DelayCosts(of_work, later - at_once)
