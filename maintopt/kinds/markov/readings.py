"""A Markov model whose state is seen only through readings: its keys and its baselines."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, compress, takewhile
from typing import Protocol

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.options import SolveOptions
from maintopt.errors import Diagnostic, InputError, Place, listing, option_name, quoted, suggestion
from maintopt.inputs.schema import Bounded, Entries, Reader
from maintopt.inputs.table import as_yaml
from maintopt.inputs.yaml import MapNode, Node
from maintopt.kinds.markov.template import CYCLE, Action, ActionSpec, MarkovModel, MarkovTemplate
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.schema import HidingTemplate, SharedKeys, StateRule, read_state_rule, run_to_failure
from maintopt.mdp.solution import evaluate_rule
from maintopt.pomdp.baselines import BELIEVE, FIXED_INTERVAL, Point, believed_states, best_fixed_interval, with_added
from maintopt.pomdp.lower_bound import seen_options
from maintopt.pomdp.process import (
    NO_NODE,
    NO_READING,
    Controller,
    HiddenModel,
    HiddenProcess,
    NamedRule,
    Technique,
    hide,
    refuse_too_large,
)
from maintopt.pomdp.schema import ReadingSpec, read_readings, refuse_what_needs_sight
from maintopt.pomdp.search import MAX_HORIZON
from maintopt.pomdp.simplify import idle_turns
from maintopt.reports.format import abridged
from maintopt.scenario.parameters import BuildContext, Validator

_LONGEST_SEARCHED, _SPARE_TURNS = 400, 9
_MAX_OPTIONS_SEARCHED = 4
_MAX_ROWS_SUGGESTED = 4
_MAX_ANSWERS_LISTED = 6  # past this, the readings with one answer stand together
NONE_HIDDEN = "every state is `announced`, so none is hidden. Leave out this key and all `readings`."


@dataclass(frozen=True, eq=False)
class LatentModel:
    """A hidden process, with what its options are for: waiting, inspecting or repairing."""

    process: HiddenProcess
    failed: Mask
    announced: Mask
    plain: MarkovModel  # with every state in view

    @cached_property
    def reads(self) -> Mask:
        """By option, whether it has readings."""
        return (self.process.likelihood[:, ~self.announced].any(axis=1).sum(axis=1) > 1) & self.is_offered

    @cached_property
    def is_offered(self) -> Mask:
        """By option, whether it can be taken while the state is hidden."""
        return self.process.is_available[:, self.announced.argmin()]

    @cached_property
    def option_of(self) -> Mapping[str, int]:
        """The option of each action that has no choices, by its name."""
        return {option.action: index for index, option in enumerate(self.process.seen.options)}

    @cached_property
    def seen_options(self) -> Ints:
        return seen_options(self.process.seen)

    @cached_property
    def idle(self) -> int:
        """What is done when nothing calls for a repair: the option that is best for a new asset, were that known."""
        return int(self.seen_options[self.announced.argmin()])

    def twins(self, option: int) -> Mask:
        """The options that move the asset as this one does."""
        moves = self.process.transitions[:, ~self.announced]
        return (moves == moves[option]).all(axis=(1, 2))

    def believed(self, option: int) -> Ints:
        """The state that each reading is taken to mean."""
        process = self.process
        return believed_states(list(process.seen.states), process.readings, process.likelihood[option], self.announced)

    def named(self, name: str, controller: Controller, note: str = "") -> NamedRule[LatentModel]:
        return NamedRule(name, self.process, controller, self, note)


@dataclass(frozen=True)
class CycleRule:
    name: str
    place: Place
    every: Bounded
    actions: Mapping[str, str]  # by key: do, between and on_failure
    if_found: Mapping[str, str]
    finding_places: Mapping[str, Place]


class ByState(Protocol):
    """A baseline that says what to do in each state."""

    @property
    def name(self) -> str: ...

    @property
    def place(self) -> Place: ...

    def rows(self, process: DecisionProcess, validator: Validator) -> Ints: ...


def is_cycle(node: Node, names: Collection[str]) -> bool:
    """Whether a baseline is a calendar rule. In another, the keys would be these `names`."""
    return isinstance(node, MapNode) and any(key in node.entries and key not in names for key in CYCLE.keys)


def read_cycle(name: str, place: Place, node: Node, actions: Sequence[Action], reader: Reader) -> CycleRule | None:
    choices = {spec.name: spec.choices for spec in actions}
    faults, keys = reader.problems.error_count, CYCLE.read(node, reader)

    def action(given: Node) -> str:
        if (text := reader.one_of(given, "an action", choices)) and choices[text]:
            reader.problems.error(
                given.place, f"{quoted(text)} has `choices`. Add an action with the one that you use."
            )
        return text

    findings = keys["if_found"]
    if_found = {finding: action(given) for finding, given in findings.items()}
    named = {key: action(keys[key]) for key in ("do", "between", "on_failure") if key in keys}
    rule = CycleRule(name, place, keys["every"], named, if_found, {each: findings.key_place(each) for each in if_found})
    return None if reader.problems.error_count > faults else rule


def believing(latent: LatentModel, by_state: Ints) -> Controller:
    """The controller with a node for each state believed. Where nothing is read, that is the likeliest next one."""
    process, edges = latent.process, np.array([latent.believed(option) for option in by_state.tolist()])
    onward = np.where(latent.announced, -1.0, process.transitions[by_state, np.arange(len(by_state))]).argmax(axis=1)
    edges = np.where(~latent.reads[by_state, None] & ~process.is_announcement, onward[:, None], edges)
    edges = np.where(process.possible[by_state], edges, NO_NODE)
    return Controller(by_state, edges, process.starts.argmax(axis=1)).merged()


@dataclass(frozen=True, eq=False)
class Cycle:
    """A calendar rule: `every` - 1 turns of `between`, and then `do`.

    `answers` has the option for each reading, or -1 for none. After an answer, the count starts anew.
    """

    latent: LatentModel
    every: int
    do: int
    between: int
    answers: Sequence[int]

    def controller(self) -> Controller:
        latent, process, every, answers = self.latent, self.latent.process, self.every, np.array(self.answers)
        answering = np.where(answers >= 0, every + np.arange(len(answers)), 0)
        options = np.array([*[self.between] * (every - 1), self.do, *np.where(answers >= 0, answers, self.between)])
        onward = np.append(np.arange(1, every + 1) % every, np.zeros(len(answers), dtype=int))
        edges = np.where(process.is_announcement, answering, onward[:, None])
        edges[every - 1] = answering
        if every == 1:
            edges[1:] = np.where(latent.reads[options[1:], None], answering, edges[1:])
        states = process.starts.argmax(axis=1)
        first = np.where(latent.announced[states], answering[process.likelihood[self.do, states].argmax(axis=1)], 0)
        return Controller(options, np.where(process.possible[options], edges, NO_NODE), first).trimmed()

    def named(self, name: str) -> NamedRule[LatentModel]:
        process, options = self.latent.process, self.latent.process.seen.options
        spaced = f"every {self.every} decisions, with {options[self.between].label} between"
        turn = f"{options[self.do].label} {spaced if self.every > 1 else 'at every decision'}"
        cases = zip(process.readings, self.answers, process.possible[self.do], strict=True)
        found = [(answer, read) for read, answer, can in cases if can and answer >= 0]
        if len(found) > _MAX_ANSWERS_LISTED:
            by_answer = {answer: [read for each, read in found if each == answer] for answer, _ in found}
            found = [(answer, abridged(reads, 3, " or ")) for answer, reads in by_answer.items()]
        doing = ", ".join(f"{options[answer].label} on {read}" for answer, read in found)
        return self.latent.named(name, self.controller(), f'"{name}" is {turn}{": " if doing else ""}{doing}.')


def planned(
    rule: CycleRule | ByState, latent: LatentModel, validator: Validator
) -> Callable[[], NamedRule[LatentModel]]:
    """A function that builds the baseline, which may take a solve. It must pickle. The rule is checked at once."""
    if isinstance(rule, CycleRule):
        return partial(_on_cycle, rule, latent, _checked_every(rule, latent, validator))
    by_state = latent.process.seen.option_of[rule.rows(latent.process.seen, validator)]
    _refuse_needing_sight(rule, by_state, latent, validator)
    return partial(_on_belief, rule.name, latent, by_state)


def _refuse_needing_sight(rule: ByState, by_state: Ints, latent: LatentModel, validator: Validator) -> None:
    """Refuse a rule by state that reads nothing of a new asset, unless its work is the same wherever chance leads."""
    process, hidden = latent.process, np.flatnonzero(~latent.announced)
    options, usual = by_state[hidden], by_state[hidden[0]]
    moves = process.transitions[by_state, np.arange(len(by_state))][:, hidden] > 0
    onward = np.linalg.matrix_power(moves[hidden] | np.eye(len(hidden), dtype=bool), len(hidden))
    if latent.reads[usual] or all(len(set(options[row])) == 1 for row in moves[moves.sum(axis=1) > 1] @ onward):
        return
    state = int(hidden[options != usual][0])
    names = [as_yaml(option.action) for option in process.seen.options]
    line = f"every: N, do: {names[by_state[state]]}"
    if len(reading := np.flatnonzero(latent.reads)):
        chances = process.likelihood[reading[0]]
        found = as_yaml(process.readings[(chances[state] - chances[hidden[0]]).argmax()])
        line = f"every: N, do: {names[reading[0]]}, if_found: {{{found}: {names[by_state[state]]}}}"
    message = (
        f"the baseline {quoted(rule.name)} takes no readings of a new asset, so it cannot tell when to act. "
        f"Say how often it looks or works, in decisions: `{as_yaml(rule.name)}: {{{line}}}`."
    )
    validator.problems.add(Diagnostic(rule.place, message, "baseline-sees-state", option="baselines"))


def _on_belief(name: str, latent: LatentModel, by_state: Ints) -> NamedRule[LatentModel]:
    note = f'"{name}" acts on the state that the last reading points to.'
    return latent.named(name, believing(latent, by_state), note)


def _checked_every(rule: CycleRule, latent: LatentModel, validator: Validator) -> int:
    """The rule's `every`, once its actions are checked too."""
    seen, reading = latent.process.seen, np.flatnonzero(latent.reads).tolist()
    every, known = validator.value(rule.every), [*latent.process.readings, *seen.states]
    for finding in rule.if_found.keys() - set(known):
        message = f"there is no reading or state {quoted(finding)}. {suggestion(finding, known)}"
        validator.problems.error(rule.finding_places[finding], message)
    announced, unseen = _announced_names(latent), {rule.actions.get("do"), rule.actions.get("between")}
    unseen |= {action for finding, action in rule.if_found.items() if finding not in announced}
    for action in sorted(filter(None, unseen)):
        if not latent.is_offered[latent.option_of[action]]:
            validator.problems.error(rule.place, f"{quoted(action)} is offered in no state that is not `announced`.")
    if "do" not in rule.actions and len(reading) != 1 and not (reading and latent.reads.all()):
        remedy = f": one of {listing(seen.options[option].action for option in reading)}" if reading else ""
        message = f"the baseline {quoted(rule.name)} needs `do`, the action at each turn{remedy}."
        validator.problems.error(rule.place, message)
    for state in np.flatnonzero(latent.announced).tolist():
        action = rule.if_found.get(seen.states[state], rule.actions.get("on_failure", ""))
        if action and not latent.process.is_available[latent.option_of[action], state]:
            validator.problems.error(rule.place, f"{quoted(action)} is not offered in {quoted(seen.states[state])}.")
    return every


