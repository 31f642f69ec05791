"""What a subsystem offers for one action, and the events that this comes to.

The apparent rate of partners that interleave is the sum of theirs. That of partners that
cooperate is the least of theirs, where any active rate is less than any passive one, and each
partner then picks among its own transitions in proportion to their rates (Hillston, 1996).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain, product
from typing import TypeAlias

from prodform.errors import InputError, Position
from prodform.expr import FALSE, ONE, TRUE, Expr, add, all_of, any_of, call, where
from prodform.ir import Rule

MAX_ALTERNATIONS = 60
MAX_PARTS = 1_000_000
# Up to this many, each way to choose partners is an event of its own, which solvers read best.
_SEPARATE_EVENTS = 64

Part: TypeAlias = tuple[Rule, ...]
Move: TypeAlias = tuple[Part, ...]
Pace: TypeAlias = Callable[[Expr], Expr]
"""The total weight that an offer's transitions must have, given its apparent rate."""


def unhindered(rate: Expr) -> Expr:
    """The pace of a partner that nothing slows down."""
    return rate


def following(_: Expr) -> Expr:
    """The pace of a partner that only picks a transition, while another sets the rate."""
    return ONE


class Offer(ABC):
    """The transitions of one action in a subsystem.

    `rate`, `active` and `passive` describe the apparent rate. They hold only where the offer is
    `enabled`, so they are often constant. `bounds` enclose `rate` there.
    """

    depth = 0
    position: Position

    @property
    @abstractmethod
    def enabled(self) -> Expr: ...

    @property
    @abstractmethod
    def rate(self) -> Expr: ...

    @property
    @abstractmethod
    def active(self) -> Expr: ...

    @property
    @abstractmethod
    def passive(self) -> Expr: ...

    @property
    @abstractmethod
    def bounds(self) -> tuple[float, float]: ...

    @abstractmethod
    def moves(self, pace: Pace) -> list[Move]:
        """The parts of each event."""

    @property
    def total(self) -> Expr:
        """The apparent rate in every state: 0 where the offer is not enabled."""
        return where(self.enabled, self.rate, 0)

    def clashes(self) -> Iterator[tuple[Expr, Position]]:
        """Tests for the states in which a cooperation would add active rates to passive ones."""
        return iter(())


def somewhere(cases: Iterable[tuple[Expr, Expr]]) -> Expr:
    """Whether a test holds for some enabled case, given that one is. Each is `(enabled, test)`."""
    listed = list(cases)
    if all(test is TRUE for _, test in listed):
        return TRUE
    return any_of(*(enabled & test for enabled, test in listed))


class Partners(Offer):
    """Offers under one associative operator. Nothing is read until all members have joined."""

    def __init__(self, first: Offer) -> None:
        self.members, self.depth, self.position = [first], first.depth + 1, first.position

    @classmethod
    def join(cls, left: Offer, right: Offer) -> Offer:
        """Both offers, which are used up. A chain of any length stays flat."""
        joined, other = (o if isinstance(o, cls) else cls(o) for o in (left, right))
        if len(joined.members) < len(other.members):
            joined, other = other, joined
        joined.members += other.members
        joined.depth = max(joined.depth, other.depth)
        if joined.depth > MAX_ALTERNATIONS:
            raise InputError(
                f"this action is shared and not shared by turns more than {MAX_ALTERNATIONS} "
                "levels deep: regroup the system equation",
                right.position,
            )
        return joined

    def clashes(self) -> Iterator[tuple[Expr, Position]]:
        for member in self.members:
            yield from member.clashes()


