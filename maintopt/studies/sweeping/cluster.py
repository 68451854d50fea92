"""The chunks of a sweep on a dask.distributed cluster. The scheduler gives a lost worker's chunks to the others."""

from __future__ import annotations

import pickle
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from maintopt.base.outcomes import Outcomes
from maintopt.errors import InputError, NoAnswerError, Place, quoted
from maintopt.studies.sweeping.job import Job
from maintopt.studies.sweeping.workers import Chunk, Runner, in_order
from maintopt.version import __version__

_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_WORKERS = 60
_PLACE = Place("--scheduler")


@contextmanager
def cluster_workers(job: Job, address: str) -> Iterator[Runner]:
    try:
        import distributed
    except ImportError:
        raise InputError.at(
            _PLACE, "this needs dask.distributed: pip install distributed, or maintopt's extra `cluster`."
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        message = (
            f"no scheduler answers at {quoted(address)}. Start one with `dask scheduler`, and give tcp://HOST:PORT."
        )
        raise InputError.at(_PLACE, message) from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            # A task, unlike scattered data, is made again if the worker that holds it dies.
            shared = client.submit(_unpacked, pickle.dumps(job), __version__, pure=False)
            submit = partial(client.submit, _solve, shared, pure=False)
            ahead = max(64, 4 * sum(client.nthreads().values()))
            yield partial(in_order, submit, partial(_wait, client), lambda: ahead)
        except (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError) as error:
            message = f"The cluster lost the sweep ({type(error).__name__}). Mend it, and run again with --resume."
            raise NoAnswerError(message) from None


def _wait(client: Any, future: Any) -> Outcomes:
    last_seen = time.monotonic()
    while time.monotonic() - last_seen < _SECONDS_WITHOUT_WORKERS:
        try:
            return future.result(timeout=2)
        except TimeoutError:
            if client.nthreads():
                last_seen = time.monotonic()
    raise NoAnswerError(
        f"The scheduler has had no worker for {_SECONDS_WITHOUT_WORKERS} s. Start some with `dask worker ADDRESS`, "
        "and run again with --resume."
    )


def _unpacked(job: bytes, version: str) -> Job:
    if version != __version__:
        raise InputError.at(_PLACE, f"a worker has maintopt {__version__}, and this is {version}. Install the same.")
    return pickle.loads(job)


def _solve(job: Job, chunk: Chunk) -> Outcomes:
    return job.solve(chunk)
