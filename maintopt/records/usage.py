"""Running time: how much each asset runs in a day, from a stated usage or from the readings of its meter."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import InputError, Place, listing, quoted
from maintopt.inputs.dates import holds_dates, read_dates
from maintopt.inputs.expressions import length_in
from maintopt.inputs.schema import Bounded, Entries, Reader
from maintopt.inputs.table import ID_HEADERS, Columns, DataTable, id_key
from maintopt.inputs.yaml import Node
from maintopt.records.checks import refuse_unread
from maintopt.records.clock import APART, Clock, Meters
from maintopt.records.common import read_times, refuse_blank_ids, same_as_before
from maintopt.records.conversions import checked_today, with_one_spelling
from maintopt.scenario.parameters import Validator
from maintopt.scenario.tables import read_table_node

UNMETERED = "Lives that began before their meter's first reading are not fitted, as their running time is not known"
NONE_METERED = "every life began before its meter's first reading, so none can be fitted. Add earlier readings."

_METER_COLUMNS = Columns(
    ("id", "reading"), ("date",), labels=("id", "date"), aliases={"id": ID_HEADERS}, times=("reading",)
)
_RECENT_DAYS = 365
_TOO_FAST = 10  # times the rate that nine steps in ten stay under, where the unit sets no ceiling


@dataclass(frozen=True, eq=False)
class Usage:
    """All that a scenario says of how its assets run. A meter comes first, then the register, then the key."""

    place: Place
    given: Bounded | None  # the key `usage_per_day`
    registered: Mapping[str, float]
    meters: Meters | None
    in_service: Floats = field(default_factory=lambda: np.full(1, math.nan))  # their usage; NaN where it is the key's
    counts: Floats = field(default_factory=lambda: np.ones(1))

    def own_clock(self, ids: Sequence[str]) -> Clock:
        """The clock of these assets, without the key."""
        meter = _looked_up(ids, self.meters.numbers if self.meters else {}, -1).astype(np.intp)
        metered = np.append(self.meters.recent_rate if self.meters else [], math.nan)[meter]
        return Clock(
            np.where(np.isnan(metered), _looked_up(ids, self.registered, math.nan), metered), meter, self.meters
        )

    def clock(self, ids: Sequence[str], validator: Validator | None = None, needed: Mask | bool = True) -> Clock:
        """The clock of these assets. Those that are `needed` must have a usage.

        Without a `validator` it is for the records, which are read before any parameter has its value.
        """
        clock, given = self.own_clock(ids), self.given
        if given and (is_open := np.isnan(clock.usage)).any():
            if given.names and not validator:
                message = (
                    "`usage_per_day` turns the records' dates into lives, so it takes no parameter. Write a number."
                )
                raise InputError.at(given.place, message)
            usage = validator.value(given) if validator else given.value({})
            return replace(clock, usage=np.where(is_open, usage, clock.usage))
        if len(lacking := np.flatnonzero(np.isnan(clock.usage) & needed)):
            names = listing(dict.fromkeys(ids[row] or "a row with no id" for row in lacking[:100].tolist()), 6)
            message = (
                f"nothing says how much some assets run in a day ({len(lacking):,}: {names}). Add `usage_per_day` to "
                "the scenario or as a column of the register, or give each two readings with a `date` under `meters`."
            )
            raise InputError.at(self.place, message, "no-usage", "usage_per_day")
        return clock

    def mean(self, validator: Validator) -> float | None:
        """That of the assets in service. None where no asset has one; in a batch, it may be an array."""
        is_open, shares = np.isnan(self.in_service), self.counts / self.counts.sum()
        own = float(shares @ np.nan_to_num(self.in_service))
        if not is_open.any():
            return own
        return own + float(shares @ is_open) * validator.value(self.given) if self.given else None

    def serving(self, ids: Sequence[str], counts: Floats | Ints | None) -> Usage:
        """With these assets in service. If any has a usage, all must. Without any, all the meters stand for them."""
        counts = np.ones(len(ids)) if counts is None else counts
        if not counts.any():
            rates = self.meters.recent_rate[np.isfinite(self.meters.recent_rate)] if self.meters else np.zeros(0)
            return replace(self, in_service=rates, counts=np.ones(len(rates))) if len(rates) else self
        usage = self.own_clock(ids).usage[counts > 0]
        if not (self.given or np.isnan(usage).all()):
            self.clock(ids, needed=counts > 0)
        return replace(self, in_service=usage, counts=1.0 * counts[counts > 0])


def _looked_up(ids: Sequence[str], values: Mapping[str, float], missing: float) -> Floats:
    if not values:
        return np.full(len(ids), missing, float)
    return np.array([values[name] if name in values else values.get(id_key(name), missing) for name in ids], float)


def _by_id(ids: Sequence[str], values: Sequence[float]) -> dict[str, float]:
    """Each value under its id as typed, and under the spelling that its variants share."""
    return dict(zip(map(id_key, ids), values, strict=True)) | dict(zip(ids, values, strict=True))


def read_usage(keys: Entries, register: DataTable | None, columns: Mapping[str, float], reader: Reader) -> Usage:
    """`columns` are the register's that give a usage, each with its length in time units. Raises InputError."""
    node, given, day = keys["meters"], keys["usage_per_day"], length_in(reader.time_unit, "day")
    if given:
        given = replace(given, shape=replace(given.shape, at_most=day or given.shape.at_most))
        if not given.names and math.isnan(Validator({}, reader.problems).value(given)):
            reader.problems.raise_errors()
    meters = reader.once("meters", partial(_read_meters, node)) if node else None
    registered = _registered(register, columns, day) if register and columns else {}
    return Usage(keys.place if node is None and given is None else (node or given).place, given, registered, meters)


