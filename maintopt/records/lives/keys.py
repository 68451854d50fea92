"""`records:`, which lets the word `fit` stand for a number. The fitting code is imported only when it is needed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from maintopt.arrays import Floats, Mask
from maintopt.core.context import Context
from maintopt.core.laws import Law
from maintopt.core.results import Result
from maintopt.errors import Place
from maintopt.inputs.expressions import Expression
from maintopt.inputs.keys import Key, one_word_of
from maintopt.inputs.nodes import Node
from maintopt.inputs.reader import Reader
from maintopt.kinds.law_keys import LawSpec
from maintopt.kinds.setting import Setting
from maintopt.kinds.table_keys import TABLE

RECORD_KEYS = (
    Key(
        "records",
        TABLE,
        "A table of lives, from which each `fit` is estimated: `time`, `event` (failed or running), and optionally "
        "`entry`, the age at which watching began. In a fleet, a `group` column splits the records.",
    ),
)
WEAR_RECORD_KEYS = (
    Key(
        "records",
        TABLE,
        "A table of visits, from which each rate given as `fit` is estimated: `id`, `time` (a number or a date), "
        "`state`, and optionally `after`, the state in which work done at that visit left the asset.",
    ),
    Key(
        "date_order",
        one_word_of("day-first", "month-first", "year-first"),
        "How to read a date in the records such as 03/04/2024, where no other date settles it.",
    ),
)


@dataclass(frozen=True)
class RateSpec:
    """A rate between two states, by their positions. `rate` is None for `fit`."""

    source: int
    target: int
    rate: Expression | None
    place: Place


class LifetimeRecords(Protocol):
    def law(self, group: str | None, setting: Setting) -> Law:
        """The group's law at the estimates, or at the setting's draw. Raises InputError or NoAnswerError."""

    def result(self, context: Context, setting: Setting) -> Result: ...


class WearRecords(Protocol):
    def rates(self, fixed: Floats, setting: Setting) -> Floats:
        """Every rate in file order, from those given as numbers; what `fixed` holds for the others is not read."""

    def result(self, context: Context, setting: Setting) -> Result: ...


def read_lifetime_records(
    keys: Mapping[str, Node], laws: Mapping[str | None, LawSpec], reader: Reader
) -> LifetimeRecords | None:
    """`laws` holds each group's law, or the only law under None. None if nothing is fitted, or after a fault."""
    if not _has_work(keys, [law.place for law in laws.values() if law.needs_fit], "`time` and `event`", reader):
        return None
    from maintopt.kinds.record_tables import lifetime_records

    return lifetime_records(keys["records"], laws, reader)


def read_wear_records(
    keys: Mapping[str, Node], states: Sequence[str], announced: Mask, rates: Sequence[RateSpec], reader: Reader
) -> WearRecords | None:
    """`rates` are all those of the scenario, in file order. None if nothing is fitted, or after a fault."""
    if "date_order" in keys and "records" not in keys:
        reader.problems.warn(keys["date_order"].place, "`date_order` has no effect without `records`.")
    if not _has_work(keys, [spec.place for spec in rates if spec.rate is None], "`id`, `time` and `state`", reader):
        return None
    from maintopt.kinds.record_tables import wear_records

    return wear_records(keys, tuple(states), announced, rates, reader)


def _has_work(keys: Mapping[str, Node], fitted: Sequence[Place], columns: str, reader: Reader) -> bool:
    if fitted and "records" not in keys:
        message = f"`fit` needs records. Add `records: FILE`, a table with the columns {columns}; or write a number."
        reader.problems.error(fitted[0], message)
    elif "records" in keys and not fitted:
        message = "`records` has no effect, as nothing is to be fitted. Write `fit` for a number to estimate it."
        reader.problems.warn(keys["records"].place, message)
    return bool(fitted) and "records" in keys
