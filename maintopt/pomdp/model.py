"""A hidden process with all that a scenario says about it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError, Place
from maintopt.mdp.process import DecisionProcess, Option
from maintopt.pomdp.controller import Controller
from maintopt.pomdp.process import MAX_ENTRIES, MAX_OUTCOMES, MAX_READINGS, MAX_STATES, HiddenProcess

NO_READING = "no reading"

Plant = TypeVar("Plant", covariant=True)  # what a kind keeps beside the process, to simulate it and to track beliefs


@dataclass(frozen=True)
class Look(Option):
    """An option that also says how the asset is next inspected."""

    technique: str | None = None

    @property
    def label(self) -> str:
        plain = Option(self.action, self.choices, self.interval).label
        return f"{plain[:-1]}, {self.technique})" if self.technique else plain


@dataclass(frozen=True, eq=False)
class NamedRule(Generic[Plant]):
    """A baseline. It has a process of its own, since its intervals need not be among those offered."""

    name: str
    process: HiddenProcess
    controller: Controller
    plant: Plant
    note: str = ""
    is_added: bool = False  # not the user's


@dataclass(frozen=True, eq=False)
class Technique:
    name: str
    options: Mask  # those that use it
    find_without: Callable[[], HiddenProcess]


@dataclass(frozen=True, eq=False, kw_only=True)
class HiddenModel(Generic[Plant]):
    process: HiddenProcess
    plant: Plant
    names: Sequence[str]  # of the user's states
    name_of: Ints  # by state of the process that is shown; the stages of wear share a name
    failed: Mask  # by name
    techniques: Sequence[Technique] = ()
    find_rules: Callable[[], Iterable[NamedRule[Plant]]] = tuple
    notes: tuple[str, ...] = ()
    is_draw: bool = False  # one of many from a fit's estimates, which is solved more roughly

    def by_name(self, by_state: Floats) -> Floats:
        """Sums the last axis over the stages of each state."""
        return by_state[..., : len(self.name_of)] @ np.eye(len(self.names))[self.name_of]


def hide(
    seen: DecisionProcess, readings: Sequence[str], likelihood: Floats, announced: Mask, entries: Ints
) -> HiddenProcess:
    """Each announced state gets a reading and a group of its own. `entries` are the states that `score: sum` adds."""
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
        "states": (states, MAX_STATES),
        "readings, counting announced states,": (readings, MAX_READINGS),
        "options times states times states": (options * states**2, MAX_ENTRIES),
        "options times states times readings": (options * states * readings, MAX_OUTCOMES),
    }
    for what, (size, most) in sizes.items():
        if size > most:
            message = f"{what} come to {size:,}. Where the state is hidden, the limit is {most:,}. {remedy}"
            raise InputError.at(place, message)
