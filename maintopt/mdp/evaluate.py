"""Exact evaluation of one policy, with any number of closed classes and any period: its values and its long run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, max_norm
from maintopt.base.options import EXACT_FINISH_STATES
from maintopt.base.results import Indicators
from maintopt.errors import NoAnswerError
from maintopt.mdp.process import ACTION_PART, DecisionProcess, Policy
from maintopt.numerics.linear import Block
from maintopt.numerics.sparse import IllConditionedError, SparseRows, closed_classes, closed_prefix

SAME_GAIN = 1e-13  # gains closer than this, relatively, differ only by rounding


@dataclass(frozen=True, eq=False)
class Valuation:
    """Discounted values are gain + bias. On average they are `gain`, or `gains` if it depends on the state.

    Keeping the gain apart saves the digits in which options differ when the discount is close to 1.
    """

    gain: float
    bias: Floats
    gains: Floats | None = None
    gain_changes: float = 0.0  # the most moves, expected, between states of different gains

    def values(self, process: DecisionProcess) -> Floats:
        if not process.criterion.is_average:
            return self.gain + self.bias
        return np.broadcast_to(self.gain, len(self.bias)) if self.gains is None else self.gains

    def largest(self, process: DecisionProcess) -> float:
        """The largest absolute value."""
        if process.criterion.is_average:
            return abs(self.gain) if self.gains is None else max_norm(self.gains)
        return max(self.gain + self._bias_range[1], -(self.gain + self._bias_range[0]))

    @cached_property
    def _bias_range(self) -> tuple[float, float]:
        return float(self.bias.min()), float(self.bias.max())


def evaluate(process: DecisionProcess, rows: Ints) -> Valuation:
    """The values of the policy that takes `rows`, one for each state. Raises IllConditionedError.

    Discounted, it solves (I - βP) v = cost. On average it solves cost - gain * sojourn + P bias = bias in each closed
    class, and then P gain = gain and the same in the transient states. Each solve is followed by a step of iterative
    refinement. Nothing is promised here: callers bound the error from the residuals. Puterman (2005), 6.1, 8.2 and
    11.4.
    """
    moves, cost = process.moves.take(rows), process.cost[rows]
    if process.criterion.is_average:
        return _Chain(moves, process.sojourn[rows], often=process.solved_often).valuation(cost)
    discount_loss = process.discount_loss[rows]
    block = Block(moves, moves.sums(moves.data) + discount_loss, np.arange(len(rows)), often=process.solved_often)
    bias = block.solve(cost)
    gain = float(bias[np.abs(bias).argmin()])
    bias -= gain
    for _ in range(1 if discount_loss.min() > 1e-7 else 3):
        bias += block.solve(cost - discount_loss * gain - discount_loss * bias + expected_change(moves, bias))
    return Valuation(gain, bias)


def expected_change(moves: SparseRows, by_state: Floats, state_of: Ints | slice = slice(None)) -> Floats:
    """Each row's expected change in `by_state`. Differences come first, so what all states share causes no rounding."""
    return moves.sums(moves.data * (by_state[moves.indices] - np.repeat(by_state[state_of], moves.lengths)))


class _Chain:
    """A semi-Markov chain, from its moves to other states and the mean time between decisions.

    `class_of` gives the first state of each state's closed class, which is its reference state; -1 if it is transient.
    """

    def __init__(self, moves: SparseRows, sojourn: Floats, *, often: bool = False) -> None:
        self._moves, self._sojourn, self._often = moves, sojourn, often
        self._leave = moves.sums(moves.data)
        self.class_of = closed_classes(moves)
        self._transient = np.flatnonzero(self.class_of < 0)
        self._references = np.flatnonzero(self.class_of == np.arange(len(moves)))

    @cached_property
    def _closed_blocks(self) -> list[tuple[Ints, Block]]:
        """The small classes together, and each large one alone."""
        closed = np.flatnonzero(self.class_of >= 0)
        is_large = np.bincount(self.class_of[closed]) > EXACT_FINISH_STATES
        groups = [np.flatnonzero(self.class_of == reference) for reference in np.flatnonzero(is_large)]
        blocks: list[tuple[Ints, Block]] = []
        for states in filter(len, [closed[~is_large[self.class_of[closed]]], *groups]):
            references = np.searchsorted(states, self.class_of[states])
            blocks.append(
                (states, Block(self._moves, self._leave, states, references, self._sojourn[states], often=self._often))
            )
        return blocks

    @cached_property
    def _transient_block(self) -> Block:
        return Block(self._moves, self._leave, self._transient, often=self._often)

    def valuation(self, cost: Floats) -> Valuation:
        """The gains and the bias of these costs, with a bias of 0 at the first state of each class."""
        gains: Floats = np.zeros(len(cost))
        bias: Floats = np.zeros(len(cost))
        for _ in range(2):  # the second pass removes most of the first one's rounding
            shortfall = cost - gains * self._sojourn + expected_change(self._moves, bias)
            for states, block in self._closed_blocks:
                bias[states] += block.solve(shortfall[states])
                gains[states] += bias[self.class_of[states]]
            bias[self._references] = 0
        gains[self._references] = _snapped(gains[self._references])
        gains = gains[np.where(self.class_of < 0, self._references[0], self.class_of)]
        has_one_gain, changes = not np.ptp(gains), 0.0
        if len(self._transient):
            if not has_one_gain:
                gains = _snapped(self._extended(gains, np.zeros(len(cost))))
                moves = self._moves
                changing = moves.sums(np.where(gains[moves.indices] != gains[moves.entry_rows], moves.data, 0))
                changes = float(self._transient_block.solve(changing[self._transient]).max())
            bias = self._extended(bias, cost - gains * self._sojourn)
        return Valuation(float(gains[0]), bias, None if has_one_gain else gains, changes)

    def _extended(self, by_state: Floats, amounts: Floats) -> Floats:
        """Solve x = amounts + P x in the states that are left for good."""
        for _ in range(2):
            shortfall = amounts + expected_change(self._moves, by_state)
            by_state[self._transient] += self._transient_block.solve(shortfall[self._transient])
        return by_state

    def transient_visits(self, start: Floats) -> Floats:
        """The expected number of decisions in each state that is left for good."""
        visits = np.zeros(len(start))
        if start[self._transient].any():
            visits[self._transient] = self._transient_block.solve(start[self._transient], transposed=True)
        return np.maximum(visits, 0)

    def decision_rates(self, start: Floats) -> Floats:
        """Decisions per time unit in each state in the long run, over all the classes that the start may lead to."""
        ending = np.zeros(len(start))
        if len(self._references) == 1:
            ending[self._references] = 1
        else:
            moves, closed = self._moves, self.class_of >= 0
            flow = moves.data * self.transient_visits(start)[moves.entry_rows]
            arriving = start + np.bincount(moves.indices, flow, len(start))
            ending += np.bincount(self.class_of[closed], arriving[closed], len(start))
        rates = np.zeros(len(start))
        for states, block in self._closed_blocks:
            if ending[states].any():
                rates[states] = np.maximum(block.solve(ending[states], transposed=True), 0)
        return rates / (rates * self._sojourn).sum()


