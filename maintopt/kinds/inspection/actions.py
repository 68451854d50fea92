"""One action of an `inspection` scenario."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Mask
from maintopt.errors import Place, quoted
from maintopt.inputs.yaml.keys import Key, Section
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.inspection.model import Work
from maintopt.scenario.amounts import BY_TRANSITION, Picked, flat, read_amount, read_cost, warn_where_not_offered
from maintopt.scenario.setting import Checks
from maintopt.scenario.states import States
from maintopt.scenario.transitions import TRANSITIONS, Transitions, read_transitions, staying

WORK = Section(
    "an action",
    Key("cost", BY_TRANSITION, "Paid at once: one number, one per state, or one per transition."),
    Key("duration", BY_TRANSITION, "Passes as downtime, without wear (default 0)."),
    Key(
        "transitions",
        TRANSITIONS,
        "The state that the work leaves, as in kind markov. Without it the action changes nothing, and is offered in "
        "every state that is not failed.",
    ),
)
_AMOUNTS = ("cost", "duration")


@dataclass(frozen=True, eq=False)
class WorkSpec:
    name: str
    place: Place
    transitions: Transitions
    has_rows: bool  # else it changes nothing
    amounts: Mapping[str, Picked]  # for every pair of states

    def build(self, checks: Checks) -> Work:
        rows, count = self.transitions, len(self.transitions.names)
        chances = np.zeros((count, count))
        chances[rows.states[rows.entry_rows], rows.columns] = np.nan_to_num(rows.evaluate(checks)[0][0, 0], nan=1)
        amounts = (flat(self.amounts.get(key), checks, count**2, signed=key == "cost") for key in _AMOUNTS)
        return Work(self.name, chances, *(amount.reshape(count, count) for amount in amounts))


def read_work(
    name: str, place: Place, node: Node, states: States, failed: Mask, reader: Reader, *, anywhere: bool
) -> WorkSpec:
    """With `anywhere`, it may be paid for also where it has no row: by a calendar rule, or on a wrong reading."""
    keys, count = WORK.read(node, reader.problems), len(states)
    rows = staying(~failed, states, place)
    if "transitions" in keys:
        found = read_transitions(keys["transitions"], name, states, reader)
        rows = found or staying(np.ones(count, dtype=bool), states, place)
    amounts, typed = {}, rows
    for key in filter(keys.__contains__, _AMOUNTS):
        what = f"the `{key}` of {quoted(name)}"
        if key == "cost":
            amount, rows = read_cost(keys[key], what, rows, reader, is_always_paid=anywhere)
        else:
            amount = read_amount(keys[key], what, states, reader, by_transition=True)
        amounts[key] = amount.for_transitions(*np.divmod(np.arange(count**2), count), count)
        if not anywhere:
            warn_where_not_offered(keys[key], what, typed, reader)
    return WorkSpec(name, place, rows, "transitions" in keys, amounts)
