"""Agents of one shape, solved together.

Each batch takes `rates`: what every move of the network is multiplied by. Its `means` are the
mean total weights of its `moves` in the steady state that those rates give each agent alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from prodform.views.agents import Queue
from prodform.views.stationary import log_stationary_sparse
from prodform_plugins.rcat._network import Floats, Network, spans


class Chains:
    """Finite agents with the same number of states."""

    def __init__(self, network: Network, members: Sequence[int]) -> None:
        self.members = np.array(members)
        size = network.agents[members[0]].size
        self._shape = (len(members), size)
        first, last = network.first_move[self.members], network.first_move[self.members + 1]
        self.moves = spans(first, last - first)
        ends = network.first_entry[self.members], network.first_entry[self.members + 1]
        moves, sources, targets, self._weights = network.entries.where(
            spans(ends[0], ends[1] - ends[0])
        )
        shifts = np.arange(len(members)) * size - network.first_state[self.members]
        shifts = np.repeat(shifts, ends[1] - ends[0])
        self._sources, self._targets = sources + shifts, targets + shifts
        self._entry_moves, self._places = moves, np.searchsorted(self.moves, moves)

    def logs(self, rates: Floats) -> Floats:
        weights = rates[self._entry_moves] * self._weights
        return log_stationary_sparse(self._shape, self._sources, self._targets, weights)

    def means(self, rates: Floats) -> Floats:
        shares = np.exp(self.logs(rates)).ravel()[self._sources]
        return np.bincount(self._places, shares * self._weights, len(self.moves)).astype(float)


class Queues:
    """Unbounded counters with the same moves."""

    def __init__(self, network: Network, members: Sequence[int], queue: Queue) -> None:
        self.members, self.queue = np.array(members), queue
        count = network.first_move[members[0] + 1] - network.first_move[members[0]]
        self.grid = network.first_move[self.members, None] + np.arange(count)
        self.moves = self.grid.ravel()

    def logs(self, rates: Floats) -> Floats:
        return self.queue.logs(rates[self.grid])

    def means(self, rates: Floats) -> Floats:
        return self.queue.means(rates[self.grid]).ravel()


class Stations:
    """Queues of any shape that serve what arrives: these are Jackson's traffic equations.

    They hold past load 1 too, so that an overloaded network still gets its loads.
    """

    def __init__(self, network: Network, stations: dict[int, tuple[int, Floats]]) -> None:
        first = network.first_move[list(stations)]
        lengths = np.array([len(arrivals) for _, arrivals in stations.values()])
        self.moves = first + [serve for serve, _ in stations.values()]
        self._all = spans(first, lengths)
        self._arrivals = np.concatenate([arrivals for _, arrivals in stations.values()])
        self._places = np.repeat(np.arange(len(stations)), lengths)

    def means(self, rates: Floats) -> Floats:
        return np.bincount(self._places, rates[self._all] * self._arrivals) / rates[self.moves]


def by_shape(network: Network, members: Iterable[int]) -> list[Chains | Queues]:
    """The agents, given in increasing order, in as few batches as their shapes allow."""
    shapes: dict[Queue | int, list[int]] = {}
    for member in members:
        agent = network.agents[member]
        shapes.setdefault(agent.queue or agent.size, []).append(member)
    return [
        Queues(network, same, shape) if isinstance(shape, Queue) else Chains(network, same)
        for shape, same in shapes.items()
    ]


def for_means(network: Network, members: Sequence[int]) -> list[Chains | Queues | Stations]:
    """The same where only means are wanted, which lets all stations share one batch."""
    queues = ((member, network.agents[member].queue) for member in members)
    stations = {member: queue.station for member, queue in queues if queue and queue.station}
    others = by_shape(network, (member for member in members if member not in stations))
    return [*others, Stations(network, stations)] if stations else [*others]
