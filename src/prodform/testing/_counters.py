"""Small random networks of counters that have a product form by construction."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.random import Generator

from prodform.expr import ONE, Expr, add, all_of, call, multiply, table, var
from prodform.ir import Builder, Model


def random_closed_network(seed: int) -> Model:
    """A Gordon–Newell network of single, multi-server, delay and load-dependent stations."""
    rng, builder = np.random.default_rng(seed), Builder("closed network")
    count, customers = int(rng.integers(2, 6)), int(rng.integers(1, 6))
    names = [f"q{place}" for place in range(count)]
    for name in names:
        builder.counter(name, customers, initial=customers * (name == names[0]))
    speeds = [_speed(rng, name, customers) for name in names]
    for source, target in _routes(rng, count):
        room = var(names[target]) < customers if rng.random() < 0.5 else True
        rate = _rate(rng) * speeds[source]
        _transfer(builder, rate, {names[source]: 1}, {names[target]: 1}, room)
    return builder.build()


def random_reactions(seed: int) -> Model:
    """A closed, complex-balanced reaction network, with mass action or with constant rates."""
    rng, builder = np.random.default_rng(seed), Builder("reactions")
    masses = {"a": 1, "b": 1, "c": 2, "d": 2, "e": 3}
    for name, mass in masses.items():
        builder.counter(name, initial=int(rng.integers(3 - mass, 5 - mass)))
    levels = {name: _rate(rng) for name in masses}
    by_mass: list[list[dict[str, int]]] = [
        [{"a": 1}, {"b": 1}],
        [{"a": 2}, {"a": 1, "b": 1}, {"c": 1}, {"d": 1}],
        [{"a": 1, "c": 1}, {"b": 1, "d": 1}, {"b": 3}, {"e": 1}],
    ]
    mass_action = rng.random() < 0.5
    # Equal flows round each cycle of complexes make `levels` a balanced equilibrium.
    for complexes in by_mass:
        cycle = rng.permutation(len(complexes))[: rng.integers(2, len(complexes) + 1)]
        flow = _rate(rng)
        for source, target in zip(cycle, np.roll(cycle, -1), strict=True):
            taken = complexes[source]
            rate = flow / np.prod([levels[name] ** count for name, count in taken.items()])
            choices = (var(name) - k for name, count in taken.items() for k in range(count))
            _transfer(
                builder, multiply(rate, *(choices if mass_action else ())), taken, complexes[target]
            )
    return builder.build()


def random_truncation(seed: int) -> Model:
    """An open network with reversible routing, in which a full station blocks the sender."""
    rng, builder = np.random.default_rng(seed), Builder("reversible truncation")
    capacities = {f"q{place}": int(rng.integers(1, 4)) for place in range(rng.integers(2, 5))}
    for name, capacity in capacities.items():
        builder.counter(name, capacity)
    stops: list[dict[str, int]] = [{}, *({name: 1} for name in capacities)]
    speeds = [_rate(rng) * ONE, *(_rate(rng) * _speed(rng, *pair) for pair in capacities.items())]
    for pair in sorted({tuple(sorted(route)) for route in _routes(rng, len(stops))}):
        conductance = _rate(rng)
        for source, target in (pair, pair[::-1]):
            room = all_of(*(var(name) < capacities[name] for name in stops[target]))
            _transfer(builder, conductance * speeds[source], stops[source], stops[target], room)
    return builder.build()


def random_joint_state(seed: int) -> Model:
    """A network whose arrivals depend on its population, and whose first two stations are slowed
    or sped by their joint length. It is open with a limit on the population, or closed."""
    rng, builder = np.random.default_rng(seed), Builder("joint state")
    names = [f"q{place}" for place in range(rng.integers(3, 5))]
    most, is_open = int(rng.integers(2, 6)), rng.random() < 0.5
    counts = [builder.counter(n, most, initial=most * (n == "q0" and not is_open)) for n in names]
    total, pair = add(*counts), counts[0] + counts[1]
    stops: list[dict[str, int]] = [{name: 1} for name in names]
    speeds = [_speed(rng, name, most) for name in names]
    speeds[:2] = [speed * (1 + _rate(np.random.default_rng(seed)) / pair) for speed in speeds[:2]]
    if is_open:
        shared = table(total, rng.uniform(0.5, 2, most + 1))
        speeds = [*(speed * shared for speed in speeds), 1 / (_rate(rng) + total)]
        stops.append({})
    for source, target in _routes(rng, len(stops)):
        room = True if stops[source] else total < most
        _transfer(builder, _rate(rng) * speeds[source], stops[source], stops[target], room)
    return builder.build()


def random_loss_network(seed: int) -> Model:
    """A multirate loss network. Its free circuits are counters of their own in about half."""
    rng, builder = np.random.default_rng(seed), Builder("loss network")
    capacities = rng.integers(2, 7, rng.integers(1, 4)).tolist()
    uses = rng.integers(0, 3, (rng.integers(2, 5), len(capacities)))
    uses[~uses.any(axis=1), 0] = 1
    calls = [builder.counter(f"r{route}") for route in range(len(uses))]
    as_places = rng.random() < 0.5
    for link, capacity in enumerate(capacities if as_places else ()):
        builder.counter(f"free{link}", initial=capacity)
    for route, needs in enumerate(uses.tolist()):
        name, links = f"r{route}", [link for link, need in enumerate(needs) if need]
        held = {f"free{link}": needs[link] for link in links if as_places}
        usage = [
            add(*(int(n) * own for n, own in zip(column, calls, strict=True))) for column in uses.T
        ]
        room = all_of(*(usage[k] + needs[k] <= capacities[k] for k in links if not as_places))
        _transfer(builder, _rate(rng) * ONE, held, {name: 1}, room)
        _transfer(builder, _rate(rng) * calls[route], {name: 1}, held)
    return builder.build()


def _rate(rng: Generator) -> float:
    return float(rng.uniform(0.5, 3))


def _speed(rng: Generator, name: str, most: int) -> Expr:
    length = var(name)
    kinds = ONE, call("min", length, 2), length, table(length, rng.uniform(0.5, 3, most + 1))
    return kinds[rng.integers(len(kinds))]


def _routes(rng: Generator, count: int) -> Sequence[tuple[int, int]]:
    """A ring, so that every node leads to every other, and some chords."""
    ring = {(node, (node + 1) % count) for node in range(count)}
    chords = {(a, b) for a, b in rng.integers(count, size=(count, 2)).tolist() if a != b}
    return sorted(ring | chords)


def _transfer(
    builder: Builder,
    rate: Expr,
    taken: Mapping[str, int],
    given: Mapping[str, int],
    room: Expr | bool = True,
) -> None:
    sides = (" + ".join(f"{count} {n}" for n, count in side.items()) for side in (taken, given))
    enough = all_of(*(var(name) >= count for name, count in taken.items()), room)
    update = {n: var(n) + given.get(n, 0) - taken.get(n, 0) for n in (*taken, *given)}
    builder.event(" -> ".join(sides).strip(), rate, enough, update)
