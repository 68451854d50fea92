"""Reading the baselines of an inspection scenario."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from maintopt.errors import Place
from maintopt.inputs.yaml.keys import NAME, NUMBER, Key, Section, any_of, mapping_of
from maintopt.inputs.yaml.nodes import MapNode, Node, is_word
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.inspection.rules import CalendarRule, ConditionRule
from maintopt.mdp.state_rules import Decision, read_state_rule
from maintopt.scenario.states import States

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
