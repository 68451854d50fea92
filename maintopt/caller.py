"""Who reads an error. Messages are written with flags; a Python caller gets the arguments' names instead."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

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
