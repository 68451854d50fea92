"""The searches that narrow the gap between a POMDP's two bounds, with a horizon and without one.

The bound and the rule learn from each other: the rule's values tell which beliefs should join the bound's set, and the
bound's visits tell where the rule should be improved.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import EPSILON, Floats, Ints, Mask
from maintopt.pomdp.lower_bound import LowerBound, Relaxation, proven_bound
from maintopt.pomdp.process import NO_NODE, Controller, HiddenProcess, distinct_rows, normalised, sums_by
from maintopt.pomdp.upper_bound import UNAVAILABLE, Backups, Effort, Nodes, UpperBound, Witnesses, worth_keeping

_SHARE = 0.9  # of the error of interpolation, which one round of refining takes on
_CANDIDATES = 4  # options that a witness tries
_MAX_WITNESSES = 10_000  # besides the beliefs in use
_DEPTH = 4  # generations of successors that may join the set in one round

MAX_HORIZON = 1000
_MAX_NODES = 100  # for one decision
_MAX_STORED = 20_000_000  # numbers kept for all decisions


def _interpolation_errors(
    relaxation: Relaxation, backups: Backups, nodes: Nodes, parents: Ints, options: Ints
) -> Floats:
    """By reading, what the knowledge that a mix gives away is worth to the rule.

    Summed over the visits of the bound's policy, this is the gap, but for what backups can still save.
    """
    is_open = ~relaxation.is_settled(parents, options)
    successors = relaxation.process.some_successors(relaxation.beliefs[parents], options, is_open)
    exact = np.zeros(is_open.shape)
    exact[is_open] = backups.best(nodes, normalised(successors))[1] * successors.sum(axis=1)
    mixed = relaxation.expected(backups.best(nodes, relaxation.beliefs)[1], parents, options)
    return np.where(is_open, np.maximum(exact - mixed, 0), 0.0)


def _threshold(errors: Floats, beliefs: int) -> float:
    """The least error that earns a successor its place in a set of so many beliefs."""
    ordered = np.sort(errors, axis=None)[::-1]
    return float(ordered[min(np.searchsorted(np.cumsum(ordered), _SHARE * ordered.sum()), 20 + beliefs // 4)])


def _admit(relaxation: Relaxation, parents: Ints, options: Ints, visits: Floats, wanted: Mask) -> tuple[Ints, Floats]:
    """Let the wanted successors join the set. Gives their numbers and their visits."""
    successors = relaxation.process.successors(relaxation.beliefs[parents], options)
    rows, readings = np.nonzero(wanted)
    members = relaxation.add(normalised(successors[rows, readings]))
    rows, readings, members = rows[members >= 0], readings[members >= 0], members[members >= 0]
    relaxation.settle((parents[rows], options[rows], readings), successors[rows, readings], members)
    distinct = np.flatnonzero(np.bincount(members))
    return distinct, sums_by(members, visits[rows] * successors[rows, readings].sum(axis=1))[distinct]


def _witnesses(relaxation: Relaxation, used: Ints, visits: Floats, option_values: Floats, own: Floats) -> Witnesses:
    """The starts, the beliefs in use, their successors, and the rows of `own`, which are the rule's visits by node.

    `visits` and `option_values` are those of the beliefs in use. Each witness tries the options that the bound
    finds best at the nearest of them.
    """
    process, least, policy = relaxation.process, 1e-7 * visits.sum(), option_values.argmin(axis=1)
    is_open = ~relaxation.is_settled(used, policy)
    others = np.vstack([process.some_successors(relaxation.beliefs[used] * visits[:, None], policy, is_open), own])
    masses = others.sum(axis=1)
    others = others[masses > max(least, np.sort(masses)[:-_MAX_WITNESSES].max(initial=0))]
    beliefs = normalised(np.vstack([process.starts, relaxation.beliefs[used], others]))
    weights = np.concatenate([np.full(len(process.starts), least), visits, others.sum(axis=1)])
    if process.option_count <= _CANDIDATES:
        return Witnesses(beliefs, weights, np.ones((len(beliefs), process.option_count), dtype=bool))
    nearest = (np.sqrt(beliefs) @ np.sqrt(relaxation.beliefs[used]).T).argmax(axis=1)
    best = np.zeros(option_values.shape, dtype=bool)
    np.put_along_axis(best, np.argsort(option_values, axis=1, kind="stable")[:, :_CANDIDATES], True, axis=1)
    return Witnesses(beliefs, weights, best[nearest])


@dataclass(frozen=True, eq=False)
class _Stage:
    """The beliefs that the bound's policy meets at one decision."""

    used: Ints
    visits: Floats
    option_values: Floats


