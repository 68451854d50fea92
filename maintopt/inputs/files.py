"""Finding a scenario and the files that it names, and reading them as bytes, text or zip archives, with a hash."""

from __future__ import annotations

import codecs
import hashlib
import io
import os
import re
import stat
import struct
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from maintopt.base.memory import is_out_of_memory
from maintopt.errors import Diagnostics, InputError, Place, quoted, suggestion

if TYPE_CHECKING:
    import zipfile

_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
# Given every code page to choose from, chardet misses half of the small tables in Windows-1252.
_ENCODINGS = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1250", "gb18030")
# A word or two cannot tell these apart, and a near draw must not turn a pound sign into a Polish letter.
_HEAD_START = 0.02  # of Windows-1252, in chardet's confidence
_WORD = re.compile(rb"(?:[\x80-\xff][0-9@-~]?|[A-Za-z])+")  # a character of GB18030 may end in a byte of ASCII
_LINES_SAMPLED = 10_000

MAX_UNPACKED_BYTES = 2 * 1024**3
# Real workbooks and matrices shrink far less than this; a run of one byte shrinks a thousandfold.
MAX_EXPANSION = 400
_ALWAYS_ALLOWED_BYTES = 64 * 1024**2
_LOCAL_HEADER = struct.Struct("<26xHH")  # it ends with the lengths of two fields, after which the content starts

MAX_SCENARIO_BYTES = 32 * 2**20
MAX_FILES = 10_000  # of one pattern
MAX_DATA_BYTES = 1024 * 2**20
_MIN_BYTES_HASHED_ASIDE = 2**22
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the examples inside the package; a checkout has them beside it.
EXAMPLES = _PACKAGE / "scenarios" if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent / "scenarios"


class Files:
    """A scenario's bytes, and access to the files beside it."""

    def __init__(self, source: str, scenario: bytes | None = None) -> None:
        """`source` is a path, `-` for standard input, or the name of a bundled example; or it names this `scenario`."""
        self.name = "<stdin>" if source == "-" else source
        self.folder = Path()
        self.named: list[Path] = []
        self.unused_columns: list[str] = []
        self.used_columns: set[str] = set()  # that one table leaves unread, and another of the same file reads
        self._headers: dict[str, tuple[set[str], set[str]]] = {}  # by file: those read, and those unread
        self.latest_days: list[list[float]] = []  # by table
        if scenario is not None:
            self.scenario = scenario
        elif source == "-":
            if sys.stdin is None:
                raise InputError.at(Place(self.name), "it is closed. Name a file.")
            self.scenario = sys.stdin.buffer.read(MAX_SCENARIO_BYTES + 1)
            if len(self.scenario) > MAX_SCENARIO_BYTES:
                raise _too_large(Place(self.name), "the input", MAX_SCENARIO_BYTES)
        else:
            path = _locate(source)
            if is_table(source):
                typed = f'"{source}"' if " " in source else source
                message = f"this is a table, and a scenario is needed. `maintopt init {typed}` writes one for it."
                raise InputError.at(Place(source), message)
            self.folder = path.parent
            self.scenario = read_bytes(path, MAX_SCENARIO_BYTES, Place(source))
            self.named.append(path)
        self.is_on_disk = bool(self.named)  # the scenario is then the first of those
        self._sha256 = _hash(self.scenario)
        self._hashing: Callable[[], str] | None = None  # waits for the hash of the last data file

    @property
    def sha256(self) -> str:
        if self._hashing:
            self._sha256, self._hashing = _hash((self._sha256 + self._hashing()).encode()), None
        return self._sha256

    def note_headers(self, files: Iterable[str], read: set[str], unread: set[str]) -> None:
        """Note which columns of these files a table reads."""
        for file in files:
            before = self._headers.get(file, (set(), set()))
            self._headers[file] = both = before[0] | read, before[1] | unread
            self.used_columns |= both[0] & both[1]

    def mentioned(self) -> tuple[Path, ...]:
        """The scenario, and whatever in it looks like a data file. This also works where it cannot be read."""
        try:
            text = decode(self.name, self.scenario)
        except InputError:
            text = self.scenario.decode(errors="replace")
        values = {typed.strip(" \t'\"-") for typed in re.split(r"[\n\r,{}\[\]]|:\s|\s#", text) if "." in typed}
        paths = [typed.replace("\\", "/") for typed in values if re.search(r"\.([A-Za-z]\w*|\*)\Z", typed)]
        paths += [each for path in paths if "*" in path for each in self._glob(path)]
        return *self.named, *(self.folder / path for path in paths)

    def afresh(self, overrides: str) -> Files:
        """A copy with which to read the scenario, whose hash also covers what takes the place of its keys."""
        digest, fresh = self.sha256, copy(self)
        fresh.named, fresh.latest_days, fresh.used_columns, fresh._headers = list(self.named), [], set(), {}
        if overrides:
            fresh._sha256 = _hash((digest + overrides).encode(errors="backslashreplace"))
        return fresh

    def matching(self, typed_path: str, place: Place) -> list[str]:
        """The path; or the files of a pattern with `*`, in order of name, without those that Excel locks by."""
        if "*" not in (path := typed_path.replace("\\", "/")):
            return [path]
        if not (found := self._glob(path)):
            message = f"no file matches {quoted(typed_path, 200)}. Check the pattern, which starts from {self.folder}."
            raise InputError.at(place, message)
        if len(found) > MAX_FILES:
            raise InputError.at(place, f"over {MAX_FILES:,} files match {quoted(typed_path, 200)}. Narrow the pattern.")
        return found

    def _glob(self, pattern: str) -> list[str]:
        import glob

        found = glob.glob("*".join(map(glob.escape, pattern.replace("\0", "").split("*"))), root_dir=self.folder)
        return sorted(each for each in found if not Path(each).name.startswith("~$") and (self.folder / each).is_file())

    def read(self, typed_path: str, place: Place) -> tuple[str, bytes]:
        """The name to show for a data file, and its content, which joins the hash."""
        path = self.folder / typed_path.replace("\\", "/")
        data = read_bytes(path, MAX_DATA_BYTES, place, f"the file {quoted(typed_path, 200)}")
        self.named.append(path)
        self._sha256, self._hashing = self.sha256, _hashing(data)
        return (path.name if self.folder == EXAMPLES else str(path)), data


