"""The baselines of a markov scenario whose state is hidden."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.options import SolveOptions
from maintopt.errors import listing, quoted
from maintopt.kinds.markov.hidden.plant import Plant
from maintopt.kinds.markov.hidden.rule_keys import CycleRule
from maintopt.mdp.run_to_failure import run_to_failure
from maintopt.mdp.solving import evaluate_rule
from maintopt.mdp.state_rules import StateRule
from maintopt.pomdp.controller import NO_NODE, Controller
from maintopt.pomdp.model import NamedRule
from maintopt.pomdp.reactive import BELIEVE, FIXED_INTERVAL, Descent, rough_cost
from maintopt.pomdp.solver.certificates import seen_options
from maintopt.scenario.setting import Checks

MAX_EVERY = 2000
_LONGEST_SEARCHED = 400
_MAX_LOOKS_SEARCHED = 4


def believing(plant: Plant, by_state: Ints) -> Controller:
    """A node for each state, as the one believed. Where nothing is read, the likeliest next state is believed."""
    process, edges = plant.process, np.array([plant.believed(option) for option in by_state.tolist()])
    onward = np.where(plant.announced, -1.0, process.transitions[by_state, np.arange(len(by_state))]).argmax(axis=1)
    edges = np.where(~plant.reads[by_state, None] & ~process.is_announcement, onward[:, None], edges)
    edges = np.where(process.possible[by_state], edges, NO_NODE)
    return Controller(by_state, edges, process.starts.argmax(axis=1)).merged()


def cycle(plant: Plant, every: int, look: int, between: int, answers: Sequence[int]) -> Controller:
    """`every` - 1 turns of `between`, and then `look`. `answers` has the option for each reading, or -1 for none.

    After an answer, the count starts anew.
    """
    process, is_answered = plant.process, np.array(answers) >= 0
    answering = np.where(is_answered, every + np.arange(len(answers)), 0)
    options = np.array([*[between] * (every - 1), look, *np.where(is_answered, answers, between)])
    onward = np.append(np.arange(1, every + 1) % every, np.zeros(len(answers), dtype=int))
    edges = np.where(process.is_announcement, answering, onward[:, None])
    edges[every - 1] = answering
    if every == 1:
        edges[1:] = np.where(plant.reads[options[1:], None], answering, edges[1:])
    states = process.starts.argmax(axis=1)
    first = np.where(plant.announced[states], answering[process.likelihood[look, states].argmax(axis=1)], 0)
    return Controller(options, np.where(process.possible[options], edges, NO_NODE), first).trimmed()


def planned(rule: CycleRule | StateRule, plant: Plant, checks: Checks) -> Callable[[], NamedRule[Plant]]:
    """Checks the rule now, and gives a function that builds it."""
    process, seen = plant.process, plant.process.seen
    if isinstance(rule, StateRule):
        by_state = seen.option_of[rule.rows(seen, checks)]
        note = f'"{rule.name}" acts on the state that the last reading points to.'
        if not plant.reads[by_state[plant.announced.argmin()]] and len(set(by_state[~plant.announced].tolist())) > 1:
            message = (
                f"the baseline {quoted(rule.name)} takes no readings of a new asset, so it cannot tell when to act."
            )
            checks.problems.warn(rule.place, f"{message} Write it as `{{every: N, do: ACTION, if_found: {{...}}}}`.")
        return lambda: plant.named(rule.name, believing(plant, by_state), note)
    number = {option.action: index for index, option in enumerate(seen.options)}
    every, looks = (
        checks.count(rule.every, "`every` (a number of decisions)", most=MAX_EVERY),
        np.flatnonzero(plant.reads),
    )
    if "do" not in rule.actions and len(looks) != 1 and not (len(looks) and plant.reads.all()):
        remedy = f": one of {listing(seen.options[look].action for look in looks.tolist())}" if len(looks) else ""
        checks.problems.error(
            rule.place, f"the baseline {quoted(rule.name)} needs `do`, the action at each turn{remedy}."
        )
    for state in np.flatnonzero(plant.announced).tolist():
        action = rule.if_found.get(seen.states[state], rule.actions.get("on_failure"))
        if action and not process.offered[number[action], state]:
            checks.problems.error(rule.place, f"{quoted(action)} is not offered in {quoted(seen.states[state])}.")

    def answer(name: str, state: int) -> int:
        is_announced = plant.announced[state]
        usual = rule.actions.get("on_failure") if is_announced and plant.failed[state] else None
        if action := rule.if_found.get(name, rule.if_found.get(seen.states[state], usual)):
            return number[action]
        return int(plant.seen_options[state]) if is_announced else -1

    def build() -> NamedRule[Plant]:
        between = number[rule.actions["between"]] if "between" in rule.actions else plant.idle
        look = number[rule.actions["do"]] if "do" in rule.actions else int(looks[0]) if len(looks) == 1 else between
        answers = [
            answer(name, state) for name, state in zip(process.readings, plant.believed(look).tolist(), strict=True)
        ]
        note = f'"{rule.name}" is {_cycle_words(plant, every, look, between, answers)}.'
        return plant.named(rule.name, cycle(plant, every, look, between, answers), note)

    return build


def _cycle_words(plant: Plant, every: int, look: int, between: int, answers: Sequence[int]) -> str:
    process, options = plant.process, plant.process.seen.options
    turn = f"every {every} decisions, with {options[between].label} between" if every > 1 else "at every decision"
    pairs = zip(process.readings, answers, process.possible[look], strict=True)
    doing = ", ".join(f"{options[answer].label} on {name}" for name, answer, can in pairs if can and answer >= 0)
    return f"{options[look].label} {turn}" + (f": {doing}" if doing else "")


def rules(plant: Plant, plans: Sequence[Callable[[], NamedRule[Plant]]]) -> Iterator[NamedRule[Plant]]:
    """The user's, and then those that are added."""
    own = [plan() for plan in plans]
    added = [*_believe(plant), *_fixed_interval(plant), *_run_to_failure(plant)]
    yield from own
    yield from (replace(rule, is_added=True) for rule in added if all(rule.name != other.name for other in own))


