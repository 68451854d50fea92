"""What each column of an unknown table seems to hold, and the lines of a draft scenario that map them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import Diagnostics, InputError, Place, listing, quoted
from maintopt.inputs.cells import is_nothing, is_number, read_cells
from maintopt.inputs.dates import holds_dates, read_dates
from maintopt.inputs.expressions import DAYS_IN_A_YEAR, calendar_unit
from maintopt.inputs.read_table import Layout, period_of, periods_in, stacked, table_under
from maintopt.inputs.sheets import Header, Sheet, filled_sheets, open_sheets
from maintopt.inputs.table import AMBIGUOUS_DATE, ID_HEADERS, Ambiguity, Column, Columns, DataTable, as_yaml, folded
from maintopt.inputs.yaml import OPEN
from maintopt.records.common import same_as_before
from maintopt.records.lifetime_data import RUNNING_HEADERS, UNCLEAR_HEADERS

_CELLS_SAMPLED = 200
_MAX_TITLE_ROWS = 30
_BETWEEN_WORDS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")

_NAMED_IDS = [f"{word} {ending}" for word in ID_HEADERS for ending in ("id", "no", "number")]

CHECK = "CHECK"
_COMMENT_COLUMN = 34
_LONGEST_PLAIN_KEY = 1000
_OTHER_UNITS = {"km", "miles", "cycles", "starts", "landings", "revolutions", "tonnes"}


@dataclass(frozen=True, eq=False)
class Profile:
    """A column, and what its cells seem to be."""

    table: DataTable
    header: str

    @property
    def column(self) -> Column:
        return self.table.columns[self.header]

    @cached_property
    def words(self) -> list[str]:
        """The words of the header: `BscStartDate` is bsc, start and date."""
        return re.findall(r"[^\W\d_]+", _BETWEEN_WORDS.sub(" ", self.header).lower())

    @cached_property
    def sample(self) -> list[str]:
        return [cell for cell in self.column.distinct[:_CELLS_SAMPLED] if not is_nothing(cell)]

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
        pairs = zip(self.column.distinct, np.bincount(self.column.codes).tolist(), strict=True)
        return dict(sorted(pairs, key=lambda pair: -pair[1]))

    def rough_values(self) -> Floats:
        """Numbers or days, good enough to see a trend; NaN for other cells."""
        if not self.is_dates:
            readings = read_cells(self.column.distinct)
            return readings.values("," if readings.marks == {","} else ".")[self.column.codes]
        for order in (None, "day-first"):
            with suppress(InputError):
                return read_dates(self.without_gaps(), self.header, order, blank=np.nan)
        return np.arange(len(self.table), dtype=float)

    def without_gaps(self) -> DataTable:
        """The table with this column's NA and the like as blanks."""
        return replace(self.table, columns={**self.table.columns, self.header: self.column.recode(self.gaps)})

    @cached_property
    def gaps(self) -> dict[str, str]:
        return {cell: "" for cell in self.column.distinct if cell and not cell[-1].isdigit() and is_nothing(cell)}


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


class Roles:
    """The headers under which exports hold each thing."""

    ID = Role(
        ", ".join(["id", *ID_HEADERS, *_NAMED_IDS]),
        f"{', '.join(ID_HEADERS)}, equip, vehicle, structure, bridge, specimen, id, location, item, name, "
        "cml, tml, point, segment, section",
        never="order, wo, type, class, cost, price, age, date, count, status, condition",
    )
    AGE = Role(
        "time, age, hours, days, months, years, life, lifetime, ttf, time to failure, cycles, km, miles, "
        "operating hours",
        "age, life, ttf, hours, hrs, days, months, years, weeks, cycles, km, miles, mileage, time, duration, year",
        never="entry, start, good, install, installed, built, repair, down, downtime",
    )
    ENDED = Role(
        "time, failed on, failure date, removed", "failed, failure, removed, removal, replaced, end, seen, date"
    )
    INSTALLED = Role(
        "installed, install date, installation date, date installed, commissioned, in service",
        "installed, install, installation, commissioned, commissioning, fitted, built, start",
    )
    ENTRY = Role("entry", "entry, truncation")
    LAST_GOOD = Role("last_good", "good, ok")
    COUNT = Role(
        "count, quantity, qty, number in state",
        "count, quantity, qty, frequency, freq, pieces, pcs, n",
        never="cycle, failure",
    )
    STILL_RUNNING = Role(", ".join(RUNNING_HEADERS))
    CENSORING = Role(", ".join(UNCLEAR_HEADERS), "censoring, censor, censored, cens, suspended, susp")
    EVENT = Role(
        "event, failed, failure, fail",
        "event, status, failed, failure, outcome, result, state",
        never="mode, cause, cost, date, time",
    )
    MODE = Role("mode, failure mode, cause", "mode, cause")

    DATE = Role(
        "date, finished, completed, finish date, completion date, date completed, actual finish",
        "finished, finish, completed, completion, closed, end, actual, start, date",
    )
    ORDER_TYPE = Role("type, order type, work type, work order type, maintenance type", "type, category, kind, class")
    COMPONENT = Role("component", "component, system, subsystem, assembly, part", never="cost, number, no")
    COST = Role("cost, actual cost, total cost", "cost, costs, amount, spend, price")

    STATE = Role(
        "state, condition, rating, grade, condition state", "condition, rating, grade, state, index, score, bci, pci"
    )
    VISITED = Role(
        "time, date, inspection date, inspected, year, hours, days, months, years, age, cycles",
        "inspection, inspected, visit, survey, date, time, year, hours, days, months, age, cycles, km",
        never="built, installed, install",
    )
    LEVEL = Role(
        "level, thickness, reading",
        "level, thickness, wear, depth, crack, length, vibration, reading, measurement, increase, loss, value, mm",
    )
    AFTER = Role("after", "after")


