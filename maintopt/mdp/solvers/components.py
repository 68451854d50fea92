"""A process that falls into parts between which no option leads. Each part has a gain of its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from maintopt.arrays import Ints
from maintopt.base.states import NumberedStates
from maintopt.mdp.process import ROW_AMOUNTS, DecisionProcess
from maintopt.numerics.sparse import spans, starts_of

_MAX_COMPONENTS = 1000


def components(process: DecisionProcess) -> Iterator[tuple[Ints, Ints, DecisionProcess]]:
    """The states and rows of each part, and the part as an undiscounted process. Nothing if there is only one."""
    matrix, counts = process.transitions, np.diff(process.first_row)
    graph = csr_array((matrix.data, matrix.indices, matrix.indptr[process.first_row]), shape=(len(counts),) * 2)
    found, component_of = connected_components(graph, connection="weak")
    if not 1 < found <= _MAX_COMPONENTS:
        return
    for states in np.split(np.argsort(component_of, kind="stable"), np.cumsum(np.bincount(component_of))[:-1]):
        rows = spans(process.first_row[states], counts[states])
        taken = matrix.take(rows)
        taken = replace(taken, indices=np.searchsorted(states, taken.indices), width=len(states))
        part = replace(
            process,
            states=NumberedStates(len(states)),
            first_row=starts_of(counts[states]),
            option_of=process.option_of[rows],
            transitions=taken,
            kernel=taken,
            start=np.eye(1, len(states))[0],
            internal_states=0,
            **{name: getattr(process, name)[rows] for name in ROW_AMOUNTS},
        )
        yield states, rows, part
