"""The kinds of scenario. A new kind is one folder, and its name and one case here."""

from __future__ import annotations

from typing import Any, Literal, assert_never, cast, get_args

from maintopt.kinds.base import Kind
from maintopt.scenario.scenario import Scenario

KindName = Literal["markov", "inspection", "lifetime", "system", "fleet", "programme", "degradation"]
KIND_NAMES: tuple[str, ...] = get_args(KindName)


def kind_of(scenario: Scenario[Any]) -> Kind[Any, Any]:
    """The kind that answers for this scenario."""
    return get_kind(scenario.kind).serving(scenario.template)


def get_kind(name: str) -> Kind[Any, Any]:
    """Each is imported only when it is used."""
    match known := cast(KindName, name):
        case "markov":
            from maintopt.kinds.markov.kind import MarkovKind

            return MarkovKind()
        case "inspection":
            from maintopt.kinds.inspection.kind import InspectionKind

            return InspectionKind()
        case "lifetime":
            from maintopt.kinds.lifetime.kind import LifetimeKind

            return LifetimeKind()
        case "system":
            from maintopt.kinds.system.kind import SystemKind

            return SystemKind()
        case "fleet":
            from maintopt.kinds.fleet.kind import FleetKind

            return FleetKind()
        case "programme":
            from maintopt.kinds.programme.kind import ProgrammeKind

            return ProgrammeKind()
        case "degradation":
            from maintopt.kinds.degradation.kind import DegradationKind

            return DegradationKind()
        case _:
            assert_never(known)
