"""The finished chunks of a sweep, kept in a file. docs/batch.md describes the format."""

from __future__ import annotations

import base64
import json
import os
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import IO, Any

import numpy as np

from maintopt.base.context import Context
from maintopt.base.outcomes import Failure, Outcomes, Stretch
from maintopt.errors import InputError, Place

FORMAT, VERSION = "maintopt sweep checkpoint", 2
# Chunks of a lower version word these kinds' policies otherwise, and the change of words would pass for a switch.
_LOWEST_VERSION = {"system": 2}
_QUICK_SECONDS = 0.5  # a sweep that is over by then leaves no trace


class Checkpoint:
    """As a context, it saves what is pending if the block fails, and removes the file if it ends well."""

    def __init__(self, path: Path | None, resume: bool, tell: Callable[[str], None] = lambda text: None) -> None:
        self.path, self._resume, self._tell = path, resume, tell
        self._header: dict[str, Any] = {}
        self._stream: IO[bytes] | None = None
        self._pending: list[Outcomes] = []
        self._began = time.monotonic()

    def __enter__(self) -> Checkpoint:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if error is not None:
            self.save()
        if self._stream and self.path:
            with suppress(OSError):
                self._stream.close()
                if error is None:
                    self.path.unlink()
            if error is not None and not isinstance(error, InputError):
                self._tell(f"The work so far is in {self.path}. Add --resume to go on from there.")

    def begin(self, context: Context, question: str, chunk_sizes: list[int]) -> list[int]:
        """Gives the chunk size of each grid: the checkpoint's own, if one is resumed."""
        self._header = {"format": FORMAT, "version": VERSION, "input_sha256": context.input_sha256}
        self._header |= {"question": question, "chunk_sizes": chunk_sizes}
        if self.path is None or not self._resume:
            return chunk_sizes
        if not self.path.is_file() or not self.path.stat().st_size:
            self._tell(f"There is no checkpoint {self.path}, so the sweep starts from its first point.")
            return chunk_sizes
        try:
            self._stream = _locked(self.path)
        except OSError as error:
            raise InputError.at(
                Place(str(self.path)), f"it is in use, or cannot be opened: {error.strerror}."
            ) from None
        header = self._checked(_header_of(self._stream))
        if header["version"] >= _LOWEST_VERSION.get(context.kind, 1):
            return header["chunk_sizes"]
        self._stream.close()
        self._stream = self._created(self.path)
        self._tell(f"{self.path} words its policies as an earlier release did, so its points are solved again.")
        return chunk_sizes

    def _checked(self, header: dict[str, Any] | None) -> dict[str, Any]:
        afresh = "Leave out --resume to start afresh."
        if header is None:
            fault = "this is not a sweep checkpoint. Name another with --checkpoint."
        elif header.get("version") not in range(1, VERSION + 1):
            fault = f"this checkpoint is in format version {header.get('version')}. Please upgrade maintopt."
        elif header.get("input_sha256") != self._header["input_sha256"]:
            fault = f"this checkpoint is from other input: the scenario or a data file has changed. {afresh}"
        elif header.get("question") != self._header["question"]:
            fault = f"this checkpoint is from other input: the points, --set or the options differ. {afresh}"
        else:
            return header
        raise InputError.at(Place(str(self.path)), fault)

    def restored(self) -> Iterator[Outcomes]:
        """The chunks in order, up to any that a kill left half written."""
        while self._stream:
            end, line = self._stream.tell(), self._stream.readline()
            if not line.endswith(b"\n") or line[:8] != b"%08x" % zlib.crc32(line[9:-1]):
                self._stream.seek(end)
                self._stream.truncate()
                return
            yield _decoded(json.loads(line[9:]))

    def add(self, chunk: Outcomes) -> None:
        if self.path:
            self._pending.append(chunk)
            if time.monotonic() - self._began > _QUICK_SECONDS:
                self.save()

    def save(self) -> None:
        if not (self.path and self._pending):
            return
        try:
            self._stream = self._stream or self._created(self.path)
            while self._pending:
                text = json.dumps(_encoded(self._pending[0])).encode()
                # Taken off the list first: an interrupt may then lose the last chunks, but never repeat one.
                pending, self._pending = self._pending[1:], []
                self._stream.write(b"%08x %s\n" % (zlib.crc32(text), text))
                self._pending = pending
            self._stream.flush()
        except OSError as error:
            self._tell(f"No checkpoint is kept: {self.path} is in use or cannot be written ({error.strerror}).")
            self.path = None

    def _created(self, path: Path) -> IO[bytes]:
        stream = _locked(path)
        if os.fstat(stream.fileno()).st_size and _header_of(stream) is None:
            stream.close()
            raise FileExistsError(0, "it holds something else")
        stream.seek(0)
        stream.truncate()
        stream.write(json.dumps(self._header).encode() + b"\n")
        return stream


def _locked(path: Path) -> IO[bytes]:
    stream = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666), "r+b")
    with suppress(ImportError):
        import fcntl

        fcntl.lockf(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    return stream


def _header_of(stream: IO[bytes]) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        header = json.loads(stream.readline(1 << 20))
        if isinstance(header, dict) and header.get("format") == FORMAT:
            return header
    return None


def _encoded(chunk: Outcomes) -> dict[str, Any]:
    return {
        "numbers": {
            name: base64.b64encode(each.astype("<f8").tobytes()).decode() for name, each in chunk.numbers.items()
        },
        "policy_of": chunk.policy_of.tolist(),
        "policies": chunk.policies,
        "failures": [[point, *failure] for point, failure in chunk.failures.items()],
    } | ({"warnings": chunk.warnings} if chunk.warnings else {})


def _decoded(record: dict[str, Any]) -> Outcomes:
    return Outcomes(
        np.array(record["policy_of"], dtype=np.int32),
        {name: np.frombuffer(base64.b64decode(text), "<f8") for name, text in record["numbers"].items()},
        [tuple(Stretch(*stretch) for stretch in policy) for policy in record["policies"]],
        {point: Failure(*failure) for point, *failure in record["failures"]},
        record.get("warnings", {}),
    )
