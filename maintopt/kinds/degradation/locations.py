"""The locations that a plan is for, each with all its readings: from the records, the register, or both."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import Diagnostic, quoted
from maintopt.inputs.table import id_key, positions_by
from maintopt.kinds.degradation.model import DegradationModel
from maintopt.kinds.degradation.schema import DegradationTemplate
from maintopt.planning.register import Moments, Register
from maintopt.records.evidence import Scale
from maintopt.records.gamma_checks import large_steps_back, refuse_far_levels, stray_levels
from maintopt.records.gamma_data import OWN_COLUMNS, Paths, Readings, join_readings
from maintopt.records.visits import Visits, VisitTimes
from maintopt.scenario.scenario import Scenario

_LEEWAY = 3  # a register's reading bends no fit, so one beyond `failed` is believed this much further


def locations(scenario: Scenario[DegradationModel, DegradationTemplate]) -> tuple[Register, Paths, Floats]:
    """The list's assets, their paths in the same order, and when each was last seen."""
    model, records = scenario.model, scenario.template.readings
    if scenario.register is None and records:
        table, times, paths = records.table, records.readings.times, records.paths(model.scale)
        rows = paths.row[paths.last]
        ids = [table.columns["id"][row] for row in rows.tolist()]
        register = Register.over(scenario, table, ids, ("level", "after", "time"), rows=rows, informing=OWN_COLUMNS)
        seen = register.seen("time", Moments(times.moments[rows], times.are_dates, table.place(0)))
        if times.are_ages and not scenario.as_of:
            register.calendar = replace(register.calendar, today=float(seen.min()), is_of_ages=True)
        if register.calendar.is_of_ages and np.ptp(seen):
            message = (
                "the times are each location's own age, so each job is due at an age, and none is taken as overdue. "
                "For one calendar, give the day of each reading under `time`, or of all with `set: {time: DATE}`."
            )
            register.warnings.append(Diagnostic.warning("ages-as-times", table.place(0), message, option="set"))
        return register, paths, seen
    register = Register.of(scenario, "`level` and `seen`")
    register.informing, found = OWN_COLUMNS, register.numbers("level")
    after, seen = register.numbers("after", optional=True), register.seen()
    times = VisitTimes(seen / register.calendar.scale, seen, register.calendar.is_dated)
    left: Floats = np.where(np.isnan(after), found, after)
    visits = Visits(np.arange(len(seen)), times.time, found, left, register.lines)
    own = Readings(register.table, visits, times, register.time_unit, register.date_order)
    paths, moments = (
        _with_records(register, own, records.readings, model.scale) if records else (own.paths(model.scale), seen)
    )
    limits = np.array([paths.new[paths.last], paths.failed[paths.last]])
    for name, levels in (("level", found), ("after", after)):
        refuse_far_levels(register.table, name, levels, limits, _LEEWAY)
    register.warnings += stray_levels(visits.after, limits, visits.rows, model.reading_error, "It is to be replaced.")
    # A change that wear cannot make says nothing of the rate, so the path starts again there.
    starts = paths.starts | (back := large_steps_back(paths))
    starts[paths.later] |= (paths.changes <= 0) & (not model.reading_error)
    if len(lines := register.lines[np.unique(paths.unit[back & ~np.roll(paths.assumed, 1)])]):
        message = (
            f"a level is far better than the records last had it ({lines}), which is taken as work that was done. "
            "If it was not, check the reading."
        )
        register.warnings.append(Diagnostic.warning("level-moves-back", lines.place, message, option="after"))
    return register, replace(paths, starts=starts), moments[paths.row[paths.last]]


def _with_records(register: Register, own: Readings, records: Readings, scale: Scale) -> tuple[Paths, Floats]:
    """The paths of the register's locations, with their earlier readings; and the moment of each row of those."""
    names, count = records.table.columns["id"].distinct, len(own.table)
    exact, loose = (positions_by(key, names) for key in (str, id_key))
    register.table.refuse(
        "id",
        np.array([name not in exact and loose.get(id_key(name)) == -1 for name in register.ids]),
        lambda row: f"{quoted(register.ids[row])} could be several locations of the records. Spell it as they do.",
    )
    codes = np.array([exact.get(name, loose.get(id_key(name), -1)) for name in register.ids])
    position, one_row = np.full((2, len(names) + 1), -1)  # the last entry is for an id that the records lack
    position[codes], one_row[records.visits.unit] = np.arange(count), np.arange(len(records.table))
    theirs, kept = records.visits, np.flatnonzero(position[records.visits.unit] >= 0)
    time = records.times.moments[kept] / register.calendar.scale
    # Dates and times cannot be put on one line. Then the records come first, and no change joins the two.
    if is_apart := records.times.are_dates != own.times.are_dates or records.times.are_ages:
        time = theirs.time[kept] - theirs.time.max() + own.visits.time.min() - 1
    unit, ours = np.append(position[theirs.unit[kept]], own.visits.unit), own.visits
    found, after = np.append(theirs.found[kept], ours.found), np.append(theirs.after[kept], ours.after)
    visits: Visits[Floats] = Visits(unit, np.append(time, ours.time), found, after, ours.rows[unit])
    recorded = np.where(codes >= 0, records.own_levels[:, one_row[codes]], math.nan)
    limits = own.limits(scale, np.where(np.isnan(own.own_levels), recorded, own.own_levels))

    def ages(rows: Ints) -> Floats:
        found = own.ages(unit[rows])
        is_open = np.isnan(found) & (codes[unit[rows]] >= 0)
        found[is_open] = records.ages(one_row[codes[unit[rows]]][is_open])
        return found

    paths = join_readings(visits, np.arange(len(unit)), scale, limits[:, unit], ages)
    if is_apart:
        is_new = (paths.row >= len(kept)) & np.roll(paths.row < len(kept), 1)
        paths = replace(paths, starts=paths.starts | is_new)
    return paths, np.append(records.times.moments[kept], own.times.moments)
