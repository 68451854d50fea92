"""What several reports share: the outline of `check`, uncertainty, baselines, long-run figures and convergence."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from maintopt.base.results import Advice, Criterion, Indicators, Iteration, Result, Solution, Spread, Uncertainty, Units
from maintopt.reports.figures import COLOURS, log_scale, whole_ticks
from maintopt.reports.format import counted, duration, in_brackets, money, number, per_year, percent, significant
from maintopt.reports.tables import (
    COUNT,
    LABEL,
    MAX_ROWS_SHOWN,
    NUMBER,
    SHARE,
    TEXT,
    Block,
    Column,
    Headline,
    LazyValues,
    Note,
    Paragraph,
    Report,
    Table,
    Values,
    measured_in,
    thinned,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_OUTLINE_ROWS = 200
_MAX_DECISIONS_SHOWN = 12
_BEATEN = "A negative saving: that rule does better, but is outside the options or limits given."
_ITEMS = {
    "state": "Running costs",
    "entry": "Entering states (failures)",
    "downtime": "Downtime",
    "inspection": "Inspections",
    "reward": "Less income",
    "setup": "Set-up",
    "outage": "Outages",
}
NO_CHANGE = "The records support no change, so no saving is promised."
_ADVICE_FIELDS = ("verdict", "interval", "saving", "low", "high", "candidate", "chance_of_gain", "reach", "basis")
_MAX_VALUES_SHOWN = 4
_MAX_VALUE_COLUMNS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline(Result):
    """The model as it was understood: a sentence, and a table of its options, components or the like."""

    shown_as = "outline"

    lists_unused_columns = True

    summary: str
    table: Table


def quantity_table(amounts: Iterable[tuple[str, float]]) -> Table:
    """The table of an outline that lists named numbers, which differ in their units."""
    return Table.from_rows([Column("quantity", "Quantity"), Column("value", "Value", NUMBER)], amounts)


def outline_blocks(outline: Outline) -> Iterator[Block]:
    yield Headline(f"The scenario is valid: {outline.summary}")
    yield outline.table.first(_MAX_OUTLINE_ROWS)


def outline_document(outline: Outline) -> dict[str, Any]:
    return {"valid": True, "summary": outline.summary, "rows": outline.table.records()}


OUTLINE_REPORT = Report(Outline, blocks=outline_blocks, document=outline_document, table=lambda outline: outline.table)


def uncertainty_blocks(uncertainty: Uncertainty) -> Iterator[Block]:
    """How sure a recommendation is."""
    objective, unit, loss = uncertainty.objective, uncertainty.objective_unit, uncertainty.expected_loss
    spreads = [(f"{uncertainty.goal.capitalize()} ({unit})", _ends(objective))]
    spreads += [(f"Saving over {spread.name}", _ends(spread)) for spread in uncertainty.savings]
    spreads += [("Best interval", _ends(each, "never")) for each in uncertainty.figures if each.name == "interval"]
    names, ends = zip(*spreads, strict=True)
    yield Table(
        [Column(None, "", TEXT, names), *_spread_columns("Estimate", "", ends)],
        "Ranges, if the model were right" if uncertainty.fits_poorly else "How sure the records make this",
        f"From {uncertainty.draws} seeded draws of the fitted numbers; all else in the scenario is taken as known.",
        own_decimals=True,
    )
    if uncertainty.fits_poorly:
        return
    if uncertainty.decisions:
        yield _decision_table(uncertainty)
    if loss is not None and (loss or not uncertainty.inconclusive):
        yield Paragraph(
            "Following the recommendation is expected to lose "
            f"{number(loss, 3)} {unit}{in_brackets(loss, objective.value or 0, 2)} against knowing the true numbers."
        )


def _decision_table(uncertainty: Uncertainty) -> Table:
    shown, caption = uncertainty.decisions, ""
    if len(shown) > _MAX_DECISIONS_SHOWN:
        shown = tuple(sorted(shown, key=lambda decision: decision.stays_best)[:_MAX_DECISIONS_SHOWN])
        caption = f"The {len(shown)} least sure of {len(uncertainty.decisions):,}."
    shares = [
        "over 99%" if share > 0.99 and (share < 1 or uncertainty.inconclusive) else share
        for share in (decision.stays_best for decision in shown)
    ]
    columns = [
        Column(None, "For", TEXT, [decision.state for decision in shown]),
        Column(None, "Recommended", TEXT, [decision.action for decision in shown]),
        Column(None, "Stays best in", SHARE, shares, digits=0),
    ]
    if any(decision.interval for decision in shown):
        ends = [_ends(decision.interval, "never") if decision.interval else [""] * 3 for decision in shown]
        columns += _spread_columns("Interval", uncertainty.context.units.time_name, ends)
    return Table(columns, "How sure each decision is", caption)


def _ends(spread: Spread, missing: str = "unknown") -> list[float | str]:
    return [missing if end is None else end for end in (spread.value, spread.low, spread.high)]


def _spread_columns(heading: str, unit: str, ends: Sequence[Sequence[float | str]]) -> list[Column]:
    values, lows, highs = zip(*ends, strict=True)
    return [
        Column(None, heading, measured_in(unit), values, digits=4),
        Column(None, "95% range", measured_in(unit), lows, digits=4, highs=highs),
    ]


def fields_of(source: object, *names: str) -> dict[str, Any]:
    """Attributes as JSON fields."""
    return {name: getattr(source, name) for name in names}


def uncertainty_document(uncertainty: Uncertainty) -> dict[str, Any]:
    names = ("draws", "unsolved", "objective", "savings", "figures", "decisions", "expected_loss", "notes")
    return fields_of(uncertainty, *names, "fits_poorly", "inconclusive")


def solution_fields(solution: Solution) -> dict[str, Any]:
    """The JSON fields that the solutions of every kind have."""
    fields = fields_of(
        solution, "criterion", "goal", "method", "iterations", "objective", "objective_unit", "error_bound"
    )
    fields["baselines"] = [
        fields_of(rule, "name", "objective", "saving", "saving_percent") for rule in solution.baselines
    ]
    if advice := solution.advice:
        fields["advice"] = fields_of(advice, *_ADVICE_FIELDS, "today", "data", "is_worth_trying")
    if solution.uncertainty is not None:
        fields["uncertainty"] = uncertainty_document(solution.uncertainty)
    return fields


def advice_columns(solution: Solution) -> list[Column]:
    """The advice as one row of a file; no columns where there is none."""
    if (advice := solution.advice) is None:
        return []
    time, amount = measured_in(solution.context.units.time_name), measured_in(solution.objective_unit)
    cells = [
        ("verdict", TEXT, advice.verdict),
        ("saving", amount, advice.saving),
        ("saving_low", amount, advice.low),
        ("saving_high", amount, advice.high),
        ("candidate", time, advice.candidate),
        ("chance_of_gain", SHARE, advice.chance_of_gain),
        ("reach", time, advice.reach),
        ("basis", TEXT, advice.basis),
        ("today_interval", time, advice.today.interval),
        ("today_objective", amount, advice.today.objective),
        ("today_failure_rate", measured_in(f"per {time.unit}"), advice.today.failure_rate),
        ("data", TEXT, advice.data),
        ("reason", TEXT, advice.reason),
    ]
    return [Column(name, None, quantity, [value]) for name, quantity, value in cells]


def promise(advice: Advice, words: Callable[[float], str], multiple: float = 1.0) -> str:
    """The sentence on what the advice saves, with its range. `words` gives an amount with its unit."""
    name, today = advice.today.name, advice.today.objective
    if advice.verdict == "keep":
        return NO_CHANGE
    if advice.saving is None or advice.low is None or advice.high is None:
        return f'No saving can be stated, as "{name}" has no finite cost to compare with.'
    low, high = (number(significant(end * multiple, 3), 3) for end in (advice.low, advice.high))
    size = f"{words(abs(advice.saving) * multiple)}{in_brackets(abs(advice.saving), today or 0, 0)}"
    if advice.saving < 0:
        return f'"{name}" breaks a limit, so this is advised at a loss of {size}. The 95% range is {low} to {high}.'
    return f'Against "{name}", it saves {size}, with a 95% range of {low} to {high}.'


def amount(solution: Solution, value: float, digits: int = 6) -> str:
    """A figure in the objective's unit."""
    return f"{number(value, digits)} {solution.objective_unit}"


