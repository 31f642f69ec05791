"""What the names in an expression stand for.

A state's name has a value only beside its automaton: in a comparison with it, or as what an
update gives it. So two automata may both have a state `idle`, and neither can borrow the other's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from prodform.errors import suggest
from prodform.expr import Expr, const, rebuild, var
from prodform.ir import Automaton
from prodform.reading.yaml_tree import Map, Node
from prodform_adapters.automata._defaults import state_values

COMPARISONS = ("==", "!=", "<", "<=")
# Marks a name that may be a state, until its place in the expression is known.
_PENDING = "\0"


class Scope:
    """The parameters, automata, states and formulas of one file."""

    def __init__(self, root: Map, parameters: Mapping[str, float], automata: Sequence[Automaton]):
        self._states = {automaton.name: state_values(automaton) for automaton in automata}
        self._names: dict[str, Expr | float] = {name: var(name) for name in self._states}
        for states in self._states.values():
            self._names |= {
                name: var(_PENDING + name)
                for name, value in states.items()
                if name not in ("false", "true") or value != (name == "true")
            }
        for key, _ in root["parameters"].as_map("`parameters`").pairs():
            self._define(key, key.text, parameters[key.text])
        for key, value in root["formulas"].as_map("`formulas`").pairs():
            self._define(key, key.text, self.expression(value, f"the formula '{key.text}'"))

    def _define(self, key: Node, name: str, value: Expr | float) -> None:
        if name in self._names:
            raise key.error(
                f"'{name}' is already the name of an automaton, a state or a parameter: rename one"
            )
        self._names[name] = value

    def automaton(self, node: Node, what: str) -> str:
        """The name of an automaton."""
        name = text(node, what)
        if name not in self._states:
            raise node.error(
                f"unknown automaton '{name}'{suggest(name, self._states)}: "
                "declare it under `automata`"
            )
        return name

    def expression(self, node: Node, what: str, owner: str | None = None) -> Expr:
        """An expression. It may give a state of the automaton `owner` by name."""
        return self._resolve(node.as_expression(what, self._names), owner, node)

    def _resolve(self, expr: Expr, owner: str | None, node: Node) -> Expr:
        if not any(name.startswith(_PENDING) for name in expr.variables):
            return expr
        if expr.op == "var":
            return self._pending(expr.value[1:], owner, node)
        owners: list[str | None] = [None] * len(expr.args)
        if expr.op == "if":
            owners[1:] = owner, owner
        elif expr.op in COMPARISONS:
            left, right = (self._automaton_in(arg) for arg in expr.args)
            on_right = left is not None and (right is None or right in self._states[left])
            owners = [None, left] if on_right else [right, None]
        pairs = zip(expr.args, owners, strict=True)
        return rebuild(expr, [self._resolve(arg, own, node) for arg, own in pairs])

    def _automaton_in(self, expr: Expr) -> str | None:
        name = expr.value.removeprefix(_PENDING) if expr.op == "var" else None
        return name if name in self._states else None

    def _pending(self, name: str, owner: str | None, node: Node) -> Expr:
        states = {} if owner is None else self._states[owner]
        if name in states:
            return const(states[name])
        if name in self._states:
            return var(name)
        home = next(automaton for automaton, own in self._states.items() if name in own)
        if owner is None:
            raise node.error(f"'{name}' is a state, not a number: write `{home} = {name}`")
        raise node.error(
            f"'{name}' is a state of '{home}', not of '{owner}'{suggest(name, states)}: "
            "correct one of the names"
        )


def text(node: Node, what: str) -> str:
    """A name, which may be the empty one if it is written as ""."""
    return "" if getattr(node, "text", None) == "" and not node.is_empty else node.as_text(what)
