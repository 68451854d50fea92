"""An inspected asset as a decision process: a row for each state, action and next interval.

Under `never`, the asset may reach states in which nobody will see it again. Each of these has an internal twin, with
one row and no decision, so that the rest of time is valued like any other part of the process.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.kinds.inspection.model import Asset
from maintopt.kinds.inspection.rows import Rows, accuracy, grid_rows, run_amounts, totals
from maintopt.kinds.inspection.runs import Run, unseen_for_ever
from maintopt.kinds.inspection.stack import AssetStack
from maintopt.mdp.process import DecisionProcess, Option
from maintopt.numerics.sparse import SparseRows, starts_of


def compile_asset(asset: Asset) -> DecisionProcess:
    stack = AssetStack.of(asset)
    return process_of(stack, grid_rows(stack, asset.intervals[None]))


def process_of(stack: AssetStack, rows: Rows) -> DecisionProcess:
    """At one point, with the rows in order of their offers. Uses up their occupancy."""
    asset, (intervals, which) = stack.asset, np.unique(rows.intervals[0], return_inverse=True)
    states, works = asset.offers.states[rows.offers], asset.offers.works[rows.offers]
    rows.occupancy[0, np.arange(len(states)), states] += stack.work_mean(stack.duration, rows.offers)[0]
    twins = np.flatnonzero(unseen_for_ever(asset)) if np.isinf(intervals[-1]) else np.zeros(0, dtype=int)
    if len(twins):
        rows = _with_twins(stack, rows, twins)
    amounts, parts = totals(stack, rows.offers, rows.amounts)
    options = [Option(work.name, interval=interval) for work in asset.works for interval in intervals.tolist()]
    transitions = SparseRows.from_dense(rows.transitions[0])
    return DecisionProcess(
        states=(*asset.states, *(f"{asset.states[state]} (unseen)" for state in twins.tolist())),
        options=[*options, Option("")],
        first_row=starts_of(np.append(np.bincount(states), np.ones(len(twins), dtype=int))),
        option_of=np.append(works * len(intervals) + which, np.full(len(twins), len(options))),
        transitions=transitions,
        kernel=SparseRows.from_dense(rows.kernel[0]) if stack.is_discounted else transitions,
        factor=1.0,
        **{name: amount[0] for name, amount in amounts.items()},
        cost_parts={name: part[0] for name, part in parts.items()},
        criterion=asset.criterion,
        start=np.append(asset.start, np.zeros(len(twins))),
        occupancy=rows.occupancy[0],
        internal_states=len(twins),
        accuracy=accuracy(len(asset.states), len(intervals)),
    )


def _with_twins(stack: AssetStack, rows: Rows, twins: Ints) -> Rows:
    """Lead the `never` rows to the twins, and give each twin its row: one step of the uniformised chain."""
    asset, never = stack.asset, np.flatnonzero(np.isinf(rows.intervals[0]))[:, None]
    shown, rates = len(asset.states), asset.rates[np.ix_(twins, twins)]
    leaving = rates.sum(axis=1)
    rate = float(leaving.max()) or float(asset.rates.sum(axis=1).max()) or 1.0
    jump, factor = (rates + np.diag(rate - leaving)) / rate, rate / (rate + asset.discount_rate)

    def widened(matrix: Floats, own: Floats) -> Floats:
        wide = np.pad(matrix[0], (0, len(twins)))
        wide[never, shown + np.arange(len(twins))], wide[never, twins] = wide[never, twins], 0
        wide[-len(twins) :, shown:] = own
        return wide[None]

    stay = np.eye(shown)[None, twins] / rate
    step, transitions = Run(stay, stay * factor, 0 * stay, 0.0, 0 * stay, 0 * stay), widened(rows.transitions, jump)
    return replace(
        rows,
        transitions=transitions,
        kernel=widened(rows.kernel, factor * jump) if stack.is_discounted else transitions,
        occupancy=np.concatenate([rows.occupancy, stay], axis=1),
        amounts=np.concatenate([rows.amounts, run_amounts(stack, step)], axis=1),
    )


def choices_of(asset: Asset, process: DecisionProcess, rows: Ints) -> tuple[Ints, Floats]:
    """For rows of the states that are shown: which of `asset.offers` each takes, and at what interval."""
    intervals, offers, works = process.intervals, asset.offers, len(asset.works)
    work, which = np.divmod(process.option_of[rows], len(intervals))
    offer = np.searchsorted(offers.states * works + offers.works, process.state_of[rows] * works + work)
    return offer, intervals[which]
