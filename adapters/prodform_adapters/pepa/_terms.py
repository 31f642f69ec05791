"""The abstract syntax of PEPA. Terms compare by identity, so a deep one is cheap to hash."""

from __future__ import annotations

from typing import TypeAlias

from prodform.errors import Position

TAU = "tau"

Actions: TypeAlias = tuple[str, ...] | None
"""A set of actions. None is the wildcard: all that the partners have in common."""


class Name:
    """A use of a process or of a rate."""

    def __init__(self, name: str, position: Position) -> None:
        self.name, self.position = name, position


class Operation:
    """An arithmetic operator or a function, applied to rates."""

    def __init__(self, operator: str, operands: list[Formula], position: Position) -> None:
        self.operator, self.operands, self.position = operator, operands, position


class Prefix:
    """`(action, rate).target`"""

    def __init__(self, action: str, rate: Formula, target: Term, position: Position) -> None:
        self.action, self.rate, self.target, self.position = action, rate, target, position


class Choice:
    """`P + Q + ...`"""

    def __init__(self, operands: list[Term]) -> None:
        self.operands = operands
        self.position: Position = operands[0].position if operands else Position()


class Cooperation:
    """`P <actions> Q`"""

    def __init__(self, left: Term, actions: Actions, right: Term) -> None:
        self.operands, self.actions = [left, right], actions
        self.position: Position = right.position


class Hiding:
    """`P/{actions}`"""

    def __init__(self, body: Term, actions: Actions) -> None:
        self.operands, self.actions = [body], actions
        self.position: Position = body.position


class Array:
    """`P[size][actions]`"""

    def __init__(self, body: Term, size: Formula, actions: Actions) -> None:
        self.operands, self.size, self.actions = [body], size, actions
        self.position: Position = body.position


Formula: TypeAlias = float | Name | Operation
Composite: TypeAlias = Cooperation | Hiding | Array
Term: TypeAlias = Name | Prefix | Choice | Composite
