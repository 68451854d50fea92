"""A controller as words, tables and a flow chart."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

from maintopt.base.results import Units
from maintopt.mdp.report import action_words, or_never
from maintopt.pomdp.process import NO_READING, HiddenProcess
from maintopt.pomdp.solution import RuleSolution, RuleStep
from maintopt.reports.figures import COLOURS, label
from maintopt.reports.format import counted, duration, in_brackets, number, rounded_up
from maintopt.reports.sections import (
    amount,
    amount_and_yearly,
    comparison_blocks,
    fields_of,
    guarantee,
    headline,
    indicator_fields,
    indicator_tables,
    solution_fields,
)
from maintopt.reports.tables import (
    COUNT,
    LABEL,
    MAX_ROWS_SHOWN,
    NUMBER,
    TEXT,
    Block,
    Column,
    Headline,
    Note,
    Paragraph,
    Report,
    Table,
    measured_in,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_STEPS_IN_WORDS = 16
_BEATEN = "A negative saving: that rule is outside the options given, or better by less than the error bound."
_MAX_BOXES = 24
_WIDTH, _HEIGHT, _PITCH, _LANE, _LABEL = 2.9, 0.62, 0.92, 0.16, 1.25  # in inches


@dataclass(frozen=True)
class Branch:
    readings: tuple[str, ...]  # none where the rule goes on whatever is read
    step: int

    @property
    def words(self) -> str:
        if NO_READING in self.readings:
            return "otherwise"
        *others, last = self.readings or ("",)
        return f"{', '.join(others)} or {last}" if others else last


class RuleWords:
    """A controller's steps in words.

    `always` has the announced states that lead to one step from wherever they come. They are told once.
    """

    def __init__(self, steps: Sequence[RuleStep], process: HiddenProcess, units: Units, by_age: bool) -> None:
        self.steps, self._units, self._timed, self._by_age = steps, units, process.seen.has_intervals, by_age
        self._told = {name for name, is_told in zip(process.readings, process.is_announcement, strict=True) if is_told}
        leads = dict.fromkeys(edge for step in steps for edge in step.next.items() if edge[0] in self._told)
        counts = Counter(name for name, _ in leads)
        self.always = {name: step for name, step in leads if counts[name] == 1}

    def parts(self, step: RuleStep) -> list[str]:
        """What is done, in order."""
        action = action_words(step.action, step.choices)
        if wait := step.wait:
            waiting = action_words(wait.action, wait.choices)
            if waiting == action:
                return [f"{action} {wait.times + 1:,} times"]
            return [f"{waiting} {wait.times:,} times" if wait.times > 1 else f"{waiting} once", action]
        if not self._timed:
            return [action]
        if step.interval is None:
            return [action, "plan no more work" if self._by_age else "do not inspect"]
        if self._by_age:
            return [action, f"wait {duration(step.interval, self._units, 4)}"]
        how = f" ({step.technique})" if step.technique else ""
        return [action, f"inspect after {duration(step.interval, self._units, 4)}{how}"]

    def doing(self, step: RuleStep) -> str:
        return ", then ".join(self.parts(step))

    def branches(self, step: RuleStep) -> list[Branch]:
        onward = {name: target for name, target in step.next.items() if name not in self.always}
        targets = dict.fromkeys(onward.values())
        if len(targets) == 1 and not onward.keys() <= self._told:
            return [Branch((), target) for target in targets]
        branches = [Branch(tuple(name for name in onward if onward[name] == target), target) for target in targets]
        return sorted(branches, key=lambda branch: NO_READING in branch.readings)

    def beginning(self) -> str:
        firsts = [step for step in self.steps if step.start]
        if len(firsts) == 1:
            return f"Start at step {firsts[0].step}."
        return "Start " + "; ".join(f"at step {step.step} from {', '.join(step.start)}" for step in firsts) + "."

    def sentences(self) -> Iterator[str]:
        """A sentence for each step, and then one for each state in `always`."""
        for step in self.steps:
            ways = [
                ("otherwise " if NO_READING in branch.readings else f"on {branch.words}, " if branch.readings else "")
                + ("repeat this step" if branch.step == step.step else f"go to step {branch.step}")
                for branch in self.branches(step)
            ]
            onward = "; ".join(ways) or ("" if self._timed or step.next else "that is the last decision")
            yield f"Step {step.step}: {self.doing(step)}." + (f" {onward[0].upper()}{onward[1:]}." if onward else "")
        for name, target in self.always.items():
            yield f"Whenever it is {name}, go to step {target} at once."


def simple_words(solution: RuleSolution) -> RuleWords:
    return RuleWords(solution.simple_rule.steps, solution.process, solution.context.units, solution.by_age)


def _by_age_words(solution: RuleSolution) -> str:
    """A rule by age in a clause."""
    steps, age, units = solution.rule, solution.replacement_age, solution.context.units
    jobs = [steps[number - 1].action for number in sorted({step.next.get(NO_READING, 0) for step in steps} - {0})]
    if age is None:
        has_work = jobs or steps[0].action != solution.process.seen.options[0].action  # the first option is idle
        return "do the first jobs of the rule, and then run to failure" if has_work else "run to failure"
    if len(jobs) == 1 and len({step.interval for step in steps}) == 1:
        return f"{jobs[0]} every {duration(age, units, 4)}, counted from the last work"
    return f"keep to a schedule of {' and '.join(dict.fromkeys(jobs))}, which repeats after {duration(age, units, 4)}"


def blocks(solution: RuleSolution) -> Iterator[Block]:
    criterion, words = solution.process.seen.criterion, simple_words(solution)
    lead = f"Do not inspect: {_by_age_words(solution)}. " if solution.by_age else ""
    yield Headline(f"{lead}{headline(solution, criterion)} {_proof(solution)}")
    yield Paragraph(_price_of_simplicity(solution))
    if len(words.steps) <= MAX_STEPS_IN_WORDS:
        yield Table([Column(None, "", TEXT, [words.beginning(), *words.sentences()])], "The rule")
    yield _flow_chart(words)
    yield from comparison_blocks(
        solution, optimum=_full_rule(solution), notes=solution.baseline_notes, if_beaten=_BEATEN
    )
    yield from _worth(solution)
    if solution.indicators is not None:
        yield from indicator_tables(solution, solution.indicators)
    if solution.traced:
        yield replace(_rounds(solution), title="Rounds")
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
    lead = [f"Do not inspect: {_by_age_words(solution)}."] if solution.by_age else []
    return " ".join([*lead, words.beginning(), *sentences])


def brief_recommendation(solution: RuleSolution) -> str:
    if solution.by_age:
        return f"do not inspect; {_by_age_words(solution)}"
    words = simple_words(solution)
    return f"{words.doing(words.steps[0])}, and so on by the readings ({counted(len(words.steps), 'step')})"


def document(solution: RuleSolution) -> dict[str, Any]:
    timed, simple = solution.process.seen.has_intervals, solution.simple_rule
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
    if timed:
        fields |= fields_of(solution, "watched", "by_age", "replacement_age")
    if solution.traced:
        fields["trace"] = _rounds(solution).records()
    return fields


def sheet(solution: RuleSolution) -> Table:
    """A row for each step of the short rule, and then of the full one."""
    if solution.traced:
        return _rounds(solution)
    process, simple, objective = solution.process, solution.simple_rule, measured_in(solution.objective_unit)
    rules = ["simple"] * len(simple.steps) + ["full"] * len(solution.rule)
    costs = [simple.objective if rule == "simple" else solution.objective for rule in rules]
    steps = [*simple.steps, *solution.rule]
    action = Column("action", None, TEXT, [step.action for step in steps])
    if process.seen.has_intervals:
        time = measured_in(solution.context.units.time_name)
        doing = [
            action,
            Column("interval", None, time, [or_never(step.interval) for step in steps]),
            Column("technique", None, TEXT, [step.technique for step in steps]),
        ]
    else:
        doing = [
            Column("wait.action", None, TEXT, [step.wait and step.wait.action for step in steps]),
            Column("wait.times", None, COUNT, [step.wait and step.wait.times for step in steps]),
            action,
        ]
    for name in dict.fromkeys(name for option in process.seen.options for name, _ in option.choices):
        doing.append(Column(f"choices.{name}", None, NUMBER, [(step.choices or {}).get(name) for step in steps]))
    columns = [
        Column("rule", None, TEXT, rules),
        Column("step", None, LABEL, [step.step for step in steps]),
        Column("start", None, TEXT, [step.start for step in steps]),
        *doing,
        *(Column(f"next.{name}", None, LABEL, [step.next.get(name) for step in steps]) for name in process.readings),
        Column("objective", None, objective, costs),
        Column("error_bound", None, objective, [abs(cost - solution.bound) for cost in costs]),
    ]
    return Table(columns)


def _rounds(solution: RuleSolution) -> Table:
    trace, unit = solution.trace, solution.objective_unit
    columns = [
        Column("iteration", "Round", LABEL, [each.iteration for each in trace]),
        Column("objective", "Best rule so far", measured_in(unit), [each.objective for each in trace], digits=8),
        Column("error_bound", "Gap to the bound", measured_in(unit), [each.error_bound for each in trace], digits=3),
    ]
    return Table(columns, unit=unit)


def _step_fields(step: RuleStep, timed: bool) -> dict[str, Any]:
    fields: dict[str, Any] = {"step": step.step} | ({"start": step.start} if step.start else {})
    if step.wait:
        fields["wait"] = {name: value for name, value in vars(step.wait).items() if value is not None}
    fields |= {"action": step.action} | ({"choices": step.choices} if step.choices else {})
    return fields | ({"interval": step.interval, "technique": step.technique} if timed else {}) | {"next": step.next}


def _share(part: float, solution: RuleSolution) -> str:
    return f"{number(rounded_up(max(100 * part / abs(solution.objective), 0.001)), 2)}%"


def _proof(solution: RuleSolution) -> str:
    gap = solution.error_bound
    within = amount(solution, rounded_up(gap), 2) if gap >= abs(solution.objective) else _share(gap, solution)
    if solution.is_within_tolerance:
        return f"{_full_rule(solution).capitalize()} is proved within {within} of the best possible."
    return f"The tolerance was not reached: a better rule may exist, by up to {within}."


def _price_of_simplicity(solution: RuleSolution) -> str:
    simple, full = solution.simple_rule, counted(len(solution.rule), "step")
    if simple.steps == solution.rule:
        return f"The rule has {full}."
    short, extra = f"The short rule below has {counted(len(simple.steps), 'step')}", simple.extra_cost
    share = in_brackets(abs(extra), solution.objective, 2)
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
        arrows = [(f"--{' ' + way.words + ' ' if way.readings else '--'}-->", f"[{way.step}]") for way in branches]
        rows += [[box if not index else "", *arrow] for index, arrow in enumerate(arrows or [("", "")])]
    rows += [["from any step", f"-- {name} -->", f"[{step}]"] for name, step in words.always.items()]
    caption = words.beginning() if len(words.steps) > MAX_STEPS_IN_WORDS else ""
    if len(shown) < len(words.steps):
        caption += f" {len(shown)} of {len(words.steps):,} steps are shown; --format csv or json gives all."
    columns = [Column(None, ""), Column(None, "", LABEL), Column(None, "")]  # each arrow ends at its target
    return Table.from_rows(columns, rows, "Flow chart", caption=caption)


def _full_rule(solution: RuleSolution) -> str:
    return "the rule" if solution.simple_rule.steps == solution.rule else "the full rule"


def _worth(solution: RuleSolution) -> Iterator[Block]:
    if not solution.by_age and (techniques := solution.techniques[:MAX_ROWS_SHOWN]):
        unit, without = solution.objective_unit, f"{solution.goal.capitalize()} without it"
        worths = [_worth_cell(each.worth, each.used, each.error_bound, solution) for each in techniques]
        columns = [
            Column(None, "Technique", TEXT, [each.name for each in techniques]),
            Column(None, without, measured_in(unit), [each.without for each in techniques]),
            Column(None, "Worth", measured_in(unit), worths, digits=3),
        ]
        caption = "Worth: what the best rule loses without that technique, its own price counted."
        yield Table(columns, "What each technique is worth", caption, unit)
    best, how = solution.perfect_readings, "With perfect readings"
    if solution.watched is not None:
        best, how = solution.watched, "If every change were seen at once, for nothing,"
    most = abs(solution.objective - best)
    most = most if most > 1e-9 * abs(solution.objective) else 0.0
    yield Paragraph(
        f"{how} the {solution.goal} would be {amount(solution, best)}. "
        f"So no better sensor is worth more than {amount_and_yearly(solution, most, 3)}."
    )


def _worth_cell(worth: float, is_used: bool, error_bound: float, solution: RuleSolution) -> float | str:
    doubt = max(error_bound, solution.error_bound)
    if worth > doubt > max(worth / 10, solution.tolerance * abs(solution.objective)):
        return f"{number(worth - error_bound, 3)} to {number(worth + solution.error_bound, 3)}"
    if worth > doubt:
        return worth
    if worth < -doubt:
        return f"none: it loses {number(-worth, 3)}"
    return f"{'' if is_used else 'not used; '}under {number(rounded_up(max(worth, 0) + solution.error_bound), 2)}"


@dataclass(frozen=True)
class _Arrow:
    source: int
    target: int
    words: str


def draw(solution: RuleSolution, figure: Figure) -> None:
    """The short rule as a flow chart, with its steps in one column.

    Arrows forward run down its right, and arrows back run up its left. Each target has a lane of its own, so arrows
    that join are going to the same step.
    """
    words = simple_words(solution)
    steps = words.steps[:_MAX_BOXES]
    arrows = [_Arrow(step.step, branch.step, branch.words) for step in steps for branch in words.branches(step)]
    axes, actions = figure.subplots(), list(dict.fromkeys(step.action for step in steps))
    for step in steps:
        lines = [label(part, 40) for part in words.parts(step)]
        colour = COLOURS[actions.index(step.action) % len(COLOURS)]
        _box(axes, step.step, f"{step.step}. " + ",\nthen ".join(lines), colour, _entries(words, step.step))
    left = _side(axes, [arrow for arrow in arrows if arrow.target <= arrow.source], -1, len(steps))
    straight = [arrow for arrow in arrows if arrow.target == arrow.source + 1 <= len(steps)]
    right = _side(axes, [each for each in arrows if each.target > each.source and each not in straight], 1, len(steps))
    for arrow in straight:
        top, bottom = _middle(arrow.source) - _HEIGHT / 2, _middle(arrow.target) + _HEIGHT / 2
        _head(axes, (0.0, top), (0.0, bottom))
        axes.text(0.08, (top + bottom) / 2, label(arrow.words, 30), va="center", fontsize=8)
    reach, depth = max(left, right, 3.5), _middle(len(steps)) - _PITCH / 2
    axes.set(xlim=(-reach, reach), ylim=(depth, _PITCH * 0.7))
    axes.set_axis_off()
    more = f": the first {len(steps)} of {len(words.steps):,} steps" if len(steps) < len(words.steps) else ""
    axes.set_title(f"The rule{more}", loc="center")
    figure.set_size_inches(2 * reach + 0.2, _PITCH * 0.7 - depth + 0.8)


def _middle(step: int) -> float:
    return -(step - 1) * _PITCH


def _entries(words: RuleWords, step: int) -> str:
    ways = ["start"] if words.steps[step - 1].start else []
    return "; ".join(ways + [f"whenever {name}" for name, target in words.always.items() if target == step])


def _box(axes: Axes, step: int, text: str, colour: str, entries: str) -> None:
    from matplotlib.patches import FancyBboxPatch

    corner, top = (-_WIDTH / 2, _middle(step) - _HEIGHT / 2), _middle(step) + _HEIGHT / 2
    style = "round,pad=0,rounding_size=0.08"
    axes.add_patch(FancyBboxPatch(corner, _WIDTH, _HEIGHT, boxstyle=style, fc=f"{colour}22", ec=colour, lw=1.4))
    axes.text(0, _middle(step), text, ha="center", va="center")
    if entries:
        axes.text(-_WIDTH / 2 + 0.05, top + 0.03, label(entries, 24), va="bottom", fontsize=8, fontweight="bold")


def _side(axes: Axes, arrows: list[_Arrow], side: int, boxes: int) -> float:
    """Draws the arrows on one side, and gives how far from the middle they reach."""
    edge, taken = side * _WIDTH / 2, list[list[tuple[int, int]]]()
    spans = {
        target: (min(steps), max(steps))
        for target in sorted({arrow.target for arrow in arrows if arrow.target <= boxes})
        for steps in [[target, *(arrow.source for arrow in arrows if arrow.target == target)]]
    }
    lanes: dict[int, float] = {}
    for target, (low, high) in sorted(spans.items(), key=lambda item: item[1][1] - item[1][0]):
        free = (lane for lane, used in enumerate(taken) if all(high < first or low > last for first, last in used))
        if (lane := next(free, len(taken))) == len(taken):
            taken.append([])
        taken[lane].append((low, high))
        lanes[target] = edge + side * (_LABEL + lane * _LANE)
    for arrow in arrows:
        own = [other for other in arrows if other.source == arrow.source]
        leaving = _middle(arrow.source) - _HEIGHT * (0.42 - 0.62 * own.index(arrow) / max(len(own), 2))
        words = arrow.words if arrow.target in lanes else f"{arrow.words}: step {arrow.target}".lstrip(": ")
        text, align = textwrap.shorten(label(words, 60), 24, placeholder="..."), "left" if side > 0 else "right"
        axes.text(edge + side * 0.06, leaving + 0.015, text, ha=align, va="bottom", fontsize=8)
        if arrow.target not in lanes:
            _head(axes, (edge, leaving), (edge + side * _LABEL, leaving))
            continue
        track, arriving = lanes[arrow.target], _middle(arrow.target) + 0.4 * _HEIGHT
        axes.plot([edge, track, track], [leaving, leaving, arriving], color="0.3", lw=1)
        axes.plot(track, leaving, "o", color="0.3", ms=2.5)
        _head(axes, (track, arriving), (edge, arriving))
    return _WIDTH / 2 + _LABEL + len(taken) * _LANE + 0.1


def _head(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": "0.3", "lw": 1, "shrinkA": 0, "shrinkB": 0})


CONTROLLER_REPORT = Report(
    RuleSolution,
    blocks=blocks,
    document=document,
    table=sheet,
    draw=draw,
    recommendation=recommendation,
    brief_recommendation=brief_recommendation,
)
