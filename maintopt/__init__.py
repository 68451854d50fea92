"""Optimal maintenance policies, each with a bound on its error. The names in `__all__` are the whole public API."""

from typing import TYPE_CHECKING, Any

from maintopt.errors import InputError, MaintoptError, NoAnswerError
from maintopt.version import __version__

if TYPE_CHECKING:
    from maintopt.base.results import Solution
    from maintopt.kinds.degradation.solution import DegradationSolution
    from maintopt.kinds.fleet.solution import FleetSolution
    from maintopt.kinds.lifetime.model import LifetimeSolution
    from maintopt.kinds.programme.solution import ProgrammeSolution
    from maintopt.kinds.system.solution import SystemSolution
    from maintopt.mdp.solution import PolicySolution
    from maintopt.pomdp.solution import RuleSolution
    from maintopt.scenario.scenario import Scenario
    from maintopt.studies.api import fit, from_arrays, load, pareto, plan, solve
    from maintopt.studies.groups import load_groups
    from maintopt.studies.simulate import simulate
    from maintopt.studies.sweep import sweep

__all__ = [
    "DegradationSolution",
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
    "fit",
    "from_arrays",
    "load",
    "load_groups",
    "pareto",
    "plan",
    "simulate",
    "solve",
    "sweep",
]


def _find(name: str) -> Any:
    """Start-up is most of a small job, so each name is imported when first used."""
    match name:
        case "DegradationSolution":
            from maintopt.kinds.degradation.solution import DegradationSolution

            return DegradationSolution
        case "FleetSolution":
            from maintopt.kinds.fleet.solution import FleetSolution

            return FleetSolution
        case "LifetimeSolution":
            from maintopt.kinds.lifetime.model import LifetimeSolution

            return LifetimeSolution
        case "PolicySolution":
            from maintopt.mdp.solution import PolicySolution

            return PolicySolution
        case "ProgrammeSolution":
            from maintopt.kinds.programme.solution import ProgrammeSolution

            return ProgrammeSolution
        case "RuleSolution":
            from maintopt.pomdp.solution import RuleSolution

            return RuleSolution
        case "Scenario":
            from maintopt.scenario.scenario import Scenario

            return Scenario
        case "Solution":
            from maintopt.base.results import Solution

            return Solution
        case "SystemSolution":
            from maintopt.kinds.system.solution import SystemSolution

            return SystemSolution
        case "fit":
            from maintopt.studies.api import fit

            return fit
        case "from_arrays":
            from maintopt.studies.api import from_arrays

            return from_arrays
        case "load":
            from maintopt.studies.api import load

            return load
        case "load_groups":
            from maintopt.studies.groups import load_groups

            return load_groups
        case "pareto":
            from maintopt.studies.api import pareto

            return pareto
        case "plan":
            from maintopt.studies.api import plan

            return plan
        case "simulate":
            from maintopt.studies.simulate import simulate

            return simulate
        case "solve":
            from maintopt.studies.api import solve

            return solve
        case "sweep":
            from maintopt.studies.sweep import sweep

            return sweep
    raise AttributeError(f"module 'maintopt' has no attribute {name!r}")


if not TYPE_CHECKING:  # or a checker would let any misspelt name pass

    def __getattr__(name):
        globals()[name] = _find(name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
