"""kind: markov"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from maintopt.errors import InputError
from maintopt.inputs.yaml.keys import NAME, Key, any_of, mapping_of
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.markov.actions import ACTION, CYCLE, read_action
from maintopt.kinds.markov.template import MarkovTemplate
from maintopt.mdp import keys as process_keys
from maintopt.mdp.assembly import MAX_STATES
from maintopt.mdp.state_rules import read_state_rule
from maintopt.pomdp.shapes import register_for
from maintopt.scenario.amounts import BY_STATE
from maintopt.scenario.format import Format, RegisterFormat, Template, read_baseline_names

MAX_STATES_TIMES_ACTIONS = 100_000_000

_KEYS = (
    *process_keys.STATE_KEYS,
    Key(
        "announced",
        process_keys.SOME_STATES,
        "The states that are always seen. Giving this key, even as `[]`, hides every other state; so do `readings`.",
    ),
    Key("actions", mapping_of(ACTION), "What can be done, by name. Every state needs an action.", True),
    Key("state_cost", BY_STATE, "Cost of each decision in each state."),
    *process_keys.COST_KEYS,
    Key(
        "baselines",
        mapping_of(any_of(CYCLE, mapping_of(any_of(NAME, mapping_of(NAME))))),
        "Named rules, such as today's, from state to action: `{action: NAME, t: 500}` where it has choices. "
        "States with one option may be left out. With readings, also `{every: 3, do: test, if_found: {bad: replace}}`.",
    ),
)


def _read(keys: Mapping[str, Node], objective_keys: Mapping[str, Node], reader: Reader) -> Template[Any]:
    shared = process_keys.read_shared_keys(keys, objective_keys, reader, MAX_STATES)
    given, states = process_keys.read_actions(keys, reader), shared.states
    if len(given.entries) * len(states) > MAX_STATES_TIMES_ACTIONS:
        message = f"states times actions are past the limit of {MAX_STATES_TIMES_ACTIONS:,}. Use fewer."
        raise InputError.at(given.place, message)
    actions = [read_action(name, given.key_place(name), node, states, reader) for name, node in given.entries.items()]
    if "announced" in keys or any(spec.readings is not None for spec in actions):
        from maintopt.kinds.markov.hidden.keys import read_hidden

        return read_hidden(keys, shared, actions, reader)
    named, details = read_baseline_names(keys, reader), {spec.name: spec.choices for spec in actions}
    rules = [
        read_state_rule(name, named.key_place(name), node, states, details, reader)
        for name, node in named.entries.items()
    ]
    return MarkovTemplate(shared, actions, rules)


FORMAT: Format[Any] = Format(
    "What to do in each state, from transition probabilities, costs and sojourn times.",
    _KEYS,
    _read,
    register=RegisterFormat("`state`; or, with readings, a row for each `reading` with when it was `seen`", ("state",)),
    other_register=register_for,
)
