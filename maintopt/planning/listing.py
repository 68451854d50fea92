"""What a kind calls to make its work list."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.blocks import Block
from maintopt.base.solution import Solution
from maintopt.errors import InputError, Place, Problem, listing
from maintopt.inputs.tables.cells import Table
from maintopt.planning.calendar import Calendar
from maintopt.planning.columns import Dates, Labels, Numbers, WorkColumn
from maintopt.planning.result import WorkPlan
from maintopt.scenario.scenario import Scenario


def register_of(scenario: Scenario, columns: str) -> Table:
    """Raises InputError if there is none. `columns` says, in words, what it needs besides `id`."""
    if scenario.register is None:
        message = (
            f"a plan needs the assets. Give --register FILE, or `register: FILE`: a table with `id` and {columns}."
        )
        raise InputError.at(Place(scenario.context.source), message)
    return scenario.register


def other_columns(
    table: Table, used: Collection[str], rows: Ints | None = None, *, informing: Collection[str] = ()
) -> dict[str, Labels]:
    """Those to carry into the CSV, by header; at `rows`, where not every row is an asset.

    Those `informing` the answer, as a count does a fit, are carried too, but are not called idle.
    """
    kept = [(column, name in informing) for name, column in table.columns.items() if name != "id" and name not in used]
    return {
        column.header: Labels(column.distinct, column.codes if rows is None else column.codes[rows], is_used=is_used)
        for column, is_used in (*kept, *((column, False) for column in table.unused_cells()))
    }


def work_plan(
    solution: Solution,
    calendar: Calendar,
    *,
    ids: Sequence[str],
    action: Labels,
    has_job: Mask,
    due: Floats | None = None,
    cost: Floats | None = None,
    failure_chance: Floats | None = None,
    delay_cost: Floats | None = None,
    urgency: Floats | None = None,
    columns: Mapping[str, WorkColumn] | None = None,
    carried: Mapping[str, Labels] | None = None,
    notes: Iterable[str] = (),
    warnings: Iterable[Problem] = (),
    details: Sequence[Block] = (),
    fields: Mapping[str, Any] | None = None,
) -> WorkPlan:
    """Every array has a row per asset, with NaN where a number has no meaning.

    `has_job` is false where nothing is to be done, not even an inspection. `due` is the moment of the next job, and
    None where all work is for now. Rows go by `due`, then jobs first, then by `urgency` (default: `delay_cost`).
    `columns` are the kind's own. `details` are shown, and `fields` join the JSON, beside the list.
    """
    unknown = np.full(len(ids), math.nan)
    is_overdue = np.zeros(len(ids), dtype=bool) if due is None else has_job & calendar.is_past(due)
    listed: dict[str, WorkColumn] = {
        "id": Labels(ids, heading="Asset"),
        "action": Labels(action.distinct, action.codes, "Do"),
        **({} if due is None else {"due": Dates(due, "Due")}),
        "overdue": Labels((False, True), is_overdue.astype(np.int8)),
        **(columns or {}),
        "cost": Numbers(unknown if cost is None else cost, "Cost", "money"),
        "failure_chance": Numbers(unknown if failure_chance is None else failure_chance, "Fails first", "chance"),
        "delay_cost": Numbers(unknown if delay_cost is None else delay_cost, "A month's delay", "money"),
    }
    pressing = next((each for each in (urgency, delay_cost) if each is not None), unknown)
    keys = [-np.nan_to_num(pressing), ~has_job, *([] if due is None else [calendar.rounded(due)])]
    taken = {*listed, "group", "warnings"}  # the last two may join the CSV later
    carried = {f"register.{name}" if name in taken else name: column for name, column in (carried or {}).items()}
    idle = [name for name, column in carried.items() if not column.is_used]
    unused = [f"Also in the CSV, and of no effect on the plan: {listing(idle)}."] if idle else []
    return WorkPlan(
        context=solution.context,
        notes=(*notes, *unused, *solution.notes),
        own_warnings=(*solution.own_warnings, *calendar.warnings, *warnings),
        objective=solution.objective,
        objective_unit=solution.objective_unit,
        calendar=calendar,
        columns=listed,
        carried=carried,
        order=np.lexsort(keys),
        due=due,
        has_job=has_job,
        is_overdue=is_overdue,
        cost=unknown if cost is None else cost,
        details=details,
        more_fields=fields or {},
    )
