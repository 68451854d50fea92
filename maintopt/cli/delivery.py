"""Where results go, and in what format."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from maintopt.base.blocks import Caution
from maintopt.base.results import Result
from maintopt.base.view import Sheet
from maintopt.cli.messages import notice, report_failure, warn
from maintopt.errors import InputError, MaintoptError, Place, quoted, suggestion
from maintopt.reports import presenting
from maintopt.reports.csv_writer import stacked, write_csv
from maintopt.reports.figures import plot_format, write_plot
from maintopt.reports.files import check_writable, replacing
from maintopt.reports.json_writer import write_json

_FORMATS = ("table", "csv", "json")
_SUFFIXES = {".csv": "csv", ".json": "json", ".txt": "table"}


class Delivery:
    """Made before the work, so that a destination that cannot be written is refused at once."""

    def __init__(
        self, form: str | None, output: Path | None, plot: Path | None, quiet: bool, also: Iterable[Path | None] = ()
    ) -> None:
        """`also` are the further files that the command writes itself."""
        self.output = None if output == Path("-") else output
        self.form = _choose_format(form, self.output)
        self.plot, self.quiet = plot, quiet
        self.paths = [path for path in (self.output, plot, *also) if path]
        if plot:
            plot_format(plot)
        for index, path in enumerate(self.paths):
            check_writable(path)
            if any(_same_file(path, other) for other in self.paths[:index]):
                raise InputError.at(Place(str(path)), "two outputs would go to this one file. Give each its own.")

    def spare(self, inputs: Iterable[Path]) -> None:
        """Refuse to write over a file that was read, such as `scenario.files`."""
        for read in inputs:
            if any(_same_file(read, path) for path in self.paths):
                raise InputError.at(Place(str(read)), "this is an input, and would be overwritten. Write elsewhere.")

    def deliver(self, result: Result) -> None:
        self._write([(result.context.source, self._prepare(result))], several=False)
        if self.plot:
            write_plot(result, self.plot)
            notice(f"Wrote {self.plot}", self.quiet)

    def write_sheet(self, sheet: Sheet, path: Path) -> None:
        with replacing(path) as stream:
            write_csv(sheet, stream)  # type: ignore[arg-type]
        notice(f"Wrote {path}", self.quiet)

    def deliver_each(self, sources: Sequence[str], answer: Callable[[str], Result]) -> None:
        """Answer every scenario. One that fails does not stop the others; bad input decides the exit code first."""
        if len(sources) == 1:
            self.deliver(answer(sources[0]))
            return
        if self.plot:
            raise InputError.at(Place("--plot"), "a plot shows one scenario. Run each with its own --plot file.")
        prepared, codes = [], set()
        for source in sources:
            try:
                prepared.append((source, self._prepare(answer(source))))
            except MaintoptError as error:
                codes.add(report_failure(error, source))
        if prepared or not self.output:
            self._write(prepared, several=True)
        if codes:
            raise typer.Exit(min(codes))

    def _prepare(self, result: Result) -> Any:
        warn([each for each in result.all_warnings() if each not in result.context.warnings])
        if self.form == "table":
            blocks = presenting.blocks(result)
            if not self.output and sys.stdout.isatty() and sys.stderr.isatty():
                blocks = [block for block in blocks if not isinstance(block, Caution)]  # they stand just above
            return result.context.title, blocks
        for note in result.notes:
            notice(f"note: {note}", self.quiet)
        return presenting.document(result) if self.form == "json" else presenting.sheet(result)

    def _write(self, prepared: list[tuple[str, Any]], several: bool) -> None:
        with self.stream() as stream:
            if self.form == "json":
                listed = ({"scenario": source, **document} for source, document in prepared)
                write_json(listed if several else prepared[0][1], stream)
            elif self.form == "csv":
                write_csv(stacked(prepared) if several else prepared[0][1], stream)
            else:
                from maintopt.reports.terminal import write_blocks

                for index, (source, (title, blocks)) in enumerate(prepared):
                    stream.write("\n" * (index > 0))
                    write_blocks(f"{title} [{source}]" if several and title != source else title, blocks, stream)

    @contextmanager
    def stream(self) -> Iterator[Any]:
        if self.output:
            with replacing(self.output) as stream:
                yield stream
            notice(f"Wrote {self.output}", self.quiet)
            return
        try:
            yield sys.stdout
            sys.stdout.flush()
        except BrokenPipeError:
            pass  # the reader has all that it wants, as with `head`
        except OSError as error:
            raise InputError.at(Place("standard output"), f"it cannot be written: {error.strerror}.") from None


def _choose_format(form: str | None, output: Path | None) -> str:
    if form is not None and form not in _FORMATS:
        raise InputError.at(Place("--format"), f"there is no format {quoted(form)}. {suggestion(form, _FORMATS)}")
    if form or not output:
        return form or "table"
    if output.suffix.lower() not in _SUFFIXES:
        raise InputError.at(Place(str(output)), "end the name in .csv, .json or .txt, or give --format.")
    return _SUFFIXES[output.suffix.lower()]


def _same_file(one: Path, other: Path) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)
