"""A scenario for a table of lives."""

from __future__ import annotations

from maintopt.errors import quoted
from maintopt.inputs.tables.cells import as_yaml
from maintopt.records.lives import events
from maintopt.studies.drafting import roles
from maintopt.studies.drafting.draft import GAP, Draft, Line, TableKeys, ask, guess, units_line
from maintopt.studies.drafting.survey import Choice, Profile, Survey, choose

_MAX_EVENT_CODES = 8
_MAX_NUMBERED_CODES = 4
LAW = Line("lifetime: {weibull: fit}", "or `fit` alone, to choose among the five laws")
PREVENTIVE_COST = "the cost of one planned replacement"
FAILURE_COST = "the whole cost of one failure, with the replacement and any lost output"


def event_column(survey: Survey) -> Choice | None:
    coded = [each for each in survey.profiles if each.size <= _MAX_EVENT_CODES and any(each.column.distinct)]
    coded = [each for each in coded if not each.is_numbers or len(each.sample) <= _MAX_NUMBERED_CODES]
    worded = [each for each in coded if any(len(cell) > 1 and _is_word(cell) for cell in each.column.distinct)]
    named = choose(roles.RUNNING, coded) or choose(roles.EVENT, coded) or choose(roles.CENSORING, coded)
    if named and named.profile in worded:
        return Choice(named.profile, is_sure=True)
    lettered = [each for each in coded if each.size > 1 and all(map(_is_word, each.column.distinct))]
    return named if named and named.is_sure else choose(roles.EVENT, worded or lettered, or_else=True) or named


def draft_lives(survey: Survey, path: str, *, insist: bool) -> Draft | None:
    event = event_column(survey)
    numbers = [each for each in survey.besides(event) if each.is_numbers]
    dates = [each for each in survey.besides(event) if each.is_dates]
    installed = choose(roles.INSTALLED, dates)
    dates = [each for each in dates if not installed or each is not installed.profile]
    time = choose(roles.AGE, numbers) or (choose(roles.ENDED, dates, or_else=True) if installed else None)
    if time is None and (good := choose(roles.LAST_GOOD, numbers)):
        time = choose(roles.ENDED, (each for each in numbers if each is not good.profile), or_else=True)
    if time is None and (event or insist or len(survey.profiles) == 1):
        others = (roles.COUNT, roles.ID, roles.ENTRY, roles.LAST_GOOD, roles.COST)
        unnamed = [each for each in numbers if all(role.rank(each) is None for role in others)]
        time = choose(roles.AGE, unnamed, or_else=True)
    if time is None:
        return None
    table = TableKeys(survey, path)
    table.map("time", time, "when it failed or was last seen" if time.profile.is_dates else "the age at that event")
    table.try_reading("time", time, blank_gaps=True)
    _map_events(table, event)
    taken = [event, time]
    for name, role, meaning in (
        ("installed", roles.INSTALLED, "the date at which the unit was new"),
        ("count", roles.COUNT, "how many units the row stands for"),
        ("entry", roles.ENTRY, "the age at which watching began"),
        ("last_good", roles.LAST_GOOD, "when it was last seen working"),
    ):
        usable = [each for each in survey.besides(*taken) if each.is_numbers or (each.is_dates and name != "count")]
        taken.append(found := installed if name == "installed" else choose(role, usable))
        table.map(name, found, meaning)
        table.try_reading(name, found, blank_gaps=True)
    strategy = _strategy(table, choose(roles.ID, survey.besides(*taken)))
    modes = choose(roles.MODE, survey.besides(*taken))
    lines = [Line("kind: lifetime"), units_line(time.profile, "day"), GAP, *table.lines("records"), GAP, *strategy, LAW]
    if modes and len(modes.profile.sample) > 1:
        why = f"{quoted(modes.profile.header)} is not used, so one law covers all failures. `modes` fits each apart."
        lines.append(guess("", why))
    lines += [ask("preventive_cost", PREVENTIVE_COST), ask("failure_cost", FAILURE_COST)]
    return Draft("lives", lines)


def _is_word(cell: str) -> bool:
    return events.meaning(cell) in (events.FAILED, events.RUNNING, events.LEFT, events.INTERVAL)


def _map_events(table: TableKeys, event: Choice | None) -> None:
    if event is None:
        table.columns.append(
            ask("event", "the header of the column that says which units failed; null if all with a `time` did")
        )
        return
    table.map("event", event, "whether the unit failed or was still running")
    for cell, rows in event.profile.counts().items():
        if line := _event_code(event.profile, cell, rows):
            table.recode("event", line)


def _event_code(profile: Profile, cell: str, rows: int) -> Line | None:
    meaning = events.meaning(cell)
    if _is_word(cell):
        return None
    if meaning != events.UNKNOWN:
        is_reversed = roles.RUNNING.rank(profile) is not None
        if is_reversed:
            return Line(f"{as_yaml(cell)}: {'running' if meaning == events.YES else 'failed'}")
        if (roles.EVENT.rank(profile) or 0) < 0:
            return None
    return ask(as_yaml(cell), f"failed or running? {rows:,} of the rows")


def _strategy(table: TableKeys, unit: Choice | None) -> list[Line]:
    if unit is None or not unit.profile.repeats:
        return []
    table.map("id", unit, "the unit")
    question = (
        f"some units of {quoted(unit.profile.header)} have several rows. Write age if each row is the life of a new "
        "part, or minimal-repair if `time` is the machine's age and a repair leaves it as old as it was"
    )
    return [ask("strategy", question)]
