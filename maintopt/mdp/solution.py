"""The answer for a decision process: a policy, its values, and what it means in the long run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.indicators import Indicators, Iteration
from maintopt.base.solution import PolicyRow, Solution
from maintopt.base.view import SolutionView
from maintopt.mdp.process import DecisionProcess, Option, Policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STATES_AT_ONCE = 4096


@dataclass(frozen=True, slots=True)
class Alternative:
    """Taking this option once, and the best ones after. `extra_rate` is any lasting rise in the long-run cost."""

    state: str
    action: str
    choices: Mapping[str, float] | None
    interval: float | None
    extra_cost: float
    extra_rate: float


@dataclass(frozen=True, eq=False)
class Comparison:
    """By row of the process: its cost over the best, any lasting rise in the average, and whether it is as good."""

    extra: Floats
    drift: Floats | None
    tied: Mask


@dataclass(frozen=True)
class Stage:
    decision: int  # from 1
    remaining: int
    policy: tuple[PolicyRow, ...]


@dataclass(frozen=True)
class Corner:
    """A policy that mixes nothing, with its long-run figures."""

    objective: float
    availability: float
    failure_rate: float
    policy: tuple[PolicyRow, ...]
    taken: Policy = field(repr=False, compare=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class PolicySolution(Solution):
    relative_values: Floats | None = field(default=None, repr=False)
    trace: Sequence[Iteration] = field(default=(), repr=False)
    unmixed: Corner | None = None  # beside a mixed policy, the best corner that keeps the limits
    limit_prices: Mapping[str, float] = field(default_factory=dict)  # the cost of tightening each limit by 1
    traced: bool = False
    explained: bool = False
    continuous: bool = False  # the intervals were chosen from a continuous range
    taken: Policy = field(repr=False)
    find_indicators: Callable[[], Indicators] = field(repr=False)
    find_comparison: Callable[[], Comparison] = field(repr=False)
    # Under a horizon: the rows and the values (as costs) of every decision, the first decision first.
    find_stages: Callable[[], tuple[Ints, Floats]] | None = field(default=None, repr=False)

    @property
    def process(self) -> DecisionProcess:
        return self.taken.process

    @cached_property
    def indicators(self) -> Indicators:
        return self.find_indicators()

    @cached_property
    def comparison(self) -> Comparison:
        return self.find_comparison()

    @cached_property
    def stage_arrays(self) -> tuple[Ints, Floats] | None:
        return self.find_stages() if self.find_stages else None

    @cached_property
    def policy(self) -> tuple[PolicyRow, ...]:
        return tuple(self.policy_rows())

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        return tuple(self.each_stage())

    @cached_property
    def explain(self) -> tuple[Alternative, ...]:
        return tuple(self.alternatives())

    def policy_rows(self) -> Iterator[PolicyRow]:
        return policy_rows(self.taken, self.values, self.relative_values, self.ties)

    @cached_property
    def ties(self) -> Mapping[int, tuple[str, ...]]:
        """By state, the options not taken that are as good. Neighbours in a continuous range are left out."""
        process, tied = self.process, self.comparison.tied.copy()
        tied[self.taken.rows] = False
        found: dict[int, dict[str, None]] = {}
        for row in np.flatnonzero(tied).tolist():
            state, option = int(process.state_of[row]), process.option(row)
            if not self.continuous:
                found.setdefault(state, {})[option.label] = None
            elif option.action != process.option(main_rows(self.taken)[state]).action:
                found.setdefault(state, {})[option.action] = None
        return {state: tuple(labels) for state, labels in found.items()}

    def each_stage(self) -> Iterator[Stage]:
        if self.stage_arrays is None:
            return
        sign, count = self.process.criterion.sign, len(self.stage_arrays[0])
        for index, (rows, values) in enumerate(zip(*self.stage_arrays, strict=True)):
            yield Stage(index + 1, count - index, tuple(policy_rows(Policy(self.process, rows), sign * values + 0.0)))

    def alternatives(self) -> Iterator[Alternative]:
        process, found = self.process, self.comparison
        for row in range(process.first_row[process.shown_count]):
            option, tied = process.option(row), found.tied[row]
            drift = 0.0 if found.drift is None or tied else float(found.drift[row])
            state, extra = process.states[process.state_of[row]], 0.0 if tied else float(found.extra[row])
            yield Alternative(state, option.action, *_details(option), extra, drift)

    def decisions(self) -> Mapping[str, str]:
        return self._decisions(timed=not self.continuous)

    def bare_decisions(self) -> Mapping[str, str]:
        return self._decisions(timed=False)

    def decided_intervals(self) -> Mapping[str, float]:
        process = self.process
        options = map(process.option, main_rows(self.taken)[: process.shown_count].tolist())
        pairs = zip(process.states, options, strict=False)
        return {state: option.interval for state, option in pairs if option.interval is not None}

    def _decisions(self, *, timed: bool) -> Mapping[str, str]:
        process, taken = self.process, self.taken
        names = [(option if timed else replace(option, interval=None)).label for option in process.options]
        labels = [names[option] for option in process.option_of[taken.rows].tolist()]
        if taken.shares is not None:
            bounds = zip(taken.first_choice[:-1], taken.first_choice[1:], strict=True)
            labels = [" or ".join(dict.fromkeys(labels[first:stop])) for first, stop in bounds]
        return dict(zip(process.states[: process.shown_count], labels, strict=False))

    def figures(self) -> Mapping[str, float | None]:
        found = {"availability": self.indicators.availability, "failure_rate": self.indicators.failure_rate}
        return found | ({f"interval.{row.state}": row.interval for row in self.policy} if self.continuous else {})

    def view(self) -> SolutionView[PolicySolution]:
        from maintopt.mdp import view

        return view

    def draw(self, figure: Figure) -> None:
        from maintopt.mdp.plot import draw

        draw(self, figure)


def main_rows(taken: Policy) -> Ints:
    """By state, the row taken most often."""
    if taken.shares is None:
        return taken.rows
    return taken.rows[np.lexsort((-taken.shares, taken.process.state_of[taken.rows]))[taken.first_choice[:-1]]]


def policy_rows(
    taken: Policy, values: Floats, relative: Floats | None = None, ties: Mapping[int, tuple[str, ...]] | None = None
) -> Iterator[PolicyRow]:
    process, rows, ties = taken.process, main_rows(taken), ties or {}
    for first in range(0, process.shown_count, _STATES_AT_ONCE):
        part = slice(first, min(first + _STATES_AT_ONCE, process.shown_count))
        options = [process.options[option] for option in process.option_of[rows[part]].tolist()]
        relatives = [None] * len(options) if relative is None else relative[part].tolist()
        cells = zip(process.states[part], options, values[part].tolist(), relatives, strict=True)
        for state, (name, option, value, relative_value) in enumerate(cells, first):
            mix = _mix(taken, state)
            yield PolicyRow(name, option.action, value, *_details(option), ties.get(state, ()), mix, relative_value)


def _details(option: Option) -> tuple[Mapping[str, float] | None, float | None]:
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
