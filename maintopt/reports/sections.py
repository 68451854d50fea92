"""The parts that the reports of several results share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from maintopt.base.results import Criterion, Indicators, Iteration, Result, Solution, Units
from maintopt.reports.figures import COLOURS, log_scale, whole_ticks
from maintopt.reports.format import counted, duration, money, number, per_year, percent
from maintopt.reports.tables import (
    MAX_ROWS_SHOWN,
    Block,
    Headline,
    Note,
    Paragraph,
    Report,
    Table,
    omitted,
    thinned,
    untyped_sheet,
    untyped_table,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from maintopt.base.results import Spread, Uncertainty


# What `check` says about a sound scenario.


if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline(Result):
    """The model as it was understood: a sentence, and a table of its options, components or the like."""

    shown_as = "outline"

    lists_unused_columns = True

    summary: str
    columns: tuple[str, ...] = ()  # snake_case, as in JSON
    rows: Sequence[tuple[str | float | None, ...]] = ()


# The answer of `check`.


_MAX_ROWS = 200


def outline_blocks(outline: Outline) -> Iterator[Block]:
    yield Headline(f"The scenario is valid: {outline.summary}")
    if rows := outline.rows[:_MAX_ROWS]:
        cells = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
        header = [column.replace("_", " ").capitalize() for column in outline.columns]
        align = "".join("l" if isinstance(cell, str) else "r" for cell in rows[0])
        yield untyped_table("", header, cells, align, omitted(len(rows), len(outline.rows)))


def outline_document(outline: Outline) -> dict[str, Any]:
    rows = (dict(zip(outline.columns, row, strict=True)) for row in outline.rows)
    return {"valid": True, "summary": outline.summary, "rows": rows}


def outline_sheet(outline: Outline) -> Table:
    return (
        untyped_sheet(outline.columns, outline.rows)
        if outline.columns
        else untyped_sheet(["summary"], [[outline.summary]])
    )


OUTLINE_REPORT = Report(Outline, blocks=outline_blocks, document=outline_document, table=outline_sheet)


# How sure a recommendation is. It is shown within the answer of `solve`.


_MAX_DECISIONS_SHOWN = 12


def uncertainty_blocks(found: Uncertainty) -> Iterator[Block]:
    rows = [_row(f"{found.goal.capitalize()} ({found.objective_unit})", found.objective)]
    rows += [_row(f"Saving over {spread.name}", spread) for spread in found.savings]
    rows += [_row("Best interval", spread, "never") for spread in found.figures if spread.name == "interval"]
    caption = f"From {found.draws} seeded draws of the fitted numbers; all else in the scenario is taken as known."
    title = "Ranges, if the model were right" if found.fits_poorly else "How sure the records make this"
    yield untyped_table(title, ["", "Estimate", "95% range"], rows, "lrr", caption, own_decimals=True)
    if found.fits_poorly:
        return
    if found.decisions:
        yield _decisions(found)
    if found.expected_loss is not None and (found.expected_loss or not found.inconclusive):
        share = f" ({percent(found.expected_loss / abs(found.objective.value), 2)})" if found.objective.value else ""
        yield Paragraph(
            "Following the recommendation is expected to lose "
            f"{number(found.expected_loss, 3)} {found.objective_unit}{share} against knowing the true numbers."
        )


def _decisions(found: Uncertainty) -> Table:
    shown, caption = found.decisions, ""
    if len(shown) > _MAX_DECISIONS_SHOWN:
        shown = tuple(sorted(shown, key=lambda decision: decision.stays_best)[:_MAX_DECISIONS_SHOWN])
        caption = f"The {len(shown)} least sure of {len(found.decisions):,}."
    header = ["For", "Recommended", "Stays best in"]
    rows = [[at.state, at.action, _share(at.stays_best, found)] for at in shown]
    if any(at.interval for at in shown):
        header += [f"Interval ({found.context.units.time_name})", "95% range"]
        for row, at in zip(rows, shown, strict=True):
            row += _row("", at.interval, "never")[1:] if at.interval else ["", ""]
    return untyped_table("How sure each decision is", header, rows, "llrrr"[: len(header)], caption)


def _share(share: float, found: Uncertainty) -> str:
    if share > 0.99 and (share < 1 or found.inconclusive):
        return "over 99%"
    return f"{share:.0%}"


def _row(name: str, spread: Spread, nothing: str = "unknown") -> list[str]:
    value, low, high = (nothing if end is None else number(end, 4) for end in (spread.value, spread.low, spread.high))
    return [name, value, f"{low} to {high}"]


def uncertainty_document(found: Uncertainty) -> dict[str, Any]:
    names = ("draws", "unsolved", "objective", "savings", "figures", "decisions", "expected_loss", "notes")
    doubts = {"fits_poorly": found.fits_poorly, "inconclusive": found.inconclusive}
    return {name: getattr(found, name) for name in names} | doubts


# The parts that the answers of every kind share.


def solution_fields(solution: Solution) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "criterion": solution.criterion,
        "goal": solution.goal,
        "method": solution.method,
        "iterations": solution.iterations,
        "objective": solution.objective,
        "objective_unit": solution.objective_unit,
        "error_bound": solution.error_bound,
        "baselines": [
            {
                "name": rule.name,
                "objective": rule.objective,
                "saving": rule.saving,
                "saving_percent": rule.saving_percent,
            }
            for rule in solution.baselines
        ],
    }
    if solution.uncertainty is not None:
        fields["uncertainty"] = uncertainty_document(solution.uncertainty)
    return fields


def amount(solution: Solution, value: float, digits: int = 6) -> str:
    """A figure in the objective's unit."""
    return f"{number(value, digits)} {solution.objective_unit}"


