"""Exact evaluation of one policy, with any number of closed classes and any period."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.mdp.process import DecisionProcess
from maintopt.numerics.classes import closed_classes
from maintopt.numerics.linear.systems import Block
from maintopt.numerics.sparse import SparseRows

SAME_RATE = 1e-13  # rates closer than this, relatively, differ only by rounding


@dataclass(frozen=True, eq=False)
class Valuation:
    """Discounted values are level + relative. On average the rate is `level`, or `rates` if it depends on the state.

    Keeping the level apart saves the digits in which options differ when the discount is close to 1.
    """

    level: float
    relative: Floats
    rates: Floats | None = None
    rate_changes: float = 0.0  # the most moves, expected, between states of different rates

    def values(self, process: DecisionProcess) -> Floats:
        if not process.criterion.is_average:
            return self.level + self.relative
        return np.broadcast_to(self.level, len(self.relative)) if self.rates is None else self.rates


def evaluate(process: DecisionProcess, rows: Ints) -> Valuation:
    """Raises IllConditionedError."""
    moves, cost = process.moves.take(rows), process.cost[rows]
    if process.criterion.is_average:
        return Chain(moves, process.sojourn[rows]).valuation(cost)
    leak = process.leak[rows]
    block = Block(moves, moves.sums(moves.data) + leak, np.arange(len(rows)))
    relative = block.solve(cost)
    level = float(relative[np.abs(relative).argmin()])
    relative -= level
    for _ in range(1 if leak.min() > 1e-7 else 3):
        relative += block.solve(cost - leak * level - leak * relative + expected_change(moves, relative))
    return Valuation(level, relative)


def expected_change(moves: SparseRows, by_state: Floats, state_of: Ints | slice = slice(None)) -> Floats:
    """Differences are taken first, so what all states have in common causes no rounding."""
    return moves.sums(moves.data * (by_state[moves.indices] - np.repeat(by_state[state_of], moves.lengths)))


class Chain:
    """A semi-Markov chain, from its moves to other states and the mean time between decisions."""

    def __init__(self, moves: SparseRows, sojourn: Floats) -> None:
        self._moves, self._sojourn = moves, sojourn
        self._leave = moves.sums(moves.data)
        self._class_of = closed_classes(moves)
        self._passing = np.flatnonzero(self._class_of < 0)
        self._anchors = np.flatnonzero(self._class_of == np.arange(len(moves)))

    @cached_property
    def _closed_blocks(self) -> list[tuple[Ints, Block]]:
        """The small classes together, and each large one alone."""
        closed = np.flatnonzero(self._class_of >= 0)
        is_large = np.bincount(self._class_of[closed]) > EXACT_FINISH_STATES
        groups = [np.flatnonzero(self._class_of == anchor) for anchor in np.flatnonzero(is_large)]
        blocks: list[tuple[Ints, Block]] = []
        for states in filter(len, [closed[~is_large[self._class_of[closed]]], *groups]):
            anchors = np.searchsorted(states, self._class_of[states])
            blocks.append((states, Block(self._moves, self._leave, states, anchors, self._sojourn[states])))
        return blocks

    @cached_property
    def _passing_block(self) -> Block:
        return Block(self._moves, self._leave, self._passing)

    def valuation(self, cost: Floats) -> Valuation:
        """Solve cost - rate * sojourn + P h - h = 0 and P rate = rate, with h = 0 at the first state of each class."""
        rates: Floats = np.zeros(len(cost))
        relative: Floats = np.zeros(len(cost))
        for _ in range(2):  # the second pass removes most of the first one's rounding
            shortfall = cost - rates * self._sojourn + expected_change(self._moves, relative)
            for states, block in self._closed_blocks:
                relative[states] += block.solve(shortfall[states])
                rates[states] += relative[self._class_of[states]]
            relative[self._anchors] = 0
        rates[self._anchors] = _snapped(rates[self._anchors])
        rates = rates[np.where(self._class_of < 0, self._anchors[0], self._class_of)]
        has_one_rate, changes = not np.ptp(rates), 0.0
        if len(self._passing):
            if not has_one_rate:
                rates = _snapped(self._extended(rates, np.zeros(len(cost))))
                moves = self._moves
                changing = moves.sums(moves.data * (rates[moves.indices] != rates[moves.entry_rows]))
                changes = float(self._passing_block.solve(changing[self._passing]).max())
            relative = self._extended(relative, cost - rates * self._sojourn)
        return Valuation(float(rates[0]), relative, None if has_one_rate else rates, changes)

    def _extended(self, by_state: Floats, amounts: Floats) -> Floats:
        """Solve x = amounts + P x in the states that are left for good."""
        for _ in range(2):
            shortfall = amounts + expected_change(self._moves, by_state)
            by_state[self._passing] += self._passing_block.solve(shortfall[self._passing])
        return by_state

    def passing_visits(self, start: Floats) -> Floats:
        """The expected number of decisions in each state that is left for good."""
        visits = np.zeros(len(start))
        if start[self._passing].any():
            visits[self._passing] = self._passing_block.solve(start[self._passing], transposed=True)
        return np.maximum(visits, 0)

    def decision_rates(self, start: Floats) -> Floats:
        """Decisions per time unit in each state in the long run, over all the classes that the start may lead to."""
        ending = np.zeros(len(start))
        if len(self._anchors) == 1:
            ending[self._anchors] = 1
        else:
            moves, closed = self._moves, self._class_of >= 0
            flow = moves.data * self.passing_visits(start)[moves.entry_rows]
            arriving = start + np.bincount(moves.indices, flow, len(start))
            ending += np.bincount(self._class_of[closed], arriving[closed], len(start))
        rates = np.zeros(len(start))
        for states, block in self._closed_blocks:
            if ending[states].any():
                rates[states] = np.maximum(block.solve(ending[states], transposed=True), 0)
        return rates / (rates * self._sojourn).sum()


def _snapped(rates: Floats) -> Floats:
    """With those that differ only by rounding made equal."""
    order = np.argsort(rates, kind="stable")
    ascending = rates[order]
    is_new = np.append(True, np.diff(ascending) > SAME_RATE * np.abs(ascending[1:]))
    snapped = np.empty_like(rates)
    snapped[order] = ascending[is_new][np.cumsum(is_new) - 1]
    return np.where(np.abs(snapped - rates) <= 4 * SAME_RATE * np.abs(rates), snapped, rates)
