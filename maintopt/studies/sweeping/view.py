"""The answer of a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import chain, groupby, islice, repeat
from typing import Any

import numpy as np

from maintopt.base.blocks import Block, Headline, Paragraph, Table, omitted, thinned
from maintopt.base.outcomes import UNSOLVED, Decisions, differences
from maintopt.base.view import Sheet
from maintopt.reports.csv_writer import as_text
from maintopt.reports.wording import counted, number, percent
from maintopt.studies.sweeping.result import Part, Sweep, SweepPoint

_MAX_ROWS = 16


def blocks(sweep: Sweep) -> Iterator[Block]:
    if sweep.best is None:
        yield Headline(f"None of the {counted(sweep.size, 'point')} has an answer.")
    elif sweep.in_turn:
        first = sweep.effects[0]
        swing = f"{number(first.swing, 4)} {sweep.objective_unit}"
        yield Headline(f"{first.parameter} matters most: over its range, the {sweep.goal} moves by {swing}.")
        yield _effect_table(sweep)
    else:
        yield from _grid_blocks(sweep, sweep.best)
    if sweep.switches and (sweep.in_turn or sweep.refined):
        yield _switch_table(sweep)
    failed = ((part, point) for part in sweep.parts for point in part.outcomes.failures)
    if rows := [
        [setting_words(at.grid.point(point)), at.outcomes.failures[point].reason] for at, point in islice(failed, 5)
    ]:
        yield Table("Points with no answer", ["Point", "Reason"], rows, "ll", omitted(len(rows), len(sweep.failures)))


def document(sweep: Sweep) -> dict[str, Any]:
    fields = {name: getattr(sweep, name) for name in ("criterion", "goal", "objective_unit", "swept", "refined")}
    fields |= {"best": sweep.best, "on_edge": sweep.on_edge}
    fields["switches"] = ({name.rstrip("_"): value for name, value in vars(at).items()} for at in sweep.switches)
    if sweep.in_turn:
        fields |= {"base": sweep.base, "effects": sweep.effects}
    return fields | {"points": sweep.each_point()}


def sheet(sweep: Sweep) -> Sheet:
    figures = ["objective", "error_bound", *sweep.figures]
    own = [*["swept"] * sweep.in_turn, *figures, "policy", "error"]
    names = [f"parameters.{name}" if name in (*own, "warnings") else name for name in sweep.swept]

    def rows(part: Part) -> Iterator[tuple[Any, ...]]:
        found, lead = part.outcomes, [repeat(next(iter(part.grid.axes)))] * sweep.in_turn
        words = [*(as_text(policy_words(policy)) for policy in found.policies), ""]
        for first, stop in part.blocks():
            columns = part.grid.columns(np.arange(first, stop))
            values = [
                columns[name].tolist() if name in columns else repeat(part.held.get(name)) for name in sweep.swept
            ]
            numbers = [_cells(found.numbers[at][first:stop]) if at in found.numbers else repeat(None) for at in figures]
            errors = [as_text(found.failures[at].reason) if at in found.failures else None for at in range(first, stop)]
            policies = map(words.__getitem__, found.policy_of[first:stop].tolist())
            yield from zip(*lead, *values, *numbers, policies, errors, strict=False)

    return Sheet(
        [*own[: sweep.in_turn], *names, *own[sweep.in_turn :]],
        chain.from_iterable(map(rows, sweep.parts)),
        is_clean=True,
    )


def _cells(numbers: np.ndarray) -> list[float | None]:
    return (
        numbers if (is_finite := np.isfinite(numbers)).all() else np.where(is_finite, numbers, np.array(None))
    ).tolist()


def setting_words(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in values.items())


def policy_words(policy: Decisions, most: int | None = None) -> str:
    parts = [f"{stretch.subject}: {stretch.action}" for stretch in policy[:most]]
    return "; ".join([*parts, "..."] if len(parts) < len(policy) else parts)


def change_words(before: Decisions, after: Decisions, most: int = 3) -> str:
    changes = [f"{state}: {action}" for state, _, action in differences(before, after)]
    return "; ".join([*changes[:most], f"and {len(changes) - most:,} more"] if len(changes) > most else changes)


def _grid_blocks(sweep: Sweep, best: SweepPoint) -> Iterator[Block]:
    part = sweep.parts[0]
    found = "Refined from" if sweep.refined else "Best of"
    yield Headline(
        f"{found} {counted(sweep.size, 'point')}: {setting_words(best.parameters)}, with a {sweep.goal} of "
        f"{number(best.objective, 7)} {sweep.objective_unit}."
    )
    figures = [
        f"{name.replace('_', ' ')} {_figure(best, name)}"
        for name, value in islice(best.indicators.items(), 3)
        if value is not None
    ]
    policy = "; ".join(
        [f"{state}: {action}" for state, action in islice(best.policy.items(), 10)]
        + (["..."] if len(best.policy) > 10 else [])
    )
    yield Paragraph(f"There: {', '.join(figures)}. The policy is {policy}.")
    yield (
        _stretch_table(sweep, part) if len(part.grid.axes) == 1 and not part.grid.listed else _region_table(sweep, part)
    )
    if len(part.grid.shape) == 1:
        yield _sample_table(sweep, part)


def _figure(point: SweepPoint, name: str) -> str:
    value = point.indicators.get(name)
    return percent(value, 2) if name == "availability" else number(value, 5)


def _span(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(number(float(end)) for end in (values.min(), values.max())))


def _stretch_table(sweep: Sweep, part: Part) -> Table:
    [(name, values)], found = part.grid.axes.items(), part.outcomes
    order = np.argsort(values)
    stretches = np.split(order, np.flatnonzero(np.diff(found.policy_of[order])) + 1)
    rows: list[list[str]] = []
    before: Decisions = ()
    for points in stretches[:_MAX_ROWS]:
        policy = found.policy(points[0])
        words = change_words(before, policy) or "as before" if before and policy else policy_words(policy, 10)
        rows.append([_span(values[points]), _span(found.objective[points]), words or "no answer"])
        before = policy or before
    header = [name, f"{sweep.goal.capitalize()} ({sweep.objective_unit})", "Policy, then what changes"]
    caption = omitted(len(rows), len(stretches), "stretches")
    return Table("Stretches with one policy", header, rows, "lrl", caption)


def _region_table(sweep: Sweep, part: Part) -> Table:
    found = part.outcomes
    sizes = np.bincount(found.policy_of[found.policy_of != UNSOLVED])
    codes, rows = np.argsort(-sizes, kind="stable")[:_MAX_ROWS], []
    for code in codes:
        columns = part.grid.columns(np.flatnonzero(found.policy_of == code))
        spans = "; ".join(f"{name} {_span(at)}" for name, at in columns.items())
        commonest, policy = found.policies[codes[0]], found.policies[code]
        rows.append([f"{sizes[code]:,}", spans, change_words(commonest, policy) or policy_words(policy, 10)])
    header = ["Points", "Within", "The commonest policy, then what differs"]
    return Table("Regions with one policy", header, rows, "rll", omitted(len(rows), len(sizes), "policies"))


def _sample_table(sweep: Sweep, part: Part) -> Table:
    points = [part.point(index) for index in thinned(range(part.grid.size), 11)]
    names, figures = list(part.grid.axes)[:4], sweep.figures[: 3 if len(part.grid.axes) < 3 else 1]
    rows = [
        [
            *(number(at.parameters[name]) for name in names),
            number(at.objective, 7),
            *(_figure(at, name) for name in figures),
        ]
        for at in points
    ]
    header = [*names, sweep.goal.capitalize(), *(name.replace("_", " ").capitalize() for name in figures)]
    return Table("", header, rows, "r" * len(header), omitted(len(rows), part.grid.size, "points"))


def _effect_table(sweep: Sweep) -> Table:
    rows = [
        [
            at.parameter,
            number(sweep.parameters[at.parameter]),
            number(at.swing, 4),
            f"{number(at.low)} at {number(at.low_at)}",
            f"{number(at.high)} at {number(at.high_at)}",
            f"{at.policies:,}",
        ]
        for at in sweep.effects
    ]
    caption = f"Each parameter over its range, with the others as they are now, where it is {number(sweep.base)}."
    header = ["Parameter", "Now", "Swing", "Lowest", "Highest", "Policies"]
    return Table(f"What moves the {sweep.goal} ({sweep.objective_unit})", header, rows, "lrrrrr", caption)


def _switch_table(sweep: Sweep) -> Table:
    groups = [list(group) for _, group in groupby(sweep.switches, lambda at: (at.parameter, at.low, at.where))]
    rows = []
    for first, *others in thinned(groups, _MAX_ROWS):
        place = " to ".join(dict.fromkeys(number(end) for end in (first.low, first.high)))
        if first.high - first.low <= 2e-6 * abs(first.at):
            place = number(first.at)
        where = f" ({setting_words(first.where)})" if first.where else ""
        state = f"{first.state} and {len(others):,} more" if others else first.state
        rows.append([first.parameter, place + where, state, first.from_, first.to])
    caption = omitted(len(rows), len(groups), "switches") or ("" if sweep.refined else "--refine locates each.")
    return Table("Where the policy changes", ["Parameter", "At", "For", "From", "To"], rows, "lllll", caption)