class Interleaving(Partners):
    """Any one member moves."""

    @cached_property
    def enabled(self) -> Expr:
        return any_of(*(member.enabled for member in self.members))

    @cached_property
    def rate(self) -> Expr:
        return add(*(member.total for member in self.members))

    @property
    def total(self) -> Expr:
        return self.rate

    @cached_property
    def active(self) -> Expr:
        return somewhere((member.enabled, member.active) for member in self.members)

    @cached_property
    def passive(self) -> Expr:
        return somewhere((member.enabled, member.passive) for member in self.members)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        lows, highs = zip(*(member.bounds for member in self.members), strict=True)
        return min(lows), sum(highs)

    def moves(self, pace: Pace) -> list[Move]:
        moves = [move for member in self.members for move in member.moves(unhindered)]
        wanted = self.rate if pace is unhindered else pace(self.rate)
        if wanted is self.rate:
            return moves
        many = len(moves) > _SEPARATE_EVENTS
        share = (Rule(self.rate > 0, wanted / self.rate, (), self.position),)
        return [(*move, share) for move in (_pooled(moves) if many else moves)]


class Synchronisation(Partners):
    """All members move together."""

    @cached_property
    def enabled(self) -> Expr:
        return all_of(*(member.enabled for member in self.members))

    @cached_property
    def active(self) -> Expr:
        return any_of(*(member.active for member in self.members))

    @cached_property
    def passive(self) -> Expr:
        return all_of(*(member.passive for member in self.members))

    @cached_property
    def _limiters(self) -> list[Offer]:
        """The members that may be the slowest. One that always counts comes first, if any does."""
        members = self.members
        if self.active is not FALSE:
            certain = [member for member in members if member.active is TRUE]
            if not certain:
                return []
            members = [member for member in members if member.active is not FALSE]
        else:
            certain = members
        first = min(certain, key=lambda member: member.bounds[1])
        return [first, *(m for m in members if m is not first and m.bounds[0] < first.bounds[1])]

    @cached_property
    def bounds(self) -> tuple[float, float]:
        lows, highs = zip(*(m.bounds for m in self._limiters or self.members), strict=True)
        return min(lows), highs[0] if self._limiters else max(highs)

    @cached_property
    def rate(self) -> Expr:
        members = self._limiters or self.members
        weights = call("min", *(member.rate for member in members))
        rates = call("min", *(where(m.active, m.rate, self.bounds[1]) for m in members))
        return where(self.active, rates, weights)

    def moves(self, pace: Pace) -> list[Move]:
        limiters = self._limiters
        varying = [member for member in limiters if not member.rate.is_constant]
        if not limiters or len(varying) > 1 or not all(m.active.is_constant for m in limiters):
            sides = [member.moves(following) for member in self.members]
            sides.append([((Rule(TRUE, pace(self.rate), (), self.position),),)])
            return self._combined(sides)
        leader = (varying or limiters)[0]
        caps = [member.rate for member in limiters if member is not leader]
        lead = (lambda rate: pace(call("min", rate, *caps))) if caps else pace
        members = sorted(self.members, key=lambda member: member is not leader)
        return self._combined([m.moves(lead if m is leader else following) for m in members])

    def _combined(self, sides: list[list[Move]]) -> list[Move]:
        if math.prod(map(len, sides)) > _SEPARATE_EVENTS:
            sides = [_pooled(side) for side in sides]
        widest = sum(max(map(len, side)) for side in sides)
        if math.prod(map(len, sides)) * widest > MAX_PARTS:
            raise InputError(
                f"the ways to choose partners for this action have more than {MAX_PARTS:,} "
                "participants in all: write copies of a subsystem as an array",
                self.position,
            )
        return [tuple(chain.from_iterable(choice)) for choice in product(*sides)]

    def clashes(self) -> Iterator[tuple[Expr, Position]]:
        yield from super().clashes()
        mixed = {m: both for m in self.members if (both := m.active & m.passive) is not FALSE}
        if mixed:
            yield any_of(*mixed.values()) & self.enabled, next(iter(mixed)).position


def _pooled(moves: list[Move]) -> list[Move]:
    """Fewer alternatives: those that differ only in their first part pool its rules."""
    pools: dict[tuple[int, ...], tuple[list[Rule], Move]] = {}
    for first, *rest in moves:
        pools.setdefault(tuple(map(id, rest)), ([], tuple(rest)))[0].extend(first)
    return [(tuple(rules), *rest) for rules, rest in pools.values()]
