"""kind: inspection"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from maintopt.errors import InputError, listing
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NAME, NOTHING, Key, any_of, mapping_of
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.ranges import Range, read_range
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.inspection.actions import WORK, read_work
from maintopt.kinds.inspection.rule_keys import CALENDAR, Findings, read_rule
from maintopt.kinds.inspection.rules import CalendarRule
from maintopt.kinds.inspection.sections import INSPECTION, STAGED_RATES, split_staged
from maintopt.kinds.inspection.template import InspectionTemplate
from maintopt.mdp import keys as process_keys
from maintopt.pomdp.shapes import register_for
from maintopt.records.wear.keys import WEAR_RECORD_KEYS, read_wear_records
from maintopt.records.wear.rate_keys import RATES, RATES_MEANING, read_rates
from maintopt.scenario.amounts import read_state_amount
from maintopt.scenario.format import Format, RegisterFormat, Template, read_baseline_names

MAX_STATES = 500
MAX_ACTIONS = 100

_KEYS = (
    *process_keys.STATE_KEYS,
    Key("hidden", process_keys.SOME_STATES, "Failed states that only an inspection finds. The others are announced."),
    Key("rates", any_of(RATES, STAGED_RATES), f"{RATES_MEANING} `{{mean: 90, stages: 12}}` is a staged move.", True),
    Key("inspection", INSPECTION, "When the asset may be inspected, and what that takes.", True),
    Key("actions", mapping_of(any_of(WORK, NOTHING)), "What can be done on seeing the asset, by name.", True),
    *process_keys.COST_KEYS,
    Key(
        "baselines",
        mapping_of(any_of(CALENDAR, mapping_of(any_of(NAME, mapping_of(NAME))))),
        "Named rules, such as today's: from state to `{action, interval}`; `{every: 30, if_found: {defect: fix}}`; "
        "or `{every: 2500, do: PM}`.",
    ),
    *WEAR_RECORD_KEYS,
)


def _read(keys: Mapping[str, Node], objective_keys: Mapping[str, Node], reader: Reader) -> Template[Any]:
    shared = process_keys.read_shared_keys(keys, objective_keys, reader, MAX_STATES)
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
        from maintopt.kinds.inspection.hidden import keys as hidden_keys

        hidden_keys.refuse_what_cannot_be_hidden(keys, shared, staged, reader)
        methods = hidden_keys.read_methods(looking, states, announced, reader)
        findings = Findings(states, hidden_keys.reading_names(methods), [at.name for at in methods if at.name])
    inspection = {key: read_state_amount(node, f"inspection.{key}", states, reader) for key, node in looks.items()}
    actions, named = process_keys.read_actions(keys, reader), read_baseline_names(keys, reader)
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
    return hidden_keys.HiddenTemplate(plain, methods, staged) if looking or staged else plain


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
