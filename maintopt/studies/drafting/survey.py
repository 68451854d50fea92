"""A table of which nothing is known: its columns, and what each seems to hold."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats
from maintopt.errors import InputError, Place, Problems
from maintopt.inputs.tables.cell_numbers import is_number, read_cells
from maintopt.inputs.tables.cells import Table
from maintopt.inputs.tables.columns import Column, Columns, folded
from maintopt.inputs.tables.dates import holds_dates, read_dates
from maintopt.inputs.tables.headers import Header, filled_sheets
from maintopt.inputs.tables.reading import Layout, table_under
from maintopt.inputs.tables.sheets import Sheet, open_sheets
from maintopt.inputs.tables.wide import period_of
from maintopt.records.wear.ratings import is_no_rating

_CELLS_SAMPLED = 200
_MAX_TITLE_ROWS = 30


@dataclass(frozen=True, eq=False)
class Profile:
    table: Table
    header: str

    @property
    def column(self) -> Column:
        return self.table.columns[self.header]

    @cached_property
    def words(self) -> list[str]:
        """`BscStartDate` is bsc, start and date."""
        return re.findall(
            r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", self.header).lower()
        )

    @cached_property
    def sample(self) -> list[str]:
        return [cell for cell in self.column.distinct[:_CELLS_SAMPLED] if not is_no_rating(cell)]

    @cached_property
    def is_dates(self) -> bool:
        return bool(self.sample) and holds_dates(self.sample, compact=True)

    @cached_property
    def is_numbers(self) -> bool:
        numbers = sum(is_number(cell) or bool(re.fullmatch(r"\d+(:\d\d){1,2}", cell)) for cell in self.sample)
        return not self.is_dates and numbers > 0.7 * len(self.sample)

    @property
    def size(self) -> int:
        return len(self.column.distinct)

    @property
    def repeats(self) -> bool:
        return len(self.table) - self.table.blanks(self.header).sum() > self.size - ("" in self.column.distinct)

    def counts(self) -> dict[str, int]:
        """The rows of each cell, commonest first."""
        found = zip(self.column.distinct, np.bincount(self.column.codes).tolist(), strict=True)
        return dict(sorted(found, key=lambda pair: -pair[1]))

    def rough_values(self) -> Floats:
        """Numbers or days, good enough to see a trend; NaN for other cells."""
        if not self.is_dates:
            readings = read_cells(self.column.distinct)
            return readings.values("," if readings.marks == {","} else ".")[self.column.codes]
        for order in (None, "day-first"):
            with suppress(InputError):
                return read_dates(self.without_gaps(), self.header, order, blank=np.nan)
        return np.arange(len(self.table), dtype=float)

    def without_gaps(self) -> Table:
        """The table with this column's NA and the like as blanks."""
        return replace(self.table, columns={**self.table.columns, self.header: self.column.recode(self.gaps)})

    @cached_property
    def gaps(self) -> dict[str, str]:
        return {cell: "" for cell in self.column.distinct if cell and not cell[-1].isdigit() and is_no_rating(cell)}


@dataclass(frozen=True)
class Role:
    """How the header of a column with some meaning reads: `sure` as a whole, or `likely` by a word, best first."""

    sure: str
    likely: str = ""
    never: str = ""

    def rank(self, profile: Profile) -> int | None:
        """Lower is better, and below 0 is sure."""
        sure, likely = ([folded(each) for each in text.split(",")] for text in (self.sure, self.likely))
        if (whole := folded(re.sub(r"[(\[].*", "", profile.header))) in sure:
            return -2 if whole == sure[0] else -1
        if set(profile.words) & set(self.never.split(", ")):
            return None
        return min((likely.index(word) for word in profile.words if word in likely), default=None)


@dataclass(frozen=True)
class Choice:
    profile: Profile
    is_sure: bool
    rivals: tuple[str, ...] = ()


def choose(role: Role, among: Iterable[Profile], *, or_else: bool = False) -> Choice | None:
    """The column whose header suits the role best. With `or_else`, the first if none does."""
    profiles = list(among)
    ranked = sorted((rank, at) for at, each in enumerate(profiles) if (rank := role.rank(each)) is not None)
    if not ranked and or_else:
        ranked = [(0, at) for at in range(len(profiles))]
    if not ranked:
        return None
    (best, first), *others = ranked
    is_sure = best < 0 and not (others and others[0][0] == best)
    return Choice(profiles[first], is_sure, () if is_sure else tuple(profiles[at].header for _, at in others))


@dataclass(frozen=True, eq=False)
class Survey:
    table: Table
    profiles: Sequence[Profile]
    sheet: str | None  # only if there are others
    other_sheets: tuple[str, ...]

    def besides(self, *taken: Choice | None) -> list[Profile]:
        headers = {choice.profile.header for choice in taken if choice}
        return [profile for profile in self.profiles if profile.header not in headers and profile.sample]


def survey(file: str, data: bytes) -> Survey:
    problems = Problems()
    sheets = filled_sheets(open_sheets(file, data, problems=problems))
    header = max(map(_header_of, sheets), key=_merit)
    if not header.positions:
        message = "no header was found. Add a first row that names the columns, such as `hours,event`."
        raise InputError.at(Place(file, header.line), message)
    table = table_under(header, Columns(labels=tuple(header.positions)), Layout(), problems)
    others = tuple(sheet.name for sheet in sheets if sheet.name is not None and sheet is not header.sheet)
    profiles = [Profile(table, name) for name in table.columns]
    return Survey(replace(table, labels=()), profiles, header.sheet.name if others else None, others)


def _header_of(sheet: Sheet) -> Header:
    """The first of the rows that hold most names and no data."""

    def names(cells: list[str]) -> int:
        filled = set(filter(None, cells))
        numbers = [cell for cell in filled if is_number(cell) or holds_dates([cell], compact=False)]
        are_periods = 1 < len(numbers) < len(filled) and all(period_of(cell, None) for cell in numbers)
        return len(filled) if not numbers or are_periods else 0

    rows = sheet.head[:_MAX_TITLE_ROWS]
    widest = max(names(cells) for _, cells in rows)
    usual = np.median([sum(map(bool, cells)) for _, cells in sheet.head])
    line, cells = next(row for row in rows if names(row[1]) >= min(widest, max(usual, 0.8 * widest)))
    positions = {cell: at for at, cell in reversed(list(enumerate(cells))) if cell and widest}
    return Header(sheet, line, cells, dict(reversed(positions.items())))


def _merit(header: Header) -> tuple[int, int]:
    """A sheet with more rows, or a separator that splits more rows as it splits the header."""
    sheet = header.sheet
    if sheet.grid is not None:
        return len(header.positions) > 1, len(sheet.grid().values)
    alike = sum(len(cells) == len(header.cells) for _, cells in sheet.head) > len(sheet.head) / 2
    return alike and len(header.cells) > 1, len(header.cells)
