"""A programme: this period's list, what the periods hold, and how it compares."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from maintopt.base.blocks import Block, Headline, Note, Paragraph, Table, omitted
from maintopt.base.view import Sheet
from maintopt.kinds.programme import period_view
from maintopt.kinds.programme.baselines import Rival
from maintopt.kinds.programme.period_view import period_name, rough, rounded_down
from maintopt.kinds.programme.solution import ProgrammeSolution
from maintopt.kinds.programme.work import ASSET_COLUMNS
from maintopt.reports.views import uncertainty
from maintopt.reports.views.solution import solution_fields
from maintopt.reports.wording import counted, money, number, percent

BENEFIT = "A job's benefit is what it saves, net of its cost, over waiting a period."
_MAX_JOBS_SHOWN = 15
_MAX_LATER_SHOWN = 8


def blocks(solution: ProgrammeSolution) -> Iterator[Block]:
    programme, units = solution.programme, solution.context.units
    yield Headline(f"{least_sentence(solution)}{_first(solution)} {_saving(solution)} {gap_sentence(solution)}")
    is_noisy = solution.standard_error > 1e-9 * abs(solution.objective)
    error = f", with a standard error of {rough(solution.standard_error, 2)}" if is_noisy else ""
    yield Paragraph(
        f"Work and risk are expected to cost {money(solution.objective, units, 6)} in present value{error}. "
        "No rule within the limits can cost less than "
        f"{rounded_down(solution.lower_bound, 6)}. Both count {_span(solution)}."
    )
    yield _comparison(solution)
    yield from _work_tables(solution)
    yield from period_view.tables(programme, solution.periods, units, with_prices=True)
    yield from period_view.target_blocks(programme, solution.periods, solution.target_met)
    yield from later_table(solution)
    if solution.uncertainty is not None:
        yield from uncertainty.blocks(solution.uncertainty)
        yield from map(Note, solution.uncertainty.notes)
    yield Note(
        f"Only the first period is firm: plan again when new conditions are known. The rest is from "
        f"{counted(solution.runs, 'simulated future')}, none of which exceeds a limit."
    )


def recommendation(solution: ProgrammeSolution) -> str:
    return f"{least_sentence(solution)}{_first(solution)} {_mix(solution)}{gap_sentence(solution)}"


def _mix(solution: ProgrammeSolution) -> str:
    """The names are the user's, and may be verbs or nouns, so they are used as labels and never inflected."""
    by_type: dict[str, list[str]] = {}
    for kind, action, count, _ in _totals(solution):
        by_type.setdefault(kind, []).append(counted(count, f"{action} job"))
    parts = []
    for kind, jobs in by_type.items():
        listed = f"{', '.join(jobs[:-1])} and {jobs[-1]}" if len(jobs) > 1 else jobs[0]
        parts.append(f"{listed} on {kind} assets" if len(solution.programme.types) > 1 else listed)
    return f"That is {'; '.join(parts)}. " if parts else ""


def document(solution: ProgrammeSolution) -> dict[str, Any]:
    work_list, fields = solution.work_list, solution_fields(solution)
    for row, rule in zip(fields["baselines"], solution.rivals, strict=True):
        row |= {"saving_standard_error": rule.standard_error, "keeps_target": rule.keeps_target}
        row["poor"] = rule.poor[: solution.programme.periods]
    names = ("lower_bound", "standard_error", "gap", "budget", "budget_lower_bound", "target_met", "runs", "periods")
    return fields | {
        **{name: getattr(solution, name) for name in names},
        "work": (dict(zip(ASSET_COLUMNS, row[:7], strict=False)) for row in work_list.rows(work_list.listed)),
        "not_offered": work_list.barred(),
        "assets": (dict(zip(ASSET_COLUMNS, row, strict=True)) for row in work_list.rows(work_list.order)),
    }


def sheet(solution: ProgrammeSolution) -> Sheet:
    """A row for every asset, the first period's list first, with the register's other columns."""
    work_list, others = solution.work_list, solution.programme.other_columns
    rows = work_list.rows(work_list.order)
    if not others:
        return Sheet(ASSET_COLUMNS, rows, title="Assets")
    header = [
        *ASSET_COLUMNS,
        *(f"register.{name}" if name in (*ASSET_COLUMNS, "warnings") else name for name in others),
    ]
    cells = (map(distinct.__getitem__, codes[work_list.order]) for distinct, codes in others.values())
    return Sheet(header, (row + more for row, more in zip(rows, zip(*cells, strict=True), strict=True)), title="Assets")


def least_sentence(solution: ProgrammeSolution) -> str:
    if solution.budget_lower_bound is None:
        return ""
    budget, floor = money(solution.budget, solution.context.units, 10), rounded_down(solution.budget_lower_bound)
    return (
        f"The least budget found that keeps the target is {budget} a period; no rule keeps it with less than {floor}. "
    )


def _first(solution: ProgrammeSolution) -> str:
    count, when = len(solution.work_list.listed), period_name(solution.programme, 0)
    if not count:
        return f"Do no work in {when}."
    spend, budget = number(solution.periods[0].spend.mean, 8), money(solution.budget, solution.context.units, 8)
    return f"In {when}, do {counted(count, 'job')} for {spend} of the budget of {budget}."