@dataclass(frozen=True)
class Choice:
    profile: Profile
    is_sure: bool
    alternatives: tuple[str, ...] = ()


def choose(role: Role, among: Iterable[Profile], *, or_else: bool = False) -> Choice | None:
    """The column whose header suits the role best. With `or_else`, the first if none does."""
    profiles = list(among)
    ranked = sorted((rank, index) for index, each in enumerate(profiles) if (rank := role.rank(each)) is not None)
    if not ranked and or_else:
        ranked = [(0, index) for index in range(len(profiles))]
    if not ranked:
        return None
    (best, first), *others = ranked
    is_sure = best < 0 and not (others and others[0][0] == best)
    return Choice(profiles[first], is_sure, () if is_sure else tuple(profiles[index].header for _, index in others))


@dataclass(frozen=True, eq=False)
class Survey:
    """A table of which nothing is known. `path` leads from the scenario to its file."""

    path: str
    table: DataTable
    profiles: Sequence[Profile]
    sheet: str | None  # only if there are others
    other_sheets: tuple[str, ...]

    def besides(self, *taken: Choice | None) -> list[Profile]:
        headers = {choice.profile.header for choice in taken if choice}
        return [profile for profile in self.profiles if profile.header not in headers and profile.sample]


def read_survey(file: str, data: bytes, path: str) -> Survey:
    problems = Diagnostics()
    sheets = filled_sheets(open_sheets(file, data, problems=problems))
    header = max(map(_header_of, sheets), key=_merit)
    if not header.positions:
        message = "no header was found. Add a first row that names the columns, such as `hours,event`."
        raise InputError.at(header.place, message)
    table = table_under(header, Columns(labels=tuple(header.positions)), Layout(), problems)
    others = tuple(sheet.name for sheet in sheets if sheet.name is not None and sheet is not header.sheet)
    profiles = [Profile(table, name) for name in table.columns]
    return Survey(path, replace(table, labels=()), profiles, header.sheet.name if others else None, others)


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
    positions = {cell: index for index, cell in reversed(list(enumerate(cells))) if cell and widest}
    return Header(sheet, line, cells, dict(reversed(positions.items())))


def _merit(header: Header) -> tuple[int, int]:
    """A sheet with more rows, or a separator that splits more rows as it splits the header."""
    sheet = header.sheet
    if sheet.grid is not None:
        return len(header.positions) > 1, len(sheet.grid().values)
    alike = sum(len(cells) == len(header.cells) for _, cells in sheet.head) > len(sheet.head) / 2
    return alike and len(header.cells) > 1, len(header.cells)


@dataclass(frozen=True)
class Line:
    """A line of a draft. If it `is_open`, `text` is a key whose value the user must fill in."""

    text: str
    comment: str = ""
    is_open: bool = False
    is_guess: bool = False

    @property
    def summary(self) -> str:
        return f"{key} - {self.comment}" if (key := self.text.strip()) else self.comment

    def __str__(self) -> str:
        text = f"{self.text}: {OPEN}" if self.is_open else self.text
        comment = f"{CHECK}: {self.comment}" if self.is_guess else self.comment
        if not comment:
            return text
        return f"{text:<{_COMMENT_COLUMN}}  # {comment}" if text.strip() else f"{text}# {comment}"


GAP = Line("")


