"""The diagram of the points in a box that obey linear constraints.

A node is a list of partial sums. Under one conserved sum the passes over this diagram are
Buzen's convolution.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from prodform._budget import Budget
from prodform._diagram.arrays import Ints, rank_rows, spread
from prodform._diagram.estimate import Tie
from prodform._diagram.layers import Diagram, Layer, Room
from prodform._diagram.order import choose_order
from prodform._sets.invariants import Constraint, independent, narrowed
from prodform._terms import Ranges, coordinate_of, span
from prodform.errors import LimitError
from prodform.ir import Sum

MAX_VALUE = 2**52
_HOPELESS = 60
"""With so many capacities open at once, a diagram fits only if it is tiny: give up sooner."""


class EmptySet(ValueError):
    """No state obeys the constraints."""


def from_constraints(ranges: Ranges, constraints: Iterable[Constraint], budget: Budget) -> Diagram:
    """The set of the states in `ranges` that obey every constraint. It must not be empty."""
    constraints = list(constraints)
    return replace(described(ranges, constraints, Room(budget)), constraints=constraints)


def described(
    ranges: Ranges,
    constraints: Sequence[Constraint],
    room: Room,
    links: Iterable[Iterable[str]] = (),
    lattice: Mapping[str, tuple[int, int]] | None = None,
    order: list[str] | None = None,
) -> Diagram:
    """The same, where `lattice` may confine an automaton to `(a value, plus multiples of this)`.

    Linked automata are kept close in the order, unless one is given.
    """
    ranges = {**ranges, **narrowed(ranges, constraints)}
    for name, (low, high) in ranges.items():
        if max(-low, high) > MAX_VALUE:
            raise LimitError(f"no bound on '{name}' is known")
    binding = []
    for pairs, low, high in constraints:
        least, most = span(pairs, ranges)
        if not _fits(pairs, ranges):
            raise LimitError(f"a sum of '{pairs[0][0]}' and others has too many values")
        if least < low or high < most:
            binding.append(Constraint(pairs, max(low, least), min(high, most)))
    sizes = {name: high - low + 1 for name, (low, high) in ranges.items()}
    order = order or choose_order(sizes, links, _ties(binding, ranges), links_cost=False)
    if _most_open(binding, order) > _HOPELESS:
        room.effort /= 20
    binding += [implied for implied in _echelon(binding, order) if _fits(implied.pairs, ranges)]
    return Diagram(_pruned(order, _grow(order, ranges, binding, lattice or {}, room)))


def _most_open(constraints: list[Constraint], order: list[str]) -> int:
    """The most inequalities that span one layer. Those that end together count as one."""
    depth = {name: place for place, name in enumerate(order)}
    starts = np.arange(len(order))
    for pairs, low, high in constraints:
        if low < high:
            places = [depth[name] for name, _ in pairs]
            starts[max(places)] = min(starts[max(places)], *places)
    return int((np.bincount(starts, minlength=len(order)) - 1).cumsum().max(initial=0))


def _fits(pairs: Sum, ranges: Ranges) -> bool:
    """Whether partial sums are safe in 64 bits."""
    return sum(abs(w) * max(1, *map(abs, ranges[name])) for name, w in pairs) <= 256 * MAX_VALUE


def _echelon(constraints: list[Constraint], order: list[str]) -> Iterator[Constraint]:
    """Combinations of the equations that end higher up, and so rule out dead ends early."""
    depth = {name: place for place, name in enumerate(order)} | {"": -1}
    ending: dict[str, dict[str, int]] = {}
    for pairs, low, high in constraints:
        given = row = {**dict(pairs), "": int(low)} if low == high else {"": 0}
        while (last := max(row, key=depth.__getitem__, default="")) in ending:
            pivot = ending[last]
            row = {
                n: row.get(n, 0) * pivot[last] - pivot.get(n, 0) * row[last] for n in row | pivot
            }
            common = math.gcd(*row.values())
            row = {name: weight // common for name, weight in row.items() if weight}
        if last:
            ending[last] = row
            if row is not given:
                total = row.get("", 0)
                yield Constraint(
                    tuple(sorted(item for item in row.items() if item[0])), total, total
                )


def _ties(constraints: list[Constraint], ranges: Ranges) -> Iterator[Tie]:
    """Each constraint that widens the diagram, and roughly by what factor."""
    equal = sorted((c for c in constraints if c.low == c.high), key=lambda c: len(c.pairs))
    basis = [equal[place] for place in independent(dict(c.pairs) for c in equal)]
    for pairs, low, high in basis + [c for c in constraints if c.low < c.high]:
        least, most = span(pairs, ranges)
        yield Tie(pairs, min(high - least, most - low) + 1, low == high)


def _grow(
    order: list[str],
    ranges: Ranges,
    constraints: list[Constraint],
    lattice: Mapping[str, tuple[int, int]],
    room: Room,
) -> list[tuple[Ints, Ints, Ints]]:
    """Each layer's sources, values and targets. Some nodes may lead nowhere."""
    readers: dict[str, list[tuple[int, int]]] = {name: [] for name in order}
    for number, constraint in enumerate(constraints):
        for name, weight in constraint.pairs:
            readers[name].append((number, weight))
    unread = [len(constraint.pairs) for constraint in constraints]
    # The bounds that each partial sum must keep for the unread automata to complete it.
    floors = [int(low - span(pairs, ranges)[1]) for pairs, low, _ in constraints]
    ceilings = [int(high - span(pairs, ranges)[0]) for pairs, _, high in constraints]
    capacities = {
        n: c.pairs for n, c in enumerate(constraints) if c.low == span(c.pairs, ranges)[0]
    }
    partial: dict[int, Ints] = {}
    size, layers = 1, []
    for name in order:
        low, high = (np.full(size, int(end)) for end in ranges[name])
        for number, weight in readers[name]:
            least, most = span(((name, weight),), ranges)
            floors[number] += int(most)
            ceilings[number] += int(least)
            ends = [bounds[number] - partial.get(number, 0) for bounds in (floors, ceilings)]
            low = np.maximum(low, -(-ends[weight < 0] // weight))
            high = np.minimum(high, ends[weight > 0] // weight)
        base, stride = lattice.get(name, (0, 1))
        starts, stops = -((base - low) // stride), (high - base) // stride + 1
        # Partial sums take memory too, so a layer that holds very many counts for more.
        load = math.ceil((1 + len(partial) + len(readers[name])) / 6)
        room.take(size, load * np.maximum(stops - starts, 0).sum(dtype=float))
        source, steps = spread(starts, stops)
        value = base + stride * steps
        partial = {number: column[source] for number, column in partial.items()}
        for number, weight in readers[name]:
            partial[number] = partial.get(number, 0) + weight * value
            unread[number] -= 1
            if not unread[number]:
                del partial[number]
            elif number in capacities:
                capacities[number] = tuple(pair for pair in capacities[number] if pair[0] != name)
        partial |= _tightest(partial, capacities, ceilings)
        target, places = rank_rows(partial.values(), source.size)
        partial = {number: column[places] for number, column in partial.items()}
        layers.append((source, value, target))
        size = places.size
    if not size:
        raise EmptySet("no state obeys the constraints")
    return layers


def _tightest(
    partial: Mapping[int, Ints], capacities: Mapping[int, Sum], ceilings: Sequence[int]
) -> dict[int, Ints]:
    """Where capacities have the same terms still to come, only the least room left matters."""
    alike: dict[Sum, list[int]] = {}
    for number in filter(capacities.__contains__, partial):
        alike.setdefault(capacities[number], []).append(number)
    filled: dict[int, Ints] = {}
    for numbers in (numbers for numbers in alike.values() if len(numbers) > 1):
        room = np.minimum.reduce([ceilings[number] - partial[number] for number in numbers])
        filled |= {number: ceilings[number] - room for number in numbers}
    return filled


def _pruned(order: list[str], grown: list[tuple[Ints, Ints, Ints]]) -> list[Layer]:
    """Drop the nodes from which no path reaches the bottom."""
    layers = []
    renumbered = np.zeros(1, dtype=np.int64)
    for name in reversed(order):
        source, value, target = grown.pop()
        target = renumbered[target]
        source, value, target = source[target >= 0], value[target >= 0], target[target >= 0]
        alive = np.bincount(source, minlength=grown[-1][2].max() + 1 if grown else 1) > 0
        renumbered = np.where(alive, np.cumsum(alive) - 1, -1)
        layers.append(Layer.of(coordinate_of(name), renumbered[source], value, target))
    return layers[::-1]
