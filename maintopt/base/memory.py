"""How much memory this process can still count on."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> float:
    """The least of what the machine has free, a container's limit and `ulimit -v`; infinite if none is known."""
    return min([float("inf"), *(_on_linux() if sys.platform == "linux" else _elsewhere()), *_address_space()])


def _on_linux() -> Iterator[float]:
    with suppress(OSError, IndexError, ValueError):
        yield 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            yield int(Path(path).read_text())


def _elsewhere() -> Iterator[float]:
    with suppress(ImportError, OSError):
        import psutil

        yield psutil.virtual_memory().available


def _address_space() -> Iterator[float]:
    with suppress(ImportError):  # Windows has no such limit
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            yield limit
