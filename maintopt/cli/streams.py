"""The standard streams, as shells and systems leave them: closed, piped, or a console."""

from __future__ import annotations

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from maintopt.cli.progress import line_cleared
from maintopt.errors import InputError, Place

_OUTPUT = Place("standard output")


def prepare_streams() -> None:
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe gets UTF-8 and plain line ends on every system, as a file does.
            piped: dict[str, Any] = {} if stream.isatty() else {"encoding": "utf-8", "newline": "\n"}
            stream.reconfigure(errors="backslashreplace", **piped)


def require_output() -> None:
    if sys.stdout is None or sys.stdout.closed:
        raise InputError.at(_OUTPUT, "it is closed. Leave it open, or give -o FILE.")


@contextmanager
def standard_output() -> Iterator[Any]:
    require_output()
    try:
        # Also for a pipe, since what reads it may well write to the same terminal.
        with line_cleared() if not _is_file(sys.stdout) else nullcontext():
            yield sys.stdout
            sys.stdout.flush()
    except OSError as error:
        # The reader has all that it wants, as with `head`. Windows calls that an invalid argument.
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise InputError.at(_OUTPUT, f"it cannot be written: {error.strerror}.") from None


def _is_file(stream: Any) -> bool:
    return not stream.isatty() and stream.seekable()


def share_one_reader() -> bool:
    """Whether standard output and standard error go to one terminal, pipe or file."""
    with suppress(OSError, ValueError):
        if sys.stdout.isatty() and sys.stderr.isatty():
            return True
        status = os.fstat(sys.stdout.fileno())
        # Windows gives every pipe the number 0.
        return bool(status.st_ino) and os.path.samestat(status, os.fstat(sys.stderr.fileno()))
    return False


def finish_streams() -> None:
    """Python would complain again, while shutting down, of a reader that has gone."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
