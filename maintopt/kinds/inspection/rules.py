"""The baselines of an inspection scenario. Each is compiled at its own intervals, so it need not keep to the grid."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.solution import RUN_TO_FAILURE
from maintopt.errors import Place, listing, quoted
from maintopt.inputs.yaml.expressions import Expression
from maintopt.inputs.yaml.keys import NAME, NUMBER, Key, Section, any_of, mapping_of
from maintopt.inputs.yaml.nodes import MapNode, Node, is_word
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.inspection.model import Asset, AssetRule, Work
from maintopt.kinds.inspection.process import compile_asset
from maintopt.mdp.process import ACTION_PART
from maintopt.mdp.state_rules import Decision, StateRule, read_state_rule
from maintopt.scenario.setting import Checks
from maintopt.scenario.states import States

SHORTEST_INTERVAL = 1e-50
NO_WORK = "(no work)"

CALENDAR = Section(
    "a calendar rule",
    Key("every", NUMBER, "The interval, which starts anew after every action; or `never`.", required=True),
    Key("do", NAME, "The action at every inspection. Where not offered, its cost and duration are spent."),
    Key(
        "if_found", mapping_of(NAME), "`{state: action}`: act only on these findings. Elsewhere `do` applies, if given."
    ),
    Key("on_failure", any_of(NAME, mapping_of(NAME)), "The action in failed states that offer several."),
)


@dataclass(frozen=True, eq=False)
class Plan:
    """A rule whose numbers are checked: by state, the action and the interval."""

    name: str
    asset: Asset
    works: list[int]
    intervals: Floats
    notes: tuple[str, ...] = ()

    def rule(self) -> AssetRule:
        distinct, which = np.unique(self.intervals, return_inverse=True)
        asset = replace(self.asset, intervals=distinct, continuous=False)
        process, offers = compile_asset(asset), asset.offers
        rows = process.first_row[:-1].copy()
        rows[: len(which)] = np.flatnonzero(offers.works == np.array(self.works)[offers.states]) * len(distinct) + which
        return AssetRule(self.name, process, rows, asset)


@dataclass(frozen=True)
class CalendarRule:
    name: str
    place: Place
    every: Expression | None  # None is never
    action: str | None
    if_found: Mapping[str, Decision]
    on_failure: Mapping[int, str]

    def plan(self, asset: Asset, checks: Checks) -> Plan:
        works, default = self.default_work(asset)
        works[default] = replace(
            work := works[default], chances=work.chances + np.diag(1.0 * ~(work.offered | asset.failed))
        )
        chosen = [
            self.failure_work(asset, state, checks) if failed else default for state, failed in enumerate(asset.failed)
        ]
        for finding, decision in self.if_found.items():
            state = asset.states.index(finding)
            chosen[state] = [work.name for work in works].index(decision.action)
            if decision.action not in (offered := _offered_in(asset, state)):
                message = (
                    f"{quoted(decision.action)} is not offered in {quoted(finding)}. Use one of {listing(offered)}."
                )
                checks.problems.error(decision.place, message)
        wasted = (
            (np.array(chosen) == default) & ~work.offered & ((np.diag(work.cost) != 0) | (np.diag(work.duration) > 0))
        )
        intervals = np.full(len(chosen), interval_of(self.every, checks))
        return Plan(self.name, replace(asset, works=works), chosen, intervals, self.waste_note(asset, work, wasted))

    def default_work(self, asset: Asset) -> tuple[list[Work], int]:
        """The actions, and which of them is done where nothing is found."""
        names = [work.name for work in asset.works]
        return with_idle_work(asset) if self.action is None else (list(asset.works), names.index(self.action))

    def failure_work(self, asset: Asset, state: int, checks: Checks) -> int:
        offered, found = _offered_in(asset, state), self.if_found.get(asset.states[state])
        wanted = found.action if found else self.on_failure.get(state)
        if len(offered) > 1 and wanted not in offered and not found:
            checks.problems.error(
                self.place,
                f"the baseline {quoted(self.name)} must say which of {listing(offered)} is done in "
                f"{quoted(asset.states[state])}. Give `on_failure: ACTION`, or `on_failure: {{STATE: ACTION}}`.",
            )
        return [work.name for work in asset.works].index(wanted if wanted in offered else offered[0])

    def waste_note(self, asset: Asset, work: Work, wasted: Mask) -> tuple[str, ...]:
        if not wasted.any():
            return ()
        states = listing(dict.fromkeys(asset.states[state] for state in np.flatnonzero(wasted).tolist()), 6)
        example = asset.states[int((work.offered & ~asset.announced).argmax())]
        note = (
            f"The baseline {quoted(self.name)} pays for {quoted(work.name)} at every inspection, also in {states}, "
            "where it is not offered and changes nothing. If the work is done only on a finding, replace `do` with "
            f"`if_found: {{{example}: {work.name}}}`."
        )
        return (note,)


def _offered_in(asset: Asset, state: int) -> list[str]:
    return [work.name for work in asset.works if work.offered[state]]


def with_idle_work(asset: Asset) -> tuple[list[Work], int]:
    """The actions, and the cheapest that leaves every working state as it is. If there is none, a free one is added."""
    works, working = list(asset.works), ~asset.failed
    idle = [index for index, work in enumerate(works) if _changes_nothing(work)[working].all()]
    if idle:
        return works, min(idle, key=lambda index: np.diag(works[index].cost)[working].sum())
    nothing = np.zeros_like(asset.rates)
    return [*works, Work(NO_WORK, np.diag(1.0 * working), nothing, nothing)], len(works)


@dataclass(frozen=True)
class ConditionRule:
    given: StateRule

    @property
    def name(self) -> str:
        return self.given.name

    def plan(self, asset: Asset, checks: Checks) -> Plan:
        names, chosen, intervals = [work.name for work in asset.works], [], []
        for state, name in enumerate(map(quoted, asset.states)):
            offered = _offered_in(asset, state)
            decision = self.given.decisions.get(state)
            action = decision.action if decision else offered[0]
            details = decision.details if decision else {}
            if (not decision and len(offered) > 1) or ("interval" not in details and len(asset.intervals) > 1):
                message = f"the baseline {quoted(self.name)} needs {{action: ..., interval: ...}} for {name}. Add it."
                checks.problems.error(decision.place if decision else self.given.place, message)
            elif decision and action not in offered:
                message = f"{quoted(action)} is not offered in {name}. Use one of {listing(offered)}."
                checks.problems.error(decision.place, message)
            chosen.append(names.index(action))
            intervals.append(interval_of(details["interval"], checks) if details else asset.intervals[0])
        return Plan(self.name, asset, chosen, np.array(intervals))


def interval_of(given: Expression | None, checks: Checks) -> float:
    return math.inf if given is None else checks.number(given, "the interval", above=0, at_least=SHORTEST_INTERVAL)


def run_to_failure(asset: Asset) -> Iterator[AssetRule]:
    """No work until a failure, and then the best that is offered. Inspections only if failures can be hidden."""
    working = ~asset.failed
    idle = [_changes_nothing(work) for work in asset.works]
    if not (asset.failed.any() and np.any(idle, axis=0)[working].all()):
        return
    name = f"{RUN_TO_FAILURE}, inspecting only to find it" if asset.hidden.any() else RUN_TO_FAILURE
    if not asset.hidden.any():
        asset = replace(asset, intervals=np.array([math.inf]))
    asset = replace(asset, continuous=False)
    process, offers = compile_asset(asset), asset.offers
    is_idle = np.array(idle)[offers.works, offers.states]
    can_repair = np.bincount(offers.states, ~is_idle) > 0
    allowed = np.where((asset.failed & can_repair)[offers.states], ~is_idle, is_idle)
    allowed = np.append(np.repeat(allowed, len(asset.intervals)), np.ones(process.internal_states, dtype=bool))
    price = np.where(allowed, process.cost_parts[ACTION_PART], np.inf)
    is_failed = np.append(asset.failed, np.zeros(process.internal_states, dtype=bool))[process.state_of]
    cheapest = price == process.least(price)[process.state_of]
    yield AssetRule(name, process, np.flatnonzero(allowed & (is_failed | cheapest)), asset)


def _changes_nothing(work: Work) -> Mask:
    return np.diag(work.chances) == 1


def read_rule(
    name: str, place: Place, node: Node, states: States, actions: Collection[str], reader: Reader
) -> CalendarRule | ConditionRule | None:
    if not isinstance(node, MapNode) or not any(key in node.entries and key not in states for key in CALENDAR.keys):
        details = dict.fromkeys(actions, ("interval",))
        return ConditionRule(read_state_rule(name, place, node, states, details, reader))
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
        states.find(finding, decision.place, reader)
    if not node.entries.keys() & {"do", "if_found"}:
        message = "a calendar rule needs `if_found: {STATE: ACTION}`, or `do: ACTION` for work at every inspection."
        reader.problems.error(node.place, message)
    return (
        None if reader.problems.error_count > faults else CalendarRule(name, place, every, done, if_found, on_failure)
    )
