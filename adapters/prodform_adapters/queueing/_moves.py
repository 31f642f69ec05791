"""The moves of one phase: arrivals, services and signals."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from prodform.errors import Position
from prodform.expr import FALSE, ONE, ZERO, Expr, add, all_of, call, multiply, var, where
from prodform.ir import Event, Rule
from prodform_adapters.queueing._admission import Admission
from prodform_adapters.queueing._landing import Landing, Router
from prodform_adapters.queueing._network import Signal, Stop, split

Changes = tuple[tuple[str, int], ...]


class _Case(NamedTuple):
    """One outcome of an event. `flush` is a counter that loses all that it can of a batch."""

    tests: tuple[Expr, ...]
    changes: Changes
    chance: Expr | float = 1
    flush: tuple[str, int | None] | None = None


class Moves:
    """The events of one phase, and what its stations do."""

    def __init__(self, router: Router, admissions: Mapping[str, Admission]) -> None:
        self.router, self.layout, self.phase = router, router.layout, router.phase
        self._gates = {name: admissions[region] for name, region in self.layout.region_of.items()}
        self._services = {stop: self._service(stop) for stop in self.layout.stops}

    def events(self) -> Iterator[Event]:
        for stop, (rate, position) in self.phase.arrivals.items():
            if rate is not ZERO:
                cases = self._enter(_Case(self._room(stop), ()), None, stop)
                weight = split(self.layout.resolve(rate))
                yield from _events(f"arrival at {stop}", weight, cases, position)
        for stop in self.layout.stops:
            yield from self._served(stop)
        for signal in self.phase.signals:
            if signal.sender is None:
                weight = split(self.layout.resolve(signal.weight))
                cases = self._signalled(_Case((), ()), signal)
                yield from _events(signal.name, weight, cases, signal.position)

    def busy(self, station: str) -> Expr:
        """The number of servers at work."""
        count, servers = self.layout.counts[station], self.phase.stations[station].servers
        return count if servers == math.inf else call("min", count, servers)

    def serving(self, stop: Stop) -> Expr:
        """The number of servers at work on one class, where the class is present."""
        count, total = var(str(stop)), self.layout.counts[stop.station]
        servers = self.phase.stations[stop.station].servers
        if servers == math.inf:
            return count
        busy = ONE if servers == 1 else self.busy(stop.station)
        return busy if count is total else count * busy / total

    def throughput(self, stop: Stop) -> Expr:
        """The rate of completed services."""
        if stop not in self.layout.stops:
            factor, other = self.phase.passing.get(stop, (ZERO, None))
            return self.layout.resolve(factor) * (ONE if other is None else self.throughput(other))
        repeats = self.router.may_repeat(stop)
        return self._flow(stop, self.router.landings[stop] if repeats else [Landing((), 1, None)])

    def departures(self, stations: Collection[str]) -> Expr:
        """The rate at which served customers leave these stations."""

        def leaves(landing: Landing) -> bool:
            return not (isinstance(landing.target, Stop) and landing.target.station in stations)

        stops = (stop for station in stations for stop in self.layout.at[station])
        return add(*(self._flow(s, filter(leaves, self.router.landings[s])) for s in stops))

    def _flow(self, stop: Stop, landings: Iterable[Landing]) -> Expr:
        present, (scale, shape) = var(str(stop)) > 0, self._services[stop]
        return add(*(where(all_of(present, *t), scale * p * shape, 0) for t, p, _ in landings))

    def _service(self, stop: Stop) -> tuple[float, Expr]:
        scale, shape = split(self.layout.resolve(self.phase.rates[stop].value))
        return scale, multiply(self.serving(stop), shape)

    def _room(self, stop: Stop) -> tuple[Expr, ...]:
        test = self.router.has_room.get(stop.station)
        return () if test is None else (test,)

    def _served(self, source: Stop) -> Iterator[Event]:
        name, (scale, shape) = str(source), self._services[source]
        position = self.phase.routing.get(source, self.phase.stations[source.station]).position
        present = var(name) > 0
        for tests, chance, target in self.router.landings[source]:
            case, weight = _Case((present, *tests), ((name, -1),)), (scale * chance, shape)
            if isinstance(target, Signal):
                yield from _events(
                    target.name, weight, self._signalled(case, target), target.position
                )
                continue
            action = f"{name} to {target}" if target else f"departure from {name}"
            cases = self._enter(case, source, target) if target else [case]
            yield from _events(action, weight, self._leave(cases, source, target), position)

    def _enter(self, case: _Case, source: Stop | None, target: Stop) -> list[_Case]:
        gate = self._gates.get(target.station)
        if gate is None or (source and self._gates.get(source.station) is gate):
            return [_then(case, (), str(target), 1)]
        return [
            _then(case, (gate.has_room,), str(target), 1),
            _then(case, (~gate.has_room,), gate.door(self.phase, source, target), 1),
        ]

    def _leave(self, cases: list[_Case], source: Stop, target: Stop | None) -> list[_Case]:
        gate = self._gates.get(source.station)
        if gate is None or not gate.doors or (target and self._gates.get(target.station) is gate):
            return cases
        return [
            _Case((*case.tests, test), case.changes + changes, chance)
            for case in cases
            for test, chance, changes in gate.vacancies()
        ]

    def _signalled(self, case: _Case, signal: Signal) -> list[_Case]:
        """The signal stops at the first empty station, or does all that it should."""
        stopped: list[_Case] = []
        for stop in signal.remove:
            if stop not in self.layout.stops:
                return [*stopped, case]
            name = str(stop)
            taken = -sum(step for changed, step in case.changes if changed == name)
            stopped.append(case._replace(tests=(*case.tests, var(name).eq(taken))))
            case = _then(case, (var(name) > taken,), name, -1)
        done = [
            case._replace(chance=chance, flush=None if size == 1 else (name, size))
            for size, chance in signal.batch
        ]
        if signal.add not in self.layout.stops or signal.add is None:
            return stopped + done
        freed = any((str(stop), -1) in case.changes for stop in self.layout.at[signal.add.station])
        room = () if freed else self._room(signal.add)
        lost = [case._replace(tests=(*case.tests, ~test)) for case in done for test in room]
        return stopped + lost + [_then(case, room, str(signal.add), 1) for case in done]


def _then(case: _Case, tests: tuple[Expr, ...], name: str, step: int) -> _Case:
    return case._replace(tests=case.tests + tests, changes=(*case.changes, (name, step)))


def _events(
    action: str, weight: tuple[float, Expr], cases: Iterable[_Case], position: Position
) -> Iterator[Event]:
    """An event for each case that changes the state."""
    scale, shape = weight
    for case in cases:
        guard, updates = all_of(*case.tests), _updates(case)
        if updates and scale and guard is not FALSE:
            rule = Rule(guard, multiply(scale, case.chance, shape), updates)
            yield Event(action, ((rule,),), position=position)


def _updates(case: _Case) -> tuple[tuple[str, Expr], ...]:
    steps: dict[str, int] = Counter()
    for name, step in case.changes:
        steps[name] += step
    values = {name: var(name) + step for name, step in steps.items() if step}
    if case.flush is not None:
        # The first of the batch is among the changes already, and the one added comes last.
        name, size = case.flush
        added = int((name, 1) in case.changes)
        left = ZERO if size is None else call("max", var(name) + steps[name] - added - size + 1, 0)
        values[name] = left + added
    return tuple(values.items())
