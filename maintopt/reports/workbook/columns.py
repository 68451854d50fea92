"""The heading, with its unit, and the sort of each column of a CSV table. Both follow from the column's name."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from maintopt.base.results import HasObjective, Result

_SHARES = r".*(availability|chance|probability|share).*|poor_(mean|p\d0|standard_error)|gap"
_TIMES = (
    r"(.*[._])?interval(\..*)?|near_best_.*|age|remaining_life.*|"
    r"start|end|sojourn|downtime|mean_life|due|seen|next_inspection"
)
_OBJECTIVES = r"objective|value|error_bound|lower_bound|upper_bound|saving"
_RATES = r"failure_rate"
_MONEY = r"(.*_)?cost(_.*)?|(spend|risk|backlog)(_.*)?|budget|benefit|relative_value|saving_per_year"


@dataclass(frozen=True)
class Units:
    time: str = ""
    money: str = ""
    objective: str = ""

    @classmethod
    def of(cls, result: Result | None) -> Units:
        if result is None:
            return cls()
        units = result.context.units
        return cls(units.time, units.money, result.objective_unit if isinstance(result, HasObjective) else "")


@dataclass(frozen=True)
class ColumnStyle:
    name: str
    unit: str
    is_share: bool

    @property
    def is_label(self) -> bool:
        """A number that names something, such as the year 2028."""
        return self.name.endswith("period")

    def heading(self, holds_numbers: bool) -> str:
        return f"{self.name} ({self.unit})" if self.unit and holds_numbers else self.name


def column_styles(header: Sequence[str], units: Units) -> list[ColumnStyle]:
    known = {
        _TIMES: units.time,
        _OBJECTIVES: units.objective,
        _RATES: units.time and f"per {units.time}",
        _MONEY: units.money,
    }
    styles = []
    for name in header:
        is_share = bool(re.fullmatch(_SHARES, name))
        unit = next((unit for pattern, unit in known.items() if re.fullmatch(pattern, name)), "")
        styles.append(ColumnStyle(name, "" if is_share else unit, is_share))
    return styles
