"""GreatSPN's expression language."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from functools import lru_cache, partial
from typing import Any

from prodform.errors import InputError, suggest
from prodform.expr import MAX_DEPTH, TRUE, Expr, add, all_of, any_of, call, const, parse, var, where
from prodform.reading import Grammar
from prodform.reading.xml_tree import Element
from prodform_adapters.petri._net import never_negative

_GRAMMAR = Grammar(
    r"""
    ?start: either
    ?either: both ("||" both)*
    ?both: negation ("&&" negation)*
    ?negation: comparison | "!" negation -> negate
    ?comparison: sum (COMPARE sum)?
    ?sum: product ((PLUS | MINUS) product)*
    ?product: signed (TIMES signed)*
    ?signed: atom | MINUS signed -> minus
    ?atom: NUMBER | NAME | "(" either ")"
         | "#" NAME -> tokens
         | NAME "[" either ("," either)* "]" -> function
         | ("when" either ":" either ";")+ "ever" ":"? either ";" -> cases

    COMPARE: /<=|>=|==|!=|<|>/
    PLUS: "+"
    MINUS: "-"
    TIMES: /[*\/]/
    NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
    NAME: /[^\W\d]\w*/
    %ignore /\s+/
    """,
    names={"NUMBER": "a number", "NAME": "a name"}
    | dict.fromkeys(("COMPARE", "TIMES"), "an operator"),
)
_syntax = lru_cache(maxsize=4096)(_GRAMMAR.parse)

_NUMERAL = re.compile(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?")
_ROUNDING = ("Floor", "Ceil", "Round")


def _quotient(top: Expr, bottom: Expr) -> Expr:
    """Whole-number division, towards zero."""
    ratio = top / bottom
    if never_negative(ratio):
        return call("floor", ratio)
    return where(ratio < 0, call("ceil", ratio), call("floor", ratio))


def _remainder(top: Expr, bottom: Expr) -> Expr:
    if never_negative(top) and never_negative(bottom):
        return call("mod", top, bottom)
    return top - bottom * _quotient(top, bottom)


_FUNCTIONS: dict[str, tuple[int, Callable[..., Expr]]] = {
    **{name: (1, partial(call, name.lower())) for name in ("Abs", "Exp", *_ROUNDING)},
    **{name: (2, partial(call, name.lower())) for name in ("Min", "Max")},
    "Sqrt": (1, lambda value: value**0.5),
    "Pow": (2, partial(call, "^")),
    "Mod": (2, _remainder),
    "If": (3, where),
}


class Formulas:
    """Reads the formulas of one net. `what` names a formula in an error, and `node` holds it.

    `values` holds the parameters so far, `integers` those of type INTEGER, and `unset` the
    templates that have no value.
    """

    def __init__(self, places: Collection[str]) -> None:
        self.places = places
        self.values: dict[str, Expr] = {}
        self.integers: set[str] = set()
        self.unset: list[str] = []

    def number(self, text: str, what: str, node: Element, whole: bool = False) -> Expr:
        """With `whole`, a division of integers drops its remainder."""
        value = self._formula(text, what, node, whole)
        if value.is_test:
            raise InputError(f"{what} is a condition, '{text:.60}': give a number", node.position)
        return value

    def test(self, text: str, what: str, node: Element) -> Expr:
        value = TRUE if text == "True" else self._formula(text, what, node, whole=True)
        if not value.is_test:
            raise InputError(
                f"{what} is a number, '{text:.60}': give a condition, such as #P > 0", node.position
            )
        return value

    def _formula(self, text: str, what: str, node: Element, whole: bool) -> Expr:
        try:
            # Most formulas are one word, and building the parser takes longer than the rest.
            if text.isidentifier():
                return self._name(text)
            if _NUMERAL.fullmatch(text):
                return parse(text)
            tree = _syntax(text)
            return self._read(tree, whole and self._is_integer(tree), 0)
        except InputError as error:
            raise InputError(f"{what}, '{text:.60}': {error.message}", node.position) from None

    def _name(self, name: str) -> Expr:
        if name in self.values:
            return self.values[name]
        if name in ("True", "False"):
            return const(name == "True")
        if name in self.unset:
            settings = ",".join(f"{template}=..." for template in self.unset)
            raise InputError(f"the template '{name}' has no value: set it with --const {settings}")
        if name in self.places:
            raise InputError(f"'{name}' is a place: write #{name} for its tokens")
        raise InputError(f"unknown name '{name}'{suggest(name, [*self.values, *self.unset])}")

    def _is_integer(self, tree: Any) -> bool:
        """Whether GreatSPN takes it for an integer. A condition is typed by itself."""
        stack = [tree]
        while stack:
            node = stack.pop()
            if isinstance(node, str):
                real = node in self.values and node not in self.integers
                if real or node in ("Sqrt", "Exp") or (_is_number(node) and not node.isdigit()):
                    return False
            elif node.data not in ("tokens", "comparison") and node.children[0] not in _ROUNDING:
                stack += node.children
        return True

    def _read(self, node: Any, whole: bool, depth: int) -> Expr:
        if isinstance(node, str):
            return const(float(node)) if _is_number(node) else self._name(str(node))
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep: use fewer levels")
        kind, children = node.data, node.children
        if kind == "tokens":
            name = str(children[0])
            if name not in self.places:
                raise InputError(f"unknown place '{name}'{suggest(name, self.places)}")
            return var(name)
        operands = children
        if kind in ("function", "minus"):
            operands, whole = children[1:], whole and children[0] not in _ROUNDING
        elif kind in ("comparison", "sum", "product"):
            operands = children[::2]
            whole = whole and (kind != "comparison" or all(map(self._is_integer, operands)))
        args = [self._read(operand, whole, depth + 1) for operand in operands]
        if kind == "function":
            return _function(str(children[0]), args)
        if kind in _PREFIX:
            return _PREFIX[kind](*args)
        return _infix(args, [str(sign) for sign in children[1::2]], whole)


def _is_number(token: Any) -> bool:
    return bool(token.type == "NUMBER")


def _cases(*args: Expr) -> Expr:
    value = args[-1]
    for index in range(len(args) - 3, -1, -2):
        value = where(args[index], args[index + 1], value)
    return value


_PREFIX: dict[str, Callable[..., Expr]] = {
    "either": any_of,
    "both": all_of,
    "negate": Expr.__invert__,
    "minus": Expr.__neg__,
    "cases": _cases,
}
_INFIX: dict[str, Callable[[Expr, Expr], Expr]] = {">": Expr.__gt__, ">=": Expr.__ge__}


def _infix(args: list[Expr], signs: list[str], whole: bool) -> Expr:
    value, steps = args[0], zip(signs, args[1:], strict=True)
    if signs[0] in "+-":
        return add(value, *(-arg if sign == "-" else arg for sign, arg in steps))
    for sign, arg in steps:
        operator = _quotient if whole and sign == "/" else _INFIX.get(sign, partial(call, sign))
        value = operator(value, arg)
    return value


def _function(name: str, args: list[Expr]) -> Expr:
    if name not in _FUNCTIONS:
        raise InputError(
            f"the function {name} is not supported{suggest(name, _FUNCTIONS)}: "
            f"use {', '.join(sorted(_FUNCTIONS))}"
        )
    count, function = _FUNCTIONS[name]
    if len(args) != count:
        raise InputError(f"{name} takes {count} argument(s), not {len(args)}")
    return function(*args)
