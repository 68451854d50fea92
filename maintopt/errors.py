"""Faults in the user's input and reasons to doubt an answer, with the place where each was found."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from maintopt.arrays import Ints


# Who reads an error. Messages are written with flags; a Python caller gets the arguments' names instead.


_RENAMED = {"set": "parameters", "param": "parameters"}
_SAME = (
    "as-of assets at baseline budget by checkpoint compare criterion discount duration explain grid horizon jobs "
    "max-iterations max-risk method period points refine register resume runs scheduler seed start tolerance trace "
    "weight"
)
_VALUES = (
    "average|discounted|horizon|auto|exact|supported|naive|composite|value-iteration|policy-iteration|smdp|"
    "linear-program"
)
# Users' text is quoted in messages, and is matched first so that it is left alone.
_FLAG = r"(?<!\w)'[^']*'|`?(?<![\w-])--({})(?![\w-])(?: ({})(?![\w-]))?`?"

_is_command_line = False


def is_command_line() -> bool:
    return _is_command_line


@contextmanager
def from_command_line(is_so: bool = True) -> Iterator[None]:
    global _is_command_line
    before, _is_command_line = _is_command_line, is_so
    try:
        yield
    finally:
        _is_command_line = before


def in_own_terms(message: str) -> str:
    if _is_command_line or "--" not in message:
        return message
    return re.sub(_FLAG.format("|".join([*_RENAMED, *_SAME.split()]), _VALUES), _as_argument, message)


def _as_argument(found: re.Match[str]) -> str:
    flag, value = found.groups()
    if flag is None:
        return found.group()
    name = _RENAMED.get(flag, flag.replace("-", "_"))
    return f'`{name}="{value}"`' if value else f"`{name}`"


# Faults in the user's input, with the place where each was found.


MAX_PROBLEMS_SHOWN = 50
_MAX_LINES_NAMED = 6
_MAX_NAMES_COMPARED = 2000
_MAX_NAMES_LISTED = 60  # more than any mapping has keys


@dataclass(frozen=True, slots=True)
class Place:
    """A file (or a flag, such as `--set`) and, where known, the line in it."""

    file: str
    line: int | None = None

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


@dataclass(frozen=True, slots=True)
class Diagnostic:
    """One fault or warning. The message gives the cause in the user's names, then the remedy."""

    place: Place | None
    message: str

    def __str__(self) -> str:
        return self.message if self.place is None else f"{self.place}: {self.message}"


class MaintoptError(Exception):
    """Base of the errors that maintopt raises on purpose."""

    inputs: tuple[os.PathLike[str], ...] = ()  # the files of a scenario that could not be loaded, as far as known


class InputError(MaintoptError):
    """The input is wrong. `problems` holds every fault found."""

    def __init__(self, problems: Sequence[Diagnostic]) -> None:
        self.problems = tuple(dict.fromkeys(map(_for_caller, problems)))
        super().__init__(self.problems)

    @classmethod
    def at(cls, place: Place | None, message: str) -> InputError:
        return cls([Diagnostic(place, message)])

    def __str__(self) -> str:
        return "\n".join(problem_lines(self.problems))


class NoAnswerError(MaintoptError):
    """The input is sound, but the tolerance was not met or no policy keeps the limits."""

    def __init__(self, message: str = "") -> None:
        super().__init__(in_own_terms(message))


def _for_caller(problem: Diagnostic) -> Diagnostic:
    place = problem.place
    if place and not place.line and place.file.startswith("--"):
        place = Place(in_own_terms(place.file).strip("`"))
    return Diagnostic(place, in_own_terms(problem.message))


class Diagnostics:
    """Collects faults and warnings, so that all those of a file are reported together."""

    def __init__(self) -> None:
        # Dictionaries keep order and drop repeats, which YAML aliases would cause.
        self._errors: dict[Diagnostic, None] = {}
        self._warnings: dict[Diagnostic, None] = {}
        self._notes: dict[str, None] = {}

    def error(self, place: Place | None, message: str) -> None:
        self._errors[Diagnostic(place, message)] = None

    def warn(self, place: Place | None, message: str) -> None:
        self._warnings[Diagnostic(place, message)] = None

    def note(self, text: str) -> None:
        """Say how the input was understood, where that is no reason for doubt."""
        self._notes[text] = None

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)

    @property
    def error_count(self) -> int:
        return len(self._errors)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return tuple(self._warnings)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note an InputError raised inside the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self._errors.update(dict.fromkeys(error.problems))

    def raise_errors(self) -> None:
        if self._errors:
            raise InputError(sorted(self._errors, key=_reading_order))


def _reading_order(problem: Diagnostic) -> tuple[str, int]:
    return (problem.place.file, problem.place.line or 0) if problem.place else ("", 0)


def problem_lines(problems: Sequence[Diagnostic | str]) -> list[str]:
    lines = [str(problem) for problem in problems[:MAX_PROBLEMS_SHOWN]]
    if len(problems) > len(lines):
        lines.append(f"and {len(problems) - len(lines):,} more")
    return lines


def quoted(text: str, longest: int = 60) -> str:
    """The user's text as a message shows it: in quotes, cut if long, with control characters spelt out."""
    return repr(text if len(text) <= longest else text[: longest - 3] + "...")


def listing(names: Iterable[str], most: int = 12) -> str:
    first = list(islice(names, most + 1))
    return ", ".join(map(quoted, first[:most])) + (", ..." if len(first) > most else "")


def some_lines(lines: Ints) -> str:
    """Ascending line numbers as a message shows them, such as `lines 3, 9, 11, 12, 20, 31 and 4 more`."""
    if len(lines) > 2 and lines[-1] - lines[0] == len(lines) - 1:
        return f"lines {lines[0]} to {lines[-1]}"
    more = f" and {len(lines) - _MAX_LINES_NAMED:,} more" if len(lines) > _MAX_LINES_NAMED else ""
    return f"{'line' if len(lines) == 1 else 'lines'} {', '.join(map(str, lines[:_MAX_LINES_NAMED]))}{more}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the list of them."""
    from difflib import get_close_matches

    names = list(islice(known, _MAX_NAMES_COMPARED))
    folded = {candidate.casefold()[:80]: candidate for candidate in names}
    if close := get_close_matches(name.casefold()[:80], folded, n=1):
        return f"Did you mean {quoted(folded[close[0]])}?"
    most = _MAX_NAMES_LISTED if len(names) <= _MAX_NAMES_LISTED else 12
    return f"Use one of {listing(names, most)}." if names else "None is defined."
