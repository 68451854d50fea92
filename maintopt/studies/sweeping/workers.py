"""Where the chunks of a sweep are solved: in this process, or in others on this machine. Results come in order."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

from maintopt.arrays import Floats
from maintopt.base.outcomes import Outcomes
from maintopt.errors import NoAnswerError
from maintopt.studies.sweeping.job import Job

MAX_JOBS = 256

Chunk: TypeAlias = Mapping[str, Floats]
Runner: TypeAlias = Callable[[Iterable[Chunk]], Iterator[Outcomes]]

_job: Job  # of a worker process


def in_order(
    submit: Callable[[Chunk], Any], wait: Callable[[Any], Outcomes], ahead: Callable[[], int], chunks: Iterable[Chunk]
) -> Iterator[Outcomes]:
    """Keep only so many chunks under way, so that memory does not grow with the sweep."""
    pending: deque[Any] = deque()
    for chunk in chunks:
        pending.append(submit(chunk))
        while len(pending) > ahead():
            yield wait(pending.popleft())
    while pending:
        yield wait(pending.popleft())


@contextmanager
def local_workers(job: Job, count: int) -> Iterator[Runner]:
    if count == 1:
        yield partial(map, job.solve)
        return
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    # Forking needs no guard in the caller's script, and saves each worker the imports.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(count, context, _start_worker, (job, os.getpid()))
    try:
        yield partial(
            in_order, lambda chunk: pool.submit(_solve, chunk), lambda future: future.result(), lambda: 4 * count
        )
    except BrokenProcessPool:
        raise NoAnswerError("A worker process died, perhaps out of memory. Use fewer --jobs, with --resume.") from None
    finally:
        for process in list((pool._processes or {}).values()):  # shutdown alone would wait for the chunks under way
            process.kill()
        pool.shutdown(cancel_futures=True)


def _start_worker(job: Job, parent: int) -> None:
    global _job
    _job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _solve(chunk: Chunk) -> Outcomes:
    return _job.solve(chunk)
