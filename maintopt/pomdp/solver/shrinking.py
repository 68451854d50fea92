"""Shorter rules: remove steps greedily, as long as the cost stays under a ceiling."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.pomdp.controller import NO_NODE, Controller
from maintopt.pomdp.process import HiddenProcess, normalised, sums_by
from maintopt.pomdp.solver.backups import NOT_OFFERED, Backups, Nodes
from maintopt.pomdp.solver.effort import Effort
from maintopt.pomdp.solver.evaluation import Evaluation
from maintopt.pomdp.solver.horizon import ending, joined, unrolled_visits
from maintopt.pomdp.solver.upper import Witnesses, worth_keeping

_FEW = 14  # nodes, up to which every removal is tried and mended
_TRIED = 6
_POLISHES = 6


class Shrinker:
    """Removals are ranked by their first-order loss, and judged by exact evaluation."""

    def __init__(self, process: HiddenProcess, effort: Effort) -> None:
        self._process, self._effort, self._backups = process, effort, Backups(process, effort)

    def evaluated(self, controller: Controller) -> Evaluation:
        return Evaluation(self._process, controller.trimmed(), self._effort)

    def shrunk(self, controller: Controller, ceiling: float, *, thorough: bool) -> Controller:
        current = self.evaluated(controller)
        while not self._effort.is_used_up:
            smaller = self._many_fewer(current, ceiling) or (self._one_fewer(current, ceiling) if thorough else None)
            if smaller is None:
                break
            current = smaller
        return self.polished(current).controller.merged()

    def _many_fewer(self, current: Evaluation, ceiling: float) -> Evaluation | None:
        losses, heirs = _removals(current, self._backups)
        order = np.argsort(losses, kind="stable")[: (len(losses) + 2) // 3]
        room = (ceiling - current.objective) / (2 if len(losses) > _FEW else 20)
        dropped = _independent(order[np.cumsum(losses[order]) <= room], current.controller, heirs)
        while len(dropped):
            found = self.evaluated(_without(current.controller, dropped, heirs))
            if found.objective <= current.objective + room:
                return found
            dropped = dropped[: len(dropped) // 2]
        return None

    def _one_fewer(self, current: Evaluation, ceiling: float) -> Evaluation | None:
        losses, heirs = _removals(current, self._backups)
        order = np.argsort(losses, kind="stable")
        order, is_few = order[losses[order] < NOT_OFFERED**0.5], len(losses) <= _FEW
        for nodes in (order[:_TRIED], order[_TRIED : 4 * _TRIED]):
            tried = [self.evaluated(_without(current.controller, node, heirs)) for node in nodes[:, None]]
            tried.sort(key=lambda found: found.objective)
            if is_few or (tried and tried[0].objective > ceiling):
                tried = sorted(map(self.polished, tried[: _TRIED if is_few else 2]), key=lambda found: found.objective)
            if tried and tried[0].objective <= ceiling:
                return tried[0]
        return None

    def polished(self, current: Evaluation) -> Evaluation:
        """Give nodes the best option and edges for the beliefs that they really meet, while that saves anything."""
        for _ in range(_POLISHES):
            changed = map(self.evaluated, self._changes(current))
            least = current.objective - 1e-9 * abs(current.objective)
            if (better := next((found for found in changed if found.objective < least), None)) is None:
                break
            current = better
        return current

    def _changes(self, current: Evaluation) -> Iterator[Controller]:
        """All the changes that promise a saving; then, as they may not go together, the best few alone."""
        process, old, nodes = self._process, current.controller, current.nodes
        offered = process.offered[old.options]
        beliefs = normalised(current.visits + 1e-200 * offered)
        # A node may serve several groups. Its option must stay on offer wherever its edges in may lead.
        candidates = (1.0 * _entered(process, old) @ ~process.offered.T) == 0
        new = _backed_up(self._backups, nodes, beliefs, candidates, current.gain)
        saving = np.einsum("ns,ns->n", current.visits, nodes.values - new.values)
        order = np.argsort(-saving, kind="stable")[: np.count_nonzero(saving > 1e-7 * abs(current.objective))]
        for chosen in [order, *order[:3, None]] if len(order) > 1 else order[:, None]:
            options, edges = old.options.copy(), old.edges.copy()
            options[chosen], edges[chosen] = new.options[chosen], new.edges[chosen]
            changed = Controller(options, edges, old.first)
            if not (_entered(process, changed) & ~process.offered[options]).any():
                yield changed


def _backed_up(backups: Backups, nodes: Nodes, beliefs: Floats, candidates: Mask, gain: float) -> Nodes:
    """Of options that lead to a group for which the rule has no node, none is taken."""
    process = backups.process
    served = process.offered[nodes.options].any(axis=0)
    return backups.backed_up(nodes, beliefs, candidates & ~process.transitions[:, :, ~served].any(axis=(1, 2)), gain)


def _entered(process: HiddenProcess, controller: Controller) -> Mask:
    """(nodes, states): where the edges into each node can find the asset."""
    found = np.zeros((len(controller) + 1, process.state_count), dtype=bool)
    np.logical_or.at(found, controller.first, process.starts > 0)
    np.logical_or.at(found, controller.edges, process.likelihood[controller.options].transpose(0, 2, 1) > 0)
    return found[:-1]


def _removals(current: Evaluation, backups: Backups) -> tuple[Floats, Ints]:
    """By node, the loss if it goes. By edge, the starts last, the node that would then take its place."""
    process, controller = current.process, current.controller
    mass = current.visits.sum(axis=1)
    flows = backups.successors(normalised(current.visits), controller.options).reshape(-1, process.state_count)
    weights = np.append(np.repeat(mass, len(process.readings)) * flows.sum(axis=1), process.starts.sum(axis=1))
    if process.drag:
        weights[-len(process.starts) :] *= 1e-6 * mass.sum()  # on average the start counts for next to nothing
    targets, values = np.append(controller.edges, controller.first), backups.barred(current.nodes)
    costs, each = normalised(np.vstack([flows, process.starts])) @ values.T, np.arange(len(targets))
    own, costs[each, targets] = costs[each, targets], np.inf
    heirs, real = costs.argmin(axis=1), targets != NO_NODE
    extra = costs[each, heirs] - np.where(real, own, 0)
    losses = np.where(extra < NOT_OFFERED / 2, weights * np.clip(extra, 0, NOT_OFFERED), NOT_OFFERED)
    backups.effort.spend(calls=50, elements=2 * costs.size, products=costs.size * process.state_count)
    return sums_by(targets[real], losses[real], len(controller)), heirs


def _independent(nodes: Ints, controller: Controller, heirs: Ints) -> Ints:
    """Those of the nodes that can go together: none takes the place of another."""
    targets, dropped, needed = np.append(controller.edges, controller.first), list[int](), set[int]()
    for node in nodes.tolist():
        own = set(heirs[targets == node].tolist())
        if node not in needed and own.isdisjoint(dropped):
            dropped.append(node)
            needed |= own
    return np.array(dropped, dtype=int)


def _without(controller: Controller, nodes: Ints, heirs: Ints) -> Controller:
    targets, size = np.append(controller.edges, controller.first), controller.edges.size
    targets = np.where(np.isin(targets, nodes), heirs, targets)
    return Controller(controller.options, targets[:size].reshape(controller.edges.shape), targets[size:])


def shrunk_by_decision(process: HiddenProcess, controller: Controller, allowed: float, effort: Effort) -> Controller:
    """Under a horizon: from the last decision to the first, drop nodes at a loss of about `allowed` in all.

    The visits of a decision do not depend on later ones, so each loss is exact when it is incurred.
    """
    backups, after, layers = Backups(process, effort), ending(process), list[Nodes]()
    stages = unrolled_visits(process, controller)[:-1]
    for left, (nodes, visits) in zip(range(len(stages), 0, -1), reversed(stages), strict=True):
        options, beliefs = (
            controller.options[nodes],
            normalised(visits + 1e-200 * process.offered[controller.options[nodes]]),
        )
        new = backups.valued(after, options, backups.edges(after, beliefs, options), 0.0)
        at = Witnesses(beliefs, visits.sum(axis=1), np.zeros((0, 0), dtype=bool))
        after = new.take(worth_keeping(backups, new, at, allowed / left, len(new)))
        allowed -= float(at.weights @ (backups.best(after, beliefs)[1] - backups.best(new, beliefs)[1]))
        layers.append(after)
    return joined(layers[::-1], backups.best(after, normalised(process.starts))[0]).merged()