def _announced_names(latent: LatentModel) -> set[str]:
    process = latent.process
    return {*compress(process.seen.states, latent.announced), *compress(process.readings, process.is_announcement)}


def _on_cycle(rule: CycleRule, latent: LatentModel, every: int) -> NamedRule[LatentModel]:
    def answer(name: str, state: int) -> int:
        is_announced = latent.announced[state]
        usual = rule.actions.get("on_failure", "") if is_announced and latent.failed[state] else ""
        if action := rule.if_found.get(name, rule.if_found.get(latent.process.seen.states[state], usual)):
            return latent.option_of[action]
        return int(latent.seen_options[state]) if is_announced else -1

    named = {key: latent.option_of[action] for key, action in rule.actions.items() if key != "on_failure"}
    between = named.get("between", latent.idle)
    do = named.get("do", int(latent.reads.argmax()) if latent.reads.sum() == 1 else between)
    answers = list(map(answer, latent.process.readings, latent.believed(do).tolist()))
    return Cycle(latent, every, do, between, answers).named(rule.name)


def _believe(latent: LatentModel) -> Iterator[NamedRule[LatentModel]]:
    """The policy that would be best if each reading were the state, and one were taken wherever it can be."""
    process, reads = latent.process, latent.reads
    if reads.any():
        kept = reads | ~np.any([latent.twins(option) for option in np.flatnonzero(reads).tolist()], axis=0)
        seen = process.seen
        rows = np.flatnonzero(kept[seen.option_of] | latent.announced[seen.state_of])
        note = f'"{BELIEVE}" takes each reading as the state that gives it most often.'
        yield latent.named(BELIEVE, believing(latent, seen_options(seen.restricted(rows))), note)


