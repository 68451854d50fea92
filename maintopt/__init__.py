"""Optimal maintenance policies with a proven error bound. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from maintopt.errors import InputError, MaintoptError, NoAnswerError
from maintopt.version import __version__

if TYPE_CHECKING:
    from maintopt.core.results import Solution
    from maintopt.kinds.scenario import Scenario
    from maintopt.studies.fit import fit
    from maintopt.studies.from_arrays import from_arrays
    from maintopt.studies.load import load
    from maintopt.studies.pareto import pareto
    from maintopt.studies.simulate import simulate
    from maintopt.studies.solve import solve
    from maintopt.studies.sweep import sweep

__all__ = [
    "InputError",
    "MaintoptError",
    "NoAnswerError",
    "Scenario",
    "Solution",
    "__version__",
    "fit",
    "from_arrays",
    "load",
    "pareto",
    "simulate",
    "solve",
    "sweep",
]

_TYPE_MODULES = {"Scenario": "kinds.scenario", "Solution": "core.results"}


def __getattr__(name: str) -> Any:
    # Start-up is most of a small job, so each study is imported when first used.
    if name not in __all__:
        raise AttributeError(f"module 'maintopt' has no attribute {name!r}")
    module = import_module(f"maintopt.{_TYPE_MODULES.get(name, f'studies.{name}')}")
    globals()[name] = getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
