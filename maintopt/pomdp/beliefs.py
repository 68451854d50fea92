"""Beliefs from a register of readings: several rows for each asset, in the order in which they were seen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, InputError, Place, listing, quoted
from maintopt.inputs.table import DataTable
from maintopt.numerics.sparse import starts_of
from maintopt.planning.worklist import Calendar, Labels, Numbers, WorkColumn, other_columns, read_moments, register_of
from maintopt.pomdp.process import HiddenModel, HiddenProcess, normalised
from maintopt.records.common import Rows
from maintopt.scenario.scenario import Scenario

MAX_ROWS_OF_AN_ASSET = 10_000
MAX_CHANCES = 20_000_000  # assets times states
BLANK = -1


@dataclass(frozen=True, eq=False)
class Histories:
    """`order` lists the table's rows asset by asset, each in the order seen. Other arrays are by the table's rows."""

    table: DataTable
    calendar: Calendar
    ids: Sequence[str]
    order: Ints
    firsts: Ints  # where each asset's rows start in `order`
    seen: Floats
    installed: Floats  # by asset; NaN if not known
    reading_column: str
    readings: Ints

    @property
    def first(self) -> Ints:
        return self.order[self.firsts[:-1]]

    @property
    def last(self) -> Ints:
        return self.order[self.firsts[1:] - 1]

    @property
    def rows(self) -> Rows:
        return Rows(self.table.file, self.table.lines)

    def column(self, name: str, known: Sequence[str]) -> Ints:
        if name not in self.table:
            return np.full(len(self.table), BLANK)
        # One past the known names stands for a blank while the cells are checked.
        found = self.table.indices(name, known, name, blank=len(known))
        return np.where(found == len(known), BLANK, found)

    def techniques(self, names: Sequence[str], likelihood: Floats, is_read: Mask) -> Ints:
        """By row. `likelihood` is by technique, state and reading. A blank is allowed where it makes no difference."""
        found, gives = self.column("technique", names), likelihood.sum(axis=1) > 0
        first = gives.argmax(axis=0)
        alike = (likelihood == likelihood[first, :, np.arange(len(first))].T).all(axis=1)
        is_open = (found == BLANK) & is_read & (gives & ~alike).any(axis=0)[self.readings]
        column = self.table.columns[self.reading_column]

        def unnamed(row: int) -> str:
            able = listing(name for name, can in zip(names, gives[:, self.readings[row]], strict=True) if can)
            return f"{quoted(column[row])} means another thing for each of {able}. Say which in a column `technique`."

        self.table.refuse(self.reading_column, is_open, unnamed)
        found = np.where(found == BLANK, first[self.readings], found)
        never = is_read & ~gives[found, self.readings]
        self.table.refuse(
            self.reading_column,
            never,
            lambda row: f"in the scenario, {quoted(names[found[row]])} never reads {quoted(column[row])}. Mend one.",
        )
        return found

    def visits(self) -> Iterator[tuple[Ints, Ints, Ints | None]]:
        """The first visit of all assets, then the second of those that have one, ...: assets, rows, rows before."""
        lengths = np.diff(self.firsts)
        assets = np.arange(len(lengths))
        for number in range(lengths.max()):
            assets = assets[lengths[assets] > number]
            at = self.firsts[assets] + number
            yield assets, self.order[at], self.order[at - 1] if number else None

    def carried(self) -> dict[str, Labels]:
        return other_columns(self.table, ("seen", self.reading_column, "technique", "action", "installed"), self.last)


def read_histories(scenario: Scenario[HiddenModel[Any]]) -> Histories:
    table = register_of(scenario, "a row for each `reading`, with when it was `seen`")
    process, ids = scenario.model.process, table.columns["id"]
    name = "state" if "reading" not in table and "state" in table else "reading"
    table.require(name, "the state is known only by its readings")
    table.refuse("id", table.blanks("id"), lambda row: "the cell is empty. Name the asset in every row.")
    moments = read_moments(table, "seen", scenario)
    lengths = np.bincount(ids.codes)
    if lengths.max() > MAX_ROWS_OF_AN_ASSET or len(lengths) * process.state_count > MAX_CHANCES:
        limits = f"{MAX_ROWS_OF_AN_ASSET:,} rows for one asset, and {MAX_CHANCES:,} for assets times states"
        raise InputError.at(Place(table.file), f"the limits are {limits}. Leave out what came before each renewal.")
    installed = np.full(len(lengths), np.nan)
    if "installed" in table and not table.blanks("installed").all():
        given = read_moments(table, "installed", scenario, blank=np.nan)
        if given.are_dates != moments.are_dates:
            raise InputError.at(given.place, "of `installed` and `seen`, one has dates and one times. Make them alike.")
        np.fmin.at(installed, ids.codes, given.values)
        table.refuse(
            "installed", given.values > installed[ids.codes], lambda row: "this asset has an earlier one too. Keep one."
        )
        table.refuse("seen", moments.values < installed[ids.codes], lambda row: "this is before `installed`. Mend one.")
    readings = table.indices(name, process.readings, "reading", blank=len(process.readings))
    return Histories(
        table=table,
        calendar=Calendar.of(scenario, moments),
        ids=ids.distinct,
        order=np.lexsort((moments.values, ids.codes)),
        firsts=starts_of(lengths),
        seen=moments.values,
        installed=installed,
        reading_column=name,
        readings=np.where(readings == len(process.readings), BLANK, readings),
    )


def ages_at_first_visit(histories: Histories, longest_step: float) -> Floats:
    """Since the scenario's start; NaN if not known. Times that begin within one step of 0 count from 0."""
    first = histories.seen[histories.first]
    from_zero = (not histories.calendar.is_dated) & (first >= 0) & (first <= longest_step)
    return (
        first - np.where(np.isnan(histories.installed) & from_zero, 0, histories.installed)
    ) / histories.calendar.scale


