"""A Markov or semi-Markov decision process under a policy, one transition at a time."""

from __future__ import annotations

from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.forecast.simulation import Step
from maintopt.kinds.markov.model import Events
from maintopt.mdp.process import Policy
from maintopt.numerics.alias import AliasSampler
from maintopt.numerics.sparse import spans, starts_of


class _Outcomes:
    """What can follow each of some decisions, as tables by the sampler's outcome."""

    def __init__(self, taken: Policy, firsts: Ints, events: Events | None, failed: Mask) -> None:
        process, matrix = taken.process, taken.process.transitions
        lengths = matrix.lengths[taken.rows]
        entries, rows = spans(matrix.indptr[taken.rows], lengths), np.repeat(taken.rows, lengths)
        shares = 1.0 if taken.shares is None else np.repeat(taken.shares, lengths)
        self.sampler = AliasSampler(starts_of(lengths)[firsts], matrix.data[entries] * shares)
        entries, rows = entries[self.sampler.entries], rows[self.sampler.entries]
        self.targets = matrix.indices[entries].astype(np.intp)
        self._amounts: dict[str, Any] = {"failures": failed[self.targets] & ~failed[process.state_of[rows]]}
        if events is None:
            self._sojourn, self._downtime = process.sojourn[rows], process.downtime[rows]
            self._amounts["opening"] = process.cost[rows]
        else:
            self._sojourn, self._downtime = events.sojourn[entries], events.downtime[entries]
            costs = (events.opening_cost, events.cost_rate, events.closing_cost)
            self._amounts |= {
                name: cost[entries] for name, cost in zip(("opening", "rate", "closing"), costs, strict=True)
            }
        self.price = events.downtime_cost_rate if events else 0.0
        self._fixed = Step.of(self._sojourn, downtime=self._downtime, downtime_price=self.price, **self._amounts)
        laws = {law: None for law in (events.laws if events else ()) if law.name != "fixed"}
        options = process.option_of[rows]
        used = ((law, np.array([each == law for each in events.laws])[options]) for law in laws if events)
        self._laws = [(law, where) for law, where in used if where.any()]

    def step(self, outcomes: Ints, random: np.random.Generator) -> Step:
        if not self._laws:
            fixed = self._fixed
            return Step(
                fixed.totals.take(outcomes, axis=0, mode="clip"),
                lambda replications: fixed.timing(outcomes[replications]),
            )
        scale = np.ones(len(outcomes))
        for law, where in self._laws:
            replications = np.flatnonzero(where[outcomes])
            scale[replications] = law.draw(random, len(replications))
        amounts = {name: table[outcomes] for name, table in self._amounts.items()}
        duration, downtime = (scale * table[outcomes] for table in (self._sojourn, self._downtime))
        return Step.of(duration, downtime=downtime, downtime_price=self.price, **amounts)


class PolicySimulator:
    """A replication is the ticket of its state."""

    def __init__(self, taken: Policy, events: Events | None, failed: Mask) -> None:
        self._outcomes = _Outcomes(taken, taken.first_choice, events, failed)
        self._sampler, self.downtime_price = self._outcomes.sampler, self._outcomes.price
        self._next = self._sampler.tickets[self._outcomes.targets]

    def enter(self, states: Ints) -> Floats:
        return self._sampler.tickets[states]

    def step(self, replications: Floats, number: int, random: np.random.Generator) -> tuple[Step, Floats]:
        outcomes = self._sampler.outcomes(replications, random)
        return self._outcomes.step(outcomes, random), self._next.take(outcomes, mode="clip")


class StageSimulator:
    """A policy for each decision of a horizon; after the last, the plan starts again. A replication is its state."""

    def __init__(self, first: Policy, stages: Ints, events: Events | None, failed: Mask) -> None:
        self._rows, self._stages = np.unique(stages), stages
        self._outcomes = _Outcomes(Policy(first.process, self._rows), np.arange(len(self._rows) + 1), events, failed)
        self.downtime_price = self._outcomes.price

    def enter(self, states: Ints) -> Ints:
        return states

    def step(self, replications: Ints, number: int, random: np.random.Generator) -> tuple[Step, Ints]:
        sampler, rows = self._outcomes.sampler, self._stages[number % len(self._stages)][replications]
        outcomes = sampler.outcomes(sampler.tickets[np.searchsorted(self._rows, rows)], random)
        return self._outcomes.step(outcomes, random), self._outcomes.targets[outcomes]
