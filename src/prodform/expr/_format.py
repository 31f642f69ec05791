"""Expressions as text that `parse` reads back."""

from __future__ import annotations

import json
import math
import re

from prodform.expr._tree import Expr

_PLAIN_NAME = re.compile(r"[^\W\d]\w*")
_RESERVED = frozenset({"true", "false"})
_LEVELS = {"if": 0, "or": 1, "and": 2, "not": 3, "==": 4, "!=": 4, "<": 4, "<=": 4}
_LEVELS |= {"+": 5, "*": 6, "/": 6, "^": 8}
_SIGN, _ATOM = 7, 9
_SPELLING = {"or": "|", "and": "&", "==": "="}


def quote(name: str) -> str:
    """A name as an expression spells it: in double quotes unless it is a plain word."""
    if _PLAIN_NAME.fullmatch(name) and name not in _RESERVED:
        return name
    return json.dumps(name, ensure_ascii=False)


def _constant(value: float) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if math.isfinite(value):
        return repr(value)
    return "(0 / 0)" if math.isnan(value) else "(1 / 0)" if value > 0 else "(-1 / 0)"


def _negative(term: Expr) -> bool:
    first = term.args[0] if term.op == "*" else term
    return first.op == "const" and first.value < 0


def to_text(expr: Expr, level: int = 0) -> str:
    """Write it, in parentheses if it binds more loosely than `level`."""
    op, args = expr.op, expr.args
    own = _LEVELS.get(op, _ATOM)
    if op == "const":
        text, own = _constant(expr.value), _SIGN if expr.value < 0 else _ATOM
    elif op == "var":
        text = quote(expr.value)
    elif op == "table":
        text = f"table({to_text(args[0])}, {', '.join(map(_constant, expr.value))})"
    elif op == "if":
        text = f"{to_text(args[0], 1)} ? {to_text(args[1], 1)} : {to_text(args[2])}"
    elif op == "not":
        text = "!" + to_text(args[0], _ATOM)
    elif op == "+":
        text = to_text(args[0], own) + "".join(
            f" - {to_text(-arg, own + 1)}" if _negative(arg) else f" + {to_text(arg, own + 1)}"
            for arg in args[1:]
        )
    elif op in ("<", "<=") and args[0].op == "const":
        text = f"{to_text(args[1], own + 1)} {op.replace('<', '>')} {to_text(args[0], own + 1)}"
    elif own < _ATOM:
        first = to_text(args[0], own if op in ("*", "/") else own + 1)
        others = [to_text(arg, own + 1) for arg in args[1:]]
        text = f" {_SPELLING.get(op, op)} ".join([first, *others])
    else:
        text = f"{op}({', '.join([to_text(arg) for arg in args])})"
    return f"({text})" if own < level else text
