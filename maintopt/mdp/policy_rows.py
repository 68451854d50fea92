"""A policy state by state, in the terms that users read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.solution import PolicyRow
from maintopt.mdp.process import Option, Policy

_STATES_AT_ONCE = 4096


def main_rows(taken: Policy) -> Ints:
    """By state, the row taken most often."""
    if taken.shares is None:
        return taken.rows
    return taken.rows[np.lexsort((-taken.shares, taken.process.state_of[taken.rows]))[taken.first_choice[:-1]]]


def no_ties(state: int) -> tuple[str, ...]:
    return ()


@dataclass(frozen=True, eq=False)
class PolicyRows:
    """A row for each state that is shown, made when it is read, since there may be millions."""

    taken: Policy
    values: Floats
    relative: Floats | None = None
    ties: Callable[[int], tuple[str, ...]] = no_ties

    @cached_property
    def _rows(self) -> Ints:
        return main_rows(self.taken)

    def __getitem__(self, state: int) -> PolicyRow:
        process = self.taken.process
        relative = None if self.relative is None else float(self.relative[state])
        option = int(process.option_of[self._rows[state]])
        return self._row(state, process.states[state], option, float(self.values[state]), relative)

    def __iter__(self) -> Iterator[PolicyRow]:
        return starmap(self._row, self.cells())

    def cells(self) -> Iterator[tuple[int, str, int, float, float | None]]:
        """Each state's number, name, option, value and relative value."""
        process = self.taken.process
        for first in range(0, process.shown_count, _STATES_AT_ONCE):
            part = slice(first, min(first + _STATES_AT_ONCE, process.shown_count))
            options = process.option_of[self._rows[part]].tolist()
            relative = [None] * len(options) if self.relative is None else self.relative[part].tolist()
            numbers = range(first, part.stop)
            yield from zip(numbers, process.states[part], options, self.values[part].tolist(), relative, strict=True)

    def _row(self, state: int, name: str, option: int, value: float, relative: float | None) -> PolicyRow:
        chosen = self.taken.process.options[option]
        return PolicyRow(
            name, chosen.action, value, *details_of(chosen), self.ties(state), _mix(self.taken, state), relative
        )


def details_of(option: Option) -> tuple[Mapping[str, float] | None, float | None]:
    return dict(option.choices) or None, None if option.interval == math.inf else option.interval


def _mix(taken: Policy, state: int) -> dict[str, float] | None:
    """By action; or by action and details, where one action comes twice or the intervals differ."""
    if taken.shares is None:
        return None
    part = slice(*taken.first_choice[state : state + 2])
    options = [taken.process.option(row) for row in taken.rows[part]]
    actions = [option.action for option in options]
    is_plain = len(set(actions)) == len(actions) and len({option.interval for option in options}) == 1
    names = actions if is_plain else [option.label for option in options]
    return dict(zip(names, taken.shares[part].tolist(), strict=True)) if len(options) > 1 else None
