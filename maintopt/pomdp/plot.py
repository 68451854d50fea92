"""The short rule as a flow chart."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

from maintopt.base.view import Report
from maintopt.pomdp import view
from maintopt.pomdp.solution import RuleSolution
from maintopt.pomdp.view import simple_words
from maintopt.pomdp.wording import RuleWords
from maintopt.reports.figures import COLOURS, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_BOXES = 24
# In inches.
_WIDTH, _HEIGHT, _PITCH, _LANE, _LABEL = 2.9, 0.62, 0.92, 0.16, 1.25


@dataclass(frozen=True)
class _Arrow:
    source: int
    target: int
    words: str


def draw(solution: RuleSolution, figure: Figure) -> None:
    """The steps stand in one column. Arrows forward run down its right, and arrows back run up its left.

    Each target has a lane of its own, so arrows that join are going to the same step.
    """
    words = simple_words(solution)
    steps = words.steps[:_MAX_BOXES]
    arrows = [_Arrow(step.step, at.step, at.words) for step in steps for at in words.branches(step)]
    axes, actions = figure.subplots(), list(dict.fromkeys(step.action for step in steps))
    for step in steps:
        lines = [label(part, 40) for part in words.parts(step)]
        colour = COLOURS[actions.index(step.action) % len(COLOURS)]
        _box(axes, step.step, f"{step.step}. " + ",\nthen ".join(lines), colour, _entries(words, step.step))
    left = _side(axes, [arrow for arrow in arrows if arrow.target <= arrow.source], -1, len(steps))
    straight = [arrow for arrow in arrows if arrow.target == arrow.source + 1 <= len(steps)]
    right = _side(axes, [at for at in arrows if at.target > at.source and at not in straight], 1, len(steps))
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
    """Draws them, and gives how far from the middle they reach."""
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
    blocks=view.blocks,
    document=view.document,
    sheet=view.sheet,
    draw=draw,
    recommendation=view.recommendation,
    brief_recommendation=view.brief_recommendation,
)
