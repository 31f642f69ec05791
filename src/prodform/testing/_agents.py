"""Random models that have a product form by construction, each with its true factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from prodform._certificate import Factor
from prodform.expr import TRUE, Expr, all_of, table, var, where
from prodform.ir import Builder, Model, Rule, rule

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class Sample(NamedTuple):
    """A model, and the factors of its steady state: one for each automaton, summing to 1."""

    model: Model
    factors: list[Factor]


def random_agents(seed: int, count: int = 3, states: int = 4, domino: int = 2) -> Sample:
    """Agents that meet RCAT's conditions. Each is the master of two synchronisations, which
    reach up to `domino` agents in all. Marin and Rota Bulò try 100 agents of 100 states."""
    rng, builder = np.random.default_rng(seed), Builder("agents")
    vectors = _vectors(rng, builder, count, states)
    _cooperate(rng, builder, vectors, domino, TRUE, "")
    return _sample(builder, vectors)


def random_modulated(seed: int, count: int = 2, states: int = 3, phases: int = 3) -> Sample:
    """Agents that synchronise differently in each phase, always with the same steady state."""
    rng, builder = np.random.default_rng(seed), Builder("modulated")
    vectors = _vectors(rng, builder, count, states)
    phase, shares = builder.counter("phase", phases - 1), _vector(rng, phases)
    builder.synchronise("switch", [_move("phase", 0.1 / shares, np.roll(range(phases), -1))])
    for number in range(phases):
        _cooperate(rng, builder, vectors, 2, phase.eq(number), f"_{number}")
    return _sample(builder, vectors | {"phase": shares})


def random_kernels(
    seed: int,
    count: int = 3,
    states: int = 4,
    time: Literal["continuous", "discrete"] = "continuous",
) -> Sample:
    """Automata whose matrices depend on another's state and share a stationary vector.

    Each matrix is one cycle through some of the states, so most are reducible. In continuous
    time the dependencies form a ring, and in discrete time a line.
    """
    rng, builder = np.random.default_rng(seed), Builder("kernels", time)
    vectors = _vectors(rng, builder, count, states)
    names, parts = list(vectors), []
    for place, (name, vector) in enumerate(vectors.items()):
        tests = [var(names[place - 1]).eq(value) for value in range(states)]
        rules = []
        for number, test in enumerate([TRUE] if time == "discrete" and not place else tests):
            cycle = rng.permutation(states)[: rng.integers(2, states + 1) if number else states]
            targets, weights = np.arange(states), np.zeros(states)
            targets[cycle] = np.roll(cycle, 1)
            weights[cycle] = rng.uniform(0.3, 0.9) * vector.min() / vector[cycle]
            rules.append(_move(name, weights, targets, test))
            if time == "discrete":
                rules.append(rule(table(var(name), 1 - weights), test))
        parts.append(rules)
    if time == "discrete":
        builder.synchronise("tick", *parts)
    else:
        for name, part in zip(names, parts, strict=True):
            builder.synchronise(f"move_{name}", part)
    return _sample(builder, vectors)


def random_competition(seed: int, count: int = 3, states: int = 4) -> Sample:
    """Chains that stand still while a rival is in one of its last states, holding a resource.

    The factors hold on the states in which no two rivals both hold it.
    """
    rng, builder = np.random.default_rng(seed), Builder("competition")
    vectors = _vectors(rng, builder, count, states)
    idle = {name: var(name) < int(rng.integers(1, states)) for name in vectors}
    rivals = [
        pair for n, pair in enumerate(combinations(vectors, 2)) if not n or rng.random() < 0.6
    ]
    for name, vector in vectors.items():
        free = all_of(*(idle[a if b == name else b] for a, b in rivals if name in (a, b)))
        turns = (np.roll(range(states), -1), rng.permutation(states))
        moves = [_move(name, rng.uniform(0.2, 1) / vector, targets, free) for targets in turns]
        builder.synchronise(f"move_{name}", moves)
    return _sample(builder, vectors)


def nudged(model: Model, seed: int, by: float = 1e-3) -> Model:
    """The model with one rule's weight raised by a fraction, at one value of one automaton."""
    rng = np.random.default_rng(seed)
    events = list(model.events)
    number = rng.integers(len(events))
    parts = [list(part) for part in events[number].parts]
    part = parts[rng.integers(len(parts))]
    place, own = rng.integers(len(part)), model.automata[rng.integers(len(model.automata))]
    value = int(rng.integers(own.low or 0, (own.high or 0) + 1))
    weight = part[place].weight * where(var(own.name).eq(value), 1 + by, 1)
    part[place] = part[place]._replace(weight=weight)
    events[number] = events[number]._replace(parts=tuple(map(tuple, parts)))
    return replace(model, events=tuple(events))


def _vector(rng: np.random.Generator, states: int) -> Floats:
    weights = rng.uniform(0.5, 2, states)
    return weights / weights.sum()


def _vectors(
    rng: np.random.Generator, builder: Builder, count: int, states: int
) -> dict[str, Floats]:
    for number in range(count):
        builder.counter(f"x{number}", states - 1)
    return {f"x{number}": _vector(rng, states) for number in range(count)}


def _sample(builder: Builder, vectors: dict[str, Floats]) -> Sample:
    return Sample(builder.build(), [Factor.of(name, vector) for name, vector in vectors.items()])


def _move(name: str, weights: Floats, targets: Ints, when: Expr = TRUE) -> Rule:
    return rule(table(var(name), weights), when, {name: table(var(name), targets)})


def _cooperate(
    rng: np.random.Generator,
    builder: Builder,
    vectors: dict[str, Floats],
    domino: int,
    when: Expr,
    suffix: str,
) -> None:
    """Draw the synchronisations freely; then a ring of local moves restores each balance."""
    names = list(vectors)
    states = len(vectors[names[0]])
    surplus = {name: np.zeros(states) for name in names}

    def moved(name: str, weights: Floats, targets: Ints, rate: float) -> Sequence[Rule]:
        flows = rate * vectors[name] * weights
        surplus[name] += np.bincount(targets, flows, states) - flows
        return [_move(name, weights, targets)]

    for number, master in enumerate(names * 2 if len(names) > 1 else ()):
        others = rng.permutation([name for name in names if name != master]).tolist()
        *slaves, last = others[: rng.integers(1, domino)]
        action, rate = f"s{number}{suffix}", rng.uniform(0.3, 1)
        targets = rng.permutation(states)
        weights = rate * vectors[master][targets] / vectors[master]
        parts = [moved(master, weights, targets, 1), [rule(1, when)]]
        for slave in slaves:
            targets, accepted = rng.permutation(states), rng.uniform(0.1, 0.24)
            weights = accepted * vectors[slave][targets] / vectors[slave]
            builder.synchronise(action, *parts, [rule(table(var(slave), 1 - weights))])
            parts.append(moved(slave, weights, targets, rate))
            rate *= accepted
        passive = moved(last, np.ones(states), rng.integers(states, size=states), rate)
        builder.synchronise(action, *parts, passive)
    for name in names:
        flows = np.cumsum(surplus[name])
        flows += rng.uniform(0.5, 1.5) / states - flows.min()
        ring = _move(name, flows / vectors[name], np.roll(range(states), -1), when)
        builder.synchronise(f"work_{name}{suffix}", [ring])
