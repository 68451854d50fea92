"""Sharing array work among threads. Each piece writes its own part, so the result does not depend on their number."""

from __future__ import annotations

import os
from collections.abc import Callable
from itertools import pairwise

_MIN_WORK = 400_000  # numbers; less takes about as long as starting a thread
_MAX_THREADS = 8


def _thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, _MAX_THREADS, int(allowed) if allowed.isdecimal() and int(allowed) else cores)


def in_pieces(work: Callable[[int, int], object], count: int, size: int) -> None:
    """Call work(first, stop) on pieces that cover range(count), where all of it touches `size` numbers."""
    pieces = min(size // _MIN_WORK, count)
    if pieces < 2 or (pieces := min(pieces, _thread_count())) < 2:
        work(0, count)
        return
    from concurrent.futures import ThreadPoolExecutor

    own, *others = pairwise(count * piece // pieces for piece in range(pieces + 1))
    # The pool is not kept, as it would not survive the fork of a sweep's workers.
    with ThreadPoolExecutor(len(others)) as pool:
        futures = [pool.submit(work, *span) for span in others]
        work(*own)
        for future in futures:
            future.result()
