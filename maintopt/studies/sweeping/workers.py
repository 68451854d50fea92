"""Where the chunks of a sweep are solved: in this process, or in others on this machine. Results come in order."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

from maintopt.arrays import Floats
from maintopt.base.outcomes import Outcomes
from maintopt.errors import NoAnswerError
from maintopt.studies.sweeping.job import Job

if TYPE_CHECKING:
    from multiprocessing.process import BaseProcess

MAX_JOBS = 256
_MAX_JOBS_ON_WINDOWS = 61  # it cannot wait on more processes at once

Chunk: TypeAlias = Mapping[str, Floats]
Runner: TypeAlias = Callable[[Iterable[Chunk]], Iterator[Outcomes]]

_job: Job  # of a worker process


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
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    if sys.platform == "win32":
        count = min(count, _MAX_JOBS_ON_WINDOWS)
    # Forking saves each worker the imports, but is safe only on Linux.
    context = _Context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(count, context, _start_worker, (job,))  # type: ignore[call-overload]

    def submit(chunk: Chunk) -> Any:
        with _without_main() if len(context.processes) < count else nullcontext():
            return pool.submit(_solve, chunk)

    try:
        yield partial(in_order, submit, lambda future: future.result(), 4 * count)
    except BrokenProcessPool:
        pool.shutdown()
        raise NoAnswerError(_cause_of_death([process.exitcode for process in context.processes])) from None
    finally:
        for process in context.processes:  # shutdown alone would wait for the chunks under way
            if process.pid is not None:
                process.kill()
        pool.shutdown(cancel_futures=True)


class _Context:
    """A context of multiprocessing that remembers its processes, since a pool does not show them."""

    def __init__(self, method: str) -> None:
        import multiprocessing

        self._context: Any = multiprocessing.get_context(method)
        self.processes: list[BaseProcess] = []

    def Process(self, **arguments: Any) -> BaseProcess:
        self.processes.append(self._context.Process(**arguments))
        return self.processes[-1]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


@contextmanager
def _without_main() -> Iterator[None]:
    """A spawned process runs its parent's script again, which then needs a guard. Workers use nothing of it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _cause_of_death(exit_codes: Iterable[int | None]) -> str:
    if 1 in exit_codes:  # Python's code for an exception
        return "A worker process could not start; its own message is above. Leave out --jobs to do without workers."
    return "A worker process died, perhaps out of memory. Use fewer --jobs, with --resume."


def _start_worker(job: Job) -> None:
    global _job
    _job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _leave_with_parent() -> None:
    """The parent's id would not do: on Windows it stays the same after the parent has gone."""
    import multiprocessing

    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(2)


def _solve(chunk: Chunk) -> Outcomes:
    return _job.solve(chunk)
