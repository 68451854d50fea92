"""The rules that an inspection policy is compared with."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Mask
from maintopt.base.results import RUN_TO_FAILURE
from maintopt.errors import Place, listing, quoted
from maintopt.inputs.expressions import NEVER, Expression
from maintopt.inputs.schema import MIN_INTERVAL, Bounded, Number
from maintopt.kinds.inspection.build import compile_asset
from maintopt.kinds.inspection.model import Action, Asset, AssetRule
from maintopt.mdp.process import ACTION_PART
from maintopt.mdp.schema import Decision
from maintopt.scenario.parameters import Validator

INTERVAL = Number(above=0, at_least=MIN_INTERVAL, word=NEVER, what="the interval")
NO_ACTION = "(no work)"

Choice = tuple[int, float]  # an action and an interval


@dataclass(frozen=True, eq=False)
class Plan:
    """A rule whose numbers are checked: by state, the action and the interval."""

    name: str
    asset: Asset
    choices: Sequence[Choice]
    notes: tuple[str, ...] = ()

    def rule(self) -> AssetRule:
        actions, intervals = map(np.array, zip(*self.choices, strict=True))
        distinct, which = np.unique(intervals, return_inverse=True)
        asset = replace(self.asset, intervals=distinct, continuous=False)
        process, available = compile_asset(asset), asset.available
        rows = process.first_row[:-1].copy()
        rows[: len(which)] = np.flatnonzero(available.actions == actions[available.states]) * len(distinct) + which
        return AssetRule(self.name, process, rows, asset)


@dataclass(frozen=True)
class CalendarRule:
    """A baseline with one interval. It takes `action` at every inspection, unless a finding calls for another."""

    name: str
    place: Place
    every: Bounded | None  # None is never
    action: str | None
    if_found: Mapping[str, Decision]
    on_failure: Mapping[int, str]
    technique: str | None

    def plan(self, asset: Asset, validator: Validator) -> Plan:
        actions, usual = self._usual_action(asset)
        action, chosen = actions[usual], np.full(len(asset.states), usual)
        actions[usual] = action.also_in(~asset.failed)
        for state in np.flatnonzero(asset.failed).tolist():
            chosen[state] = self._failure_action(asset, state, validator)
        for finding, decision in self.if_found.items():
            state = asset.states.index(finding)
            chosen[state] = asset.action_names.index(decision.action)
            _require_available(decision, asset, state, finding, validator)
        is_charged = (np.diag(action.cost) != 0) | (np.diag(action.duration) > 0)
        notes = self._waste_note(asset, action, (chosen == usual) & ~action.is_available & is_charged)
        interval = _interval(self.every, validator)
        return Plan(self.name, replace(asset, actions=actions), [(each, interval) for each in chosen.tolist()], notes)

    def _usual_action(self, asset: Asset) -> tuple[list[Action], int]:
        """The actions, and which is the rule's own. By default it is the cheapest idle one, or a free one is added."""
        actions, working = list(asset.actions), ~asset.failed
        if self.action is not None:
            return actions, asset.action_names.index(self.action)
        if idle := [index for index, action in enumerate(actions) if action.changes_nothing[working].all()]:
            return actions, min(idle, key=lambda index: np.diag(actions[index].cost)[working].sum())
        return [*actions, Action.idle(NO_ACTION, working)], len(actions)

    def _failure_action(self, asset: Asset, state: int, validator: Validator) -> int:
        available, decision = _available_in(asset, state), self.if_found.get(asset.states[state])
        wanted = decision.action if decision else self.on_failure.get(state)
        if len(available) > 1 and wanted not in available and not decision:
            validator.problems.error(
                self.place,
                f"the baseline {quoted(self.name)} must say which of {listing(available)} is done in "
                f"{quoted(asset.states[state])}. Give `on_failure: ACTION`, or `on_failure: {{STATE: ACTION}}`.",
            )
        return asset.action_names.index(wanted if wanted in available else available[0])

    def _waste_note(self, asset: Asset, action: Action, wasted: Mask) -> tuple[str, ...]:
        if not wasted.any():
            return ()
        states = listing(dict.fromkeys(asset.states[state] for state in np.flatnonzero(wasted).tolist()), 6)
        example = asset.states[int((action.is_available & ~asset.announced).argmax())]
        return (
            f"The baseline {quoted(self.name)} pays for {quoted(action.name)} at every inspection, also in {states}, "
            "where it is not offered and changes nothing. If the work is done only on a finding, replace `do` with "
            f"`if_found: {{{example}: {action.name}}}`.",
        )


@dataclass(frozen=True)
class ConditionRule:
    """A baseline with an action and an interval for each finding, which is a state or a reading."""

    name: str
    place: Place
    if_found: Mapping[str, Decision]

    def plan(self, asset: Asset, validator: Validator) -> Plan:
        choices = [self.choice(asset, state, name, validator) for state, name in enumerate(asset.states)]
        return Plan(self.name, asset, choices)

    def choice(self, asset: Asset, state: int, finding: str, validator: Validator) -> Choice:
        """The action and interval on a finding, which is this state or is taken to mean it."""
        available = _available_in(asset, state)
        decision = self.if_found.get(finding, self.if_found.get(asset.states[state]))
        details = decision.details if decision else {}
        if (not decision and len(available) > 1) or ("interval" not in details and len(asset.intervals) > 1):
            message = f"the baseline {quoted(self.name)} needs {{action: ..., interval: ...}} for {quoted(finding)}."
            validator.problems.error(decision.place if decision else self.place, f"{message} Add it.")
        elif decision:
            _require_available(decision, asset, state, finding, validator)
        action = asset.action_names.index(decision.action if decision else available[0])
        return action, _interval(details["interval"], validator) if details else float(asset.intervals[0])


def _available_in(asset: Asset, state: int) -> list[str]:
    return [action.name for action in asset.actions if action.is_available[state]]


def _require_available(decision: Decision, asset: Asset, state: int, finding: str, validator: Validator) -> None:
    if decision.action not in (available := _available_in(asset, state)):
        message = f"{quoted(decision.action)} is not offered in {quoted(finding)}. Use one of {listing(available)}."
        validator.problems.error(decision.place, message)


def _interval(given: Expression | None, validator: Validator) -> float:
    return math.inf if given is None else validator.value(INTERVAL.of(given))


def run_to_failure(asset: Asset) -> Iterator[AssetRule]:
    """The rule that idles until a failure, and then takes the best action. It inspects only for hidden failures."""
    working = ~asset.failed
    idle = [action.changes_nothing for action in asset.actions]
    if not (asset.failed.any() and np.any(idle, axis=0)[working].all()):
        return
    name = f"{RUN_TO_FAILURE}, inspecting only to find it" if asset.hidden.any() else RUN_TO_FAILURE
    if not asset.hidden.any():
        asset = replace(asset, intervals=np.array([math.inf]))
    asset = replace(asset, continuous=False)
    process, available = compile_asset(asset), asset.available
    is_idle = np.array(idle)[available.actions, available.states]
    can_repair = np.bincount(available.states, ~is_idle) > 0
    allowed = np.where((asset.failed & can_repair)[available.states], ~is_idle, is_idle)
    allowed = np.append(np.repeat(allowed, len(asset.intervals)), np.ones(process.internal_states, dtype=bool))
    price = np.where(allowed, process.cost_parts[ACTION_PART], np.inf)
    is_failed = np.append(asset.failed, np.zeros(process.internal_states, dtype=bool))[process.state_of]
    cheapest = price == process.least(price)[process.state_of]
    yield AssetRule(name, process, np.flatnonzero(allowed & (is_failed | cheapest)), asset)