class HorizonSearch:
    """Backward induction, in the finite process for the bound and over alpha vectors for the rule. Both are exact."""

    def __init__(self, process: HiddenProcess, effort: Effort) -> None:
        self.process, self._effort, self._backups = process, effort, Backups(process, effort)
        self._length, self.relaxation = process.seen.criterion.horizon or 1, Relaxation(process, effort)
        room = _MAX_STORED // (self._length * (process.option_count + process.likelihood[0].size))
        self.relaxation.capacity = min(self.relaxation.capacity, max(room, 2 * process.state_count))
        self.lower, self.upper, self._proven = -np.inf, np.inf, -np.inf
        self._layers: list[Nodes] = []
        self._stages: list[_Stage] = []
        self._solve_bound([np.arange(len(self.relaxation))] * self._length, 0.0)

    @property
    def onward(self) -> tuple[Nodes, float]:
        return [*self._layers, ending(self.process)][1], 0.0

    def proven_bound(self) -> float:
        return self._proven

    def _solve_bound(self, wanted: Sequence[Ints], enough: float) -> None:
        """Solve the finite process, with fresh mixes at the wanted beliefs of each decision."""
        relaxation, each = self.relaxation, np.arange(len(self.relaxation))
        values, steps, largest = relaxation.beliefs @ _terminal_costs(self.process), [], 0.0
        for beliefs in reversed(wanted):
            relaxation.tighten(beliefs, values, 0.0, enough)
            option_values = relaxation.option_values(values, 0.0)
            steps.append((option_values, relaxation.mixes(each, option_values.argmin(axis=1))))
            largest, values = max(largest, np.abs(values).max()), option_values.min(axis=1)
        lower, visits, self._stages = float(relaxation.start @ values), relaxation.start, []
        self._proven = max(self._proven, lower - _rounding(self.process, max(largest, np.abs(values).max())))
        self.lower = max(self.lower, lower)
        for option_values, mixes in reversed(steps):
            used = np.flatnonzero(visits >= 1e-9 * visits.max())
            self._stages.append(_Stage(used, visits[used], option_values[used]))
            onward = sums_by(mixes.basis.ravel(), (mixes.weights * visits[:, None, None]).ravel(), len(each))
            onward[: self.process.state_count] += visits @ mixes.rest.sum(axis=1)
            visits = onward

    def improve_rule(self, enough: float) -> None:
        process, backups = self.process, self._backups
        nodes, layers = ending(process), []
        own = _layer_visits(process, self._layers) if self._layers else [process.starts[:0]] * self._length
        for stage, visits in zip(reversed(self._stages), reversed(own), strict=True):
            witnesses = _witnesses(self.relaxation, stage.used, stage.visits, stage.option_values, visits)
            # A node for every group of states, whether or not the bound's policy meets it here.
            beliefs = np.vstack([witnesses.beliefs, normalised(process.groups)])
            every_option = np.ones((len(process.groups), process.option_count), dtype=bool)
            candidates = np.vstack([witnesses.candidates, every_option])
            candidates[~(candidates & process.available_at(beliefs)).any(axis=1)] = True
            new = backups.backed_up(nodes, beliefs, candidates, 0.0)
            new = new.take(distinct_rows(np.column_stack([new.options, new.edges]))[0])
            nodes = new.take(worth_keeping(backups, new, witnesses, enough / self._length, _MAX_NODES))
            layers.append(nodes)
        self._layers = layers[::-1]
        first, values = backups.best(nodes, normalised(process.starts))
        if (cost := float(values @ process.starts.sum(axis=1))) < self.upper:
            self.upper, self.controller = cost, joined(self._layers, first)

    def refine_bound(self, enough: float) -> None:
        relaxation, stages = self.relaxation, self._stages
        policies = [stage.option_values.argmin(axis=1) for stage in stages]
        errors = np.zeros((len(relaxation), self.process.option_count, len(self.process.readings)))
        for stage, policy, nodes in zip(stages, policies, self._layers[1:], strict=False):
            stage_errors = _interpolation_errors(relaxation, self._backups, nodes, stage.used, policy)
            errors[stage.used, policy] += stage_errors * stage.visits[:, None]
        wanted = errors >= max(_threshold(errors, len(relaxation)), 1e-4 * enough, 1e-300)
        parents, options = np.nonzero(wanted.any(axis=2))
        new = _admit(relaxation, parents, options, np.ones(len(parents)), wanted[parents, options])[0]
        used = [np.flatnonzero(np.bincount(np.append(stage.used, new))) for stage in stages]
        self._solve_bound(used, enough / sum(stage.visits.sum() for stage in stages))


def _terminal_costs(process: HiddenProcess) -> Floats:
    return np.zeros(process.state_count) if process.seen.terminal is None else process.seen.terminal


def _rounding(process: HiddenProcess, largest: float) -> float:
    """A bound on the error of backward induction in which no value is larger than this."""
    each_step = process.seen.accuracy + (8 * process.state_count + len(process.readings) + 16) * EPSILON
    size = float(largest + np.abs(process.cost).max())
    return (process.seen.criterion.horizon or 1) * each_step * size * float(process.starts.sum())


