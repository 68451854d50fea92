"""Each asset's chances of each state, from a register with a row for each of its readings."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostic, InputError, Place, listing, quoted
from maintopt.numerics.sparse import starts_of
from maintopt.planning.register import Register
from maintopt.planning.worklist import labels
from maintopt.pomdp.process import HiddenModel, normalised, times_each
from maintopt.pomdp.simplify import SearchResult
from maintopt.pomdp.solution import long_run_arrivals
from maintopt.reports.tables import SHARE, Column
from maintopt.scenario.scenario import Scenario

ModelT = TypeVar("ModelT", bound=HiddenModel[Any])

MAX_ROWS_OF_AN_ASSET = 10_000
MAX_CHANCES = 20_000_000  # assets times states
BLANK = -1
BY_CHANCES = (
    "Each asset's next step is the best for its chances of each state, so it may differ from the short rule, which "
    "remembers less."
)


class Histories:
    """The rows of each asset, in the order in which they were seen. Arrays are by the table's rows, unless noted."""

    def __init__(self, scenario: Scenario[HiddenModel[Any]]) -> None:
        needed = "a row for each `reading`, with when it was `seen`"
        self.register = register = Register.of(scenario, needed, repeats=True)
        process, table = scenario.model.process, register.table
        self.reading_column = "state" if "reading" not in table and "state" in table else "reading"
        table.require(self.reading_column, "the state is known only by its readings")
        asset_of = table.columns["id"].codes
        lengths = np.bincount(asset_of)
        if lengths.max() > MAX_ROWS_OF_AN_ASSET or len(lengths) * process.state_count > MAX_CHANCES:
            limits = f"{MAX_ROWS_OF_AN_ASSET:,} rows for one asset, and {MAX_CHANCES:,} for assets times states"
            raise InputError.at(Place(table.file), f"the limits are {limits}. Leave out what came before each renewal.")
        self.lines, self.seen = register.lines, register.seen()
        self.calendar, self._installed = register.calendar, self._read_installed(asset_of)
        self.readings = register.indices_or(BLANK, self.reading_column, process.readings, "reading")
        self._order, self._starts = np.lexsort((self.seen, asset_of)), starts_of(lengths)
        self.last = register.rows = self._order[self._starts[1:] - 1]  # each asset's last row

    def _read_installed(self, asset_of: Ints) -> Floats:
        """When each asset was in the scenario's start; NaN if that is not known."""
        table, installed = self.register.table, np.full(len(self.register.ids), np.nan)
        if not self.register.filled("installed").any():
            return installed
        given = self.register.moments("installed", optional=True)
        if given.are_dates != self.register.calendar.is_dated:
            raise InputError.at(given.place, "of `installed` and `seen`, one has dates and one times. Make them alike.")
        np.fmin.at(installed, asset_of, given.values)
        table.refuse(
            "installed", given.values > installed[asset_of], lambda row: "this asset has an earlier one too. Keep one."
        )
        table.refuse("seen", self.seen < installed[asset_of], lambda row: "this is before `installed`. Mend one.")
        return installed

    def first_ages(self, longest_step: float) -> Floats:
        """Each asset's age at its first row; NaN if not known. Times that begin within a step of 0 count from 0."""
        first = self.seen[self._order[self._starts[:-1]]]
        from_zero = (not self.calendar.is_dated) & (first >= 0) & (first <= longest_step)
        return (first - np.where(np.isnan(self._installed) & from_zero, 0, self._installed)) / self.calendar.scale

    def techniques(self, names: Sequence[str], likelihood: Floats, is_read: Mask) -> Ints:
        """Each row's technique, which may be left blank where it makes no difference.

        `likelihood` is by technique, state and reading.
        """
        table, named = self.register.table, self.register.indices_or(BLANK, "technique", names, "technique")
        gives, column = likelihood.sum(axis=1) > 0, table.columns[self.reading_column]
        first = gives.argmax(axis=0)
        alike = (likelihood == likelihood[first, :, np.arange(len(first))].T).all(axis=1)
        is_open = (named == BLANK) & is_read & (gives & ~alike).any(axis=0)[self.readings]

        def unnamed(row: int) -> str:
            able = listing(name for name, can in zip(names, gives[:, self.readings[row]], strict=True) if can)
            return f"{quoted(column[row])} means another thing for each of {able}. Say which in a column `technique`."

        table.refuse(self.reading_column, is_open, unnamed)
        used = np.where(named == BLANK, first[self.readings], named)
        never = is_read & ~gives[used, self.readings]
        table.refuse(
            self.reading_column,
            never,
            lambda row: f"in the scenario, {quoted(names[used[row]])} never reads {quoted(column[row])}. Mend one.",
        )
        return used

    def visits(self) -> Iterator[tuple[Ints, Ints, Ints | None]]:
        """The first visit of all assets, then the second of those that have one, ...: assets, rows, rows before."""
        lengths = np.diff(self._starts)
        assets = np.arange(len(lengths))
        for number in range(lengths.max()):
            assets = assets[lengths[assets] > number]
            index = self._starts[assets] + number
            yield assets, self._order[index], self._order[index - 1] if number else None


