"""The keys of one type of asset in a programme."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import InputError, Place, listing, quoted
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import NAME, NUMBER, Key, Reader, Section, any_of, list_of, mapping_of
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
    BY_STATE,
    IndexedValues,
    flat,
    read_cost,
    read_state_amount,
    warn_where_not_offered,
)
from maintopt.scenario.distributions import LIFETIME, DistributionSpec, read_distribution
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.transitions import TRANSITIONS, States, Transitions, read_states, read_transitions

MAX_STATES = 500
MAX_TREATMENTS = 30

_USES = "What it takes of each resource, per unit of size: one number, or one per state."
_TREATMENT = Section(
    "a treatment",
    Key("cost", BY_STATE, "Per unit of size, paid from the budget: one number, or one per state.", True),
    Key(
        "transitions", TRANSITIONS, "The state that it leaves. It is offered only in the states that have a row.", True
    ),
    Key("uses", mapping_of(BY_STATE), _USES),
)
BY_CONDITION = Section(
    "a type by condition",
    Key("states", any_of(list_of(NAME), NUMBER), "The names of the condition states, or their count.", True),
    Key("poor", any_of(list_of(NAME), NAME), "The states that count as poor condition."),
    Key("wear", TRANSITIONS, "From each state, the chance of each state one period later."),
    Key("rates", RATES, f"In place of `wear`, per time unit: {RATES_MEANING}"),
    Key("risk", BY_STATE, "The cost of a period in each state, per unit of size and criticality (default 0)."),
    Key("treatments", mapping_of(_TREATMENT), "What can be done, by name. `none` is always allowed.", True),
    *WEAR_RECORD_KEYS,
)
BY_AGE = Section(
    "a type by age",
    Key("lifetime", LIFETIME, "The law of the age at failure. The state is the age in whole periods.", True),
    Key("preventive_cost", NUMBER, "The cost of `replace` per unit of size, paid from the budget.", True),
    Key("failure_cost", NUMBER, "The cost of a failure per unit of size and criticality, outside the budget.", True),
    Key("poor_age", NUMBER, "The age from which it counts as poor."),
    Key("uses", mapping_of(NUMBER), "What `replace` takes of each resource, per unit of size."),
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
        effect, offered = np.tile(np.eye(count), (actions, 1, 1)), np.ones((actions, count), dtype=bool)
        uses, risk = np.zeros((limits, actions, count)), flat(self.risk, context, count, signed=False)
        for action, treatment in enumerate(self.treatments, 1):
            matrix = _matrix(treatment.transitions, count, context)
            offered[action] = matrix.any(axis=1)
            effect[action, offered[action]] = matrix[offered[action]]
            amounts = [flat(each, context, count, signed=False) for each in treatment.uses]
            uses[:, action] = np.where(offered[action], amounts, 0.0)
        wear = _matrix(self.wear, count, context)
        if self.wear is not None and (missing := np.flatnonzero(~wear.any(axis=1)).tolist()):
            names = [self.states.names[state] for state in missing]
            message = f"`wear` of type {quoted(self.name)} has no row for {listing(names)}."
            context.problems.error(self.place, f"{message} For a state that stays, write `{names[0]}: {names[0]}`.")
        rates = [math.nan if at.rate is None else context.number(at.rate, "a rate", at_least=0) for at in self.rates]
        context.problems.raise_errors()
        return AssetType(
            name=self.name,
            states=self.states.names,
            actions=self.actions,
            offered=offered,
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
    uses: Sequence[Expression]  # the cost, then each resource
    failure_cost: Expression
    poor_age: Expression | None
    records: LifetimeRecords | None
    actions = (NONE, "replace")

    def build(self, context: BuildContext, oldest: int, discount: float) -> AssetType:
        """Raises InputError."""
        names = ["`preventive_cost`", *["`uses`"] * (len(self.uses) - 1)]
        uses = [context.number(each, name, at_least=0) for each, name in zip(self.uses, names, strict=True)]
        failure_cost = context.number(self.failure_cost, "`failure_cost`", at_least=0)
        poor_age = context.number(self.poor_age, "`poor_age`", at_least=0) if self.poor_age else math.inf
        self.distribution.fixed(context)
        context.problems.raise_errors()
        distribution = self.records.distribution(None, context) if self.records else self.distribution.build(context)
        return aged_type(self.name, self.place, distribution, np.array(uses), failure_cost, poor_age, oldest, discount)


def _matrix(transitions: Transitions | None, count: int, context: BuildContext) -> Floats:
    """With a row of zeros where none was given."""
    matrix = np.zeros((count, count))
    if transitions is not None and len(transitions.states):
        chances = transitions.evaluate(context)[0][0, 0]
        matrix[transitions.states[transitions.entry_rows], transitions.columns] = chances
    return matrix


def read_type(name: str, node: Node, resources: Sequence[str], reader: Reader) -> ConditionType | AgeType:
    """Raises InputError where nothing more can be read."""
    if isinstance(node, MapNode) and "states" not in node.entries and node.entries.keys() & _AGE_KEYS:
        return _read_by_age(name, node, resources, reader)
    keys = BY_CONDITION.read(node, reader.problems)
    states = read_states(keys.get("states"), reader, MAX_STATES)
    if ("wear" in keys) == ("rates" in keys):
        message = f"type {quoted(name)} needs either `wear`, the chances per period, or `rates`; and only one of them."
        reader.problems.error(node.place, message)
    given = reader.mapping(keys.get("treatments"), "`treatments`")
    if len(given.entries) > MAX_TREATMENTS:
        raise InputError.at(given.place, f"a type may have {MAX_TREATMENTS} treatments. Keep those that are in use.")
    if NONE in given.entries:
        reader.problems.error(
            given.key_place(NONE), "`none` is always allowed, at no cost. Leave it out, or rename it."
        )
    none_announced = np.zeros(len(states), dtype=bool)
    rates = read_rates(keys.get("rates"), states, none_announced, reader)
    # Here `bands` also cuts an index in the register, so it has a use without records.
    record_keys = {key: given for key, given in keys.items() if key != "bands" or "records" in keys}
    return ConditionType(
        name=name,
        place=keys["wear"].place if "wear" in keys else node.place,
        states=states,
        ratings=read_ratings(keys.get("bands"), tuple(states.names), reader),
        poor=states.subset(keys.get("poor"), reader),
        wear=read_transitions(keys.get("wear"), "wear", states, reader),
        rates=rates,
        risk=read_state_amount(keys["risk"], "risk", states, reader) if "risk" in keys else None,
        treatments=[_read_treatment(*each, states, resources, reader) for each in given.entries.items()],
        records=read_wear_records(record_keys, states.names, none_announced, rates, reader),
    )


_AGE_KEYS = {"lifetime", "preventive_cost", "failure_cost"}


def _read_by_age(name: str, node: MapNode, resources: Sequence[str], reader: Reader) -> AgeType:
    keys = BY_AGE.read(node, reader.problems)
    distribution = (
        read_distribution(keys["lifetime"], reader) if "lifetime" in keys else DistributionSpec.broken(node.place)
    )
    cost, failure_cost = (
        reader.number(keys[key]) if key in keys else Expression.broken(node.place)
        for key in ("preventive_cost", "failure_cost")
    )
    uses = _read_uses(keys, resources, reader)
    return AgeType(
        name=name,
        place=node.place,
        distribution=distribution,
        uses=[cost, *(reader.optional_number(uses.get(resource), 0) for resource in resources)],
        failure_cost=failure_cost,
        poor_age=reader.number(keys["poor_age"]) if "poor_age" in keys else None,
        records=read_lifetime_records(keys, {None: distribution}, reader),
    )


def _read_uses(keys: Mapping[str, Node], resources: Sequence[str], reader: Reader) -> Mapping[str, Node]:
    uses = reader.mapping(keys.get("uses"), "`uses`")
    for name in uses.entries:
        if not resources:
            message = f"`uses` has no effect, as {quoted(name)} has no limit. Give one under `resources`."
            reader.problems.warn("no-effect", uses.key_place(name), message)
        else:
            reader.known(name, uses.key_place(name), "resource", resources)
    return uses.entries


def _read_treatment(name: str, node: Node, states: States, resources: Sequence[str], reader: Reader) -> _Treatment:
    keys = _TREATMENT.read(node, reader.problems)
    transitions, uses = (
        read_transitions(keys.get("transitions"), name, states, reader),
        _read_uses(keys, resources, reader),
    )
    cost = None
    if transitions is not None and "cost" in keys:
        warn_where_not_offered(keys["cost"], "`cost`", transitions, reader)
        amount, transitions = read_cost(keys["cost"], "`cost`", transitions, reader, by_transition=False)
        cost = amount.for_states(np.arange(len(states)), len(states))
        if cost.cells is not None and len(free := transitions.states[cost.cells[transitions.states] < 0]):
            names = listing(states.names[state] for state in free.tolist())
            message = f"{quoted(name)} is offered in {names} with no `cost`, so it is free there. Give one, if only 0."
            reader.problems.warn("treatment-doubtful", keys["cost"].place, message)
    amounts = [read_state_amount(uses[each], "uses", states, reader) if each in uses else None for each in resources]
    return _Treatment(name, node.place, transitions, [cost, *amounts])
