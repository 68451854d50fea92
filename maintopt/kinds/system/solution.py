"""The answer for a system: a summary in the plant's words, and the exact policy behind it.

Levels are positions, from 0 for new, and are given by unit.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from maintopt.arrays import Floats
from maintopt.base.results import RUN_TO_FAILURE, Baseline, Criterion, Indicators, Iteration, PolicyRow, Solution
from maintopt.errors import Diagnostic
from maintopt.kinds.system.bellman import Bellman
from maintopt.kinds.system.evaluate import LongRun
from maintopt.kinds.system.model import Component, System
from maintopt.kinds.system.optimise import BoundedPolicy, all_stages
from maintopt.kinds.system.policy import Policy, find_level, policy_rows
from maintopt.kinds.system.rule_search import (
    EACH_ALONE,
    Baselines,
    Departures,
    KeyDecision,
    Summariser,
    Summary,
    heartbeat,
)
from maintopt.kinds.system.rules import CountRule, SharedTrigger, SystemModel, Trigger
from maintopt.scenario.scenario import Scenario

MAX_STATES_IN_JSON = 10_000
MAX_STAGE_ROWS_IN_JSON = 1_000_000


@dataclass(frozen=True)
class DecisionAt:
    levels: Mapping[str, int | str]  # as `at` takes them
    replace: tuple[str, ...]
    action: str
    value: float


@dataclass(frozen=True)
class OtherDecision:
    action: str
    extra_cost: float


def level_name(part: Component, level: int) -> str:
    return part.level_names[level] if part.level_names else str(level)


def _at(part: Component, level: int) -> str:
    """A level, to follow a unit or a count: "worn", or "at 2"."""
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


def unit_words(system: System, at: DecisionAt | None) -> str:
    levels = {name: find_level(system.units[name], str(code)) or 0 for name, code in (at.levels if at else {}).items()}
    worn = [f"{name} {_at(system.units[name], level)}" for name, level in levels.items() if level]
    return _with_the_rest(worn, levels)


def state_words(system: System, levels: Mapping[str, int]) -> str:
    """A state in words, with like units counted."""
    worn = [name for name, level in levels.items() if level]
    return _with_the_rest(_counted(system, levels, worn, "{name} {level}"), levels)


def job_words(system: System, levels: Mapping[str, int], replaced: Collection[str]) -> str:
    """A job in words, with like units counted."""
    return ", ".join(_counted(system, levels, replaced, "{name}")) or "nothing"


def _with_the_rest(worn: list[str], levels: Mapping[str, int]) -> str:
    if not worn:
        return "all new"
    return ", ".join(worn if all(levels.values()) else [*worn, "the rest new"])


def _counted(system: System, levels: Mapping[str, int], units: Collection[str], single: str) -> list[str]:
    phrases = []
    for part in system.components:
        counts = Counter(levels[name] for name in part.unit_names if name in units)
        if counts and part.count == 1:
            phrases.append(single.format(name=part.name, level=_at(part, levels[part.name])))
        elif counts:
            each = (f"{counts[level]} {_at(part, level)}" for level in sorted(counts, reverse=True))
            phrases.append(f"{part.name} ({', '.join(each)})")
    return phrases


def working_words(working: int) -> str:
    return "none works" if not working else "only one works" if working == 1 else f"only {working} work"


def trigger_words(system: System, axis: int, trigger: Trigger) -> str:
    """The trigger of a component of like units, such as "only one works"."""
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
        level = "" if part.level_names and not part.has_numbers_for_names else "level "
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
    """For each component, its rule in a few words. They go into files, so levels are given by their codes."""
    if not summary.is_simple:
        return ["no simple rule"] * len(system.components)
    rules = []
    for axis, (part, rule) in enumerate(zip(system.components, summary.rules, strict=True)):
        shared = [
            f", act when {working_words(each.working)}" for each in summary.shared if part.name in each.components
        ]
        rules.append(_rule_words(system, axis, rule) + "".join(shared))
    return rules


def _rule_words(system: System, axis: int, rule: CountRule) -> str:
    coded = (part if part.has_numbers_for_names else replace(part, level_names=()) for part in system.components)
    numbered = replace(system, components=tuple(coded))
    part = numbered.components[axis]
    job = "never replace" if rule.when_open is None else f"replace {renewal_words(part, rule)}"
    if not rule.triggers:
        return f"when acting, {job}"
    due = _at_or_worse(part, rule.triggers[0].level) if part.count == 1 else due_words(numbered, axis, rule)
    return f"act when {due}, then {job}"


def migrated_decisions(model: SystemModel, stored: Mapping[str, str]) -> dict[str, str]:
    """A checkpoint's policy as `SystemSolution.decisions` gives it.

    Release 0.2.0 stored some policies by unit, and a rule of two levels as "alone from 2, when open from 1".
    """
    system = model.system

    def reworded(unit: str, words: str) -> str:
        if not (plain := re.match(r"alone (?:from (\d+)|never), when open (?:from (\d+)|never)", words)):
            words = re.sub(r"replace never(, but leave \d+ failed)?", "never replace", words)
            return words.replace("act when never, then", "when acting,")
        part, (alone, when_open) = system.units[unit], plain.groups()
        rule = CountRule(part.name, (Trigger(int(alone)),) if alone else (), int(when_open) if when_open else None)
        return _rule_words(system, system.components.index(part), rule) + words[plain.end() :]

    decisions = {}
    for name, group in model.groups.items():
        rules = stored[name].split("; ") if name in stored else [stored[unit] for unit in group.unit_names]
        decisions[name] = "; ".join(dict.fromkeys(reworded(group.unit_names[0], words) for words in rules))
    return decisions


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemSolution(Solution):
    """`values` and `policy` have a row for each distinct state, in which like units are counted."""

    shown_as = "system"
    subject = "system"
    left_out = "the rule {name} is left out, as it could not be evaluated. {why}"
    places_left_out = True

    scenario: Scenario[SystemModel] = field(repr=False)
    bellman: Bellman = field(repr=False)
    optimum: BoundedPolicy = field(repr=False)
    at: DecisionAt | None = None
    explain: tuple[OtherDecision, ...] = ()
    trace: Sequence[Iteration] = field(default=(), repr=False)

    @property
    def model(self) -> SystemModel:
        return self.scenario.model

    @property
    def system(self) -> System:
        return self.model.system

    @property
    def terms(self) -> Criterion:
        return self.scenario.criterion

    @property
    def best(self) -> Policy:
        return self.optimum.policy

    @cached_property
    def comparisons(self) -> tuple[Baseline | Diagnostic, ...]:
        cost = Baselines(self.scenario, self.options, self.bellman.factors).cost
        names = dict.fromkeys([*self.model.baselines, RUN_TO_FAILURE, EACH_ALONE])
        return tuple(self.compare(name, cost, name) for name in names)

    def stages(self) -> Sequence[tuple[Policy, Floats]]:
        """Under a horizon, where JSON lists them: the policy and the values of every period, the first period first."""
        return all_stages(self.bellman, self.terms) if lists_stages(self.system) else ()

    @cached_property
    def _summariser(self) -> Summariser:
        terms, beat = self.terms, heartbeat(self.options, "summing up the policy")
        return Summariser(self.bellman, self.optimum, terms.sign * self.objective, terms, self.options.tolerance, beat)

    @cached_property
    def summary(self) -> Summary:
        return self._summariser.summary()

    @cached_property
    def summary_departures(self) -> Departures:
        """Where the optimum departs from the rule of `summary`."""
        return self._summariser.summary_departures()

    @cached_property
    def key_decisions(self) -> tuple[KeyDecision, ...]:
        return self._summariser.key_decisions()

    @cached_property
    def long_run(self) -> LongRun:
        return self._summariser.long_run()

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


def lists_stages(system: System) -> bool:
    rows = (system.horizon or 0) * system.state_count
    return system.state_count <= MAX_STATES_IN_JSON and 0 < rows <= MAX_STAGE_ROWS_IN_JSON
