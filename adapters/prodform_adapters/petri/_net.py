"""A generalised stochastic Petri net: what every dialect is read into.

Expressions read a place's tokens as the variable of its name, in the marking before the firing.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from prodform.errors import InputError, Position, suggest
from prodform.expr import ONE, TRUE, Expr, add, nodes, var

ArcKind: TypeAlias = Literal["input", "output", "test", "inhibitor"]

MAX_COUNT = 2**53


class Place(NamedTuple):
    """A place, or the tokens of one value in the `coloured` place of that name."""

    name: str
    tokens: int = 0
    capacity: int | None = None
    position: Position | None = None
    coloured: str | None = None


class Arc(NamedTuple):
    """A test arc needs its weight in tokens and moves none. An inhibitor arc needs fewer."""

    kind: ArcKind
    place: str
    weight: Expr = ONE
    position: Position | None = None


class Timing(NamedTuple):
    """When a transition fires. With a `priority` it is immediate, and `rate` is its weight.

    `rate` is None if none is given, or a label still to be read as the user's rates are.
    `servers` is None for infinitely many. `doubt` is a warning about how the rate was read.
    """

    rate: object = None
    servers: Expr | None = ONE
    priority: int | None = None
    doubt: str | None = None


class Transition(NamedTuple):
    """A transition. The bindings of a coloured one are transitions that share its name."""

    name: str
    arcs: Sequence[Arc]
    timing: Timing
    guard: Expr = TRUE
    position: Position | None = None


@dataclass(frozen=True)
class Net:
    name: str
    places: Sequence[Place]
    transitions: Sequence[Transition]
    constants: Mapping[str, float] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    position: Position | None = None

    def token_counts(self) -> dict[str, Expr]:
        """The number of tokens in each place, and of each value in a coloured one."""
        members: dict[str, list[Expr]] = {}
        for place in self.places:
            for name in dict.fromkeys((place.coloured or place.name, place.name)):
                members.setdefault(name, []).append(var(place.name))
        return {name: add(*counts) for name, counts in members.items()}


def as_count(value: Expr, what: str, position: Position | None, least: int = 0) -> int:
    """A constant whole number. `what` is its name in an error, as in "the marking of 'p'"."""
    if not value.is_constant:
        raise InputError(
            f"{what} depends on the tokens in '{value.variables[0]}': make it a constant", position
        )
    if not value.is_whole or not least <= value.value <= MAX_COUNT:
        raise InputError(
            f"{what} is {value.value}: make it a whole number from {least} to 2^53", position
        )
    return int(value.value)


def never_negative(value: Expr) -> bool:
    """Whether that is plain from the expression's shape."""
    known: dict[Expr, bool] = {}
    for node in nodes([value]):
        operands = [known[arg] for arg in node.args]
        if node.is_constant:
            known[node] = node.value >= 0
        elif node.op == "max":
            known[node] = any(operands)
        else:
            known[node] = node.is_test or node.op in ("abs", "exp") or all(operands)
            known[node] &= node.op not in ("log", "table")
    return known[value]


def arc_ends(
    tail: str, head: str, kinds: Mapping[str, str], position: Position
) -> tuple[str, str, bool]:
    """An arc's place and transition, and whether it leaves the place.

    `kinds` says of each node whether it is a "place" or a "transition".
    """
    arc = f"the arc from '{tail}' to '{head}'"
    for end in (tail, head):
        if end not in kinds:
            raise InputError(
                f"{arc} ends nowhere: there is no node '{end}'{suggest(end, kinds)}. "
                "Add the node, or remove the arc",
                position,
            )
    if kinds[tail] == kinds[head]:
        raise InputError(
            f"{arc} joins two {kinds[tail]}s: let it join a place and a transition", position
        )
    return (tail, head, True) if kinds[tail] == "place" else (head, tail, False)


def only_first(kind: str, names: Sequence[str]) -> list[str]:
    """The warning that is due when a file holds several nets."""
    if len(names) == 1:
        return []
    return [f"the file has {len(names)} {kind}s: only the first, '{names[0]}', is solved"]
