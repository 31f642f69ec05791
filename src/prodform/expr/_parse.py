"""The expression language of YAML models, rates given as text, and conditions."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from prodform.errors import InputError, Position, suggest
from prodform.expr._tree import MAX_DEPTH, Expr, Operand, add, all_of, any_of, call, const, table
from prodform.expr._tree import var as variable
from prodform.reading._grammar import Grammar

_GRAMMAR = Grammar(
    r"""
    ?start: choice
    ?choice: either | either "?" choice ":" choice -> choose
    ?either: both (("|" | "||") both)*
    ?both: negation (("&" | "&&") negation)*
    ?negation: comparison | "!" negation -> negate
    ?comparison: sum (COMPARE sum)?
    ?sum: product ((PLUS | MINUS) product)*
    ?product: signed (TIMES signed)*
    ?signed: power | (PLUS | MINUS) signed -> sign
    ?power: atom ("^" signed)?
    ?atom: NUMBER | NAME | QUOTED | "(" choice ")"
         | NAME "(" choice ("," choice)* ")" -> function

    COMPARE: /<=|>=|==|!=|<|>|=/
    PLUS: "+"
    MINUS: "-"
    TIMES: /[*\/]/
    NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
    NAME: /[^\W\d]\w*/
    QUOTED: /"([^"\\]|\\.)*"/
    %ignore /\s+/
    """,
    names={"NUMBER": "a number", "NAME": "a name", "QUOTED": "a name"}
    | dict.fromkeys(("COMPARE", "TIMES"), "an operator"),
    slips={
        r"[0-9] ?%": "a percentage is not read: write 60% as 0.6",
        r"[0-9] ?(?![eE])[^\W\d_]": "a number takes no unit, and a product needs '*'",
        r"\*\*": "write a power with '^'",
    },
)
_NUMBER = re.compile(r"\s*[-+]?([0-9]++\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*")
_DECIMAL_COMMA = re.compile(r"\s*+[-+]?[0-9. ]++,[0-9]+([eE][-+]?[0-9]+)?\s*")
_ARITY = dict.fromkeys(("floor", "ceil", "round", "abs", "exp", "sqrt"), (1, 1))
_ARITY |= {"log": (1, 2), "mod": (2, 2), "pow": (2, 2)}
_ARITY |= {"min": (1, 10**9), "max": (1, 10**9), "table": (2, 10**9)}


def parse(
    text: str, names: Mapping[str, Operand] | None = None, position: Position | None = None
) -> Expr:
    """Read an expression. It is never run as code.

    `names` says what each name stands for, and any other name is an error. Without it, every
    name is a variable. Errors are reported at `position`.
    """
    if _NUMBER.fullmatch(text):
        return const(float(text))
    if _DECIMAL_COMMA.fullmatch(text):
        raise InputError(
            f"'{text.strip()}' has a comma, which may be a decimal comma or separate thousands: "
            "write numbers like 1234.5",
            position,
        )
    try:
        return _Reader(names).read(_syntax(text), 0)
    except InputError as error:
        shown = text if len(text) <= 60 else text[:57] + "..."
        raise InputError(f"in '{shown}': {error.message}", position) from None


@lru_cache(maxsize=4096)
def _syntax(text: str) -> Any:
    return _GRAMMAR.parse(text)


class _Reader:
    def __init__(self, names: Mapping[str, Operand] | None) -> None:
        self.names = names

    def read(self, node: Any, depth: int) -> Expr:
        if isinstance(node, str):
            return self.leaf(node)
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep: use fewer levels")
        kind, children = node.data, node.children
        if kind in ("function", "sign"):
            args = [self.read(child, depth + 1) for child in children[1:]]
            if kind == "function":
                return _function(str(children[0]), args)
            return -args[0] if children[0] == "-" else args[0]
        if kind in ("comparison", "sum", "product"):
            args = [self.read(child, depth + 1) for child in children[::2]]
            return _infix(kind, args, children[1::2])
        return _PREFIX[kind](*[self.read(child, depth + 1) for child in children])

    def leaf(self, token: Any) -> Expr:
        name = str(token)
        if token.type == "NUMBER":
            return const(float(name))
        if token.type == "QUOTED":
            try:
                name = json.loads(name)
            except ValueError:
                raise InputError(f"the quoted name {name} has a bad escape") from None
        elif name in ("true", "false") and name not in (self.names or ()):
            return const(name == "true")
        if self.names is None:
            return variable(name)
        if name not in self.names:
            raise InputError(f"unknown name '{name}'{suggest(name, self.names)}")
        return const(self.names[name])


_PREFIX: dict[str, Callable[..., Expr]] = {
    "choose": lambda *args: call("if", *args),
    "either": any_of,
    "both": all_of,
    "negate": Expr.__invert__,
    "power": Expr.__pow__,
}


def _infix(kind: str, args: list[Expr], signs: list[str]) -> Expr:
    first, rest = args[0], list(zip(map(str, signs), args[1:], strict=True))
    if kind == "sum":
        return add(first, *(-arg if sign == "-" else arg for sign, arg in rest))
    for sign, arg in rest:
        if sign in (">", ">="):
            first = call(sign.replace(">", "<"), arg, first)
        else:
            first = call("==" if sign == "=" else sign, first, arg)
    return first


def _function(name: str, args: list[Expr]) -> Expr:
    if name not in _ARITY:
        known = ", ".join(sorted(_ARITY))
        raise InputError(f"unknown function '{name}'{suggest(name, _ARITY)}: use one of {known}")
    least, most = _ARITY[name]
    if not least <= len(args) <= most:
        raise InputError(f"{name} cannot take {len(args)} argument(s)")
    if name == "table":
        if not all(arg.is_constant for arg in args[1:]):
            raise InputError("the entries of a table must be constant")
        return table(args[0], [arg.value for arg in args[1:]])
    if name == "sqrt":
        return args[0] ** 0.5
    return call("^" if name == "pow" else name, *args)
