"""Recursion that does not use Python's stack: generated models nest thousands deep."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")

Recursive: TypeAlias = Generator[Any, Any, T]
"""A function that writes `(yield f(x))` where it would call `f(x)`."""


def run(call: Recursive[T]) -> T:
    """The value of a recursive call."""
    stack: list[Recursive[Any]] = [call]
    value: Any = None
    while stack:
        try:
            stack.append(stack[-1].send(value))
            value = None
        except StopIteration as returned:
            stack.pop()
            value = returned.value
    return value
