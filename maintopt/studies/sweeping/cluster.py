"""The chunks of a sweep on a dask.distributed cluster. The scheduler gives a lost worker's chunks to the others."""

from __future__ import annotations

import logging
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from maintopt.base.outcomes import Outcomes
from maintopt.errors import InputError, NoAnswerError, Place, quoted
from maintopt.studies.sweeping.job import Job
from maintopt.studies.sweeping.workers import Chunk, Runner, in_order
from maintopt.version import __version__

_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_WORKERS = 60
_PLACE = Place("--scheduler")
_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")


@contextmanager
def cluster_workers(job: Job, address: str) -> Iterator[Runner]:
    try:
        import distributed
    except ImportError:
        raise InputError.at(
            _PLACE, "this needs dask.distributed: pip install distributed, or maintopt's extra `cluster`."
        ) from None
    with _hushed():
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError):
            advice = "Start one with `dask scheduler`, and give tcp://HOST:PORT."
            raise InputError.at(_PLACE, f"no scheduler answers at {quoted(address)}. {advice}") from None
        with client:
            try:
                yield _runner(client, job)
            except distributed.KilledWorker:
                advice = "perhaps out of memory. Give them more, and run again with --resume."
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
        raise NoAnswerError("The scheduler was lost. Start it again, and run again with --resume.") from None


def _runner(client: Any, job: Job) -> Runner:
    task = _checking_task()
    with _connected(client):
        for worker, found in sorted(client.run(task, __version__, on_error="ignore").items()):
            _checked(found, f"the worker at {worker}")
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
            from maintopt.studies.sweeping.cluster import solve_packed
        except ImportError:
            return f"has another build of maintopt {version}"
        return solve_packed(job, chunk) if job else None

    return task


def _checked(found: Outcomes | str, worker: str) -> Outcomes:
    if isinstance(found, str):
        raise InputError.at(_PLACE, f"{worker} {found}. Install maintopt {__version__} on every worker, as here.")
    return found


def _wait(client: Any, future: Any) -> Outcomes:
    last_seen = time.monotonic()
    while time.monotonic() - last_seen < _SECONDS_WITHOUT_WORKERS:
        with _connected(client):
            try:
                found = future.result(timeout=2)
            except TimeoutError:
                last_seen = time.monotonic() if client.nthreads() else last_seen
                continue
        return _checked(found, "a worker that joined later")
    raise NoAnswerError(
        f"The scheduler has had no worker for {_SECONDS_WITHOUT_WORKERS} s. Start some with `dask worker ADDRESS`, "
        "and run again with --resume."
    )


def solve_packed(job: bytes, chunk: bytes) -> Outcomes:
    return _unpacked(job).solve(pickle.loads(chunk))


@lru_cache(maxsize=1)
def _unpacked(job: bytes) -> Job:
    return pickle.loads(job)
