"""Optimal maintenance policies, each with a bound on its error. The names in `__all__` are the whole public API."""

from typing import TYPE_CHECKING

from maintopt.errors import InputError, MaintoptError, NoAnswerError
from maintopt.version import __version__

if TYPE_CHECKING:
    from maintopt.base.results import Solution
    from maintopt.kinds.degradation.solution import DegradationSolution
    from maintopt.kinds.fleet.front import FleetFront
    from maintopt.kinds.fleet.solution import FleetSolution
    from maintopt.kinds.lifetime.solution import LifetimeSolution
    from maintopt.kinds.programme.solution import ProgrammeSolution
    from maintopt.kinds.system.solution import SystemSolution
    from maintopt.mdp.solution import PolicySolution
    from maintopt.pomdp.solution import RuleSolution
    from maintopt.scenario.scenario import Scenario
    from maintopt.studies.api import from_arrays, load, pareto, plan, solve
    from maintopt.studies.backtest import backtest
    from maintopt.studies.fit import fit
    from maintopt.studies.group_answers import plan_groups
    from maintopt.studies.groups import load_groups
    from maintopt.studies.simulate import simulate
    from maintopt.studies.sweep import sweep

__all__ = [
    "DegradationSolution",
    "FleetFront",
    "FleetSolution",
    "InputError",
    "LifetimeSolution",
    "MaintoptError",
    "NoAnswerError",
    "PolicySolution",
    "ProgrammeSolution",
    "RuleSolution",
    "Scenario",
    "Solution",
    "SystemSolution",
    "__version__",
    "backtest",
    "fit",
    "from_arrays",
    "load",
    "load_groups",
    "pareto",
    "plan",
    "plan_groups",
    "simulate",
    "solve",
    "sweep",
]


if not TYPE_CHECKING:  # or a checker would let any misspelt name pass

    def __getattr__(name):
        """Start-up is most of a small job, so each name is imported when first used."""
        match name:
            case "backtest":
                import maintopt.studies.backtest as module
            case "fit":
                import maintopt.studies.fit as module
            case "from_arrays" | "load" | "pareto" | "plan" | "solve":
                import maintopt.studies.api as module
            case "load_groups":
                import maintopt.studies.groups as module
            case "plan_groups":
                import maintopt.studies.group_answers as module
            case "simulate":
                import maintopt.studies.simulate as module
            case "sweep":
                import maintopt.studies.sweep as module
            case "Scenario":
                import maintopt.scenario.scenario as module
            case "Solution":
                import maintopt.base.results as module
            case "DegradationSolution":
                import maintopt.kinds.degradation.solution as module
            case "FleetFront":
                import maintopt.kinds.fleet.front as module
            case "FleetSolution":
                import maintopt.kinds.fleet.solution as module
            case "LifetimeSolution":
                import maintopt.kinds.lifetime.solution as module
            case "PolicySolution":
                import maintopt.mdp.solution as module
            case "ProgrammeSolution":
                import maintopt.kinds.programme.solution as module
            case "RuleSolution":
                import maintopt.pomdp.solution as module
            case "SystemSolution":
                import maintopt.kinds.system.solution as module
            case _:
                raise AttributeError(f"module 'maintopt' has no attribute {name!r}")
        globals()[name] = getattr(module, name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
