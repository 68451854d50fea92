"""A scenario for a log of work orders."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from maintopt.errors import listing, quoted
from maintopt.inputs.tables.cells import as_yaml
from maintopt.records.orders.reading import IS_CORRECTIVE
from maintopt.studies.drafting import roles
from maintopt.studies.drafting.draft import GAP, Draft, Line, TableKeys, ask, guess, units_line
from maintopt.studies.drafting.lives import FAILURE_COST, LAW, PREVENTIVE_COST
from maintopt.studies.drafting.survey import Choice, Profile, Survey, choose

_MAX_TYPES = 40
_MIN_KNOWN = 0.2  # of the rows, for a column to be taken as the type by its codes
_STRAY = 1e-3  # a code on one row among more than a thousand
_LOOKS_LIKE = {
    "corrective": re.compile(r"correct|breakdown|unplanned|unscheduled|emergency|reactive|failure", re.IGNORECASE),
    "preventive": re.compile(r"prevent|\bplanned|\bscheduled", re.IGNORECASE),
}
_RENEWS_NOTHING = re.compile(r"insp|lub|clean|calib|cancel|audit", re.IGNORECASE)


def draft_orders(survey: Survey, path: str, *, insist: bool) -> Draft | None:
    date = choose(roles.DATE, (each for each in survey.profiles if each.is_dates), or_else=True)
    coded = [each for each in survey.besides(date) if each.size <= _MAX_TYPES]
    known = [each for each in coded if each.column.holding(lambda cell: bool(_sort_of(cell))).mean() > _MIN_KNOWN]
    sort = choose(roles.ORDER_TYPE, known, or_else=True) or choose(roles.ORDER_TYPE, coded, or_else=insist)
    cost = choose(roles.COST, (each for each in survey.besides(date, sort) if each.is_numbers))
    units = [each for each in survey.besides(date, sort, cost) if each.repeats and not each.is_dates]
    unit = choose(roles.ID, units, or_else=insist or bool(known))
    if not (date and sort and unit and (insist or _looks_like_orders(survey, sort.profile, has_cost=cost is not None))):
        return None
    parts = [each for each in survey.besides(date, sort, cost, unit) if len(each.sample) > 1]
    component = choose(roles.COMPONENT, parts)
    table = TableKeys(survey, path)
    table.map("id", unit, "the machine")
    table.map("date", date, "the day of the work")
    table.map("type", sort, "the sort of job")
    table.map("component", component, "the part that a job renews")
    table.map("cost", cost, "the cost of the order")
    kept = _map_types(table, sort.profile)
    rows = survey.table.take(sort.profile.column.holding(kept.__contains__))
    for name, choice in (("date", date), ("cost", cost)):
        table.try_reading(
            name, choice and replace(choice, profile=Profile(rows, choice.profile.header)), blank_gaps=True
        )
    lines = [Line("kind: lifetime"), units_line(None, "day"), GAP, *table.lines("work_orders"), GAP]
    if component:
        lines.append(Line("", "Each component has lives of its own, so run this with --by component."))
    else:
        lines.append(guess("", "no column names a component, so each job is taken to leave the whole machine as new."))
    return Draft(
        "work orders", [*lines, LAW, *_costs(cost, set(map(_sort_of, kept)))], " --by component" if component else ""
    )


def _looks_like_orders(survey: Survey, sort: Profile, *, has_cost: bool) -> bool:
    """A unit, a date and some `type` are also found in a table of visits or of lives."""
    if {"preventive", "corrective"} <= set(map(_sort_of, sort.sample)):
        return True
    if any({"order", "wo"} & set(each.words) for each in survey.profiles):
        return True
    others = (choose(role, survey.profiles) for role in (roles.STATE, roles.LEVEL, roles.INSTALLED))
    return not any(choice and (choice.is_sure or not has_cost) for choice in others)


def _sort_of(cell: str) -> str | None:
    if (is_corrective := IS_CORRECTIVE.get(cell.casefold())) is not None:
        return "corrective" if is_corrective else "preventive"
    return next((sort for sort, words in _LOOKS_LIKE.items() if words.search(cell)), None)


def _map_types(table: TableKeys, profile: Profile) -> list[str]:
    """The codes that are kept."""
    counts = profile.counts()
    strays = [cell for cell, rows in counts.items() if rows == 1 < _STRAY * len(profile.table) and not _sort_of(cell)]
    dropped = [cell for cell in counts if not cell or cell in strays or _RENEWS_NOTHING.search(cell)]
    kept = [cell for cell in counts if cell not in dropped] or list(counts)
    for cell in kept:
        if (sort := _sort_of(cell)) is None:
            question = f"preventive or corrective? {counts[cell]:,} of the rows{_example(table.survey, profile, cell)}"
            table.recode("type", ask(as_yaml(cell), question))
        elif cell.casefold() not in IS_CORRECTIVE:
            table.recode("type", guess(f"{as_yaml(cell)}: {sort}", "by its wording."))
    sorts, text = set(map(_sort_of, kept)), f"type: [{', '.join(map(as_yaml, kept))}]"
    advice = "take out any code whose jobs renew nothing, here and under `values`."
    if len(kept) < len(counts):
        rows = sum(counts[cell] for cell in dropped)
        why = "a stray code or work that renews nothing" if strays else "work that renews nothing"
        left_out = f"{listing(dropped)} ({rows:,} of the rows) is left out, as {why}"
        table.where.append(guess(text, f"{left_out}; {advice}" if None in sorts else f"{left_out}."))
    elif None in sorts:
        table.where.append(guess(text, advice))
    return kept


def _example(survey: Survey, profile: Profile, cell: str) -> str:
    """What an order with this code says of itself."""
    texts = [each for each in survey.profiles if any(word in each.header.lower() for word in ("text", "descr"))]
    row = int(np.argmax(profile.column.codes == profile.column.distinct.index(cell)))
    said = f": {quoted(texts[0].column[row], 40)}" if texts and texts[0].column[row] else ""
    return f", such as line {survey.table.lines[row]}{said}"


def _costs(cost: Choice | None, sorts: set[str | None]) -> list[Line]:
    if cost is None:
        return [ask("preventive_cost", PREVENTIVE_COST), ask("failure_cost", FAILURE_COST)]
    planned = Line("preventive_cost: fit", "the mean cost of the preventive jobs; a number if a component has none")
    return [
        planned if sorts & {"preventive", None} else ask("preventive_cost", PREVENTIVE_COST),
        guess("failure_cost: fit", "the mean cost of the corrective jobs. Write a number if that omits lost output."),
    ]