def as_key(cell: str) -> str:
    """A cell as a key. A very long one needs YAML's explicit form, whose colon starts a line: see `unfolded`."""
    text = as_yaml(cell)
    return text if len(text.encode()) < _LONGEST_PLAIN_KEY else f"? {text}\n"


def unfolded(line: Line) -> list[Line]:
    """The line as several, if it has keys in the explicit form."""
    first, *others = line.text.split("\n")
    indent = " " * (len(first) - len(first.lstrip()))
    texts = [first, *(indent + text for text in others)]
    return [*map(Line, texts[:-1]), replace(line, text=texts[-1])]


def ask(key: str, question: str) -> Line:
    return Line(key, question, is_open=True)


def guess(text: str, why: str) -> Line:
    return Line(text, why, is_guess=True)


@dataclass(eq=False)
class TableKeys:
    """The keys beside `file`, and the top-level ones that reading the table needs."""

    survey: Survey
    columns: list[Line] = field(default_factory=list)
    where: list[Line] = field(default_factory=list)
    values: dict[str, list[Line]] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)  # headers
    _beside: dict[str, Line] = field(default_factory=dict)
    _above: dict[str, Line] = field(default_factory=dict)

    def map(self, name: str, choice: Choice | None, meaning: str) -> None:
        if choice is None:
            return
        self.used.add(header := choice.profile.header)
        text, others = f"{name}: {as_yaml(header)}", f" It could also be {listing(choice.alternatives, 4)}."
        doubt = f"taken to be {meaning}.{others if choice.alternatives else ''}"
        self.columns.append(Line(text, meaning) if choice.is_sure else guess(text, doubt))

    def recode(self, name: str, line: Line) -> None:
        self.values.setdefault(name, []).append(line)

    def try_reading(self, name: str, choice: Choice | None, *, blank_gaps: bool = False) -> None:
        """Ask for whatever reading a column of numbers or dates would ask for."""
        if choice is None:
            return
        profile = choice.profile
        for cell in profile.gaps if blank_gaps else ():
            self.recode(name, guess(f"{as_yaml(cell)}: null", "taken as an empty cell."))
        try:
            if profile.is_dates:
                read_dates(profile.without_gaps(), profile.header, None, blank=math.nan)
            elif not any(":" in cell for cell in profile.sample):
                profile.without_gaps().numbers(profile.header, blank=math.nan)
        except InputError as error:
            problem = error.problems[0]
            if isinstance(problem, Ambiguity) and problem.option:
                keys = self._above if problem.code == AMBIGUOUS_DATE else self._beside
                keys[problem.option] = ask(problem.option, f"{' or '.join(problem.choices)}? {problem.doubt}.")
            else:
                self._beside[problem.message] = guess("", str(problem))

    def lines(self, key: str) -> list[Line]:
        survey, inner = self.survey, [Line(f"file: {as_yaml(self.survey.path)}")]
        if survey.sheet is not None:
            why = f"the longest table. The other sheets are {listing(survey.other_sheets, 6)}."
            inner.append(guess(f"sheet: {as_yaml(survey.sheet)}", why))
        inner += [*(guess("", warning.message) for warning in survey.table.warnings), *self._beside.values()]
        values = [line for name, lines in self.values.items() for line in block(name, lines)]
        inner += [*block("columns", self.columns), *block("where", self.where), *block("values", values)]
        if unused := [profile.header for profile in survey.profiles if profile.header not in self.used]:
            inner.append(Line("", f"Not used: {listing(unused, 40)}. `where` can pick rows by any of them."))
        return [*self._above.values(), *block(key, inner)]


def block(key: str | Line, lines: list[Line]) -> list[Line]:
    """A key with its lines indented under it; nothing if there are none."""
    head = Line(f"{key}:") if isinstance(key, str) else key
    return [head, *(replace(line, text=f"  {line.text}") for line in lines)] if lines else []


def units_line(time: Profile | None, for_dates: str) -> Line:
    """The line for `units`. `time` is None where the times are dates or years."""
    if time is None or time.is_dates:
        return Line(f"units: {{time: {for_dates}}}", "add `money: EUR` or the like, to label amounts")
    named = {calendar_unit(word) or word for word in time.words if calendar_unit(word) or word in _OTHER_UNITS}
    if len(named) == 1:
        return Line(f"units: {{time: {named.pop()}}}", f"from the header {quoted(time.header)}")
    if any(":" in cell for cell in time.sample):
        return guess("units: {time: hour}", f"{quoted(time.header)} is taken as hours and minutes.")
    return guess("", f"the unit of {quoted(time.header)} is not known. Name it, as in `units: {{time: hour}}`.")


