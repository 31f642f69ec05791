"""Regions that make customers wait outside.

Customers who would enter by the same probabilities wait at one *door*, and draw their first
station as they are let in. With one door a count of those waiting is exact. With several the
order of waiting is lost, and the next to enter is drawn at random.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from prodform.errors import InputError
from prodform.expr import ONE, ZERO, Expr, add, var
from prodform.ir import Automaton
from prodform_adapters.queueing._layout import Layout
from prodform_adapters.queueing._network import Phase, Stop, split


class Door(NamedTuple):
    counter: Automaton
    entries: Mapping[Stop, float]


class Vacancy(NamedTuple):
    """One way to fill the place of a customer who leaves: with this chance, by these changes."""

    test: Expr
    chance: Expr
    changes: tuple[tuple[str, int], ...]


class Admission:
    """The doors of one region."""

    def __init__(self, layout: Layout, name: str) -> None:
        self.name, self._layout = name, layout
        self._region = layout.network.regions[name]
        self.has_room = layout.counts[name] < self._region.limit
        self.doors: dict[tuple[tuple[Stop, str], ...], Door] = {}
        self._door_of: dict[tuple[str, Stop | None, Stop], Door] = {}
        for phase, outcomes in zip(layout.network.phases, layout.outcomes, strict=True):
            self._add_arrivals(phase)
            for source in layout.stops:
                if not self._holds(source):
                    row = outcomes[source].items()
                    self._add(phase, source, {t: p for t, p in row if isinstance(t, Stop)})
            self._check(phase)

    @property
    def waiting(self) -> tuple[str, ...]:
        return tuple(door.counter.name for door in self.doors.values())

    def door(self, phase: Phase, source: Stop | None, target: Stop) -> str:
        """The counter of those who wait on this way in."""
        return self._door_of[phase.name, source, target].counter.name

    def vacancies(self) -> Iterator[Vacancy]:
        total = add(*map(var, self.waiting))
        yield Vacancy(total.eq(0), ONE, ())
        for door in self.doors.values():
            count = var(door.counter.name)
            share = ONE if count is total else count / total
            for stop, chance in door.entries.items():
                yield Vacancy(count > 0, chance * share, ((door.counter.name, -1), (str(stop), 1)))

    def _holds(self, stop: Stop) -> bool:
        return self._layout.region_of.get(stop.station) == self.name

    def _add_arrivals(self, phase: Phase) -> None:
        streams: dict[Expr, dict[Stop, float]] = {}
        for stop, rate in phase.arrivals.items():
            if rate.value is not ZERO:
                scale, shape = split(rate.value)
                streams.setdefault(shape, {})[stop] = scale
        for stream in streams.values():
            self._add(phase, None, stream)

    def _add(self, phase: Phase, source: Stop | None, weights: Mapping[Stop, float]) -> None:
        inward = {stop: abs(weight) for stop, weight in weights.items() if self._holds(stop)}
        if not inward:
            return
        total = math.fsum(inward.values())
        entries = {stop: weight / total for stop, weight in inward.items()}
        key = tuple(sorted((stop, f"{chance:.12g}") for stop, chance in entries.items()))
        if key not in self.doors:
            name = f"{self.name}/waiting{len(self.doors) + 1 if self.doors else ''}"
            chain = self._layout.stops[key[0][0]]
            most = self._layout.most(self._region.stations) - self._region.limit
            high = None if chain is None else int(min(self._layout.populations[chain], most))
            counter = Automaton(name, 0, high, group=self.name, position=self._region.position)
            self.doors[key] = Door(counter, entries)
        self._door_of |= {(phase.name, source, stop): self.doors[key] for stop in entries}

    def _check(self, phase: Phase) -> None:
        entries = {stop.station for door in self.doors.values() for stop in door.entries}
        for name, station in phase.stations.items():
            skips = station.when_full == "skip"
            if (name in entries or skips) and self._layout.can_refuse(phase, name):
                cause = "is skipped when full" if skips else "can be full at the way in"
                raise InputError(
                    f"'{name}' {cause}, which is not supported beside the limit of the region "
                    f"'{self.name}': remove the capacity or the limit",
                    station.position,
                )
