"""The order of the layers, from the dependency graph.

A diagram is as wide as what a layer must remember of those above it. Several orders are grown
greedily, each by adding the automaton that leaves the fewest dependencies open, and the one
with the least estimated size wins. Ties go by name, so the order in the file plays no part.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import count

import numpy as np

from prodform._diagram.arrays import Floats

Scope = tuple[int, ...]

_SEARCH_WORK = 6000
_MOST_STARTS = 12


def choose_order(
    sizes: Mapping[str, float],
    links: Iterable[Iterable[str]],
    sums: Iterable[tuple[Iterable[str], float]],
    *,
    links_cost: bool = True,
) -> list[str]:
    """Order the automata, which take `sizes` values each.

    A link is a set of automata that depend on each other in any way. A sum ties its automata
    only through its partial sums, and comes with the number of those. Where the sums alone
    define the set, links cost nothing, but still keep the lower layers connected.
    """
    names = sorted(sizes)
    index = {name: place for place, name in enumerate(names)}

    def scope(members: Iterable[str]) -> Scope:
        return tuple(sorted({index[name] for name in members}))

    tied = sorted({found for found in map(scope, links) if len(found) > 1})
    summed = sorted((scope(members), math.log(max(size, 1))) for members, size in sums)
    logs = np.log([max(float(sizes[name]), 1.0) for name in names])
    graphs = [tied + [members for members, _ in summed if not tied or len(members) < len(names)]]
    if tied and summed:
        graphs += [tied, [members for members, _ in summed]]
    orders = [order for scopes in graphs for order in _candidates(len(names), scopes)]
    costs = [_log_size(order, logs, tied if links_cost else [], summed) for order in orders]
    # Estimates are rough: an earlier candidate stands unless a later one is clearly better.
    best = next(o for o, cost in zip(orders, costs, strict=True) if cost <= min(costs) + 0.2)
    return [names[place] for place in best]


def _candidates(size: int, scopes: list[Scope]) -> Iterator[list[int]]:
    """Orders that grow upwards from the last layer, so that every suffix hangs together."""
    touching: list[list[int]] = [[] for _ in range(size)]
    for number, members in enumerate(scopes):
        for member in members:
            touching[member].append(number)
    by_degree = sorted(range(size), key=lambda member: len(touching[member]))
    # Where a breadth-first search ends is far from the middle, and so a good place to start.
    rim = _grow(by_degree, scopes, touching, greed=0, age=1)[::-1]
    starts = min(_MOST_STARTS, size, _SEARCH_WORK // (size + sum(map(len, scopes)) + 1))
    for start in range(max(starts, 1)):
        seeds = rim[start * size // max(starts, 1) :] + rim
        for greed, age in ((1, 1), (0, 1), (1, -1)):
            yield _grow(seeds, scopes, touching, greed, age)[::-1]


def _grow(
    seeds: list[int], scopes: list[Scope], touching: list[list[int]], greed: int, age: int
) -> list[int]:
    """Take neighbours by `greed` · (scopes opened - scopes closed), then oldest or newest first."""
    gain = [len(numbers) for numbers in touching]
    missing = [len(members) for members in scopes]
    met: dict[int, int] = {}
    order: dict[int, None] = {}
    clock = count()
    for seed in seeds:
        heap = [(0, 0, seed)]
        while heap:
            chosen = heapq.heappop(heap)[2]
            if chosen in order:
                continue
            order[chosen] = None
            for number in touching[chosen]:
                missing[number] -= 1
                change = (missing[number] == len(scopes[number]) - 1) + (missing[number] == 1)
                for other in scopes[number] if change else ():
                    if other not in order:
                        gain[other] -= change
                        since = met.setdefault(other, next(clock))
                        heapq.heappush(heap, (greed * gain[other], age * since, other))
    return list(order)


def _log_size(
    order: list[int], logs: Floats, links: list[Scope], sums: list[tuple[Scope, float]]
) -> float:
    """The logarithm of a bound on the number of arcs."""
    depth = np.argsort(order).tolist()
    logs = logs[order]
    linked = _border([[depth[member] for member in members] for members in links], logs)
    spans = [[depth[member] for member in members] for members, _ in sums]
    partial = np.zeros(len(order) + 1)
    for span, (_, weight) in zip(spans, sums, strict=True):
        partial[min(span) + 1 : max(span) + 1] += weight
    widths = linked + np.minimum(partial, _border(spans, logs))
    return float(np.logaddexp.reduce(widths[:-1] + np.minimum(logs, widths[1:] + 2)))


def _border(spans: list[list[int]], logs: Floats) -> Floats:
    """Above each layer, the log of the joint values of the automata tied across that cut."""
    size = len(logs)
    highest, lowest = list(range(size)), list(range(size))
    for span in spans:
        top, bottom = min(span), max(span)
        for depth in span:
            highest[depth], lowest[depth] = min(highest[depth], top), max(lowest[depth], bottom)
    own = np.concatenate(([0.0], logs))
    above = np.cumsum(own - np.bincount(np.array(lowest, dtype=int) + 1, logs, size + 1))
    below = np.cumsum(np.bincount(np.array(highest, dtype=int) + 1, logs, size + 1) - own)
    return np.minimum(above, below)
