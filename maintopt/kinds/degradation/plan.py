"""When each location is due, what a delay costs, and which are in danger."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.errors import Diagnostic, listing
from maintopt.kinds.degradation.locations import locations
from maintopt.kinds.degradation.model import REPLACE, DegradationModel, HalfLife
from maintopt.kinds.degradation.outlook import Outlook, outlook
from maintopt.kinds.degradation.schema import DegradationTemplate
from maintopt.kinds.degradation.solution import DegradationSolution
from maintopt.kinds.degradation.unseen import cheapest_waits, waiting_cost
from maintopt.numerics.gamma_lives import KnownLives
from maintopt.planning.register import Calendar, Register
from maintopt.planning.worklist import WHEN_CHEAPEST, Risks, WorkPlan, labels, work_plan
from maintopt.records.gamma_data import Paths
from maintopt.records.gamma_forecast import Foresight
from maintopt.reports.format import duration, number, significant
from maintopt.reports.tables import FLAG, NUMBER, Column, Table, coded, measured_in
from maintopt.scenario.scenario import Scenario

_BY_ITS_OWN = "Each job is chosen from all that is known of its location, so it may differ from the rule's."
_MAX_LIVES_SHOWN = 15
_MIN_SURVIVAL = 1e-3
_IN_DANGER = 0.1  # the chance of failing before the shortest interval from today has passed


def plan(scenario: Scenario[DegradationModel], solution: DegradationSolution) -> WorkPlan:
    model, (register, paths, seen) = scenario.model, locations(scenario)
    calendar, last, time = register.calendar, paths.last, measured_in(register.time_unit)
    has_failed, elapsed = paths.wear[last] >= paths.span[last], np.maximum(calendar.since(seen), 0)
    ahead = outlook(solution, foresight_of(scenario), paths, elapsed, calendar.month or 0.0)
    wait, first, is_unkept = next_jobs(solution, ahead, paths)
    wait[has_failed] = REPLACE
    replaces, due = (wait == REPLACE) | solution.by_age, calendar.after(seen, wait)
    chance, delay = _risks(model, ahead, ~has_failed, replaces, elapsed, np.maximum(wait, elapsed))
    lives = {name: np.where(has_failed, 0.0, life) for name, life in ahead.lives.summary().items()}
    changed, rates = (ahead.changed > 0.5)[ahead.sort] & ~has_failed, code_rates(paths)
    own = [
        Column("relative_rate", None, NUMBER, ahead.relative_rate[ahead.sort]),
        Column("rate_changed", None, FLAG, changed),
        *_code_columns(model, calendar, paths, seen, rates),
    ]
    is_faster = changed & (rates[1] > rates[0])
    soon = ahead.lives.failed_by(elapsed + model.intervals.values.min(initial=model.mean_life / 10)) >= _IN_DANGER
    in_danger = has_failed | soon | is_faster | (replaces & (wait <= elapsed))

    def words(row: int) -> str:
        level, when = model.scale.with_unit(number(paths.level[last[row]], 4)), calendar.words(seen[row])
        if has_failed[row]:
            return f"read {level} {when}, which counts as failed"
        median, least = (duration(significant(lives[name][row], 2), solution.context.units) for name in ("p50", "p10"))
        life = f"about {median} left, and 1 chance in 10 of under {least}"
        return f"read {level} {when}, {'and its rate has changed: it then had' if changed[row] else 'with'} {life}"

    is_by_its_own = bool(model.spread or model.error or (paths.span != 1).any())
    costs = [model.failure_cost, math.nan, model.preventive_cost]
    return work_plan(
        solution,
        register,
        action=coded(("leave", "replace"), (replaces & np.isfinite(wait)).astype(np.int8)),
        has_job=np.isfinite(wait),
        due=due,
        cost=np.select([has_failed, np.isinf(wait), replaces], costs, model.inspection_cost),
        failure_chance=np.where(calendar.is_past(due), math.nan, chance),
        delay_cost=delay,
        urgency=np.where(has_failed, paths.wear[last] / paths.span[last], -lives["p10"]),
        columns=[
            labels("job", None, ("inspect", "replace"), replaces.astype(np.int8)),
            Column("level", "Level", measured_in(model.scale.unit), paths.level[last]),
            calendar.column("seen", None, seen),
            calendar.column("next_inspection", None, calendar.after(seen, np.where(replaces, first, wait))),
            *(Column(f"remaining_life_{name}".removesuffix("_mean"), None, time, life) for name, life in lives.items()),
            *own,
        ],
        trailing=["count", *(str(column.name) for column in own)],
        details=[_life_table(register, paths, seen, lives, own[2:4], model.scale.unit)],
        notes=[WHEN_CHEAPEST] if solution.by_age else [_BY_ITS_OWN] * is_by_its_own,
        warnings=_warnings(register, changed, is_unkept & ~has_failed),
        fields={"by_age": solution.by_age},
        risks=Risks(
            in_danger, np.where(has_failed, -math.inf, calendar.after(calendar.now, lives["p10"] - elapsed)), words
        ),
    )


def foresight_of(scenario: Scenario[DegradationModel, DegradationTemplate]) -> Foresight:
    model, template = scenario.model, scenario.template
    if template.readings and (template.records or model.spread or model.error):
        return template.readings.foresight(scenario.build_context())
    return Foresight(value := template.spec.given(scenario.build_context()), value[None])


def next_jobs(solution: DegradationSolution, ahead: Outlook, paths: Paths) -> tuple[Floats, Floats, Mask]:
    """The time from each reading to the job; a new unit's first interval there; and where the limit bars them all."""
    model, rule, sort = solution.model, solution.optimum.rule, ahead.sort
    wear, span, nowhere = paths.wear[paths.last], paths.span[paths.last], np.zeros(len(sort), dtype=bool)
    if solution.by_age:
        if isinstance(ahead.lives, KnownLives) and (span == 1).all():
            waits = cheapest_waits(model, solution.optimum.rate, ahead.lives, solution.tolerance)
        else:
            waits = cheapest_waits(model, ahead.cost_rate, ahead.lives.take(ahead.example), solution.tolerance)[sort]
        return waits, np.full(len(sort), math.inf), nowhere
    scheduled, first = rule.at(model.scale.curve.bent(wear)), np.full(len(sort), rule.intervals[0])
    is_own = ahead.has_own_rate[sort] | bool(model.error) | (np.abs(span - 1) > 1e-9)
    if model.max_chance < 1:  # the doubt about the estimates may take the schedule past the limit
        is_own |= ahead.lives.failed_by(scheduled) > model.max_chance
    if not (is_own.any() and len(ahead.tables.intervals)):
        return scheduled, first, nowhere
    wait, extra, own_first, is_unkept = (part[sort] for part in (*ahead.waits(), *ahead.first_intervals()))
    is_new = wear <= 2 * model.error  # so replacing it would gain nothing
    is_stuck = is_new & (wait == REPLACE)
    wait = np.select([is_stuck, is_new | (extra < 0)], [ahead.tables.intervals[0], wait], REPLACE)
    return np.where(is_own, wait, scheduled), np.where(is_own, own_first, first), is_own & (is_unkept | is_stuck)


