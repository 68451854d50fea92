"""A decision process with readings, the controllers that act on it, and the model that holds both."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from maintopt.arrays import Floats, Ints, Mask, max_norm
from maintopt.errors import InputError, Place
from maintopt.mdp.process import MAX_HIDDEN_STATES, DecisionProcess, Option, Policy
from maintopt.numerics.sparse import SparseRows, spans

MAX_READINGS = 200
MAX_ENTRIES = 10_000_000  # options times states times states
MAX_OUTCOMES = 1_000_000  # options times readings times states

# What the average criterion is discounted by in a typical step while searching. The answer is certified without it.
_DAMPING = 1e-9

NO_NODE = -1
NO_READING = "no reading"

Latent = TypeVar("Latent", covariant=True)  # what a kind keeps beside the process, to simulate it and to track beliefs


@dataclass(frozen=True, eq=False, kw_only=True)
class HiddenProcess:
    """A decision process whose state is hidden (a POMDP), as dense arrays by option and state.

    `seen` is the process as it would be with every state in view. A reading is drawn from the state reached.
    States of one `group` can be mistaken for each other, and have the same options. No reading can come from two
    groups, so an announced state is a group of its own, with a reading of its own.
    """

    seen: DecisionProcess
    readings: Sequence[str]
    likelihood: Floats  # (options, states reached, readings)
    group: Ints
    announcements: int = 0  # the last readings are states that show themselves, whatever the option
    summed: Floats | None = None  # the starts whose values are added up, where these are not the scenario's one start

    @property
    def state_count(self) -> int:
        return self.seen.state_count

    @property
    def option_count(self) -> int:
        return len(self.seen.options)

    @cached_property
    def row_of(self) -> Ints:
        """By option and state, the row of `seen`; -1 where the option is not available."""
        rows = np.full((self.option_count, self.state_count), -1)
        rows[self.seen.option_of, self.seen.state_of] = np.arange(self.seen.row_count)
        return rows

    @cached_property
    def is_available(self) -> Mask:
        return self.row_of >= 0

    def by_option(self, by_row: Floats) -> Floats:
        """Numbers by row of `seen`, arranged by option and state, with 0 where the option is not available."""
        arranged = by_row[self.row_of]
        arranged[~self.is_available] = 0
        return arranged

    @cached_property
    def kernel(self) -> Floats:
        """(options, states, states reached), with the discount inside."""
        return self.by_option(self.seen.factor * self.seen.kernel.to_dense())

    @cached_property
    def transitions(self) -> Floats:
        return self.by_option(self.seen.transitions.to_dense())

    @cached_property
    def by_reading(self) -> Floats:
        """The likelihood as (options, readings, states reached)."""
        return self.likelihood.transpose(0, 2, 1).copy()

    @cached_property
    def cost(self) -> Floats:
        return self.by_option(self.seen.cost)

    @cached_property
    def effective_time(self) -> Floats:
        return self.by_option(self.seen.effective_time)

    @cached_property
    def cost_scale(self) -> float:
        """The objective of paying the largest cost at every step."""
        timed = self.effective_time[self.effective_time > 0]
        return max_norm(self.cost) * (self.seen.criterion.horizon or 1 / float(timed.max()))

    @cached_property
    def damping(self) -> float:
        """A vanishing discount rate. It keeps the equations of every rule regular, whatever its closed classes."""
        if not self.seen.criterion.is_average:
            return 0.0
        timed = np.sort(self.effective_time[self.effective_time > 0])
        return _DAMPING / float(timed[len(timed) // 2])

    @cached_property
    def possible(self) -> Mask:
        """By option, the readings that can follow it."""
        return np.einsum("as,aso->ao", self.transitions.sum(axis=1), self.likelihood) > 0

    @cached_property
    def groups(self) -> Floats:
        """A row for each group, with 1 for each of its states."""
        return 1.0 * (self.group == np.flatnonzero(np.bincount(self.group))[:, None])

    @cached_property
    def starts(self) -> Floats:
        """A row for each thing that can be known at the start: its chance, spread over the states."""
        if self.summed is not None:
            return self.summed
        return (self.groups * self.seen.start)[self.groups @ self.seen.start > 0]

    @property
    def is_announcement(self) -> Mask:
        """By reading, whether it is a state that shows itself."""
        return np.arange(len(self.readings)) >= len(self.readings) - self.announcements

    def successors(self, beliefs: Floats, options: Ints) -> Floats:
        """(beliefs, readings, states): the discounted chance of each reading together with each state reached."""
        return times_each(beliefs, self.kernel, options)[:, None, :] * self.by_reading[options]

    def some_successors(self, beliefs: Floats, options: Ints, wanted: Mask) -> Floats:
        """`successors(beliefs, options)[wanted]`, without the work of the others."""
        rows, readings = np.nonzero(wanted)
        return times_each(beliefs, self.kernel, options)[rows] * self.by_reading[options[rows], readings]

    def available_at(self, beliefs: Floats) -> Mask:
        """(beliefs, options): the options available at each belief."""
        return self.is_available.T[beliefs.argmax(axis=1)]

    def only(self, options: Mask) -> HiddenProcess:
        """The process with only these options available. All keep their numbers, so a rule carries over."""
        return replace(self, seen=self.seen.restricted(np.flatnonzero(options[self.seen.option_of])))


def normalised(beliefs: Floats) -> Floats:
    """The rows scaled to sum to 1. Rows of zeros stay so."""
    return beliefs / np.maximum(beliefs.sum(axis=-1, keepdims=True), 1e-300)


def times_each(rows: Floats, matrices: Floats, which: Ints) -> Floats:
    """Each row times its own matrix. Copies of large matrices would cost more than a product for each of them."""
    distinct = np.flatnonzero(np.bincount(which))
    if len(rows) * matrices[0].size < 5000 * len(distinct):
        return (rows[:, None, :] @ matrices[which])[:, 0]
    products = np.empty((len(rows), matrices.shape[2]))
    for index in distinct.tolist():
        products[which == index] = rows[which == index] @ matrices[index]
    return products


def sums_by(positions: Ints, amounts: Floats, size: int = 0) -> Floats:
    """The amounts added up by position."""
    return np.bincount(positions, amounts, size).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class Controller:
    """A rule as a finite-state controller: each node takes one option, and each reading leads to the next node."""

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
        """The controller with only these nodes, numbered in this order. An edge to any other is dropped."""
        number = np.full(len(self) + 1, NO_NODE)
        number[nodes] = np.arange(len(nodes))
        return Controller(self.options[nodes], number[self.edges[nodes]], number[self.first])

    def trimmed(self) -> Controller:
        return self.take(self.reached_from(self.first))

    def merged(self) -> Controller:
        """The controller with one node for all that act alike for ever (Moore's minimisation of an automaton)."""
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
        occurs = np.zeros((len(self) + 1, process.state_count), dtype=bool)
        np.logical_or.at(occurs, self.first, process.starts > 0)
        fresh = occurs
        while len(nodes := np.flatnonzero(fresh[:-1].any(axis=1))):
            reached = np.zeros_like(occurs)
            np.logical_or.at(reached, self.edges[nodes], self._outcomes(process, nodes, fresh[nodes]))
            fresh = reached & ~occurs
            occurs |= reached
        return occurs[:-1]

    def followed(self, process: HiddenProcess) -> Mask:
        """(nodes, readings): the edges that can be followed, from the start."""
        return np.asarray(self._outcomes(process, np.arange(len(self)), self.occurring(process)).any(axis=2))

    def pruned(self, process: HiddenProcess) -> Controller:
        """The controller without the edges never followed from the start, and so without the nodes never reached."""
        return Controller(self.options, np.where(self.followed(process), self.edges, NO_NODE), self.first).trimmed()

    def restarting(self, process: HiddenProcess) -> Controller:
        """The controller that starts again where this one ends: from an announced state, by the cheapest way out."""
        groups = process.groups.argmax(axis=1)
        stays = process.transitions[:, groups, groups] == 1
        exits = np.lexsort((process.cost[:, groups], stays, ~process.is_available[:, groups]), axis=0)[0]
        firsts = dict(zip(process.group[process.starts.argmax(axis=1)][::-1], self.first[::-1], strict=True))
        restart = np.array([firsts.get(group, len(self) + index) for index, group in enumerate(process.group[groups])])
        after = restart[(process.groups @ process.likelihood.sum(axis=0)).argmax(axis=0)]
        options = np.append(self.options, exits)
        edges = np.vstack([self.edges, np.full((len(exits), len(after)), NO_NODE)])
        edges = np.where(process.possible[options] & (edges < 0), after, edges)
        return Controller(options, edges, self.first).trimmed()

    def _outcomes(self, process: HiddenProcess, nodes: Ints, states: Mask) -> Mask:
        options = self.options[nodes]
        reached = (states[:, None, :] @ process.transitions[options]) > 0
        return reached & (process.by_reading[options] > 0)


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """The first row of each kind, and the kind of each row."""
    packed = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    return np.unique(packed, return_index=True, return_inverse=True)[1:]


class RuleChain:
    """A rule at work: a plain process whose state is the rule's node together with the asset's true state.

    Only pairs that can occur are states. `nodes` and `states` give their parts, `rows` their rows of `seen`.
    """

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
        kept, readings = np.nonzero(weights)
        targets = self.pair[self.controller.edges[nodes[kept], readings], reached[kept]]
        return sources[kept], entries[kept], targets, weights[kept, readings]

    def _matrix(self, matrix: SparseRows) -> SparseRows:
        sources, _, targets, weights = self.branches(matrix)
        # A discount can round a whole row to 0, and a sparse row may not be empty.
        empty = np.flatnonzero(np.bincount(sources, minlength=len(self.rows)) == 0)
        entries = np.append(sources, empty), np.append(targets, empty), np.append(weights, 0.0 * empty)
        return SparseRows.from_entries(*entries, (len(self.rows),) * 2)

    def time_share(self, rates: Floats) -> Floats:
        """The share of time in each true state, from the long-run decisions per time unit in each pair."""
        seen = self.hidden.seen
        if seen.occupancy is None:
            return sums_by(self.states, rates * seen.sojourn[self.rows], seen.state_count)
        return rates @ seen.occupancy[self.rows]

    def _spread(self, starts: Floats) -> Floats:
        which, states = np.nonzero(starts)
        return sums_by(self.pair[self.controller.first[which], states], starts[which, states], len(self.rows))

    @cached_property
    def weighed(self) -> DecisionProcess:
        """The chain as a process. Its `start` has the objective's weights, which `score: sum` takes past 1."""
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
        """The chain as a policy, from the scenario's start."""
        process = self.weighed
        if self.hidden.summed is not None:
            process = replace(process, start=self._spread(self.hidden.starts * self.hidden.seen.start))
        return Policy(process, np.arange(len(self.rows)))


@dataclass(frozen=True)
class InspectionOption(Option):
    """An option that also says how the asset is next inspected."""

    technique: str | None = None

    @property
    def label(self) -> str:
        plain = Option(self.action, self.choices, self.interval).label
        return f"{plain[:-1]}, {self.technique})" if self.technique else plain


@dataclass(frozen=True, eq=False)
class NamedRule(Generic[Latent]):
    """A baseline. It has a process of its own, since its intervals need not be among the scenario's."""

    name: str
    process: HiddenProcess
    controller: Controller
    latent: Latent
    note: str = ""
    is_added: bool = False  # not the user's


@dataclass(frozen=True, eq=False)
class Technique:
    name: str
    options: Mask  # those that use it


@dataclass(frozen=True, eq=False, kw_only=True)
class HiddenModel(ABC, Generic[Latent]):
    """A hidden process with all that a scenario says about it."""

    process: HiddenProcess
    latent: Latent
    names: Sequence[str]  # of the user's states
    name_of: Ints  # by state of the process that is shown; the stages of wear share a name
    failed: Mask  # by name
    techniques: Sequence[Technique]
    notes: tuple[str, ...] = ()

    @abstractmethod
    def rules(self) -> Iterable[NamedRule[Latent]]:
        """The baselines: the user's, and then those that the kind adds."""

    @abstractmethod
    def without(self, technique: Technique) -> HiddenProcess:
        """The process as it would be without a technique, which shows what that is worth."""

    def by_name(self, by_state: Floats) -> Floats:
        """Sums the last axis over the stages of each state."""
        return by_state[..., : len(self.name_of)] @ np.eye(len(self.names))[self.name_of]


def hide(
    seen: DecisionProcess, readings: Sequence[str], likelihood: Floats, announced: Mask, entries: Ints
) -> HiddenProcess:
    """The process with its state hidden. `entries` are the states that `score: sum` adds.

    Each announced state gets a reading and a group of its own.
    """
    states = np.flatnonzero(announced)
    whole = np.concatenate([likelihood, np.zeros((*likelihood.shape[:2], len(states)))], axis=2)
    whole[:, states] = np.eye(whole.shape[2])[len(readings) :]
    names = [seen.states[state] for state in states.tolist()]
    return HiddenProcess(
        seen=seen,
        readings=[*readings, *(f"{name} (announced)" if name in readings else name for name in names)],
        likelihood=whole,
        group=np.where(announced, np.cumsum(announced), 0),
        announcements=len(states),
        summed=np.eye(len(announced))[entries] if seen.criterion.is_summed else None,
    )


def refuse_too_large(states: int, options: int, readings: int, place: Place, remedy: str) -> None:
    sizes = {
        "states": (states, MAX_HIDDEN_STATES),
        "readings, counting announced states,": (readings, MAX_READINGS),
        "options times states times states": (options * states**2, MAX_ENTRIES),
        "options times states times readings": (options * states * readings, MAX_OUTCOMES),
    }
    for what, (size, most) in sizes.items():
        if size > most:
            message = f"{what} come to {size:,}. Where the state is hidden, the limit is {most:,}. {remedy}"
            raise InputError.at(place, message)