def _snapped(gains: Floats) -> Floats:
    """The gains, with those that differ only by rounding made equal."""
    order = np.argsort(gains, kind="stable")
    ascending = gains[order]
    is_new = np.append(True, np.diff(ascending) > SAME_GAIN * np.abs(ascending[1:]))
    snapped = np.empty_like(gains)
    snapped[order] = ascending[is_new][np.cumsum(is_new) - 1]
    return np.where(np.abs(snapped - gains) <= 4 * SAME_GAIN * np.abs(gains), snapped, gains)


class LongRun:
    """What a policy comes to in the long run, from the start. `rates` is the decisions per time unit by its rows."""

    def __init__(self, taken: Policy) -> None:
        self.taken, process = taken, taken.process
        try:
            self.state_rates = self._state_rates()
        except IllConditionedError:
            raise NoAnswerError(
                "The long-run shares of time cannot be found: some states are left so rarely that rounding hides it. "
                "Set the smallest probabilities to 0, or use --format csv, which needs no long-run figures."
            ) from None
        rates = self.state_rates
        self.rates = rates if taken.shares is None else rates[process.state_of[taken.rows]] * taken.shares

    @cached_property
    def chain(self) -> _Chain:
        taken, process = self.taken, self.taken.process
        return _chain(taken.chain(process.transitions), taken.expected(process.sojourn), process)

    def _state_rates(self) -> Floats:
        """Decisions per time unit by state. On a long wear scale most states are never reached, and are left out."""
        taken, process = self.taken, self.taken.process
        if process.state_count > EXACT_FINISH_STATES and taken.shares is None:
            matrix = process.transitions
            highest = matrix.indices.take(matrix.indptr[1:].take(taken.rows) - 1)
            stop = max(closed_prefix(highest), int(np.flatnonzero(process.start)[-1]) + 1)
            if stop < process.state_count / 2 and (first := matrix.take(taken.rows[:stop])).indices.max() < stop:
                chain = _chain(replace(first, width=stop), process.sojourn[taken.rows[:stop]], process)
                return np.pad(chain.decision_rates(process.start[:stop]), (0, process.state_count - stop))
        return self.chain.decision_rates(process.start)

    @property
    def has_one_class(self) -> bool:
        classes = self.chain.class_of
        return bool(classes.min(where=classes >= 0, initial=len(classes)) == classes.max())

    @cached_property
    def _in_use(self) -> tuple[Floats, Ints]:
        """The rates and rows, up to the last that is ever taken."""
        stop = len(self.rates) - int(np.argmax(self.rates[::-1] != 0))
        return self.rates[:stop], self.taken.rows[:stop]

    def rate_of(self, by_row: Floats) -> float:
        rates, rows = self._in_use
        return float((rates * by_row[rows]).sum()) + 0.0

    @cached_property
    def indicators(self) -> Indicators:
        process = self.taken.process
        (rates, rows), breakdown = self._in_use, dict[str, float]()
        for name, part in process.cost_parts.items():
            if name == ACTION_PART:
                by_action = self._by_action(rates * part[rows])
                breakdown |= {f"{ACTION_PART}: {action}": cost for action, cost in by_action.items()}
            elif part.any():
                breakdown[name] = self.rate_of(part)
        availability = min(max(1 - self.rate_of(process.downtime), 0.0), 1.0)
        failure_rate = self.rate_of(process.failures)
        by_state = process.states, self._time_shares(), self.state_rates
        return Indicators(availability, failure_rate, self._by_action(rates), breakdown, *by_state)

    def _by_action(self, amounts: Floats) -> dict[str, float]:
        process = self.taken.process
        totals = np.bincount(process.option_of[self._in_use[1]], amounts, len(process.options))
        by_action: dict[str, float] = {}
        for option, total in zip(process.options, totals.tolist(), strict=True):
            if option.action:
                by_action[option.action] = by_action.get(option.action, 0.0) + total
        return by_action

    def _time_shares(self) -> Floats:
        process = self.taken.process
        if process.occupancy is None:
            return self.state_rates * self.taken.expected(process.sojourn)
        return np.asarray(self.rates @ process.occupancy[self.taken.rows])


def _chain(transitions: SparseRows, sojourn: Floats, process: DecisionProcess) -> _Chain:
    return _Chain(transitions.without(np.arange(len(sojourn)), 1.0), sojourn, often=process.solved_often)
