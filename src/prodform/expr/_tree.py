"""The expression tree and its constructors.

Nodes are immutable and interned: equal expressions are one object, so `is` compares them and a
formula used a million times is stored once. Constructors fold constants, but regroup only where
the arithmetic is exact, so `floor(0.1 * x * 30)` rounds as its author's tool would round it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

from prodform.errors import InputError
from prodform.expr._operators import COMPARISONS, OPERATORS, TESTS, look_up

MAX_DEPTH = 250
_EXACT = 2**53
_ARRAYS = (np.ndarray, np.generic)
_WHOLE = frozenset({"var", "floor", "ceil", "round", *TESTS})
_WHOLE_IF_OPERANDS_ARE = frozenset({"+", "*", "min", "max", "mod", "abs", "if"})

Operand: TypeAlias = "Expr | float"


class Expr:
    """A function of the state. Build one from `var` and `const` with the usual operators.

    `op` is "const" or "var" (with `value`), "table" (entries in `value`, the index in `args`),
    or an operator over `args`: `+ * / ^ min max mod abs floor ceil round exp log < <= == !=
    and or not if`. Equality tests are spelt `a.eq(b)` and `a.ne(b)`; `& | ~` join tests.
    """

    __slots__ = ("__weakref__", "_variables", "args", "depth", "is_whole", "op", "value")
    __array_ufunc__ = None

    op: str
    args: tuple[Expr, ...]
    value: Any
    depth: int
    is_whole: bool
    _variables: tuple[str, ...] | None

    @property
    def is_constant(self) -> bool:
        return self.op == "const"

    @property
    def is_test(self) -> bool:
        return self.op in TESTS or isinstance(self.value, bool)

    @property
    def variables(self) -> tuple[str, ...]:
        """The automata that it reads, sorted by name."""
        if self._variables is None:
            read = [arg.variables for arg in self.args if arg.op != "const"]
            self._variables = read[0] if len(read) == 1 else tuple(sorted(set().union(*read)))
        return self._variables

    def __add__(self, other: Operand) -> Expr:
        return add(self, other)

    def __radd__(self, other: Operand) -> Expr:
        return add(other, self)

    def __sub__(self, other: Operand) -> Expr:
        return add(self, multiply(-1, other))

    def __rsub__(self, other: Operand) -> Expr:
        return add(other, -self)

    def __neg__(self) -> Expr:
        return multiply(-1, self)

    def __mul__(self, other: Operand) -> Expr:
        return multiply(self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return multiply(other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return call("/", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return call("/", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return call("^", self, other)

    def __rpow__(self, other: Operand) -> Expr:
        return call("^", other, self)

    def __lt__(self, other: Operand) -> Expr:
        return call("<", self, other)

    def __le__(self, other: Operand) -> Expr:
        return call("<=", self, other)

    def __gt__(self, other: Operand) -> Expr:
        return call("<", other, self)

    def __ge__(self, other: Operand) -> Expr:
        return call("<=", other, self)

    def eq(self, other: Operand) -> Expr:
        return call("==", self, other)

    def ne(self, other: Operand) -> Expr:
        return call("!=", self, other)

    def __and__(self, other: Operand) -> Expr:
        return all_of(self, other)

    def __or__(self, other: Operand) -> Expr:
        return any_of(self, other)

    def __invert__(self) -> Expr:
        return call("not", self)

    def __bool__(self) -> bool:
        raise TypeError("an expression has no truth value: use & | ~, or compare with `is`")

    def __reduce__(self) -> tuple[Any, ...]:
        return _node, (self.op, self.args, self.value)

    def __str__(self) -> str:
        from prodform.expr._format import to_text

        return to_text(self)

    def __repr__(self) -> str:
        return f"Expr({str(self)!r})"


# Large models build the same few expressions over and over.
_remembered = lru_cache(maxsize=1 << 14, typed=True)
_interned: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()


def _node(op: str, args: tuple[Expr, ...], value: Any = None) -> Expr:
    key = (op, args, value, value.__class__)
    node = _interned.get(key)
    if node is not None:
        return node
    node = Expr()
    node.op, node.args, node.value = op, args, value
    node.depth = 1 + max([arg.depth for arg in args]) if args else 0
    if node.depth > MAX_DEPTH:
        raise InputError(
            f"an expression is nested more than {MAX_DEPTH} deep: write it with fewer levels"
        )
    node._variables = None if args else (value,) if op == "var" else ()
    if op == "const":
        node.is_whole = isinstance(value, int)
    elif op == "table":
        node.is_whole = all(isinstance(entry, int) for entry in value)
    else:
        node.is_whole = op in _WHOLE or (
            op in _WHOLE_IF_OPERANDS_ARE and all(arg.is_whole for arg in args)
        )
    _interned[key] = node
    return node


def _plain(value: Any) -> bool | int | float:
    """A Python scalar; whole numbers become ints, so that 2.0 and 2 are one node."""
    if isinstance(value, _ARRAYS):
        value = value.item()
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) <= _EXACT else value
    if not isinstance(value, int):
        raise TypeError(f"expected a number or an expression, not {type(value).__name__}")
    if abs(value) <= _EXACT:
        return value
    return float(value) if value.bit_length() < 1024 else math.inf if value > 0 else -math.inf


def const(value: Operand) -> Expr:
    """A number or a truth value. An expression passes through."""
    if isinstance(value, Expr):
        return value
    return _constant(value if value.__class__ in (int, float) else _plain(value))


@_remembered
def _constant(value: float) -> Expr:
    return _node("const", (), _plain(value))


def var(name: str) -> Expr:
    """The current value of an automaton."""
    return _node("var", (), name)


TRUE, FALSE, ZERO, ONE = const(True), const(False), const(0), const(1)


def _folded(op: str, args: Iterable[Expr]) -> Expr:
    with np.errstate(all="ignore"):
        return const(OPERATORS[op](*(arg.value for arg in args)))


def add(*terms: Operand) -> Expr:
    """The sum of any number of terms."""
    return _sum(*map(const, terms))


@_remembered
def _sum(*terms: Expr) -> Expr:
    args = list(terms)
    if all(arg.is_whole for arg in args):
        return _whole_sum(args)
    if args[0].op == "+":
        args[:1] = args[0].args
    leading, count = 0, 0
    while count < len(args) and args[count].op == "const":
        leading += args[count].value
        count += 1
    args = [arg for arg in (const(leading), *args[count:]) if arg is not ZERO]
    return _node("+", tuple(args)) if len(args) > 1 else args[0] if args else ZERO


def _whole_sum(args: list[Expr]) -> Expr:
    """Collect like terms, which is exact in integers."""
    counts: dict[Expr, int] = {}
    offset = 0
    stack = [(arg, 1) for arg in reversed(args)]
    while stack:
        arg, times = stack.pop()
        if arg.op == "const":
            offset += times * arg.value
        elif arg.op == "+":
            stack += [(inner, times) for inner in reversed(arg.args)]
        elif arg.op == "*" and len(arg.args) == 2 and arg.args[0].op == "const":
            stack.append((arg.args[1], times * arg.args[0].value))
        else:
            counts[arg] = counts.get(arg, 0) + times
    terms = [arg if n == 1 else _node("*", (const(n), arg)) for arg, n in counts.items() if n]
    if offset:
        terms.append(const(offset))
    return _node("+", tuple(terms)) if len(terms) > 1 else terms[0] if terms else ZERO


def multiply(*factors: Operand) -> Expr:
    """The product of any number of factors."""
    return _product(*map(const, factors))


@_remembered
def _product(*factors: Expr) -> Expr:
    args = list(factors)
    if len(args) == 2 and args[0].value == -1 and args[1].op == "*":
        args.reverse()
    if args and args[0].op == "*":
        args[:1] = args[0].args
    whole = all(arg.is_whole for arg in args)
    scale: float = 1
    rest: list[Expr] = []
    for arg in args:
        # A sign moves exactly, as do the first two factors; others only when all are whole.
        early = not rest or (len(rest) == 1 and abs(scale) == 1)
        if arg.op == "const" and (whole or early or arg.value == -1):
            scale = _plain(scale * arg.value)
        elif arg is ZERO:
            scale = 0
        elif arg is not ONE:
            rest.append(arg)
    if not rest or scale == 0:
        return const(scale)
    if scale != 1:
        rest.insert(0, const(scale))
    return _node("*", tuple(rest)) if len(rest) > 1 else rest[0]


def _test(value: Operand) -> Expr:
    arg = const(value)
    return arg if arg.is_test else call("!=", arg, ZERO)


def _join(op: str, tests: tuple[Operand, ...], neutral: Expr, decisive: Expr) -> Expr:
    if len(tests) == 1:
        return _test(tests[0])
    args: dict[Expr, None] = {}
    for arg in map(_test, tests):
        if arg is decisive:
            return decisive
        if arg is not neutral:
            args.update(dict.fromkeys(arg.args if arg.op == op else (arg,)))
    return _node(op, tuple(args)) if len(args) > 1 else next(iter(args), neutral)


def all_of(*tests: Operand) -> Expr:
    """The conjunction of any number of tests."""
    return _join("and", tests, TRUE, FALSE)


def any_of(*tests: Operand) -> Expr:
    """The disjunction of any number of tests."""
    return _join("or", tests, FALSE, TRUE)


def where(test: Operand, then: Operand, otherwise: Operand) -> Expr:
    """`test ? then : otherwise`. The branch not taken may be undefined."""
    test, then, otherwise = _test(test), const(then), const(otherwise)
    if test.op == "const" or then is otherwise:
        return otherwise if test is FALSE else then
    if then.is_test and otherwise.is_test:
        return (test & then) | (~test & otherwise)
    return _node("if", (test, then, otherwise))


def table(index: Operand, values: Iterable[float]) -> Expr:
    """`values[index]`, counting from 0. Beyond either end the nearest entry holds."""
    index, entries = const(index), tuple(_plain(value) + 0 for value in values)
    if index.op == "const" or len(set(entries)) == 1:
        return const(look_up(entries, index.value if index.op == "const" else 0))
    return _node("table", (index,), entries)


def _negation(test: Expr) -> Expr:
    if test.op == "not":
        return test.args[0]
    if test.op in COMPARISONS and all(arg.is_whole for arg in test.args):
        opposite = {"<": "<=", "<=": "<", "==": "!=", "!=": "=="}[test.op]
        return _node(opposite, test.args[::-1] if "<" in opposite else test.args)
    return _node("not", (test,))


_CONSTRUCTORS: dict[str, Any] = {
    "+": add,
    "*": multiply,
    "and": all_of,
    "or": any_of,
    "if": where,
}


def call(op: str, *operands: Operand) -> Expr:
    """Apply the operator named as in `Expr.op`: `call("min", n, 2)`.

    `round` sends halves upwards, `mod` is never negative, and `log` takes an optional base.
    """
    if op in _CONSTRUCTORS:
        return _CONSTRUCTORS[op](*operands)
    if op not in OPERATORS:
        raise ValueError(f"unknown operator {op!r}")
    return _applied(op, *map(const, operands))


@_remembered
def _applied(op: str, *args: Expr) -> Expr:
    if all(arg.op == "const" for arg in args):
        return _folded(op, args)
    if op == "not":
        return _negation(_test(args[0]))
    if op in ("min", "max"):
        args = tuple(dict.fromkeys(args))
        if len(args) == 1:
            return args[0]
    elif op in ("==", "!=") and args[0].op == "const":
        args = args[::-1]
    elif (op in ("/", "^") and args[1] is ONE) or (
        op in ("floor", "ceil", "round") and args[0].is_whole
    ):
        return args[0]
    return _node(op, args)
