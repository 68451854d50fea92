"""How libraries say that memory has run out."""

import re

_WORDS = re.compile(
    "failed to map segment|cannot map zero-fill|can't start new thread"  # the loader, and Python
    "|PyObject pointer is null|out of memory|malloc fails|bad_alloc"  # calamine, expat, SuperLU and C++
    "|can(not|'t) allocate memory",
    re.IGNORECASE,
)


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or bool(_WORDS.search(str(error)))