def _believe(plant: Plant) -> Iterator[NamedRule[Plant]]:
    """The policy that would be best if each reading were the state, and one were taken wherever it can be."""
    process, reads = plant.process, plant.reads
    if reads.any():
        kept = reads | ~np.any([plant.twins(option) for option in np.flatnonzero(reads).tolist()], axis=0)
        seen = process.seen
        rows = np.flatnonzero(kept[seen.option_of] | plant.announced[seen.state_of])
        note = f'"{BELIEVE}" takes each reading as the state that gives it most often.'
        yield plant.named(BELIEVE, believing(plant, seen_options(seen.restricted(rows))), note)


def _fixed_interval(plant: Plant) -> Iterator[NamedRule[Plant]]:
    """By a local search over how often to look, and what to do on each reading; or how often to work, unseen."""
    process, idle = plant.process, plant.idle
    works = [option for option in dict.fromkeys(plant.seen_options.tolist()) if not plant.twins(idle)[option]]
    looks = np.flatnonzero(plant.reads & plant.twins(idle))[:_MAX_LOOKS_SEARCHED].tolist()
    everys = range(1, min(_LONGEST_SEARCHED, process.seen.criterion.horizon or _LONGEST_SEARCHED, _life(plant)) + 1)
    found = []
    for look in [*looks, *works[:_MAX_LOOKS_SEARCHED]]:
        believed = plant.seen_options[plant.believed(look)]
        is_open = process.possible[look] & ~process.is_announcement & (look in looks)
        answers = np.where(process.is_announcement | (is_open & np.isin(believed, works)), believed, -1).tolist()
        choices = [
            [-1, *works] if can_change else [answer] for answer, can_change in zip(answers, is_open, strict=True)
        ]

        def cost(point: tuple[int, ...], look: int = look) -> float:
            return rough_cost(process, cycle(plant, point[0], look, idle, point[1:]))

        descent = Descent(cost, [everys, *choices])
        best = descent.best_from((everys[len(everys) // 10], *answers))
        found.append((descent.cost(best), best[0], look, best[1:]))
    if found:
        _, every, look, chosen = min(found)
        note = f'"{FIXED_INTERVAL}" is {_cycle_words(plant, every, look, idle, chosen)}.'
        yield plant.named(FIXED_INTERVAL, cycle(plant, every, look, idle, chosen), note)


def _life(plant: Plant) -> int:
    """The turns after which few new assets would still be left alone, were their states seen; and some more."""
    moves, content = plant.process.transitions[plant.idle], plant.twins(plant.idle)[plant.seen_options]
    chances = np.eye(len(moves))[plant.announced.argmin()]
    for turn in range(_LONGEST_SEARCHED):
        if (chances := (chances @ moves) * content).sum() < 0.05:
            return turn + 10
    return _LONGEST_SEARCHED


def _run_to_failure(plant: Plant) -> Iterator[NamedRule[Plant]]:
    seen = plant.process.seen
    for rule in () if (plant.failed & ~plant.announced).any() else run_to_failure(seen, plant.failed):
        by_state = seen.option_of[evaluate_rule(rule, SolveOptions())[1].rows]
        if len(set(by_state[~plant.announced].tolist())) == 1:
            yield plant.named(rule.name, believing(plant, by_state))