class BeliefFilter(ABC, Generic[ModelT]):
    """Bayes's rule, for many assets at once. A reading that the model rules out is believed, with a warning.

    A kind says how time passes, in `arrive`, and sets `techniques`, the row of `likelihood` for each visit.
    """

    techniques: Ints

    def __init__(
        self,
        model: ModelT,
        search: SearchResult,
        histories: Histories,
        *,
        start: Floats,  # by state
        is_announced: Mask,  # by state
        likelihood: Floats,  # (techniques, states, readings)
        actions: Sequence[str],
        transitions: Floats,  # (actions, states, states)
        is_available: Mask,  # (actions, states)
        inspects: Mask,  # by option of the process
        longest_step: float,
    ) -> None:
        self.model, self.search, self.histories, self._start, self._inspects = model, search, histories, start, inspects
        self.is_announced, self.is_available = is_announced, is_available
        has_reading, announces = histories.readings != BLANK, model.process.is_announcement[histories.readings]
        self.is_read, self.tells_of_announced = has_reading & ~announces, has_reading & announces  # by row
        # A row without a reading says only that no state was announced. BLANK indexes that, as the last reading.
        unread = np.tile(~is_announced[:, None], (len(likelihood), 1, 1))
        self._likelihood: Floats = np.concatenate([likelihood, unread], axis=2)
        self.moves: Floats = transitions + np.eye(len(start)) * ~is_available[:, :, None]
        self.done = histories.register.indices_or(BLANK, "action", actions, "action")
        self.ages = histories.first_ages(longest_step)
        self._is_surprise = np.zeros(len(has_reading), dtype=bool)

    @abstractmethod
    def arrive(self, beliefs: Floats, before: Ints | None, gaps: Floats, rows: Ints) -> Floats:
        """The beliefs on arrival at `rows`, from those `gaps` earlier: at the rows `before`, or else at the start.

        They need not have an announced state in them, since that ends a run whenever it comes.
        """

    def likelihood_at(self, rows: Ints) -> Floats:
        """The chance of what each row says, by state."""
        return self._likelihood[self.techniques[rows], :, self.histories.readings[rows]]

    def moved(self, beliefs: Floats, actions: Ints) -> Floats:
        """The beliefs after an action each, or BLANK. An action leaves alone a state where it is not available."""
        return np.where(actions[:, None] == BLANK, beliefs, times_each(beliefs, self.moves, np.maximum(actions, 0)))

    @property
    def last_readings(self) -> Ints:
        """By asset; BLANK also where work has been done since."""
        last = self.histories.last
        return np.where(self.done[last] == BLANK, self.histories.readings[last], BLANK)

    def last_beliefs(self) -> Floats:
        """The beliefs at each asset's last row: after its reading, and before its action."""
        seen, beliefs = self.histories.seen, np.zeros((len(self.ages), len(self._start)))
        for assets, rows, before in self.histories.visits():
            if before is None:
                arrived = self._priors(rows)
            else:
                gaps = (seen[rows] - seen[before]) / self.histories.calendar.scale
                arrived = self.arrive(beliefs[assets], before, gaps, rows)
            likelihood = self.likelihood_at(rows)
            joint = arrived * likelihood
            is_ruled_out = ~(joint.sum(axis=1) > 1e-280)
            self._is_surprise[rows] = is_ruled_out & ~self.tells_of_announced[rows]
            beliefs[assets] = normalised(np.where(is_ruled_out[:, None], likelihood, joint))
        return beliefs

    def _priors(self, rows: Ints) -> Floats:
        is_known = ~np.isnan(self.ages)
        priors = self.arrive(np.tile(self._start, (len(rows), 1)), None, np.where(is_known, self.ages, 0), rows)
        if not is_known.all():
            priors[~is_known] = long_run_arrivals(self.model, self.search, self._inspects)[: len(self._start)]
        return priors

    def columns(self, beliefs: Floats, reading_heading: str | None) -> list[Column]:
        """A work list's columns for each asset's last reading, and for these beliefs."""
        histories, names, chances = self.histories, self.model.names, self.model.by_name(beliefs)
        by_name = [dict(zip(names, row, strict=True)) for row in chances.tolist()]
        readings = [*self.model.process.readings, None]
        return [
            labels("reading", reading_heading, readings, histories.readings[histories.last]),
            histories.calendar.column("seen", None, histories.seen[histories.last]),
            labels("state", None, names, chances.argmax(axis=1)),
            labels("chances", None, by_name, np.arange(len(by_name))),
            Column("chance_worn", f"Not {names[0]}", SHARE, np.clip(1 - chances[:, 0], 0, 1)),
        ]

    def notes(self, as_of: str, how: str = BY_CHANCES) -> Iterator[str]:
        """A work list's notes. `as_of` words the moment of its chances, and `how` the way its jobs were chosen."""
        yield f"{how} --format csv or json gives the chances. They are as of {as_of}."
        if unknown := int(np.isnan(self.ages).sum()):
            yield (
                f"{unknown:,} of {len(self.ages):,} assets have no `installed`. At its first row, each is taken to "
                "be like any asset that the rule inspects in the long run."
            )

    def warnings(self) -> Iterator[Diagnostic]:
        if len(rows := self.histories.lines[self._is_surprise]):
            yield Diagnostic.warning(
                "reading-impossible",
                rows.place,
                f"by the scenario, the reading cannot follow the rows before it ({rows}). Was some work not recorded? "
                "For these assets, only what was read from there on counts.",
            )


def mean_price(prices: Floats, beliefs: Floats) -> Floats:
    """Each asset's expected price. One that is the same in every state comes out as it was typed."""
    likeliest = prices[np.arange(len(prices)), beliefs.argmax(axis=1)]
    return likeliest + ((prices - likeliest[:, None]) * beliefs).sum(axis=1)
