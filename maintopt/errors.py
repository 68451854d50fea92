"""Faults in the user's input and reasons to doubt an answer, with the place where each was found."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from maintopt.arrays import Ints


MAX_PROBLEMS_SHOWN = 50
_MAX_LINES_NAMED = 6
_MAX_NAMES_COMPARED = 2000
_MAX_NAMES_LISTED = 60  # more than any mapping has keys

Severity = Literal["error", "warning"]
INVALID_INPUT = "invalid-input"  # the code of every error that nothing needs to tell from the others

_ARGUMENTS = {"set": "parameters", "param": "parameters", "from": "from_"}  # the options that Python names otherwise
_is_command_line = False


def is_command_line() -> bool:
    return _is_command_line


@contextmanager
def from_command_line(is_so: bool = True) -> Iterator[None]:
    """Within the block, messages name options as flags. Elsewhere they name them as Python's arguments."""
    global _is_command_line
    before, _is_command_line = _is_command_line, is_so
    try:
        yield
    finally:
        _is_command_line = before


def option_name(name: str, value: str = "") -> str:
    """An option as its reader types it: --criterion average, or `criterion="average"`.

    A value in capitals, such as FILE, stands for any. Call this where the message is made, and not at import.
    """
    if _is_command_line:
        return f"--{name.replace('_', '-')} {value}".strip()
    typed = "" if value.isupper() or not value else f"={value}" if value[0].isdigit() else f'="{value}"'
    return f"`{_ARGUMENTS.get(name, name)}{typed}`"


@dataclass(frozen=True, slots=True)
class Place:
    """A file and, where known, the line in it; or an `option`, whose name is then the `file`."""

    file: str
    line: int | None = None
    option: str | None = field(default=None, compare=False)

    @classmethod
    def of_option(cls, name: str) -> Place:
        return cls(option_name(name).strip("`"), option=name)

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


@dataclass(frozen=True, slots=True)
class Diagnostic:
    """One fault or warning. The message gives the cause in the user's names, then the remedy.

    The message is for people alone, and holds users' text. Code that must tell diagnostics apart tests their `code`.
    """

    place: Place | None
    message: str
    code: str = INVALID_INPUT
    severity: Severity = "error"
    option: str | None = None  # the option or key that mends it, if there is one

    def __post_init__(self) -> None:
        if self.option is None and self.place is not None:
            object.__setattr__(self, "option", self.place.option)

    @classmethod
    def warning(cls, code: str, place: Place | None, message: str, option: str | None = None) -> Diagnostic:
        return cls(place, message, code, "warning", option)

    def __str__(self) -> str:
        return self.message if self.place is None else f"{self.place}: {self.message}"


class MaintoptError(Exception):
    """Base of the errors that maintopt raises on purpose."""

    inputs: tuple[os.PathLike[str], ...] = ()  # the files of a scenario that could not be loaded, as far as known


class InputError(MaintoptError):
    """The input is wrong. `problems` holds every fault found."""

    def __init__(self, problems: Sequence[Diagnostic]) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(self.problems)

    @classmethod
    def at(cls, place: Place | None, message: str, code: str = INVALID_INPUT, option: str | None = None) -> InputError:
        return cls([Diagnostic(place, message, code, option=option)])

    def __str__(self) -> str:
        return "\n".join(problem_lines(self.problems))


class NoAnswerError(MaintoptError):
    """The input is sound, but the tolerance was not met or no policy keeps the limits."""


class Diagnostics:
    """Collects faults and warnings, so that all those of a file are reported together."""

    def __init__(self) -> None:
        # Dictionaries keep order and drop repeats, which YAML aliases would cause.
        self._errors: dict[Diagnostic, None] = {}
        self._warnings: dict[Diagnostic, None] = {}
        self._notes: dict[str, None] = {}

    def error(self, place: Place | None, message: str) -> None:
        self._errors[Diagnostic(place, message)] = None

    def warn(self, code: str, place: Place | None, message: str, option: str | None = None) -> None:
        self.add(Diagnostic.warning(code, place, message, option))

    def add(self, diagnostic: Diagnostic) -> None:
        (self._errors if diagnostic.severity == "error" else self._warnings)[diagnostic] = None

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


def gathered(by_group: Mapping[str, Iterable[Diagnostic]]) -> Iterator[Diagnostic]:
    """The warnings of many groups under their names. Those that share a code are one, in the first group's words."""
    alike: dict[str, dict[str, list[Diagnostic]]] = {}
    for name, warnings in by_group.items():
        for warning in warnings:
            alike.setdefault(warning.code, {}).setdefault(name, []).append(warning)
    for (first, warnings), *others in (each.items() for each in alike.values()):
        more = f" Likewise for {listing((name for name, _ in others), _MAX_LINES_NAMED)}" if others else ""
        more += f" ({len(others) + 1:,} groups in all)." if len(others) > _MAX_LINES_NAMED else "." * bool(others)
        yield from (replace(each, message=f"for {first}: {each.message}{more}") for each in warnings)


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


def nearest_name(name: str, known: Iterable[str]) -> str | None:
    """The known name of which this one may be a misspelling."""
    from difflib import get_close_matches

    folded = {candidate.casefold()[:80]: candidate for candidate in islice(known, _MAX_NAMES_COMPARED)}
    close = get_close_matches(name.casefold()[:80], folded, n=1)
    return folded[close[0]] if close else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the list of them."""
    names = list(islice(known, _MAX_NAMES_COMPARED))
    if (nearest := nearest_name(name, names)) is not None:
        return f"Did you mean {quoted(nearest)}?"
    most = _MAX_NAMES_LISTED if len(names) <= _MAX_NAMES_LISTED else 12
    return f"Use one of {listing(names, most)}." if names else "None is defined."
