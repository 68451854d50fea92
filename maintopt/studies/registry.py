"""The kinds of scenario. A new kind is new files and one line here; each part is imported only when used."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, cast

if TYPE_CHECKING:
    from maintopt.core.options import SolveOptions
    from maintopt.core.outline import Outline
    from maintopt.core.results import Solution
    from maintopt.kinds.format import Format
    from maintopt.kinds.scenario import Scenario


class Study(Protocol):
    """A module of `studies.by_kind`. It may also have `pareto` and `solve_batch`."""

    def solve(self, scenario: Scenario, options: SolveOptions) -> Solution: ...

    def follow(self, scenario: Scenario, solution: Any) -> float:
        """The objective of following `solution`, which may have been found at other parameters."""

    def outline(self, scenario: Scenario) -> Outline:
        """What `check` shows."""


@dataclass(frozen=True)
class Kind:
    format_module: str
    study_module: str
    simulation_module: str

    @property
    def format(self) -> Format:
        return import_module(f"maintopt.kinds.{self.format_module}").FORMAT

    @property
    def study(self) -> Study:
        return cast(Study, import_module(f"maintopt.studies.by_kind.{self.study_module}"))

    @property
    def simulation(self) -> Any:
        return import_module(f"maintopt.simulation.{self.simulation_module}")


KINDS = {
    "markov": Kind("markov", "process", "markov"),
    "inspection": Kind("inspection", "process", "inspection"),
    "lifetime": Kind("lifetime", "lifetime", "lifetime"),
    "system": Kind("system", "system", "system"),
    "fleet": Kind("fleet", "fleet", "fleet"),
}
