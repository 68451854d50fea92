"""Where results and messages go, and in what format.

Standard error takes faults, warnings, notices and the progress line. The standard streams are used as shells and
systems leave them: closed, piped, or a console.
"""

from __future__ import annotations

import errno
import glob
import io
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from maintopt.errors import (
    Diagnostic,
    InputError,
    MaintoptError,
    NoAnswerError,
    Place,
    problem_lines,
    quoted,
    suggestion,
)
from maintopt.reports.tables import Caution, Presentation, Table, stacked, with_warnings
from maintopt.reports.writers import check_writable, is_open_as, is_same_file, replacing, write_csv, write_json

if TYPE_CHECKING:
    import rich.progress

    from maintopt.base.options import Progress


BAD_INPUT = 2
NO_ANSWER = 3
INTERRUPTED = 130
OUT_OF_MEMORY = "There is not enough memory for this job. Make the model smaller, or use a larger machine."

_QUIET_SECONDS = 1.0
_OUTPUT = Place("standard output")
_FORMATS = ("table", "csv", "json", "xlsx")
_SUFFIXES = {".csv": "csv", ".json": "json", ".txt": "table", ".xlsx": "xlsx"}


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


def _start_progress() -> Progress | None:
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


def say(text: str) -> None:
    from maintopt.reports.format import printable

    with line_cleared(), suppress(OSError):  # nobody is reading
        print(printable(text), file=sys.stderr, flush=True)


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


class _OverwriteError(InputError):
    """An output that is also an input. It stops every scenario, since they share the output."""


