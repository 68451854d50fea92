"""What an action and the run after it lead to, cost and take. Arrays are by point and row, and then by state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, reuse_freed_memory
from maintopt.kinds.inspection.runs import Run, run_from, stacked_runs
from maintopt.kinds.inspection.stack import AssetStack
from maintopt.mdp.process import ACTION_PART

RUN_AMOUNTS = ("sojourn", "downtime", "failures", "state", "entry", "inspection", "cost", "length")


@dataclass(frozen=True, eq=False)
class Rows:
    """Each is one of the asset's offers with an interval. The last two arrays leave out the work itself."""

    offers: Ints
    intervals: Floats
    transitions: Floats
    kernel: Floats  # the same object, if nothing is discounted
    occupancy: Floats
    amounts: Floats  # in the order of RUN_AMOUNTS

    def only(self, rows: Ints) -> Rows:
        arrays = self.intervals, self.transitions, self.kernel, self.occupancy, self.amounts
        return Rows(self.offers[rows], *(array[:, rows] for array in arrays))

    def with_those_of(self, other: Rows) -> Rows:
        """At one point: by offer, and then by interval."""
        offers = np.append(self.offers, other.offers)
        order = np.lexsort((np.append(self.intervals, other.intervals), offers))
        places = np.argsort(order)

        def merged(own: Floats, theirs: Floats) -> Floats:
            both = np.empty((1, len(order), *own.shape[2:]))
            both[:, places[: len(self.offers)]], both[:, places[len(self.offers) :]] = own, theirs
            return both

        transitions = merged(self.transitions, other.transitions)
        kernel = transitions if self.kernel is self.transitions else merged(self.kernel, other.kernel)
        rest = merged(self.occupancy, other.occupancy), merged(self.amounts, other.amounts)
        return Rows(offers[order], merged(self.intervals, other.intervals), transitions, kernel, *rest)


def grid_rows(stack: AssetStack, intervals: Floats) -> Rows:
    """Every offer with every interval. `intervals` has a row for each point, or one for all."""
    reuse_freed_memory()
    offers, per_offer = len(stack.asset.offers.states), intervals.shape[1]
    arrays: list[Floats] = []
    for index, run in enumerate(stacked_runs(stack, intervals)):
        plain = [stack.chances @ part for part in _plain(stack, run)]
        found = _joined(plain, [stack.present_chances @ part for part in _present(stack, run)])
        arrays = arrays or [np.empty((len(part), offers * per_offer, part.shape[2])) for part in found]
        for array, part in zip(arrays, found, strict=True):
            array[:, index::per_offer] = part
    return _rows(np.repeat(np.arange(offers), per_offer), np.tile(intervals, offers), arrays)


def paired_rows(stack: AssetStack, offers: Ints, intervals: Floats) -> Rows:
    """Each of these offers with its own finite interval, at the cost of a few matrix products for them all."""
    run = run_from(stack, stack.chances[:, offers], intervals)
    present = run_from(stack, stack.present_chances[:, offers], intervals) if stack.is_discounted else run
    return _rows(offers, intervals, _joined(_plain(stack, run), _present(stack, present)))


def run_amounts(stack: AssetStack, run: Run) -> Floats:
    return _joined(_plain(stack, run), _present(stack, run))[2]


def totals(stack: AssetStack, offers: Ints, amounts: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The amounts of a decision process, and the parts of its cost. Rows past the last of `offers` have no work."""

    def by_row(by_offer: Floats) -> Floats:
        padded = np.zeros((len(by_offer), amounts.shape[1]))
        padded[:, : len(offers)] = by_offer[:, offers]
        return padded

    run = dict(zip(RUN_AMOUNTS, np.moveaxis(amounts, -1, 0).copy(), strict=True))
    duration, price = by_row(stack.work_mean(stack.duration)), by_row(stack.work_mean(stack.cost))
    present_duration = by_row(stack.work_mean(stack.present_length(stack.duration)))
    downtime, downtime_price = run["downtime"] + duration, stack.downtime_cost_rate[:, 0]
    whole = {
        "discount_loss": stack.discount_rate[:, 0] * (run["length"] + present_duration),
        "cost": run["cost"] + price + downtime_price * present_duration,
        "sojourn": run["sojourn"] + duration,
        "downtime": downtime,
        "failures": run["failures"] + by_row(stack.failures_by_work),
    }
    parts = {name: run[name] for name in ("inspection", "state", "entry")}
    return whole, {ACTION_PART: price, **parts, "downtime": downtime_price * downtime}


def accuracy(states: int, intervals: int) -> float:
    """The relative error of the rows' numbers: an allowance for rounding in sums of terms of one sign."""
    return EPSILON * (64 + 2 * states + 4 * intervals**0.5)


def _rows(offers: Ints, intervals: Floats, arrays: Sequence[Floats]) -> Rows:
    transitions, occupancy, amounts, *kernel = arrays
    return Rows(offers, intervals, transitions, kernel[0] if kernel else transitions, occupancy, amounts)


def _joined(plain: Sequence[Floats], present: Sequence[Floats]) -> list[Floats]:
    """Transitions, occupancy, all the amounts, and any kernel."""
    return [*plain[:2], _side_by_side(plain[2], present[0]), *present[1:]]


def _side_by_side(*blocks: Floats) -> Floats:
    points = max(map(len, blocks))
    return np.concatenate([np.broadcast_to(block, (points, *block.shape[1:])) for block in blocks], axis=-1)


def _weighed(by_state: Floats, weights: Floats) -> Floats:
    """As one column."""
    return by_state @ weights.swapaxes(-1, -2)


def _plain(stack: AssetStack, run: Run) -> list[Floats]:
    """Transitions, occupancy and the undiscounted amounts."""
    looking = _weighed(run.inspected, stack.inspection_duration)
    amounts = _side_by_side(
        run.time.sum(axis=-1, keepdims=True) + looking,
        (run.time @ stack.asset.hidden)[..., None] + looking,
        _weighed(run.time, stack.failure_rate),
        _weighed(run.time, stack.state_cost_rate),
        _weighed(run.time, stack.entry_cost_rate),
        _weighed(run.inspected, stack.inspection_cost),
    )
    return [run.stopped + run.inspected, run.time + run.inspected * stack.inspection_duration, amounts]


def _present(stack: AssetStack, run: Run) -> list[Floats]:
    """The discounted amounts, and any kernel."""
    look, inspected = stack.present_length(stack.inspection_duration), run.discount_factor * run.inspected
    look_cost = stack.inspection_cost + stack.downtime_cost_rate * look
    amounts = _side_by_side(
        _weighed(run.present_time, stack.running_cost_rate) + _weighed(inspected, look_cost),
        run.present_time.sum(axis=-1, keepdims=True) + _weighed(inspected, look),
    )
    if not stack.is_discounted:
        return [amounts]
    return [amounts, run.present_stopped + inspected * np.exp(-stack.discount_rate * stack.inspection_duration)]
