"""The structural rules that every model must obey, whoever built it."""

from __future__ import annotations

import math
from collections.abc import Iterable

from prodform.errors import InputError, Position, suggest
from prodform.expr import Expr
from prodform.ir._model import Event, Measure, Model


def validate(model: Model) -> None:
    """Raise an `InputError` for the first rule that the model breaks."""
    for place, automaton in enumerate(model.automata):
        name, position = automaton.name, automaton.position
        if model.index[name] != place:
            raise InputError(f"'{name}' is declared twice: rename one", position)
        low = -math.inf if automaton.low is None else automaton.low
        high = math.inf if automaton.high is None else automaton.high
        if model.initial_test is None and not low <= automaton.initial <= high:
            raise InputError(
                f"'{name}' starts at {automaton.initial}, outside its range {low}..{high}: "
                "change the initial value or the range",
                position,
            )
    for event in model.events:
        _validate_event(model, event)
    for assertion in model.assertions:
        _known(model, assertion.test.variables, assertion.position)
    if model.initial_test is not None:
        _known(model, model.initial_test.variables, None)
    _validate_measures(model)


def _known(model: Model, names: Iterable[str], position: Position | None) -> None:
    for name in names:
        if name not in model.index:
            raise InputError(f"unknown automaton '{name}'{suggest(name, model.index)}", position)


def _validate_event(model: Model, event: Event) -> None:
    if event.priority and model.time == "discrete":
        raise InputError(f"{event.label} is immediate, which needs continuous time", event.position)
    written: set[str] = set()
    for part in event.parts:
        own: set[str] = set()
        for rule in part:
            position = rule.position or event.position
            names = [name for name, _ in rule.updates]
            _known(model, names, position)
            for expr in (rule.guard, rule.weight, *(value for _, value in rule.updates)):
                _known(model, expr.variables, position)
            twice = [name for i, name in enumerate(names) if name in written or name in names[:i]]
            if twice:
                raise InputError(
                    f"{event.label} updates '{twice[0]}' twice at once: keep one update", position
                )
            own.update(names)
        written |= own


def _validate_measures(model: Model) -> None:
    keys: set[tuple[str, str]] = set()
    for measure in model.measures:
        title = f"{measure.kind}.{measure.name}"
        if (measure.kind, measure.name) in keys:
            raise InputError(f"the measure {title} is defined twice: rename one")
        if isinstance(measure, Measure):
            exprs: list[Expr] = [measure.value, *(reward for _, reward in measure.flows)]
            _known(model, (name for expr in exprs for name in expr.variables), None)
        elif not {measure.numerator, measure.denominator} <= keys:
            raise InputError(f"{title} must come after the two measures that it divides")
        keys.add((measure.kind, measure.name))
