"""What a table holds, and the scenario for it."""

from __future__ import annotations

from dataclasses import replace

from maintopt.errors import InputError, Place, listing, quoted
from maintopt.inputs.yaml.open_items import OPEN
from maintopt.records.lives.events import UNKNOWN, meaning
from maintopt.studies.drafting import roles
from maintopt.studies.drafting.draft import CHECK, GAP, Draft, Line
from maintopt.studies.drafting.histories import draft_levels, draft_ratings
from maintopt.studies.drafting.lives import draft_lives, event_column
from maintopt.studies.drafting.orders import draft_orders
from maintopt.studies.drafting.panel import find_panel
from maintopt.studies.drafting.survey import Survey, survey

NEEDS = {
    "lives": "an age, or dates of installation and failure",
    "work-orders": "a machine, a date and a type of job",
    "ratings": "a unit with several visits, their times and a condition",
    "levels": "a unit with several visits, their times and a measurement",
}


def draft_scenario(file: str, data: bytes, path: str, holds: str | None = None) -> Draft:
    """`path` leads from the scenario to the file, and `holds` is one of NEEDS, if the user knows. Raises InputError."""
    found = survey(file, data)
    draft = _as(holds, found, path, insist=True) if holds else _recognised(found, path)
    if draft is None:
        needs = "; ".join(f"{name} need {need}" for name, need in NEEDS.items() if holds in (None, name))
        other_way = "" if holds else ", or say which it is with --as"
        raise InputError.at(
            Place(file),
            f"the columns {listing(each.header for each in found.profiles)} are not known as records: {needs}. "
            f"Rename the columns (id, time, event, date, type, state, level){other_way}.",
        )
    top = [
        Line("", f"A scenario for {quoted(path, 200)}, read as {draft.holds} ({len(found.table):,} rows)."),
        Line("", f"Replace each {OPEN}, and read each {CHECK.rstrip(':')}, which marks a guess."),
        GAP,
    ]
    return replace(draft, lines=[*top, *draft.lines])


def _recognised(found: Survey, path: str) -> Draft | None:
    event = event_column(found)
    has_events = event is not None and all(meaning(cell) != UNKNOWN for cell in event.profile.sample)
    order = ["work-orders", "ratings", "levels", "lives"]
    if event is not None and has_events and (event.is_sure or roles.EVENT.rank(event.profile) is not None):
        order = ["lives", *order]
    drafts = (_as(holds, found, path, insist=False) for holds in order)
    return next(filter(None, drafts), None)


def _as(holds: str, found: Survey, path: str, *, insist: bool) -> Draft | None:
    if holds == "lives":
        return draft_lives(found, path, insist=insist)
    if holds == "work-orders":
        return draft_orders(found, path, insist=insist)
    if holds == "ratings":
        panel = find_panel(found, roles.STATE, any_value=insist)
        return draft_ratings(panel, path) if panel else None
    # A bare table of a unit, a time and one more number is a measurement, whatever that is called.
    panel = find_panel(found, roles.LEVEL, any_value=insist or len(found.profiles) == 3)
    return draft_levels(panel, path) if panel and panel.value.profile.is_numbers else None