class Filter:
    """Bayes's rule, for many assets at once. A reading that the model rules out is believed, with a warning."""

    def __init__(self, histories: Histories, process: HiddenProcess, state_count: int) -> None:
        self._histories, self.beliefs = histories, np.zeros((len(histories.ids), state_count))
        self._is_announced = (histories.readings != BLANK) & process.is_announcement[histories.readings]
        self._surprises: list[Ints] = []

    def expect(self, rows: Ints) -> None:
        """These rows tell of an announced state by other means than their reading."""
        self._is_announced[rows] = True

    def update(self, assets: Ints, rows: Ints, before: Floats, likelihood: Floats) -> None:
        """`before` need not have an announced state in it, since that ends a run whenever it comes."""
        joint = before * likelihood
        is_ruled_out = ~(joint.sum(axis=1) > 1e-280)
        self._surprises.append(rows[is_ruled_out & ~self._is_announced[rows]])
        self.beliefs[assets] = normalised(np.where(is_ruled_out[:, None], likelihood, joint))

    def warnings(self) -> Iterator[Diagnostic]:
        if len(rows := self._histories.rows[np.concatenate(self._surprises)]):
            yield Diagnostic.warning(
                "reading-impossible",
                rows.place,
                f"by the scenario, the reading cannot follow the rows before it ({rows}). Was some work not recorded? "
                "For these assets, only what was read from there on counts.",
            )


def chance_columns(model: HiddenModel[Any], beliefs: Floats) -> dict[str, WorkColumn]:
    chances = model.by_name(beliefs)
    worse = np.clip(1 - chances[:, 0], 0, 1)
    return {
        "state": Labels(model.names, chances.argmax(axis=1)),
        "chances": Labels([dict(zip(model.names, row, strict=True)) for row in chances.tolist()]),
        "chance_worn": Numbers(worse, f"Not {model.names[0]}", "chance"),
    }


def mean_price(prices: Floats, beliefs: Floats) -> Floats:
    """By asset. A price that is the same in every state comes out as it was typed."""
    likeliest = prices[np.arange(len(prices)), beliefs.argmax(axis=1)]
    return likeliest + ((prices - likeliest[:, None]) * beliefs).sum(axis=1)


FROM_CHANCES = (
    "Each asset's next step is the best for its chances of each state, so it may differ from the short rule, which "
    "remembers less. --format csv or json gives the chances."
)


def prior_note(unknown: Mask) -> tuple[str, ...]:
    note = (
        f"{int(unknown.sum()):,} of {len(unknown):,} assets have no `installed`. At its first row, each is taken to "
        "be like any asset that the rule inspects in the long run."
    )
    return (note,) if unknown.any() else ()
