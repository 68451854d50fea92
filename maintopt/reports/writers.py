"""CSV and JSON, and the files that they go to, which appear whole or not at all.

CSV is at full precision, and no name in it can run as a spreadsheet formula. JSON is strict, and is written as it is
made, so that a long list never has to be held.
"""

from __future__ import annotations

import csv
import dataclasses
import datetime
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TextIO

import numpy as np

from maintopt.base.supervisor import note_draft
from maintopt.errors import InputError, Place
from maintopt.reports.format import printable
from maintopt.reports.tables import Table, as_one_cell

_DESCRIPTORS = ("/dev/fd/", "/dev/std", "/proc/")
_FORMULA = re.compile(r"[\t\r]|\s*[=@]|\s*[-+](?!([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\Z)")


def is_same_file(one: Path, other: Path) -> bool:
    """By identity, since links and file systems that ignore case give one file several paths."""
    with suppress(OSError, ValueError):
        return os.path.samefile(one, other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def is_open_as(path: Path, descriptor: int) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samestat(os.stat(path), os.fstat(descriptor))
    return False


def check_writable(path: Path) -> None:
    """Refuse before the work what could not be written after it."""
    if _is_stream(path):
        return
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path):
        raise InputError.at(Place(str(path)), "this is a folder. Name a file to write.")
    if not os.path.isdir(folder):
        raise InputError.at(Place(str(path)), "its folder does not exist. Create the folder first.")
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise InputError.at(Place(str(path)), "there is no permission to write it. Choose another place.")


def _is_stream(path: Path) -> bool:
    """A device, a pipe, or a file that the shell has opened for this process. None of them can be replaced."""
    if not os.path.exists(path) or os.path.isdir(path):
        return False
    is_descriptor = os.path.abspath(path).startswith(_DESCRIPTORS)
    return is_descriptor or not os.path.isfile(path) or is_open_as(path, 1) or is_open_as(path, 2)


@contextmanager
def replacing(path: Path, *, binary: bool = False) -> Iterator[IO[Any]]:
    """A stream whose content takes the place of `path` only once the block has ended well."""
    text: dict[str, Any] = {} if binary else {"encoding": "utf-8", "newline": "", "errors": "backslashreplace"}
    suffix, target = "b" if binary else "", Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        if _is_stream(path):
            # Through the shell's own descriptor where there is one, so that `>> log` is added to and not erased.
            held = next((number for number in (1, 2) if is_open_as(path, number)), None)
            with open(
                path if held is None else os.dup(held), f"{'a' if held is None else 'w'}{suffix}", **text
            ) as stream:
                yield stream
            return
        note_draft(draft)
        with open(draft, f"w{suffix}", **text) as stream:
            yield stream
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except BrokenPipeError:
        pass  # the reader has all that it wants, as with `head`
    except OSError as error:
        remedy = " If it is open in another program, close it." if isinstance(error, PermissionError) else ""
        raise InputError.at(Place(str(path)), f"it cannot be written: {error.strerror or error}.{remedy}") from None
    finally:
        if os.path.exists(draft):
            draft.unlink()


def as_text(name: str) -> str:
    """A leading apostrophe makes a spreadsheet show the rest as text."""
    return f"'{name}" if _FORMULA.match(name) else name


def _csv_cell(value: Any) -> Any:
    if isinstance(value := as_one_cell(value), str):
        return as_text(value)
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return float(value) if isinstance(value, float) else value


def _csv_cells(cells: list[Any]) -> Iterable[Any]:
    """One column's cells. Most columns hold only plain numbers or harmless texts, and are quick."""
    types = set(map(type, cells)) - {type(None)}
    if types <= {float, int, datetime.date}:
        return cells
    if types == {str} and not any(map(_FORMULA.match, filter(None, set(cells)))):
        return cells
    if types in ({str}, {bool}):
        return map({cell: _csv_cell(cell) for cell in set(cells)}.__getitem__, cells)
    return map(_csv_cell, cells)


class _Shown:
    """Spells out control characters, so that a name cannot steer a terminal."""

    def __init__(self, stream: IO[str]) -> None:
        self._write = stream.write

    def write(self, row: str) -> None:
        self._write(row if row[:-1].isprintable() else printable(row.replace("\r\n", "\n")))


def write_csv(table: Table, stream: IO[str], *, is_shown: bool = False) -> None:
    """`is_shown` is for standard output, which may end on a terminal. A named file keeps names exactly."""
    writer = csv.writer(_Shown(stream) if is_shown or stream.isatty() else stream, lineterminator="\n")
    writer.writerow(map(as_text, table.names))
    for columns in table.slices():
        writer.writerows(zip(*map(_csv_cells, columns), strict=True))


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else list(value)


# A NaN or an infinity is a bug in the report, which should have given None, so it raises.
_encode = json.JSONEncoder(allow_nan=False, default=_plain).encode


def write_json(document: Mapping[str, Any] | Iterable[Mapping[str, Any]], stream: TextIO) -> None:
    """One document, or a list of them: a line for each field, and for each item of a field that is a list."""
    if isinstance(document, Mapping):
        stream.writelines(_object(document, ""))
    else:
        stream.writelines(_lines("[]", (_object(each, "  ") for each in document), ""))
    stream.write("\n")


def _object(document: Mapping[str, Any], indent: str) -> Iterator[str]:
    return _lines("{}", (_field(name, value, indent + "  ") for name, value in document.items()), indent)


def _field(name: str, value: Any, indent: str) -> Iterator[str]:
    yield f"{_encode(name)}: "
    if isinstance(value, Iterator | list | tuple):
        yield from _lines("[]", map(_encode, value), indent)
    elif isinstance(value, dict):
        yield from _lines("{}", (f"{_encode(key)}: {_encode(item)}" for key, item in value.items()), indent)
    else:
        yield _encode(value)


def _lines(brackets: str, items: Iterable[str | Iterator[str]], indent: str) -> Iterator[str]:
    yield brackets[0]
    separator = ""
    for item in items:
        if isinstance(item, str):
            yield f"{separator}\n{indent}  {item}"
        else:
            yield f"{separator}\n{indent}  "
            yield from item
        separator = ","
    yield f"\n{indent}{brackets[1]}" if separator else brackets[1]
