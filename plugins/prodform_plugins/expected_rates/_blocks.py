"""Blocks: automata whose joint distribution the guess keeps, with their states listed."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from prodform.errors import LimitError
from prodform.ir import Model, Sum
from prodform.views.counters import Interval
from prodform_plugins.expected_rates._local import Ints

MAX_BLOCK = 20_000
MAX_HEAD = 100_000
_FIRST_HEAD = 64
_LISTED_WHOLE = 2000
_WIDE_EVENT = 12


class Block(NamedTuple):
    """`rows[i]` holds the automata's values in state i. The rows are in increasing order.

    A long counter is listed up to a `head`, past which its mass is below rounding.
    """

    names: tuple[str, ...]
    rows: Ints
    is_head: bool = False

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> dict[str, Ints]:
        return dict(zip(self.names, self.rows.T, strict=True))

    def find(self, rows: Ints) -> Ints:
        """The places of these rows, or -1. A move past a head stops at its end."""
        if self.is_head:
            rows = np.minimum(rows, self.rows[-1])
        low, high = self.rows.min(axis=0), self.rows.max(axis=0)
        own, asked = (
            np.ravel_multi_index(tuple((table - low).T), tuple(high - low + 1), mode="clip")
            for table in (self.rows, rows)
        )
        places = np.minimum(np.searchsorted(own, asked), self.size - 1)
        return np.where((self.rows[places] == rows).all(axis=1), places, -1)


def head(name: str, span: Interval, length: int) -> Block:
    """The first values of a counter."""
    if span.low == -math.inf:
        raise LimitError(f"{name} has no least value")
    if length > MAX_HEAD:
        raise LimitError(f"{name} grows past {MAX_HEAD:,} values, so it may be overloaded")
    last = int(min(span.high, span.low + length - 1))
    return Block((name,), np.arange(int(span.low), last + 1)[:, None], last < span.high)


def tied(model: Model, ties: Iterable[Sequence[str]]) -> list[tuple[str, ...]]:
    """The finest partition of the automata that keeps each tie together."""
    sets = {name: [name] for name in model.index}
    for first, *others in ties:
        for name in others:
            if sets[name] is not sets[first]:
                small, large = sorted((sets[name], sets[first]), key=len)
                large += small
                sets.update(dict.fromkeys(small, large))
    return [tuple(names) for name, names in sets.items() if names[0] == name]


def listed(
    model: Model, names: tuple[str, ...], ranges: Mapping[str, Interval], sums: Mapping[Sum, int]
) -> Block:
    """The states of these automata that their own conserved sums allow."""
    if len(names) == 1:
        low, high = span = ranges[names[0]]
        length = high - low + 1 if high - low < _LISTED_WHOLE else _FIRST_HEAD
        start = model.initial[names[0]] - low if low > -math.inf else 0
        return head(names[0], span, int(max(length, 2 * start)))
    sizes = [ranges[name].high - ranges[name].low + 1 for name in names]
    too_many = LimitError(f"{names[0]} and the automata tied to it have too many joint states")
    if not math.prod(sizes) < 2**62:
        raise too_many
    own = [(dict(pairs), total) for pairs, total in sums.items() if pairs[0][0] in names]
    rows = np.zeros((1, 0), dtype=np.int64)
    for count, (name, size) in enumerate(zip(names, sizes, strict=True), 1):
        if len(rows) * size > 100 * MAX_BLOCK:
            raise too_many
        rows = _product(rows, np.arange(int(size))[:, None] + int(ranges[name].low))
        for weights, total in own:
            ends = [sorted(weights.get(n, 0) * end for end in ranges[n]) for n in names[count:]]
            needed = total - rows @ [weights.get(n, 0) for n in names[:count]]
            rows = rows[(needed >= sum(e[0] for e in ends)) & (needed <= sum(e[1] for e in ends))]
    if len(rows) > MAX_BLOCK:
        raise too_many
    return Block(names, rows)


def _product(first: Ints, second: Ints) -> Ints:
    return np.hstack((np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))))


def neighbours(model: Model) -> Counter[tuple[str, str]]:
    """How many events tie each two automata: one is written, and the other written or read."""
    ties: Counter[tuple[str, str]] = Counter()
    for event in model.events:
        names = sorted({*event.writes, *event.reads}, key=model.index.__getitem__)
        written = set(event.writes)
        if len(names) <= _WIDE_EVENT:
            ties.update(pair for pair in combinations(names, 2) if not written.isdisjoint(pair))
        else:
            ties.update(pairwise(names))
    return ties


def paired(model: Model, blocks: Sequence[Block], most: int) -> list[Block]:
    """Pair neighbours, the most closely tied first, again and again up to `most` states."""
    ties, result = neighbours(model), list(blocks)
    while True:
        home = {name: place for place, block in enumerate(result) for name in block.names}
        strengths: Counter[tuple[int, int]] = Counter()
        for (first, second), count in ties.items():
            strengths[min(home[first], home[second]), max(home[first], home[second])] += count
        partners: dict[int, int] = {}
        for (a, b), _ in sorted(strengths.items(), key=lambda item: (-item[1], item[0])):
            free = a != b and a not in partners and b not in partners
            if free and _can_pair(result[a], result[b], most):
                partners |= {a: b, b: a}
        if not partners:
            return result
        result = [
            _pair(block, result[partners[place]]) if place in partners else block
            for place, block in enumerate(result)
            if partners.get(place, place) >= place
        ]


def _can_pair(first: Block, second: Block, most: int) -> bool:
    box = math.prod(int(n) + 1 for block in (first, second) for n in np.ptp(block.rows, axis=0))
    small = first.size * second.size <= min(most, MAX_BLOCK) and box < 2**62
    return small and not (first.is_head or second.is_head)


def _pair(first: Block, second: Block) -> Block:
    return Block(first.names + second.names, _product(first.rows, second.rows))
