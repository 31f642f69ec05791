"""Approximate figures: the network's stations in the terms of mean-value analysis.

At an FCFS station a customer waits for the work of those ahead, not for its own: the waiting
part of its stay is scaled by their mean service time over its own (Bard; Reiser). For one open
queue that is the Pollaczek–Khinchine formula.
"""

from __future__ import annotations

import math

import numpy as np

from prodform import ir
from prodform.errors import LimitError
from prodform.expr import ONE, Expr, where
from prodform.plugin import Answer, Budget, Context, tabulate
from prodform.views.counters import ARGUMENT
from prodform_plugins.bcmp._congestion import Congestion
from prodform_plugins.bcmp._linearizer import linearizer
from prodform_plugins.bcmp._local import ByStations
from prodform_plugins.bcmp._network import Floats, Network, Station, at, proportion
from prodform_plugins.bcmp._queue import Queue

MAX_UNKNOWNS = 4_000_000


def approximate_answer(network: Network, context: Context) -> Answer:
    model = context.model
    times = dict.fromkeys(network.loads, 1.0)
    for hint in model.hints:
        if isinstance(hint, ir.Station) and hint.discipline == "fcfs":
            times.update(zip(hint.counters, hint.times, strict=False))
    estimate = _Estimate(network, times, context.budget)
    values = []
    for measure in model.measures:
        if isinstance(measure, ir.Measure):
            try:
                values.append(estimate.expect([model.integrand(measure)])[0])
            except LimitError:
                values.append(math.nan)
    table = tabulate(model, values)
    missing = [f"{k}.{n}" for k, row in table.items() for n, x in row.items() if math.isnan(x)]
    warnings = [f"approximate MVA cannot give {', '.join(missing[:10])}"] * bool(missing)
    for station in network.stations:
        speeds = station.speeds(np.arange(1, network.chains.most_closed(station.members) + 1))
        if (speeds[1:] < speeds[:-1] * (1 - 1e-12)).any():
            warnings.append(f"'{station.name}' slows down as it fills, where MVA may be far off")
    return Answer(
        "approximate",
        {kind: {n: x for n, x in row.items() if not math.isnan(x)} for kind, row in table.items()},
        details={"method": "linearizer", "iterations": estimate.iterations},
        warnings=warnings,
    )


class _Stays:
    """The stations that closed chains visit, as arrays by station and chain."""

    def __init__(self, network: Network, queues: list[Queue], times: dict[str, float]) -> None:
        self.queues = queues
        self.congestions = [Congestion(queue) for queue in queues]
        self.loads = np.array([queue.loads for queue in queues])
        self.visits, work = np.zeros(self.loads.shape), np.zeros(self.loads.shape)
        for row, queue in enumerate(queues):
            for name in queue.station.members:
                if (chain := network.chains.of[name]) is not None:
                    self.visits[row, chain] += network.loads[name] / times[name]
                    work[row, chain] += network.loads[name] * times[name]
        self.times = np.divide(work, self.loads, out=np.ones(work.shape), where=self.loads > 0)
        columns = [
            (*(congestion.line or (0, 0)), *_open_terms(network, queue, times))
            for queue, congestion in zip(queues, self.congestions, strict=True)
        ]
        self._columns = np.array(columns).T[:, :, None]

    def parts(self, cases: Floats, found: Floats, work: Floats) -> tuple[Floats, Floats]:
        """The time for a unit of one's own work, and the wait at one visit."""
        intercept, slope, alone, open_load, open_work = self._columns
        stretch = intercept + slope * found
        for row, congestion in enumerate(self.congestions):
            if congestion.line is None:
                others = np.maximum(cases @ (self.loads[row] > 0) - 1, 0)
                for count in np.unique(others):
                    rows = others == count
                    stretch[rows, row] = congestion.stretch(int(count), found[rows, row])
        ahead = found + open_load
        typical = np.where(ahead > 0, (work + open_work) / np.maximum(ahead, 1e-300), self.times)
        own = np.minimum(stretch, alone)
        return own, (stretch - own) * typical

    def residence(self, cases: Floats, found: Floats, work: Floats) -> Floats:
        own, wait = self.parts(cases, found, work)
        return self.loads * own + self.visits * wait

    def attainable(self, throughputs: Floats) -> Floats:
        """The throughputs, trimmed where they would have a station work beyond its speed."""
        fastest = np.array([math.exp(-queue.steps.min()) for queue in self.queues])
        excess = np.maximum(self.loads @ throughputs / fastest, 1)
        return throughputs / np.where(self.loads > 0, excess[:, None], 1).max(axis=0)


