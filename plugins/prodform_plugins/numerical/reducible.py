"""Reducible chains: a distribution for each closed class, and the chance of ending in it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from prodform.errors import LimitError
from prodform.views.chains import Chain, closed_classes
from prodform.views.stationary import log_normalised, log_stationary_sparse
from prodform_plugins.numerical.graph import Graph, Ints, Solution
from prodform_plugins.numerical.stationary import DEEPEST

_BATCHED = 40
_TOLERATED = 1e-7


def solve_classes(chain: Chain, solve: Callable[..., Solution]) -> Iterator[tuple[Ints, Solution]]:
    """Some recurrent states at a time, with their probabilities within their own classes."""
    graph, classes = Graph.of(chain), chain.classes
    if chain.class_count == 1:
        yield np.flatnonzero(classes == 0), solve(graph.among(classes == 0))
        return
    recurrent = np.flatnonzero(classes >= 0)
    graph, classes = graph.among(classes >= 0), classes[recurrent]
    sizes = np.bincount(classes)[classes]
    # Sorted by size, small classes of one size lie side by side and are solved together.
    order = np.lexsort((classes, sizes))
    places = np.argsort(order)
    arcs = np.argsort(places[graph.sources], kind="stable")
    sources, targets = places[graph.sources[arcs]], places[graph.targets[arcs]]
    sizes, rates, start = sizes[order], graph.rates[arcs], 0
    while start < sizes.size:
        size = int(sizes[start])
        stop = int(np.searchsorted(sizes, size + 1)) if size <= _BATCHED else start + size
        own = slice(*np.searchsorted(sources, (start, stop)))
        part = Graph(stop - start, sources[own] - start, targets[own] - start, rates[own])
        if size <= _BATCHED:
            logs = log_stationary_sparse((part.size // size, size), *part[1:])
            solution = Solution(logs.ravel(), "GTH elimination")
        else:
            solution = solve(part)
        yield recurrent[order[start:stop]], solution
        start = stop


def absorption(chain: Chain, ends: Ints, solve: Callable[..., Solution]) -> Solution:
    """The chance that each label in `ends` is the first to be met. Other states have -1.

    With each label's states shrunk to one that starts the chain again, the chain is irreducible,
    and those states' stationary probabilities are proportional to the chances.
    """
    passing, count = ends < 0, int(ends.max()) + 1
    first_end = int(passing.sum()) + 1
    nodes = np.where(passing, np.cumsum(passing), first_end + ends)
    arcs, starts = passing[chain.sources], np.flatnonzero(chain.initial)
    finals = first_end + np.arange(count)
    restarted = Graph(
        first_end + count,
        np.concatenate((np.zeros_like(starts), nodes[chain.sources[arcs]], finals)),
        np.concatenate((nodes[starts], nodes[chain.targets[arcs]], np.zeros_like(finals))),
        np.concatenate((chain.initial[starts], chain.rates[arcs], np.ones(count))),
    )
    met = closed_classes(restarted.size, restarted.sources, restarted.targets) >= 0
    found = solve(restarted.among(met), floor=DEEPEST)
    logs, errors = np.full(met.size, -np.inf), np.zeros(met.size)
    logs[met] = found.logs
    if found.errors is None:
        return Solution(log_normalised(logs[finals]), found.method)
    errors[met] = found.errors
    errors = errors[finals] / np.exp(logs[finals]).sum()
    if not errors.sum() <= _TOLERATED:
        raise LimitError("the chain takes too long to settle for its end to be found by iteration")
    return Solution(log_normalised(logs[finals]), found.method, errors)
