"""The answer for a system, with its rule in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from maintopt.arrays import Floats
from maintopt.base.results import Criterion, Indicators, Iteration, PolicyRow, Solution
from maintopt.kinds.system.model import Component, System
from maintopt.kinds.system.policy import Policy, policy_rows
from maintopt.kinds.system.rules import CountRule, SharedTrigger, SystemRule, Trigger

# The parts of a system's answer. Levels are positions, from 0 for new, and are given by unit.


MAX_SUMMARY_EXCESS = 0.02  # of the optimum; a dearer rule is not offered


@dataclass(frozen=True)
class LongRun:
    """Means per period. `replacements` and `prices` are by component, for all its units together."""

    openings: float
    replacements: tuple[float, ...]
    prices: tuple[float, ...]
    running_cost: float
    failures: float
    opens_down: float  # the share of periods that open with the system not working
    stays_down: float  # and in which it still does not work after the replacements
    downtime: float

    def indicators(self, system: System) -> Indicators:
        rates, costs = {"any replacement": self.openings}, {"setup": system.setup_cost * self.openings}
        for part, rate, price in zip(system.components, self.replacements, self.prices, strict=True):
            rates[f"replace {part.name}"] = rate
            costs[f"action: replace {part.name}"] = price
        costs |= {"state": self.running_cost, "outage": system.outage_cost * self.stays_down}
        if system.forced_cost:
            costs["forced outages"] = system.forced_cost * self.opens_down
        shares = {"working": 1 - self.downtime, "down": self.downtime}
        return Indicators(1 - self.downtime, self.failures, rates, costs, shares.copy)


@dataclass(frozen=True)
class Departure:
    """A state in which the optimum is not what the rules say, and the share of periods that start there."""

    levels: Mapping[str, int]
    optimum: tuple[str, ...]
    rules: tuple[str, ...]
    share: float


@dataclass(frozen=True)
class Departures:
    """`states` counts listed states. `objective` is that of following the rules everywhere."""

    states: int
    share: float
    objective: float
    commonest: tuple[Departure, ...]


@dataclass(frozen=True)
class KeyDecision:
    """A state in which the optimum acts: its share of the periods, and what it would cost to wait one period."""

    levels: Mapping[str, int]
    replace: tuple[str, ...]
    share: float
    waiting_cost: float | None


@dataclass(frozen=True)
class Summary:
    """The simple rule that is offered, and its objective. Without one, `objective` is that of the best one tried."""

    is_simple: bool
    rules: tuple[CountRule, ...]
    shared: tuple[SharedTrigger, ...]
    objective: float | None


@dataclass(frozen=True)
class DecisionAt:
    levels: Mapping[str, int]
    replace: tuple[str, ...]
    action: str
    value: float


@dataclass(frozen=True)
class OtherDecision:
    action: str
    extra_cost: float


# Levels, states and rules in the plant's words.


def level_name(part: Component, level: int) -> str:
    if not part.level_names:
        return str(level)
    name = part.level_names[level]
    return f"{name} (position {level})" if name.isdigit() and name != str(level) else name


def _at(part: Component, level: int) -> str:
    """To follow a unit or a count: "worn", or "at 2"."""
    name = level_name(part, level)
    return f"at {name}" if name[0].isdigit() else name


def _at_or_worse(part: Component, level: int) -> str:
    words = level_or_worse(part, level)
    return f"at level {words}" if words[0].isdigit() else words


def level_or_worse(part: Component, level: int | None) -> str:
    if level is None:
        return "never"
    name = level_name(part, level)
    if level < part.levels - 1:
        return f"{name} or worse"
    return name if name.casefold() == "failed" else f"{name} (failed)"


def unit_words(system: System, levels: Mapping[str, int]) -> str:
    worn = [f"{name} {_at(system.units[name], level)}" for name, level in levels.items() if level]
    return _with_the_rest(worn, levels)


def state_words(system: System, levels: Mapping[str, int]) -> str:
    """With like units counted."""
    worn = [name for name, level in levels.items() if level]
    return _with_the_rest(_counted(system, levels, worn, "{name} {level}"), levels)


def job_words(system: System, levels: Mapping[str, int], replaced: Collection[str]) -> str:
    """With like units counted."""
    return ", ".join(_counted(system, levels, replaced, "{name}")) or "nothing"


def _with_the_rest(worn: list[str], levels: Mapping[str, int]) -> str:
    if not worn:
        return "all new"
    return ", ".join(worn if all(levels.values()) else [*worn, "the rest new"])


def _counted(system: System, levels: Mapping[str, int], units: Collection[str], single: str) -> list[str]:
    found = []
    for part in system.components:
        counts = Counter(levels[name] for name in part.unit_names if name in units)
        if counts and part.count == 1:
            found.append(single.format(name=part.name, level=_at(part, levels[part.name])))
        elif counts:
            each = (f"{counts[level]} {_at(part, level)}" for level in sorted(counts, reverse=True))
            found.append(f"{part.name} ({', '.join(each)})")
    return found


def working_words(working: int) -> str:
    return "none works" if not working else "only one works" if working == 1 else f"only {working} work"


def trigger_words(system: System, axis: int, trigger: Trigger) -> str:
    """Of a component of like units, such as "only one works"."""
    part, count = system.components[axis], trigger.at_least
    subject = "one" if count == 1 else str(count) if count < part.count else "both" if count == 2 else f"all {count}"
    spare = system.requirement_of(axis).spare
    if trigger.level < part.levels - 1:
        words = f"{subject} {'is' if count == 1 else 'are'} {_at_or_worse(part, trigger.level)}"
    elif spare and not trigger.others and (count >= spare or part.count <= 3):
        words = working_words(part.count - count) + (f" ({count} failed)" if 3 < part.count > count else "")
    else:
        words = f"{subject} {'has' if count == 1 else 'have'} failed"
    if not trigger.others:
        return words
    others = f"{trigger.others} more are" if trigger.others > 1 else "another is" if part.count > 2 else "the other is"
    return f"{words} and {others} {_at_or_worse(part, trigger.others_level)}"


def _worst_first(trigger: Trigger) -> tuple[int, int]:
    return -trigger.level, -trigger.at_least


def due_words(system: System, axis: int, rule: CountRule) -> str:
    part = system.components[axis]
    if not rule.triggers:
        return "never"
    if part.count == 1:
        return level_or_worse(part, rule.triggers[0].level)
    return ", or ".join(trigger_words(system, axis, trigger) for trigger in sorted(rule.triggers, key=_worst_first))


def renewal_words(part: Component, rule: CountRule) -> str:
    words = level_or_worse(part, rule.when_open)
    return f"{words}, but leave {rule.leave_failed} failed" if rule.leave_failed else words


def shared_words(system: System, trigger: SharedTrigger) -> str:
    among = "all the units" if len(trigger.components) == len(system.components) else ", ".join(trigger.components)
    return f"of {among}, {working_words(trigger.working)}"


def rule_sentences(system: System, summary: Summary) -> str:
    due, jobs = [], []
    for axis, (part, rule) in enumerate(zip(system.components, summary.rules, strict=True)):
        level = "" if part.level_names else "level "
        if rule.triggers and part.count > 1:
            due.append(f"when, of the {part.count} {part.name} units, {due_words(system, axis, rule)}")
        elif rule.triggers:
            first = rule.triggers[0].level
            reaches = "fails" if first == part.levels - 1 else f"reaches {level}{level_name(part, first)}"
            due.append(f"when {part.name} {reaches}")
        if rule.when_open is not None:
            state = "if failed" if rule.when_open == part.levels - 1 else f"if {_at_or_worse(part, rule.when_open)}"
            but = f" (but leave {rule.leave_failed} failed)" if rule.leave_failed else ""
            jobs.append(f"{'each ' if part.count > 1 else ''}{part.name} {state}{but}")
    due += [f"when, {shared_words(system, trigger)}" for trigger in summary.shared]
    if not due or not jobs:
        return "Replace nothing."
    return f"Act {'; or '.join(due)}. Then replace {', '.join(jobs)}."


def component_rules(system: System, summary: Summary) -> list[str]:
    """For each component, its rule in a few words. They go into files, so levels are positions."""
    if not summary.is_simple:
        return ["no simple rule"] * len(system.components)
    numbered = replace(system, components=tuple(replace(part, level_names=()) for part in system.components))
    found = []
    for axis, (part, rule) in enumerate(zip(numbered.components, summary.rules, strict=True)):
        job = "never replace" if rule.when_open is None else f"replace {renewal_words(part, rule)}"
        if not rule.triggers:
            words = f"when acting, {job}"
        elif part.count == 1:
            words = f"act when {_at_or_worse(part, rule.triggers[0].level)}, then {job}"
        else:
            words = f"act when {due_words(numbered, axis, rule)}, then {job}"
        shared = [f", act when {working_words(at.working)}" for at in summary.shared if part.name in at.components]
        found.append(words + "".join(shared))
    return found


# The answer for a system: a summary that a person can read, and the exact policy behind it.


if TYPE_CHECKING:
    pass

MAX_STATES_IN_JSON = 10_000
MAX_STAGE_ROWS_IN_JSON = 1_000_000


class GivenRule(NamedTuple):
    system: System  # with like units told apart where the rule treats them differently
    rule: SystemRule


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
