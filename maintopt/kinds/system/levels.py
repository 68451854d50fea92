"""Levels as users give them: by name, by position, or as counts."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping

from maintopt.errors import InputError, Place, Problem, listing, quoted, suggestion
from maintopt.kinds.system.model import Component, System

_WHOLE = re.compile(r"([0-9]{1,9})([.,]00?)?")  # as a spreadsheet may save it
_COUNTS = re.compile(r"[0-9]{1,9}( */ *[0-9]{1,9})+")


def find_level(part: Component, text: str) -> int | None:
    """A whole number is a position, whatever the names. A name may be in another case if that leaves no doubt."""
    if whole := _WHOLE.fullmatch(text):
        return int(whole[1]) if int(whole[1]) < part.levels else None
    if text in part.level_names:
        return part.level_names.index(text)
    alike = [level for level, name in enumerate(part.level_names) if _folded(name) == _folded(text)]
    return alike[0] if len(alike) == 1 else None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def no_such_level(part: Component, unit: str, text: str) -> str:
    shown = text if _WHOLE.fullmatch(text) else quoted(text)
    fault = f"{quoted(unit)} has no level {shown}." if text else f"the level of {quoted(unit)} is missing."
    positions = f"Its levels run from 0, new, to {part.levels - 1}, failed"
    if not part.level_names:
        return f"{fault} {positions}."
    return f"{fault} {positions}, and are named {listing(part.level_names)}."


def doubt_about(part: Component, unit: str, text: str) -> str | None:
    """Where a position is also the name of another level."""
    level = find_level(part, text)
    if level is None or text not in part.level_names or part.level_names[level] == text:
        return None
    return (
        f"{text} for {quoted(unit)} is taken as a position from 0: the level named {quoted(part.level_names[level])}. "
        f"The level named {quoted(text)} is at position {part.level_names.index(text)}."
    )


def levels_from_counts(part: Component, text: str) -> list[int] | None:
    """From so many at each level, such as 12/5/2/1, the units' levels, the worst first."""
    counts = [int(count) for count in text.split("/")] if _COUNTS.fullmatch(text) else []
    if len(counts) != part.levels or sum(counts) != part.count:
        return None
    return [level for level in reversed(range(part.levels)) for _ in range(counts[level])]


def how_to_count(part: Component) -> str:
    example = "/".join(map(str, [part.count - 1, *[0] * (part.levels - 2), 1]))
    return (
        f"{quoted(part.name)} is {part.count} units. Name each, as in {quoted(part.unit_names[0])}; or give how many "
        f"are at each of its {part.levels} levels, as in {example[:60]}."
    )


def levels_given(
    system: System, groups: Mapping[str, Component], given: Mapping[str, int | str]
) -> tuple[list[int], list[Problem]]:
    """The level of every unit from `at`, and any doubts. Those left out are new. Raises InputError."""
    place, found, doubts = Place("--at"), dict[str, int](), []
    for name, value in given.items():
        text = str(value).strip()
        if name in system.units:
            if (level := find_level(system.units[name], text)) is None:
                raise InputError.at(place, no_such_level(system.units[name], name, text))
            own = {name: level}
            if isinstance(value, str) and (doubt := doubt_about(system.units[name], name, text)):
                doubts.append(Problem(None, doubt))
        elif name in groups:
            if (levels := levels_from_counts(groups[name], text)) is None:
                raise InputError.at(place, how_to_count(groups[name]))
            own = dict(zip(groups[name].unit_names, levels, strict=True))
        else:
            raise InputError.at(place, f"there is no component {quoted(name)}. {suggestion(name, system.units)}")
        if twice := own.keys() & found.keys():
            raise InputError.at(place, f"{quoted(min(twice))} is given both by itself and among counts. Keep one.")
        found |= own
    return [found.get(name, 0) for name in system.units], doubts
