"""The keys of a programme's money and other limits: a budget, one for each region, and named options."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place, listing, quoted, suggestion
from maintopt.inputs.expressions import PARAMETER_NAME, Expression
from maintopt.inputs.schema import NUMBER, AnyOf, Bounded, Entries, Label, ListOf, Named, Number, Reader
from maintopt.inputs.table import DataTable
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, is_word
from maintopt.kinds.programme.model import Funding
from maintopt.scenario.parameters import BuildContext

BY_PERIOD = AnyOf(NUMBER, ListOf(NUMBER))
BUDGET = AnyOf(NUMBER, ListOf(NUMBER), Named(Named(BY_PERIOD)))
_AMOUNT = Number(at_least=0, what="{key}")


@dataclass(frozen=True)
class Limit:
    what: str
    place: Place
    amounts: Sequence[Bounded]
    is_list: bool

    def by_period(self, context: BuildContext, periods: int) -> Floats:
        values = list(map(context.value, self.amounts))
        if self.is_list and len(values) != periods:
            message = (
                f"{self.what} has {len(values):,} numbers for {periods:,} periods. Give one for each, or just one."
            )
            context.problems.error(self.place, message)
            return np.full(periods, math.nan)
        return np.resize(np.array(values, dtype=float), periods)


def read_limit(node: Node, what: str, reader: Reader) -> Limit:
    if isinstance(node, MapNode):
        reader.problems.error(node.place, f"{what} is one number, or a list with one for each period, in order.")
        amounts = [Expression.broken(node.place)]
    else:
        amounts = list(map(reader.number, reader.number_items(node) if isinstance(node, ListNode) else [node]))
    return Limit(what, node.place, [_AMOUNT.of(each, Label(what)) for each in amounts], isinstance(node, ListNode))


@dataclass(frozen=True, eq=False)
class BudgetSpec:
    """A `Funding` whose amounts are still expressions."""

    name: str | None
    limits: Sequence[Limit]  # by region; none for `least`
    regions: Sequence[str] = ()
    column: str = ""
    region_of: Ints | None = None

    def build(self, context: BuildContext, periods: int, assets: int) -> Funding:
        cash = [each.by_period(context, periods) for each in self.limits] or [np.full(periods, math.inf)]
        region_of = np.zeros(assets, dtype=np.int32) if self.region_of is None else self.region_of
        return Funding(np.column_stack(cash), region_of, self.regions, self.column, self.name)


def read_budgets(keys: Entries, register: DataTable | None, reader: Reader) -> tuple[BudgetSpec, list[BudgetSpec]]:
    """The budget that is planned for, and the options under `funding`. Faults go to the reader's problems."""
    options = {name: _read_budget(node, name, keys, register, reader) for name, node in keys["funding"].items()}
    node, every = keys["budget"], list(options.values())
    if node is None:
        if "funding" not in keys:
            message = "a programme needs a `budget`: one number, or one per period. Or name some under `funding`."
            reader.problems.error(keys.place, message)
        return next(iter(every), BudgetSpec(None, ())), every
    if (name := node.text.strip() if isinstance(node, Scalar) else None) in options:
        return options[name], every
    if options and name and PARAMETER_NAME.fullmatch(name) and name not in (*reader.names, "least"):
        reader.problems.error(node.place, f"there is no funding option {quoted(name)}. {suggestion(name, options)}")
        return every[0], every
    return _read_budget(node, None, keys, register, reader), every


def _read_budget(node: Node, name: str | None, keys: Entries, register: DataTable | None, reader: Reader) -> BudgetSpec:
    what = "the budget" if name is None else f"the budget {quoted(name)}"
    if is_word(node, "least"):
        if "target" not in keys:
            message = (
                "the least budget is the least that keeps a target. Add one, such as `target: {poor: 5%, from: 3}`."
            )
            reader.problems.error(node.place, message)
        return BudgetSpec(name, ())
    if not isinstance(node, MapNode):
        return BudgetSpec(name, [read_limit(node, what, reader)])
    with reader.problems.collecting():
        return _read_regions(node, name, what, register, reader)
    return BudgetSpec(name, ())


def _read_regions(node: MapNode, name: str | None, what: str, register: DataTable | None, reader: Reader) -> BudgetSpec:
    header, amounts = next(iter(node.entries.items()), ("", None))
    if len(node.entries) != 1 or not (isinstance(amounts, MapNode) and amounts.entries):
        message = (
            f"{what} is one number, or a list with one for each period, in order. For one in each region, name the "
            "register's column first, as in `{region: {north: 60, south: 40}}`."
        )
        raise InputError.at(node.place, message)
    limits = [read_limit(own, f"{what} of {quoted(region)}", reader) for region, own in amounts.entries.items()]
    if register is None:
        return BudgetSpec(name, ())
    try:
        key = register.key(header)
    except InputError as error:
        raise InputError.at(node.key_place(header), f"in {register.file}, {error.problems[0].message}") from None
    regions, column = list(amounts.entries), register.columns[key].header
    region_of = register.indices(key, regions, f"region of {what}:")
    if len(empty := np.flatnonzero(np.bincount(region_of, minlength=len(regions)) == 0).tolist()):
        message = (
            f"no asset has {listing(regions[each] for each in empty)} under {quoted(column)}, so its money is idle."
        )
        raise InputError.at(amounts.key_place(regions[empty[0]]), f"{message} Correct the name, or leave it out.")
    return BudgetSpec(name, limits, regions, column, region_of)