def amount_and_yearly(solution: Solution, value: float, digits: int = 4) -> str:
    """A rate per hour or day is also given per year."""
    units = solution.context.units
    if solution.criterion != "average" or units.time not in ("second", "minute", "hour", "day", "week") or not value:
        return amount(solution, value, digits)
    return f"{amount(solution, value, digits)} ({money(per_year(value, units) or 0, units)} a year)"


def headline(solution: Solution, criterion: Criterion) -> str:
    """The objective in words, with the saving over the first baseline that it beats."""
    subject = f"Expected {solution.goal} over {counted(criterion.horizon or 0, 'decision')}"
    if not criterion.horizon:
        subject = f"Long-run {solution.goal}" if criterion.is_average else f"Expected discounted {solution.goal}"
    if criterion.is_summed:
        subject += ", summed over states"
    objective = solution.objective if abs(solution.objective) > solution.error_bound else 0.0
    sentence = f"{subject}: {amount_and_yearly(solution, objective, 6 if criterion.name != 'average' else 4)}."
    return f"{sentence} {saving_sentence(solution)}".strip()


def saving_sentence(solution: Solution) -> str:
    """Over the first baseline that the optimum beats; but the first of all is never passed over if it does better."""
    first = next(iter(solution.baselines), None)
    if first and first.saving < -2 * solution.error_bound - 1e-9 * abs(first.objective):
        share = f" ({percent(-first.saving / abs(first.objective))})" if first.objective else ""
        return f'That is worse than "{first.name}" by {amount(solution, -first.saving, 4)}{share}.'
    rule = next((rule for rule in solution.baselines if rule.saving > 2 * solution.error_bound), None)
    if rule is None:
        return ""
    share = f" ({percent(rule.saving / abs(rule.objective))})" if rule.objective else ""
    better = "more" if solution.goal == "profit" else "less"
    return f'That is {amount(solution, rule.saving, 4)}{share} {better} than "{rule.name}".'


def baseline_table(solution: Solution) -> Table:
    units = solution.context.units
    by_year = solution.criterion == "average" and units.time != "year" and per_year(1, units) is not None
    rows = [["recommended", number(solution.objective), "", "", ""]]
    for rule in solution.baselines:
        saving = rule.saving if abs(rule.saving) > solution.error_bound else 0.0
        share = percent(saving / abs(rule.objective)) if rule.objective else "-"
        rows.append([rule.name, number(rule.objective), number(saving, 4), share, number(per_year(saving, units), 4)])
    header = [
        "Rule",
        solution.goal.capitalize(),
        "Saving",
        "Saving %",
        f"Saving ({units.money}/year)".replace("(/", "(per "),
    ]
    is_beaten = any(row[2].startswith("-") for row in rows)
    caption = (
        "A negative saving: that rule does better, but is outside the options or limits given." if is_beaten else ""
    )
    count = 5 if by_year else 4
    title = f"Against other rules ({solution.objective_unit})"
    return untyped_table(title, header[:count], [row[:count] for row in rows], "lrrrr"[:count], caption)


def comparison_blocks(solution: Solution) -> Iterator[Block]:
    """The baselines with their savings and, for a fitted scenario, how sure the answer is."""
    if solution.baselines:
        yield baseline_table(solution)
    if solution.uncertainty is not None:
        yield from uncertainty_blocks(solution.uncertainty)
        yield from map(Note, solution.uncertainty.notes)


def guarantee(solution: Solution) -> Note:
    return Note(
        f"Error bound {solution.error_bound:.2g} {solution.objective_unit} "
        f"({solution.method}, {counted(solution.iterations, 'iteration')}).",
        is_technical=True,
    )