def amount_and_yearly(solution: Solution, value: float, digits: int = 4) -> str:
    """A rate per hour or day is also given per year."""
    units = solution.context.units
    is_brief = units.time in ("second", "minute", "hour", "day", "week") or units.usage is not None
    if solution.criterion != "average" or not (is_brief and value):
        return amount(solution, value, digits)
    return f"{amount(solution, value, digits)} ({money(per_year(value, units) or 0, units)} {units.a_year})"


def cost_words(solution: Solution) -> str:
    """The start of a sentence on the objective, for a kind that has only costs."""
    present = "" if solution.criterion == "average" else " at present value"
    return f"This costs {amount_and_yearly(solution, abs(solution.objective))}{present}"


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
    """The saving over the first baseline that is beaten; or the loss, if the first of all does better."""
    first = next(iter(solution.baselines), None)
    if first and first.saving < -2 * solution.error_bound - 1e-9 * abs(first.objective):
        share = in_brackets(-first.saving, first.objective)
        return f'That is worse than "{first.name}" by {amount(solution, -first.saving, 4)}{share}.'
    rule = next((rule for rule in solution.baselines if rule.saving > 2 * solution.error_bound), None)
    if rule is None:
        return ""
    share = in_brackets(rule.saving, rule.objective)
    better = "more" if solution.goal == "profit" else "less"
    return f'That is {amount(solution, rule.saving, 4)}{share} {better} than "{rule.name}".'


