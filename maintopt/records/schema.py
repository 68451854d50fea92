"""The keys of records. They are apart from the fits, which most scenarios do not need."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

from maintopt.arrays import Floats, Mask
from maintopt.base.results import Context, Result
from maintopt.errors import Diagnostic, InputError, Place
from maintopt.inputs.cells import is_dash
from maintopt.inputs.expressions import FIT, Expression
from maintopt.inputs.schema import (
    NOTHING,
    NUMBER,
    PATH,
    AnyOf,
    Entries,
    InUnit,
    Key,
    Label,
    ListOf,
    Named,
    Number,
    Reader,
    Section,
    Word,
)
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar, describe, is_blank
from maintopt.records.common import RateSpec, has_work
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import TABLE, WHERE
from maintopt.scenario.transitions import TYPED_ROUNDING, States, by_state, read_cells

if TYPE_CHECKING:
    from maintopt.numerics.distributions import Distribution
    from maintopt.records.evidence import Evidence
    from maintopt.records.lifetime_data import RecordedUnits
    from maintopt.records.rates_data import LastVisits
    from maintopt.records.usage import Usage
    from maintopt.scenario.distributions import DistributionSpec


RECORD_KEYS = (
    Key(
        "records",
        TABLE,
        "A table of lives, from which each `fit` is estimated: `time`, `event` (failed or running), and optionally "
        "`count`, `installed`, `last_good`, `mode`, `id`, and `entry`, the age at which watching began. "
        "In a fleet, a `group` column splits the records.",
    ),
)
ORDER_TYPES = ("preventive", "corrective", "repair", "retired", "ignore")
JOB_RULE = Section(
    "a rule of `jobs`",
    Key("where", WHERE, "The orders that it is for, picked as by a table's `where`. Default: all that are left."),
    Key(
        "type",
        Word(*ORDER_TYPES),
        "What they were. A `repair` mends a failure without renewal, `retired` takes the machine out of service, and "
        "`ignore` renews nothing.",
        required=True,
    ),
)
CALENDAR_TIME = InUnit(Number(at_least=0))  # in days, where the scenario counts in running time
ORDER_KEYS = (
    Key(
        "work_orders",
        TABLE,
        "In place of `records`, a log of jobs: `id`, `date` (or `reading`), `type` (unless `jobs` gives it), and "
        "optionally `component` and `cost`. It gives the lives, each cost that is `fit`, and the baseline "
        '"as recorded".',
    ),
    Key("jobs", ListOf(JOB_RULE), "Rules that class the work orders. The first that matches wins over their `type`."),
    Key(
        "follow_up",
        CALENDAR_TIME,
        "An order within this calendar time of a job's first day is part of that job; 0 turns that off. "
        "Default: 7 days, or 5% of the median time between jobs if that is less.",
    ),
)
USAGE_KEYS = (
    Key(
        "usage_per_day",
        Number(at_least=0),
        "The time units that an asset runs in a calendar day. Lives and intervals are then running time. "
        "A register's column of this name, or `hours_per_day`, overrides it.",
    ),
    Key(
        "meters",
        TABLE,
        "A table of meter readings: `id`, `date` and `reading`. It gives each asset's running time and its usage, "
        "and overrides `usage_per_day`.",
    ),
)

_ON_IMPROVEMENT = Word("refuse", "skip")
WEAR_RECORD_KEYS = (
    Key(
        "records",
        TABLE,
        "A table of visits, from which each rate given as `fit` is estimated: `id`, `time` (a number or a date), "
        "`state`, and optionally `after`, the state in which work done at that visit left the asset. "
        "Or `id` and a column per year or date.",
    ),
    Key("bands", AnyOf(Named(NUMBER)), "Cuts an index in the records into states: `{state: its least value}`."),
    Key(
        "on_improvement",
        AnyOf(_ON_IMPROVEMENT),
        "`skip` puts a change in the records that wear cannot explain down to work that nobody recorded, or to a "
        "rating that is one state off, and allows for both in the fit. Default: `refuse`.",
    ),
)

_RATE = Number(at_least=0, word=FIT, what="a rate")
_ROW = AnyOf(Named(NUMBER), ListOf(AnyOf(NUMBER, NOTHING)), NOTHING)
RATES = AnyOf(Named(_ROW), ListOf(_ROW), PATH)
RATES_MEANING = (
    "`{from: {to: rate}}`, a matrix, or a matrix's file. A rate may be `fit`. "
    "A matrix's diagonal is blank, 0 or minus the row's sum."
)


class LifetimeRecords(Protocol):
    def distribution(self, group: str | None, context: BuildContext) -> Distribution:
        """The group's law at the estimates, or at the context's draw. Raises InputError or NoAnswerError."""

    def trusted(self, group: str | None, context: BuildContext) -> tuple[Distribution, list[Distribution]]:
        """The group's law, with bands in its place where it is rejected, and the draws of that."""

    def evidence(self, group: str | None, context: BuildContext) -> Evidence | None:
        """None for a group that has nothing fitted."""

    def units(self) -> RecordedUnits | None:
        """Each unit's last row. Raises InputError if the records do not name their units."""

    def units_in_service(self) -> tuple[Sequence[str], Floats | None]:
        """Their ids, and how many units each stands for."""

    @property
    def has_dates(self) -> bool:
        """Whether any life was found from dates."""

    def result(self, context: Context, build_context: BuildContext) -> Result: ...


