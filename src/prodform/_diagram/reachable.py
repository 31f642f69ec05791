"""The set of states that a model reaches, as a diagram.

Saturation finds any set, but one value at a time, so it suits automata with few values. Counters
are better served by describing the set, by conserved sums and guards, and proving the description.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from prodform._budget import Budget
from prodform._diagram.connected import can_return, is_connected
from prodform._diagram.constraints import MAX_VALUE, described
from prodform._diagram.estimate import Tie
from prodform._diagram.faults import find_fault
from prodform._diagram.layers import Diagram, Room
from prodform._diagram.order import by_whole_links, choose_order
from prodform._diagram.saturation import saturate
from prodform._diagram.tables import moved_by, moving, shifting, sums_of
from prodform._diagram.tallies import find_shadows, with_shadows
from prodform._sets.invariants import Constraint, as_constraint, conserved_sums, implied_ranges
from prodform._terms import Interval, Move, arcs, coordinate_of, kronecker, meet, span
from prodform.errors import LimitError
from prodform.expr import conjuncts
from prodform.ir import Model, Sum

_FEW_VALUES = 6
_USUAL_SIZE = 20
_MOST_REORDERED = 60
_LEAST_ROOM = 0.12
_BEFORE_PROOFS = 0.5
"""The share of the room for a described set, as proofs on it take several times its memory."""
_LONG_SHOT = 0.25
"""The share of the effort that saturation gets on a set that seems too wide for it."""


def reachable(model: Model, budget: Budget, effort: float = 1.0) -> Diagram:
    """The states reached from the initial one. `effort` scales the limits on work.

    Raises `LimitError` if the set is out of reach, and `InputError` if the model is in error in
    one of its states. See `Diagram.directed` for what is proved.
    """
    if model.time != "continuous" or model.has_immediate_events:
        raise LimitError("a diagram needs continuous time and no immediate events")
    if model.initial_test is not None or not model.automata:
        raise LimitError("a diagram needs automata with a single initial state")
    shadows = find_shadows(model)
    diagram = _build(_Search(with_shadows(model, shadows), budget, effort), effort)
    return replace(diagram, shadows=shadows)


def _build(search: _Search, effort: float) -> Diagram:
    if name := search.endless():
        raise LimitError(f"the state set is unbounded: nothing stops '{name}' from growing")
    if all(high - low < _FEW_VALUES for low, high in search.ranges.values()):
        try:
            return search.saturated(effort)
        except LimitError:
            if diagram := search.described():
                return diagram
            raise
    try:
        diagram = search.described()
    except LimitError:
        return search.saturated(effort * _LONG_SHOT)
    if diagram is None:
        return search.saturated(effort)
    try:
        return diagram if diagram.directed else search.saturated(effort * _LONG_SHOT)
    except LimitError:
        return diagram


class _Search:
    """What both methods need: the terms, and bounds on every coordinate."""

    def __init__(self, model: Model, budget: Budget, effort: float) -> None:
        self._model, self._budget, self._effort = model, budget, effort
        self._conserved = conserved_sums(model)
        self.ranges = implied_ranges(model, self._conserved)
        self._plain_terms = kronecker(model, self.ranges, budget)
        self._sums = sums_of(self._plain_terms)
        self._terms = list(shifting(self._plain_terms, self._sums, self.ranges))
        self._moves: dict[Sum, list[Move]] = {}
        for term in moving(self._terms):
            for key, moves in term.operators.items():
                self._moves.setdefault(key, []).extend(moves)
        self._limits = {
            key: meet(span(key, self.ranges), (-MAX_VALUE, MAX_VALUE))
            for key in [*map(coordinate_of, self.ranges), *self._sums]
        }

    def endless(self) -> str | None:
        """An automaton that some term can raise for ever, changing nothing that would stop it."""
        far = np.array([MAX_VALUE])
        for term in moving(self._terms):
            moved = moved_by(term)
            if all(
                self._limits[key][1] == MAX_VALUE
                and (arcs(term.operators[key], far)[1] > far).any()
                for key in moved
            ):
                return moved[0][0][0]
        return None

    def saturated(self, effort: float) -> Diagram:
        sizes = {
            name: min(high - low + 1, _USUAL_SIZE) for name, (low, high) in self.ranges.items()
        }
        ties = [Tie(pairs, min(len(pairs), _USUAL_SIZE) + 1) for pairs in self._sums]
        names = choose_order(sizes, self._links(), ties)
        depth = {name: place for place, name in enumerate(names)}
        order = sorted(self._limits, key=lambda key: (max(depth[n] for n, _ in key), len(key)))
        room = Room(self._budget, effort)
        diagram = saturate(order, self._terms, self._model.initial, self._limits, room)
        if fault := find_fault(self._model, diagram, self._terms, self._limits, self._room()):
            raise fault
        return replace(diagram, terms=self._plain_terms)

    def described(self) -> Diagram | None:
        """The set that conserved sums, guards and step sizes allow, if it is shown connected."""
        if any(max(-low, high) > MAX_VALUE for low, high in self.ranges.values()):
            return None
        guarded = {pairs: self._guarded(pairs) for pairs in self._sums}
        constraints = self._conserved + [Constraint(key, *ends) for key, ends in guarded.items()]
        diagram = self._connected(constraints)
        if diagram is None:
            return None
        directed = can_return(diagram, self._terms, self._room())
        fault = find_fault(self._model, diagram, self._terms, self._limits | guarded, self._room())
        if fault is None:
            return replace(diagram, terms=self._plain_terms, directed=directed)
        if directed and not isinstance(fault, LimitError):
            raise fault
        return None

    def _connected(self, constraints: list[Constraint]) -> Diagram | None:
        """The narrowest order may hide that the set is connected, so a net gets another."""
        diagram = self._drawn(constraints, None)
        if self._effort >= 1 and self._conserved and len(self.ranges) <= _MOST_REORDERED:
            with suppress(LimitError):
                if is_connected(diagram, self._terms, self._room()):
                    return diagram
            diagram = self._drawn(constraints, by_whole_links(self.ranges, self._links()))
        return diagram if is_connected(diagram, self._terms, self._room()) else None

    def _drawn(self, constraints: list[Constraint], order: list[str] | None) -> Diagram:
        room = self._room(_BEFORE_PROOFS)
        diagram = described(self.ranges, constraints, room, self._links(), self._lattice(), order)
        return diagram.tracking(self._sums, self._room(_BEFORE_PROOFS))

    def _room(self, share: float = 1.0) -> Room:
        # Work on whole arrays is so quick that even the least effort affords a fair diagram.
        return Room(self._budget, share * max(self._effort, _LEAST_ROOM))

    def _links(self) -> Iterator[list[str]]:
        """What each term moves, with each automaton that it reads in turn."""
        for term in moving(self._plain_terms):
            moved = [key[0][0] for key in moved_by(term)]
            yield moved
            yield from (
                [moved[0], key[0][0]]
                for key in term.operators
                if len(key) == 1 and key[0][0] not in moved
            )

    def _lattice(self) -> dict[str, tuple[int, int]]:
        """Each automaton's initial value, and the common divisor of its steps."""
        lattice = {}
        for name, initial in self._model.initial.items():
            shifts = (move.shift for move in self._moves.get(coordinate_of(name), ()))
            stride = math.gcd(*(1 if shift is None else shift for shift in shifts))
            lattice[name] = (initial, stride or 4 * MAX_VALUE)
        return lattice

    def _guarded(self, pairs: Sum) -> Interval:
        """The bounds within which the guards on a sum keep it."""
        low: float = sum(weight * self._model.initial[name] for name, weight in pairs)
        high = low
        for move in self._moves.get(pairs, ()):
            ends, shift = self._limits[pairs], move.shift or 0
            for bound in filter(None, map(as_constraint, conjuncts(move.test))):
                ends = meet(ends, bound[1:])
            low = min(low, ends[0] + shift) if shift < 0 else low
            high = max(high, ends[1] + shift) if shift > 0 else high
        return meet((low, high), self._limits[pairs])
