"""Scenarios for condition histories and for measured levels."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import InputError, Place, listing
from maintopt.inputs.tables.cells import as_yaml, whole_number
from maintopt.records.wear.ratings import has_stray_zeros, is_no_rating
from maintopt.records.wear.reading import MAX_STATES
from maintopt.studies.drafting.draft import GAP, Draft, Line, TableKeys, ask, guess
from maintopt.studies.drafting.lives import FAILURE_COST, PREVENTIVE_COST
from maintopt.studies.drafting.panel import Panel

_MAX_GRADES = 12
_BANDS = ["good", "fair", "poor"]


def draft_ratings(panel: Panel, path: str) -> Draft:
    table, profile = panel.keys(path, "state", "the condition found"), panel.value.profile
    is_index = profile.is_numbers and len(profile.sample) > _MAX_GRADES
    states, about, beside = _bands(panel, table) if is_index else _grades(panel)
    names = list(map(as_yaml, states))
    best, worst = names[0], names[-1]
    lines = [
        Line("kind: inspection"),
        panel.units(),
        GAP,
        guess(f"states: [{', '.join(names)}]", about),
        guess(f"failed: [{worst}]", "the worst state is taken as failed."),
        guess(f"hidden: [{worst}]", "only an inspection finds it. Take this line out if it shows itself."),
        GAP,
        *table.lines("records"),
        *beside,
        GAP,
        guess("rates:", "wear is taken to go one state at a time."),
        *(Line(f"  {one}: {{{other}: fit}}") for one, other in pairwise(names)),
        GAP,
        Line("state_cost_rate:"),
        ask(worst, "the cost or risk of each time unit spent in this state").indented(),
        *panel.inspection(),
        GAP,
        Line("actions:"),
        Line("  leave: {}"),
        Line("  renew:"),
        ask("cost", "the cost of one renewal: one number, or {state: cost}").indented(2),
        guess(
            f"    transitions: {{{', '.join(f'{name}: {best}' for name in names[1:])}}}", "it leaves the unit as new."
        ),
    ]
    return Draft("a condition history", lines)


def _grades(panel: Panel) -> tuple[list[str], str, list[Line]]:
    """The states from best to worst, in the order that leaves the fewest changes running backwards."""
    profile = panel.value.profile
    column = profile.column.recode({cell: whole_number(cell) for cell in profile.column.distinct})
    rated = [code for code, cell in enumerate(column.distinct) if not is_no_rating(cell)]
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
    steps, least = _steps(panel, values), min(0.0, float(np.nanmin(values)))
    falls = (steps < 0).sum() >= (steps > 0).sum()
    spread = ", ".join(f"{share}% below {np.nanpercentile(values, share):.4g}" for share in (5, 25, 50, 75))
    high, middle, low = _BANDS if falls else _BANDS[::-1]
    lines = [
        Line("bands:", f"the least index of each state. The records have {spread}"),
        *(ask(name, f"the least index that counts as {name}").indented() for name in (high, middle)),
        Line(f"  {low}: {least:g}"),
        *_improvements(int((steps > 0 if falls else steps < 0).sum())),
    ]
    return _BANDS, f"the index is cut into these. It mostly {'falls' if falls else 'rises'} with time.", lines


def _improvements(count: int) -> list[Line]:
    why = f"the condition improves in {count:,} of the pairs of visits. That is taken as work that nobody recorded."
    return [guess("on_improvement: skip", why)] if count else []


def _steps(panel: Panel, values: Floats) -> Floats:
    earlier, later = panel.pairs
    steps = values[later] - values[earlier]
    return steps[np.isfinite(steps)]


def draft_levels(panel: Panel, path: str) -> Draft:
    table, values = panel.keys(path, "level", "the measured level"), panel.value.profile.rough_values()
    table.try_reading("level", panel.value)
    steps = _steps(panel, values)
    rises = (steps > 0).sum() > (steps < 0).sum()
    against = int((steps <= 0 if rises else steps >= 0).sum())
    firsts = values[panel.firsts][np.isfinite(values[panel.firsts])]
    start, reached = float(np.median(firsts)) if len(firsts) else 0.0, (np.nanmax if rises else np.nanmin)(values)
    noise = (
        f"the level stands still or goes back in {against:,} of {len(steps):,} pairs, which is taken as gauge error."
    )
    lines = [
        Line("kind: degradation"),
        panel.units(),
        GAP,
        Line("level:"),
        guess(f"  new: {start:.6g}", "the median of the units' first readings."),
        ask("failed", f"the level at failure. It {'rises' if rises else 'falls'}, to {reached:.6g} so far").indented(),
        GAP,
        *table.lines("records"),
        Line("wear: {gamma: fit}"),
        *([guess("reading_error: fit", noise)] if against else []),
        GAP,
        *panel.inspection(),
        ask("preventive_cost", PREVENTIVE_COST),
        ask("failure_cost", FAILURE_COST),
    ]
    return Draft("measured levels", lines)
