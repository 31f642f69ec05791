"""Queueing and loss networks as matrices, which peers take ready-made, and as our YAML."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def yaml_text(document: dict[str, Any]) -> str:
    """Block style for the first two levels, as a person would write it."""
    lines = []
    for key, entries in document.items():
        lines.append(f"{key}:")
        lines += [f"  {name}: {json.dumps(value)}" for name, value in entries.items()]
    return "\n".join(lines).replace('"', "") + "\n"


class Jackson(NamedTuple):
    arrivals: Floats
    rates: Floats
    routes: Floats
    """Rows of source, target and probability."""

    @classmethod
    def random(cls, size: int) -> Jackson:
        rng = np.random.default_rng(size)
        sources = np.repeat(np.arange(size), 2)
        steps = np.column_stack((np.ones(size, int), rng.integers(2, size, size))).ravel()
        chances = rng.uniform(0.05, 0.3, 2 * size).round(3)
        routes = np.column_stack((sources, (sources + steps) % size, chances))
        network = cls(rng.uniform(0.5, 2, size).round(3), np.ones(size), routes)
        return network._replace(rates=(network.flows() / rng.uniform(0.4, 0.9, size)).round(6))

    def flows(self) -> Floats:
        sources, targets = self.routes[:, :2].T.astype(int)
        flows = self.arrivals
        for _ in range(200):
            passed = flows[sources] * self.routes[:, 2]
            flows = self.arrivals + np.bincount(targets, passed, flows.size)
        return flows

    def reference(self) -> Floats:
        return self.flows() / (self.rates - self.flows())

    def keys(self) -> list[tuple[str, str]]:
        return [("mean", f"q{i}") for i in range(self.rates.size)]

    def document(self) -> dict[str, Any]:
        routing: dict[str, dict[str, float]] = {}
        for source, target, chance in self.routes:
            routing.setdefault(f"q{int(source)}", {})[f"q{int(target)}"] = chance
        return {
            "stations": {f"q{i}": {"rate": rate} for i, rate in enumerate(self.rates)},
            "arrivals": {f"q{i}": rate for i, rate in enumerate(self.arrivals)},
            "routing": routing,
        }


class Closed(NamedTuple):
    """Every class goes round a delay and then each processor-sharing station once."""

    populations: NDArray[np.int64]
    times: Floats
    """Mean service times by class and station; station 0 is the delay."""

    @classmethod
    def random(cls, stations: int, classes: int, customers: int) -> Closed:
        rng = np.random.default_rng(stations)
        times = rng.uniform(0.08 if classes == 1 else 0.02, 0.1, (classes, stations + 1))
        times[:, 0] = customers * classes * rng.uniform(0.05, 0.09, classes)
        return cls(np.full(classes, customers), times.round(4))

    def reference(self) -> Floats:
        """Exact mean value analysis, one total population at a time."""
        shape = tuple(self.populations + 1)
        points = np.indices(shape).reshape(len(shape), -1)
        strides = np.ravel_multi_index(tuple(np.eye(len(shape), dtype=int)), shape)
        queues = np.zeros((points.shape[1], self.times.shape[1]))
        order = np.argsort(points.sum(axis=0), kind="stable")
        for level in np.split(order, np.cumsum(np.bincount(points.sum(axis=0))))[1:-1]:
            seen = queues[np.maximum(level - strides[:, None], 0)]
            seen[..., 0] = 0
            waits = self.times[:, None] * (1 + seen)
            means = waits * (points[:, level] / waits.sum(axis=2))[..., None]
            queues[level] = means.sum(axis=0)
        return queues[-1]

    def keys(self) -> list[tuple[str, str]]:
        return [("mean", f"s{i}") for i in range(self.times.shape[1])]

    def document(self) -> dict[str, Any]:
        names = [name for _, name in self.keys()]
        stations = {name: {"discipline": "ps"} for name in names} | {"s0": {"servers": "inf"}}
        classes = {
            f"c{c}": {
                "population": {"s0": int(count)},
                "service_time": dict(zip(names, self.times[c], strict=True)),
                "routing": {a: {b: 1} for a, b in zip(names, [*names[1:], "s0"], strict=True)},
            }
            for c, count in enumerate(self.populations)
        }
        return {"stations": stations, "classes": classes}


class Loss(NamedTuple):
    capacities: NDArray[np.int64]
    rates: Floats
    uses: NDArray[np.int64]
    """Circuits by link and route."""

    @classmethod
    def random(cls, links: int, routes: int) -> Loss:
        rng = np.random.default_rng(links)
        uses = np.zeros((links, routes), int)
        for route in range(routes):
            uses[rng.choice(links, rng.integers(1, 5), replace=False), route] = 1
        return cls(np.full(links, 100), rng.uniform(2, 7, routes).round(3), uses)

    def reference(self) -> Floats:
        """Each route's carried traffic at the Erlang fixed point, by slow damped iteration."""
        blocked = np.zeros(self.capacities.size)
        for _ in range(600):
            carried = self.rates * np.exp(np.log1p(-blocked) @ self.uses)
            offered, new = self.uses @ carried / (1 - blocked), np.ones_like(blocked)
            for circuits in range(1, self.capacities[0] + 1):
                new = offered * new / (circuits + offered * new)
            blocked += 0.3 * (new - blocked)
        return carried

    def keys(self) -> list[tuple[str, str]]:
        return [("mean", f"r{r}") for r in range(self.rates.size)]

    def document(self) -> dict[str, Any]:
        routes = {
            f"r{r}": {"rate": rate, "uses": [f"L{j}" for j in np.flatnonzero(self.uses[:, r])]}
            for r, rate in enumerate(self.rates)
        }
        return {"links": {f"L{j}": int(c) for j, c in enumerate(self.capacities)}, "routes": routes}


def line(size: int, **station: Any) -> dict[str, Any]:
    """Stations in series, fed at the first."""
    rates = np.random.default_rng(size).uniform(2.5, 4, size).round(3)
    return {
        "stations": {f"q{i}": {"rate": rate, **station} for i, rate in enumerate(rates)},
        "arrivals": {"q0": 2.4},
        "routing": {f"q{i}": {f"q{i + 1}": 1} for i in range(size - 1)},
    }


def discouraged(size: int) -> dict[str, Any]:
    total = " + ".join(f"q{i}" for i in range(size))
    return line(size) | {"arrivals": {"q0": f"12 / (1 + {total})"}}


def modulated(size: int) -> dict[str, Any]:
    """By night each customer visits one station only, at the same loads as by day."""
    night = {"arrivals": {f"q{i}": 2.4 for i in range(size)}, "routing": {}}
    phases = {"day": {"switch": {"night": 0.1}}, "night": {"switch": {"day": 0.3}, **night}}
    return line(size) | {"phases": phases}


def blocking(when_full: str) -> dict[str, Any]:
    """A hub and two spokes with little room."""
    stations = line(3, capacity=6, when_full=when_full)["stations"]
    routing = {"q0": {"q1": 0.4, "q2": 0.6}, "q1": {"q0": 1}, "q2": {"q0": 1}}
    return {"stations": stations, "population": {"q0": 5, "q1": 4}, "routing": routing}
