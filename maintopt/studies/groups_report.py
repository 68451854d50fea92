"""The answers for all groups, as tables and plots."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

from maintopt.base.results import Fit, Groups, Member
from maintopt.errors import listing
from maintopt.records.lifetime import DistributionFit
from maintopt.records.report import estimate_table
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.format import counted, money, number, significant
from maintopt.reports.tables import (
    COUNT,
    TEXT,
    Block,
    Column,
    Headline,
    Note,
    Presentation,
    Report,
    Table,
    chained,
    measured_in,
    repeated,
    stacked,
    with_warnings,
)
from maintopt.studies.groups import GroupFits, GroupPlans, GroupSolutions
from maintopt.studies.presenting import present

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MAX_GROUPS_SHOWN = 200
_MAX_GROUPS_DRAWN = 25
_MAX_PANELS = 4
_NO_ANSWER = "too few records, or no answer: see below"


def _member_table(groups: Groups, member: Member) -> Table:
    if member.result is None:
        return Table([Column("error", None, TEXT, [member.error])])
    shared = [str(warning) for warning in groups.own_warnings]
    own = with_warnings(present(member.result).own_table(), member.result, shared)
    quantities = {"units": COUNT, "saving_per_year": measured_in(groups.context.units.money), "error": TEXT}
    more = {**member.fields, "error": None}
    return own.with_columns(*(Column(name, None, quantities[name], repeated(more[name], len(own))) for name in more))


def _reasons(groups: Groups) -> Iterator[Block]:
    alike = defaultdict(list)
    for member in groups.members:
        if member.error:
            alike[member.error].append(member.group)
    for error, names in islice(alike.items(), _MAX_GROUPS_SHOWN):
        yield Note(f"No answer for {listing(names, 6)}: {error}")


def _is_doubtful(groups: Groups, member: Member) -> bool:
    return member.result is not None and not set(member.result.all_warnings()) <= set(groups.context.warnings)


def claim(groups: GroupSolutions) -> str:
    ranks, units, count = groups.ranks, groups.context.units, len(groups.members)
    totals = {name: rank.total for name, rank in ranks.items() if rank.total is not None}
    gains = {name: total for name, total in totals.items() if total > 0}
    baselines, first = {rank.baseline for rank in ranks.values()} - {None}, next(iter(ranks.values()))
    over = f'"{baselines.pop()}"' if len(baselines) == 1 else "each one's first baseline"
    sentences = [f"No recommendation saves anything over {over}." if totals else ""]
    if gains:
        top = max(gains, key=gains.__getitem__)
        most = f"{top} saves most: {money(gains[top], units, 3)}"
        where = (
            f"In {len(gains):,} of {counted(count, 'group')}"
            if len(gains) < count
            else f"Over {counted(count, 'group')}"
        )
        saved = money(sum(gains.values()), units, 3)
        sentences = [f"{where}, the recommendations save {saved} {first.span} against {over}.", f"{most}."]
        if doubted := [
            gains.get(each.group, 0) for each in groups.members if _is_doubtful(groups, each) and each.group in gains
        ]:
            part = "All of it" if len(doubted) == len(gains) else f"Of the sum, {money(sum(doubted), units, 3)}"
            sentences.append(f"{part} is in groups with warnings.")
    if losing := sum(total < 0 for total in totals.values()):
        sentences.append(
            f"In {losing:,}, {over} is cheaper than the model's best rule, so check the fit before changing."
        )
    if len(ranks) < count:
        sentences.append(f"There is no answer for {count - len(ranks):,}.")
    return " ".join(filter(None, sentences)) or f"There is a recommendation for {counted(count, 'group')}."


def ranking(groups: GroupSolutions, most: int = _MAX_GROUPS_SHOWN, *, with_laws: bool = True) -> Table:
    """The groups by their saving, which is the last column."""
    first, members = next(iter(groups.ranks.values())), groups.members[:most]
    ranks, doubts = [groups.ranks.get(each.group) for each in members], [_is_doubtful(groups, each) for each in members]
    names = [member.group + " (!)" * is_doubtful for member, is_doubtful in zip(members, doubts, strict=True)]
    advice = [textwrap.shorten(rank.recommendation, 200) if rank else _NO_ANSWER for rank in ranks]
    savings = [rank.total and significant(rank.total, 4) if rank else None for rank in ranks]
    unit = f"{groups.context.units.money} {first.span}".strip()
    columns = [
        Column(None, groups.column, TEXT, names),
        Column(None, "Units", COUNT, [member.fields["units"] for member in members]),
        Column(None, "Law" if with_laws else None, TEXT, [(rank and rank.distribution) or None for rank in ranks]),
        Column(None, "Recommendation", TEXT, advice),
        Column(None, "Saving", measured_in(unit), savings, 4),
    ]
    captions = ["(!) has warnings."] if any(doubts) else []
    if any(saving and saving < 0 for saving in savings):
        captions.append("A negative saving: what was done cost less than the model gives for its best rule.")
    caption = " ".join([*captions, groups.units_are]).strip()
    return Table(columns, "By saving", caption, total=len(groups.members), rows_are="groups")


def _fits(groups: GroupFits) -> list[tuple[str, Fit]]:
    return [(member.group, member.result) for member in groups.members if isinstance(member.result, Fit)]


def _distribution_name(fit: Fit) -> str:
    fitted = fit.laws if isinstance(fit, DistributionFit) else ()
    return ", ".join(dict.fromkeys(each.law.name for each in fitted))


def group_table(groups: Groups) -> Table:
    parts = [(member.group, _member_table(groups, member)) for member in groups.members]
    return stacked(parts, "by" if any("group" in table.names for _, table in parts) else "group")


def solution_blocks(groups: GroupSolutions) -> Iterator[Block]:
    yield Headline(claim(groups))
    yield ranking(groups)
    yield from _reasons(groups)


def fit_blocks(groups: GroupFits) -> Iterator[Block]:
    fits = _fits(groups)
    yield Headline(f"The records give estimates for {len(fits):,} of {counted(len(groups.members), 'group')}.")
    shown, has_laws = fits[:_MAX_GROUPS_SHOWN], any(_distribution_name(fit) for _, fit in fits)
    columns = [Column(None, groups.column), Column(None, "Rows", COUNT), Column(None, "Law" if has_laws else None)]
    rows = [  # a group is named beside its first estimate only
        ("", "", "") if row else (name, fit.counts.get("rows", 0), _distribution_name(fit))
        for name, fit in shown
        for row in range(len(fit.estimates))
    ]
    total = sum(len(fit.estimates) for _, fit in fits)
    estimates = estimate_table([estimate for _, fit in shown for estimate in fit.estimates], digits=4)
    yield Table.from_rows(columns, rows, "Estimates", total=total, rows_are="estimates").with_columns(*estimates.shown)
    if unused := groups.context.unused_columns:
        yield Note(f"Columns that were not used: {listing(unused, len(unused))}.")
    yield from _reasons(groups)


def group_plan_blocks(groups: GroupPlans) -> Iterator[Block]:
    headline, *details = present(groups.together).own_blocks
    unplanned = [name for member in groups.members for name in member.fields.get("unplanned", ())]
    if unplanned and isinstance(headline, Headline):
        units = sum(member.fields["units"] for member in groups.members if member.error)
        lack = f"There is no answer for {units:,} more ({listing(unplanned, 4)})."
        headline = replace(headline, text=f"{headline.text} {lack}")
    yield from (headline, *details)
    yield from _reasons(groups)


def group_plan_table(groups: GroupPlans) -> Table:
    own = present(groups.together).own_table()
    lacking = [
        {"id": name, "group": member.group, "action": f"no answer: {member.error}"}
        for member in groups.members
        if member.error and member.fields["units"] != 0
        for name in member.fields["unplanned"] or [None]
    ]
    columns = [
        replace(column, values=chained([column.values, [cells.get(name) for cells in lacking]]))
        for name, column in zip(own.names, own.named, strict=True)
    ]
    return replace(own, columns=columns)


def draw_savings(groups: GroupSolutions, figure: Figure, most: int = _MAX_GROUPS_DRAWN) -> None:
    ranks = list(groups.ranks.items())[:most]
    totals, first = [rank.total or 0.0 for _, rank in ranks], ranks[0][1]
    which = f": the {len(ranks)} largest" if len(ranks) < len(groups.ranks) else ""
    title = f"Saving ({f'{groups.context.units.money} {first.span}'.strip()}){which}"
    figure.set_size_inches(8, 0.9 + 0.22 * len(ranks))
    draw_bars(figure, title, [name for name, _ in ranks], totals, [COLOURS[int(total < 0)] for total in totals], 3)


def draw_bars(
    figure: Figure, title: str, names: list[str], values: list[float], colours: list[str], digits: int
) -> None:
    axes = figure.subplots()
    bars = axes.barh(range(len(names)), values, color=colours)
    axes.bar_label(bars, [number(significant(value, digits), digits) for value in values], padding=3)
    axes.set_yticks(range(len(names)), [label(name, 44) for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.14)
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=5)
    plain_numbers(axes.xaxis)
    axes.set_title(label(title, 80))


def draw_estimates(groups: GroupFits, figure: Figure) -> None:
    fits = _fits(groups)[:_MAX_GROUPS_DRAWN]
    names = list(dict.fromkeys(each.name for _, fit in fits for each in fit.estimates))[:_MAX_PANELS]
    figure.set_size_inches(9, 1.4 + 0.25 * len(fits))
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for name, axes in zip(names, panels, strict=True):
        for row, (_, fit) in enumerate(fits):
            for each in (each for each in fit.estimates if each.name == name):
                axes.plot(
                    [each.low, each.high if math.isfinite(each.high) else each.value], [row, row], color=COLOURS[0]
                )
                axes.plot(each.value, row, "o", color=COLOURS[0])
        axes.set_title(f"{label(name)}, with its 95% interval")
    panels[0].set_yticks(range(len(fits)), [label(name) for name, _ in fits])
    panels[0].invert_yaxis()


def draw_plans(groups: GroupPlans, figure: Figure) -> None:
    present(groups.together).draw(figure)


# A group with no answer has no fields. The others have those of their own report.
_REPORTS: tuple[Report[Any], ...] = (
    Report(GroupSolutions, solution_blocks, lambda _: {}, group_table, draw_savings),
    Report(GroupFits, fit_blocks, lambda _: {}, group_table, draw_estimates),
    Report(GroupPlans, group_plan_blocks, lambda _: {}, group_plan_table, draw_plans),
)


class _GroupsPresentation(Presentation):
    result: Groups

    def documents(self) -> list[dict[str, Any]]:
        return [{"group": each.group, **self._document_of(each), **each.fields} for each in self.result.members]

    def _document_of(self, member: Member) -> dict[str, Any]:
        if member.result is None:
            return self.document() | {"warnings": (), "diagnostics": (), "notes": (), "error": member.error}
        return present(member.result).document()


def present_groups(groups: Groups) -> Presentation:
    return _GroupsPresentation(groups, next(each for each in _REPORTS if isinstance(groups, each.result_type)))