def _open_terms(network: Network, queue: Queue, times: dict[str, float]) -> tuple[float, ...]:
    """The stretch of a customer who is alone, and the open customers in service and their work."""
    alone = 1 / float(queue.station.speeds(np.ones(1, np.int64))[0])
    opened = (name for name in queue.station.members if network.chains.of[name] is None)
    work = math.fsum(network.loads[name] * times[name] for name in opened)
    return alone, alone * queue.open_load, alone * work


class _Estimate(ByStations):
    """Each counter's mean and rate of work, and a guess at each station's distribution."""

    def __init__(self, network: Network, times: dict[str, float], budget: Budget) -> None:
        super().__init__(network)
        self.iterations = 0
        self._times, self._working = times, dict(network.loads)
        self._counts: dict[str, float] = {}
        self._queues = {station: Queue(network, station, budget) for station in network.stations}
        self._totals: dict[Station, Floats] = {}
        if network.chains.populations:
            self._solve_closed(budget)
        for queue in self._queues.values():
            if queue.open_load:
                self._solve_open(queue)

    def _solve_closed(self, budget: Budget) -> None:
        network = self.network
        stays = _Stays(
            network, [queue for queue in self._queues.values() if queue.most], self._times
        )
        populations = np.array(network.chains.populations, dtype=float)
        if stays.loads.size * len(populations) > MAX_UNKNOWNS:
            raise LimitError(f"approximate MVA would have more than {MAX_UNKNOWNS:,} unknowns")
        visited = (stays.loads > 0).astype(float)
        throughputs, found, work, self.iterations = linearizer(
            populations, visited, stays.times, stays.residence, budget
        )
        own, wait = (part[0] for part in stays.parts(populations[None], found[None], work[None]))
        attainable = stays.attainable(throughputs)
        for row, queue in enumerate(stays.queues):
            for name in queue.station.members:
                if (chain := network.chains.of[name]) is not None:
                    stretch = own[row, chain] + wait[row, chain] / self._times[name]
                    self._counts[name] = network.loads[name] * throughputs[chain] * stretch
                    self._working[name] *= attainable[chain]

    def _solve_open(self, queue: Queue) -> None:
        members, counts, times = queue.station.members, self._counts, self._times
        closed = [name for name in members if name in counts]
        present = math.fsum(counts[name] for name in closed)
        chances = self._distribution(queue.station)
        stretch = (float(chances @ np.arange(len(chances))) - present) / queue.open_load
        if queue.most and queue.steady_from == 0:
            stretch = (1 + present) * math.exp(queue.steps[0])
        alone, ahead, work = _open_terms(self.network, queue, times)
        typical = (work + math.fsum(counts[n] * times[n] for n in closed)) / (ahead + present)
        own = min(stretch, alone)
        for name in members:
            if name not in closed:
                counts[name] = self._working[name] * (own + (stretch - own) * typical / times[name])

    def _distribution(self, station: Station) -> Floats:
        if station not in self._totals:
            queue, chances = self._queues[station], np.ones(1)
            if queue.most:
                closed = (n for n in station.members if self.network.chains.of[n] is not None)
                chances = Congestion(queue).distribution(math.fsum(self._counts[n] for n in closed))
            self._totals[station] = queue.profile(chances, np.zeros((0, len(chances)))).totals
        return self._totals[station]

    def of_total(self, station: Station, function: Expr) -> float:
        speed = station.function * ARGUMENT if len(station.members) > 1 else station.function
        scale = proportion(function, speed, self.network.chains.most(station.members))
        if scale is not None and not at(function, np.zeros(1, np.int64))[0]:
            return scale * math.fsum(self._working[name] for name in station.members)
        chances = self._distribution(station)
        totals = np.flatnonzero(chances)
        return float(chances[totals] @ at(function, totals))

    def with_count(self, name: str, function: Expr) -> float:
        station = self.station_of[name]
        scale = proportion(function, ONE, self.network.chains.most(station.members))
        if scale is not None:
            return scale * self._counts[name]
        share = self._working[name] / math.fsum(self._working[n] for n in station.members)
        return share * self.of_total(station, where(ARGUMENT > 0, ARGUMENT * function, 0))

    def of_counters(self, station: Station, function: Expr) -> float:
        raise LimitError(f"only means are known of the classes at '{station.name}'")

    def marginal(self, name: str) -> tuple[int, Floats]:
        raise LimitError("approximate MVA gives means only")
