"""The shape of a chain, whatever its numbers: where it can end up, and where time can stand still."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Ints
from maintopt.numerics.sparse import SparseRows

_MAX_STATES_WITHOUT_SCIPY = 600
_MAX_WALKED_SHARE = 1 / 2000  # of the states cubed, which is what squaring the matrix costs


def closed_classes(chain: SparseRows) -> Ints:
    """By state, the first state of its closed class, or -1 if the chain leaves it for good."""
    count = len(chain)
    if count > _MAX_STATES_WITHOUT_SCIPY:
        from scipy.sparse.csgraph import connected_components

        graph = chain.to_scipy()
        if not chain.data.all():
            graph = graph.copy()
            graph.eliminate_zeros()
        return _closed(connected_components(graph, connection="strong")[1], graph.indptr, graph.indices)
    if len(chain.data) <= _MAX_WALKED_SHARE * count**3:
        targets = np.where(chain.data > 0, chain.indices, chain.entry_rows)
        return _closed(_strong_components(chain.indptr.tolist(), targets.tolist()), chain.indptr, targets)
    reach = (chain.to_dense() > 0) | np.eye(count, dtype=bool)
    while not reach.all():
        as_numbers = reach.astype(np.float32)
        further = as_numbers @ as_numbers > 0
        if np.array_equal(further, reach):
            break
        reach = further
    return np.where((reach <= reach.T).all(axis=1), reach.argmax(axis=1), -1)


def closed_prefix(reach: Ints) -> int:
    """How many of the first states it takes to hold every move upward, given the highest that each can reach."""
    rising = reach > np.arange(len(reach), dtype=reach.dtype)
    return int(reach.max(where=rising, initial=0)) + 1


def _closed(component: Ints, indptr: Ints, indices: Ints) -> Ints:
    source = np.repeat(component, np.diff(indptr))
    first = np.empty(component.max() + 1, dtype=np.intp)
    first[component[::-1]] = np.arange(len(component))[::-1]
    first[source[source != component[indices]]] = -1
    return first[component]


def _strong_components(indptr: list[int], indices: list[int]) -> Ints:
    """By state, the root of its component. Tarjan's algorithm, without recursion."""
    count = len(indptr) - 1
    number, low, root, cursor = [0] * count, [0] * count, [-1] * count, indptr[:-1]
    waiting: list[int] = []
    seen = 0
    for origin in range(count):
        path = [] if number[origin] else [origin]
        while path:
            state = path[-1]
            if not number[state]:
                number[state] = low[state] = seen = seen + 1
                waiting.append(state)
            if cursor[state] == indptr[state + 1]:
                path.pop()
                while low[state] == number[state] and root[state] < 0:
                    root[waiting.pop()] = state
            elif not number[target := indices[cursor[state]]]:
                path.append(target)
            else:
                cursor[state] += 1
                if root[target] < 0:
                    low[state] = min(low[state], low[target])
    return np.array(root)
