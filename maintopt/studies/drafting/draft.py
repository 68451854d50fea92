"""A scenario in the making: its lines, with what is left open and what was guessed."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

from maintopt.errors import InputError, listing, quoted
from maintopt.inputs.tables.cells import as_yaml
from maintopt.inputs.tables.dates import read_dates
from maintopt.inputs.time_units import calendar_unit
from maintopt.inputs.yaml.open_items import OPEN
from maintopt.studies.drafting.survey import Choice, Profile, Survey

CHECK = "CHECK:"
_COMMENT_COLUMN = 34
_OTHER_UNITS = {"km", "miles", "cycles", "starts", "landings", "revolutions", "tonnes"}


@dataclass(frozen=True)
class Line:
    text: str
    comment: str = ""

    @property
    def is_open(self) -> bool:
        return self.text.endswith(f": {OPEN}")

    @property
    def is_guess(self) -> bool:
        return self.comment.startswith(CHECK)

    @property
    def summary(self) -> str:
        key, comment = self.text.strip().removesuffix(f": {OPEN}"), self.comment.removeprefix(CHECK).strip()
        return f"{key} - {comment}" if key else comment

    def indented(self, levels: int = 1) -> Line:
        return Line("  " * levels + self.text, self.comment)

    def __str__(self) -> str:
        if not self.comment:
            return self.text
        return (
            f"{self.text:<{_COMMENT_COLUMN}}  # {self.comment}" if self.text.strip() else f"{self.text}# {self.comment}"
        )


GAP = Line("")


def ask(key: str, question: str) -> Line:
    return Line(f"{key}: {OPEN}", question)


def guess(text: str, why: str) -> Line:
    return Line(text, f"{CHECK} {why}")


@dataclass(frozen=True)
class Draft:
    """`holds` says what the file was taken for, and `flags` are those that its commands need."""

    holds: str
    lines: list[Line]
    flags: str = ""


@dataclass(eq=False)
class TableKeys:
    """The keys beside `file`, and the top-level ones that reading the table needs."""

    survey: Survey
    path: str
    columns: list[Line] = field(default_factory=list)
    where: list[Line] = field(default_factory=list)
    values: dict[str, list[Line]] = field(default_factory=dict)
    _beside: dict[str, Line] = field(default_factory=dict)
    _above: dict[str, Line] = field(default_factory=dict)
    _used: set[str] = field(default_factory=set)

    def map(self, name: str, choice: Choice | None, meaning: str) -> None:
        if choice is None:
            return
        self._used.add(header := choice.profile.header)
        text, others = f"{name}: {as_yaml(header)}", f" It could also be {listing(choice.rivals, 4)}."
        doubt = f"taken to be {meaning}.{others if choice.rivals else ''}"
        self.columns.append(Line(text, meaning) if choice.is_sure else guess(text, doubt))

    def use(self, headers: list[str]) -> None:
        self._used.update(headers)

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
            self._ask_about(error)

    def _ask_about(self, error: InputError) -> None:
        problem = error.problems[0]
        doubt = re.search(r"'.*?' is ambiguous: it could be .+?(?=, and no|\. )", problem.message.partition(": ")[2])
        if doubt and "`date_order" in problem.message:
            orders = " or ".join(re.findall(r"`date_order: ([\w-]+)`", problem.message))
            self._above["date_order"] = ask("date_order", f"{orders}? {doubt[0]}.")
        elif doubt:
            self._beside["decimal"] = ask("decimal", f"point or comma? {doubt[0]}.")
        else:
            self._beside[problem.message] = guess("", str(problem))

    def lines(self, key: str) -> list[Line]:
        survey, inner = self.survey, [Line(f"file: {as_yaml(self.path)}")]
        if survey.sheet is not None:
            why = f"the longest table. The other sheets are {listing(survey.other_sheets, 6)}."
            inner.append(guess(f"sheet: {as_yaml(survey.sheet)}", why))
        inner += [*(guess("", warning.message) for warning in survey.table.warnings), *self._beside.values()]
        values = [line for name, lines in self.values.items() for line in _block(name, lines)]
        inner += [*_block("columns", self.columns), *_block("where", self.where), *_block("values", values)]
        if unused := [profile.header for profile in survey.profiles if profile.header not in self._used]:
            inner.append(Line("", f"Not used: {listing(unused, 40)}. `where` can pick rows by any of them."))
        return [*self._above.values(), *_block(key, inner)]


def _block(key: str, lines: list[Line]) -> list[Line]:
    return [Line(f"{key}:"), *(line.indented() for line in lines)] if lines else []


def units_line(time: Profile | None, for_dates: str) -> Line:
    """`time` is None where the times are dates or years."""
    if time is None or time.is_dates:
        return Line(f"units: {{time: {for_dates}}}", "add `money: EUR` or the like, to label amounts")
    named = {calendar_unit(word) or word for word in time.words if calendar_unit(word) or word in _OTHER_UNITS}
    if len(named) == 1:
        return Line(f"units: {{time: {named.pop()}}}", f"from the header {quoted(time.header)}")
    if any(":" in cell for cell in time.sample):
        return guess("units: {time: hour}", f"{quoted(time.header)} is taken as hours and minutes.")
    return guess("", f"the unit of {quoted(time.header)} is not known. Name it, as in `units: {{time: hour}}`.")
