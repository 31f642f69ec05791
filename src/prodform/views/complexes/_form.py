"""From linkage classes to a certificate: the traffic equations, then a log-linear system."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from prodform._budget import Budget
from prodform._certificate import Certificate
from prodform._outcomes import Declined
from prodform.expr import substitute
from prodform.ir import Sum, sum_expr
from prodform.views.complexes._classes import (
    Link,
    Unbalanced,
    axis,
    by_complexes,
    by_reversal,
    without_implied_room,
)
from prodform.views.complexes._log_linear import Equation, solve_log_linear
from prodform.views.complexes._pieces import bounded_by_zeros, joined
from prodform.views.complexes._shapes import Family, Profile, Shape, families
from prodform.views.counters import Counters, Invariants, Move, solve_traffic

Classes = list[list[Link]]


def joint_dependence(view: Counters) -> Declined | None:
    """Name a rate that reads a sum of counters, if any does. A constant sum does not count."""
    readers = {s: move for move in reversed(view.moves) for s in move.factors if len(s) > 1}
    for pairs, move in reversed(readers.items()):
        if any(sum(w * other.shift.get(name, 0) for name, w in pairs) for other in view.moves):
            return Declined(
                f"the rate of {move.event.label} depends on the joint state, {sum_expr(pairs)}",
                position=move.event.position,
            )
    return None


def balanced_form(view: Counters, budget: Budget) -> Certificate | Declined:
    """The form Φ(x)·c^x, or the nearest miss among the ways of sorting the moves into classes."""
    view = replace(view, moves=tuple(bounded_by_zeros(view)))
    invariants = Invariants(view)
    moves = joined(filter(None, (_live(m, invariants) for m in view.moves)), overlapping=False)
    if not moves:
        return Declined("no event can change the state")
    refusals = []
    for sort in _sortings(moves, invariants):
        budget.tick()
        try:
            return _form(view, sort(), invariants)
        except Unbalanced as fault:
            refusals.append(fault.declined)
    return max(refusals, key=lambda refusal: refusal.close)


def _live(move: Move, invariants: Invariants) -> Move | None:
    """The move with conserved sums replaced by their values, unless it can never fire."""
    if any(invariants.span(s).meet(allowed).is_empty for s, allowed in move.bounds.items()):
        return None
    fixed = [s for s in move.factors if s in invariants.conserved]
    values = (substitute(move.factors[s], {"n": invariants.conserved[s]}).value for s in fixed)
    scale = move.scale * math.prod(values)
    factors = {s: function for s, function in move.factors.items() if s not in fixed}
    return move._replace(scale=scale, factors=factors) if scale else None


def _sortings(moves: Sequence[Move], invariants: Invariants) -> Iterator[Callable[[], Classes]]:
    # Counters of opposite signs in a conserved sum count opposite things: customers and room.
    signs: dict[str, bool] = {}
    for pairs in invariants.conserved:
        flip = next((signs[name] != (weight < 0) for name, weight in pairs if name in signs), False)
        signs = {name: (weight < 0) != flip for name, weight in pairs} | signs
    negative = frozenset(name for name, is_negative in signs.items() if is_negative)
    for mirrored in dict.fromkeys((frozenset(), negative, frozenset(signs) - negative)):
        trimmed = [without_implied_room(move, mirrored, invariants) for move in moves]
        yield partial(by_complexes, [move for move, _ in trimmed], mirrored)
        # A move that can be blocked must balance its own reverse; the others need not.
        blocked = {axis(move) for move, is_blocked in trimmed if is_blocked}
        if blocked:
            yield partial(_mixed, [move for move, _ in trimmed], blocked, mirrored)
    yield lambda: by_reversal(joined(moves, overlapping=True))


def _mixed(moves: Sequence[Move], blocked: set[Sum], mirrored: frozenset[str]) -> Classes:
    paired = by_reversal(move for move in moves if axis(move) in blocked)
    return paired + by_complexes([move for move in moves if axis(move) not in blocked], mirrored)


def _form(view: Counters, classes: Classes, invariants: Invariants) -> Certificate:
    uses: dict[Sum, list[tuple[int, Family, dict[int, Profile]]]] = {}
    for number, links in enumerate(classes):
        _require_common_rest(links)
        for coordinate, family, profiles in families(links, invariants):
            uses.setdefault(coordinate, []).append((number, family, profiles))
    strides: dict[Sum, int] = {}
    for move in view.moves:
        for coordinate, change in invariants.project(move.shift).items():
            strides[coordinate] = math.gcd(strides.get(coordinate, 0), change)

    rates = [[link.move.scale for link in links] for links in classes]
    shapes = {}
    for coordinate, found in uses.items():
        origin = sum(weight * view.model.initial[name] for name, weight in coordinate)
        stride = strides.get(coordinate, 1) if view.model.initial_test is None else 1
        shape = shapes[coordinate] = Shape(
            coordinate, [f for _, f, _ in found], invariants.span(coordinate), (origin, stride)
        )
        for (number, _, profiles), constants in zip(found, shape.constants, strict=True):
            for place, profile in profiles.items():
                rates[number][place] *= constants[profile]

    growth = solve_log_linear(
        [e for pair in zip(classes, rates, strict=True) for e in _visits(*pair)]
    )
    factors = [
        shape.factor(growth.get(coordinate[0][0], 1.0) if len(coordinate) == 1 else 1.0)
        for coordinate, shape in shapes.items()
    ]
    return Certificate(list(filter(None, factors)), {"linkage_classes": len(classes)})


def _require_common_rest(links: Sequence[Link]) -> None:
    """What reads several coordinates at once can only be part of ψ."""
    shared = set.intersection(*(set(link.move.rest) for link in links))
    changed = {name for link in links for name in link.move.shift}
    for move, _, _ in links:
        for term in move.rest:
            if term not in shared or not changed.isdisjoint(term.variables):
                names = ", ".join(term.variables[:4]) + ", ..." * (len(term.variables) > 4)
                raise Unbalanced(
                    move,
                    f"{move.event.label} depends on {names} together, and not through their sum",
                    close=False,
                )


def _visits(links: Sequence[Link], rates: Sequence[float]) -> Iterator[Equation]:
    """What c^y must be at each complex, relative to the class's first, for the flows to balance."""
    entered = {link.target: link.move for link in links}
    places = {y: place for place, y in enumerate(sorted(entered, key=len))}
    weights = solve_traffic(
        len(places),
        ((places[k.source], places[k.target], rate) for k, rate in zip(links, rates, strict=True)),
    )
    if weights is None:
        move = links[0].move
        raise Unbalanced(move, f"the flows around {move.event.label} do not fit in a double")
    root, *others = places
    for y, weight in zip(others, weights[1:].tolist(), strict=True):
        powers = dict(y)
        for name, count in root:
            powers[name] = powers.get(name, 0) - count
        yield Equation(powers, math.log(weight), entered[y])
