"""The keys of kind inspection."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.errors import InputError, Place, listing
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import NAME, NOTHING, NUMBER, Key, Range, Reader, Section, any_of, mapping_of, read_range
from maintopt.inputs.yaml import MapNode, Node, is_word
from maintopt.kinds.inspection.baselines import CalendarRule, ConditionRule
from maintopt.kinds.inspection.template import (
    INSPECTION,
    STAGED_RATES,
    WORK,
    InspectionTemplate,
    read_work,
    split_staged,
)
from maintopt.mdp.schema import (
    COST_KEYS,
    SOME_STATES,
    STATE_KEYS,
    Decision,
    read_actions,
    read_shared_keys,
    read_state_rule,
    register_for,
)
from maintopt.records.schema import RATES, RATES_MEANING, WEAR_RECORD_KEYS, read_rates, read_wear_records
from maintopt.scenario.amounts import read_state_amount
from maintopt.scenario.scenario import Format, RegisterFormat, Template, read_baseline_names
from maintopt.scenario.transitions import States

# Reading the baselines of an inspection scenario.


CALENDAR = Section(
    "a calendar rule",
    Key("every", NUMBER, "The interval, which starts anew after every action; or `never`.", required=True),
    Key("do", NAME, "The action at every inspection. Where not offered, its cost and duration are spent."),
    Key(
        "if_found",
        mapping_of(NAME),
        "`{state or reading: action}`: act only on these. Elsewhere `do` applies, if given.",
    ),
    Key("technique", NAME, "Which of `inspection.techniques` is used (default: the first)."),
    Key("on_failure", any_of(NAME, mapping_of(NAME)), "The action in failed states that offer several."),
)


@dataclass(frozen=True)
class Findings:
    """What a rule may speak of."""

    states: States
    readings: Sequence[str] = ()
    techniques: Sequence[str] = ()

    @property
    def names(self) -> States:
        """The states, and then the readings that have names of their own."""
        return States(tuple(dict.fromkeys([*self.states, *self.readings]))) if self.readings else self.states


def read_rule(
    name: str, place: Place, node: Node, known: Findings, actions: Collection[str], reader: Reader
) -> CalendarRule | ConditionRule | None:
    states, names = known.states, known.names
    if not isinstance(node, MapNode) or not any(key in node.entries and key not in names for key in CALENDAR.keys):
        details = dict.fromkeys(actions, ("interval",))
        return ConditionRule(read_state_rule(name, place, node, names, details, reader), names.names)
    faults = reader.problems.error_count
    keys = CALENDAR.read(node, reader.problems)

    def action(given: Node) -> str:
        if text := reader.text(given, "an action"):
            reader.known(text, given.place, "action", actions)
        return text

    on_failure: dict[int, str] = {}
    if isinstance(given := keys.get("on_failure"), MapNode):
        found = {states.find(key, given.key_place(key), reader): action(each) for key, each in given.entries.items()}
        on_failure = {state: each for state, each in found.items() if state is not None}
    elif given:
        on_failure = dict.fromkeys(range(len(states)), action(given))
    every = None if "every" not in keys or is_word(keys["every"], "never") else reader.number(keys["every"])
    done = action(keys["do"]) if "do" in keys else None
    findings = reader.mapping(keys.get("if_found"), "`if_found`")
    if_found = {key: Decision(findings.key_place(key), action(each), {}) for key, each in findings.entries.items()}
    for finding, decision in if_found.items():
        reader.known(finding, decision.place, "reading or state" if known.readings else "state", names)
    if technique := reader.text(keys.get("technique"), "a technique"):
        reader.known(technique, keys["technique"].place, "technique", known.techniques)
    if not node.entries.keys() & {"do", "if_found"}:
        message = "a calendar rule needs `if_found: {STATE: ACTION}`, or `do: ACTION` for work at every inspection."
        reader.problems.error(node.place, message)
    if reader.problems.error_count > faults:
        return None
    return CalendarRule(name, place, every, done, if_found, on_failure, technique or None)


MAX_STATES = 500
MAX_ACTIONS = 100

_KEYS = (
    *STATE_KEYS,
    Key("hidden", SOME_STATES, "Failed states that only an inspection finds. The others are announced."),
    Key("rates", any_of(RATES, STAGED_RATES), f"{RATES_MEANING} `{{mean: 90, stages: 12}}` is a staged move.", True),
    Key("inspection", INSPECTION, "When the asset may be inspected, and what that takes.", True),
    Key("actions", mapping_of(any_of(WORK, NOTHING)), "What can be done on seeing the asset, by name.", True),
    *COST_KEYS,
    Key(
        "baselines",
        mapping_of(any_of(CALENDAR, mapping_of(any_of(NAME, mapping_of(NAME))))),
        "Named rules, such as today's: from state to `{action, interval}`; `{every: 30, if_found: {defect: fix}}`; "
        "or `{every: 2500, do: PM}`.",
    ),
    *WEAR_RECORD_KEYS,
)


def _read(keys: Mapping[str, Node], objective_keys: Mapping[str, Node], reader: Reader) -> Template[Any]:
    shared = read_shared_keys(keys, objective_keys, reader, MAX_STATES)
    states, hidden = shared.states, shared.states.subset(keys.get("hidden"), reader)
    if (stray := hidden & ~shared.failed).any():
        names = listing(states.names[state] for state in np.flatnonzero(stray).tolist())
        reader.problems.error(keys["hidden"].place, f"{names} is `hidden` but not `failed`. List it under both.")
    announced = shared.failed & ~hidden
    plain_rates, staged = split_staged(keys.get("rates"), states, announced, reader)
    rates = read_rates(plain_rates, states, announced, reader)
    looks = INSPECTION.read(keys["inspection"], reader.problems) if "inspection" in keys else {}
    intervals = Range(shared.actions_place, (Expression.broken(shared.actions_place),))
    if "intervals" in looks:
        intervals = read_range(looks.pop("intervals"), reader, continuous=True, never=True)
    looking: dict[str, Node] = {key: looks.pop(key) for key in ("readings", "techniques") if key in looks}
    methods, findings = [], Findings(states)
    if looking or staged:
        from maintopt.kinds.inspection.readings import (
            HiddenTemplate,
            read_methods,
            reading_names,
            refuse_what_cannot_be_hidden,
        )

        refuse_what_cannot_be_hidden(keys, shared, staged, reader)
        methods = read_methods(looking, states, announced, reader)
        findings = Findings(states, reading_names(methods), [at.name for at in methods if at.name])
    inspection = {key: read_state_amount(node, f"inspection.{key}", states, reader) for key, node in looks.items()}
    actions, named = read_actions(keys, reader), read_baseline_names(keys, reader)
    if len(actions.entries) > MAX_ACTIONS:
        raise InputError.at(actions.place, f"there are over {MAX_ACTIONS} actions, which is the limit. Use fewer.")
    rules = [
        read_rule(name, named.key_place(name), node, findings, actions.entries, reader)
        for name, node in named.entries.items()
    ]
    anywhere = actions.entries.keys() if looking else {rule.action for rule in rules if isinstance(rule, CalendarRule)}
    works = [
        read_work(name, actions.key_place(name), node, states, shared.failed, reader, anywhere=name in anywhere)
        for name, node in actions.entries.items()
    ]
    records = read_wear_records(keys, states.names, announced, rates, reader)
    plain = InspectionTemplate(shared, hidden, rates, records, intervals, inspection, works, list(filter(None, rules)))
    return HiddenTemplate(plain, methods, staged) if looking or staged else plain


_BY_TIME = "Steps differ in length here, so give `discount_rate` or `interest`, or leave it out for the long-run cost."
FORMAT: Format[Any] = Format(
    "What to do on seeing the asset, and when to look again, from wear rates, prices and durations.",
    _KEYS,
    _read,
    refused=dict.fromkeys(("discount", "horizon", "criterion: horizon", "terminal"), _BY_TIME),
    register=RegisterFormat(
        "the `state` found when it was last `seen`, and that `after` any work; with readings, a row for each `reading`",
        ("state", "seen"),
        ("after",),
    ),
    other_register=register_for,
)
