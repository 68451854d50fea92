"""A hidden markov process, with what its options are for: waiting, looking or work."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Ints, Mask
from maintopt.kinds.markov.model import Events
from maintopt.pomdp.controller import Controller
from maintopt.pomdp.model import NamedRule
from maintopt.pomdp.process import HiddenProcess
from maintopt.pomdp.reactive import believed_states
from maintopt.pomdp.solver.certificates import seen_options


@dataclass(frozen=True, eq=False)
class Plant:
    process: HiddenProcess
    failed: Mask
    announced: Mask
    find_events: Callable[[], Events] | None

    @cached_property
    def reads(self) -> Mask:
        """By option, whether it has readings."""
        return self.process.likelihood[:, ~self.announced].any(axis=1).sum(axis=1) > 1

    @cached_property
    def seen_options(self) -> Ints:
        return seen_options(self.process.seen)

    @cached_property
    def idle(self) -> int:
        """What is done when nothing calls for work: the option that is best for a new asset, were that known."""
        return int(self.seen_options[self.announced.argmin()])

    def twins(self, option: int) -> Mask:
        """The options that move the asset as this one does."""
        moves = self.process.transitions[:, ~self.announced]
        return (moves == moves[option]).all(axis=(1, 2))

    def believed(self, option: int) -> Ints:
        """The state that each reading is taken to mean."""
        process = self.process
        found = believed_states(list(process.seen.states), process.readings, process.likelihood[option])
        return np.where(process.likelihood[option].sum(axis=0) > 0, found, self.announced.argmin())

    def named(self, name: str, controller: Controller, note: str = "") -> NamedRule[Plant]:
        return NamedRule(name, self.process, controller, self, note)