def code_rates(paths: Paths) -> tuple[Floats, Floats]:
    """The long-term and short-term rates of piping practice, in the level's unit."""
    first = paths.first[paths.last]
    return paths.rates_since(first), paths.rates_since(np.maximum(paths.last - 1, first))


def _code_columns(
    model: DegradationModel, calendar: Calendar, paths: Paths, seen: Floats, rates: tuple[Floats, Floats]
) -> Iterator[Column]:
    unit = f"{model.scale.unit}/{calendar.time_unit}" if model.scale.unit and calendar.time_unit else ""
    yield Column("long_term_rate", None, measured_in(unit), rates[0])
    yield Column("short_term_rate", None, measured_in(unit), rates[1])
    practice = HalfLife(math.inf if model.intervals.never else float(model.intervals.values[-1]))
    half = practice.wait((paths.span - paths.wear)[paths.last] * model.scale.span, *rates)
    yield calendar.column("half_life_due", None, calendar.after(seen, np.where(np.isnan(rates[0]), math.inf, half)))


def _risks(
    model: DegradationModel, ahead: Outlook, works: Mask, replaces: Mask, elapsed: Floats, job: Floats
) -> tuple[Floats, Floats]:
    """The chance of a failure before the job, and the cost of a month's delay. Times count from the reading.

    An announced failure would be known by now, so both are for a unit that has lasted until today.
    """
    (chance, delay), live = np.full((2, len(job)), math.nan), np.flatnonzero(works & np.isfinite(job))
    lives, replaces, elapsed, job = ahead.lives.take(live), replaces[live], elapsed[live], job[live]
    past = np.zeros(len(live)) if model.hidden else lives.failed_by(elapsed)
    lasted = np.where(past < 1 - _MIN_SURVIVAL, 1 - past, math.nan)
    chance[live] = np.where(
        model.hidden | (job > elapsed), np.maximum(lives.failed_by(job) - past, 0) / lasted, math.nan
    )
    if month := ahead.tables.delay:
        extra = waiting_cost(model, replaces * ahead.cost_rate[ahead.sort[live]], lives, job, job + month)
        if not replaces.all():
            has_gains = len(ahead.tables.times) > 0
            extra[~replaces] += ahead.delay_gain(live[~replaces], job[~replaces]) if has_gains else math.nan
        delay[live] = extra / (lasted * np.maximum(np.exp(-model.discount_rate * elapsed), 1e-300))
    return chance, delay


