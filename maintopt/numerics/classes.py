"""The shape of a chain, whatever its numbers: where it can end up, and where time can stand still."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Ints
from maintopt.numerics.sparse import SparseRows

_MAX_STATES_WITHOUT_SCIPY = 600


def closed_classes(chain: SparseRows) -> Ints:
    """By state, the first state of its closed class, or -1 if the chain leaves it for good."""
    count = len(chain)
    if count <= _MAX_STATES_WITHOUT_SCIPY:
        reach = (chain.to_dense() > 0) | np.eye(count, dtype=bool)
        while not reach.all():
            as_numbers = reach.astype(np.float32)
            further = as_numbers @ as_numbers > 0
            if np.array_equal(further, reach):
                break
            reach = further
        return np.where((reach <= reach.T).all(axis=1), reach.argmax(axis=1), -1)

    from scipy.sparse.csgraph import connected_components

    graph = chain.to_scipy()
    if not chain.data.all():
        graph = graph.copy()
        graph.eliminate_zeros()
    components, component = connected_components(graph, connection="strong")
    source = np.repeat(component, np.diff(graph.indptr))
    first = np.empty(components, dtype=np.intp)
    first[component[::-1]] = np.arange(count)[::-1]
    first[source[source != component[graph.indices]]] = -1
    return first[component]
