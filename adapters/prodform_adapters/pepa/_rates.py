"""The values of rate formulas. A definition is evaluated when it is first needed."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from typing import NamedTuple

from prodform.errors import InputError, Position, suggest
from prodform_adapters.pepa._recursion import Recursive, run
from prodform_adapters.pepa._specification import Specification
from prodform_adapters.pepa._syntax import parse_rate
from prodform_adapters.pepa._terms import Array, Formula, Name, Operation, Prefix

MAX_COPIES = 10**12

_PASSIVE = ("infty", "T", "top", "_")
_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "negate": operator.neg,
}
# Which operands may be passive. The result is then passive too.
_WEIGHTINGS = {("*", True, False), ("*", False, True), ("/", True, False), ("+", True, True)}


class Rate(NamedTuple):
    """An active rate, or the weight of a passive one."""

    value: float
    passive: bool = False


class Rates:
    """Evaluates formulas, with the user's constants in place of the file's definitions."""

    def __init__(self, specification: Specification, constants: Mapping[str, float]) -> None:
        self._specification = specification
        self._known = {name: Rate(float(value)) for name, value in constants.items()}
        self._open: set[str] = set()
        self.warnings: list[str] = []

    @property
    def constants(self) -> dict[str, float]:
        """The values that were set or needed."""
        return {name: rate.value for name, rate in self._known.items() if not rate.passive}

    def of(self, activity: Prefix) -> Rate:
        """The rate of an activity."""
        rate = self._value(activity.rate, activity.position)
        if not 0 < rate.value < math.inf:
            raise InputError(
                f"the {'passive weight' if rate.passive else 'rate'} of '{activity.action}' is "
                f"{rate.value:g}: make it positive and finite, or remove the activity",
                activity.position,
            )
        return rate

    def copies(self, array: Array) -> int:
        """The size of an array."""
        size, passive = self._value(array.size, array.position)
        if (
            passive
            or not 0.5 < size <= MAX_COPIES
            or not math.isclose(size, round(size), rel_tol=1e-13)
        ):
            raise InputError(
                f"this array's size is {'passive' if passive else f'{size:.15g}'}: "
                f"use a whole number from 1 to {MAX_COPIES:,}",
                array.position,
            )
        return round(size)

    def _value(self, formula: Formula, near: Position) -> Rate:
        return Rate(formula) if isinstance(formula, float) else run(self._evaluate(formula, near))

    def _evaluate(self, formula: Formula, near: Position) -> Recursive[Rate]:
        if isinstance(formula, float):
            return Rate(formula)
        if isinstance(formula, Name):
            return self._known.get(formula.name) or (yield self._look_up(formula))
        operands = []
        for operand in formula.operands:
            operands.append((yield self._evaluate(operand, near)))
        return _apply(formula, operands, formula.position if formula.position.line else near)

    def _look_up(self, use: Name) -> Recursive[Rate]:
        name, specification = use.name, self._specification
        if name in self._open:
            raise InputError(
                f"the rate '{name}' is defined in terms of itself: give it a value", use.position
            )
        if name in specification.rates:
            formula, place = specification.rates[name], specification.places[name]
        elif name in _PASSIVE:
            return Rate(1.0, passive=True)
        elif name in specification.commented:
            formula, place = self._uncomment(name)
        else:
            raise self._undefined(use)
        self._open.add(name)
        rate = self._known[name] = yield self._evaluate(formula, place)
        self._open.remove(name)
        return rate

    def _uncomment(self, name: str) -> tuple[Formula, Position]:
        (first, text), *others = self._specification.commented[name]
        for other, rival in others:
            if rival.split() != text.split():
                raise InputError(
                    f"the rate '{name}' is defined only after a %, both here and on line "
                    f"{first.position.line}: remove the % from the one that you mean",
                    other.position,
                )
        if self._specification.rates:
            self.warnings.append(
                f"the rate '{name}' is defined only after a %, on line {first.position.line}, "
                "and that value was used"
            )
        return parse_rate(text, first.position), first.position

    def _undefined(self, use: Name) -> InputError:
        specification = self._specification
        if use.name in specification.processes:
            return InputError(
                f"'{use.name}' is a process, and rates that depend on processes are not "
                "supported: use a constant rate",
                use.position,
            )
        near = suggest(use.name, [*specification.rates, *specification.commented, "infty"])
        return InputError(
            f"the rate '{use.name}' is not defined{near}: define it, or correct the name",
            use.position,
        )


def _apply(operation: Operation, operands: list[Rate], position: Position) -> Rate:
    name = operation.operator
    if name in ("min", "max"):
        choose = min if name == "min" else max
        if any(math.isnan(rate.value) for rate in operands):
            return Rate(math.nan)
        return choose(operands, key=lambda rate: (rate.passive, rate.value))
    if name not in _ARITHMETIC:
        raise InputError(f"unknown function '{name}': use min or max", position)
    kinds = [rate.passive for rate in operands]
    if any(kinds) and (name, *kinds) not in _WEIGHTINGS:
        raise InputError("a passive rate can only be weighted, as in 2 * infty", position)
    try:
        return Rate(_ARITHMETIC[name](*(rate.value for rate in operands)), any(kinds))
    except (ArithmeticError, ValueError):
        sum_ = f" {name} ".join(f"{rate.value:g}" for rate in operands)
        raise InputError(f"{sum_} has no value: correct the formula", position) from None
