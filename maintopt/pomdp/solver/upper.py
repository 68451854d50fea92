"""The rule: a controller that grows by backups at the beliefs that matter, and is evaluated exactly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.pomdp.controller import NO_NODE, Controller, distinct_rows
from maintopt.pomdp.process import HiddenProcess, normalised, sums_by
from maintopt.pomdp.solver.backups import Backups, Nodes
from maintopt.pomdp.solver.effort import Effort
from maintopt.pomdp.solver.evaluation import Evaluation

_BACKUPS = 3
_MAX_RETREATS = 8
_MAX_NODES = 300
_MAX_PAIRS = 5000  # nodes times states


@dataclass(frozen=True, eq=False)
class Witnesses:
    """Beliefs at which a rule should do well, the starts first; how often each is met; the options worth trying."""

    beliefs: Floats
    weights: Floats
    candidates: Mask


class UpperBound:
    """Point-based policy iteration, after Hansen (1998) and Ji, Parr, Li, Liao and Carin (2007).

    `best` is the cheapest rule so far. `latest` also has nodes for beliefs that the rule itself does not meet.
    """

    def __init__(self, process: HiddenProcess, corner_options: Ints, effort: Effort) -> None:
        self.process, self.backups, self._effort = process, Backups(process, effort), effort
        self._max_nodes = max(min(_MAX_NODES, _MAX_PAIRS // process.state_count), 40)
        self.best = self.latest = Evaluation(process, _first_controller(process, corner_options), effort)

    def improve(self, witnesses: Witnesses, enough: float) -> None:
        """One step. A change to the objective below `enough` is of no interest."""
        nodes = grown(self.backups, self.latest.nodes, witnesses, self.latest.gain, enough, self._max_nodes // 2)
        kept = worth_keeping(self.backups, nodes, witnesses, enough, self._max_nodes)
        chosen = kept[self.backups.best(nodes.take(kept), witnesses.beliefs)[0]]
        inflow = np.zeros_like(nodes.values)
        np.add.at(inflow, chosen, witnesses.beliefs * witnesses.weights[:, None])
        self.latest = self._closed(nodes, kept, chosen[: len(self.process.starts)], inflow, enough)
        if self.latest.objective < self.best.objective:
            self.best = self.latest

    def _closed(self, nodes: Nodes, kept: Ints, first: Ints, inflow: Floats, enough: float) -> Evaluation:
        """Point each edge at the best kept node for its belief, and take back each move that does harm.

        The change in cost is the sum over edges of the new flow times the change in the target's old value. So once
        no term is above 0, the rule is no worse. A move whose hoped saving vanishes is taken back too: it has
        closed a loop that waits for ever, at equal cost.
        """
        edges, hoped = self._redirected(nodes, kept, self._own_beliefs(nodes, inflow))
        for retreats in range(_MAX_RETREATS + 1):
            whole = Controller(nodes.options, edges if retreats < _MAX_RETREATS else nodes.edges, first)
            reached = whole.reached_from(np.append(first, kept))
            found = Evaluation(self.process, whole.take(reached), self._effort)
            flows = found.flows(found.visits_from(inflow[reached]))
            old, new = nodes.edges[reached], edges[reached]
            change = np.einsum("nos,nos->no", flows, nodes.values[new] - nodes.values[old])
            change -= 0.01 * flows.sum(axis=2) * np.minimum(hoped[reached], 0) * (old != new)
            # On average, a node that the rule leaves for good has next to no flow. It counts as its witnesses do.
            change *= np.maximum(inflow[reached].sum(axis=1) / np.maximum(flows.sum(axis=(1, 2)), 1e-100), 1)[:, None]
            rows, readings = np.divmod(largest_but(np.maximum(change, 0).ravel(), enough), old.shape[1])
            if not len(rows) or (retreats >= 2 and found.objective < self.best.objective - enough):
                break
            edges[reached[rows], readings] = old[rows, readings]
        return found

    def _own_beliefs(self, nodes: Nodes, inflow: Floats) -> Floats:
        """A node's witnesses; failing those, what flows to it."""
        process, known = self.process, len(self.latest.visits)
        own, is_unseen = inflow + 1e-100 * process.offered[nodes.options], inflow.sum(axis=1) == 0
        own[:known] += 1e-3 * self.latest.visits
        sources = np.flatnonzero(~is_unseen)
        for _ in range(_BACKUPS):
            targets = nodes.edges[sources]
            wanted = is_unseen[targets] & (targets != NO_NODE)
            np.add.at(own, targets[wanted], process.successors(own[sources], nodes.options[sources])[wanted])
            sources = np.flatnonzero(np.bincount(targets[wanted]))
        return normalised(own)

    def _redirected(self, nodes: Nodes, kept: Ints, beliefs: Floats) -> tuple[Ints, Floats]:
        """The edges, and what each changes the value by. On a tie an edge stays."""
        backups, old = self.backups, nodes.edges
        new = np.append(kept, NO_NODE)[backups.edges(nodes.take(kept), beliefs, nodes.options)]
        successors = normalised(backups.successors(beliefs, nodes.options))
        before, after = (np.einsum("nos,nos->no", successors, nodes.values[edges]) for edges in (old, new))
        is_kept = np.bincount(kept, minlength=len(nodes)) > 0
        return np.where(is_kept[old] & (after >= before - 1e-10 * np.abs(before)), old, new), after - before


