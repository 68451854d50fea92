"""The keys of kind fleet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, listing, quoted
from maintopt.inputs.schema import NAME, AnyOf, Bounded, Entries, Key, Label, Named, Number, Reader, Section
from maintopt.inputs.table import Columns, DataTable
from maintopt.inputs.yaml import MapNode, Node
from maintopt.kinds.fleet.model import Fleet, by_distribution
from maintopt.numerics.distributions import Distribution, Weibull
from maintopt.planning.register import Register
from maintopt.records.checks import refuse_two_ages, refuse_year_as_age
from maintopt.records.schema import RECORD_KEYS, LifetimeRecords, read_lifetime_records
from maintopt.reports.format import counted
from maintopt.scenario.distributions import LIFETIME
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import Baselines, Format
from maintopt.scenario.tables import TABLE, NumberColumn, names_a_table, read_table_node

MAX_PLANS = 100
MAX_ASSETS_TIMES_PLANS = 100_000_000

_ASSETS = Columns(("id", "group", "failure_cost"), ("age", "installed", "cost_factor"), drops_repeats=True)
_OF_A_PLAN = Number(at_least=0, what="a plan's `{key}`")
_PLAN = Section(
    "a plan",
    Key("ageing", _OF_A_PLAN, "How much the asset ages per time unit under this plan.", True),
    Key("cost", _OF_A_PLAN, "The plan's cost for one asset over the horizon.", True),
)
_GROUPS, _PLANS = Named(LIFETIME, may_be_empty=False), Named(_PLAN, may_be_empty=False)
_KEYS = (
    Key(
        "assets",
        TABLE,
        "A table: `id`, `age` or `installed`, `group`, `failure_cost`, and optionally `cost_factor`.",
        True,
    ),
    Key("groups", AnyOf(_GROUPS, TABLE), "A lifetime by group, or a table `id, scale, shape`.", True),
    Key("plans", AnyOf(_PLANS, TABLE), "The plans by name, or a table `id, ageing, cost`.", True),
    Key("horizon", Number(above=0), "The planning period.", True),
    Key(
        "failure_weight",
        Number(at_least=0),
        "The choice minimises maintenance cost plus this times failure cost.",
        default=1,
        field="weight",
    ),
    Key(
        "baselines",
        Baselines(AnyOf(NAME, Named(NAME))),
        "Named rules, such as today's: one plan for all, or `{group: plan}`.",
    ),
    *RECORD_KEYS,
)


@dataclass(frozen=True, eq=False)
class _Named:
    """Groups or plans: from a table's `columns`, or else each with its own `specs`."""

    names: Sequence[str]
    columns: Mapping[str, NumberColumn]
    specs: Mapping[str, Any]  # a group's lifetime, or a plan's numbers


@dataclass(frozen=True, eq=False)
class FleetTemplate:
    ids: Sequence[str]
    group_of: Ints
    assets: Mapping[str, NumberColumn]
    groups: _Named
    plans: _Named
    numbers: Mapping[str, Bounded]
    baselines: Mapping[str, Ints]
    records: LifetimeRecords | None
    table: DataTable  # of the assets
    aged: float  # since their `age` was true

    def build(self, context: BuildContext) -> Fleet:
        ages, failure_cost, factor = (column.values(context, at_least=0) for column in self.assets.values())
        ages = np.maximum(ages + self.aged, 0)
        ageing, cost = (self._plan_numbers(key, context) for key in _PLAN.keys)
        numbers = context.numbers(self.numbers)
        distributions = self._distributions(context)
        context.problems.raise_errors()
        if self.records and context.draw is None:
            self._warn_of_extrapolation(self.records, ages + ageing.max() * numbers["horizon"], context)
        return Fleet(
            ids=self.ids,
            groups=self.groups.names,
            group_of=self.group_of,
            distributions=distributions,
            ages=ages,
            failure_cost=failure_cost,
            cost_factor=factor,
            plans=self.plans.names,
            plan_cost=cost,
            ageing=ageing,
            probability=_probabilities(distributions, self.group_of, ages, ageing * numbers["horizon"]),
            baselines=self.baselines,
            **numbers,
        )

    def _warn_of_extrapolation(self, records: LifetimeRecords, reached: Floats, context: BuildContext) -> None:
        evidences = [records.evidence(name, context) for name in self.groups.names]
        oldest = np.array([evidence.oldest if evidence else np.inf for evidence in evidences])
        if len(beyond := np.flatnonzero(reached > oldest[self.group_of])):
            names = listing((self.ids[asset] for asset in beyond[:5].tolist()), 4)
            context.problems.warn(
                "extrapolation",
                next(evidence.place for evidence in evidences if evidence),
                f"within the horizon, {counted(len(beyond), 'asset')} ({names}) may age beyond the oldest age in the "
                "group's records. The chance of failing there is an extrapolation of the fitted law.",
            )

    def _plan_numbers(self, key: str, context: BuildContext) -> Floats:
        if self.plans.columns:
            return self.plans.columns[key].values(context, at_least=0)
        return np.array([context.value(plan[key]) for plan in self.plans.specs.values()])

    def _distributions(self, context: BuildContext) -> list[Distribution]:
        if columns := self.groups.columns:
            shape, scale = (columns[key].values(context, above=0, at_least=1e-100) for key in ("shape", "scale"))
            return list(map(Weibull, shape.tolist(), scale.tolist()))
        for spec in self.groups.specs.values():
            spec.fixed(context)
        context.problems.raise_errors()
        records = self.records
        return [
            records.distribution(name, context) if records else distribution.build(context)
            for name, distribution in self.groups.specs.items()
        ]


