"""A process that watches the work from outside, on Linux.

Python heeds a signal only between calls into compiled code, and cannot catch an abort or a kill for lack of memory.
"""

from __future__ import annotations

import atexit
import mmap
import os
import signal
import sys
from collections.abc import Collection
from contextlib import suppress

_GRACE_SECONDS = 1  # for the work to end by itself
_PR_SET_PDEATHSIG = 1

# Memory that both processes see: the paths of drafts, and a last byte that says that Python came to its own end.
_shared: mmap.mmap | None = None


def supervise(stops: Collection[int]) -> tuple[int, int] | None:
    """Fork. The child gets None and does the work, as does a process that cannot fork.

    The parent passes the first of `stops` on, and kills a child that does not heed it. It gets that signal, or 0, and
    the child's exit code, which is minus the signal after a kill or an abort.
    """
    global _shared
    if sys.platform != "linux":
        return None
    watched, parent = {*stops, signal.SIGCHLD, signal.SIGALRM}, os.getpid()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # a child's exit code is lost if this is ignored
    before, child = signal.pthread_sigmask(signal.SIG_BLOCK, watched), 0
    with suppress(OSError):
        _shared = mmap.mmap(-1, 2**20)
        if not (child := os.fork()):
            end_with_parent()
            if os.getppid() != parent:  # it was killed just before
                os._exit(2)
            atexit.register(_shared.__setitem__, -1, 1)
    if not (child and _shared):
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
        return None
    stop = 0
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        number = signal.sigwait(watched)
        if number == signal.SIGALRM:
            os.kill(child, signal.SIGKILL)
        elif number in stops and not stop:
            os.kill(child, stop := number)
            signal.alarm(_GRACE_SECONDS)
    if code := os.waitstatus_to_exitcode(ended[1]):
        _remove(_shared[:-1].rstrip(b"\0").split(b"\0"))
    # OpenBLAS, for one, calls C's exit when it gets no memory.
    return stop, code if code <= 0 or _shared[-1] else -signal.SIGABRT


def end_with_parent() -> None:
    """Have Linux kill this process when its parent ends."""
    with suppress(ImportError):
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def note_draft(path: os.PathLike[str] | str) -> None:
    """Name a file or folder of this run's own, which is to be removed if the work is killed."""
    if _shared:
        _shared.write(os.fsencode(path) + b"\0")


def _remove(paths: list[bytes]) -> None:
    import shutil

    for path in paths:
        with suppress(OSError):
            (shutil.rmtree if os.path.isdir(path) else os.unlink)(path)
