"""Who can get where: the stops that are visited, the closed chains, and the limits that bind."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias, TypeVar

from prodform.errors import InputError
from prodform.expr import ZERO, Expr, add, substitute, var
from prodform_adapters.queueing._network import INSTANT, Network, Phase, Signal, Stop
from prodform_adapters.queueing._scope import TOLERANCE

T = TypeVar("T", bound=Hashable)
Outcomes: TypeAlias = dict[Stop | Signal | None, float]
"""What follows a service: the next stop, a signal, or None for leaving the network."""


def reach(starts: Iterable[T], edges: Mapping[T, Iterable[T]]) -> dict[T, T]:
    """All that the edges lead to, each with a start from which it is reached."""
    found = {start: start for start in starts}
    queue = list(found)
    for node in queue:
        for target in edges.get(node, ()):
            if target not in found:
                found[target] = found[node]
                queue.append(target)
    return found


class Layout:
    """The structure of a network, checked.

    `stops` maps each stop that can be visited to its closed chain's place in `populations`, or to
    None if it is open. `counts` gives the customers at each station and inside each region.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.outcomes = [_outcomes(phase) for phase in network.phases]
        self.populations: list[int] = []
        self.onward = self._onward()
        self.stops = self._visited()
        self.at: dict[str, list[Stop]] = {name: [] for name in network.stations}
        for stop in self.stops:
            self.at[stop.station].append(stop)
        self.counts = {name: add(*(var(str(s)) for s in stops)) for name, stops in self.at.items()}
        for name, region in network.regions.items():
            self.counts[name] = add(*(self.counts[station] for station in region.stations))
        self.region_of = self._limited_regions()
        self._resolved: dict[Expr, Expr] = {}
        self._check_start()
        for phase, outcomes in zip(network.phases, self.outcomes, strict=True):
            self._check_service(phase, outcomes)
            self._check_signals(phase)
        self._check_way_out()

    def resolve(self, expr: Expr) -> Expr:
        """An expression over stations and regions, as one over counters."""
        return substitute(expr, self.counts, self._resolved)

    def most(self, stations: Iterable[str]) -> float:
        """The number of customers who can come to any of these stations."""
        chains = {self.stops[stop] for station in stations for stop in self.at[station]}
        return sum(math.inf if chain is None else self.populations[chain] for chain in chains)

    def room(self, station: str) -> float:
        """The most customers at a station, its own capacity aside."""
        region = self.region_of.get(station)
        limit = math.inf if region is None else self.network.regions[region].limit
        return min(limit, self.most([station]))

    def can_refuse(self, phase: Phase, station: str) -> bool:
        """Whether a customer can find the station full."""
        capacity = phase.stations[station].capacity
        return capacity < math.inf and capacity < self.room(station)

    def _onward(self) -> dict[Stop, list[Stop]]:
        onward: dict[Stop, list[Stop]] = {}
        for phase, outcomes in zip(self.network.phases, self.outcomes, strict=True):
            for stop, row in outcomes.items():
                onward.setdefault(stop, []).extend(t for t in row if isinstance(t, Stop))
            for signal in phase.signals:
                cause = signal.remove[-1] if signal.remove else signal.sender
                if cause and signal.add and signal.weight is not ZERO:
                    onward.setdefault(cause, []).append(signal.add)
        return onward

    def _visited(self) -> dict[Stop, int | None]:
        network = self.network
        entries = [s for p in network.phases for s, r in p.arrivals.items() if r.value is not ZERO]
        for signal in (signal for phase in network.phases for signal in phase.signals):
            if signal.add and not (signal.sender or signal.remove or signal.weight is ZERO):
                entries.append(signal.add)
        if not (
            entries or network.population or any(p.arrivals or p.passing for p in network.phases)
        ):
            raise InputError(
                "the network has no customers: give `arrivals` or a `population`", network.position
            )
        found: dict[Stop, int | None] = dict.fromkeys(reach(entries, self.onward))
        closed = reach((s for s, (count, _) in network.population.items() if count), self.onward)
        neighbours = {stop: list(self.onward.get(stop, ())) for stop in closed}
        for stop, start in closed.items():
            if stop in found:
                raise InputError(
                    f"both the population and outside arrivals come to '{stop}': keep one, "
                    "or make them two classes",
                    network.population[start][1],
                )
            for target in self.onward.get(stop, ()):
                neighbours[target].append(stop)
        for stop in closed:
            if stop not in found:
                chain = reach([stop], neighbours)
                found |= dict.fromkeys(chain, len(self.populations))
                starts = (network.population[s] for s in chain if s in network.population)
                self.populations.append(sum(count for count, _ in starts))
        every = (Stop(name, c) for name in network.stations for c in network.classes or ("",))
        return {stop: found[stop] for stop in every if stop in found}

    def _limited_regions(self) -> dict[str, str]:
        """The region of each station, among those that can make a customer wait."""
        region_of: dict[str, str] = {}
        for name, region in self.network.regions.items():
            for station in region.stations if region.limit < self.most(region.stations) else ():
                if region_of.setdefault(station, name) != name:
                    raise InputError(
                        f"the regions '{region_of[station]}' and '{name}' both limit '{station}', "
                        "which is not supported: keep each station in one region",
                        region.position,
                    )
        return region_of

    def _check_start(self) -> None:
        network = self.network
        limits = [(name, r.stations, r.limit) for name, r in network.regions.items()]
        limits += [(name, (name,), station.capacity) for name, station in network.stations.items()]
        for name, stations, limit in limits:
            stops = (stop for station in stations for stop in self.at[station])
            starts = [network.population[stop] for stop in stops if stop in network.population]
            if (total := sum(count for count, _ in starts)) > limit:
                raise InputError(
                    f"{total} customers start in '{name}', which holds only {limit}: "
                    "start some of them elsewhere",
                    starts[-1][1],
                )

    def _check_service(self, phase: Phase, outcomes: Mapping[Stop, Outcomes]) -> None:
        for stop, chain in self.stops.items():
            station = phase.stations[stop.station]
            if stop not in phase.rates:
                raise InputError(
                    f"the class '{stop.job_class}' visits '{stop.station}' but has no service "
                    "time there: give a `rate` or `service_time` in the class or the station",
                    station.position,
                )
            if phase.rates[stop].value is INSTANT:
                raise InputError(
                    f"the service time of '{stop}' is 0, which only a class with `visits` may "
                    "have: give a positive time, or route past it",
                    phase.rates[stop].position,
                )
            if chain is None:
                continue
            if left := outcomes[stop].get(None):
                raise InputError(
                    f"the routing from '{stop}' sums to {1 - left:.12g}{_during(phase)}, so the "
                    "closed population would leak away: make it sum to 1",
                    phase.routing.get(stop, station).position,
                )
            if station.when_full == "drop" and self.can_refuse(phase, stop.station):
                raise InputError(
                    f"'{stop.station}' would drop customers of a closed population when it is "
                    "full: set `when_full` to `repeat` or `skip`",
                    station.position,
                )

    def _check_signals(self, phase: Phase) -> None:
        for signal in phase.signals:
            touched = [s for s in (signal.sender, *signal.remove, signal.add) if s in self.stops]
            moves_one = not signal.sender and len(signal.remove) == 1 and signal.batch == ((1, 1),)
            keeps = moves_one and signal.add and not self.can_refuse(phase, signal.add.station)
            for stop in filter(None, touched):
                if self.stops[stop] is not None and not keeps and signal.weight is not ZERO:
                    raise InputError(
                        f"{signal.name} would change the closed population at '{stop}': there a "
                        "signal can only move one customer, with `rate`, `remove` and `add`",
                        signal.position,
                    )
                if stop.station in self.region_of:
                    raise InputError(
                        f"{signal.name} acts inside the region '{self.region_of[stop.station]}', "
                        f"which is not supported: take '{stop.station}' out of the region",
                        signal.position,
                    )

    def _check_way_out(self) -> None:
        """Refuse an open network that keeps filling, whatever its service rates."""
        phases = self.network.phases
        if not all(rate.value.is_constant for p in phases for rate in p.arrivals.values()):
            return
        opened = [stop for stop, chain in self.stops.items() if chain is None]
        exits = [stop for p in phases for signal in p.signals for stop in signal.remove]
        back: dict[Stop, list[Stop]] = {}
        for phase, outcomes in zip(phases, self.outcomes, strict=True):
            for stop in opened:
                for target in outcomes[stop]:
                    if isinstance(target, Stop) and not self.can_refuse(phase, stop.station):
                        back.setdefault(target, []).append(stop)
                    else:
                        exits.append(stop)
        leaving = reach(exits, back)
        if trapped := [stop for stop in opened if stop not in leaving]:
            raise InputError(
                f"customers who come to {', '.join(repr(str(stop)) for stop in trapped[:8])} can "
                "never leave, so the network fills for ever: let a routing row sum to less than 1",
                phases[0].routing[trapped[0]].position,
            )


def _during(phase: Phase) -> str:
    return f" in the phase '{phase.name}'" if phase.name else ""


def _outcomes(phase: Phase) -> dict[Stop, Outcomes]:
    rows: dict[Stop, Outcomes] = {stop: {} for stop in phase.rates}
    positions = {stop: row.position for stop, row in phase.routing.items()}
    for stop, row in phase.routing.items():
        rows[stop] = {target: chance for target, chance in row.targets.items() if chance}
    for signal in phase.signals:
        if signal.sender and signal.weight.value:
            rows.setdefault(signal.sender, {})[signal] = signal.weight.value
            positions.setdefault(signal.sender, signal.position)
    for stop, chances in rows.items():
        total = sum(chances.values())
        if total > 1 + TOLERANCE:
            signals = any(isinstance(target, Signal) for target in chances)
            raise InputError(
                f"the routing from '{stop}'{', with its signals,' * signals} sums to "
                f"{total:.12g}{_during(phase)}: probabilities can sum to at most 1",
                positions[stop],
            )
        if total < 1 - TOLERANCE:
            chances[None] = 1 - math.fsum(chances.values())
        elif abs(total - 1) > 1e-15:
            rows[stop] = {target: chance / total for target, chance in chances.items()}
    return rows
