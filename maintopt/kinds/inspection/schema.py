"""The keys of kind inspection."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.errors import Place, listing
from maintopt.inputs.schema import NAME, NOTHING, AnyOf, Custom, Entries, Key, Named, Reader, Section
from maintopt.inputs.yaml import MapNode, Node
from maintopt.kinds.inspection.baselines import INTERVAL, CalendarRule, ConditionRule
from maintopt.kinds.inspection.template import (
    ACTION,
    INSPECTION,
    STAGED_RATES,
    InspectionTemplate,
    read_action,
    split_staged,
    unpriced_failures,
)
from maintopt.mdp.schema import (
    COST_KEYS,
    STATE_KEYS,
    STATE_RULE,
    Decision,
    named_actions,
    read_shared_keys,
    read_state_rule,
    register_for,
)
from maintopt.records.schema import RATES, RATES_MEANING, WEAR_RECORD_KEYS, read_rates, read_wear_records
from maintopt.scenario.amounts import read_state_amounts, require_cost
from maintopt.scenario.objective import refuse_idle_downtime
from maintopt.scenario.scenario import Baselines, Format, RegisterFormat, Template
from maintopt.scenario.transitions import SOME_STATES, States

if TYPE_CHECKING:
    from maintopt.kinds.inspection.readings import MethodSpec

MAX_STATES = 500
MAX_ACTIONS = 100

CALENDAR = Section(
    "a calendar rule",
    Key("every", INTERVAL, "The interval, which starts anew after every action; or `never`.", required=True),
    Key("do", AnyOf(NAME), "The action at every inspection. Where not offered, its cost and duration are spent."),
    Key(
        "if_found",
        Named(AnyOf(NAME)),
        "`{state or reading: action}`: act only on these. Elsewhere `do` applies, if given.",
    ),
    Key("technique", AnyOf(NAME), "Which of `inspection.techniques` is used (default: the first)."),
    Key("on_failure", AnyOf(NAME, Named(NAME)), "The action in failed states that offer several."),
)
_ACTIONS = Named(Custom(ACTION.read, ACTION, NOTHING), most=MAX_ACTIONS, may_be_empty=False)
_KEYS = (
    *STATE_KEYS,
    Key("hidden", SOME_STATES, "Failed states that only an inspection finds. The others are announced."),
    Key("rates", AnyOf(RATES, STAGED_RATES), f"{RATES_MEANING} `{{mean: 90, stages: 12}}` is a staged move.", True),
    Key("inspection", INSPECTION, "When the asset may be inspected, and what that takes.", True),
    Key("actions", _ACTIONS, "What can be done on seeing the asset, by name.", True),
    *COST_KEYS,
    Key(
        "baselines",
        Baselines(AnyOf(CALENDAR, STATE_RULE)),
        "Named rules, such as today's: from state to `{action, interval}`; `{every: 30, if_found: {defect: fix}}`; "
        "or `{every: 2500, do: PM}`.",
    ),
    *WEAR_RECORD_KEYS,
)


def _read_rule(
    name: str,
    place: Place,
    node: Node,
    states: States,
    methods: Sequence[MethodSpec],
    actions: Collection[str],
    reader: Reader,
) -> CalendarRule | ConditionRule | None:
    """A baseline, which may speak of the states and of the methods' readings."""
    readings = [reading for method in methods for reading in method.readings.names]
    names = States(tuple(dict.fromkeys([*states, *readings]))) if readings else states
    if not isinstance(node, MapNode) or not any(key in node.entries and key not in names for key in CALENDAR.keys):
        rule = read_state_rule(name, place, node, names, dict.fromkeys(actions, ("interval",)), reader)
        return ConditionRule(name, place, {names.names[number]: each for number, each in rule.decisions.items()})
    faults = reader.problems.error_count
    keys = CALENDAR.read(node, reader)

    def action(given: Node | None) -> str:
        return reader.one_of(given, "an action", actions)

    on_failure: dict[int, str] = {}
    if isinstance(given := keys["on_failure"], MapNode):
        named = {states.find(key, given.key_place(key), reader): action(each) for key, each in given.entries.items()}
        on_failure = {state: each for state, each in named.items() if state is not None}
    elif given:
        on_failure = dict.fromkeys(range(len(states)), action(given))
    done, findings = action(keys["do"]) if "do" in keys else None, keys["if_found"]
    if_found = {key: Decision(findings.key_place(key), action(each), {}) for key, each in findings.items()}
    for finding, decision in if_found.items():
        reader.known(finding, decision.place, "reading or state" if readings else "state", names)
    technique = reader.one_of(keys["technique"], "a technique", [method.name for method in methods if method.name])
    if not node.entries.keys() & {"do", "if_found"}:
        message = "a calendar rule needs `if_found: {STATE: ACTION}`, or `do: ACTION` for work at every inspection."
        reader.problems.error(node.place, message)
    if reader.problems.error_count > faults:
        return None
    return CalendarRule(name, place, keys["every"], done, if_found, on_failure, technique or None)


