"""A state set described by ranges, conserved sums and capacities, and proved to be closed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from prodform._sets.axes import Axis, Operator, Profile, axis_for
from prodform._sets.capacities import capacities
from prodform._sets.invariants import Constraint
from prodform._sets.polytope import Polytope
from prodform._sets.weights import UNIFORM, Weight
from prodform._terms import Local, Move, N, Ranges, Separator, Term, split_by_shift
from prodform.errors import LimitError
from prodform.ir import Event, Model, Sum

_MAX_IN_TURN = 12


class Monomial(NamedTuple):
    """A coefficient times one function for each of some coordinates."""

    coefficient: float
    profiles: dict[Sum, Profile]


class Step(NamedTuple):
    """A term of an event, with an operator on every coordinate that it reads or moves.

    `outflow` is its weight as a function of the source state, at its simplest on the set.
    """

    event: Event
    coefficient: float
    operators: dict[Sum, Operator]
    outflow: Monomial


class DescribedSet:
    """A polytope that holds the initial state and that no transition leaves.

    On it every weight is finite and non-negative and every assertion holds. Raises `LimitError`
    where that cannot be shown. `weights` are the factors that will be read along the same axes.
    With `conserved` None, the set is the whole box. `steps` leaves out the self-loops.
    """

    def __init__(
        self,
        model: Model,
        terms: list[Term],
        ranges: Ranges,
        conserved: list[Constraint] | None,
        weights: Mapping[Sum, Weight],
        tolerance: float,
    ) -> None:
        self.model, self.weights, self.tolerance = model, weights, tolerance
        sums = [key for term in terms for key in term.operators] + list(weights)
        shifted = _with_shifts(terms, [*sums, *(own.pairs for own in conserved or ())], ranges)
        limits = [] if conserved is None else conserved + capacities(shifted, model.initial, ranges)
        self.polytope = Polytope(ranges, limits)
        moving = [(term, _with_sum_moves(term, shifts)) for term, shifts in shifted]
        violations = self._violations()
        self.axes = self._axes([moves for _, moves in moving] + violations)
        self._operators: dict[tuple[Axis, Local], Operator] = {}
        self.steps: list[Step] = []
        self.outflows: list[tuple[Event, Monomial]] = []
        for term, moves in moving:
            self._add_step(term, moves)
        self._rejoin()
        for moves in violations:
            if self._outflow(1.0, self._on_axes(moves)) is not None:
                raise LimitError("an assertion is not shown to hold on the whole set")

    def _violations(self) -> list[dict[Sum, Local]]:
        separate = Separator(self.polytope.ranges)
        return [
            {key: (Move(*piece),) for key, piece in product.pieces.items()}
            for assertion in self.model.assertions
            for product in separate(~assertion.test)
        ]

    def _axes(self, uses: list[dict[Sum, Local]]) -> dict[Sum, Axis]:
        operators: dict[Sum, set[Local]] = {key: set() for key in self.weights}
        for moves in uses:
            for key, local in moves.items():
                operators.setdefault(key, set()).add(local)
        return {
            key: axis_for(self.polytope.bounds(key), own, self.weights.get(key, UNIFORM))
            for key, own in operators.items()
        }

    def _on_axes(self, moves: dict[Sum, Local]) -> dict[Sum, Operator]:
        result = {}
        for key, local in moves.items():
            wanted = self.axes[key], local
            operator = self._operators.get(wanted)
            if operator is None:
                operator = self._operators[wanted] = Operator(*wanted)
            result[key] = operator
        return result

    def _add_step(self, term: Term, moves: dict[Sum, Local]) -> None:
        operators = self._on_axes(moves)
        try:
            outflow = self._outflow(term.coefficient, operators)
        except LimitError:
            raise LimitError(
                f"{term.event.label} is not shown to keep within range, with a valid rate"
            ) from None
        if outflow is None:
            return
        self.outflows.append((term.event, outflow))
        if any(operator.shift != 0 for operator in operators.values()):
            self.steps.append(Step(term.event, term.coefficient, operators, outflow))

    def _rejoin(self) -> None:
        """Undo the splitting of a command by cases, so that each move is made by one step."""
        alike: dict[frozenset[tuple[Sum, int | None]], list[Step]] = {}
        for step in self.steps:
            shifts = frozenset((key, own.shift) for key, own in step.operators.items())
            alike.setdefault(shifts, []).append(step)
        self.steps = []
        for steps in alike.values():
            for key in steps[0].operators if len(steps) > 1 else ():
                cases: dict[frozenset[tuple[Sum, Operator]], list[Step]] = {}
                for step in steps:
                    rest = frozenset(item for item in step.operators.items() if item[0] != key)
                    cases.setdefault(rest, []).append(step)
                steps = [step for own in cases.values() for step in self._joined(own, key)]
            self.steps += steps

    def _joined(self, steps: list[Step], key: Sum) -> list[Step]:
        """One step for several that differ only in where, along one coordinate, they fire."""
        operators = [step.operators[key] for step in steps]
        if len(steps) < 2 or len({own.outflow.opaque for own in operators}) > 1:
            return steps
        overlap = np.count_nonzero([own.outflow.values for own in operators], axis=0).max()
        if operators[0].shift is None or overlap > 1:
            return steps
        moves = tuple(
            move._replace(scale=move.scale * step.coefficient)
            for step, own in zip(steps, operators, strict=True)
            for move in own.moves
        )
        joined = steps[0].operators | self._on_axes({key: moves})
        with suppress(LimitError):
            if outflow := self._outflow(1.0, joined):
                return [Step(steps[0].event, 1.0, joined, outflow)]
        return steps

    def _outflow(self, coefficient: float, operators: dict[Sum, Operator]) -> Monomial | None:
        return self.simplify(coefficient, {key: own.outflow for key, own in operators.items()})

    def simplify(self, coefficient: float, profiles: dict[Sum, Profile]) -> Monomial | None:
        """The product as simply as it can be written on the set; None if it is 0 there.

        A function goes where the others confine it to a window on which it is constant, as
        `n > 0` elsewhere does to `m < N` when the two share a total of N.
        """
        polytope, kept = self.polytope, {}
        if any(profile.hull[0] > profile.hull[1] for profile in profiles.values()):
            return None
        for key, profile in profiles.items():
            level = profile.level(polytope.bounds(key), self.tolerance)
            if level is None:
                kept[key] = profile
            else:
                coefficient *= level
        if len(kept) > 1 and any(len(key) > 1 or key[0][0] in polytope.limiting for key in kept):
            names = [key[0][0] for key in profiles if len(key) == 1]
            coefficient *= self._confine(kept, names)
        if coefficient == 0:
            return None
        if not (0 < coefficient < float("inf") and all(p.is_valid for p in kept.values())):
            raise LimitError("a rate or a ratio of factors is not shown to be finite and positive")
        return Monomial(coefficient, kept)

    def _confine(self, kept: dict[Sum, Profile], names: list[str]) -> float:
        """Drop or cut each function in turn. Returns the product of the dropped ones' levels."""
        scale = 1.0
        hulls = {key: profile.hull for key, profile in kept.items()}
        # Of two tests that imply each other, keep the one that asks for a customer.
        for key in sorted(
            kept, key=lambda key: (hulls[key][0] > kept[key].axis.low, len(key), key)
        ):
            level = kept[key].level(self.polytope.window(key, hulls, names), self.tolerance)
            if level is None and len(key) == 1 and 2 < len(names) <= _MAX_IN_TURN:
                window = self.polytope.window_in_turn(key[0][0], hulls, names)
                level = kept[key].level(window, self.tolerance)
            if level is not None:
                scale *= level
                del kept[key], hulls[key]
        if scale and len(kept) > 1:
            # Only what is kept may bear on the cuts, or equal functions would be cut differently.
            names = [key[0][0] for key in kept if len(key) == 1]
            for key in sorted(kept):
                kept[key] = kept[key].cut(self.polytope.window(key, hulls, names))
        return scale


