"""The answer for a system: a summary that a person can read, and the exact policy behind it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import product
from typing import TYPE_CHECKING

from maintopt.arrays import Floats, Ints
from maintopt.base.criterion import Criterion
from maintopt.base.indicators import Indicators, Iteration
from maintopt.base.solution import PolicyRow, Solution
from maintopt.base.view import SolutionView
from maintopt.kinds.system.model import System, slices

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NOTHING = "none"


@dataclass(frozen=True)
class LevelRule:
    """Replace from level `alone` up whatever else is done, and from `when_open` up if anything is. None is never."""

    component: str
    alone: int | None
    when_open: int | None


@dataclass(frozen=True, eq=False)
class SystemModel:
    system: System
    baselines: Mapping[str, Sequence[LevelRule]]


@dataclass(frozen=True)
class Departure:
    """A state in which the optimum is not what the rules say, and the share of periods that start there."""

    levels: Mapping[str, int]
    optimum: tuple[str, ...]
    rules: tuple[str, ...]
    share: float


@dataclass(frozen=True)
class Departures:
    """`objective` is that of following the rules everywhere."""

    states: int
    share: float
    objective: float
    commonest: tuple[Departure, ...]


@dataclass(frozen=True)
class DecisionAt:
    levels: Mapping[str, int]
    replace: tuple[str, ...]
    action: str
    value: float


@dataclass(frozen=True)
class OtherDecision:
    action: str
    extra_cost: float


def action_name(replaced: Sequence[str]) -> str:
    return f"replace {', '.join(replaced)}" if replaced else NOTHING


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemSolution(Solution):
    system: System = field(repr=False)
    terms: Criterion = field(repr=False)
    subsets: Ints = field(repr=False)  # by state: bit i says that component i is replaced
    ahead: Floats = field(repr=False)  # costs, less a constant, on which that is the best choice
    at: DecisionAt | None = None
    explain: tuple[OtherDecision, ...] = ()
    trace: Sequence[Iteration] = field(default=(), repr=False)
    traced: bool = False
    find_rules: Callable[[], Sequence[LevelRule]] = field(repr=False)
    find_departures: Callable[[], Departures] = field(repr=False)
    find_indicators: Callable[[], Indicators] = field(repr=False)
    # Under a horizon: the subsets and the values of every period, the first period first.
    find_stages: Callable[[], Sequence[tuple[Ints, Floats]]] | None = field(default=None, repr=False)

    @cached_property
    def rules(self) -> tuple[LevelRule, ...]:
        return tuple(self.find_rules())

    @cached_property
    def departures(self) -> Departures:
        return self.find_departures()

    @cached_property
    def indicators(self) -> Indicators:
        return self.find_indicators()

    @cached_property
    def policy(self) -> tuple[PolicyRow, ...]:
        return tuple(PolicyRow(*row) for row in self.rows(self.subsets, self.values))

    def rows(self, subsets: Ints, values: Floats) -> Iterator[tuple[str, str, float]]:
        """The state, as `--at` takes it, the action and the value."""
        system = self.system
        names = map(
            ",".join, product(*([f"{at.name}={level}" for level in range(at.levels)] for at in system.components))
        )
        action = cache(lambda subset: action_name(system.replaced_in(subset)))
        for part in slices(system.state_count):
            for subset, value, name in zip(subsets[part].tolist(), values[part].tolist(), names, strict=False):
                yield name, action(subset), value

    def decisions(self) -> Mapping[str, str]:
        def level(found: int | None) -> str:
            return "never" if found is None else f"from {found}"

        return {rule.component: f"alone {level(rule.alone)}, when open {level(rule.when_open)}" for rule in self.rules}

    def figures(self) -> Mapping[str, float | None]:
        return {"availability": self.indicators.availability, "failure_rate": self.indicators.failure_rate}

    def view(self) -> SolutionView[SystemSolution]:
        from maintopt.kinds.system import view

        return view

    def draw(self, figure: Figure) -> None:
        from maintopt.kinds.system.plot import draw

        draw(self, figure)
