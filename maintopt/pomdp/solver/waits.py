"""Slow wear, solved in long steps: so many turns of an option that shows nothing, and then any other option.

Every rule is a sequence of such steps, so the optimum is the same. But the bound then needs beliefs only where
something is read, and not at each of the hundreds of turns between.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.mdp.process import Option
from maintopt.numerics.sparse import SparseRows, starts_of
from maintopt.pomdp.controller import NO_NODE, Controller
from maintopt.pomdp.process import HiddenProcess, sums_by

_MIN_WAIT = 4
_MAX_WAIT = 400
_MAX_OUTCOMES = 30_000  # options times readings times states


@dataclass(frozen=True, eq=False)
class Waits:
    """Option k of `process` is `turns[k]` turns of `idle`, and then `last[k]`. An announced state cuts it short."""

    process: HiddenProcess
    plain: HiddenProcess
    idle: int
    turns: Ints
    last: Ints

    def unrolled(self, controller: Controller) -> Controller:
        """The same rule for the plain process."""
        turns = self.turns[controller.options]
        firsts = starts_of(turns + 1)
        entry, lasts = np.append(firsts[:-1], NO_NODE), firsts[1:] - 1
        options, edges = np.full(firsts[-1], self.idle), np.repeat(entry[controller.edges], turns + 1, axis=0)
        options[lasts] = self.last[controller.options]
        waiting = np.setdiff1d(np.arange(firsts[-1]), lasts)
        edges[waiting, _silence(self.plain, self.idle).argmax()] = waiting + 1
        edges[~self.plain.possible[options]] = NO_NODE
        return Controller(options, edges, entry[controller.first]).merged()


def _hidden(process: HiddenProcess) -> Mask:
    return np.bincount(process.group)[process.group] > 1


def _silence(process: HiddenProcess, option: int) -> Mask:
    """The readings that hidden states give after this option."""
    return process.likelihood[option, _hidden(process)].sum(axis=0) > 0


def with_waits(process: HiddenProcess, seen_options: Ints, visits: Floats) -> Waits | None:
    """None where there is little waiting. The arguments are those of the best policy were every state seen."""
    hidden = _hidden(process)
    if not hidden.any() or np.ptp(process.group[hidden]):
        return None
    idle = int(sums_by(seen_options[hidden], visits[hidden] + 1e-300).argmax())
    if _silence(process, idle).sum() != 1:
        return None
    others = np.flatnonzero(process.offered[:, hidden.argmax()] & (np.arange(process.option_count) != idle))
    room = _MAX_OUTCOMES // (max(len(others), 1) * len(process.readings) * process.state_count)
    longest = _idle_turns(process, idle, hidden & (seen_options == idle), min(room, _MAX_WAIT))
    if longest < _MIN_WAIT:
        return None
    turns = np.concatenate([np.zeros(process.option_count, int), np.repeat(np.arange(1, longest), len(others))])
    last = np.concatenate([np.arange(process.option_count), np.tile(others, longest - 1)])
    turns, last = np.append(turns, longest - 1), np.append(last, idle)
    offered = np.where(turns[:, None] > 0, hidden, process.offered[last])
    offered[idle] &= ~hidden
    return Waits(_stepped(process, idle, turns, last, offered), process, idle, turns, last)


def _idle_turns(process: HiddenProcess, idle: int, content: Mask, most: int) -> int:
    """Until most new assets would have been worked on, were their states seen."""
    chances = np.eye(process.state_count)[content.argmax()]
    for turn in range(most):
        chances = (chances @ process.transitions[idle]) * content
        if chances.sum() < 0.25:
            return turn + 1
    return most


def _stepped(process: HiddenProcess, idle: int, turns: Ints, last: Ints, offered: Mask) -> HiddenProcess:
    seen, hidden = process.seen, _hidden(process)
    states, options = np.nonzero(offered.T)

    def by_row(moves: Floats, amounts: Floats) -> Floats:
        """The sum of an amount over each step, whose last axis is kept. For moves, those that end the step."""
        going, total = np.eye(len(hidden)), np.zeros_like(amounts[idle])
        found = np.empty((len(turns), *total.shape))
        during = amounts[idle] * ~hidden if amounts is moves else amounts[idle]
        for turn in range(turns.max() + 1):
            found[turns == turn] = total + going @ amounts[last[turns == turn]]
            going, total = going @ (moves[idle] * hidden), total + going @ during
        return found[options, states]

    def amount(moves: Floats, given: Floats) -> Floats:
        return by_row(moves, process.by_option(given)[:, :, None])[:, 0]

    kernel, transitions = process.kernel, process.transitions
    stepped = replace(
        seen,
        options=[Option(str(number)) for number in range(len(turns))],
        first_row=starts_of(offered.sum(axis=0)),
        option_of=options,
        transitions=SparseRows.from_dense(by_row(transitions, transitions)),
        kernel=SparseRows.from_dense(by_row(kernel, kernel)),
        factor=1.0,
        discount_loss=amount(kernel, seen.discount_loss),
        cost=amount(kernel, seen.cost),
        sojourn=amount(transitions, seen.sojourn),
        downtime=amount(transitions, seen.downtime),
        failures=amount(transitions, seen.failures),
        cost_parts={},
        occupancy=None,
        accuracy=(turns.max() + 1) * (seen.accuracy + (len(hidden) + 2) * EPSILON),
    )
    return replace(process, seen=stepped, likelihood=process.likelihood[last])
