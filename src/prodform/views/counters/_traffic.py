"""Traffic equations, by Grassmann, Taksar and Heyman's elimination, which never subtracts."""

from __future__ import annotations

import heapq
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Past this many new entries, a node is cheaper to eliminate in the dense core.
_SPARSE_FILL = 100
_BLOCK = 48


def solve_traffic(size: int, links: Iterable[tuple[int, int, float]]) -> Floats | None:
    """The x with x[0] = 1 that balances every node: Σ_i x[i]·rate(i, j) = x[j]·Σ_k rate(j, k).

    `links` holds `(source, target, rate)`; parallel links add up. For an open network let node 0
    be the outside. Every entry is right to a few roundings, however small. The answer is None
    unless each node leads to every other, and all of x fits in a double.
    """
    out: list[dict[int, float]] = [{} for _ in range(size)]
    into: list[dict[int, None]] = [{} for _ in range(size)]
    for source, target, rate in links:
        if source != target and rate > 0:
            out[source][target] = out[source].get(target, 0.0) + rate
            into[target][source] = None
    eliminated = _eliminate_sparse(out, into)
    core = [node for node in range(size) if node not in eliminated]
    places = {node: place for place, node in enumerate(core)}
    rates = np.zeros((len(core), len(core)))
    for node in core:
        rates[places[node], [places[target] for target in out[node]]] = list(out[node].values())
    with np.errstate(all="ignore"):
        weights = dict(zip(core, _solve_dense(rates).tolist(), strict=True))
    for node, shares in reversed(eliminated.items()):
        weights[node] = sum(weights[source] * share for source, share in shares)
    solution = np.array([weights[node] for node in range(size)])
    return solution if ((solution > 0) & (solution < np.inf)).all() else None


def _eliminate_sparse(
    out: list[dict[int, float]], into: list[dict[int, None]]
) -> dict[int, list[tuple[int, float]]]:
    """Remove the cheap nodes, least fill first. Each maps to its weight in terms of the others."""
    eliminated: dict[int, list[tuple[int, float]]] = {}
    heap = sorted((len(out[node]) * len(into[node]), node) for node in range(1, len(out)))
    while heap and heap[0][0] <= _SPARSE_FILL:
        known, node = heapq.heappop(heap)
        onward = out[node]
        if len(onward) * len(into[node]) > known:
            heapq.heappush(heap, (len(onward) * len(into[node]), node))
            continue
        leaving = sum(onward.values())
        if not leaving:
            continue
        eliminated[node] = [(source, out[source].pop(node) / leaving) for source in into[node]]
        for source, share in eliminated[node]:
            row = out[source]
            for target, rate in onward.items():
                if target != source:
                    row[target] = row.get(target, 0.0) + share * rate
                    into[target][source] = None
        for target in onward:
            del into[target][node]
    return eliminated


def _solve_dense(rates: Floats) -> Floats:
    """Eliminate a block of nodes at a time, so that most of the work is one matrix product."""
    for end in range(len(rates), 1, -_BLOCK):
        start = max(end - _BLOCK, 1)
        for k in range(end - 1, start - 1, -1):
            rates[k, :k] += rates[k, k + 1 : end] @ rates[k + 1 : end, :k]
            rates[:k, k] += rates[:k, k + 1 : end] @ rates[k + 1 : end, k]
            rates[:k, k] /= rates[k, :k].sum()
        rates[:start, :start] += rates[:start, start:end] @ rates[start:end, :start]
    weights = np.ones(len(rates))
    for k in range(1, len(rates)):
        weights[k] = weights[:k] @ rates[:k, k]
    return weights
