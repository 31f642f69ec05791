"""Reading a queueing network from YAML."""

from __future__ import annotations

import math
from collections.abc import Mapping

from prodform.errors import suggest
from prodform.reading.yaml_tree import Map, Node, Scalar
from prodform_adapters.queueing._network import Network, Phase, Rate, Region, Row, Station, Stop
from prodform_adapters.queueing._scope import Scope, one_of
from prodform_adapters.queueing._signals import read_signals

MAX_STOPS = 2_000_000

_FLOW_KEYS = ("arrivals", "population", "routing", "visits")
KEYS = ("stations", *_FLOW_KEYS, "classes", "signals", "phases", "regions")
_SERVICE_KEYS = ("rate", "service_time")
_STATION_KEYS = (*_SERVICE_KEYS, "servers", "discipline", "capacity", "when_full")
_PHASE_KEYS = ("switch", "stations", "arrivals", "routing", "signals", "classes")
_PHASE_CLASS_KEYS = ("arrivals", "routing", *_SERVICE_KEYS)


def read_network(root: Map, values: Mapping[str, float]) -> Network:
    return _Reader(root, values).network


class _Reader:
    def __init__(self, root: Map, values: Mapping[str, float]) -> None:
        self.root = root
        self.stations = root["stations"].as_map("`stations`")
        self.classes = root["classes"].as_map("`classes`")
        self.phases = root["phases"].as_map("`phases`")
        regions = root["regions"].as_map("`regions`")
        if not self.stations:
            raise self.stations.error("`stations` is empty: add one, such as `cpu: {rate: 2}`")
        if math.prod(len(part) or 1 for part in (self.stations, self.classes, self.phases)) > (
            MAX_STOPS
        ):
            raise root.error(f"stations × classes × phases is past the limit of {MAX_STOPS:,}")
        self.scope = Scope(values, self.stations, regions, self.classes)
        self.network = Network(tuple(self.classes), [], root.position)
        for key, node in regions.pairs():
            self.network.regions[key.text] = self.region(key, node)
        for key, node in self.phases.pairs() or [(Scalar(root.position, ""),) * 2]:
            changes = node.as_map(f"the phase '{key.text}'", _PHASE_KEYS)
            self.network.phases.append(self.phase(key.text, changes))

    def region(self, key: Scalar, node: Node) -> Region:
        what = f"the region '{key.text}'"
        if key.text in self.stations:
            raise key.error(f"{what} has the name of a station: rename one")
        entry = node.as_map(what, ("stations", "limit"))
        listed = entry.require("stations", what).as_list(f"the stations of {what}")
        if not listed:
            raise entry.error(f"{what} has no stations: list them under `stations`")
        limit = self.scope.limit(entry.require("limit", what), f"the limit of {what}")
        return Region(tuple(dict.fromkeys(map(self.scope.station, listed))), limit, key.position)

    def phase(self, name: str, changes: Map) -> Phase:
        phase = Phase(name, {})
        replaced = changes["stations"].as_map(f"the stations of the phase '{name}'")
        for key, _ in replaced.pairs():
            self.scope.station(key)
        for key, node in {**self.stations.entries, **replaced.entries}.values():
            self.station(phase, key, node)
        for job_class, entry in self.class_entries(changes).items():
            self.job_class(phase, job_class, entry)
        signals = (changes if "signals" in changes else self.root)["signals"]
        phase.signals = read_signals(signals, self.scope)
        for key, node in changes["switch"].as_map(f"the switch of the phase '{name}'").pairs():
            if key.text not in self.phases:
                raise key.error(
                    f"unknown phase '{key.text}'{suggest(key.text, self.phases)}: "
                    "declare it under `phases`"
                )
            what = f"the rate from the phase '{name}' to '{key.text}'"
            phase.switch[key.text] = self.scope.rate(node, what)
        return phase

    def station(self, phase: Phase, key: Scalar, node: Node) -> None:
        name, scope = key.text, self.scope
        entry = node.as_map(f"the station '{name}'", _STATION_KEYS)
        station = Station(key.position)
        if "servers" in entry:
            servers = scope.limit(entry["servers"], f"the number of servers at '{name}'")
            station = station._replace(servers=servers)
        if "capacity" in entry:
            capacity = scope.limit(entry["capacity"], f"the capacity of '{name}'")
            station = station._replace(capacity=capacity)
        if "discipline" in entry:
            word = entry["discipline"].as_choice("`discipline`", ("fcfs", "ps", "lcfs-pr"))
            station = station._replace(discipline=word)
        if "when_full" in entry:
            if "capacity" not in entry:
                raise entry.key("when_full").error(f"'{name}' is never full: give it a `capacity`")
            word = entry["when_full"].as_choice("`when_full`", ("drop", "repeat", "skip"))
            station = station._replace(when_full=word)
        phase.stations[name] = station
        if given := one_of(entry, *_SERVICE_KEYS, f"the station '{name}'"):
            rate = scope.service(entry[given], given, name)
            phase.rates |= {Stop(name, job_class): rate for job_class in self.classes or ("",)}
        elif not self.classes:
            raise key.error(f"the station '{name}' has no `rate` or `service_time`: add one")

    def class_entries(self, changes: Map) -> dict[str, Map]:
        """Each class's keys as they stand in a phase. Without classes they are at the top."""
        overrides = changes["classes"].as_map("the classes of this phase", self.classes)
        if not self.classes:
            return {"": Map(self.root.position, {**self.root.entries, **changes.entries})}
        for holder in (self.root, changes):
            for word in _FLOW_KEYS:
                if word in holder:
                    raise holder.key(word).error(
                        f"with classes, `{word}` belongs to a class: move it under `classes`"
                    )
        entries = {}
        for key, node in self.classes.pairs():
            what = f"the class '{key.text}'"
            if "/" in key.text:
                raise key.error(f"{what} has '/' in its name: rename it")
            own = node.as_map(what, (*_FLOW_KEYS, *_SERVICE_KEYS)).entries
            changed = overrides[key.text].as_map(f"{what} in a phase", _PHASE_CLASS_KEYS)
            if any(word in changed for word in _SERVICE_KEYS):
                own = {word: pair for word, pair in own.items() if word not in _SERVICE_KEYS}
            entries[key.text] = Map(key.position, {**own, **changed.entries})
        return entries

    def by_station(self, entry: Map, word: str, job_class: str) -> list[tuple[Stop, Scalar, Node]]:
        pairs = entry[word].as_map(f"`{word}`").pairs()
        return [(Stop(self.scope.station(key), job_class), key, node) for key, node in pairs]

    def job_class(self, phase: Phase, name: str, entry: Map) -> None:
        timed: dict[Stop, Rate] = {}
        for word in _SERVICE_KEYS:
            for stop, key, node in self.by_station(entry, word, name):
                if stop in timed:
                    raise key.error(f"'{stop}' has both a rate and a service time: keep one")
                timed[stop] = self.scope.service(node, word, str(stop))
        phase.rates |= timed
        what = f"the class '{name}'" if name else "the network"
        if one_of(entry, "routing", "visits", what) == "visits":
            stops = self.visits(phase, name, entry, what)
        else:
            stops = self.routing(phase, name, entry)
            self.arrivals(phase, name, entry)
        if not self.network.phases and "population" in entry:
            self.population(phase, name, entry, stops)

    def routing(self, phase: Phase, job_class: str, entry: Map) -> list[Stop]:
        rows = self.by_station(entry, "routing", job_class)
        for source, key, node in rows:
            targets: dict[Stop, float] = {}
            for name, chance in node.as_map(f"the routing from '{source}'").pairs():
                target = self.scope.stop(name, job_class)
                if target in targets:
                    raise name.error(f"the routing from '{source}' has '{target}' twice: keep one")
                what = f"the probability from '{source}' to '{target}'"
                targets[target] = self.scope.number(chance, what)
            phase.routing[source] = Row(targets, key.position)
        return [source for source, _, _ in rows]

    def arrivals(self, phase: Phase, job_class: str, entry: Map) -> None:
        given = entry["arrivals"]
        if not isinstance(given, Scalar) or given.is_empty:
            for stop, _, node in self.by_station(entry, "arrivals", job_class):
                phase.arrivals[stop] = self.scope.rate(node, f"the arrival rate at '{stop}'")
        elif len(self.stations) == 1:
            stop = Stop(next(iter(self.stations)), job_class)
            phase.arrivals[stop] = self.scope.rate(given, "the arrival rate")
        else:
            raise given.error(
                f"say where the customers arrive, as in `{{{next(iter(self.stations))}: "
                f"{given.text[:40]}}}`, or give `visits`"
            )

    def visits(self, phase: Phase, job_class: str, entry: Map, what: str) -> list[Stop]:
        visits = {
            stop: self.scope.number(node, f"the visits to '{stop}'")
            for stop, _, node in self.by_station(entry, "visits", job_class)
        }
        kind = one_of(entry, "population", "arrivals", what)
        if kind is None:
            raise entry.key("visits").error(f"{what} needs a `population` or `arrivals`")
        arrivals = None
        if kind == "arrivals":
            arrivals = self.scope.rate(entry["arrivals"], "with `visits`, the arrival rate").value
        self.network.visits[job_class] = visits
        return phase.route_by_visits(visits, arrivals, entry.key("visits").position)

    def population(self, phase: Phase, job_class: str, entry: Map, stops: list[Stop]) -> None:
        given, starts = entry["population"], self.network.population
        if not isinstance(given, Scalar):
            for stop, key, node in self.by_station(entry, "population", job_class):
                count = self.scope.count(node, f"the population of '{stop}'")
                if count and job_class in self.network.visits and stop not in stops:
                    raise key.error(f"'{stop}' has no visits that take time: start elsewhere")
                starts[stop] = count, node.position
            return
        count = self.scope.count(given, "the population")
        if not stops:
            raise given.error("a closed population needs `routing` or `visits`: add one")
        room = {name: station.capacity for name, station in phase.stations.items()}
        for region in self.network.regions.values():
            room |= {name: min(room[name], region.limit) for name in region.stations}
        for stop, (placed, _) in starts.items():
            room[stop.station] -= placed
        # Fill the roomiest stations first; the last takes what is left, and is checked later.
        stops = sorted(stops, key=lambda stop: -room[stop.station])
        for stop in stops:
            placed = count if stop is stops[-1] else int(min(count, max(room[stop.station], 0)))
            starts[stop], count = (placed, given.position), count - placed
