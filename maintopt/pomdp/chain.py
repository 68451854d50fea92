"""A rule at work: a plain process whose state is the rule's node together with the asset's true state."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.mdp.process import DecisionProcess, Policy
from maintopt.numerics.sparse import SparseRows, spans
from maintopt.pomdp.controller import Controller
from maintopt.pomdp.process import HiddenProcess, sums_by


class RuleChain:
    """Only pairs that can occur are states. `nodes` and `states` give their parts, `rows` their rows of `seen`."""

    def __init__(self, hidden: HiddenProcess, controller: Controller) -> None:
        self.hidden, self.controller = hidden, controller
        self.nodes, self.states = np.nonzero(controller.occurring(hidden))
        self.rows = hidden.row_of[controller.options[self.nodes], self.states]
        self.pair = np.full((len(controller) + 1, hidden.state_count), -1)
        self.pair[self.nodes, self.states] = np.arange(len(self.nodes))

    def branches(self, matrix: SparseRows) -> tuple[Ints, Ints, Ints, Floats]:
        """A matrix of `seen`, split by reading: the pair left, the matrix's entry, the pair reached, the weight."""
        lengths = matrix.lengths[self.rows]
        entries, sources = spans(matrix.indptr[self.rows], lengths), np.repeat(np.arange(len(lengths)), lengths)
        nodes, reached = self.nodes[sources], matrix.indices[entries]
        weights = matrix.data[entries, None] * self.hidden.likelihood[self.controller.options[nodes], reached]
        at, readings = np.nonzero(weights)
        targets = self.pair[self.controller.edges[nodes[at], readings], reached[at]]
        return sources[at], entries[at], targets, weights[at, readings]

    def _matrix(self, matrix: SparseRows) -> SparseRows:
        sources, _, targets, weights = self.branches(matrix)
        # A discount can round a whole row to 0, and a sparse row may not be empty.
        empty = np.flatnonzero(np.bincount(sources, minlength=len(self.rows)) == 0)
        entries = np.append(sources, empty), np.append(targets, empty), np.append(weights, 0.0 * empty)
        return SparseRows.from_entries(*entries, (len(self.rows),) * 2)

    def time_share(self, rates: Floats) -> Floats:
        """By true state, from the long-run decisions per time unit in each pair."""
        seen = self.hidden.seen
        if seen.occupancy is None:
            return sums_by(self.states, rates * seen.sojourn[self.rows], seen.state_count)
        return rates @ seen.occupancy[self.rows]

    def _spread(self, starts: Floats) -> Floats:
        which, states = np.nonzero(starts)
        return sums_by(self.pair[self.controller.first[which], states], starts[which, states], len(self.rows))

    @cached_property
    def weighed(self) -> DecisionProcess:
        """Its `start` has the weights of the objective, which under `score: sum` come to more than 1."""
        seen, rows = self.hidden.seen, self.rows
        transitions = self._matrix(seen.transitions)
        return replace(
            seen,
            states=[seen.states[state] for state in self.states.tolist()],
            first_row=np.arange(len(rows) + 1),
            option_of=seen.option_of[rows],
            transitions=transitions,
            kernel=transitions if seen.kernel is seen.transitions else self._matrix(seen.kernel),
            discount_loss=seen.discount_loss[rows],
            cost=seen.cost[rows],
            sojourn=seen.sojourn[rows],
            downtime=seen.downtime[rows],
            failures=seen.failures[rows],
            cost_parts={name: part[rows] for name, part in seen.cost_parts.items()},
            criterion=replace(seen.criterion, score="start"),
            start=self._spread(self.hidden.starts),
            terminal=None if seen.terminal is None else seen.terminal[self.states],
            occupancy=None,
            internal_states=0,
        )

    @cached_property
    def policy(self) -> Policy:
        """From the scenario's start."""
        process = self.weighed
        if self.hidden.summed is not None:
            process = replace(process, start=self._spread(self.hidden.starts * self.hidden.seen.start))
        return Policy(process, np.arange(len(self.rows)))
