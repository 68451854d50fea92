"""A rule as a finite-state controller: each node takes one option, and each reading leads to the next node."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Ints, Mask
from maintopt.pomdp.process import HiddenProcess

NO_NODE = -1


@dataclass(frozen=True, eq=False)
class Controller:
    options: Ints  # by node
    edges: Ints  # (nodes, readings); NO_NODE where the reading cannot come, or the horizon ends
    first: Ints  # the node for each of the process's `starts`

    def __len__(self) -> int:
        return len(self.options)

    def reached_from(self, roots: Ints) -> Ints:
        """The nodes that these lead to, themselves included, breadth first."""
        edges, order = self.edges.tolist(), list(dict.fromkeys(roots.tolist()))
        known = {NO_NODE, *order}
        for node in order:
            for target in edges[node]:
                if target not in known:
                    known.add(target)
                    order.append(target)
        return np.array(order)

    def take(self, nodes: Ints) -> Controller:
        """Only these nodes, numbered in this order. An edge to any other is dropped."""
        number = np.full(len(self) + 1, NO_NODE)
        number[nodes] = np.arange(len(nodes))
        return Controller(self.options[nodes], number[self.edges[nodes]], number[self.first])

    def trimmed(self) -> Controller:
        return self.take(self.reached_from(self.first))

    def merged(self) -> Controller:
        """With one node for all those that act alike for ever (Moore's minimisation of an automaton)."""
        kinds: Ints = np.unique(self.options, return_inverse=True)[1]
        while True:
            signatures = np.column_stack([kinds, np.append(kinds, NO_NODE)[self.edges]])
            nodes, finer = distinct_rows(signatures)
            if len(nodes) == kinds.max() + 1:
                edges = np.append(finer, NO_NODE)[self.edges[nodes]]
                return Controller(self.options[nodes], edges, finer[self.first]).trimmed()
            kinds = finer

    def occurring(self, process: HiddenProcess) -> Mask:
        """(nodes, states): the pairs that can occur, from the start."""
        found = np.zeros((len(self) + 1, process.state_count), dtype=bool)
        np.logical_or.at(found, self.first, process.starts > 0)
        fresh = found
        while len(nodes := np.flatnonzero(fresh[:-1].any(axis=1))):
            reached = np.zeros_like(found)
            np.logical_or.at(reached, self.edges[nodes], self._outcomes(process, nodes, fresh[nodes]))
            fresh = reached & ~found
            found |= reached
        return found[:-1]

    def pruned(self, process: HiddenProcess) -> Controller:
        """Without the edges that are never followed from the start, and so without the nodes never reached."""
        followed = self._outcomes(process, np.arange(len(self)), self.occurring(process)).any(axis=2)
        return Controller(self.options, np.where(followed, self.edges, NO_NODE), self.first).trimmed()

    def restarting(self, process: HiddenProcess) -> Controller:
        """Where it ends, as after a horizon, it starts again: from an announced state, with the cheapest way out."""
        groups = process.groups.argmax(axis=1)
        stays = process.transitions[:, groups, groups] == 1
        exits = np.lexsort((process.cost[:, groups], stays, ~process.offered[:, groups]), axis=0)[0]
        firsts = dict(zip(process.group[process.starts.argmax(axis=1)][::-1], self.first[::-1], strict=True))
        restart = np.array([firsts.get(group, len(self) + at) for at, group in enumerate(process.group[groups])])
        after = restart[(process.groups @ process.likelihood.sum(axis=0)).argmax(axis=0)]
        options = np.append(self.options, exits)
        edges = np.vstack([self.edges, np.full((len(exits), len(after)), NO_NODE)])
        return Controller(
            options, np.where(process.possible[options] & (edges < 0), after, edges), self.first
        ).trimmed()

    def _outcomes(self, process: HiddenProcess, nodes: Ints, states: Mask) -> Mask:
        options = self.options[nodes]
        reached = (states[:, None, :] @ process.transitions[options]) > 0
        return reached & (process.likelihood[options].transpose(0, 2, 1) > 0)


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """The first row of each kind, and the kind of each row."""
    packed = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    return np.unique(packed, return_index=True, return_inverse=True)[1:]
