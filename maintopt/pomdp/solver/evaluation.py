"""The values of a controller by node and state, and how often each pair is visited, by a direct method.

Rules for wear are mostly chains and trees, with a few edges back. Cutting a few nodes leaves a graph without cycles,
whose values follow by substitution; only the cut nodes need a dense solve.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.pomdp.controller import NO_NODE, Controller
from maintopt.pomdp.process import HiddenProcess
from maintopt.pomdp.solver.backups import Nodes
from maintopt.pomdp.solver.effort import Effort

_ALL_DENSE = 130  # unknowns up to which cutting saves nothing


class Evaluation:
    """Solves cost - gain * unit + kernel @ bias = (1 + drag * unit) * bias, with a bias of 0 at the start.

    The gain is the long-run cost per time unit; or, with a discount, the value at the start.
    """

    def __init__(self, process: HiddenProcess, controller: Controller, effort: Effort) -> None:
        self.process, self.controller, self._effort = process, controller, effort
        options, count = controller.options, process.state_count
        self._kept = 1 / (1 + process.drag * process.effective_time[options])
        self._kernel = process.kernel[options] * self._kept[:, :, None]
        self._likelihood = process.likelihood[options].transpose(0, 2, 1) * (controller.edges >= 0)[:, :, None]
        self._cut, self._levels = _cut(controller.edges) if len(options) * count > _ALL_DENSE else _whole(controller)
        self._matrix = self._reduced()
        effort.spend(calls=40 + 25 * len(self._levels) + 3 * len(options), products=len(self._matrix) ** 3)
        inflow = np.zeros((len(options), count))
        np.add.at(inflow, controller.first, process.starts)
        self.visits = self.visits_from(inflow)
        self.objective = float(np.vdot(self.visits, process.cost[options]))

    def _reduced(self) -> Floats:
        """I - P among the cut nodes, P taking in all paths through the others."""
        edges, cut, count = self.controller.edges, self._cut, self.process.state_count
        size, states = len(cut) * count, np.arange(count)
        place = np.full(len(edges) + 1, -1)
        place[cut] = np.arange(len(cut))
        through: dict[int, Floats] = {}

        def row_of(node: int) -> Floats:
            onward = np.zeros((count, size))
            for reading, target in enumerate(edges[node].tolist()):
                if target in through:
                    onward += self._likelihood[node, reading][:, None] * through[target]
                elif target != NO_NODE:
                    onward[states, place[target] * count + states] += self._likelihood[node, reading]
            return self._kernel[node] @ onward

        if not self._levels:
            blocks = np.zeros((len(cut), len(cut), count))
            np.add.at(blocks, (np.arange(len(cut))[:, None], edges), self._likelihood)
            return np.eye(size) - (self._kernel[:, :, None, :] * blocks[:, None]).reshape(size, size)
        needed = set(self.controller.reached_from(cut).tolist())
        for node in np.concatenate(self._levels).tolist():
            if node in needed:
                through[node] = row_of(node)
        cells = (len(through) + len(cut)) * count * size
        self._effort.spend(calls=10 * len(needed), elements=cells * edges.shape[1], products=cells * count)
        return np.eye(size) - np.vstack([row_of(node) for node in cut.tolist()])

    def flows(self, visits: Floats, nodes: Ints | slice = slice(None)) -> Floats:
        """(nodes, readings, states): what these visits send along each edge."""
        return (visits[nodes, None, :] @ self._kernel[nodes]) * self._likelihood[nodes]

    def _spread(self, inflow: Floats, at_cut: Floats) -> Floats:
        """Visits that follow from the inflow and from these visits to the cut nodes; at those, the arrivals."""
        edges, visits = self.controller.edges, inflow.copy()
        leaving = np.zeros_like(visits)
        leaving[self._cut] = at_cut
        np.add.at(visits, edges[self._cut], self.flows(leaving, self._cut))
        for nodes in reversed(self._levels):
            np.add.at(visits, edges[nodes], self.flows(visits, nodes))
        return visits

    def visits_from(self, inflow: Floats) -> Floats:
        """(nodes, states), scaled so that, weighed by `unit`, they sum to the mass of the process's start."""
        process, count = self.process, self.process.state_count
        arriving = self._spread(inflow, np.zeros((len(self._cut), count)))[self._cut]
        at_cut = np.linalg.solve(self._matrix.T, arriving.ravel()).reshape(-1, count)
        visits = np.maximum(self._spread(inflow, at_cut), 0) * self._kept
        return visits * (process.starts.sum() / np.vdot(visits, process.effective_time[self.controller.options]))

    def _onward(self, values: Floats, nodes: Ints) -> Floats:
        after = (self._likelihood[nodes] * values[self.controller.edges[nodes]]).sum(axis=1)
        return (self._kernel[nodes] @ after[:, :, None])[:, :, 0]

    @property
    def gain(self) -> float:
        return self.objective / float(self.process.starts.sum())

    @property
    def nodes(self) -> Nodes:
        return Nodes(self.controller.options, self.controller.edges, self.bias)

    @cached_property
    def bias(self) -> Floats:
        """(nodes, states); 0 where the node's option is not offered."""
        process, options, cut = self.process, self.controller.options, self._cut
        amounts = (process.cost[options] - self.gain * process.effective_time[options]) * self._kept
        bias = np.zeros_like(amounts)
        for is_last in (False, True):
            for nodes in self._levels:
                bias[nodes] = amounts[nodes] + self._onward(bias, nodes)
            if not is_last:
                known = amounts[cut] + self._onward(bias, cut)
                bias[cut] = np.linalg.solve(self._matrix, known.ravel()).reshape(len(cut), -1)
        self._effort.spend(calls=20 + 16 * len(self._levels), products=len(self._matrix) ** 3)
        return bias


