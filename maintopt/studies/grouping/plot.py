"""The groups side by side."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from maintopt.base.groups import Groups, Member
from maintopt.base.view import Report
from maintopt.records.result import Fit
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.presenting import Presentation
from maintopt.reports.wording import number, significant
from maintopt.studies.grouping import view
from maintopt.studies.grouping.result import GroupFits, GroupPlans, GroupSolutions
from maintopt.studies.presenting import present

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_GROUPS = 25
_MAX_PANELS = 4


def draw_savings(groups: GroupSolutions, figure: Figure, most: int = _MAX_GROUPS) -> None:
    ranks = list(groups.ranks.items())[:most]
    totals, first = [rank.total or 0.0 for _, rank in ranks], ranks[0][1]
    figure.set_size_inches(8, 0.9 + 0.22 * len(ranks))
    axes = figure.subplots()
    bars = axes.barh(range(len(ranks)), totals, color=[COLOURS[0 if total >= 0 else 1] for total in totals])
    axes.bar_label(bars, [number(significant(total, 3), 3) for total in totals], padding=3)
    axes.set_yticks(range(len(ranks)), [label(name) for name, _ in ranks])
    axes.invert_yaxis()
    axes.margins(x=0.14)
    axes.locator_params(axis="x", nbins=5)
    plain_numbers(axes.xaxis)
    which = f": the {len(ranks)} largest" if len(ranks) < len(groups.ranks) else ""
    axes.set_title(label(f"Saving ({f'{groups.context.units.money} {first.span}'.strip()}){which}", 80))


def draw_estimates(groups: GroupFits, figure: Figure) -> None:
    fits = [(member.group, member.result) for member in groups.members if isinstance(member.result, Fit)][:_MAX_GROUPS]
    names = list(dict.fromkeys(at.name for _, fit in fits for at in fit.estimates))[:_MAX_PANELS]
    figure.set_size_inches(9, 1.4 + 0.25 * len(fits))
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for name, axes in zip(names, panels, strict=True):
        for row, (_, fit) in enumerate(fits):
            for at in (at for at in fit.estimates if at.name == name):
                axes.plot([at.low, at.high if math.isfinite(at.high) else at.value], [row, row], color=COLOURS[0])
                axes.plot(at.value, row, "o", color=COLOURS[0])
        axes.set_title(f"{label(name)}, with its 95% interval")
    panels[0].set_yticks(range(len(fits)), [label(name) for name, _ in fits])
    panels[0].invert_yaxis()


def draw_plans(groups: GroupPlans, figure: Figure) -> None:
    present(groups.together).draw(figure)


def _no_fields(groups: Groups) -> dict[str, Any]:
    """The fields of a group with no answer. The others have those of their own report."""
    return {}


_REPORTS: tuple[Report[Any], ...] = (
    Report(GroupSolutions, view.solution_blocks, _no_fields, view.group_sheet, draw_savings),
    Report(GroupFits, view.fit_blocks, _no_fields, view.group_sheet, draw_estimates),
    Report(GroupPlans, view.plan_blocks, _no_fields, view.plan_sheet, draw_plans),
)


class _GroupsPresentation(Presentation):
    result: Groups

    def documents(self) -> list[dict[str, Any]]:
        return [{"group": each.group, **self._document_of(each), **each.fields} for each in self.result.members]

    def _document_of(self, member: Member) -> dict[str, Any]:
        if member.result is None:
            return self.document() | {"warnings": (), "notes": (), "error": member.error}
        return present(member.result).document()


def present_groups(groups: Groups) -> Presentation:
    return _GroupsPresentation(groups, next(each for each in _REPORTS if isinstance(groups, each.result_type)))
