"""The answer where the state is hidden. It leads with the short rule."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from maintopt.base.blocks import MAX_ROWS_SHOWN, Block, Headline, Note, Paragraph, Table, omitted
from maintopt.base.view import Sheet
from maintopt.mdp.decisions import has_intervals
from maintopt.pomdp.solution import RuleSolution
from maintopt.pomdp.steps import RuleStep
from maintopt.pomdp.wording import RuleWords
from maintopt.reports.views.long_run import indicator_fields, long_run_tables
from maintopt.reports.views.solution import (
    amount,
    amount_and_yearly,
    comparison_blocks,
    guarantee,
    headline,
    solution_fields,
)
from maintopt.reports.wording import counted, number, percent

MAX_STEPS_IN_WORDS = 16
_TRACED = ("iteration", "objective", "error_bound")


def simple_words(solution: RuleSolution) -> RuleWords:
    return RuleWords(solution.simple_rule.steps, solution.process, solution.context.units)


def blocks(solution: RuleSolution) -> Iterator[Block]:
    criterion, words = solution.process.seen.criterion, simple_words(solution)
    yield Headline(f"{headline(solution, criterion)} {_proof(solution)}")
    yield Paragraph(_price_of_simplicity(solution))
    if len(words.steps) <= MAX_STEPS_IN_WORDS:
        yield Table("The rule", [], [[sentence] for sentence in (words.beginning(), *words.sentences())], "l")
    yield _flow_chart(words)
    comparisons = comparison_blocks(solution)
    if solution.baselines and isinstance(table := next(comparisons), Table):
        yield _with_notes(table, solution)
    yield from comparisons
    yield from _worth(solution)
    if solution.indicators is not None:
        discounted = criterion.name == "discounted"
        yield from long_run_tables(solution.indicators, solution.context.units, discounted=discounted)
    if solution.traced:
        rows = [[str(at.iteration), number(at.objective, 8), number(at.error_bound, 3)] for at in solution.trace]
        yield Table("Rounds", ["Round", "Best rule so far", "Gap to the bound"], rows, "rrr")
    yield Note(f"No rule can do better than {amount(solution, solution.bound, 7)}.", is_technical=True)
    yield guarantee(solution)


def recommendation(solution: RuleSolution) -> str:
    words, extra = simple_words(solution), solution.simple_rule.extra_cost
    sentences = list(islice(words.sentences(), MAX_STEPS_IN_WORDS + len(words.always)))
    if len(words.steps) > MAX_STEPS_IN_WORDS:
        sentences = [*sentences[:3], "The flow chart has the rest."]
    if extra > 1e-9 * abs(solution.objective) > 0:
        sentences.append(
            f"This short rule does {_share(extra, solution)} worse than the full one, whose figures are given."
        )
    return " ".join([words.beginning(), *sentences])


def brief_recommendation(solution: RuleSolution) -> str:
    words = simple_words(solution)
    return f"{words.doing(words.steps[0])}, and so on by the readings ({counted(len(words.steps), 'step')})"


def document(solution: RuleSolution) -> dict[str, Any]:
    timed, simple = has_intervals(solution.process.seen), solution.simple_rule
    fields = solution_fields(solution) | {
        "upper_bound" if solution.goal == "profit" else "lower_bound": solution.bound,
        "tolerance_met": solution.is_within_tolerance,
        "simple_rule": {
            "objective": simple.objective,
            "extra_cost": simple.extra_cost,
            "words": recommendation(solution),
            "steps": [_step_fields(step, timed) for step in simple.steps],
        },
        "rule": (_step_fields(step, timed) for step in solution.rule),
        "techniques": solution.techniques,
        "perfect_readings": solution.perfect_readings,
        "indicators": solution.indicators and indicator_fields(solution.indicators),
        "baseline_notes": solution.baseline_notes,
    }
    if solution.traced:
        fields["trace"] = _trace_fields(solution)
    return fields


def sheet(solution: RuleSolution) -> Sheet:
    """A row for each step of the short rule, and then of the full one."""
    if solution.traced:
        return Sheet(_TRACED, (list(fields.values()) for fields in _trace_fields(solution)))
    seen, simple = solution.process.seen, solution.simple_rule
    choices = list(dict.fromkeys(name for option in seen.options for name, _ in option.choices))
    rules = [("simple", simple.steps, simple.objective), ("full", solution.rule, solution.objective)]
    readings = solution.process.readings
    timed = has_intervals(seen)

    def cells(step: RuleStep) -> list[Any]:
        if timed:
            return [step.action, "never" if step.interval is None else step.interval, step.technique]
        waiting = [step.wait.action, step.wait.times] if step.wait else [None, None]
        return [*waiting, step.action, *map((step.choices or {}).get, choices)]

    doing = ["action", "interval", "technique"] if timed else ["wait.action", "wait.times", "action"]
    header = ["rule", "step", "start", *doing, *(f"choices.{name}" for name in choices)]
    rows = (
        [name, step.step, "; ".join(step.start), *cells(step), *map(step.next.get, readings), cost, gap]
        for name, steps, cost in rules
        for gap in [abs(cost - solution.bound)]
        for step in steps
    )
    return Sheet([*header, *(f"next.{name}" for name in readings), "objective", "error_bound"], rows)


def _trace_fields(solution: RuleSolution) -> list[dict[str, Any]]:
    return [dict(zip(_TRACED, (at.iteration, at.objective, at.error_bound), strict=True)) for at in solution.trace]


def _step_fields(step: RuleStep, timed: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {"step": step.step} | ({"start": step.start} if step.start else {})
    if step.wait:
        fields["wait"] = {name: value for name, value in vars(step.wait).items() if value is not None}
    fields |= {"action": step.action} | ({"choices": step.choices} if step.choices else {})
    return fields | ({"interval": step.interval, "technique": step.technique} if timed else {}) | {"next": step.next}


def _share(part: float, solution: RuleSolution) -> str:
    return f"{number(_rounded_up(max(100 * part / abs(solution.objective), 0.001)), 2)}%"


def _rounded_up(value: float) -> float:
    """To two digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1) if value > 0 else 1.0
    return math.ceil(value / step - 1e-9) * step


