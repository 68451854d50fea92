"""The baselines of an inspection scenario whose state is hidden. Each acts on the last reading alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.context import Units
from maintopt.base.options import SolveOptions
from maintopt.base.solution import RUN_TO_FAILURE
from maintopt.errors import listing, quoted
from maintopt.kinds.inspection.hidden.plant import Plant
from maintopt.kinds.inspection.model import Work
from maintopt.kinds.inspection.rules import CalendarRule, ConditionRule, run_to_failure
from maintopt.mdp.solving import evaluate_rule
from maintopt.pomdp.controller import Controller
from maintopt.pomdp.model import NamedRule
from maintopt.pomdp.reactive import BELIEVE, FIXED_INTERVAL, Descent, believed_states, reactive, rough_cost
from maintopt.pomdp.solver.certificates import seen_options
from maintopt.reports.wording import duration
from maintopt.scenario.setting import Checks

Choice = tuple[int, float]  # an action and an interval


@dataclass(frozen=True, eq=False)
class Reaction:
    """A choice for each state that is announced or is the start, and for each reading."""

    name: str
    works: Sequence[Work]
    method: int
    by_state: Sequence[Choice]
    by_reading: Sequence[Choice]
    note: str = ""
    notes: tuple[str, ...] = ()  # for the answer as a whole

    def rule(self, plant: Plant) -> NamedRule[Plant]:
        intervals = np.unique([interval for _, interval in (*self.by_state, *self.by_reading)])
        given = replace(plant.given, works=self.works, intervals=intervals)
        own = replace(plant, given=given, methods=[plant.methods[self.method]])
        return NamedRule(self.name, own.process, _controller(own, 0, self.by_state, self.by_reading), own, self.note)


def _controller(plant: Plant, method: int, by_state: Sequence[Choice], by_reading: Sequence[Choice]) -> Controller:
    process, intervals = plant.process, plant.given.intervals

    def options(choices: Sequence[Choice]) -> Ints:
        return np.array([plant.option(work, int(intervals.searchsorted(time)), method) for work, time in choices], int)

    lost = np.full(process.seen.internal_states, len(plant.works) * len(intervals) * len(plant.methods))
    known = options(by_state)
    after = np.concatenate([options(by_reading), known[plant.given.announced], lost])
    return reactive(process, after, known[plant.name_of[process.starts.argmax(axis=1)]])


def _believed(plant: Plant, method: int) -> list[int]:
    """A reading that this method never gives is taken as the first state that is not announced."""
    likelihood = plant.methods[method].likelihood
    found = believed_states(list(plant.given.states), plant.readings, likelihood)
    return np.where(plant.methods[method].gives, found, plant.given.announced.argmin()).tolist()


def _meanings(plant: Plant, method: int) -> str:
    """Empty where the readings are named as the states are."""
    given = plant.methods[method].gives
    pairs = zip(plant.readings, _believed(plant, method), given, strict=True)
    meant = [(reading, plant.given.states[state]) for reading, state, is_given in pairs if is_given]
    return ", ".join(f"{reading} as {state}" for reading, state in meant if reading != state)


def planned(rule: CalendarRule | ConditionRule, plant: Plant, checks: Checks) -> Reaction:
    names = [method.name for method in plant.methods]
    wanted = rule.technique if isinstance(rule, CalendarRule) else None
    method = names.index(wanted) if wanted in names else 0
    if rule.findings <= set(plant.given.states):
        found = _believing(rule, plant, method, checks)
    elif isinstance(rule, CalendarRule):
        found = _on_calendar(rule, plant, method, checks)
    else:
        found = _on_condition(rule, plant, method, checks)
    if len(names) > 1 and wanted is None:
        return replace(found, note=f'"{rule.name}" uses the first technique, {names[0]}. {found.note}'.strip())
    return found


def _believing(rule: CalendarRule | ConditionRule, plant: Plant, method: int, checks: Checks) -> Reaction:
    """A rule that speaks of states, as it did before there were readings."""
    plan, believed = rule.plan(plant.given, checks), _believed(plant, method)
    by_state = list(zip(plan.works, plan.intervals.tolist(), strict=True))
    by_reading = [by_state[state] for state in believed]
    missed = [
        name
        for state, name in enumerate(plant.given.states)
        if not plant.given.announced[state] and by_state[state][0] not in {work for work, _ in by_reading}
    ]
    if missed:
        message = (
            f"no reading points to {listing(missed)}, so the baseline {quoted(rule.name)} never does its work there."
        )
        checks.problems.warn(rule.place, f"{message} Name a reading in its place: {listing(plant.readings)}.")
    meanings = _meanings(plant, method) if len(set(by_reading)) > 1 else ""
    note = f'"{rule.name}" takes {meanings}.' if meanings else ""
    return Reaction(rule.name, plan.asset.works, method, by_state, by_reading, note, plan.notes)


def _on_calendar(rule: CalendarRule, plant: Plant, method: int, checks: Checks) -> Reaction:
    """Only an announced failure is mended unasked, since no other is known."""
    given, names = plant.given, [work.name for work in plant.works]
    blind = replace(given, works=plant.works, failed=given.announced, hidden=np.zeros_like(given.hidden))
    by_state = {name: found for name, found in rule.if_found.items() if name in given.states}
    plan = replace(rule, if_found=by_state).plan(blind, checks)
    choices = list(zip(plan.works, plan.intervals.tolist(), strict=True))
    by_reading = [choices[state] for state in _believed(plant, method)]
    for reading, name in enumerate(plant.readings):
        if (found := rule.if_found.get(name)) is not None:
            by_reading[reading] = names.index(found.action), choices[0][1]
            if not plant.works[names.index(found.action)].offered[~given.announced].any():
                checks.problems.error(
                    found.place, f"{quoted(found.action)} is offered only after an announced failure."
                )
            if not plant.methods[method].gives[reading]:
                checks.problems.warn(
                    found.place, f"this baseline's technique never reads {quoted(name)}. Set `technique`."
                )
    return Reaction(rule.name, plan.asset.works, method, choices, by_reading)


def _on_condition(rule: ConditionRule, plant: Plant, method: int, checks: Checks) -> Reaction:
    """A decision for each reading. A state that has none takes that of its likeliest reading."""
    given, likelihood, decisions = plant.given, plant.methods[method].likelihood, rule.given.decisions
    blind = replace(given, works=plant.works)
    by_reading = [
        rule.choice(blind, state, name, checks)
        if likelihood[:, reading].any()
        else (int(np.argmax([work.offered[state] for work in plant.works])), float(given.intervals[0]))
        for reading, (name, state) in enumerate(zip(plant.readings, _believed(plant, method), strict=True))
    ]
    by_state = [
        rule.choice(blind, state, name, checks)
        if given.announced[state] or state in decisions
        else by_reading[likelihood[state].argmax()]
        for state, name in enumerate(given.states)
    ]
    return Reaction(rule.name, plant.works, method, by_state, by_reading)


def rules(plant: Plant, plans: Sequence[Reaction], units: Units) -> Iterator[NamedRule[Plant]]:
    """The user's, and then those that are added."""
    yield from (plan.rule(plant) for plan in plans)
    believing = [_believe(plant, method) for method in range(len(plant.methods))]
    added = [
        *([] if plant.is_state_seen else believing),
        *_fixed_interval(plant, units, believing),
        *_run_to_failure(plant),
    ]
    taken = {plan.name for plan in plans}
    yield from (replace(each.rule(plant), is_added=True) for each in added if each.name not in taken)