def _probabilities(distributions: Sequence[Distribution], group_of: Ints, ages: Floats, spans: Floats) -> Floats:
    chances = np.empty((len(ages), len(spans)))
    for distribution, part in by_distribution(distributions, group_of, 1 << 15):
        chances[part] = -np.expm1(-distribution.hazard_between(ages[part, None], spans))
    # Both cumulative hazards have overflowed: the asset is so far past its life that it fails for certain.
    return np.nan_to_num(chances, copy=False, nan=1.0)


def _read_named(keys: Entries, key: str, shape: Named, columns: Sequence[str], reader: Reader) -> _Named:
    """The groups or the plans, with no names after a fault."""
    if (node := keys[key]) and not names_a_table(node):
        given = shape.read(node, reader, Label(key)).items()
        specs = {name: spec.numbers if isinstance(spec, Entries) else spec for name, spec in given}
        return _Named(tuple(specs), {}, specs)
    if node and (table := read_table_node(node, reader, Columns(("id", *columns)))) is not None:
        with reader.problems.collecting():
            numbers = {name: NumberColumn.read(table, name, reader) for name in columns}
            return _Named(table.ids("id"), numbers, {})
    return _Named((), {}, {})


def _read_baseline(name: str, node: Node, groups: Sequence[str], plans: Sequence[str], reader: Reader) -> Ints:
    def plan(given: Node) -> int:
        return plans.index(text) if (text := reader.one_of(given, "a plan", plans)) else 0

    if not isinstance(node, MapNode):
        return np.full(len(groups), plan(node))
    known = dict.fromkeys(groups)
    given = {
        key: plan(each) for key, each in node.entries.items() if reader.known(key, node.key_place(key), "group", known)
    }
    if missing := [group for group in groups if group not in given]:
        reader.problems.error(node.place, f"the baseline {quoted(name)} has no plan for {listing(missing)}. Add one.")
    return np.array([given.get(group, 0) for group in groups])


def _ages(typed: NumberColumn, reader: Reader) -> NumberColumn:
    """`age`, which must agree with any `installed` that can be read; or else the time since that."""
    table = typed.table
    register = Register(table, reader.time_unit, reader.today, reader.date_order)
    if "age" not in table:
        installed = register.installed()
        late = register.calendar.rounded(installed) > register.calendar.now
        table.refuse("installed", late, lambda row: "it is after today, so the asset has no age. Check `as_of`.")
        for note in register.notes:
            reader.problems.note(note)
        return NumberColumn(table, "installed", np.maximum(register.calendar.since(installed), 0))
    ages = by_date = np.full(len(table), np.nan)
    with suppress(InputError):  # an age may be an expression, and an asset that has one can do without its date
        ages = table.numbers("age")
        if reader.today and "installed" in table:
            moments = register.moments("installed", optional=True)
            by_date = register.find_today(moments).since(moments.values)
    refuse_year_as_age(table, ages, reader.time_unit)
    refuse_two_ages(table, ages + reader.aged, np.where(by_date < 0, np.nan, by_date))
    return typed


def _read(keys: Entries, objective_keys: Entries, reader: Reader) -> FleetTemplate:
    groups = _read_named(keys, "groups", _GROUPS, ("scale", "shape"), reader)
    plans = _read_named(keys, "plans", _PLANS, tuple(_PLAN.keys), reader)
    table = read_table_node(keys["assets"], reader, _ASSETS) if "assets" in keys else None
    if table is None or not groups.names or not plans.names:
        reader.problems.raise_errors()
    assert table is not None
    if len(plans.names) > MAX_PLANS or len(plans.names) * len(table) > MAX_ASSETS_TIMES_PLANS:
        message = f"the limits are {MAX_PLANS} plans, and {MAX_ASSETS_TIMES_PLANS:,} for assets times plans."
        raise InputError.at(keys["plans"].place, f"{message} Use fewer plans.")
    ids = table.columns["id"].distinct
    group_of: Ints = np.zeros(len(table), dtype=np.int32)
    with reader.problems.collecting():
        ids = table.ids("id")
    with reader.problems.collecting():
        group_of = table.indices("group", groups.names, "group")
    assets = {name: NumberColumn.read(table, name, reader) for name in ("age", "failure_cost")}
    with reader.problems.collecting():
        assets["age"] = _ages(assets["age"], reader)
    assets["cost_factor"] = NumberColumn.read(table, "cost_factor", reader, blank=1.0)
    baselines = {
        name: _read_baseline(name, node, groups.names, plans.names, reader) for name, node in keys["baselines"].items()
    }
    records = read_lifetime_records(keys, dict(groups.specs.items()), reader)
    aged = reader.aged if "age" in table else 0.0
    return FleetTemplate(ids, group_of, assets, groups, plans, keys.numbers, baselines, records, table, aged)


_OWN_TERMS = "A fleet is judged by its undiscounted costs over its top-level `horizon`, so leave it out."
_NO_USE = (
    "discount",
    "discount_rate",
    "interest",
    "horizon",
    "terminal",
    "start",
    "score",
    "criterion",
    "goal: profit",
)
FORMAT = Format(
    "One plan for each asset of a register: maintenance cost against failure cost.",
    _KEYS,
    _read,
    refused=dict.fromkeys((*_NO_USE, "criterion: horizon", "criterion: discounted", "criterion: average"), _OWN_TERMS),
)
