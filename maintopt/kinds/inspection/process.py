"""An inspected asset as a decision process: a row for each state, action and next interval.

Under `never`, the asset may reach states in which nobody will see it again. Each of these has an internal twin, with
one row and no decision, so that the rest of time is valued like any other part of the process.
"""

from __future__ import annotations

import math

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints
from maintopt.kinds.inspection.model import Asset
from maintopt.kinds.inspection.runs import Run, runs, unseen_for_ever
from maintopt.mdp.process import ACTION_PART, DecisionProcess, Option
from maintopt.numerics.sparse import SparseRows, starts_of

_AMOUNTS = ("sojourn", "downtime", "failures", "state", "entry", "inspection", "cost", "length")


def compile_asset(asset: Asset) -> DecisionProcess:
    offers, rate, shown = asset.offers, asset.discount_rate, len(asset.states)
    twins = np.flatnonzero(unseen_for_ever(asset)) if np.isinf(asset.intervals[-1]) else np.zeros(0, dtype=int)
    width, per_offer = shown + len(twins), len(asset.intervals)
    count = len(offers.states) * per_offer
    transitions, occupancy = np.zeros((count + len(twins), width)), np.empty((count + len(twins), shown))
    kernel = np.zeros_like(transitions) if rate else transitions
    amounts = np.empty((count + len(twins), len(_AMOUNTS)))
    present_chances = offers.chances * np.exp(-rate * offers.duration)
    for index, run in enumerate(runs(asset)):
        rows = slice(index, count, per_offer)
        transitions[rows, :shown] = offers.chances @ (run.stopped + run.inspected)
        if rate:
            inspected = run.discount_factor * run.inspected * np.exp(-rate * asset.inspection_duration)
            kernel[rows, :shown] = present_chances @ (run.present_stopped + inspected)
        occupancy[rows] = offers.chances @ (run.time + run.inspected * asset.inspection_duration)
        plain, present = _run_amounts(asset, run)
        amounts[rows] = np.hstack([offers.chances @ plain, present_chances @ present])
    _add_twins(asset, twins, transitions, kernel, occupancy, amounts)

    def by_row(by_offer: Floats) -> Floats:
        return np.append(np.repeat(by_offer, per_offer), np.zeros(len(twins), by_offer.dtype))

    found = dict(zip(_AMOUNTS, amounts.T.copy(), strict=True))
    duration, price = by_row(offers.mean(offers.duration)), by_row(offers.mean(offers.cost))
    present_duration = by_row(offers.mean(asset.present_length(offers.duration)))
    occupancy[np.arange(count), np.repeat(offers.states, per_offer)] += duration[:count]
    downtime, intervals = found["downtime"] + duration, asset.intervals.tolist()
    options = [Option(work.name, interval=interval) for work in asset.works for interval in intervals]
    option_of = (offers.works[:, None] * per_offer + np.arange(per_offer)).ravel()
    rows_of_matrix = SparseRows.from_dense(transitions)
    return DecisionProcess(
        states=(*asset.states, *(f"{asset.states[state]} (unseen)" for state in twins.tolist())),
        options=[*options, Option("")],
        first_row=starts_of(np.append(np.bincount(offers.states) * per_offer, np.ones(len(twins), dtype=int))),
        option_of=np.append(option_of, np.full(len(twins), len(options))),
        transitions=rows_of_matrix,
        kernel=SparseRows.from_dense(kernel) if rate else rows_of_matrix,
        factor=1.0,
        discount_loss=rate * (found["length"] + present_duration),
        cost=found["cost"] + price + asset.downtime_cost_rate * present_duration,
        sojourn=found["sojourn"] + duration,
        downtime=downtime,
        failures=found["failures"] + by_row(asset.failures_by_work),
        cost_parts={
            ACTION_PART: price,
            **{name: found[name] for name in ("inspection", "state", "entry")},
            "downtime": asset.downtime_cost_rate * downtime,
        },
        criterion=asset.criterion,
        start=np.append(asset.start, np.zeros(len(twins))),
        occupancy=occupancy,
        internal_states=len(twins),
        accuracy=EPSILON * (64 + 2 * shown + 4 * math.sqrt(per_offer)),
    )


def _run_amounts(asset: Asset, run: Run) -> tuple[Floats, Floats]:
    """By the state in which the run starts, in the order of _AMOUNTS: those undiscounted, and those discounted."""
    looking = run.inspected @ asset.inspection_duration
    present_look = asset.present_length(asset.inspection_duration)
    look_cost = asset.inspection_cost + asset.downtime_cost_rate * present_look
    plain = [
        run.time.sum(axis=1) + looking,
        run.time @ asset.hidden + looking,
        run.time @ asset.failure_rate,
        run.time @ asset.state_cost_rate,
        run.time @ asset.entry_cost_rate,
        run.inspected @ asset.inspection_cost,
    ]
    present = [
        run.present_time @ asset.running_cost_rate + run.discount_factor * (run.inspected @ look_cost),
        run.present_time.sum(axis=1) + run.discount_factor * (run.inspected @ present_look),
    ]
    return np.transpose(plain), np.transpose(present)


def _add_twins(asset: Asset, twins: Ints, transitions: Floats, kernel: Floats, time: Floats, amounts: Floats) -> None:
    """Lead the `never` rows to the twins, and give each twin its row: one step of the uniformised chain."""
    if not len(twins):
        return
    shown, own = len(asset.states), slice(-len(twins), None)
    never = slice(len(asset.intervals) - 1, -len(twins), len(asset.intervals))
    rates = asset.rates[np.ix_(twins, twins)]
    leaving, rate = rates.sum(axis=1), asset.discount_rate
    pace = float(leaving.max()) or float(asset.rates.sum(axis=1).max()) or 1.0
    jump = (rates + np.diag(pace - leaving)) / pace
    for matrix, kept in [(transitions, 1.0), (kernel, pace / (pace + rate))][: 2 if rate else 1]:
        matrix[never, shown:] = matrix[never, twins]
        matrix[never, twins] = 0
        matrix[own, shown:] = kept * jump
    time[own] = np.eye(shown)[twins] / pace
    stay, nothing = np.eye(shown) / pace, np.zeros((shown, shown))
    step = Run(stay, stay * (pace / (pace + rate)), nothing, 0.0, nothing, nothing)
    amounts[own] = np.hstack(_run_amounts(asset, step))[twins]


def choices_of(asset: Asset, process: DecisionProcess, rows: Ints) -> tuple[Ints, Floats]:
    """For rows of the states that are shown: which of `asset.offers` each takes, and at what interval."""
    intervals, offers, works = process.intervals, asset.offers, len(asset.works)
    work, which = np.divmod(process.option_of[rows], len(intervals))
    offer = np.searchsorted(offers.states * works + offers.works, process.state_of[rows] * works + work)
    return offer, intervals[which]