def _believe(plant: Plant, method: int) -> Reaction:
    """The policy that would be best if each reading were the state, and wear had no stages."""
    plain, own = replace(plant, staged_moves={}, methods=[plant.methods[method]]), plant.methods[method].name
    works, intervals, _ = plain.parts(seen_options(plain.process.seen)[: len(plant.given.states)])
    by_state = list(zip(works.tolist(), plant.given.intervals[intervals].tolist(), strict=True))
    name, meanings = f"{BELIEVE} ({own})" if len(plant.methods) > 1 else BELIEVE, _meanings(plant, method)
    by_reading = [by_state[state] for state in _believed(plant, method)]
    return Reaction(name, plant.works, method, by_state, by_reading, f'"{name}" takes {meanings}.' if meanings else "")


def _fixed_interval(plant: Plant, units: Units, believing: Sequence[Reaction]) -> Iterator[Reaction]:
    intervals = plant.given.intervals[np.isfinite(plant.given.intervals)]
    if len(intervals) and believing:
        best = min((_best_fixed(plant, start, intervals) for start in believing), key=lambda found: found[0])[1]
        method = plant.methods[best.method]
        pairs = zip(plant.readings, best.by_reading, method.gives, strict=True)
        doing = ", ".join(f"{plant.works[work].name} on {name}" for name, (work, _), is_given in pairs if is_given)
        how = f"{method.name} " if method.name else ""
        yield replace(best, note=f'"{FIXED_INTERVAL}" is {how}every {duration(best.by_state[0][1], units)}: {doing}.')


def _best_fixed(plant: Plant, start: Reaction, intervals: Floats) -> tuple[float, Reaction]:
    """By a local search from believing the reading, over the interval and the action for each reading."""
    count, announced = len(plant.readings), np.flatnonzero(plant.given.announced).tolist()
    believed, likelihood = _believed(plant, start.method), plant.methods[start.method].likelihood

    def reaction(point: tuple[int, ...]) -> Reaction:
        interval, works = float(intervals[point[0]]), dict(zip(announced, point[1 + count :], strict=True))
        by_reading = [(work, interval) for work in point[1 : 1 + count]]
        by_state = [
            (works[state], interval) if state in works else by_reading[likelihood[state].argmax()]
            for state in range(len(likelihood))
        ]
        return Reaction(FIXED_INTERVAL, plant.works, start.method, by_state, by_reading)

    def cost(point: tuple[int, ...]) -> float:
        found = reaction(point)
        return rough_cost(plant.process, _controller(plant, start.method, found.by_state, found.by_reading))

    offered = [[at for at, work in enumerate(plant.works) if work.offered[state]] for state in (*believed, *announced)]
    descent = Descent(cost, [range(len(intervals)), *offered])
    works = [work for work, _ in (*start.by_reading, *(start.by_state[state] for state in announced))]
    ends = [descent.best_from((first, *works)) for first in sorted({0, len(intervals) // 2, len(intervals) - 1})]
    best = min(ends, key=descent.cost)
    return descent.cost(best), reaction(best)


def _run_to_failure(plant: Plant) -> Iterator[Reaction]:
    if plant.given.hidden.any():
        return
    names, count = [work.name for work in plant.works], len(plant.given.states)
    for rule in run_to_failure(plant.given):
        rows = evaluate_rule(rule, SolveOptions())[1].rows[:count].tolist()
        by_state = [(names.index(rule.process.option(row).action), math.inf) for row in rows]
        yield Reaction(RUN_TO_FAILURE, plant.works, 0, by_state, [by_state[state] for state in _believed(plant, 0)])
