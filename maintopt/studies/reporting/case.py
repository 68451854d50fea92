"""The first page of a report: the decision, what it saves, and what that rests on."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from maintopt.base.blocks import Block, Headline, Table
from maintopt.base.criterion import Criterion
from maintopt.base.solution import Baseline, Solution
from maintopt.reports.figures import COLOURS, label, plain_numbers
from maintopt.reports.html.dossier import Case
from maintopt.reports.outline import Outline
from maintopt.reports.wording import counted, money, number, per_year, percent, significant
from maintopt.studies.presenting import present
from maintopt.studies.savings import Yearly, saving_of, todays_practice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_RULES_DRAWN = 4
_MAX_PARAMETERS = 8
_MAX_NOTE_CHARACTERS = 450
_MAX_DECISION = 900
_GREY = "#8b96a3"


@dataclass(frozen=True)
class SavingRange:
    """Of the saving over today's practice, in the objective's unit. `basis` says what varies."""

    low: float
    high: float
    basis: str


def case_of(
    solution: Solution, criterion: Criterion, outline: Outline, assets: int | None, spread: SavingRange | str
) -> Case:
    """`spread` is the range of the saving, or why there is none."""
    yearly, today = Yearly.of(solution, criterion), todays_practice(solution)
    shown = present(solution)
    decision = shown.recommendation or _first_sentence(shown.headline)
    scopes = _scopes(solution, assets)
    saving: list[Block] = [
        Headline(_claim(solution, today, yearly, scopes)),
        _table(solution, today, yearly, scopes, spread),
    ]
    return Case(
        decision=textwrap.shorten(decision, _MAX_DECISION, placeholder=" ... The evidence has the rest."),
        saving=saving,
        chart=partial(_draw, solution, yearly, scopes[-1]) if today else None,
        assumptions=list(assumptions(solution, criterion, outline)),
    )


def _first_sentence(text: str) -> str:
    return text.partition(". ")[0].removesuffix(".") + "."


def _scopes(solution: Solution, assets: int | None) -> list[tuple[str, float]]:
    """For how many assets the amounts are given, each with its multiple of the objective."""
    if covered := solution.assets_covered():
        return [("One asset, on average", 1 / covered), (f"All {counted(covered, 'asset')}", 1.0)]
    return [
        (f"One {solution.subject}", 1.0),
        *([(f"All {counted(assets, solution.subject)}", float(assets))] if assets and assets > 1 else []),
    ]


def _claim(solution: Solution, today: Baseline | None, yearly: Yearly, scopes: Sequence[tuple[str, float]]) -> str:
    (who, multiple), units = scopes[-1], solution.context.units

    def amount(value: float) -> str:
        return f"{money(value * multiple * yearly.factor, units, 3)} {yearly.span}"

    verb, scope = "earns" if solution.goal == "profit" else "costs", f"For {who.lower()}"
    if today is None:
        return f"{scope}, this {verb} {amount(solution.objective)}. Add today's rule under `baselines` to see a saving."
    saving = saving_of(today, solution)
    share = f" ({percent(abs(saving / today.objective))})" if today.objective else ""
    if saving > 0:
        verb = "gains" if solution.goal == "profit" else "saves"
        return f'{scope}, this {verb} {amount(saving)}{share} over "{today.name}".'
    if saving == 0:
        return f'{scope}, this {verb} {amount(solution.objective)}, as "{today.name}" does. There is nothing to save.'
    return (
        f'{scope}, this is worse than "{today.name}" by {amount(-saving)}{share}. That rule lies outside the options, '
        "limits or model of this scenario, so look into it before changing."
    )


def _table(
    solution: Solution,
    today: Baseline | None,
    yearly: Yearly,
    scopes: Sequence[tuple[str, float]],
    spread: SavingRange | str,
) -> Table:
    def cells(value: float) -> list[str]:
        return [number(significant(value * multiple * yearly.factor, 4), 4) for _, multiple in scopes]

    goal, rows = solution.goal.capitalize(), []
    word = "Gain" if solution.goal == "profit" else "Saving"
    if today:
        rows.append([f'{goal} under "{today.name}"', *cells(today.objective)])
    rows.append([f"{goal} as recommended", *cells(solution.objective)])
    if today:
        rows.append([word, *cells(saving_of(today, solution))])
    if isinstance(spread, SavingRange):
        rows += [[f"{word}, at the least", *cells(spread.low)], [f"{word}, at the most", *cells(spread.high)]]
    caption = f"{spread.basis if isinstance(spread, SavingRange) else spread if today else ''} {yearly.remark}"
    header = [f"{solution.context.units.money or 'Amounts'} {yearly.span}", *(who for who, _ in scopes)]
    return Table("", header, rows, "l" + "r" * len(scopes), caption.strip())


def _draw(solution: Solution, yearly: Yearly, scope: tuple[str, float], figure: Figure) -> None:
    rules = solution.baselines[:_MAX_RULES_DRAWN]
    names = ["recommended", *(rule.name for rule in rules)]
    values = [at * scope[1] * yearly.factor for at in (solution.objective, *(rule.objective for rule in rules))]
    figure.set_size_inches(8, 0.75 + 0.27 * len(names))
    axes = figure.subplots()
    bars = axes.barh(range(len(names)), values, color=[COLOURS[0], COLOURS[1], *[_GREY] * (len(rules) - 1)])
    axes.bar_label(bars, [number(significant(value, 4), 4) for value in values], padding=3)
    axes.set_yticks(range(len(names)), [label(name, 44) for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.14)
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=5)
    plain_numbers(axes.xaxis)
    unit = f"{solution.context.units.money} {yearly.span}".strip()
    axes.set_title(label(f"{solution.goal.capitalize()} for {scope[0].lower()} ({unit})", 80))


def assumptions(solution: Solution, criterion: Criterion, outline: Outline) -> Iterator[str]:
    context = solution.context
    yield "The model: " + outline.summary.replace(f", {criterion.name} criterion", "")
    if fitted := present(solution).fitted_words:
        yield f"Wear or life: {fitted}."
    yield judged(solution, criterion)
    if values := [f"{name} = {number(value, 4)}" for name, value in context.parameters.items()]:
        more = ", and more in the appendix" if len(values) > _MAX_PARAMETERS else ""
        yield f"It takes {', '.join(values[:_MAX_PARAMETERS])}{more}."
    room = _MAX_NOTE_CHARACTERS
    for note in solution.notes:
        if (room := room - len(note)) > 0:
            yield note


def judged(solution: Solution, criterion: Criterion) -> str:
    units = solution.context.units
    if criterion.is_average:
        return f"Rules are judged by their {criterion.goal} in the long run, undiscounted."
    span = f" over {counted(criterion.horizon, 'decision')}" if criterion.horizon else ""
    discount = "undiscounted"
    if criterion.discount is not None:
        discount = f"discounted by a factor of {number(criterion.discount)} per decision"
    elif (rate := criterion.discount_rate) is not None:
        discount = f"discounted at a continuous rate of {number(rate)} per {units.time_name}"
        if (yearly := per_year(rate, units)) and yearly < 1:
            discount = f"discounted at {percent(math.expm1(yearly))} a year"
    return f"Rules are judged by their expected total {criterion.goal}{span}, {discount}."
