"""From a table of records to a draft scenario for it: lives, work orders, a condition history or measured levels."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from maintopt.arrays import Ints
from maintopt.errors import INVALID_INPUT, Diagnostics, InputError, Place, listing, quoted
from maintopt.inputs.cells import is_nothing
from maintopt.inputs.files import Files
from maintopt.inputs.grouping import Grouping
from maintopt.inputs.table import Ambiguity, as_yaml, whole_number
from maintopt.inputs.yaml import OPEN
from maintopt.records.checks import has_stray_zeros
from maintopt.records.lifetime_data import FAILED, INTERVAL, LEFT, RUNNING, UNKNOWN, YES, event_meaning
from maintopt.records.order_log import CORRECTIVE, TYPE_WORDS
from maintopt.records.rates import MAX_STATES
from maintopt.records.schema import ORDER_TYPES
from maintopt.reports.format import printable
from maintopt.scenario.scenario import Origin
from maintopt.studies.api import read
from maintopt.studies.init_columns import (
    CHECK,
    GAP,
    Choice,
    Line,
    Panel,
    Profile,
    Roles,
    Survey,
    TableKeys,
    as_key,
    ask,
    block,
    choose,
    find_panel,
    guess,
    read_survey,
    unfolded,
    units_line,
)

_MAX_EVENT_CODES = 8
_MAX_NUMBERED_CODES = 4
_DISTRIBUTION = Line("lifetime: {weibull: fit}", "or `fit` alone, to choose among the five laws")
_ASK_PREVENTIVE_COST = ask("preventive_cost", "the cost of one planned replacement")
_ASK_FAILURE_COST = ask("failure_cost", "the whole cost of one failure, with the replacement and any lost output")

_MAX_TYPES = 40
_MIN_KNOWN = 0.2  # of the rows, for a column to be taken as the type by its codes
_STRAY = 1e-3  # a code on one row among more than a thousand
_LOOKS_LIKE = {
    "corrective": re.compile(r"correct|breakdown|unplanned|unscheduled|emergency|reactive|failure", re.IGNORECASE),
    "preventive": re.compile(r"prevent|\bplanned|\bscheduled", re.IGNORECASE),
}
_RENEWS_NOTHING = re.compile(r"insp|lub|clean|calib|cancel|audit", re.IGNORECASE)

_MAX_GRADES = 12
_BANDS = ["good", "fair", "poor"]

_NEEDS = {
    "lives": "an age, or dates of installation and failure",
    "work-orders": "a machine, a date and a type of job",
    "ratings": "a unit with several visits, their times and a condition",
    "levels": "a unit with several visits, their times and a measurement",
}


@dataclass(frozen=True)
class Draft:
    """A scenario in the making. `holds` says what the file was taken for, and `by` the column for `--by`."""

    holds: str
    lines: list[Line]
    by: str = ""


def draft_scenario(file: str, data: bytes, folder: Path, path: str, holds: str | None = None) -> Draft:
    """A scenario in `folder` for a file, to which `path` leads from there. `holds` is its sort, if that is known."""
    survey = read_survey(file, data, path)
    drafters = {"lives": _draft_lives, "work-orders": _draft_orders, "ratings": _draft_ratings, "levels": _draft_levels}
    drafts = (drafters[sort](survey, insist=bool(holds)) for sort in ([holds] if holds else _likeliest_first(survey)))
    if (draft := next(filter(None, drafts), None)) is None:
        needs = "; ".join(f"{name} need {need}" for name, need in _NEEDS.items() if holds in (None, name))
        other_way = "" if holds else ", or say which it is with --as"
        raise InputError.at(
            Place(file),
            f"the columns {listing(each.header for each in survey.profiles)} are not known as records: {needs}. "
            f"Rename the columns (id, time, event, date, type, state, level){other_way}.",
        )
    top = [
        Line("", f"A scenario for {quoted(path, 200)}, read as {draft.holds} ({len(survey.table):,} rows)."),
        Line("", f"Replace each {OPEN}, and read each {CHECK}, which marks a guess."),
    ]
    draft = replace(draft, lines=[part for line in draft.lines for part in unfolded(line)])
    refusals = _refusals(draft, folder) if Path(file).is_file() else []  # a pipe cannot be read again
    return replace(draft, lines=[*top, *refusals, GAP, *draft.lines])


def _refusals(draft: Draft, folder: Path) -> list[Line]:
    """What the checks on records say of the draft, with a stand-in for each open item."""
    stand_ins = [(": null" if line.text.strip() == "event" else ": 1") * line.is_open for line in draft.lines]
    text = "".join(f"{line.text}{value}\n" for line, value in zip(draft.lines, stand_ins, strict=True))
    files, problems = Files("<draft>", text.encode()), Diagnostics()
    files.folder = folder
    try:
        read(Origin(files, {}, Grouping((draft.by,), is_whole=True) if draft.by else None), problems)
        problems.raise_errors()
    except InputError as error:
        # The stand-ins cause faults too, but none with a code of its own in the records.
        named = [each for each in error.problems if each.code != INVALID_INPUT and not isinstance(each, Ambiguity)]
        return [guess("", printable(str(each))) for each in named if each.place and each.place.file != files.name]
    return []


def _likeliest_first(survey: Survey) -> list[str]:
    """The sorts of records in the order to try. Lives ask least of a table, so only clear events put them first."""
    event, others = _event_column(survey), ["work-orders", "ratings", "levels"]
    has_events = (
        event is not None
        and all(event_meaning(cell) != UNKNOWN for cell in event.profile.sample)
        and (event.is_sure or Roles.EVENT.rank(event.profile) is not None)
    )
    return ["lives", *others] if has_events else [*others, "lives"]


def _opening(kind: str, units: Line) -> list[Line]:
    return [Line(f"kind: {kind}"), units, GAP]


def _event_column(survey: Survey) -> Choice | None:
    coded = [each for each in survey.profiles if each.size <= _MAX_EVENT_CODES and any(each.column.distinct)]
    coded = [each for each in coded if not each.is_numbers or len(each.sample) <= _MAX_NUMBERED_CODES]
    worded = [each for each in coded if any(len(cell) > 1 and _is_word(cell) for cell in each.column.distinct)]
    lettered = [each for each in coded if each.size > 1 and all(map(_is_word, each.column.distinct))]
    named = choose(Roles.STILL_RUNNING, coded) or choose(Roles.EVENT, coded) or choose(Roles.CENSORING, coded)
    if named and named.profile in worded + lettered:
        return Choice(named.profile, is_sure=True)
    return named if named and named.is_sure else choose(Roles.EVENT, worded or lettered, or_else=True) or named


def _draft_lives(survey: Survey, *, insist: bool) -> Draft | None:
    event = _event_column(survey)
    numbers = [each for each in survey.besides(event) if each.is_numbers]
    dates = [each for each in survey.besides(event) if each.is_dates]
    installed = choose(Roles.INSTALLED, dates)
    dates = [each for each in dates if not installed or each is not installed.profile]
    time = choose(Roles.AGE, numbers) or (choose(Roles.ENDED, dates, or_else=True) if installed else None)
    if time is None and (good := choose(Roles.LAST_GOOD, numbers)):
        time = choose(Roles.ENDED, (each for each in numbers if each is not good.profile), or_else=True)
    if time is None and (event or insist or len(survey.profiles) == 1):
        others = (Roles.COUNT, Roles.ID, Roles.ENTRY, Roles.LAST_GOOD, Roles.COST)
        unnamed = [each for each in numbers if all(role.rank(each) is None for role in others)]
        time = choose(Roles.AGE, unnamed, or_else=True)
    if time is None:
        return None
    table = TableKeys(survey)
    table.map("time", time, "when it failed or was last seen" if time.profile.is_dates else "the age at that event")
    table.try_reading("time", time, blank_gaps=True)
    _map_events(table, event)
    taken = [event, time]
    for name, role, meaning in (
        ("installed", Roles.INSTALLED, "the date at which the unit was new"),
        ("count", Roles.COUNT, "how many units the row stands for"),
        ("entry", Roles.ENTRY, "the age at which watching began"),
        ("last_good", Roles.LAST_GOOD, "when it was last seen working"),
    ):
        usable = [each for each in survey.besides(*taken) if each.is_numbers or (each.is_dates and name != "count")]
        taken.append(choice := installed if name == "installed" else choose(role, usable))
        table.map(name, choice, meaning)
        table.try_reading(name, choice, blank_gaps=True)
    strategy = _strategy(table, choose(Roles.ID, survey.besides(*taken)))
    modes = choose(Roles.MODE, survey.besides(*taken))
    lines = [
        *_opening("lifetime", units_line(time.profile, "day")),
        *table.lines("records"),
        GAP,
        *strategy,
        _DISTRIBUTION,
    ]
    if modes and len(modes.profile.sample) > 1:
        why = f"{quoted(modes.profile.header)} is not used, so one law covers all failures. `modes` fits each apart."
        lines.append(guess("", why))
    return Draft("lives", [*lines, _ASK_PREVENTIVE_COST, _ASK_FAILURE_COST])


def _is_word(cell: str) -> bool:
    return event_meaning(cell) in (FAILED, RUNNING, LEFT, INTERVAL)


def _map_events(table: TableKeys, event: Choice | None) -> None:
    if event is None:
        question = "the header of the column that says which units failed; null if all with a `time` did"
        table.columns.append(ask("event", question))
        return
    table.map("event", event, "whether the unit failed or was still running")
    for cell, rows in event.profile.counts().items():
        if line := _event_code(event.profile, cell, rows):
            table.recode("event", line)


def _event_code(profile: Profile, cell: str, rows: int) -> Line | None:
    meaning = event_meaning(cell)
    if _is_word(cell):
        return None
    if meaning != UNKNOWN:
        if Roles.STILL_RUNNING.rank(profile) is not None:
            return Line(f"{as_yaml(cell)}: {'running' if meaning == YES else 'failed'}")
        if (Roles.EVENT.rank(profile) or 0) < 0:
            return None
    return ask(as_key(cell), f"failed or running? {rows:,} of the rows")


def _strategy(table: TableKeys, unit: Choice | None) -> list[Line]:
    if unit is None or not unit.profile.repeats:
        return []
    table.map("id", unit, "the unit")
    question = (
        f"some units of {quoted(unit.profile.header)} have several rows. Write age if each row is the life of a new "
        "part, or minimal-repair if `time` is the machine's age and a repair leaves it as old as it was"
    )
    return [ask("strategy", question)]


def _draft_orders(survey: Survey, *, insist: bool) -> Draft | None:
    date = choose(Roles.DATE, (each for each in survey.profiles if each.is_dates), or_else=True)
    coded = [each for each in survey.besides(date) if each.size <= _MAX_TYPES]
    known = [each for each in coded if each.column.holding(lambda cell: bool(_sort_of(cell))).mean() > _MIN_KNOWN]
    sort = choose(Roles.ORDER_TYPE, known, or_else=True) or choose(Roles.ORDER_TYPE, coded, or_else=insist)
    cost = choose(Roles.COST, (each for each in survey.besides(date, sort) if each.is_numbers))
    units = [each for each in survey.besides(date, sort, cost) if each.repeats and not each.is_dates]
    unit = choose(Roles.ID, units, or_else=insist or bool(known))
    if not (date and sort and unit and (insist or _looks_like_orders(survey, sort.profile, has_cost=cost is not None))):
        return None
    parts = [each for each in survey.besides(date, sort, cost, unit) if len(each.sample) > 1]
    component = choose(Roles.COMPONENT, parts)
    table = TableKeys(survey)
    table.map("id", unit, "the machine")
    table.map("date", date, "the day of the work")
    table.map("type", sort, "the sort of job")
    table.map("component", component, "the part that a job renews")
    table.map("cost", cost, "the cost of the order")
    kept = _map_types(table, sort.profile)
    rows = survey.table.take(sort.profile.column.holding(kept.__contains__))
    for name, choice in (("date", date), ("cost", cost)):
        if choice:
            table.try_reading(name, replace(choice, profile=Profile(rows, choice.profile.header)), blank_gaps=True)
    lines = [*_opening("lifetime", units_line(None, "day")), *table.lines("work_orders"), GAP]
    if component:
        lines.append(Line("", "Each component has lives of its own, so run this with --by component."))
    else:
        lines.append(guess("", "no column names a component, so each job is taken to leave the whole machine as new."))
    lines += [_DISTRIBUTION, *_costs(cost, set(map(_sort_of, kept)))]
    return Draft("work orders", lines, "component" if component else "")


def _looks_like_orders(survey: Survey, sort: Profile, *, has_cost: bool) -> bool:
    """Whether these are work orders: a unit, a date and some `type` are also found in a table of visits or of lives."""
    if {"preventive", "corrective"} <= set(map(_sort_of, sort.sample)):
        return True
    if any({"order", "wo"} & set(each.words) for each in survey.profiles):
        return True
    others = (choose(role, survey.profiles) for role in (Roles.STATE, Roles.LEVEL, Roles.INSTALLED))
    return not any(choice and (choice.is_sure or not has_cost) for choice in others)


def _sort_of(cell: str) -> str | None:
    if (code := TYPE_WORDS.get(cell.casefold())) is not None and code <= CORRECTIVE:
        return ORDER_TYPES[code]
    return next((sort for sort, words in _LOOKS_LIKE.items() if words.search(cell)), None)


def _map_types(table: TableKeys, profile: Profile) -> list[str]:
    """Add `where` and `values` for the types of job, and return the codes that are kept."""
    counts = profile.counts()
    strays = [cell for cell, rows in counts.items() if rows == 1 < _STRAY * len(profile.table) and not _sort_of(cell)]
    dropped = [cell for cell in counts if not cell or cell in strays or _RENEWS_NOTHING.search(cell)]
    kept = [cell for cell in counts if cell not in dropped] or list(counts)
    for cell in kept:
        if (sort := _sort_of(cell)) is None:
            which = f"{counts[cell]:,} of the rows{_example(table.survey, profile, cell)}"
            question = f"preventive or corrective? Or else repair, retired or ignore. {which}"
            table.recode("type", ask(as_key(cell), question))
        elif cell.casefold() not in TYPE_WORDS:
            table.recode("type", guess(f"{as_key(cell)}: {sort}", "by its wording."))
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
    return f", such as {survey.table.rows.line(row)}{said}"


def _costs(cost: Choice | None, sorts: set[str | None]) -> list[Line]:
    if cost is None:
        return [_ASK_PREVENTIVE_COST, _ASK_FAILURE_COST]
    planned = Line("preventive_cost: fit", "the mean cost of the preventive jobs; a number if a component has none")
    return [
        planned if sorts & {"preventive", None} else _ASK_PREVENTIVE_COST,
        guess("failure_cost: fit", "the mean cost of the corrective jobs. Write a number if that omits lost output."),
    ]


def _draft_ratings(survey: Survey, *, insist: bool) -> Draft | None:
    if not (panel := find_panel(survey, Roles.STATE, any_value=insist)):
        return None
    table, profile = panel.keys("state", "the condition found"), panel.value.profile
    is_index = profile.is_numbers and len(profile.sample) > _MAX_GRADES
    states, about, beside = _bands(panel, table) if is_index else _grades(panel)
    names, keys = list(map(as_yaml, states)), list(map(as_key, states))
    best, worst = names[0], names[-1]
    rates = [Line(f"{one}: {{{other}: fit}}") for one, other in pairwise(keys)]
    renewal = [
        ask("cost", "the cost of one renewal: one number, or {state: cost}"),
        guess(f"transitions: {{{', '.join(f'{name}: {best}' for name in keys[1:])}}}", "it leaves the unit as new."),
    ]
    lines = [
        *_opening("inspection", panel.units()),
        guess(f"states: [{', '.join(names)}]", about),
        guess(f"failed: [{worst}]", "the worst state is taken as failed."),
        guess(f"hidden: [{worst}]", "only an inspection finds it. Take this line out if it shows itself."),
        GAP,
        *table.lines("records"),
        *beside,
        GAP,
        *block(guess("rates:", "wear is taken to go one state at a time."), rates),
        GAP,
        *block("state_cost_rate", [ask(keys[-1], "the cost or risk of each time unit spent in this state")]),
        *panel.inspection(),
        GAP,
        *block("actions", [Line("leave: {}"), *block("renew", renewal)]),
    ]
    return Draft("a condition history", lines)


def _grades(panel: Panel) -> tuple[list[str], str, list[Line]]:
    """The states from best to worst, in the order that leaves the fewest changes running backwards."""
    profile = panel.value.profile
    column = profile.column.recode({cell: whole_number(cell) for cell in profile.column.distinct})
    rated = [code for code, cell in enumerate(column.distinct) if not is_nothing(cell)]
    if not 2 <= len(rated) <= MAX_STATES:
        message = f"column {column.header!r} has {len(rated):,} different ratings ({listing(profile.sample, 4)})."
        raise InputError.at(Place(profile.table.file), f"{message} A history needs from 2 to {MAX_STATES} states.")
    changes = np.zeros((len(column.distinct),) * 2, int)
    np.add.at(changes, tuple(column.codes[rows] for rows in panel.pairs), 1)
    np.fill_diagonal(changes, 0)

    def backwards(order: list[int]) -> int:
        return int(np.tril(changes[np.ix_(order, order)]).sum())

    values = np.zeros(len(column.distinct))
    values[column.codes] = profile.rough_values()
    if np.isfinite(values[rated]).all():
        rising = sorted(rated, key=values.__getitem__)
        order = min(rising[::-1], rising, key=backwards)
    else:
        order = _by_wear(rated, changes, np.bincount(column.codes[panel.firsts], minlength=len(changes)))
    total, against = int(changes.sum()), backwards(order)
    about = f"from best to worst, the way that {total - against:,} of the {total:,} changes go."
    if 4 * against > total:
        about += " If that seems few, the times may be dates in a code: add `date_format` beside `file`."
    has_after = any(word == "after" for each in panel.survey.profiles for word in each.words) and not panel.periods
    return [column.distinct[code] for code in order], about, _improvements(0 if has_after else against)


def _by_wear(states: list[int], changes: Ints, firsts: Ints) -> list[int]:
    """From the state in which units most often start, each next is the one that those before lead to most."""
    left, order = set(states), list[int]()
    while left:
        net = changes[order].sum(axis=0) - changes[sorted(left)].sum(axis=0)
        order.append(max(sorted(left), key=lambda state: net[state] if order else firsts[state]))
        left.remove(order[-1])
    return order


def _bands(panel: Panel, table: TableKeys) -> tuple[list[str], str, list[Line]]:
    values = panel.value.profile.rough_values()
    table.try_reading("state", panel.value)
    if has_stray_zeros(values[np.isfinite(values)]):
        for cell in panel.value.profile.column.cells_in(values == 0, 4):
            why = f"{int((values == 0).sum()):,} cells are 0, far below the rest. That is taken as no rating."
            table.recode("state", guess(f"{as_yaml(cell)}: null", why))
        values = np.where(values == 0, np.nan, values)
    steps, least = panel.steps(values), min(0.0, float(np.nanmin(values)))
    falls = (steps < 0).sum() >= (steps > 0).sum()
    spread = ", ".join(f"{share}% below {np.nanpercentile(values, share):.4g}" for share in (5, 25, 50, 75))
    high, middle, low = _BANDS if falls else _BANDS[::-1]
    edges = [ask(name, f"the least index that counts as {name}") for name in (high, middle)]
    bands = Line("bands:", f"the least index of each state. The records have {spread}")
    lines = block(bands, [*edges, Line(f"{low}: {least:g}")])
    lines += _improvements(int((steps > 0 if falls else steps < 0).sum()))
    return _BANDS, f"the index is cut into these. It mostly {'falls' if falls else 'rises'} with time.", lines


def _improvements(count: int) -> list[Line]:
    why = f"the condition improves in {count:,} of the pairs of visits. That is taken as work that nobody recorded."
    return [guess("on_improvement: skip", why)] if count else []


def _draft_levels(survey: Survey, *, insist: bool) -> Draft | None:
    # A bare table of a unit, a time and one more number is a measurement, whatever that is called.
    panel = find_panel(survey, Roles.LEVEL, any_value=insist or len(survey.profiles) == 3)
    if not (panel and panel.value.profile.is_numbers):
        return None
    table, values = panel.keys("level", "the measured level"), panel.value.profile.rough_values()
    table.try_reading("level", panel.value)
    steps = panel.steps(values)
    rises = (steps > 0).sum() > (steps < 0).sum()
    against = int((steps <= 0 if rises else steps >= 0).sum())
    firsts = values[panel.firsts][np.isfinite(values[panel.firsts])]
    start, reached = float(np.median(firsts)) if len(firsts) else 0.0, (np.nanmax if rises else np.nanmin)(values)
    new = guess(f"new: {start:.6g}", "the median of the units' first readings.")
    failed = ask("failed", f"the level at failure. It {'rises' if rises else 'falls'}, to {reached:.6g} so far")
    noise = f"the level stands still or goes back in {against:,} of {len(steps):,} pairs"
    lines = [
        *_opening("degradation", panel.units()),
        *block("level", [new, failed]),
        GAP,
        *table.lines("records"),
        Line("wear: {gamma: fit}"),
        *([guess("reading_error: fit", f"{noise}, which is taken as gauge error.")] if against else []),
        GAP,
        *panel.inspection(),
        _ASK_PREVENTIVE_COST,
        _ASK_FAILURE_COST,
    ]
    return Draft("measured levels", lines)
