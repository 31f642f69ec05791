"""Expressions as the text of a file: states by name, and large shared terms as formulas."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import count

from prodform.errors import InputError
from prodform.expr import Expr, call, nodes, rebuild, var
from prodform.ir import Measure, Model
from prodform_adapters.automata._scope import COMPARISONS

# A term used twice becomes a formula from this many nodes, so the text stays linear in the model.
_FORMULA_SIZE = 40
# A formula's stand-in is a test, a real or a whole number as the formula is, so that nothing
# around it is simplified differently. This finds each kind of stand-in in the text.
_STAND_IN = re.compile(r'exp\("\\u0000r(\w+)"\)|exp\("\\u0000t(\w+)"\) != 0|"\\u0000w(\w+)"')


class Speller:
    """Spells the expressions of one model. `formulas` collects those that it names, in order."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._states = {a.name: frozenset(a.states) for a in model.automata}
        taken = set(self._states).union(*self._states.values())
        self._fresh = (name for number in count(1) if (name := f"f{number}") not in taken)
        self._truth_is_taken = any(
            word in model.index
            or any(word in a.states and self._state(a.name, value) != word for a in model.automata)
            for value, word in enumerate(("false", "true"))
        )
        self._large = _large_shared(list(_expressions(model)))
        self._shown: dict[tuple[Expr, str | None], Expr] = {}
        self._stand_ins: dict[Expr, Expr] = {}
        self.formulas: dict[str, str] = {}

    def __call__(self, expr: Expr, owner: str | None = None) -> str | float:
        """A number as itself, and anything else as text. `owner` is the automaton it updates."""
        shown = self._show(expr, owner)
        if not shown.is_constant:
            return _text(shown)
        if not math.isfinite(shown.value):
            raise InputError(f"a rate, update or measure is {shown.value}: make it a finite number")
        return shown.value

    def _state(self, automaton: str, value: float) -> str | None:
        declared = self._model[automaton]
        place = value - (declared.low or 0)
        return declared.states[int(place)] if place in range(len(declared.states)) else None

    def _show(self, expr: Expr, owner: str | None) -> Expr:
        if (expr, owner) not in self._shown:
            if expr in self._large:
                shown = self._formula(expr)
            else:
                shown = self._operation(expr, owner) if expr.args else self._leaf(expr, owner)
            self._shown[expr, owner] = shown
        return self._shown[expr, owner]

    def _leaf(self, expr: Expr, owner: str | None) -> Expr:
        if expr.is_test:
            return self._formula(expr) if self._truth_is_taken else expr
        if owner is None:
            return expr
        if expr.op == "var":
            # Beside `owner`, this automaton's name would be read as the state of that name.
            return self._formula(expr) if expr.value in self._states[owner] else expr
        state = self._state(owner, expr.value) if expr.is_whole else None
        plain = state is not None and state not in self._states and state not in ("true", "false")
        return var(state) if state and plain else expr

    def _operation(self, expr: Expr, owner: str | None) -> Expr:
        owners: list[str | None] = [None] * len(expr.args)
        if expr.op == "if":
            owners[1:] = owner, owner
        elif expr.op in COMPARISONS:
            owners = [arg.value if arg.op == "var" else None for arg in reversed(expr.args)]
        return rebuild(expr, map(self._show, expr.args, owners))

    def _formula(self, expr: Expr) -> Expr:
        if expr not in self._stand_ins:
            if expr.is_constant:
                body = f"1 = {int(expr.value)}"
            else:
                body = _text(self._operation(expr, None) if expr.args else expr)
            name = next(self._fresh)
            self.formulas[name] = body
            if expr.is_test:
                self._stand_ins[expr] = call("exp", var(f"\0t{name}")).ne(0)
            elif expr.is_whole:
                self._stand_ins[expr] = var(f"\0w{name}")
            else:
                self._stand_ins[expr] = call("exp", var(f"\0r{name}"))
        return self._stand_ins[expr]


def _text(expr: Expr) -> str:
    return _STAND_IN.sub(lambda match: match[match.lastindex or 0], str(expr))


def _expressions(model: Model) -> Iterator[Expr]:
    for rule in (rule for event in model.events for part in event.parts for rule in part):
        yield from (rule.guard, rule.weight, *(value for _, value in rule.updates))
    for measure in model.measures:
        if isinstance(measure, Measure):
            yield from (measure.value, *(reward for _, reward in measure.flows))
    yield from (assertion.test for assertion in model.assertions)
    if model.initial_test is not None:
        yield model.initial_test


def _large_shared(roots: list[Expr]) -> set[Expr]:
    ordered = list(nodes(roots))
    uses = Counter(roots + [arg for node in ordered for arg in node.args])
    sizes: dict[Expr, int] = {}
    large = set()
    for node in ordered:
        size = 1 + sum(sizes[arg] for arg in node.args)
        size += len(node.value) if node.op == "table" else 0
        if size >= _FORMULA_SIZE and uses[node] > 1:
            large.add(node)
        sizes[node] = 1 if node in large else size
    return large
