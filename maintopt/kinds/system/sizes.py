"""How large a system may be, and which like units are counted."""

from __future__ import annotations

import math

import numpy as np

from maintopt.base.memory import available_bytes
from maintopt.kinds.system.model import Component, System

MAX_COMPONENTS = 30
MAX_UNITS = 500
MAX_LEVELS = 5000
MAX_STATES = 2**30
MAX_DENSE_COUNTS = 500  # states of like units; past this, thinnings take less time than a matrix
MAX_RECOVERING_COUNTS = 5000  # states of like units whose wear needs a matrix

_BYTES_PER_STATE = 80
_SURELY_FREE = 2.1e8
_FEW_UNITS = 3


def is_thinned(part: Component) -> bool:
    return part.count > 1 and part.counts.size > MAX_DENSE_COUNTS and not part.can_recover


def is_told_apart(part: Component) -> bool:
    """A few units with many levels gain little from being counted, and a matrix can be too large."""
    if part.count == 1 or part.counts.size <= MAX_DENSE_COUNTS:
        return False
    return part.count <= _FEW_UNITS or (part.can_recover and part.counts.size > MAX_RECOVERING_COUNTS)


def memory_needed(system: System) -> float:
    needed = 2e8 + _BYTES_PER_STATE * system.state_count
    for part in system.components:
        if is_thinned(part):
            needed += part.counts.size * (14 * part.levels + 8 * np.count_nonzero(np.triu(part.wear, 1)))
        elif part.count > 1:
            needed += 40 * part.counts.size**2
    return float(needed)


def past_state_limit(system: System) -> str | None:
    if system.state_count <= MAX_STATES:
        return None
    return (
        f"{len(system.units)} units make about 10^{math.log10(system.state_count):.0f} distinct states, far more than "
        f"memory holds: the limit is {MAX_STATES:,}."
    )


def why_too_large(system: System) -> str | None:
    """A sentence, without its capital; None if the system fits."""
    if cause := past_state_limit(system):
        return cause
    needed = memory_needed(system)
    if needed < _SURELY_FREE or needed <= (free := available_bytes()):
        return None
    return f"{system.state_count:,} states need about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free."