def _with_shifts(
    terms: list[Term], keys: Iterable[Sum], ranges: Ranges
) -> list[tuple[Term, dict[Sum, int]]]:
    """The terms, split until each shifts every sum by a constant, with the non-zero shifts."""
    summed: dict[str, list[tuple[Sum, int]]] = {}
    for key in dict.fromkeys(keys):
        for name, weight in key if len(key) > 1 else ():
            summed.setdefault(name, []).append((key, weight))
    if not summed:
        return [(term, {}) for term in terms]
    result = []
    for whole in terms:
        for term, moved in split_by_shift(whole, summed, ranges):
            shifts: dict[Sum, int] = {}
            for name, shift in moved.items():
                for key, weight in summed[name]:
                    shifts[key] = shifts.get(key, 0) + weight * shift
            result.append((term, {key: shift for key, shift in shifts.items() if shift}))
    return result


def _with_sum_moves(term: Term, shifts: dict[Sum, int]) -> dict[Sum, Local]:
    """The term's operators, with each sum that it shifts moving like one more automaton."""
    moves = dict(term.operators)
    for key, shift in shifts.items():
        moves[key] = tuple(
            move._replace(target=(N if move.at is None else move.target) + shift)
            for move in moves.get(key, (Move(),))
        )
    return moves
