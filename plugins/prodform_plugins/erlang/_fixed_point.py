"""The Erlang fixed point: each link alone, offered the calls that the other links would admit."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from prodform.errors import LimitError
from prodform.ir import Sum
from prodform.plugin import Budget
from prodform.views.fixed_point import iterates
from prodform_plugins.erlang._links import Floats, Links, Streams
from prodform_plugins.erlang._network import Network

MAX_ITERATIONS = 5000
_TOLERANCE = 1e-12


class Solution(NamedTuple):
    """Each link's distribution of usage, and the load that each route offers to each link."""

    usage: dict[Sum, Floats]
    offered: dict[tuple[str, Sum], float]
    iterations: int


def reduced_load(network: Network, budget: Budget) -> Solution:
    """Routes of one size and limit on a link form a stream; the unknowns are their log chances."""
    numbers = {link: number for number, link in enumerate(network.links)}
    streams: dict[tuple[int, int, int], int] = {}
    crossings, keys = [], []
    for place, route in enumerate(network.routes):
        for link, limit in route.limits.items():
            key = numbers[link], network.circuits[link][route.name], limit
            crossings.append((place, streams.setdefault(key, len(streams))))
            keys.append((route.name, link))
    routes, stream = np.array(crossings).T
    loads = np.array([route.load for route in network.routes])[routes]

    def totals(values: Floats) -> Floats:
        return np.bincount(stream, values).astype(float)

    links = Links(Streams(*np.array(list(streams)).T), totals(loads), budget)

    def thinned(logs: Floats) -> Floats:
        own = logs[stream]
        return loads * np.exp(np.minimum(np.bincount(routes, own)[routes] - own, 0))

    def update(logs: Floats) -> Floats:
        budget.tick()
        return np.log(links.admitted(totals(thinned(logs))))

    logs, count = np.zeros(len(streams)), 0
    hops = np.bincount(routes).max()
    if hops > 1:
        # Under overload a plain step overshoots by up to the number of links on a route.
        logs, count = _limit(iterates(update, logs, 1 / hops))
    offered = thinned(logs)
    usage = links.usage(totals(offered))
    return Solution(
        {link: usage[number] for link, number in numbers.items()},
        dict(zip(keys, offered.tolist(), strict=True)),
        count,
    )


def _limit(sequence: Iterator[tuple[Floats, float]]) -> tuple[Floats, int]:
    for count, (logs, change) in enumerate(islice(sequence, MAX_ITERATIONS), 1):
        if change <= _TOLERANCE * (1 - logs.min()):
            return logs, count
    raise LimitError(f"the Erlang fixed point is still moving after {MAX_ITERATIONS:,} iterations")
