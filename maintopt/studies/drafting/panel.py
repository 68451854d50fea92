"""Visits to units over time, be they a row each or a column per year, and how their values change."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import Place, listing
from maintopt.inputs.tables.wide import periods_in, stacked
from maintopt.records.rows import same_as_before
from maintopt.records.wear.ratings import is_no_rating
from maintopt.studies.drafting import roles
from maintopt.studies.drafting.draft import Line, TableKeys, ask, guess, units_line
from maintopt.studies.drafting.survey import Choice, Profile, Role, Survey, choose

_DAYS_IN_YEAR = 365.25


@dataclass(frozen=True, eq=False)
class Panel:
    """`periods` are the headers of a column per year; `time` and `value` are then those columns stacked."""

    survey: Survey
    unit: Choice
    time: Choice
    value: Choice
    periods: list[str]

    @cached_property
    def times(self) -> Floats:
        profile = self.time.profile
        return profile.rough_values() / (_DAYS_IN_YEAR if profile.is_dates else 1)

    @cached_property
    def order(self) -> Ints:
        """The rows with a value, each unit's together and in turn."""
        order = np.lexsort((self.times, self._units))
        return order[~self.value.profile.column.holding(is_no_rating)[order]]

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

    def keys(self, path: str, name: str, meaning: str) -> TableKeys:
        table = TableKeys(self.survey, path)
        table.map("id", self.unit, "the unit")
        if self.periods:
            table.use(self.periods)
            table.columns.append(Line("", f"Each filled cell of {listing(self.periods, 3)} is a visit."))
            return table
        table.map("time", self.time, "the time of the visit")
        table.map(name, self.value, meaning)
        after = choose(roles.AFTER, self.survey.besides(self.unit, self.time, self.value))
        table.map("after", after, "what work at the visit left")
        table.try_reading("time", self.time)
        return table

    def units(self) -> Line:
        return units_line(None if self.periods else self.time.profile, "year")

    def inspection(self) -> list[Line]:
        earlier, later = self.pairs
        gaps = self.times[later] - self.times[earlier]
        usual = float(f"{np.median(gaps[gaps > 0]) if (gaps > 0).any() else 1:.2g}")
        intervals = ", ".join(f"{usual * factor:.6g}" for factor in (0.5, 1, 1.5, 2, 3, 4, 6))
        return [
            Line("inspection:"),
            ask("cost", "the cost of one inspection").indented(),
            guess(
                f"intervals: [{intervals}]", f"those to choose from. The records' usual one is {usual:g}."
            ).indented(),
        ]


def find_panel(survey: Survey, role: Role, *, any_value: bool) -> Panel | None:
    """With `any_value`, a column is taken as the value though its header does not suit the role."""
    headers = [profile.header for profile in survey.profiles]
    if periods := periods_in(headers, None, Place(survey.table.file)):
        others = [profile for profile in survey.besides() if profile.header not in periods]
        if not (unit := choose(roles.ID, others, or_else=True)):
            return None
        long = stacked(survey.table, periods, "\0time", "\0value")
        time, value = (Choice(Profile(long, name), is_sure=True) for name in ("\0time", "\0value"))
        return Panel(survey, unit, time, value, list(periods))
    unit = choose(roles.ID, (each for each in survey.profiles if each.repeats and not each.is_dates))
    timed = sorted(
        (each for each in survey.besides(unit) if each.is_dates or each.is_numbers), key=lambda each: not each.is_dates
    )
    when = choose(roles.VISITED, timed) or choose(
        roles.VISITED, (each for each in timed if each.is_dates), or_else=True
    )
    values = [each for each in survey.besides(unit, when) if not each.is_dates and each.size > 1]
    if role is roles.LEVEL:
        values = [each for each in values if each.is_numbers]
    found = choose(role, values, or_else=any_value)
    return Panel(survey, unit, when, found, []) if unit and when and found else None
