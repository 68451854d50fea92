"""The sections of an inspection scenario, and the model that they build."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import RUN_TO_FAILURE
from maintopt.errors import Diagnostic, InputError, Place, listing, quoted
from maintopt.inputs.schema import (
    INTERVALS,
    NUMBER,
    REQUIRED,
    AnyOf,
    Bounded,
    Count,
    Entries,
    Key,
    Named,
    Number,
    Range,
    Reader,
    Section,
)
from maintopt.inputs.yaml import MapNode, Node
from maintopt.kinds.inspection.baselines import CalendarRule, ConditionRule, Plan, run_to_failure
from maintopt.kinds.inspection.build import compile_asset
from maintopt.kinds.inspection.model import Action, Asset, AssetRule
from maintopt.mdp.process import MAX_HIDDEN_STATES, ProcessModel
from maintopt.mdp.schema import READINGS, READINGS_EXAMPLE, SharedKeys, refuse_standstill
from maintopt.numerics.sparse import SparseRows, closed_classes
from maintopt.records.common import RateSpec
from maintopt.records.schema import WearRecords
from maintopt.scenario.amounts import ByState, IndexedValues, flat, read_action_amounts
from maintopt.scenario.parameters import BuildContext, Validator
from maintopt.scenario.transitions import TRANSITIONS, States, Transitions, read_transitions, staying

MAX_ENTRIES = 100_000_000  # state-action pairs times intervals times states
MAX_RATE_RATIO = 1e30
_FIRST_INTERVALS = 24  # from which the search in a continuous range starts
MAX_TECHNIQUES = 20

TECHNIQUE = Section(
    "a technique",
    Key("readings", READINGS, f"The chance of each reading, by true state: {READINGS_EXAMPLE}.", required=True),
    Key("cost", ByState(), "The cost of one inspection by this technique (default: that of `inspection`)."),
    Key("duration", ByState(signed=False), "Its downtime (default: that of `inspection`)."),
)
INSPECTION = Section(
    "the inspection",
    INTERVALS,
    Key("cost", ByState(), "The cost of one inspection (default 0): one number, or one per state found."),
    Key("duration", ByState(signed=False), "The downtime of one inspection (default 0)."),
    Key("readings", READINGS, f"Each reading's chance, by true state: {READINGS_EXAMPLE}. They hide the state."),
    Key(
        "techniques",
        Named(TECHNIQUE, most=MAX_TECHNIQUES, may_be_empty=False),
        "Several ways to inspect, by name. The rule picks one for each visit.",
    ),
    REQUIRED,
)
_MEAN = Number(at_least=1e-50, at_most=1e50, what="the `mean` time")
_STAGES = Count(at_least=1, at_most=MAX_HIDDEN_STATES, what="the number of `stages`")
STAGED = Section(
    "a staged move",
    Key("mean", _MEAN, "The mean time that the move takes, such as a P-F interval.", required=True),
    Key("stages", _STAGES, "Its equal, unseen stages. The time's spread is `mean / sqrt(stages)`.", required=True),
)
STAGED_RATES = Named(Named(AnyOf(NUMBER, STAGED)))
ACTION = Section(
    "an action",
    Key("cost", ByState(by_transition=True), "Paid at once: one number, one per state, or one per transition."),
    Key("duration", ByState(signed=False, by_transition=True), "Passes as downtime, without wear (default 0)."),
    Key(
        "transitions",
        TRANSITIONS,
        "The state that the work leaves, as in kind markov. Without it the action changes nothing, and is offered in "
        "every state that is not failed.",
    ),
)


@dataclass(frozen=True)
class StagedSpec:
    source: int
    target: int
    mean: Bounded
    stages: Bounded
    place: Place


def split_staged(
    rates: Node | None, states: States, announced: Mask, reader: Reader
) -> tuple[Node | None, list[StagedSpec]]:
    """The rates without their staged moves, and those moves."""
    if not isinstance(rates, MapNode):
        return rates, []
    rows, staged = dict(rates.entries), list[StagedSpec]()
    for name, row in rates.entries.items():
        if not isinstance(row, MapNode):
            continue
        moves = [target for target, cell in row.entries.items() if isinstance(cell, MapNode)]
        rows[name] = _with(row, {target: cell for target, cell in row.entries.items() if target not in moves})
        for target in moves[1:]:
            message = f"{quoted(name)} already has a staged move, to {quoted(moves[0])}. Give this one a plain rate."
            reader.problems.error(row.key_place(target), message)
        if moves and (source := states.position(name)) is not None:
            staged += _read_staged(source, moves[0], row, states, announced, reader)
    return _with(rates, rows), staged


def _with(node: MapNode, entries: dict[str, Node]) -> MapNode:
    changed = MapNode(node.file, node.line)
    changed.entries, changed.key_lines = entries, node.key_lines
    return changed


def _read_staged(
    source: int, name: str, row: MapNode, states: States, announced: Mask, reader: Reader
) -> list[StagedSpec]:
    place, keys = row.key_place(name), STAGED.read(row.entries[name], reader)
    target = states.find(name, place, reader)
    if target == source:
        reader.problems.error(place, f"a move from {quoted(name)} to itself has no meaning. Leave it out.")
    elif announced[source]:
        message = (
            f"{states.quoted(source)} is an announced failure, in which the asset never runs. Leave this move out."
        )
        reader.problems.error(place, message)
    elif target is not None and keys.given.keys() == STAGED.keys.keys():
        return [StagedSpec(source, target, keys["mean"], keys["stages"], place)]
    return []


@dataclass(frozen=True, eq=False)
class ActionSpec:
    name: str
    place: Place
    transitions: Transitions
    has_rows: bool  # else it changes nothing
    amounts: Mapping[str, IndexedValues]  # for every pair of states

    def changes(self, staged: Sequence[StagedSpec]) -> Mask:
        """The states that it can leave; and the first, if a row of its own takes that back to its first stage."""
        changed = self.transitions.leaves
        changed[0] |= self.has_rows and 0 in self.transitions.states and any(move.source == 0 for move in staged)
        return changed

    def build(self, validator: Validator) -> Action:
        count, chances = len(self.transitions.names), np.nan_to_num(self.transitions.matrix(validator), nan=1)
        amounts = (flat(self.amounts.get(key), validator, count**2) for key in ("cost", "duration"))
        return Action(self.name, chances, *(amount.reshape(count, count) for amount in amounts))


def read_action(
    name: str, place: Place, keys: Entries, states: States, failed: Mask, reader: Reader, *, anywhere: bool
) -> ActionSpec:
    """An action. With `anywhere`, a calendar rule or a wrong reading may pay for it also where it has no row."""
    rows, count = staying(~failed, states, place), len(states)
    if "transitions" in keys:
        typed = read_transitions(keys["transitions"], name, states, reader)
        rows = typed or staying(np.ones(count, dtype=bool), states, place)
    given, rows = read_action_amounts(keys, quoted(name), rows, reader, is_always_paid=anywhere)
    amounts = {
        key: amount.for_transitions(*np.divmod(np.arange(count**2), count), count) for key, amount in given.items()
    }
    return ActionSpec(name, place, rows, "transitions" in keys, amounts)


def unpriced_failures(
    keys: Entries, shared: SharedKeys, hidden: Mask, moves: Sequence[RateSpec | StagedSpec]
) -> Diagnostic | None:
    """The complaint about hidden failures that wear never leaves, where no key speaks of the time spent in them."""
    if not hidden.any() or "downtime_cost_rate" in keys or "availability" in shared.limit_numbers:
        return None
    given, possible = shared.amounts.get("state_cost_rate"), np.eye(len(hidden))
    for move in moves:
        rate = move.rate if isinstance(move, RateSpec) else None
        possible[move.source, move.target] = rate is None or bool(rate.names) or rate.evaluate({}) != 0
    # One number for all states makes a failure no dearer than work.
    is_priced = np.zeros_like(hidden) if given is None or given.cells is None else given.cells >= 0
    classes = closed_classes(SparseRows.from_dense(possible))
    free = np.flatnonzero((classes >= 0) & ~np.isin(classes, classes[is_priced | ~hidden])).tolist()
    if not (names := [shared.states.names[state] for state in free]):
        return None
    from maintopt.inputs.table import as_yaml

    prices = ", ".join(f"{as_yaml(name)}: AMOUNT" for name in names[:12])
    message = (
        f"time spent in {listing(names)} costs nothing, so leaving the asset there for good would look cheapest. "
        f"Price that time, with `state_cost_rate: {{{prices}}}` or `downtime_cost_rate: AMOUNT`."
    )
    return Diagnostic(keys.place_of("hidden"), message, "free-downtime", option="state_cost_rate")


@dataclass(frozen=True, eq=False, kw_only=True)
class InspectionModel(ProcessModel):
    asset: Asset  # what `process` was compiled from
    plans: Sequence[Plan]  # the user's baselines

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note for plan in self.plans for note in plan.notes)

    def rules(self) -> Iterator[AssetRule]:
        yield from map(Plan.rule, self.plans)
        if all(plan.name != RUN_TO_FAILURE for plan in self.plans):
            yield from run_to_failure(self.asset)


@dataclass(frozen=True, eq=False)
class InspectionTemplate:
    shared: SharedKeys
    hidden: Mask
    rates: Sequence[RateSpec]
    records: WearRecords | None
    intervals: Range
    inspection: Mapping[str, IndexedValues]
    actions: Sequence[ActionSpec]
    rules: Sequence[CalendarRule | ConditionRule]
    must_inspect: bool
    unpriced: Diagnostic | None  # it holds unless a failure also loses income

    def check_prices(self, context: BuildContext) -> None:
        sections = self.shared.amounts, self.inspection, *(spec.amounts for spec in self.actions)
        numbers = (given.amount.cells.evaluate(context) for amounts in sections for given in amounts.values())
        # By its sign, so that `-income` is income also where that parameter is 0.
        if self.unpriced and not any(np.signbit(each).any() for each in numbers):
            raise InputError([self.unpriced])

    def build(self, context: BuildContext) -> InspectionModel:
        shared, limits = self.shared, self.shared.limits(context)
        asset = self.asset(context)
        plans = [rule.plan(asset, context) for rule in self.rules if context.with_baselines]
        if (entries := len(asset.available.states) * len(asset.intervals) * len(asset.states)) > MAX_ENTRIES:
            message = f"options times states come to {entries:,}, past the limit of {MAX_ENTRIES:,}."
            context.problems.error(self.intervals.place, f"{message} Use fewer intervals, or {{min, max}} alone.")
        context.problems.raise_errors()
        process = compile_asset(asset)
        refuse_standstill(process, shared.actions_place, "duration")
        return InspectionModel(process=process, failed=shared.failed, limits=limits, asset=asset, plans=plans)

    def asset(self, context: BuildContext) -> Asset:
        shared, count = self.shared, len(self.shared.states)
        actions = [spec.build(context) for spec in self.actions]
        shared.require_actions(np.any([action.is_available for action in actions], axis=0)[None], context)
        cost_rate, entry = (flat(shared.amounts.get(key), context, count) for key in ("state_cost_rate", "entry_cost"))
        self._refuse_announced_rates(cost_rate, context)
        given = [context.value(spec.rate) for spec in self.rates]
        numbers = {
            "inspection_cost": flat(self.inspection.get("cost"), context, count),
            "inspection_duration": flat(self.inspection.get("duration"), context, count),
            "intervals": self.allowed_intervals(context),
            "start": shared.start(context)[0],
            **context.numbers(shared.numbers),
        }
        context.problems.raise_errors()
        return Asset(
            states=shared.states.names,
            rates=self._rate_matrix(np.array(given), context),
            failed=shared.failed,
            hidden=self.hidden,
            entry_cost=entry,
            state_cost_rate=cost_rate,
            actions=actions,
            continuous=self.intervals.is_continuous and len(numbers["intervals"]) > 1,
            criterion=context.criterion,
            **numbers,
        )

    def _rate_matrix(self, given: Floats, context: BuildContext) -> Floats:
        values = self.records.rates(given, context) if self.records else given
        least = values.min(where=values > 0, initial=np.inf)
        if least < max(values.max(initial=0) / MAX_RATE_RATIO, 1e-100):
            message = f"this rate is {least:g}, over {MAX_RATE_RATIO:g} times below another, or below 1e-100. Write 0."
            raise InputError.at(self.rates[int(np.argmax(values == least))].place, message)
        return self.as_matrices(values)

    def as_matrices(self, rates: Floats) -> Floats:
        """From rates in file order on the last axis, to a row and a column for each state."""
        matrices = np.zeros((*rates.shape[:-1], len(self.hidden), len(self.hidden)))
        matrices[..., [spec.source for spec in self.rates], [spec.target for spec in self.rates]] = rates
        return matrices

    def _refuse_announced_rates(self, cost_rate: Floats, context: BuildContext) -> None:
        given = self.shared.amounts.get("state_cost_rate")
        if given is None or given.cells is None:  # one number for all states means those in which the asset runs
            return
        for state in np.flatnonzero(self.shared.failed & ~self.hidden & (np.abs(cost_rate) > 0)).tolist():
            context.problems.error(
                given.place(state),
                f"a `state_cost_rate` in {self.shared.states.quoted(state)} would never accrue: the failure is "
                "announced, so work starts at once. Price the action's `duration` with `downtime_cost_rate`.",
            )

    def allowed_intervals(self, context: BuildContext) -> Floats:
        intervals = context.intervals(self.intervals)
        if self.intervals.is_continuous and len(intervals) == 2:
            return np.unique(np.geomspace(intervals[0], intervals[1], _FIRST_INTERVALS).clip(*intervals))
        return intervals
