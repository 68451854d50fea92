"""Cost against availability."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from maintopt.base.blocks import Block, Headline, Note, Table, omitted, thinned
from maintopt.base.view import Sheet
from maintopt.mdp.decisions import decision_words, has_intervals, policy_words
from maintopt.mdp.front.result import PolicyFront
from maintopt.mdp.solution import Corner
from maintopt.mdp.view import corner_fields
from maintopt.reports.wording import counted, number, percent


def blocks(result: PolicyFront) -> Iterator[Block]:
    first, last, unit = result.front[0], result.front[-1], result.objective_unit
    text = f"The optimum is {number(first.objective)} {unit}, at an availability of {percent(first.availability, 2)}."
    if last is not first:
        extra = number(abs(last.objective - first.objective), 4)
        text += f" The highest availability, {percent(last.availability, 2)}, costs {extra} {unit} more."
    yield Headline(text)
    shown = thinned(result.front, 12)
    rows = [
        [percent(corner.availability, 3), number(corner.objective), _price(before, corner), _changes(before, corner)]
        for before, corner in zip([None, *shown], shown, strict=False)
    ]
    header = ["Availability", result.goal.capitalize(), "Cost per point", "Policy, then what changes"]
    caption = "Cost per point: of one more percentage point of availability, from the row above. "
    caption += omitted(len(shown), len(result.front), "corners")
    yield Table(f"Cost against availability ({unit})", header, rows, "rrrl", caption.strip())
    yield Note(
        f"{counted(len(result.front), 'corner')}; error bound {result.error_bound:.2g} {unit}. For a point between "
        "two corners, add `limits` and run `solve`."
    )


def _price(before: Corner | None, corner: Corner) -> str:
    gained = 0 if before is None else 100 * (corner.availability - before.availability)
    return number(abs(corner.objective - before.objective) / gained, 4) if before and gained else ""


def _changes(before: Corner | None, corner: Corner) -> str:
    timed = has_intervals(corner.taken.process)
    if before is None:
        return policy_words(corner.policy_rows(), 8)
    process, old, new = corner.taken.process, before.policy_rows(), corner.policy_rows()
    moved = np.flatnonzero((before.taken.rows != corner.taken.rows)[: process.shown_count])
    # Only the first few states that take each option are named.
    options = process.option_of[corner.taken.rows[moved]]
    named = np.sort(np.concatenate([moved[options == option][:5] for option in np.unique(options)] or [moved]))
    changed: dict[str, list[str]] = {}
    for state in named.tolist():
        if (decision := decision_words(new[state], timed)) != decision_words(old[state], timed):
            changed.setdefault(decision, []).append(process.states[state])
    words = [f"{', '.join([*at[:4], '...'] if len(at) > 4 else at)}: {decision}" for decision, at in changed.items()]
    return "; ".join([*words[:4], f"and {len(words) - 4:,} more"] if len(words) > 4 else words)


def document(result: PolicyFront) -> dict[str, Any]:
    return {
        "criterion": "average",
        "goal": result.goal,
        "objective_unit": result.objective_unit,
        "error_bound": result.error_bound,
        "front": map(corner_fields, result.front),
    }


def sheet(result: PolicyFront) -> Sheet:
    rows = ([at.objective, at.availability, at.failure_rate, policy_words(at.policy_rows())] for at in result.front)
    return Sheet(["objective", "availability", "failure_rate", "policy"], rows)
