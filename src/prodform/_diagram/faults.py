"""Searching a diagram for states in which the model is in error."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from prodform._diagram.arrays import Bools, Ints
from prodform._diagram.layers import Diagram, Room
from prodform._diagram.tables import tabulated
from prodform._terms import Interval, Local, Move, Separator, Term
from prodform.errors import InputError, LimitError, ProdformError
from prodform.expr import ONE, evaluate
from prodform.ir import Event, Model, Rule, Sum


def find_fault(
    model: Model,
    diagram: Diagram,
    terms: Iterable[Term],
    limits: Mapping[Sum, Interval],
    room: Room,
) -> ProdformError | None:
    """The model's error in some state of the set.

    None proves that every assertion holds, and every transition has a proper weight and keeps
    within the limits. A `LimitError` means that a doubt could be neither confirmed nor cleared.
    """
    separate = Separator(diagram.ranges)
    for assertion in model.assertions:
        for product in separate(~assertion.test):
            tests = {key: (Move(*piece),) for key, piece in product.pieces.items()}
            tracked = diagram.tracking(tests, Room(room.budget, room.effort))
            path = tracked.find(_supports(tracked, tests))
            if path is not None:
                state = model.describe(tracked.state(path, model.index))
                return InputError(f"in state {state}: {assertion.message}", assertion.position)
    doubt = None
    flaws: dict[tuple[Sum, Local], tuple[Bools, Bools]] = {}
    for term in terms:
        room.budget.tick()
        for allowed in _suspects(diagram, term, limits, flaws):
            path = diagram.find(allowed)
            if path is not None:
                if error := _error(model, term.event, diagram.state(path, model.index)):
                    return error
                doubt = LimitError(
                    f"{term.event.label} has a weight or update that is hard to bound"
                )
    return doubt


def _supports(diagram: Diagram, operators: Mapping[Sum, Local]) -> dict[int, Bools]:
    supports = {}
    for key, moves in operators.items():
        supports[diagram.depth[key]] = _marked(diagram, key, tabulated(diagram, key, moves)[0])
    return supports


def _suspects(
    diagram: Diagram,
    term: Term,
    limits: Mapping[Sum, Interval],
    flaws: dict[tuple[Sum, Local], tuple[Bools, Bools]],
) -> Iterator[dict[int, Bools]]:
    """Sets of symbols on which the term misbehaves, if any state has them."""
    if not 0 <= term.coefficient < math.inf:
        yield _supports(diagram, term.operators)
    for key, moves in term.operators.items():
        depth = diagram.depth[key]
        if (key, moves) not in flaws:
            flaws[key, moves] = _flaws(diagram, key, moves, limits[key])
        improper, undefined = flaws[key, moves]
        if improper.any():
            yield _supports(diagram, term.operators) | {depth: improper}
        if undefined.any():
            # Times a zero elsewhere, an undefined value is still undefined.
            tests = {
                other: tuple(move._replace(value=ONE) for move in local)
                for other, local in term.operators.items()
            }
            yield _supports(diagram, tests) | {depth: undefined}


def _flaws(diagram: Diagram, key: Sum, moves: Local, limits: Interval) -> tuple[Bools, Bools]:
    """Where a move has a negative weight or a bad target, and where its weight is undefined."""
    places, targets, weights = tabulated(diagram, key, moves)
    proper = (weights >= 0) & (targets >= limits[0]) & (targets <= limits[1])
    proper &= targets == np.floor(targets)
    undefined = ~np.isfinite(weights)
    return _marked(diagram, key, places[~proper]), _marked(diagram, key, places[undefined])


def _marked(diagram: Diagram, key: Sum, symbols: Ints) -> Bools:
    return np.bincount(symbols, minlength=diagram.layers[diagram.depth[key]].values.size) > 0


def _error(model: Model, event: Event, state: dict[str, int]) -> InputError | None:
    """What is wrong with the event in one state, by the model's own expressions."""
    parts = [
        [
            (rule, weight)
            for rule in part
            if evaluate(rule.guard, state) and (weight := float(evaluate(rule.weight, state)))
        ]
        for part in event.parts
    ]
    for rule, weight in (enabled for part in parts for enabled in part) if all(parts) else ():
        if complaint := _complaint(model, rule, weight, state):
            message = f"in state {model.describe(state)}, {event.label} {complaint}"
            return InputError(message, rule.position or event.position)
    return None


def _complaint(model: Model, rule: Rule, weight: float, state: dict[str, int]) -> str | None:
    if not 0 < weight < math.inf:
        return f"has the rate {weight:g}: change the rate, or guard against this state"
    for name, update in rule.updates:
        value, automaton = float(evaluate(update, state)), model[name]
        low = -math.inf if automaton.low is None else automaton.low
        high = math.inf if automaton.high is None else automaton.high
        if not value.is_integer():
            return f"sets '{name}' to {value:g}, which is not a whole number: round the update"
        if not low <= value <= high:
            return (
                f"sets '{name}' to {int(value)}, outside its range {low}..{high}: "
                "widen the range, or guard against this state"
            )
    return None
