"""The answer for a system: a summary that a person can read, and the exact policy behind it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from maintopt.arrays import Floats
from maintopt.base.criterion import Criterion
from maintopt.base.indicators import Indicators, Iteration
from maintopt.base.solution import PolicyRow, Solution
from maintopt.kinds.system.findings import DecisionAt, Departures, KeyDecision, LongRun, OtherDecision, Summary
from maintopt.kinds.system.model import Component, System
from maintopt.kinds.system.policy import Policy
from maintopt.kinds.system.policy_rows import policy_rows
from maintopt.kinds.system.rules import Rule
from maintopt.kinds.system.words import component_rules

if TYPE_CHECKING:
    pass

MAX_STATES_IN_JSON = 10_000
MAX_STAGE_ROWS_IN_JSON = 1_000_000


class GivenRule(NamedTuple):
    system: System  # with like units told apart where the rule treats them differently
    rule: Rule


@dataclass(frozen=True, eq=False)
class SystemModel:
    system: System
    groups: Mapping[str, Component]  # the components as they were given, before any is told apart
    baselines: Mapping[str, GivenRule]


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemSolution(Solution):
    """`values` and `policy` have a row for each distinct state, in which like units are counted."""

    shown_as = "system"

    subject: ClassVar[str] = "system"

    model: SystemModel = field(repr=False)
    terms: Criterion = field(repr=False)
    best: Policy = field(repr=False)
    relative_values: Floats = field(repr=False)  # costs, less a constant, for which `best` is greedy
    has_one_gain: bool = field(repr=False)
    at: DecisionAt | None = None
    explain: tuple[OtherDecision, ...] = ()
    trace: Sequence[Iteration] = field(default=(), repr=False)
    traced: bool = False
    find_summary: Callable[[], Summary] = field(repr=False)
    find_summary_departures: Callable[[], Departures] = field(repr=False)
    find_key_decisions: Callable[[], tuple[KeyDecision, ...]] = field(repr=False)
    find_long_run: Callable[[], LongRun] = field(repr=False)
    # Under a horizon, where JSON lists them: the policy and the values of every period, the first period first.
    find_stages: Callable[[], Sequence[tuple[Policy, Floats]]] | None = field(default=None, repr=False)

    @property
    def system(self) -> System:
        return self.model.system

    @cached_property
    def summary(self) -> Summary:
        return self.find_summary()

    @cached_property
    def summary_departures(self) -> Departures:
        """Of the optimum from the rule of `summary`."""
        return self.find_summary_departures()

    @cached_property
    def key_decisions(self) -> tuple[KeyDecision, ...]:
        return self.find_key_decisions()

    @cached_property
    def long_run(self) -> LongRun:
        return self.find_long_run()

    @cached_property
    def indicators(self) -> Indicators:
        return self.long_run.indicators(self.system)

    @cached_property
    def policy(self) -> tuple[PolicyRow, ...]:
        return tuple(PolicyRow(*row) for row in policy_rows(self.best, self.values))

    def decisions(self) -> Mapping[str, str]:
        """The rule of each component as it was given, so that the names hold over a sweep of its count."""
        codes = dict(zip(self.system.components, component_rules(self.system, self.summary), strict=True))
        return {
            name: "; ".join(dict.fromkeys(codes[self.system.units[unit]] for unit in group.unit_names))
            for name, group in self.model.groups.items()
        }

    def figures(self) -> Mapping[str, float | None]:
        return {"availability": 1 - self.long_run.downtime, "failure_rate": self.long_run.failures}

    def level_rate(self, criterion: Criterion) -> float | None:
        system = self.system
        if criterion.is_average or criterion.is_summed:
            return super().level_rate(criterion)
        if system.discount == 1:
            return 1 / (system.horizon or 1)
        return (1 - system.discount) / (1 - system.discount**system.horizon if system.horizon else 1)
