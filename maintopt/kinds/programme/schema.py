"""The keys of kind programme."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import DRAWS
from maintopt.errors import Place, quoted
from maintopt.inputs.schema import NUMBER, AnyOf, Bounded, Count, Entries, Key, Named, Number, Reader, Section
from maintopt.kinds.programme.budgets import BUDGET, BY_PERIOD, BudgetSpec, Limit, read_budgets, read_limit
from maintopt.kinds.programme.commitments import CommittedRows, period_index, period_remedy, read_committed
from maintopt.kinds.programme.model import AssetType, Programme, Target
from maintopt.kinds.programme.register import Assets, read_register
from maintopt.kinds.programme.types import BY_AGE, BY_CONDITION, AgeType, ConditionType, read_type
from maintopt.reports.format import per_year
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import Format, Records
from maintopt.scenario.tables import TABLE

MAX_PERIODS = 400  # with the look-ahead
MAX_TYPES = 200
MAX_RESOURCES = 10
MAX_OPTIONS = 12
MAX_PRICES = 3000  # periods and look-ahead, times limits
_MIN_DISCOUNT = 1e-200  # at the close
_MAX_DISCOUNT = 1 - 1e-6  # per period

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
        "Unseen periods after the last, with its limits, but with no target.",
        default=20,
    ),
    Key(
        "budget",
        BUDGET,
        "One number, or one per period; it is not carried over. `{COLUMN: {VALUE: budget}}` gives each region its own. "
        "`least` finds the least that keeps the `target`. It may name one of `funding`, and by default is the first.",
    ),
    Key(
        "funding",
        Named(BUDGET, most=MAX_OPTIONS, may_be_empty=False),
        "Budgets by name, which `pareto` and `report` set side by side.",
    ),
    Key(
        "inflation",
        Number(above=-0.5),
        "The yearly rise of prices. Budgets are then cash of their period, and `interest` is real.",
        default=0,
    ),
    Key(
        "assets",
        TABLE,
        "A table: `id`, `type`, `state` (or `age`, or `installed`), `size`, `criticality`, `seen` and `name`.",
        True,
    ),
    Key(
        "types",
        Named(AnyOf(BY_CONDITION, BY_AGE), most=MAX_TYPES, may_be_empty=False),
        "How each type of asset wears and is treated.",
        True,
    ),
    Key("resources", Named(BY_PERIOD, most=MAX_RESOURCES), "Further limits, by name: one number, or one per period."),
    Key("committed", TABLE, "A table of `id`, `period` and `treatment`: work that is forced, and paid first."),
    Key("target", _TARGET, "A limit on the share in poor condition, within `periods`."),
)


@dataclass(frozen=True, eq=False)
class ProgrammeTemplate:
    types: Sequence[ConditionType | AgeType]
    register: Assets | None  # None only after a fault
    numbers: Mapping[str, Bounded]
    target: Mapping[str, Bounded]  # empty if there is none
    budget: BudgetSpec
    options: Sequence[BudgetSpec]
    resources: Mapping[str, Limit]
    committed: CommittedRows | None
    idle_columns: Sequence[str]  # the register's, that are only carried
    objective_place: Place
    records: Records | None

    def build(self, context: BuildContext) -> Programme:
        faults = context.problems.error_count
        periods = context.value(self.numbers["periods"])
        if context.problems.error_count > faults or math.isnan(self.numbers["periods"].value(context.values)):
            context.problems.raise_errors()
        numbers = context.numbers(self.numbers)
        first, horizon = numbers["first_period"], periods + numbers.pop("look_ahead")
        self._check_size(context, horizon)
        count = len(self.register.table) if self.register else 0
        fundings = {spec: spec.build(context, periods, count) for spec in dict.fromkeys([self.budget, *self.options])}
        resources = {name: limit.by_period(context, periods) for name, limit in self.resources.items()}
        discount, inflation = self._discount(context), self._inflation(numbers.pop("inflation"), context)
        target = self._target(context, periods, first)
        if self.register is None:
            context.problems.raise_errors()
        assert self.register is not None
        register, period, elapsed = self.register, None, 0 * self.register.state
        size, criticality = register.size.values(context, above=0), register.criticality.values(context, at_least=0)
        with context.problems.collecting():
            elapsed = register.whole_periods(context, first)
        with context.problems.collecting():
            period = self.committed.periods(context, periods, first) if self.committed else None
        types, state, factor = self._types(context, register, elapsed, horizon, discount)
        is_used = np.bincount(register.type_of, minlength=len(types)) > 0
        programme = Programme(
            types=[kind for kind, used in zip(types, is_used, strict=True) if used],
            ids=register.ids,
            type_of=(np.cumsum(is_used) - 1)[register.type_of],
            state=state,
            size=np.ascontiguousarray(size),
            criticality=np.ascontiguousarray(criticality),
            factor=factor,
            discount=discount,
            horizon=horizon,
            funding=fundings[self.budget],
            options=[fundings[spec] for spec in self.options],
            inflation=inflation,
            resources=resources,
            target=target,
            other_columns=register.other_columns,
            idle_columns=self.idle_columns,
            names=register.names,
            **numbers,
        )
        self._check(programme, context)
        if self.committed is None or period is None:
            return programme
        programme = self.committed.added_to(programme, period, context.problems)
        self.committed.check_limits(programme, context.problems)
        return programme

    def _check_size(self, context: BuildContext, horizon: int) -> None:
        budgets = max(len(spec.limits) or 1 for spec in (self.budget, *self.options))
        if horizon > MAX_PERIODS or horizon * (budgets + len(self.resources) + bool(self.target)) > MAX_PRICES:
            context.problems.error(
                self.numbers["periods"].place,
                f"the periods and the look-ahead come to {horizon:,}. The limits are {MAX_PERIODS}, and {MAX_PRICES:,} "
                "for that times the number of limits (budgets, resources, target). Use a longer time unit"
                f"{', fewer regions' * (budgets > 1)} or a shorter `look_ahead`.",
            )

    def _inflation(self, yearly: float, context: BuildContext) -> float:
        """Per period."""
        place, periods = self.numbers["inflation"].place, per_year(1.0, context.units)
        if yearly >= 1:
            context.problems.error(place, f"`inflation` is {yearly:.0%} a year. Did you mean `{yearly:g}%`?")
        elif yearly and periods is None:
            context.problems.error(place, "`inflation` is per year, so it needs `units: {time: year}` or the like.")
        return float((1 + yearly) ** (1 / periods) - 1) if periods else 0.0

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
        self, context: BuildContext, register: Assets, elapsed: Ints, horizon: int, discount: float
    ) -> tuple[list[AssetType], Ints, Floats | None]:
        """Every type, and each asset's state and factor. `elapsed` is its age, or that of its rating."""
        built, state, factor = [], elapsed.copy(), np.ones(len(elapsed))
        if discount > _MAX_DISCOUNT:
            message = "with so little interest the closing values cannot be found. Give a rate above 0."
            context.problems.error(self.objective_place, message)
        for index, kind in enumerate(self.types):
            # The fits of different types are independent, so they must not take the same draws.
            own = context if context.draw is None else replace(context, draw=(context.draw + 41 * index) % DRAWS)
            rows = np.flatnonzero(register.type_of == index)
            with context.problems.collecting():
                if isinstance(kind, ConditionType):
                    ratings = register.state[rows], register.index[rows], elapsed[rows]
                    chain, state[rows] = kind.build(own, 1 + len(self.resources), *ratings)
                else:
                    chain, factor[rows] = kind.build(own, int(elapsed[rows].max(initial=0)), horizon, discount)
                built.append(chain)
        context.problems.raise_errors()
        return built, state, factor if any(kind.is_original.any() for kind in built) else None

    def _check(self, programme: Programme, context: BuildContext) -> None:
        if programme.discounts[-1] < _MIN_DISCOUNT:
            message = "at this discount the last periods are worth nothing at all. Lower it, or plan fewer periods."
            context.problems.error(self.objective_place, message)
        if programme.target is not None:
            place, lacking = self.target["poor"].place, [kind.name for kind in programme.types if not kind.can_be_poor]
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
    resources = {name: read_limit(node, f"the limit on {quoted(name)}", reader) for name, node in named}
    target = keys["target"].numbers if "poor" in keys["target"] else {}
    types = _read_types(keys["types"], list(resources), reader)
    register, committed = read_register(keys["assets"], types, reader) if "assets" in keys else None, None
    budget, options = read_budgets(keys, register.table if register else None, reader)
    idle: list[str] = []
    if register is not None:
        types = [kind.with_assets(register, index, keys["first_period"]) for index, kind in enumerate(types)]
        idle = register.idle_columns({spec.column for spec in (budget, *options)}, reader)
    if register is not None and "committed" in keys:
        actions = [kind.actions for kind in types]
        committed = read_committed(keys["committed"], register.ids, register.type_of, actions, reader)
    objective_place = next((node.place for node in objective_keys.given.values()), Place(reader.files.name, 1))
    return ProgrammeTemplate(
        types,
        register,
        keys.numbers,
        target,
        budget,
        options,
        resources,
        committed,
        idle,
        objective_place,
        _records(types),
    )


def _records(types: Sequence[ConditionType | AgeType]) -> Records | None:
    fitted: dict[str, Records] = {kind.name: kind.records for kind in types if kind.records}
    if len(fitted) < 2:
        return next(iter(fitted.values()), None)
    from maintopt.kinds.programme.fits import RecordsByType

    return RecordsByType(fitted)


_OWN_TERMS = "A programme is judged by the present value of its costs, from its register, over its `periods`."
_NO_USE = ("horizon", "terminal", "start", "score", "goal: profit", "criterion: horizon", "criterion: average")
FORMAT = Format(
    "What to do to each asset of a register, over several periods, within each period's budget.",
    _KEYS,
    _read,
    refused=dict.fromkeys(_NO_USE, _OWN_TERMS),
)
