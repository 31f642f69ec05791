"""What each operator computes, on scalars and whole arrays alike.

Numbers are 64-bit integers or doubles, and a test counts as 0 or 1 in arithmetic. An undefined
result is NaN or an infinity, never an exception: it matters only where a guard lets it through.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

COMPARISONS = {"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}
TESTS = frozenset({*COMPARISONS, "and", "or", "not"})
_ARRAYS = (np.ndarray, np.generic)


def _number(value: Any) -> Any:
    """Widen tests and narrow integers, which would otherwise wrap around."""
    if isinstance(value, _ARRAYS):
        if value.dtype.kind != "f" and value.dtype != np.int64:
            return value.astype(np.int64)
        return value
    return int(value) if isinstance(value, bool) else value


def _real(value: Any) -> Any:
    return np.asarray(value, dtype=np.float64)


def _product(*args: Any) -> Any:
    # In doubles, so that a large product loses digits instead of wrapping around.
    return reduce(operator.mul, args[1:], _real(args[0]))


def _mod(value: Any, modulus: Any) -> Any:
    if np.all(modulus > 0):
        return np.mod(_number(value), _number(modulus))
    return np.where(modulus > 0, np.mod(_real(value), modulus), np.nan)


def _round(value: Any) -> Any:
    below = np.floor(_real(value))
    return below + (value - below >= 0.5)


def _log(value: Any, base: Any = None) -> Any:
    natural = np.log(_real(value))
    return natural if base is None else natural / np.log(_real(base))


def _fold(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *args: reduce(function, map(_number, args))


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": _fold(operator.add),
    "*": _product,
    "/": lambda a, b: _real(a) / b,
    "^": lambda a, b: np.power(_real(a), _real(b)),
    "min": _fold(np.minimum),
    "max": _fold(np.maximum),
    "mod": _mod,
    "abs": lambda a: np.abs(_number(a)),
    "floor": lambda a: np.floor(_real(a)),
    "ceil": lambda a: np.ceil(_real(a)),
    "round": _round,
    "exp": lambda a: np.exp(_real(a)),
    "log": _log,
    **COMPARISONS,
    "and": lambda *args: reduce(np.logical_and, args),
    "or": lambda *args: reduce(np.logical_or, args),
    "not": np.logical_not,
    "if": lambda test, a, b: np.where(test, _number(a), _number(b)),
}


def look_up(values: tuple[float, ...], index: Any) -> Any:
    """Index a table, holding its first and last entries beyond its ends."""
    return np.take(np.asarray(values), np.asarray(index).astype(np.int64), mode="clip")
