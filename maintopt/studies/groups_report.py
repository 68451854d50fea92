"""The answers for all groups, as tables and plots."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.base.results import Advice, Backtest, Fit, Groups, Member, Solution
from maintopt.errors import listing
from maintopt.numerics.mle import central_range
from maintopt.records.lifetime import DistributionFit
from maintopt.reports.figures import COLOURS, draw_bars, label
from maintopt.reports.format import abridged, counted, money, number, per_year, significant
from maintopt.reports.sections import NO_CHANGE, Outline, advice_columns
from maintopt.reports.tables import (
    COUNT,
    MAX_ROWS_SHOWN,
    NUMBER,
    TEXT,
    Block,
    Column,
    Headline,
    Note,
    Paragraph,
    Presentation,
    Report,
    Table,
    chained,
    measured_in,
    repeated,
    stacked,
    with_warnings,
)
from maintopt.studies.group_answers import GroupBacktests, GroupFits, GroupOutlines, GroupPlans, GroupSolutions, Rank
from maintopt.studies.history_report import cut_words, share_table
from maintopt.studies.presenting import present

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MAX_GROUPS_SHOWN = 200
_MAX_GROUPS_DRAWN = 25
_MAX_PANELS = 4
_MAX_CHANGES_NAMED = 5
_MAX_UNANSWERED = 10
_FEWEST_FAILURES = 3  # below this, a fitted rate may be out by powers of ten
_SUMS = 4000  # draws of the total saving
_NO_INTERVAL = "none"
_NO_ANSWER = "too few records, or no answer: see below"


def _member_table(groups: Groups, member: Member) -> Table:
    if member.result is None:
        return Table([Column("error", None, TEXT, [member.error])])
    shared = [str(warning) for warning in groups.own_warnings]
    own = with_warnings(present(member.result).own_table(), member.result, shared)
    quantities = {"units": COUNT, "saving_per_year": measured_in(groups.context.units.money), "error": TEXT}
    more = {**member.fields, "error": None}
    added = [Column(name, None, quantities[name], repeated(more[name], len(own))) for name in more]
    # The advice follows the group's own figures, which so keep their places.
    late = {each.name for each in advice_columns(member.result)} if isinstance(member.result, Solution) else set()
    columns = sorted([*own.columns, *added], key=lambda column: (column.name == "error", column.name in late))
    return replace(own, columns=columns)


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
    totals = {name: rank.total for name, rank in ranks.items() if rank.total}
    baselines, first = {rank.baseline for rank in ranks.values()} - {None}, next(iter(ranks.values()))
    over = f'"{baselines.pop()}"' if len(baselines) == 1 else "each one's first baseline"
    saved = f"{money(abs(total := sum(totals.values())), units, 3)} {first.span}"
    effect = f"saves {saved} against {over}" if total >= 0 else f"costs {saved} more than {over}"
    if first.solution.advice:
        sentences = _advice_claim(groups, effect)
    elif totals:
        sentences = [f"Over {counted(len(ranks), 'group')}, following the recommendations {effect}."]
    else:
        sentences = [f"No recommendation saves anything over {over}." if first.baseline else ""]
    if len(totals) > 1 and totals[top := max(totals, key=totals.__getitem__)] > 0:
        sentences.append(f"{top} saves most: {money(totals[top], units, 3)}.")
    if doubted := [
        totals[each.group] for each in groups.members if each.group in totals and _is_doubtful(groups, each)
    ]:
        part = "All of it" if len(doubted) == len(totals) else f"Of the sum, {money(sum(doubted), units, 3)}"
        sentences.append(f"{part} is in groups with warnings.")
    if losing := sum(total < 0 for total in totals.values()):
        sentences.append(
            f"The sum includes a loss in {losing:,}, where {over} breaks a limit or is not among the options."
        )
    if len(ranks) < count:
        sentences.append(f"There is no answer for {count - len(ranks):,}{' more' * bool(first.solution.advice)}.")
    return " ".join(filter(None, sentences)) or f"There is a recommendation for {counted(count, 'group')}."


def _advised(groups: GroupSolutions) -> dict[str, tuple[Rank, Advice]]:
    return {name: (rank, rank.solution.advice) for name, rank in groups.ranks.items() if rank.solution.advice}


def _advice_claim(groups: GroupSolutions, effect: str) -> list[str]:
    advised = _advised(groups).values()
    if not (changes := [(rank, advice) for rank, advice in advised if advice.verdict == "change"]):
        where = f"in all {len(advised):,} groups" if len(advised) > 1 else "in the one group"
        return [f"Keep today's practice {where}.", NO_CHANGE]
    kept = f", and keep today's practice in {len(advised) - len(changes):,}" if len(changes) < len(advised) else ""
    sentences = [f"Change the interval in {counted(len(changes), 'group')}{kept}."]
    # The groups' records are independent, so their draws are paired at random.
    random = np.random.default_rng(0)
    if drawn := [
        random.permutation(np.resize(each.savings, _SUMS)) * rank.multiple
        for rank, each in changes
        if each.saving is not None
    ]:
        ends = central_range(np.sum(drawn, axis=0))
        low, high = (number(significant(end, 3), 3) for end in ends)
        sentences.append(f"That {effect}, with a 95% range of {low} to {high}.")
    if unpriced := len(changes) - len(drawn):
        sentences.append(f"For {unpriced:,}, no saving can be stated, as never replacing has no finite cost.")
    return sentences


def decision(groups: GroupSolutions) -> str:
    """What the first page of a report asks its reader to approve."""
    if not (advised := _advised(groups)):
        return f"Treat each {groups.column} by its own rule, as the table gives it."
    changes = [
        f"{name}: {rank.recommendation}" for name, (rank, advice) in advised.items() if advice.verdict == "change"
    ]
    if not changes:
        return f"Keep today's practice for every {groups.column}."
    rest = " Keep today's practice for the rest." if len(changes) < len(groups.members) else ""
    return f"{abridged(changes, _MAX_CHANGES_NAMED, '; ')}.{rest}"


def ranking(groups: GroupSolutions, most: int = _MAX_GROUPS_SHOWN, *, with_laws: bool = True) -> Table:
    """The groups by their saving. Under advice, those with no answer are left to the notes."""
    first = next(iter(groups.ranks.values()))
    listed = [each for each in groups.members if each.result or not first.solution.advice]
    members, unit = listed[:most], f"{groups.context.units.money} {first.span}".strip()
    ranks, doubts = [groups.ranks.get(each.group) for each in members], [_is_doubtful(groups, each) for each in members]
    names = [member.group + " (!)" * is_doubtful for member, is_doubtful in zip(members, doubts, strict=True)]
    savings = [rank.total and significant(rank.total, 3) if rank else None for rank in ranks]
    columns = [
        Column(None, groups.column, TEXT, names),
        Column(None, "Units", COUNT, [member.fields["units"] for member in members]),
    ]
    captions = ["(!) has warnings."] if any(doubts) else []
    if first.solution.advice:
        advised = list(_advised(groups).values())[:most]
        caption = " ".join([*captions, _before_and_after(first), groups.units_are]).strip()
        columns += _advice_columns(advised)
        return Table(columns, "The advice", caption, own_decimals=True, total=len(listed), rows_are="groups")
    words = [textwrap.shorten(rank.recommendation, 200) if rank else _NO_ANSWER for rank in ranks]
    columns += [
        Column(None, "Law" if with_laws else None, TEXT, [(rank and rank.distribution) or None for rank in ranks]),
        Column(None, "Recommendation", TEXT, words),
        Column(None, "Saving", measured_in(unit), savings, 3),
    ]
    if any(saving and saving < 0 for saving in savings):
        captions.append("A negative saving: what was done cost less than the model gives for its best rule.")
    caption = " ".join([*captions, groups.units_are]).strip()
    return Table(columns, "By saving", caption, total=len(listed), rows_are="groups")


def _before_and_after(rank: Rank) -> str:
    units = rank.solution.context.units
    span = f"per {units.time_name}" if per_year(1, units) is None else units.a_year
    costs = f"costs in {units.money}" if units.money else "costs"
    return (
        f"Intervals are in {units.time_name}s. Where planned ages vary, today's is the age by which half are renewed. "
        f"Failures {span} and {costs} {rank.span} are for all units, before and after."
    )


def _advice_columns(advised: Sequence[tuple[Rank, Advice]]) -> list[Column]:
    rows = []
    for rank, advice in advised:
        solution, today = rank.solution, advice.today
        old, new = (number(each, 3) if each else _NO_INTERVAL for each in (today.interval, advice.candidate))
        words = new if advice.verdict == "change" else f"keep; try {new}" if advice.is_worth_trying else "keep"
        often = rank.units * (1 if (year := per_year(1, solution.context.units)) is None else year)
        rates: Sequence[float | None] = today.failure_rate, solution.indicators.failure_rate
        costs: Sequence[float | None] = today.objective, solution.objective
        if advice.failures < _FEWEST_FAILURES and advice.verdict == "keep":
            rates = costs = None, None
        failures = [rate and significant(rate * often, 2) for rate in rates]
        amounts = [cost and significant(abs(cost) * rank.multiple, 3) for cost in costs]
        rows.append(
            (f"about {old}" if today.varies and today.interval else old, words, advice.data, *failures, *amounts)
        )
    olds, news, data, *figures = zip(*rows, strict=True)
    return [
        Column(None, "Today", TEXT, olds),
        Column(None, "Advice", TEXT, news),
        Column(None, "Failures", NUMBER, figures[0], 2, highs=figures[1], ends=("before", "after")),
        Column(None, "Cost", NUMBER, figures[2], 3, highs=figures[3], ends=("before", "after")),
        Column(None, "Data", TEXT, data),
    ]


def _promises(groups: GroupSolutions) -> Iterator[Table]:
    """What each change is promised to save, if any is."""
    changes = [(name, rank, advice) for name, (rank, advice) in _advised(groups).items() if advice.saving]
    if shown := changes[:MAX_ROWS_SHOWN]:
        unit = f"{groups.context.units.money} {shown[0][1].span}".strip()
        savings, lows, highs = zip(
            *(
                [significant((end or 0) * rank.multiple, 3) for end in (advice.saving, advice.low, advice.high)]
                for _, rank, advice in shown
            ),
            strict=True,
        )
        columns = [
            Column(None, groups.column, TEXT, [name for name, _, _ in shown]),
            Column(None, "Saving", measured_in(unit), savings, 3),
            Column(None, "95% range", measured_in(unit), lows, 3, highs=highs),
        ]
        caption = "A saving is the mean over the draws from the fit, so it differs a little from the fall in cost."
        yield Table(columns, "What each change saves", caption, unit, total=len(changes), rows_are="groups")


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
    yield from _promises(groups)
    alike = defaultdict(list)
    for name, (_, advice) in _advised(groups).items():
        alike[advice.why].append(name)
    yield from (Paragraph(f"For {listing(names, 6)}: {why}") for why, names in alike.items() if why)
    for key, heading in (("groups", groups.column), ("machines", "Machine")):
        if shares := groups.unanswered.get(key):
            title = "The groups with no answer" if key == "groups" else "Their machines"
            table = share_table(shares, heading, groups.context.units, title).first(_MAX_UNANSWERED)
            yield replace(table, remedy="`maintopt orders` ranks all the work")
    yield from _reasons(groups)


def fit_blocks(groups: GroupFits) -> Iterator[Block]:
    from maintopt.records.report import estimate_table, life_estimates

    fits = _fits(groups)
    yield Headline(f"The records give estimates for {len(fits):,} of {counted(len(groups.members), 'group')}.")
    shown, has_laws = fits[:_MAX_GROUPS_SHOWN], any(_distribution_name(fit) for _, fit in fits)
    columns = [Column(None, groups.column), Column(None, "Rows", COUNT), Column(None, "Law" if has_laws else None)]
    figures = {name: (*fit.estimates, *life_estimates(fit)) for name, fit in fits}
    rows = [  # a group is named beside its first estimate only
        ("", "", "") if row else (name, fit.counts.get("rows", 0), _distribution_name(fit))
        for name, fit in shown
        for row in range(len(figures[name]))
    ]
    total = sum(map(len, figures.values()))
    estimates = estimate_table([estimate for name, _ in shown for estimate in figures[name]], digits=4)
    yield Table.from_rows(columns, rows, "Estimates", total=total, rows_are="estimates").with_columns(*estimates.shown)
    if unused := groups.context.unused_columns:
        yield Note(f"Columns that were not used: {listing(unused, len(unused))}.")
    yield from _reasons(groups)


def backtests_sentence(groups: GroupBacktests) -> str:
    tests = {member.group: member.result for member in groups.members if isinstance(member.result, Backtest)}
    misses = [name for name, test in tests.items() if not test.holds]
    missed = f", and misses in {len(misses):,} ({listing(misses, 4)})" if misses else ""
    untested = f"; there are too few records for {left:,} more" if (left := len(groups.members) - len(tests)) else ""
    first, held = next(iter(tests.values())), counted(len(tests) - len(misses), "group")
    return f"The backtest of the {first.quantity} from {cut_words(first)} on holds in {held}{missed}{untested}."


def backtest_blocks(groups: GroupBacktests) -> Iterator[Block]:
    yield Headline(backtests_sentence(groups))
    tests = [member.result for member in groups.members if isinstance(member.result, Backtest)]
    columns = [
        Column(None, groups.column, TEXT, [member.group for member in groups.members if member.result]),
        Column(None, "Observed", COUNT, [test.observed for test in tests]),
        Column(None, "Expected", NUMBER, [round(test.expected, 1) for test in tests], 3),
        Column(None, "95% range", COUNT, [test.low for test in tests], highs=[test.high for test in tests]),
        Column(None, "Result", TEXT, ["holds" if test.holds else "misses" for test in tests]),
    ]
    caption = "By chance alone, up to one group in twenty misses."
    yield Table(columns, f"{tests[0].quantity.capitalize()} since the cut", caption).first(_MAX_GROUPS_SHOWN, "groups")
    yield from _reasons(groups)


def outline_blocks(groups: GroupOutlines) -> Iterator[Block]:
    summaries = [(each.group, each.result.summary) for each in groups.members if isinstance(each.result, Outline)]
    yield Headline(f"The scenario is valid for {len(summaries):,} of {counted(len(groups.members), 'group')}.")
    yield Table.from_rows([Column(None, groups.column), Column(None, "Model")], summaries).first(
        _MAX_GROUPS_SHOWN, "groups"
    )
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


def draw_backtests(groups: GroupBacktests, figure: Figure) -> None:
    tests = {each.group: each.result for each in groups.members if isinstance(each.result, Backtest)}
    shown = list(tests.values())[:_MAX_GROUPS_DRAWN]
    figure.set_size_inches(8, 1.4 + 0.3 * len(shown))
    axes, rows = figure.subplots(), range(len(shown))
    axes.hlines(
        rows,
        [each.low for each in shown],
        [each.high for each in shown],
        COLOURS[1],
        lw=6,
        alpha=0.4,
        label="95% range",
    )
    axes.plot([each.expected for each in shown], rows, "|", color=COLOURS[1], markersize=12, label="expected")
    axes.plot([each.observed for each in shown], rows, "o", color="0.2", label="observed")
    axes.set_yticks(rows, [label(name) for name in islice(tests, len(shown))])
    axes.set(ylim=(len(shown) - 0.5, -0.5), xlim=(0, None))
    axes.set_title(label(f"{shown[0].quantity.capitalize()} since {cut_words(shown[0])}", 80))
    figure.legend(loc="outside lower center", ncols=3)


def draw_plans(groups: GroupPlans, figure: Figure) -> None:
    present(groups.together).draw(figure)


# A group with no answer has no fields. The others have those of their own report.
_REPORTS: tuple[Report[Any], ...] = (
    Report(GroupSolutions, solution_blocks, lambda _: {}, group_table, draw_savings),
    Report(GroupFits, fit_blocks, lambda _: {}, group_table, draw_estimates),
    Report(GroupBacktests, backtest_blocks, lambda _: {}, group_table, draw_backtests),
    Report(GroupOutlines, outline_blocks, lambda _: {}, group_table),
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