def _proof(solution: RuleSolution) -> str:
    gap = solution.error_bound
    within = amount(solution, _rounded_up(gap), 2) if gap >= abs(solution.objective) else _share(gap, solution)
    if solution.is_within_tolerance:
        return f"{_full_rule(solution).capitalize()} is proved within {within} of the best possible."
    return f"The tolerance was not reached: a better rule may exist, by up to {within}."


def _price_of_simplicity(solution: RuleSolution) -> str:
    simple, full = solution.simple_rule, counted(len(solution.rule), "step")
    if simple.steps == solution.rule:
        return f"The rule has {full}."
    short, extra = f"The short rule below has {counted(len(simple.steps), 'step')}", simple.extra_cost
    share = f" ({percent(abs(extra / solution.objective), 2)})" if solution.objective else ""
    price = f"{amount(solution, abs(extra), 2)}{share} {'worse' if extra > 0 else 'better'} than"
    price = price if abs(extra) > 1e-9 * abs(solution.objective) else "the same as"
    return (
        f"{short} and gives {amount(solution, simple.objective)}. That is {price} the full rule of {full}, to which "
        "the other figures belong; --format csv or json lists both."
    )


def _flow_chart(words: RuleWords) -> Table:
    rows, shown = [], words.steps[:MAX_ROWS_SHOWN]
    for step in shown:
        box, branches = f"[{step.step}] {words.doing(step)}", words.branches(step)
        arrows = [(f"--{' ' + at.words + ' ' if at.readings else '--'}-->", f"[{at.step}]") for at in branches]
        rows += [[box if not index else "", *arrow] for index, arrow in enumerate(arrows or [("", "")])]
    rows += [["from any step", f"-- {name} -->", f"[{step}]"] for name, step in words.always.items()]
    caption = f"{words.beginning()} {omitted(len(shown), len(words.steps), 'steps')}"
    return Table("Flow chart", [], rows, "lrl", caption.strip() if len(words.steps) > MAX_STEPS_IN_WORDS else "")


def _with_notes(table: Table, solution: RuleSolution) -> Table:
    beaten = "A negative saving: that rule is outside the options given, or better by less than the error bound."
    caption = " ".join([*solution.baseline_notes, beaten if table.caption else ""]).strip()
    return replace(table, rows=[[_full_rule(solution), *table.rows[0][1:]], *table.rows[1:]], caption=caption)


def _full_rule(solution: RuleSolution) -> str:
    return "the rule" if solution.simple_rule.steps == solution.rule else "the full rule"


def _worth(solution: RuleSolution) -> Iterator[Block]:
    if solution.techniques:
        rows = [
            [each.name, number(each.without), _worth_words(each.worth, each.used, each.error_bound, solution)]
            for each in solution.techniques[:MAX_ROWS_SHOWN]
        ]
        header = ["Technique", f"{solution.goal.capitalize()} without it", "Worth"]
        caption = "Worth: what the best rule loses without that technique, its own price counted."
        yield Table(f"What each technique is worth ({solution.objective_unit})", header, rows, "lrr", caption)
    most = abs(solution.objective - solution.perfect_readings)
    most = most if most > 1e-9 * abs(solution.objective) else 0.0
    priced = " at today's prices for inspecting" if has_intervals(solution.process.seen) else ""
    yield Paragraph(
        f"With perfect readings{priced} the {solution.goal} would be {amount(solution, solution.perfect_readings)}. "
        f"So no better sensor is worth more than {amount_and_yearly(solution, most, 3)}."
    )


def _worth_words(worth: float, is_used: bool, error_bound: float, solution: RuleSolution) -> str:
    doubt = max(error_bound, solution.error_bound)
    if worth > doubt:
        return number(worth, 3)
    if worth < -doubt:
        return f"none: it loses {number(-worth, 3)}"
    return f"{'' if is_used else 'not used; '}under {number(_rounded_up(max(worth, 0) + solution.error_bound), 2)}"