def _registered(register: DataTable, columns: Mapping[str, float], day: float | None) -> dict[str, float]:
    usage = np.full(len(register), math.nan)
    for name, length in columns.items():
        own, most = register.numbers(name, blank=math.nan) * length, (day or math.inf) * (1 + 1e-9)
        cause = f"a usage is from 0 to {most / length:.6g}, which is the whole day." if day else "a usage is 0 or more."
        register.refuse(name, (own < 0) | (own > most), lambda row, cause=cause: cause)  # type: ignore[misc]
        usage = np.where(np.isnan(usage), own, usage)
    return _by_id(register.texts("id"), usage.tolist())


def _read_meters(node: Node, reader: Reader) -> Meters:
    if (table := read_table_node(node, reader, _METER_COLUMNS)) is None:
        reader.problems.raise_errors()
        raise AssertionError("the table's fault has been raised")
    refuse_unread(table, "date", "the meters give no usage", lambda _, cells: holds_dates(cells, compact=False))
    table = with_one_spelling(table, reader.problems.note)
    is_read = ~table.blanks("reading") & (~table.blanks("date") if "date" in table else True)
    if not is_read.any():
        raise InputError.at(Place(table.file), "no row has a reading" + " with its date" * ("date" in table) + ".")
    table = table if is_read.all() else table.take(is_read)
    refuse_blank_ids(table, "readings")
    readings, days = read_times(table, "reading"), np.full(len(table), math.nan)
    table.refuse("reading", readings < 0, lambda row: "a meter cannot read below 0.")
    if "date" in table:
        days = read_dates(table, "date", reader.date_order)
        if not reader.as_of:
            checked_today(table, ["date"], reader.time_unit, reader.date_order, are_dates=True)
    order = np.lexsort((readings, days, table.columns["id"].codes))
    order = order[~same_as_before(order, table.columns["id"].codes, days, readings)]
    return _bridged(table, order, days[order], readings[order], reader)


def _bridged(table: DataTable, rows: Ints, days: Floats, readings: Floats, reader: Reader) -> Meters:
    """The meters, from their readings in order. A step is what leads up to a reading."""
    ids, day = table.columns["id"], length_in(reader.time_unit, "day")
    meter = ids.codes[rows]
    is_first = np.diff(meter, prepend=-1) != 0
    is_step, lasts = ~is_first & np.isfinite(days), np.roll(is_first, -1)
    lengths, rises = (np.where(is_step, np.diff(each, prepend=0), 0.0) for each in (days, readings))
    rates = rises[lengths > 0] / lengths[lengths > 0]
    ceiling = day or (_TOO_FAST * float(np.quantile(rates[rates > 0], 0.9)) if (rates > 0).any() else math.inf)
    # A date does not say at what hour the meter was read, so a step may be up to a day longer than it seems.
    is_fast = rises > ceiling * (lengths + 1)
    if 2 * is_fast.sum() > max(is_step.sum(), 4):
        cause = "rises by more than the days hold. Give the readings in the unit of `units: {time: ...}`."
        message = f"in most steps, column {quoted(table.columns['reading'].header)} {cause}"
        raise InputError.at(table.place(int(rows[is_fast.argmax()])), message, "meter-unit", "units")
    is_odd = is_fast | (rises < 0)
    is_sound = is_step & ~(is_odd | np.roll(is_odd, 1) | np.roll(is_odd, -1))
    run, watched = (np.bincount(meter, each * is_sound) for each in (rises, lengths))
    mean_rate = run / np.where(watched > 0, watched, math.nan)
    running = np.cumsum(np.where(is_sound, rises, lengths * np.nan_to_num(mean_rate)[meter]))
    places, first, last = meter * APART + np.nan_to_num(days), days[is_first], days[lasts]
    since = np.maximum(last - _RECENT_DAYS, first)
    recent = running[lasts] - np.interp(np.arange(len(last)) * APART + since, places, running)
    recent_rate = np.minimum(recent / np.where(watched > 0, last - since, math.nan), day or math.inf)
    if len(odd := table.rows[rows[is_odd]]):
        names = listing((ids.distinct[each] for each in np.unique(meter[is_odd]).tolist()), 6)
        message = (
            f"a meter falls, or rises faster than it can, at {names} ({len(odd):,}: {odd}). That is taken as a new "
            "meter or a slip, so that step and its neighbours get the asset's mean rate."
        )
        reader.problems.warn("meter-jumps", odd.place, message, "meters")
    numbers = {name: int(number) for name, number in _by_id(ids.distinct, range(len(last))).items()}
    return Meters(numbers, places, running, first, last, readings[lasts], recent_rate, mean_rate)
