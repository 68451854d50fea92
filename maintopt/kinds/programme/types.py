"""The keys of one type of asset in a programme."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import Place, listing, quoted
from maintopt.inputs.schema import NUMBER, AnyOf, Bounded, Entries, Key, Label, Named, Number, Reader, Section
from maintopt.inputs.yaml import MapNode, Node
from maintopt.kinds.programme.model import NONE, AssetType, aged_type
from maintopt.numerics.expm import CTMC
from maintopt.numerics.sparse import SparseRows
from maintopt.records.common import RateSpec
from maintopt.records.rates_data import Ratings, read_ratings
from maintopt.records.schema import (
    RATES,
    RATES_MEANING,
    RECORD_KEYS,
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
from maintopt.scenario.transitions import (
    SOME_STATES,
    STATES,
    TRANSITIONS,
    States,
    Transitions,
    read_states,
    read_transitions,
)

MAX_STATES = 500
MAX_TREATMENTS = 30

_AMOUNT, _BY_STATE = Number(at_least=0), ByState(signed=False)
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
    *WEAR_RECORD_KEYS,
)
BY_AGE = Section(
    "a type by age",
    Key("lifetime", LIFETIME, "The law of the age at failure. The state is the age in whole periods.", True),
    Key("preventive_cost", _AMOUNT, "The cost of `replace` per unit of size, paid from the budget.", True),
    Key("failure_cost", _AMOUNT, "The cost of a failure per unit of size and criticality, outside the budget.", True),
    Key("poor_age", _AMOUNT, "The age from which it counts as poor."),
    Key("uses", Named(AnyOf(NUMBER)), "What `replace` takes of each resource, per unit of size."),
    *RECORD_KEYS,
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
    records: WearRecords | None

    @property
    def actions(self) -> list[str]:
        return [NONE, *(treatment.name for treatment in self.treatments)]

    def build(self, context: BuildContext, limits: int) -> AssetType:
        """Raises InputError."""
        count, actions = len(self.states), len(self.actions)
        effect, available = np.tile(np.eye(count), (actions, 1, 1)), np.ones((actions, count), dtype=bool)
        uses, risk = np.zeros((limits, actions, count)), flat(self.risk, context, count)
        for action, treatment in enumerate(self.treatments, 1):
            matrix = _matrix(treatment.transitions, count, context)
            available[action] = matrix.any(axis=1)
            effect[action, available[action]] = matrix[available[action]]
            amounts = [flat(each, context, count) for each in treatment.uses]
            uses[:, action] = np.where(available[action], amounts, 0.0)
        wear = _matrix(self.wear, count, context)
        if self.wear is not None and (missing := np.flatnonzero(~wear.any(axis=1)).tolist()):
            names = [self.states.names[state] for state in missing]
            message = f"`wear` of type {quoted(self.name)} has no row for {listing(names)}."
            context.problems.error(self.place, f"{message} For a state that stays, write `{names[0]}: {names[0]}`.")
        rates = [context.value(spec.rate) for spec in self.rates]
        context.problems.raise_errors()
        return AssetType(
            name=self.name,
            states=self.states.names,
            actions=self.actions,
            available=available,
            uses=uses,
            effect=SparseRows.from_dense(effect.reshape(-1, count)),
            wear=SparseRows.from_dense(wear if self.wear is not None else self._one_period(np.array(rates), context)),
            risk=risk,
            poor=self.poor,
        )

    def _one_period(self, given: Floats, context: BuildContext) -> Floats:
        rates = np.zeros((len(self.states),) * 2)
        for spec, rate in zip(self.rates, self.records.rates(given, context) if self.records else given, strict=True):
            rates[spec.source, spec.target] = rate
        return CTMC(rates, np.zeros(len(rates))).over(1.0).ending


@dataclass(frozen=True, eq=False)
class AgeType:
    name: str
    place: Place
    distribution: DistributionSpec
    numbers: Mapping[str, Bounded]
    uses: Sequence[Bounded | None]  # of each resource
    records: LifetimeRecords | None
    actions = (NONE, "replace")

    def build(self, context: BuildContext, oldest: int, discount: float) -> AssetType:
        """Raises InputError."""
        numbers = {"poor_age": math.inf} | context.numbers(self.numbers)
        uses = np.array([numbers.pop("preventive_cost"), *(context.value(each, 0.0) for each in self.uses)])
        self.distribution.fixed(context)
        context.problems.raise_errors()
        distribution = self.records.distribution(None, context) if self.records else self.distribution.build(context)
        return aged_type(self.name, self.place, distribution, uses, oldest=oldest, discount=discount, **numbers)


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
    return ConditionType(
        name=name,
        place=keys.place_of("wear"),
        states=states,
        ratings=read_ratings(keys["bands"], tuple(states.names), reader),
        poor=states.subset(keys["poor"], reader),
        wear=read_transitions(keys["wear"], "wear", states, reader),
        rates=rates,
        risk=read_state_amounts(keys, states, reader).get("risk"),
        treatments=[_read_treatment(action, own, states, resources, reader) for action, own in treatments.items()],
        # `bands` also cuts an index in the register.
        records=read_wear_records(keys, states.names, none_announced, rates, reader, has_other_use_for_bands=True),
    )


def _read_by_age(name: str, keys: Entries, resources: Sequence[str], reader: Reader) -> AgeType:
    given = _uses(keys["uses"], resources, reader)
    uses = [_AMOUNT.read(node, reader, Label("uses")) if node else None for node in given]
    records = read_lifetime_records(keys, {None: keys["lifetime"]}, reader)
    return AgeType(name, keys.place, keys["lifetime"], keys.numbers, uses, records)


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
