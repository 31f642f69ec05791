"""Averages over independent blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from prodform.errors import LimitError
from prodform.expr import Expr
from prodform.plugin import Distribution
from prodform_plugins.expected_rates._blocks import Block
from prodform_plugins.expected_rates._local import Floats, Ints
from prodform_plugins.expected_rates._separable import Separator

MAX_CELLS = 30_000_000


class Averages:
    """For each block, the terms of its rates, to be averaged over the other blocks many times.

    Add every function first. Each distinct vector has a slot for its mean; slot 0 holds 1.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.separate = Separator(blocks)
        self._sizes = [block.size for block in blocks]
        self._slots: list[dict[bytes, int]] = [{} for _ in blocks]
        self._terms: list[list[tuple[float, list[int]]]] = [[] for _ in blocks]
        self._count, self._cells = 1, 0
        self._means = np.ones(0)
        self._vectors: list[tuple[Ints, Floats]] = []
        self._products: list[tuple[Floats, Ints]] = []

    def add(self, function: Expr, block: int) -> Iterator[tuple[int, Floats]]:
        """Each term's number among the block's terms, and its vector on that block."""
        for scale, vectors in self.separate(function):
            slots = [self._slot(place, v) for place, v in vectors.items() if place != block]
            self._terms[block].append((scale, slots))
            self._spend(self._sizes[block])
            yield len(self._terms[block]) - 1, vectors.get(block, np.ones(self._sizes[block]))

    def _slot(self, block: int, vector: Floats) -> int:
        slot = self._slots[block].setdefault(vector.tobytes(), self._count)
        if slot == self._count:
            self._count += 1
            self._spend(vector.size)
        return slot

    def _spend(self, cells: int) -> None:
        self._cells += cells
        if self._cells > MAX_CELLS:
            raise LimitError(f"the averaged rates need more than {MAX_CELLS:,} values")

    def _pack(self) -> None:
        self._means = np.ones(self._count)
        for slots, size, terms in zip(self._slots, self._sizes, self._terms, strict=True):
            vectors = np.frombuffer(b"".join(slots)).reshape(-1, size)
            self._vectors.append((np.array(list(slots.values()), dtype=np.int64), vectors))
            table = np.zeros((len(terms), max((len(s) for _, s in terms), default=0)), np.int64)
            for row, (_, own) in zip(table, terms, strict=True):
                row[: len(own)] = own
            self._products.append((np.array([scale for scale, _ in terms]), table))

    def set(self, block: int, chances: Floats) -> None:
        if not self._vectors:
            self._pack()
        slots, vectors = self._vectors[block]
        self._means[slots] = vectors @ chances

    def given(self, block: int) -> Floats:
        """Each of the block's terms, averaged over all the other blocks."""
        scales, table = self._products[block]
        return scales * self._means[table].prod(axis=1)


class BlockProduct(Distribution):
    """Independent blocks with these chances of their states."""

    def __init__(
        self, separate: Separator, blocks: Sequence[Block], chances: Sequence[Floats]
    ) -> None:
        self._separate, self._blocks, self._chances = separate, blocks, chances
        self._home = {name: place for place, block in enumerate(blocks) for name in block.names}

    def expect(self, functions: Sequence[Expr]) -> Floats:
        return np.array([self._mean(function) for function in functions])

    def _mean(self, function: Expr) -> float:
        return sum(
            scale
            * math.prod(float(vector @ self._chances[place]) for place, vector in vectors.items())
            for scale, vectors in self._separate(function)
        )

    def marginal(self, name: str) -> tuple[int, Floats]:
        place = self._home[name]
        values = self._blocks[place].columns[name]
        chances = np.bincount(values - values.min(), self._chances[place])
        return int(values.min()), chances.astype(float)
