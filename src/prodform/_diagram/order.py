"""The order of the layers, from the dependency graph.

A diagram is as wide as what a layer must remember of those above it. Several orders are grown
greedily, each by adding the automaton that leaves the fewest dependencies open, and the one
with the least estimated size wins. Ties go by name, so the order in the file plays no part.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import count, cycle, islice

from prodform._diagram.estimate import Estimate, Scope, Tie

_SEARCH_WORK = 6000
_MOST_STARTS = 12
_SIFTING_WORK = 20_000
_WORTH_SIFTING = 500_000
_CLEARLY = 0.2
"""Estimates are rough, so an order gives way only to one whose log size is less by this much."""


def choose_order(
    sizes: Mapping[str, float],
    links: Iterable[Iterable[str]],
    ties: Iterable[Tie],
    *,
    links_cost: bool = True,
) -> list[str]:
    """Order the automata, which take `sizes` values each.

    A link is a set of automata that an event joins. Where the ties alone define the set, links
    cost nothing, but still keep the lower layers connected.
    """
    names, ties = sorted(sizes), sorted(ties)
    index = {name: place for place, name in enumerate(names)}

    def scope(members: Iterable[str]) -> Scope:
        return tuple(sorted({index[name] for name in members}))

    linked = sorted({found for found in map(scope, links) if len(found) > 1})
    tied = [scope(dict(tie.pairs)) for tie in ties]
    graphs = [linked + [members for members in tied if not linked or len(members) < len(names)]]
    if linked and tied:
        graphs += [linked, tied]
    orders = [order for scopes in graphs for order in _candidates(len(names), scopes)]
    cost = Estimate({name: sizes[name] for name in names}, linked if links_cost else [], ties)
    costs = [cost(order) for order in orders]
    best = next(o for o, own in zip(orders, costs, strict=True) if own <= min(costs) + _CLEARLY)
    if not links_cost and len(ties) > 1 and cost(best) > math.log(_WORTH_SIFTING):
        best = _sifted(best, cost)
    return [names[place] for place in best]


def by_whole_links(names: Iterable[str], links: Iterable[Iterable[str]]) -> list[str]:
    """An order that grows upwards by the link with the fewest new automata, then the shortest.

    It ignores width. Its merit is that the lower layers can move without the upper ones.
    """
    waiting = {frozenset(link) for link in links}
    order: dict[str, None] = {}
    while waiting := {link for link in waiting if link - order.keys()}:
        link = min(waiting, key=lambda link: (len(link - order.keys()), len(link), sorted(link)))
        order |= dict.fromkeys(sorted(link))
    return list(order | dict.fromkeys(sorted(names)))[::-1]


def _sifted(order: list[int], cost: Estimate) -> list[int]:
    """Move one short run after another to its best place, for as long as that helps."""
    least, size = cost(order), len(order)
    runs = [(start, start + length) for length in (1, 2, 3) for start in range(size - length + 1)]
    unchanged = 0
    for start, stop in islice(cycle(runs), _SIFTING_WORK // size**2):
        run, rest = order[start:stop], order[:start] + order[stop:]
        tried = [rest[:place] + run + rest[place:] for place in range(len(rest) + 1)]
        found, moved = min((cost(other), other) for other in tried)
        unchanged += 1
        if found < least - _CLEARLY / 4:
            least, order, unchanged = found, moved, 0
        if unchanged == len(runs) or least < math.log(_WORTH_SIFTING / 4):
            break
    return order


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
        for greed, age in ((1, 1), (0, 1), (1, -1), (0, -1)):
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
                        since = met.setdefault(other, next(clock)) if age > 0 else next(clock)
                        heapq.heappush(heap, (greed * gain[other], age * since, other))
    return list(order)
