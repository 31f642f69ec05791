"""Sorting moves into linkage classes."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from prodform._outcomes import Declined
from prodform.views.counters import Interval, Invariants, Move

Complex = tuple[tuple[str, int], ...]


class Link(NamedTuple):
    """A move, from one complex to another."""

    move: Move
    source: Complex
    target: Complex


class Unbalanced(Exception):
    """A condition of the theorem fails at a move."""

    def __init__(self, move: Move, reason: str, *, close: bool = True) -> None:
        super().__init__(reason)
        self.declined = Declined(reason, close, move.event.position)


def by_complexes(moves: Sequence[Move], mirrored: Collection[str]) -> list[list[Link]]:
    """The classes that arise when each move takes the customers that its guard asks for.

    A `mirrored` counter counts free room, so its customers are measured from the top.
    """
    floors: dict[str, float] = {}
    for move in moves:
        for name, step in move.shift.items():
            sign = -1 if name in mirrored else 1
            if sign * step < 0:
                left = _least(move, name, sign) + sign * step
                floors[name] = min(floors.get(name, math.inf), left)
    links = []
    for move in moves:
        taken = {}
        for name in (*move.shift, *(s[0][0] for s in move.bounds if len(s) == 1)):
            sign = -1 if name in mirrored else 1
            asked = _least(move, name, sign) - floors.get(name, math.inf)
            needed = max(0, -sign * move.shift.get(name, 0), asked if math.isfinite(asked) else 0)
            taken[name] = sign * int(needed)
        left_behind = {name: count + move.shift.get(name, 0) for name, count in taken.items()}
        links.append(Link(move, _complex(taken), _complex(left_behind)))
    return _linkage_classes(links)


def _least(move: Move, name: str, sign: int) -> float:
    low, high = move.bounds.get(((name, 1),), Interval())
    return low if sign > 0 else -high


def _complex(counts: Mapping[str, int]) -> Complex:
    return tuple(sorted((name, count) for name, count in counts.items() if count))


def _linkage_classes(links: Sequence[Link]) -> list[list[Link]]:
    """The connected sets of complexes. Each must be strongly connected: weak reversibility."""
    onward: dict[Complex, list[Complex]] = {}
    back: dict[Complex, list[Complex]] = {}
    for _, source, target in links:
        onward.setdefault(source, []).append(target)
        back.setdefault(target, []).append(source)
    roots: dict[Complex, Complex] = {}
    classes: dict[Complex, list[Link]] = {}
    for link in links:
        if link.source not in roots:
            ahead, behind = _reached(link.source, onward), _reached(link.source, back)
            if ahead != behind:
                both = ahead & behind
                stray = next(k for k in links if (k.source in both) != (k.target in both))
                raise Unbalanced(
                    stray.move,
                    f"no sequence of moves gives back what {stray.move.event.label} takes, "
                    "so the model is not weakly reversible",
                    close=False,
                )
            roots |= dict.fromkeys(ahead, link.source)
        classes.setdefault(roots[link.source], []).append(link)
    return list(classes.values())


def _reached(start: Complex, arcs: Mapping[Complex, list[Complex]]) -> set[Complex]:
    seen, stack = {start}, [start]
    while stack:
        fresh = set(arcs.get(stack.pop(), ())) - seen
        seen |= fresh
        stack += fresh
    return seen


def by_reversal(moves: Iterable[Move]) -> list[list[Link]]:
    """One class for each shift and its opposite: detailed balance."""
    classes: dict[Complex, list[Link]] = {}
    for move in moves:
        key, shift = axis(move), _complex(move.shift)
        link = Link(move, (), key) if shift == key else Link(move, key, ())
        classes.setdefault(key, []).append(link)
    for links in classes.values():
        if len({link.source for link in links}) == 1:
            move = links[0].move
            raise Unbalanced(move, f"no move reverses {move.event.label}", close=False)
    return list(classes.values())


def axis(move: Move) -> Complex:
    """The shift, with the sign that a move shares with its reverse."""
    sign = 1 if next(iter(move.shift.values())) > 0 else -1
    return tuple((name, sign * step) for name, step in move.shift.items())


def without_implied_room(
    move: Move, mirrored: Collection[str], invariants: Invariants
) -> tuple[Move, bool]:
    """The move without the guards for room that always hold, and whether any is left."""
    bounds, blocked = dict(move.bounds), False
    for coordinate, (low, high) in move.bounds.items():
        if len(coordinate) > 1:
            kept = Interval()
        else:
            kept = Interval(high=high) if coordinate[0][0] in mirrored else Interval(low=low)
        if kept != (low, high):
            least, most = invariants.span(coordinate, bounds | {coordinate: kept})
            if low <= least and most <= high:
                bounds[coordinate] = kept
            else:
                blocked = True
    return move._replace(bounds=bounds), blocked