def read_lifetime_records(
    keys: Entries,
    distributions: Mapping[str | None, DistributionSpec],
    reader: Reader,
    *,
    repairable: bool = False,
    usage: Usage | None = None,
    if_repaired: str = "",
) -> LifetimeRecords | None:
    """`distributions` holds each group's law, or the only law under None. None if nothing is fitted, or after a fault.

    The rows of one `repairable` machine are one history. Otherwise histories are refused, with the advice
    `if_repaired` if there is any.
    """
    fitted = [distribution.place for distribution in distributions.values() if distribution.needs_fit]
    is_tested = reader.study == "backtest" and "records" in keys
    if not (is_tested or has_work(keys.given, fitted, "`time` and `event`", reader)):
        return None
    from maintopt.records.lifetime import lifetime_records

    return lifetime_records(
        keys["records"], distributions, reader, repairable=repairable, usage=usage, if_repaired=if_repaired
    )


def read_rates(node: Node | None, states: States, announced: Mask, reader: Reader) -> list[RateSpec]:
    """The rates that are not 0, in file order. Faults go to the reader's problems."""
    given: list[RateSpec] = []
    with reader.problems.collecting():
        if isinstance(node, Scalar):
            given += _from_file(node, states, reader)
        elif node is not None:
            for source, _, row in by_state(node, "rows", states, reader):
                with reader.problems.collecting():
                    given += _row(source, row, states, reader)
    rows: dict[int, list[RateSpec]] = {}
    rates = [spec for spec in given if spec.source != spec.target]
    for spec in rates:
        rows.setdefault(spec.source, []).append(spec)
        if announced[spec.source]:
            message = (
                f"this rate has no effect: {states.quoted(spec.source)} is an announced failure, in which the asset "
                "never runs. Make the repair an action with a `duration`, or list the state under `hidden`."
            )
            reader.problems.add(
                Diagnostic(spec.place, message, "no-effect", "error" if spec.rate is None else "warning")
            )
    for spec in given:
        if spec.source == spec.target and not _balances(spec, rows.get(spec.source, [])):
            reader.problems.error(
                spec.place,
                f"a rate from {states.quoted(spec.source)} to itself has no meaning, unless it is minus the sum of "
                "the others in its row. Leave it out, or write 0. Chances per period are not rates.",
            )
    return [spec for spec in rates if not announced[spec.source]]


def _row(source: int, row: Node, states: States, reader: Reader) -> Iterator[RateSpec]:
    if is_blank(row):
        return
    if isinstance(row, Scalar):
        message = f"the rates from {states.quoted(source)} must be a mapping, such as {{name: ...}}, or a list"
        raise InputError.at(row.place, f"{message}, not {describe(row)}.")
    for target, line, cell in by_state(row, "rates", states, reader):
        is_nothing = is_blank(cell) or (isinstance(cell, Scalar) and is_dash(cell.text))
        if is_nothing and isinstance(row, ListNode):
            continue
        rate = _RATE.read(cell, reader)
        is_zero = rate is not None and not rate.names and rate.evaluate({}) == 0
        if not is_zero or (isinstance(row, MapNode) and source != target):
            yield RateSpec(source, target, rate, Place(cell.file, line))


def _from_file(node: Scalar, states: States, reader: Reader) -> Iterator[RateSpec]:
    if "." not in node.text:
        message = "`rates` is a mapping such as {from: {to: rate}}, a matrix, or a file's path"
        raise InputError.at(node.place, f"{message}; not {describe(node)}.")
    file, data = reader.file(node)
    rows, columns, cells, _ = read_cells(file, data, states, reader, keep_zeros=False)
    if columns is None:
        raise InputError.at(Place(file), "this has one number per state, but `rates` needs a square matrix.")
    for cell, (source, target) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
        place = cells.place(cell)
        yield RateSpec(source, target, _RATE.of(Expression.constant(cells.constants[cell], place)), place)


def _balances(diagonal: RateSpec, others: Sequence[RateSpec]) -> bool:
    """Whether the row sums to 0, to typed rounding. With parameters it must do so at any values; some are tried."""
    row = [spec.rate for spec in (diagonal, *others) if spec.rate is not None]
    if len(row) <= len(others):
        return False
    names = sorted(set().union(*(rate.names for rate in row)))
    values = {name: 1 / math.sqrt(index + 2) for index, name in enumerate(names)}
    own, *rest = (float(rate.evaluate(values)) for rate in row)
    return not abs(own + sum(rest)) > 4 * TYPED_ROUNDING * abs(own)


class WearRecords(Protocol):
    @property
    def last_visits(self) -> LastVisits: ...

    @property
    def index(self) -> Floats:
        """By visit, the number that `bands` cut; NaN where there is none."""

    def rates(self, fixed: Floats, context: BuildContext) -> Floats:
        """Every rate in file order, from those given as numbers; what `fixed` holds for the others is not read."""

    def result(self, context: Context, build_context: BuildContext) -> Result: ...


def read_wear_records(
    keys: Entries,
    states: Sequence[str],
    announced: Mask,
    rates: Sequence[RateSpec],
    reader: Reader,
    *,
    has_other_use_for_bands: bool = False,
) -> WearRecords | None:
    """`rates` are all those of the scenario, in file order. None if nothing is fitted, or after a fault."""
    for key in ("on_improvement",) if has_other_use_for_bands else ("bands", "on_improvement"):
        if key in keys and "records" not in keys:
            reader.problems.warn("no-effect", keys[key].place, f"`{key}` has no effect without `records`.")
    fitted = [spec.place for spec in rates if spec.rate is None]
    is_tested = reader.study == "backtest" and "records" in keys and bool(rates)
    if not (is_tested or has_work(keys.given, fitted, "`id`, `time` and `state`", reader)):
        return None
    from maintopt.records.rates import wear_records

    node = keys["on_improvement"]
    skip = node is not None and _ON_IMPROVEMENT.read(node, reader, Label("on_improvement")) == "skip"
    return wear_records(keys.given, tuple(states), announced, rates, reader, skip=skip)
