"""Point-based backups: the best first step at some beliefs, given the values of the steps that may follow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.pomdp.controller import NO_NODE
from maintopt.pomdp.process import HiddenProcess, normalised, times_each
from maintopt.pomdp.solver.effort import Effort

NOT_OFFERED = 1e200
_SURPRISE = 1e-12  # the weight of all states in a belief, so that a reading it rules out still gets a sensible edge
_LOST = 1e-250
_ELEMENTS_AT_ONCE = 250_000


@dataclass(frozen=True, eq=False)
class Nodes:
    """Steps with their values by state (alpha vectors), which are 0 where the step's option is not offered."""

    options: Ints
    edges: Ints
    values: Floats

    def __len__(self) -> int:
        return len(self.options)

    def take(self, nodes: Ints) -> Nodes:
        return Nodes(self.options[nodes], self.edges[nodes], self.values[nodes])

    def joined(self, other: Nodes) -> Nodes:
        edges, values = np.vstack([self.edges, other.edges]), np.vstack([self.values, other.values])
        return Nodes(np.append(self.options, other.options), edges, values)


class Backups:
    def __init__(self, process: HiddenProcess, effort: Effort) -> None:
        self.process, self.effort = process, effort

    def barred(self, nodes: Nodes) -> Floats:
        """The values, with one that is never chosen where the option is not offered."""
        return np.where(self.process.offered[nodes.options], nodes.values, NOT_OFFERED)

    def best(self, nodes: Nodes, beliefs: Floats) -> tuple[Ints, Floats]:
        """The best node at each belief, and its value there."""
        values, size = self.barred(nodes).T.copy(), max(_ELEMENTS_AT_ONCE // len(nodes), 1)
        chosen = np.zeros(len(beliefs), dtype=int)
        for first in range(0, len(beliefs), size):
            chosen[first : first + size] = (beliefs[first : first + size] @ values).argmin(axis=1)
        self.effort.spend(calls=10, elements=len(beliefs) * len(nodes), products=beliefs.size * len(nodes))
        return chosen, np.einsum("bs,bs->b", beliefs, nodes.values[chosen])

    def successors(self, beliefs: Floats, options: Ints) -> Floats:
        """As the process's, but above 0 for every reading that can follow the option at all."""
        process = self.process
        found = process.successors(beliefs + _SURPRISE * process.offered[options], options)
        # A discount can round a reading's chance to 0. Any belief that gives the reading then serves.
        rows, readings = np.nonzero(process.possible[options] & (found.sum(axis=2) < _LOST))
        found[rows, readings] = _LOST * process.likelihood[options[rows], :, readings]
        return found

    def edges(self, nodes: Nodes, beliefs: Floats, options: Ints) -> Ints:
        """For each reading, the best node to go on with."""
        possible = self.process.possible[options]
        edges = np.full(possible.shape, NO_NODE)
        successors = normalised(self.successors(beliefs, options)[possible])
        edges[possible] = self.best(nodes, successors)[0]
        return edges

    def valued(self, nodes: Nodes, options: Ints, edges: Ints, gain: float) -> Nodes:
        """New nodes, whose edges lead into `nodes`."""
        process = self.process
        after = np.einsum("nso,nos->ns", process.likelihood[options], nodes.values[edges])
        onward = times_each(after, process.kernel.transpose(0, 2, 1), options)
        self.effort.spend(calls=30, elements=6 * after.size * edges.shape[1], products=4 * after.size * after.shape[1])
        return Nodes(options, edges, process.cost[options] - gain * process.effective_time[options] + onward)

    def option_values(self, nodes: Nodes, beliefs: Floats, options: Ints, gain: float) -> Floats:
        """The cost of one option at each belief, followed by the best node for each reading."""
        process = self.process
        successors, possible = process.successors(beliefs, options), process.possible[options]
        onward = np.zeros(possible.shape)
        onward[possible] = self.best(nodes, normalised(successors[possible]))[1]
        own = np.einsum("bs,bs->b", beliefs, process.cost[options] - gain * process.effective_time[options])
        self.effort.spend(calls=30, elements=10 * successors.size, products=4 * beliefs.size * beliefs.shape[1])
        return own + np.einsum("bos,bo->b", successors, onward)

    def backed_up(self, nodes: Nodes, beliefs: Floats, candidates: Mask, gain: float) -> Nodes:
        """For each belief, the best new node that takes one of its candidates among the options."""
        rows, options = np.nonzero(candidates & self.process.offered_at(beliefs))
        found, size = np.full(candidates.shape, np.inf), max(_ELEMENTS_AT_ONCE // self.process.likelihood[0].size, 1)
        for part in (slice(first, first + size) for first in range(0, len(rows), size)):
            found[rows[part], options[part]] = self.option_values(nodes, beliefs[rows[part]], options[part], gain)
        chosen = found.argmin(axis=1)
        return self.valued(nodes, chosen, self.edges(nodes, beliefs, chosen), gain)
