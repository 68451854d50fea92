"""The upper bound of a POMDP: controllers, their exact values, and the point-based backups that improve them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.numerics.sparse import fgmres
from maintopt.pomdp.process import NO_NODE, Controller, HiddenProcess, distinct_rows, normalised, sums_by, times_each

_CALL = 2_000  # what one call of numpy costs, in operations on array elements
_PRODUCT = 1 / 12  # what a multiplication costs inside a matrix product

UNAVAILABLE = 1e200  # the value of a node in a state where its option is not available
_SURPRISE = 1e-12  # the weight of all states in a belief, so that a reading it rules out still gets a sensible edge
_LOST = 1e-250
_ELEMENTS_AT_ONCE = 250_000

_ALL_DENSE = 130  # unknowns up to which cutting saves nothing
_MAX_DENSE = 2500  # unknowns, after cutting
_MAX_CELLS = 40_000_000  # those times all unknowns
_ITERATED_ERROR, _MAX_ITERATIONS = 1e-11, 400

_BACKUPS = 3
_MAX_RETREATS = 8
_MAX_NODES = 300
_MAX_PAIRS = 5000  # nodes times states


@dataclass
class Effort:
    """Work counted in operations and not in seconds, so that the same input always gives the same answer."""

    allowed: float
    spent: float = 0.0

    def spend(self, *, calls: float = 0, elements: float = 0, products: float = 0) -> None:
        self.spent += _CALL * calls + elements + _PRODUCT * products

    @property
    def is_used_up(self) -> bool:
        return self.spent >= self.allowed


@dataclass(frozen=True, eq=False)
class Nodes:
    """Steps with their values by state (alpha vectors), which are 0 where the step's option is not available."""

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
    """Point-based backups: the best first step at some beliefs, given the values of the steps that may follow."""

    def __init__(self, process: HiddenProcess, effort: Effort) -> None:
        self.process, self.effort = process, effort

    def barred(self, nodes: Nodes) -> Floats:
        """The nodes' values, with UNAVAILABLE where the option is not available."""
        return np.where(self.process.is_available[nodes.options], nodes.values, UNAVAILABLE)

    def best(self, nodes: Nodes, beliefs: Floats) -> tuple[Ints, Floats]:
        """The best node at each belief, and its value there."""
        values, size = self.barred(nodes).T.copy(), max(_ELEMENTS_AT_ONCE // len(nodes), 1)
        chosen = np.zeros(len(beliefs), dtype=int)
        for first in range(0, len(beliefs), size):
            chosen[first : first + size] = (beliefs[first : first + size] @ values).argmin(axis=1)
        self.effort.spend(calls=10, elements=len(beliefs) * len(nodes), products=beliefs.size * len(nodes))
        return chosen, np.einsum("bs,bs->b", beliefs, nodes.values[chosen])

    def successors(self, beliefs: Floats, options: Ints) -> Floats:
        """The process's successors, but above 0 for every reading that can follow the option at all."""
        successors = np.zeros((len(options), *self.process.by_reading.shape[1:]))
        successors[self.process.possible[options]] = self._possible_successors(beliefs, options)
        return successors

    def _possible_successors(self, beliefs: Floats, options: Ints) -> Floats:
        process, possible = self.process, self.process.possible[options]
        successors = process.some_successors(beliefs + _SURPRISE * process.is_available[options], options, possible)
        # A discount can round a reading's chance to 0. Any belief that gives the reading then serves.
        (rows, readings), lost = np.nonzero(possible), successors.sum(axis=1) < _LOST
        successors[lost] = _LOST * process.by_reading[options[rows[lost]], readings[lost]]
        return successors

    def edges(self, nodes: Nodes, beliefs: Floats, options: Ints) -> Ints:
        """For each reading, the best node to go on with."""
        possible = self.process.possible[options]
        edges = np.full(possible.shape, NO_NODE)
        edges[possible] = self.best(nodes, normalised(self._possible_successors(beliefs, options)))[0]
        return edges

    def valued(self, nodes: Nodes, options: Ints, edges: Ints, gain: float) -> Nodes:
        """New nodes, whose edges lead into `nodes`."""
        process = self.process
        after = np.einsum("nos,nos->ns", process.by_reading[options], nodes.values[edges])
        onward = times_each(after, process.kernel.transpose(0, 2, 1), options)
        self.effort.spend(calls=30, elements=6 * after.size * edges.shape[1], products=4 * after.size * after.shape[1])
        return Nodes(options, edges, process.cost[options] - gain * process.effective_time[options] + onward)

    def option_values(self, nodes: Nodes, beliefs: Floats, options: Ints, gain: float) -> Floats:
        """The cost of one option at each belief, followed by the best node for each reading."""
        process = self.process
        possible = process.possible[options]
        successors = process.some_successors(beliefs, options, possible)
        onward = self.best(nodes, normalised(successors))[1] * successors.sum(axis=1)
        own = np.einsum("bs,bs->b", beliefs, process.cost[options] - gain * process.effective_time[options])
        self.effort.spend(calls=30, elements=10 * successors.size, products=4 * beliefs.size * beliefs.shape[1])
        return own + sums_by(np.nonzero(possible)[0], onward, len(beliefs))

    def backed_up(self, nodes: Nodes, beliefs: Floats, candidates: Mask, gain: float) -> Nodes:
        """For each belief, the best new node that takes one of its candidates among the options."""
        rows, options = np.nonzero(candidates & self.process.available_at(beliefs))
        values = np.full(candidates.shape, np.inf)
        for part in self._parts(len(rows)):
            values[rows[part], options[part]] = self.option_values(nodes, beliefs[rows[part]], options[part], gain)
        chosen = values.argmin(axis=1)
        new = [
            self.valued(nodes, chosen[part], self.edges(nodes, beliefs[part], chosen[part]), gain)
            for part in self._parts(len(chosen))
        ]
        return Nodes(chosen, np.vstack([each.edges for each in new]), np.vstack([each.values for each in new]))

    def _parts(self, count: int) -> Iterator[slice]:
        """Of so many beliefs, as many at a time as keep their successors small."""
        size = max(4 * _ELEMENTS_AT_ONCE // self.process.likelihood[0].size, 1)
        return (slice(first, first + size) for first in range(0, max(count, 1), size))


class Evaluation:
    """The values of a controller by node and state, and how often each pair is visited.

    It solves cost - gain * time + kernel @ bias = (1 + damping * time) * bias, with a bias of 0 at the start. The gain
    is the long-run cost per time unit; or, with a discount, the value at the start.

    Rules for wear are mostly chains and trees, with a few edges back. Cutting a few nodes leaves a graph without
    cycles, whose values follow by substitution; only the cut nodes need a dense solve, or GMRES if they are many.
    """

    def __init__(self, process: HiddenProcess, controller: Controller, effort: Effort) -> None:
        self.process, self.controller, self._effort = process, controller, effort
        options, count = controller.options, process.state_count
        self._kept = 1 / (1 + process.damping * process.effective_time[options])
        self._kernel = process.kernel[options] * self._kept[:, :, None]
        self._likelihood = process.by_reading[options] * (controller.edges >= 0)[:, :, None]
        whole: tuple[Ints, list[Ints]] = np.arange(len(options)), []
        self._cut, self._levels = _cut(controller.edges) if len(options) * count > _ALL_DENSE else whole
        size = len(self._cut) * count
        is_small = size <= _MAX_DENSE and len(options) * count * size <= _MAX_CELLS
        self._matrix = self._reduced() if is_small else None
        effort.spend(calls=40 + 25 * len(self._levels) + 3 * len(options), products=is_small * size**3)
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

    def _spread(self, inflow: Floats, cut_visits: Floats) -> Floats:
        """Visits that follow from the inflow and from these visits to the cut nodes; at those, the arrivals."""
        edges, visits = self.controller.edges, inflow.copy()
        leaving = np.zeros_like(visits)
        leaving[self._cut] = cut_visits
        np.add.at(visits, edges[self._cut], self.flows(leaving, self._cut))
        for nodes in reversed(self._levels):
            np.add.at(visits, edges[nodes], self.flows(visits, nodes))
        return visits

    def visits_from(self, inflow: Floats) -> Floats:
        """Visits by node and state, scaled so that, weighed by effective time, they sum to the mass of the start."""
        process, count = self.process, self.process.state_count
        arriving = self._spread(inflow, np.zeros((len(self._cut), count)))[self._cut]
        if self._matrix is None:
            cut_visits = self._iterated(lambda visits: self._spread(0 * inflow, visits)[self._cut], arriving)
        else:
            cut_visits = np.linalg.solve(self._matrix.T, arriving.ravel()).reshape(-1, count)
        visits = np.maximum(self._spread(inflow, cut_visits), 0) * self._kept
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
        """The values by node and state, relative to the gain; 0 where the node's option is not available."""
        process, options, cut = self.process, self.controller.options, self._cut
        amounts = (process.cost[options] - self.gain * process.effective_time[options]) * self._kept
        known = amounts[cut] + self._onward(self._substituted(amounts, 0.0), cut)
        if self._matrix is None:
            at_cut = self._iterated(lambda values: self._onward(self._substituted(0 * amounts, values), cut), known)
        else:
            at_cut = np.linalg.solve(self._matrix, known.ravel()).reshape(len(cut), -1)
            self._effort.spend(calls=20 + 16 * len(self._levels), products=len(self._matrix) ** 3)
        return self._substituted(amounts, at_cut)

    def _substituted(self, amounts: Floats, at_cut: Floats | float) -> Floats:
        """The values of all nodes, from those of the cut ones."""
        values = np.zeros_like(amounts)
        values[self._cut] = at_cut
        for nodes in self._levels:
            values[nodes] = amounts[nodes] + self._onward(values, nodes)
        return values

    def _iterated(self, step: Callable[[Floats], Floats], known: Floats) -> Floats:
        """Solve x = known + step(x) by GMRES. This only steers the search: the rule's cost is proven apart from it."""
        goal = _ITERATED_ERROR * float(np.linalg.norm(known))
        cycle = fgmres(lambda x: x - step(x.reshape(known.shape)).ravel(), known.flatten(), goal, _MAX_ITERATIONS)
        each = 2 * self._kernel.size + 6 * self._likelihood.size + 2 * cycle.steps * known.size
        self._effort.spend(calls=cycle.steps * (20 + 10 * len(self._levels)), elements=cycle.steps * each)
        return cycle.solution.reshape(known.shape)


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
        node = queue.pop() if queue else max(left, key=lambda each: (len(sources[each]) * len(targets[each]), -each))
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


@dataclass(frozen=True, eq=False)
class Witnesses:
    """Beliefs at which a rule should do well, the starts first; how often each is met; the options worth trying."""

    beliefs: Floats
    weights: Floats
    candidates: Mask


class UpperBound:
    """Point-based policy iteration, after Hansen (1998) and Ji, Parr, Li, Liao and Carin (2007).

    A controller grows by backups at the beliefs that matter, and is evaluated exactly. `best` is the cheapest so far.
    `latest` also has nodes for beliefs that the controller itself does not meet.
    """

    def __init__(self, process: HiddenProcess, corner_options: Ints, effort: Effort) -> None:
        self.process, self.backups, self._effort = process, Backups(process, effort), effort
        self._max_nodes = max(min(_MAX_NODES, _MAX_PAIRS // process.state_count), 40)
        self.best = self.latest = Evaluation(process, _first_controller(process, corner_options), effort)

    def improve(self, witnesses: Witnesses, enough: float) -> None:
        """Take one step of policy iteration. A change to the objective below `enough` is of no interest."""
        nodes = _grown(self.backups, self.latest.nodes, witnesses, self.latest.gain, enough, self._max_nodes // 2)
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
            evaluation = Evaluation(self.process, whole.take(reached), self._effort)
            flows = evaluation.flows(evaluation.visits_from(inflow[reached]))
            old, new = nodes.edges[reached], edges[reached]
            change = np.einsum("nos,nos->no", flows, nodes.values[new] - nodes.values[old])
            change -= 0.01 * flows.sum(axis=2) * np.minimum(hoped[reached], 0) * (old != new)
            # On average, a node that the rule leaves for good has next to no flow. It counts as its witnesses do.
            change *= np.maximum(inflow[reached].sum(axis=1) / np.maximum(flows.sum(axis=(1, 2)), 1e-100), 1)[:, None]
            rows, readings = np.divmod(_largest_but(np.maximum(change, 0).ravel(), enough), old.shape[1])
            if not len(rows) or (retreats >= 2 and evaluation.objective < self.best.objective - enough):
                break
            edges[reached[rows], readings] = old[rows, readings]
        return evaluation

    def _own_beliefs(self, nodes: Nodes, inflow: Floats) -> Floats:
        """A belief for each node: that of its witnesses or, failing those, of what flows to it."""
        process, known = self.process, len(self.latest.visits)
        own, is_unseen = inflow + 1e-100 * process.is_available[nodes.options], inflow.sum(axis=1) == 0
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


def _grown(backups: Backups, nodes: Nodes, witnesses: Witnesses, gain: float, enough: float, most: int) -> Nodes:
    """The nodes, and those from a few rounds of backups that save most at the witnesses, up to `most` a round."""
    beliefs, candidates = witnesses.beliefs, witnesses.candidates.copy()
    for _ in range(_BACKUPS):
        chosen, values = backups.best(nodes, beliefs)
        candidates[np.arange(len(beliefs)), nodes.options[chosen]] = True
        new = backups.backed_up(nodes, beliefs, candidates, gain)
        saving = witnesses.weights * np.maximum(values - np.einsum("bs,bs->b", beliefs, new.values), 0)
        first, kind = distinct_rows(np.column_stack([new.options, new.edges]))
        wanted = _largest_but(sums_by(kind, saving), enough)[:most]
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


def _largest_but(amounts: Floats, enough: float) -> Ints:
    """Positions, the largest amount first, leaving out the smallest as long as they sum to `enough` at most."""
    order = np.argsort(amounts, kind="stable")
    return order[np.cumsum(amounts[order]) > enough][::-1]


def _first_controller(process: HiddenProcess, corner_options: Ints) -> Controller:
    """Believe each reading: a node for each option that is best in some state, if that state were known."""
    options, node_of = np.unique(corner_options, return_inverse=True)
    believed = process.likelihood[options].argmax(axis=1)
    edges = np.where(process.possible[options], node_of[believed], NO_NODE)
    return Controller(options, edges, node_of[process.starts.argmax(axis=1)])