class Destination:
    """Where one run's results and warnings go. It is made before the work, so that a bad place is refused at once.

    A reader is given each warning once. Standard error has it, and so has every output, with two exceptions for a
    table on standard output. One that goes where standard error goes leaves its warnings out. One that is piped while
    standard error is a terminal has them alone, since the pipe may end on that terminal, in a pager or in a file.
    """

    def __init__(
        self, form: str | None, output: Path | None, plot: Path | None, quiet: bool, also: Iterable[Path | None] = ()
    ) -> None:
        """`also` are the further files that the command writes itself."""
        self.output = None if output == Path("-") else output
        self.form = _choose_format(form, self.output)
        self.plot, self.quiet = plot, quiet
        self.paths = [path for path in (self.output, plot, *also) if path]
        if plot:
            from maintopt.reports.figures import plot_format

            plot_format(plot)
        if not self.output:
            require_output()
        for index, path in enumerate(self.paths):
            check_writable(path)
            if any(is_same_file(path, other) for other in self.paths[:index]):
                raise InputError.at(Place(str(path)), "two outputs would go to this one file. Give each its own.")
        self.spare(path for path in self.paths if path.is_file() and is_open_as(path, 0))
        self._warned: set[str] = set()
        is_shown = self.form == "table" and (not self.output or is_open_as(self.output, 1))
        self._table_omits_warnings = is_shown and share_one_reader()
        self._only_table_warns = is_shown and sys.stderr.isatty() and not (sys.stdout.isatty() or _is_file(sys.stdout))
        self.progress = None if quiet else _start_progress()

    def warn(self, warnings: Iterable[Diagnostic | str]) -> None:
        """Print the warnings that this run has not printed yet."""
        new = [text for text in dict.fromkeys(map(str, warnings)) if text not in self._warned]
        self._warned.update(new)
        for line in problem_lines(new):
            say(f"warning: {line}")

    def warn_of_result(self, warnings: Iterable[Diagnostic | str]) -> None:
        """Print warnings that the result will carry, unless its table is to give them."""
        if not self._only_table_warns:
            self.warn(warnings)

    def spare(self, inputs: Iterable[PathLike[str]]) -> None:
        """Refuse to write over a file that was read, such as `scenario.files`."""
        for read in map(Path, inputs):
            if any(is_same_file(read, path) for path in self.paths):
                raise _OverwriteError.at(
                    Place(str(read)), "this is an input, and would be overwritten. Write elsewhere."
                )

    def deliver(self, shown: Presentation) -> None:
        self._write([(shown.result.context.source, self._prepare(shown))], several=False)
        if self.plot:
            from maintopt.reports.figures import write_plot

            doing("drawing")
            self.warn(write_plot(shown, self.plot))
            notice(f"Wrote {self.plot}", self.quiet)

    def write_table(self, table: Table, path: Path, shown: Presentation | None = None) -> None:
        """A further table of a result, as CSV or a workbook."""
        if path.suffix.lower() == ".xlsx":
            from maintopt.reports.excel import write_table

            write_table(table, shown, path)
        else:
            with replacing(path) as stream:
                write_csv(with_warnings(table, shown.result) if shown else table, stream)
        notice(f"Wrote {path}", self.quiet)

    def deliver_each(self, sources: Sequence[str], answer: Callable[[str], Presentation]) -> None:
        """Answer every scenario. One that fails does not stop the others; bad input decides the exit code first."""
        given, sources = sources, expanded(sources)
        if len(sources) == 1 and list(given) == sources:
            self.deliver(answer(sources[0]))
            return
        if self.plot:
            raise InputError.at(Place("--plot"), "a plot shows one scenario. Run each with its own --plot file.")
        prepared, codes = [], set()
        for source in sources:
            try:
                prepared.append((source, self._prepare(answer(source))))
            except _OverwriteError:
                raise
            except MaintoptError as error:
                codes.add(report_failure(error, source))
                self.spare(error.inputs)
            except MemoryError:
                codes.add(report_failure(NoAnswerError(OUT_OF_MEMORY), source))
        if prepared or not self.output:
            self._write(prepared, several=True)
        if codes:
            raise typer.Exit(min(codes))

    def _prepare(self, shown: Presentation) -> Any:
        result = shown.result
        self.warn_of_result(result.warnings)
        if self.form == "table":
            blocks = shown.blocks()
            if self._table_omits_warnings:
                blocks = [block for block in blocks if not isinstance(block, Caution)]
            return result.context.title, blocks
        if self.form == "xlsx":
            return shown
        for note in shown.notes:
            notice(f"note: {note}", self.quiet)
        return shown.documents() if self.form == "json" else shown.table()

    def _write(self, prepared: list[tuple[str, Any]], several: bool) -> None:
        doing("writing")
        if self.form == "xlsx" and self.output:
            from maintopt.reports.excel import write_workbook

            write_workbook(prepared, self.output)
            notice(f"Wrote {self.output}", self.quiet)
            return
        with self.stream() as stream:
            if self.form == "json":
                write_json(_listed(prepared) if several else prepared[0][1], stream)
            elif self.form == "csv":
                write_csv(stacked(prepared) if several else prepared[0][1], stream, is_shown=not self.output)
            else:
                from maintopt.reports.terminal import write_blocks

                for index, (source, (title, blocks)) in enumerate(prepared):
                    stream.write("\n" if index else "")
                    write_blocks(f"{title} [{source}]" if several and title != source else title, blocks, stream)

    @contextmanager
    def stream(self) -> Iterator[Any]:
        with replacing(self.output) if self.output else standard_output() as stream:
            yield stream
        if self.output:
            notice(f"Wrote {self.output}", self.quiet)


def _listed(prepared: Sequence[tuple[str, Any]]) -> Iterator[dict[str, Any]]:
    for source, documents in prepared:
        yield from (
            {"scenario": source, **each} for each in (documents if isinstance(documents, list) else [documents])
        )


def _choose_format(form: str | None, output: Path | None) -> str:
    if form is not None and form not in _FORMATS:
        raise InputError.at(Place("--format"), f"there is no format {quoted(form)}. {suggestion(form, _FORMATS)}")
    if form == "xlsx" and not output:
        raise InputError.at(Place("--format"), "a workbook needs a file. Give -o FILE.xlsx.")
    if form or not output:
        return form or "table"
    if output.suffix.lower() not in _SUFFIXES:
        raise InputError.at(Place(str(output)), "end the name in .csv, .xlsx, .json or .txt, or give --format.")
    return _SUFFIXES[output.suffix.lower()]


def expanded(sources: Sequence[str]) -> list[str]:
    """The sources with `*.yaml` and the like spelt out, which the shells of Windows leave to the program."""
    paths = []
    for source in sources:
        is_pattern = any(mark in source for mark in "*?") and not os.path.lexists(source)
        paths += (sorted(glob.glob(source)) if is_pattern else []) or [source]
    return paths
