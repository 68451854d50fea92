"""What can follow the decisions of a policy, move by move, and the exact means of a forecast from that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.forecast.exact.lattice import Moves, lattice_means
from maintopt.forecast.exact.network import MAX_PLACES, Network, Place
from maintopt.forecast.exact.recurrence import MAX_CELLS
from maintopt.forecast.simulation import Step
from maintopt.kinds.markov.model import Events
from maintopt.mdp.process import Policy
from maintopt.numerics.sojourn_laws import SojournLaw
from maintopt.numerics.sparse import spans, starts_of


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The moves of decision d are those from starts[d] up to starts[d + 1]. `law_of` is -1 for a fixed sojourn."""

    moves: Moves
    starts: Ints
    laws: Sequence[SojournLaw]
    law_of: Ints

    @classmethod
    def of(cls, taken: Policy, firsts: Ints, events: Events | None, failed: Mask) -> Outcomes:
        """`firsts` says where each decision's rows start among those taken."""
        process, matrix = taken.process, taken.process.transitions
        lengths = matrix.lengths[taken.rows]
        entries, rows = spans(matrix.indptr[taken.rows], lengths), np.repeat(taken.rows, lengths)
        sources, targets = process.state_of[rows], matrix.indices[entries].astype(np.intp)
        if events is None:
            nothing = np.zeros(len(rows))
            amounts = [process.sojourn[rows], process.downtime[rows], process.cost[rows], nothing, nothing]
        else:
            tables = events.sojourn, events.downtime, events.opening_cost, events.cost_rate, events.closing_cost
            amounts = [table[entries] for table in tables]
        moves = Moves(
            sources=sources,
            targets=targets,
            chances=matrix.data[entries] * (1.0 if taken.shares is None else np.repeat(taken.shares, lengths)),
            sojourn=amounts[0],
            downtime=np.minimum(amounts[1], amounts[0]),
            opening=amounts[2],
            rate=amounts[3],
            closing=amounts[4],
            failures=(failed[targets] & ~failed[sources]).astype(float),
            downtime_price=events.downtime_cost_rate if events else 0.0,
        )
        by_option = events.laws if events else ()
        laws = {law: at for at, law in enumerate(dict.fromkeys(law for law in by_option if law.name != "fixed"))}
        numbers = np.array([laws.get(law, -1) for law in by_option] or [-1] * len(process.options))
        return cls(moves, starts_of(lengths)[firsts], list(laws), numbers[process.option_of[rows]])

    @cached_property
    def decision_of(self) -> Ints:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def expected(self) -> Moves:
        """Each move with the mean amounts of those moves of its decision that take the same time."""
        moves = self.moves
        keys = np.array([self.law_of, moves.downtime, moves.sojourn, self.decision_of])
        order, alike = np.lexsort(keys), np.empty(len(self.law_of), dtype=np.intp)
        alike[order] = np.append(0, np.diff(keys[:, order]).any(axis=0).cumsum())

        def mean(amount: Floats, group: Ints) -> Floats:
            return (np.bincount(group, moves.chances * amount) / np.bincount(group, moves.chances + 1e-300))[group]

        return replace(
            moves,
            opening=mean(moves.opening, self.decision_of),
            rate=mean(moves.rate, alike),
            closing=mean(moves.closing, alike),
            failures=mean(moves.failures, alike),
        )

    def dearest(self, state_count: int) -> Floats:
        found, possible = np.zeros(state_count), self.moves.chances > 0
        np.maximum.at(found, self.moves.sources[possible], step_of(self.moves, possible).totals[:, 1])
        return found

    def exact_means(self, start: Floats, ends: Floats) -> Floats | None:
        """For a policy with a decision per state."""
        if (self.law_of < 0).all():
            return lattice_means(self.moves, start, ends)
        is_exponential = np.array([law.shape == 1 and law.name != "lognormal" for law in self.laws])[self.law_of]
        is_whole = (self.moves.downtime == 0) | (self.moves.downtime == self.moves.sojourn)
        if len(start) > MAX_PLACES or not (is_exponential & is_whole)[self.law_of >= 0].all():
            return None
        return _Chain(self).means([(("state", at), chance) for at, chance in enumerate(start.tolist())], ends)

    def staged_means(self, decisions: Ints, start: Floats, ends: Floats) -> Floats | None:
        """For a plan that starts again at its end: `decisions` is by stage and state."""
        lengths = np.diff(self.starts)[decisions.ravel()]
        if (self.law_of >= 0).any() or 40 * lengths.sum() > MAX_CELLS:
            return None
        chosen, moves = spans(self.starts[decisions.ravel()], lengths), self.moves
        sources = np.repeat(np.arange(decisions.size), lengths)
        targets = (sources // len(start) + 1) % len(decisions) * len(start) + moves.targets[chosen]
        by_move = {name: at[chosen] for name, at in vars(moves).items() if isinstance(at, np.ndarray)}
        staged = replace(moves, **by_move | {"sources": sources, "targets": targets})  # type: ignore[arg-type]
        return lattice_means(staged, np.append(start, np.zeros(decisions.size - len(start))), ends)


def step_of(moves: Moves, chosen: Ints | Mask, scale: Floats | float = 1.0) -> Step:
    return Step.of(
        scale * moves.sojourn[chosen],
        opening=moves.opening[chosen],
        rate=moves.rate[chosen],
        closing=moves.closing[chosen],
        failures=moves.failures[chosen],
        downtime=scale * moves.downtime[chosen],
        downtime_price=moves.downtime_price,
    )


@dataclass(frozen=True, eq=False)
class _Chain(Network):
    """A place for each state, and for each move's time down and time up."""

    outcomes: Outcomes

    def place(self, name: tuple[str, int]) -> Place:
        (part, at), moves = name, self.outcomes.moves
        if part == "state":
            own = range(*self.outcomes.starts[at : at + 2])
            return Place([(("down", move), moves.chances[move]) for move in own])
        if part == "down":
            time, rate = moves.downtime[at], (moves.rate[at] + moves.downtime_price, 0, 1)
            place = Place([(("up", at), 1)], time, opening=(moves.opening[at], 0, 0), rate=rate)
        else:
            time = moves.sojourn[at] - moves.downtime[at]
            place = Place([(("state", moves.targets[at]), 1)], time, rate=(moves.rate[at], 0, 0))
        if (part == "down") == (moves.downtime[at] == moves.sojourn[at]):
            place = replace(place, closing=(moves.closing[at], moves.failures[at], 0))
        return replace(place, delay=math.inf, leaving=1 / time) if time and self.outcomes.law_of[at] >= 0 else place
