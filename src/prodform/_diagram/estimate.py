"""The size that a diagram would have in a given order of its layers, roughly."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from prodform._diagram.arrays import Floats
from prodform.ir import Sum

Scope = tuple[int, ...]

_MOST_FOR_RANKS = 40


class Tie(NamedTuple):
    """A sum that layers must remember, with about `size` partial sums. `fixed` if conserved."""

    pairs: Sum
    size: float
    fixed: bool = False


class Estimate:
    """The logarithm of the number of arcs, for automata numbered as in `sizes`.

    Linked automata may depend on each other in any way. Fixed ties must be independent.
    """

    def __init__(self, sizes: Mapping[str, float], links: list[Scope], ties: Iterable[Tie]) -> None:
        index = {name: place for place, name in enumerate(sizes)}
        self._logs = np.log([max(float(size), 1.0) for size in sizes.values()])
        self._links = links
        self._ties = [(tie, tuple(index[name] for name, _ in tie.pairs)) for tie in ties]
        fixed = [tie for tie, _ in self._ties if tie.fixed] if len(sizes) <= _MOST_FOR_RANKS else []
        self._weights = np.array([[dict(tie.pairs).get(n, 0) for tie in fixed] for n in sizes])
        self._dimension = math.fsum(math.log(tie.size) for tie in fixed) / max(len(fixed), 1)
        self._ranks = {0: 0}

    def __call__(self, order: list[int]) -> float:
        depth = np.argsort(order).tolist()
        logs = self._logs[order]
        partial, free = self._fixed(order)
        spans = [[depth[member] for member in members] for _, members in self._ties]
        for span, (tie, _) in zip(spans, self._ties, strict=True):
            if not (tie.fixed and self._weights.size):
                partial[min(span) + 1 : max(span) + 1] += math.log(tie.size)
                free[max(span)] &= not tie.fixed
        widths = np.minimum(partial, _border(spans, logs))
        widths += _border([[depth[member] for member in link] for link in self._links], logs)
        return float(np.logaddexp.reduce(widths[:-1] + logs * free))

    def _fixed(self, order: list[int]) -> tuple[Floats, np.ndarray]:
        """The log width due to fixed ties, and whether they leave each automaton a choice.

        Ranks give the same answer for every basis of the conserved sums.
        """
        if not self._weights.size:
            return np.zeros(len(order) + 1), np.ones(len(order), dtype=bool)
        prefixes = [0, *accumulate(1 << member for member in order)]
        above = np.array([self._rank(members) for members in prefixes])
        below = np.array([self._rank(prefixes[-1] - members) for members in prefixes])
        return (above + below - below[0]) * self._dimension, np.diff(below) == 0

    def _rank(self, members: int) -> int:
        if members not in self._ranks:
            rows = [place for place in range(len(self._weights)) if members >> place & 1]
            self._ranks[members] = int(np.linalg.matrix_rank(self._weights[rows]))
        return self._ranks[members]


def _border(spans: list[list[int]], logs: Floats) -> Floats:
    """Above each layer, the log of the joint values of the automata tied across that cut."""
    size = len(logs)
    highest, lowest = list(range(size)), list(range(size))
    for span in spans:
        top, bottom = min(span), max(span)
        for depth in span:
            highest[depth], lowest[depth] = min(highest[depth], top), max(lowest[depth], bottom)
    own = np.concatenate(([0.0], logs))
    above = np.cumsum(own - np.bincount(np.array(lowest, dtype=int) + 1, logs, size + 1))
    below = np.cumsum(np.bincount(np.array(highest, dtype=int) + 1, logs, size + 1) - own)
    return np.minimum(above, below)
