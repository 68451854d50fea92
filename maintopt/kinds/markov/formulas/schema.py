"""The keys of kind markov, as a scenario with `variables` has them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from maintopt.errors import InputError, Place, quoted
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import Entries, Reader
from maintopt.inputs.yaml import MapNode, Node, Scalar, describe
from maintopt.kinds.markov.formulas.baselines import read_condition_rule
from maintopt.kinds.markov.formulas.cases import Next, keys_of, read_next
from maintopt.kinds.markov.formulas.names import read_names
from maintopt.kinds.markov.formulas.template import FormulaAction, FormulaTemplate
from maintopt.kinds.markov.steps import DEFAULT_AMOUNTS
from maintopt.kinds.markov.template import read_action_keys
from maintopt.mdp.schema import check_shared_keys, named_actions
from maintopt.scenario.objective import refuse_idle_downtime
from maintopt.scenario.scenario import Template


def read_formulas(keys: Entries, objective: Entries, plain: Reader) -> Template[Any]:
    given = named_actions(keys, plain)
    for own in (keys, *given.parsed.values()):
        for key in own.given.keys() & {"states", "transitions"}:
            remedy = "Keep one of them." if key == "states" else "Write `when` and `next`."
            plain.problems.error(own.key_place(key), f"`{key}` does not go with `variables`. {remedy}")
    choices = {name: own["choices"].key_place(name) for _, own in given.items() for name in own["choices"].given}
    declared, reader = read_names(keys, choices, plain)
    actions = [_read_action(name, given.key_place(name), own, plain, reader) for name, own in given.items()]
    check_shared_keys(keys, objective, reader)
    if "failed" not in keys and not any("downtime" in action.amounts for action in actions):
        remedy = "Say when the asset is down, with `failed: CONDITION`, or give an action `downtime: TIME`."
        refuse_idle_downtime(keys, reader, "downtime", remedy)
    amounts = {"state_cost": keys["state_cost"], "state_cost_rate": keys["state_cost_rate"]}
    amounts["terminal"] = objective["terminal"]
    template = FormulaTemplate(
        declared=declared,
        actions=actions,
        actions_place=keys.place_of("actions"),
        start=_read_start(objective["start"], reader),
        failed=keys["failed"] and reader.number(keys["failed"], is_condition=True),
        state_amounts={key: _read_amount(key, node, reader) for key, node in amounts.items() if node},
        entry_costs=_read_entry_costs(keys["entry_cost"], reader),
        downtime_cost_rate=keys["downtime_cost_rate"],
        limit_numbers=keys["limits"],
    )
    if "announced" in keys or any("readings" in own for _, own in given.items()):
        from maintopt.kinds.markov.formulas.readings import read_hidden

        return read_hidden(template, keys, reader)
    named = keys["baselines"]
    rules = [read_condition_rule(name, named.key_place(name), node, actions, reader) for name, node in named.items()]
    return replace(template, rules=rules)


def _read_action(name: str, place: Place, keys: Entries, plain: Reader, reader: Reader) -> FormulaAction:
    action = read_action_keys(name, place, keys, plain)[0]
    reader, leads_to = reader.with_names(action.choices), Next([{}])
    with reader.problems.collecting():
        leads_to = read_next(keys["next"], "next", reader)
    return FormulaAction(
        **vars(action),
        when=keys["when"] and reader.number(keys["when"], is_condition=True),
        next=leads_to,
        amounts={key: _read_amount(key, keys[key], reader) for key in DEFAULT_AMOUNTS if key in keys},
    )


def _read_amount(key: str, node: Node, reader: Reader) -> Expression:
    if isinstance(node, Scalar):
        return reader.number(node)
    remedy = "Write `A if CONDITION else B`, or call one of the `lookups`."
    reader.problems.error(node.place, f"with `variables`, `{key}` is one expression, not {describe(node)}. {remedy}")
    return Expression.broken(node.place)


def _read_entry_costs(node: Node | None, reader: Reader) -> list[tuple[Expression, Expression]]:
    if node is None:
        return []
    if not isinstance(node, MapNode):
        message = "with `variables`, `entry_cost` is {CONDITION: AMOUNT}, such as {grade == failed: 3000}."
        raise InputError.at(node.place, message)
    pairs = zip(keys_of(node), node.entries.values(), strict=True)
    return [(reader.number(condition, is_condition=True), reader.number(amount)) for condition, amount in pairs]


def _read_start(node: Node | None, reader: Reader) -> Next:
    """A state's name is read as the mapping that it spells."""
    if isinstance(node, Scalar):
        pairs, spelt = [part.split("=") for part in node.text.split(",")], MapNode(node.file, node.line)
        spelt.entries = {pair[0].strip(): Scalar(node.file, node.line, pair[-1], bare=False) for pair in pairs}
        spelt.key_lines = dict.fromkeys(spelt.entries, node.line)
        if len(spelt.entries) < len(pairs) or set(map(len, pairs)) != {2}:
            message = f"{quoted(node.text)} is no state. Give each variable once, as in `age=3,grade=worn`."
            raise InputError.at(node.place, message)
        node = spelt
    return read_next(node, "start", reader)
