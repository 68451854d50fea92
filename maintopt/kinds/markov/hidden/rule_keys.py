"""Reading the baselines of a markov scenario whose state is hidden."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from maintopt.errors import Place, quoted
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.nodes import MapNode, Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.markov.actions import CYCLE, ActionSpec
from maintopt.mdp.state_rules import StateRule, read_state_rule
from maintopt.scenario.states import States


@dataclass(frozen=True)
class CycleRule:
    name: str
    place: Place
    every: Expression
    actions: Mapping[str, str]  # by key: do, between and on_failure
    if_found: Mapping[str, str]


def read_rule(
    name: str,
    place: Place,
    node: Node,
    states: States,
    readings: list[str],
    actions: Sequence[ActionSpec],
    reader: Reader,
) -> CycleRule | StateRule | None:
    choices = {spec.name: spec.choices for spec in actions}
    if not isinstance(node, MapNode) or not any(key in node.entries and key not in states for key in CYCLE.keys):
        return read_state_rule(name, place, node, states, choices, reader)
    faults, keys = reader.problems.error_count, CYCLE.read(node, reader.problems)

    def action(given: Node) -> str:
        text = reader.text(given, "an action")
        if text and reader.known(text, given.place, "action", choices) and choices[text]:
            reader.problems.error(
                given.place, f"{quoted(text)} has `choices`. Add an action with the one that you use."
            )
        return text

    findings = reader.mapping(keys.pop("if_found", None), "`if_found`")
    for finding in findings.entries:
        reader.known(finding, findings.key_place(finding), "reading or state", [*readings, *states])
    if_found = {finding: action(given) for finding, given in findings.entries.items()}
    every = reader.optional_number(keys.pop("every", None), 1)
    named = {key: action(given) for key, given in keys.items()}
    return None if reader.problems.error_count > faults else CycleRule(name, place, every, named, if_found)
