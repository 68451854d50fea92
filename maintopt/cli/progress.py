"""One line on the terminal that keeps moving while a command works."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

    from maintopt.base.options import Progress


_QUIET_SECONDS = 1.0


class _Line:
    """A timer shows it once nothing has been written for a second, so a short job does not import rich's progress."""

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


def start_progress(quiet: bool) -> None:
    """On a terminal only. It shows once the command has lasted a second."""
    global _line
    if _line is None and not quiet and sys.stderr.isatty():
        _line = _Line()


def end_progress() -> None:
    global _line
    if _line:
        _line.hide()
    _line = None


def line_cleared() -> AbstractContextManager[None]:
    """For writing to the terminal meanwhile."""
    return _line.cleared() if _line else nullcontext()


def doing(activity: str) -> None:
    if _line:
        _line.report(activity, None)


@contextmanager
def showing_progress(quiet: bool) -> Iterator[Progress | None]:
    """The callback by which long work says what it is doing."""
    start_progress(quiet)
    doing("solving")
    yield _line.report if _line else None
    doing("writing")
