"""Where a served customer ends up, when stations on its way may be full."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from prodform.errors import InputError
from prodform.expr import Expr
from prodform_adapters.queueing._layout import Layout, Outcomes, reach
from prodform_adapters.queueing._network import Phase, Signal, Stop

MAX_SKIP_TESTS = 1_000_000


class Landing(NamedTuple):
    """Where the `tests` hold, the service is complete and leads to `target` with this chance."""

    tests: tuple[Expr, ...]
    chance: float
    target: Stop | Signal | None


class Router:
    """The routing of one phase."""

    def __init__(self, layout: Layout, phase: Phase, outcomes: Mapping[Stop, Outcomes]) -> None:
        self.layout, self.phase, self.outcomes = layout, phase, outcomes
        self.has_room = {
            name: layout.counts[name] < station.capacity
            for name, station in phase.stations.items()
            if layout.can_refuse(phase, name)
        }
        self._is_full = {name: ~test for name, test in self.has_room.items()}
        self._tests = 0
        self.landings = {stop: list(self._landings(stop)) for stop in layout.stops}

    def may_repeat(self, source: Stop) -> bool:
        """Whether a service here may have to be done again."""
        rules = {
            self.phase.stations[target.station].when_full
            for target in self.outcomes[source]
            if isinstance(target, Stop) and self._refuses(source, target)
        }
        if "skip" in rules:
            rules = {self.phase.stations[name].when_full for name in self.has_room}
        return "repeat" in rules

    def _landings(self, source: Stop) -> Iterator[Landing]:
        """One for each target and each set of full stations that the customer has skipped."""
        level: dict[tuple[str, ...], Outcomes] = {(): self.outcomes[source]}
        while level:
            following: dict[tuple[str, ...], Outcomes] = {}
            for skipped, arriving in level.items():
                tests = tuple(self._is_full[station] for station in skipped)
                for target, chance in self._past(skipped, arriving).items():
                    if not (isinstance(target, Stop) and self._refuses(source, target)):
                        yield Landing(tests, chance, target)
                        continue
                    station, room = target.station, self.has_room[target.station]
                    yield Landing((*tests, room), chance, target)
                    rule = self.phase.stations[station].when_full
                    full = tuple(sorted((*skipped, station)))
                    if rule == "drop":
                        yield Landing((*tests, self._is_full[station]), chance, None)
                    elif rule == "skip" and self._can_be_full(full, source):
                        row = following.setdefault(full, {})
                        row[target] = row.get(target, 0) + chance
            level = following

    def _refuses(self, source: Stop, target: Stop) -> bool:
        # The customer has just freed a place at its own station.
        return target.station in self.has_room and target.station != source.station

    def _can_be_full(self, stations: tuple[str, ...], source: Stop) -> bool:
        places = sum(self.phase.stations[name].capacity for name in stations)
        return places < self.layout.most((*stations, source.station))

    def _past(self, full: tuple[str, ...], arriving: Outcomes) -> Outcomes:
        """The first outcome that is not one of these stations."""
        if not full:
            return arriving
        within: dict[Stop, list[Stop]] = {}
        stops = _among(arriving, full)
        for stop in stops:
            within[stop] = _among(self.outcomes[stop], full)
            stops += [target for target in within[stop] if target not in stops]
        self._check(full, stops, within)
        moves = np.array([[self.outcomes[a].get(b, 0.0) for a in stops] for b in stops])
        passes = np.linalg.solve(np.eye(len(stops)) - moves, [arriving.get(s, 0.0) for s in stops])
        leaving: Outcomes = {}
        for stop, count in zip(stops, passes.tolist(), strict=True):
            for target, chance in self.outcomes[stop].items():
                if target not in within:
                    leaving[target] = leaving.get(target, 0) + count * chance
        self._tests += len(leaving) * (len(full) + 2) + len(stops) ** 2
        return leaving

    def _check(
        self, full: tuple[str, ...], stops: list[Stop], within: Mapping[Stop, list[Stop]]
    ) -> None:
        position = self.phase.stations[full[0]].position
        if self._tests > MAX_SKIP_TESTS:
            raise InputError(
                f"the ways to skip full stations need more than the limit of {MAX_SKIP_TESTS:,} "
                "tests: use `skip` at fewer stations, or link them less densely",
                position,
            )
        exits = [stop for stop in stops if len(within[stop]) < len(self.outcomes[stop])]
        back = {stop: [source for source in stops if stop in within[source]] for stop in stops}
        if len(reach(exits, back)) < len(stops):
            raise InputError(
                f"when {', '.join(map(repr, full[:8]))} are all full, a customer would skip round "
                "them for ever: give them a way out, or another `when_full`",
                position,
            )


def _among(outcomes: Outcomes, stations: tuple[str, ...]) -> list[Stop]:
    return [stop for stop in outcomes if isinstance(stop, Stop) and stop.station in stations]
