"""The keys of one type of asset in a programme."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, Place, listing, quoted
from maintopt.inputs.schema import (
    NAME,
    NUMBER,
    AnyOf,
    Bounded,
    Entries,
    Key,
    Label,
    Named,
    Number,
    Reader,
    Section,
    Word,
)
from maintopt.inputs.yaml import MapNode, Node
from maintopt.kinds.programme.chains import AgeTerms, Parts, aged_type, as_committed, with_starts, worsening_order
from maintopt.kinds.programme.model import FREE, NONE, AssetType
from maintopt.kinds.programme.register import Assets
from maintopt.numerics.sparse import SparseRows
from maintopt.records.common import ON_FAILURE_UNSAID, RateSpec
from maintopt.records.rates_data import Ratings, read_ratings
from maintopt.records.schema import (
    RATES,
    RATES_MEANING,
    WEAR_RECORD_KEYS,
    LifetimeRecords,
    WearRecords,
    read_lifetime_records,
    read_rates,
    read_wear_records,
)
from maintopt.scenario.amounts import (
    ByState,
    IndexedValues,
    flat,
    read_action_amounts,
    read_state_amounts,
    require_cost,
)
from maintopt.scenario.distributions import LIFETIME, DistributionSpec
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import TABLE
from maintopt.scenario.transitions import (
    SOME_STATES,
    STATES,
    TRANSITIONS,
    States,
    Transitions,
    read_states,
    read_transitions,
)

if TYPE_CHECKING:
    from maintopt.kinds.programme.fits import TypeBreaks
    from maintopt.records.breaks import BreakLog

MAX_STATES = 500
MAX_TREATMENTS = 30

_AMOUNT, _BY_STATE = Number(at_least=0), ByState(signed=False)
_ON_FAILURE = Word("renew", "repair")
_SAY_ON_FAILURE = (
    "Add `on_failure: repair` to the type if a failure is patched and leaves the asset as old as it was, or "
    "`on_failure: renew` if it leaves it new."
)
_AGE_KEYS = {"lifetime", "preventive_cost", "failure_cost"}
_USES = "What it takes of each resource, per unit of size: one number, or one per state."
_TREATMENT = Section(
    "a treatment",
    Key("cost", _BY_STATE, "Per unit of size, paid from the budget: one number, or one per state.", True),
    Key(
        "transitions", TRANSITIONS, "The state that it leaves. It is offered only in the states that have a row.", True
    ),
    Key("uses", Named(_BY_STATE), _USES),
)
BY_CONDITION = Section(
    "a type by condition",
    Key("states", STATES, "The names of the condition states, or their count.", True),
    Key("poor", SOME_STATES, "The states that count as poor condition."),
    Key("wear", TRANSITIONS, "From each state, the chance of each state one period later."),
    Key("rates", RATES, f"In place of `wear`, per time unit: {RATES_MEANING}"),
    Key("risk", _BY_STATE, "The cost of a period in each state, per unit of size and criticality (default 0)."),
    Key(
        "treatments",
        Named(_TREATMENT, most=MAX_TREATMENTS),
        "What can be done, by name. `none` is always allowed.",
        True,
    ),
    Key("must", Named(AnyOf(NAME)), "`{state: treatment}`: the only action in that state, within `periods`."),
    *WEAR_RECORD_KEYS,
)
BY_AGE = Section(
    "a type by age",
    Key("lifetime", LIFETIME, "The law of the age at failure. The state is the age in whole periods.", True),
    Key("preventive_cost", _AMOUNT, "The cost of `replace` per unit of size, paid from the budget.", True),
    Key("failure_cost", _AMOUNT, "The cost of a failure per unit of size and criticality, outside the budget.", True),
    Key("poor_age", _AMOUNT, "The age from which it counts as poor."),
    Key("uses", Named(AnyOf(NUMBER)), "What `replace` takes of each resource, per unit of size."),
    Key("must", Named(AnyOf(NAME)), "`{poor: replace}`: the only action from `poor_age` on, within `periods`."),
    Key(
        "on_failure",
        AnyOf(_ON_FAILURE),
        "`renew`: a failure leaves the asset new. `repair`: it is patched, and keeps its age. The law then gives the "
        "breaks per unit of size, and `failure_cost` is that of one break. "
        "Default: `renew`, if nothing suggests otherwise.",
    ),
    Key(
        "records",
        TABLE,
        "A table of lives, as in kind lifetime. Under `on_failure: repair`, a log of breaks: `id` and `time`.",
    ),
    Key("since", AnyOf(NAME), "With a log of breaks: the date or time from which it is complete."),
)


@dataclass(frozen=True, eq=False)
class _Treatment:
    name: str
    place: Place
    transitions: Transitions | None
    uses: Sequence[IndexedValues | None]  # the cost, then each resource


@dataclass(frozen=True, eq=False)
class ConditionType:
    name: str
    place: Place
    states: States
    ratings: Ratings
    poor: Mask
    wear: Transitions | None
    rates: Sequence[RateSpec]
    risk: IndexedValues | None
    treatments: Sequence[_Treatment]
    must: Ints  # by state, the only action, or FREE
    must_place: Place
    records: WearRecords | None

    @property
    def actions(self) -> list[str]:
        return [NONE, *(treatment.name for treatment in self.treatments)]

    def with_assets(self, register: Assets, index: int, first_period: Bounded) -> ConditionType:
        return self

    def build(
        self, context: BuildContext, limits: int, band: Ints, index: Floats, waited: Ints
    ) -> tuple[AssetType, Ints]:
        """The type, and the states of assets that were rated so, some periods ago. Raises InputError."""
        count, actions = len(self.states), len(self.actions)
        effect, uses = np.tile(np.eye(count), (actions, 1, 1)), np.zeros((limits, actions, count))
        for action, treatment in enumerate(self.treatments, 1):
            effect[action] = _matrix(treatment.transitions, count, context)
            uses[:, action] = [flat(each, context, count) for each in treatment.uses]
        available, risk = effect.sum(axis=2) > 0, flat(self.risk, context, count)
        for state in np.flatnonzero((self.must != FREE) & ~available[self.must, np.arange(count)]).tolist():
            message = f"{quoted(self.actions[self.must[state]])} is not offered in {self.states.quoted(state)}."
            context.problems.error(self.must_place, f"{message} Give it a row of `transitions` there, or name another.")
        moves = self._moves(context)
        order, parts = worsening_order(moves, self.poor), Parts.whole(count)
        if self.wear is None:
            parts = Parts.of(self.ratings.bands, moves, order, self.records.index if self.records else index[:0], index)
        for action in range(1, actions):
            effect[action], uses[:, action] = as_committed(effect[action], uses[:, action], order)
        kind = AssetType(
            name=self.name,
            states=self.states.names,
            band=parts.band,
            actions=self.actions,
            available=available[:, parts.band],
            uses=uses[:, :, parts.band],
            effect=SparseRows.from_dense(np.vstack([parts.matrix(each) for each in effect])),
            wear=SparseRows.from_dense(parts.wear(moves) if self.wear is None else moves),
            risk=risk[parts.band],
            poor=self.poor[parts.band],
            must=self.must[parts.band],
            depth=parts.depth,
        )
        return with_starts(kind, parts, band, index, waited)

    def _moves(self, context: BuildContext) -> Floats:
        """`wear`, or else the matrix of `rates`. Raises InputError."""
        moves = _matrix(self.wear, len(self.states), context)
        if self.wear is not None and (missing := np.flatnonzero(~moves.any(axis=1)).tolist()):
            names = [self.states.names[state] for state in missing]
            message = f"`wear` of type {quoted(self.name)} has no row for {listing(names)}."
            context.problems.error(self.place, f"{message} For a state that stays, write `{names[0]}: {names[0]}`.")
        given = np.array([context.value(spec.rate) for spec in self.rates])
        context.problems.raise_errors()
        for spec, rate in zip(self.rates, self.records.rates(given, context) if self.records else given, strict=True):
            moves[spec.source, spec.target] = rate
        return moves


@dataclass(frozen=True, eq=False)
class AgeType:
    name: str
    place: Place
    distribution: DistributionSpec
    numbers: Mapping[str, Bounded]
    uses: Sequence[Bounded | None]  # of each resource
    must: int
    on_failure: str | None
    lives: LifetimeRecords | None = None
    log: BreakLog | None = None
    breaks: TypeBreaks | None = None  # that log, once the register is known
    actions = (NONE, "replace")
    ratings = None

    @property
    def records(self) -> LifetimeRecords | TypeBreaks | None:
        return self.lives or self.breaks

    def with_assets(self, register: Assets, index: int, first_period: Bounded) -> AgeType:
        if self.log is None:
            return self
        from maintopt.kinds.programme.fits import TypeBreaks

        return replace(self, breaks=TypeBreaks(self.log, register, register.type_of == index, first_period))

    def build(
        self, context: BuildContext, oldest: int, horizon: int, discount: float
    ) -> tuple[AssetType, Floats | float]:
        """The type, and the factors of its assets. Raises InputError."""
        numbers = {"poor_age": math.inf} | context.numbers(self.numbers)
        uses = np.array([numbers.pop("preventive_cost"), *(context.value(each, 0.0) for each in self.uses)])
        if self.on_failure is None and numbers["failure_cost"] < uses[0]:
            message = f"a failure of type {quoted(self.name)} costs less than a replacement, yet would leave it new."
            place = self.numbers["failure_cost"].place
            context.problems.add(
                Diagnostic(place, f"{message} {_SAY_ON_FAILURE}", ON_FAILURE_UNSAID, option="on_failure")
            )
        self.distribution.fixed(context)
        context.problems.raise_errors()
        factors: Floats | float = 1.0
        if self.breaks:
            distribution, factors = self.breaks.law_and_factors(context)
        else:
            distribution = self.lives.distribution(None, context) if self.lives else self.distribution.build(context)
        is_patched, has_factors = self.on_failure == "repair", self.breaks is not None
        terms = AgeTerms(uses=uses, is_patched=is_patched, has_factors=has_factors, must=self.must, **numbers)
        return aged_type(self.name, self.place, distribution, terms, oldest, horizon, discount), factors


def _matrix(transitions: Transitions | None, count: int, context: BuildContext) -> Floats:
    return np.zeros((count, count)) if transitions is None else transitions.matrix(context)


def read_type(name: str, node: Node, resources: Sequence[str], reader: Reader) -> ConditionType | AgeType:
    """Raises InputError where nothing more can be read."""
    if isinstance(node, MapNode) and "states" not in node.entries and node.entries.keys() & _AGE_KEYS:
        return _read_by_age(name, BY_AGE.read(node, reader), resources, reader)
    keys = BY_CONDITION.read(node, reader)
    states = read_states(keys["states"], reader, MAX_STATES)
    if ("wear" in keys) == ("rates" in keys):
        message = f"type {quoted(name)} needs either `wear`, the chances per period, or `rates`; and only one of them."
        reader.problems.error(node.place, message)
    if NONE in (treatments := keys["treatments"]):
        reader.problems.error(
            treatments.key_place(NONE), "`none` is always allowed, at no cost. Leave it out, or rename it."
        )
    none_announced = np.zeros(len(states), dtype=bool)
    rates = read_rates(keys["rates"], states, none_announced, reader)
    poor = states.subset(keys["poor"], reader)
    return ConditionType(
        name=name,
        place=keys.place_of("wear"),
        states=states,
        ratings=read_ratings(keys["bands"], tuple(states.names), reader),
        poor=poor,
        wear=read_transitions(keys["wear"], "wear", states, reader),
        rates=rates,
        risk=read_state_amounts(keys, states, reader).get("risk"),
        treatments=[_read_treatment(action, own, states, resources, reader) for action, own in treatments.items()],
        must=_read_must(keys["must"], states, poor, [NONE, *treatments.parsed], reader),
        must_place=keys.place_of("must"),
        # `bands` also cuts an index in the register.
        records=read_wear_records(keys, states.names, none_announced, rates, reader, has_other_use_for_bands=True),
    )


def _read_by_age(name: str, keys: Entries, resources: Sequence[str], reader: Reader) -> AgeType:
    given = _uses(keys["uses"], resources, reader)
    uses = [_AMOUNT.read(node, reader, Label("uses")) if node else None for node in given]
    on_failure, must = keys["on_failure"] and _ON_FAILURE.read(keys["on_failure"], reader, Label("on_failure")), FREE
    for state, node in keys["must"].items():
        if state != "poor" or "poor_age" not in keys:
            message = "a type by age takes only `must: {poor: replace}`, with the `poor_age` from which that holds."
            reader.problems.error(keys["must"].key_place(state), message)
        elif action := reader.one_of(node, "a treatment", AgeType.actions):
            must = AgeType.actions.index(action)
    kind = AgeType(name, keys.place, keys["lifetime"], keys.numbers, uses, must, on_failure)
    if on_failure == "repair" and ("records" in keys or kind.distribution.needs_fit):
        from maintopt.records.breaks import read_break_log

        return replace(kind, log=read_break_log(keys, reader))
    if "since" in keys:
        message = "`since` is for a log of breaks under `records`, which needs `on_failure: repair`."
        reader.problems.add(Diagnostic(keys.key_place("since"), message, ON_FAILURE_UNSAID, option="on_failure"))
        return kind
    if_repaired = "" if on_failure else _SAY_ON_FAILURE
    return replace(kind, lives=read_lifetime_records(keys, {None: kind.distribution}, reader, if_repaired=if_repaired))


def _read_must(given: Entries, states: States, poor: Mask, actions: Sequence[str], reader: Reader) -> Ints:
    """Unless a state has that name, `poor` stands for all that are."""
    must = np.full(len(states), FREE)
    for name, node in given.items():
        is_all_poor = name == "poor" and name not in states and poor.any()
        where = poor if is_all_poor else states.find(name, given.key_place(name), reader)
        if (action := reader.one_of(node, "a treatment", actions)) and where is not None:
            must[where] = actions.index(action)
    return must


def _uses(uses: Entries, resources: Sequence[str], reader: Reader) -> list[Node | None]:
    """What is given for each resource."""
    for name in uses.given:
        if not resources:
            message = f"`uses` has no effect, as {quoted(name)} has no limit. Give one under `resources`."
            reader.problems.warn("no-effect", uses.key_place(name), message)
        else:
            reader.known(name, uses.key_place(name), "resource", resources)
    return [uses.given.get(name) for name in resources]


def _read_treatment(name: str, keys: Entries, states: States, resources: Sequence[str], reader: Reader) -> _Treatment:
    transitions = read_transitions(keys["transitions"], name, states, reader)
    uses, cost = _uses(keys["uses"], resources, reader), None
    if transitions is not None and "cost" in keys:
        given, transitions = read_action_amounts(keys, quoted(name), transitions, reader)
        cost = given["cost"].for_states(np.arange(len(states)), len(states))
        require_cost(cost, transitions.leaves, keys, "cost", states, reader)
    amounts = [_BY_STATE.for_each_state(node, "uses", states, reader) if node else None for node in uses]
    return _Treatment(name, keys.place, transitions, [cost, *amounts])