@dataclass(frozen=True, eq=False)
class Panel:
    """Visits to units over time, be they a row each or a column per year.

    `periods` are the headers of a column per year; `time` and `value` are then those columns stacked.
    """

    survey: Survey
    unit: Choice
    time: Choice
    value: Choice
    periods: list[str]

    @cached_property
    def times(self) -> Floats:
        profile = self.time.profile
        return profile.rough_values() / (DAYS_IN_A_YEAR if profile.is_dates else 1)

    @cached_property
    def order(self) -> Ints:
        """The rows with a value, each unit's together and in turn."""
        order = np.lexsort((self.times, self._units))
        return order[~self.value.profile.column.holding(is_nothing)[order]]

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The rows of each visit and of the next."""
        follows = np.flatnonzero(same_as_before(self.order, self._units))
        return self.order[follows - 1], self.order[follows]

    @property
    def firsts(self) -> Ints:
        return self.order[~same_as_before(self.order, self._units)]

    @property
    def _units(self) -> Ints:
        return self.value.profile.table.columns[self.unit.profile.header].codes

    def steps(self, values: Floats) -> Floats:
        """The change in a value by row from each visit to the next, where it is known."""
        earlier, later = self.pairs
        steps = values[later] - values[earlier]
        return steps[np.isfinite(steps)]

    def keys(self, name: str, meaning: str) -> TableKeys:
        table = TableKeys(self.survey)
        table.map("id", self.unit, "the unit")
        if self.periods:
            table.used.update(self.periods)
            table.columns.append(Line("", f"Each filled cell of {listing(self.periods, 3)} is a visit."))
            return table
        table.map("time", self.time, "the time of the visit")
        table.map(name, self.value, meaning)
        after = choose(Roles.AFTER, self.survey.besides(self.unit, self.time, self.value))
        table.map("after", after, "what work at the visit left")
        table.try_reading("time", self.time)
        return table

    def units(self) -> Line:
        return units_line(None if self.periods else self.time.profile, "year")

    def inspection(self) -> list[Line]:
        gaps, unit = self.steps(self.times), ""
        gaps = gaps[gaps > 0] if (gaps > 0).any() else np.ones(1)
        if self.time.profile.is_dates and np.median(gaps) < 0.9:  # of a year
            unit, in_year = (" months", 12) if np.median(gaps) > 0.9 / 12 else (" days", DAYS_IN_A_YEAR)
            gaps = gaps * in_year
        median = float(np.median(gaps))
        # Visits to a schedule, such as every 12 or 250, give a round number of their own.
        usual = _rounded(median) if np.isclose(gaps, median).mean() > 0.5 else float(f"{median:.1g}")
        offered = dict.fromkeys(_rounded(usual * factor) for factor in (0.5, 1, 1.5, 2, 3, 4, 6))
        intervals = ", ".join(f"{each:.12g}{unit}" for each in offered)
        why = f"those to choose from. The records' usual one is about {usual:.12g}{unit}."
        choices = guess(f"intervals: [{intervals}]", why)
        return block("inspection", [ask("cost", "the cost of one inspection"), choices])


def _rounded(time: float) -> float:
    """A whole number as it is, and any other to one digit."""
    return float(round(time)) if math.isclose(time, round(time)) else float(f"{time:.1g}")


def find_panel(survey: Survey, role: Role, *, any_value: bool) -> Panel | None:
    """The table as visits. With `any_value`, a column is taken as the value though its header does not suit `role`."""
    headers = [profile.header for profile in survey.profiles]
    if periods := periods_in(headers, None, Place(survey.table.file)):
        others = [profile for profile in survey.besides() if profile.header not in periods]
        if not (unit := choose(Roles.ID, others, or_else=True)):
            return None
        long = stacked(survey.table, periods, "\0time", "\0value")
        time, cells = (Choice(Profile(long, name), is_sure=True) for name in ("\0time", "\0value"))
        return Panel(survey, unit, time, cells, list(periods))
    unit = choose(Roles.ID, (each for each in survey.profiles if each.repeats and not each.is_dates))
    timed = [each for each in survey.besides(unit) if each.is_dates or each.is_numbers]
    timed.sort(key=lambda each: not each.is_dates)
    when = choose(Roles.VISITED, timed) or choose(
        Roles.VISITED, (each for each in timed if each.is_dates), or_else=True
    )
    values = [each for each in survey.besides(unit, when) if not each.is_dates and each.size > 1]
    if role is Roles.LEVEL:
        values = [each for each in values if each.is_numbers]
    value = choose(role, values, or_else=any_value)
    return Panel(survey, unit, when, value, []) if unit and when and value else None