def is_table(path: str) -> bool:
    return Path(path).suffix.lower() in TABLE_SUFFIXES and os.path.isfile(path)


def example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}


def _locate(source: str) -> Path:
    path = Path(source)
    if os.path.isfile(source) or path.suffix or path.name != source:
        return path
    examples = example_paths()
    if source not in examples and not os.path.exists(source):
        raise InputError.at(Place(source), f"there is no such file or example. {suggestion(source, examples)}")
    return examples.get(source, path)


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


def decode(file: str, data: bytes, remedy: str = "Save it as UTF-8.") -> str:
    """The text of a file, with `\\n` ending every line."""
    text = _text_in("utf-8", data)  # most files are spared the import of chardet
    if text is None and not data.startswith(codecs.BOM_UTF8):
        text = _text_in(_detected(data), data)
    if text is None:
        message = f"this is not text in UTF-8, UTF-16, Windows-1252, Windows-1250 or GB18030. {remedy}"
        raise InputError.at(Place(file), message)
    return _with_plain_ends(text)


def decode_table(file: str, data: bytes, encoding: str | None, problems: Diagnostics) -> str:
    """The text of a table, in the `encoding` that the scenario gives, unless the file has a byte order mark."""
    if encoding is None or data.startswith(_MARKS):
        return decode(file, data, "Save it as UTF-8, or name its code page beside `file`, as in `encoding: cp1251`.")
    remedy = "Correct `encoding`, or leave it out."
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, error.start) + 1 if isinstance(error, UnicodeDecodeError) else None
        raise InputError.at(Place(file, line), f"this is not text in {encoding}. {remedy}") from None
    if "\0" in text:
        raise InputError.at(Place(file), f"this is not text in {encoding}. {remedy}")
    if not data.isascii() and text != (as_utf8 := data.decode(errors="ignore")) and as_utf8.encode() == data:
        message = f"this is read as {encoding}, but it looks like UTF-8. {remedy}"
        problems.warn("encoding-doubtful", Place(file), message, option="encoding")
    return _with_plain_ends(text)


def is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return codecs.lookup(name).name not in ("idna", "punycode", "unicode-escape", "raw-unicode-escape")


def _text_in(encoding: str, data: bytes) -> str | None:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        return None
    return None if "\0" in text else text


def _detected(data: bytes) -> str:
    import chardet

    sample = data if b"\0" in data else _accented_words(data)  # UTF-16 is known by its zeros
    candidates = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_ENCODINGS)
    scores = {each["encoding"]: each["confidence"] for each in candidates if each["encoding"]}
    if _text_in("cp1252", sample):
        scores["Windows-1252"] = scores.get("Windows-1252", 0) + _HEAD_START
    return max(scores, key=scores.__getitem__, default="cp1252")


def _accented_words(data: bytes) -> bytes:
    """The first distinct words that are not ASCII. A table's figures and English would drown them in chardet."""
    lines = islice((line for line in data.splitlines() if not line.isascii()), _LINES_SAMPLED)
    return b" ".join(dict.fromkeys(word for line in lines for word in _WORD.findall(line) if not word.isascii()))


def _with_plain_ends(text: str) -> str:
    # Old Windows tools end a file with Ctrl-Z; some write the byte order mark twice.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


@contextmanager
def refusing_damage(file: str, what: str, remedy: str) -> Iterator[None]:
    """Report any failure of a library's decoder as damage: on broken bytes they raise errors of every type."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        if is_out_of_memory(error):
            raise MemoryError from None
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # as Rust code raises
            raise
        raise InputError.at(Place(file), f"this is not {what}, or it is damaged. {remedy}") from None


def open_archive(file: str, data: bytes) -> zipfile.ZipFile:
    """The archive, if it unpacks to a sane size. zipfile never yields more than the size that a member declares."""
    import zipfile

    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(member.file_size for member in archive.infolist())
    limit = min(MAX_UNPACKED_BYTES, max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * len(data)))
    if unpacked > limit:
        raise InputError.at(
            Place(file),
            f"this file unpacks to {unpacked / 1024**2:,.0f} MB, past the limit of {limit / 1024**2:,.0f} MB "
            "for a file of its size. Save the data as .csv, or without compression.",
        )
    return archive


def member_bytes(archive: zipfile.ZipFile, data: bytes, name: str) -> bytes | memoryview:
    """The content of a member. One that is not compressed is a view of `data`, which holds the archive."""
    import zipfile
    import zlib

    member = archive.getinfo(name)
    if member.compress_type != zipfile.ZIP_STORED:
        return archive.read(name)
    start = member.header_offset + _LOCAL_HEADER.size + sum(_LOCAL_HEADER.unpack_from(data, member.header_offset))
    view = memoryview(data)[start : start + member.file_size]
    if zlib.crc32(view) != member.CRC:
        raise zipfile.BadZipFile(f"the checksum of {name} is wrong")
    return view