def _fixed_interval(latent: LatentModel) -> Iterator[NamedRule[LatentModel]]:
    """The best choice of how often to inspect, and what to do on each reading; or of how often to repair, unseen."""
    process, idle = latent.process, latent.idle
    is_repair = latent.is_offered & ~latent.twins(idle)
    repairs = [option for option in dict.fromkeys(latent.seen_options.tolist()) if is_repair[option]]
    inspections = np.flatnonzero(latent.reads & latent.twins(idle))[:_MAX_OPTIONS_SEARCHED].tolist()
    content = latent.twins(idle)[latent.seen_options] & ~latent.announced
    life = idle_turns(process.transitions[idle], content, 0.05, _LONGEST_SEARCHED) + _SPARE_TURNS
    everys = range(1, min(_LONGEST_SEARCHED, process.seen.criterion.horizon or life, life) + 1)

    def best_with(do: int) -> tuple[float, int, int, Point]:
        believed = latent.seen_options[latent.believed(do)]
        is_open = process.possible[do] & ~process.is_announcement & (do in inspections)
        answers = np.where(process.is_announcement | (is_open & np.isin(believed, repairs)), believed, -1).tolist()
        choices = [[-1, *repairs] if is_free else [answer] for answer, is_free in zip(answers, is_open, strict=True)]
        cost, best = best_fixed_interval(
            process,
            lambda point: Cycle(latent, point[0], do, idle, point[1:]).controller(),
            [everys, *choices],
            [(everys[len(everys) // 10], *answers)],
        )
        return cost, best[0], do, best[1:]

    if options := [*inspections, *repairs[:_MAX_OPTIONS_SEARCHED]]:
        _, every, do, answers = min(map(best_with, options))
        yield Cycle(latent, every, do, idle, answers).named(FIXED_INTERVAL)


def _run_to_failure(latent: LatentModel) -> Iterator[NamedRule[LatentModel]]:
    seen = latent.process.seen
    for rule in () if (latent.failed & ~latent.announced).any() else run_to_failure(seen, latent.failed):
        by_state = seen.option_of[evaluate_rule(rule, SolveOptions())[1].rows]
        if len(set(by_state[~latent.announced].tolist())) == 1:
            yield latent.named(rule.name, believing(latent, by_state))


@dataclass(frozen=True, eq=False, kw_only=True)
class HiddenMarkovModel(HiddenModel[LatentModel]):
    plans: Sequence[Callable[[], NamedRule[LatentModel]]]  # the user's baselines

    def rules(self) -> Iterator[NamedRule[LatentModel]]:
        added = chain(_believe(self.latent), _fixed_interval(self.latent), _run_to_failure(self.latent))
        return with_added([plan() for plan in self.plans], added)

    def without(self, technique: Technique) -> HiddenProcess:
        """The process less any action that only adds these readings to another. The rest stay, but show nothing."""
        process, uses = self.process, technique.options
        moves = {process.transitions[option].tobytes() for option in np.flatnonzero(~uses).tolist()}
        kept = ~uses | np.array([each.tobytes() not in moves for each in process.transitions])
        likelihood = process.likelihood.copy()
        likelihood[np.ix_(uses, ~self.latent.announced)] = np.eye(len(process.readings))[0]
        return replace(process, likelihood=likelihood).only(kept)


def check_size(announced: Mask, options: int, readings: int, place: Place, context: BuildContext) -> None:
    if (context.criterion.horizon or 0) > MAX_HORIZON:
        message = f"where the state is hidden, the limit on the horizon is {MAX_HORIZON:,} decisions."
        remedy = f"For more, use {option_name('criterion', 'average')} or {option_name('discount')}."
        context.problems.error(place, f"{message} {remedy}")
    refuse_too_large(len(announced), options, readings + int(announced.sum()), place, "Use fewer choices or states.")


def hidden_model(latent: LatentModel, rules: Sequence[CycleRule | ByState], context: BuildContext) -> HiddenMarkovModel:
    context.problems.raise_errors()
    return HiddenMarkovModel(
        process=latent.process,
        latent=latent,
        names=tuple(latent.process.seen.states),
        name_of=np.arange(len(latent.failed)),
        failed=latent.failed,
        techniques=tuple(_techniques(latent)),
        plans=[planned(rule, latent, context) for rule in rules if context.with_baselines],
    )


@dataclass(frozen=True, eq=False)
class HiddenTemplate(HidingTemplate):
    plain: MarkovTemplate  # without baselines
    announced: Mask
    readings: Mapping[str, ReadingSpec]  # by action
    rules: Sequence[CycleRule | StateRule]
    records: None = None

    def build(self, context: BuildContext) -> HiddenModel[LatentModel]:
        shared, names = self.plain.shared, _reading_names(self.plain.actions, self.readings)
        options = sum(len(spec.with_choices(context)[0]) for spec in self.plain.actions)
        check_size(self.announced, options, len(names), shared.actions_place, context)
        likelihood = np.concatenate([self._likelihood(spec, names, context) for spec in self.plain.actions])
        self._require_rows(context)
        seen = self.plain.build(context)
        process = hide(seen.process, names, likelihood, self.announced, np.arange(len(shared.states)))
        self._require_choices(process, context)
        return hidden_model(LatentModel(process, shared.failed, self.announced, seen), self.rules, context)

    def _likelihood(self, spec: ActionSpec, names: list[str], context: BuildContext) -> Floats:
        options, validator = spec.with_choices(context)
        likelihood = np.zeros((len(options), len(self.announced), len(names)))
        if spec.name in self.readings:
            likelihood[:] = self.readings[spec.name].likelihood(validator, names)
        else:
            likelihood[:, :, names.index(NO_READING)] = 1
        return likelihood

    def _require_rows(self, context: BuildContext) -> None:
        states = self.plain.shared.states.names
        for spec in self.plain.actions:
            rows = spec.transitions
            if not len(lacking := np.setdiff1d(np.flatnonzero(~self.announced), rows.states).tolist()):
                continue
            # An action that always ends in one state will do so from the others too.
            end = states[rows.columns[0]] if len(set(rows.columns.tolist())) == 1 else "{STATE: CHANCE, ...}"
            shown = [f"{states[state]}: {end}" for state in lacking[:_MAX_ROWS_SUGGESTED]]
            context.problems.error(
                spec.place,
                f"{quoted(spec.name)} has no row for {listing(states[state] for state in lacking)}. With readings the "
                "state is not known, so every action can be taken in every state that is not `announced`. Add to its "
                f"`transitions` what it would do there, such as `{', '.join(shown)}`, and give its cost there too.",
            )

    def _require_choices(self, process: HiddenProcess, context: BuildContext) -> None:
        """Refuse a hidden state's row that is all 0 at these parameters or at some choice."""
        seen, places = process.seen, {spec.name: spec.place for spec in self.plain.actions}
        for option, state in np.argwhere(~process.is_available & ~self.announced)[:5].tolist():
            cause = f"the row of {quoted(seen.options[option].label)} for {quoted(seen.states[state])} is all 0"
            message = f"{cause}, but that state is not `announced`, so it may be taken there. Say what it would do."
            context.problems.error(places[seen.options[option].action], message)


def _reading_names(actions: Sequence[ActionSpec], readings: Mapping[str, ReadingSpec]) -> list[str]:
    names = [name for spec in readings.values() for name in spec.names]
    return list(dict.fromkeys(names + ([NO_READING] if len(readings) < len(actions) or not names else [])))


def read_hidden(keys: Entries, shared: SharedKeys, actions: Sequence[ActionSpec], reader: Reader) -> HiddenTemplate:
    refuse_what_needs_sight(shared, keys, reader)
    states, announced = shared.states, shared.states.subset(keys["announced"], reader)
    readings = {
        spec.name: read_readings(spec.readings, quoted(spec.name), states, announced, reader.with_names(spec.choices))
        for spec in actions
        if spec.readings is not None
    }
    if announced.all():
        raise InputError.at(keys["announced"].place, NONE_HIDDEN)
    actions, named = [replace(spec, readings=None) for spec in actions], keys["baselines"]
    choices = {spec.name: spec.choices for spec in actions}
    rules = [
        read_cycle(name, named.key_place(name), node, actions, reader)
        if is_cycle(node, states)
        else read_state_rule(name, named.key_place(name), node, states, choices, reader)
        for name, node in named.items()
        if isinstance(node, MapNode) or reader.mapping(node, f"the baseline {quoted(name)}").entries
    ]
    return HiddenTemplate(MarkovTemplate(shared, actions, ()), announced, readings, list(filter(None, rules)))


def _techniques(latent: LatentModel) -> Iterator[Technique]:
    """The techniques. Actions with the same readings are one."""
    process, by_readings = latent.process, dict[bytes, list[str]]()
    actions = np.array([option.action for option in process.seen.options], dtype=object)
    for action in dict.fromkeys(actions[latent.reads].tolist()):
        by_readings.setdefault(process.likelihood[actions == action].tobytes(), []).append(action)
    for names in by_readings.values():
        yield Technique(_common_name(names), np.array([action in names for action in actions]))


def _common_name(actions: list[str]) -> str:
    """The name of a technique: `repair-and-visual` and `run-and-visual` give `visual`."""
    words = [re.split(r"(?<=[-_+ ])", name)[::-1] for name in actions]
    ending = [each[0] for each in takewhile(lambda each: len(set(each)) == 1, zip(*words, strict=False))]
    shared = re.sub(r"^(and|with|then)[-_+ ]", "", "".join(ending[::-1]))
    return actions[0] if len(actions) == 1 else shared or ", ".join(actions)
