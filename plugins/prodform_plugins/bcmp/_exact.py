"""The exact distribution of a network, station by station."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from prodform.errors import LimitError
from prodform.expr import Expr, evaluate
from prodform.plugin import Answer, Budget, Context, Declined
from prodform_plugins.bcmp._closed import Cluster, clustered
from prodform_plugins.bcmp._local import ByStations
from prodform_plugins.bcmp._network import Floats, Integers, Network, Station, at, log_factorials
from prodform_plugins.bcmp._queue import NEGLIGIBLE, Profile, Queue
from prodform_plugins.bcmp._recognise import recognise

Columns = dict[str | int | None, Integers]
"""Values in each of a list of states: of a counter, of a closed chain, or of the open classes."""


def exact_answer(context: Context) -> Answer | Declined:
    """Every measure, or the limit that stands in the way. Call it through `once`."""
    network = context.once(recognise)
    if isinstance(network, Declined):
        return network
    try:
        distribution = Exact(network, context.budget)
        measures = distribution.measures(context.model)
    except LimitError as error:
        return Declined(error.message, close=True)
    return Answer("exact", measures, distribution, details={"method": "convolution"})


class Exact(ByStations):
    def __init__(self, network: Network, budget: Budget) -> None:
        network, groups = clustered(network)
        super().__init__(network)
        self._budget = budget
        self._queues = {station: Queue(network, station, budget) for station in network.stations}
        self._clusters: dict[Station, Cluster] = {}
        self._profiles: dict[Station, Profile] = {}
        for stations, delay in groups:
            cluster = Cluster(network, [self._queues[s] for s in stations], delay, budget)
            self._clusters |= dict.fromkeys(stations, cluster)
            self._profiles.update(cluster.profiles())
        for station, queue in self._queues.items():
            if station not in self._profiles:
                self._profiles[station] = queue.profile(np.ones(1), np.zeros((len(queue.loads), 1)))

    def of_total(self, station: Station, function: Expr) -> float:
        return self._sum(station, self._profiles[station].totals, function, 0)

    def with_count(self, name: str, function: Expr) -> float:
        station, chain = self.station_of[name], self.network.chains.of[name]
        queue = self._queues[station]
        share = self.network.loads[name] / (
            queue.open_load if chain is None else queue.loads[chain]
        )
        counts = self._profiles[station].counts[-1 if chain is None else chain]
        return share * self._sum(station, counts, function, 1)

    def of_counters(self, station: Station, function: Expr) -> float:
        columns, chances = self._states(station, function.variables)
        values = evaluate(function, {name: columns[name] for name in function.variables})
        return float(np.sum(chances * values))

    def marginal(self, name: str) -> tuple[int, Floats]:
        if name in self.network.fixed:
            return self.network.fixed[name], np.ones(1)
        columns, chances = self._states(self.station_of[name], [name])
        marginal = np.bincount(columns[name], chances).astype(np.float64)
        if self.network.chains.of[name] is None:
            return 0, marginal[np.cumsum(marginal[::-1])[::-1] > 1e-18]
        return 0, np.pad(marginal, (0, self.network.chains.most_closed([name]) + 1 - len(marginal)))

    def _sum(self, station: Station, weights: Floats, function: Expr, first: int) -> float:
        totals = first + np.flatnonzero(weights[first:])
        mean = float(weights[totals] @ at(function, totals))
        if self._queues[station].open_load:
            unseen = np.abs(at(function, len(weights) + np.arange(len(weights)))).max()
            if not unseen * NEGLIGIBLE <= 1e-12 * abs(mean):
                raise LimitError(f"a measure depends on very long queues at '{station.name}'")
        return mean

    def _states(self, station: Station, names: Sequence[str]) -> tuple[Columns, Floats]:
        """The joint distribution of some of a station's counters."""
        network, queue = self.network, self._queues[station]
        chains = network.chains.closed(names)
        mixed = any(network.chains.of[name] is None for name in names)
        if chains:
            columns, chances = self._closed_states(queue, chains, mixed)
        else:
            chances = self._profiles[station].open_counts
            columns = {None: np.arange(len(chances))}
        # Within a chain, each customer's class is drawn in proportion to the loads.
        undrawn = list(station.members)
        for name in names:
            undrawn.remove(name)
            pool = network.chains.of[name]
            rest = math.fsum(network.loads[n] for n in undrawn if network.chains.of[n] == pool)
            if rest:
                columns, chances = self._draw(columns, chances, pool, name, rest)
            else:
                columns[name] = columns[pool]
        return columns, chances

    def _closed_states(
        self, queue: Queue, chains: Sequence[int], mixed: bool
    ) -> tuple[Columns, Floats]:
        cluster = self._clusters[queue.station]
        joint, counts = cluster.joint(queue), cluster.lattice.counts
        wanted = [counts[cluster.chains.index(chain)] for chain in chains]
        wanted += [counts.sum(axis=0, dtype=np.int64)] * mixed
        shape = [int(column.max()) + 1 for column in wanted]
        keys, inverse = np.unique(np.ravel_multi_index(wanted, shape), return_inverse=True)
        chances = np.bincount(inverse, joint).astype(np.float64)
        values = np.unravel_index(keys[chances > 0], shape)
        columns: Columns = dict(zip(chains, values, strict=False))
        chances = chances[chances > 0]
        if not mixed:
            return columns, chances
        given = [queue.open_given(closed) for closed in range(values[-1].max() + 1)]
        lengths = np.array([len(each) for each in given])
        rows, present = self._spread(lengths[values[-1]])
        offsets = (np.cumsum(lengths) - lengths)[values[-1]]
        columns = {key: column[rows] for key, column in columns.items()} | {None: present}
        return columns, chances[rows] * np.concatenate(given)[offsets[rows] + present]

    def _draw(
        self, columns: Columns, chances: Floats, pool: int | None, name: str, rest: float
    ) -> tuple[Columns, Floats]:
        """Split a binomial number for one counter off the customers left in its chain."""
        load = self.network.loads[name]
        rows, drawn = self._spread(columns[pool] + 1)
        left = columns[pool][rows] - drawn
        factorials = log_factorials(int(columns[pool].max()))
        logs = factorials[left + drawn] - factorials[left] - factorials[drawn]
        logs += drawn * math.log(load / (load + rest)) + left * math.log(rest / (load + rest))
        spread = {key: column[rows] for key, column in columns.items()}
        return spread | {pool: left, name: drawn}, chances[rows] * np.exp(logs)

    def _spread(self, sizes: Integers) -> tuple[Integers, Integers]:
        """Each row repeated by its size, with the numbers 0, 1, ... beside the copies."""
        if sizes.sum() > self._budget.max_states:
            raise LimitError(f"one station has more than {self._budget.max_states:,} states")
        rows = np.repeat(np.arange(len(sizes)), sizes)
        return rows, np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