def _saving(solution: ProgrammeSolution) -> str:
    rule, rival = solution.rivals[0], "ranking by benefit over cost"
    size = f"{money(abs(rule.saving), solution.context.units, 3)}"
    size += f" ({percent(abs(rule.saving) / rule.objective)})" if rule.objective else ""
    if rule.keeps_target is False:
        worst = percent(_worst_poor(solution, rule))
        way = "less" if rule.saving > 0 else "more"
        return f"The programme costs {size} {way} than {rival}, which misses the target with up to {worst} poor."
    if abs(rule.saving) <= 2 * rule.standard_error + 5e-5 * rule.objective:
        return f"The programme costs about the same as {rival}."
    return f"The programme costs {size} {'less' if rule.saving > 0 else 'more'} than {rival}."


def gap_sentence(solution: ProgrammeSolution) -> str:
    if solution.gap is None:
        return f"It is at most {money(solution.error_bound, solution.context.units, 3)} above the best possible."
    if solution.gap < 1e-6:
        return "The gap to the proven bound is 0%: no rule can do better."
    return f"The gap to the proven bound is {percent(solution.gap, 2)}: no rule can save more than that."


def _worst_poor(solution: ProgrammeSolution, rule: Rival) -> float:
    target = solution.programme.target
    return max(rule.poor[target.start if target else 0 :])


def _span(solution: ProgrammeSolution) -> str:
    programme = solution.programme
    ahead = f", {programme.horizon - programme.periods} of look-ahead" if programme.horizon > programme.periods else ""
    return f"{counted(programme.periods, 'period')}{ahead} and the closing value"


def _comparison(solution: ProgrammeSolution) -> Table:
    programme, last = solution.programme, solution.programme.periods - 1
    rows = [["this programme", rough(solution.objective, 6), "", "", percent(solution.periods[-1].poor.mean)]]
    for rule in solution.rivals:
        share = percent(rule.saving / rule.objective) if rule.objective else "-"
        name = rule.name + " *" * (rule.keeps_target is False)
        rows.append([name, rough(rule.objective, 6), rough(rule.saving, 3), share, percent(rule.poor[last])])
    caption = "All keep the same limits and commitments."
    if any(rule.keeps_target is False for rule in solution.rivals):
        caption += " * Misses the target."
    header = ["Rule", "Cost", "Saving", "Saving %", f"Poor after {period_name(programme, last)}"]
    width = 5 if programme.has_poor else 4
    title = f"Against other rules ({period_view.unit_words(solution.context.units, 'present value')})"
    return Table(title, header[:width], [row[:width] for row in rows], "lrrrr"[:width], caption)


def _totals(solution: ProgrammeSolution) -> Iterator[tuple[str, str, int, float]]:
    programme, work_list = solution.programme, solution.work_list
    for kind, assets in zip(programme.types, programme.members, strict=True):
        actions = work_list.actions[assets]
        counts, costs = np.bincount(actions).tolist(), np.bincount(actions, work_list.cost[assets]).tolist()
        yield from ((kind.name, kind.actions[at], counts[at], costs[at]) for at in range(1, len(counts)) if counts[at])


def _work_tables(solution: ProgrammeSolution) -> Iterator[Table]:
    count, when = len(solution.work_list.listed), period_name(solution.programme, 0)
    if count > _MAX_JOBS_SHOWN:
        rows = [[kind, action, f"{jobs:,}", number(cost, 5)] for kind, action, jobs, cost in _totals(solution)]
        yield Table(f"The work in {when}", ["Type", "Treatment", "Jobs", "Cost"], rows, "llrr")
    ages = {kind.name for kind in solution.programme.types if kind.by_age}
    rows = [
        [
            job.id,
            job.type,
            f"age {job.state}" if job.type in ages else job.state,
            job.action + " (committed)" * job.committed,
            number(job.cost, 5),
            rough(job.benefit),
        ]
        for job in solution.work_list.jobs(_MAX_JOBS_SHOWN)
    ]
    if rows:
        caption = f"{BENEFIT} {omitted(len(rows), count, 'jobs')}"
        header = ["Asset", "Type", "State", "Treatment", "Cost", "Benefit"]
        yield Table(f"The list for {when}", header, rows, "llllrr", caption.strip())


def later_table(solution: ProgrammeSolution) -> Iterator[Table]:
    work_list = solution.work_list
    waiting = work_list.order[len(work_list.listed) :][:_MAX_LATER_SHOWN]
    rows = [
        [name, kind, str(action), str(period), f"{chance:.0%}"]
        for name, kind, *_, chance, period, action in work_list.rows(waiting)
        if period is not None
    ]
    if rows:
        last = period_name(solution.programme, solution.programme.periods - 1)
        header = ["Asset", "Type", "Likeliest work", "Likeliest in", f"Chance by {last}"]
        yield Table("Next in line", header, rows, "lllrr", "--format csv gives a row for every asset.")


def brief_recommendation(solution: ProgrammeSolution) -> str:
    listed = solution.work_list.listed
    if not len(listed):
        return "no job both pays and fits within the limits"
    committed = int(solution.work_list.is_committed[listed].sum())
    free = len(listed) - committed
    best = "the job that saves most" if free == 1 else f"the {free:,} jobs that save most"
    if not committed:
        return f"{best} within the limits"
    return f"the committed work, and {best} within what it leaves" if free else "only the committed work"
