"""Closed classes: the sets of states that the chain never leaves and wholly visits."""

from __future__ import annotations

import numpy as np

from prodform._chain.arrays import Ints

_WORTH_IMPORTING_SCIPY = 60_000


def closed_classes(size: int, sources: Ints, targets: Ints) -> Ints:
    """Each state's closed class, counted from 0, or -1 for a transient state."""
    if size + sources.size < _WORTH_IMPORTING_SCIPY:
        labels = _components(size, sources, targets)
    else:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        graph = csr_array((np.ones(sources.size, bool), (sources, targets)), shape=(size, size))
        labels = connected_components(graph, connection="strong")[1]
    if (labels == labels[0]).all():
        return np.zeros(size, dtype=np.int32)
    closed = np.zeros(size, dtype=bool)
    closed[labels] = True
    leaving = labels[sources]
    closed[leaving[leaving != labels[targets]]] = False
    return np.where(closed, np.cumsum(closed, dtype=np.int32) - 1, -1)[labels]


def _components(size: int, sources: Ints, targets: Ints) -> Ints:
    """Tarjan's strong components, for graphs that take less time than importing a library."""
    successors = targets[np.argsort(sources, kind="stable")].tolist()
    ends = [0, *np.cumsum(np.bincount(sources, minlength=size)).tolist()]
    labels, low, stack = [-1] * size, [-1] * size, list[int]()
    for root in range(size):
        path = [(root, ends[root], 0)] if labels[root] < 0 else []
        while path:
            state, arc, depth = path.pop()
            if low[state] < 0:
                low[state] = depth
                stack.append(state)
            while arc < ends[state + 1] and low[successors[arc]] >= 0:
                low[state] = min(low[state], low[successors[arc]])
                arc += 1
            if arc < ends[state + 1]:
                child = successors[arc]
                path += (state, arc, depth), (child, ends[child], len(stack))
            elif low[state] == depth:
                for member in stack[depth:]:
                    labels[member], low[member] = state, size
                del stack[depth:]
    return np.array(labels)
