"""Models for the tests of listed chains."""

import random
from dataclasses import replace

import numpy as np

from prodform import Builder
from prodform._chain import Explorer
from prodform.expr import parse
from prodform.ir import rule
from prodform.plugin import Budget


def listed(model, limit=10**6):
    return Explorer(model, Budget()).run(limit)


def states_of(chain):
    return list(zip(*(chain.columns[name].tolist() for name in chain.columns), strict=True))


def flat(measures):
    return {(kind, name): value for kind, row in measures.items() for name, value in row.items()}


def add_queue(builder, name, room, arrival, service, group=None):
    builder.counter(name, room, group=group)
    builder.event(f"to {name}", arrival, f"{name} < {room}", {name: f"{name} + 1"})
    builder.event(f"from {name}", service, f"{name} > 0", {name: f"{name} - 1"})


def queue(room, arrival, service):
    builder = Builder()
    add_queue(builder, "n", room, arrival, service)
    return builder.build()


def tandem(room, arrival, services, *, switch=None):
    """Queues in a line, with blocking. With `switch`, a slow phase modulates the arrivals."""
    builder, names = Builder(), "abcdefghijkl"[: len(services)]
    for name in names:
        builder.counter(name, room)
    if switch:
        add_queue(builder, "phase", 2, f"{switch} * (1 + a)", switch)
        arrival = f"{arrival} * (1 + phase) / 2"
    free = {name: True if room is None else f"{name} < {room}" for name in names}
    builder.event("arrive", arrival, free["a"], {"a": "a + 1"})
    for name, after, rate in zip(names, [*names[1:], None], services, strict=True):
        update = {name: f"{name} - 1"} | ({after: f"{after} + 1"} if after else {})
        builder.event(f"serve {name}", rate, parse(f"{name} > 0") & _test(free.get(after)), update)
    return builder.build()


def _test(text):
    return parse(text) if isinstance(text, str) else True


def ring(customers, rates):
    """A closed cycle of queues, in which π is proportional to Π rate^-n."""
    builder, names = Builder(), [f"q{place}" for place in range(len(rates))]
    for name in names:
        builder.counter(name, customers, initial=customers if name == "q0" else 0)
    for name, after, rate in zip(names, np.roll(names, -1).tolist(), rates, strict=True):
        builder.event(name, rate, f"{name} > 0", {name: f"{name} - 1", after: f"{after} + 1"})
    return builder.build()


def random_model(seed):
    """A small model that may use anything in the IR, and may be stiff, reducible or periodic."""
    draw = random.Random(seed)
    time = draw.choice(["continuous", "continuous", "discrete"])
    builder, ranges = Builder(time=time), {}
    for name in "xyz"[: draw.randint(1, 3)]:
        low = draw.choice([0, 0, -2, 5])
        ranges[name] = low, low + draw.randint(1, 4)
        builder.counter(name, ranges[name][1], low=low, initial=draw.randint(*ranges[name]))
    names, spread = list(ranges), draw.choice([1, 1, 9])

    def test():
        name, other = draw.choice(names), draw.choice(names)
        value, op = draw.randint(*ranges[name]), draw.choice(["<", "<=", ">", ">=", "==", "!="])
        return draw.choice(
            ["true"] * 4
            + [f"{name} {op} {value}", f"{value + 0.5} {op} {name}", f"{name} {op} {other}"]
        )

    def move(name, guard="true"):
        (low, high), other = ranges[name], draw.choice(names)
        needs, value = draw.choice(
            [
                (f"{name} < {high}", f"{name} + 1"),
                (f"{name} > {low}", f"{name} - 1"),
                ("true", str(draw.randint(low, high))),
                ("true", f"max({low}, min({high}, {other} + 1))"),
            ]
        )
        weight = f"{10 ** draw.uniform(-spread, spread)!r}"
        weight += draw.choice(["", "", f" * ({other} - ({ranges[other][0]}))"])
        return rule(weight, f"({needs}) & ({test()}) & ({guard})", {name: value})

    for number in range(draw.randint(2, 9)):
        movers = draw.sample(names, draw.randint(1, len(names)))
        priority = draw.choice([0, 0, 0, 1, 2]) if time == "continuous" and seed % 3 == 0 else 0
        guard = f"x == {draw.randint(*ranges['x'])}" if priority else "true"
        parts = [[move(name, guard) for _ in range(draw.randint(1, 3))] for name in movers]
        builder.synchronise(f"act{number % 4}", *parts, priority=priority)
    model = builder.build()
    if seed % 4 == 0:
        return replace(model, initial_test=parse(f"x == {ranges['x'][0]} | ({test()})"))
    return model