# The long-run figures of a policy.


_ITEMS = {
    "state": "Running costs",
    "entry": "Entering states (failures)",
    "downtime": "Downtime",
    "inspection": "Inspections",
    "reward": "Less income",
    "setup": "Set-up",
    "outage": "Outages",
}


def indicator_fields(found: Indicators) -> dict[str, Any]:
    names = ("availability", "failure_rate", "time_share", "action_rate", "cost_breakdown")
    return {name: getattr(found, name) for name in names}


def how_often(rate: float, units: Units) -> str:
    if rate < 1e-100:
        return "never"
    if rate >= 1:
        return f"{number(rate, 4)} per {units.time_name}"
    return f"once every {duration(1 / rate, units, 4)}"


def long_run_tables(found: Indicators, units: Units, *, discounted: bool, remark: str = "") -> Iterator[Table]:
    rows = [["Availability", percent(found.availability, 2)]]
    if found.failure_rate:
        rate = f"{number(found.failure_rate, 4)} per {units.time_name}"
        often = how_often(found.failure_rate, units)
        rows.append(["Failure rate", rate if found.failure_rate >= 1 else f"{rate}, {often}"])
    else:
        rows.append(["Failure rate", "0"])
    taken = [(action, rate) for action, rate in found.action_rate.items() if rate]
    rows += [[f"Action: {action}", how_often(rate, units)] for action, rate in taken[:MAX_ROWS_SHOWN]]
    yield untyped_table("In the long run", [], rows, "ll", remark)
    costs = {name: cost for name, cost in found.cost_breakdown.items() if cost}
    spent = sum(cost for cost in costs.values() if cost > 0)
    rows = [
        [_ITEMS.get(name, name[:1].upper() + name[1:]), number(cost, 4), percent(cost / spent) if cost > 0 else ""]
        for name, cost in sorted(costs.items(), key=lambda item: -item[1])[:MAX_ROWS_SHOWN]
    ]
    if rows:
        title = f"Where the money goes ({units.amount(per_time=True)}{', undiscounted' * discounted})"
        yield untyped_table(title, ["Item", "Cost", "Share"], rows, "lrr", omitted(len(rows), len(costs), "items"))


# How a solve converged.


_MAX_VALUES_SHOWN = 4
_MAX_VALUE_COLUMNS = 200


def trace_fields(trace: Sequence[Iteration]) -> Iterator[dict[str, Any]]:
    for step in trace:
        changes = [{"state": change.state, "from": change.before, "to": change.after} for change in step.changes]
        yield vars(step) | {"changes": changes}


def trace_table(trace: Sequence[Iteration], states: Sequence[str]) -> Table:
    shown = [*trace[:10], *thinned(trace[10:], 20)]
    columns = list(states) if len(states) <= _MAX_VALUES_SHOWN else []
    rows = [
        [
            str(step.iteration),
            *(
                [number(value) for value in step.values]
                if columns and step.values is not None
                else [number(step.objective, 8)]
            ),
            "-" if step.error_bound is None else f"{step.error_bound:.2g}",
            _changes(step, 2),
        ]
        for step in shown
    ]
    header = ["Step", *(columns or ["Objective"]), "Error bound", "Policy changes"]
    caption = "--format json gives every iteration's values." if len(shown) < len(trace) or not columns else ""
    return untyped_table("Convergence", header, rows, "r" * (len(header) - 1) + "l", caption)


def trace_sheet(trace: Sequence[Iteration], states: Sequence[str]) -> Table:
    columns = [f"value.{state}" for state in states] if len(states) <= _MAX_VALUE_COLUMNS else []
    rows = (
        [step.iteration, step.step, step.objective, step.error_bound, step.changed, _changes(step, len(step.changes))]
        + ([None] * len(columns) if step.values is None else step.values[: len(columns)].tolist())
        for step in trace
    )
    return untyped_sheet(["iteration", "step", "objective", "error_bound", "changed", "changes", *columns], rows)


def _changes(step: Iteration, most: int) -> str:
    if step.changed > min(most, len(step.changes)):
        return f"{step.changed:,} states"
    return "; ".join(f"{change.state}: {change.before} -> {change.after}" for change in step.changes)


# The error bound by iteration.


def draw_convergence(trace: Sequence[Iteration], axes: Axes) -> None:
    axes.set(title="Convergence", xlabel="Iteration", ylabel="Error bound")
    whole_ticks(axes.xaxis)
    known = [(step.iteration, step.error_bound) for step in trace if step.error_bound]
    if known:
        log_scale(axes.yaxis)
        axes.plot(*zip(*known, strict=True), marker="o" if len(known) < 40 else "", color=COLOURS[0], markersize=4)
