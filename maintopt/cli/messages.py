"""Standard error: faults, warnings and notices."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextlib import suppress

from maintopt.cli.progress import line_cleared
from maintopt.errors import InputError, MaintoptError, Problem, problem_lines

BAD_INPUT = 2
NO_ANSWER = 3
INTERRUPTED = 130
OUT_OF_MEMORY = "There is not enough memory for this job. Make the model smaller, or use a larger machine."


def say(text: str) -> None:
    from maintopt.reports.wording import printable

    with line_cleared(), suppress(OSError):  # nobody is reading
        print(printable(text), file=sys.stderr, flush=True)


def notice(text: str, quiet: bool) -> None:
    if not quiet:
        say(text)


def warn(warnings: Sequence[Problem | str]) -> None:
    for line in problem_lines(warnings):
        say(f"warning: {line}")


def report_failure(error: MaintoptError, source: str = "") -> int:
    """Print the error, and give the exit code that goes with it. `source` tells one scenario from others."""
    is_input = isinstance(error, InputError)
    for line in problem_lines(error.problems) if isinstance(error, InputError) else [str(error)]:
        prefix = f"{source}: " if source and not line.startswith(source) else ""
        say(f"{'error' if is_input else 'no answer'}: {prefix}{line}")
    return BAD_INPUT if is_input else NO_ANSWER
