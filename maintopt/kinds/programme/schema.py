"""The keys of kind programme."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import DRAWS
from maintopt.errors import Place, quoted
from maintopt.inputs.expressions import Expression
from maintopt.inputs.schema import (
    NUMBER,
    AnyOf,
    Bounded,
    Count,
    Entries,
    Key,
    Label,
    ListOf,
    Named,
    Number,
    Reader,
    Section,
)
from maintopt.inputs.yaml import ListNode, MapNode, Node, is_word
from maintopt.kinds.programme.model import AssetType, Programme, Target
from maintopt.kinds.programme.register import (
    Assets,
    CommittedRows,
    period_index,
    period_remedy,
    read_committed,
    read_register,
    with_commitments,
)
from maintopt.kinds.programme.types import BY_AGE, BY_CONDITION, AgeType, ConditionType, read_type
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import Format, Records
from maintopt.scenario.tables import TABLE

MAX_PERIODS = 400  # with the look-ahead
MAX_TYPES = 200
MAX_RESOURCES = 10
MAX_PRICES = 1000  # periods and look-ahead, times limits
_MIN_DISCOUNT = 1e-200  # at the close
_MAX_DISCOUNT = 1 - 1e-6  # per period

_AMOUNT = Number(at_least=0, what="{key}")
_BY_PERIOD = AnyOf(NUMBER, ListOf(NUMBER))
_TARGET = Section(
    "the target",
    Key(
        "poor",
        Number(at_least=0, what="the target"),
        "The most, as an expected share by size, that may be poor at the end of a period.",
        True,
    ),
    Key("from", NUMBER, "The first period in which it holds: a number from 1 (default), or a label."),
)
_KEYS = (
    Key("periods", Count(at_least=1, at_most=MAX_PERIODS), "How many periods to plan. Each is one time unit.", True),
    Key(
        "first_period", Count(at_least=0, at_most=1_000_000), "The label of the first period, such as 2027.", default=1
    ),
    Key(
        "look_ahead",
        Count(at_least=0, at_most=MAX_PERIODS),
        "Unseen periods after the last, with its limits and target.",
        default=20,
    ),
    Key(
        "budget",
        _BY_PERIOD,
        "One number, or one per period; it is not carried over. `least` finds the least that keeps the `target`.",
        True,
    ),
    Key("assets", TABLE, "A table: `id`, `type`, `state` (or `age`, or `installed`), `size`, `criticality`.", True),
    Key(
        "types",
        Named(AnyOf(BY_CONDITION, BY_AGE), most=MAX_TYPES, may_be_empty=False),
        "How each type of asset wears and is treated.",
        True,
    ),
    Key("resources", Named(_BY_PERIOD, most=MAX_RESOURCES), "Further limits, by name: one number, or one per period."),
    Key("committed", TABLE, "A table of `id`, `period` and `treatment`: work that is forced, and paid first."),
    Key("target", _TARGET, "A limit on the share in poor condition."),
)


@dataclass(frozen=True)
class _Limit:
    what: str
    place: Place
    amounts: Sequence[Bounded]
    is_list: bool

    def by_period(self, context: BuildContext, periods: int, horizon: int) -> Floats:
        values = list(map(context.value, self.amounts))
        if self.is_list and len(values) != periods:
            message = (
                f"{self.what} has {len(values):,} numbers for {periods:,} periods. Give one for each, or just one."
            )
            context.problems.error(self.place, message)
            return np.full(horizon, math.nan)
        return np.pad(values, (0, horizon - len(values)), mode="edge")


@dataclass(frozen=True, eq=False)
class ProgrammeTemplate:
    types: Sequence[ConditionType | AgeType]
    register: Assets | None  # None only after a fault
    numbers: Mapping[str, Bounded]
    target: Mapping[str, Bounded]  # empty if there is none
    budget: _Limit | None  # None for `least`
    resources: Mapping[str, _Limit]
    committed: CommittedRows | None
    objective_place: Place
    records: Records | None

    def build(self, context: BuildContext) -> Programme:
        faults = context.problems.error_count
        periods = context.value(self.numbers["periods"])
        if context.problems.error_count > faults or math.isnan(self.numbers["periods"].value(context.values)):
            context.problems.raise_errors()
        numbers = context.numbers(self.numbers)
        first, horizon = numbers["first_period"], periods + numbers.pop("look_ahead")
        limits, discount = self._limits(context, periods, horizon), self._discount(context)
        target = self._target(context, periods, first)
        if self.register is None:
            context.problems.raise_errors()
        assert self.register is not None
        register, state, period = self.register, self.register.state, None
        size, criticality = register.size.values(context, above=0), register.criticality.values(context, at_least=0)
        with context.problems.collecting():
            state = register.states(context, first)
        with context.problems.collecting():
            period = self.committed.periods(context, periods, first) if self.committed else None
        types, type_of = self._types(context, register.type_of, state, discount)
        programme = Programme(
            types=types,
            ids=register.ids,
            type_of=type_of,
            state=state,
            size=np.ascontiguousarray(size),
            criticality=np.ascontiguousarray(criticality),
            discount=discount,
            limits=limits,
            resources=tuple(self.resources),
            target=target,
            seeks_least=self.budget is None,
            other_columns=register.other_columns,
            **numbers,
        )
        self._check(programme, context)
        if self.committed is None or period is None:
            return programme
        return with_commitments(programme, self.committed, period, context.problems)

    def _limits(self, context: BuildContext, periods: int, horizon: int) -> Floats:
        if horizon > MAX_PERIODS or horizon * (1 + len(self.resources) + bool(self.target)) > MAX_PRICES:
            context.problems.error(
                self.numbers["periods"].place,
                f"the periods and the look-ahead come to {horizon:,}. The limits are {MAX_PERIODS}, and {MAX_PRICES:,} "
                "for that times the number of limits (budget, resources, target). Use a longer time unit.",
            )
        budget = self.budget.by_period(context, periods, horizon) if self.budget else np.full(horizon, math.inf)
        return np.column_stack(
            [budget, *(each.by_period(context, periods, horizon) for each in self.resources.values())]
        )

    def _discount(self, context: BuildContext) -> float:
        criterion = context.criterion
        if criterion.is_average:
            message = "a programme is judged by its present value, so it needs `objective: {interest: 4%}` or the like."
            context.problems.error(self.objective_place, message)
            return math.nan
        return math.exp(-criterion.discount_rate) if criterion.discount_rate is not None else criterion.factor

    def _target(self, context: BuildContext, periods: int, first: int) -> Target | None:
        if not self.target:
            return None
        share, given = context.value(self.target["poor"]), self.target.get("from")
        if share > 1:
            message = f"the target is a share, and {share:g} is over 1. Did you mean `{share:g}%`?"
            context.problems.error(self.target["poor"].place, message)
        if given is None or math.isnan(label := context.value(given)):
            return Target(share)
        if (start := int(period_index(np.array([label]), periods, first)[0])) < 0:
            context.problems.error(given.place, f"there is no period {label:g}. {period_remedy(periods, first)}")
        return Target(share, start)

    def _types(
        self, context: BuildContext, type_of: Ints, state: Ints, discount: float
    ) -> tuple[list[AssetType], Ints]:
        """The types that some asset has. All are checked."""
        built, is_used = [], np.bincount(type_of, minlength=len(self.types)) > 0
        if discount > _MAX_DISCOUNT:
            message = "with so little interest the closing values cannot be found. Give a rate above 0."
            context.problems.error(self.objective_place, message)
        for index, kind in enumerate(self.types):
            # The fits of different types are independent, so they must not take the same draws.
            own = context if context.draw is None else replace(context, draw=(context.draw + 41 * index) % DRAWS)
            with context.problems.collecting():
                if isinstance(kind, ConditionType):
                    built.append(kind.build(own, 1 + len(self.resources)))
                else:
                    built.append(kind.build(own, int(state[type_of == index].max(initial=0)), discount))
        context.problems.raise_errors()
        return [kind for kind, used in zip(built, is_used, strict=True) if used], (np.cumsum(is_used) - 1)[type_of]

    def _check(self, programme: Programme, context: BuildContext) -> None:
        if programme.discounts[-1] < _MIN_DISCOUNT:
            message = "at this discount the last periods are worth nothing at all. Lower it, or plan fewer periods."
            context.problems.error(self.objective_place, message)
        if programme.target is not None:
            place, lacking = self.target["poor"].place, [kind.name for kind in programme.types if not kind.poor.any()]
            if not programme.has_poor:
                context.problems.error(place, "no asset can be poor. Give a type its `poor` states, or a `poor_age`.")
            elif lacking:
                names = ", ".join(map(quoted, lacking))
                context.problems.warn(
                    "never-poor", place, f"{names} can never be poor, yet count in the size that the target shares."
                )
        for index, (name, limit) in enumerate(self.resources.items(), 1):
            if not any(kind.uses[index].any() for kind in programme.types):
                context.problems.warn(
                    "no-effect", limit.place, f"{quoted(name)} limits nothing, as no treatment `uses` it."
                )


def _read_limit(node: Node, what: str, reader: Reader) -> _Limit:
    if isinstance(node, MapNode):
        reader.problems.error(node.place, f"{what} is one number, or a list with one for each period, in order.")
        amounts = [Expression.broken(node.place)]
    else:
        amounts = list(map(reader.number, reader.number_items(node) if isinstance(node, ListNode) else [node]))
    return _Limit(what, node.place, [_AMOUNT.of(each, Label(what)) for each in amounts], isinstance(node, ListNode))


def _read_types(given: Entries, resources: Sequence[str], reader: Reader) -> list[ConditionType | AgeType]:
    """Nothing else can be read without the types, so a fault that loses one raises InputError."""
    types = []
    for name, node in given.items():
        with reader.problems.collecting():
            types.append(read_type(name, node, resources, reader))
    if not types or len(types) < len(given.parsed):
        reader.problems.raise_errors()
    return types


def _read(keys: Entries, objective_keys: Entries, reader: Reader) -> ProgrammeTemplate:
    named = keys["resources"].items()
    resources = {name: _read_limit(node, f"the limit on {quoted(name)}", reader) for name, node in named}
    budget, target = None, keys["target"].numbers if "poor" in keys["target"] else {}
    if "budget" in keys and not is_word(keys["budget"], "least"):
        budget = _read_limit(keys["budget"], "the budget", reader)
    elif "budget" in keys and "target" not in keys:
        message = "the least budget is the least that keeps a target. Add one, such as `target: {poor: 5%, from: 3}`."
        reader.problems.error(keys["budget"].place, message)
    types = _read_types(keys["types"], list(resources), reader)
    register, committed = read_register(keys["assets"], types, reader) if "assets" in keys else None, None
    if register is not None and "committed" in keys:
        actions = [kind.actions for kind in types]
        committed = read_committed(keys["committed"], register.ids, register.type_of, actions, reader)
    objective_place = next((node.place for node in objective_keys.given.values()), Place(reader.files.name, 1))
    return ProgrammeTemplate(
        types, register, keys.numbers, target, budget, resources, committed, objective_place, _records(types)
    )


def _records(types: Sequence[ConditionType | AgeType]) -> Records | None:
    fitted: dict[str, Records] = {kind.name: kind.records for kind in types if kind.records}
    if len(fitted) < 2:
        return next(iter(fitted.values()), None)
    from maintopt.kinds.programme.solution import RecordsByType

    return RecordsByType(fitted)


_OWN_TERMS = "A programme is judged by the present value of its costs, from its register, over its `periods`."
_NO_USE = ("horizon", "terminal", "start", "score", "goal: profit", "criterion: horizon", "criterion: average")
FORMAT = Format(
    "What to do to each asset of a register, over several periods, within each period's budget.",
    _KEYS,
    _read,
    refused=dict.fromkeys(_NO_USE, _OWN_TERMS),
)
