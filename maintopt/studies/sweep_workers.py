"""Who solves the points of a sweep, and the checkpoint that keeps them."""

from __future__ import annotations

import base64
import json
import logging
import os
import pickle
import re
import signal
import sys
import threading
import time
import warnings
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from types import ModuleType, TracebackType
from typing import IO, TYPE_CHECKING, Any, TypeAlias

import numpy as np

from maintopt.arrays import Floats
from maintopt.base.batch import Failure, Outcomes, ParameterGrid, Stretch
from maintopt.base.options import SolveOptions
from maintopt.base.results import Context
from maintopt.base.supervisor import end_with_parent
from maintopt.errors import (
    Diagnostic,
    InputError,
    NoAnswerError,
    Place,
    from_command_line,
    is_command_line,
    option_name,
    quoted,
)
from maintopt.kinds.registry import kind_of
from maintopt.scenario.scenario import Scenario
from maintopt.version import __version__

if TYPE_CHECKING:
    from multiprocessing.connection import Connection


MAX_JOBS = 256
_MAX_JOBS_ON_WINDOWS = 61  # it cannot wait on more processes at once
_MIN_IN_A_CHUNK, _MAX_IN_A_CHUNK = 4, 16

_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_WORKERS = 60
_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")

FORMAT, VERSION = "maintopt sweep checkpoint", 1
_QUICK_SECONDS = 0.5  # a sweep that is over by then leaves no trace
_LOCK_TRIES = 20  # the work of a killed command lets go a moment after its supervisor has gone

Chunk: TypeAlias = Mapping[str, Floats]
Runner: TypeAlias = Callable[[Iterable[Chunk]], Iterator[Outcomes]]  # the outcomes come in the chunks' order

# Of a worker process.
_job: Job
_between_chunks = threading.Lock()


@dataclass(frozen=True, eq=False)
class Job:
    """All that is needed to solve points of a sweep, so that it can be sent to a worker with no disk."""

    scenario: Scenario
    options: SolveOptions
    batch_size: int
    is_command_line: bool  # a worker words its faults for whoever asked

    @classmethod
    def of(cls, scenario: Scenario, options: SolveOptions) -> Job:
        kind = kind_of(scenario)
        kind.check_options(scenario, options)
        return cls(
            replace(scenario, built=None, origin=None, register=None),
            replace(options, is_swept=True),
            kind.batch_size(scenario, options),
            is_command_line(),
        )

    def chunk_size(self, points: int) -> int:
        """The points in a chunk. They depend on the sweep alone, so no digit depends on who solves the chunks."""
        return self.batch_size or min(max(points // 16, _MIN_IN_A_CHUNK), _MAX_IN_A_CHUNK)

    def solve(self, chunk: Chunk) -> Outcomes:
        grid = ParameterGrid(chunk, listed=True)
        points = grid if self.batch_size else list(map(grid.point, range(grid.size)))
        with from_command_line(self.is_command_line):
            return kind_of(self.scenario).solve_many(self.scenario, points, self.options)


def in_order(
    submit: Callable[[Chunk], Any], wait: Callable[[Any], Outcomes], ahead: int, chunks: Iterable[Chunk]
) -> Iterator[Outcomes]:
    """Keep only so many chunks under way, so that memory does not grow with the sweep."""
    pending: deque[Any] = deque()
    for chunk in chunks:
        pending.append(submit(chunk))
        while len(pending) > ahead:
            yield wait(pending.popleft())
    while pending:
        yield wait(pending.popleft())


@contextmanager
def local_workers(job: Job, count: int) -> Iterator[Runner]:
    """This process, or so many others on this machine."""
    if count == 1:
        yield partial(map, job.solve)
        return
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    if sys.platform == "win32":
        count = min(count, _MAX_JOBS_ON_WINDOWS)
    # Forking saves each worker the imports, but is safe only on Linux.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    dismissal, dismiss = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start_worker, (job, dismissal))

    def submit(chunk: Chunk) -> Any:
        with _without_main():
            return pool.submit(_solve, chunk)

    try:
        yield partial(in_order, submit, lambda future: future.result(), 4 * count)
    except BrokenProcessPool:
        raise NoAnswerError(
            "A worker process died. Unless its own message is above, it may have run out of memory. "
            f"Use fewer {option_name('jobs')} or none, with {option_name('resume')}."
        ) from None
    finally:
        with dismissal, dismiss:
            dismiss.send(None)  # shutdown alone would wait for the chunks under way
            pool.shutdown(cancel_futures=True)


@contextmanager
def _without_main() -> Iterator[None]:
    """A spawned process runs its parent's script again, which then needs a guard. Workers use nothing of it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _start_worker(job: Job, dismissal: Connection) -> None:
    global _job
    _job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux":  # even from within compiled code, which can hold up the threads below
        end_with_parent()
    _between_chunks.acquire()
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    threading.Thread(target=_leave_when_dismissed, args=(dismissal,), daemon=True).start()


def _leave_with_parent() -> None:
    """Leave when the parent does. Its id would not tell: on Windows it stays the same after the parent has gone."""
    import multiprocessing

    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(2)


def _leave_when_dismissed(dismissal: Connection) -> None:
    """Leave only from within a chunk: the pool would wait for ever for the rest of a result that was half sent."""
    dismissal.poll(None)
    with _between_chunks:
        os._exit(0)


def _solve(chunk: Chunk) -> Outcomes:
    _between_chunks.release()
    try:
        return _job.solve(chunk)
    finally:
        _between_chunks.acquire()


@contextmanager
def cluster_workers(job: Job, address: str) -> Iterator[Runner]:
    """The workers of a dask.distributed cluster. The scheduler gives a lost worker's chunks to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError.at(
            Place.of_option("scheduler"),
            "this needs dask.distributed: pip install distributed, or maintopt's extra `cluster`.",
        ) from None
    with _hushed():
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError):
            advice = "Start one with `dask scheduler`, and give tcp://HOST:PORT."
            raise InputError.at(
                Place.of_option("scheduler"), f"no scheduler answers at {quoted(address)}. {advice}"
            ) from None
        with client:
            try:
                yield _runner(client, job)
            except distributed.KilledWorker:
                advice = f"perhaps out of memory. Give them more, and run again with {option_name('resume')}."
                raise NoAnswerError(f"Several workers died on the same points, {advice}") from None


