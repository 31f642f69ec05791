"""The exact distribution of the closed chains at each station."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from prodform.errors import LimitError
from prodform.expr import ONE
from prodform.plugin import Budget
from prodform.views.counters import ARGUMENT
from prodform_plugins.bcmp._lattice import Lattice
from prodform_plugins.bcmp._network import Floats, Network, Station, proportion
from prodform_plugins.bcmp._queue import Profile, Queue
from prodform_plugins.bcmp._tilt import laws

# Both are for each state of the budget: array entries held, and steps of the convolution.
MAX_ENTRIES = 6
MAX_STEPS = 2000
_LEAST_CONSTANT = 1e-200


class Cluster:
    """Stations that closed chains tie together. Only the first may be a `delay`."""

    def __init__(self, network: Network, queues: Sequence[Queue], delay: bool, budget: Budget):
        self.queues, self._skip = queues, int(delay)
        self.chains = network.chains.closed(n for queue in queues for n in queue.station.members)
        populations = [network.chains.populations[chain] for chain in self.chains]
        _check_cost(populations, queues[self._skip :], budget)
        self.lattice = Lattice(populations, budget)
        self._laws = laws(queues, self.chains, populations)
        self._latest: tuple[Queue, Floats] | None = None

    def profiles(self) -> Iterator[tuple[Station, Profile]]:
        lattice, skip = self.lattice, self._skip
        # A delay is dear to add but free to start from.
        start = lattice.weights(self._laws[0] if skip else None)
        for place in range(skip):
            yield self._profile(place, self.joint(self.queues[place]))
        for place, others in enumerate(lattice.complements(start, self._laws[skip:]), start=skip):
            yield self._profile(place, self._normalised(place, others))

    def joint(self, queue: Queue) -> Floats:
        """The chance of each point of the lattice at one station."""
        if self._latest is None or self._latest[0] is not queue:
            place = self.queues.index(queue)
            rest = [*self._laws[:place], *self._laws[place + 1 :]]
            others = self.lattice.include(self.lattice.weights(next(iter(rest), None)), rest[1:])
            self._latest = queue, self._normalised(place, others)
        return self._latest[1]

    def _normalised(self, place: int, others: Floats) -> Floats:
        weights = self.lattice.joint(self._laws[place], others)
        if not _LEAST_CONSTANT < weights.sum() < math.inf:
            raise LimitError("the weights of the stations span more than a double can hold")
        return weights / weights.sum()

    def _profile(self, place: int, joint: Floats) -> tuple[Station, Profile]:
        queue, starts = self.queues[place], self.lattice.starts[:-1]
        counts = np.zeros((len(queue.loads), len(starts)))
        for chain, present in zip(self.chains, self.lattice.counts, strict=True):
            if queue.loads[chain]:
                counts[chain] = np.add.reduceat(present * joint, starts)
        end = queue.most + 1
        return queue.station, queue.profile(np.add.reduceat(joint, starts)[:end], counts[:, :end])


def _check_cost(populations: Sequence[int], queues: Sequence[Queue], budget: Budget) -> None:
    size = math.prod(population + 1 for population in populations)
    if size * max(len(populations) / MAX_ENTRIES, 1) > budget.max_states:
        shown = f"{size:,}" if size < 10**15 else f"about 1e{len(f'{size:b}') * 0.30103:.0f}"
        raise LimitError(
            f"the lattice of {len(populations)} closed chains has {shown} points, too many for "
            f"the budget of {budget.max_states:,} states"
        )
    passes = sum(queue.steady_from + 1 for queue in queues) * (2 + math.log2(len(queues) or 1))
    # With one chain the steps are in a dense convolution, which is far quicker.
    steps = size * passes * (len(populations) if len(populations) > 1 else 0.02)
    if steps > MAX_STEPS * budget.max_states:
        raise LimitError(
            f"convolving {len(queues)} stations over {size:,} populations takes too long for the "
            f"budget of {budget.max_states:,} states"
        )


def clustered(network: Network) -> tuple[Network, list[tuple[list[Station], bool]]]:
    """The network with each cluster's delays as one station, and the stations of each cluster,
    with whether the first is such a delay."""
    chains, loads = network.chains, dict(network.loads)
    delays: list[str] = []
    queues: list[Station] = []
    apart: list[Station] = []
    roots = list(range(len(chains.populations)))
    for station in network.stations:
        closed, name = chains.closed(station.members), station.members[0]
        single = closed and len(station.members) == 1
        if single and (speed := proportion(station.function, ARGUMENT, chains.most([name]))):
            loads[name] /= speed
            delays.append(name)
            continue
        (queues if closed else apart).append(station)
        tied = {roots[chain] for chain in closed}
        roots = [min(tied) if root in tied else root for root in roots] if len(tied) > 1 else roots
    waits: dict[int, list[str]] = {}
    for name in delays:
        waits.setdefault(roots[chains.closed([name])[0]], []).append(name)
    clusters = {
        root: [Station(names[0], tuple(names), ONE if len(names) > 1 else ARGUMENT)]
        for root, names in waits.items()
    }
    for station in queues:
        clusters.setdefault(roots[chains.closed(station.members)[0]], []).append(station)
    stations = (*(station for group in clusters.values() for station in group), *apart)
    merged = replace(network, stations=stations, loads=loads)
    return merged, [(group, root in waits) for root, group in clusters.items()]
