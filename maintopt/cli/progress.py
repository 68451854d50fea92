"""One line on the terminal that keeps moving while a command works."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from maintopt.base.options import Progress


_QUIET_SECONDS = 1.0
_TICK_SECONDS = 0.2
_SPINNER = "|/-\\"


class _Line:
    """A thread redraws it, so that it moves also in steps that report nothing, such as reading a large file."""

    def __init__(self) -> None:
        self.activity = "reading"
        self.share: float | None = None
        self._lock, self._ended, self._width = threading.RLock(), threading.Event(), 0
        self._thread = threading.Thread(target=self._tick, args=(time.monotonic(),), daemon=True)
        self._thread.start()

    def report(self, activity: str, share: float | None) -> None:
        self.activity, self.share = activity, share

    def _tick(self, started: float) -> None:
        ticks = 0
        while not self._ended.wait(_TICK_SECONDS if ticks else _QUIET_SECONDS):
            ticks, share = ticks + 1, self.share
            bar = "" if share is None else f"[{'#' * round(20 * share):<20}] {share:4.0%} "
            text = f"{_SPINNER[ticks % 4]} {time.monotonic() - started:.0f} s {bar}{self.activity}"
            with self._lock, suppress(OSError, ValueError):
                text = "".join(filter(str.isprintable, text))[: max(os.get_terminal_size(2).columns or 80, 2) - 1]
                self._write(f"\r{text:<{self._width}}")
                self._width = len(text)

    @staticmethod
    def _write(text: str) -> None:
        # Not through sys.stderr, whose lock a forked worker could inherit while it is held.
        os.write(2, text.encode("ascii", "replace"))

    @contextmanager
    def cleared(self) -> Iterator[None]:
        with self._lock:
            if self._width:
                self._write(f"\r{'':<{self._width}}\r")
                self._width = 0
            yield

    def end(self) -> None:
        self._ended.set()
        self._thread.join()
        with suppress(OSError), self.cleared():
            pass


_line: _Line | None = None


def start_progress(quiet: bool) -> None:
    """On a terminal only. It shows once the command has lasted a second."""
    global _line
    if _line is None and not quiet and sys.stderr.isatty():
        _line = _Line()


def end_progress() -> None:
    global _line
    if _line:
        _line.end()
    _line = None


@contextmanager
def line_cleared() -> Iterator[None]:
    """For writing to the terminal meanwhile."""
    if _line is None:
        yield
        return
    with _line.cleared():
        yield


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