def _whole(controller: Controller) -> tuple[Ints, list[Ints]]:
    return np.arange(len(controller)), []


def _cut(edges: Ints) -> tuple[Ints, list[Ints]]:
    """Nodes that lie on every cycle, chosen greedily; and the rest in levels, each leading only to earlier ones."""
    targets = [set(row) - {NO_NODE} for row in edges.tolist()]
    cut = _feedback_nodes(targets)
    waiting = [len(each - cut) for each in targets]
    sources = _reversed(targets)
    levels, level = [], [node for node, count in enumerate(waiting) if not count and node not in cut]
    while level:
        levels.append(np.array(level))
        level, done = [], level
        for source in (source for node in done for source in sources[node] if source not in cut):
            waiting[source] -= 1
            if not waiting[source]:
                level.append(source)
    return np.array(sorted(cut)), levels


def _reversed(targets: list[set[int]]) -> list[set[int]]:
    sources: list[set[int]] = [set() for _ in targets]
    for node, each in enumerate(targets):
        for target in each:
            sources[target].add(node)
    return sources


def _feedback_nodes(graph: list[set[int]]) -> set[int]:
    """Levy and Low (1988): bypass each node with one way in or out, cut each with a loop, else cut the busiest."""
    targets, sources = [set(each) for each in graph], _reversed(graph)
    left, queue, cut = set(range(len(graph))), list(range(len(graph))), set()
    while left:
        is_forced = not queue
        node = queue.pop() if queue else max(left, key=lambda at: (len(sources[at]) * len(targets[at]), -at))
        if node not in left:
            continue
        before, after = sources[node] - {node}, targets[node] - {node}
        if is_forced or node in targets[node]:
            cut.add(node)
        elif min(len(before), len(after)) > 1:
            continue
        left.remove(node)
        for source in before:
            targets[source].remove(node)
            targets[source] |= set() if node in cut else after
        for target in after:
            sources[target].remove(node)
            sources[target] |= set() if node in cut else before
        queue += sorted(before | after)
    return cut
