"""The keys that `markov` and `inspection` share: states, what they cost, the start and the limits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, Place, listing
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NAME, NUMBER, Key, any_of, list_of
from maintopt.inputs.yaml.nodes import MapNode, Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.mdp.model import Limits
from maintopt.mdp.process import DecisionProcess, states_that_can_keep_to
from maintopt.scenario.amounts import BY_STATE, Picked, read_state_amount
from maintopt.scenario.limit_keys import LIMITS, limit_values, read_limits
from maintopt.scenario.setting import Checks, Setting
from maintopt.scenario.states import States, read_states
from maintopt.scenario.transitions import Transitions, read_distribution

SOME_STATES = any_of(list_of(NAME), NAME)

STATE_KEYS = (
    Key("states", any_of(list_of(NAME), NUMBER), "The states' names; or a count, for states named 0, 1, ...", True),
    Key("failed", SOME_STATES, "The states that count as failed. Arriving from any other state is a failure."),
)
COST_KEYS = (
    Key("state_cost_rate", BY_STATE, "Cost per time unit in each state."),
    Key("entry_cost", BY_STATE, "Cost of arriving in each state from another."),
    Key("downtime_cost_rate", NUMBER, "The price of all downtime, per time unit."),
    Key("limits", LIMITS, "What the policy must keep to, under the average criterion. It may then mix actions."),
)


@dataclass(frozen=True, eq=False)
class SharedKeys:
    states: States
    failed: Mask
    amounts: Mapping[str, Picked]
    downtime_price: Expression
    start_row: Transitions | None
    limit_numbers: Mapping[str, Expression]
    actions_place: Place

    def start(self, checks: Checks) -> Floats:
        """(points, states)"""
        if self.start_row is None:
            return np.eye(1, len(self.states))
        chances, offered = self.start_row.evaluate(checks)
        message = "the probabilities of `start` sum to 0, not 1. Name a state."
        checks.refuse(~offered.any(axis=-1), self.start_row.row_place(0), message)
        start = np.zeros((len(chances), len(self.states)))
        start[:, self.start_row.columns] = chances[:, 0]
        return start

    def amount(self, key: str, checks: Checks) -> Floats | None:
        """(points, 1, states)"""
        if key not in self.amounts:
            return None
        numbers = self.amounts[key].evaluate(checks)
        return np.broadcast_to(numbers, (len(numbers), 1, len(self.states)))

    def price(self, checks: Checks) -> Any:
        return checks.number(self.downtime_price, "`downtime_cost_rate`")

    def limits(self, setting: Setting) -> Limits:
        found = limit_values(self.limit_numbers, setting)
        return Limits(found.get("availability"), found.get("failure_rate"))

    def require_actions(self, covered: Mask, checks: Checks) -> None:
        """`covered` is by point and state."""
        if not covered.all():
            lacking = listing(self.states.names[state] for state in np.flatnonzero(~covered[0])[:13].tolist())
            message = f"no action is offered in {lacking}. Give some action a row of `transitions` there."
            checks.refuse(~covered.all(axis=1), self.actions_place, message)


def refuse_standstill(process: DecisionProcess, place: Place, key: str) -> None:
    """Refuse a process in which some policy takes decisions for ever while no time passes."""
    instant = np.flatnonzero(process.sojourn == 0)
    stuck = np.flatnonzero(states_that_can_keep_to(process, instant)) if len(instant) else instant
    if len(stuck):
        names = listing(process.states[state] for state in stuck[:13].tolist())
        message = f"from {names}, actions can follow each other for ever while no time passes."
        raise InputError.at(place, f"{message} Give one of them a `{key}` above 0, or a chance of moving on.")


def read_shared_keys(keys: Mapping[str, Node], objective: Mapping[str, Node], reader: Reader, most: int) -> SharedKeys:
    states = read_states(keys.get("states"), reader, most)
    given = {key: keys.get(key) for key in ("state_cost", "state_cost_rate", "entry_cost")}
    given["terminal"] = objective.get("terminal")
    if "terminal" in objective and not objective.keys() & {"horizon", "criterion"}:
        reader.problems.warn(objective["terminal"].place, "`terminal` counts only under a `horizon`, or --horizon.")
    failed = states.subset(keys.get("failed"), reader)
    start = read_distribution(objective["start"], "of `start`", states, reader) if "start" in objective else None
    if start is not None and not len(start.columns):
        reader.problems.error(objective["start"].place, "the probabilities of `start` sum to 0, not 1. Name a state.")
        start = None
    limits = read_limits(keys.get("limits"), reader)
    if "failure_rate" in limits and "failed" not in keys:
        message = "a limit on the failure rate needs `failed`: list the failed states."
        reader.problems.error(limits["failure_rate"].place, message)
    return SharedKeys(
        states,
        failed,
        {key: read_state_amount(node, key, states, reader) for key, node in given.items() if node},
        reader.optional_number(keys.get("downtime_cost_rate"), 0),
        start,
        limits,
        keys.get("actions", keys["states"]).place,
    )


def read_actions(keys: Mapping[str, Node], reader: Reader) -> MapNode:
    """Raises InputError if there are none."""
    actions = reader.mapping(keys.get("actions"), "`actions`")
    if not actions.entries:
        if isinstance(keys.get("actions"), MapNode):
            reader.problems.error(actions.place, "there are no actions. Give at least one.")
        reader.problems.raise_errors()
    if "" in actions.entries:
        reader.problems.error(actions.key_place(""), "an action's name cannot be empty. Give it one.")
    return actions
