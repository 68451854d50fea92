"""What `check` shows of a system."""

from __future__ import annotations

from maintopt.kinds.system.model import Requirement, System
from maintopt.kinds.system.sizes import memory_needed
from maintopt.kinds.system.solution import SystemModel
from maintopt.kinds.system.solving import refuse_what_will_not_fit
from maintopt.reports.outline import Outline
from maintopt.reports.wording import counted
from maintopt.scenario.scenario import Scenario


def outline(scenario: Scenario[SystemModel]) -> Outline:
    system = scenario.model.system
    refuse_what_will_not_fit(scenario)
    rows = [
        (name, part.levels, part.replace_cost[1], part.replace_cost[-1], part.running_cost[0], part.running_cost[-1])
        for name, part in system.units.items()
    ]
    needs = [_needs(system, each) for each in system.requirements if each.spare]
    if needs and len(needs) < len(system.requirements):
        needs.append("all the others")
    states = f"{system.state_count:,} {'distinct ' if system.is_counted else ''}states"
    memory = f" Solving takes about {needed / 1e9:.1f} GB." if (needed := memory_needed(system)) > 2.5e8 else ""
    return Outline(
        context=scenario.context,
        summary=f"{counted(len(rows), 'unit')}, of which {' and '.join(needs) or 'all'} must work; {states}, "
        f"{scenario.criterion.name} criterion.{memory}",
        columns=("component", "levels", "replace_worn", "replace_failed", "running_new", "running_failed"),
        rows=rows,
    )


def _needs(system: System, requirement: Requirement) -> str:
    units = system.units_in(requirement)
    if units == len(system.units):
        return str(units - requirement.spare)
    names = ", ".join(system.components[axis].name for axis in requirement.axes)
    return f"{units - requirement.spare} of {units} ({names})"
