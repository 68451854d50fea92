"""Several work lists as one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from maintopt.base.blocks import MAX_ROWS_SHOWN, Table, omitted
from maintopt.base.context import Context
from maintopt.planning.columns import Labels, WorkColumn
from maintopt.planning.result import WorkPlan


def merged(plans: Mapping[str, WorkPlan], heading: str, context: Context) -> WorkPlan:
    """Most urgent first, with a column `group`. The lists share their kind and their today."""
    each, sizes = list(plans.values()), [len(plan.order) for plan in plans.values()]
    names = dict.fromkeys(name for plan in each for name in plan.columns)
    group = Labels(list(plans), np.repeat(np.arange(len(each)), sizes), heading)
    columns = {name: _joined([plan.columns.get(name) for plan in each], sizes) for name in names if name != "group"}
    has_job, cost = np.concatenate([plan.has_job for plan in each]), np.concatenate([plan.cost for plan in each])
    due = None if each[0].due is None else np.concatenate([np.asarray(plan.due) for plan in each])
    places = np.concatenate([np.argsort(plan.order) for plan in each])
    carried = [name for name in each[0].carried if name.removeprefix("register.") != heading]
    rules = [[name, plan.rule] for name, plan in list(plans.items())[:MAX_ROWS_SHOWN]]
    return replace(
        each[0],
        context=context,
        notes=tuple(note for note in each[0].notes if all(note in plan.notes for plan in each)),
        rule="",
        columns={"id": columns.pop("id"), "group": group, **columns},
        carried={name: _joined_labels([plan.carried.get(name) for plan in each], sizes) for name in carried},
        order=np.lexsort([places, ~has_job, *([] if due is None else [each[0].calendar.rounded(due)])]),
        due=due,
        has_job=has_job,
        is_overdue=np.concatenate([plan.is_overdue for plan in each]),
        cost=cost,
        details=[
            Table("The rules behind it", [heading, "Rule"], rules, "ll", omitted(len(rules), len(each), "groups"))
        ],
    )


def _joined(parts: Sequence[WorkColumn | None], sizes: Sequence[int]) -> WorkColumn:
    first = next(part for part in parts if part)
    if isinstance(first, Labels):
        return _joined_labels([part if isinstance(part, Labels) else None for part in parts], sizes)
    values = [
        np.full(size, math.nan) if part is None or isinstance(part, Labels) else part.values
        for part, size in zip(parts, sizes, strict=True)
    ]
    return replace(first, values=np.concatenate(values))


def _joined_labels(parts: Sequence[Labels | None], sizes: Sequence[int]) -> Labels:
    distinct: list[object] = []
    codes = []
    for part, size in zip(parts, sizes, strict=True):
        own = np.zeros(size, int) if part is None else np.arange(size) if part.codes is None else part.codes.astype(int)
        codes.append(own + len(distinct))
        distinct += [None] if part is None else part.distinct
    return Labels(distinct, np.concatenate(codes), next(part.heading for part in parts if part))
