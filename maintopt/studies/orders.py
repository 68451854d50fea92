"""How each work order was classed, and which machines and components cost most. Nothing is fitted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import Diagnostics, gathered
from maintopt.inputs.grouping import BLANK, Grouping, group_names, name_key, spellings
from maintopt.inputs.table import Column, DataTable
from maintopt.records.jobs import Jobs
from maintopt.records.order_log import CAUSES, IGNORE, PREVENTIVE, Orders, Share
from maintopt.records.schema import ORDER_TYPES
from maintopt.records.work_orders import tell_of_rules
from maintopt.studies.api import Source, opened, read


def rankings(table: DataTable, today: float, costs: Floats | None) -> dict[str, list[Share]]:
    """The machines and the components of some of a log's work up to today, ranked. `costs` are by the log's rows."""
    log, table = table.parsed, _with_one_spelling(table)
    rows = table.positions[is_done := log.days[table.positions] <= today]
    is_priced = costs is not None and np.isfinite(costs).any()

    def ranked(names: Column) -> list[Share]:
        orders, failures = (
            np.bincount(names.codes, each).astype(int) for each in (None, log.types[rows] != PREVENTIVE)
        )
        spent = (
            np.bincount(names.codes, np.nan_to_num(costs[rows])).tolist()
            if is_priced and costs is not None
            else repeat(None)
        )
        return Share.summed(
            map(Share, (name or BLANK for name in names.distinct), orders.tolist(), failures.tolist(), spent)
        )

    columns = {"machines": table.columns["id"], "components": table.columns.get("component")}
    return {key: ranked(column.take(is_done)) if column else [] for key, column in columns.items()}


def _with_one_spelling(table: DataTable) -> DataTable:
    if (column := table.columns.get("component")) is None:
        return table
    return table.with_columns({"component": column.respelt(spellings(column, name_key))})


def list_orders(source: Source, by: Sequence[str] = ()) -> Orders:
    """The log of a scenario. Each component has jobs of its own, within any groups."""
    problems, grouping = Diagnostics(), Grouping(tuple(by), is_whole=True)
    with opened(source, {}, "orders") as origin:
        scenario = read(replace(origin, grouping=grouping), problems)
        problems.raise_errors()
        assert grouping.records is not None
        table, log = _with_one_spelling(grouping.records), grouping.records.parsed
        costs = log.costs
    today = log.today(scenario.as_of)
    keys = list(dict.fromkeys([*grouping.keys, *filter(table.__contains__, ["component"])]))
    names = group_names(table, keys) if keys else Column("", [""], np.zeros(len(table), np.int32))
    types, causes, lives = log.types.copy(), log.causes.copy(), np.full(len(log.types), math.nan)
    whys = [*CAUSES, *(f"rule {number + 1} of `jobs`" for number in range(max(causes.max() + 1 - len(CAUSES), 0)))]

    def explain(rows: Ints, why: str) -> None:
        whys.extend([why] * (why not in whys))
        causes[rows] = whys.index(why)

    for rows, why in ((np.isnan(log.days), "it has no date"), (log.days > today, "it is after `as_of`")):
        explain(np.flatnonzero(rows & (types != IGNORE)), why)
        types[rows] = IGNORE
    is_done, told, endings = types[table.positions] != IGNORE, dict[str, Diagnostics](), np.zeros(len(types), int)
    codes, done = names.codes[is_done], table.positions[is_done]
    for code, rows in enumerate(np.split(done[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])):
        if len(rows):
            jobs = Jobs.of(log, rows, today, scenario.template.usage)
            tell_of_rules(jobs, rows, told.setdefault(names.distinct[code], Diagnostics()))
            ends, ages = jobs.lives_ended()
            lives[ends], endings[ends] = ages, endings[ends] + 1
            explain(jobs.orders[jobs.orders != jobs.row[jobs.job_of]], "it is part of another order's job, that day")
            explain(jobs.orders[jobs.is_follow_up], "it is a follow-up, and adds only its cost to the job before")
    lives[endings > 1] = math.nan  # a retirement ends a life of each component
    warnings, shares = {name: own.warnings for name, own in told.items()}, rankings(table, today, costs)
    return Orders(
        context=replace(scenario.context, warnings=scenario.reading_warnings),
        own_warnings=tuple(gathered(warnings)) if keys else warnings.get("", ()),
        files=scenario.files,
        log=log,
        types=types,
        whys=Column("why", whys, causes),
        lives=lives,
        counts={name: int((types == code).sum()) for code, name in enumerate(ORDER_TYPES)},
        machines=shares["machines"],
        components=shares["components"],
    )