def _read(keys: Entries, objective_keys: Entries, reader: Reader) -> Template[Any]:
    shared = read_shared_keys(keys, objective_keys, reader, MAX_STATES)
    states, hidden = shared.states, shared.states.subset(keys["hidden"], reader)
    if (stray := hidden & ~shared.failed).any():
        names = listing(states.names[state] for state in np.flatnonzero(stray).tolist())
        reader.problems.error(keys["hidden"].place, f"{names} is `hidden` but not `failed`. List it under both.")
    announced = shared.failed & ~hidden
    plain_rates, staged = split_staged(keys["rates"], states, announced, reader)
    rates = read_rates(plain_rates, states, announced, reader)
    inspection, named = keys["inspection"], keys["baselines"]
    has_readings = "readings" in inspection or "techniques" in inspection
    methods = []
    if has_readings or staged:
        from maintopt.kinds.inspection.readings import HiddenTemplate, read_methods, refuse_what_cannot_be_hidden

        refuse_what_cannot_be_hidden(keys, shared, staged, reader)
        methods = read_methods(inspection, states, announced, reader)
    amounts = read_state_amounts(inspection, states, reader, "inspection.")
    sections = named_actions(keys, reader)
    rules = [
        _read_rule(name, named.key_place(name), node, states, methods, sections.given, reader)
        for name, node in named.items()
    ]
    anywhere = sections.given if has_readings else {rule.action for rule in rules if isinstance(rule, CalendarRule)}
    actions = [
        read_action(name, sections.key_place(name), own, states, shared.failed, reader, anywhere=name in anywhere)
        for name, own in sections.items()
    ]
    if not has_readings:  # with them, more states need a cost
        for spec, own in zip(actions, sections.parsed.values(), strict=True):
            require_cost(spec.amounts.get("cost"), spec.changes(staged), own, "cost", states, reader)
    steps = amounts, *(spec.amounts for spec in actions), *(method.amounts for method in methods)
    if not hidden.any() and not any("duration" in each for each in steps):
        if not shared.failed.any():
            remedy = "Give an action or the inspection `duration: TIME`, or list the `failed` states."
            refuse_idle_downtime(keys, reader, "duration", remedy)
        elif "downtime_cost_rate" in keys or "availability" in shared.limit_numbers:
            reader.problems.note("No work has a `duration`, so a failure is put right at once, with no downtime.")
    records = read_wear_records(keys, states.names, announced, rates, reader)
    intervals, must_inspect = inspection["intervals"], inspection["required"]
    baselines, unpriced = list(filter(None, rules)), unpriced_failures(keys, shared, hidden, [*rates, *staged])
    plain = InspectionTemplate(
        shared, hidden, rates, records, intervals, amounts, actions, baselines, must_inspect, unpriced
    )
    return HiddenTemplate(plain, methods, staged) if has_readings or staged else plain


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
