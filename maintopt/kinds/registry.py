"""The kinds of scenario. A new kind is new files and one line here; each part is imported only when used."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from maintopt.arrays import Floats
    from maintopt.core.front_options import ParetoOptions
    from maintopt.core.options import SolveOptions
    from maintopt.core.outline import Outline
    from maintopt.core.results import Solution
    from maintopt.core.sweep import Outcomes
    from maintopt.kinds.format import Format
    from maintopt.kinds.scenario import Scenario
    from maintopt.simulation.walks import Subject


class Study(Protocol):
    def solve(self, scenario: Scenario, options: SolveOptions) -> Solution: ...

    def follow(self, scenario: Scenario, solution: Any) -> float:
        """The objective of following `solution`, which may have been found at other parameters."""

    def outline(self, scenario: Scenario) -> Outline:
        """What `check` shows."""


class ForecastStudy(Protocol):
    def subject(self, scenario: Scenario, solution: Any, baseline: str | None) -> Subject:
        """What `simulate` walks through: the solution's policy, or one of its baselines."""


class FrontStudy(Protocol):
    def find_front(self, scenario: Scenario, options: ParetoOptions) -> Any: ...


class BatchStudy(Protocol):
    def batch_size(self, scenario: Scenario, options: SolveOptions) -> int:
        """How many points of a sweep to solve together; 0 if that does not apply."""

    def solve_batch(
        self, scenario: Scenario, swept: Mapping[str, Floats], options: SolveOptions, into: Outcomes
    ) -> None:
        """Points that it leaves unsolved are then solved one by one."""


@dataclass(frozen=True)
class Kind:
    """The names of its module in `kinds`, and of those in `studies.by_kind`."""

    format_module: str
    study_module: str
    forecast_module: str
    front_module: str | None = None
    batch_module: str | None = None

    @property
    def format(self) -> Format:
        return import_module(f"maintopt.kinds.{self.format_module}").FORMAT

    @property
    def study(self) -> Study:
        return _by_kind(self.study_module)

    @property
    def forecast(self) -> ForecastStudy:
        return _by_kind(self.forecast_module)

    @property
    def front(self) -> FrontStudy | None:
        return _by_kind(self.front_module)

    @property
    def batch(self) -> BatchStudy | None:
        return _by_kind(self.batch_module)


def _by_kind(name: str | None) -> Any:
    return name and import_module(f"maintopt.studies.by_kind.{name}")


KINDS = {
    "markov": Kind("markov", "process", "process_forecast", "process_front", "process_batch"),
    "inspection": Kind("inspection", "process", "process_forecast", "process_front"),
    "lifetime": Kind("lifetime", "lifetime", "lifetime_forecast"),
    "system": Kind("system", "system", "system_forecast"),
    "fleet": Kind("fleet", "fleet", "fleet_forecast", "fleet_front"),
}
