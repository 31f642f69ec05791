"""PRISM's operators and functions: their types, their values, and where they are defined."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from prodform.errors import InputError, suggest
from prodform.expr import FALSE, TRUE, Expr, add, all_of, any_of, call, multiply, where
from prodform_adapters.prism._syntax import Type

UNDEFINED = "mod needs a positive divisor, and a power of integers an exponent of 0 or more"

_LONGEST_CHAIN = 32
_ARITY: dict[str, tuple[int, float]] = dict.fromkeys(("floor", "ceil", "round"), (1, 1))
_ARITY |= dict.fromkeys(("pow", "mod", "log"), (2, 2))
_ARITY |= dict.fromkeys(("min", "max"), (1, math.inf))
_INSTEAD = {"sqrt": "pow(x, 0.5)", "exp": "pow(2.718281828459045, x)", "abs": "max(x, -x)"}


class Value(NamedTuple):
    """A typed expression. Evaluating it is an error in the states where `defined` fails."""

    expr: Expr
    type: Type
    defined: Expr = TRUE


def _all_defined(args: Iterable[Value]) -> Expr:
    tests = [arg.defined for arg in args if arg.defined is not TRUE]
    return all_of(*tests) if tests else TRUE


def _number_type(sign: str, args: list[Value]) -> Type:
    types = [arg.type for arg in args]
    if "bool" in types:
        raise InputError(f"'{sign}' needs numbers, but is given a bool: count with (test ? 1 : 0)")
    return "double" if "double" in types else "int"


def _tests(sign: str, args: list[Value]) -> list[Expr]:
    if any(arg.type != "bool" for arg in args):
        raise InputError(f"'{sign}' needs a bool, but is given a number: compare it, as in x > 0")
    return [arg.expr for arg in args]


def _sum(signs: list[str], args: list[Value]) -> Value:
    type_ = _number_type(signs[0], args)
    terms = [-a.expr if sign == "-" else a.expr for sign, a in zip(signs, args[1:], strict=True)]
    return Value(add(args[0].expr, *terms), type_, _all_defined(args))


def _product(signs: list[str], args: list[Value]) -> Value:
    type_ = _number_type(signs[0], args)
    factors = [args[0].expr]
    for sign, arg in zip(signs, args[1:], strict=True):
        if sign == "/":
            factors, type_ = [multiply(*factors) / arg.expr], "double"
        else:
            factors.append(arg.expr)
    product = multiply(*factors) if len(factors) > 1 else factors[0]
    return Value(product, type_, _all_defined(args))


def _minus(signs: list[str], args: list[Value]) -> Value:
    return Value(-args[0].expr, _number_type("-", args), args[0].defined)


def _power(signs: list[str], args: list[Value]) -> Value:
    type_ = _number_type(signs[0], args)
    base, exponent = args[0].expr, args[1].expr
    defined = _all_defined(args) & (exponent >= 0 if type_ == "int" else TRUE)
    return Value(base**exponent, type_, defined)


def _same(left: Expr, right: Expr) -> Expr:
    """Whether two tests agree; `b = true` is just `b`."""
    if left.is_constant:
        left, right = right, left
    return left if right is TRUE else ~left if right is FALSE else left.eq(right)


def _comparison(signs: list[str], args: list[Value]) -> Value:
    left = args[0]
    for sign, right in zip(signs, args[1:], strict=True):
        if sign in ("=", "!=", "<=>") and left.type == right.type == "bool":
            test = _same(left.expr, ~right.expr if sign == "!=" else right.expr)
        else:
            _number_type(sign, [left, right])
            if sign in (">", ">="):
                test = call(sign.replace(">", "<"), right.expr, left.expr)
            else:
                test = call("==" if sign == "=" else sign, left.expr, right.expr)
        left = Value(test, "bool", _all_defined((left, right)))
    return left


def _iff(signs: list[str], args: list[Value]) -> Value:
    _tests("<=>", args)
    return _comparison(signs, args)


def _not(signs: list[str], args: list[Value]) -> Value:
    return Value(~_tests("!", args)[0], "bool", args[0].defined)


def _defined_until(args: list[Value], stop: Callable[[Expr], Expr]) -> Expr:
    """An operand need not be defined where an earlier one has settled the result."""
    defined = TRUE
    if any(arg.defined is not TRUE for arg in args):
        for arg in reversed(args):
            defined = arg.defined & (stop(arg.expr) | defined)
    return defined


def _and(signs: list[str], args: list[Value]) -> Value:
    return Value(all_of(*_tests("&", args)), "bool", _defined_until(args, lambda test: ~test))


def _or(signs: list[str], args: list[Value]) -> Value:
    return Value(any_of(*_tests(signs[0], args)), "bool", _defined_until(args, lambda test: test))


def _implies(signs: list[str], args: list[Value]) -> Value:
    _tests("=>", args)
    return _or(signs, [*(_not(signs, [premise]) for premise in args[:-1]), args[-1]])


def _first_match(tests: list[Expr], values: list[Expr]) -> Expr:
    """The value beside the first test that holds, else the last value.

    Files spell tables of thousands of entries this way, so a long chain is halved, not nested.
    """
    if len(tests) > _LONGEST_CHAIN:
        half = len(tests) // 2
        early = _first_match(tests[: half - 1], values[:half])
        return where(any_of(*tests[:half]), early, _first_match(tests[half:], values[half:]))
    result = values[-1]
    for test, value in zip(reversed(tests), reversed(values[:-1]), strict=True):
        result = where(test, value, result)
    return result


def _choice(signs: list[str], args: list[Value]) -> Value:
    conditions, branches = args[:-1:2], [*args[1::2], args[-1]]
    tests = _tests("?", conditions)
    logical = all(branch.type == "bool" for branch in branches)
    if not logical and any(branch.type == "bool" for branch in branches):
        raise InputError("one branch of '? :' is a bool and another a number: make them alike")
    defined = _defined_until(conditions, lambda test: test)
    if _all_defined(branches) is not TRUE:
        defined &= _first_match(tests, [branch.defined for branch in branches])
    value = _first_match(tests, [branch.expr for branch in branches])
    return Value(value, "bool" if logical else _number_type("?", branches), defined)


def _function(words: list[str], args: list[Value]) -> Value:
    [name] = words
    if name not in _ARITY:
        remedy = f"write {_INSTEAD[name]}" if name in _INSTEAD else f"use {', '.join(_ARITY)}"
        raise InputError(f"PRISM has no function '{name}'{suggest(name, _ARITY)}: {remedy}")
    least, most = _ARITY[name]
    if not least <= len(args) <= most:
        raise InputError(f"{name} takes {least} argument(s), but is given {len(args)}")
    if name == "pow":
        return _power(words, args)
    type_, defined = _number_type(name, args), _all_defined(args)
    if name == "mod":
        if type_ != "int":
            raise InputError("mod needs ints, but is given a double: use floor, ceil or round")
        defined &= args[1].expr > 0
    elif name not in ("min", "max"):
        type_ = "double" if name == "log" else "int"
    return Value(call(name, *(arg.expr for arg in args)), type_, defined)


OPERATIONS: dict[str, Callable[[list[str], list[Value]], Value]] = {
    "sum": _sum,
    "product": _product,
    "minus": _minus,
    "power": _power,
    "order": _comparison,
    "equality": _comparison,
    "iff": _iff,
    "not": _not,
    "and": _and,
    "or": _or,
    "implies": _implies,
    "choice": _choice,
    "function": _function,
}
