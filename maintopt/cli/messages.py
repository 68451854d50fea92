"""Standard error: faults, warnings, notices and progress."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from maintopt.errors import InputError, MaintoptError, Problem, problem_lines

if TYPE_CHECKING:
    from maintopt.base.options import Progress

BAD_INPUT = 2
NO_ANSWER = 3
INTERRUPTED = 130


def say(text: str) -> None:
    from maintopt.reports.wording import printable

    print(printable(text), file=sys.stderr)


def notice(text: str, quiet: bool) -> None:
    if not quiet:
        say(text)


def warn(warnings: Sequence[Problem]) -> None:
    for line in problem_lines(warnings):
        say(f"warning: {line}")


def report_failure(error: MaintoptError, source: str = "") -> int:
    """Print the error, and give the exit code that goes with it. `source` tells one scenario from others."""
    is_input = isinstance(error, InputError)
    for line in problem_lines(error.problems) if isinstance(error, InputError) else [str(error)]:
        prefix = f"{source}: " if source and not line.startswith(source) else ""
        say(f"{'error' if is_input else 'no answer'}: {prefix}{line}")
    return BAD_INPUT if is_input else NO_ANSWER


@contextmanager
def showing_progress(quiet: bool) -> Iterator[Progress | None]:
    """A callback that keeps one line up to date: on a terminal only, and once the work has lasted a second."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    next_update, width = time.monotonic() + 1, 0

    def show(activity: str, share: float | None) -> None:
        nonlocal next_update, width
        if time.monotonic() >= next_update:
            bar = "" if share is None else f"[{'#' * round(20 * share):<20}] {share:4.0%} "
            line = f"{bar}{activity}"[:79]
            print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)
            next_update, width = time.monotonic() + 0.2, len(line)

    try:
        yield show
    finally:
        if width:
            print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)
