"""Standard error, which takes faults, warnings, notices and the progress line.

The standard streams are used as shells and systems leave them: closed, piped, or a console.
"""

from __future__ import annotations

import errno
import io
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any

from maintopt.errors import (
    InputError,
    MaintoptError,
    Place,
    problem_lines,
)

if TYPE_CHECKING:
    import rich.progress

    from maintopt.base.options import Progress


BAD_INPUT = 2
NO_ANSWER = 3
INTERRUPTED = 130
MORE_MEMORY = "Make the model or its tables smaller, save a large workbook as .csv, or allow more memory."
OUT_OF_MEMORY = f"There is not enough memory for this job. {MORE_MEMORY}"

_QUIET_SECONDS = 1.0
_OUTPUT = Place("standard output")


class _Line:
    """One line on the terminal that keeps moving while a command works.

    A timer shows it once nothing has been written for a second, so a short job does not import rich's progress.
    """

    def __init__(self) -> None:
        self._began, self._lock = time.monotonic(), threading.RLock()
        self._latest: tuple[str, float | None] = "reading", None
        self._display: rich.progress.Progress | None = None
        self._timer: threading.Timer | None = None
        if sys.platform != "win32":  # a worker that was forked during the timer's import could wait for it for ever
            lock = self._lock
            os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
        self._show_later()

    def report(self, activity: str, share: float | None) -> None:
        with self._lock:
            self._latest = activity, share
            if self._display:
                # Not by `update`, which cannot go back to an unknown share.
                [task] = self._display.tasks
                task.description = "".join(filter(str.isprintable, activity))
                task.total, task.completed = None if share is None else 1, share or 0

    def _show_later(self) -> None:
        self._timer = threading.Timer(_QUIET_SECONDS, self._show)
        self._timer.daemon = True
        self._timer.start()

    def _show(self) -> None:
        with self._lock, suppress(OSError):  # the terminal has gone
            if threading.current_thread() is self._timer:  # or else it was cancelled while it waited for the lock
                self._display = _display(self._began)
                self.report(*self._latest)
                self._display.start()
                self._display.console.show_cursor()  # a kill or Ctrl-Z would leave it hidden

    def hide(self) -> None:
        with self._lock, suppress(OSError):
            timer, display, self._timer, self._display = self._timer, self._display, None, None
            if timer:
                timer.cancel()
            if display:
                display.stop()

    @contextmanager
    def cleared(self) -> Iterator[None]:
        with self._lock:
            self.hide()
            yield
            self._show_later()


def _display(began: float) -> rich.progress.Progress:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

    # Not sys.stderr itself, whose lock a forked worker could inherit while it is held.
    stream = open(2, "w", encoding=sys.stderr.encoding, errors="replace", closefd=False)  # noqa: SIM115
    display = Progress(
        SpinnerColumn("line"),
        TimeElapsedColumn(),
        BarColumn(20),
        TaskProgressColumn(),
        TextColumn("{task.description}", markup=False),
        console=Console(file=stream),
        refresh_per_second=5,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    display.add_task("")
    display.tasks[0].start_time = began
    return display


_line: _Line | None = None


def start_progress() -> Progress | None:
    """The callback by which long work says what it is doing, on a terminal only."""
    global _line
    if _line is None and sys.stderr.isatty():
        _line = _Line()
    return _line.report if _line else None


def end_progress() -> None:
    global _line
    if _line:
        _line.hide()
    _line = None


def erase_progress() -> None:
    """Take away the line that a killed process has left."""
    with suppress(OSError):
        if sys.stderr.isatty():
            os.write(2, b"\r\x1b[2K")


def line_cleared() -> AbstractContextManager[None]:
    """The progress line is taken away while something else is written to the terminal."""
    return _line.cleared() if _line else nullcontext()


def doing(activity: str) -> None:
    if _line:
        _line.report(activity, None)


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
        with line_cleared() if not is_file(sys.stdout) else nullcontext():
            yield sys.stdout
            sys.stdout.flush()
    except OSError as error:
        # The reader has all that it wants, as with `head`. Windows calls that an invalid argument.
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise InputError.at(_OUTPUT, f"it cannot be written: {error.strerror}.") from None


def is_file(stream: Any) -> bool:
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


def say(text: str) -> None:
    if not text.isprintable():  # only then, since this loads numpy, for which there may be no memory
        from maintopt.reports.format import printable

        text = printable(text)
    with line_cleared(), suppress(OSError):  # nobody is reading
        print(text, file=sys.stderr, flush=True)


def notice(text: str, quiet: bool) -> None:
    if not quiet:
        say(text)


def report_failure(error: MaintoptError, source: str = "") -> int:
    """Print the error, and give the exit code that goes with it. `source` tells one scenario from others."""
    is_input = isinstance(error, InputError)
    for line in problem_lines(error.problems) if isinstance(error, InputError) else [str(error)]:
        prefix = f"{source}: " if source and not line.startswith(source) else ""
        say(f"{'error' if is_input else 'no answer'}: {prefix}{line}")
    return BAD_INPUT if is_input else NO_ANSWER
