"""PRISM's run-time errors, as tests that every reachable state must pass."""

from __future__ import annotations

from collections.abc import Mapping

from prodform.errors import InputError, Position
from prodform.expr import TRUE, Expr, add, all_of, any_of, call, evaluate
from prodform.ir import Assertion, Automaton
from prodform_adapters.prism._compose import Meeting
from prodform_adapters.prism._modules import Command
from prodform_adapters.prism._operators import UNDEFINED, Value
from prodform_adapters.prism._proofs import implies, is_one

# PRISM's 1e-5, and enough more that three times 0.33333 passes after rounding.
_TOLERANCE = 1.000001e-5


class Assertions:
    """Collects what cannot be proved here. `start` is the initial state, if there is only one."""

    def __init__(self, automata: Mapping[str, Automaton], start: Mapping[str, int] | None) -> None:
        self._automata, self._start = automata, start
        self._proved: dict[tuple[Expr, Expr], bool] = {}
        self._found: dict[Expr, Assertion] = {}
        self._meetings: dict[str, list[Meeting]] = {}

    def collected(self) -> tuple[Assertion, ...]:
        return tuple(self._found.values())

    def defined(self, value: Value, position: Position | None, guard: Expr = TRUE) -> Expr:
        """The value's expression, which must be defined wherever the guard holds."""
        if not self._holds(guard, value.defined):
            self._add(~guard | value.defined, UNDEFINED, position)
        return value.expr

    def meeting(self, action: str, meeting: Meeting, discrete: bool) -> None:
        """A guard is always evaluated; the rest of a command, only when its partners are ready."""
        self._meetings.setdefault(action, []).append(meeting)
        doubts = []
        for commands in meeting:
            for command in commands:
                self.defined(Value(command.guard, "bool", command.guard_defined), command.position)
                claims = [(command.rules_defined, UNDEFINED)]
                claims += _distribution(command) if discrete else []
                doubts += [(command, *c) for c in claims if not self._holds(command.guard, c[0])]
        if doubts:
            ready = _ready(meeting)
            for command, claim, message in doubts:
                enabled = command.guard & ready if len(meeting) > 1 else command.guard
                self._add(~enabled | claim, message, command.position)

    def enabled(self, action: str) -> Expr:
        """Where the action can fire, among the meetings seen so far."""
        return any_of(*map(_ready, self._meetings.get(action, ())))

    def _holds(self, guard: Expr, claim: Expr) -> bool:
        if claim is TRUE:
            return True
        if (guard, claim) not in self._proved:
            self._proved[guard, claim] = implies(guard, claim, self._automata)
        return self._proved[guard, claim]

    def _add(self, test: Expr, message: str, position: Position | None) -> None:
        if self._start is not None and not evaluate(test, self._start):
            raise InputError(f"in the initial state, {message}", position)
        if test is not TRUE:
            self._found.setdefault(test, Assertion(test, message, position))


def _ready(meeting: Meeting) -> Expr:
    return all_of(*(any_of(*(command.guard for command in commands)) for commands in meeting))


def near_one(total: Expr, tolerance: float = _TOLERANCE) -> Expr:
    """The test that a DTMC's command must pass."""
    return call("abs", total - 1) <= tolerance


def _total(command: Command) -> Expr:
    return add(*(rule.weight for rule in command.rules))


def _distribution(command: Command) -> list[tuple[Expr, str]]:
    total = _total(command)
    if total.is_constant:
        message = f"the probabilities of this command sum to {total.value:.9g}: make them sum to 1"
    elif is_one(total):
        return []
    else:
        message = "the probabilities of this command do not sum to 1: correct them or the guard"
    return [(near_one(total), message)]


def normalised(command: Command) -> Command:
    """Spread the slack of rounded probabilities, so that a DTMC's choices are equally likely."""
    total = _total(command)
    if not (total.is_constant and 1e-14 < abs(total.value - 1) <= _TOLERANCE):
        return command
    rules = tuple(rule._replace(weight=rule.weight / total) for rule in command.rules)
    return command._replace(rules=rules)
