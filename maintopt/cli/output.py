"""Where results go, and in what format."""

from __future__ import annotations

import glob
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import typer

from maintopt.base.memory import is_out_of_memory
from maintopt.cli.messages import (
    OUT_OF_MEMORY,
    doing,
    is_file,
    notice,
    report_failure,
    require_output,
    say,
    share_one_reader,
    standard_output,
    start_progress,
)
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
from maintopt.reports.format import counted
from maintopt.reports.tables import Caution, Presentation, Table, pointer_to, stacked, with_warnings
from maintopt.reports.writers import check_writable, is_open_as, is_same_file, replacing, write_csv, write_json

_FORMATS = ("table", "csv", "json", "xlsx")
_SUFFIXES = {".csv": "csv", ".json": "json", ".txt": "table", ".xlsx": "xlsx"}


class _OverwriteError(InputError):
    """An output that is also an input. It stops every scenario, since they share the output."""


class Destination:
    """Where one run's results and warnings go. It is made before the work, so that a bad place is refused at once.

    A reader is given each warning once. Standard error has it, and so has every output, with two exceptions for a
    table on standard output. One that goes where standard error goes leaves its warnings out, and those that were not
    printed before the work follow it. One that is piped while standard error is a terminal has them alone, since the
    pipe may end on that terminal, in a pager or in a file. Standard error then says how many there are, since a
    filter such as `tail` may drop them.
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
        self._after_table: list[str] = []
        is_shown = self.form == "table" and (not self.output or is_open_as(self.output, 1))
        self._table_omits_warnings = is_shown and share_one_reader()
        self._only_table_warns = is_shown and sys.stderr.isatty() and not (sys.stdout.isatty() or is_file(sys.stdout))
        self.progress = None if quiet else start_progress()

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

    def expect_rows(self, count: int) -> None:
        """Refuse before the work a table that a workbook could not hold."""
        if self.form == "xlsx" and self.output:
            from maintopt.reports.excel import check_size

            check_size(self.output, count)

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
            except BaseException as error:
                if not is_out_of_memory(error):
                    raise
                codes.add(report_failure(NoAnswerError(OUT_OF_MEMORY), source))
        if prepared or not self.output:
            self._write(prepared, several=True)
        if codes:
            raise typer.Exit(min(codes))

    def _prepare(self, shown: Presentation) -> Any:
        result = shown.result
        waiting = [text for text in result.warnings if text not in self._warned] if self._table_omits_warnings else []
        if waiting:
            self._after_table += waiting
        else:
            self.warn_of_result(result.warnings)
        if self._only_table_warns and result.warnings:
            say(f"warning: the table for {result.context.source} carries {counted(len(result.warnings), 'warning')}.")
        if self.form == "table":
            blocks = shown.blocks()
            if self._table_omits_warnings:
                blocks = [block for block in blocks if not isinstance(block, Caution)]
            if waiting:
                blocks.insert(1, pointer_to(len(waiting)))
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
        self.warn(self._after_table)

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
