"""Finding and reading a scenario and the files that it names, and keeping a hash of all that was read."""

from __future__ import annotations

import hashlib
import os
import re
import stat
import sys
from collections.abc import Callable
from copy import copy
from functools import partial
from pathlib import Path

from maintopt.errors import InputError, Place, quoted, suggestion
from maintopt.inputs.text import decode

MAX_SCENARIO_BYTES = 32 * 2**20
MAX_DATA_BYTES = 1024 * 2**20
_MIN_BYTES_HASHED_ASIDE = 2**22
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the examples inside the package; a checkout has them beside it.
EXAMPLES = _PACKAGE / "scenarios" if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent / "scenarios"


def example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}


def read_bytes(path: Path, most_bytes: int, place: Place, called: str = "the file") -> bytes:
    """The content of a file, or an InputError at `place`."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError.at(place, f"{called} is a folder. Name a file.")
        if status.st_size <= most_bytes:
            with path.open("rb") as stream:
                # A pipe has no size, so it is read up to the limit.
                data = stream.read() if stat.S_ISREG(status.st_mode) else stream.read(most_bytes + 1)
            if len(data) <= most_bytes:
                return data
    except FileNotFoundError:
        beside = sorted(entry.name for entry in path.parent.glob("*.*") if entry.suffix == path.suffix)
        remedy = suggestion(path.name, beside) if beside else "Check the path."
        raise InputError.at(place, f"{called} does not exist. {remedy}") from None
    except (OSError, ValueError) as error:
        raise InputError.at(place, f"{called} cannot be read: {getattr(error, 'strerror', error)}.") from None
    raise _too_large(place, called, most_bytes)


def _too_large(place: Place, called: str, most_bytes: int) -> InputError:
    remedy = "Put large matrices in .npz files and long tables in .csv files, and leave out what is not needed."
    return InputError.at(place, f"{called} is past the limit of {most_bytes // 2**20:,} MB. {remedy}")


class Files:
    """A scenario's bytes, and access to the files beside it."""

    def __init__(self, source: str) -> None:
        """`source` is a path, `-` for standard input, or the name of a bundled example."""
        self.name = "<stdin>" if source == "-" else source
        self.folder = Path()
        self.named: list[Path] = []
        self.unused_columns: list[str] = []
        self.latest_days: list[list[float]] = []  # by table
        if source == "-":
            if sys.stdin is None:
                raise InputError.at(Place(self.name), "it is closed. Name a file.")
            self.scenario = sys.stdin.buffer.read(MAX_SCENARIO_BYTES + 1)
            if len(self.scenario) > MAX_SCENARIO_BYTES:
                raise _too_large(Place(self.name), "the input", MAX_SCENARIO_BYTES)
        else:
            path = _locate(source)
            if path.suffix.lower() in TABLE_SUFFIXES and os.path.isfile(path):
                typed = f'"{source}"' if " " in source else source
                message = f"this is a table, and a scenario is needed. `maintopt init {typed}` writes one for it."
                raise InputError.at(Place(source), message)
            self.folder = path.parent
            self.scenario = read_bytes(path, MAX_SCENARIO_BYTES, Place(source))
            self.named.append(path)
        self._sha256 = _hash(self.scenario)
        self._hashing: Callable[[], str] | None = None  # waits for the hash of the last data file

    @property
    def sha256(self) -> str:
        if self._hashing:
            self._sha256, self._hashing = _hash((self._sha256 + self._hashing()).encode()), None
        return self._sha256

    def mentioned(self) -> tuple[Path, ...]:
        """The scenario, and whatever in it looks like a data file. This also works where it cannot be read."""
        try:
            text = decode(self.name, self.scenario)
        except InputError:
            text = self.scenario.decode(errors="replace")
        found = {typed.strip(" \t'\"-") for typed in re.split(r"[\n\r,{}\[\]]|:\s|\s#", text) if "." in typed}
        paths = (self.folder / typed.replace("\\", "/") for typed in found if re.search(r"\.[A-Za-z]\w*\Z", typed))
        return *self.named, *paths

    def afresh(self, overrides: str) -> Files:
        """A copy with which to read the scenario, whose hash also covers what takes the place of its keys."""
        digest, fresh = self.sha256, copy(self)
        fresh.named, fresh.latest_days = list(self.named), []
        if overrides:
            fresh._sha256 = _hash((digest + overrides).encode(errors="backslashreplace"))
        return fresh

    def read(self, typed_path: str, place: Place) -> tuple[str, bytes]:
        """The name to show for a data file, and its content, which joins the hash."""
        path = self.folder / typed_path.replace("\\", "/")
        data = read_bytes(path, MAX_DATA_BYTES, place, f"the file {quoted(typed_path, 200)}")
        self.named.append(path)
        self._sha256, self._hashing = self.sha256, _hashing(data)
        return (path.name if self.folder == EXAMPLES else str(path)), data


def _hashing(data: bytes) -> Callable[[], str]:
    """A large file takes as long to hash as to parse, so another thread does that meanwhile."""
    if len(data) < _MIN_BYTES_HASHED_ASIDE:
        return partial(str, _hash(data))
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(1)
    hashed = pool.submit(_hash, data)
    pool.shutdown(wait=False)
    return hashed.result


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _locate(source: str) -> Path:
    path = Path(source)
    if os.path.isfile(source) or path.suffix or path.name != source:
        return path
    examples = example_paths()
    if source not in examples and not os.path.exists(source):
        raise InputError.at(Place(source), f"there is no such file or example. {suggestion(source, examples)}")
    return examples.get(source, path)
