"""Each approximation against the exact answer, on random models small enough for both.

Prints the table in docs/accuracy.md: the median and the worst relative error of single figures.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import prodform
from prodform import Builder, Model, Result
from prodform.expr import add, all_of, table

# A relative error says little about a figure that is all but zero.
SMALLEST_FIGURE = 1e-3


def yaml_model(**document: Any) -> Model:
    return prodform.loads(json.dumps(document), format="queueing")


def loss_network(rng: Generator, circuits: int, widest: int = 1, reserve: int = 0) -> Model:
    """A line of three links, each with a route of its own, and two routes over two of them."""
    paths = (["A"], ["B"], ["C"], ["A", "B"], ["B", "C"])
    load, routes = rng.uniform(0.7, 1.5) * circuits / 2.5, {}
    for path in paths:
        size = int(rng.integers(1, widest + 1))
        routes["".join(path)] = {
            "rate": load * rng.uniform(0.5, 1.5) / size,
            "uses": dict.fromkeys(path, size),
            "reserve": reserve * (len(path) > 1),
        }
    return yaml_model(links=dict.fromkeys("ABC", circuits), routes=routes)


def shared_paths(rng: Generator) -> Model:
    """Three links that nearly all of the calls cross together, so they fill together."""
    routes = {link: {"rate": rng.uniform(0.1, 0.5), "uses": [link]} for link in "ABC"}
    routes["ABC"] = {"rate": rng.uniform(12, 24), "uses": list("ABC")}
    return yaml_model(links=dict.fromkeys("ABC", 20), routes=routes)


def line(rng: Generator, when_full: str) -> Model:
    """Six stations with room for four each."""
    stations = {
        f"q{place}": {"rate": rng.uniform(2.5, 4), "capacity": 4, "when_full": when_full}
        for place in range(6)
    }
    routing = {name: {after: 1} for name, after in pairwise(stations)}
    return yaml_model(stations=stations, arrivals={"q0": rng.uniform(1.5, 3.5)}, routing=routing)


def kanban(rng: Generator) -> Model:
    """Four cells of three cards. A finished part keeps its card until the next cell has one."""
    builder = Builder("kanban")
    cells = [
        (
            builder.counter(f"cards{k}", 3, initial=3),
            builder.counter(f"work{k}", 3),
            builder.counter(f"done{k}", 3),
        )
        for k in range(4)
    ]

    def move(action: str, rate: float, taken: list[Any], given: list[Any]) -> None:
        update = {x.value: x - 1 for x in taken} | {x.value: x + 1 for x in given}
        builder.event(action, rate, all_of(*(x > 0 for x in taken)), update)

    move("start", rng.uniform(1, 2), [cells[0][0]], [cells[0][1]])
    for k, (_, work, done) in enumerate(cells):
        move(f"machine{k}", rng.uniform(1, 2), [work], [done])
    for k, ((cards, _, done), (free, work, _)) in enumerate(pairwise(cells)):
        move(f"pass{k}", rng.uniform(2, 5), [done, free], [cards, work])
    move("ship", rng.uniform(1, 2), [cells[-1][2]], [cells[-1][0]])
    return builder.build()


def polling(rng: Generator) -> Model:
    """One server visits five buffers of two places in turn, and serves one job a visit."""
    builder, count = Builder("polling"), 5
    at, serving = builder.counter("at", count - 1), builder.counter("serving", 1)
    onward = table(at, np.roll(range(count), -1))
    load, walk = rng.uniform(0.3, 0.9), rng.uniform(5, 20)
    buffers = [builder.counter(f"jobs{k}", 2) for k in range(count)]
    for k, jobs in enumerate(buffers):
        here, name = at.eq(k), jobs.value
        builder.event(
            f"arrive{k}", load * rng.uniform(0.5, 1.5) / count, jobs < 2, {name: jobs + 1}
        )
        builder.event("", walk, here & serving.eq(0) & jobs.eq(0), {"at": onward})
        builder.event("", walk, here & serving.eq(0) & (jobs > 0), {"serving": 1})
        done = {name: jobs - 1, "serving": 0, "at": onward}
        builder.event(f"serve{k}", 1, here & serving.eq(1) & (jobs > 0), done)
    builder.measure("mean", "jobs", add(*buffers))
    return builder.build()


def classes(rng: Generator, servers: int) -> Model:
    """Three closed classes at four processor-sharing stations and a delay."""
    stations: dict[str, Any] = {
        f"s{k}": {"discipline": "ps", "servers": int(rng.integers(1, servers + 1))}
        for k in range(4)
    }
    described = {
        f"c{k}": {
            "population": int(rng.integers(2, 16)),
            "service_time": {name: rng.uniform(0.1, 1) for name in stations} | {"think": 3},
            "visits": dict.fromkeys([*stations, "think"], 1),
        }
        for k in range(3)
    }
    return yaml_model(stations=stations | {"think": {"servers": "inf"}}, classes=described)


class Method(NamedTuple):
    title: str
    solver: str
    kinds: tuple[str, str]
    block_states: int = 256


ERLANG = [Method("Erlang fixed point", "erlang", ("mean", "blocking"))]
MVA = [Method("approximate MVA", "bcmp", ("throughput", "mean"))]
RATES = [Method("expected rates", "expected-rates", ("throughput", "mean"))]
UNPAIRED = [RATES[0]._replace(title="expected rates, unpaired", block_states=1)]

FAMILIES: dict[str, tuple[Callable[[Generator], Model], list[Method]]] = {
    "loss network, 5 circuits a link": (partial(loss_network, circuits=5), ERLANG),
    "loss network, 40 circuits a link": (partial(loss_network, circuits=40), ERLANG),
    "loss network, multirate": (partial(loss_network, circuits=30, widest=4), ERLANG),
    "loss network, trunk reservation": (partial(loss_network, circuits=8, reserve=1), ERLANG),
    "loss network, one shared path": (shared_paths, ERLANG),
    "line, dropping": (partial(line, when_full="drop"), UNPAIRED + RATES),
    "line, blocking": (partial(line, when_full="repeat"), UNPAIRED + RATES),
    "kanban": (kanban, UNPAIRED + RATES),
    "polling": (polling, RATES),
    "closed classes, single servers": (partial(classes, servers=1), MVA),
    "closed classes, up to 6 servers": (partial(classes, servers=6), MVA),
}


def errors(model: Model, exact: Result, method: Method) -> Iterator[tuple[str, float]]:
    options = {"approximate": True, "block_states": method.block_states}
    found = prodform.solve(model, solvers=method.solver, options=options)
    assert found.accuracy == "approximate"
    for kind in method.kinds:
        for name, value in exact.measures[kind].items():
            if value >= SMALLEST_FIGURE:
                yield kind, abs(found.measures[kind][name] / value - 1)


def rows(family: str, count: int) -> Iterator[str]:
    make, methods = FAMILIES[family]
    models = [make(np.random.default_rng(seed)) for seed in range(count)]
    solved = [(model, prodform.solve(model, require="exact")) for model in models]
    for method in methods:
        found = [pair for model, exact in solved for pair in errors(model, exact, method)]
        for kind in method.kinds:
            own = [error for of, error in found if of == kind]
            yield f"| {family} | {method.title} | {kind} | {np.median(own):.2%} | {max(own):.2%} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=20, help="models in each family")
    parser.add_argument("--only", default="", help="the families whose names contain this")
    arguments = parser.parse_args()
    print("| family | method | figure | median error | worst error |\n|---|---|---|---:|---:|")
    for family in FAMILIES:
        for row in rows(family, arguments.models) if arguments.only in family else ():
            print(row, flush=True)


if __name__ == "__main__":
    main()
