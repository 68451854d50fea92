"""Where the chunks of a sweep are solved: in this process, or in others on this machine. Results come in order."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

from maintopt.arrays import Floats
from maintopt.base.outcomes import Outcomes
from maintopt.errors import NoAnswerError
from maintopt.studies.sweeping.job import Job

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

MAX_JOBS = 256
_MAX_JOBS_ON_WINDOWS = 61  # it cannot wait on more processes at once

Chunk: TypeAlias = Mapping[str, Floats]
Runner: TypeAlias = Callable[[Iterable[Chunk]], Iterator[Outcomes]]

# Of a worker process.
_job: Job
_between_chunks = threading.Lock()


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
            "Use fewer --jobs or none, with --resume."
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
    _between_chunks.acquire()
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    threading.Thread(target=_leave_when_dismissed, args=(dismissal,), daemon=True).start()


def _leave_with_parent() -> None:
    """The parent's id would not do: on Windows it stays the same after the parent has gone."""
    import multiprocessing

    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(2)


def _leave_when_dismissed(dismissal: Connection) -> None:
    """Only from within a chunk: the pool would wait for ever for the rest of a result that was half sent."""
    dismissal.poll(None)
    with _between_chunks:
        os._exit(0)


def _solve(chunk: Chunk) -> Outcomes:
    _between_chunks.release()
    try:
        return _job.solve(chunk)
    finally:
        _between_chunks.acquire()