@contextmanager
def _hushed() -> Iterator[None]:
    """dask logs a traceback for each broken connection, where one message will do."""
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL + 1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def _connected(client: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # A client that has lost its scheduler raises errors of many types.
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise NoAnswerError(
            f"The scheduler was lost. Start it again, and run again with {option_name('resume')}."
        ) from None


def _runner(client: Any, job: Job) -> Runner:
    task = _checking_task()
    with _connected(client):
        for worker, reply in sorted(client.run(task, __version__, on_error="ignore").items()):
            _checked(reply, f"the worker at {worker}")
        # A task, unlike scattered data, is made again if the worker that holds it dies.
        packed = client.submit(bytes, pickle.dumps(job), pure=False)
        ahead = max(64, 4 * sum(client.nthreads().values()))

    def submit(chunk: Chunk) -> Any:
        with _connected(client):
            return client.submit(task, __version__, packed, pickle.dumps(chunk), pure=False)

    return partial(in_order, submit, partial(_wait, client), ahead)


def _checking_task() -> Callable[..., Any]:
    """What a worker runs. It checks the version with every chunk, since workers may join at any time.

    As an inner function it is sent whole, so it runs even where maintopt is missing, or is laid out otherwise.
    """

    def task(wanted: str, job: bytes = b"", chunk: bytes = b"") -> Any:
        try:
            from maintopt.version import __version__ as version
        except ImportError as error:
            return f"cannot import maintopt ({error})"
        if version != wanted:
            return f"has maintopt {version}"
        try:
            from maintopt.studies.sweep_workers import solve_packed
        except ImportError:
            return f"has another build of maintopt {version}"
        return solve_packed(job, chunk) if job else None

    return task


def _checked(reply: Outcomes | str, worker: str) -> Outcomes:
    if isinstance(reply, str):
        raise InputError.at(
            Place.of_option("scheduler"), f"{worker} {reply}. Install maintopt {__version__} on every worker, as here."
        )
    return reply


def _wait(client: Any, future: Any) -> Outcomes:
    last_seen = time.monotonic()
    while time.monotonic() - last_seen < _SECONDS_WITHOUT_WORKERS:
        with _connected(client):
            try:
                reply = future.result(timeout=2)
            except TimeoutError:
                last_seen = time.monotonic() if client.nthreads() else last_seen
                continue
        return _checked(reply, "a worker that joined later")
    raise NoAnswerError(
        f"The scheduler has had no worker for {_SECONDS_WITHOUT_WORKERS} s. Start some with `dask worker ADDRESS`, "
        f"and run again with {option_name('resume')}."
    )


def solve_packed(job: bytes, chunk: bytes) -> Outcomes:
    return _unpacked(job).solve(pickle.loads(chunk))


@lru_cache(maxsize=1)
def _unpacked(job: bytes) -> Job:
    return pickle.loads(job)


class Checkpoint:
    """The finished chunks of a sweep, kept in a file. docs/batch.md describes the format.

    As a context, it saves what is pending if the block fails, and removes the file if it ends well.
    """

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
                self._tell(f"The work so far is in {self.path}. Add {option_name('resume')} to go on from there.")

    def begin(self, context: Context, question: str, tolerance: float | None, chunk_sizes: list[int]) -> list[int]:
        """The chunk size of each grid: the checkpoint's own, if one is resumed."""
        self._header = {"format": FORMAT, "version": VERSION, "input_sha256": context.input_sha256}
        self._header |= {"question": question, "tolerance": tolerance, "chunk_sizes": chunk_sizes}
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
        return self._checked(_header_of(self._stream))["chunk_sizes"]

    def _checked(self, header: dict[str, Any] | None) -> dict[str, Any]:
        afresh, tolerance = f"Leave out {option_name('resume')} to start afresh.", self._header["tolerance"]
        if header is None:
            fault = f"this is not a sweep checkpoint. Name another with {option_name('checkpoint')}."
        elif header.get("version") != VERSION:
            fault = f"this checkpoint is in format version {header.get('version')}. Please upgrade maintopt."
        elif header.get("input_sha256") != self._header["input_sha256"]:
            fault = f"this checkpoint is from other input: the scenario or a data file has changed. {afresh}"
        # The question cannot tell no tolerance, which means the kind's own, from 1e-6. Older headers lack it.
        elif header.get("question") != self._header["question"] or header.get("tolerance", tolerance) != tolerance:
            fault = (
                f"this checkpoint is from other input: the points, {option_name('set')} or the options differ. {afresh}"
            )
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

        for tries_left in reversed(range(_LOCK_TRIES)):
            try:
                fcntl.lockf(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if not tries_left:
                    raise
                time.sleep(0.1)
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
        "policies": [[each if each.packed else each[:-1] for each in policy] for policy in chunk.policies],
        "failures": [[point, *failure] for point, failure in chunk.failures.items()],
        "diagnostics": [[key, point, asdict(warning)] for key, (warning, point) in chunk.warnings.items()],
    }


def _decoded(record: dict[str, Any]) -> Outcomes:
    chunk = Outcomes(
        np.array(record["policy_of"], dtype=np.int32),
        {name: np.frombuffer(base64.b64decode(text), "<f8") for name, text in record["numbers"].items()},
        [tuple(Stretch(*stretch) for stretch in policy) for policy in record["policies"]],
        {point: Failure(*failure) for point, *failure in record["failures"]},
    )
    for key, point, fields in record.get("diagnostics", ()):
        place = fields["place"] and Place(**fields["place"])
        chunk.warnings[tuple(key)] = Diagnostic(**fields | {"place": place}), point
    # Releases up to 0.2.0 stored text without a code. Texts that differ only in their numbers count as one warning.
    for text, point in record.get("warnings", {}).items():
        place, _, message = text.partition(": ")
        key = "sweep-point", place + re.sub(r"[-+]?\d[\d.,e+-]*", "", message), 0
        chunk.warnings.setdefault(key, (Diagnostic.warning("sweep-point", None, text), point))
    return chunk