def baseline_table(
    solution: Solution, optimum: str = "recommended", notes: Sequence[str] = (), if_beaten: str = _BEATEN
) -> Table:
    """The optimum, under that name, and then each baseline with the saving over it."""
    units, unit, rules = solution.context.units, solution.objective_unit, solution.baselines
    savings = [rule.saving if abs(rule.saving) > solution.error_bound else 0.0 for rule in rules]
    shares = [
        saving / abs(rule.objective) if rule.objective else None for saving, rule in zip(savings, rules, strict=True)
    ]
    objectives = [solution.objective, *(rule.objective for rule in rules)]
    columns = [
        Column(None, "Rule", TEXT, [optimum, *(rule.name for rule in rules)]),
        Column(None, solution.goal.capitalize(), measured_in(unit), objectives),
        Column(None, "Saving", measured_in(unit), ["", *savings], digits=4),
        Column(None, "Saving %", SHARE, ["", *shares]),
    ]
    if solution.criterion == "average" and units.time != "year" and per_year(1, units) is not None:
        yearly = measured_in(Units(units.a_year.removeprefix("a "), units.money).amount(per_time=True))
        columns.append(Column(None, "Saving", yearly, ["", *(per_year(each, units) for each in savings)], digits=4))
    captions = [*notes, if_beaten] if any(saving < 0 for saving in savings) else notes
    return Table(columns, "Against other rules", " ".join(captions), unit)


def comparison_blocks(solution: Solution, **wording: Any) -> Iterator[Block]:
    """The `baseline_table`, with any `wording` for it, and for a fitted scenario how sure the answer is."""
    if solution.baselines:
        yield baseline_table(solution, **wording)
    if solution.uncertainty is not None:
        yield from uncertainty_blocks(solution.uncertainty)
        yield from map(Note, solution.uncertainty.notes)


def extra_cost_column(units: Units, extras: Values, heading: str = "Extra cost") -> Column:
    """What each option costs over the best, for `--explain`."""
    return Column("extra_cost", heading, measured_in(units.money), extras, zero="best")


def guarantee(solution: Solution, how: str = "") -> Note:
    """The solver's bound, and `how` it was found. Under a fitted answer it would pass for the uncertainty."""
    how = how or f" ({solution.method}, {counted(solution.iterations, 'iteration')})"
    if solution.assess:
        text = "The JSON has the accuracy of the calculation. That says nothing of the doubt in the fitted numbers."
        return Note(text, is_technical=True)
    return Note(f"Error bound {solution.error_bound:.2g} {solution.objective_unit}{how}.", is_technical=True)


def indicator_fields(indicators: Indicators) -> dict[str, Any]:
    return fields_of(indicators, "availability", "failure_rate", "time_share", "action_rate", "cost_breakdown")


def how_often(rate: float, units: Units) -> str:
    if rate < 1e-100:
        return "never"
    if rate >= 1:
        return f"{number(rate, 4)} per {units.time_name}"
    return f"once every {duration(1 / rate, units, 4)}"


def long_run_facts(
    availability: float, failure_rate: float, action_rate: Mapping[str, float], units: Units
) -> list[tuple[str, str]]:
    """The availability, the failure rate, and how often each action is taken, if it ever is."""
    failures = f"{number(failure_rate, 4)} per {units.time_name}" if failure_rate else number(0)
    if 0 < failure_rate < 1:
        failures += f", {how_often(failure_rate, units)}"
    actions = [(f"Action: {action}", how_often(rate, units)) for action, rate in action_rate.items() if rate]
    return [("Availability", percent(availability, 2)), ("Failure rate", failures), *actions[:MAX_ROWS_SHOWN]]


