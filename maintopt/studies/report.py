"""Everything that a budget holder would ask about one scenario."""

from __future__ import annotations

from maintopt.base.blocks import Paragraph
from maintopt.base.options import Progress
from maintopt.errors import InputError, MaintoptError, Place
from maintopt.kinds.registry import kind_of
from maintopt.reports.html.dossier import Dossier, Section
from maintopt.scenario.scenario import Scenario
from maintopt.studies.plan import plan_under
from maintopt.studies.reporting.case import case_of
from maintopt.studies.reporting.evidence import Evidence
from maintopt.studies.solve import solve

WORK_LIST = "The work list"


def compile_dossier(scenario: Scenario, seed: int, progress: Progress | None, assets: int | None = None) -> Dossier:
    """Only the solve must succeed, and the plan for a register. Any other study that fails says why."""
    kind, solution = kind_of(scenario), solve(scenario, progress=progress)
    if assets and solution.assets_covered():
        raise InputError.at(Place("--assets"), f"kind {scenario.kind} counts its own `assets`. Leave it out.")
    evidence, work, warnings = Evidence(scenario, solution, seed, progress), [], solution.warnings
    if scenario.register is not None or scenario.records or solution.assets_covered():
        try:
            plan = plan_under(scenario, solution)
            assets, warnings = assets or len(plan.order), tuple(dict.fromkeys([*warnings, *plan.warnings]))
            work = [evidence.section(WORK_LIST, plan)]
        except MaintoptError as error:
            if scenario.register is not None:
                raise
            work = [Section(WORK_LIST, [Paragraph(f"There is none: {error}")])]
    return Dossier(
        context=scenario.context,
        case=case_of(solution, scenario.criterion, kind.outline(scenario), assets, evidence.saving_range()),
        warnings=warnings,
        work=work,
        evidence=list(evidence.sections()),
        appendix=list(evidence.appendix()),
    )
