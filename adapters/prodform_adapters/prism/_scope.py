"""What names stand for, and the typed value of an expression."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

from lark import Token

from prodform.errors import InputError, suggest
from prodform.expr import FALSE, TRUE, const, var
from prodform_adapters.prism._operators import OPERATIONS, UNDEFINED, Value
from prodform_adapters.prism._syntax import (
    Definition,
    File,
    Node,
    Term,
    Type,
    names_in,
    postorder,
    unquoted,
)

_ARTICLED = {"int": "an int", "double": "a double", "bool": "a bool"}
_REMEDIES = {
    ("int", "double"): "use floor, ceil or round ('/' always gives a double)",
    ("int", "bool"): "count with (test ? 1 : 0)",
    ("double", "bool"): "count with (test ? 1 : 0)",
    ("bool", "int"): "compare it, as in x > 0",
    ("bool", "double"): "compare it, as in x > 0",
}


class _UnsetError(InputError):
    """A constant has no value, which matters only if something needs it."""


class Scope:
    """Reads the expressions of one file. A name that it lacks is looked up in `outer`."""

    def __init__(self, file: File, outer: Scope | None = None) -> None:
        self.file, self.outer = file, outer
        self.definitions: dict[str, Definition] = {}
        self.variables: dict[str, Type] = {}
        self.labels: dict[str, Value] | None = None
        self.renaming: Mapping[str, str] = {}
        self._values: dict[str, Value] = {"true": Value(TRUE, "bool")}
        self._values["false"] = Value(FALSE, "bool")

    def declare(self, overrides: Mapping[str, float]) -> None:
        """Take in the file's constants and formulas."""
        for definition in self.file.all(Definition):
            name = definition.name.value
            self._claim(name, definition.name)
            self.definitions[name] = definition
            if definition.type and name in overrides:
                self._values[name] = self._override(definition, definition.type, overrides[name])
        uses = {
            name: [used.value for used in names_in(definition.value)]
            for name, definition in self.definitions.items()
        }
        try:
            TopologicalSorter(uses).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            shown = " -> ".join(cycle if len(cycle) < 12 else [*cycle[:10], "...", cycle[0]])
            message = f"'{cycle[0]}' is defined in terms of itself ({shown}): break the cycle"
            raise self.file.error(self.definitions[cycle[0]].name, message) from None

    def declare_variable(self, name: str, type_: Type, place: Token) -> None:
        self._claim(name, place)
        self.variables[name] = type_
        self._values[name] = Value(var(name).eq(1) if type_ == "bool" else var(name), type_)

    def renamed(self, renaming: Mapping[str, str]) -> Scope:
        """The scope of a copied module. Formulas are read again, so their names are renamed."""
        if not renaming:
            return self
        scope = Scope(self.file, self)
        scope.renaming = renaming
        return scope

    def check_definitions(self) -> dict[str, float]:
        """Check every definition, used or not, and return the constants that have a value."""
        constants, unset = {}, set()
        for name, definition in self.definitions.items():
            # Retrying a definition that waits for a constant would make long chains quadratic.
            if name in self._values or not any(u in unset for u in names_in(definition.value)):
                with suppress(_UnsetError):
                    self._leaf(definition.name)
            if name not in self._values:
                unset.add(name)
            elif definition.type:
                constants[name] = self._values[name].expr.value
        return constants

    def read(self, term: Term, type_: Type, role: str) -> Value:
        """The value of an expression, whose `role` in the file calls for this type."""
        value = self._value(term)
        if value.type != type_ and (type_, value.type) != ("double", "int"):
            wanted = "a number" if type_ == "double" else _ARTICLED[type_]
            raise self.file.error(
                term,
                f"{role} must be {wanted}, but this is {_ARTICLED[value.type]}: "
                f"{_REMEDIES[type_, value.type]}",
            )
        return value

    def constant(self, term: Term, type_: Type, role: str) -> float:
        """The value of an expression that may not depend on the state."""
        expr, _, defined = self.read(term, type_, role)
        if not expr.is_constant:
            message = f"{role} reads the variable '{expr.variables[0]}': use only constants"
        elif defined is FALSE:
            message = f"{role} is undefined: {UNDEFINED}"
        elif type_ == "int" and not expr.is_whole:
            message = f"{role} is {expr.value}, which is beyond the integers: make it smaller"
        else:
            return expr.value
        raise self.file.error(term, message)

    def _claim(self, name: str, place: Token) -> None:
        if name in ("true", "false"):
            raise self.file.error(place, f"'{name}' is a keyword: choose another name")
        for scope in filter(None, (self, self.outer)):
            if name in scope.variables or name in scope.definitions:
                raise self.file.error(place, f"'{name}' is declared twice: rename one")

    def _override(self, definition: Definition, type_: Type, given: float) -> Value:
        expr = const(given)
        if type_ == "bool" and given in (0, 1):
            return Value(const(bool(given)), type_)
        if type_ != "bool" and not expr.is_test and (type_ == "double" or expr.is_whole):
            return Value(expr, type_)
        raise self.file.error(
            definition.name,
            f"--const sets '{definition.name}' to {expr}, but it is declared {type_}: "
            f"give it {_ARTICLED[type_]}",
        )

    def _value(self, root: Term) -> Value:
        if not isinstance(root, Node):
            return self._leaf(root)
        stack: list[Value] = []
        for term in postorder(root):
            if isinstance(term, Node):
                count = len(term.args)
                stack[-count:] = [self._apply(term, stack[-count:])]
            else:
                stack.append(self._leaf(term))
        return stack[0]

    def _apply(self, node: Node, args: list[Value]) -> Value:
        words = [self.renaming.get(word.value, word.value) for word in node.words]
        try:
            return OPERATIONS[node.kind](words, args)
        except InputError as error:
            raise self.file.error(node, error.message) from None

    def _leaf(self, token: Token) -> Value:
        text = token.value
        if text not in self._values:
            if token.type == "QUOTED":
                return self._label(token)
            if token.type == "NUMBER":
                self._values[text] = Value(
                    const(float(text)), "int" if text.isdigit() else "double"
                )
            else:
                self._resolve(token)
        return self._values[text]

    def _label(self, token: Token) -> Value:
        name = unquoted(token)
        if self.labels is None:
            message = f"the label {token} can stand only in a property: use a formula here"
        elif name not in self.labels:
            message = f"unknown label {token}{suggest(name, self.labels)}: define it before its use"
        else:
            return self.labels[name]
        raise self.file.error(token, message)

    def _own_definition(self, name: str) -> Definition | None:
        if self.renaming and self.outer:
            definition = self.outer.definitions.get(name)
            return definition if definition and definition.type is None else None
        return self.definitions.get(name)

    def _resolve(self, first: Token) -> None:
        """Give a name its value, after those that it uses, without recursion."""
        stack = [first]
        while stack:
            token = stack[-1]
            definition = self._own_definition(token.value)
            if token.value in self._values:
                stack.pop()
            elif definition is None:
                self._values[token.value] = self._inherited(token)
            elif waiting := self._unresolved(names_in(definition.value)):
                stack += waiting
            else:
                self._values[token.value] = self._defined(definition)

    def _unresolved(self, tokens: Iterable[Token]) -> list[Token]:
        return [token for token in tokens if token.type == "NAME" and token not in self._values]

    def _inherited(self, token: Token) -> Value:
        name, outer = self.renaming.get(token.value, token.value), self.outer
        if outer and (name in outer.variables or name in outer.definitions):
            return outer._leaf(token.update(value=name))
        known = [n for s in (self, outer) if s for n in (*s.variables, *s.definitions)]
        origin = f", to which a module renames '{token}'" if name != token.value else ""
        raise self.file.error(
            token,
            f"unknown name '{name}'{origin}{suggest(name, [*known, 'true', 'false'])}: "
            "declare it as a variable, a constant or a formula",
        )

    def _defined(self, definition: Definition) -> Value:
        name, type_, term = definition
        if term is None:
            unset = [n for n, d in self.definitions.items() if d.value is None]
            setting = ",".join([f"{n}=..." for n in unset if n not in self._values][:12])
            raise _UnsetError(
                f"the constant '{name}' has no value: set it with --const {setting}",
                self.file.at(name),
            )
        if type_ is None:
            return self._value(term)
        return Value(const(self.constant(term, type_, f"the {type_} constant '{name}'")), type_)