def _warnings(register: Register, changed: Mask, is_unkept: Mask) -> Iterator[Diagnostic]:
    messages = {
        "rate-changed": (
            changed,
            "the rate of wear has changed at {}. The forecast follows the new rate. Find the cause.",
        ),
        "limit-not-kept": (
            is_unkept,
            "at {}, no interval keeps even a new unit to the limit on `failure_chance`, so it gets the shortest. Offer "
            "a shorter one.",
        ),
    }
    for code, (where, message) in messages.items():
        if len(rows := np.flatnonzero(where)):
            names = listing([register.ids[row] for row in rows.tolist()], 20)
            yield Diagnostic.warning(code, register.lines[rows].place, message.format(names))


def _life_table(
    register: Register, paths: Paths, seen: Floats, lives: Mapping[str, Floats], rates: list[Column], unit: str
) -> Table:
    calendar, time = register.calendar, measured_in(register.time_unit)
    rows = np.argsort(lives["p10"] - np.maximum(calendar.since(seen), 0), kind="stable")[:_MAX_LIVES_SHOWN]
    long_term, short_term = (replace(column, values=np.asarray(column.values)[rows], digits=2) for column in rates)
    shown = [replace(long_term, heading="Long-term"), replace(short_term, heading="Short-term")]
    columns = [
        labels("id", "Asset", register.ids, rows),
        calendar.column("seen", "Seen", seen[rows]),
        Column("level", "Level", measured_in(unit), paths.level[paths.last[rows]], digits=5),
        *(shown if len(paths.later) else []),
        Column(None, "Median", time, lives["p50"][rows], digits=3),
        Column(None, "10% to 90%", time, lives["p10"][rows], digits=3, highs=lives["p90"][rows]),
    ]
    caption = "Counted from the reading, with no work, and soonest first."
    if len(paths.later):
        caption += " The two rates of wear are since the first reading or work, and since the last but one."
    return Table(columns, "Remaining life", caption, unit=time.unit, total=len(seen), rows_are="assets")