def ending(process: HiddenProcess) -> Nodes:
    """What follows the last decision: a node for each group, so that every belief has one available."""
    options = process.is_available[:, process.groups.argmax(axis=1)].argmax(axis=0)
    edges = np.full((len(options), len(process.readings)), NO_NODE)
    return Nodes(options, edges, _terminal_costs(process) * process.is_available[options])


def _layer_visits(process: HiddenProcess, layers: list[Nodes]) -> list[Floats]:
    values = np.where(process.is_available[layers[0].options], layers[0].values, UNAVAILABLE)
    by_layer = [np.zeros_like(layer.values) for layer in layers]
    np.add.at(by_layer[0], (normalised(process.starts) @ values.T).argmin(axis=1), process.starts)
    for layer, visits, onward in zip(layers, by_layer, by_layer[1:], strict=False):
        np.add.at(onward, layer.edges, process.successors(visits, layer.options))
    return by_layer


def joined(layers: list[Nodes], first: Ints) -> Controller:
    """One controller from the nodes of each decision."""
    ends = np.cumsum([len(layer) for layer in layers])
    edges = [np.where(layer.edges >= 0, layer.edges + end, NO_NODE) for layer, end in zip(layers, ends, strict=True)]
    edges[-1][:] = NO_NODE
    return Controller(np.concatenate([layer.options for layer in layers]), np.vstack(edges), first).trimmed()


def unrolled_visits(process: HiddenProcess, controller: Controller) -> list[tuple[Ints, Floats]]:
    """For each decision, and once more for the end: the nodes that can be met, and their visits by state."""
    nodes, flows, stages = controller.first, process.starts, list[tuple[Ints, Floats]]()
    for _ in range((process.seen.criterion.horizon or 1) + 1):
        nodes, slot = np.unique(nodes, return_inverse=True)
        visits = np.zeros((len(nodes), process.state_count))
        np.add.at(visits, slot, flows)
        stages.append((nodes, visits))
        successors = process.successors(visits, controller.options[nodes])
        possible = process.possible[controller.options[nodes]]
        nodes, flows = controller.edges[nodes][possible], successors[possible]
    return stages


def horizon_cost(process: HiddenProcess, controller: Controller) -> float:
    """The cost of any controller over the horizon, with or without cycles, rounded up."""
    *stages, (_, last) = unrolled_visits(process, controller)
    terms = [visits * process.cost[controller.options[nodes]] for nodes, visits in stages]
    terms.append(last * _terminal_costs(process))
    size = sum(float(np.abs(each).sum()) for each in terms) / float(process.starts.sum())
    return sum(float(each.sum()) for each in terms) + (_rounding(process, size) if size else 0.0)


class StationarySearch:
    """Policy iteration without a horizon, on the finite process for the bound and on a controller for the rule."""

    def __init__(self, process: HiddenProcess, effort: Effort) -> None:
        self.process, self.relaxation, self._effort = process, Relaxation(process, effort), effort
        self.bound = LowerBound(self.relaxation, effort)
        self._rule = UpperBound(process, self.bound.policy[: process.state_count], effort)

    @property
    def lower(self) -> float:
        return self.bound.objective

    @property
    def upper(self) -> float:
        return self._rule.best.objective

    @property
    def controller(self) -> Controller:
        return self._rule.best.controller.merged()

    @property
    def onward(self) -> tuple[Nodes, float]:
        return self._rule.best.nodes, self._rule.best.gain

    def proven_bound(self) -> float:
        return proven_bound(self.relaxation, self.bound.policy)

    def improve_rule(self, enough: float) -> None:
        bound, used = self.bound, np.flatnonzero(self.bound.in_use)
        own = self._rule.latest.visits
        witnesses = _witnesses(self.relaxation, used, bound.visits[used], bound.option_values[used], own)
        self._rule.improve(witnesses, enough)

    def refine_bound(self, enough: float) -> None:
        bound, relaxation, rule = self.bound, self.relaxation, self._rule
        parents: Ints = np.flatnonzero(bound.in_use)
        visits: Floats = bound.visits[parents]
        least, each_step = 0.0, enough / bound.visits.sum()
        for _ in range(_DEPTH):
            options = bound.policy[parents]
            errors = _interpolation_errors(relaxation, rule.backups, rule.latest.nodes, parents, options)
            errors *= visits[:, None]
            least = least or max(_threshold(errors, len(relaxation)), 1e-4 * enough, 1e-300)
            parents, visits = _admit(relaxation, parents, options, visits, errors >= least)
            if not len(parents):
                break
            bound.admit(parents, each_step)
            bound.visits[parents] += visits
            if self._effort.is_used_up:
                break
        bound.tighten(each_step)