def cost_table(solution: Solution, costs: Mapping[str, float]) -> Table:
    """Long-run costs per time unit, in the order given, each with its share of all that is spent."""
    spent = sum(cost for cost in costs.values() if cost > 0)
    unit = solution.context.units.amount(per_time=True) + ", undiscounted" * (solution.criterion == "discounted")
    shares = [cost / spent if spent and cost >= 0 else None for cost in costs.values()]
    columns = [
        Column(None, "Item", TEXT, [_ITEMS.get(name, name[:1].upper() + name[1:]) for name in costs]),
        Column(None, "Cost", measured_in(unit), list(costs.values()), digits=4),
        Column(None, "Share", SHARE, shares, missing=""),
    ]
    return Table(columns, "Where the money goes", unit=unit).first(rows_are="items")


def long_run_tables(
    solution: Solution, facts: Sequence[tuple[str, str]], costs: Mapping[str, float], remark: str = ""
) -> Iterator[Table]:
    """The facts, and then any costs, the largest first."""
    yield Table.of_facts("In the long run", facts, remark)
    if largest_first := {name: costs[name] for name in sorted(costs, key=lambda name: -costs[name]) if costs[name]}:
        yield cost_table(solution, largest_first)


def indicator_tables(solution: Solution, indicators: Indicators, remark: str = "") -> Iterator[Table]:
    """The `long_run_tables` of a policy with nothing to add to its indicators."""
    units = solution.context.units
    facts = long_run_facts(indicators.availability, indicators.failure_rate, indicators.action_rate, units)
    return long_run_tables(solution, facts, indicators.cost_breakdown, remark)


def trace_fields(trace: Sequence[Iteration]) -> Iterator[dict[str, Any]]:
    for step in trace:
        changes = [{"state": change.state, "from": change.before, "to": change.after} for change in step.changes]
        yield vars(step) | {"changes": changes}


def trace_table(trace: Sequence[Iteration], unit: str, states: Sequence[str] = ()) -> Table:
    """Some of the iterations, for people: with the value of each state if they are few, or else the objective."""
    shown, quantity = [*trace[:10], *thinned(trace[10:], 20)], measured_in(unit)
    values = [
        Column(None, state, quantity, _values_of(shown, index))
        for index, state in enumerate(states if len(states) <= _MAX_VALUES_SHOWN else ())
    ]
    columns = [
        Column(None, "Step", LABEL, [step.iteration for step in shown]),
        *(values or [Column(None, "Objective", quantity, [step.objective for step in shown], digits=8)]),
        Column(None, "Error bound", quantity, [step.error_bound for step in shown], digits=2),
        Column(None, "Policy changes", TEXT, [_changes(step, 2) for step in shown]),
    ]
    caption = "--format json gives every iteration's values." if len(shown) < len(trace) or not values else ""
    return Table(columns, "Convergence", caption, unit)


def trace_sheet(trace: Sequence[Iteration], unit: str, states: Sequence[str] = ()) -> Table:
    """Every iteration, for files."""
    columns = [
        Column("iteration", None, LABEL, [step.iteration for step in trace]),
        Column("step", None, TEXT, [step.step for step in trace]),
        Column("objective", None, measured_in(unit), [step.objective for step in trace]),
        Column("error_bound", None, measured_in(unit), [step.error_bound for step in trace]),
        Column("changed", None, COUNT, [step.changed for step in trace]),
        Column("changes", None, TEXT, [_changes(step, len(step.changes)) for step in trace]),
    ]
    for index, state in enumerate(states if len(states) <= _MAX_VALUE_COLUMNS else ()):
        columns.append(Column(f"value.{state}", None, NUMBER, _values_of(trace, index)))
    return Table(columns)


def _values_of(trace: Sequence[Iteration], state: int) -> LazyValues:
    def between(start: int, stop: int) -> list[float | None]:
        return [None if step.values is None else float(step.values[state]) for step in trace[start:stop]]

    return LazyValues(len(trace), between)


def _changes(step: Iteration, most: int) -> str:
    if step.changed > min(most, len(step.changes)):
        return f"{step.changed:,} states"
    return "; ".join(f"{change.state}: {change.before} -> {change.after}" for change in step.changes)


def draw_convergence(trace: Sequence[Iteration], axes: Axes) -> None:
    """The error bound by iteration."""
    axes.set(title="Convergence", xlabel="Iteration", ylabel="Error bound")
    whole_ticks(axes.xaxis)
    known = [(step.iteration, step.error_bound) for step in trace if step.error_bound]
    if known:
        log_scale(axes.yaxis)
        axes.plot(*zip(*known, strict=True), marker="o" if len(known) < 40 else "", color=COLOURS[0], markersize=4)