def grown(backups: Backups, nodes: Nodes, witnesses: Witnesses, gain: float, enough: float, most: int) -> Nodes:
    beliefs, candidates = witnesses.beliefs, witnesses.candidates.copy()
    for _ in range(_BACKUPS):
        chosen, values = backups.best(nodes, beliefs)
        candidates[np.arange(len(beliefs)), nodes.options[chosen]] = True
        new = backups.backed_up(nodes, beliefs, candidates, gain)
        saving = witnesses.weights * np.maximum(values - np.einsum("bs,bs->b", beliefs, new.values), 0)
        first, kind = distinct_rows(np.column_stack([new.options, new.edges]))
        wanted = largest_but(sums_by(kind, saving), enough)[:most]
        if not len(wanted):
            break
        nodes = nodes.joined(new.take(first[wanted]))
    return nodes


def worth_keeping(backups: Backups, nodes: Nodes, witnesses: Witnesses, enough: float, most: int) -> Ints:
    """Nodes that are best at some witness, less those that save least over the next best; and one for each group."""
    process = backups.process
    needed = backups.best(nodes, normalised(np.vstack([process.groups, process.starts])))[0]
    kept = np.flatnonzero(np.bincount(np.append(backups.best(nodes, witnesses.beliefs)[0], needed)))
    values, each = witnesses.beliefs @ backups.barred(nodes.take(kept)).T, np.arange(len(witnesses.beliefs))
    is_kept, is_needed = np.ones(len(kept), dtype=bool), np.bincount(needed, minlength=len(nodes))[kept] > 0
    while (is_kept & ~is_needed).any():
        best = values.argmin(axis=1)
        own, values[each, best] = values[each, best], np.inf
        second = values.argmin(axis=1)
        losses = sums_by(best, witnesses.weights * np.minimum(values[each, second] - own, 1e100), len(kept))
        values[each, best] = own
        backups.effort.spend(calls=30, elements=2 * values.size)
        # A node's loss holds only while the nodes that take its place stay.
        is_locked, dropped = is_needed | ~is_kept, 0
        for node in np.argsort(losses, kind="stable")[: len(kept) - is_kept.sum() + 1 + is_kept.sum() // 2].tolist():
            heirs = second[best == node]
            if not is_locked[node] and is_kept[heirs].all() and (losses[node] <= enough or is_kept.sum() > most):
                is_kept[node], is_locked[heirs], enough, dropped = False, True, enough - losses[node], dropped + 1
        if not dropped:
            break
        values[:, ~is_kept] = np.inf
    return kept[is_kept]


def largest_but(amounts: Floats, enough: float) -> Ints:
    """Positions, the largest amount first, leaving out the smallest as long as they sum to `enough` at most."""
    order = np.argsort(amounts, kind="stable")
    return order[np.cumsum(amounts[order]) > enough][::-1]


def _first_controller(process: HiddenProcess, corner_options: Ints) -> Controller:
    """Believe each reading: a node for each option that is best in some state, if that state were known."""
    options, node_of = np.unique(corner_options, return_inverse=True)
    believed = process.likelihood[options].argmax(axis=1)
    edges = np.where(process.possible[options], node_of[believed], NO_NODE)
    return Controller(options, edges, node_of[process.starts.argmax(axis=1)])
