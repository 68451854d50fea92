"""A Markov or semi-Markov decision process, with what a simulation needs of each transition."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from maintopt.arrays import Floats
from maintopt.mdp.process import ProcessModel
from maintopt.numerics.sojourns import SojournDistribution


@dataclass(frozen=True, eq=False, kw_only=True)
class Events:
    """What happens on each entry of a process's `transitions`. Sojourn and downtime are means."""

    opening_cost: Floats
    cost_rate: Floats
    sojourn: Floats
    downtime: Floats
    closing_cost: Floats
    downtime_cost_rate: float = 0.0
    distributions: Sequence[SojournDistribution] = ()  # by option; none if all are fixed


@dataclass(frozen=True, eq=False, kw_only=True)
class MarkovModel(ProcessModel):
    find_events: Callable[[], Events] | None = None
